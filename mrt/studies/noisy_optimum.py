"""The least point of a simulated function of several parameters, with 95% intervals.

Single runs on a grid close in on the box of settings that are not clearly worse than the best.
Replicates in that box give a polynomial for each seed (a response surface: Box and Wilson, 1951).
The mean polynomial's least point is the estimate. Its interval holds 95% of the least points of

    mean + Σ z_i (polynomial_i - mean) / sqrt(n χ²),

for standard normal z_i and a χ² of n - 1 degrees, which is Student's law for the true polynomial.
Polynomials of two degrees are tried, and the interval spans both. If they do not fit, as at a kink,
it spans all the points that are not clearly worse than the best.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from mrt._support.arrays import Bools, Floats, Ints
from mrt.errors import AnalysisError
from mrt.studies.replicates import CLEARLY, REPLICATES, SEEDS, Replicates, Scale

# By the number of parameters: the grid's side, and the degree of the response surface.
_GRIDS = {1: (9, 4), 2: (5, 3), 3: (4, 2)}
# More parameters get this many Halton points each, and a quadratic.
_SCATTERED = 10
# The most times that pilot runs shrink the box around the optimum.
_ROUNDS = 4
# A range from 0 has no logarithmic scale, so it is also tried at these fractions of its high end.
_LOW_PARTS = (1e-6, 1e-4, 1e-3, 1e-2, 3e-2)
# Enough draws of the fitted surface to place the 2.5% quantiles of its optimum.
_DRAWS = 800
# The surface is minimised over this many values along each axis.
_AXIS_POINTS = 201
# The passes of coordinate descent over the axes.
_PASSES = 12
# The significance level of the lack-of-fit test. A false rejection only widens the interval, so the
# level is high.
_MISFIT_SIGNIFICANCE = 0.1
# A second polynomial, of this many degrees more, shows the error due to the choice of degree.
_MORE_DEGREES = 2


class NoisyOptimum(NamedTuple):
    """`intervals` is by (parameter, end). The true optimum may be better by up to `regret`."""

    point: Floats
    intervals: Floats
    regret: float


def runs_needed(parameters: int) -> int:
    points = (
        _GRIDS[parameters][0] ** parameters if parameters in _GRIDS else _SCATTERED * parameters
    )
    return int(points * (_ROUNDS + REPLICATES))


def noisy_optimum(
    scores: Callable[[Floats, int], tuple[Floats, Floats]], ranges: Floats, whole: Bools
) -> NoisyOptimum:
    """`scores` gives values and half-widths, from points and a seed. Lower is better."""
    box = ranges
    for turn in range(_ROUNDS):
        points = _design(box, whole)
        if len(box) == 1 and box[0, 0] == 0 and not whole[0] and not turn:
            points = np.union1d(points, box[0, 1] * np.array(_LOW_PARTS))[:, None]
        values, widths = scores(points, 0)
        if np.isnan(values).all():
            raise AnalysisError(
                "the simulation gives no value in the range; choose another measure or range"
            )
        box, before = _smaller_box(points, values, widths, box, whole), box
        if (box == before).all():
            break
    points = _design(box, whole)
    found = Replicates.of([scores(points, seed) for seed in SEEDS])
    point, intervals, regret = _by_ranking(points, found, box, whole)
    reached = point[:, None]
    if np.isfinite(found.values).all() and found.bias.max() <= found.margin().max() / 2:
        surfaces = [_Surface(points, box, whole, more) for more in (0, _MORE_DEGREES)]
        optima = [surface.optimum(found) for surface in surfaces]
        # Where even the ends may be the best, a dip could hide between any two points.
        level = len(box) == 1 and (box == ranges).all() and (intervals == box).all()
        if surfaces[0].fits(found) and not level:
            point, _, regret = optima[0]
            reached = np.hstack([optimum.intervals for optimum in optima])
            intervals = np.transpose([reached.min(axis=1), reached.max(axis=1)])
        elif (np.clip(optima[-1].point, *intervals.T) == optima[-1].point).all():
            point = optima[-1].point
    if len(box) > 1:
        # A diagonal valley can leave the box between the design points on its edge.
        at_edge = (reached[:, None] == box[..., None]).any(axis=2) & ~whole[:, None]
        intervals = np.where(at_edge, ranges, intervals)
    return NoisyOptimum(point, intervals, regret)


def _axis(ends: Floats, whole: bool, count: int) -> Floats:
    if whole and ends[1] - ends[0] < count:
        return np.arange(ends[0], ends[1] + 1)
    values = Scale(*ends).value(np.linspace(-1, 1, count))
    return np.unique(np.round(values) if whole else values)


def _design(box: Floats, whole: Bools) -> Floats:
    if len(box) in _GRIDS:
        axes = [_axis(ends, w, _GRIDS[len(box)][0]) for ends, w in zip(box, whole, strict=True)]
        return np.array([*product(*axes)])
    from scipy.stats import qmc

    places = 2 * qmc.Halton(len(box), rng=0).random(_SCATTERED * len(box)) - 1
    points = np.transpose([Scale(*ends).value(at) for ends, at in zip(box, places.T, strict=True)])
    return np.where(whole, np.round(points), points)


def _smaller_box(
    points: Floats, values: Floats, widths: Floats, box: Floats, whole: Bools
) -> Floats:
    """A smaller box that should still hold the optimum, if single runs can tell."""
    if len(box) in _GRIDS or not np.isfinite(values).all():
        best = np.nanargmin(values)
        with np.errstate(invalid="ignore"):
            worse = values - values[best] > CLEARLY * np.hypot(widths, widths[best])
        return _around(points, ~worse & ~np.isnan(values), box, whole)
    # Scattered points have no neighbours, so the box is halved until a quadratic describes it.
    surface = _Surface(points, box, whole)
    if np.std(surface.residuals(values)) < np.mean(widths) / 2:
        return box
    middle = np.clip(surface.least((surface.fit @ values)[None])[1][0], -1 / 2, 1 / 2)
    halves = [
        s.value(at + np.array([-1, 1]) / 2) for s, at in zip(surface.scales, middle, strict=True)
    ]
    low, high = np.clip(halves, box[:, :1], box[:, 1:]).T
    return np.where(whole, [np.floor(low), np.ceil(high)], [low, high]).T


def _around(points: Floats, chosen: Bools, box: Floats, whole: Bools) -> Floats:
    """The box that reaches from the chosen points to their neighbours."""
    if len(box) not in _GRIDS:
        return box
    found = []
    for column, step in zip(points.T, whole.astype(float), strict=True):
        low, high = column[chosen].min(), column[chosen].max()
        below, above = column[column < low], column[column > high]
        # An integer neighbour is itself ruled out, unless another parameter may yet favour it.
        step *= len(box) == 1
        found.append(
            (below.max() + step if len(below) else low, above.min() - step if len(above) else high)
        )
    return np.array(found)


def _by_ranking(points: Floats, found: Replicates, box: Floats, whole: Bools) -> NoisyOptimum:
    """The best of the points, among all that may be as good. It assumes no shape."""
    if np.isnan(found.mean).all():
        raise AnalysisError("the simulation gives no value near the best setting; narrow the range")
    best = np.nanargmin(found.mean)
    with np.errstate(invalid="ignore"):
        gaps = Replicates(found.values - found.values[best], found.bias + found.bias[best])
        rivals = ~(gaps.mean > gaps.margin(0.05 / len(points))) & ~np.isnan(found.mean)
        regret = np.nanmax((gaps.margin() - gaps.mean)[rivals], initial=0)
    return NoisyOptimum(points[best], _around(points, rivals, box, whole), float(regret))


class _Surface:
    """Polynomials over a box, fitted by least squares to values at the points."""

    def __init__(self, points: Floats, box: Floats, whole: Bools, more_degrees: int = 0) -> None:
        self.scales, self.whole = [Scale(*ends) for ends in box], whole
        self.axes = [_axis(ends, w, _AXIS_POINTS) for ends, w in zip(box, whole, strict=True)]
        degree = _GRIDS[len(box)][1] + more_degrees if len(box) in _GRIDS else 2
        each = [range(min(degree + 1, len(np.unique(column)))) for column in points.T]
        self.powers = np.array([p for p in product(*each) if sum(p) <= degree])
        self.places = np.transpose([s.place(x) for s, x in zip(self.scales, points.T, strict=True)])
        self.fit = np.linalg.pinv(self._terms(self.places))

    def _terms(self, places: Floats) -> Floats:
        """By (point, term)."""
        return np.asarray((places[:, None] ** self.powers).prod(axis=2))

    def residuals(self, values: Floats) -> Floats:
        return values - self._terms(self.places) @ self.fit @ values

    def fits(self, found: Replicates) -> bool:
        """The F test for lack of fit: the mean residual against its variance between seeds."""
        from scipy import special

        if (free := len(self.places) - len(self.powers)) <= 0:
            return True
        rest = self.residuals(found.values)
        limit = special.fdtri(free, free * (REPLICATES - 1), 1 - _MISFIT_SIGNIFICANCE)
        misfit, noise = (rest.mean(axis=1) ** 2).sum(), rest.var(axis=1, ddof=1).sum() / REPLICATES
        return bool(misfit <= limit * noise + np.finfo(float).eps * (found.mean**2).sum())

    def least(self, polynomials: Floats) -> tuple[Ints, Floats]:
        """The least point of each, one axis at a time: as indices along the axes, and as places."""
        places = self.places[(polynomials @ self._terms(self.places).T).argmin(axis=1)]
        at = np.zeros(places.shape, dtype=np.intp)
        grids = [scale.place(axis) for scale, axis in zip(self.scales, self.axes, strict=True)]
        for _, (i, axis) in product(range(_PASSES if len(grids) > 1 else 1), enumerate(grids)):
            places[:, i] = 1
            along = (polynomials * self._terms(places)) @ axis ** self.powers[:, i, None]
            at[:, i] = along.argmin(axis=1)
            places[:, i] = axis[at[:, i]]
        return at, places

    def optimum(self, found: Replicates) -> NoisyOptimum:
        by_seed, rng = (self.fit @ found.values).T, np.random.default_rng(0)
        mean, spread = by_seed.mean(axis=0), rng.chisquare(REPLICATES - 1, (_DRAWS, 1))
        weights = rng.standard_normal((_DRAWS, REPLICATES)) / np.sqrt(REPLICATES * spread)
        draws = np.vstack([mean, mean + weights @ (by_seed - mean)])
        at, places = self.least(draws)
        regrets = (draws * (self._terms(places[:1]) - self._terms(places))).sum(axis=1)
        ends = np.quantile(at, [0.025, 0.975], axis=0, method="nearest").T
        # The true optimum can lie up to one grid step from the best grid point.
        ends += np.outer(~self.whole, [-1, 1])
        intervals = [
            axis[np.clip([min(low, i), max(high, i)], 0, len(axis) - 1)]
            for axis, (low, high), i in zip(self.axes, ends, at[0], strict=True)
        ]
        point = [axis[i] for axis, i in zip(self.axes, at[0], strict=True)]
        return NoisyOptimum(np.array(point), np.array(intervals), max(float(np.median(regrets)), 0))
