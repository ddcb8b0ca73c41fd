"""The three experiments: a long run, runs to first failure, and runs to given times.

A long-run rate is the mean, over independent batches of histories, of

    (amount earned between H/4 and H) / (time between H/4 and H),

which is the method of replication and deletion. The horizon H doubles until the interval, with its
allowance for the start, is narrow enough. The other estimates are plain means over histories.
Where that would see too little, the long run and MTSF come from `rare` instead.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mrt._support.arrays import Bools, Floats, Ints
from mrt.errors import AnalysisError
from mrt.model.bound import Model
from mrt.model.earnings import Earning
from mrt.model.measures import model_rates
from mrt.numerics.connectivity import reachable
from mrt.simulation.confidence import Estimate, half_width
from mrt.simulation.cost import event_seconds
from mrt.simulation.hazards import TABLE_ERROR
from mrt.simulation.histories import STEP_COST, Histories, Tally, pooled
from mrt.simulation.lifetimes import censored_mean, complete_mean, extended_mean, late_failures
from mrt.simulation.memory import Activity, Memory
from mrt.simulation.rare import RareEvents, Weighted, per_time
from mrt.simulation.start_up import StartUp, stretches
from mrt.simulation.tables import Tables
from mrt.simulation.trunk import HISTORIES

# Histories in one task: enough for NumPy's full speed, and few enough to stay in the cache.
_SHARD = 4096
# With fewer histories than the first, a mean is too far from normal. The others bound the memory
# and the time of a long run's first try, a discounted total, a curve, and any one round.
_FEWEST, _MOST_AT_FIRST, _MOST_DISCOUNTED = 256, 8 * _SHARD, 16 * _SHARD
_MOST_FOR_CURVES, _MOST = 64 * _SHARD, 256 * _SHARD
# Batches give the variance to about 9%, or to 37% where a tally would otherwise pass its cells.
_MOST_BATCHES, _FEWEST_BATCHES, _TALLY_CELLS = 256, 16, 2e7
# A long run first tries so few histories that each has this much of the budget.
_EVENTS_EACH = 8000
# Precision is claimed only at a horizon of this many medians of the slowest law, so that every
# edge has had its chance. Beyond the second, nothing more is going to happen.
_ENOUGH_MEDIANS, _ENDLESS_MEDIANS = 64, 1e30
# If the start still outweighs the noise after this part of the budget, time is wanted, not numbers.
_PATIENCE = 1 / 8
# A doubling should halve the shortfall. If it leaves this part, closed classes cause the noise.
_STALLED = 0.8
# The need for more histories is itself an estimate, so a long run and a round ask for a bit more.
_SPARE_HISTORIES, _SPARE_RUNS = 1.3, 1.1
# A long run is begun again only if that brings this many times the histories.
_WORTH_RESTARTING = 1.5
# A doubling that is under way may pass the budget by this factor, rather than be lost.
_OVERDRAFT = 1.5
# Runs to failure in the first round, and the fewest that a later one aims for.
_ROUND = 1024
# The first round is tallied in these parts of its budget: one to forget the start, two to compare.
_STAGES = (1 / 4, 1 / 4, 1 / 2)
# `4 / rtol²` histories give rtol at 95% where the standard deviation is about the mean.
_Z_SQUARED = 4
# A time that no history reaches, and that can still be added to without overflow.
_FOREVER = 1e290
# A smaller budget cannot carry rare-event sampling past its pilots.
_LEAST_FOR_RARE = 2e6
# Its batches give the variance to about 18%, and each is a large enough sum to be near normal.
# It holds about the second number of tallies at once.
_RARE_BATCHES, _RARE_TALLIES = 64, 8
# If plain sampling was chosen but ends with a relative half-width over both this and twice the aim,
# rare-event sampling gets the second part of the budget after all.
_POOR, _SECOND_TRY = 0.02, 1 / 4
# A rare MTSF has two sources of noise, which aim at these parts of `rtol`: the later rate of
# failure, and the early failures. Those get the third part of the budget, in growing rounds.
_LATER_PART, _EARLY_ERROR, _EARLY_PART, _ROUND_GROWTH = 0.85, 0.4, 0.15, 3


class LongRun(NamedTuple):
    """Averages per unit time by (state or edge, batch), over `span` of time in all.

    `allowance` for the start and for tails, and the `limits` of each rate, are by (side, rate).
    """

    share: Floats
    frequency: Floats
    span: float
    histories: float
    allowance: Floats
    limits: Floats
    heavy: list[Activity]
    precise: bool
    #: Whether it is from rare-event sampling, and whether a few weights then dominate.
    weighted: bool = False
    uneven: bool = False

    def rates(self, model: Model) -> Floats:
        """By (rate, batch)."""
        return np.array([*model_rates(model, self.share, self.frequency).values()])

    def biased(self, model: Model) -> bool:
        """Whether the allowance outweighs the noise, for a rate that was seen or has no bound."""
        rates, allowance = self.rates(model), self.allowance.max(axis=0)
        noise = half_width(rates)
        return bool(np.isinf(allowance).any() or ((allowance > noise) & (noise > 0)).any())


class Failures(NamedTuple):
    """Each history's time when it failed, became safe for ever or was cut off, and its state."""

    time: Floats
    state: Ints
    failed: Bools
    safe: bool
    could_be_safe: bool
    mean: Estimate
    heavy: list[Activity]
    precise: bool
    #: As in `LongRun`. The histories are then only those that the weighted cycles branched off.
    weighted: bool = False
    uneven: bool = False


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
    #: Works as `map` does, here or on workers.
    spread: Callable[..., Iterator[Any]] = map
    report: Callable[[float], None] = lambda done: None
    events: int = 0
    #: A discounted total, a curve and a later round of runs to failure have no partial result, so
    #: they may pass the budget by this factor. To drop a long round would favour short lives.
    overdraft: float = 4
    #: Rare-event sampling stops at this relative half-width, if that is wider than `rtol`.
    rare_rtol: float = 0
    tables: Tables = field(init=False)

    def __post_init__(self) -> None:
        self.tables = Tables(self.model)

    def limit(self, seconds: float) -> None:
        """Cut the budget to what this model's events allow in about so long."""
        self.budget, self.overdraft = min(self.budget, seconds / event_seconds(self.tables)), 1

    @property
    def _rare_aim(self) -> float:
        return max(self.rtol, self.rare_rtol)

    def _batches(self, tallies: int) -> int:
        cells = (self.tables.states + self.tables.edges) * tallies
        return int(np.clip(_TALLY_CELLS / cells, _FEWEST_BATCHES, _MOST_BATCHES))

    def _count(self, events: int) -> None:
        self.events += events
        self.report(min(self.events / self.budget, 1.0))

    def _shards(self, histories: float, *stream: int, tallies: int = 1) -> list[Histories]:
        count = math.ceil(histories / _SHARD)
        batches = max(2, self._batches(tallies) // count)
        each = math.ceil(histories / count / batches) * batches
        seeds = np.random.SeedSequence([self.seed, *stream]).spawn(count)
        return [Histories(self.tables, each, batches, seed) for seed in seeds]

    def _advance(
        self,
        shards: list[Histories],
        until: Sequence[Any],
        budget: float,
        halt: Bools | None = None,
    ) -> Tally:
        count, tallies = len(shards), []
        results = self.spread(_advance, shards, until, [budget / count] * count, [halt] * count)
        for index, (shard, tally) in enumerate(results):
            shards[index] = shard
            tallies.append(tally)
            self._count(tally.events)
        return Tally(
            np.hstack([tally.time for tally in tallies]),
            np.hstack([tally.passages for tally in tallies]),
            sum(tally.events for tally in tallies),
            all(tally.complete for tally in tallies),
        )

    @cached_property
    def _start_up(self) -> StartUp:
        return StartUp(self.model, self.tables)

    def _rare_events(self, memory: Memory, measures: list[Earning], stream: int) -> RareEvents:
        seeds = np.random.SeedSequence([self.seed, stream])
        batches = min(self._batches(_RARE_TALLIES), _RARE_BATCHES)
        return RareEvents(self.tables, memory, measures, batches, seeds, self.spread, self._count)

    def _poor(self, error: float) -> bool:
        return not error <= max(_POOR, 2 * self.rtol)

    def long_run(self) -> LongRun:
        """By plain or rare-event sampling, whichever suits the model."""
        start_up, before = self._start_up, self.events
        closed = np.flatnonzero(start_up.closed)
        if len(closed) == 1 and not start_up.memory.live[self.tables.source == closed[0]].any():
            return self._absorbed()
        if self.budget < _LEAST_FOR_RARE or len(np.unique(start_up.labels[closed])) > 1:
            return self._plain_long_run(self.budget / 2)
        rare = self._rare_events(start_up.memory, [*self.model.earnings.values()], 5)
        if found := rare.run(self._rare_aim, self.budget / 2, start_up.closed):
            return self._weighted_long_run(found)
        plain = self._plain_long_run(self._rest(before))
        if not plain.precise and rare.trunk.in_step_for() > plain.span / plain.histories:
            # What is rare may depend on how the clocks' phases meet, and these have not mixed.
            return plain._replace(allowance=np.full_like(plain.allowance, math.inf), precise=False)
        if plain.precise or not rare.deferred or not self._poor(self._error(plain)):
            return plain
        if found := rare.run(self._rare_aim, _SECOND_TRY * self.budget, start_up.closed):
            return min(plain, self._weighted_long_run(found), key=self._error)
        return plain

    def _rest(self, before: int) -> float:
        """What is left of an experiment's half of the budget, but enough for some answer."""
        return max(self.budget / 2 - (self.events - before), _SECOND_TRY * self.budget)

    def _error(self, run: LongRun) -> float:
        return math.sqrt(self._shortfall(run)) * self.rtol

    def _absorbed(self) -> LongRun:
        """Every history ends in the same state, however long that takes."""
        share = np.repeat(self._start_up.closed[:, None] * 1.0, 2, axis=1)
        limits, still = self._start_up.limits, np.zeros((self.tables.edges, 2))
        return LongRun(share, still, math.inf, math.inf, np.zeros_like(limits), limits, [], True)

    def _weighted_long_run(self, found: Weighted) -> LongRun:
        spans = found.time.sum(axis=0)
        run = LongRun(
            share=per_time(found.time, spans),
            frequency=per_time(found.passages, spans),
            span=float(spans.sum()),
            histories=HISTORIES,
            allowance=found.allowance,
            limits=self._start_up.limits,
            heavy=[],
            precise=False,
            weighted=True,
            uneven=found.uneven,
        )
        return run._replace(precise=found.precise and self._error(run) <= self._rare_aim)

    def _plain_long_run(self, budget: float) -> LongRun:
        """A slow start takes fewer and longer histories, and several closed classes take more."""
        histories = min(1 / self.rtol**2, self.budget / _EVENTS_EACH)
        histories = float(np.clip(histories, _FEWEST, _MOST_AT_FIRST))
        before = self.events
        found, wanted = self._doubling_run(histories, budget, impatient=histories > 2 * STEP_COST)
        cost = self.events - before
        if wanted > histories:
            wanted = min(wanted, histories * (budget / max(cost, 1) - 1), _MOST)
            if wanted <= _WORTH_RESTARTING * histories:
                return found
        return self._doubling_run(wanted, budget - cost, impatient=False)[0] if wanted else found

    def _doubling_run(self, count: float, budget: float, impatient: bool) -> tuple[LongRun, float]:
        """Double the horizon, and average over its last three quarters, until that is precise.

        Also gives the number of histories that would do better, or else 0.
        """
        model, blueprint, start_up = self.model, self.model.blueprint, self._start_up
        shards = self._shards(count, 0, int(count))
        stretch = [stretches(shard.rng, len(shard.now)) for shard in shards]
        used = [model.laws[law].median for law in np.unique(blueprint.law[model.live]).tolist()]
        used += map(start_up.memory.first_life, self.tables.slots)
        medians = [median for median in used if median > 0] or [1.0]
        enough, histories = _ENOUGH_MEDIANS * max(medians), sum(map(len, stretch))
        horizon, spent, windows, shortfall = min(medians), 0, list[Tally](), math.inf
        while horizon <= _ENDLESS_MEDIANS * max(medians):
            tally = self._advance(shards, [2 * horizon * s for s in stretch], _OVERDRAFT * budget)
            if not tally.complete:
                break
            horizon, spent, windows = 2 * horizon, spent + tally.events, [*windows[-2:], tally]
            if len(windows) == 1:
                continue
            overdue = spent > _PATIENCE * budget
            if 2 * horizon >= enough or (impatient and overdue):
                found = self._averages(windows, horizon, histories)
                before, shortfall, biased = shortfall, self._shortfall(found), found.biased(model)
                if impatient and overdue and biased:
                    return found, STEP_COST
                # Histories that pass a state of the start-up late have not settled into a class.
                warm = horizon >= enough and (overdue or not tally.time[~start_up.closed].any())
                if warm and not found.heavy and not start_up.drifts(*windows[-2:]):
                    if shortfall <= 1:
                        return found._replace(precise=True), 0
                    classes = np.unique(start_up.labels[start_up.closed & found.share.any(axis=1)])
                    if len(classes) > 1 and not biased and _STALLED * before < shortfall < math.inf:
                        return found, _SPARE_HISTORIES * shortfall * count
            if spent + 2 * tally.events > budget:
                break
        if len(windows) < 2:
            raise AnalysisError("the simulation's budget is too small for this model; raise it")
        return self._averages(windows, horizon, histories), 0

    def _averages(self, windows: list[Tally], horizon: float, histories: int) -> LongRun:
        (early, late), start_up = windows[-2:], self._start_up
        time = early.time + late.time
        spans = time.sum(axis=0)
        return LongRun(
            share=time / spans,
            frequency=(early.passages + late.passages) / spans,
            span=float(spans.sum()),
            histories=histories,
            allowance=start_up.allowance(windows, horizon),
            limits=start_up.limits,
            heavy=start_up.heavy,
            precise=False,
        )

    def _shortfall(self, run: LongRun) -> float:
        """How many times more data the precision needs."""
        model, blueprint = self.model, self.model.blueprint
        seen = run.share.sum(axis=1) > 0
        if (
            not run.frequency[blueprint.failing].any()
            and (seen & self._start_up.closed & blueprint.up).any()
        ):
            live = model.live
            ahead = reachable(
                len(seen), blueprint.source[live], blueprint.target[live], np.flatnonzero(seen)
            )
            if (
                not blueprint.up[ahead].all()
                and blueprint.failing[live & ahead[blueprint.source]].any()
            ):
                return math.inf
        if np.isinf(run.allowance).any():
            return math.inf
        rates = run.rates(model)
        margin, size = half_width(rates) + run.allowance.max(axis=0), np.abs(rates.mean(axis=1))
        with np.errstate(divide="ignore", over="ignore"):
            needed = np.divide(
                margin, self.rtol * size, np.zeros(len(size)), where=rates.any(axis=1)
            )
            return float(needed.max() ** 2)

    @cached_property
    def _to_failure(self) -> tuple[Memory, Bools, bool]:
        """For runs that end when down or safe; the safe states; and whether any may be reached."""
        model, blueprint = self.model, self.model.blueprint
        live, down = model.live & blueprint.up[blueprint.source], ~blueprint.up
        source, target, size = blueprint.source[live], blueprint.target[live], len(blueprint.states)
        safe = ~reachable(size, target, source, np.flatnonzero(down))
        could_be_safe = safe[reachable(size, source, target, np.array(list(model.initial)))].any()
        return Memory(model, self.tables, safe | down), safe, bool(could_be_safe)

    def lifetime(self) -> Failures:
        """MTSF by plain or rare-event sampling, whichever suits the model."""
        if self.budget < _LEAST_FOR_RARE:
            return self.failures()
        before, failing = self.events, self.model.earnings["failure_frequency"]
        rare = self._rare_events(self._to_failure[0], [failing], 6)
        if found := self._weighted_lifetime(rare, self.budget / 2):
            return found
        plain = self._plain_failures(self._rest(before))
        if plain.precise or not rare.deferred or not self._poor(plain.mean.error):
            return plain
        found = self._weighted_lifetime(rare, _SECOND_TRY * self.budget)
        return found if found and found.mean.error < plain.mean.error else plain

    def _weighted_lifetime(self, rare: RareEvents, budget: float) -> Failures | None:
        (_, safe, could_be_safe), trunk = self._to_failure, rare.trunk
        found = rare.run(_LATER_PART * self._rare_aim, (1 - _EARLY_PART) * budget)
        mean, endless = Estimate(math.inf, math.inf, math.inf), bool((safe & rare.reached).any())
        if not endless:
            failing = self.model.blueprint.failing
            if found is None or not found.passages[failing].any():
                return None
            rates = per_time(found.passages[failing].sum(axis=0), found.time.sum(axis=0))
            rate = float(rates.mean())
            margins = np.maximum(half_width(rates), TABLE_ERROR * rate) + found.allowance[:, 0]
            later = Estimate(rate, max(rate - margins[0], 0), rate + margins[1])
            early = self._early_life(found, later, _EARLY_PART * budget)
            mean = extended_mean(*early, later)
        return Failures(
            trunk.now,
            trunk.state,
            ~self.tables.up[trunk.state],
            endless,
            could_be_safe,
            mean,
            [],
            precise=endless or mean.error <= self._rare_aim,
            weighted=True,
            uneven=bool(found and found.uneven),
        )

    def _early_life(self, found: Weighted, later: Estimate, budget: float) -> tuple[Floats, Bools]:
        """Runs until the start is forgotten: their lengths, and which have not failed by then."""
        halt, times, alive = self._to_failure[0].halt, np.zeros(0), np.zeros(0, dtype=bool)
        count, before = float(_ROUND), self.events
        while count >= _FEWEST:
            shards = self._shards(count, 7, len(times))
            ends = [found.start * stretches(shard.rng, len(shard.now)) for shard in shards]
            self._advance(shards, ends, math.inf, halt)
            times = np.concatenate([times, *(shard.now for shard in shards)])
            alive = np.concatenate([alive, *(~halt[shard.state] for shard in shards)])
            alone = extended_mean(times, alive, Estimate(*[later.value] * 3)).error
            needed = len(times) * (min(alone / (_EARLY_ERROR * self._rare_aim), _FEWEST) ** 2 - 1)
            affordable = len(times) * (budget / max(self.events - before, 1) - 1)
            count = min(needed, affordable, _MOST - len(times), _ROUND_GROWTH * len(times))
        return times, alive

    def failures(self) -> Failures:
        """Plain runs to failure, which also show the law of its time."""
        return self._plain_failures(self.budget / 2)

    def _plain_failures(self, budget: float) -> Failures:
        """Every history of a round is run to its end: stopping early would favour short ones."""
        (memory, safe, could_be_safe), down = self._to_failure, ~self.tables.up
        shards, windows, ages = self._shards(_ROUND, 1, 0), [], []
        for part in _STAGES:
            windows.append(self._advance(shards, [_FOREVER], part * budget, memory.halt))
            ages.append(shards[0].now)
        times, states = shards[0].now, shards[0].state
        heavy, precise = list[Activity](), False
        if not windows[-1].complete and (alive := ~memory.halt[states]).any():
            mean = censored_mean(times, alive, late_failures(memory, windows[1:], ages[0][alive]))
        else:
            times, states, mean, heavy = self._more_rounds(memory, times, states, windows, budget)
            precise = mean.high - mean.value <= self.rtol * mean.value
        if endless := bool(safe[states].any()):
            mean, heavy, precise = Estimate(math.inf, math.inf, math.inf), [], True
        return Failures(times, states, down[states], endless, could_be_safe, mean, heavy, precise)

    def _more_rounds(
        self, memory: Memory, times: Floats, states: Ints, windows: list[Tally], budget: float
    ) -> tuple[Floats, Ints, Estimate, list[Activity]]:
        """Add finished runs until their mean is precise, the budget is spent or one is safe."""
        time, passages = pooled(windows)
        while True:
            mean, heavy = complete_mean(memory, times, time, passages)
            margin, spent = (mean.high - mean.value) / (self.rtol * mean.value or 1), passages.sum()
            affordable = (budget - spent) / max(spent / len(times), 1)
            needed = len(times) * (_SPARE_RUNS * margin * margin - 1)
            count = min(max(needed, _ROUND), affordable, _MOST)
            if margin <= 1 or count < _FEWEST or self.model.blueprint.up[states].any():
                return times, states, mean, heavy
            shards = self._shards(count, 1, len(times))
            ends = [_FOREVER] * len(shards)
            tally = self._advance(shards, ends, self.overdraft * budget, memory.halt)
            if not tally.complete:
                return times, states, mean, heavy
            times = np.concatenate([times, *(shard.now for shard in shards)])
            states = np.concatenate([states, *(shard.state for shard in shards)])
            time, passages = time + tally.time.sum(axis=1), passages + tally.passages.sum(axis=1)

    def snapshots(self, times: Floats, until_failure: bool = False) -> list[Snapshot]:
        """At rising `times`. Fewer histories are used if the budget cannot carry them all."""
        halt = ~self.model.blueprint.up if until_failure else None
        # Curves take two calls of this, each with a pilot and a run at least as long.
        pilot, allowed = self._shards(_FEWEST, 2), self.overdraft * self.budget / 4
        cost = self._advance(pilot, [times[-1]], allowed, halt)
        if not cost.complete:
            raise AnalysisError(
                f"simulating to t = {times[-1]:g} takes more than {allowed:,.0f} events; "
                "ask for earlier times or raise the budget"
            )
        affordable = self.budget / 2 / (cost.events / _FEWEST + 2 * len(times))
        wanted = min(_Z_SQUARED / self.rtol**2, affordable)
        shards = self._shards(np.clip(wanted, _FEWEST, _MOST_FOR_CURVES), 3, tallies=len(times))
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
        shards = self._shards(np.clip(_Z_SQUARED / self.rtol**2, _FEWEST, _MOST_DISCOUNTED), 4)
        ends = [shard.rng.standard_exponential(len(shard.now)) / rate for shard in shards]
        tally = self._advance(shards, ends, self.overdraft * self.budget)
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
