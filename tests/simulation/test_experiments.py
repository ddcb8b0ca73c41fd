import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import close, fixed, graph, model, rate
from random_models import random_model

import mrt


def standard_errors_apart(value, estimate, low, high):
    return np.max(np.abs(value - estimate) / ((high - low) / 3.92 + 1e-9))


# These seeds give models that have a numerical route; among them are all that the test names.
@pytest.mark.parametrize("seed", [*range(7), 8, 10, 11, 14, 15, 62, 66])
def test_solver_and_simulator_agree_on_mixed_laws_and_carried_restarted_and_paused_clocks(seed):
    G, times = random_model(seed), [0, 0.8, 3]
    solved, simulated = mrt.analyze(G), mrt.simulate(G, seed, 0.02, times=times)
    assert solved.method != "simulation"
    for name, value in solved.measures.items():
        assert (
            standard_errors_apart(value, simulated.measures[name], *simulated.intervals[name]) < 4.5
        ), name
    curves = simulated.transient
    for name, values in solved.transient(times).columns.items():
        assert standard_errors_apart(values, curves[name], *curves.intervals[name].T) < 4.5, name


def test_about_95_percent_of_intervals_cover_the_truth():
    G = model(
        "cold-standby", life=mrt.Weibull(shape=2, scale=10), repair=mrt.Lognormal(mean=6, cv=0.5)
    )
    truth = mrt.analyze(G).measures
    # This budget is ample, but too small for a trial of rare-event sampling before each run.
    runs = [mrt.simulate(G, seed, 0.06, budget=1.9e6).intervals for seed in range(150)]
    covered = {
        name: np.mean([run[name][0] <= truth[name] <= run[name][1] for run in runs])
        for name in truth
    }
    assert min(covered.values()) >= 0.89
    assert 0.925 < np.mean(list(covered.values())) < 0.975


def test_the_same_seed_gives_the_same_answer_with_any_executor():
    G = model("series-standby")
    first = mrt.simulate(G, seed=7, rtol=0.012)
    with ThreadPoolExecutor(2) as executor:
        assert mrt.simulate(G, seed=7, rtol=0.012, executor=executor).intervals == first.intervals
    assert mrt.simulate(G, seed=8, rtol=0.012).mtsf != first.mtsf
    assert first.stopped == "precision"
    assert first.error <= 0.012


def test_no_failure_seen_is_said_and_bounded(monkeypatch):
    G = model("cold-standby", life=rate(1e-9), repair=fixed(1))
    monkeypatch.setattr("mrt.simulation.experiments._RARE", math.inf)
    with pytest.warns(mrt.AccuracyWarning, match="no failure was seen"):
        result = mrt.simulate(G, budget=3e5)
    assert result.stopped == "budget"
    assert math.isnan(result.mtsf)
    for name, value in mrt.analyze(G).measures.items():
        low, high = result.intervals[name]
        assert low < high
        assert name in ("busy", "visits", "profit") or low <= value <= high, name


def test_several_closed_classes_and_periodic_models():
    result = mrt.simulate(model("two-closed-classes"))
    assert result.mtsf == math.inf
    assert result.state_probabilities == close(
        {"S": 0, "A": 0.0625, "B": 0.1875, "D": 0.75}, 0, 0.01
    )
    periodic = mrt.simulate(model("periodic"), times=[9, 10])
    assert (periodic.mtsf, periodic.availability) == close((9, 0.9), 1e-3)
    assert list(periodic.transient["availability"]) == [0, 1]


def test_priority_between_clocks_of_different_ages():
    limit = {"clock": "limit"}
    G = graph(
        ("a", "b", fixed(0.1)),
        ("a", "late", fixed(0.3), limit),
        ("b", "late", fixed(0.3), limit),
        ("b", "a", fixed(0.2), {"priority": -1}),
        ("late", "a", fixed(0.7)),
        down=["late"],
    )
    assert mrt.simulate(G).unavailability == close(0.7, 1e-2)


def test_a_state_with_many_ways_out():
    G = graph(
        *[("hub", i, rate(i + 1)) for i in range(12)],
        *[(i, "hub", rate(1)) for i in range(12)],
        down=[11],
    )
    assert mrt.simulate(G, rtol=0.006).state_probabilities == close(
        mrt.analyze(G).state_probabilities, 0.04
    )


def test_an_early_time_is_as_precise_beside_a_late_one():
    """The young unit fails first in nearly half of the early failures."""
    unit = {"life": "weibull(shape=3, mean=1e4)", "repair": "exponential(mean=24)"}
    pair = mrt.system(up="p", components={"p": unit | {"count": 2, "age": [9000, 100]}})
    found = mrt.simulate(pair, times=[0, 100, 1e4], rtol=0.03).transient
    assert found.columns["failures"][1] == pytest.approx(3.15e-8, rel=0.06)


def test_a_small_quantile_of_the_time_to_failure():
    pair = mrt.standby(
        life="exponential(mean=1e4)",
        repair="erlang(k=2, mean=10)",
        measures={"early": "failure_time(1e-6)"},
    )
    exact = mrt.analyze(pair).measures["early"]
    assert mrt.simulate(pair, rtol=0.03).measures["early"] == pytest.approx(exact, rel=0.1)


def test_failures_that_are_undone_at_once_leave_little_room_for_downtime():
    unit = {"life": "weibull(shape=2, mean=100)", "repair": "deterministic(value=0)"}
    found = mrt.simulate(mrt.system(up="a", components={"a": unit}), rtol=0.01)
    assert found.intervals["unavailability"][1] < 1e-2
