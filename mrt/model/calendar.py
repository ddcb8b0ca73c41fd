"""A process in which one fixed timer stands for all the fixed clocks whose offsets are known.

Let such *dated* clocks have the times r_1, ..., r_n left at some instant. Until the gap g = min r_k
has passed none can expire, and then the others have r_k - g left. So a stage that remembers the r_k
needs only a timer of length g. These are the clock readings of a generalised semi-Markov process
(Glynn, A GSMP formalism for discrete event systems, 1989), where they take finitely many values.

A fixed clock that starts at a random time within a gap is *loose*, and stays a timer of its own.
"""

import math
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from mrt.laws.families import Deterministic
from mrt.model.bound import Model
from mrt.model.instants import tie_problem, tying_clocks
from mrt.model.process import END, MEMORYLESS, Arc, Passage, Process, Run, Stage, Timer
from mrt.model.schema import TIE
from mrt.numerics.budget import spend
from mrt.numerics.errors import OutOfReach

# Each date takes about a millisecond to solve, and each stage a tenth of that to list. Intervals
# with no common measure would go on for ever.
_MOST_DATES, _MOST_STAGES = 5000, 50_000
_SECONDS_PER_ARC = 2e-5

#: The time that each dated timer has left, in whole units so that a calendar closes exactly.
_Readings: TypeAlias = tuple[tuple[Timer, int], ...]


class _Gap(NamedTuple):
    """The timer that runs from one date to the next, and its length in units."""

    timer: Timer
    length: int


class _Situation(NamedTuple):
    """A stage, with the readings at the start of its gap. It has none if no dated timer runs."""

    stage: Stage
    readings: _Readings = ()
    gap: _Gap | None = None


class _Undatable(Exception):
    """A dated clock turned out to be paused or resumed at a random time."""

    def __init__(self, clock: int) -> None:
        self.clock = clock


def unfold(run: Run, dated: bool = True) -> "Calendar":
    """Unless `dated`, every fixed clock is loose, and the process merely lists all their orders."""
    undated: set[int] = set() if dated else set(run.model.blueprint.clock.tolist())
    while True:
        try:
            return Calendar(run, undated)
        except _Undatable as found:
            undated.add(found.clock)


class Calendar(Process):
    """Its model has the gaps as further laws. `undated` clocks are always loose.

    Ties are settled among dated clocks alone, so no two of its timers expire at once.
    """

    def __init__(self, run: Run, undated: set[int]) -> None:
        model = replace(run.model, laws=list(run.model.laws))
        self._undated = undated
        self._unit, self._lengths = _in_whole_units(model)
        self._situations = [_Situation(Stage(len(model.blueprint.states)))] * (END + 1)
        self._places: dict[_Situation, int] = {}
        self._gaps: dict[_Readings, _Gap] = {}
        self._gap_laws: dict[int, int] = {}
        self._first_clock = int(model.blueprint.clock.max(initial=0)) + 1
        self._known_offsets = False
        super().__init__(replace(run, model=model))
        if self._known_offsets:
            tying = tying_clocks(model, run.start)
            if loose := sorted(timer for timer in self.timers if timer[0] in tying):
                raise OutOfReach(
                    f"{self._names(loose[:1])} can tie with another fixed clock, and can also "
                    "start or be paused at a random offset from it"
                )

    def _leave(self, number: int) -> None:
        model, (stage, readings, gap) = self.model, self._situations[number]
        aged, kept = dict(stage.timers + stage.expired), frozenset(stage.timers)
        here = Passage(stage.state, 1, (), aged, frozenset(dict(stage.expired)), kept)
        dated, listed = {timer[0] for timer, _ in readings}, len(self.arcs)
        for name, clock in model.clocks(stage.state).items():
            if name not in dated:
                rate = model.rate.item(clock.branches[0].edges[0]) if clock.memoryless else 1
                for passage in self._expire(here._replace(weight=rate), stage.state, name):
                    self._add(number, MEMORYLESS if clock.memoryless else name, passage)
        if gap:
            due = [
                timer[0]
                for timer, left in readings
                if timer in stage.running and left - gap.length <= TIE * self._lengths[timer[1]]
            ]
            # The clock that set the gap may have been dropped since, and then nothing happens.
            passages = [here]
            if due:
                before = here._replace(due=here.due.union(due))
                passages = [*self._expire(before, stage.state, self._winner(stage.state, due))]
            for passage in passages:
                self._add(number, gap.timer[0], passage)
        if self.run.discount:
            self.arcs.append(Arc(number, MEMORYLESS, self.run.discount, END, frozenset(), ()))
        spend(_SECONDS_PER_ARC * (len(self.arcs) - listed), "the calendar of its fixed clocks")

    def _winner(self, state: int, due: list[int]) -> int:
        """The model's own check for ties may have stopped short of this one."""
        clocks, winner = self.model.clocks(state), super()._winner(state, due)
        if len(tied := [c for c in due if clocks[c].priority == clocks[winner].priority]) > 1:
            raise OutOfReach(tie_problem(self.model, tied))
        return winner

    def _add(self, source: int, trigger: int, first: Passage) -> None:
        before = self._situations[source]
        on_date = before.gap is not None and trigger == before.gap.timer[0]
        for passage, stage in self._settle(first):
            target, kept = END, passage.kept.difference(dict(before.readings))
            if stage is not None:
                after = self._following(before, on_date, stage, passage.kept)
                target = self._number(after)
                if after.gap and not on_date and _goes_on(before, passage.kept):
                    kept |= {after.gap.timer}
                self._note_starts(self.stages[target], kept)
            self.arcs.append(Arc(source, trigger, passage.weight, target, kept, passage.edges))

    def _following(
        self, before: _Situation, on_date: bool, stage: Stage, kept: frozenset[Timer]
    ) -> _Situation:
        ran = before.stage.running
        readings = {timer: left for timer, left in before.readings if timer in kept}
        if not on_date and _goes_on(before, kept):
            for timer in readings:
                if (timer in ran) != (timer in stage.running):
                    raise _Undatable(timer[0])
            return _Situation(stage, tuple(readings.items()), before.gap)
        passed = before.gap.length if before.gap else 0
        readings = {timer: left - passed * (timer in ran) for timer, left in readings.items()}
        for timer in stage.timers:
            if timer not in kept and timer[1] in self._lengths and timer[0] not in self._undated:
                readings[timer] = self._lengths[timer[1]]
        ordered = tuple(sorted(readings.items()))
        running = tuple([(timer, left) for timer, left in ordered if timer in stage.running])
        return _Situation(stage, ordered, self._gap(running) if running else None)

    def _gap(self, running: _Readings) -> _Gap:
        """Each date has a clock of its own, so that the timers together span a whole round."""
        if running not in self._gaps:
            if len(self._gaps) == _MOST_DATES:
                raise OutOfReach(
                    f"the calendar of {self._names([timer for timer, _ in running])} does not "
                    f"repeat within {_MOST_DATES:,} dates (rounder intervals would)"
                )
            length, laws = min(left for _, left in running), self.model.laws
            if length not in self._gap_laws:
                self._gap_laws[length] = len(laws)
                laws.append(Deterministic(value=float(length * self._unit)))
            timer = self._first_clock + len(self._gaps), self._gap_laws[length]
            self._gaps[running] = _Gap(timer, length)
        return self._gaps[running]

    def _number(self, situation: _Situation) -> int:
        if situation not in self._places:
            if len(self.stages) == _MOST_STAGES:
                raise OutOfReach(f"its calendar has over {_MOST_STAGES:,} pairs of date and state")
            (state, running, paused, expired), dated = situation.stage, dict(situation.readings)
            running, paused = (tuple([t for t in ts if t not in dated]) for ts in (running, paused))
            if situation.gap:
                running += (situation.gap.timer,)
            self._places[situation] = len(self.stages)
            self._situations.append(situation)
            self.stages.append(Stage(state, running, paused, expired))
        return self._places[situation]

    def _note_starts(self, stage: Stage, kept: frozenset[Timer]) -> None:
        """Every known offset between its timers goes back to some that started together."""
        laws = self.model.laws
        new = [t for t in stage.timers if t not in kept and laws[t[1]].fixed_value is not None]
        self._known_offsets |= len(new) > 1 or any(timer in stage.paused for timer in new)

    def _names(self, timers: list[Timer]) -> str:
        return " and ".join(self.model.blueprint.clock_name(clock) for clock, _ in timers)


def _goes_on(before: _Situation, kept: frozenset[Timer]) -> bool:
    """Whether a dated timer that ran is kept, and with it the gap."""
    return any(timer in kept and timer in before.stage.running for timer, _ in before.readings)


def _in_whole_units(model: Model) -> tuple[Fraction, dict[int, int]]:
    """A unit of time, and the length of each fixed law in it, to well within a tie."""
    values = {i: Fraction(law.fixed_value) for i, law in enumerate(model.laws) if law.fixed_value}
    longest, ratios = max(values.values(), default=Fraction(1)), {}
    for index, value in values.items():
        ratio, most = value / longest, 10
        while abs(ratio.limit_denominator(most) / ratio - 1) > TIE / 2:
            most *= 10
        ratios[index] = ratio.limit_denominator(most)
    parts = math.lcm(*(ratio.denominator for ratio in ratios.values()))
    return longest / parts, {index: int(ratio * parts) for index, ratio in ratios.items()}
