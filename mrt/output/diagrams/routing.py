"""Chooses each arrow's course and the place of its label, so that nothing covers anything else.

Graphviz places states well, but lets arrows cross labels and share arrowheads. Here all that is
drawn is counted on a grid, and each arrow in turn takes its cheapest course given the others.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from mrt.output.diagrams.courses import Course, Stop


class _Layer(IntEnum):
    """What is counted on the grid. A halo is the room that is kept around a state."""

    STATES = 0
    HALOS = 1
    LINES = 2
    HEADS = 3
    LABELS = 4


# Lengths are in points.
_CELL = 2
_PAPER_BORDER = 300
_ROOM_AROUND_STATE = 8
_ROOM_AROUND_LINE = 4
_ROOM_AROUND_HEAD = 10
_ROOM_BESIDE_LABEL = 3

# Costs are in points of length. These are by layer, for lying on it: a crossing is a nuisance, and
# a hidden label an error. That of a line is for each point of its length.
_LINE_COSTS = np.array([400, 4, 7, 60, 200])
_HEAD_COSTS = np.array([0, 0, 700, 1500, 2000])
_LABEL_COSTS = np.array([6000, 150, 3000, 1000, 4000])
# A label this near to another arrow might be read as that one's.
_AMBIGUOUS_WITHIN = 16
_AMBIGUITY_COST = 900
# Where a label may stand, as parts of the way.
_STATIONS = (0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74, 0.18, 0.82)
# For a label that is a whole arrow's length from the middle.
_OFF_CENTRE_COST = 120
# The sine of the slope from which on a label stands at an arrow's side, and not above or below it.
_STEEP = 0.4

# Few arrows move after this many rounds.
_ROUNDS = 5
# Courses beyond the cheapest few are seldom better.
_MOST_TRIED = 25
# In all rounds together, which keeps the largest diagram to seconds.
_MOST_MOVES = 400
# The points that judge a course. Those of a long one miss some crossings, but no state.
_MOST_POINTS = 200


class Request(NamedTuple):
    """`size` is the label's, as width + i height. That of a start stands at the arrow's tail."""

    courses: list[Course]
    size: complex
    at_tail: bool = False


class Route(NamedTuple):
    course: Course
    label: complex


def routes(stops: list[Stop], requests: list[Request]) -> list[Route]:
    paper = _Paper(stops)
    arrows = [_Arrow(request, paper) for request in requests]
    # Short arrows have the least choice, so they choose first.
    in_turn = sorted(arrows, key=lambda arrow: float(arrow.lengths.min()))
    for _ in range(min(_ROUNDS, _MOST_MOVES // max(len(arrows), 1) + 1)):
        if not sum(arrow.move() for arrow in in_turn):
            break
    return [Route(arrow.request.courses[arrow.chosen], arrow.label) for arrow in arrows]


class _Paper:
    def __init__(self, stops: list[Stop]) -> None:
        centres = np.array([stop.centre for stop in stops])
        border = _PAPER_BORDER + max(max(s.outline.width, s.outline.height) for s in stops)
        self.corner = complex(centres.real.min() - border, centres.imag.min() - border)
        self.shape = [int((np.ptp(x) + 2 * border) / _CELL) for x in (centres.real, centres.imag)]
        self.counts = np.zeros((*self.shape, len(_LINE_COSTS)), dtype=np.int16)
        for centre, outline in stops:
            x, y = self.window(centre, complex(outline.width, outline.height), _ROOM_AROUND_STATE)
            cells = np.arange(x.start, x.stop)[:, None] + 1j * np.arange(y.start, y.stop)
            offsets = self.corner + _CELL * cells - centre
            self.counts[x, y, _Layer.STATES] += outline.reach(offsets, -_CELL) < 1
            self.counts[x, y, _Layer.HALOS] += outline.reach(offsets, _ROOM_AROUND_STATE) < 1

    def cells(self, places: Any) -> tuple[Any, Any]:
        at = (places - self.corner) / _CELL
        x, y = np.rint(at.real).astype(np.int32), np.rint(at.imag).astype(np.int32)
        return x.clip(0, self.shape[0] - 1), y.clip(0, self.shape[1] - 1)

    def window(self, centre: complex, size: complex, margin: float = 0) -> tuple[slice, slice]:
        middle, half = (centre - self.corner) / _CELL, (size / 2 + margin * (1 + 1j)) / _CELL
        low, high = middle - half, middle + half
        left, top = max(round(low.real), 0), max(round(low.imag), 0)
        right, bottom = max(round(high.real), left), max(round(high.imag), top)
        return slice(left, right + 1), slice(top, bottom + 1)

    def around(self, places: Any, radius: int) -> tuple[Any, Any]:
        steps = np.arange(-radius, radius + 1, _CELL)
        square = steps[:, None] + 1j * steps
        return self.cells(np.add.outer(places, square[abs(square) <= radius]))


class _Arrow:
    def __init__(self, request: Request, paper: _Paper) -> None:
        self.request, self.paper = request, paper
        shortest = abs(np.diff(request.courses[0].controls)).sum()
        count = min(int(shortest / _CELL) + 20, _MOST_POINTS)
        self.points = np.array([course.points(count) for course in request.courses], np.complex64)
        self.steps = abs(np.gradient(self.points, axis=1))
        self.lengths = self.steps.sum(axis=1)
        self.heads = np.array([(c.controls[-1] + c.tip) / 2 for c in request.courses])
        self.chosen, self.label = -1, 0j

    def move(self) -> bool:
        """Take the cheapest course and label, and tell whether they are new."""
        before = self.chosen, self.label
        if self.chosen >= 0:
            self._count(-1)
        paper = self.paper
        costs = self.lengths + [course.cost for course in self.request.courses]
        costs += ((paper.counts[paper.cells(self.points)] @ _LINE_COSTS) * self.steps).sum(axis=1)
        costs += paper.counts[paper.cells(self.heads)] @ _HEAD_COSTS
        least = np.inf
        for number in costs.argsort(kind="stable")[:_MOST_TRIED].tolist():
            for place, cost in self._spots(self.points[number]):
                if costs[number] + cost >= least:
                    break
                total = costs[number] + cost + self._label_cost(place, self.points[number])
                if total < least:
                    least, self.chosen, self.label = total, number, place
        self._count(1)
        return before != (self.chosen, self.label)

    def _spots(self, points: Any) -> Any:
        """Places for the label's centre, each with its cost, from the cheapest on."""
        size = self.request.size
        for station in (0.0,) if self.request.at_tail else _STATIONS:
            at = int(station * len(points))
            ahead = complex(points[at + 1] - points[at]) or 1
            for turn in (-1,) if self.request.at_tail else (-1j, 1j):
                away = turn * ahead / abs(ahead)
                clear = (
                    abs(away.real) * size.real + abs(away.imag) * size.imag
                ) / 2 + _ROOM_BESIDE_LABEL
                # Level with the station, or straight above it: a long label's end stays near.
                side = 1 if abs(away.real) > _STEEP else 1j
                shift = clear * side / (away / side).real
                yield complex(points[at]) + shift, _OFF_CENTRE_COST * abs(station - 0.5)

    def _label_cost(self, place: complex, points: Any) -> float:
        paper, size = self.paper, self.request.size
        under = paper.counts[paper.window(place, size)].any(axis=(0, 1))
        near = paper.counts[(*paper.window(place, size, _AMBIGUOUS_WITHIN), _Layer.LINES)]
        ambiguity = np.count_nonzero(near) / max(near.size, 1)
        apart = points - place
        on_own = (
            (abs(apart.real) < size.real / 2 + 1) & (abs(apart.imag) < size.imag / 2 + 1)
        ).any()
        cost = under @ _LABEL_COSTS + _AMBIGUITY_COST * ambiguity
        return float(cost + _LABEL_COSTS[_Layer.LINES] if on_own else cost)

    def _count(self, change: int) -> None:
        paper, head = self.paper, self.heads[self.chosen]
        count = int(self.lengths[self.chosen] / _CELL) + 2
        line = np.append(self.request.courses[self.chosen].points(count), head)
        # An index that is repeated is counted once.
        paper.counts[(*paper.around(line, _ROOM_AROUND_LINE), _Layer.LINES)] += change
        paper.counts[(*paper.around(head, _ROOM_AROUND_HEAD), _Layer.HEADS)] += change
        paper.counts[(*paper.window(self.label, self.request.size, _CELL), _Layer.LABELS)] += change
