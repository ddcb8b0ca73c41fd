"""`optimize`: the best setting of one or more parameters."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.problems import brief
from mrt.analysis.display import note_lines, number_text
from mrt.analysis.summary import Summary
from mrt.errors import AnalysisError
from mrt.io.sources import ModelLike
from mrt.studies.crossings import FEW_SAMPLES, SAMPLES, checked_bounds, spread, typical_values
from mrt.studies.fitted import fitted_optimum, optimum_runs
from mrt.studies.response import Paired, Scale, interval_text
from mrt.studies.subject import FULL, PILOT, Subject

# The grid has about this many points, which a batch solves at once.
_GRID_POINTS = 400
# A wide range gets geometric as well as even steps, and so this many times as many points.
_WIDE_GROWTH = 1.5
# With more parameters, the corners alone would overfill the grid.
_MOST_PARAMETERS = 8
# Every combination of the integer parameters is tried, and each may build a model of its own.
_MOST_WHOLE_SETTINGS = 200
# If the ends of a range differ by this factor, the present value is the best hint of the scale.
_VAST_RATIO = 1000
# These multiples of the present value are then tried too.
_AROUND_PRESENT = (1 / 16, 1 / 4, 1, 4, 16)
# A range from 0 is also tried these decades below its high end: from where `spread` stops, down to
# rounding.
_LOW_DECADES = range(7, 16)
# Only an axis with more points than this has room for those decades.
_LONG_AXIS = 20
# Refining can reorder those combinations, so this many of the best are refined.
_STARTS = 3
# In grid steps. A smooth optimum is flat, so it is known only to the square root of the rounding.
_LINE_ATOL = 1e-8
# In grid steps. A simplex pays many more solutions for each digit, so it stops sooner.
_SIMPLEX_ATOL = 1e-6
# In grid steps: most of a cell, and then a small restart in case the simplex has degenerated.
_SIMPLEX_SIZES = (0.7, 0.05)
# The largest grid where a point is costly.
_FEW_POINTS = 27
# The search by quadratic models that follows may solve this many points for each parameter.
_FEW_STEPS = 15
# That search stops at this fraction of a grid step.
_ROUGH_ATOL = 1e-3
# A simulated optimum is unresolved if its interval is over this part of the range, or of itself.
_UNRESOLVED = 0.5
# If its interval reaches a bound and is under this part of the range, it is on that bound.
_BESIDE_A_BOUND = 0.03
_CUT_SHORT = "each point is costly, so the search stopped early; a narrower range may do better"
# Scores this close, in relative terms, differ by no more than the exact solvers' own error.
_AS_GOOD = 1e-11
# SciPy's searches need finite scores, so this stands for infinity.
_INFINITE = 1e299
# The score of an invalid point, which ranks after an infinite one.
_INVALID = 1e300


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
    intervals : dict of str to (float, float), or None
        The 95% interval of each measure, if the method is simulation.
    setting_intervals : dict of str to (float, float), or None
        The 95% interval of each best setting, if the search was by simulation.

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
    intervals: dict[str, tuple[float, float]] | None = None
    setting_intervals: dict[str, tuple[float, float]] | None = None

    @property
    def value(self) -> float | dict[str, float]:
        """The best setting: a number for one parameter, otherwise `settings`."""
        return next(iter(self.settings.values())) if len(self.settings) == 1 else self.settings

    def __repr__(self) -> str:
        values = self.settings | {self.objective: self.measures[self.objective]}
        texts = {name: number_text(value, digits=6) for name, value in self.settings.items()}
        texts[self.objective] = number_text(values[self.objective], self.error)
        spans = {self.objective: self.intervals[self.objective]} if self.intervals else {}
        spans |= self.setting_intervals or {}
        for name, (low, high) in spans.items():
            texts[name] = number_text(values[name], (high - low) / 2 / (abs(values[name]) or 1))
        point = ", ".join(f"{name} = {texts[name]}" for name in self.settings)
        lines = [f"best {self.objective} is {texts[self.objective]} at {point}"]
        lines += [f"95% interval of {name}: {interval_text(ends)}" for name, ends in spans.items()]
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
    rtol: float | None = None,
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
    rtol : float, optional
        The relative accuracy to aim for at each point, as in `analyze`.

    Returns
    -------
    Optimum
        The best setting, and every measure there.

    Raises
    ------
    ModelError
        If the model is not valid, or a parameter or the measure is unknown.
    AnalysisError
        If a range is not valid, or the measure is undefined throughout.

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
    subject = Subject(G, {name: low for name, (low, _) in given.items()}, rtol=rtol)
    ranges = {subject.parameter(name): ends for name, ends in given.items()}
    objective = subject.measure(minimize or maximize)
    search = _Search(subject, ranges, objective, 1 if maximize is None else -1)
    best = None if subject.obstacle else search.best()
    if best is None:
        settings, spans, summary = search.simulated(objective)
    else:
        settings, spans = dict(zip(ranges, best.tolist(), strict=True)), None
        summary = subject.summary(settings)
        if subject.unsolved:
            search.notes.append(f"some settings were passed over, because {subject.unsolved[0]}")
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
        (*search.notes, *summary.notes),
        summary.intervals,
        spans,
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
        self.notes: list[str] = []
        count = min(SAMPLES, max(2, int(_GRID_POINTS ** (1 / len(ranges)) / _WIDE_GROWTH)))
        self.axes = [
            self._whole_values(name, *ends) if whole else self._values(name, *ends, count)
            for whole, (name, ends) in zip(self.whole, ranges.items(), strict=True)
        ]
        self.ends = np.array([axis[[0, -1]] for axis in self.axes])
        typical = [
            typical_values(low, (low, high), whole)
            for whole, (low, high) in zip(self.whole, self.ends.tolist(), strict=True)
        ]
        points = (dict(zip(ranges, point, strict=True)) for point in zip(*typical, strict=True))
        subject.prepare([objective], points)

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

    def _levels(self, points: Floats, seed: int) -> Paired:
        columns = dict(zip(self.names, points.T, strict=True))
        return self.subject.levels(columns, self.measure, seed).scaled(self.sign)

    def simulated(
        self, objective: str
    ) -> tuple[dict[str, float], dict[str, tuple[float, float]], Summary]:
        """The best settings, their intervals, and the measures there."""
        subject = self.subject
        with subject.simulating(*optimum_runs(self.ends, self.whole), part=0.9):
            best, intervals, regret = fitted_optimum(self._levels, self.ends, self.whole)
        settings = dict(zip(self.names, best.tolist(), strict=True))
        spans = {
            n: (low, high) for n, (low, high) in zip(self.names, intervals.tolist(), strict=True)
        }
        self.notes += subject.simulation_notes()[:1]
        for (name, span), ends, whole in zip(spans.items(), self.ends, self.whole, strict=True):
            part = np.ptp(Scale(*ends).place(np.array(span))) / 2
            own = (span[1] - span[0]) / (abs(settings[name]) or math.inf)
            if part < _BESIDE_A_BOUND and (touched := set(span) & set(ends)):
                settings[name] = float(touched.pop())
            elif max(part, own) > (0 if whole else _UNRESOLVED):
                self.notes.append(
                    f"the noise cannot resolve the best {name}: it may be anywhere from "
                    f"{interval_text(span)}"
                )
        # A new seed, since the runs that chose the best point have a selection bias.
        subject.plan = replace(subject.plan, mtsf=True)
        with subject.simulating(1, part=0.1):
            summary = subject.at(settings, FULL + 1)
        low, high = (found := dict(summary.intervals or {}))[objective]
        lower = (self.sign > 0) == (objective == self.measure)
        found[objective] = (low - regret, high) if lower else (low, high + regret)
        return settings, spans, replace(summary, intervals=found)

    def scores(self, points: Floats) -> Floats:
        """Lower is better, and an invalid point is worst."""
        found = self._levels(points, PILOT).mean
        return np.asarray(np.nan_to_num(found, nan=_INVALID, posinf=_INFINITE, neginf=-_INFINITE))

    def _coarse_grid(self) -> Floats:
        """Of many parameters, each is moved alone from the middle."""
        count = 2 * FEW_SAMPLES - 1 if len(self.axes) == 1 else FEW_SAMPLES
        while count > 3 and count ** len(self.axes) > _FEW_POINTS:
            count -= 1
        axes = [
            axis[np.unique(np.linspace(0, len(axis) - 1, count).round().astype(int))]
            for axis in self.axes
        ]
        if count ** len(axes) <= _FEW_POINTS:
            return np.array([*product(*axes)])
        middle, place = np.array([axis[len(axis) // 2] for axis in axes]), np.arange(len(axes))
        return np.array([np.where(place == i, x, middle) for i in place for x in axes[i]])

    def best(self) -> Floats | None:
        """None if so much of the range is unsolved that it must be simulated."""
        costly = self.subject.costly
        grid = self._coarse_grid() if costly else np.array([*product(*self.axes)])
        scores = self.scores(grid)
        if len(self.subject.unsolved) > np.count_nonzero(scores < _INVALID):
            return None
        if scores.min() == _INVALID:
            self.subject.summary(dict(zip(self.names, grid[len(grid) // 2].tolist(), strict=True)))
            raise AnalysisError(
                f"{self.measure} is undefined throughout the range; choose another measure"
            )
        if costly:
            return self._snapped(self._descended(grid[scores.argmin()]))
        starts: dict[tuple[float, ...], Floats] = {}
        for index in np.argsort(scores, kind="stable"):
            if len(starts) < _STARTS:
                starts.setdefault(tuple(grid[index, self.whole]), grid[index])
        points = np.array([self._refined(start) for start in starts.values()])
        return self._snapped(points[self.scores(points).argmin()])

    def _descended(self, start: Floats) -> Floats:
        """Refines, and then moves the whole parameters for as long as that gains."""
        best = self._refined(start)
        for _ in range(_STARTS if self.whole.any() else 0):
            moved = best
            for i in np.flatnonzero(self.whole):
                step = max(len(self.axes[i]) // FEW_SAMPLES, 1)
                while step:
                    tries = moved + np.outer([0, -step, step], np.arange(len(best)) == i)
                    tries = np.clip(tries, *self.ends.T)
                    choice = self.scores(tries).argmin()
                    moved, step = tries[choice], step if choice else step // 2
            if (moved == best).all():
                break
            best = self._refined(moved)
        return best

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
            if self.subject.costly:
                found = self._by_models(score, place, [marks[-1] for marks in steps])
            elif len(free) == 1:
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

    def _by_models(self, score: Callable[[Any], float], place: Floats, ends: list[int]) -> Any:
        from scipy import optimize as local

        # A tenth of the shortest axis is about half a step of the coarse grid.
        radius, size = min(ends) / 10, abs(score(place)) or 1.0
        options = {
            "maxfev": _FEW_STEPS * (len(place) + 1),
            "initial_tr_radius": radius,
            "final_tr_radius": min(_ROUGH_ATOL, radius),
        }
        found = local.minimize(
            lambda at: score(at) / size,
            place,
            method="COBYQA",
            bounds=[(0, end) for end in ends],
            options=options,
        )
        if not found.success and _CUT_SHORT not in self.notes:
            self.notes.append(_CUT_SHORT)
        return found.x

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
