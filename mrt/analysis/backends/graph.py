"""Answers from the solvers, for a state graph."""

from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mrt.analysis.long_run import Solver, can_fail, has_underflowed
from mrt.analysis.questions import VALUE, Answer, Backend, Question, within
from mrt.laws.calendar_time import VARIES
from mrt.numerics.errors import OutOfReach

if TYPE_CHECKING:
    from mrt.analysis.backends.graph_curves import GraphCurves

# The forward equations give these with more digits, as they hold the phases at a time.
_NEED_PHASES = ("interval_reliability", "system_hazard")


class Graph(Backend):
    """The long run and MTSF. All else needs more of the solvers, which are imported only then."""

    def __init__(self, solver: Solver) -> None:
        self.solver, self.model = solver, solver.model

    def answer(self, question: Question) -> Answer:
        if question.kind in _NEED_PHASES and not self.model.is_dated:
            with suppress(OutOfReach):
                return self._one_age.answer(question)
        try:
            if self.model.is_dated:
                raise OutOfReach(VARIES)
            if hasattr(self, question.kind):
                return super().answer(question)
            return self.curves_backend.answer(question)
        except OutOfReach:
            varies = self.model.is_dated or self.model.restoration
            if not varies or not hasattr(self._one_age, question.kind):
                raise
        return self._one_age.answer(question)

    @cached_property
    def _one_age(self) -> Backend:
        from mrt.analysis.backends.one_age import OneAge

        return OneAge(self.solver)

    @cached_property
    def curves_backend(self) -> "GraphCurves":
        from mrt.analysis.backends.graph_curves import GraphCurves

        return GraphCurves(self.solver)

    def long_run(self, _: Question) -> Answer:
        if (solution := self.solver.long_run) is None:
            raise OutOfReach(self.solver.obstacles[0])
        found, rates = solution.occupation, self.solver.rates(solution)
        error, values = solution.error + self.model.truncation_error, np.hstack([*rates.values()])
        notes = [
            f"{name} is below 1e-280, too small for floating point to keep its digits"
            for name, is_lost in zip(rates, has_underflowed(values), strict=True)
            if is_lost
        ]
        columns = dict(zip(rates, within(values, error * abs(values))[:, None], strict=True))
        occupation = np.minimum(found.share[:, 0], 1), found.frequency[:, 0]
        return Answer(columns, solution.method, error, tuple(notes[:1]), occupation=occupation)

    def mtsf(self, _: Question) -> Answer:
        value, error = self.solver.mtsf(), self.model.truncation_error
        if not can_fail(self.model) or (solution := self.solver.to_failure) is None:
            return Answer({VALUE: within(value, 0)}, "", error)
        notes: tuple[str, ...] = ()
        if np.isinf(value).any() and not solution.occupation.endless:
            notes = (
                "MTSF is finite, but above 1e280 it is too large for floating point; shown as inf",
            )
        error += 0.0 if solution.occupation.endless else solution.error
        with np.errstate(invalid="ignore"):
            return Answer({VALUE: within(value, error * value)}, solution.method, error, notes)
