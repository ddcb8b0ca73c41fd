"""Panels over a clock's age, placed by its law's own scales.

Integrals of the form ∫ g(t) f(t) dt have features at the law's bulk, at its kinks, and at the
times 1/λ of the rates in g. Edges at whole powers of one ratio see them all.
"""

import math
from collections.abc import Iterable

import numpy as np

from mrt._support.arrays import Floats
from mrt.laws.base import Law
from mrt.laws.families import Deterministic, Uniform
from mrt.numerics.quadrature import RATIO, Panels

# A law is narrow if the outer two of these lie within a factor of 4. Panels of the usual ratio
# could step over it, so it gets edges at further quantiles.
_QUANTILES = np.array([1e-3, 0.5, 1 - 1e-3])
_NARROW_QUANTILES = np.array([1e-100, 1e-30, 1e-12, 1e-6, 0.1, 0.9, 1 - 1e-6, 1 - 1e-15])


def law_density(law: Law, panels: Panels) -> Floats:
    """The law's density, with its exact mass spread evenly on slivers: it may be infinite."""
    values = law.pdf(panels.ages)
    if (thin := panels.slivers).any():
        values[thin] = (np.diff(law.cdf(panels.edges)) / panels.widths)[thin, None]
    return values


def horizon(law: Law, floor: float = 1e-300) -> float:
    """An age that the law outlasts with a chance below `floor`, or an immense one."""
    if law.support[1] <= RATIO * law.median:
        return law.support[1]
    for powers in (np.arange(1, 25), np.arange(25, 127)):
        ages = RATIO ** (math.floor(math.log(law.median, RATIO)) + powers * 1.0)
        if (over := law.sf(ages) < floor).any():
            return min(float(ages[over.argmax()]), law.support[1])
    return float(ages[-1])


def unseen_tail(law: Law) -> float:
    """The part of the law's mean that lies beyond its horizon, as a power law would have it."""
    end = horizon(law)
    before, last = law.sf(np.array([end / RATIO, end])).tolist()
    if last < 1e-300:
        return 0.0
    power = math.log(before / last, RATIO)
    return last * end / (power - 1) if power > 1 + 1e-9 else 1e200


def first_edges(laws: Iterable[Law], rate: float, end: float) -> Floats:
    """Edges that see every scale: each law's bulk and kinks, and the fastest `rate`."""
    marks, low = [0.0, end], min(end, 8 / rate if rate else end)
    for law in laws:
        marks += [*law.kinks, *law.landmarks]
        if not isinstance(law, Deterministic | Uniform):
            early, middle, late = law.ppf(_QUANTILES).tolist()
            low = min(low, max(early, 1e-280))
            if late < 4 * early:
                marks += [early, middle, late, *np.nan_to_num(law.ppf(_NARROW_QUANTILES))]
    # Whole powers, so that the panels of different periods share their edges.
    powers = np.arange(math.floor(math.log(low, RATIO)), math.log(end, RATIO))
    edges = np.unique(np.concatenate([marks, RATIO**powers if low < end else []]))
    return edges[(edges >= 0) & (edges <= end)]
