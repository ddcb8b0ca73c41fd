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
# Between equal rates, refinement leaves noise below this part of their corrections.
_SAME_RATE = 1e-18
# Each correction adds about as many digits as a float has, less those that rare moves cost.
_CORRECTIONS = 2
# For each longest action. Its horizon is far beyond the time to cross the largest chain.
_SLIGHT_DISCOUNT = 1e-10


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

    Also, by node, the largest part of its terms by which a tied action may yet be better.
    """
    choice = _taking_time(actions, choice)
    try:
        return _iterated(actions, choice)
    except OutOfReach:
        if actions.discount:
            raise
    # A policy on the way can have two regions that hardly ever meet, so that h overflows. A slight
    # discount bounds it, and leads past such policies.
    slight = actions._replace(discount=_SLIGHT_DISCOUNT / actions.time.max())
    return _iterated(actions, _iterated(slight, choice)[0])


def _iterated(actions: Actions, choice: Ints) -> tuple[Ints, Values, Floats]:
    seen = set()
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
            # The first column is the nearest class's rate, so the others keep the digits of a
            # tiny chance of ending in another class.
            rates[~known] = factors.totals(onward @ rates)
            nearest = levels[np.searchsorted((levels[:-1] + levels[1:]) / 2, rates)]
            spread = _refined(policy, factors, known, nearest, nothing)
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
    terms = links.data * np.where(np.abs(steps) > noise * np.abs(here[:, 1:].sum(axis=1)), steps, 0)
    return np.bincount(links.row, terms, count), np.bincount(links.row, np.abs(terms), count)


def _improved(actions: Actions, choice: Ints, values: Values) -> tuple[Ints, Floats]:
    links, node = actions.moves.tocoo(), actions.node
    moving = links.data * (links.col != node[links.row])
    leaving = np.bincount(links.row, moving, len(node)) + actions.discount * actions.time

    def margin_of(test: Floats, size: Floats) -> Floats:
        # The present action's test is 0 but for rounding, so it shows the error in the node's own
        # value. That reaches another action only as far as this leaves the node.
        noise = 2 * (np.abs(test) + EPSILON * size)[choice]
        noise = np.divide(noise, leaving[choice], out=0 * noise, where=leaving[choice] > 0)
        return np.asarray(_TIE * size + noise[node] * leaving)

    rates = values.rates.sum(axis=1) + actions.discount * values.relative.sum(axis=1)
    charged = rates[node] * actions.time
    drift, size = _drift(actions, values.relative)
    test, size = actions.cost - charged + drift, size + np.abs(actions.cost) + np.abs(charged)
    change, change_size = _drift(actions, values.rates, _SAME_RATE)
    margin, resolution = margin_of(change, change_size), np.zeros(len(choice))
    if not (change < -margin).any():
        rivals = (change <= margin) & (np.arange(len(node)) != choice[node])
        change, margin = np.where(rivals, test, 0), margin_of(test, size)
        tied = rivals & (np.abs(test) <= margin) & (size > 0) & (actions.time > 0)
        np.maximum.at(resolution, node[tied], margin[tied] / size[tied])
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
