"""Small models and shorthands for the tests."""

from itertools import product
from pathlib import Path

import networkx as nx
import pytest

import mrt

ROOT = Path(__file__).parent.parent
MODELS = Path(__file__).parent / "models"
PAPERS = (
    "server-failure",
    "series-standby",
    "repairman-rest",
    "max-redundancy-time",
    "temperature-standby",
)


def close(value, rtol=1e-9, atol=0):
    """pytest.approx without its absolute default, which would pass any rare probability."""
    return pytest.approx(value, rel=rtol, abs=atol, nan_ok=True)


def rate(value):
    return mrt.Exponential(rate=value)


def fixed(value):
    return mrt.Deterministic(value=value)


def model(name, **clocks):
    """A catalog entry or a file in tests/models, with other laws for some clocks."""
    path = MODELS / f"{name}.toml"
    return mrt.configure(mrt.load(path if path.exists() else name), clocks=clocks)


def graph(*edges, down=(), **attributes):
    """From (source, target, law) or (source, target, law, attributes)."""
    G = nx.MultiDiGraph(**attributes)
    for source, target, law, *more in edges:
        G.add_edge(source, target, **({"dist": law} if law is not None else {}), **dict(*more))
    nx.set_node_attributes(G, dict.fromkeys(down, False), "up")
    return G


def in_series(A, B):
    """Two independent systems, up while both are. All their edges must name their clocks."""
    clocks = {
        f"{side}{name}": law
        for side, G in (("a", A), ("b", B))
        for name, law in G.graph["clocks"].items()
    }
    G = nx.MultiDiGraph(initial=(A.graph["initial"], B.graph["initial"]), clocks=clocks)
    for a in A:
        for b in B:
            G.add_node((a, b), up=A.nodes[a]["up"] and B.nodes[b]["up"])
            G.add_edges_from(
                ((a, b), (to, b), {"clock": f"a{c}"}) for _, to, c in A.out_edges(a, "clock")
            )
            G.add_edges_from(
                ((a, b), (a, to), {"clock": f"b{c}"}) for _, to, c in B.out_edges(b, "clock")
            )
    return G


def lattice(shape, load):
    """Independent birth-death queues, down when the first is full; and that unavailability."""
    G, laws = nx.DiGraph(), {-1: rate(1), 1: rate(load)}
    G.add_nodes_from((s, {"up": s[0] < shape[0] - 1}) for s in product(*map(range, shape)))
    for s, i, step in product(list(G), range(len(shape)), laws):
        if 0 <= s[i] + step < shape[i]:
            G.add_edge(s, (*s[:i], s[i] + step, *s[i + 1 :]), dist=laws[step])
    return G, load ** (shape[0] - 1) / sum(load**n for n in range(shape[0]))
