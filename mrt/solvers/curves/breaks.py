"""The times at which the solution of a renewal equation jumps, or one of its derivatives does.

An atom of the kernel passes a jump on as it is, and a kink in its density passes it on one
derivative higher. So breaks fall on sums of fixed delays and kinks (Bellen and Zennaro, Numerical
Methods for Delay Differential Equations, 2003).
"""

import heapq
import math

import numpy as np

from mrt._support.arrays import Floats
from mrt.solvers.curves.curve import INSTANT
from mrt.solvers.curves.kernel import Block, Kernel, for_products

# Breaks in higher derivatives, or weaker ones, are left to the control of the panel's width.
_TRACKED_DERIVATIVES = 4
_NEGLIGIBLE = 1e-9
# An infinite density smooths a break by only a part of a derivative, but is taken to do this much.
_LEAST_SMOOTHING = 0.2


class Breaks:
    """Each has a strength, by the number of densities that it has passed and by entry point."""

    def __init__(self, kernel: Kernel) -> None:
        self._times, self._points = [0.0], kernel.points
        orders = round(_TRACKED_DERIVATIVES / max(kernel.sharpest, _LEAST_SMOOTHING))
        self._strength = {0.0: np.zeros((orders, kernel.points))}
        self._strength[0.0][0] = np.abs(kernel.at_start[: kernel.points])
        masses = [(block, np.minimum(np.abs(block.smooth_mass), 1)) for block in kernel.blocks]
        self._onward = for_products(kernel.matrix(masses)[:, : kernel.points])
        kinked: dict[float, list[tuple[Block, Floats]]] = {}
        for block, mass in masses:
            for age in block.kinks:
                kinked.setdefault(age, []).append((block, mass))
        self._kinks = {age: for_products(kernel.matrix(parts)) for age, parts in kinked.items()}
        self._atoms = {age: for_products(abs(chances)) for age, chances in kernel.atoms.items()}

    def after(self, time: float) -> float:
        while self._times and self._times[0] <= time * (1 + 10 * INSTANT):
            moment, together = self._times[0], []
            while self._times and self._times[0] <= moment * (1 + 10 * INSTANT):
                together.append(self._strength.pop(heapq.heappop(self._times)))
            self._spread(moment, np.sum(together, axis=0))
        return self._times[0] if self._times else math.inf

    def _spread(self, moment: float, strength: Floats) -> None:
        for order in range(1, len(strength)):
            strength[order] += strength[order - 1] @ self._onward
        strength = np.minimum(strength, 1)
        for age, mass in self._kinks.items():
            passed = np.zeros((len(strength), mass.shape[1]))
            passed[1:] = strength[:-1] @ mass
            if age in self._atoms:
                passed += strength @ self._atoms[age]
            if passed.max() > _NEGLIGIBLE:
                if (later := moment + age) not in self._strength:
                    self._strength[later] = np.zeros_like(strength)
                    heapq.heappush(self._times, later)
                self._strength[later] += passed[:, : self._points]
