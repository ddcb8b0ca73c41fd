"""The curves of one attempt: its fine formulation over time, and the rougher ones for the error."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mrt._support.arrays import Floats
from mrt.solvers.curves.averaged import Averaged
from mrt.solvers.curves.curve import TARGET, Curve, Judge, Reading
from mrt.solvers.curves.cycles import Cycles
from mrt.solvers.curves.following import follow, kernel_of
from mrt.solvers.curves.moments import Spread, spread
from mrt.solvers.curves.staircase import Staircase
from mrt.solvers.fitting import SHORTEST_FOLLOWED
from mrt.solvers.formulation import ChainFormulation
from mrt.solvers.methods import RENEWAL
from mrt.solvers.problem import Attempt, Outputs, Problem, fitting_error, relative
from mrt.solvers.routes import Candidate

# The relative error of a matrix exponential that never subtracts, after its hundreds of squarings.
_EXPONENTIAL_ERROR = 1e-11
# Measured: this part of what all fits miss is still there when they begin to follow a law.
_EARLY_ERROR_LEFT = 2e-2


class Values(NamedTuple):
    """`error` is absolute on levels, and relative on whatever else the caller has judged.

    There is no `curve` if some values are the averaged chain's.
    """

    reading: Reading
    method: str
    error: float
    curve: Curve | Cycles | Staircase | None = None


class AttemptCurves:
    """They are made when first read, and grow as later times are asked."""

    def __init__(self, attempt: Attempt, problem: Problem, outputs: Outputs, depth: float) -> None:
        self._attempt, self._problem, self._outputs, self._depth = attempt, problem, outputs, depth

    @cached_property
    def _curves(self) -> list[Curve | Cycles | Staircase]:
        """The fine one, and then the rougher."""
        return [
            follow(formulation, self._outputs, self._problem.earliest, self._depth)
            for formulation in (self._attempt.fine, *self._attempt.rougher)
        ]

    @cached_property
    def _averaged(self) -> Averaged | None:
        """For a renewal equation whose timers have kinks, and so may leave ripples."""
        fine, curve = self._attempt.fine, self._curves[0]
        if self._attempt.method != RENEWAL or not self._problem.has_kinks:
            return None
        if not (isinstance(fine, ChainFormulation) and isinstance(curve, Curve)):
            return None
        return Averaged(curve, fine, self._problem.run, self._outputs, self._depth)

    def values(self, times: Floats, judge: Judge) -> Candidate[Values]:
        method, (curve, *rougher) = self._attempt.method, self._curves
        if self._averaged and (estimate := self._averaged.if_out_of_reach(times, judge)):
            found, error = estimate
            return Candidate(Values(found, method, error), error, refinable=False)
        found = curve(times)
        of_fits = self._add_fitting_errors(found, times)
        if isinstance(curve, Curve) and not rougher:
            _read_small_levels_exactly(curve, found, times)
        error = curve.error_at(times) + max(of_fits, judge(found))
        return Candidate(Values(found, method, error, curve), error, refinable=bool(rougher))

    def variance(self) -> Candidate[Spread | None]:
        """Of the length of a run that ends. None if the attempt has no kernel or lattice."""
        spreads = [spread(kernel) for curve in self._curves if (kernel := kernel_of(curve))]
        spreads += [curve.spread() for curve in self._curves if isinstance(curve, Staircase)]
        if not spreads:
            return Candidate(None, 0.0, refinable=False)
        fine, *rougher = spreads
        value, others = np.array(fine.variance), [np.array(r.variance) for r in rougher]
        error = fine.absolute_error + fitting_error(value, others, self._attempt.gain)
        found = fine._replace(absolute_error=float(error))
        return Candidate(found, relative(error, value), refinable=bool(rougher))

    def _add_fitting_errors(self, found: Reading, times: Floats) -> float:
        """Returns the largest of them among the outputs that count no passages."""
        (level, total, level_error, total_error), gain = found, self._attempt.gain
        others = [curve(times) for curve in self._curves[1:]]
        errors = fitting_error(level, [other.level for other in others], gain)
        for law in self._attempt.fitted:
            # Before any fit follows the law, they all miss alike whatever it does.
            seen = SHORTEST_FOLLOWED * law.median
            left = np.where(times < seen, 1, _EARLY_ERROR_LEFT * seen / np.maximum(times, seen))
            errors += (left * law.cdf(np.minimum(times, seen)))[:, None]
        level_error += errors
        total_error += fitting_error(total, [other.total for other in others], gain)
        total_error[times == 0] = 0
        scaled = errors / np.maximum(np.abs(level), 1)
        return float(scaled[:, ~self._outputs.count_passages].max(initial=0))


def _read_small_levels_exactly(curve: Curve, found: Reading, times: Floats) -> None:
    """Where a panel's polynomial has too few digits of them, and the stepper can do better."""
    level, _, error, _ = found
    small = (error > TARGET * np.abs(level)).any(axis=1)
    if curve.stepper.exact_levels and small.any():
        level[small] = curve.stepper.exact_levels(times[small])[:, : level.shape[1]]
        error[small] = _EXPONENTIAL_ERROR * np.abs(level[small])
