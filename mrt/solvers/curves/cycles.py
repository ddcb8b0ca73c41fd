"""Curves in closed form, for a run that only fixed delays take from one entry point to the next.

Its entries then fall on the same few instants of each period P. Let y_n hold the entries that are
carried into period n, and the chance of each point that is never left. Then

    y_n = y_0 Mⁿ,

and an output at the time nP + s is a sum, over the entries of the periods n - 1 and n, of what each
has added by its age. Earlier entries are over and leave a total. Powers of M and those totals come
by repeated squaring, so a curve is exact however slowly it settles or decays (Feller, An
Introduction to Probability Theory and Its Applications, vol. 1, 1968, on lattice renewals).
"""

import math
from typing import NamedTuple

import numpy as np

from mrt._support.arrays import Bools, Floats, Ints
from mrt.numerics.budget import charge, spend
from mrt.numerics.costs import CALL, DENSE, ENTRY, FLOAT
from mrt.numerics.errors import LeftToOthers
from mrt.numerics.exponential import conserving_square
from mrt.numerics.quadrature import TOLERANCE, gauss, nodal
from mrt.solvers.curves.curve import INSTANT, Reading
from mrt.solvers.curves.kernel import ORDER, ROUNDING, Block, Kernel

# Instants within this part of a period are one.
_SAME_PHASE = 1e-11
# So a delay must be at least this part of a period.
_SHORTEST_DELAY = 1e-9
# With more slots than this, stepping is likely to be quicker.
_MOST_SLOTS = 30_000
# So it is with more entries carried into the next period, as M is dense.
_MOST_CARRIED = 1600
# The largest table of flows or outputs by entry, 240 MB.
_MOST_ENTRIES = 3e7
# The relative error of the kernel, after all the decay that a float can hold.
_ERROR = 1e-9
# Times are read in batches of about this many values.
_BATCH = 2e6
_WHAT = "following its cycles"


class _Mark(NamedTuple):
    """An instant: whether it is in the next period, and its time within that period."""

    carried: bool
    phase: float


class _Gradual:
    """What a block's density has added by each age. `readouts` turn it into levels and counts."""

    def __init__(self, block: Block, readouts: Floats, earliest_share: float) -> None:
        self.density, self.edges, self.readouts = block.density, block.panels.edges, readouts
        spend(30 * ENTRY * block.density[..., 0].size * readouts.shape[2], _WHAT)
        # By (panel, node, row, output), with an empty panel after the last. Too large to keep.
        levels, counts = (
            np.pad(block.density @ part, [(0, 1), (0, 0), (0, 0), (0, 0)]) for part in self.readouts
        )
        nodes, weights, coefficients = block.panels.rule
        widths = np.append(block.panels.widths, 0)[:, None, None]

        def gains(values: Floats, weights: Floats = weights) -> Floats:
            return np.asarray(widths * np.einsum("n,pnro->pro", weights, values))

        def before(gained: Floats) -> Floats:
            return np.concatenate([0 * gained[:1], gained[:-1].cumsum(axis=0)])

        self.first_level = before(gains(levels))
        twice = gains(levels, weights * (1 - nodes))
        self.first_total = before(widths * (self.first_level + twice) + gains(counts))
        # Errors of the level and of the count: at each panel's start, and how fast they then grow.
        both = np.concatenate([levels, counts], axis=3)
        volume = gains(np.abs(both))
        self.noise, self.noise_rate = ROUNDING * before(volume), ROUNDING * np.abs(both).max(axis=1)
        self.rough_rate = np.abs(np.einsum("n,pnro->pro", coefficients[-1], both))
        self.unresolved = TOLERANCE * earliest_share * volume.sum(axis=0)

    def __call__(self, weights: Floats, ages: Floats) -> Floats:
        """A reading's four parts. `weights` is by (entry, row)."""
        panel = self.edges.searchsorted(ages, "right") - 1
        found = np.empty((4, len(ages), self.readouts.shape[2]))
        nodes, node_weights, _ = gauss(ORDER // 2 + 1)
        for index in np.unique(panel).tolist():
            here = panel == index
            chances, passed = weights[here], ages[here, None] - self.edges[index]
            inside = index < len(self.density)
            width = self.edges[index + 1] - self.edges[index] if inside else np.inf
            basis = nodal(passed / width * nodes, gauss(ORDER).coefficients)
            once = passed * (node_weights @ basis)
            twice = passed**2 * (node_weights * (1 - nodes) @ basis)
            density = self.density[index] if inside else 0 * self.density[0]
            level, count = (chances @ (density @ part) for part in self.readouts)
            first = chances @ self.first_level[index]
            found[0, here] = first + np.einsum("en,neo->eo", once, level)
            found[1, here] = (
                chances @ self.first_total[index]
                + passed * first
                + np.einsum("en,neo->eo", twice, level)
                + np.einsum("en,neo->eo", once, count)
            )
            sizes = np.abs(chances)
            noise = sizes @ self.noise[index] + passed * (sizes @ self.noise_rate[index])
            error = noise + passed * (sizes @ self.rough_rate[index])
            error += (noise > 0) * (sizes @ self.unresolved)
            found[2:, here] = np.hsplit(error, 2)
        found[3] += ages[:, None] * found[2]
        return found


class _Effect:
    """What an entry at each row of a block has added to the `outputs` that it touches, by age."""

    def __init__(
        self, block: Block, kernel: Kernel, shared: dict[tuple[int, bytes], _Gradual]
    ) -> None:
        points, count, onward = kernel.points, kernel.outputs, block.columns[: block.onward]
        entered = kernel.entered[np.concatenate([block.rows, onward])]
        self.outputs = np.union1d((block.columns[block.onward :] - points) % count, entered.indices)
        self.own, following = np.split(entered[:, self.outputs].toarray(), [len(block.rows)])
        as_level, as_count = (
            (block.columns[:, None] == first + self.outputs) * 1.0
            for first in (points, points + count)
        )
        final = kernel.final[onward]
        # From an entry at a point that goes on, the level is that entry's own affair.
        as_level[: block.onward] = -following * ~final[:, None]
        self.jumps = [(p @ as_level, p @ as_count) for p in block.atoms.values()]
        self.delays = list(block.atoms)
        self.end = max(float(block.panels.edges[-1]), *self.delays, 0.0)
        mass = sum(block.atoms.values(), block.smooth_mass)[:, : block.onward]
        #: The chance of each final point, and the levels that those keep for ever.
        self.lost, self.rest = mass[:, final], mass[:, final] @ following[final]
        readouts = np.array([as_level, as_count])[:, block.smooth]
        if (key := (id(block.density), readouts.tobytes())) not in shared:
            shared[key] = _Gradual(block, readouts, kernel.earliest_share)
        self.gradual = shared[key]

    def __call__(self, weights: Floats, ages: Floats, fired: Bools) -> Floats:
        """A reading's four parts. `weights` is by (entry, row), and `fired` by (entry, atom)."""
        found, first = self.gradual(weights, ages), weights @ self.own
        found[0] += first
        found[1] += ages[:, None] * first
        for delay, (level, count), done in zip(self.delays, self.jumps, fired.T, strict=True):
            chances, since = weights * done[:, None], np.maximum(ages - delay, 0)[:, None]
            found[0] += chances @ level
            found[1] += chances @ count + since * (chances @ level)
            found[2] += ROUNDING * np.abs(chances) @ np.abs(level)
        return found


class _Calendar:
    """The instants of a period at which each block is entered. Each such pair is a *slot*."""

    def __init__(self, kernel: Kernel) -> None:
        blocks, live = kernel.blocks, np.flatnonzero(~kernel.final)
        if kernel.smooth_mass[:, live].nnz or not (period := kernel.period(closed_only=False)):
            raise LeftToOthers("it is not on a calendar")
        longest = max(*kernel.atoms, *(float(block.panels.edges[-1]) for block in blocks))
        self.period = period * math.ceil(longest / period * (1 - _SAME_PHASE))
        if min(kernel.atoms) < _SHORTEST_DELAY * self.period:
            raise LeftToOthers("its delays are too unlike")
        self.block_of, self.row_of = np.full((2, kernel.points), -1)
        for number, block in enumerate(blocks):
            self.block_of[block.rows], self.row_of[block.rows] = number, np.arange(len(block.rows))
        leads_to = [
            {
                age: np.unique(self.block_of[b.columns[: b.onward][p[:, : b.onward].any(axis=0)]])
                for age, p in b.atoms.items()
            }
            for b in blocks
        ]
        self._phases = {0: 0.0}
        starts = np.unique(self.block_of[live[kernel.at_start[live] != 0]]).tolist()
        slots = [(0.0, number) for number in starts]
        seen, carried = set(slots), set(slots)
        for phase, number in slots:
            if len(slots) > _MOST_SLOTS:
                raise LeftToOthers("its calendar is too long")
            for age, targets in leads_to[number].items():
                mark = self.mark(phase + age)
                reached = {(mark.phase, target) for target in targets[targets >= 0].tolist()}
                slots += sorted(reached - seen)
                seen |= reached
                if mark.carried:
                    carried |= reached
        #: As (phase, block), in order of time; and those that entries are carried into.
        self.slots, self.carried = sorted(slots), sorted(carried)

    def mark(self, time: float) -> _Mark:
        carried = time >= self.period * (1 - _SAME_PHASE)
        phase = max(time - carried * self.period, 0.0)
        return _Mark(
            carried, self._phases.setdefault(round(phase / self.period / _SAME_PHASE), phase)
        )


class Cycles:
    """Reads like a `Curve`. Raises LeftToOthers if the run is not of this kind."""

    def __init__(self, kernel: Kernel, shown: int, error: float) -> None:
        calendar, blocks = _Calendar(kernel), kernel.blocks
        self.kernel, self._shown, self._period = kernel, shown, calendar.period
        self.error = max(error, _ERROR)
        # Entries are numbered by slot and row. After them come those of y: carried, then final.
        sizes = [len(blocks[number].rows) for _, number in (*calendar.slots, *calendar.carried)]
        self._first = np.cumsum([0, *sizes])
        final, slots = np.flatnonzero(kernel.final), len(calendar.slots)
        entries, carried = int(self._first[slots]), int(self._first[-1] - self._first[slots])
        if carried > _MOST_CARRIED or entries * max(carried, kernel.outputs) > _MOST_ENTRIES:
            raise LeftToOthers("its calendar is too large")
        seconds = (
            30 * CALL * len(blocks)
            + slots * CALL
            + carried * entries * (5 * ENTRY + DENSE * max(sizes, default=0))
        )
        charge(seconds, 3 * FLOAT * entries * (carried + kernel.outputs), _WHAT)
        shared: dict[tuple[int, bytes], _Gradual] = {}
        self._effects = [_Effect(block, kernel, shared) for block in blocks]
        self._phase, self._block = (np.array(part) for part in zip(*calendar.slots, strict=True))
        self._slot = np.repeat(np.arange(slots), sizes[:slots])
        # For each slot: the marks of its atoms, and last that of its end.
        self._marks = [
            [calendar.mark(phase + age) for age in (*effect.delays, effect.end)]
            for phase, effect in (
                (phase, self._effects[number]) for phase, number in calendar.slots
            )
        ]
        self._ends = np.array([marks[-1] for marks in self._marks])

        keys = [(False, *slot) for slot in calendar.slots] + [(True, *s) for s in calendar.carried]
        place = dict(zip(keys, self._first.tolist(), strict=False))
        self._flows = flows = np.zeros((self._first[-1] + len(final), carried + len(final)))
        for phase, number in calendar.carried:
            rows = np.arange(len(blocks[number].rows))
            flows[
                place[False, phase, number] + rows, place[True, phase, number] - entries + rows
            ] = 1
        flows[self._first[-1] :, carried:] = np.eye(len(final))
        self._carry(calendar, place, final)
        self._flows, transfer = flows[:entries], flows[entries:].T

        self._start = np.zeros(flows.shape[1])
        for point in np.flatnonzero(kernel.at_start[: kernel.points] * ~kernel.final).tolist():
            first = place[True, 0.0, calendar.block_of[point]] - entries
            self._start[first + calendar.row_of[point]] = kernel.at_start[point]
        self._kept = np.pad(kernel.entered[final].toarray(), [(carried, 0), (0, 0)])
        self._from_start = kernel.at_start[final] @ self._kept[carried:]
        self._rest, self._over = self._finished(entries)
        # Totals and their errors that y_n adds, up to the end of the period n + 1.
        since = 2 * self._period - self._phase[self._slot, None]
        gains = self._flows.T @ (self._over + since * self._rest)
        gains[:, : kernel.outputs] += self._period * self._kept
        self._powers = [(transfer / transfer.sum(axis=1, keepdims=True), gains)]

    def _carry(
        self, calendar: _Calendar, place: dict[tuple[bool, float, int], int], final: Ints
    ) -> None:
        """Pass each slot's entries on, in order of time."""
        for slot, number in enumerate(self._block.tolist()):
            block, flow = (
                self.kernel.blocks[number],
                self._flows[self._first[slot] : self._first[slot + 1]],
            )
            onward = block.columns[: block.onward]
            ending = self.kernel.final[onward]
            lost = self._first[-1] + final.searchsorted(onward[ending])
            self._flows[lost] += self._effects[number].lost.T @ flow
            for chances, mark in zip(block.atoms.values(), self._marks[slot], strict=False):
                taken = np.flatnonzero(chances[:, : block.onward].any(axis=0) & ~ending)
                firsts = [place[*mark, b] for b in calendar.block_of[onward[taken]].tolist()]
                targets = np.array(firsts, dtype=int) + calendar.row_of[onward[taken]]
                self._flows[targets] += chances[:, taken].T @ flow

    def _finished(self, entries: int) -> tuple[Floats, Floats]:
        """Once an entry is over, its total and then its error are `over + age * rest`."""
        count = self.kernel.outputs
        rest, over = np.zeros((2, entries, 2 * count))
        for number, effect in enumerate(self._effects):
            size = len(effect.rest)
            _, total, _, error = effect(
                np.eye(size),
                np.full(size, effect.end),
                np.ones((size, len(effect.delays)), dtype=bool),
            )
            rows = (
                self._first[:-1][: len(self._block)][self._block == number, None] + np.arange(size)
            )[..., None]
            rest[rows, effect.outputs] = effect.rest
            over[rows, effect.outputs] = total - effect.end * effect.rest
            over[rows, count + effect.outputs] = error
        return rest, over

    def error_at(self, times: Floats) -> float:
        return self.error

    def __call__(self, times: Floats) -> Reading:
        size = len(self._flows) + len(self._start) + ORDER * self.kernel.outputs
        batches = np.array_split(times, max(math.ceil(len(times) * size / _BATCH), 1))
        level, total, level_error, total_error = np.concatenate([*map(self._read, batches)], axis=1)
        level[np.abs(level) <= level_error] = 0
        errors = level_error + self.error * np.abs(level), total_error + self.error * np.abs(total)
        return Reading(*(part[:, : self._shown] for part in (level, total, *errors)))

    def _read(self, times: Floats) -> Floats:
        kernel, period, count = self.kernel, self._period, self.kernel.outputs
        slack = np.minimum(INSTANT * times, period / 2)
        periods = np.floor((times + slack) / period)
        within = np.clip(times - periods * period, -slack, period)
        reached = np.clip(within + slack, 0, period)
        earlier, sums = self._after(np.maximum(periods - 1, 0))
        earlier *= periods[:, None] > 0
        present = np.where(periods[:, None] > 0, earlier @ self._powers[0][0], self._start)
        spend(
            len(times)
            * (self._flows.size * DENSE + len(self._flows) * (20 * ENTRY + 8 * DENSE * count)),
            _WHAT,
        )

        found = np.zeros((4, len(times), count))
        found[0] = earlier @ self._kept + self._from_start
        found[1] = (
            np.maximum(within, 0)[:, None] * (earlier @ self._kept)
            + times[:, None] * self._from_start
        )
        found[1] += kernel.at_start[kernel.points + count :]
        for lag, carried in enumerate((present, earlier)):
            weights = carried @ self._flows.T
            ages = np.maximum(within[:, None] + lag * period - self._phase, 0)
            come = (self._phase <= reached[:, None]) | (lag > 0)
            over = come & _passed(self._ends, lag, reached[:, None])
            done = weights * over[:, self._slot]
            found[0] += done @ self._rest[:, :count]
            sums += done @ self._over + (done * ages[:, self._slot]) @ self._rest
            rows, slots = np.nonzero(come & ~over)
            for number in np.unique(self._block[slots]).tolist():
                effect, chosen = self._effects[number], self._block[slots] == number
                row, slot = rows[chosen], slots[chosen]
                spend(10 * CALL + len(row) * (100 + ORDER * effect.own.size) * ENTRY, _WHAT)
                distinct, which = np.unique(slot, return_inverse=True)
                marks = np.array([self._marks[s] for s in distinct.tolist()])[which, :-1]
                own = weights[row[:, None], self._first[slot, None] + np.arange(len(effect.rest))]
                parts = effect(own, ages[row, slot], _passed(marks, lag, reached[row, None]))
                for sum_so_far, part in zip(found, parts, strict=True):
                    np.add.at(sum_so_far, (row[:, None], effect.outputs), part)
        found[1] += sums[:, :count]
        found[3] += np.abs(sums[:, count:])
        return found

    def _after(self, periods: Floats) -> tuple[Floats, Floats]:
        """y_n for each n, and the totals and errors that those before it have added."""
        carried = np.tile(self._start, (len(periods), 1))
        sums = np.zeros((len(periods), self._powers[0][1].shape[1]))
        size, bit = len(self._start), 0
        while periods.any():
            if bit == len(self._powers):
                power, gains = self._powers[-1]
                seconds = CALL + size * (power.size + gains.size) * DENSE + 2 * ENTRY * power.size
                charge(seconds, (bit + 2) * (power.nbytes + gains.nbytes), _WHAT)
                self._powers.append((conserving_square(power), gains + power @ gains))
            odd, (power, gains) = np.fmod(periods, 2) == 1, self._powers[bit]
            spend(power.size * (ENTRY / 4 + DENSE * odd.sum()), _WHAT)
            sums[odd] += carried[odd] @ gains
            carried[odd] = carried[odd] @ power
            periods, bit = np.floor(periods / 2), bit + 1
        return carried, sums


def _passed(marks: Floats, lag: int, reached: Floats) -> Bools:
    """Whether marks, made `lag` periods ago, lie before the phase that has been `reached`."""
    carried, phase = marks[..., 0], marks[..., 1]
    return np.asarray((carried < lag) | ((carried == lag) & (phase <= reached)))
