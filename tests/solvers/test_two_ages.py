"""Two fixed or bounded clocks at a random offset are solved, within the error that is stated."""

import math

import plants
import pytest
from helpers import close, fixed, graph, model, rate
from random_models import random_model
from scipy import integrate

import mrt
from mrt.model import calendar

TWO_AGES = "age collocation"
UNIFORM, TRIANGULAR = "uniform(low=2, high=10)", "scipy.triang(c=0.2, loc=2, scale=10)"


def within_error(result, found, truth):
    assert result.method == TWO_AGES
    assert result.error < 1e-5
    assert found == close(truth, result.error + 1e-13)


@pytest.mark.parametrize(
    ("life", "mean_life", "repair", "mean_repair"),
    [
        ("exponential(mean=1e6)", 1e6, "deterministic(value=8)", 8),
        ("exponential(mean=1e12)", 1e12, UNIFORM, 6),
        ("exponential(mean=1e5)", 1e5, TRIANGULAR, 6),
        ("erlang(k=2, mean=20)", 20, UNIFORM, 6),
        ("weibull(shape=2, mean=5000)", 5000, "deterministic(value=8)", 8),
        ("uniform(low=0, high=30)", 15, "deterministic(value=8)", 8),
    ],
)
def test_two_units_with_their_own_repairers(life, mean_life, repair, mean_repair):
    result = mrt.analyze(plants.parallel(2, 1, life, repair))
    cycle = mean_life + mean_repair
    within_error(result, result.unavailability, (mean_repair / cycle) ** 2)
    within_error(result, result.measures["failure_frequency"], 2 * mean_repair / cycle**2)


@pytest.mark.parametrize(
    ("repair", "mean"),
    [
        (fixed(math.pi), math.pi),
        ("scipy.weibull_min(c=0.7, loc=2, scale=1)", 2 + math.gamma(1 + 1 / 0.7)),
        ("lognormal(mean=8, cv=0.01)", 8),
    ],
    ids=["no common measure", "infinite density", "narrow"],
)
def test_a_fixed_repair_beside_an_awkward_one(repair, mean):
    laws = {"life1": rate(0.01), "life2": rate(0.02), "repair1": fixed(3), "repair2": repair}
    result = mrt.analyze(model("independent-parallel", **laws))
    within_error(result, result.unavailability, 3 / 103 * mean / (50 + mean))


def test_the_queue_with_two_fixed_servers_agrees_with_crommelin():
    result = mrt.analyze(plants.fixed_servers(room=20))
    within_error(result, result.unavailability, 0.00463354312092)


def grace(repair, allowed, demand=0.3):
    """A demand during a repair can wait for a while. If the repair outlasts that, it is missed."""
    return graph(
        ("ok", "repair", rate(0.1)),
        ("repair", "ok", repair, {"clock": "repair"}),
        ("repair", "waiting", rate(demand)),
        ("waiting", "ok", repair, {"clock": "repair"}),
        ("waiting", "missed", allowed),
        ("missed", "ok", repair, {"clock": "repair"}),
        down=["missed"],
    )


@pytest.mark.parametrize("demand", [1e-9, 0.3, 50])
def test_mtsf_that_hangs_on_which_clock_expires_first(demand):
    result = mrt.analyze(grace(fixed(8), fixed(math.e), demand))
    window = 8 - math.e
    missed = -math.expm1(-demand * window)
    lost = integrate.quad(lambda t: -math.expm1(-demand * t), 0, window, epsabs=0, points=[0.1])[0]
    within_error(result, result.mtsf, (18 - lost) / missed)
    within_error(result, result.unavailability, lost / 18)


def test_a_discounted_total():
    result = mrt.analyze(grace(fixed(8), fixed(3)))
    down = integrate.quad(lambda t: -math.expm1(-0.3 * (t - 3)) * math.exp(-0.02 * t), 3, 8)[0]
    begun = 0.1 / 0.12
    truth = begun * down / (1 - begun * math.exp(-0.16))
    assert result.discounted("unavailability", 0.02) == close(truth, 1e-7)


@pytest.mark.parametrize("repair", [fixed(8), mrt.Uniform(low=0.1, high=8)])
def test_an_impossible_order_has_no_chance(repair):
    result = mrt.analyze(grace(repair, fixed(8)))
    assert (result.method, result.unavailability, result.mtsf) == (TWO_AGES, 0, math.inf)


def test_a_repair_at_a_random_time_beside_a_calendar():
    def transitions(state):
        valve, pump = state
        if valve == "ok":
            yield ("hidden", pump), {"dist": rate(1e-5)}
        if valve == "repair":
            yield ("ok", pump), {"clock": "valve", "dist": fixed(24)}
        found = "ok" if valve == "ok" else "repair"
        yield (found, pump), {"clock": "test", "dist": fixed(8760)}
        if pump:
            yield (valve, False), {"dist": rate(1e-4)}
        else:
            yield (valve, True), {"clock": "pump", "dist": fixed(8)}

    G = mrt.explore(("ok", True), transitions, lambda s: {"up": s[0] == "ok" or s[1]})
    cycle = 8760 * (1 + math.exp(-1e-5 * 8736) / -math.expm1(-1e-5 * 8760))
    result = mrt.analyze(G)
    within_error(result, result.unavailability, (1 - 1e5 / cycle) * 8 / 10008)


def test_an_urgent_fixed_repair_interrupts_another():
    G = graph(
        ("ok", "minor", rate(0.1)),
        ("minor", "ok", fixed(5), {"clock": "minor"}),
        ("minor", "urgent", rate(0.2)),
        ("urgent", "minor", fixed(2)),
        down=["urgent"],
    )
    G.nodes["urgent"]["paused"] = ["minor"]
    result = mrt.analyze(G)
    within_error(result, result.unavailability, 2 / 17)


def test_clocks_that_start_together_and_one_is_paused_later():
    slow, quick = mrt.Uniform(low=0, high=2), mrt.Uniform(low=0, high=1)
    G = graph(
        ("both", "down", slow, {"clock": "slow"}),
        ("both", "one", quick),
        ("one", "down", slow, {"clock": "slow"}),
        ("one", "pause", rate(1)),
        ("pause", "one", rate(1)),
        ("down", "both", rate(1)),
        down=["down"],
    )
    G.nodes["pause"]["paused"] = ["slow"]
    result = mrt.analyze(G)
    # The pauses last as long, on average, as the slow clock outlasts the quick one.
    within_error(result, result.mtsf, 1 + 7 / 12)


@pytest.mark.parametrize("seed", [13, 16, 43])
def test_random_models_agree_with_simulation(seed):
    G = random_model(seed, ("deterministic", "uniform"), clocks=2 + seed % 2)
    solved, simulated = mrt.analyze(G), mrt.simulate(G, rtol=0.02, seed=1)
    assert solved.method == TWO_AGES
    for name in ("mtsf", "unavailability", "jobs", "work"):
        low, high = simulated.intervals[name]
        assert solved.measures[name] == close(simulated.measures[name], 0, high - low)


def test_an_offset_that_never_changes_is_not_blurred():
    G = graph(
        ("new", "new", fixed(1), {"clock": "a"}),
        ("up", "up", fixed(1), {"clock": "a"}),
        ("new", "up", rate(5)),
        ("up", "down", fixed(1), {"clock": "b"}),
        ("down", "up", fixed(1), {"clock": "a"}),
        ("down", "down", fixed(1), {"clock": "b"}),
        down=["down"],
    )
    with pytest.warns(mrt.AccuracyWarning) as caught:
        result = mrt.analyze(G, rtol=0.02)
    assert any("offset that never changes" in str(one.message) for one in caught)
    low, high = result.intervals["unavailability"]
    assert low < 1 - (0.2 - 1 / math.expm1(5)) < high < low + 0.2


def test_a_long_calendar_that_chance_often_upsets(monkeypatch):
    G = graph(
        (0, 0, fixed(1), {"clock": "a", "rewards": {"ticks": 1}}),
        (0, 0, fixed(math.sqrt(2)), {"clock": "b", "rewards": {"ticks": 1}, "priority": 1}),
        (0, 1, rate(2)),
        (1, 0, rate(1)),
    )
    monkeypatch.setattr(calendar, "_MOST_DATES", 50)
    result = mrt.analyze(G)
    ticks = 1 / math.expm1(2) + 1 / math.expm1(2 * math.sqrt(2))
    within_error(result, result.measures["ticks"], ticks / 1.5)
