"""What each outcome of a system's rules does to its clocks, as tables for many histories."""

import numpy as np

from mrt._support.arrays import Floats, Ints
from mrt.errors import AnalysisError
from mrt.laws.base import Law
from mrt.laws.empirical import has_atoms
from mrt.laws.modified import is_never
from mrt.laws.residual import residual
from mrt.model.schema import TIE
from mrt.systems.layout import Group
from mrt.systems.local import Move
from mrt.systems.rules import Rules, Table, spans

START, STOP, PAUSE, RESUME = range(4)
_UNKNOWN = -1
# Times drawn ahead for each law: enough for many steps, and few enough for a thousand laws.
_STOCK = 4096
# A further failed unit is taken to be at most this likely, and none to count for more than so many.
_LIKELIEST_STEP, _MOST_RARITY = 0.2, 8


class Clockwork:
    """A clock has a *column* in a history. Tables grow as local states and outcomes are met."""

    def __init__(self, rules: Rules) -> None:
        self.rules, self.rewards = rules, rules.layout.outline.blueprint.reward_names
        self.columns: dict[tuple[int, str], int] = {}
        self.laws: list[Law] = []
        #: By law: its mean if it is exponential, and else NaN.
        self.means = np.zeros(0)
        #: By local state and by outcome: the rewards per unit time, and per passage.
        self.earning, self.earned = np.zeros((2, 0, len(self.rewards)))
        self.operations = Table(column=int, kind=int, law=int, age=float)
        self.idling: list[int] = []
        self.pauses = False
        #: By source: the depth that each of its failed units adds.
        self.rarity = _rarity(rules)
        self._law_numbers: dict[Law, int] = {}
        self._ranks: dict[int, tuple[float, ...]] = {}
        self._running: dict[int, dict[int, int]] = {}
        self._changes = np.zeros((0, 2), int)
        # By column: its source, and its place among the clocks of that source.
        self._places, self._counts = Table(source=int, place=int), [0] * len(rules.sources)
        self._moves = np.zeros((0, 1), int)
        self._rng: np.random.Generator | None = None
        self._stock, self._left = np.zeros((0, 0)), np.zeros(0, int)

    @property
    def may_tie(self) -> bool:
        return len(self._ranks) > 1

    def handicap(self, width: int) -> Floats:
        """Factors on the times due, which settle ties between fixed clocks by their ranks."""
        factors = np.ones(width)
        factors[sorted(self._ranks, key=self._ranks.__getitem__)] += TIE * np.arange(
            len(self._ranks)
        )
        return factors

    def draw(self, rng: np.random.Generator, laws: Ints, ages: Floats) -> Floats:
        times = self.means[laws] * rng.standard_exponential(len(laws))
        for index in np.flatnonzero(np.isnan(times) & (ages > 0)).tolist():
            if np.isnan(times[index]):
                alike = (laws == laws[index]) & (ages == ages[index])
                times[alike] = residual(self.laws[laws[index]], ages[index]).sample(
                    rng, alike.sum()
                )
        ageing = np.flatnonzero(np.isnan(times))
        if len(ageing):
            ageing = ageing[np.argsort(laws[ageing].astype(np.int16), kind="stable")]
            times[ageing] = self._from_stock(rng, laws[ageing])
        return times

    def _from_stock(self, rng: np.random.Generator, laws: Ints) -> Floats:
        """For sorted laws. Drawing ahead saves a call for each law at each step."""
        wanted = np.bincount(laws, minlength=len(self.laws))
        if (
            rng is not self._rng
            or len(wanted) > len(self._stock)
            or wanted.max() > self._stock.shape[1]
        ):
            self._rng, self._stock = rng, np.empty((len(wanted), max(wanted.max(), _STOCK)))
            self._left = np.zeros(len(wanted), int)
        for law in np.flatnonzero(wanted > self._left).tolist():
            self._left[law] = self._stock.shape[1]
            self._stock[law] = self.laws[law].sample(rng, self._stock.shape[1])
        self._left -= wanted
        return np.asarray(self._stock[laws, spans(self._left, wanted)[1]])

    def move_of(self, states: Ints, columns: Ints) -> Ints:
        numbers = states[np.arange(len(states)), self._places["source"][columns]]
        return np.asarray(self._moves[numbers, self._places["place"][columns]])

    def openings(self, numbers: Ints) -> tuple[Ints, Ints]:
        """The operations that start the clocks of first local states: the first, and how many."""
        distinct, place = np.unique(numbers, return_inverse=True)
        found = []
        for number in distinct.tolist():
            first = self.operations.size
            source = self.rules.sources[self.rules.by_local["source"][number]]
            running, ages = self._clocks(number), source.ages
            if ages.keys() & self.rules.conditions[number].paused:
                raise AnalysisError(
                    "a clock that starts both aged and paused needs the state graph"
                )
            for column, move in running.items():
                age = self.rules.layout.number(ages.get(self.rules.moves[move].clock, 0))
                self.operations.add(column=column, kind=START, law=self._law(move), age=age)
            found.append((first, self.operations.size - first))
        self._catch_up()
        first_of, count = np.array(found)[place].T
        return first_of, count

    def changes(self, outcomes: Ints) -> tuple[Ints, Ints]:
        """The operations of each outcome: the first, and how many."""
        self._catch_up()
        for outcome in np.unique(outcomes[self._changes[outcomes, 0] == _UNKNOWN]).tolist():
            first = self.operations.size
            self._list_changes(outcome)
            self._changes[outcome] = first, self.operations.size - first
        first_of, count = self._changes[outcomes].T
        return first_of, count

    def _list_changes(self, outcome: int) -> None:
        rules = self.rules
        before, after, fired = (
            int(rules.by_outcome[key][outcome]) for key in ("before", "after", "move")
        )
        source, dropped = int(rules.by_local["source"][before]), rules.outcomes[outcome].dropped
        ran, runs = self._clocks(before), self._clocks(after)
        waited, waits = (
            {self._column(source, c) for c in rules.conditions[n].paused} for n in (before, after)
        )
        lost = {self._column(source, clock) for clock in dropped}
        lost |= {column for column, move in ran.items() if move == fired}
        for column in sorted({*ran, *runs, *waited}):
            law = self._law(runs[column]) if column in runs else _UNKNOWN
            if column in runs:
                same = column in ran and self._law(ran[column]) == law
                resumed = column in waited and np.isnan(self.means[law])
                kind = (
                    START
                    if column in lost or not (same or resumed)
                    else RESUME
                    if resumed
                    else None
                )
            elif column in waits and column not in lost:
                kind, self.pauses = PAUSE if column in ran else None, True
            else:
                kind = STOP
            if kind is not None:
                self.pauses |= kind == RESUME
                self.operations.add(column=column, kind=kind, law=law, age=0.0)

    def _clocks(self, number: int) -> dict[int, int]:
        """The move of each column that runs in a local state."""
        if number not in self._running:
            rules = self.rules
            rules.learn_moves(np.array([number]))
            source, first, count = (
                int(rules.by_local[k][number]) for k in ("source", "first_move", "moves")
            )
            self._running[number] = found = dict[int, int]()
            for index, move in enumerate(rules.moves[first : first + count], first):
                # Counted places have one clock, whose name tells how many they are.
                name = (
                    move.clock
                    if move.named
                    else f"{move.clock.rpartition('_from_')[0]} {len(found)}"
                )
                found[column := self._column(source, name)] = index
                self._note(column, source, move)
                shape = np.maximum(self._moves.shape, (number + 1, self._counts[source]))
                if (more := shape - self._moves.shape).any():
                    self._moves = np.pad(self._moves, [(0, more[0] and shape[0]), (0, more[1])])
                self._moves[number, self._places["place"][column]] = index
        return self._running[number]

    def _note(self, column: int, source: int, move: Move) -> None:
        layout = self.rules.layout
        if any(outcome.law is not None for outcome in move.outcomes):
            raise AnalysisError(
                f"the outcomes of {move.clock!r} have different laws, which can be simulated only "
                "in a system that is small enough for its state graph"
            )
        if move.idles and layout.idle_when_down and column not in self.idling:
            self.idling.append(column)
        fixed, rank = has_atoms(layout.law(move.law)), self.rules.rank(source, move)
        if fixed and self._ranks.setdefault(column, rank) != rank:
            raise AnalysisError(f"{move.clock!r} has several priorities; give it one")

    def _column(self, source: int, clock: str) -> int:
        if (source, clock) not in self.columns:
            self.columns[source, clock] = self._places.add(
                source=source, place=self._counts[source]
            )
            self._counts[source] += 1
        return self.columns[source, clock]

    def _law(self, move: int) -> int:
        law = self.rules.layout.law(self.rules.moves[move].law)
        if law not in self._law_numbers:
            self._law_numbers[law] = len(self.laws)
            self.laws.append(law)
            mean = np.inf if is_never(law) else 1 / (law.constant_rate or np.nan)
            self.means = np.append(self.means, mean)
        return self._law_numbers[law]

    def _catch_up(self) -> None:
        """With the local states and outcomes that the rules have met since."""
        rules, number = self.rules, self.rules.layout.number
        if len(self.earned) == len(rules.outcomes) and len(self.earning) == len(rules.conditions):
            return
        self.earning, self.earned = (
            np.vstack(
                [
                    known,
                    *(
                        [number(x.rewards.get(n, 0)) for n in self.rewards]
                        for x in met[len(known) :]
                    ),
                ]
            )
            for known, met in ((self.earning, rules.conditions), (self.earned, rules.outcomes))
        )
        more = len(rules.outcomes) - len(self._changes)
        self._changes = np.pad(self._changes, [(0, more), (0, 0)], constant_values=_UNKNOWN)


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
