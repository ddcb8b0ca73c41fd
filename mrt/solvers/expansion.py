"""Phase expansion: which timers to replace by phases, and how finely.

A law with survival α exp(At) 1 is a chain of phases with the generator A (Neuts, Matrix-Geometric
Solutions in Stochastic Models, 1981). With each timer so replaced, the process is a Markov chain
over stages and phases. Timers that have no such form stay exact, over that chain.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from mrt._support import limits
from mrt.laws.base import Law, Phases
from mrt.model.process import Process, Timer
from mrt.numerics.errors import OutOfReach
from mrt.solvers import fitting
from mrt.solvers.formulation import from_network
from mrt.solvers.methods import EXPANSION
from mrt.solvers.network import Network, expansion_size
from mrt.solvers.problem import Attempt, Problem, Shared

# Up to this many phases, the dense matrix exponential is quicker than any quadrature.
_FEW_PHASES = 300
# Beyond these, an explicit chain takes over a minute or some gigabytes. A fitted one is denser.
_MOST_EXACT_PHASES, _MOST_FITTED_PHASES, _MOST_ENTRIES = 1_000_000, 250_000, 5e6
# After an expansion of this many entries has been solved, no further one is tried.
_MOST_ENTRIES_IN_ALL = 6e6
# A law this many times longer than the model's shortest time scale has an early tail that counts.
_LONG = 20
# No useful fit has fewer phases than the first, and a usual one has the second.
_FEWEST_PHASES, _USUAL_PHASES = 6, 14
# Fits aim this far below `rtol`, and the last try that far again, within the range that they can.
_MARGIN, _FINER = 1e-3, 1e-2
_FINEST, _ROUGHEST = 1e-12, 2e-4
# Early totals need fine fits, which an expansion of up to this many phases can afford at once.
_SMALL_EXPANSION = 2000


class Recipe(NamedTuple):
    """The timers to keep exact, and the kind of fit for those that have no exact phases."""

    exact: frozenset[Timer]
    deep: bool
    tolerance: float


def has_phases(law: Law) -> bool:
    return law.phase_count is not None and law.phase_count <= limits.PHASES


def has_few_phases(process: Process) -> bool:
    """Whether there are timers, all with exact phases, and together they make a small chain."""
    orders = {timer: process.model.laws[timer[1]].phase_count or 0 for timer in process.timers}
    return bool(orders) and all(orders.values()) and expansion_size(process, orders) <= _FEW_PHASES


def exact_phases(process: Process) -> Network:
    """For a process whose timers all have phases of their own."""
    laws = process.model.laws
    _check_size(process, {t: laws[t[1]].phase_count or 1 for t in process.timers}, fitted=False)
    return Network(process, {timer: laws[timer[1]].phases() for timer in process.timers})


def by_exact_phases(problem: Problem) -> Attempt:
    return Attempt(EXPANSION, from_network(exact_phases(problem.process), Shared()))


def attempts(problem: Problem) -> list[Callable[[], Attempt]]:
    process = problem.process
    if problem.over_time:
        orders = dict.fromkeys(process.timers, _USUAL_PHASES)
        tolerance = 1e-11 if expansion_size(process, orders) < _SMALL_EXPANSION else 1e-9
        # Over time, each exact timer costs far more than a finer fit does.
        recipes = sorted(_recipes(problem, tolerance), key=lambda recipe: len(recipe.exact))
    else:
        recipes = _recipes(problem, float(np.clip(problem.rtol * _MARGIN, 1e-11, 1e-6)))
    entries: list[int] = []
    return [partial(_attempt, problem, r, entries) for r in recipes if r.exact != process.timers]


def _recipes(problem: Problem, tolerance: float) -> list[Recipe]:
    """Cheapest first: plain fits, deep fits, the longest timers kept exact, and finer fits."""
    process = problem.process
    laws, blueprint, timers = process.model.laws, process.model.blueprint, process.timers
    used = {law for _, law in timers}
    expandable = {law for law in used if has_phases(laws[law]) or fitting.fittable(laws[law])}
    needed = frozenset(timer for timer in timers if timer[1] not in expandable)
    if clash := process.clash(needed):
        names = " and ".join(f"{blueprint.clock_name(c)} ({laws[law]})" for c, law in clash)
        raise OutOfReach(
            f"{names} run or are paused at different ages, and neither law has a smooth form"
        )
    most = needed
    for timer in sorted(timers - needed, key=lambda t: (-laws[t[1]].median, t)):
        alone = all(most.isdisjoint(s.timers) for s in process.stages if timer in s.timers)
        if alone and not process.clash(most | {timer}):
            most |= {timer}
    fitted = [laws[law] for law in expandable if not has_phases(laws[law])]
    deep = any(law.median > _LONG * problem.shortest_time for law in fitted)
    recipes = [Recipe(needed, False, tolerance), Recipe(needed, deep, tolerance)]
    recipes.append(Recipe(most, False, tolerance))
    if fitted:
        finer = max(tolerance * _FINER, _FINEST)
        recipes += [Recipe(needed, deep, finer), Recipe(most, deep, finer)]
    return list(dict.fromkeys(recipes))


def _attempt(problem: Problem, recipe: Recipe, entries: list[int]) -> Attempt:
    """With rougher fits than the recipe's, if that is what it takes to keep it small enough."""
    if sum(entries) > _MOST_ENTRIES_IN_ALL:
        raise OutOfReach("finer fits of its laws would take too long")
    process, laws = problem.process, problem.run.model.laws
    timers = process.timers - recipe.exact
    fitted = sorted({law for _, law in timers if not has_phases(laws[law])})
    orders = {t: _FEWEST_PHASES if t[1] in fitted else laws[t[1]].phase_count or 1 for t in timers}
    _check_size(process, orders, bool(fitted))
    own = {law: laws[law].phases() for _, law in timers if law not in fitted}
    window, tolerance = _window(problem), recipe.tolerance
    while True:
        fits = {
            law: fitting.fit(
                laws[law],
                window,
                recipe.deep and laws[law].median > _LONG * window.shortest,
                tolerance,
            )
            for law in fitted
        }
        # The fine form of each timer, and then the rougher ones.
        grades: list[dict[Timer, Phases]] = [
            {t: fits[t[1]][grade].phases if t[1] in fits else own[t[1]] for t in timers}
            for grade in range(fitting.GRADES if fits else 1)
        ]
        try:
            _check_size(process, {t: len(f.start) for t, f in grades[0].items()}, bool(fitted))
            break
        except OutOfReach:
            if (tolerance := 10 * tolerance) > _ROUGHEST:
                raise
    networks = [Network(process, forms) for forms in grades]
    entries.append(len(networks[0].inner.row))
    fine, *rougher = (from_network(network, Shared()) for network in networks)
    error = max((series[0].error for series in fits.values()), default=0.0)
    gain = max((series[0].error / series[-1].error for series in fits.values()), default=1.0)
    return Attempt(EXPANSION, fine, tuple(rougher), tuple(laws[law] for law in fitted), error, gain)


def _window(problem: Problem) -> fitting.Window:
    if problem.over_time:
        return fitting.Window(2 * problem.earliest, 1.0)
    laws = problem.run.model.laws
    fade = min(fitting.early_power(laws[law]) for _, law in problem.process.timers)
    return fitting.Window(problem.shortest_time, fade)


def _check_size(process: Process, orders: dict[Timer, int], fitted: bool) -> None:
    size = expansion_size(process, orders)
    most = _MOST_FITTED_PHASES if fitted else _MOST_EXACT_PHASES
    if size > most or (fitted and size * max(orders.values()) > _MOST_ENTRIES):
        raise OutOfReach(
            f"its phase expansion would have {size:,} states or more (the limit is {most:,})"
        )
