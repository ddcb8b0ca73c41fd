"""Opens saved files in which an attribute of the user's own has a name that mrt now reserves.

A file has such an attribute under `extra`. If it is valid as mrt's key of that name, it is taken as
that. Otherwise it is kept as `own_NAME`, with a warning.
"""

from collections.abc import Mapping
from typing import Any

from mrt._support.notices import warn_of_model
from mrt._support.problems import Problems, brief
from mrt.model.configure import check_ages
from mrt.model.schema import Graph, as_table, is_blank
from mrt.model.time_units import is_unit, unit_named
from mrt.model.uncertain import read_uncertainty


def rename_own_attributes(graph: Graph, options: Mapping[str, Any]) -> None:
    """The graph has the attributes from `extra`, and is about to get the file's `options`."""
    attributes = graph.graph
    for key in ("ages", "time_unit", "uncertainty"):
        if is_blank(attributes.get(key)):
            continue
        if key in options or not _is_valid(key, graph, options):
            name = f"own_{key}"
            while name in attributes:
                name += "_"
            attributes[name] = attributes.pop(key)
            warn_of_model(
                f"the attribute {key}, {brief(attributes[name])}, is kept as {name}; "
                "mrt uses that name"
            )


def _is_valid(key: str, graph: Graph, options: Mapping[str, Any]) -> bool:
    problems, value = Problems(), graph.graph[key]
    with problems.at(key):
        if key == "ages":
            check_ages(graph, as_table(value), problems)
        elif key == "uncertainty":
            read_uncertainty(value, options.get("parameters", ()), problems)
        else:
            unit_named(value)
    return not problems


def is_own_time_unit(key: str, value: Any) -> bool:
    """JSON and GraphML files have this one attribute beside mrt's keys, and not under `extra`."""
    return key == "time_unit" and not is_unit(value)
