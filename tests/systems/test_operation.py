"""Conditions, periods and stocks, against closed forms and against each other."""

import math
import warnings

import numpy as np
import pytest
from scipy import stats
from systems.random_plants import random_plant

import mrt

EXP, FIXED = "exponential(mean={})".format, "deterministic(value={})".format
MAINS = {"life": EXP(100), "repair": EXP(5)}


def both(system, name, expected, rel=1e-7):
    """By the solvers, and by the simulator."""
    assert mrt.analyze(system, measures=[name]).measures[name] == pytest.approx(expected, rel=rel)
    found = mrt.simulate(system, rtol=0.02)
    low, high = found.intervals[name]
    assert abs(found.measures[name] - expected) <= high - low + 1e-9 * expected < 0.2 * expected


def backed(backup, **keys):
    return mrt.system(up="mains or backup", components={"mains": MAINS, "backup": backup}, **keys)


def test_a_start_that_succeeds_is_no_failure():
    """It fails only to start, and is mended long before the next demand."""
    backup = {"life": "exponential(rate=0)", "repair": FIXED(1e-6), "runs": "not mains"}
    backup["features"] = {"imperfect_switch": {"success": 0.9}}
    both(backed(backup), "mtsf", 100 / 0.1 + 5 * 9, rel=1e-6)


def test_a_waiting_unit_keeps_its_age():
    """The outages that end before 12 hours of running are Poisson in number."""
    both(backed({"life": FIXED(12), "runs": "not mains"}), "mtsf", 12 + 100 * (1 + 12 / 5))


def test_a_waiting_unit_may_fail_unseen_until_its_test():
    backup = {"life": "exponential(rate=0)", "spare_life": EXP(50), "spare_test": "t"}
    backup |= {"repair": FIXED(0), "runs": "0"}
    system = mrt.system(up="not backup", components={"backup": backup}, tests={"t": {"every": 20}})
    both(system, "repairs", -math.expm1(-20 / 50) / 20)


def test_many_units_start_one_by_one():
    backup = {"life": "exponential(rate=0)", "count": 4, "runs": "not mains"}
    backup["features"] = {"imperfect_switch": {"success": 0.8}}
    parts = {"mains": {"life": EXP(100)}, "backup": backup}
    system = mrt.system(up="mains or backup >= 3", components=parts)
    assert mrt.analyze(system).availability == pytest.approx(stats.binom.sf(2, 4, 0.8))


def test_a_second_backup_is_not_started_while_the_first_takes_over():
    """It is listed first, and each start would fail it."""
    second = {"life": EXP(1), "repair": EXP(1), "runs": "not mains and not first"}
    second["features"] = {"imperfect_switch": {"success": 0}}
    first = {"life": "exponential(rate=0)", "runs": "not mains"}
    system = mrt.system(
        up="mains",
        components={"second": second, "first": first, "mains": MAINS},
        rewards={"all": "first + second"},
    )
    assert mrt.analyze(system).measures["repairs"] == pytest.approx(1 / 105)


def test_of_two_that_name_each_other_the_first_runs():
    parts = {"a": MAINS | {"runs": "not b"}, "b": MAINS | {"runs": "not a"}}
    graph = mrt.state_graph(mrt.system(up="a or b", components=parts))
    assert graph.nodes[graph.graph["initial"]]["label"] == "b: 1 waiting"


@pytest.mark.parametrize("speed", ["2 / belt", "1 + extra * (belt < 2)"])
def test_a_shared_load(speed):
    """The survivor's life left takes half as long."""
    belt = {"count": 2, "life": "weibull(shape=2, scale=100)", "speed": speed}
    system = mrt.system(up="belt", components={"belt": belt}, parameters={"extra": 1})
    both(system, "mtsf", 100 * math.gamma(1.5), rel=1e-6)


def test_a_speed_keeps_its_parameter_in_a_sweep():
    belt = {"count": 2, "life": EXP(100), "speed": "1 + extra * (belt < 2)"}
    system = mrt.system(up="belt", components={"belt": belt}, parameters={"extra": 0})
    found = mrt.sweep(system, {"extra": [0, 1, 3]}, measures=["mtsf"])["mtsf"]
    assert list(found) == pytest.approx([150, 100, 75])


def battery(*more):
    edges = [
        {"from": "full", "to": "flat", "dist": FIXED(2), "when": "not mains"},
        {"from": "flat", "to": "full", "dist": FIXED(0), "when": "mains"},
    ]
    return {"initial": "full", "transitions": [*edges, *more], "states": {"flat": {"level": 0}}}


def test_a_battery_starts_anew_at_each_outage():
    both(backed(battery()), "unavailability", 5 * math.exp(-2 / 5) / 105)


def test_one_clock_may_have_an_outcome_for_each_condition():
    edges = [
        {"from": "on", "to": "on", "clock": "x", "when": "mains"},
        {"from": "on", "to": "on", "clock": "x", "when": "not mains", "rewards": {"hits": 1}},
    ]
    graph = {"transitions": edges, "clocks": {"x": "erlang(k=2, mean=7)"}, "multigraph": True}
    both(backed(graph), "hits", 5 / 105 / 7)


@pytest.mark.parametrize("suffix", ["toml", "json", "graphml"])
def test_all_keys_are_saved(tmp_path, suffix):
    with warnings.catch_warnings(action="ignore"):
        system = random_plant(22)
        mrt.save(system, path := tmp_path / f"plant.{suffix}")
        assert mrt.analyze(path).measures == pytest.approx(mrt.analyze(system).measures)


def test_an_own_attribute_named_when_is_kept():
    own = {"from": "on", "to": "on", "dist": EXP(1), "extra": {"when": "after lunch"}}
    with pytest.warns(mrt.ModelWarning, match="kept as own_when"):
        system = backed({"transitions": [own]})
    (edge,) = system.contents["components"]["backup"]["graph"].edges.values()
    assert edge["own_when"] == "after lunch"


@pytest.mark.parametrize(
    ("size", "lead"), [(0, EXP(30)), (2, EXP(30)), (1, "erlang(k=2, mean=30)")]
)
def test_a_stock_is_a_queue_of_orders(size, lead):
    """Each order has a server of its own, so only the mean lead time counts."""
    pump = {"count": 2, "life": EXP(100), "repair": EXP(1e-7), "stock": "seals"}
    stocks = {"seals": {"size": size, "lead_time": lead}}
    system = mrt.system(up="pump", components={"pump": pump}, stocks=stocks)
    lacking = np.maximum(np.arange(size + 3) - size, 0)
    weights = np.cumprod([1, *((2 - lacking[:-1]) * 0.3 / np.arange(1, size + 3))])
    both(system, "awaiting_parts", weights @ lacking / weights.sum(), rel=1e-6)
    found = mrt.analyze(system).measures
    assert found["orders"] == pytest.approx(found["repairs"])


def test_parts_go_to_the_first_that_came():
    """Like components then fare alike, whichever is listed first."""
    unit = {"life": EXP(10), "repair": EXP(1), "stock": "s"}
    system = mrt.system(
        up="a or b or c",
        components=dict.fromkeys("abc", unit),
        stocks={"s": {"size": 0, "lead_time": EXP(20)}},
        rewards={"of_a": "a", "of_c": "c"},
    )
    found = mrt.analyze(system).measures
    assert found["of_a"] == pytest.approx(found["of_c"], rel=1e-9)


def test_a_crew_works_only_in_its_shift():
    """With no rest by day, a failure that is mended in no time waits for the morning."""
    press = {"life": EXP(50), "repair": EXP(1e-7), "crew": "fitter"}
    system = mrt.system(
        up="press",
        components={"press": press},
        crews={"fitter": {"available": "day"}},
        periods={"day": {"every": 24, "first": 8, "lasts": 8}},
    )
    waiting = (16 + 50 * math.expm1(-16 / 50)) / 24
    both(system, "unavailability", waiting, rel=1e-5)
    assert mrt.analyze(system).measures["awaiting_crew"] == pytest.approx(waiting, rel=1e-5)


def test_a_repair_resumes_in_the_next_shift():
    """It fails at 9, and gets 7 hours of work on that day and 3 on the next."""
    press = {"life": FIXED(9), "repair": FIXED(10), "crew": "fitter"}
    system = mrt.system(
        up="press",
        components={"press": press},
        crews={"fitter": {"available": "day"}},
        periods={"day": {"every": 24, "first": 8, "lasts": 8}},
    )
    found = mrt.simulate(system, times=[40], budget=1e5).transient.columns
    assert (found["downtime"][0], found["busy"][0]) == pytest.approx((26, 10))


def test_a_shutdown_renews():
    pump = {"life": "erlang(k=2, mean=100)", "runs": "not stop"}
    stop = {"every": 60, "first": 50, "lasts": 10, "renews": ["pump"]}
    system = mrt.system(up="pump", components={"pump": pump}, periods={"stop": stop})
    both(system, "availability", (100 - 150 * math.exp(-1)) / 60)
    assert mrt.analyze(system).measures["planned_downtime"] == pytest.approx(1 / 6)


def test_periods_that_change_at_one_instant_leave_no_gap():
    periods = {
        "day": {"every": 2.4, "first": 0, "lasts": 0.7},
        "night": {"every": 2.4, "first": 0.7, "lasts": "2.4 - 0.7"},
    }
    system = mrt.system(up="mains and (day or night)", components={"mains": MAINS}, periods=periods)
    both(system, "failure_frequency", 1 / 105)


def test_a_period_may_come_once():
    parts = {"a": {"life": EXP(100), "speed": "1 + 9 * climb"}}
    system = mrt.system(up="a", components=parts, periods={"climb": {"first": 5, "lasts": 2}})
    assert mrt.analyze(system).reliability(10) == pytest.approx(math.exp(-0.28))


def test_the_gain_of_a_component_that_others_watch():
    backup = MAINS | {"runs": "not mains"}
    table = mrt.importance(system := backed(backup))
    assert list(table["gain"]) == pytest.approx([mrt.analyze(system).unavailability] * 2)


@pytest.mark.parametrize("ask", [mrt.analyze, mrt.simulate])
@pytest.mark.parametrize(
    ("backup", "message"),
    [
        (MAINS | {"runs": "not backup and not mains"}, "'backup', runs: conditions chase each"),
        (
            battery({"from": "full", "to": "flat", "dist": FIXED(0), "when": "mains"})
            | {"multigraph": True},
            "when: cond",
        ),
        (MAINS | {"speed": "1 / mains"}, "'backup', speed: '1 / mains' has no finite value"),
        (MAINS | {"speed": "mains - 0.5"}, "speed: 'mains - 0.5' is -0.5 in some state"),
        (
            battery({"from": "full", "to": "full", "dist": EXP(1), "prob": 0.5, "when": "mains"}),
            "total 1",
        ),
    ],
)
def test_faults_that_show_only_in_some_state(ask, backup, message):
    with pytest.raises(mrt.ModelError, match=message):
        ask(backed(backup))


@pytest.mark.parametrize(
    ("backup", "keys", "message"),
    [
        (
            MAINS | {"runs": "not main"},
            {},
            "'backup', runs: unknown name 'main'; did you mean 'mains'",
        ),
        (
            battery({"from": "full", "to": "full", "dist": EXP(1), "when": "y"}),
            {},
            "when: unknown name",
        ),
        (MAINS | {"stock": "s"}, {}, r"add a table \[stocks.s\]"),
        (
            MAINS,
            {"stocks": {"s": {"size": -1, "lead_time": 1}}},
            "size: is -1; give a whole number from 0",
        ),
        (MAINS, {"periods": {"p": {"every": 5, "lasts": 6}}}, "is longer than every"),
        (MAINS, {"periods": {"p": {"lasts": 6}}}, "has no date"),
        (MAINS, {"periods": {"mains": {"every": 9, "lasts": 6}}}, "is also a component"),
        (MAINS, {"periods": {"p": {"every": 9, "lasts": 6, "renews": "x"}}}, "unknown component"),
    ],
)
def test_faults_of_the_file(backup, keys, message):
    with pytest.raises(mrt.ModelError, match=message):
        backed(backup, **keys)


@pytest.mark.filterwarnings("ignore::mrt.ModelWarning")
@pytest.mark.parametrize("seed", [0, 1, 3, 4, 8, 12, 16, 19, 20, 22, 23, 34])
def test_the_parts_the_whole_graph_and_the_simulator_agree(seed):
    """These seeds give graphs of some hundred states."""
    system = random_plant(seed, ageing=seed % 2)
    parts, whole = mrt.analyze(system), mrt.analyze(mrt.state_graph(system))
    assert parts.method.startswith("independent parts")
    assert parts.measures == pytest.approx(whole.measures, rel=1e-5)
    simulated = mrt.simulate(system, rtol=0.03)
    for name, value in whole.measures.items():
        low, high = simulated.intervals[name]
        assert abs(simulated.measures[name] - value) <= high - low + 1e-9, name


def test_a_state_graph_keeps_no_parameter_that_shapes_it():
    pump = {"count": "k", "life": EXP(100), "repair": "erlang(k=k, mean=m*k)"}
    keys = {"parameters": {"k": 2, "m": 3}, "measures": {"cost": "k² + busy"}}
    system = mrt.system(up="pump", components={"pump": pump}, **keys)
    graph = mrt.state_graph(system)
    assert graph.graph["parameters"] == {"m": 3}
    assert mrt.analyze(graph).measures["cost"] == pytest.approx(4 + 2 * 6 / 106)


def test_a_speed_does_not_count_while_its_units_wait():
    def plant(speed):
        belt = {"count": 2, "life": EXP(150), "repair": EXP(20), "speed": speed, "runs": "mains"}
        return mrt.system(up="belt", components={"belt": belt, "mains": MAINS})

    both(plant("2 / belt"), "availability", mrt.analyze(plant("2 / max(belt, 1)")).availability)
    with pytest.raises(mrt.ModelError, match="division by 0"):
        mrt.analyze(plant("1 / (belt - 1)"))


@pytest.mark.filterwarnings("ignore::mrt.AccuracyWarning")
def test_a_restored_unit_may_stand_still_from_the_start():
    """Its two days of running are 16 hours, and are never restored."""
    press = {"life": "weibull(shape=2, scale=10)", "repair": EXP(1e-6), "restoration": 0}
    periods = {"day": {"every": 24, "first": 8, "lasts": 8}}
    system = mrt.system(up="press", components={"press": press | {"speed": "day"}}, periods=periods)
    name = "total(failures, 48)"
    assert mrt.analyze(system, measures=[name]).measures[name] == pytest.approx(1.6**2, rel=0.01)


def _minimally_repaired_pair(scale, **periods):
    unit = {"count": 2, "life": f"weibull(shape=2, scale={scale})", "repair": FIXED(5)}
    unit |= {"restoration": 0, "speed": "1 + peak"}
    periods["peak"] = {"every": 1000, "first": 500, "lasts": 500}
    return mrt.system(up="unit", components={"unit": unit}, periods=periods)


def test_a_rare_mtsf_that_follows_a_calendar():
    """Either unit fails within 5 hours of the other: the rate is 10 h(t)², to first order."""
    stop = {"every": 2000, "first": 1990, "lasts": 10, "renews": ["unit"]}
    speed = np.tile(np.repeat([1, 2], 500), 2)
    hazard = 2 * speed * (np.cumsum(speed) - speed / 2) / 1e10
    found = mrt.simulate(_minimally_repaired_pair(1e5, stop=stop), rtol=0.03)
    assert found.measures["mtsf"] == pytest.approx(1 / (10 * np.mean(hazard**2)), rel=0.08)


@pytest.mark.filterwarnings("ignore::mrt.AccuracyWarning")
def test_a_simulated_hazard_is_not_averaged_across_the_start_of_a_period():
    """At twice the speed, each unit's hazard doubles and the pair's is four times as high."""
    names = ["system_hazard(499)", "system_hazard(500)"]
    found = mrt.analyze(_minimally_repaired_pair(300), measures=names).measures
    assert found[names[1]] / found[names[0]] == pytest.approx(4, rel=0.2)


def test_importance_needs_a_long_run_and_says_what_does_not():
    with pytest.raises(mrt.AnalysisError, match=r"no steady state; rank the parameters"):
        mrt.importance(_minimally_repaired_pair(300))
