"""Imperfect repair: edges that reduce a clock's age, which then goes on given that age.

With the restoration r, an age v + x, of which x was gained since the last restoration, becomes

    (1 - r)(v + x)  by Kijima's second kind,    v + (1 - r) x  by his first

(Kijima, J. Appl. Probab. 26, 1989). Minimal repair, r = 0, leaves v as it is.
"""

from collections.abc import Iterator

import numpy as np

from mrt._support.problems import Problems
from mrt.laws.modified import has_masses
from mrt.model.bound import Model
from mrt.model.regeneration import Ages
from mrt.numerics.connectivity import components, reachable


def check_restorations(model: Model, problems: Problems) -> None:
    blueprint, ages = model.blueprint, Ages(model)
    for edge, own in blueprint.restoration.items():
        source, target = blueprint.source.item(edge), blueprint.target.item(edge)
        for clock in own if model.live[edge] else ():
            place = f"{blueprint.edge_name(edge)}, restoration, {blueprint.clock_name(clock)}"
            if clock in blueprint.restart.get(edge, ()):
                problems.add(place, "is also under restart; keep one of the two")
            elif clock not in model.present(target) and not blueprint.edges_on(target, clock):
                problems.add(
                    place,
                    "neither runs nor is paused in the next state; list it under paused there",
                )
            elif clock in model.restoration.get(edge, ()):
                for fault in _faults(model, edge, clock, ages.origins(source, clock)):
                    problems.add(place, fault)


def _faults(model: Model, edge: int, clock: int, origins: set[int]) -> Iterator[str]:
    blueprint = model.blueprint
    # A clock may have stood still since the start, at the speed 0.
    stands = (blueprint.edges_on(s, clock) for s, own in blueprint.paused.items() if clock in own)
    if not origins and clock not in blueprint.ages and not any(stands):
        yield (
            "it has no age here; put the restoration on the edge where it expires or stops, and "
            "list it under paused until it runs again"
        )
    if blueprint.target[edge] in blueprint.assumed:
        yield "the next state is assumed regenerative, which drops the age; remove one of the two"
    for state in sorted(origins)[:1]:
        branch, *others = model.clocks(state)[clock].branches
        law = model.laws[branch.law]
        if others or has_masses(law):
            yield "this needs one continuous or fixed law for all its outcomes; give it one"
        elif (
            law.has_atoms
            and blueprint.clock[edge] == clock
            and not model.restoration[edge][clock].share
        ):
            yield "a fixed time that keeps its age expires again at once; restore more than 0"


def ever_older(model: Model) -> int | None:
    """A clock whose age grows without bound in some closed class, if there is one."""
    blueprint, size = model.blueprint, len(model.blueprint.states)
    if not model.restoration:
        return None
    ends = blueprint.source[model.live], blueprint.target[model.live]
    labels, closed = components(size, *ends)
    recurs = closed & reachable(size, *ends, np.array(list(model.initial)))
    for label in np.unique(labels[recurs]).tolist():
        edges = np.flatnonzero(model.live & (labels[blueprint.source] == label)).tolist()
        restored = [model.restoration.get(edge, {}) for edge in edges]
        for clock in sorted(set().union(*restored).intersection(*map(model.kept, edges))):
            if not is_bounded([(x[clock].share, x[clock].kijima) for x in restored if clock in x]):
                return clock
    return None


def is_bounded(restorations: list[tuple[float, int]]) -> bool:
    """Whether these shares and kinds, each made again and again, keep an age from growing."""
    first_kind = {share for share, kijima in restorations if kijima == 1 and share}
    return first_kind == {1} or any(share and kijima == 2 for share, kijima in restorations)
