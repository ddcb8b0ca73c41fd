"""The names that have a meaning in a model."""

from typing import Any, TypeAlias

from mrt.errors import ModelError, brief
from mrt.expressions import canonical_name

# networkx ships no type information. A model is a DiGraph or a MultiDiGraph.
Graph: TypeAlias = Any
State: TypeAlias = Any

GRAPH_KEYS = (
    "name",
    "description",
    "initial",
    "general",
    "assume_regenerative",
    "truncation_error",
    "parameters",
    "clocks",
    "measures",
    "glossary",
    "published",
)
STATE_KEYS = ("up", "label", "rewards", "paused")
EDGE_KEYS = ("clock", "dist", "prob", "restart", "priority", "rewards")

#: Measures that are a long-run amount per unit time, as every reward is.
RATE_MEASURES = ("availability", "unavailability", "failure_frequency")
STANDARD_MEASURES = ("mtsf", *RATE_MEASURES, "mean_up_time", "mean_down_time")


def edge_name(source: State, target: State) -> str:
    return f"edge {source!r} -> {target!r}"


def as_table(value: Any) -> dict[str, Any]:
    """A dict with tidy names, from a mapping, a pandas Series or nothing."""
    if value is not None and not hasattr(value, "items"):
        raise ModelError(f"{brief(value)} is not a table; give name = value for each")
    table = {} if value is None else {canonical_name(str(k)): item for k, item in value.items()}
    if value is not None and len(table) < len(value):
        raise ModelError("two names differ only in spaces or Unicode form; keep one")
    return table


def as_names(value: object) -> list[Any]:
    """A list of names, from any collection of them or from one name alone."""
    if value is None:
        return []
    if isinstance(value, set | frozenset):
        return sorted(value, key=str)
    return list(value) if isinstance(value, list | tuple) else [value]


def state_label(graph: Graph, state: State) -> str:
    label = graph.nodes[state].get("label")
    return "" if label is None else str(label)
