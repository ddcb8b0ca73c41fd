"""The balance equations of one irreducible chain, by the method that suits its size and shape."""

import numpy as np

from mrt._support.arrays import EPSILON, Floats, Ints
from mrt.numerics.budget import can_afford, charge
from mrt.numerics.costs import DENSE
from mrt.numerics.elimination import Frontal, dense_gth
from mrt.numerics.errors import OutOfReach
from mrt.numerics.iteration import Layers, iterate

# Up to this many nodes, a plain loop is quicker than ordering them for a front.
_DENSE_SIZE = 48
# Elimination is taken outright if its arithmetic is this quick. If not, iteration is tried first.
_QUICK_SECONDS = 1.2
# When iteration has failed, that arithmetic may take this long.
_LAST_RESORT_SECONDS = 200.0


def stationary(
    size: int, source: Ints, target: Ints, rate: Floats, layers: Layers | None = None
) -> tuple[Floats, float]:
    """Node weights that balance the flows, and their relative error.

    `rate` has a column for each of several chains on the same links.
    """
    moving = source != target
    if not moving.all():
        source, target, rate = source[moving], target[moving], rate[moving]
    error = 8 * EPSILON * size
    if size <= _DENSE_SIZE or rate.shape[1] > 1:
        weights = dense_gth(size, source, target, rate)
        if rate.shape[1] > 1 or np.isfinite(weights).all():
            return weights, error
    frontal = Frontal(size, source, target)
    if DENSE * frontal.work > _QUICK_SECONDS or not can_afford(frontal.seconds, frontal.memory):
        try:
            weights, error = iterate(size, source, target, rate[:, 0], layers)
            return weights[:, None], error
        except OutOfReach:
            if DENSE * frontal.work > _LAST_RESORT_SECONDS:
                raise
    what = f"eliminating a chain of {size:,} states"
    charge(frontal.seconds, frontal.memory, what)
    return frontal.solve(rate[:, 0])[:, None], error
