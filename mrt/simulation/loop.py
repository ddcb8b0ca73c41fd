"""The compiled event loop. It reads only tables, and a graph is a system of one member.

Each clock has the time at which it is due, and a tournament tree finds the earliest: the next-event
rule of a generalised semi-Markov process. An instant is a series of lotteries: that of the clock,
and those of the members that share its event, follow their conditions, or get a part or a repairer.
Where a lottery is not in the tables yet, the loop returns before it has changed anything, and goes
on from there when it is called again.
"""

import math
from typing import Any, TypeVar, cast

import numba
import numpy as np

from mrt.laws.arithmetic import EQUAL
from mrt.model.schema import TIE
from mrt.simulation import tables as t
from mrt.simulation.inversion import CUBICS
from mrt.simulation.tables import NONE, Batch, History, Order, Records, Tables

#: Sums of fixed delays carry this much relative rounding, and an event at the very end must count.
ROUNDING = 1e-12
#: The step of a stream's counter.
STRIDE = np.uint64(0x9E3779B97F4A7C15)
# Times are counted from a new origin after so many events, or a long history would lose digits.
_EVENTS_PER_ORIGIN = 4096
# The rounding that so many sums can leave in a time, relative to it.
_DRIFT = 1e-13
_ONE, _TWO = np.uint64(1), np.uint64(2)
_OPTIONS = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

_F = TypeVar("_F")


def compiled(function: _F) -> _F:
    """Only compiled code can call it, which spares time in compiling."""
    return cast(_F, numba.njit(**_OPTIONS)(function))


def inlined(function: _F) -> _F:
    """For functions with so many arrays that a call would take as long as an event."""
    return cast(_F, numba.njit(**_OPTIONS, forceinline=True)(function))


@numba.extending.intrinsic  # type: ignore[untyped-decorator]
def borrowed(_: Any, arrays: Any) -> Any:
    """A tuple whose arrays have no owner, for one who keeps the originals alive.

    numba counts the references to each array at each call, which would take longer than an event.
    """

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        (found,) = arguments
        for index, kind in enumerate(arrays):
            if isinstance(kind, numba.types.Array):
                place = [index, context.data_model_manager[kind].get_field_position("meminfo")]
                found = builder.insert_value(
                    found, builder.extract_value(found, place).type(None), place
                )
        return found

    return arrays(arrays), generate


@compiled
def mixed(z: Any) -> Any:
    """SplitMix64 (Steele, Lea and Flood, 2014): random bits from a stream's counter."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@compiled
def uniform(holder: Any, salt: Any) -> float:
    """The next number of a record's stream. It is never 0 or 1."""
    holder.stream += STRIDE
    return (float(np.int64(mixed(holder.stream + salt) >> np.uint64(12))) + 0.5) / 2.0**52


@compiled
def _knot_at(law: Any, knots: Records, x: float) -> Any:
    knot, last = np.int64(law.first), np.int64(law.last)
    while knot < last:
        middle = (knot + last + 1) // 2
        knot, last = (middle, last) if knots[middle].x <= x else (knot, middle - 1)
    return knot


@compiled
def age_at(law: Any, knots: Records, hazard: float) -> float:
    """The age at which a smooth law has this cumulative hazard."""
    x = math.log(hazard)
    knot = _knot_at(law, knots, x)
    rise = max(x - knots[knot].x, 0.0) / knots[knot].slope
    return float(law.onset + law.scale * math.exp(knots[knot].y + rise))


@compiled
def _life_given(law: Any, knots: Records, age: float, luck: float) -> float:
    """That of a clock which has lasted to an age. NaN if the law's table ends too soon."""
    if law.kind != t.SMOOTH:
        return float(law.scale)
    y, knot, last = np.log(max(age - law.onset, 0.0) / law.scale), np.int64(law.first), law.last
    hazard = -math.log(luck)
    if y > knots[last].y - ROUNDING:
        return math.nan
    if y > knots[knot].y:
        while knot < last:
            middle = (knot + last + 1) // 2
            knot, last = (middle, last) if knots[middle].y <= y else (knot, middle - 1)
        hazard += math.exp(knots[knot].x + (y - knots[knot].y) * knots[knot].slope)
    return max(age_at(law, knots, hazard), age)


@compiled
def _gate(gate: int, a: float, b: float) -> float:
    """As `laws.arithmetic` has them, in the order of GATES, from ">=" on."""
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
    if gate < 23:
        return float(np.log1p(a) if gate == 21 else np.sqrt(a))
    return float(np.sin(a) if gate == 23 else np.cos(a))


@inlined
def _value(gate: Any, values: Any) -> float:
    """The commonest gates take no call."""
    kind, a, b = gate.kind, values[gate.a], values[gate.b]
    if kind > 3:
        return _gate(kind, a, b)
    if kind == 0 or math.isnan(a) or math.isnan(b):
        return float(a + b)
    if kind == 1:
        return float(min(a, b))
    return float(1.0 * ((a != 0) & (b != 0) if kind == 2 else (a != 0) | (b != 0)))


@compiled
def dated(gates: Records, values: Any, node: Any, date: float) -> float:
    """A node of a lone graph's circuit, at a calendar time."""
    values[t.DATE] = date
    for index in range(t.DATE + 1, node + 1):
        if gates[index].kind != NONE:
            values[index] = _value(gates[index], values)
    return float(max(values[node], 0.0))


@inlined
def chance_of(tables: Tables, history: History, outcome: Any, now: float) -> float:
    if outcome.varies == NONE:
        return float(outcome.chance)
    date = history.header[0].origin + now
    return float(
        outcome.chance * dated(tables.gates, history.values, np.int64(outcome.varies), date)
    )


@compiled
def tie_width(timer: Any, header: Any) -> float:
    """Times this close to that of a fixed clock differ only by rounding."""
    return float(TIE * timer.life + _DRIFT * max(header.now, header.tie_scale))


@compiled
def first_of_ties(tables: Tables, history: History, progress: Any, first: Any) -> int:
    """Of the fixed clocks that are due with this one, that which goes first."""
    header, timers, clocks = history.header[0], history.timers, tables.clocks
    then = timers[first].due + header.idle * clocks[first].idles
    best, rival, lowest = first, first, np.int64(NONE)
    for clock in range(len(timers)):
        timer, spec = timers[clock], clocks[clock]
        if timer.law == NONE or tables.laws[timer.law].kind < t.FIXED:
            continue
        width = max(tie_width(timer, header), tie_width(timers[first], header))
        if timer.due + header.idle * spec.idles <= then + width and header.was_up >= spec.idles:
            header.is_tied |= clock != first
            local = tables.locals[history.members[spec.owner].state]
            rank = tables.ranks[tables.moves[local.moves + spec.place].rank]
            if rank <= lowest:
                best, rival, lowest = clock, best if rank == lowest else clock, rank
    if rival != best:
        progress.ties += 1
        progress.tied_state = history.members[clocks[best].owner].state
        progress.tied_clock, progress.rival_clock = best, rival
    progress.work += len(timers) / 16
    return int(best)


@compiled
def move_origin(history: History, clocks: Records, latest: float) -> None:
    """Makes the present the time 0, with every age and total up to date."""
    header, timers, outputs = history.header[0], history.timers, history.outputs
    for clock in range(len(timers)):
        timer, now = timers[clock], header.now - header.idle * clocks[clock].idles
        timer.age += (now - timer.stamp) * timer.speed
        timer.due, timer.stamp, timer.began = timer.due - now, 0.0, timer.began - header.now
    for index in range(len(outputs)):
        _set_rate(outputs[index], outputs[index].rate, header.elapsed)
        outputs[index].since = 0.0
    header.origin += header.now
    header.tie_scale = min(max(header.now, header.tie_scale), latest)
    header.now = header.idle = header.elapsed = 0.0
    header.events = 0


@inlined
def _set_rate(output: Any, rate: float, elapsed: float) -> None:
    # A formula need not have a value in a state that lasts no time.
    output.total += output.rate * (elapsed - output.since) if elapsed > output.since else 0.0
    output.rate, output.since = rate, elapsed


@compiled
def _build_tree(tree: Records, timers: Records, clocks: Records) -> None:
    """Node 2 has the clocks that always run, and node 3 those that idle with the system."""
    for index in range(len(tree) // 2, len(tree)):
        tree[index].key = np.inf
    for index in range(len(timers)):
        leaf = tree[(2 + clocks[index].idles) * (len(tree) // 4) + index]
        leaf.key, leaf.clock = timers[index].due, index
    for index in range(len(tree) // 2 - 1, 1, -1):
        best = tree[2 * index + (tree[2 * index + 1].key < tree[2 * index].key)]
        tree[index].key, tree[index].clock = best.key, best.clock


@inlined
def _earliest(tables: Tables, history: History, batch: Batch) -> tuple[float, Any]:
    """The time of the next event, and its clock."""
    header, progress, tree = history.header[0], batch.progress[0], batch.tree
    if header.events > _EVENTS_PER_ORIGIN + 2 * len(tree) or header.now > tables.latest:
        move_origin(history, tables.clocks, tables.latest)
        progress.is_stale = True
    if progress.is_stale:
        _build_tree(tree, history.timers, tables.clocks)
        progress.work, progress.is_stale = progress.work + len(history.timers) / 16, False
    then, clock = tree[2].key, np.uint64(tree[2].clock)
    other = tree[3].key + header.idle if header.was_up else np.inf
    if other < then:
        then, other, clock = other, then, np.uint64(tree[3].clock)
    if then < np.inf and tables.laws[history.timers[clock].law].kind >= t.FIXED:
        idles, width = tables.clocks[clock].idles, tie_width(history.timers[clock], header)
        node = (_TWO + idles) * np.uint64(len(tree) >> 2) + clock
        while node > 3:
            other, node = min(other, tree[node ^ _ONE].key + header.idle * idles), node >> _ONE
        if other - then <= width + tables.widest_tie:
            clock = np.uint64(first_of_ties(tables, history, progress, np.int64(clock)))
        # Clocks that tie start again from one instant, so rounding never adds up.
        then = header.now if then - header.now <= width else then
    return max(then, header.now), clock


@inlined
def _wait(history: History, batch: Batch, order: Order, then: float) -> bool:
    """Lets time pass, and books the totals at each of the ends. False if the last comes first."""
    header, outputs, earns = history.header[0], history.outputs, not order.weighted
    while True:
        end = order.ends[header.cell]
        is_over = header.origin + then > end * (1 + ROUNDING)
        until = max(end - header.origin, header.now) if is_over else then
        span, header.now = until - header.now, until
        header.idle += 0.0 if header.was_up else span
        if order.discount:
            header.elapsed -= header.worth * math.expm1(-order.discount * span) / order.discount
            header.worth *= math.exp(-order.discount * span)
        else:
            header.elapsed = until
        if len(batch.stays) and earns and header.cell >= order.warm_cells:
            batch.stays[history.members[0].state] += span
        if not is_over:
            return True
        row = batch.progress[0].finished if batch.sums.shape[1] > 1 else 0
        for index in range(len(outputs)):
            output = outputs[index]
            _set_rate(output, output.rate, header.elapsed)
            batch.sums[0, row, header.cell, index] += earns * output.rate
            batch.sums[1, row, header.cell, index] += earns * output.total
            output.total = 0.0
        batch.progress[0].work += len(outputs) / 32
        header.cell += 1
        if header.cell == len(order.ends):
            return False


@inlined
def _next_job(tables: Tables, history: History) -> tuple[Any, Any]:
    """The source for which a stock or a crew has something to do, or NONE; and that event."""
    for index in range(len(tables.crews)):
        crew, force = tables.crews[index], history.workforces[index]
        if crew.is_stock and force.released:
            # The first supplier with no order gets one, or the last that has one loses it.
            served = tables.crew_members[crew.first_member]
            for place in range(crew.first_member, crew.end_member):
                supplier = tables.crew_members[place]
                is_busy = tables.locals[history.members[supplier].state].on_order > 0
                if force.released > 0 and not is_busy:
                    return supplier, t.ORDER
                served = supplier if is_busy else served
            return served, t.ORDER if force.released > 0 else t.CANCEL
        room = crew.size - force.held + crew.is_stock * force.waiting
        if force.waiting == 0 or not (room > 0 or crew.preempts):
            continue
        if crew.available != NONE and history.values[crew.available] == 0:
            continue
        line = np.uint64(crew.first_line)
        while history.queues[line].length == 0:
            line += _ONE
        served = history.jobs[tables.lines[line].start + history.queues[line].head]
        if crew.is_stock:
            return served, t.PART
        if room > 0:
            return served, t.TAKE_OVER if force.released else t.CALL_OUT
        urgency, served = tables.sources[served].priority, np.uint32(NONE)
        for place in range(crew.first_member, crew.end_member):
            busy = tables.crew_members[place]
            is_less_urgent = tables.sources[busy].priority < urgency
            if is_less_urgent and tables.locals[history.members[busy].state].interruptible:
                served = busy
        if served != NONE:
            return served, t.INTERRUPT
    return np.uint32(NONE), t.CALL_OUT


@inlined
def _is_seen(tables: Tables, history: History, watcher: Any, view: Any) -> bool:
    """Whether its conditions have the values of a view, in which NaN stands for any."""
    for place in range(watcher.first, watcher.end):
        value, seen = (
            history.values[tables.watched[place]],
            tables.views[view + place - watcher.first],
        )
        if (math.inf if math.isnan(value) else value) != seen and not math.isnan(seen):
            return False
    return True


@inlined
def _next_look(tables: Tables, history: History, progress: Any) -> tuple[Any, Any]:
    """The first stale member and its move. Either may be NONE."""
    header = history.header[0]
    while header.first_stale < header.end_stale:
        watcher = tables.watchers[header.first_stale]
        local = tables.locals[history.members[watcher.source].state]
        progress.work += 0.1
        if not _is_seen(tables, history, watcher, local.seen):
            sight = local.looks
            while sight != NONE and not _is_seen(
                tables, history, watcher, tables.sights[sight].seen
            ):
                sight = tables.sights[sight].next
            return watcher.source, sight if sight == NONE else tables.sights[sight].move
        header.first_stale += 1
    header.first_stale, header.end_stale = NONE, 0
    return np.uint32(NONE), np.uint32(NONE)


@inlined
def _may_be_stale(header: Any, watcher: Any) -> None:
    header.first_stale = min(header.first_stale, watcher)
    header.end_stale = max(header.end_stale, watcher + 1)


@inlined
def _drawn(tables: Tables, law: Any, luck: float) -> float:
    """The life of a new clock."""
    if law.kind == t.SMOOTH:
        cell = np.uint32(luck * CUBICS)
        cubic, u = tables.cubics[law.cubics + cell], luck * CUBICS - cell
        life = law.onset + law.scale * (cubic.c0 + u * (cubic.c1 + u * (cubic.c2 + u * cubic.c3)))
        return age_at(law, tables.knots, -math.log(luck)) if math.isnan(life) else float(life)
    if law.kind == t.EXPONENTIAL:
        return float(-law.scale * math.log(luck))
    if law.kind == t.LISTED:
        return float(tables.knots[_knot_at(law, tables.knots, luck)].y)
    if law.kind == t.ROUNDED_UP:
        life = age_at(law, tables.knots, -math.log(luck)) - law.onset
        return float(law.onset + max(np.ceil(life), 1.0))
    return float(law.scale)


@inlined
def _set_clock(tables: Tables, history: History, tree: Records, action: Any, member: Any) -> bool:
    """False if the clock is too old for its table."""
    header, timer = history.header[0], history.timers[action.target]
    idles, due = tables.clocks[action.target].idles, np.inf
    now = header.now - header.idle if idles else header.now
    if action.kind == t.STOP:
        timer.law = NONE
    else:
        timer.age += (now - timer.stamp) * timer.speed
        if action.kind != t.RUN:
            law, luck = tables.laws[action.law], uniform(member, header.salt)
            timer.law, timer.exposure, timer.began = action.law, 0.0, header.now
            if action.kind == t.START:
                timer.life, timer.age, timer.restored = _drawn(tables, law, luck), 0.0, 0.0
            else:
                if action.kind >= t.SET_AGE:
                    age = action.before if action.kind == t.SET_AGE else header.origin + header.now
                    timer.age = timer.restored = age
                elif action.before < 1:
                    kept = timer.restored if action.kind == t.RESTORE_RECENT else 0.0
                    timer.age = timer.restored = kept + action.before * (timer.age - kept)
                timer.life = _life_given(law, tables.knots, timer.age, luck)
                if math.isnan(timer.life):
                    return False
        timer.stamp, timer.speed, due = now, action.amount, timer.life - timer.age
        if action.amount != 1:
            due = due / action.amount if action.amount else np.inf
        due += now
    node = (_TWO + idles) * np.uint64(len(tree) >> 2) + action.target
    timer.due, tree[node].key, winner = due, due, action.target
    while node > 3:
        rival = tree[node ^ _ONE]
        winner = rival.clock if rival.key < due else winner
        due, node = min(due, rival.key), node >> _ONE
        tree[node].key, tree[node].clock = due, winner
    return True


@inlined
def _queue_jobs(tables: Tables, history: History, outcome: Any, to_front: bool) -> bool:
    """At its crew and at its stock. False if a line is full."""
    source, jobs = tables.sources[outcome.source], history.jobs
    for is_stock in range(1 + (source.stock != NONE)):
        crew, line = (source.stock, source.stock_line) if is_stock else (source.crew, source.line)
        if crew == NONE:
            continue
        force, queue = history.workforces[crew], history.queues[line]
        start, mask = tables.lines[line].start, tables.lines[line].mask
        joined = outcome.lacking if is_stock else outcome.joined
        force.held += outcome.on_order if is_stock else outcome.held
        force.released += outcome.to_order if is_stock else outcome.released
        force.waiting += joined
        for _ in range(joined):
            if queue.length > mask:
                return False
            place = (queue.head + queue.length) & mask
            if to_front and not is_stock:
                place = queue.head = (queue.head + mask) & mask
            jobs[start + place] = outcome.source
            queue.length += 1
        # A member's earliest job leaves, nearly always from the head of the line.
        for _ in range(-joined):
            at = np.uint64(queue.head)
            moved = jobs[start + at]
            while moved != outcome.source:
                at = (at + _ONE) & mask
                moved, jobs[start + at] = jobs[start + at], moved
            queue.head, queue.length = (queue.head + 1) & mask, queue.length - 1
    return True


@inlined
def _set_level(tables: Tables, history: History, batch: Batch, outcome: Any) -> None:
    """Works out the gates from a source on, as far as their values change."""
    header, values, progress = history.header[0], history.values, batch.progress[0]
    source, touched = tables.sources[outcome.source], batch.touched
    if source.cause != NONE:
        is_new = True
        for index in range(progress.touched):
            is_new &= touched[index].cause != source.cause
        if is_new:
            own = touched[progress.touched]
            own.cause, own.node, own.value = (
                source.cause,
                source.component,
                values[source.component],
            )
            progress.touched += 1
    values[outcome.source], changed, size = outcome.level, outcome.source, np.uint64(0)
    while True:
        gate = tables.gates[changed]
        for place in range(gate.first_reader, gate.end_reader):
            reader = tables.readers[place]
            if reader >= len(history.outputs):
                _may_be_stale(header, reader - len(history.outputs))
                continue
            _set_rate(history.outputs[reader], values[changed], header.elapsed)
            header.is_suspect |= not math.isfinite(values[changed])
        for place in range(gate.first_user, gate.end_user):
            node = tables.users[place]
            value = _value(tables.gates[node], values)
            if value != values[node]:
                values[node], batch.pending[size] = value, node
                size += _ONE
        if not size:
            return
        size -= _ONE
        changed = batch.pending[size]


@compiled
def _is_tie_open(tables: Tables, history: History, is_up: bool) -> bool:
    """Whether a fixed time has yet to end in this instant. See `systems.coincidences`."""
    header, timers, is_open = history.header[0], history.timers, False
    for clock in range(len(timers)):
        timer, idles = timers[clock], tables.clocks[clock].idles
        if timer.law == NONE or tables.laws[timer.law].kind < t.FIXED or is_up < idles:
            continue
        if timer.due + header.idle * idles <= header.now + tie_width(timer, header):
            if timer.life == 0:
                return False
            is_open = True
    return is_open


@inlined
def _settle(tables: Tables, history: History, batch: Batch, until_down: bool) -> bool:
    """At the end of an instant. False if a formula has no value."""
    header, values, outputs = history.header[0], history.values, history.outputs
    progress, touched = batch.progress[0], batch.touched
    for index in range(len(history.workforces)):
        history.workforces[index].released = 0
    is_up, is_defined = values[tables.up] != 0, math.isfinite(values[tables.up])
    for index in range(len(outputs) if header.is_suspect else 0):
        is_defined &= math.isfinite(outputs[index].rate)
    if not is_defined:
        return False
    read = 1 - header.was_up if header.is_unread else header.was_up
    header.is_unread = False
    if is_up != read and header.is_tied and tables.joins_ties:
        header.is_unread = _is_tie_open(tables, history, is_up)
    if is_up != read and not header.is_unread:
        _set_rate(outputs[t.UP], is_up, header.elapsed)
        _set_rate(outputs[t.DOWN], not is_up, header.elapsed)
        # To start in a down state ends a life, but is no failure of a longer history.
        if not is_up and (read > 0 or until_down):
            outputs[t.FAILURES].total += header.worth
            causes = 0
            for index in range(progress.touched):
                causes += values[touched[index].node] != touched[index].value
            for index in range(progress.touched):
                if values[touched[index].node] != touched[index].value:
                    outputs[touched[index].cause].total += 1 / causes
    header.phase, header.was_up, header.is_suspect = t.WAITING, is_up, False
    header.looks = header.is_tied = 0
    progress.touched = progress.touched if header.is_unread else 0
    return True


@compiled
def follow(tables: Tables, history: History, batch: Batch, order: Order) -> int:
    """Until the history has ENDED, or its countdown of events is over and it has SETTLED."""
    tables, history, batch = borrowed(tables), borrowed(history), borrowed(batch)
    header, members, progress = history.header[0], history.members, batch.progress[0]
    order, outcomes = borrowed(order), tables.outcomes
    while True:
        phase, event = header.phase, np.int64(t.CALL_OUT)
        if phase == t.WAITING:
            if progress.work >= progress.limit and not header.is_unread:
                return t.OUT_OF_WORK
            then, clock = _earliest(tables, history, batch)
            first = last = np.uint32(0)
            if then < np.inf:
                state = members[tables.clocks[clock].owner].state
                move = tables.moves[tables.locals[state].moves + tables.clocks[clock].place]
                first, last = move.first, move.last
                if first == NONE:
                    progress.needed_state, progress.needed_key = state, clock
                    return t.NEEDS_MOVE
            if not _wait(history, batch, order, then):
                return t.ENDED
            header.events += 1
            progress.work += 1
        elif phase == t.CHOSEN:
            first = last = header.cursor
        elif phase == t.STARTING and header.cursor < len(members):
            first, last = tables.sources[header.cursor].first, tables.sources[header.cursor].last
            header.cursor += 1
            progress.work += 0.5
        else:
            is_told = phase == t.SHARING and header.cursor < header.end
            served = lottery = np.uint32(NONE)
            if is_told:
                told = tables.participants[header.cursor]
                served, event = told.source, np.int64(told.response)
            elif header.end_stale:
                (served, lottery), event = _next_look(tables, history, progress), np.int64(t.LOOK)
            if served == NONE:
                served, event = _next_job(tables, history)
            if served == NONE:
                if not _settle(tables, history, batch, order.until_down):
                    return t.UNDEFINED
                if order.until_down and not (header.was_up or header.is_unread):
                    return t.ENDED
                progress.countdown -= 1
                if progress.countdown <= 0:
                    return t.SETTLED
                continue
            progress.needed_state, progress.needed_key = members[served].state, event
            if event != t.LOOK:
                lottery = tables.locals[members[served].state].responses + np.uint32(event)
            elif lottery == NONE or header.looks > tables.most_looks:
                return t.NEEDS_LOOK if lottery == NONE else t.CHASING
            first, last = tables.moves[lottery].first, tables.moves[lottery].last
            if first == NONE:
                return t.NEEDS_RESPONSE
            if is_told:
                header.cursor += 1
                progress.work += 0.5
            elif event == t.LOOK:
                header.looks += 1
                progress.work += 0.5
            elif event == t.TAKE_OVER and tables.sources[served].crew != NONE:
                history.workforces[tables.sources[served].crew].released -= 1

        index = np.uint64(first)
        member, source = members[outcomes[index].source], tables.sources[outcomes[index].source]
        luck = uniform(member, header.salt) if first < last else 0.0
        while index < last:
            luck -= chance_of(tables, history, outcomes[index], header.now)
            if luck < 0:
                break
            index += _ONE
        outcome = outcomes[index]
        member.state = outcome.after
        header.depth += outcome.deeper
        if phase in (t.WAITING, t.CHOSEN):
            batch.passages[index] += not order.weighted and header.cell >= order.warm_cells
            header.phase, header.cursor, header.end = (
                t.SHARING,
                outcome.first_told,
                outcome.end_told,
            )
        for place in range(outcome.first_action, outcome.end_action):
            action = tables.actions[place]
            if action.kind == t.RATE:
                output = history.outputs[action.target]
                _set_rate(output, output.rate - action.before + action.amount, header.elapsed)
            elif action.kind == t.JUMP:
                # What settles the start earns nothing.
                amount = header.worth * action.amount * (header.was_up >= 0)
                history.outputs[action.target].total += amount
            elif not _set_clock(tables, history, batch.tree, action, member):
                progress.needed_key = action.law
                return t.TOO_OLD
        if not _queue_jobs(tables, history, outcome, event == t.INTERRUPT):
            return t.LINE_FULL
        if source.watcher != NONE:
            _may_be_stale(header, source.watcher)
        if source.component != NONE and history.values[outcome.source] != outcome.level:
            _set_level(tables, history, batch, outcome)
