"""The chain of a small process with at most one timer in each stage, at many points at once.

It is the chain of `assembly`, with the series of `subordinated.poisson` for each timer. All arrays
are dense and have an axis of points, which saves the set-up that a small model's time goes to.
"""

import numpy as np

from mrt.laws.base import Law
from mrt.model.bound import Model
from mrt.model.process import MEMORYLESS, START, Process, Timer
from mrt.numerics.errors import LeftToOthers, OutOfReach
from mrt.solvers.chain import Chain, Entries, passed_edges
from mrt.solvers.problem import Shared
from mrt.solvers.subordinated.poisson import mixed_powers

#: Beyond this, sparse arrays are quicker even for one point.
MOST_STAGES = 48


def is_compact(process: Process) -> bool:
    stages = process.stages
    if process.speeds:
        return False
    return len(stages) <= MOST_STAGES and not any(s.paused or len(s.running) > 1 for s in stages)


def _laws_along_axis(model: Model, timer: Timer) -> list[Law]:
    """One for each point, or one for all."""
    blueprint, (clock, law) = model.blueprint, timer
    if model.axis is None:
        return [model.laws[law]]
    own = np.unique(blueprint.law[blueprint.clock == clock]).tolist()
    if len(own) > 1 and not model.axis.laws.keys().isdisjoint(own):
        raise OutOfReach("a clock has several laws, and they vary")
    return model.axis.laws.get(own[0], [model.laws[law]])


def compact_chain(process: Process, shared: Shared) -> Chain:
    stages, arcs, model = process.stages, process.arcs, process.model
    size, weights = len(stages), process.weights()
    members: dict[Timer, list[int]] = {}
    for number, stage in enumerate(stages):
        for timer in stage.running:
            members.setdefault(timer, []).append(number)

    # From a fresh start in each stage: the time in each stage, then the chance of expiring there.
    presence = np.zeros((2, size, size, weights.shape[1]))
    presence[0].reshape(size * size, -1)[size + 1 :: size + 1] = 1
    error = 0.0
    for timer, inside in members.items():
        place = {stage: i for i, stage in enumerate(inside)}
        rates = np.zeros((len(inside), len(inside), weights.shape[1]))
        for arc, weight in zip(arcs, weights, strict=True):
            if arc.clock == MEMORYLESS and arc.source in place:
                if arc.kept and arc.target == arc.source:
                    continue
                rates[place[arc.source], place[arc.source]] -= weight
                if arc.kept:
                    rates[place[arc.source], place[arc.target]] += weight
        laws = _laws_along_axis(model, timer)
        if (found := mixed_powers(rates, np.eye(len(inside)), laws, shared)) is None:
            raise LeftToOthers
        presence[:, np.array(inside)[:, None], inside], error = found[0], max(error, found[1])

    table = np.array(
        [(arc.clock != MEMORYLESS, arc.source, arc.target, not arc.kept) for arc in arcs]
    )
    by_expiry, source, target, leaving = table.T
    possible = np.asarray(presence.any(axis=3))
    possible[0, START, START] = True
    taken, node = possible[by_expiry, :, source].nonzero()
    flux = (
        np.where((node == START)[:, None], 1, presence[by_expiry[taken], node, source[taken]])
        * weights[taken]
    )
    origin, visited = possible[0].nonzero()
    states = np.array([stage.state for stage in stages])
    return Chain(
        size=size,
        states=len(model.blueprint.states),
        edge_count=len(model.blueprint.source),
        moves=Entries(node, target[taken], flux).where(leaving[taken] == 1),
        time=Entries(origin, states[visited], presence[0, origin, visited]),
        counts=Entries(node, taken, flux),
        edges=passed_edges(arcs),
        arc_count=len(arcs),
        error=error,
    )
