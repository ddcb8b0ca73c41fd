"""One step of a weighted copy: the race of its clocks, which are drawn anew from their ages.

Let T be the time at which anything but clock j would next happen, and p the chance that j expires
before T, from the rise of its cumulative hazard. Then

- if p is small, j is forced: it gets the share p of the weight, and expires at a time before T;
- otherwise it gets the whole weight if it did win the race.

The next fixed time gets the chance that nothing happens before it. So every share has its true
mean. A long wait is cut into steps, so that one very long repair is reached by degrees.
"""

import math
from typing import Any

import numpy as np

from mrt.simulation import tables as t
from mrt.simulation.loop import (
    ROUNDING,
    age_at,
    compiled,
    first_of_ties,
    inlined,
    tie_width,
    uniform,
)
from mrt.simulation.tables import NONE, History, Records, Tables

#: A wait is cut where a clock's cumulative hazard has risen by this, about the best for splitting.
STRIDE = 2
#: The salt of a batch's own stream.
NO_SALT = np.uint64(0)
# A clock at the end of its table has an infinite hazard, which counts as this.
_MOST_EXPOSURE = 1e3
# Measured, in events: the work of a step, and that for each clock.
_STEP_WORK = 2.0


@compiled
def _locate(law: Any, knots: Records, age: float, entrant: Any) -> None:
    """Notes the knot and the cumulative hazard at an age."""
    y, knot, last = np.log(max(age - law.onset, 0.0) / law.scale), np.int64(law.first), law.last
    entrant.knot, entrant.hazard = NONE, 0.0
    if y > knots[knot].y:
        while knot < last:
            middle = (knot + last + 1) // 2
            knot, last = (middle, last) if knots[middle].y <= y else (knot, middle - 1)
        rise = (y - knots[knot].y) * knots[knot].slope if knot < law.last else math.inf
        entrant.knot, entrant.hazard = knot, math.exp(knots[knot].x + rise)
        entrant.room = math.expm1(knots[knot + 1].y - y) if knot < law.last else 0.0


@compiled
def _rise(law: Any, knots: Records, age: float, entrant: Any, span: float, spare: Any) -> float:
    """Of the cumulative hazard, over a span of time. Within a knot no digits cancel."""
    span *= entrant.pace
    if law.kind == t.EXPONENTIAL:
        return float(span / law.scale)
    if entrant.hazard == math.inf:
        return math.inf
    if entrant.knot != NONE and span < entrant.room * (age - law.onset):
        ratio = math.log1p(span / (age - law.onset))
        return float(entrant.hazard * math.expm1(knots[entrant.knot].slope * ratio))
    _locate(law, knots, age + span, spare)
    return float(max(spare.hazard - entrant.hazard, 0.0))


@compiled
def _span(law: Any, knots: Records, age: float, entrant: Any, rise: float) -> float:
    """The inverse of `_rise`."""
    if law.kind == t.EXPONENTIAL:
        return float(rise * law.scale / entrant.pace)
    if entrant.knot != NONE:
        ratio = math.expm1(math.log1p(rise / entrant.hazard) / knots[entrant.knot].slope)
        if ratio <= entrant.room:
            return float(ratio * (age - law.onset) / entrant.pace)
    return float(max(age_at(law, knots, entrant.hazard + rise) - age, 0.0) / entrant.pace)


@inlined
def race(
    tables: Tables, history: History, progress: Any, entrants: Records, end: float, likely: float
) -> float:
    """Gives each clock its share and time, and returns a wait as it would really be.

    The entrant after the clocks is the wait itself: to its cut, or to the `end` of a time cell.
    A clock that is less than `likely` to be first is forced.
    """
    header, timers, laws, knots = history.header[0], history.timers, tables.laws, tables.knots
    waiting, spare = entrants[len(timers)], entrants[len(timers) + 1]
    first = second = cut = due = math.inf
    winner, fixed, is_ageing = -1, np.int64(-1), False
    for clock in range(len(timers)):
        timer, entrant = timers[clock], entrants[clock]
        runs = timer.law != NONE and header.was_up >= tables.clocks[clock].idles
        entrant.share, entrant.pace = 0.0, timer.speed if runs else 0.0
        if not entrant.pace:
            continue
        law = laws[timer.law]
        is_ageing |= law.kind != t.EXPONENTIAL
        if law.kind >= t.FIXED:
            entrant.pace = 0.0
            if timer.due < due:
                due, fixed = timer.due, np.int64(clock)
            continue
        if law.kind == t.SMOOTH:
            _locate(law, knots, timer.age, entrant)
        time = _span(law, knots, timer.age, entrant, -math.log(uniform(progress, NO_SALT)))
        cut = min(cut, _span(law, knots, timer.age, entrant, STRIDE))
        if time < first:
            first, second, winner = time, first, clock
        else:
            second = min(second, time)
    if fixed >= 0:
        due = 0.0 if due <= tie_width(timers[fixed], header) else due
    cut = cut if is_ageing else math.inf
    horizon = min(cut, due)
    progress.ending = header.origin + horizon > (header.origin + end) * (1 + ROUNDING)
    horizon = end if progress.ending else horizon

    total = 0.0
    for clock in range(len(timers)):
        entrant, age = entrants[clock], timers[clock].age
        if not entrant.pace:
            continue
        law = laws[timers[clock].law]
        total += _rise(law, knots, age, entrant, horizon, spare)
        rival = min(second if clock == winner else first, horizon)
        chance = -math.expm1(-_rise(law, knots, age, entrant, rival, spare))
        if chance < likely:
            entrant.share, entrant.time = chance, math.nan
        elif clock == winner and first <= horizon:
            entrant.share, entrant.time = 1.0, first
    last, progress.intensity = waiting, min(total, _MOST_EXPOSURE) / horizon if horizon else 0.0
    waiting.share = 0.0
    if fixed >= 0 and due <= cut and not progress.ending:
        last = entrants[first_of_ties(tables, history, progress, fixed)]
    last.share, last.time = math.exp(-total) if horizon < t.FOREVER / 2 else 0.0, horizon
    progress.work += _STEP_WORK * (1 + len(timers))
    return min(first, horizon)


@inlined
def forced_time(tables: Tables, timer: Any, entrant: Any, progress: Any) -> float:
    """When a clock expires, given that it does so before its rivals."""
    rise = -math.log1p(-entrant.share * uniform(progress, NO_SALT))
    return _span(tables.laws[timer.law], tables.knots, timer.age, entrant, rise)
