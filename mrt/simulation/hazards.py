"""Cumulative hazards as tables, so that any law can be redrawn from any age.

With `Λ(t) = -log P(X > t)`, a clock of age a expires within a further time T with the chance
`1 - exp(Λ(a) - Λ(a + T))`, and at the age `Λ⁻¹(Λ(a) + E)` for a standard exponential draw E (the
inversion method). Λ is linear between knots, so small chances keep their relative accuracy.
"""

from collections.abc import Sequence

import numpy as np

from mrt._support.arrays import Floats, Ints
from mrt.laws.base import Law
from mrt.laws.empirical import Empirical

# Knots cover the hazards between these: chances of 1e-60 at a law's start, and 1e-25 at its end.
_LEAST, _MOST = 1e-60, 58.0
# From knot to knot `log Λ + Λ` grows by at most the first, and the time since the law's onset by
# at most the second. Interpolation then errs by about 1e-4, well below the noise.
_FINE, _FINE_TIME = 0.025, 0.1
#: So no estimate from these tables is surer than this, however small its noise.
TABLE_ERROR = 2e-4
# Knots that are closer than this, relative to their time, differ by rounding.
_RESOLUTION = 1e-13
# A jump of Λ is spread over this part of its time: too little to matter, and far above rounding.
_RAMP = 1e-8
# The first knots are sought by doubling, this many at a time and up to 1e±140 of the median, since
# some laws are slow or inexact far beyond their end.
_BLOCK, _DOUBLINGS = 8, 464


class Hazards:
    """For a list of continuous laws. Each lookup takes indices into that list."""

    def __init__(self, laws: Sequence[Law]) -> None:
        self._knots = [_knots(law) for law in laws]

    def at(self, law: Ints, age: Floats) -> Floats:
        return self._look_up(law, age, 0)

    def age(self, law: Ints, hazard: Floats) -> Floats:
        return self._look_up(law, hazard, 1)

    def _look_up(self, law: Ints, given: Floats, side: int) -> Floats:
        found, order = np.empty(len(law)), np.argsort(law.astype(np.int32), kind="stable")
        counts = np.bincount(law)
        ends = np.cumsum(counts)
        for index in np.flatnonzero(counts).tolist():
            part, knots = order[ends[index] - counts[index] : ends[index]], self._knots[index]
            found[part] = np.interp(given[part], knots[side], knots[1 - side])
        return found


def _hazard(law: Law, times: Floats) -> Floats:
    first, last = law.support
    found = np.where(times < last, 0.0, _MOST)
    early = (first < times) & (times < law.median)
    late = (law.median <= times) & (times < last)
    with np.errstate(all="ignore"):
        if early.any():
            found[early] = -np.log1p(-np.clip(np.nan_to_num(law.cdf(times[early])), 0, 1))
        if late.any():
            found[late] = -np.log(np.clip(np.nan_to_num(law.sf(times[late])), 0, 1))
    return np.minimum(found, _MOST)


def _knots(law: Law) -> tuple[Floats, Floats]:
    if isinstance(law, Empirical):
        ramps = np.sort(np.append(law.atoms * (1 - _RAMP), law.atoms))
        return np.append(0, ramps), np.append(0, -np.log(np.maximum(law.sf(ramps), np.exp(-_MOST))))
    first, last = law.support
    coarse = [np.array([first])]
    for sign in (-1, 1):
        for start in range(0, _DOUBLINGS, _BLOCK):
            steps = 2.0 ** (sign * np.arange(start, start + _BLOCK))
            coarse.append(np.minimum(first + (law.median - first) * steps, last))
            if not _LEAST < _hazard(law, coarse[-1][-1:])[0] < _MOST:
                break
    times = np.unique(np.concatenate(coarse))
    hazard = _hazard(law, times)
    while True:
        bounded, gaps = np.maximum(hazard, _LEAST), np.diff(times)
        rise = np.diff(np.log(bounded) + bounded)
        rough = (rise > _FINE) | ((rise > 0) & (gaps > _FINE_TIME * (times[:-1] - first)))
        rough &= (gaps > _RESOLUTION * times[1:]) & (times[:-1] > first)
        if not (places := np.flatnonzero(rough)).size:
            count = np.searchsorted(hazard := np.maximum.accumulate(hazard), _MOST) + 1
            # Below the least hazard the knots are far apart, and a line would overstate it.
            return times[:count], np.where(hazard < _LEAST, 0, hazard)[:count]
        middles = times[places] + gaps[places] / 2
        # Held between its neighbours, so that a law's rounding cannot call for ever more knots.
        between = np.clip(_hazard(law, middles), hazard[places], hazard[places + 1])
        times, hazard = (
            np.insert(times, places + 1, middles),
            np.insert(hazard, places + 1, between),
        )
