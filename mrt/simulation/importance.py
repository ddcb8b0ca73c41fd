"""Where weighted copies are worth making, as learnt from pilot runs.

A *cell* is a state and a level. Pilots give the chances P of moving between cells, and the amount r
of each measure that a step earns in each. The rest of a cycle then earns about

    h = r + P h,   and a cycle visits the cells   v = start + v P   times.

The importance of a cell goes with the largest `h / (start · h)` among the measures, so that all
copies are expected to add about the same (a weight-window generator). A part of the effort
is spread evenly over the cells, in proportion to `1 / v`, in case the pilots were misled.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mrt._support.arrays import Floats
from mrt.simulation.cycles import Step
from mrt.simulation.levels import LEVELS
from mrt.simulation.tables import Tables

# The part of the effort that is spread evenly. It raises an importance by at most the second
# factor, since `v` may be far too small for a cell that the pilots seldom saw.
_EVEN, _MOST_RAISE = 0.15, 10
# Outcomes keep this part of their own chance, which bounds what one draw can do to a weight.
_NATURAL = 0.15
# Sums over a cycle's steps stop once a step adds under this part, or after this many steps, or
# this many products (about half a second).
_SETTLED, _MOST_STEPS, _MOST_PRODUCTS = 1e-3, 3000, 3e8
# Smaller weights are taken for 0, so that their reciprocals do not overflow.
_TINY = 1e-250


class Amounts(NamedTuple):
    """The size of what each measure earns, by (state, measure) and by (move, measure)."""

    by_state: Floats
    by_move: Floats


@dataclass
class Plan:
    """A guide for `Cycles`. By measure, `totals` is what the pilots expect of a cycle, and `beyond`
    is the part of it that is earned at the last level, or may lie past the cells that they saw."""

    by_cell: Floats
    favoured: Floats
    copies: float
    totals: Floats
    beyond: Floats

    def importance(self, step: Step) -> Floats:
        """A cell that no pilot saw is as important as the one before it."""
        known = self.by_cell[step.reached]
        return np.where(known > 0, known, 1 / step.weight[step.parent])


class Pilot:
    """A guide that records. Without a plan it sends about `each` copies into every cell."""

    def __init__(self, tables: Tables, amounts: Amounts, plan: Plan | None, each: float) -> None:
        self._amounts, self._plan, self._each = amounts, plan, each
        self.favoured = plan.favoured if plan else _favoured(tables, np.ones(tables.edges))
        cells = tables.states * LEVELS
        self.visits, self.weight, self._inflow = np.zeros((3, cells + 1))
        self.earned = np.zeros((cells + 1, amounts.by_state.shape[1]))
        self._flows: list[tuple[Floats, ...]] = []

    def importance(self, step: Step) -> Floats:
        source, time = step.cell[step.parent], step.weight * step.wait
        np.add.at(self.visits, step.cell, 1.0)
        np.add.at(self.weight, step.cell, step.weight)
        for earned, by_state, by_move in zip(
            self.earned.T, *(part.T for part in self._amounts), strict=True
        ):
            np.add.at(earned, step.cell, time * by_state[step.cell // LEVELS])
            np.add.at(earned, source, step.passed * by_move[step.move])
        size = len(self.weight)
        pairs, place = np.unique(source * size + step.reached % size, return_inverse=True)
        self._flows.append((np.bincount(place, step.carried), *np.divmod(pairs, size)))
        if self._plan:
            return self._plan.importance(step)
        np.add.at(self._inflow, step.reached, step.carried)
        return np.asarray(self._each / np.maximum(self._inflow[step.reached], _TINY))

    def flows(self) -> sparse.csr_array:
        """By (cell, next cell). The last cell stands for the end of the cycle."""
        weight, source, target = map(np.concatenate, zip(*self._flows, strict=True))
        return sparse.csr_array((weight, (source, target)), shape=(len(self.weight),) * 2)


def planned(tables: Tables, amounts: Amounts, pilots: list[Pilot], start: Floats) -> Plan:
    """`start` is by state: the chance that a cycle starts there."""
    # Each pilot counts in a cell by its visits there, whatever their weights were.
    says = [p.visits / np.maximum(p.weight, _TINY) for p in pilots]
    visits = np.sum([p.visits for p in pilots], axis=0)
    seen = np.flatnonzero(visits)
    flows = sum(sparse.diags_array(say) @ p.flows() for say, p in zip(says, pilots, strict=True))
    flows = sparse.csr_array(flows)[seen]
    flows = sparse.diags_array(1 / np.maximum(flows.sum(axis=1), _TINY)) @ flows
    chances, lost = flows[:, seen], flows[:, :-1] @ (visits[:-1] == 0)
    earned = np.sum([say[:, None] * p.earned for say, p in zip(says, pilots, strict=True)], axis=0)
    earned = earned[seen] / visits[seen, None]
    state, level = np.divmod(seen, LEVELS)
    first = start[state] * (level == 0)

    ahead, passing = _summed(chances, earned), np.maximum(_summed(chances.T, first), _TINY)
    totals = first @ ahead
    worth = np.divide(1, totals, np.zeros(len(totals)), where=totals > _TINY)
    # Where few of the roots lead anywhere, they are the larger noise, and copies should be fewer.
    worth /= np.sqrt((first @ (ahead * worth) ** 2).max())
    tuned = (ahead * worth).max(axis=1)
    copies = float(passing @ tuned)
    by_cell = np.zeros(len(visits))
    by_cell[seen] = np.clip(_EVEN * copies / len(seen) / passing, tuned, _MOST_RAISE * tuned)

    # A cycle that reaches a usual state is over, so only other cells count towards an edge.
    within = passing * (first == 0)
    entries = np.maximum(np.bincount(state, passing, tables.states), _TINY)
    by_state = np.bincount(state, within * by_cell[seen], tables.states) / entries
    gain = (by_state[tables.target] + (amounts.by_move * worth).max(axis=1))[: tables.edges]
    beyond = (passing * (level == LEVELS - 1)) @ earned + (passing * lost) @ ahead
    beyond /= np.maximum(totals, _TINY)
    favoured = _favoured(tables, tables.chance * gain)
    return Plan(by_cell, favoured, 1 + float(within @ by_cell[seen]), totals, beyond)


def _favoured(tables: Tables, weight: Floats) -> Floats:
    return tables.chances(_NATURAL * tables.chance + (1 - _NATURAL) * tables.chances(weight))


def _summed(matrix: sparse.csr_array, term: Floats) -> Floats:
    """`term + matrix @ term + ...`. Nothing is subtracted, so the smallest entries keep digits."""
    total = term.copy()
    products = (matrix.nnz + len(term)) * (term.size / len(term))
    for _ in range(int(min(_MOST_STEPS, _MOST_PRODUCTS / products))):
        term = matrix @ term
        total += term
        if (term <= _SETTLED * total).all():
            break
    return total
