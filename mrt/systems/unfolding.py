"""Finds the states that a system's rules reach, breadth first, and the transitions between them."""

import math
from collections import deque
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mrt._support.arrays import INDEX, Bools, Floats, Ints
from mrt.errors import AnalysisError
from mrt.laws.calendar_time import DatedRate
from mrt.laws.modified import is_never
from mrt.systems.coincidences import may_hide_a_failure, with_passing_states
from mrt.systems.layout import Group, Layout
from mrt.systems.plant import product, total
from mrt.systems.rules import Rules, Step, spans
from mrt.systems.unfolded import Unfolded, firing_sequence, outcomes_of
from mrt.systems.unit_rules import is_exponential

# So many entries of states are moved at once, which keeps the arrays to some tens of megabytes.
_ENTRIES_AT_ONCE = 4_000_000
# More like units with ages of their own take seconds for the first few states, and no route solves
# them. They are unfolded only for a caller who wants the graph itself, and so limits its states.
_MOST_APART = 9
#: No route takes more clocks of different ages in one state.
MOST_AGEING = 6
# A graph with more is only simulated. With up to this many levels of its units it is quick to make.
_FEW_LEVELS = 100
# States are held three times over, so this many entries of them take about 0.6 GB.
_MOST_ENTRIES = 5e7
# Each firing sequence is worked out in Python, and so many take half a minute.
_MOST_SEQUENCES = 1e6


class TooLarge(AnalysisError):
    """More states or transitions than were allowed."""


class TooManyAges(TooLarge):
    """More clocks of different ages than any route takes."""


class Room(NamedTuple):
    """The most transitions: if all clocks are exponential, and if not. And the most states."""

    exponential: float
    general: float
    states: float = np.inf


#: What is solved in about a second.
SMALL = Room(2e4, 2e4)


class _AllOutcomes(Step):
    """A row is copied for each further outcome. `origin` tells which row it began as."""

    def __init__(self, rules: Rules, states: Ints, sequences: dict[tuple[int, int], int]) -> None:
        super().__init__(rules, states)
        self._sequences = sequences
        self.origin: Ints = np.arange(len(states))
        self.sequence: Ints = np.full(len(states), -1)

    def choose(self, rows: Ints, lotteries: Ints) -> tuple[Ints, Ints]:
        outcomes, count = (self.rules.by_lottery[key][lotteries] for key in ("first", "count"))
        if (count > 1).any():
            copied, further = spans(outcomes + 1, count - 1)
            self.states, self.notes, self.origin, self.sequence = (
                np.concatenate([x, x[rows[copied]]])
                for x in (self.states, self.notes, self.origin, self.sequence)
            )
            rows = np.append(rows, np.arange(len(self.states) - len(copied), len(self.states)))
            outcomes = np.append(outcomes, further)
        known, size = self._sequences, len(self.rules.outcomes)
        pairs, place = _distinct((self.sequence[rows] + 1) * size + outcomes)
        numbers = [known.setdefault((p // size - 1, p % size), len(known)) for p in pairs.tolist()]
        self.sequence[rows] = np.array(numbers)[place]
        if len(known) > _MOST_SEQUENCES or self.states.size > _MOST_ENTRIES:
            raise TooLarge("the system's events have too many outcomes")
        return rows, outcomes


def _distinct(keys: Ints) -> tuple[Ints, Ints]:
    """As `np.unique` with the inverse, but without sorting where the keys lie close together."""
    if keys.max() > 20 * len(keys):
        return np.unique(keys, return_inverse=True)
    seen = np.bincount(keys) > 0
    return np.flatnonzero(seen), (np.cumsum(seen) - 1)[keys]


def unfold(
    layout: Layout, room: Room, most_failed: float = np.inf, until_down: bool = False
) -> Unfolded:
    """Raises TooLarge if it needs more `room`.

    Exponential failures that would leave more than `most_failed` units failed are left out. With
    `until_down`, down states lead nowhere.
    """
    groups = [member for member in layout.members if isinstance(member, Group)]
    apart = [g.active for g in groups if g.active > 1 and not is_exponential(g.life)]
    levels = math.prod(g.count + 1.0 for g in groups)
    if most_failed == np.inf and not (until_down or layout.idle_when_down):
        # Each number of failed units is a state, and each set of them if they are told apart.
        least = max(levels, 2.0 ** min(sum(apart), 1000))
        if least > room.states or least * max(sum(apart) / 2, 1) > room.exponential:
            raise TooLarge(f"the system's state graph has at least {least:.3g} states")
    if room.states == np.inf and max(apart, default=0) > _MOST_APART:
        raise TooLarge(f"{max(apart)} like units age at once")
    if not layout.idle_when_down:
        failed = min(most_failed, failures_survived(layout) if until_down else np.inf)
        if (least := _orders_in_line(layout, failed)) > min(room.states, room.exponential):
            raise TooLarge(f"the system's state graph has at least {least:.3g} states")
    rules, solved = Rules(layout), room.states == np.inf and levels > _FEW_LEVELS
    found = rules.settled(lambda: _Search(rules, room, most_failed, until_down, solved).run())
    if until_down and may_hide_a_failure(found):
        return unfold(layout, room, most_failed)
    return with_passing_states(found)


def failures_survived(layout: Layout) -> int:
    """The system stays up with so many units of each component failed. 0 if that is not known."""
    groups = [m for m in layout.members if isinstance(m, Group) and m.is_repaired]
    if len(groups) < len(layout.members) or any(g.features or g.spare_life for g in groups):
        return 0
    failed = np.arange(sum(group.count for group in groups) + 1.0)
    worst = layout.worth(np.clip(group.count - failed, 0, group.active) for group in groups)
    up = np.ones(len(failed), bool)
    # Where a failure can help, one component alone may be worse than all together.
    for chosen in [worst, *({name: worst[name]} for name in layout.up.names & worst.keys())]:
        with np.errstate(all="ignore"):
            value = layout.up.in_floats(layout.parameters | layout.full | chosen)
        up &= np.isfinite(value) & (value != 0)
    return max(int(np.append(up, False).argmin()) - 1, 0)


def fails_at_random(layout: Layout, group: Group) -> bool:
    """Whether its units fail at a constant rate, and then go straight to repair."""
    is_plain = group.is_repaired and not (group.features or group.tests)
    return is_plain and bool(layout.law(group.life).constant_rate)


def _orders_in_line(layout: Layout, most_failed: float) -> float:
    """At least so many states differ only in the order in which like jobs wait for a crew."""
    lines: dict[tuple[str, float], list[int]] = {}
    for group in (member for member in layout.members if isinstance(member, Group)):
        if group.crew and fails_at_random(layout, group):
            lines.setdefault((group.crew, group.priority), []).append(group.count)
    lengths = [
        min(sorted(counts)[-2], most_failed) - layout.crews[crew].size
        for (crew, _), counts in lines.items()
        if len(counts) > 1
    ]
    return float(2.0 ** min(max(lengths, default=0), 1000))


def whole_graph(layout: Layout, room: Room, until_down: bool = False) -> Unfolded | None:
    """None if it needs more room."""
    with suppress(TooLarge):
        return unfold(layout, room, until_down=until_down)
    return None


def small_graph(layout: Layout) -> Unfolded | None:
    """Of a system that is small and has no independent parts, and so is best taken as a graph."""
    return None if layout.has_parts else whole_graph(layout, SMALL)


class _Search:
    """A graph that is wanted only `to_solve` is given up once no route could do that."""

    def __init__(
        self, rules: Rules, room: Room, most_failed: float, until_down: bool, to_solve: bool
    ) -> None:
        self.rules, self.room, self.to_solve = rules, room, to_solve
        self.most_failed, self.until_down = most_failed, until_down
        self.known: dict[bytes, int] = {}
        self.sequence_numbers: dict[tuple[int, int], int] = {}
        self.rates: list[float] = []
        self.never: list[bool] = []
        self.edge_count = 0
        #: By local state, how many of its clocks age and have no phases of their own.
        self.ageing: list[int] = []
        #: The numbers of such clocks beside which one more was seen to start at a random time.
        self.joined: set[int] = set()

    def run(self) -> Unfolded:
        rules, layout = self.rules, self.rules.layout
        first, chances = self.start()
        pending, parts, done = deque([self.numbered(first)[1]]), [], 0
        at_once = max(_ENTRIES_AT_ONCE // rules.width // len(rules.sources), 1)
        while pending:
            states = pending.popleft()
            up = layout.evaluate(layout.up, layout.worth(rules.levels(states))) != 0
            source, after, sequence, lost = self.leave(states, up)
            target, new = self.numbered(after)
            if pending and len(pending[-1]) < at_once:
                new = np.concatenate([pending.pop(), new])
            pending.extend(new[at : at + at_once].copy() for at in range(0, len(new), at_once))
            parts.append((states, up, (source + done).astype(INDEX), target, sequence, lost))
            done += len(states)
        states, up, source, target, sequence, lost = map(np.concatenate, zip(*parts, strict=True))
        used, sequence = _distinct(sequence) if len(sequence) else (sequence, sequence)
        steps = list(self.sequence_numbers)
        sequences = [firing_sequence(rules, steps, number) for number in used.tolist()]
        found = Unfolded(rules, states, chances, up, source, target, sequence, sequences, lost)
        return _without_idle_loops(found)

    def start(self) -> tuple[Ints, list[float | str]]:
        """The first states, once all have followed their conditions, and their chances."""
        states, chances = self.rules.start()
        steps: dict[tuple[int, int], int] = {}
        self.rules.settle(step := _AllOutcomes(self.rules, states, steps))
        found: dict[tuple[int, ...], float | str] = {}
        listed = list(steps)
        for state, origin, sequence in zip(
            step.states.tolist(), step.origin, step.sequence, strict=True
        ):
            factors = [self.rules.outcomes[n].prob for n in outcomes_of(listed, sequence)]
            found[tuple(state)] = total(
                found.get(tuple(state), 0), product(chances[origin], *factors)
            )
        return np.array(list(found), INDEX), list(found.values())

    def numbered(self, states: Ints) -> tuple[Ints, Ints]:
        """Their numbers, and those of them that are new."""
        known, before = self.known, len(self.known)
        keys = np.ascontiguousarray(states).view(f"V{states.shape[1] * states.itemsize}").ravel()
        numbers = np.array([known.setdefault(key, len(known)) for key in keys.tolist()], INDEX)
        self.edge_count += len(numbers)
        most = self.room.exponential if all(self.rates) else self.room.general
        if self.edge_count > most or len(known) > self.room.states:
            size = (
                f"{most:,.0f} transitions"
                if self.edge_count > most
                else f"{self.room.states:,.0f} states"
            )
            raise TooLarge(f"the system's state graph has more than {size}")
        if self.room.states == np.inf and len(known) * self.rules.width > _MOST_ENTRIES:
            raise TooLarge("the system's states would not fit in memory")
        highest = np.maximum.accumulate(np.insert(numbers, 0, before - 1))
        return numbers, states[highest[1:] > highest[:-1]]

    def leave(self, states: Ints, up: Bools) -> tuple[Ints, Ints, Ints, Floats]:
        """By transition, its source, the state after and its sequence. By state, the rate lost."""
        rules, count = self.rules, len(self.rules.sources)
        rows = np.flatnonzero(up) if self.until_down else np.arange(len(states))
        numbers = states[rows, :count].ravel()
        rules.learn_moves(numbers)
        self.note_laws()
        owner, moves = spans(
            rules.by_local["first_move"][numbers], rules.by_local["moves"][numbers]
        )
        source = rows[owner // count]
        running = up[source] | ~rules.by_move["idles"][moves]
        source, moves = source[running], moves[running]
        lost: Floats = np.zeros(len(states))
        step = _AllOutcomes(rules, states[source], self.sequence_numbers)
        if len(moves):
            rules.follow(step, moves)
        order = np.argsort(step.origin, kind="stable")
        if self.most_failed < np.inf:
            before, after = (
                rules.by_local["failed"][s[:, :count]].sum(axis=1) for s in (states, step.states)
            )
            too_many = after > np.maximum(before[source[step.origin]], self.most_failed)
            left_out = np.bincount(step.origin, too_many, len(moves)) > 0
            rate = np.where(left_out, np.array(self.rates)[moves], 0)
            # What never happens must not add failures, which would only fill the room.
            order = order[~(too_many & np.array(self.never)[moves][step.origin])[order]]
            lost = np.bincount(source, rate, len(states))
            order = order[rate[step.origin[order]] == 0]
        source, after = source[step.origin[order]], step.states[order]
        if self.to_solve and not rules.layout.is_exponential:
            random = np.array(self.rates)[moves[step.origin[order]]] > 0
            self.count_ages(states[source[random]], after[random])
        return source, after, step.sequence[order], lost

    def note_laws(self) -> None:
        for move in self.rules.moves[len(self.rates) :]:
            law = self.rules.layout.law(move.law)
            mixed = any(outcome.law is not None for outcome in move.outcomes)
            self.never.append(not mixed and is_never(law))
            self.rates.append(0 if mixed else law.constant_rate or 0)

    def count_ages(self, before: Ints, after: Ints) -> None:
        """Raises TooManyAges if these exponential moves start too many clocks, one by one."""
        rules = self.rules
        for number in range(len(self.ageing), len(rules.conditions)):
            named = rules.sources[rules.by_local["source"][number]].laws
            present = rules.conditions[number].present & named.keys()
            laws = [rules.layout.law(named[clock]) for clock in present]
            laws = [law for law in laws if not isinstance(law, DatedRate)]
            self.ageing.append(sum(law.phase_count is None and not is_never(law) for law in laws))
        ageing, count = np.array(self.ageing), len(rules.sources)
        old, new = (ageing[states[:, :count]].sum(axis=1) for states in (before, after))
        self.joined.update(np.unique(old[new > old]).tolist())
        if len(self.joined) > MOST_AGEING:
            raise TooManyAges(f"over {MOST_AGEING} clocks that depend on each other age at once")


def _without_idle_loops(found: Unfolded) -> Unfolded:
    """An exponential shock or test that meets nothing is no transition."""
    rules, layout = found.rules, found.layout
    idle = [
        rules.by_move["source"][sequence.move] >= len(layout.members)
        and sequence.prob == 1
        and sequence.clock not in found.general
        and is_exponential(sequence.law)
        for sequence in found.sequences
    ]
    kept = (found.source != found.target) | ~np.array(idle, bool)[found.sequence]
    return replace(
        found, source=found.source[kept], target=found.target[kept], sequence=found.sequence[kept]
    )
