"""How much of a clock's time lies further out than a simulation reaches.

A clock with survival S, which rivals drop after a mean time c, is taken to run for a time X with
`P(X > t) = S(t) exp(-t / c)`. Beyond a time q lie

    E[(X - q)+] = integral of P(X > t) dt,    E[(X² - q²)+] = integral of 2 t P(X > t) dt,

both from q on (the tail formula for moments). An interval from the central limit theorem needs
the sample to have met most of the second.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mrt._support.arrays import Floats
from mrt.laws.base import Law

#: A simulation draws a law about a million times, so it seldom meets what is rarer than this.
RAREST = 1e-6
# A tail is too heavy if more of the mean square than this is that rare. It takes in Lomax laws
# up to shape 2.6, lognormal laws from sigma 1.7 and Weibull laws up to shape 0.23.
_HEAVY_SHARE = 0.05
# The sums decide on orders of magnitude, so steps of 12% in time are fine enough.
_STEP = math.log(10) / 20
# The grid grows by two decades at a time, since some laws are slow or inexact far beyond their end.
_BLOCK = 40
# The grid starts at this part of the median; earlier times add nothing to a tail.
_EARLIEST = 1e-4
# It ends where survival is below the first, or where a squared time would overflow.
_NEGLIGIBLE, _LATEST = 1e-30, 1e140
# If `t S(t)` is still above this part of its peak where the grid ends, the mean is as good as
# infinite.
_UNFINISHED = 1e-3


class Tail(NamedTuple):
    """Survival on a geometric grid of times."""

    times: Floats
    survival: Floats

    @classmethod
    def of(cls, laws: Sequence[Law], weights: Floats) -> "Tail":
        """For a mixture of laws."""
        start = _EARLIEST * min([law.median for law in laws if law.median > 0], default=1.0)
        times, survival = np.zeros(0), np.zeros(0)
        while not times.size or (survival[-1] > _NEGLIGIBLE and times[-1] < _LATEST):
            block = np.exp(math.log(start) + _STEP * (len(times) + np.arange(_BLOCK)))
            chances = weights @ np.array([_survival(law, block) for law in laws])
            times, survival = np.append(times, block), np.append(survival, chances)
        return cls(times, survival)

    def cut(self, mean_time: float) -> "Tail":
        with np.errstate(over="ignore", divide="ignore"):
            return Tail(self.times, self.survival * np.exp(-self.times / mean_time))

    def reach(self, chance: float) -> float:
        """The time that is outlasted with the given chance."""
        return float(self.times[np.append(self.survival[:-1] <= chance, True).argmax()])

    def excess(self, time: float) -> float:
        """The mean time that is spent beyond `time`."""
        parts = self.times * self.survival
        if parts[-1] > _UNFINISHED * parts.max():
            return math.inf
        return float(parts[self.times >= time].sum() * _STEP)

    @property
    def heavy(self) -> bool:
        parts = self.times**2 * self.survival
        return bool(parts[self.survival < RAREST].sum() > _HEAVY_SHARE * parts.sum()) or bool(
            self.survival[-1] >= RAREST
        )


def _survival(law: Law, times: Floats) -> Floats:
    first, last = law.support
    inside, chances = (first < times) & (times < last), np.where(times < last, 1.0, 0.0)
    if inside.any():
        with np.errstate(all="ignore"):
            chances[inside] = np.clip(np.nan_to_num(law.sf(times[inside])), 0, 1)
    return chances
