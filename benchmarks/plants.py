"""Plants of real size, whose answers are known by other means."""

import networkx as nx
import numpy as np

import mrt


def parallel(units=4, required=3, life="exponential(mean=100)", repair="exponential(mean=2)"):
    """Like units, each with its own repairer: binomial in the long run, for any laws."""
    return mrt.standby(
        units=units, required=required, spares="hot", repairers=units, life=life, repair=repair
    )


def pumps(units=4, required=3):
    return parallel(units, required, "weibull(shape=2, mean=5000)", "lognormal(mean=24, cv=0.5)")


def five_repairers():
    return parallel(5, 1, "exponential(mean=100)", "lognormal(mean=2, cv=0.5)")


def fixed_repairs():
    return parallel(2, 1, "exponential(mean=1e6)", "deterministic(value=8)")


def triangular_repairs():
    return parallel(3, 1, "exponential(mean=1e5)", "scipy.triang(c=0.2, loc=2, scale=10)")


def station():
    """Two of three pumps and both valves must work. One fitter takes failures in turn."""
    pump = ("weibull(shape=2, scale=8000)", "lognormal(mean=48, cv=0.5)")
    parts = {
        "P1": pump,
        "P2": pump,
        "P3": pump,
        "V1": ("exponential(mean=40000)", "lognormal(mean=8, cv=0.5)"),
        "V2": ("exponential(mean=25000)", "lognormal(mean=12, cv=0.5)"),
    }

    def transitions(queue):
        for part, (life, _) in parts.items():
            if part not in queue:
                yield (*queue, part), {"clock": f"life_{part}", "dist": life}
        if queue:
            yield queue[1:], {"clock": f"repair_{queue[0]}", "dist": parts[queue[0]][1]}

    def attributes(queue):
        return {"up": len(queue) < 2 and not {"V1", "V2"} & set(queue)}

    return mrt.explore((), transitions, attributes)


def staggered(rate=1e-7, interval=8760):
    """Either of two valves suffices. Each is renewed at its test; the tests alternate."""

    def transitions(state):
        begun, a, b = state
        if a:
            yield (begun, 0, b), {"dist": mrt.Exponential(rate=rate)}
        if b:
            yield (begun, a, 0), {"dist": mrt.Exponential(rate=rate)}
        yield (begun, 1, b), {"clock": "test_a"}
        yield (1, a, 1), {"clock": "test_b" if begun else "first_test_b", "priority": 1}

    delays = {"test_a": interval, "test_b": interval, "first_test_b": interval / 2}
    clocks = {name: mrt.Deterministic(value=value) for name, value in delays.items()}
    return mrt.explore((0, 1, 1), transitions, lambda s: {"up": any(s[1:])}, clocks=clocks)


def fixed_servers(servers=2, rate=0.6, room=14, crowd=4):
    """The M/D/c queue with service time 1, which counts as down with `crowd` or more present."""

    def transitions(state):
        busy, waiting = state
        if not all(busy):
            free = busy.index(False)
            yield ((*busy[:free], True, *busy[free + 1 :]), 0), {"clock": "arrival"}
        elif servers + waiting < room:
            yield (busy, waiting + 1), {"clock": "arrival"}
        for server in np.flatnonzero(busy):
            idle = (*busy[:server], False, *busy[server + 1 :])
            yield (busy, waiting - 1) if waiting else (idle, 0), {"clock": f"service_{server}"}

    clocks = {f"service_{server}": mrt.Deterministic(value=1) for server in range(servers)}
    G = nx.MultiDiGraph(clocks=clocks | {"arrival": mrt.Exponential(rate=rate)})
    states = [((False,) * servers, 0)]
    for state in states:
        G.add_node(state, up=sum(state[0]) + state[1] < crowd)
        for target, edge in transitions(state):
            G.add_edge(state, target, **edge)
            if target not in states:
                states.append(target)
    return G
