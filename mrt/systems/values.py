"""Checks each value of a system by its row in the table of keys, apart from all the others."""

import math
import re
from collections.abc import Collection, Mapping
from typing import Any, assert_never

from mrt._support.problems import Problems, brief, suggest
from mrt.errors import ModelError
from mrt.laws.formulas import (
    Expression,
    canonical_name,
    parse_expression,
    with_formulas,
    written_name,
)
from mrt.model.keys import Key, Kind
from mrt.model.schema import as_names, as_table, is_blank
from mrt.systems.layout import Layout
from mrt.systems.plant import Feature

#: Each state lists every place, so a larger count would stall before anything else stopped it.
MOST_PLACES = 10_000
_MEANT = {
    "mtbf": 'write life = "exponential(mean=...)"',
    "mttf": 'write life = "exponential(mean=...)"',
    "rate": 'write life = "exponential(rate=...)"',
    "failure": "did you mean 'life'?",
    "mttr": 'write repair = "exponential(mean=...)"',
    "units": "did you mean 'count'?",
    "required": 'say that in up, as in up = "pump >= 2"',
    "spares": "write active, the number that run; the others are spares",
    "interval": "did you mean 'every'?",
    "duration": "did you mean 'lasts'?",
    "start": "did you mean 'first'?",
}
_WITH_UNIT = re.compile(r"\s*[\d.]+ *[^\W\d]+\s*")


def known_keys(value: Any, keys: Collection[str], place: str, problems: Problems) -> dict[str, Any]:
    """A table without its blanks. Any key that is not one of `keys` is a fault."""
    table: dict[str, Any] = {}
    with problems.at(place):
        table = as_table(value)
    for key in table:
        if key not in keys:
            problems.add(place, f"unknown key {key!r}; {_MEANT.get(key) or suggest(key, keys)}")
    return {key: item for key, item in table.items() if key in keys and not is_blank(item)}


class ValueChecker:
    """`layout` binds laws and numbers. `tables` has the system's components, crews and so on."""

    def __init__(
        self,
        layout: Layout,
        tables: Mapping[str, Collection[str]],
        rewards: Mapping[str, Any],
        problems: Problems,
    ) -> None:
        self.layout, self.tables, self.problems = layout, tables, problems
        #: The parameters met so far on which the state graph depends.
        self.shaping = set[str]()
        # A reward may have the name of a component, which a formula then means.
        self._named = [*tables["components"], *tables["periods"]]
        self._rewards = {n: x for n, x in rewards.items() if n not in self._named}

    def checked(
        self, table: Mapping[str, Any], keys: tuple[Key, ...], place: str = ""
    ) -> dict[str, Any]:
        """The value of each key, or its default if it is left out or faulty.

        Text, tables of entries and the keys of a graph are left to the caller.
        """
        values = {}
        for key in keys:
            if key.kind in (Kind.TEXT, Kind.ENTRIES, Kind.AS_IN_A_GRAPH):
                continue
            values[key.name] = key.default
            if key.name in table:
                here = f"{place}, {key.name}" if place else key.name
                with self.problems.at(here):
                    values[key.name] = self._value(key, table[key.name], here)
            elif key.if_missing:
                self.problems.add(place, key.if_missing)
        return values

    def _value(self, key: Key, given: Any, place: str) -> Any:
        value = self._of_its_kind(key, given, place)
        if key.check:
            key.check(self.layout.law(value) if key.kind in (Kind.LAW, Kind.DELAY) else value)
        return value

    def _of_its_kind(self, key: Key, given: Any, place: str) -> Any:
        match key.kind:
            case Kind.TRUTH:
                if given not in (True, False):
                    raise ModelError(f"is {brief(given)}; write true or false")
                return bool(given)
            case Kind.CHOICE:
                choice = str(given or "").strip().lower()
                if choice and choice not in key.choices:
                    raise ModelError(f"is {brief(given)}; {key.remedy}")
                return choice
            case Kind.COUNT:
                return self._count(given, key.least)
            case Kind.NUMBER:
                return self.number(given, place, shapes=True)
            case Kind.CHANCE:
                return self.number(given, place)
            case Kind.NUMBERS:
                return tuple(0 if is_blank(item) else item for item in as_names(given))
            case Kind.LAW | Kind.DELAY:
                law = _as_delay(given) if key.kind == Kind.DELAY else given
                self.layout.law(law).verify()
                return law
            case Kind.FORMULA:
                return self.formula(given, place)
            case Kind.FORMULAS:
                noun = key.name.removesuffix("s")
                return {
                    n: self.formula(x, f"{noun} {n!r}", (n,)) for n, x in as_table(given).items()
                }
            case Kind.FEATURES:
                return self._features(given, place)
            case Kind.NAME:
                return self._reference(given, key.refers_to, place)
            case Kind.NAMES:
                return tuple(self._reference(x, key.refers_to, place) for x in as_names(given))
            case Kind.TEXT | Kind.ENTRIES | Kind.AS_IN_A_GRAPH:
                return given
        assert_never(key.kind)

    def number(self, given: Any, place: str, shapes: bool = False) -> float:
        """NaN if it is faulty. It `shapes` the state graph, or else stays a formula there."""
        with self.problems.at(place):
            formula = parse_expression(given)
            if shapes:
                self.shaping |= formula.names
            return formula.number(self.layout.parameters)
        return math.nan

    def _count(self, given: Any, least: int) -> int:
        formula = parse_expression(given)
        self.shaping |= formula.names
        value = formula.number(self.layout.parameters)
        if not (value.is_integer() and least <= value <= MOST_PLACES):
            raise ModelError(f"is {value:g}; give a whole number from {least} to {MOST_PLACES:,}")
        return int(value)

    def formula(self, given: Any, place: str, within: tuple[str, ...] = ()) -> Expression:
        """With each reward's formula in place of its name. `within` are those being put in."""
        known = [*self._named, *self.layout.outline.blueprint.parameters]
        with self.problems.at(place):
            formula = parse_expression(given)
            named = sorted(formula.names & self._rewards.keys() - set(known))
            for name in sorted(formula.names.difference(known, named)) if not within[1:] else ():
                remedy = suggest(name, [*known, *self._rewards])
                if quoted := [n for n in known if written_name(n) != n and n in formula.text]:
                    remedy = f"write {written_name(quoted[0])}, with the backticks"
                self.problems.add(place, f"unknown name {name!r}; {remedy}")
            if circle := set(named).intersection(within):
                raise ModelError(f"{min(circle)!r} is defined by itself; write it out")
            inner = {
                n: self.formula(self._rewards[n], place, (*(within or ("",)), n)) for n in named
            }
            return with_formulas(formula, inner)
        return parse_expression(1)

    def _reference(self, given: Any, table: str, place: str) -> str:
        name, known = canonical_name(str(given)), self.tables[table]
        if name not in known:
            remedy = f"add a table [{table}.{name}]"
            remedy = f"{suggest(name, known)} (or {remedy})" if known else remedy
            self.problems.add(place, f"unknown {table.removesuffix('s')} {brief(given)}; {remedy}")
        return name

    def _features(self, given: Any, place: str) -> tuple[Feature, ...]:
        listed = as_names(given)
        for stray in [item for item in listed if not isinstance(item, Feature)]:
            self.problems.add(place, f"{brief(stray)} is not a feature; see mrt.features")
        return tuple(item for item in listed if isinstance(item, Feature))


def _as_delay(given: Any) -> Any:
    """A time as a fixed law. Anything else is left to be read as a law."""
    if _WITH_UNIT.fullmatch(str(given)):
        raise ModelError("takes no unit; in hours, a year is 8760")
    try:
        return f"deterministic(value={parse_expression(given).text})"
    except ModelError:
        return given
