"""The far tail of a fitted law, which no grade of fit has, and so no gap between grades shows.

A fit with the error ε follows a survival function S only while t S(t) is well above ε times the
mean. A heavy tail goes on beyond that, and may be what lets a much longer clock expire. If that
rival has the distribution function G, the fit loses the chance

    ∫ D(t) dG(t),

where D is the part of S that it does not follow. So one of the rougher fits is given a slow phase
that loses to the rival with this same chance. Its gap to the fine fit then shows what the tail does
to the answer.
"""

import math

import numpy as np

from mrt._support.arrays import EPSILON, Floats
from mrt.laws.base import Law, Phases
from mrt.solvers.ages import horizon
from mrt.solvers.fitting import Fit

# Measured on log-logistic, lognormal and Weibull tails: a fit has lost the tail where t S(t) is
# below this many times its error, and the loss falls at least with the square above that.
_LOST = 10.0
# Where t S(t) is over this many times the error, the gaps between grades show the loss already.
_SEEN = 1e3
# So they do where S is over this.
_NEAR = 1e-3
# A loss below this part of a rival's whole chance of winning is not worth a phase.
_NEGLIGIBLE = 1e-7
# A failure may take several expiries of the rival, whose distribution is then about G to a power.
_POWERS = (1, 4)
# The sums decide only on orders of magnitude, so they take these wide steps of log time.
_LOG_STEP = 0.1
# They end at this survival.
_FARTHEST = 1e-60


def with_far_tail(rough: Fit, law: Law, fine_error: float, rivals: list[Law]) -> Fit:
    """`rivals` are the laws of the model's clocks. Most models need no phase."""
    span = math.log(horizon(law, _FARTHEST) / law.median)
    times = law.median * np.exp(np.arange(0, span + _LOG_STEP, _LOG_STEP))
    survival = law.sf(times)
    rough_mean = law.median + _LOG_STEP * times @ survival
    clearness = times * survival / (rough_mean * max(fine_error, EPSILON))
    lost = survival / np.maximum(clearness / _LOST, 1) ** 2
    lost *= (clearness < _SEEN) & (survival < _NEAR)
    # By octave of the phase's mean time, as poles that nearly repeat have no pole form.
    chances: dict[int, float] = {}
    for rival in rivals:
        expired = rival.cdf(times)
        for power in _POWERS:
            steps = np.diff(expired**power, append=expired[-1] ** power).clip(0)
            if lost @ steps > _NEGLIGIBLE * (survival @ steps):
                peak = int((lost * steps).argmax())
                octave = round(math.log2(times[peak] / law.median))
                chance = (lost @ steps) / (np.exp(-times / law.median / 2.0**octave) @ steps)
                chances[octave] = max(chances.get(octave, 0.0), float(chance))
    if not chances:
        return rough
    rates = 2.0 ** -np.array(list(chances)) / law.median
    return rough._replace(phases=_prolonged(rough.phases, np.array([*chances.values()]), rates))


def _prolonged(form: Phases, chances: Floats, rates: Floats) -> Phases:
    """With each chance an exponential time follows, which leaves the early tail as it was."""
    below = np.zeros((len(rates), len(form.start)))
    flow = np.block([[form.flow, np.outer(form.exit, chances)], [below, -np.diag(rates)]])
    start = np.append(form.start, np.zeros(len(rates)))
    return Phases(start, flow, np.append(form.exit * (1 - chances.sum()), rates))
