"""`analyze` and its result."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mrt._support.arrays import Floats
from mrt._support.notices import warn_of_accuracy, warn_of_model
from mrt._support.problems import suggest
from mrt.analysis.arguments import checked_number, checked_times, shaped_like, some_times
from mrt.analysis.display import has_few_digits, measures_html, measures_text
from mrt.analysis.embedded import Embedding
from mrt.analysis.long_run import CURVE_SECONDS, DEFAULT_RTOL, Solver, summarise
from mrt.analysis.transient import Transient, titled, total_title
from mrt.errors import AnalysisError
from mrt.io.sources import ModelLike, as_source
from mrt.laws.formulas import canonical_name
from mrt.model.blueprint import Blueprint
from mrt.model.bound import Model
from mrt.model.measures import total_names
from mrt.model.questions import asked_by, needing
from mrt.model.regeneration import Ages
from mrt.model.schema import Graph, State
from mrt.model.standard import TOTAL_NAMES
from mrt.solvers.methods import SIMULATION
from mrt.systems.layout import Layout

if TYPE_CHECKING:
    from mrt.analysis.distribution import Distribution
    from mrt.analysis.exceedance import Total
    from mrt.analysis.over_time import OverTime


def analyze(G: ModelLike, rtol: float | None = None) -> "Analysis":
    """Solve a model for its long-run measures and MTSF.

    Exact routes work to about 1e-10 whatever `rtol` is. Others refine until their estimated
    relative error is below it.

    Parameters
    ----------
    G : graph, str or path
        The model: a graph, a system, a catalog name, a file, or a function that builds one.
    rtol : float, optional
        The relative accuracy to aim for; 1e-6 by default.

    Returns
    -------
    Analysis
        The measures with their method and error, and everything over time on request.

    Raises
    ------
    ModelError
        If the model is not valid. It lists every fault.
    AnalysisError
        If the measures do not exist, as with an infinite mean that nothing cuts short.

    Warns
    -----
    AccuracyWarning
        If the result misses `rtol` or had to be simulated. `notes` repeats it.

    Examples
    --------
    >>> import mrt
    >>> result = mrt.analyze("cold-standby")
    >>> round(result.mtsf, 2), result.method
    (2162.82, 'subordinated chain')
    """
    result = analysis_of(as_source(G).solvable()[1], rtol)
    for note in result.notes:
        warn_of_accuracy(note)
    return result


def analysis_of(model: Model | Layout, rtol: float | None) -> "Analysis":
    if isinstance(model, Layout):
        from mrt.analysis.systems.analysis import SystemAnalysis

        return SystemAnalysis(model, rtol)
    return Analysis(model, rtol)


def checked_rtol(rtol: float | None) -> float:
    return DEFAULT_RTOL if rtol is None else checked_number("rtol", rtol, 0, 1)


def regenerative_states(G: ModelLike) -> set[State]:
    """The states that are always entered with every non-exponential or general clock new.

    Parameters
    ----------
    G : graph, str or path
        The model: a graph, a catalog name, a file, or a function that builds a graph.

    Returns
    -------
    set
        Found from the structure alone, without solving anything.

    Raises
    ------
    ModelError
        If the model is not valid. It lists every fault.

    Examples
    --------
    >>> import mrt
    >>> sorted(mrt.regenerative_states("series-standby"))
    ['S0', 'S1', 'S2']
    """
    return Ages(as_source(G).model()).regenerative_states


class Workings:
    """What mrt's own tables and plots need of an analysis, beyond its public members."""

    def __init__(self, solver: Solver) -> None:
        self.model, self.solver, self.ages = solver.model, solver, Ages(solver.model)
        self.summary, self.embedding = summarise(solver), Embedding(solver, self.ages)

    def shares(self) -> tuple[Floats, Floats]:
        """Each state's probability, and its absolute error."""
        share, whole = self.summary.share, self.solver.long_run
        doubt = share * min(self.summary.error, 0.3)
        if whole is not None and whole.rougher:
            doubt = np.maximum(doubt, whole.doubt(lambda found: found.share[:, 0]))
        return share, doubt


def workings(result: "Analysis") -> Workings:
    return result._workings


def shown(result: "Analysis") -> tuple[Mapping[str, float], tuple[str, ...]]:
    """The measures that cost little to show, and the notes that go with them."""
    return result._shown()


def half_table(result: "Analysis", times: Floats, life: bool) -> Transient:
    """R(t) or else the other columns of `transient`, without the work for both."""
    return result._half_table(times, life)


def curve_names(result: "Analysis") -> list[str]:
    """The columns of `transient`."""
    return ["reliability", "availability", *titled(dict.fromkeys(result._total_names()))]


def total_name(blueprint: Blueprint, name: str) -> str:
    """The measure whose total is the column `name` of `transient`."""
    name, totals = canonical_name(str(name)), total_names(blueprint)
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
        raise AnalysisError(f"{name!r} does not add up over time; choose from {', '.join(columns)}")
    raise AnalysisError(f"unknown total {name!r}; {suggest(name, columns)}")


class Analysis:
    """The result of `analyze`. Costly parts are computed when first asked for.

    It may be pickled, and used from several threads. For a system of components MTSF is such a
    part, and `method`, `error`, `intervals` and `notes` are of the measures found so far.

    Attributes
    ----------
    measures : mapping of str to float
        `mtsf`, `availability`, `unavailability`, `failure_frequency`, `mean_up_time`,
        `mean_down_time`, the long-run rate of each reward, and the model's own. NaN marks
        one that is undefined, such as the mean down time of a system that never fails.
    method : str
        The route that solved the model.
    error : float
        The estimated relative error of the standard measures and the rewards.
    intervals : mapping of str to (float, float), or None
        95% intervals by measure, if the method is simulation.
    notes : tuple of str
        Anything that qualifies the result.
    time_unit : str or None
        The model's, if it has one.

    Examples
    --------
    >>> import mrt
    >>> result = mrt.analyze("cold-standby")
    >>> round(result.measures["mean_down_time"], 3)
    3.141
    """

    def __init__(self, model: Model, rtol: float | None = None) -> None:
        self._lock = threading.RLock()
        self._over_time: OverTime | None = None
        self._workings = Workings(Solver(model, checked_rtol(rtol)))
        summary = self._workings.summary
        if asked_by(model.blueprint):
            from mrt.analysis.questions.answers import answers, graph_oracle
            from mrt.analysis.questions.completion import with_answers

            summary = with_answers(model, summary, answers(graph_oracle(self._workings.solver)))
        self._timed, self.time_unit = summary.methods, model.blueprint.time_unit
        self.measures: Mapping[str, float] = dict(summary.measures)
        self.method, self.error = summary.method, summary.error
        self.intervals, self.notes = summary.intervals, tuple(summary.notes)

    @property
    def methods(self) -> Mapping[str, str]:
        """For each measure, the route that found it."""
        solver = self._workings.solver
        life = solver.to_failure if solver.failure_matters else solver.long_run
        usual, own = (found.method if found else SIMULATION for found in (solver.long_run, life))
        both = dict.fromkeys(
            needing(solver.model.blueprint, ["mtsf"]), self._workings.summary.method
        )
        return dict.fromkeys(self.measures, usual) | both | {"mtsf": own} | self._timed

    @property
    def mtsf(self) -> float:
        """Mean time to system failure: to the first entry into a down state."""
        return self.measures["mtsf"]

    @property
    def availability(self) -> float:
        """The long-run share of time in up states."""
        return self.measures["availability"]

    @property
    def unavailability(self) -> float:
        """The long-run share of time in down states, accurate however small."""
        return self.measures["unavailability"]

    @cached_property
    def state_probabilities(self) -> dict[State, float]:
        """The long-run share of time in each state."""
        blueprint, (share, doubt) = self._workings.model.blueprint, self._workings.shares()
        whole = self._workings.solver.long_run
        if whole and whole.shared_out:
            if (
                error := whole.error_of(self._workings.solver.state_sizes)
            ) > self._workings.solver.rtol:
                warn_of_accuracy(
                    "states that differ only in which like unit is where were solved as one, so "
                    f"their own probabilities have an estimated error of {error:.1g}; the measures "
                    "do not"
                )
        elif (
            whole
            and whole.rougher
            and not self.notes
            and (lost := has_few_digits(share, doubt).nonzero()[0]).size
        ):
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
        return self._workings.embedding.chain

    @property
    def embedded_stationary(self) -> dict[State, float]:
        """The embedded chain's stationary distribution."""
        return self._workings.embedding.stationary

    @cached_property
    def mean_sojourn(self) -> dict[State, float]:
        """The mean time in each state until its next transition."""
        return self._workings.embedding.mean_sojourn(
            self._workings.summary.share, self._workings.summary.frequency
        )

    @cached_property
    def mean_cycle(self) -> dict[State, float]:
        """The mean time from each regeneration point to the next."""
        states = self._workings.model.blueprint.states
        return {
            states[point]: cycle.mean for point, cycle in self._workings.embedding.cycles.items()
        }

    @contextmanager
    def _curves(self) -> Iterator["OverTime"]:
        """For one thread at a time. Curves whose work is interrupted are dropped."""
        from mrt.analysis.over_time import OverTime

        with self._lock, self._workings.solver.allowance(CURVE_SECONDS):
            curves, self._over_time = self._over_time or OverTime(self._workings.solver), None
            yield curves
            self._over_time = curves

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None, "_over_time": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    def reliability(self, t: ArrayLike) -> Any:
        """R(t), the chance of no failure up to and including `t`.

        Parameters
        ----------
        t : float or array_like
            Times from 0 on. A transition at `t` itself counts.

        Returns
        -------
        float or ndarray
            In the shape of `t`.

        Raises
        ------
        AnalysisError
            If a time is negative or not finite.

        Warns
        -----
        AccuracyWarning
            If a value is below the accuracy of the curve, or had to be simulated.

        Examples
        --------
        >>> import mrt
        >>> result = mrt.analyze("cold-standby")
        >>> result.reliability([0, 1000]).round(3)
        array([1.  , 0.63])
        """
        times = checked_times(t)
        with self._curves() as curves:
            return shaped_like(times, curves.reliability(times.ravel()))

    def point_availability(self, t: ArrayLike) -> Any:
        """A(t), the chance of being up at `t`.

        Parameters
        ----------
        t : float or array_like
            Times from 0 on. A transition at `t` itself counts.

        Returns
        -------
        float or ndarray
            In the shape of `t`.

        Raises
        ------
        AnalysisError
            If a time is negative or not finite.

        Examples
        --------
        >>> import mrt
        >>> result = mrt.analyze("cold-standby")
        >>> round(result.point_availability(1000), 5)
        0.99848
        """
        times = checked_times(t)
        with self._curves() as curves:
            return shaped_like(times, curves.availability(times.ravel()))

    def state_probabilities_at(self, t: ArrayLike) -> dict[State, Any]:
        """The chance of each state at `t`.

        Parameters
        ----------
        t : float or array_like
            Times from 0 on. A transition at `t` itself counts.

        Returns
        -------
        dict
            By state, a float or an array in the shape of `t`.

        Raises
        ------
        AnalysisError
            If a time is negative or not finite.

        Examples
        --------
        >>> import mrt
        >>> result = mrt.analyze("cold-standby")
        >>> round(sum(result.state_probabilities_at(10).values()), 6)
        1.0
        """
        times = checked_times(t)
        with self._curves() as curves:
            columns = curves.presence(times.ravel()).T
        states = self._workings.model.blueprint.states
        return {s: shaped_like(times, column) for s, column in zip(states, columns, strict=True)}

    def cumulative(self, name: str, t: ArrayLike) -> Any:
        """The expected total over (0, t].

        Parameters
        ----------
        name : str
            `uptime`, `downtime`, `failures`, a reward, or a measure such as profit that adds up
            over time. These are the columns of `transient`.
        t : float or array_like
            Times from 0 on. A transition at `t` itself counts.

        Returns
        -------
        float or ndarray
            In the shape of `t`.

        Raises
        ------
        AnalysisError
            If the name has no total, or a time is not valid.

        Examples
        --------
        >>> import mrt
        >>> result = mrt.analyze("cold-standby")
        >>> round(result.cumulative("downtime", 1000), 2)
        1.51
        """
        times = checked_times(t)
        with self._curves() as curves:
            return shaped_like(times, curves.total(self._total_name(name), times.ravel()))

    def exceeds(self, name: str, amount: ArrayLike, t: float) -> Any:
        """The chance that the total over (0, t] is above an amount, and not merely equal to it.

        Parameters
        ----------
        name : str
            As for `cumulative`.
        amount : float or array_like
            The limits.
        t : float
            The length of the period.

        Returns
        -------
        float or ndarray
            In the shape of `amount`.

        Raises
        ------
        AnalysisError
            If the name has no total, or an amount or the time is not valid.

        Warns
        -----
        AccuracyWarning
            If a chance is inaccurate, or had to be simulated.

        Examples
        --------
        >>> import mrt
        >>> mrt.analyze("series-standby").exceeds("downtime", [50, 100], 8760).round(3)
        array([0.689, 0.149])
        """
        return self._total(name, t).exceeds(amount)

    def total_quantile(self, name: str, p: ArrayLike, t: float) -> Any:
        """The least amount that the total over (0, t] stays within with the chance `p`.

        Parameters
        ----------
        name : str
            As for `cumulative`.
        p : float or array_like
            Between 0 and 1.
        t : float
            The length of the period.

        Returns
        -------
        float or ndarray
            In the shape of `p`.

        Raises
        ------
        AnalysisError
            If the name has no total, or `p` or the time is not valid.

        Warns
        -----
        AccuracyWarning
            If a quantile is inaccurate, or had to be simulated.

        Examples
        --------
        >>> import mrt
        >>> mrt.analyze("series-standby").total_quantile("failures", 0.95, 8760)
        16.0
        """
        return self._total(name, t).quantile(p)

    def distribution(self, name: str, t: float, limits: ArrayLike = ()) -> "Distribution":
        """The law of the total over (0, t], with its method and errors, for a table or `plot`.

        Parameters
        ----------
        name : str
            As for `cumulative`.
        t : float
            The length of the period.
        limits : array_like, optional
            Amounts whose chances of being exceeded are wanted.

        Returns
        -------
        Distribution
            Those chances, the mean, the usual quantiles and a curve.

        Raises
        ------
        AnalysisError
            If the name has no total, or a limit or the time is not valid.

        Examples
        --------
        >>> import mrt
        >>> mrt.analyze("series-standby").distribution("downtime", 8760).method
        'transform inversion'
        """
        from mrt.analysis.distribution import distribution_of

        return distribution_of(self, self._total(name, t), limits)

    def _total(self, name: str, t: float) -> "Total":
        from mrt.analysis.exceedance import Total

        return Total(self._workings.model, self._total_name(name), t, self._workings.solver.rtol)

    def transient(self, times: ArrayLike) -> Transient:
        """All measures over time in one table, with its method and errors.

        Parameters
        ----------
        times : array_like
            At least one time from 0 on, in any order.

        Returns
        -------
        Transient
            A row for each time.

        Raises
        ------
        AnalysisError
            If a time is negative or not finite.

        Examples
        --------
        >>> import mrt
        >>> result = mrt.analyze("cold-standby")
        >>> result.transient([100, 1000])["reliability"].round(2)
        array([0.96, 0.63])
        """
        moments = some_times(times)
        with self._curves() as curves:
            return replace(curves.table(moments), time_unit=self.time_unit)

    def discounted(self, name: str, rate: float) -> float:
        """The expected total over all time, when an amount at `t` is worth ``exp(-rate * t)``.

        Parameters
        ----------
        name : str
            `uptime`, `downtime`, `failures`, a reward, or a measure such as profit that adds up
            over time. These are the columns of `transient`.
        rate : float
            The continuous discount rate, above 0.

        Returns
        -------
        float
            The present value.

        Raises
        ------
        AnalysisError
            If the name has no total, or the rate is not above 0.

        Examples
        --------
        >>> import mrt
        >>> result = mrt.analyze("cold-standby")
        >>> round(result.discounted("uptime", 0.01), 1)
        99.9
        """
        with self._curves() as curves:
            return curves.discounted(self._total_name(name), checked_number("rate", rate, 0))

    @cached_property
    def time_to_failure_variance(self) -> float:
        """The variance of the time to the first failure; infinite if MTSF is."""
        with self._curves() as curves:
            return curves.first_failure.variance(self.mtsf)

    def time_to_failure_quantile(self, p: float) -> float:
        """The time by which the first failure has come with the chance `p`.

        Parameters
        ----------
        p : float
            Between 0 and 1.

        Returns
        -------
        float
            Infinite if failure is less likely than that, however long one waits.

        Raises
        ------
        AnalysisError
            If `p` is out of range.

        Examples
        --------
        >>> import mrt
        >>> result = mrt.analyze("cold-standby")
        >>> round(result.time_to_failure_quantile(0.5))
        1500
        """
        with self._curves() as curves:
            return curves.first_failure.quantile(checked_number("p", p, 0, 1), self.mtsf)

    @cached_property
    def first_failure(self) -> dict[State, float]:
        """For each down state, the chance that it is the first one entered."""
        with self._curves() as curves:
            blueprint, chances = self._workings.model.blueprint, curves.first_failure.states()
        return {
            blueprint.states[state]: float(chances[state])
            for state in np.flatnonzero(~blueprint.up)
        }

    def _total_name(self, name: str) -> str:
        return total_name(self._workings.model.blueprint, name)

    def _half_table(self, times: Floats, life: bool) -> Transient:
        with self._curves() as curves:
            return curves.table(times, life)

    def _total_names(self) -> list[str]:
        return total_names(self._workings.model.blueprint)

    def _shown(self) -> tuple[Mapping[str, float], tuple[str, ...]]:
        return self.measures, self.notes

    def __repr__(self) -> str:
        measures, notes = self._shown()
        return measures_text(self, measures, self.method, notes, self.methods)

    def _repr_html_(self) -> str:
        measures, notes = self._shown()
        return measures_html(self, measures, self.method, notes, self.methods)
