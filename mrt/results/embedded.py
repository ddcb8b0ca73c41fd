"""The embedded chain: where the next regeneration is, and how long it takes to come."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

from mrt.arrays import Bools, Floats
from mrt.errors import AnalysisError, warn_of_accuracy
from mrt.model.bound import Model
from mrt.model.process import Run
from mrt.model.regeneration import NON_REGENERATIVE, REGENERATIVE, Ages
from mrt.model.schema import Graph, State
from mrt.results.long_run import Solver
from mrt.solvers.chain import Chain, Entries, Occupation, occupation
from mrt.solvers.errors import OutOfReach


@dataclass(frozen=True)
class Cycle:
    """From one regeneration point: the chance of each regenerating edge, and the mean time."""

    chances: dict[int, float]
    mean: float


def regeneration_points(ages: Ages) -> list[int]:
    """The states that can be entered with all clocks new, or an explanation if none can."""
    model, plan = ages.model, ages.model.plan
    if len(plan.source) and not ages.regenerates[model.live].any():
        edge = int(np.argmax(model.live))
        clocks = " and ".join(map(plan.clock_name, ages.carried(edge)))
        raise AnalysisError(
            "this model never regenerates, so it has no embedded chain: across every transition "
            f"some clock keeps its age (on {plan.edge_name(edge)}, {clocks}). Its measures do not "
            "need one; assume_regenerative gives the chain of the papers' shortcut"
        )
    return [
        s for s, kind in enumerate(ages.kinds) if kind != NON_REGENERATIVE or s in model.initial
    ]


def passed_states(model: Model, stop: Bools, point: int) -> dict[int, tuple[int, ...]]:
    """For each state that a cycle from `point` can be in, the states on the ways there."""
    plan, onward = model.plan, nx.DiGraph()
    onward.add_node(point)
    order = [point]
    for state in order:
        for edge in range(plan.first_edge[state], plan.first_edge[state + 1]):
            if model.live[edge] and not stop[edge]:
                if (target := int(plan.target[edge])) not in onward:
                    order.append(target)
                onward.add_edge(state, target)
    passed = {}
    for state in order:
        before = nx.ancestors(onward, state) | {state}
        again = any(source in before for source in onward.predecessors(point))
        passed[state] = tuple(s for s in [*order[1:], *[point] * again] if s in before)
    return passed


class Embedding:
    def __init__(self, solver: Solver, ages: Ages) -> None:
        self._solver, self._ages = solver, ages
        self._model, self._plan = solver.model, solver.model.plan

    def cycle(self, point: int, stop: Any = None) -> Cycle:
        """Until the first regeneration, or the first `stop` edge."""
        model, plan = self._model, self._plan
        stop = self._ages.regenerates if stop is None else stop
        edges = [e for e in range(*plan.first_edge[point : point + 2]) if model.live[e]]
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
                f"the cycle from {plan.state_name(point)} has no numerical solution: {error}"
            ) from None
        found, doubt = solution.occupation, max(solution.error, solution.error_of(ends))
        if doubt > self._solver.rtol:
            warn_of_accuracy(
                f"a chance in the cycle from {plan.state_name(point)} has an estimated relative "
                f"error of {doubt:.1g}"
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
        plan, names = self._plan, self._plan.states
        chain = nx.DiGraph(embedded=True)
        for point, cycle in self.cycles.items():
            chain.add_node(
                names[point],
                up=bool(plan.up[point]),
                kind=self._ages.kinds[point],
                initial=point in self._model.initial,
                mean_cycle=cycle.mean,
            )
        for point, cycle in self.cycles.items():
            passed = passed_states(self._model, self._ages.regenerates, point)
            if not self._model.clocks(point):
                chain.add_edge(names[point], names[point], prob=1.0, via=(), routes={(): 1.0})
            for edge, chance in cycle.chances.items():
                ends = names[point], names[plan.target[edge]]
                via = tuple(names[state] for state in passed[int(plan.source[edge])])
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
        plan, count = self._plan, len(self._plan.states)
        moves = [(0, state + 1, chance) for state, chance in self._model.initial.items()]
        for point, cycle in self.cycles.items():
            moves += [
                (point + 1, plan.target[e] + 1, chance) for e, chance in cycle.chances.items()
            ]
            if cycle.mean == math.inf and self._model.clocks(point):
                moves.append((point + 1, count + 1, max(1 - sum(cycle.chances.values()), 1e-300)))
        source, target, chance = map(np.array, zip(*moves, strict=True))
        nodes, nothing = np.arange(count + 1), np.zeros(0, dtype=np.intp)
        steps = Entries(nodes + 1, nodes, np.ones((count + 1, 1)))
        no_edges = Entries(nothing, nothing, np.zeros((0, 1)))
        chain = Chain(
            count + 2, count, 0, Entries(source, target, chance[:, None]), steps, no_edges
        )
        share = occupation(chain).share[:, 0]
        if share[-1] > 0:
            raise AnalysisError(
                "regenerations can stop for good in this model, so its embedded chain has no "
                "stationary distribution; use state_probabilities"
            )
        return {plan.states[point]: float(share[point]) for point in self.cycles}

    def mean_sojourn(self, share: Floats, frequency: Floats) -> dict[State, float]:
        """Over long-run visits; failing those, over the earlier ones; failing those, when new."""
        plan, whole = self._plan, self._solver.long_run
        records = [(share, frequency)]
        if whole is not None:
            records.append((whole.occupation.time[:, 0], whole.occupation.passages[:, 0]))
        means = np.full(len(plan.states), np.nan)
        for time, passages in reversed(records):
            exits = np.bincount(plan.source, passages, len(plan.states))
            np.divide(time, exits, out=means, where=(exits > 0) & np.isfinite(exits))
        every = np.ones(len(plan.source), dtype=bool)
        unknown = np.isnan(means)
        if whole is None:
            unknown |= np.array(self._ages.kinds) == REGENERATIVE
        for state in np.flatnonzero(unknown).tolist():
            means[state] = self.cycle(state, every).mean
        return dict(zip(plan.states, means.tolist(), strict=True))
