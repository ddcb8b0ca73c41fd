"""An equipment list, whose rows are stages in series, as a system."""

import math
import re
import unicodedata
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mrt._support.notices import warn_of_model
from mrt._support.problems import Problems, brief
from mrt.errors import ModelError
from mrt.io.tables.entries import DASHES, NO_NUMBERS, Parameters, refuse_spoilt
from mrt.io.tables.equipment_columns import AMOUNTS, LAWS, TEXTS, Columns, list_columns
from mrt.io.tables.table import Percentage, Table, is_numeric
from mrt.laws.formulas import canonical_name, is_usable_name, written_name
from mrt.laws.text import parse_law
from mrt.systems.description import System

_REWARD = "production"
_SUMMARY = re.compile(r"(?:grand |sub[- ]?)?totals?\b.*|.* totals?|sum|summe|gesamt|average|mean")
# A capacity up to this, with no percent sign, looks like a fraction of the plant's.
_LARGEST_FRACTION = 2
# Beyond this a cv is a percentage, or a valve's flow coefficient.
_LARGEST_CV = 5
#: For each law: the columns of its mean and its spread, and its family if it has a spread.
_SHORT_FORMS = {"life": ("mtbf", "shape", "weibull"), "repair": ("mttr", "cv", "lognormal")}


class _Amount(NamedTuple):
    value: float
    #: If it depends on a parameter.
    formula: str | None = None

    def __str__(self) -> str:
        return f"({self.formula})" if self.formula else f"{self.value:.15g}"

    def times(self, factor: float) -> "_Amount":
        scaled = self.formula and factor != 1
        return _Amount(self.value * factor, f"{factor:.15g}*{self}" if scaled else self.formula)


def list_system(table: Table, mapped: Mapping[str, str], params: Mapping[str, Any]) -> System:
    """It has a parameter for each crew's size, and those of `params` that it uses."""
    columns, parameters = list_columns(table, mapped), Parameters(params)
    tag = columns.places["tag"]
    table = table.only(np.array([text != table.header[tag] for text in table.texts(tag)], bool))
    if not len(table):
        raise ModelError("has no rows below its header; add a row for each stage of the plant")
    texts = _texts(table, columns)
    _check_tags(table, texts)
    sizes = _crew_sizes(table, texts)
    amounts, problems = _amounts(table, columns, parameters), Problems()
    components, capacities = {}, []
    for row, (words, numbers) in enumerate(zip(texts, amounts, strict=True)):
        with problems.at(f"{table.place(row)} ({words['tag']})"):
            components[words["tag"]] = _component(words, numbers, parameters)
            capacities.append(_capacity(words["tag"], numbers))
    problems.raise_any()
    contents = {
        "time_unit": columns.time_unit,
        "up": f"{_REWARD} > 0",
        "parameters": dict.fromkeys(sizes.values(), 1) | parameters.used,
        "rewards": {_REWARD: f"min(100, {', '.join(capacities)}) / 100"},
        "crews": {crew: {"size": size} for crew, size in sizes.items()},
        "components": components,
    }
    return System({key: value for key, value in contents.items() if value})


def _texts(table: Table, columns: Columns) -> list[dict[str, str]]:
    """Each row's cells of text, without the blank ones."""
    rows, problems = [dict[str, str]() for _ in range(len(table))], Problems()
    for name in filter(columns.places.__contains__, (*TEXTS, *LAWS)):
        for row, text in enumerate(table.texts(columns.places[name])):
            if text and text not in DASHES:
                rows[row][name] = canonical_name(" ".join(text.split()))
                with problems.at(table.place(row, columns.places[name])):
                    refuse_spoilt("" if name == "description" else text)
    problems.raise_any()
    return rows


def _folded(name: str) -> str:
    """What is left of a name whatever its case, spaces and dashes."""
    return re.sub(r"(?<!\d)[\W_]+|[\W_]+(?!\d)", "", unicodedata.normalize("NFKC", name).casefold())


def _check_tags(table: Table, texts: list[dict[str, str]]) -> None:
    problems, first = Problems(), dict[str, int]()
    for row, words in enumerate(texts):
        tag = words.get("tag", "")
        with problems.at(table.place(row)):
            if _SUMMARY.fullmatch((tag or words.get("description", "")).casefold().rstrip(":")):
                raise ModelError("looks like a total, and not a stage; delete it, or rename it")
            if not tag:
                raise ModelError(
                    "has no tag; give it one, or delete the row. Units belong in the header, as "
                    "in MTBF (h)"
                )
            if tag == _REWARD or not is_usable_name(tag):
                raise ModelError(f"formulas cannot use the tag {tag!r}; rename it")
            if (twin := first.setdefault(_folded(tag), row)) != row:
                raise ModelError(
                    f"the tag {tag!r} repeats {texts[twin]['tag']!r} of {table.place(twin)}; make "
                    "like units one row with a count, or give each stage its own tag"
                )
    problems.raise_any()
    _warn_of_lettered(table, [words["tag"] for words in texts])


def _warn_of_lettered(table: Table, tags: list[str]) -> None:
    """P-101A and P-101B are by custom a pump and its spare."""
    first: dict[str, str] = {}
    for row, tag in enumerate(tags):
        stem = re.fullmatch(r"(.*\d)[- ]?[A-Za-z]", tag)
        if stem and (twin := first.setdefault(stem[1], tag)) != tag:
            warn_of_model(
                f"{table.place(row)}: {twin!r} and {tag!r} are in series, as all rows are; if they "
                "share a duty, make them one row with a count"
            )


def _crew_sizes(table: Table, texts: list[dict[str, str]]) -> dict[str, str]:
    """The name of the parameter for each crew's size."""
    problems, first, sizes = Problems(), dict[str, str](), {}
    for row, crew in enumerate(words.get("crew", "") for words in texts):
        if not crew:
            continue
        sizes[crew] = re.sub(r"\W+", "_", f"{crew}_size")
        with problems.at(table.place(row)):
            if crew.casefold() in NO_NUMBERS or is_numeric(crew) or re.search("[,;+]", crew):
                raise ModelError(
                    f"{crew!r} is not the name of one crew; give a name such as mech, or leave it "
                    "empty if each unit has its own repairer"
                )
            if not sizes[crew].isidentifier():
                raise ModelError(f"the crew {crew!r} cannot name a parameter; begin with a letter")
            if (twin := first.setdefault(_folded(crew), crew)) != crew:
                raise ModelError(
                    f"the crews {twin!r} and {crew!r} are nearly the same; spell them alike"
                )
    problems.raise_any()
    return sizes


def _amounts(table: Table, columns: Columns, parameters: Parameters) -> list[dict[str, _Amount]]:
    """Each row's numbers without the blank ones: times in one unit, and capacities in percent."""
    places = {name: columns.places[name] for name in AMOUNTS if name in columns.places}
    values, formulas = parameters.amounts(table, list(places.values()))
    rows, problems = [dict[str, _Amount]() for _ in range(len(table))], Problems()
    for i, (name, column) in enumerate(places.items()):
        for row, cell in enumerate(table.columns[column].tolist()):
            if not math.isnan(values[i, row]):
                amount = _Amount(float(values[i, row]), formulas.get((i, row)))
                has_sign = isinstance(cell, Percentage) or str(cell).endswith("%")
                with problems.at(table.place(row, column)):
                    if name in ("count", "active") and re.fullmatch(r"\d+ *[-+/] *\d+", str(cell)):
                        raise ModelError(
                            f"{cell} may mean duty and standby; give all units under count, and "
                            "those that run under active"
                        )
                    rows[row][name] = _converted(name, amount, has_sign, columns, rows[row])
    problems.raise_any()
    return rows


def _converted(
    name: str, amount: _Amount, has_sign: bool, columns: Columns, row: Mapping[str, _Amount]
) -> _Amount:
    """A cell that `has_sign` has been read as a fraction: 50% as 0.5."""
    value = amount.value
    if has_sign and name not in ("capacity", "cv"):
        raise ModelError("is a percentage; give a plain number")
    if name in ("count", "active") and (value < 1 or not value.is_integer()):
        raise ModelError(f"is {value:g}; give a whole number of units, 1 or more")
    if name != "priority" and (value < 0 or (value == 0 and name != "cv")):
        raise ModelError(f"is {value:g}; give a number above 0")
    if name == "capacity":
        if has_sign:
            return amount.times(100)
        if value <= _LARGEST_FRACTION and value * _running(row).value < 100:
            raise ModelError(
                f"{value:g} may be a fraction or a percentage; write {100 * value:g}% or {value:g}%"
            )
    if name == "cv" and not has_sign:
        if name in columns.in_percent:
            return amount.times(0.01)
        if value > _LARGEST_CV:
            raise ModelError(
                f"is {value:g}, but cv is the repair time's standard deviation over its mean; "
                f"write {value:g}% if that is meant, or give the law in a column repair"
            )
    return amount.times(columns.factors.get(name, 1))


def _running(numbers: Mapping[str, _Amount]) -> _Amount:
    return numbers.get("active") or numbers.get("count") or _Amount(1)


def _component(
    words: Mapping[str, str], numbers: Mapping[str, _Amount], parameters: Parameters
) -> dict[str, Any]:
    count = numbers.get("count", _Amount(1)).value
    if "count" not in numbers and re.search(r"\d[- ]?[A-Z](/[A-Z])+$", words["tag"]):
        raise ModelError("its tag names several units, and it has no count; give one")
    if (active := _running(numbers).value) > count:
        raise ModelError(f"{active:g} units are active, of a count of {count:g}; correct either")
    component: dict[str, Any] = {key: words[key] for key in ("description", "crew") if key in words}
    for key in filter(numbers.__contains__, ("count", "active", "priority")):
        value, formula = numbers[key]
        component[key] = formula or (int(value) if value.is_integer() else value)
    return component | {key: _law(key, words.get(key), numbers, parameters) for key in LAWS}


def _law(key: str, text: str | None, numbers: Mapping[str, _Amount], parameters: Parameters) -> str:
    mean, spread, family = _SHORT_FORMS[key]
    if text is not None:
        if others := [name for name in (mean, spread) if name in numbers]:
            raise ModelError(f"has both {key} and {others[0]}; keep one")
        if is_numeric(text):
            raise ModelError(
                f"its {key} is {brief(text)}, and not a law; put a mean under {mean}, or write a "
                f"law such as deterministic(value={text})"
            )
        parameters.use(parse_law(text).names)
        return text
    if mean not in numbers:
        raise ModelError(f"has no {mean}; give one, or a law under {key}, or delete the row")
    if spread not in numbers:
        return f"exponential(mean={numbers[mean]})"
    if numbers[spread] == _Amount(0):
        return f"deterministic(value={numbers[mean]})"
    return f"{family}(mean={numbers[mean]}, {spread}={numbers[spread]})"


def _capacity(tag: str, numbers: Mapping[str, _Amount]) -> str:
    """The formula for what the stage can pass, in percent."""
    name, running = written_name(tag), _running(numbers)
    if "capacity" not in numbers:
        return f"100*{name}" if running == _Amount(1) else f"100*{name}/{running}"
    if (most := numbers["capacity"].value * running.value) < 100 and not math.isclose(most, 100):
        warn_of_model(
            f"{tag!r} holds the plant to {most:.10g}% with {running.value:g} running; if that is "
            "not meant, correct its capacity, count or active"
        )
    return f"{numbers['capacity']}*{name}"
