"""A table with a row for each outage, read into numbers."""

import re
from dataclasses import dataclass, replace

import numpy as np

from mrt._support.arrays import Floats, Ints
from mrt.errors import ModelError
from mrt.io.tables.table import Table
from mrt.model.time_units import SECONDS
from mrt.records.columns import Records, label_codes, label_of, refuse_rows
from mrt.records.durations import lengths, resolution
from mrt.records.moments import Moments, read_moments
from mrt.records.roles import durations_among

# A separator between digits is kept: 1-11 and 11-1 are different tags.
_SEPARATOR = re.compile(r"(?<!\d)[\W_]+|[\W_]+(?!\d)")
_MOST_SLIPS = 5
# A stated length that is this near to the end less the start says the same.
_SAME_LENGTH = 0.01


@dataclass(frozen=True)
class Log:
    """`restored` is infinite for an outage that has not ended. Assets are numbered from 0."""

    table: Table
    asset: Ints
    failed: Floats
    restored: Floats
    window: tuple[float, float] | None
    unit: str | None
    #: Otherwise each outage ends as it starts.
    has_ends: bool
    #: By asset.
    names: list[str]
    #: Whether its outages are given by their lengths, which may be rounded to a step of their own.
    has_lengths: bool = False

    def only(self, rows: Ints) -> "Log":
        kept, asset = np.unique(self.asset[rows], return_inverse=True)
        names = [self.names[number] for number in kept.tolist()]
        times = {"failed": self.failed[rows], "restored": self.restored[rows]}
        return replace(self, table=self.table.only(rows), asset=asset, names=names, **times)  # type: ignore[arg-type]


def read_log(records: Records) -> Log:
    roles = records.roles
    moments = read_moments(records, [role for role in ("failed", "restored") if role in roles])
    table, restored = records.table, moments.end
    if "time" in roles:
        restored = moments.start + np.nan_to_num(
            _length(records, roles["time"][0], moments), nan=np.inf
        )
    elif "restored" in roles:
        for column in durations_among(records):
            _check_length(records, column, moments)
    asset, names = read_assets(records)
    has_ends = "time" in roles or "restored" in roles
    times = moments.start, restored, moments.window, moments.unit
    return Log(table, asset, *times, has_ends, names, has_lengths="time" in roles)


def read_assets(records: Records) -> tuple[Ints, list[str]]:
    """Each row's unit, numbered from 0, and their names."""
    table, roles = records.table, records.roles
    asset, names = np.zeros(len(table), np.intp), [""]
    if "asset" in roles:
        last = roles["asset"][-1]
        refuse_rows(
            table, np.array(table.texts(last), object) == "", last, "is empty; name the unit"
        )
        asset, names = label_codes(table, *roles["asset"])
        spellings: dict[str, str] = {}
        records.cautions += [
            f"{first!r} and {name!r} are taken to be two units; if they are one, spell them alike."
            for name in names
            if (first := spellings.setdefault(plain_tag(name), name)) != name
        ][:_MOST_SLIPS]
    return asset, names


def plain_tag(name: str) -> str:
    """The same for P-101 and p101."""
    return _SEPARATOR.sub("", label_of(name))


def _length(records: Records, column: int, moments: Moments) -> Floats:
    (values,), unit = lengths(records, [column], records.request.get("unit"), blank_ends=[column])
    if bool(unit) != bool(moments.unit):
        raise ModelError(
            f"{records.name(column)!r} and the starts may be in different units; put the unit in "
            "brackets after the name, or give --unit"
        )
    return np.asarray(
        values * (SECONDS[unit] / SECONDS[moments.unit] if unit and moments.unit else 1)
    )


def _check_length(records: Records, column: int, moments: Moments) -> None:
    """Beside the start and the end, a length is harmless if it is theirs in some unit."""
    notes = len(records.notes)
    try:
        (stated,), unit = lengths(records, [column], None, blank_ends=[column])
    except ModelError:
        stated, unit = np.full(len(records.table), np.pi), None
    del records.notes[notes:]
    known = np.isfinite(stated) & np.isfinite(moments.end)
    stated, spans = stated[known], (moments.end - moments.start)[known]
    units = [unit] if unit else SECONDS
    factors = [SECONDS[moments.unit] / SECONDS[own] for own in units] if moments.unit else [1.0]
    slack = resolution(stated) / 2 + _SAME_LENGTH * stated
    if not any((abs(spans * factor - stated) <= slack).all() for factor in factors):
        name = records.name(column)
        records.refuse(
            f"{name!r} may be the outage's length, and is not its end less its start; to use it in "
            "place of the end, name it with --time",
            ("ignore", name),
        )
