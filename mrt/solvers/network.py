"""A process with some of its timers expanded into phases, as sparse matrices.

If the timers of a stage have the forms (α_k, A_k, a_k), its phases move by the Kronecker sum
A_1 ⊕ ... ⊕ A_d. Timer k expires at the rates a_k, and a new one starts in α_k (Neuts, 1981).
A timer at the speed r has r A_k and r a_k instead.
"""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np

from mrt._support.arrays import Ints, Sparse
from mrt.laws.base import Phases
from mrt.model.process import MEMORYLESS, START, Arc, Process, Timer
from mrt.numerics.errors import OutOfReach
from mrt.solvers.chain import Entries, passed_edges


def expansion_size(process: Process, orders: Mapping[Timer, int]) -> int:
    """The number of phases, before anything is built."""
    return sum(math.prod(orders.get(t, 1) for t in stage.timers) for stage in process.stages)


def refuse_speeds(process: Process, exact: Iterable[Timer]) -> None:
    """For a method that keeps these timers exact in real time."""
    if timers := sorted(process.speeds.keys() & exact):
        name = process.model.blueprint.clock_name(timers[0][0])
        raise OutOfReach(f"{name} has a speed, and no phases stand in for its law")


class Network:
    """A stage has one *phase* for each combination of the phases of its expanded timers.

    An arc leads from phases to *arrivals*: the target stage with the phases of the timers kept.
    `entry` then starts the new timers. Going through arrivals keeps all three matrices sparse.
    Timers that are not expanded are `exact`; an arrival `continues` if it keeps one of them.

    An exact timer with a speed needs `own_time`: each stage is then timed by its exact timers, and
    its rates are divided by their speed. That keeps all chances and means, but no curve.
    """

    def __init__(
        self, process: Process, forms: Mapping[Timer, Phases], own_time: bool = False
    ) -> None:
        if not own_time:
            refuse_speeds(process, process.speeds.keys() - forms.keys())
        self.process, self.forms = process, forms
        stages, arcs = process.stages, process.arcs
        self.exact = [tuple([t for t in stage.timers if t not in forms]) for stage in stages]
        self._axes = [tuple([t for t in stage.timers if t in forms]) for stage in stages]
        sizes = [self._size(axes) for axes in self._axes]
        self.first_phase = np.cumsum([0, *sizes])
        self.stage = np.repeat(np.arange(len(stages)), sizes)
        self.state = np.array([stage.state for stage in stages])[self.stage]

        keys = [self._arrival_key(arc) for arc in arcs]
        kinds = dict.fromkeys([(START, (), False), *keys])
        sizes = [self._size(axes) for _, axes, _ in kinds]
        self._first_arrival = dict(zip(kinds, np.cumsum([0, *sizes]).tolist(), strict=False))
        self.arrival_kind = np.repeat(np.arange(len(kinds)), sizes)
        self.arrival_stage = np.array([stage for stage, _, _ in kinds])[self.arrival_kind]
        self.continues = np.array([continues for _, _, continues in kinds])[self.arrival_kind]

        weights = np.array([arc.weight for arc in arcs], dtype=float)[:, None]
        if forms:
            parts = [self._exit(arc, key) for arc, key in zip(arcs, keys, strict=True)]
            self.exit_arc = np.repeat(np.arange(len(arcs)), [len(part.row) for part in parts])
            row, column, value = Entries.join(parts)
            self.exits = Entries(row, column, value * weights[self.exit_arc])
            self.entry = Entries.join([self._entry(key) for key in kinds])
        else:
            self.exit_arc = np.arange(len(arcs))
            arrivals = np.array([self._first_arrival[key] for key in keys])
            self.exits = Entries(np.array([arc.source for arc in arcs]), arrivals, weights)
            self.entry = Entries(
                np.arange(len(kinds)), self.arrival_stage, np.ones((len(kinds), 1))
            )
        empty = Entries(self.stage[:0], self.stage[:0], np.zeros((0, 1)))
        self.inner = Entries.join([empty, *self._inner_parts()]) if forms else empty
        triggers = [self._exact_trigger(arc) for arc in arcs]
        #: For each exit, the exact clock whose expiry takes it; MEMORYLESS if its value is a rate.
        self.trigger = np.array(triggers)[self.exit_arc]
        #: By phase: the speed of its exact timers, or 1 if none runs.
        self.pace = np.ones(len(self.stage))
        if own_time and process.model.speeds:
            self._change_time()

    def _change_time(self) -> None:
        paces = [
            max((self.process.speed(number, timer) for timer in exact), default=0.0) or 1.0
            for number, exact in enumerate(self.exact)
        ]
        self.pace = np.array(paces)[self.stage]
        row, column, value = self.exits
        by_exit = np.where(self.trigger == MEMORYLESS, self.pace[row], 1.0)
        self.exits = Entries(row, column, value / by_exit[:, None])
        row, column, value = self.inner
        self.inner = Entries(row, column, value / self.pace[row, None])

    @cached_property
    def signed(self) -> bool:
        return any((part.value < 0).any() for part in (self.inner, self.exits, self.entry))

    def by_arc(self, by_edge: Sparse) -> Sparse:
        """Amounts for each arc, from those for each of the model's edges."""
        arcs = self.process.arcs
        return passed_edges(arcs).matrix(len(arcs), by_edge.shape[0]) @ by_edge

    def _size(self, axes: Iterable[Timer]) -> int:
        return math.prod([len(self.forms[timer].start) for timer in axes])

    def _arrival_key(self, arc: Arc) -> tuple[int, tuple[Timer, ...], bool]:
        axes = tuple([timer for timer in self._axes[arc.target] if timer in arc.kept])
        return arc.target, axes, len(axes) < len(arc.kept)

    def _exact_trigger(self, arc: Arc) -> int:
        exact = any(clock == arc.clock for clock, _ in self.exact[arc.source])
        return arc.clock if exact else MEMORYLESS

    def _digits(self, stage: int) -> dict[Timer, Ints]:
        axes = self._axes[stage]
        if not axes:
            return {}
        grid = np.indices([len(self.forms[timer].start) for timer in axes])
        return dict(zip(axes, grid.reshape(len(axes), -1), strict=True))

    def _phases(self, stage: int) -> Ints:
        return np.arange(self.first_phase[stage], self.first_phase[stage + 1])

    def _arrivals(
        self, key: tuple[int, tuple[Timer, ...], bool], digits: dict[Timer, Ints], size: int
    ) -> Ints:
        index = np.zeros(size, dtype=np.intp)
        for timer in key[1]:
            index = index * len(self.forms[timer].start) + digits[timer]
        return np.asarray(index + self._first_arrival[key])

    def _exit(self, arc: Arc, key: tuple[int, tuple[Timer, ...], bool]) -> Entries:
        phases, digits = self._phases(arc.source), self._digits(arc.source)
        value = np.ones(len(phases))
        for timer, digit in digits.items():
            if timer[0] == arc.clock:
                value = self.forms[timer].exit[digit] * self.process.speed(arc.source, timer)
        arrivals = self._arrivals(key, digits, len(phases))
        return Entries(phases, arrivals, value[:, None]).where(value != 0)

    def _entry(self, key: tuple[int, tuple[Timer, ...], bool]) -> Entries:
        phases, digits = self._phases(key[0]), self._digits(key[0])
        value = np.ones(len(phases))
        for timer, digit in digits.items():
            if timer not in key[1]:
                value = value * self.forms[timer].start[digit]
        arrivals = self._arrivals(key, digits, len(phases))
        return Entries(arrivals, phases, value[:, None]).where(value != 0)

    def _inner_parts(self) -> Iterable[Entries]:
        """The Kronecker sum of each stage's running timers, without its diagonal."""
        for number, stage in enumerate(self.process.stages):
            axes = self._axes[number]
            grid = self._phases(number).reshape([len(self.forms[t].start) for t in axes])
            for axis, timer in enumerate(axes):
                if timer in stage.running:
                    flow = self.forms[timer].flow * self.process.speed(number, timer)
                    before, after = np.nonzero(flow - np.diag(np.diag(flow)))
                    lines = np.moveaxis(grid, axis, 0).reshape(len(flow), -1)
                    value = np.repeat(flow[before, after], lines.shape[1])
                    yield Entries(lines[before].ravel(), lines[after].ravel(), value[:, None])
