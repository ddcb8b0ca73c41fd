"""One exact timer over a small Markov chain, by uniformisation (Jensen, 1953).

With the generator Q, a rate q above its diagonal, the step P = I + Q/q and the timer's ticks N,

    expiry = Σ P(N = n) Pⁿ        time = Σ P(N > n) Pⁿ / q.

No entry of Pⁿ exceeds 1, so the terms left out add no more than their weight to any entry. That
weight is kept far below the smallest entry, since a rare failure may hang on it.
"""

import math
from collections.abc import Hashable

import numpy as np
from scipy import special

from mrt._support.arrays import Floats
from mrt.laws.base import Law
from mrt.solvers.problem import Shared
from mrt.solvers.subordinated.ticks import UNDERFLOW, ticks_until

# Beyond this many terms, integrating the matrix exponential is quicker.
_MOST_TERMS = 300
# What the terms left out may weigh, against the smallest entry.
_DROPPED = 1e-12
# The first guess at that weight allows for entries this far below the chance of the longest path.
_FIRST_GUESS = 1e-16
# Chains up to this size share their weights, as those of the long run and of MTSF then do.
_FEWEST_TERMS = 4


def mixed_powers(
    rates: Floats, starts: Floats, laws: list[Law], shared: Shared
) -> tuple[Floats, float] | None:
    """Time and expiry by (start, phase, point) and their error; None if it takes too many terms.

    `rates` is a small generator by (phase, phase, point). `laws` has one law for each point, or
    one for all. Points whose laws differ only in scale tick at rates in inverse proportion, so
    that they share their weights.
    """
    size = len(rates)
    scales = np.array([law.median for law in laws])
    # A whole power of two lets several runs and timers share their weights.
    load = 2.0 ** math.ceil(math.log2(max(-float((rates.diagonal().T * scales).min()), 1e-20)))
    rate = load / scales
    step = np.ascontiguousarray((rates / rate).transpose(2, 0, 1)) + np.eye(size)
    fewest = max(size, _FEWEST_TERMS)
    floor = max(_FIRST_GUESS * special.gammainc(fewest, load), UNDERFLOW)
    while (weighted := _weights(laws, load, floor, fewest, shared)) is not None:
        weights, error = weighted
        found = np.einsum("wtp,tpsn->wsnp", weights, _powers(starts, step, weights.shape[1]))
        # The weights of time fall at least as fast as a square, or they would not have ended.
        dropped = floor * weights.shape[1] / found.min(where=found > 0, initial=1.0)
        if dropped <= _DROPPED or floor == UNDERFLOW:
            found[0] /= rate
            return found, error + min(dropped, _DROPPED)
        floor = max(10.0 ** math.floor(math.log10(floor * _DROPPED / dropped / 4)), UNDERFLOW)
    return None


def _weights(
    laws: list[Law], load: float, floor: float, fewest: int, shared: Shared
) -> tuple[Floats, float] | None:
    """P(N > n) and P(N = n) by (term, law), where a law's median holds `load` ticks."""
    by_shape: dict[Hashable, list[int]] = {}
    for point, law in enumerate(laws):
        by_shape.setdefault(law.shape_identity, []).append(point)
    found = []
    for shape, (first, *_) in by_shape.items():
        if (key := (shape, load, floor, fewest)) not in shared.ticks:
            law = laws[first]
            shared.ticks[key] = ticks_until(law, load / law.median, floor, fewest, _MOST_TERMS)
        if shared.ticks[key] is None:
            return None
        found.append(shared.ticks[key])
    weights = np.zeros((2, max(len(ticks.exactly) for ticks in found), len(laws)))
    for (exactly, more_than, _), members in zip(found, by_shape.values(), strict=True):
        chosen = members if len(found) > 1 else slice(None)
        weights[:, : len(exactly), chosen] = np.array([more_than, exactly])[..., None]
    return weights, max(ticks.error for ticks in found)


def _powers(starts: Floats, step: Floats, terms: int) -> Floats:
    """`starts @ step**n` by (term, point, start, phase), by doubling."""
    powers = np.empty((terms, len(step), *starts.shape))
    powers[0], done = starts, 1
    while done < terms:
        count = min(done, terms - done)
        np.matmul(powers[:count], step, out=powers[done : done + count])
        done, step = done + count, step @ step
    return powers
