"""The parts of a rate that vary: a formula of calendar time, or a timer's hazard f(a) / S(a)."""

import numpy as np

from mrt._support.arrays import Floats
from mrt.laws.base import Law
from mrt.laws.calendar_time import InTime
from mrt.laws.families import Weibull
from mrt.laws.hazard import turning_points
from mrt.laws.modified import Shifted
from mrt.laws.residual import LEAST_SURVIVAL, Residual
from mrt.numerics import budget
from mrt.numerics.costs import CALL
from mrt.numerics.errors import OutOfReach

# Where a formula is looked at, as parts of a span. They are uneven, so as to alias with no period.
_PROBES = np.union1d(np.linspace(0, 1, 8192) ** 1.1, np.geomspace(1e-30, 1, 256))[1:]
# With fewer probes than this to each jump, some jumps may lie unseen between two.
_PROBES_PER_JUMP = 32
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


def formula_breaks(formula: InTime, start: float, end: float) -> Floats:
    """The times between these two at which it may jump, bend or peak."""
    budget.spend(_SEARCH_CALLS * CALL, f"finding the jumps of {formula.text!r}")
    kinks, peaks = turning_points(formula.formula, start + (end - start) * _PROBES)
    if len(kinks) * _PROBES_PER_JUMP < len(_PROBES):
        return np.append(kinks, peaks)
    middle = (start + end) / 2
    return np.r_[
        formula_breaks(formula, start, middle), middle, formula_breaks(formula, middle, end)
    ]
