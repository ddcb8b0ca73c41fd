"""Maximum likelihood for censored and left-truncated durations.

    log L = sum log f(t)                   over failures at t
          + sum log S(t)                   over suspensions at t
          + sum log (S(low) - S(high))     over failures in an interval
          - sum log S(entry)               over all

The covariance of the estimates is the inverse of the observed information, -(log L)''.
Source: Meeker and Escobar, Statistical Methods for Reliability Data (1998), chapters 2, 8 and 11.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from mrt._support.arrays import Floats
from mrt.records.families import Family
from mrt.records.sample import Sample

# The search runs on the ages binned into this many groups. Newton's method then finishes on all the
# data.
_GROUPS = 2000
# The finite-difference step before any standard error is known, along the starting axes.
_FIRST_STEP = 1e-4
# The finite-difference step after that, in standard errors.
_STEP = 1e-2
# A Newton step of fewer standard errors than this leaves an error of about its square.
_SETTLED = 1e-3
_MOST_STEPS = 20
# With a larger standard error of its logarithm, a parameter lies on a ridge, not at a maximum.
_UNDETERMINED = 30.0
# The seven digits of a law's text cannot place a law whose cv is much smaller than this.
_NARROWEST = 3e-6
# Failures whose logarithms spread less than this get a second search, on their own scale.
_NARROW = 0.1


class Maximum(NamedTuple):
    coordinates: Floats
    covariance: Floats
    loglik: float


class _Term(NamedTuple):
    """A row of ages for each argument of one sum of log L, sorted, and their weights."""

    ages: Floats
    weights: Floats

    def grouped(self) -> "_Term":
        if len(self.weights) <= _GROUPS:
            return self
        starts = np.linspace(0, len(self.weights), _GROUPS, endpoint=False).astype(int)
        weights = np.add.reduceat(self.weights, starts)
        return _Term(np.add.reduceat(self.ages * self.weights, starts, axis=1) / weights, weights)


def _term(weights: Floats, *ages: Floats) -> _Term:
    """Equal rows are joined."""
    order = np.lexsort(ages) if len(ages) > 1 else np.argsort(ages[0])
    rows = np.array(ages)[:, order]
    if not len(order):
        return _Term(rows, weights)
    starts = np.flatnonzero(np.r_[True, (rows[:, 1:] != rows[:, :-1]).any(axis=0)])
    return _Term(rows[:, starts], np.add.reduceat(weights[order], starts))


class Likelihood:
    def __init__(self, sample: Sample) -> None:
        low, high, entry, count = sample.low, sample.high, sample.entry, sample.count
        seen, suspended, late = low == high, np.isinf(high) & (low > 0), entry > 0
        between = np.isfinite(high) & ~seen
        self._terms = [
            _term(count[seen], low[seen]),
            _term(count[suspended], low[suspended]),
            _term(count[between], low[between], high[between]),
            _term(count[late], entry[late]),
        ]
        self._grouped = [term.grouped() for term in self._terms]
        self._starts = [(float(np.log(sample.exposure / sample.failures)), 1.0)]
        failed = np.isfinite(high)
        ages = np.log((low + high)[failed] / 2)
        centre = float(np.average(ages, weights=count[failed]))
        spread = float(np.average((ages - centre) ** 2, weights=count[failed])) ** 0.5
        if _NARROWEST < spread < _NARROW:
            self._starts.append((centre, spread))

    def maximum(self, family: Family) -> Maximum | None:
        """None if there is none, as when all failures are at one age and the law has a shape."""
        searches = (self._search(family, centre, spread) for centre, spread in self._starts)
        return next(filter(None, searches), None)

    def _search(self, family: Family, centre: float, spread: float) -> Maximum | None:
        start, *moves = np.array(family.start(centre, spread))
        axes, origin = np.array(moves).T, np.zeros(len(start))
        simplex = np.vstack([origin, np.eye(len(start)) / 2])
        # A search may try any parameters, and S(0) goes through log 0.
        with np.errstate(all="ignore"):
            found = optimize.minimize(
                lambda x: -_loglik(family, self._grouped, start + axes @ x),
                origin,
                method="Nelder-Mead",
                options={"initial_simplex": simplex, "xatol": 1e-5, "fatol": np.inf},
            )
            best, first = start + axes @ found.x, axes * _FIRST_STEP
            rough = _newton(lambda x: _loglik(family, self._grouped, x), best, first)
            if rough is not None:
                best, first = rough.coordinates, np.linalg.cholesky(rough.covariance) * _STEP
            return _newton(lambda x: _loglik(family, self._terms, x), best, first)


def _loglik(family: Family, terms: list[_Term], coordinates: Floats) -> float:
    values = np.array(family.values(coordinates))
    seen, suspended, between, late = terms
    total = seen.weights @ family.log_density(seen.ages[0], *values)
    total += suspended.weights @ family.log_survival(suspended.ages[0], *values)
    if len(between.weights):
        before, after = family.log_survival(between.ages, *values)
        total += between.weights @ (before + np.log(-np.expm1(after - before)))
    if len(late.weights):
        total -= late.weights @ family.log_survival(late.ages[0], *values)
    return float(total) if np.isfinite(total) else -np.inf


def _newton(f: Callable[[Floats], float], x: Floats, steps: Floats) -> Maximum | None:
    """The differences follow the axes of the last covariance, so no scale or correlation hurts."""
    for _ in range(_MOST_STEPS):
        value, slope, curvature = _differences(f, x, steps)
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
        steps_were_right = np.allclose(sizes[0], _STEP**2, rtol=0.5, atol=0)
        if distance < _SETTLED and steps_were_right:
            return Maximum(x, (covariance + covariance.T) / 2, value + distance**2 / 2)
        steps = axes * _STEP
    return None


def _differences(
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
