"""A header and columns of cells, which know their places in the file."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mrt._support import limits
from mrt._support.arrays import Bools, Ints
from mrt.errors import ModelError
from mrt.model.schema import is_blank

Row: TypeAlias = Sequence[str]
#: Given the first rows that are not empty, the position of the header among them, if it is there.
HeaderFinder: TypeAlias = Callable[[Sequence[Row]], int | None]

#: A title is far shorter than this, so the header and some data are among so many rows.
OPENING_ROWS = 200
_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")


class Percentage(float):
    """A workbook's number that is shown with a percent sign: 0.5 as 50%."""


@dataclass(frozen=True)
class Table:
    """Without its title, and empty rows and columns.

    Text is trimmed, and a blank is "". A workbook's or a DataFrame's numbers and dates stay what
    they are. `rows` has each row's number as a spreadsheet shows it, or its label in a DataFrame.
    """

    header: list[str]
    columns: list[NDArray[Any]]
    rows: Ints | NDArray[Any]
    #: Each column's position in the source, from 1.
    positions: list[int]
    #: Of a text file. A semicolon hints that the decimal mark is a comma.
    separator: str = ""

    def __len__(self) -> int:
        return len(self.rows)

    def only(self, kept: Bools | Ints | slice) -> "Table":
        return replace(self, columns=[cells[kept] for cells in self.columns], rows=self.rows[kept])

    def comments(self) -> Bools:
        """The rows that begin with "# ", unless that is a name which other columns have too."""
        first = self.texts(0) if self.columns else []
        marked = np.flatnonzero(np.isin(np.array(first, "U2"), ("# ", "#\t", "#")))
        others = range(1, len(self.columns) if len(marked) else 0)
        names = {text for column in others for text in self.texts(column) if text[:1] == "#"}
        return np.isin(np.arange(len(self)), [row for row in marked if first[row] not in names])

    def without_comments(self) -> "Table":
        table = self.only(~self.comments())
        return _trimmed(table.header, table.columns, table.rows, table.positions, table.separator)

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
        given = self.columns[column]
        cells: list[Any] = (given.astype("M8[us]") if given.dtype.kind == "M" else given).tolist()
        return cells if set(map(type, cells)) <= {str} else [cell_text(cell) for cell in cells]


def heading(name: str) -> str:
    """What counts of a column's name: not its case, nor a unit in brackets after it."""
    bare = re.split(r"(?<=.)[(\[]", name, maxsplit=1)[0]
    return " ".join(bare.replace("_", " ").rstrip(" :*").casefold().split())


def cell_text(cell: Any) -> str:
    """A whole number has no point, since a blank in a column turns its integers into floats."""
    if is_blank(cell):
        return ""
    if isinstance(cell, datetime):
        return str(cell).removesuffix(" 00:00:00")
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


def opening(rows: Sequence[Sequence[Any]]) -> dict[int, Row]:
    """The first rows that are not empty, as text, by their positions."""
    found: dict[int, Row] = {}
    for position, row in enumerate(rows):
        if any(cells := list(map(cell_text, row))):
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


def table_of(
    rows: Sequence[Sequence[Any]], find_header: HeaderFinder, separator: str = ""
) -> tuple[Table, int]:
    """From all of a file's rows, with the number of the header's.

    With no header found, the first of the widest rows stands in.
    """
    if not (first := opening(rows)):
        raise ModelError("is empty; give a header and a row for each entry")
    found = find_header(list(first.values()))
    top = max(first, key=lambda i: width_of(first[i])) if found is None else list(first)[found]
    rows = [first[top], *rows[top + 1 :]]
    width = max(map(len, rows))
    check_size(width * len(rows))
    if min(map(len, rows)) < width:
        rows = [(*row, *[""] * (width - len(row))) for row in rows]
    flat = [cell.strip() if isinstance(cell, str) else cell for row in rows for cell in row]
    cells = np.array(flat, object).reshape(-1, width)
    numbers = np.arange(len(rows) - 1) + top + 2
    return _trimmed(
        list(cells[0]), list(cells[1:].T), numbers, range(1, width + 1), separator
    ), top + 1


def frame_table(frame: Any) -> Table:
    """The index comes first, as it would in a file, unless it only numbers the rows."""
    if frame.columns.nlevels > 1:
        raise ModelError("the columns have several levels of names; keep one level")
    index = frame.index
    # The second is what pandas calls a column that had no name in a file.
    header = [re.sub(r"^Unnamed: \d+$", "", cell_text(name)) for name in frame.columns]
    series = [frame.iloc[:, i] for i in range(len(header))]
    numbered = index.names == [None] and index.dtype.kind in "iu"
    if not numbered or set(index[: len(header) + 1].map(str)) == set(header):
        header = [*map(cell_text, index.names), *header]
        series = [*map(index.get_level_values, range(index.nlevels)), *series]
    return _trimmed(header, list(map(_cells, series)), index.to_numpy(), range(1, len(header) + 1))


def _cells(series: Any) -> NDArray[Any]:
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iufM":
        return np.asarray(series)
    cells = np.where(series.isna(), "", series.to_numpy(object))
    listed = (cell.tolist() if isinstance(cell, np.ndarray) else cell for cell in cells)
    return np.fromiter((c.strip() if isinstance(c, str) else c for c in listed), object, len(cells))


def filled(cells: NDArray[Any]) -> Bools:
    return np.asarray(cells != "" if cells.dtype == object else cells == cells, bool)


def _trimmed(
    header: list[str], columns: list[NDArray[Any]], rows: Any, positions: Any, separator: str = ""
) -> Table:
    """Without the rows and columns that are empty."""
    masks = [filled(cells) for cells in columns]
    used = [i for i, name in enumerate(header) if name or masks[i].any()]
    names, places = [header[i] for i in used], [positions[i] for i in used]
    table = Table(names, [columns[i] for i in used], rows, places, separator)
    return table.only(np.flatnonzero(np.any(masks, axis=0)))
