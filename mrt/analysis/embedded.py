"""The embedded chain: where the next regeneration is, and how long it takes to come."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

from mrt._support.arrays import Floats
from mrt._support.notices import warn_of_accuracy
from mrt.analysis.long_run import Solver
from mrt.errors import AnalysisError
from mrt.model.process import Run
from mrt.model.regeneration import (
    REGENERATIVE,
    Ages,
    passed_states,
    regeneration_points,
)
from mrt.model.schema import Graph, State
from mrt.numerics.errors import OutOfReach
from mrt.solvers.chain import Chain, Entries, Occupation, occupation


@dataclass(frozen=True)
class Cycle:
    """From one regeneration point: the chance of each regenerating edge, and the mean time."""

    chances: dict[int, float]
    mean: float


class Embedding:
    def __init__(self, solver: Solver, ages: Ages) -> None:
        self._solver, self._ages = solver, ages
        self._model, self._blueprint = solver.model, solver.model.blueprint

    def cycle(self, point: int, stop: Any = None, aged: bool = False) -> Cycle:
        """Until the first regeneration, or the first `stop` edge. Clocks are new unless `aged`."""
        model, blueprint = self._model if aged else self._model.when_new, self._blueprint
        stop = self._ages.regenerates if stop is None else stop
        edges = [e for e in blueprint.edges_from(point) if model.live[e]]
        if all(stop[edges]) and all(clock.memoryless for clock in model.clocks(point).values()):
            rates = model.rate[edges] * model.prob[edges]
            mean = 1 / rates.sum() if edges else math.inf
            return Cycle(dict(zip(edges, (rates * mean).tolist(), strict=True)), float(mean))

        def ends(found: Occupation) -> Floats:
            return np.asarray(found.passages[stop])

        try:
            solution = self._solver.totals(Run(model, {point: 1.0}, stop), ends)
        except OutOfReach as error:
            raise AnalysisError(
                f"the cycle from {blueprint.state_name(point)} has no numerical solution: {error}"
            ) from None
        found, relative_error = solution.occupation, max(solution.error, solution.error_of(ends))
        if relative_error > self._solver.rtol:
            warn_of_accuracy(
                f"a chance in the cycle from {blueprint.state_name(point)} has an estimated "
                f"relative error of {relative_error:.1g}"
            )
        taken = np.flatnonzero(stop & (found.passages[:, 0] > 0))
        mean = math.inf if found.endless else float(found.time.sum())
        return Cycle(
            dict(zip(taken.tolist(), found.passages[taken, 0].tolist(), strict=True)), mean
        )

    @cached_property
    def cycles(self) -> dict[int, Cycle]:
        return {point: self.cycle(point) for point in regeneration_points(self._ages)}

    @cached_property
    def chain(self) -> Graph:
        blueprint, names = self._blueprint, self._blueprint.states
        chain = nx.DiGraph(embedded=True)
        for point, cycle in self.cycles.items():
            chain.add_node(
                names[point],
                up=bool(blueprint.up[point]),
                kind=self._ages.kinds[point],
                initial=point in self._model.initial and point not in self._model.first_runs,
                mean_cycle=cycle.mean,
            )
        for point, cycle in self.cycles.items():
            passed = passed_states(self._model, self._ages.regenerates, point)
            if not self._model.clocks(point):
                chain.add_edge(names[point], names[point], prob=1.0, via=(), routes={(): 1.0})
            for edge, chance in cycle.chances.items():
                ends = names[point], names[blueprint.target[edge]]
                via = tuple(names[state] for state in passed[int(blueprint.source[edge])])
                if not chain.has_edge(*ends):
                    chain.add_edge(*ends, prob=0.0, via=(), routes={})
                data = chain.edges[ends]
                data["prob"] = min(data["prob"] + chance, 1.0)
                data["via"] = tuple(dict.fromkeys(data["via"] + via))
                data["routes"][via] = data["routes"].get(via, 0.0) + chance
        return chain

    @cached_property
    def stationary(self) -> dict[State, float]:
        """The long-run share of regenerations at each point, from the start."""
        blueprint, count = self._blueprint, len(self._blueprint.states)
        initial, aged = self._model.initial, self._model.first_runs
        moves = [(0, state + 1, chance) for state, chance in initial.items() if state not in aged]
        rows = [(point + 1, 1.0, point, cycle) for point, cycle in self.cycles.items()]
        # A start with aged clocks is no regeneration point, so the chain begins at the first one
        # after it.
        rows += [(0, initial[state], state, self.cycle(state, aged=True)) for state in aged]
        for row, weight, point, cycle in rows:
            moves += [(row, blueprint.target[e] + 1, weight * p) for e, p in cycle.chances.items()]
            if cycle.mean == math.inf and self._model.clocks(point):
                moves.append((row, count + 1, max(1 - sum(cycle.chances.values()), 1e-300)))
        source, target, chance = map(np.array, zip(*moves, strict=True))
        nodes, nothing = np.arange(count + 1), np.zeros(0, dtype=np.intp)
        steps = Entries(nodes + 1, nodes, np.ones((count + 1, 1)))
        no_edges = Entries(nothing, nothing, np.zeros((0, 1)))
        chain = Chain(
            count + 2, count, 0, Entries(source, target, chance[:, None]), steps, no_edges
        )
        found = occupation(chain)
        if found.ended[0] > 0:
            raise AnalysisError(
                "regenerations can stop for good in this model, so its embedded chain has no "
                "stationary distribution; use state_probabilities"
            )
        return {blueprint.states[point]: float(found.share[point, 0]) for point in self.cycles}

    def mean_sojourn(self, share: Floats, frequency: Floats) -> dict[State, float]:
        """Over long-run visits; failing those, over the earlier ones; failing those, when new."""
        blueprint, whole = self._blueprint, self._solver.long_run
        records = [(share, frequency)]
        if whole is not None:
            records.append((whole.occupation.time[:, 0], whole.occupation.passages[:, 0]))
        means = np.full(len(blueprint.states), np.nan)
        for time, passages in reversed(records):
            exits = np.bincount(blueprint.source, passages, len(blueprint.states))
            np.divide(time, exits, out=means, where=(exits > 0) & np.isfinite(exits))
        every = np.ones(len(blueprint.source), dtype=bool)
        unknown = np.isnan(means)
        if whole is None:
            unknown |= np.array(self._ages.kinds) == REGENERATIVE
        for state in np.flatnonzero(unknown).tolist():
            means[state] = self.cycle(state, every, aged=state in self._ages.never_new).mean
        return dict(zip(blueprint.states, means.tolist(), strict=True))
