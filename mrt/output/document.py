"""The parts of a document. All text in them is plain: each renderer escapes it in its own way."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from mrt.output.indices import letter_and_index
from mrt.output.markup import Piece, pieces

_NUMBER = r"(< )?[-+]?([0-9.]+(e[-+]?[0-9]+)?|inf)%?"
_NUMERIC = re.compile(rf"{_NUMBER}( (to|±) {_NUMBER})?|undefined|")
# The titles of the columns that name parameters, and of those that have labels.
_FORMULAS = (
    "parameter",
    "law",
    "formula",
    "at",
    "learning",
    "life",
    "repair",
    "every",
    "first",
    "per unit time",
)
_LABELS = ("label", "symbol", "meaning", "density")
# A title that is a parameter, or gives the values of some.
_SETTINGS = re.compile(r"\w+|\w+=[^,]+(, \w+=[^,]+)*")
_NAME = re.compile(r"(?<![\w.{])\w+(?![\w({}^])")
_BRACED = re.compile(r"([_^])\{([^{}]+)\}")


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 1


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Table:
    """The first of `rows` is the header. Where a cell names one of the `symbols`, a document sets
    that as mathematics. The numbers of a table that is `pointed` line up at their points."""

    rows: list[list[str]]
    caption: str = ""
    symbols: frozenset[str] = frozenset()
    pointed: bool = False

    @property
    def numeric(self) -> list[bool]:
        """Which columns hold numbers, and so are set flush right."""
        columns = zip(*self.rows, strict=True)
        return [any(cells) and all(map(_NUMERIC.fullmatch, cells)) for _, *cells in columns]

    @property
    def lacking(self) -> list[list[int]]:
        """For each cell, the characters that it needs after it to bring its point into line."""
        columns = []
        for (_, *cells), numeric in zip(zip(*self.rows, strict=True), self.numeric, strict=True):
            aligned = numeric and self.pointed
            tails = [len(cell.partition(".")[2]) if aligned else 0 for cell in cells]
            longest = max(tails, default=0)
            columns.append([0, *(longest - tail if tail else 0 for tail in tails)])
        return [list(row) for row in zip(*columns, strict=True)]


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


def table_pieces(table: Table) -> list[list[list[Piece]]]:
    """Each cell of each row, as a document sets it."""
    header, *body = table.rows
    kinds = list(zip(header, table.numeric, strict=True))

    def cell(text: str, title: str, numeric: bool) -> list[Piece]:
        if title in _FORMULAS and not numeric:
            return _formula_pieces(text, table.symbols)
        return cell_pieces(text, numeric)

    return [
        [
            _formula_pieces(title, table.symbols) if _SETTINGS.fullmatch(title) else pieces(title)
            for title in header
        ],
        *([cell(text, *kind) for text, kind in zip(row, kinds, strict=True)] for row in body),
    ]


def _formula_pieces(text: str, symbols: frozenset[str]) -> list[Piece]:
    found: list[Piece] = []
    end = 0
    for name in _NAME.finditer(text):
        before, after = text[: name.start()], text[name.end() :]
        is_keyword = after.startswith("=") and before.count("(") > before.count(")")
        parts = letter_and_index(name[0])
        # A name of several words, such as `P_201_life_shape`, is not a letter with an index.
        if name[0] in symbols and not is_keyword and parts and "_" not in parts[1]:
            found += [*pieces(text[end : name.start()]), Piece("italic", parts[0])]
            if parts[1]:
                found.append(Piece("sub", parts[1]))
            end = name.end()
    return found + pieces(text[end:])


def unmarked_rows(table: Table) -> list[list[str]]:
    """For a terminal: `F_{ur}` as `Fur` and `x^{2}` as `x^2`. A name stays as it must be typed."""
    header, *body = table.rows
    return [
        header,
        *(
            [
                _BRACED.sub(lambda x: x[1].strip("_") + x[2], text) if title in _LABELS else text
                for title, text in zip(header, row, strict=True)
            ]
            for row in body
        ),
    ]


def plain_text(blocks: list[Block]) -> str:
    lines = []
    for block in blocks:
        match block:
            case Heading(text):
                lines += ["", text, ""]
            case Paragraph(text) | Equation(_, text):
                lines.append(text)
            case Table():
                rows = unmarked_rows(block)
                widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
                lines += ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join(lines).strip("\n")
