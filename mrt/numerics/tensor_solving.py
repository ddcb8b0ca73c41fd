"""The balance equations and the resolvent of a tensor chain.

A sweep maps the flows v that go back against its order to Tv. The balance is v = Tv, and with a
source it is v = Tv + c. Both are solved by GMRES (Saad and Schultz, 1986), with each row of v
scaled to its own size, so that rare flows are as accurate as common ones. Between passes the
blocks' totals are balanced exactly, as in the aggregation method of Takahashi (Stewart, 1994).
"""

from collections.abc import Callable

import numpy as np

from mrt._support.arrays import Floats
from mrt.numerics import budget
from mrt.numerics.costs import ENTRY
from mrt.numerics.errors import OutOfReach
from mrt.numerics.products import dot, norm
from mrt.numerics.signed import MOST_VECTORS, gmres
from mrt.numerics.stationary import stationary
from mrt.numerics.tensor_chain import Swept, TensorChain

#: The fewest for a pass of GMRES. A slow clock beside a fast cycle needs about one for each phase.
FEWEST_VECTORS = 8
# A pass takes more vectors while they fit in this memory.
_KRYLOV_BYTES = 4e8
# Before the first pass the rare rows' sizes are only guessed, so it does not aim further than this.
_FIRST_REDUCTION = 1e-3
# Passes go on while two of them still halve the error, up to this many.
_MOST_PASSES = 40
# A residual stands for an error at least this many times its size.
_LEAST_AMPLIFICATION = 3.0
_TINY = 1e-300


class _Rows:
    """Scales the flows that go back, so that each row has the norm 1."""

    def __init__(self, chain: TensorChain) -> None:
        self._starts, self._lengths = chain.row_starts[:-1], np.diff(chain.row_starts)
        self._weights = np.abs(chain.back_weights()) + _TINY**0.25
        self.vectors = int(
            np.clip(_KRYLOV_BYTES / 16 / chain.back_size, FEWEST_VECTORS, MOST_VECTORS)
        )

    def largest(self, values: Floats) -> Floats:
        return np.maximum.reduceat(np.abs(values), self._starts)

    def scale(self, back: Floats, least: Floats | float = 0.0) -> Floats:
        """A row that nothing flows into stays 0, whatever its scale."""
        size = np.maximum(self.largest(back * self._weights), least)
        return np.asarray(self.spread(np.where(size > _TINY**0.5, size, 1.0)) / self._weights)

    def spread(self, by_row: Floats) -> Floats:
        return by_row.repeat(self._lengths)

    def solve(
        self, step: Callable[[Floats], Floats], residual: Floats, scale: Floats, aim: float
    ) -> tuple[Floats, bool]:
        """The scaled u with u - step(u) = residual, and whether that is within `aim`."""
        made = 0

        def apply(vector: Floats) -> Floats:
            nonlocal made
            made += 1
            budget.spend(1.5 * ENTRY * made * len(scale), "its iteration")
            scaled = vector.view(complex)
            return np.asarray(scaled - step(scaled * scale) / scale).view(float)

        change = gmres(apply, residual.view(float), aim, self.vectors).view(complex)
        return change, made < self.vectors


@np.errstate(all="ignore")
def balance(chain: TensorChain, first: int, tolerance: float) -> tuple[Swept, float]:
    """The flows and masses of an irreducible chain, up to a factor, and their relative error."""
    start = chain.fresh(np.arange(chain.block_count) == first)
    swept = chain.sweep(None, source=start, measure=True)
    del start
    if not np.isfinite(swept.mass).all():
        raise OutOfReach("the iteration on its clocks' phases overflowed")
    if not chain.back_size:
        return swept, 0.0
    rows, back, errors, amplification = _Rows(chain), swept.back, [np.inf] * 2, 0.0
    promised = np.inf
    for _ in range(_MOST_PASSES):
        swept = chain.sweep(back, measure=True)
        if not np.isfinite(swept.flows).all():
            raise OutOfReach("the iteration on its clocks' phases overflowed")
        factors, scale = _balancing_factors(chain, swept), rows.scale(swept.back)
        residual = (swept.back - back) / scale
        imbalance = float(factors.max() / factors.min() - 1)
        left = float(np.abs(residual).max())
        if amplification:
            # A residual that GMRES has removed comes back as rounding, which no flow feels.
            errors.append(amplification * max(min(left, promised), imbalance))
            if errors[-1] <= tolerance or errors[-1] > errors[-3] / 2:
                break
        if imbalance > 10 * left:
            # Blocks that are weakly linked hardly show their error in the residual.
            back = swept.back * rows.spread(_by_row(chain, swept, factors))
            swept = chain.sweep(back)
            scale = rows.scale(swept.back)
            residual = (swept.back - back) / scale
            left = float(np.abs(residual).max())
        wanted = (
            min(tolerance / amplification / 2 / left, 0.1) if amplification else _FIRST_REDUCTION
        )
        aim = norm(residual) * wanted
        change, reached = rows.solve(_pinned(chain, back, scale), residual, scale, aim)
        promised = left * wanted if reached else np.inf
        amplification = max(
            amplification, _LEAST_AMPLIFICATION, np.abs(change).max() / (left + _TINY)
        )
        back = back + scale * change
    return swept, errors[-1]


def _pinned(chain: TensorChain, back: Floats, scale: Floats) -> Callable[[Floats], Floats]:
    """A sweep less its part along `back`. The balance leaves a factor free, which this fixes."""
    own = back / scale
    gauge = own / scale / (dot(own, own).real + _TINY)
    return lambda change: chain.sweep(change).back - back * dot(gauge, change)


def _balancing_factors(chain: TensorChain, swept: Swept) -> Floats:
    """What to multiply each block by, for the flows between blocks to balance exactly."""
    if chain.block_count == 1:
        return np.ones(1)
    rates = np.abs(swept.flows)[:, None] + _TINY
    factors = stationary(chain.block_count, chain.source, chain.target, rates)[0][:, 0]
    return np.asarray(factors / np.median(factors))


def _by_row(chain: TensorChain, swept: Swept, factors: Floats) -> Floats:
    going_back, count = chain.link_row >= 0, len(chain.row_starts) - 1
    row, flow = chain.link_row[going_back], np.abs(swept.flows[going_back]) + _TINY
    scaled = np.bincount(row, flow * factors[chain.source[going_back]], count)
    return np.asarray(scaled / (np.bincount(row, flow, count) + _TINY))


class Resolvent:
    """Solves x (shift - Q) = source, for many sources of about the same shape.

    In each block, the solution is not followed below the size in `negligible`.
    """

    def __init__(self, chain: TensorChain, shift: float, negligible: Floats) -> None:
        self._chain, self._shift = chain, shift
        going_back, self._least = chain.link_row >= 0, np.zeros(len(chain.row_starts) - 1)
        self._least[chain.link_row[going_back]] = shift * negligible[chain.target[going_back]]
        self._rows = _Rows(chain) if chain.back_size else None
        self._scale: Floats | None = None

    def __call__(self, source: Floats, tolerance: float) -> tuple[Floats, float]:
        """The solution, and the relative residual that is left."""
        chain, shift, state = self._chain, self._shift, np.empty_like(source)
        back, left = None, 0.0
        if self._rows:
            first = chain.sweep(None, shift, source).back
            # Later sources have both signs, so only the first shows the rows' sizes.
            if self._scale is None:
                self._scale = self._rows.scale(first, self._least)
            scale = self._scale
            residual, back = first / scale, np.zeros_like(first)
            size = max(norm(residual), 1.0)
            for _ in range(_MOST_PASSES):
                change, _ = self._rows.solve(
                    lambda v: chain.sweep(v, shift).back, residual, scale, tolerance * size
                )
                back = back + scale * change
                residual = (chain.sweep(back, shift, source, state).back - back) / scale
                before, left = left or 1.0, norm(residual) / size
                if left <= 3 * tolerance or left > before / 2:
                    return state, left
        chain.sweep(back, shift, source, state)
        return state, left
