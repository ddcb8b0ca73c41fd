"""A table with a row for each duration, or for each group of like ones."""

import re
from dataclasses import replace

import numpy as np

from mrt._support import limits
from mrt._support.arrays import Bools, Floats
from mrt._support.problems import brief
from mrt.errors import ModelError
from mrt.io.tables.numbers import numbers, numbers_and_texts
from mrt.model.time_units import SECONDS
from mrt.records.columns import Records, refuse_rows
from mrt.records.events import read_events
from mrt.records.moments import read_moments
from mrt.records.sample import Sample, counted
from mrt.records.units import conversion, names_a_unit, unit_in
from mrt.records.vocabulary import MISSING, OPEN_END, UNITS

_WITH_UNIT = re.compile(rf"([\d.,'’ ]*\d) ?({'|'.join(UNITS)})\.?")
# As 36:30:00, "1 day, 2:00:00" and "2h 30m" are written.
_COMPOUND = re.compile(r"(\d+ days?,? )?\d+:[0-5]\d:[0-5]\d(\.\d+)?|(\d+ ?[a-z]+,? ?){2,}")
_UNIT_OF_FORMAT = (("h:mm", "hours"), ("h]:mm", "hours"), ("m:ss", "minutes"))
# A time counts as a multiple of a step if it is within this fraction of a step of one.
_ON_STEP = 1e-4
# A 0 is taken for a rounded time only if the shortest other time is within this many steps of it.
_NEAR_ZERO = 100
# This part of the times may be finer than the step, as when someone typed in a time of day.
_STRAYS = 0.05


def read_durations(records: Records) -> tuple[Sample, str | None]:
    """An entry for each row, and the unit of time."""
    roles, table = records.roles, records.table
    ages = {role: roles[role][0] for role in ("time", "low", "high", "entry") if role in roles}
    open_ended = [column for role, column in ages.items() if role != "time"]
    found, unit = lengths(records, list(ages.values()), records.request.get("unit"), open_ended)
    values = dict(zip(ages, found, strict=True))
    entry = np.nan_to_num(values.get("entry", np.zeros(len(table))))
    failed = read_events(records) if "event" in roles else None
    if "time" in values:
        low = values["time"]
        refuse_rows(table, np.isnan(low), ages["time"], "is empty; give a time, or delete the row")
        high = low.copy() if failed is None else np.where(failed, low, np.inf)
    else:
        low, high = values["low"], values["high"]
        refuse_rows(table, np.isnan(low) & np.isnan(high), None, "has no low or high; give one")
        low, high = np.where(np.isnan(low), entry, low), np.where(np.isnan(high), np.inf, high)
        refuse_rows(table, high < low, None, "ends before it starts; correct low or high")
        if failed is not None:
            high[~failed & (high == low)] = np.inf
            problem = "contradicts high, which is to be empty just if the unit did not fail"
            refuse_rows(table, failed != np.isfinite(high), roles["event"][0], problem)
    problem = "ends before its age at entry; both count from when it was new"
    refuse_rows(table, low < entry, None, problem)
    return _sample(records, low, high, entry, np.ones(len(table), bool)), unit


def read_service_lives(records: Records) -> tuple[Sample, str | None]:
    """From installation to removal, as far as that is within the window."""
    moments = read_moments(records, ["installed", "removed"])
    table, in_service = records.table, np.isinf(moments.end)
    failed = read_events(records, in_service) if "event" in records.roles else ~in_service
    removed = records.roles["removed"][0]
    refuse_rows(table, failed & in_service, removed, "is empty, but the unit failed; give the date")
    if moments.window is None:
        problem = "the unit is still in service; say until when that is known with --window FROM:TO"
        refuse_rows(table, in_service, removed, problem)
    start, stop = moments.window or (-np.inf, np.inf)
    low = np.minimum(moments.end, stop) - moments.start
    high = np.where(failed & (moments.end <= stop), low, np.inf)
    watched = (moments.end > start) & (moments.start < stop)
    return _sample(records, low, high, np.maximum(start - moments.start, 0), watched), moments.unit


def _sample(records: Records, low: Floats, high: Floats, entry: Floats, watched: Bools) -> Sample:
    table, count = records.table, np.ones(len(low))
    for column in records.roles.get("count", ()):
        count = numbers(table, [column])[0]
        whole = (count == np.floor(count)) & (count >= 0) & (count <= limits.LARGEST_SCALE)
        refuse_rows(table, ~whole, column, "give a whole number of units")
    kept = watched & (count > 0)
    sample = Sample(low[kept], high[kept], entry[kept], count[kept])
    if (at_once := kept & (high == 0)).any():
        times = np.r_[low[kept], high[kept & np.isfinite(high)]]
        if not (step := resolution(times)):
            problem = (
                "fails at age 0, which no law allows; delete a unit that never worked, or give the "
                "interval in which it failed, in columns low and high"
            )
            refuse_rows(table, at_once, None, problem)
        zeros = counted(int(at_once.sum()), "row")
        records.notes.append(f"{zeros} with a time of 0: times are taken as rounded to {step:.4g}.")
        sample = sample.rounded(step, of_dates="removed" in records.roles)
    records.leave_out(~watched, "outside the window")
    records.leave_out(~kept[watched], "a count of 0")
    return sample


def resolution(times: Floats) -> float:
    """The greatest step of which nearly all the shortest times are multiples.

    It is 0 if there is none, or only one far below them.
    """
    some, counts = (own[:_NEAR_ZERO] for own in np.unique(times[times > 0], return_counts=True))
    steps = (some[:, None] / np.arange(1, _NEAR_ZERO + 2)).reshape(-1, 1)
    multiples = np.maximum(np.round(some / steps), 1)
    strays = (abs(some / steps - multiples) >= _ON_STEP) @ counts
    return float(steps[strays <= _STRAYS * counts.sum()].max(initial=0))


def lengths(
    records: Records, columns: list[int], unit: str | None, blank_ends: list[int]
) -> tuple[Floats, str | None]:
    """A row of times for each column, in one unit. In `blank_ends`, "never" is a blank too."""
    table = records.table
    values, texts = numbers_and_texts(table, columns)
    header = list(table.header)
    for i, column in enumerate(columns):
        blanks = OPEN_END if column in blank_ends else MISSING
        own = {row: t for (k, row), t in texts.items() if k == i and t.casefold() not in blanks}
        if own:
            header[column] = f"{header[column]} ({_with_units(records, column, own, values[i])})"
        refuse_rows(table, values[i] < 0, column, "is negative; correct it")
        huge = (values[i] > limits.LARGEST_SCALE) & np.isfinite(values[i])
        wrongly_infinite = np.isinf(values[i]) & (column not in blank_ends)
        refuse_rows(table, huge | wrongly_infinite, column, "is too large; correct it")
    named = replace(table, header=header)
    for i, column in enumerate(columns if header != table.header else ()):
        if np.nan_to_num(values[i]).any() and not names_a_unit(named, column, unit):
            raise ModelError(
                f"the column {header[column]!r} has numbers in no known unit, beside lengths of "
                "time; put its unit in brackets after its name"
            )
    factors, unit = conversion(named, columns, unit, records.notes)
    return values * np.array(factors)[:, None], unit


def _with_units(records: Records, column: int, texts: dict[int, str], values: Floats) -> str:
    """Fills in the cells such as "8 hours" and 36:30:00, and gives the unit that all then have."""
    import pandas as pd

    table, name = records.table, records.name(column).casefold()
    named = unit_in(table, column) or next((u for mark, u in _UNIT_OF_FORMAT if mark in name), None)
    rows, cells = np.array(list(texts)), pd.Series(list(texts.values()), dtype=object).str.lower()
    if "d:h" in name:
        cells = cells.str.replace(r"^(\d+):(\d\d:\d\d)$", r"\1 days \2:00", regex=True)
    elif named in ("hours", "minutes"):
        longer = r"\1:\2:00" if named == "hours" else r"0:\1:\2"
        cells = cells.str.replace(r"^(\d+):(\d\d)$", longer, regex=True)
    amounts, units = cells.str.extract(rf"^{_WITH_UNIT.pattern}$").fillna("").T.to_numpy(object)
    found = numbers(replace(table.only(rows), columns=[amounts] * len(table.header)), [column])[0]
    spans = pd.to_timedelta(cells.where(cells.str.fullmatch(_COMPOUND)), errors="coerce")
    found = np.where(spans.isna(), found, spans.dt.total_seconds() / SECONDS["hours"])
    for k in np.flatnonzero(np.isnan(found)):
        remedy = "end the column's name in (h:mm) or (mm:ss)" if ":" in cells[k] else "give one"
        raise ModelError(
            f"{table.place(rows[k], column)}: {brief(texts[rows[k]])} is not a number or a plain "
            f"length of time; {remedy}"
        )
    units = [UNITS.get(word, "hours") for word in units]
    unit = named or units[0]
    are_mixed = any(own != unit for own in units)
    are_convertible = {unit, *units} <= SECONDS.keys()
    if are_mixed and not are_convertible:
        raise ModelError(f"{table.header[column]!r} has cells in different units; give all in one")
    problem = "is not a length of time, as others are; write its unit, or put that in the header"
    refuse_rows(table, (np.nan_to_num(values) != 0) & (not named), column, problem)
    values[rows] = found * [1 if own == unit else SECONDS[own] / SECONDS[unit] for own in units]
    return unit
