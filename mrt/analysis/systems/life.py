"""A system's time to its first failure: from its graph, from modules in series, or simulated."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.notices import warn_of_accuracy
from mrt._support.progress import progress
from mrt.analysis.long_run import (
    CURVE_SECONDS,
    LONG_RUN_SECONDS,
    Solver,
    allowance_for,
    solved_mtsf,
)
from mrt.analysis.over_time import OverTime
from mrt.analysis.questions.graphs import Band, SolvedGraph
from mrt.analysis.systems.found import Found, Sampling, within
from mrt.analysis.systems.rates import is_cut, method_of, with_cut
from mrt.analysis.systems.series import Series
from mrt.analysis.systems.unseen import widened
from mrt.analysis.transient import Transient, simulated_transient, table_of_estimates
from mrt.errors import AnalysisError
from mrt.numerics.budget import allowance
from mrt.numerics.errors import OutOfReach
from mrt.simulation.confidence import proportion
from mrt.solvers.methods import SIMULATION
from mrt.systems.independent.truncation import MOST_AGEING, Cut, ageing_lives, deep_enough
from mrt.systems.layout import Layout
from mrt.systems.unfolded import Unfolded
from mrt.systems.unfolding import SMALL, Room, whole_graph

if TYPE_CHECKING:
    from mrt.simulation.component_runs import ComponentLaboratory, Lifetime

# MTSF is found without being asked for if its graph fits in this room and takes these seconds.
_CHEAP_ROOM, _CHEAP_SECONDS = Room(3e5, 2e4), 3.0
# The curves of all modules in series may take this long. They are followed only on request.
_SERIES_SECONDS = 90.0


class Life(Protocol):
    @property
    def mtsf(self) -> Found: ...

    def table(self, times: Floats) -> Transient:
        """It has the column `reliability` alone."""

    def lasting(self, times: Floats, failed: bool) -> Band:
        """At rising times, the chance of no failure so far, or of one."""

    def quantile(self, chance: float) -> float: ...

    def variance(self) -> float: ...


def cheap_life(layout: Layout, rtol: float, whole: Solver | None) -> Life | None:
    """`whole` is the solver of the system's whole graph, if that is at hand."""
    if whole and not is_cut(whole):
        solver = Solver(whole.model, rtol)
    elif ageing_lives(layout) <= MOST_AGEING and (found := whole_graph(layout, _CHEAP_ROOM, True)):
        solver = Solver(found.model(), rtol)
    else:
        return None
    with allowance(_CHEAP_SECONDS * (1 + 9 * solver.model.markov), math.inf):
        life = _solved_life(solver)
    return life if life and life.mtsf.error <= max(rtol, 1e-6) else None


def series_of(layout: Layout, rtol: float, obstacles: list[str]) -> Series | None:
    try:
        with allowance_for(layout, CURVE_SECONDS, rtol):
            if len(modules := layout.in_series()) > 1:
                return Series([_solver(module, rtol / len(modules)) for module in modules], rtol)
    except OutOfReach as obstacle:
        obstacles.append(str(obstacle))
    return None


def solved_life(
    layout: Layout, rtol: float, series: Series | None, obstacles: list[str]
) -> Life | None:
    try:
        with allowance_for(layout, _SERIES_SECONDS, rtol):
            if series:
                # If the first takes far more than its share, the rest are not worth starting.
                with allowance_for(layout, min(3 / series.count, 1) * _SERIES_SECONDS, rtol):
                    series.try_first()
                return series if series.mtsf else None
    except OutOfReach as obstacle:
        obstacles.append(str(obstacle))
    try:
        with allowance_for(layout, LONG_RUN_SECONDS, rtol):
            solver = _solver(layout, rtol)
            if life := _solved_life(solver):
                return life
        obstacles += solver.obstacles
    except OutOfReach as obstacle:
        obstacles.append(str(obstacle))
    return None


def simulated_life(layout: Layout, rtol: float, sampling: Sampling, by_graph: bool = True) -> Life:
    if (
        by_graph
        and (found := whole_graph(layout, SMALL, until_down=True))
        and ageing_lives(layout) <= 2 * MOST_AGEING
    ):
        return _GraphLife(Solver(found.model(), rtol), simulated=True)
    return SimulatedLife(sampling.laboratory(layout))


def _solved_life(solver: Solver) -> "_GraphLife | None":
    return None if np.isnan(solved_mtsf(solver)).any() else _GraphLife(solver)


def _solver(layout: Layout, rtol: float) -> Solver:
    def attempt(unfolded: Unfolded) -> tuple[Solver, Cut]:
        solver = Solver(unfolded.model(), rtol)
        if not unfolded.lost.any():
            return solver, Cut()
        if not solver.failure_matters:
            return solver, Cut(1, 0)
        if solver.to_failure is None:
            raise OutOfReach(solver.obstacles[0])
        found = solver.to_failure.occupation
        return with_cut(solver, Cut(float(unfolded.lost @ found.time[:, 0]), not found.endless))

    return deep_enough(layout, attempt, rtol, until_down=True)


class _GraphLife:
    def __init__(self, solver: Solver, simulated: bool = False) -> None:
        self._solver, self._simulated, self._curves = solver, simulated, OverTime(solver)
        self._answers = SolvedGraph(solver)

    @cached_property
    def mtsf(self) -> Found:
        solver = self._solver
        if self._simulated:
            from mrt.simulation.estimates import mtsf_estimate

            notes: list[str] = []
            with progress("Simulating") as report:
                (laboratory := solver.laboratory()).report = report
                failures = laboratory.lifetime()
            notes += ["rare-event sampling was used for MTSF"] * failures.weighted
            return Found({"mtsf": mtsf_estimate(failures, notes)}, SIMULATION, tuple(notes))
        value = solved_mtsf(solver).item()
        solution = solver.to_failure if solver.failure_matters else None
        error = solver.model.truncation_error + (solution.error if solution else 0.0)
        return Found(
            {"mtsf": within(value, error * value)},
            method_of(solver, solution.method if solution else "Markov chain"),
        )

    def table(self, times: Floats) -> Transient:
        try:
            with self._solver.allowance(CURVE_SECONDS):
                return self._curves.life_table(times)
        except OutOfReach as obstacle:
            warn_of_accuracy(f"R(t) is simulated, with 95% intervals, because {obstacle}")
            table = simulated_transient(self._solver.laboratory(), times)
            rows = np.column_stack([table["reliability"], (table.intervals or {})["reliability"]])
            return table_of_estimates(times, {"reliability": rows})

    def lasting(self, times: Floats, failed: bool) -> Band:
        return self._answers.lasting(times, failed)

    def quantile(self, chance: float) -> float:
        return self._curves.first_failure.quantile(chance, self.mtsf.estimates["mtsf"].value)

    def variance(self) -> float:
        return self._curves.first_failure.variance(self.mtsf.estimates["mtsf"].value)


class SimulatedLife:
    def __init__(self, laboratory: "ComponentLaboratory") -> None:
        self._laboratory = laboratory

    @cached_property
    def _lifetime(self) -> "Lifetime":
        with progress("Simulating") as self._laboratory.report:
            return self._laboratory.lifetime()

    @cached_property
    def mtsf(self) -> Found:
        mean, laboratory = self._lifetime.mean, self._laboratory
        found = widened(laboratory.layout, laboratory.span, {"mtsf": mean}, laboratory.notes)
        notes = [
            *laboratory.notes,
            *["rare-event sampling was used for MTSF"] * laboratory.weighted,
        ]
        return Found(found, SIMULATION, tuple(notes))

    def table(self, times: Floats) -> Transient:
        moments, place = np.unique(times, return_inverse=True)
        run = self._laboratory.curves(moments, until_down=True)
        return table_of_estimates(
            times, {"reliability": [proportion(run.levels[0, i], run.histories) for i in place]}
        )

    def lasting(self, times: Floats, failed: bool) -> Band:
        run = self._laboratory.curves(times, until_down=True)
        rows = [
            proportion(1 - level if failed else level, run.histories) for level in run.levels[0]
        ]
        return Band(np.array(rows), SIMULATION)

    def _curve(self) -> "Lifetime":
        if math.isnan(self._lifetime.mean.value):
            raise AnalysisError(
                "failures are too rare to simulate, and the system too large to solve"
            )
        warn_of_accuracy(
            f"this value is from simulated runs, whose MTSF has an error of {self.mtsf.error:.1g}"
        )
        return self._lifetime

    def quantile(self, chance: float) -> float:
        _, times, alive, decay = self._curve()
        if 1 - chance < alive[-1]:
            return float(times[-1] + math.log(alive[-1] / (1 - chance)) / decay)
        return float(np.interp(chance, 1 - np.minimum.accumulate(alive), times))

    def variance(self) -> float:
        mean, times, alive, decay = self._curve()
        tail = 2 * alive[-1] * (times[-1] + 1 / decay) / decay if alive[-1] > 0 < decay else 0.0
        return max(float(np.trapezoid(2 * times * alive, times)) + tail - mean.value**2, 0.0)
