"""A model as a process: states with the laws their clocks drew, and no immediate transitions."""

import math
from collections.abc import Iterator, Set
from copy import copy
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from mrt._support.arrays import Bools, Floats
from mrt.laws.calendar_time import VARIES
from mrt.model.bound import Model
from mrt.model.schema import TIE
from mrt.numerics.errors import OutOfReach

#: A non-exponential clock, and the law that it runs under (an index into the model's laws).
Timer: TypeAlias = tuple[int, int]

#: The index of the stage in which a run starts.
START = 0
#: The index of the stage in which it ends.
END = 1
#: The `clock` of an arc that is taken at a constant rate.
MEMORYLESS = -1


@dataclass(frozen=True, eq=False)
class Run:
    """A question to a solver: start here, and end at a `stop` edge or at the rate `discount`.

    MTSF, discounted totals and the embedded chain are all totals over such a run.
    """

    model: Model
    start: dict[int, float]
    stop: Bools | None = None
    discount: float = 0.0


class Stage(NamedTuple):
    """A state in which time passes. `expired` clocks were paused at the instant they ran out."""

    state: int
    running: tuple[Timer, ...] = ()
    paused: tuple[Timer, ...] = ()
    expired: tuple[Timer, ...] = ()

    @property
    def timers(self) -> tuple[Timer, ...]:
        return tuple(sorted(self.running + self.paused)) if self.paused else self.running


class Arc(NamedTuple):
    """A move between stages over one or more `edges`. `weight` is a rate or a probability."""

    source: int
    clock: int
    weight: float
    target: int
    kept: frozenset[Timer]
    edges: tuple[int, ...]


class Passage(NamedTuple):
    """An arc in the making: about to enter `state`, or to end the run if that is None."""

    state: int | None
    weight: float
    edges: tuple[int, ...]
    aged: dict[int, int]
    due: frozenset[int]
    kept: frozenset[Timer]


class Process:
    """The stages that a run can reach. START and END belong to a state after the model's last.

    Weights are only multiplied and divided, so they may be symbols as well as numbers.
    A clock with an age at the start is a new timer, under the law of the time that it has left.
    Fixed clocks that run together are taken to be of one age and speed. Where that is false it
    takes a `Calendar`, and the first arc that makes it false is still listed, which shows as much.
    """

    #: Whether its user accounts for calendar time and for restorations, which are else refused.
    follows_ages = False

    def __init__(self, run: Run) -> None:
        self.run, self.model = run, run.model
        if run.model.is_dated and not self.follows_ages:
            raise OutOfReach(VARIES)
        outside = Stage(len(run.model.blueprint.states))
        self.stages = [outside, outside]
        self.arcs: list[Arc] = []
        self._numbers: dict[Stage, int] = {}
        self._explore()

    def _explore(self) -> None:
        for state, chance in self.run.start.items():
            for weight, aged in self.model.starts(state):
                due = frozenset(c for c in aged if self.model.laws[aged[c]].fixed_value == 0)
                first = Passage(state, chance * weight, (), aged, due, frozenset())
                self._add(START, MEMORYLESS, first)
        number = END + 1
        while number < len(self.stages):
            self._leave(number)
            number += 1

    def _leave(self, number: int) -> None:
        stage, model = self.stages[number], self.model
        aged, kept = dict(stage.timers + stage.expired), frozenset(stage.timers)
        here = Passage(stage.state, 1, (), aged, frozenset(dict(stage.expired)), kept)
        fixed = {c: t for c, law in stage.running if (t := model.laws[law].fixed_value) is not None}
        soonest = min(fixed.values(), default=0.0)
        first = [clock for clock, time in fixed.items() if time <= soonest * (1 + TIE)]
        for name, clock in model.clocks(stage.state).items():
            trigger, before = name, here
            if clock.memoryless:
                rate = self._rate(stage.state, name, clock.branches[0].edges[0])
                trigger, before = MEMORYLESS, here._replace(weight=rate)
            elif name in fixed:
                if name != self._winner(stage.state, first):
                    continue
                before = here._replace(due=here.due.union(first))
            for passage in self._expire(before, stage.state, name):
                self._add(number, trigger, passage)
        if self.run.discount:
            self.arcs.append(Arc(number, MEMORYLESS, self.run.discount, END, frozenset(), ()))

    def _rate(self, state: int, clock: int, edge: int) -> float:
        rate: float = self.model.rate.item(edge)
        return rate

    def _winner(self, state: int, due: list[int]) -> int:
        clocks = self.model.clocks(state)
        return max(due, key=lambda clock: clocks[clock].priority)

    def _expire(self, before: Passage, state: int, name: int) -> Iterator[Passage]:
        model, stop = self.model, self.run.stop
        branches = model.clocks(state)[name].branches
        drawn = before.aged.get(name, branches[0].law)
        branch = next(b for b in branches if b.law == model.drawn_as.get(drawn, drawn))
        for edge in branch.edges:
            kept = model.kept(edge) if before.aged else set()
            is_refused = edge in model.restoration and not self.follows_ages
            if is_refused and not (stop is not None and stop[edge]):
                clock = model.blueprint.clock_name(min(model.restoration[edge]))
                raise OutOfReach(f"{clock} is imperfectly repaired")
            yield Passage(
                None if stop is not None and stop[edge] else int(model.blueprint.target[edge]),
                before.weight * model.prob.item(edge) / branch.weight,
                (*before.edges, edge),
                {clock: law for clock, law in before.aged.items() if clock in kept},
                before.due & kept,
                frozenset([timer for timer in before.kept if timer[0] in kept]),
            )

    def _add(self, source: int, trigger: int, first: Passage) -> None:
        for (_, weight, edges, _, _, kept), stage in self._settle(first):
            if stage is not None and stage not in self._numbers:
                self._numbers[stage] = len(self.stages)
                self.stages.append(stage)
            target = END if stage is None else self._numbers[stage]
            self.arcs.append(Arc(source, trigger, weight, target, kept, edges))

    def _settle(self, first: Passage) -> Iterator[tuple[Passage, Stage | None]]:
        """Follow a passage through all that happens in the same instant. None ends the run."""
        pending = [first]
        while pending:
            passage = pending.pop()
            if (state := passage.state) is None:
                yield passage._replace(kept=frozenset()), None
                continue
            clocks = self.model.clocks(state)
            for entered in self._start_clocks(passage, state):
                if due := [clock for clock in entered.due if clock in clocks]:
                    pending.extend(self._expire(entered, state, self._winner(state, due)))
                    continue
                timers = sorted(entered.aged.items())
                stage = Stage(
                    state,
                    tuple([t for t in timers if t[0] in clocks]),
                    tuple([t for t in timers if t[0] not in clocks and t[0] not in entered.due]),
                    tuple([t for t in timers if t[0] in entered.due]),
                )
                if stage.expired:
                    entered = entered._replace(kept=entered.kept.difference(stage.expired))
                yield entered, stage

    def _start_clocks(self, passage: Passage, state: int) -> Iterator[Passage]:
        laws, ageing = self.model.laws, self.model.ageing(state)
        fresh = {name: clock.branches for name, clock in ageing if name not in passage.aged}
        if not fresh:
            yield passage
            return
        for branches in product(*fresh.values()):
            drawn = {name: branch.law for name, branch in zip(fresh, branches, strict=True)}
            yield passage._replace(
                weight=passage.weight * math.prod([branch.weight for branch in branches]),
                aged=passage.aged | drawn,
                due=passage.due.union(
                    [c for c, law in drawn.items() if laws[law].fixed_value == 0]
                ),
            )

    def stopped(self, run: Run) -> "Process":
        """The process of a run with the same start, which has `stop` edges."""
        stop, cut = np.asarray(run.stop).tolist(), copy(self)
        leaving: list[list[Arc]] = [[] for _ in self.stages]
        for arc in self.arcs:
            leaving[arc.source].append(arc)
        numbers, order = {START: START, END: END}, [START, END]
        cut.run, cut.arcs = run, []
        for stage in order:
            for _, clock, weight, target, kept, edges in leaving[stage]:
                for count, edge in enumerate(edges, 1):
                    if stop[edge]:
                        target, kept, edges = END, frozenset(), edges[:count]
                        break
                if target not in numbers:
                    numbers[target] = len(order)
                    order.append(target)
                cut.arcs.append(Arc(numbers[stage], clock, weight, numbers[target], kept, edges))
        cut.stages = [self.stages[stage] for stage in order]
        return cut

    def weights(self) -> Floats:
        """Each arc's weight, by (arc, point of the model's axis)."""
        model, axis = self.model, self.model.axis
        if axis is None:
            return np.array([[arc.weight] for arc in self.arcs], dtype=float)
        weights = np.empty((len(self.arcs), axis.rate.shape[1]))
        for weight, arc in zip(weights, self.arcs, strict=True):
            edges = list(arc.edges)
            weight[:] = axis.prob[edges].prod(axis=0)
            if arc.source == START:
                weight *= arc.weight / model.prob[edges].prod()
            elif arc.clock == MEMORYLESS:
                weight *= axis.rate[edges[0]]
        return weights

    @property
    def timers(self) -> set[Timer]:
        return {timer for stage in self.stages for timer in stage.timers}

    def speed(self, stage: int, timer: Timer) -> float:
        """The multiple of time at which a timer of a stage runs there: 0 if it is paused."""
        own = self.stages[stage]
        return self.model.speed(own.state, timer[0]) if timer in own.running else 0.0

    @property
    def speeds(self) -> dict[Timer, set[float]]:
        """The timers that somewhere run at a speed other than 1, with those speeds."""
        found: dict[Timer, set[float]] = {}
        for stage in self.stages if self.model.speeds else ():
            for timer in stage.running:
                if (speed := self.model.speed(stage.state, timer[0])) != 1:
                    found.setdefault(timer, set()).add(speed)
        return found

    def clash(self, exact: Set[Timer]) -> tuple[Timer, ...]:
        """Timers among `exact` that meet at different ages or speeds, if there are any."""
        for stage in self.stages if self.model.speeds else ():
            present = tuple(timer for timer in stage.running if timer in exact)
            if len({self.model.speed(stage.state, clock) for clock, _ in present}) > 1:
                return present
        for arc in self.arcs:
            if not exact.isdisjoint(arc.kept):
                stage = self.stages[arc.target]
                present = tuple(timer for timer in stage.timers if timer in exact)
                together = len(present) == 1 or exact.isdisjoint(stage.paused)
                if not together or not arc.kept.issuperset(present):
                    return present
        return self._paused_in_company(exact)

    def _paused_in_company(self, exact: Set[Timer]) -> tuple[Timer, ...]:
        """Two or more `exact` timers that share a stage, if one may have been paused on the way.

        Their ages could then differ.
        """
        pending = [n for n, stage in enumerate(self.stages) if not exact.isdisjoint(stage.paused)]
        if not pending:
            return ()
        linked: list[list[int]] = [[] for _ in self.stages]
        for arc in self.arcs:
            if not exact.isdisjoint(arc.kept):
                linked[arc.source].append(arc.target)
                linked[arc.target].append(arc.source)
        seen = set(pending)
        for number in pending:
            if len(present := [t for t in self.stages[number].timers if t in exact]) > 1:
                return tuple(present)
            pending += set(linked[number]) - seen
            seen.update(linked[number])
        return ()
