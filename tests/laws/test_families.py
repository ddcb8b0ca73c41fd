import math
import pickle
import warnings

import numpy as np
import pytest
from helpers import close, graph, model, rate
from scipy import integrate, stats

import mrt
from mrt.laws.text import as_law, law_text, parse_law

TWINS = [
    ("exponential(mean=4)", stats.expon(scale=4)),
    ("erlang(k=3, mean=6)", stats.gamma(3, scale=2)),
    ("erlang(k=400, rate=2)", stats.gamma(400, scale=0.5)),
    ("gamma(shape=0.4, scale=3)", stats.gamma(0.4, scale=3)),
    ("weibull(shape=2, coefficient=0.04)", stats.weibull_min(2, scale=5)),
    ("weibull(shape=0.5, mean=6)", stats.weibull_min(0.5, scale=3)),
    ("lognormal(mu=1, sigma=0.7)", stats.lognorm(0.7, scale=math.e)),
    ("lognormal(mean=sqrt(2), cv=1)", stats.lognorm(math.sqrt(math.log(2)))),
    ("uniform(low=2, high=8)", stats.uniform(2, 6)),
    ("rayleigh(sigma=3)", stats.rayleigh(scale=3)),
    ("inverse_gaussian(mean=2, shape=5)", stats.invgauss(0.4, scale=5)),
    ("gompertz(rate=0.1, growth=0.5)", stats.gompertz(0.2, scale=2)),
    ("phase_type(initial=[1, 0], generator=[[-2, 2], [0, -2]])", stats.gamma(2, scale=0.5)),
    ("hyperexponential(probs=[0.25, 0.75], means=[2, 2])", stats.expon(scale=2)),
]


def law(text):
    return parse_law(text).bind({})


@pytest.mark.parametrize(("text", "twin"), TWINS, ids=[text for text, _ in TWINS])
def test_law_matches_scipy_far_into_both_tails(text, twin):
    ours, chances = law(text), np.array([1e-6, 0.01, 0.5, 0.99])
    times = np.append(twin.ppf(chances), twin.isf(1e-7))
    for function in ("pdf", "cdf", "sf"):
        assert getattr(ours, function)(times) == close(getattr(twin, function)(times), 1e-8)
    assert ours.ppf(chances) == close(times[:-1], 1e-8)
    assert ours.mean == close(twin.mean(), 1e-8)
    assert stats.kstest(ours.sample(np.random.default_rng(1), 4000), twin.cdf).pvalue > 1e-3
    assert law(str(ours)) == ours == pickle.loads(pickle.dumps(ours))


def test_lindley_has_its_textbook_density():
    times, ours = np.array([0.1, 2, 30]), mrt.Lindley(theta=0.5)
    assert ours.pdf(times) == close(0.25 / 1.5 * (1 + times) * np.exp(-times / 2))
    assert ours.cdf(times) + ours.sf(times) == close(1)
    assert ours.mean == close(2.5 / 0.75)


@pytest.mark.parametrize(
    "repair",
    [
        stats.fisk(3, scale=4),
        stats.triang(0.3, 2, 6),
        stats.expon(2, 3),
        stats.beta(0.5, 0.5, 1, 8),
        stats.truncnorm(-2, np.inf, 4, 2),
        stats.make_distribution(stats.weibull_min)(c=2) * 5,
        stats.Uniform(a=2, b=8),
    ],
    ids=lambda repair: str(as_law(repair))[:30],
)
def test_scipy_laws_work_as_they_are(repair):
    quantile = getattr(repair, "ppf", None) or repair.icdf
    failing = integrate.quad(
        lambda u: -math.expm1(-0.01 * quantile(u)), 0, 1, epsabs=1e-13, points=[0.3]
    )[0]
    assert mrt.analyze(model("cold-standby", repair=repair)).mtsf == close(
        100 + 100 / failing, 1e-8
    )


def test_an_exponential_in_disguise_is_memoryless():
    for life in (
        stats.expon(scale=9),
        stats.make_distribution(stats.expon)() * 9,
        "gamma(shape=1, rate=2)",
    ):
        assert mrt.analyze(model("cold-standby", life=life)).method == "subordinated chain"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mrt.Weibull(2, 100), r"weibull\(shape=2, scale=100\)"),
        (lambda: mrt.Exponential(rate=1, mean=1), "give it"),
        (lambda: mrt.Gamma(shap=2, rate=1), "did you mean 'shape'"),
        (lambda: mrt.Erlang(k=2.5, rate=1), "whole number"),
        (lambda: mrt.Uniform(low=3, high=1), "not above low"),
        (lambda: mrt.Deterministic(value=-1), "negative"),
        (lambda: mrt.Exponential(rate=math.nan), "finite"),
        (lambda: mrt.PhaseType(initial=[1, 0], generator=[[-1, 1], [1, -1]]), "never ends"),
        (lambda: as_law(stats.norm(10, 1)), "truncate"),
        (lambda: as_law(stats.poisson(3)), "a time of 0"),
        (lambda: as_law(0.5), r"exponential\(rate=0.5\)"),
        (lambda: law("weibul(shape=2, scale=1)"), "did you mean 'weibull'"),
    ],
)
def test_bad_laws_are_refused_with_a_remedy(make, message):
    with pytest.raises(mrt.ModelError, match=message):
        make()


def test_an_infinite_mean_is_refused_unless_something_cuts_it_short():
    with pytest.raises(mrt.AnalysisError, match="infinite mean"):
        mrt.analyze(graph(("a", "b", stats.lomax(0.9)), ("b", "a", rate(1)), down=["b"]))
    cut = graph(("a", "b", stats.lomax(1)), ("a", "b", mrt.Deterministic(value=9)), down=["b"])
    assert mrt.analyze(cut).mtsf == close(math.log(10))


def test_a_registered_law_works_in_text():
    mrt.register_law("half_normal", lambda spread: stats.halfnorm(scale=spread))
    G = graph(("a", "b", "Half_Normal(spread=2*s)"), down=["b"], parameters={"s": 1.5})
    assert mrt.analyze(G).mtsf == close(3 * math.sqrt(2 / math.pi))
    assert law(law_text(stats.fisk(3, scale=2))) == as_law(stats.fisk(c=3, scale=2))


def test_downton_has_exponential_marginals_and_the_stated_correlation():
    pair = mrt.Downton(life_rate=0.5, repair_rate=2, r=0.6)
    lives, repairs = pair.sample(np.random.default_rng(0), 200_000)
    assert np.corrcoef(lives, repairs)[0, 1] == pytest.approx(0.6, abs=0.01)
    assert [law.mean for law in pair.marginals] == close([lives.mean(), repairs.mean()], 0.01)
    marginal = integrate.quad(lambda y: pair.pdf(3.0, y), 0, 60)[0]
    assert marginal == close(0.2 * math.exp(-0.6), 1e-7)


def test_a_narrow_peak_far_out_is_not_missed():
    parts = [stats.Uniform(a=0, b=1), stats.Uniform(a=100, b=100.01)]
    G = graph((0, 1, stats.Mixture(parts, weights=[0.999, 0.001])), (0, 1, rate(1e-12)), down=[1])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mrt.AccuracyWarning)
        result = mrt.analyze(G)
    assert result.mtsf == close(0.599505, 1e-6)
