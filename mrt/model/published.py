"""The `published` table: what a paper claims about a model."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from decimal import Decimal, InvalidOperation
from typing import Any

from mrt._support.problems import Problems, brief, suggest
from mrt.model.schema import State, as_names, is_blank

_TABLE_KEYS = ("parameters", "errata")
_KEYS = ("source", "notes", "regenerative", "regenerative_erratum", "values", *_TABLE_KEYS)
_VALUE_KEYS = (
    "where", "measure", "printed", "set", "vary", "clocks", "shortcut", "cutoff", "target",
    "tolerance", "erratum",
)  # fmt: skip
# Half a unit in the last printed place, and a little for the authors' own rounding.
_LAST_PLACE = 0.6


@dataclass(frozen=True)
class Claim:
    """One printed number: a measure, or the value of `cutoff` at which it meets `target`."""

    where: str
    measure: str
    printed: str
    tolerance: float
    settings: dict[str, Any]
    clocks: dict[str, Any]
    shortcut: bool
    cutoff: str | None
    target: float
    erratum: str | None


@dataclass(frozen=True)
class Published:
    source: str = ""
    notes: list[str] = field(default_factory=list)
    regenerative: list[State] = field(default_factory=list)
    regenerative_erratum: str | None = None
    parameters: dict[str, Any] = field(default_factory=dict)
    errata: dict[str, str] = field(default_factory=dict)
    claims: list[Claim] = field(default_factory=list)


def read_published(given: object, problems: Problems) -> Published:
    table = _table({} if is_blank(given) else given or {}, "published", problems, _KEYS)
    parameters, errata = (_table(table.get(k, {}), f"published.{k}", problems) for k in _TABLE_KEYS)
    claims = []
    for number, row in enumerate(as_names(table.get("values")), 1):
        place = f"published value {number}"
        claims += _claims(_table(row, place, problems, _VALUE_KEYS), place, errata, problems)
    return Published(
        source=str(table.get("source", "")),
        notes=list(map(str, as_names(table.get("notes")))),
        regenerative=as_names(table.get("regenerative")),
        regenerative_erratum=_erratum(
            table.get("regenerative_erratum"), "published", errata, problems
        ),
        parameters=parameters,
        errata={name: str(text) for name, text in errata.items()},
        claims=claims,
    )


def _table(
    given: object, place: str, problems: Problems, keys: Collection[str] = ()
) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        problems.add(place, f"{brief(given)} is not a table; write name = value for each entry")
        return {}
    for key in given:
        if keys and key not in keys:
            problems.add(place, f"unknown key {key!r}; {suggest(key, keys)}")
    return dict(given)


def _erratum(name: object, place: str, errata: Collection[str], problems: Problems) -> str | None:
    if name is not None and str(name) not in errata:
        problems.add(place, f"erratum {name!r} is not in published.errata; {suggest(name, errata)}")
    return None if name is None else str(name)


def _decimal(value: object, place: str, problems: Problems) -> Decimal:
    try:
        number = Decimal(str(value).strip().replace("−", "-"))
        if number.is_finite() and abs(number.adjusted()) < 300 and math.isfinite(float(number)):
            return number
    except InvalidOperation:
        pass
    problems.add(place, f'{brief(value)} is not a number; give it as printed, such as "0.9860"')
    return Decimal(0)


def _claims(
    row: dict[str, Any], place: str, errata: Collection[str], problems: Problems
) -> list[Claim]:
    settings, vary, clocks = (
        _table(row.get(k, {}), f"{place}, {k}", problems) for k in ("set", "vary", "clocks")
    )
    printed = as_names(row.get("printed"))
    if not printed or "measure" not in row:
        problems.add(place, "needs both measure and printed; add what is missing")
        return []
    if any(len(as_names(values)) != len(printed) for values in vary.values()) or (
        len(printed) > 1 and not vary
    ):
        problems.add(place, "give as many values in each list of vary as there are in printed")
        return []
    claims = []
    for i, text in enumerate(printed):
        number = _decimal(text, place, problems)
        tolerance = _LAST_PLACE * 10.0 ** int(number.as_tuple().exponent)
        claims.append(
            Claim(
                where=str(row.get("where", "")),
                measure=str(row["measure"]),
                printed=str(text).strip().replace("−", "-"),
                tolerance=float(_decimal(row.get("tolerance", tolerance), place, problems)),
                settings=settings | {name: as_names(values)[i] for name, values in vary.items()},
                clocks=clocks,
                shortcut=row.get("shortcut") is True,
                cutoff=str(row["cutoff"]) if "cutoff" in row else None,
                target=float(_decimal(row.get("target", 0), place, problems)),
                erratum=_erratum(row.get("erratum"), place, errata, problems),
            )
        )
    return claims
