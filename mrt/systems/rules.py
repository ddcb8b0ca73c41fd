"""The rules of a whole system, applied to many of its states at once.

A state is a row of whole numbers. It has a column for each *source* of events: each member, common
cause, test, calendar and supplier. That holds the number of its *local* state. Then come the counts
and the waiting lines of each stock and shared crew.
What a local state leads to is worked out once, when it is first met, and kept in tables. A
*lottery* is a set of outcomes with their chances, of which one happens.
"""

from collections.abc import Callable, Hashable
from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mrt._support.arrays import INDEX, Floats, Ints
from mrt.errors import ModelError
from mrt.systems import plant
from mrt.systems.conditions import chasing, most_looks, seen, watchers_of
from mrt.systems.layout import Layout
from mrt.systems.local import (
    CALL_OUT,
    CANCEL,
    INTERRUPT,
    ORDER,
    PART,
    TAKE_OVER,
    Condition,
    Move,
    Outcome,
    SharedEvent,
)
from mrt.systems.sources import Resource, Sources
from mrt.systems.unit_rules import AgesMatter

_T = TypeVar("_T")
_NONE = -1
LINE_FULL = "a feature adds more jobs than a shared crew's line holds; check it"


class Table:
    """Columns that grow. A column is an array that may be longer than the table."""

    def __init__(self, **kinds: type) -> None:
        self.columns: dict[str, Floats] = {name: np.zeros(16, kind) for name, kind in kinds.items()}
        self.size = 0

    def __getitem__(self, name: str) -> Any:
        return self.columns[name]

    def add(self, **values: Any) -> int:
        for name, value in values.items():
            if self.size == len(self.columns[name]):
                self.columns[name] = np.tile(self.columns[name], 2)
            self.columns[name][self.size] = value
        self.size += 1
        return self.size - 1


class Step:
    """States on their way through one instant. A subclass says how to choose among outcomes.

    `notes` has for each the shared event it caused, by stock the parts yet to be ordered, and by
    crew the repairers just released.
    """

    def __init__(self, rules: "Rules", states: Ints) -> None:
        self.rules, self.states = rules, states
        self.notes: Ints = np.zeros((len(states), 1 + len(rules.resources)), INDEX)

    def choose(self, rows: Ints, lotteries: Ints) -> tuple[Ints, Ints]:
        """The rows, and an outcome for each. Rows may be added for further outcomes."""
        raise NotImplementedError


class _Queueing(NamedTuple):
    """How sources use crews, or stocks. By source: its resource, and the first column of its line.

    The rest name what a local state holds and has waiting, and what an outcome adds to the note.
    """

    resource: Ints
    line: Ints
    held: str
    waiting: str
    noted: str


class Rules:
    def __init__(self, layout: Layout) -> None:
        self.layout, found = layout, Sources(layout)
        self.sources, self.participants = found.rules, found.participants
        self.resources, self.stops_when_down = found.resources, layout.idle_when_down
        self._watchers = watchers_of(layout)
        self.shared_events = [(), CALL_OUT, TAKE_OVER, INTERRUPT, PART, ORDER, CANCEL]
        self.shared_events += self.participants
        self._event_numbers = {
            shared_event: number for number, shared_event in enumerate(self.shared_events)
        }
        self._lay_out()
        self._forget()

    def _lay_out(self) -> None:
        """Each resource has a column for what is held and one for the jobs that wait.

        A line of several members has a member's number for each job.
        """
        self.width = count = len(self.sources)
        none = np.full((4, count), _NONE)
        crews = _Queueing(none[0], none[1], "held", "waiting", "released")
        stocks = _Queueing(none[2], none[3], "on_order", "lacking", "to_order")
        self._rank, self._line_ends, held = np.zeros(count), dict[int, int](), []
        for number, resource in enumerate(self.resources):
            own = stocks if resource.suppliers else crews
            own.resource[[*resource.members, *resource.suppliers]] = number
            held.append(self.width)
            self.width += 2
            for rank, (members, jobs) in enumerate(resource.lines):
                self._rank[members] += rank * (own is crews)
                if len(members) > 1:
                    own.line[members] = start = self.width
                    self._line_ends[start] = self.width = start + jobs
        self._held_column, self._crews, self._stocks = np.array(held, int), crews, stocks
        self._queueing = [own for own in (crews, stocks) if (own.resource != _NONE).any()]

    def _forget(self) -> None:
        self._numbers: dict[tuple[int, Hashable], int] = {}
        self.local_states: list[Any] = []
        self.conditions: list[Condition] = []
        self.moves: list[Move] = []
        self.outcomes: list[Outcome] = []
        self.by_local = Table(
            source=int,
            level=float,
            failed=int,
            waiting=int,
            held=int,
            lacking=int,
            on_order=int,
            interruptible=bool,
            first_move=int,
            moves=int,
        )
        self.by_move = Table(source=int, lottery=int, idles=bool)
        self.by_lottery = Table(first=int, count=int)
        self.by_outcome = Table(
            before=int,
            after=int,
            move=int,
            chance=float,
            released=int,
            to_order=int,
            shared_event=int,
        )
        self._responses: dict[int, Ints] = {}
        self._looks: dict[tuple[float, ...], int] = {}

    def settled(self, work: Callable[[], _T]) -> _T:
        """The result of some work with these rules, begun again whenever they have to change."""
        while True:
            with suppress(AgesMatter):
                return work()
            self._forget()

    def start(self) -> tuple[Ints, list[float | str]]:
        """The first states, before their members have looked around, and their chances."""
        options = [
            [(self.number_of(index, state), chance) for state, chance in source.start.items()]
            for index, source in enumerate(self.sources)
        ]
        ways = list(product(*options))
        states = np.zeros((len(ways), self.width), INDEX)
        states[:, : len(options)] = [[number for number, _ in way] for way in ways]
        for start, end in self._line_ends.items():
            states[:, start:end] = _NONE
        return states, [plant.product(*(chance for _, chance in way)) for way in ways]

    def levels(self, states: Ints) -> Floats:
        """By (member, state)."""
        return np.asarray(self.by_local["level"].take(states[:, : len(self.layout.members)].T))

    def label(self, state: Ints) -> str:
        """Members that are as at the start go unmentioned, unless there is only one."""
        layout, parts = self.layout, list[str]()
        for index, source in enumerate(self.sources):
            local = self.local_states[state[index]]
            if index >= len(layout.members):
                parts += filter(None, [source.label(local)])
            elif (
                layout.alone
                and not index
                and len(layout.components[layout.members[0].component]) == 1
            ):
                parts.append(source.label(local))
            elif [source.label(local)] != list(map(source.label, source.start)):
                member = layout.members[index]
                name = f"{member.component} {member.number}" if member.number else member.component
                parts.append(f"{name}: {source.label(local)}")
        for start, end in self._line_ends.items():
            names = [layout.members[i].component for i in state[start:end] if i != _NONE]
            if len(set(names)) > 1:
                parts.append(f"line: {', '.join(names)}")
        return "; ".join(parts) or "all components as new"

    def rank(self, source: int, move: Move) -> tuple[float, ...]:
        """Of fixed clocks that end at one instant, the one of the lowest rank goes first."""
        kind, *rest = move.rank
        return (kind, source, *rest) if source < len(self.layout.members) else (kind, *rest, source)

    def learn_moves(self, numbers: Ints) -> None:
        """Makes sure that these local states have their moves in the tables."""
        for number in np.unique(numbers[self.by_local["moves"][numbers] == _NONE]).tolist():
            source, first = int(self.by_local["source"][number]), len(self.moves)
            for move in self.sources[source].moves(self.local_states[number]):
                lottery = self._lottery(number, list(move.outcomes), len(self.moves))
                self.by_move.add(
                    source=source, lottery=lottery, idles=move.idles and self.stops_when_down
                )
                self.moves.append(move)
            self.by_local["first_move"][number] = first
            self.by_local["moves"][number] = len(self.moves) - first

    def follow(self, step: Step, moves: Ints) -> None:
        """Each state of the step makes its move, and all that follows in the same instant."""
        self._apply(step, np.arange(len(moves)), self.by_move["lottery"][moves])
        for number in np.flatnonzero(np.bincount(step.notes[:, 0])[1:]).tolist():
            shared_event = self.shared_events[number + 1]
            for member in self.participants[shared_event]:
                self._send(
                    step, np.flatnonzero(step.notes[:, 0] == number + 1), member, shared_event
                )
        self.settle(step)

    def settle(self, step: Step) -> None:
        """Members follow their conditions, then parts are handed out, and then jobs."""
        self._look(step)
        while any(self._serve(step, number) for number in range(len(self.resources))):
            self._look(step)

    def _worth(self, states: Ints) -> dict[str, Floats]:
        return self.layout.worth(self.levels(states))

    def _look(self, step: Step) -> None:
        """In each state the first stale member looks again, until none is stale."""
        layout, rows, looks = self.layout, np.arange(len(step.states)), 0
        while self._watchers and len(rows):
            count, worth = len(step.states), self._worth(states := step.states[rows])
            lotteries = np.full(len(rows), _NONE)
            for member in self._watchers:
                formulas = layout.watches(layout.members[member]).values()
                now = np.column_stack([seen(layout, f, worth, len(rows)) for f in formulas])
                numbers, place = np.unique(states[:, member], return_inverse=True)
                views = np.array([self.conditions[number].view for number in numbers])[place]
                stale = (lotteries == _NONE) & ((views != now) & ~np.isnan(views)).any(axis=1)
                if stale.any():
                    if looks > most_looks(layout, self._watchers):
                        raise chasing(layout, member)
                    keys = np.column_stack([states[stale, member], now[stale]])
                    keys, place = np.unique(keys, axis=0, return_inverse=True)
                    lotteries[stale] = np.array(list(map(self._looking, keys.tolist())))[
                        place.ravel()
                    ]
            rows, looks = rows[lotteries != _NONE], looks + 1
            if len(rows):
                self._apply(step, rows, lotteries[lotteries != _NONE])
            rows = np.append(rows, np.arange(count, len(step.states)))

    def _looking(self, number_and_view: list[float]) -> int:
        if (key := tuple(number_and_view)) not in self._looks:
            source = self.sources[self.by_local["source"][number := int(key[0])]]
            self._looks[key] = self._lottery(
                number, source.look(self.local_states[number], key[1:])
            )
        return self._looks[key]

    def _serve(self, step: Step, number: int) -> bool:
        """Does one thing for a resource in each state that calls for it. False if none does."""
        resource, states, held = self.resources[number], step.states, self._held_column[number]
        pending = states[:, held + 1] > 0
        if resource.suppliers:
            if step.notes[:, number + 1].any():
                self._order(step, resource, number + 1)
                return True
            rows = np.flatnonzero(pending & (states[:, held + 1] > states[:, held] - resource.size))
            self._send(step, rows, self._first_in_line(states[rows], resource, self._stocks), PART)
            return bool(len(rows))
        rows = np.flatnonzero(pending & (resource.preempts | (states[:, held] < resource.size)))
        if resource.available and len(rows):
            rows = rows[
                seen(self.layout, resource.available, self._worth(states[rows]), len(rows)) != 0
            ]
        return bool(len(rows)) and self._dispatch(step, rows, number)

    def _order(self, step: Step, stock: Resource, note: int) -> None:
        """The first supplier with no order gets one, or the last that has one loses it."""
        suppliers, wanted = np.array(stock.suppliers), step.notes[:, note].copy()
        busy = self.by_local["on_order"][step.states[:, suppliers]] > 0
        self._send(step, np.flatnonzero(wanted > 0), suppliers[busy[wanted > 0].argmin(1)], ORDER)
        last = suppliers[::-1][busy[wanted < 0, ::-1].argmax(axis=1)]
        self._send(step, np.flatnonzero(wanted < 0), last, CANCEL)

    def _first_in_line(self, states: Ints, resource: Resource, queueing: _Queueing) -> Ints:
        members = np.array(resource.members)
        waiting = (self.by_local[queueing.waiting] > 0).take(states.take(members, axis=1))
        line = queueing.line[member := members[waiting.argmax(axis=1)]]
        return np.asarray(np.where(line == _NONE, member, states[np.arange(len(states)), line]))

    def _dispatch(self, step: Step, rows: Ints, number: int) -> bool:
        """A crew starts or interrupts one job in each of these states, if it can."""
        crew, states, note = self.resources[number], step.states.take(rows, axis=0), number + 1
        member, members = self._first_in_line(states, crew, self._crews), np.array(crew.members)
        free = states[:, self._held_column[number]] < crew.size
        interrupts = np.zeros(len(rows), bool)
        if crew.preempts:
            less_urgent = self.by_local["interruptible"][states[:, members]] & (
                self._rank[members] > self._rank[member, None]
            )
            interrupts = ~free & less_urgent.any(axis=1)
            last = members[::-1][less_urgent[interrupts, ::-1].argmax(axis=1)]
            self._send(step, rows[interrupts], last, INTERRUPT)
        at_hand = free & (step.notes[rows, note] > 0)
        step.notes[rows[at_hand], note] -= 1
        for chosen, shared_event in ((at_hand, TAKE_OVER), (free & ~at_hand, CALL_OUT)):
            self._send(step, rows[chosen], member[chosen], shared_event)
        return bool(free.any() or interrupts.any())

    def _send(self, step: Step, rows: Ints, members: Ints | int, shared_event: SharedEvent) -> None:
        if not len(rows):
            return
        numbers, key = step.states[rows, members], self._event_numbers[shared_event]
        known = self._responses.get(key, np.zeros(0, int))
        if len(known) < self.by_local.size:
            known = self._responses[key] = np.append(known, np.full(self.by_local.size, _NONE))
        for number in np.unique(numbers[known[numbers] == _NONE]).tolist():
            known[number] = self.response(number, shared_event)
        self._apply(step, rows, known[numbers], to_front=shared_event == INTERRUPT)

    def response(self, number: int, shared_event: SharedEvent) -> int:
        """A new lottery: what a shared event does in a local state."""
        source = self.sources[self.by_local["source"][number]]
        return self._lottery(number, source.respond(self.local_states[number], shared_event))

    def _apply(self, step: Step, rows: Ints, lotteries: Ints, to_front: bool = False) -> None:
        rows, outcomes = step.choose(rows, lotteries)
        after = self.by_outcome["after"][outcomes]
        member = self.by_local["source"][after]
        step.states[rows, member] = after
        if self.participants:
            step.notes[rows, 0] += self.by_outcome["shared_event"][outcomes]
        for queueing in self._queueing:
            own = queueing.resource[member] != _NONE
            first = to_front and queueing is self._crews
            self._queue(step, queueing, rows[own], outcomes[own], member[own], first)

    def _queue(
        self,
        step: Step,
        queueing: _Queueing,
        rows: Ints,
        outcomes: Ints,
        member: Ints,
        to_front: bool,
    ) -> None:
        states, known, table = step.states, self.by_local, self.by_outcome
        before, after = table["before"][outcomes], table["after"][outcomes]
        resource, waiting = queueing.resource[member], known[queueing.waiting]
        held, joined = self._held_column[resource], waiting[after] - waiting[before]
        states[rows, held] += known[queueing.held][after] - known[queueing.held][before]
        states[rows, held + 1] += joined
        step.notes[rows, resource + 1] += table[queueing.noted][outcomes]
        for start, end in self._line_ends.items():
            own = (queueing.line[member] == start) & (joined != 0)
            _update_line(states[:, start:end], rows[own], member[own], joined[own], to_front)

    def number_of(self, source: int, state: Hashable) -> int:
        if (source, state) not in self._numbers:
            own = self.sources[source].condition(state)
            self._numbers[source, state] = self.by_local.add(
                source=source,
                level=own.level,
                failed=own.failed,
                waiting=own.waiting,
                held=own.held,
                lacking=own.lacking,
                on_order=own.on_order,
                interruptible=own.interruptible,
                first_move=0,
                moves=_NONE,
            )
            self.local_states.append(state)
            self.conditions.append(own)
        return self._numbers[source, state]

    def _lottery(self, before: int, outcomes: list[Outcome], move: int = _NONE) -> int:
        source, first = int(self.by_local["source"][before]), len(self.outcomes)
        for outcome in outcomes:
            self.by_outcome.add(
                before=before,
                after=self.number_of(source, outcome.after),
                move=move,
                chance=self.layout.number(outcome.prob),
                released=outcome.released,
                to_order=outcome.to_order,
                shared_event=self._event_numbers[outcome.shared_event],
            )
            self.outcomes.append(outcome)
        return self.by_lottery.add(first=first, count=len(outcomes))


def _update_line(lines: Ints, rows: Ints, members: Ints, joined: Ints, to_front: bool) -> None:
    """So many jobs of each member join its line. If that is below 0, its earliest leave."""
    while len(rows):
        line, comes = lines[rows], joined > 0
        if (line[comes, -1] != _NONE).any():
            raise ModelError(LINE_FULL)
        if to_front:
            line = np.column_stack([members, line[:, :-1]])
        else:
            place = (line == np.where(comes, _NONE, members)[:, None]).argmax(axis=1)
            moved_up = np.column_stack([line[:, 1:], np.full(len(rows), _NONE, INDEX)])
            line = np.where(
                ~comes[:, None] & (np.arange(line.shape[1]) >= place[:, None]), moved_up, line
            )
            line[comes, place[comes]] = members[comes]
        lines[rows] = line
        joined = joined - np.sign(joined)
        rows, members, joined = (x[joined != 0] for x in (rows, members, joined))


def spans(first: Ints, count: Ints) -> tuple[Ints, Ints]:
    """For ranges of `count` numbers from `first`: the range of each number, and the numbers."""
    owner = np.repeat(np.arange(len(count)), count)
    return owner, np.arange(len(owner)) + (first - np.cumsum(count) + count)[owner]
