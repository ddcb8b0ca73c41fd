"""Experiments on a system of components: its long run, its time to failure, and its curves.

Histories last for a time T that is long against every ageing law, and count from T/4 on. With the
chance R of no failure so far, and the rate θ at which failures then come,

    MTSF = ∫ R dt over (0, T)  +  R(T) / θ.

Intervals are Student's, over independent batches.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeVar

import networkx as nx
import numpy as np

from mrt._support.arrays import Floats, Ints
from mrt.builders.systems.layout import Group, Layout, Subgraph
from mrt.builders.systems.rules import Rules
from mrt.builders.systems.unit_rules import AgesMatter
from mrt.errors import AnalysisError
from mrt.laws.base import Law
from mrt.laws.modified import is_never
from mrt.simulation.clockwork import Clockwork
from mrt.simulation.components import ComponentHistories, Effort, Extras
from mrt.simulation.confidence import UNSEEN, Estimate, half_width
from mrt.simulation.recorder import Recorder

_T = TypeVar("_T")
UP, DOWN, FAILURES = range(3)
_BATCHES = 32
# Histories last this many times the 99% quantile of the slowest law, and at least so many events.
_SPANS, _SLOW, _LEAST_EVENTS = 8, 0.99, 300
# The counted work of the probe that finds the pace of events, and the part of all for a pilot.
_PROBE_SECONDS, _PILOT_SHARE = 0.1, 0.03
# Splitting pays once a failure takes more events than the first. A pilot wants to see the second.
_RARE, _ENOUGH_FAILURES, _MOST_PILOTS = 1500, 100, 6
# More copies at one step would mostly repeat each other, and fill the memory.
_MOST_COPIES, _DEEPEST = 200, 40
# The two parts of a run may differ by this many half-widths of their difference.
_LEEWAY = 1.7
# Survival is kept at this many times, for quantiles and the variance.
_SURVIVAL_TIMES = 200


class Run(NamedTuple):
    """Means by (output, time, batch)."""

    times: Floats
    levels: Floats
    totals: Floats
    histories: int
    weighted: bool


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

    def _horizon(self) -> tuple[float, bool]:
        """T, and whether it is as long as it should be."""
        (pace, cost), rules, layout = self._pace, self._rules, self._rules.layout
        laws, members = set(), dict(enumerate(layout.members))
        for source, move in zip(rules.by_move["source"].tolist(), rules.moves, strict=False):
            member, law = members.get(source), layout.law(move.law)
            mended = move.wears and (
                member is None or (isinstance(member, Group) and member.is_repaired)
            )
            if not (mended and law.constant_rate) and not isinstance(member, Subgraph):
                laws.add(law)
        for member in layout.members:
            if isinstance(member, Subgraph):
                laws |= _slow_laws(member)
            else:
                given = [member.repair, *(mode.repair for mode in member.modes)]
                laws |= {layout.law(law) for law in given if law is not None}
        if any(is_never(layout.law(move.law)) for move in rules.moves if not move.wears):
            laws |= set(layout.laws)  # What is never repaired settles only as its lives run out.
        laws = {law for law in laws if not is_never(law)}
        slowest = max((float(law.ppf(np.array([_SLOW]))[0]) for law in laws), default=0.0)
        wanted = max(_SPANS * slowest, _LEAST_EVENTS * pace if pace < math.inf else 0) or 1.0
        longest = pace * self.seconds / 4 / cost
        return min(wanted, longest), wanted <= longest

    def _windows(self, end: float) -> Floats:
        """T/4, a time between, and T: on whole rounds of the calendar, as far as there is one."""
        layout = self.layout
        intervals = [
            x for test in layout.tests.values() if (x := layout.law(test.every).fixed_value)
        ]
        rounds = [max(intervals) * k for k in range(1, 13)] if intervals else []
        whole = [r for r in rounds if all(abs(r / x - round(r / x)) < 1e-9 for x in intervals)]
        step = next(
            (r for r in whole if r <= end / 4),
            rounds[0] if rounds and rounds[0] <= end / 4 else end / 8,
        )
        return np.asarray(np.array([2.0, 5.0, 8.0]) * math.ceil(end / 8 / step - 1e-9) * step)

    def _copies(self, times: Floats, until_down: bool) -> tuple[Ints, float]:
        """From pilots: how to split, and the seconds of work that one more history then takes."""
        copies, count, each = np.ones(_DEEPEST + 1, int), 2 * _BATCHES, math.inf
        for _ in range(_MOST_PILOTS):
            # A pilot that is cut off has still seen how the depths compare.
            _, effort, _ = self._once(times, count, copies, self.seconds / 12, until_down)
            seen, rare = effort.failures, effort.events > _RARE * effort.failures
            each = (effort.seconds - effort.fixed) / count * (1 if effort.complete else 4)
            if copies[-1] > 1 or rare:
                copies = _splitting(effort)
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
                self.weighted, self.precise = (
                    self.weighted or run.weighted,
                    self.precise and reached <= self.rtol,
                )
                return run

    def long_run(self) -> list[Estimate]:
        """Each rate, and then each extra output."""
        return self._begun(1, self._long_run)

    def _long_run(self) -> list[Estimate]:
        end, settles = self._horizon()
        standard = self._outputs - self.extras.size

        def rates(run: Run, first: int = 0, last: int = 2) -> Floats:
            return np.asarray(
                (run.totals[:, last] - run.totals[:, first]) / (run.times[last] - run.times[first])
            )

        def error(run: Run) -> float:
            return max(
                _estimate(row).error if row.any() or i < 3 else 0
                for i, row in enumerate(rates(run)[:standard])
            )

        run = self._until_precise(
            self._windows(end),
            False,
            True,
            lambda run: error(run) if rates(run)[FAILURES].any() or self._pace[0] < math.inf else 0,
        )
        change = rates(run, 1, 2) - rates(run, 0, 1)
        drift = np.abs(change.mean(axis=1))
        drifting = drift > _LEEWAY * half_width(change) + 1e-9 * np.abs(rates(run)).mean(axis=1)
        found = [_estimate(row) for row in rates(run)]
        if not found[FAILURES].value and self._pace[0] < math.inf:
            self.notes.append(
                "no failure was seen in the long run; the intervals bound what may be there"
            )
        self.span = span = run.histories * (run.times[2] - run.times[0])
        for output, estimate in enumerate(found):
            if not estimate.value and self._pace[0] < math.inf:
                found[output] = Estimate(
                    0.0, 0.0, UNSEEN * max((output != FAILURES) / run.histories, 1 / span)
                )
        if not settles:
            self.precise = False
            self.notes.append(
                "the runs were too short to forget their start, so the long-run intervals are open"
            )
            return [
                Estimate(
                    e.value, -math.inf if e.value < 0 else 0.0, 1.0 if i < FAILURES else math.inf
                )
                for i, e in enumerate(found)
            ]
        if drifting[:standard].any():
            self.precise = False
            self.notes.append("the runs had not yet settled, so the long-run intervals are widened")
            found = [
                Estimate(v, max(low - 2 * d, min(low, 0)), high + 2 * d)
                for (v, low, high), d in zip(found, drift.tolist(), strict=True)
            ]
        if (down := found[DOWN]).value < 1 / 2:
            found[UP] = Estimate(1 - down.value, 1 - down.high, 1 - down.low)
        return found

    def lifetime(self) -> Lifetime:
        return self._begun(2, self._lifetime)

    def _lifetime(self) -> Lifetime:
        end, settles = self._horizon()
        windows = self._windows(end)
        times = np.unique(
            [0, *windows, *np.geomspace(1e-6, 1, _SURVIVAL_TIMES) * windows[-1] * (1 - 1e-9)]
        )
        early, middle, last = times.searchsorted(windows)

        def parts(run: Run) -> Floats:
            alive, failed = run.totals[UP], run.totals[FAILURES]
            left = run.levels[UP, 0] - failed[last] if run.weighted else run.levels[UP, last]
            return np.array(
                [alive[last], left, alive[last] - alive[early], failed[last] - failed[early]]
            )

        def mean(alive: Floats, left: Floats, exposed: Floats, failed: Floats) -> Floats:
            with np.errstate(all="ignore"):
                return np.asarray(alive + np.where(left > 1e-12, left * exposed / failed, 0))

        def estimate(run: Run) -> Estimate:
            samples = parts(run)
            value, others = (
                float(mean(*samples.mean(axis=1))),
                mean(*(samples.sum(axis=1)[:, None] - samples) / (_BATCHES - 1)),
            )
            if not np.isfinite(others).all():
                alive, left, exposed, failed = samples.mean(axis=1)
                return Estimate(
                    math.nan,
                    alive + left * exposed / (UNSEEN / run.histories + 5 * failed),
                    math.inf,
                )
            half = float(half_width(others)) * (_BATCHES - 1)
            return (
                Estimate(value, value * math.exp(-half / value), value * math.exp(half / value))
                if value
                else Estimate(0, 0, 0)
            )

        run = self._until_precise(times, True, True, lambda run: estimate(run).error)
        found, (alive, left, exposed, failed) = estimate(run), parts(run).mean(axis=1)
        self.span = run.histories * float(alive) or math.inf
        if math.isnan(found.value):
            self.notes.append("too few failures were seen, so MTSF has only a lower bound")
        elif left > 1e-12:
            gained = run.totals[:, last] - run.totals[:, middle]
            surplus = gained[FAILURES] - gained[UP] * failed / exposed
            if not settles or abs(surplus.mean()) > _LEEWAY * half_width(surplus):
                self.precise, tail = False, found.value - alive
                self.notes.append(
                    "failures had not settled to a constant rate, so MTSF's interval is widened"
                )
                slack = (
                    3 * abs(surplus.mean()) / gained[FAILURES].mean()
                    if settles and gained[FAILURES].any()
                    else math.inf
                )
                found = Estimate(
                    found.value,
                    found.low - tail * min(slack, 1) * found.low / found.value,
                    found.high + tail * slack,
                )
        survival = np.clip(run.levels[UP, 0].mean() - run.totals[FAILURES].mean(axis=1), 0, 1)
        return Lifetime(found, times, survival, failed / exposed if exposed else math.inf)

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
            totals = (
                []
                if until_down
                else [_estimate(row).error for row in run.totals[:, -1] if row.any()]
            )
            return max([float(half_width(run.levels[UP]).max()), UNSEEN / run.histories, *totals])

        return self._begun(
            3 + until_down, lambda: self._until_precise(times, until_down, False, error)
        )


def _slow_laws(member: Subgraph) -> set[Law]:
    """All but the exponential ways out of a first state that it is sure to come back to."""
    model, blueprint = member.model, member.model.blueprint
    moves = nx.DiGraph(
        zip(
            *(ends[model.live].tolist() for ends in (blueprint.source, blueprint.target)),
            strict=True,
        )
    )
    home = [s for states in nx.attracting_components(moves) for s in states if s in model.initial]
    harmless = np.isin(blueprint.source, home) & (model.rate > 0)
    return {model.laws[law] for law in blueprint.law[~harmless].tolist()}


def _estimate(samples: Floats) -> Estimate:
    """Few sightings make a sum skewed, so a wide interval is wider above."""
    mean, half = float(samples.mean()), float(half_width(samples))
    if (samples < 0).any() or not mean:
        return (
            Estimate(mean, mean - half, mean + half)
            if samples.any()
            else Estimate(0.0, 0.0, math.inf)
        )
    return Estimate(mean, max(mean - half, 0.0), mean * math.exp(half / mean))


def _splitting(effort: Effort) -> Ints:
    """Each depth gets work in proportion to the share of the downtime that lies beyond it."""
    moves = effort.moves / effort.moves.max()
    seen = int(np.flatnonzero(moves).max())
    beyond = (
        effort.downtime[::-1].cumsum()[::-1] / effort.downtime.sum()
        if effort.downtime.any()
        else np.ones(len(moves))
    )
    copies = np.ones(len(moves), int)
    for depth in range(int(moves.argmax()) + 1, len(moves)):
        wanted = 0.0
        if depth <= seen and moves[depth]:
            deeper = moves[depth + 1] if depth < seen else moves[depth] / _MOST_COPIES
            wanted = beyond[min(depth + 1, len(moves) - 1)] / math.sqrt(
                moves[depth] * (deeper or moves[depth])
            )
        copies[depth] = copies[depth - 1] * int(
            np.clip(wanted / copies[depth - 1], 1, _MOST_COPIES)
        )
    return copies
