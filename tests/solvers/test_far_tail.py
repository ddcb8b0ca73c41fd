"""A life that is renewed long before it ends, unless one renewal is very late."""

import warnings

import numpy as np
import pytest
from helpers import close, graph, model, rate
from scipy import integrate, sparse, stats

import mrt
from mrt.numerics.budget import afford, allowance, spend
from mrt.numerics.errors import OutOfReach
from mrt.numerics.signed import factor_stages
from mrt.solvers import expansion


def renewed(life, renewal, pause=1, shock=0):
    """After an exponential pause the renewal starts, and only then can a shock come."""
    return graph(
        ("pause", "wait", mrt.Exponential(mean=pause)),
        ("wait", "pause", renewal, {"restart": ["life"]}),
        ("pause", "down", life, {"clock": "life"}),
        ("wait", "down", life, {"clock": "life"}),
        ("down", "pause", mrt.Exponential(mean=pause)),
        *([("wait", "down", rate(shock))] if shock else []),
        down=["down"],
        initial="pause",
    )


def masked(life, renewal, law, shocks):
    """Shocks cause so many times more failures than late renewals do. Also gives the MTSF."""
    span = law.ppf([1e-12, 1 - 1e-9])
    late = integrate.quad(lambda t: law.pdf(t) * renewal.sf(t - 1), *span, epsabs=0)[0]
    G = renewed(life, renewal, shock=shocks * late / renewal.mean)
    return G, (1 + renewal.mean) / (late * (1 + shocks))


@pytest.mark.parametrize(
    "renewal", [mrt.Loglogistic(shape=4, scale=1), mrt.Lognormal(median=1, sigma=1)], ids=str
)
def test_a_tail_that_no_fit_has_counts_in_the_error(renewal):
    G, mtsf = masked(mrt.Normal(mean=1e4, sd=800), renewal, stats.norm(1e4, 800), 2000)
    result = mrt.analyze(G, rtol=5e-3)
    assert result.method == "phase expansion"
    assert abs(result.mtsf / mtsf - 1) <= result.error


def test_sampling_finds_a_late_renewal_beside_another_cause():
    life, renewal = mrt.Normal(mean=1e3, sd=80), mrt.Lognormal(median=1, sigma=1)
    G, mtsf = masked(life, renewal, stats.norm(1e3, 80), 1)
    assert mrt.simulate(G, rtol=0.05).mtsf == close(mtsf, 0.1)


def test_the_fits_share_no_false_tail():
    G = renewed("lognormal(median=24000, sigma=0.44)", "loglogistic(shape=2, scale=1)", 0.98)
    result = mrt.analyze(G)
    # A cycle's mean length over its chance of failure, by quadrature to 22 digits.
    assert abs(result.mtsf / 997410812.685126 - 1) <= min(result.error, 5e-9)


def test_a_singular_expansion_gives_way_to_other_attempts():
    with pytest.raises(OutOfReach, match="singular"):
        factor_stages(sparse.csc_array(np.array([[0.0, 0], [1, 1]])))


def test_a_shape_that_misses_a_whole_number_by_rounding_has_exact_phases():
    assert mrt.Gamma(shape=(0.1 + 0.2) * 10, mean=1).phase_count == 3
    assert mrt.Gamma(shape=3 + 1e-9, mean=1).phase_count is None


def late_repair(repair, rival):
    """The chance that a repair outlasts an exponential wait of mean 3, and then the rival."""
    waits, weights = np.polynomial.laguerre.laggauss(60)
    ages = np.exp(np.arange(-15, 40, 0.01))
    return (0.01 * ages * rival.pdf(ages)) @ (repair.sf(ages[:, None] + 3 * waits) @ weights)


def test_the_heavier_tail_is_kept_exact():
    result = mrt.analyze(model("long-repair"))
    assert (result.mtsf, result.error < 1e-9) == (close(6.63760e17, 1e-6), True)


def test_the_error_covers_a_far_tail_that_has_to_be_fitted(monkeypatch):
    recipes = expansion.recipes
    monkeypatch.setattr(expansion, "recipes", lambda p: [r for r in recipes(p) if not r.exact])
    G = model("long-repair")
    G.edges["ok", "F"]["dist"] = rate(1e-17)
    repair = stats.lognorm(1)
    chance = 1e-17 + 0.01 * late_repair(repair, stats.erlang(6, scale=2e4 / 6))
    with pytest.warns(mrt.AccuracyWarning):
        result = mrt.analyze(G)
    assert result.mtsf == close((1 + 0.01 * repair.mean()) / chance, result.error)


def test_a_masked_late_repair_in_the_long_run_and_over_time():
    repair = stats.lognorm(1)
    chance = 1e-14 + 0.01 * late_repair(repair, stats.weibull_min(6, scale=2000))
    mtsf = (1 + 0.01 * repair.mean()) / chance
    G = mrt.configure(model("long-repair-masked"), measures={"lost": "unreliability(1e7)"})
    with warnings.catch_warnings(action="ignore", category=mrt.AccuracyWarning):
        result = mrt.analyze(G)
    assert result.mtsf == close(mtsf, result.error)
    assert result.measures["lost"] == close(1e7 / mtsf, result.error + 1e-4)
    assert result.error < 1e-3


def test_an_allowance_names_its_limit_and_a_remedy():
    with allowance(18, 1.5e9):
        spend(17.9, "")
        with pytest.raises(OutOfReach, match=r"too long, and the limit is 18 s.*fewer states"):
            afford(0.2, 0, "it")
        with pytest.raises(OutOfReach, match=r"about 2 GB, and the limit is 1\.5 GB.*fewer states"):
            afford(0, 2e9, "it")
