"""Expected totals until a sparse chain is left: s_i x_i = b_i + Σ q_ij x_j, s_i = l_i + Σ q_ij.

States are taken out as by Grassmann, Taksar and Heyman (1985), with each pivot s_i a sum and never
a difference, so a leak l_i of any smallness keeps its digits. Each round takes out states that are
not next to each other, which is one sparse product.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from mrt._support.arrays import Bools, Floats, Sparse
from mrt.numerics.elimination import dense_factors
from mrt.numerics.errors import OutOfReach

# Up to this many states, or with this share of the entries filled, a dense matrix is quicker.
_DENSE_SIZE = 100
_DENSE_SHARE = 0.1
# The factors of more entries than this would not fit in memory.
_MOST_ENTRIES = 2e7


class Absorption:
    """The factors of one chain, for any amounts b."""

    def __init__(self, rates: Sparse, leak: Floats) -> None:
        self._rounds: list[tuple[Bools, Floats, Sparse, Sparse]] = []
        rates = _without_loops(rates)
        while len(leak) > _DENSE_SIZE and rates.nnz < _DENSE_SHARE * len(leak) ** 2:
            if rates.nnz > _MOST_ENTRIES:
                raise OutOfReach("its states are too closely linked to be eliminated in memory")
            out = _far_apart(rates)
            onward, rest = rates[out][:, ~out], rates[~out]
            pivots = onward.sum(axis=1) + leak[out]
            shares = rest[:, out] @ sparse.diags_array(1 / pivots)
            self._rounds.append((out, pivots, onward, shares))
            rates = _without_loops(rest[:, ~out] + shares @ onward)
            leak = leak[~out] + shares @ leak[out]
        self._factors = dense_factors(rates.toarray(), leak) if len(leak) else None

    def totals(self, amounts: Floats) -> Floats:
        own = []
        for out, _, _, shares in self._rounds:
            own.append(amounts[out])
            amounts = amounts[~out] + shares @ own[-1]
        found = amounts
        if self._factors is not None:
            half = blas.dtrsv(self._factors, amounts, lower=True, diag=True)
            found = blas.dtrsv(self._factors, half)
        for out, pivots, onward, _ in reversed(self._rounds):
            rest, found = found, np.empty(len(out))
            found[~out], found[out] = rest, (own.pop() + onward @ rest) / pivots
        return np.asarray(found)


def _without_loops(rates: Sparse) -> Sparse:
    return sparse.csr_array(rates - sparse.diags_array(rates.diagonal()))


def _far_apart(rates: Sparse) -> Bools:
    """States that add few entries (Markowitz, 1957), and fewer than any state next to them."""
    size, links = rates.shape[0], rates.tocoo()
    fill = np.bincount(links.row, minlength=size) * np.bincount(links.col, minlength=size)
    # Ties are broken in a fixed, shuffled order: in their own, a line would lose one state a round.
    rank = fill + np.random.default_rng(0).permutation(size) / size
    chosen = fill <= np.median(fill)
    chosen[np.where(rank[links.row] > rank[links.col], links.row, links.col)] = False
    return np.asarray(chosen)
