"""The exact routes, against closed forms."""

import math

import pytest
from helpers import close, fixed, graph, model, rate
from scipy import integrate, special

import mrt


def test_the_embedded_chain_is_written_as_papers_do():
    result = mrt.analyze(model("series-standby", repair2=fixed(10)))
    missed = -math.expm1(-0.06)
    assert set(result.embedded_chain) == {"S0", "S1", "S2"}
    assert result.embedded_chain["S2"]["S0"]["routes"] == close({(): 1 - missed})
    assert result.embedded_chain["S2"]["S1"]["routes"] == close({("S3",): missed / 6})
    assert result.embedded_chain["S2"]["S2"]["prob"] == close(missed * 5 / 6)
    assert result.mean_cycle == close({"S0": 1 / 0.006, "S1": 5, "S2": 10})
    assert result.mean_sojourn["S2"] == close(missed / 0.006)
    assert result.mean_sojourn["S3"] == close(10 / missed - 1 / 0.006)
    shares = result.embedded_stationary
    cycle = sum(shares[point] * result.mean_cycle[point] for point in shares)
    assert shares["S0"] / 0.006 / cycle == close(result.state_probabilities["S0"])


def test_general_changes_the_classification_and_no_number():
    G = model("server-failure")
    plain = G.copy()
    plain.graph["general"] = []
    assert mrt.regenerative_states(plain) == set(G) > mrt.regenerative_states(G)
    assert mrt.analyze(plain).measures == mrt.analyze(G).measures
    assert mrt.analyze(G).embedded_chain["S1"]["S8"]["routes"] == close({("S4",): 0.008 / 0.088})


def test_a_model_that_never_regenerates_says_why_it_has_no_chain():
    with pytest.raises(mrt.AnalysisError, match=r"never regenerates.*life"):
        _ = mrt.analyze(model("independent-parallel")).embedded_chain


def test_outcomes_with_their_own_laws_are_drawn_at_the_start():
    G = graph(
        ("a", "b", fixed(1), {"clock": "c", "prob": 0.25}),
        ("a", "c", rate(0.5), {"clock": "c", "prob": 0.5}),
        ("a", "d", fixed(0), {"clock": "c", "prob": 0.25}),
        ("a", "e", rate(1)),
        down="bcde",
    )
    assert mrt.analyze(G).first_failure == close(
        {"b": 0.25 / math.e, "c": 0.5 / 3, "d": 0.25, "e": 0.25 * (1 - 1 / math.e) + 1 / 3}
    )


def test_a_clock_keeps_its_age_through_a_state_passed_at_once():
    timer = {"clock": "timer"}
    G = graph(
        ("a", "via", rate(3)),
        ("via", "a", fixed(0)),
        ("a", "end", fixed(2), timer),
        ("via", "end", fixed(2), timer),
        down=["end"],
    )
    assert mrt.analyze(G).mtsf == close(2)


def test_an_unnamed_clock_is_new_after_a_self_loop():
    G = graph(("a", "a", rate(1)), ("a", "b", fixed(2)), down=["b"])
    assert mrt.analyze(G).mtsf == close(math.expm1(2))


@pytest.mark.parametrize(
    "repair", [fixed(10), mrt.Uniform(low=4, high=16), mrt.Lognormal(mean=10, cv=2)], ids=str
)
def test_a_paused_repair_resumes(repair):
    G = model("resumed-repair", repair=repair)
    G.edges["halted", "fixing"]["dist"] = mrt.Erlang(k=2, mean=4)
    assert mrt.analyze(G).unavailability == close(14 / 64)


def test_a_start_in_a_down_state_counts_as_a_failure_at_once():
    G = graph(
        ("a", "b", rate(0.5)), ("b", "a", rate(2)), down=["b"], initial={"a": 0.75, "b": 0.25}
    )
    result = mrt.analyze(G)
    assert (result.mtsf, result.reliability(0), result.time_to_failure_variance) == close(
        (1.5, 0.75, 3.75), 1e-7
    )


def test_undefined_and_infinite_measures():
    measures = mrt.analyze(graph(("a", "b", fixed(1)), ("b", "a", rate(1)))).measures
    assert measures["mtsf"] == measures["mean_up_time"] == math.inf
    assert math.isnan(measures["mean_down_time"])


def test_a_clock_that_can_never_win_makes_mtsf_infinite():
    G = graph(("a", "a", mrt.Uniform(low=1, high=2)), ("a", "b", fixed(3)), down=["b"])
    assert mrt.analyze(G).mtsf == math.inf


@pytest.mark.parametrize("limit", [1, 5, 15])
def test_a_failure_in_the_far_tail_of_a_race(limit):
    G = graph(("a", "a", mrt.Weibull(shape=2, scale=1)), ("a", "b", fixed(limit)), down=["b"])
    assert mrt.analyze(G).mtsf == close(
        math.sqrt(math.pi) / 2 * math.erf(limit) * math.exp(limit**2)
    )


@pytest.mark.parametrize("shapes", [(0.05, 0.1), (0.5, 30), (2000, 2100)])
def test_races_of_singular_and_narrow_laws(shapes):
    G = graph(
        *[("a", i, mrt.Gamma(shape=shape, rate=1)) for i, shape in enumerate(shapes)], down=[0, 1]
    )
    assert mrt.analyze(G).first_failure[1] == close(special.betainc(*shapes[::-1], 0.5))


@pytest.mark.parametrize(("shape", "scale"), [(0.6, 1e3), (3, 1e4), (8, 50)])
def test_clocks_that_start_together_stay_accurate_when_failure_is_rare(shape, scale):
    life, repair = mrt.Weibull(shape=shape, scale=scale), mrt.Uniform(low=1, high=3)
    result = mrt.analyze(model("cold-standby", life=life, repair=repair))
    failing = integrate.quad(
        lambda t: -math.expm1(-((t / scale) ** shape)) / 2, 1, 3, epsabs=0, epsrel=1e-13
    )[0]
    assert result.method == "common-age integration"
    assert result.mtsf == close(life.mean * (1 + 1 / failing))


def test_a_stiff_chain_beside_a_long_clock():
    timer = {"clock": "timer"}
    G = graph(
        ("a", "b", rate(1e6)),
        ("b", "a", rate(3e6)),
        ("b", "down", rate(4e-3)),
        ("a", "a", fixed(100), timer),
        ("b", "a", fixed(100), timer),
        down=["down"],
    )
    assert mrt.analyze(G).mtsf == close(1000, 1e-7)


def test_an_accuracy_that_is_out_of_reach_is_said():
    with pytest.warns(mrt.AccuracyWarning, match="out of reach"):
        assert mrt.analyze(model("cold-standby"), rtol=1e-16).notes


def test_an_analysis_shows_itself_as_a_table():
    result = mrt.analyze(graph(("a", "a", rate(2), {"rewards": {"<b>": 1}})))
    assert "&lt;b&gt;</th><td>2</td>" in result._repr_html_()
    assert "Method: Markov chain" in repr(result)
