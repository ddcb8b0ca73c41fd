"""Fixed clocks on a calendar or at a random offset. Each case gives its time, error and `error`."""

import math
from itertools import pairwise

import networkx as nx
import numpy as np
import plants
from cases import error, seconds, timed
from scipy import integrate

import mrt

YEAR = 8760


def _cells(G, unavailability):
    time, result = timed(lambda _: mrt.analyze(G), 3)
    return seconds(time), error(result.unavailability, unavailability), f"{result.error:.0e}"


def _mean(function, dates):
    parts = [integrate.fixed_quad(function, a, b, n=12)[0] for a, b in pairwise(dates)]
    return math.fsum(parts) / dates[-1]


def _both_failed(first_age, second_age, rate=1e-7):
    return np.expm1(-rate * first_age) * np.expm1(-rate * second_age)


def staggered_tests():
    truth = _mean(lambda t: _both_failed(t, t + YEAR / 2), [0, YEAR / 2])
    return _cells(plants.staggered(), truth)


def staggered_tests_over_time():
    times = YEAR * np.linspace(0.51, 20, 200)
    time, table = timed(lambda _: mrt.analyze(plants.staggered()).transient(times), 3)
    truth = 1 - _both_failed(times % YEAR, (times - YEAR / 2) % YEAR)
    return seconds(time), error(table["availability"], truth), f"{table.error:.0e}"


def weekly_beside_yearly_tests():
    """The two valves are tested together once in seven years, after 371 dates."""
    G = plants.staggered()
    G.graph["clocks"] = G.graph["clocks"] | dict.fromkeys(
        ["test_b", "first_test_b"], mrt.Deterministic(value=168)
    )
    dates = np.union1d(np.arange(0, 7 * YEAR + 1, 168), np.arange(0, 7 * YEAR + 1, YEAR))
    return _cells(G, _mean(lambda t: _both_failed(t % YEAR, t % 168), dates))


def fixed_repair_after_a_test():
    """The repair outlasts the next test, so a new unit first meets one after 2,000 hours."""
    rate, repair = 1e-5, 2 * YEAR - 2000
    G = nx.MultiDiGraph(clocks={"test": mrt.Deterministic(value=YEAR)})
    G.add_edge("ok", "hidden", dist=mrt.Exponential(rate=rate))
    G.add_edges_from([("ok", "ok"), ("hidden", "repair"), ("repair", "repair")], clock="test")
    G.add_edge("repair", "ok", clock="repair", dist=mrt.Deterministic(value=repair))
    nx.set_node_attributes(G, {"hidden": False, "repair": False}, "up")
    cycle = YEAR * (2 - math.exp(-rate * 2000) / math.expm1(-rate * YEAR))
    return _cells(G, 1 - 1 / rate / cycle)


def two_fixed_repairs():
    return _cells(plants.fixed_repairs(), (8 / (1e6 + 8)) ** 2)


def two_fixed_servers():
    """The truth is from Crommelin's equations, for a queue with no limit."""
    return _cells(plants.fixed_servers(room=20), 0.00463354312092)


def two_triangular_repairs():
    G = plants.parallel(2, 1, "weibull(shape=2, mean=5000)", "scipy.triang(c=0.2, loc=2, scale=10)")
    return _cells(G, (6 / 5006) ** 2)
