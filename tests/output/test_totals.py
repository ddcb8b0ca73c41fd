"""Totals over time are headed as such, and a name means one thing."""

import math
from pathlib import Path

import pytest
from helpers import close, graph, rate

import mrt

# Failing and being repaired at the rate 1, over (0, 2] and discounted at the rate 1.
UP = 1 + (1 - math.exp(-4)) / 4
DISCOUNTED_UP = 2 / 3


def unit(rewards=(), **attributes):
    G = graph(("up", "down", rate(1)), ("down", "up", rate(1)), down=["down"], **attributes)
    G.nodes["up"]["rewards"] = dict(rewards)
    return G


@pytest.mark.parametrize("name", ["failures", "uptime", "downtime", "times", "reliability"])
@pytest.mark.parametrize("as_measure", [False, True])
def test_a_name_that_a_standard_column_has(name, as_measure):
    result = mrt.analyze(unit(measures={name: "7*availability"}) if as_measure else unit({name: 7}))
    table, own = result.transient([2]), f"{name}_total"
    assert [table[own][0], result.cumulative(own, 2)] == close([7 * UP] * 2)
    assert result.discounted(own, 1) == close(7 * DISCOUNTED_UP)
    with pytest.warns(mrt.ModelWarning, match=own):
        total = result.cumulative(name, 2)
    # Where no standard total has the name, only the model's own can be meant.
    assert total == close({"failures": UP, "uptime": UP, "downtime": 2 - UP}.get(name, 7 * UP))


def test_a_reward_that_already_ends_in_total_keeps_its_name():
    result = mrt.analyze(unit({"failures_total": 3, "failures": 7}))
    table = result.transient([2])
    for name, amount in (("failures_total", 3), ("failures_total_total", 7)):
        assert [table[name][0], result.cumulative(name, 2)] == close([amount * UP] * 2)
        assert result.discounted(name, 1) == close(amount * DISCOUNTED_UP)
    with pytest.warns(mrt.ModelWarning, match="failures_total_total"):
        assert result.discounted("failures", 1) == close(DISCOUNTED_UP)


@pytest.mark.parametrize("verb", ["analyze", "simulate --rtol 0.2"])
def test_a_printed_total_is_headed_as_one(command, verb):
    mrt.save(unit(measures={"PFDavg": "unavailability"}), "unit.toml")
    line = f"{verb} unit.toml --times 2"
    header = next(row for row in command(line).out.splitlines() if "reliability" in row)
    assert " ".join(header.split()) == (
        "t reliability availability total uptime total downtime total failures total PFDavg"
    )
    assert "PFDavg" in command(f"{line} --json").json["transient"]


def test_reports_and_plots_head_a_total_as_one():
    G = unit(measures={"PFDavg": "unavailability"})
    mrt.report(G, "study.html", times=[2])
    assert "total PFDavg" in Path("study.html").read_text(encoding="utf-8")
    figure = mrt.plot(mrt.analyze(G).transient([1, 2]), measures=["reliability", "PFDavg"])
    labels = [ax.get_ylabel() for ax in figure.axes]
    assert labels == ["reliability $R(t)$", "total PFDavg by $t$"]


def test_a_reward_named_reliability_is_not_plotted_as_the_curve():
    table = mrt.sweep(unit({"reliability": "a"}, parameters={"a": 1}), {"a": [1, 2]})
    assert mrt.plot(table, measures="reliability").axes[0].get_ylabel() == "reliability"


@pytest.mark.parametrize("suffix", ["md", "tex"])
def test_a_saved_table_heads_a_total_as_one(suffix, tmp_path):
    table = mrt.analyze(unit(measures={"PFDavg": "unavailability"})).transient([2])
    mrt.save_table(table, path := tmp_path / f"table.{suffix}")
    assert "total PFDavg" in path.read_text(encoding="utf-8")
