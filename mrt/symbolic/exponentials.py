"""Inverts a rational Laplace transform N(s)/D(s), by partial fractions.

A simple root r of D gives the term N(r)/D'(r) exp(r t). A root of multiplicity m gives exp(r t)
times a polynomial in t of degree m - 1, and a pair of complex roots a cosine and a sine.
"""

import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any

import mpmath
import numpy as np
import sympy

from mrt.symbolic.formulas import at_values, raised
from mrt.symbolic.fractions import Fraction, Fractions, variables
from mrt.symbolic.limits import (
    OPERATION,
    VISIT,
    WORD_BITS,
    Expr,
    NoClosedForm,
    TooLarge,
    allowance,
    bits,
    spend,
    tree_size,
)

# A longer form in the parameters says less than its numbers do.
_MOST_NODES = 400
# With more terms a sum fills half a page.
_MOST_ROOTS = 20
# A longer fraction is harder to read than a decimal.
_MOST_BITS = 40
# The work allowed for looking through a transform, in the steps of `limits`.
_SEARCH_STEPS = 1_000_000
# The digits that are shown, besides those that cancel between the terms.
_DIGITS = 10
# Roots that differ in their last float digit need several times as many as a float has.
_WORKING_DIGITS = 80
# A smaller term may be nothing but the rounding error of those digits.
_NOISE = 1e-60
# From the roots in floats a few iterations are enough, and some dozens where roots cluster.
_MOST_ITERATIONS = 150
# Parts first guesses that are equal, and lets real ones become complex.
_NUDGE = 1e-6j
_UNSETTLED = "its roots could not be found accurately"
_REPEATED = "its transform has a repeated root"


def is_rational(transform: Expr, s: Expr) -> bool:
    """Whether it is a ratio of polynomials in `s`."""
    with allowance(_SEARCH_STEPS, separate=True):
        parts = [part for part in variables([transform]) if part != s and part.has(s)]
    return all(x.is_Pow and x.exp.is_Integer and is_rational(x.base, s) for x in parts)


@dataclass(frozen=True)
class _Surd:
    """The number `even + odd * sqrt(square)`."""

    even: Fraction
    odd: Fraction
    square: Fraction

    def __mul__(self, other: "_Surd") -> "_Surd":
        even = self.even * other.even + self.odd * other.odd * self.square
        return _Surd(even, self.even * other.odd + self.odd * other.even, self.square)

    def put_into(self, coefficients: list[Fraction]) -> "_Surd":
        """The value of a polynomial here, by Horner's rule."""
        value = _Surd(coefficients[-1], self.even.field.element(0), self.square)
        for coefficient in reversed(coefficients[:-1]):
            value *= self
            value = _Surd(value.even + coefficient, value.odd, self.square)
        return value

    def inverse(self) -> "_Surd":
        odd = self.odd * self.even.field.element(-1)
        if not (norm := self.even * self.even + odd * self.odd * self.square).constant:
            raise NoClosedForm(_REPEATED)
        return _Surd(self.even / norm, odd / norm, self.square)


def in_parameters(transform: Expr, s: Expr, t: Expr, values: dict[Expr, Expr]) -> Expr:
    """For roots of linear and quadratic factors, which must differ at the present `values`."""
    if transform == 0:
        return transform
    field = Fractions([transform, s])
    if any(atom != s and atom.has(s) for atom in field.atoms):
        raise TooLarge
    scale = field.element(transform)
    factors = field.coefficients(scale, s)
    poles = [factor for factor in factors if factor[1] < 0]
    if any(power < -1 for _, power in poles):
        raise NoClosedForm(_REPEATED)
    if any(len(coefficients) > 3 for coefficients, _ in poles):
        raise NoClosedForm("its rates are the roots of a polynomial of degree 3 or more")
    for coefficients, power in factors:
        scale /= field.total(c * field.element(s) ** k for k, c in enumerate(coefficients)) ** power
    terms = []
    for pole in poles:
        root, slope = _root(pole[0])
        residue = root.put_into([scale]) * root.put_into(slope).inverse()
        for coefficients, power in (factor for factor in factors if factor is not pole):
            value = root.put_into(coefficients)
            for _ in range(abs(power)):
                residue *= value if power > 0 else value.inverse()
        terms += _terms(root, residue, t, values)
    if tree_size(total := sympy.Add(*terms)) > _MOST_NODES or any(
        bits(number) > _MOST_BITS for number in total.atoms(sympy.Rational)
    ):
        raise TooLarge
    return total


def _root(coefficients: list[Fraction]) -> tuple[_Surd, list[Fraction]]:
    """One root of a linear or quadratic polynomial, and the coefficients of its derivative."""
    number = coefficients[0].field.element
    slope = [c * number(k) for k, c in enumerate(coefficients) if k]
    if len(coefficients) == 2:
        return _Surd(number(-1) * coefficients[0] / coefficients[1], number(0), number(0)), slope
    c, b, a = coefficients
    # A leading coefficient that is a number only clears the decimals of the others.
    unit = number(1) if a.powers else a
    square = (b * b + number(-4) * a * c) / (unit * unit)
    return _Surd(number(-1) * b / slope[1], unit / slope[1], square), slope


def _terms(root: _Surd, residue: _Surd, t: Expr, values: dict[Expr, Expr]) -> list[Expr]:
    """Those of a root and, if it has one, of its conjugate."""
    field = root.even.field
    written, minus = field.expression, field.element(-1)
    even, odd = written(residue.even), sympy.factor_terms(written(residue.odd * root.square))
    if not all(at_values(x, values).is_finite for x in (even, odd, written(root.even))):
        raise NoClosedForm(_REPEATED)
    if not root.odd.constant:
        return [even * sympy.exp(-t * written(minus * root.even))]
    # The roots are -(b ± sqrt(square)) / 2a, and `time` is t / 2a.
    b, square = written(minus * root.even / root.odd), written(root.square)
    time = written(root.odd) * t
    if not (present := at_values(square, values)).is_nonzero:
        raise NoClosedForm(_REPEATED)
    if present.is_positive:
        surd = raised(square, sympy.S.Half)
        return [(even - k * (odd / surd)) * sympy.exp(-time * (b + k * surd)) for k in (1, -1)]
    surd, decay = raised(written(minus * root.square), sympy.S.Half), 2 * sympy.exp(-time * b)
    return [even * decay * sympy.cos(surd * time), odd / surd * decay * sympy.sin(surd * time)]


def in_numbers(transform: Expr, s: Expr, t: Expr, values: dict[Expr, Expr]) -> Expr:
    """At the present `values`. The polynomials are exact, so a repeated root is known as such."""
    top, bottom = _polynomials(transform, s, values)
    context = mpmath.mp.clone()  # The precision of `mp` itself is shared by all threads.
    context.dps = _WORKING_DIGITS
    terms = [
        (root, power, coefficient)
        for factor, repeats in bottom.sqf_list()[1]
        for root in _roots(factor, context)
        for power, coefficient in enumerate(_coefficients(top, bottom, root, repeats, context))
        if abs(coefficient) > _NOISE * abs(root) ** power
    ]
    start = top.nth(bottom.degree() - 1) / bottom.LC() if terms else 0
    if abs(sum(c for _, power, c in terms if not power) - context.convert(start)) > 10**-_DIGITS:
        raise NoClosedForm(_UNSETTLED)
    # No term is ever larger than this, and the sum is at most 1.
    largest = max([1, *(abs(c / root.real**power) for root, power, c in terms)])
    digits = _DIGITS + int(context.log10(largest))
    return sympy.Add(*(x for term in terms for x in _real_terms(*term, t, digits)))


def _polynomials(transform: Expr, s: Expr, values: dict[Expr, Expr]) -> list[sympy.Poly]:
    """Its numerator and denominator in lowest terms, with rational coefficients."""
    field, variable = sympy.field([s], sympy.QQ)

    def bounded(value: Any) -> Any:
        """Each operation cancels by a gcd, whose work is about the square of the length."""
        numbers = [*value.numer.values(), *value.denom.values()]
        words = sum(1 + int(x.numerator).bit_length() // WORD_BITS for x in numbers)
        spend(OPERATION * len(numbers) + words**2 // VISIT)
        return value

    @cache
    def fraction(part: Expr) -> Any:
        if part.is_Add or part.is_Mul:
            join = operator.add if part.is_Add else operator.mul
            return reduce(lambda x, y: bounded(join(x, y)), map(fraction, part.args))
        if part.is_Pow and part.exp.is_Integer and abs(part.exp) <= _MOST_ROOTS:
            return bounded(fraction(part.base) ** int(part.exp))
        if part == s:
            return variable
        if not (x := at_values(part, values)).is_number or not x.is_real:
            raise TooLarge
        return bounded(field(x if x.is_Rational else sympy.Rational(x.evalf(_WORKING_DIGITS))))

    try:
        found = fraction(transform)
    except ZeroDivisionError:
        raise NoClosedForm("its transform divides by 0 at the present values") from None
    if (degree := found.denom.degree()) > _MOST_ROOTS:
        raise TooLarge(f"it would have {degree} terms")
    return [sympy.Poly(side.to_dense(), s, domain=sympy.QQ) for side in (found.numer, found.denom)]


def _roots(polynomial: sympy.Poly, context: Any) -> list[Any]:
    """They are simple. The tolerance is absolute, so they are scaled to a product of 1."""
    (zeros,), polynomial = polynomial.terms_gcd()
    coefficients = [context.convert(c) for c in polynomial.monic().all_coeffs()]
    unit = abs(coefficients[-1]) ** (1 / max(polynomial.degree(), 1))
    scaled = [c / unit**k for k, c in enumerate(coefficients)]
    try:
        guesses = np.roots(list(map(float, scaled))).tolist()
        roots = context.polyroots(
            scaled,
            maxsteps=_MOST_ITERATIONS,
            extraprec=context.prec,
            roots_init=[context.mpc(x) * (1 + k * _NUDGE) for k, x in enumerate(guesses, 1)],
        )
    except (context.NoConvergence, np.linalg.LinAlgError):
        raise NoClosedForm(_UNSETTLED) from None
    return [context.zero] * zeros + [root * unit for root in roots]


def _coefficients(
    top: sympy.Poly, bottom: sympy.Poly, root: Any, repeats: int, context: Any
) -> list[Any]:
    """Of t^k/k! exp(root t), from k = 0 on: the quotient of the two Taylor series at the root."""

    def taylor(polynomial: sympy.Poly, order: int) -> Any:
        derivative = polynomial.diff((0, order)).all_coeffs()
        return context.polyval(list(map(context.convert, derivative)), root) / math.factorial(order)

    below = [taylor(bottom, repeats + k) for k in range(repeats)]
    series: list[Any] = []
    for k in range(repeats):
        known = sum(series[j] * below[k - j] for j in range(k))
        series.append((taylor(top, k) - known) / below[0])
    return series[::-1]


def _real_terms(root: Any, power: int, coefficient: Any, t: Expr, digits: int) -> Iterator[Expr]:
    """A root above the real axis stands for its conjugate too."""

    def shown(value: Any, scale: Any) -> Expr:
        """A whole number, such as 0, if only the rounding error of `scale` parts it from one."""
        if abs(value - (whole := round(value))) < abs(scale) / 10 ** (_WORKING_DIGITS // 2):
            return sympy.Integer(whole)
        return sympy.Float(value, digits)

    coefficient /= math.factorial(power)
    decay = t**power * sympy.exp(shown(root.real, root) * t) if root else sympy.S.One
    if not root.imag:
        yield shown(coefficient.real, coefficient) * decay
    elif root.imag > 0:
        angle = shown(root.imag, root) * t
        yield shown(2 * coefficient.real, coefficient) * decay * sympy.cos(angle)
        yield shown(-2 * coefficient.imag, coefficient) * decay * sympy.sin(angle)
