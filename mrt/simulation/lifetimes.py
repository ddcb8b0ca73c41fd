"""MTSF from runs to failure, some of which the budget may have cut off.

With every run finished it is their mean. If a run is cut off at C, then for any law

    MTSF = E[min(T, C)] + P(T > C) E[T - C | T > C],

and the first term, the restricted mean, is a lower bound. The second is estimated only if the
survivors have forgotten their past. They then fail at a constant rate (Keilson's limit for rare
events), and `E[T - C | T > C]` is the time per failure late in the runs.
"""

import math
from collections.abc import Sequence

import numpy as np

from mrt._support.arrays import Bools, Floats
from mrt.simulation.confidence import UNSEEN, Estimate, half_width, poisson_bounds
from mrt.simulation.histories import Tally, pooled
from mrt.simulation.memory import Activity, Memory, drifted
from mrt.simulation.tails import RAREST

# After this many of its longest time scales, exp(-8) = 0.03% of a history's memory is left.
_FORGOTTEN = 8


def complete_mean(
    memory: Memory, times: Floats, time: Floats, passages: Floats
) -> tuple[Estimate, list[Activity]]:
    """The mean of finished runs, and the tails that leave it no upper bound.

    `time` by state and `passages` by edge are totals of the runs.
    """
    mean, half, count = float(times.mean()), float(half_width(times)), len(times)
    # A clock that is dropped within the mean life cannot lengthen a life by much.
    heavy = memory.heavy(memory.possible, mean)
    beyond = math.inf if heavy else 0.0
    for activity in memory.activities:
        lasting = activity.cut > mean
        if time[activity.states[lasting]].any():
            starts = max(memory.entries(activity, activity.states[lasting], passages), count)
            tail = activity.tail.cut(activity.cut.max())
            excess = starts * tail.excess(max(tail.reach(UNSEEN / starts), times.max())) / count
            beyond += excess if excess > half else 0.0
    # A few more runs may be due to reach a state from which failure is further off than at first.
    # Stays of random length count twice.
    left = memory.time_to(np.flatnonzero(memory.halt), np.zeros_like(time), passages)
    left = np.where(memory.possible, left, 0)
    beyond += 2 * UNSEEN / count * (left.max() - left[list(memory.model.initial)].min())
    return Estimate(mean, max(mean - half, 0), mean + half + beyond), heavy


def censored_mean(times: Floats, alive: Bools, late: tuple[float, float] | None) -> Estimate:
    """`late` is the time and the failures in which the rate was constant, or None if it was not."""
    mean, half = float(times.mean()), float(half_width(times))
    # Where all runs last about as long, a few more early failures may be due than the spread shows.
    least = max(mean - half - UNSEEN * mean / len(times), 0)
    if late is None:
        return Estimate(math.nan, least, math.inf)
    (exposure, count), (fewest, most) = late, poisson_bounds(late[1])
    shortest = times + alive * exposure / most
    low = max(float(shortest.mean() - half_width(shortest)), least)
    if not count:
        return Estimate(math.nan, low, math.inf)
    longest = times + alive * exposure / fewest
    value = mean + float(alive.mean()) * exposure / count
    return Estimate(value, low, float(longest.mean() + half_width(longest)))


def extended_mean(times: Floats, alive: Bools, rate: Estimate) -> Estimate:
    """If the runs still `alive` go on to fail at a `rate` that was estimated apart from them."""
    lives, left = times + alive / rate.value, float(alive.mean())
    value, half = float(lives.mean()), float(half_width(lives))
    shorter = left * (1 / rate.value - 1 / rate.high)
    longer = left * (1 / rate.low - 1 / rate.value) if rate.low else math.inf
    # A few more early failures may be due than the spread shows.
    below = math.hypot(half, shorter, UNSEEN * value / len(times))
    return Estimate(value, max(value - below, 0), value + math.hypot(half, longer))


def late_failures(
    memory: Memory, windows: Sequence[Tally], ages: Floats
) -> tuple[float, float] | None:
    """The time and the failures in two windows, if survivors of these ages had no memory left."""
    time, passages = pooled(windows)
    if not all(window.time.any() for window in windows):
        return None
    ahead = memory.ahead(np.flatnonzero(time))
    back = memory.time_to(np.append(np.flatnonzero(memory.halt), time.argmax()), time, passages)
    scales = [back[ahead].max(), memory.longest_life(time, passages)]
    for activity in memory.activities:
        if (cuts := activity.cut[ahead[activity.states]]).size:
            scales.append(activity.tail.cut(cuts.max()).reach(RAREST) / -math.log(RAREST))
    if _FORGOTTEN * max(scales) > np.median(ages):
        return None
    # Routes do not show a slow spreading, as of a long queue. Batches differ in their time here.
    depths = [memory.depth @ window.time.sum(axis=1) / window.time.sum() for window in windows]
    early, late = (
        (memory.depth - depth) @ window.time / window.time.sum(axis=0).mean()
        for depth, window in zip(depths, windows, strict=True)
    )
    # A window ends after a number of steps, which may be one more than a whole number of cycles.
    noise = half_width(late - early) + depths[1] * len(ages) / max(windows[0].events, 1)
    if drifted(depths[1] - depths[0], noise, depths[1]):
        return None
    return float(time.sum()), float(passages[memory.model.blueprint.failing].sum())
