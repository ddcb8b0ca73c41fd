"""Reports and studies of a model that has no long run."""

import pytest
from helpers import graph, rate

import mrt
from mrt.model.regeneration import NON_REGENERATIVE
from mrt.output.diagrams.scene import model_scene

UNIT = {"life": "weibull(shape=k, scale=10)", "repair": "deterministic(value=0)", "restoration": 0}
OLD = mrt.system(up="u", components={"u": UNIT}, parameters={"k": 2})
DATED = mrt.system(up="u", components={"u": {"life": "exponential(rate=0.01*time)"}})


@pytest.mark.parametrize(
    ("model", "reason"), [(OLD, "no steady state"), (mrt.state_graph(DATED), "no long run")]
)
def test_the_report_says_why_and_gives_totals(tmp_path, model, reason):
    mrt.report(model, path := tmp_path / "report.html")
    text = path.read_text(encoding="utf-8")
    assert reason in text
    assert "total failures" in text
    assert "--times" not in text


def test_studies_give_the_measures_that_exist():
    name = "total(failures, 20)"
    assert list(mrt.sweep(OLD, {"k": [2, 3]}, measures=name)[name]) == pytest.approx([4, 8])
    table = mrt.compare({"a": OLD, "b": mrt.configure(OLD, {"k": 3})}, measure=name).table
    assert list(table.index) == ["mtsf", name]
    assert "no steady state" in mrt.sweep(OLD, {"k": [2]}, measures="availability")["problem"][0]


def dated_chance():
    outcomes = [("down", "exp(-time)"), ("up", "1 - exp(-time)")]
    edges = [("up", to, rate(1), {"clock": "shock", "prob": prob}) for to, prob in outcomes]
    return graph(*edges, ("down", "up", rate(2)), down=["down"])


@pytest.mark.parametrize("model", [DATED, dated_chance()])
def test_calendar_time_never_regenerates(model):
    assert not mrt.regenerative_states(model)
    assert {node.kind for node in model_scene(mrt.state_graph(model)).nodes} == {NON_REGENERATIVE}
    for name in ("embedded_chain", "embedded_stationary"):
        with pytest.raises(mrt.AnalysisError, match=r"never regenerates.*depends on the time"):
            getattr(mrt.analyze(model), name)


@pytest.mark.parametrize("model", [OLD, DATED])
def test_prism_says_what_it_lacks(tmp_path, model):
    with pytest.raises(mrt.AnalysisError, match="PRISM takes only constant rates"):
        mrt.save(model, tmp_path / "model.prism")
