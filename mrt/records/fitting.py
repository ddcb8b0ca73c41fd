"""`fit`: from a table of records to laws."""

from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

from mrt._support import limits
from mrt._support.disk import PathLike, as_path
from mrt._support.notices import warn_of_model
from mrt._support.problems import brief, suggest
from mrt.errors import ModelError
from mrt.io.tables.reading import is_frame, read_table
from mrt.model.time_units import unit_named
from mrt.records.columns import Columns, header_finder
from mrt.records.dates import ORDERS
from mrt.records.durations import read_durations
from mrt.records.estimation import estimate
from mrt.records.families import FAMILIES
from mrt.records.logs import holds_dates, read_log
from mrt.records.results import Fit, OutageFit
from mrt.records.spells import Spells, spells_of
from mrt.records.trend import trend_score, trend_warnings

if TYPE_CHECKING:
    from pandas import DataFrame

_OF_DURATIONS = ("time", "event", "entry", "count", "low", "high")


def fit(
    table: "PathLike | DataFrame",
    law: str | None = None,
    *,
    time: str | None = None,
    event: str | None = None,
    entry: str | None = None,
    count: str | None = None,
    low: str | None = None,
    high: str | None = None,
    asset: str | None = None,
    failed: str | None = None,
    restored: str | None = None,
    fleet: int | None = None,
    window: str | tuple[Any, Any] | None = None,
    aged: bool = False,
    repair_law: str | None = None,
    unit: str | None = None,
    dates: str | None = None,
) -> Fit | OutageFit:
    """Fit a law to durations, or laws of life and repair to an outage log, by maximum likelihood.

    Columns are named in any case, and those with obvious names are found without being named.

    Parameters
    ----------
    table : str, path or pandas.DataFrame
        A ``.csv``, ``.tsv`` or ``.xlsx`` file, or a DataFrame.
    law : {"exponential", "weibull", "gamma", "lognormal"}, optional
        By default all are fitted, and the best by AIC is taken.
    time, event : str, optional
        The columns of the age at the end, and of whether that was a failure or a suspension.
    entry, count : str, optional
        The columns of the age when watching began, and of the number of like units.
    low, high : str, optional
        The columns of the ages between which a unit failed. An empty `high` means never.
    asset, failed, restored : str, optional
        The columns of an outage log. An empty `restored` means still down.
    fleet : int, optional
        The number of units watched, with those that never failed.
    window : str or pair, optional
        When watching began and ended, as numbers or dates like the log's, or as ``"FROM:TO"``.
    aged : bool, default False
        The units were not new when the window opened, so their first lives are left out.
    repair_law : str, optional
        The law of a log's repairs, if it is not `law`.
    unit : str, optional
        The result's unit of time, from seconds to years. With dates the default is hours.
    dates : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year, where the dates leave it in doubt.

    Returns
    -------
    Fit or OutageFit
        The second, for a log, has a `Fit` for `life` and one for `repair`.

    Raises
    ------
    ModelError
        If the table cannot be read, or could be read in two ways.
    AnalysisError
        If the records do not determine the law.

    Examples
    --------
    >>> import mrt, pandas
    >>> fans = pandas.DataFrame({"hours": [410, 750, 980, 1200], "failed": [1, 1, 1, 0]})
    >>> mrt.fit(fans, "weibull").law
    'weibull(shape=2.45..., scale=1016...)'
    """
    names = dict(zip(_OF_DURATIONS, (time, event, entry, count, low, high), strict=True))
    names |= {"asset": asset, "failed": failed, "restored": restored}
    given = {role: str(name) for role, name in names.items() if name is not None}
    of_log = {"asset": asset, "failed": failed, "restored": restored, "fleet": fleet}
    log_options = of_log | {"window": window, "aged": aged or None, "repair-law": repair_law}
    law, repair_law = _choice(law, FAMILIES, "law"), _choice(repair_law, FAMILIES, "law")
    dates, unit = _choice(dates, ORDERS, "order of dates"), unit_named(unit) if unit else None
    if fleet is not None and not (isinstance(fleet, Integral) and fleet > 0):
        raise ModelError(f"the fleet is {brief(fleet)}; give a whole number of units, from 1")
    source = "a DataFrame" if is_frame(table) else as_path(table).name
    notes, cautions = list[str](), list[str]()
    result: Fit | OutageFit
    try:
        columns = Columns(read_table(table, header_finder(given), limits.RECORD_BYTES), given)
        if _is_log(columns, [name for name, value in log_options.items() if value is not None]):
            log = read_log(columns, window, unit, dates, notes, cautions)
            spells = spells_of(log, fleet, aged, notes, cautions)
            result = _log_fit(spells, law, repair_law or law, log.unit, source)
            cautions += trend_warnings(result.trend)
        else:
            sample, unit = read_durations(columns, unit, notes, cautions)
            if not sample.exposure > 0:
                raise ModelError("holds no time in which a unit was watched; add records")
            result = estimate(sample, law, unit, source, "failure")
    except ModelError as error:
        error.source = None if is_frame(table) else str(table)
        raise
    for caution in cautions:
        warn_of_model(caution)
    return replace(result, notes=[*cautions, *notes, *result.notes])


def _choice(given: str | None, known: dict[str, Any], what: str) -> str | None:
    if given is None:
        return None
    if (name := str(given).strip().casefold()) not in known:
        raise ModelError(f"{brief(given)} is no {what} that fit knows; {suggest(given, known)}")
    return name


def _is_log(columns: Columns, log_options: list[str]) -> bool:
    of_durations = [role for role in _OF_DURATIONS if role in columns.given]
    if of_durations and log_options:
        raise ModelError(
            f"--{of_durations[0]} is for durations and --{log_options[0]} for an outage log; "
            "give options of one kind"
        )
    if of_durations or log_options:
        return bool(log_options)
    failed = columns.candidates("failed")
    is_log = bool(failed and columns.candidates("restored"))
    # Start, end and status may as well be a unit's time in service, and how that ended.
    events = set(columns.candidates("event"))
    if is_log and events and events.isdisjoint(failed):
        raise ModelError(
            "could hold durations or an outage log; name its columns with --time and --event, or "
            "with --failed and --restored"
        )
    if not is_log and not columns.candidates("time") and not columns.candidates("low"):
        table = columns.table
        dated = [n for n, x in zip(table.header, table.columns, strict=True) if holds_dates(x, [])]
        if len(dated) > 1:
            raise ModelError(
                f"has dates under {dated[0]!r} and {dated[1]!r}; for an outage log name them with "
                "--failed and --restored, and for durations name their column with --time"
            )
    return is_log


def _log_fit(
    spells: Spells, law: str | None, repair_law: str | None, unit: str | None, source: str
) -> OutageFit:
    life = estimate(spells.life, law, unit, source, "failure")
    repair = estimate(spells.repair, repair_law, unit, source, "repair")
    trend = trend_score(spells.life, spells.owners)
    outages = repair.failures + repair.suspensions
    return OutageFit(life, repair, spells.fleet, outages, spells.merged, spells.empty, trend, [])
