"""Dates in the usual spellings, as seconds since 1970.

A cell is cut into its day and its time of day. Few of either differ, so each is parsed once.
"""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any, NoReturn, TypeAlias

import numpy as np

from mrt._support.arrays import Floats
from mrt.model.time_units import SECONDS

#: Given a cell's position, its problem, and any order that would settle it.
Refusal: TypeAlias = Callable[[Any, str, str | None], NoReturn]

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_PLAIN = ("%Y %m %d", "%Y%m%d", "%Y %b %d", "%d %b %Y", "%b %d %Y", "%b %d %y")
_FORMATS = {
    "dmy": ("%d %m %Y", "%d %m %y"),
    "mdy": ("%m %d %Y", "%m %d %y"),
    "ymd": ("%y %m %d",),
}
_ZONE = r" ?(?:z|utc|gmt)?(?:[-+]\d\d?:?(?:\d\d)?)?"
_TIME = rf"(?:\d\d?[:.h]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?|\d\d? ?[ap]\.?m\.?){_ZONE}"
CLOCK = re.compile(rf"(?!\d+\.\d+$)(?=[01]?\d\D|2[0-4]){_TIME}")
# In 202401312300 and 20240131t2300z, nothing stands between hours and minutes.
_DAY_AND_TIME = re.compile(
    rf"(?m)^(\d{{8}}|.{{6,}}?)(?:(?:t|,? +(?:at )?)({_TIME})"
    rf"|(?<=^\d{{8}})[t ]?((?:\d\d){{1,3}}{_ZONE}))$|^(.*)"
)
_NOT_OF_THE_DATE = re.compile(
    r"(?:\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)|\bof\b|[-/.,\s年月日]"
    r"|(?<=jan|feb|mar|apr|jun|jul|aug|sep|oct|nov|dec)(?:uary|ruary|ch|il|e|y|ust|tember|t|ober|ember)\b)+"
)
_COMPACT = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d(?:\d\d){0,3}")


def split_dates(cells: Sequence[str]) -> tuple[list[str], list[str]]:
    """The days and the times of day."""
    text = re.sub(r"[\n\xa0\u202f]", " ", "\0".join(cells)).replace("\0", "\n").lower()
    parts = _DAY_AND_TIME.findall(text) if cells else []
    return [part[0] or part[3] for part in parts], [part[1] or part[2] for part in parts]


@lru_cache(maxsize=1024)
def looks_like_date(text: str) -> bool:
    """A number is one only if it could be a day, or a day and time, of these centuries."""
    if text.isdigit() or len(re.findall(r"\d+|[a-z]+", text.lower())) < 3:
        return _COMPACT.fullmatch(text) is not None
    day = _plain(split_dates([text])[0][0])
    return not np.isnan([_day(day, order, None) for order in ORDERS]).all()


def _plain(day: str) -> str:
    return _NOT_OF_THE_DATE.sub(" ", day).strip()


def _day(day: str, order: str, given: str | None) -> float:
    # 05-Jan-24 is how spreadsheets write the fifth of January.
    short = "%y %b %d" if given == "ymd" else "%d %b %y"
    for form in (*_PLAIN, short, *_FORMATS[order]):
        with suppress(ValueError):
            return datetime.strptime(day, form).replace(tzinfo=UTC).timestamp()
    return np.nan


def _times(clocks: Any) -> Floats:
    """In seconds after the midnight of UTC, and NaN where there is no such time."""
    import pandas as pd

    text = pd.Series(clocks, dtype=object).replace("", "00:00")
    for pattern, plain in (
        (
            r"^(\d\d?)[.h](\d\d)(?:\.(?=\d\d\b))?",
            lambda m: f"{m[1]}:{m[2]}" + (":" if m[0].endswith(".") else ""),
        ),
        (r"(?:utc|gmt)(?=[-+])|(?<=[apm])\.", ""),
        (r"^(\d\d)(?=$|z)", r"\1:00"),
    ):
        text = text.str.replace(pattern, plain, regex=True)
    stamps = "1970-01-01 " + text.str.replace(r"^24(?=:?00(?::?00)?(?![:\d]))", "00", regex=True)
    moments = pd.to_datetime(stamps.str.upper(), format="mixed", utc=True, errors="coerce")
    seconds = (moments - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    return np.asarray(seconds + SECONDS["days"] * text.str.startswith("24"), float)


def read_dates(
    days: list[str], clocks: list[str], order: str | None, refuse: Refusal, extras: int = 0
) -> Floats:
    """NaN where blank. One order of day, month and year must suit all the cells that need one.

    The last `extras` cells may lack the time zone that the others have, and then take the first's.
    """
    import pandas as pd

    codes, distinct = pd.factorize(np.array(days, object))
    filled, plain = (distinct != "")[codes], list(map(_plain, distinct))
    readings = {
        name: np.array([_day(day, name, order) for day in plain])[codes]
        for name in ([order] if order else ORDERS)
    }
    wrong = {name: filled & np.isnan(reading) for name, reading in readings.items()}
    codes, distinct = pd.factorize(np.array(clocks, object))
    times = _times(distinct)[codes]
    suits_no_order = np.all(list(wrong.values()), axis=0)
    if (unreadable := suits_no_order | np.isnan(times)).any():
        how = f" with the {ORDERS[order]}" if order else ""
        problem = f"is not a date or time that exists{how}; write it like 2024-01-31 14:30"
        refuse(unreadable.argmax(), problem, None)
    first, *others = sorted(readings, key=lambda name: wrong[name].sum())
    if wrong[first].any():
        problem = f"does not have the {ORDERS[first]}, as other dates do; write all in one order"
        refuse(wrong[first].argmax(), problem, None)
    for other in others:
        suits_all = not wrong[other].any()
        differ = filled & (readings[first] != readings[other])
        if suits_all and differ.any():
            choice = f"the {ORDERS[first]} or the {ORDERS[other]}"
            problem = f"may have {choice}; say which with --dates {first} or --dates {other}"
            refuse(differ.argmax(), problem, first)
    zones = np.array([re.sub(r"^[^-+zug]*", "", clock) for clock in distinct], object)[codes]
    if (zoned := zones != "").any():
        if (bare := (filled & ~zoned)[: len(days) - extras]).any():
            refuse(
                bare.argmax(), "has no time zone, but others do; give one to all or to none", None
            )
        times[~zoned] += _times([f"00:00{zones[zoned.argmax()]}"])[0]
    return np.asarray(readings[first] + times, float)
