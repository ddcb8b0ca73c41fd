"""Laws as Python objects: their signatures, subclasses and copies."""

import copy
import inspect
import math
import pickle
import pydoc
import subprocess
import sys
import warnings

import cloudpickle
import numpy as np
import pytest
from helpers import ROOT, close
from scipy import stats

import mrt
from mrt.laws.scipy_laws import ScipyLaw
from mrt.laws.text import BUILT_IN, as_law


@pytest.mark.parametrize("family", BUILT_IN.values())
def test_a_signature_shows_just_the_arguments_of_the_forms(family):
    shown = inspect.signature(family).parameters
    assert set(shown) == {"location"}.union(*family.forms)
    assert all(p.kind is p.KEYWORD_ONLY and p.annotation is not p.empty for p in shown.values())
    required = {name for name, p in shown.items() if p.default is p.empty}
    assert required == set(shown).intersection(*family.forms)
    assert f"{family.__name__}(*,{next(iter(shown))}:" in "".join(
        pydoc.plain(pydoc.render_doc(family)).replace("|", "").split()
    )


def test_the_public_families_are_those_known_as_text():
    public = [getattr(mrt, name) for name in mrt.__all__]
    laws = {kind for kind in public if isinstance(kind, type) and issubclass(kind, mrt.Law)}
    assert laws - {mrt.Law} == set(BUILT_IN.values())


@pytest.mark.parametrize(
    ("positional", "named", "message"),
    [
        ((2, 100), {}, r"write weibull\(shape=2, scale=100\)"),
        ((), {"shape": 2, "scal": 1}, "did you mean 'scale'"),
        ((), {"shape": 2, "scale": 1, "maen": None}, "no argument 'maen'"),
        ((), {"scale": 1}, r"was given \(scale\)"),
        ((), {"shape": 2, "scale": 1, "mean": 1}, r"was given \(shape, scale, mean\)"),
        ((), {"shape": 2, "scale": None}, "scale is None"),
    ],
)
def test_a_wrong_call_is_explained(positional, named, message):
    with pytest.raises(mrt.ModelError, match=message):
        mrt.Weibull(*positional, **named)


def test_the_shown_defaults_can_be_passed():
    law = mrt.Weibull(scale=None, mean=3, shape=2, coefficient=None)
    assert (str(law), law.mean) == ("weibull(mean=3, shape=2)", close(3))


class ByMedian(mrt.Exponential):
    name, forms = "by_median", (("half_life",),)

    def _define(self, **given):
        self.arguments = {"rate": math.log(2) / given["half_life"]}
        super()._define(**self.arguments)


class Wearing(mrt.Weibull):
    def __init__(self, life):
        super().__init__(shape=3, mean=life)


def test_subclasses_keep_their_own_arguments_and_pickle():
    assert ByMedian(half_life=4).median == close(4)
    assert Wearing(7).mean == close(7)
    assert "by_median" not in BUILT_IN
    for law in (ByMedian(half_life=4), Wearing(7), mrt.Lindley(theta=2)):
        twin = pickle.loads(pickle.dumps(law))
        assert (type(twin), twin) == (type(law), law)


def new_style_laws():
    """Each with its chance of having expired by 6."""
    normal, Phi = stats.Normal(mu=5, sigma=2), stats.norm.cdf
    cut = (Phi(0.5) - Phi(-2.5)) / Phi(2.5)
    mixture = stats.Mixture([normal, stats.Normal(mu=6, sigma=1)], weights=[0.25, 0.75])
    return [
        (ScipyLaw(normal), Phi(0.5)),
        (as_law(stats.truncate(normal, lb=0)), cut),
        (ScipyLaw(mixture), 0.25 * Phi(0.5) + 0.375),
        (as_law(stats.abs(normal) * 2 + 1), Phi(-1.25) - Phi(-3.75)),
        (as_law(stats.abs(stats.Normal()) * 6), 2 * Phi(1) - 1),
    ]


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_copy_of_a_scipy_normal_is_the_same_law(duplicate):
    for law, chance in new_style_laws():
        assert duplicate(law).cdf(np.array([6.0])) == close([chance])


def test_a_scipy_normal_is_the_same_law_in_a_new_process():
    laws, chances = zip(*new_style_laws(), strict=True)
    code = "import pickle, sys; print(*(x.cdf(6.0) for x in pickle.load(sys.stdin.buffer)))"
    printed = subprocess.check_output(
        [sys.executable, "-c", code], input=pickle.dumps(laws), cwd=ROOT
    )
    assert [*map(float, printed.split())] == close(list(chances))


@pytest.mark.parametrize(
    ("make", "chance"),
    [
        (lambda: stats.make_distribution(stats.fisk)(c=3), 8 / 9),
        (lambda: stats.exp(stats.Normal(mu=math.log(2), sigma=3)), 1 / 2),
    ],
)
def test_code_that_scipy_makes_is_left_to_the_callers_pickler(make, chance):
    law = ScipyLaw(make())
    for twin in (copy.deepcopy(law), pickle.loads(cloudpickle.dumps(law))):
        assert twin.cdf(2.0) == close(chance)
    with pytest.raises((pickle.PicklingError, AttributeError), match="local object"):
        pickle.dumps(law)


@pytest.mark.parametrize(
    ("distribution", "mean"),
    [
        (stats.lomax(3, loc=1, scale=4), 3),
        (stats.exponweib(2, 1, scale=1e-9), 1.5e-9),
        (stats.rv_histogram(([1, 1], [0, 1, 2])), 1),
        (stats.exponweib(2, 0.03), math.nan),
    ],
)
def test_scipys_mean_needs_no_warning_filter(distribution, mean, monkeypatch):
    with (
        warnings.catch_warnings(record=True, action="always") as caught,
        monkeypatch.context() as patch,
    ):
        patch.delattr(warnings, "catch_warnings")
        assert ScipyLaw(distribution).mean == close(mean, 1e-7)
    assert not caught
    assert distribution.cdf(distribution.ppf(0.5)) == close(0.5)
