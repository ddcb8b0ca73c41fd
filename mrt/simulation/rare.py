"""Rare-event sampling: ratios of weighted totals over cycles.

Cut a history wherever it begins a cycle (see `cycles`). For cycles that start as they do in the
long run, and whatever the laws,

    a long-run rate = E[amount earned in a cycle] / E[length of a cycle]

(Palm's inversion formula). If histories end at their first failure, and those that are left have
forgotten their start, then their mean time to failure is

    E[length of a cycle] / P(a cycle ends in failure).

Batches of plain histories, with all the cycles that branch off them, are independent.
"""

import math
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from mrt._support.arrays import Bools, Floats
from mrt.laws.empirical import Empirical
from mrt.model.earnings import Earning
from mrt.numerics.connectivity import reachable
from mrt.simulation.confidence import half_width
from mrt.simulation.cycles import COPY_COST, Copies, Cycles
from mrt.simulation.histories import Tally
from mrt.simulation.importance import Amounts, Pilot, Plan, planned
from mrt.simulation.levels import LEVELS, Levels
from mrt.simulation.memory import Memory, drifted
from mrt.simulation.tables import Tables
from mrt.simulation.trunk import Trunk

# Parts of the budget: for forgetting the start, for each pilot, the most for the first of them,
# and the most that plain sampling may be expected to need if it is to be chosen.
_WARMING, _PILOTING, _EXPLORING, _PLAIN = 0.3, 0.06, 0.3, 0.5
# Where plain sampling needs fewer events than this to see a thing once, weights cannot pay.
_RARE = 300
# The first pilot sends between these numbers of copies into each cell, about this many times over.
_FEWEST_EACH, _MOST_EACH, _REFILLS = 3, 30, 10
# The roots that the pilots draw theirs from.
_PILOT_ROOTS = 8192
# The pilots that follow a plan, the most events that each need take, and their fewest roots.
_TUNINGS, _TUNING_EVENTS, _FEWEST_ROOTS = 2, 1e6, 256
# A pilot that is cut off is tried again with this many times fewer roots.
_SHRINKING = 16
# Events in one task, and the most roots' clocks in one round, which bounds the memory.
_TASK, _MOST_CLOCKS = 4e6, 2e6
# A round is at most this many times all before it, and asks for a bit more than seems needed.
_GROWTH, _SPARE = 4, 1.2
# A round may pass what is left of the budget by this part of the whole, rather than be lost.
_OVERDRAFT = 0.3
# At most this part of the transitions become roots, since neighbours say much the same.
_DENSEST = 0.5
# A measure is out of reach if more than this part of it lies beyond what the pilots could follow.
_BEYOND = 1e-3
# A few weights dominate if one batch has over this part of the variance, or the relative half-width
# is over the second. The interval then gets this many more half-widths on the side of more weight.
_LOPSIDED, _VAGUE, _WIDENING = 0.5, 0.3, 2
# A relative half-width of r at 95% takes `this / r²` sightings.
_Z_SQUARED = 4
# Beyond this many medians of the slowest law, nothing more is going to happen.
_ENDLESS_MEDIANS = 1e6
# A window of this many events, tens for each history, shows whether plain sampling will do.
_TELLING = 3e4
# Once this part of the histories has failed, plain runs to failure are short enough.
_MOSTLY = 0.9
# A smaller relative half-width is rounding, whatever its shape.
_ROUNDING = 1e-12


class Weighted(NamedTuple):
    """Totals of cycles by (state or edge, batch), and by (side, measure) an `allowance` for doubt.

    `start` is the horizon by which the start was forgotten. `uneven` says that a few weights
    dominate.
    """

    time: Floats
    passages: Floats
    allowance: Floats
    start: float
    uneven: bool
    precise: bool


def per_time(amounts: Floats, time: Floats) -> Floats:
    """By batch, values with the mean and, to first order, the noise of `Σ amounts / Σ time`."""
    ratio = amounts.sum(axis=-1, keepdims=True) / time.sum()
    return np.asarray(ratio + (amounts - ratio * time) / time.mean())


class RareEvents:
    """The rates of some `measures` among histories that end in the halt states of `memory`."""

    def __init__(
        self,
        tables: Tables,
        memory: Memory,
        measures: list[Earning],
        batches: int,
        seeds: np.random.SeedSequence,
        spread: Callable[..., Iterator[Any]],
        count: Callable[[int], None],
    ) -> None:
        self._tables, self._memory, self._measures = tables, memory, measures
        self._seeds, self._spread, self._count = seeds, spread, count
        self.trunk = Trunk(tables, memory, batches, seeds.spawn(1)[0])
        self._windows: list[Tally] = []
        self._spent = self._rtol = self._budget = 0.0
        # The trunk's shortest window, its transitions per unit time, and the part that are roots.
        self._span = self._pace = self._yield = 1.0
        # The first column is time itself.
        by_state = [np.ones(tables.states), *(m.by_state for m in measures)]
        by_edge = [np.zeros(tables.edges), *(m.by_edge for m in measures)]
        self._amounts = Amounts(
            np.abs(np.column_stack(by_state)),
            np.pad(np.abs(np.column_stack(by_edge)), [(0, tables.states), (0, 0)]),
        )
        #: Whether `run` gave way only because plain sampling seemed to be as good.
        self.deferred = False
        #: The states that some weighted copy has entered.
        self.reached = np.zeros(tables.states, dtype=bool)

    def run(self, rtol: float, budget: float, closed: Bools | None = None) -> Weighted | None:
        """None if plain sampling will do, or if this cannot be trusted. A second call insists.

        The usual states must lie among those `closed`, if that is given.
        """
        insist, self.deferred = self.deferred, False
        self._spent, self._rtol, self._budget = 0, rtol, budget
        # Tables of hazards blur the instants of an empirical law, and so would miss its ties.
        observed = any(isinstance(law, Empirical) for law in self._memory.model.laws)
        if (observed and self._tables.may_tie) or not self._warm_up(insist, closed):
            return None
        trunk, window = self.trunk, self._windows[-1]
        usual = trunk.usual(window)
        home = int((window.time.sum(axis=1) * usual).argmax())
        levels = Levels(self._tables, self._memory, home, usual, window)
        if not self._trusted(levels, usual, home):
            return None
        usual = levels.usual
        cycles = Cycles(levels, usual, self._memory.halt, trunk.batches)
        start = trunk.horizon
        self._span, self._pace = start / 2, window.events / (start / 2)
        plan = self._plan(cycles, usual)
        if plan is None or (plan.beyond > _BEYOND).any():
            return None
        rival = math.inf if insist else self._plain_cost(plan.totals[1:] > 0)
        if self._defers(rival):
            return None
        rounds = self._rounds(cycles, usual, plan, rival)
        return self._pooled(rounds, start) if rounds else None

    def _spend(self, tally: Tally) -> Tally:
        self._spent += tally.events
        self._count(tally.events)
        return tally

    def _double(self, shortest: float) -> bool:
        """False if the budget for it ran out."""
        left = _WARMING * self._budget - self._spent
        if self._windows and 2 * self._windows[-1].events > left:
            return False
        tally = self._spend(self.trunk.extend(max(self.trunk.horizon, shortest), left))
        self._windows = [*self._windows[-1:], tally]
        return tally.complete

    def _warm_up(self, insist: bool, closed: Bools | None) -> bool:
        memory, trunk = self._memory, self.trunk
        medians = memory.duration[memory.live & (memory.duration > 0)]
        source = self._tables.source
        earnable = self._amounts.by_state[memory.possible, 1:].any(axis=0)
        earnable |= self._amounts.by_move[: len(source)][
            memory.live & memory.possible[source], 1:
        ].any(axis=0)
        while medians.size and trunk.horizon < _ENDLESS_MEDIANS * medians.max():
            if not self._double(medians.min()) or memory.halt[trunk.state].mean() > _MOSTLY:
                return False
            if len(self._windows) < 2:
                continue
            settled = trunk.settled(*self._windows)
            # Failures at the start say nothing of how rare the later ones are.
            telling = settled or (not memory.halt.any() and self._windows[-1].events > _TELLING)
            if telling and not insist and self._defers(self._plain_cost(np.asarray(earnable))):
                return False
            if settled and (closed is None or closed[trunk.usual(self._windows[-1])].all()):
                return True
        return False

    def _trusted(self, levels: Levels, usual: Bools, home: int) -> bool:
        """Not if a history may settle elsewhere unseen, or a usual clock's age never settles."""
        memory, tables = self._memory, self._tables
        source, target = tables.source[memory.live], tables.target[: tables.edges][memory.live]
        returns = reachable(tables.states, target, source, np.array([home]))
        if (memory.possible & ~returns & ~memory.ahead(np.array([home]))).any():
            return False
        for activity in memory.heavy(usual):
            slot = next(i for i, slot in enumerate(tables.slots) if slot is activity.slot)
            if not levels.harmless[levels.first[activity.states[0], slot]]:
                return False
        return True

    def _rates(self, tally: Tally) -> Floats:
        """By (measure, batch)."""
        amounts = np.array([m.of(tally.time, tally.passages) for m in self._measures])
        return per_time(amounts, tally.time.sum(axis=0))

    def _plain_cost(self, among: Bools) -> float:
        """The events that plain sampling needs for a relative half-width of 1."""
        window = self._windows[-1]
        if not window.events:
            return math.inf
        rates = self._rates(window)[among]
        if not rates.any(axis=1).all():
            return math.inf
        return float(window.events * _relative(rates).max(initial=0) ** 2)

    def _defers(self, cost: float) -> bool:
        self.deferred = cost < max(_Z_SQUARED * _RARE, _PLAIN * self._budget * self._rtol**2)
        return self.deferred

    def _roots(self, cycles: Cycles, usual: Bools, count: float) -> Copies | None:
        """About so many, from a time that is long enough to stand for the long run."""
        transitions = count / self._yield
        span = max(self._span, transitions / _DENSEST / self._pace)
        sampled = transitions / (span * self._pace)
        tally = self._spend(self.trunk.extend(span, self._left(), sampled))
        roots = self.trunk.roots(cycles.levels, usual)
        if not tally.complete or not len(roots.state):
            return None
        self._pace, self._yield = tally.events / span, len(roots.state) / (sampled * tally.events)
        return roots

    def _left(self) -> float:
        return (1 + _OVERDRAFT) * self._budget - self._spent

    def _plan(self, cycles: Cycles, usual: Bools) -> Plan | None:
        tables, allowed = self._tables, _PILOTING * self._budget
        if (roots := self._roots(cycles, usual, _PILOT_ROOTS)) is None:
            return None
        start = np.bincount(roots.state, minlength=tables.states) / len(roots.state)
        cells = self._memory.possible.sum() * (LEVELS if tables.slots else 1)
        each = float(np.clip(allowed / COPY_COST / _REFILLS / cells, _FEWEST_EACH, _MOST_EACH))
        plan, pilots, rng = None, [], np.random.default_rng(self._seeds.spawn(1)[0])

        def flown(plan: Plan | None, count: float) -> tuple[Pilot, Tally]:
            chosen = roots.pick(rng.integers(len(roots.state), size=int(max(count, _FEWEST_ROOTS))))
            pilot = Pilot(tables, self._amounts, plan, each)
            limit = allowed if plan else _EXPLORING * self._budget
            return pilot, self._spend(cycles.follow(chosen, pilot, self._seeds.spawn(1)[0], limit))

        for _ in range(1 + _TUNINGS):
            count = min(allowed, _TUNING_EVENTS) / COPY_COST / (plan.copies if plan else _MOST_EACH)
            pilot, tally = flown(plan, count)
            if plan and not tally.complete and count > 2 * _FEWEST_ROOTS:
                # One that is cut off has seen too few copies get on, and would mislead the plan.
                smaller = flown(plan, count / _SHRINKING)
                pilot, tally = smaller if smaller[1].complete else (pilot, tally)
            if not math.isfinite(tally.time.sum()):
                return None
            pilots.append(pilot)
            self.reached[tables.target[: tables.edges][tally.passages.any(axis=1)]] = True
            plan = planned(tables, self._amounts, pilots, start)
        return plan

    def _rounds(self, cycles: Cycles, usual: Bools, plan: Plan, rival: float) -> list[Tally]:
        """Every cycle of a round is followed to its end: stopping early would favour short ones."""
        rounds, done, before = list[Tally](), 0, self._spent
        each = cost = COPY_COST * plan.copies
        count = max(min(_PILOTING * self._budget, _TUNING_EVENTS) / each, _FEWEST_ROOTS)
        while (roots := self._roots(cycles, usual, count)) is not None:
            tasks = math.ceil(len(roots.state) * each / _TASK)
            parts = [roots.pick(np.arange(i, len(roots.state), tasks)) for i in range(tasks)]
            # Cycles that do not end should leave some of the budget to plain sampling.
            limit = self._left() if rounds else self._left() / 2
            arguments = [plan] * tasks, self._seeds.spawn(tasks), [limit / tasks] * tasks
            tally = _added([*map(self._spend, self._spread(cycles.follow, parts, *arguments))])
            if not tally.complete:
                break
            # The first round is kept apart, to be compared with the later ones.
            rounds = [*rounds[:1], _added([*rounds[1:], tally])]
            done, each = done + len(roots.state), tally.events / len(roots.state)
            cost = (self._spent - before) / done
            error = float(_relative(self._rates(_added(rounds))).max())
            if len(rounds) == 1 and done * cost * error**2 > _GROWTH * rival:
                self.deferred = True
                return []
            needed = done * (_SPARE * (error / self._rtol) ** 2 - 1)
            affordable = (self._budget - self._spent) / cost
            most = min(_GROWTH * done, affordable, _MOST_CLOCKS / (1 + len(self._tables.slots)))
            count = min(max(needed, done / _GROWTH), most)
            if (error <= self._rtol and len(rounds) > 1) or count < done / _GROWTH**2:
                break
        return rounds

    def _pooled(self, rounds: list[Tally], start: float) -> Weighted:
        tally = _added(rounds)
        rates = self._rates(tally)
        half, mean = half_width(rates), rates.mean(axis=1)
        squares = (rates - mean[:, None]) ** 2
        lopsided = squares.max(axis=1) > _LOPSIDED * squares.sum(axis=1)
        uneven = (half > _ROUNDING * np.abs(mean)) & (lopsided | (_relative(rates) > _VAGUE))
        upwards = ((rates - mean[:, None]) ** 3).sum(axis=1) >= 0
        allowance = _WIDENING * half * uneven * np.array([~upwards, upwards])
        change = self._rates(rounds[-1]) - self._rates(rounds[0])
        # A drift shows that the start was not forgotten after all, and it could lead anywhere.
        allowance[:, drifted(change.mean(axis=1), half_width(change), mean)] = np.inf
        precise = (half + allowance.max(axis=0) <= self._rtol * np.abs(mean)).all()
        return Weighted(
            tally.time, tally.passages, allowance, start, bool(uneven.any()), bool(precise)
        )


def _relative(rates: Floats) -> Floats:
    """By measure, the relative half-width. It is 0 for one that was never earned."""
    half, size = half_width(rates), np.abs(rates.mean(axis=1))
    return np.asarray(np.divide(half, size, np.where(half > 0, np.inf, 0), where=size > 0))


def _added(tallies: list[Tally]) -> Tally:
    time, passages, events, complete = zip(*tallies, strict=True)
    return Tally(reduce(np.add, time), reduce(np.add, passages), sum(events), all(complete))
