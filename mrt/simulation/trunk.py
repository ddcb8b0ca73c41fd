"""Plain histories that have forgotten their start, from which weighted cycles branch off.

Ageing clocks never regenerate, so a cycle must start from the ages that histories really have. The
*roots* are a random sample of the instants at which these histories begin a cycle.
"""

import numpy as np

from mrt._support.arrays import Bools, Floats, Ints
from mrt.simulation.confidence import half_width
from mrt.simulation.cycles import Copies
from mrt.simulation.histories import Histories, Lanes, Tally
from mrt.simulation.levels import Levels
from mrt.simulation.memory import Memory, drifted
from mrt.simulation.start_up import stretches
from mrt.simulation.tables import Tables

#: Enough histories for NumPy's speed, and few enough for each to be long.
HISTORIES = 1024
# A state is usual if it is entered at least this part as often as the commonest.
_USUAL = 0.1
# The start is forgotten after this many of the longest time scale, and as many events.
_FORGOTTEN = 12
# Clocks that restart at intervals which vary by the part c stay in step by `exp(-2 π² c² n)` after
# n intervals. That is under 1% once n passes the first over c². A c² under the second is rounding.
_IN_STEP, _EXACT = 0.25, 1e-12
# Fixed clocks are out of step once each history has shifted them this often: exp(-5) never have.
_SHIFTS = 5


class Trunk(Histories):
    """Each history has a stretch of its own on the horizon, so no cycle is caught at one phase."""

    def __init__(
        self, tables: Tables, memory: Memory, batches: int, seed: np.random.SeedSequence
    ) -> None:
        super().__init__(tables, HISTORIES, batches, seed)
        self._memory, self._stretch = memory, stretches(self.rng, HISTORIES)
        # By slot: the age of its clock; then the mixture that it was drawn from; and then the time
        # since the slot's busiest mixture last started, or NaN if that is not known.
        # A first run from an age is marked as infinitely old. It is over before any root is taken.
        aged = (np.isin(self.state, [first.state for first in s.aged]) for s in tables.slots)
        self._lanes.extra.extend(np.where(marked, np.inf, 0.0) for marked in aged)
        self._lanes.extra.extend(np.maximum(s.draw[self.state], 0.0) for s in tables.slots)
        self._lanes.extra.extend(np.full(HISTORIES, np.nan) for _ in tables.slots)
        self._busiest = [0] * len(tables.slots)
        # The count, sum and sum of squares of those times at a restart, by slot.
        self._intervals = np.zeros((3, len(tables.slots)))
        self.horizon, self._sampled = 0.0, 0.0
        self._samples: list[tuple[Lanes, Ints]] = []

    def extend(self, time: float, budget: float, sampled: float = 0.0) -> Tally:
        """Run on for this time, and keep the part `sampled` of the transitions for `roots`."""
        self.horizon, self._sampled, self._samples = self.horizon + time, sampled, []
        self._intervals[:] = 0
        tally = self.advance(self.horizon * self._stretch, budget, self._memory.halt)
        slots = self.tables.slots
        for index, slot in enumerate(slots):
            spent = np.bincount(slot.draw + 1, tally.time.sum(axis=1), len(slot.mixtures) + 1)
            if (busiest := int(spent[1:].argmax())) != self._busiest[index]:
                self._busiest[index], self._intervals[:, index] = busiest, 0
                self._lanes.extra[2 * len(slots) + index][:] = np.nan
        return tally

    def roots(self, levels: Levels, usual: Bools) -> Copies:
        """Those of the transitions just sampled that begin a cycle."""
        samples = self._samples or [(self._lanes.pick(np.zeros(0, np.intp)), self.batch[:0])]
        state = np.concatenate([lanes.state for lanes, _ in samples])
        slots = len(self.tables.slots)
        age, branch = np.zeros((len(state), slots)), np.zeros((len(state), slots), dtype=np.int16)
        begins, offset = usual[state], 1
        for index, slot in enumerate(self.tables.slots):
            parts = [
                (x.remaining[index], x.branch[index], *x.extra[index::slots][:2])
                for x, _ in samples
            ]
            left, drawn, aged, mixture = map(np.concatenate, zip(*parts, strict=True))
            firsts = np.cumsum([offset] + [len(laws) for laws, _ in slot.mixtures])
            present, offset = left < np.inf, firsts[-1]
            age[:, index], branch[:, index] = aged * present, drawn * present
            row = (firsts[mixture.astype(np.intp)] + drawn) * present
            begins &= levels.unremarkable(row, age[:, index])
        batch = np.concatenate([batch for _, batch in samples])
        level, stay = np.zeros(age.shape, dtype=np.int8), np.zeros(len(state), dtype=np.int8)
        found = Copies(
            state, batch, np.ones(len(state)), age, branch, level, stay, np.zeros(len(state))
        )
        self._samples = []
        return found.pick(np.flatnonzero(begins))

    def usual(self, window: Tally) -> Bools:
        tables = self.tables
        entries = np.bincount(
            tables.target[: tables.edges], window.passages.sum(axis=1), tables.states
        )
        entries[self._memory.halt] = 0
        return np.asarray((entries > 0) & (entries >= _USUAL * entries.max()))

    def settled(self, early: Tally, late: Tally) -> bool:
        """Whether the states and the ages had forgotten the start by `late`."""
        memory, alive = self._memory, ~self._memory.halt[self.state]
        usual, time, passages = self.usual(late), late.time.sum(axis=1), late.passages.sum(axis=1)
        if not usual.any() or late.events < _FORGOTTEN * alive.sum():
            return False
        if any(np.isinf(age[alive]).any() for age in self._lanes.extra[: len(self.tables.slots)]):
            return False
        back = memory.time_to(np.array([(time * usual).argmax()]), time, passages)
        scale = max(back[usual].max(), memory.longest_life(time, passages))
        if max(_FORGOTTEN * scale, self.in_step_for()) > self.horizon:
            return False
        if self._unshifted(usual, passages):
            return False
        depths = [memory.depth @ w.time.sum(axis=1) / w.time.sum() for w in (early, late)]
        before, after = (
            (memory.depth - depth) @ w.time / w.time.sum(axis=0).mean()
            for depth, w in zip(depths, (early, late), strict=True)
        )
        return not drifted(depths[1] - depths[0], half_width(after - before), depths[1])

    def in_step_for(self) -> float:
        """How long two clocks may stay in step. It is enough that one of them wanders."""
        count, total, squares = self._intervals[:, self._intervals[0] > 1]
        spread = squares * count / np.maximum(total**2, np.finfo(float).tiny) - 1
        wanders = spread > _EXACT
        times = np.sort(_IN_STEP * (total / count)[wanders] / spread[wanders])
        return float((times[:-1] if wanders.all() else times).max(initial=0))

    def _unshifted(self, usual: Bools, passages: Floats) -> bool:
        """Two fixed clocks keep their offset until a random event shifts one, however rare."""
        tables, edges = self.tables, self.tables.edges
        source, target, calendars = tables.source, tables.target[:edges], []
        for slot in tables.slots:
            fixed = [any(law.fixed_value for law in laws) for laws, _ in slot.mixtures]
            runs = np.array([*fixed, False])[slot.draw] & np.isin(slot.draw, slot.draw[usual])
            if runs.any():
                calendars.append((runs, slot.keep[:edges] & runs[source] & runs[target]))
        random = self._memory.live & np.isnan(tables.fixed[tables.choice_of])
        random &= ~self._memory.halt[target] & self._memory.ahead(np.flatnonzero(usual))[source]
        going_on = np.sum([kept for _, kept in calendars], axis=0) > 0
        for runs, kept in calendars:
            shifts = random & going_on & ~kept & (runs[source] | runs[target])
            if shifts.any() and passages[shifts].sum() < _SHIFTS * HISTORIES:
                return True
        return False

    def _take(self, lanes: Lanes, move: Ints, wait: Floats) -> None:
        slots, extra = self.tables.slots, lanes.extra
        for index, slot in enumerate(slots):
            aged = extra[index] + wait * (slot.draw[lanes.state] >= 0)
            extra[index] = np.where(slot.keep[move], aged, 0)
        super()._take(lanes, move, wait)
        for index, slot in enumerate(slots):
            draw, (_, mixture, since) = slot.draw[lanes.state], extra[index :: len(slots)]
            np.copyto(mixture, draw, where=draw >= 0)
            since += wait
            starts = np.flatnonzero((draw == self._busiest[index]) & ~slot.keep[move])
            known = since[starts][~np.isnan(since[starts])]
            self._intervals[:, index] += np.array([len(known), known.sum(), known @ known])
            since[starts] = 0

    def _moved(self, lanes: Lanes, moving: Bools, batch: Ints) -> None:
        if self._sampled:
            chosen = np.flatnonzero(moving & (self.rng.random(len(moving)) < self._sampled))
            self._samples.append((lanes.pick(chosen), batch[chosen]))
