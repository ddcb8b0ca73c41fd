"""Lines of text: how they wrap, how much room they take, and how DOT writes them."""

import html
import math
import re
import textwrap
import unicodedata
from typing import NamedTuple

from mrt.output.markup import pieces, unmarked

FONT = "Helvetica,Arial,sans-serif"
#: The height of a line, in ems.
LEADING = 1.25
#: The size of a subscript, in ems.
SCRIPT = 0.8
# In ems: the widths of letters in DejaVu Sans, the widest likely font.
_NARROW = 0.36
_USUAL = 0.65
_CAPITAL = 0.74
_WIDE = 1.0
# Bold letters are so many times as wide.
_BOLDER = 1.14
_PADDING = 6, 3
# In ems: how far an index reaches beyond its line.
_SCRIPT_ROOM = 0.1
# Graphviz shares spare width evenly among columns, so this many empty ones take nearly all of it.
_SLACK = '<TD COLSPAN="400"></TD>'
_TABLE = '<TABLE BORDER="0" CELLPADDING="0" CELLSPACING="0">'
_WORD = re.compile(r"(?:[_^]\{[^{}]+\}|\S)+")


class Line(NamedTuple):
    """`mark` is a small sign before the text. A line is centred unless it is `flush` left."""

    text: str
    size: float = 9
    bold: bool = False
    mark: str = ""
    flush: bool = False

    @property
    def width(self) -> float:
        # Python's own sum rounds differently from 3.12 on, which would move a drawing.
        ems = math.fsum(
            math.fsum(map(_ems, text)) * (1 if kind == "plain" else SCRIPT)
            for kind, text in pieces(self.text)
        )
        return self.size * (ems * (_BOLDER if self.bold else 1) + len(self.mark))


def _ems(letter: str) -> float:
    if letter in "fijlrtI .,:;()'-":
        return _NARROW
    if letter in "mwMW%@…×≥<>=+" or unicodedata.east_asian_width(letter) in "WF":
        return _WIDE
    return _CAPITAL if letter.isupper() else _USUAL


def size_of(lines: list[Line], padding: tuple[float, float] = _PADDING) -> tuple[float, float]:
    """Of a box that holds them."""
    if not lines:
        return 0, 0
    width, height = max(line.width for line in lines), LEADING * sum(x.size for x in lines)
    return width + 2 * padding[0], height + 2 * padding[1]


def wrapped(text: str, letters: int) -> list[str]:
    """A subscript is never broken, and its braces take no room."""
    lines = []
    for paragraph in text.split("\n"):
        if unmarked(paragraph) == paragraph:
            lines += textwrap.wrap(paragraph, letters)
            continue
        first, *others = _WORD.findall(paragraph)
        lines.append(first)
        for word in others:
            if len(unmarked(longer := f"{lines[-1]} {word}")) <= letters:
                lines[-1] = longer
            else:
                lines.append(word)
    return lines


def _escaped(text: str) -> str:
    """Inside an HTML-like label, where Graphviz still gives a backslash a meaning."""
    # Graphviz's own parser counts square brackets when it looks for the label's end.
    return html.escape(text).replace("\\", "\\\\").replace("]", "&#93;")


def dot_line(line: Line) -> str:
    shown = ""
    for kind, text in pieces(line.text):
        safe = _escaped(text)
        shown += safe if kind == "plain" else f"<{kind.upper()}>{safe}</{kind.upper()}>"
    return _mark(line) + _in_font(shown, line.size, line.bold)


def _mark(line: Line) -> str:
    return f'<FONT POINT-SIZE="9">{line.mark} </FONT>' if line.mark else ""


def _in_font(text: str, size: float, bold: bool) -> str:
    shown = f"<B>{text or ' '}</B>" if bold else text or " "
    return f'<FONT POINT-SIZE="{size:g}">{shown}</FONT>'


def _in_cells(line: Line) -> str:
    """Each index is smaller text in a cell of its own, at the foot or the head of the line.

    Graphviz's renderer for macOS knows only fonts and sizes, and would set <SUB> as plain text.
    """
    parts = pieces(line.text)
    kinds = {kind for kind, _ in parts} - {"plain"}
    if not kinds:
        return dot_line(line)
    places = {"sub": "BOTTOM", "sup": "TOP", "plain": "MIDDLE"}
    if len(kinds) == 1:
        places["plain"] = "TOP" if "sub" in kinds else "BOTTOM"
    height = math.ceil(line.size * (LEADING + _SCRIPT_ROOM * len(kinds)))
    cells = [(places["plain"], _mark(line))] if line.mark else []
    for kind, text in parts:
        size = line.size if kind == "plain" else round(SCRIPT * line.size)
        cells.append((places[kind], _in_font(_escaped(text), size, line.bold)))
    row = "".join(f'<TD HEIGHT="{height}" VALIGN="{at}">{text}</TD>' for at, text in cells)
    before = "" if line.flush else _SLACK
    return f"{_TABLE}<TR>{before}{row}{_SLACK}</TR></TABLE>"


def _cell_looks(line: Line) -> str:
    """Graphviz leaves no room for a subscript, which would touch the line below."""
    is_low = any(kind == "sub" for kind, _ in pieces(line.text))
    height = f' HEIGHT="{math.ceil(LEADING * line.size) + 1}" VALIGN="TOP"'
    align = ' ALIGN="LEFT"' if line.flush else ""
    return align + height if is_low else align


def dot_label(lines: list[Line], in_cells: bool = False) -> str:
    """A row for each line, since Graphviz spaces lines of mixed sizes unevenly."""
    shown = _in_cells if in_cells else dot_line
    rows = [f"<TR><TD{_cell_looks(line)}>{shown(line)}</TD></TR>" for line in lines]
    return f"<{_TABLE}{''.join(rows)}</TABLE>>" if rows else ""
