"""Milestones on the way to a rare event that the state does not show.

A failure may come from one very long repair, or from a deadline that is seldom reached. So a clock
has a *level*, the number of its milestones that it has passed:

- a clock that does no harm, such as a repair, has one wherever its survival has fallen by e² more;
- so has a clock with a long tail whose end renews a far longer, harmful one;
- a deadline, which is a harmful clock with a narrow law, has them evenly up to its median;
- a clock that outlives usual states, but is nearly always dropped long before it would expire,
  has them at multiples of the age at which it is dropped;
- a law that a mixture seldom draws starts at the level that is as rare.

A stay in a state has levels too, if it puts off an exponential repair while a harmful clock runs.
If that clock starts as the states of rest are left, the stay lasts through any *circle* of moves
that keep it, such as from day to night and back, or from one try at a repair to the next.
These choices decide only where effort goes. No estimate is biased by them.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from mrt._support.arrays import Bools, Floats, Ints
from mrt.numerics.connectivity import components
from mrt.simulation.hazards import Hazards
from mrt.simulation.histories import Tally, pooled
from mrt.simulation.memory import Memory
from mrt.simulation.tables import Tables

#: One history in e² passes the next milestone, which is about the best for splitting. The last
#: level is then as rare as 1e-20.
STRIDE, LEVELS = 2.0, 24
# A deadline has this many milestones, enough for a chance of 1e-15 in strides. They are shifted by
# an irrational part of a step, so that none falls on the instant of a fixed event.
_PARTS, _SHIFT = 18, (math.sqrt(5) - 1) / 2
# A law is narrow if it has under the first chance to end in the second part of its median.
_EARLY_CHANCE, _EARLY = 1e-6, 1 / 4
# Plain histories seldom show a clock past the second milestone of its kept age. It needs the
# milestones if more than this part of its expiries come after that. They are sought over this
# many strides, which is to a chance of 1e-260.
_OVERDUE, _FARTHEST = 0.2, 300
# A clock nearly always ends before this cumulative hazard. Its tail is long if the last milestone
# is the second factor further beyond that than an exponential law's.
_NEARLY_ALWAYS, _LONG_TAIL = 7.0, 1.5
# A usual state is one of rest if it takes at least this part of the time that home does.
_RESTING = 0.1
# This part of the moves is taken to leave a circle, in case no edge does.
_LEAK = 1e-9
# A law of a mixture with less weight than this is rare. Such laws get the second part of the draws.
_SELDOM, _FAVOUR = 0.01, 0.2


class Levels:
    """A *row* is one law of one mixture of one slot. Row 0 stands for a clock that does not run."""

    def __init__(
        self, tables: Tables, memory: Memory, home: int, usual: Bools, window: Tally
    ) -> None:
        self.tables, blueprint = tables, memory.model.blueprint
        trip = memory.round_trip(home)
        harm = (trip[blueprint.target] > trip[blueprint.source]) | blueprint.failing
        laws = [law for slot in tables.slots for mixture, _ in slot.mixtures for law in mixture]
        random = {id(law): law for law in laws if law.fixed_value is None}
        number = {key: index for index, key in enumerate(random)}
        self.hazards = Hazards(list(random.values()))
        #: By row: the index into `hazards` or else -1, and the fixed time or else infinity.
        self.law = np.array([-1] + [number.get(id(law), -1) for law in laws])
        self.fixed = np.array(
            [math.inf] + [math.inf if x.fixed_value is None else x.fixed_value for x in laws]
        )
        self.median = np.array([math.inf] + [law.median for law in laws])
        #: By (state, slot): the first row of the mixture that runs, and its first choice.
        self.first, self.choice = np.zeros((2, tables.states, len(tables.slots)), dtype=np.intp)
        #: By (move, slot).
        self.keep = np.zeros((len(tables.target), len(tables.slots)), dtype=bool)
        #: By row. `drawn` is the running total of the favoured chances within a mixture.
        self.harmless, self.drawn = np.zeros(len(self.law), dtype=bool), np.ones(len(self.law))
        self.weight, self.favoured = np.ones((2, len(self.law)))
        # By row: the mean age at which it ends, if it is carried into usual states, or else 0.
        kept_for, row = np.zeros(len(self.law)), 1
        time, passages = pooled([window])
        resting = usual & (time >= _RESTING * time[home])
        for index, slot in enumerate(tables.slots):
            self.choice[:, index], self.keep[:, index] = slot.choice, slot.keep
            own = tables.own(slot)
            votes = np.bincount(
                slot.draw[tables.source[own]], np.where(harm[own], -1, 1), len(slot.mixtures)
            )
            kept = slot.keep[: tables.edges] & (passages > 0) & usual[blueprint.target]
            carried = slot.draw[blueprint.target[kept]]
            ages = memory.final_ages(slot, time, passages)
            # Away from rest, a clock that no rival cuts short is waited for, as a repair is.
            for activity in memory.activities:
                if activity.slot is slot and not (slot.pauses or resting[activity.states].any()):
                    awaited = activity.cut.min() > activity.tail.reach(1 / 2)
                    votes[slot.draw[activity.states[0]]] *= not awaited
            for mixture, (_, bounds) in enumerate(slot.mixtures):
                self.first[slot.draw == mixture, index] = row
                rows = slice(row, row := row + len(bounds))
                self.harmless[rows] = votes[mixture] >= 0
                kept_for[rows] = ages[mixture] * (mixture in carried)
                self._favour(rows, np.diff(bounds, prepend=0))
        self.mixed = bool((self.weight < 1).any())
        #: By row: the level at the start. By (row, level): the age at which that level is left.
        rarity = np.where(self.weight < _SELDOM, -np.log(self.weight) / STRIDE, 0)
        self.start = np.minimum(rarity, LEVELS - 1).astype(np.int8)
        renewing, renewed = self._renewals(memory)
        self.marks, overdue = self._marks(home, kept_for * ~renewed, self.harmless | renewing)
        # A stay would only blur the levels of a clock that has them for being overdue.
        exposing = (self.first > 0) & ~(self.harmless | overdue)[self.first]
        #: By state: the time from one milestone of a stay to the next. By move: whether it lasts.
        self.stay, self.lasts = self._stays(memory, resting, harm, exposing)
        #: The usual states but for those in circles, since a root does not know of a stay.
        self.usual = usual & ~np.isin(
            np.arange(tables.states), tables.source[self.lasts[: tables.edges]]
        )

    def _stays(
        self, memory: Memory, resting: Bools, harm: Bools, exposing: Bools
    ) -> tuple[Floats, Bools]:
        tables, states = self.tables, self.tables.states
        source, target = tables.source, tables.target[: tables.edges]
        mended = np.bincount(source[(tables.choice_of == source) & ~harm], minlength=states) > 0
        stay = np.where(mended & exposing.any(axis=1), STRIDE * tables.mean_wait, np.inf)

        keep, leaves = self.keep[: tables.edges], memory.live & resting[source] & ~resting[target]
        young = exposing & np.isin(self.first, self.first[target[leaves]][~keep[leaves]])
        lasts = memory.live & ~resting[source] & (young[source] & keep).any(axis=1)
        circle = components(states, source[lasts], target[lasts])[0]
        lasts &= circle[source] == circle[target]
        if lasts.any():
            # A repair with a long tail is better followed by its own milestones.
            gaps = np.nan_to_num(self.marks[:, LEVELS - 2], posinf=0) / (LEVELS - 1)
            gap = (gaps * self.harmless)[self.first].max(axis=1)
            inside = np.unique(source[lasts])
            stay[inside] = np.maximum(STRIDE * _sojourns(tables, memory, lasts), gap[inside])
        return stay, np.append(lasts, np.ones(states, dtype=bool))

    def _favour(self, rows: slice, weight: Floats) -> None:
        weight = np.maximum(weight, np.finfo(float).tiny)
        favoured = np.where(weight < _SELDOM, np.maximum(weight, _FAVOUR / len(weight)), weight)
        self.weight[rows], self.favoured[rows] = weight, favoured / favoured.sum()
        self.drawn[rows] = np.append(np.cumsum(self.favoured[rows])[:-1], 1)

    def _renewals(self, memory: Memory) -> tuple[Bools, Bools]:
        """The rows with a long tail whose end drops a far longer harmful clock, and the latter."""
        tables, random = self.tables, np.flatnonzero(self.law >= 0)
        reach = np.full((2, len(self.law)), np.nan)
        for ages, hazard in zip(reach, (_NEARLY_ALWAYS, STRIDE * LEVELS), strict=True):
            ages[random] = self.hazards.age(self.law[random], np.full(len(random), hazard))
        long_tailed = reach[1] / reach[0] > _LONG_TAIL * STRIDE * LEVELS / _NEARLY_ALWAYS
        renewing, renewed = np.zeros((2, len(self.law)), dtype=bool)
        for index, slot in enumerate(tables.slots):
            edges = np.flatnonzero(tables.own(slot) & ~memory.model.blueprint.failing)
            rows = self.first[tables.source[edges]]
            own = rows[:, [index]]
            drops = (rows > 0) & ~self.keep[edges] & ~self.harmless[rows]
            drops &= long_tailed[own] & (self.median[rows] > reach[0][own])
            renewing[own[drops.any(axis=1)]] = renewed[rows[drops]] = True
        return renewing, renewed

    def _marks(self, home: int, kept_for: Floats, awaited: Bools) -> tuple[Floats, Bools]:
        """Also gives the rows that have their milestones for being overdue."""
        marks, overdue = np.full((len(self.law), LEVELS), np.inf), np.zeros(len(self.law), bool)
        for row in range(1, len(self.law)):
            law, ages = self.law[row], np.zeros(0)
            if awaited[row] and law >= 0:
                ages = self.hazards.age(np.full(LEVELS, law), STRIDE * np.arange(1, LEVELS + 1))
            elif not self.harmless[row] and row not in self.first[home] and self._narrow(row):
                ages = self.median[row] * (np.arange(_PARTS) + _SHIFT) / _PARTS
            elif kept_for[row]:
                ages = self._overdue(row, kept_for[row])
                overdue[row] = len(ages) > 0
            place = marks[row, self.start[row] : -1][: len(ages)]
            place[:] = ages[: len(place)]
        return marks, overdue

    def _overdue(self, row: int, mean: float) -> Floats:
        """Milestones as if the clock were dropped at the rate `1 / mean`, if it needs any."""
        steps = np.arange(_FARTHEST)
        ages = mean * (1 + STRIDE * (steps + _SHIFT))
        if self.law[row] < 0:
            expired = 1.0 * (ages >= self.fixed[row])
        else:
            expired = -np.expm1(-self.hazards.at(np.full(len(ages), self.law[row]), ages))
        expiries = np.cumsum(np.diff(expired, prepend=0) * np.exp(-STRIDE * steps))
        if expiries[1] >= (1 - _OVERDUE) * expiries[-1]:
            return np.zeros(0)
        # They are spread out if need be, since what is earned at the last level is not trusted.
        stretch = max(np.searchsorted(expiries, expiries[-1] / 2) / _PARTS, 1)
        return np.asarray(mean * (1 + stretch * STRIDE * (steps[: LEVELS - 2] + _SHIFT)))

    def _narrow(self, row: int) -> bool:
        if self.law[row] < 0:
            return bool(self.fixed[row] > 0)
        early = self.hazards.at(self.law[[row]], _EARLY * self.median[[row]])
        return bool(early[0] < _EARLY_CHANCE)

    def rows(self, state: Ints, branch: Ints) -> Ints:
        """By (history, slot)."""
        first = self.first[state]
        return np.where(first > 0, first + branch, 0) if self.mixed else first

    def unremarkable(self, row: Ints, age: Floats) -> Bools:
        """Whether a clock is at level 0."""
        return np.asarray((self.start[row] == 0) & (age <= self.marks[row, 0]))


def _sojourns(tables: Tables, memory: Memory, within: Bools) -> Floats:
    """From each source of the edges `within`, the mean time until another edge is taken.

    Every clock counts as exponential, which is near enough for spacing milestones.
    """
    source, target, pace = tables.source, tables.target[: tables.edges], memory.pace
    inside = np.unique(source[within])
    places = tuple(np.searchsorted(inside, ends[within]) for ends in (source, target))
    flows = sparse.csc_array((pace[within], places), shape=(len(inside),) * 2)
    out = sparse.diags_array(np.bincount(source, pace)[inside] * (1 + _LEAK))
    return np.asarray(spsolve(sparse.csc_array(out - flows), np.ones(len(inside))))
