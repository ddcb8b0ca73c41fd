"""Integrates curves that are themselves known only to some error, by Lobatto's rule on panels.

A panel is halved until its last Legendre terms are small against the integral so far, or against
the curves' own errors.
"""

from collections.abc import Callable
from functools import cache
from typing import TypeAlias

import numpy as np
from numpy.polynomial import legendre

from mrt._support.arrays import Floats
from mrt.numerics.budget import spend
from mrt.numerics.quadrature import Rule, lobatto_nodes

#: For times by (panel, node): values by (output, time) and their errors. The second argument is by
#: (panel, node, node), and turns values on a panel into their derivatives.
Sample: TypeAlias = Callable[[Floats, Floats | None], tuple[Floats, Floats]]

_ORDER = 12
# The outer nodes lie this far inside, since a curve may jump on a panel's very edge.
_INSET = 2e-6
# The last terms overstate the error of the integral by far, so this part of `rtol` is ample.
_MARGIN = 1e-2
_MOST_ROUNDS = 24
# Halving stops at this relative width, which leaves the nodes a few digits.
_THINNEST = 1e-9
_PANELS_AT_ONCE = 1500
_SECONDS_PER_PANEL = 2e-4
# Against the same integral from a later time on, an early one this small need not have its digits.
_MINOR = 1e-8


@cache
def _rule() -> tuple[Rule, Floats]:
    """With the matrix from values to derivatives. Gauss's nodes would miss a step near an end."""
    nodes = lobatto_nodes(_ORDER) * (1 - _INSET)
    coefficients = np.linalg.inv(legendre.legvander(nodes, _ORDER - 1))
    slopes = legendre.legvander(nodes, _ORDER - 2) @ legendre.legder(np.eye(_ORDER))
    return Rule((nodes + 1) / 2, coefficients[0], coefficients), 2 * slopes @ coefficients


def integrate(sample: Sample, edges: Floats, ends: Floats, rtol: float) -> tuple[Floats, Floats]:
    """From the first edge to each of the rising `ends`: by (output, end), and the errors."""
    edges = np.union1d(edges, ends)
    wide = np.diff(edges) > _THINNEST * 1e-3 * edges[1:]
    left, width = edges[:-1][wide], np.diff(edges)[wide]
    if not len(left):
        nothing = np.zeros((len(sample(ends[:1, None], None)[0]), len(ends)))
        return nothing, nothing
    totals = errors = np.zeros(())
    for rounds in range(_MOST_ROUNDS, -1, -1):
        value, last_terms, curve_error = _panels(sample, left, width)
        place = ends.searchsorted(left + width / 2)
        so_far = (totals + _by_end(np.abs(value), place, len(ends))).cumsum(axis=1)
        size = np.maximum(so_far, _MINOR * so_far[:, -1:])[:, place]
        share = np.maximum(width / (ends[place] - edges[0]), 1 / len(edges))
        again = (last_terms > _MARGIN * rtol * size * share + curve_error).any(axis=0)
        again &= (width > _THINNEST * (left + width)) & (rounds > 0)
        totals = totals + _by_end(value[:, ~again], place[~again], len(ends))
        errors = errors + _by_end((last_terms + curve_error)[:, ~again], place[~again], len(ends))
        if not again.any():
            break
        left = np.append(left[again], (left + width / 2)[again])
        width = np.tile(width[again] / 2, 2)
    return totals.cumsum(axis=1), errors.cumsum(axis=1)


def _by_end(values: Floats, place: Floats, count: int) -> Floats:
    return np.array([np.bincount(place, row, count) for row in values])


def _panels(sample: Sample, left: Floats, width: Floats) -> Floats:
    """The integral, its last terms and the curves' errors, each by (output, panel)."""
    (rule, derivative), parts = _rule(), []
    for start in range(0, len(left), _PANELS_AT_ONCE):
        lefts, widths = (x[start : start + _PANELS_AT_ONCE] for x in (left, width))
        spend(_SECONDS_PER_PANEL * len(lefts), "combining the curves of its parts")
        times = lefts[:, None] + widths[:, None] * rule.nodes
        values, curve_errors = (
            x.reshape(-1, *times.shape) for x in sample(times, derivative / widths[:, None, None])
        )
        last_terms = np.abs(values @ rule.coefficients[-2:].T).sum(axis=2)
        parts.append(
            np.array([values @ rule.weights, last_terms, curve_errors @ rule.weights]) * widths
        )
    return np.concatenate(parts, axis=2)
