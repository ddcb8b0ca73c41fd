"""Seeded random models that use every part of the semantics."""

import networkx as nx
import numpy as np

import mrt

SMOOTH = ("weibull", "lognormal", "gamma", "erlang", "hyperexponential")
EVERY = ("exponential", "exponential", *SMOOTH, "deterministic", "uniform")


def random_law(rng, families):
    mean = float(rng.uniform(0.5, 3))
    match rng.choice(families):
        case "exponential":
            return mrt.Exponential(mean=mean)
        case "weibull":
            return mrt.Weibull(shape=float(rng.choice([0.8, 1.5, 2, 3])), mean=mean)
        case "lognormal":
            return mrt.Lognormal(mean=mean, cv=float(rng.choice([0.4, 0.8])))
        case "gamma":
            return mrt.Gamma(shape=2.5, mean=mean)
        case "erlang":
            return mrt.Erlang(k=int(rng.integers(2, 4)), mean=mean)
        case "hyperexponential":
            return mrt.Hyperexponential(probs=[0.3, 0.7], means=[mean * 2, mean / 2])
        case "deterministic":
            return mrt.Deterministic(value=mean)
        case _:
            return mrt.Uniform(low=mean / 2, high=1.5 * mean)


def random_model(seed, families=EVERY, clocks=3, pauses=True, instants=True):
    """A ring of exponential edges keeps it irreducible; named clocks are laid over that."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(3, 6))
    laws = {f"c{i}": random_law(rng, families) for i in range(clocks)}
    G = nx.MultiDiGraph(initial=0, clocks=laws)
    for state in range(size):
        G.add_node(state, up=state < size - 1, rewards={"work": float(rng.integers(1, 4))})
    for state in range(size):
        G.add_edge(state, (state + 1) % size, dist=mrt.Exponential(rate=rng.uniform(0.2, 1)))
        for clock in rng.permutation(list(laws))[: rng.integers(0, 3)].tolist():
            if pauses and rng.random() < 0.15:
                G.nodes[state].setdefault("paused", []).append(clock)
                continue
            share = float(rng.choice([1, 1, 0.3]))
            for prob in (share, 1 - share)[: 1 + (share < 1)]:
                edge = {"clock": clock, "prob": prob, "rewards": {"jobs": 1}}
                if rng.random() < 0.25:
                    edge["restart"] = [str(rng.choice(list(laws)))]
                G.add_edge(state, int(rng.integers(size)), **edge)
    if instants and rng.random() < 0.4:
        # A state passed at once, through which one clock may keep its age.
        G.add_node("gate", up=bool(rng.integers(2)), paused=[str(rng.choice(list(laws)))])
        G.add_edge(0, "gate", dist=mrt.Exponential(rate=0.5))
        for target, prob in ((1, 0.6), (2, 0.4)):
            G.add_edge("gate", target, clock="now", dist=mrt.Deterministic(value=0), prob=prob)
    return G
