"""The names that have a meaning in a model."""

import sys
from collections.abc import Container, Iterable, Mapping
from typing import Any, TypeAlias, cast

import numpy as np

from mrt._support.problems import brief
from mrt.errors import ModelError
from mrt.laws.formulas import canonical_name
from mrt.model import keys

# networkx ships no type information. A model is a DiGraph or a MultiDiGraph.
Graph: TypeAlias = Any
State: TypeAlias = Any

GRAPH_KEYS = (
    "name",
    "description",
    "initial",
    "policy",
    "general",
    "assume_regenerative",
    "truncation_error",
    "parameters",
    "clocks",
    "measures",
    "glossary",
    "published",
    "ages",
    "time_unit",
    "uncertainty",
)
STATE_KEYS = keys.names(keys.STATE)
EDGE_KEYS = keys.names(keys.EDGE)

#: Fixed delays that expire within this part of their lengths of each other are a tie. It allows
#: for a third typed to twelve digits, and for the rounding of thousands of sums.
TIE = 1e-11
#: Only people read these, so a file keeps their text even if it is blank.
TEXT_KEYS = ("name", "description", "label")


def edge_name(source: State, target: State) -> str:
    return f"edge {source!r} -> {target!r}"


def is_blank(value: Any) -> bool:
    """Whether a value is what an empty cell becomes: None, NaN, NA, NaT, or text of only spaces."""
    if isinstance(value, str):
        return not value.strip()
    if value is None or isinstance(value, float | np.generic):
        return value is None or bool(value != value)
    # There can be no NA or NaT unless pandas is loaded, and loading it here would be slow.
    pandas = sys.modules.get("pandas")
    return value is getattr(pandas, "NA", None) or value is getattr(pandas, "NaT", None)


def as_table(value: Any) -> dict[str, Any]:
    """A dict with tidy names, from a mapping, a pandas Series or nothing."""
    if is_blank(value):
        return {}
    if not hasattr(value, "items"):
        raise ModelError(f"{brief(value)} is not a table; give name = value for each")
    table = {canonical_name(str(k)): item for k, item in value.items()}
    if len(table) < len(value):
        raise ModelError("two names differ only in spaces or Unicode form; keep one")
    return table


def reserved_table(value: Any) -> dict[str, Any]:
    """`as_table` for keys such as `ages`, whose names a user may well pick for other data."""
    if not is_blank(value) and not hasattr(value, "items"):
        raise ModelError(
            f"{brief(value)} is not a table; give name = value for each, or if this is an "
            "attribute of your own, rename it, since mrt uses that name"
        )
    return as_table(value)


def clock_names(graph: Graph) -> Iterable[str]:
    for _, _, name in graph.edges(data="clock"):
        if not is_blank(name):
            yield canonical_name(str(name))


def as_names(value: object) -> list[Any]:
    """A list of names, from any collection of them or from one name alone."""
    if value is None:
        return []
    if isinstance(value, set | frozenset):
        return sorted(value, key=str)
    value = value.tolist() if hasattr(value, "tolist") else value
    several = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
    return list(cast(Iterable[Any], value)) if several else [value]


def filled_names(value: object, states: Container[State] = ()) -> list[Any]:
    """`as_names` without the blanks, except any that is the name of one of `states`."""
    return [name for name in as_names(value) if not is_blank(name) or name in states]


def as_text(value: object) -> str:
    return "" if is_blank(value) else str(value)


def state_label(graph: Graph, state: State) -> str:
    return as_text(graph.nodes[state].get("label"))


def has_initial(graph: Graph) -> bool:
    """Whether the graph names its start. Blank text counts only if a state has that name."""
    initial = graph.graph.get("initial")
    return not is_blank(initial) or (isinstance(initial, str) and initial in graph)
