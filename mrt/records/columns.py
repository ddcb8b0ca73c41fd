"""Which column of a table of records plays which role."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from mrt._support.problems import suggest
from mrt.errors import ModelError
from mrt.io.tables.table import (
    HeaderFinder,
    Row,
    Table,
    first_header,
    heading,
    is_numeric,
    width_of,
)

_MOST_NAMED = 16
#: The names that need no option, by role.
_OBVIOUS = {
    role: [name.strip() for name in names.split(",")]
    for role, names in {
        "time": "time, times, duration, age, life, lifetime, ttf, ttr, time to failure, time to "
        "repair, failure time, repair time, operating hours, seconds, minutes, hours, days, weeks, "
        "months, years, cycles, miles, km",
        "event": "event, status, state, failed, failure, outcome, observed, censored, suspended",
        "entry": "entry, entry age, age at entry, entry time",
        "count": "count, quantity, qty, frequency, freq",
        "low": "low, lower, left, last good",
        "high": "high, upper, right, first bad",
        "asset": "asset, asset id, unit, unit id, machine, equipment, tag, serial, server, device",
        "failed": "failed, failed at, failure, failure date, failure time, down, down at, start, "
        "start time, outage start",
        "restored": "restored, restored at, repaired, repaired at, restoration, up, up at, end, "
        "end time, outage end",
    }.items()
}


def header_finder(given: Mapping[str, str]) -> HeaderFinder:
    """The header is the widest of the first rows that name a known column and hold no number."""
    known = {heading(name) for names in (given.values(), *_OBVIOUS.values()) for name in names}

    def find(rows: Sequence[Row]) -> int | None:
        naming = [
            i
            for i, row in enumerate(rows)
            if known & set(map(heading, row)) and not any(map(is_numeric, row))
        ]
        return max(naming, key=lambda i: width_of(rows[i])) if naming else first_header(rows)

    return find


class Columns:
    def __init__(self, table: Table, given: Mapping[str, str]) -> None:
        self.table = table
        self.given = {role: self._named(role, name) for role, name in given.items()}
        self._taken = {column: role for role, column in self.given.items()}
        if len(self._taken) < len(self.given):
            raise ModelError("one column is named for two roles; give each its own")

    def _named(self, role: str, name: str) -> int:
        header = self.table.header
        same = [i for i, own in enumerate(header) if own.casefold() == name.strip().casefold()]
        column = same[0] if len(same) == 1 else self.table.find(name)
        if column is None:
            raise ModelError(f"has no column {name!r} for --{role}; {suggest(name, header)}")
        return column

    def candidates(self, role: str) -> list[int]:
        if role in self.given:
            return [self.given[role]]
        return [
            i
            for i, name in enumerate(self.table.header)
            if heading(name) in _OBVIOUS[role] and self._taken.get(i, role) == role
        ]

    def find(self, role: str) -> int | None:
        found = self.candidates(role)
        if len(found) > 1:
            first, second = (self.table.header[i] for i in found[:2])
            raise ModelError(
                f"the columns {first!r} and {second!r} could each be meant; name one with --{role}"
            )
        self._taken |= dict.fromkeys(found, role)
        return found[0] if found else None

    def require(self, role: str) -> int:
        if (column := self.find(role)) is None:
            remedy = f"name one of {self.unused()} with --{role}" if self.unused() else "add one"
            raise ModelError(f"has no column called {role!r}; {remedy}")
        return column

    def unused(self) -> str:
        """The other columns, for a message."""
        names = [name for i, name in enumerate(self.table.header) if i not in self._taken]
        return ", ".join(map(repr, names[:_MOST_NAMED])) + ", ..." * (len(names) > _MOST_NAMED)


def refuse_rows(table: Table, bad: NDArray[np.bool_], column: int | None, problem: str) -> None:
    if count := int(bad.sum()):
        more = f" (and {count - 1:,} more)" * (count > 1)
        raise ModelError(f"{table.place(int(bad.argmax()), column)}{more}: {problem}")


def label_codes(table: Table, column: int) -> tuple[NDArray[np.intp], list[str]]:
    """Each cell's position in a list of the labels, which are compared without case."""
    cells, labels = table.texts(column), dict[str, int]()
    codes = {
        cell: labels.setdefault(" ".join(cell.casefold().split()), len(labels))
        for cell in dict.fromkeys(cells)
    }
    return np.fromiter(map(codes.__getitem__, cells), np.intp, len(cells)), list(labels)
