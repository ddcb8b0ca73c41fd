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
    separator = _separator(text[:_SAMPLE_CHARACTERS], find_header)
    check_size(text.count(separator) + text.count("\n"))
    rows: list[Row] = []
    try:
        rows.extend(_rows(f"{text}\n{_END}", separator))
    except csv.Error:  # A cell of over 100,000 characters.
        rows.append([])
    if rows.pop() != (_END,):
        raise ModelError(
            f'row {len(rows) + 1}: a cell does not end; close its quote ("), or shorten it'
        )
    table = table_of(rows, find_header, separator)
    if separator == ",":
        _refuse_split_numbers(rows, table)
    return table


def _rows(text: str, separator: str) -> Iterator[Row]:
    """Tuples, because the garbage collector would look through a million lists again and again."""
    return map(tuple, csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True))


def _separator(text: str, find_header: HeaderFinder) -> str:
    """Of those that give a header, the one that gives the most cells."""

    def merit(separator: str) -> tuple[bool, int]:
        try:
            rows = list(islice(filter(any, _rows(text, separator)), OPENING_ROWS))
        except csv.Error:
            return False, 0
        return find_header(list(opening(rows).values())) is not None, sum(map(len, rows))

    return max(_SEPARATORS, key=merit)


def _refuse_split_numbers(rows: list[Row], table: Table) -> None:
    """An unquoted 0,5 makes its row longer than the header, and shifts the cells after it."""
    if not len(table) or len(set(map(len, filter(None, rows)))) == 1:
        return
    above = rows[: table.rows[0] - 1]
    header = next(row for row in reversed(above) if set(table.header) - {""} <= _trimmed(row))
    for number in table.rows.tolist():
        if len(row := rows[number - 1]) > len(header):
            for before, after in pairwise(cell.strip() for cell in row):
                if before.lstrip("-").isdigit() and after[:1].isdigit() and "." not in after:
                    raise ModelError(
                        f"row {number}: has more cells than the header, so {before},{after} may "
                        "be one number; write numbers without commas, or give each row as many "
                        "cells as the header"
                    )


def _trimmed(row: Row) -> set[str]:
    return {cell.strip() for cell in row}
