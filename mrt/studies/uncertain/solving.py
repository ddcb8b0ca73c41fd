"""Solves a study's points, chooses how many it can afford, and keeps account of those that fail."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mrt._support.arrays import Floats
from mrt.errors import AnalysisError, MrtError
from mrt.model.questions import asked_by
from mrt.numerics.budget import allowance, can_afford
from mrt.studies.batch import Rows, solve_in_batches
from mrt.studies.point import Unsolved, summary_by
from mrt.studies.subject import Subject

#: The usual number of draws where points are solved in batches.
IN_BATCHES = 4096
#: The usual number where they are solved one by one.
ONE_BY_ONE = 512
#: The fewest draws that show a 95% interval.
FEWEST = 64
# In counted seconds, so that the number of draws is the same on every machine.
_STUDY_SECONDS = 12.0
# More than the routes allow themselves, so that counting their work does not limit it.
_AMPLE_SECONDS = 200.0
#: Well under the sampling error of a few hundred draws, and far cheaper where laws are fitted.
ROUGH_RTOL = 1e-3
# Events for each point that has to be simulated: a few tenths of a second.
_EVENTS = 4e5
# The spread between the points hides an error of so many times the usual one.
_ROUGHNESS = 8**0.5


class Solving:
    """`affordable` is the number of points that take a moment, judged at a `typical` one.

    With `rough`, costly points are solved less exactly.
    """

    def __init__(
        self,
        subject: Subject,
        measures: list[str],
        typical: Mapping[str, float],
        seed: int,
        executor: Executor | None,
        rough: bool,
    ) -> None:
        self.subject, self.measures, self.executor = subject, measures, executor
        self.methods: dict[str, None] = {}
        self.error, self.obstacle = 0.0, ""
        self._remarks: dict[str, None] = {}
        self._margins: dict[str, list[float]] = {}
        subject.spare_long_run(subject.watch(measures))
        self.affordable = IN_BATCHES if self._in_batches(typical) else self._one_by_one(typical)
        if rough and self.affordable < ONE_BY_ONE:
            subject.rtol, self.obstacle = ROUGH_RTOL, ""
            subject.spare_long_run(subject.watch(measures))
            self.affordable = self._one_by_one(typical)
        if self.obstacle:
            subject.plan = replace(
                subject.plan, budget=_EVENTS / 2, seed=seed + 1, roughness=_ROUGHNESS
            )

    def _in_batches(self, typical: Mapping[str, float]) -> bool:
        subject = self.subject
        if subject.rebuilds(typical) or asked_by(subject.blueprint, self.measures):
            return False
        pair = {name: np.full(2, value) for name, value in typical.items()}
        parts = solve_in_batches(subject.blueprint, pair, None, subject.rtol)
        return any(np.isfinite(rows.error).all() for _, rows in parts)

    def _one_by_one(self, typical: Mapping[str, float]) -> int:
        count = ONE_BY_ONE
        # An invalid point is reported with the others.
        with allowance(_AMPLE_SECONDS, math.inf), suppress(MrtError):
            try:
                summary_by(self.subject.plan, self.subject.model(typical))
            except Unsolved as reason:
                self.obstacle = str(reason)
                return FEWEST
            while count > FEWEST and not can_afford(_AMPLE_SECONDS - _STUDY_SECONDS / count):
                count //= 2
        return count

    def rows(
        self, points: Mapping[str, Floats], report: Callable[[float], None] = lambda done: None
    ) -> Rows:
        rows = self.subject.rows(points, self.executor, report)
        solved = ~np.isnan(rows.error)
        self.methods |= dict.fromkeys(filter(None, rows.method[solved]))
        self.error = max(self.error, float(rows.error[solved].max(initial=0)))
        self._remarks |= dict.fromkeys(filter(None, rows.problem[solved]))
        for name in rows.intervals.keys() & self.measures:
            with np.errstate(invalid="ignore"):
                margins = np.diff(rows.intervals[name])[:, 0] / 2
            self._margins.setdefault(name, []).extend(margins[np.isfinite(margins)])
        return rows

    @property
    def is_inexact(self) -> bool:
        """Whether the error of solving can matter beside that of sampling."""
        return bool(self.obstacle) or self.error > ROUGH_RTOL

    def simulation_margin(self, measure: str) -> float:
        """The points share their random numbers, so this does not average out."""
        return float(np.median(self._margins.get(measure) or 0.0))

    def notes(self) -> list[str]:
        if self.obstacle:
            return [
                f"each point is simulated, because {self.obstacle}; the margins include the usual "
                "margin of one point"
            ]
        return [f"at some points: {remark}" for remark in list(self._remarks)[:1]]


def failures(points: Mapping[str, Floats], rows: Rows, what: str) -> str:
    """How many points failed, and why the first did. It is an error if all did."""
    if not len(failed := np.flatnonzero(np.isnan(rows.error))):
        return ""
    where = ", ".join(f"{name} = {values[failed[0]]:.6g}" for name, values in points.items())
    first = f"at {where}: {rows.problem[failed[0]]}"
    if len(failed) == len(rows.error):
        raise AnalysisError(f"none of the {what} could be solved; {first}")
    return f"{len(failed):,} of {len(rows.error):,} {what} could not be solved (the first {first})"
