"""Where a history is on its way to a rare event. A *cell* is a situation and a level.

The *situation* is how many failures the system is from being whole, and from being down. The
*level* rises with the *exposure* of the oldest ageing clock: the number of events that were to be
expected while it ran in this cycle. These decide only where effort goes, and bias no estimate.
"""

import math
from typing import Any

from mrt.simulation import tables as t
from mrt.simulation.loop import inlined
from mrt.simulation.race import STRIDE
from mrt.simulation.tables import GATES, LEVELS, NONE, Guide, History, Tables

# So many levels are one stride apart.
_EVEN_LEVELS = 30
# The later ones grow by this factor.
_GROWTH = 1.12
# Keeps a whole number from being rounded down.
_NUDGE = 1e-6
_PLUS, _OR, _MAX, _AT_LEAST, _ABOVE = map(GATES.index, ("+", "or", "max", ">=", ">"))


@inlined
def _situation(tables: Tables, history: History, distances: Any) -> int:
    """A distance is about how many units must fail for a node of the circuit to be 0."""
    values, members = history.values, history.members
    for node in range(tables.up + 1):
        gate = tables.gates[node]
        if gate.kind == NONE:
            distance = tables.locals[members[node].state].distance if node < len(members) else 1e9
        elif not values[node]:
            distance = 0.0
        elif gate.kind in (_PLUS, _OR, _MAX):
            distance = distances[gate.a] + distances[gate.b]
        elif gate.kind in (_AT_LEAST, _ABOVE) and values[gate.a] > 0:
            distance = 1 + distances[gate.a] * (1 - values[gate.b] / values[gate.a])
        else:
            distance = min(distances[gate.a], distances[gate.b])
        distances[node] = distance
    depth = min(max(history.header[0].depth, 0), t.SITUATIONS // t.DISTANCES - 1)
    return int(depth * t.DISTANCES + min(max(distances[tables.up] + _NUDGE, 0), t.DISTANCES - 1))


@inlined
def cell_of(tables: Tables, history: History, guide: Guide, is_event: bool) -> tuple[int, bool]:
    """And whether a cycle begins: at an event, in a usual situation, with no clock overdue."""
    header, timers, exposure = history.header[0], history.timers, 0.0
    situation = _situation(tables, history, guide.distances)
    begins = is_event and guide.usual[situation] > 0
    for clock in range(len(timers)):
        timer = timers[clock]
        if timer.law != NONE and timer.speed and tables.laws[timer.law].kind != t.EXPONENTIAL:
            exposure = max(exposure, timer.exposure)
            if begins and timer.law < len(guide.overdue):
                now = header.now - header.idle * tables.clocks[clock].idles
                begins = timer.age + (now - timer.stamp) * timer.speed <= guide.overdue[timer.law]
    level = exposure / STRIDE + _NUDGE
    if level > _EVEN_LEVELS:
        level = _EVEN_LEVELS + math.log(level / _EVEN_LEVELS) / math.log(_GROWTH)
    return situation * LEVELS + (0 if begins else int(min(level, LEVELS - 1))), begins
