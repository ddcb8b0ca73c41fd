"""Keeping the mentions of a name in step when it is changed or removed."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from mrt.app.outline import name_of
from mrt.model.keys import EDGE, STATE, Key, Kind
from mrt.systems.keys import SYSTEM

# A path leads from the top of a model file to some values. A * stands for every entry of a table
# or list.


def _paths(keys: tuple[Key, ...], above: str = "") -> Iterator[tuple[str, Key]]:
    for key in keys:
        yield above + key.name, key
        yield from _paths(key.entries, f"{above}{key.name}/*/")


#: By kind: where the formulas stand, from the key on.
_FORMULAS_BELOW = {
    Kind.COUNT: [""],
    Kind.NUMBER: [""],
    Kind.CHANCE: [""],
    Kind.NUMBERS: ["", "/*"],
    Kind.LAW: [""],
    Kind.DELAY: [""],
    Kind.FORMULA: [""],
    Kind.FORMULAS: ["/*"],
    Kind.FEATURES: ["/*/*"],
}


def _formula_paths(keys: Iterable[tuple[str, Key]]) -> list[str]:
    return [path + below for path, key in keys for below in _FORMULAS_BELOW.get(key.kind, ())]


_GRAPH_KEYS = [*_paths(STATE, "states/*/"), *_paths(EDGE, "transitions/*/")]
_SYSTEM_KEYS = list(_paths(SYSTEM))
_GRAPH_FORMULAS = [
    "clocks/*",
    "ages/*",
    "initial/*",
    "states/*/level",
    "transitions/*/when",
    *_formula_paths(_GRAPH_KEYS),
]
_CONDITIONS = [
    "components/*/transitions/*/when",
    *_formula_paths(
        (p, key) for p, key in _SYSTEM_KEYS if key.kind in (Kind.FORMULA, Kind.FORMULAS)
    ),
]
#: By table: where its entries are named, other than by the rows that refer to it.
_ALSO_NAMED_AT = {
    "states": "initial policy assume_regenerative transitions/*/from transitions/*/to "
    "published/regenerative",
    "clocks": "general ages published/values/*/clocks",
    "parameters": "uncertainty uncertainty/*/parameters published/parameters "
    "published/values/*/set published/values/*/vary published/values/*/cutoff",
    "measures": "published/values/*/measure",
}
#: By table: the formulas that may use its entries.
_USED_IN = {
    "parameters": [
        "parameters/*",
        "measures/*",
        "truncation_error",
        "uncertainty/*",
        *_formula_paths(_SYSTEM_KEYS),
        *_GRAPH_FORMULAS,
        *(f"components/*/{path}" for path in _GRAPH_FORMULAS),
    ],
    "components": _CONDITIONS,
    "periods": _CONDITIONS,
    "measures": ["measures/*"],
    "rewards": ["measures/*", *_CONDITIONS],
}


def _named_at(table: str) -> list[str]:
    by_rows = [path for path, key in (*_GRAPH_KEYS, *_SYSTEM_KEYS) if key.refers_to == table]
    return by_rows + _ALSO_NAMED_AT.get(table, "").split()


def rename_key(table: Any, old: str, new: str) -> bool:
    """In its place, if it is there and the new one is not."""
    if not isinstance(table, dict) or old not in table or new in table:
        return False
    entries = [(new if key == old else key, value) for key, value in table.items()]
    table.clear()
    table.update(entries)
    return True


def follow(contents: dict[str, Any], table: str, old: str, new: str | None) -> None:
    """None removes the mentions. A formula then stays, and its fault is shown."""
    for holder, key in _places(contents, _named_at(table)):
        value = holder[key]
        if isinstance(value, dict):
            for name in [name for name in value if name_of(name) == old]:
                rename_key(value, name, new) if new else value.pop(name)
        elif isinstance(value, list):
            names = [new if name_of(item) == old else item for item in value]
            holder[key] = [name for name in names if name is not None]
        elif name_of(value) == old:
            holder[key] = new
        if holder[key] is None or (value and not holder[key]):
            del holder[key]
    for holder, key in _places(contents, _USED_IN.get(table, []) if new else []):
        if isinstance(holder[key], str):
            holder[key] = _word(old).sub(lambda _: new or "", holder[key])


def would_merge(contents: dict[str, Any], table: str, old: str, new: str) -> bool:
    """Whether formulas use both names, which no later renaming could tell apart again."""
    formulas = _formulas(contents, table)
    return all(_word(name).search(formulas) for name in (old, new))


def unused_parameters(contents: dict[str, Any]) -> list[str]:
    """Those that no formula names, so that their sliders move nothing."""
    used = set(re.findall(r"\w+", name_of(_formulas(contents, "parameters"))))
    names = contents.get("parameters")
    return [name for name in names if name_of(name) not in used] if isinstance(names, dict) else []


def _formulas(contents: dict[str, Any], table: str) -> str:
    values = (holder[key] for holder, key in _places(contents, _USED_IN.get(table, [])))
    return "; ".join(value for value in values if isinstance(value, str))


def _word(name: str) -> re.Pattern[str]:
    """Not a function, a law's argument or the exponent of a number."""
    return re.compile(rf"(?<![\w.]){re.escape(name)}(?!\w|\s*\(|\s*=[^=]|\.\D)")


def _places(contents: dict[str, Any], paths: list[str]) -> list[tuple[Any, Any]]:
    return [place for path in paths for place in _below(contents, path.split("/"))]


def _below(holder: Any, path: list[str]) -> Iterator[tuple[Any, Any]]:
    keys = holder if isinstance(holder, dict) else range(len(holder))
    for key in [key for key in keys if path[0] in ("*", key)]:
        if len(path) == 1:
            yield holder, key
        elif isinstance(holder[key], dict | list):
            yield from _below(holder[key], path[1:])
