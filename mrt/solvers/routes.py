"""The one table of routes, from which the long run, curves and sweeps all choose.

The routes that apply are tried from the top, and the first accurate attempt is the answer.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from math import inf
from typing import Generic, NamedTuple, TypeVar

from mrt.numerics.budget import allowance
from mrt.numerics.errors import LeftToOthers, OutOfReach
from mrt.solvers import compact, expansion, lattice, offsets, pole_form
from mrt.solvers.formulation import from_chain, from_network
from mrt.solvers.markov import markov_chain
from mrt.solvers.methods import CALENDAR, COMMON_AGE, MARKOV, METHODS, RENEWAL, exact_method
from mrt.solvers.network import Network
from mrt.solvers.problem import Attempt, Problem, Route

# Measured: with more phases than this, the pole form is quicker than an explicit matrix.
_MANY_PHASES = 3030

_T = TypeVar("_T")


def _once(
    attempt: Callable[[Problem], Attempt],
) -> Callable[[Problem], list[Callable[[], Attempt]]]:
    return lambda problem: [partial(attempt, problem)]


def _in_turn(
    attempts: Callable[[Problem], Iterator[Attempt]],
) -> Callable[[Problem], Iterator[Callable[[], Attempt]]]:
    """For a route that makes each try when it is asked for, and stops at the first that fails."""
    return lambda problem: (partial(Attempt, *attempt) for attempt in attempts(problem))


def _is_general(problem: Problem) -> bool:
    """One point of a model that is no Markov chain."""
    return not problem.run.model.markov and problem.run.model.axis is None


def _by_generator(problem: Problem) -> Attempt:
    return Attempt(MARKOV, from_chain(markov_chain(problem.run)))


def _by_compact_series(problem: Problem) -> Attempt:
    chain = compact.compact_chain(problem.process, problem.shared)
    return Attempt(exact_method(problem.process), from_chain(chain))


def _by_exact_timers(problem: Problem) -> Attempt:
    process = problem.process
    method = RENEWAL if problem.over_time and process.timers else exact_method(process)
    network = Network(process, {}, own_time=not problem.over_time)
    return Attempt(method, from_network(network, problem.shared))


def _timers_can_be_exact(problem: Problem) -> bool:
    if not _is_general(problem) or (problem.over_time and problem.process.speeds):
        return False
    return not problem.process.clash(problem.process.timers)


def _is_simple_long_run(problem: Problem) -> bool:
    """Exact timers are then quicker than even a few phases."""
    return (
        not problem.over_time
        and _timers_can_be_exact(problem)
        and exact_method(problem.process) != COMMON_AGE
    )


def _pauses_over_time(problem: Problem) -> bool:
    """In real time a pause needs a double series, which is far slower than any phases."""
    return problem.over_time and any(stage.paused for stage in problem.process.stages)


def _has_many_phases(problem: Problem) -> bool:
    return expansion.usual_size(problem.process) > _MANY_PHASES


def _by_dates_from_start(problem: Problem) -> Attempt:
    """Timers that have run from the start need no phases beside a calendar that ends."""
    unfolded = problem.on_calendar
    if isinstance(unfolded, OutOfReach) or not unfolded.unfolded or _timers_can_be_exact(unfolded):
        raise LeftToOthers
    dated = unfolded.unfolded.from_start()
    if dated is None or dated.clash(dated.timers):
        raise LeftToOthers
    return _by_exact_timers(problem.over(dated))._replace(method=CALENDAR)


def _by_calendar(problem: Problem) -> Iterator[Attempt]:
    """The other routes, once one timer stands for all the fixed clocks."""
    if isinstance(unfolded := problem.on_calendar, OutOfReach):
        raise unfolded
    if offsets.nonsmooth_clocks_clash(unfolded.process):
        return
    for attempt in (attempts := Attempts(unfolded)):
        yield attempt._replace(method=max(attempt.method, CALENDAR, key=METHODS.index))
    if attempts.obstacle:
        raise attempts.obstacle


ROUTES = [
    Route(
        "generator",
        applies=lambda problem: problem.run.model.markov,
        attempts=_once(_by_generator),
    ),
    Route(
        "lattice",
        applies=lattice.applies,
        attempts=_in_turn(lattice.attempts),
        postponed=lattice.is_slower,
    ),
    Route(
        "compact series",
        applies=lambda problem: (
            not problem.run.model.markov
            and not problem.over_time
            and compact.is_compact(problem.process)
        ),
        attempts=_once(_by_compact_series),
    ),
    Route(
        "few phases",
        applies=lambda problem: _is_general(problem) and expansion.has_few_phases(problem.process),
        attempts=_once(expansion.by_exact_phases),
        postponed=_is_simple_long_run,
    ),
    Route(
        "exact timers",
        applies=_timers_can_be_exact,
        attempts=_once(_by_exact_timers),
        postponed=_pauses_over_time,
    ),
    Route(
        "dates from the start",
        applies=lambda p: _is_general(p) and offsets.all_start_on_dates(p.process),
        attempts=_once(_by_dates_from_start),
    ),
    Route(
        "calendar",
        applies=lambda problem: (
            _is_general(problem) and offsets.fixed_clocks_clash(problem.process)
        ),
        attempts=_in_turn(_by_calendar),
    ),
    Route(
        "two ages",
        applies=lambda p: (
            _is_general(p) and not p.over_time and offsets.nonsmooth_clocks_clash(p.process)
        ),
        attempts=_in_turn(offsets.attempts),
    ),
    Route(
        "phase expansion",
        applies=_is_general,
        # What the pole form cannot do with every timer in phases, a matrix cannot either.
        attempts=lambda p: expansion.attempts(p, _has_many_phases(p)),
        postponed=_has_many_phases,
    ),
    Route(
        "pole form",
        applies=_is_general,
        attempts=pole_form.attempts,
    ),
]


def _routes_for(problem: Problem) -> Iterator[Route]:
    postponed = []
    for route in ROUTES:
        if not route.applies(problem):
            continue
        if route.postponed(problem):
            postponed.append(route)
        else:
            yield route
    yield from reversed(postponed)


class Attempts:
    """The tries that the table has for a problem, in order. Each is made when first reached, once.

    `obstacle` says why the first that failed did.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._routes = _routes_for(problem)
        self._untried: Iterator[Callable[[], Attempt]] = iter(())
        self.obstacle: OutOfReach | None = None

    def __iter__(self) -> "Attempts":
        return self

    def __next__(self) -> Attempt:
        while True:
            try:
                if attempt := next(self._untried, None):
                    return attempt()
                self._untried = iter(next(self._routes).attempts(self._problem))
            except LeftToOthers:
                continue
            except OutOfReach as error:
                self.obstacle = self.obstacle or error


class Candidate(NamedTuple, Generic[_T]):
    """An attempt's answer and its error. It is `refinable` if it rests on fits or grids.

    `error_of_details` is that of further values, which are worth refining but may be lost.
    """

    answer: _T
    error: float
    refinable: bool
    error_of_details: float = 0.0

    @property
    def worst_error(self) -> float:
        return max(self.error, self.error_of_details)


def first_accurate(
    candidates: Iterable[Candidate[_T]], tolerance: float, refining_seconds: float | None = None
) -> Candidate[_T] | None:
    """The first within `tolerance`, or else the best. Once there is one, the rest may be limited
    to `refining_seconds` in all.
    """
    best = None
    with ExitStack() as refining:
        for found in candidates:
            if best is None and refining_seconds:
                refining.enter_context(allowance(refining_seconds, inf))
            if best is None or (found.worst_error, found.error) < (best.worst_error, best.error):
                best = found
            if best.worst_error <= tolerance or not best.refinable:
                break
    return best
