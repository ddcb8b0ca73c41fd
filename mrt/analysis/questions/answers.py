"""Puts a model's questions to its solver or its simulator, one at a time."""

import math
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.notices import held_back
from mrt.analysis.long_run import CURVE_SECONDS, Solver, allowance_for
from mrt.analysis.questions.graphs import Band, SampledGraph, SolvedGraph
from mrt.errors import AccuracyWarning
from mrt.laws.formulas import Question
from mrt.model.bound import Model
from mrt.model.questions import asked_by, complement_of, measure_of, needing
from mrt.numerics.errors import OutOfReach
from mrt.solvers.curves.tracker import TARGET
from mrt.solvers.methods import SIMULATION
from mrt.systems.layout import Layout, outline_of

if TYPE_CHECKING:
    from mrt.analysis.systems.solver import SystemSolver

# A quantile's error is the least of these relative steps that clearly brackets its chance.
_SOLVED_STEPS, _SAMPLED_STEPS = np.geomspace(1e-9, 0.1, 9), np.geomspace(1e-3, 0.9, 20)
# Above this, a formula that subtracts a chance needs the digits of its complement.
_NEARLY_ALL = 0.9


class Source(Protocol):
    def lasting(self, times: Floats, failed: bool) -> Band:
        """At rising times, the chance of no failure so far, or of one."""

    def quantile(self, chance: float) -> float: ...

    def point(self, name: str, time: float) -> Band: ...

    def total(self, name: str, time: float, discount: float) -> Band:
        """The time is infinite only with a discount."""


@dataclass(eq=False)
class Oracle:
    """It tries `solve` within an `allowance`, and then `sample`. Either may be missing."""

    subject: Model | Layout
    rtol: float
    solve: Callable[[], Source] | None
    sample: Callable[[], Source] | None
    allowance: Callable[[], AbstractContextManager[None]]
    seed: int = 0
    #: The counted work for the law of a total, if that may only be simulated.
    seconds: float = 5.0
    #: For curves of the first failure and for the others: the question that was too much, and why.
    _beyond: dict[bool, tuple[float, str]] = field(default_factory=dict)

    @property
    def model(self) -> Model:
        return outline_of(self.subject)

    @cached_property
    def _solved(self) -> Source | None:
        return self.solve() if self.solve else None

    def ask(self, kind: str, name: str, *numbers: float, title: str = "this value") -> Band:
        """One row. Raises OutOfReach if it would need a simulation that is not allowed."""
        if kind == "exceeds":
            return self._exceeds(name, *numbers)
        notes: tuple[str, ...] = ()
        with held_back(AccuracyWarning):
            if self._solved:
                # What was out of reach at one time is not tried again for a later one.
                timeless = kind == "failure_time" or (kind == "discounted" and not numbers[1:])
                time = None if timeless else numbers[-1]
                earliest, reason = self._beyond.get(not name, (math.inf, ""))
                try:
                    if time is None or time < earliest:
                        with self.allowance():
                            return _answer(self._solved, kind, name, numbers)
                except OutOfReach as obstacle:
                    if self.sample is None:
                        raise
                    reason = str(obstacle)
                    self._beyond |= {} if time is None else {not name: (time, reason)}
                notes = (f"{title} is simulated, with a 95% interval, because {reason}",)
            assert self.sample
            return _answer(self.sample(), kind, name, numbers)._replace(notes=notes)

    def _exceeds(self, name: str, amount: float, time: float) -> Band:
        from mrt.analysis.exceedance import Total

        seconds = 0 if self.solve else self.seconds
        total = Total(self.subject, name, time, self.rtol, self.seed, seconds)
        if self.sample is None and total.method == SIMULATION:
            raise OutOfReach("no route gives the law of that total")
        found = total.chances(np.array([amount]))
        return Band(np.column_stack(found[:3]), found.method, found.notes if self.solve else ())


def graph_oracle(solver: Solver, solves: bool = True, samples: bool = True) -> Oracle:
    return Oracle(
        solver.model,
        solver.rtol,
        (lambda: SolvedGraph(solver)) if solves else None,
        (lambda: SampledGraph(solver.laboratory())) if samples else None,
        lambda: solver.allowance(CURVE_SECONDS),
    )


def system_oracle(solver: "SystemSolver", solves: bool = True, samples: bool = True) -> Oracle:
    from mrt.analysis.questions.systems import SampledSystem, SolvedSystem

    layout = solver.layout
    return Oracle(
        layout,
        solver.rtol,
        (lambda: SolvedSystem(solver)) if solves else None,
        (lambda: SampledSystem(solver.sampling.laboratory(layout))) if samples else None,
        lambda: allowance_for(layout, 2 * CURVE_SECONDS, solver.rtol),
        solver.sampling.seed,
    )


def _answer(source: Source, kind: str, name: str, numbers: tuple[float, ...]) -> Band:
    first = numbers[0]
    if kind in ("reliability", "unreliability"):
        return source.lasting(np.array(numbers), kind == "unreliability")
    if kind == "failure_time":
        return _quantile(source, first)
    if kind == "point":
        return source.point(name, first)
    if kind == "discounted":
        return source.total(name, numbers[1] if numbers[1:] else math.inf, first)
    found = source.total(name, first, 0.0)
    return found._replace(rows=found.rows / first) if kind == "average" else found


def _quantile(source: Source, chance: float) -> Band:
    time, failed = source.quantile(chance), chance < 0.5
    method = source.lasting(np.array([time if time < math.inf else 0.0]), failed).method
    if not 0 < time < math.inf:
        return Band(np.full((1, 3), time), method)
    steps = _SAMPLED_STEPS if method == SIMULATION else _SOLVED_STEPS
    times = time * np.concatenate([1 - steps[::-1], 1 + steps])
    rows = source.lasting(times, failed).rows
    # The smaller of the two chances has the digits.
    before = rows[:, 2] < chance if failed else rows[:, 1] > 1 - chance
    after = (
        rows[:, 1] >= chance * (1 - 1e-10) if failed else rows[:, 2] <= (1 - chance) * (1 + 1e-10)
    )
    low = times[before & (times < time)].max(initial=0)
    high = times[after & (times > time)].min(initial=math.inf)
    return Band(np.array([[time, low, high]]), method)


def answers(oracle: Oracle, wanted: Collection[str] | None = None) -> dict[str, Band]:
    """To the questions of these measures, or of all."""
    model, found = oracle.model, dict[str, Band]()
    formulas = model.blueprint.measures
    for question in asked_by(model.blueprint, wanted):
        found[question.name] = band = _noted(oracle, question)
        users = needing(model.blueprint, [question.name])[1:]
        if any(formulas[name].can_cancel for name in users) and (
            complement := complement_of(model, question)
        ):
            rest, whole = complement
            if band.method != SIMULATION and band.estimate.value > _NEARLY_ALL * whole:
                found[rest.name] = _noted(oracle, rest)
    return found


def _noted(oracle: Oracle, question: Question) -> Band:
    """Its answer, with a note if that misses its aim."""
    model = oracle.model
    numbers = [argument.number(model.parameters) for argument in question.arguments]
    name = measure_of(model.blueprint, question) if question.of else ""
    band = oracle.ask(question.kind, name, *numbers, title=question.text)
    if band.method == SIMULATION or band.notes or band.error <= max(oracle.rtol, _aim(question)):
        return band
    value, _, high = band.rows[0].tolist()
    return band._replace(
        notes=(f"{question.text} is {value:.6g}, give or take {high - value:.1g}",)
    )


def _aim(question: Question) -> float:
    """Small chances have their digits only as far as an absolute aim allows."""
    return 1e-2 if question.kind == "exceeds" else 2 * TARGET
