"""Changed copies of a model."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any

from mrt._support.problems import Problems, suggest
from mrt.errors import ModelError
from mrt.laws.formulas import canonical_name, parse_expression
from mrt.laws.text import read_law
from mrt.model.actions import checked_policy, offered_actions, policy_table
from mrt.model.reader import require_graph, require_start
from mrt.model.schema import (
    Graph,
    State,
    as_table,
    clock_names,
    filled_names,
    is_blank,
    reserved_table,
)


def configure(
    G: Graph,
    params: Mapping[str, Any] | None = None,
    clocks: Mapping[str, Any] | None = None,
    assume_regenerative: Iterable[State] | str | None = None,
    *,
    ages: Mapping[str, Any] | None = None,
    measures: Mapping[str, Any] | None = None,
    policy: Mapping[State, str] | None = None,
) -> Graph:
    """A copy of the model with other parameters, laws or assumptions.

    `params` maps parameters to numbers or formulas. `clocks` replaces the law on every edge of a
    clock. `assume_regenerative` lists states (or is "all") on entry to which every clock
    restarts; an empty list removes that assumption. `ages` gives clocks their ages at the start.
    `policy` chooses the actions of some states.
    """
    require_graph(G)
    require_start(G)
    changed = G.copy()
    changed.graph.update({key: detached(value) for key, value in G.graph.items()})
    for *_, data in (*changed.nodes(data=True), *changed.edges(data=True)):
        data.update({k: copy.copy(v) for k, v in data.items() if isinstance(v, dict | list | set)})
    problems = Problems()
    _set_parameters(changed, as_table(params), problems)
    _set_clocks(changed, as_table(clocks), problems)
    _set_ages(changed, as_table(ages), problems)
    add_measures(changed.graph, measures, problems)
    _set_policy(changed, policy, problems)
    if not is_blank(assume_regenerative) or assume_regenerative in G:
        _assume(changed, assume_regenerative, problems)
    problems.raise_any()
    return changed


def detached(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: detached(item) for key, item in value.items()}
    return list(map(detached, value)) if isinstance(value, list) else value


def _set_parameters(graph: Graph, values: dict[str, Any], problems: Problems) -> None:
    if not values:
        return
    known = graph.graph["parameters"] = as_table(graph.graph.get("parameters"))
    for name, value in values.items():
        with problems.at(f"parameter {name!r}"):
            if name not in known:
                raise ModelError(f"the model has no such parameter; {suggest(name, known)}")
            parse_expression(value)
            known[name] = value


def add_measures(attributes: dict[str, Any], measures: Any, problems: Problems) -> None:
    """Add measures to a model's attributes, replacing any of the same name."""
    for name, formula in as_table(measures).items():
        with problems.at(f"measure {name!r}"):
            parse_expression(formula)
            attributes["measures"] = as_table(attributes.get("measures")) | {name: formula}


def _set_clocks(graph: Graph, laws: dict[str, Any], problems: Problems) -> None:
    if not laws:
        return
    edges: dict[str, list[dict[str, Any]]] = {}
    for _, _, data in graph.edges(data=True):
        if not is_blank(data.get("clock")):
            edges.setdefault(canonical_name(str(data["clock"])), []).append(data)
    table = graph.graph["clocks"] = as_table(graph.graph.get("clocks"))
    for name, law in laws.items():
        with problems.at(f"clock {name!r}"):
            if name not in edges:
                raise ModelError(f"the model has no such clock; {suggest(name, edges)}")
            read_law(law)
            table[name] = law
            for data in edges[name]:
                data.pop("dist", None)


def check_ages(graph: Graph, ages: dict[str, Any], problems: Problems) -> None:
    known = dict.fromkeys(clock_names(graph))
    for name, age in ages.items():
        with problems.at(f"ages, clock {name!r}"):
            if name not in known:
                raise ModelError(f"the model has no such clock; {suggest(name, known)}")
            if not is_blank(age):
                parse_expression(age)


def _set_ages(graph: Graph, ages: dict[str, Any], problems: Problems) -> None:
    if not ages:
        return
    check_ages(graph, ages, problems)
    with problems.at("ages"):
        ages = reserved_table(graph.graph.pop("ages", None)) | ages
    if given := {name: age for name, age in ages.items() if not is_blank(age)}:
        graph.graph["ages"] = given


def _set_policy(graph: Graph, choices: Any, problems: Problems) -> None:
    if choices is not None and len(choices):
        chosen = checked_policy(graph, offered_actions(graph), choices, problems)
        with problems.at("policy"):
            graph.graph["policy"] = policy_table(graph.graph.get("policy")) | chosen


def _assume(graph: Graph, given: Any, problems: Problems) -> None:
    if isinstance(given, str) and given == "all":
        graph.graph["assume_regenerative"] = "all"
        return
    single = given in graph or isinstance(given, str) or not isinstance(given, Iterable)
    listed = [given] if single else given if isinstance(given, set) else list(given)
    states = filled_names(listed, graph)
    for state in states:
        if state not in graph:
            problems.add("assume_regenerative", f"unknown state {state!r}; {suggest(state, graph)}")
    graph.graph["assume_regenerative"] = states
    if not states:
        del graph.graph["assume_regenerative"]
