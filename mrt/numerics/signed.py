"""The balance equations xQ = 0 with fitted phases, whose weights may be negative.

The phases inside a stage are triangular, so they are solved directly. That leaves v = vP on the
entry points alone, for GMRES (Saad and Schultz, 1986). Each pass is scaled by the last, which makes
small flows relatively accurate. Totals over whole stages are true probabilities, and are balanced
by subtraction-free elimination.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import splu

from mrt._support.arrays import Bools, Floats, Ints, Sparse
from mrt.numerics import budget
from mrt.numerics.costs import ENTRY
from mrt.numerics.errors import OutOfReach
from mrt.numerics.products import norm, product
from mrt.numerics.stationary import stationary

# Each pass gains about nine digits on the smallest flows, so this reaches 1e-100.
_MOST_PASSES = 12
# Passes end when the flows between stages change by less than this.
_SETTLED = 1e-10
# They also end when the change has stopped falling, if it is below this.
_STALLED = 1e-6
# A last change above this means that they have not converged.
_UNSETTLED = 1e-3
# The basis of GMRES is held to this many entries, 320 MB.
_KRYLOV_ENTRIES = 4e7
#: With more vectors than this, orthogonalising no longer pays.
MOST_VECTORS = 700


def gmres(
    apply: Callable[[Floats], Floats], right: Floats, tolerance: float, most: int = MOST_VECTORS
) -> Floats:
    """Solve `apply(x) = right` until the residual's norm is `tolerance`, or as far as space goes.

    SciPy's loops in Python over the basis at each step, which dominates at these sizes.
    """
    size = norm(right)
    if not tolerance < size < np.inf:
        return np.zeros_like(right)
    most = int(min(len(right), most, max(60, _KRYLOV_ENTRIES / len(right))))
    basis = np.empty((most + 1, len(right)), dtype=right.dtype)
    hessenberg = np.zeros((most + 1, most), dtype=right.dtype)
    # The left null vector of the Hessenberg matrix gives the residual without solving.
    null = np.ones(most + 1, dtype=right.dtype)
    basis[0] = right / size
    for k in range(1, most + 1):
        vector = apply(basis[k - 1])
        for _ in range(2):
            overlap = product(basis[:k], vector.conj()).conj()
            vector = vector - product(overlap, basis[:k])
            hessenberg[:k, k - 1] += overlap
        hessenberg[k, k - 1] = length = norm(vector)
        if length < 1e-15:
            break
        basis[k], null[k] = vector / length, -(null[:k] @ hessenberg[:k, k - 1]) / length
        if size <= tolerance * np.linalg.norm(null[: k + 1]):
            break
    rotation, triangle = np.linalg.qr(hessenberg[: k + 1, :k])
    if not np.diag(triangle).all() or not np.isfinite(triangle).all():
        return np.zeros_like(right)
    return product(solve_triangular(triangle, size * rotation[0].conj()), basis[:k])


def factor_stages(matrix: Sparse) -> Callable[[Floats], Floats]:
    """A solver for the block-triangular matrix of the phases inside stages."""
    if not matrix.shape[0]:
        return lambda right: right
    try:
        factors = splu(
            sparse.csc_array(matrix),
            "NATURAL",
            diag_pivot_thresh=0,
            relax=1,
            panel_size=1,
            options={"Equil": False},
        )
    except RuntimeError as error:
        # A badly scaled fit has rates of both signs that cancel to 0. Another fit may do.
        raise OutOfReach("its phase expansion is singular to rounding") from error
    solve: Callable[[Floats], Floats] = factors.solve
    return solve


class _Balance:
    def __init__(self, source: Ints, target: Ints, weight: Floats, inner: Bools) -> None:
        size = len(inner)
        self.inner, self._seconds = inner, 4 * ENTRY * len(source)
        self.out = np.bincount(source, weight, size)
        into = sparse.csr_array((weight, (target, source)), shape=(size, size))
        self.into_points, into_phases = into[~inner], into[inner]
        self.entry = into_phases[:, ~inner]
        self.inside = factor_stages(sparse.diags_array(self.out[inner]) - into_phases[:, inner])

    def weights(self, flows: Floats) -> Floats:
        """All node weights, given the flow through each entry point."""
        weights = np.empty(len(self.inner))
        weights[~self.inner] = at_points = flows / self.out[~self.inner]
        weights[self.inner] = self.inside(self.entry @ at_points)
        return weights

    def step(self, flows: Floats) -> Floats:
        budget.spend(self._seconds, "the iteration on its phase expansion")
        return np.asarray(self.into_points @ self.weights(flows))

    def corrected(self, flows: Floats, scale: Floats) -> Floats:
        residual = (self.step(flows) - flows) / scale
        tolerance = max(1e-9 * norm(residual), 2e-15 * len(flows) ** 0.5)
        change = gmres(lambda v: v - self.step(v * scale) / scale, residual, tolerance)
        return np.asarray(flows + scale * change)


@np.errstate(all="ignore")
def signed_stationary(
    source: Ints, target: Ints, weight: Floats, inner: Bools, group: Ints
) -> tuple[Floats, float]:
    """Node weights and their error. `group` joins the nodes that add up to one probability."""
    if len(group) == 1:
        return np.ones((1, 1)), 0.0
    balance = _Balance(source, target, weight, inner)
    _, group = np.unique(group, return_inverse=True)
    count, points = int(group.max()) + 1, group[~inner]
    links, link = np.unique(group[source] * count + group[target], return_inverse=True)
    magnitude = abs(balance.into_points)
    flows, scale = np.zeros(len(points)), np.ones(len(points))
    flows[np.argmin(np.bincount(points)[points])] = 1
    between, changes = np.zeros(len(links)), [np.inf]
    for _ in range(_MOST_PASSES):
        flows = balance.step(balance.step(balance.corrected(flows, scale)))
        if not np.isfinite(flows).all():
            raise OutOfReach("the iteration on its phase expansion overflowed")
        weights = balance.weights(flows)
        before, between = between, np.abs(np.bincount(link, weights[source] * weight)) + 1e-300
        factor = stationary(count, links // count, links % count, between[:, None])[0][:, 0]
        factor /= np.abs(flows * factor[points]).sum()
        flows, between = flows * factor[points], between * factor[links // count]
        weights *= factor[group]
        through = np.bincount(links // count, between)
        changes.append(
            float((np.bincount(links // count, np.abs(between - before)) / through).max())
        )
        if changes[-1] < _SETTLED or changes[-2] < min(_STALLED, 4 * changes[-1]):
            break
        scale = magnitude @ np.abs(weights)
        scale = np.maximum(scale, 1e-30 * np.bincount(points, scale)[points]) + 1e-300
    if not changes[-1] < _UNSETTLED:
        raise OutOfReach("the iteration on its phase expansion did not converge")
    return weights[:, None], changes[-1]
