"""The exponential of a rate matrix at many times, with small entries accurate too.

    exp(Qt) = exp(Qr) Π exp(Qh)^(2^k),    where t = r + h Σ 2^k over the binary digits of t/h.

This is scaling and squaring (Moler and Van Loan, 2003), from a Taylor series. SciPy's expm is
accurate only against the largest entry, which loses a rare failure.
"""

import math

import numpy as np

from mrt._support.arrays import Floats

# A step holds a quarter of a move on average, even on a path through every state, so the paths
# that need more than 14 in one step are below 1e-16 of any entry.
_MOVES_PER_STEP = 0.25
_TAYLOR_TERMS = 14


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
        self._powers = [self._taylor(np.eye(len(rates))[None], np.array([self._step]))[0]]
        if backward:
            self._rates = rates.T

    def __call__(self, rows: Floats, times: Floats) -> Floats:
        """Shape (times, rows, states)."""
        remainder = np.fmod(times, self._step)
        values = self._taylor(np.broadcast_to(rows, (len(times), *rows.shape)), remainder)
        digits = np.floor(times / self._step)
        # Threads may share this object, so the list of powers is only ever replaced whole.
        level, powers = 0, self._powers
        while digits.any():
            if level == len(powers):
                self._powers = powers = [*powers, conserving_square(powers[-1])]
            odd, power = np.fmod(digits, 2) == 1, powers[level]
            if odd.any():
                values[odd] = _times(values[odd], power.T if self._backward else power)
            digits = np.floor(digits / 2)
            level += 1
        return values

    def _taylor(self, rows: Floats, times: Floats) -> Floats:
        total = rows
        for order in range(_TAYLOR_TERMS, 0, -1):
            total = rows + _times(total, self._rates) * (times / order)[:, None, None]
        return total


def _times(stack: Floats, matrix: Floats) -> Floats:
    return np.asarray(stack.reshape(-1, len(matrix)) @ matrix).reshape(stack.shape)
