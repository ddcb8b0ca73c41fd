"""A model with all its actions side by side.

A state with a choice gets a copy, an *option*, for each action. Edges still lead to the state
itself, which is left with no way out. There the clocks of all its actions are paused, so an entry
is a regeneration just if it would be one under every action.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import networkx as nx

from mrt._support.notices import held_back
from mrt._support.problems import Problems
from mrt.errors import ModelWarning
from mrt.model.actions import action_name, policy_table
from mrt.model.bound import Model
from mrt.model.check import bind
from mrt.model.inert import only_opening
from mrt.model.reader import read, require_start
from mrt.model.schema import Graph, State, filled_names


@dataclass(frozen=True, repr=False)
class Option:
    """A state once one of its actions has been chosen."""

    state: State
    action: str

    def __repr__(self) -> str:
        return f"{self.state!r} under {self.action!r}"


def options_graph(graph: Graph, choices: Mapping[State, list[str]]) -> Graph:
    """The graph's own states, and after them the options of those in `choices`."""
    require_start(graph)
    split, policy = nx.MultiDiGraph(), {}
    split.graph.update(graph.graph)
    split.add_nodes_from(graph.nodes(data=True))
    for state, data in graph.nodes(data=True):
        edges = list(graph.edges(state, data=True))
        if state not in choices:
            split.add_edges_from(edges)
            continue
        for action in choices[state]:
            split.add_nodes_from([(option := Option(state, action), data)])
            own = [edge for edge in edges if action_name(edge[2].get("action")) in ("", action)]
            if "speeds" in data:  # They may name the clocks of other actions.
                own, policy[option] = edges, action
            split.add_edges_from((option, target, given) for _, target, given in own)
        clocks = [*filled_names(data.get("paused")), *(given.get("clock") for *_, given in edges)]
        split.nodes[state]["paused"] = list(dict.fromkeys(map(str, filled_names(clocks))))
        if hasattr(speeds := split.nodes[state].pop("speeds", None), "items"):
            split.nodes[state]["speeds"] = dict.fromkeys(speeds.keys(), 0)
    given = policy_table(graph.graph.get("policy"))
    split.graph["policy"] = policy | {s: a for s, a in given.items() if s not in choices}
    return split


def options_model(graph: Graph, choices: Mapping[State, list[str]], problems: Problems) -> Model:
    """Checked, but for settings that cannot act: whether they can depends on the policy."""
    with only_opening(), held_back(ModelWarning):
        blueprint = read(options_graph(graph, choices), problems)
        # An exponential clock has no age, even if closed forms treat it as general.
        return bind(replace(blueprint, general=frozenset()), {}, problems)
