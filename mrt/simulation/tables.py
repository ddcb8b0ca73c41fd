"""A model as lookup tables, so that thousands of histories can take a step at once."""

from typing import NamedTuple

import numpy as np

from mrt._support.arrays import Bools, Floats, Ints
from mrt.laws.base import Law
from mrt.laws.empirical import has_atoms
from mrt.model.bound import Model


class Aged(NamedTuple):
    """A clock that has an age if the start is in `state`: the laws left to it on its `branches`."""

    state: int
    laws: list[Law]
    branches: Ints
    chances: Floats


class Slot(NamedTuple):
    """Storage for the remaining time of clocks that never meet in one state.

    `draw` is by state: an index into `mixtures`, or -1 where no clock of this slot runs.
    `choice` is by state: the choice for the clock's first branch. `keep` is by move.
    """

    draw: Ints
    choice: Ints
    keep: Bools
    mixtures: list[tuple[list[Law], Floats]]
    pauses: bool
    aged: list[Aged]


class Tables:
    """A *choice* is a lottery over moves; choice `s` is the race of the exponentials in state `s`.

    A *move* is an edge, or `edges + s` for staying in state `s` when a history has to wait.
    """

    def __init__(self, model: Model) -> None:
        blueprint = model.blueprint
        self.states, self.edges = len(blueprint.states), len(blueprint.source)
        self.state_names = blueprint.states
        self.initial = np.array(list(model.initial)), np.array(list(model.initial.values()))
        self.target = np.append(blueprint.target, np.arange(self.states))
        self.source, self.up = blueprint.source, blueprint.up
        self.choice_of = np.where(model.live, blueprint.source, -1)
        self._fixed, self._priority = [np.nan] * self.states, [0.0] * self.states
        self.clock_names = [""] * self.states
        self.slots = [] if model.markov else self._slots(model)
        self.fixed, self.priority = np.array(self._fixed), np.array(self._priority)
        self.may_tie = len(self.slots) > 1 and np.isfinite(self.fixed).sum() > 1

        racing = self.choice_of == blueprint.source
        weight = np.where(racing, model.rate, 1) * model.prob
        rate = np.bincount(blueprint.source[racing], weight[racing], self.states)
        self.mean_wait = np.divide(1, rate, out=np.full(self.states, np.inf), where=rate > 0)
        self._lotteries(weight)

    def _lotteries(self, weight: Floats) -> None:
        edges = np.flatnonzero(self.choice_of >= 0)
        edges = edges[np.argsort(self.choice_of[edges], kind="stable")]
        choice, count = self.choice_of[edges], len(self._fixed)
        self.first = np.searchsorted(choice, np.arange(count + 1))
        self.widest = int(np.diff(self.first).max())
        self.outcome = np.append(edges, 0)
        #: By edge: its chance within its choice.
        self.chance = self.chances(weight)
        self.bounds = self.running_totals(self.chance)

    def chances(self, weight: Floats) -> Floats:
        """By edge: its part of the weight of its choice, or 0 if that has none."""
        place = self.choice_of + 1
        total = np.bincount(place, weight)[place]
        shared = (total > 0) & (place > 0)
        return np.asarray(np.divide(weight, total, np.zeros(self.edges), where=shared))

    def running_totals(self, chance: Floats) -> Floats:
        """Of chances by edge, within each choice and in the order of `outcome`."""
        edges = self.outcome[:-1]
        bounds, rank = chance[edges], np.arange(len(edges)) - self.first[self.choice_of[edges]]
        # Summed within each choice: one running total over all would blur the rare outcomes.
        shift = 1
        while shift < self.widest:
            later = np.flatnonzero(rank >= shift)
            bounds[later] += bounds[later - shift]
            shift *= 2
        bounds[self.first[1:][np.diff(self.first) > 0] - 1] = 2
        return np.append(bounds, 2)

    def own(self, slot: Slot) -> Bools:
        """The edges on which a clock of this slot expires."""
        branches = np.array([len(laws) for laws, _ in slot.mixtures] + [0])[slot.draw]
        branch = self.choice_of - slot.choice[self.source]
        return np.asarray((branch >= 0) & (branch < branches[self.source]))

    def _slots(self, model: Model) -> list[Slot]:
        states = range(self.states)
        ageing = {c for s in states for c, clock in model.clocks(s).items() if not clock.memoryless}
        meets: dict[int, set[int]] = {clock: set() for clock in sorted(ageing)}
        for state in states:
            for clock in (here := model.present(state) & ageing):
                meets[clock] |= here
        place: dict[int, int] = {}
        for clock, others in meets.items():
            place[clock] = min(set(range(len(others))) - {place.get(other) for other in others})
        return [
            self._slot(model, {clock for clock in ageing if place[clock] == index})
            for index in sorted(set(place.values()))
        ]

    def _slot(self, model: Model, clocks: set[int]) -> Slot:
        draw, choice = np.full(self.states, -1), np.zeros(self.states, dtype=np.intp)
        mixtures: dict[tuple[tuple[int, float], ...], int] = {}
        for state in range(self.states):
            for name, clock in model.clocks(state).items():
                if name in clocks and not clock.memoryless:
                    key = tuple((branch.law, branch.weight) for branch in clock.branches)
                    draw[state], choice[state] = (
                        mixtures.setdefault(key, len(mixtures)),
                        len(self._fixed),
                    )
                    for branch in clock.branches:
                        self.choice_of[list(branch.edges)] = len(self._fixed)
                        law = model.laws[branch.law]
                        # Of several instants the last will do: it only sets the width of a tie.
                        self._fixed.append(law.support[1] if has_atoms(law) else np.nan)
                        self._priority.append(clock.priority)
                        self.clock_names.append(model.blueprint.clock_name(name))
        keep = [not clocks.isdisjoint(model.kept(edge)) for edge in range(self.edges)]
        return Slot(
            draw,
            choice,
            np.array(keep + [True] * self.states),
            [
                ([model.laws[law] for law, _ in key], np.cumsum([w for _, w in key]))
                for key in mixtures
            ],
            any(not clocks.isdisjoint(paused) for paused in model.blueprint.paused.values()),
            [
                Aged(
                    state,
                    [model.laws[draw.law] for draw in run.draws],
                    np.array([draw.branch for draw in run.draws]),
                    np.array([draw.weight for draw in run.draws]),
                )
                for state, runs in model.first_runs.items()
                for name, run in runs.items()
                if name in clocks
            ],
        )
