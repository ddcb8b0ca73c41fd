"""The rules of a whole system, applied to many of its states at once.

A state is a row of whole numbers. It has a column for each member, test and common cause, which
holds the number of its *local* state. Then come each shared crew's counts and its waiting lines.
What a local state leads to is worked out once, when it is first met, and kept in tables. A
*lottery* is a set of outcomes with their chances, of which one happens.
"""

from collections.abc import Callable, Hashable
from contextlib import suppress
from itertools import groupby, product
from typing import Any, NamedTuple, TypeVar, assert_never

import numpy as np

from mrt._support.arrays import INDEX, Floats, Ints
from mrt.errors import ModelError
from mrt.systems import plant
from mrt.systems.graph_rules import ShockRules, SubgraphRules, TestRules
from mrt.systems.layout import Group, Layout, TieKind
from mrt.systems.local import (
    CALL_OUT,
    INTERRUPT,
    TAKE_OVER,
    Condition,
    LocalRules,
    Move,
    Outcome,
    SharedEvent,
)
from mrt.systems.unit_rules import AgesMatter, UnitRules

_T = TypeVar("_T")
_NONE = -1
#: Room in a waiting line for the jobs that features add to those of the units.
EXTRA_JOBS = 2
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

    `notes` has for each the shared event it caused, and by crew the repairers just released.
    """

    def __init__(self, rules: "Rules", states: Ints) -> None:
        self.rules, self.states = rules, states
        self.notes: Ints = np.zeros((len(states), 2 + len(rules.crews)), INDEX)

    def choose(self, rows: Ints, lotteries: Ints) -> tuple[Ints, Ints]:
        """The rows, and an outcome for each. Rows may be added for further outcomes."""
        raise NotImplementedError


class _SharedCrew(NamedTuple):
    """`members` are by falling priority. `held` and `waiting` are columns of a state."""

    members: Ints
    size: int
    preempts: bool
    held: int
    waiting: int


class Rules:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        groups = {i: m for i, m in enumerate(layout.members) if isinstance(m, Group)}
        served: dict[str, list[int]] = {}
        shocked: dict[str, Group] = {}
        self.participants: dict[SharedEvent, list[int]] = {}
        self.stops_when_down = False
        for index, member in enumerate(layout.members):
            for tie in layout.shared_by(member):
                match tie.kind:
                    case TieKind.CREW:
                        served.setdefault(tie.name, []).append(index)
                    case TieKind.TEST:
                        self.participants.setdefault(("test", tie.name), []).append(index)
                    case TieKind.SHOCK:
                        shocked[tie.name] = group = groups[index]
                        for shock in (("shock", tie.name, mode.name) for mode in group.modes):
                            self.participants.setdefault(shock, []).append(index)
                    case TieKind.STOPPAGE:
                        self.stops_when_down = True
                    case _:
                        assert_never(tie.kind)
        shared = {name: own for name, own in served.items() if len(own) > 1}
        self.sources: list[LocalRules] = [
            UnitRules(layout, m, m.crew in shared)
            if isinstance(m, Group)
            else SubgraphRules(layout, m)
            for m in layout.members
        ]
        self.sources += [ShockRules(layout, group) for group in shocked.values()]
        for name in layout.tests:
            if tested := self.participants.get(("test", name)):
                self.sources.append(
                    TestRules(layout, name, max(groups[i].priority for i in tested))
                )
        self.shared_events = [(), CALL_OUT, TAKE_OVER, INTERRUPT, *self.participants]
        self._event_numbers = {
            shared_event: number for number, shared_event in enumerate(self.shared_events)
        }
        self._lay_out_crews(shared, groups)
        self._forget()

    def _lay_out_crews(self, shared: dict[str, list[int]], groups: dict[int, Group]) -> None:
        """Members of one priority share a line, which has a member's number for each job."""
        self.width = count = len(self.sources)
        self.crews: list[_SharedCrew] = []
        self._crew_of, self._line_of = np.full((2, count), _NONE)
        self._priority, self._line_ends = np.zeros(count), dict[int, int]()
        for name, members in shared.items():
            self._crew_of[members] = len(self.crews)
            self._priority[members] = [groups[i].priority for i in members]
            members = sorted(members, key=lambda i: -groups[i].priority)
            (size, preempt) = self.layout.crews[name]
            self.crews.append(
                _SharedCrew(np.array(members), size, bool(preempt), self.width, self.width + 1)
            )
            self.width += 2
            for _, peers in groupby(members, key=lambda i: groups[i].priority):
                if len(alike := list(peers)) > 1:
                    self._line_of[alike] = start = self.width
                    self.width += sum(groups[i].count for i in alike)
                    self.width += sum(EXTRA_JOBS for i in alike if groups[i].features)
                    self._line_ends[start] = self.width
        self._held_column = np.array([crew.held for crew in self.crews], dtype=int)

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
            interruptible=bool,
            first_move=int,
            moves=int,
        )
        self.by_move = Table(source=int, lottery=int, idles=bool)
        self.by_lottery = Table(first=int, count=int)
        self.by_outcome = Table(
            before=int, after=int, move=int, chance=float, released=int, shared_event=int
        )
        self._responses: dict[int, Ints] = {}

    def settled(self, work: Callable[[], _T]) -> _T:
        """The result of some work with these rules, begun again whenever they have to change."""
        while True:
            with suppress(AgesMatter):
                return work()
            self._forget()

    def start(self) -> tuple[Ints, list[float | str]]:
        """The first states, and their chances."""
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
            elif layout.alone and len(layout.members) == 1:
                parts.append(source.label(local))
            elif [local] != list(source.start):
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
        for index, crew in enumerate(self.crews):
            while self._dispatch(step, crew, index + 1):
                pass

    def _dispatch(self, step: Step, crew: _SharedCrew, note: int) -> bool:
        """Starts or interrupts one job in each state that calls for it. False if none does."""
        states, known = step.states, self.by_local
        pending = states[:, crew.waiting] > 0
        rows = np.flatnonzero(
            pending if crew.preempts else pending & (states[:, crew.held] < crew.size)
        )
        if not len(rows):
            return False
        own = states.take(rows, axis=0).take(crew.members, axis=1)
        member = crew.members[(known["waiting"] > 0).take(own).argmax(axis=1)]
        line = self._line_of[member]
        member = np.where(line == _NONE, member, states[rows, line])
        free, interrupts = states[rows, crew.held] < crew.size, np.zeros(len(rows), bool)
        if crew.preempts:
            less_urgent = known["interruptible"][own] & (
                self._priority[crew.members] < self._priority[member, None]
            )
            interrupts = ~free & less_urgent.any(axis=1)
            last = crew.members[::-1][less_urgent[interrupts, ::-1].argmax(axis=1)]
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
        states, known, table = step.states, self.by_local, self.by_outcome
        before, after = table["before"][outcomes], table["after"][outcomes]
        member = known["source"][after]
        states[rows, member] = after
        if self.participants:
            step.notes[rows, 0] += table["shared_event"][outcomes]
        if not self.crews:
            return
        crew = self._crew_of[member]
        if (served := crew != _NONE).sum() < len(rows):
            rows, outcomes, before, after, member, crew = (
                x[served] for x in (rows, outcomes, before, after, member, crew)
            )
        held, joined = self._held_column[crew], known["waiting"][after] - known["waiting"][before]
        states[rows, held] += known["held"][after] - known["held"][before]
        states[rows, held + 1] += joined
        step.notes[rows, crew + 1] += table["released"][outcomes]
        for start, end in self._line_ends.items():
            own = (self._line_of[member] == start) & (joined != 0)
            _update_line(states[:, start:end], rows[own], member[own], joined[own], to_front)

    def number_of(self, source: int, state: Hashable) -> int:
        if (source, state) not in self._numbers:
            seen = self.sources[source].condition(state)
            self._numbers[source, state] = self.by_local.add(
                source=source,
                level=seen.level,
                failed=seen.failed,
                waiting=seen.waiting,
                held=seen.held,
                interruptible=seen.interruptible,
                first_move=0,
                moves=_NONE,
            )
            self.local_states.append(state)
            self.conditions.append(seen)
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
