"""The maximum of a likelihood in many parameters, some of which the data may not settle.

BFGS comes near it, and Newton's method finishes. A parameter is not settled if its profile

    l(x_i) = max over the others of log L

is level to one side, as on a ridge or where a rate tends to 0. Only parameters that the Hessian
makes suspect are profiled. Source: Raue and others, Bioinformatics 25 (2009).
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import optimize

from mrt._support.arrays import Bools, Floats
from mrt.errors import AnalysisError
from mrt.records.newton import STEP, differences, newton

Objective = Callable[[Floats], float]

# A profile that falls less over a unit step means a standard error above 10, or a factor of 22,000.
_LEVEL = 5e-3
# BFGS stops at this slope per standard error, which leaves log L far nearer to its top than _LEVEL.
_SLOPE = 1e-3
# A parameter is suspect if the others make its variance this many times larger.
_INFLATION = 200.0
# The edge of a plateau is where log L has changed as it does over one standard error.
_EDGE = 0.5
# It is looked for over so many unit steps, which span 17 decades.
_FARTHEST = 40
# Each starts BFGS anew, with the scales of the point reached.
_MOST_ROUNDS = 12
# A step in standard errors, whose difference is still far above the rounding of log L.
_FINE = 3e-4
# Stands for an invalid point, since a line search cannot interpolate to infinity.
_WALL = 1e10


class Estimates(NamedTuple):
    """The covariance is NaN for those that are not `settled`."""

    coordinates: Floats
    covariance: Floats
    loglik: float
    settled: Bools


def maximise(f: Objective, x: Floats, names: list[str]) -> Estimates:
    """`f` is minus infinity where the parameters are not valid."""
    everything = np.ones(len(x), bool)
    if not np.isfinite(f(x)):
        raise AnalysisError(
            "at the model's present values these histories have no chance that can be computed; "
            "start from values nearer to the data, and check the unit of time"
        )
    x, scales, suspects = _climbed(f, x)
    top = f(x)
    unsettled, free = ~everything, everything.copy()
    for i in suspects:
        unsettled[i] = _is_level(f, x, scales, everything, i, top, names[i])
        # To hold one parameter of a ridge fixes the rest, and leaves the others their variance.
        if unsettled[i] and (free.all() or _is_level(f, x, scales, free, i, top, names[i])):
            free[i] = False
    covariance = np.full((len(x), len(x)), np.nan)
    if free.any():
        axes = np.eye(len(x))[:, free]
        found = newton(
            lambda y: f(x + axes @ y), np.zeros(free.sum()), np.diag(scales[free]) * STEP
        )
        if found is None:
            raise _no_maximum([names[i] for i in suspects if free[i]])
        x, top = x + axes @ found.coordinates, found.loglik
        covariance[np.ix_(free, free)] = found.covariance
        # One more step, with a finer slope, makes a count over a time right to all digits shown.
        root = (axes @ np.linalg.cholesky(found.covariance)).T
        x = x + np.array([f(x + way) - f(x - way) for way in root * _FINE]) @ root / (2 * _FINE)
    covariance[unsettled] = covariance[:, unsettled] = np.nan
    return Estimates(x, covariance, top, ~unsettled)


def _no_maximum(names: list[str]) -> AnalysisError:
    return AnalysisError(
        f"the search has not converged{' in ' + ', '.join(names) if names else ''}: the likelihood "
        "may have no maximum, as when a law has too few moves for its shape; start from other "
        "values, simplify the model, or fit fewer with --free"
    )


def _climbed(f: Objective, x: Floats) -> tuple[Floats, Floats, list[int]]:
    """Near the maximum: with the scales there, and the suspects."""
    for _ in range(_MOST_ROUNDS):
        before = f(x)
        x = _bfgs(f, x, np.diag(scales := _scales(f, x)))
        if f(x) > before + _LEVEL:
            continue
        suspects = _suspects(f, x, scales)
        others = (_bfgs(f, y, np.diag(_scales(f, y))) for y in _plateau_edges(f, x, suspects))
        if (better := next((y for y in others if f(y) > f(x) + _LEVEL), None)) is None:
            return x, scales, suspects
        x = better
    raise _no_maximum([])


def _plateau_edges(f: Objective, x: Floats, suspects: list[int]) -> Iterator[Floats]:
    """Far from its maximum a likelihood is level in a logarithm, and a search may stop there.

    One that only falls along an axis is a maximum at the end of a range, and is passed over.
    """
    top, axes = f(x), np.eye(len(x))[suspects]
    for way in [*axes, axes.sum(axis=0)] if suspects[1:] else axes:
        for step in (-way, way):
            heights = [top]
            while len(heights) < _FARTHEST and abs(heights[-1] - top) <= _EDGE:
                heights.append(f(x + len(heights) * step))
            has_edge = len(heights) > 2 and _EDGE < abs(heights[-1] - top) < np.inf
            if has_edge and (max(heights) > top or way.sum() == len(suspects)):
                yield x + (len(heights) - 1) * step


def _bfgs(f: Objective, x: Floats, axes: Floats) -> Floats:
    """The best point found along these columns, each of which is about a standard error long."""
    if not axes.size:
        return x
    start = f(x)

    def loss(y: Floats) -> float:
        gain = f(x + axes @ y) - start
        # From a poor start, a logarithm keeps the gradient from throwing the search far away.
        return min(-gain, _WALL) if gain > -1 else 1 + float(np.log(min(-gain, _WALL)))

    options = {"gtol": _SLOPE, "eps": _SLOPE / 100, "maxiter": 50 + 10 * axes.shape[1]}
    found = optimize.minimize(loss, np.zeros(axes.shape[1]), method="BFGS", options=options)
    return np.asarray(x + axes @ found.x)


def _scales(f: Objective, x: Floats) -> Floats:
    """Each coordinate's standard error if the others were known, and at most 1."""
    value, steps = f(x), np.eye(len(x)) * STEP / 10
    curvature = np.array([abs(f(x + step) + f(x - step) - 2 * value) for step in steps])
    curvature = np.nan_to_num(curvature, nan=1, posinf=1) / (STEP / 10) ** 2
    return np.asarray(np.maximum(curvature, 1) ** -0.5)


def _suspects(f: Objective, x: Floats, scales: Floats) -> list[int]:
    information = -differences(f, x, np.diag(scales) * STEP)[2] / STEP**2
    if not np.isfinite(information).all():
        raise _no_maximum([])
    sizes, axes = np.linalg.eigh(information)
    variances = axes**2 @ (1 / np.maximum(sizes, _INFLATION**-3))
    return list(np.flatnonzero((variances > _INFLATION) | (variances * scales**2 > 1)).tolist())


def _is_level(
    f: Objective, x: Floats, scales: Floats, free: Bools, i: int, top: float, name: str
) -> bool:
    others = np.diag(scales)[:, free & (np.arange(len(x)) != i)]
    for moved in sorted((x + sign * np.eye(len(x))[i] for sign in (-1, 1)), key=f, reverse=True):
        if -np.inf < (height := f(moved)) <= top - _LEVEL:
            # The second search corrects the first, whose start may be far down the side of a ridge.
            height = f(_bfgs(f, _bfgs(f, moved, others), others))
        if height > top + _LEVEL:
            raise _no_maximum([name])
        if height > top - _LEVEL:
            return True
    return False
