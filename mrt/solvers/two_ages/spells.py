"""Cuts a process into spells, in each of which the same nonsmooth timers run.

Those are the timers that no phases can stand in for. A spell ends when one starts, expires, is
dropped, paused or resumed. Those that the next spell keeps must be of one age, so that a single
number is all that it has to remember.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mrt.model.calendar import Calendar
from mrt.model.process import MEMORYLESS, START, Timer
from mrt.numerics.errors import OutOfReach

Timers: TypeAlias = frozenset[Timer]


class Opening(NamedTuple):
    """A spell, and those of its timers that are not new when it begins."""

    spell: int
    aged: Timers


class Ending(NamedTuple):
    """What ends a spell (a nonsmooth clock, or MEMORYLESS for a rate), and how the next begins."""

    trigger: int
    following: Opening


class Spells:
    """`label` is each stage's spell, and `within` marks the arcs that do not end one.

    A stage in which no nonsmooth timer runs is a spell on its own, which every arc ends.
    """

    def __init__(self, process: Calendar, nonsmooth: Timers) -> None:
        self.process, stages, arcs = process, process.stages, process.arcs
        running = [nonsmooth.intersection(stage.running) for stage in stages]
        present = [nonsmooth.intersection(stage.timers) for stage in stages]
        triggers = [a.clock if a.clock in dict(running[a.source]) else MEMORYLESS for a in arcs]
        self.within = np.array(
            [
                bool(running[arc.source])
                and running[arc.source] == running[arc.target]
                and present[arc.source] == present[arc.target] <= arc.kept
                for arc in arcs
            ]
        )
        source, target = np.array([(arc.source, arc.target) for arc in arcs])[self.within].T
        links = sparse.csr_array((np.ones(len(source)), (source, target)), shape=(len(stages),) * 2)
        self.label = csgraph.connected_components(links, directed=False)[1]
        self.running: dict[int, Timers] = dict(zip(self.label.tolist(), running, strict=True))
        #: The arcs of each spell, by how they end it.
        self.endings: dict[int, dict[Ending, list[int]]] = {spell: {} for spell in self.running}
        openings = {Opening(int(self.label[START]), frozenset()): None}
        for number in np.flatnonzero(~self.within).tolist():
            arc = arcs[number]
            following = Opening(int(self.label[arc.target]), nonsmooth & arc.kept)
            own = self.endings[int(self.label[arc.source])]
            own.setdefault(Ending(triggers[number], following), []).append(number)
            openings[following] = None
        #: The run's start is the first.
        self.openings = list(openings)
        for opening in self.openings:
            for ending in self.endings[opening.spell]:
                self.ageing(opening, ending)

    def ageing(self, opening: Opening, ending: Ending) -> tuple[bool, bool]:
        """Whether the age handed on includes the age at the opening, and the spell's length."""
        running = self.running[opening.spell]
        kinds = {(timer in opening.aged, timer in running) for timer in ending.following.aged}
        if len(kinds) > 1:
            raise OutOfReach(
                "the ages of two clocks with no smooth form would have to be remembered at once, "
                "as when a third such clock starts or one is paused"
            )
        return kinds.pop() if kinds else (False, False)
