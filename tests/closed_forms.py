"""Evaluating closed forms with the actual laws, by quadrature that owes nothing to mrt's own."""

from functools import cache

import mpmath
import sympy
from sympy.core.function import AppliedUndef

from mrt.model.check import check
from mrt.symbolic.model import clock_label


def laws_by_label(G):
    return _laws(check(G))


def _laws(model):
    pairs = zip(model.blueprint.clock.tolist(), model.blueprint.law.tolist(), strict=True)
    return {clock_label(model, clock): model.laws[law] for clock, law in pairs}


@cache
def weighted_mean(law, rate, power):
    """E[T**power exp(-rate T)] to 30 digits: the forms subtract nearly equal numbers."""
    with mpmath.workdps(30):
        rate = mpmath.mpmathify(sympy.N(rate, 30))
        if law.fixed_value is not None:
            return mpmath.mpf(law.value) ** power * mpmath.exp(-rate * law.value)
        if hasattr(law, "rate"):
            scale = (law.rate / (law.rate + rate)) ** law.shape
            return mpmath.rf(law.shape, power) * scale / (law.rate + rate) ** power
        if hasattr(law, "sigma"):
            time, density, ends = (
                lambda z: mpmath.exp(law.mu + law.sigma * z),
                mpmath.npdf,
                [-12, -3, 0, 3, 12],
            )
        elif hasattr(law, "scale"):
            time, density, ends = (
                lambda u: law.scale * u ** (1 / mpmath.mpf(law.shape)),
                lambda u: mpmath.exp(-u),
                [0, 1, 10, 90],
            )
        else:
            time, density, ends = (
                lambda u: law.low + u * (mpmath.mpf(law.high) - law.low),
                lambda u: 1,
                [0, 1],
            )
        return mpmath.quad(
            lambda x: time(x) ** power * mpmath.exp(-rate * time(x)) * density(x), ends
        )


def evaluate(expression, G, **more):
    model, expression = check(G), sympy.S(expression)
    laws = _laws(model)
    values = {
        sympy.Symbol(name): sympy.Float(x, 30) for name, x in (model.parameters | more).items()
    }

    def weighted(call, point, power):
        law = laws[call.func.__name__.removeprefix("lst_")]
        return sympy.S((-1) ** power * weighted_mean(law, point.xreplace(values), power))

    known = {
        symbol: sympy.Float(weighted_mean(laws[symbol.name[5:]], 0, 1), 30)
        for symbol in expression.free_symbols
        if symbol.name.startswith("mean_")
    }
    for subs in expression.atoms(sympy.Subs):
        known[subs] = weighted(subs.expr.expr, subs.point[0], subs.expr.derivative_count)
    for call in expression.atoms(AppliedUndef):
        if not call.atoms(sympy.Dummy):
            known[call] = weighted(call, call.args[0], 0)
    return complex(expression.xreplace(known | values)).real
