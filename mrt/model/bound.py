"""A checked model: a blueprint with every formula evaluated."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from mrt._support.arrays import Bools, Floats
from mrt.laws.base import Law
from mrt.laws.calendar_time import DatedRate, InTime, is_memoryless
from mrt.laws.modified import is_never
from mrt.model.blueprint import Blueprint, Restoration
from mrt.model.earnings import Earning, earnings


class Branch(NamedTuple):
    """The outcomes of a clock that share a law. `law` is equal for equal laws."""

    law: int
    weight: float
    edges: tuple[int, ...]


class Clock(NamedTuple):
    """A clock as it runs in one state. With several branches, one is drawn when it starts."""

    branches: tuple[Branch, ...]
    priority: float
    memoryless: bool


class Draw(NamedTuple):
    """A branch that an aged clock may be on: its place, the law of the time left, its chance."""

    branch: int
    law: int
    weight: float


class FirstRun(NamedTuple):
    """An ageing clock that is not new at the start."""

    age: float
    draws: tuple[Draw, ...]


class Axis(NamedTuple):
    """The numbers of a model at several points, which are the last axis of each array.

    `rate` and `prob` are by edge. `laws` has those that vary, unless they are exponential.
    """

    parameters: dict[str, Any]
    rate: Floats
    prob: Floats
    laws: dict[int, list[Law]]
    earnings: dict[str, Earning]


@dataclass(frozen=True, eq=False)
class Model:
    """With an `axis` it stands for all those points, and its own numbers are those of the first."""

    blueprint: Blueprint
    parameters: dict[str, float]
    laws: list[Law]
    initial: dict[int, float]
    prob: Floats
    priority: Floats
    state_rewards: dict[str, Floats]
    edge_rewards: dict[str, Floats]
    truncation_error: float
    axis: Axis | None = None
    #: By initial state and clock. A state in which all is as new has no entry.
    first_runs: dict[int, dict[int, FirstRun]] = field(default_factory=dict)
    #: For the law of a `Draw`, that of its branch.
    drawn_as: dict[int, int] = field(default_factory=dict)
    #: By state and clock: the speeds other than 1. A clock at the speed 0 is paused instead.
    speeds: dict[int, dict[int, float]] = field(default_factory=dict)
    #: By edge and clock: those that leave an ageing clock neither new nor just as it was.
    restoration: dict[int, dict[int, Restoration[float]]] = field(default_factory=dict)
    #: By edge: the clocks that a restoration makes new.
    restored_fully: dict[int, set[int]] = field(default_factory=dict)
    #: By edge: the chances of the outcomes of a clock, if one depends on the time. `prob` then only
    #: says that they can happen.
    dated_prob: dict[int, InTime] = field(default_factory=dict)
    _clocks: dict[int, dict[int, Clock]] = field(default_factory=dict, repr=False)
    _ageing: dict[int, list[tuple[int, Clock]]] = field(default_factory=dict, repr=False)
    _twins: dict[int, int] = field(default_factory=dict, repr=False)
    _identities: dict[Hashable, int] = field(default_factory=dict, repr=False)

    @cached_property
    def earnings(self) -> dict[str, Earning]:
        return earnings(self.blueprint, self.state_rewards, self.edge_rewards)

    @cached_property
    def live(self) -> Bools:
        """Edges that can be taken when their clock expires."""
        return np.asarray((self.prob > 0) & ~self.blueprint.idle & ~self.never)

    @cached_property
    def never(self) -> Bools:
        """Edges whose law has the rate 0."""
        return np.asarray(np.array(list(map(is_never, self.laws)), bool)[self.blueprint.law])

    @cached_property
    def rate(self) -> Floats:
        """The rate of each edge's law times its speed; 0 where the law is not exponential.

        It is NaN where it depends on the time.
        """
        blueprint = self.blueprint
        by_law = [np.nan if isinstance(x, DatedRate) else x.constant_rate or 0.0 for x in self.laws]
        rates = np.array(by_law)[blueprint.law]
        for state, speeds in self.speeds.items():
            for clock, speed in speeds.items():
                rates[blueprint.edges_on(state, clock)] *= speed
        return np.asarray(rates)

    def speed(self, state: int, clock: int) -> float:
        """The multiple of time at which a clock runs in a state, if it runs there."""
        return self.speeds[state].get(clock, 1.0) if state in self.speeds else 1.0

    @cached_property
    def is_dated(self) -> bool:
        """Whether a rate or a chance depends on calendar time."""
        return bool(self.dated_prob) or any(isinstance(law, DatedRate) for law in self.laws)

    @cached_property
    def markov(self) -> bool:
        """Whether every clock is exponential, and nothing depends on the time."""
        if self.is_dated:
            return False
        named, first = self.blueprint.rivals
        return bool(self.rate[self.live].all() and (self.rate[named] == self.rate[first]).all())

    @property
    def when_new(self) -> "Model":
        """The model with every clock new at the start, as at a regeneration."""
        return replace(self, first_runs={}) if self.first_runs else self

    def starts(self, state: int) -> Iterator[tuple[float, dict[int, int]]]:
        """Each way to start in a state: its chance, and the law that each aged clock has left."""
        runs = self.first_runs.get(state, {})
        for draws in product(*(run.draws for run in runs.values())):
            laws = {name: draw.law for name, draw in zip(runs, draws, strict=True)}
            yield math.prod([draw.weight for draw in draws]), laws

    def clocks(self, state: int) -> dict[int, Clock]:
        """The clocks that run in a state."""
        if state not in self._clocks:
            clock, law, prob, live = self._columns
            outcomes: dict[int, dict[int, list[int]]] = {}
            for edge in range(
                self.blueprint.first_edge[state], self.blueprint.first_edge[state + 1]
            ):
                if live[edge]:
                    by_law = outcomes.setdefault(clock[edge], {})
                    by_law.setdefault(self._twin(law[edge]), []).append(edge)
            self._clocks[state] = {c: self._clock(by_law, prob) for c, by_law in outcomes.items()}
        return self._clocks[state]

    def ageing(self, state: int) -> list[tuple[int, Clock]]:
        """The clocks that run in a state and are not exponential."""
        if state not in self._ageing:
            self._ageing[state] = [c for c in self.clocks(state).items() if not c[1].memoryless]
        return self._ageing[state]

    def present(self, state: int) -> set[int]:
        """The clocks that run or are paused in a state."""
        return self.clocks(state).keys() | self.blueprint.paused.get(state, ())

    def kept(self, edge: int) -> set[int]:
        """The clocks that keep their age along an edge, or a part of it."""
        blueprint = self.blueprint
        target = blueprint.target.item(edge)
        if target in blueprint.assumed:
            return set()
        kept = self.present(blueprint.source.item(edge)) & self.present(target)
        if self._columns[0][edge] not in self.restoration.get(edge, ()):
            kept.discard(self._columns[0][edge])
        named = len(blueprint.clock_names)
        return {clock for clock in kept if clock < named}.difference(
            blueprint.restart.get(edge, ()), self.restored_fully.get(edge, ())
        )

    def _clock(self, by_law: dict[int, list[int]], prob: list[float]) -> Clock:
        branches = tuple(
            Branch(law, sum([prob[edge] for edge in edges]), tuple(edges))
            for law, edges in sorted(by_law.items())
        )
        priority = max([self.priority.item(edge) for branch in branches for edge in branch.edges])
        law = self.laws[branches[0].law]
        return Clock(branches, priority, len(branches) == 1 and is_memoryless(law))

    def _twin(self, index: int) -> int:
        """The index of the first law seen that is the same distribution as this one."""
        if index not in self._twins:
            self._twins[index] = self._identities.setdefault(self.laws[index].identity, index)
        return self._twins[index]

    @cached_property
    def _columns(self) -> tuple[list[int], list[int], list[float], list[bool]]:
        blueprint = self.blueprint
        return (
            blueprint.clock.tolist(),
            blueprint.law.tolist(),
            self.prob.tolist(),
            self.live.tolist(),
        )
