"""Solves many points of a sweep together, with the model read and laid out only once.

Any point that this leaves unsolved, for whatever reason, is then solved on its own, and so gets its
own message or note.
"""

from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from mrt._support.arrays import Floats, Ints
from mrt.analysis.cancellation import cancelled
from mrt.analysis.long_run import Solver, can_fail, has_underflowed, shortfall
from mrt.errors import MrtError
from mrt.io.workers import spread
from mrt.laws.base import Law
from mrt.laws.text import LawText
from mrt.model.blueprint import Blueprint
from mrt.model.check import bind_along
from mrt.model.measures import long_run_measures
from mrt.model.standard import TOTAL_NAMES
from mrt.solvers.compact import MOST_STAGES
from mrt.solvers.methods import METHODS

# A batch has about this many entries in each of its matrices, which then stay in the cache.
_ENTRIES = 4e5
# A smaller batch would not repay the cost of setting it up.
_FEWEST_POINTS = 256
# With general laws, a larger batch would save little more.
_MOST_POINTS = 4096
# Above this error, the points of an axis are solved one by one, which may find a better route.
_WORST_SHARED_ERROR = 1e-9


@dataclass
class Rows:
    """Results by point. `method` is "" where a point is still unsolved.

    `intervals` is by (point, end), and NaN at points that were not simulated.
    """

    measures: dict[str, Floats]
    method: Any
    error: Floats
    problem: Any
    intervals: dict[str, Floats] = field(default_factory=dict)

    @staticmethod
    def blank(names: list[str], count: int) -> "Rows":
        texts = np.full((2, count), "", dtype=object)
        return Rows(
            {name: np.full(count, np.nan) for name in names},
            texts[0],
            np.full(count, np.nan),
            texts[1],
        )

    def put(
        self,
        place: Any,
        measures: Mapping[str, Any],
        method: Any,
        error: Any,
        problem: Any,
        intervals: Mapping[str, Any] | None = None,
    ) -> None:
        for name, ends in (intervals or {}).items():
            if name not in self.intervals:
                self.intervals[name] = np.full((len(self.error), 2), np.nan)
            self.intervals[name][place] = ends
        for name, values in measures.items():
            if name not in self.measures:
                self.measures[name] = np.full(len(self.error), np.nan)
            self.measures[name][place] = values
        self.method[place], self.error[place], self.problem[place] = method, error, problem


def solve_in_batches(
    blueprint: Blueprint, points: Mapping[str, Floats], executor: Executor | None, rtol: float
) -> Iterator[tuple[slice, Rows]]:
    """The rows of each stretch of points; nothing if this model's cannot be taken together."""
    if not (size := _batch_size(blueprint)):
        return
    places = [slice(at, at + size) for at in range(0, len(next(iter(points.values()))), size)]
    batches = ({name: values[place] for name, values in points.items()} for place in places)
    # A registered law is made by the user's function, which might give another on a worker.
    texts = [law for law in blueprint.laws if isinstance(law, LawText)]
    portable = all(law.is_built_in or law.family.startswith("scipy.") for law in texts)
    parts = spread(
        executor if portable else None, partial(_solve_together, blueprint, rtol), batches
    )
    yield from zip(places, parts, strict=True)


def _batch_size(blueprint: Blueprint) -> int:
    """How many points to take together; 0 if this model's cannot be."""
    named, first = blueprint.rivals
    mixtures = (blueprint.law[named] != blueprint.law[first]).any()
    if len(blueprint.states) + 2 > MOST_STAGES or mixtures or blueprint.paused or blueprint.ages:
        return 0
    if all(map(_is_exponential, blueprint.laws)):
        # A generator is kept sparse, and its points cost too little to be worth sharing out.
        return max(int(_ENTRIES / (len(blueprint.states) + len(blueprint.source))), _FEWEST_POINTS)
    return int(np.clip(_ENTRIES / len(blueprint.states) ** 2, _FEWEST_POINTS, _MOST_POINTS))


def _is_exponential(law: Law | LawText) -> bool:
    return law.is_exponential if isinstance(law, LawText) else law.constant_rate is not None


def _solve_together(blueprint: Blueprint, rtol: float, points: Mapping[str, Floats]) -> Rows:
    rows = Rows.blank(blueprint.measure_names, len(next(iter(points.values()))))
    with np.errstate(all="ignore"):
        for members, model in bind_along(blueprint, points):
            with suppress(MrtError):
                _solve_along_axis(Solver(model, rtol), rows, members)
    return rows


def _solve_along_axis(solver: Solver, rows: Rows, members: Ints) -> None:
    """Fills in those points of the model's axis that need no second look on their own."""
    model, whole = solver.model, solver.long_run
    life = solver.to_failure if whole and can_fail(model) else whole
    if not (whole and life) or (error := max(whole.error, life.error)) > _WORST_SHARED_ERROR:
        return
    error, rates = error + model.truncation_error, solver.rates(whole)
    mtsf, parameters = solver.mtsf() + np.zeros(len(members)), (model.axis or model).parameters
    measures = long_run_measures(model.blueprint, parameters, rates, mtsf)
    good = ~np.isnan(mtsf) & (np.isfinite(mtsf) | life.occupation.endless | (life is whole))
    for name, rate in rates.items():
        good &= np.isfinite(rate) & ~has_underflowed(rate)
        # Where only some points have a rate of 0, it has underflowed.
        if name in TOTAL_NAMES and rate.any():
            good &= rate != 0
    for lost in cancelled(model.blueprint, parameters, measures, error, solver.rtol).values():
        good &= lost == 0
    measures = {name: values[good] for name, values in measures.items()}
    method = max(whole.method, life.method, key=METHODS.index)
    note = shortfall(solver.rtol, error) if error > solver.rtol else ""
    rows.put(members[good], measures, method, float(error), note)
