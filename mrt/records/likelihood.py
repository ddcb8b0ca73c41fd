"""Maximum likelihood for censored and left-truncated durations.

    log L = sum log f(t)                   over failures at t
          + sum log S(t)                   over suspensions at t
          + sum log (S(low) - S(high))     over failures in an interval
          - sum log S(entry)               over all

Between two dates that are rounded to a step h, a time x is recorded as k h with the chance
max(1 - |x/h - k|, 0). That is the chance of the interval (k ± 1/2) h, with S averaged over ± h/2.

Source: Meeker and Escobar, Statistical Methods for Reliability Data (1998), chapters 2, 8 and 11.
"""

import math
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np
from scipy import optimize, special

from mrt._support.arrays import Floats
from mrt.errors import ModelError
from mrt.numerics.products import dot
from mrt.numerics.quadrature import gauss
from mrt.records.candidates import Candidate
from mrt.records.newton import STEP, Maximum, newton
from mrt.records.sample import Sample

# The search runs on the ages binned into this many groups. Newton's method then finishes on all the
# data.
_GROUPS = 2000
# It hands over this near to the maximum, along the starting axes.
_NEAR = 1e-4
# The finite-difference step before any standard error is known, along the starting axes.
_FIRST_STEP = 1e-4
# The seven digits of a law's text cannot place a law whose cv is much smaller than this.
_NARROWEST = 3e-6
# Failures whose logarithms spread less than this get a second search, on their own scale.
_NARROW = 0.1
# S is averaged over a step at so many points, which gives four digits for a mean of a tenth of it.
_BLUR_POINTS = 24


class Logarithms(Protocol):
    """What a likelihood needs of a law."""

    def logpdf(self, t: Floats, /) -> Floats: ...

    def logsf(self, t: Floats, /) -> Floats: ...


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
        self._sample = sample

    def __call__(self, law: Logarithms) -> float:
        return _loglik(law, self._terms, self._sample.blur)

    @cached_property
    def _grouped(self) -> list[_Term]:
        return [term.grouped() for term in self._terms]

    @cached_property
    def _starts(self) -> list[tuple[float, float]]:
        """Typical times, each with a rough spread of the logarithm."""
        sample, failed = self._sample, np.isfinite(self._sample.high)
        ages, weights = np.log((sample.low + sample.high)[failed] / 2), sample.count[failed]
        centre = float(np.average(ages, weights=weights))
        spread = float(np.average((ages - centre) ** 2, weights=weights)) ** 0.5
        narrow = [(float(np.exp(centre)), spread)] if _NARROWEST < spread < _NARROW else []
        return [(sample.exposure / sample.failures, 1.0), *narrow]

    def maximum(self, family: Candidate) -> Maximum | None:
        """None if there is none, as when all failures are at one age and the law has a shape."""
        # A search may try any parameters, and S(0) goes through log 0.
        with np.errstate(all="ignore"):
            searches = (self._search(family, *family.start(*own)) for own in self._starts)
            return next(filter(None, searches), None)

    def _search(self, family: Candidate, start: Floats, axes: Floats) -> Maximum | None:
        def loglik(terms: list[_Term], coordinates: Floats) -> float:
            try:
                return _loglik(family.law(family.values(coordinates)), terms, self._sample.blur)
            except ModelError:
                return -np.inf

        origin = np.zeros(len(start))
        simplex = np.vstack([origin, np.eye(len(start)) / 2])
        found = optimize.minimize(
            lambda x: -loglik(self._grouped, start + axes @ x),
            origin,
            method="Nelder-Mead",
            options={"initial_simplex": simplex, "xatol": _NEAR, "fatol": np.inf},
        )
        best, first = start + axes @ found.x, axes * _FIRST_STEP
        if (rough := newton(partial(loglik, self._grouped), best, first)) is not None:
            best, first = rough.coordinates, np.linalg.cholesky(rough.covariance) * STEP
        return newton(partial(loglik, self._terms), best, first)


def _loglik(law: Logarithms, terms: list[_Term], blur: float) -> float:
    seen, suspended, between, late = terms
    total = 0.0
    if len(seen.weights):
        total += float(dot(seen.weights, law.logpdf(seen.ages[0])))
    if len(suspended.weights):
        total += float(dot(suspended.weights, law.logsf(suspended.ages[0])))
    if len(between.weights):
        before, after = _blurred(law, between.ages, blur) if blur else law.logsf(between.ages)
        total += float(dot(between.weights, before + np.log(-np.expm1(after - before))))
    if len(late.weights):
        total -= float(dot(late.weights, law.logsf(late.ages[0])))
    return total if math.isfinite(total) else -np.inf


def _blurred(law: Logarithms, ages: Floats, blur: float) -> Floats:
    """The logarithm of the mean of S over a step around each age. At the age 0 it is 0."""
    points, weights = gauss(_BLUR_POINTS)[:2]
    logs = law.logsf(ages[..., None] + np.minimum(blur, 2 * ages[..., None]) * (points - 0.5))
    return np.asarray(special.logsumexp(logs, axis=-1, b=weights))
