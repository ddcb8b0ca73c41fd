"""Answers for a system whose parts are independent: each is solved alone, and they are combined."""

import math
from contextlib import AbstractContextManager

import numpy as np

from mrt._support.notices import out_of_reach
from mrt.analysis.long_run import CURVE_SECONDS, LONG_RUN_SECONDS, allowance_for
from mrt.analysis.questions import (
    VALUE,
    Answer,
    Backend,
    Question,
    SharedWork,
    answer_of,
    rates_answer,
    within,
)
from mrt.analysis.transient import MINOR_TOTAL, titled
from mrt.model.accrual import weights
from mrt.model.measures import total_errors, totals
from mrt.model.standard import TOTAL_NAMES
from mrt.numerics.budget import allowance
from mrt.numerics.errors import LeftToOthers, OutOfReach
from mrt.solvers.curves.tracker import TARGET
from mrt.solvers.methods import APART
from mrt.solvers.problem import relative
from mrt.systems.independent.apart import Apart, Rates
from mrt.systems.independent.missions import Mission
from mrt.systems.independent.truncation import USELESS
from mrt.systems.layout import Layout

# A decision diagram that takes longer than this grows too fast to be finished.
_MISSION_SECONDS = 2.0


def present_value(time: float, discount: float) -> float:
    """Of 1 per unit time."""
    return -math.expm1(-discount * time) / discount if discount else time


def allowance_of(layout: Layout, question: Question, rtol: float) -> AbstractContextManager[None]:
    """A single value gets twice the work of a table, whose simulation serves many."""
    seconds = {"long_run": LONG_RUN_SECONDS, "curves": CURVE_SECONDS, "availability": CURVE_SECONDS}
    return allowance_for(layout, seconds.get(question.kind, 2 * CURVE_SECONDS), rtol)


class Parts(Backend):
    def __init__(self, layout: Layout, rtol: float) -> None:
        self._layout, self._rtol = layout, rtol
        self._names = layout.outline.blueprint.rate_names
        self._parts = SharedWork(self._split)
        self._mission: Mission | None = None

    def allowance(self, question: Question) -> AbstractContextManager[None]:
        return allowance_of(self._layout, question, self._rtol)

    def _apart(self) -> Apart:
        if not self._layout.has_parts:
            raise LeftToOthers
        return self._parts.get()

    def _split(self) -> Apart:
        with allowance_for(self._layout, LONG_RUN_SECONDS, self._rtol):
            return Apart(self._layout, self._rtol)

    def long_run(self, _: Question) -> Answer:
        rates = (apart := self._apart()).long_run()
        if apart.lost > self._rtol * (down := float(rates.values["unavailability"])) > 0:
            self._parts.value = apart = Apart(self._layout, self._rtol, scale=down)
            rates = apart.long_run()
        found = rates_answer(
            {name: within(rates.values[name], rates.errors[name]) for name in self._names},
            rates.method,
        )
        if not found.estimate("unavailability").error < USELESS:
            raise OutOfReach("its parts cannot be solved accurately enough")
        return found

    def curves(self, question: Question) -> Answer:
        apart, times, outline = self._apart(), np.array(question.times), self._layout.outline
        moments, place = np.unique(times, return_inverse=True)
        chances = apart.levels(moments)
        up, bounds = chances.values["availability"][place], chances.errors["availability"][place]
        columns, error = {"availability": within(np.clip(up, 0, 1), bounds)}, float(bounds.max())
        if question.kind == "curves":
            rates = apart.totals(moments)
            amounts = {name: rates.values[name][place] for name in self._names}
            amounts = totals(outline, amounts, times, solved=True)
            by_rate = np.array([rates.errors[name][place] for name in self._names]).T
            errors = total_errors(outline, by_rate, times)
            columns |= titled({name: within(own, errors[name]) for name, own in amounts.items()})
            for name in TOTAL_NAMES:
                size = np.abs(amounts[name])
                error = max(
                    error, relative(errors[name], np.maximum(size, MINOR_TOTAL * size.max()))
                )
        if not error < USELESS:
            raise OutOfReach("the curves of its parts are not accurate enough")
        missed = error > max(self._rtol, TARGET)
        notes = (f"over time, {out_of_reach(TARGET, error)}",) if missed else ()
        return Answer(columns, apart.method, error, notes)

    availability = curves

    def reliability(self, question: Question) -> Answer:
        self._mission = self._mission or Mission(self._layout)
        with allowance(_MISSION_SECONDS, math.inf):
            value, error = self._mission.chances(
                np.array(question.times), question.kind == "unreliability"
            )
        return Answer({VALUE: within(value, error)}, f"{APART} (unrepaired)", float(error.max()))

    unreliability = reliability

    def point(self, question: Question) -> Answer:
        return self._combined(question.name, self._apart().levels(np.array(question.times)), 1)

    def total(self, question: Question) -> Answer:
        rates = self._apart().totals(np.array(question.times), question.discount)
        return self._combined(
            question.name, rates, present_value(question.times[0], question.discount)
        )

    def _combined(self, name: str, rates: Rates, span: float) -> Answer:
        constant, factors = weights(self._layout.outline, name)
        values, errors = (
            np.array([np.ravel(part[n])[0] for n in self._names]) for part in rates[:2]
        )
        rows = within(factors @ values + constant * span, np.abs(factors) @ errors)
        return answer_of(rows, rates.method)
