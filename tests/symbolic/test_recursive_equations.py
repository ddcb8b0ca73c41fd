"""The printed derivation, read back from its text and solved by quadrature and linear algebra."""

import re

import numpy as np
import pytest
import sympy
from closed_forms import evaluate, laws_by_label
from helpers import PAPERS, close, fixed, graph, rate
from sympy.core.function import AppliedUndef

import mrt
from mrt.model.check import check
from mrt.output import recursions
from mrt.output.document import Equation
from mrt.output.equations import Abbreviator, equation_blocks
from mrt.symbolic.signs import positive_brackets

NAME = re.compile(r"(?<![\w.])[A-Za-z]\w*?(?:_\{[^}]*\})?(?:\^\{[^}]*\})?(?![\w{^])")
KNOWN = {"Integral", "exp", "oo", "DiracDelta"}
t, s = sympy.symbols("t s")
# Double exponential rules on (0, 1) and (0, oo), which do not mind a density that is steep at 0.
X = np.arange(-3, 3, 1 / 16)
INNER = 1 / (1 + np.exp(-np.pi * np.sinh(X)))
INNER_WEIGHTS = np.pi * np.cosh(X) * INNER * (1 - INNER) / 16
Y = np.arange(-4, 2.9, 1 / 48)
TIMES = np.exp(np.pi / 2 * np.sinh(Y))
WEIGHTS = np.pi / 2 * np.cosh(Y) * TIMES / 48


def named_laws(G):
    """With `<clock>_1`, `<clock>_2` for the several laws of one clock."""
    model, found = check(G), laws_by_label(G)
    blueprint = model.blueprint
    for clock, name in enumerate(blueprint.clock_names):
        laws = dict.fromkeys(blueprint.law[blueprint.clock == clock].tolist())
        found |= {f"{name}_{i}": model.laws[law] for i, law in enumerate(laws, 1)}
    return found


def parsed(side):
    names = {}

    def python_name(match):
        if match[0] in KNOWN:
            return match[0]
        kind = sympy.Function if side[match.end() :].startswith("(") else sympy.Symbol
        names[key := f"n{len(names)}"] = kind(match[0])
        return key

    # The transform of either convolution is a product.
    code = NAME.sub(python_name, side).translate(str.maketrans("©⊛[]", "**()"))
    return sympy.sympify(code, names)


def printed(forms):
    """The equations as the reader has them, with the abbreviations written out."""
    closed, abbreviator = forms._forms, Abbreviator("h", t, s)
    blocks = recursions.kernel_blocks(closed, abbreviator)
    for section in recursions.recursion_sections(closed, abbreviator).values():
        blocks += section
    blocks += equation_blocks(forms.ratios.items(), "y", "ratios")
    lines = [block.text for block in blocks if isinstance(block, Equation)]
    for line in lines:
        assert not re.search(r"Q_\S+ ©|q_\S+ ⊛", line)
    pairs = [line.split(" = ") for line in lines if not re.search(r"ij|^a\(t|Limit", line)]
    found = {parsed(left): parsed(right) for left, right in pairs}
    helpers = [right for left, right in found.items() if re.match("[hyCw]_", str(left))]
    assert len(set(helpers)) == len(helpers)
    short = {x: found.pop(x) for x in list(found) if re.match("[hy]_", str(x))}
    return {left: written_out(right, short) for left, right in found.items()}


def written_out(expression, definitions):
    while (further := expression.xreplace(definitions)) != expression:
        expression = further
    return expression


def at(expression, values, laws):
    """Its values, where those of the variables are arrays."""
    if expression.is_Atom:
        return values[expression] if expression.is_Symbol else float(expression)
    if isinstance(expression, sympy.Integral):
        *inner, (u, _, end) = expression.limits
        body = sympy.Integral(expression.function, *inner) if inner else expression.function
        wider = {symbol: np.asarray(x)[..., None] for symbol, x in values.items()}
        nodes, weights = (TIMES, WEIGHTS) if end is sympy.oo else (INNER, INNER_WEIGHTS)
        length = 1 if end is sympy.oo else wider[end]
        return (at(body, wider | {u: length * nodes}, laws) * length * weights).sum(axis=-1)
    parts = [at(part, values, laws) for part in expression.args]
    if isinstance(expression, AppliedUndef):
        kind, _, clock = expression.name.partition("_")
        return getattr(laws[clock], kind)(parts[0].ravel()).reshape(parts[0].shape)
    if expression.is_Mul:
        return np.prod(np.broadcast_arrays(*parts), axis=0)
    return sum(parts) if expression.is_Add else np.power(*parts) if parts[1:] else np.exp(*parts)


def starred(name, stars):
    return name[:-1] + stars + "}" if "^" in name else f"{name}^{{{stars}}}"


def solved(equations):
    matrix, right = sympy.linear_eq_to_matrix(
        [left - x for left, x in equations.items()], list(equations)
    )
    found = np.linalg.solve(np.array(matrix, complex), np.array(right, complex))
    return dict(zip(equations, found[:, 0], strict=True))


def assert_equal_to_analysis(G):
    forms, expected, model = mrt.derive(G), mrt.analyze(G).measures, check(G)
    equations, laws = printed(forms), named_laws(G)
    assert equations.keys() == {*forms.equations, *forms.ratios}
    numbers = {sympy.Symbol(name): x for name, x in model.parameters.items()}
    # At s = ih, the real part is the limit at 0 but for a term in h², and nothing cancels.
    step = 1e-4j / expected["mtsf"]
    known = dict(numbers)
    for left, right in equations.items():
        if re.match(r"[qMWU]_.*\(t\)", str(left)):
            impulse = right.coeff(sympy.DiracDelta(t))
            density = right.xreplace({sympy.DiracDelta(t): sympy.S.Zero})
            values = at(density, numbers | {t: TIMES}, laws)
            value = (values * np.exp(-step * TIMES)) @ WEIGHTS + at(impulse, numbers, laws)
            known[left] = known[sympy.Function(starred(left.name, "*"))(s)] = value
            if left.name[0] == "q":
                name = "Q" + left.name[1:]
                known[sympy.Function(name)(t)] = value
                known[sympy.Function(starred(name, "**"))(s)] = value

    def transformed(right):
        totals = {x: x.function.func(t) for x in right.atoms(sympy.Integral)}
        return right.xreplace(totals).xreplace(known)

    measures = forms._forms.recursions.measures
    assert list(measures) == ["mtsf", "availability", *model.blueprint.reward_names]
    for name, parts in measures.items():
        answers = []
        for system in (parts.in_time, parts.transformed):
            found = solved({left: transformed(equations[left]) for left in system})
            (start,) = model.initial
            answers += [x for f, x in found.items() if f"_{{{start}}}" in f.name]
        solutions = {x: equations[x] for x in equations if re.match(r"[NDC]_.*\(s\)", str(x))}
        whole = written_out(equations[next(iter(parts.solved))], solutions)
        answers.append(complex(whole.xreplace(known)))
        limits = [((1 - x) / step if name == "mtsf" else step * x).real for x in answers]
        assert limits == pytest.approx([expected[name]] * 3, rel=1e-6), name

    numbers |= {p: float(at(x, numbers, laws)) for p, x in forms.integrals.items()}
    ratios = {left: equations[left] for left in forms.ratios}
    for name in (*measures, "unavailability", "failure_frequency"):
        value = written_out(sympy.Symbol(name), ratios).xreplace(numbers)
        assert float(value) == pytest.approx(expected[name], rel=1e-6), name


def paper(name):
    """With a law other than the exponential for each general clock."""
    G = mrt.load(name)
    if name == "max-redundancy-time":
        return mrt.configure(G, assume_regenerative=G.graph["published"]["regenerative"])
    blueprint, laws = check(G).blueprint, laws_by_label(G)
    general = [blueprint.clock_names[clock] for clock in blueprint.general]
    assert general
    clocks = {c: f"weibull(shape=1.7, scale={laws[c].mean:.3g})" for c in general}
    return mrt.configure(G, clocks=clocks)


@pytest.mark.parametrize("name", PAPERS)
def test_the_printed_equations_give_the_analysis(name):
    assert_equal_to_analysis(paper(name))


def test_instants_and_a_reward_of_both_kinds():
    repair = {"clock": "repair"}
    G = graph(
        (0, 1, rate(0.5), {"rewards": {"cost": 3}}),
        (1, 2, fixed(0), {"prob": 0.25, "clock": "look", "rewards": {"cost": 2}}),
        (1, 0, fixed(0), {"prob": 0.75, "clock": "look"}),
        (2, 0, None, repair),
        (2, 3, rate(0.4), {"rewards": {"cost": 7}}),
        (3, 2, None, repair),
        down=[3],
        initial=0,
        clocks={"repair": mrt.Weibull(shape=2, scale=1)},
    )
    G.nodes[3]["rewards"] = {"cost": 5}
    assert_equal_to_analysis(G)


def test_a_clock_with_two_laws_has_two_names():
    G = graph(
        (0, 1, mrt.Gamma(shape=2.5, rate=1), {"clock": "job"}),
        (1, 0, mrt.Gamma(shape=1.5, rate=3), {"clock": "job"}),
        down=[1],
        initial=0,
    )
    assert_equal_to_analysis(G)


def test_printed_denominators_are_positive():
    G = mrt.load("rejuvenation")
    form = mrt.derive(G).measures["availability"]
    shown = positive_brackets(form, check(G).parameters)
    assert evaluate(sympy.denom(form), G) < 0 < evaluate(sympy.denom(shown), G)
    assert evaluate(shown, G) == close(evaluate(form, G))


def test_sums_of_1_and_equal_helpers_are_gone():
    ratios = {str(left): str(x) for left, x in mrt.derive("server-failure").ratios.items()}
    assert ratios["w_{0}"] == "p_{20}*p_{82}"
    assert "w_{1}" not in ratios
    assert mrt.derive("series-standby").ratios[sympy.Symbol("N_{3}")] == sympy.Symbol("w_{0}")
