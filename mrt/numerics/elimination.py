"""The elimination of Grassmann, Taksar and Heyman (1985), for the balance equations πQ = 0.

Taking out state k adds q_ik q_kj / s_k to each other rate q_ij, and then π_k = Σ π_i q_ik / s_k.
Each pivot s_k is the sum of the rates out of its state, never a difference, so every probability
keeps its relative accuracy however small it is.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse import csgraph

from mrt._support.arrays import INDEX, Floats, Ints, add_up
from mrt.numerics.costs import CALL, DENSE, ENTRY, FLOAT

# States taken out at a time: enough for the BLAS to reach its speed.
_BLOCK = 64
# OpenBLAS solves for this many entries on one thread; `products` says why that matters.
_SOLVE_PIECE = 1023
# Beyond so many such pieces, one call is quicker on an idle machine.
_MOST_PIECES = 6
# A pivot below this has underflowed.
_TINY = 1e-300
# A pivot found by subtraction is as good as the sum if they agree to this, a few dozen roundings.
_SAME_PIVOT = 2e-14
# Within a block, shares must leave room for their products. If not, the block is halved.
_WIDEST_SHARE = 1e150
# The factors of more entries than this would not fit in memory.
_MOST_FACTOR_ENTRIES = 2e8
# With so many chains at once, a call of NumPy for each entry costs less than its arithmetic.
_MANY_CHAINS = 1000


def dense_gth(size: int, source: Ints, target: Ints, rate: Floats) -> Floats:
    """Solve many small chains at once, one for each column of `rate`. NaN where one overflows."""
    if rate.shape[1] >= _MANY_CHAINS:
        return _sparse_gth(size, source, target, rate)
    matrix = add_up(source * size + target, rate, size * size).reshape(size, size, -1)
    weights = np.ones((size, rate.shape[1]))
    with np.errstate(all="ignore"):
        for k in range(size - 1, 0, -1):
            into, out = matrix[:k, k], matrix[k, :k]
            into /= out.sum(axis=0)
            matrix[:k, :k] += into[:, None] * out
        for k in range(1, size):
            weights[k] = (weights[:k] * matrix[:k, k]).sum(axis=0)
        return np.asarray(weights / weights.sum(axis=0))


def _sparse_gth(size: int, source: Ints, target: Ints, rate: Floats) -> Floats:
    """The same steps, on only the entries that are not 0 in every chain."""
    rows: list[dict[int, Floats]] = [{} for _ in range(size)]
    for i, j, own in zip(source.tolist(), target.tolist(), rate, strict=True):
        if i != j:
            rows[i][j] = rows[i][j] + own if j in rows[i] else own
    shares: list[dict[int, Floats]] = [{} for _ in range(size)]
    weights = np.zeros((size, rate.shape[1]))
    with np.errstate(all="ignore"):
        for k in range(size - 1, 0, -1):
            total = sum(rows[k].values(), weights[0])
            for i, row in enumerate(rows[:k]):
                if k in row:
                    shares[k][i] = share = row.pop(k) / total
                    for j, onward in rows[k].items():
                        if j != i:
                            row[j] = row[j] + share * onward if j in row else share * onward
        weights[0] = 1
        for k in range(1, size):
            for i, share in shares[k].items():
                weights[k] += weights[i] * share
        return np.asarray(weights / weights.sum(axis=0))


def time_before_leaving(inflow: Floats, rates: Floats, leak: Floats) -> Floats:
    """Solve `x (diag(out) - rates) = inflow`, where `out` is each row's total plus its leak."""
    factors, lines = dense_factors(rates, leak), _SOLVE_PIECE // len(leak)
    if 0 < lines < len(inflow) <= _MOST_PIECES * lines:
        firsts = range(0, len(inflow), lines)
        return np.concatenate([_substituted(factors, inflow[k : k + lines]) for k in firsts])
    return _substituted(factors, inflow)


def dense_factors(rates: Floats, leak: Floats) -> Floats:
    """L and U of `diag(out) - rates` in one array, without the unit diagonal of L."""
    factors = _checked_factors(rates, leak)
    return np.asfortranarray(_summed_factors(rates, leak) if factors is None else factors)


def _substituted(factors: Floats, inflow: Floats) -> Floats:
    half = blas.dtrsm(1.0, factors, inflow.T, trans_a=True)
    return np.asarray(blas.dtrsm(1.0, factors, half, lower=True, trans_a=True, diag=True).T)


def _checked_factors(rates: Floats, leak: Floats) -> Floats | None:
    """LAPACK subtracts only in the pivots. If each matches its sum of rates, nothing was lost."""
    matrix = -rates
    np.fill_diagonal(matrix, 0)
    np.fill_diagonal(matrix, leak - matrix.sum(axis=1))
    # Transposed, the matrix is dominant by columns, so LAPACK has no reason to swap rows.
    packed, swaps, _ = lapack.dgetrf(matrix.T)
    pivots = np.diag(packed)
    if (swaps != np.arange(len(leak))).any() or not (pivots > _TINY).all():
        return None
    factors = np.triu(packed.T) * pivots[:, None] + np.tril(packed.T, -1) / pivots
    np.fill_diagonal(factors, 0)
    sums = blas.dtrsv(factors, leak, lower=True, diag=True) - np.triu(factors).sum(axis=1)
    np.fill_diagonal(factors, pivots)
    return factors if (np.abs(sums - pivots) < _SAME_PIVOT * pivots).all() else None


def _summed_factors(rates: Floats, leak: Floats) -> Floats:
    size = len(leak)
    work = np.column_stack([rates, leak])
    pivots = np.empty(size)
    for k in range(size):
        out, into = work[k, k + 1 :], work[k + 1 :, k]
        pivots[k] = max(out.sum(), _TINY)
        into /= pivots[k]
        work[k + 1 :, k + 1 :] += into[:, None] * out
    factors = -work[:, :size]
    np.fill_diagonal(factors, pivots)
    return factors


class Frontal:
    """Elimination of a sparse chain through a dense front that moves along a narrow ordering."""

    def __init__(self, size: int, source: Ints, target: Ints) -> None:
        self.size = size
        position = np.empty(size, dtype=INDEX)
        position[_narrow_order(size, source, target)] = np.arange(size)
        self.position, self.source, self.target = position, position[source], position[target]
        self.joins = np.arange(size, dtype=INDEX)
        np.minimum.at(self.joins, self.source, self.target)
        np.minimum.at(self.joins, self.target, self.source)
        widths = np.cumsum(np.bincount(self.joins, minlength=size)) - np.arange(size)
        #: Multiply-adds needed; infinite if the factors would not fit in memory.
        self.work = (
            float((widths.astype(float) ** 2).sum())
            if widths.sum() < _MOST_FACTOR_ENTRIES
            else np.inf
        )
        # For each block the front is also copied a few times.
        self.seconds = self.work * (DENSE + 2 * ENTRY / _BLOCK) + 10 * CALL * size / _BLOCK
        self.memory = FLOAT * (float(widths.sum()) + 3 * float(widths.max()) ** 2)

    def solve(self, rate: Floats) -> Floats:
        with np.errstate(all="ignore"):
            blocks = self._eliminate(rate)
        # Probabilities can span more than the floating-point range, so exponents are kept apart.
        digits, exponents = np.ones(self.size), np.zeros(self.size, dtype=np.int64)
        for first, rest, shares in reversed(blocks):
            top = exponents[rest].max()
            block = slice(first, first + shares.shape[1])
            digits[block], shift = np.frexp(np.ldexp(digits[rest], exponents[rest] - top) @ shares)
            exponents[block] = np.where(digits[block] > 0, top + shift, top - 2000)
        weights = np.ldexp(digits, exponents - exponents.max())[self.position]
        return np.asarray(weights / weights.sum())

    def _eliminate(self, rate: Floats) -> list[tuple[int, Ints, Floats]]:
        needed = np.minimum(self.source, self.target)
        links, nodes = np.argsort(needed, kind="stable"), np.argsort(self.joins, kind="stable")
        marks = np.arange(self.size + 1)
        link_start = np.searchsorted(needed[links], marks)
        node_start = np.searchsorted(self.joins[nodes], marks)
        blocks = []
        rest, remainder = np.zeros(0, dtype=np.intp), np.zeros((0, 0))
        first, count = 0, _BLOCK
        while first < self.size - 1:
            count = min(count, self.size - 1 - first)
            last = first + count
            front = np.sort(np.concatenate([rest, nodes[node_start[first] : node_start[last]]]))
            matrix = np.zeros((len(front), len(front)))
            old = np.searchsorted(front, rest)
            if len(old) and old[-1] == len(old) - 1:
                matrix[: len(old), : len(old)] = remainder
            else:
                matrix[np.ix_(old, old)] = remainder
            new = links[link_start[first] : link_start[last]]
            places = (
                np.searchsorted(front, self.source[new]),
                np.searchsorted(front, self.target[new]),
            )
            np.add.at(matrix, places, rate[new])
            onward = matrix[:count, count:]
            shares = time_before_leaving(
                matrix[count:, :count], matrix[:count, :count], onward.sum(axis=1)
            )
            peaks = shares.max(axis=0)
            if count > 1 and not (peaks.max() < _WIDEST_SHARE and peaks.min() > 1 / _WIDEST_SHARE):
                count //= 2
                continue
            # NumPy and SciPy each bring a BLAS, and their threads fight if the two take turns.
            update = blas.dgemm(1.0, onward.T, shares.T, 1.0, matrix[count:, count:].T)
            rest, remainder = front[count:], update.T
            blocks.append((first, rest, np.minimum(shares, 1e300)))
            first, count = last, min(2 * count, _BLOCK)
        return blocks


def _narrow_order(size: int, source: Ints, target: Ints) -> Ints:
    """Reverse Cuthill-McKee, with hubs last: a hub is next to everything and would spoil it."""
    degree = np.bincount(source, minlength=size) + np.bincount(target, minlength=size)
    hub = degree > 8 * degree.mean() + 16
    local = ~(hub[source] | hub[target])
    pattern = sparse.csr_array(
        (np.ones(local.sum(), dtype=bool), (source[local], target[local])), shape=(size, size)
    )
    order = csgraph.reverse_cuthill_mckee(pattern)
    return np.concatenate([order[~hub[order]], np.flatnonzero(hub)])
