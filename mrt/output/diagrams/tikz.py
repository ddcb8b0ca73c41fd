"""A sheet as a TikZ picture, which needs no library of TikZ's."""

import re

from mrt.output.diagrams.lettering import LEADING, Line
from mrt.output.diagrams.sheet import Box, Point, Sheet
from mrt.output.latex_signs import escape, scripted, self_contained
from mrt.output.markup import pieces

_HINT = r"% Needs \usepackage{tikz}. To fit a page: \resizebox{\linewidth}{!}{\input{FILE}}" + "\n"
_OPENING = r"\begin{tikzpicture}[x=1bp, y=-1bp, line width=0.7bp, inner sep=0pt]"
_MARKS = {"●": r"$\bullet$", "○": r"$\circ$"}
# Half an arrowhead's width, as a part of its length.
_BARB = 0.35
# In points: the length of an arrowhead on a wire.
_WIRE_HEAD = 7


def sheet_tikz(sheet: Sheet) -> str:
    commands = [_OPENING]
    for points, arrow in sheet.wires:
        commands.append(rf"\draw {' -- '.join(map(_at, points))};")
        if arrow and (back := complex(*points[-2]) - complex(*points[-1])):
            tip = complex(*points[-1])
            commands.append(_head(tip + _WIRE_HEAD * back / abs(back), tip))
    for controls, end in sheet.curves:
        first, *others = map(_at, controls)
        legs = zip(others[::3], others[1::3], others[2::3], strict=True)
        path = "".join(f" .. controls {a} and {b} .. {c}" for a, b, c in legs)
        commands += [rf"\draw {first}{path};", _head(complex(*controls[-1]), complex(*end))]
    for box in sheet.boxes:
        commands += _outline(box) + _texts(box)
    return _HINT + self_contained("\n".join([*commands, r"\end{tikzpicture}%"]))


def _at(point: Point) -> str:
    return f"({point[0]:.1f},{point[1]:.1f})"


def _head(base: complex, tip: complex) -> str:
    side = 1j * _BARB * (tip - base)
    corners = (_at((z.real, z.imag)) for z in (base + side, tip, base - side))
    return rf"\fill {' -- '.join(corners)} -- cycle;"


def _outline(box: Box) -> list[str]:
    (x, y), (width, height) = box.corner, box.size
    styles, shape = box.looks.get("style", "filled").split(","), box.looks.get("shape", "box")
    options = [] if box.looks.get("penwidth") == "0" else ["draw"]
    if "filled" in styles:
        # Every fill is a grey.
        grey = int(box.looks.get("fillcolor", "white").replace("white", "#ff")[1:3], 16) / 255
        options.append(f"fill=black!{100 * (1 - grey):.0f}")
    if "dashed" in styles:
        options.append("dashed")
    if "rounded" in styles:
        options.append("rounded corners")
    if shape == "box":
        path = f"{_at((x, y))} rectangle {_at((x + width, y + height))}"
    elif shape == "hexagon":
        corners = (0, 0.5), (0.25, 0), (0.75, 0), (1, 0.5), (0.75, 1), (0.25, 1)
        path = "".join(f"{_at((x + a * width, y + b * height))} -- " for a, b in corners) + "cycle"
    else:
        radii = f"{width / 2:.1f}bp and {height / 2:.1f}bp"
        path = f"{_at((x + width / 2, y + height / 2))} ellipse ({radii})"
    return [rf"\path[{', '.join(options)}] {path};"] if options else []


def _texts(box: Box) -> list[str]:
    (x, y), (width, height) = box.corner, box.size
    top = y + (height - LEADING * sum(line.size for line in box.lines)) / 2
    commands = []
    for line in box.lines:
        anchor, across = ("base west", x) if line.flush else ("base", x + width / 2)
        font = rf"\fontsize{{{line.size:g}}}{{{line.size:g}}}\selectfont"
        if line.bold:
            font += r"\bfseries"
        place = _at((across, top + line.size * 0.9))  # A tenth of the type hangs below its base.
        commands.append(rf"\node[anchor={anchor}, font={font}] at {place} {{{_text(line)}}};")
        top += LEADING * line.size
    return commands


def _text(line: Line) -> str:
    shown = f"{_MARKS[line.mark]}\\," if line.mark else ""
    for kind, text in pieces(line.text):
        safe = escape(text)
        safe = re.sub(" {2,}", lambda spaces: "~" * len(spaces[0]), safe)  # TeX would join them.
        for sign, command in _MARKS.items():
            safe = safe.replace(escape(sign), command)
        shown += scripted(kind, safe)
    return shown
