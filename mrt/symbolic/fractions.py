"""Rational functions that are kept in factors, so that no polynomial gcd is ever needed.

A fraction is

    c f_1^e_1 ... f_n^e_n

with a rational number c, whole exponents e_i, and polynomials f_i with whole coefficients. Each
parameter, transform, root or gamma function counts as a variable. A product adds exponents. A sum
takes out what its terms share, multiplies out the rest, and tries the factors met so far as its
divisors. The cost of each of these is known beforehand, which that of a gcd is not. A factor that
is missed makes a form longer, but never wrong.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction as Ratio
from random import Random
from typing import Any, TypeAlias

import sympy
from sympy.core.function import AppliedUndef

from mrt.symbolic.limits import (
    OPERATION,
    VISIT,
    WORD_BITS,
    Expr,
    TooLarge,
    counted,
    spend,
    tree_size,
)

#: An element of a SymPy polynomial ring.
Polynomial: TypeAlias = Any

#: A longer polynomial is no easier to read than a nested form.
_MOST_TERMS = 160
#: A higher power is not multiplied out, and counts as a variable.
_HIGHEST_POWER = 12
# SymPy's factoring has no useful bound on its time for a polynomial of a higher total degree.
_FACTORED_DEGREE = 8
# Nor for one with more coefficients, when it is written densely.
_FACTORED_COEFFICIENTS = 250
# Nor for one with a longer coefficient.
_FACTORED_BITS = 256
#: The steps that it takes for each of those coefficients and each variable.
_FACTORING = 100


@dataclass(frozen=True, eq=False)
class Fraction:
    """`powers` has the exponent of each factor, by its place in the field's list."""

    field: "Fractions"
    constant: Ratio
    powers: Mapping[int, int]

    def __mul__(self, other: "Fraction") -> "Fraction":
        spend(VISIT // 3 + len(self.powers) + len(other.powers) + self._words() * other._words())
        constant, powers = self.constant * other.constant, Counter(self.powers)
        powers.update(other.powers)
        return Fraction(self.field, constant, {f: e for f, e in powers.items() if e and constant})

    def __pow__(self, power: int) -> "Fraction":
        spend((power * self._words()) ** 2)
        return Fraction(
            self.field, self.constant**power, {f: e * power for f, e in self.powers.items()}
        )

    def __truediv__(self, other: "Fraction") -> "Fraction":
        return self * other**-1

    def __add__(self, other: "Fraction") -> "Fraction":
        return self.field.total([self, other])

    def _words(self) -> int:
        """The length of the constant, in blocks that multiply in about one step."""
        top, bottom = self.constant.as_integer_ratio()
        return 1 + (top.bit_length() + bottom.bit_length()) // (8 * WORD_BITS)


class Fractions:
    """The field of the given expressions. `atoms` are its variables.

    After `factoring` steps in SymPy's factoring, it does without.
    """

    def __init__(self, expressions: Iterable[Expr], factoring: float = math.inf) -> None:
        self._factoring = factoring
        self.atoms = sorted(variables(expressions), key=sympy.default_sort_key)
        spend(OPERATION * len(self.atoms) ** 2)
        self._symbols = sympy.symbols(f"x:{max(len(self.atoms), 1)}")
        self._ring, *generators = sympy.ring(self._symbols, sympy.ZZ)
        # A polynomial divides another only if its value at a whole point does: a quick test.
        draw = Random(0).getrandbits
        self._point = [draw(WORD_BITS // 2) for _ in generators]
        # The variables come first, so that the place of each is that of its exponent in a term.
        self._factors: list[Polynomial] = generators
        self._values = list(self._point)
        self._written: dict[tuple[int, bool], tuple[int, Expr]] = {}
        self._known = {atom: Fraction(self, Ratio(1), {i: 1}) for i, atom in enumerate(self.atoms)}

    def element(self, expression: Expr) -> Fraction:
        expression = sympy.S(expression)
        if expression not in self._known:
            if expression.is_Rational:
                value = Fraction(self, Ratio(expression.p, expression.q), {})
            elif expression.is_Pow:
                value = self.element(expression.base) ** int(expression.exp)
            elif expression.is_Add:
                value = self.total(map(self.element, expression.args))
            else:
                value = math.prod(map(self.element, expression.args), start=self.element(1))
            self._known[expression] = value
        return self._known[expression]

    def total(self, terms: Iterable[Fraction]) -> Fraction:
        terms = [term for term in terms if term.constant]
        if len(terms) < 2:
            return terms[0] if terms else self.element(0)
        places = sorted({place for term in terms for place in term.powers})
        spend(OPERATION + len(places) * len(terms))
        shared = {place: min(term.powers.get(place, 0) for term in terms) for place in places}
        scale = math.lcm(*(term.constant.denominator for term in terms))
        rest = self._ring.zero
        for term in terms:
            product = self._ring(int(term.constant * scale))
            for place in places:
                for _ in range(term.powers.get(place, 0) - shared[place]):
                    self._spend(len(product) * len(self._factors[place]), product)
                    product *= self._factors[place]
            self._spend(len(rest) + len(product), product)
            rest += product
        return Fraction(self, Ratio(1, scale), shared) * self._split(rest)

    def _spend(self, terms: int, like: Polynomial) -> None:
        """Terms cost more with many variables or long coefficients."""
        words = int(like.max_norm()).bit_length() // (4 * WORD_BITS)
        spend((terms + VISIT // 3) * (1 + len(self.atoms) // 16 + words))

    def _value(self, polynomial: Polynomial) -> int:
        self._spend(len(polynomial) * (1 + sum(polynomial.degrees()) // 4), polynomial)
        return sum(
            int(c) * math.prod(map(pow, self._point, powers)) for powers, c in polynomial.items()
        )

    def _split(self, polynomial: Polynomial) -> Fraction:
        if not polynomial:
            return self.element(0)
        lowest = polynomial.tail_degrees()
        constant = int(polynomial.content()) * (1 if polynomial.LC > 0 else -1)
        rest, powers = polynomial.quo_term((lowest, constant)), Counter(dict(enumerate(lowest)))
        rest = self._divided(rest, len(self._symbols), powers)
        # A factor that lacks a variable divides the coefficient of each power of that variable.
        for variable in range(len(self._symbols)):
            if rest.degree(variable) > 0:
                known = len(self._factors)
                self._split(self._shortest_coefficient(rest, variable))
                rest = self._divided(rest, known, powers)
        for factor, repeats in self._last_factors(rest):
            if len(factor) > _MOST_TERMS:
                raise TooLarge
            if factor not in self._factors:
                self._values.append(self._value(factor))
                self._factors.append(factor)
            powers[self._factors.index(factor)] += repeats
        return Fraction(self, Ratio(constant), +powers)

    def _divided(self, rest: Polynomial, first: int, powers: Counter[int]) -> Polynomial:
        """Take out the known factors from the place `first` on, and count them in `powers`."""
        if rest.is_ground or first == len(self._factors):
            return rest
        value = self._value(rest)
        spend(len(self._factors) - first)
        for place in range(first, len(self._factors)):
            while self._values[place] and value % self._values[place] == 0:
                self._spend(len(rest) * (len(rest) // 16 + len(self._factors[place])), rest)
                quotient, remainder = rest.div(self._factors[place])
                if remainder:
                    break
                rest, value = quotient, value // self._values[place]
                powers[place] += 1
        return rest

    def _shortest_coefficient(self, polynomial: Polynomial, variable: int) -> Polynomial:
        self._spend(OPERATION + len(polynomial), polynomial)
        counts = Counter(powers[variable] for powers in polynomial)
        return polynomial.coeff_wrt(variable, min(sorted(counts), key=counts.__getitem__))

    def _last_factors(self, rest: Polynomial) -> list[tuple[Polynomial, int]]:
        """The factors of `rest`, each with its power, if SymPy can find them quickly.

        Every factor has all the variables of `rest`, so there is only one if `rest` is linear in
        any.
        """
        if rest.is_ground:
            return []
        degrees = {x: d for x, d in zip(self._symbols, rest.degrees(), strict=True) if d}
        dense = math.prod(degree + 1 for degree in degrees.values())
        steps = _FACTORING * dense * len(degrees)
        if (
            1 in degrees.values()
            or steps > self._factoring
            or max(map(sum, rest)) > _FACTORED_DEGREE
            or dense > _FACTORED_COEFFICIENTS
            or int(rest.max_norm()).bit_length() > _FACTORED_BITS
        ):
            return [(rest, 1)]
        spend(steps)
        self._factoring -= steps
        _, factors = rest.set_ring(sympy.ring(list(degrees), sympy.ZZ)[0]).factor_list()
        return [(factor.set_ring(self._ring), repeats) for factor, repeats in factors]

    def coefficients(self, value: Fraction, atom: Expr) -> list[tuple[list[Fraction], int]]:
        """Each factor with `atom` in it: its coefficients, the constant first, and its power."""
        variable, found = self.atoms.index(atom), []
        for place, power in value.powers.items():
            factor = self._factors[place]
            if degree := factor.degree(variable):
                parts = [self._split(factor.coeff_wrt(variable, k)) for k in range(degree + 1)]
                found.append((parts, power))
        return found

    def expression(self, value: Fraction, compact: bool = True) -> Expr:
        """With `compact`, a variable that several terms of a factor share is written once."""
        constant, parts = sympy.Rational(*value.constant.as_integer_ratio()), []
        for place, power in value.powers.items():
            if (place, compact) not in self._written:
                self._written[place, compact] = self._write(self._factors[place], compact)
            sign, written = self._written[place, compact]
            constant *= sign ** abs(power)
            parts.append(counted(written) ** power)
        spend(OPERATION * len(parts))
        return sympy.Mul(constant, *parts)

    def _write(self, factor: Polynomial, compact: bool) -> tuple[int, Expr]:
        """With the sign that makes it likely to be positive: `1 - p`, not `-(p - 1)`."""
        spend(2 * OPERATION * len(factor))
        sample = [_plausible(atom) for atom in self.atoms]
        value = sum(c * math.prod(map(pow, sample, powers)) for powers, c in factor.items())
        sign = -1 if value < 0 else 1
        return sign, self._sum({powers: sign * int(c) for powers, c in factor.items()}, compact)

    def _sum(self, terms: Mapping[tuple[int, ...], int], compact: bool) -> Expr:
        """If `compact`, take out the commonest variable (the longest of those), again and again."""
        uses = [sum(power > 0 for power in powers) for powers in zip(*terms, strict=True)]
        # A nested constant would be slow to evaluate.
        constant = all(self.atoms[i].is_number for i, used in enumerate(uses) if used)
        if not compact or constant or len(terms) < 3 or max(uses) < 2:
            return sympy.Add(
                *(
                    sympy.Mul(c, *(x**k for x, k in zip(self.atoms, powers, strict=True) if k))
                    for powers, c in terms.items()
                )
            )
        i = max(range(len(uses)), key=lambda i: (uses[i], tree_size(self.atoms[i])))
        inside = {(*p[:i], p[i] - 1, *p[i + 1 :]): c for p, c in terms.items() if p[i]}
        outside = {p: c for p, c in terms.items() if not p[i]}
        return self.atoms[i] * self._sum(inside, True) + self._sum(outside, True)


def variables(expressions: Iterable[Expr]) -> list[Expr]:
    """The largest parts that are not made by the four operations of arithmetic."""
    found, seen, pending = [], set(), [sympy.S(x) for x in expressions]
    for part in pending:
        if part not in seen:
            seen.add(part)
            whole_power = part.is_Pow and part.exp.is_Integer and abs(part.exp) <= _HIGHEST_POWER
            if part.is_Add or part.is_Mul or part.is_Rational or whole_power:
                spend(len(part.args))
                pending += part.args
            else:
                spend(VISIT * tree_size(part))
                found.append(part)
    return found


def factored(expression: Expr) -> Expr:
    """One fraction in factors, each multiplied out. It is 0 if the expression cancels."""
    if not (expression := sympy.S(expression)).args:
        return expression
    field = Fractions([expression])
    return field.expression(field.element(expression), compact=False)


def _plausible(atom: Expr) -> Ratio:
    """A value for telling signs, which decides only how a form is written."""
    try:
        return Ratio(_guess(atom)).limit_denominator()
    except (ArithmeticError, ValueError, TypeError, KeyError):
        return Ratio(1, 2)


def _guess(part: Expr) -> float:
    """As if parameters were 0.4, and each arbitrary law exponential with mean 1."""
    if part.is_Symbol:
        return 1.0 if part.name.startswith("mean_") else 0.4
    if isinstance(part, AppliedUndef):
        return 1 / (1 + _guess(part.args[0]))
    if isinstance(part, sympy.Subs):
        order = int(part.expr.derivative_count)
        return -math.factorial(order) * math.pow(-1 - _guess(part.point[0]), -order - 1)
    if not part.args:
        return float(part)
    values = [_guess(operand) for operand in part.args]
    if part.is_Add or part.is_Mul:
        return sum(values) if part.is_Add else math.prod(values)
    functions: dict[Any, Any] = {
        sympy.Pow: math.pow,
        sympy.exp: math.exp,
        sympy.log: math.log,
        sympy.gamma: math.gamma,
    }
    return float(functions[part.func](*values))
