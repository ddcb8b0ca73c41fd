"""Newton's method for the maximum of a log-likelihood, by finite differences.

    x <- x + C (log L)',    with C = (-(log L)'')^-1

At the maximum C, the inverse of the observed information, is the covariance of the estimates.
Source: Meeker and Escobar, Statistical Methods for Reliability Data (1998), appendix B.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mrt._support.arrays import Floats

#: The finite-difference step, in standard errors.
STEP = 1e-2
# A Newton step of fewer standard errors than this leaves an error of about its square.
_SETTLED = 1e-3
_MOST_STEPS = 20
# With a larger standard error of its logarithm, a parameter lies on a ridge, not at a maximum.
_UNDETERMINED = 30.0


class Maximum(NamedTuple):
    coordinates: Floats
    covariance: Floats
    loglik: float


def newton(f: Callable[[Floats], float], x: Floats, steps: Floats) -> Maximum | None:
    """The differences follow the axes of the last covariance, so no scale or correlation hurts."""
    for _ in range(_MOST_STEPS):
        value, slope, curvature = differences(f, x, steps)
        if not np.isfinite(curvature).all() or (sizes := np.linalg.eigh(-curvature))[0][0] <= 0:
            return None
        root = sizes[1] / np.sqrt(sizes[0])
        axes, move = steps @ root, root.T @ slope
        covariance = axes @ axes.T
        if covariance.diagonal().max() > _UNDETERMINED**2:
            return None
        distance = float(np.linalg.norm(move))
        # Beyond one standard error, the quadratic approximation of the log-likelihood is not
        # trusted.
        x = x + axes @ move / max(1.0, np.sqrt(distance))
        steps_were_right = np.allclose(sizes[0], STEP**2, rtol=0.5, atol=0)
        if distance < _SETTLED and steps_were_right:
            return Maximum(x, (covariance + covariance.T) / 2, value + distance**2 / 2)
        steps = axes * STEP
    return None


def differences(
    f: Callable[[Floats], float], x: Floats, steps: Floats
) -> tuple[float, Floats, Floats]:
    """The value, gradient and Hessian, with each column of `steps` as a unit of length."""
    value = f(x)
    up, down = (np.array([f(x + sign * step) for step in steps.T]) for sign in (1, -1))
    curvature = np.diag(up + down - 2 * value)
    for i, j in zip(*np.triu_indices(len(x), 1), strict=True):
        both = steps[:, i] + steps[:, j]
        along = f(x + both) + f(x - both) - 2 * value
        curvature[i, j] = curvature[j, i] = (along - curvature[i, i] - curvature[j, j]) / 2
    return value, (up - down) / 2, curvature
