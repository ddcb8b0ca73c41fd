"""A process in which one fixed timer stands for all the fixed clocks whose offsets are known.

Let such *dated* clocks have the times r_1, ..., r_n left at some instant. Until the gap g = min r_k
has passed none can expire, and then the others have r_k - g left. So a stage that remembers the r_k
needs only a timer of length g. These are the clock readings of a generalised semi-Markov process
(Glynn, A GSMP formalism for discrete event systems, 1989), where they take finitely many values.

A fixed clock that starts at a random time within a gap is *loose*, and stays a timer of its own.
"""

import math
from copy import copy
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from mrt.laws.families import Deterministic
from mrt.model.bound import Model
from mrt.model.instants import tie_problem, tying_clocks
from mrt.model.process import END, MEMORYLESS, START, Arc, Passage, Process, Run, Stage, Timer
from mrt.model.schema import TIE
from mrt.numerics.budget import spend
from mrt.numerics.errors import OutOfReach

# Intervals with no common measure would give dates for ever. This many dates hold any two
# intervals of up to 10,000 whole hours.
_MOST_DATES = 20_000
# A few states at each of those dates, which take some twenty seconds to solve.
_MOST_STAGES = 80_000
_SECONDS_PER_ARC = 2e-5
# Timers of one age are followed at a cost that grows with the square of their number.
_FEW_DATES = 50

#: The time that each dated timer has left, in whole units so that a calendar closes exactly.
_Readings: TypeAlias = tuple[tuple[Timer, int], ...]


class _Gap(NamedTuple):
    """The timer that runs from one date to the next, and its length in units."""

    timer: Timer
    length: int


class _Situation(NamedTuple):
    """A stage, with the readings at the start of its gap. It has none if no dated timer runs.

    `brief` are timers that began with the gap and cannot outlast it, such as a bounded repair.
    """

    stage: Stage
    readings: _Readings = ()
    gap: _Gap | None = None
    brief: frozenset[Timer] = frozenset()


class _Undatable(Exception):
    """A dated clock turned out to be paused or resumed at a random time."""

    def __init__(self, clock: int) -> None:
        self.clock = clock


def unfold(run: Run, most_ages: int, dated: bool = True) -> "Calendar":
    """The run's process, with the dates at which its fixed clocks are due.

    It is given up as soon as fixed timers of more than `most_ages` different ages meet.
    Unless `dated`, no clock gets dates, and the process merely lists the orders in which the fixed
    clocks can expire.
    """
    undated: set[int] = set() if dated else set(run.model.blueprint.clock.tolist())
    while True:
        try:
            return Calendar(run, undated, most_ages)
        except _Undatable as found:
            undated.add(found.clock)


class Calendar(Process):
    """Its model has the gaps as further laws. `undated` clocks are always loose.

    Ties are settled among dated clocks alone, so no two of its timers expire at once.
    """

    def __init__(self, run: Run, undated: set[int], most_ages: int) -> None:
        model = replace(run.model, laws=list(run.model.laws))
        self._undated, self._most_ages = undated, most_ages
        #: By stage, its fixed timers in sets of one age, on the first way that was found to it.
        self._cohorts: dict[int, list[frozenset[Timer]]] = {START: []}
        self._unit, self._lengths = _in_whole_units(model)
        self._situations = [_Situation(Stage(len(model.blueprint.states)))] * (END + 1)
        self._places: dict[_Situation, int] = {}
        self._gaps: dict[_Readings, _Gap] = {}
        self._gap_laws: dict[int, int] = {}
        self._slowed = {c for own in model.speeds.values() for c in own if own[c] < 1}
        self._first_clock = int(model.blueprint.clock.max(initial=0)) + 1
        self._settled: dict[tuple[Stage, tuple[int, ...]], list[tuple[Passage, Stage | None]]] = {}
        #: Whether two of its own fixed timers can be at an offset that is not random.
        self.known_offsets = False
        super().__init__(replace(run, model=model))
        if self.known_offsets:
            tying = tying_clocks(model, run.start)
            if loose := sorted(timer for timer in self.timers if timer[0] in tying):
                raise OutOfReach(
                    f"{self._names(loose[:1])} can tie with another fixed clock, and can also "
                    "start or be paused at a random offset from it"
                )

    def from_start(self) -> "Calendar | None":
        """The same process with a timer from the start to each date, if those are fixed and few.

        They are then of one age with the other timers that have run from the start.
        """
        dates: dict[int, int] = {}
        for arc in self.arcs:
            before, gap = (self._situations[end].gap for end in (arc.source, arc.target))
            if gap is None:
                continue
            if gap.timer in arc.kept:
                date = dates[arc.source]
            elif arc.source == START or (before and arc.clock == before.timer[0]):
                date = dates.get(arc.source, 0) + gap.length
            else:
                return None
            if dates.setdefault(arc.target, date) != date:
                return None
        if len(ends := sorted(set(dates.values()))) > _FEW_DATES:
            return None
        found, laws = copy(self), self.model.laws
        timers = [(self._first_clock + i, len(laws) + i) for i in range(len(ends))]
        ahead = {number: timers[ends.index(date) :] for number, date in dates.items()}
        laws = [*laws, *(Deterministic(value=float(end * self._unit)) for end in ends)]
        found.model = replace(self.model, laws=laws)
        found.run, found.stages = replace(self.run, model=found.model), list(self.stages)
        for number, own in ahead.items():
            stage = self.stages[number]
            found.stages[number] = stage._replace(running=(*stage.running[:-1], *own))
        found.arcs = [
            arc._replace(
                clock=ahead[arc.source][0][0] if arc.clock >= self._first_clock else arc.clock,
                kept=frozenset(t for t in arc.kept if t[0] < self._first_clock).union(
                    () if arc.source == START else ahead.get(arc.target, ())
                ),
            )
            for arc in self.arcs
        ]
        return found

    def _leave(self, number: int) -> None:
        (stage, readings, gap, brief), listed = self._situations[number], len(self.arcs)
        dated = {timer[0] for timer, _ in readings}
        for name, clock in self.model.clocks(stage.state).items():
            if name not in dated:
                trigger = MEMORYLESS if clock.memoryless else name
                self._link(number, trigger, self._outcomes(stage, (name,)))
        if gap and not brief:
            due = [
                timer[0]
                for timer, left in readings
                if timer in stage.running and left - gap.length <= TIE * self._lengths[timer[1]]
            ]
            self._link(number, gap.timer[0], self._outcomes(stage, tuple(due)))
        if self.run.discount:
            self.arcs.append(Arc(number, MEMORYLESS, self.run.discount, END, frozenset(), ()))
        spend(_SECONDS_PER_ARC * (len(self.arcs) - listed), "the calendar of its fixed clocks")

    def _outcomes(self, stage: Stage, due: tuple[int, ...]) -> list[tuple[Passage, Stage | None]]:
        """What follows when some clocks expire together, which is the same on every date.

        None is due if the clock that set the gap has been dropped since.
        """
        if (stage, due) not in self._settled:
            aged, expired = dict(stage.timers + stage.expired), frozenset(dict(stage.expired))
            here = Passage(stage.state, 1, (), aged, expired.union(due), frozenset(stage.timers))
            passages = [here]
            if due:
                name = self._winner(stage.state, list(due))
                if (clock := self.model.clocks(stage.state)[name]).memoryless:
                    here = here._replace(weight=self.model.rate.item(clock.branches[0].edges[0]))
                passages = [*self._expire(here, stage.state, name)]
            self._settled[stage, due] = [end for first in passages for end in self._settle(first)]
        return self._settled[stage, due]

    def _winner(self, state: int, due: list[int]) -> int:
        """Refuses a tie, since the model's search for ties is bounded and may have missed it."""
        clocks, winner = self.model.clocks(state), super()._winner(state, due)
        if len(tied := [c for c in due if clocks[c].priority == clocks[winner].priority]) > 1:
            raise OutOfReach(tie_problem(self.model, tied))
        return winner

    def _add(self, source: int, trigger: int, first: Passage) -> None:
        self._link(source, trigger, list(self._settle(first)))

    def _link(self, source: int, trigger: int, ends: list[tuple[Passage, Stage | None]]) -> None:
        before = self._situations[source]
        ticking = [timer for timer, _ in before.readings if timer in before.stage.running]
        for passage, stage in ends:
            target, kept = END, passage.kept.difference(dict(before.readings))
            if stage is not None:
                gap = before.gap
                if gap and trigger != gap.timer[0] and not passage.kept.isdisjoint(ticking):
                    after, kept = _within_gap(before, stage, passage.kept), kept | {gap.timer}
                else:
                    after = self._on_new_date(before, stage, passage.kept)
                target = self._number(after)
                self._note_starts(source, target, kept)
            self.arcs.append(Arc(source, trigger, passage.weight, target, kept, passage.edges))

    def _on_new_date(self, before: _Situation, stage: Stage, kept: frozenset[Timer]) -> _Situation:
        """The situation in `stage` at the next date, with the time that each dated timer has left.

        Either the gap of `before` has passed, or no dated timer that ran in it is kept.
        """
        passed, ran = before.gap.length if before.gap else 0, before.stage.running
        readings = {
            t: left - passed if t in ran else left for t, left in before.readings if t in kept
        }
        for timer in stage.timers:
            if timer not in kept and timer[1] in self._lengths and timer[0] not in self._undated:
                readings[timer] = self._lengths[timer[1]]
        ordered = tuple(sorted(readings.items()))
        running = tuple([(timer, left) for timer, left in ordered if timer in stage.running])
        if not running:
            return _Situation(stage, ordered)
        gap, laws = self._gap(running), self.model.laws
        fresh = [timer for timer in stage.running if timer not in kept and timer not in readings]
        fresh = [timer for timer in fresh if timer[0] not in self._slowed]
        brief = [timer for timer in fresh if laws[timer[1]].support[1] < gap.length * self._unit]
        return _Situation(stage, ordered, gap, frozenset(brief))

    def _gap(self, running: _Readings) -> _Gap:
        """Each date has a clock of its own, so that the timers together span a whole round."""
        if running not in self._gaps:
            length, laws = min(left for _, left in running), self.model.laws
            if length not in self._gap_laws:
                self._gap_laws[length] = len(laws)
                laws.append(Deterministic(value=float(length * self._unit)))
            timer = self._first_clock + len(self._gaps), self._gap_laws[length]
            self._gaps[running] = _Gap(timer, length)
        return self._gaps[running]

    def _number(self, situation: _Situation) -> int:
        if situation not in self._places:
            if len(self._gaps) > _MOST_DATES or len(self.stages) > _MOST_STAGES:
                names = self._names(sorted({timer for dated in self._gaps for timer, _ in dated}))
                raise OutOfReach(
                    f"the calendar of {names} does not repeat within {len(self._gaps) - 1:,} "
                    "dates, as one of rounder intervals might"
                )
            (state, running, paused, expired), dated = situation.stage, dict(situation.readings)
            for timer in running:
                if timer[1] in self._lengths and self.model.speed(state, timer[0]) != 1:
                    raise OutOfReach(
                        f"{self._names([timer])} is fixed and has a speed, so it keeps no calendar"
                    )
            running, paused = (tuple([t for t in ts if t not in dated]) for ts in (running, paused))
            if situation.gap:
                running += (situation.gap.timer,)
            self._places[situation] = len(self.stages)
            self._situations.append(situation)
            self.stages.append(Stage(state, running, paused, expired))
        return self._places[situation]

    def _note_starts(self, source: int, target: int, kept: frozenset[Timer]) -> None:
        """Note whether two fixed timers can be at an offset that is not random.

        That takes two that start together, or one that starts paused.
        """
        laws, stage = self.model.laws, self.stages[target]
        new = [t for t in stage.timers if t not in kept and laws[t[1]].fixed_value is not None]
        self.known_offsets |= len(new) > 1 or any(timer in stage.paused for timer in new)
        cohorts = [own for old in self._cohorts[source] if (own := old & kept)]
        cohorts += [frozenset(new)] if new else []
        if len(cohorts) > self._most_ages:
            dated = [timer for timer, _ in self._situations[target].readings]
            each = [min(cohort) for cohort in cohorts]
            names = self._names([t if t[0] < self._first_clock else dated[0] for t in each])
            raise OutOfReach(f"{names} run at different ages, and no such law has a smooth form")
        self._cohorts.setdefault(target, cohorts)

    def _names(self, timers: list[Timer]) -> str:
        return " and ".join(self.model.blueprint.clock_name(clock) for clock, _ in timers)


def _within_gap(before: _Situation, stage: Stage, kept: frozenset[Timer]) -> _Situation:
    readings = tuple([(timer, left) for timer, left in before.readings if timer in kept])
    for timer, _ in readings:
        if (timer in before.stage.running) != (timer in stage.running):
            raise _Undatable(timer[0])
    return _Situation(stage, readings, before.gap, before.brief & kept & set(stage.running))


def simplest_ratio(exact: Fraction) -> Fraction:
    """A fraction with a small denominator that differs from `exact` by less than half of TIE."""
    most = 10
    while abs(exact.limit_denominator(most) / exact - 1) > TIE / 2:
        most *= 10
    return exact.limit_denominator(most)


def _in_whole_units(model: Model) -> tuple[Fraction, dict[int, int]]:
    """A unit of time, and the length of each fixed law as a whole number of it, to within TIE."""
    values = {i: Fraction(law.fixed_value) for i, law in enumerate(model.laws) if law.fixed_value}
    longest = max(values.values(), default=Fraction(1))
    ratios = {index: simplest_ratio(value / longest) for index, value in values.items()}
    parts = math.lcm(*(ratio.denominator for ratio in ratios.values()))
    return longest / parts, {index: int(ratio * parts) for index, ratio in ratios.items()}
