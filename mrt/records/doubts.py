"""The columns that have no role, and could change the answer if they had one."""

import math
import re
from typing import NamedTuple

import numpy as np

from mrt._support.arrays import Ints
from mrt.errors import ModelError
from mrt.io.tables.numbers import numbers_and_texts
from mrt.records.columns import Records, label_codes, label_of
from mrt.records.events import says_failed
from mrt.records.roles import Form, durations_among
from mrt.records.vocabulary import (
    MISSING,
    OF_CAUSE,
    OF_COUNT,
    OF_ENTRY,
    OF_KIND,
    OF_NAME,
    OF_REMARK,
    OF_TIME,
    PLANNED,
    PROGRESS,
)

# A column with more labels than this is not categorical, unless each is used twice on average.
_MOST_KINDS = 12
# Times that rise within every unit are taken to be cumulative, if chance would do that less often
# than this.
_BY_CHANCE = 0.05
# A message shows so many labels, and a command lists up to twice as many.
_LABELS_SHOWN = 4
_MOMENTS = ("failed", "restored", "installed", "removed")


class _Doubt(NamedTuple):
    """Why a column could change the answer, and the likeliest option, if any settles it."""

    reason: str
    option: str = ""
    #: The column's name, if empty.
    value: str = ""


def refuse_doubts(records: Records, form: Form, groups: Ints) -> None:
    """`groups` numbers the rows by the fit that they go to."""
    if form == "log" and not records.roles.keys() & {"restored", "time"}:
        for column in durations_among(records)[:1]:
            records.take("time", [column])
            name = records.name(column)
            records.doubt(f"{name!r} may be the outage's length", ("time", name))
    settled = [*records.roles.get("where", ()), *records.roles.get("by", ())]
    lengths = durations_among(records)
    for column in records.unused():
        if column in settled:
            continue
        if not (found := _Column(records, form, column, groups, column in lengths).doubt()):
            continue
        name, (reason, option, value) = records.name(column), found
        if not option:
            raise ModelError(f"{name!r} {reason}; if it changes nothing, give it to --ignore")
        otherwise = "" if option == "ignore" else " (if it changes nothing, give it to --ignore)"
        records.doubt(f"{name!r} {reason}{otherwise}", (option, value or name))
        if option in ("asset", "event", "count", "entry"):
            records.roles.setdefault(option, [column])
    if records.doubts:
        records.refuse()


class _Column:
    """One with no role. Each `of_` method is one thing that it could be."""

    def __init__(
        self, records: Records, form: Form, column: int, groups: Ints, is_length: bool
    ) -> None:
        self.records, self.column, self.groups = records, column, groups
        self.roles, self.in_log = records.roles, form in ("log", "histories")
        self.name, self.words = records.name(column), records.words(column)
        self.kind, self.is_length = records.kind(column), is_length
        self.codes, self.spelt = label_codes(records.table, column)
        self.labels = list(map(label_of, self.spelt))
        self.filled = set(self.labels) - MISSING

    def doubt(self) -> _Doubt | None:
        if self.kind == "blank":
            return None
        if "state" in self.roles:
            return self.of_histories()
        if self.kind in ("date", "clock") or self.is_length:
            return self.of_time()
        tests = (self.of_half_day, self.of_work, self.of_event, self.of_count, self.of_units)
        return next(filter(None, (test() for test in (*tests, self.of_number, self.of_kind))), None)

    def of_histories(self) -> _Doubt | None:
        """What is said of single rows changes nothing. Kinds of units, and other times, may."""
        if self.kind in ("date", "clock") or self.is_length:
            is_end = self.column in self.records.obvious("restored") or self.is_length
            reason = "may be a time that counts; each stay is taken to last until the next row"
            return _Doubt(reason, "ignore") if is_end or self.was_guessed("time") else None
        found = self.of_half_day() or self.of_count() or self.of_units()
        if found or ("asset" in self.roles and self.varies_within(self.codes_of("asset"))):
            return found
        return self.of_kind() if "asset" in self.roles else None

    def was_guessed(self, role: str) -> bool:
        return role in self.roles and not self.records.request.get(role)

    def codes_of(self, role: str) -> Ints:
        return label_codes(self.records.table, *self.roles[role])[0]

    def varies_within(self, codes: Ints) -> bool:
        return len(np.unique(codes * len(self.spelt) + self.codes)) > len(np.unique(codes))

    def shown(self, meaning: str) -> str:
        labels = ", ".join(label[:30] or "blank" for label in self.spelt[:_LABELS_SHOWN])
        return f"({labels}{', ...' if self.spelt[_LABELS_SHOWN:] else ''}) {meaning}"

    def of_time(self) -> _Doubt | None:
        """A log's lengths are compared with its times later."""
        if not self.is_length and any(map(self.was_guessed, _MOMENTS)):
            return _Doubt("may be a time that counts, in place of another", "ignore")
        if self.is_length and any(word.startswith(("suspen", "censor")) for word in self.words):
            return _Doubt("may hold suspensions; put them under the failures, with a status")
        return None

    def of_half_day(self) -> _Doubt | None:
        if (
            self.filled <= {"am", "pm"}
            and "shift" not in self.words
            and self.roles.keys() & {*_MOMENTS, "state"}
        ):
            return _Doubt("may be part of a time of day; join it to that, as in 9:00 PM")
        return None

    def of_work(self) -> _Doubt | None:
        if "shift" in self.words or not self.varies_within(self.groups):
            return None
        if self.filled <= {"0", "1"} and (sense := says_failed(self.name)) is not None:
            reason = self.shown("may mark work that follows no failure")
            return _Doubt(reason, "where", f"{self.name}={int(sense)}") if self.in_log else None
        planned = set(PLANNED.findall("\n".join(self.labels)))
        if not planned or planned == set(self.labels):
            return None
        is_work = np.array([label in planned for label in self.labels])
        if "event" in self.roles:
            events, rows = self.codes_of("event"), is_work[self.codes]
            if not np.isin(events[rows], events[~rows]).any():
                return None
        work, others = (np.array(self.spelt, object)[side].tolist() for side in (is_work, ~is_work))
        reason = self.shown(f"has {work[0][:60]!r}, which may be work that follows no failure")
        if min(len(work), len(others)) > 2 * _LABELS_SHOWN:
            return _Doubt(f"{reason}; choose the failures by another column, with --where")
        if not (
            self.in_log
            or "event" in self.roles
            or "repair" in str(self.records.table.header).lower()
        ):
            failures = [label for label in others if label_of(label) not in MISSING]
            return _Doubt(reason, "event", f"{self.name}={','.join(failures[:_MOST_KINDS])}")
        sign, values = ("=", others) if len(others) <= len(work) + 1 else ("!=", work)
        return _Doubt(reason, "where", self.name + sign + ",".join(values))

    def senses(self) -> set[bool | None]:
        """What its labels say of failure. A lone letter counts only as one of F and S or C."""
        letters_count = len(self.filled) == 2 and self.filled <= set("fsc")
        labels = sorted(self.filled)[: 10 * _MOST_KINDS]
        return {says_failed(label) if label[1:] or letters_count else None for label in labels}

    def of_event(self) -> _Doubt | None:
        if "event" in self.roles or (self.spelt[_MOST_KINDS:] and not self.words & OF_CAUSE):
            return None
        senses = self.senses()
        if self.in_log:
            is_status = self.column in self.records.obvious("event") and None not in senses
            if is_status and self.was_guessed("restored") and not PLANNED.match(min(self.labels)):
                reason = "may say how a life ended, so these could be durations or an outage log"
                return _Doubt(f"{reason}; for lives, give --installed and --removed", "ignore")
            return None
        has_blanks = len(self.filled) < len(self.labels)
        is_flag = (
            has_blanks or self.filled <= {"0", "1"} or bool(self.filled & {"yes", "y", "true"})
        )
        is_flag = is_flag and len(self.labels) == 2 and not self.words & OF_REMARK
        is_cause = (
            self.words & OF_CAUSE
            and senses != {True}
            and (has_blanks or "reason" in self.words or self.filled & {"failure", "failed"})
        )
        if False in senses or ("high" not in self.roles and (is_flag or is_cause)):
            return _Doubt(self.shown("may say which units failed"), "event")
        return None

    def counts_up(self) -> bool:
        is_distinct = len(self.labels) == len(self.codes) and all(map(str.isdecimal, self.labels))
        return is_distinct and bool((np.diff(list(map(float, self.labels))) == 1).all())

    def of_count(self) -> _Doubt | None:
        if "count" in self.roles or self.labels == ["1"] or not all(map(str.isdigit, self.filled)):
            return None
        if self.words <= {"no", "number"}:
            is_count = not self.counts_up() and (
                "number" in self.words or len(self.labels) < len(self.codes)
            )
        else:
            is_count = bool(
                self.words & OF_COUNT
                or (self.words & {"no", "number"} and self.words & {"of", "in"})
            )
        if not is_count or self.words & {"id", "serial"}:
            return None
        if "failures" in self.words and "0" in self.filled and not self.in_log:
            return _Doubt("may count the failures within each time; give a row for each life")
        if self.in_log or re.search(r"\((?!n|units|pcs)", self.name):
            return _Doubt(self.shown("may be a number of units"), "ignore")
        return _Doubt(self.shown("may be the number of like units"), "count")

    def of_units(self) -> _Doubt | None:
        """Whether it tells the units of a log apart, or ties durations into histories."""
        is_name = self.words & OF_NAME or (self.kind == "text" and not self.words & OF_KIND)
        if self.words & (OF_REMARK | OF_CAUSE):
            return None
        if not self.in_log:
            if not (
                is_name and "time" in self.roles and "entry" not in self.roles and self.is_history()
            ):
                return None
            reason = "has times that rise within each unit, so the rows may be histories"
            return _Doubt(
                f"{reason}; for failures at such times, give --asset and --failed, and for entries "
                "into states, --asset and --state",
                "ignore",
            )
        if "asset" not in self.roles:
            is_order = self.words & {"order", "wo", "ticket", "job", "column", "row", "index"}
            names_units = is_name and not is_order and self.spelt[1:]
            return _Doubt(self.shown("may name the units"), "asset") if names_units else None
        if self.words & {"site", "plant", "location"} and self.varies_within(
            self.codes_of("asset")
        ):
            reason = self.shown("differs between rows of one unit, which may be several")
            return _Doubt(reason, "asset", self.records.name(self.column, *self.roles["asset"]))
        return None

    def is_history(self) -> bool:
        sizes = np.bincount(self.codes)
        if -sum(math.lgamma(size + 1) for size in sizes[sizes > 1].tolist()) > math.log(_BY_CHANCE):
            return False
        order = np.argsort(self.codes, kind="stable")
        times = numbers_and_texts(self.records.table, self.roles["time"])[0][0][order]
        return bool((np.diff(times) >= 0)[np.diff(self.codes[order]) == 0].all())

    def of_number(self) -> _Doubt | None:
        if self.kind != "number" or self.in_log or self.words & OF_REMARK:
            return None
        if "time" in self.roles and self.words & {"inspected", "inspection"}:
            return _Doubt("may begin an interval; name that with --low and --high, and not --time")
        if self.words & OF_ENTRY and not self.roles.keys() & {"entry", "installed"}:
            return _Doubt("may be the age when watching began", "entry")
        is_label = self.counts_up() or self.words & (OF_NAME | OF_KIND) or not self.spelt[1:]
        may_count = "count" not in self.roles and all(map(str.isdigit, self.labels))
        if not is_label and (self.was_guessed("time") or may_count):
            return _Doubt(self.shown("may be a duration, a count or a stress"), "ignore")
        return None

    def of_kind(self) -> _Doubt | None:
        size, senses = len(self.labels), self.senses()
        if self.words & (OF_CAUSE | OF_REMARK | OF_TIME) or self.filled <= PROGRESS:
            return None
        says_again = "event" in self.roles and None not in senses
        if not self.varies_within(self.groups) or senses == {True} or says_again:
            return None
        if not self.words & OF_KIND:
            repeats = size < len(self.codes) and size <= max(_MOST_KINDS, len(self.codes) / 2)
            is_tag = all(re.search(r"\d|^..?$", label) for label in self.labels)
            # A unit may have many lives, and a log has the same order or cost by chance.
            if not repeats or (self.words & OF_NAME and is_tag and not self.in_log):
                return None
            if (
                self.in_log
                and self.kind == "number"
                and size > min(_MOST_KINDS, len(self.codes) / 2)
            ):
                return None
            if "asset" in self.roles:
                assets = self.codes_of("asset")
                if assets.max() + 1 == size and not self.varies_within(assets):
                    return None
        reason = self.shown("may tell kinds of units or of work apart")
        return _Doubt(reason, "by" if size <= _MOST_KINDS else "ignore")
