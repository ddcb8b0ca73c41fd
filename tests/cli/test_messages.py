"""The slips of a student with a paper, and of an engineer with a log."""

from pathlib import Path

import pytest

import mrt


def test_a_profit_with_a_capital_is_still_the_profit(command):
    G = mrt.load("series-standby")
    G.graph["measures"] = {"Profit": G.graph["measures"]["profit"]}
    del G.graph["published"]
    mrt.save(G, "paper.toml")
    found = command("cutoff paper.toml --vary CB --vary CR")
    assert "Profit > 0 when CR > 28.64" in found.out
    assert "only the last --vary" in found.err
    assert mrt.plot(mrt.sweep(G, {"CR": [20, 40]})).axes[0].get_ylabel() == "Profit"


def test_a_greek_name_spelt_out_suggests_its_own_letter():
    G = mrt.load("cold-standby")
    G.graph["parameters"] |= {"ω1": 1, "omega2": 2}
    with pytest.raises(mrt.ModelError, match="did you mean 'ω1'"):
        mrt.sweep(G, {"omega1": [1]})


def test_a_curve_may_be_named_as_a_measure_beside_times(command):
    assert "0.95605" in command("analyze cold-standby --times 100 --measure reliability").out


PLANT = """format = 1
up = "Pump >= 2"
[components.Pump]
count = 3
active = 2
life = "exponential(mean=100)"
repair = "exponential(mean=2)"
"""
LOG = """Equipment,Tripped,Back in service,Downtime (h)
K-1A,2024-01-03 08:00,2024-01-03 10:00,2
K-1B,2024-02-03 08:00,2024-02-03 11:00,3
K1A,2024-03-03 08:00,2024-03-03 12:00,4
"""


def test_an_engineers_slips_with_a_log_are_named(command):
    Path("log.csv").write_text(LOG)
    Path("plant.toml").write_text(PLANT)
    assert "dates under 'Tripped' and 'Back in service'" in command("fit log.csv").err
    line = "fit log.csv --failed Tripped --restored 'Back in service' --law exponential"
    line += " --window 2024-01-01:2025-01-01 --into plant.toml --clock"
    assert "did you mean 'Pump'?" in command(line, "pump").err
    assert "count a spare's waiting as life" in command(line, "Pump").err
    assert "are taken to be two units" in command(line, "Pump.repair").out


def test_a_test_interval_with_a_unit_gets_its_own_message():
    unit = {"life": "exponential(mean=100)", "repair": "exponential(mean=2)", "test": "proof"}
    with pytest.raises(mrt.ModelError, match="every: takes no unit"):
        mrt.system(up="a", components={"a": unit}, tests={"proof": {"every": "1 year"}})


def test_an_interval_that_is_only_the_noise_of_simulation_says_so(monkeypatch):
    monkeypatch.setattr("mrt.solvers.routes.ROUTES", ())
    monkeypatch.setattr("mrt.studies.uncertain.solving._EVENTS", 2e4)
    monkeypatch.setattr("mrt.studies.uncertain.solving.Solving._in_batches", lambda *_: False)
    G = mrt.configure("cold-standby", {"lambda": 0.1})
    with pytest.warns(mrt.AccuracyWarning) as caught:
        found = mrt.uncertainty(G, {"mttr": "uniform(low=4.99, high=5)"}, measures="availability")
    assert any("largely the noise" in str(warning.message) for warning in caught)
    assert not found.shares
