"""In the long run a timer that races nothing counts only by its mean, as in a semi-Markov model."""

import math

import numpy as np

from mrt.laws.base import Phases
from mrt.model.process import Process, Timer


def mean_as_phase(process: Process, timer: Timer) -> Phases | None:
    """One phase with the timer's mean, if nothing else runs wherever it does."""
    model = process.model
    stages = [stage for stage in process.stages if timer in stage.timers]
    if any(model.clocks(stage.state).keys() != {timer[0]} for stage in stages):
        return None
    if not 0 < (mean := getattr(model.laws[timer[1]], "mean", math.inf)) < math.inf:
        return None
    return Phases(np.ones(1), np.array([[-1 / mean]]), np.array([1 / mean]))
