"""What a survey of weighted cycles says: where copies are worth making, and what a run would miss.

The log gives the chances P of moving between cells, and the amount r of each output that a step
earns in each. The rest of a cycle then earns about

    h = r + P h,   and a cycle visits the cells   v = start + v P   times.

The importance of a cell goes with the largest `h / (start · h)` among the outputs, so that all
copies are expected to add about the same (a weight-window generator). Nothing here enters an
estimate. It decides only where effort goes, and how far an interval is trusted.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mrt._support.arrays import Bools, Floats, Ints
from mrt.numerics.connectivity import reachable
from mrt.simulation import tables as t
from mrt.simulation.inversion import ENDLESS

# This part of the effort is spread evenly over the cells, in case the survey was misled.
_EVEN = 0.15
# That raises an importance by at most this factor, since `v` may be far too small.
_MOST_RAISE = 10
# Each step is taken to end the cycle with this chance, which keeps the equations regular.
_LEAK = 1e-13
# An amount above this stands for infinity.
_INFINITE = ENDLESS**0.5
# Smaller weights are taken for 0, so that their reciprocals do not overflow.
_TINY = 1e-250


class Log(NamedTuple):
    """A scout's log, with like rows as one. Amounts are by (row, output)."""

    source: Ints
    target: Ints
    #: Scaled so that the stays in a cell add up to their number, and so do the roots.
    weight: Floats
    amounts: Floats

    @classmethod
    def of(cls, log: Floats) -> "Log":
        source, target = log[:, : t.WEIGHT].astype(int).T
        weight, amounts = log[:, t.WEIGHT], log[:, t.AMOUNTS :]
        stays, roots = target == t.STAY, target == t.ROOT
        scale = np.bincount(source, stays) / np.maximum(np.bincount(source, weight * stays), _TINY)
        weight = weight * np.where(roots, roots.sum() / weight[roots].sum(), scale[source])
        # Amounts of unlike size stay apart, so that a rare large one shows.
        sizes = np.frexp(np.abs(amounts).sum(axis=1))[1] // 4 + 512
        keys = (source * 4 * t.CELLS + target - t.END) * 1024 + sizes
        _, first, place = np.unique(keys, return_index=True, return_inverse=True)
        total = np.bincount(place, weight)
        part = weight / np.maximum(total, _TINY)[place]
        means = np.column_stack([np.bincount(place, part * own) for own in amounts.T])
        return cls(source[first], target[first], total, means)


class Survey:
    """From the logs of one or more scouts. Amounts are by output, and then comes time itself."""

    def __init__(self, logs: list[Log]) -> None:
        source, self._target, weight, amounts = map(np.concatenate, zip(*logs, strict=True))
        self._cells, self._source = np.unique(source, return_inverse=True)
        stays, roots = self._target == t.STAY, self._target == t.ROOT
        self._start = self._by_cell(weight * roots) / weight[roots].sum()
        #: By row: its chance among the stays in its cell, or among the children there.
        self._share = np.sum(
            [
                weight * kind / np.maximum(self._by_cell(weight * kind), _TINY)[self._source]
                for kind in (stays, ~stays & ~roots)
            ],
            axis=0,
        )
        #: By output.
        self.is_signed = np.asarray((amounts < 0).any(axis=0))
        #: Whether a copy came to a state that is up for ever.
        self.is_safe = bool((amounts[:, t.UP] > t.FOREVER / 4).any())
        time = amounts[:, t.UP] + amounts[:, t.DOWN]
        self._amounts = np.minimum(np.abs(np.column_stack([amounts, time])), ENDLESS)
        self._earned = np.column_stack([self._by_cell(self._share * x) for x in self._amounts.T])
        self._ahead, self._visits, self._steps = self._solved(self._share)
        #: What a cycle earns.
        self.totals = np.asarray(self._start @ self._ahead)
        #: What one spell of earning brings.
        self.spells = self.beyond(np.zeros(len(self.totals)))[1]

    def _by_cell(self, by_row: Floats) -> Floats:
        return np.bincount(self._source, by_row, len(self._cells))

    def _solved(self, share: Floats) -> tuple[Floats, Floats, Floats]:
        """By cell: h, v, and the steps to go."""
        size, onward = len(self._cells), np.isin(self._target, self._cells)
        source, target = self._source[onward], self._cells.searchsorted(self._target[onward])
        # Where no way out was seen, the survey has not got far enough to say anything.
        exits = self._by_cell(share * ~onward * (self._target != t.STAY)) > 0
        exits |= self._by_cell(share * onward) == 0
        known = reachable(size, target, source, np.flatnonzero(exits))
        flows = share[onward] * known[source] * (1 - _LEAK)
        matrix = sparse.eye_array(size) - sparse.csc_array((flows, (source, target)), (size, size))
        # With the pivots on the diagonal, small entries of the solution keep their digits.
        factors = splu(
            sparse.csc_array(matrix), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
        )
        visits = np.maximum(factors.solve(self._start, "T"), _TINY)
        return np.abs(factors.solve(self._earned)), visits, factors.solve(np.ones(size))

    def out_of_reach(self, steps: float) -> float:
        """The largest part of an output that is earned where a cycle has more steps to go."""
        if self.totals.max() > _INFINITE:
            return 1.0
        earned = (self._visits * (self._steps > steps)) @ self._earned
        return float((earned / np.maximum(self.totals, _TINY)).max())

    def beyond(self, limits: Floats) -> tuple[Floats, Floats]:
        """What is earned in spells that each bring more than the limit, and the size of one.

        The first is per unit of the time outside the spells that are themselves too long.
        """
        sizes = np.maximum(self._amounts, self._ahead[self._source])
        earned = (self._visits[self._source] * self._share)[:, None] * self._amounts
        large = earned * (sizes > limits)
        found, time = large.sum(axis=0), max((earned - large)[:, -1].sum(), _TINY)
        with np.errstate(all="ignore"):
            size = np.nan_to_num(np.exp((large * np.log(sizes + _TINY)).sum(axis=0) / found))
            return np.where(found / time > _INFINITE, np.inf, found / time), size

    def importance(self, wanted: Bools) -> Floats:
        """As in `Guide`, for the outputs that are `wanted`."""
        target, columns = self._target, [*wanted, True]
        is_cell = (target >= 0) & (target < t.CELLS)
        # A cell that was never visited is taken to be worth as much as the others that follow.
        is_lost = is_cell & ~np.isin(target, self._cells)
        lost = self._by_cell(self._share * is_lost)
        share = self._share * ~is_lost / np.maximum(1 - lost, _LEAK)[self._source]
        ahead = self._solved(share)[0][:, columns]
        totals = self._start @ ahead
        worth = np.divide(1, totals, np.zeros(len(totals)), where=totals > _TINY)
        # Where few of the roots lead anywhere they are the larger noise, and copies should be few.
        worth /= np.sqrt((self._start @ (ahead * worth) ** 2).max())
        tuned, found = (ahead * worth).max(axis=1), np.zeros((t.CELLS, 2))
        even = _EVEN * (self._visits @ tuned) / len(tuned) / self._visits
        found[self._cells, 0] = np.clip(even, tuned, _MOST_RAISE * tuned) * (lost < 1 / 2)
        child = (self._amounts[:, columns] * worth).max(axis=1) + is_cell * found[
            target * is_cell, 0
        ]
        np.maximum.at(found[:, 1], self._cells[self._source], child * (target != t.STAY))
        return found
