"""The courses that an arrow could take. Places are complex numbers, in points."""

from typing import Any, NamedTuple

import numpy as np

from mrt.output.diagrams.outlines import Outline

#: The length of an arrowhead.
HEAD = 7
# In degrees off the straight line, at either end.
_TURNS = np.array([0, 10, -10, 20, -20, 32, -32, 48, -48, 70, -70, 100, -100])
_BOW = 20
_COMPASS = np.exp(2j * np.pi * np.arange(24) / 24)
# In radians: half the angle between the two ends of a loop.
_LOOP_OPENING = 0.35
_LOOP_REACH = 32
_START_LENGTH = 28
# Costs are in points of length.
_COST_PER_DEGREE_OF_BEND = 0.7
_COST_PER_DEGREE_OF_ASYMMETRY = 1.0
# Graphviz's winding course is taken only if the plain ones are in some trouble.
_COST_OF_WINDING = 90


class Course(NamedTuple):
    """A chain of cubic Bézier curves, and then the arrowhead from its end to the `tip`."""

    controls: Any
    tip: complex
    cost: float

    def points(self, count: int) -> Any:
        curves = len(self.controls) // 3
        along = np.linspace(0, curves, count)
        first = np.minimum(along.astype(int), curves - 1)
        t = along - first
        a, b, c, d = (self.controls[3 * first + k] for k in range(4))
        return (1 - t) ** 3 * a + 3 * t * (1 - t) * ((1 - t) * b + t * c) + t**3 * d


class Stop(NamedTuple):
    """A state at its place."""

    centre: complex
    outline: Outline

    def rim(self, direction: Any) -> Any:
        return self.centre + direction / self.outline.reach(direction)


def _curves(start: Any, out: Any, tip: Any, back: Any, pull: Any, costs: Any) -> list[Course]:
    end = tip + HEAD * back
    controls = np.array([start, start + pull * out, end + pull * back, end]).T
    return list(map(Course, controls, tip, costs))


def between(source: Stop, target: Stop, bowed: bool) -> list[Course]:
    """It is `bowed` to leave room for an arrow that comes back."""
    leave, arrive = (turns.ravel() for turns in np.meshgrid(_TURNS, _TURNS))
    return _turning(source, target, bowed, leave, arrive)


def arcs(source: Stop, target: Stop, bowed: bool) -> list[Course]:
    """Those of `between` that turn alike at both ends. They are far fewer to choose from."""
    return _turning(source, target, bowed, _TURNS, _TURNS)


def _turning(source: Stop, target: Stop, bowed: bool, leave: Any, arrive: Any) -> list[Course]:
    ahead = (target.centre - source.centre) / abs(target.centre - source.centre)
    out, back = ahead * np.exp(1j * np.radians(leave)), -ahead * np.exp(-1j * np.radians(arrive))
    start, tip = source.rim(out), target.rim(back)
    best = -_BOW if bowed else 0
    costs = _COST_PER_DEGREE_OF_BEND * (abs(leave - best) + abs(arrive - best))
    costs += _COST_PER_DEGREE_OF_ASYMMETRY * abs(leave - arrive)
    return _curves(start, out, tip, back, abs(tip - start) / 3, costs)


def loops(stop: Stop) -> list[Course]:
    out, back = _COMPASS * np.exp(-1j * _LOOP_OPENING), _COMPASS * np.exp(1j * _LOOP_OPENING)
    costs = 10 * abs(_COMPASS + 1j)  # Above the state, if there is room.
    return [
        course
        for pull in (_LOOP_REACH, 2 * _LOOP_REACH)
        for course in _curves(stop.rim(out), out, stop.rim(back), back, pull, costs)
    ]


def entries(stop: Stop) -> list[Course]:
    tip = stop.rim(_COMPASS)
    costs = 10 * abs(_COMPASS + 1) + 20 * abs((_COMPASS**2).imag)  # From the left, or squarely.
    return _curves(tip + _START_LENGTH * _COMPASS, -_COMPASS, tip, _COMPASS, HEAD, costs)


def from_the_left(stop: Stop) -> Course:
    return min(entries(stop), key=lambda course: course.cost)


def winding(spline: str) -> Course:
    """From the `pos` that Graphviz gives an edge."""
    tip, *controls = map(place_of, spline.removeprefix("e,").split())
    return Course(np.array(controls), tip, _COST_OF_WINDING)


def place_of(text: str) -> complex:
    x, y = map(float, text.split(","))
    return complex(x, -y)
