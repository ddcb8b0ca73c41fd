"""Warnings of a missing periodic clock, and suggestions of near names."""

import pytest
from helpers import ROOT, fixed, graph, rate

import mrt
from mrt._support.problems import nearest
from mrt.laws.text import BUILT_IN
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
