import math

import mpmath
import numpy as np
import pytest
import sympy
from closed_forms import evaluate
from helpers import close, fixed, graph, model, rate
from random_models import random_model

import mrt

# These are too large for some of the forms, or have several general clocks that run at once.
WITHOUT_FORMS = (
    "repairman-rest-correlated",
    "pumping-station",
    "safety-loop",
    "three-pipes",
    "grinding-plant",
    "standby-power",
)
# The generating functions of the discrete standby are tested with the lattice route.
ENTRIES = [e.name for e in mrt.catalog() if e.name not in (*WITHOUT_FORMS, "discrete-standby")]


def jostled(G, seed):
    """Other values of the parameters, but the same Erlang orders."""
    rng = np.random.default_rng(seed)
    given = G.graph["parameters"].items()
    return mrt.configure(
        G, {k: v * rng.uniform(0.6, 1.3) for k, v in given if k not in ("k", "k_repair")}
    )


def assert_equal_to_analysis(forms, G):
    expected = mrt.analyze(G).measures
    assert {name: evaluate(forms.measures[name], G) for name in expected} == close(expected)
    kernel = {symbol: evaluate(value, G) for symbol, value in forms.kernel.items()}
    for name, ratio in forms.notation.items():
        assert evaluate(ratio.xreplace(kernel), G) == close(expected[name]), name


# Imperfect repair has no closed forms.
@pytest.mark.parametrize("name", [name for name in ENTRIES if name != "minimal-repair"])
def test_catalog_forms_equal_the_analysis(name):
    G = mrt.load(name)
    if name == "max-redundancy-time":
        G = mrt.configure(G, assume_regenerative=G.graph["published"]["regenerative"])
    forms = mrt.derive(G)
    assert forms.notation.keys() == forms.measures.keys()
    assert_equal_to_analysis(forms, jostled(G, 1))


@pytest.mark.parametrize("seed", [0, 2, 8, 12, 16, 18, 20, 22, 24])
def test_random_forms_equal_the_analysis(seed):
    G = random_model(
        seed, ("exponential", "erlang", "lognormal", "deterministic", "uniform"), clocks=1
    )
    assert_equal_to_analysis(mrt.derive(G), G)


def race(transform, *rates):
    """A general clock against exponentials: its chance, each of theirs, and the mean stay."""
    stay = (1 - transform(sum(rates))) / sum(rates)
    return transform(sum(rates)), *(r * stay for r in rates), stay


def lst(clock):
    return sympy.Function(f"lst_{clock}")


def test_server_failure_mtsf_is_the_papers_equation_3():
    life, server = sympy.symbols("lambda gamma")
    p12, _, mu1 = race(lst("arrival"), life)
    p20, p23, _, mu2 = race(lst("repair"), server, life)
    p32, _, mu3 = race(lst("treatment"), life)
    paper = ((1 / life + mu1) * (1 - p23 * p32) + p12 * (mu2 + mu3 * p23)) / (
        1 - p23 * p32 - p12 * p20
    )
    assert sympy.cancel(mrt.derive(model("server-failure")).measures["mtsf"] - paper) == 0


def test_series_standby_availability_is_the_limit_of_the_papers_transform():
    w1, w2, s, k1, k2 = sympy.symbols("omega1 omega2 s mean_repair1 mean_repair2")
    q20, _, _, a2 = race(lambda x: lst("repair2")(x), w1 + s, w2)
    a0, overtaken = 1 / (w1 + w2 + s), (lst("repair2")(s) - q20) / (w1 + w2)
    q01, q02, q10, q21, q22 = w1 * a0, w2 * a0, lst("repair1")(s), w1 * overtaken, w2 * overtaken
    n1 = (1 - q22) * a0 + q02 * a2
    d1 = (1 - q01 * q10) * (1 - q22) - q02 * (q10 * q21 + q20)
    forms = mrt.derive(model("series-standby"))
    assert sympy.cancel(forms.transforms["availability"] - n1 / d1) == 0

    g = lst("repair2")(w1 + w2)
    slope = sympy.Symbol("slope")
    near_zero = {q10: 1 - k1 * s, lst("repair2")(s): 1 - k2 * s, q20: g + slope * s}
    limit = n1.xreplace(near_zero).subs(s, 0) / d1.xreplace(near_zero).diff(s).subs(s, 0)
    assert sympy.cancel(forms.measures["availability"] - limit) == 0

    # The limit as printed lacks one term: the catalog's erratum.
    _, p21, p22, mu2 = race(lst("repair2"), w1, w2)
    mu0, p01, p02 = 1 / (w1 + w2), w1 / (w1 + w2), w2 / (w1 + w2)
    printed = (1 - p22) * (mu0 + p01 * k1) + p02 * k2
    assert sympy.cancel(((1 - p22) * mu0 + p02 * mu2) / limit - printed - p02 * p21 * k1) == 0


def test_repairman_rest_mtsf_is_equation_4_with_its_missing_factor():
    scale, r, p = sympy.symbols("lambda r p")
    life = scale * (1 - r)
    done, _, t1 = race(lst("repair"), life)
    p21, _, t2 = race(lst("rest"), life)
    p10, p12 = (1 - p) * done, p * done
    mended = ((1 - p12 * p21) / life + t1 + p12 * t2) / (1 - p10 - p12 * p21)
    assert sympy.cancel(mrt.derive(model("repairman-rest")).measures["mtsf"] - mended) == 0


def test_actual_laws_give_rational_functions_with_exact_decimals():
    failure, mttr = sympy.symbols("lambda mttr")
    forms = mrt.derive(model("cold-standby", repair="exponential(mean=0.1*mttr)"), laws=True)
    assert sympy.cancel(forms.measures["mtsf"] - (2 * failure + 10 / mttr) / failure**2) == 0
    assert not forms.measures["profit"].atoms(sympy.Float)


def test_repeated_rates_give_derivatives_of_the_transform():
    G = mrt.load("mg1k-queue", {"K": 3})
    assert mrt.derive(G).measures["availability"].has(sympy.Derivative)


def test_transforms_equal_discounted_totals():
    G = model("rejuvenation")
    assert evaluate(mrt.derive(G).transforms["availability"], G, s=1e-4) == close(
        mrt.analyze(G).discounted("uptime", 1e-4)
    )
    delayed = mrt.derive(model("delayed-failure"))
    assert float(delayed.transforms["reliability"].subs(delayed.s, 0.5)) == close(
        2 - 2 / math.e / 1.5
    )


def test_the_integrals_equal_the_kernel():
    G = model("cold-standby", life="gamma(shape=1, rate=0.3)", repair=mrt.Erlang(k=2, rate=1))
    forms = mrt.derive(G)
    for symbol, integral in forms.integrals.items():
        body = integral.function.replace(sympy.Function("pdf_repair"), lambda t: t * sympy.exp(-t))
        body = body.replace(sympy.Function("sf_repair"), lambda t: (1 + t) * sympy.exp(-t))
        function = sympy.lambdify(integral.variables, body, "math")
        value = mpmath.fp.quad(function, *[[0, 5, 120]] * len(integral.variables))
        assert value == close(evaluate(forms.kernel[symbol], G), 1e-7), symbol


def test_an_infinite_mtsf_is_infinite():
    for G in (model("two-closed-classes"), graph(("a", "b", fixed(1)), ("b", "a", rate(1)))):
        assert mrt.derive(G).measures["mtsf"] == mrt.derive(G).notation["mtsf"] == sympy.oo


def test_what_has_no_closed_form_says_why_and_the_rest_is_given():
    forms = mrt.derive(model("resumed-repair"))
    assert forms.measures["mtsf"] == 50
    with pytest.raises(mrt.AnalysisError, match="different ages"):
        forms.measures["availability"]
    assert "too large" in mrt.derive(mrt.load("mg1k-queue", {"K": 500})).text()


def test_a_mixture_of_exponentials_is_rational():
    fork = {"clock": "x", "prob": 0.5}
    G = graph(
        (0, 1, rate(1), fork),
        (0, 2, "exponential(rate=a)", fork),
        (0, 2, rate(1)),
        (1, 0, rate(1)),
        down=[2],
        parameters={"a": 3},
    )
    assert float(mrt.derive(G).measures["mtsf"].subs("a", 3)) == close(mrt.analyze(G).mtsf)


def test_present_values_that_are_a_special_case_are_noted():
    assert "take p to be above 0" in " ".join(
        mrt.derive(mrt.load("repairman-rest", {"p": 0})).notes
    )
