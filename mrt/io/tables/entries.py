"""What the cells of a model's table may hold: names of states, and amounts."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.problems import Problems, brief
from mrt.errors import ModelError
from mrt.io.tables.numbers import numbers_and_texts
from mrt.io.tables.table import Table
from mrt.laws.calendar_time import names_time
from mrt.laws.formulas import CALENDAR_TIME, canonical_name, parse_expression

_MONTH = "(?:jan|feb|m[aä]r|mrz|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])"
_DATE = re.compile(
    r"\d{4}-\d\d-\d\d(?:[ T][\d:.]+)?|\d\d?([/.-])\d\d?\1\d{4}|\d\d?/\d\d?/\d\d"
    rf"|\d\d?(?:-|\. ?){_MONTH}(?:-\d+)?|{_MONTH}-\d\d",
    re.IGNORECASE,
)
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|[A-Z/0]+[!?])")
#: What people put in a cell to say that nothing is there.
DASHES = ("-", "--", "–", "—")
#: These would read as formulas, and get advice to set a parameter.
NO_NUMBERS = ("nan", "na", "n/a", "null", "none", "inf", "-inf", "infinity")


def refuse_spoilt(text: str) -> None:
    if _DATE.fullmatch(text):
        raise ModelError(
            f"{text!r} is a date, as a spreadsheet makes of 1-2, 1/2 or MAR1; "
            "format the cells as text, and type it again"
        )
    if _SPREADSHEET_ERROR.fullmatch(text):
        raise ModelError(f"{text} is a spreadsheet's error; mend the cell's formula")


def state_name(text: str) -> str:
    if not text:
        raise ModelError("is empty; name the state, or delete the row")
    refuse_spoilt(text)
    return canonical_name(" ".join(text.split()))


def state_names(table: Table, column: int) -> list[str]:
    problems, texts, names = Problems(), table.texts(column), dict[str, str]()
    for row, text in enumerate(texts):
        if text not in names:
            names[text] = text
            with problems.at(table.place(row, column)):
                names[text] = state_name(text)
    problems.raise_any()
    return [names[text] for text in texts]


def matching(name: str, known: Iterable[str]) -> str | None:
    """The name itself, or else the only one that differs from it in case alone."""
    alike = [other for other in known if other.casefold() == name.casefold()]
    return name if name in alike else alike[0] if len(alike) == 1 else None


class Parameters:
    """A table has no place for its parameters' values, so they come from the caller."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self.given = given
        self.used: dict[str, Any] = {}

    def use(self, names: Iterable[str]) -> None:
        """Calendar time needs no value. The model's own check says where it may stand."""
        for name in sorted(names):
            if name in self.given:
                self.used[name] = self.given[name]
            elif name != CALENDAR_TIME:
                raise ModelError(
                    f"{name!r} has no value; write a number, or give one with --set {name}=VALUE "
                    "(in Python, params)"
                )

    def amounts(
        self, table: Table, columns: Sequence[int], may_be_dated: bool = False
    ) -> tuple[Floats, dict[tuple[int, int], str]]:
        """The values, NaN where blank, and the formulas of those that depend on a parameter.

        One in calendar time has only its formula.
        """
        values, texts = numbers_and_texts(table, columns)
        problems, formulas = Problems(), {}
        for (i, row), text in texts.items():
            if text in DASHES:
                continue
            with problems.at(table.place(row, columns[i])):
                refuse_spoilt(text)
                if text.casefold() in NO_NUMBERS:
                    raise ModelError(
                        f"{text!r} is not a finite number; give one, or leave it empty"
                    )
                formula = parse_expression(text)
                self.use(formula.names)
                if not names_time(formula.names, self.given):
                    values[i, row] = formula.number({n: self._value(n) for n in formula.names})
                elif not may_be_dated:
                    raise ModelError(
                        f"{text!r} depends on calendar time; write it in an edge list, or in a law "
                        "such as exponential(rate=...)"
                    )
                if formula.names:
                    formulas[i, row] = text
        for i, row in np.argwhere(np.isinf(values)).tolist():
            problems.add(table.place(row, columns[i]), "is infinite; give a finite number")
        problems.raise_any()
        return values, formulas

    def _value(self, name: str) -> float:
        try:
            return parse_expression(str(self.given[name])).number({})
        except ModelError:
            raise ModelError(f"{name} is {brief(self.given[name])}; set it to a number") from None
