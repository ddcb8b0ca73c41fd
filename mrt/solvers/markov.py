"""The chain of a model whose clocks are all exponential: the generator itself."""

import numpy as np

from mrt._support.arrays import INDEX, Floats
from mrt.model.process import END, START, Run
from mrt.solvers.chain import Chain, Entries


def markov_chain(run: Run, rates: Floats | None = None) -> Chain:
    """`rates` gives each edge's rate at each point of a sweep; by default, the model's own."""
    model, blueprint = run.model, run.model.blueprint
    states, first = len(blueprint.states), END + 1
    edges = np.flatnonzero(model.live).astype(INDEX)
    rates = ((model.rate * model.prob)[:, None] if rates is None else rates)[edges]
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
