"""How the values on one panel of the renewal equation depend on each other.

With the part b that earlier panels give, the entries at the panel's nodes obey u = b + Cu. C has a
square block, by (node, node), for each link of the kernel that a delay within the panel can take.
It depends on the panel's width alone, so it is factored once for many steps.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse.linalg import splu

from mrt._support.arrays import EPSILON, Floats, Ints
from mrt.numerics.budget import afford, spend
from mrt.numerics.costs import CALL, DENSE, ENTRY, FLOAT
from mrt.numerics.elimination import Frontal

# Up to this many unknowns, a dense solve is quicker than looking for anything better.
_DENSE_SIZE = 200
# The series b + Cb + C²b + ... is tried in place of factors that take longer than this.
_QUICK_SECONDS = 0.03
# A series that takes more terms than this is given up.
_MOST_TERMS = 200
# So is one whose terms grow by more than this, as they would cancel.
_MOST_GROWTH = 1e4
# Entries below this are too few to show in any curve.
_NO_ENTRIES = 1e-60
_WHAT = "solving its renewal equation"


class Coupling:
    """Each link leads from an entry point in `rows` to one of the kernel's `columns`."""

    def __init__(self, rows: Ints, columns: Ints, blocks: Floats, shape: tuple[int, int]) -> None:
        order, (self._points, width), nodes = columns.argsort(), shape, blocks.shape[1]
        first = columns[order].searchsorted(np.arange(width + 1))
        self._matrix = sparse.bsr_array(
            (blocks[order], rows[order], first), shape=(width * nodes, self._points * nodes)
        )
        onward, self._size = order[: first[self._points]], self._points * nodes
        self._links = rows[onward], columns[onward]
        self._product = CALL / 2 + ENTRY * blocks.size / 2
        self._solve: Callable[[Floats], Floats] | None = None
        self._seconds = self._size**2 * (self._size * DENSE / 2 + 5 * ENTRY)
        self._factor_bytes, self._dense = 2 * FLOAT * self._size**2, True
        if self._size > _DENSE_SIZE and len(onward):
            front, entries = Frontal(self._points, *self._links), len(onward) * nodes**2
            seconds = front.work * nodes**3 * ENTRY / 4 + 100 * ENTRY * (entries + self._size)
            if seconds < self._seconds:
                self._seconds, self._dense = seconds, False
                self._factor_bytes = int(front.memory * nodes**2 + 6 * FLOAT * entries)
        # The series may take as long, in all, as the factors would.
        self._left_for_series = self._seconds if self._seconds > _QUICK_SECONDS else 0.0

    @property
    def memory(self) -> float:
        return float(self._matrix.data.nbytes + (self._factor_bytes if self._solve else 0))

    def __call__(self, known: Floats) -> tuple[Floats, Floats]:
        """The entries, and what they add to each column; all by (node, point or column)."""
        right = known.T.ravel()
        entries = self._series(right) if len(self._links[0]) else right
        if entries is None:
            solve = self._solve = self._solve or self._factored()
            spend(2 * self._product + self._factor_bytes * DENSE, _WHAT)
            entries = solve(right)
            # Refinement makes rare entries accurate in relative terms.
            entries += solve(right - entries + (self._matrix @ entries)[: self._size])
        nodes = len(known)
        return entries.reshape(-1, nodes).T, (self._matrix @ entries).reshape(-1, nodes).T

    def _series(self, right: Floats) -> Floats | None:
        total, term, most = right, right, _MOST_GROWTH * np.abs(right).max()
        for _ in range(_MOST_TERMS):
            if self._left_for_series <= 0 or np.abs(term).max() > most:
                break
            spend(self._product, _WHAT)
            self._left_for_series -= self._product
            term = (self._matrix @ term)[: self._size]
            total = total + term
            if (np.abs(term) <= EPSILON * np.abs(total) + _NO_ENTRIES).all():
                return np.asarray(total)
        self._left_for_series = 0
        return None

    def _factored(self) -> Callable[[Floats], Floats]:
        afford(self._seconds, self._factor_bytes + self.memory, _WHAT)
        (rows, columns), blocks = self._links, self._matrix.data[: len(self._links[0])]
        if self._dense:
            spend(self._seconds + 4 * CALL, _WHAT)
            nodes = blocks.shape[1]
            matrix = np.eye(self._size)
            view = matrix.reshape(self._points, nodes, self._points, nodes).swapaxes(1, 2)
            np.subtract.at(view, (columns, rows), blocks)
            dense = lu_factor(matrix, check_finite=False)
            return lambda right: np.asarray(lu_solve(dense, right, check_finite=False))
        first, shape = self._matrix.indptr[: self._points + 1], (self._size, self._size)
        within = sparse.bsr_array((blocks, rows, first), shape=shape).tocsc()
        factors = splu(sparse.eye_array(self._size).tocsc() - within)
        # SuperLU's own ordering often does far better than the front that was foreseen.
        spend(10 * CALL + factors.nnz * (50 * ENTRY + DENSE * factors.nnz / self._size), _WHAT)
        self._factor_bytes = 2 * FLOAT * factors.nnz
        solve: Callable[[Floats], Floats] = factors.solve
        return solve
