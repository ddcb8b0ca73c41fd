"""A system's rules as tables for the compiled loop. They grow as its local states are met."""

from itertools import groupby
from typing import Any

import numpy as np

from mrt._support.arrays import Ints
from mrt.errors import AnalysisError
from mrt.laws.base import Law
from mrt.laws.empirical import has_atoms
from mrt.laws.modified import is_never
from mrt.laws.residual import residual
from mrt.simulation import loop
from mrt.simulation.circuit import Circuit
from mrt.simulation.component_estimates import CAUSES, UP
from mrt.simulation.inversion import CELLS, first_knots, knots_of
from mrt.systems.layout import Group
from mrt.systems.local import Condition, Move
from mrt.systems.rules import EXTRA_JOBS, Rules

_UNKNOWN = -1
# A further failed unit is taken to be at most this likely.
_LIKELIEST_STEP = 0.2
# No unit counts for more failed ones than this.
_MOST_RARITY = 8
# So many lotteries of each source are learnt at the start, which is all of a plain unit's.
_LEARNT_AHEAD = 4


class _Rows:
    """An array that grows. Its spare rows and columns are filled with -1."""

    def __init__(self, width: int, kind: type = np.int64) -> None:
        self.array: Any = np.full((8, width), _UNKNOWN, kind)
        self.size = 0

    def reserve(self, rows: int, width: int = 0) -> None:
        more = [
            2 * n - own if n > own else 0
            for n, own in zip((rows, width), self.array.shape, strict=True)
        ]
        if any(more):
            self.array = np.pad(self.array, [(0, more[0]), (0, more[1])], constant_values=_UNKNOWN)

    def add(self, *row: Any) -> int:
        self.reserve(self.size + 1)
        self.array[self.size] = row
        self.size += 1
        return self.size - 1


class Clockwork:
    """The outputs are the rates of the layout, and with `importance` five for each component."""

    def __init__(self, rules: Rules, importance: bool = False) -> None:
        self.rules, self.layout = rules, rules.layout
        self._rates = self.layout.outline.blueprint.rate_names
        self.outputs = len(self._rates) + (5 * len(self.layout.full) if importance else 0)
        self._rarity, self._places = _rarity(rules), [0] * len(rules.sources)
        self._on_move, self._on_event = _Rows(1), _Rows(len(rules.shared_events))
        self._interruptible, self._lotteries, self._clocks = _Rows(1), _Rows(2), _Rows(4)
        self._outcomes, self._outcome_values = _Rows(9), _Rows(2, float)
        self._actions, self._amounts = _Rows(3), _Rows(1, float)
        self._laws, self._law_values = _Rows(3), _Rows(2, float)
        self._first_knots, self._knots = _Rows(CELLS), _Rows(3, float)
        self._law_numbers: dict[Law, int] = {}
        self._clock_numbers: dict[tuple[int, str], int] = {}
        self._ranks: dict[int, tuple[float, ...]] = {}
        self._ranked, self._shortest = 0, np.inf
        self._running: dict[int, dict[int, int]] = {}
        self._fixed = self._of_crews() | self._of_formulas(importance)
        self._sources = self._fixed["sources"]
        for source in range(len(rules.sources)):
            self._learn_opening(source)

    @property
    def clock_count(self) -> int:
        return self._clocks.size

    def tables(self) -> loop.Tables:
        if self._ranked < len(self._ranks):
            order = sorted(self._ranks, key=self._ranks.__getitem__)
            self._clocks.array[order, loop.RANK], self._ranked = range(len(order)), len(order)
        return loop.Tables(
            on_move=self._on_move.array,
            on_event=self._on_event.array,
            interruptible=self._interruptible.array.ravel(),
            lotteries=self._lotteries.array,
            outcomes=self._outcomes.array,
            outcome_values=self._outcome_values.array,
            actions=self._actions.array,
            amounts=self._amounts.array.ravel(),
            clocks=self._clocks.array,
            clock_count=self._clocks.size,
            shortest=float(self._shortest),
            laws=self._laws.array,
            law_values=self._law_values.array,
            first_knots=self._first_knots.array,
            knots=self._knots.array,
            **self._fixed,
        )

    def _of_crews(self) -> dict[str, Any]:
        """Members of one priority share a line."""
        rules, members = self.rules, self.layout.members
        groups = {i: member for i, member in enumerate(members) if isinstance(member, Group)}
        sources = np.full((len(rules.sources), 5), _UNKNOWN, np.int64)
        for component, own in enumerate(self.layout.components.values()):
            sources[own, loop.COMPONENT] = component
        crews, lines, served = [], list[tuple[int, int]](), list[int]()
        size = loop.WHOLE + len(sources) + 3 * len(rules.crews)
        for number, crew in enumerate(rules.crews):
            first = len(lines)
            for _, peers in groupby(crew.members.tolist(), key=lambda i: groups[i].priority):
                alike = list(peers)
                sources[alike, loop.CREW], sources[alike, loop.LINE] = number, len(lines)
                sources[alike, loop.PRIORITY] = -len(lines)
                jobs = sum(groups[i].count + EXTRA_JOBS * bool(groups[i].features) for i in alike)
                lines.append((size, 1 << jobs.bit_length()))
                size += 2 + lines[-1][1]
            ends = len(served), len(served) + len(crew.members)
            crews.append((crew.size, crew.preempts, first, len(lines), *ends))
            served += crew.members.tolist()
        taking_part = [rules.participants.get(event, []) for event in rules.shared_events]
        starts = np.cumsum([0, *map(len, taking_part)])
        return {
            "sources": sources,
            "crews": _whole(crews).reshape(-1, 6),
            "crew_members": _whole(served),
            "lines": _whole(lines).reshape(-1, 2),
            "events": _whole(np.column_stack([starts[:-1], starts[1:]])),
            "participants": _whole([member for own in taking_part for member in own]),
            "blank_ints": np.zeros(size, np.int64),
        }

    def _of_formulas(self, importance: bool) -> dict[str, Any]:
        layout, circuit = self.layout, Circuit(self.layout)
        formulas, causes = [(UP, up := circuit.formula(layout.up))], []
        formulas += [(self._rates.index(n), circuit.formula(f)) for n, f in layout.rewards.items()]
        for index, (name, full) in enumerate(layout.full.items() if importance else ()):
            best, worst = (circuit.formula(layout.up, {name: value}) for value in (full, 0.0))
            first = len(self._rates) + 5 * index
            for output, (holds, fails) in enumerate(
                [(best, worst), (worst, best), (best, up), (up, best)], first
            ):
                formulas.append((output, circuit.gate("and", holds, circuit.gate("not", fails))))
            causes.append((circuit.components[name], first + CAUSES))
        gates, users = circuit.arrays()
        return {
            "gates": gates,
            "users": users,
            "formulas": _whole(formulas),
            "causes": _whole(causes).reshape(-1, 2),
            "blank_floats": np.r_[np.zeros(loop.REAL), circuit.values, np.zeros(self.outputs)],
        }

    def _learn_opening(self, source: int) -> None:
        """The lottery of its first states, and those that are likeliest to follow."""
        rules, own, first = self.rules, self.rules.sources[source], self._outcomes.size
        for state, chance in own.start.items():
            number, actions = rules.number_of(source, state), self._actions.size
            if own.ages.keys() & rules.conditions[number].paused:
                raise AnalysisError(
                    "a clock that starts both aged and paused needs the state graph"
                )
            for clock, move in self._clocks_in(number).items():
                age = self.layout.number(own.ages.get(rules.moves[move].clock, 0))
                self._act(loop.START, clock, self._law(move, age))
            self._add_outcome(Condition(), number, actions, self.layout.number(chance))
        self._sources[source, loop.OPENING] = self._lotteries.add(first, self._outcomes.size - 1)
        for _ in range(_LEARNT_AHEAD):
            number = int(self._outcomes.array[self._outcomes.size - 1, loop.AFTER])
            if rules.conditions[number].waiting and self._sources[source, loop.CREW] >= 0:
                self.learn_response(number, loop.TAKE_OVER)
                self.learn_response(number, loop.CALL_OUT)
            elif len(clocks := self._clocks_in(number)) == 1:
                self.learn_move(number, *clocks)

    def learn_move(self, number: int, clock: int) -> None:
        place = self._clocks.array[clock, loop.PLACE]
        if self._on_move.array[number, place] == _UNKNOWN:
            move = self._clocks_in(number)[clock]
            lottery = self._lottery(int(self.rules.by_move["lottery"][move]))
            self._on_move.array[number, place] = lottery

    def learn_response(self, number: int, event: int) -> None:
        if self._on_event.array[number, event] == _UNKNOWN:
            lottery = self._lottery(self.rules.response(number, self.rules.shared_events[event]))
            self._on_event.array[number, event] = lottery

    def _lottery(self, of_rules: int) -> int:
        rules, first = self.rules, self._outcomes.size
        start, count = (int(rules.by_lottery[key][of_rules]) for key in ("first", "count"))
        for outcome in range(start, start + count):
            before, after, chance, released, event = (
                rules.by_outcome[key][outcome].item()
                for key in ("before", "after", "chance", "released", "shared_event")
            )
            actions = self._actions.size
            self._set_clocks(outcome, before, after)
            for name, amount in rules.outcomes[outcome].rewards.items():
                self._earn(loop.JUMP, name, self.layout.number(amount))
            self._add_outcome(rules.conditions[before], after, actions, chance, released, event)
        return self._lotteries.add(first, self._outcomes.size - 1)

    def _add_outcome(
        self,
        was: Condition,
        after: int,
        actions: int,
        chance: float,
        released: int = 0,
        event: int = 0,
    ) -> None:
        """`actions` is the first of those that have been listed for it."""
        now, source = self.rules.conditions[after], int(self.rules.by_local["source"][after])
        for name in dict.fromkeys([*was.rewards, *now.rewards]):
            old, new = (self.layout.number(own.rewards.get(name, 0)) for own in (was, now))
            self._earn(loop.RATE, name, new - old)
        changes = now.held - was.held, now.waiting - was.waiting
        deeper = (now.failed - was.failed) * self._rarity[source]
        self._outcomes.add(
            after, source, actions, self._actions.size, event, released, *changes, deeper
        )
        self._outcome_values.add(chance, now.level)

    def _earn(self, kind: int, name: str, amount: float) -> None:
        if amount and name in self._rates:
            self._act(kind, self._rates.index(name), amount=amount)

    def _act(self, kind: int, index: int, law: int = _UNKNOWN, amount: float = 0.0) -> None:
        self._actions.add(kind, index, law)
        self._amounts.add(amount)

    def _set_clocks(self, outcome: int, before: int, after: int) -> None:
        rules = self.rules
        source, fired = int(rules.by_local["source"][before]), rules.by_outcome["move"][outcome]
        ran, runs = self._clocks_in(before), self._clocks_in(after)
        waited, waits = (
            {self._clock(source, c) for c in rules.conditions[n].paused} for n in (before, after)
        )
        lost = {self._clock(source, name) for name in rules.outcomes[outcome].dropped}
        lost |= {clock for clock, move in ran.items() if move == fired}
        # In an order that does not depend on which states were met first.
        for clock in dict.fromkeys([*runs, *ran, *waited]):
            if clock not in runs:
                if clock not in waits or clock in lost:
                    self._act(loop.STOP, clock)
                elif clock in ran:
                    self._act(loop.PAUSE, clock)
                continue
            law = self._law(runs[clock])
            goes_on = clock in ran and self._law(ran[clock]) == law
            resumes = clock in waited and np.isnan(self._law_values.array[law, 0])
            if clock in lost or not (goes_on or resumes):
                self._act(loop.START, clock, law)
            elif resumes:
                self._act(loop.RESUME, clock, law)

    def _clocks_in(self, number: int) -> dict[int, int]:
        """The move of each clock that runs in a local state."""
        if number not in self._running:
            rules = self.rules
            rules.learn_moves(np.array([number]))
            source, first, count = (
                int(rules.by_local[key][number]) for key in ("source", "first_move", "moves")
            )
            self._running[number] = found = dict[int, int]()
            for index, move in enumerate(rules.moves[first : first + count], first):
                # Counted places have one clock, whose name tells how many they are.
                counted = f"{move.clock.rpartition('_from_')[0]} {len(found)}"
                found[clock := self._clock(source, move.clock if move.named else counted)] = index
                self._note(clock, source, move)
            self._on_move.reserve(number + 1, self._places[source])
            self._on_event.reserve(number + 1)
            self._interruptible.reserve(number + 1)
            self._interruptible.array[number] = rules.conditions[number].interruptible
        return self._running[number]

    def _note(self, clock: int, source: int, move: Move) -> None:
        if any(outcome.law is not None for outcome in move.outcomes):
            raise AnalysisError(
                f"the outcomes of {move.clock!r} have different laws, which can be simulated only "
                "in a system that is small enough for its state graph"
            )
        if move.idles and self.rules.stops_when_down:
            self._clocks.array[clock, loop.IDLES] = 1
        rank = self.rules.rank(source, move)
        if has_atoms(self.layout.law(move.law)) and self._ranks.setdefault(clock, rank) != rank:
            raise AnalysisError(f"{move.clock!r} has several priorities; give it one")

    def _clock(self, source: int, name: str) -> int:
        if (source, name) not in self._clock_numbers:
            number = self._clocks.add(source, self._places[source], 0, _UNKNOWN)
            self._clock_numbers[source, name] = number
            self._places[source] += 1
        return self._clock_numbers[source, name]

    def _law(self, move: int, age: float = 0.0) -> int:
        law = residual(self.layout.law(self.rules.moves[move].law), age)
        if law not in self._law_numbers:
            value, first = np.inf if is_never(law) else law.fixed_value, self._knots.size
            starts = np.zeros(CELLS)
            self._shortest = min(self._shortest, (law.median if value is None else value) or np.inf)
            if value is None and law.constant_rate is None:
                knots = knots_of(law)
                self._knots.size += len(knots)
                self._knots.reserve(self._knots.size)
                self._knots.array[first : self._knots.size], starts = knots, first_knots(knots)
            self._first_knots.add(*(first + starts))
            self._law_values.add(
                1 / (law.constant_rate or np.nan), np.nan if value is None else value
            )
            is_smooth = value is None and not has_atoms(law)
            self._law_numbers[law] = self._laws.add(first, self._knots.size - 1, is_smooth)
        return self._law_numbers[law]


def _whole(rows: Any) -> Ints:
    return np.array(rows, np.int64)


def _rarity(rules: Rules) -> Ints:
    """A unit that is failed as seldom as k of the commonest are at once counts for k."""
    layout, odds, total = rules.layout, np.full(len(rules.sources), np.nan), 0.0
    for index, member in enumerate(layout.members):
        if isinstance(member, Group) and member.repair is not None:
            waits = [layout.law(layout.tests[test].every).median / 2 for test in member.tests]
            down = layout.law(member.repair).median + max(waits, default=0)
            odds[index] = down / (layout.law(member.life).median + down or np.nan) or np.nan
            total += member.active * np.nan_to_num(odds[index])
    if not total:
        return np.ones(len(odds), int)
    steps = np.log(odds / np.nanmax(odds)) / np.log(min(total, _LIKELIEST_STEP))
    return np.asarray(1 + np.minimum(np.nan_to_num(steps), _MOST_RARITY).round().astype(int))
