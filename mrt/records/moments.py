"""When things happened: columns of dates or of numbers, and the window, on one scale."""

import math
import re
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, NoReturn

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.problems import brief
from mrt.errors import ModelError
from mrt.io.tables.numbers import numbers
from mrt.io.tables.table import Table
from mrt.model.time_units import SECONDS
from mrt.records.columns import Records, refuse_rows
from mrt.records.dates import CLOCK, Refusal, looks_like_date, read_dates, split_dates
from mrt.records.sample import counted
from mrt.records.units import conversion, names_a_unit
from mrt.records.vocabulary import OPEN_END

#: Numbers that are dates: the seconds in one, the number of 1970, their range and their name.
STAMPS = {
    "serial": (SECONDS["days"], 25569, (25569, 60000), "a spreadsheet's day numbers"),
    "unix": (1.0, 0, (3e8, 4e9), "seconds since 1970"),
    "unix-ms": (1e-3, 0, (3e11, 4e12), "milliseconds since 1970"),
}
PLAIN_NUMBERS = "none"
# Databases write the year 9999 for "not yet". A day is allowed for time zones.
_END_OF_TIME = float(np.datetime64("9998-12-31", "s").astype(np.int64))
# A date so far from all others, such as 1900-01-01 or 2099-12-31, stands for a missing one.
_LONGEST_GAP_YEARS = 50
_DAY_0 = float(np.datetime64("1899-12-31", "s").astype(np.int64))
_MONTHS = 12


@dataclass(frozen=True)
class Moments:
    """`end` is infinite where it is open, and is `start` in a table that has no ends."""

    start: Floats
    end: Floats
    window: tuple[float, float] | None
    unit: str | None


def read_moments(records: Records, roles: list[str]) -> Moments:
    """`roles` are that of the start and, if the table has one, that of the end."""
    pairs = [records.roles[role] for role in roles]
    ends = _window_ends(records.request.get("window"))
    if pairs[1:]:
        records.table = _without_open_ends(records.table, pairs[1])
    table = records.table
    values, unit = _on_one_scale(records, roles[0], pairs, ends)
    values, span = np.split(values, [len(pairs) * len(table)])
    start = values[: len(table)]
    end = np.nan_to_num(values[len(values) - len(table) :], nan=np.inf, posinf=np.inf)
    refuse_rows(
        table, ~np.isfinite(start), pairs[0][0], "is empty; give the time, or delete the row"
    )
    share_a_date = len(pairs) > 1 and len(pairs[1]) > 1 and pairs[0][0] == pairs[1][0]
    if share_a_date and unit and (end < start).any():
        overnight = counted(int((end < start).sum()), "row")
        records.notes.append(f"{overnight} with an end before the start: it is on the next day.")
        end = end + (end < start) * SECONDS["days"] / SECONDS[unit]
    refuse_rows(table, end < start, None, "ends before it starts; correct one of its times")
    if ends and not span[0] < span[1]:
        raise ModelError(f"the window ends at {ends[1]}, not after its start; write FROM:TO")
    return Moments(start, end, (span[0], span[1]) if ends else None, unit)


def _on_one_scale(
    records: Records, role: str, pairs: list[list[int]], ends: list[str]
) -> tuple[Floats, str | None]:
    """The starts, the ends and then the window's ends, in one array; and their unit."""
    order, unit = records.request.get("dates"), records.request.get("unit")
    table, kind = records.table, records.kind(pairs[0][0])
    is_dated = kind in ("date", "text") or (kind == "blank" and any(map(looks_like_date, ends)))
    if kind == "clock":
        raise ModelError(
            f"{records.name(pairs[0][0])!r} has times of day and no dates; name the column of "
            f'dates too, as in --{role} "Date,{records.name(pairs[0][0])}"'
        )
    if order in STAMPS or (is_dated and order != PLAIN_NUMBERS):
        seconds, unit = _seconds(records, pairs, ends), unit or "hours"
        # Counted from the first, so that short outages keep their digits.
        values = (seconds - np.fmin.reduce(seconds, initial=np.inf)) / SECONDS[unit]
    elif order not in (None, PLAIN_NUMBERS) and len(table):
        raise ModelError(
            f"{table.place(0, pairs[0][0])}: is not read as a date, though --dates is given; write "
            "dates like 2024-01-31 14:30, or leave that option out"
        )
    else:
        columns = [pair[0] for pair in pairs]
        factors, unit = conversion(table, columns, unit, records.notes)
        found = numbers(table, columns)
        is_unexplained = not order and not names_a_unit(table, columns[0], unit)
        has_time_of_day = len(pairs[0]) > 1
        if is_unexplained or has_time_of_day:
            _refuse_stamps(records, columns, found)
        given = [_window_number(end) * factors[0] for end in ends]
        values = np.r_[(found * np.array(factors)[:, None]).ravel(), given]
    return values, unit


def _without_open_ends(table: Table, ends: list[int]) -> Table:
    columns = list(table.columns)
    for i in (i for i in ends if columns[i].dtype == object):
        columns[i] = np.where(
            [text.casefold() in OPEN_END for text in table.texts(i)], "", columns[i]
        )
    return replace(table, columns=columns)


def _refuse_stamps(records: Records, columns: list[int], found: Floats) -> None:
    """Numbers that may be dates, or times of day."""
    name, known = records.name(columns[0]), found[~np.isnan(found)]
    plain = f"if they are plain numbers, give --dates {PLAIN_NUMBERS}"
    for order, (_, _, (low, high), meaning) in STAMPS.items():
        if len(known) and low <= known.min() and known.max() <= high:
            records.refuse(
                f"the numbers under {name!r} may be {meaning}; {plain}", ("dates", order)
            )
    texts = {text for column in columns for text in records.table.texts(column)} - {""}
    is_clock = all(re.fullmatch(r"([01]?\d|2[0-4])[0-5]\d", text) for text in texts)
    if any(pair[1:] for role, pair in records.roles.items() if role in ("failed", "installed")):
        raise ModelError(f"{name!r} has no dates; name the column of dates first, then the times")
    has_leading_zero = min(texts, default="").startswith("0")
    if texts and is_clock and (has_leading_zero or "hhmm" in name.casefold()):
        raise ModelError(
            f"{min(texts)} under {name!r} may be a time of day; name the column of dates too, as "
            f'in "Date,{name}", or {plain}'
        )


def _seconds(records: Records, pairs: list[list[int]], ends: list[str]) -> Floats:
    """The columns and the window are read together, since one may settle another's order."""
    table, order = records.table, records.request.get("dates")
    days, clocks = list[str](), list[str]()

    def refuse(index: Any, problem: str, likely: str | None = None) -> NoReturn:
        which, row = divmod(int(index), max(len(table), 1))
        if index >= len(pairs) * len(table):
            problem = f"the window: {brief(ends[index - len(pairs) * len(table)])} {problem}"
        else:
            cell = " ".join(table.texts(column)[row] for column in pairs[which]).strip()
            problem = f"{table.place(row, pairs[which][0])}: {brief(cell)} {problem}"
        if likely:
            records.refuse(problem, ("dates", likely))
        raise ModelError(problem)

    if order not in STAMPS:
        _refuse_swapped_days(records, [pair[0] for pair in pairs])
    for pair in pairs:
        own_days, own_clocks = _days_and_clocks(records, pair, pairs[0])
        days, clocks = days + own_days, clocks + own_clocks
    if order in STAMPS:
        ends = [
            e if looks_like_date(e) else _stamped(np.array([_window_number(e)]), order)[0]
            for e in ends
        ]
    own_days, own_clocks = split_dates(ends)
    order = None if order in STAMPS else order
    seconds = read_dates(days + own_days, clocks + own_clocks, order, refuse, len(ends))
    if not order and (short := re.search(r"(?m)^\d\d\W+[a-z]{3,9}\W+\d\d$", "\n".join(days[:9]))):
        records.notes.append(f"{short[0]!r} has the day first; for year first, give --dates ymd.")
    own = seconds[: len(pairs) * len(table)]
    if (unended := (own >= _END_OF_TIME) & (np.arange(len(own)) >= len(table))).any():
        own[unended] = np.nan
        records.notes.append(f"{counted(int(unended.sum()), 'end')} in the year 9999: still open.")
    _refuse_far_dates(records, own, refuse)
    return seconds


def _days_and_clocks(
    records: Records, pair: list[int], start_pair: list[int]
) -> tuple[list[str], list[str]]:
    """Each row's day and time of day as text, from one column or from a column for each."""
    table, order = records.table, records.request.get("dates")
    if order in STAMPS:
        days, clocks = split_dates(_stamped(numbers(table, pair[:1])[0], order))
    else:
        days, clocks = split_dates(table.texts(pair[0]))
    if len(pair) == 1:
        return days, clocks
    timed = np.array(list(map(_is_past_midnight, clocks)), bool)
    refuse_rows(table, timed, pair[0], "has a time of day already; name this column alone")
    clocks = _clocks(records, pair[1])
    shares_date_of_start = pair is not start_pair and pair[0] == start_pair[0]
    if shares_date_of_start:
        days = [day if clock else "" for day, clock in zip(days, clocks, strict=True)]
    # SAP gives an open end the time 00:00:00.
    clocks = [c if day or c.strip("0:") else "" for day, c in zip(days, clocks, strict=True)]
    half = np.array(days, bool) != np.array(clocks, bool)
    refuse_rows(table, half, pair[1], "give both the date and the time of day, or neither")
    return days, clocks


def _is_past_midnight(clock: str) -> bool:
    """Midnight is all zeros, or 12 am."""
    digits = clock.replace("12", "", 1) if "a" in clock else clock
    return bool(re.search("[1-9]", digits))


def _refuse_far_dates(records: Records, seconds: Floats, refuse: Refusal) -> None:
    """`seconds` has the starts and then the ends."""
    if "installed" in records.roles:
        # Units may be very old. But a spreadsheet shows the number 0 as its first day.
        is_start = np.arange(len(seconds)) < len(records.table)
        is_real_date = abs(seconds - _DAY_0) > 2 * SECONDS["days"]
        seconds = np.where(is_start & is_real_date, np.nan, seconds)
    known = np.sort(seconds[~np.isnan(seconds)])
    for gap in np.flatnonzero(np.diff(known) > _LONGEST_GAP_YEARS * SECONDS["years"]):
        fewer_are_earlier = 2 * (gap + 1) < len(known)
        refuse(
            np.nanargmin(seconds) if fewer_are_earlier else np.nanargmax(seconds),
            f"is over {_LONGEST_GAP_YEARS} years from the other dates; correct it, or leave an "
            "open end empty",
            None,
        )


def _stamped(values: Floats, order: str) -> list[str]:
    step, origin, *_ = STAMPS[order]
    thousandths = np.round((values - origin) * step * 1000)
    return [
        "" if text == "NaT" else text for text in thousandths.astype("M8[ms]").astype(str).tolist()
    ]


def _clocks(records: Records, column: int) -> list[str]:
    """A time of day may be 0850 or 850, a part of a day, or a workbook's time on its day 0."""

    def plain(text: str) -> str:
        if is_fraction and text:
            return str(np.datetime64(round(float(text) * SECONDS["days"]), "s")).partition("T")[2]
        if text.isdigit():
            return text.zfill(4 if longest <= 4 else 6)
        return text.lower() if CLOCK.fullmatch(text.lower()) else split_dates([text])[1][0] or text

    texts = records.table.texts(column)
    distinct = set(texts)
    longest = max(map(len, distinct), default=0)
    is_fraction = longest > len("0.35") and all(
        re.fullmatch(r"0?(\.\d+)?", text) for text in distinct
    )
    if 0 < longest <= 2:
        raise ModelError(f"{records.name(column)!r} may hold hours or minutes; write 08:00 or 0800")
    clocks = {text: plain(text) for text in distinct}
    return [clocks[text] for text in texts]


def _refuse_swapped_days(records: Records, columns: list[int]) -> None:
    """A spreadsheet of another country takes 03/04 for 4 March, and leaves 13/04 as text."""
    table = records.table
    cells: list[Any] = [
        table.columns[c].tolist() if table.columns[c].dtype == object else [] for c in columns
    ]
    real = [cell for own in cells for cell in own if isinstance(cell, datetime)]
    if any(date.day != date.month for date in real) and max(d.day for d in real) <= _MONTHS:
        for column, own in zip(columns, cells, strict=True):
            typed = [isinstance(c, str) and bool(re.match(r"\d\d?\W\d\d?\W", c)) for c in own]
            problem = (
                "is text among real dates, none of them after the 12th, so the spreadsheet may "
                "have swapped their days and months; use the exported text file, or import it again"
            )
            refuse_rows(table, np.array(typed, bool), column, problem)


def _window_ends(window: str | None) -> list[str]:
    """A time of day has colons too, so the one that counts has a date on each side."""
    if window is None:
        return []
    marks = list(re.finditer(r"\.\.| to ", window)) or re.finditer(":", window)
    splits = [[window[: mark.start()].strip(), window[mark.end() :].strip()] for mark in marks]
    if len(splits) > 1:
        splits = [ends for ends in splits if all(map(looks_like_date, ends))]
    if len(splits) != 1 or not all(splits[0]):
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
