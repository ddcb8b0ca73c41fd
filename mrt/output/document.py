"""The parts of a document. All text in them is plain: each renderer escapes it in its own way."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from mrt.output.markup import Piece, pieces

_NUMBER = r"(< )?[-+]?([0-9.]+(e[-+]?[0-9]+)?|inf)%?"
_NUMERIC = re.compile(rf"{_NUMBER}( (to|±) {_NUMBER})?|undefined|")


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 1


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Table:
    """The first of `rows` is the header."""

    rows: list[list[str]]
    caption: str = ""

    @property
    def numeric(self) -> list[bool]:
        """Which columns hold numbers, and so are set flush right."""
        columns = zip(*self.rows, strict=True)
        return [any(cells) and all(map(_NUMERIC.fullmatch, cells)) for _, *cells in columns]


@dataclass(frozen=True)
class Equation:
    """`lines` is LaTeX, broken to fit a page; `text` is the same for a terminal."""

    lines: list[str]
    text: str


@dataclass(frozen=True)
class Figure:
    """`render` gives the bytes of the picture as "svg" or "pdf"."""

    name: str
    caption: str
    render: Callable[[str], bytes]


Block: TypeAlias = Heading | Paragraph | Table | Equation | Figure


def cell_pieces(text: str, numeric: bool) -> list[Piece]:
    """A table's cell with its subscripts and superscripts, among them a number's power of ten."""
    if numeric:
        text = re.sub(r"e\+?(-?)0*(\d+)", r" × 10^{\1\2}", text)
        text = text.replace("-", "−").replace("inf", "∞")
    return pieces(text)


def plain_text(blocks: list[Block]) -> str:
    lines = []
    for block in blocks:
        match block:
            case Heading(text):
                lines += ["", text, ""]
            case Paragraph(text) | Equation(_, text):
                lines.append(text)
            case Table(rows):
                widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
                lines += ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join(lines).strip("\n")
