"""The words by which columns and cells of records are known. All are in lower case."""

import re
import unicodedata

from mrt.model.time_units import SPELLINGS


def _phrases(text: str) -> frozenset[str]:
    return frozenset(text.split(", "))


def words_of(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W_]+", spaced.casefold())


#: The names that need no option, by role. A time is known by its words instead.
OBVIOUS = {
    "event": _phrases("event, status, state, failed, failure, outcome, observed, result"),
    "state": _phrases("state, status, condition, new state, to state"),
    "entry": _phrases("entry, entry age, age at entry, entry time, tstart"),
    "count": _phrases("count, quantity, qty"),
    "low": _phrases("low, lower, left, last good"),
    "high": _phrases("high, upper, right, first bad"),
    "asset": _phrases(
        "asset, asset id, unit, unit id, machine, equipment, equipment id, tag, serial, server, "
        "device, assetnum"
    ),
    "failed": _phrases(
        "failed, failed at, failure, failure date, failure time, down, down at, start, start date, "
        "start time, outage start, actstart"
    ),
    "restored": _phrases(
        "restored, restored at, repaired, repaired at, restoration, up, up at, end, end date, "
        "end time, outage end, finish, actfinish"
    ),
    "installed": _phrases(
        "installed, install date, installation date, date installed, commissioned, "
        "date in service, "
        "in service date"
    ),
    "removed": _phrases("removed, removal date, date removed"),
}
#: What ages are counted in besides time, by spelling. None of them is converted.
USAGE = {
    word: spellings.split()[0]
    for spellings in _phrases(
        "km kms kilometres kilometers, miles mi, cycles, revolutions revs, landings, demands"
    )
    for word in spellings.split()
}
UNITS = USAGE | SPELLINGS

# Words in a column's name.
OF_TIME = _phrases(
    "time, times, duration, age, life, lifetime, ttf, ttr, tbf, downtime, uptime, runtime, "
    "distance, mileage, tstop"
) | {word for word, unit in UNITS.items() if word == unit or word in ("hrs", "mins", "secs")}
OF_ENTRY = _phrases("entry, start, starting, initial, from, truncation, truncated")
OF_COUNT = _phrases(
    "count, counts, quantity, qty, num, n, frequency, freq, units, failures, cases, weight"
)
OF_NAME = _phrases(
    "id, no, nr, number, serial, sn, order, wo, ticket, job, item, specimen, sample, index, row, "
    "column, ref, asset, unit, machine, equipment, tag, server, device, name"
)
OF_KIND = _phrases(
    "type, kind, class, category, group, family, model, make, manufacturer, vendor, status, state, "
    "site, plant"
)
OF_CAUSE = _phrases("cause, mode, reason, fault, defect, symptom, problem")
#: What is written about a record afterwards, and says nothing of the unit or of its time.
OF_REMARK = _phrases(
    "description, desc, comment, comments, note, notes, remark, remarks, text, summary, details, "
    "action, technician, operator, engineer, inspector, by, cost, costs, price, priority, shift"
)

# Cells.
MISSING = _phrases(", *, -, --, –, —, na, n/a, #n/a, n.a., null, (null), \\n, nan, nat, none")
OPEN_END = MISSING | _phrases(
    "open, ongoing, still down, not restored, in service, running, never, inf, infinity, ∞, "
    "00.00.0000, 0000-00-00, 0000-00-00 00:00:00"
)
PROGRESS = _phrases("open, closed, close, comp, complete, completed, done, resolved, in progress")
_PLANNED = (
    r"(?:pm\d*|pdm|prevent\w+|predictive|planned|scheduled|routine|inspection|overhaul|calibration"
    r"|modification|cancell?ed|can$|duplicate)\b"
)
#: A label for work that follows no failure. A long text must begin with the word.
PLANNED = re.compile(rf"(?m)^(?:(?!not? |non)\w+[ -]){{0,2}}{_PLANNED}(?: \w+)?$|^{_PLANNED}.*")
TOTAL = re.compile(
    r"(?:grand |sub[- ]?)?totals?|sum|summe|gesamt|overall result|"
    r"average|mean|median|mt(?:bf|tf|tr)"
)
