"""Geometric, discrete Weibull, listed and SciPy's discrete laws."""

import numpy as np
import pytest
from helpers import close, model
from scipy import stats

import mrt
from mrt.laws.residual import residual
from mrt.laws.text import as_law, law_text, parse_law

K = np.arange(1.0, 400)
#: The chance of each of 1, 2, ...
CHANCES = {
    "geometric(p=0.3)": stats.geom.pmf(K, 0.3),
    "geometric(p=0.3, location=2)": stats.geom.pmf(K - 2, 0.3),
    "discrete_weibull(q=0.9, beta=1.5)": 0.9 ** ((K - 1) ** 1.5) - 0.9 ** (K**1.5),
    "discrete(values=[5, 2, 9], probs=[0.25, 0.7, 0.05])": (K[:, None] == [5, 2, 9])
    @ [0.25, 0.7, 0.05],
    "scipy.poisson(mu=3, loc=1)": stats.poisson.pmf(K - 1, 3),
    "scipy.binom(n=6, p=0.4, loc=1, location=1)": stats.binom.pmf(K - 2, 6, 0.4),
    "scipy.geom(p=0.3, loc=1)": stats.geom.pmf(K - 1, 0.3),
}


def law_of(text):
    return parse_law(text).bind({})


@pytest.mark.parametrize("text", CHANCES)
def test_a_law_has_its_chances(text):
    law, chances = law_of(text), CHANCES[text]
    times, found = law.atoms(1e-30)
    assert found == close(chances[times.astype(int) - 1])
    assert law.mean == close(K @ chances)
    beyond = chances[::-1].cumsum()[::-1]
    assert law.sf(K[:30] - 0.5) == close(beyond[:30])
    assert law.cdf(K[:30]) == close(chances.cumsum()[:30])
    assert law.ppf(law.cdf(times[:3])).tolist() == times[:3].tolist()
    assert residual(law, 3.25).sf(K[:9] - 0.25) == close(beyond[4:13] / beyond[3])
    assert law_of(law_text(law)) == law


def test_long_lives_keep_their_digits():
    assert mrt.Geometric(p=1e-15).cdf([2]) == close([2e-15], 1e-13)
    steps = np.arange(2e6)
    assert mrt.DiscreteWeibull(q=0.9, beta=0.45).mean == close((0.9 ** (steps**0.45)).sum())


def test_certain_chances_are_other_laws():
    assert mrt.Geometric(p=1) == mrt.DiscreteWeibull(q=0, beta=2) == mrt.Deterministic(value=1)
    assert mrt.Geometric(p=0).constant_rate == mrt.DiscreteWeibull(q=1, beta=2).constant_rate == 0
    assert mrt.DiscreteWeibull(q=0.75, beta=1) == mrt.Geometric(p=0.25)


def test_scipy_objects():
    own = stats.rv_discrete(values=([1, 4], [0.5, 0.5]))
    assert as_law(own) == as_law(own()) == mrt.Empirical(values=[1, 4])
    assert as_law(stats.randint(1, 4)).mean == close(2)
    assert 0 < as_law(stats.zipf(3)).verify() < 1e-5


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("geometric(p=1.5)", "give a chance"),
        ("discrete_weibull(q=0.5, beta=0)", "greater than 0"),
        ("discrete(values=[1, 2], probs=[1])", "2 values and 1 probs"),
        ("discrete(values=[1, 2], probs=[0.5, 0.4])", "total 0.9"),
        ("discrete(values=[0, 2], probs=[0.5, 0.5])", "the time 0"),
        ("scipy.poisson(mu=3)", "loc=1"),
        ("scipy.zipf(a=1.5)", "too many times"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(mrt.ModelError, match=words):
        law_of(text)


@pytest.mark.parametrize("suffix", ["toml", "json", "graphml"])
@pytest.mark.parametrize(
    "repair", [mrt.Discrete(values=np.array([1, 2.5]), probs=[0.3, 0.7]), stats.poisson(3, loc=1)]
)
def test_files_hold_them(tmp_path, suffix, repair):
    G = model("discrete-standby", life=mrt.DiscreteWeibull(q=0.9, beta=2), repair=repair)
    mrt.save(G, path := tmp_path / f"pair.{suffix}")
    assert mrt.analyze(mrt.load(path)).mtsf == close(mrt.analyze(G).mtsf)
