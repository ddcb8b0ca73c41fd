"""Dates in the usual spellings, as seconds since 1970.

Cells that differ only in their digits have one *shape*. Each shape is parsed once, and its digits
are then read from all its cells together, so that a million dates take about a second.
"""

import re
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from mrt._support.arrays import Floats
from mrt._support.problems import brief
from mrt.errors import ModelError

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_MONTHS = "january february march april may june july august september october november december"
# As POSIX reads a year of two digits.
_FIRST_YEAR = 1969
_ZEROS = str.maketrans("123456789\n\u00a0\u202f", "000000000   ")
_FIELD = r"(?P<{}>0{{1,4}}|[a-z]{{3,9}}(?![a-z]))(?:st|nd|rd|th)?"
_DATE = r"(?:[-/.,\s年月]|of\b)+".join(map(_FIELD.format, "abc")) + "[.日]?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
_TIME = (
    r"(?:(?:T|,?\s+(?:at\s+)?|(?<=0{{8}})(?=(?:00)+(?!0)))(?P<hour>00?)"
    r"(?:{0}(?P<minute>00)(?:{0}(?P<second>00)(?:[.,](?P<fraction>0{{1,9}}))?)?"
    r"|(?=\s*[ap])|(?<=0{{10}}))"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?P<zone>(?:Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<zone_hour>00?):?(?P<zone_minute>00)?)?))?"
)
_SPELLINGS = [
    re.compile(_WEEKDAY + _DATE + _TIME.format("[:.h]"), re.IGNORECASE),
    re.compile("(?P<a>0000)(?P<b>00)(?P<c>00)" + _TIME.format(":?"), re.IGNORECASE),
]


def looks_like_date(text: str) -> bool:
    return _parsed(text.translate(_ZEROS)) is not None


def _parsed(shape: str) -> re.Match[str] | None:
    found = next(filter(None, (spelling.fullmatch(shape) for spelling in _SPELLINGS)), None)
    return found if found and _orders(found) else None


def _month(word: str) -> int | None:
    names = enumerate(_MONTHS.split(), 1)
    return next((number for number, name in names if name.startswith(word.lower())), None)


def _orders(found: re.Match[str], given: str | None = None) -> list[str]:
    """Those that the lengths of the fields, and the place of a month's name, allow."""

    def fits(field: str, role: str) -> bool:
        if field.isalpha():
            return role == "m" and _month(field) is not None
        return len(field) in ((2, 4) if role == "y" else (1, 2))

    fields = found.group("a", "b", "c")
    orders = [order for order in ORDERS if all(map(fits, fields, order))]
    if given in orders:
        return [given]
    # 05-Jan-24 is how spreadsheets write the fifth of January.
    return orders[:1] if fields[1].isalpha() else orders


def read_dates(
    cells: list[str], place: Callable[[int], str], order: str | None, extras: int = 0
) -> Floats:
    """NaN where blank. One order of day, month and year must suit all the cells that need one.

    The last `extras` cells may lack the time zone that the others have, and then take the first's.
    """
    readings = {name: np.full(len(cells), np.nan) for name in ([order] if order else ORDERS)}
    offsets, filled = np.full(len(cells), np.nan), np.zeros(len(cells), bool)

    def refuse(index: Any, problem: str) -> NoReturn:
        raise ModelError(f"{place(int(index))}: {brief(cells[index])} {problem}")

    texts = np.array(cells, object)
    for shape, rows in _by_shape(cells).items():
        if not shape:
            continue
        if not (found := _parsed(shape)):
            refuse(rows[0], "is not a date; write it like 2024-01-31 or 2024-01-31 14:30")
        fields, possible = _Fields(found, texts[rows]), _orders(found, order)
        filled[rows], offsets[rows], time = True, fields.offset(), fields.time()
        dates = {name: fields.date(name) + time for name in possible}
        for name, reading in readings.items():
            reading[rows] = dates[possible[0]] if len(dates) == 1 else dates.get(name, np.nan)

    wrong = {name: filled & np.isnan(reading) for name, reading in readings.items()}
    valid = [name for name in readings if not wrong[name].any()]
    if not valid:
        if (hopeless := np.all(list(wrong.values()), axis=0)).any():
            how = f" with the {ORDERS[order]}" if order else ""
            refuse(hopeless.argmax(), f"is not a date or time that exists{how}; correct it")
        usual = min(wrong, key=lambda name: wrong[name].sum())
        refuse(
            wrong[usual].argmax(),
            f"does not have the {ORDERS[usual]}, as other dates do; write all in one order",
        )
    for other in valid[1:]:
        if (differ := filled & (readings[valid[0]] != readings[other])).any():
            refuse(
                differ.argmax(),
                f"may have the {ORDERS[valid[0]]} or the {ORDERS[other]}; say which with "
                f"--dates {valid[0]} or --dates {other} (dates= in Python)",
            )
    zoned = ~np.isnan(offsets)
    if not zoned.any():
        return readings[valid[0]]
    if (bare := (filled & ~zoned)[: len(cells) - extras]).any():
        refuse(bare.argmax(), "has no time zone, but others do; give one to all or to none")
    offsets[~zoned] = offsets[zoned.argmax()]
    return np.asarray(readings[valid[0]] - offsets, float)


def _by_shape(cells: list[str]) -> dict[str, NDArray[np.intp]]:
    shapes = "\0".join(cells).translate(_ZEROS).split("\0")
    if len(shapes) != len(cells):
        shapes = [cell.translate(_ZEROS) for cell in cells]
    numbers = {shape: number for number, shape in enumerate(dict.fromkeys(shapes))}
    codes = np.fromiter(map(numbers.__getitem__, shapes), np.intp, len(shapes))
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(numbers, groups, strict=True))


class _Fields:
    """Of the cells of one shape. All results are in seconds, and NaN where impossible."""

    def __init__(self, found: re.Match[str], cells: NDArray[Any]) -> None:
        self.found = found
        self.characters = cells.astype(f"U{found.end()}").view(np.uint32).reshape(len(cells), -1)

    def number(self, name: str) -> Any:
        text = self.found[name] or ""
        if text.isalpha():
            return np.full(len(self.characters), _month(text))
        digits = self.characters[:, slice(*self.found.span(name))].astype(np.int64) - ord("0")
        return digits @ 10 ** np.arange(len(text))[::-1]

    def date(self, order: str) -> Any:
        names = dict(zip(order, "abc", strict=True))
        year, month, day = (self.number(names[role]) for role in "ymd")
        if len(self.found[names["y"]]) == 2:
            year = _FIRST_YEAR + (year - _FIRST_YEAR) % 100
        months = (year - 1970) * 12 + month - 1
        first, following = ((months + k).astype("M8[M]").astype("M8[D]").view("i8") for k in (0, 1))
        exists = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
        return np.where(exists, (first + day - 1) * 86400.0, np.nan)

    def time(self) -> Any:
        hour, minute, second = map(self.number, ("hour", "minute", "second"))
        exists = (minute < 60) & (second <= 60)
        if half := self.found["half"]:
            exists &= hour <= 12
            hour = hour % 12 + 12 * (half in "pP")
        fraction = self.number("fraction") / 10 ** len(self.found["fraction"] or "")
        seconds = hour * 3600 + minute * 60 + second + fraction
        return np.where(exists & (seconds <= 86400), seconds, np.nan)

    def offset(self) -> Any:
        if not self.found["zone"]:
            return np.nan
        size = self.number("zone_hour") * 3600 + self.number("zone_minute") * 60
        return -size if self.found["sign"] == "-" else size
