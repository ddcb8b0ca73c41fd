"""One sheet of an Excel workbook."""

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
from mrt._support.problems import suggest
from mrt.errors import ModelError
from mrt.io.tables.table import HeaderFinder, Percentage, Table, cell_text, check_size, table_of

# Excel's own limit. Past it, a row's number is only a way to keep the reader counting.
_MOST_ROWS = 2**20
_PIECE_BYTES = 2**20
_RESAVE = "open it in a spreadsheet program and save it as .xlsx or .csv"


def read_sheet(data: bytes, name: str | None, find_header: HeaderFinder) -> Table:
    """Formulas are their stored values."""
    try:
        # openpyxl warns of styles and extensions that it drops, which do not matter here.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            rows, xml = _read(data, name)
    except (ModelError, Warning, ImportError):
        raise
    except Exception:  # A damaged file raises anything, from zipfile, zlib or the XML parser.
        raise ModelError(f"is damaged, or is not an Excel workbook; {_RESAVE}") from None
    table, top = table_of(rows, find_header)
    records = set(table.rows[~table.comments()].tolist())
    # openpyxl tells of neither hidden rows nor merged cells when it reads row by row.
    for tag in re.findall(rb'<(?:\w+:)?row [^>]*hidden="(?:1|true)"[^>]*>', xml):
        number = re.search(rb' r="(\d+)"', tag)
        if number and int(number[1]) in records:
            raise ModelError(
                f"row {int(number[1])} is hidden, and may or may not be meant; show all rows, and "
                "delete those that are not wanted (for a fit, choose rows with --where)"
            )
    merged = [area.decode() for area in re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', xml)]
    for area in merged:
        _unmerge(rows, area, records, top)
    return table_of(rows, find_header)[0] if merged else table


def _unmerge(rows: list[list[Any]], area: str, records: set[int], header: int) -> None:
    """A name that is merged down a column holds for each record. A number could be their sum."""
    from openpyxl.utils import range_boundaries

    left, top, right, bottom = range_boundaries(area)
    if top not in records and top != header:
        return
    if (value := "".join(map(cell_text, rows[top - 1][left - 1 : left]))) == "":
        return
    if left < right or (top != header and not isinstance(rows[top - 1][left - 1], str)):
        raise ModelError(f"the cells {area} are merged; unmerge them, and give each its own value")
    for row in rows[top : bottom if top != header else top]:
        if any(cell != "" for cell in row):
            row += [""] * (left - len(row))
            row[left - 1] = value


def _read(data: bytes, name: str | None) -> tuple[list[list[Any]], bytes]:
    """Every row from the first, and the sheet's XML."""
    from openpyxl import load_workbook
    from openpyxl.reader.excel import ExcelReader

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_archive(archive)
        # So XlsxWriter marks its files. It stores 0 for every formula.
        uncalculated = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    reader = ExcelReader(io.BytesIO(data), read_only=True)
    reader.read()
    with closing(reader.wb) as book:
        title = _chosen(book, name)
        parts = {sheet.name: part.target for sheet, part in reader.parser.find_sheets()}
        xml, rows, formulas = reader.archive.read(parts[title]), [], {}
        for i, cells in enumerate(_rows(book[title])):
            rows.append([_value(cell) for cell in cells])
            if found := [j for j, cell in enumerate(cells) if cell.data_type == "f"]:
                formulas[i] = found
    if formulas:
        with closing(load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as stored:
            for i, cells in enumerate(_rows(stored[title])):
                for j in formulas.get(i, ()):
                    rows[i][j] = _stored_value(cells[j], uncalculated)
    return rows, xml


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


def _value(cell: Any) -> Any:
    # A sign in quotes or after a backslash is only printed, and does not scale the number.
    if type(cell.value) in (int, float) and "%" in re.sub(r'".*?"|\\.', "", cell.number_format):
        return Percentage(cell.value)
    return "" if cell.value is None else str(cell.value) if cell.data_type == "b" else cell.value


def _stored_value(cell: Any, uncalculated: bool) -> Any:
    # A formula that gave empty text has no value either, but has the type of text.
    missing = cell.value is None and cell.data_type != "str"
    if missing or (uncalculated and cell.value == 0):
        raise ModelError(
            f"cell {cell.coordinate}: its formula has no stored value; open the workbook, "
            "recalculate it (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice) and save it"
        )
    return _value(cell)
