"""A setting that cannot act is named."""

from pathlib import Path

import pytest
import tomli_w
from helpers import close, graph, model, rate

import mrt

pytestmark = pytest.mark.filterwarnings("error::mrt.ModelWarning")
LAW, WEAR = "exponential(mean=5)", "weibull(shape=2.5, scale=1000)"
UNIT = {"life": "exponential(mean=100)", "repair": LAW}
LOST = {"life": "exponential(mean=100)"}
FEATURES = {
    "server_arrival": {"time": LAW},
    "server_failure": {"life": LAW, "treatment": LAW},
    "server_rest": {"rest": LAW, "prob": 0.1},
    "inspection": {"time": LAW, "repairable": 0.5, "replacement": LAW},
    "maximum_repair_time": {"limit": LAW, "replacement": LAW},
}
SWITCH = {"imperfect_switch": {"success": 0.98}}
POSTPONED = {"preventive_maintenance": {"after": LAW, "duration": LAW, "postpone": True}}
CREW, TEST = {"crews": {"c": {}}}, {"tests": {"t": {"every": 10}}}
GRAPH = {"transitions": [{"from": 0, "to": 1, "dist": LAW}]}


@pytest.mark.parametrize(
    ("key", "component", "top"),
    [
        ("imperfect_switch", UNIT | {"features": SWITCH}, {}),
        ("imperfect_switch", UNIT | {"count": 2, "active": 2, "features": SWITCH}, {}),
        ("imperfect_switch", UNIT | {"count": "n", "features": SWITCH}, {"parameters": {"n": 2}}),
        ("imperfect_switch", UNIT | {"crew": "c"}, {"crews": {"c": {"features": SWITCH}}}),
        ("spare_life", UNIT | {"count": 2, "spare_life": LAW}, {}),
        ("spare_test", UNIT | {"count": 2, "active": 1, "spare_test": "t"}, TEST),
        ("priority", UNIT | {"priority": 1}, {}),
        ("priority", UNIT | {"priority": 1, "crew": "c"}, CREW),
        ("preempt", UNIT | {"crew": "c"}, {"crews": {"c": {"preempt": "resume"}}}),
        ("crew", LOST | {"crew": "c"}, CREW),
        ("test", LOST | {"test": "t"}, TEST),
        ("repair", UNIT | {"modes": {"only": {"repair": LAW}}}, {}),
        ("postpone", UNIT | {"features": POSTPONED}, {}),
        ("idle_when_down", GRAPH, {"idle_when_down": True}),
        *((name, LOST | {"features": {name: keys}}, {}) for name, keys in FEATURES.items()),
    ],
)
def test_a_system_opens_but_is_not_solved(command, key, component, top):
    contents = {"format": 1, "up": "a", "components": {"a": component}} | top
    Path("s.toml").write_text(tomli_w.dumps(contents))
    with pytest.warns(mrt.ModelWarning) as caught:
        system = mrt.load("s.toml")
    assert any(f"{key} has no effect" in str(warning.message) for warning in caught)
    assert set(system.contents["components"]["a"]) >= set(component) - {"transitions"}
    assert command("export s.toml -o s.json").status == 0
    for line in ("analyze", "simulate", "importance", "export --states -o g.toml"):
        finished = command(line, "s.json")
        assert finished.status == 2
        assert f"{key} has no effect" in finished.err


def test_a_setting_that_other_parameters_would_let_act_can_be_swept():
    unit = UNIT | {"count": "n", "active": 1, "features": SWITCH}
    system = mrt.system(up="a", parameters={"n": 2}, components={"a": unit})
    assert mrt.sweep(system, {"n": [1, 2]})["mtsf"][0] == close(100)
    with pytest.warns(mrt.ModelWarning, match="at these parameters imperfect_switch has no effect"):
        mrt.analyze(mrt.configure(system, {"n": 1}))


def test_a_crew_s_feature_need_act_on_only_one_of_its_components():
    components = {"a": UNIT | {"crew": "c"}, "b": UNIT | {"crew": "c", "count": 2, "active": 1}}
    system = mrt.system(up="a and b", components=components, crews={"c": {"features": SWITCH}})
    plain = mrt.system(up="a and b", components=components, **CREW)
    assert mrt.analyze(system).availability < mrt.analyze(plain).availability


def test_hot_spares_are_never_switched_on():
    with pytest.raises(mrt.ModelError, match="imperfect_switch has no effect"):
        mrt.standby(**UNIT, spares="hot", features=[mrt.features.ImperfectSwitch(0.5)])


def worn(**attributes):
    edges = ("run", "fix", WEAR, {"clock": "wear"}), ("fix", "run", LAW)
    return graph(*edges, down=["fix"], parameters={"x": 1}, **attributes)


@pytest.mark.parametrize(
    "ask", [mrt.analyze, mrt.simulate, mrt.derive, lambda G: mrt.sweep(G, {"x": [1, 2]})]
)
def test_a_pause_is_no_minimal_repair(ask):
    (G := worn()).nodes["fix"]["paused"] = ["wear"]
    with pytest.raises(mrt.ModelError, match="state 'fix', paused: clock 'wear' has just expired"):
        ask(G)
    with pytest.warns(mrt.ModelWarning, match="has just expired"):
        assert "wear paused" in mrt.draw(G).dot


def test_a_shock_that_stops_the_system_leaves_no_such_pause():
    pair = {"count": 2, "life": "exponential(rate=0)", "repair": LAW, "common_cause": WEAR}
    system = mrt.system(up="a >= 1", idle_when_down=True, components={"a": pair})
    assert mrt.analyze(system).mtsf == close(mrt.Weibull(shape=2.5, scale=1000).mean)


def test_a_law_that_every_edge_overrides():
    with pytest.warns(mrt.ModelWarning, match="clock 'wear': its law under clocks is never used"):
        mrt.analyze(worn(clocks={"wear": LAW}))
    assert mrt.analyze(worn(clocks={"wear": WEAR})).mtsf == mrt.analyze(worn()).mtsf


@pytest.mark.parametrize(
    ("attribute", "words"),
    [({"restart": ["wear"]}, "keeps no age here anyway"), ({"priority": 1}, "only orders fixed")],
)
def test_a_setting_of_an_edge_that_changes_nothing(attribute, words):
    (G := worn()).edges["run", "fix", 0].update(attribute)
    with pytest.warns(mrt.ModelWarning, match=words):
        mrt.analyze(G)


def test_a_pause_that_no_age_reaches():
    life = {"clock": "wear"}
    G = graph((0, 3, WEAR, life), (0, 1, rate(1)), (1, 2, rate(1)), (2, 0, rate(1)), down=[3])
    G.nodes[2]["paused"] = ["wear"]
    with pytest.warns(mrt.ModelWarning, match="state 2, paused: clock 'wear' never comes here"):
        mrt.regenerative_states(G)


def test_a_parameter_that_is_set_in_vain(command):
    line = "analyze cold-standby --set mttr=2 --clock"
    assert "setting it has no effect" in command(line, "repair=deterministic(value=5)").err
    assert not command(line, "repair=deterministic(value=mttr²)").err


def test_a_timer_that_outlives_its_job():
    with pytest.warns(mrt.ModelWarning, match="'patience' always starts with .*'S3' -> 'S1'"):
        G = model("patience")
    with pytest.warns(mrt.ModelWarning, match="always starts with"):
        assert "keeps patience" in mrt.draw(G).dot.partition("n3 -> n1")[2].partition("\n")[0]
    G.edges["S3", "S1"]["restart"] = ["patience"]
    assert "restarts patience" in mrt.draw(G, notation="papers").dot
    assert mrt.analyze(G, rtol=1e-4).availability == close(0.9194, 1e-4)


@pytest.mark.parametrize("name", [entry.name for entry in mrt.catalog()])
def test_the_catalog_has_no_such_setting(name):
    assert len(mrt.state_graph(name)) > 1
