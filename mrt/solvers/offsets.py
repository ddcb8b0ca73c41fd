"""Timers that no phases can stand in for, and that meet at different ages.

Known offsets between fixed clocks go into a calendar. One random offset that remains is solved by
collocation in `two_ages`, over the phases of any other timers.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from mrt.laws.base import Law, Phases
from mrt.model.calendar import unfold
from mrt.model.process import START, Process, Timer
from mrt.numerics.budget import allowance
from mrt.numerics.errors import OutOfReach
from mrt.solvers import fitting
from mrt.solvers.expansion import has_phases, nonsmooth_timers
from mrt.solvers.formulation import from_chain
from mrt.solvers.methods import TWO_AGES
from mrt.solvers.network import Network, expansion_size
from mrt.solvers.problem import MOST_FIXED_AGES, Attempt, Problem
from mrt.solvers.two_ages.collocation import collocated_chain
from mrt.solvers.two_ages.grids import Grids
from mrt.solvers.two_ages.spells import Spells, Timers


class _Fineness(NamedTuple):
    """For a fine and two rougher chains, the nodes of a panel and the breaks of an age.

    `tolerance` is that of fits, and `seconds` what each chain may take.
    """

    orders: tuple[int, int, int]
    breaks: tuple[int, int, int]
    tolerance: float
    seconds: float


# The first must give an answer, and the others only more digits, which are worth less time.
# Orders are even, so that no node is a panel's midpoint, where a break is likely.
_FINENESSES = (
    _Fineness((6, 4, 2), (9, 6, 4), 1e-7, 8.0),
    _Fineness((8, 6, 4), (24, 16, 10), 1e-9, 3.0),
    _Fineness((10, 8, 6), (72, 48, 32), 1e-10, 3.0),
)
# The fine chain's error is taken to be at most this part of the roughest one's.
_GAIN = 1e-3
# No chain over more phases than this could be finished.
_MOST_PHASES = 50_000
# The memory that one chain may take.
_MOST_BYTES = 1.2e9


def fixed_clocks_clash(process: Process) -> bool:
    laws = process.model.laws
    fixed = {timer for timer in process.timers if laws[timer[1]].fixed_value is not None}
    return len(fixed) > 1 and bool(process.clash(fixed))


def all_start_on_dates(process: Process) -> bool:
    """Whether fixed timers follow each other, beside others that have run from the start."""
    laws, stages = process.model.laws, process.stages
    fixed = {timer for timer in process.timers if laws[timer[1]].fixed_value is not None}
    if not fixed or fixed == process.timers:
        return False
    for arc in process.arcs:
        if arc.source != START and (new := set(stages[arc.target].timers) - arc.kept):
            expired = {timer for timer in stages[arc.source].running if timer[0] == arc.clock}
            if not (expired and expired | new <= fixed):
                return False
    return bool(process.clash(process.timers))


def nonsmooth_clocks_clash(process: Process) -> bool:
    # The first test spares most models the probing of their laws.
    return bool(process.clash(process.timers) and process.clash(nonsmooth_timers(process)))


def attempts(problem: Problem) -> Iterator[Attempt]:
    """Finer and finer, until one is out of reach."""
    try:
        if isinstance(unfolded := problem.on_calendar, OutOfReach):
            raise unfolded
        tries = _refined(unfolded)
        first = list(islice(tries, 1))
    except OutOfReach as obstacle:
        # A long calendar that chance often upsets is better taken as one more random offset.
        try:
            tries = _refined(problem.over(unfold(problem.run, MOST_FIXED_AGES, dated=False)))
            first = list(islice(tries, 1))
        except OutOfReach:
            raise obstacle from None
    yield from first
    yield from tries


def _refined(problem: Problem) -> Iterator[Attempt]:
    if (calendar := problem.unfolded) and calendar.clash(nonsmooth := nonsmooth_timers(calendar)):
        spells = Spells(calendar, nonsmooth)
        for fineness in _FINENESSES:
            yield _attempt(problem, spells, nonsmooth, fineness)


def _attempt(problem: Problem, spells: Spells, nonsmooth: Timers, fineness: _Fineness) -> Attempt:
    process, laws = problem.process, problem.run.model.laws
    smooth = process.timers - nonsmooth
    fitted = sorted({law for _, law in smooth if not has_phases(laws[law])})
    fits = {law: _fits(problem, laws[law], fineness) for law in fitted}
    formulations = []
    for grade, (order, breaks) in enumerate(zip(fineness.orders, fineness.breaks, strict=True)):
        forms: dict[Timer, Phases] = {
            t: fits[t[1]][grade].phases if t[1] in fits else laws[t[1]].phases() for t in smooth
        }
        size = expansion_size(process, {timer: len(form.start) for timer, form in forms.items()})
        if size > _MOST_PHASES:
            raise OutOfReach(f"{size:,} phases run beside two clocks with no smooth form")
        grids = Grids(process, nonsmooth, order, breaks)
        with allowance(fineness.seconds, _MOST_BYTES):
            chain = collocated_chain(spells, Network(process, forms), grids)
        formulations.append(from_chain(chain))
    fine, *rougher = formulations
    error = max((series[0].error for series in fits.values()), default=0.0)
    gain = max([_GAIN, *(series[0].error / series[-1].error for series in fits.values())])
    return Attempt(TWO_AGES, fine, tuple(rougher), tuple(laws[law] for law in fitted), error, gain)


def _fits(problem: Problem, law: Law, fineness: _Fineness) -> list[fitting.Fit]:
    """Deep fits have more phases, so the first try goes without."""
    laws, shortest = problem.run.model.laws, problem.shortest_time * problem.slowest
    fade = min(fitting.early_power(laws[index]) for _, index in problem.process.timers)
    deep = fineness != _FINENESSES[0] and fitting.needs_deep_fit(law, shortest)
    return fitting.fit(law, fitting.Window(shortest, fade), deep, fineness.tolerance)
