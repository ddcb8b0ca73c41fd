"""Cuts a network into its subordinated processes.

While exact timers of one age go on, the phases move as a Markov chain with the generator Q. Its
rows total minus the `leak`, the rate of moves that drop the timers (Choi, Kulkarni and Trivedi,
1994). Each part of the network that such moves connect is one subordinated process.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mrt._support.arrays import Bools, Floats, Ints, add_up
from mrt.model.process import END, MEMORYLESS, Timer
from mrt.solvers.chain import Entries
from mrt.solvers.network import Network


class Outcome(NamedTuple):
    """From each start: the time in each phase, and the chance that each clock expires there.

    Arrays have shape (starts, phases, 1).
    """

    time: Floats
    expiry: dict[int, Floats]
    error: float


@dataclass(frozen=True, eq=False)
class Subordinated:
    """Stages linked by arcs that keep an exact timer. Phases and starts are numbered locally.

    `exits` and `inner` are rows of the network's matrices; `starts` are its arrivals.
    """

    network: Network
    stages: list[int]
    phases: Ints
    starts: Ints
    entry: Entries
    inner: Entries
    exits: Entries
    exit_arc: Ints
    trigger: Ints

    @property
    def size(self) -> int:
        return len(self.phases)

    @cached_property
    def timers(self) -> list[Timer]:
        return sorted({timer for stage in self.stages for timer in self.network.exact[stage]})

    @cached_property
    def staged(self) -> bool:
        """Whether some timers end while others go on."""
        return len({self.network.exact[stage] for stage in self.stages}) > 1

    @cached_property
    def resting(self) -> Bools:
        """The phases in which the exact timer is paused."""
        stages = self.network.process.stages
        paused = [s for s in self.stages if self.timers[0] in stages[s].paused]
        if not paused:
            return np.zeros(self.size, dtype=bool)
        return np.isin(self.network.stage[self.phases], paused)

    @property
    def plain(self) -> bool:
        """Whether it is one timer, never paused, over a true Markov chain."""
        return len(self.timers) == 1 and not self.network.signed and not self.resting.any()

    @cached_property
    def continuing(self) -> Bools:
        return np.asarray(self.network.continues[self.exits.column])

    @cached_property
    def start_rows(self) -> Floats:
        starting = self.entry.where(~self.network.continues[self.entry.row])
        rows = np.zeros((len(self.starts), self.size))
        rows[np.searchsorted(self.starts, starting.row), starting.column] = starting.value[:, 0]
        return rows

    def onward(self, chosen: Bools) -> Entries:
        """Phase-to-phase moves along the chosen exits, which must be continuing ones."""
        exits = self.exits.where(chosen)
        if not self.network.forms:
            stage = self.network.arrival_stage[exits.column]
            return Entries(exits.row, np.searchsorted(self.phases, stage), exits.value)
        arrivals = len(self.network.continues)
        moves = (exits.matrix(self.size, arrivals) @ self.entry.matrix(arrivals, self.size)).tocoo()
        return Entries(moves.row, moves.col, moves.data[:, None])

    @cached_property
    def flows(self) -> Entries:
        """Rates between different phases, while the exact timers go on."""
        moves = self.onward(self.continuing & (self.trigger == MEMORYLESS))
        moves = Entries.join([self.inner, moves]) if len(self.inner.row) else moves
        return moves.where(moves.row != moves.column)

    @cached_property
    def leak(self) -> Floats:
        """The rate at which each phase drops the exact timers before any expires."""
        ending = self.exits.where(~self.continuing & (self.trigger == MEMORYLESS))
        return add_up(ending.row, ending.value, self.size)

    @cached_property
    def outflow(self) -> Floats:
        return self.leak + add_up(self.flows.row, self.flows.value, self.size)

    def generator(self) -> Floats:
        return np.asarray(dense(self.flows, self.size) - np.diag(self.outflow[:, 0]))


def dense(entries: Entries, size: int) -> Floats:
    matrix = np.zeros((size, size))
    np.add.at(matrix, (entries.row, entries.column), entries.value[:, 0])
    return matrix


def subordinated_processes(network: Network, every_stage: bool = False) -> Iterator[Subordinated]:
    """With `every_stage`, a stage with no exact timer is a subordinated process too."""
    label = np.array(_linked_stages(network))
    wanted = [s for s, exact in enumerate(network.exact) if exact or (every_stage and s > END)]
    members: dict[int, list[int]] = {}
    for stage in wanted:
        members.setdefault(int(label[stage]), []).append(stage)
    of_phase = label[network.stage]
    phases, arrivals = _Sorter(of_phase), _Sorter(label[network.arrival_stage])
    exits, inner = _Sorter(of_phase[network.exits.row]), _Sorter(of_phase[network.inner.row])
    entry = _Sorter(of_phase[network.entry.column])
    local = np.empty(len(of_phase), dtype=np.intp)
    for key, stages in members.items():
        own, leaving, entering = phases[key], exits[key], arrivals[key]
        local[own] = np.arange(len(own))
        start, within, out = (
            network.entry.where(entry[key]),
            network.inner.where(inner[key]),
            network.exits.where(leaving),
        )
        yield Subordinated(
            network=network,
            stages=stages,
            phases=own,
            starts=entering[~network.continues[entering]],
            entry=Entries(start.row, local[start.column], start.value),
            inner=Entries(local[within.row], local[within.column], within.value),
            exits=Entries(local[out.row], out.column, out.value),
            exit_arc=network.exit_arc[leaving],
            trigger=network.trigger[leaving],
        )


class _Sorter:
    """The positions of each label, in order."""

    def __init__(self, labels: Ints) -> None:
        self.order = labels.argsort(kind="stable")
        self.labels = labels[self.order]

    def __getitem__(self, label: int) -> Ints:
        low, high = self.labels.searchsorted([label, label + 1])
        return self.order[low:high]


def _linked_stages(network: Network) -> list[int]:
    parent = list(range(len(network.exact)))

    def root(stage: int) -> int:
        while parent[stage] != stage:
            parent[stage] = parent[parent[stage]]
            stage = parent[stage]
        return stage

    for arc in network.process.arcs:
        if not arc.kept.isdisjoint(network.exact[arc.target]):
            parent[root(arc.target)] = root(arc.source)
    return [root(stage) for stage in range(len(parent))]
