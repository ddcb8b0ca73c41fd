"""Where a function of one parameter changes sign, within the range in which the model is valid."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.problems import brief
from mrt.errors import AnalysisError

# Factors on the present value: close steps out to 32, then ever wider ones out to 1e30.
_NEAR = 2.0 ** (np.arange(1, 11) / 2)
_FAR = 2.0 ** np.array([6, 7, 8, 10, 12, 14, 17, 20, 24, 28, 34, 40, 50, 64, 100])
# Where a point is costly these are tried instead, each only if there is no crossing yet.
_FRUGAL_FACTORS = (2.0, 8.0, 64.0, 4096.0, 1e8)
# A whole number is first tried this many steps either way.
_WHOLE_STEPS = 4
# It is then tried at these factors, one at a time, since large values may build large models.
_WHOLE_FACTORS = (1.5, 2, 3, 4, 6, 8, 1 / 2, 1 / 4, 0)
#: Samples of a given range: enough for the few turns that a measure makes, and still one batch.
SAMPLES = 25
#: Where a point is costly: enough to show one turn.
FEW_SAMPLES = 5
# If the ends of a range differ by more than this factor, even steps pass over its low decades.
_WIDE_RATIO = 30
# Geometric steps cannot start from 0, so they start from this fraction of the high end.
_NEARLY_ZERO = 1e-6
# Up to this many even steps are all kept beside the geometric ones; of more, every other one is.
_FEW_STEPS = 8
# These bisections place the edge of the valid values to 1/4000 of a gap.
_EDGE_HALVINGS = 12
# Across a gap of more than this many times the valid value, they would not come near the edge.
_WIDEST_EDGE_GAP = 100
# The bisections for that edge where a point is costly.
_FEW_HALVINGS = 4
# The iterations of the search for a turning point where a point is costly.
_FEW_TURN_STEPS = 5
# A turning point is searched if its distance from 0 is under this many times its depth.
_DIP_REACH = 4
#: The relative precision of a root. It is near that of the exact solvers.
ROOT_RTOL = 1e-12
#: Where a point is costly: the digits that are printed.
FRUGAL_RTOL = 1e-8
# A root at 0 has no relative precision, so it is found to this fraction of its bracket.
_ROOT_ATOL = 1e-14
# A function is flat at a turning point, so rounding hides its place within this fraction of the
# bracket.
_TURN_ATOL = 1e-7
# Bisection needs under 50 steps for these precisions, and Brent's method a few times that at worst.
_ROOT_STEPS = 300
# SciPy's searches need finite values, so this stands for infinity.
_HUGE = 1e300


class Crossing(NamedTuple):
    """`rising` tells whether the function is positive above `value`.

    A simulated one has a 95% `interval`.
    """

    value: float
    rising: bool
    interval: tuple[float, float] | None = None


def checked_bounds(name: str, bounds: Any) -> tuple[float, float]:
    try:
        low, high = map(float, bounds)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise AnalysisError(
            f"the range of {name!r} is {brief(bounds)}; give a low end and a higher one"
        )
    return low, high


def typical_values(start: float, bounds: tuple[float, float] | None, whole: bool) -> list[float]:
    """Values at which to try a model. They are not round, since fixed times that happen to be
    commensurate can be far easier to solve than their neighbours."""
    parts = np.array([math.pi / 8, 1 / math.e**3, math.e / 3])
    if bounds is None:
        return [start] if whole else [*(start * (1 - parts[:1] / 10)).tolist(), start]
    low, high = bounds
    values = low * (high / low) ** parts if low > 0 else low + (high - low) * parts
    return [*(np.round(values) if whole else values).tolist(), low, high]


def spread(low: float, high: float, count: int) -> Floats:
    """Evenly spaced values; for a range of several orders of magnitude, in ratio as well."""
    even = np.linspace(low, high, count)
    if low < 0 or high <= _WIDE_RATIO * low:
        return even
    return np.unique(
        np.append(
            even[:: 2 if count > _FEW_STEPS else 1],
            [high, *np.geomspace(low or high * _NEARLY_ZERO, high, count)[:-1]],
        )
    )


class Search:
    """`function` takes an array of values and gives NaN where the model is not valid.

    Values within `noise` of 0 say nothing of the sign, so they never make a crossing. A `frugal`
    search takes some twenty points in place of a hundred.
    """

    def __init__(
        self, function: Callable[[Floats], tuple[Floats, Floats]], whole: bool, frugal: bool = False
    ) -> None:
        self._function, self._whole, self._frugal = function, whole, frugal
        self.seen: dict[float, float] = {}
        self._noise: dict[float, float] = {}
        self._poles: list[float] = []

    def sample(self, values: Any) -> None:
        values = np.round(values) if self._whole else values
        if new := sorted(set(map(float, values)) - self.seen.keys()):
            found, noise = self._function(np.array(new))
            self.seen.update(zip(new, found.tolist(), strict=True))
            self._noise.update(zip(new, np.nan_to_num(noise, posinf=0).tolist(), strict=True))

    def at(self, value: float) -> float:
        self.sample([value])
        return self.seen[round(value) if self._whole else value]

    @property
    def valid(self) -> list[float]:
        return sorted(value for value, found in self.seen.items() if not math.isnan(found))

    @property
    def within_noise(self) -> list[float]:
        """The values at which the noise hides the sign."""
        return [x for x in self.valid if 0 < self._noise[x] >= abs(self.seen[x])]

    def _brackets(self) -> list[tuple[float, float]]:
        clear = [value for value in self.valid if abs(self.seen[value]) > self._noise[value]]
        return [(a, b) for a, b in pairwise(clear) if (self.seen[a] > 0) != (self.seen[b] > 0)]

    def within(self, low: float, high: float) -> list[Crossing]:
        self.sample(spread(low, high, FEW_SAMPLES if self._frugal else SAMPLES))
        self._find_edges()
        found = self._crossings()
        for end, inward in ((low, 1), (high, -1)):
            if not found and self.seen.get(end) == 0 and len(self.valid) > 1:
                neighbour = self.seen[self.valid[1 if inward > 0 else -2]]
                found = [Crossing(end, neighbour * inward > 0)] if neighbour else []
        return found

    def around(self, start: float) -> list[Crossing]:
        """Outward from the present value; across 0 only if there is nothing on this side."""
        centre = start or 1.0
        if self._whole:
            for step in range(_WHOLE_STEPS + 1):
                if not (self._frugal and self._brackets()):
                    self.sample([centre - step, centre + step])
            for factor in _WHOLE_FACTORS:
                if not self._brackets():
                    self.sample([(abs(centre) + 2) * factor + (not factor)])
            return self._crossings()
        for side in (centre, -centre):
            if self._frugal:
                for factor in _FRUGAL_FACTORS:
                    if not self._brackets():
                        self.sample([side, side * factor, side / factor])
                self.sample([] if self._brackets() else [0.0])
            else:
                self.sample([side, *side * _NEAR, *side / _NEAR])
                self.sample([0.0, math.copysign(1, side), *side * _FAR, *side / _FAR])
            self._find_edges()
            if found := self._crossings():
                return found
        return []

    def _find_edges(self) -> None:
        """Close in on each end of the valid range, since a crossing may lie just inside it."""
        if self._frugal and self._brackets():
            return
        for a, b in pairwise(sorted(self.seen)):
            if math.isnan(self.seen[a]) != math.isnan(self.seen[b]) and not self._whole:
                good, bad = (b, a) if math.isnan(self.seen[a]) else (a, b)
                if abs(bad - good) > _WIDEST_EDGE_GAP * abs(good) or not bad:
                    continue
                for _ in range(_FEW_HALVINGS if self._frugal else _EDGE_HALVINGS):
                    middle = (good + bad) / 2
                    good, bad = (good, middle) if math.isnan(self.at(middle)) else (middle, bad)

    def _crossings(self) -> list[Crossing]:
        if not self._whole:
            self._probe_near_misses()
        found = []
        for low, high in self._brackets():
            if any(low <= pole <= high for pole in self._poles):
                continue
            root, ends = self._root(low, high), max(abs(self.seen[low]), abs(self.seen[high]))
            # The sign also changes across a pole, where the target is never met.
            if abs(self.at(root)) > ends or math.isinf(self.at(root)):
                self._poles.append(root)
            else:
                found.append(Crossing(root, self.seen[high] > 0))
        return found

    def _probe_near_misses(self) -> None:
        """Two crossings can hide between neighbouring samples, around a turning point."""
        from scipy import optimize

        valid = self.valid
        for a, b, c in zip(valid, valid[1:], valid[2:], strict=False):
            sign = math.copysign(1, self.seen[b])
            here, low, high = (sign * self.seen[x] for x in (b, a, c))
            if (
                here + self._noise[b] < min(low, high)
                and here < _DIP_REACH * (max(low, high) - here) < math.inf
            ):
                optimize.minimize_scalar(
                    lambda x, sign=sign: np.nan_to_num(sign * self.at(x), nan=_HUGE),
                    bounds=(a, c),
                    options={"xatol": _TURN_ATOL * (c - a)}
                    | ({"maxiter": _FEW_TURN_STEPS} if self._frugal else {}),
                )

    def _root(self, low: float, high: float) -> float:
        """For whole numbers, the one next to the crossing on its positive side."""
        from scipy import optimize

        if self._whole:
            rising = self.seen[high] > 0
            while high - low > 1:
                middle = float((low + high) // 2)
                low, high = (low, middle) if (self.at(middle) >= 0) == rising else (middle, high)
            return high if rising else low

        def finite(value: float) -> float:
            if math.isnan(found := self.at(value)):
                raise AnalysisError(
                    f"the model has no solution at {value:g}, inside the bracket; narrow the range"
                )
            if self._frugal and abs(found) <= self._noise[value]:
                return 0.0
            return min(max(found, -_HUGE), _HUGE)

        atol = _ROOT_ATOL * (high - low)
        rtol = FRUGAL_RTOL if self._frugal else ROOT_RTOL
        return float(optimize.brentq(finite, low, high, xtol=atol, rtol=rtol, maxiter=_ROOT_STEPS))
