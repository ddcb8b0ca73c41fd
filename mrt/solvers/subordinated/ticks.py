"""The number N of Poisson ticks, at the rate q, before a timer with density f expires.

    P(N = n) = ∫ exp(-qt) (qt)^n / n! f(t) dt

These are the weights of uniformisation under a general clock (German, Performance Analysis of
Communication Systems, 2000). A series in them is cut after `count` terms, and its last term then
stands for all later ones.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from mrt._support.arrays import EPSILON, Floats
from mrt.laws.base import Law
from mrt.numerics.budget import spend
from mrt.numerics.costs import ENTRY
from mrt.numerics.quadrature import Panels, refine
from mrt.solvers.ages import first_edges, horizon, law_density

#: Chances below this are lost to underflow, or soon will be.
UNDERFLOW = 1e-290
# A Poisson count is within this many standard deviations of its mean but for 1e-18.
_SPREADS = 9
# So many roots of a count away from it, a mean reaches it with a chance that rounds to 0 or 1.
_CERTAIN = 40
# So many values of a discrete law take some megabytes with the longest series.
_BLOCK = 256
# Steps of the staircase that bounds a law's survival from above.
_STAIRS = 600
# With more terms than this, it pays to keep the values on panels that are not split.
_MANY_TERMS = 300


class Ticks(NamedTuple):
    """`exactly[n]` is P(N = n) and `more_than[n]` is P(N > n), with the relative `error`."""

    exactly: Floats
    more_than: Floats
    error: float


def log_poisson(terms: int, mean: Floats) -> Floats:
    """The logarithms of the chances of 0 to `terms - 1` events, along a new last axis."""
    counts, mean = np.arange(terms), np.maximum(mean, 1e-300)[..., None]
    return np.asarray(counts * np.log(mean) - mean - special.gammaln(counts + 1))


def ticks(law: Law, rate: float, count: int, floor: float = UNDERFLOW) -> Ticks:
    """The first `count` terms, each accurate in relative terms down to `floor`."""

    def poisson(ages: Floats) -> Floats:
        spend(10 * ENTRY * count * ages.size, "counting the moves under a clock")
        mean = np.maximum(rate * ages, 1e-300)
        chances = np.exp(np.maximum(log_poisson(count, mean), -700))
        return np.concatenate([chances, special.gammainc(count, mean)[..., None]], axis=-1)

    def sample(panels: Panels) -> tuple[Floats, None]:
        return poisson(panels.ages) * law_density(law, panels)[..., None], None

    if law.has_atoms:
        times, weights = law.atoms(floor / 1000)
        # In blocks, since there may be thousands of both values and terms.
        blocks = [slice(i, i + _BLOCK) for i in range(0, len(times), _BLOCK)]
        chances = np.sum([weights[b] @ poisson(times[b]) for b in blocks], axis=0)
        error = 4 * EPSILON * count
    else:
        end = horizon(law, floor / 1000)
        panels, values, error = refine(
            first_edges([law], rate, end), sample, least=floor, reuse=count > _MANY_TERMS
        )
        chances = panels.integral(values)
        error += abs(chances.sum() - 1)
    return Ticks(chances[:-1], np.cumsum(chances[::-1])[::-1][1:], error)


def ticks_until(law: Law, rate: float, floor: float, fewest: int, most: int) -> Ticks | None:
    """Terms until the chance of any more is below `floor`. None if that takes over `most`."""
    # A horizon may be three times too late, so the first try is shorter.
    end = min(horizon(law, floor), 1.5 * horizon(law, max(floor, EPSILON)))
    reach = min(rate * end, 2.0 * most)
    count = min(fewest + 16 + math.ceil(reach + _SPREADS * math.sqrt(reach)), most)
    while float(law.sf(np.array(2 * most / rate))) < 2 * floor:
        exactly, more_than, error = ticks(law, rate, count, floor)
        if more_than[-1] <= floor:
            count = max(int((more_than <= floor).argmax()) + 1, fewest)
            return Ticks(exactly[:count], more_than[:count], error)
        if count == most:
            break
        count = min(2 * count, most)
    return None


def lumped_ticks(law: Law, rate: float, count: int) -> Ticks:
    """With one more term for all later ones: P(N >= count), and Σ P(N > n) from there on."""
    exactly, more_than, error = ticks(law, rate, count)

    def later(panels: Panels) -> tuple[Floats, None]:
        chance = special.gammainc(count, rate * panels.ages) * law.sf(panels.ages)
        return rate * chance[..., None], None

    panels, values, more = refine(first_edges([law], rate, horizon(law)), later)
    return Ticks(
        np.append(exactly, more_than[-1]),
        np.append(more_than, panels.integral(values)),
        error + more,
    )


def at_least(law: Law, rate: float, counts: Floats) -> Floats:
    """Upper bounds on P(N >= n), for counts far too many to list."""
    end = horizon(law)
    ages = np.geomspace(min(counts[0] / rate, end) / 30, end, _STAIRS)
    ages = np.union1d(ages, np.minimum(np.multiply.outer(counts / rate, [0.8, 1]), end))
    survival = np.append(1, law.sf(ages))
    # A heavy tail makes this table huge, but outside a narrow band it rounds to 0 or 1.
    count, mean = np.broadcast_arrays(counts[:, None], rate * ages)
    reached, reach = (mean > count) * 1.0, _CERTAIN * np.sqrt(counts[:, None])
    band = np.abs(mean - count) <= reach
    reached[band] = special.gammainc(count[band], mean[band])
    return np.asarray(
        np.diff(reached, prepend=0) @ survival[:-1] + (1 - reached[:, -1]) * survival[-1]
    )
