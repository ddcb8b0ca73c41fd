"""A rank test for a trend in each unit's successive lives.

If they are renewals, a unit's n whole lives are as likely in any order. With c their places and r
their ranks, each less its mean for that unit,

    z = sum(c r) / sqrt(sum over units of sum(c^2) sum(r^2) / (n - 1))

has mean 0 and variance 1, whatever the law and however the units differ. The variance is that of
a linear permutation statistic: Wald and Wolfowitz, Annals of Mathematical Statistics 15 (1944).
"""

import numpy as np
from numpy.typing import NDArray

from mrt.records.sample import Sample

# The critical value of the trend test, at a significance level of 1%.
_SIGNIFICANT = 2.576
# Equal lives differ by the rounding of the times whose differences they are.
_DECIMALS = 7


def trend_score(lives: Sample, owners: NDArray[np.intp]) -> float | None:
    """Negative if lives get shorter. Those of one owner must stand in the order of time."""
    whole = (lives.low == lives.high) & (lives.entry == 0)
    order = np.argsort(owners[whole], kind="stable")
    _, unit, n = np.unique(owners[whole][order], return_inverse=True, return_counts=True)
    lengths = np.log(lives.low[whole][order]).round(_DECIMALS)
    ranks = np.unique(lengths, return_inverse=True)[1]
    c, r = (x - (np.bincount(unit, x) / n)[unit] for x in (np.arange(len(unit)), ranks))
    variance = np.sum(np.bincount(unit, c**2) * np.bincount(unit, r**2) / np.maximum(n - 1, 1))
    return float(c @ r / np.sqrt(variance)) if variance > 0 else None


def trend_warnings(score: float | None) -> list[str]:
    if score is None or abs(score) < _SIGNIFICANT:
        return []
    return [
        f"There is a trend: a unit's successive lives get {'shorter' if score < 0 else 'longer'} "
        f"(z = {score:.1f}). A renewal model makes each repair as good as new, and cannot hold "
        "that. Fit a window in which the units were steady."
    ]
