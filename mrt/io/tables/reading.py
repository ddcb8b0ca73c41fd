"""A table from a file or a DataFrame, whatever it is a table of."""

import re
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrt._support.decoding import decode
from mrt._support.disk import as_path, read_bytes
from mrt.errors import ModelError
from mrt.io.tables.delimited import read_delimited
from mrt.io.tables.table import HeaderFinder, Table, cell_text, first_header, table_of
from mrt.io.tables.workbooks import read_sheet

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SHEET = re.compile(r"(.+\.xls[xm]):([^:/\\]+)", re.IGNORECASE)


def read_table(
    source: Any, find_header: HeaderFinder = first_header, most_bytes: int | None = None
) -> Table:
    """From a DataFrame, a text file, a workbook or `"book.xlsx:Sheet"`."""
    if is_frame(source):
        return _frame_table(source)
    path, sheet = file_and_sheet(as_path(source))
    data = read_bytes(path, most_bytes)
    if is_workbook(data):
        return workbook_table(data, sheet, find_header)
    return read_delimited(decode(data), find_header)


def file_and_sheet(path: Path) -> tuple[Path, str | None]:
    named = _SHEET.fullmatch(str(path))
    return (Path(named[1]), named[2].strip()) if named else (path, None)


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_OFFICE))


def workbook_table(data: bytes, sheet: str | None, find_header: HeaderFinder) -> Table:
    if data.startswith(_OLD_OFFICE):
        raise ModelError(
            "is an old Excel file (.xls), or has a password; save it as .xlsx or .csv, without one"
        )
    return table_of(read_sheet(data, sheet), find_header)


def is_frame(value: object) -> bool:
    """There can be no DataFrame unless pandas is loaded, and loading it here would be slow."""
    return isinstance(value, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def _frame_table(frame: Any) -> Table:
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
    columns = [_cells(column) for column in series]
    filled = [_filled(column) for column in columns]
    kept = np.flatnonzero(np.any(filled, axis=0))
    used = [i for i, name in enumerate(header) if name or filled[i].any()]
    return Table(
        [header[i] for i in used],
        [columns[i][kept] for i in used],
        index.to_numpy()[kept],
        [i + 1 for i in used],
    )


def _cells(series: Any) -> NDArray[Any]:
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iufM":
        return np.asarray(series)
    cells = np.where(series.isna(), "", series.to_numpy(object))
    trimmed = (cell.strip() if isinstance(cell, str) else cell for cell in cells)
    return np.fromiter(trimmed, object, len(cells))


def _filled(cells: NDArray[Any]) -> NDArray[np.bool_]:
    if cells.dtype != object:
        return np.asarray(cells == cells)
    return np.array([not isinstance(cell, str) or cell != "" for cell in cells], bool)
