"""Any continuous law as a table, from which a clock is drawn at any age.

With the cumulative hazard H = -log P(X > t), a clock of the age a expires when H has risen by a
standard exponential draw. The table has log H against the log of the time since the law's onset,
which is a straight line for a Weibull law. It is refined until interpolation is within a tolerance
(Hörmann and Leydold, ACM TOMACS 13, 2003). New clocks are mostly drawn by a quicker way: a cubic
for the quantile, in each of some equal cells of chance.
"""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from mrt._support.arrays import Floats
from mrt.errors import AnalysisError
from mrt.laws.base import Law
from mrt.laws.calendar_time import InTime
from mrt.laws.residual import hazard_so_far
from mrt.numerics.quadrature import gauss

#: The number of cubics of a law.
CUBICS = 128
#: No weighted estimate is surer than this, since the hazard rate is only nearly the law's own.
TABLE_ERROR = 1e-3
#: A law whose mean lies beyond its table ends at this time, which stands for infinity.
ENDLESS = 1e120
# The table covers the chances from 1e-60 at a law's start to 1e-25 at its end.
_HAZARDS = 1e-60, 58.0
# An imperfectly repaired unit can outlive that. Its table goes on as far as the law is known.
_OLDEST = 1e9
# Beyond this cumulative hazard, a chance of surviving underflows.
_UNDERFLOW = 690.0
# Over a cell of a rate's table, Λ may be off by this part of its rise. The errors of the rate have
# both signs in each cell, so that of a measure is far smaller.
_RATE_TOLERANCE = 1e-3
# Or by this part of itself, which is near its rounding.
_RATE_FLOOR = 1e-11
# So many knots follow a daily rhythm for years.
_MOST_DATES = 1_500_000
# The relative error of H, far below what a simulation can show.
_TOLERANCE = 1e-6
# That holds in this range of log H.
_BULK = -15.0, 3.0
# Outside it a user's law may have few digits, so this is allowed.
_TAIL_TOLERANCE = 2e-5
# A law whose values are noisy would be refined for ever.
_MOST_KNOTS = 100_000
# The first knots are sought by up to so many doublings.
_DOUBLINGS = 800
# They are tried so many at a time, since some laws are slow or inexact far beyond their end.
_BLOCK = 8
# The mean is taken for infinite if t P(X > t) at the table's end is above this part of its peak.
_UNFINISHED = 1e-2
# A cubic may be off by this part of its time.
_CUBIC_TOLERANCE = 1e-5
# And by this part of the range of its cell.
_CUBIC_SPREAD = 1e-3
# Laws that differ only in scale share a table. A study meets the same ones at each of its points.
_REMEMBERED = 256


class Table(NamedTuple):
    """In units of the time from the law's onset to its median."""

    #: Rows of log t, log H and the slope from there on.
    knots: Floats
    #: Rows of coefficients, which are NaN where no cubic fits.
    cubics: Floats


_tables: dict[Hashable, Table] = {}


def table_of(law: Law, is_restored: bool = False) -> Table:
    if (key := (law.shape_identity, is_restored)) not in _tables:
        knots = _knots(law, _OLDEST if is_restored else _HAZARDS[1])
        if law.shape_identity is None:
            return Table(knots, _cubics(knots))
        if len(_tables) >= _REMEMBERED:
            _tables.clear()
        _tables[key] = Table(knots, _cubics(knots))
    return _tables[key]


def _log_hazards(law: Law, times: Floats, most: float) -> Floats:
    (first, last), median = law.support, law.median
    found = np.where(times < last, 0.0, most)
    early, late = (first < times) & (times < median), (median <= times) & (times < last)
    with np.errstate(all="ignore"):
        if early.any():
            found[early] = -np.log1p(-np.nan_to_num(law.cdf(times[early])).clip(0, 1))
        if late.any():
            found[late] = hazard_so_far(law, times[late])
    return np.asarray(np.log(found.clip(_HAZARDS[0], most)))


def _first_times(law: Law, most: float) -> Floats:
    (onset, end), found = law.support, []
    limits = np.log([_HAZARDS[0], most])
    for sign in (-1, 1):
        for steps in np.arange(_DOUBLINGS).reshape(-1, _BLOCK):
            found.append(np.minimum(onset + (law.median - onset) * 2.0 ** (sign * steps), end))
            last = found[-1][-1:]
            if not (limits[0] < _log_hazards(law, last, most)[0] < limits[1] and last[0] < ENDLESS):
                break
    return np.unique(np.maximum(np.concatenate(found), np.nextafter(onset, math.inf)))


def _knots(law: Law, most: float) -> Floats:
    onset, times = law.support[0], _first_times(law, most)
    x, y = np.maximum.accumulate(_log_hazards(law, times, most)), np.log(times - onset)
    rough = np.diff(x) > 0
    while rough.any() and len(x) < _MOST_KNOTS:
        at = np.flatnonzero(rough)
        # Off the middle, where a law that is symmetric about it could pass for a line.
        inner = onset + np.exp(y[at] + 0.45 * (y[at + 1] - y[at]))
        logs, hazards = np.log(inner - onset), _log_hazards(law, inner, most).clip(x[at], x[at + 1])
        tolerance = np.where(hazards == hazards.clip(*_BULK), _TOLERANCE, _TAIL_TOLERANCE)
        wrong = np.abs(hazards - np.interp(logs, y, x)) > tolerance
        wrong &= (y[at] < logs) & (logs < y[at + 1])
        # Where its survival underflows, a law's table ends.
        wrong &= (x[at] < math.log(_UNDERFLOW)) | (x[at + 1] < math.log(most))
        rough[at], places = wrong, at[wrong] + 1
        x, y = np.insert(x, places, hazards[wrong]), np.insert(y, places, logs[wrong])
        rough = np.insert(rough, places, True)
    kept = slice(x.searchsorted(x[0], "right") - 1, x.searchsorted(x[-1]) + 1)
    x, y = x[kept], y[kept] - math.log(law.median - onset)
    if (
        x[-1] > math.log(_UNDERFLOW)
        and not hazard_so_far(law, onset + (law.median - onset) * np.exp(y[-1:])) < math.inf
    ):
        x, y = x[:-1], y[:-1]
    if (mass := y - np.exp(x))[-1] > mass.max() + math.log(_UNFINISHED):
        x, y = np.append(x, x[-1] + _TOLERANCE), np.append(y, math.log(ENDLESS))
    with np.errstate(divide="ignore", invalid="ignore"):
        slopes = np.nan_to_num(np.diff(x) / np.diff(y), nan=math.inf, posinf=math.inf)
    return np.column_stack([y, x, np.append(slopes, math.inf)])


def dated_knots(rate: InTime, horizon: float) -> Floats:
    """Those of Λ, the integral of a rate in calendar time. After the horizon it hardly rises."""
    rule, ends = gauss(4), rate.dates(horizon)

    def rises(starts: Floats, stops: Floats) -> Floats:
        spans = stops - starts
        return np.asarray(
            spans * (rate(starts[:, None] + spans[:, None] * rule.nodes) @ rule.weights)
        )

    gained = rises(np.append(0, ends[:-1]), ends)
    rough = np.arange(1, len(ends))
    while len(rough):
        if len(ends) > _MOST_DATES:
            raise AnalysisError(f"{rate.text!r} changes too often by t = {horizon:g}; ask for less")
        sums = np.maximum(gained.cumsum(), _HAZARDS[0])
        starts, stops, before, after = ends[rough - 1], ends[rough], sums[rough - 1], sums[rough]
        # Off the middle, as for a law.
        inner = starts * (stops / starts) ** 0.45
        first, second = rises(starts, inner), rises(inner, stops)
        error = np.maximum(
            np.abs(before * (after / before) ** 0.45 - before - first),
            np.abs(first + second - gained[rough]),
        )
        wrong = error > _RATE_TOLERANCE * (first + second) + _RATE_FLOOR * after + _HAZARDS[0]
        wrong &= stops - starts > _RATE_FLOOR * stops
        gained[rough] = np.where(wrong, second, first + second)
        at = rough[wrong]
        ends, gained = np.insert(ends, at, inner[wrong]), np.insert(gained, at, first[wrong])
        rough = np.ravel(at + np.arange(len(at)) + np.array([[0], [1]]), "F")
    sums = np.maximum(gained.cumsum(), _HAZARDS[0])
    y, x = np.log([[*ends, ENDLESS], [*sums, sums[-1] + _HAZARDS[1]]])
    return np.column_stack([y, x, np.append(np.diff(x) / np.diff(y), math.inf)])


def _cubics(knots: Floats) -> Floats:
    """Through Chebyshev's nodes. The chance is that of lasting longer."""

    def quantiles(places: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            hazards = np.log(-np.log((np.arange(CUBICS)[:, None] + places) / CUBICS))
        return np.asarray(np.exp(np.interp(hazards, knots[:, 1], knots[:, 0])))

    nodes, checks = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2, np.linspace(0, 1, 17)
    cubics = np.linalg.solve(np.vander(nodes, increasing=True), quantiles(nodes).T).T
    truth = quantiles(checks)
    errors = np.abs(cubics @ np.vander(checks, 4, increasing=True).T - truth).max(axis=1)
    allowed = np.minimum(_CUBIC_TOLERANCE * truth[:, -1], _CUBIC_SPREAD * np.ptp(truth, axis=1))
    return np.ascontiguousarray(np.where((errors <= allowed)[:, None], cubics, np.nan))
