"""The long run of one part, by its levels.

A part's *level* is the level of each of its members, such as the number of its units that run.

A lone unit with the mean life m and the mean repair r is up for the share m / (m + r), and fails at
the rate 1 / (m + r), whatever its laws (Barlow and Proschan, 1975).
"""

import math
from typing import NamedTuple

import numpy as np

from mrt._support.arrays import Floats, Ints, add_up
from mrt.laws.base import Law
from mrt.model.bound import Model
from mrt.model.measures import model_rates
from mrt.model.process import Run
from mrt.solvers.chain import Occupation
from mrt.solvers.methods import ALTERNATING
from mrt.solvers.problem import Problem
from mrt.solvers.solution import solve
from mrt.systems.independent.truncation import excursion
from mrt.systems.layout import WORK
from mrt.systems.unfolded import LEVEL_MARK, Unfolded

# The rounding of a few products and quotients, and of a mean that comes from the gamma function.
_ROUNDING = 2e-15


class Presence(NamedTuple):
    """The chance of each level, and the rate of moves between each pair of levels.

    They are by (level, column) and by (pair, column).
    """

    chance: Floats
    flow: Floats


class Average(NamedTuple):
    """The long run. `error` is absolute.

    `rewards` has each rate with its error, and `lost` bounds what was left out.
    """

    presence: Presence
    error: Presence
    rewards: dict[str, tuple[float, float]]
    method: str
    lost: float = 0.0
    #: By edge of its graph, if it was solved as one.
    frequency: Floats = np.zeros(0)


class LevelChain(NamedTuple):
    """A model with the level of each state, and the pair of each edge (-1 if it changes none)."""

    unfolded: Unfolded
    model: Model
    levels: Floats
    level: Ints
    pairs: Ints
    pair: Ints


def level_chain(unfolded: Unfolded) -> LevelChain:
    levels, level = np.unique(unfolded.levels.T[unfolded.read_as], axis=0, return_inverse=True)
    before, after = level[unfolded.source], level[unfolded.target]
    codes, pair = np.unique(
        np.append(-1, np.where(before == after, -1, before * len(levels) + after)),
        return_inverse=True,
    )
    pairs = np.column_stack(np.divmod(codes[1:], len(levels)))
    return LevelChain(unfolded, unfolded.model(level + 1.0), levels, level, pairs, pair[1:] - 1)


def mean_of(law: Law) -> float:
    return float(getattr(law, "mean", math.inf))


def alternating(life: Law, repair: Law) -> Average:
    up, down = mean_of(life), mean_of(repair)
    presence = Presence(np.array([[down], [up]]) / (up + down), np.ones((2, 1)) / (up + down))
    error = _ROUNDING + life.verify() + repair.verify()
    rates = dict(zip(WORK, (down / (up + down), 1 / (up + down), 1 / (up + down)), strict=True))
    rewards = {name: (rate, error * rate) for name, rate in rates.items()}
    return Average(presence, Presence(*(error * part for part in presence)), rewards, ALTERNATING)


def solved_average(chain: LevelChain, rtol: float) -> Average:
    model, levels = chain.model, len(chain.levels)
    names = [name for name in model.blueprint.reward_names if name != LEVEL_MARK]

    def rates(found: Occupation) -> Floats:
        return np.concatenate([*model_rates(model, found.share, found.frequency).values()])

    def presence(found: Occupation) -> Floats:
        flows = add_up(chain.pair + 1, found.frequency, len(chain.pairs) + 1)[1:]
        return np.concatenate([add_up(chain.level, found.share, levels), flows])

    def rewards(found: Occupation) -> Floats:
        return np.array([model.earnings[n].of(found.share, found.frequency).item() for n in names])

    solution = solve(Problem(Run(model, model.initial), rtol), rates, presence)
    found, cut = solution.occupation, model.truncation_error
    rate_lost = float(chain.unfolded.lost @ found.share[:, 0])
    lost = rate_lost and rate_lost * excursion(chain.unfolded)
    values, amounts = presence(found), rewards(found)
    errors = solution.absolute_error(presence) + cut * values
    largest = [
        np.abs(model.earnings[name].by_state).max() * lost
        + np.abs(model.earnings[name].by_edge).max(initial=0) * rate_lost
        for name in names
    ]
    reward_errors = solution.absolute_error(rewards) + cut * np.abs(amounts) + largest
    return Average(
        Presence(values[:levels], values[levels:]),
        Presence(errors[:levels], errors[levels:]),
        dict(zip(names, zip(amounts.tolist(), reward_errors.tolist(), strict=True), strict=True)),
        solution.method,
        lost,
        found.frequency[:, 0],
    )


def with_error(presence: Presence, error: Presence) -> Presence:
    """Chances total 1, so none is less sure than the others together."""
    chance = np.minimum(
        error.chance, error.chance.sum(axis=0) - error.chance + _ROUNDING * presence.chance
    )
    return Presence(presence.chance + chance, presence.flow + error.flow)
