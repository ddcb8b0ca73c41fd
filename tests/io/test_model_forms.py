"""A model as a name, a path or a graph; in a new format; and in Japanese."""

import ast
import warnings
from pathlib import Path

import pytest
from helpers import ROOT, close

import mrt
from mrt.io.formats import MODEL_FORMATS, Format

PATH = ROOT / "catalog/cold-standby.toml"
TEXT = 'format = 1\ntransitions = [{ from = "%s", to = "b", dist = "exponential(rate=1)" }]\n'


@pytest.mark.parametrize("model", ["cold-standby", PATH, str(PATH), lambda: mrt.load(PATH)])
def test_every_form_of_a_model_is_taken(model):
    G = mrt.load(PATH)
    changed = mrt.configure(model, {"lambda": 0.1}, {"repair": "exponential(rate=1)"})
    assert mrt.analyze(changed).mtsf == close(120)
    assert mrt.draw(model) == mrt.draw(G)
    mrt.save(model, "a.toml")
    mrt.save(G, "b.toml")
    assert Path("a.toml").read_bytes() == Path("b.toml").read_bytes()


def test_configure_passes_arguments_to_a_function():
    assert list(mrt.configure("k-out-of-n", {"n": 7})) == list(mrt.load("k-out-of-n", {"n": 7}))


@pytest.mark.parametrize(("opening", "name"), [(None, "m.yaml"), ("format: ", "m.txt")])
def test_a_format_is_one_line_of_the_table(opening, name, monkeypatch):
    new = Format("YAML", lambda text: ast.literal_eval(text[8:]), "format: {}".format, opening)
    monkeypatch.setitem(MODEL_FORMATS, "yaml", new)
    mrt.save(PATH, "m.yaml")
    Path("m.yaml").rename(name)
    assert mrt.analyze(name).mtsf == mrt.analyze(PATH).mtsf
    mrt.draw(PATH, "m.dot")
    with pytest.raises(mrt.ModelError, match="GraphML or YAML"):
        mrt.load("m.dot")


@pytest.mark.parametrize(
    ("name", "page"),
    [("性能表", "cp932"), ("ソフト", "cp932"), ("l’arrêt – “été”", "cp1252"), ("отказ", "cp1251")],
)
def test_a_code_page_is_recognised(name, page):
    Path("m.toml").write_bytes((TEXT % name).encode(page))
    with pytest.warns(mrt.ModelWarning, match=page):
        assert name in mrt.load("m.toml")


@pytest.mark.filterwarnings("ignore::mrt.ModelWarning")
@pytest.mark.parametrize(("name", "page"), [("表", "cp932"), ("成功", "big5")])
def test_half_a_character_is_not_blamed_as_a_backslash(name, page):
    Path("m.toml").write_bytes((TEXT % name).encode(page))
    with pytest.raises(mrt.ModelError, match="save the file as UTF-8"):
        mrt.load("m.toml")


def test_graphml_with_ports_and_untyped_keys_gives_no_warning():
    Path("m.graphml").write_text(
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
        '<key id="d" for="edge" attr.name="dist"/><graph edgedefault="directed">'
        '<node id="a"><port name="north"/></node><node id="b"/>'
        '<edge source="a" target="b"><data key="d">exponential(rate=1)</data></edge>'
        "</graph></graphml>"
    )
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        assert list(mrt.load("m.graphml").edges) == [("a", "b")]
    assert not [w for w in given if w.category is UserWarning]
