"""Experiments on a system of components: its long run, its time to failure, and its curves."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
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
    unfinished_cycle,
)
from mrt.simulation.component_horizon import heavy_laws, horizon, slow_laws, windows
from mrt.simulation.components import BATCHES, ComponentHistories, Effort
from mrt.simulation.confidence import UNSEEN, Estimate, half_width
from mrt.simulation.splitting import copies_by_depth
from mrt.systems.layout import Group, Layout
from mrt.systems.rules import Rules
from mrt.systems.unit_rules import AgesMatter

_T = TypeVar("_T")
# The counted work of the probe that finds the pace of events.
_PROBE_SECONDS = 0.02
# The part of all work that a pilot may take.
_PILOT_SHARE = 0.03
# Splitting pays once a failure takes more events than this.
_RARE = 1500
# A pilot that has seen so many failures has found the way to them.
_ENOUGH_FAILURES = 100
# Each pilot can reach a depth or two further.
_MOST_PILOTS = 8
# A long run is lengthened by up to this factor at a time, so that its warm-up is a small part.
_GROWTH = 8
# Deeper states than this are not split further.
_DEEPEST = 40
# This part of a long run is warm-up, at the least.
_WARM_UP = 1 / 16
# In each batch, before an interval is believed.
_FEWEST_HISTORIES = 8
# A run in which nothing happens is not lengthened beyond this time.
_LATEST = 1e150
_TOO_FAR = "simulating that far takes too long; give a larger budget or earlier times"
_PLAIN = np.ones(1, int)
# The probe sees so many events for each member.
_PROBE_EVENTS = 4
# Survival is kept at this many times, for quantiles and the variance.
_SURVIVAL_TIMES = 200


class _TooFar(AnalysisError):
    pass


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
    #: Whether the long run has five more outputs for each component.
    importance: bool = False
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
        self._clockwork: Clockwork | None = None
        self._rng, self._spent, self._rounds = np.random.default_rng(self.seed), 0.0, 0

    def _begun(self, experiment: int, work: Callable[[], _T]) -> _T:
        def attempt() -> _T:
            self._rng, self._spent = np.random.default_rng([self.seed, experiment]), 0.0
            try:
                return work()
            except AgesMatter:
                self._clockwork = None
                raise

        return self._rules.settled(attempt)

    def _histories(self, copies: Ints) -> ComponentHistories:
        self._clockwork = self._clockwork or Clockwork(self._rules, self.importance)
        return ComponentHistories(self._clockwork, self._rng, copies)

    def _run(
        self, histories: ComponentHistories, times: Floats, count: int, seconds: float, **how: bool
    ) -> tuple[Floats, Effort]:
        def report(spent: float) -> None:
            self.report(min((self._spent + spent) / self.seconds, 1.0))

        sums, effort = histories.run(times, count, seconds, report, **how)
        self.events, self._spent = self.events + effort.events, self._spent + effort.seconds
        return sums, effort

    @cached_property
    def _pace(self) -> tuple[float, float]:
        """The time that an event takes, and the seconds of work for one in every batch."""
        histories, events = self._histories(_PLAIN), 0
        # Until each member has had some events, most of the work is the start and the learning.
        while events < _PROBE_EVENTS * BATCHES * len(self._rules.sources):
            _, effort = self._run(histories, np.array([1e200]), 1, _PROBE_SECONDS)
            events += effort.events
            if effort.complete:
                return math.inf, 1.0
            if self._spent > self.seconds / 4:
                break
        pace = float(np.median(histories.reached)) / max(events / BATCHES, 1)
        if pace == 0 and events:
            raise AnalysisError("the system's events take no time; give a life a duration")
        return pace, (effort.seconds - effort.fixed) / max(effort.events / BATCHES, 1)

    def _windows(self, heavy_repairs_count: bool) -> tuple[Floats, bool]:
        """T/4, a time between and T; and whether that is long enough to forget the start."""
        (pace, cost), rules = self._pace, self._rules
        laws = slow_laws(rules)
        lives = {rules.layout.law(move.law) for move in rules.moves if move.wears}
        wanted, longest = horizon(self.layout, laws, pace), pace * self.seconds / 2 / cost
        heavy = heavy_laws(laws if heavy_repairs_count else laws & lives)
        return windows(self.layout, min(wanted, longest)), wanted <= longest and not heavy

    def _copies(self, times: Floats, until_down: bool) -> Ints:
        """From pilots: how to split. Not at all, if that finds failures no faster."""
        seconds, count = _PILOT_SHARE * self.seconds, 1

        def pilot(histories: ComponentHistories, count: int) -> Effort:
            """One that is cut off has still seen how the depths compare."""
            return self._run(histories, times, count, seconds, until_down=until_down)[1]

        copies, yields = np.ones(_DEEPEST + 1, int), []
        for _ in range(_MOST_PILOTS):
            effort = pilot(self._histories(copies), count)
            while (
                effort.complete
                and effort.failures < _ENOUGH_FAILURES
                and 4 * effort.seconds < seconds
            ):
                effort = pilot(self._histories(copies), count := 4 * count)
            yields.append(effort.failures / effort.seconds)
            is_rare = effort.events > _RARE * effort.failures
            if effort.moves.any() and (copies[-1] > 1 or is_rare):
                copies = copies_by_depth(effort)
            if not is_rare or effort.failures >= _ENOUGH_FAILURES:
                break
        if copies[-1] == 1 or (yields[1:] and yields[0] > np.mean(yields[1:])):
            return _PLAIN
        return copies

    def _split_or_plain(self, times: Floats, until_down: bool, work: Callable[[Ints], Run]) -> Run:
        """Plain histories are better than split ones that cannot be seen through."""
        if (copies := self._copies(times, until_down)) is not _PLAIN:
            with suppress(_TooFar):
                return work(copies)
            self._spent = 0.0
        return work(_PLAIN)

    def _until_precise(
        self, times: Floats, until_down: bool, error: Callable[[Run], float], copies: Ints
    ) -> Run:
        """More and more histories from the start."""
        sums, done, count = np.zeros(()), 0, 1
        while True:
            # A run that is cut off would favour short histories, so each is seen through.
            more, effort = self._run(
                self._histories(copies), times, count, 4 * self.seconds, until_down=until_down
            )
            if not effort.complete:
                raise _TooFar(_TOO_FAR)
            sums, done = sums + more, done + count
            run = Run(times, sums[0] / done, sums[1] / done, done * BATCHES, bool(copies[-1] > 1))
            reached = error(run) if done >= _FEWEST_HISTORIES else math.inf
            affordable = (self.seconds - self._spent) * count / (effort.seconds - effort.fixed)
            wanted = done * (1.2 * min(reached / self.rtol, 1e3) ** 2 - 1)
            count = int(min(max(wanted, done / 4, 1), affordable, _GROWTH * done))
            if reached <= self.rtol or count < max(done / 10, 1):
                self.weighted |= run.weighted
                self.precise &= reached <= self.rtol
                return run

    def _until_settled(self, times: Floats, error: Callable[[Run], float], copies: Ints) -> Run:
        """One history in each batch, lengthened until it is precise and shows no trend."""
        histories, step = self._histories(copies), times[0] / 2
        ends, totals = np.zeros(1), np.zeros((histories.outputs, 1, BATCHES))
        later = step * np.arange(1, 9)
        while True:
            sums, effort = self._run(histories, later, 1, 4 * self.seconds)
            if not effort.complete:
                raise _TooFar(_TOO_FAR)
            rate = (effort.seconds - effort.fixed) / (later[-1] - ends[-1])
            ends, totals = np.r_[ends, later], np.concatenate([totals, totals[:, -1:] + sums[1]], 1)
            # The first part is warm-up, and the halves of the rest are compared.
            first = ends.searchsorted(max(times[0], _WARM_UP * ends[-1]) * (1 - 1e-9))
            places = [
                first,
                min(ends.searchsorted((ends[first] + ends[-1]) / 2), len(ends) - 2),
                -1,
            ]
            run = Run(
                ends[places], totals[:, places], totals[:, places], BATCHES, bool(copies[-1] > 1)
            )
            reached = error(run)
            wanted = min(max(1.2 * min(reached / self.rtol, 1e3) ** 2, 1.25), _GROWTH) - 1
            span = min(wanted * ends[-1], (self.seconds - self._spent) / rate)
            if reached <= self.rtol or not ends[-1] / 10 <= span < _LATEST:
                self.weighted |= run.weighted
                self.precise &= reached <= self.rtol
                return run
            later = ends[-1] + step * math.ceil(span / step / 16) * np.arange(1, 17)

    def long_run(self) -> list[Estimate]:
        """Each rate, and then each output for importance."""
        return self._begun(1, self._long_run)

    def _long_run(self) -> list[Estimate]:
        (times, long_enough), ends = self._windows(True), self._pace[0] == math.inf
        counted = len(self.layout.outline.blueprint.rate_names)

        def error(run: Run) -> float:
            rates = rates_of(run)[:counted]
            seen = [estimate_of(samples).error for samples in rates if samples.any()]
            seen.append(unfinished_cycle(run))
            has_failed = ends or rates[FAILURES].any() or not rates[UP].any()
            return (
                max(seen, default=0.0)
                if has_failed and not drifts(run, counted).any()
                else math.inf
            )

        run = self._split_or_plain(times, False, partial(self._until_settled, times, error))
        found, drift = rate_estimates(run, ends), drifts(run, counted)
        self.span = run.histories * (run.times[2] - run.times[0])
        if not found[FAILURES].value and found[UP].value and not ends:
            self.notes.append(
                "no failure was seen in the long run; the intervals bound what may be there"
            )
        cycle = unfinished_cycle(run) * np.abs([estimate.value for estimate in found])
        if not long_enough:
            self._fall_short(
                "the runs were too short to forget their start or to meet a heavy tail, so the "
                "long-run intervals are open"
            )
            drift = np.full(len(found), math.inf)
        elif drift.any():
            self._fall_short("the runs had not yet settled, so the long-run intervals are widened")
        for output, ((value, low, high), more) in enumerate(
            zip(found, (drift + cycle).tolist(), strict=True)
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
        work = partial(
            self._until_precise, times, True, lambda run: Survival(run, places).mean.error
        )
        run = self._split_or_plain(times, True, work)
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
        """By (output, history): the totals over a time `t` of new histories at each call."""

        def work() -> tuple[Floats, Effort]:
            each = -(-count // BATCHES)
            sums, effort = self._run(
                self._histories(_PLAIN), np.array([t]), each, seconds, apart=True
            )
            return sums[1, :, 0], effort

        self._rounds += 1
        return self._begun(4 + self._rounds, work)

    def curves(self, times: Floats, until_down: bool = False) -> Run:
        """At rising times. `rtol` is absolute on probabilities, and relative on totals.

        So it is relative on the chance of a first failure, which is the total of failures.
        """

        def error(run: Run) -> float:
            earned = run.totals[FAILURES : FAILURES + 1, -1] if until_down else run.totals[:, -1]
            totals = [
                estimate_of(own).error for own in earned if own.any() or (until_down and times[-1])
            ]
            chances = (
                0.0
                if run.weighted
                else max(float(half_width(run.levels[UP]).max()), UNSEEN / run.histories)
            )
            return max([chances, *totals])

        work = partial(self._until_precise, times, until_down, error)
        if until_down:
            return self._begun(4, lambda: self._split_or_plain(times, True, work))
        return self._begun(3, lambda: work(_PLAIN))
