"""The bounds of measures whose parameters are ranges or triangular fuzzy numbers.

By the extension principle (Zadeh, 1975), a measure's cut at level a is [min f, max f] over the box
of the parameters' cuts, [low + a (peak - low), high - a (high - peak)]. The corners suffice only if
f is monotone. So each box is also filled with Sobol' points, and from the best of all a compass
search goes on. Every bound is a value that the measure takes.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from mrt._support.arrays import Bools, Floats
from mrt.studies.uncertain.sampling import unit_points

# With more parameters the corners are too many, and the search finds the right one by itself.
_MOST_FOR_CORNERS = 8
# The pattern search's first step, as a fraction of a side of the box.
_FIRST_STEP = 1 / 8
# Its last step. A smooth extreme is then off by about the square of this.
_FINE_STEP = 1e-4
# Its last step where only a rough search is affordable.
_ROUGH_STEP = 5e-3
# A step that gains nothing is divided by this.
_SHRINK = 4
# Only a narrow, diagonal valley takes more rounds of the search.
_MOST_ROUNDS = 80
# A smaller relative gain is only rounding.
_ROUNDING = 1e-14

#: From points to measures, by (point, parameter) and (point, measure); NaN where it fails.
Solve = Callable[[Floats], Floats]


@dataclass
class _Search:
    box: Floats
    measure: int
    sign: int
    step: float = _FIRST_STEP
    #: How much the measure changes over the last step, where its extreme is not on a face.
    error: float = 0.0


def cut(corners: Sequence[float], level: float) -> tuple[float, float]:
    if len(corners) == 2:
        return corners[0], corners[1]
    low, peak, high = corners
    return (
        (low, high)
        if not level
        else (peak - (1 - level) * (peak - low), peak + (1 - level) * (high - peak))
    )


class Extremes:
    """Ends and their errors are by (level, measure, side). `whole` marks counts and the like."""

    def __init__(
        self, vague: Mapping[str, list[float]], levels: Floats, whole: Bools, solve: Solve
    ) -> None:
        self._solve, self._whole = solve, whole
        self._boxes = np.array([[cut(c, level) for c in vague.values()] for level in levels])
        inward = np.stack([np.ceil(self._boxes[..., 0]), np.floor(self._boxes[..., 1])], axis=-1)
        fits = whole & (inward[..., 0] <= inward[..., 1])
        self._boxes[fits] = inward[fits]
        self._rows: dict[tuple[float, ...], int] = {}
        self.points, self.values = np.zeros((0, len(vague))), np.zeros((0, 0))
        self.settled = True

    def find(self, filling: int, seed: int, fine: bool) -> tuple[Floats, Floats]:
        last = _FINE_STEP if fine else _ROUGH_STEP
        size, rng = self.points.shape[1], np.random.default_rng(seed)
        corners = list(product((0, 1), repeat=size)) if size <= _MOST_FOR_CORNERS else []
        starts = [np.vstack([*corners, unit_points(size, filling, rng)]) for _ in self._boxes]
        self._visit([_inside(box, unit) for box, unit in zip(self._boxes, starts, strict=True)])
        count = self.values.shape[1]
        searches = [_Search(*each) for each in product(self._boxes, range(count), (-1, 1))]
        for _ in range(_MOST_ROUNDS):
            if not (going := [search for search in searches if search.step >= last]):
                break
            self._advance(going)
        else:
            self.settled = False
        ends = [self.values[self._best(search), search.measure] for search in searches]
        shape = len(self._boxes), count, 2
        return np.reshape(ends, shape), np.reshape([search.error for search in searches], shape)

    def _advance(self, searches: list[_Search]) -> None:
        centres = [self._best(search) for search in searches]
        probes = [self._around(s, self.points[c]) for s, c in zip(searches, centres, strict=True)]
        for search, centre, rows in zip(searches, centres, self._visit(probes), strict=True):
            here, point = self.values[centre, search.measure], self.points[centre]
            if not np.isfinite(here):
                search.step = 0.0
                continue
            gains = np.nan_to_num(search.sign * (self.values[rows, search.measure] - here))
            if gains.max() <= _ROUNDING * abs(here):
                free = (search.box[:, 0] < point) & (point < search.box[:, 1]) & ~self._whole
                search.error = np.abs(gains[: 2 * len(free)][np.tile(free, 2)]).max(initial=0)
                search.step /= _SHRINK

    def _around(self, search: _Search, point: Floats) -> Floats:
        """A step each way along each side, and at first also the whole way."""
        low, high = search.box.T
        sizes = (search.step, 1.0) if search.step == _FIRST_STEP else (search.step,)
        steps = [np.diag(np.maximum(size * (high - low), self._whole)) for size in sizes]
        moves = np.vstack([way * step for step in steps for way in (-1, 1)])
        return np.asarray(np.clip(point + moves, low, high))

    def _best(self, search: _Search) -> int:
        """Among all points so far, so that the cuts are nested."""
        low, high = search.box.T
        rounded = np.where(self._whole, np.round(search.box.T), search.box.T)
        low, high = np.minimum(low, rounded[0]), np.maximum(high, rounded[1])
        inside = np.flatnonzero(((low <= self.points) & (self.points <= high)).all(axis=1))
        values = search.sign * self.values[inside, search.measure]
        known = np.flatnonzero(~np.isnan(values))
        return int(inside[known[values[known].argmax()] if len(known) else 0])

    def _visit(self, groups: list[Floats]) -> list[list[int]]:
        """Solves the new points together, and gives the rows of each group's."""
        before = len(self._rows)
        rows = [
            [
                self._rows.setdefault(tuple(point), len(self._rows))
                for point in np.where(self._whole, np.round(group), group).tolist()
            ]
            for group in groups
        ]
        if new := list(self._rows)[before:]:
            found = self._solve(np.array(new))
            self.points = np.vstack([self.points, new])
            self.values = np.vstack([self.values, found]) if before else found
        return rows


def _inside(box: Floats, unit: Floats) -> Floats:
    low, high = box.T
    return np.asarray(np.clip(low * (1 - unit) + high * unit, low, high))
