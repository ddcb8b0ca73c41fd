"""A system's time to its first failure: from its graph, from modules in series, or by simulation.

Independent modules that must all be up survive together, R(t) = Π R_i(t), and MTSF = ∫ R dt.
"""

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
from mrt.analysis.systems.found import Found, Sampling, within
from mrt.analysis.systems.rates import is_cut, method_of, with_cut
from mrt.analysis.transient import Transient, simulated_transient, table_of_estimates
from mrt.builders.systems.layout import Layout
from mrt.builders.systems.unfolding import SMALL, Room, Unfolded, whole_graph
from mrt.errors import AnalysisError
from mrt.numerics.budget import allowance
from mrt.numerics.errors import OutOfReach
from mrt.simulation.confidence import proportion
from mrt.solvers.curves.curve import ALIVE, ENDED
from mrt.solvers.methods import APART, SIMULATION
from mrt.solvers.systems.panels import integrate
from mrt.solvers.systems.truncation import MOST_AGEING, USELESS, Cut, ageing_lives, deep_enough

if TYPE_CHECKING:
    from mrt.simulation.component_runs import ComponentLaboratory, Lifetime

# MTSF is found without being asked for if its graph fits in this room and takes these seconds.
_CHEAP_ROOM, _CHEAP_SECONDS = Room(3e5, 2e4), 3.0
# The curves of all modules in series may take this long. They are followed only on request.
_SERIES_SECONDS = 90.0
# R(t) is followed by steps of this factor, until t R(t) is below this part of the integral.
_STEP, _NEGLIGIBLE, _MOST_STEPS = 2.0, 1e-9, 200


class Life(Protocol):
    @property
    def mtsf(self) -> Found: ...

    def table(self, times: Floats) -> Transient:
        """It has the column `reliability` alone."""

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


def solved_life(layout: Layout, rtol: float, obstacles: list[str]) -> Life | None:
    if len(modules := layout.in_series()) > 1:
        try:
            with allowance_for(layout, _SERIES_SECONDS, rtol):
                curves = [OverTime(_solver(module, rtol / len(modules))) for module in modules]
                # If the first takes far more than its share, the rest are not worth starting.
                with allowance_for(layout, min(3 / len(modules), 1) * _SERIES_SECONDS, rtol):
                    curves[0].first_failure.survival(
                        np.array([1e6 * curves[0].first_failure.earliest])
                    )
                return _Series(curves, rtol)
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
        value, solution = (
            solved_mtsf(solver).item(),
            solver.to_failure if solver.failure_matters else None,
        )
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

    def quantile(self, chance: float) -> float:
        return self._curves.first_failure.quantile(chance, self.mtsf.estimates["mtsf"].value)

    def variance(self) -> float:
        return self._curves.first_failure.variance(self.mtsf.estimates["mtsf"].value)


class _Series:
    def __init__(self, modules: list[OverTime], rtol: float) -> None:
        self._modules, self._rtol = modules, rtol
        shortest = min(module.first_failure.earliest for module in modules)
        # The modules' curves begin at times of their own, so none is asked about an earlier one.
        end, least = 4 * max(module.first_failure.earliest for module in modules), 0.0
        for _ in range(_MOST_STEPS):
            left = end * self._chances(np.array([end]))[0].item()
            if left <= _NEGLIGIBLE * (least := max(least, left)):
                break
            end *= _STEP
        else:
            raise OutOfReach("its chance of lasting falls too slowly to integrate")
        edges = np.append(
            0, end / _STEP ** np.arange(math.log(end / shortest, _STEP) - 8, -1, -1).round()
        )

        def sample(times: Floats, _: Floats | None) -> tuple[Floats, Floats]:
            alive, _, doubt = self._chances(times.ravel())
            weights = np.array([np.ones(times.size), 2 * times.ravel()])
            return weights * alive, weights * doubt

        values, doubts = integrate(sample, np.maximum(edges, 0), np.array([end]), rtol)
        (self._mean, self._square), (doubt, self._square_doubt) = (
            values[:, 0].tolist(),
            doubts[:, 0].tolist(),
        )
        self._end = end
        self.mtsf = Found({"mtsf": within(self._mean, doubt + 2 * left)}, f"{APART} (in series)")
        if not self.mtsf.error < USELESS:
            raise OutOfReach("the curves of its modules are not accurate enough")

    def _chances(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        """That it lasts, that it does not, and the error of the first."""
        alive, ended, doubt = np.ones(len(times)), np.zeros(len(times)), np.zeros(len(times))
        for module in self._modules:
            level, _, error, _ = module.first_failure.survival(times).reading
            own = error[:, ALIVE] + module.truncation_error * np.minimum(
                level[:, ALIVE], level[:, ENDED]
            )
            doubt = doubt * level[:, ALIVE] + own * alive
            alive, ended = alive * level[:, ALIVE], ended + alive * level[:, ENDED]
        return alive, ended, doubt

    def table(self, times: Floats) -> Transient:
        alive, _, doubt = self._chances(times)
        return Transient(
            times,
            {"reliability": alive},
            self.mtsf.method,
            float(doubt.max()),
            None,
            {"reliability": doubt},
        )

    def quantile(self, chance: float) -> float:
        def reached(time: float) -> bool:
            alive, ended, _ = self._chances(np.array([time]))
            return bool(ended >= chance if chance < 0.5 else alive <= 1 - chance)

        if reached(0.0):
            return 0.0
        high = self._end
        while reached(high / 4):
            high /= 4
        low = high / 4
        while high - low > 1e-9 * high:
            low, high = (
                (low, (low + high) / 2) if reached((low + high) / 2) else ((low + high) / 2, high)
            )
        return high

    def variance(self) -> float:
        value = self._square - self._mean**2
        doubt = self._square_doubt + 2 * self.mtsf.error * self._mean**2
        if doubt > 10 * max(self._rtol, 1e-6) * value:
            warn_of_accuracy(f"this variance is {value:.6g}, give or take {doubt:.1g}")
        return max(value, 0.0)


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
        notes = [
            *laboratory.notes,
            *["rare-event sampling was used for MTSF"] * laboratory.weighted,
        ]
        return Found({"mtsf": mean}, SIMULATION, tuple(notes))

    def table(self, times: Floats) -> Transient:
        moments, place = np.unique(times, return_inverse=True)
        run = self._laboratory.curves(moments, until_down=True)
        return table_of_estimates(
            times, {"reliability": [proportion(run.levels[0, i], run.histories) for i in place]}
        )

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
