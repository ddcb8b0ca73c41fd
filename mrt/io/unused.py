"""A warning of a parameter that is set for a run, though nothing in the model depends on it."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import networkx as nx

from mrt._support.notices import warn_of_model
from mrt.laws.formulas import canonical_name
from mrt.model.schema import Graph, as_table
from mrt.systems import features
from mrt.systems.description import System, attributes_of
from mrt.systems.plant import Feature

#: Keys whose text may mention a parameter without any result depending on it.
NO_FORMULAS = ("uncertainty", "published", "glossary", "description", "name", "label")
_NAME = re.compile(r"[^\W\d²³¹⁰-⁹][^\W²³¹⁰-⁹]*+(?!\s*=[^=]|\()")


def names_mentioned(value: Any) -> set[str]:
    """In the formulas and laws that a table, list or graph holds at any depth."""
    return {name for text in set(_texts(value)) for name in _NAME.findall(canonical_name(text))}


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, nx.Graph):
        data = [data for *_, data in (*value.nodes.data(), *value.edges.data())]
        yield from _texts([value.graph, *data])
    elif isinstance(value, Mapping):
        yield from _texts([item for key, item in value.items() if key not in NO_FORMULAS])
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _texts(item)
    elif isinstance(value, Feature):
        yield from _texts(getattr(value, "__dict__", {}))


def warn_of_unused(model: Graph | System, names: set[str]) -> None:
    if not names or _has_own_features(model):
        return
    used = names_mentioned(model.contents if isinstance(model, System) else model)
    for name in sorted(as_table(attributes_of(model).get("parameters")).keys() & names - used):
        warn_of_model(
            f"parameter {name!r}: setting it has no effect, since no law or formula uses it; "
            "use it in one, or leave it as it is"
        )


def _has_own_features(model: Graph | System) -> bool:
    """Their code may use any parameter."""
    tables = (attributes_of(model).get(key, {}) for key in ("components", "crews"))
    return isinstance(model, System) and any(
        type(feature) not in features.BY_NAME.values()
        for table in tables
        for entry in table.values()
        for feature in entry.get("features") or ()
    )
