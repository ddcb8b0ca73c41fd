"""Turns a graph into the contents of a model file."""

import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

from mrt._support.problems import Problems
from mrt.io.from_contents import FORMAT
from mrt.io.values import encode
from mrt.laws.formulas import canonical_name
from mrt.laws.text import law_text
from mrt.model import schema
from mrt.model.actions import policy_table
from mrt.model.appearance import OF_EDGES, OF_STATES, appearance
from mrt.model.reader import require_graph, require_start
from mrt.model.schema import Graph, State, as_table, filled_names, is_blank, reserved_table
from mrt.model.uncertain import read_uncertainty, written_uncertainty


def state_names(states: Collection[State]) -> dict[State, str]:
    """A distinct, tidy text for each state. States that are such text already keep it."""

    def tidy(state: State) -> str:
        return (
            canonical_name(
                re.sub(r"[\x00-\x1f\x7f\ud800-\udfff\ufeff\ufffe\uffff]", " ", str(state))
            )
            or "state"
        )

    names = {state: state for state in states if type(state) is str and tidy(state) == state}
    taken = set(names)
    for state in states:
        if state not in names:
            name = tidy(state)
            while name in taken:
                name += "'"
            taken.add(name)
            names[state] = name
    return {state: names[state] for state in states}


def _filled(table: Mapping[Any, Any]) -> dict[Any, Any]:
    return {key: value for key, value in table.items() if not is_blank(value)}


def _graph_keys(graph: Graph) -> list[str]:
    """An `uncertainty` of a model function's arguments goes under `extra`: a file has none."""
    given, faults = graph.graph.get("uncertainty"), Problems()
    with faults.at("uncertainty"):
        if isinstance(given, Mapping):
            read_uncertainty(given, as_table(graph.graph.get("parameters")), faults)
    return [key for key in schema.GRAPH_KEYS if key != "uncertainty" or not faults]


def to_contents(graph: Graph) -> dict[str, Any]:
    require_graph(graph)
    require_start(graph)
    problems, names = Problems(), state_names(graph)

    def name(state: State) -> str:
        return names[state] if state in graph else str(state)

    def initial(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {name(state): encode(chance) for state, chance in _filled(value).items()}
        return name(value)

    def assumed(value: Any) -> Any:
        everywhere = isinstance(value, str) and value == "all"
        return (
            value
            if everywhere
            else list(map(name, [value] if value in graph else filled_names(value, graph)))
        )

    writers: dict[str, Callable[[Any], Any]] = {
        "initial": initial,
        "policy": lambda value: {name(state): x for state, x in policy_table(value).items()},
        "action": str,
        "assume_regenerative": assumed,
        "clocks": lambda laws: {n: law_text(law) for n, law in _filled(as_table(laws)).items()},
        "parameters": lambda values: encode(as_table(values)),
        "measures": lambda values: encode(as_table(values)),
        "ages": lambda values: encode(_filled(reserved_table(values))),
        "speeds": lambda values: encode(_filled(reserved_table(values))),
        "restoration": lambda values: encode(_filled(reserved_table(values))),
        "uncertainty": lambda values: encode(written_uncertainty(values)),
        "dist": law_text,
        "clock": str,
        "rewards": lambda value: encode(
            _filled(value) if isinstance(value, Mapping) else filled_names(value)
        ),
        "glossary": lambda value: encode(_filled(value) if isinstance(value, Mapping) else value),
        **dict.fromkeys(
            ("general", "paused", "restart"), lambda value: list(map(str, filled_names(value)))
        ),
    }

    def is_given(key: str, value: Any) -> bool:
        names_state = key in ("initial", "assume_regenerative") and value in graph
        is_text = key in schema.TEXT_KEYS and isinstance(value, str)
        return names_state or is_text or not is_blank(value)

    def table(data: Mapping[Any, Any], keys: Collection[str], place: str) -> dict[str, Any]:
        found = {}
        for key in keys:
            if is_given(key, data.get(key)):
                with problems.at(f"{place}, {key}"):
                    found[key] = writers.get(key, encode)(data[key])
        if extra := {key: value for key, value in data.items() if key not in keys}:
            with problems.at(place):
                found["extra"] = encode(extra)
        return found

    contents = {"format": FORMAT, **table(graph.graph, _graph_keys(graph), "the graph")}
    states = {}
    for state, data in graph.nodes(data=True):
        keys = (*schema.STATE_KEYS, *appearance(data, OF_STATES))
        states[names[state]] = entry = table(data, keys, f"state {state!r}")
        if names[state] != state:
            with problems.at("a state"):
                entry["state"] = encode(state, hashable=True)
    transitions = []
    for source, neighbours in graph.adjacency():
        for target, edges in neighbours.items():
            for usual, (key, data) in enumerate(
                edges.items() if graph.is_multigraph() else [(0, edges)]
            ):
                place = schema.edge_name(source, target)
                entry = {
                    "from": names[source],
                    "to": names[target],
                    **table(data, (*schema.EDGE_KEYS, *appearance(data, OF_EDGES)), place),
                }
                if key != usual:
                    with problems.at(place):
                        entry["key"] = encode(key, hashable=True)
                transitions.append(entry)
    if graph.is_multigraph():
        contents["multigraph"] = True
    problems.raise_any()
    return contents | {"transitions": transitions, "states": states}
