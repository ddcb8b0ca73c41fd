"""Curves in discrete time. With the chain P of a tick, the chances after n ticks are x P^n.

They are found tick by tick until they have settled, in that the run only ends at a constant chance
θ in each tick, which may be 0. If that takes longer than squaring P would, it is squared instead.
Nothing is subtracted, so small chances keep their digits.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from mrt._support.arrays import EPSILON, Floats
from mrt.model.process import END, START
from mrt.numerics.budget import can_afford, charge
from mrt.numerics.costs import CALL, DENSE, ENTRY, FLOAT
from mrt.solvers.chain import Entries, occupation
from mrt.solvers.curves.curve import INSTANT, Reading
from mrt.solvers.curves.moments import Spread
from mrt.solvers.lattice import Lattice
from mrt.solvers.problem import Outputs

# Chances that change by less than this part, in a tick and in a fifth of all so far, have settled.
_SETTLED = 1e-11
# A smaller chance has lost digits to underflow, and is not compared.
_FAINTEST = 1e-250
# The chances are first compared after so many ticks.
_FIRST_TICKS = 16
# The relative error after a thousand squarings, which reach any time.
_SQUARING_ERROR = 1e-12
_WHAT = "following its curves step by step"


class Staircase:
    """Levels and totals at any times. A row has each level at a tick, and then each total."""

    def __init__(self, lattice: Lattice, outputs: Outputs) -> None:
        self._lattice, chain = lattice, lattice.chain
        assert chain.edges is not None
        self._moves = chain.moves.matrix(chain.size, chain.size)
        self._level = outputs.by_state[lattice.state]
        by_arc = chain.edges.matrix(chain.arc_count, chain.edge_count) @ outputs.by_edge
        passed = chain.counts.matrix(chain.size, chain.arc_count) @ by_arc
        # By node and column: the levels, and what a tick earns; then the sizes of both.
        values = [self._level, float(lattice.worth(lattice.step)) * self._level + passed]
        self._values = sparse.hstack([*values, *map(abs, values)], format="csr")
        self._count = count = self._level.shape[1]
        self._is_total = np.tile(np.repeat([False, True], count), 2)
        self._first = self._now = self._moves[[START]].toarray()[0]
        self._opening = np.tile(np.append(np.zeros(count), passed[[START]].toarray()), 2)
        self._opening[2 * count :] = np.abs(self._opening[2 * count :])
        self._rows, self._so_far = np.zeros((0, 4 * count)), self._opening
        self._powers: list[tuple[Floats, Floats]] = []
        self._ending: float | None = None
        self._error = chain.error + _SQUARING_ERROR

    def error_at(self, times: Floats) -> float:
        return self._error

    def __call__(self, times: Floats) -> Reading:
        step, size, count = self._lattice.step, len(self._first), self._count
        exact = times / step
        near = np.rint(exact)
        ticks = np.where(np.abs(exact - near) <= INSTANT * exact, near, np.floor(exact))
        last = float(ticks.max(initial=0))
        levels = math.frexp(last)[1]
        squaring = max(levels - len(self._powers), 0) * (CALL + DENSE * size**3)
        memory = FLOAT * size**2 * levels
        each = CALL / 2 + ENTRY * (self._moves.nnz + self._values.nnz)
        most = min(last, squaring / each) if can_afford(2 * squaring, memory) else last
        while len(self._rows) <= most and self._ending is None:
            self._march(each)
        rows = self._rows[np.minimum(ticks, len(self._rows) - 1).astype(int)]
        if (late := ticks >= len(self._rows)).any() and self._ending is not None:
            rows[late] = self._settled(ticks[late] - len(self._rows), self._ending)
        elif late.any():
            products = levels * (CALL + DENSE * late.sum() * size**2)
            charge(squaring + products, memory, _WHAT)
            rows[late] = self._by_squaring(ticks[late], levels)
        since = np.clip(times - ticks * step, 0, step)[:, None]
        level, total, level_size, total_size = rows.reshape(len(times), 4, count).transpose(1, 0, 2)
        fading, worth = np.exp(-self._lattice.run.discount * since), self._lattice.worth(since)
        return Reading(
            level * fading,
            total + worth * level,
            self._error * level_size,
            self._error * (total_size + worth * level_size),
        )

    def _march(self, seconds_each: float) -> None:
        """A quarter more ticks."""
        more = max(len(self._rows) // 4, _FIRST_TICKS)
        charge(more * seconds_each, 3 * FLOAT * (len(self._rows) + more) * len(self._so_far), _WHAT)
        onward, values = self._moves.T.tocsr(), self._values.T.tocsr()
        first, now, rows = self._now, self._now, np.empty((more, len(self._so_far)))
        for row in rows:
            row[:], before, now = values @ now, now, onward @ now
        totals = np.cumsum([self._so_far, *rows], axis=0)
        self._rows = np.vstack([self._rows, np.where(self._is_total, totals[:-1], rows)])
        self._now, self._so_far = now, totals[-1]
        self._error += 4 * EPSILON * more
        if (alive := now[END + 1 :].sum()) < _FAINTEST:
            self._ending = 1.0
        elif all(_is_alike(now[END + 1 :], other[END + 1 :]) for other in (first, before)):
            self._ending = float((onward[[END]][:, END + 1 :] @ now[END + 1 :])[0] / alive)
            self._error += _SETTLED

    def _settled(self, ticks: Floats, ending: float) -> Floats:
        """So many ticks after the last that was followed."""
        alive, at_end = self._now.copy(), self._values[[END]].toarray()[0]
        alive[END], ticks = 0, ticks[:, None]
        rate = -math.log1p(-min(ending, 1 - EPSILON))
        left, gone = np.exp(-rate * ticks), -np.expm1(-rate * ticks)
        lived, own = gone / ending if ending else ticks, alive @ self._values
        levels = left * own + (self._now[END] + gone * alive.sum()) * at_end
        totals = lived * own + (ticks * self._now[END] + (ticks - lived) * alive.sum()) * at_end
        return np.asarray(np.where(self._is_total, self._so_far + totals, levels))

    def _by_squaring(self, ticks: Floats, levels: int) -> Floats:
        if not self._powers:
            self._powers.append((self._moves.toarray(), self._values.toarray()))
        while len(self._powers) < levels:
            power, earned = self._powers[-1]
            square = power @ power
            # Rounding in a row's total would double with each squaring, and hide a rare failure.
            self._powers.append((square / square.sum(axis=1)[:, None], earned + power @ earned))
        chances, totals = (np.tile(x, (len(ticks), 1)) for x in (self._first, self._opening))
        for level, (power, earned) in enumerate(self._powers[:levels]):
            odd = np.floor(np.ldexp(ticks, -level)) % 2 == 1
            totals[odd] += chances[odd] @ earned
            chances[odd] = chances[odd] @ power
        return np.where(self._is_total, totals, chances @ self._values)

    def spread(self) -> Spread:
        """Of a run of N ticks. From one picked at random, E[N(N + 1)] / 2E[N] remain."""
        chain, step, found = self._lattice.chain, self._lattice.step, self._lattice.occupation
        nodes, visits = np.arange(END + 1, chain.size), found.weights[0][END + 1 :]
        picked = Entries(np.full_like(nodes, START), nodes, visits / visits.sum())
        moves = Entries.join([picked, chain.moves.where(chain.moves.row != START)])
        later = occupation(replace(chain, moves=moves))
        mean, rest = float(found.time.sum()), float(later.time.sum())
        error = 2 * mean * (rest + mean) * (found.error + later.error)
        return Spread(mean, mean * (2 * rest - step - mean), error, 0.0)


def _is_alike(one: Floats, other: Floats) -> bool:
    """Whether two sets of chances differ only by a factor."""
    return np.allclose(one / one.sum(), other / other.sum(), rtol=_SETTLED, atol=_FAINTEST)
