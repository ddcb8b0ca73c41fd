"""A model's unit of time: fits are converted to it, and results show it."""

from pathlib import Path

import networkx as nx
import pandas as pd
import pytest
from helpers import ROOT, close, graph

import mrt

pytestmark = pytest.mark.filterwarnings("ignore:the model had no time_unit|.* no longer depends")
TIMES = [3.0, 5, 6, 8, 9, 11, 12, 14, 17, 20, 26]


def unit(**attributes):
    laws = {"life": "exponential(mean=100)", "repair": "exponential(mean=5)"}
    edges = (0, 1, None, {"clock": "life"}), (1, 0, None, {"clock": "repair"})
    return graph(*edges, down=[1], clocks=laws, **attributes)


def system(**keys):
    pump = {"life": "exponential(mean=m)", "repair": "exponential(mean=5)"}
    return mrt.system(up="pump", components={"pump": pump}, parameters={"m": 100}, **keys)


def fitted(column, law="weibull", factor=1, count=None):
    return mrt.fit(pd.DataFrame({column: [factor * time for time in TIMES[:count]]}), law)


@pytest.mark.parametrize(
    ("law", "count"),
    [
        ("exponential", 3),
        *((law, None) for law in ("exponential", "weibull", "gamma", "lognormal")),
    ],
)
def test_a_fit_in_days_is_written_as_the_same_fit_in_hours(law, count):
    found = []
    for column, factor in (("days", 1), ("hours", 24)):
        mrt.save(unit(time_unit="h"), "m.toml")
        fitted(column, law, factor, count).into("m.toml", "life")
        found.append(mrt.uncertainty("m.toml", count=64, measures=["mtsf"]).measures["mtsf"])
    assert found[0] == close(found[1], 1e-5)


@pytest.mark.parametrize("suffix", ["toml", "json", "graphml"])
@pytest.mark.parametrize(("make", "prefix"), [(unit, ""), (system, "pump.")])
def test_the_first_fit_records_its_unit_and_the_next_is_converted(make, prefix, suffix):
    mrt.save(make(), file := f"m.{suffix}")
    with pytest.warns(mrt.ModelWarning) as caught:
        fitted("hours", "exponential").into(file, f"{prefix}repair")
    assert "had no time_unit, and now has hours" in str(caught[0].message)
    fitted("days", "exponential").into(file, f"{prefix}life")
    result = mrt.analyze(file)
    assert (result.time_unit, result.availability) == ("hours", close(24 / 25))


def test_a_fit_that_the_release_wrote_tells_the_unit():
    Path("m.toml").write_bytes((ROOT / "tests/released/fitted-graph.toml").read_bytes())
    fitted("days", "exponential").into("m.toml", "life")
    assert mrt.analyze("m.toml").mtsf == close(24 * sum(TIMES) / len(TIMES))


def test_a_fit_given_to_uncertainty_is_converted_too():
    one, other = (
        mrt.uncertainty(unit(time_unit="hours"), {"life": fit}, count=64).measures["mtsf"]
        for fit in (fitted("days"), fitted("hours", factor=24))
    )
    assert one == close(other, 1e-5)


def test_units_that_differ_or_are_unknown_are_refused():
    with pytest.raises(mrt.AnalysisError, match="a is in days and b is in hours"):
        mrt.compare({"a": unit(time_unit="days"), "b": unit(time_unit="hours")})
    with pytest.raises(mrt.ModelError, match="is in days, and the system in hours"):
        mrt.system(up="a", time_unit="hours", components={"a": unit(time_unit="days")})
    with pytest.raises(mrt.ModelError, match=r"time_unit: 'huors' is not a unit.*'hours'"):
        system(time_unit="huors")


def test_an_attribute_of_that_name_in_an_earlier_file_is_kept():
    nx.write_graphml(nx.DiGraph({0: {1: {"dist": "exponential(rate=1)"}}}, time_unit="shifts"), "g")
    with pytest.warns(mrt.ModelWarning, match="kept as own_time_unit"):
        G = mrt.load("g")
    assert (G.graph["own_time_unit"], mrt.analyze(G).time_unit) == ("shifts", None)


def test_tables_plots_and_reports_show_it(command):
    mrt.save(system(time_unit="days"), "s.toml")
    line = "Times are in days, and rates are per day."
    shown = command("analyze s.toml --times 1").out
    assert all(text in shown for text in (line, "t (days)", "total downtime (days)"))
    assert command("analyze s.toml --json").json["time_unit"] == "days"
    assert line in command("simulate s.toml --rtol 0.2").out
    table = mrt.sweep("s.toml", {"m": [1, 2]})
    mrt.save_table(table, "t.md")
    assert "| mtsf (days) |" in Path("t.md").read_text()
    (mtsf, _), (curve, _) = mrt.plot(table).axes, mrt.plot(mrt.analyze("s.toml")).axes
    assert (mtsf.get_xlabel(), mtsf.get_ylabel()) == ("$m$", "MTSF (days)")
    assert curve.get_xlabel() == "time $t$ (days)"
    assert mrt.plot(table, measures="mtsf", yunit="d").axes[0].get_ylabel() == "MTSF (d)"
    mrt.report("s.toml", "r.html")
    assert line in Path("r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("make", [unit, system])
def test_a_fit_in_another_unit_than_the_models_opens_but_is_not_analysed(make):
    clock = "life" if make is unit else "pump.life"
    mrt.save(make(), path := Path("m.toml"))
    fitted("days").into(path, clock)
    path.write_text(path.read_text().replace('time_unit = "days"', 'time_unit = "hours"'))
    with pytest.raises(mrt.ModelError, match=r"the model is in hours and the fit .* is in days"):
        mrt.analyze(path)
    fitted("days").into(path, clock)
    assert mrt.analyze(path).time_unit == "hours"
