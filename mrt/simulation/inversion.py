"""Any law as a table from which compiled code draws times.

With the cumulative hazard H and a standard exponential E, a clock of the age a expires at the age
H⁻¹(H(a) + E). The table has log t against log H, which is a straight line for a Weibull law, and is
refined until interpolation is within a tolerance (Hörmann and Leydold, ACM TOMACS 13, 2003).
"""

import numpy as np

from mrt._support.arrays import Floats
from mrt.laws.base import Law

#: The range of log H. The first is below any draw; beyond the second, 1 - F has too few digits.
LOG_HAZARDS = (-40.0, 3.2)
#: That range has so many equal cells, each of which knows its first knot.
CELLS = 512
# The relative error of a time, far below what a simulation can show.
_TOLERANCE = 1e-6
# A jump of the quantile is placed to within this much of log H.
_NARROWEST = 1e-9
# A law whose quantiles are noisy would be refined for ever.
_MOST_KNOTS = 500_000
# Times of 0 and infinity have these logarithms.
_LOG_TIMES = (-700.0, 700.0)


def knots_of(law: Law) -> Floats:
    """Rows of log H, log t, and the slope from there on."""

    def points(log_hazards: Floats) -> tuple[Floats, Floats]:
        chances = -np.expm1(-np.exp(log_hazards))
        with np.errstate(divide="ignore"):
            logs = np.log(np.maximum(law.ppf(chances), 0)).clip(*_LOG_TIMES)
        # Those of the chances as they were rounded.
        return np.log(-np.log1p(-chances)), logs

    x, y = points(np.linspace(*LOG_HAZARDS, 65))
    rough = np.ones(len(x) - 1, bool)
    while rough.any() and len(x) < _MOST_KNOTS:
        at = np.flatnonzero(rough)
        # Off the middle, where a staircase could pass for a line.
        inner, logs = points(x[at] + 0.45 * (x[at + 1] - x[at]))
        is_between = (inner - x[at] > _NARROWEST) & (x[at + 1] - inner > _NARROWEST)
        wrong = is_between & (np.abs(logs - np.interp(inner, x, y)) > _TOLERANCE)
        x, y = np.insert(x, at[wrong] + 1, inner[wrong]), np.insert(y, at[wrong] + 1, logs[wrong])
        rough[at] = wrong
        rough = np.insert(rough, at[wrong], True)
    y = np.maximum.accumulate(y)
    slopes = np.diff(y) / np.diff(x)
    last = slopes[-1] if law.support[1] == np.inf else 0.0
    return np.column_stack([x, y, np.append(slopes, last)])


def first_knots(knots: Floats) -> Floats:
    """For each cell, the last knot that is not beyond its start."""
    starts = np.linspace(*LOG_HAZARDS, CELLS, endpoint=False)
    return np.maximum(knots[:, 0].searchsorted(starts, "right") - 1, 0)
