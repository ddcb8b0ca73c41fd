"""Independent histories of a model, advanced together one event at a time.

Each step takes `wait = min(E / total exponential rate, each ageing clock's remaining time)`, with E
a standard exponential draw: the next-event rule of a generalised semi-Markov process.
"""

from collections.abc import Sequence
from copy import deepcopy
from itertools import chain
from typing import NamedTuple

import numpy as np

from mrt._support.arrays import Bools, Floats, Ints
from mrt.errors import ModelError
from mrt.model.schema import TIE
from mrt.simulation.tables import Slot, Tables

#: A step costs about as much as this many events, however few histories take it.
STEP_COST = 500
# Up to this many outcomes, trying each in turn is quicker than bisection.
_NARROW_LOTTERY = 6
# Sums of fixed delays carry this much relative rounding, and an event at the very end must count.
_END_ROUNDING = 1e-12
# Finished histories are set aside once only this part is still moving, since that takes a copy.
_STILL_MOVING = 0.8
#: Added to an exponential draw, so that 0 times an infinite mean wait never occurs.
NEVER_ZERO = 1e-300


class Tally(NamedTuple):
    """Time by (state, batch) and passages by (edge, batch). Batches are independent."""

    time: Floats
    passages: Floats
    events: int
    complete: bool


def pooled(tallies: Sequence[Tally]) -> tuple[Floats, Floats]:
    """Time by state and passages by edge, over all batches of all the tallies."""
    time = np.sum([tally.time.sum(axis=1) for tally in tallies], axis=0)
    return time, np.sum([tally.passages.sum(axis=1) for tally in tallies], axis=0)


class Lanes(NamedTuple):
    """The histories still under way. Clocks that have not started have infinite time left.

    `extra` holds whatever else a subclass of `Histories` keeps by history.
    """

    state: Ints
    remaining: list[Floats]
    branch: list[Ints]
    extra: list[Floats]

    def pick(self, chosen: Ints) -> "Lanes":
        return Lanes(
            self.state[chosen],
            [r[chosen] for r in self.remaining],
            [b[chosen] for b in self.branch],
            [x[chosen] for x in self.extra],
        )

    def put(self, places: Ints, other: "Lanes") -> None:
        self.state[places] = other.state
        for mine, theirs in zip(chain(*self[1:]), chain(*other[1:]), strict=True):
            mine[places] = theirs


def race(tables: Tables, lanes: Lanes, wait: Floats) -> tuple[Floats, Ints]:
    """The time to the next event and its choice, given the `wait` for an exponential one."""
    state = lanes.state
    choice, rival = state, np.full(len(state), -1) if tables.may_tie else None
    for slot, left, branch in zip(tables.slots, lanes.remaining, lanes.branch, strict=True):
        if slot.pauses:
            left = np.where(slot.draw[state] < 0, np.inf, left)
        wins, own = left < wait, slot.choice[state] + branch
        if rival is not None:
            with np.errstate(invalid="ignore"):
                level = np.abs(left - wait) <= TIE * (tables.fixed[own] + tables.fixed[choice])
            lead = tables.priority[own] - tables.priority[choice]
            wins = np.where(level, lead > 0, wins)
            rival = np.where(level & (lead == 0), own, np.where(wins, -1, rival))
        wait, choice = np.minimum(left, wait), np.where(wins, own, choice)
    if rival is not None and (rival >= 0).any():
        lane = int(rival.argmax())
        raise ModelError(
            f"state {tables.state_names[state[lane]]!r}: "
            f"{tables.clock_names[choice[lane]]} and "
            f"{tables.clock_names[rival[lane]]} expired at the same instant, a tie; "
            "give one of them a higher priority"
        )
    return wait, choice


def outcome(tables: Tables, bounds: Floats, choice: Ints, rng: np.random.Generator) -> Ints:
    """An edge for each choice. `bounds` are the running totals of the chances in each lottery."""
    place = tables.first[choice]
    if tables.widest > 1:
        luck = rng.random(len(choice))
        if tables.widest <= _NARROW_LOTTERY:
            for _ in range(tables.widest - 1):
                place += luck >= bounds[place]
        else:
            last = np.maximum(tables.first[choice + 1] - 1, place)
            for _ in range(tables.widest.bit_length()):
                middle = (place + last) >> 1
                beyond = (luck >= bounds[middle]) & (middle < last)
                place, last = (
                    np.where(beyond, middle + 1, place),
                    np.where(beyond, last, middle),
                )
    return tables.outcome[place]


class Histories:
    def __init__(
        self, tables: Tables, count: int, batches: int, seed: np.random.SeedSequence
    ) -> None:
        self.tables, self.batches = tables, batches
        self.rng = np.random.Generator(np.random.SFC64(seed))
        states, chances = tables.initial
        self._lanes = Lanes(
            self.rng.choice(states, count, p=chances),
            [np.full(count, np.inf) for _ in tables.slots],
            [np.zeros(count, dtype=np.intp) for _ in tables.slots],
            [],
        )
        self._start_aged_clocks(self._lanes)
        self._start_clocks(self._lanes)
        self.now = np.zeros(count)
        self.batch = np.arange(count) % batches

    def copy(self) -> "Histories":
        return deepcopy(self, {id(self.tables): self.tables})

    @property
    def state(self) -> Ints:
        return self._lanes.state

    def advance(self, until: Floats | float, budget: float, halt: Bools | None = None) -> Tally:
        """Run each history up to and including its time `until`, or into a `halt` state."""
        tables, batches = self.tables, self.batches
        time = np.zeros(tables.states * batches)
        passages = np.zeros((tables.edges + tables.states) * batches)
        ids = np.arange(len(self.now)) if halt is None else np.flatnonzero(~halt[self.state])
        lanes, now, batch = self._lanes.pick(ids), self.now[ids], self.batch[ids]
        end = np.broadcast_to(until, self.now.shape)[ids]
        limit = end * (1 + _END_ROUNDING)
        events = steps = 0
        while len(ids) and max(events, STEP_COST * steps) < budget:
            luck = self.rng.standard_exponential(len(ids)) + NEVER_ZERO
            wait, choice = race(tables, lanes, luck * tables.mean_wait[lanes.state])
            moving = now + wait <= limit
            if halt is not None:
                moving &= ~halt[lanes.state]
            move = outcome(tables, tables.bounds, choice, self.rng)
            active = int(np.count_nonzero(moving))
            if active < len(ids):
                idle = np.flatnonzero(~moving)
                move[idle] = tables.edges + lanes.state[idle]
                rest = np.maximum(end[idle] - now[idle], 0)
                wait[idle] = rest if halt is None else np.where(halt[lanes.state[idle]], 0, rest)
            np.add.at(time, lanes.state * batches + batch, wait)
            np.add.at(passages, move * batches + batch, 1.0)
            now += wait
            self._take(lanes, move, wait)
            self._moved(lanes, moving, batch)
            events, steps = events + active, steps + 1
            if active <= _STILL_MOVING * len(ids):
                self._lanes.put(ids, lanes)
                self.now[ids], going = now, np.flatnonzero(moving)
                lanes = lanes.pick(going)
                ids, now, batch = ids[going], now[going], batch[going]
                end, limit = end[going], limit[going]
        self._lanes.put(ids, lanes)
        self.now[ids] = now
        counted = passages.reshape(-1, batches)[: tables.edges]
        return Tally(time.reshape(-1, batches), counted, events, not len(ids))

    def _moved(self, lanes: Lanes, moving: Bools, batch: Ints) -> None:
        """Called after each step, for a subclass that looks on."""

    def _take(self, lanes: Lanes, move: Ints, wait: Floats) -> None:
        for index, slot in enumerate(self.tables.slots):
            elapsed = np.where(slot.draw[lanes.state] < 0, 0, wait) if slot.pauses else wait
            left = lanes.remaining[index] - elapsed
            lanes.remaining[index] = np.where(slot.keep[move], left, np.inf)
        lanes.state[:] = self.tables.target[move]
        self._start_clocks(lanes)

    def _start_aged_clocks(self, lanes: Lanes) -> None:
        for slot, left, branch in zip(
            self.tables.slots, lanes.remaining, lanes.branch, strict=True
        ):
            for state, laws, branches, chances in slot.aged:
                here = np.flatnonzero(lanes.state == state)
                drawn = self.rng.choice(len(laws), len(here), p=chances)
                branch[here] = branches[drawn]
                for index, law in enumerate(laws):
                    if (chosen := here[drawn == index]).size:
                        left[chosen] = law.sample(self.rng, len(chosen))

    def _start_clocks(self, lanes: Lanes) -> None:
        for slot, left, branch in zip(
            self.tables.slots, lanes.remaining, lanes.branch, strict=True
        ):
            draw = slot.draw[lanes.state]
            fresh = np.flatnonzero((draw >= 0) & (left == np.inf))
            if len(slot.mixtures) == 1:
                self._draw(slot, 0, fresh, left, branch)
                continue
            draw = draw[fresh]
            for mixture in np.flatnonzero(np.bincount(draw)).tolist():
                self._draw(slot, mixture, fresh[draw == mixture], left, branch)

    def _draw(self, slot: Slot, mixture: int, fresh: Ints, left: Floats, branch: Ints) -> None:
        laws, bounds = slot.mixtures[mixture]
        if len(laws) == 1:
            left[fresh], branch[fresh] = laws[0].sample(self.rng, len(fresh)), 0
            return
        branch[fresh] = drawn = np.searchsorted(bounds[:-1], self.rng.random(len(fresh)), "right")
        for index, law in enumerate(laws):
            chosen = fresh[drawn == index]
            left[chosen] = law.sample(self.rng, len(chosen))
