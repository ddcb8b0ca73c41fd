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
from mrt.studies.crossings import checked_bounds, spread
from mrt.studies.subject import Subject

_GRID_POINTS = 400
_MOST_WHOLE_SETTINGS = 200


@dataclass(frozen=True, repr=False)
class Optimum:
    """`settings` is the best point and `measures` all measures there. `on_bound` maps each
    parameter that ended on a bound of its range to "low" or "high". `error` is that of the
    measures, and `notes` has anything that qualifies them.
    """

    objective: str
    settings: dict[str, float]
    measures: dict[str, float]
    on_bound: dict[str, str]
    method: str
    error: float
    notes: tuple[str, ...] = ()

    @property
    def value(self) -> Any:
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
    G: Any,
    bounds: Mapping[str, tuple[float, float]],
    *,
    minimize: str | None = None,
    maximize: str | None = None,
) -> Optimum:
    """The setting within `bounds` that makes one measure least or greatest.

    A grid finds the best region and a local search refines it, so a peak narrower than the grid
    can be missed. Parameters that take only whole numbers stay whole.
    """
    if (minimize is None) == (maximize is None):
        raise AnalysisError("name one measure, to either minimize or maximize")
    if not isinstance(bounds, Mapping) or not 0 < len(bounds) <= 8:
        raise AnalysisError(
            f"cannot optimize over {brief(bounds)}; give {{name: (low, high)}} for 1 to 8 "
            "parameters"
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
        count = min(25, max(2, int(_GRID_POINTS ** (1 / len(ranges)) / 1.5)))
        self.axes = [
            self._whole_values(name, *ends) if whole else self._values(name, *ends, count)
            for whole, (name, ends) in zip(self.whole, ranges.items(), strict=True)
        ]

    def _values(self, name: str, low: float, high: float, count: int) -> Floats:
        """A vast range gets more points, around the present value and toward its low end."""
        extra = [self.subject.defaults.get(name, low) * 4.0**k for k in range(-2, 3)]
        extra += [high * 10.0**-k for k in range(7, 16)] if count > 20 and not low else []
        inside = [x for x in extra if low < x < high and high > 1000 * abs(low)]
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
        return np.asarray(np.nan_to_num(found, nan=1e300, posinf=1e299, neginf=-1e299))

    def best(self) -> Floats:
        grid = np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1).reshape(-1, len(self.axes))
        scores = self.scores(grid)
        if scores.min() == 1e300:
            self.subject.summary(dict(zip(self.names, grid[len(grid) // 2].tolist(), strict=True)))
            raise AnalysisError(
                f"{self.measure} is undefined throughout the range; choose another measure"
            )
        starts: dict[tuple[float, ...], Floats] = {}
        for index in np.argsort(scores, kind="stable"):
            if len(starts) < 3:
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
                found = local.minimize_scalar(score, bounds=around, options={"xatol": 1e-8}).x
            else:
                found, ends = place, np.array([marks[-1] for marks in steps])
                for size in (0.7, 0.05):  # A second start undoes a simplex that has gone flat.
                    simplex = np.vstack(
                        [found, found + size * np.diag(np.where(found > ends / 2, -1, 1))]
                    )
                    options = {"initial_simplex": simplex, "xatol": 1e-6, "fatol": np.inf}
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
        for i, axis in enumerate(self.axes):
            for end in (axis[0], axis[-1]):
                moved = np.where(np.arange(len(best)) == i, end, best)
                if best[i] not in (axis[0], axis[-1]) and self.scores(moved[None])[
                    0
                ] <= score + 1e-11 * abs(score):
                    best = moved
        return best
