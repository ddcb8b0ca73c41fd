"""The exponential of a rate matrix at many times, with small entries accurate too.

    exp(Qt) = exp(Qr) Π exp(Qh)^(2^k),    where t = r + h Σ 2^k over the binary digits of t/h.

This is scaling and squaring (Moler and Van Loan, 2003), from a Taylor series. SciPy's expm is
accurate only against the largest entry, which loses a rare failure.
"""

import math

import numpy as np

from mrt._support.arrays import Floats
from mrt.numerics.costs import CALL, DENSE, ENTRY, FLOAT
from mrt.numerics.products import product

# A step holds a quarter of a move on average, even on a path through every state, so the paths
# that need more than 14 in one step are below 1e-16 of any entry.
_MOVES_PER_STEP = 0.25
_TAYLOR_TERMS = 14
# The numerator of Padé's approximant of degree 13.
_PADE = [math.comb(13, k) / math.perm(26, k) for k in range(14)]
# It is exact to rounding up to this norm.
_PADE_NORM = 5.37


def with_sink(flow: Floats, leak: Floats) -> Floats:
    """A conservative rate matrix, with one more state that collects what leaks."""
    size = len(flow)
    closed = np.zeros((size + 1, size + 1))
    closed[:size, :size], closed[:size, size] = flow, leak
    return closed


def short_step(rates: Floats, scale: float) -> float:
    """A power of two so short that a few Taylor terms reach every state that matters by `scale`."""
    speed = float(np.abs(rates).sum(axis=1).max())
    longest = _MOVES_PER_STEP * min(1 / max(speed, 1e-300), scale / len(rates))
    return float(2.0 ** math.floor(math.log2(longest)))


def conserving_square(transfer: Floats) -> Floats:
    """Square a matrix whose rows total 1. Rescaling them stops rounding from doubling each time."""
    square = transfer @ transfer
    return np.asarray(square / square.sum(axis=1, keepdims=True))


def signed_exponentials(matrix: Floats, times: Floats) -> Floats:
    """`expm(matrix * t)` for each time, accurate against the largest entry.

    SciPy's expm wakes its BLAS threads for every matrix however small, which stalls on a busy
    machine.
    """
    halvings = np.maximum(np.frexp(times * np.linalg.norm(matrix, 1) / _PADE_NORM)[1], 0)
    scaled = np.ldexp(times, -halvings)[:, None, None] * matrix
    square, unit = scaled @ scaled, np.eye(len(matrix))
    even, odd = _PADE[-2] * unit, _PADE[-1] * unit
    for k in range(len(_PADE) - 4, -1, -2):
        even, odd = even @ square + _PADE[k] * unit, odd @ square + _PADE[k + 1] * unit
    odd = odd @ scaled
    values = np.linalg.solve(even - odd, even + odd)
    for done in range(halvings.max()):
        short = values[halvings > done]
        values[halvings > done] = short @ short
    return values


class Propagator:
    """Evaluates `rows @ expm(rates * t)` for a matrix whose rows total 0.

    Each time is split into binary digits, whose exponentials are found once by squaring, and a
    remainder for the Taylor series. No step subtracts nearly equal numbers, and the cost grows
    only with the logarithm of `t`, so stiffness does no harm.
    """

    def __init__(self, rates: Floats, scale: float, backward: bool = False) -> None:
        """If `backward`, the rows given are taken as columns: it evaluates `expm(...) @ rows.T`."""
        self._rates, self._backward = rates, backward
        self._step = short_step(rates, scale)
        self._powers = [self._taylor(np.eye(len(rates)), np.array([self._step]))[0]]
        if backward:
            self._rates = rates.T

    def __call__(self, rows: Floats, times: Floats) -> Floats:
        """Shape (times, rows, states)."""
        values = self._taylor(rows, np.fmod(times, self._step))
        digits = np.floor(times / self._step)
        # Threads may share this object, so the list of powers is only ever replaced whole.
        bit, powers = 0, self._powers
        while digits.any():
            if bit == len(powers):
                self._powers = powers = [*powers, conserving_square(powers[-1])]
            odd, power = np.fmod(digits, 2) == 1, powers[bit]
            if odd.any():
                values[odd] = _times(values[odd], power.T if self._backward else power)
            digits = np.floor(digits / 2)
            bit += 1
        return values

    def cost(self, rows: int, times: Floats) -> tuple[float, float]:
        """The seconds and bytes that a call would take."""
        size, digits = len(self._rates), np.log2(1 + times / self._step)
        bits = float(digits.max(initial=0)) + 1
        squarings = max(bits - len(self._powers), 0) * size**2 * (size * DENSE + 2 * ENTRY)
        # Half of a time's digits are ones. With few rows, reading the powers takes the time.
        products = rows * size * (float(digits.sum()) / 2 + len(times) + _TAYLOR_TERMS)
        reading = (bits + _TAYLOR_TERMS) * (size**2 * ENTRY / 4 + CALL / 4)
        seconds = squarings + products * (size * DENSE + 2 * ENTRY) + reading
        return seconds, FLOAT * size * (bits * size + rows * (3 * len(times) + _TAYLOR_TERMS))

    def _taylor(self, rows: Floats, times: Floats) -> Floats:
        """The terms for one whole step serve all shorter times. The smallest are added first."""
        terms = np.empty((_TAYLOR_TERMS + 1, *rows.shape))
        terms[-1] = rows
        for order in range(1, _TAYLOR_TERMS + 1):
            terms[-order - 1] = terms[-order] @ self._rates * (self._step / order)
        powers = np.vander(times / self._step, len(terms))
        return product(powers, terms.reshape(len(terms), -1)).reshape(len(times), *rows.shape)


def _times(stack: Floats, matrix: Floats) -> Floats:
    return product(stack.reshape(-1, len(matrix)), matrix).reshape(stack.shape)
