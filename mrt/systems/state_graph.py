"""An unfolded system as a networkx graph, whose laws, chances and rewards keep their formulas."""

from functools import cache, partial
from typing import Any

import networkx as nx
import numpy as np

from mrt._support.notices import warn_of_model
from mrt._support.problems import Problems
from mrt.errors import AnalysisError
from mrt.laws.formulas import with_numbers, with_values
from mrt.model.configure import detached
from mrt.model.schema import Graph, is_blank
from mrt.model.uncertain import names_used, uncertainty_entries
from mrt.systems.checking import check_system
from mrt.systems.description import System
from mrt.systems.keys import COMMON
from mrt.systems.layout import Group, Layout
from mrt.systems.plant import total
from mrt.systems.unfolded import Unfolded
from mrt.systems.unfolding import Room, TooLarge, unfold

#: A networkx graph of more states takes gigabytes.
MOST_STATES = 200_000
# Real systems stay far below this many transitions a state.
_EDGES_PER_STATE = 30


def state_graph_of(
    system: System, problems: Problems | None = None, most: int = MOST_STATES
) -> Graph:
    layout, edges = check_system(system, problems), _EDGES_PER_STATE * most + 1000
    try:
        unfolded = unfold(layout, Room(edges, edges, most))
    except TooLarge as error:
        raise AnalysisError(
            f"{error}, too many to list; analyze, simulate and sweep need no such list"
        ) from None
    return _without_shaping_parameters(graph_of(system, unfolded), layout)


def graph_of(system: System, unfolded: Unfolded) -> Graph:
    names = [f"S{state}" for state in range(len(unfolded.states))]
    ends = list(zip(unfolded.source.tolist(), unfolded.target.tolist(), strict=True))
    graph = nx.MultiDiGraph() if len(set(ends)) < len(ends) else nx.DiGraph()
    graph.add_nodes_from(zip(names, _states(unfolded), strict=True))
    edges = _edges(unfolded)
    graph.add_edges_from(
        (names[source], names[target], detached(edges[sequence]))
        for (source, target), sequence in zip(ends, unfolded.sequence.tolist(), strict=True)
    )
    chances, used = unfolded.chances, {edge.get("clock") for edge in edges}
    used.update(*unfolded.paused().values())
    common = [key.name for key in COMMON if not is_blank(system.contents.get(key.name))]
    graph.graph.update(
        {key: detached(system.contents[key]) for key in common if key != "general"},
        initial="S0" if len(chances) == 1 else dict(zip(names, chances, strict=False)),
        clocks={clock: law for clock, law in unfolded.laws.items() if clock in used},
    )
    if general := unfolded.general:
        graph.graph["general"] = list(general)
    if unknown := sorted(set(unfolded.layout.general) - set(general.values())):
        graph.graph["general"] = [*general, *unknown]
    if ages := unfolded.ages:
        graph.graph["ages"] = ages
    return graph


def _states(unfolded: Unfolded) -> list[dict[str, Any]]:
    rules, layout, paused = unfolded.rules, unfolded.layout, unfolded.paused()
    by_component, amounts = layout.worth(unfolded.levels), unfolded.state_rewards()
    found: list[dict[str, Any]] = []
    speeds = _speeds(unfolded, paused)
    paused = _with_an_age(unfolded, paused)
    read_as = np.arange(len(unfolded.states))[unfolded.read_as]
    for index, state in enumerate(unfolded.states):
        rewards: dict[str, float | str] = {}
        for number in state[: len(layout.members)].tolist():
            for name, amount in rules.conditions[number].rewards.items():
                rewards[name] = total(rewards.get(name, 0), amount)
        for name, formula in layout.rewards.items():
            if not formula.names <= by_component.keys():
                rewards[name] = with_values(
                    formula,
                    {n: by_component[n][index] for n in formula.names & by_component.keys()},
                )
            elif amounts[name][index]:
                rewards[name] = amounts[name].item(index)
        label = rules.label(state) + ("" if read_as[index] == index else "; within the instant")
        data: dict[str, Any] = {"up": bool(unfolded.up[read_as[index]]), "label": label}
        data |= {"rewards": rewards} if rewards else {}
        data |= {"speeds": speeds[index]} if index in speeds else {}
        found.append(data | ({"paused": sorted(paused[index])} if index in paused else {}))
    earned = {n for data in found for n in data.get("rewards", ())}
    earned.update(name for sequence in unfolded.sequences for name in sequence.rewards)
    if never := [n for n in layout.outline.blueprint.reward_names if n not in earned]:
        found[0]["rewards"] = dict(found[0].get("rewards", {})) | dict.fromkeys(never, 0)
    return found


def _speeds(
    unfolded: Unfolded, paused: dict[int, frozenset[str]]
) -> dict[int, dict[str, float | str]]:
    """By state: those of the clocks on which it can be left. They keep their parameters."""
    given, found = unfolded.speeds(), dict[int, dict[str, float | str]]()
    layout, conditions = unfolded.layout, unfolded.rules.conditions
    worth = layout.worth(unfolded.levels)
    for index, member in enumerate(layout.members):
        if isinstance(member, Group) and member.speed and member.speed.names - worth.keys():
            for state in given:
                values = {name: worth[name][state] for name in member.speed.names & worth.keys()}
                clocks = conditions[unfolded.states[state, index]].speeds
                given[state] |= dict.fromkeys(clocks, with_values(member.speed, values))
    for edge in np.flatnonzero(np.isin(unfolded.source, list(given))).tolist():
        state, clock = unfolded.source.item(edge), unfolded.sequences[unfolded.sequence[edge]].clock
        if clock and given[state].get(clock, 1) != 1 and clock not in paused.get(state, ()):
            found.setdefault(state, {})[clock] = given[state][clock]
    return found


def _with_an_age(
    unfolded: Unfolded, paused: dict[int, frozenset[str]]
) -> dict[int, frozenset[str]]:
    """The pauses that keep an age. Others are of a clock that has expired or has never run."""
    edges = np.flatnonzero(np.isin(unfolded.target, list(paused))).tolist()
    leaving: dict[int, list[int]] = {}
    for edge in edges:
        leaving.setdefault(unfolded.source.item(edge), []).append(edge)
    first = paused.keys() & range(len(unfolded.chances))
    kept = {state: paused[state].intersection(unfolded.ages) for state in first}
    pending = list(kept.items())
    for state in leaving:
        numbers = unfolded.states[state, : len(unfolded.rules.sources)].tolist()
        present = frozenset().union(*(unfolded.rules.conditions[n].present for n in numbers))
        pending.append((state, present - paused.get(state, frozenset())))
    while pending:
        state, clocks = pending.pop()
        for edge in leaving.get(state, ()):
            target, sequence = (
                unfolded.target.item(edge),
                unfolded.sequences[unfolded.sequence[edge]],
            )
            aged = clocks - {sequence.clock, *sequence.restart}.difference(sequence.restoration)
            if new := (aged & paused[target]).difference(kept.get(target, ())):
                kept[target] = new.union(kept.get(target, ()))
                pending.append((target, new))
    return {state: clocks for state, clocks in kept.items() if clocks}


def _edges(unfolded: Unfolded) -> list[dict[str, Any]]:
    """By sequence."""
    found, laws = [], unfolded.laws
    for sequence, priority in zip(unfolded.sequences, unfolded.priority.tolist(), strict=True):
        kinds = {name: found.kijima for name, found in sequence.restoration.items()}
        data = {
            "clock": sequence.clock,
            "restoration": {name: found.share for name, found in sequence.restoration.items()},
            "kijima": kinds if len(set(kinds.values())) > 1 else int(1 in kinds.values()),
            "rewards": sequence.rewards,
            "restart": list(sequence.restart),
            "priority": priority,
        }
        data = {key: value for key, value in data.items() if value}
        data |= {} if sequence.prob == 1 else {"prob": sequence.prob}
        usual = laws.get(sequence.clock or "")
        found.append(
            data
            | ({} if usual is sequence.law or usual == sequence.law else {"dist": sequence.law})
        )
    return found


def _without_shaping_parameters(graph: Graph, layout: Layout) -> Graph:
    """Counts and the like are built into a state graph, so there they are only numbers."""
    if not (values := {name: layout.parameters[name] for name in layout.shaping}):
        return graph
    fixed = cache(partial(with_numbers, values=values))

    def fix(table: dict[Any, Any], *keys: str) -> None:
        for key in filter(table.__contains__, keys or list(table)):
            if isinstance(table[key], str):
                table[key] = fixed(table[key])
            elif isinstance(table[key], dict):
                fix(table[key])

    options, uncertain = graph.graph, uncertainty_entries(graph.graph)
    options["parameters"] = {n: x for n, x in options["parameters"].items() if n not in values}
    fix(options, "parameters", "measures", "clocks", "ages")
    if isinstance(options["initial"], dict):
        fix(options["initial"])
    for *_, data in (*graph.nodes.data(), *graph.edges.data()):
        fix(data, "rewards", "speeds", "dist", "prob", "restoration")
    for name, entry in uncertain.items():
        if values.keys() & {*entry.parameters, *names_used(entry)}:
            del options["uncertainty"][name]
            warn_of_model(
                f"the uncertainty of {name!r} is left out, since it shapes the states; "
                "study the system and not its state graph"
            )
    return graph
