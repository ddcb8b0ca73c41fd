"""A model's rules as tables for the compiled loop. They grow as its local states are met.

A clock whose outcomes have different laws draws one of them when it starts. So a local state here
is one of the rules, with the law that each such clock has drawn.
"""

import math
from collections.abc import Hashable, Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from mrt._support.arrays import EPSILON, Floats
from mrt.laws.base import Law
from mrt.laws.calendar_time import DatedRate
from mrt.laws.geometric import RoundedUp
from mrt.laws.modified import is_never
from mrt.laws.residual import LEAST_SURVIVAL, residual, survival
from mrt.model.schema import TIE
from mrt.simulation import tables as t
from mrt.simulation.inversion import dated_knots, table_of
from mrt.simulation.wiring import Wiring, rarity
from mrt.systems.calendars import CalendarRules
from mrt.systems.conditions import UNDEFINED
from mrt.systems.local import Condition, Move, Outcome

# The origin of time is moved beyond so many times the shortest law, or that would lose its digits.
_LATEST = 1e5
# So many lotteries of each source are learnt at the start, which is all of a plain unit's.
_LEARNT_AHEAD = 4


class _Rows:
    """An array of records that grows."""

    def __init__(self, kind: Any) -> None:
        self.array, self.size = np.zeros(16, kind), 0

    def extend(self, rows: Any) -> int:
        """Gives the index of the first."""
        first, self.size = self.size, self.size + len(rows)
        if self.size > len(self.array):
            self.array = np.resize(self.array, 2 * self.size)
        self.array[first : self.size] = rows
        return first

    def add(self, *fields: Any) -> int:
        return self.extend([fields])


class _Running(NamedTuple):
    """A clock in one state of the rules, with its outcomes by law."""

    move: Move
    clock: int
    branches: dict[Law, list[Outcome]]
    speed: float


class _Local(NamedTuple):
    """`running` and `paused` are by the names of clocks. `drawn` has the law of each that ages."""

    source: int
    state: Any
    seen: Condition
    depth: int
    running: dict[str, _Running]
    drawn: dict[str, Law]


class Clockwork:
    def __init__(self, wiring: Wiring) -> None:
        self.wiring, self._fixed = wiring, wiring.tables()
        self._locals, self._moves, self._clocks = _Rows(t.LOCAL), _Rows(t.MOVE), _Rows(t.CLOCK)
        self._outcomes, self._actions = _Rows(t.OUTCOME), _Rows(t.ACTION)
        self._laws, self._knots, self._cubics = _Rows(t.LAW), _Rows(t.KNOT), _Rows(t.CUBIC)
        self._views, self._sights = _Rows(float), _Rows(t.SIGHT)
        self._seen: set[tuple[float, ...]] = set()
        #: By their numbers in the tables. An outcome has an edge only if it is of a graph.
        self.locals: list[_Local] = []
        self.laws: list[Law] = []
        self.edges: list[int] = []
        self._numbers: dict[Hashable, int] = {}
        self._law_numbers: dict[Hashable, int] = {}
        self._clock_numbers: dict[Hashable, int] = {}
        self._places = [0] * len(wiring.sources)
        self._states: dict[tuple[int, Hashable], tuple[Condition, dict[str, _Running]]] = {}
        self._shapes: dict[int, tuple[Any, int, int]] = {}
        self._ranks: dict[tuple[float, ...], int] = {}
        self._order = np.zeros(0, np.int64)
        self._shortest, self._longest_fixed = math.inf, 0.0
        for source in range(len(wiring.sources)):
            self._learn_opening(source)
        #: The outcomes that were learnt before any history.
        self.opened = self._outcomes.size

    def tables(self) -> t.Tables:
        if len(self._order) < len(self._ranks):
            self._order = np.argsort([self._ranks[rank] for rank in sorted(self._ranks)])
        grown = ["locals", "moves", "outcomes", "actions", "clocks", "laws", "knots", "cubics"]
        grown += ["views", "sights"]
        return t.Tables(
            **{name: (own := getattr(self, f"_{name}")).array[: own.size] for name in grown},
            **self._fixed,
            ranks=self._order,
            latest=_LATEST * self._shortest,
            widest_tie=TIE * self._longest_fixed,
        )

    @property
    def has_fixed_clocks(self) -> bool:
        return self._longest_fixed > 0

    def of_graph(
        self, stays: Floats, passages: Floats, time: float
    ) -> tuple[Floats, Floats] | None:
        """Of a lone graph: the share of the time in each state, and the frequency of each edge."""
        if (graph := self.wiring.graph) is None:
            return None
        states = [local.state for local in self.locals[: len(stays)]]
        edges = np.array(self.edges[: len(passages)], int)
        frequency = np.bincount(edges + 1, passages, len(graph.model.prob) + 1)[1:] / time
        return np.bincount(states, stays, len(graph.distance)) / time, frequency

    def move_of(self, number: int, clock: int) -> _Running:
        return next(own for own in self.locals[number].running.values() if own.clock == clock)

    def learn_move(self, number: int, clock: int) -> None:
        local, own = self.locals[number], self.move_of(number, clock)
        place = self._locals.array["moves"][number] + self._clocks.array["place"][clock]
        outcomes = own.branches[local.drawn[own.move.clock]]
        self._learn(place, local, outcomes, own.move.clock)

    def learn_response(self, number: int, response: int) -> None:
        local = self.locals[number]
        event = self.wiring.responses[local.source][response]
        outcomes = self.wiring.sources[local.source].respond(local.state, event)
        self._learn(self._locals.array["responses"][number] + response, local, outcomes, "")

    def learn_looks(self, history: t.History) -> None:
        """That of the first stale member, and of its like units that are stale too."""
        watchers = self._fixed["watchers"][history.header["first_stale"].item() :]
        components = self.wiring.records["component"][watchers["source"]]
        for source, start, end in watchers[components == components[0]].tolist():
            values = history.values[self._fixed["watched"][start:end]]
            view = tuple(np.where(np.isnan(values), UNDEFINED, values).tolist())
            local = self.locals[number := history.members["state"].item(source)]
            is_stale = any(
                x != y and not math.isnan(x) for x, y in zip(local.seen.view, view, strict=True)
            )
            if (number, *view) in self._seen or not is_stale:
                return
            self._seen.add((number, *view))
            move, looks = self._moves.add(t.NONE, 0, 0), self._locals.array["looks"].item(number)
            self._learn(move, local, self.wiring.sources[source].look(local.state, view), "")
            self._locals.array["looks"][number] = self._sights.add(
                self._views.extend(view), move, looks
            )

    def _learn(self, place: int, before: _Local, outcomes: list[Outcome], fired: str) -> None:
        if self._moves.array["first"][place] != t.NONE:
            return
        chances = [self.wiring.number(outcome.prob) for outcome in outcomes]
        first, total = self._outcomes.size, sum(chances)
        # The likeliest first, since they are tried in turn.
        for chance, outcome in sorted(zip(chances, outcomes, strict=True), key=lambda x: -x[0]):
            kept = {
                name: law
                for name, law in before.drawn.items()
                if (name != fired or name in outcome.restored) and name not in outcome.dropped
            }
            for share, after in (
                self._entries(before.source, outcome.after, kept) if chance > 0 else ()
            ):
                actions = self._actions.size
                self._set_clocks(before, self.locals[after], kept, outcome)
                self._add_outcome(before, after, actions, chance * share / total, outcome)
        self._moves.array["first"][place] = first
        self._moves.array["last"][place] = self._outcomes.size - 1

    def _learn_opening(self, source: int) -> None:
        """The lottery of its first states, and those that are likeliest to follow."""
        wiring, first = self.wiring, self._outcomes.size
        rules, nothing = wiring.sources[source], _Local(source, None, Condition(), 0, {}, {})
        ages = {name: wiring.number(age) for name, age in rules.ages.items()}
        for state, chance in rules.start.items():
            for share, drawn in (
                self._first_draws(source, state, ages) if wiring.number(chance) else ()
            ):
                for part, number in self._entries(source, state, drawn):
                    local, actions = self.locals[number], self._actions.size
                    for name, law in local.drawn.items():
                        own, age = local.running.get(name), ages.get(name, 0)
                        clock, speed = self._clock(source, name), own.speed if own else 0.0
                        if age and wiring.restores(source) and law.constant_rate is None:
                            self._act(t.SET_AGE, clock, self._law(law, True), speed, age)
                        else:
                            self._start(
                                clock,
                                law if isinstance(law, DatedRate) else residual(law, age),
                                speed,
                            )
                    chance_of_it = wiring.number(chance) * share * part
                    self._add_outcome(nothing, number, actions, chance_of_it, Outcome(state))
        wiring.records["first"][source] = first
        wiring.records["last"][source] = self._outcomes.size - 1
        for _ in range(len(rules.phases) if isinstance(rules, CalendarRules) else _LEARNT_AHEAD):
            local = self.locals[
                number := self._outcomes.array["after"].item(self._outcomes.size - 1)
            ]
            if local.seen.waiting and wiring.records["crew"][source] != t.NONE:
                self.learn_response(number, t.TAKE_OVER)
                self.learn_response(number, t.CALL_OUT)
            elif len(local.running) == 1:
                self.learn_move(number, next(iter(local.running.values())).clock)

    def _first_draws(
        self, source: int, start: Hashable, ages: dict[str, float]
    ) -> Iterator[tuple[float, dict[str, Law]]]:
        """The laws of the clocks that have an age, given that they have lasted so long."""
        options = {}
        for name, age in ages.items():
            if age and (own := self._first_run(source, start, name)):
                weights = {
                    law: weight * chance
                    for law, weight in self._weights(own).items()
                    if (chance := 1.0 if isinstance(law, DatedRate) else survival(law, age))
                    >= LEAST_SURVIVAL
                }
                options[name] = [(x / sum(weights.values()), law) for law, x in weights.items()]
        for draws in product(*options.values()):
            laws = dict(zip(options, (law for _, law in draws), strict=True))
            yield math.prod(share for share, _ in draws), laws

    def _first_run(self, source: int, start: Hashable, name: str) -> _Running | None:
        """A clock as it runs at the start, or if it is paused there, where it next runs."""
        states = [start]
        for state in states:
            seen, running = self._state(source, state)
            if name in running:
                return running[name]
            for own in running.values() if name in seen.paused else ():
                onward = [x.after for x in own.move.outcomes if name not in x.dropped]
                states += [after for after in onward if after not in states]
        return None

    def _weights(self, own: _Running) -> dict[Law, float]:
        number = self.wiring.number
        return {law: sum(number(x.prob) for x in found) for law, found in own.branches.items()}

    def _state(self, source: int, state: Hashable) -> tuple[Condition, dict[str, _Running]]:
        if (source, state) not in self._states:
            wiring, running = self.wiring, dict[str, _Running]()
            seen = wiring.sources[source].condition(state)
            for move in wiring.sources[source].moves(state):
                speed = wiring.number(seen.speeds.get(move.clock, 1))
                branches: dict[Law, list[Outcome]] = {}
                for outcome in move.outcomes:
                    if wiring.number(outcome.prob) > 0:
                        law = wiring.law(move.law if outcome.law is None else outcome.law)
                        branches.setdefault(self.laws[self._law(law)], []).append(outcome)
                if not all(map(is_never, branches)):
                    if speed > 1:
                        medians = (law.median / speed for law in branches if law.median)
                        self._shortest = min([self._shortest, *medians])
                    # Counted places have one clock, whose name tells how many they are.
                    counted = f"{move.clock.rpartition('_from_')[0]} {len(running)}"
                    move = move._replace(clock=move.clock if move.named else counted)
                    clock = self._clock(source, move.clock)
                    self._clocks.array["idles"][clock] |= move.idles and wiring.stops_when_down
                    running[move.clock] = _Running(move, clock, branches, speed)
            self._states[source, state] = seen, running
        return self._states[source, state]

    def _entries(
        self, source: int, state: Hashable, kept: dict[str, Law]
    ) -> Iterator[tuple[float, int]]:
        """The local states that a state of the rules may be entered as, with their chances."""
        seen, running = self._state(source, state)
        paused = {n: law for n, law in kept.items() if n in seen.paused and n not in running}
        options = [
            [(kept[name], 1.0)] if kept.get(name) in own.branches else self._weights(own).items()
            for name, own in running.items()
        ]
        for draws in product(*options):
            drawn = dict(zip(running, (law for law, _ in draws), strict=True)) | paused
            key = source, state, frozenset((name, id(law)) for name, law in drawn.items())
            if key not in self._numbers:
                self._numbers[key] = self._add_local(source, state, drawn)
            yield math.prod(share for _, share in draws), self._numbers[key]

    def _add_local(self, source: int, state: Hashable, drawn: dict[str, Law]) -> int:
        wiring, (seen, running) = self.wiring, self._state(source, state)
        places = {self._clocks.array["place"].item(own.clock): own for own in running.values()}
        moves = [(t.NONE, 0, 0)] * (max(places, default=-1) + 1)
        for place, own in places.items():
            rank = wiring.rank(source, own.move.rank, place)
            moves[place] = t.NONE, 0, self._ranks.setdefault(rank, len(self._ranks))
        first = self._moves.extend(moves + [(t.NONE, 0, 0)] * len(wiring.responses.get(source, ())))
        depth, distance = wiring.whereabouts(len(self.locals), source, state, seen)
        if not wiring.numbers_states:
            depth += sum(rarity(self._weights(own)[drawn[name]]) for name, own in running.items())
        self.locals.append(_Local(source, state, seen, depth, running, drawn))
        view = self._views.extend(seen.view) if seen.view else 0
        return self._locals.add(
            distance, first, first + len(moves), view, t.NONE, seen.interruptible, seen.on_order
        )

    def _start(self, clock: int, law: Law, speed: float) -> None:
        if isinstance(law, DatedRate):
            self._act(t.SET_DATE, clock, self._law(law.times(speed or 1)), float(speed > 0))
        else:
            self._act(t.START, clock, self._law(law), speed)

    def _set_clocks(
        self, before: _Local, after: _Local, kept: dict[str, Law], outcome: Outcome
    ) -> None:
        def clocks(local: _Local) -> dict[int, str]:
            return {self._clock(local.source, name): name for name in local.drawn}

        for clock in clocks(before).keys() - clocks(after):
            self._act(t.STOP, clock)
        for clock, name in clocks(after).items():
            law, (share, kijima) = after.drawn[name], outcome.restored.get(name, (None, 2))
            was, speed = (
                x.running[name].speed if name in x.running else 0.0 for x in (before, after)
            )
            is_dated = isinstance(law, DatedRate)
            is_redrawn = share is not None and (is_dated or law.constant_rate)
            if kept.get(name) is not law or is_redrawn or (is_dated and speed != was):
                self._start(clock, law, speed)
            elif share is not None:
                kind, left = (
                    t.RESTORE if kijima == 2 else t.RESTORE_RECENT,
                    1 - self.wiring.number(share),
                )
                self._act(kind, clock, self._law(law, True), speed, left)
            elif speed != was:
                self._act(t.RUN, clock, self._law(law), speed)

    def _add_outcome(
        self, before: _Local, number: int, actions: int, chance: float, outcome: Outcome
    ) -> None:
        """`actions` is the first of those that have been listed for it."""
        wiring, after = self.wiring, self.locals[number]
        was, now = before.seen, after.seen
        for name in dict.fromkeys([*was.rewards, *now.rewards]):
            old, new = (wiring.number(own.rewards.get(name, 0)) for own in (was, now))
            if new != old and name in wiring.outputs:
                self._act(t.RATE, wiring.outputs[name], amount=new, before=old)
        for name, amount in outcome.rewards.items():
            if name in wiring.outputs and wiring.number(amount):
                self._act(t.JUMP, wiring.outputs[name], amount=wiring.number(amount))
        self.edges.append(outcome.edge)
        varies = wiring.varying.get(outcome.edge, t.NONE)
        self._outcomes.add(
            chance if varies == t.NONE else chance / wiring.number(outcome.prob),
            *(now.level, varies, number, after.source, actions, self._actions.size),
            *(*wiring.told[outcome.shared_event], outcome.released),
            *(now.held - was.held, now.waiting - was.waiting, outcome.to_order),
            *(now.on_order - was.on_order, now.lacking - was.lacking, after.depth - before.depth),
        )

    def _act(
        self, kind: int, target: int, law: int = 0, amount: float = 0.0, before: float = 0.0
    ) -> None:
        self._actions.add(amount, before, kind, target, law)

    def _clock(self, source: int, name: str) -> int:
        key = source, "" if self.wiring.has_one_clock(source) else name
        if key not in self._clock_numbers:
            self._clock_numbers[key] = self._clocks.add(source, self._places[source], 0)
            self._places[source] += 1
        return self._clock_numbers[key]

    def _law(self, law: Law, is_restored: bool = False) -> int:
        name = law.identity if isinstance(law, DatedRate) else law.constant_rate or law
        if (key := (name, is_restored)) not in self._law_numbers:
            self._law_numbers[key] = self._laws.add(*self._record(law, is_restored))
            self.laws.append(law)
        return self._law_numbers[key]

    def _record(self, law: Law, is_restored: bool) -> tuple[Any, ...]:
        if isinstance(law, DatedRate):
            first = self._knots.extend(
                dated_knots(law.rate, self.wiring.horizon).view(t.KNOT).ravel()
            )
            return 0, 1, t.SMOOTH, first, self._knots.size - 1, 0
        if is_never(law):
            return 0, math.inf, t.EXPONENTIAL, 0, 0, 0
        self._shortest = min(self._shortest, law.median or math.inf)
        if law.constant_rate:
            return 0, 1 / law.constant_rate, t.EXPONENTIAL, 0, 0, 0
        if not law.has_atoms:
            return self._tabulated(law, is_restored)
        self._longest_fixed = max(self._longest_fixed, law.ppf(np.array([1 - EPSILON])).item())
        if law.fixed_value is not None:
            return 0, law.fixed_value, t.FIXED, 0, 0, 0
        if isinstance(law, RoundedUp):
            _, scale, _, *table = self._tabulated(law.life)
            return law.offset, scale, t.ROUNDED_UP, *table
        times, chances = law.atoms(EPSILON)
        knots = np.column_stack([times, chances.cumsum() - chances, 0 * times])
        first = self._knots.extend(knots.view(t.KNOT).ravel())
        return 0, 0, t.LISTED, first, self._knots.size - 1, 0

    def _tabulated(self, law: Law, is_restored: bool = False) -> tuple[Any, ...]:
        if id(table := table_of(law, is_restored)) not in self._shapes:
            self._shapes[id(table)] = (
                table,
                self._knots.extend(table.knots.view(t.KNOT).ravel()),
                self._cubics.extend(table.cubics.view(t.CUBIC).ravel()),
            )
        _, first, cubics = self._shapes[id(table)]
        onset = law.support[0]
        return onset, law.median - onset, t.SMOOTH, first, first + len(table.knots) - 1, cubics
