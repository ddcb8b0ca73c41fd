"""One model on both sides of each threshold that picks a route or cuts a series."""

import math
from itertools import product

import networkx as nx
import pytest
from helpers import close, fixed, graph, rate
from scipy import special, stats
from truths import queue

import mrt
from mrt.numerics import stationary
from mrt.solvers import assembly, compact
from mrt.solvers.subordinated import outcome, poisson, series

SERVICES = {
    "fixed": 1.0,
    "lognormal": stats.lognorm(0.63, scale=0.82),
    "weibull": stats.weibull_min(0.5, scale=0.5),
    "power": stats.lomax(1.5, scale=0.5),
}


def assert_queue_is_right(service, room, load=0.5):
    law = fixed(service) if isinstance(service, float) else service
    G = mrt.load("mg1k-queue", {"K": room, "lambda": load})
    result = mrt.analyze(mrt.configure(G, clocks={"service": law}))
    assert result.error < 1e-9
    # The reference has rounding errors of its own.
    tolerance = result.error + 3e-13 * room
    assert (result.unavailability, result.mtsf) == close(queue(service, load, room), tolerance)


@pytest.mark.parametrize(
    ("room", "service"),
    [
        *product([6, 60], SERVICES),
        *product([301], ["fixed", "lognormal", "weibull"]),
        *product([450], ["fixed", "lognormal", "power"]),
    ],
)
def test_one_long_service_fills_a_queue_of_any_length(room, service):
    assert_queue_is_right(SERVICES[service], room)


@pytest.mark.parametrize("service", ["fixed", "lognormal"])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {(compact, "MOST_STAGES"): 0},
        {(compact, "MOST_STAGES"): 0, (outcome, "_MOST_POISSON_PHASES"): 0},
        {(poisson, "_MOST_TERMS"): 5},
        {(poisson, "_FIRST_GUESS"): 1.0},
        {(stationary, "_DENSE_SIZE"): 0},
        {(stationary, "_DENSE_SIZE"): 0, (stationary, "_QUICK_SECONDS"): 0},
    ],
    ids=lambda settings: "-".join(name for _, name in settings),
)
def test_a_small_queue_by_each_dense_route(service, settings, monkeypatch):
    for (module, name), value in settings.items():
        monkeypatch.setattr(module, name, value)
    assert_queue_is_right(SERVICES[service], 12, 0.05)


@pytest.mark.parametrize("service", SERVICES.values(), ids=SERVICES)
@pytest.mark.parametrize("kernel_entries", [0, 1e6], ids=["layers", "kernel"])
def test_a_series_that_is_cut_too_soon_is_lengthened(service, kernel_entries, monkeypatch):
    monkeypatch.setattr(compact, "MOST_STAGES", 0)
    monkeypatch.setattr(assembly, "_SPARSE_FROM", 0)
    monkeypatch.setattr(assembly, "_SMALL_INTEGRAL", 0)
    monkeypatch.setattr(assembly, "_QUICK_KERNEL_ENTRIES", kernel_entries)
    monkeypatch.setattr(series, "_FIRST_CHANCE", 0.5)
    assert_queue_is_right(service, 20, 0.05)


def test_a_series_that_cannot_be_lengthened_counts_its_cut(monkeypatch):
    monkeypatch.setattr(series, "_MOST_FIRST_TERMS", 75)
    monkeypatch.setattr(series, "_MOST_TERMS", 75)
    monkeypatch.setattr(outcome, "MOST_DENSE_PHASES", 0)
    monkeypatch.setattr(outcome, "_MOST_POISSON_PHASES", 0)
    service = stats.gamma(0.5, scale=2)
    G = mrt.load("mg1k-queue", {"K": 100, "lambda": 0.8})
    result = mrt.analyze(mrt.configure(G, clocks={"service": service}), rtol=0.01)
    assert 1e-10 < result.error < 0.01
    assert result.unavailability == close(queue(service, 0.8, 100)[0], result.error)


@pytest.mark.parametrize("steps", [5, 35, 44, 120])
@pytest.mark.parametrize("noise", [1, 80])
def test_a_long_slow_path_beside_a_fast_move(steps, noise):
    """Wear is reset after each fixed period. One fast move makes most ticks idle ones."""
    G = nx.MultiDiGraph(initial=0, clocks={"reset": fixed(1)})
    for worn in range(steps):
        G.add_edge(worn, worn + 1, dist=rate(0.5))
    G.add_edge(steps, "worse", dist=rate(noise))
    for state in list(G):
        G.add_edge(state, 0, clock="reset")
    G.nodes[steps]["up"] = G.nodes["worse"]["up"] = False
    result = mrt.analyze(G)
    expected = special.gammainc(steps, 0.5)
    assert result.measures["failure_frequency"] == close(expected, result.error + 1e-13)


@pytest.mark.parametrize("limit", [20, 200])
def test_outlasting_a_fast_move_beside_clocks_that_started_together(limit):
    clocks = {"limit": fixed(limit), "slow": mrt.Weibull(shape=2, scale=1e3)}
    G = graph(
        ("both", "failed", None, {"clock": "limit"}),
        ("both", "one", None, {"clock": "slow"}),
        ("one", "failed", None, {"clock": "limit"}),
        ("both", "both", rate(1), {"restart": list(clocks)}),
        ("one", "both", rate(1), {"restart": list(clocks)}),
        down=["failed"],
        clocks=clocks,
    )
    result = mrt.analyze(G)
    assert result.method == "common-age integration"
    assert result.mtsf == close(math.expm1(limit), 1e-8)
