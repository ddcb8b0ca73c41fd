"""Puts a model's questions to its solver or its simulator, and completes its measures."""

import math
from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.notices import held_back
from mrt.analysis.long_run import CURVE_SECONDS, Solver, Summary, allowance_for
from mrt.analysis.questions.graphs import Band, SampledGraph, SolvedGraph
from mrt.builders.systems.layout import Layout
from mrt.errors import AccuracyWarning
from mrt.laws.formulas import Expression, Question
from mrt.model.bound import Model
from mrt.model.questions import asked_by, measure_of, needing
from mrt.numerics.errors import OutOfReach
from mrt.simulation.confidence import Estimate
from mrt.solvers.curves.tracker import TARGET
from mrt.solvers.methods import SIMULATION

if TYPE_CHECKING:
    from mrt.analysis.systems.solver import SystemSolver

# A quantile's error is the least of these relative steps that clearly brackets its chance.
_SOLVED_STEPS, _SAMPLED_STEPS = np.geomspace(1e-9, 0.1, 9), np.geomspace(1e-3, 0.9, 20)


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
    #: For curves of the first failure and for the others: the question that was too much, and why.
    _beyond: dict[bool, tuple[float, str]] = field(default_factory=dict)

    @property
    def model(self) -> Model:
        return self.subject.outline if isinstance(self.subject, Layout) else self.subject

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
        from mrt.analysis.exceedance import exceedance

        found = exceedance(self.subject, name, np.array([amount]), time, self.rtol, self.seed)
        return Band(np.column_stack(found[:3]), found.method, found.notes)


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
    method = source.lasting(np.array([time if time < math.inf else 0]), failed).method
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
    for question in asked_by(model.blueprint, wanted):
        numbers = [argument.number(model.parameters) for argument in question.arguments]
        name = measure_of(model.blueprint, question) if question.of else ""
        found[question.name] = band = oracle.ask(question.kind, name, *numbers, title=question.text)
        if (
            band.method != SIMULATION
            and not band.notes
            and _error(band) > max(oracle.rtol, _aim(question))
        ):
            value, _, high = band.rows[0].tolist()
            note = f"{question.text} is {value:.6g}, give or take {high - value:.1g}"
            found[question.name] = band._replace(notes=(note,))
    return found


def _aim(question: Question) -> float:
    """Small chances have their digits only as far as an absolute aim allows."""
    return 1e-2 if question.kind == "exceeds" else 2 * TARGET


def _error(band: Band) -> float:
    return min(Estimate(*band.rows[0].tolist()).error, math.inf if band.method == SIMULATION else 1)


def with_answers(model: Model, summary: Summary, found: dict[str, Band]) -> Summary:
    """The measures that these answers and those of the summary allow are filled in."""
    if not found:
        return summary
    blueprint, measures, methods = model.blueprint, dict(summary.measures), dict[str, str]()
    simulated = summary.intervals is not None or any(b.method == SIMULATION for b in found.values())
    timed = needing(blueprint, [question.name for question in asked_by(blueprint)])
    spread = 1 + summary.error * np.array([-1, 1])
    given = {
        name: Estimate(x, *(summary.intervals[name] if summary.intervals else sorted(x * spread)))
        for name, x in measures.items()
        if name not in timed
    } | {name: Estimate(*band.rows[0].tolist()) for name, band in found.items()}
    intervals, sources = {n: (e.low, e.high) for n, e in given.items()}, dict[str, set[str]]()
    formulas: dict[str, Expression] = {}
    for name, formula in blueprint.measures.items():
        if name in timed and formula.names <= {*given, *formulas, *model.parameters}:
            formulas[name] = formula
            sources[name] = set().union(*(sources.get(used, {used}) for used in formula.names))
            methods[name] = max(
                (found[n] for n in sorted(sources[name] & found.keys())), key=_error
            ).method

    def evaluated(inputs: Mapping[str, Floats]) -> dict[str, Floats]:
        known: dict[str, Any] = {**model.parameters, **inputs}
        for name, formula in formulas.items():
            known[name] = formula.evaluate(known) + np.zeros(np.shape(next(iter(inputs.values()))))
        return {name: known[name] for name in formulas}

    used = {name: given[name] for name in given if any(name in own for own in sources.values())}
    centre = {name: estimate.value for name, estimate in used.items()}
    measures |= (
        {n: float(x) for n, x in evaluated({n: np.array(x) for n, x in centre.items()}).items()}
        if used
        else {}
    )
    if simulated and used:
        from mrt.simulation.estimates import reaches

        intervals |= reaches(evaluated, centre, {name: intervals[name] for name in used})
    order = [name for name in blueprint.measure_names if name in measures]
    return replace(
        summary,
        measures={name: measures[name] for name in order},
        method=SIMULATION
        if simulated
        else summary.method or max(found.values(), key=_error).method,
        error=max(summary.error, *map(_error, found.values())),
        intervals={name: intervals.get(name, (math.nan, math.nan)) for name in order}
        if simulated
        else None,
        notes=[
            *summary.notes,
            *dict.fromkeys(note for band in found.values() for note in band.notes),
        ],
        methods=methods,
    )
