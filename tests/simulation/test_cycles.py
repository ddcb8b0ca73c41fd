"""Rare-event sampling against closed forms."""

import json
import math
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import plants
import pytest
from helpers import close, fixed, graph, model, rate
from random_models import random_model
from scipy import integrate, stats

import mrt
from mrt.io.sources import as_source
from mrt.simulation.experiments import Laboratory


def simulated(G, seed=0, budget=4e6, **more):
    with warnings.catch_warnings(action="ignore", category=mrt.AccuracyWarning):
        return mrt.simulate(G, seed, 0.1, budget=budget, **more)


def assert_found(result, truth, within=0.1):
    """Within the interval with half as much again, and that interval narrow."""
    assert result.sampling == "rare-event"
    for name, value in truth.items():
        (low, high), found = result.intervals[name], result.measures[name]
        assert found - 1.5 * (found - low) <= value <= found + 1.5 * (high - found), name
        assert high - low < 2 * within * value, name


def always_weighted(monkeypatch):
    def best(laboratory, plain, weighted):
        laboratory._refined(plain, 0.04)
        runs = weighted() or plain
        laboratory.weighted = runs.order.weighted
        return runs, laboratory._refined(runs)

    monkeypatch.setattr(Laboratory, "_best", best)
    monkeypatch.setattr("mrt.simulation.scouts._USUAL", 0.9)
    monkeypatch.setattr("mrt.simulation.experiments._LEAST_CYCLES", 0)


def pair(failure=1e-7):
    """Cold standby with a repair that takes 2, and its measures by renewal at each repair."""
    G, second = model("cold-standby", life=rate(failure), repair=fixed(2)), 2 * failure
    truth = {
        "mtsf": (1 + 1 / -math.expm1(-second)) / failure,
        "unavailability": second**2 / 2,
        "failure_frequency": second * failure,
    }
    return G, truth


def test_about_95_percent_of_intervals_cover_the_truth():
    G, truth = pair()
    runs = [simulated(G, seed, 2e6).intervals for seed in range(24)]
    covered = [run[name][0] <= truth[name] <= run[name][1] for run in runs for name in truth]
    assert np.mean(covered) >= 0.87
    assert max(run["unavailability"][1] for run in runs) < 1.2 * truth["unavailability"]


def test_ageing_lives_and_bounded_repairs_are_binomial():
    G = plants.parallel(3, 1, "weibull(shape=2, mean=1e5)", "scipy.triang(c=0.2, loc=2, scale=10)")
    down = 6 / (1e5 + 6)
    frequency = 3 * down**3 / 6
    truth = {"unavailability": down**3, "failure_frequency": frequency, "mtsf": 1 / frequency}
    assert_found(simulated(G, budget=8e6), truth)


def test_one_very_long_repair_lets_the_spares_run_out():
    """A repair R sees Poisson failures, so the second of them comes in it as E[(λR)²] / 2."""
    G = mrt.standby(units=3, life=rate(1e-7), repair=mrt.Lognormal(mean=1, cv=3))
    truth = {"mtsf": 2 / (1e-21 * 10), "unavailability": 1e-21 * 10**3 / 6}
    assert_found(simulated(G, budget=2e7), truth, within=0.2)


def test_a_deadline_that_a_repair_seldom_misses():
    G = graph(
        ("up", "weak", rate(1)),
        ("weak", "up", rate(1)),
        ("weak", "down", fixed(20)),
        ("down", "up", rate(1)),
        down=["down"],
    )
    assert_found(simulated(G, budget=1e7), {"mtsf": 2 * math.exp(20)}, within=0.15)


def test_a_clock_that_is_seldom_left_to_grow_old_among_the_usual_states():
    """It is restarted at the rate 1 and expires at 20, beside a rare failure of another kind."""
    edges = [("down", "day", fixed(1)), ("restart", "day", rate(1))]
    for now, later in (("day", "night"), ("night", "day")):
        edges += [(now, later, rate(1)), (now, "restart", rate(1)), (now, "down", rate(1e-9))]
        edges += [(now, "down", fixed(20), {"clock": "deadline"})]
    G = graph(*edges, down=["down"], initial="day")
    mtsf = 2 / (math.exp(-20) + 1e-9)
    assert_found(simulated(G, budget=2e7), {"mtsf": mtsf, "unavailability": 1 / mtsf}, within=0.15)


def test_a_long_repair_is_followed_through_days_and_nights():
    """The spare wears out in a repair with the chance E[exp(-life)]."""
    life, edges = mrt.Lognormal(mean=100, cv=0.3), [("down", "day", rate(1))]
    for now, later in (("day", "night"), ("night", "day")):
        edges += [(now, later, rate(1)), (now, (now, "weak"), rate(1e-3))]
        edges += [((now, "weak"), (later, "weak"), rate(1)), ((now, "weak"), now, rate(1))]
        edges += [((now, "weak"), "down", life, {"clock": "life"})]
    chance = integrate.quad(lambda t: math.exp(-t) * life.cdf(t), 0, 100, epsabs=0)[0]
    G = graph(*edges, down=["down"], initial="day")
    assert_found(simulated(G, budget=2e7), {"mtsf": 1001 / chance}, within=0.15)


def test_a_long_repair_is_followed_from_try_to_try():
    """A repair takes k tries, and so the time k - 1/2, with the chance 2^-k."""
    life = mrt.Weibull(shape=9, mean=200)
    G = graph(
        ("up", "weak", life, {"clock": "life"}),
        ("weak", "up", fixed(0.5), {"clock": "try", "prob": 0.5}),
        ("weak", "pause", fixed(0.5), {"clock": "try", "prob": 0.5}),
        ("pause", "weak", fixed(0.5)),
        *[(state, "down", life, {"clock": "life"}) for state in ("weak", "pause")],
        down=["down"],
    )
    tries = np.arange(1, 200)
    chance = life.cdf(tries - 0.5) @ 0.5**tries
    assert_found(simulated(G, budget=2e7), {"mtsf": 200 / chance}, within=0.15)


def test_a_long_wait_that_mostly_leads_further_from_the_usual_state():
    """Three more failures come in a wait W with the chance E[(λW)³] / 6."""
    wait, edges = mrt.Lognormal(mean=1, cv=3), [(i, i + 1, rate(1e-6)) for i in range(4)]
    for i in range(1, 4):
        ends = [(i, "repair"), (i, "replacement")]
        edges += [(i, to, wait, {"clock": "wait", "prob": 1 / 3}) for to in (i - 1, *ends)]
        edges += [(end, i - 1, fixed(0.1)) for end in ends]
    assert_found(simulated(graph(*edges, down=[4]), budget=1e7), {"mtsf": 6e21}, within=0.15)


def test_a_life_that_is_all_but_never_shorter_than_the_repair():
    life = mrt.Lognormal(mean=1000, cv=0.3)
    G = mrt.standby(units=2, life=life, repair=fixed(20))
    assert_found(simulated(G), {"mtsf": 1000 / life.cdf(20)})
    beyond = mrt.standby(units=2, life=life, repair=fixed(1))
    assert simulated(beyond, budget=2e6).intervals["mtsf"][1] == math.inf


def test_a_life_that_is_renewed_long_before_it_wears():
    life = mrt.Weibull(shape=2.5, scale=1000)
    G = graph(("up", "new", fixed(1)), ("up", "down", life), down=["down"])
    G.add_edges_from([("new", "up"), ("down", "up")], dist=fixed(1))
    truth = {"failure_frequency": life.cdf(1) / 2, "mtsf": 2 / life.cdf(1)}
    assert_found(simulated(G, budget=2e6), truth)


def test_periodic_tests():
    assert_found(simulated(plants.staggered()), {"unavailability": 1.59785999618e-07})


def test_a_rare_law_in_a_mixture_gives_half_the_down_time():
    G = graph(
        ("up", "down", rate(1e-6)),
        ("down", "up", fixed(1), {"clock": "repair", "prob": 1 - 1e-8}),
        ("down", "up", fixed(1e8), {"clock": "repair", "prob": 1e-8}),
        down=["down"],
    )
    assert_found(simulated(G, budget=8e6), {"unavailability": 2e-6, "mean_down_time": 2})


def test_a_reward_in_a_rare_state_where_failures_are_common():
    edges = [edge for i in range(4) for edge in ((i, i + 1, rate(1e-3)), (i + 1, i, rate(1)))]
    G = graph(*edges, down=range(1, 5))
    G.nodes[4]["rewards"] = {"fine": 1}
    assert_found(simulated(G), {"fine": 1e-12 * 0.999})


def test_mtsf_with_early_failures_and_no_way_back_from_failure():
    G = graph(
        ("new", "down", rate(1)),
        ("new", "up", rate(1)),
        ("up", "weak", rate(1e-6)),
        ("weak", "up", fixed(2)),
        ("weak", "down", rate(1e-6)),
        down=["down"],
    )
    result = simulated(G)
    assert_found(result, {"mtsf": 1e12 / 2 / 2})
    assert result.intervals["unavailability"] == (1, 1)


def test_mtsf_is_not_the_mean_up_time_where_failures_cluster():
    G = graph(
        ("up", "weak", rate(1e-5)),
        ("weak", "up", rate(1)),
        ("weak", "down", rate(1e-5)),
        ("down", "shaky", fixed(1)),
        ("shaky", "down", rate(3)),
        ("shaky", "up", rate(1)),
        down=["down"],
    )
    assert_found(simulated(G, budget=8e6), {"mtsf": 1e10, "mean_up_time": 1e10 / 4}, within=0.15)


def test_a_rare_way_to_safety_makes_mtsf_infinite():
    G = graph(
        ("up", "weak", rate(1e-6)),
        ("weak", "up", fixed(1)),
        ("weak", "down", rate(1e-6)),
        ("weak", "safe", rate(1e-9)),
        ("down", "up", rate(1)),
        down=["down"],
    )
    assert (
        Laboratory(as_source(G).model(), 0, 0.1, 4e6).lifetime()[0].estimates[0] == (math.inf,) * 3
    )


def test_units_that_stay_in_step_are_not_taken_to_have_settled():
    G = plants.parallel(2, 1, fixed(1e3), mrt.Lognormal(mean=2, cv=1))
    low, high = simulated(G, budget=2e6).intervals["unavailability"]
    assert low <= (2 / 1002) ** 2 <= high


def test_a_repair_of_infinite_mean_is_not_cut_short():
    G = graph(("up", "down", rate(1e-9)), ("down", "up", stats.lomax(1)), down=["down"])
    assert simulated(G, budget=2e6).intervals["unavailability"][1] == 1


@pytest.mark.parametrize("seed", [1, 3, 5, 9, 11])
def test_weights_leave_carried_restarted_paused_and_mixed_clocks_unbiased(seed, monkeypatch):
    always_weighted(monkeypatch)
    G = random_model(seed)
    result, solved = simulated(G, times=[0.8, 3]), mrt.analyze(G)
    assert_found(result, solved.measures, within=0.2)
    for name, values in solved.transient([0.8, 3]).columns.items():
        low, high = result.transient.intervals[name].T
        assert (np.abs(result.transient[name] - values) <= high - low + 1e-12).all(), name


def test_a_seed_repeats_with_any_executor():
    G, _ = pair()
    first = simulated(G)
    with ThreadPoolExecutor(2) as executor:
        assert simulated(G, executor=executor).intervals == first.intervals
    assert simulated(G, 1).mtsf != first.mtsf


def test_a_few_dominant_weights_are_said_and_widen_the_interval():
    G = graph(
        *[e for i in range(60) for e in ((i, i + 1, rate(1)), (i + 1, i, rate(2)))], down=[60]
    )
    result = simulated(G, budget=4e5)
    assert any("a few weights dominate" in note for note in result.notes)
    assert result.stopped == "budget"
    assert result.intervals["unavailability"][1] > max(2.0**-61, 1.9 * result.unavailability)


def test_the_choice_is_said(command):
    plain, rare = simulated("series-standby"), simulated(pair()[0])
    assert (plain.method, plain.sampling) == ("simulation", "plain")
    assert (rare.method, rare.sampling) == ("simulation", "rare-event")
    assert "Method: simulation (rare-event sampling)." in repr(rare)
    line = "simulate cold-standby --clock life=exponential(mean=1e8) --rtol 0.1 --budget 4e6"
    assert "Method: simulation (rare-event sampling)." in command(line).out
    answer = json.loads(command(line, "--json").out)
    assert (answer["method"], answer["sampling"]) == ("simulation", "rare-event")


def test_the_fallback_says_so(monkeypatch):
    G, truth = pair()
    monkeypatch.setattr("mrt.solvers.routes.ROUTES", ())
    with pytest.warns(mrt.AccuracyWarning):
        summary = mrt.analyze(G, rtol=0.1)
    assert "rare-event sampling was used for the long run and MTSF" in summary.notes
    assert summary.measures["unavailability"] == close(truth["unavailability"], 0.1)
