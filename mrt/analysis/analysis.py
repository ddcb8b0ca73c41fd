"""`analyze` and its result."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.notices import warn_of_accuracy, warn_of_model
from mrt._support.problems import suggest
from mrt.analysis.arguments import checked_number, checked_times, shaped_like
from mrt.analysis.display import has_few_digits, measures_html, measures_text
from mrt.analysis.embedded import Embedding
from mrt.analysis.long_run import DEFAULT_RTOL, Solver, summarise
from mrt.analysis.transient import Transient, titled, total_title
from mrt.errors import AnalysisError
from mrt.io.sources import ModelLike, as_source
from mrt.laws.formulas import canonical_name
from mrt.model.bound import Model
from mrt.model.measures import total_names
from mrt.model.regeneration import Ages
from mrt.model.schema import Graph, State
from mrt.model.standard import TOTAL_NAMES

if TYPE_CHECKING:
    from mrt.analysis.over_time import OverTime


def analyze(G: ModelLike, rtol: float | None = None) -> "Analysis":
    """Solve a model for its long-run measures and MTSF.

    Exact routes work to about 1e-10 whatever `rtol` is. Phase expansion refines until its
    estimated relative error is below `rtol` (1e-6 by default). A result that misses `rtol`, or
    had to be simulated, comes with an `AccuracyWarning`, repeated in its `notes`.
    """
    result = Analysis(as_source(G).model(), rtol)
    for note in result.notes:
        warn_of_accuracy(note)
    return result


def regenerative_states(G: ModelLike) -> set[State]:
    """The states that are always entered with every non-exponential or general clock new."""
    return Ages(as_source(G).model()).regenerative_states


class Workings:
    """What mrt's own tables and plots need of an analysis, beyond its public members."""

    def __init__(self, model: Model, rtol: float) -> None:
        self.model, self.solver, self.ages = model, Solver(model, rtol), Ages(model)
        self.summary = summarise(self.solver)

    def shares(self) -> tuple[Floats, Floats]:
        """Each state's probability, and its absolute error."""
        share, whole = self.summary.share, self.solver.long_run
        doubt = share * min(self.summary.error, 0.3)
        if whole is not None and whole.rougher:
            doubt = np.maximum(doubt, whole.doubt(lambda found: found.share[:-1, 0]))
        return share, doubt


def workings(result: "Analysis") -> Workings:
    return result._workings


class Analysis:
    """The result of `analyze`. Costly parts are computed when first asked for.

    Attributes:
        measures: `mtsf`, `availability`, `unavailability`, `failure_frequency`, `mean_up_time`,
            `mean_down_time`, each reward's long-run rate, and the model's own. NaN marks one
            that is undefined, such as the mean down time of a system that never fails.
        method: the route that solved the model.
        error: the estimated relative error of the standard measures and the rewards.
        intervals: 95% intervals by measure if the method is simulation; otherwise None.
        notes: anything that qualifies the result.
    """

    def __init__(self, model: Model, rtol: float | None = None) -> None:
        rtol = DEFAULT_RTOL if rtol is None else checked_number("rtol", rtol, 0, 1)
        self._workings = found = Workings(model, rtol)
        self._model, self._solver, self._summary = model, found.solver, found.summary
        self._embedding, summary = Embedding(found.solver, found.ages), found.summary
        self.measures: Mapping[str, float] = dict(summary.measures)
        self.method, self.error = summary.method, summary.error
        self.intervals, self.notes = summary.intervals, tuple(summary.notes)

    @property
    def mtsf(self) -> float:
        """Mean time to system failure: to the first entry into a down state."""
        return self._summary.measures["mtsf"]

    @property
    def availability(self) -> float:
        """The long-run share of time in up states."""
        return self._summary.measures["availability"]

    @property
    def unavailability(self) -> float:
        """The long-run share of time in down states, accurate however small."""
        return self._summary.measures["unavailability"]

    @cached_property
    def state_probabilities(self) -> dict[State, float]:
        """The long-run share of time in each state."""
        blueprint, (share, doubt) = self._model.blueprint, self._workings.shares()
        fitted = self._solver.long_run and self._solver.long_run.rougher
        if fitted and not self.notes and (lost := has_few_digits(share, doubt).nonzero()[0]).size:
            warn_of_accuracy(
                f"the probability of {blueprint.state_name(lost[0])} is too small for the fitted "
                f"laws: it is {share[lost[0]]:.1g}, give or take {doubt[lost[0]]:.1g}"
            )
        return dict(zip(blueprint.states, share.tolist(), strict=True))

    @cached_property
    def regenerative_states(self) -> set[State]:
        """The states that are always entered with every clock new."""
        return self._workings.ages.regenerative_states

    @property
    def embedded_chain(self) -> Graph:
        """A DiGraph over the regeneration points.

        An edge has `prob`; `via`, the states that may be passed on the way; and `routes`, which
        splits `prob` by the states passed, as papers do with superscripts.
        """
        return self._embedding.chain

    @property
    def embedded_stationary(self) -> dict[State, float]:
        """The embedded chain's stationary distribution."""
        return self._embedding.stationary

    @cached_property
    def mean_sojourn(self) -> dict[State, float]:
        """The mean time in each state until its next transition."""
        return self._embedding.mean_sojourn(self._summary.share, self._summary.frequency)

    @cached_property
    def mean_cycle(self) -> dict[State, float]:
        """The mean time from each regeneration point to the next."""
        states = self._model.blueprint.states
        return {states[point]: cycle.mean for point, cycle in self._embedding.cycles.items()}

    @cached_property
    def _over_time(self) -> "OverTime":
        from mrt.analysis.over_time import OverTime

        return OverTime(self._solver)

    def reliability(self, t: Any) -> Any:
        """The chance of no failure up to and including `t`: a float, or an array for an array."""
        times = checked_times(t)
        return shaped_like(times, self._over_time.reliability(times.ravel()))

    def point_availability(self, t: Any) -> Any:
        """The chance of being up at `t`."""
        times = checked_times(t)
        return shaped_like(times, self._over_time.availability(times.ravel()))

    def state_probabilities_at(self, t: Any) -> dict[State, Any]:
        """The chance of each state at `t`."""
        times = checked_times(t)
        columns = self._over_time.presence(times.ravel()).T
        states = self._model.blueprint.states
        return {s: shaped_like(times, column) for s, column in zip(states, columns, strict=True)}

    def cumulative(self, name: str, t: Any) -> Any:
        """The expected total over (0, t] of `uptime`, `downtime`, `failures`, a reward, profit.

        The names are those of the columns of `transient`, here and in `discounted`.
        """
        times = checked_times(t)
        return shaped_like(times, self._over_time.total(self._total_name(name), times.ravel()))

    def transient(self, times: Any) -> Transient:
        """All measures over time in one table, with its method and error."""
        moments = np.atleast_1d(checked_times(times)).ravel()
        if not moments.size:
            raise AnalysisError("times is empty; give at least one")
        return self._over_time.table(moments)

    def discounted(self, name: str, rate: float) -> float:
        """The expected total over all time, when an amount at `t` is worth `exp(-rate * t)`."""
        return self._over_time.discounted(self._total_name(name), checked_number("rate", rate, 0))

    @cached_property
    def time_to_failure_variance(self) -> float:
        """The variance of the time to the first failure; infinite if MTSF is."""
        return self._over_time.variance(self.mtsf)

    def time_to_failure_quantile(self, p: float) -> float:
        """The time by which the first failure has come with chance `p`."""
        return self._over_time.quantile(checked_number("p", p, 0, 1), self.mtsf)

    @cached_property
    def first_failure(self) -> dict[State, float]:
        """For each down state, the chance that it is the first one entered."""
        blueprint, chances = self._model.blueprint, self._over_time.first_failure()
        return {
            blueprint.states[state]: float(chances[state])
            for state in np.flatnonzero(~blueprint.up)
        }

    def _total_name(self, name: str) -> str:
        """The measure whose total is the column `name` of `transient`."""
        blueprint, name = self._model.blueprint, canonical_name(str(name))
        totals = total_names(blueprint)
        columns = titled({total: total for total in totals})
        if name in totals and name not in TOTAL_NAMES and columns.get(name) != name:
            standard = f"the total of {columns[name]}" if name in columns else "a standard column"
            warn_of_model(
                f"over time, {name!r} names {standard}; for the total of the model's own {name}, "
                f"write {total_title(name, totals)!r}"
            )
        if name in columns or name in totals:
            return columns.get(name, name)
        if name in blueprint.measure_names:
            raise AnalysisError(
                f"{name!r} does not add up over time; choose from {', '.join(columns)}"
            )
        raise AnalysisError(f"unknown total {name!r}; {suggest(name, columns)}")

    def __repr__(self) -> str:
        return measures_text(self.measures, self.intervals, self.method, self.error, self.notes)

    def _repr_html_(self) -> str:
        return measures_html(self.measures, self.intervals, self.method, self.error, self.notes)
