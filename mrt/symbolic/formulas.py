"""A model's formulas in symbols.

Arithmetic is exact: 0.1 is 1/10. SymPy works out any power b^(p/q) of a number at once, in about
max(p, q) times the digits of b, so a power that would be too long is held as it is written.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial

import sympy

from mrt.laws.arithmetic import COMPARISONS, NUMERIC
from mrt.laws.formulas import Expression
from mrt.symbolic.limits import VISIT, Expr, TooLarge, bits, counted, spend, tree_depth, tree_size

#: A little more than the range of a float.
_MOST_DIGITS = 400
# A power with a higher exponent is not worked out.
_HIGHEST_EXPONENT = 1000
# Nor is one whose result would have more bits.
_LONGEST_POWER = 8000
#: Taking a root of a number means factoring it, which is quick up to this many bits.
_LONGEST_ROOT = 1000
#: A sum is built term by term, so the time for a formula grows as the square of its length.
_MOST_CHARACTERS = 4000
# SymPy tries to simplify the argument of every function, which takes too long for a larger one.
_MOST_NODES_INSIDE = 200
# The same limit for a root, where SymPy does far more work.
_MOST_NODES_UNDER_ROOT = 20
#: The time to evaluate a constant doubles with each function that is nested in it.
_DEEPEST_CONSTANT = 12


class Held(sympy.UnevaluatedExpr):  # type: ignore[misc]
    """A part that exact arithmetic leaves alone, and numerical evaluation does not."""

    is_commutative = True

    def _eval_evalf(self, prec: int) -> Expr:
        return self.args[0].evalf(math.ceil(prec * math.log10(2)))

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return self.args[0].diff(symbol)


def rational(text: str) -> Expr:
    digits, _, exponent = text.lower().partition("e")
    if len(digits) > _MOST_DIGITS or abs(int(exponent[:8] or 0)) > _MOST_DIGITS:
        raise TooLarge(f"the number {text[:20]} has too many digits for exact arithmetic")
    whole, _, fraction = digits.partition(".")
    return sympy.Integer(whole + fraction) * sympy.Integer(10) ** (
        int(exponent or 0) - len(fraction)
    )


def _is_modest(base: Expr, exponent: Expr) -> bool:
    """Whether a rational power can be worked out in each factor of `base`."""
    for factor in sympy.Mul.make_args(base):
        inner, own = factor.as_base_exp()
        power = own.as_coeff_Mul(rational=True)[0] * exponent
        if inner.is_Rational:
            if bits(inner) * max(abs(power.p), power.q) > _LONGEST_POWER:
                return False
            if power.q > 1 and bits(inner) > _LONGEST_ROOT:
                return False
        elif abs(power.p) > _HIGHEST_EXPONENT:
            return False
    return True


def _is_plain(base: Expr) -> bool:
    """Whether SymPy can take a root of `base` quickly.

    For a root of a power, it multiplies out the real part of that power's base.
    """
    if tree_size(base) > _MOST_NODES_INSIDE:
        return False
    inners = [factor.base for factor in sympy.Mul.make_args(base) if factor.is_Pow]
    return all(
        tree_size(inner) <= _MOST_NODES_UNDER_ROOT
        and all(power.exp == -1 and power.base.is_Atom for power in inner.atoms(sympy.Pow))
        for inner in inners
    )


def _shallow(value: Expr) -> Expr:
    if tree_depth(value) > _DEEPEST_CONSTANT and value.is_number:
        raise TooLarge("a constant is nested too deep for exact arithmetic; make it a parameter")
    return value


def _refuse_tower(exponent: Expr) -> None:
    """SymPy evaluates constants, and a power takes as many digits as its exponent is large."""
    if (
        _shallow(exponent).is_number
        and exponent.is_finite
        and abs(exponent.evalf(2)) > 10**_MOST_DIGITS
    ):
        raise TooLarge("an exponent is too large for exact arithmetic")


def raised(base: Expr, exponent: Expr) -> Expr:
    """`base**exponent`, in a time that does not depend on how large the numbers are."""
    _refuse_tower(exponent)
    if not exponent.is_Integer and not _is_plain(_shallow(base)):
        base = Held(base)
    if tree_size(exponent) > _MOST_NODES_INSIDE:
        exponent = Held(exponent)
    constant, rest = exponent.as_coeff_Add(rational=True)
    if constant and not _is_modest(base, constant):
        exponent = Held(constant) + rest
    spend(VISIT * (1 if exponent.is_Integer else VISIT + tree_size(base)))
    return counted(base**exponent)


def exponential(exponent: Expr) -> Expr:
    """SymPy turns any `n * log(b)` inside into `log(b**n)`, so that needs the care of a power."""
    _refuse_tower(exponent)
    spend(VISIT * tree_size(exponent))
    if logs := exponent.atoms(sympy.log):
        numbers = exponent.atoms(sympy.Rational)
        largest = sympy.Integer(math.prod(max(abs(n.p), n.q) for n in numbers))
        risky = [log for log in logs if not _is_modest(log.args[0], largest)]
        exponent = exponent.xreplace({log: sympy.log(Held(log.args[0])) for log in risky})
    if tree_size(exponent) > _MOST_NODES_INSIDE:
        exponent = Held(exponent)
    return counted(sympy.exp(exponent))


def _as_written(function: Callable[..., Expr], *values: Expr) -> Expr:
    """Only numbers are worked out: comparing formulas is slow, and seldom decides anything."""
    return counted(function(*values, evaluate=all(value.is_Rational for value in values)))


def _truth(condition: Expr) -> Expr:
    return counted(sympy.Piecewise((1, condition), (0, True), evaluate=False))


def _compared(sign: str, left: Expr, right: Expr) -> Expr:
    if left.is_Rational and right.is_Rational:
        return sympy.Integer(bool(COMPARISONS[sign](left, right)))
    return _truth(sympy.Rel(left, right, sign, evaluate=False))


def _all(*values: Expr) -> Expr:
    return counted(sympy.Mul(*(_compared("!=", value, sympy.S.Zero) for value in values)))


def _none(*values: Expr) -> Expr:
    return counted(sympy.Mul(*(_compared("==", value, sympy.S.Zero) for value in values)))


def _logarithm(value: Expr) -> Expr:
    return counted(sympy.log(_shallow(value)))


_FUNCTIONS: dict[str, Callable[..., Expr]] = {
    **{sign: NUMERIC[sign] for sign in "+-*/"},
    **{sign: partial(_compared, sign) for sign in COMPARISONS},
    "and": _all,
    "or": lambda *values: 1 - _none(*values),
    "not": _none,
    "exp": exponential,
    "sin": sympy.sin,
    "cos": sympy.cos,
    "expm1": lambda value: exponential(value) - 1,
    "log": _logarithm,
    "log10": lambda value: _logarithm(value) / sympy.log(10),
    "log1p": lambda value: _logarithm(1 + value),
    "sqrt": lambda value: raised(value, sympy.S.Half),
    "min": partial(_as_written, sympy.Min),
    "max": partial(_as_written, sympy.Max),
    "neg": lambda value: -value,
    "pow": raised,
}
_GUARDED: dict[type, Callable[..., Expr]] = {sympy.Pow: raised, sympy.exp: exponential}


def symbolic(formula: Expression, names: Mapping[str, Expr]) -> Expr:
    if len(formula.text) > _MOST_CHARACTERS:
        raise TooLarge(f"a formula has over {_MOST_CHARACTERS:,} characters")
    spend(len(formula.text) * (VISIT + len(formula.text) // VISIT))
    return counted(formula.fold(rational, lambda name: counted(names[name]), _FUNCTIONS))


def at_values(expression: Expr, known: dict[Expr, Expr]) -> Expr:
    """With the values in `known` put in. It gains the value of each part."""
    if not expression.args or isinstance(expression, sympy.Subs | sympy.Integral | Held):
        return known.get(expression, expression)
    if expression not in known:
        build = _GUARDED.get(expression.func, expression.func)
        known[expression] = counted(build(*(at_values(x, known) for x in expression.args)))
    return known[expression]
