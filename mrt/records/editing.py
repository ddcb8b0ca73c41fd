"""Changing a few values of a GraphML or JSON file, which may hold more than mrt reads."""

import json
from collections.abc import Collection, Mapping
from itertools import count
from typing import Any
from xml.dom import minidom
from xml.etree.ElementTree import canonicalize

from mrt._support.decoding import without_xml_declaration

_JSON = ".json"


def with_json_extras(original: str, draft: str) -> str:
    """Node-link JSON may have keys of the user's beside the graph."""
    old, new = json.loads(original), json.loads(draft)
    extras = {key: value for key, value in old.items() if key not in new and key != "links"}
    if "nodes" not in old or not extras:
        return draft
    return json.dumps(new | extras, indent=1, ensure_ascii=False) + "\n"


def edited_graphml(original: str, values: Mapping[str, Any], clocks: Collection[str]) -> str:
    """With these `values` as attributes of the graph, and no law on the edges of the `clocks`."""
    body = without_xml_declaration(original)
    document: Any = minidom.parseString(body)
    if canonicalize(document.toxml()) != canonicalize(body):
        raise ValueError("a line break or tab in it would be changed")
    root = document.documentElement
    (graph,) = _children(root, "graph")
    for name, value in values.items():
        data = _element(document, "data", {"key": _key_for(document, name + _JSON)})
        data.appendChild(document.createTextNode(json.dumps(value)))
        old = [*_data(root, root, name), *_data(root, graph, name)]
        _insert_after(_children(graph, "data", "node", "edge")[-1], data)
        for each in old:
            _remove(each)
    for edge in graph.getElementsByTagNameNS(graph.namespaceURI, "edge"):
        if any(_text(data) in clocks for data in _data(root, edge, "clock")):
            for data in _data(root, edge, "dist"):
                _remove(data)
    parts = (part.toxml() for part in document.childNodes)
    return "\n".join(['<?xml version="1.0" encoding="utf-8"?>', *parts, ""])


def _children(parent: Any, *tags: str) -> list[Any]:
    return [child for child in parent.childNodes if child.localName in tags]


def _text(element: Any) -> str:
    return "".join(child.nodeValue or "" for child in element.childNodes).strip()


def _data(root: Any, owner: Any, name: str) -> list[Any]:
    keys = {
        key.getAttribute("id")
        for key in _children(root, "key")
        if key.getAttribute("attr.name").removesuffix(_JSON) == name
    }
    return [data for data in _children(owner, "data") if data.getAttribute("key") in keys]


def _key_for(document: Any, name: str) -> str:
    """The id of the key for a graph's attribute, which is declared if need be."""
    root = document.documentElement
    keys = {str(key.getAttribute("id")): key for key in _children(root, "key")}
    wanted = {"for": "graph", "attr.name": name, "attr.type": "string"}
    for own, key in keys.items():
        if all(key.getAttribute(attribute) == value for attribute, value in wanted.items()):
            return own
    free = next(f"d{number}" for number in count() if f"d{number}" not in keys)
    key = _element(document, "key", {"id": free, **wanted})
    _insert_after(_children(root, "key")[-1], key)
    return free


def _element(document: Any, tag: str, attributes: Mapping[str, str]) -> Any:
    root = document.documentElement
    name = f"{root.prefix}:{tag}" if root.prefix else tag
    element = document.createElementNS(root.namespaceURI, name)
    for attribute, value in attributes.items():
        element.setAttribute(attribute, value)
    return element


def _indent(element: Any) -> Any:
    before = element.previousSibling
    is_space = before and before.nodeType == before.TEXT_NODE and before.data.isspace()
    return before if is_space else None


def _insert_after(sibling: Any, element: Any) -> None:
    sibling.parentNode.insertBefore(element, sibling.nextSibling)
    if indent := _indent(sibling):
        sibling.parentNode.insertBefore(indent.cloneNode(False), element)


def _remove(element: Any) -> None:
    for part in filter(None, (_indent(element), element)):
        part.parentNode.removeChild(part)
