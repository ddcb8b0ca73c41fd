"""A density integrated over its whole range, so that both tails keep their relative accuracy.

With edges t_0 < ... < t_n and masses m_k = ∫ f(t) dt over (t_k, t_k+1),

    F(t_k) = m_0 + ... + m_k-1    and    S(t_k) = m_k + ... + m_n-1

are sums of positive terms. Inner panels use Lobatto's rule (Abramowitz and Stegun, 25.4.32), whose
nodes include the ends, so no jump can hide beside an edge. In the two outer panels, which reach
the ends of the support, the density is taken to be a power of the distance.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from mrt._support.arrays import EPSILON, Floats
from mrt.numerics.quadrature import lobatto_nodes

Function = Callable[[Floats], Floats]

_NODES = 24
_RATIO = 3.0
# The first edges reach down so many powers of the ratio, to 1e-19 times the median.
_STEPS_DOWN = 40
# They reach up so many, to 1e60 times the median, which is as far as the solvers look.
_STEPS_UP = 127
# At multiples of the median many tails are powers of 2, which even a subtraction gets right.
_OFF_MEDIAN = 0.937
# Nearer than this to an end of the support, the distance to it has too few digits.
_NEAREST = 1e-6
# The rule is exact to twice the degree of the terms that are tested, so they need only be small.
_SMOOTH = 1e-9
# A panel that is not smooth is split until it matters this little to its tail.
_NEGLIGIBLE = 1e-14
# A distribution function found by subtraction is off by about this much.
_ROUNDING = 4 * EPSILON
# A total that is short by more than this has missed a narrow peak.
_SHORTFALL = 1e-12
# A panel that had to be made this thin, against its time, holds a jump.
_THIN = 1e-9
# 24 nodes resolve a density that falls by this factor across a panel.
_STEEP = 1e3
# Enough for a histogram of a thousand bins.
_MOST_PANELS = 60_000
# A density below this may have lost digits to underflow.
_UNDERFLOW = 1e-295


class End(NamedTuple):
    """An outer panel. At a distance x from `origin` its tail is `mass * (x / width)**power`."""

    origin: float
    width: float
    mass: float
    power: float

    def tail(self, t: Floats) -> Floats:
        return np.asarray(self.mass * (np.abs(t - self.origin) / self.width) ** self.power)


@cache
def _lobatto() -> tuple[Floats, Floats]:
    """Nodes on [0, 1], and the matrix from values to Legendre coefficients."""
    nodes = lobatto_nodes(_NODES)
    return (nodes + 1) / 2, np.linalg.inv(legendre.legvander(nodes, _NODES - 1))


def integrate(pdf: Function, left: Floats, right: Floats) -> tuple[Floats, ...]:
    """Each panel's mass, first moment and roughness, and whether it is one steep slope."""
    nodes, coefficients = _lobatto()
    width = right - left
    times = left[:, None] + width[:, None] * nodes
    # The ends are limits from inside, since a jump may stand on an edge.
    inward = np.minimum(2e-14 * right, _SMOOTH / 10 * width)
    times[:, 0], times[:, -1] = left + inward, right - inward
    density = pdf(times)
    values, slopes = density * width[:, None], np.diff(density, axis=1)
    roughness = np.abs(values @ coefficients[-2:].T).sum(axis=1)
    steep = (slopes >= 0).all(axis=1) | (slopes <= 0).all(axis=1)
    steep &= density.max(axis=1) > _STEEP * density.min(axis=1) + _UNDERFLOW
    return values @ coefficients[0], (values * times) @ coefficients[0], roughness, steep


class DensityTable:
    """`below` and `above` are the two tails at `edges`, and `first` and `last` the outer panels.

    The law's own `cdf` and `sf` serve only to find mass that the nodes have missed.
    """

    def __init__(
        self, pdf: Function, cdf: Function, sf: Function, ends: tuple[float, float], median: float
    ) -> None:
        self._pdf, self._cdf = pdf, cdf
        (low, high), reach = ends, _OFF_MEDIAN * (median - ends[0])
        early = low + _distances(reach, low)
        if high < math.inf:
            middle = reach * _RATIO ** np.arange(math.log((high - low) / 2 / reach, _RATIO))
            late = np.append(low + middle, high - _distances(min(high - median, high / 2), high))
            self.last = _bounded_end(pdf, sf, high, late.max())
        else:
            late, self.last = _unbounded_end(pdf, sf, low, reach)
        self.first = _bounded_end(pdf, cdf, low, early.min())
        start = np.unique(np.append(early, late))
        self._refine(start)
        #: Times at which the density jumps.
        self.jumps = self._find_jumps()
        if len(self.jumps):
            self._refine(np.union1d(start, self.jumps))

    @property
    def total(self) -> float:
        return float(self.above[0] + self.first.mass)

    def _refine(self, edges: Floats) -> None:
        panels = np.array([edges[:-1], edges[1:], *integrate(self._pdf, edges[:-1], edges[1:])])
        while True:
            left, right, mass, moment, roughness, steep = panels
            self.edges = np.append(left, right[-1])
            self.below = np.cumsum([self.first.mass, *mass])
            self.above = np.cumsum([self.last.mass, *mass[::-1]])[::-1]
            tail = np.minimum(self.below[1:], self.above[:-1])
            rough = roughness > _SMOOTH * mass + _NEGLIGIBLE * tail
            #: The absolute error of each panel's mass, where refinement has not removed it.
            self.errors = roughness * rough
            # A tiny density that is rough but not steep is rounding noise, which never resolves.
            rough &= (roughness > _ROUNDING) | (steep > 0)
            wide = right - left > 16 * EPSILON * right
            if not (rough & wide).any() and (lacking := 1 - self.total) > _SHORTFALL:
                rough = np.diff(self._cdf(self.edges)) - mass > lacking / 8
            if not (split := rough & wide).any() or len(left) > _MOST_PANELS:
                break
            middle = (left + right)[split] / 2
            ends = np.append(left[split], middle), np.append(middle, right[split])
            panels = np.hstack([panels[:, ~split], [*ends, *integrate(self._pdf, *ends)]])
            panels = panels[:, panels[0].argsort()]
        self.mean = float(moment.sum()) + _moment(self.first, 1) + _moment(self.last, -1)

    def _find_jumps(self) -> Floats:
        widths = np.diff(self.edges)
        thin = np.flatnonzero(widths < _THIN * self.edges[1:])
        runs = np.split(thin, np.flatnonzero(np.diff(thin) > 1) + 1) if len(thin) else []
        return np.array([self._jump_within(*self.edges[[run[0], run[-1] + 1]]) for run in runs])

    def _jump_within(self, left: float, right: float) -> float:
        for _ in range(3):
            times = np.linspace(left, right, 257)
            step = int(np.abs(np.diff(self._pdf(times))).argmax())
            left, right = times[step : step + 2]
        return float(f"{right:.14e}")


def _distances(reach: float, end: float) -> Floats:
    distances = reach * _RATIO ** -np.arange(_STEPS_DOWN, dtype=float)
    return np.asarray(distances[(distances >= _NEAREST * end) | (distances == reach)])


def _power(pdf: Function, origin: float, edge: float, factor: float) -> tuple[float, float]:
    """The tail at `edge` and its power of the distance, from the density there and further in."""
    near, far = pdf(origin + (edge - origin) * np.array([1, factor])).tolist()
    if not (near > 0 and far > 0):
        return 0.0, 1.0
    power = 1 + (math.log(far) - math.log(near)) / math.log(factor)
    return near * abs(edge - origin) / (abs(power) or EPSILON), power


def _bounded_end(pdf: Function, own_tail: Function, end: float, edge: float) -> End:
    mass, power = _power(pdf, end, edge, 1 / 2)
    own = float(own_tail(np.array([edge]))[0])
    mass = own if abs(own - mass) > _ROUNDING else mass
    return End(end, abs(edge - end), mass, max(power, EPSILON))


def _unbounded_end(pdf: Function, sf: Function, low: float, reach: float) -> tuple[Floats, End]:
    """Edges out to where the density is gone, and the power law that goes on from there, if any.

    A formula for a power law often overflows long before its tail has stopped counting.
    """
    edges, density = np.zeros(0), np.zeros(0)
    for first in range(1, _STEPS_UP, 6):
        more = low + reach * _RATIO ** np.arange(first, first + 6.0)
        edges, density = np.append(edges, more), np.append(density, pdf(more))
        if density[-1] < _UNDERFLOW and not sf(more[-1:])[0] > _SHORTFALL:
            break
    seen = int(np.flatnonzero(density > _UNDERFLOW).max(initial=-1)) + 1
    # The last value before an overflow may have lost digits already.
    if (count := seen - 1) > 2:
        (mass, power), (_, before) = (_power(pdf, low, edges[count - k], 1 / 2) for k in (1, 2))
        steady = abs(power - before) < _NEAREST * abs(power) or seen == len(edges)
        # A Pareto law that is cut off on purpose has no mass left at the cut.
        cut_off = mass > _SHORTFALL and seen < len(edges) and not sf(edges[seen:][:1])[0] > 0
        if power < 0 and steady and not cut_off:
            return edges[:count], End(low, edges[count - 1] - low, mass, power)
    remaining = np.flatnonzero(sf(edges) > _SHORTFALL).max(initial=-1) + 1
    edges = edges[: max(seen, remaining) + 1]
    return edges, End(low, edges[-1] - low, 0.0, -1.0)


def _moment(end: End, inward: int) -> float:
    """An outer panel's part of the mean."""
    if not end.mass:
        return 0.0
    if end.power < 0:
        distance = end.power / (end.power + 1) if end.power < -1 - _SMOOTH else math.inf
        return end.mass * (end.origin + end.width * distance)
    return end.mass * (end.origin + inward * end.width * end.power / (end.power + 1))
