"""Follows a run over time by the first attempt that is accurate enough at the times asked for."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple, TypeVar

from mrt._support.arrays import Floats
from mrt.model.process import Run
from mrt.numerics.budget import allowance, bounded, can_afford
from mrt.numerics.errors import OutOfReach
from mrt.solvers.curves.attempt import AttemptCurves, Values
from mrt.solvers.curves.curve import REFINING_SECONDS, TARGET, Judge
from mrt.solvers.curves.moments import Spread
from mrt.solvers.methods import RENEWAL
from mrt.solvers.problem import Outputs, Problem, relative
from mrt.solvers.routes import Attempts, Candidate, first_accurate

__all__ = ["TARGET", "Judge", "Tracker", "Values", "judge_totals"]

# An output is followed down to this share of its usual size, as an early tail can be 1e-100.
_USUAL_DEPTH = 1e-6
# If a smaller value is asked for, it is followed to this share, at more cost.
_GREAT_DEPTH = 1e-24
# Exact timers get this long before phases have their turn, if phases can replace them all.
_SECONDS_BEFORE_PHASES = 12.0

_T = TypeVar("_T")


def judge_totals(outputs: slice | list[int]) -> Judge:
    return lambda found: relative(found.total_error[:, outputs], found.total[:, outputs])


class _Turn(NamedTuple):
    """An attempt's curves, and how long they may take over one question."""

    curves: AttemptCurves
    seconds: float = math.inf


def _turns(attempts: Attempts, problem: Problem, outputs: Outputs, depth: float) -> Iterator[_Turn]:
    """In the order of the routes. Curves that had to make way for phases go on at the end."""
    resumed = []
    for attempt in attempts:
        curves = AttemptCurves(attempt, problem, outputs, depth)
        if attempt.method == RENEWAL and not problem.has_kinks:
            resumed.append(_Turn(curves))
            yield _Turn(curves, _SECONDS_BEFORE_PHASES)
        else:
            yield _Turn(curves)
    yield from resumed


class Tracker:
    """Chosen outputs of a run at any times. Curves are kept, and grow as later times are asked."""

    def __init__(
        self, run: Run, outputs: Outputs, depth: float = _USUAL_DEPTH, by_state: bool = False
    ) -> None:
        """`by_state` is for outputs that tell apart states from which the measures earn alike."""
        self._by_state = by_state
        self._run, self._outputs, self._depth = run, outputs, depth
        self._deeper: Tracker | None = None
        self._restart(math.inf)

    def _restart(self, first_time: float) -> None:
        self._problem = Problem(self._run, TARGET, first_time=first_time, by_state=self._by_state)
        self._attempts = Attempts(self._problem)
        self._untried = _turns(self._attempts, self._problem, self._outputs, self._depth)
        self._kept: list[_Turn] = []

    @property
    def earliest(self) -> float:
        """To be asked about a time before this, it must start its curves again."""
        return self._problem.earliest

    def __call__(self, times: Floats, judge: Judge = lambda _: 0.0) -> Values:
        first = float(times[times > 0].min(initial=math.inf))
        if not self._kept or first < self.earliest:
            self._restart(first)
        with bounded():
            best = self._first_accurate(lambda curves: curves.values(times, judge))
            shallow = best.error > TARGET and best.curve and judge(best.curve(times)) > TARGET
            if shallow and self._depth == _USUAL_DEPTH:
                self._deeper = self._deeper or Tracker(
                    self._run, self._outputs, _GREAT_DEPTH, self._by_state
                )
                with suppress(OutOfReach), allowance(REFINING_SECONDS, math.inf):
                    return min(best, self._deeper(times, judge), key=lambda values: values.error)
        return best

    def spread(self) -> Spread | None:
        """The variance of the length of a run that ends, if its route has a renewal kernel."""
        if not self._kept:
            self._restart(math.inf)
        with bounded():
            return self._first_accurate(AttemptCurves.variance)

    def _first_accurate(self, ask: Callable[[AttemptCurves], Candidate[_T]]) -> _T:
        best = first_accurate(self._candidates(ask), TARGET, REFINING_SECONDS)
        if best is None:
            raise self._attempts.obstacle or OutOfReach("no numerical route applies")
        return best.answer

    def _candidates(self, ask: Callable[[AttemptCurves], Candidate[_T]]) -> Iterator[Candidate[_T]]:
        """A turn that fails is dropped. If all do, the next question starts again."""
        for turn in self._each_turn():
            try:
                with allowance(turn.seconds, math.inf):
                    candidate = ask(turn.curves)
            except OutOfReach as error:
                self._kept.remove(turn)
                # Its traceback would keep the tables of the failed curves in memory.
                self._attempts.obstacle = OutOfReach(*error.args)
            else:
                yield candidate

    def _each_turn(self) -> Iterator[_Turn]:
        """Those kept from earlier questions, and then new ones while there is time."""
        yield from self._kept.copy()
        while can_afford(0) and (turn := next(self._untried, None)):
            self._kept.append(turn)
            yield turn
