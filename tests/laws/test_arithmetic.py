"""Formulas keep a small complement, wherever they stand."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from helpers import close, graph, model, rate
from hypothesis import given, strategies as st

import mrt
from mrt.laws.formulas import parse_expression


def value(text, **values):
    return parse_expression(text).evaluate(values)


def disks(needed, **keys):
    disk = {"count": 20, "life": "exponential(mean=2e6)", "repair": "exponential(mean=24)"}
    return mrt.system(up=f"disk >= {needed}", components={"disk": disk}, **keys)


def read_error_mtsf(ber):
    """Each cycle ends in a loss, by a second failure or by a read error in the rebuild."""
    second, unread = -math.expm1(-7e-6 * 24), -math.expm1(2.24e14 * math.log1p(-ber))
    return (1 / 8e-6 + second / 7e-6) / (second + (1 - second) * unread)


@given(st.floats(-300, -1), st.floats(0, 15))
def test_the_chance_of_any_error_among_many_bits(power, bits):
    b, n = 10**power, 10**bits
    assert value("1 - (1 - b)^n", b=b, n=n) == close(-math.expm1(n * math.log1p(-b)), 1e-12)


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("1 - exp(-1e-20)", 1e-20),
        ("log(1 + 1e-30)", 1e-30),
        ("sqrt(1 + 2e-18) - 1", 1e-18),
        ("1 - 0.99999999999999999999", 1e-20),
        ("exp(800) / exp(799)", math.e),
        ("0.1 + 0.2 - 0.3", 0),
        ("sqrt(2)^2 - 2", 0),
        ("(1 - 1)^(0.5 - 0.5)", 1),
        ("1 - (1 - 1e-20) > 0", 1),
        ("max(1 - (1 - 1e-20), 1e-30)", 1e-20),
        ("log10(1000) + log1p(1e-300) / expm1(1e-300)", 4),
        ("1 / (0.3 - 0.1 - 0.2)", math.inf),
    ],
)
def test_a_formula_has_its_value_on_paper(text, truth):
    assert value(text) == close(truth, 1e-13)


def test_an_array_is_mended_only_where_it_needs_it():
    x = np.array([[1e-20, 0.5], [math.nan, 1e-20]])
    assert value("1 - (1 - x)", x=x) == close(x)


def test_a_read_error_in_a_chance_a_parameter_and_a_sweep():
    G, rates = model("read-error"), [1e-14, 1e-17, 1e-25]
    by_parameters = model("read-error")
    by_parameters.graph["parameters"] |= {"good": "1 - ber", "whole": "good^bits"}
    for _, target, data in by_parameters.out_edges("one", data=True):
        if "prob" in data:
            data["prob"] = "whole" if target == "ok" else "1 - whole"
    for each in (G, by_parameters):
        truth = list(map(read_error_mtsf, rates))
        assert [mrt.analyze(mrt.configure(each, {"ber": b})).mtsf for b in rates] == close(truth)
        assert list(mrt.sweep(each, {"ber": rates})["mtsf"]) == close(truth)


def test_a_law_along_a_sweep_has_the_digits_of_a_derived_parameter():
    G = graph((0, 1, "weibull(shape=2, mean=1/(1-ok))"), down=[1], parameters={"p": 1, "ok": "1-p"})
    assert list(mrt.sweep(G, {"p": [1e-18, 1e-20]})["mtsf"]) == close([1e18, 1e20])


@pytest.mark.parametrize("formula", ["-log(1-availability)/log(10)", "2 - log10(100 - percent)"])
def test_the_nines_of_an_availability(formula):
    q = Fraction(24, 2_000_024)
    down = sum(math.comb(20, k) * q**k * (1 - q) ** (20 - k) for k in range(5, 21))
    system = disks(16, measures={"percent": "100*availability", "nines": formula})
    for each in (system, mrt.state_graph(system)):
        assert mrt.analyze(each).measures["nines"] == close(-math.log10(down))


@pytest.mark.parametrize(
    ("formula", "truth"),
    [
        ("1 - reliability(2)", 2e-20),
        ("1 - reliability(2)^3", 6e-20),
        ("1 - point(availability, 2)", -1e-20 * math.expm1(-2)),
        ("1 - average(uptime, 2)", 1e-20 * (1 + math.expm1(-2) / 2)),
        ("2 - total(uptime, 2)", 1e-20 * (2 + math.expm1(-2))),
        ("(1 - availability) * reliability(2)", 1e-20),
    ],
)
def test_the_complement_of_a_measure_at_a_time(formula, truth):
    G = graph((0, 1, rate(1e-20)), (1, 0, rate(1)), down=[1], measures={"x": formula})
    assert mrt.analyze(G).measures["x"] == close(truth, 1e-6)


@pytest.mark.parametrize("lost", ["a * (1 - (1 - p)^2)", "1 - (1 - p)^(2*a)"])
def test_a_reward_of_independent_parts(lost):
    unit = {"life": rate(1), "repair": rate(1)}
    pair = mrt.system(
        up="a or b", components={"a": unit, "b": unit}, parameters={"p": 1e-19}, rewards={"x": lost}
    )
    assert mrt.analyze(pair).measures["x"] == close(1e-19)


def test_a_hazard_that_starts_from_a_difference():
    assert mrt.Hazard(rate="1 - exp(-t)").cdf(np.array(1e-15)) == close(5e-31, 1e-6)


def test_a_difference_that_has_no_digits_says_so():
    G = graph((0, 1, rate(1e-17)), (1, 0, rate(1)), down=[1], measures={"loss": "1 - flow"})
    G.nodes[0]["rewards"] = {"flow": 1}
    with pytest.warns(mrt.AccuracyWarning, match="loss subtracts nearly equal numbers"):
        mrt.analyze(G)


def test_the_new_functions_have_closed_forms():
    formulas = {"x": "log10(mtsf) + log1p(unavailability) + expm1(availability)"}
    G = graph((0, 1, rate(0.01)), (1, 0, rate(0.04)), down=[1], measures=formulas)
    truth = 2 + mpmath.log1p(0.2) + mpmath.expm1(0.8)
    assert float(mrt.derive(G).measures["x"]) == close(float(truth))


def test_a_reliability_that_has_sunk_into_rounding_is_no_bare_zero():
    unit = {"life": "exponential(mean=100)", "repair": "exponential(mean=1)"}
    worn = unit | {"life": "weibull(shape=2, scale=1000)"}
    result = mrt.analyze(mrt.system(up="a and b", components={"a": worn, "b": unit}))
    with pytest.warns(mrt.AccuracyWarning, match="below the accuracy"):
        assert result.reliability(4800) < 1e-9


def test_a_total_of_one_less_the_availability_keeps_its_digits():
    G = mrt.configure("cold-standby", {"lambda": 1e-9})
    G.graph["measures"] = {"lost": "8760*(1-availability)"}
    result = mrt.analyze(G)
    assert result.cumulative("lost", 10) == close(8760 * result.cumulative("unavailability", 10))


def test_a_sweep_tells_where_a_measure_cancels():
    G = graph(("a", "b", "exponential(rate=x)"), ("b", "a", rate(1)), down="b", parameters={"x": 1})
    G.nodes["a"]["rewards"] = {"full": 1}
    G.graph["measures"] = {"rest": "1 - full"}
    problems = mrt.sweep(G, {"x": [1e-15, 0.1, 1]})["problem"]
    assert ["rest subtracts nearly equal" in text for text in problems] == [True, False, False]


def test_a_hazard_that_rounding_would_empty_is_refused():
    with pytest.raises(mrt.ModelError, match="loses its digits"):
        mrt.Hazard(rate="1-(1-1e-17)^(t+1)")
    mean = mrt.Hazard(rate="-expm1((t+1)*log1p(-1e-17))").mean
    assert mean == close(math.sqrt(math.pi / 2e-17), 1e-7)
