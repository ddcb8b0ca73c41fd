"""A table with a row for each outage, read into numbers."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrt._support.arrays import Floats
from mrt._support.problems import brief
from mrt.errors import ModelError
from mrt.io.tables.numbers import numbers
from mrt.io.tables.table import Table, cell_text
from mrt.model.time_units import SECONDS
from mrt.records.columns import Columns, label_codes, refuse_rows
from mrt.records.dates import looks_like_date, read_dates
from mrt.records.sample import counted
from mrt.records.units import conversion

_STILL_DOWN = {"open", "ongoing", "still down", "not restored"}
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d((\d\d){0,3}|\d{9})(\.\d+)?")
_NUMBER = re.compile(r"\d+(\.\d+)?")
# Not one between digits: 1-11 and 11-1 are different tags.
_SEPARATOR = re.compile(r"(?<!\d)[\W_]+|[\W_]+(?!\d)")
_MOST_SLIPS = 5
_DAY_OR_YEAR_FIRST = re.compile(r"\d\d\W+[a-z]{3,9}\W+\d\d(?!\d)", re.IGNORECASE)
# Databases write the year 9999 for "not yet". A day is allowed for time zones.
_END_OF_TIME = float(np.datetime64("9998-12-31", "s").astype(np.int64))
# A date so far from all others, such as 1900-01-01 or 2099-12-31, stands for a missing one.
_LONGEST_GAP_YEARS = 50
# Enough cells to tell a column of dates from one of numbers, in spite of a few mistakes.
_CELLS_TO_JUDGE = 100


@dataclass(frozen=True)
class Log:
    """`restored` is infinite for an outage that has not ended. Assets are numbered from 0."""

    table: Table
    asset: NDArray[np.intp]
    failed: Floats
    restored: Floats
    window: tuple[float, float] | None
    unit: str | None


def read_log(
    columns: Columns,
    window: Any,
    unit: str | None,
    order: str | None,
    notes: list[str],
    cautions: list[str],
) -> Log:
    times = [columns.require("failed"), columns.require("restored")]
    table, ends = _with_plain_cells(columns.table, *times), _window_ends(window)
    if holds_dates(table.columns[times[0]], ends):
        unit = unit or "hours"
        values, span = _dates(table, times, ends, order, SECONDS[unit], notes)
    elif order and len(table):
        raise ModelError(
            f"{table.place(0, times[0])}: is not read as a date, though --dates is given; write "
            "dates like 2024-01-31 14:30, or leave that option out"
        )
    else:
        factors, unit = conversion(table, times, unit, notes)
        values = numbers(table, times) * np.array(factors)[:, None]
        span = [_window_number(end) * factors[0] for end in ends]
    failed, restored = values[0], np.where(np.isnan(values[1]), np.inf, values[1])
    refuse_rows(
        table, ~np.isfinite(failed), times[0], "give the time of the failure, or delete the row"
    )
    refuse_rows(table, restored < failed, None, "ends before it starts; correct one of its times")
    if span and not span[0] < span[1]:
        raise ModelError(f"the window ends at {ends[1]}, not after its start; write FROM:TO")
    asset = np.zeros(len(table), np.intp)
    if (column := columns.find("asset")) is not None:
        asset, names = label_codes(table, column)
        if "" in names:
            refuse_rows(table, asset == names.index(""), column, "is empty; name the unit")
        spellings: dict[str, str] = {}
        cautions += [
            f"{first!r} and {name!r} are taken to be two units; if they are one, spell them alike."
            for name in names
            if (first := spellings.setdefault(_SEPARATOR.sub("", name), name)) != name
        ][:_MOST_SLIPS]
    elif unused := columns.unused():
        cautions.append(
            f"All rows are taken to be of one unit. If a column ({unused}) names the units, give "
            "it with --asset."
        )
    return Log(table, asset, failed, restored, (span[0], span[1]) if span else None, unit)


def _with_plain_cells(table: Table, failed: int, restored: int) -> Table:
    """A DataFrame's dates become text, and words for an open outage become blanks."""
    columns = list(table.columns)
    for i in (failed, restored):
        if columns[i].dtype.kind == "M":
            columns[i] = np.where(np.isnat(columns[i]), "", columns[i].astype(str)).astype(object)
    if columns[restored].dtype == object:
        cells = replace(table, columns=columns).texts(restored)
        columns[restored] = np.array(["" if c.lower() in _STILL_DOWN else c for c in cells], object)
    return replace(table, columns=columns)


def _is_date(text: str) -> bool:
    """A number is one only if it could be a day, or a day and time, of these centuries."""
    return bool(_COMPACT_DATE.fullmatch(text)) if _NUMBER.fullmatch(text) else looks_like_date(text)


def holds_dates(cells: NDArray[Any], ends: list[str]) -> bool:
    texts = [text for text in map(cell_text, cells[:_CELLS_TO_JUDGE].tolist()) if text] or ends
    dates = [text for text in texts if _is_date(text)]
    return 2 * len(dates) > len(texts) or not all(map(_NUMBER.fullmatch, dates))


def _dates(
    table: Table,
    times: list[int],
    ends: list[str],
    order: str | None,
    unit: float,
    notes: list[str],
) -> tuple[Floats, list[float]]:
    """Both columns and the window are read together, since one may settle another's order."""

    def place(index: int) -> str:
        if index >= 2 * len(table):
            return "the window"
        return table.place(index % len(table), times[index // len(table)])

    cells = [*table.texts(times[0]), *table.texts(times[1]), *ends]
    seconds = read_dates(cells, place, order, len(ends))
    if not order and (short := next(filter(_DAY_OR_YEAR_FIRST.match, cells[:_CELLS_TO_JUDGE]), "")):
        notes.append(f"{short!r} was read with the day first; for year first, give --dates ymd.")
    restored = seconds[len(table) : 2 * len(table)]
    if (unended := restored >= _END_OF_TIME).any():
        restored[unended] = np.nan
        notes.append(
            f"{counted(int(unended.sum()), 'outage')} ending in the year 9999: taken as still down."
        )
    if (stray := _stray(seconds[: 2 * len(table)])) is not None:
        raise ModelError(
            f"{place(stray)}: {brief(cells[stray])} is over {_LONGEST_GAP_YEARS} years from the "
            "other dates; correct it, or leave the end of an open outage empty"
        )
    # Counted from the first, so that short outages keep their digits.
    values = (seconds - np.fmin.reduce(seconds)) / unit
    return values[: 2 * len(table)].reshape(2, -1), values[2 * len(table) :].tolist()


def _stray(seconds: Floats) -> int | None:
    """The position of a date beyond a long gap, on the side that has fewer."""
    known = np.sort(seconds[~np.isnan(seconds)])
    gaps = np.flatnonzero(np.diff(known) > _LONGEST_GAP_YEARS * SECONDS["years"])
    if not len(gaps):
        return None
    return int(np.nanargmin(seconds) if 2 * (gaps[0] + 1) < len(known) else np.nanargmax(seconds))


def _window_ends(window: Any) -> list[str]:
    """A time of day has colons too, so the one that counts has a date on each side."""
    if window is None:
        return []
    if isinstance(window, str):
        marks = re.finditer(r":|\.\.| to ", window)
        splits = [[window[: m.start()].strip(), window[m.end() :].strip()] for m in marks]
        if len(splits) > 1:
            splits = [ends for ends in splits if all(map(looks_like_date, ends))]
    else:
        splits = [list(map(cell_text, window))] if np.iterable(window) else []
    if len(splits) != 1 or len(splits[0]) != 2 or not all(splits[0]):
        raise ModelError(
            f"cannot read the window {brief(window)}; write FROM:TO, as in 0:365 or "
            "2024-01-01:2025-01-01"
        )
    return splits[0]


def _window_number(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise ModelError(f"the window has {brief(text)}, but the log's times are numbers; give one")
