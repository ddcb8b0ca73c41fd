"""The variance of the length of a run that ends, straight from its renewal kernel.

Let m_i be the mean time left on entering the point i, and v_i the expected entries there. The time
so far plus the mean time left is a martingale, so the variances of its steps add up:

    variance = Var m_start + Σ v_i Σ_j ∫ (a + m_j - m_i)² dK_ij(a).

No term is negative, and no curve has to be followed (Howard, Dynamic Probabilistic Systems, vol. 2,
1971, has the same moments as differences).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mrt._support.arrays import EPSILON, Floats, Sparse
from mrt.numerics.budget import afford, spend
from mrt.numerics.costs import DENSE, ENTRY, FLOAT
from mrt.numerics.elimination import time_before_leaving
from mrt.solvers.curves.kernel import Block, Kernel

#: A tail that still counts after this many means is too heavy to follow to its end.
FAR = 1e3


class Spread(NamedTuple):
    """`far` is the part of the variance from the last ages of a kernel that reaches past FAR."""

    mean: float
    variance: float
    doubt: float
    far: float


def spread(kernel: Kernel) -> Spread:
    live, points = np.flatnonzero(~kernel.final), kernel.points
    seconds = 3 * DENSE * len(live) ** 3 + 5 * ENTRY * sum(b.density.size for b in kernel.blocks)
    afford(seconds, 6 * FLOAT * len(live) * points, "the variance")
    spend(seconds, "the variance")
    whole: Sparse = sum(kernel.atoms.values(), kernel.smooth_mass)
    chances = whole[live][:, :points].toarray()
    moves, leak = chances[:, live], chances[:, kernel.final].sum(axis=1)
    if kernel.signed:
        np.fill_diagonal(moves, 0)
        entries = np.linalg.inv(np.diag(moves.sum(axis=1) + leak) - moves)
    else:
        entries = time_before_leaving(np.eye(len(live)), moves, leak)
    stay, left, visits = np.zeros((3, points))
    for block in kernel.blocks:
        stay[block.rows] = sum(np.einsum("a,arc->r", *part) for part in _masses(block))
    start = kernel.at_start[:points]
    left[live], visits[live] = entries @ stay[live], start[live] @ entries
    mean = float(start @ left)
    variance, far = float(start @ (left - mean) ** 2), 0.0
    for block in kernel.blocks:
        change = left[block.columns[: block.onward]] - left[block.rows, None]
        end = block.panels.edges[-1]
        for ages, mass in _masses(block):
            terms = ((ages[:, None, None] + change) ** 2 * mass).sum(axis=2) @ visits[block.rows]
            variance += float(terms.sum())
            if end > FAR * mean and end not in block.kinks:
                far += float(terms[ages > end / 3].sum())
    # Each step to another point has the rounding of two means in it.
    np.fill_diagonal(moves, 0)
    steps = np.abs(visits[live]) * (np.abs(moves).sum(axis=1) + np.abs(leak))
    blur = float(steps @ (8 * EPSILON * left[live]) ** 2)
    return Spread(mean, max(variance, 0.0), blur + kernel.error * abs(variance), far)


def _masses(block: Block) -> Iterator[tuple[Floats, Floats]]:
    """Ages, with the mass at each by (age, row, entry point)."""
    panels = block.panels
    for ages, width, density in zip(panels.ages, panels.widths, block.density, strict=True):
        yield ages, density[..., : block.onward] * (width * panels.rule.weights)[:, None, None]
    for age, chances in block.atoms.items():
        yield np.array([age]), chances[None, :, : block.onward]
