"""Follows a run over time by the first route that is accurate enough at the times asked for."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from mrt._support.arrays import Floats
from mrt.model.process import Run
from mrt.numerics.budget import allowance, can_afford
from mrt.numerics.costs import bounded
from mrt.numerics.errors import LeftToOthers, OutOfReach
from mrt.solvers.curves.averaged import Averaged
from mrt.solvers.curves.curve import Asymptote, Curve, Reading
from mrt.solvers.curves.cycles import Cycles
from mrt.solvers.curves.kernel import Kernel
from mrt.solvers.curves.moments import Spread, spread
from mrt.solvers.curves.renewal_steps import RenewalSteps
from mrt.solvers.fitting import SHORTEST_FOLLOWED
from mrt.solvers.formulation import ChainFormulation
from mrt.solvers.methods import RENEWAL
from mrt.solvers.problem import Attempt, Formulation, Outputs, Problem, fitting_doubt, relative
from mrt.solvers.routes import Attempts

#: The aim: absolute on probabilities, relative on totals.
TARGET = 1e-6
# A law's early tail can be 1e-100 and falling. An output is followed down to the first of these
# shares of its usual size; and to the second, at more cost, if so small a value is asked for.
_USUAL_DEPTH, _GREAT_DEPTH = 1e-6, 1e-24
# The relative error of a matrix exponential that never subtracts, after its hundreds of squarings.
_EXPONENTIAL_ERROR = 1e-11
# Measured: this part of what all fits miss is still there when they begin to follow a law.
_LINGERING = 2e-2
# Exact timers get the first of these before phases have their turn, if phases can replace them all.
# If not they get the second, and then the averaged chain gives a first answer.
_BEFORE_PHASES, _BEFORE_AVERAGING = 12.0, 3.0
# An answer gets this long to be bettered, so that the rest of the question still has time.
_BETTERING_SECONDS = 20.0
# An averaged answer stands if it is this good, and this many times beyond the exact curve's end.
_GOOD_AVERAGE, _HOPELESS = 1e-4, 10


class Values(NamedTuple):
    """`error` is absolute on levels, and relative on whatever else the caller has judged.

    If they are `final`, no other route is likely to better them.
    """

    reading: Reading
    method: str
    error: float
    curve: Curve | Cycles | None = None
    final: bool = True


class _Variance(NamedTuple):
    found: Spread | None
    error: float
    final: bool = True


_Answer = TypeVar("_Answer", Values, _Variance)


#: The relative error of the values that a caller cares about.
Judge = Callable[[Reading], float]


def judge_totals(outputs: slice | list[int]) -> Judge:
    return lambda found: relative(found.total_doubt[:, outputs], found.total[:, outputs])


@dataclass
class _Candidate:
    """Its curves are the fine one and then the rougher.

    `setbacks` counts the times that it has run out of time or failed, which send it to the back.
    """

    attempt: Attempt
    curves: list[Curve | Cycles | Averaged] = field(default_factory=list)
    setbacks: int = 0


class Tracker:
    """Chosen outputs of a run at any times. Curves are kept, and grow as later times are asked."""

    def __init__(
        self, run: Run, outputs: Outputs, depth: float = _USUAL_DEPTH, by_state: bool = False
    ) -> None:
        """`by_state` is for outputs that tell apart states from which the measures earn alike."""
        self._by_state = by_state
        self._run, self._outputs, self._depth = run, outputs, depth
        self._chances = np.asarray(abs(outputs.by_edge).sum(axis=0)) == 0
        self._deeper: Tracker | None = None
        self._restart(math.inf)

    def _restart(self, first_time: float) -> None:
        self._problem = Problem(self._run, TARGET, first_time=first_time, by_state=self._by_state)
        self._attempts: Attempts | None = None
        self._candidates: list[_Candidate] = []
        self._averaged: _Candidate | None = None
        self._rippling = False
        self._obstacle: OutOfReach | None = None

    @property
    def earliest(self) -> float:
        """To be asked about a time before this, it must start its curves again."""
        return self._problem.earliest

    def __call__(self, times: Floats, judge: Judge = lambda _: 0.0) -> Values:
        first = float(times[times > 0].min(initial=math.inf))
        if self._attempts is None or first < self.earliest:
            self._restart(first)
        with bounded():
            best = self._best(lambda candidate: self._evaluate(candidate, times, judge))
            shallow = best.error > TARGET and best.curve and judge(best.curve(times)) > TARGET
            if shallow and self._depth == _USUAL_DEPTH:
                self._deeper = self._deeper or Tracker(
                    self._run, self._outputs, _GREAT_DEPTH, self._by_state
                )
                with suppress(OutOfReach), allowance(_BETTERING_SECONDS, math.inf):
                    return min(best, self._deeper(times, judge), key=lambda values: values.error)
        return best

    def spread(self) -> Spread | None:
        """The variance of the length of a run that ends, if its route has a renewal kernel."""

        def evaluate(candidate: _Candidate) -> _Variance:
            kernels = [k for curve in candidate.curves if (k := _kernel(curve))]
            if not kernels:
                return _Variance(None, 0.0)
            fine, *rougher = map(spread, kernels)
            value, others = np.array(fine.variance), [np.array(r.variance) for r in rougher]
            doubt = fine.doubt + fitting_doubt(value, others, candidate.attempt.gain)
            return _Variance(fine._replace(doubt=float(doubt)), relative(doubt, value), not rougher)

        if self._attempts is None:
            self._restart(math.inf)
        with bounded():
            return self._best(evaluate).found

    def _best(self, evaluate: Callable[[_Candidate], _Answer]) -> _Answer:
        best = None
        with ExitStack() as bettering:
            for candidate in self._each_candidate():
                if best is not None and candidate.setbacks > 1:
                    continue
                if (values := self._tried(candidate, evaluate)) is None:
                    continue
                if best is None:
                    bettering.enter_context(allowance(_BETTERING_SECONDS, math.inf))
                if best is None or values.error < best.error:
                    best = values
                if best.error <= TARGET or values.final:
                    break
        if self._averaged and not (best and (best.final or best.error <= TARGET)):
            # The exact curve has come further since.
            again = self._tried(self._averaged, evaluate)
            best = again if again and (best is None or again.error < best.error) else best
        if best is None:
            obstacle = self._obstacle or (self._attempts and self._attempts.obstacle)
            # Routes that found no time left now may find some for the next question.
            self._attempts = None
            raise obstacle or OutOfReach("no numerical route applies")
        return best

    def _each_candidate(self) -> Iterator[_Candidate]:
        """Those with no setback, the routes' next attempts, and then the others once more."""
        self._attempts = self._attempts or Attempts(self._problem)
        number, given_up = 0, [c for c in self._candidates if c.setbacks > 1]
        while True:
            if number == len(self._candidates):
                # Phases beside a fixed timer have all its ripples too, and cost more.
                if self._rippling or not can_afford(0):
                    break
                attempt = next(self._attempts, None)
                if attempt is None:
                    break
                self._candidates.append(_Candidate(attempt))
            if not self._candidates[number].setbacks:
                yield self._candidates[number]
            number += 1
        yield from [c for c in self._candidates if c.setbacks == 1] + given_up

    def _tried(
        self, candidate: _Candidate, evaluate: Callable[[_Candidate], _Answer]
    ) -> _Answer | None:
        attempt: Attempt = candidate.attempt
        laws = self._run.model.laws
        first_try = not candidate.setbacks and candidate is not self._averaged
        on_trial = first_try and attempt.method == RENEWAL
        smooth = on_trial and not any(laws[law].kinks for _, law in self._problem.process.timers)
        try:
            with allowance(_BEFORE_PHASES if smooth else math.inf, math.inf):
                if not candidate.curves:
                    formulations = [attempt.fine, *attempt.rougher]
                    candidate.curves = [self._curve(f, self._outputs) for f in formulations]
                rippling = on_trial and not smooth and isinstance(candidate.curves[0], Curve)
                with allowance(_BEFORE_AVERAGING if rippling else math.inf, math.inf):
                    return evaluate(candidate)
        except OutOfReach as error:
            # Its traceback would keep the tables of the failed try in memory.
            self._obstacle = OutOfReach(*error.args)
            if candidate is self._averaged:
                return None
            candidate.setbacks += 1 if smooth or (on_trial and candidate.curves) else 2
            if on_trial and not smooth and candidate.curves:
                self._rippling = True
                with suppress(OutOfReach):
                    self._add_averaged(candidate)
            return None

    def _add_averaged(self, candidate: _Candidate) -> None:
        fine, curve = candidate.attempt.fine, candidate.curves[0]
        if isinstance(fine, ChainFormulation) and isinstance(curve, Curve):
            kernel = _kernel(curve)
            assert kernel is not None
            late = Averaged(curve, fine, self._run, self._outputs, kernel.whole_round, self._curve)
            self._averaged = _Candidate(candidate.attempt, [late])
            self._candidates.append(self._averaged)

    def _evaluate(self, candidate: _Candidate, times: Floats, judge: Judge) -> Values:
        attempt, (curve, *rougher) = candidate.attempt, candidate.curves
        level, total, level_doubt, total_doubt = found = curve(times)
        others = [other(times) for other in rougher]
        gaps = fitting_doubt(level, [other.level for other in others], attempt.gain)
        for law in attempt.fitted:
            # Before any fit follows the law, they all miss alike whatever it does.
            seen = SHORTEST_FOLLOWED * law.median
            lingering = np.where(times < seen, 1, _LINGERING * seen / np.maximum(times, seen))
            gaps += (lingering * law.cdf(np.minimum(times, seen)))[:, None]
        level_doubt += gaps
        total_doubt += fitting_doubt(total, [other.total for other in others], attempt.gain)
        total_doubt[times == 0] = 0
        exact = curve.stepper.exact_levels if isinstance(curve, Curve) and not rougher else None
        if exact and (faint := (level_doubt > TARGET * np.abs(level)).any(axis=1)).any():
            level[faint] = exact(times[faint])[:, : level.shape[1]]
            level_doubt[faint] = _EXPONENTIAL_ERROR * np.abs(level[faint])
        gap = float((gaps / np.maximum(np.abs(level), 1))[:, self._chances].max(initial=0))
        error = curve.error_at(times) + max(gap, judge(found))
        if isinstance(curve, Averaged):
            hopeless = times.max(initial=0) > _HOPELESS * curve.exact.edges[-1]
            return Values(found, attempt.method, error, None, hopeless and error < _GOOD_AVERAGE)
        # A fit cannot better curves that have none.
        return Values(found, attempt.method, error, curve, not rougher)

    def _curve(self, formulation: Formulation, outputs: Outputs) -> Curve | Cycles:
        """Three more outputs guard against settling early; `Asymptote` says what they are."""
        fate, (by_state, by_edge) = formulation.occupation, outputs
        share, shown = np.append(fate.share[:, 0], fate.ended), by_state.shape[1]
        guards = {
            "fingerprint": np.random.default_rng(0).random(len(share)),
            "outside": share == 0,
            "whole": np.ones(len(share)),
        }
        by_state = sparse.hstack([by_state, np.column_stack([*guards.values()])], format="csr")
        blank = sparse.csr_array((by_edge.shape[0], len(guards)))
        by_edge = sparse.hstack([by_edge, blank], format="csr")
        earliest = self._problem.earliest
        stepper = formulation.stepper(Outputs(by_state, by_edge), earliest, self._depth)
        error = max(fate.error, stepper.error)
        if isinstance(stepper, RenewalSteps):
            with suppress(LeftToOthers):
                return Cycles(stepper.kernel, shown, error)

        level = share @ by_state
        rate = level + fate.frequency[:, 0] @ by_edge
        typical = share @ abs(by_state) + fate.frequency[:, 0] @ abs(by_edge)
        early = fate.time[:, 0] @ abs(by_state[:-1]) + fate.passages[:, 0] @ abs(by_edge)
        with np.errstate(all="ignore"):
            typical = np.where(typical > 0, typical, np.nan_to_num(early / fate.time.sum()))
        place = {name: shown + index for index, name in enumerate(guards)}
        asymptote = Asymptote(
            level=level if stepper.tallies_passages else rate,
            rate=rate,
            # Values that are exact however small are all followed.
            faint=typical * (0 if stepper.exact_levels else self._depth),
            mean_life=None if fate.endless else float(fate.time.sum()),
            shown=shown,
            outside=place["outside"],
            whole=place["whole"],
        )
        return Curve(stepper, asymptote, earliest, error)


def _kernel(curve: Curve | Cycles | Averaged) -> Kernel | None:
    if isinstance(curve, Cycles):
        return curve.kernel
    stepper = (curve.exact if isinstance(curve, Averaged) else curve).stepper
    return stepper.kernel if isinstance(stepper, RenewalSteps) else None
