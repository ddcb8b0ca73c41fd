"""`uncertainty` against closed forms for one repairable unit."""

import json
import warnings
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mrt
from mrt.io.sources import Source
from mrt.output.document import plain_text
from mrt.output.sections import graph_sections
from mrt.solvers import routes

GAMMA = {"lam": "gamma(shape=21, rate=2100)"}
Z = stats.norm.ppf(0.975)


def unit(measures=None, **attributes):
    parameters = {"lam": 0.01, "mttr": 5, "a": 1, "b": 1, "c": 1}
    G = nx.DiGraph(parameters=parameters, measures=measures, **attributes)
    G.add_edge("up", "down", dist="exponential(rate=lam)")
    G.add_edge("down", "up", dist="exponential(mean=mttr)")
    G.nodes["down"]["up"] = False
    return G


def joint(names, covariance, logarithmic=False):
    return {"parameters": list(names), "logarithmic": logarithmic, "covariance": covariance}


def shares(found, measure):
    return {row["name"]: row["share"] for row in found.shares[measure]}


def test_mtsf_under_a_gamma_rate_is_inverse_gamma():
    found = mrt.uncertainty(unit(), GAMMA, targets="mtsf >= 90")
    law = stats.invgamma(21, scale=2100)
    truth = {"mean": 105, "median": law.median(), "low": law.ppf(0.025), "high": law.ppf(0.975)}
    assert found.measures["mtsf"] == pytest.approx(truth, rel=3e-3)
    assert found.targets[0]["chance"] == pytest.approx(law.sf(90), abs=1e-3)
    assert (found.count, found.failed, found.notes) == (4096, 0, [])
    assert "Sobol" in found.method
    assert "mean_down_time" not in found.shares


def test_the_margins_cover_the_truth():
    laws = {"a": "lognormal(mu=0, sigma=0.3)", "b": "lognormal(mu=0, sigma=0.4)"}
    truth = {"mean": np.exp(0.125), "median": 1, "low": np.exp(-Z / 2), "high": np.exp(Z / 2)}
    G, covered = unit({"y": "a * b"}), []
    for seed in range(25):
        found = mrt.uncertainty(G, laws, measures="y", count=1024, seed=seed)
        covered += [abs(found.measures["y"][k] - truth[k]) <= found.margins["y"][k] for k in truth]
        assert found.margins["y"]["mean"] < 0.01  # Plain random draws would leave 0.037.
    assert np.mean(covered) >= 0.9


def test_a_seed_repeats_with_or_without_an_executor():
    with ThreadPoolExecutor(2) as pool:
        shared = mrt.uncertainty(unit(), GAMMA, pool, count=100, seed=3)
    assert shared.draws.equals(mrt.uncertainty(unit(), GAMMA, count=100, seed=3).draws)
    assert not shared.draws.equals(mrt.uncertainty(unit(), GAMMA, count=100, seed=4).draws)


@pytest.mark.parametrize("correlation", [-0.9, 0.0, 0.9])
def test_a_correlated_group_has_its_joint_share(correlation):
    covariance = 0.01 * np.array([[1, correlation], [correlation, 1]])
    table = {"pair": joint("ab", covariance, True), "c": "lognormal(mu=0, sigma=0.1)"}
    found = mrt.uncertainty(unit({"y": "a * b * c"}, uncertainty=table), measures="y")
    total = 3 + 2 * correlation
    assert found.measures["y"]["high"] == pytest.approx(np.exp(Z * 0.1 * total**0.5), rel=0.01)
    assert shares(found, "y") == pytest.approx({"pair": 1 - 1 / total, "c": 1 / total}, abs=0.01)
    alone = next(row["alone"] for row in found.shares["y"] if row["name"] == "pair")
    assert alone["a"] == pytest.approx((1 + correlation) ** 2 / total, abs=0.01)


def test_an_effect_that_is_not_monotone_is_seen():
    laws = dict.fromkeys("ab", "uniform(low=0, high=2)")
    found = mrt.uncertainty(unit({"y": "(a - 1)**2 + b / 100"}), laws, measures="y")
    assert shares(found, "y")["a"] > 0.8


def test_a_sample_is_used_whole_and_parted_by_its_correlations(tmp_path):
    x = np.random.default_rng(1).normal(size=(3, 2000))
    table = pd.DataFrame({"chain": 1, "A": x[0], "b": x[0] + x[1], "c": x[2]})
    table.to_csv(tmp_path / "posterior.csv", index=False)
    G = unit({"y": "a + b + c"})
    found = mrt.uncertainty(G, sample=tmp_path / "posterior.csv", measures="y")
    assert found.measures["y"]["mean"] == pytest.approx((2 * x[0] + x[1] + x[2]).mean())
    assert shares(found, "y") == pytest.approx({"a, b": 5 / 6, "c": 1 / 6}, abs=0.03)
    assert "chain" in found.notes[0]
    assert mrt.uncertainty(G, GAMMA, sample=table).draws["c"].isin(x[2]).all()


def test_invalid_draws_are_reported_and_miss_the_target():
    table = {"doubtful": joint(["mttr"], [[25]])}
    with pytest.warns(mrt.AccuracyWarning, match="of 256 draws could not be solved .*mttr = -"):
        found = mrt.uncertainty(unit(), table, measures="mtsf", targets="mtsf > 1", count=256)
    assert found.failed == pytest.approx(256 * stats.norm.cdf(-1), abs=5)
    assert found.targets[0]["unknown"] == 1 - found.targets[0]["chance"] == found.failed / 256
    assert (found.draws["problem"] != "").sum() == found.failed


def test_infinite_values_are_counted():
    G, table = unit(), pd.DataFrame({"a": [0.0] * 10 + [1.0] * 90})
    G.edges["up", "down"]["clock"], G.edges["up", "down"]["prob"] = "life", "a"
    G.add_edge("up", "up", clock="life", dist="exponential(rate=lam)", prob="1 - a")
    with pytest.warns(mrt.AccuracyWarning, match="mtsf is infinite at 10 of 100"):
        found = mrt.uncertainty(G, sample=table, measures="mtsf", targets="mtsf > 200")
    assert found.measures["mtsf"] == {"mean": np.inf, "median": 100, "low": 100, "high": np.inf}
    assert found.targets[0]["chance"] == 0.1
    mrt.plot(found)


def test_a_mean_that_does_not_exist_is_doubted():
    with pytest.warns(mrt.AccuracyWarning, match="a few draws rule the mean of mtsf"):
        mrt.uncertainty(unit(), {"lam": "uniform(low=0, high=0.02)"}, measures="mtsf")


def test_a_system_and_a_measure_at_a_time():
    parts = {
        name: {"life": "exponential(rate=lam)", "repair": "exponential(mean=5)"} for name in "xy"
    }
    system = mrt.system(up="x and y", components=parts, parameters={"lam": 1}, uncertainty=GAMMA)
    found = mrt.uncertainty(system, measures="reliability(30)", count=64)
    assert found.draws["reliability(30)"].to_numpy() == pytest.approx(
        np.exp(-60 * found.draws["lam"])
    )
    assert found.measures["reliability(30)"]["mean"] == pytest.approx((35 / 36) ** 21, rel=0.01)


def test_what_no_route_solves_is_simulated_and_said_to_be(monkeypatch):
    monkeypatch.setattr(routes, "ROUTES", ())
    monkeypatch.setattr("mrt.studies.uncertain.solving._EVENTS", 2e4)
    monkeypatch.setattr("mrt.studies.uncertain.solving.Solving._in_batches", lambda *_: False)
    monkeypatch.setattr("mrt.studies.subject.solve_in_batches", lambda *_: ())
    with pytest.warns(mrt.AccuracyWarning) as caught:
        found = mrt.uncertainty(unit(), sample=pd.DataFrame({"lam": [0.01] * 3}))
    assert "each point is simulated" in str(caught[-1].message)
    missed = abs(found.measures["availability"]["median"] - 1 / 1.05)
    assert 0 < missed < 2 * found.margins["availability"]["median"]


def test_the_caller_overrides_the_model():
    G = unit(uncertainty=GAMMA | {"pair": joint("ab", [[1, 0.5], [0.5, 4]])})
    found = mrt.uncertainty(G, {"a": "deterministic(value=7)"})
    assert set(found.draws["a"]) == {7}
    assert found.draws["b"].std() == pytest.approx(2, rel=0.01)
    assert found.draws["lam"].mean() == pytest.approx(0.01, rel=0.01)


def test_fuzzy_bounds_of_a_monotone_measure():
    vague = {"lam": "fuzzy(0.005, 0.01, 0.02)", "mttr": "range(low=4, high=6)"}
    found = mrt.uncertainty(unit(), vague, targets=["mtsf >= 65", "mtsf > 150"])
    assert not found.measures
    assert len(found.bounds["availability"]) == 11
    for cut in found.bounds["availability"]:
        assert cut["low"] == pytest.approx(1 / (1 + 6 * (0.02 - 0.01 * cut["level"])))
        assert cut["high"] == pytest.approx(1 / (1 + 4 * (0.005 + 0.005 * cut["level"])))
    verdicts = [(target["surely_from"], target["possibly_to"]) for target in found.targets]
    assert verdicts == [(0.5, 1), (None, 0.3)]


def test_fuzzy_bounds_with_the_extreme_inside():
    G = unit({"y": "a * exp(-a) * b * exp(-b / 2)"})
    found = mrt.uncertainty(G, dict.fromkeys("ab", "fuzzy(0, 3, 5)"), measures="y")
    for cut in found.bounds["y"]:
        ends = np.array([3 * cut["level"], 5 - 2 * cut["level"]])
        a, b = np.append(ends, np.clip(1, *ends)), np.append(ends, np.clip(2, *ends))
        values = np.outer(a * np.exp(-a), b * np.exp(-b / 2))
        assert [cut["low"], cut["high"]] == pytest.approx([values.min(), values.max()], rel=1e-6)
        assert values.max() - cut["high"] <= cut["error"] + 1e-14


def test_a_range_of_a_count_takes_whole_numbers():
    pump = {"count": "n", "life": "exponential(mean=9)", "repair": "exponential(mean=1)"}
    system = mrt.system(up="pump >= 1", components={"pump": pump}, parameters={"n": 2})
    (cut,) = mrt.uncertainty(system, {"n": "range(1, 3)"}).bounds["unavailability"]
    assert [cut["low"], cut["high"]] == pytest.approx([1e-3, 1e-1])


def test_laws_and_ranges_together_are_kept_apart():
    with pytest.warns(mrt.AccuracyWarning, match="the draws hold mttr at 5"):
        found = mrt.uncertainty(unit(), GAMMA | {"mttr": "range(4, 8)"}, count=64)
    assert found.bounds["mean_down_time"][0]["high"] == pytest.approx(8)
    assert found.measures["mean_down_time"]["high"] == pytest.approx(5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "no parameter is uncertain"),
        ({"uncertain": {"lamb": "range(1, 2)"}}, "did you mean 'lam'"),
        ({"uncertain": "draws.csv"}, "goes under sample"),
        ({"uncertain": {"mttr": "range(-2, -1)"}}, "none of the points"),
        ({"uncertain": GAMMA, "count": 3}, "from 64"),
        ({"uncertain": GAMMA, "targets": "availability"}, "not one comparison"),
        ({"uncertain": GAMMA, "targets": "availabilty > 0.9"}, "did you mean"),
        ({"sample": pd.DataFrame({"x": [1, 2]})}, "no column is named after"),
        ({"sample": pd.DataFrame({"lam": [1, 2], "Weight": 1})}, "resample"),
        ({"sample": pd.DataFrame({"lam": [1, None], "a": 1})}, "row 1, column 'lam'"),
        ({"uncertain": GAMMA, "sample": pd.DataFrame({"lam": [1, 2]})}, "keep one"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(mrt.MrtError, match=message):
        mrt.uncertainty(unit(), **arguments)


def test_the_command(command):
    mrt.save(unit(uncertainty=GAMMA | {"mttr": "uniform(low=4, high=6)"}), "unit.toml")
    run = command("uncertainty unit.toml --target 'availability>=95%' -o u.csv")
    assert "The chance that availability >= 95% is" in run.out
    assert list(pd.read_csv("u.csv"))[:5] == ["measure", "mean", "median", "low", "high"]
    found = json.loads(command("uncertainty unit.toml --set lam=0.02 --json").out)
    assert found["measures"]["mtsf"]["high"] == pytest.approx(50)
    assert "lam is set" in found["notes"][0]
    run = command(
        "uncertainty unit.toml --draw 'mttr=fuzzy(2, 5, 6)' --measure availability --plot u.svg"
    )
    assert "Bounds by level" in run.out


def test_a_fit_becomes_the_law_of_its_clock():
    times = np.random.default_rng(0).exponential(5, 100)
    fit = mrt.fit(pd.DataFrame({"time": times}), law="exponential")
    found = mrt.uncertainty("cold-standby", {"repair": fit}).draws["repair_rate"]
    assert found.quantile(0.975) == pytest.approx(np.exp(Z / 10) / times.mean(), rel=0.005)
    pump = {"life": "exponential(mean=90)", "repair": "exponential(mean=1)"}
    system = mrt.system(up="pump", components={"pump": pump})
    found = mrt.uncertainty(system, {"pump.repair": fit}).measures["mean_down_time"]
    assert found["low"] == pytest.approx(np.exp(-Z / 10) * times.mean(), rel=0.005)


def test_intervals_of_availability_from_simulated_logs_cover_the_truth():
    G, rng, covered = unit(), np.random.default_rng(16), []
    G.edges["up", "down"]["clock"], G.edges["down", "up"]["clock"] = "life", "repair"
    for _ in range(150):
        times = rng.exponential([100, 5], (4, 40, 2)).reshape(4, -1).cumsum(axis=1).reshape(-1, 2)
        log = pd.DataFrame(times, columns=["failed", "restored"]).assign(asset=np.arange(160) // 40)
        log = log[log["failed"] < 1000].mask(lambda table: table > 1000)
        with warnings.catch_warnings(
            action="ignore"
        ):  # One log in a hundred seems to have a trend.
            fit = mrt.fit(log, "exponential", fleet=4, window=(0, 1000))
        fits = {"life": fit.life, "repair": fit.repair}
        found = mrt.uncertainty(G, fits, measures="availability", count=256).measures
        covered.append(found["availability"]["low"] < 100 / 105 < found["availability"]["high"])
    assert 0.9 < np.mean(covered) < 0.995  # Where 99% of such experiments fall.


def test_a_report_has_the_fit_and_the_intervals():
    life = joint(["lam"], [[0.04]], True) | {"fit": "exponential, from 25 failures"}
    source = Source(unit(uncertainty={"life": life}))
    text = plain_text(graph_sections(source, *source.checked(), [], None, None)["Uncertainty"]())
    assert "from 25 failures; lam = 0.01 (95%: 0.006757 to 0.0148)" in text
    assert "97.5%" in text
    source = Source(unit())
    assert not graph_sections(source, *source.checked(), [], None, None)["Uncertainty"]()


def test_a_groups_margin_covers_the_shares_of_its_members():
    table = {"all": joint("abc", 0.01 * np.eye(3), True)}
    found = mrt.uncertainty(unit({"y": "a * b"}, uncertainty=table), measures="y", count=64)
    (row,) = found.shares["y"]
    assert row["alone"] == pytest.approx({"a": 0.5, "b": 0.5, "c": 0}, abs=row["margin"])


def test_mtsf_is_solved_where_the_long_run_is_not():
    unit = {"life": "weibull(shape=2, mean=m)", "repair": "exponential(mean=1)", "restoration": 0.5}
    system = mrt.system(up="a", components={"a": unit}, parameters={"m": 10})
    found = mrt.uncertainty(system, {"m": "uniform(low=8, high=12)"}, measures="mtsf", count=64)
    assert found.draws["mtsf"].tolist() == pytest.approx(found.draws["m"].tolist())
