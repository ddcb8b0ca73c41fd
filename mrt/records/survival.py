"""The survival function without a law: the product over ages t_j <= t of (1 - d_j / n_j).

Here d_j fail at t_j, of n_j at risk (Kaplan and Meier, 1958). A failure in an interval is shared
among the ages in it as the estimate itself says, until that stops changing (Turnbull, 1976).
"""

from typing import Any

import numpy as np

from mrt._support.arrays import Floats
from mrt.records.sample import Sample

# The estimate is for a plot, which shows no more steps than these.
_MOST_AGES = 300
# The iteration stops at a change in survival that no plot would show.
_SETTLED = 1e-7
_MOST_ROUNDS = 5000


def kaplan_meier(sample: Sample) -> tuple[Floats, Floats]:
    """The ages at which a duration ends, and the survival just after each."""
    ages, at = np.unique(sample.low, return_inverse=True)
    entered = np.searchsorted(ages, sample.entry, "right")
    failing = np.bincount(at, sample.count * np.isfinite(sample.high))
    at_risk = _covering(np.minimum(entered, at), at + 1, sample.count, len(ages))
    return ages, np.cumprod(1 - failing / at_risk)


def turnbull(sample: Sample) -> tuple[Floats, Floats]:
    """The ends of the intervals, and the survival at each. Between them it is not determined."""
    ended = np.isfinite(sample.high)
    ages = np.unique(np.r_[sample.entry, sample.low, sample.high[ended]])
    ages = ages[np.linspace(0, len(ages) - 1, min(len(ages), _MOST_AGES)).round().astype(int)]
    size = len(ages)
    # Cell j runs from age j to age j + 1. A duration ends in one of the cells low to high - 1.
    entry, low = (np.searchsorted(ages, x, "right") - 1 for x in (sample.entry, sample.low))
    high = np.searchsorted(ages, sample.high)
    low = np.where(ended, np.maximum(np.minimum(low, high - 1), 0), low)
    surviving = _covering(np.minimum(entry, low), low, sample.count, size - 1)
    pairs, which = np.unique((low * size + np.maximum(high, 1))[ended], return_inverse=True)
    (low, high), count = np.divmod(pairs, size), np.bincount(which, sample.count[ended])
    survival, smallest = np.linspace(1, 1 / size, size), np.finfo(float).eps
    for _ in range(_MOST_ROUNDS):
        share = count / np.maximum(survival[low] - survival[high], smallest)
        weight = _covering(low, high, share, size - 1)
        failing = weight * -np.diff(survival)
        at_risk = surviving + weight * survival[:-1]
        at_risk -= _covering(low, high, share * survival[high], size - 1)
        hazard = np.clip(failing / np.maximum(at_risk, smallest), 0, 1)
        before, survival = survival, np.r_[1, np.cumprod(1 - hazard)]
        if np.abs(survival - before).max() < _SETTLED:
            break
    return ages, survival


def _covering(first: Any, beyond: Any, weights: Floats, size: int) -> Floats:
    """At each j, the total weight of the ranges with first <= j < beyond."""
    changes = np.bincount(first, weights, size + 1) - np.bincount(beyond, weights, size + 1)
    return np.cumsum(changes, dtype=float)[:size]
