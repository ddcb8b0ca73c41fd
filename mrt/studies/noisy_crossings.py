"""Where a simulated function of one parameter changes sign, with a 95% interval.

Single runs find a bracket and narrow it until the noise hides the sign. Replicates across what is
left give a cubic f for each seed. The interval is the set of x at which the interval for f(x) holds
0, as in Fieller's method for a ratio.
"""

from collections.abc import Callable
from contextlib import ExitStack
from typing import TypeAlias

import numpy as np

from mrt._support.arrays import Floats
from mrt.errors import AnalysisError
from mrt.studies.crossings import Crossing, Search
from mrt.studies.replicates import CLEARLY, REPLICATES, SEEDS, Replicates, Scale
from mrt.studies.subject import Subject

#: From parameter values and a seed, to the function's values and their half-widths.
Noisy: TypeAlias = Callable[[Floats, int], tuple[Floats, Floats]]

# One point more than a cubic needs, so that the residual shows any lack of fit.
_POINTS = 5
# A cubic follows a smooth measure across a narrow bracket.
_DEGREE = 3
# The cubic and its confidence band are evaluated on a grid of this many points.
_GRID_POINTS = 4001
# The most runs that are spent on narrowing a bracket.
_NARROWINGS = 16
# A bracket is narrow enough once noise hides the sign over this fraction of it.
_UNRESOLVED_FRACTION = 0.4
# If single runs show no crossing, up to this many points of unknown sign are replicated.
_MOST_REPLICATED = 3
# The significance level at which replications settle a sign.
_SIGN_SIGNIFICANCE = 0.002
# Over a bracket this many times as wide as its smaller end, a cubic is not to be trusted, so the
# first replicates only narrow it.
_WIDE = 4
# About how many runs a search takes.
_RUNS = 12 + _NARROWINGS + _POINTS * REPLICATES


class NoisySearch(Search):
    def __init__(self, function: Noisy, whole: bool) -> None:
        def pilot_run(values: Floats) -> tuple[Floats, Floats]:
            found, widths = function(values, 0)
            # An infinite confidence interval leaves the sign unknown.
            return found, np.minimum(CLEARLY * widths, np.finfo(float).max)

        super().__init__(pilot_run, whole, frugal=True)
        self._noisy, self._replicated = function, set[float]()

    def within(self, low: float, high: float) -> list[Crossing]:
        """A run that meets the level exactly at an end has done so by chance."""
        return [found for found in super().within(low, high) if found.interval]

    def _replicates(self, values: Floats) -> Replicates:
        return Replicates.of([self._noisy(values, seed) for seed in SEEDS])

    def _replicate_at(self, value: float, miss: float) -> None:
        found = self._replicates(np.array([value]))
        self._replicated.add(value)
        if np.isfinite([*found.mean, *found.bias]).all():
            self.seen[value], self._noise[value] = found.mean[0], found.margin(miss)[0]

    def _probe_near_misses(self) -> None:
        while not self._brackets() and len(self._replicated) < _MOST_REPLICATED:
            if not (within_noise := [x for x in self.within_noise if x not in self._replicated]):
                return
            side = np.sign(np.median([np.sign(self.seen[x]) for x in self.valid])) or 1
            likeliest = min(within_noise, key=lambda x: side * self.seen[x] / (self._noise[x] or 1))
            self._replicate_at(likeliest, _SIGN_SIGNIFICANCE)

    def _crossings(self) -> list[Crossing]:
        self._probe_near_misses()
        found = []
        for low, high in self._brackets():
            ends = max(abs(self.seen[low]), abs(self.seen[high]))
            low, high = self._narrowed(low, high)
            if self._whole:
                found.append(self._whole_crossing(low, high))
            # The sign also changes across a pole, where the target is never met.
            elif min(abs(self.seen[low]), abs(self.seen[high])) <= ends:
                found.append(self._fitted_crossing(low, high, bool(self.seen[high] > 0)))
        return found

    def _narrowed(self, low: float, high: float) -> tuple[float, float]:
        """Halves the wider of the gaps between an end and the points of unknown sign."""
        for _ in range(_NARROWINGS):
            scale = Scale(low, high)
            inner = scale.place(np.array([x for x in self.seen if low < x < high]))
            first, last = (inner.min(), inner.max()) if len(inner) else (1.0, -1.0)
            place = (first - 1) / 2 if first + 1 > 1 - last else (last + 1) / 2
            value = float(scale.value(np.array(place)))
            value = float(np.clip(round(value), low + 1, high - 1)) if self._whole else value
            if last - first > 2 * _UNRESOLVED_FRACTION or value in self.seen:
                break
            if abs(self.at(value)) > self._noise[value]:
                same = (self.seen[value] > 0) == (self.seen[low] > 0)
                low, high = (value, high) if same else (low, value)
        return low, high

    def _fitted_crossing(
        self, low: float, high: float, rising: bool, again: bool = True
    ) -> Crossing:
        scale = Scale(low, high)
        places, grid = np.linspace(-1, 1, _POINTS), np.linspace(-1, 1, _GRID_POINTS)
        found = self._replicates(scale.value(places))
        if not np.isfinite([*found.mean, *found.bias]).all():
            return Crossing(float(scale.value(np.array(0.0))), rising, (low, high))
        if again and high - low > _WIDE * min(abs(low), abs(high)):
            signs = np.sign(found.mean) * (np.abs(found.mean) > found.margin(_SIGN_SIGNIFICANCE))
            signs *= 1 if rising else -1
            left = places[signs < 0].max(initial=-1)
            right = places[(signs > 0) & (places > left)].min(initial=1)
            if 0 < right - left < 2:
                low, high = scale.value(np.array([left, right])).tolist()
                return self._fitted_crossing(low, high, rising, again=False)
        fit = np.linalg.pinv(np.vander(places, _DEGREE + 1))
        curve = found.combined(np.vander(grid, _DEGREE + 1) @ fit)
        # The cubic's residuals, as far as they exceed the noise, estimate its lack of fit.
        residuals = found.combined(np.eye(_POINTS) - np.vander(places, _DEGREE + 1) @ fit)
        misfit = np.max(np.abs(residuals.mean) - residuals.margin(), initial=0)
        height, margin = curve.mean * (1 if rising else -1), curve.margin() + misfit * _POINTS
        first = np.flatnonzero(height + margin >= 0).min(initial=_GRID_POINTS - 1)
        last = np.flatnonzero(height - margin <= 0).max(initial=0)
        root = min(int(np.count_nonzero(height < 0)), _GRID_POINTS - 1)
        ends = np.clip([min(int(first), root) - 1, max(int(last), root) + 1], 0, _GRID_POINTS - 1)
        value, least, most = scale.value(grid[[root, *ends]]).tolist()
        return Crossing(value, rising, (least, most))

    def _whole_crossing(self, low: float, high: float) -> Crossing:
        """The value and both ends are whole numbers on the positive side of the crossing."""
        rising = bool(self.seen[high] > 0)
        values = np.unique(np.round(np.linspace(low, high, _POINTS + 2)))
        for value in values[1:-1].tolist():
            self._replicate_at(value, 0.05)
        height = np.array([self.at(value) for value in values.tolist()]) * (1 if rising else -1)
        margin = np.array([self._noise[value] for value in values.tolist()])
        # The confidence limits of the first whole number past the crossing.
        least = values[np.flatnonzero(height + margin >= 0).min(initial=len(values) - 1) - 1] + 1
        most = values[np.flatnonzero(height - margin <= 0).max(initial=0) + 1]
        root = np.ceil(np.interp(0, np.maximum.accumulate(np.nan_to_num(height)), values))
        value, least, most = (
            float(x - (not rising)) for x in (np.clip(root, least, most), least, most)
        )
        return Crossing(value, rising, (least, most))


def find_crossings(
    subjects: list[Subject],
    function: Noisy,
    whole: bool,
    start: float,
    bounds: tuple[float, float] | None,
    part: float = 1.0,
) -> tuple[Search, list[Crossing]]:
    """By solving the prepared subjects; or, with a `part` of a study's work, by simulating those
    whose unsolved points are in the way."""

    def run(search: Search) -> tuple[Search, list[Crossing]]:
        return search, search.within(*bounds) if bounds else search.around(start)

    if not any(subject.obstacle for subject in subjects):
        frugal = any(subject.costly for subject in subjects)
        try:
            search, found = run(Search(lambda values: function(values, 0), whole, frugal))
        except AnalysisError:
            if not any(subject.unsolved for subject in subjects):
                raise
        else:
            # With no range, a search goes out to values that no method could be expected to take.
            if found or not bounds or not any(subject.unsolved for subject in subjects):
                return search, found
    noisy = [subject for subject in subjects if subject.obstacle or subject.unsolved]
    with ExitStack() as stack:
        for subject in noisy:
            stack.enter_context(subject.simulating(_RUNS, part / len(noisy)))
        return run(NoisySearch(function, whole))
