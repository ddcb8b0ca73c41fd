"""Draws from fits, signed parameters, and the doubts that a study must voice."""

import json
import tomllib
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mrt
from mrt.io.sources import Source
from mrt.studies.subject import Subject
from mrt.studies.uncertain.inputs import gather
from mrt.studies.uncertain.sampling import draw

pytestmark = pytest.mark.filterwarnings("ignore::mrt.ModelWarning", "ignore::mrt.AccuracyWarning")

LAWS = {
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
}
UNITS, FAILED = 100_000, 12
AGES = 1000 * ((np.arange(FAILED) + 0.5) / FAILED) ** (1 / 1.5)
HEAVY = pd.DataFrame(
    {"hours": [*AGES, 1000], "failed": [1] * FAILED + [0], "count": [1] * FAILED + [UNITS - FAILED]}
)


def unit(measures=None, **attributes):
    G = nx.DiGraph(parameters={"lam": 0.01, "mttr": 5, "c": 1}, measures=measures, **attributes)
    G.add_edge("up", "down", clock="life", dist="exponential(rate=lam)")
    G.add_edge("down", "up", clock="repair", dist="exponential(mean=mttr)")
    G.nodes["down"]["up"] = False
    return G


def draws(model, given=None):
    return mrt.uncertainty(model, given, measures="mtsf", count=512)


def points(model, given=None):
    """The draws alone, which is quicker than solving them."""
    inputs = gather(Subject(model), given or {}, None)
    return draw(inputs.factors, 1024, 0), inputs.notes


def chances(columns, family):
    """F(1000) at each draw."""
    names = ("mu", "sigma") if family == "lognormal" else ("shape", "scale")
    return LAWS[family](*(columns[f"life_{name}"] for name in names)).cdf(1000)


@pytest.mark.parametrize(
    ("family", "suffix"), [("weibull", "toml"), ("gamma", "json"), ("lognormal", "graphml")]
)
def test_heavy_censoring_gives_the_binomial_interval(family, suffix):
    mrt.save(unit(), path := f"fitted.{suffix}")
    mrt.fit(HEAVY, family).into(path, "life")
    mrt.save(path, again := f"saved.{suffix}")
    truth = stats.beta(FAILED + 0.5, UNITS - FAILED + 0.5).ppf([0.025, 0.975])
    found = np.quantile(chances(points(again)[0], family), [0.025, 0.975])
    assert found == pytest.approx(truth, rel=0.08)


def test_a_fitted_group_is_moved_or_parted():
    mrt.save(unit(), path := "model.toml")
    (fit := mrt.fit(HEAVY, "weibull")).into(path, "life")
    whole, _ = points(path)
    moved, _ = points(Source(path, params={"life_scale": 10 * fit.parameters["scale"]}))
    assert moved["life_scale"] == pytest.approx(10 * whole["life_scale"])
    assert moved["life_shape"] == pytest.approx(whole["life_shape"])
    parted, notes = points(path, {"life_shape": "uniform(low=1, high=2)"})
    assert parted["life_shape"].max() < 2
    own, usual = (np.log(found["life_scale"]) for found in (parted, whole))
    assert np.quantile(own, [0.1, 0.9]) == pytest.approx(np.quantile(usual, [0.1, 0.9]), rel=0.02)
    assert "without their correlation of -0.99" in notes[0]


def test_another_law_replaces_the_family():
    mrt.save(unit(), path := Path("model.toml"))
    for family in ("weibull", "exponential"):
        mrt.fit(HEAVY, family).into(path, "life")
    assert tomllib.loads(path.read_text())["uncertainty"]["life"]["family"] == "exponential"


@pytest.mark.parametrize(
    ("family", "message"), [("weibul", "did you mean"), ("lognormal", "mu and then sigma")]
)
def test_a_family_must_suit_its_group(family, message):
    group = {"parameters": ["lam", "c"], "logarithmic": True, "covariance": np.eye(2)}
    with pytest.raises(mrt.ModelError, match=message):
        draws(unit(), {"life": group | {"family": family}})


def test_an_unsure_shape_is_noted():
    mrt.save(unit(), path := "model.toml")
    mrt.fit(HEAVY[8:], "weibull").into(path, "life")
    assert "say little of life_shape" in points(path)[1][0]


def test_a_fit_that_alone_is_uncertain_has_the_whole_share():
    G = unit({"hazard": "(1000 / life_scale)^life_shape"})
    G.graph["parameters"] |= {"life_shape": 1.5, "life_scale": 4e5}
    group = {"parameters": ["life_shape", "life_scale"], "logarithmic": True, "family": "weibull"}
    group["covariance"] = mrt.fit(HEAVY, "weibull").covariance
    found = mrt.uncertainty(G, {"life": group}, measures="hazard", count=256)
    assert found.shares["hazard"][0]["share"] > 0.98


@pytest.mark.parametrize("family", LAWS)
def test_a_narrow_law_is_fitted_and_drawn(family):
    parameters = {"weibull": (1e5, 1000), "gamma": (1e10, 1e-7), "lognormal": (np.log(1000), 1e-5)}
    truth = LAWS[family](*parameters[family])
    fit = mrt.fit(pd.DataFrame({"hours": truth.ppf((np.arange(50) + 0.5) / 50)}), family)
    fitted = LAWS[family](*fit.parameters.values())
    assert fitted.cdf(truth.ppf([0.1, 0.5, 0.9])) == pytest.approx([0.1, 0.5, 0.9], abs=0.01)
    mrt.save(unit(), path := "model.toml")
    fit.into(path, "life")
    # A chance near a half, from 50 failures, has a standard error of about 0.055.
    assert chances(points(path)[0], family).std() == pytest.approx(0.055, rel=0.1)


@pytest.mark.parametrize(
    ("law", "truth"),
    [
        ("normal(mean=1, sd=1)", stats.norm(1, 1)),
        (mrt.Normal(mean=1, sd=1), stats.norm(1, 1)),
        ("normal(mean=-c, sd=2)", stats.norm(-1, 2)),
        ("uniform(low=-1, high=1)", stats.uniform(-1, 2)),
        ("triangular(low=-2, mode=-1, high=2)", stats.triang(0.25, -2, 4)),
        ("scipy.t(df=5, loc=-1)", stats.t(5, -1)),
        ("scipy.truncnorm(a=-1, b=inf)", stats.truncnorm(-1, np.inf)),
        (stats.norm(1 / 3, 2), stats.norm(1 / 3, 2)),
    ],
)
def test_a_parameter_may_be_negative(law, truth):
    mrt.save(unit(uncertainty={"c": law}), path := "model.toml")
    for found in (draws(unit(), {"c": law}).columns, points(path)[0]):
        assert stats.kstest(found["c"], truth.cdf).statistic < 0.02


def test_a_negative_rate_is_counted_and_not_cut():
    with pytest.warns(mrt.AccuracyWarning) as caught:
        found = draws(unit(), {"lam": "normal(mean=0.01, sd=0.01)"})
    assert "could not be solved" in str(caught[0].message)
    assert found.failed / found.count == pytest.approx(stats.norm.cdf(-1), abs=0.01)


@pytest.mark.parametrize(("shape", "heavy"), [(0.5, True), (20, False)])
def test_few_draws_show_a_heavy_tail(shape, heavy):
    law = {"lam": f"gamma(shape={shape}, mean=0.01)"}
    found = mrt.uncertainty(unit(), law, measures="mtsf", count=64)
    assert any("rule the mean" in note for note in found.notes) == heavy


def test_a_bound_at_a_pole_is_doubted():
    G = unit({"pole": "1 / (c - 4.3)", "smooth": "1 + (c - 4.3)^2", "flat": "c / 3 * 3 / c"})
    found = mrt.uncertainty(G, {"c": "range(1, 10)"}, measures=["pole", "smooth", "flat"])
    assert len(found.notes) == 1
    assert "of pole has a search error" in found.notes[0]


def test_a_column_is_not_taken_for_what_it_is_a_function_of():
    for title in ("mttr (log)", "mttr [log10]", "mttr (%)", "mttr (1000 h)"):
        with pytest.raises(mrt.ModelError, match="function of mttr"):
            mrt.uncertainty(unit(), sample=pd.DataFrame({title: [1, 2]}))
    found = mrt.uncertainty(unit(), sample=pd.DataFrame({"mttr (log)": [0, 1], "mttr (h)": [1, 3]}))
    assert found.columns["mttr"].tolist() == [1, 3]
    assert "no conversion" in found.notes[0]


def test_a_file_of_stans_is_read_unless_it_has_warm_up():
    top = "# model = m\n#     save_warmup = 0\n" * 9 + "lp__,stepsize__,mttr\n"
    rest = "# Adaptation terminated\n# 1, 2, 3, 4\n-1,0.9,4\n-2,0.9,6\n# \n#  Elapsed: 1 s\n#\n"
    (path := Path("draws.csv")).write_text(top + rest)
    assert mrt.uncertainty(unit(), sample=path).columns["mttr"].tolist() == [4, 6]
    path.write_text(top + "-9,1,70\n" + rest)
    with pytest.raises(mrt.ModelError, match="warm-up"):
        mrt.uncertainty(unit(), sample=path)


@pytest.mark.parametrize(
    ("time", "entry"),
    [
        ("time (days)", "entry (km)"),
        ("time (days)", "entry (shifts)"),
        ("days", "entry_miles"),
        ("km", "entry (h)"),
        ("time (km)", "entry (miles)"),
        ("time (1000 h)", "entry (h)"),
    ],
)
def test_unlike_units_are_refused(time, entry):
    with pytest.raises(mrt.ModelError, match="different units"):
        mrt.fit(pd.DataFrame({time: [100, 200], entry: [20, 30]}), "exponential", entry=entry)


def test_like_units_are_taken():
    for time, entry in (("km", "entry (kilometres)"), ("time (days)", "entry")):
        fit = mrt.fit(pd.DataFrame({time: [100, 200], entry: [20, 30]}), "exponential")
        assert fit.parameters["rate"] == pytest.approx(2 / 250)
    assert "taken to be in days" in fit.notes[0]


def test_bare_numbers_beside_lengths_of_time_are_refused():
    table = pd.DataFrame({"time": pd.to_timedelta([100, 200], "D"), "entry": [20, 30]})
    with pytest.raises(mrt.ModelError, match="no known unit"):
        mrt.fit(table)
    fit = mrt.fit(table.rename(columns={"entry": "entry (days)"}), "exponential", unit="days")
    assert fit.parameters["rate"] == pytest.approx(2 / 250)


DRAWING = '<y:ShapeNode><y:Fill color="#FFCC00"/><y:Shape type="ellipse"/></y:ShapeNode>'
YED = f"""<graphml xmlns="http://graphml.graphdrawing.org/xmlns"
 xmlns:y="http://www.yworks.com/xml/graphml">
<key id="d0" for="node" yfiles.type="nodegraphics"/>
<key id="d1" for="node" attr.name="up" attr.type="boolean"><default>true</default></key>
<key id="d2" for="edge" attr.name="clock" attr.type="string"/>
<key id="d3" for="edge" attr.name="dist" attr.type="string"/>
<key id="d4" for="graphml" yfiles.type="resources"/>
<graph id="Mine" edgedefault="directed">
<node id="u"><data key="d0">{DRAWING}</data><port name="north"/></node>
<node id="d"><data key="d1">false</data></node>
<edge id="wear" source="u" target="d">
<data key="d2">life</data><data key="d3">exponential(rate=1)</data></edge>
<edge source="d" target="u"><data key="d3">exponential(rate=1)</data></edge>
</graph>
<data key="d4"><y:Resources/></data>
</graphml>"""


def test_a_drawing_outlives_a_fit():
    (path := Path("model.graphml")).write_text(YED)
    for family in ("weibull", "exponential"):
        mrt.fit(pd.DataFrame({"hours": [10, 20, 60]}), family).into(path, "life")
    for part in (DRAWING, "<y:Resources/>", "<port", '"Mine"', '"wear"', "<default>true"):
        assert part in path.read_text()
    assert mrt.analyze(path).availability == pytest.approx(30 / 31)


def test_a_default_law_that_would_hide_the_fit_stops_it():
    key = 'attr.name="dist" attr.type="string"'
    text = YED.replace(key + "/>", key + "><default>exponential(rate=2)</default></key>")
    (path := Path("model.graphml")).write_text(text)
    with pytest.raises(mrt.ModelError, match="left as it is"):
        mrt.fit(HEAVY, "weibull").into(path, "life")
    assert path.read_text() == text


def test_json_keeps_keys_beside_the_graph():
    mrt.save(unit(), path := Path("model.json"))
    path.write_text(json.dumps(json.loads(path.read_text()) | {"zoom": 2}))
    mrt.fit(HEAVY, "weibull").into(path, "life")
    assert json.loads(path.read_text())["zoom"] == 2
