"""A run over time, as one epoch after another. In each, all places have the same ages."""

import math
from bisect import bisect_right
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mrt._support.arrays import EPSILON, Floats
from mrt.model.check import check_dated_chances
from mrt.model.process import END, START
from mrt.model.schema import TIE
from mrt.numerics import budget
from mrt.numerics.costs import CALL
from mrt.numerics.errors import OutOfReach
from mrt.numerics.forward import FLOOR
from mrt.solvers.curves.curve import Reading
from mrt.solvers.one_age.chain import CONSTANT, AgeChain, Ages, Move, chance_at
from mrt.solvers.one_age.epoch import Epoch
from mrt.solvers.problem import Outputs

# Epochs whose first chances and ages agree to so many digits are solved once.
_DIGITS = 13
# The calls that it takes to set an epoch up, and to pass one that is known.
_NEW_CALLS, _PASSING_CALLS = 40, 6


class _Solved(NamedTuple):
    """An epoch, and what its places and its moves earn. A last output is the end of the run."""

    epoch: Epoch
    by_place: sparse.csr_array
    by_move: sparse.csr_array


class _Stretch(NamedTuple):
    """An epoch from a date, times `mass`. `slack` is the relative error of its first chances."""

    date: float
    solved: _Solved | None
    mass: float
    slack: float
    #: The totals before it, by (value or error, output).
    before: Floats


class History:
    """Chosen outputs of a run at any times. It grows as later times are asked for."""

    def __init__(self, chain: AgeChain, outputs: Outputs, discount: float = 0.0) -> None:
        self._chain, self._discount, self._checked = chain, discount, 0.0
        self._by_state, self._by_edge = outputs
        self._known: dict[Hashable, _Solved] = {}
        self._stretches: list[_Stretch] = []
        first = [
            (np.array([chance_at(move, 0.0), 0]), move, chain.ages_after(move, {}))
            for move in chain.moves[START]
        ]
        self._begin(0.0, first, np.zeros((2, self._by_state.shape[1] + 1)))

    def _by_move(self, moves: list[Move]) -> sparse.csr_array:
        rows, edges = (
            np.array([(i, edge) for i, move in enumerate(moves) for edge in move.edges], int)
            .reshape(-1, 2)
            .T
        )
        shape = len(moves), self._by_edge.shape[0]
        passed = sparse.csr_array((np.ones(len(rows)), (rows, edges)), shape=shape)
        ended = np.array([move.target == END for move in moves], float)[:, None]
        return sparse.hstack([passed @ self._by_edge, sparse.csr_array(ended)], format="csr")

    def _begin(
        self, date: float, entries: Iterable[tuple[Floats, Move, Ages]], before: Floats
    ) -> None:
        """Adds the stretch that starts with these moves, each with its chance and error."""
        entries = [entry for entry in entries if entry[0][0]]
        start, ages, slack = dict[int, float](), Ages(), 0.0
        for (chance, error), move, own in entries:
            for timer, age in own.items():
                if ages.setdefault(timer, age) != age:
                    raise OutOfReach(f"{self._chain.name(timer[0])} may have one of several ages")
            if move.target != END:
                start[move.target] = start.get(move.target, 0.0) + chance
                slack = max(slack, error / (chance + FLOOR))
        amounts = np.array([chance for chance, _, _ in entries]).reshape(-1, 2).T
        before = before + _earned(amounts[None], self._by_move([m for _, m, _ in entries]))[0]
        mass = sum(start.values())
        solved = self._solved(date, {p: x / mass for p, x in start.items()}, ages) if mass else None
        slack += 10.0 ** (1 - _DIGITS) * bool(date)
        self._stretches.append(_Stretch(date, solved, mass, slack, before))

    def _solved(self, date: float, start: dict[int, float], ages: Ages) -> _Solved:
        rounded = (f"{key} {x:.{_DIGITS}g}" for own in (start, ages) for key, x in own.items())
        key = date if self._chain.model.is_dated else None, *rounded
        calls = _PASSING_CALLS + len(start) + _NEW_CALLS * (key not in self._known)
        budget.spend(calls * CALL, "following the fixed clocks")
        if key not in self._known:
            epoch = Epoch(self._chain, start, ages, date, self._discount)
            own = self._by_state[self._chain.state[epoch.places]]
            by_place = sparse.hstack([own, sparse.csr_array((own.shape[0], 1))], format="csr")
            self._known[key] = _Solved(epoch, by_place, self._by_move(epoch.moves))
        return self._known[key]

    def _within(self, stretch: _Stretch, gained: Floats) -> tuple[Floats, Floats, Floats]:
        """By (age gained, value or error): the chances of its places, the levels, the totals."""
        if (solved := stretch.solved) is None:
            nothing = np.zeros((len(gained), *stretch.before.shape))
            return nothing[..., :0], nothing, nothing + stretch.before
        scale = stretch.mass * np.array([[1, 0], [stretch.slack, 1]])
        chances, time, counts = (scale @ part for part in solved.epoch.at(gained))
        totals = _earned(time, solved.by_place) + _earned(counts, solved.by_move)
        return chances, _earned(chances, solved.by_place), stretch.before + totals

    def _reach(self, time: float) -> None:
        if time > self._checked:
            check_dated_chances(self._chain.model, time)
            self._checked = time
        while (last := self._stretches[-1]).solved:
            epoch = last.solved.epoch
            if (end := last.date + epoch.length) > time * (1 + TIE):
                break
            chances, _, totals = self._within(last, np.array([epoch.length]))
            self._begin(end, epoch.sequels(chances[0]), totals[0])

    def _locate(self, time: float) -> int:
        """A move that is due at the time itself has been made."""
        return bisect_right(self._stretches, time * (1 + TIE), key=lambda x: x.date) - 1

    def read(self, times: Floats) -> Reading:
        """A last output follows those given: its total is the chance that the run has ended."""
        self._reach(float(times.max()))
        levels, totals = np.zeros((2, len(times), *self._stretches[0].before.shape))
        numbers = np.array(list(map(self._locate, times.tolist())))
        for number in np.unique(numbers).tolist():
            stretch, own = self._stretches[number], numbers == number
            _, levels[own], totals[own] = self._within(stretch, (times[own] - stretch.date).clip(0))
        return Reading(levels[:, 0], totals[:, 0], levels[:, 1], totals[:, 1])

    def _at(self, time: float) -> tuple[_Solved | None, float, Floats]:
        self._reach(time)
        stretch = self._stretches[self._locate(time)]
        gained = max(time - stretch.date, 0.0)
        return stretch.solved, gained, self._within(stretch, np.array([gained]))[0][0]

    def hazard(self, time: float) -> tuple[float, float]:
        """The rate at which the run ends just after a time, if it has not yet; and its error."""
        solved, gained, chances = self._at(time)
        alive, doubt = chances.sum(axis=1)
        if solved is None or not alive > doubt:
            return math.nan, math.nan
        rate, error = solved.epoch.rate_of_ending(gained, chances) / alive
        return rate, error + rate * (doubt / alive + EPSILON)

    def stop_from(self, time: float) -> None:
        """From that time on, the run ends in any down state. Earlier times are no longer read."""
        solved, gained, chances = self._at(time)
        self._chain, self._known, entries = self._chain.stopped(), {}, []
        for place, chance in zip(solved.epoch.places if solved else (), chances.T, strict=True):
            if solved and self._chain.model.blueprint.up[self._chain.state[place]]:
                now = solved.epoch.ages_at(gained)
                ages = {timer: now[timer] for timer in self._chain.speeds[place]}
                entries.append((chance, Move(place, place, 1.0, CONSTANT, None, {}, ()), ages))
        before, self._stretches = 0 * self._stretches[0].before, []
        self._begin(time, entries, before)


def _earned(amounts: Floats, gains: sparse.csr_array) -> Floats:
    """From amounts by (time, value or error, row of `gains`)."""
    return np.stack([amounts[:, 0] @ gains, amounts[:, 1] @ abs(gains)], axis=1)
