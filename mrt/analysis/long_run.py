"""The long-run measures of a model: solved if any route applies, simulated if none does."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mrt._support.arrays import Bools, Floats
from mrt._support.notices import out_of_reach, warn_of_accuracy
from mrt.analysis.cancellation import cancellation_notes, cancelled
from mrt.model.bound import Model
from mrt.model.measures import failure_run, long_run_measures, model_rates
from mrt.model.process import Run
from mrt.model.standard import TOTAL_NAMES
from mrt.numerics import budget
from mrt.numerics.errors import OutOfReach
from mrt.solvers.chain import Occupation
from mrt.solvers.methods import METHODS, SIMULATION
from mrt.solvers.problem import Problem, Shared
from mrt.solvers.solution import Focus, Solution, solve
from mrt.systems.layout import Layout

if TYPE_CHECKING:
    from mrt.simulation.experiments import Laboratory, LongRun
    from mrt.solvers.curves.tracker import Values

#: As many digits as the papers print, which usual fits reach at their first try.
DEFAULT_RTOL = 1e-6
#: What a model that no route reaches is simulated to, and within how many events and about how
#: many seconds of counted work. Rare-event sampling costs more, so it has a coarser aim.
FALLBACK_RTOL, FALLBACK_BUDGET, FALLBACK_SECONDS, FALLBACK_RARE_RTOL = 3e-3, 8e7, 15, 0.01
#: The estimated seconds for each run, and for a question over time. With the simulation that may
#: follow, no question about a model of up to the usual number of states takes over a minute.
LONG_RUN_SECONDS, CURVE_SECONDS = 18.0, 35.0
_USUAL_STATES, _MEMORY, _MORE_DIGITS = 1000, 1.5e9, 4
# A point on its own may find a better route than an axis with a larger error than this.
_WORST_SHARED_ERROR = 1e-9
# A state's error is measured against its probability plus this part of its kind (up or down).
_MINOR_STATE = 1e-3
# Beyond these, some product on the way has underflowed and the digits are gone.
_SMALLEST, _LARGEST = 1e-280, 1e280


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

    @property
    def working(self) -> float:
        """The chance of starting in an up state."""
        return sum(p for state, p in self.model.initial.items() if self.model.blueprint.up[state])

    @property
    def failure_matters(self) -> bool:
        """False if MTSF is plainly 0 or infinite."""
        return bool(self.working and self.model.blueprint.failing.any())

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

    def laboratory(self) -> "Laboratory":
        from mrt.simulation.experiments import Laboratory

        rtol = max(self.rtol, FALLBACK_RTOL)
        found = Laboratory(self.model, 0, rtol, FALLBACK_BUDGET, rare_rtol=FALLBACK_RARE_RTOL)
        found.limit(FALLBACK_SECONDS)
        return found


def allowance_for(layout: Layout, seconds: float, rtol: float) -> AbstractContextManager[None]:
    """For a system of components, however many states it has. A simulation can still follow."""
    factor = _MORE_DIGITS if rtol < DEFAULT_RTOL or layout.is_exponential else 1
    return budget.allowance(factor * seconds, factor * _MEMORY)


@dataclass(frozen=True, eq=False)
class Summary:
    """`share` is by state and `frequency` by edge. `intervals` is None unless simulated."""

    measures: dict[str, float]
    share: Floats
    frequency: Floats
    method: str
    error: float
    intervals: dict[str, tuple[float, float]] | None
    notes: list[str]
    #: Those of the measures at a time.
    methods: dict[str, str] = field(default_factory=dict)


class Solved(NamedTuple):
    """Each measure, by point of the model's axis. `lost` marks by name the values whose digits
    floating point cannot hold."""

    measures: dict[str, Floats]
    method: str
    error: float
    notes: list[str]
    lost: dict[str, Bools]


def shortfall(rtol: float, error: float) -> str:
    return f"an accuracy of {out_of_reach(rtol, error)}"


def summarise(solver: Solver) -> Summary:
    if (solved := _solved(solver)) is None or solver.long_run is None:
        return _simulated(solver)
    found, notes = solver.long_run.occupation, solved.notes
    if solved.lost.pop("mtsf").any():
        notes.append(
            "MTSF is finite, but above 1e280 it is too large for floating point; shown as inf"
        )
    if lost := [name for name, marks in solved.lost.items() if marks.any()]:
        notes.append(f"{lost[0]} is below 1e-280, too small for floating point to keep its digits")
    measures = {name: float(value[0]) for name, value in solved.measures.items()}
    notes += cancellation_notes(solver.model, measures, solved.error, solver.rtol)
    return Summary(
        measures=measures,
        share=np.minimum(found.share[:, 0], 1),
        frequency=found.frequency[:, 0],
        method=solved.method,
        error=solved.error,
        intervals=None,
        notes=notes,
    )


def solve_along_axis(solver: Solver) -> tuple[Solved, Bools]:
    """All points of the model's axis, and those of them that need no second look on their own."""
    solved = _solved(solver)
    if solved is None or solved.error - solver.model.truncation_error > _WORST_SHARED_ERROR:
        raise OutOfReach("the points cannot be solved together")
    rates = [solved.measures[name] for name in solver.model.blueprint.rate_names]
    good = np.isfinite(rates).all(axis=0) & ~np.isnan(solved.measures["mtsf"])
    # Where only some points have a rate of 0, it has underflowed.
    for name in TOTAL_NAMES:
        good &= (solved.measures[name] != 0) | ~solved.measures[name].any()
    blueprint, parameters = solver.model.blueprint, (solver.model.axis or solver.model).parameters
    doubts = cancelled(blueprint, parameters, solved.measures, solved.error, solver.rtol)
    return solved, good & ~np.any([*solved.lost.values(), *doubts.values()], axis=0)


def _solved(solver: Solver) -> Solved | None:
    """None if the long run or MTSF is out of reach."""
    model, whole = solver.model, solver.long_run
    life = solver.to_failure if solver.failure_matters else whole
    if whole is None or life is None:
        return None
    numbers, found = model.axis or model, whole.occupation
    rates = {name: e.of(found.share, found.frequency) for name, e in numbers.earnings.items()}
    mtsf = solved_mtsf(solver) + np.zeros(found.share.shape[1])
    lost = {name: (rate != 0) & (np.abs(rate) < _SMALLEST) for name, rate in rates.items()}
    lost["mtsf"] = np.isinf(mtsf) & (solver.failure_matters and not life.occupation.endless)
    error, notes = max(whole.error, life.error) + model.truncation_error, []
    if error > solver.rtol:
        notes.append(shortfall(solver.rtol, error))
    measures = long_run_measures(model.blueprint, numbers.parameters, rates, mtsf)
    method = max(whole.method, life.method, key=METHODS.index)
    return Solved(measures, method, float(error), notes, lost)


def solved_mtsf(solver: Solver) -> Floats:
    """NaN if it is out of reach."""
    if not solver.failure_matters:
        return np.array([np.inf if solver.working else 0.0])
    if solver.to_failure is None:
        return np.array([np.nan])
    found = solver.to_failure.occupation
    with np.errstate(over="ignore"):
        life = found.time.sum(axis=0)
    return np.where((life > _LARGEST) | found.endless, np.inf, life) * solver.working


def _simulated(solver: Solver) -> Summary:
    from mrt._support.progress import progress
    from mrt.simulation import estimates

    model, laboratory, whole = solver.model, solver.laboratory(), solver.long_run
    mtsf, life_solved = float(solved_mtsf(solver)[0]), solver.failure_matters and solver.to_failure
    error = max((s.error for s in (whole, life_solved) if s), default=0.0) + model.truncation_error
    others = "the measures are" if np.isnan(mtsf) else "all measures but MTSF are"
    what = others if whole is None else "MTSF is"
    notes = [f"{what} simulated, with 95% intervals, because {solver.obstacles[0]}"]
    with progress("Simulating") as laboratory.report:
        life = estimates.Estimate(mtsf, mtsf * (1 - error), mtsf * (1 + error))
        if failures := laboratory.lifetime() if np.isnan(mtsf) else None:
            life = estimates.mtsf_estimate(failures, notes)
        run: LongRun | dict[str, float]
        if whole is None:
            run = laboratory.long_run()
            share, frequency = run.share.mean(axis=1), run.frequency.mean(axis=1)
        else:
            share, frequency = whole.occupation.share[:, 0], whole.occupation.frequency[:, 0]
            run = {name: float(x) for name, x in model_rates(model, share, frequency).items()}

    if weighted := estimates.weighted_measures(run, failures):
        notes.append(f"rare-event sampling was used for {weighted}")
    found = estimates.measure_estimates(model, run, life, notes)
    error = max(error, estimates.relative_error(model, found))
    if DEFAULT_RTOL != solver.rtol < error:
        notes.append(f"an accuracy of {solver.rtol:.1g} is out of reach in the time allowed")
    return Summary(
        measures={name: estimate.value for name, estimate in found.items()},
        share=share,
        frequency=frequency,
        method=SIMULATION,
        error=error,
        intervals={name: (estimate.low, estimate.high) for name, estimate in found.items()},
        notes=notes,
    )
