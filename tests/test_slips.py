"""Warnings of a missing periodic clock, and suggestions of near names."""

import pytest
from helpers import ROOT, fixed, graph, rate

import mrt
from mrt._support.problems import nearest
from mrt.laws.text import BUILT_IN, parse_law
from mrt.model.check import check


def channel(*more, name="test", **on_failure):
    return graph(
        ("ok", "failed", rate(1e-5), on_failure),
        ("failed", "repair", fixed(8760), {"clock": name}),
        ("repair", "ok", rate(0.1)),
        *more,
        down=["failed", "repair"],
    )


@pytest.mark.parametrize(
    ("G", "state"),
    [
        (channel(), "ok"),
        (channel(("ok", "ok", fixed(8760)), name="visit"), "ok"),
        (
            channel(
                ("ok", "ok", fixed(8760), {"clock": "visit"}),
                ("ok", "worn", rate(1e-4)),
                ("worn", "failed", rate(1e-4)),
                name="visit",
            ),
            "worn",
        ),
    ],
)
def test_a_missing_periodic_clock_is_named(G, state):
    with pytest.warns(mrt.ModelWarning, match=f"periodic but is missing from state '{state}'"):
        check(G)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "G",
    [
        channel(("ok", "ok", fixed(8760), {"clock": "test"})),
        channel(restart=["test"]),
        channel(name="delivery"),
        channel(name="test_duration"),
    ],
)
def test_no_warning_where_it_is_likely_meant(G):
    check(G)


@pytest.mark.filterwarnings("error:.*looks periodic")
def test_the_catalog_has_no_missing_clock():
    for path in (ROOT / "catalog").glob("*.toml"):
        mrt.load(path)


@pytest.mark.parametrize(
    ("typed", "known", "meant"),
    [
        ("ages", ["states", "clocks"], None),
        ("geom", ["gennorm", "gamma"], None),
        ("rates", ["states"], None),
        ("shape", ["scale"], None),
        ("cost", ["count", "crew"], None),
        ("maen", ["mean", "shape"], "mean"),
        ("lamda", ["lambda", "mu"], "lambda"),
        ("repare", ["repair"], "repair"),
        ("wiebul", BUILT_IN, "weibull"),
        ("availabilty", ["availability", "unavailability"], "availability"),
        ("params", ["parameters"], "parameters"),
        ("standby", ["cold-standby"], "cold-standby"),
        ("λ", ["lambda"], "lambda"),
    ],
)
def test_only_a_likely_name_is_suggested(typed, known, meant):
    assert nearest(typed, known) == meant


def test_a_discrete_law_of_scipy_is_called_that():
    with pytest.raises(mrt.ModelError, match="'geom' is discrete"):
        parse_law("scipy.geom(p=0.5)")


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
