"""95% intervals for a mean, a count and a chance.

A mean of n independent batches has `mean ± t(n - 1) s / sqrt(n)` (Student). A Poisson count k has
the 2.5% point of gamma(k) and the 97.5% point of gamma(k + 1) (Garwood). A chance p has the roots
of `(seen - p)² = z² p (1 - p) / n` (Wilson).
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from mrt._support.arrays import Floats

Interval: TypeAlias = tuple[float, float]

# The chance that the truth lies beyond one given end of an interval.
_MISS = 0.025
#: What was never seen has a mean count below this, with 97.5% confidence.
UNSEEN = -math.log(_MISS)


class Estimate(NamedTuple):
    value: float
    low: float
    high: float

    @property
    def error(self) -> float:
        """The wider side of the interval, relative to the value; infinite if that is 0 or NaN."""
        value, low, high = self
        if not low < high:
            return 0.0
        return max(high - value, value - low) / abs(value) if abs(value) > 0 else math.inf


def half_width(samples: Floats) -> Floats:
    """Of the 95% interval for the mean along the last axis."""
    count = samples.shape[-1]
    spread = samples.std(axis=-1, ddof=1) / math.sqrt(count)
    return np.asarray(special.stdtrit(count - 1, 1 - _MISS) * spread)


def poisson_bounds(count: float) -> Interval:
    low = special.gammaincinv(count, _MISS) if count else 0.0
    return float(low), float(special.gammaincinv(count + 1, 1 - _MISS))


def proportion(samples: Floats, histories: int) -> Estimate:
    """Wilson's interval, which is never empty."""
    mean, pull = float(samples.mean()), float(special.ndtri(_MISS)) ** 2 / histories
    centre = (mean + pull / 2) / (1 + pull)
    half = math.sqrt(pull * (max(mean * (1 - mean), 0) + pull / 4)) / (1 + pull)
    return Estimate(mean, max(min(centre - half, mean), 0.0), min(max(centre + half, mean), 1.0))
