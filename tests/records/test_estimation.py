"""The estimates, against closed forms, scipy.stats and simulated truth."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import mrt
from mrt._support.notices import held_back
from mrt.laws.text import parse_law
from mrt.records.survival import kaplan_meier, turnbull

FROZEN = {
    "exponential": lambda rate: stats.expon(scale=1 / rate),
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=math.exp(mu)),
}


def fit(law=None, **columns):
    return mrt.fit(pd.DataFrame(columns), law)


def simulated_log(rng, fleet=30, end=400.0, wear=1.0):
    up = 100 * rng.weibull(1.8, (fleet, 20)) * wear ** np.arange(20)
    down = rng.lognormal(1.5, 0.6, up.shape)
    restored = np.cumsum(up + down, axis=1)
    seen = restored - down < end
    ends = np.where(restored < end, restored, np.nan)
    return pd.DataFrame(
        {"asset": np.nonzero(seen)[0], "failed": (restored - down)[seen], "restored": ends[seen]}
    )


@pytest.mark.parametrize("law", FROZEN)
def test_the_maximum_of_a_likelihood_written_with_scipy(law):
    rng = np.random.default_rng(1)
    t, kind = 50 * rng.weibull(1.5, 60), np.arange(60) % 3
    entry, count = t * rng.choice([0, 0.3], 60), rng.integers(1, 4, 60)
    high = np.choose(kind, [t, 1.4 * t, np.inf])
    found = fit(law, low=t, high=high, entry=entry, count=count)

    def loglik(values):
        d = FROZEN[law](*values)
        return count @ np.log(np.where(kind == 0, d.pdf(t), d.sf(t) - d.sf(high)) / d.sf(entry))

    values = np.array(list(found.parameters.values()))
    assert found.loglik == pytest.approx(loglik(values), abs=1e-8)
    best = optimize.minimize(lambda x: -loglik(x * values), values * 0 + 1.02, method="Nelder-Mead")
    assert best.x == pytest.approx(1, abs=1e-3)
    assert -best.fun <= found.loglik + 1e-8


@pytest.mark.parametrize(("size", "sigma"), [(3, 5.0), (40, 1e-3), (20_000, 0.7)])
def test_a_lognormal_has_the_normal_closed_forms(size, sigma):
    logs = np.random.default_rng(2).normal(12, sigma, size)
    found, s = fit("lognormal", time=np.exp(logs)), logs.std()
    assert found.parameters == pytest.approx({"mu": logs.mean(), "sigma": s}, rel=1e-5)
    errors = {"mu": s / size**0.5, "sigma": s / (2 * size) ** 0.5}
    assert found.standard_errors == pytest.approx(errors, rel=2e-3)


def test_the_gamma_tail_goes_on_where_its_function_underflows():
    t = np.array([1.0, 600.0, 5000.0])
    assert mrt.Gamma(shape=3, scale=1).logsf(t) == pytest.approx(np.log(1 + t + t * t / 2) - t)


def test_the_ranking_says_when_it_cannot_decide():
    t = np.random.default_rng(3).weibull(3, 3000)
    many, few = fit(time=t), fit(time=t[:12])
    assert (many.family, many.notes) == ("weibull", [])
    assert "cannot tell apart" in few.notes[0]
    assert many.aic == 4 - 2 * many.loglik == min(row["aic"] for row in many.ranking)


def test_no_failure_or_one_gives_a_bound():
    none, one = (fit("weibull", time=[400, 600], event=[first, 0]) for first in (0, 1))
    assert none.law is None
    assert math.exp(-1000 * none.intervals["rate"][1]) == pytest.approx(0.05)
    assert one.law == "exponential(rate=0.001)"
    assert stats.poisson.cdf(1, 1000 * one.intervals["rate"][1]) == pytest.approx(0.025)
    assert "mean time is above" in none.notes[-1]
    assert "cannot show a law's shape" in one.notes[-1]


@pytest.mark.parametrize("law", ["weibull", "gamma", "lognormal"])
@pytest.mark.parametrize(
    "columns",
    [
        {"time": [5, 5, 5]},
        {"low": [0, 9], "high": [9, None], "count": [4, 6]},
        {"low": [2, 2], "high": [3, 3]},
    ],
)
def test_a_likelihood_without_a_maximum_is_refused(law, columns):
    with pytest.raises(mrt.AnalysisError, match="no maximum"):
        fit(law, **columns)


def test_intervals_from_simulated_logs_cover_the_truth():
    rng, truth = np.random.default_rng(4), {"shape": 1.8, "scale": 100, "mu": 1.5, "sigma": 0.6}
    covered, scores = [], []
    for _ in range(100):
        log = simulated_log(rng)
        with held_back(mrt.ModelWarning):
            found = mrt.fit(
                log, "weibull", repair_law="lognormal", fleet=30, window=(0, 400), new=True
            )
        intervals = found.life.intervals | found.repair.intervals
        covered.append([low < truth[name] < high for name, (low, high) in intervals.items()])
        scores.append(found.trend)
    assert 0.92 < np.mean(covered) < 0.98
    assert np.mean(covered, axis=0).min() > 0.88
    assert abs(np.mean(scores)) < 0.3
    assert 0.8 < np.std(scores) < 1.2


def test_a_trend_is_warned_of():
    log = simulated_log(np.random.default_rng(5), end=350, wear=0.85)
    with pytest.warns(mrt.ModelWarning, match="lives get shorter"):
        mrt.fit(log, "exponential", fleet=30, window="0:350")


def test_the_estimates_without_a_law():
    late = fit("exponential", time=[2, 3, 4, 5], event=[1, 0, 1, 1], entry=[0, 0, 2, 1]).sample
    assert kaplan_meier(late)[1] == pytest.approx([2 / 3, 2 / 3, 1 / 3, 0])
    assert turnbull(late)[1][2:] == pytest.approx([2 / 3, 2 / 3, 1 / 3, 0], abs=1e-6)
    # The likelihood is p q (p + q) r^2, for three cells.
    sample = fit("exponential", low=[0, 1, 0, 2, 2], high=[1, 2, 2, None, None]).sample
    assert turnbull(sample)[1] == pytest.approx([1, 0.7, 0.4], abs=1e-5)


def test_the_plot_has_each_law_over_the_estimate():
    (ax,) = mrt.plot(fit(hours=[3, 5, 6, 9, 14])).axes
    assert {line.get_label().split()[0] for line in ax.lines} == {"Kaplan–Meier", *FROZEN}
    assert ax.get_xlabel() == "duration (hours)"


@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("rayleigh", mrt.Rayleigh(sigma=30)),
        ("erlang(k=3)", mrt.Erlang(k=3, mean=30)),
        ("inverse_gaussian", mrt.InverseGaussian(mean=30, cv=0.5)),
        ("gompertz", mrt.Gompertz(rate=1e-3, growth=0.1)),
        ("normal", mrt.Normal(mean=30, sd=8)),
        ("loglogistic", mrt.Loglogistic(shape=3, scale=30)),
        ("lindley", mrt.Lindley(theta=0.1)),
        ("hyperexponential", mrt.Hyperexponential(probs=[0.6, 0.4], means=[3, 40])),
    ],
)
def test_every_smooth_law_is_fitted_and_goes_into_a_model(name, law):
    t = law.sample(np.random.default_rng(6), 2000)
    found = fit(name, hours=np.minimum(t, 50), event=t < 50)
    G = mrt.load("cold-standby")
    G.graph["time_unit"], factor = ("hours", 1) if name == "lindley" else ("days", 24)
    mrt.save(G, "pair.toml")
    with held_back(mrt.ModelWarning):
        found.into("pair.toml", "repair")
    saved = mrt.load("pair.toml").graph
    written = parse_law(saved["clocks"]["repair"]).bind(saved["parameters"])
    times = np.array([5.0, 20, 40])
    assert written.sf(times / factor) == pytest.approx(law.sf(times), abs=0.02)
    assert parse_law(found.law).bind({}).sf(times) == pytest.approx(
        written.sf(times / factor), 1e-5
    )


@pytest.mark.parametrize(
    ("name", "reason"),
    [("uniform", "bounded"), ("hazard", "--model"), ("erlang", "k=2"), ("weibul", "'weibull'")],
)
def test_other_laws_are_refused_with_the_reason(name, reason):
    with pytest.raises(mrt.ModelError, match=reason):
        fit(name, time=[1, 2, 4])
