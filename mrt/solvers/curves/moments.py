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
from scipy import sparse
from scipy.sparse.linalg import splu

from mrt._support.arrays import EPSILON, Floats, Ints, Sparse
from mrt.numerics.budget import charge, spend
from mrt.numerics.costs import DENSE, ENTRY, FLOAT
from mrt.numerics.elimination import time_before_leaving
from mrt.solvers.curves.kernel import Block, Kernel

#: A tail that still counts after this many means, of the run or of its own stay, is too heavy to
#: follow to its end.
FAR = 1e3
_WHAT = "the variance"


class Spread(NamedTuple):
    """`far` is the part of the variance from the last ages of a kernel that reaches past FAR."""

    mean: float
    variance: float
    absolute_error: float
    far: float


def spread(kernel: Kernel) -> Spread:
    points = kernel.points
    spend(5 * ENTRY * sum(block.density.size for block in kernel.blocks), _WHAT)
    whole: Sparse = sum(kernel.atoms.values(), kernel.smooth_mass)
    moves = sparse.csr_array(sparse.triu(whole, 1) + sparse.tril(whole, -1))[:, :points]
    stay, start = np.zeros(points), kernel.at_start[:points]
    for block in kernel.blocks:
        stay[block.rows] = sum(np.einsum("a,arc->r", a, mass) for a, mass, _ in _masses(block))
    left, visits = _means_and_entries(kernel, moves, stay)
    mean = float(start @ left)
    variance, far = float(start @ (left - mean) ** 2), 0.0
    for block in kernel.blocks:
        end = block.panels.edges[-1]
        for ages, mass, targets in _masses(block):
            change = left[targets] - left[block.rows, None]
            terms = ((ages[:, None, None] + change) ** 2 * mass).sum(axis=2) @ visits[block.rows]
            variance += float(terms.sum())
            if end > FAR * min(mean, stay[block.rows].max()) and end not in block.kinks:
                far += float(terms[ages > end / 3].sum())
    # Each step to another point has the rounding of two means in it.
    blur = float((np.abs(visits) * abs(moves).sum(axis=1)) @ (8 * EPSILON * left) ** 2)
    return Spread(mean, max(variance, 0.0), blur + kernel.error * abs(variance), far)


def _means_and_entries(kernel: Kernel, moves: Sparse, stay: Floats) -> tuple[Floats, Floats]:
    """m and v, from the `moves` to other points.

    Only points that a move leads back to need a dense solve. On a calendar they are those of one
    date, and the rest follow by substitution, which never subtracts.
    """
    order = np.concatenate([np.zeros(0, dtype=int), *(block.rows for block in kernel.blocks)])
    returned = np.zeros(len(order), dtype=bool)
    returned[sparse.tril(moves[order][:, order]).col] = True
    cut, rest, start = order[returned], order[~returned], kernel.at_start[: kernel.points]
    seconds = 3 * DENSE * len(cut) ** 3 + len(cut) * (moves.nnz * DENSE + len(order) * ENTRY)
    charge(seconds, 6 * FLOAT * len(cut) * len(order), _WHAT)
    # For each point: its chance of coming to each of the cut, then that of the end, and its time.
    leak = moves[:, kernel.final].sum(axis=1)
    ahead = np.column_stack([moves[:, cut].toarray(), leak, stay])
    forward = sparse.diags_array(moves[rest].sum(axis=1), format="csc") - moves[rest][:, rest]
    substitution = splu(forward, permc_spec="NATURAL", diag_pivot_thresh=0)
    ahead[rest] = substitution.solve(ahead[rest])
    ahead[cut] += moves[cut][:, rest] @ ahead[rest]
    among, leak = ahead[cut, :-2], ahead[cut, -2]
    np.fill_diagonal(among, 0)
    if kernel.signed or not len(cut):
        entries = np.linalg.inv(np.diag(among.sum(axis=1) + leak) - among)
    else:
        entries = time_before_leaving(np.eye(len(cut)), among, leak)
    left, visits = np.zeros((2, kernel.points))
    left[cut] = entries @ ahead[cut, -1]
    left[rest] = ahead[rest, :-2] @ left[cut] + ahead[rest, -1]
    visits[cut] = (start[cut] + start[rest] @ ahead[rest, :-2]) @ entries
    visits[rest] = substitution.solve((start + visits @ moves)[rest], "T")
    return left, visits


def _masses(block: Block) -> Iterator[tuple[Floats, Floats, Ints]]:
    """Ages, the mass at each by (age, row, entry point), and those points."""
    panels, smooth = block.panels, block.columns[block.smooth[block.smooth < block.onward]]
    for ages, width, density in zip(panels.ages, panels.widths, block.density, strict=True):
        weights = width * panels.rule.weights
        yield ages, density[..., : len(smooth)] * weights[:, None, None], smooth
    for age, chances in block.atoms.items():
        yield np.array([age]), chances[None, :, : block.onward], block.columns[: block.onward]
