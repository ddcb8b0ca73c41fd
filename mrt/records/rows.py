"""Which rows of a table are records, and which of those are wanted."""

import re
from dataclasses import replace

import numpy as np

from mrt._support.arrays import Bools
from mrt._support.problems import suggest
from mrt.errors import ModelError
from mrt.io.tables.numbers import numbers_and_texts
from mrt.io.tables.table import Table, filled
from mrt.records.columns import Records, label_codes, label_of, refuse_rows
from mrt.records.request import items_of
from mrt.records.vocabulary import MISSING, OPEN_END, TOTAL, UNITS

# A sum that is shown to three digits is off by up to this part.
_ROUNDED_SUM = 5e-3
# In a column longer than this, the last value does not equal the sum of the others by chance.
_FEWEST_SUMMED_ALONE = 5
# If the last row also has a blank label, more rows than this are evidence enough.
_FEWEST_SUMMED = 3


def keep_records(records: Records) -> None:
    """Leave out comments, a row of units, further copies of the header, and totals."""
    _leave_comments(records)
    table = records.table
    if not len(table):
        return
    _leave_units(records)
    same = [np.asarray(records.table.texts(i), object) == table.header[i] for i in (0, -1)]
    records.leave_out(same[0] & same[1], "the header again")
    _leave_totals(records)


def _leave_units(records: Records) -> None:
    """A first row of units, such as "(hours)", becomes part of the header."""
    table = records.table
    first = [table.only(np.arange(1)).texts(i)[0].strip("()[] ") for i in range(len(table.header))]
    labels = list(map(label_of, first))
    is_unit = [
        label not in OPEN_END and (label in UNITS or records.kind(i) in ("number", "date", "clock"))
        for i, label in enumerate(labels)
    ]
    has_digits = re.search(r"\d", "".join(first))
    is_lone_word = len(first) == 1 and labels[0] not in UNITS
    rest_is_blank = all(has or label in MISSING for label, has in zip(labels, is_unit, strict=True))
    # A dash is the unit of a pure number.
    has_units = any(is_unit) or set(labels) - {""} in ({"-"}, {"–"}, {"—"})
    if has_units and rest_is_blank and not has_digits and not is_lone_word:
        named = zip(table.header, first, is_unit, strict=True)
        header = [f"{name} ({cell})" if has else name for name, cell, has in named]
        records.table = replace(table, header=header)
        records.leave_out(np.arange(len(table)) == 0, "units")


def _leave_comments(records: Records) -> None:
    """A row that begins with "# " is a record if it has a record's figures after a name."""
    table = records.table
    if not (comments := table.comments()).any():
        return
    names, marked = table.texts(0), table.only(comments)
    has_figures = np.zeros(len(marked), bool)
    for column in range(1, len(table.header)):
        has_figures |= [text[:1].isdigit() for text in marked.texts(column)]
    plain = set(table.only(~comments).texts(0))
    starts_with_figures = plain and all(re.fullmatch(r"[\d\W]*(?<=\d)|", name) for name in plain)
    if not starts_with_figures:
        hidden = has_figures & [name.lstrip("#\t ") in plain for name in marked.texts(0)]
        problem = "may be a record or a comment; delete the row, or its #"
        refuse_rows(marked, hidden, 0, problem)
        comments[comments] = ~has_figures
    records.leave_out(comments & [name[:1] == "#" for name in names], "a comment")


def _leave_totals(records: Records) -> None:
    table = records.table
    cells = np.array([filled(column) for column in table.columns])
    labels = [""] * len(table)
    for column in np.unique(cells.argmax(axis=0)).tolist() if len(table) else ():
        texts = table.texts(column) if table.columns[column].dtype == object else []
        if TOTAL.search("\n".join({text for text in texts if not text[:1].isdigit()}).casefold()):
            for row in np.flatnonzero(cells.argmax(axis=0) == column).tolist():
                labels[row] = label_of(texts[row]).strip(":*= ")
    named = [
        row
        for row, text in enumerate(labels)
        if text and re.search(rf"\b({TOTAL.pattern})\b", text)
    ]
    numerical = [i for i in range(len(table.header)) if records.kind(i) == "number"]
    dated = [i for i in range(len(table.header)) if records.kind(i) == "date"]
    is_total = np.zeros(len(table), bool)
    values = np.nan_to_num(numbers_and_texts(table, numerical)[0]) if named else np.zeros((0, 0))
    for row in named:
        since = max((k + 1 for k in named if k < row and is_total[k]), default=0)
        sums = [values[:, start:row] @ ~is_total[start:row] for start in (0, since)]
        adds_up = np.isclose(sums, values[:, row], _ROUNDED_SUM, 0) & (values[:, row] != 0)
        is_bare = TOTAL.fullmatch(labels[row]) is not None
        has_date = any(re.match(r".*\d", table.only(np.array([row])).texts(i)[0]) for i in dated)
        is_last = len(table) - row == len([k for k in named if k >= row])
        looks_like_total = adds_up.any() or bool(dated) or (is_bare and is_last)
        is_total[row] = looks_like_total and not has_date
        if is_bare and not is_total[row] and not has_date:
            raise ModelError(f"{table.place(row)}: may be a total; delete it, or rename the record")
    records.leave_out(is_total, "a total")
    if not named and len(table) > _FEWEST_SUMMED:
        is_text = [records.kind(i) == "text" for i in range(len(table.header))]
        only_last_is_blank = cells[:, :-1].all(axis=1) & ~cells[:, -1]
        _refuse_unnamed_total(records, numerical, only_last_is_blank & is_text)


def _refuse_unnamed_total(records: Records, numerical: list[int], gaps: Bools) -> None:
    """`gaps` are the columns of text in which only the last row is blank."""
    table = records.table
    is_long_single_column = len(table) > _FEWEST_SUMMED_ALONE and len(table.header) <= 1
    if not gaps.any() and not is_long_single_column:
        return
    values = np.nan_to_num(numbers_and_texts(table, numerical)[0])
    for column, own in zip(numerical, values, strict=True):
        if own[-1] > own[:-1].max() and np.isclose(own[-1], own[:-1].sum(), 1e-9, 0):
            raise ModelError(
                f"{table.place(-1, column)}: is the total of the rows above; delete that row, or "
                "if it is a record, move it up"
            )


def keep_wanted(records: Records) -> None:
    """A value is looked for in all rows, so that the order of the conditions does not matter."""
    whole, kept = records.table, np.ones(len(records.table), bool)
    for text in records.request.get("where") or ():
        name, sign, values = records.condition(text)
        if not sign:
            raise ModelError(f"cannot read --where {text!r}; write COLUMN=A,B or COLUMN!=A,B")
        records.roles.setdefault("where", []).append(column := records.named(name, "where"))
        wanted = having(whole, column, values) == (sign == "=")
        records.leave_out(~wanted[kept], f"not {text}")
        kept &= wanted
    records.unwanted = whole.only(~kept)
    if len(whole) and not kept.any():
        raise ModelError("no row meets every --where; give fewer, or several values in one")


def having(table: Table, column: int, values: str) -> Bools:
    """The rows with one of these values, each of which must occur."""
    codes, labels = label_codes(table, column)
    known = {label_of(label): code for code, label in enumerate(labels)}
    items = items_of(values, lambda item: label_of(item) in known)
    for item in items:
        if label_of(item) not in known:
            name = table.header[column]
            raise ModelError(f"no row has {item!r} under {name!r}; {suggest(item, labels)}")
    return np.isin(codes, [known[label_of(item)] for item in items])
