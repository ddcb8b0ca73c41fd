"""Blank means absent, in graphs and in every file format."""

import io
import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import close

import mrt
from mrt.model.schema import EDGE_KEYS, GRAPH_KEYS, STATE_KEYS

pytestmark = pytest.mark.filterwarnings("error::mrt.ModelWarning")
BLANKS = [None, float("nan"), np.float32("nan"), pd.NA, pd.NaT, "", " \t"]
REPAIR = "exponential(rate=0.5)"
# The stay in "new", and then with a chance of 2 in 3 the stay in "worn".
MTSF = 1 / 0.03 + 100 * 2 / 3


def wearing(blank=None):
    G = nx.DiGraph(**dict.fromkeys(GRAPH_KEYS, blank))
    G.add_nodes_from(["new", "worn", "failed"], **dict.fromkeys(STATE_KEYS, blank))
    for source, target, law in [
        ("new", "worn", "exponential(rate=0.02)"),
        ("new", "failed", "exponential(rate=0.01)"),
        ("worn", "failed", "weibull(shape=2, mean=100)"),
        ("failed", "new", REPAIR),
    ]:
        G.add_edge(source, target, **dict.fromkeys(EDGE_KEYS, blank) | {"dist": law})
    G.nodes["failed"]["up"] = False
    return G


def assert_right(G):
    result = mrt.analyze(G)
    assert (result.mtsf, result.availability) == close((MTSF, MTSF / (MTSF + 2)))
    assert "cost" not in result.measures


@pytest.mark.parametrize("blank", BLANKS, ids=repr)
@pytest.mark.parametrize("inside", [False, True])
def test_any_blank_anywhere(blank, inside):
    G = wearing(blank)
    if inside:
        G.graph.update(
            initial={"new": 1, "worn": blank},
            clocks={"repair": REPAIR, "unused": blank},
            general=[blank],
            assume_regenerative=[blank],
            glossary={"x": blank},
        )
        G.nodes["worn"].update(paused=[blank], rewards={"cost": blank}, lable=blank)
        G.edges["failed", "new"].update(
            clock="repair", dist=blank, restart=[blank], rewards=[blank], probability=blank
        )
    assert_right(G)
    assert_right(mrt.configure(G, blank, blank, blank))
    assert "nan" not in mrt.draw(G).dot.lower()
    for suffix in ("toml", "json", "graphml"):
        mrt.save(G, f"m.{suffix}")
        assert_right(mrt.load(f"m.{suffix}"))


@pytest.mark.parametrize(
    "options", [{}, {"dtype_backend": "numpy_nullable"}, {"keep_default_na": False}]
)
def test_an_edge_list_from_pandas(options):
    cells = """source,target,dist,clock,prob
new,worn,exponential(rate=0.02),,
new,failed,exponential(rate=0.01),,
worn,failed,"weibull(shape=2, mean=100)",,
failed,new,,repair,1"""
    frame = pd.read_csv(io.StringIO(cells), **options)
    G = nx.from_pandas_edgelist(frame, edge_attr=True, create_using=nx.DiGraph)
    G.graph["clocks"] = {"repair": REPAIR}
    nx.set_node_attributes(G, pd.Series({"new": 1, "worn": None, "failed": 0}).to_dict(), "up")
    assert_right(G)
    with pytest.raises(mrt.ModelError, match="no such clock"):
        mrt.configure(G, clocks={"nan": REPAIR})


@pytest.mark.parametrize("blank", [float("nan"), "", " "], ids=repr)
def test_blanks_in_files_that_others_wrote(blank):
    G = wearing(blank)
    Path("m.json").write_text(json.dumps(nx.node_link_data(G, edges="edges")))
    nx.write_graphml(G, "m.graphml")
    mrt.save(wearing(), "m.toml")
    written = json.dumps(blank).lower()
    text = Path("m.toml").read_text().replace("up = false", f"up = false\npaused = {written}")
    Path("m.toml").write_text(f"initial = {written}\nclocks = {written}\n{text}")
    for suffix in ("toml", "json", "graphml"):
        assert_right(mrt.load(f"m.{suffix}"))


def test_what_cannot_be_absent_is_refused():
    G = wearing()
    G.edges["failed", "new"]["dist"] = np.nan
    with pytest.raises(mrt.ModelError, match="'failed' -> 'new': has no law"):
        mrt.analyze(G)
    G.add_edge("new", np.nan, dist=REPAIR)
    with pytest.raises(mrt.ModelError, match="state nan: is a missing value"):
        mrt.analyze(G)


def test_a_blank_that_became_a_name_gets_a_warning():
    G = wearing()
    G.edges["worn", "failed"]["clock"] = "nan"
    with pytest.warns(mrt.ModelWarning, match="empty cell"):
        mrt.analyze(G)
    G = wearing()
    G.add_edge("new", "", dist=REPAIR)
    with pytest.warns(mrt.ModelWarning, match="blank name"):
        mrt.analyze(G)


@pytest.mark.parametrize("suffix", ["toml", "json", "graphml"])
def test_a_state_with_a_blank_name_can_be_the_start(suffix):
    G = nx.relabel_nodes(wearing(), {"worn": ""})
    G.graph["initial"] = ""
    mrt.save(G, f"m.{suffix}")
    assert mrt.analyze(mrt.load(f"m.{suffix}")).mtsf == close(100)


def test_the_standby_builder_passes_over_blanks():
    blanks = dict.fromkeys(["spares", "spare_life", "general", "clocks"], np.nan)
    G = mrt.standby(life="exponential(rate=1)", repair="exponential(rate=3)", **blanks)
    assert mrt.analyze(G).mtsf == close(5)


def graphml(keys, graph="", worn=""):
    Path("m.graphml").write_text(f"""<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
    {keys}
    <key id="up" for="node" attr.name="up" attr.type="boolean"/>
    <key id="law" attr.name="dist" attr.type="string"><default>exponential(rate=1)</default></key>
    <graph edgedefault="directed">{graph}
      <node id="worn">{worn}</node><node id="new"/>
      <node id="failed"><data key="up"> false </data></node>
      <edge id="e" source="new" target="worn"/><edge id="e" source="new" target="worn"/>
      <edge source="worn" target="failed"><data key="law"/></edge>
      <edge source="failed" target="new"/>
    </graph></graphml>""")
    return mrt.load("m.graphml")


@pytest.mark.parametrize("scope", ['for="graph"', 'for="all"', ""])
def test_graphml_defaults_hold(scope):
    key = f'<key id="i" {scope} attr.name="initial" attr.type="string"><default>new</default></key>'
    assert mrt.analyze(graphml(key)).mtsf == close(1.5)
    assert mrt.analyze(graphml(key, '<data key="i"/>')).mtsf == close(1.5)
    assert mrt.analyze(graphml(key, '<data key="i">worn</data>')).mtsf == close(1)


def test_graphml_as_yed_writes_it():
    keys = """<key id="d" for="graph" attr.name="Description" attr.type="string"/>
    <key id="c" attr.name="clock" attr.type="string"><default xml:space="preserve"/></key>
    <key id="p" for="edge" attr.name="prob" attr.type="double"><default/></key>"""
    assert mrt.analyze(graphml(keys, '<data key="d"/>', '<data key="up"> </data>')).mtsf == close(1)
    assert graphml(keys, '<data key="d">A pump</data>').graph["description"] == "A pump"
    with pytest.raises(mrt.ModelError, match="'worn' holds a graph of its own"):
        graphml(keys, worn='<graph><node id="inner"/></graph>')


def test_a_view_needs_a_start():
    G = wearing()
    G.add_nodes_from("abcdefg")
    view = G.subgraph(["new", "worn", "failed"])
    for use in (mrt.analyze, mrt.load, mrt.configure, lambda G: mrt.save(G, "m.toml")):
        with pytest.raises(mrt.ModelError, match=r'subgraph view.*G.graph\["initial"\]'):
            use(view)
    view.graph["initial"] = "new"
    assert_right(view)


def test_graphs_of_a_fixed_order_need_no_start():
    assert_right(nx.freeze(wearing()))
    assert_right(nx.convert_node_labels_to_integers(wearing()).subgraph(range(3)))


@pytest.mark.parametrize("blank", ["pd.NA", "float('nan')"])
def test_commands_pass_over_blanks(blank, command):
    Path("m.py").write_text(f"""
import networkx as nx, pandas as pd
def model(rate=2):
    G = nx.DiGraph(name={blank}, published={blank}, parameters={blank})
    G.add_edge("a", "b", dist=f"exponential(rate={{rate}})")
    G.add_edge("b", "a", dist="exponential(rate=1)")
    nx.set_node_attributes(G, {{"a": {blank}, "b": False}}, "up")
    return G
""")
    for line in ("analyze m.py:model", "report m.py:model -o r.tex"):
        run = command(line)
        assert run.status == 0, run.err
        assert "nan" not in run.out
