"""Laws that every model obeys."""

import networkx as nx
import numpy as np
import pytest
from helpers import close
from hypothesis import given, settings, strategies as st
from random_models import SMOOTH, random_model

import mrt

seeds = st.integers(0, 10**6)
# One clock of any law is always solved exactly; several need smooth laws.
models = st.builds(random_model, seeds, clocks=st.just(1)) | st.builds(
    random_model, seeds, st.just(("exponential", *SMOOTH)), clocks=st.just(2)
)
markov_models = st.builds(random_model, seeds, st.just(("exponential",)), instants=st.just(False))


def with_laws(G, change):
    H = mrt.configure(
        G,
        clocks={
            c: change(G.graph["clocks"][c])
            for *_, c in G.edges(data="clock")
            if c in G.graph["clocks"]
        },
    )
    for *_, data in H.edges(data=True):
        if "dist" in data:
            data["dist"] = change(data["dist"])
    return H


@given(models)
def test_probabilities_total_one(G):
    result = mrt.analyze(G)
    assert sum(result.state_probabilities.values()) == close(1)
    assert result.availability + result.unavailability == close(1)
    assert sum(result.first_failure.values()) == close(1, 1e-6)
    assert sum(result.embedded_stationary.values()) == close(1)
    for point in result.embedded_chain:
        assert result.embedded_chain.out_degree(point, weight="prob") == close(1, 1e-6)


@given(models, st.randoms())
def test_relabelling_and_reordering_change_nothing(G, random):
    names = {state: ("state", str(state), random.random()) for state in G}
    H, edges = nx.MultiDiGraph(**G.graph | {"initial": names[0]}), list(G.edges(data=True))
    H.add_nodes_from((names[s], G.nodes[s]) for s in random.sample(list(G), len(G)))
    H.add_edges_from((names[a], names[b], data) for a, b, data in random.sample(edges, len(edges)))
    assert mrt.analyze(H).measures == close(mrt.analyze(G).measures, 1e-7)
    assert mrt.regenerative_states(H) == {names[state] for state in mrt.regenerative_states(G)}


@given(models, st.sampled_from([1e-6, 60, 1e9]))
def test_rescaling_time_rescales_mtsf(G, factor):
    def stretched(law):
        powers = {"mean": 1, "means": 1, "value": 1, "low": 1, "high": 1, "rate": -1}
        return type(law)(
            **{
                k: (np.array(v) * factor ** powers.get(k, 0)).tolist()
                for k, v in law.arguments.items()
            }
        )

    before, after = mrt.analyze(G), mrt.analyze(with_laws(G, stretched))
    assert after.mtsf == close(before.mtsf * factor, 1e-7)
    assert after.unavailability == close(before.unavailability, 1e-7)


@given(markov_models, st.sampled_from([mrt.Weibull, mrt.Gamma]))
def test_an_exponential_may_be_written_with_shape_one(G, family):
    expected = mrt.analyze(G).measures
    assert mrt.analyze(with_laws(G, lambda law: family(shape=1, mean=law.mean))).measures == close(
        expected
    )
    # A hair from 1 it is no longer memoryless, and takes the other routes.
    nearly = {"c0": family(shape=1 + 1e-9, mean=G.graph["clocks"]["c0"].mean)}
    if any(clock == "c0" for *_, clock in G.edges(data="clock")):
        assert mrt.analyze(mrt.configure(G, clocks=nearly)).measures == close(expected, 1e-7)


@given(markov_models, st.integers(2, 5))
def test_an_erlang_equals_a_chain_of_states(G, k):
    whole, chain = G.copy(), G.copy()
    whole.add_edge(0, 2, dist=mrt.Erlang(k=k, rate=2))
    # State 0 becomes k copies, one for each phase; entering it in any way starts the first.
    copies = [0, *(("phase", i) for i in range(1, k))]
    for copy, following in zip(copies, [*copies[1:], 2], strict=True):
        if copy:
            chain.add_node(copy, **G.nodes[0])
            chain.add_edges_from((copy, to, data) for _, to, data in G.out_edges(0, data=True))
        chain.add_edge(copy, following, dist=mrt.Exponential(rate=2))
    assert mrt.analyze(whole).measures == close(mrt.analyze(chain).measures)


@pytest.mark.filterwarnings("ignore:.*below the accuracy")
@settings(max_examples=10)
@given(
    st.builds(
        random_model,
        seeds,
        st.just(("exponential", "erlang", "gamma", "uniform")),
        clocks=st.just(1),
    )
)
def test_curves_agree_with_the_long_run(G):
    result = mrt.analyze(G)
    edges = result.mtsf * np.append(0, np.geomspace(1e-3, 300, 400))
    nodes, weights = np.polynomial.legendre.leggauss(6)
    times = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    assert np.diff(edges) @ (result.reliability(times) @ weights / 2) == close(result.mtsf, 1e-6)
    table = result.transient([0.7, 20, 1e9])
    assert table["uptime"] + table["downtime"] == close(table.times, 1e-7)
    assert table["uptime"][-1] / 1e9 == close(result.availability, 1e-6)
