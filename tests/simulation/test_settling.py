"""Intervals hold the truth with heavy tails, runs that are cut off, and slow starts."""

import math
import warnings

import numpy as np
import pytest
from helpers import close, fixed, graph, lattice, model, rate
from scipy import integrate, stats

import mrt


def unit(life, repair):
    return graph(("up", "down", life), ("down", "up", repair), down=["down"])


def alternating(up, down):
    """The measures of one unit with these mean times, for any laws."""
    return {
        "mtsf": up,
        "unavailability": down / (up + down),
        "failure_frequency": 1 / (up + down),
        "mean_up_time": up,
        "mean_down_time": down,
    }


def switching(life):
    """One unit, repaired in a mean time of 5, beside hourly switching that changes nothing."""
    return graph(
        ("on", "off", rate(1)),
        ("off", "on", rate(1)),
        *[(state, "down", life, {"clock": "life"}) for state in ("on", "off")],
        ("down", "on", rate(0.2)),
        down=["down"],
    )


def simulated(G, seeds=1, budget=1e5, rtol=0.02):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mrt.AccuracyWarning)
        return [mrt.simulate(G, seed, rtol, budget=budget) for seed in range(seeds)]


def assert_covered(results, truth):
    """At 95%, more than two misses among ten come once in a hundred."""
    for name, value in truth.items():
        slack = 1e-12 * value if value < math.inf else 0
        ends = [result.intervals[name] for result in results]
        misses = sum(not low - slack <= value <= high + slack for low, high in ends)
        assert misses <= math.ceil(len(results) / 5) - (len(results) == 1), (name, value, ends)


@pytest.mark.parametrize(
    "law",
    [
        stats.lomax(1.2),
        stats.lomax(2.4),
        stats.fisk(1.5),
        mrt.Lognormal(mean=5, cv=1000),
        mrt.Weibull(shape=0.1, mean=5),
    ],
    ids=["lomax 1.2", "lomax 2.4", "fisk", "lognormal", "weibull"],
)
def test_a_heavy_repair_is_covered_and_leaves_mtsf_alone(law):
    G, mean = unit(rate(0.01), law), law.mean() if callable(law.mean) else law.mean
    results = simulated(G, 5, rtol=0.1)
    assert results[0].intervals["mtsf"][1] < 120
    assert_covered(results, alternating(100, mean))


def test_weighted_cycles_follow_a_heavy_repair_to_its_end():
    result = mrt.simulate(unit(rate(0.01), stats.lomax(1.2)), rtol=0.03)
    assert (result.sampling, result.unavailability) == ("rare-event", close(5 / 105, 0.05))


def test_a_heavy_life_widens_the_interval_of_mtsf():
    results = simulated(unit(stats.lomax(1.25), rate(1)), 10, 5e4)
    assert_covered(results, alternating(4, 1))
    assert any("seen too seldom" in note for note in results[0].notes)


def test_a_repair_of_infinite_mean_may_take_all_the_time():
    truth = {"unavailability": 1, "failure_frequency": 0, "mean_down_time": math.inf}
    assert_covered(simulated(unit(rate(1e-4), stats.lomax(1))), truth)


@pytest.mark.parametrize(
    "laws",
    [
        [stats.lomax(4)],
        [mrt.Lognormal(mean=1, cv=2)],
        [mrt.Weibull(shape=0.5, mean=1)],
        [stats.lomax(1.2), fixed(5)],
        [stats.lomax(0.8), rate(0.2)],
        [stats.lomax(2.5), stats.lomax(2.5)],
    ],
)
def test_light_tails_and_tails_cut_short_need_no_note(laws):
    G = graph(("up", "down", rate(1)), *[("down", "up", law) for law in laws], down=["down"])
    result = mrt.simulate(G, rtol=0.1)
    assert (result.stopped, result.notes) == ("precision", ())


def test_a_rival_that_does_not_drop_the_clock_does_not_cut_it_short():
    G = model("cold-standby", life=rate(0.1), repair=stats.lomax(1.5))
    (result,), truth = simulated(G), mrt.analyze(G).measures
    assert_covered([result], {"unavailability": truth["unavailability"]})
    # The second failure ends a run to failure, however long the repair.
    assert result.intervals["mtsf"][1] < math.inf


@pytest.mark.parametrize(
    ("life", "mean"),
    [
        (mrt.Weibull(shape=4, scale=1e5), 1e5 * math.gamma(1.25)),
        (mrt.Weibull(shape=0.5, mean=1e5), 1e5),
        (fixed(3000), 3000),
    ],
    ids=str,
)
def test_runs_cut_off_while_a_clock_ages_give_only_a_bound(life, mean):
    results = simulated(switching(life), 3)
    assert_covered(results, alternating(mean, 5))
    for result in results:
        assert math.isnan(result.mtsf)
        assert 20 < result.intervals["mtsf"][0] < mean
        assert result.intervals["mtsf"][1] == math.inf


def test_slow_exponential_stages_are_not_a_constant_rate():
    edges = [((i, on), (i, 1 - on), rate(1)) for i in range(3) for on in (0, 1)]
    edges += [((i, 0), (i + 1, 0), rate(1e-3)) for i in range(3)]
    (result,) = simulated(graph(*edges, down=[(3, 0)]))
    assert math.isnan(result.mtsf)
    assert_covered([result], {"mtsf": 6000, "unavailability": 1})


def test_runs_that_have_forgotten_their_start_give_a_value_despite_early_failures():
    G = switching(rate(1e-3))
    G.graph["initial"] = {"new": 0.5, "on": 0.5}
    G.add_edge("new", "down", dist=rate(1))
    results = simulated(G, 10, 2e5)
    assert_covered(results, {"mtsf": 500.5})
    assert np.mean([result.mtsf for result in results]) == close(500.5, 0.1)


def test_a_rare_way_into_a_long_stay_is_allowed_for():
    G = graph(
        ("up", "down", rate(1), {"clock": "life", "prob": 1 - 1e-5}),
        ("up", "stored", rate(1), {"clock": "life", "prob": 1e-5}),
        ("stored", "down", rate(1e-5)),
        ("down", "up", rate(1)),
        down=["down"],
    )
    assert_covered(simulated(G, 5), alternating(2, 1))


def ring(stages):
    return graph(*[(i, (i + 1) % stages, fixed(1)) for i in range(stages)], down=[stages - 1])


def distant_end():
    edges = [(a, b, rate(1)) for a, b in ("ab", "ba", "cd", "dc")]
    return graph(*edges, ("b", "c", rate(1e-9)), down="bcd")


def two_modes(slow):
    edges = [(a, b, rate(1)) for a, b in ("ab", "ba", "cd", "dc")]
    return graph(*edges, ("a", "c", rate(slow)), ("c", "a", rate(slow)), down="bcd")


@pytest.mark.parametrize(
    ("G", "unavailability"),
    [
        (two_modes(1e-3), 0.75),
        (two_modes(1e-7), 0.75),
        (lattice((60,), 1.0)[0], 1 / 60),
        (distant_end(), 1),
    ],
    ids=["modes", "unseen mode", "long queue", "distant end"],
)
def test_a_start_that_is_not_forgotten_is_said_and_covered(G, unavailability):
    results = simulated(G, 3)
    assert_covered(results, {"unavailability": unavailability})
    for result in results:
        assert result.stopped == "budget"
        assert any("larger budget" in note for note in result.notes)
        assert result.unavailability == close(unavailability, 0, result.error * unavailability)


@pytest.mark.parametrize("limit", [(fixed(4),), (fixed(3), {"priority": -1})])
def test_an_end_that_can_never_be_reached_leaves_the_intervals_narrow(limit):
    G = graph(
        ("up", "down", rate(1)),
        ("down", "up", fixed(3)),
        ("down", "scrapped", *limit),
        down=["down", "scrapped"],
    )
    result = mrt.simulate(G, rtol=0.05)
    assert (result.stopped, result.notes) == ("precision", ())
    assert result.unavailability == close(0.75, 0.01)


def test_a_long_cycle_is_precise_given_time():
    results = simulated(ring(23), 5, 1e7, 0.03)
    assert {result.stopped for result in results} == {"precision"}
    assert_covered(results, {"unavailability": 1 / 23})


def test_staggered_tests_are_covered_and_not_called_biased():
    def transitions(state):
        begun, a, b = state
        if a:
            yield (begun, 0, b), {"dist": rate(3e-5)}
        if b:
            yield (begun, a, 0), {"dist": rate(3e-5)}
        yield (begun, 1, b), {"clock": "a"}
        yield (1, a, 1), {"clock": "b" if begun else "first", "priority": 1}

    clocks = {"a": fixed(1000), "b": fixed(1000), "first": fixed(500)}
    G = mrt.explore((0, 1, 1), transitions, lambda s: {"up": any(s[1:])}, clocks=clocks)
    down = integrate.quad(lambda t: math.expm1(-3e-5 * t) * math.expm1(-3e-5 * (t + 500)), 0, 500)
    frequency = math.expm1(-0.015) * math.expm1(-0.03) / 500
    results = simulated(G, 10, 2e5)
    truth = {"unavailability": down[0] / 500, "failure_frequency": frequency}
    assert_covered(results, truth | {"mean_down_time": down[0] / 500 / frequency})
    assert not any("biased" in note for result in results for note in result.notes)


def test_analyze_covers_a_heavy_life_when_it_has_to_simulate(monkeypatch):
    monkeypatch.setattr("mrt.analysis.backends.sampling.FALLBACK_SECONDS", 0.01)
    monkeypatch.setattr("mrt.solvers.routes.ROUTES", [])
    G = model(
        "independent-parallel",
        life1=stats.lomax(1.25),
        life2=rate(0.2),
        repair1=fixed(3),
        repair2=fixed(math.pi),
    )
    with pytest.warns(mrt.AccuracyWarning):
        result = mrt.analyze(G)
    assert_covered([result], {"unavailability": 3 / 7 * math.pi / (5 + math.pi)})
