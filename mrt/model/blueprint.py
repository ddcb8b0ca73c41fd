"""A model in columns, with its formulas not yet evaluated."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from mrt._support.arrays import Bools, Floats, Ints
from mrt.laws.base import Law
from mrt.laws.formulas import Expression, parse_expression
from mrt.laws.text import LawText
from mrt.model.schema import State, edge_name
from mrt.model.standard import STANDARD_MEASURES, TOTAL_NAMES

_Share = TypeVar("_Share", covariant=True)


@dataclass
class Quantities:
    """A number for each state or edge. Most are constants; `formulas` lists the others."""

    constants: Floats
    formulas: dict[Expression, list[int]] = field(default_factory=dict)

    def put(self, position: int, value: object) -> None:
        if type(value) in (int, float) and -1e300 < value < 1e300:  # type: ignore[operator]
            self.constants[position] = value
        else:
            self.formulas.setdefault(parse_expression(value), []).append(position)

    def expressions(self) -> list[Expression]:
        listed = [parse_expression(value) for value in self.constants.tolist()]
        for formula, positions in self.formulas.items():
            for position in positions:
                listed[position] = formula
        return listed


class Restoration(NamedTuple, Generic[_Share]):
    """The `share` of a clock's age that is taken away, by Kijima's kind 1 or 2."""

    share: _Share
    kijima: int = 2


@dataclass(frozen=True, eq=False)
class Blueprint:
    """States and edges are numbered in the graph's order; edges are sorted by their source.

    Named clocks are numbered from 0. The clock of an unnamed edge is `len(clock_names) + edge`.
    Parameters and measures are ordered so that each comes after those it uses.
    """

    states: list[State]
    up: Bools
    paused: dict[int, frozenset[int]]
    initial: dict[int, Expression]
    source: Ints
    target: Ints
    clock: Ints
    law: Ints
    prob: Quantities
    priority: Quantities
    restart: dict[int, frozenset[int]]
    laws: list[Law | LawText]
    clock_names: list[str]
    general: frozenset[int]
    assumed: frozenset[int]
    state_rewards: dict[str, Quantities]
    edge_rewards: dict[str, Quantities]
    parameters: dict[str, Expression]
    measures: dict[str, Expression]
    truncation_error: Expression | None
    #: By named clock: its age at the start.
    ages: dict[int, Expression] = field(default_factory=dict)
    time_unit: str | None = None
    #: Whether it lacks the edges of actions that were not chosen.
    has_choices: bool = False
    #: By state and named clock: the multiple of time at which it runs there.
    speeds: dict[int, dict[int, Expression]] = field(default_factory=dict)
    #: Those of `paused` that are so only because their speed is 0 at the present parameters.
    halted: dict[int, frozenset[int]] = field(default_factory=dict)
    #: By edge and named clock.
    restoration: dict[int, dict[int, Restoration[Expression]]] = field(default_factory=dict)

    def halting(self, halted: dict[int, frozenset[int]]) -> "Blueprint":
        """With these as the clocks whose speed is 0. With none, it is as it was written."""
        if halted == self.halted:
            return self
        paused = {s: own - self.halted.get(s, frozenset()) for s, own in self.paused.items()}
        paused |= {s: own.union(paused.get(s, ())) for s, own in halted.items()}
        return replace(self, paused={s: own for s, own in paused.items() if own}, halted=halted)

    def edges_from(self, state: int) -> range:
        return range(self.first_edge[state], self.first_edge[state + 1])

    def edges_on(self, state: int, clock: int) -> list[int]:
        """The edges that leave a state on a clock."""
        return [edge for edge in self.edges_from(state) if self.clock[edge] == clock]

    @cached_property
    def reward_names(self) -> list[str]:
        return list(self.state_rewards | self.edge_rewards)

    @property
    def rate_names(self) -> list[str]:
        return [*TOTAL_NAMES, *self.reward_names]

    @property
    def measure_names(self) -> list[str]:
        return [*STANDARD_MEASURES, *self.reward_names, *self.measures]

    @cached_property
    def first_edge(self) -> list[int]:
        """Edges of state `s` are `first_edge[s]` up to `first_edge[s + 1]`."""
        return list(np.searchsorted(self.source, np.arange(len(self.states) + 1)).tolist())

    @cached_property
    def failing(self) -> Bools:
        """Edges from an up state to a down state."""
        return np.asarray(self.up[self.source] & ~self.up[self.target])

    @cached_property
    def idle(self) -> Bools:
        """Edges whose clock is paused in their source, so that they never fire."""
        idle = np.zeros(len(self.source), dtype=bool)
        for state, clocks in self.paused.items():
            for edge in self.edges_from(state):
                idle[edge] = self.clock[edge] in clocks
        return idle

    @cached_property
    def rivals(self) -> tuple[Ints, Ints]:
        """Edges on named clocks, and for each the first edge of that clock in that state."""
        named = np.flatnonzero(self.clock < len(self.clock_names))
        keys = self.source[named].astype(np.int64) * len(self.clock_names) + self.clock[named]
        order = keys.argsort(kind="stable")
        return named, named[order[keys[order].searchsorted(keys)]]

    def edge_name(self, edge: int) -> str:
        return edge_name(self.states[self.source[edge]], self.states[self.target[edge]])

    def clock_name(self, clock: int) -> str:
        if clock < len(self.clock_names):
            return f"clock {self.clock_names[clock]!r}"
        edge = clock - len(self.clock_names)
        return self.edge_name(edge) if edge < len(self.source) else "the calendar of fixed clocks"

    def state_name(self, state: int) -> str:
        return f"state {self.states[state]!r}"
