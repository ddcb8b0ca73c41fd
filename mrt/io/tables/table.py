"""A header and columns of cells, which know their places in the file."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mrt._support import limits
from mrt._support.arrays import Ints
from mrt.errors import ModelError
from mrt.model.schema import is_blank

Row: TypeAlias = Sequence[str]
#: Given the first rows that are not empty, the position of the header among them, if it is there.
HeaderFinder: TypeAlias = Callable[[Sequence[Row]], int | None]

#: A title is far shorter than this, so the header and some data are among so many rows.
OPENING_ROWS = 200
_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")


@dataclass(frozen=True)
class Table:
    """Without its title, comments, and empty rows and columns.

    A file's columns hold trimmed text, "" where blank. A DataFrame's keep their numbers and other
    objects. `rows` has each row's number as a spreadsheet shows it, or its label in a DataFrame.
    """

    header: list[str]
    columns: list[NDArray[Any]]
    rows: Ints | NDArray[Any]
    #: Each column's position in the source, from 1.
    positions: list[int]
    #: Of a text file. A semicolon hints that the decimal mark is a comma.
    separator: str = ""
    #: The first cell of each comment below the header, by the number of its row.
    comments: dict[int, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    def place(self, row: int, column: int | None = None) -> str:
        if column is None:
            return f"row {self.rows[row]}"
        name = repr(self.header[column]) if self.header[column] else self.positions[column]
        return f"row {self.rows[row]}, column {name}"

    def find(self, *names: str) -> int | None:
        """The one column with any of these names, compared by `heading`."""
        wanted = {heading(name) for name in names}
        found = [i for i, name in enumerate(self.header) if heading(name) in wanted]
        if len(found) > 1:
            first, second = (self.header[i] for i in found[:2])
            raise ModelError(f"the columns {first!r} and {second!r} mean the same; keep one")
        return found[0] if found else None

    def texts(self, column: int) -> list[str]:
        cells: list[Any] = self.columns[column].tolist()
        return cells if set(map(type, cells)) <= {str} else [cell_text(cell) for cell in cells]


def heading(name: str) -> str:
    """What counts of a column's name: not its case, nor a unit in brackets after it."""
    bare = re.split(r"(?<=.)[(\[]", name, maxsplit=1)[0]
    return " ".join(bare.replace("_", " ").rstrip(" :*").casefold().split())


def cell_text(cell: Any) -> str:
    """A whole number has no point, since a blank in a column turns its integers into floats."""
    if is_blank(cell):
        return ""
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell).strip()


def width_of(row: Row) -> int:
    return sum(map(bool, row))


def is_numeric(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell) is not None


def first_header(rows: Sequence[Row]) -> int | None:
    """The first row without numbers that is as wide as most rows are."""
    usual = sorted(map(width_of, rows))[len(rows) // 2] if rows else 0
    fitting = (width_of(row) >= usual and not any(map(is_numeric, row)) for row in rows)
    return next((i for i, fits in enumerate(fitting) if fits), None)


def opening(rows: Sequence[Row]) -> dict[int, Row]:
    """The first rows that are not empty, trimmed, by their positions."""
    found: dict[int, Row] = {}
    for position, row in enumerate(rows):
        if any(cells := [cell.strip() for cell in row]):
            found[position] = cells
            if len(found) == OPENING_ROWS:
                break
    return found


def check_size(cells: int) -> None:
    if cells > limits.TABLE_CELLS:
        raise ModelError(
            f"is over the limit of {limits.TABLE_CELLS:,} cells, empty ones included; "
            "delete the rows and columns that are not needed"
        )


def table_of(rows: Sequence[Row], find_header: HeaderFinder, separator: str = "") -> Table:
    """From all of a file's rows. With no header found, the first of the widest rows stands in."""
    if not (first := opening(rows)):
        raise ModelError("is empty; give a header and a row for each entry")
    found = find_header(list(first.values()))
    top = max(first, key=lambda i: width_of(first[i])) if found is None else list(first)[found]
    rows = rows[top:]
    width = max(map(len, rows))
    check_size(width * len(rows))
    if min(map(len, rows)) < width:
        rows = [(*row, *[""] * (width - len(row))) for row in rows]
    cells = np.array([cell.strip() for row in rows for cell in row], object).reshape(-1, width)
    header, cells = cells[0], cells[1:]
    filled = cells != ""
    # Not any #, with which names and a spreadsheet's errors begin.
    starts = cells[:, 0].astype("U2")
    is_comment = np.isin(starts, ("# ", "#\t")) | ((starts == "#") & (filled.sum(axis=1) == 1))
    filled[is_comment] = False
    kept = np.flatnonzero(filled.any(axis=1))
    used = np.flatnonzero(filled.any(axis=0) | (header != "")).tolist()
    return Table(
        [header[i] for i in used],
        [cells[kept, i] for i in used],
        kept + top + 2,
        [i + 1 for i in used],
        separator,
        {i + top + 2: cells[i, 0] for i in np.flatnonzero(is_comment).tolist()},
    )
