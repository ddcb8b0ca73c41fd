"""A table with a row for each duration, or for each group of like ones."""

import unicodedata
from dataclasses import replace
from datetime import timedelta

import numpy as np
from numpy.typing import NDArray

from mrt._support import limits
from mrt._support.arrays import Floats
from mrt._support.problems import brief
from mrt.errors import ModelError
from mrt.io.tables.numbers import numbers_and_texts
from mrt.io.tables.table import Table, heading, is_numeric
from mrt.records.columns import Columns, label_codes, refuse_rows
from mrt.records.sample import Sample
from mrt.records.units import conversion


def _words(text: str) -> set[str]:
    return set(text.split(", "))


_FAILED = _words("f, fail, failed, failure, event, exact, dead, died, broken, repaired, restored")
_SUSPENDED = _words(
    "s, c, susp, suspended, suspension, censored, right censored, right-censored, running, "
    "still running, working, operating, in service, survived, survivor, alive, ok, not failed"
)
_YES, _NO = _words("1, 1.0, 1,0, 1.00, true, yes, y"), _words("0, 0.0, 0,0, 0.00, false, no, n")
_NEVER = _words("inf, infinity, ∞, never")


def read_durations(
    columns: Columns, unit: str | None, notes: list[str], cautions: list[str]
) -> tuple[Sample, str | None]:
    """The sample, and its unit of time."""
    table, given = columns.table, columns.given
    if any(map(is_numeric, table.header)):
        raise ModelError("has no header; put the columns' names, such as time, in the first row")
    in_intervals = "time" not in given and bool(
        columns.candidates("low") or columns.candidates("high")
    )
    if clash := given.keys() & ({"event"} if in_intervals else {"low", "high"}):
        raise ModelError(f"--{min(clash)} does not apply; give time and event, or low and high")
    if in_intervals:
        found = {role: columns.require(role) for role in ("low", "high")}
    else:
        found = {"time": 0 if len(table.header) == 1 else columns.require("time")}
    found |= {role: i for role in ("entry", "count") if (i := columns.find(role)) is not None}
    table = _with_spans_in_hours(table)
    values = _numbers(table, found)
    ages = [role for role in found if role != "count"]
    factors, unit = conversion(table, [found[role] for role in ages], unit, notes)
    values |= {role: values[role] * factor for role, factor in zip(ages, factors, strict=True)}
    entry = np.nan_to_num(values.get("entry", np.zeros(len(table))))
    count = values.get("count", np.ones(len(table)))
    refuse_rows(table, count != np.floor(count), found.get("count"), "give a whole number of units")
    if in_intervals:
        low, high = _intervals(columns, values["low"], values["high"], entry)
    else:
        low = values["time"]
        refuse_rows(table, np.isnan(low), found["time"], "is empty; give a time, or delete the row")
        high = np.where(_failed(columns, cautions), low, np.inf)
    refuse_rows(
        table, low < entry, None, "ends before its age at entry; both count from when it was new"
    )
    refuse_rows(
        table,
        (high == 0) & (count > 0),
        None,
        "fails at age 0, which no law allows; delete a unit that never worked, or give the "
        "interval in which it failed, in columns low and high",
    )
    if len(table.header) > 1 and columns.unused() and not cautions:
        notes.append(f"Columns not used: {columns.unused()}.")
    kept = count > 0
    return Sample(low[kept], high[kept], entry[kept], count[kept]), unit


def _with_spans_in_hours(table: Table) -> Table:
    """A DataFrame's differences of dates become numbers, under a name that gives their unit."""
    header, columns, hour = list(table.header), list(table.columns), timedelta(hours=1)
    for i, cells in enumerate(table.columns):
        if cells.dtype == object and isinstance(
            next((c for c in cells if isinstance(c, timedelta) or str(c)), None), timedelta
        ):
            header[i] += " (hours)"
            columns[i] = np.array(
                [c / hour if isinstance(c, timedelta) else c for c in cells], object
            )
    return replace(table, header=header, columns=columns)


def _numbers(table: Table, found: dict[str, int]) -> dict[str, Floats]:
    roles = list(found)
    values, others = numbers_and_texts(table, list(found.values()))
    for (i, row), text in others.items():
        if roles[i] != "high" or text.casefold() not in _NEVER:
            raise ModelError(
                f"{table.place(row, found[roles[i]])}: {brief(text)} is not a number; give one"
            )
    for role, column in zip(roles, values, strict=True):
        refuse_rows(table, column < 0, found[role], "is negative; correct it")
        huge = (column > limits.LARGEST_SCALE) & (role != "high")
        refuse_rows(table, huge, found[role], "is too large; correct it")
    return dict(zip(roles, values, strict=True))


def _intervals(columns: Columns, low: Floats, high: Floats, entry: Floats) -> tuple[Floats, Floats]:
    table = columns.table
    refuse_rows(table, np.isnan(low) & np.isnan(high), None, "has no low or high; give one")
    low, high = np.where(np.isnan(low), entry, low), np.where(np.isnan(high), np.inf, high)
    refuse_rows(table, high < low, None, "ends before it starts; correct low or high")
    if (event := columns.find("event")) is not None:
        refuse_rows(
            table,
            _events(table, event) != np.isfinite(high),
            event,
            "contradicts high, which is to be empty just if the unit did not fail",
        )
    return low, high


def _failed(columns: Columns, cautions: list[str]) -> NDArray[np.bool_]:
    if (column := columns.find("event")) is not None:
        return _events(columns.table, column)
    if len(columns.table.header) > 1 and (unused := columns.unused()):
        cautions.append(
            f"Every row is taken as a failure. If a column ({unused}) "
            "says which units failed, name it with --event."
        )
    return np.ones(len(columns.table), bool)


def _events(table: Table, column: int) -> NDArray[np.bool_]:
    """Yes means a failure, unless the column's name asks the opposite question."""
    words = set(heading(table.header[column]).rstrip("?").split())
    failed, suspended = _FAILED | _YES, _SUSPENDED | _NO
    remedy = "write 1 or Failed, or else 0 or Suspended"
    if any(word.startswith("cens") and word != "censored" for word in words):
        # Programs differ on whether 1 in such a column marks a failure.
        failed, suspended = _FAILED, _SUSPENDED
        remedy = "call the column 'failed' if 1 marks a failure, and 'censored' if 0 does"
    elif words & _SUSPENDED - {"s", "c"} and not words & _FAILED:
        failed, suspended = _FAILED | _NO, _SUSPENDED | _YES
        remedy = "write 0 or Failed, or else 1 or Suspended"
    codes, labels = label_codes(table, column)
    labels = [unicodedata.normalize("NFKC", label).rstrip(".") for label in labels]
    for code, label in enumerate(labels):
        if label not in failed and label not in suspended:
            problem = f"{brief(label)} does not say whether the unit failed; {remedy}"
            refuse_rows(table, codes == code, column, problem)
    return np.array([label in failed for label in labels], bool)[codes]
