"""GraphML. It holds only plain values, so any other is JSON under the name `<key>.json`."""

import json
import re
import warnings
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx

from mrt.errors import ModelError
from mrt.files.from_document import FORMAT, STATE_KEYS, TOP_KEYS, TRANSITION_KEYS
from mrt.files.node_link import flatten, gather

_JSON = ".json"


def _packed(table: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    packed = {}
    for key, value in flatten(table, keys).items():
        plain = isinstance(value, bool | int | float) or (
            isinstance(value, str) and value.isprintable() and value
        )
        # networkx gives `key` a meaning of its own.
        if plain and key != "key":
            packed[key] = value
        else:
            packed[key + _JSON] = json.dumps(value)
    return packed


def _unpacked(
    data: dict[str, Any], defaults: dict[str, Any], keys: tuple[str, ...], ours: bool
) -> dict[str, Any]:
    table = {
        key.removesuffix(_JSON): json.loads(value) if key.endswith(_JSON) else value
        for key, value in (defaults | data).items()
        if key not in ("id", "node_default", "edge_default")
    }
    return gather(table, keys, ours)


def write_graphml(document: dict[str, Any]) -> str:
    options, graph = dict(document), nx.MultiDiGraph()
    graph.add_nodes_from(
        (n, _packed(state, STATE_KEYS)) for n, state in options.pop("states").items()
    )
    for number, transition in enumerate(options.pop("transitions")):
        edge = _packed(transition, TRANSITION_KEYS)
        edge = {
            key: value
            for key, value in edge.items()
            if key.removesuffix(_JSON) not in ("from", "to")
        }
        graph.add_edges_from([(transition["from"], transition["to"], f"e{number}", edge)])
    graph.graph.update(_packed(options, TOP_KEYS))
    return "\n".join(['<?xml version="1.0" encoding="utf-8"?>', *nx.generate_graphml(graph), ""])


def read_graphml(text: str) -> dict[str, Any]:
    if "<!ENTITY" in text:
        raise ModelError("defines XML entities, which can grow without bound; remove them")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            graph = nx.parse_graphml(re.sub(r"^\s*<\?xml[^>]*>", "", text), force_multigraph=True)
        if not graph.is_directed():
            raise ModelError("holds an undirected graph; a model needs directed edges")
        ours = "format" in graph.graph
        on_nodes, on_edges = (graph.graph.get(key, {}) for key in ("node_default", "edge_default"))
        return {"format": FORMAT, **_unpacked(graph.graph, {}, TOP_KEYS, ours)} | {
            "states": {
                n: _unpacked(data, on_nodes, STATE_KEYS, ours) for n, data in graph.nodes(data=True)
            },
            "transitions": [
                {**_unpacked(data, on_edges, TRANSITION_KEYS, ours), "from": source, "to": target}
                for source, target, data in graph.edges(data=True)
            ],
        }
    except (
        ParseError,
        nx.NetworkXError,
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        RecursionError,
    ) as error:
        raise ModelError(f"is not valid GraphML ({str(error)[:120]}); correct it") from None
