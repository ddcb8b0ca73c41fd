"""95% intervals for a mean, a ratio and a chance.

A mean of n independent batches has `mean ± t(n - 1) s / sqrt(n)` (Student). A chance p has the
roots of `(seen - p)² = z² p (1 - p) / n` (Wilson).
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
    with np.errstate(over="ignore"):
        spread = samples.std(axis=-1, ddof=1) / math.sqrt(count)
    return np.asarray(special.stdtrit(count - 1, 1 - _MISS) * spread)


def estimate_of(samples: Floats) -> Estimate:
    """Few sightings make a sum skewed, so a wide interval is wider above."""
    mean, half = float(samples.mean()), float(half_width(samples))
    if mean <= 0 or (samples < -mean).any():
        return Estimate(mean, mean - half, mean + half)
    return Estimate(mean, max(mean - half, 0.0), mean * math.exp(half / mean))


def per_time(amounts: Floats, time: Floats) -> Floats:
    """By batch, values with the mean and, to first order, the noise of `Σ amounts / Σ time`."""
    ratio = amounts.sum(axis=-1, keepdims=True) / time.sum()
    return np.asarray(ratio + (amounts - ratio * time) / time.mean())


def proportion(mean: float, histories: int) -> Estimate:
    """Wilson's interval, which is never empty."""
    pull = float(special.ndtri(_MISS)) ** 2 / histories
    centre = (mean + pull / 2) / (1 + pull)
    half = math.sqrt(pull * (max(mean * (1 - mean), 0) + pull / 4)) / (1 + pull)
    return Estimate(mean, max(min(centre - half, mean), 0.0), min(max(centre + half, mean), 1.0))
