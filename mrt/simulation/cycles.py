"""Weighted copies of a history, followed from one usual situation to the next.

A *cycle* ends when a transition enters a usual state with every clock at level 0. At each step a
copy of weight w redraws its clocks from their ages. Let T be the time at which anything but clock j
would next happen, and p the chance that j expires before T. Then

- if p is small, j is forced: a copy of weight `w p` has it expire before T;
- otherwise there is a copy of weight w if j did win the race.

Either way the mean weight is `w p`. One more copy reaches the next milestone (see `levels`), with
the chance that nothing happens before it. Outcomes and laws are drawn with favoured chances q, at
the weight `chance / q`. A copy with importance I is then split, or put to Russian roulette, so that
`w I` stays near 1 (a weight window). So every total has its true mean.
"""

import math
from collections import deque
from typing import NamedTuple, Protocol

import numpy as np

from mrt._support.arrays import Bools, Floats, Ints
from mrt.simulation.histories import NEVER_ZERO, Lanes, Tally, outcome, race
from mrt.simulation.levels import LEVELS, Levels

#: A step of a weighted copy costs about as much as this many plain events.
COPY_COST = 8
# A step costs about as much as this many copies, however few take it.
_STEP_COST = 400
# Copies that take a step together: enough for NumPy's full speed, and few enough for the cache.
_TOGETHER = 8192
# An event that is likelier than this gains nothing by being forced.
_LIKELY = 0.5
# Copies with a smaller `w I` than this go to the roulette, and survivors are raised to it.
_LIGHT = 0.5
# One step makes at most this many copies of one; the next step can make more.
_MOST_COPIES = 100


class Copies(NamedTuple):
    """By copy. `age`, `branch` and `level` are by (copy, slot).

    `stay` is the stay's level, and `stayed` is how long it has lasted since any milestone.
    """

    state: Ints
    batch: Ints
    weight: Floats
    age: Floats
    branch: Ints
    level: Ints
    stay: Ints
    stayed: Floats

    def pick(self, chosen: Ints) -> "Copies":
        return Copies._make(part.take(chosen, axis=0) for part in self)

    @classmethod
    def joined(cls, groups: "list[Copies]") -> "Copies":
        return cls._make(np.concatenate(parts) for parts in zip(*groups, strict=True))

    @property
    def cell(self) -> Ints:
        """The state and the highest level, as one number."""
        highest = self.stay
        for level in self.level.T:
            highest = np.maximum(highest, level)
        return np.asarray(self.state * LEVELS + highest)


class Step(NamedTuple):
    """What a step did: `cell`, `weight` and `wait` by parent, and the others by offspring.

    `move` is as in `Tables`, `passed` is the weight that took it, and `reached` is -1 at the end.
    """

    cell: Ints
    weight: Floats
    wait: Floats
    parent: Ints
    move: Ints
    passed: Floats
    reached: Ints
    carried: Floats


class Guide(Protocol):
    #: By edge: the chance with which it is drawn in its choice.
    favoured: Floats

    def importance(self, step: Step) -> Floats:
        """By offspring."""


class Cycles:
    """A cycle also ends on entering a `halt` state."""

    def __init__(self, levels: Levels, usual: Bools, halt: Bools, batches: int) -> None:
        self.levels, self.tables, self.batches = levels, levels.tables, batches
        self._ends = np.repeat(halt, LEVELS)
        self._ends[::LEVELS] |= usual

    def follow(
        self, roots: Copies, guide: Guide, seed: np.random.SeedSequence, budget: float
    ) -> Tally:
        """The weighted totals of the cycles that start from `roots`."""
        tables, batches, rng = self.tables, self.batches, np.random.Generator(np.random.SFC64(seed))
        time, passages = np.zeros(tables.states * batches), np.zeros(len(tables.target) * batches)
        bounds = tables.running_totals(guide.favoured)
        odds = np.ones(len(tables.target))
        np.divide(tables.chance, guide.favoured, odds[: tables.edges], where=guide.favoured > 0)
        waiting, events = deque([roots]), 0
        while waiting and events < budget:
            copies = _next_group(waiting)
            step, offspring = self._step(copies, guide, bounds, odds, rng)
            np.add.at(time, copies.state * batches + copies.batch, copies.weight * step.wait)
            np.add.at(passages, step.move * batches + copies.batch[step.parent], step.passed)
            events += COPY_COST * (len(copies.state) + _STEP_COST)
            if len(offspring.state):
                waiting.append(offspring)
        counted = passages.reshape(-1, batches)[: tables.edges]
        complete = not waiting and math.isfinite(time.sum())
        return Tally(time.reshape(-1, batches), counted, events, complete)

    def _step(
        self, copies: Copies, guide: Guide, bounds: Floats, odds: Floats, rng: np.random.Generator
    ) -> tuple[Step, Copies]:
        levels, tables = self.levels, self.tables
        contest = _Race(levels, copies, rng)
        parent, entrant = np.nonzero(contest.share)
        young = copies.pick(parent)
        move = tables.edges + young.state
        real = np.flatnonzero(entrant < contest.milestone)
        move[real] = outcome(tables, bounds, contest.choice[parent[real], entrant[real]], rng)
        passed = young.weight * contest.share[parent, entrant] * odds[move]
        young = self._entered(young._replace(weight=passed), move, rng)
        marked = np.flatnonzero(entrant == contest.milestone)
        contest.mark(young, marked, parent[marked])

        cell = young.cell
        reached = np.where(self._ends[cell], -1, cell)
        step = Step(
            copies.cell, copies.weight, contest.wait, parent, move, passed, reached, young.weight
        )
        wanted = np.where(reached < 0, 0, young.weight * guide.importance(step))
        # Only the roulette leaves the number of copies to chance, since chance adds noise.
        whole = np.clip(np.rint(wanted), 1, _MOST_COPIES)
        wanted = np.where(wanted > _LIGHT, whole, wanted / _LIGHT)
        counts = (wanted + rng.random(len(wanted))).astype(np.intp)
        kept = np.repeat(np.arange(len(wanted)), counts)
        young, parent = young.pick(kept), parent[kept]
        move, elapsed = move[kept], contest.elapsed(parent, entrant[kept], rng)
        aged = young.age + elapsed[:, None] * (contest.row[parent] > 0)
        return step, young._replace(
            weight=young.weight / wanted[kept],
            age=np.where(levels.keep[move], aged, 0),
            stayed=np.where(levels.lasts[move] & (move < tables.edges), young.stayed + elapsed, 0),
        )

    def _entered(self, young: Copies, move: Ints, rng: np.random.Generator) -> Copies:
        """With the new state, and the laws and levels of the clocks that start there."""
        levels, state = self.levels, self.tables.target[move]
        keep, weight = levels.keep[move], young.weight
        branch, level = young.branch * keep, young.level * keep
        if levels.mixed:
            copy, slot = np.nonzero(~keep & (levels.first[state] > 0))
            row = first = levels.first[state[copy], slot]
            luck, weight = rng.random(len(row)), weight.copy()
            while (beyond := luck >= levels.drawn[row]).any():
                row = row + beyond
            branch[copy, slot], level[copy, slot] = row - first, levels.start[row]
            np.multiply.at(weight, copy, levels.weight[row] / levels.favoured[row])
        stay = young.stay * levels.lasts[move]
        return Copies(state, young.batch, weight, young.age, branch, level, stay, young.stayed)


class _Race:
    """The *entrants* are each slot, then the exponential clocks together, then the milestone."""

    def __init__(self, levels: Levels, copies: Copies, rng: np.random.Generator) -> None:
        tables, state, age = levels.tables, copies.state, copies.age
        count, slots = age.shape
        self._hazards, self._age, self.milestone = levels.hazards, age, slots + 1
        self.row = row = levels.rows(state, copies.branch)
        self._law, self._mean_wait = levels.law[row], tables.mean_wait[state]
        random = self._law >= 0
        law, aged = self._law[random], age[random]
        self._so_far, ends = np.zeros(age.shape), levels.fixed[row]
        self._so_far[random] = so_far = self._hazards.at(law, aged)
        ends[random] = self._hazards.age(law, so_far + rng.standard_exponential(len(law)))

        stay = np.where(copies.stay < LEVELS - 1, levels.stay[state] - copies.stayed, np.inf)
        marks = np.column_stack([levels.marks[row, copies.level] - age, stay])
        self._mark, each = marks.argmin(axis=1), np.arange(count)
        left = np.empty((count, slots + 2))
        left[:, :slots] = np.maximum(ends - age, 0)
        left[:, slots] = (rng.standard_exponential(count) + NEVER_ZERO) * self._mean_wait
        left[:, -1] = self._until = np.maximum(marks[each, self._mark], 0)
        passing = self._passing(levels.fixed[row])
        self.choice = np.column_stack([levels.choice[state] + copies.branch, state])
        winner = left.argmin(axis=1)
        if tables.may_tie:
            lanes = Lanes(state, list(left.T[:slots]), list(copies.branch.T * (row.T > 0)), [])
            chosen = race(tables, lanes, left[:, slots])[1]
            first = ((self.choice == chosen[:, None]) & (left[:, :-1] < np.inf)).argmax(axis=1)
            winner = np.where(winner == self.milestone, winner, first)
        self.wait = left.min(axis=1)

        # The time by which each entrant must expire to be the first.
        rivals = np.repeat(self.wait[:, None], slots + 1, axis=1)
        left[each, winner] = np.inf
        won = np.flatnonzero(winner < self.milestone)
        rivals[won, winner[won]] = left.min(axis=1)[won]
        hazard = np.full(left.shape, np.inf)
        hazard[:, :slots][random] = self._hazards.at(law, aged + rivals[:, :slots][random]) - so_far
        np.divide(rivals[:, -1], self._mean_wait, hazard[:, slots], where=self._mean_wait < np.inf)
        self._chance = -np.expm1(-np.maximum(hazard, 0))
        # A clock at the very end of its table has no hazard left, and simply expires.
        self._chance[each, winner] += self._chance[each, winner] == 0
        #: By (copy, entrant): the part of the weight that goes on with this entrant first.
        self.share = np.where(self._chance < _LIKELY, self._chance, 0)
        self.share[each, winner] += (self._chance[each, winner] >= _LIKELY) & (self.wait < np.inf)
        self.share[:, -1] = passing

    def _passing(self, fixed: Floats) -> Floats:
        """The chance that the milestone comes first, which needs no draw."""
        near = np.flatnonzero(self._until < np.inf)
        law, ages = self._law[near], self._age[near] + self._until[near, None]
        hazard, random = np.where(ages < fixed[near], 0, np.inf), law >= 0
        hazard[random] = self._hazards.at(law[random], ages[random]) - self._so_far[near][random]
        chance = np.zeros(len(self._until))
        chance[near] = np.exp(-hazard.sum(axis=1) - self._until[near] / self._mean_wait[near])
        return chance

    def mark(self, young: Copies, places: Ints, parent: Ints) -> None:
        """Raise the level of the clock, or the stay, whose milestone these copies have reached."""
        slot = self._mark[parent]
        staying = slot == young.level.shape[1]
        young.stay[places[staying]] += 1
        young.level[places[~staying], slot[~staying]] += 1

    def elapsed(self, parent: Ints, entrant: Ints, rng: np.random.Generator) -> Floats:
        """The time that it took this entrant to be the first."""
        time = np.where(entrant == self.milestone, self._until[parent], self.wait[parent])
        chance = self._chance[parent, entrant]
        forced = np.flatnonzero(chance < _LIKELY)
        hazard = -np.log1p(-chance[forced] * rng.random(len(forced)))
        ageing = entrant[forced] < self.milestone - 1
        time[forced[~ageing]] = hazard[~ageing] * self._mean_wait[parent[forced[~ageing]]]
        clock = parent[forced[ageing]], entrant[forced[ageing]]
        end = self._hazards.age(self._law[clock], self._so_far[clock] + hazard[ageing])
        time[forced[ageing]] = np.maximum(end - self._age[clock], 0)
        return np.asarray(time)


def _next_group(waiting: deque[Copies]) -> Copies:
    groups = [waiting.popleft()]
    while waiting and sum(len(group.state) for group in groups) < _TOGETHER:
        groups.append(waiting.popleft())
    copies = Copies.joined(groups) if len(groups) > 1 else groups[0]
    if len(copies.state) > _TOGETHER:
        waiting.appendleft(Copies._make(part[_TOGETHER:] for part in copies))
    return Copies._make(part[:_TOGETHER] for part in copies)
