"""How long a system's histories must last to forget their start, and which times of them count."""

import math

import networkx as nx
import numpy as np

from mrt._support.arrays import Floats
from mrt.laws.base import Law
from mrt.laws.modified import is_never
from mrt.simulation.tails import Tail
from mrt.systems.layout import Group, Layout, Subgraph
from mrt.systems.rules import Rules

# Histories last this many times the 99% quantile of the slowest law, and at least so many events.
_SPANS, _SLOW, _LEAST_EVENTS = 8, 0.99, 300
# A calendar is taken to repeat if it does so within this many of its longest interval.
_MOST_INTERVALS = 12


def horizon(layout: Layout, laws: set[Law], pace: float) -> float:
    """`pace` is the time that an event takes; infinite if the events come to an end."""
    slowest = max((float(law.ppf(np.array([_SLOW]))[0]) for law in laws), default=0.0)
    for member in layout.members:
        if (
            isinstance(member, Group)
            and not member.is_repaired
            and not is_never(life := layout.law(member.life))
        ):
            # Its spares are used up one after the other.
            slowest = max(
                slowest, (member.count / member.active) * float(life.ppf(np.array([_SLOW]))[0])
            )
    return max(_SPANS * slowest, _LEAST_EVENTS * pace if pace < math.inf else 0) or 1.0


def slow_laws(rules: Rules) -> set[Law]:
    """Of those met so far, all but exponential failures that are sure to be mended."""
    layout, laws = rules.layout, set[Law]()
    members = dict(enumerate(layout.members))
    for source, move in zip(rules.by_move["source"].tolist(), rules.moves, strict=False):
        member, law = members.get(source), layout.law(move.law)
        mended = member is None or (isinstance(member, Group) and member.is_repaired)
        if not isinstance(member, Subgraph) and not (move.wears and mended and law.constant_rate):
            laws.add(law)
    for member in layout.members:
        if isinstance(member, Subgraph):
            laws |= _slow_laws_of_graph(member)
        else:
            repairs = [member.repair, *(mode.repair for mode in member.modes)]
            laws |= {layout.law(law) for law in repairs if law is not None}
    if any(is_never(layout.law(move.law)) for move in rules.moves if not move.wears):
        laws |= set(layout.laws)  # What is never repaired settles only as its lives run out.
    return {law for law in laws if not is_never(law)}


def _slow_laws_of_graph(member: Subgraph) -> set[Law]:
    """All but the exponential ways out of a first state that it is sure to come back to."""
    model, blueprint = member.model, member.model.blueprint
    moves = nx.DiGraph(np.column_stack([blueprint.source, blueprint.target])[model.live].tolist())
    home = [s for states in nx.attracting_components(moves) for s in states if s in model.initial]
    harmless = np.isin(blueprint.source, home) & (model.rate > 0)
    return {model.laws[law] for law in blueprint.law[~harmless].tolist()}


def heavy_laws(laws: set[Law]) -> set[Law]:
    """Those of which no horizon sees enough for an interval."""
    unbounded = [law for law in laws if law.support[1] == math.inf and not law.phase_count]
    return {law for law in unbounded if Tail.of([law], np.ones(1)).heavy}


def windows(layout: Layout, end: float) -> Floats:
    """T/4, a time between, and T: on whole rounds of the calendar, as far as there is one."""
    intervals = [x for test in layout.tests.values() if (x := layout.law(test.every).fixed_value)]
    rounds = [max(intervals) * k for k in range(1, _MOST_INTERVALS + 1)] if intervals else []
    whole = [r for r in rounds if all(abs(r / x - round(r / x)) < 1e-9 for x in intervals)]
    step = next((r for r in [*whole, *rounds[:1]] if r <= end / 4), end / 8)
    return np.asarray(np.array([2.0, 5.0, 8.0]) * math.ceil(end / 8 / step - 1e-9) * step)
