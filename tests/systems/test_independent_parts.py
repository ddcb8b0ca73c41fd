"""Systems solved apart, cut down or simulated, against their whole graphs and closed forms."""

import math
from itertools import pairwise, product

import numpy as np
import pytest
from helpers import close, fixed, rate
from hypothesis import given, settings, strategies as st
from random_systems import random_system
from scipy import integrate, stats

import mrt
from mrt.analysis.asking import simulator_of
from mrt.analysis.backends import system_graph
from mrt.analysis.backends.sampling import Sampling
from mrt.analysis.questions import LONG_RUN
from mrt.laws.formulas import parse_expression
from mrt.systems.checking import check_system
from mrt.systems.independent import truncation
from mrt.systems.independent.apart import independent_parts
from mrt.systems.unfolding import Room

KINDS = (
    {},
    {"tested": True},
    {"lives": ["erlang", "exponential"], "repairs": ["erlang", "exponential"]},
    {"repairs": ["fixed", "exponential"]},
)


def line(stages, life="exponential(mean={})", repair="exponential(mean=24)", up=None, **keys):
    parts = {
        f"s{i}": {"life": life.format(8000 + 100 * i), "repair": repair, **keys}
        for i in range(stages)
    }
    top = {"crews": {"fitter": {}}} if "crew" in keys else {}
    return mrt.system(up=up or " and ".join(parts), components=parts, **top)


@pytest.mark.filterwarnings("ignore:no component names")
@pytest.mark.parametrize("seed", range(12))
def test_solving_apart_agrees_with_the_whole_graph(seed):
    system = random_system(seed, **KINDS[seed % 4])
    apart, whole = mrt.analyze(system), mrt.analyze(mrt.state_graph(system))
    assert dict(apart.measures) == close(dict(whole.measures), 1e-9)
    if seed < 7:
        assert apart.method.startswith("independent parts")
        ours, theirs = (result.transient([0, 7, 45, 100]) for result in (apart, whole))
        for name, values in theirs.columns.items():
            assert ours[name] == close(values, 1e-6), name
        assert apart.discounted("profit", 0.05) == close(whole.discounted("profit", 0.05), 1e-7)


FORMULAS = st.recursive(
    st.sampled_from(["a", "b", "c", "1", "2", "0.1"]),
    lambda inner: st.one_of(
        st.builds(
            "({} {} {})".format,
            inner,
            st.sampled_from(["+", "-", "*", "and", "or", ">=", "<", "==", "!="]),
            inner,
        ),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner),
        st.builds("({} {})".format, st.sampled_from(["not", "-", "2^"]), st.sampled_from("abc")),
    ),
    max_leaves=7,
)


def test_a_reward_that_cancels_is_named_as_having_no_relative_accuracy():
    parts = {name: {"life": rate(0.3), "repair": rate(1)} for name in "ab"}
    with pytest.warns(mrt.AccuracyWarning, match=r"because gap is 0 to within \de-1\d"):
        result = mrt.analyze(mrt.system(up="a or b", components=parts, rewards={"gap": "a - b"}))
    assert result.unavailability == close((0.3 / 1.3) ** 2)


# A drawn reward may cancel.
@pytest.mark.filterwarnings("ignore::mrt.ModelWarning", "ignore:an accuracy of 1e-06")
@settings(max_examples=60, derandomize=True, deadline=None)
@given(FORMULAS, FORMULAS)
def test_the_decision_diagram_agrees_with_a_list_of_all_states(up, reward):
    counts, fails = {"a": 1, "b": 2, "c": 3}, {"a": 0.3, "b": 0.5, "c": 2.0}
    parts = {n: {"count": counts[n], "life": rate(fails[n]), "repair": rate(1)} for n in counts}
    found = mrt.analyze(mrt.system(up=up, components=parts, rewards={"r": reward})).measures
    down = failures = earned = size = 0
    for levels in product(*(range(count + 1) for count in counts.values())):
        state = dict(zip(counts, levels, strict=True))
        chance = math.prod(stats.binom.pmf(state[n], counts[n], 1 / (1 + fails[n])) for n in counts)
        amount, holds = parse_expression(reward).evaluate(state), parse_expression(up).evaluate
        earned, size = earned + chance * amount, size + chance * abs(amount)
        down += chance * (not holds(state))
        for n, k in state.items() if holds(state) else ():
            failures += chance * k * fails[n] * (not holds(state | {n: k - 1}))
            failures += chance * (counts[n] - k) * (not holds(state | {n: k + 1}))
    assert [found["unavailability"], found["failure_frequency"]] == close([down, failures])
    assert found["r"] == close(earned, 1e-9, 1e-12 * (1 + size))


def test_a_long_line_keeps_its_digits_and_its_mtsf_waits():
    system = line(300, "weibull(shape=2, mean={})", "lognormal(mean=1e-3, cv=0.5)", count=3)
    result, down = mrt.analyze(system), (1e-3 / (8000.001 + 100 * np.arange(300))) ** 3
    assert result.unavailability == close(down.sum(), 1e-12)
    assert result.measures["failure_frequency"] == close(3e3 * down.sum(), 1e-12)
    assert result.methods["availability"] == "independent parts (alternating renewal)"
    assert "mtsf" in result.measures
    assert "MTSF would take a while" in repr(result)
    assert "mtsf" not in result.methods


def test_many_unlike_units_vote():
    up = " + ".join(f"s{i}" for i in range(120)) + " >= 116"
    failed = [1.0]
    for down in 24 / (8024 + 100 * np.arange(120)):
        failed = np.convolve(failed, [1 - down, down])
    assert mrt.analyze(line(120, up=up)).unavailability == close(failed[5:].sum(), 1e-11)


def valves(intervals, up, failure=1e-5):
    parts = {
        f"v{i}": {"life": rate(failure), "repair": fixed(0), "test": f"t{i}"}
        for i in range(len(intervals))
    }
    return mrt.system(
        up=up, components=parts, tests={f"t{i}": {"every": x} for i, x in enumerate(intervals)}
    )


def test_many_tested_parts_are_averaged_over_their_common_period():
    intervals = [730, 2190, 8760, 4380] * 5

    def down(t):
        failed = -np.expm1(-1e-5 * (t[:, None] % intervals))
        return 1 - np.prod(1 - failed[:, ::2] * failed[:, 1::2], axis=1)

    system = valves(intervals, " and ".join(f"(v{i} or v{i + 1})" for i in range(0, 20, 2)))
    truth = sum(integrate.fixed_quad(down, a, b, n=8)[0] for a, b in pairwise(range(0, 8761, 730)))
    assert mrt.analyze(system).unavailability == close(truth / 8760, 1e-8)


def test_calendars_with_no_common_period_average_apart():
    intervals = np.array([8760, 1000 * math.pi])
    each = 1 + np.expm1(-1e-5 * intervals) / (1e-5 * intervals)
    assert mrt.analyze(valves(intervals, "v0 or v1")).unavailability == close(each.prod(), 1e-8)


def test_a_calendar_that_nearly_fits_leaves_the_others_in_step():
    near, far = (
        mrt.analyze(valves([x, 1440, 2160], "v0 and (v1 or v2)")) for x in (720.5, 720.50001)
    )
    assert near.unavailability == close(far.unavailability, 1e-6)
    assert near.error < 1e-6


def test_modules_in_series_survive_together(monkeypatch):
    system = line(3, "exponential(mean={}/100)", "erlang(k=2, mean=9)", count=2)
    whole = mrt.analyze(mrt.state_graph(system))
    monkeypatch.setattr(system_graph, "_QUICK_ROOM", Room(0, 0))
    result = mrt.analyze(system)
    assert result.mtsf == close(whole.mtsf, 1e-7)
    assert result.methods["mtsf"] == "independent parts (in series)"
    assert result.reliability(100) == close(whole.reliability(100), 1e-7)
    assert result.time_to_failure_variance == close(whole.time_to_failure_variance, 1e-6)
    assert result.time_to_failure_quantile(0.01) == close(
        whole.time_to_failure_quantile(0.01), 1e-6
    )


@pytest.mark.filterwarnings("ignore::mrt.AccuracyWarning")
@pytest.mark.parametrize("repair", ["exponential(mean=24)", "lognormal(mean=4, cv=1)"])
def test_what_a_truncated_graph_leaves_out_is_within_its_error(repair, monkeypatch):
    system = line(6, repair=repair, crew="fitter", up="s0 + s1 + s2 + s3 + s4 + s5 >= 5")
    counted = mrt.analyze(mrt.state_graph(system))
    for module, name in ((truncation, "USUAL"), (system_graph, "_QUICK_ROOM")):
        monkeypatch.setattr(module, name, Room(0, 0))
    result = mrt.Analysis(check_system(system), 1e-3)
    assert result.method.startswith("truncated graph")
    assert dict(result.measures) == close(dict(counted.measures), result.error)
    assert 1e-12 < abs(result.unavailability / counted.unavailability - 1) < result.error < 1e-3
    with pytest.raises(mrt.AnalysisError, match="too many states"):
        _ = result.state_probabilities


@pytest.mark.filterwarnings("ignore:no component names")
@pytest.mark.parametrize("seed", [2, 3, 5, 11])
def test_the_simulator_of_components_agrees_with_the_solver(seed):
    system = random_system(seed, idle_when_down=seed > 10, **KINDS[seed % 4])
    layout, exact = check_system(system), mrt.analyze(system)
    sampling = Sampling(seed, 0.05, 1.5)
    rates, life = sampling.laboratory(layout).long_run(), sampling.laboratory(layout).lifetime()
    found = dict(zip(layout.outline.blueprint.rate_names, rates[0].estimates, strict=True))
    for name, (value, low, high) in (found | {"mtsf": life[0].estimates[0]}).items():
        assert abs(value - exact.measures[name]) <= high - low < 0.5 * abs(value), name


def test_splitting_finds_a_rare_failure_of_ageing_units():
    # With a repairer each the units are independent, whatever their laws.
    names = [f"u{i}" for i in range(9)]
    parts = {
        key: {"life": "weibull(shape=2, mean=1000)", "repair": "uniform(low=0, high=8)"}
        for key in names
    }
    layout = check_system(mrt.system(up=" + ".join(names) + " >= 6", components=parts))
    laboratory = Sampling(1, 0.2, 4).laboratory(layout)
    value, low, high = laboratory.long_run()[0].estimates[1]
    assert laboratory.weighted
    assert abs(value - stats.binom.sf(3, 9, 4 / 1004)) < high - low < value


@pytest.mark.filterwarnings("ignore::mrt.AccuracyWarning")
def test_simulate_needs_no_state_graph():
    system = line(30, "exponential(mean={}/10)")
    result, exact = mrt.simulate(system, rtol=0.05, budget=5e6, times=[30]), mrt.analyze(system)
    for name in ("unavailability", "mtsf", "busy"):
        assert abs(result.measures[name] - exact.measures[name]) < np.ptp(result.intervals[name])
    for name, value in exact.transient([30]).columns.items():
        assert abs(result.transient[name] - value) < np.ptp(result.transient.intervals[name]), name
    with pytest.raises(mrt.AnalysisError, match="too many to list"):
        mrt.state_graph(system)


def test_importance_of_independent_components():
    q = {"a": 0.1, "b": 0.2, "c": 0.01}
    parts = {
        n: {"life": mrt.Weibull(shape=2, mean=1 - x), "repair": fixed(x)} for n, x in q.items()
    }
    table = mrt.importance(mrt.system(up="(a or b) and c", components=parts)).set_index("component")
    birnbaum, down = np.array([0.2 * 0.99, 0.1 * 0.99, 0.98]), 1 - 0.98 * 0.99
    gain = birnbaum * list(q.values())
    assert table.index[-1] == "c"
    assert (
        close(np.array([birnbaum, gain / down, birnbaum / birnbaum.sum(), gain]))
        == table.loc[list(q)].to_numpy().T
    )


def test_a_shared_crew_shows_in_the_gain_alone():
    parts = {"a": {"life": rate(0.1), "repair": rate(1), "crew": "c"}}
    parts["hog"] = {"life": rate(0.5), "repair": rate(0.5), "crew": "c"}
    system = mrt.system(up="a", components=parts, crews={"c": {}}, rewards={"r": "hog"})
    table, down = mrt.importance(system).set_index("component"), mrt.analyze(system).unavailability
    assert table.loc["hog"].tolist() == close([0, 0, 0, down - 1 / 11])
    assert table.loc["a"].tolist() == close([1, 1, 1, down])


@pytest.mark.parametrize("name", ["rig", "test_rig"])
def test_parts_that_keep_one_rhythm_are_not_averaged_apart(name):
    maintained = {"preventive_maintenance": {"after": fixed(500), "duration": fixed(10)}}
    unit = {"life": "uniform(low=1000, high=2000)", "repair": rate(1), "features": maintained}
    system = mrt.system(up=f"{name} or b", components={name: unit, "b": unit})
    # The life never ends first, so nothing ever breaks the rhythm.
    assert len(independent_parts(check_system(system), 1e-6, 1e-9, False)) == 1
    unit = {"life": rate(1e-15), "repair": rate(0.2), "common_cause": fixed(100)}
    system = mrt.system(up=f"{name} or b", components={name: unit, "b": unit})
    assert mrt.analyze(system).unavailability == close(0.025, 1e-6)


def test_a_steep_drop_counts_in_the_mtsf_of_modules(monkeypatch):
    monkeypatch.setattr(system_graph, "_QUICK_ROOM", Room(0, 0))
    parts = {name: {"life": "uniform(low=100, high=101)"} for name in "abc"}
    assert mrt.analyze(mrt.system(up="a and b and c", components=parts)).mtsf == close(100.25, 1e-7)


def test_a_reward_that_only_deep_states_earn_deepens_the_graph(monkeypatch):
    monkeypatch.setattr(truncation, "USUAL", Room(0, 0))
    system = line(6, repair="exponential(mean=1)", crew="fitter")
    system.contents["rewards"] = {"deep": "s0 + s1 + s2 + s3 + s4 + s5 <= 2"}
    result = mrt.Analysis(check_system(system), 1e-2)
    assert result.method.startswith("truncated graph")
    assert result.measures["deep"] == close(mrt.analyze(system).measures["deep"], result.error)


def simulated(system, seconds):
    found = simulator_of(check_system(system), 0.05, Sampling(1, 0.05, seconds)).ask(LONG_RUN)
    return {name: found.estimate(name) for name in found.columns}


def test_a_cause_that_no_history_meets_widens_the_interval():
    parts = {"a": {"count": 3, "life": rate(0.01), "repair": rate(1)}}
    parts["vessel"] = {"life": rate(1e-8), "repair": fixed(100)}
    system = mrt.system(up="a and vessel", components=parts)
    _, low, high = simulated(system, 1)["unavailability"]
    assert low < mrt.analyze(system).unavailability < high < 1e-4


def test_a_slow_way_out_for_good_leaves_the_interval_open():
    moves = [("ok", "off", 0.1), ("off", "ok", 1), ("ok", "scrap", 1e-9)]
    own = {"transitions": [{"from": a, "to": b, "dist": rate(x)} for a, b, x in moves]}
    own["states"] = {"ok": {}, "off": {"up": False}, "scrap": {"up": False}}
    assert simulated(mrt.system(up="g", components={"g": own}), 0.5)["unavailability"].high >= 1


def test_the_job_to_interrupt_is_chosen_alike_in_graph_and_simulator():
    parts = {"a": {"count": 3, "life": rate(1 / 12), "repair": "erlang(k=3, mean=6)", "crew": "c"}}
    parts["b"] = {"life": rate(0.2), "repair": rate(1), "crew": "c", "priority": 1}
    crews = {"c": {"size": 2, "preempt": "repeat"}}
    system = mrt.system(up="a", components=parts, crews=crews, rewards={"r": "b"})
    value, low, high = simulated(system, 1.5)["unavailability"]
    assert abs(value - mrt.analyze(system).unavailability) < high - low < 0.2 * value


def test_a_heavy_tail_is_covered():
    system = line(2, "exponential(mean={}/100)", "scipy.lomax(c=1.2)")
    _, low, high = simulated(system, 0.5)["unavailability"]
    assert low < mrt.analyze(system).unavailability < high
