"""Which timers to expand into phases, and how finely."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mrt._support import limits
from mrt._support.arrays import Floats
from mrt.laws.base import Law, Phases
from mrt.model.process import MEMORYLESS, START, Process, Timer
from mrt.numerics.errors import OutOfReach
from mrt.solvers import fitting
from mrt.solvers.network import Network, expansion_size

#: Two fits that differ by more than this say nothing reliable about the error of either.
USELESS = 1e-2
# What the gaps to fits 10 and 100 times rougher count for. The first gap is the whole error when
# the fine fit is the unlucky one. The second catches two fits that agree by chance.
_GAP_WEIGHTS = (2.0, 0.2)
_FEW_PHASES = 300
_MOST_EXACT_PHASES = 1_000_000
_MOST_FITTED_PHASES = 250_000
_MOST_ENTRIES = 5e6
# A law this many times longer than the model's shortest time scale has an early tail that counts.
_LONG = 20


class Recipe(NamedTuple):
    """The timers to keep exact, and the kind of fit for those that have no exact phases."""

    exact: frozenset[Timer]
    deep: bool
    tolerance: float


class Expansion(NamedTuple):
    """`rougher` has the same model with rougher fits; it is empty if nothing was fitted."""

    fine: Network
    rougher: list[Network]
    fit_error: float


def fitting_doubt(fine: Floats, rougher: Sequence[Floats]) -> Floats:
    """The absolute error of values from an expansion, given those from its rougher fits."""
    doubt = np.zeros(np.shape(fine))
    for values, weight in zip(rougher, _GAP_WEIGHTS, strict=False):
        with np.errstate(invalid="ignore"):
            doubt = np.fmax(doubt, weight * np.abs(fine - values))
    return doubt


def relative(doubt: Floats, values: Floats) -> float:
    """The largest relative error among some values; 1 stands for no digit at all."""
    with np.errstate(all="ignore"):
        return float(np.fmin(doubt / np.abs(values), 1).max(where=doubt > 0, initial=0.0))


def has_phases(law: Law) -> bool:
    return law.phase_count is not None and law.phase_count <= limits.PHASES


def has_few_phases(process: Process) -> bool:
    """Whether every timer has an exact phase-type form, and together they make a small chain."""
    laws = process.model.laws
    orders = {timer: laws[timer[1]].phase_count or 0 for timer in process.timers}
    return all(orders.values()) and expansion_size(process, orders) <= _FEW_PHASES


def shortest_time(process: Process) -> float:
    laws = process.model.laws
    rates = [arc.weight for arc in process.arcs if arc.clock == MEMORYLESS and arc.source != START]
    medians = [laws[law].median for _, law in process.timers]
    return min([*medians, *(1 / rate for rate in rates if rate > 0)], default=1.0)


def recipes(process: Process, tolerance: float) -> Iterator[Recipe]:
    """Expansions to try in turn, cheapest first."""
    laws, blueprint, timers = process.model.laws, process.model.blueprint, process.timers
    used = {law for _, law in timers}
    expandable = {law for law in used if has_phases(laws[law]) or fitting.fittable(laws[law])}
    needed = {timer for timer in timers if timer[1] not in expandable}
    if clash := process.clash(needed):
        names = " and ".join(f"{blueprint.clock_name(clock)} ({laws[law]})" for clock, law in clash)
        raise OutOfReach(
            f"{names} run or are paused at different ages, and neither law has a smooth form"
        )
    shortest = shortest_time(process)
    fitted = [laws[law] for law in expandable if not has_phases(laws[law])]
    deep = any(law.median > _LONG * shortest for law in fitted)
    yield Recipe(frozenset(needed), False, tolerance)
    if deep:
        yield Recipe(frozenset(needed), True, tolerance)
    most = set(needed)
    for timer in sorted(timers - needed, key=lambda t: (-laws[t[1]].median, t)):
        alone = all(most.isdisjoint(s.timers) for s in process.stages if timer in s.timers)
        if alone and not process.clash(most | {timer}):
            most.add(timer)
    if most != needed and most != timers:
        yield Recipe(frozenset(most), False, tolerance)
    if fitted:
        yield Recipe(frozenset(needed), deep, max(tolerance / 100, 1e-12))
    if most != needed and most != timers and fitted:
        yield Recipe(frozenset(most), deep, max(tolerance / 100, 1e-12))


def expand(process: Process, recipe: Recipe, window: fitting.Window | None = None) -> Expansion:
    """Build the expansion, with rougher fits if that is what it takes to keep it small enough."""
    laws, timers = process.model.laws, process.timers - recipe.exact
    used = {law for _, law in timers}
    fitted = {law for law in used if not has_phases(laws[law])}
    orders = {
        timer: 6 if timer[1] in fitted else laws[timer[1]].phase_count or 1 for timer in timers
    }
    most = _MOST_FITTED_PHASES if fitted else _MOST_EXACT_PHASES
    size, tolerance = expansion_size(process, orders), recipe.tolerance
    if size <= most:
        exact = {law: laws[law].phases() for law in used - fitted}
        if not fitted:
            return Expansion(_network(process, timers, exact), [], 0.0)
        if window is None:
            fade = min(fitting.early_power(laws[law]) for _, law in process.timers)
            window = fitting.Window(shortest_time(process), fade)
        while tolerance < 2e-4:
            fits = {
                law: fitting.fit(
                    laws[law],
                    window,
                    recipe.deep and laws[law].median > _LONG * window.shortest,
                    tolerance,
                )
                for law in fitted
            }
            fine, *rougher = (
                exact | {law: series[i].phases for law, series in fits.items()} for i in range(3)
            )
            size = expansion_size(process, {timer: len(fine[timer[1]].start) for timer in timers})
            if (
                size <= most
                and size * max(len(form.start) for form in fine.values()) <= _MOST_ENTRIES
            ):
                return Expansion(
                    _network(process, timers, fine),
                    [_network(process, timers, forms) for forms in rougher],
                    max(series[0].error for series in fits.values()),
                )
            tolerance *= 10
    raise OutOfReach(
        f"its phase expansion would have {size:,} states or more (the limit is {most:,})"
    )


def _network(process: Process, timers: set[Timer], forms: dict[int, Phases]) -> Network:
    return Network(process, {timer: forms[timer[1]] for timer in timers})
