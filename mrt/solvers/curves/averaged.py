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

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from mrt._support.arrays import Bools, Floats
from mrt.model.process import Run
from mrt.numerics.errors import OutOfReach
from mrt.solvers.chain import Entries
from mrt.solvers.curves.curve import INSTANT, Curve, Reading
from mrt.solvers.curves.cycles import Cycles
from mrt.solvers.formulation import ChainFormulation
from mrt.solvers.problem import Formulation, Outputs

# The comparison is over the last rounds of the exact curve, or the last part of it if that is more.
_ROUNDS, _PART = 2, 0.1
# It is at these places on each panel, and a gap that it finds counts this many times.
_PLACES, _MARGIN = np.array([0.02, 0.25, 0.5, 0.75, 0.98]), 2.0
# The second derivative is a difference across this part of the time.
_STEP = 0.05
# Beyond this absolute error, simulation is the better answer.
_USELESS = 1e-2


class Averaged:
    """Reads the `exact` curve as far as that has come, and the averaged chain's from there on."""

    def __init__(
        self,
        exact: Curve,
        formulation: ChainFormulation,
        run: Run,
        outputs: Outputs,
        round_length: float,
        follow: Callable[[Formulation, Outputs], Curve | Cycles],
    ) -> None:
        self.exact, self._round, end = exact, round_length, exact.edges[-1]
        if end < 2 * _ROUNDS * round_length:
            raise OutOfReach(f"its curves are still changing fast at t = {end:g}")
        self._curve = follow(_memoryless(formulation), _with_changes(run, outputs))
        self._counted = np.asarray(abs(outputs.by_edge).sum(axis=0)) > 0

    def __call__(self, times: Floats) -> Reading:
        late = self._is_late(times)
        found = self.exact(times * ~late)
        level, total, *doubts = self._checked(times[late])
        if (doubts[0] > _USELESS * np.maximum(np.abs(level), 1)).any():
            raise OutOfReach(f"its curves are still changing fast at t = {self.exact.edges[-1]:g}")
        for part, values in zip(found, (level, total, *doubts), strict=True):
            part[late] = values
        return found

    def error_at(self, times: Floats) -> float:
        """Absolute on levels."""
        late = self._is_late(times)
        level, _, doubt, _ = self(times[late])
        ripples = float((doubt / np.maximum(np.abs(level), 1)).max(initial=0))
        return max(self.exact.error_at(times[~late]), ripples)

    def _is_late(self, times: Floats) -> Bools:
        return (times * (1 + 2 * INSTANT) > self.exact.edges[-1]) & (self.exact.tail is None)

    def _checked(self, times: Floats) -> Reading:
        """The averaged chain's values, with doubts that the exact curve bears out."""
        edges = np.array(self.exact.edges)
        since = edges[-1] - max(_ROUNDS * self._round, _PART * edges[-1])
        edges = np.append(since, edges[edges > since])
        probes = (edges[:-1, None] + np.diff(edges)[:, None] * _PLACES).ravel()
        known, seen = self.exact(probes), self._late(probes)
        level_gap, total_gap = (known.level - seen.level) * ~self._counted, known.total - seen.total
        level, total, level_doubt, total_doubt = self._late(times)
        level_doubt *= _shortfall(level_gap, seen.level_doubt + known.level_doubt)
        total_doubt *= _shortfall(total_gap, seen.total_doubt + known.total_doubt)
        curve = self._curve
        if isinstance(curve, Curve) and curve.tail and curve.edges[-1] < since:
            own = Reading(*(part[:, : len(self._counted)] for part in curve(times)))
            widest = _MARGIN * (np.abs(level_gap) + known.level_doubt).max(axis=0)
            level_doubt = np.minimum(level_doubt, widest + own.level_doubt)
            if curve.tail == "steady":
                total += total_gap.mean(axis=0)
                widest = _MARGIN * np.ptp(total_gap, axis=0) + known.total_doubt.max(axis=0)
                total_doubt = widest + own.total_doubt
        return Reading(level, total, level_doubt * ~self._counted, total_doubt)

    def _late(self, times: Floats) -> Reading:
        count = len(self._counted)
        before, found, after = (self._curve(times * (1 + step)) for step in (-_STEP, 0, _STEP))
        level, total, level_doubt, total_doubt = (part[:, :count] for part in found)
        rise, bend = (
            np.abs(change)[:, :count]
            for change in (after.level - before.level, after.level - 2 * found.level + before.level)
        )
        spread = bend / (2 * _STEP**2 * times[:, None])
        ripple = self._round * (np.abs(found.level[:, count:]) + spread)
        # A total is off by up to a round's worth, at its present or its average rate.
        rate = np.maximum(np.abs(level), np.abs(total) / times[:, None]) + rise / (4 * _STEP)
        return Reading(level, total, level_doubt + ripple, total_doubt + self._round * rate)


def _shortfall(gaps: Floats, doubts: Floats) -> Floats:
    """For each output, how many times too small its doubts are for these gaps."""
    return np.asarray(np.maximum(_MARGIN * (np.abs(gaps) / (doubts + 1e-300)).max(axis=0), 1))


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
