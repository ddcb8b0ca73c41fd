"""Histories in a batch, and the weighted cycles that branch off them to reach what is rare.

A *cycle* begins at the start, and whenever an event leads to a usual situation. Every total is the
sum of those of the cycles, so a sample of their beginnings will do. From each, weighted copies are
followed to the cycle's end. In a step, a copy has a child for each outcome of each clock that gets
a share of its weight (see `race`). A child with the weight w and the importance I is then split, or
put to Russian roulette, so that `w I` stays near 1. These are the forced collisions and weight
windows of particle transport (Lux and Koblinger, 1991), and every total keeps its true mean.

A *survey* has no importances yet. It keeps a child with the chance that gives each cell about one
visit in each cycle, and logs what the children earn.
"""

import math
from typing import Any

import numba
import numpy as np

from mrt.simulation import tables as t
from mrt.simulation.cells import cell_of
from mrt.simulation.loop import borrowed, chance_of, follow, inlined, mixed, move_origin, uniform
from mrt.simulation.race import NO_SALT, forced_time, race
from mrt.simulation.tables import LEVELS, NONE, Batch, Guide, History, Order, Records, Tables

#: The rows of `Guide.frames`. The queue of copies takes the rest.
PRESENT, OWN, PARENT, QUEUE = range(4)
# What `advance` is doing: following a history, or taking up a copy, or making or settling a child.
_PLAIN, _NEXT_COPY, _NEXT_CHILD, _SETTLING = range(4)
_GOING_ON = -1
# An event that is likelier than this gains nothing by being forced, except that a log must see it.
_LIKELY = 0.5
# Copies with a smaller `w I` than this go to the roulette, and survivors are raised to it.
_LIGHT = 0.5
# One step makes at most this many copies of one; the next step can make more.
_MOST_COPIES = 100
# With up to so many clocks, making every child costs no more than the step itself.
_FEW_CLOCKS = 10
# So many cycles of a survey are shallow. Each later one goes a decade of chance further.
_SHALLOW_CYCLES = 30
# How much rarer than failure they go, in decades.
_DECADES = 2, 30
# None follows a smaller weight.
_NEGLIGIBLE = 1e-100
# The weight of a cycle that a survey begins wherever a history is, in case that is a dead end.
_OUT_OF_TURN = 1e-3
# Measured, in events: the work of a child.
_CHILD_WORK = 2.0
# And what each clock adds to finding its cell.
_CELL_WORK = 0.1


@inlined
def _copy(source: Any, target: Any) -> None:
    """A loop compiles many times faster than a slice."""
    for place in range(len(source)):
        target[place] = source[place]


@inlined
def _clear(history: History) -> None:
    """For the beginning of a cycle."""
    for clock in range(len(history.timers)):
        history.timers[clock].exposure = 0.0
    for index in range(len(history.outputs)):
        history.outputs[index].total = 0.0


@inlined
def _book(history: History, batch: Batch, log: Any, source: Any, target: Any) -> None:
    """Moves what a copy has earned to the batch's sums, and to the log if that has room."""
    header, outputs, progress = history.header[0], history.outputs, batch.progress[0]
    row, is_logged = progress.logged, progress.logged < len(log)
    if is_logged:
        log[row, t.FROM], log[row, t.TO] = source, target
        log[row, t.WEIGHT] = progress.weight if target == t.ROOT else header.weight
        progress.logged += 1
    for index in range(len(outputs)):
        total, outputs[index].total = outputs[index].total, 0.0
        batch.sums[1, 0, header.cell, index] += progress.weight * header.weight * total
        if is_logged and t.AMOUNTS + index < log.shape[1]:
            log[row, t.AMOUNTS + index] = total


@inlined
def _enqueue(guide: Guide, progress: Any) -> None:
    """If the queue is full, the copy and a waiting one toss a coin for the weight of both."""
    room = len(guide.frames) - QUEUE
    place = QUEUE + (progress.head + progress.size) % room
    if progress.size < room:
        progress.size += 1
    else:
        place = QUEUE + int(uniform(progress, NO_SALT) * room)
        winner = place if uniform(progress, NO_SALT) < 0.5 else PRESENT
        guide.headers[winner].weight *= 2
        if winner == place:
            return
    _copy(guide.frames[PRESENT], guide.frames[place])


@inlined
def _finish(history: History, batch: Batch, order: Order, is_start: bool) -> None:
    """Books the last of what a history has earned, if it ended between two times."""
    header, outputs, progress = history.header[0], history.outputs, batch.progress[0]
    row = progress.finished if batch.sums.shape[1] > 1 else 0
    if header.cell < len(order.ends) and (is_start or not order.weighted):
        for index in range(len(outputs)):
            output = outputs[index]
            earned = output.total + output.rate * (header.elapsed - output.since)
            batch.sums[1, row, header.cell, index] += earned
            batch.sums[0, row, header.cell, index] += output.rate * (index > t.FAILURES)
    progress.finished += 1
    progress.histories += np.uint64(1)
    progress.work += 1 + len(history.timers) / 8


@inlined
def _look(
    tables: Tables, history: History, batch: Batch, order: Order, guide: Guide, is_start: bool
) -> None:
    """Notes the situation, and branches a cycle off if one begins. All events have one chance."""
    header, timers, progress = history.header[0], history.timers, batch.progress[0]
    luck = math.log(uniform(progress, NO_SALT))
    progress.countdown = 1 + np.floor(luck / math.log1p(-1 / order.spacing))
    if order.spacing == math.inf:
        return
    (cell, begins), then = cell_of(tables, history, guide, header.phase == t.WAITING), math.inf
    for clock in range(len(timers)):
        then = min(then, timers[clock].due + header.idle * tables.clocks[clock].idles)
    if not is_start:
        guide.looks[0, cell // LEVELS] += 1
        guide.looks[1, cell // LEVELS] += then - header.now if then < math.inf else 0.0
    progress.work += _CELL_WORK * len(timers)
    is_due, header.is_root = header.is_root, False
    if not order.weighted or not (begins or is_start or is_due):
        return
    move_origin(history, tables.clocks, tables.latest)
    _copy(guide.frames[PRESENT], guide.frames[OWN])
    _clear(history)
    header.weight, header.copies, header.place = 1.0, 1, cell - cell % LEVELS
    progress.weight = 1.0 if is_start else _OUT_OF_TURN if is_due else order.spacing
    progress.own_countdown, progress.stage = progress.countdown, _NEXT_COPY
    progress.cycles += 1
    progress.cycle_work -= progress.work
    if len(guide.inflow):
        guide.inflow[header.place] += 1
    _book(history, batch, guide.log, np.int64(header.place), np.int64(t.ROOT))
    _enqueue(guide, progress)


@inlined
def _step(tables: Tables, history: History, batch: Batch, order: Order, guide: Guide) -> None:
    """The first copy in the queue earns during its wait, and becomes the parent."""
    header, outputs, progress = history.header[0], history.outputs, batch.progress[0]
    _copy(guide.frames[QUEUE + progress.head], guide.frames[PRESENT])
    guide.headers[QUEUE + progress.head].copies -= 1
    if header.copies == 1:
        progress.head = (progress.head + 1) % (len(guide.frames) - QUEUE)
        progress.size -= 1
    end = max(order.ends[header.cell] - header.origin, 0.0) if order.clipped else t.FOREVER
    likely = math.inf if len(guide.log) else _LIKELY
    wait = race(tables, history, progress, guide.entrants, end, likely)
    if len(batch.stays):
        batch.stays[history.members[0].state] += progress.weight * header.weight * wait
    wait = -math.expm1(-order.discount * wait) / order.discount if order.discount else wait
    for index in range(len(outputs)):
        outputs[index].total = outputs[index].rate * header.worth * wait
    _book(history, batch, guide.log, np.int64(header.place), np.int64(t.STAY))

    # Most children of a large system would lose the roulette, so they meet it before they are made.
    clocks, best = len(history.timers), 0.0
    if clocks > _FEW_CLOCKS and not len(guide.inflow):
        best = header.weight * guide.importance[header.place, 1]
    for clock in range(clocks + 1):
        entrant = guide.entrants[clock]
        entrant.part, chance = entrant.share, max(best, 1.0) * entrant.share / _LIGHT
        if best and 0 < chance < 1:
            entrant.part = entrant.share / chance * (uniform(progress, NO_SALT) < chance)
    _copy(guide.frames[PRESENT], guide.frames[PARENT])
    progress.entrant, progress.outcome, progress.comb = 0, NONE, uniform(progress, NO_SALT)
    progress.stage = _NEXT_CHILD


@inlined
def _make_child(tables: Tables, history: History, batch: Batch, order: Order, guide: Guide) -> int:
    """For the next outcome of the present entrant, or the first of the next."""
    header, timers, progress = history.header[0], history.timers, batch.progress[0]
    if progress.outcome != NONE and progress.outcome >= progress.last_outcome:
        progress.entrant, progress.outcome = progress.entrant + 1, NONE
    while progress.entrant <= len(timers) and not guide.entrants[progress.entrant].part:
        progress.entrant += 1
    clock = progress.entrant
    if clock > len(timers):
        progress.stage = _NEXT_COPY
        return _GOING_ON
    entrant, exposure = guide.entrants[clock], 0.0
    _copy(guide.frames[PARENT], guide.frames[PRESENT])
    header.weight *= entrant.part
    if clock == len(timers):
        progress.outcome = progress.last_outcome = 0
        for index in range(len(history.outputs) if progress.ending else 0):
            rate = history.outputs[index].rate
            batch.sums[0, 0, header.cell, index] += progress.weight * header.weight * rate
    else:
        state = history.members[tables.clocks[clock].owner].state
        move = tables.moves[tables.locals[state].moves + tables.clocks[clock].place]
        if move.first == NONE:
            progress.needed_state, progress.needed_key = state, clock
            return t.NEEDS_MOVE
        progress.outcome = move.first if progress.outcome == NONE else progress.outcome + 1
        progress.last_outcome, header.phase, header.cursor = move.last, t.CHOSEN, progress.outcome
        if math.isnan(entrant.time):
            entrant.time = forced_time(tables, timers[clock], entrant, progress)
        header.weight *= chance_of(tables, history, tables.outcomes[progress.outcome], entrant.time)
        batch.passages[progress.outcome] += progress.weight * header.weight
        exposure = 0.0 if entrant.pace else 1.0
    header.now, header.idle = entrant.time, 0.0 if header.was_up else entrant.time
    header.worth *= math.exp(-order.discount * entrant.time)
    for index in range(len(timers)):
        timers[index].exposure += exposure + progress.intensity * entrant.time
    header.salt = mixed(progress.stream + np.uint64(progress.outcome))
    progress.work += _CHILD_WORK + _CELL_WORK * len(timers)
    progress.countdown, progress.stage = 1, _SETTLING
    return _GOING_ON


@inlined
def _surveyed(guide: Guide, progress: Any, cell: int, begins: bool) -> float:
    """The chance that a survey keeps a child. Its work is first spent on what is likely."""
    weight = guide.headers[PRESENT].weight
    # A usual situation that no cycle has begun in yet is explored too.
    if (begins and guide.inflow[cell]) or cell % LEVELS == LEVELS - 1:
        return 0.0
    guide.inflow[cell] += weight
    decades = min(max(progress.cycles - _SHALLOW_CYCLES, _DECADES[0]), _DECADES[1])
    least = max(progress.failing / 10.0**decades, _NEGLIGIBLE)
    if weight <= least and guide.headers[PARENT].weight != 1:
        return 0.0
    return float(min(progress.cycles * weight / guide.inflow[cell], 1.0))


@inlined
def _place_child(
    tables: Tables, history: History, batch: Batch, order: Order, guide: Guide, has_ended: bool
) -> None:
    """Books a child, and queues as many copies of it as it is worth."""
    header, progress, parent = history.header[0], batch.progress[0], guide.headers[PARENT]
    is_event = progress.entrant < len(history.timers)
    passes, wanted = progress.ending and not is_event, 0.0
    has_ended |= header.cell + passes == len(order.ends)
    cell, begins = cell_of(tables, history, guide, is_event)
    if history.outputs[t.FAILURES].total:
        progress.failing = max(progress.failing, header.weight)
    target = t.END if has_ended else cell + t.CELLS * begins
    _book(history, batch, guide.log, np.int64(parent.place), target)
    if len(guide.inflow):
        wanted = 0.0 if has_ended or not header.weight else _surveyed(guide, progress, cell, begins)
    elif not has_ended and not begins:
        # A cell that no survey saw is as important as the one before it.
        wanted = header.weight * (guide.importance[cell, 0] or 1 / parent.weight)
        wanted = min(np.rint(wanted), _MOST_COPIES) if wanted > _LIGHT else wanted / _LIGHT
    # The children of a step share one draw, so their number varies as little as it can.
    header.copies, progress.comb = int(wanted + progress.comb), (wanted + progress.comb) % 1
    if header.copies:
        header.weight, header.place, header.cell = (
            header.weight / wanted,
            cell,
            header.cell + passes,
        )
        move_origin(history, tables.clocks, tables.latest)
        if begins:
            _clear(history)
        _enqueue(guide, progress)
    progress.stage = _NEXT_CHILD


@numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, cache=True)  # type: ignore[untyped-decorator]
def advance(
    tables: Tables, history: History, batch: Batch, order: Order, guide: Guide, edition: Records
) -> int:
    """Until `order.histories` have ended. The last is left as it is, and can go on.

    numba keeps this compiled until its own file changes, or the type of an argument. The type of
    `edition` changes with the other files that go into it.
    """
    tables, history, batch = borrowed(tables), borrowed(history), borrowed(batch)
    order, guide = borrowed(order), borrowed(guide)
    header, progress, reason = history.header[0], batch.progress[0], _GOING_ON
    while reason == _GOING_ON:
        if progress.stage in (_PLAIN, _SETTLING):
            is_plain, is_start, stop = progress.stage == _PLAIN, header.was_up < 0, t.SETTLED
            if is_start:
                header.salt = mixed(progress.histories)
                progress.countdown, progress.is_stale = 1, True
            if not header.is_root and (is_plain or header.phase != t.WAITING):
                stop = follow(tables, history, batch, order)
            if stop != t.ENDED and stop != t.SETTLED:
                reason = stop
            elif not is_plain:
                _place_child(tables, history, batch, order, guide, stop == t.ENDED)
            elif stop == t.SETTLED:
                _look(tables, history, batch, order, guide, is_start)
            else:
                _finish(history, batch, order, is_start)
                if progress.finished >= order.histories:
                    reason = t.DONE
                else:
                    _copy(guide.blank, guide.frames[PRESENT])
        elif progress.work >= progress.limit:
            reason = t.OUT_OF_WORK
        elif progress.stage == _NEXT_CHILD:
            reason = _make_child(tables, history, batch, order, guide)
        elif progress.size:
            _step(tables, history, batch, order, guide)
        else:
            _copy(guide.frames[OWN], guide.frames[PRESENT])
            progress.countdown, progress.is_stale = progress.own_countdown, True
            progress.stage, progress.cycle_work = _PLAIN, progress.cycle_work + progress.work
            if progress.cycles >= progress.enough > 0 or progress.logged >= len(guide.log) > 0:
                reason = t.DONE
    return reason
