"""A stepper for a tensor chain, by the shift-and-invert Arnoldi method.

With B = (1 - γQ)⁻¹, Arnoldi's process on the present state gives a basis V and H = VᵀBV, and

    x(t) ≈ |x(0)| V exp(t (1 - H⁻¹) / γ) e₁

(van den Eshof and Hochbruck, 2006). Its accuracy does not depend on how stiff Q is, and one basis
serves for many steps. The error is the change that the last two vectors make.
"""

import math
from collections.abc import Callable

import numpy as np

from mrt._support.arrays import Floats, Sparse
from mrt.numerics import budget
from mrt.numerics.costs import ENTRY
from mrt.numerics.exponential import signed_exponentials
from mrt.numerics.products import norm, product
from mrt.numerics.tensor_chain import TensorChain
from mrt.numerics.tensor_solving import Resolvent
from mrt.solvers.curves.curve import TOLERANCE, Step, radau

# One basis is meant to carry the time on by this factor, which was tuned for the fewest solves.
_REACH = 16
# γ is this part of that span.
_SHIFT_SHARE = 1 / 24
# A basis that needs more vectors than this is begun again from the present state.
_MOST_VECTORS = 40
# The relative residual of the first solve of a basis.
_FINEST_SOLVE = 1e-11
# Later vectors count for less, so their solves may be as much rougher, up to this.
_ROUGHEST_SOLVE = 1e-4
# An output that still changes in a basis this large does so by rounding, which counts as its error.
_PATIENCE = 28
_NOTHING = 1e-150
# Sizes are taken at this part of the span, since a rare block can grow by many orders within it.
_LATER = 0.25


class Readout:
    """The outputs of a state. None is followed below its size in `negligible`."""

    def __init__(
        self, chain: TensorChain, by_block: Sparse, by_link: Sparse, negligible: Floats
    ) -> None:
        self.negligible = negligible + _NOTHING
        self._chain, self._by_block, self._by_link = chain, by_block.T, by_link.T

    def __call__(self, state: Floats) -> Floats:
        flows, mass = self._chain.measure(state)
        return np.asarray(self._by_block @ mass + self._by_link @ flows)

    def least_chance(self, state: Floats) -> float:
        """The probability that the rarest output stands for. Blocks far below it hardly count."""
        flows, mass = map(np.abs, self._chain.measure(state))
        rates = flows / np.maximum(mass[self._chain.source], _NOTHING)
        by_block, by_link = abs(self._by_block), abs(self._by_link)
        most = by_block.max(axis=1).toarray() + (by_link * rates).max(axis=1).toarray()
        sizes = np.maximum(by_block @ mass + by_link @ flows, self.negligible)
        chances = sizes / (most.ravel() + _NOTHING)
        return float(chances.min(initial=1.0))


class _Basis:
    """Each entry is scaled by its weight and its block's size, so that rare blocks count alike."""

    def __init__(self, chain: TensorChain, read: Readout, state: Floats, span: float) -> None:
        self._read, self.span, self._gamma = read, span, span * _SHIFT_SHARE
        shift = 1 / (span * _LATER)
        later, _ = Resolvent(chain, shift, chain.norms(state))(state * shift, _ROUGHEST_SOLVE)
        sizes = np.maximum(chain.norms(later), chain.norms(state))
        sizes = np.maximum(sizes, max(read.least_chance(later), _NOTHING))
        self._scale = chain.by_entry(sizes) / (chain.entry_weights() + _NOTHING**0.5)
        self._resolvent = Resolvent(chain, 1 / self._gamma, sizes)
        solved, self.error = self._resolvent(state / self._gamma, _FINEST_SOLVE)
        self._vectors = np.empty((_MOST_VECTORS + 1, 2 * chain.size))
        self._hessenberg = np.zeros((_MOST_VECTORS + 1, _MOST_VECTORS))
        first = (state / self._scale).view(float)
        self._norm = norm(first)
        self._vectors[0], self._readings = first / self._norm, [read(state / self._norm)]
        self.size, self.complete = 0, False
        self._add(solved / self._norm)

    def extend(self, error: float) -> None:
        """A solve may be rougher as the error falls. The vector will
        serve to the end of the span, so the error there counts too.
        """
        *_, at_end = self.outputs(np.array([self.span]))
        error = min(max(error, at_end.item()), 1.0)
        source = self._vectors[self.size].view(complex) * self._scale / self._gamma
        tolerance = min(max(TOLERANCE / error / 1000, _FINEST_SOLVE), _ROUGHEST_SOLVE)
        solved, left = self._resolvent(source, tolerance)
        self.error = max(self.error, left * error)
        self._add(solved)

    def _add(self, solved: Floats) -> None:
        k, vector = self.size + 1, (solved / self._scale).view(float)
        budget.spend(1.5 * ENTRY * k * len(vector), "following its clocks' phases over time")
        for _ in range(2):
            overlap = product(self._vectors[:k], vector)
            vector -= product(overlap, self._vectors[:k])
            self._hessenberg[:k, k - 1] += overlap
        self._hessenberg[k, k - 1] = length = norm(vector)
        self.size, self.complete = k, length < 1e-13
        self._vectors[k] = vector / (length or 1.0)
        self._readings.append(self._read(self._vectors[k].view(complex) * self._scale))

    def _coefficients(self, times: Floats, size: int) -> Floats:
        """NaN where a spurious mode of the small system blows up."""
        with np.errstate(all="ignore"):
            inverse = np.linalg.pinv(self._hessenberg[:size, :size])
            rates = (np.eye(size) - inverse) / self._gamma
            if np.linalg.eigvals(rates).real.max() * times.max() > 30:
                return np.full((len(times), size), np.nan)
            return np.asarray(self._norm * signed_exponentials(rates, times)[:, :, 0])

    def outputs(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        """By (time, output), their absolute errors, and the worst relative error at each time."""
        own, readings = self._coefficients(times, self.size), np.array(self._readings[: self.size])
        values = own @ readings
        if self.complete or self.size < 3:
            return values, 0 * values, np.full(len(times), 0.0 if self.complete else math.inf)
        change = own - np.pad(self._coefficients(times, self.size - 2), [(0, 0), (0, 2)])
        errors = np.linalg.norm(change, axis=1) / np.maximum(
            np.linalg.norm(own, axis=1), self._norm
        )
        # Weights of both signs can make an output far less accurate than the state's norm is.
        absolute = np.abs(change @ readings)
        sizes = np.maximum(np.abs(values).max(axis=0), self._read.negligible)
        if self.size < _PATIENCE:
            errors = np.maximum((absolute / sizes).max(axis=1), errors)
        return values, absolute, np.nan_to_num(errors, nan=math.inf)

    def state(self, time: float) -> Floats:
        combined = self._coefficients(np.array([time]), self.size)[0] @ self._vectors[: self.size]
        return np.asarray(combined.view(complex) * self._scale)


class KrylovSteps:
    nodes = radau(12)
    period: float | None = None
    tallies_passages, quiet = False, 0.0
    exact_levels: Callable[[Floats], Floats] | None = None

    def __init__(
        self, chain: TensorChain, first: Floats, read: Readout, at_start: Floats, earliest: float
    ) -> None:
        """`first` has the chance of starting in each block, and `at_start` what that earns."""
        self._chain, self._read = chain, read
        self._at_start, self._earliest, self.error = at_start, earliest, 0.0
        self._origin, self._reach = 0.0, float(_REACH)
        self._basis = _Basis(chain, self._read, chain.fresh(first), _REACH * earliest / 2)

    def next_break(self, time: float) -> float:
        return math.inf

    def attempt(self, start: float, width: float) -> Step:
        times = start + width * self.nodes.points
        if start > self._origin and start + width > self._origin + self._basis.span:
            self._begin_again(start, self._reach * start)
        # The state at the start is kept while it is known to be right.
        known = self._basis.size
        while True:
            values, absolute, errors = self._basis.outputs(times - self._origin)
            error = float((errors * np.clip(times / self._earliest, 1e-9, 1) ** 2).max())
            if error <= TOLERANCE / 3:
                break
            if self._basis.size < _MOST_VECTORS:
                self._basis.extend(error)
                continue
            self._reach = max(self._reach / 2, 1.0)
            if start > self._origin:
                self._basis.size = known
                self._begin_again(start, max(self._reach * start, 2 * width))
            else:
                state, span = self._basis.state(0.0), self._basis.span
                self._basis = _Basis(self._chain, self._read, state, span / 4)
                return Step(np.zeros_like(values), None, 1.0)
        tally = np.tile(self._at_start, (len(values), 1)) if self._at_start.any() else None
        of_solves = self._basis.error * np.abs(values).max(axis=0)
        return Step(values, tally, noise=absolute.max(axis=0), level_error=of_solves)

    def _begin_again(self, start: float, span: float) -> None:
        state = self._basis.state(start - self._origin)
        del self._basis
        self._origin, self._basis = start, _Basis(self._chain, self._read, state, span)

    def accept(self) -> None:
        """The basis holds every time since its origin, so there is nothing to keep."""

    def rest(self) -> None:
        """The basis is its state too."""
