"""Keeping the mentions of a name in step when it is changed or removed."""

import re
from collections.abc import Iterator
from typing import Any

from mrt.app.outline import name_of

#: By table: where its entries are named. A * stands for every entry of a table or list.
_NAMED_AT = {
    "states": "initial assume_regenerative transitions/*/from transitions/*/to "
    "published/regenerative",
    "clocks": "general ages transitions/*/clock transitions/*/restart states/*/paused "
    "published/values/*/clocks",
    "crews": "components/*/crew",
    "tests": "components/*/test components/*/spare_test components/*/modes/*/test",
    "parameters": "uncertainty uncertainty/*/parameters published/parameters "
    "published/values/*/set published/values/*/vary published/values/*/cutoff",
    "measures": "published/values/*/measure",
}
_EDGE_FORMULAS = "clocks/* ages/* initial/* states/*/rewards/* states/*/level " + " ".join(
    f"transitions/*/{key}" for key in ("dist", "prob", "priority", "rewards/*")
)
_UNIT_FORMULAS = (
    "count active life spare_life repair common_cause priority age age/* modes/*/share "
    "modes/*/repair features/*/*"
)
#: By table: the formulas that may use its entries.
_USED_IN = {
    "parameters": "parameters/* measures/* truncation_error uncertainty/* up rewards/* "
    f"crews/*/size crews/*/features/*/* tests/*/every tests/*/first {_EDGE_FORMULAS} "
    + " ".join(f"components/*/{path}" for path in f"{_UNIT_FORMULAS} {_EDGE_FORMULAS}".split()),
    "components": "up rewards/*",
    "measures": "measures/*",
    "rewards": "measures/*",
}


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
    for holder, key in _places(contents, _NAMED_AT.get(table, "")):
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
    for holder, key in _places(contents, _USED_IN.get(table, "") if new else ""):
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
    values = (holder[key] for holder, key in _places(contents, _USED_IN.get(table, "")))
    return "; ".join(value for value in values if isinstance(value, str))


def _word(name: str) -> re.Pattern[str]:
    """Not a function, a law's argument or the exponent of a number."""
    return re.compile(rf"(?<![\w.]){re.escape(name)}(?!\w|\s*\(|\s*=[^=]|\.\D)")


def _places(contents: dict[str, Any], paths: str) -> list[tuple[Any, Any]]:
    return [place for path in paths.split() for place in _below(contents, path.split("/"))]


def _below(holder: Any, path: list[str]) -> Iterator[tuple[Any, Any]]:
    keys = holder if isinstance(holder, dict) else range(len(holder) * isinstance(holder, list))
    for key in [key for key in keys if path[0] in ("*", key)]:
        if len(path) == 1:
            yield holder, key
        elif isinstance(holder[key], dict | list):
            yield from _below(holder[key], path[1:])
