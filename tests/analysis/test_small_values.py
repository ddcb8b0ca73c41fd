"""A small value has its digits, or is shown to be below the accuracy."""

import math
import warnings
from itertools import product

import networkx as nx
import numpy as np
import pytest
from helpers import close, fixed, graph, model, rate
from hypothesis import given, settings, strategies as st
from scipy import integrate, special, stats
from truths import queue

import mrt
from mrt._support.notices import out_of_reach


def beside(G, law):
    """With a clock that changes nothing, but whose age makes the other laws be fitted."""
    H = nx.MultiDiGraph(G)
    H.add_edges_from([(state, state) for state in G], clock="idle", dist=law)
    return H


def test_a_chain_gives_reliability_down_to_underflow():
    result = mrt.analyze(graph((0, 1, rate(1)), (1, 2, rate(1)), down=[2]))
    times = np.array([1, 50, 100, 700])
    assert result.reliability(times) == close((1 + times) * np.exp(-times))
    assert result.state_probabilities_at(100)[1] == close(100 * math.exp(-100))
    assert result.transient(times)["availability"] == close((1 + times) * np.exp(-times))


def test_reliability_below_the_accuracy_says_so(command):
    G = graph((0, 1, mrt.Weibull(shape=2, scale=1)), down=[1])
    with pytest.warns(mrt.AccuracyWarning, match=r"R\(t\) at t = 9 is below the accuracy"):
        mrt.analyze(G).reliability([1, 9])
    table = mrt.analyze(G).transient([1, 3, 4, 5, 9])
    assert (
        abs(table["reliability"] - np.exp(-(table.times**2))) <= table.errors["reliability"]
    ).all()
    mrt.save(G, "model.toml")
    assert "9 < " in " ".join(command("analyze model.toml --times 1,9").out.split())


@pytest.mark.parametrize(
    ("life", "p"),
    [
        (stats.weibull_min(0.6), 1e-9),
        *product([stats.weibull_min(2.5), stats.lognorm(0.4), stats.gamma(7.3)], [1e-9, 1e-16]),
    ],
)
def test_early_quantiles(life, p):
    result = mrt.analyze(graph((0, 1, life), (1, 0, rate(1)), down=[1]))
    assert result.time_to_failure_quantile(p) == close(life.ppf(p), 1e-6)


@pytest.mark.parametrize("p", [1e-9, 1 - 1e-12])
@pytest.mark.parametrize("idle", [None, mrt.Erlang(k=2, mean=0.3)], ids=["exact", "fitted"])
def test_a_quantile_is_right_or_comes_with_a_warning(p, idle):
    stage = mrt.Gamma(shape=2.3, rate=1)
    G = graph((0, 1, stage, {"clock": "a"}), (1, 2, stage, {"clock": "b"}), down=[2])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = mrt.analyze(beside(G, idle) if idle else G).time_to_failure_quantile(p)
    truth = special.gammaincinv(4.6, p) if p < 0.5 else special.gammainccinv(4.6, 1 - p)
    assert (caught and p > 0.5) or found == close(truth, 1e-6)


def test_early_down_time_has_its_digits():
    result = mrt.analyze(graph((0, 1, mrt.Weibull(shape=4.5, scale=1)), down=[1]))
    assert result.cumulative("downtime", 1e-3) == close(1e-3**5.5 / 5.5, 1e-6)


@pytest.mark.parametrize("scale", [10, 1e3])
def test_a_rare_first_failure_of_a_fitted_model(scale):
    rare, usual = stats.weibull_min(3.5, scale=scale), stats.gamma(2.5)
    G = beside(graph((0, "rare", rare), (0, "usual", usual), down=["rare", "usual"]), fixed(0.7))
    G.add_edge(0, 0, dist=rate(1), restart=["idle"])
    for *_, data in G.edges(data=True):
        if data["dist"] in (rare, usual):
            data["clock"] = data["dist"].dist.name
    truth = integrate.quad(lambda t: rare.cdf(t) * usual.pdf(t), 0, 99, epsabs=0, epsrel=1e-10)[0]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = mrt.analyze(G)
        found = result.first_failure["rare"]
    assert result.method == "phase expansion"
    assert found == close(truth, 1e-6) or "first failure" in str(caught[-1].message)
    assert found == close(truth, 1e-3)


def test_fits_that_agree_by_chance_do_not_hide_their_error():
    G = model("cold-standby", life=mrt.Weibull(shape=10, mean=1000), repair=rate(0.01))
    exact, fitted = mrt.analyze(G), mrt.analyze(beside(G, fixed(720)))
    assert fitted.measures == close(exact.measures, 2 * fitted.error)
    assert fitted.mtsf == close(exact.mtsf, fitted.error)


tails = st.one_of(
    st.just(1.0),
    st.builds(stats.weibull_min, st.floats(0.4, 5)),
    st.builds(stats.lognorm, st.floats(0.2, 1.5)),
    st.builds(stats.gamma, st.floats(0.3, 8), scale=st.just(0.3)),
    st.builds(stats.lomax, st.floats(1.5, 6)),
)


@settings(max_examples=30)
@given(tails, st.sampled_from([2, 3, 7, 15, 50, 130, 310]), st.sampled_from([0.03, 0.2, 0.7]))
def test_error_covers_the_truth_across_sizes_tails_and_rarities(service, room, load):
    with np.errstate(all="ignore"):
        truth = queue(service, load, room)
    G = mrt.load("mg1k-queue", {"K": room, "lambda": load})
    G = mrt.configure(G, clocks={"service": fixed(1) if service == 1 else service})
    if truth[0] < 1e-280:
        with pytest.warns(mrt.AccuracyWarning, match="floating point"):
            mrt.analyze(G)
        return
    result = mrt.analyze(G)
    # The reference has rounding errors of its own.
    assert (result.unavailability, result.mtsf) == close(truth, result.error + 3e-13 * room)
    assert result.error < 1e-8


lives = st.one_of(
    st.builds(stats.weibull_min, st.floats(0.6, 8)),
    st.builds(stats.lognorm, st.floats(0.3, 1.2)),
    st.builds(stats.gamma, st.floats(0.6, 12)),
)


@pytest.mark.filterwarnings("ignore::mrt.AccuracyWarning")
@settings(max_examples=20)
@given(lives, st.sampled_from([1, 4, 15]))
def test_error_covers_the_truth_when_laws_are_fitted(life, repairs_per_life):
    speed = repairs_per_life / life.mean()
    late = integrate.quad(
        lambda x: math.exp(-x) * life.cdf(x / speed), 0, 200, epsabs=0, epsrel=1e-12, limit=200
    )[0]
    G = model("cold-standby", life=life, repair=rate(speed))
    result = mrt.analyze(beside(G, mrt.Erlang(k=2, mean=life.mean())))
    assert result.mtsf == close(life.mean() * (1 + 1 / late), result.error + 1e-11)
    assert result.unavailability == close(late / (repairs_per_life + late), result.error + 1e-11)


@pytest.mark.parametrize(("error", "shown"), [(1.0223e-6, "1.02e-06"), (3.4e-5, "3e-05")])
def test_a_narrow_miss_does_not_read_as_the_target(error, shown):
    assert out_of_reach(1e-6, error).endswith(f"the estimated error is {shown}")
