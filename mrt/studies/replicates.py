"""95% intervals for what a study concludes from simulations.

Every point is simulated with the same few seeds (common random numbers). A quantity such as a
difference is worked out for each seed alone. Its n values are independent, so that

    mean ± t(n - 1) s / sqrt(n)

holds however much or little of the noise cancels between the points. See Law, *Simulation Modeling
and Analysis*, on comparing systems.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from mrt._support.arrays import Floats

Interval: TypeAlias = tuple[float, float]

#: With fewer replications Student's t factor grows fast; with more, each run is too short for its
#: warm-up.
REPLICATES = 8
#: Seed 0 is for pilot runs, so that the runs which chose the points do not bias the estimate.
SEEDS = range(1, REPLICATES + 1)
#: The events of a whole study: under a minute at a few million a second.
STUDY_BUDGET = 1.2e8
#: A single run differs significantly from a level at this many half-widths, about four standard
#: errors.
CLEARLY = 2.0
# A run's own half-width is about twice the standard deviation between replications. Beyond this
# multiple, which chance gives about once in a hundred, the excess is a bias common to all of them.
_OWN_WIDTHS = 5.0


def half_width(samples: Floats, miss: float = 0.05) -> Floats:
    """Of the interval for the mean along the last axis, which misses with the chance `miss`."""
    from scipy import special

    count = samples.shape[-1]
    with np.errstate(invalid="ignore"):
        spread = samples.std(axis=-1, ddof=1) / math.sqrt(count)
    return np.asarray(special.stdtrit(count - 1, 1 - miss / 2) * spread)


class Replicates(NamedTuple):
    """`values` is by (point, seed). `bias`, by point, bounds the error that averaging leaves:
    that of the warm-up, of events never seen, or of a solver."""

    values: Floats
    bias: Floats

    @staticmethod
    def of(runs: list[tuple[Floats, Floats]]) -> "Replicates":
        """From each seed's values and their own half-widths."""
        values, widths = np.transpose(runs, (1, 2, 0))
        with np.errstate(invalid="ignore"):
            beyond = np.median(widths, axis=1) - _OWN_WIDTHS * values.std(axis=1, ddof=1)
        return Replicates(values, np.maximum(beyond, 0))

    @property
    def mean(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.asarray(self.values.mean(axis=1))

    def margin(self, miss: float = 0.05) -> Floats:
        return half_width(self.values, miss) + self.bias

    def combined(self, weights: Floats) -> "Replicates":
        """Weighted sums of the points, one for each row of `weights`."""
        with np.errstate(invalid="ignore"):
            return Replicates(weights @ self.values, np.abs(weights) @ self.bias)


class Scale(NamedTuple):
    """Maps a range onto [-1, 1]: by logarithms if it is positive, as measures follow powers."""

    low: float
    high: float

    def value(self, place: Floats) -> Floats:
        low, high, part = self.low, self.high, (np.asarray(place) + 1) / 2
        inside = low * (high / low) ** part if low > 0 else low + (high - low) * part
        return np.where(part >= 1, high, inside)

    def place(self, value: Floats) -> Floats:
        ends = np.array(self)
        (low, high), at = (np.log(ends), np.log(value)) if self.low > 0 else (ends, value)
        return np.asarray(2 * (at - low) / (high - low or 1) - 1)


def interval_text(interval: Interval) -> str:
    """With enough digits to tell the ends apart."""
    low, high = interval
    size, width = max(abs(low), abs(high)), high - low
    digits = 2 + math.ceil(math.log10(size / width)) if 0 < width < math.inf else 6
    return " to ".join(f"{float(f'{end:.{digits}g}'):.12g}" for end in interval)
