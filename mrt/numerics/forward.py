"""Kolmogorov's forward equations for rates that vary, with small chances accurate too.

    p'(s) = p(s) Σ f_k(s) B_k,    W_k(s) = ∫ f_k(u) p(u) du over (0, s).

Each step is a discontinuous Galerkin one on Gauss nodes, which is L-stable and of order 2n - 1,
like Radau IIA (Hairer and Wanner, 1996). It is compared with two half steps, entry by entry, and
the differences are carried along as the error. SciPy's stiff integrators ask for the rates at one
time a call, also at the ends of a step, where these may jump or be infinite, and give no error of
the result.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.sparse.linalg import splu

from mrt._support.arrays import EPSILON, Floats, Ints
from mrt.numerics import budget
from mrt.numerics.costs import CALL, DENSE, ENTRY, FLOAT
from mrt.numerics.errors import OutOfReach

#: A chance below this part of the whole is followed only in absolute terms.
FLOOR = 1e-30
# With these, a step spans half a period of a smooth rhythm.
_NODES = 8
# The half steps are far better than this, so that thousands of them stay within 1e-6.
_TOLERANCE = 1e-9
# No step is longer than this part of the way, so that its nodes meet a short swell of a rate.
_LONGEST = 1 / 16
# A step of this part of the age has nodes that floating point still tells from its ends.
_SHORTEST = 1e-13
# Products of numbers below this underflow.
_TINY = 1e-280
# For more states than these, dense elimination wakes BLAS threads, which stall on a busy machine.
_DENSE_STATES = 12
# Up to this many states, elimination is quicker than iteration.
_FEW_STATES = 40
# An iteration that needs more than these is held up by a fast cycle of states.
_MOST_SWEEPS = 200
_WHAT = "following rates that vary"


def _galerkin() -> tuple[Floats, Floats, Floats, Floats]:
    """On (0, 1): nodes, weights, the integration matrix, and the value at 1 from those at nodes."""
    nodes, weights = legendre.leggauss(_NODES)
    basis = np.linalg.inv(legendre.legvander(nodes, _NODES - 1))
    slope = legendre.legval(nodes, legendre.legder(basis)).T
    first, last = legendre.legval(np.array([-1.0, 1.0]), basis).T
    stiffness = weights[:, None] * slope + np.outer(first, first)
    return (nodes + 1) / 2, weights / 2, np.linalg.solve(stiffness, np.diag(weights / 2)), last


_AT, _WEIGHTS, _INTEGRAL, _AT_END = _galerkin()


class Point(NamedTuple):
    """`chances` is by (value or error, state), and `sums` by (value or error, k, state)."""

    age: float
    chances: Floats
    sums: Floats
    step: float


class Forward:
    """`factors` gives f by (k, age). `breaks` gives where it may jump or peak, between two ages."""

    def __init__(
        self,
        matrices: Sequence[sparse.csr_array],
        factors: Callable[[Floats], Floats],
        breaks: Callable[[float, float], Floats],
        start: Floats,
    ) -> None:
        self._factors, self._breaks, self._size = factors, breaks, len(start)
        self._diagonals = np.array([matrix.diagonal() for matrix in matrices])
        inflows = [(matrix - sparse.diags_array(matrix.diagonal())).T for matrix in matrices]
        self._inflows, self._matrices = sparse.vstack(inflows, format="csr"), matrices
        sums = np.zeros((2, len(matrices), len(start)))
        self._points = [Point(0.0, np.array([start, 0 * start]), sums, math.inf)]

    def at(self, ages: Floats) -> tuple[Floats, Floats]:
        """p and W at each age, by (age, value or error, ...)."""
        reached, end = self._points[-1].age, float(ages.max())
        if end > reached:
            breaks = self._breaks(reached, end)
            for stop in np.union1d(breaks[(breaks > reached) & (breaks < end)], [end]).tolist():
                self._points += self._steps(self._points[-1], stop, _LONGEST * end)
        found = []
        for age in ages.tolist():
            before = self._points[bisect_right(self._points, age, key=lambda x: x.age) - 1]
            found.append([before, *self._steps(before, age, math.inf)][-1])
        chances, sums = np.array([x.chances for x in found]), np.array([x.sums for x in found])
        # Each move may lose a last digit, which no comparison of steps shows.
        drift = EPSILON * (_NODES + np.abs(sums[:, 0] * self._diagonals).sum(axis=(1, 2)))
        chances[:, 1] += drift[:, None] * np.abs(chances[:, 0])
        sums[:, 1] += drift[:, None, None] * np.abs(sums[:, 0])
        return np.maximum(chances, 0), np.maximum(sums, 0)

    def _steps(self, point: Point, end: float, longest: float) -> list[Point]:
        (age, chances, sums, step), points = point, list[Point]()
        while age < end:
            if chances[0].sum() < _TINY:
                return [*points, Point(end, np.outer([0, _TINY], np.ones(self._size)), sums, step)]
            shortest = max(_SHORTEST * age, _TINY)
            if (span := max(min(step, longest), shortest)) > end - age - shortest:
                span = end - age
            after, gained, miss = self._checked_step(age, span, chances, sums)
            if miss > 1 and span > 2 * shortest:
                # A power of the age looks alike at every scale, so there only the floor ends this.
                step = span * (max(0.7 * miss ** (-1 / _NODES), 0.1) if age else 1e-4)
                continue
            step = max(
                span * min(0.9 * (miss + EPSILON) ** (-0.5 / _NODES), 4), step * (span < step)
            )
            age, chances, sums = end if span == end - age else age + span, after, sums + gained
            budget.afford(0, FLOAT * 2 * sums.size * (len(points) + len(self._points)), _WHAT)
            points.append(Point(age, chances, sums, step))
        return points

    def _checked_step(
        self, age: float, span: float, chances: Floats, sums: Floats
    ) -> tuple[Floats, Floats, float]:
        """The new chances, the gains in W, and the greatest error as a multiple of what may be."""
        nodes = age + span * np.concatenate([_AT, _AT / 2, (1 + _AT) / 2])
        factors = self._factors(nodes) * span
        budget.spend(CALL * (8 + 2 * len(factors)), _WHAT)
        rough, rough_gain = self._step(factors[:, :_NODES], chances)
        middle, first = self._step(factors[:, _NODES:-_NODES] / 2, chances)
        after, second = self._step(factors[:, -_NODES:] / 2, middle)
        gained = first + second
        slip, gain_slip = np.abs(after[0] - rough[0]), np.abs(gained[0] - rough_gain[0])
        miss = np.maximum(
            (slip / (np.abs(after[0]) + FLOOR * chances[0].sum() + _TINY)).max(),
            (gain_slip / (np.abs(sums[0] + gained[0]) + FLOOR)).max(),
        )
        if not math.isfinite(miss):
            raise OutOfReach("a rate grows too large to follow")
        after[1], gained[1] = np.abs(after[1]) + slip, np.abs(gained[1]) + gain_slip
        return after, gained, float(miss) / _TOLERANCE

    def _step(self, factors: Floats, chances: Floats) -> tuple[Floats, Floats]:
        """`factors` is f times the step, by (k, node). Stages are by (state, node, column)."""
        start = np.repeat(chances.T[:, None], _NODES, axis=1)
        with np.errstate(all="ignore"):
            stages = self._iterated(factors, start) if self._size > _FEW_STATES else None
            stages = self._eliminated(factors, start) if stages is None else stages
            return (_AT_END @ stages).T, ((factors * _WEIGHTS) @ stages).T

    def _eliminated(self, factors: Floats, start: Floats) -> Floats:
        size = self._size * _NODES
        budget.charge(size**2 * (size * DENSE / 3 + 4 * ENTRY), 3 * FLOAT * size**2, _WHAT)
        rows, columns, rates = self._entries
        blocks = -(rates @ factors)[:, None] * _INTEGRAL
        blocks[rows == columns] += np.eye(_NODES)
        solve: Callable[[Floats], Floats]
        if self._size <= _DENSE_STATES:
            system = np.zeros((size, size))
            system.reshape(self._size, _NODES, self._size, _NODES)[rows, :, columns] = blocks
            solve = np.linalg.inv(system).dot
        else:
            firsts = rows.searchsorted(np.arange(self._size + 1))
            system = sparse.bsr_array((blocks, columns, firsts), shape=(size, size)).tocsc()
            solve = splu(system).solve
        stages = solve(given := start.reshape(size, -1))
        # Pivoting leaves the rounding of large chances in small ones. Refinement takes it out.
        for _ in range(2):
            stages += solve(given - system @ stages)
        return np.asarray(stages.reshape(start.shape))

    @cached_property
    def _entries(self) -> tuple[Ints, Ints, Floats]:
        """Those of the transposed matrices, by row, with the diagonal. Rates are by (entry, k)."""
        pattern = sum(map(abs, self._matrices), sparse.eye_array(self._size, format="csr"))
        rows, columns = sparse.csr_array(pattern.T).nonzero()
        return rows, columns, np.column_stack([np.ravel(x[columns, rows]) for x in self._matrices])

    def _iterated(self, factors: Floats, start: Floats) -> Floats | None:
        """Jacobi's iteration, a state at a time. None if it does not settle."""
        own = np.linalg.inv(np.eye(_NODES) - _INTEGRAL * (self._diagonals.T @ factors)[:, None])
        stages = alone = own @ start
        own, floor = own @ _INTEGRAL, FLOOR * start[:, 0, 0].sum()
        for _ in range(_MOST_SWEEPS):
            budget.spend(CALL + ENTRY * _NODES * (self._inflows.nnz + 4 * start.size), _WHAT)
            flows = (self._inflows @ stages.reshape(self._size, -1)).reshape(-1, *start.shape)
            before, stages = stages, alone + own @ np.einsum("kinc,kn->inc", flows, factors)
            change, sizes = np.abs(stages - before)[..., 0], np.abs(stages[..., 0]).max(axis=1)
            if (change <= _TOLERANCE / _MOST_SWEEPS**2 * (sizes[:, None] + floor)).all():
                return np.asarray(stages)
        return None
