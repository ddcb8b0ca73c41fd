"""`optimize`: the best setting of one or more parameters."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Set
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from mrt._support.arrays import Bools, Floats
from mrt._support.problems import brief
from mrt.analysis.display import measure_rows, note_lines, number_text
from mrt.errors import AnalysisError
from mrt.io.sources import ModelLike
from mrt.laws.formulas import canonical_name, parse_expression
from mrt.studies.constrained import Chosen, constrained_optimum
from mrt.studies.constraints import constraints_of
from mrt.studies.crossings import FEW_SAMPLES, SAMPLES, checked_bounds, spread, typical_values
from mrt.studies.fitted import fitted_optimum, optimum_runs
from mrt.studies.response import Paired, Scale, interval_text
from mrt.studies.subject import FULL, PILOT, Subject
from mrt.studies.trials import Trials

# The grid has about this many points, which a batch solves at once.
_GRID_POINTS = 400
# A wide range gets geometric as well as even steps, and so this many times as many points.
_WIDE_GROWTH = 1.5
# With more continuous ranges, the corners alone would overfill the grid.
_MOST_RANGES = 8
# More ranges of whole numbers have too many combinations for a grid, and are searched as lists.
_MOST_WHOLE_RANGES = 3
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
    proven : bool
        Whether all listed settings that could be better were solved. If not, it is the best found.
    rivals : tuple of dict of str to float
        The settings that a simulation over lists or under conditions cannot tell from the best.
    listed : tuple of str
        The parameters whose values were given as lists.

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
    proven: bool = False
    rivals: tuple[dict[str, float], ...] = ()
    listed: tuple[str, ...] = ()

    @property
    def value(self) -> float | dict[str, float]:
        """The best setting of a lone parameter.

        For several it is `settings`, or with lists among them, the objective's best value.
        """
        if len(self.settings) == 1:
            return next(iter(self.settings.values()))
        return self.measures[self.objective] if self.listed else self.settings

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
        lines += [
            f"95% interval of {name}: {interval_text(ends)}"
            for name, ends in spans.items()
            if ends[0] != ends[1]
        ]
        lines += [
            f"{name} is on the {side} bound of its range; a wider range may do better"
            for name, side in self.on_bound.items()
        ]
        return "\n".join(lines + note_lines(self.notes))


def optimum_rows(best: Optimum) -> list[list[str]]:
    """The table of the measures that have a value there."""
    found = {name: value for name, value in best.measures.items() if not math.isnan(value)}
    return measure_rows(found, best.intervals, best.error)


def optimize(
    G: ModelLike,
    bounds: Mapping[str, Collection[float]],
    *,
    minimize: str | None = None,
    maximize: str | None = None,
    subject_to: str | Iterable[str] = (),
    rtol: float | None = None,
) -> Optimum:
    """Find the setting of one or more parameters that makes a measure least or greatest.

    A grid finds the best region and a local search refines it, so a peak narrower than the grid
    can be missed. Parameters that take only whole numbers stay whole. Lists are tried in full where
    they allow few settings, and otherwise searched as a knapsack problem.

    Parameters
    ----------
    G : graph, str, path or callable
        A graph, a catalog name, a model file, or a function that builds a graph.
        A function's arguments can be varied like parameters.
    bounds : mapping of str to (float, float), set, range or list
        For each parameter, its range ``(low, high)`` or the values to choose from. A list of
        two numbers is a range, so write a choice of two as a set. At most 8 are continuous.
    minimize, maximize : str
        Exactly one: the name of a measure or of a parameter, or a formula.
    subject_to : str or iterable of str, optional
        Conditions on parameters and measures, such as ``"spend <= 100"``, that must all hold.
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
        If a range is not valid, the measure is undefined throughout, or no setting is found that
        meets the conditions. The message then names the nearest one.

    Examples
    --------
    >>> import mrt
    >>> mrt.optimize("age-replacement", {"T": (10, 3000)}, minimize="cost")
    best cost is 0.003462043 at T = 493.047
    >>> mrt.optimize(
    ...     "k-out-of-n", {"n": [3, 4, 5, 6], "repairers": {1, 2}},
    ...     maximize="availability", subject_to="10*n + 15*repairers <= 70",
    ... ).settings
    {'n': 5.0, 'repairers': 1.0}
    """
    if (minimize is None) == (maximize is None):
        raise AnalysisError("name one measure, to either minimize or maximize")
    if not isinstance(bounds, Mapping) or not bounds:
        raise AnalysisError(
            f"cannot optimize over {brief(bounds)}; give {{name: (low, high)}} or "
            "{name: [a, b, c]} for each parameter"
        )
    given = {name: _checked(name, values) for name, values in bounds.items()}
    start = {n: x[0] if isinstance(x, tuple) else x[len(x) // 2] for n, x in given.items()}
    subject = Subject(G, start, rtol=rtol)
    given = {subject.parameter(name): values for name, values in given.items()}
    objective, sign = canonical_name(str(minimize or maximize)), 1 if maximize is None else -1
    is_parameter = objective in subject.defaults.keys() - subject.blueprint.measure_names
    objective = objective if is_parameter else subject.measure(objective)
    # Close to 1, availability has lost the digits that tell two settings apart.
    aim = ("unavailability", -sign) if objective == "availability" else (objective, sign)
    texts = subject_to if isinstance(subject_to, list | tuple | Set | Iterator) else [subject_to]
    constraints = [each for text in texts for each in constraints_of(subject, text)]
    ranges = {name: ends for name, ends in given.items() if isinstance(ends, tuple)}
    continuous = np.array([name in ranges and not subject.is_whole(name) for name in given])
    if continuous.sum() > _MOST_RANGES:
        raise AnalysisError(
            f"cannot optimize over {continuous.sum()} continuous ranges; give at most "
            f"{_MOST_RANGES}, and lists of values for the other parameters"
        )
    as_lists = bool(constraints) or len(ranges) < len(given) or len(given) > _MOST_RANGES
    as_lists |= is_parameter or bool((~continuous).sum() > _MOST_WHOLE_RANGES)
    count = min(SAMPLES, max(2, int(_GRID_POINTS ** (1 / len(given)) / _WIDE_GROWTH)))
    count = max(count, 2 * FEW_SAMPLES - 1) if as_lists else count
    axes = {name: np.array(values) for name, values in given.items()}
    for name, is_continuous in zip(given, continuous, strict=True):
        if is_continuous:
            axes[name] = _values(subject, name, *ranges[name], count)
        elif name in ranges:
            axes[name] = _whole_values(name, *ranges[name])
    if as_lists:
        trials = Trials(subject, list(axes), *aim, constraints)
        found = constrained_optimum(trials, list(axes.values()), continuous)
    else:
        found = _Search(subject, axes, ~continuous, *aim).chosen(objective)
    on_bound = {
        name: "low" if value == axes[name][0] else "high"
        for name, value in found.settings.items()
        if name in ranges and value in axes[name][[0, -1]]
    }
    return Optimum(
        objective,
        found.settings,
        found.summary.measures,
        on_bound,
        found.summary.method,
        found.summary.error,
        (*found.notes, *found.summary.notes),
        found.summary.intervals,
        found.spans,
        found.proven,
        found.rivals,
        tuple(name for name in given if name not in ranges),
    )


def _checked(name: str, given: Any) -> tuple[float, float] | list[float]:
    """A range as a tuple, or the values to choose from as a rising list."""
    is_sequence = isinstance(given, list) or (isinstance(given, np.ndarray) and given.ndim == 1)
    if not (isinstance(given, Set | range) or (is_sequence and len(given) != 2)):
        return checked_bounds(name, given)
    if not len(given):
        raise AnalysisError(f"the list for {name!r} is empty; give the values to choose from")
    return sorted({parse_expression(value).number({}) for value in given})


def _values(subject: Subject, name: str, low: float, high: float, count: int) -> Floats:
    """A vast range gets more points, around the present value and toward its low end."""
    extra = [subject.defaults.get(name, low) * factor for factor in _AROUND_PRESENT]
    extra += [high * 10.0**-k for k in _LOW_DECADES] if count > _LONG_AXIS and not low else []
    inside = [x for x in extra if low < x < high and high > _VAST_RATIO * abs(low)]
    return np.unique(np.append(spread(low, high, count), inside))


def _whole_values(name: str, low: float, high: float) -> Floats:
    if not 0 <= math.floor(high) - math.ceil(low) < _MOST_WHOLE_SETTINGS:
        raise AnalysisError(
            f"{name!r} takes whole numbers; give a range with 1 to {_MOST_WHOLE_SETTINGS} of them"
        )
    return np.arange(math.ceil(low), math.floor(high) + 1.0)


class _Search:
    """Over a few ranges, with no condition."""

    def __init__(
        self, subject: Subject, axes: dict[str, Floats], whole: Bools, measure: str, sign: int
    ) -> None:
        self.subject, self.measure, self.sign = subject, measure, sign
        self.names, self.axes, self.whole = list(axes), list(axes.values()), whole
        self.notes: list[str] = []
        self.ends = np.array([axis[[0, -1]] for axis in self.axes])
        typical = [
            typical_values(low, (low, high), whole)
            for whole, (low, high) in zip(self.whole, self.ends.tolist(), strict=True)
        ]
        points = (dict(zip(axes, point, strict=True)) for point in zip(*typical, strict=True))
        subject.prepare([measure], points)

    def chosen(self, objective: str) -> Chosen:
        subject = self.subject
        if subject.obstacle or (best := self.best()) is None:
            return self.simulated(objective)
        settings = dict(zip(self.names, best.tolist(), strict=True))
        summary = subject.summary(settings)
        if subject.unsolved:
            self.notes.append(f"some settings were passed over, because {subject.unsolved[0]}")
        return Chosen(settings, summary, self.notes)

    def _levels(self, points: Floats, seed: int) -> Paired:
        columns = dict(zip(self.names, points.T, strict=True))
        return self.subject.levels(columns, self.measure, seed).scaled(self.sign)

    def simulated(self, objective: str) -> Chosen:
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
        return Chosen(settings, replace(summary, intervals=found), self.notes, spans=spans)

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
