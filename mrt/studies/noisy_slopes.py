"""Derivatives of simulated measures, with 95% intervals.

Noise calls for long steps, and long steps for a rule of high order. Steps are taken in the
logarithm of the parameter, where measures are close to exponentials. For those, a rule whose gap to
its rougher rule is `bend` is itself off by about `bend² / slope`, which widens the interval.
"""

import math
from typing import NamedTuple

import numpy as np

from mrt._support.arrays import Floats
from mrt.studies.replicates import REPLICATES, SEEDS, Replicates
from mrt.studies.subject import Subject


class _Rule(NamedTuple):
    """Points in steps from the value, and two rows of weights: fine and rough."""

    offsets: Floats
    weights: Floats


_CENTRAL = _Rule(np.array([-2.0, -1, 1, 2]), np.array([[1, -8, 8, -1], [0, -6, 6, 0]]) / 12)
_ONE_SIDED = _Rule(np.arange(4.0), np.array([[-11, 18, -9, 2], [-9, 12, -3, 0]]) / 6)
#: The runs for each parameter.
RUNS = 4 * REPLICATES
# At this step the central rule is off by 0.1% for a square, and by 3% for a fifth power.
_STEP = 0.2
# The model must stay valid this many times as far out as the difference rule goes, since a measure
# may have a pole where validity ends.
_ROOM = 2
# The step is halved up to this many times to find that room.
_HALVINGS = 30
# The truncation error is taken as this many times `bend² / slope`, where `bend` is the gap between
# the fine and rough difference rules. For an exponential function the factor is 1.2.
_BEND_FACTOR = 2
# A step that is too long is taken again, this many times shorter.
_SHRINKING = 3
# It is too long if the fine and rough rules clearly differ by over this fraction of the slope.
_TOO_BENT = 0.25


class NoisySlope(NamedTuple):
    """The margins are half-widths at 95%."""

    derivative: float
    margin: float
    elasticity: float
    elasticity_margin: float


def noisy_slopes(
    subject: Subject, name: str, measures: list[str], size_of_zero: float
) -> dict[str, NoisySlope] | None:
    """None if the parameter cannot move."""
    value = subject.defaults[name]
    subject.at({name: value}, SEEDS[0])  # Raises if the model cannot be simulated either.

    def points(places: Floats) -> Floats:
        return value * np.exp(places) if value else size_of_zero * places

    def replicates(values: Floats, measure: str) -> Replicates:
        return Replicates.of([subject.levels({name: values}, measure, seed) for seed in SEEDS])

    choices = [(_CENTRAL, _STEP / 2**k) for k in range(_HALVINGS)]
    choices += [(_ONE_SIDED, side * _STEP / 2**k) for k in range(_HALVINGS) for side in (1, -1)]
    for rule, step in choices:
        if all(subject.accepts({name: x}) for x in points(_ROOM * step * rule.offsets).tolist()):
            break
    else:
        return None
    found = {}
    for measure in measures:
        for length in (step, step / _SHRINKING):
            around = replicates(points(length * rule.offsets), measure)
            fine, rough = rule.weights / length
            slope, gap = around.combined(fine[None]), around.combined((fine - rough)[None])
            bend, size = abs(gap.mean[0]), abs(slope.mean[0])
            if not bend - 2 * gap.margin()[0] > _TOO_BENT * size:
                break
        if rule is _CENTRAL and _BEND_FACTOR * bend < size:
            bend *= _BEND_FACTOR * bend / size
        slope = slope._replace(bias=slope.bias + bend)
        level = replicates(np.array([value]), measure)
        # Identical runs show that the measure does not depend on the parameter, unless they saw no
        # event.
        if (around.values == level.values).all() and (level.values.all() or not level.bias[0]):
            slope = Replicates(np.zeros_like(slope.values), np.zeros(1))
        unit = value or size_of_zero
        found[measure] = NoisySlope(
            float(slope.mean[0] / unit + 0.0) if np.isfinite(level.mean[0]) else math.nan,
            float(slope.margin()[0] / abs(unit)),
            *_elasticity(slope, level, value),
        )
    return found


def _elasticity(slope: Replicates, level: Replicates, value: float) -> tuple[float, float]:
    """A ratio r of two means is off by (slope - r level) / level."""
    mean, least = level.mean[0], abs(level.mean[0]) - level.margin()[0]
    if not 0 < abs(mean) < math.inf:
        return math.nan, math.nan
    if not value or not (slope.values.any() or slope.bias.any()):
        return 0.0, 0.0
    ratio = float(slope.mean[0] / mean)
    rest = Replicates(slope.values - ratio * level.values, slope.bias + abs(ratio) * level.bias)
    return ratio, float(rest.margin()[0] / least) if least > 0 else math.inf
