"""The graphs that the release saved here. Between them they use every feature of format 1.

The files give the rewards `busy` and `calls` as lists of names, which read as 1 each.
"""

import math

import networkx as nx
import numpy as np
from scipy import stats

import mrt

#: Each form of each law, with a mean worked by hand.
LAWS = [
    ("Exponential", {"rate": 0.5}, 2),
    ("Exponential", {"mean": 2}, 2),
    ("Erlang", {"k": 3, "rate": 2}, 1.5),
    ("Erlang", {"k": 3, "mean": 2}, 2),
    ("Gamma", {"shape": 1.5, "rate": 2}, 0.75),
    ("Gamma", {"shape": 1.5, "scale": 2}, 3),
    ("Gamma", {"shape": 1.5, "mean": 2}, 2),
    ("Weibull", {"shape": 2, "scale": 4}, 2 * math.sqrt(math.pi)),
    ("Weibull", {"shape": 2, "mean": 4}, 4),
    ("Weibull", {"shape": 2, "coefficient": 0.25}, math.sqrt(math.pi)),
    ("Lognormal", {"mu": 0.5, "sigma": 1}, math.e),
    ("Lognormal", {"mean": 2, "cv": 0.5}, 2),
    ("Uniform", {"low": 1, "high": 4}, 2.5),
    ("Deterministic", {"value": 3}, 3),
    ("Rayleigh", {"sigma": 2}, math.sqrt(2 * math.pi)),
    ("Rayleigh", {"mean": 3}, 3),
    ("InverseGaussian", {"mean": 2, "shape": 5}, 2),
    ("InverseGaussian", {"mean": 2, "cv": 0.5}, 2),
    ("Lindley", {"theta": 1}, 1.5),
    ("Gompertz", {"rate": 1, "growth": 1}, 0.596347362323194),
    ("Hyperexponential", {"probs": [0.25, 0.75], "rates": [1, 0.5]}, 1.75),
    ("Hyperexponential", {"probs": [0.25, 0.75], "means": [2, 4]}, 3.5),
    ("PhaseType", {"initial": [1, 0], "generator": [[-2, 1], [0, -1]]}, 1),
]


def attributes():
    """Every attribute that has a meaning."""
    G = nx.DiGraph(
        name="Pump № 1",
        description='Two lines,\nwith "quotes" & <brackets>.',
        initial={"new": "p", "worn": "1 - p"},
        general=["repair"],
        assume_regenerative=["worn"],
        truncation_error=1e-12,
        parameters={"λ": 0.01, "mttr": 4, "p": 0.75, "wear": "max(2*λ, sqrt(λ)^3)", "fee": 5},
        clocks={"repair": "gamma(shape=2.5, mean=mttr)", "wear": "exponential(rate=wear)"},
        measures={"profit": "100*availability - 20*busy - bills", "odds": "exp(log(mtsf))/mttr"},
        glossary={"λ": "failure rate"},
        published={
            "source": "Made up.",
            "notes": ["A note."],
            "parameters": {"fee": 6},
            "regenerative": ["new", "worn", "held"],
            "regenerative_erratum": "held",
            "errata": {"held": "The repair keeps its age.", "slip": "A slip."},
            "values": [
                {
                    "where": "Table 1",
                    "measure": "mtsf",
                    "printed": ["1.0", "2.0"],
                    "vary": {"mttr": [1, 2]},
                    "set": {"p": 0.5},
                    "clocks": {"repair": "exponential(mean=mttr)"},
                    "shortcut": True,
                    "tolerance": 0.1,
                    "erratum": "slip",
                },
                {"measure": "profit", "cutoff": "fee", "target": 10, "printed": "5000"},
            ],
        },
    )
    G.add_node("new", up=True, label="As new")
    G.add_node("worn")
    G.add_node("fixing", up=False, rewards={"busy": 1})
    G.add_node("held", up=False, paused=["repair"], rewards={"busy": 0.5, "bills": "fee"})
    G.add_node("check", up=False)
    G.add_edge("new", "worn", clock="wear")
    G.add_edge("worn", "fixing", dist="exponential(rate=λ)", rewards={"bills": "2*fee"})
    G.add_edge("fixing", "check", clock="repair")
    G.add_edge("fixing", "held", dist="exponential(rate=1/10)")
    G.add_edge("fixing", "fixing", dist="exponential(rate=0.05)", restart=["repair"])
    G.add_edge("held", "fixing", dist="exponential(mean=2)", rewards={"calls": 1})
    at_once = {"clock": "test", "dist": "deterministic(value=0)", "priority": 2}
    G.add_edge("check", "new", prob="p", **at_once)
    G.add_edge("check", "worn", prob="1 - p", **at_once)
    return G


def values():
    """States, keys and attributes of one's own that TOML has no type for."""
    states = [(0, ("a", 1.5)), 1, "1", frozenset({2, 3}), " spaced "]
    G = nx.MultiDiGraph(initial=1, assume_regenerative="all", owner={"name": "Ann", "ids": [1, 2]})
    G.graph.update(nothing=None, endless=-math.inf, marked="\ufeffx", pairs={1: "a", (2, 3): None})
    G.add_nodes_from(states)
    G.nodes[1].update(pos=(1, 2.0), tags={"a", "b"}, frozen=frozenset({1}), grid=np.eye(2))
    G.nodes["1"].update(up=False, flag=True)
    for source, target in nx.utils.pairwise(states, cyclic=True):
        G.add_edge(source, target, dist="exponential(rate=1)")
    G.add_edge(1, "1", key="shock", dist="exponential(rate=2)", colour="red")
    G.add_edge(1, "1", key=(7, 8), dist="exponential(rate=3)", weight=0.1)
    return G


def laws():
    """A ring with each form of each law, given as objects."""
    ring = [getattr(mrt, name)(**arguments) for name, arguments, _ in LAWS]
    ring.append(stats.triang(0.5, loc=2, scale=6))
    G = nx.DiGraph()
    for i, law in enumerate(ring):
        G.add_edge(f"s{i}", f"s{(i + 1) % len(ring)}", dist=law)
    G.nodes[f"s{len(LAWS)}"]["up"] = False
    return G


#: A user's own attributes, by names that mrt now reserves.
OWN = {"ages": {"crew": [31, 54]}, "time_unit": "shifts", "uncertainty": "high"}


def reserved(own=OWN):
    G = nx.DiGraph(pages=12, **own)
    G.add_edge("up", "down", clock="life", dist="exponential(mean=9)")
    G.add_edge("down", "up", clock="repair", dist="exponential(mean=1)")
    G.nodes["down"]["up"] = False
    return G
