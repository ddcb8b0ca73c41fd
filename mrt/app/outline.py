"""A model's text as the page lays it out, whether or not the model is valid yet."""

import hashlib
import json
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from mrt.app.forms import COMPONENT_EDGE
from mrt.errors import ModelError
from mrt.io.fences import unfenced
from mrt.io.from_contents import as_number, as_truth
from mrt.io.system_contents import describes_system
from mrt.io.toml_text import parse_toml
from mrt.laws.formulas import canonical_name
from mrt.model.appearance import OF_STATES, appearance
from mrt.model.keys import EDGE, STATE, Key, Kind, names
from mrt.model.schema import as_names, as_text, is_blank
from mrt.systems.keys import COMPONENT, CREW, FEATURES, LEVEL, MODE, SYSTEM

# A larger diagram cannot be read on a screen, and would make each edit slow.
MOST_STATES = 120
MOST_TRANSITIONS = 400
_TABLES = (
    "parameters",
    "measures",
    "clocks",
    "glossary",
    *names(SYSTEM, Kind.ENTRIES, Kind.FORMULAS),
)
# A parameter that is the value of one of these has a slider of that scale. `k` is Erlang's.
_WHOLE_NUMBERS = {*names((*COMPONENT, *CREW), Kind.COUNT), "k"}
_OF_FEATURES = [key for feature in FEATURES for key in feature.entries]
_CHANCES = set(names((*EDGE, *MODE, *COMPONENT, *_OF_FEATURES), Kind.CHANCE))


def contents_of(text: str) -> dict[str, Any]:
    return parse_toml(unfenced(text))


def name_of(value: Any) -> str:
    """As the file's reader takes it, for which 1, 1.0 and "1" are one state."""
    whole = isinstance(value, float) and value.is_integer()
    return canonical_name(as_text(int(value) if whole else value))


def names_of(value: Any) -> list[str]:
    return [name_of(item) for item in as_names(value) if not is_blank(item)]


def amounts_of(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else dict.fromkeys(names_of(value), 1)


def state_tables(contents: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Those that are listed, then those that only transitions name. The page counts them so."""
    listed = contents.get("states", {})
    listed = listed if isinstance(listed, dict) else dict.fromkeys(names_of(listed))
    tables: dict[str, Any] = {
        name_of(name): {} if is_blank(data) else data for name, data in listed.items()
    }
    edges = contents.get("transitions", [])
    if not (
        isinstance(edges, list)
        and all(isinstance(table, dict) for table in (*tables.values(), *edges))
        and all(name_of(edge.get(end)) for edge in edges for end in ("from", "to"))
        and len(tables) == len(listed)
    ):
        raise ModelError("the states or transitions are not in the form of a model file")
    for edge in edges:
        tables.setdefault(name_of(edge["from"]), {})
        tables.setdefault(name_of(edge["to"]), {})
    return tables


def starts(contents: dict[str, Any]) -> list[str]:
    if not is_blank(given := contents.get("initial")):
        return names_of(list(given) if isinstance(given, dict) else given)
    states = list(state_tables(contents))
    all_listed = len(amounts_of(contents.get("states"))) == len(states)
    return states[:1] if all_listed else [name_of(contents["transitions"][0]["from"])]


def outline(text: str) -> dict[str, Any]:
    """`meaning` changes whenever a number could. `obstacle` says why nothing can be drawn."""
    found: dict[str, Any] = {"meaning": _digest(text), "kind": None, "parameters": []}
    try:
        contents = contents_of(text)
        found["meaning"] = _digest(_without_positions(contents))
        if not all(isinstance(contents.get(key, {}), dict) for key in _TABLES):
            raise ModelError("a table of the model file is something else")
        found |= {key: as_text(contents.get(key)) for key in ("name", "description", "time_unit")}
        found["parameters"], found["measures"] = _parameters(contents), _rows(contents, "measures")
        found |= {key: _rows(contents, key) for key in ("glossary", "uncertainty")}
        found |= _system(contents) if describes_system(contents) else _graph(contents)
    except ModelError as error:
        found["obstacle"] = str(error)
    return found


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()[:20]


def _without_positions(contents: dict[str, Any]) -> dict[str, Any]:
    def bare(data: Any) -> Any:
        is_placed = isinstance(data, dict) and "position" in appearance(data, OF_STATES)
        return {key: x for key, x in data.items() if key != "position"} if is_placed else data

    if not isinstance(states := contents.get("states"), dict):
        return contents
    return contents | {"states": {name: bare(data) for name, data in states.items()}}


def _field(value: Any) -> str:
    return ", ".join(map(_field, value)) if isinstance(value, list) else as_text(value)


def _rows(table: dict[str, Any], key: str) -> list[dict[str, Any]]:
    return [
        {"name": name, "value": _field(x), "isTable": isinstance(x, dict)}
        for name, x in amounts_of(table.get(key)).items()
    ]


def _uses(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """Each key, or argument of a law, that has a name alone as its value; with that name."""
    if isinstance(value, dict):
        for own, item in value.items():
            yield from _uses(item, own)
    elif isinstance(value, list):
        for item in value:
            yield from _uses(item, key)
    elif isinstance(value, str):
        yield key, value.strip()
        yield from re.findall(r"(\w+)\s*=\s*(\w+)\s*[,)]", value)


def _parameters(contents: dict[str, Any]) -> list[dict[str, Any]]:
    """`scale` is how a slider moves it."""
    uses, rows = set(_uses(contents)), _rows(contents, "parameters")
    for row, given in zip(rows, contents.get("parameters", {}).values(), strict=True):
        row["meaning"] = as_text(contents.get("glossary", {}).get(row["name"]))
        number, keys = as_number(given), {key for key, name in uses if name == row["name"]}
        with suppress(TypeError, OverflowError):
            if math.isfinite(number):
                row["number"], row["scale"] = number, "ratio" if number > 0 else "plain"
                if keys & _WHOLE_NUMBERS:
                    row["scale"] = "whole"
                elif keys & _CHANCES:
                    row["scale"] = "chance"
    return rows


def _graph(contents: dict[str, Any]) -> dict[str, Any]:
    tables, edges = state_tables(contents), contents.get("transitions", [])
    if len(tables) > MOST_STATES or len(edges) > MOST_TRANSITIONS:
        raise ModelError(
            f"{len(tables):,} states and {len(edges):,} transitions are too many to draw (the "
            f"limit is {MOST_STATES} and {MOST_TRANSITIONS})"
        )
    index, initial = {name: i for i, name in enumerate(tables)}, starts(contents)
    laws = {name_of(name): as_text(law) for name, law in contents.get("clocks", {}).items()}
    random = contents["initial"] if isinstance(contents.get("initial"), dict) else {}
    chances = {name_of(name): as_text(chance) for name, chance in random.items()}
    states = [
        _fields(data, STATE)
        | {
            "name": name,
            "up": as_truth(data.get("up")) is not False,
            "degraded": as_truth(data.get("degraded")) is True,
            "position": appearance(data, OF_STATES).get("position"),
            "initial": name in initial,
            "chance": chances.get(name, ""),
        }
        for name, data in tables.items()
    ]
    transitions: list[dict[str, Any]] = [
        _fields(edge, EDGE)
        | {
            "label": as_text(edge.get("label")),
            "from": index[name_of(edge["from"])],
            "to": index[name_of(edge["to"])],
            "clock": name_of(edge.get("clock")),
            "law": as_text(edge.get("dist")) or laws.get(name_of(edge.get("clock")), ""),
        }
        for edge in edges
    ]
    general = names_of(contents.get("general"))
    clocks = [
        {"name": name, "law": laws.get(name, ""), "general": name in general}
        for name in dict.fromkeys([*laws, *(edge["clock"] for edge in transitions)])
        if name
    ]
    found = {"kind": "graph", "states": states, "transitions": transitions, "clocks": clocks}
    return found | {key: _rows(contents, key) for key in ("ages", "policy")}


def _system(contents: dict[str, Any]) -> dict[str, Any]:
    own = tuple(key for key in SYSTEM if key.kind != Kind.AS_IN_A_GRAPH)
    found = _fields(contents, own)
    for shown, given in zip(
        found["components"], contents.get("components", {}).values(), strict=True
    ):
        if "transitions" in given and isinstance(given.get("clocks", {}), dict):
            # One that is too large, or is no graph yet, is left to the text.
            with suppress(ModelError):
                shown["graph"] = _component_graph(given)
    return found | {"kind": "system", "general": _field(contents.get("general"))}


def _component_graph(contents: dict[str, Any]) -> dict[str, Any]:
    def filled(rows: list[Any], tables: Any, keys: tuple[Key, ...], *known: str) -> list[Any]:
        known += names(keys)
        return [
            row | _fields(table, keys) | {"more": [key for key in table if key not in known]}
            for row, table in zip(rows, tables, strict=True)
        ]

    graph, states, edges = _graph(contents), state_tables(contents), contents["transitions"]
    return {
        "states": filled(graph["states"], states.values(), (LEVEL,), "up"),
        "transitions": filled(graph["transitions"], edges, COMPONENT_EDGE, "from", "to"),
    }


def _fields(table: dict[str, Any], keys: tuple[Key, ...]) -> dict[str, Any]:
    return {key.name: _shown(table, key) for key in keys}


def _shown(table: dict[str, Any], key: Key) -> Any:
    given = table.get(key.name)
    match key.kind:
        case Kind.TRUTH:
            return as_truth(given) is True
        case Kind.NAMES:
            return names_of(given)
        case Kind.FORMULAS:
            return _rows(table, key.name)
        case Kind.ENTRIES | Kind.FEATURES:
            return [_entry(name, entry, key) for name, entry in amounts_of(given).items()]
    return _field(given)


def _entry(name: str, entry: Any, key: Key) -> dict[str, Any]:
    """`more` are its keys that have no field, as of a state graph or of a plug-in's feature."""
    if not isinstance(entry, dict):
        raise ModelError(f"an entry under [{key.name}] is not a table")
    keys = key.entries or next((own.entries for own in FEATURES if own.name == name), ())
    return _fields(entry, keys) | {"name": name, "more": [x for x in entry if x not in names(keys)]}
