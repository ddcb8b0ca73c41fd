"""Experiments on a system of components: its long run, its time to failure, and its curves."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from mrt._support.arrays import Floats, Ints
from mrt.errors import AnalysisError
from mrt.simulation.clockwork import Clockwork
from mrt.simulation.component_estimates import (
    DOWN,
    FAILURES,
    UP,
    Run,
    Survival,
    drifts,
    estimate_of,
    rate_estimates,
    rates_of,
)
from mrt.simulation.component_horizon import heavy_laws, horizon, slow_laws, windows
from mrt.simulation.components import ComponentHistories, Effort, Extras
from mrt.simulation.confidence import UNSEEN, Estimate, half_width
from mrt.simulation.recorder import Recorder
from mrt.simulation.splitting import copies_by_depth
from mrt.systems.layout import Group, Layout
from mrt.systems.rules import Rules
from mrt.systems.unit_rules import AgesMatter

_T = TypeVar("_T")
_BATCHES = 32
# The counted work of the probe that finds the pace of events, and the part of all for a pilot.
_PROBE_SECONDS, _PILOT_SHARE = 0.1, 0.03
# Splitting pays once a failure takes more events than the first. A pilot wants to see the second.
_RARE, _ENOUGH_FAILURES, _MOST_PILOTS = 1500, 100, 6
# Deeper states than this are not split further.
_DEEPEST = 40
# Survival is kept at this many times, for quantiles and the variance.
_SURVIVAL_TIMES = 200


class Lifetime(NamedTuple):
    """R at some times, and the rate of failures after the last."""

    mean: Estimate
    times: Floats
    survival: Floats
    decay: float


@dataclass(eq=False)
class ComponentLaboratory:
    """Each experiment may take `seconds` of counted work. `notes` gathers what qualifies them."""

    layout: Layout
    seed: int
    rtol: float
    seconds: float
    report: Callable[[float], None] = lambda done: None
    extras: Extras = field(default_factory=Extras)
    notes: list[str] = field(default_factory=list)
    events: int = 0
    #: The time that counted in the last experiment, over all its histories.
    span: float = 0.0
    weighted: bool = False
    precise: bool = True

    def __post_init__(self) -> None:
        layout = self.layout
        # One group of many ageing units would have more local states than could ever be listed.
        ageing = [
            m
            for m in layout.members
            if isinstance(m, Group)
            and any(
                law is not None and layout.law(law).constant_rate is None
                for law in (m.life, m.repair)
            )
        ]
        # Apart, the choice of the job to interrupt would no longer be at random.
        choosy = [name for name, crew in layout.crews.items() if crew.preempt and crew.size > 1]
        self._rules = Rules(layout.with_units_apart(m for m in ageing if m.crew not in choosy))
        self._clockwork, self._rounds = Clockwork(self._rules), 0
        self._outputs = len(layout.outline.blueprint.rate_names) + self.extras.size
        self._rng, self._spent = np.random.default_rng(self.seed), 0.0

    def _begun(self, experiment: int, work: Callable[[], _T]) -> _T:
        def attempt() -> _T:
            self._rng, self._spent = np.random.default_rng([self.seed, experiment]), 0.0
            try:
                return work()
            except AgesMatter:
                self._clockwork = Clockwork(self._rules)
                raise

        return self._rules.settled(attempt)

    def _once(
        self, times: Floats, count: int, copies: Ints, seconds: float, until_down: bool
    ) -> tuple[Recorder, Effort, ComponentHistories]:
        recorder = Recorder(times, self._outputs, _BATCHES)
        histories = ComponentHistories(self._clockwork, self._rng, count, _BATCHES, copies)
        effort = histories.run(recorder, seconds, until_down, self.extras)
        self.events, self._spent = self.events + effort.events, self._spent + effort.seconds
        self.report(min(self._spent / self.seconds, 1.0))
        return recorder, effort, histories

    @cached_property
    def _pace(self) -> tuple[float, float]:
        """The time that an event takes, and the seconds of work for one history to make it."""
        _, effort, histories = self._once(
            np.array([1e200]), _BATCHES, np.ones(1, int), _PROBE_SECONDS, False
        )
        lanes, steps = histories.lanes, max(effort.events / _BATCHES, 1)
        pace = (
            float(np.median(lanes.arrays["now"][: lanes.count])) / steps
            if lanes.count
            else math.inf
        )
        if pace == 0:
            raise AnalysisError("the system's events take no time; give a life a duration")
        return pace, effort.seconds / steps

    def _windows(self, heavy_repairs_count: bool) -> tuple[Floats, bool]:
        """T/4, a time between and T; and whether that is long enough to forget the start."""
        (pace, cost), rules = self._pace, self._rules
        laws = slow_laws(rules)
        lives = {rules.layout.law(move.law) for move in rules.moves if move.wears}
        wanted, longest = horizon(laws, pace), pace * self.seconds / 4 / cost
        heavy = heavy_laws(laws if heavy_repairs_count else laws & lives)
        return windows(self.layout, min(wanted, longest)), wanted <= longest and not heavy

    def _copies(self, times: Floats, until_down: bool) -> tuple[Ints, float]:
        """From pilots: how to split, and the seconds of work that one more history then takes."""
        copies, count, each = np.ones(_DEEPEST + 1, int), 2 * _BATCHES, math.inf
        for _ in range(_MOST_PILOTS):
            # A pilot that is cut off has still seen how the depths compare.
            _, effort, _ = self._once(times, count, copies, self.seconds / 12, until_down)
            seen, rare = effort.failures, effort.events > _RARE * effort.failures
            each = (effort.seconds - effort.fixed) / count * (1 if effort.complete else 4)
            if copies[-1] > 1 or rare:
                copies = copies_by_depth(effort)
            if not rare or seen >= _ENOUGH_FAILURES or self._spent > self.seconds / 4:
                break
            count = int(np.clip(_PILOT_SHARE * self.seconds / (each + 1e-9), count, 8 * count))
        return copies, each

    def _until_precise(
        self, times: Floats, until_down: bool, split: bool, error: Callable[[Run], float]
    ) -> Run:
        copies, each = self._copies(times, until_down) if split else (np.ones(1, int), 0.0)
        sums, done = np.zeros((2, self._outputs, len(times), _BATCHES)), 0
        rounds = int(np.clip(self.seconds / 16 / each / _BATCHES, 1, 32)) if each else 8
        while True:
            # A run that is cut off would favour short histories, so each is seen through.
            recorder, effort, _ = self._once(
                times, rounds * _BATCHES, copies, 4 * self.seconds, until_down
            )
            if not effort.complete:
                raise AnalysisError(
                    "simulating that far takes too long; give a larger budget or earlier times"
                )
            sums, done = sums + recorder.sums(), done + rounds
            run = Run(times, sums[0] / done, sums[1] / done, done * _BATCHES, bool(copies[-1] > 1))
            reached = error(run)
            each = (effort.seconds - effort.fixed + 1e-9) / rounds
            affordable = (self.seconds - self._spent - effort.fixed) / each
            wanted = done * (1.2 * min(reached / self.rtol, 1e3) ** 2 - 1)
            rounds = int(min(max(wanted, done / 4), affordable, 30 * done, 4000))
            if reached <= self.rtol or rounds < max(done / 10, 1):
                self.weighted |= run.weighted
                self.precise &= reached <= self.rtol
                return run

    def long_run(self) -> list[Estimate]:
        """Each rate, and then each extra output."""
        return self._begun(1, self._long_run)

    def _long_run(self) -> list[Estimate]:
        (times, long_enough), ends = self._windows(True), self._pace[0] == math.inf
        counted = self._outputs - self.extras.size

        def error(run: Run) -> float:
            rates = rates_of(run)[:counted]
            seen = [estimate_of(samples).error for samples in rates if samples.any()]
            return max(seen, default=0.0) if ends or rates[FAILURES].any() else math.inf

        run = self._until_precise(times, False, True, error)
        found, drift = rate_estimates(run, ends), drifts(run, counted)
        self.span = run.histories * (times[2] - times[0])
        if not found[FAILURES].value and not ends:
            self.notes.append(
                "no failure was seen in the long run; the intervals bound what may be there"
            )
        if not long_enough:
            self._fall_short(
                "the runs were too short to forget their start or to meet a heavy tail, so the "
                "long-run intervals are open"
            )
            drift = np.full(len(found), math.inf)
        elif drift.any():
            self._fall_short("the runs had not yet settled, so the long-run intervals are widened")
        for output, ((value, low, high), more) in enumerate(
            zip(found, drift.tolist(), strict=True)
        ):
            least, most = -math.inf if low < 0 else 0.0, 1.0 if output < FAILURES else math.inf
            found[output] = Estimate(value, max(low - more, least), min(high + more, most))
        if (down := found[DOWN]).value < 1 / 2:
            found[UP] = Estimate(1 - down.value, 1 - down.high, 1 - down.low)
        return found

    def _fall_short(self, note: str) -> None:
        self.precise = False
        self.notes.append(note)

    def lifetime(self) -> Lifetime:
        return self._begun(2, self._lifetime)

    def _lifetime(self) -> Lifetime:
        ends, long_enough = self._windows(False)
        early = np.geomspace(1e-6, 1, _SURVIVAL_TIMES, endpoint=False) * ends[-1]
        times = np.unique([0, *ends, *early])
        places = times.searchsorted(ends).tolist()
        run = self._until_precise(times, True, True, lambda run: Survival(run, places).mean.error)
        survival = Survival(run, places)
        value, low, high = survival.mean
        self.span = run.histories * survival.lived or math.inf
        if math.isnan(value):
            self.notes.append("too few failures were seen, so MTSF has only a lower bound")
        elif slack := survival.unsettled(long_enough):
            self._fall_short(
                "failures had not settled to a constant rate, so MTSF's interval is widened"
            )
            later = value - survival.lived
            low, high = low * (1 - min(slack, 1) * later / value), high + slack * later
        return Lifetime(Estimate(value, low, high), times, survival.curve, survival.decay)

    def each_total(self, t: float, count: int, seconds: float) -> tuple[Floats, Effort]:
        """By (output, history): the totals up to `t` of new histories at each call."""

        def work() -> tuple[Floats, Effort]:
            recorder, plain = Recorder(np.array([t]), self._outputs, count), np.ones(1, int)
            histories = ComponentHistories(self._clockwork, self._rng, count, count, plain)
            effort = histories.run(recorder, seconds, False, self.extras)
            return recorder.sums()[1][:, 0], effort

        self._rounds += 1
        return self._begun(4 + self._rounds, work)

    def curves(self, times: Floats, until_down: bool = False) -> Run:
        """At rising times. `rtol` is absolute on probabilities, and relative on totals."""

        def error(run: Run) -> float:
            earned = run.totals[: 0 if until_down else None, -1]
            totals = [estimate_of(samples).error for samples in earned if samples.any()]
            return max([float(half_width(run.levels[UP]).max()), UNSEEN / run.histories, *totals])

        return self._begun(
            3 + until_down, lambda: self._until_precise(times, until_down, False, error)
        )
