"""The report on a system: its answer, and what a client must not find in it."""

import html
import re
from pathlib import Path

import pytest

import mrt
from mrt.analysis.backends.sampling import Sampling
from mrt.output import findings, system_sections
from mrt.output.document import Paragraph
from mrt.output.safety import sil_band

UNIT = {"life": "exponential(rate=0.1)", "repair": "exponential(rate=1)"}
LIST = """Tag,Description,Count,Capacity (%),MTBF (h),MTTR (h)
V_{1},Separator,1,100,50000,36
K-201,Compressors,2,50,4000,60
"""


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr("mrt.output.figures.NotebookFigure.render", lambda *_: b"")
    monkeypatch.setattr("mrt.Diagram.render", lambda *_: b"")
    monkeypatch.setattr("mrt.output.html.mathml", lambda *_: "")
    monkeypatch.setattr(findings, "_YEAR_SECONDS", 0.2)


def report_of(model, **options):
    """Its headings, and its text with a bar between cells."""
    mrt.report(model, "r.html", **options)
    page = Path("r.html").read_text(encoding="utf-8").partition("<body>")[2]
    text = html.unescape(re.sub("(<[^>]*>)+", "|", page))
    assert not re.search(r"(?i)left out|not available|--\w|mrt|`|result\.|\bFalse\b", text)
    return re.findall("<h2>(.*?)</h2>", page), text


def numbers_after(title, text):
    cells = text.partition(f"|{title}|")[2].partition("\n")[0].split("|")
    return [float(cell.split()[0]) for cell in cells if cell[:1].isdigit()]


def test_a_plant_opens_with_its_production():
    Path("plant.csv").write_text(LIST)
    titles, text = report_of("plant.csv")
    assert titles[:3] == ["Summary", "A typical year", "Assumptions"]
    made, up = 4000 / 4060 * 50000 / 50036, (1 - (60 / 4060) ** 2) * 50000 / 50036
    assert f"delivers {100 * made:.2f}% of its full production" in text
    assert numbers_after("Unplanned downtime", text) == pytest.approx([8766 * (1 - up)], 1e-3)
    p90, p50, p10, mean = numbers_after("Production (% of full)", text)
    assert p90 < p50 < p10
    assert mean == pytest.approx(100 * made, abs=0.1)
    assert "up while this holds: production > 0." in text
    assert "Times are in hours" in text
    losses = text.partition("Losses by component")[2]
    assert losses.index("|K-201|") < losses.index("|V_{1}|")


def test_a_tag_stays_text_in_pictures():
    pair = mrt.system(up="`V_{1}` or b", components={"V_{1}": UNIT, "b": UNIT})
    for states in (False, True):
        assert "V_{1}" in mrt.draw(pair, states=states).dot
        assert "<SUB>" not in mrt.draw(pair, states=states).dot
    (ax,) = mrt.plot(mrt.importance(pair), measures="gain").axes
    assert "V_{1}" in ax.yaxis.get_major_formatter().seq


def test_a_safety_function_has_its_band_over_its_mission():
    valve = {"life": "exponential(rate=1e-6)", "repair": "deterministic(value=0)", "test": "proof"}
    loop = {"up": "valve", "components": {"valve": valve}, "tests": {"proof": {"every": 8760}}}
    titles, text = report_of(mrt.system(**loop))
    assert "is 0.00437. For low demand, that is in the band of SIL 2." in text
    assert numbers_after("Highest PFD(t)", text) == [0.0087]
    assert "Over time" not in titles
    _, text = report_of(mrt.system(**loop, measures={"PFDavg": "average(unavailability, 1000)"}))
    assert "Over a mission of 1000 time units" in text
    assert "SIL 3" in text
    assert list(map(sil_band, [0.1, 0.0999, 1e-3, 9.9e-4, 1e-9])) == [0, 1, 2, 3, 4]


def test_a_small_system_ends_with_its_derivation_and_spans_a_design_life():
    unit = {"life": "exponential(mean=1000)", "repair": "exponential(mean=1)"}
    titles, text = report_of(mrt.system(up="a", components={"a": unit}, time_unit="years"))
    assert titles[-3:] == ["States", "Embedded chain", "Closed forms"]
    assert re.findall(r"\n\|(\d+)\|0\.9", text) == ["1", "2", "5", "10", "20"]


def test_preventive_maintenance_is_not_called_unplanned(monkeypatch):
    monkeypatch.setattr(system_sections.SystemStudy, "_state_sections", lambda _: {})
    care = mrt.features.PreventiveMaintenance("exponential(mean=5)", "exponential(mean=1)")
    _, text = report_of(mrt.system(up="a", components={"a": UNIT | {"features": [care]}}))
    assert "Downtime, planned and unplanned" in text
    assert "Unplanned downtime" not in text


def test_nor_is_the_stop_of_a_state_graph_for_a_period():
    edges = [("on", "off", "stop"), ("off", "on", "not stop")]
    at_once = [
        {"from": a, "to": b, "dist": "deterministic(value=0)", "when": x} for a, b, x in edges
    ]
    kiln = {"initial": "on", "transitions": at_once, "states": {"off": {"level": 0}}}
    periods = {"stop": {"every": 100, "lasts": 5}}
    _, text = report_of(
        mrt.system(up="a and kiln", components={"a": UNIT, "kiln": kiln}, periods=periods)
    )
    assert "Downtime, planned and unplanned" in text
    assert "no planned stop" not in text


def test_a_section_that_cannot_be_had_is_a_warning(monkeypatch):
    def refuse(*_, **__):
        raise mrt.AnalysisError("it is too much")

    monkeypatch.setattr(system_sections, "ranking", refuse)
    parts = {"a": UNIT, "b": UNIT}
    with pytest.warns(mrt.AccuracyWarning, match="Losses by component.*too much"):
        titles, _ = report_of(mrt.system(up="a", components=parts, rewards={"production": "a*b"}))
    assert titles == ["Summary", "Assumptions", "Block diagram", "Measures"]


def test_a_plant_as_it_is_run():
    pump = UNIT | {"runs": "not stop", "stock": "seals", "crew": "fitter"}
    plant = mrt.system(
        up="pump and valve and not stop",
        components={"pump": pump, "valve": UNIT},
        crews={"fitter": {"available": "not stop"}},
        stocks={"seals": {"size": 1, "lead_time": "exponential(mean=2)"}},
        periods={"stop": {"every": 100, "lasts": 20, "renews": ["pump"]}},
    )
    _, text = report_of(plant)
    assert numbers_after("Planned downtime", text) == [20]
    for words in ("runs only while not stop", "|seals|1|exponential, mean 2|pump|", "|20|pump|"):
        assert words in text
    picture = mrt.draw(plant).dot
    for words in ("runs while not stop", "stock: seals", "works while not stop", "period: stop"):
        assert words in picture


def test_a_standby_is_not_part_of_full_production():
    components = {"main": UNIT, "spare": UNIT | {"runs": "not main and not stop"}}
    plant = mrt.system(
        up="production and not stop",
        rewards={"production": "main + spare"},
        components=components,
        periods={"stop": {"every": 100, "lasts": 2}},
    )
    made, text = mrt.analyze(plant).measures["production"], report_of(plant)[1]
    assert numbers_after("Production", text) == pytest.approx([100 * made], 1e-3)
    assert "|outages (%)|" in text


def test_uncertainty_is_given_where_rough_draws_are_cheap(monkeypatch):
    monkeypatch.setattr(system_sections.sections, "elasticities", lambda *_: [])
    monkeypatch.setattr(system_sections.sections, "intervals", lambda *_: [Paragraph("Drawn.")])
    pump = {
        "life": "weibull(shape=P_1_life_shape, mean=3300)",
        "repair": "lognormal(mean=29, cv=0.6)",
    }
    plant = mrt.system(
        up="pump",
        rewards={"production": "pump / 2"},
        parameters={"P_1_life_shape": 1.9},
        uncertainty={"P_1_life_shape": "uniform(low=1.5, high=2.5)"},
        components={"pump": pump | {"count": 2, "stock": "rotor"}},
        stocks={"rotor": {"size": 2, "lead_time": "exponential(mean=500)"}},
    )
    text = report_of(plant)[1]
    assert "Drawn." in text
    assert "|P_1_life_shape|1.9|" in text


def test_curves_that_nobody_asked_for_are_simulated_briefly(monkeypatch):
    seconds, begin = [], Sampling.laboratory
    monkeypatch.setattr(system_sections, "_SKETCH", Sampling(rtol=0.1, seconds=0.05))
    monkeypatch.setattr(
        Sampling, "laboratory", lambda own, model: seconds.append(own.seconds) or begin(own, model)
    )
    plant = mrt.system(
        up="press",
        components={"press": UNIT | {"repair": "deterministic(value=6)", "crew": "fitter"}},
        crews={"fitter": {"available": "day"}},
        periods={"day": {"every": 24, "first": 8, "lasts": 8}},
    )
    assert "Over time" in report_of(plant)[0]
    assert 0 < max(seconds) <= 0.05
