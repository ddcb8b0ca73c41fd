"""The chain of a model whose clocks are all exponential: its generator Q itself.

From state i the moves are the rates q_ij, and the time is 1. Both are the embedded chain's p_ij and
mean sojourn m_i times -q_ii, a factor that the rows of a chain may share.
"""

import numpy as np

from mrt._support.arrays import INDEX
from mrt.model.process import END, START, Run
from mrt.solvers.chain import Chain, Entries


def markov_chain(run: Run) -> Chain:
    model, blueprint = run.model, run.model.blueprint
    states, first = len(blueprint.states), END + 1
    edges = np.flatnonzero(model.live).astype(INDEX)
    axis = model.axis
    rates = (axis.rate * axis.prob if axis else (model.rate * model.prob)[:, None])[edges]
    source, target = blueprint.source[edges] + first, blueprint.target[edges] + first
    if run.stop is not None:
        target[run.stop[edges]] = END
    ones = np.ones((states + 1, rates.shape[1]))
    nodes = np.append(np.arange(states) + first, END).astype(INDEX)
    starts = np.array(list(run.start), dtype=INDEX) + first
    chances = np.array(list(run.start.values()))[:, None] * ones[0]
    moves = [Entries(np.full_like(starts, START), starts, chances), Entries(source, target, rates)]
    if run.discount:
        moves.append(
            Entries(nodes[:-1], np.full(states, END, dtype=INDEX), run.discount * ones[:-1])
        )
    joined, own = Entries.join(moves), slice(len(starts), len(starts) + len(edges))
    return Chain(
        size=states + first,
        states=states,
        edge_count=len(blueprint.source),
        moves=joined,
        time=Entries(nodes, np.arange(states + 1), ones),
        counts=Entries(joined.row[own], edges, joined.value[own]),
    )
