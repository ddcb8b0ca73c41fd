"""The law of a total over a period, from independent histories.

The chance of exceeding an amount is the share of the n histories that do. If k do, its interval is
from the 2.5% point of beta(k, n - k + 1) to the 97.5% point of beta(k + 1, n - k) (Clopper and
Pearson), which holds however few they are.
"""

import numpy as np
from scipy import special

from mrt._support.arrays import Floats
from mrt.model.accrual import SAME_TOTAL

_MISS = 0.025


class Sample:
    """The totals of some histories, in rising order."""

    def __init__(self, totals: Floats) -> None:
        self.totals = np.sort(totals)
        self._rounding = SAME_TOTAL * float(np.abs(self.totals).mean())

    def above(self, amounts: Floats) -> tuple[Floats, Floats, Floats]:
        """The chances, and the ends of their intervals."""
        n, beyond = len(self.totals), amounts + self._rounding + SAME_TOTAL * np.abs(amounts)
        k = n - self.totals.searchsorted(beyond, "right")
        low = np.where(k > 0, special.betaincinv(np.maximum(k, 1), n - k + 1, _MISS), 0.0)
        high = np.where(k < n, special.betaincinv(k + 1, np.maximum(n - k, 1), 1 - _MISS), 1.0)
        return k / n, low, high

    def quantiles(self, levels: Floats) -> tuple[Floats, Floats, Floats]:
        """With the order statistics that hold each between them. An end may be infinite."""
        from scipy.stats import binom

        n, padded = len(self.totals), np.concatenate([[-np.inf], self.totals, [np.inf]])
        low, high = binom.ppf([[_MISS], [1 - _MISS]], n, levels).astype(int)
        return padded[np.ceil(n * levels).astype(int)], padded[low], padded[high + 1]

    def jumps(self) -> Floats:
        """The totals that several histories share."""
        same = np.diff(self.totals) <= self._rounding
        return np.asarray(self.totals[:-1][same & ~np.append(False, same[:-1])])
