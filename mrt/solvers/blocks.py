"""A process as the blocks and links of a tensor chain.

A timer in pole form is an axis. One whose poles repeat, as Erlang's do, has no such form. Its phase
is then *listed*: made part of the block, as the stage is.
"""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import product

import numpy as np

from mrt._support.arrays import Bools
from mrt.laws.base import Phases
from mrt.model.process import MEMORYLESS, START, Arc, Process, Timer
from mrt.numerics.lumping import Lumping, lumped, unlumped
from mrt.numerics.tensor_chain import NO_AXIS, Block, Link, Poles, TensorChain

#: The `arc` of a link from one phase of a timer to the next.
NO_ARC = -1

_Key = tuple[int, tuple[int, ...]]


class Blocks:
    """A block is a stage, with the phase of each of its timers that is `listed` and has no axis."""

    def __init__(self, process: Process, listed: Mapping[int, Phases]) -> None:
        self.process, self._listed = process, listed
        #: Sorted by law, so that stages with like clocks have tensors of one form.
        self._axes = [
            sorted((t for t in stage.timers if t[1] not in listed), key=lambda t: t[::-1])
            for stage in process.stages
        ]
        self._own = [[t for t in stage.timers if t[1] in listed] for stage in process.stages]
        leaving: list[list[tuple[int, Arc]]] = [[] for _ in process.stages]
        for number, arc in enumerate(process.arcs):
            leaving[arc.source].append((number, arc))
        self.keys: list[_Key] = [(START, ())]
        self.links: list[Link] = []
        numbers, arcs = {self.keys[0]: 0}, []
        for source, (stage, phases) in enumerate(self.keys):
            for number, key, link in self._leave(stage, phases, leaving[stage]):
                if key not in numbers:
                    numbers[key] = len(self.keys)
                    self.keys.append(key)
                self.links.append(link._replace(source=source, target=numbers[key]))
                arcs.append(number)
        self.arc = np.array(arcs, dtype=np.intp)
        self.state = np.array([process.stages[stage].state for stage, _ in self.keys])

    def _leave(
        self, stage: int, phases: tuple[int, ...], arcs: list[tuple[int, Arc]]
    ) -> Iterator[tuple[int, _Key, Link]]:
        axes, at = self._axes[stage], dict(zip(self._own[stage], phases, strict=True))
        everything, state = tuple(range(len(axes))), self.process.stages[stage].state
        for timer in set(at).intersection(self.process.stages[stage].running):
            rates = self._listed[timer[1]].flow[at[timer]] * self.process.speed(stage, timer)
            for phase in np.flatnonzero(rates > 0).tolist():
                key = stage, tuple((at | {timer: phase}).values())
                yield NO_ARC, key, Link(0, 0, rates[phase], NO_AXIS, everything, everything)
        for number, arc in arcs:
            expired = next((i for i, t in enumerate(axes) if t[0] == arc.clock), NO_AXIS)
            weight = arc.weight * self.process.model.speed(state, arc.clock)
            if arc.clock != MEMORYLESS and expired == NO_AXIS:
                timer = next(t for t in at if t[0] == arc.clock)
                weight *= self._listed[timer[1]].exit[at[timer]]
            kept, placed = (
                tuple([i for i, t in enumerate(side) if t in arc.kept])
                for side in (axes, self._axes[arc.target])
            )
            for start in product(*(self._starts(t, at, arc) for t in self._own[arc.target])):
                if chance := weight * math.prod(share for _, share in start):
                    key = arc.target, tuple(phase for phase, _ in start)
                    yield number, key, Link(0, 0, chance, expired, kept, placed)

    def _starts(self, timer: Timer, at: dict[Timer, int], arc: Arc) -> list[tuple[int, float]]:
        if timer in arc.kept:
            return [(at[timer], 1.0)]
        return [(i, p) for i, p in enumerate(self._listed[timer[1]].start.tolist()) if p]

    @cached_property
    def apart(self) -> Lumping:
        return unlumped(len(self.keys), self.links)

    @cached_property
    def merged(self) -> Lumping:
        """Blocks and links count as alike only if every measure earns the same from them."""
        earnings = self.process.model.earnings.values()
        by_state, by_edge = (np.column_stack(amounts) for amounts in zip(*earnings, strict=True))
        return lumped(
            [
                by_state[state].tobytes() if state < len(by_state) else stage
                for (stage, _), state in zip(self.keys, self.state, strict=True)
            ],
            [
                [(t[1], self.process.speed(stage, t)) for t in self._axes[stage]]
                for stage, _ in self.keys
            ],
            self.links,
            [
                by_edge[list(self.process.arcs[arc].edges)].sum(axis=0).tobytes()
                if arc != NO_ARC
                else None
                for arc in self.arc
            ],
        )

    def size(self, lumping: Lumping, orders: Mapping[Timer, int]) -> int:
        """The number of phases, given that of each timer."""
        stages = (self.keys[leader][0] for leader in lumping.leaders)
        return sum(math.prod(orders[timer] for timer in self._axes[stage]) for stage in stages)

    def chain(self, lumping: Lumping, poles: Mapping[int, Poles], inside: Bools) -> TensorChain:
        """Of some classes, with their links in order. One that leaves them restarts the first."""
        number, laws = (inside.cumsum() - 1).tolist(), sorted(poles)
        links = [
            link._replace(source=number[link.source], target=number[link.target])
            if inside[link.target]
            else link._replace(source=number[link.source], target=0, kept=(), placed=())
            for link in lumping.links
            if inside[link.source]
        ]
        keys = [self.keys[leader] for leader in lumping.leaders[inside]]
        depth, blocks = _depths([stage for stage, _ in keys], links), []
        for stage, phases in keys:
            axes = self._axes[stage]
            speeds = tuple([self.process.speed(stage, timer) for timer in axes])
            form = tuple([laws.index(law) for _, law in axes]), speeds
            blocks.append(Block((depth.get(stage, 0), sum(phases)), *form))
        return TensorChain([poles[law] for law in laws], blocks, links)


def _depths(stages: list[int], links: list[Link]) -> dict[int, int]:
    """The fewest links from the first stage to each. In that order, rare flows go forward."""
    onward: dict[int, set[int]] = {}
    for link in links:
        onward.setdefault(stages[link.source], set()).add(stages[link.target])
    depth, order = {stages[0]: 0}, [stages[0]]
    for stage in order:
        for target in onward.get(stage, set()) - depth.keys():
            depth[target] = depth[stage] + 1
            order.append(target)
    return depth
