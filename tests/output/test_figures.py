"""Plots and tables as a journal wants them."""

from pathlib import Path

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from PIL import Image

import mrt
from mrt.analysis import horizon
from mrt.output.plots.labels import symbol, typeset

YEAR, RATE = 8760, 1e-7


@pytest.fixture(scope="module")
def valve():
    G = nx.MultiDiGraph(initial="ok", clocks={"test": f"deterministic(value={YEAR})"})
    G.add_node("ok", up=True)
    G.add_node("stuck", up=False)
    G.add_edge("ok", "stuck", dist=f"exponential(rate={RATE})")
    G.add_edge("ok", "ok", clock="test")
    G.add_edge("stuck", "ok", clock="test")
    return mrt.analyze(G)


@pytest.fixture(scope="module")
def table():
    return mrt.sweep("series-standby", {"omega1": [0.0005, 0.002], "CR": [20, 40]})


def test_a_tested_valve_has_its_true_sawtooth(valve):
    life, down = mrt.plot(valve, measures=["reliability", "unavailability"]).axes
    assert life.lines[0].get_xdata()[-1] == pytest.approx(30 * YEAR)
    times, values = down.lines[0].get_data()
    assert times[-1] == pytest.approx(4 * YEAR)
    jumps = np.flatnonzero(np.isnan(times))
    assert values[jumps - 1] == pytest.approx([-np.expm1(-RATE * YEAR)] * 4, rel=1e-5)
    assert values[jumps + 1] == pytest.approx([0] * 4, abs=1e-8)


def test_a_systems_jumps_are_at_the_dates_of_all_its_tests():
    (ax,) = mrt.plot(mrt.analyze("safety-loop"), measures="availability", times=[0, 3000]).axes
    dates = [segment[0, 0] for segment in ax.collections[0].get_segments()]
    assert dates == pytest.approx([1440, 2160, 2880])


def test_brief_dips_after_later_dates_are_reached():
    result = mrt.analyze("rejuvenation")
    times, values = mrt.plot(result, measures="availability").axes[0].lines[0].get_data()
    date = times[np.flatnonzero(np.isnan(times))[0] - 1]
    for turn in (2, 3):
        deepest = result.point_availability(turn * date + np.linspace(0, 60, 121)).min()
        assert values[abs(times - turn * date) < 60].min() == pytest.approx(deepest, abs=0.01)
        assert deepest < 0.9


def test_a_span_with_too_many_teeth_is_not_drawn_silently(valve, monkeypatch):
    monkeypatch.setattr(horizon, "_MOST_JUMPS", 10)
    monkeypatch.setattr(horizon, "_MOST_POINTS", 600)
    with pytest.warns(mrt.AccuracyWarning, match="shorter span"):
        mrt.plot(valve, measures="availability", times=[0, 160 * YEAR])


def test_titles_size_and_grey_reach_a_tiff(table):
    options = {"xunit": "h^{-1}", "ylabel": "gain_1 in $", "log": "x", "black_and_white": True}
    (ax,) = mrt.plot(table, "p.tiff", "profit", size="3x2in", dpi=100, **options).axes
    assert ax.get_xlabel() == r"$ω_{\mathregular{1}}$ (h$^{\mathregular{{-}1}}$)"
    assert (ax.get_ylabel(), ax.get_xscale()) == (r"gain_1 in \$", "log")
    assert ax.lines[1].get_color() == (0, 0, 0, 1)
    with Image.open("p.tiff") as image:
        assert (image.size, image.mode, image.info["dpi"]) == ((300, 200), "L", (100, 100))


def test_eps_has_truetype_fonts_no_date_and_no_transparency(caplog):
    curves = mrt.Transient(
        np.arange(2.0), {"busy": np.ones(2)}, "simulation", 1, {"busy": np.array([[0, 2]] * 2)}
    )
    mrt.plot(curves, "p.eps", "busy")
    saved = Path("p.eps").read_bytes()
    assert b"/FontType 42" in saved
    assert b"CreationDate" not in saved
    assert "transparency" not in caplog.text


def test_any_text_can_be_set():
    assert symbol("server_life") == "server life"
    assert symbol("lambda_DU") == r"$λ_{\mathregular{DU}}$"
    assert typeset("λ₁") == typeset("λ_{1}")
    figure = mrt.plot(mrt.analyze("cold-standby").transient([1]), measures="uptime")
    for text in ("$a$_{b c}", "x_{1}^{2}_{3}_{4}", r"a\_{1}", "a_{%}", "_{a_b}", "F_{é}^{*}"):
        figure.text(0, 0, typeset(text))
    figure.draw_without_rendering()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": "85"}, "such as 85mm"),
        ({"size": (85, 60)}, "inches"),
        ({"dpi": 0}, "dots per inch"),
        ({"log": True}, "x, y, xy, none"),
        ({"log": "y"}, "'profit' has the value -"),
        ({"ylabel": ["a", "b"]}, "2 texts for 1 panel"),
        ({"times": [0, 1]}, "result of analyze"),
    ],
)
def test_bad_options_are_explained(table, options, message):
    with pytest.raises(mrt.AnalysisError, match=message):
        mrt.plot(table, measures="profit", **options)


def test_the_command_plots_the_measures_that_have_a_curve(command):
    line = "analyze cold-standby --measure mtsf,downtime"
    assert "no curve over time of mtsf" in command(f"{line} --plot p.svg --xunit days").err
    assert "total downtime by $t$" in Path("p.svg").read_text(encoding="utf-8")
    assert "add --plot" in command(f"{line} --dpi 300").err
    assert "every digit" in command(f"{line} --decimals 3 --json").err


def test_decimals_hide_no_small_value_and_round_no_parameter():
    frame = pd.DataFrame({"a": [0.0001, 0.25, 1, 2], "x": [3.016e-7, 0.99998, 0, -12.3456]})
    frame.attrs["parameters"] = ["a"]
    mrt.save_table(frame, "t.md", decimals=3)
    assert Path("t.md").read_text().splitlines()[1:] == [
        "| ---: | ---: |",
        "| 0.0001 | 3.02e-07 |",
        "| 0.2500 | 0.99998 |",
        "| 1.0000 | 0.000 |",
        "| 2.0000 | -12.346 |",
    ]
    mrt.save_table(frame, "t.csv", decimals=3)
    assert Path("t.csv").read_text().splitlines()[-1] == "2.0,-12.346"
    with pytest.raises(mrt.AnalysisError, match="whole number"):
        mrt.save_table(frame, "t.md", decimals=2.5)


def test_a_sensitivity_keeps_the_value_of_its_parameter():
    table = mrt.sensitivity(mrt.load("series-standby", {"omega1": 0.0125}), "omega1", "mtsf")
    mrt.save_table(table, "t.md", decimals=2)
    assert "| 0.0125 |" in Path("t.md").read_text()


def test_latex_has_symbols_as_mathematics():
    frame = pd.DataFrame({"parameter": ["lambda_DU"], "unit": ["pi"], "omega1=1e-05": ["F_{u%}"]})
    mrt.save_table(frame, "t.tex")
    text = Path("t.tex").read_text(encoding="utf-8")
    assert r"$\omega_{1} = 1\times 10^{-5}$" in text
    assert r"$\lambda_{\mathrm{DU}}$ & pi & F\textsubscript{u\%}" in text


def test_excel_has_numbers_as_numbers_and_text_as_text():
    texts = ["=1+1", "1-2", "#N/A", "007"]
    frame = pd.DataFrame({"=name": texts, "x": [1.23456, 3e-7, np.inf, np.nan]})
    mrt.save_table(frame, "t.xlsx", decimals=2)
    names, values = openpyxl.load_workbook("t.xlsx").active.columns
    assert [(c.value, c.data_type) for c in names] == [(text, "s") for text in ("=name", *texts)]
    assert [cell.value for cell in values] == ["x", 1.23456, 3e-7, "inf", None]
    assert [cell.number_format for cell in values[1:3]] == ["0.00", "0.0E+00"]
