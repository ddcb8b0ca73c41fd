"""Phase expansion: which timers to replace by phases, and how finely.

A law with survival α exp(At) 1 is a chain of phases with the generator A (Neuts, Matrix-Geometric
Solutions in Stochastic Models, 1981). With each timer so replaced, the process is a Markov chain
over stages and phases. Timers that have no such form stay exact, over that chain.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from mrt._support import limits
from mrt.laws.base import Law
from mrt.laws.families import Exponential
from mrt.model.process import Process, Timer
from mrt.numerics import budget
from mrt.numerics.costs import CALL, FLOAT
from mrt.numerics.errors import OutOfReach
from mrt.solvers import fitting
from mrt.solvers.far_tail import with_far_tail
from mrt.solvers.formulation import from_network
from mrt.solvers.methods import EXPANSION
from mrt.solvers.network import Network, expansion_size, refuse_speeds
from mrt.solvers.problem import Attempt, Problem, Shared

# Up to this many phases, the dense matrix exponential is quicker than any quadrature.
_FEW_PHASES = 300
# Beyond this, an explicit chain takes minutes and many gigabytes.
_MOST_EXACT_PHASES = 1_000_000
# A chain of fitted phases is denser.
_MOST_FITTED_PHASES = 250_000
# No useful fit has fewer phases.
_FEWEST_PHASES = 6
# The phases of a usual fit.
_USUAL_PHASES = 14
# Fits aim at this part of `rtol`.
_MARGIN = 1e-3
# The last try aims at this part of that.
_FINER = 1e-2
# Rounding allows no finer fit.
_FINEST = 1e-12
# A fit that has to be rougher than this to be affordable is of no use.
_ROUGHEST = 2e-4
# Early totals need fine fits, which an expansion of up to this many phases can afford at once.
_SMALL_EXPANSION = 2000


class Recipe(NamedTuple):
    """The timers to keep exact, and the kind of fit for those that have no exact phases."""

    exact: frozenset[Timer]
    deep: bool
    tolerance: float


def has_phases(law: Law) -> bool:
    return law.phase_count is not None and law.phase_count <= limits.PHASES


def nonsmooth_timers(process: Process) -> frozenset[Timer]:
    """Those that no phases can stand in for, exact or fitted."""
    laws, used = process.model.laws, {law for _, law in process.timers}
    smooth = {law for law in used if has_phases(laws[law]) or fitting.fittable(laws[law])}
    return frozenset(timer for timer in process.timers if timer[1] not in smooth)


def has_few_phases(process: Process) -> bool:
    """Whether there are timers, all with exact phases, and together they make a small chain."""
    orders = {timer: process.model.laws[timer[1]].phase_count or 0 for timer in process.timers}
    return bool(orders) and all(orders.values()) and expansion_size(process, orders) <= _FEW_PHASES


def exact_phases(process: Process) -> Network:
    """For a process whose timers all have phases of their own."""
    laws = process.model.laws
    _check_size(process, {t: laws[t[1]].phase_count or 1 for t in process.timers})
    return Network(process, {timer: laws[timer[1]].phases() for timer in process.timers})


def by_exact_phases(problem: Problem) -> Attempt:
    return Attempt(EXPANSION, from_network(exact_phases(problem.process), Shared()))


def attempts(problem: Problem, some_exact: bool) -> list[Callable[[], Attempt]]:
    chosen = [recipe for recipe in recipes(problem) if recipe.exact != problem.process.timers]
    return [
        partial(_attempt, problem, recipe) for recipe in chosen if recipe.exact or not some_exact
    ]


def usual_size(process: Process) -> int:
    """The phases of an expansion of every timer, before anything is fitted."""
    laws = process.model.laws
    return expansion_size(
        process, {t: laws[t[1]].phase_count or _USUAL_PHASES for t in process.timers}
    )


def recipes(problem: Problem) -> list[Recipe]:
    if not problem.over_time:
        return _recipes(problem, float(np.clip(problem.rtol * _MARGIN, 1e-11, 1e-6)))
    tolerance = 1e-11 if usual_size(problem.process) < _SMALL_EXPANSION else 1e-9
    # Over time, each exact timer costs far more than a finer fit does.
    return sorted(_recipes(problem, tolerance), key=lambda recipe: len(recipe.exact))


def _recipes(problem: Problem, tolerance: float) -> list[Recipe]:
    """Cheapest first: plain fits, deep fits, some timers kept exact, and then finer fits.

    A rare failure may hang on what no fit has: the early tail of the longest laws, or the far tail
    of the heaviest. So each of the two kinds is tried exact.
    """
    process = problem.process
    laws, blueprint, timers = process.model.laws, process.model.blueprint, process.timers
    needed = nonsmooth_timers(process)
    if clash := process.clash(needed):
        names = " and ".join(f"{blueprint.clock_name(c)} ({laws[law]})" for c, law in clash)
        raise OutOfReach(
            f"{names} run or are paused at different ages, and neither law has a smooth form"
        )
    if problem.over_time:
        refuse_speeds(process, needed)
    never_exact = process.speeds if problem.over_time else {}

    def with_exact(order: Iterable[Timer]) -> frozenset[Timer]:
        """As many more as never share a stage with one that is exact already."""
        exact = needed
        for timer in order:
            alone = all(exact.isdisjoint(s.timers) for s in process.stages if timer in s.timers)
            if alone and timer not in never_exact and not process.clash(exact | {timer}):
                exact |= {timer}
        return exact

    fitted = sorted(timer for timer in timers - needed if not has_phases(laws[timer[1]]))
    longest = with_exact(sorted(timers - needed, key=lambda t: (-laws[t[1]].median, t)))
    heaviest = with_exact(sorted(fitted, key=lambda t: -_tail_weight(laws[t[1]])))
    shortest = problem.shortest_time * problem.slowest
    deep = any(fitting.needs_deep_fit(laws[law], shortest) for _, law in fitted)
    found = [Recipe(needed, False, tolerance), Recipe(needed, deep, tolerance)]
    found += [Recipe(longest, False, tolerance), Recipe(heaviest, deep, tolerance)]
    if fitted:
        finer = max(tolerance * _FINER, _FINEST)
        found += [Recipe(exact, deep, finer) for exact in (needed, longest, heaviest)]
    return list(dict.fromkeys(found))


def _tail_weight(law: Law) -> float:
    """The chance of surviving a hundred medians, which is 1e-30 for an exponential law."""
    return float(law.sf(np.array(100 * law.median)))


class Fits(NamedTuple):
    """For each law that is fitted, its grades from the finest on."""

    laws: tuple[Law, ...]
    by_law: dict[int, list[fitting.Fit]]

    @property
    def grades(self) -> int:
        return fitting.GRADES if self.laws else 1

    def error(self, grade: int) -> float:
        return max((series[grade].error for series in self.by_law.values()), default=0.0)

    @property
    def gain(self) -> float:
        return max((s[0].error / s[-1].error for s in self.by_law.values()), default=1.0)


def affordable_fits(
    problem: Problem, recipe: Recipe, check_size: Callable[[dict[Timer, int]], None]
) -> Fits:
    """Rougher than the recipe's, if `check_size` raises OutOfReach for their numbers of phases."""
    laws, timers = problem.run.model.laws, problem.process.timers - recipe.exact
    fitted = sorted({law for _, law in timers if not has_phases(laws[law])})
    orders = {t: _FEWEST_PHASES if t[1] in fitted else laws[t[1]].phase_count or 1 for t in timers}
    check_size(orders)
    window, tolerance = _window(problem), recipe.tolerance
    deep = {
        law for law in fitted if recipe.deep and fitting.needs_deep_fit(laws[law], window.shortest)
    }
    while True:
        fits = {law: fitting.fit(laws[law], window, law in deep, tolerance) for law in fitted}
        try:
            check_size(
                orders | {t: len(fits[t[1]][0].phases.start) for t in timers if t[1] in fits}
            )
            break
        except OutOfReach:
            if (tolerance := 10 * tolerance) > _ROUGHEST:
                raise
    rivals = _rivals(problem)
    for law, series in fits.items():
        series[1] = with_far_tail(series[1], laws[law], series[0].error, rivals)
    return Fits(tuple(laws[law] for law in fitted), fits)


def _rivals(problem: Problem) -> list[Law]:
    """The timers' laws, and one exponential law for each octave of the other clocks' rates."""
    rates, laws = problem.memoryless_rates, problem.run.model.laws
    # A timer with a speed meets its rivals, and they meet it, on another scale of time.
    speeds = problem.process.speeds
    rates = rates | {speed / laws[t[1]].median for t, own in speeds.items() for speed in own}
    rates |= {rate / speed for rate in rates for speed in set().union(*speeds.values())}
    octaves = {round(math.log2(rate)) for rate in rates}
    return problem.timer_laws + [Exponential(rate=2.0**octave) for octave in sorted(octaves)]


def _attempt(problem: Problem, recipe: Recipe) -> Attempt:
    process, laws = problem.process, problem.run.model.laws
    fits = affordable_fits(problem, recipe, partial(_check_size, process))
    networks = [
        Network(
            process,
            {
                t: fits.by_law[t[1]][grade].phases if t[1] in fits.by_law else laws[t[1]].phases()
                for t in process.timers - recipe.exact
            },
            own_time=not problem.over_time,
        )
        for grade in range(fits.grades)
    ]
    if fits.laws:
        seconds, _ = _fitted_cost(len(networks[0].inner.row))
        budget.spend(seconds, "its phase expansion")
    fine, *rougher = (from_network(network, Shared()) for network in networks)
    return Attempt(EXPANSION, fine, tuple(rougher), fits.laws, fits.error(0), fits.gain)


def _window(problem: Problem) -> fitting.Window:
    if problem.over_time:
        return fitting.Window(2 * problem.earliest * problem.slowest, 1.0)
    fade = min(map(fitting.early_power, problem.timer_laws), default=1.0)
    return fitting.Window(problem.shortest_time * problem.slowest, fade)


def _check_size(process: Process, orders: dict[Timer, int]) -> None:
    size = expansion_size(process, orders)
    fitted = not all(has_phases(process.model.laws[law]) for _, law in orders)
    if size > (_MOST_FITTED_PHASES if fitted else _MOST_EXACT_PHASES):
        raise OutOfReach(f"its phase expansion would have {size:,} states or more")
    if fitted:
        seconds, memory = _fitted_cost(size * max(orders.values(), default=1))
    else:
        seconds, memory = 0.3 * CALL * size, 1500.0 * size
    budget.afford(seconds, memory, f"its phase expansion of {size:,} states")


def _fitted_cost(entries: int) -> tuple[float, float]:
    """The seconds and bytes to build and solve a chain of fitted phases, in all its grades."""
    return 0.4 * CALL * entries, 250 * FLOAT * entries
