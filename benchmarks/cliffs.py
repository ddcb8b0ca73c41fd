"""Curves that are hard for a plain march through time. Each gives: time, error, stated error."""

import math

import networkx as nx
import numpy as np
from cases import error, seconds, timed
from scipy import integrate, optimize, stats

import mrt

YEAR, FAILURE = 8760, 1e-7


def _unit(life, repair):
    G = nx.DiGraph(initial="up")
    G.add_edge("up", "down", dist=life)
    G.add_edge("down", "up", dist=repair)
    G.nodes["down"]["up"] = False
    return G


def unlike_pair():
    """Two unlike units in parallel, against the product of their own curves."""
    clocks = {
        "life_A": "gamma(shape=2.5, mean=1000)",
        "repair_A": "deterministic(value=10)",
        "life_B": "gamma(shape=3.5, mean=800)",
        "repair_B": "gamma(shape=1.5, mean=20)",
    }

    def transitions(failed):
        for unit in "AB":
            clock = f"repair_{unit}" if unit in failed else f"life_{unit}"
            yield "".join(sorted(set(failed) ^ {unit})), {"clock": clock}

    G, times = mrt.explore("", transitions, lambda s: {"up": s != "AB"}, clocks=clocks), [500, 3000]
    took, table = timed(lambda _: mrt.analyze(G).transient(times))
    first, second = (
        1 - mrt.analyze(_unit(clocks[f"life_{u}"], clocks[f"repair_{u}"])).point_availability(times)
        for u in "AB"
    )
    return [seconds(took), error(table["availability"], 1 - first * second), f"{table.error:.0e}"]


def located_weibull():
    """A life with an infinite density at 50. Until 100 it fails at most once."""
    life = stats.weibull_min(0.8, loc=50, scale=100)
    G, times = _unit(life, mrt.Exponential(mean=10)), [51, 99, 200, 1e4]
    took, table = timed(lambda _: mrt.analyze(G).transient(times))
    down = [
        integrate.quad(lambda p, t=t: math.exp((life.ppf(p) - t) / 10), 0, life.cdf(t))[0]
        for t in times[:2]
    ]
    found = [*table["availability"][[0, 1, 3]], *table["reliability"][:3]]
    truth = [*(1 - np.array(down)), life.mean() / (life.mean() + 10), *life.sf(times[:3])]
    return [seconds(took), error(found, truth), f"{table.error:.0e}"]


def yearly_test():
    """The median, the variance and R(10 MTSF) of a 1-out-of-2 that a yearly test renews."""
    G = nx.MultiDiGraph(initial=0, clocks={"test": mrt.Deterministic(value=YEAR)})
    G.add_edges_from([(0, 0), (1, 0), (2, 0)], clock="test")
    G.add_edge(0, 1, dist=mrt.Exponential(rate=2 * FAILURE))
    G.add_edge(1, 2, dist=mrt.Exponential(rate=FAILURE))
    G.nodes[2]["up"] = False

    def ask(_):
        result = mrt.analyze(G)
        table = result.transient([10 * result.mtsf])
        return result.time_to_failure_quantile(0.5), result.time_to_failure_variance, table

    def lost(age):
        return math.expm1(-FAILURE * age) ** 2

    def survival(t):
        return math.exp(t // YEAR * math.log1p(-lost(YEAR))) * (1 - lost(t % YEAR))

    took, (median, variance, table) = timed(ask)
    # The part of the last year adds under 1e-13 to the variance of the whole years.
    truth = [
        optimize.brentq(lambda t: survival(t) - 0.5, 0, 1e12),
        YEAR**2 * (1 - lost(YEAR)) / lost(YEAR) ** 2,
        survival(table.times[0]),
    ]
    found = [median, variance, table["reliability"][0]]
    return [seconds(took), error(found, truth), f"{table.error:.0e}"]


def dense_steps(size=100):
    """A(365) of a chain that may go from any state to any other at each fixed step."""
    chances = np.random.default_rng(0).dirichlet([0.3] * size, size)
    G = nx.DiGraph(initial=0, clocks={"step": mrt.Deterministic(value=1)})
    G.add_nodes_from((i, {"up": i < 0.9 * size}) for i in range(size))
    G.add_edges_from((i, j, {"clock": "step", "prob": p}) for (i, j), p in np.ndenumerate(chances))
    took, table = timed(lambda _: mrt.analyze(G).transient([365]))
    truth = np.linalg.matrix_power(chances, 365)[0, np.arange(size) < 0.9 * size].sum()
    return [seconds(took), error(table["availability"], truth), f"{table.error:.0e}"]
