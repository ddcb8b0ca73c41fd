"""SciPy's laws and users' own are checked, repaired in their tails, and never guessed at."""

import math

import numpy as np
import pytest
from helpers import close, fixed, graph, model, rate
from scipy import special, stats

import mrt
from mrt.laws.text import as_law

# Shapes for each continuous family that can be non-negative. Others take 2.5 for each shape.
SHAPES = {
    "dpareto_lognorm": (0, 1, 3, 2),
    "erlang": (3,),
    "f": (5, 9),
    "gausshyper": (3, 3, 2, 1),
    "genextreme": (-0.3,),
    "genpareto": (0.3,),
    "irwinhall": (4,),
    "kappa4": (0.1, 0.2),
    "ksone": (8,),
    "loguniform": (0.01, 7),
    "ncf": (5, 9, 1),
    "reciprocal": (0.01, 7),
    "trapezoid": (0.2, 0.7),
    "triang": (0.3,),
    "truncnorm": (-1, 2),
    "truncweibull_min": (2, 0.3, 2),
    "wrapcauchy": (0.3,),
}
INFINITE_MEAN = {"alpha", "foldcauchy", "halfcauchy", "levy"}
# Their densities are numerical integrals or differences, and take a minute to evaluate.
TOO_SLOW = {"kstwo", "studentized_range"}


def non_negative_families():
    for name, family in vars(stats).items():
        if isinstance(family, stats.rv_continuous) and name not in TOO_SLOW:
            shapes = SHAPES.get(name, (2.5,) * family.numargs)
            if (low := family.support(*shapes)[0]) > -math.inf:
                yield pytest.param(family(*shapes, loc=max(-low, 0)), id=name)


def one_unit(repair, life=1e-3):
    return graph(("up", "down", rate(life)), ("down", "up", repair), down=["down"])


@pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")
@pytest.mark.parametrize("repair", list(non_negative_families()))
def test_every_non_negative_scipy_family_has_its_own_mean(repair):
    if repair.dist.name in INFINITE_MEAN:
        with pytest.raises(mrt.AnalysisError, match="infinite mean"):
            mrt.analyze(one_unit(repair))
        return
    result = mrt.analyze(one_unit(repair))
    # SciPy finds some of these means by quadrature.
    assert result.measures["mean_down_time"] == close(repair.mean(), 1e-7)
    assert result.error < 1e-7


@pytest.mark.parametrize(
    ("law", "tail"),
    [
        (stats.fisk(1.2), lambda t: 1 / (1 + t**1.2)),
        (stats.mielke(10.4, 4.6), lambda t: -np.expm1(-10.4 / 4.6 * np.log1p(t**-4.6))),
        (stats.mielke(10, 1.3), lambda t: -np.expm1(-10 / 1.3 * np.log1p(t**-1.3))),
        (stats.exponweib(0.2, 4, scale=1e50), lambda t: 1 - (-np.expm1(-((t / 1e50) ** 4))) ** 0.2),
    ],
    ids=["rounds to 0", "stalls", "overflows", "rounds to 1"],
)
def test_a_tail_that_scipy_loses_is_restored(law, tail):
    times = np.geomspace(0.1, 1e50, 40)
    assert as_law(law).sf(times) == close(tail(times), 1e-9)


def test_a_failure_that_hangs_on_a_restored_tail():
    G = graph((0, 0, stats.fisk(4)), (0, 1, fixed(1e6)), down=[1])
    assert mrt.analyze(G).mtsf == close(1e24 * (math.pi / 4) / math.sin(math.pi / 4))


@pytest.mark.parametrize("repair", [stats.fisk(0.9), stats.fisk(1), stats.mielke(10, 0.9)])
def test_an_infinite_mean_does_not_come_out_finite(repair):
    with pytest.raises(mrt.AnalysisError, match="infinite mean"):
        mrt.analyze(one_unit(repair))


class Stretched(mrt.Law):
    """A Weibull law as a user might write it, with its survival found by subtraction."""

    name = "stretched"

    def __init__(self, shape, total=1.0, lag=0.0):
        self.arguments, self.shape, self.total, self.lag = {}, shape, total, lag

    def pdf(self, t):
        return self.total * self.shape * t ** (self.shape - 1) * np.exp(-(t**self.shape))

    def cdf(self, t):
        return 1 - np.exp(-((t * (1 + self.lag)) ** self.shape))

    def sf(self, t):
        return 1 - self.cdf(t)


@pytest.mark.parametrize("repair", [stats.truncexpon(50), Stretched(1), stats.genpareto(0)])
def test_a_law_that_looks_exponential_keeps_its_own_clock(repair):
    assert mrt.analyze(one_unit(repair, life=1)).availability == close(0.5)


def test_laws_that_differ_only_far_out_are_not_merged():
    def escapes(law):
        return [(0, 1, law), (0, 2, fixed(60)), (1, 0, rate(1))]

    G = graph((3, 0, stats.truncexpon(50)), *escapes(stats.truncexpon(70)), down=[2], initial=3)
    assert mrt.analyze(G).mtsf == close(2 / (math.exp(-60) - math.exp(-70)))


def test_a_users_tails_keep_their_digits():
    law, times = as_law(Stretched(2)), np.array([1e-9, 1e-3, 1, 9, 20])
    assert law.sf(times) == close(np.exp(-(times**2)))
    assert law.cdf(times) == close(-np.expm1(-(times**2)))


def test_a_subclass_that_changes_the_formulas_is_not_its_parent():
    class Slower(mrt.Exponential):
        def pdf(self, t):
            return super().pdf(t / 2) / 2

        def cdf(self, t):
            return super().cdf(t / 2)

        def sf(self, t):
            return super().sf(t / 2)

        def ppf(self, chance):
            return 2 * super().ppf(chance)

    assert mrt.analyze(one_unit(Slower(rate=1), life=1)).availability == close(1 / 3)


@pytest.mark.parametrize("bins", [8, 200])
def test_a_histogram_is_not_a_uniform_law(bins):
    heights, edges = np.resize([4.0, 1, 4, 7, 4, 4, 4, 4], bins), np.linspace(0, 8, bins + 1)
    repair = stats.rv_histogram((heights, edges), density=False).freeze()
    in_time = heights @ -np.diff(np.exp(-0.01 * edges)) / (0.01 * 8 / bins) / heights.sum()
    result = mrt.analyze(model("cold-standby", repair=repair))
    assert result.mtsf == close(100 + 100 / (1 - in_time), 1e-10)


def test_a_faint_narrow_peak_counts():
    parts = [stats.Uniform(a=0, b=1), stats.Uniform(a=1e6, b=1e6 + 1)]
    repair = stats.Mixture(parts, weights=[1 - 1e-9, 1e-9])
    assert mrt.analyze(one_unit(repair)).measures["mean_down_time"] == close(0.501, 1e-7)


def test_a_law_that_contradicts_itself_is_refused_or_counted():
    for law, message in ((Stretched(2, total=0.9), "totals 0.9"), (Stretched(2, lag=0.1), "agree")):
        with pytest.raises(mrt.ModelError, match=f"'down' -> 'up'.*{message}"):
            mrt.analyze(one_unit(law))
    result = mrt.analyze(one_unit(Stretched(2, total=1 + 1e-8)))
    assert abs(result.measures["mean_down_time"] / math.gamma(1.5) - 1) <= result.error
    assert result.error > 1e-8
    liar = Stretched(2)
    liar.constant_rate = 1.0
    with pytest.raises(mrt.ModelError, match="not of that form"):
        mrt.analyze(one_unit(liar))


@pytest.mark.parametrize("top", ["inf", "1e300"])
def test_a_truncated_normal_starts_at_zero_and_may_have_no_end(top):
    G, cut = one_unit(f"scipy.truncnorm(a=-29/7, b={top}, loc=29, scale=7)"), 29 / 7
    mean = 29 + 7 * stats.norm.pdf(cut) / special.ndtr(cut)
    assert mrt.analyze(G).measures["mean_down_time"] == close(mean)
    if top == "inf":
        mrt.save(one_unit(stats.truncnorm(-cut, math.inf, 29, 7)), "saved.toml")
        assert mrt.analyze(mrt.load("saved.toml")).measures["mean_down_time"] == close(mean)


@pytest.mark.parametrize(
    "other", [lambda: stats.make_distribution(stats.weibull_min)(c=2), lambda: Stretched(2)]
)
def test_one_clock_may_have_its_law_in_two_spellings(other):
    def standby(first, second):
        repairs = [(1, 0, first, {"clock": "r"}), (2, 1, second, {"clock": "r"})]
        return graph((0, 1, rate(1)), (1, 2, rate(1)), *repairs, down=[2])

    usual = mrt.Weibull(shape=2, scale=1)
    expected = mrt.analyze(standby(usual, usual)).measures
    assert mrt.analyze(standby(other(), usual)).measures == close(expected)
    assert mrt.analyze(standby(other(), other())).measures == close(expected)
    with pytest.raises(mrt.ModelError, match="its law changes"):
        mrt.analyze(standby(other(), mrt.Weibull(shape=2, scale=1 + 1e-7)))
