"""`simulate` and its result."""

import numbers
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mrt._support.arrays import Floats
from mrt._support.notices import warn_of_accuracy
from mrt._support.problems import brief
from mrt._support.progress import progress
from mrt.analysis.arguments import checked_number, checked_times
from mrt.analysis.display import measures_html, measures_text, method_text
from mrt.analysis.long_run import Summary
from mrt.analysis.transient import Transient, joined, simulated_transient
from mrt.errors import AnalysisError
from mrt.io.sources import ModelLike, as_source
from mrt.io.workers import spread
from mrt.model.bound import Model
from mrt.model.questions import asked_by
from mrt.model.schema import State
from mrt.simulation import estimates
from mrt.simulation.experiments import Laboratory
from mrt.solvers.methods import SIMULATION
from mrt.systems.layout import Layout, outline_of
from mrt.systems.unfolding import SMALL, whole_graph

# A drawn seed is short enough to copy from the screen.
_SEEDS = 2**32
# A finer precision is lost in the rounding of long sums, and a smaller budget cannot carry the
# first histories past their start.
_FINEST_RTOL, _LEAST_BUDGET = 1e-12, 1e4
# The events of a system's own rules cost more, so its budget is counted as this much work for each.
_SECONDS_PER_EVENT = 4e-7


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The result of `simulate`.

    Attributes
    ----------
    measures : mapping of str to float
        Each estimate. A measure of which nothing was seen is NaN or 0, with an interval that bounds
        it and a line in `notes`. MTSF is NaN too if cut-off runs give it only a lower bound.
    intervals : mapping of str to (float, float)
        At 95%. They are widened, or left open, for a tail that is too heavy and for a start that
        was not forgotten; `stopped` is then "budget".
    state_probabilities : mapping
        The long-run share of time in each state; empty for a system too large to list them.
    error : float
        The widest relative half-width among MTSF and the rates.
    stopped : {"precision", "budget"}
        Why the run ended.
    events : int
        How many were simulated. A step of a weighted copy counts as the eight that it costs.
    seed : int
        Give it to `simulate`, with the same other arguments, to repeat the run.
    notes : tuple of str
        Anything that qualifies the estimates.
    transient : Transient or None
        The measures over time, if times were given.
    method : str
        Says that the values were simulated.
    sampling : {"plain", "rare-event"}
        The second if the long run, MTSF or both came from weighted copies of histories. Values
        over time are always plain.
    time_unit : str or None
        The model's, if it has one.

    Examples
    --------
    >>> import mrt
    >>> result = mrt.simulate("series-standby", rtol=0.1)
    >>> result.stopped, result.seed, result.error < 0.1
    ('precision', 0, True)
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
    sampling: str = "plain"
    time_unit: str | None = None

    @property
    def mtsf(self) -> float:
        """The mean time to system failure."""
        return self.measures["mtsf"]

    @property
    def availability(self) -> float:
        """The long-run share of time in up states."""
        return self.measures["availability"]

    @property
    def unavailability(self) -> float:
        """The long-run share of time in down states."""
        return self.measures["unavailability"]

    def __repr__(self) -> str:
        return measures_text(self, self.measures, method_text(self), self.notes)

    def _repr_html_(self) -> str:
        return measures_html(self, self.measures, method_text(self), self.notes)


def whole_seed(seed: object) -> int:
    """The number that repeats a run: `seed` itself, or one drawn from a Generator or afresh."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(_SEEDS))
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or seed < 0:
        raise AnalysisError(
            f"seed is {brief(seed)}; give a whole number from 0 on, or a NumPy Generator"
        )
    return int(seed)


def simulate(
    G: ModelLike,
    seed: int | np.random.Generator | None = 0,
    rtol: float = 0.01,
    *,
    budget: float = 1e8,
    times: ArrayLike | None = None,
    executor: Executor | None = None,
) -> Simulation:
    """Estimate every measure by simulation, with 95% intervals.

    Where failures or rewards are too rare for plain histories, it turns to rare-event sampling.

    Parameters
    ----------
    G : graph, str, path or callable
        A graph, a catalog name, a model file, or a function that builds a graph.
    seed : int, numpy.random.Generator or None, default 0
        The same number gives the same answer. A Generator, or None for fresh entropy, is used to
        draw such a number, which the result keeps as ``seed``.
    rtol : float, default 0.01
        The relative half-width of the intervals at which to stop.
    budget : float, default 1e8
        About the most events to simulate, above 10,000.
    times : array_like, optional
        Times at which to estimate the measures over time as well.
    executor : concurrent.futures.Executor, optional
        Shares out the work, and never changes the result.

    Returns
    -------
    Simulation
        The estimates and their intervals.

    Raises
    ------
    ModelError
        If the model is not valid.
    AnalysisError
        If an argument is out of range, or the budget is too small to give any estimate.

    Warns
    -----
    AccuracyWarning
        If the run stops short of `rtol`.

    Examples
    --------
    >>> import mrt
    >>> result = mrt.simulate("series-standby", seed=1, rtol=0.1)
    >>> low, high = result.intervals["mtsf"]
    >>> low < mrt.analyze(mrt.load("series-standby")).mtsf < high
    True
    """
    model = as_source(G).solvable()[1]
    seed = whole_seed(seed)
    rtol = checked_number("rtol", rtol, _FINEST_RTOL, 1)
    budget = checked_number("budget", budget, _LEAST_BUDGET)
    moments = None if times is None else np.atleast_1d(checked_times(times)).ravel()
    if isinstance(model, Layout):
        if (small := whole_graph(model, SMALL)) is None:
            return _by_components(model, seed, rtol, budget, moments)
        model = small.model()
    with progress("Simulating") as report:
        laboratory = Laboratory(model, seed, rtol, budget, partial(spread, executor), report)
        run, failures = laboratory.long_run(), laboratory.lifetime()
        table = (
            None
            if moments is None or not moments.size
            else simulated_transient(laboratory, moments)
        )
    notes: list[str] = []
    found = estimates.measure_estimates(model, run, estimates.mtsf_estimate(failures, notes), notes)
    error, precise = estimates.relative_error(model, found), run.precise and failures.precise
    _note_shortfall(notes, precise, budget, rtol)
    values = {name: float(estimate.value) for name, estimate in found.items()}
    ends = {name: (float(e.low), float(e.high)) for name, e in found.items()}
    summary = Summary(values, np.zeros(0), np.zeros(0), SIMULATION, float(error), ends, notes)
    summary = _with_questions(model, summary, laboratory, budget)
    return Simulation(
        measures=summary.measures,
        intervals=summary.intervals or {},
        state_probabilities=dict(
            zip(model.blueprint.states, run.share.mean(axis=1).tolist(), strict=True)
        ),
        error=summary.error,
        stopped="precision" if precise else "budget",
        events=laboratory.events,
        seed=seed,
        notes=tuple(notes),
        transient=table and replace(table, time_unit=model.blueprint.time_unit),
        time_unit=model.blueprint.time_unit,
        sampling="rare-event" if run.weighted or failures.weighted else "plain",
    )


def _with_questions(
    subject: Model | Layout, summary: Summary, laboratory: Any, budget: float
) -> Summary:
    """Measures at a time are simulated too, by the laboratory of a graph or of a system."""
    model = outline_of(subject)
    if not asked_by(model.blueprint):
        return summary
    from mrt.analysis.questions.answers import Oracle, answers
    from mrt.analysis.questions.completion import with_answers
    from mrt.analysis.questions.graphs import SampledGraph
    from mrt.analysis.questions.systems import SampledSystem

    sample = partial(SampledSystem if isinstance(subject, Layout) else SampledGraph, laboratory)
    oracle = Oracle(
        subject,
        laboratory.rtol,
        None,
        sample,
        nullcontext,
        laboratory.seed,
        budget * _SECONDS_PER_EVENT / 4,
    )
    return with_answers(model, summary, answers(oracle))


def _note_shortfall(notes: list[str], precise: bool, budget: float, rtol: float) -> None:
    if not precise:
        notes.insert(
            0, f"stopped by the budget of {budget:,.0f} events, short of a precision of {rtol:g}"
        )
        warn_of_accuracy("; ".join(notes))


def _by_components(
    layout: Layout, seed: int, rtol: float, budget: float, times: Floats | None
) -> Simulation:
    """A system that is too large for its state graph follows its own rules."""
    from mrt.analysis.systems.found import Found, Sampling
    from mrt.analysis.systems.life import SimulatedLife
    from mrt.analysis.systems.rates import sampled_rates, simulated_table
    from mrt.analysis.systems.solver import summary_of

    laboratory = Sampling(seed, rtol, budget * _SECONDS_PER_EVENT / 2).laboratory(layout)
    life, table = SimulatedLife(laboratory), None
    with progress("Simulating") as laboratory.report:
        rates = sampled_rates(laboratory)
    summary = summary_of(layout, rtol, Found(rates, SIMULATION), life.mtsf._replace(notes=()))
    notes, precise = list(laboratory.notes), laboratory.precise
    summary = _with_questions(layout, summary, laboratory, budget)
    if times is not None and times.size:
        table = joined(life.table(times), simulated_table(laboratory, times))
    _note_shortfall(notes, precise, budget, rtol)
    return Simulation(
        measures=summary.measures,
        intervals=summary.intervals or {},
        state_probabilities={},
        error=summary.error,
        stopped="precision" if precise else "budget",
        events=laboratory.events,
        seed=seed,
        notes=tuple(notes),
        transient=table and replace(table, time_unit=layout.outline.blueprint.time_unit),
        time_unit=layout.outline.blueprint.time_unit,
        sampling="rare-event" if laboratory.weighted else "plain",
    )
