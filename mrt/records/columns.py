"""A table of records, and the account of which column and which row is used for what."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any, Literal, NoReturn

import numpy as np

from mrt._support.arrays import Bools, Ints
from mrt._support.problems import suggest
from mrt.errors import ModelError
from mrt.io.tables.table import HeaderFinder, Row, Table, cell_text, first_header, heading, width_of
from mrt.records.dates import CLOCK, looks_like_date
from mrt.records.request import Request, items_of
from mrt.records.vocabulary import OBVIOUS, OF_TIME, OPEN_END, UNITS, words_of

Kind = Literal["blank", "number", "span", "clock", "date", "text"]

# Enough cells to tell a column of dates from one of numbers, in spite of a few mistakes.
_CELLS_TO_JUDGE = 100
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,'’\s]*(e[-+]?\d+)?%?")
_SPAN = re.compile(rf"(\d[\d.,]*\s*({'|'.join(UNITS)}|m)\b[., ]*)*(\d+(:\d\d){{1,2}}(\.\d+)?)?")
_PAIRED = ("asset", "failed", "restored", "installed", "removed")
ROLES = ("time", *OBVIOUS)


def header_finder(request: Request) -> HeaderFinder:
    """The header is the widest of the first rows that name a known column and hold no number."""
    named = (name for role in ROLES for name in (request.get(role) or "").split(","))
    known = frozenset(map(heading, filter(None, named))).union(*OBVIOUS.values())

    def names_a_column(row: Row) -> bool:
        return any(heading(cell) in known or OF_TIME.intersection(words_of(cell)) for cell in row)

    def is_all_text(row: Row) -> bool:
        return all(_kind_of(cell) in ("blank", "text") for cell in row)

    def find(rows: Sequence[Row]) -> int | None:
        naming = [i for i, row in enumerate(rows) if names_a_column(row) and is_all_text(row)]
        return max(naming, key=lambda i: width_of(rows[i])) if naming else first_header(rows)

    return find


def _kind_of(cell: Any) -> Kind:
    if (text := cell_text(cell).casefold()) in OPEN_END:
        return "blank"
    if not re.search(r"\d", text):
        return "text"
    if looks_like_date(text):
        return "date"
    if _NUMBER.fullmatch(text):
        return "number"
    if CLOCK.fullmatch(text) and not isinstance(cell, timedelta):
        return "clock"
    return "span" if _SPAN.fullmatch(text) else "text"


def label_of(text: str) -> str:
    return " ".join(text.casefold().split())


def label_codes(table: Table, *columns: int) -> tuple[Ints, list[str]]:
    """Each row's position in a list of labels. Case is ignored, and the first spelling is kept."""
    cells = table.texts(columns[0])
    if columns[1:]:
        cells = list(map(" / ".join, zip(*map(table.texts, columns), strict=True)))
    labels: dict[str, tuple[int, str]] = {}
    codes = {c: labels.setdefault(label_of(c), (len(labels), c))[0] for c in dict.fromkeys(cells)}
    found = np.fromiter(map(codes.__getitem__, cells), np.intp, len(cells))
    return found, [first for _, first in labels.values()]


def refuse_rows(table: Table, bad: Bools, column: int | None, problem: str) -> None:
    if count := int(bad.sum()):
        more = f" (and {count - 1:,} more)" if count > 1 else ""
        raise ModelError(f"{table.place(int(bad.argmax()), column)}{more}: {problem}")


class Records:
    def __init__(self, table: Table, request: Request) -> None:
        names = [
            name or f"column {n}" for name, n in zip(table.header, table.positions, strict=True)
        ]
        self.table, self.request, self.size = replace(table, header=names), request, len(table)
        #: The columns of each role, with "where", "by" and "ignore" among the roles.
        self.roles: dict[str, list[int]] = {}
        #: The rows that are no longer in the table, by the reason.
        self.left_out: dict[str, list[Any]] = {}
        #: The records that --where leaves out.
        self.unwanted = self.table.only(np.zeros(0, np.intp))
        self.notes, self.cautions = list[str](), list[str]()
        #: What may change the answer, each with the options that would settle it.
        self.doubts: list[tuple[str, list[tuple[str, str]]]] = []
        self._kinds: dict[int, Kind] = {}

    def take_given(self) -> None:
        for role in (*ROLES, "by", "ignore"):
            if (text := self.request.get(role)) is None:
                continue
            is_paired = role in _PAIRED or (role == "time" and self.request.is_of_histories)
            if is_paired or role in ("by", "ignore"):
                names = items_of(text, self.has)
            else:
                names = [self.condition(text)[0] if role == "event" else text]
            self.roles[role] = [self.named(name, role) for name in names]
            if len(names) > 2 and is_paired and role != "asset":
                raise ModelError(f"--{role} names {len(names)} columns; give a date and a time")
        own = [self.roles[role][-1] for role in ROLES if role in self.roles]
        if len(set(own)) < len(own):
            raise ModelError("one column is named for two roles; give each its own")

    def _matches(self, name: str) -> list[int]:
        header = list(enumerate(self.table.header))
        same = [i for i, own in header if label_of(own) == label_of(name)]
        # "Time" matches "Time (h)", unless the name may be a list or a condition.
        bare = "," not in name and "=" not in name
        return same or [i for i, own in header if bare and heading(own) == heading(name)]

    def has(self, name: str) -> bool:
        return bool(self._matches(name))

    def named(self, name: str, option: str) -> int:
        if not (found := self._matches(name)):
            remedy = suggest(name, self.table.header)
            raise ModelError(f"has no column {name!r} for --{option}; {remedy}")
        if found[1:]:
            raise ModelError(f"has two columns called {name!r}; rename one")
        return found[0]

    def condition(self, text: str) -> tuple[str, str, str]:
        """COLUMN=A,B or COLUMN!=A,B as name, sign and values. A name may have a sign in it."""
        signs = [] if self.has(text) else re.finditer("!?=", text)
        splits = [(text[: sign.start()], sign[0], text[sign.end() :]) for sign in signs]
        return next((s for s in splits if self.has(s[0])), splits[0] if splits else (text, "", ""))

    def name(self, *columns: int) -> str:
        return ",".join(self.table.header[column] for column in columns)

    def words(self, column: int) -> set[str]:
        return set(words_of(self.table.header[column]))

    def kind(self, column: int) -> Kind:
        """That of most of its first cells that are not blank."""
        if column not in self._kinds:
            cells = self.table.columns[column]
            found = (k for k in map(_kind_of, cells[: 100 * _CELLS_TO_JUDGE]) if k != "blank")
            kinds = [kind for kind, _ in zip(found, range(_CELLS_TO_JUDGE), strict=False)]
            self._kinds[column] = max(kinds, key=kinds.count, default="blank")
        return self._kinds[column]

    def unused(self) -> list[int]:
        """A column that only chooses rows may have a role besides."""
        taken = {i for role, own in self.roles.items() if role not in ("where", "by") for i in own}
        return [i for i in range(len(self.table.header)) if i not in taken]

    def obvious(self, role: str) -> list[int]:
        return [i for i in self.unused() if heading(self.table.header[i]) in OBVIOUS[role]]

    def take(self, role: str, candidates: list[int]) -> None:
        """The first, unless the role has its column. Any others are noted as a doubt."""
        if role in self.roles or not candidates:
            return
        self.roles[role] = candidates[:1]
        if others := ", ".join(repr(self.name(column)) for column in candidates[1:]):
            name = self.name(candidates[0])
            self.doubt(f"{name!r} and {others} could each be meant by --{role}", (role, name))

    def require(self, role: str) -> list[int]:
        if role not in self.roles:
            names = [self.name(column) for column in self.unused()]
            raise ModelError(f"has no column for {role!r}; with --{role}, {suggest('', names)}")
        return self.roles[role]

    def doubt(self, reason: str, *changes: tuple[str, str]) -> None:
        self.doubts.append((reason, list(changes)))

    def refuse(self, reason: str = "", *changes: tuple[str, str]) -> NoReturn:
        """With all the doubts so far, and the likeliest command that settles them."""
        doubts = [*self.doubts, *([(reason, list(changes))] if reason else [])]
        command = self.request.command(*(change for _, own in doubts for change in own))
        lines = [reason for reason, _ in doubts]
        raise ModelError(
            ("\n  - ".join(["these could change the answer:", *lines]) if lines[1:] else lines[0])
            + f"\nIf that is what you mean, run:\n  {command}"
        )

    def leave_out(self, rows: Bools, reason: str) -> None:
        if rows.any():
            self.left_out.setdefault(reason, []).extend(self.table.rows[rows].tolist())
            self.table, self._kinds = self.table.only(~rows), {}
