"""The columns that have no role, and could change the answer if they had one."""

import math
import re

import numpy as np

from mrt._support.arrays import Ints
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

# A column with more labels than this names no kinds, unless each is used twice on average.
_MOST_KINDS = 12
# Times that rise within every unit are a history, if chance would do that less often than this.
_BY_CHANCE = 0.05
_LABELS_SHOWN = 4

_Doubt = tuple[str, str, str]


def refuse_doubts(records: Records, form: Form, groups: Ints) -> None:
    """`groups` numbers the rows by the fit that they go to."""
    chosen = [*records.roles.get("where", ()), *records.roles.get("by", ())]
    if form == "log" and not records.roles.keys() & {"restored", "time"}:
        for column in durations_among(records)[:1]:
            records.take("time", [column])
            name = records.name(column)
            records.doubt(f"{name!r} may be the outage's length", ("time", name))
    lengths = durations_among(records)
    for column in records.unused():
        if column in (*chosen, *lengths) or column not in records.unused():
            continue
        if found := _Column(records, form, column, groups).doubt():
            reason, option, value = found
            name = records.name(column)
            otherwise = " (if it changes nothing, give it to --ignore)" * (option != "ignore")
            records.doubt(f"{name!r} {reason}{otherwise}", (option, value))
            if option in ("asset", "event", "count", "entry"):
                records.roles.setdefault(option, [column])
    if records.doubts:
        records.refuse()


class _Column:
    def __init__(self, records: Records, form: Form, column: int, groups: Ints) -> None:
        self.records, self.form, self.column, self.groups = records, form, column, groups
        self.name, self.words, self.kind = (
            records.name(column),
            records.words(column),
            records.kind(column),
        )
        self.codes, self.spelt = label_codes(records.table, column)

    def lacks(self, role: str) -> bool:
        return role not in self.records.roles

    def was_guessed(self, role: str) -> bool:
        return not self.lacks(role) and not self.records.request.get(role)

    def varies_within(self, codes: Ints) -> bool:
        return len(np.unique(codes * len(self.spelt) + self.codes)) > len(np.unique(codes))

    def shown(self, meaning: str) -> str:
        labels = ", ".join(label or "blank" for label in self.spelt[:_LABELS_SHOWN])
        return f"({labels}{', ...' * (len(self.spelt) > _LABELS_SHOWN)}) {meaning}"

    def doubt(self) -> _Doubt | None:
        if self.kind in ("date", "clock"):
            for role in ("failed", "restored", "installed", "removed"):
                if self.was_guessed(role):
                    return "may be a time that counts, in place of another", "ignore", self.name
            return None
        if self.kind == "blank":
            return None
        return (
            self.of_work()
            or self.of_event()
            or self.of_units()
            or self.of_numbers()
            or self.of_kinds()
        )

    def of_work(self) -> _Doubt | None:
        if self.kind != "text" or not self.varies_within(self.groups):
            return None
        planned = set(PLANNED.findall("\n".join(map(label_of, self.spelt))))
        labels = set(map(label_of, self.spelt)) if planned else set()
        if not planned or planned == labels or labels == {"am", "pm"} or "shift" in self.words:
            return None
        work = [label for label in self.spelt if label_of(label) in planned]
        others = [label for label in self.spelt if label_of(label) not in planned]
        reason = self.shown(f"has {work[0]!r}, which may be work that follows no failure")
        if self.form != "log" and not self.lacks("event"):
            failed, _ = label_codes(self.records.table, *self.records.roles["event"])
            is_work = np.array([label_of(label) in planned for label in self.spelt])[self.codes]
            if not np.isin(failed[is_work], failed[~is_work]).any():
                return None
        is_life = (
            self.form != "log"
            and self.lacks("event")
            and "repair" not in " ".join(self.records.table.header).lower()
        )
        values = f"={','.join(others)}" if len(others) <= len(work) + 1 else f"!={','.join(work)}"
        return reason, "event" if is_life else "where", self.name + values

    def of_event(self) -> _Doubt | None:
        if len(self.spelt) > _MOST_KINDS and not self.words & OF_CAUSE:
            return None
        labels = set(map(label_of, self.spelt))
        senses = {
            says_failed(label)
            for label in labels - MISSING
            if len(label) > 1 or (len(labels) == 2 and labels <= set("fsc"))
        }
        if self.form == "log":
            is_status = self.column in self.records.obvious("event")
            if (
                self.was_guessed("restored")
                and is_status
                and senses
                and None not in senses
                and not PLANNED.match(min(labels))
            ):
                reason = "may say how a life ended, so these could be durations or an outage log"
                return (
                    f"{reason}; for lives, give --installed, --removed and --event",
                    "ignore",
                    self.name,
                )
            return None
        is_mark = 1 < len(labels) <= 2 and (
            labels & MISSING or labels <= {"0", "1"} or labels & {"yes", "y", "true"}
        )
        is_cause = self.words & OF_CAUSE and labels & MISSING
        if (
            self.lacks("event")
            and self.lacks("high")
            and (False in senses or is_cause or (is_mark and not self.words & OF_REMARK))
        ):
            return self.shown("may say which units failed"), "event", self.name
        return None

    def of_units(self) -> _Doubt | None:
        """Whether it tells the units of a log apart, or ties durations into histories."""
        records, roles = self.records, self.records.roles
        is_name = self.words & OF_NAME or (self.kind == "text" and not self.words & OF_KIND)
        if self.words & (OF_REMARK | OF_CAUSE) or len(self.spelt) < 2 - (self.form != "log"):
            return None
        if self.form == "log":
            is_order = self.words & {"order", "wo", "ticket", "job", "column", "row", "index"}
            if self.lacks("asset") and is_name and not is_order:
                return self.shown("may name the units"), "asset", self.name
            is_place = "asset" in roles and self.words & {"site", "plant", "location", "station"}
            if is_place and self.varies_within(label_codes(records.table, *roles["asset"])[0]):
                reason = self.shown("differs between rows of one unit, which may be several")
                return reason, "asset", records.name(self.column, *roles["asset"])
        elif is_name and not self.lacks("time") and self.is_history():
            reason = (
                "has times that rise within each unit, so the rows may be histories and not "
                "durations; for failures at such times, give --asset and --failed"
            )
            return reason, "ignore", self.name
        return None

    def is_history(self) -> bool:
        sizes = np.bincount(self.codes)
        if -sum(math.lgamma(size + 1) for size in sizes[sizes > 1].tolist()) > math.log(_BY_CHANCE):
            return False
        order = np.argsort(self.codes, kind="stable")
        times = numbers_and_texts(self.records.table, self.records.roles["time"])[0][0][order]
        return bool((np.diff(times) >= 0)[np.diff(self.codes[order]) == 0].all())

    def of_numbers(self) -> _Doubt | None:
        if self.kind != "number" or self.words & OF_REMARK:
            return None
        if self.words & OF_ENTRY and self.form == "durations" and self.lacks("entry"):
            return "may be the age when watching began", "entry", self.name
        is_whole = all(label.isdigit() for label in self.spelt)
        is_distinct = len(self.spelt) == len(self.codes)
        counts_up = is_whole and is_distinct and (np.diff(list(map(int, self.spelt))) == 1).all()
        is_count = self.words & OF_COUNT and not self.words & (OF_NAME - {"number", "unit"})
        is_count = (is_count or {"no", "of"} <= self.words) and not (
            counts_up and self.words == {"number"}
        )
        if is_count and is_whole and self.spelt != ["1"] and self.lacks("count"):
            if self.form == "log" or re.search(r"\((?!n|units|pcs)", self.name):
                return self.shown("may be a number of units"), "ignore", self.name
            return self.shown("may be the number of like units"), "count", self.name
        is_label = counts_up or self.words & (OF_NAME | OF_KIND) or len(self.spelt) == 1
        if (
            self.form != "log"
            and not is_label
            and (self.was_guessed("time") or (is_whole and self.lacks("count")))
        ):
            return self.shown("may be a duration, a count or a stress"), "ignore", self.name
        return None

    def of_kinds(self) -> _Doubt | None:
        labels = set(map(label_of, self.spelt))
        is_of_failures = self.words & OF_CAUSE or all(
            says_failed(label) for label in list(labels - MISSING)[:100]
        )
        if not self.varies_within(self.groups) or labels <= PROGRESS | MISSING or is_of_failures:
            return None
        if self.words & OF_REMARK or self.words & OF_TIME:
            return None
        if not self.words & OF_KIND:
            repeats = len(labels) < len(self.codes) and len(labels) <= max(
                _MOST_KINDS, len(self.codes) / 2
            )
            is_name = self.words & OF_NAME and all(
                re.search(r"\d|^..?$", label) for label in labels
            )
            if not repeats or is_name or (self.form == "log" and self.kind == "number"):
                return None
        # It may only say again what the event or the unit's name does.
        for role in ("event", "asset"):
            if not self.lacks(role) and (role == "event" or not self.words & OF_KIND):
                codes, known = label_codes(self.records.table, *self.records.roles[role])
                same = role == "asset" or all(
                    says_failed(label) is not None or label.isdigit() for label in labels
                )
                if same and len(known) == len(labels) and not self.varies_within(codes):
                    return None
        option = "by" if len(labels) <= _MOST_KINDS else "ignore"
        return self.shown("may tell kinds of units or of work apart"), option, self.name
