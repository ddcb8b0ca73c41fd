"""`simulate` and its result."""

import numbers
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mrt._support.notices import warn_of_accuracy
from mrt._support.problems import brief
from mrt._support.progress import progress
from mrt.analysis.arguments import checked_number, checked_times
from mrt.analysis.display import measures_html, measures_text
from mrt.analysis.transient import Transient, simulated_transient
from mrt.errors import AnalysisError
from mrt.io.sources import ModelLike, as_source
from mrt.io.workers import spread
from mrt.model.schema import State
from mrt.simulation import estimates
from mrt.simulation.experiments import Laboratory
from mrt.solvers.methods import SIMULATION


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The result of `simulate`.

    `intervals` are at 95%. `error` is the widest relative half-width among MTSF and the rates.
    `stopped` is "precision" or "budget". A measure of which nothing was seen is NaN or 0, with an
    interval that bounds it and a line in `notes`. MTSF is NaN too if it has only a lower bound
    because runs were cut off. Intervals are widened, or left open, for a tail that is too heavy
    and for a start that was not forgotten; `stopped` is then "budget".
    """

    measures: Mapping[str, float]
    intervals: Mapping[str, tuple[float, float]]
    state_probabilities: Mapping[State, float]
    error: float
    stopped: str
    events: int
    seed: int
    notes: tuple[str, ...]
    transient: Transient | None = None
    method: str = SIMULATION

    @property
    def mtsf(self) -> float:
        return self.measures["mtsf"]

    @property
    def availability(self) -> float:
        return self.measures["availability"]

    @property
    def unavailability(self) -> float:
        return self.measures["unavailability"]

    def __repr__(self) -> str:
        return measures_text(self.measures, self.intervals, self.method, self.error, self.notes)

    def _repr_html_(self) -> str:
        return measures_html(self.measures, self.intervals, self.method, self.error, self.notes)


def simulate(
    G: ModelLike,
    seed: int | None = 0,
    rtol: float = 0.01,
    *,
    budget: float = 1e8,
    times: Any = None,
    executor: Executor | None = None,
) -> Simulation:
    """Estimate the measures by simulation.

    It stops when the intervals of MTSF and every rate are within `rtol`, or after about `budget`
    events. With `times` it also estimates the measures over time. The same seed gives the same
    answer, with or without an executor; `seed=None` draws a new one.
    """
    model = as_source(G).model()
    if seed is None:
        seed = int(np.random.default_rng().integers(2**32))
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or seed < 0:
        raise AnalysisError(f"seed is {brief(seed)}; give a whole number from 0 on")
    rtol, budget = checked_number("rtol", rtol, 1e-12, 1), checked_number("budget", budget, 1e4)
    moments = None if times is None else np.atleast_1d(checked_times(times)).ravel()
    with progress("Simulating") as report:
        laboratory = Laboratory(model, int(seed), rtol, budget, partial(spread, executor), report)
        run, failures = laboratory.long_run(), laboratory.failures()
        table = (
            None
            if moments is None or not moments.size
            else simulated_transient(laboratory, moments)
        )
    notes: list[str] = []
    found = estimates.measure_estimates(model, run, estimates.mtsf_estimate(failures, notes), notes)
    error, precise = estimates.relative_error(model, found), run.precise and failures.precise
    if not precise:
        notes.insert(
            0, f"stopped by the budget of {budget:,.0f} events, short of a precision of {rtol:g}"
        )
        warn_of_accuracy("; ".join(notes))
    return Simulation(
        measures={name: estimate.value for name, estimate in found.items()},
        intervals={name: (estimate.low, estimate.high) for name, estimate in found.items()},
        state_probabilities=dict(
            zip(model.blueprint.states, run.share.mean(axis=1).tolist(), strict=True)
        ),
        error=error,
        stopped="precision" if precise else "budget",
        events=laboratory.events,
        seed=int(seed),
        notes=tuple(notes),
        transient=table,
    )
