"""Which clocks keep their age where, and so which entries are regenerations."""

import math
from functools import cached_property

import numpy as np

from mrt.arrays import Bools
from mrt.errors import Problems
from mrt.model.bound import Clock, Model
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
        model, plan = self.model, self.model.plan
        origins: dict[tuple[int, int], set[int]] = {}
        pending = [
            (state, clock, state)
            for state in set(plan.source[np.isin(plan.target, list(plan.paused))].tolist())
            for clock in model.clocks(state)
        ]
        while pending:
            state, clock, origin = pending.pop()
            for edge in range(plan.first_edge[state], plan.first_edge[state + 1]):
                target = int(plan.target[edge])
                if clock in plan.paused.get(target, ()) and clock in self._kept(edge):
                    found = origins.setdefault((target, clock), set())
                    if origin not in found:
                        found.add(origin)
                        pending.append((target, clock, origin))
        return origins

    def _kept(self, edge: int) -> set[int]:
        return set() if self.model.plan.idle[edge] else self.model.kept(edge)

    def carried(self, edge: int) -> list[int]:
        """The non-exponential and general clocks that keep their age along an edge."""
        model, source = self.model, int(self.model.plan.source[edge])
        return sorted(
            clock
            for clock in self._kept(edge)
            if any(
                clock in model.plan.general or not model.clocks(origin)[clock].memoryless
                for origin in self.origins(source, clock)
            )
        )

    @cached_property
    def regenerates(self) -> Bools:
        """For each edge, whether taking it is a regeneration."""
        plan = self.model.plan
        if self.model.markov and not plan.general:
            return np.ones(len(plan.source), dtype=bool)
        return np.array([not self.carried(edge) for edge in range(len(plan.source))], dtype=bool)

    @cached_property
    def kinds(self) -> list[str]:
        """The class of each state."""
        plan = self.model.plan
        fresh, aged = np.zeros((2, len(plan.states)), dtype=bool)
        fresh[plan.target[self.regenerates & ~plan.idle]] = True
        aged[plan.target[~self.regenerates]] = True
        return [
            (PARTLY_REGENERATIVE if is_fresh else NON_REGENERATIVE) if is_aged else REGENERATIVE
            for is_fresh, is_aged in zip(fresh.tolist(), aged.tolist(), strict=True)
        ]

    @property
    def regenerative_states(self) -> set[object]:
        states = self.model.plan.states
        return {s for s, kind in zip(states, self.kinds, strict=True) if kind == REGENERATIVE}


def find_changed_laws(model: Model, problems: Problems) -> None:
    """A clock that keeps its age must be the same clock on both sides."""
    plan, ages = model.plan, Ages(model)
    named, _ = plan.rivals
    pairs = set(zip(plan.clock[named].tolist(), plan.law[named].tolist(), strict=True))
    if len(pairs) == len(plan.clock_names):
        return
    for edge in np.flatnonzero(~plan.idle).tolist():
        source, target = int(plan.source[edge]), int(plan.target[edge])
        for clock in model.kept(edge) & model.clocks(target).keys():
            after = model.clocks(target)[clock]
            for origin in ages.origins(source, clock):
                before = model.clocks(origin)[clock]
                if not _same_law(model, before, after):
                    problems.add(
                        plan.edge_name(edge),
                        f"{plan.clock_name(clock)} keeps its age but its law changes from "
                        f"{_describe(model, before)} to {_describe(model, after)}; use one law, "
                        "list the clock in the edge's restart, or name two clocks",
                    )


def _same_law(model: Model, before: Clock, after: Clock) -> bool:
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
