"""Crossings, slopes and optima of a simulated measure, with 95% intervals, from its `Response`.

Short pilot runs choose the points. Full runs with another seed are then fitted, so that the choice
does not bias the estimate. A crossing's interval is the set of x at which the interval for f(x)
holds 0 (Fieller, 1954). An optimum's holds 95% of the least points of the response's draws.
"""

import math
from collections.abc import Callable
from contextlib import ExitStack
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from mrt._support.arrays import Bools, Floats
from mrt.errors import AnalysisError
from mrt.studies.crossings import Crossing, Search
from mrt.studies.response import Paired, Response, Scale
from mrt.studies.subject import FULL, PILOT, Subject

#: From points, and `PILOT` or `FULL`, to the function's values.
Noisy: TypeAlias = Callable[[Floats, int], Paired]

# A difference is clear at this significance level, which allows for the many that a search tests.
_CLEAR = 1e-3
#: One point more than a cubic needs, so that the residual shows any lack of fit.
POINTS = 5
# A cubic follows a smooth measure across a narrow range.
_CUBIC = 3
# A crossing is placed on a grid of this many points.
_FINE_POINTS = 4001
# The most pilot runs that are spent on narrowing a bracket.
_NARROWINGS = 16
# A bracket is narrow enough once noise hides the sign over this fraction of it.
_UNRESOLVED = 0.4
# Or once its middle is off the chord by less than this part of the rise.
_STRAIGHT = 0.1
# If pilot runs show no crossing, up to this many points of unknown sign get a full run.
_SECOND_LOOKS = 3
# In the logarithm of a parameter. A cubic's slope is then off by 0.1% for a square.
_STEP = 0.2
# The model must stay valid this many times as far out, since a pole may lie where validity ends.
_ROOM = 2
# The step is halved up to this many times to find that room.
_HALVINGS = 30
# If the lack of fit is over this part of a slope, the step is shortened.
_TOO_BENT = 0.1
# It is then this many times shorter.
_SHRINKING = 3
# By the number of parameters: the side of an optimum's grid, and the degree of its response.
_GRIDS = {1: (9, 4), 2: (5, 3), 3: (4, 2)}
# A lack of fit within the noise can still move an optimum, so its interval also spans that of a
# polynomial with so many degrees more.
_MORE_DEGREES = 2
# A polynomial follows a smooth measure across a range whose ends differ by less than this factor.
_NARROW = 4
# If the response does not fit, a smaller box is tried once.
_FITS = 2
# More parameters get this many Halton points each, and a quadratic.
_SCATTERED = 10
# The most times that pilot runs shrink the box around an optimum.
_ROUNDS = 4
# A range from 0 has no logarithmic scale, so it is also tried at these fractions of its high end.
_LOW_PARTS = (1e-6, 1e-4, 1e-3, 1e-2, 3e-2)
# Enough draws of the response to place the 2.5% quantiles of its optimum.
_DRAWS = 800
# It is minimised over this many values along each axis.
_AXIS_POINTS = 201
# The passes of coordinate descent over the axes.
_PASSES = 12


def _axis(ends: Floats | tuple[float, float], whole: bool, count: int) -> Floats:
    if whole and ends[1] - ends[0] < count:
        return np.arange(ends[0], ends[1] + 1)
    values = Scale(*ends).value(np.linspace(-1, 1, count))
    return np.unique(np.round(values) if whole else values)


class NoisySearch(Search):
    def __init__(self, function: Noisy, whole: bool) -> None:
        self._noisy = function
        super().__init__(lambda values: self._signs(values, PILOT), whole, frugal=True)

    def _signs(self, values: Floats, seed: int) -> tuple[Floats, Floats]:
        found = self._noisy(values, seed)
        # An open interval leaves the sign unknown.
        return found.mean, np.minimum(found.margin(_CLEAR), np.finfo(float).max)

    def within(self, low: float, high: float) -> list[Crossing]:
        """A run that meets the level exactly at an end has done so by chance."""
        return [found for found in super().within(low, high) if found.interval]

    def _crossings(self) -> list[Crossing]:
        side = np.sign(sum(np.sign(self.seen[x]) for x in self.valid)) or 1
        doubtful = sorted(self.within_noise, key=lambda x: side * self.seen[x] / self._noise[x])
        for value in doubtful[:_SECOND_LOOKS]:
            if not self._brackets():
                (self.seen[value],), (self._noise[value],) = self._signs(np.array([value]), FULL)
        found = []
        for low, high in self._brackets():
            ends = max(abs(self.seen[low]), abs(self.seen[high]))
            low, high = self._narrowed(low, high)
            # The sign also changes across a pole, where the target is never met.
            if self._whole or min(abs(self.seen[low]), abs(self.seen[high])) <= ends:
                found.append(self._fitted(low, high, bool(self.seen[high] > 0)))
        return found

    def _narrowed(self, low: float, high: float) -> tuple[float, float]:
        """Halves the wider of the gaps between an end and the points of unknown sign."""
        for _ in range(_NARROWINGS):
            scale, start, end = Scale(low, high), self.seen[low], self.seen[high]
            inner = scale.place(np.array([x for x in self.seen if low < x < high]))
            first, last = (inner.min(), inner.max()) if len(inner) else (1.0, -1.0)
            place = (first - 1) / 2 if first + 1 > 1 - last else (last + 1) / 2
            value = float(scale.value(np.array(place)))
            value = float(np.clip(round(value), low + 1, high - 1)) if self._whole else value
            if last - first > 2 * _UNRESOLVED or value in self.seen:
                break
            if abs(here := self.at(value)) > self._noise[value]:
                low, high = (value, high) if (here > 0) == (start > 0) else (low, value)
            bend = abs((here - start) / (end - start) - (place + 1) / 2)
            if bend < _STRAIGHT and not self._whole:
                break
        return low, high

    def _fitted(self, low: float, high: float, rising: bool, again: bool = True) -> Crossing:
        """A whole one, and the ends of its interval, are on the positive side."""
        scale, points = Scale(low, high), _axis((low, high), self._whole, POINTS)
        found = self._noisy(points, FULL).scaled(1 if rising else -1)
        if not found.is_finite:
            return Crossing(float(points[len(points) // 2]), rising, (low, high))
        response = Response(scale.place(points)[:, None], found, _CUBIC)
        if response.misfit and again:
            left = points[found.mean < -found.margin(_CLEAR)].max(initial=low)
            right = points[(found.mean > found.margin(_CLEAR)) & (points > left)].min(initial=high)
            if left < right:
                return self._fitted(float(left), float(right), rising, again=False)
        grid = _axis((low, high), self._whole, _FINE_POINTS)
        curve = response.at(scale.place(grid)[:, None])
        root = np.count_nonzero(curve.mean < 0)
        first = np.flatnonzero(curve.mean + curve.margin() >= 0).min(initial=root)
        last = np.flatnonzero(curve.mean - curve.margin() <= 0).max(initial=root - 1) + 1
        # Each of these is the first point past a crossing.
        past = np.clip([root, first, last], 1, len(grid) - 1)
        value, least, most = grid[past - (int(not rising) if self._whole else np.r_[0, 1, 0])]
        return Crossing(float(value), rising, (float(least), float(most)))


def find_crossings(
    subjects: list[Subject],
    function: Noisy,
    whole: bool,
    start: float,
    bounds: tuple[float, float] | None,
    part: float = 1.0,
) -> tuple[Search, list[Crossing]]:
    """By solving the prepared subjects; or, with a `part` of a study's work, by simulating those
    whose unsolved points are in the way."""

    def run(search: Search) -> tuple[Search, list[Crossing]]:
        return search, search.within(*bounds) if bounds else search.around(start)

    def solved(values: Floats) -> tuple[Floats, Floats]:
        return (found := function(values, PILOT)).mean, found.bias

    if not any(subject.obstacle for subject in subjects):
        try:
            search, found = run(Search(solved, whole, any(each.costly for each in subjects)))
        except AnalysisError:
            if not any(subject.unsolved for subject in subjects):
                raise
        else:
            # With no range, a search goes out to values that no method could be expected to take.
            if found or not bounds or not any(subject.unsolved for subject in subjects):
                return search, found
    noisy = [subject for subject in subjects if subject.obstacle or subject.unsolved]
    with ExitStack() as stack:
        for subject in noisy:
            stack.enter_context(subject.simulating(POINTS, _NARROWINGS, part / len(noisy)))
        return run(NoisySearch(function, whole))


def fitted_slopes(
    subject: Subject, name: str, measures: list[str], size_of_zero: float
) -> dict[str, tuple[float, float, float, float]]:
    """The derivative, the elasticity, and the margin of each. Empty if the parameter cannot move.

    Steps are taken in the logarithm of the parameter, as measures follow powers.
    """
    value, found = subject.defaults[name], {}
    subject.at({name: value}, FULL)  # Raises if the model cannot be simulated either.

    def points(places: Floats) -> Floats:
        return value * np.exp(places) if value else size_of_zero * places

    steps, ahead = _STEP / 2.0 ** np.arange(_HALVINGS), np.arange(float(POINTS))
    choices = [*product(steps, [ahead - POINTS // 2]), *product(steps, [ahead, -ahead])]
    for step, places in choices:
        if all(subject.accepts({name: x}) for x in points(_ROOM * step * places).tolist()):
            break
    else:
        return {}
    for measure in measures:
        level = subject.levels({name: np.array([value])}, measure, FULL)
        for length in (step, step / _SHRINKING):
            around = subject.levels({name: points(length * places)}, measure, FULL)
            response = Response(places[:, None], around, _CUBIC)
            slope = response.slope().scaled(1 / length)
            if not response.misfit / length > _TOO_BENT * abs(slope.mean.item()):
                break
        # Identical runs show that the parameter has no effect, unless they saw no event.
        if (around.values == level.values).all() and (level.mean.item() or not level.bias.item()):
            slope = Paired(np.zeros((1, 1)), np.zeros(1))
        elasticity, margin = slope.scaled(bool(value)).over(level)
        slope = slope.scaled(1 / (value or size_of_zero))
        derivative = slope.mean.item() + 0.0 if np.isfinite(level.mean.item()) else math.nan
        found[measure] = derivative, elasticity, slope.margin().item(), margin
    return found


class Least(NamedTuple):
    """`intervals` is by (parameter, end). The true optimum may be better by up to `regret`."""

    point: Floats
    intervals: Floats
    regret: float


def optimum_runs(ranges: Floats, whole: Bools) -> tuple[int, int]:
    """About how many full runs and pilot runs `fitted_optimum` takes."""
    return (count := len(_design(ranges, whole))), _ROUNDS * count


def fitted_optimum(scores: Noisy, ranges: Floats, whole: Bools) -> Least:
    """Lower is better. If no polynomial fits, as at a kink, the points are only ranked."""
    box, is_smooth = ranges, True
    for turn in range(_ROUNDS):
        points = _design(box, whole)
        if len(box) == 1 and box[0, 0] == 0 and not whole[0] and not turn:
            points = np.union1d(points, box[0, 1] * np.array(_LOW_PARTS))[:, None]
        found = scores(points, PILOT)
        # Noise hides a kink in the last box, so it is looked for in the larger ones.
        if len(box) == 1 and box[0, 1] < _NARROW * box[0, 0] and found.is_finite:
            is_smooth &= not _response(points, found, box).misfit
        box, before = _smaller_box(points, found, box, whole), box
        if (box == before).all():
            break
    for _ in range(_FITS):
        found = scores(points := _design(box, whole), FULL)
        best = _ranked(points, found, box, whole, 0.05 / len(points))
        reached, fitted = best.point[:, None], box
        # Where even the ends may be the best, a dip could hide between any two points.
        is_level = len(box) == 1 and (best.intervals == ranges).all()
        if is_level or not is_smooth or not found.is_finite:
            break
        if not (response := _response(points, found, box)).misfit:
            best = _least(response, box, whole)
            other = _least(_response(points, found, box, _MORE_DEGREES), box, whole)
            reached = np.sort(np.hstack([best.intervals, other.intervals]))[:, [0, -1]]
            best = best._replace(intervals=reached)
            break
        box, is_smooth = best.intervals, not (box[:, 1] < _NARROW * box[:, 0]).all()
    if len(box) == 1:
        return best
    # A diagonal valley can leave the box between the design points on its edge.
    at_edge = (reached[:, None] == fitted[..., None]).any(axis=2) & ~whole[:, None]
    return best._replace(intervals=np.where(at_edge, ranges, best.intervals))


def _design(box: Floats, whole: Bools) -> Floats:
    if len(box) in _GRIDS:
        axes = [_axis(ends, w, _GRIDS[len(box)][0]) for ends, w in zip(box, whole, strict=True)]
        return np.array([*product(*axes)])
    from scipy.stats import qmc

    points = _values(box, 2 * qmc.Halton(len(box), rng=0).random(_SCATTERED * len(box)) - 1)
    return np.where(whole, np.round(points), points)


def _values(box: Floats, places: Floats) -> Floats:
    return np.transpose([Scale(*ends).value(at) for ends, at in zip(box, places.T, strict=True)])


def _places(box: Floats, points: Floats) -> Floats:
    return np.transpose([Scale(*ends).place(x) for ends, x in zip(box, points.T, strict=True)])


def _response(points: Floats, found: Paired, box: Floats, more: int = 0) -> Response:
    degree = _GRIDS[len(box)][1] + more if len(box) in _GRIDS else 2
    return Response(_places(box, points), found, degree)


def _smaller_box(points: Floats, found: Paired, box: Floats, whole: Bools) -> Floats:
    """One that should still hold the optimum."""
    if len(box) in _GRIDS or not found.is_finite:
        return _ranked(points, found, box, whole, _CLEAR).intervals
    # Scattered points have no neighbours, so the box is halved until a quadratic describes it.
    if not (response := _response(points, found, box)).misfit:
        return box
    middle = np.clip(_places(box, _least(response, box, whole).point[None]), -1 / 2, 1 / 2)
    low, high = np.clip(_values(box, middle + np.array([[-1], [1]]) / 2), *box.T)
    return np.where(whole, [np.floor(low), np.ceil(high)], [low, high]).T


def _ranked(points: Floats, found: Paired, box: Floats, whole: Bools, miss: float) -> Least:
    """The best point, in a box that reaches to the neighbours of all that may be as good."""
    if np.isnan(found.mean).all():
        raise AnalysisError(
            "the simulation gives no value in the range; choose another measure or range"
        )
    gaps = found.less(found.row(best := int(np.nanargmin(found.mean))))
    with np.errstate(invalid="ignore"):
        is_worse = (gaps.mean > gaps.margin(miss)) | (gaps.mean == math.inf)
        rivals = ~is_worse & ~np.isnan(found.mean)
        regret = float(np.nanmax((gaps.margin() - gaps.mean)[rivals], initial=0))
    ends = box.copy()
    for i, column in enumerate(points.T if len(box) in _GRIDS else ()):
        low, high = column[rivals].min(), column[rivals].max()
        # A whole neighbour is itself ruled out, unless another parameter may yet favour it.
        step = float(whole[i] and len(box) == 1)
        ends[i, 0] = column[column < low].max(initial=box[i, 0] - step) + step
        ends[i, 1] = column[column > high].min(initial=box[i, 1] + step) - step
    return Least(points[best], ends, regret)


def _least(response: Response, box: Floats, whole: Bools) -> Least:
    """Each draw is minimised one axis at a time, from its best design point."""
    axes = [_axis(ends, w, _AXIS_POINTS) for ends, w in zip(box, whole, strict=True)]
    grids = [Scale(*ends).place(axis) for ends, axis in zip(box, axes, strict=True)]
    draws, terms = response.draws(_DRAWS), response.terms
    places = response.places[(draws @ terms(response.places).T).argmin(axis=1)]
    at = np.zeros(places.shape, dtype=np.intp)
    for _, (i, grid) in product(range(_PASSES if len(box) > 1 else 1), enumerate(grids)):
        places[:, i] = 1
        at[:, i] = ((draws * terms(places)) @ grid ** response.powers[:, i, None]).argmin(axis=1)
        places[:, i] = grid[at[:, i]]
    regrets = (draws * (terms(places[:1]) - terms(places))).sum(axis=1)
    low, high = np.quantile(at, [0.025, 0.975], axis=0, method="nearest")
    # The true optimum can lie up to one grid step from the best grid point.
    marks = np.transpose([at[0], np.minimum(low - ~whole, at[0]), np.maximum(high + ~whole, at[0])])
    found = np.array([axis.take(own, mode="clip") for axis, own in zip(axes, marks, strict=True)])
    return Least(found[:, 0], found[:, 1:], max(float(np.median(regrets)), 0))
