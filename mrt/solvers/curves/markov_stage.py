"""The density of leaving a stage that has no exact timer, for the renewal kernel.

Its timers have the phase generators A_k, and its exponential clocks the total rate λ. They move
independently until it is left, so the generator is a Kronecker sum (Neuts, 1981), and

    exp(Qt) = exp(-λt) exp(A_1 t) ⊗ ... ⊗ exp(A_d t).
"""

import math
from functools import cache

import numpy as np

from mrt._support.arrays import Floats
from mrt.model.process import MEMORYLESS
from mrt.numerics.budget import afford, spend
from mrt.numerics.costs import DENSE, ENTRY, FLOAT
from mrt.numerics.exponential import Propagator, with_sink
from mrt.numerics.products import product
from mrt.numerics.quadrature import RATIO, Panels, refine
from mrt.solvers.ages import first_edges
from mrt.solvers.subordinated.process import Subordinated

# The stage is followed until what still leaves it is below this.
_GONE = 1e-60
# Ages are taken in batches of about this many values, which stay in the processor's cache.
_BATCH = 200_000
# Refinement ends with about this many ages.
_USUAL_AGES = 600


def markov_density(
    subordinated: Subordinated, readout: Floats, order: int, earliest_share: float
) -> tuple[Panels, Floats, float]:
    """`presence @ readout`, by (panel, node, start, column), with its panels and error."""
    starts, speed = subordinated.start_rows, float(np.abs(subordinated.outflow).max())
    if subordinated.size == 1:
        panels, error = _exponential_panels(math.floor(math.log(speed, RATIO)), order)
        return panels, np.exp(-speed * panels.ages)[..., None, None] * (starts @ readout), error

    network, (number,) = subordinated.network, subordinated.stages
    stage, arcs = network.process.stages[number], network.process.arcs
    taken = np.unique(subordinated.exit_arc).tolist()
    rate = sum(arcs[arc].weight for arc in taken if arcs[arc].clock == MEMORYLESS)
    forms = [network.forms[timer] for timer in stage.timers]
    sizes = [len(form.start) for form in forms]
    factors = {
        axis: Propagator(
            with_sink(form.flow, form.exit) * network.process.speed(number, timer), 1 / speed
        )
        for axis, (timer, form) in enumerate(zip(stage.timers, forms, strict=True))
        if timer in stage.running
    }
    # Columns are brought to one size, so that their rounding errors can be compared.
    scales = np.abs(readout).max(axis=0) + 1e-300
    readout = readout / scales
    what = f"tabulating a state of {subordinated.size:,} phases"
    each = starts.size * (DENSE * (sum(sizes) + readout.shape[1]) + 2 * ENTRY * len(sizes))
    afford(_USUAL_AGES * each, 4 * FLOAT * _USUAL_AGES * len(starts) * readout.shape[1], what)

    def at(ages: Floats) -> Floats:
        values = (np.exp(-rate * ages)[:, None, None] * starts).reshape(len(ages), -1, *sizes)
        for axis, factor in factors.items():
            size = sizes[axis]
            spend(factor.cost(size, ages)[0], what)
            moves = factor(np.eye(size, size + 1), ages)[..., :-1]
            lines = values.swapaxes(axis + 2, -1)
            moved = lines.reshape(len(ages), -1, size) @ moves
            values = moved.reshape(lines.shape).swapaxes(axis + 2, -1)
        spend(each * len(ages), what)
        return product(values.reshape(-1, subordinated.size), readout).reshape(len(ages), -1)

    def sample(panels: Panels) -> tuple[Floats, None]:
        batches = min(math.ceil(panels.ages.size * starts.size / _BATCH), len(panels.widths))
        values = np.concatenate([at(ages) for ages in np.array_split(panels.ages.ravel(), batches)])
        return values.reshape(*panels.ages.shape, -1), None

    end = RATIO ** math.ceil(-math.log(speed, RATIO))
    while np.abs(at(np.array([end]))).max() * end > _GONE:
        end *= RATIO
    panels, values, error = refine(
        first_edges([], speed, end),
        sample,
        order,
        earliest_share=earliest_share,
        reuse=True,
        signed=network.signed,
    )
    return panels, values.reshape(*values.shape[:2], len(starts), -1) * scales, error


@cache
def _exponential_panels(power: int, order: int) -> tuple[Panels, float]:
    """Panels that resolve exp(-λt) for every λ from RATIO**power to the next such power."""
    rates = RATIO ** (power + np.linspace(0, 1, 5))
    end = RATIO ** math.ceil(math.log(-math.log(_GONE), RATIO) - power)
    panels, _, error = refine(
        first_edges([], 4 * rates[-1], end),
        lambda panels: (np.exp(-panels.ages[..., None] * rates), None),
        order,
    )
    return panels, error
