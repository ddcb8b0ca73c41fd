"""Opens saved files in which an attribute of the user's own has a name that mrt now reserves.

A file has such an attribute under `extra`. If it is valid as mrt's key of that name, it is taken as
that. Otherwise it is kept as `own_NAME`, with a warning. A state's `speeds` under `extra` is always
the user's own, and so are `policy`, an edge's `action`, `restoration` and `kijima`, and its `when`
in a component.
"""

from collections.abc import Mapping
from typing import Any

from mrt._support.notices import warn_of_model
from mrt._support.problems import Problems, brief
from mrt.laws.formulas import canonical_name, parse_expression
from mrt.model.configure import check_ages
from mrt.model.schema import Graph, as_table, is_blank, reserved_table
from mrt.model.time_units import is_unit, unit_named
from mrt.model.uncertain import read_uncertainty


def rename_own_attributes(graph: Graph, options: Mapping[str, Any]) -> None:
    """The graph has the attributes from `extra`, and is about to get the file's `options`."""
    attributes = graph.graph
    for key in ("ages", "time_unit", "uncertainty"):
        if is_blank(attributes.get(key)):
            continue
        if key in options or not _is_valid(key, graph, options):
            name = _set_aside(attributes, key)
            warn_of_model(
                f"the attribute {key}, {brief(attributes[name])}, is kept as {name}; "
                "mrt uses that name"
            )


def rename_own_key(attributes: dict[str, Any], key: str, owner: str) -> None:
    """Of the attributes that a state or an edge has from `extra`."""
    if key in attributes:
        name = _set_aside(attributes, key)
        warn_of_model(f"{owner}'s attribute {key} is kept as {name}; mrt uses that name")


def _set_aside(attributes: dict[str, Any], key: str) -> str:
    name = f"own_{key}"
    while name in attributes:
        name += "_"
    attributes[name] = attributes.pop(key)
    return name


def with_own_keys_apart(contents: dict[str, Any], ours: bool) -> dict[str, Any]:
    """JSON and GraphML files have a user's attributes beside mrt's keys. `ours` if mrt wrote it."""
    return _actions_apart(_restorations_apart(_speeds_apart(contents)), ours)


def _speeds_apart(contents: dict[str, Any]) -> dict[str, Any]:
    """Puts a user's `speeds` under `extra`.

    It is mrt's if in every state it gives formulas for clocks that run there, or 0.
    """
    states = {name: state for name, state in contents["states"].items() if "speeds" in state}
    running: dict[str, set[str]] = {}
    for edge in contents["transitions"] if states else ():
        running.setdefault(str(edge["from"]), set()).add(canonical_name(str(edge.get("clock"))))
    problems, clocks = Problems(), set().union(*running.values())
    with problems.at("speeds"):
        parameters = as_table(contents.get("parameters")).keys()
        if all(
            clock in (running.get(name, ()) if speed else clocks)
            and parse_expression(speed).names <= parameters
            for name, state in states.items()
            for clock, speed in reserved_table(state["speeds"]).items()
            if not is_blank(speed)
        ):
            return contents
    for state in states.values():
        state["extra"] = {**state.get("extra", {}), "speeds": state.pop("speeds")}
    return contents


def _restorations_apart(contents: dict[str, Any]) -> dict[str, Any]:
    """The same for an edge's `restoration` and `kijima`: mrt's if the first names a clock."""
    edges = _having(contents, "restoration", "kijima")
    clocks = {str(edge.get("clock")) for edge in contents["transitions"]} if edges else set()
    for edge in edges:
        if not isinstance(given := edge.get("restoration"), dict) or not clocks & given.keys():
            own = {key: edge.pop(key) for key in ("restoration", "kijima") if key in edge}
            edge["extra"] = {**edge.get("extra", {}), **own}
    return contents


def with_policy_stated(contents: dict[str, Any]) -> dict[str, Any]:
    """For JSON and GraphML, where a `policy`, even an empty one, marks the actions as mrt's."""
    has_actions = any("action" in edge for edge in contents.get("transitions", ()))
    return contents | {"policy": contents.get("policy", {})} if has_actions else contents


def _actions_apart(contents: dict[str, Any], ours: bool) -> dict[str, Any]:
    """Puts a user's `action` and `policy` under `extra`, as `_speeds_apart` does.

    They are mrt's if the actions are names and the policy is a table of them. A file that mrt
    did not write needs no policy.
    """
    edges = _having(contents, "action")
    policy = contents.get("policy", None if ours else {})
    named = bool(edges) and all(type(edge["action"]) in (str, int) for edge in edges)
    # One state or action is enough: a slip in the others must be reported, and not set aside.
    names = {*contents["states"], *(str(edge["action"]) for edge in edges)}
    if (
        named
        and isinstance(policy, dict)
        and (not policy or names & {*policy, *map(str, policy.values())})
    ):
        return {key: value for key, value in contents.items() if key != "policy" or value}
    for table, key in [(contents, "policy"), *((edge, "action") for edge in edges)]:
        if not is_blank(table.get(key)):
            table["extra"] = {**table.get("extra", {}), key: table.pop(key)}
    return contents


def _having(contents: dict[str, Any], *keys: str) -> list[dict[str, Any]]:
    return [e for e in contents["transitions"] if not all(is_blank(e.get(key)) for key in keys)]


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
