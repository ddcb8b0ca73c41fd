"""From a log's outages to its times up and down.

A spell from b to e, watched in the window from s to t, enters at the age max(s - b, 0), and is
suspended at the age t - b if e is later than t. A unit's first life has no known b, unless the
units were new at s. So it serves only the exponential law, which is memoryless.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrt._support.arrays import Floats
from mrt.errors import AnalysisError, ModelError
from mrt.records.columns import refuse_rows
from mrt.records.durations import resolution
from mrt.records.logs import Log
from mrt.records.sample import Sample, counted, rows_text


@dataclass(frozen=True)
class Spells:
    #: Those whose beginning is known.
    life: Sample
    #: With those that began before the window, at an unknown time.
    uptime: Sample
    repair: Sample
    #: The asset of each life. Those of one asset stand in the order of time.
    owners: NDArray[np.intp]
    fleet: int
    merged: int
    empty: int
    #: The numbers of the rows that are outside the window.
    outside: list[Any]


def spells_of(
    log: Log, fleet: int | None, new: bool, notes: list[str], cautions: list[str]
) -> Spells:
    named = int(log.asset.max(initial=-1)) + 1
    _check_fleet(log, fleet, named, new, cautions)
    fleet = fleet or named
    rows, restored, absorbed = _merged(log)
    asset, failed = log.asset[rows], log.failed[rows]
    last_time = np.r_[log.failed, log.restored[np.isfinite(log.restored)]].max(initial=-np.inf)
    start, stop = log.window or (failed.min(), last_time)
    inside = (failed <= stop) & ((restored > start) | (failed >= start))
    empty = inside & (restored == failed) & log.has_ends
    if len(rows) and not inside.any():
        _none_in_window(failed.min() > stop, cautions)

    first, last = np.diff(asset, prepend=-1) != 0, np.diff(asset, append=-1) != 0
    # Each life runs from a restoration, or from the start, to the asset's next failure.
    owners, begin, end = asset, restored, np.where(last, np.inf, np.roll(failed, -1))
    count = np.ones(len(rows))
    life, kept = _watched(begin, end, count, start, stop)
    uptime, known = life, owners[kept]
    if log.window:
        owners = np.r_[-1, asset[first], owners]
        begin, end = np.r_[np.full(named + 1, start), begin], np.r_[np.inf, failed[first], end]
        count = np.r_[fleet - named, np.ones(named), count]
        uptime, kept = _watched(begin, end, count, start, stop)
        life, known = (uptime, owners[kept]) if new else (life, known)
    repair, _ = _watched(failed, restored, np.ones(len(rows)), start, stop)

    def report(chosen: NDArray[np.intp], noun: str, fate: str) -> None:
        if len(chosen):
            where = rows_text(list(log.table.rows[np.sort(chosen)]))
            notes.append(f"{counted(len(chosen), noun)} ({where}) {fate}.")

    report(absorbed, "outage", "overlapped or touched another of the same unit: merged with it")
    if log.window:
        fate = (
            "at the very start of the window: counted among the repairs, but not as the end of a "
            "life, since none of that life was watched. To count it, open the window earlier"
        )
        report(rows[failed == start], "outage", fate)
    if empty.any():
        repair, shortest = _with_empty_outages(repair, int(empty.sum()), log)
        fate = f"of no length: taken to be shorter than {shortest:.4g}, the step of the times"
        report(rows[empty], "outage", fate)
    outside = log.table.rows[np.sort(rows[~inside])].tolist()
    return Spells(life, uptime, repair, known, fleet, len(absorbed), int(empty.sum()), outside)


def _none_in_window(all_are_later: bool, cautions: list[str]) -> None:
    if all_are_later:
        raise ModelError("no outage of the log is in the window; check its ends and its unit")
    cautions.append(
        "No outage of the log is in the window. If one should be, check its ends and its unit."
    )


def _check_fleet(log: Log, fleet: int | None, named: int, new: bool, cautions: list[str]) -> None:
    if fleet is not None and fleet < named:
        raise ModelError(
            f"names {named:,} units, more than the fleet of {fleet:,}; look for a "
            "misspelt name, or correct the fleet"
        )
    if not named and not (fleet and log.window):
        raise ModelError("has no outages; give --fleet and --window to get a bound on the rate")
    if log.window is None:
        if fleet is not None or new:
            option = "--new" if new else "a fleet"
            raise ModelError(f"{option} needs the time in which units were watched; give --window")
        cautions.append(
            "With no window, the time before each unit's first failure is left out, and so are "
            "units that never failed. Give --window and --fleet to count them."
        )


def _merged(log: Log) -> tuple[NDArray[np.intp], Floats, NDArray[np.intp]]:
    """The rows that begin an outage, by asset and time; when each ends; and the other rows."""
    order = np.lexsort((log.failed, log.asset))
    if not len(order):
        return order, log.restored, order
    asset, failed, restored = log.asset[order], log.failed[order], log.restored[order]
    same = np.diff(asset) == 0
    forgotten = np.zeros(len(order), bool)
    forgotten[order[:-1]] = same & np.isinf(restored[:-1]) & np.isfinite(restored[1:])
    refuse_rows(
        log.table, forgotten, None, "never ends, but the unit's next outage does; give its end"
    )
    # A running maximum within each asset, taken on ranks so that the shift rounds nothing.
    times, ranks = np.unique(restored, return_inverse=True)
    shift = asset * len(times)
    until = times[np.maximum.accumulate(ranks + shift) - shift]
    begins = np.r_[True, ~same | (failed[1:] > until[:-1])]
    return order[begins], until[np.roll(begins, -1)], order[~begins]


def _watched(
    begin: Floats, end: Floats, count: Floats, start: float, stop: float
) -> tuple[Sample, NDArray[np.bool_]]:
    kept = (np.minimum(end, stop) > np.maximum(begin, start)) & (count > 0)
    begin, end = begin[kept], end[kept]
    age = np.minimum(end, stop) - begin
    entry = np.maximum(start - begin, 0)
    return Sample(age, np.where(end <= stop, age, np.inf), entry, count[kept]), kept


def _with_empty_outages(repair: Sample, number: int, log: Log) -> tuple[Sample, float]:
    """Dropping them would lose failures, and keeping only the failures would add downtime."""
    lengths = log.restored - log.failed
    shortest = float(lengths[lengths > 0].min(initial=np.inf))
    if np.isinf(shortest):
        raise AnalysisError(
            "no outage that ended has any length, so repairs cannot be fitted; give times of day, "
            "or to fit only the lives, name the column of ends or lengths under --ignore"
        )
    moments = np.unique([log.failed, log.restored])
    spans = lengths if log.has_lengths else np.diff(moments[np.isfinite(moments)])
    step = resolution(spans[np.isfinite(spans)])
    low, high = np.r_[repair.low, 0], np.r_[repair.high, 0 if step else shortest]
    sample = Sample(low, high, np.r_[repair.entry, 0], np.r_[repair.count, number])
    return sample.rounded(step, of_dates=not log.has_lengths), step or shortest
