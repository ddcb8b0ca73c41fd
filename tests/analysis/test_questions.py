"""Measures at a time: in measures, in studies, over sweeps, and for systems."""

import json
import math

import numpy as np
import pytest
from helpers import close, fixed, graph, model, rate
from random_systems import random_system
from scipy import stats

import mrt
from mrt.solvers import routes

FAILS, MENDS = 0.001, 0.1
TOTAL = FAILS + MENDS


def one_unit(**measures):
    return graph(
        ("up", "down", "exponential(rate=lambda)", {"rewards": {"calls": 1}}),
        ("down", "up", rate(MENDS)),
        down=["down"],
        parameters={"lambda": FAILS, "T": 30},
        measures={"profit": "5*availability - 20*calls - 1", **measures},
    )


def downtime(t, discount=0.0):
    steady = -math.expm1(-discount * t) / discount if discount else t
    return FAILS / TOTAL * (steady + math.expm1(-(TOTAL + discount) * t) / (TOTAL + discount))


@pytest.mark.parametrize(
    ("formula", "truth"),
    [
        ("reliability(T)", math.exp(-0.03)),
        ("unreliability(1e-17)", 1e-20),
        ("point(unavailability, T/6)", -FAILS / TOTAL * math.expm1(-5 * TOTAL)),
        ("point(availability, 0)", 1),
        ("total(downtime, T)", downtime(30)),
        ("total(calls, 0)", 0),
        ("average(unavailability, 30)", downtime(30) / 30),
        ("average(availability, 30)", 1 - downtime(30) / 30),
        ("total(profit, T)", (5 - 20 * FAILS) * (30 - downtime(30)) - 30),
        ("discounted(downtime, 0.01, 200)", downtime(200, 0.01)),
        ("discounted(downtime, 0.01)", downtime(math.inf, 0.01)),
        ("discounted(profit, 0.01)", (5 - 20 * FAILS) * (100 - downtime(math.inf, 0.01)) - 100),
        ("failure_time(0.1)", -1000 * math.log(0.9)),
        ("mtsf * Reliability(1/lambda) / total(uptime, T)", 1000 / math.e / (30 - downtime(30))),
    ],
)
def test_closed_forms(formula, truth):
    result = mrt.analyze(one_unit(x=formula, y="2*x"))
    assert [result.measures["x"], result.measures["y"] / 2] == close([truth, truth], 1e-7)
    assert result.error < 1e-6
    assert "y" not in result.transient([1]).columns


def test_a_rare_loss_keeps_its_digits_with_a_general_repair():
    G = mrt.configure(
        model("cold-standby", repair=fixed(5)),
        {"lambda": 1e-12},
        measures={"x": "unreliability(2000)"},
    )
    assert mrt.analyze(G).measures["x"] == close(1e-24 * (5 * 2000 - 12.5), 1e-6)


def test_a_discounted_total_counts_fixed_dates_up_to_its_time():
    G = graph(
        (0, 0, fixed(10), {"rewards": {"tests": 1}}), measures={"x": "discounted(tests, 0.1, 30)"}
    )
    assert mrt.analyze(G).measures["x"] == close(sum(np.exp([-1.0, -2, -3])), 1e-7)


def test_every_study_takes_a_formula():
    G, found = one_unit(), -math.log(0.9) / 100
    cut = mrt.cutoff(G, "lambda", "reliability(100)", 0.9)
    assert (cut.value, "below" in str(cut)) == (close(found, 1e-6), True)
    assert "below" in str(mrt.cutoff(G, "T", "unreliability(T)", 0.1))
    table = mrt.sweep(G, {"T": [10, 20]}, measures="reliability(T)")
    assert table["reliability(T)"].tolist() == close(np.exp([-0.01, -0.02]), 1e-7)
    assert mrt.sensitivity(G, "T", "reliability(T)")["elasticity"][0] == close(-0.03, 1e-4)
    best = mrt.optimize(G, {"T": (10, 5000)}, maximize="T*reliability(T)")
    assert best.settings["T"] == close(1000, 1e-3)
    rivals = mrt.compare(
        {"a": G, "b": mrt.configure(G, {"lambda": 1})}, vary="T", measure="reliability(T)"
    )
    assert rivals.table.loc["reliability(T)", "a"] == close(math.exp(-0.03), 1e-7)


def test_a_sweep_over_time_has_a_curve_for_each_value():
    table = mrt.sweep(one_unit(), {"lambda": [0.01, 0.02, -1]}, times=[0, 50, 100])
    assert table["reliability"][:6].tolist() == close(
        np.exp(-(table["lambda"] * table["time"])[:6]), 1e-7
    )
    assert "rate" in table["problem"][8]
    first = mrt.plot(table[:6]).axes[0]
    assert (len(first.lines), first.get_xlabel(), first.get_ylabel()) == (
        2,
        "time $t$",
        "reliability $R(t)$",
    )


def test_the_command_defines_measures(command):
    done = command(
        "analyze",
        "cold-standby",
        "--define",
        "x=reliability(1000)",
        "--measure",
        "x,total(busy, 9)",
        "--json",
    )
    result = mrt.analyze("cold-standby")
    expected = {"x": result.reliability(1000), "total(busy, 9)": result.cumulative("busy", 9)}
    assert json.loads(done.out)["measures"] == close(expected, 1e-6)


QUESTIONS = {
    "r": "reliability(40)",
    "u": "unreliability(40)",
    "p": "point(output, 33)",
    "b": "point(busy, 33)",
    "t": "total(failures, 50)",
    "d": "discounted(profit, 0.05, 40)",
    "e": "discounted(visits, 0.05)",
    "q": "failure_time(0.3)",
}


@pytest.mark.filterwarnings("ignore::mrt.ModelWarning", "ignore::mrt.AccuracyWarning")
@pytest.mark.parametrize(
    ("seed", "kind"), [(0, {}), (1, {"tested": True}), (2, {"repairs": ["erlang"]})]
)
def test_parts_the_whole_graph_and_the_simulator_agree(seed, kind):
    questions = QUESTIONS | ({} if kind else {"x": "exceeds(downtime, 0.5, 60)"})
    system = mrt.configure(random_system(seed, **kind), measures=questions)
    apart, whole = mrt.analyze(system), mrt.analyze(mrt.state_graph(system))
    simulated = mrt.simulate(mrt.state_graph(system), seed, 0.03, budget=1e6)
    for name in questions:
        assert apart.measures[name] == close(whole.measures[name], 1e-6), name
        low, high = simulated.intervals[name]
        assert (
            abs(simulated.measures[name] - whole.measures[name]) < high - low < whole.measures[name]
        ), name


@pytest.mark.filterwarnings("ignore::mrt.AccuracyWarning")
def test_a_system_with_no_state_graph_is_simulated_to_the_same_answers():
    parts = {f"u{i}": {"life": rate(0.002), "repair": rate(0.2)} for i in range(20)}
    questions = {n: f for n, f in QUESTIONS.items() if n in "rubteq"}
    system = mrt.system(up=" and ".join(parts), components=parts, measures=questions)
    exact, simulated = mrt.analyze(system), mrt.simulate(system, rtol=0.05, budget=3e6)
    assert exact.measures["r"] == close(math.exp(-1.6), 1e-7)
    for name in questions:
        assert abs(simulated.measures[name] - exact.measures[name]) < np.ptp(
            simulated.intervals[name]
        ), name


def test_what_no_route_solves_is_simulated_and_says_so(monkeypatch):
    monkeypatch.setattr(routes, "ROUTES", [])
    with pytest.warns(mrt.AccuracyWarning) as said:
        result = mrt.analyze(one_unit(x="reliability(700)"), rtol=0.05)
    assert any("reliability(700) is simulated" in str(warning.message) for warning in said)
    assert abs(result.measures["x"] - math.exp(-0.7)) < np.ptp(result.intervals["x"]) < 0.2
    assert result.methods["x"] == "simulation"


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("reliability(-1)", "t is -1; give a time from 0 on"),
        ("reliability(mtsf)", "uses the measure 'mtsf'"),
        ("reliability(1, 2)", r"write reliability\(t\)"),
        ("relability(1)", "did you mean reliability"),
        ("availability(1)", r"did you mean point\(availability, t\)"),
        ("total(downtme, 1)", "did you mean 'downtime'"),
        ("total(mtsf, 1)", "does not add up over time"),
        ("average(downtime, 0)", "give a time above 0"),
        ("point(profit, 1)", "earned by transitions"),
        ("discounted(profit, 0)", "give a rate above 0"),
        ("failure_time(90)", "give a chance between 0 and 1"),
    ],
)
def test_a_mistake_gets_its_place_and_remedy(formula, message):
    with pytest.raises(mrt.ModelError, match=f"measure 'x'.*{message}"):
        mrt.analyze(one_unit(x=formula))


def test_a_question_is_no_parameter_and_has_no_closed_form():
    with pytest.raises(mrt.ModelError, match="put it under measures"):
        mrt.analyze(mrt.configure(one_unit(), {"T": "reliability(1)"}))
    forms = mrt.derive(one_unit(x="reliability(T)"))
    assert "profit" in forms.measures
    assert any("no closed form for x" in note for note in forms.notes)


def test_a_failure_that_never_comes_has_an_infinite_quantile():
    G = mrt.configure(one_unit(x="failure_time(0.1)"), {"lambda": 0})
    assert mrt.analyze(G).measures["x"] == math.inf


def test_a_formula_that_loses_its_digits_says_so():
    with pytest.warns(mrt.AccuracyWarning, match="x subtracts nearly equal numbers"):
        mrt.analyze(one_unit(x="reliability(100) - reliability(100 + 1e-10)"))


@pytest.mark.filterwarnings("ignore::mrt.AccuracyWarning")
def test_a_simulated_system_discounts_what_it_earns_early():
    unit = {"count": 30, "life": mrt.Weibull(shape=3, mean=100)}
    system = mrt.system(
        up="a", components={"a": unit}, rewards={"f": "a"}, measures={"x": "discounted(f, 1e-6)"}
    )
    assert mrt.simulate(system, rtol=0.002, budget=2e6).measures["x"] == close(3000, 3e-3)


@pytest.mark.filterwarnings("ignore:for the chance of exceeding")
def test_a_narrow_life_leaves_its_steps_in_the_law_of_downtime():
    # Takács: n failures come within the time left for running, and their repairs outlast the limit.
    G = graph(("up", "down", "normal(mean=168, sd=4)"), ("down", "up", rate(1 / 72)), down=["down"])
    n = np.arange(1, 70)
    at_least = stats.norm.cdf(8760 - 2690, 168 * n, 4 * np.sqrt(n))
    truth = -np.diff(at_least, append=0) @ stats.gamma.sf(2690 / 72, n)
    assert mrt.analyze(G).exceeds("downtime", 2690, 8760) == close(truth, 0, 5e-4)
