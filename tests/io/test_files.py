"""Saving, loading and exporting."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from helpers import PAPERS, close, fixed, graph, model, rate
from scipy import stats

import mrt
from mrt.laws.text import read_law

FORMATS = ("toml", "json", "graphml")
ODD_STATES = [
    1,
    "1",
    (1, ("a", 2.5), None),
    frozenset({1, 2}),
    " padded ",
    'say "up"\n',
    "e\u0301",
    "<&>",
    "a.b",
    "",
]


def comparable(G):
    def same(data):
        return {key: read_law(value) if key == "dist" else value for key, value in data.items()}

    edges = G.edges(keys=True, data=True) if G.is_multigraph() else G.edges(data=True)
    return (
        type(G),
        G.graph,
        list(G.nodes(data=True)),
        {tuple(ends): same(data) for *ends, data in edges},
    )


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("name", [*PAPERS, "age-replacement", "resumed-repair", "mg1k-queue"])
def test_entries_come_back_whole(name, suffix):
    mrt.save(G := model(name), f"m.{suffix}")
    assert comparable(mrt.load(f"m.{suffix}")) == comparable(G)


@pytest.mark.parametrize("suffix", FORMATS)
def test_odd_states_and_the_users_own_attributes_come_back(suffix):
    G = nx.MultiDiGraph(
        initial={ODD_STATES[2]: 0.25, 1: 0.75}, author={"year": 2020}, assume_regenerative=[1]
    )
    nx.add_cycle(G, ODD_STATES, dist="exponential(rate=1)")
    G.add_edge(
        1,
        "1",
        key="slow",
        dist="weibull(shape=2, scale=3)",
        colour="red",
        rewards={"cost (€)": np.float64(2.5)},
    )
    G.nodes["a.b"].update(up=False, pos=(1.0, 2.0), note=None, label="x\ty", id=7)
    mrt.save(G, f"m.{suffix}")
    assert comparable(mrt.load(f"m.{suffix}")) == comparable(G)


def test_law_objects_are_saved_as_text():
    G = graph(
        ("a", "b", stats.fisk(3, scale=0.1)),
        ("b", "a", mrt.Hyperexponential(probs=[0.1, 0.9], rates=[1 / 3, 2])),
        down=["b"],
    )
    mrt.save(G, "m.toml")
    assert mrt.analyze(mrt.load("m.toml")).measures == mrt.analyze(G).measures


def test_files_pass_to_and_from_plain_networkx():
    G = nx.DiGraph([((0, 1), 2, {"dist": "exponential(rate=0.5)", "weight": 3})])
    G.nodes[2]["up"] = False
    Path("plain.json").write_text(json.dumps(nx.node_link_data(G, edges="links")))
    nx.write_graphml(G, "plain.graphml")
    assert [mrt.analyze(mrt.load(name)).mtsf for name in ("plain.json", "plain.graphml")] == [2, 2]
    mrt.save(G, "ours.json")
    theirs = nx.node_link_graph(json.loads(Path("ours.json").read_text()), edges="edges")
    assert list(theirs.edges(data=True)) == list(G.edges(data=True))


def test_what_cannot_be_saved_is_refused_and_the_old_file_stays():
    Path("m.toml").write_text("precious")
    with pytest.raises(mrt.ModelError, match=r"edge 'a' -> 'b'.*no text form"):
        mrt.save(graph(("a", "b", stats.make_distribution(stats.fisk)(c=3))), "m.toml")
    assert Path("m.toml").read_text() == "precious"


def test_an_interrupted_write_leaves_the_old_file_and_no_litter(monkeypatch, command):
    def interrupt(_):
        raise KeyboardInterrupt

    Path("m.toml").write_text("precious")
    monkeypatch.setattr("os.fsync", interrupt)
    run = command("export cold-standby -o m.toml")
    assert (run.status, run.err) == (130, "Interrupted.\n")
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"m.toml": "precious"}


@pytest.mark.parametrize("name", ["server-failure", "temperature-standby", "odd names"])
def test_storm_solves_the_prism_export(name):
    stormpy = pytest.importorskip("stormpy")
    odd = graph(
        ('a"\n;', "mid", mrt.Lindley(theta=2)),
        ("mid", "endmodule", fixed(0), {"rewards": {"repairs": 2}}),
        ("endmodule", 'a"\n;', rate(1), {"rewards": {'"x" λ': 1}}),
        down=["endmodule"],
    )
    mrt.save(G := odd if name == "odd names" else model(name), "m.prism")
    measures = mrt.analyze(G).measures
    reward = "repairs" if "repairs" in measures else "visits"
    program = stormpy.parse_prism_program("m.prism", prism_compatibility=True)
    asked = stormpy.parse_properties(
        f'S=? ["up"]; R{{"time"}}=? [F "down"]; R{{"{reward}"}}=? [S]', program
    )
    chain = stormpy.build_model(program, asked)
    found = [stormpy.model_checking(chain, one)[chain.initial_states[0]].value for one in asked]
    assert found == close([measures[key] for key in ("availability", "mtsf", reward)], 1e-5)


def test_prism_refuses_other_laws_by_name():
    with pytest.raises(mrt.AnalysisError, match="clock 'repair' is lognormal"):
        mrt.save(model("cold-standby"), "m.prism")


def test_a_foreign_file_keeps_attributes_named_as_our_bookkeeping():
    G = graph(("a", "b", "exponential(rate=1)"), ("b", "c", "exponential(rate=1)"), down=["c"])
    nx.set_node_attributes(G, 5, "state")
    nx.write_graphml(G, "plain.graphml")
    assert list(mrt.load("plain.graphml").nodes(data="state")) == [("a", 5), ("b", 5), ("c", 5)]


def test_a_scipy_law_with_an_infinite_argument_is_saved():
    mrt.save(G := graph(("a", "b", stats.truncnorm(-1, np.inf, 1)), down=["b"]), "m.toml")
    assert mrt.analyze(mrt.load("m.toml")).mtsf == mrt.analyze(G).mtsf


def test_one_state_left_out_of_a_full_list_gets_a_warning():
    ring = ", ".join(
        f'{{ from = "S{i}", to = "S{(i + 1) % 5}", dist = "exponential(rate=1)" }}'
        for i in range(5)
    )
    listed = "S0 = {}\nS1 = {}\nS2 = { up = false }\nS3 = { up = false }"
    Path("ring.toml").write_text(f"format = 1\ntransitions = [{ring}]\n[states]\n{listed}")
    with pytest.warns(mrt.ModelWarning, match="'S4': not under"):
        assert mrt.analyze(mrt.load("ring.toml")).availability == close(0.6)
