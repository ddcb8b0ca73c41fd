"""GraphML. It holds only plain values, so any other is JSON under the name `<key>.json`."""

import json
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring, tostring

import networkx as nx

from mrt._support.decoding import without_xml_declaration
from mrt.errors import ModelError
from mrt.io.from_contents import FORMAT, STATE_KEYS, TOP_KEYS, TRANSITION_KEYS
from mrt.io.migration import (
    with_own_keys_apart,
    with_policy_stated,
)
from mrt.io.node_link import flatten, gather

_JSON = ".json"
_MEANINGFUL = {"graph": TOP_KEYS, "node": STATE_KEYS, "edge": TRANSITION_KEYS}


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


def _unpacked(data: dict[str, Any], keys: tuple[str, ...], ours: bool) -> dict[str, Any]:
    table = {
        key.removesuffix(_JSON): json.loads(value.strip() or "null")
        if key.endswith(_JSON)
        else value
        for key, value in data.items()
        if key not in ("id", "node_default", "edge_default")
    }
    return gather(table, keys, ours)


def write_graphml(contents: dict[str, Any]) -> str:
    options, graph = dict(with_policy_stated(contents)), nx.MultiDiGraph()
    graph.add_nodes_from(
        (n, _packed(state, STATE_KEYS)) for n, state in options.pop("states", {}).items()
    )
    for number, transition in enumerate(options.pop("transitions", [])):
        edge = _packed(transition, TRANSITION_KEYS)
        edge = {
            key: value
            for key, value in edge.items()
            if key.removesuffix(_JSON) not in ("from", "to")
        }
        graph.add_edges_from([(transition["from"], transition["to"], f"e{number}", edge)])
    graph.graph.update(_packed(options, TOP_KEYS))
    return "\n".join(['<?xml version="1.0" encoding="utf-8"?>', *nx.generate_graphml(graph), ""])


def _only_graph(root: Element) -> Element:
    """networkx would read the first graph and yEd's open groups, and pass over any other."""
    graphs = root.findall("{*}graph")
    nested = [
        node
        for node in root.iterfind(".//{*}node")
        if node.find("{*}graph") is not None and node.get("yfiles.foldertype") != "group"
    ]
    if nested:
        raise ModelError(f"node {nested[0].get('id')!r} holds a graph of its own; ungroup it")
    if len(graphs) != 1:
        raise ModelError(f"holds {len(graphs)} graphs; a model is exactly one")
    return graphs[0]


def _is_empty(data: Element, key: Element) -> bool:
    blanks = ("", "nan") if key.get("attr.type") in ("float", "double") else ("",)
    return not len(data) and (data.text or "").strip().lower() in blanks


def _applies(key: Element, kind: str) -> bool:
    """A key for "all" is kept from places where its name would pass for a misspelling."""
    scope, name = key.get("for", "all"), key.get("attr.name", "").removesuffix(_JSON)
    if scope != "all":
        return kind == ("graph" if scope == "graphml" else scope)
    return name in _MEANINGFUL[kind] or not any(name in keys for keys in _MEANINGFUL.values())


def _spelt_out(text: str) -> str:
    """The same graph with each default written wherever it holds.

    networkx reads defaults only for nodes and edges, takes an empty one for the text "None", and
    fails on an empty number.
    """
    root = fromstring(without_xml_declaration(text))
    graph, keys = _only_graph(root), {key.get("id"): key for key in root.iterfind("{*}key")}
    graph[:0] = [data for data in root.iterfind("{*}data") if not len(data)]
    defaults = []
    for key in keys.values():
        for default in key.findall("{*}default"):
            key.remove(default)
            if not len(default) and not _is_empty(default, key):
                default.tag = default.tag.removesuffix("default") + "data"
                default.set("key", key.attrib["id"])
                defaults.append((key, default))
    edges = graph.findall(".//{*}edge")
    for number, edge in enumerate(edges):
        edge.set("id", str(number))  # networkx would merge parallel edges that have one id.
    for kind, owners in (
        ("graph", [graph]),
        ("node", graph.findall(".//{*}node")),
        ("edge", edges),
    ):
        given = {key.get("attr.name"): data for key, data in defaults if _applies(key, kind)}
        for owner in owners:
            owner[:0] = given.values()  # First, so that the owner's own values replace them.
            for data in owner.findall("{*}data"):
                key = keys[data.get("key")]
                is_text = key.get("attr.type", "string") == "string"
                if _is_empty(data, key) and (not is_text or key.get("attr.name") in given):
                    owner.remove(data)
                elif not is_text and data.text:
                    data.text = data.text.strip()
    # networkx warns of a key with no type and of ports, neither of which changes a model.
    for key in keys.values():
        key.attrib.setdefault("attr.type", "string")
    for owner in list(graph.iter()):
        for port in owner.findall("{*}port"):
            owner.remove(port)
    return tostring(root, encoding="unicode")


def read_graphml(text: str) -> dict[str, Any]:
    if "<!ENTITY" in text:
        raise ModelError("defines XML entities, which can grow without bound; remove them")
    try:
        graph = nx.parse_graphml(_spelt_out(text), force_multigraph=True)
        if not graph.is_directed():
            raise ModelError("holds an undirected graph; a model needs directed edges")
        ours = "format" in graph.graph
        if not ours and "Description" in graph.graph:  # As yEd spells it.
            graph.graph.setdefault("description", graph.graph.pop("Description"))
        contents = {"format": FORMAT, **_unpacked(graph.graph, TOP_KEYS, ours)} | {
            "states": {n: _unpacked(data, STATE_KEYS, ours) for n, data in graph.nodes(data=True)},
            "transitions": [
                {**_unpacked(data, TRANSITION_KEYS, ours), "from": source, "to": target}
                for source, target, data in graph.edges(data=True)
            ],
        }
        return with_own_keys_apart(contents, ours)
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
