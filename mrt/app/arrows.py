"""Routes the arrows of the page's diagram, as `mrt draw` does those of a file.

The page measures its own text, and so sends the size of each state and label. Its lengths are in
pixels, and a size is a pair of half the width and half the height.
"""

from typing import Any

import numpy as np

from mrt.app.outline import MOST_STATES, MOST_TRANSITIONS
from mrt.errors import ModelError
from mrt.output.diagrams import courses
from mrt.output.diagrams.courses import Stop
from mrt.output.diagrams.outlines import Outline
from mrt.output.diagrams.routing import Request, routes

_POINTS_PER_PIXEL = 0.75
# In points. A wider diagram is routed at a smaller scale, which bounds the memory of the grid.
_WIDEST = 4000
# In pixels: how far the side corners of a hexagon stand out, as in shapes.js.
_HEXAGON_CORNER = 14
# More arrows than these take only plain arcs, so that the user does not wait for seconds.
_MOST_WITH_ALL_COURSES = 40


def routed(nodes: list[dict[str, Any]], arrows: list[dict[str, Any]]) -> dict[str, Any]:
    """For each arrow: the four points of its Bézier curve, and the centre of its label."""
    if len(nodes) > MOST_STATES or len(arrows) > MOST_TRANSITIONS:
        raise ModelError("the diagram is too large to draw")
    if not arrows:
        return {"arrows": []}
    across = np.ptp([node["x"] for node in nodes]) + 2 * max(node["a"] for node in nodes)
    down = np.ptp([node["y"] for node in nodes]) + 2 * max(node["b"] for node in nodes)
    scale = min(_POINTS_PER_PIXEL, _WIDEST / float(max(across, down)))
    stops = [_stop(node, scale) for node in nodes]
    joined = {(arrow["from"], arrow["to"]) for arrow in arrows}
    between = courses.between if len(arrows) <= _MOST_WITH_ALL_COURSES else courses.arcs
    requests = []
    for arrow in arrows:
        source, target = stops[arrow["from"]], stops[arrow["to"]]
        if source.centre == target.centre:
            choice = courses.loops(source)
        else:
            choice = between(source, target, (arrow["to"], arrow["from"]) in joined)
        requests.append(Request(choice, 2 * scale * complex(arrow["a"], arrow["b"])))
    # The page draws the arrow of a start itself, and the others must keep clear of it.
    requests += [
        Request([courses.from_the_left(stop)], 0j, at_tail=True)
        for node, stop in zip(nodes, stops, strict=True)
        if node["initial"]
    ]

    def point(place: complex) -> dict[str, float]:
        return {"x": float(place.real / scale), "y": float(place.imag / scale)}

    return {
        "arrows": [
            {"points": list(map(point, [*course.controls[:3], course.tip])), "label": point(label)}
            for course, label in routes(stops, requests)[: len(arrows)]
        ]
    }


def _stop(node: dict[str, Any], scale: float) -> Stop:
    width, height = 2 * scale * node["a"], 2 * scale * node["b"]
    outline = Outline(node["kind"], width, height, [], False, _HEXAGON_CORNER / node["a"])
    return Stop(scale * complex(node["x"], node["y"]), outline)
