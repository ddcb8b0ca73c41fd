"""Draws of a fitted law's two parameters that follow the ridge of its likelihood.

Records fix F(t0), the chance of failing by an age t0 near which they were taken, far better than
the scale. So the likelihood has a ridge of constant F(t0), which is a curve in (log shape, log
scale). It is straight in (log shape, score of F(t0)), where the score is log(-log(1 - F)) for a
Weibull law and the normal quantile for the others. A normal step in the first coordinates is
carried to the second by the Jacobian, and the scale is solved from the result.

The age t0 is that at which the score is uncorrelated with the shape. So the covariance gives it, as
a multiple of the scale. If a few of many units fail in a test, it is the test's length.
"""

import numpy as np
from scipy import optimize, special

from mrt._support.arrays import Floats

#: The positions of the shape and of the scale among a law's parameters.
ROLES = {"weibull": (0, 1), "gamma": (0, 1), "lognormal": (1, 0)}
# Normal scores whose chances are neither 0 nor 1 in floating point, with room for a step.
_SCORES = -25.0, 5.0
# Of central differences. Their error, about its square, is far below that of any covariance.
_STEP = 1e-4


def along_ridge(family: str, centre: Floats, covariance: Floats, steps: Floats) -> Floats:
    """From normal `steps` in a fit's coordinates, by (draw, parameter), to those that follow it.

    The two agree to first order. `centre` has the parameters' values.
    """
    shape, scale = ROLES[family]
    if not covariance[shape, shape]:
        return steps
    slope, bent = covariance[shape, scale] / covariance[shape, shape], steps.copy()
    if family == "gamma":
        bent[:, scale] = _gamma_steps(centre[shape], slope, steps[:, shape], steps[:, scale])
    else:
        # log t = log scale + score * width, where the width is sigma or 1 / shape.
        sign = 1 if family == "lognormal" else -1
        widening = sign * steps[:, shape]
        across = steps[:, scale] - slope * steps[:, shape]
        bent[:, scale] = sign * slope * np.expm1(widening) + across * np.exp(widening)
    return bent


def _log_age(shape: Floats | float, score: Floats | float) -> Floats:
    """Of a gamma law of scale 1. A quantile that underflows gives a draw that is not valid."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(special.gammaincinv(shape, special.ndtr(score))))


def _gamma_steps(shape: float, slope: float, of_shape: Floats, of_scale: Floats) -> Floats:
    def by_shape(score: float) -> float:
        below, above = _log_age(shape * np.exp([-_STEP, _STEP]), score)
        return float(above - below) / (2 * _STEP)

    low, high = _SCORES
    while low < high and not np.isfinite(_log_age(shape / 2, low)):
        low += 1
    # Any age is right to first order, so the nearest serves if none is uncorrelated.
    score = low if by_shape(low) <= -slope else high
    if by_shape(high) < -slope < by_shape(low):
        score = optimize.brentq(lambda z: by_shape(z) + slope, low, high)
    below, above = _log_age(shape, score + np.array([-_STEP, _STEP]))
    scores = score - (of_scale + by_shape(score) * of_shape) * 2 * _STEP / (above - below)
    return _log_age(shape, score) - _log_age(shape * np.exp(of_shape), scores)
