"""One exact timer over a large Markov chain: the series of `poisson`, cut where the answer allows.

The series is cut at the term M, which stands for all later ones. Once the model is solved, the flow
x into the subordinated process is known, and with y_n = x Pⁿ the cut has moved each phase's flow by
at most

    Σ P(N >= n) |y_n - y_M|    over n > M.

That is measured against the phase's own flow, however small. So the one long repair that fills a
queue is found to matter, and the model is solved again with more terms.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mrt._support.arrays import EPSILON, Floats, Sparse
from mrt.laws.base import Law
from mrt.numerics.budget import can_afford, charge, spend
from mrt.numerics.costs import CALL, DENSE, ENTRY, FLOAT
from mrt.solvers.ages import horizon, unseen_tail
from mrt.solvers.subordinated.process import Subordinated
from mrt.solvers.subordinated.ticks import UNDERFLOW, Ticks, at_least, lumped_ticks

#: What the cut may do to a phase's flow. Along a path of 10,000 phases that adds up to 1e-10.
NEGLIGIBLE_CUT = 1e-14
# The first try ends where the chance of more ticks is this: enough, unless long timers matter.
_FIRST_CHANCE = 1e-17
# A heavy tail never gets that far, but the chain may have settled long before.
_MOST_FIRST_TERMS = 400
# A fixed timer's weights have a formula, so it may have this many.
_MOST_FIXED_TERMS = 20_000
# For other timers, the quadrature of this many weights takes a second.
_MOST_TERMS = 4000
# Later terms are followed in blocks that grow by this factor.
_BLOCK_GROWTH = 1.15
# After this long, a bound stands for the rest of them.
_MOST_FOLLOWED_SECONDS = 2.0
# Powers are added up this many at a time, since each addition copies the whole sum.
_POWERS_AT_ONCE = 32
# Dense powers are kept up to this many entries in all, 160 MB.
_KEPT_ENTRIES = 2e7
_WHAT = "summing the moves under a clock"


class Series(NamedTuple):
    """`step` is P, with ticks at `rate`. `starts` has a row for each way into the subordinated
    process.
    """

    law: Law
    step: Sparse
    starts: Sparse
    rate: float
    ticks: Ticks

    @property
    def most_terms(self) -> int:
        return _MOST_TERMS if self.law.fixed_value is None else _MOST_FIXED_TERMS

    def with_terms(self, count: int) -> "Series":
        return self._replace(ticks=lumped_ticks(self.law, self.rate, count))

    def kernel(self, most_entries: float) -> tuple[Sparse, Sparse] | None:
        """Time and expiry by (start, phase), unless they fill in beyond `most_entries`."""
        power, (exactly, more_than, _) = self.starts, self.ticks
        time, expiry = power * 0.0, power * 0.0
        size, entries = self.step.shape[0], math.prod(power.shape)
        kept = int(np.clip(_KEPT_ENTRIES / entries, 1, _POWERS_AT_ONCE))
        dense = DENSE * size * (2 * entries * (len(exactly) / kept + kept) + 8 * size**2)
        for first in range(0, len(exactly), _POWERS_AT_ONCE):
            more_time, more_expiry = power * 0.0, power * 0.0
            for n in range(first, min(first + _POWERS_AT_ONCE, len(exactly))):
                seconds = 6 * CALL + 2 * ENTRY * (
                    power.nnz * self.step.nnz / size + 4 * more_time.nnz
                )
                if entries <= most_entries and seconds * (len(exactly) - n) > dense:
                    charge(dense, FLOAT * (4 * size**2 + (kept + 6) * entries), _WHAT)
                    return self._dense_kernel(kept)
                spend(seconds, _WHAT)
                more_time = more_time + power * (more_than[n] / self.rate)
                more_expiry, power = more_expiry + power * exactly[n], power @ self.step
                if max(more_time.nnz, time.nnz) > most_entries:
                    return None
            time, expiry = time + more_time, expiry + more_expiry
        return time, expiry

    def _dense_kernel(self, kept: int) -> tuple[Sparse, Sparse]:
        """Horner's rule in P to the power `kept` (Paterson and Stockmeyer, 1973)."""
        step, (exactly, more_than, _) = self.step.toarray(), self.ticks
        powers = np.empty((kept, *self.starts.shape))
        powers[0] = self.starts.toarray()
        for n in range(1, kept):
            powers[n] = powers[n - 1] @ step
        stride, sums = np.linalg.matrix_power(step, kept), np.zeros((2, *self.starts.shape))
        for first in reversed(range(0, len(exactly), kept)):
            weights = np.array([more_than[first : first + kept], exactly[first : first + kept]])
            sums = sums @ stride + np.tensordot(weights, powers[: weights.shape[1]], 1)
        return sparse.csr_array(sums[0] / self.rate), sparse.csr_array(sums[1])

    def cut(self, inflow: Floats) -> float:
        """The largest relative change that the cut makes in a phase, given each start's flow."""
        if not inflow.any():
            return 0.0
        forward, flow = sparse.csr_array(self.step.T), inflow / inflow.sum() @ self.starts
        exactly, more_than, _ = self.ticks
        totals, each = np.zeros((2, len(flow))), CALL / 3 + ENTRY * (forward.nnz + 2 * len(flow))
        spend(each * len(exactly), _WHAT)
        for weights in np.column_stack([exactly, more_than]):
            totals += weights[:, None] * flow
            last, flow = flow, forward @ flow
        own = totals.min(axis=0) + UNDERFLOW / NEGLIGIBLE_CUT

        first = len(exactly)
        end = 2 * max(self.rate * horizon(self.law), first) + 1000
        blocks = math.ceil(math.log(end / first, _BLOCK_GROWTH))
        marks = np.unique(np.round(np.geomspace(first, end, blocks + 1)))
        block_weights = at_least(self.law, self.rate, marks[:-1]) * np.diff(marks)
        moved = self.rate * unseen_tail(self.law) * last
        for block, weight in enumerate(block_weights):
            following = forward @ flow
            change = np.abs(flow - last)
            if (np.abs(following - flow) <= 4 * EPSILON * (flow + NEGLIGIBLE_CUT * own)).all():
                change[change <= marks[block] * EPSILON * flow] = 0
                return float(((moved + block_weights[block:].sum() * change) / own).max())
            rest = _rest(flow, following, last, own, marks[block:], block_weights[block:])
            seconds = each * (marks[block + 1] - marks[block])
            out_of_time = each * marks[block + 1] > _MOST_FOLLOWED_SECONDS or not can_afford(
                seconds
            )
            if rest < NEGLIGIBLE_CUT / 2 or out_of_time:
                return float((moved / own).max()) + rest
            spend(seconds, _WHAT)
            for _ in range(int(marks[block + 1] - marks[block])):
                np.maximum(change, np.abs(flow - last), out=change)
                flow = forward @ flow
            moved += weight * change
        return float((moved / own).max())


def _rest(
    flow: Floats, following: Floats, last: Floats, own: Floats, marks: Floats, weights: Floats
) -> float:
    """A bound on what the blocks still to come can do.

    No flow exceeds 1. And P has no negative entry, so no flow ever grows by more in one step than
    the fastest does now (Collatz and Wielandt).
    """
    growth = max(float((following / (flow + UNDERFLOW)).max()), 1.0)
    with np.errstate(over="ignore"):
        grown = growth ** (marks[1:] - marks[0]) * (np.maximum(flow, last) / own).max()
        return float(weights @ np.minimum(grown, 1 / own.min()))


def first_series(subordinated: Subordinated) -> Series:
    law, size = (
        subordinated.network.process.model.laws[subordinated.timers[0][1]],
        subordinated.size,
    )
    rate = max(float(subordinated.outflow.max()), 1e-3 / law.median)
    step = subordinated.flows.matrix(size, size) / rate
    step = sparse.csr_array(step + sparse.diags_array(1 - subordinated.outflow[:, 0] / rate))
    starts = subordinated.entry.matrix(len(subordinated.network.continues), size)[
        subordinated.starts
    ]
    counts = np.unique(np.round(np.geomspace(4, _MOST_FIXED_TERMS, 120)))
    enough = counts[at_least(law, rate, counts) < _FIRST_CHANCE]
    most = _MOST_FIRST_TERMS if law.fixed_value is None else _MOST_FIXED_TERMS
    count = int(enough[0] if len(enough) and enough[0] < most else _MOST_FIRST_TERMS)
    return Series(law, step, starts, rate, lumped_ticks(law, rate, count))
