"""A model of two states, all whole and all failed, that has the names of a system's measures."""

from typing import Any

import networkx as nx
import numpy as np

from mrt._support.notices import held_back
from mrt._support.problems import Problems
from mrt.errors import ModelWarning
from mrt.model.bound import Model
from mrt.model.check import check
from mrt.systems.layout import ORDERS, WORK, Group, Layout, Subgraph
from mrt.systems.unit_rules import feature_rewards


def make_outline(layout: Layout, top: dict[str, Any], problems: Problems) -> Model:
    earned: dict[str, float] = {}
    passing = set[str]()
    for member in layout.members:
        if isinstance(member, Subgraph):
            earned |= dict.fromkeys(member.model.blueprint.reward_names, 1)
            passing.update(member.model.blueprint.edge_rewards)
        if not isinstance(member, Group):
            continue
        earned |= dict.fromkeys(WORK, 1)
        passing.update(("visits", "repairs"))
        with problems.at(f"component {member.component!r}, features"):
            found = feature_rewards(layout, member)
            earned |= dict.fromkeys(found, 1)
            passing.update(filter(found.get, found))
    earned |= {f"busy_{name}": 1 for name in layout.listed_crews}
    earned |= dict.fromkeys(layout.waits, 1)
    passing.update({ORDERS}.intersection(layout.waits))
    for name in earned.keys() & layout.rewards.keys():
        problems.add(f"reward {name!r}", "comes by itself; give yours another name")
    by_component = {name: np.array([full, 0.0]) for name, full in layout.full.items()}
    whole, failed = dict(earned), dict(earned)
    for name, formula in layout.rewards.items():
        amounts = formula.evaluate(layout.parameters | by_component) + np.zeros(2)
        whole[name], failed[name] = np.nan_to_num(amounts, posinf=0, neginf=0).tolist()
    graph = nx.DiGraph(**{key: top.get(key) for key in ("parameters", "measures", "time_unit")})
    graph.add_nodes_from([(0, {"rewards": whole}), (1, {"rewards": failed, "up": False})])
    graph.add_edge(0, 1, dist="exponential(rate=1)", rewards=dict.fromkeys(passing, 0))
    with held_back(ModelWarning):
        return check(graph, problems)
