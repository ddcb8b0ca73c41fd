"""The chain of a small process with at most one timer in each stage, at many points at once."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from mrt._support.arrays import Floats
from mrt.laws.base import Law
from mrt.model.process import MEMORYLESS, START, Process, Timer
from mrt.solvers.chain import Chain, Entries, passed_edges
from mrt.solvers.subordinated.poisson import mixed_powers

MOST_STAGES = 48


def compact_chain(
    process: Process,
    known: dict[Hashable, Any],
    weights: Floats | None = None,
    swept_laws: Mapping[int, list[Law]] | None = None,
) -> Chain | None:
    """None if the process is not of that kind, or too stiff.

    For a sweep, `weights` has each arc's weight at each point, and `swept_laws` each clock's law.
    """
    stages, arcs, model = process.stages, process.arcs, process.model
    size = len(stages)
    if size > MOST_STAGES or any(stage.paused or len(stage.running) > 1 for stage in stages):
        return None
    if weights is None:
        weights = np.array([[arc.weight] for arc in arcs], dtype=float)
    members: dict[Timer, list[int]] = {}
    for number, stage in enumerate(stages):
        for timer in stage.running:
            members.setdefault(timer, []).append(number)

    # From a fresh start in each stage: the time in each stage, then the chance of expiring there.
    presence = np.zeros((2, size, size, weights.shape[1]))
    presence[0].reshape(size * size, -1)[size + 1 :: size + 1] = 1
    error = 0.0
    for (clock, law), inside in members.items():
        place = {stage: i for i, stage in enumerate(inside)}
        rates = np.zeros((len(inside), len(inside), weights.shape[1]))
        for arc, weight in zip(arcs, weights, strict=True):
            if arc.clock == MEMORYLESS and arc.source in place:
                if arc.kept and arc.target == arc.source:
                    continue
                rates[place[arc.source], place[arc.source]] -= weight
                if arc.kept:
                    rates[place[arc.source], place[arc.target]] += weight
        laws = (swept_laws or {}).get(clock, [model.laws[law]])
        if (found := mixed_powers(rates, np.eye(len(inside)), laws, known)) is None:
            return None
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
