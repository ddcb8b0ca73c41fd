"""Adds up what weighted histories earn, at and between given times, for each batch."""

from collections.abc import Sequence

import numpy as np

from mrt._support.arrays import Floats, Ints

# Sums of fixed delays carry this much relative rounding, and an event at the very time must count.
_ROUNDING = 1e-12


class Recorder:
    """A history is in *cell* k while `times[k]` is the next of the rising times."""

    def __init__(self, times: Floats, outputs: int, batches: int) -> None:
        self.times, self._late = times, times * (1 + _ROUNDING)
        self.end, self._cells = float(self._late[-1]), len(times) + 1
        # By (output, batch and cell): totals within a cell, and stays that begin and end in it.
        self._within, self._begun, self._ended = np.zeros((3, outputs, batches * self._cells))

    def stay(
        self,
        batch: Ints,
        cell: Ints,
        now: Floats,
        then: Floats,
        rates: Sequence[Floats],
        weight: Floats,
    ) -> Ints:
        """Histories earn these rates from now until then. Gives their cells at that time."""
        later, size = cell.copy(), self._within.shape[1]
        over = np.flatnonzero(then > self._late[cell])
        later[over] = self._late.searchsorted(then[over])
        first, last = batch * self._cells + cell, (batch * self._cells + later)[over]
        span = weight * np.maximum(np.minimum(then, self.times[cell]) - now, 0)
        rest = np.minimum(then[over], self.end) - self.times[later[over] - 1]
        for output, rate in enumerate(rates):
            if rate.any():
                self._within[output] += np.bincount(first, rate * span, size)
                amount = rate[over] * weight[over]
                np.add.at(self._within[output], last, amount * rest)
                np.add.at(self._begun[output], first[over], amount)
                np.add.at(self._ended[output], last, amount)
        return later

    def jump(
        self, batch: Ints, cell: Ints, first: int, amounts: Sequence[Floats], weight: Floats
    ) -> None:
        """Histories earn these amounts at once, for the outputs from `first` on."""
        for output, amount in enumerate(amounts, first):
            if amount.any():
                self._within[output] += np.bincount(
                    batch * self._cells + cell, amount * weight, self._within.shape[1]
                )

    def sums(self) -> tuple[Floats, Floats]:
        """By (output, time, batch): the rates at each time, and the totals up to it."""
        within, begun, ended = (
            x.reshape(len(x), -1, self._cells)[..., :-1]
            for x in (self._within, self._begun, self._ended)
        )
        levels = (begun - ended).cumsum(axis=2)
        totals = (within + (levels - begun) * np.diff(self.times, prepend=0)).cumsum(axis=2)
        return levels.swapaxes(1, 2), totals.swapaxes(1, 2)
