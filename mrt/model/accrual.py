"""What a total earns along one history, be it a rate's or that of a measure such as profit.

An additive measure is b + Σ w_k x_k in the rates x_k, so its total is b t + Σ w_k Y_k in theirs.
"""

import numpy as np

from mrt._support.arrays import Floats
from mrt.model.bound import Model
from mrt.model.earnings import Earning
from mrt.model.measures import totals

#: Totals this close, in relative terms, differ only by rounding, and neither is above the other.
SAME_TOTAL = 1e-10


def weights(model: Model, name: str) -> tuple[float, Floats]:
    """A total as a linear formula: its constant part per unit time, and the weight of each rate."""
    names = model.blueprint.rate_names
    units = dict(zip(names, np.eye(len(names), len(names) + 1, 1), strict=True))
    values = totals(model, units, np.ones(len(names) + 1))[name]
    return float(values[0]), values[1:] - values[0]


def accrual(model: Model, name: str) -> Earning:
    constant, by_rate = weights(model, name)
    earnings = [model.earnings[rate] for rate in model.blueprint.rate_names]
    by_state, by_edge = (by_rate @ np.array(part, float) for part in zip(*earnings, strict=True))
    return Earning(constant + by_state, by_edge)
