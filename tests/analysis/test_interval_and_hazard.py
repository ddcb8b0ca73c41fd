"""`interval_reliability` and `system_hazard`, by each way of finding them."""

import math

import networkx as nx
import numpy as np
import pytest
from scipy.linalg import expm

import mrt
from mrt.analysis.asking import backends_of, simulator_of
from mrt.analysis.backends.sampling import Sampling
from mrt.analysis.questions import Question
from mrt.io.sources import as_source

INTERVAL = Question("interval_reliability", times=(10.0,), after=20)
HAZARD = Question("system_hazard", times=(20.0,))


def pair(repair):
    unit = {"count": 2, "active": 1, "life": "exponential(rate=0.1)", "repair": repair}
    return mrt.system(up="u", components={"u": unit | {"crew": "c"}}, crews={"c": {"size": 1}})


def value(model, formula):
    return mrt.analyze(mrt.configure(model, measures={"x": formula}), measures="x").measures["x"]


def test_a_markov_model():
    rates = np.array([[-0.1, 0.1, 0], [0.2, -0.3, 0.1], [0, 0.2, -0.2]])
    now, alive, model = (
        expm(20 * rates)[0],
        expm(20 * rates[:2, :2])[0],
        pair("exponential(mean=5)"),
    )
    lasting = now[:2] @ expm(10 * rates[:2, :2]).sum(axis=1)
    assert value(model, "interval_reliability(20, 10)") == pytest.approx(lasting, rel=1e-9)
    assert value(model, "interval_reliability(20, 0)") == pytest.approx(1 - now[2])
    assert value(model, "interval_reliability(0, 20)") == pytest.approx(alive.sum())
    assert value(model, "system_hazard(20)") == pytest.approx(
        0.1 * alive[1] / alive.sum(), rel=1e-9
    )


@pytest.mark.parametrize("repair", ["gamma(shape=2, scale=2)", "weibull(shape=2, scale=5)"])
def test_other_repairs_agree_with_the_simulator(repair):
    subject = as_source(pair(repair)).solvable()[1]
    exact, simulated = (
        backends_of(subject, 1e-6, False),
        simulator_of(subject, 0.01, Sampling(events=1e6)),
    )
    for question in (INTERVAL, HAZARD):
        mean, low, high = simulated.ask(question).estimate()
        assert abs(exact.ask(question).estimate().value - mean) < high - low < 0.1 * mean


def test_an_unnamed_clock_keeps_its_age_into_the_interval():
    model = nx.DiGraph([(0, 1, {"dist": "weibull(shape=2, scale=30)"})])
    model.nodes[1]["up"] = False
    model.add_edge(1, 0, dist="weibull(shape=4, scale=1e4)")
    assert value(model, "interval_reliability(20, 10)") == pytest.approx(math.exp(-1), rel=1e-5)


def test_the_hazards_of_parts_in_series_add_up():
    units = {f"u{i}": {"life": f"weibull(shape=2, scale={10 * i})"} for i in range(1, 21)}
    system = mrt.system(up=" and ".join(units), components=units)
    expected = sum(2 * 5 / (10 * i) ** 2 for i in range(1, 21))
    assert value(system, "system_hazard(5)") == pytest.approx(expected, rel=1e-6)


def test_a_negative_length_is_refused():
    with pytest.raises(mrt.ModelError, match="x is -1; give a length"):
        value(pair("exponential(mean=5)"), "interval_reliability(1, -1)")


def test_discrete_time_has_no_hazard_rate():
    with pytest.raises(mrt.AnalysisError, match="no hazard rate"):
        value(mrt.load("discrete-standby"), "system_hazard(20)")
