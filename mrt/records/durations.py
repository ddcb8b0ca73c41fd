"""A table with a row for each duration, or for each group of like ones."""

import re
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrt._support import limits
from mrt._support.arrays import Floats
from mrt._support.problems import brief
from mrt.errors import ModelError
from mrt.io.tables.numbers import numbers_and_texts
from mrt.io.tables.table import Table, is_numeric
from mrt.records.columns import Columns, refuse_rows
from mrt.records.events import read_events
from mrt.records.sample import Sample
from mrt.records.units import conversion, names_a_unit

_NEVER = {"inf", "infinity", "∞", "never"}
# As a workbook's [h]:mm cells are read. With one colon, it could be hours or minutes.
_SPAN = re.compile(r"(?:(\d{1,6}) days?,? )?(\d{1,7}):([0-5]\d):([0-5]\d(?:\.\d+)?)")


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
    ages = [role for role in found if role != "count"]
    table = _with_spans_in_hours(table, [found[role] for role in ages], notes)
    values = _numbers(table, found)
    if spans := [i for i, name in enumerate(table.header) if name != columns.table.header[i]]:
        for role in ages:
            if np.nan_to_num(values[role]).any() and not names_a_unit(table, found[role], unit):
                raise ModelError(
                    f"the column {columns.table.header[spans[0]]!r} holds lengths of time, and "
                    f"{table.header[found[role]]!r} numbers in no known unit; put its unit of time "
                    "in brackets after its name"
                )
    factors, unit = conversion(table, [found[role] for role in ages], unit, notes)
    values |= {role: values[role] * factor for role, factor in zip(ages, factors, strict=True)}
    entry = np.nan_to_num(values.get("entry", np.zeros(len(table))))
    count = values.get("count", np.ones(len(table)))
    refuse_rows(table, count != np.floor(count), found.get("count"), "give a whole number of units")
    if in_intervals:
        low, high = _intervals(columns, values["low"], values["high"], entry, notes)
    else:
        low = values["time"]
        refuse_rows(table, np.isnan(low), found["time"], "is empty; give a time, or delete the row")
        high = np.where(_failed(columns, notes, cautions), low, np.inf)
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


def _with_spans_in_hours(table: Table, ages: list[int], notes: list[str]) -> Table:
    """Lengths of time become numbers, under a name that gives their unit."""
    header, columns = list(table.header), list(table.columns)
    for i in ages:
        first = next((c for c in columns[i] if str(c)), None)
        if columns[i].dtype != object or _hours(first) is None:
            continue
        hours = list(map(_hours, columns[i]))
        blank = [text.casefold() in ("", *_NEVER) for text in table.texts(i)]
        odd = np.array([h is None for h in hours]) & ~np.array(blank)
        refuse_rows(table, odd, i, "is not a length of time, as others are; write it like 36:00:00")
        if isinstance(first, str):
            notes.append(f"The column {header[i]!r} was read as hours:minutes:seconds of duration.")
        header[i] += " (hours)"
        columns[i] = np.array(
            [c if h is None else h for c, h in zip(columns[i], hours, strict=True)], object
        )
    return replace(table, header=header, columns=columns)


def _hours(cell: Any) -> float | None:
    if isinstance(cell, timedelta):
        return cell / timedelta(hours=1)
    if isinstance(cell, str) and (span := _SPAN.fullmatch(cell)):
        days, hours, minutes, seconds = map(float, span.groups("0"))
        return 24 * days + hours + minutes / 60 + seconds / 3600
    return None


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


def _intervals(
    columns: Columns, low: Floats, high: Floats, entry: Floats, notes: list[str]
) -> tuple[Floats, Floats]:
    table = columns.table
    refuse_rows(table, np.isnan(low) & np.isnan(high), None, "has no low or high; give one")
    low, high = np.where(np.isnan(low), entry, low), np.where(np.isnan(high), np.inf, high)
    refuse_rows(table, high < low, None, "ends before it starts; correct low or high")
    if (event := columns.find("event")) is not None:
        refuse_rows(
            table,
            read_events(table, event, notes) != np.isfinite(high),
            event,
            "contradicts high, which is to be empty just if the unit did not fail",
        )
    return low, high


def _failed(columns: Columns, notes: list[str], cautions: list[str]) -> NDArray[np.bool_]:
    if (column := columns.find("event")) is not None:
        return read_events(columns.table, column, notes)
    if len(columns.table.header) > 1 and (unused := columns.unused()):
        cautions.append(
            f"Every row is taken as a failure. If a column ({unused}) "
            "says which units failed, name it with --event."
        )
    return np.ones(len(columns.table), bool)
