"""SciPy's discrete distributions, as lists of their times and chances."""

from typing import Any

import numpy as np

from mrt.errors import ModelError
from mrt.laws.base import LEAST_CHANCE, Law
from mrt.laws.discrete import Listed
from mrt.laws.geometric import Geometric
from mrt.laws.modified import shifted

# A list reaches so far to each side of the median. The last takes SciPy a tenth of a second.
_REACHES = (2**8, 2**12, 2**16, 2**19)
# A list that misses this part of the law's mean is refused; less is counted in `error`.
_MOST_MISSED = 1e-4


def listed(distribution: Any, wrapped: Any) -> Law:
    """`wrapped` is the same distribution as a `ScipyLaw`, which knows its text and its range."""
    (low, high), given = wrapped.support, wrapped.arguments
    if low < 0 or (low == 0 and distribution.pmf(0) > 0):
        raise ModelError(
            f"{wrapped} can give a time of 0 or less; move it to 1, 2, ... with loc, as in "
            "scipy.poisson(mu=3, loc=1)"
        )
    if wrapped.writable and wrapped.name == "scipy.geom" and low >= 1:
        return shifted(Geometric(p=float(given["p"])), low - 1)
    family = getattr(distribution, "dist", distribution)
    if hasattr(family, "xk"):
        return Listed.of(family.xk + float(given.get("loc", 0)), family.pk)
    middle = round(wrapped.median - low)
    for reach in _REACHES:
        times = low + np.arange(max(middle - reach, 0), min(middle + reach, high - low) + 1.0)
        with np.errstate(all="ignore"):
            chances = np.nan_to_num(distribution.pmf(times))
        if (chances[[0, -1]] < LEAST_CHANCE)[times[[0, -1]] != (low, high)].all():
            missed = abs(chances.sum() - 1)
            break
    else:
        missed = abs(times @ chances / distribution.mean() - 1)
    if not missed <= _MOST_MISSED:
        raise ModelError(
            f"{wrapped} is spread over too many times to list; use geometric, discrete_weibull "
            "or a continuous law"
        )
    law = Listed.of(times, np.where(chances < LEAST_CHANCE, 0, chances))
    law.error = float(missed)
    if wrapped.writable:
        law.name, law.arguments = wrapped.name, given
    return law
