"""Members that follow conditions on others: the order in which they do, and what they see.

A member's *view* is the values that its conditions had when it last looked. It is *stale* while one
that matters to it has another value now. In an instant, the first stale member looks again, until
none is left. Each comes after those that it watches, so that it sees no passing state of theirs.
"""

import math
from collections.abc import Mapping

import networkx as nx
import numpy as np

from mrt._support.arrays import Floats
from mrt.errors import ModelError
from mrt.laws.formulas import Expression
from mrt.systems.layout import Layout

#: In a view: a value that does not matter at present.
IGNORED = math.nan
#: One that has yet to be looked at. No condition has it.
UNSEEN = -1.0
#: What a condition without a value is seen as.
UNDEFINED = math.inf
# One instant takes at most so many looks for each member, and for each unit that it may start.
_LOOKS = 20


def watchers_of(layout: Layout) -> list[int]:
    """The members that have conditions, in order. Those that watch each other go as listed."""
    members, watching = layout.members, nx.DiGraph()
    found = [index for index, member in enumerate(members) if layout.watches(member)]
    watching.add_nodes_from(members[index].component for index in found)
    for name in list(watching):
        formulas = layout.watches(members[layout.components[name][0]]).values()
        watching.add_edges_from((n, name) for f in formulas for n in f.names if n in watching)
    circles, places = nx.condensation(watching), dict[int, int]()
    circle_of = circles.graph["mapping"]
    for index in found:
        places.setdefault(circle_of[members[index].component], index)
    order = nx.lexicographical_topological_sort(circles, places.get)
    rank = {circle: place for place, circle in enumerate(order)}
    return sorted(found, key=lambda index: rank[circle_of[members[index].component]])


def most_looks(layout: Layout, watchers: list[int]) -> int:
    return _LOOKS * sum(getattr(layout.members[index], "count", 1) for index in watchers)


def seen(layout: Layout, formula: Expression, worth: Mapping[str, Floats], count: int) -> Floats:
    """A condition's values in so many states."""
    values = np.broadcast_to(formula.in_floats({**layout.parameters, **worth}), count)
    return np.where(np.isnan(values), UNDEFINED, values)


def refuse_view(component: str, key: str, formula: Expression, value: float) -> None:
    """Raises unless the value is one that a condition or a speed may have."""
    place = f"component {component!r}, {key.partition(' ')[0]}"
    if value == UNDEFINED or value == -math.inf:
        raise ModelError(
            f"{place}: {formula.text!r} has no finite value in some state; look for a division by 0"
        )
    if value < 0:
        raise ModelError(
            f"{place}: {formula.text!r} is {value:g} in some state; keep it at 0 or more"
        )


def chasing(layout: Layout, member: int) -> ModelError:
    watcher = layout.members[member]
    formulas = layout.watches(watcher)
    keys = dict.fromkeys(key.partition(" ")[0] for key in formulas)
    names = sorted(
        {name for f in formulas.values() for name in f.names if name in layout.components}
    )
    return ModelError(
        f"component {watcher.component!r}, {' and '.join(keys) if names else 'when'}: conditions "
        f"chase each other for ever within one instant{' through ' if names else ''}"
        f"{', '.join(names)}; let one of the changes take time, or keep a component's own effect "
        "out of its condition"
    )
