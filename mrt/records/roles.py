"""What kind of records a table holds, and which column has which role."""

from typing import Literal

from mrt.errors import ModelError
from mrt.io.tables.table import heading, is_numeric
from mrt.records.columns import Records, label_codes
from mrt.records.dates import split_dates
from mrt.records.events import names_an_event, says_failed
from mrt.records.request import OF_HISTORIES
from mrt.records.vocabulary import OBVIOUS, OF_CAUSE, OF_ENTRY, OF_REMARK, OF_TIME, UNITS, words_of

Form = Literal["durations", "log", "service lives", "histories"]

#: The options that each kind of table takes, besides those that all do.
_OPTIONS: dict[Form, set[str]] = {
    "durations": {"time", "event", "entry", "count", "low", "high"},
    "log": {"asset", "failed", "restored", "time", "fleet", "window", "new", "aged", "repair_law"},
    "service lives": {"installed", "removed", "event", "count", "window"},
    "histories": {"asset", "time", "new", "aged", *OF_HISTORIES},
}
_OF_STAY = {"duration", "sojourn", "stay", "dwell", "holding", "spent", "length"}
_OF_MOMENT = {"date", "day", "time", "hour", "clock"}


def assign_roles(records: Records) -> Form:
    if any(map(is_numeric, records.table.header)):
        raise ModelError("has no header; put the columns' names, such as time, in the first row")
    form = _form(records)
    if form == "histories":
        _take_histories(records)
        return form
    if form == "log":
        records.take("asset", records.obvious("asset"))
        _take_moments(records, "failed", "restored")
        return form
    if form == "service lives":
        _take_moments(records, "installed", "removed")
        records.require("removed")
    else:
        _take_ages(records)
    plain = [column for column in records.obvious("count") if "(" not in records.name(column)]
    records.take("count", plain)
    events = [
        c
        for c in records.unused()
        if c in records.obvious("event") or names_an_event(records.name(c))
    ]
    events = [column for column in events if records.kind(column) in ("number", "text", "blank")]
    causes = [
        c
        for c in records.unused()
        if records.words(c) & OF_CAUSE and _marks_suspensions(records, c)
    ]
    records.take("event", events or causes)
    return form


def _form(records: Records) -> Form:
    given = [key for key in records.request.options if any(key in own for own in _OPTIONS.values())]
    forms = [form for form, own in _OPTIONS.items() if own.issuperset(given)]
    if not forms:
        options = " and ".join(f"--{key.replace('_', '-')}" for key in given)
        raise ModelError(
            f"{options} are not all for durations, for an outage log, for lives between two "
            "dates or for histories; give options of one kind"
        )
    if records.request.is_of_histories:
        return "histories"
    starts, ends = records.obvious("failed"), records.obvious("restored")
    dated = [column for column in records.unused() if records.kind(column) == "date"]
    has_time = "time" in given or durations_among(records) or records.obvious("low")
    suggests_other_form = has_time or ends or "failed" in given
    has_end_of_life = len(dated) > 1 or records.obvious("removed")
    if records.obvious("installed") and has_end_of_life and not suggests_other_form:
        if "service lives" not in forms:
            raise ModelError(
                "has lives between two dates, which take none of those options; for a log, name "
                "the times of failure with --failed"
            )
        return "service lives"
    has_only_dates = dated and not has_time
    is_log = "time" not in given and ((starts and ends) or has_only_dates)
    return "log" if is_log and "log" in forms else forms[0]


def durations_among(records: Records) -> list[int]:
    """The unused columns that may hold a duration, the likeliest first."""

    def is_duration(column: int) -> bool:
        words, kind = records.words(column), records.kind(column)
        bracketed = words_of(records.name(column).partition("(")[2])
        is_bound = any(heading(records.name(column)) in OBVIOUS[role] for role in ("low", "high"))
        if is_bound or words & (OF_ENTRY | OF_REMARK):
            return False
        names_a_unit = len(bracketed) == 1 and bracketed[0] in UNITS
        names_a_time = bool(words & OF_TIME) or names_a_unit
        return kind == "span" or (names_a_time and kind in ("number", "clock", "blank"))

    found = [column for column in records.unused() if is_duration(column)]
    telling = {"failure", "ttf", "life", "lifetime", "duration"}
    return sorted(
        found,
        key=lambda column: (records.kind(column) == "blank", not records.words(column) & telling),
    )


def _take_histories(records: Records) -> None:
    for role in ("asset", "state"):
        records.take(role, records.obvious(role))
    records.require("state")
    dated = [column for column in records.unused() if records.kind(column) == "date"]
    named = [column for column in records.unused() if records.words(column) & _OF_MOMENT]
    records.take("time", dated or durations_among(records) or named)
    if len(time := records.require("time")) == 1:
        _pair_date_and_time(records, "time", "time", "time", [])
    if not records.request.get("time") and records.words(time[0]) & _OF_STAY:
        records.doubt(
            f"{records.name(*time)!r} may hold the lengths of stays, but a row needs the time at "
            "which its state was entered; if so, add them up within each history",
            ("time", records.name(*time)),
        )


def _take_ages(records: Records) -> None:
    roles = records.roles
    records.take("entry", records.obvious("entry"))
    given_bounds = roles.keys() & {"low", "high"}
    has_bounds = given_bounds or records.obvious("low") or records.obvious("high")
    if "time" not in roles and has_bounds:
        for role in ("low", "high"):
            records.take(role, records.obvious(role))
            records.require(role)
        if others := durations_among(records) if not records.request.get("low") else []:
            reason = f"{records.name(others[0])!r} may be the time, in place of low and high"
            records.doubt(reason, ("ignore", records.name(*others)))
    elif given_bounds:
        raise ModelError(
            f"--{min(given_bounds)} does not apply; give time and event, or low and high"
        )
    else:
        named = [
            c
            for c in records.unused()
            if heading(records.name(c)) in OF_TIME and records.kind(c) == "text"
        ]
        is_only_column = len(records.unused()) == 1 and roles.keys() <= {"ignore"}
        alone = records.unused() if is_only_column else []
        records.take("time", durations_among(records) or named or alone)
        records.require("time")
        dated = [records.name(c) for c in records.unused() if records.kind(c) == "date"]
        if dated[1:] and not records.request.get("time"):
            reason = (
                f"has dates under {dated[0]!r} and {dated[1]!r}; for an outage log name them with "
                "--failed and --restored, and for durations name their column with --time"
            )
            records.doubt(reason, ("time", records.name(*roles["time"])))


def _marks_suspensions(records: Records, column: int) -> bool:
    labels = label_codes(records.table, column)[1]
    return "" not in labels and any(says_failed(label) is False for label in labels[:100])


def _take_moments(records: Records, first: str, second: str) -> None:
    """A date and its time of day may have a column each, and both times may share the date."""
    roles = records.roles
    for role in (first, second):
        found = sorted(records.obvious(role), key=lambda column: records.kind(column) != "date")
        dated = [column for column in records.unused() if records.kind(column) == "date"]
        if role == first and not found:
            found = [column for column in dated if column not in records.obvious(second)]
        if role == second and "time" in roles:
            if second in roles:
                raise ModelError("--time and --restored each end an outage; give one of them")
            return
        if role == "removed" and not found:
            found = dated
        if role == "failed" and role not in roles and not records.obvious(second):
            _refuse_lives(records, found)
        partner = _partner(records, found[0], found) if found else None
        records.take(role, [column for column in found if column != partner])
        if role == first:
            records.require(first)
        elif role not in roles and (later := [c for c in dated if c not in roles[first]]):
            records.take(role, later[:1])
            named = [(name, records.name(*roles[name])) for name in (first, second)]
            reason = "may be when an outage ends; for lives, give --installed and --removed"
            records.doubt(f"{records.name(later[0])!r} {reason}", *named)
        if len(roles.get(role, ())) == 1:
            _pair_date_and_time(records, role, first, second, found)


def _pair_date_and_time(
    records: Records, role: str, first: str, second: str, candidates: list[int]
) -> None:
    """Adds to the role's one column the other half of its date and time, if there is one."""
    roles = records.roles
    (column,) = roles[role]
    others = [c for c in records.unused() if role == second or c not in records.obvious(second)]
    partner = _partner(records, column, others)
    if partner is None and role == second and roles[first][1:]:
        partner = _partner(records, column, roles[first][:1])
    if partner is None:
        return
    roles[role] = sorted((column, partner), key=lambda c: not _is_day(records, c))
    was_named_alone = records.request.get(role)
    has_clock_times = records.kind(roles[role][1]) == "clock"
    is_related = (
        partner in candidates or partner in roles[first] or records.words(partner) <= _OF_MOMENT
    )
    if was_named_alone or not has_clock_times or not is_related:
        date, time = map(records.name, roles[role])
        reason = f"{time!r} may be the time of day of {date!r}"
        records.doubt(reason, (role, records.name(*roles[role])))


def _refuse_lives(records: Records, starts: list[int]) -> None:
    """A start and a failure, with no end of an outage, are the two ends of a life."""
    names = [records.name(column) for column in starts if records.kind(column) == "date"]
    if len(names) == 2 and "start" in names[0].casefold() and "fail" in names[1].casefold():
        reason = f"a life may run from {names[0]!r} to {names[1]!r}"
        records.refuse(reason, ("installed", names[0]), ("removed", names[1]))


def _partner(records: Records, column: int, others: list[int]) -> int | None:
    """The time of day of a date, or the date of a time of day: the closest in name or place."""
    suits = _is_time_of_day if _is_day(records, column) else _is_day
    if suits is _is_day and not _is_time_of_day(records, column):
        return None
    own = records.words(column) - _OF_MOMENT
    found = [other for other in others if other != column and suits(records, other)]
    return min(found, key=lambda c: (not own & records.words(c), abs(c - column)), default=None)


def _is_day(records: Records, column: int) -> bool:
    """Whether it has dates with no time of day."""
    texts = records.table.only(slice(100)).texts(column)
    if records.request.get("dates") == "serial" and records.kind(column) == "number":
        return all(len(text) == len("45000") and text.isdigit() for text in filter(None, texts))
    midnights = ("", "0:00", "00:00", "0:00:00", "00:00:00", "00:00:00.000", "12:00:00 am")
    return records.kind(column) == "date" and set(split_dates(texts)[1]).issubset(midnights)


def _is_time_of_day(records: Records, column: int) -> bool:
    words, kind = records.words(column), records.kind(column)
    if words & (OF_TIME - {"time"}) or words & OF_REMARK:
        return False
    if kind != "number":
        return kind == "clock"
    names_a_time = words & {"time", "hour", "clock", "hhmm"} and not words & {"down", "repair"}
    name = heading(records.name(column))
    names_start_or_end = name in OBVIOUS["failed"] or name in OBVIOUS["restored"]
    texts = filter(None, records.table.only(slice(100)).texts(column))
    return bool(names_a_time or names_start_or_end) and all(map(_may_be_time_of_day, texts))


def _may_be_time_of_day(number: str) -> bool:
    """As 0850 or as a fraction of a day. Five digits are a spreadsheet's day number instead."""
    is_hhmm = number.isdigit() and int(number[-2:]) < 60 and len(number) != len("45000")
    return is_hhmm or number.startswith("0.")
