"""Integrates a subordinated process that is small enough for dense matrices.

Under one timer with the density f and the survival function S (German, 2000),

    expiry = ∫ exp(Qt) f(t) dt    and    time = ∫ exp(Qt) S(t) dt.

A short series does that best, then doubling for a fixed or uniform timer, and else `profile`.
"""

import math

import numpy as np

from mrt._support.arrays import EPSILON, Floats
from mrt.laws.families import Deterministic, Uniform
from mrt.numerics.budget import charge
from mrt.numerics.connectivity import reachable
from mrt.numerics.costs import DENSE, FLOAT
from mrt.numerics.elimination import time_before_leaving
from mrt.numerics.errors import OutOfReach
from mrt.numerics.exponential import conserving_square, short_step, with_sink
from mrt.solvers.problem import Shared
from mrt.solvers.subordinated.poisson import mixed_powers
from mrt.solvers.subordinated.process import Outcome, Subordinated
from mrt.solvers.subordinated.profile import profile

#: Squaring a matrix of this size some 40 times takes about ten seconds.
MOST_DENSE_PHASES = 1600
# Beyond this size, the series keeps too many powers in memory.
_MOST_POISSON_PHASES = 150


def outcome(subordinated: Subordinated, shared: Shared) -> Outcome:
    if subordinated.size > 1 or subordinated.resting.any():
        return _integrated(subordinated, shared)
    # A large semi-Markov model repeats the same race in many states, under other clocks' names.
    clocks, laws = zip(*subordinated.timers, strict=True)
    if (key := (laws, float(subordinated.leak[0, 0]))) not in shared.races:
        shared.races[key] = clocks, _integrated(subordinated, shared)
    first, race = shared.races[key]
    expiry = {own: race.expiry[c] for own, c in zip(clocks, first, strict=True) if c in race.expiry}
    return Outcome(race.time, expiry, race.error)


def short_series(subordinated: Subordinated, shared: Shared) -> Outcome | None:
    """For a plain one. None if the series is not short."""
    clock, index = subordinated.timers[0]
    laws, rates = [subordinated.network.process.model.laws[index]], subordinated.generator()
    if (found := mixed_powers(rates[..., None], subordinated.start_rows, laws, shared)) is None:
        return None
    (time, expiry), error = found
    return Outcome(time, {clock: expiry}, error)


def _integrated(subordinated: Subordinated, shared: Shared) -> Outcome:
    small = subordinated.plain and subordinated.size <= _MOST_POISSON_PHASES
    if small and (found := short_series(subordinated, shared)):
        return found
    if subordinated.size > MOST_DENSE_PHASES:
        raise OutOfReach(f"{subordinated.size:,} phases run beside a clock that is kept exact")
    generator, leak = subordinated.generator(), subordinated.leak[:, 0]
    if subordinated.resting.any():
        return _with_pauses(subordinated, generator, leak)
    return _running(subordinated, generator, leak, subordinated.start_rows)


def _running(
    subordinated: Subordinated, generator: Floats, leak: Floats, starts: Floats
) -> Outcome:
    (clock, index), *others = subordinated.timers
    law = subordinated.network.process.model.laws[index]
    if others or not isinstance(law, Deterministic | Uniform):
        return profile(subordinated, generator, leak, starts).outcome()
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
    step, size = span / 2**doublings, len(rates)
    seconds = DENSE * size**2 * (15 * size + doublings * (size + 2 * len(rows)))
    what = f"following {size - 1:,} phases beside a clock that is kept exact"
    charge(seconds, 10 * FLOAT * size**2, what)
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


def _with_pauses(subordinated: Subordinated, generator: Floats, leak: Floats) -> Outcome:
    """On the timer's own clock a pause takes no time: it is a jump to where the pause ends."""
    rests, runs = subordinated.resting, ~subordinated.resting
    into, within = generator[np.ix_(runs, rests)], generator[np.ix_(rests, rests)]
    back = generator[np.ix_(rests, runs)]
    ends = np.flatnonzero(back.any(axis=1) | (leak[rests] != 0))
    before, after = within.nonzero()
    if not reachable(len(within), after, before, ends).all():
        raise OutOfReach("a clock that is kept exact can stay paused for ever")
    # A timer may also begin in a pause, as one with an age at the start does.
    entering = np.vstack([into, subordinated.start_rows[:, rests]])
    if subordinated.network.signed:
        stays = np.linalg.solve(-within.T, entering.T).T
    else:
        stays = time_before_leaving(entering, within, back.sum(axis=1) + leak[rests])
    paused, waiting = stays[: len(into)], stays[len(into) :]
    if not runs.any():
        return Outcome(waiting[..., None], {}, EPSILON * subordinated.size)
    flows, ending = generator[np.ix_(runs, runs)] + paused @ back, leak[runs] + paused @ leak[rests]
    np.fill_diagonal(flows, 0)
    flows -= np.diag(flows.sum(axis=1) + ending)
    working = _running(
        subordinated, flows, ending, subordinated.start_rows[:, runs] + waiting @ back
    )
    time, expiry = np.zeros((2, len(subordinated.starts), subordinated.size, 1))
    (clock, chances), *_ = working.expiry.items()
    time[:, runs], expiry[:, runs] = working.time, chances
    time[:, rests, 0] = working.time[..., 0] @ paused + waiting
    return Outcome(time, {clock: expiry}, working.error)
