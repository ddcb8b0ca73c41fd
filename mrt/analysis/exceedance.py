"""The chance that a total over (0, t] is above an amount."""

from typing import NamedTuple

import numpy as np

from mrt._support.arrays import Floats
from mrt.builders.systems.layout import Layout
from mrt.model.bound import Model
from mrt.solvers.methods import SIMULATION


class Chances(NamedTuple):
    """By amount. The ends are the value ± its error if solved, and a 95% interval if simulated."""

    values: Floats
    low: Floats
    high: Floats
    method: str
    notes: tuple[str, ...]


def exceedance(
    model: Model | Layout, name: str, amounts: Floats, t: float, rtol: float, seed: int = 0
) -> Chances:
    """`name` is as `total_name` gives it. What qualifies the result is in its notes."""
    from mrt.simulation.totals import Sample

    found = Sample(model, name, t, seed, 5.0).above(np.asarray(amounts, float))
    return Chances(*found, SIMULATION, ("the chance is simulated, with a 95% interval",))
