"""Signs for printing: (-a) / (-b) = a / b. No value changes, whichever sign is found."""

import math
from collections.abc import Mapping

import sympy
from sympy.core.function import AppliedUndef

from mrt.symbolic.formulas import at_values
from mrt.symbolic.limits import VISIT, Expr, TooLarge, allowance, spend, tree_size

#: Enough for any form that is short enough to print.
_STEPS = 400_000


def positive_brackets(form: Expr, parameters: Mapping[str, float]) -> Expr:
    """With each bracket of its numerator and denominator positive at the present values."""
    try:
        with allowance(_STEPS, separate=True):
            spend(VISIT * tree_size(form))
            values = {sympy.Symbol(name): sympy.Rational(repr(x)) for name, x in parameters.items()}
            factors = sympy.Mul.make_args(form := _minus_outside(form))
            return sympy.Mul(*(x for factor in factors for x in _positive(factor, values)))
    except TooLarge:
        return form


def _positive(factor: Expr, values: dict[Expr, Expr]) -> list[Expr]:
    base, power = factor.as_base_exp()
    if base.is_Add and power.is_Integer and not base.has(sympy.Integral):
        value = at_values(_with_exponential_laws(base), values)
        if value.is_number and value.is_negative:
            return [sympy.S.NegativeOne**power, (-base) ** power]
    return [factor]


def _with_exponential_laws(form: Expr) -> Expr:
    """Any law shows the sign of a bracket that has one sign for all, so take that of mean 1."""
    known = {x: sympy.S.One for x in form.free_symbols if x.name.startswith("mean_")}
    known |= {call: 1 / (1 + call.args[0]) for call in form.atoms(AppliedUndef)}
    for subs in form.atoms(sympy.Subs):
        order = subs.expr.derivative_count
        known[subs] = (-1) ** order * math.factorial(order) / (1 + subs.point[0]) ** (order + 1)
    return form.xreplace(known)


def _minus_outside(form: Expr) -> Expr:
    """`(-a - b) * c` as `-(a + b) * c`."""
    if not (form.is_Add or form.is_Mul):
        return form
    parts = [_minus_outside(part) for part in form.args]
    for i, part in enumerate(list(parts) if form.is_Mul else ()):
        if part.is_Add and all(term.as_coeff_Mul()[0].is_negative for term in part.args):
            parts[i] = -part
            parts.append(sympy.S.NegativeOne)
    return form.func(*parts)
