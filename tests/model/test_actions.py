"""Actions and policies in models, files, diagrams, components and commands."""

import networkx as nx
import pytest

import mrt

FORMATS = ("toml", "json", "graphml")


def unit(**attributes):
    graph = nx.MultiDiGraph(measures={"outlay": "fee + 1"}, **attributes)
    graph.add_edge("up", (1, 0), dist="exponential(rate=1)")
    graph.add_edge((1, 0), "up", action="wait", clock="slow", dist="deterministic(value=3)")
    graph.add_edge((1, 0), "up", action="call", clock="quick", rewards={"fee": 2})
    graph.graph["clocks"] = {"quick": "deterministic(value=1)"}
    graph.nodes[1, 0]["up"] = False
    return graph


def test_only_the_chosen_edges_exist():
    waiting = mrt.analyze(unit(policy={(1, 0): "wait"})).measures
    calling = mrt.analyze(unit(policy={(1, 0): "call"})).measures
    assert (waiting["availability"], waiting["outlay"]) == pytest.approx((0.25, 1))
    assert (calling["availability"], calling["outlay"]) == pytest.approx((0.5, 2))


@pytest.mark.parametrize("ask", [mrt.analyze, mrt.simulate, mrt.derive])
def test_an_open_choice_names_the_commands(ask):
    with pytest.raises(mrt.ModelError, match=r'mrt policy MODEL.*--choose "\(1, 0\)=wait"'):
        ask(unit())


@pytest.mark.parametrize(
    ("policy", "message"),
    [("strict", "rename it"), ({"upp": "x"}, "unknown state"), ({(1, 0): "cal"}, "mean 'call'")],
)
def test_a_faulty_policy(policy, message):
    with pytest.raises(mrt.ModelError, match=message):
        mrt.load(unit(policy=policy))


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("given", [{}, {"policy": {(1, 0): "call"}}])
def test_files_keep_actions(suffix, given):
    mrt.save(graph := unit(**given), f"m.{suffix}")
    loaded = mrt.load(f"m.{suffix}")
    assert loaded.graph.get("policy") == given.get("policy")
    assert list(loaded.edges(data="action")) == list(graph.edges(data="action"))


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("policy", ["strict", {"spares": "two"}])
def test_a_saved_file_keeps_own_attributes_of_those_names(suffix, policy, tmp_path):
    graph = unit(OWN2=policy)
    for *_, data in graph.edges(data=True):
        data["OWN1"] = data.pop("action", "fail")
    mrt.save(graph, path := tmp_path / f"m.{suffix}")
    path.write_text(path.read_text().replace("OWN1", "action").replace("OWN2", "policy"))
    with pytest.warns(mrt.ModelWarning, match="is kept as own_"):
        loaded = mrt.load(path)
    assert loaded.graph["own_policy"] == policy
    assert [x for *_, x in loaded.edges(data="own_action")] == ["fail", "wait", "call"]
    assert mrt.analyze(loaded).availability == pytest.approx(0.5)


def test_an_edge_list_has_a_column_for_actions(tmp_path):
    rows = "From,To,Rate,Action,Fraction\nup,down,1,,\ndown,up,2,slow,\ndown,up,3,quick,\n"
    (path := tmp_path / "m.csv").write_text(rows)
    with pytest.warns(mrt.ModelWarning, match="change no number: 'Fraction';"):
        graph = mrt.load(path, down="down")
    assert mrt.policy(graph, maximize="availability").value == pytest.approx(0.75)


def test_the_diagram_shows_the_chosen_arrows_or_all():
    chosen, undecided = mrt.draw(unit(policy={(1, 0): "call"})).dot, mrt.draw(unit()).dot
    words = ("call: ", "wait", "under")
    assert [word in chosen for word in words] == [True, False, False]
    assert [word in undecided for word in words] == [True, True, False]


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_a_component_needs_its_own_policy(suffix):
    def plant(graph):
        return mrt.system(components={"pump": {"graph": graph}}, up="pump")

    with pytest.raises(mrt.ModelError, match="give this component its own policy"):
        mrt.analyze(plant(unit()))
    mrt.save(plant(unit(policy={(1, 0): "call"})), f"plant.{suffix}")
    assert mrt.analyze(f"plant.{suffix}").availability == pytest.approx(0.5)
    with pytest.raises(mrt.ModelError, match="is for state graphs"):
        mrt.configure(f"plant.{suffix}", policy={"pump": "call"})


def test_commands(command):
    mrt.save(unit(), "m.toml")
    best = command("policy m.toml --maximize availability -o best.toml --json").json
    assert (best["policy"], best["value"]) == ({"(1, 0)": "call"}, pytest.approx(0.5))
    assert best["relative_values"] == pytest.approx({"up": 0, "(1, 0)": -0.5})
    assert command("analyze best.toml --json").json["measures"]["availability"] == pytest.approx(
        0.5
    )
    both = command("compare best.toml cold-standby --choose (1,0)=wait --json").json["measures"]
    assert next(iter(both.values()))["availability"] == pytest.approx(0.25)
