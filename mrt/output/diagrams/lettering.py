"""Lines of text: how they wrap, how much room they take, and how DOT writes them."""

import html
import math
import re
import textwrap
import unicodedata
from typing import NamedTuple

from mrt.output.markup import pieces, unmarked

FONT = "Helvetica,Arial,sans-serif"
#: The height of a line, and the size of a subscript, in ems.
LEADING, SCRIPT = 1.25, 0.8
# In ems: the widths of letters in DejaVu Sans, the widest likely font.
_NARROW, _USUAL, _CAPITAL, _WIDE, _BOLDER = 0.36, 0.65, 0.74, 1.0, 1.14
_PADDING = 6, 3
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
        ems = sum(
            sum(map(_ems, text)) * (1 if kind == "plain" else SCRIPT)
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


def dot_line(line: Line) -> str:
    """Inside an HTML-like label, where Graphviz still gives a backslash a meaning."""
    shown = ""
    for kind, text in pieces(line.text):
        # Graphviz's own parser counts square brackets when it looks for the label's end.
        safe = html.escape(text).replace("\\", "\\\\").replace("]", "&#93;")
        shown += safe if kind == "plain" else f"<{kind.upper()}>{safe}</{kind.upper()}>"
    shown = f"<B>{shown or ' '}</B>" if line.bold else shown or " "
    mark = f'<FONT POINT-SIZE="9">{line.mark} </FONT>' if line.mark else ""
    return f'{mark}<FONT POINT-SIZE="{line.size:g}">{shown}</FONT>'


def _cell_looks(line: Line) -> str:
    """Graphviz leaves no room for a subscript, which would touch the line below."""
    is_low = any(kind == "sub" for kind, _ in pieces(line.text))
    height = f' HEIGHT="{math.ceil(LEADING * line.size) + 1}" VALIGN="TOP"'
    return ' ALIGN="LEFT"' * line.flush + height * is_low


def dot_label(lines: list[Line]) -> str:
    """A row for each line, since Graphviz spaces lines of mixed sizes unevenly."""
    rows = [f"<TR><TD{_cell_looks(line)}>{dot_line(line)}</TD></TR>" for line in lines]
    table = '<TABLE BORDER="0" CELLPADDING="0" CELLSPACING="0">'
    return f"<{table}{''.join(rows)}</TABLE>>" if rows else ""
