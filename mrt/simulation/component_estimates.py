"""Estimates from the batches of a system's histories, with Student's intervals.

A rate is what is earned between T/4 and T, over that time. With the chance R of no failure so far,
and the rate θ at which failures come after T/4,

    MTSF = ∫ R dt over (0, T)  +  R(T) / θ,

whose interval is the jackknife's. If the two halves of that span differ, the runs have not settled.
"""

import math
from typing import NamedTuple

import numpy as np

from mrt._support.arrays import Floats
from mrt.simulation.confidence import UNSEEN, Estimate, half_width

#: The first outputs of every run.
UP, DOWN, FAILURES = range(3)
# For importance, each component then has these outputs.
# The system is up with the component at its best, and down with it at 0.
HELPS = 0
# The reverse, which only a non-coherent system allows.
HINDERS = 1
# The system is down, and would be up with the component at its best.
WANTED = 2
# The system is up, and would be down with the component at its best.
UNWANTED = 3
# The rate of the system failures that the component causes.
CAUSES = 4
# The two halves of a run may differ by this many half-widths of their difference.
_LEEWAY = 1.7
# Below these, a difference and a chance are rounding.
_SAME, _NONE_LEFT = 1e-9, 1e-12
# An unsettled rate may go on to change by this many times what it did between the halves.
_FURTHER_DRIFT = 3
# A count that only one batch has may be up to this many times larger.
_LONE_SIGHTING = 5
# A cycle of fixed times is taken to have up to so many failures.
_PART_CYCLES = 8


class Run(NamedTuple):
    """Means by (output, time, batch): of the rates at each time, and of the totals up to it."""

    times: Floats
    levels: Floats
    totals: Floats
    histories: int
    weighted: bool


def estimate_of(samples: Floats) -> Estimate:
    """Few sightings make a sum skewed, so a wide interval is wider above."""
    mean, half = float(samples.mean()), float(half_width(samples))
    if not samples.any():
        return Estimate(0.0, 0.0, math.inf)
    if (samples < 0).any():
        return Estimate(mean, mean - half, mean + half)
    return Estimate(mean, max(mean - half, 0.0), mean * math.exp(half / mean))


def rates_of(run: Run, first: int = 0, last: int = 2) -> Floats:
    """By (output, batch), for a run whose times are its three windows."""
    span = run.times[last] - run.times[first]
    return np.asarray((run.totals[:, last] - run.totals[:, first]) / span)


def rate_estimates(run: Run, ends: bool) -> list[Estimate]:
    """What was never seen gets a bound, unless the events have come to their end."""
    span, found = run.histories * (run.times[2] - run.times[0]), []
    for output, samples in enumerate(rates_of(run)):
        unseen = UNSEEN * max((output != FAILURES) / run.histories, 1 / span) * (not ends)
        found.append(estimate_of(samples) if samples.any() else Estimate(0.0, 0.0, unseen))
    return found


def unfinished_cycle(run: Run) -> float:
    """The relative error of histories that are all alike, and end within a cycle of failures."""
    failures = rates_of(run)[FAILURES] * (run.times[2] - run.times[0])
    return float(_PART_CYCLES / failures[0]) if failures[0] and np.ptp(failures) < _SAME else 0.0


def drifts(run: Run, counted: int) -> Floats:
    """By output, how far it may yet move. All 0 if the first `counted` ones have settled."""
    change = rates_of(run, 1, 2) - rates_of(run, 0, 1)
    drift, size = np.abs(change.mean(axis=1)), np.abs(rates_of(run)).mean(axis=1)
    moving = drift > _LEEWAY * half_width(change) + _SAME * size
    return np.asarray(_FURTHER_DRIFT * drift * moving[:counted].any())


class Survival:
    """Of a run until the first failure. `windows` are the places of T/4, a time between, and T."""

    def __init__(self, run: Run, windows: list[int]) -> None:
        early, middle, last = windows
        alive, failed = run.totals[UP], run.totals[FAILURES]
        # Weighted copies count the rare failures well, and the survivors only roughly.
        left = run.levels[UP, 0] - failed[last] if run.weighted else run.levels[UP, last]
        self._run, self._second_half = run, run.totals[:, last] - run.totals[:, middle]
        self._samples = np.array(
            [alive[last], left, alive[last] - alive[early], failed[last] - failed[early]]
        )
        self.lived, self.left, self._exposed, self._failed = self._samples.mean(axis=1).tolist()

    @property
    def decay(self) -> float:
        """θ."""
        return float(self._failed / self._exposed if self._exposed else math.inf)

    @property
    def curve(self) -> Floats:
        """R at the run's times."""
        run = self._run
        return np.asarray(
            np.clip(run.levels[UP, 0].mean() - run.totals[FAILURES].mean(axis=1), 0, 1)
        )

    @property
    def mean(self) -> Estimate:
        """Undefined, with a lower bound, if hardly any of the survivors fail."""
        samples, batches = self._samples, self._samples.shape[1]
        value = float(_mean_life(samples.mean(axis=1)))
        others = _mean_life((samples.sum(axis=1)[:, None] - samples) / (batches - 1))
        if not np.isfinite(others).all():
            most = UNSEEN / self._run.histories + _LONE_SIGHTING * self._failed
            lived = max(self.lived - 2 * float(half_width(samples[0])), 0.0)
            left = max(self.left - 2 * float(half_width(samples[1])), 0.0)
            return Estimate(math.nan, lived + left * self._exposed / most, math.inf)
        spread = float(half_width(others)) * (batches - 1) / (value or 1)
        return Estimate(value, value * math.exp(-spread), value * math.exp(spread))

    def unsettled(self, long_enough: bool) -> float:
        """By what part of itself the time after T may be off, if θ is still changing."""
        if self.left <= _NONE_LEFT:
            return 0.0
        failed = self._second_half[FAILURES]
        surplus = failed - self._second_half[UP] * self.decay
        if not long_enough or not failed.any():
            return math.inf
        moving = abs(surplus.mean()) > _LEEWAY * half_width(surplus)
        return float(moving * _FURTHER_DRIFT * abs(surplus.mean()) / failed.mean())


def _mean_life(parts: Floats) -> Floats:
    lived, left, exposed, failed = parts
    with np.errstate(all="ignore"):
        return np.asarray(lived + np.where(left > _NONE_LEFT, left * exposed / failed, 0))
