"""`save_table`: CSV, Excel, Markdown and LaTeX files."""

import csv
import io
import math
import numbers
import re
from contextlib import closing
from dataclasses import replace
from typing import Any

from mrt._support.disk import PathLike, as_path, chosen_format, write_whole
from mrt._support.problems import brief
from mrt._support.text import printable
from mrt.analysis.transient import Transient
from mrt.errors import AnalysisError, MrtError
from mrt.model.schema import as_text
from mrt.output.decimals import check_decimals, fixed, rounded_columns
from mrt.output.document import Table
from mrt.output.indices import as_symbol
from mrt.output.latex import tabular
from mrt.output.latex_signs import MATH_SIGNS, escape, scripted, self_contained
from mrt.output.markup import pieces
from mrt.output.summaries import transient_cell
from mrt.output.tables import as_table, frame_of, with_margins

TABLE_FORMATS = ("csv", "xlsx", "md", "tex")
# The name of the only sheet of a saved workbook.
_SHEET = "Sheet"
# The workbook's creator, by which mrt knows one that it may replace.
_MAKER = "mrt"
# Excel's limit on rows.
_MOST_ROWS = 1_048_576
# Excel's limit on columns.
_MOST_COLUMNS = 16_384
# Excel's limit on the characters in a cell.
_LONGEST_CELL = 32_767
# A column's least width in characters: room for a number as Excel shows it.
_NARROWEST = 12
# Its greatest width, so that a long note leaves the other columns in view.
_WIDEST = 50
_NAME = re.compile(r"(^|, |^cut-off )(\w+)(?=$|=|, )")
_SYMBOL = re.compile(r"([^\W\d_])((?:[_^]\{[A-Za-z0-9]+\})?)(?:=(-?[0-9.]+)(?:e\+?(-?)0*(\d+))?)?")


def _csv(frame: Any, decimals: int | None) -> str:
    def cell(value: Any, is_rounded: bool = False) -> Any:
        if is_rounded and decimals is not None and isinstance(value, float):
            return fixed(value, decimals)
        if isinstance(value, numbers.Real):
            return "" if value != value else value
        text = printable(as_text(value))
        # A spreadsheet would run text that starts like a formula, also after a semicolon.
        return re.sub(r"(^|;)(?=\s*[-+=@])", r"\1'", text)

    out = io.StringIO()
    writer, rounded = csv.writer(out), rounded_columns(frame)
    writer.writerow(map(cell, frame.columns))
    writer.writerows(map(cell, row, rounded) for row in frame.itertuples(index=False))
    text = out.getvalue()
    # Excel reads UTF-8 only after a byte-order mark, which other tools are better without.
    return text if text.isascii() else "\ufeff" + text


def _markdown(table: Table) -> str:
    rows = [
        [
            re.sub(r"([\\`*\[\]<>|&$~]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", printable(cell))
            for cell in row
        ]
        for row in table.rows
    ]
    rows.insert(1, ["---:" if numeric else "---" for numeric in table.numeric])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def require_own_workbook(path: PathLike) -> None:
    """Only a workbook of one table that mrt saved is replaced. Adding a sheet would lose charts."""
    file = as_path(path)
    if file.suffix.lower() != ".xlsx" or not file.is_file() or not file.stat().st_size:
        return
    from openpyxl import load_workbook

    try:
        with closing(load_workbook(file, read_only=True)) as book:
            sheets, maker = book.sheetnames, book.properties.creator
        found = f"has the sheet{'s' if len(sheets) > 1 else ''} {', '.join(map(brief, sheets))}"
    except Exception:  # A workbook can be unreadable in any way, as with a password.
        sheets, maker, found = [], None, "cannot be looked into"
    if (sheets, maker) != ([_SHEET], _MAKER):
        raise MrtError(f"{file} {found}, and was left as it is; write to another file")


def _excel(frame: Any, decimals: int | None) -> bytes:
    """Numbers keep 16 digits, and `decimals` only sets how they are shown."""
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    if len(frame) >= _MOST_ROWS or frame.shape[1] > _MOST_COLUMNS:
        raise AnalysisError("the table has more rows or columns than Excel holds; save it as .csv")
    book = Workbook()
    book.properties.creator = _MAKER
    sheet, rounded = book.active, rounded_columns(frame)
    sheet.title, sheet.freeze_panes = _SHEET, "A2"
    for place, name in enumerate(frame.columns):
        title = sheet.cell(1, place + 1)
        _fill(title, frame.attrs.get("headings", {}).get(name, name), None)
        title.font = Font(bold=True)
        cells = [title]
        for row, value in enumerate(frame.iloc[:, place].tolist(), 2):
            cells.append(sheet.cell(row, place + 1))
            _fill(cells[-1], value, decimals if rounded[place] else None)
        texts = [len(cell.value) for cell in cells if isinstance(cell.value, str)]
        width = min(max([_NARROWEST + (decimals or 0), *texts]) + 2, _WIDEST)
        sheet.column_dimensions[get_column_letter(place + 1)].width = width
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


def _fill(cell: Any, value: Any, decimals: int | None) -> None:
    """Excel has no infinity, so that is text. An undefined value leaves its cell empty."""
    if isinstance(value, numbers.Real) and math.isfinite(value):
        cell.value = value
        if decimals is not None and isinstance(value, float):
            digits, _, power = fixed(value, decimals).partition("e")
            places = len(digits.partition(".")[2])
            mantissa = "0." + "0" * places if places else "0"
            cell.number_format = f"{mantissa}E+00" if power else mantissa
    elif not (isinstance(value, float) and math.isnan(value)) and (text := as_text(value)):
        if len(text := printable(text, lines=True)) > _LONGEST_CELL:
            raise AnalysisError(
                f"the text for cell {cell.coordinate} is too long for Excel; save the table as .csv"
            )
        cell.value = text
        # Not a formula or an error code now, and not a date once the cell is edited.
        cell.data_type, cell.number_format, cell.quotePrefix = "s", "@", True


def _for_reading(result: Any, frame: Any, decimals: int | None) -> Table:
    if isinstance(result, Transient):
        # The DataFrame lacks the intervals and errors, so the cells come from the result.
        for name in result.columns:
            frame[name] = [
                transient_cell(result, name, row, decimals, 7) for row in range(len(frame))
            ]
    return as_table(with_margins(frame, decimals), decimals=decimals)


def _with_symbols(table: Table) -> Table:
    """Only headings and a column of parameters name symbols. A component `pi` is not one."""
    header, *rows = table.rows
    titles = [_NAME.sub(lambda found: found[1] + as_symbol(found[2]), text) for text in header]
    rows = [
        [as_symbol(x) if name == "parameter" else x for name, x in zip(header, row, strict=True)]
        for row in rows
    ]
    return replace(table, rows=[titles, *rows])


def _latex_words(text: str) -> str:
    return ", ".join(map(_latex_part, text.split(", ")))


def _latex_part(text: str) -> str:
    found = _SYMBOL.fullmatch(text)
    if found and (found[1].isascii() or found[1] in MATH_SIGNS):
        letter, index, digits, sign, power = found.groups()
        index = re.sub(r"[A-Za-z]\w+", r"\\mathrm{\g<0>}", index)
        value = f" = {digits}" if digits else ""
        if power:
            value += rf"\times 10^{{{sign}{power}}}"
        return f"${MATH_SIGNS.get(letter, letter)}{index}{value}$"
    # `escape` sets Unicode's own indices.
    parts = pieces(text) if "{" in text else [("plain", text)]
    return "".join(scripted(kind, escape(part)) for kind, part in parts)


def save_table(table: Any, path: PathLike, *, decimals: int | None = None) -> None:
    """Write a study's table to a file.

    Parameters
    ----------
    table : pandas.DataFrame or result
        From `sweep`, `sensitivity`, `importance`, `compare` or `Analysis.transient`, or any
        DataFrame.
    path : str or path
        A ``.csv`` (every digit), ``.xlsx`` (16 digits), ``.md`` or ``.tex`` file. LaTeX needs the
        booktabs package.
    decimals : int, optional
        Show the results to so many decimals. One below the last decimal gets a power of ten, and
        one just below 1 further decimals. Parameters and times are not rounded.

    Raises
    ------
    AnalysisError
        If `table` is not a table, or `decimals` not a whole number from 0 to 15.
    MrtError
        If the extension is unknown, the file cannot be written, or it is a workbook with sheets of
        your own.

    Examples
    --------
    >>> import mrt
    >>> from pathlib import Path
    >>> table = mrt.sweep("cold-standby", {"lambda": [0.01, 0.02]})
    >>> mrt.save_table(table[["lambda", "mtsf"]], "mtsf.csv")
    >>> Path("mtsf.csv").read_text().splitlines()[0]
    'lambda,mtsf'
    """
    suffix, frame = chosen_format(path, TABLE_FORMATS, "a table"), frame_of(table)
    check_decimals(decimals)
    if suffix == "xlsx":
        require_own_workbook(path)
        write_whole(path, _excel(frame, decimals))
    elif suffix == "csv":
        write_whole(path, _csv(frame, decimals))
    else:
        text = _for_reading(table, frame, decimals)
        if suffix == "md":
            write_whole(path, _markdown(text))
        else:
            write_whole(path, self_contained(tabular(_with_symbols(text), words=_latex_words)))
