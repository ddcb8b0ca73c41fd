"""The long-run measures of a model: solved if any route applies, simulated if none does."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mrt._support.arrays import Floats
from mrt.model.bound import Model
from mrt.model.measures import failure_run, long_run_measures, model_rates
from mrt.model.process import Run
from mrt.numerics.errors import OutOfReach
from mrt.solvers.chain import Occupation
from mrt.solvers.routes import METHODS, SIMULATION, Focus, Solution, solve

DEFAULT_RTOL = 1e-6
FALLBACK_RTOL = 3e-3
FALLBACK_BUDGET = 4e7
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
    _known: dict[Hashable, Any] = field(default_factory=dict)

    @cached_property
    def long_run(self) -> Solution | None:
        return self._attempt(Run(self.model, self.model.initial), long_run=True)

    @cached_property
    def to_failure(self) -> Solution | None:
        return self._attempt(failure_run(self.model)[0], long_run=False)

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
        return solve(
            run, lambda o: self._focus(o.time, o.passages), self.rtol, self._known, details
        )

    def _attempt(self, run: Run, long_run: bool) -> Solution | None:
        def focus(found: Occupation) -> Floats:
            if long_run:
                return self._focus(found.share[:-1], found.frequency)
            return np.asarray(found.share[-1] if found.endless else found.time.sum(axis=0))

        try:
            return solve(run, focus, self.rtol, self._known)
        except OutOfReach as error:
            self.obstacles.append(str(error))
            return None

    def _focus(self, time: Floats, passages: Floats) -> Floats:
        found = model_rates(self.model, time, passages)
        kind = np.where(self.model.blueprint.up, found["availability"], found["unavailability"])
        return np.concatenate([*found.values(), time[:, 0] + _MINOR_STATE * kind])

    @cached_property
    def laboratory(self) -> Any:
        from mrt.simulation.experiments import Laboratory

        return Laboratory(self.model, 0, max(self.rtol, FALLBACK_RTOL), FALLBACK_BUDGET)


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


def summarise(solver: Solver) -> Summary:
    model, whole, working = solver.model, solver.long_run, solver.working
    solutions, mtsf = [whole], np.inf if working else 0.0
    if solver.failure_matters:
        solutions.append(life := solver.to_failure)
        mtsf = np.nan if life is None else mean_life(life.occupation)[0] * working
    solved = [solution for solution in solutions if solution is not None]
    error = max([solution.error for solution in solved], default=0.0) + model.truncation_error
    if whole is None or len(solved) < len(solutions):
        return _simulated(solver, mtsf, error)
    found = whole.occupation
    rates = model_rates(model, found.share, found.frequency)
    measures = long_run_measures(model.blueprint, model.parameters, rates, np.array([mtsf]))
    notes = []
    if error > solver.rtol:
        notes.append(
            f"an accuracy of {solver.rtol:.1g} is out of reach; the estimated error is {error:.1g}"
        )
    if len(solved) > 1 and mtsf == np.inf and not solved[1].occupation.endless:
        notes.append(
            "MTSF is finite, but above 1e280 it is too large for floating point; shown as inf"
        )
    if lost := [name for name, rate in rates.items() if 0 < abs(rate[0]) < _SMALLEST]:
        notes.append(f"{lost[0]} is below 1e-280, too small for floating point to keep its digits")
    return Summary(
        measures={name: float(value[0]) for name, value in measures.items()},
        share=np.minimum(found.share[:-1, 0], 1),
        frequency=found.frequency[:, 0],
        method=max((solution.method for solution in solved), key=METHODS.index),
        error=float(error),
        intervals=None,
        notes=notes,
    )


def mean_life(found: Occupation) -> Floats:
    """Beyond 1e280 the chance of failure in one cycle has underflowed, and the digits are gone."""
    with np.errstate(over="ignore"):
        life = found.time.sum(axis=0)
    return np.where((life > _LARGEST) | found.endless, np.inf, life)


def _simulated(solver: Solver, mtsf: float, error: float) -> Summary:
    from mrt._support.progress import progress
    from mrt.simulation import estimates

    model, laboratory, whole = solver.model, solver.laboratory, solver.long_run
    others = "the measures are" if np.isnan(mtsf) else "all measures but MTSF are"
    what = others if whole is None else "MTSF is"
    notes = [f"{what} simulated, with 95% intervals, because {solver.obstacles[0]}"]
    with progress("Simulating") as laboratory.report:
        life = estimates.Estimate(mtsf, mtsf * (1 - error), mtsf * (1 + error))
        if np.isnan(mtsf):
            life = estimates.mtsf_estimate(laboratory.failures(), notes)
        if whole is None:
            run = laboratory.long_run()
            share, frequency = run.share.mean(axis=1), run.frequency.mean(axis=1)
        else:
            share, frequency = whole.occupation.share[:-1, 0], whole.occupation.frequency[:, 0]
            run = {name: float(x) for name, x in model_rates(model, share, frequency).items()}

    found = estimates.measure_estimates(model, run, life, notes)
    return Summary(
        measures={name: estimate.value for name, estimate in found.items()},
        share=share,
        frequency=frequency,
        method=SIMULATION,
        error=max(error, estimates.relative_error(model, found)),
        intervals={name: (estimate.low, estimate.high) for name, estimate in found.items()},
        notes=notes,
    )
