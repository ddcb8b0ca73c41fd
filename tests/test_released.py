"""Programs and files of release 0.1.0 keep working. Additions are allowed."""

import tomllib
from itertools import takewhile
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import close
from released import graphs, surface, systems

import mrt
from mrt.app.edits import with_edits

FOLDER = Path(__file__).parent / "released"
RELEASED = tomllib.loads((FOLDER / "surface.toml").read_text(encoding="utf-8"))
MEASURES = tomllib.loads((FOLDER / "measures.toml").read_text(encoding="utf-8"))
FORMATS = ("toml", "json", "graphml")


@pytest.fixture
def run(command):
    def printed(line):
        finished = command(line)
        assert finished.status == 0, finished.err
        return finished.out

    return printed


@pytest.fixture(scope="module")
def instances():
    return surface.instances()


def typed(value):
    """A form in which 1, 1.0 and True differ, and so do a list, a tuple and an array."""
    if isinstance(value, dict):
        return {(type(key), key): typed(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return type(value), [typed(item) for item in value]
    return type(value), value


def contents(G):
    edges = G.edges(keys=True, data=True) if G.is_multigraph() else G.edges(data=True)
    return typed([type(G), G.graph, list(G.nodes(data=True)), list(edges)])


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("name", ["attributes", "values"])
def test_a_saved_model_opens_whole_and_means_the_same(name, suffix):
    G = mrt.load(FOLDER / f"{name}.{suffix}")
    assert contents(G) == contents(getattr(graphs, name)())
    measures = mrt.analyze(G).measures
    for measure, value in RELEASED["measures"][name].items():
        assert measures[measure] == close(value), measure


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("name", ["reserved", "reserved-unit", "system-reserved"])
def test_own_attributes_by_reserved_names_are_kept_under_others(name, suffix):
    own = {"time_unit": "shifts"} if name == "reserved-unit" else graphs.OWN
    with pytest.warns(mrt.ModelWarning, match="is kept as own_"):
        model = mrt.load(FOLDER / f"{name}.{suffix}")
    mrt.save(model, f"again.{suffix}")
    for found in (model, mrt.load(f"again.{suffix}")):
        is_system = isinstance(found, mrt.System)
        G = found.contents["components"]["unit"]["graph"] if is_system else found
        assert G.graph == {"pages": 12} | {f"own_{key}": value for key, value in own.items()}
        assert mrt.analyze(found).availability == close(0.9)


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.filterwarnings("ignore::mrt.ModelWarning")
def test_a_fit_goes_beside_own_attributes_by_reserved_names(suffix):
    (path := Path(f"m.{suffix}")).write_bytes((FOLDER / f"reserved.{suffix}").read_bytes())
    mrt.fit(pd.DataFrame({"days": [3, 5, 7]}), "exponential").into(path, "life")
    G = mrt.load(path)
    assert {key: G.graph[f"own_{key}"] for key in graphs.OWN} == graphs.OWN
    assert (G.graph["time_unit"], mrt.analyze(G).mtsf) == ("days", close(5))


def system_contents(system):
    def plain(value):
        if isinstance(value, nx.Graph):
            return value.graph, dict(value.nodes(data=True)), list(value.edges(data=True))
        return {k: plain(v) for k, v in value.items()} if isinstance(value, dict) else value

    return plain(system.contents)


def assert_means_the_same(model, name):
    measures = mrt.analyze(model).measures
    for measure, value in MEASURES[name].items():
        assert measures[measure] == close(value, 1e-7), measure


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("name", ["units", "features"])
def test_a_saved_system_opens_whole_and_means_the_same(name, suffix):
    system = mrt.load(FOLDER / f"system-{name}.{suffix}")
    assert system_contents(system) == system_contents(getattr(systems, name)())
    assert_means_the_same(system, f"system-{name}")


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("name", ["fitted-graph", "fitted-system"])
def test_a_fitted_model_keeps_its_laws_and_their_uncertainty(name, suffix):
    saved = tomllib.loads((FOLDER / f"{name}.toml").read_text(encoding="utf-8"))
    model = mrt.load(FOLDER / f"{name}.{suffix}")
    attributes = model.contents if isinstance(model, mrt.System) else model.graph
    for key in ("parameters", "uncertainty"):
        assert attributes[key] == saved[key]
    assert_means_the_same(model, name)
    assert set(mrt.uncertainty(model, count=64).draws) >= set(saved["parameters"])


@pytest.mark.parametrize("name", ["page-graph", "page-system"])
def test_a_file_from_the_page_opens_there_and_means_the_same(name):
    text = (FOLDER / f"{name}.toml").read_text(encoding="utf-8")
    assert with_edits(text, []) == text
    assert_means_the_same(FOLDER / f"{name}.toml", name)


def test_a_drawing_from_the_page_keeps_its_looks():
    G = mrt.load(FOLDER / "page-graph.toml")
    *_, (added, looks) = G.nodes(data=True)
    assert [at for _, at in G.nodes(data="position")] == [[0, 0], [160, 0], [320, 40.5], [160, 120]]
    assert (looks["degraded"], looks["label"]) == (True, "O_{d}")
    assert [label for *_, label in G.out_edges(added, data="label")] == ["h(t)"]


@pytest.mark.parametrize("suffix", FORMATS)
def test_each_saved_law_means_the_same(suffix):
    stays = mrt.analyze(mrt.load(FOLDER / f"laws.{suffix}")).mean_sojourn
    assert list(stays.values()) == close([*(mean for *_, mean in graphs.LAWS), 5])


@pytest.mark.parametrize(("name", "arguments", "mean"), graphs.LAWS)
def test_each_form_of_a_law_can_be_called(name, arguments, mean):
    law = getattr(mrt, name)(**arguments)
    assert isinstance(law, mrt.Law)
    assert law.mean == close(mean)
    assert set(RELEASED["members"]["Weibull"].split()) <= set(surface.members(law))


def test_names_and_catalog_entries_remain():
    assert set(RELEASED["names"].split()) <= surface.public_objects().keys()
    assert set(RELEASED["catalog"].split()) <= {entry.name for entry in mrt.catalog()}


def test_errors_are_caught_as_before():
    assert issubclass(mrt.ModelError, mrt.MrtError)
    assert issubclass(mrt.AnalysisError, mrt.MrtError)
    assert issubclass(mrt.ModelWarning, UserWarning)
    assert issubclass(mrt.AccuracyWarning, UserWarning)


def assert_takes_the_same_calls(function, released):
    old, new = (
        text.split(", ") if text else [] for text in (released, surface.arguments(function))
    )
    by_place = list(takewhile(lambda argument: argument != "*", old))
    by_place = [argument for argument in by_place if not argument.startswith("**")]
    assert new[: len(by_place)] == by_place, function
    assert set(old) - {"*"} <= set(new), function
    assert all("=" in added or added[0] == "*" for added in set(new) - set(old)), function


def test_functions_and_classes_take_the_same_calls():
    today = surface.public_objects()
    for name, released in RELEASED["signatures"].items():
        assert_takes_the_same_calls(today[name], released)


def test_results_keep_their_members(instances):
    for name, released in RELEASED["members"].items():
        assert set(released.split()) <= set(surface.members(instances[name])), name
    for path, released in RELEASED["methods"].items():
        name, _, method = path.rpartition(".")
        assert_takes_the_same_calls(getattr(instances[name], method), released)


def test_tables_keep_their_columns():
    for name, table in surface.tables().items():
        assert set(RELEASED["tables"][name].split()) <= set(table.columns), name


@pytest.mark.parametrize("name", RELEASED["options"])
def test_commands_keep_their_options(run, name):
    assert set(RELEASED["options"][name].split()) <= set(surface.options(run, name))


@pytest.mark.parametrize("line", RELEASED["json"])
def test_json_keeps_its_keys(run, line):
    assert set(RELEASED["json"][line].split()) <= set(surface.json_keys(run, line))


@pytest.mark.parametrize("line", RELEASED["csv"])
def test_csv_keeps_its_columns(run, line):
    assert set(RELEASED["csv"][line].split(",")) <= set(surface.csv_columns(run, line))
