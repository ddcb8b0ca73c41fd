"""The runs of one state graph, and the work that each may take."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mrt._support.arrays import Bools, Floats
from mrt._support.notices import out_of_reach, warn_of_accuracy
from mrt.model.bound import Model
from mrt.model.measures import failure_run, model_rates
from mrt.model.process import Run
from mrt.numerics import budget
from mrt.numerics.errors import OutOfReach
from mrt.solvers.chain import Occupation
from mrt.solvers.problem import Problem, Shared
from mrt.solvers.solution import Focus, Solution, solve
from mrt.systems.layout import Layout

if TYPE_CHECKING:
    from mrt.solvers.curves.tracker import Values

#: As many digits as papers print. The usual rational fits reach it at their first attempt.
DEFAULT_RTOL = 1e-6
#: The seconds of counted work for a run. With a simulation after it, that is under a minute.
LONG_RUN_SECONDS = 18.0
#: The same for a question over time.
CURVE_SECONDS = 35.0
# A model with more states than this may take longer in proportion.
_USUAL_STATES = 1000
# Bytes, which leave room for the interpreter within 2 GB.
_MEMORY = 1.5e9
# A question for more digits than the default may take so many times the work.
_MORE_DIGITS = 4
# The error of a state's probability is relative to that probability plus this fraction of the total
# of its kind (up or down).
_MINOR_STATE = 1e-3
# Below this, some product on the way has underflowed and the digits are gone.
_SMALLEST = 1e-280
# A mean life above this is the reciprocal of such a number, and counts as infinite.
_LARGEST = 1e280


@dataclass(eq=False)
class Solver:
    """The runs of one model, each solved at most once. A run that is None is out of reach."""

    model: Model
    rtol: float = DEFAULT_RTOL
    obstacles: list[str] = field(default_factory=list)
    _shared: Shared = field(default_factory=Shared)

    @cached_property
    def long_run(self) -> Solution | None:
        problem = Problem(Run(self.model, self.model.initial), self.rtol, self._shared)
        best = self._attempt(problem, lambda o: self._rates(o.share, o.frequency), self.state_sizes)
        if best is None or best.shared_out:
            return best
        return best._replace(error=max(best.error, best.error_of(self.state_sizes)))

    @cached_property
    def to_failure(self) -> Solution | None:
        problem = Problem(failure_run(self.model)[0], self.rtol, self._shared, by_state=False)
        return self._attempt(problem, lambda o: o.ended if o.endless else o.time.sum(axis=0))

    def rates(self, long_run: Solution) -> dict[str, Floats]:
        """By point of the model's axis."""
        found, numbers = long_run.occupation, self.model.axis or self.model
        return {name: e.of(found.share, found.frequency) for name, e in numbers.earnings.items()}

    def mtsf(self) -> Floats:
        """By point of the model's axis. Raises OutOfReach."""
        if not can_fail(self.model):
            return np.array([np.inf if chance_up(self.model) else 0.0])
        if self.to_failure is None:
            raise OutOfReach(self.obstacles[-1])
        found = self.to_failure.occupation
        with np.errstate(over="ignore"):
            life = found.time.sum(axis=0)
        return np.where((life > _LARGEST) | found.endless, np.inf, life) * chance_up(self.model)

    def totals(self, run: Run, details: Focus | None = None) -> Solution:
        """A run that ends, accurate in the time and passages until it does."""
        problem = Problem(run, self.rtol, self._shared)
        with self.allowance(LONG_RUN_SECONDS):
            return solve(problem, lambda found: self._rates(found.time, found.passages), details)

    def allowance(self, seconds: float) -> AbstractContextManager[None]:
        """A larger model may take longer in proportion, and so may a question for more digits."""
        factor = max(len(self.model.blueprint.states) / _USUAL_STATES, 1)
        factor *= _MORE_DIGITS if self.rtol < DEFAULT_RTOL else 1
        return budget.allowance(factor * seconds, factor * _MEMORY)

    def checked(self, values: "Values") -> "Values":
        """With the model's own error added, and a warning if curves miss their aim."""
        from mrt.solvers.curves.tracker import TARGET

        error = values.error + self.model.truncation_error
        if error > max(TARGET, self.rtol):
            warn_of_accuracy(f"over time, {out_of_reach(TARGET, error)}")
        return values._replace(error=error)

    def _attempt(
        self, problem: Problem, focus: Focus, details: Focus | None = None
    ) -> Solution | None:
        try:
            with self.allowance(LONG_RUN_SECONDS):
                return solve(problem, focus, details)
        except OutOfReach as error:
            self.obstacles.append(str(error))
            return None

    def _rates(self, time: Floats, passages: Floats) -> Floats:
        return np.concatenate([*model_rates(self.model, time, passages).values()])

    def state_sizes(self, found: Occupation) -> Floats:
        """What the error of each state's probability is measured against."""
        share, up = found.share, self.model.blueprint.up
        return np.asarray(
            share[:, 0] + _MINOR_STATE * np.where(up, share[up].sum(), share[~up].sum())
        )


def allowance_for(layout: Layout, seconds: float, rtol: float) -> AbstractContextManager[None]:
    """For a system of components, however many states it has. A simulation can still follow."""
    factor = _MORE_DIGITS if rtol < DEFAULT_RTOL or layout.is_exponential else 1
    return budget.allowance(factor * seconds, factor * _MEMORY)


def chance_up(model: Model) -> float:
    """That of starting in an up state."""
    return sum(chance for state, chance in model.initial.items() if model.blueprint.up[state])


def can_fail(model: Model) -> bool:
    """False if MTSF is plainly 0 or infinite."""
    return bool(chance_up(model) and model.blueprint.failing.any())


def has_underflowed(rates: Floats) -> Bools:
    return np.asarray((rates != 0) & (np.abs(rates) < _SMALLEST))


def shortfall(rtol: float, error: float) -> str:
    return f"an accuracy of {out_of_reach(rtol, error)}"
