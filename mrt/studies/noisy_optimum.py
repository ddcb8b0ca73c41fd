"""The least point of a simulated function of several parameters, with 95% intervals.

Single runs on a grid close in on the box of settings that are not clearly worse than the best.
Replicates in that box give a polynomial for each seed (a response surface: Box and Wilson, 1951).
The mean polynomial's least point is the estimate. Its interval holds 95% of the least points of

    mean + Σ z_i (polynomial_i - mean) / sqrt(n χ²),

for standard normal z_i and a χ² of n - 1 degrees, which is Student's law for the true polynomial.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from mrt._support.arrays import Bools, Floats, Ints
from mrt.errors import AnalysisError
from mrt.studies.replicates import CLEARLY, REPLICATES, SEEDS, Replicates, Scale

# For one, two and three parameters: the grid's side, and the polynomial's degree. More parameters
# get this many scattered points each, and a quadratic.
_GRIDS, _SCATTERED = {1: (9, 5), 2: (5, 4), 3: (4, 3)}, 10
# The most rounds of closing in, by the number of parameters: a finer grid gains more in each.
_ROUNDS = {1: 4, 2: 4}
_FEW_ROUNDS = 2
# A range from 0 has no ratio, so it is also tried at these parts of its high end.
_LOW_PARTS = (1e-6, 1e-4, 1e-3, 1e-2, 3e-2)
# Enough draws to place the 2.5% points, marks along an axis, and passes over the axes.
_DRAWS, _MARKS, _PASSES = 800, 201, 12
# Leftovers of a fit that noise gives with less than this chance show that it is the wrong shape.
_MISFIT = 0.002


class NoisyOptimum(NamedTuple):
    """`intervals` is by (parameter, end). The true optimum may be better by up to `regret`."""

    point: Floats
    intervals: Floats
    regret: float


def runs_needed(parameters: int) -> int:
    points = (
        _GRIDS[parameters][0] ** parameters if parameters in _GRIDS else _SCATTERED * parameters
    )
    return int(points * (_ROUNDS.get(parameters, _FEW_ROUNDS) + REPLICATES))


def noisy_optimum(
    scores: Callable[[Floats, int], tuple[Floats, Floats]], ranges: Floats, whole: Bools
) -> NoisyOptimum:
    """`scores` gives values and half-widths, from points and a seed. Lower is better."""
    box = ranges
    for turn in range(_ROUNDS.get(len(box), _FEW_ROUNDS)):
        points = _design(box, whole)
        if len(box) == 1 and box[0, 0] == 0 and not whole[0] and not turn:
            points = np.union1d(points, box[0, 1] * np.array(_LOW_PARTS))[:, None]
        values, widths = scores(points, 0)
        if np.isnan(values).all():
            raise AnalysisError(
                "the simulation gives no value in the range; choose another measure or range"
            )
        best = np.nanargmin(values)
        with np.errstate(invalid="ignore"):
            worse = values - values[best] > CLEARLY * np.hypot(widths, widths[best])
        box, before = _around(points, ~worse & ~np.isnan(values), box, whole), box
        if (box == before).all():
            break
    points = _design(box, whole)
    found = Replicates.of([scores(points, seed) for seed in SEEDS])
    point, intervals, regret = _by_surface(points, found, box, whole) or _by_ranking(
        points, found, box, whole
    )
    if len(box) > 1:
        # A slanting valley can leave the box between the points of its edge.
        intervals = np.where((intervals == box) & ~whole[:, None], ranges, intervals)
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


def _around(points: Floats, chosen: Bools, box: Floats, whole: Bools) -> Floats:
    """The box that reaches from the chosen points to their neighbours."""
    if len(box) not in _GRIDS:
        return box
    found = []
    for column, step in zip(points.T, whole.astype(float), strict=True):
        low, high = column[chosen].min(), column[chosen].max()
        below, above = column[column < low], column[column > high]
        # A whole neighbour is itself ruled out, unless another parameter may yet favour it.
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
        gaps = Replicates(found.values - found.values[best], found.shared + found.shared[best])
        rivals = ~(gaps.mean > gaps.margin(0.05 / len(points))) & ~np.isnan(found.mean)
        regret = np.nanmax((gaps.margin() - gaps.mean)[rivals], initial=0)
    return NoisyOptimum(points[best], _around(points, rivals, box, whole), float(regret))


def _by_surface(
    points: Floats, found: Replicates, box: Floats, whole: Bools
) -> NoisyOptimum | None:
    """None if no polynomial describes the replicates."""
    if not np.isfinite(found.values).all() or found.shared.max() > found.margin().max() / 2:
        return None
    scales = [Scale(*ends) for ends in box]
    degree = _GRIDS[len(box)][1] if len(box) in _GRIDS else 2
    each = [range(min(degree + 1, len(np.unique(column)))) for column in points.T]
    powers = np.array([p for p in product(*each) if sum(p) <= degree])
    places = np.transpose([scale.place(x) for scale, x in zip(scales, points.T, strict=True)])
    terms = _terms(places, powers)
    fit = np.linalg.pinv(terms)
    rest = found.combined(np.eye(len(points)) - terms @ fit)
    rounding = np.sqrt(np.finfo(float).eps) * np.abs(found.mean).max()
    if (np.abs(rest.mean) > rest.margin(_MISFIT / len(points)) + rounding).any():
        return None
    surfaces, rng = (fit @ found.values).T, np.random.default_rng(0)
    mean, spread = surfaces.mean(axis=0), rng.chisquare(REPLICATES - 1, (_DRAWS, 1))
    weights = rng.standard_normal((_DRAWS, REPLICATES)) / np.sqrt(REPLICATES * spread)
    draws = np.vstack([mean, mean + weights @ (surfaces - mean)])
    axes = [_axis(ends, w, _MARKS) for ends, w in zip(box, whole, strict=True)]
    marks = [scale.place(axis) for scale, axis in zip(scales, axes, strict=True)]
    at, least = _least(draws, powers, marks, places[(draws @ terms.T).argmin(axis=1)])
    regret = np.quantile(
        draws @ _terms(least[:1], powers)[0] - (draws * _terms(least, powers)).sum(axis=1), 0.5
    )
    # The truth can lie up to a mark beyond the mark that is best.
    ends = np.quantile(at, [0.025, 0.975], axis=0, method="nearest").T + np.outer(~whole, [-1, 1])
    intervals = [
        axis[np.clip([min(low, i), max(high, i)], 0, len(axis) - 1)]
        for axis, (low, high), i in zip(axes, ends, at[0], strict=True)
    ]
    point = [axis[i] for axis, i in zip(axes, at[0], strict=True)]
    return NoisyOptimum(np.array(point), np.array(intervals), max(float(regret), 0.0))


def _terms(places: Floats, powers: Ints) -> Floats:
    """By (point, term)."""
    return np.asarray((places[:, None] ** powers).prod(axis=2))


def _least(draws: Floats, powers: Ints, marks: list[Floats], start: Floats) -> tuple[Ints, Floats]:
    """Each polynomial's least point, one axis at a time: as indices of the marks, and as places."""
    places, at = start.copy(), np.zeros(start.shape, dtype=np.intp)
    for _, (i, axis) in product(range(_PASSES if len(marks) > 1 else 1), enumerate(marks)):
        places[:, i] = 1
        along = (draws * _terms(places, powers)) @ axis ** powers[:, i, None]
        at[:, i] = along.argmin(axis=1)
        places[:, i] = axis[at[:, i]]
    return at, places
