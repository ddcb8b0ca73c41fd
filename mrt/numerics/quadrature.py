"""Adaptive Gauss-Legendre panels, for many integrals at once.

On each panel the values at the nodes give a Legendre series Σ c_n P_n. The integral is c_0 times
the width, and the last two terms bound its error. Each integral is resolved relative to its own
total, however small, which SciPy's quad_vec with its one norm for all does not do.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from mrt._support.arrays import EPSILON, Bools, Floats
from mrt.errors import AnalysisError
from mrt.numerics.budget import spend
from mrt.numerics.costs import CALL, ENTRY

#: For the last Legendre terms of a panel. The integral itself is far more accurate than they are.
TOLERANCE = 2e-11
#: Between the edges of geometric panels: 24 nodes resolve any power of t across this ratio.
RATIO = 3.0
# Refinement stops at this many panels, about a second, and the error says what is left.
_MOST_PANELS = 3000
# It also stops at this many values, 320 MB.
_MOST_VALUES = 4e7
# A panel narrower than this, against its age, has too few digits between its nodes.
_THINNEST = 1e-9
# On a panel narrower than this, against its age, the rounding of the ages can show in the values.
_THIN = 1e-3
# The relative rounding error of an age.
_AGE_ROUNDING = 8 * EPSILON
# What some dozens of matrix products leave in the last terms, against the largest value.
_SIGNED_ROUNDING = 200 * EPSILON


class Rule(NamedTuple):
    """Nodes and weights on [0, 1], and the matrix from values to Legendre coefficients."""

    nodes: Floats
    weights: Floats
    coefficients: Floats


def lobatto_nodes(count: int) -> Floats:
    """On [-1, 1]: both ends, and the extremes of a Legendre polynomial, all of which are real."""
    inner = legendre.legroots(legendre.legder(np.eye(count)[-1]))
    return np.concatenate([[-1], inner.real, [1]])


@cache
def gauss(order: int) -> Rule:
    nodes, weights = legendre.leggauss(order)
    coefficients = (
        legendre.legvander(nodes, order - 1).T * weights * (np.arange(order) + 0.5)[:, None]
    )
    return Rule((nodes + 1) / 2, weights / 2, coefficients)


def nodal(places: Floats, coefficients: Floats) -> Floats:
    """The weight of each node's value at places in [0, 1], along a new last axis."""
    size, twice = len(coefficients), 4 * places.ravel() - 2
    # Chebyshev's recurrence takes less than half the time of Legendre's.
    terms = np.empty((size, len(twice)))
    terms[0], terms[1] = 1, twice / 2
    for degree in range(2, size):
        np.multiply(twice, terms[degree - 1], out=terms[degree])
        terms[degree] -= terms[degree - 2]
    return np.asarray(terms.T @ (_to_chebyshev(size) @ coefficients)).reshape(*places.shape, size)


@cache
def _to_chebyshev(size: int) -> Floats:
    """From Legendre coefficients. The entries are products of binomial ones, so none is rounded."""
    halves = [math.comb(2 * k, k) / 4**k for k in range(size)]
    matrix = np.zeros((size, size))
    for degree in range(size):
        for k in range(degree + 1):
            matrix[abs(degree - 2 * k), degree] += halves[k] * halves[degree - k]
    return matrix


class Panels(NamedTuple):
    edges: Floats
    rule: Rule

    @property
    def widths(self) -> Floats:
        return self.edges[1:] - self.edges[:-1]

    @property
    def ages(self) -> Floats:
        """Shape (panels, nodes)."""
        return np.asarray(self.edges[:-1, None] + self.widths[:, None] * self.rule.nodes)

    @property
    def slivers(self) -> Bools:
        """Panels too thin to split further in floating point."""
        return np.asarray(self.widths < _THINNEST * self.edges[1:] + 1e-280)

    def integral(self, values: Floats) -> Floats:
        """Of values with shape (panels, nodes, outputs)."""
        return np.asarray(self.widths @ (self.rule.weights @ values))

    def roughness(self, values: Floats) -> Floats:
        """The size of the last Legendre terms: shape (panels, outputs)."""
        return np.asarray(np.abs(self.rule.coefficients[-2:] @ values).sum(axis=1))


def refine(
    edges: Floats,
    sample: Callable[[Panels], tuple[Floats, Bools | None]],
    order: int = 24,
    least: float = 1e-290,
    earliest_share: float = 1.0,
    reuse: bool = False,
    signed: bool = False,
) -> tuple[Panels, Floats, float]:
    """Split panels until each output is resolved relative to its own total, or to `least`.

    `sample` gives values of shape (panels, nodes, outputs), and any panels that it wants split
    for reasons of its own. Returns the panels, the values, and the relative error. With an
    `earliest_share` below 1, the integral up to each panel is accurate down to that share. With
    `reuse`, panels that were not split are not sampled again. `signed` outputs are sums with
    terms of both signs, so each has the rounding error of the largest.
    """
    depth, known = 4, None
    while True:
        panels = Panels(edges, gauss(order))
        values, wanted = (_completed(panels, *known, sample), None) if known else sample(panels)
        known = (edges, values) if reuse else None
        spend(6 * CALL + 8 * ENTRY * values.size, "integrating over a clock's age")
        masses = panels.widths[:, None] * (panels.rule.weights @ np.abs(values))
        if not np.isfinite(masses).all() and not np.isfinite(values).all():
            raise AnalysisError("a law gave NaN or infinity; check its pdf and sf at all times")
        totals = masses.sum(axis=0) + least
        roughness = panels.roughness(values)
        if signed:
            roughness -= _SIGNED_ROUNDING * np.abs(values).max(axis=(1, 2))[:, None]
        errors = np.maximum(roughness, 0) * panels.widths[:, None] / totals
        allowed: Floats | float = TOLERANCE
        if earliest_share < 1:
            shares = masses / totals
            allowed *= np.maximum(shares.cumsum(axis=0) - shares, earliest_share)
        excess = errors - allowed
        if (thin := panels.widths < _THIN * edges[1:]).any():
            blur = _AGE_ROUNDING * edges[1:][thin, None] * np.ptp(values[thin], axis=1)
            excess[thin] -= blur / totals
        rough = (excess > 0).any(axis=1)
        rough = (rough if wanted is None else rough | wanted) & ~panels.slivers
        if not rough.any() or len(edges) > _MOST_PANELS or values.size > _MOST_VALUES:
            return panels, values, float(errors.sum(axis=0).max())
        new = [edges, (edges[:-1] + edges[1:])[rough] / 2]
        if rough[0]:
            # A density may be singular at 0, which only geometric panels resolve.
            powers = math.ceil(math.log(edges[1], RATIO) - 1e-3) - np.arange(1.0, depth + 1)
            new[1:] = new[1][1:], np.maximum(RATIO**powers, 5e-281)
            depth = min(2 * depth, 128)
        edges = np.unique(np.concatenate(new))


def _completed(
    panels: Panels,
    old_edges: Floats,
    old_values: Floats,
    sample: Callable[[Panels], tuple[Floats, Bools | None]],
) -> Floats:
    """Values on finer panels, from a sample of each run of new ones."""
    old = np.isin(panels.edges, old_edges)
    kept = old[:-1] & old[1:]
    values = np.empty((len(kept), *old_values.shape[1:]))
    values[kept] = old_values[old_edges.searchsorted(panels.edges[:-1][kept])]
    for first, last in np.flatnonzero(np.diff(kept, prepend=True, append=True)).reshape(-1, 2):
        values[first:last] = sample(Panels(panels.edges[first : last + 1], panels.rule))[0]
    return values
