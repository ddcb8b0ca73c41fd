"""A timer that races nothing counts in a whole run only by its mean, as in a semi-Markov model.

With the discount r it counts by its transform L = E exp(-rX). One phase of the rate r L / (1 - L)
has the same.
"""

import math

import numpy as np
from scipy import integrate

from mrt.laws.base import Law, Phases
from mrt.model.process import Process, Timer

# A transform with a larger relative error is not used.
_TOLERANCE = 1e-10


def as_one_phase(process: Process, timer: Timer) -> Phases | None:
    """None unless the timer is the only clock that runs wherever it is."""
    model = process.model
    stages = [stage for stage in process.stages if timer in stage.timers]
    if any(model.clocks(stage.state).keys() != {timer[0]} for stage in stages):
        return None
    if not 0 < (mean := _mean(model.laws[timer[1]], process.run.discount)) < math.inf:
        return None
    return Phases(np.ones(1), np.array([[-1 / mean]]), np.array([1 / mean]))


def _mean(law: Law, discount: float) -> float:
    """That of the phase, or infinity if it is not known."""
    if not discount:
        return float(getattr(law, "mean", math.inf))
    if law.phase_count:
        return math.inf
    (kept, slip), (lost, other_slip) = (
        integrate.quad(
            lambda chance, worth: worth(-discount * law.ppf(np.array([chance])).item()),
            *(0, 1, (worth,)),
            epsabs=0,
            epsrel=_TOLERANCE,
            full_output=True,
        )[:2]
        for worth in (math.exp, math.expm1)
    )
    is_known = slip < _TOLERANCE * kept and other_slip < _TOLERANCE * -lost
    return float(-lost / (discount * kept)) if is_known else math.inf
