"""Cuts a system that is too large down to the states in which at most d units have failed.

Exponential failures beyond that are left out, and happen at the long-run rate F. Each would have
begun an excursion, which is taken to last no longer than d + 1 of the longest repairs or waits for
a test, τ. So a probability is off by at most about F τ. The time to failure is off, in relative
terms, by at most the number of failures that are left out until then.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, TypeVar

import numpy as np

from mrt.numerics.errors import OutOfReach
from mrt.systems.layout import Group, Layout
from mrt.systems.unfolded import Unfolded
from mrt.systems.unfolding import (
    MOST_AGEING as MOST_AGEING,
    SMALL,
    Room,
    TooLarge,
    TooManyAges,
    fails_at_random,
    unfold,
)

_T = TypeVar("_T")
#: A graph that is solved in some seconds.
USUAL = Room(1.5e6, 6e4)
#: One that is still solved within the allowance.
LARGE = Room(8e6, 1.5e5)
#: A simulation does better than this.
USELESS = 1e-2
# With fewer failed units, hardly any system is down.
_LEAST_FAILED = 2
# The longest repair is taken to be this quantile, since it is long ones during which others fail.
_LONG = 0.999


def ageing_lives(layout: Layout) -> int:
    groups = [member for member in layout.members if isinstance(member, Group)]
    return sum(group.active for group in groups if layout.law(group.life).constant_rate is None)


def excursion(unfolded: Unfolded) -> float:
    """τ."""
    rules = unfolded.rules
    laws = {unfolded.layout.law(move.law) for move in rules.moves if not move.wears}
    longest = max((float(law.ppf(np.array([_LONG]))[0]) for law in laws), default=0.0)
    failed = rules.by_local["failed"][unfolded.states[:, : len(rules.sources)]].sum(axis=1)
    return longest * (1 + int(failed.max()))


def reward_sizes(unfolded: Unfolded) -> dict[str, float]:
    """The most that each of the system's formulas earns, here or with everything failed."""
    layout, own = unfolded.layout, unfolded.state_rewards()
    return {
        name: float(np.abs([*layout.outline.state_rewards[name], np.abs(own[name]).max()]).max())
        for name in layout.rewards
    }


class Cut(NamedTuple):
    """What is `lost` when at most d units fail, and the `size` against which that is an error."""

    lost: float = 0.0
    size: float = 1.0

    @property
    def error(self) -> float:
        return self.lost / self.size if self.size > 0 else math.inf


def deep_enough(
    layout: Layout,
    solve: Callable[[Unfolded], tuple[_T, Cut]],
    aim: float,
    until_down: bool = False,
    too_few: int = 0,
) -> _T:
    """`solve` gives an answer, and what the failures that are left out do to it.

    The whole graph is used if it is not too large. Raises OutOfReach if no d is of any use, as
    those up to `too_few` are known not to be.
    """
    ageing = ageing_lives(layout)
    try:
        whole = unfold(layout, SMALL if ageing > MOST_AGEING else USUAL, until_down=until_down)
    except TooManyAges as obstacle:
        # A graph that is cut down to so few ages has no more jobs at once.
        if too_few >= MOST_AGEING or (not until_down and _overflow(layout) > USELESS):
            raise OutOfReach(str(obstacle)) from None
    except TooLarge:
        pass
    else:
        return solve(whole)[0]
    if layout.watched:
        raise OutOfReach("its state graph is too large, and conditions may prolong any repair")
    if ageing > MOST_AGEING:
        raise OutOfReach(f"{ageing} units that depend on each other age at once")
    tries: list[tuple[_T, Cut, int]] = []
    with suppress(TooLarge, OutOfReach):
        for step in range(_LEAST_FAILED, 10**6):
            if _most_failed(step) <= too_few:
                continue
            unfolded = unfold(layout, LARGE, _most_failed(step), until_down)
            tries.append((*solve(unfolded), len(unfolded.source)))
            if not unfolded.lost.any():
                return tries[-1][0]
            if tries[-1][1].error <= aim or _is_hopeless(tries, unfolded):
                break
    if not tries or not tries[-1][1].error < USELESS:
        raise OutOfReach("its state graph is too large, and too much of it counts to cut it down")
    return tries[-1][0]


def _overflow(layout: Layout) -> float:
    """The share of failures that would find MOST_AGEING units in repair, by Erlang's loss formula.

    It is no more than the true share, as only repairs count, and not the waits for them.
    """
    load = 0.0
    for group in () if layout.idle_when_down else layout.members:
        if isinstance(group, Group) and fails_at_random(layout, group):
            laws = [layout.law(group.repair if m.repair is None else m.repair) for m in group.modes]
            running = np.clip(group.count - MOST_AGEING, 0, group.active)
            rate = layout.law(group.life).constant_rate or 0.0
            load += running * rate * min(getattr(law, "mean", 0.0) for law in laws)
    share = 1.0
    for jobs in range(1, MOST_AGEING + 1):
        share = 1 - jobs / (jobs + load * share)
    return share


def _most_failed(step: int) -> int:
    """d grows one by one at first, and then by a fifth each time, for large counts of units."""
    return step if step < 8 else round(8 * 1.2 ** (step - 8))


def _is_hopeless(tries: list[tuple[_T, Cut, int]], last: Unfolded) -> bool:
    """Whether, at the pace so far, a graph that is of use or of more use would be too large."""
    if len(tries) < 2:
        return False
    (_, earlier, smaller), (_, cut, size) = tries[-2:]
    markov = all(
        last.layout.law(sequence.law).constant_rate is not None for sequence in last.sequences
    )
    growth, room = max(size / smaller, 1.01), LARGE.exponential if markov else LARGE.general
    steps = math.floor(math.log(room / size, growth) + 0.3)
    # Until d takes in the usual failures and a down state, the error says nothing.
    pace = cut.lost / earlier.lost if cut.lost < earlier.lost else 0.0
    return steps < 1 or (cut.size > 0 and cut.error * pace**steps > USELESS)
