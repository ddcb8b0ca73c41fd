"""Keeping the mentions of a name in step when it is changed or removed."""

from collections.abc import Iterable, Iterator
from typing import Any

from mrt.app.outline import amounts_of, name_of, names_of
from mrt.laws.formulas import mentions, written_name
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
    "clocks": "general ages transitions/*/kijima published/values/*/clocks",
    "parameters": "uncertainty uncertainty/*/parameters published/parameters "
    "published/values/*/set published/values/*/vary published/values/*/cutoff",
    "measures": "published/values/*/measure",
    "rewards": "states/*/rewards transitions/*/rewards published/values/*/measure",
}
_IN_CONDITIONS = ("components", "periods")
#: By table: the formulas that may use its entries.
_USED_IN = {
    "parameters": [
        "parameters/*",
        "measures/*",
        "truncation_error",
        "uncertainty/*",
        "published/values/*/set/*",
        "published/values/*/clocks/*",
        *_formula_paths(_SYSTEM_KEYS),
        *_GRAPH_FORMULAS,
        *(f"components/*/{path}" for path in _GRAPH_FORMULAS),
    ],
    **dict.fromkeys(_IN_CONDITIONS, _CONDITIONS),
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
        elif name_of(value) == old and key != "kijima":  # There a number is no clock.
            holder[key] = new
        if holder[key] is None or (value and not holder[key]):
            del holder[key]
    if new:
        _follow_in_formulas(contents, table, old, new)
        _follow_in_derived_names(contents, table, old, new)


def _follow_in_formulas(contents: dict[str, Any], table: str, old: str, new: str) -> None:
    # A reward may have the name of a component, which a condition then means.
    is_hidden = table == "rewards" and any(old in contents.get(t, ()) for t in _IN_CONDITIONS)
    for holder, key in _places(contents, _USED_IN.get("measures" if is_hidden else table, [])):
        if isinstance(holder[key], str):
            holder[key] = _renamed(holder[key], old, new)


def _renamed(formula: str, old: str, new: str) -> str:
    for name, place in reversed(mentions(formula)):
        if name == old:
            formula = formula[: place.start] + written_name(new) + formula[place.stop :]
    return formula


def renamed_in(formulas: list[str], old: str, new: str) -> dict[str, list[str]]:
    """Those typed into a study. One that uses the new name stays, since the two would merge."""
    return {
        "formulas": [
            text if new in dict(mentions(text)) else _renamed(text, old, new) for text in formulas
        ]
    }


def _follow_in_derived_names(contents: dict[str, Any], table: str, old: str, new: str) -> None:
    """A system names a crew's reward, and the clocks in `general`, after their owners."""
    if table == "crews" and f"busy_{old}" not in own_names(contents):
        follow(contents, "measures", f"busy_{old}", f"busy_{new}")
    if table in ("components", "stocks") and (listed := names_of(contents.get("general"))):
        others = tuple(f"{name}_" for name in contents[table] if name.startswith(f"{old}_"))
        contents["general"] = [
            new + name.removeprefix(old)
            if name.startswith((f"{old}_", f"{old}.")) and not name.startswith(others)
            else name
            for name in listed
        ]


def reward_names(contents: dict[str, Any]) -> list[str]:
    tables = _places(contents, ["rewards", "states/*/rewards", "transitions/*/rewards"])
    found = (name_of(name) for holder, key in tables for name in amounts_of(holder[key]))
    return list(dict.fromkeys(found))


def own_names(contents: dict[str, Any]) -> set[str]:
    """All that the user has named and that a formula can mean."""
    listed = (name for table in _USED_IN for name in amounts_of(contents.get(table)))
    return {*map(name_of, listed), *reward_names(contents)}


def used_names(contents: dict[str, Any], table: str = "parameters") -> set[str]:
    """All names in the formulas that may use this table. Every formula may use a parameter."""
    values = (holder[key] for holder, key in _places(contents, _USED_IN.get(table, [])))
    return {name for value in values if isinstance(value, str) for name, _ in mentions(value)}


def would_merge(contents: dict[str, Any], table: str, old: str, new: str) -> bool:
    """Whether formulas use both names, which no later renaming could tell apart again."""
    return {old, new} <= used_names(contents, table)


def unused_parameters(contents: dict[str, Any]) -> list[str]:
    """Those that no formula names, so that their sliders move nothing."""
    used, names = used_names(contents), contents.get("parameters")
    return [name for name in names if name_of(name) not in used] if isinstance(names, dict) else []


def _places(contents: dict[str, Any], paths: list[str]) -> list[tuple[Any, Any]]:
    return [place for path in paths for place in _below(contents, path.split("/"))]


def _below(holder: Any, path: list[str]) -> Iterator[tuple[Any, Any]]:
    keys = holder if isinstance(holder, dict) else range(len(holder))
    for key in [key for key in keys if path[0] in ("*", key)]:
        if len(path) == 1:
            yield holder, key
        elif isinstance(holder[key], dict | list):
            yield from _below(holder[key], path[1:])
