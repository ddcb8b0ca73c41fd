"""Places for the states of a model that gives some of them a `position`."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from mrt._support.notices import warn_of_model
from mrt.output.diagrams.outlines import Outline, outlines_of
from mrt.output.diagrams.scene import Scene

# In points: the room for an arrow and its label between two states, across and down.
_GAP = 75, 55
# In points: ten pages across, beyond which nothing could be read.
_WIDEST = 6000


def _pins(scene: Scene) -> dict[int, complex]:
    """A user's y runs up the page, and a sheet's down."""
    given = enumerate(node.position for node in scene.nodes)
    return {number: complex(point[0], -point[1]) for number, point in given if point is not None}


def _room(one: Outline, other: Outline) -> tuple[float, float]:
    return (one.width + other.width) / 2 + _GAP[0], (one.height + other.height) / 2 + _GAP[1]


def _spacings(pins: dict[int, complex], outlines: list[Outline]) -> dict[tuple[int, int], float]:
    """For each pair, its distance as a part of the room that it needs."""
    found = {}
    for one, other in combinations(pins, 2):
        apart, (across, down) = pins[one] - pins[other], _room(outlines[one], outlines[other])
        found[one, other] = max(abs(apart.real) / across, abs(apart.imag) / down)
    return found


def with_usable_pins(scene: Scene) -> Scene:
    """Only a warning, since `position` may be the user's own attribute, with another meaning."""
    pins = _pins(scene)
    if len(pins) < 2:
        return scene
    spacings = _spacings(pins, outlines_of(scene))
    closest = min(spacings, key=spacings.__getitem__)
    if max(abs(pins[one] - pins[other]) for one, other in spacings) < _WIDEST * spacings[closest]:
        return scene
    one, other = (scene.nodes[number].name for number in closest)
    warn_of_model(
        f"states {one!r} and {other!r}: their positions are too close for the size of the diagram, "
        "so no position is used; move them apart"
    )
    return replace(scene, nodes=[node._replace(position=None) for node in scene.nodes])


def pinned_places(scene: Scene, outlines: list[Outline]) -> list[complex]:
    """Empty unless two states are pinned: positions are relative, so one alone says nothing."""
    pins = _pins(scene)
    if len(pins) < 2:
        return []
    unit, origin = min(_spacings(pins, outlines).values()), next(iter(pins.values()))
    places = {number: (pin - origin) / unit for number, pin in pins.items()}
    ties = [(a.source, a.target) for a in scene.arrows] + [
        (a.target, a.source) for a in scene.arrows
    ]
    while len(places) < len(outlines):
        near = {
            number: [places[end] for start, end in ties if start == number and end in places]
            for number in range(len(outlines))
            if number not in places
        }
        number = max(near, key=lambda number: len(near[number]))
        places[number] = _free_place(number, near[number] or [0j], places, outlines)
    return [places[number] for number in range(len(outlines))]


def _free_place(
    number: int, neighbours: list[complex], places: dict[int, complex], outlines: list[Outline]
) -> complex:
    """The nearest to its neighbours, among the places beside each state that has one."""
    taken = np.array(list(places.values()))
    across, down = np.array([_room(outlines[number], outlines[other]) for other in places]).T
    steps = [x * across + 1j * y * down for x in (0, 1, -1) for y in (1, 0, -1)]
    spots = (taken + np.array(steps)).ravel()
    apart = spots[:, None] - taken
    # A point's slack keeps rounding from ruling out a place that is just far enough.
    spots = spots[((abs(apart.real) > across - 1) | (abs(apart.imag) > down - 1)).all(axis=1)]
    return complex(spots[(abs(spots[:, None] - np.array(neighbours)) ** 2).sum(axis=1).argmin()])
