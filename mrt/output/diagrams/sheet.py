"""Boxes and wires at fixed places, and their DOT text.

Graphviz cannot be told to keep wires straight or labels clear, so it is given every place.
Lengths are in points, and y runs down the page.
"""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import graphviz

from mrt.output.diagrams.lettering import FONT, Line, dot_label
from mrt.output.diagrams.svg import CENTRED

Point: TypeAlias = tuple[float, float]
INCH = 72
#: The looks of a box of which only the text shows.
BARE = {"style": "solid", "penwidth": "0"}


class Box(NamedTuple):
    """`corner` is the top left one, and `looks` are Graphviz attributes."""

    corner: Point
    size: Point
    lines: list[Line]
    looks: dict[str, str]


class Wire(NamedTuple):
    points: list[Point]
    arrow: bool = False


class Curve(NamedTuple):
    """A chain of cubic Bézier curves, and an arrowhead from its end to the `tip`."""

    controls: list[Point]
    tip: Point


@dataclass
class Sheet:
    """A wire comes in on its left at the height `entry`, and leaves on its right at `exit`."""

    width: float = 0
    height: float = 0
    entry: float = 0
    exit: float = 0
    boxes: list[Box] = field(default_factory=list)
    wires: list[Wire] = field(default_factory=list)
    curves: list[Curve] = field(default_factory=list)

    def box(self, corner: Point, size: Point, lines: list[Line], **looks: str) -> None:
        self.boxes.append(Box(corner, size, lines, looks))
        self._reach(corner[0] + size[0], corner[1] + size[1])

    def wire(self, *points: Point, arrow: bool = False) -> None:
        self.wires.append(Wire(list(points), arrow))
        self._reach(max(x for x, _ in points), max(y for _, y in points))

    def paste(self, other: "Sheet", x: float, y: float) -> None:
        self.boxes += [b._replace(corner=(b.corner[0] + x, b.corner[1] + y)) for b in other.boxes]
        self.wires += [Wire([(a + x, b + y) for a, b in w.points], w.arrow) for w in other.wires]
        self.curves += [
            Curve([(a + x, b + y) for a, b in controls], (tip[0] + x, tip[1] + y))
            for controls, tip in other.curves
        ]
        self._reach(x + other.width, y + other.height)

    def _reach(self, x: float, y: float) -> None:
        self.width, self.height = max(self.width, x), max(self.height, y)


def sheet_dot(sheet: Sheet, in_cells: bool = False) -> str:
    """With indices `in_cells` it looks the same in every renderer, but is no longer plain text."""
    graph = graphviz.Digraph(
        graph_attr={
            # Only this engine keeps the courses that it is given.
            "layout": "nop2" if sheet.curves else "neato",
            **({} if sheet.curves else {"inputscale": str(INCH)}),
            "outputorder": "edgesfirst",
            "pad": "0.15",
            "margin": "0",
        },
        node_attr={
            "fontname": FONT,
            "shape": "box",
            "style": "filled",
            "fillcolor": "white",
            "fixedsize": "true",
            "margin": "0",
            "tooltip": " ",
        },
        edge_attr={"dir": "none", "arrowsize": "0.7", "headclip": "false", "tailclip": "false"},
    )
    for number, ((x, y), (width, height), lines, looks) in enumerate(sheet.boxes):
        graph.node(
            f"b{number}",
            dot_label(lines, in_cells),
            pos=_place((x + width / 2, y + height / 2)),
            width=f"{width / INCH:.3f}",
            height=f"{height / INCH:.3f}",
            **looks,
            **({} if any(line.flush for line in lines) else {"class": CENTRED}),
        )
    places = dict.fromkeys(_place(point) for wire in sheet.wires for point in wire.points)
    names = {place: f"w{number}" for number, place in enumerate(places)}
    for place, name in names.items():
        graph.node(name, "", pos=place, shape="point", width="0", style="invis")
    for points, arrow in sheet.wires:
        for start, end in pairwise(names[_place(point)] for point in points):
            if start != end:
                graph.edge(start, end, dir="forward" if arrow else None)
    for controls, tip in sheet.curves:
        course = " ".join(_place(point).removesuffix("!") for point in (tip, *controls))
        graph.edge("b0", "b0", pos=f"e,{course}", dir="forward", tooltip=" ")
    return str(graph.source)


def _place(point: Point) -> str:
    return f"{point[0]:.1f},{0 - point[1]:.1f}!"
