"""The time scales on which a history remembers its past.

It remembers through its state and through the ages of its clocks. The time from a state s to a
set of states is judged by the quickest route (Dijkstra's algorithm),

    T(s) = min over edges e from s of  duration(e) / prob(e) + T(target of e),

and so is the time until rivals drop a clock. These are orders of magnitude that decide how far an
interval can be trusted; no estimate is made from them.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mrt._support.arrays import Bools, Floats, Ints
from mrt.model.bound import Model
from mrt.numerics.connectivity import reachable
from mrt.simulation.tables import Slot, Tables
from mrt.simulation.tails import RAREST, Tail

# The length of an immediate transition, since a sparse matrix takes 0 for no edge.
_INSTANT = 1e-300
# A drift counts at twice its 95% half-width: four standard errors, which chance seldom gives.
_SIGNIFICANT = 2
# Smaller differences between two averages, relative to their size, are rounding.
_ROUNDING = 1e-12


class Activity(NamedTuple):
    """The ageing clocks of one slot that have one law.

    `cut` is the time until rivals drop the clock, for each of the `states` in which it runs.
    """

    name: str
    slot: Slot
    states: Ints
    cut: Floats
    tail: Tail


class Memory:
    """For histories that end on entering a `halt` state."""

    def __init__(self, model: Model, tables: Tables, halt: Bools) -> None:
        self.model, self._tables, self.halt = model, tables, halt
        self._source, self._target = model.blueprint.source, model.blueprint.target
        outrun, aged = self._outrun(), np.zeros(tables.edges, dtype=bool)
        for slot in tables.slots:
            aged |= tables.own(slot) & np.isin(self._source, [first.state for first in slot.aged])
        self.live = model.live & ~halt[self._source] & (aged | ~outrun)
        #: The live edges but for those that only a clock's age at the start lets it take.
        self.lasting = self.live & ~outrun
        self._start = np.array(list(model.initial))
        self.possible = self.ahead(self._start)

    def ahead(self, states: Ints) -> Bools:
        """The states in which time can be spent from these on."""
        source, target = self._source[self.live], self._target[self.live]
        return reachable(len(self.halt), source, target, states) & ~self.halt

    @cached_property
    def duration(self) -> Floats:
        """By edge: the mean of an exponential law, and the median of any other."""
        laws = self.model.laws
        typical = [1 / law.constant_rate if law.constant_rate else law.median for law in laws]
        return np.asarray(np.array(typical)[self.model.blueprint.law])

    @cached_property
    def pace(self) -> Floats:
        """By edge: its rate, were its law exponential. An immediate one is as the quickest."""
        quickest = self.duration[self.live & (self.duration > 0)].min(initial=math.inf)
        return np.asarray(self.live * self.model.prob / np.maximum(self.duration, quickest))

    @cached_property
    def depth(self) -> Floats:
        """By state: the fewest transitions from the start. Its mean shows a slow spreading."""
        steps = self._routes(self._target, self._source, self.live, 1.0, self._start)
        return np.where(self.possible, steps, 0.0)

    def round_trip(self, home: int) -> Floats:
        """By state: the fewest transitions that lead there from `home`, and back."""
        live, goal = self.model.live, np.array([home])
        there = self._routes(self._target, self._source, live, 1.0, goal)
        return there + self._routes(self._source, self._target, live, 1.0, goal)

    def time_to(self, states: Ints, time: Floats, passages: Floats) -> Floats:
        """By state. An ageing clock may be restarted so often that it is slower than its law."""
        seen = np.where(self.model.rate > 0, 0, time[self._source] / np.maximum(passages, 1))
        lengths = np.maximum(self._per_chance(self.duration), seen)
        return self._routes(self._source, self._target, self.live, lengths, states)

    @cached_property
    def activities(self) -> list[Activity]:
        return [found for slot in self._tables.slots for found in self._activities(slot)]

    def heavy(self, among: Bools, shortest: float = 0.0) -> list[Activity]:
        """Those too heavy for an interval, in these states, unless dropped within `shortest`."""
        cuts = [(a, a.cut[among[a.states]].max(initial=0)) for a in self.activities]
        return [a for a, cut in cuts if cut > shortest and a.tail.cut(cut).heavy]

    def longest_life(self, time: Floats, passages: Floats) -> float:
        """The longest mean time, pauses included, for which a clock was seen to keep its age."""
        lives = [0.0]
        for slot in self._tables.slots:
            if running := time[slot.draw >= 0].sum():
                slowed = 1 + time[self._paused(slot)].sum() / running
                usual = self.final_ages(slot, time, passages).max()
                lives.append(slowed * max(usual, self.first_life(slot)))
        return float(max(lives))

    def first_life(self, slot: Slot) -> float:
        """How long a clock runs on from its age at the start. An old one may outlast new ones."""
        if not slot.aged:
            return 0.0
        cut = max((a.cut.max() for a in self.activities if a.slot is slot), default=0.0)
        return float(min(max(law.median for first in slot.aged for law in first.laws), cut))

    def final_ages(self, slot: Slot, time: Floats, passages: Floats) -> Floats:
        """By mixture: the mean age at which its clock was seen to expire or be dropped."""
        runs = slot.draw >= 0
        ends = np.bincount(self._source, passages * ~slot.keep[: len(passages)], len(runs))
        running, ended = (np.bincount(slot.draw[runs], x[runs]) for x in (time, ends))
        return np.asarray(running / np.maximum(ended + ends[self._paused(slot)].sum(), 1))

    def _paused(self, slot: Slot) -> Bools:
        carried = np.zeros(len(self.halt), dtype=bool)
        carried[self._target[slot.keep[: len(self._target)]]] = True
        return np.asarray(carried & (slot.draw < 0))

    def entries(self, activity: Activity, states: Ints, passages: Floats) -> float:
        """How often the clock started in one of these states, or was carried into them."""
        inside = np.zeros(len(self.halt), dtype=bool)
        inside[states] = True
        within = inside[self._source] & activity.slot.keep[: len(passages)]
        return float(passages[inside[self._target] & ~within].sum())

    def _outrun(self) -> Bools:
        """Edges that are never taken: their clock is always new, and a rival always ends sooner."""
        model, source, priority = self.model, self._source, self._tables.priority
        outrun, aged = np.zeros((2, len(source)), dtype=bool)
        earliest = np.array([law.support[0] for law in model.laws])[model.blueprint.law]
        for slot in self._tables.slots:
            own, ends = (
                self._tables.own(slot),
                [[x.support[1] for x in m] for m, _ in slot.mixtures],
            )
            latest = np.array([*map(max, ends), math.inf])[slot.draw[source]]
            yields = priority[self._tables.choice_of] < priority[slot.choice[source]]
            outrun |= ~own & ((latest < earliest) | ((latest == earliest) & yields))
            aged |= own & np.isin(source, self._target[slot.keep[: len(source)]])
        return outrun & ~aged

    def _activities(self, slot: Slot) -> Iterator[Activity]:
        tables, source, dropped = self._tables, self._source, len(self.halt)
        rivals = self.live & ~self._tables.own(slot)
        kept = slot.keep[: tables.edges] & ~self.halt[self._target]
        cut = self._routes(
            source,
            np.where(kept, self._target, dropped),
            rivals,
            self._slowest,
            np.array([dropped]),
        )
        for index, (laws, bounds) in enumerate(slot.mixtures):
            states = np.flatnonzero((slot.draw == index) & self.possible)
            if states.size:
                name = f"{tables.clock_names[slot.choice[states[0]]]} "
                name += f"({' or '.join(map(str, laws))})"
                tail = Tail.of(laws, np.diff(bounds, prepend=0))
                yield Activity(name, slot, states, cut[states], tail)

    @cached_property
    def _slowest(self) -> Floats:
        """By edge. A rival with a long tail counts as the exponential law that reaches as far."""
        far = [
            0.0 if law.constant_rate else law.ppf(np.array([1 - RAREST]))[0] / -math.log(RAREST)
            for law in self.model.laws
        ]
        return self._per_chance(np.maximum(self.duration, np.array(far)[self.model.blueprint.law]))

    def _per_chance(self, durations: Floats) -> Floats:
        return np.asarray(durations / np.where(self.live, self.model.prob, 1))

    def _routes(
        self, source: Ints, target: Ints, used: Bools, lengths: Floats | float, goals: Ints
    ) -> Floats:
        """By state, the shortest way to any of the goals. One node beyond the states may be one."""
        size = len(self.halt) + 1
        lengths = np.maximum(np.broadcast_to(lengths, used.shape)[used], _INSTANT)
        keys = target[used].astype(np.int64) * size + source[used]
        pairs, place = np.unique(keys, return_inverse=True)
        shortest = np.full(len(pairs), np.inf)
        np.minimum.at(shortest, place, lengths)
        rows, columns = (part.astype(np.int32) for part in np.divmod(pairs, size))
        backwards = sparse.csr_array((shortest, (rows, columns)), shape=(size, size))
        return np.asarray(csgraph.dijkstra(backwards, indices=goals, min_only=True)[:-1])


def drifted(change: Floats, noise: Floats, size: Floats) -> Bools:
    """Whether averages of this `size` changed by more than a 95% half-width of `noise` explains."""
    return np.asarray(np.abs(change) > _SIGNIFICANT * noise + _ROUNDING * np.abs(size))


def heavy_note(activities: list[Activity], consequence: str) -> str:
    names = " and of ".join(dict.fromkeys(activity.name for activity in activities))
    return f"the tail of {names} is too heavy for an interval, so {consequence}"
