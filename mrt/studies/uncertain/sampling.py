"""Draws, and the statistics of a measure over them with their sampling errors.

The mean of f over n scrambled Sobol' points is unbiased, so R independent scramblings give its
standard error as sd(means) / sqrt(R) (Owen, 1995). A quantile's interval is that of the
distribution function there, carried back through the quantile function (Woodruff, 1952).
"""

import math

import numpy as np
from scipy import special

from mrt._support.arrays import Bools, Floats, Ints
from mrt.studies.uncertain.inputs import Factor

#: Fewer would give too rough an error, and more would lose the evenness of the points.
SETS = 8
QUANTILES = {"median": 0.5, "low": 0.025, "high": 0.975}
# The points are multiples of 2^-30. Half a step keeps them off 0, where a quantile is infinite.
_BITS = 30
# The tail index is estimated from this fraction of the values, the largest.
_TAIL = 0.01
# The estimate needs at least this many of them.
_FEWEST_IN_TAIL = 8
# The tail is never more than this fraction of the values, however few they are.
_WIDEST_TAIL = 1 / 16
# From this tail index on, the variance is infinite; from 1 on, the mean is too.
_HEAVY = 0.5


def unit_points(dimension: int, count: int, rng: np.random.Generator) -> Floats:
    """The first `count` of a scrambled Sobol' sequence, by (point, coordinate)."""
    from scipy.stats import qmc

    power = math.ceil(math.log2(count))
    points = qmc.Sobol(dimension, bits=_BITS, seed=rng).random_base2(power)[:count]
    return np.asarray(points + 2.0 ** -(_BITS + 1))


def sets_of(count: int) -> Ints:
    """Each draw's set. They are runs, so that a Markov chain's draws give batch means."""
    return np.arange(count) * min(SETS, count) // count


def chances_of(factors: list[Factor], count: int, seed: int) -> list[Floats]:
    """Each factor's points of the unit cube."""
    rng, ends = np.random.default_rng(seed), np.cumsum([f.dimension for f in factors])
    sizes = np.bincount(sets_of(count)).tolist()
    cube = np.vstack([unit_points(int(ends[-1]), size, rng) for size in sizes])
    return np.split(cube, ends[:-1], axis=1)


def draw(factors: list[Factor], count: int, seed: int) -> dict[str, Floats]:
    points: dict[str, Floats] = {}
    for factor, chances in zip(factors, chances_of(factors, count, seed), strict=True):
        points.update(zip(factor.parameters, factor.values(chances).T.copy(), strict=True))
    return points


def student(sets: int) -> float:
    """The standard errors in a 95% margin."""
    return float(special.stdtrit(sets - 1, 0.975)) if sets > 1 else math.nan


def mean_and_margin(values: Floats, sets: Ints) -> tuple[float, float]:
    """The sets may differ in size, where draws have failed."""
    with np.errstate(invalid="ignore", over="ignore"):
        mean, used = float(values.mean()), len(np.unique(sets))
        totals = np.bincount(sets, values - mean)
        error = np.sqrt((totals**2).sum() * used / max(used - 1, 1)) / len(values)
    return mean, student(used) * float(error)


def chance_and_margin(holds: Bools, sets: Ints) -> tuple[float, float]:
    """Sets can agree by luck. What no draw shows may still have a chance of 3 / n."""
    chance, margin = mean_and_margin(holds.astype(float), sets)
    return chance, min(float(np.fmax(margin, (3 if chance in (0, 1) else 1) / len(holds))), 1.0)


def quantile(ordered: Floats, chance: float) -> float:
    """Each draw stands for the middle of its share. Infinite ones count as any other."""
    place = min(max(chance * len(ordered) - 0.5, 0), len(ordered) - 1)
    below, above = ordered.item(math.floor(place)), ordered.item(math.ceil(place))
    if math.isinf(below) or math.isinf(above):
        return float(ordered[round(place)])
    return float(below + (above - below) * (place % 1))


def statistics(values: Floats, sets: Ints) -> tuple[dict[str, float], dict[str, float]]:
    """The mean and quantiles of values that are not NaN, and the 95% margin of each."""
    if not len(values) or values.min() == values.max():
        only, keys = values.item(0) if len(values) else math.nan, ("mean", *QUANTILES)
        return dict.fromkeys(keys, only), dict.fromkeys(keys, 0.0 if len(values) else math.nan)
    (mean, margin), ordered = mean_and_margin(values, sets), np.sort(values)
    found, margins = {"mean": mean}, {"mean": margin}
    for key, chance in QUANTILES.items():
        found[key] = middle = quantile(ordered, chance)
        holds = values <= middle if middle < ordered[-1] else values < middle
        step = chance_and_margin(holds, sets)[1]
        ends = quantile(ordered, chance - step), quantile(ordered, chance + step)
        margins[key] = max(0.0 if end == middle else abs(end - middle) for end in ends)
    return found, margins


def has_heavy_tail(values: Floats) -> bool:
    """By Hill's estimate (1975) of the index of the tail, from the distances to the median."""
    count = int(min(max(_TAIL * len(values), _FEWEST_IN_TAIL), _WIDEST_TAIL * len(values)))
    if count < 2 or not np.isfinite(values).all():
        return False
    tail = np.sort(np.abs(values - np.median(values)))[-count - 1 :]
    # One standard error more, so that a few draws do not raise a false alarm.
    return bool(tail[0] > 0 and np.log(tail[1:] / tail[0]).mean() > _HEAVY * (1 + count**-0.5))
