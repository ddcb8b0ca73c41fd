"""The numbers in a table's columns, by the decimal mark that the file uses."""

import re
from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.problems import brief
from mrt.errors import ModelError
from mrt.io.tables.table import Table

# All cells are searched as one text, a line each, because a million searches would be slow.
_DIGITS = r"[-+]?(?:[0-9]++[.,]?+[0-9]*+|[.,][0-9]++)(?:[eE][-+]?[0-9]++)?+"
_OTHER = re.compile(rf"^(?!{_DIGITS}$).+", re.MULTILINE)
_PERCENT = re.compile(r"([-+]?[0-9.,]++)\s*%")
_GROUPED = re.compile(r"[-+]?[0-9]{1,3}(?:[.,'’\s][0-9]{3})+(?:[.,][0-9]+)?")
#: As 1,234 is: with this mark either a decimal one or one of thousands.
_EITHER = r"[-+]?[1-9][0-9]{{0,2}}[{0}][0-9]{{3}}$"


def numbers(table: Table, columns: Sequence[int]) -> Floats:
    """A row of values for each column, NaN where blank. Anything else is refused."""
    values, others = numbers_and_texts(table, columns)
    for (i, row), text in others.items():
        raise ModelError(
            f"{table.place(row, columns[i])}: {brief(text)} is not a number; "
            "give one, or leave the cell empty"
        )
    return values


def numbers_and_texts(
    table: Table, columns: Sequence[int]
) -> tuple[Floats, dict[tuple[int, int], str]]:
    """As `numbers`, with the cells that are something else, by their positions in the values.

    Ask for all the numerical columns at once: one's 0,5 tells what another's 1,234 means.
    """
    values = np.full((len(columns), len(table)), np.nan)
    written = []
    for i, column in enumerate(columns):
        if table.columns[column].dtype.kind in "iuf":
            values[i] = table.columns[column]
        else:
            written.append(i)
    if not written or not len(table):
        return values, {}
    cells = _Cells(table, [columns[i] for i in written])
    values[written] = cells.values().reshape(len(written), -1)
    others = {(written[k // len(table)], k % len(table)): text for k, text in cells.others.items()}
    return values, others


class _Cells:
    def __init__(self, table: Table, columns: list[int]) -> None:
        self.table, self.columns = table, columns
        cells = [cell for column in columns for cell in table.texts(column)]
        text = "\n".join(cells)
        if text.count("\n") >= len(cells):
            text = "\n".join(cell.replace("\n", " ") for cell in cells)
        self.others: dict[int, str] = {}
        self.percents: list[int] = []
        self._line = self._offset = 0
        self.text = _OTHER.sub(self._set_aside, text.replace("−", "-"))

    def _set_aside(self, match: re.Match[str]) -> str:
        self._line += match.string.count("\n", self._offset, match.start())
        self._offset, cell = match.start(), match[0]
        if _GROUPED.fullmatch(cell):
            self._refuse(self._line, f"{cell!r} has a thousands separator; write it without one")
        if (percent := _PERCENT.fullmatch(cell)) and re.fullmatch(_DIGITS, percent[1]):
            self.percents.append(self._line)
            return percent[1]
        self.others[self._line] = cell
        return ""

    def values(self) -> Floats:
        self._refuse_doubtful_marks()
        lines = self.text.replace(",", ".").split("\n")
        for line in self.percents:
            lines[line] += "e-2"
        return np.array([line or "nan" for line in lines], float)

    def _refuse_doubtful_marks(self) -> None:
        """1,234 and 1.234 need other numbers to show the decimal mark, unless it is the usual."""
        comma, point = self._shown(","), self._shown(".")
        usual = self.table.separator != ";"
        for mark, settled in ((",", comma and not point), (".", not comma and (point or usual))):
            if settled or mark not in self.text:
                continue
            if found := re.search("^" + _EITHER.format(mark), self.text, re.MULTILINE):
                cell = found[0]
                self._refuse(
                    self.text.count("\n", 0, found.start()),
                    f"the {mark!r} in {cell} may be a decimal mark or a thousands separator; "
                    f"write {cell}0 for the first, or {cell.replace(mark, '')} for the second",
                )

    def _shown(self, mark: str) -> bool:
        """Whether some number has this mark where it can only be a decimal one."""
        sure = rf"^(?!{_EITHER.format(mark)})[-+0-9]*+[{mark}]"
        return mark in self.text and re.search(sure, self.text, re.MULTILINE) is not None

    def _refuse(self, line: int, problem: str) -> NoReturn:
        column, row = divmod(line, len(self.table))
        raise ModelError(f"{self.table.place(row, self.columns[column])}: {problem}")
