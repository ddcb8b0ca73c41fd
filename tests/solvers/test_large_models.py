import math

import networkx as nx
import numpy as np
import pytest
from helpers import close, fixed, graph, lattice, rate

import mrt
from mrt.numerics import iteration, stationary
from mrt.solvers import assembly
from mrt.solvers.curves import markov_steps


@pytest.fixture(params=["elimination", "iteration"])
def either_route(request, monkeypatch):
    """Models small enough for a test would all be eliminated."""
    if request.param == "iteration":
        monkeypatch.setattr(stationary, "_QUICK_SECONDS", 0)
        monkeypatch.setattr(stationary, "_LAST_RESORT_SECONDS", 0)


@pytest.mark.usefixtures("either_route")
@pytest.mark.parametrize(
    ("shape", "load"), [((12, 10, 10), 0.01), ((30, 30), 0.8), ((6, 6, 6, 6), 3)]
)
def test_lattices_in_relative_terms(shape, load):
    G, unavailability = lattice(shape, load)
    result = mrt.analyze(G)
    mtsf = sum(load ** (i - n - 1) for n in range(shape[0] - 1) for i in range(n + 1))
    assert (result.unavailability, result.mtsf) == close((unavailability, mtsf), result.error)
    assert result.error < 1e-6


@pytest.mark.usefixtures("either_route")
def test_nearly_separate_blocks():
    block, _ = lattice((6, 6, 6), 0.7)
    G = nx.disjoint_union(block, block)
    nx.set_node_attributes(G, {state: state < len(block) for state in G}, "up")
    G.add_edge(0, len(block), dist=rate(1e-14))
    G.add_edge(len(block), 0, dist=rate(3e-14))
    assert mrt.analyze(G).unavailability == close(0.25, 1e-8)


def test_probabilities_that_span_more_than_floating_point_does():
    G, _ = lattice((3000,), 0.5)
    result = mrt.analyze(mrt.configure(G.reverse()))
    assert result.state_probabilities[(2999,)] == close(0.5)
    with pytest.warns(mrt.AccuracyWarning, match="too large for floating point"):
        assert mrt.analyze(G).mtsf == math.inf


def test_an_iteration_that_has_not_converged_is_not_an_answer(monkeypatch):
    monkeypatch.setattr(stationary, "_QUICK_SECONDS", 0)
    monkeypatch.setattr(stationary, "_LAST_RESORT_SECONDS", 0)
    monkeypatch.setattr(iteration, "_MOST_SWEEPS", 3)
    with pytest.warns(mrt.AccuracyWarning, match="did not converge"):
        assert mrt.analyze(lattice((5, 5, 5), 0.9)[0], rtol=0.05).method == "simulation"


@pytest.mark.usefixtures("either_route")
@pytest.mark.parametrize("kernel_entries", [0, 1e6])
def test_a_fixed_repair_over_a_large_chain(kernel_entries, monkeypatch):
    monkeypatch.setattr(assembly, "_QUICK_KERNEL_ENTRIES", kernel_entries)
    block, full = lattice((13, 13), 0.4)
    G = nx.DiGraph(clocks={"repair": fixed(1), "life": rate(0.25)})
    for broken in (False, True):
        G.add_nodes_from(
            ((broken, s), {"up": up or not broken}) for s, up in block.nodes(data="up")
        )
        G.add_edges_from(((broken, a), (broken, b), data) for a, b, data in block.edges(data=True))
    G.add_edges_from([((False, s), (True, s)) for s in block], clock="life")
    G.add_edges_from([((True, s), (False, s)) for s in block], clock="repair")
    assert mrt.analyze(G).unavailability == close(full / 5, 1e-7)


@pytest.mark.parametrize(
    ("shape", "unused"), [((4, 120), "TickSteps"), ((4, 7, 7, 6), "RadauSteps")]
)
def test_curves_of_large_chains(shape, unused, monkeypatch):
    """A narrow chain is factored and a wide one is not. Here a small one counts as wide."""
    monkeypatch.setattr(markov_steps, "_FACTORING_SECONDS", 1e-4)
    monkeypatch.delattr(markov_steps, unused)
    times = np.array([0.5, 4, 30, 1e6])
    small = graph(
        *[(n, n + 1, rate(0.3)) for n in range(3)],
        *[(n + 1, n, rate(1)) for n in range(3)],
        down=[3],
    )
    expected, found = (mrt.analyze(G).transient(times) for G in (small, lattice(shape, 0.3)[0]))
    for name in ("reliability", "availability", "downtime"):
        assert found[name] == close(expected[name], 1e-6, 1e-9)


def test_a_long_queue_with_a_heavy_tailed_service():
    G = mrt.configure(
        mrt.load("mg1k-queue", {"K": 200, "lambda": 0.5}),
        clocks={"service": "lognormal(mean=1, cv=2)"},
    )
    result = mrt.analyze(G)
    # The expected value is from the textbook recursion on the queue's embedded chain.
    assert (result.method, result.unavailability) == (
        "subordinated chain",
        close(2.67255712e-6, 1e-8),
    )
