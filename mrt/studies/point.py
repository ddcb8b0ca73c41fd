"""The measures at one point of a study: solved, or simulated with a given seed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mrt.analysis.long_run import DEFAULT_RTOL, FALLBACK_RTOL, Solver, Summary, summarise
from mrt.errors import AnalysisError
from mrt.model.bound import Model
from mrt.model.questions import asked_by
from mrt.numerics.errors import OutOfReach
from mrt.studies.replicates import REPLICATES
from mrt.systems.layout import Layout, outline_of

if TYPE_CHECKING:
    from mrt.analysis.systems.solver import SystemSolver
    from mrt.simulation.experiments import Laboratory


# A study's budget is in events of a state graph. Those of a system's rules are counted as time.
_SECONDS_PER_EVENT = 1e-6


class Unsolved(AnalysisError):
    """A valid model that no route reaches."""


class LongRunUnsolved(Unsolved):
    """Its MTSF is no obstacle."""


@dataclass(frozen=True)
class Plan:
    """What is wanted at each point. Measures that are not wanted may come out meaningless.

    With `fallback`, a point that no route reaches is simulated as `analyze` would. With a `budget`
    of events, no route is tried. A system's MTSF is left undefined if it is costly, unless it was
    `asked` for.
    """

    rtol: float = DEFAULT_RTOL
    long_run: bool = True
    mtsf: bool = True
    fallback: bool = False
    budget: float = 0.0
    seed: int = 0
    asked: bool = False
    #: The measures whose questions over time are to be answered; None for all.
    timed: tuple[str, ...] | None = None


@dataclass(eq=False)
class _Planned(Solver):
    plan: Plan = Plan()

    @property
    def failure_matters(self) -> bool:
        return self.plan.mtsf and super().failure_matters


@dataclass(eq=False)
class _Replica(_Planned):
    """Spares each simulated point the cost of finding again that the routes fail."""

    @cached_property
    def long_run(self) -> None:
        return None

    @cached_property
    def to_failure(self) -> None:
        return None

    def laboratory(self) -> "Laboratory":
        rtol = _replica_rtol(self.rtol)
        return replace(
            super().laboratory(), seed=self.plan.seed, rtol=rtol, budget=self.plan.budget
        )


def _replica_rtol(rtol: float) -> float:
    """It is the mean of the replicates that aims for `rtol`."""
    return float(min(max(rtol, FALLBACK_RTOL / 2) * REPLICATES**0.5, 1 / 2))


def summary_by(plan: Plan, model: Model | Layout) -> Summary:
    """Raises Unsolved if that needs a simulation which the plan does not allow."""
    solver = _system_solver(plan, model) if isinstance(model, Layout) else _solver(plan, model)
    if not plan.long_run and not plan.mtsf:
        found = Summary({}, np.zeros(0), np.zeros(0), "", 0.0, None, [])
    else:
        found = (
            _graph_summary(plan, solver)
            if isinstance(solver, Solver)
            else _system_summary(plan, solver)
        )
    if not asked_by(outline_of(model).blueprint, plan.timed):
        return found
    from mrt.analysis.questions.answers import answers, graph_oracle, system_oracle
    from mrt.analysis.questions.completion import with_answers

    ways = not plan.budget, bool(plan.budget or plan.fallback)
    oracle = (
        graph_oracle(solver, *ways) if isinstance(solver, Solver) else system_oracle(solver, *ways)
    )
    try:
        return with_answers(
            outline_of(model),
            found,
            answers(
                replace(oracle, seed=plan.seed, seconds=plan.budget * _SECONDS_PER_EVENT / 4),
                plan.timed,
            ),
        )
    except OutOfReach as obstacle:
        raise Unsolved(str(obstacle)) from None


def _solver(plan: Plan, model: Model) -> Solver:
    if plan.budget:
        return _Replica(model, plan.rtol, ["a study asks for it"], plan=plan)
    return _Planned(model, plan.rtol, plan=plan)


def _system_solver(plan: Plan, layout: Layout) -> "SystemSolver":
    from mrt.analysis.systems.found import Sampling
    from mrt.analysis.systems.solver import SystemSolver

    sampling = Sampling(plan.seed, _replica_rtol(plan.rtol), plan.budget * _SECONDS_PER_EVENT)
    return SystemSolver(layout, plan.rtol, sampling if plan.budget else None)


def _graph_summary(plan: Plan, solver: Solver) -> Summary:
    model = solver.model
    if plan.budget:
        found = summarise(solver)
        # The first note only says that it is simulated, and the study knows why.
        return replace(found, notes=found.notes[1:])
    if not plan.long_run and solver.failure_matters and (life := solver.to_failure):
        mean = np.inf if life.occupation.endless else float(life.occupation.time.sum())
        error, nothing = life.error + model.truncation_error, np.zeros(0)
        notes = [f"the estimated error of MTSF is {error:.1g}"] if error > plan.rtol else []
        measures = {"mtsf": mean * solver.working}
        return Summary(measures, nothing, nothing, life.method, error, None, notes)
    if not plan.fallback and solver.failure_matters and not solver.to_failure:
        raise Unsolved(solver.obstacles[0])
    if not plan.fallback and solver.long_run is None:
        raise LongRunUnsolved(solver.obstacles[0])
    return summarise(solver)


def _system_summary(plan: Plan, solver: "SystemSolver") -> Summary:
    from mrt.analysis.systems.found import Found, within
    from mrt.analysis.systems.life import simulated_life
    from mrt.analysis.systems.solver import summary_of

    layout, sampling, life = solver.layout, solver.sampling if plan.budget else None, None
    names = layout.outline.blueprint
    rates = Found(dict.fromkeys(names.rate_names, within(0, 0)), "")
    if plan.long_run:
        if not (plan.budget or plan.fallback or solver.rates.solved):
            raise Unsolved(solver.rates.obstacles[0])
        rates = solver.rates.simulated(by_graph=False) if plan.budget else solver.long_run
    if plan.mtsf and sampling and plan.asked:
        life = simulated_life(layout, plan.rtol, sampling, by_graph=False).mtsf
    elif plan.mtsf and not sampling and (plan.asked or solver.cheap_life):
        if not (plan.fallback or solver.solved_life):
            raise Unsolved(solver.life_obstacles[0])
        life = solver.mtsf
    found = summary_of(layout, plan.rtol, rates, life)
    waiting = [name for name in names.measure_names if name not in found.measures]
    note = "MTSF would take a while, and is found only when it is named as a measure"
    return replace(
        found,
        measures=dict.fromkeys(names.measure_names, np.nan) | found.measures,
        intervals=found.intervals and dict.fromkeys(waiting, (np.nan, np.nan)) | found.intervals,
        method=found.method or (life.method if life else ""),
        notes=found.notes + [note] * bool(waiting and plan.mtsf),
    )
