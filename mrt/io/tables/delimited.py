"""Text with commas, semicolons or tabs between its cells."""

import csv
import io
from collections.abc import Iterator
from itertools import islice, pairwise

from mrt.errors import ModelError
from mrt.io.tables.table import (
    OPENING_ROWS,
    HeaderFinder,
    Row,
    Table,
    check_size,
    opening,
    table_of,
)

#: The comma is last, and so loses a tie: it is also a decimal mark.
_SEPARATORS = "\t;|,"
# Enough for the opening rows, even of a wide matrix.
_SAMPLE_CHARACTERS = 1_000_000
# Put after the text, it comes back as a row of its own unless a quote was left open.
_END = "\0"


def read_delimited(text: str, find_header: HeaderFinder) -> Table:
    """The separator is the one under which the caller finds its header."""

    def cells_under_header(separator: str) -> tuple[bool, int]:
        rows = islice(filter(any, _rows(text[:_SAMPLE_CHARACTERS], separator)), OPENING_ROWS)
        first = list(opening(list(rows)).values())
        header = find_header(first)
        width = _SAMPLE_CHARACTERS if header is None else len(first[header])
        return header is not None, sum(min(len(row), width) for row in first)

    separator = max(_SEPARATORS, key=cells_under_header)
    lines = text.count("\n") + 2
    check_size(text.count(separator) + lines)
    rows = list(_rows(f"{text}\n{_END}", separator))
    if rows.pop() != (_END,):
        raise ModelError(
            f'row {len(rows) + 1}: a cell does not end; close its quote ("), or shorten it'
        )
    table, top = table_of(rows, find_header, separator)
    if len(rows) + 1 < lines or len(set(map(len, filter(None, rows)))) > 1:
        for number in table.rows[~table.comments()].tolist():
            _check_row(rows[number - 1], number, len(rows[top - 1]), separator)
    return table


def _rows(text: str, separator: str) -> Iterator[Row]:
    """Tuples, because the garbage collector would look through a million lists again and again."""
    try:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        yield from map(tuple, reader)
    except csv.Error:  # A cell of over 100,000 characters.
        yield ()


def _check_row(row: Row, number: int, width: int, separator: str) -> None:
    """Two stray quotes swallow the rows between them, and an unquoted 0,5 makes two cells."""
    if any("\n" in cell and cell.count(separator) >= max(width - 2, 1) for cell in row):
        own = {i for i, cell in enumerate(row) if cell[:1].isdigit()}
        for line in separator.join(row).split("\n")[1:]:
            cells = line.split(separator)
            figures = {i for i, cell in enumerate(cells) if cell.lstrip()[:1].isdigit()}
            if len(cells) >= max(width - 1, 2) and figures and (figures & own or not own):
                raise ModelError(
                    f'row {number}: a quote (") there takes in the next lines, which look like '
                    "rows; delete it, or for a ditto mark write the value"
                )
    if separator == "," and len(row) > width:
        for before, after in pairwise(cell.strip() for cell in row):
            if before.lstrip("-").isdigit() and after[:1].isdigit() and "." not in after:
                raise ModelError(
                    f"row {number}: has more cells than the header, so {before},{after} may be one "
                    "number; write numbers without commas, or give each row as many cells as the "
                    "header"
                )
