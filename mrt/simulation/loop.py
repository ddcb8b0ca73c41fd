"""The compiled event loop of a system of components. It reads only tables.

Each clock has the time at which it is due, and a tournament tree finds the earliest. An instant is
a series of lotteries: that of the clock, those of the members in a shared event, and those of the
jobs that the crews then start. Where a lottery is not in the tables yet, the loop returns before it
has changed anything, and goes on from there when it is called again.

A history that rises to more failed units is split into copies, which end when they fall back. Time
at each depth is weighted by one over the copies that stand for it (RESTART: Villén-Altamirano,
1991).

numba keeps the compiled code until this file changes, so no function here calls another file's.
"""

import math
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np

from mrt._support.arrays import Floats, Ints
from mrt.laws.arithmetic import EQUAL
from mrt.model.schema import TIE
from mrt.simulation.component_estimates import DOWN, FAILURES, UP
from mrt.simulation.inversion import CELLS, LOG_HAZARDS

#: Why the loop returns.
DONE, OUT_OF_WORK, NEEDS_MOVE, NEEDS_RESPONSE, LINE_FULL, UNDEFINED = range(6)
#: What an outcome does: to a clock, to a rate of earning, or to a total.
START, STOP, PAUSE, RESUME, RATE, JUMP = range(6)
#: The shared events of a crew, as the rules number them.
CALL_OUT, TAKE_OVER, INTERRUPT = range(1, 4)
GATES = (
    *("+", "min", "and", "or", ">=", "*", "max", "-", "/", "<=", ">", "<", "==", "!=", "not"),
    *("neg", "pow", "exp", "expm1", "log", "log10", "log1p", "sqrt"),
)
# The columns of the tables.
AFTER, SOURCE, FIRST_ACTION, LAST_ACTION, EVENT, RELEASED, HELD, JOINED, DEEPER = range(9)
CHANCE, LEVEL = range(2)
CREW, LINE, COMPONENT, OPENING, PRIORITY = range(5)
OWNER, PLACE, IDLES, RANK = range(4)
SIZE, PREEMPTS, FIRST_LINE, LAST_LINE, FIRST_MEMBER, LAST_MEMBER = range(6)
# The first whole numbers of a state, and its first floats.
PHASE, CURSOR, SHARED, DEPTH, BORN, CELL, RETRIALS, REDRAWS, WAS_UP, DEPTH_BEFORE = range(10)
# The events since the origin of time was moved, and the length of the header.
AGED, WHOLE = range(10, 12)
NOW, ORIGIN, IDLE, SCALE, REAL = range(5)
STARTING, WAITING, SHARING, DISPATCHING = range(4)
# By clock.
DUE, BEGAN, LEFT = range(3)
# The counts of a batch.
FRAMES, FINISHED, EVENTS, SEEN_FAILURES, WORK, NEEDED_STATE, NEEDED_KEY, TOUCHED, COUNTS = range(9)

# Times are counted from a new origin after so many events, or a long history would lose digits.
_EVENTS_PER_ORIGIN = 4096
# And beyond so many times the shortest law, whose times would be lost in rounding or in a tie.
_LATEST = 1e5
# Sums of fixed delays carry this much relative rounding, and an event at the very time must count.
_ROUNDING = 1e-12
# A copy keeps a clock whose cumulative hazard is beyond the table.
_OLDEST = math.exp(LOG_HAZARDS[1] - 0.2)
_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_LOWEST = LOG_HAZARDS[0]
_CELLS_PER_UNIT = CELLS / (LOG_HAZARDS[1] - LOG_HAZARDS[0])

_F = TypeVar("_F")


def _compiled(function: _F) -> _F:
    """Kept on disk: beside this file, or in the user's cache if that folder is read-only."""
    return cast(_F, numba.njit(nogil=True, error_model="numpy", cache=True)(function))


def _inlined(function: _F) -> _F:
    return cast(_F, numba.njit(inline="always")(function))


class Tables(NamedTuple):
    """What `Clockwork` knows so far. A lottery of -1 is not known yet."""

    #: By local state and a clock's place, and by local state and shared event.
    on_move: Ints
    on_event: Ints
    interruptible: Ints
    #: By lottery: its first outcome and its last.
    lotteries: Ints
    outcomes: Ints
    outcome_values: Floats
    #: Rows of a kind, a clock or an output, and a law; and their amounts.
    actions: Ints
    amounts: Floats
    sources: Ints
    clocks: Ints
    clock_count: int
    #: The least median of a law, among those above 0.
    shortest: float
    #: By law: its first knot, its last, and whether a copy draws it anew.
    laws: Ints
    #: By law: its mean if it is exponential, and its value if it is fixed. Otherwise NaN.
    law_values: Floats
    first_knots: Ints
    knots: Floats
    crews: Ints
    crew_members: Ints
    #: By line: where its head, length and places begin in a state, and how many places it has.
    lines: Ints
    #: By shared event: where its members begin and end.
    events: Ints
    participants: Ints
    gates: Ints
    users: Ints
    #: Rows of an output and the node that is its rate. The first is UP.
    formulas: Ints
    #: By component: its node, and the output that counts the failures that it causes.
    causes: Ints
    blank_ints: Ints
    blank_floats: Floats


class Batch(NamedTuple):
    """One thread's histories. Row 0 of a state is the present, and later rows wait for their turn.

    `ints` has its header, the local states, three counts for each crew, and the lines. `floats` has
    its header, the nodes of the circuit, and the rates.
    """

    ints: Ints
    floats: Floats
    times: Floats
    running: Ints
    #: A stream of random numbers for each source.
    streams: Ints
    counts: Ints
    #: By (0 for the rates at a time or 1 for the totals since the one before, row, time, output).
    sums: Floats
    #: By depth: the weighted moves, and the weighted time down.
    effort: Floats
    #: The components that have changed in this instant, and their values before.
    touched: Floats


@_inlined
def _uniform(z: Any) -> float:
    """SplitMix64 (Steele, Lea and Flood, 2014), of a stream's counter. It is never 0 or 1."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float(np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(12))) + 0.5) / 2.0**52


@_compiled
def _gate(gate: int, a: float, b: float) -> float:
    """As `laws.arithmetic` has them, in the order of GATES."""
    if gate == 7:
        return a - b
    if gate == 8:
        return a / b
    if math.isnan(a) or math.isnan(b):
        return math.nan
    if gate < 14:
        if gate == 5:
            return a * b
        if gate == 6:
            return max(a, b)
        a = b if abs(a - b) < EQUAL * min(abs(a), abs(b)) else a
        if gate == 4:
            return 1.0 * (a >= b)
        return 1.0 * (a <= b, a > b, a < b, a == b, a != b)[gate - 9]
    if gate < 16:
        return 1.0 * (a == 0) if gate == 14 else -a
    if gate < 19:
        return float(a**b if gate == 16 else math.exp(a) if gate == 17 else math.expm1(a))
    if gate < 21:
        return float(np.log(a) if gate == 19 else np.log10(a))
    return float(np.log1p(a) if gate == 21 else np.sqrt(a))


@_compiled
def advance(
    tables: Tables,
    batch: Batch,
    ends: Floats,
    copies: Ints,
    until_down: bool,
    count: int,
    work: int,
) -> int:
    """Follows histories to the last of `ends`, until `count` have finished or `work` is done.

    The last history is left as it ended, so that it can go on to later times. This is one function
    because numba pays for each array that is passed in a call.
    """
    on_move, on_event, interruptible = tables.on_move, tables.on_event, tables.interruptible
    lotteries, outcomes, outcome_values = tables.lotteries, tables.outcomes, tables.outcome_values
    actions, amounts, sources, clocks = (
        tables.actions,
        tables.amounts,
        tables.sources,
        tables.clocks,
    )
    laws, law_values, first_knots, knots = (
        tables.laws,
        tables.law_values,
        tables.first_knots,
        tables.knots,
    )
    crews, lines, gates, users = tables.crews, tables.lines, tables.gates, tables.users
    formulas, causes, clock_count = tables.formulas, tables.causes, tables.clock_count
    ints, floats, times, running = batch.ints[0], batch.floats[0], batch.times[0], batch.running[0]
    events, participants, crew_members = tables.events, tables.participants, tables.crew_members
    blank_ints, blank_floats, frames = tables.blank_ints, tables.blank_floats, batch.ints
    streams, counts, sums, effort = batch.streams, batch.counts, batch.sums, batch.effort
    touched, weights, deepest = batch.touched, 1 / copies, len(copies) - 1
    at_crews, at_rates, outputs = WHOLE + len(sources), REAL + len(gates), sums.shape[3]

    # Node 2 of the tree has the clocks that always run, and node 3 those that idle with the system.
    leaves = 1
    while leaves < clock_count:
        leaves *= 2
    keys, winners = np.empty(4 * leaves), np.zeros(4 * leaves, np.int64)
    pending = np.empty(len(users) + len(gates), np.int64)
    latest = _LATEST * tables.shortest
    is_stale, to_origin = True, max(_EVENTS_PER_ORIGIN, 8 * clock_count)

    while True:
        phase, lottery, to_front = ints[PHASE], -1, False
        if is_stale:
            keys[:] = np.inf
            for clock in range(clock_count):
                leaf = (2 + clocks[clock, IDLES]) * leaves + clock
                keys[leaf], winners[leaf] = times[clock, DUE], clock
                if clocks[clock, RANK] > 0:
                    keys[leaf] += clocks[clock, RANK] * TIE * max(keys[leaf], floats[SCALE])
            for node in range(2 * leaves - 1, 1, -1):
                best = 2 * node + (keys[2 * node + 1] < keys[2 * node])
                keys[node], winners[node] = keys[best], winners[best]
            is_stale = False
        row = counts[FINISHED] if sums.shape[1] > 1 else 0
        depth = min(ints[DEPTH_BEFORE], deepest)
        weight, has_ended = weights[depth], False

        if phase == WAITING:
            if counts[WORK] >= work:
                return OUT_OF_WORK
            now, is_up = floats[NOW], ints[WAS_UP]
            side = 3 if is_up and keys[3] + floats[IDLE] < keys[2] else 2
            clock, then = winners[side], np.inf
            if keys[side] < np.inf:
                then = times[clock, DUE] + (floats[IDLE] if side == 3 else 0.0)
                # Fixed clocks that tie start again from one instant, so rounding never adds up.
                is_tied = clocks[clock, RANK] >= 0 and then - now <= TIE * max(now, floats[SCALE])
                then = now if is_tied else max(then, now)
                state = ints[WHOLE + clocks[clock, OWNER]]
                lottery = on_move[state, clocks[clock, PLACE]]
                if lottery < 0:
                    counts[NEEDED_STATE], counts[NEEDED_KEY] = state, clock
                    return NEEDS_MOVE
            effort[depth, 0] += weight
            while True:
                cell = ints[CELL]
                is_over = floats[ORIGIN] + then > ends[cell] * (1 + _ROUNDING)
                until = max(ends[cell] - floats[ORIGIN], now) if is_over else then
                span = weight * (until - now)
                for output in range(outputs):
                    sums[1, row, cell, output] += span * floats[at_rates + output]
                if not is_up:
                    effort[depth, 1] += span
                    floats[IDLE] += until - now
                now = floats[NOW] = until
                if not is_over:
                    break
                for output in range(outputs):
                    sums[0, row, cell, output] += weight * floats[at_rates + output]
                ints[CELL] += 1
                if cell + 1 == len(ends):
                    lottery, has_ended = -1, True
                    break
            if not has_ended:
                ints[PHASE], ints[CURSOR], ints[SHARED] = SHARING, 0, 0
                counts[EVENTS] += 1
                ints[AGED] += 1
                if ints[AGED] >= to_origin or now > latest:
                    for clock in range(clock_count):
                        shift = now - (floats[IDLE] if clocks[clock, IDLES] else 0.0)
                        times[clock, DUE] -= shift
                        times[clock, BEGAN] -= shift if math.isnan(times[clock, LEFT]) else 0.0
                    floats[ORIGIN] += now
                    floats[SCALE], floats[NOW], floats[IDLE] = min(now, latest), 0.0, 0.0
                    ints[AGED], is_stale = 0, True
                    counts[WORK] += clock_count // 16
            counts[WORK] += 1

        elif phase == STARTING:
            if ints[CURSOR] < len(sources):
                lottery = sources[ints[CURSOR], OPENING]
                ints[CURSOR] += 1
                counts[WORK] += 1

        elif phase == SHARING:
            event = ints[SHARED]
            place = events[event, 0] + ints[CURSOR]
            if place < events[event, 1]:
                state = ints[WHOLE + participants[place]]
                lottery = on_event[state, event]
                if lottery < 0:
                    counts[NEEDED_STATE], counts[NEEDED_KEY] = state, event
                    return NEEDS_RESPONSE
                ints[CURSOR] += 1
                counts[WORK] += 1
            else:
                phase = ints[PHASE] = DISPATCHING

        if phase == DISPATCHING:
            for crew in range(len(crews)):
                at = at_crews + 3 * crew
                held, waiting, released = ints[at], ints[at + 1], ints[at + 2]
                is_free = held < crews[crew, SIZE]
                if waiting == 0 or not (is_free or crews[crew, PREEMPTS]):
                    continue
                line = crews[crew, FIRST_LINE]
                while ints[lines[line, 0] + 1] == 0:
                    line += 1
                member = ints[lines[line, 0] + 2 + ints[lines[line, 0]]]
                event = TAKE_OVER if released else CALL_OUT
                if not is_free:
                    urgency, member, event = sources[member, PRIORITY], -1, INTERRUPT
                    for place in range(crews[crew, FIRST_MEMBER], crews[crew, LAST_MEMBER]):
                        other = crew_members[place]
                        if (
                            sources[other, PRIORITY] < urgency
                            and interruptible[ints[WHOLE + other]]
                        ):
                            member = other
                    if member < 0:
                        continue
                lottery, to_front = on_event[ints[WHOLE + member], event], not is_free
                if lottery < 0:
                    counts[NEEDED_STATE], counts[NEEDED_KEY] = ints[WHOLE + member], event
                    return NEEDS_RESPONSE
                ints[at + 2] -= event == TAKE_OVER
                break

        if lottery >= 0:
            outcome, last = lotteries[lottery, 0], lotteries[lottery, 1]
            source = outcomes[outcome, SOURCE]
            if outcome < last:
                streams[source] += _STRIDE
                luck = _uniform(streams[source]) - outcome_values[outcome, CHANCE]
                while luck >= 0 and outcome < last:
                    outcome += 1
                    luck -= outcome_values[outcome, CHANCE]
            ints[WHOLE + source] = outcomes[outcome, AFTER]
            ints[DEPTH] += outcomes[outcome, DEEPER]
            if phase == WAITING:
                ints[SHARED] = outcomes[outcome, EVENT]
                if not ints[SHARED]:
                    ints[PHASE] = DISPATCHING

            for action in range(outcomes[outcome, FIRST_ACTION], outcomes[outcome, LAST_ACTION]):
                kind, clock, law = actions[action, 0], actions[action, 1], actions[action, 2]
                if kind == RATE:
                    floats[at_rates + clock] += amounts[action]
                    continue
                if kind == JUMP:
                    sums[1, row, ints[CELL], clock] += weight * amounts[action]
                    continue
                now = floats[NOW] - (floats[IDLE] if clocks[clock, IDLES] else 0.0)
                left, due = times[clock, LEFT], np.inf
                times[clock, LEFT] = np.nan
                if kind == PAUSE:
                    times[clock, LEFT] = times[clock, DUE] - now
                    times[clock, BEGAN] = now - times[clock, BEGAN]
                elif kind == RESUME and not math.isnan(left):
                    due, times[clock, BEGAN] = now + left, now - times[clock, BEGAN]
                elif kind != STOP:
                    due, times[clock, BEGAN] = law_values[law, 1], now
                    if math.isnan(due):
                        streams[source] += _STRIDE
                        hazard = -math.log(_uniform(streams[source]))
                        due = hazard * law_values[law, 0]
                        if math.isnan(due):
                            x = math.log(hazard)
                            knot = first_knots[
                                law, min(int((x - _LOWEST) * _CELLS_PER_UNIT), CELLS - 1)
                            ]
                            while knot < laws[law, 1] and knots[knot + 1, 0] <= x:
                                knot += 1
                            due = math.exp(knots[knot, 1] + knots[knot, 2] * (x - knots[knot, 0]))
                    due += now
                times[clock, DUE], running[clock] = due, law
                if clocks[clock, RANK] > 0:
                    due += clocks[clock, RANK] * TIE * max(due, floats[SCALE])
                node = (2 + clocks[clock, IDLES]) * leaves + clock
                keys[node], winner = due, clock
                while node > 3:
                    rival = keys[node ^ 1]
                    is_beaten = rival < due or (rival == due and node & 1)
                    winner = winners[node ^ 1] if is_beaten else winner
                    due, node = min(due, rival), node >> 1
                    keys[node], winners[node] = due, winner

            crew = sources[source, CREW]
            if crew >= 0:
                joined = outcomes[outcome, JOINED]
                ints[at_crews + 3 * crew] += outcomes[outcome, HELD]
                ints[at_crews + 3 * crew + 1] += joined
                ints[at_crews + 3 * crew + 2] += outcomes[outcome, RELEASED]
                # A line is a ring. A member's earliest job leaves, nearly always from its head.
                at, mask = lines[sources[source, LINE], 0], lines[sources[source, LINE], 1] - 1
                for _ in range(joined):
                    if ints[at + 1] > mask:
                        return LINE_FULL
                    if to_front:
                        ints[at] = (ints[at] - 1) & mask
                    ints[at + 2 + ((ints[at] + (0 if to_front else ints[at + 1])) & mask)] = source
                    ints[at + 1] += 1
                for _ in range(-joined):
                    place = ints[at]
                    moved = ints[at + 2 + place]
                    while moved != source:
                        place = (place + 1) & mask
                        moved, ints[at + 2 + place] = ints[at + 2 + place], moved
                    ints[at], ints[at + 1] = (ints[at] + 1) & mask, ints[at + 1] - 1

            component, level = sources[source, COMPONENT], outcome_values[outcome, LEVEL]
            if component >= 0 and floats[REAL + source] != level:
                is_new = len(causes) > 0
                for place in range(counts[TOUCHED]):
                    is_new &= touched[place, 0] != component
                if is_new:
                    touched[counts[TOUCHED], 0] = component
                    touched[counts[TOUCHED], 1] = floats[REAL + causes[component, 0]]
                    counts[TOUCHED] += 1
                floats[REAL + source], pending[0], size = level, source, 1
                while size:
                    size -= 1
                    node = pending[size]
                    for place in range(gates[node, 3], gates[node, 4]):
                        user = users[place]
                        gate = gates[user, 0]
                        a, b = floats[REAL + gates[user, 1]], floats[REAL + gates[user, 2]]
                        value = a + b
                        if gate > 3:
                            value = _gate(gate, a, b)
                        elif gate == 1 and not (math.isnan(a) or math.isnan(b)):
                            value = min(a, b)
                        elif gate > 1 and not (math.isnan(a) or math.isnan(b)):
                            value = 1.0 * ((a != 0 and b != 0) if gate == 2 else (a != 0 or b != 0))
                        if value != floats[REAL + user]:
                            floats[REAL + user], pending[size] = value, user
                            size += 1
            continue

        if phase != WAITING:
            # The instant is over.
            for crew in range(len(crews)):
                ints[at_crews + 3 * crew + 2] = 0
            for place in range(len(formulas)):
                value = floats[REAL + formulas[place, 1]]
                if not math.isfinite(value):
                    return UNDEFINED
                floats[at_rates + formulas[place, 0]] = value
            is_up = floats[at_rates + UP] != 0
            floats[at_rates + UP], floats[at_rates + DOWN] = is_up, not is_up
            if ints[WAS_UP] and not is_up:
                sums[1, row, ints[CELL], FAILURES] += weight
                counts[SEEN_FAILURES] += 1
                changed = 0
                for place in range(counts[TOUCHED]):
                    component = int(touched[place, 0])
                    if floats[REAL + causes[component, 0]] != touched[place, 1]:
                        pending[changed] = causes[component, 1]
                        changed += 1
                for place in range(changed):
                    sums[1, row, ints[CELL], pending[place]] += weight / changed
            after = min(ints[DEPTH], deepest)
            ints[PHASE], ints[WAS_UP], ints[DEPTH_BEFORE], counts[TOUCHED] = (
                WAITING,
                is_up,
                after,
                0,
            )
            has_ended = after < ints[BORN] or (until_down and not is_up)
            if copies[after] > copies[depth] and not has_ended:
                # The history itself waits, under the copies that are born at each depth on the way.
                for born in range(depth, after + 1):
                    retrials = (
                        (copies[born] - copies[born - 1]) // copies[depth] if born > depth else 1
                    )
                    if retrials:
                        counts[FRAMES] += 1
                        _copy(batch, 0, counts[FRAMES])
                        frames[counts[FRAMES], RETRIALS] = retrials
                        frames[counts[FRAMES], REDRAWS] = born > depth
                        frames[counts[FRAMES], BORN] = born if born > depth else ints[BORN]
                has_ended = True

        if has_ended:
            is_stale = True
            counts[WORK] += 1 + clock_count // 16
            if counts[FRAMES]:
                _copy(batch, counts[FRAMES], 0)
                frames[counts[FRAMES], RETRIALS] -= 1
                counts[FRAMES] -= ints[RETRIALS] == 1
                if ints[REDRAWS]:
                    counts[WORK] += _draw_again(tables, batch)
                continue
            counts[FINISHED] += 1
            if counts[FINISHED] >= count:
                return DONE
            for place in range(len(ints)):
                ints[place] = blank_ints[place]
            for place in range(len(floats)):
                floats[place] = blank_floats[place]
            for clock in range(clock_count):
                times[clock, DUE], times[clock, LEFT], running[clock] = np.inf, np.nan, -1


@_compiled
def _copy(batch: Batch, source: int, target: int) -> None:
    """Loops compile many times faster than slices."""
    ints, floats, times, running = batch.ints, batch.floats, batch.times, batch.running
    for place in range(ints.shape[1]):
        ints[target, place] = ints[source, place]
    for place in range(floats.shape[1]):
        floats[target, place] = floats[source, place]
    for clock in range(running.shape[1]):
        running[target, clock] = running[source, clock]
        for part in range(3):
            times[target, clock, part] = times[source, clock, part]


@_compiled
def _draw_again(tables: Tables, batch: Batch) -> int:
    """A copy keeps only the ages of its clocks, or it would repeat its parent. Gives the work."""
    laws, knots, clocks, streams = tables.laws, tables.knots, tables.clocks, batch.streams
    times, running, floats, drawn = batch.times[0], batch.running[0], batch.floats[0], 0
    for clock in range(tables.clock_count):
        law = running[clock]
        if law < 0 or not laws[law, 2]:
            continue
        drawn += 1
        now = floats[NOW] - (floats[IDLE] if clocks[clock, IDLES] else 0.0)
        streams[clocks[clock, OWNER]] += _STRIDE
        hazard = -math.log(_uniform(streams[clocks[clock, OWNER]]))
        if not math.isnan(tables.law_values[law, 0]):
            times[clock, DUE] = now + hazard * tables.law_values[law, 0]
            continue
        y, knot, last = np.log(max(now - times[clock, BEGAN], 0.0)), laws[law, 0], laws[law, 1]
        if y > knots[knot, 1]:
            while knot < last:
                middle = (knot + last + 1) // 2
                knot, last = (middle, last) if knots[middle, 1] <= y else (knot, middle - 1)
            so_far = math.exp(knots[knot, 0] + (y - knots[knot, 1]) / knots[knot, 2])
            if not so_far < _OLDEST:
                continue
            hazard += so_far
        x = math.log(hazard)
        knot = tables.first_knots[law, min(int((x - _LOWEST) * _CELLS_PER_UNIT), CELLS - 1)]
        while knot < laws[law, 1] and knots[knot + 1, 0] <= x:
            knot += 1
        age = math.exp(knots[knot, 1] + knots[knot, 2] * (x - knots[knot, 0]))
        times[clock, DUE] = max(times[clock, BEGAN] + age, now)
    return drawn // 2
