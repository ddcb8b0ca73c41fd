"""The three experiments: a long run, runs to first failure, and runs to given times."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import special

from mrt.arrays import Bools, Floats, Ints
from mrt.connectivity import components, reachable
from mrt.errors import AnalysisError
from mrt.model.bound import Model
from mrt.model.measures import model_rates
from mrt.simulation.histories import Histories, Tally
from mrt.simulation.tables import Tables

_SHARD = 4096
_FOREVER = 1e290
_T = TypeVar("_T")


def half_width(samples: Floats) -> Floats:
    """Of the 95% interval for the mean along the last axis."""
    count = samples.shape[-1]
    spread = samples.std(axis=-1, ddof=1) / math.sqrt(count)
    return np.asarray(special.stdtrit(count - 1, 0.975) * spread)


class LongRun(NamedTuple):
    """Averages per unit time by (state or edge, batch), over `span` of time in all."""

    share: Floats
    frequency: Floats
    span: float
    histories: int
    warm: bool
    precise: bool


class Failures(NamedTuple):
    """Each history's time when it failed, became safe for ever or was cut off, and its state."""

    time: Floats
    state: Ints
    failed: Bools
    safe: bool
    could_be_safe: bool
    precise: bool


class Snapshot(NamedTuple):
    """Means by (state or edge, batch) at one time: presence then, and totals until then."""

    presence: Floats
    time: Floats
    passages: Floats
    histories: int


@dataclass
class Laboratory:
    """Work is cut into shards with seeds of their own, so an executor never changes a result."""

    model: Model
    seed: int
    rtol: float
    budget: float
    executor: Executor | None = None
    report: Callable[[float], None] = lambda done: None
    events: int = 0
    tables: Tables = field(init=False)

    def __post_init__(self) -> None:
        self.tables = Tables(self.model)

    def _shards(self, histories: float, *stream: int) -> list[Histories]:
        count = math.ceil(histories / _SHARD)
        room = int(np.clip(2e7 / (self.tables.states + self.tables.edges), 16, 256))
        batches = max(2, room // count)
        each = math.ceil(histories / count / batches) * batches
        seeds = np.random.SeedSequence([self.seed, *stream]).spawn(count)
        return [Histories(self.tables, each, batches, seed) for seed in seeds]

    def _map(self, work: Callable[..., _T], *arguments: Sequence[Any]) -> Iterator[_T]:
        return (self.executor.map if self.executor else map)(work, *arguments)

    def _advance(
        self,
        shards: list[Histories],
        until: Sequence[Any],
        budget: float,
        halt: Bools | None = None,
    ) -> Tally:
        count, tallies = len(shards), []
        results = self._map(_advance, shards, until, [budget / count] * count, [halt] * count)
        for index, (shard, tally) in enumerate(results):
            shards[index] = shard
            tallies.append(tally)
            self.events += tally.events
            self.report(min(self.events / self.budget, 1.0))
        return Tally(
            np.hstack([tally.time for tally in tallies]),
            np.hstack([tally.passages for tally in tallies]),
            sum(tally.events for tally in tallies),
            all(tally.complete for tally in tallies),
        )

    def long_run(self) -> LongRun:
        """With several closed classes it takes more histories, not longer ones."""
        histories = float(np.clip(min(1 / self.rtol**2, self.budget / 8000), 256, 8 * _SHARD))
        before = self.events
        found, shortfall = self._doubling_run(histories, self.budget / 2)
        if shortfall > 1:
            cost = self.events - before
            factor = min(1.3 * shortfall, self.budget / 2 / cost - 1, 256 * _SHARD / histories)
            if factor > 1.5:
                return self._doubling_run(factor * histories, self.budget / 2 - cost)[0]
        return found

    def _doubling_run(self, count: float, budget: float) -> tuple[LongRun, float]:
        """Double the horizon, and average over its last three quarters, until that is precise.

        Each history has a horizon of its own, so that a periodic model is not caught at one phase.
        Also gives how many times more histories are needed, if time alone will not do.
        """
        model, plan = self.model, self.model.plan
        shards = self._shards(count, 0, int(count))
        stretch = [1 + shard.rng.random(len(shard.now)) / 4 for shard in shards]
        histories = sum(map(len, stretch))
        used = [model.laws[law].median for law in np.unique(plan.law[model.live]).tolist()]
        medians = [median for median in used if median > 0] or [1.0]
        labels, closed = components(
            len(plan.states), plan.source[model.live], plan.target[model.live]
        )
        horizon, spent, windows, found = 2 * min(medians), 0, list[Tally](), None
        shortfall = math.inf
        while True:
            tally = self._advance(shards, [horizon * s for s in stretch], 1.5 * budget)
            if not tally.complete:
                break
            spent, windows = spent + tally.events, [*windows[-1:], tally]
            if len(windows) == 2:
                time, passages = windows[0].time + tally.time, windows[0].passages + tally.passages
                spans = time.sum(axis=0)
                # Histories that pass a state of the start-up late have not settled into a class.
                settled = not windows[1].time[~closed].any() or spent > budget / 8
                warm = horizon >= 64 * max(medians) and settled and not self._drifts(*windows)
                share, frequency = time / spans, passages / spans
                before, shortfall = shortfall, self._shortfall(share, frequency, passages, closed)
                precise = warm and shortfall <= 1
                found = LongRun(share, frequency, float(spans.sum()), histories, warm, precise)
                classes = len(np.unique(labels[closed & (time.sum(axis=1) > 0)]))
                if warm and classes > 1 and 0.8 * before < shortfall < math.inf and not precise:
                    return found, shortfall
                if precise or horizon > 1e30 * max(medians):
                    break
            if spent + 2 * tally.events > budget and found:
                break
            horizon *= 2
        if found is None:
            raise AnalysisError("the simulation's budget is too small for this model; raise it")
        return found, 0.0

    def _drifts(self, early: Tally, late: Tally) -> bool:
        before, after = (
            np.array([*model_rates(self.model, w.time, w.passages).values()]) / w.time.sum(axis=0)
            for w in (early, late)
        )
        change = np.abs((after - before).mean(axis=1))
        return bool((change > 2 * half_width(after - before) + 1e-12 * np.abs(after).mean(1)).any())

    def _shortfall(
        self, share: Floats, frequency: Floats, passages: Floats, closed: Bools
    ) -> float:
        """How many times more data the precision needs."""
        model, plan = self.model, self.model.plan
        seen = share.sum(axis=1) > 0
        if not passages[plan.failing].any() and (seen & closed & plan.up).any():
            live = model.live
            ahead = reachable(len(seen), plan.source[live], plan.target[live], np.flatnonzero(seen))
            if not plan.up[ahead].all() and plan.failing[live & ahead[plan.source]].any():
                return math.inf
        values = np.array([*model_rates(model, share, frequency).values()])
        wanted = self.rtol * np.abs(values.mean(axis=1)) + 1e-100
        return float((half_width(values) / wanted).max()) ** 2

    def failures(self) -> Failures:
        """Every history of a round is run to its end: stopping early would favour short ones."""
        model, plan, budget = self.model, self.model.plan, self.budget / 2
        live = model.live & plan.up[plan.source]
        source, target, size = plan.source[live], plan.target[live], len(plan.states)
        safe = ~reachable(size, target, source, np.flatnonzero(~plan.up))
        could_be_safe = safe[reachable(size, source, target, np.array(list(model.initial)))].any()
        times, states = np.zeros(0), np.zeros(0, dtype=np.intp)
        count, spent, precise = 1024.0, 0, False
        while not precise and count >= 256:
            shards = self._shards(count, 1, len(times))
            tally = self._advance(shards, [_FOREVER] * len(shards), budget, safe | ~plan.up)
            if not tally.complete and len(times):
                break
            times = np.concatenate([times, *(shard.now for shard in shards)])
            states = np.concatenate([states, *(shard.state for shard in shards)])
            spent += tally.events
            if safe[states].any() or not tally.complete:
                precise = bool(safe[states].any())
                break
            shortfall = (float(half_width(times)) / (self.rtol * times.mean() or 1)) ** 2
            precise = shortfall <= 1
            affordable = (budget - spent) / max(spent / len(times), 1)
            count = min(max(len(times) * (1.1 * shortfall - 1), 1024), affordable, 256 * _SHARD)
        return Failures(
            times, states, ~plan.up[states], bool(safe[states].any()), bool(could_be_safe), precise
        )

    def snapshots(self, times: Floats, until_failure: bool = False) -> list[Snapshot]:
        """At rising `times`. Fewer histories are used if the budget cannot carry them all."""
        halt = ~self.model.plan.up if until_failure else None
        pilot = self._shards(256, 2)
        cost = self._advance(pilot, [times[-1]], self.budget, halt)
        if not cost.complete:
            raise AnalysisError(
                f"simulating to t = {times[-1]:g} takes more than {self.budget:,.0f} events; "
                "ask for earlier times or raise the budget"
            )
        affordable = self.budget / 2 / (cost.events / 256 + 2 * len(times))
        shards = self._shards(np.clip(min(4 / self.rtol**2, affordable), 256, 64 * _SHARD), 3)
        each = len(shards[0].now) / shards[0].batches
        found, time, passages = [], np.zeros(1), np.zeros(1)
        for moment in times.tolist():
            tally = self._advance(shards, [moment] * len(shards), math.inf, halt)
            time, passages = time + tally.time / each, passages + tally.passages / each
            presence = np.hstack([_presence(shard) for shard in shards]) / each
            found.append(Snapshot(presence, time, passages, len(shards) * len(shards[0].now)))
        return found

    def discounted(self, rate: float) -> Snapshot:
        """A discounted total is the plain total up to an exponential time."""
        shards = self._shards(np.clip(4 / self.rtol**2, 256, 16 * _SHARD), 4)
        ends = [shard.rng.standard_exponential(len(shard.now)) / rate for shard in shards]
        tally = self._advance(shards, ends, 4 * self.budget)
        if not tally.complete:
            raise AnalysisError(f"a discount rate of {rate:g} is too small to simulate; raise it")
        each = len(shards[0].now) / shards[0].batches
        return Snapshot(np.zeros(0), tally.time / each, tally.passages / each, sum(map(len, ends)))


def _advance(
    shard: Histories, until: Any, budget: float, halt: Bools | None
) -> tuple[Histories, Tally]:
    # An executor may hand over read-only arrays, or run a task twice.
    shard = shard.copy()
    return shard, shard.advance(until, budget, halt)


def _presence(shard: Histories) -> Floats:
    cells = shard.tables.states * shard.batches
    return np.bincount(shard.state * shard.batches + shard.batch, minlength=cells).reshape(
        -1, shard.batches
    )
