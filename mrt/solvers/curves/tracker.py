"""Follows a run over time by the first route that is accurate enough at the times asked for."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mrt._support.arrays import Floats
from mrt.model.process import Run
from mrt.numerics.errors import OutOfReach
from mrt.solvers.curves.curve import Asymptote, Curve, Reading
from mrt.solvers.fitting import SHORTEST_FOLLOWED
from mrt.solvers.problem import Attempt, Formulation, Outputs, Problem, fitting_doubt, relative
from mrt.solvers.routes import Attempts

#: The aim: absolute on probabilities, relative on totals.
TARGET = 1e-6
# A law's early tail can be 1e-100 and falling. An output is followed down to the first of these
# shares of its usual size; and to the second, at more cost, if so small a value is asked for.
_USUAL_DEPTH, _GREAT_DEPTH = 1e-6, 1e-24
# The relative error of a matrix exponential that never subtracts, after its hundreds of squarings.
_EXPONENTIAL_ERROR = 1e-11


class Values(NamedTuple):
    """`error` is absolute on levels, and relative on whatever else the caller has judged."""

    reading: Reading
    method: str
    error: float
    curve: Curve | None = None


#: The relative error of the values that a caller cares about.
Judge = Callable[[Reading], float]


def judge_totals(outputs: slice | list[int]) -> Judge:
    return lambda found: relative(found.total_doubt[:, outputs], found.total[:, outputs])


class _Candidate(NamedTuple):
    attempt: Attempt
    curve: Curve
    rougher: list[Curve]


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
        self._obstacle: OutOfReach | None = None

    def __call__(self, times: Floats, judge: Judge = lambda _: 0.0) -> Values:
        first = float(times[times > 0].min(initial=math.inf))
        if self._attempts is None or first < self._problem.earliest:
            self._restart(first)
        best = self._best(times, judge)
        shallow = best.error > TARGET and best.curve and judge(best.curve(times)) > TARGET
        if shallow and self._depth == _USUAL_DEPTH:
            self._deeper = self._deeper or Tracker(
                self._run, self._outputs, _GREAT_DEPTH, self._by_state
            )
            with suppress(OutOfReach):
                return min(best, self._deeper(times, judge), key=lambda values: values.error)
        return best

    def _best(self, times: Floats, judge: Judge) -> Values:
        best = None
        for candidate in self._each_candidate():
            try:
                values = self._evaluate(candidate, times, judge)
            except OutOfReach as error:
                self._obstacle = error
                continue
            if best is None or values.error < best.error:
                best = values
            # A fit cannot better curves that have none.
            if best.error <= TARGET or not candidate.rougher:
                break
        if best is None:
            obstacle = self._obstacle or (self._attempts and self._attempts.obstacle)
            raise obstacle or OutOfReach("no numerical route applies")
        return best

    def _each_candidate(self) -> Iterator[_Candidate]:
        yield from list(self._candidates)
        self._attempts = self._attempts or Attempts(self._problem)
        for attempt in self._attempts:
            try:
                curve, *rougher = map(self._curve, (attempt.fine, *attempt.rougher))
            except OutOfReach as error:
                self._obstacle = self._obstacle or error
                continue
            self._candidates.append(_Candidate(attempt, curve, rougher))
            yield self._candidates[-1]

    def _evaluate(self, candidate: _Candidate, times: Floats, judge: Judge) -> Values:
        attempt, curve, rougher = candidate
        level, total, level_doubt, total_doubt = found = curve(times)
        others = [other(times) for other in rougher]
        gaps = fitting_doubt(level, [other.level for other in others], attempt.gain)
        for law in attempt.fitted:
            # Before any fit follows the law, they all miss alike whatever it does.
            unseen = times < SHORTEST_FOLLOWED * law.median
            gaps[unseen] += law.cdf(times[unseen])[:, None]
        level_doubt += gaps
        total_doubt += fitting_doubt(total, [other.total for other in others], attempt.gain)
        total_doubt[times == 0] = 0
        exact = None if rougher else curve.stepper.exact_levels
        if exact and (faint := (level_doubt > TARGET * np.abs(level)).any(axis=1)).any():
            level[faint] = exact(times[faint])[:, : level.shape[1]]
            level_doubt[faint] = _EXPONENTIAL_ERROR * np.abs(level[faint])
        gap = float((gaps / np.maximum(np.abs(level), 1))[:, self._chances].max(initial=0))
        return Values(found, attempt.method, curve.error + max(gap, judge(found)), curve)

    def _curve(self, formulation: Formulation) -> Curve:
        """Three more outputs guard against settling early; `Asymptote` says what they are."""
        fate, (by_state, by_edge) = formulation.occupation, self._outputs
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
        return Curve(stepper, asymptote, earliest, max(fate.error, stepper.error))
