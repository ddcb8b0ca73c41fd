"""Late values of a curve that has too many ripples to follow, with the ripples as their error.

A fixed clock that now and then restarts at a random time leaves ripples that never quite repeat,
and take millions of cycles to fade. The *averaged chain* has the same embedded chain and mean times
between entries, but those times are exponential. It keeps every change that is slow against a round
L of the timers. An output x(t), whose changes up and down come at the rate F(t), is off by about

    L F(t) + L t |x''(t)| / 2.

The first term is for the place within a round, and the second for the spread that t/L exponential
times add. Both are estimates, so they are held against the last of the exact curve. If the averaged
chain has settled by then, ripples can only fade, and the gap that is seen there is the error.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from mrt._support.arrays import Bools, Floats
from mrt.model.process import Run
from mrt.numerics.budget import allowance
from mrt.numerics.errors import OutOfReach
from mrt.solvers.chain import Entries
from mrt.solvers.curves.curve import INSTANT, REFINING_SECONDS, TARGET, Curve, Judge, Reading
from mrt.solvers.curves.cycles import Cycles
from mrt.solvers.curves.following import follow, kernel_of
from mrt.solvers.curves.staircase import Staircase
from mrt.solvers.formulation import ChainFormulation
from mrt.solvers.problem import USELESS, Outputs

# The exact curve gets this long before the averaged chain gives a first answer.
_SECONDS_BEFORE_AVERAGING = 3.0
# That answer stands if its error is below this, and the exact curve is far from the time asked.
_GOOD_AVERAGE = 1e-4
# A time is far if it is this many times the exact curve's end.
_FAR = 10
# The two are compared over so many last rounds of the exact curve, or its last tenth if longer.
_ROUNDS = 2
# They are compared at these places on each panel.
_PLACES = np.array([0.02, 0.25, 0.5, 0.75, 0.98])
# A gap that the comparison finds counts this many times.
_MARGIN = 2.0
# The second derivative is a difference across this part of the time.
_STEP = 0.05


class Averaged:
    """Reads the `exact` curve as far as that can go, and the averaged chain's from there on."""

    def __init__(
        self, exact: Curve, formulation: ChainFormulation, run: Run, outputs: Outputs, depth: float
    ) -> None:
        kernel = kernel_of(exact)
        assert kernel is not None
        self.exact, self._round = exact, kernel.whole_round
        self._formulation, self._run, self._outputs, self._depth = formulation, run, outputs, depth
        self._counted = outputs.count_passages
        self._averaging = self._given_up = False

    @cached_property
    def _curve(self) -> Curve | Cycles | Staircase:
        outputs = _with_changes(self._run, self._outputs)
        return follow(_memoryless(self._formulation), outputs, self.exact.earliest, self._depth)

    def if_out_of_reach(self, times: Floats, judge: Judge) -> tuple[Reading, float] | None:
        """A reading and its error, or None if the exact curve is to be read instead."""
        last = float(times.max(initial=0))
        if not self._averaging:
            reached = self._reaches(last, _SECONDS_BEFORE_AVERAGING)
            if reached or self.exact.edges[-1] < 2 * _ROUNDS * self._round:
                return None
            self._averaging = True
        if not self._is_late(times).any():
            return None
        seconds = math.inf
        with suppress(OutOfReach):
            found, error = self._estimate(times, judge)
            far = last > _FAR * self.exact.edges[-1]
            if self._given_up or error <= (_GOOD_AVERAGE if far else TARGET):
                return found, error
            seconds = REFINING_SECONDS
        if self._reaches(last, seconds):
            return None
        self._given_up = True
        return self._estimate(times, judge)

    def _reaches(self, time: float, seconds: float) -> bool:
        try:
            with allowance(seconds, math.inf):
                self.exact.extend(time)
        except OutOfReach:
            return False
        return True

    def _estimate(self, times: Floats, judge: Judge) -> tuple[Reading, float]:
        late = self._is_late(times)
        found, averaged = self.exact(np.where(late, 0, times)), self._checked(times[late])
        level, _, error, _ = averaged
        ripples = float((error / np.maximum(np.abs(level), 1)).max(initial=0))
        if ripples > USELESS:
            raise OutOfReach(f"its curves are still changing fast at t = {self.exact.edges[-1]:g}")
        for part, values in zip(found, averaged, strict=True):
            part[late] = values
        found.total_error[times == 0] = 0
        return found, max(self.exact.error_at(times[~late]), ripples) + judge(found)

    def _is_late(self, times: Floats) -> Bools:
        return (times * (1 + 2 * INSTANT) > self.exact.edges[-1]) & (self.exact.tail is None)

    def _checked(self, times: Floats) -> Reading:
        """The averaged chain's values, with errors that the exact curve bears out."""
        edges = np.array(self.exact.edges)
        since = edges[-1] - max(_ROUNDS * self._round, edges[-1] / 10)
        edges = np.append(since, edges[edges > since])
        probes = (edges[:-1, None] + np.diff(edges)[:, None] * _PLACES).ravel()
        known, seen = self.exact(probes), self._late(probes)
        level_gap, total_gap = (known.level - seen.level) * ~self._counted, known.total - seen.total
        level, total, level_error, total_error = self._late(times)
        level_error *= _shortfall(level_gap, seen.level_error + known.level_error)
        total_error *= _shortfall(total_gap, seen.total_error + known.total_error)
        curve = self._curve
        if isinstance(curve, Curve) and curve.tail and curve.edges[-1] < since:
            own = Reading(*(part[:, : len(self._counted)] for part in curve(times)))
            widest = _MARGIN * (np.abs(level_gap) + known.level_error).max(axis=0)
            level_error = np.minimum(level_error, widest + own.level_error)
            if curve.tail == "steady":
                total += total_gap.mean(axis=0)
                widest = _MARGIN * np.ptp(total_gap, axis=0) + known.total_error.max(axis=0)
                total_error = widest + own.total_error
        return Reading(level, total, level_error * ~self._counted, total_error)

    def _late(self, times: Floats) -> Reading:
        count = len(self._counted)
        before, found, after = (self._curve(times * (1 + step)) for step in (-_STEP, 0, _STEP))
        level, total, level_error, total_error = (part[:, :count] for part in found)
        rise, bend = (
            np.abs(change)[:, :count]
            for change in (after.level - before.level, after.level - 2 * found.level + before.level)
        )
        spread = bend / (2 * _STEP**2 * times[:, None])
        ripple = self._round * (np.abs(found.level[:, count:]) + spread)
        # A total is off by up to a round's worth, at its present or its average rate.
        rate = np.maximum(np.abs(level), np.abs(total) / times[:, None]) + rise / (4 * _STEP)
        return Reading(level, total, level_error + ripple, total_error + self._round * rate)


def _shortfall(gaps: Floats, errors: Floats) -> Floats:
    """For each output, how many times too small its errors are for these gaps."""
    return np.asarray(np.maximum(_MARGIN * (np.abs(gaps) / (errors + 1e-300)).max(axis=0), 1))


def _memoryless(formulation: ChainFormulation) -> ChainFormulation:
    """The rows of a node, over its mean time, are the rates of a Markov state."""
    chain = formulation.chain
    stay = np.bincount(chain.time.row, chain.time.value[:, 0], chain.size)
    stay[stay == 0] = 1

    def rates(entries: Entries) -> Entries:
        return entries._replace(value=entries.value / stay[entries.row, None])

    chain = replace(
        chain, moves=rates(chain.moves), time=rates(chain.time), counts=rates(chain.counts)
    )
    return ChainFormulation(chain, formulation.occupation)


def _with_changes(run: Run, outputs: Outputs) -> Outputs:
    """After the outputs, one more for each: the size of its changes."""
    blueprint, (by_state, by_edge) = run.model.blueprint, outputs
    ending = len(blueprint.states)
    target = blueprint.target if run.stop is None else np.where(run.stop, ending, blueprint.target)
    changes = abs(by_state[target] - by_state[blueprint.source])
    return Outputs(
        sparse.hstack([by_state, sparse.csr_array(by_state.shape)], format="csr"),
        sparse.hstack([by_edge, changes], format="csr"),
    )
