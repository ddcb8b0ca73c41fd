"""Sets a scene out on a sheet."""

import json

import numpy as np

from mrt.output.diagrams import courses
from mrt.output.diagrams.courses import Course, Stop
from mrt.output.diagrams.dot import dot_text
from mrt.output.diagrams.lettering import Line, size_of
from mrt.output.diagrams.outlines import arrow_lines, outlines_of
from mrt.output.diagrams.pins import pinned_places
from mrt.output.diagrams.rendering import rendered
from mrt.output.diagrams.routing import Request, routes
from mrt.output.diagrams.scene import Scene
from mrt.output.diagrams.sheet import BARE, Curve, Sheet
from mrt.output.diagrams.wiring import with_legend

# In points. A label needs no frame, and must stay near its arrow.
_LABEL_PADDING = 1, 0
# Enough points of a course to find how far it swings out.
_SAMPLES = 40


def placed(scene: Scene) -> Sheet:
    outlines = outlines_of(scene)
    places = pinned_places(scene, outlines)
    places, windings = (places, {}) if places else _by_graphviz(scene)
    stops = list(map(Stop, places, outlines))
    joined = {(arrow.source, arrow.target) for arrow in scene.arrows}
    requests, labels = [], []
    for number, (source, target, label) in enumerate(scene.arrows):
        if source == target:
            choice = courses.loops(stops[source])
        else:
            choice = courses.between(stops[source], stops[target], (target, source) in joined)
            choice += [windings[number]] if number in windings else []
        labels.append(arrow_lines(label))
        requests.append(Request(choice, _size(labels[-1])))
    for node, stop in zip(scene.nodes, stops, strict=True):
        if node.start is not None:
            labels.append(arrow_lines(f"start {node.start}"))
            requests.append(Request(courses.entries(stop), _size(labels[-1]), at_tail=True))
    found = routes(stops, requests)
    boxes = [(at, complex(o.width, o.height), o.lines, o.looks) for at, o in stops]
    boxes += [(r.label, _size(x), x, BARE) for r, x in zip(found, labels, strict=True)]
    drawn = np.concatenate(
        [route.course.points(_SAMPLES) for route in found]
        + [[centre - size / 2, centre + size / 2] for centre, size, *_ in boxes]
    )
    corner = complex(drawn.real.min(), drawn.imag.min())

    def point(place: complex) -> tuple[float, float]:
        return float((place - corner).real), float((place - corner).imag)

    sheet = Sheet(float(np.ptp(drawn.real)), float(np.ptp(drawn.imag)))
    for centre, size, lines, looks in boxes:
        sheet.box(point(centre - size / 2), (size.real, size.imag), lines, **looks)
    sheet.curves = [Curve(list(map(point, c.controls)), point(c.tip)) for c, _ in found]
    return with_legend(sheet, scene.legend)


def _size(lines: list[Line]) -> complex:
    return complex(*size_of(lines, _LABEL_PADDING))


def _by_graphviz(scene: Scene) -> tuple[list[complex], dict[int, Course]]:
    """The places of the states, and a course for each arrow that keeps clear of them."""
    layout = json.loads(rendered(dot_text(scene), "json0"), strict=False)
    places = {item["name"]: item.get("pos") for item in layout["objects"]}
    windings = {
        int(edge["id"][1:]): courses.winding(edge["pos"])
        for edge in layout.get("edges", ())
        if edge.get("id") and edge.get("pos", "").startswith("e,") and ";" not in edge["pos"]
    }
    return [courses.place_of(places[f"n{n}"]) for n in range(len(scene.nodes))], windings
