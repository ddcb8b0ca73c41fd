"""A run as moves between places, at rates that may vary with calendar time or with timers' ages.

A *place* is a stage with a phase for each timer that has phases. The other timers are *followed*:
a fixed one is due at its value, and any other expires at its hazard. Minimal repair leaves that
hazard as it is (Barlow and Hunter, Oper. Res. 8, 1960), so such a timer is always followed.
"""

import math
from collections.abc import Iterator
from copy import copy
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from mrt._support.arrays import Floats
from mrt.laws.base import Phases
from mrt.laws.calendar_time import DatedRate, InTime
from mrt.laws.modified import has_masses
from mrt.model.process import END, MEMORYLESS, START, Arc, Process, Run, Timer
from mrt.numerics.errors import OutOfReach
from mrt.solvers.expansion import has_phases
from mrt.solvers.network import expansion_size
from mrt.solvers.one_age.means import as_one_phase

#: The formulas of calendar time, and the timer whose hazard, by which a weight is multiplied.
Term: TypeAlias = tuple[tuple[InTime, ...], Timer | None]
#: The ages of followed timers.
Ages: TypeAlias = dict[Timer, float]
CONSTANT: Term = ((), None)

# Beyond these, a few hundred steps use up the allowance.
_MOST_PLACES = 5000


class Move(NamedTuple):
    """`weight` is a rate, or a chance if a fixed timer is `due` or the run starts."""

    source: int
    target: int
    weight: float
    term: Term
    due: Timer | None
    #: The followed timers that go on, with the part of its age that each keeps.
    kept: dict[Timer, float]
    edges: tuple[int, ...]


class _Process(Process):
    """A dated rate counts as 1, and a restored timer is kept."""

    follows_ages = True

    def _rate(self, state: int, clock: int, edge: int) -> float:
        rate = super()._rate(state, clock, edge)
        return self.model.speed(state, clock) if math.isnan(rate) else rate

    def _winner(self, state: int, due: list[int]) -> int:
        ranks = [self.model.clocks(state)[clock].priority for clock in due]
        if ranks.count(max(ranks)) > 1:
            raise OutOfReach("two fixed clocks may tie")
        return super()._winner(state, due)


class AgeChain:
    """START and END are places too. A chain for the `whole_run` serves no curve."""

    def __init__(self, run: Run, whole_run: bool = False) -> None:
        self.model = model = run.model
        restored = {clock for own in model.restoration.values() for clock in own}
        if len(model.blueprint.states) > _MOST_PLACES:
            raise OutOfReach("it has too many states to follow rates that vary")
        for clock in sorted(restored):
            laws = np.unique(model.blueprint.law[model.blueprint.clock == clock]).tolist()
            if any(model.laws[law].has_atoms for law in laws):
                raise OutOfReach(f"{self.name(clock)} is imperfectly repaired")
        self.process = process = _Process(run)
        self._phases: dict[Timer, Phases] = {}
        for timer in process.timers:
            if isinstance(law := model.laws[timer[1]], DatedRate):
                raise OutOfReach(f"{self.name(timer[0])} has several laws, and one is dated")
            if timer[0] in restored:
                continue
            if whole_run and (phase := as_one_phase(process, timer)):
                self._phases[timer] = phase
            elif has_phases(law):
                self._phases[timer] = law.phases()
            elif has_masses(law):
                raise OutOfReach(f"{self.name(timer[0])} has a discrete law")
        orders = {timer: len(phases.start) for timer, phases in self._phases.items()}
        if expansion_size(process, orders) > _MOST_PLACES:
            raise OutOfReach("it has too many phases to follow rates that vary")
        self._phased = [[t for t in stage.timers if t in orders] for stage in process.stages]
        self._places = [
            (stage, phases)
            for stage, timers in enumerate(self._phased)
            for phases in product(*(range(orders[timer]) for timer in timers))
        ]
        self._numbers = {place: number for number, place in enumerate(self._places)}
        self.size = len(self._places)
        self.state = np.array([process.stages[stage].state for stage, _ in self._places])
        #: By place: the speed of each followed timer.
        self.speeds = [
            {t: process.speed(stage, t) for t in process.stages[stage].timers if t not in orders}
            for stage, _ in self._places
        ]
        arcs: list[list[Arc]] = [[] for _ in process.stages]
        for arc in process.arcs:
            arcs[arc.source].append(arc)
        self.moves = [
            [*self._within(place), *(m for arc in arcs[stage] for m in self._along(place, arc))]
            for place, (stage, _) in enumerate(self._places)
        ]

    def name(self, clock: int) -> str:
        return self.model.blueprint.clock_name(clock)

    def _within(self, place: int) -> Iterator[Move]:
        """Changes of phase."""
        (stage, phases), kept = self._places[place], dict.fromkeys(self.speeds[place], 1.0)
        for at, timer in enumerate(self._phased[stage]):
            rates = self._phases[timer].flow[phases[at]] * self.process.speed(stage, timer)
            for phase in np.flatnonzero(rates > 0).tolist():
                target = self._numbers[stage, (*phases[:at], phase, *phases[at + 1 :])]
                yield Move(place, target, rates[phase], CONSTANT, None, kept, ())

    def _along(self, place: int, arc: Arc) -> Iterator[Move]:
        model, (stage, phases) = self.model, self._places[place]
        now = dict(zip(self._phased[stage], phases, strict=True))
        dated = [edge for edge in arc.edges if edge in model.dated_prob]
        weight = arc.weight / math.prod(model.prob[dated])
        formulas, ageing, due = [model.dated_prob[edge] for edge in dated], None, None
        if arc.clock != MEMORYLESS:
            timer = next(t for t in self.process.stages[stage].running if t[0] == arc.clock)
            if timer in now:
                weight *= self._phases[timer].exit[now[timer]] * self.process.speed(stage, timer)
            elif model.laws[timer[1]].fixed_value is None:
                ageing = timer
            else:
                due = timer
        elif stage != START and arc.edges:
            law = model.laws[model.blueprint.law[arc.edges[0]]]
            formulas += [law.rate] if isinstance(law, DatedRate) else []
        kept = {t: self._left(t, arc) for t in arc.kept if t not in self._phases}
        options = [
            [(now[t], 1.0)] if t in arc.kept else list(enumerate(self._phases[t].start.tolist()))
            for t in self._phased[arc.target]
        ]
        for drawn in product(*options):
            if share := weight * math.prod(chance for _, chance in drawn):
                target = self._numbers[arc.target, tuple(phase for phase, _ in drawn)]
                yield Move(place, target, share, (tuple(formulas), ageing), due, kept, arc.edges)

    def _left(self, timer: Timer, arc: Arc) -> float:
        left = 1.0
        for edge in arc.edges:
            share, kijima = self.model.restoration.get(edge, {}).get(timer[0], (0.0, 2))
            # The first kind needs a second age, and a timer that started old counts from there.
            if share and (kijima == 1 or timer[1] in self.model.drawn_as):
                raise OutOfReach(f"{self.name(timer[0])} is imperfectly repaired")
            left *= 1 - share
        return left

    def ages_after(self, move: Move, ages: Ages) -> Ages:
        return {
            t: move.kept[t] * ages[t] if t in move.kept else 0.0 for t in self.speeds[move.target]
        }

    def stopped(self) -> "AgeChain":
        """With the same places, but ending on any entry into a down state."""
        cut, blueprint = copy(self), self.model.blueprint
        stop = (~blueprint.up[blueprint.target]).tolist()
        cut.moves = [
            [m._replace(target=END, kept={}) if any(stop[e] for e in m.edges) else m for m in own]
            for own in self.moves
        ]
        return cut


def chance_at(move: Move, date: float) -> float:
    """Of a move that happens at that instant."""
    dates: Floats = np.array([date])
    return move.weight * math.prod(formula(dates).item() for formula in move.term[0])
