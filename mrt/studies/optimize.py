"""`optimize`: the best setting of one or more parameters."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.problems import brief
from mrt.analysis.display import note_lines, number_text
from mrt.errors import AnalysisError
from mrt.io.sources import ModelLike
from mrt.studies.crossings import SAMPLES, checked_bounds, spread
from mrt.studies.subject import Subject

# The grid has about this many points, which a batch solves at once. A wide range gets equal ratios
# as well as even steps, and so this many times the points that were asked for.
_GRID_POINTS, _WIDE_GROWTH = 400, 1.5
# With more parameters, the corners alone would overfill the grid.
_MOST_PARAMETERS = 8
# Every whole setting is tried, and each may build a model of its own.
_MOST_WHOLE_SETTINGS = 200
# A range is vast if its ends differ by this factor. The present value is then the best hint of the
# scale that matters, so these multiples of it are tried.
_VAST_RATIO, _AROUND_PRESENT = 1000, (1 / 16, 1 / 4, 1, 4, 16)
# A range from 0 goes on down these decades below its high end, from where `spread` stops to
# rounding, if its axis has over so many points: only then is there room in the grid.
_LOW_DECADES, _LONG_AXIS = range(7, 16), 20
# Refining can change the order of whole settings, so this many of the best are refined.
_STARTS = 3
# In grid steps. A smooth optimum is flat, so it can be placed only to about the square root of the
# rounding error; a simplex pays many more solutions for each digit, and stops sooner.
_LINE_ATOL, _SIMPLEX_ATOL = 1e-8, 1e-6
# In grid steps: most of a cell, and then a small second start to undo a simplex that has gone flat.
_SIMPLEX_SIZES = (0.7, 0.05)
# Scores this close, in relative terms, differ by no more than the exact solvers' own error.
_AS_GOOD = 1e-11
# SciPy's searches need finite scores. An invalid point ranks after an infinite one.
_INFINITE, _INVALID = 1e299, 1e300


@dataclass(frozen=True, repr=False)
class Optimum:
    """The result of `optimize`.

    Attributes
    ----------
    objective : str
        The measure that was made least or greatest.
    settings : dict of str to float
        The best point.
    measures : dict of str to float
        Every measure there.
    on_bound : dict of str to str
        "low" or "high", for each parameter that ended on a bound of its range.
    method : str
        How the model was solved there.
    error : float
        The estimated relative error of `measures`.
    notes : tuple of str
        Anything that qualifies them.

    Examples
    --------
    >>> import mrt
    >>> best = mrt.optimize("cold-standby", {"mttr": (1, 9)}, maximize="availability")
    >>> best.settings, best.on_bound
    ({'mttr': 1.0}, {'mttr': 'low'})
    """

    objective: str
    settings: dict[str, float]
    measures: dict[str, float]
    on_bound: dict[str, str]
    method: str
    error: float
    notes: tuple[str, ...] = ()

    @property
    def value(self) -> float | dict[str, float]:
        """The best setting: a number for one parameter, otherwise `settings`."""
        return next(iter(self.settings.values())) if len(self.settings) == 1 else self.settings

    def __repr__(self) -> str:
        point = ", ".join(
            f"{name} = {number_text(value, digits=6)}" for name, value in self.settings.items()
        )
        lines = [
            f"best {self.objective} is {number_text(self.measures[self.objective], self.error)} "
            f"at {point}"
        ]
        lines += [
            f"{name} is on the {side} bound of its range; a wider range may do better"
            for name, side in self.on_bound.items()
        ]
        return "\n".join(lines + note_lines(self.notes))


def optimize(
    G: ModelLike,
    bounds: Mapping[str, tuple[float, float]],
    *,
    minimize: str | None = None,
    maximize: str | None = None,
) -> Optimum:
    """Find the setting of one or more parameters that makes a measure least or greatest.

    A grid finds the best region and a local search refines it, so a peak narrower than the grid
    can be missed. Parameters that take only whole numbers stay whole.

    Parameters
    ----------
    G : graph, str, path or callable
        A graph, a catalog name, a model file, or a function that builds a graph.
        A function's arguments can be varied like parameters.
    bounds : mapping of str to (float, float)
        The range of each of 1 to 8 parameters.
    minimize, maximize : str
        Exactly one: the name of the measure.

    Returns
    -------
    Optimum
        The best setting, and every measure there.

    Raises
    ------
    ModelError
        If the model is not valid, or a parameter or the measure is unknown.
    AnalysisError
        If a range is not valid, the measure is undefined throughout, or the model can only be
        simulated.

    Examples
    --------
    >>> import mrt
    >>> mrt.optimize("age-replacement", {"T": (10, 3000)}, minimize="cost")
    best cost is 0.003462043 at T = 493.047
    """
    if (minimize is None) == (maximize is None):
        raise AnalysisError("name one measure, to either minimize or maximize")
    if not isinstance(bounds, Mapping) or not 0 < len(bounds) <= _MOST_PARAMETERS:
        raise AnalysisError(
            f"cannot optimize over {brief(bounds)}; give {{name: (low, high)}} for 1 to "
            f"{_MOST_PARAMETERS} parameters"
        )
    given = {name: checked_bounds(name, ends) for name, ends in bounds.items()}
    subject = Subject(G, {name: low for name, (low, _) in given.items()})
    ranges = {subject.parameter(name): ends for name, ends in given.items()}
    objective = subject.measure(minimize or maximize)
    search = _Search(subject, ranges, objective, 1 if maximize is None else -1)
    settings = dict(zip(ranges, search.best().tolist(), strict=True))
    summary = subject.summary(settings)
    on_bound = {
        name: "low" if value == search.axes[i][0] else "high"
        for i, (name, value) in enumerate(settings.items())
        if value in (search.axes[i][0], search.axes[i][-1])
    }
    return Optimum(
        objective,
        settings,
        summary.measures,
        on_bound,
        summary.method,
        summary.error,
        tuple(summary.notes),
    )


class _Search:
    def __init__(
        self, subject: Subject, ranges: dict[str, tuple[float, float]], objective: str, sign: int
    ) -> None:
        # Close to 1, availability has lost the digits that tell two settings apart.
        self.measure, self.sign = (
            ("unavailability", -sign) if objective == "availability" else (objective, sign)
        )
        self.subject, self.names = subject, list(ranges)
        self.whole = np.array([subject.is_whole(name) for name in ranges])
        count = min(SAMPLES, max(2, int(_GRID_POINTS ** (1 / len(ranges)) / _WIDE_GROWTH)))
        self.axes = [
            self._whole_values(name, *ends) if whole else self._values(name, *ends, count)
            for whole, (name, ends) in zip(self.whole, ranges.items(), strict=True)
        ]

    def _values(self, name: str, low: float, high: float, count: int) -> Floats:
        """A vast range gets more points, around the present value and toward its low end."""
        extra = [self.subject.defaults.get(name, low) * factor for factor in _AROUND_PRESENT]
        extra += [high * 10.0**-k for k in _LOW_DECADES] if count > _LONG_AXIS and not low else []
        inside = [x for x in extra if low < x < high and high > _VAST_RATIO * abs(low)]
        return np.unique(np.append(spread(low, high, count), inside))

    @staticmethod
    def _whole_values(name: str, low: float, high: float) -> Floats:
        if not 0 <= math.floor(high) - math.ceil(low) < _MOST_WHOLE_SETTINGS:
            raise AnalysisError(
                f"{name!r} takes whole numbers; give a range with 1 to "
                f"{_MOST_WHOLE_SETTINGS} of them"
            )
        return np.arange(math.ceil(low), math.floor(high) + 1.0)

    def scores(self, points: Floats) -> Floats:
        """Lower is better, and an invalid point is worst."""
        rows = self.subject.rows(dict(zip(self.names, points.T, strict=True)))
        found = self.sign * rows.measures[self.measure]
        return np.asarray(np.nan_to_num(found, nan=_INVALID, posinf=_INFINITE, neginf=-_INFINITE))

    def best(self) -> Floats:
        grid = np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1).reshape(-1, len(self.axes))
        scores = self.scores(grid)
        if scores.min() == _INVALID:
            self.subject.summary(dict(zip(self.names, grid[len(grid) // 2].tolist(), strict=True)))
            raise AnalysisError(
                f"{self.measure} is undefined throughout the range; choose another measure"
            )
        starts: dict[tuple[float, ...], Floats] = {}
        for index in np.argsort(scores, kind="stable"):
            if len(starts) < _STARTS:
                starts.setdefault(tuple(grid[index, self.whole]), grid[index])
        points = np.array([self._refined(start) for start in starts.values()])
        return self._snapped(points[self.scores(points).argmin()])

    def _refined(self, start: Floats) -> Floats:
        from scipy import optimize as local

        free = np.flatnonzero(~self.whole)
        if not len(free):
            return start
        # In units of grid steps, so that every axis has the same scale.
        steps = [np.arange(len(self.axes[i])) for i in free]

        def point(place: Any) -> Floats:
            moved = start.copy()
            for i, marks, x in zip(free, steps, np.atleast_1d(place), strict=True):
                moved[i] = np.interp(x, marks, self.axes[i])
            return moved

        def score(place: Any) -> float:
            return float(self.scores(point(place)[None])[0])

        place = np.array([np.searchsorted(self.axes[i], start[i]) for i in free], dtype=float)
        with np.errstate(all="ignore"):
            if len(free) == 1:
                around = max(place[0] - 1, 0), min(place[0] + 1, steps[0][-1])
                found = local.minimize_scalar(score, bounds=around, options={"xatol": _LINE_ATOL}).x
            else:
                found, ends = place, np.array([marks[-1] for marks in steps])
                for size in _SIMPLEX_SIZES:
                    simplex = np.vstack(
                        [found, found + size * np.diag(np.where(found > ends / 2, -1, 1))]
                    )
                    options = {"initial_simplex": simplex, "xatol": _SIMPLEX_ATOL, "fatol": np.inf}
                    found = local.minimize(
                        score,
                        found,
                        method="Nelder-Mead",
                        bounds=[(0, e) for e in ends],
                        options=options,
                    ).x
        return point(found) if score(found) < score(place) else start

    def _snapped(self, best: Floats) -> Floats:
        """Move to a bound wherever that is as good: a flat run-out has no optimum of its own."""
        score = self.scores(best[None])[0]
        as_good = score + _AS_GOOD * abs(score)
        for i, axis in enumerate(self.axes):
            for end in (axis[0], axis[-1]):
                moved = np.where(np.arange(len(best)) == i, end, best)
                if best[i] not in (axis[0], axis[-1]) and self.scores(moved[None])[0] <= as_good:
                    best = moved
        return best
