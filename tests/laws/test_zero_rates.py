"""A rate of 0 means never."""

import math

import pytest
from helpers import close, graph, model, rate

import mrt
from mrt.systems.checking import check_system
from mrt.systems.unfolding import SMALL, unfold

NEVER = "exponential(rate=0)"


@pytest.mark.parametrize(
    "law",
    [NEVER, "erlang(k=2, rate=0)", "weibull(shape=2, coefficient=0)", "hazard(rate=0*t)", rate(0)],
)
def test_no_repair(law):
    result = mrt.analyze(model("cold-standby", repair=law))
    assert (result.mtsf, result.availability) == close((200, 0))
    assert result.point_availability(100) == close(2 / math.e, 1e-6)


def test_no_repair_in_the_simulator_in_symbols_and_in_files(tmp_path):
    G = model("cold-standby", repair=rate(0))
    simulated = mrt.simulate(G, rtol=0.05)
    assert (simulated.mtsf, simulated.unavailability) == close((200, 1), 0.1)
    assert "mtsf = 2/lambda" in str(mrt.derive(G))
    for name in ("a.toml", "a.prism", "a.mmd"):
        mrt.save(G, tmp_path / name)
    assert mrt.analyze(tmp_path / "a.toml").mtsf == close(200)
    assert (tmp_path / "a.prism").read_text().count("s'=") == 2


def test_nothing_ever_happens():
    G = graph(("u", "d", NEVER, {"clock": "life"}), down="d", ages={"life": 3})
    result = mrt.analyze(G)
    assert (result.mtsf, result.availability) == (math.inf, 1)
    assert ("u", "u") in result.embedded_chain.edges


@pytest.mark.parametrize("repair", ["exponential(rate=mu)", "gamma(shape=2.5, rate=2.5*mu)"])
def test_a_sweep_starts_at_zero(repair):
    edges = ("u", "d", "exponential(rate=a)"), ("d", "u", repair)
    G = graph(*edges, down="d", parameters={"a": 1, "mu": 1})
    table = mrt.sweep(G, {"a": [0, 1, 2], "mu": [0, 1, 3]})
    expected = [mu / (a + mu) if a else 1 for a, mu in zip(table["a"], table["mu"], strict=True)]
    assert list(table["availability"]) == close(expected)


def test_a_clock_cannot_stop_in_part():
    half = {"clock": "life", "prob": 0.5}
    with pytest.raises(mrt.ModelError, match="only some outcomes"):
        mrt.analyze(graph(("a", "b", NEVER, half), ("a", "c", rate(1), half)))
    life = {"clock": "life"}
    edges = ("a", "c", "erlang(k=2, rate=1)", life), ("a", "b", rate(1)), ("b", "c", NEVER, life)
    with pytest.raises(mrt.ModelError, match="its rate becomes 0"):
        mrt.analyze(graph(*edges))


def plant(**changes):
    unit = {"life": rate(0.01), "repair": rate(0.2)}
    own = {key: value for key, value in (unit | {"count": 2} | changes).items() if value}
    return mrt.system(up="a + b >= 2", components={"a": own, "b": unit})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("key", "more"), [("common_cause", {}), ("repair", {}), ("spare_life", {"active": 1})]
)
def test_in_a_system_it_is_as_if_left_out(key, more):
    stopped, expected = plant(**more, **{key: NEVER}), mrt.analyze(plant(**more, **{key: None}))
    found, simulated = mrt.analyze(stopped), mrt.simulate(stopped, rtol=0.05)
    for name in ("mtsf", "unavailability"):
        assert found.measures[name] == close(expected.measures[name])
        assert simulated.measures[name] == close(expected.measures[name], 0.1)
    assert found.reliability(100) == close(expected.reliability(100), 1e-6)


def test_units_that_never_fail():
    assert mrt.analyze(plant(life=NEVER)).mtsf == math.inf


def test_a_common_cause_of_rate_zero_leaves_a_truncated_graph_small():
    whole, stopped = (
        unfold(check_system(plant(count=6, common_cause=law)), SMALL, 2) for law in (None, NEVER)
    )
    assert len(stopped.states) == len(whole.states)
