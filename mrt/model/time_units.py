"""Units of time, and the units that measures have in them."""

from collections.abc import Mapping
from typing import Any

from mrt._support.problems import brief, suggest
from mrt.errors import ModelError

_YEAR = 365.25 * 86400
SECONDS = {
    "milliseconds": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": 86400.0,
    "weeks": 7 * 86400.0,
    "months": _YEAR / 12,
    "years": _YEAR,
}
_SHORT = {
    "milliseconds": "ms msec millis",
    "seconds": "s sec secs",
    "minutes": "min mins",
    "hours": "h hr hrs",
    "days": "d",
    "weeks": "wk wks",
    "months": "mo",
    "years": "y yr yrs",
}
SPELLINGS = {word: unit for unit in SECONDS for word in (unit, unit[:-1], *_SHORT[unit].split())}
#: In the description of a fit, this comes before its unit.
FITTED_IN = "; times in "
_TIMES = ("time", "times", "mtsf", "mean_up_time", "mean_down_time", "uptime", "downtime")


def is_unit(text: object) -> bool:
    return str(text).strip().casefold() in SPELLINGS


def unit_named(text: object) -> str:
    if (word := str(text).strip().casefold()) not in SPELLINGS:
        raise ModelError(f"{brief(text)} is not a unit of time; {suggest(text, SECONDS)}")
    return SPELLINGS[word]


def fitted_units(uncertainty: Any) -> dict[str, str]:
    """The unit of time that each fit under `uncertainty` records, by the name of its entry."""
    entries = uncertainty.items() if isinstance(uncertainty, Mapping) else ()
    fits = {name: str(entry.get("fit")) for name, entry in entries if isinstance(entry, Mapping)}
    units = {name: text.rpartition(FITTED_IN)[2] for name, text in fits.items()}
    return {name: unit for name, unit in units.items() if unit in SECONDS}


def unit_of(name: str, time_unit: str | None) -> str | None:
    """The unit of time itself, or of a standard measure or total. None for any other name."""
    if time_unit and name == "failure_frequency":
        return f"per {time_unit[:-1]}"
    return time_unit if name in _TIMES else None


def with_unit(title: str, unit: str | None) -> str:
    return f"{title} ({unit})" if unit else title


def units_line(time_unit: str | None) -> list[str]:
    return [f"Times are in {time_unit}, and rates are per {time_unit[:-1]}."] if time_unit else []
