"""The cells of one sheet of an Excel workbook, as text."""

import copy
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from typing import Any

from mrt._support import limits
from mrt._support.notices import warn_of_model
from mrt._support.problems import suggest
from mrt.errors import ModelError
from mrt.io.tables.table import cell_text, check_size

# Excel's own limit. Past it, a row's number is only a way to keep the reader counting.
_MOST_ROWS = 2**20
_PIECE_BYTES = 2**20
_RESAVE = "open it in a spreadsheet program and save it as .xlsx or .csv"


def read_sheet(data: bytes, name: str | None) -> list[list[str]]:
    """Every row from the first. Dates are in ISO form, and formulas are their stored values."""
    try:
        # openpyxl warns of styles and extensions that it drops, which do not matter here.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            return _read(data, name)
    except (ModelError, Warning, ImportError):
        raise
    except Exception:  # A damaged file raises anything, from zipfile, zlib or the XML parser.
        raise ModelError(f"is damaged, or is not an Excel workbook; {_RESAVE}") from None


def _read(data: bytes, name: str | None) -> list[list[str]]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_archive(archive)
        # So XlsxWriter marks its files. It stores 0 for every formula.
        uncalculated = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
        merged = _has_merged_rows(archive)
    with closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True)) as book:
        title = _chosen(book, name)
        rows, formulas = list[list[str]](), dict[int, list[int]]()
        for i, cells in enumerate(_rows(book[title])):
            rows.append([_text(cell) for cell in cells])
            if found := [j for j, cell in enumerate(cells) if cell.data_type == "f"]:
                formulas[i] = found
    if formulas:
        stored = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        with closing(stored):
            for i, cells in enumerate(_rows(stored[title])):
                for j in formulas.get(i, ()):
                    rows[i][j] = _stored_text(cells[j], uncalculated)
    if merged:
        warn_of_model(
            "the workbook has cells merged across rows, and their value counts only in the "
            "first; if it is meant for each row, unmerge them and repeat it"
        )
    return rows


def _check_archive(archive: zipfile.ZipFile) -> None:
    members = archive.infolist()
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
        raise ModelError(f"is not compressed as a workbook is; {_RESAVE}")
    if sum(member.file_size for member in members) > limits.UNPACKED_BYTES:
        raise ModelError(
            f"unpacks to over the limit of {limits.UNPACKED_BYTES // 10**6} MB; "
            "save the one sheet as .csv"
        )
    # A stated size may be false, and a member that is read whole is unpacked before it is cut
    # to size. So each is first read in pieces, as if one byte longer, which it must not be.
    for member in members:
        longer = copy.copy(member)
        longer.file_size += 1
        with archive.open(longer) as part:
            size = sum(map(len, iter(partial(part.read, _PIECE_BYTES), b"")))
        if size != member.file_size:
            raise zipfile.BadZipFile


def _has_merged_rows(archive: zipfile.ZipFile) -> bool:
    """openpyxl does not tell when it reads row by row."""
    sheets = (archive.read(n) for n in archive.namelist() if n.startswith("xl/worksheets/"))
    ranges = (re.findall(rb'mergeCell ref="[A-Z]+(\d+):[A-Z]+(\d+)"', sheet) for sheet in sheets)
    return any(top != bottom for found in ranges for top, bottom in found)


def _chosen(book: Any, name: str | None) -> str:
    if name is not None:
        titles: list[str] = [sheet.title for sheet in book.worksheets]
        if same := [title for title in titles if title.strip().casefold() == name.casefold()]:
            return same[0]
        raise ModelError(f"has no sheet {name!r}; {suggest(name, titles)}")
    titles = [
        sheet.title
        for sheet in book.worksheets
        if sheet.sheet_state == "visible"
        and any(cell.value is not None for cells in _rows(sheet) for cell in cells)
    ]
    if len(titles) > 1:
        raise ModelError(
            f"has several sheets ({', '.join(map(repr, titles[:8]))}); name one after the file, "
            f'as in "FILE.xlsx:{titles[0]}"'
        )
    return titles[0] if titles else str(book.worksheets[0].title)


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # Some programs state a wrong extent, which would cut the table.
    count = 0
    for number, cells in enumerate(sheet.iter_rows(), 1):
        count += len(cells)
        check_size(count)
        if number > _MOST_ROWS:
            raise ModelError(f"has more rows than a sheet can; {_RESAVE}")
        yield cells


def _text(cell: Any) -> str:
    text = cell_text(cell.value)
    return text.removesuffix(" 00:00:00") if cell.data_type == "d" else text


def _stored_text(cell: Any, uncalculated: bool) -> str:
    # A formula that gave empty text has no value either, but has the type of text.
    missing = cell.value is None and cell.data_type != "str"
    if missing or (uncalculated and cell.value == 0):
        raise ModelError(f"cell {cell.coordinate}: its formula has no stored value; {_RESAVE}")
    return _text(cell)
