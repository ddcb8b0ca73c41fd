"""Which clocks keep their age where, and so which entries are regenerations."""

import math
from functools import cached_property

import networkx as nx
import numpy as np

from mrt._support.arrays import Bools
from mrt._support.problems import Problems
from mrt.errors import AnalysisError
from mrt.laws.calendar_time import VARIES
from mrt.model.bound import Clock, Model
from mrt.model.lattice import has_whole_times, is_geometric
from mrt.model.reader import UNREADABLE

REGENERATIVE = "regenerative"
PARTLY_REGENERATIVE = "partly regenerative"
NON_REGENERATIVE = "non-regenerative"


class Ages:
    """The regeneration structure of a model."""

    def __init__(self, model: Model) -> None:
        self.model = model

    def origins(self, state: int, clock: int) -> set[int]:
        """The states in which a clock that is present here last ran: here, unless it is paused."""
        if clock in self.model.clocks(state):
            return {state}
        return self._paused_origins.get((state, clock), set())

    @cached_property
    def _paused_origins(self) -> dict[tuple[int, int], set[int]]:
        model, blueprint = self.model, self.model.blueprint
        origins: dict[tuple[int, int], set[int]] = {}
        pending = [
            (state, clock, state)
            for state in set(
                blueprint.source[np.isin(blueprint.target, list(blueprint.paused))].tolist()
            )
            for clock in model.clocks(state)
        ]
        while pending:
            state, clock, origin = pending.pop()
            for edge in blueprint.edges_from(state):
                target = int(blueprint.target[edge])
                if clock in blueprint.paused.get(target, ()) and clock in self._kept(edge):
                    found = origins.setdefault((target, clock), set())
                    if origin not in found:
                        found.add(origin)
                        pending.append((target, clock, origin))
        return origins

    def _kept(self, edge: int) -> set[int]:
        return set() if self.model.blueprint.idle[edge] else self.model.kept(edge)

    def has_age(self, state: int, clock: int) -> bool:
        """Whether a clock is in a state, and is general or not exponential."""
        model = self.model
        return any(
            clock in model.blueprint.general or not model.clocks(origin)[clock].memoryless
            for origin in self.origins(state, clock)
        )

    def carried(self, edge: int) -> list[int]:
        """The non-exponential and general clocks that keep their age along an edge."""
        source = int(self.model.blueprint.source[edge])
        aged = (clock for clock in self._kept(edge) if self.has_age(source, clock))
        return sorted(clock for clock in aged if not self._is_as_new(edge, clock))

    @cached_property
    def _has_whole_times(self) -> bool:
        return has_whole_times(self.model)

    def _is_as_new(self, edge: int, name: int) -> bool:
        """A geometric clock is, at whole times, unless it may just have lost a tie to this edge."""
        model, blueprint = self.model, self.model.blueprint
        if not self._has_whole_times or name in blueprint.general:
            return False
        clocks = model.clocks(int(blueprint.source[edge]))
        own, winner = clocks.get(name), clocks.get(int(blueprint.clock[edge]))
        if not own or not winner or len(own.branches) > 1:
            return False
        return own.priority > winner.priority and is_geometric(model.laws[own.branches[0].law])

    @cached_property
    def regenerates(self) -> Bools:
        """For each edge, whether taking it is a regeneration."""
        blueprint = self.model.blueprint
        if self.model.markov and not blueprint.general:
            return np.ones(len(blueprint.source), dtype=bool)
        return np.array(
            [not self.carried(edge) for edge in range(len(blueprint.source))], dtype=bool
        )

    @cached_property
    def kinds(self) -> list[str]:
        """The class of each state. Calendar time is an age that every transition keeps."""
        blueprint = self.model.blueprint
        if self.model.is_dated:
            return [NON_REGENERATIVE] * len(blueprint.states)
        fresh, aged = np.zeros((2, len(blueprint.states)), dtype=bool)
        fresh[blueprint.target[self.regenerates & ~blueprint.idle]] = True
        aged[blueprint.target[~self.regenerates]] = True
        return [
            (PARTLY_REGENERATIVE if is_fresh else NON_REGENERATIVE) if is_aged else REGENERATIVE
            for is_fresh, is_aged in zip(fresh.tolist(), aged.tolist(), strict=True)
        ]

    @cached_property
    def never_new(self) -> set[int]:
        """The initial states that start with an age, and are not entered by any regeneration."""
        blueprint = self.model.blueprint
        entered = blueprint.target[self.regenerates & ~blueprint.idle]
        return {state for state in self.model.first_runs if state not in entered}

    @property
    def regenerative_states(self) -> set[object]:
        states = self.model.blueprint.states
        return {s for s, kind in zip(states, self.kinds, strict=True) if kind == REGENERATIVE}


def regeneration_points(ages: Ages) -> list[int]:
    """The states that can be entered with all clocks new, or an explanation if none can."""
    model, blueprint = ages.model, ages.model.blueprint
    if model.is_dated:
        raise AnalysisError(
            f"this model never regenerates, so it has no embedded chain: {VARIES}. Its measures "
            "at a time do not need one"
        )
    if model.live.any() and not ages.regenerates[model.live].any():
        edge = int(np.argmax(model.live))
        clocks = " and ".join(map(blueprint.clock_name, ages.carried(edge)))
        raise AnalysisError(
            "this model never regenerates, so it has no embedded chain: across every transition "
            f"some clock keeps its age (on {blueprint.edge_name(edge)}, {clocks}). Its measures do "
            "not need one; assume_regenerative gives the chain of the papers' shortcut"
        )
    points = (
        s for s, kind in enumerate(ages.kinds) if kind != NON_REGENERATIVE or s in model.initial
    )
    return [point for point in points if point not in ages.never_new]


def passed_states(model: Model, stop: Bools, point: int) -> dict[int, tuple[int, ...]]:
    """For each state that a cycle from `point` can be in, the states on the ways there."""
    blueprint, onward = model.blueprint, nx.DiGraph()
    onward.add_node(point)
    order = [point]
    for state in order:
        for edge in blueprint.edges_from(state):
            if model.live[edge] and not stop[edge]:
                if (target := int(blueprint.target[edge])) not in onward:
                    order.append(target)
                onward.add_edge(state, target)
    passed = {}
    for state in order:
        before = nx.ancestors(onward, state) | {state}
        again = any(source in before for source in onward.predecessors(point))
        on_the_way = [*order[1:], point] if again else order[1:]
        passed[state] = tuple(s for s in on_the_way if s in before)
    return passed


def find_changed_laws(model: Model, problems: Problems) -> None:
    """A clock that keeps its age must be the same clock on both sides."""
    blueprint, ages = model.blueprint, Ages(model)
    named, _ = blueprint.rivals
    pairs = set(zip(blueprint.clock[named].tolist(), blueprint.law[named].tolist(), strict=True))
    if len(pairs) == len(blueprint.clock_names):
        return
    for edge in np.flatnonzero(~blueprint.idle).tolist():
        source, target = int(blueprint.source[edge]), int(blueprint.target[edge])
        for clock in model.kept(edge) & model.clocks(target).keys():
            after = model.clocks(target)[clock]
            for origin in ages.origins(source, clock):
                before = model.clocks(origin)[clock]
                if not same_law(model, before, after):
                    problems.add(
                        blueprint.edge_name(edge),
                        f"{blueprint.clock_name(clock)} keeps its age but its law changes from "
                        f"{_describe(model, before)} to {_describe(model, after)}; use one law, "
                        "list the clock in the edge's restart, or name two clocks",
                    )


def find_partly_stopped_clocks(model: Model, problems: Problems) -> None:
    """A clock of rate 0 is left out of its state, which is right only if it has nothing to keep."""
    blueprint = model.blueprint
    clocks = np.unique(blueprint.clock[model.never])
    for clock in clocks[clocks < len(blueprint.clock_names)].tolist():
        own = blueprint.clock == clock
        stopped = blueprint.source[own & model.never & (model.prob > 0) & ~blueprint.idle]
        if (both := np.intersect1d(stopped, blueprint.source[own & model.live])).size:
            problems.add(
                blueprint.state_name(both[0]),
                f"only some outcomes of {blueprint.clock_name(clock)} have the rate 0; draw the "
                "outcome by an immediate transition, into a state without this clock",
            )
        ageing = blueprint.source[own & model.live & (model.rate == 0)]
        entering = np.isin(blueprint.source, ageing) & np.isin(blueprint.target, stopped)
        for edge in np.flatnonzero(entering & model.live & ~own).tolist():
            assumed = blueprint.target[edge] in blueprint.assumed
            if not assumed and clock not in blueprint.restart.get(edge, ()):
                problems.add(
                    blueprint.edge_name(edge),
                    f"{blueprint.clock_name(clock)} keeps its age but its rate becomes 0; list it "
                    "under paused in that state, or in the edge's restart",
                )


def same_law(model: Model, before: Clock, after: Clock) -> bool:
    if before.memoryless and after.memoryless:
        return True
    if any(model.laws[b.law] is UNREADABLE for b in before.branches + after.branches):
        return True
    return len(before.branches) == len(after.branches) and all(
        one.law == other.law and math.isclose(one.weight, other.weight, rel_tol=1e-9)
        for one, other in zip(before.branches, after.branches, strict=True)
    )


def _describe(model: Model, clock: Clock) -> str:
    if len(clock.branches) == 1:
        return str(model.laws[clock.branches[0].law])
    return " + ".join(f"{b.weight:g} {model.laws[b.law]}" for b in clock.branches)
