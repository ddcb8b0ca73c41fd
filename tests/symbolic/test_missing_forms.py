"""`derive` gives the true reason for a form that it does not have."""

import pytest
from helpers import close, graph

import mrt

WEIBULL, OTHER = "weibull(shape=2, scale=3)", "weibull(shape=2, scale=4)"


def race(*laws, **attributes):
    edges = [("up", "down", law, {"clock": f"c{i}"}) for i, law in enumerate(laws)]
    return graph(*edges, ("down", "up", "exponential(rate=1)"), down=["down"], **attributes)


def test_weibull_laws_of_one_shape_lack_only_their_transforms():
    forms = mrt.derive(race(WEIBULL, OTHER))
    assert float(forms.measures["mtsf"]) == close(mrt.Weibull(shape=2, scale=2.4).mean)
    with pytest.raises(mrt.AnalysisError, match="no Laplace transform is derived"):
        forms.transforms["reliability"]
    assert "shape" not in " ".join(forms.notes)


@pytest.mark.parametrize(
    ("laws", "reason"),
    [
        ([WEIBULL, "weibull(shape=3, scale=4)"], "shapes 2 and 3"),
        ([WEIBULL, "uniform(low=1, high=2)"], "which clock 'c1' does not have"),
        ([WEIBULL, "scipy.fisk(c=3)"], "not a built-in one"),
        ([WEIBULL, OTHER, "exponential(rate=1)"], "exponential or phase-type clock"),
        ([WEIBULL, OTHER, "erlang(k=2, rate=1)"], "exponential or phase-type clock"),
        ([WEIBULL, "deterministic(value=1)", "deterministic(value=2)"], "at most one fixed"),
    ],
)
def test_each_obstacle_in_a_race_is_named(laws, reason):
    forms = mrt.derive(race(*laws))
    for part, name in ((forms.measures, "mtsf"), (forms.transforms, "reliability")):
        with pytest.raises(mrt.AnalysisError, match=reason):
            part[name]


def test_a_fixed_limit_that_is_dropped_is_named():
    G = race(WEIBULL, OTHER, "deterministic(value=1)")
    G.remove_edge("up", "down", 0)
    G.add_edge("up", "worn", clock="c0", dist=WEIBULL)
    G.add_edge("worn", "down", clock="c1", dist=OTHER)
    with pytest.raises(mrt.AnalysisError, match="fixed clock 'c2' is dropped"):
        mrt.derive(G).measures["mtsf"]


def test_each_measure_gets_its_own_reason():
    G = race(WEIBULL, "weibull(shape=3, scale=4)", measures={"life": "2*mtsf"})
    G.remove_edge("down", "up")
    G.add_edge("down", "scrapped", dist="exponential(rate=1)")
    forms = mrt.derive(G)
    with pytest.raises(mrt.AnalysisError, match="shapes 2 and 3"):
        forms.measures["life"]
    with pytest.raises(mrt.AnalysisError, match="absorbing"):
        forms.notation["availability"]
    for part in (forms.measures, forms.notation):
        with pytest.raises(mrt.AnalysisError, match="did you mean 'mtsf'"):
            part["mtfs"]
