"""Answers for a state graph: solved, or simulated."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mrt._support.arrays import EPSILON, Floats
from mrt.analysis.first_failure import FirstFailure
from mrt.analysis.long_run import Solver, solved_mtsf
from mrt.errors import AnalysisError
from mrt.model.one_reward import EARNED, earning_only
from mrt.numerics.errors import OutOfReach
from mrt.simulation.confidence import UNSEEN, Estimate, half_width, proportion
from mrt.solvers.curves.curve import ALIVE, ENDED
from mrt.solvers.curves.earned import discounted_for_ever, earned_curve, read
from mrt.solvers.curves.tracker import Tracker
from mrt.solvers.methods import SIMULATION
from mrt.solvers.problem import relative

if TYPE_CHECKING:
    from mrt.simulation.experiments import Laboratory


class Band(NamedTuple):
    """Rows of a value, its low and its high: by its error if solved, and at 95% if simulated."""

    rows: Floats
    method: str
    notes: tuple[str, ...] = ()

    @property
    def estimate(self) -> Estimate:
        """Of the first row."""
        return Estimate(*self.rows[0].tolist())

    @property
    def error(self) -> float:
        """For a solved value, 1 stands for no digit at all."""
        return min(self.estimate.error, math.inf if self.method == SIMULATION else 1)


def solved(value: Floats | float, doubt: Floats | float, method: str) -> Band:
    doubt = doubt + EPSILON * np.abs(value)
    return Band(np.column_stack([value, np.subtract(value, doubt), np.add(value, doubt)]), method)


def sampled(samples: Floats, unseen: float) -> Band:
    """From means by batch. `unseen` is about what one more unusual history would add."""
    mean, half = float(samples.mean()), max(float(half_width(samples)), UNSEEN * unseen)
    return Band(
        np.array([[mean, max(mean - half, -math.inf if samples.min() < 0 else 0), mean + half]]),
        SIMULATION,
    )


class SolvedGraph:
    """Each method raises OutOfReach if no route gives its answer."""

    def __init__(self, solver: Solver) -> None:
        self._solver, self._model, self._first = solver, solver.model, FirstFailure(solver)
        self._curves: dict[tuple[str, float], Tracker] = {}

    @property
    def earliest(self) -> float:
        return self._first.earliest

    def lasting(self, times: Floats, failed: bool) -> Band:
        output = ENDED if failed else ALIVE
        # R(t) that has fallen has the error that earlier panels handed on, whatever the route.
        found = self._first.survival(
            times, lambda r: failed * relative(r.level_doubt[:, ENDED], r.level[:, ENDED])
        )
        level, _, doubt, _ = found.reading
        doubt = np.minimum(
            doubt[:, output], doubt[:, 1 - output] + 1e-16
        ) + self._model.truncation_error * level.min(axis=1)
        return solved(level[:, output], doubt, found.method)

    def quantile(self, chance: float) -> float:
        if math.isnan(mtsf := solved_mtsf(self._solver).item()):
            raise OutOfReach(self._solver.obstacles[-1])
        return self._first.solved_quantile(chance, mtsf)

    def _band(self, value: float, doubt: float, method: str) -> Band:
        return solved(value, doubt + self._model.truncation_error * abs(value), method)

    def _curve(self, name: str, discount: float) -> Tracker:
        if (name, discount) not in self._curves:
            self._curves[name, discount] = earned_curve(self._model, name, discount)
        return self._curves[name, discount]

    def point(self, name: str, time: float) -> Band:
        return self._band(*read(self._curve(name, 0), time, total=False))

    def total(self, name: str, time: float, discount: float) -> Band:
        if time == math.inf:
            return self._band(*discounted_for_ever(self._model, name, discount, self._solver.rtol))
        return self._band(*read(self._curve(name, discount), time, total=True))


class SampledGraph:
    def __init__(self, laboratory: "Laboratory") -> None:
        self._laboratory, self._model = laboratory, laboratory.model

    def lasting(self, times: Floats, failed: bool) -> Band:
        counted = self._model.blueprint.up != failed
        runs = self._laboratory.snapshots(times, until_failure=True)
        return Band(
            np.array(
                [proportion(run.presence[counted].sum(axis=0), run.histories) for run in runs]
            ),
            SIMULATION,
        )

    def quantile(self, chance: float) -> float:
        runs = self._laboratory.failures()
        time = float(
            np.quantile(np.where(runs.failed, runs.time, np.inf), chance, method="inverted_cdf")
        )
        if not runs.safe and not (runs.failed | (runs.time >= time)).all():
            raise AnalysisError("failures are too rare to simulate that quantile; take a lower one")
        return time

    def _own(self, name: str, discount: float) -> "Laboratory":
        return replace(self._laboratory, model=earning_only(self._model, name, discount))

    def point(self, name: str, time: float) -> Band:
        laboratory = self._own(name, 0)
        (run,) = laboratory.snapshots(np.array([time]))
        amounts = laboratory.model.earnings[EARNED].by_state
        return sampled(amounts @ run.presence, np.ptp(amounts) / run.histories)

    def total(self, name: str, time: float, discount: float) -> Band:
        from mrt.simulation.estimates import total_estimates

        laboratory = self._own(name, discount * (time < math.inf))
        run = (
            laboratory.snapshots(np.array([time]))[0]
            if time < math.inf
            else laboratory.discounted(discount)
        )
        span = min(time, 1 / discount) if discount else time
        return Band(np.array([total_estimates(laboratory.model, run, span)[EARNED]]), SIMULATION)
