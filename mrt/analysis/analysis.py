"""`analyze` and its result."""

import math
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mrt._support.arrays import Floats
from mrt._support.notices import warn_of_accuracy, warn_of_model
from mrt._support.problems import brief, suggest
from mrt.analysis.arguments import (
    checked_amounts,
    checked_number,
    checked_period,
    checked_times,
    shaped_like,
    some_times,
)
from mrt.analysis.asking import Backends, backends_of
from mrt.analysis.backends.sampling import Sampling
from mrt.analysis.backends.simulated import Simulated
from mrt.analysis.display import has_few_digits, measures_html, measures_text
from mrt.analysis.long_run import DEFAULT_RTOL
from mrt.analysis.measures import Found, answerable
from mrt.analysis.questions import VALUE, Answer, Question
from mrt.analysis.states import States
from mrt.analysis.summary import Summary
from mrt.analysis.transient import Transient, table_over_time, titled, total_title
from mrt.errors import AnalysisError, MrtError
from mrt.io.sources import ModelLike, as_source
from mrt.laws.formulas import canonical_name
from mrt.model.blueprint import Blueprint
from mrt.model.bound import Model
from mrt.model.measures import total_names
from mrt.model.questions import needing
from mrt.model.regeneration import Ages
from mrt.model.schema import Graph, State, as_names
from mrt.model.standard import TOTAL_NAMES
from mrt.systems.layout import Layout, outline_of

if TYPE_CHECKING:
    from mrt.analysis.distribution import Distribution

# The attributes of an analysis that hold work in progress, and can be made again.
_WORK = ("_backends", "_states")


def analyze(
    G: ModelLike, rtol: float | None = None, *, measures: str | Iterable[str] | None = None
) -> "Analysis":
    """Solve a model for its long-run measures and MTSF.

    Exact routes work to about 1e-10 whatever `rtol` is. Others refine until their estimated
    relative error is below it.

    Parameters
    ----------
    G : graph, str or path
        The model: a graph, a system, a catalog name, a file, or a function that builds one.
    rtol : float, optional
        The relative accuracy to aim for; 1e-6 by default.
    measures : str or list of str, optional
        Those to find at once, by name or as formulas. Any other is found when it is read. By
        default all, except for a system's MTSF if that would take a while.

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
    names = None if measures is None else [canonical_name(str(name)) for name in as_names(measures)]
    result = Analysis(as_source(G).asking(names or ()).solvable()[1], rtol, names)
    for note in summary_so_far(result).notes:
        warn_of_accuracy(note)
    return result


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


def states_of(result: "Analysis") -> States:
    """What mrt's own tables and plots need to know of each state."""
    return result._states


def subject_of(result: "Analysis") -> Model | Layout:
    return result._subject


def with_sampling(result: "Analysis", sampling: Sampling) -> "Analysis":
    """A copy that simulates in this way whatever it cannot solve."""
    other = copy(result)
    with result._asking() as backends:
        order = [*backends.order[:-1], Simulated(result._subject, sampling)]
        other._backends = replace(backends, order=order)
    return other


def summary_so_far(result: "Analysis") -> Summary:
    return result._summary


def shown(result: "Analysis") -> tuple[Mapping[str, float], tuple[str, ...]]:
    """The measures that cost little to show, and the notes that go with them."""
    return result._shown()


def half_table(result: "Analysis", times: Floats, life: bool) -> Transient:
    """R(t) or else the other columns of `transient`, without the work for both."""
    return result._table(times, life)


def curve_names(result: "Analysis") -> list[str]:
    """The columns of `transient`."""
    return ["reliability", "availability", *titled(dict.fromkeys(total_names(result._blueprint)))]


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


class _LazyMeasures(Mapping[str, float]):
    """Each is found when it is first read."""

    def __init__(self, result: "Analysis") -> None:
        self._result, self._names = result, result._names

    def __getitem__(self, name: str) -> float:
        if name not in self._result._blueprint.measure_names:
            raise KeyError(name)
        return self._result._with([name]).measures[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        known = self._result._summary.measures
        values = (f"{name!r}: {known.get(name, '<found when read>')}" for name in self._names)
        return f"{{{', '.join(values)}}}"


class Analysis:
    """The result of `analyze`. Costly parts are computed when first asked for.

    It may be pickled, and used from several threads. `method`, `error`, `intervals` and `notes`
    are of the measures found so far.

    Attributes
    ----------
    measures : mapping of str to float
        `mtsf`, `availability`, `unavailability`, `failure_frequency`, `mean_up_time`,
        `mean_down_time`, the long-run rate of each reward, and the model's own. NaN marks
        one that is undefined, such as the mean down time of a system that never fails.
    time_unit : str or None
        The model's, if it has one.

    Examples
    --------
    >>> import mrt
    >>> result = mrt.analyze("cold-standby")
    >>> round(result.measures["mean_down_time"], 3)
    3.141
    """

    def __init__(
        self, subject: Model | Layout, rtol: float | None = None, measures: list[str] | None = None
    ) -> None:
        self._subject, self._rtol, self._lock = subject, checked_rtol(rtol), threading.RLock()
        self._blueprint, self._found = outline_of(subject).blueprint, Found()
        self.time_unit, names = self._blueprint.time_unit, self._blueprint.measure_names
        for name in measures or ():
            if name not in names:
                raise AnalysisError(f"unknown measure {name!r}; {suggest(name, names)}")
        self._names = answerable(self._backends)
        if measures is None:
            # Of a system, even the search for a quick way to MTSF waits until it is shown.
            later = needing(self._blueprint, ["mtsf"]) if isinstance(subject, Layout) else []
            measures = [name for name in self._names if name not in later]
        self._find(measures)

    @cached_property
    def _backends(self) -> Backends:
        backends, found = backends_of(self._subject, self._rtol), self._found
        backends.known.update({"long_run": found.rates} if found.rates else {})
        return backends

    @cached_property
    def _states(self) -> States:
        with self._asking() as backends:
            return States(backends.by_state())

    @contextmanager
    def _asking(self) -> Iterator[Backends]:
        """For one thread at a time. Work that is interrupted is dropped."""
        with self._lock:
            try:
                yield self._backends
            except BaseException as error:
                if not isinstance(error, MrtError | Warning):
                    for name in _WORK:
                        vars(self).pop(name, None)
                raise

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in (*_WORK, "_lock")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    def _find(self, measures: list[str]) -> None:
        with self._asking() as backends:
            self._found.add(backends, measures)
            self._summary = self._found.summary(backends.model, self._rtol)

    def _with(self, measures: list[str]) -> Summary:
        """Finds those that are missing, and warns of what is new."""
        if not self._summary.measures.keys() >= set(measures):
            said = self._summary.notes
            self._find(measures)
            for note in self._summary.notes:
                if note not in said:
                    warn_of_accuracy(note)
        return self._summary

    def _ask(self, question: Question, by_state: bool = False) -> Answer:
        with self._asking() as backends:
            return (self._states.backends if by_state else backends).ask(question)

    @property
    def measures(self) -> Mapping[str, float]:
        """By name. One that was not found at once is found when it is read."""
        found = self._summary.measures
        return found if len(found) == len(self._blueprint.measure_names) else _LazyMeasures(self)

    @property
    def method(self) -> str:
        """The route that solved the model."""
        return self._summary.method

    @property
    def methods(self) -> Mapping[str, str]:
        """For each measure that has been found, the route that did."""
        return self._summary.methods

    @property
    def error(self) -> float:
        """The estimated relative error of the standard measures and the rewards."""
        return self._summary.error

    @property
    def intervals(self) -> Mapping[str, tuple[float, float]] | None:
        """95% intervals by measure, if the method is simulation."""
        return self._summary.intervals

    @property
    def notes(self) -> tuple[str, ...]:
        """Anything that qualifies the result."""
        return tuple(self._summary.notes)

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
        self._with(["availability"])
        return self._states.probabilities(warned=bool(self.notes))

    @cached_property
    def regenerative_states(self) -> set[State]:
        """The states that are always entered with every clock new."""
        return self._states.ages.regenerative_states

    @property
    def embedded_chain(self) -> Graph:
        """A DiGraph over the regeneration points.

        An edge has `prob`; `via`, the states that may be passed on the way; and `routes`, which
        splits `prob` by the states passed, as papers do with superscripts.
        """
        return self._states.embedding.chain

    @property
    def embedded_stationary(self) -> dict[State, float]:
        """The embedded chain's stationary distribution."""
        return self._states.embedding.stationary

    @cached_property
    def mean_sojourn(self) -> dict[State, float]:
        """The mean time in each state until its next transition."""
        self._with(["availability"])
        return self._states.embedding.mean_sojourn(*self._states.occupation)

    @cached_property
    def mean_cycle(self) -> dict[State, float]:
        """The mean time from each regeneration point to the next."""
        states, cycles = self._states.model.blueprint.states, self._states.embedding.cycles
        return {states[point]: cycle.mean for point, cycle in cycles.items()}

    def _curve(self, question: Question, t: ArrayLike, column: str, title: str) -> Any:
        """Bare numbers, so one that is lost in its error needs a warning."""
        if not (times := checked_times(t)).size:
            return times
        found = self._ask(question._replace(times=times.ravel()))
        values, errors = _bare(found, f"{title} is", column), found.margins(column)
        # With nothing but fixed delays a curve is a staircase, and its 0 is exact.
        is_smooth = question.kind != "curves" and not all(
            law.has_atoms for law in self._subject.laws
        )
        lost = has_few_digits(values, errors) & ((values != 0) | is_smooth & (times.ravel() > 0))
        for at in np.flatnonzero(lost)[:1] if not found.is_simulated else ():
            _warn_of_few_digits(title, times.flat[at], values[at], errors[at])
        return shaped_like(times, values)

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
        return self._curve(Question("reliability"), t, VALUE, "R(t)")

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
        return self._curve(Question("availability"), t, "availability", "A(t)")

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
        times, states = checked_times(t), self._states.model.blueprint.states
        if not times.size:
            return dict.fromkeys(states, times)
        found = self._ask(Question("presence", times=times.ravel()), by_state=True)
        values, errors = _bare(found, "state probabilities are"), found.margins()
        lost = has_few_digits(values, errors) & (values != 0)
        for at in np.flatnonzero(lost)[:1] if not found.is_simulated else ():
            row, state = divmod(int(at), len(states))
            title = f"the chance of state {states[state]!r}"
            _warn_of_few_digits(title, times.flat[row], values[at], errors[at])
        columns = values.reshape(-1, len(states)).T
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
        name = total_name(self._blueprint, name)
        title = total_title(name, total_names(self._blueprint))
        return self._curve(Question("curves", name), t, title, title)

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
        amounts = checked_amounts(amount)
        return shaped_like(amounts, self._total_law(name, t, "exceeds", amounts=amounts.ravel()))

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
        levels = checked_amounts(p, "a chance")
        if not ((levels > 0) & (levels < 1)).all():
            raise AnalysisError(f"p is {brief(p)}; give a number between 0 and 1")
        return shaped_like(levels, self._total_law(name, t, "quantiles", levels=levels.ravel()))

    def distribution(
        self, name: str, t: float, limits: ArrayLike = (), *, after: float = 0.0
    ) -> "Distribution":
        """The law of the total over a period, with its method and errors, for a table or `plot`.

        Parameters
        ----------
        name : str
            As for `cumulative`.
        t : float
            The length of the period.
        limits : array_like, optional
            Amounts whose chances of being exceeded are wanted.
        after : float, default 0
            When the period begins. Units that start as new have a better first year than usual.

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

        name, amounts = total_name(self._blueprint, name), checked_amounts(limits).ravel()
        with self._asking() as backends:
            return distribution_of(
                backends, name, checked_period(t), amounts, checked_period(after)
            )

    def _total_law(self, name: str, t: float, column: str, **wanted: Any) -> Floats:
        question = Question(
            "total_law", total_name(self._blueprint, name), (checked_period(t),), **wanted
        )
        return _bare(self._ask(question), "the law of the total is", column)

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
        return self._table(some_times(times))

    def _table(self, times: Floats, life: bool | None = None) -> Transient:
        with self._asking() as backends:
            table, notes = table_over_time(backends, times, life)
        for note in notes:
            warn_of_accuracy(note)
        return table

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
        name, rate = total_name(self._blueprint, name), checked_number("rate", rate, 0)
        found = self._ask(Question("total", name, (math.inf,), discount=rate))
        if not found.is_simulated and found.error > max(self._rtol, DEFAULT_RTOL):
            warn_of_accuracy(f"this total has an estimated error of {found.error:.1g}")
        return float(_bare(found, "this total is")[0])

    @cached_property
    def time_to_failure_variance(self) -> float:
        """The variance of the time to the first failure; infinite if MTSF is."""
        return float(_bare(self._ask(Question("life_variance")), "this variance is")[0])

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
        question = Question("life_quantile", levels=(checked_number("p", p, 0, 1),))
        return float(_bare(self._ask(question), "this quantile is")[0])

    @cached_property
    def first_failure(self) -> dict[State, float]:
        """For each down state, the chance that it is the first one entered."""
        chances = _bare(self._ask(Question("first_failure"), by_state=True), "these chances are")
        blueprint = self._states.model.blueprint
        return {blueprint.states[i]: float(chances[i]) for i in np.flatnonzero(~blueprint.up)}

    def _shown(self) -> tuple[Mapping[str, float], tuple[str, ...]]:
        names, of_life = self._names, needing(self._blueprint, ["mtsf"])
        self._with([name for name in names if name not in of_life])
        with self._asking() as backends:
            has_life = self._found.life is not None or backends.mtsf_is_quick()
            absent = tuple(backends.unanswered.values())[:1]
        if has_life or "mtsf" not in names:
            return self._with(names).measures, (*self.notes, *absent)
        ask = "MTSF would take a while; ask for it with --measure mtsf, or as result.mtsf"
        return self._summary.measures, (*self.notes, *absent, ask)

    def __repr__(self) -> str:
        measures, notes = self._shown()
        return measures_text(self, measures, self.method, notes, self.methods)

    def _repr_html_(self) -> str:
        measures, notes = self._shown()
        return measures_html(self, measures, self.method, notes, self.methods)


def _bare(found: Answer, subject: str, column: str = VALUE) -> Floats:
    """Values alone have no room for intervals, so the warning carries the widest."""
    notes = list(found.told(subject))
    with np.errstate(invalid="ignore"):
        margin = found.margins(column).max(initial=0)
    if found.obstacle and margin > 0:
        notes[0] = f"{subject} simulated (to ±{margin:.2g} at 95%), because {found.obstacle}"
    elif found.obstacle:
        notes[0] = f"{subject} from simulated runs, because {found.obstacle}"
    for note in notes:
        warn_of_accuracy(note)
    return found.columns[column][:, 0].copy()


def _warn_of_few_digits(title: str, time: float, value: float, error: float) -> None:
    warn_of_accuracy(
        f"{title} at t = {time:g} is below the accuracy of the curve: it is {value:.1g}, "
        f"give or take {error:.1g}"
    )
