"""Large models, each with a value that is known without solving it."""

import math
from itertools import product

import networkx as nx
import numpy as np

import mrt

UNITS = 9


def groups(k, rate, m):
    """k groups of 9 units that share one repair effort; down when a group has lost m."""
    laws = {}

    def law(value):
        if value not in laws:
            laws[value] = {"dist": mrt.Exponential(rate=value)}
        return laws[value]

    def transitions(state):
        failed = sum(state)
        for i, n in enumerate(state):
            if n < UNITS:
                yield (*state[:i], n + 1, *state[i + 1 :]), law((UNITS - n) * rate * (1 + 0.1 * i))
            if n:
                yield (*state[:i], n - 1, *state[i + 1 :]), law((1 + 0.2 * i) * n / failed)

    return mrt.explore((0,) * k, transitions, lambda state: {"up": max(state) < m})


def groups_prism(k, rate, m):
    failed = "+".join(f"n{i}" for i in range(k))
    lines = ["ctmc", "module groups", *(f"n{i} : [0..{UNITS}] init 0;" for i in range(k))]
    for i in range(k):
        lines.append(
            f"[] n{i}<{UNITS} -> ({UNITS}-n{i})*{rate * (1 + 0.1 * i)!r} : (n{i}'=n{i}+1);"
        )
        lines.append(f"[] n{i}>0 -> {1 + 0.2 * i!r}*n{i}/({failed}) : (n{i}'=n{i}-1);")
    down = "|".join(f"n{i}>={m}" for i in range(k))
    return "\n".join(
        [*lines, "endmodule", f'label "down" = {down};', 'rewards "time" true : 1; endrewards']
    )


def groups_unavailability(k, rate, m):
    """From the product form."""
    counts = np.indices((UNITS + 1,) * k)
    weights = np.array([float(math.factorial(n)) for n in range(UNITS * k + 1)])[counts.sum(axis=0)]
    for i, n in enumerate(counts):
        ratio = rate * (1 + 0.1 * i) / (1 + 0.2 * i)
        weights *= np.array([math.comb(UNITS, j) * ratio**j for j in range(UNITS + 1)])[n]
    return weights[counts.max(axis=0) >= m].sum() / weights.sum()


def lattice(shape, load):
    """Independent birth-death queues; down when the first is full."""
    up, down = mrt.Exponential(rate=load), mrt.Exponential(rate=1)
    G = nx.DiGraph()
    G.add_nodes_from((s, {"up": s[0] < shape[0] - 1}) for s in product(*map(range, shape)))
    for state in list(G):
        for i, n in enumerate(state):
            if n + 1 < shape[i]:
                above = (*state[:i], n + 1, *state[i + 1 :])
                G.add_edge(state, above, dist=up)
                G.add_edge(above, state, dist=down)
    weights = load ** np.arange(shape[0])
    return G, weights[-1] / weights.sum()


def blocks(count=4, shape=(12, 12, 12, 12), link=1e-12):
    """Like lattices in a ring, each left from one corner at its own tiny rate. The last is down."""
    block, _ = lattice(shape, 0.7)
    G, corner = nx.DiGraph(), (0,) * len(shape)
    for b in range(count):
        G.add_nodes_from(((b, s) for s in block), up=b < count - 1)
        G.add_edges_from(((b, s), (b, t), data) for s, t, data in block.edges(data=True))
    for b in range(count):
        G.add_edge(
            (b, corner), ((b + 1) % count, corner), dist=mrt.Exponential(rate=link * (b + 1))
        )
    stays = 1 / np.arange(1, count + 1)
    return G, stays[-1] / stays.sum()


def fixed_repair_line(size=10_000, load=0.9):
    """An M/D/1 queue with a vast room, down while busy: for the share `load` of the time."""
    G = nx.DiGraph(
        clocks={"repair": mrt.Deterministic(value=1), "failure": mrt.Exponential(rate=load)}
    )
    for n in range(size - 1):
        G.add_edge(n, n + 1, clock="failure")
        G.add_edge(n + 1, n, clock="repair")
        G.nodes[n + 1]["up"] = False
    return G, load


def fixed_repair_over(shape):
    """A unit with a fixed repair time, beside a lattice that moves on regardless."""
    block, full = lattice(shape, 0.7)
    G = nx.DiGraph(
        clocks={"repair": mrt.Deterministic(value=1), "life": mrt.Exponential(rate=0.25)}
    )
    for broken in (False, True):
        G.add_nodes_from(
            ((broken, s), {"up": up or not broken}) for s, up in block.nodes(data="up")
        )
        G.add_edges_from(((broken, s), (broken, t), data) for s, t, data in block.edges(data=True))
    for s in block:
        G.add_edge((False, s), (True, s), clock="life")
        G.add_edge((True, s), (False, s), clock="repair")
    return G, full / 5
