"""Boxes and wires at fixed places, and their DOT text.

Graphviz cannot be told to keep a block diagram's wires straight, so it is given every place.
Lengths are in points, and y runs down the page.
"""

import unicodedata
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import graphviz

from mrt.output.diagrams.dot import FONT, label_text

Point: TypeAlias = tuple[float, float]
_INCH = 72
# In ems: the height of a line, and the widths of letters in DejaVu Sans, the widest likely font.
_LEADING, _NARROW, _USUAL, _CAPITAL, _WIDE, _BOLDER = 1.25, 0.36, 0.65, 0.74, 1.0, 1.14
_PADDING = 6, 3


class Line(NamedTuple):
    text: str
    size: float = 9
    bold: bool = False

    @property
    def width(self) -> float:
        return self.size * sum(map(_ems, self.text)) * (_BOLDER if self.bold else 1)


def _ems(letter: str) -> float:
    if letter in "fijlrtI .,:;()'-":
        return _NARROW
    if letter in "mwMW%@…×≥<>=+" or unicodedata.east_asian_width(letter) in "WF":
        return _WIDE
    return _CAPITAL if letter.isupper() else _USUAL


def size_of(lines: list[Line]) -> Point:
    """Of a box that holds them."""
    if not lines:
        return 0, 0
    width, height = max(line.width for line in lines), _LEADING * sum(x.size for x in lines)
    return width + 2 * _PADDING[0], height + 2 * _PADDING[1]


class Box(NamedTuple):
    """`corner` is the top left one, and `looks` are Graphviz attributes."""

    corner: Point
    size: Point
    lines: list[Line]
    looks: dict[str, str]


class Wire(NamedTuple):
    points: list[Point]
    arrow: bool = False


@dataclass
class Sheet:
    """A wire comes in on its left at the height `entry`, and leaves on its right at `exit`."""

    width: float = 0
    height: float = 0
    entry: float = 0
    exit: float = 0
    boxes: list[Box] = field(default_factory=list)
    wires: list[Wire] = field(default_factory=list)

    def box(self, corner: Point, size: Point, lines: list[Line], **looks: str) -> None:
        self.boxes.append(Box(corner, size, lines, looks))
        self._reach(corner[0] + size[0], corner[1] + size[1])

    def wire(self, *points: Point, arrow: bool = False) -> None:
        self.wires.append(Wire(list(points), arrow))
        self._reach(max(x for x, _ in points), max(y for _, y in points))

    def paste(self, other: "Sheet", x: float, y: float) -> None:
        self.boxes += [b._replace(corner=(b.corner[0] + x, b.corner[1] + y)) for b in other.boxes]
        self.wires += [Wire([(a + x, b + y) for a, b in w.points], w.arrow) for w in other.wires]
        self._reach(x + other.width, y + other.height)

    def _reach(self, x: float, y: float) -> None:
        self.width, self.height = max(self.width, x), max(self.height, y)


def sheet_dot(sheet: Sheet) -> str:
    graph = graphviz.Digraph(
        graph_attr={
            "layout": "neato",
            "inputscale": str(_INCH),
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
            _label(lines),
            pos=_place((x + width / 2, y + height / 2)),
            width=f"{width / _INCH:.3f}",
            height=f"{height / _INCH:.3f}",
            **looks,
        )
    places = dict.fromkeys(_place(point) for wire in sheet.wires for point in wire.points)
    names = {place: f"w{number}" for number, place in enumerate(places)}
    for place, name in names.items():
        graph.node(name, "", pos=place, shape="point", width="0", style="invis")
    for points, arrow in sheet.wires:
        for start, end in pairwise(names[_place(point)] for point in points):
            if start != end:
                graph.edge(start, end, dir="forward" if arrow else None)
    return str(graph.source)


def _place(point: Point) -> str:
    return f"{point[0]:.1f},{0 - point[1]:.1f}!"


def _label(lines: list[Line]) -> str:
    """A row for each line, since Graphviz spaces lines of mixed sizes unevenly."""
    rows = []
    for text, size, bold in lines:
        shown = f"<B>{label_text(text)}</B>" if bold else label_text(text)
        rows.append(f'<TR><TD><FONT POINT-SIZE="{size:g}">{shown}</FONT></TD></TR>')
    table = '<TABLE BORDER="0" CELLPADDING="0" CELLSPACING="0">'
    return f"<{table}{''.join(rows)}</TABLE>>" if rows else ""
