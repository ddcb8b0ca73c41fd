"""The parts of a rate that vary: a formula of calendar time, or a timer's hazard f(a) / S(a)."""

from itertools import pairwise

import numpy as np

from mrt._support.arrays import Floats
from mrt.laws.base import Law
from mrt.laws.calendar_time import InTime, waves
from mrt.laws.families import Weibull
from mrt.laws.hazard import MOST_CHANGES, sign_changes, turning_points, values_at
from mrt.laws.modified import Shifted
from mrt.laws.residual import LEAST_SURVIVAL, Residual
from mrt.numerics import budget
from mrt.numerics.costs import CALL
from mrt.numerics.errors import OutOfReach

# Where a formula is looked at, as parts of a span. They are uneven, so as to alias with no period.
_PROBES = np.union1d(np.linspace(0, 1, 8192) ** 1.1, np.geomspace(1e-30, 1, 256))[1:]
# A year of a daily rhythm then takes one round of cuts.
_PARTS = 16
# `turning_points` gives so many times about each peak.
_POINTS_PER_PEAK = 31
# Distances from a crest, as parts of a quarter wave, down to where a cosine rounds to 1.
_RUNGS = 4.0 ** -np.arange(15)
# A smaller part of a rate may be rounding.
_ROUNDING = 1e-10
# A search for jumps costs about so many calls.
_SEARCH_CALLS = 100


def hazard(law: Law, ages: Floats) -> Floats:
    """Only a Weibull law's is known where its survival underflows."""
    if isinstance(law, Residual):
        return hazard(law.law, ages + law.age)
    rates, begun = np.zeros(len(ages)), ages > law.support[0]
    ages = ages[begun]
    with np.errstate(all="ignore"):
        if isinstance(law, Shifted):
            rates[begun] = hazard(law.law, ages - law.location)
        elif isinstance(law, Weibull):
            rates[begun] = law.shape / law.scale * (ages / law.scale) ** (law.shape - 1)
        elif (ages < law.support[1]).all() and ((left := law.sf(ages)) > LEAST_SURVIVAL).all():
            rates[begun] = law.pdf(ages) / left
        else:
            raise OutOfReach(f"the hazard of {law} is not known at the age {ages.max():g}")
    return rates


def hazard_breaks(law: Law) -> Floats:
    """A Weibull hazard is a plain power. Any other may bend, or peak among its landmarks."""
    return np.array(
        [] if isinstance(law, Weibull) else [law.support[0], *law.kinks, *law.landmarks]
    )


def formula_breaks(rate: InTime, start: float, end: float) -> Floats:
    """The times between these two at which it may jump, bend or peak."""
    budget.spend(_SEARCH_CALLS * CALL, f"finding the jumps of {rate.text!r}")
    probes = start + (end - start) * _PROBES
    # A pulse that is cut from a wave lies about its crest, however narrow it is.
    crests = [sign_changes(wave, probes) for wave in dict.fromkeys(waves(rate.formula.tree))]
    if all(len(own) < MOST_CHANGES for own in crests):
        quarters = np.unique(np.concatenate([[start, end], *crests]))
        kinks, peaks = turning_points(rate.formula, np.union1d(probes, quarters[1:]))
        if max(len(kinks), len(peaks) / _POINTS_PER_PEAK) < MOST_CHANGES:
            return np.concatenate([kinks, peaks, _narrow_crests(rate, quarters, kinks)])
    # A search stops at so many changes, so the span is taken in parts.
    cuts = np.linspace(start, end, _PARTS + 1).tolist()
    return np.concatenate([cuts, *(formula_breaks(rate, *part) for part in pairwise(cuts))])


def _narrow_crests(rate: InTime, crests: Floats, kinks: Floats) -> Floats:
    """Times that close in on each crest at which the rate has a narrow peak or dip.

    Towards a smooth one, the rate's distance from its value there shrinks with each rung. The first
    and the last of `crests` are the ends of the span, which may cut a peak in two.
    """
    gaps = np.pad(np.diff(crests), 1)
    rungs = crests[:, None] + np.array([-gaps[:-1], gaps[1:]])[..., None] * _RUNGS
    top = values_at(rate.formula.tree, crests)[:, None]
    with np.errstate(invalid="ignore"):
        distance = np.abs(values_at(rate.formula.tree, rungs) - top)
        narrow = distance[..., 1:] > np.maximum(distance[..., :-1] / 2, _ROUNDING * top)
    # Where a jump lies between, the distance shrinks only at that jump, which is known.
    narrow &= kinks.searchsorted(rungs[..., 1:]) == kinks.searchsorted(rungs[..., -1:])
    narrow &= ~narrow[..., -1:]
    return np.asarray(rungs[..., 1:][narrow])
