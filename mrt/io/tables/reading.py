"""A table from a file or a DataFrame, whatever it is a table of."""

import re
import sys
from pathlib import Path
from typing import Any

from mrt._support.decoding import decode
from mrt._support.disk import as_path, read_bytes
from mrt.errors import ModelError
from mrt.io.fences import unfenced
from mrt.io.tables.delimited import read_delimited
from mrt.io.tables.table import HeaderFinder, Table, first_header, frame_table
from mrt.io.tables.workbooks import read_sheet

# The first bytes of a zip archive, such as an .xlsx file.
_ZIP = b"PK\x03\x04"
# The first bytes of an older Office file, such as .xls.
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_SHEET = re.compile(r"(.+\.xls[xm]):([^:/\\]+)", re.IGNORECASE)


def read_table(
    source: Any, find_header: HeaderFinder = first_header, most_bytes: int | None = None
) -> Table:
    """From a DataFrame, a text file, a workbook or `"book.xlsx:Sheet"`."""
    if is_frame(source):
        return frame_table(source)
    path, sheet = file_and_sheet(as_path(source))
    data = read_bytes(path, most_bytes)
    if is_workbook(data):
        return workbook_table(data, sheet, find_header)
    return read_delimited(unfenced(decode(data)), find_header)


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
    return read_sheet(data, sheet, find_header)


def is_frame(value: object) -> bool:
    """There can be no DataFrame unless pandas is loaded, and loading it here would be slow."""
    return isinstance(value, getattr(sys.modules.get("pandas"), "DataFrame", ()))
