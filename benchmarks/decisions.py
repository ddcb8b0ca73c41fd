"""`policy` on large models with three actions in each state."""

import time

import networkx as nx

import mrt

SPEEDS = {"slow": (0.8, 0), "usual": (1.2, 4), "quick": (2.0, 15)}


def queue(size, law):
    """A repair shop that chooses its pace at each arrival and departure."""
    graph = nx.MultiDiGraph()
    graph.add_nodes_from((n, {"rewards": {"cost": n / 10}}) for n in range(size))
    for n in range(size):
        if n + 1 < size:
            graph.add_edge(n, n + 1, dist="exponential(rate=1)")
        for action, (speed, price) in SPEEDS.items() if n else ():
            dist = law.format(mean=1 / speed)
            graph.add_edge(n, n - 1, action=action, dist=dist, rewards={"cost": price})
    return graph


def two_units(side):
    """Two units wear in `side` steps. Either may be renewed, in a lognormal time."""
    graph = nx.MultiDiGraph(
        clocks={"shift": "deterministic(value=1)", "renewal": "lognormal(mean=2, cv=0.5)"}
    )
    wears = [(a, b) for a in range(side) for b in range(side)]
    graph.add_nodes_from((w, {"rewards": {"cost": (w[0] ** 2 + w[1] ** 2) / side}}) for w in wears)
    for a, b in wears:
        for worn, chance in (((min(a + 1, side - 1), b), 0.6), ((a, min(b + 1, side - 1)), 0.4)):
            graph.add_edge((a, b), worn, action="run", clock="shift", prob=chance)
        for action, renewed in (("first", (0, b)), ("second", (a, 0))):
            graph.add_edge((a, b), renewed, action=action, clock="renewal", rewards={"cost": 300})
    return graph


def long_repairs(size):
    """The pace is chosen as a repair begins, and further failures do not interrupt it."""
    graph = nx.MultiDiGraph(
        clocks={name: f"deterministic(value={1 / x})" for name, (x, _) in SPEEDS.items()}
    )
    graph.add_edge(0, 1, dist="exponential(rate=1)")
    for n in range(1, size + 1):
        for action, (_, price) in SPEEDS.items():
            at_once = {"dist": "deterministic(value=0)", "rewards": {"cost": price}}
            graph.add_node((action, n), rewards={"cost": n / 10})
            graph.add_edge(n, (action, n), action=action, **at_once)
            graph.add_edge((action, n), n - 1, clock=action)
            if n < size:
                graph.add_edge((action, n), (action, n + 1), dist="exponential(rate=1)")
    return graph


MODELS = {
    "queue, exponential, 10,000 states": lambda: queue(10_000, "exponential(mean={mean})"),
    "queue, Weibull races, 10,000 states": lambda: queue(10_000, "weibull(shape=2, mean={mean})"),
    "two wearing units, 10,000 states": lambda: two_units(100),
    "repairs that span failures, 401 states": lambda: long_repairs(100),
}


def best(name):
    graph = MODELS[name]()
    start = time.process_time()
    found = mrt.policy(graph, minimize="cost")
    seconds = time.process_time() - start
    gap = abs(found.value / mrt.analyze(found.model).measures["cost"] - 1)
    return [f"{seconds:.1f} s", f"{gap:.0e}"]
