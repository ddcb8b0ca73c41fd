"""The outline and the text of each state, in points. A place is a complex number, x + iy."""

from typing import Any, NamedTuple

import numpy as np

from mrt.output.diagrams.lettering import Line, size_of, wrapped
from mrt.output.diagrams.scene import MARKS, Scene, StateMark

# How much wider and higher than its text an outline must be to clear the text's corners.
_ROOM = {"ellipse": (1.25, 1.4), "hexagon": (1.45, 1.2), "box": (1.0, 1.1)}
_FILLS = {"ellipse": "white", "hexagon": "#f2f2f2", "box": "#dddddd"}
# Smaller states have no room on their outlines for several arrowheads.
_LEAST_SIZE = 56, 40
# The most letters in a line.
_STATE_LINE = 20
_ARROW_LINE = 30
# That of a system's state also names a component.
_COMPONENT_LINE = 26


class Outline(NamedTuple):
    shape: str
    width: float
    height: float
    lines: list[Line]
    dashed: bool
    #: How far a hexagon's side corners stand out, as a part of half its width.
    corner: float = 0.5

    @property
    def looks(self) -> dict[str, str]:
        style = "filled,dashed" if self.dashed else "filled"
        return {"shape": self.shape, "fillcolor": _FILLS[self.shape], "style": style}

    def reach(self, offset: Any, margin: float = 0) -> Any:
        """Below 1 for offsets from the centre that lie inside the outline, and 1 on it."""
        x = abs(offset.real) / (self.width / 2 + margin)
        y = abs(offset.imag) / (self.height / 2 + margin)
        if self.shape == "ellipse":
            return np.hypot(x, y)
        return np.maximum(y, x + y * self.corner if self.shape == "hexagon" else x)


def outlines_of(scene: Scene) -> list[Outline]:
    return [
        _outline(node, _COMPONENT_LINE if scene.layers else _STATE_LINE) for node in scene.nodes
    ]


def _outline(node: StateMark, letters: int) -> Outline:
    first, *others = node.name.split("\n")
    lines = [Line(first, 12, True, MARKS[node.kind]), *(Line(text, 12, True) for text in others)]
    lines += [Line(text, 10) for text in wrapped(node.label, letters)]
    shape = "box" if not node.up else "hexagon" if node.degraded else "ellipse"
    width, height = np.maximum(np.multiply(size_of(lines), _ROOM[shape]), _LEAST_SIZE).tolist()
    return Outline(shape, width, height, lines, node.continues)


def arrow_lines(label: str) -> list[Line]:
    return [Line(text, 10) for text in wrapped(label, _ARROW_LINE)]
