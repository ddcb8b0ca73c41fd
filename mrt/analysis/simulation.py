"""`simulate` and its result."""

import numbers
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from mrt._support.notices import warn_of_accuracy
from mrt._support.problems import brief
from mrt.analysis.arguments import checked_number, checked_times
from mrt.analysis.asking import Backends
from mrt.analysis.backends.sampling import Sampling
from mrt.analysis.backends.simulated import Simulated
from mrt.analysis.display import measures_html, measures_text, method_text
from mrt.analysis.measures import Found
from mrt.analysis.questions import LONG_RUN, MTSF
from mrt.analysis.summary import RARE_EVENTS
from mrt.analysis.transient import Transient, table_over_time
from mrt.errors import AnalysisError
from mrt.io.sources import ModelLike, as_source
from mrt.io.workers import spread
from mrt.model.schema import State
from mrt.solvers.methods import SIMULATION
from mrt.systems.layout import Layout
from mrt.systems.unfolding import SMALL, whole_graph

# A drawn seed is short enough to copy from the screen.
_SEEDS = 2**32
# A finer precision is lost in the rounding of long sums.
_FINEST_RTOL = 1e-12
# A smaller budget cannot carry the first histories past their warm-up.
_LEAST_BUDGET = 1e4


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The result of `simulate`.

    Attributes
    ----------
    measures : mapping of str to float
        Each estimate. A measure of which nothing was seen is NaN or 0, with an interval that bounds
        it and a line in `notes`. MTSF is NaN too if cut-off runs give it only a lower bound.
    intervals : mapping of str to (float, float)
        At 95%. They are widened, or left open, for what was seen too seldom and for a start that
        was not forgotten; `stopped` is then "budget".
    state_probabilities : mapping
        The long-run share of time in each state; empty for a system too large to list them.
    error : float
        The widest relative half-width among MTSF and the rates.
    stopped : {"precision", "budget"}
        Why the run ended.
    events : int
        How many were simulated. Other work counts as the events that it costs.
    seed : int
        Give it to `simulate`, with the same other arguments, to repeat the run.
    notes : tuple of str
        Anything that qualifies the estimates.
    transient : Transient or None
        The measures over time, if times were given.
    method : str
        Says that the values were simulated.
    sampling : {"plain", "rare-event"}
        The second if the long run, MTSF or both came from weighted copies of histories.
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
    if isinstance(model, Layout) and (small := whole_graph(model, SMALL)):
        model = small.model()
    workers = partial(spread, executor) if executor is not None else None
    simulator = Simulated(model, Sampling(seed, rtol, events=budget / 2, spread=workers))
    backends = Backends(model, rtol, [simulator])
    rates, life = (
        None if q.kind in backends.unanswered else backends.ask(q) for q in (LONG_RUN, MTSF)
    )
    found, precise = Found(rates, life), simulator.precise
    found.add_timed(backends, None)
    summary, blueprint = found.summary(backends.model, rtol), backends.model.blueprint
    table = table_over_time(backends, moments)[0] if moments is not None and moments.size else None
    notes = [note for note in summary.notes if not note.startswith(RARE_EVENTS)]
    if not summary.measures and table is None:
        raise AnalysisError(backends.unanswered[LONG_RUN.kind])
    notes += list(backends.unanswered.values())[:1]
    if not precise:
        stop = f"stopped by the budget of {budget:,.0f} events, short of a precision of {rtol:g}"
        warn_of_accuracy("; ".join(notes := [stop, *notes]))
    shares = (
        zip(blueprint.states, rates.occupation[0].tolist(), strict=True)
        if rates and rates.occupation
        else ()
    )
    return Simulation(
        measures=summary.measures,
        intervals=summary.intervals or {},
        state_probabilities=dict(shares),
        error=summary.error,
        stopped="precision" if precise else "budget",
        events=simulator.events,
        seed=seed,
        notes=tuple(notes),
        transient=table,
        time_unit=blueprint.time_unit,
        sampling="rare-event" if any(x and x.weighted for x in (rates, life)) else "plain",
    )
