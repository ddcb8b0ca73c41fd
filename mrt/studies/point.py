"""The measures at one point of a study: solved, or simulated with a given seed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mrt.analysis.long_run import DEFAULT_RTOL, FALLBACK_RTOL, Solver, Summary, summarise
from mrt.errors import AnalysisError
from mrt.model.bound import Model
from mrt.studies.replicates import REPLICATES

if TYPE_CHECKING:
    from mrt.simulation.experiments import Laboratory


class Unsolved(AnalysisError):
    """A valid model that no route reaches."""


class LongRunUnsolved(Unsolved):
    """Its MTSF is no obstacle."""


@dataclass(frozen=True)
class Plan:
    """What is wanted at each point. Measures that are not wanted may come out meaningless.

    With `fallback`, a point that no route reaches is simulated as `analyze` would. With a `budget`
    of events, no route is tried.
    """

    rtol: float = DEFAULT_RTOL
    long_run: bool = True
    mtsf: bool = True
    fallback: bool = False
    budget: float = 0.0
    seed: int = 0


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
        # It is the mean of the replicates that aims for rtol.
        rtol = min(max(self.rtol, FALLBACK_RTOL / 2) * REPLICATES**0.5, 1 / 2)
        return replace(
            super().laboratory(), seed=self.plan.seed, rtol=rtol, budget=self.plan.budget
        )


def summary_by(plan: Plan, model: Model) -> Summary:
    """Raises Unsolved if that needs a simulation which the plan does not allow."""
    if plan.budget:
        found = summarise(_Replica(model, plan.rtol, ["a study asks for it"], plan=plan))
        # The first note only says that it is simulated, and the study knows why.
        return replace(found, notes=found.notes[1:])
    solver = _Planned(model, plan.rtol, plan=plan)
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
