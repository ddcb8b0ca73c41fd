"""The one table of routes, from which the long run, curves and sweeps all choose.

The routes that apply are tried from the cheapest on. Their costs are measured times, rounded to a
constant and a term for the size.
"""

from collections.abc import Callable, Iterator
from functools import partial

from mrt.numerics.errors import LeftToOthers, OutOfReach
from mrt.solvers import compact, expansion, offsets, pole_form
from mrt.solvers.formulation import from_chain, from_network
from mrt.solvers.markov import markov_chain
from mrt.solvers.methods import CALENDAR, COMMON_AGE, MARKOV, METHODS, RENEWAL, exact_method
from mrt.solvers.network import Network
from mrt.solvers.problem import Attempt, Problem, Route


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
    return Attempt(method, from_network(Network(process, {}), problem.shared))


def _cost_of_exact_timers(problem: Problem) -> float:
    stages = problem.process.stages
    if not problem.over_time:
        return (0.05 if exact_method(problem.process) == COMMON_AGE else 0.002) + 1e-4 * len(stages)
    # In real time a pause needs a double series, which is far slower than any phases.
    return (100 if any(stage.paused for stage in stages) else 0.1) + 1e-4 * len(stages)


def _cost_of_expansion(problem: Problem) -> float:
    return 0.5 + 1e-2 * len(problem.process.stages) + 1e-4 * expansion.usual_size(problem.process)


def _cost_of_poles(problem: Problem) -> float:
    return 0.8 + 1e-2 * len(problem.process.stages) + 1e-6 * expansion.usual_size(problem.process)


def _by_calendar(problem: Problem) -> Iterator[Attempt]:
    """The other routes, once one timer stands for all the fixed clocks."""
    if isinstance(unfolded := problem.on_calendar, OutOfReach):
        raise unfolded
    if offsets.rigid_clocks_clash(unfolded.process):
        return
    for attempt in (attempts := Attempts(unfolded)):
        yield attempt._replace(method=max(attempt.method, CALENDAR, key=METHODS.index))
    if attempts.obstacle:
        raise attempts.obstacle


ROUTES = [
    Route(
        "generator",
        applies=lambda problem: problem.run.model.markov,
        cost=lambda problem: 1e-6 * len(problem.run.model.rate),
        attempts=_once(_by_generator),
    ),
    Route(
        "compact series",
        applies=lambda problem: (
            not problem.run.model.markov
            and not problem.over_time
            and compact.is_compact(problem.process)
        ),
        cost=lambda problem: 0.001,
        attempts=_once(_by_compact_series),
    ),
    Route(
        "exact timers",
        applies=lambda p: _is_general(p) and not p.process.clash(p.process.timers),
        cost=_cost_of_exact_timers,
        attempts=_once(_by_exact_timers),
    ),
    Route(
        "calendar",
        applies=lambda problem: (
            _is_general(problem) and offsets.fixed_clocks_clash(problem.process)
        ),
        cost=lambda problem: 0.01 + 1e-3 * len(problem.process.stages),
        attempts=_in_turn(_by_calendar),
    ),
    Route(
        "two ages",
        applies=lambda p: (
            _is_general(p) and not p.over_time and offsets.rigid_clocks_clash(p.process)
        ),
        cost=lambda problem: 0.1 + 1e-3 * len(problem.process.stages),
        attempts=_in_turn(offsets.attempts),
    ),
    Route(
        "few phases",
        applies=lambda problem: _is_general(problem) and expansion.has_few_phases(problem.process),
        cost=lambda problem: 0.01 + 1e-4 * len(problem.process.stages),
        attempts=_once(expansion.by_exact_phases),
    ),
    Route(
        "phase expansion",
        applies=_is_general,
        cost=_cost_of_expansion,
        # What the pole form cannot do with every timer in phases, a matrix cannot either.
        attempts=lambda p: expansion.attempts(p, _cost_of_poles(p) < _cost_of_expansion(p)),
    ),
    Route(
        "pole form",
        applies=_is_general,
        cost=_cost_of_poles,
        attempts=pole_form.attempts,
    ),
]


class Attempts:
    """The tries that the table has for a problem, in order. Each is made when first reached, once.

    `obstacle` says why the first that failed did.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        routes = [route for route in ROUTES if route.applies(problem)]
        self._routes = sorted(routes, key=lambda route: route.cost(problem))
        self._untried: Iterator[Callable[[], Attempt]] = iter(())
        self.obstacle: OutOfReach | None = None

    def __iter__(self) -> "Attempts":
        return self

    def __next__(self) -> Attempt:
        while True:
            try:
                if attempt := next(self._untried, None):
                    return attempt()
                if not self._routes:
                    raise StopIteration
                self._untried = iter(self._routes.pop(0).attempts(self._problem))
            except LeftToOthers:
                continue
            except OutOfReach as error:
                self.obstacle = self.obstacle or error
