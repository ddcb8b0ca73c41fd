"""networkx's node-link JSON."""

import json
from typing import Any

from mrt._support.problems import brief
from mrt.errors import ModelError
from mrt.io import values
from mrt.io.from_contents import FORMAT, STATE_KEYS, TOP_KEYS, TRANSITION_KEYS
from mrt.io.migration import (
    is_own_time_unit,
    with_own_keys_apart,
    with_policy_stated,
)
from mrt.io.to_contents import state_names

# Names to which node-link JSON or networkx's GraphML gives a meaning of its own.
_TAKEN = ("id", "source", "target", "node_default", "edge_default")


def flatten(table: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    """Put the user's own attributes beside mrt's, where other programs expect them."""
    extra = table.get("extra", {})
    if any(key in (*keys, *_TAKEN) or key.startswith("$") or "." in key for key in extra):
        return dict(table)
    return {key: value for key, value in table.items() if key != "extra"} | dict(extra)


def gather(table: dict[str, Any], keys: tuple[str, ...], ours: bool) -> dict[str, Any]:
    """In a file that mrt did not write, its bookkeeping keys are the user's own attributes."""
    keys = keys if ours else tuple(key for key in keys if key not in ("state", "extra"))
    keys = tuple(key for key in keys if not is_own_time_unit(key, table.get(key)))
    own = {key: value for key, value in table.items() if key in keys and value is not None}
    extra = {key: value for key, value in table.items() if key not in keys}
    if isinstance(own.get("extra"), dict):
        # `position`, `degraded` and an edge's `label` stand beside `extra`, yet are not in `keys`.
        return own | {"extra": extra | own["extra"]}
    return {"extra": extra, **own} if extra else own


def write_node_link(contents: dict[str, Any]) -> str:
    if "states" not in contents:  # A system of components is no graph, and needs no other form.
        return json.dumps(contents, indent=1, ensure_ascii=False) + "\n"
    options = dict(with_policy_stated(contents))
    states, transitions = options.pop("states"), options.pop("transitions")
    nodes, ids = [], {}
    for name, state in states.items():
        node = flatten(state, STATE_KEYS)
        native = "{" not in json.dumps(node.get("state"))
        ids[name] = node.pop("state", name) if native else name
        nodes.append({"id": ids[name], **node})
    edges = []
    for transition in transitions:
        edge = flatten(transition, TRANSITION_KEYS)
        edges.append({"source": ids[edge.pop("from")], "target": ids[edge.pop("to")], **edge})
    if isinstance(options.get("initial"), str):
        options["initial"] = ids.get(options["initial"], options["initial"])
    data = {"directed": True, "multigraph": options.pop("multigraph", False)}
    data |= {"graph": flatten(options, TOP_KEYS), "nodes": nodes, "edges": edges}
    return json.dumps(data, indent=1, ensure_ascii=False) + "\n"


def read_node_link(text: str) -> dict[str, Any]:
    try:
        data = json.loads(text, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise ModelError(f"is not valid JSON ({str(error)[:120]}); correct it") from None
    try:
        return _contents(data)
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise ModelError(
            f"is not node-link JSON of a directed graph ({brief(error)}); it needs nodes with an "
            "id, and edges with a source and a target"
        ) from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ModelError(f"{key!r} is defined twice; keep one")
        table[key] = value
    return table


def _contents(data: Any) -> dict[str, Any]:
    if "components" in data and "nodes" not in data:
        return dict(data)
    if data.get("directed") is False:
        raise ModelError("holds an undirected graph; a model needs directed edges")
    options = data.get("graph") or {}
    ours = "format" in options
    ids = [values.decode(node["id"], hashable=True) for node in data["nodes"]]
    names = state_names(ids)
    if len(names) < len(ids):
        raise ModelError("two nodes have the same id; give each its own")

    def name(given: Any) -> Any:
        return given if isinstance(given, dict) else names.get(values.decode(given, True), given)

    states = {}
    for state, node in zip(ids, data["nodes"], strict=True):
        written = node.pop("id")
        states[names[state]] = ({} if names[state] == state else {"state": written}) | gather(
            node, STATE_KEYS, ours
        )
    transitions = [
        {"from": name(edge.pop("source")), "to": name(edge.pop("target"))}
        | gather(edge, TRANSITION_KEYS, ours)
        for edge in (data["edges"] if "edges" in data else data["links"])
    ]
    contents = {"format": FORMAT, **gather(options, TOP_KEYS, ours)}
    if "initial" in contents:
        contents["initial"] = name(contents["initial"])
    contents |= {"multigraph": data.get("multigraph"), "states": states, "transitions": transitions}
    return with_own_keys_apart(contents, ours)
