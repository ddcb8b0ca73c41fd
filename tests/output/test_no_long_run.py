"""Reports and studies of a model that has no long run."""

import pytest

import mrt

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
