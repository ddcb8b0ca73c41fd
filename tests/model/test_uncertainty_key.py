"""The key `uncertainty` of graphs, systems and their files."""

import networkx as nx
import numpy as np
import pytest
import tomli_w

import mrt

FORMATS = ("toml", "json", "graphml")
PARAMETERS = {"shape": 2, "scale": 100, "mttr": 5, "price": 3, "n": 2}
LIFE = {
    "parameters": ["shape", "scale"],
    "logarithmic": [True, True],
    "covariance": [[0.02, -0.001], [-0.001, 0.007]],
    "fit": "weibull, from 41 failures",
}
TABLE = {"mttr": "lognormal(mean=mttr, cv=0.3)", "price": "fuzzy(1, 3, 4)", "life": LIFE}
LAWS = {"life": "weibull(shape=shape, scale=scale)", "repair": "exponential(mean=mttr)"}


def unit(**attributes):
    G = nx.DiGraph(parameters=dict(PARAMETERS), **attributes)
    G.add_edge("up", "down", dist=LAWS["life"])
    G.add_edge("down", "up", dist=LAWS["repair"])
    G.nodes["down"]["up"] = False
    return G


def pumps(table):
    components = {"pump": {"count": "n", **LAWS}}
    return mrt.system(up="pump", components=components, parameters=PARAMETERS, uncertainty=table)


@pytest.mark.parametrize("suffix", FORMATS)
def test_it_is_saved_and_loaded_whole(tmp_path, suffix):
    path = tmp_path / f"model.{suffix}"
    mrt.save(unit(uncertainty=TABLE), path)
    assert "extra" not in path.read_text()
    assert mrt.load(path).graph["uncertainty"] == TABLE
    mrt.save(pumps(TABLE), path)
    assert mrt.load(path).contents["uncertainty"] == TABLE
    assert mrt.state_graph(path).graph["uncertainty"] == TABLE


def test_objects_are_saved_as_text_and_lists(tmp_path):
    life = LIFE | {"covariance": np.array(LIFE["covariance"]), "parameters": ("shape", "scale")}
    table = {"life": life, "mttr": mrt.Uniform(low=1, high=2)}
    mrt.save(unit(uncertainty=table), tmp_path / "m.toml")
    found = mrt.load(tmp_path / "m.toml").graph["uncertainty"]
    assert found == {"life": LIFE, "mttr": "uniform(low=1, high=2)"}


@pytest.mark.parametrize("own", ["high", 0.1])
def test_the_name_is_reserved(own):
    for use in (
        mrt.analyze,
        lambda G: mrt.save(G, "m.toml"),
        lambda G: mrt.system(up="unit", components={"unit": G}),
    ):
        with pytest.raises(mrt.ModelError, match="of your own, rename it"):
            use(unit(uncertainty=own))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"mtr": "range(1, 2)"}, "did you mean 'mttr'"),
        ({"mttr": 0.3}, "give a law such as"),
        ({"mttr": "range(2, 1)"}, "out of order"),
        ({"mttr": "fuzzy(1, 2)"}, r"write fuzzy\(low"),
        ({"mttr": "uniform(low=2, high=1)"}, "uncertainty of 'mttr'"),
        ({"life": LIFE, "shape": "range(1, 2)"}, "'shape' is also under"),
        ({"life": LIFE | {"covariance": [[1, 2], [2, 1]]}}, "semidefinite"),
        ({"life": LIFE | {"covariance": [[1, 0.1], [0, 1]]}}, "not symmetric"),
        ({"life": LIFE | {"covariance": [1, 1]}}, "2 by 2"),
        ({"life": LIFE | {"logarithmic": [True]}}, "true or false for each"),
        ({"life": LIFE | {"covarience": 1}}, "did you mean 'covariance'"),
    ],
)
def test_faults_are_named(tmp_path, table, message):
    with pytest.raises(mrt.ModelError, match=message):
        pumps(table)
    with pytest.raises(mrt.ModelError, match=message):
        mrt.uncertainty(unit(uncertainty=table))
    mrt.save(unit(), path := tmp_path / "m.toml")
    path.write_text(path.read_text() + tomli_w.dumps({"uncertainty": table}))
    with pytest.raises(mrt.ModelError, match=message):
        mrt.load(path)


def test_it_may_name_an_argument_of_the_model_function():
    table = {"mean": "uniform(low=4, high=6)"}

    def model(mean=5.0):
        return mrt.configure(unit(uncertainty=table), {"mttr": mean})

    assert mrt.uncertainty(model, count=64).draws["mean"].mean() == pytest.approx(5, rel=0.01)
    mrt.save(model, "m.toml")
    with pytest.warns(mrt.ModelWarning, match="kept as own_uncertainty"):
        assert mrt.load("m.toml").graph["own_uncertainty"] == table


def test_a_state_graph_cannot_keep_the_uncertainty_of_a_count():
    with pytest.warns(mrt.ModelWarning, match="shapes the states"):
        G = mrt.state_graph(pumps({"n": "range(1, 2)", "life": LIFE}))
    assert G.graph["uncertainty"] == {"life": LIFE}


def test_a_graph_brings_its_uncertainty_into_a_system():
    system = mrt.system(up="unit", components={"unit": unit(uncertainty=TABLE)})
    assert system.contents["uncertainty"] == TABLE
