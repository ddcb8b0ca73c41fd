"""Every column of `importance`, against the whole state graph of systems that use every key."""

import re

import numpy as np
import pytest
from helpers import close
from random_systems import system_with_every_key

import mrt
from mrt.model.inert import only_opening
from mrt.solvers import routes
from mrt.systems.features import BY_NAME
from mrt.systems.keys import COMPONENT

pytestmark = pytest.mark.filterwarnings("ignore::mrt.ModelWarning")


def up_with(system, name, worth):
    return "(" + re.sub(rf"\b{name}\b", str(worth), system.contents["up"]) + ")"


def by_the_whole_graph(system, best):
    """Rewards mark the states, and then the edges, that each column counts."""
    up, marks = f"({system.contents['up']})", {}
    for name, full in best.items():
        whole, lost = (up_with(system, name, worth) for worth in (full, 0))
        marks |= {
            f"worth_{name}": name,
            f"birnbaum_{name}": f"({whole} != 0) - ({lost} != 0)",
            f"wanted_{name}": f"{whole} and not {up}",
        }
    G = mrt.state_graph(mrt.System(system.contents | {"rewards": marks, "measures": {}}))

    def worth(state, name):
        return G.nodes[state].get("rewards", {}).get(f"worth_{name}", 0)

    for source, target, data in G.edges(data=True):
        if G.nodes[source]["up"] and not G.nodes[target]["up"]:
            changed = [name for name in best if worth(source, name) != worth(target, name)]
            data["rewards"] = {f"causes_{name}": 1 / len(changed) for name in changed}
    return mrt.analyze(G).measures


def without(system, name, full):
    """The component is taken out, and `up` has its best value instead."""
    rest = {key: part for key, part in system.contents["components"].items() if key != name}
    contents = system.contents | {"components": rest, "up": up_with(system, name, full)}
    with only_opening():
        return mrt.analyze(mrt.state_graph(mrt.System(contents))).unavailability


@pytest.mark.parametrize("seed", range(24))
def test_each_column_is_that_of_the_whole_graph(seed):
    system, best = system_with_every_key(seed)
    table, truth = mrt.importance(system).set_index("component"), by_the_whole_graph(system, best)
    down = truth["unavailability"]
    for name, full in best.items():
        expected = [
            truth[f"birnbaum_{name}"],
            truth[f"wanted_{name}"] / down,
            truth.get(f"causes_{name}", 0) / truth["failure_frequency"],
            down - without(system, name, full),
        ]
        assert list(table.loc[name]) == close(expected, 1e-6, 1e-9 * down), name


def test_the_seeds_use_every_key():
    systems = [system_with_every_key(seed)[0].contents for seed in range(24)]
    parts = [part for system in systems for part in system["components"].values()]
    features = {type(feature) for part in parts for feature in part.get("features", ())}
    elsewhere = {"description", "runs", "speed", "stock", "restoration", "kijima"}
    assert set().union(*parts) >= {key.name for key in COMPONENT} - elsewhere
    assert features == set(BY_NAME.values())
    assert {system["idle_when_down"] for system in systems} == {True, False}
    assert {system["crews"]["crew"].get("preempt") for system in systems} >= {"resume", "repeat"}


def test_units_that_idle_while_the_system_is_down():
    unit = {"life": "exponential(mean=100)", "repair": "exponential(mean=10)"}
    pair = mrt.system(up="a or b", idle_when_down=True, components={"a": unit, "b": unit})
    table = mrt.importance(pair).set_index("component")
    assert table.to_numpy() == close(np.array([[1 / 11, 1, 1 / 2, 1 / 121]] * 2))


def test_a_simulated_table_holds_the_solved_one(monkeypatch):
    def unit(life, repair, count=1):
        laws = {"life": f"exponential(mean={life})", "repair": f"exponential(mean={repair})"}
        return laws | {"count": count, "crew": "fitter"}

    parts = {"pump": unit(100, 5, 2), "valve": unit(300, 4), "lamp": unit(100, 10)}
    plant = mrt.system(up="pump and valve", components=parts, crews={"fitter": {"size": 1}})
    truth = mrt.importance(plant).set_index("component")
    monkeypatch.setattr(routes, "ROUTES", [])
    with pytest.warns(mrt.AccuracyWarning, match="simulated"):
        table = mrt.importance(plant, rtol=0.02).set_index("component").loc[truth.index]
    for name in truth:
        width = table[f"{name}_high"] - table[f"{name}_low"]
        assert (abs(table[name] - truth[name]) <= width + 1e-12).all(), name
    # The lamp stops nothing, but keeps the fitter from the others.
    assert table.loc["lamp", "downtime_share"] == 0
    assert (table["gain_low"] > table["gain"] / 2).all()


def train(crew=""):
    def unit(life, repair, count=1):
        laws = {"life": f"exponential(mean={life})", "repair": f"exponential(mean={repair})"}
        return laws | {"count": count} | ({"crew": crew} if crew else {})

    made = "min(1, 0.5 * K, V)"
    return mrt.system(
        up="production > 0",
        components={"V": unit(500, 4), "K": unit(100, 5, 2)},
        rewards={"production": made, "penalty": f"7 - 7 * {made}", "sum": "3 * K + V"},
        crews={crew: {}} if crew else {},
    )


def test_a_reward_against_its_closed_form():
    k, v = 100 / 105, 500 / 504
    gains = np.array([v * (1 - k), k * (1 - v)])
    for name, scale in (("production", 1), ("penalty", 7)):
        table = mrt.importance(train(), measure=name)
        assert list(table["component"]) == ["K", "V"]
        assert list(table["gain"]) == close(list(scale * gains))
        assert list(table["birnbaum"]) == close([scale * v, scale * k])
        assert list(table["downtime_share"]) == close(list(gains / (1 - k * v)))
    assert list(mrt.importance(train(), measure="sum")["gain"]) == close([6 * (1 - k), 1 - v])
    assert list(mrt.importance(train(), measure="repairs")["gain"]) == close([2 / 105, 1 / 504])
    with pytest.raises(mrt.AnalysisError, match="production"):
        mrt.importance(train(), measure="prodution")


def test_a_reward_with_a_shared_crew_solved_and_simulated(monkeypatch):
    plant = train("fitter")
    truth = mrt.importance(plant, measure="production").set_index("component")
    made = mrt.analyze(plant).measures["production"]
    assert truth.loc["K", "gain"] == close(500 / 504 - made)
    monkeypatch.setattr(routes, "ROUTES", [])
    with pytest.warns(mrt.AccuracyWarning, match="simulated"):
        table = mrt.importance(plant, measure="production", rtol=0.05).set_index("component")
    for name in truth:
        width = table[f"{name}_high"] - table[f"{name}_low"]
        assert (abs(table[name] - truth[name]) <= width).all(), name


@pytest.mark.parametrize("measure", ["availability", "production"])
@pytest.mark.filterwarnings("ignore::mrt.AccuracyWarning")
def test_a_planned_stop_is_not_blamed_on_what_it_stops(measure, monkeypatch):
    unit = {"life": "exponential(mean=100)", "repair": "exponential(mean=10)"}
    plant = mrt.system(
        up="production > 0",
        rewards={"production": "K * V"},
        components={"K": unit | {"runs": "not stop"}, "V": unit},
        periods={"stop": {"every": 100, "lasts": 20}},
    )
    made, v = mrt.analyze(plant).availability, 100 / 110
    truth = mrt.importance(plant, measure=measure).set_index("component")
    gain = 0.8 * v - made
    expected = [0.8 * v, gain / (1 - made), gain]
    assert list(truth.loc["K"].drop("failure_share")) == close(expected, 1e-6)
    monkeypatch.setattr(routes, "ROUTES", [])
    table = mrt.importance(plant, measure=measure, rtol=0.05).set_index("component")
    for name in truth:
        width = table[f"{name}_high"] - table[f"{name}_low"]
        assert (abs(table[name] - truth[name]) <= width).all(), name


UNIT = {"life": "exponential(mean=100)", "repair": "exponential(mean=10)"}
STOP = {"stop": {"every": 100, "lasts": 20}}


@pytest.mark.parametrize("condition", ["not stop", "V and not stop"])
@pytest.mark.filterwarnings("ignore::mrt.AccuracyWarning")
def test_a_unit_that_is_stopped_causes_no_failure(condition, monkeypatch):
    components = {"K": UNIT | {"runs": condition}, "V": UNIT}
    plant = mrt.system(up="K and V", components=components, periods=STOP)
    result = mrt.analyze(plant)
    # Each fails at its own rate while the system is up.
    share = result.availability / 100 / result.measures["failure_frequency"]
    assert list(mrt.importance(plant)["failure_share"]) == close([share, share], 1e-6)
    monkeypatch.setattr(routes, "ROUTES", [])
    assert list(mrt.importance(plant, rtol=0.05)["failure_share"]) == close([share, share], 0.15)


def test_a_standby_adds_nothing_to_full_production():
    components = {"main": UNIT, "spare": UNIT | {"runs": "not main"}}
    plant = mrt.system(up="made", rewards={"made": "main + spare"}, components=components)
    table = mrt.importance(plant, measure="made")
    assert list(table["downtime_share"]) == close([1, 1])


@pytest.mark.filterwarnings("ignore::mrt.AccuracyWarning")
def test_downtime_is_blamed_on_the_unit_for_which_others_stop(monkeypatch):
    components = {"V": UNIT, "K": UNIT | {"life": "exponential(rate=0)", "runs": "V"}}
    plant = mrt.system(up="K", components=components)
    assert list(mrt.importance(plant)["downtime_share"]) == close([1, 0])
    monkeypatch.setattr(routes, "ROUTES", [])
    assert list(mrt.importance(plant, rtol=0.1)["downtime_share"]) == close([1, 0])


def test_full_production_is_that_of_the_best_shift():
    shifts = {name: {"every": 24, "first": t, "lasts": 8} for name, t in (("a", 6), ("b", 14))}
    rewards = {"made": "K * (3*a + 2*b)"}
    plant = mrt.system(up="K", rewards=rewards, components={"K": UNIT}, periods=shifts)
    (row,) = mrt.importance(plant, measure="made").itertuples()
    assert row.gain == close(5 / 3 / 11)
    assert row.downtime_share == close(row.gain / (3 - 5 / 3 * 10 / 11))


@pytest.mark.filterwarnings("ignore::mrt.AccuracyWarning")
def test_components_that_share_only_a_period_need_no_run_of_their_own(monkeypatch):
    unit = UNIT | {"runs": "not stop"}
    plant = mrt.system(up="K and V", components={"K": unit, "V": unit}, periods=STOP)
    alone = mrt.system(up="K", components={"K": unit}, periods=STOP)
    gain = mrt.analyze(alone).availability - mrt.analyze(plant).availability
    monkeypatch.delattr("mrt.systems.layout.Layout.never_failing")
    assert list(mrt.importance(plant)["gain"]) == close([gain, gain], 1e-6)


@pytest.mark.filterwarnings("ignore::mrt.AccuracyWarning")
def test_a_run_for_a_gain_outlasts_its_warm_up(monkeypatch):
    monkeypatch.setattr(routes, "ROUTES", [])
    monkeypatch.setattr("mrt.studies.importance._seconds", lambda *_: 0.002)
    monkeypatch.setattr("mrt.studies.importance._SHARE_SECONDS", 0.5)
    unit = UNIT | {"crew": "fitter"}
    plant = mrt.system(
        up="K and V and not stop",
        components={"K": unit, "V": unit},
        crews={"fitter": {"size": 1}},
        periods={"stop": {"every": 20_000, "lasts": 20}},
    )
    table = mrt.importance(plant, rtol=0.05)
    assert (table["gain_low"] > 0).all()
