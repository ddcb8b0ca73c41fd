"""`fit`: from a table of records to laws, or to a model."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mrt._support import limits
from mrt._support.arrays import Ints
from mrt._support.disk import PathLike, as_path
from mrt._support.notices import warn_of_model
from mrt._support.problems import brief, suggest
from mrt.errors import AnalysisError, ModelError
from mrt.io.sources import ModelLike
from mrt.io.tables.reading import is_frame, read_table
from mrt.model.schema import State
from mrt.model.time_units import unit_named
from mrt.records.candidates import candidate
from mrt.records.columns import Records, header_finder, label_codes, label_of
from mrt.records.dates import ORDERS
from mrt.records.doubts import refuse_doubts
from mrt.records.durations import read_durations, read_service_lives
from mrt.records.estimation import estimate
from mrt.records.histories.fitting import Given, fit_histories, model_to_fit
from mrt.records.histories.reading import Histories, read_histories
from mrt.records.logs import Log, read_log
from mrt.records.moments import PLAIN_NUMBERS, STAMPS
from mrt.records.outage_fits import fit_log
from mrt.records.request import Request
from mrt.records.results import Fit, Fits, GroupFits, HistoryFit, OutageFit
from mrt.records.roles import assign_roles
from mrt.records.rows import keep_records, keep_wanted
from mrt.records.sample import Sample

if TYPE_CHECKING:
    from pandas import DataFrame

_LISTED = ("where", "by", "ignore", "unused")


def fit(
    table: "PathLike | DataFrame",
    law: str | None = None,
    *,
    time: str | Sequence[str] | None = None,
    event: str | None = None,
    entry: str | None = None,
    count: str | None = None,
    low: str | None = None,
    high: str | None = None,
    asset: str | Sequence[str] | None = None,
    failed: str | Sequence[str] | None = None,
    restored: str | Sequence[str] | None = None,
    installed: str | Sequence[str] | None = None,
    removed: str | Sequence[str] | None = None,
    where: str | Sequence[str] | Mapping[str, Any] | None = None,
    by: str | Sequence[str] | None = None,
    ignore: str | Sequence[str] | None = None,
    fleet: int | str | Mapping[str, int] | None = None,
    window: str | tuple[Any, Any] | None = None,
    new: bool = False,
    aged: bool = False,
    repair_law: str | None = None,
    unit: str | None = None,
    dates: str | None = None,
    state: str | None = None,
    model: "ModelLike | None" = None,
    free: str | Sequence[str] | None = None,
    panel: bool = False,
    exact: State | Sequence[State] | None = None,
    down: State | Sequence[State] | None = None,
) -> Fit | OutageFit | HistoryFit | GroupFits:
    """Fit laws to durations or an outage log, or a model to histories, by maximum likelihood.

    Columns are named in any case. One is found without being named only if nothing else could be
    meant. If a column without a role could change the answer, the error says how to settle it.

    Parameters
    ----------
    table : str, path or pandas.DataFrame
        A ``.csv``, ``.tsv`` or ``.xlsx`` file, or a DataFrame.
    law : str, optional
        The name of a smooth built-in law, or as in ``"erlang(k=3)"``. By default the best by AIC of
        the exponential, Weibull, gamma and lognormal laws.
    time, event : str, optional
        The columns of the age at the end, and of whether that was a failure or a suspension.
        ``"Status=A,B"`` lists the values that mark a failure. In a log, `time` is the downtime.
        In histories it is when a state was entered or seen, and may be a pair.
    entry, count : str, optional
        The columns of the age when watching began, and of the number of like units.
    low, high : str, optional
        The columns of the ages between which a unit failed. An empty `high` means never.
    asset, failed, restored : str or pair, optional
        The columns of an outage log. An empty `restored` means still down. A pair is a date and a
        time of day, or a site and a tag.
    installed, removed : str or pair, optional
        The columns of the dates between which a life lay.
    where : dict, str or list, optional
        Use only such rows: ``{"Type": ["CM", "EM"]}``, ``"Type=CM,EM"`` or ``"Type!=PM"``.
    by : str or list, optional
        Make a fit for each value of this column.
    ignore : str or list, optional
        Columns that change nothing.
    fleet : int or dict, optional
        The number of units watched, with those that never failed. With `by`, that of each group.
    window : str or pair, optional
        When watching began and ended, as numbers or dates like the log's, or as ``"FROM:TO"``.
    new : bool, default False
        The units were new when the window opened. Otherwise their ages are unknown, and the time
        before a unit's first failure counts only for the exponential law. In histories, every
        clock is new at each first row.
    aged : bool, default False
        Leave that time out for the exponential law too. In histories, no clock's age is known at
        a first row.
    repair_law : str, optional
        The law of a log's repairs, if it is not `law`.
    unit : str, optional
        The result's unit of time, from seconds to years. With dates the default is hours.
    dates : {"dmy", "mdy", "ymd", "serial", "unix", "unix-ms", "none"}, optional
        The order of day, month and year. Or that numbers are a spreadsheet's day numbers, seconds
        or milliseconds since 1970, or no dates.
    state : str, optional
        The column of states, in histories with a row for each entry into one. A last row that
        repeats the state ends the watch.
    model : networkx.DiGraph, str, path or callable, optional
        The model to fit to histories, from its present values. By default, the moves seen.
    free : str or list, optional
        The parameters to fit. By default all that its laws, chances, speeds and restorations use.
    panel : bool, default False
        The states were only seen at those times. The model must then be Markov.
    exact : state or list, optional
        With `panel`, the states whose entries were all seen when they were made.
    down : state or list, optional
        Without `model`, the down states.

    Returns
    -------
    Fit, OutageFit, HistoryFit or GroupFits
        For durations, for a log, for histories, and with `by`.

    Raises
    ------
    ModelError
        If the table cannot be read, or could be read in two ways.
    AnalysisError
        If the records do not determine the law, or the search does not converge.

    Examples
    --------
    >>> import mrt, pandas
    >>> fans = pandas.DataFrame({"hours": [410, 750, 980, 1200], "failed": [1, 1, 1, 0]})
    >>> mrt.fit(fans, "weibull").law
    'weibull(shape=2.45..., scale=1016...)'
    """
    given = {name: value for name, value in locals().items() if name != "table"}
    given |= {
        "law": _law(law),
        "repair_law": _law(repair_law),
        "dates": _choice(dates, [*ORDERS, *STAMPS, PLAIN_NUMBERS], "kind of dates"),
        "unit": unit_named(unit) if unit else None,
    }
    if new and aged:
        raise ModelError("--new and --aged contradict each other; give one")
    start = None if model is None else model_to_fit(model)
    if start:
        given["model"] = str(model) if isinstance(model, str | os.PathLike) else "model"
        given["unit"] = _unit_of_model(given["unit"], start[1].blueprint.time_unit)
    request = Request.of(None if is_frame(table) else str(table), given)
    _refuse_idle_options(request)
    try:
        records = Records(read_table(table, header_finder(request), limits.RECORD_BYTES), request)
        result = _fitted(records, as_path(table).name if request.file else "a DataFrame", start)
    except ModelError as error:
        error.source = request.file
        raise
    for caution in dict.fromkeys(records.cautions):
        warn_of_model(caution)
    return result


def _unit_of_model(asked: str | None, own: str | None) -> str | None:
    if asked and own and asked != own:
        raise ModelError(
            f"the model is in {own}, so its fit cannot be in {asked}; leave out --unit, and put "
            "the records' unit in brackets after the name of their column"
        )
    return own or asked


def _refuse_idle_options(request: Request) -> None:
    given = request.options.keys()
    for option, needed in (("exact", "panel"), ("free", "model")):
        if option in given and needed not in given:
            raise ModelError(f"--{option} is for --{needed}; give both, or neither")
    for option in given & {"law", "down"} if "model" in given else ():
        raise ModelError(f"the model says itself what --{option} would; leave that out")


def _law(given: str | None) -> str | None:
    if given is None:
        return None
    candidate(str(given))  # To refuse it before the table is read.
    return str(given).strip().casefold()


def _choice(given: str | None, known: list[str], what: str) -> str | None:
    if given is None:
        return None
    if (name := str(given).strip().casefold()) not in known:
        raise ModelError(f"{brief(given)} is no {what} that fit knows; {suggest(given, known)}")
    return name


def _fitted(records: Records, source: str, start: Given | None) -> Fits:
    keep_records(records)
    records.take_given()
    keep_wanted(records)
    form = assign_roles(records)
    refuse_doubts(records, form, _groups(records)[0])
    data: Log | Sample | Histories
    if form == "histories":
        unit = (data := read_histories(records, start[1] if start else None)).unit
    elif form == "log":
        unit = (data := read_log(records)).unit
    else:
        data, unit = (read_durations if form == "durations" else read_service_lives)(records)
    codes, names = _groups(records)
    fleets, common = _fleets(records, names), [*records.cautions, *records.notes]
    roles = records.roles | {
        "unused": [
            c for c in records.unused() if not any(c in own for own in records.roles.values())
        ]
    }
    columns = {
        role: [*map(records.name, own)] if role in _LISTED else records.name(*own)
        for role, own in roles.items()
        if own
    }
    fits: dict[str, Fit | OutageFit | HistoryFit] = {}
    left_out, unfitted = dict(records.left_out), []
    members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for name, rows, fleet in zip(names, members, fleets, strict=True):
        try:
            found, own = _fit_of(records, data.only(rows), fleet, unit, source, start)
        except AnalysisError as error:
            if "by" not in roles:
                raise
            unfitted.append(f"{name} has no fit: {error}.")
            left_out[f"no fit for {name}"] = records.table.rows[rows].tolist()
            continue
        left_out |= {reason: left_out.get(reason, []) + more for reason, more in own.items()}
        if isinstance(found, OutageFit):
            found = replace(found, life=replace(found.life, columns=columns))
        fits[name] = replace(found, columns=columns, rows=_account(len(rows), own))
    account = _account(records.size, left_out)
    if "by" not in roles:
        return replace(fits[""], notes=common + fits[""].notes, rows=account)
    if not fits:
        raise AnalysisError(unfitted[0])
    records.cautions += unfitted
    return GroupFits(fits, common + unfitted, columns, account)


def _account(size: int, left_out: dict[str, list[Any]]) -> dict[str, Any]:
    return {"read": size, "used": size - sum(map(len, left_out.values())), "left_out": left_out}


def _fit_of(
    records: Records,
    data: Log | Sample | Histories,
    fleet: int | None,
    unit: str | None,
    source: str,
    start: Given | None,
) -> tuple[Fit | OutageFit | HistoryFit, dict[str, list[Any]]]:
    """With the rows that it leaves out."""
    if isinstance(data, Histories):
        alone = data.table.rows[data.first & data.last].tolist()
        whole = fit_histories(data, start, records.request, source, records.cautions)
        return whole, {"the only row of a history": alone} if alone else {}
    if isinstance(data, Log):
        found, outside = fit_log(data, records.request, fleet, source, records.cautions)
        return found, {"outside the window": outside} if outside else {}
    if not data.exposure > 0:
        raise AnalysisError("the records hold no time in which a unit was watched; add some")
    return estimate(data, records.request.get("law"), unit, source, "failure"), {}


def _groups(records: Records) -> tuple[Ints, list[str]]:
    if "by" not in records.roles or not len(records.table):
        records.roles.pop("by", None)
        return np.zeros(len(records.table), np.intp), [""]
    codes, names = label_codes(records.table, *records.roles["by"])
    if len(names) > limits.GROUPS:
        raise ModelError(
            f"--by makes {len(names):,} groups, over the limit of {limits.GROUPS:,}; choose some "
            "with --where, or another column"
        )
    return codes, [name or "(blank)" for name in names]


def _fleets(records: Records, groups: list[str]) -> list[int | None]:
    if (text := records.request.get("fleet")) is None:
        return [None] * len(groups)
    items = (item.rpartition("=") for item in re.split(r"(?<=\d),(?=.*=)", text))
    sizes = {label_of(name): size.strip() for name, _, size in items}
    if not all(size.isdecimal() and int(size) for size in sizes.values()):
        raise ModelError(f"the fleet is {brief(text)}; give a whole number of units, from 1")
    if not sizes.keys() >= set(map(label_of, groups)):
        example = ",".join(f"{name}=N" for name in groups[:8]) if groups[0] else "N"
        raise ModelError(f"give the fleet of each fit, as in --fleet {example}")
    return [int(sizes[label_of(name)]) for name in groups]
