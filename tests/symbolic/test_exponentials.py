"""R(t) and A(t) as sums of exponentials, against the numerical solution."""

import pytest
import sympy
from helpers import close, graph

import mrt

TIMES = [0, 0.125, 1, 8, 1024]


def ring(*laws, **parameters):
    """The last state is down. A law without brackets is a rate."""
    laws = [law if "=" in str(law) else f"exponential(rate={law})" for law in laws]
    edges = ((i, (i + 1) % len(laws), law) for i, law in enumerate(laws))
    return graph(*edges, down=[len(laws) - 1], initial=0, parameters=parameters)


def assert_agrees(forms, G):
    values = {sympy.Symbol(k): sympy.Rational(x) for k, x in G.graph["parameters"].items()}
    solved = mrt.analyze(G).transient(TIMES).columns
    for name in ("reliability", "availability"):
        form = forms.curves[name]
        assert not form.has(sympy.I)
        found = [complex(form.xreplace(values | {forms.t: sympy.Rational(t)})) for t in TIMES]
        assert found == close(solved[name], 0, 1e-8)


@pytest.mark.parametrize("c", [1.5, 9], ids=["complex roots", "real roots"])
def test_simple_roots_give_a_form_that_holds_at_other_values_too(c):
    forms = mrt.derive(ring("a", "t", "c", a=1, t=1.25, c=c))
    assert forms.curves["availability"].has(sympy.cos) == (c < 2)
    for other in (2, 20):
        assert_agrees(forms, ring("a", "t", "c", a=0.5, t=3, c=other))


@pytest.mark.parametrize(
    "G",
    [
        pytest.param(ring("a", "b", "c", a=1, b=1, c=4), id="repeated at the present values"),
        pytest.param(ring("erlang(k=14, rate=a)", 1, a=2), id="repeated and complex"),
        pytest.param(ring("a", "a", "b", "b", "sqrt(2)", a=1, b=1 + 1e-9), id="nearly repeated"),
        pytest.param(ring(*(10.0**-k for k in range(8))), id="stiff"),
    ],
)
def test_other_roots_give_numbers(G):
    forms = mrt.derive(G)
    assert all(form.free_symbols == {forms.t} for form in forms.curves.values())
    assert_agrees(forms, G)


def test_numbers_are_printed_and_said_to_be_such():
    text = mrt.derive(ring("a", "a", 4, a=1)).text()
    assert "R(t) = t*exp(-t) + exp(-t)" in text
    assert "R(t) is given in numbers" in text


@pytest.mark.parametrize(
    ("G", "reason"),
    [
        (ring(*range(1, 26)), "25 terms"),
        (ring(1, "deterministic(value=1)"), "only if every law is exponential"),
    ],
)
def test_a_missing_sum_has_its_reason(G, reason):
    with pytest.raises(mrt.AnalysisError, match=reason):
        mrt.derive(G).curves["availability"]
