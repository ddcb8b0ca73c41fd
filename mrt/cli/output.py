"""Printing: strict JSON, and tables that lose no digit however narrow the terminal is."""

import dataclasses
import json
import math
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from contextvars import ContextVar
from typing import Any, TextIO

from mrt._support.text import printable
from mrt.output.document import Block, Equation, Heading, Paragraph, Table, unmarked_rows

# Rich lays out a few hundred rows a second; longer tables are aligned by hand.
_MOST_RICH_ROWS = 300
_GAP = 2

_results: ContextVar[TextIO] = ContextVar("results")


@contextmanager
def only_results() -> Iterator[None]:
    """Keeps standard output for this module. What a plug-in prints goes to standard error."""
    token = _results.set(sys.stdout)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _results.reset(token)


def print_line(text: str = "", flush: bool = False) -> None:
    print(text, file=_results.get(), flush=flush)


def _strict(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    if value is None or isinstance(value, str | int):
        return value
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {
            field.name: _strict(getattr(value, field.name)) for field in dataclasses.fields(value)
        }
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    return list(map(_strict, value)) if isinstance(value, list | tuple) else str(value)


def state_keys(states: Iterable[Any]) -> dict[Any, str]:
    """Text for each state; its repr if another state, such as 1 beside "1", reads the same."""
    texts = {state: str(state) for state in states}
    uses = Counter(texts.values())
    return {state: text if uses[text] == 1 else repr(state) for state, text in texts.items()}


def print_json(value: Any) -> None:
    print_line(json.dumps(_strict(value), indent=1, allow_nan=False))


def _shown(text: str) -> str:
    """As the console can show it, so that columns are measured after any escapes."""
    encoding = _results.get().encoding or "utf-8"
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)


def print_blocks(blocks: list[Block]) -> None:
    """Styled and wrapped on a terminal; in a pipe, plain lines of any length."""
    console = _console() if _results.get().isatty() else None
    for index, block in enumerate(blocks):
        before = blocks[index - 1] if index else None
        if (
            before
            and (isinstance(block, Heading | Table) or isinstance(before, Table))
            and not isinstance(before, Heading)
        ):
            print_line()
        match block:
            case Table():
                _print_table(block, console)
            case Heading(text) | Paragraph(text) | Equation(_, text) if console:
                console.print(_shown(text), style="bold" if isinstance(block, Heading) else None)
            case Heading(text) | Paragraph(text) | Equation(_, text):
                print_line(_shown(text))


def _console() -> Any:
    from rich.console import Console

    return Console(file=_results.get(), markup=False, highlight=False, emoji=False)


def _print_table(table: Table, console: Any) -> None:
    numeric = table.numeric
    rows = [
        [_shown(cell) + " " * count for cell, count in zip(row, lacking, strict=True)]
        for row, lacking in zip(unmarked_rows(table), table.lacking, strict=True)
    ]
    if table.caption:
        print_line(_shown(table.caption))
    if console is None or len(rows) > _MOST_RICH_ROWS:
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in [rows[0], ["-" * width for width in widths], *rows[1:]]:
            cells = (
                c.rjust(w) if n else c.ljust(w)
                for c, w, n in zip(row, widths, numeric, strict=True)
            )
            print_line((" " * _GAP).join(cells).rstrip())
        return
    # Text may wrap at spaces. If even that does not fit, the table is cut into bands of columns.
    least = [
        max(
            max(map(len, [cell] if number and i else cell.split() or [""]))
            for i, cell in enumerate(column)
        )
        for column, number in zip(zip(*rows, strict=True), numeric, strict=True)
    ]
    bands = [[0]]
    for column in range(1, len(least)):
        if (
            len(bands[-1]) > 1
            and sum(least[c] + _GAP + 1 for c in [*bands[-1], column]) > console.width
        ):
            bands.append([0])
        bands[-1].append(column)
    for band in bands:
        console.print(_rich_table(rows, numeric, least, band), crop=False)
        if band is not bands[-1]:
            print_line()


def _rich_table(
    rows: list[list[str]], numeric: list[bool], least: list[int], band: list[int]
) -> Any:
    from rich import box
    from rich.padding import Padding
    from rich.table import Table as RichTable

    def cell(number: str) -> Any:
        """Rich would strip the spaces that bring its point into line."""
        digits = number.rstrip()
        return number if digits == number else Padding(digits, (0, len(number) - len(digits), 0, 0))

    table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for c in band:
        justify: Any = "right" if numeric[c] else "left"
        table.add_column(rows[0][c], justify=justify, overflow="fold", min_width=least[c])
    for row in rows[1:]:
        table.add_row(*(cell(row[c]) if numeric[c] else row[c] for c in band))
    return table


def wrote(path: object) -> None:
    print(f"Wrote {printable(path)}", file=sys.stderr)
