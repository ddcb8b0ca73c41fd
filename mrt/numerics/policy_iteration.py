"""Policy iteration for a semi-Markov decision process (Howard, 1960; Puterman, 1994, 9.2 and 11.4).

An action of node i costs c, takes the mean time m, and leads to j with the chance p_j. A policy's
long-run rates g and relative values h solve

    Σ p_j (g_j - g_i) = 0    and    c - g_i m + Σ p_j (h_j - h_i) = 0.

A node changes to an action that makes the first sum negative, or failing any such node, to one that
keeps it 0 and makes the second negative. With the discount rate α, all of c, m and p are
discounted, and the second equation holds with α h_i in place of g_i.

Beyond a rare move, h is huge and only its small differences count. So g and h are each kept as a
sum of columns: a solution and its corrections by iterative refinement.
"""

from typing import NamedTuple

import numpy as np

from mrt._support.arrays import EPSILON, Bools, Floats, Ints, Sparse
from mrt.numerics.absorption import Absorption
from mrt.numerics.connectivity import components, reachable
from mrt.numerics.errors import OutOfReach
from mrt.numerics.stationary import stationary

# Actions or closed classes that differ by less than this part of their terms are a tie. It is a
# few thousand roundings, which the sums of a large chain can reach.
_TIE = 1e-12
# Refinement leaves noise below this part of a rate, in the difference between two that are equal.
_SAME_RATE = 1e-18
# Each correction adds about as many digits as a float has, less those that rare moves cost.
_CORRECTIONS = 2


class Actions(NamedTuple):
    """A row for each action, sorted by `node`. Every node has at least one."""

    node: Ints
    moves: Sparse
    time: Floats
    cost: Floats
    discount: float = 0.0

    def taking(self, rows: Ints) -> "Actions":
        return Actions(
            self.node[rows], self.moves[rows], self.time[rows], self.cost[rows], self.discount
        )


class Values(NamedTuple):
    """g and h, each by (node, column of the sum), and the relative error of g."""

    rates: Floats
    relative: Floats
    error: float


class TimelessCycleError(Exception):
    """Its argument is a node of a closed class in which no time passes."""


def best_policy(actions: Actions, choice: Ints) -> tuple[Ints, Values, Floats]:
    """Each node's row of least cost, starting from `choice`, and the values of that policy.

    Also, by node, the part of their terms to which its actions could be told apart.
    """
    choice, seen = _taking_time(actions, choice), set()
    while True:
        seen.add(hash(choice.tobytes()))
        values = evaluate(actions.taking(choice))
        better, resolution = _improved(actions, choice, values)
        # Only rounding can lead back to an earlier policy, and then the two are equally good.
        if hash(better.tobytes()) in seen:
            return choice, values, resolution
        choice = better


def evaluate(policy: Actions) -> Values:
    """For one action in each node. h is 0 at the most visited node of each closed class."""
    size, links = len(policy.node), policy.moves.tocoo()
    labels, closed = components(size, links.row, links.col)
    if (timeless := closed & (np.bincount(labels, policy.time)[labels] == 0)).any():
        raise TimelessCycleError(int(np.argmax(timeless)))
    known, rates, error = np.zeros(size, dtype=bool), np.zeros(size), 8 * EPSILON * size
    if not policy.discount:
        members = np.flatnonzero(closed)[np.argsort(labels[closed], kind="stable")]
        for inside in np.split(members, np.flatnonzero(np.diff(labels[members])) + 1):
            weights = np.ones((1, 1))
            if len(inside) > 1:
                own = policy.moves[inside][:, inside].tocoo()
                weights, own_error = stationary(len(inside), own.row, own.col, own.data[:, None])
                error = max(error, own_error)
            known[node := inside[weights.argmax()]] = True
            rates[node] = (policy.cost[inside] @ weights / (policy.time[inside] @ weights))[0]
        rates[known] = _without_near_ties(rates[known])
    with np.errstate(all="ignore"):
        onward, nothing = policy.moves[~known], np.zeros(size)
        leak = onward @ known + policy.discount * policy.time[~known]
        factors = Absorption(onward[:, ~known], leak)
        if len(levels := np.unique(rates[known])) > 1:
            spread = _refined(policy, factors, known, rates, nothing)
        else:
            spread = np.full((size, 1), levels.sum())
        net = policy.cost - spread.sum(axis=1) * policy.time
        return Values(spread, _refined(policy, factors, known, nothing, net), error)


def _without_near_ties(rates: Floats) -> Floats:
    levels, place = np.unique(rates, return_inverse=True)
    distinct = np.append(True, np.diff(levels) > _TIE * np.abs(levels[1:]))
    return np.asarray(levels[distinct][distinct.cumsum() - 1][place])


def _refined(
    policy: Actions, factors: Absorption, known: Bools, given: Floats, cost: Floats
) -> Floats:
    """The x with cost + Σ p_j (x_j - x_i) = α m x_i, which is as `given` at the `known` nodes."""
    found, bound = given[:, None], np.inf
    for _ in range(1 + _CORRECTIONS):
        leaked = policy.discount * policy.time * found.sum(axis=1)
        residual, step = cost - leaked + _drift(policy, found)[0], np.zeros(len(known))
        step[~known] = factors.totals(residual[~known])
        if not np.abs(step).max() < bound:
            break
        found = np.column_stack([found, step])
        # A correction as large as the solution is only its rounding, magnified.
        bound = np.abs(found[:, 1]).max()
    if bound == np.inf:
        raise OutOfReach("under some policy, a set of states is left too rarely for floating point")
    return found


def _drift(actions: Actions, values: Floats, noise: float = 0.0) -> tuple[Floats, Floats]:
    """Σ p_j (x_j - x_i) by row, and the size of its terms. Steps within the `noise` are 0."""
    links, count = actions.moves.tocoo(), len(actions.node)
    here = values[actions.node[links.row]]
    steps = (values[links.col] - here).sum(axis=1)
    terms = links.data * np.where(np.abs(steps) > noise * np.abs(here.sum(axis=1)), steps, 0)
    return np.bincount(links.row, terms, count), np.bincount(links.row, np.abs(terms), count)


def _improved(actions: Actions, choice: Ints, values: Values) -> tuple[Ints, Floats]:
    present = choice[actions.node]

    def compared(test: Floats, size: Floats) -> tuple[Floats, Floats]:
        # The present action's test would be 0 but for rounding, which it therefore measures.
        return test - test[present], _TIE * (size + size[present]) + 2 * np.abs(test[present])

    rates = values.rates.sum(axis=1) + actions.discount * values.relative.sum(axis=1)
    charged = rates[actions.node] * actions.time
    drift, size = _drift(actions, values.relative)
    test = actions.cost - charged + drift
    size = size + np.abs(actions.cost) + np.abs(charged)
    widest = np.zeros(len(choice))
    np.maximum.at(widest, actions.node, size)
    resolution = np.abs(test[choice]) / np.where(widest > 0, widest, 1)

    change, margin = compared(*_drift(actions, values.rates, _SAME_RATE))
    if not (change < -margin).any():
        worse, (change, margin) = change > margin, compared(test, size)
        change[worse] = 0
    change[change >= -margin] = 0
    order = np.lexsort((change, actions.node))
    best = order[np.searchsorted(actions.node, np.arange(len(choice)))]
    return np.where(change[best] < 0, best, choice), resolution


def _taking_time(actions: Actions, choice: Ints) -> Ints:
    """The same policy, changed where it would go round for ever within one instant."""
    choice = choice.copy()
    while True:
        links, timed = actions.moves[choice].tocoo(), np.flatnonzero(actions.time[choice])
        sound = reachable(len(choice), links.col, links.row, timed)
        escapes = ~sound[actions.node] & ((actions.time > 0) | (actions.moves @ sound > 0))
        if not escapes.any():
            return choice
        nodes, first = np.unique(actions.node[escapes], return_index=True)
        choice[nodes] = np.flatnonzero(escapes)[first]
