import math

import numpy as np
import pytest
from helpers import close, fixed, graph, model, rate
from scipy import integrate, linalg, stats

import mrt


def test_both_sides_of_a_jump_however_late():
    result = mrt.analyze(model("periodic"))
    times = [0, 9 - 1e-9, 9, 10 - 1e-9, 10, 1e6 + 8.999, 1e6 + 9, 1e9 + 9.5]
    assert result.point_availability(times) == close([1, 1, 0, 0, 1, 1, 0, 0], 0, 1e-9)
    assert result.cumulative("downtime", 1e6 + 9.5) == close(1e5 + 0.5)
    assert result.cumulative("failures", [8.9, 9, 29]) == close([0, 1, 3], 0, 1e-9)
    assert (result.time_to_failure_quantile(0.5), result.time_to_failure_variance) == close(
        (9, 0), 1e-9, 1e-9
    )


def test_both_sides_of_a_kink():
    result = mrt.analyze(model("cold-standby", life=rate(0.1), repair=fixed(5)))
    for t in (0.01, 4.999, 5, 5.001, 7.5):
        # Up to two repair times, the second failure is fatal unless it comes after the repair.
        saved = math.exp(-0.1 * t) * (0.1 * max(t - 5, 0)) ** 2 / 2
        more = math.exp(-0.1 * t) * (1 + 0.1 * t)
        assert result.reliability(t) == close(more + saved, 1e-8)


def test_a_random_entry_into_a_periodic_class():
    chances = mrt.analyze(model("two-closed-classes")).state_probabilities_at(1e6 + 0.5)
    in_first = (1 - math.exp(-2)) + math.exp(-2) * (math.exp(-12) - math.exp(-16)) / (
        1 - math.exp(-16)
    )
    assert chances == close(
        {"S": 0, "D": 0.75, "A": in_first / 4, "B": (1 - in_first) / 4}, 0, 1e-8
    )


@pytest.mark.parametrize(
    "repair", [rate(1), fixed(1), mrt.Lognormal(mean=1, cv=1), mrt.Uniform(low=0, high=2)], ids=str
)
@pytest.mark.parametrize("failure", [3e-5, 1e-9])
def test_out_to_a_hundred_times_a_vast_mtsf(repair, failure):
    result = mrt.analyze(model("cold-standby", life=rate(failure), repair=repair))
    multiples = np.array([1e-3, 1, 100])
    table = result.transient(result.mtsf * multiples)
    assert table["reliability"] == close(np.exp(-multiples), 0, 1e-7)
    assert table["downtime"][1:] == close(table.times[1:] * result.unavailability, 1e-6)
    assert result.time_to_failure_quantile(0.5) == close(result.mtsf * math.log(2), 1e-6)
    assert result.time_to_failure_variance == close(result.mtsf**2, 1e-6)


@pytest.mark.parametrize("back", [rate(1e3), mrt.Weibull(shape=2, mean=1e-3), fixed(1e-3)], ids=str)
def test_a_stiff_model_with_two_slow_stages(back):
    G = graph((0, 1, rate(1e3)), (1, 0, back), (1, 2, rate(1e-6)), (2, 3, rate(1e-6)), down=[3])
    assert mrt.analyze(G).reliability(1e6) == close(2 * math.exp(-0.5) - math.exp(-1), 1e-7)


def test_the_renewal_equation_agrees_with_a_matrix_exponential():
    # A hair from Erlang, the law goes the way of any general one.
    table = mrt.analyze(
        model("cold-standby", life=rate(0.3), repair=mrt.Gamma(shape=2 + 1e-10, rate=1))
    ).transient([1e-3, 2, 40])
    flows = np.array(
        [[0, 0.3, 0, 0, 0], [0, 0, 1, 0.3, 0], [1, 0, 0, 0, 0.3], [0, 0, 0, 0, 1], [0, 1, 0, 0, 0]]
    )
    with_total = np.zeros((6, 6))
    with_total[:5, :5], with_total[3:5, 5] = flows - np.diag(flows.sum(axis=1)), 1
    rows = np.array([linalg.expm(with_total * t)[0] for t in table.times])
    assert table.method == "Markov renewal equation"
    assert table["availability"] == close(rows[:, :3].sum(axis=1), 1e-8)
    assert table["downtime"] == close(rows[:, 5], 1e-6)


def test_fitted_curves_agree_with_those_of_the_independent_parts():
    G, times = model("independent-parallel"), np.array([3, 40, 300, 1e6])
    laws, down = G.graph["clocks"], 1
    for unit in "12":
        alone = graph(
            ("up", "down", laws[f"life{unit}"]),
            ("down", "up", laws[f"repair{unit}"]),
            down=["down"],
        )
        down = down * (1 - mrt.analyze(alone).point_availability(times))
    assert 1 - mrt.analyze(G).point_availability(times) == close(down, 0, 1e-8)


@pytest.mark.parametrize("work", [fixed(3), mrt.Uniform(low=2, high=4)], ids=str)
def test_a_paused_clock_that_is_kept_exact(work):
    G = graph(
        ("work", "done", work, {"clock": "job"}),
        ("work", "halt", rate(0.5)),
        ("halt", "work", rate(2)),
        down=["done"],
    )
    G.nodes["halt"]["paused"] = ["job"]

    def finished(length, t):
        halts = np.arange(1, 40)
        later = stats.poisson.pmf(halts, length / 2) @ stats.gamma.cdf(t - length, halts, scale=0.5)
        return (math.exp(-length / 2) + later) * (t >= length)

    result = mrt.analyze(G)
    for t in (2.9, 3, 3.5, 9):
        truth = (
            finished(3, t)
            if work.fixed_value
            else integrate.quad(finished, 2, min(4, t), (t,))[0] / 2
        )
        assert 1 - result.reliability(t) == close(truth, 0, 1e-8)


def test_the_law_of_the_time_to_failure():
    result = mrt.analyze(model("far-weibull"))
    assert result.time_to_failure_variance == close(1e12 * (1 - math.pi / 4), 1e-7)
    for p in (1e-6, 0.5, 0.999):
        assert result.time_to_failure_quantile(p) == close(1e6 * math.sqrt(-math.log1p(-p)), 1e-6)
    defective = mrt.analyze(model("two-closed-classes"))
    assert defective.time_to_failure_quantile(0.5) == close(math.log(3) / 4, 1e-7)
    assert defective.time_to_failure_quantile(0.8) == defective.time_to_failure_variance == math.inf


def test_discounted_totals_and_profit_over_time():
    G = graph(
        ("a", "b", fixed(2), {"rewards": {"calls": 1}}),
        ("b", "a", rate(1)),
        down=["b"],
        measures={"profit": "10*availability - 3*calls - 1", "ratio": "calls/availability"},
    )
    result, cycle = mrt.analyze(G), math.exp(-0.2) / 1.1
    uptime, calls = -math.expm1(-0.2) / 0.1 / (1 - cycle), math.exp(-0.2) / (1 - cycle)
    assert result.discounted("profit", 0.1) == close(10 * uptime - 3 * calls - 10)
    assert result.cumulative("profit", [0, 1.5, 2]) == close([0, 13.5, 15], 1e-8)
    with pytest.raises(mrt.AnalysisError, match="does not add up"):
        result.cumulative("ratio", 1)


@pytest.mark.parametrize("time", [-1, math.nan, math.inf, "soon"])
def test_bad_times_are_refused(time):
    with pytest.raises(mrt.AnalysisError, match="time"):
        mrt.analyze(model("periodic")).reliability(time)


@pytest.mark.parametrize(("chance", "slow"), [(1e-8, 1e-4), (1e-14, 1e-8)])
def test_a_rare_slow_branch_counts_in_the_variance(chance, slow):
    G = graph((0, 1, rate(1)), (0, 2, rate(chance)), (2, 1, rate(slow)), down=[1])
    share = chance / (1 + chance)
    assert mrt.analyze(G).time_to_failure_variance == close(
        (1 - share) ** 2 + (2 * share - share**2) / slow**2, 1e-6
    )


def test_a_variance_that_the_curve_cannot_reach_is_said_to_be_larger():
    for G in (
        graph((0, 1, stats.pareto(1.8)), down=[1]),
        graph((0, 1, rate(1)), (0, 2, rate(1e-13)), (2, 1, rate(1e-5)), down=[1]),
    ):
        with pytest.warns(mrt.AccuracyWarning, match="at least"):
            assert mrt.analyze(G).time_to_failure_variance > 1.001


def test_a_quantile_at_a_jump_that_uses_up_the_chance_of_failure():
    G = graph(
        (0, 1, fixed(1), {"clock": "c", "prob": 0.3}),
        (0, 2, fixed(2), {"clock": "c", "prob": 0.7}),
        down=[1],
    )
    assert mrt.analyze(G).time_to_failure_quantile(0.3) == close(1)
    assert mrt.analyze(model("two-closed-classes")).time_to_failure_quantile(0.75) == math.inf


def test_short_pauses_in_a_long_fixed_time():
    G = graph(
        ("work", "done", fixed(1000), {"clock": "job"}),
        ("work", "halt", rate(1e-3)),
        ("halt", "work", rate(1)),
        down=["done"],
    )
    G.nodes["halt"]["paused"] = ["job"]
    halts = np.arange(1, 30)
    assert mrt.analyze(G).reliability(1002) == close(
        stats.poisson.pmf(halts, 1) @ stats.gamma.sf(2, halts), 1e-7
    )


@pytest.mark.parametrize("interval", [1e3, 1e8])
def test_a_curve_is_not_steady_before_a_long_fixed_clock_has_fired(interval):
    renewals = [(state, 0, fixed(interval), {"clock": "overhaul"}) for state in (0, 1)]
    result = mrt.analyze(graph((0, 1, rate(0.1)), (1, 0, rate(1)), *renewals, down=[1]))
    expected = (1 + 0.1 * math.exp(-0.55)) / 1.1
    assert result.point_availability([interval + 0.5, 3 * interval + 0.5]) == close(
        [expected] * 2, 1e-7
    )


def test_reliability_of_a_life_with_a_location_and_an_infinite_density():
    life, times = stats.weibull_min(0.7, loc=5, scale=10), [4, 5.001, 10, 40]
    result = mrt.analyze(graph((0, 1, life), (1, 0, rate(1)), down=[1]))
    assert result.reliability(times) == close(life.sf(times), 1e-7)


def test_a_late_quantile():
    result = mrt.analyze(graph((0, 1, mrt.Weibull(shape=2, scale=100)), down=[1]))
    assert result.time_to_failure_quantile(0.9999) == close(100 * math.log(1e4) ** 0.5, 1e-7)
