"""Chooses how to integrate a period that is small enough for dense matrices."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from mrt.arrays import EPSILON, Floats
from mrt.connectivity import reachable
from mrt.exponential import conserving_square, short_step, with_sink
from mrt.laws.families import Deterministic, Uniform
from mrt.solvers.errors import OutOfReach
from mrt.solvers.periods.period import Outcome, Period
from mrt.solvers.periods.poisson import mixed_powers
from mrt.solvers.periods.profile import profile
from mrt.solvers.stationary.elimination import time_before_leaving

MOST_DENSE_PHASES = 1600
_MOST_POISSON_PHASES = 150


def outcome(period: Period, known: dict[Hashable, Any]) -> Outcome:
    """`known` remembers integrals."""
    if period.size > 1 or period.resting.any():
        return _integrated(period, known)
    # A large semi-Markov model repeats the same race in many states, under other clocks' names.
    clocks, laws = zip(*period.timers, strict=True)
    if (key := (laws, float(period.leak[0, 0]))) not in known:
        known[key] = clocks, _integrated(period, known)
    first, race = known[key]
    expiry = {own: race.expiry[c] for own, c in zip(clocks, first, strict=True) if c in race.expiry}
    return Outcome(race.time, expiry, race.error)


def _integrated(period: Period, known: dict[Hashable, Any]) -> Outcome:
    if period.plain and period.size <= _MOST_POISSON_PHASES:
        clock, index = period.timers[0]
        law = period.network.process.model.laws[index]
        if found := mixed_powers(period.generator()[..., None], period.start_rows, [law], known):
            (time, expiry), error = found
            return Outcome(time, {clock: expiry}, error)
    if period.size > MOST_DENSE_PHASES:
        raise OutOfReach(f"{period.size:,} phases run beside a clock that is kept exact")
    generator, leak = period.generator(), period.leak[:, 0]
    if period.resting.any():
        return _with_pauses(period, generator, leak)
    return _running(period, generator, leak, period.start_rows)


def _running(period: Period, generator: Floats, leak: Floats, starts: Floats) -> Outcome:
    (clock, index), *others = period.timers
    law = period.network.process.model.laws[index]
    if others or not isinstance(law, Deterministic | Uniform):
        return profile(period, generator, leak, starts).outcome()
    rates, rows = with_sink(generator, leak), np.pad(starts, [(0, 0), (0, 1)])
    low, high = law.support
    time, expiry = np.zeros_like(rows), rows
    if low:
        expiry, time, _ = _integrals(rates, rows, low)
    if high > low:
        _, once, twice = _integrals(rates, expiry, high - low)
        expiry, time = once / (high - low), time + twice / (high - low)
    return Outcome(time[:, :-1, None], {clock: expiry[:, :-1, None]}, 1e3 * EPSILON)


def _integrals(rates: Floats, rows: Floats, span: float) -> tuple[Floats, Floats, Floats]:
    """`rows @ expm(rates * t)` at `span`, and its first and second integrals, by doubling."""
    doublings = math.ceil(math.log2(span / short_step(rates, span)))
    step = span / 2**doublings
    identity = np.eye(len(rates))
    second = identity / 2
    for order in range(13, 0, -1):
        second = identity / 2 + (rates @ second) * (step / (order + 2))
    first = identity + step * rates @ second
    transfer = identity + step * rates @ first
    once, twice = step * rows @ first, step**2 * rows @ second
    for _ in range(doublings):
        once, twice = once + once @ transfer, twice + step * once + twice @ transfer
        transfer, step = conserving_square(transfer), 2 * step
    return rows @ transfer, once, twice


def _with_pauses(period: Period, generator: Floats, leak: Floats) -> Outcome:
    """On the timer's own clock a pause takes no time: it is a jump to where the pause ends."""
    rests, runs = period.resting, ~period.resting
    into, within = generator[np.ix_(runs, rests)], generator[np.ix_(rests, rests)]
    back = generator[np.ix_(rests, runs)]
    ends = np.flatnonzero(back.any(axis=1) | (leak[rests] != 0))
    before, after = within.nonzero()
    if not reachable(len(within), after, before, ends).all():
        raise OutOfReach("a clock that is kept exact can stay paused for ever")
    if period.network.signed:
        paused = np.linalg.solve(-within.T, into.T).T
    else:
        paused = time_before_leaving(into, within, back.sum(axis=1) + leak[rests])
    flows, ending = generator[np.ix_(runs, runs)] + paused @ back, leak[runs] + paused @ leak[rests]
    np.fill_diagonal(flows, 0)
    flows -= np.diag(flows.sum(axis=1) + ending)
    working = _running(period, flows, ending, period.start_rows[:, runs])
    time, expiry = np.zeros((2, len(period.starts), period.size, 1))
    (clock, chances), *_ = working.expiry.items()
    time[:, runs], expiry[:, runs] = working.time, chances
    time[:, rests, 0] = working.time[..., 0] @ paused
    return Outcome(time, {clock: expiry}, working.error)
