"""Formulas and laws in symbols."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy

from mrt.laws.base import Family, Law
from mrt.laws.formulas import Expression
from mrt.laws.text import BUILT_IN, LawText
from mrt.symbolic.limits import Expr, TooLarge


def _rational(text: str) -> Expr:
    """Decimals are exact: 0.1 is 1/10."""
    digits, _, exponent = text.lower().partition("e")
    if len(digits) > 400 or abs(int(exponent[:8] or 0)) > 400:
        raise TooLarge(f"the number {text[:20]} has too many digits for exact arithmetic")
    whole, _, fraction = digits.partition(".")
    return sympy.Integer(whole + fraction) * sympy.Integer(10) ** (
        int(exponent or 0) - len(fraction)
    )


def _power(base: Expr, exponent: Expr) -> Expr:
    if exponent.is_Rational and (
        abs(exponent.p) > 1000 or (base.is_Rational and abs(base.p * base.q) > 10**400)
    ):
        return sympy.Pow(base, sympy.UnevaluatedExpr(exponent))
    return base**exponent


_FUNCTIONS = {
    "exp": sympy.exp,
    "log": sympy.log,
    "sqrt": sympy.sqrt,
    "min": sympy.Min,
    "max": sympy.Max,
    "neg": lambda value: -value,
    "pow": _power,
}


def symbolic(formula: Expression, names: Mapping[str, Expr]) -> Expr:
    return formula.fold(_rational, names.__getitem__, _FUNCTIONS)


@dataclass(frozen=True)
class SymbolicLaw:
    """`values` by family: exponential (rate), gamma (shape, rate), weibull (shape, coefficient),
    lognormal (mu, sigma), uniform (low, high), deterministic (value), inverse_gaussian (mean,
    shape), gompertz (rate, growth), phase_type (start, rows), and arbitrary (a name)."""

    family: str
    values: tuple[Any, ...]

    def phases(self) -> tuple[tuple[Expr, ...], tuple[tuple[Expr, ...], ...]] | None:
        if self.family == "phase_type":
            return self.values[0], self.values[1]
        if self.family != "gamma" or not self.values[0].is_Integer or self.values[0] > 60:
            return None
        count, rate = int(self.values[0]), self.values[1]
        rows = tuple(
            tuple(rate * ((j == i + 1) - (j == i)) for j in range(count)) for i in range(count)
        )
        return tuple(sympy.Integer(int(i == 0)) for i in range(count)), rows

    @property
    def mean(self) -> Expr:
        match self.family, self.values:
            case "arbitrary", (name,):
                return sympy.Symbol(f"mean_{name}")
            case "weibull", (shape, coefficient):
                return sympy.gamma(1 + 1 / shape) * coefficient ** (-1 / shape)
            case "lognormal", (mu, sigma):
                return sympy.simplify(sympy.exp(mu + sigma**2 / 2))
            case "uniform", (low, high):
                return (low + high) / 2
            case "inverse_gaussian", (mean, _):
                return mean
        return self.weighted(sympy.Integer(0), 1)

    def weighted(self, rate: Expr, power: int) -> Expr:
        """The mean of `T**power * exp(-rate * T)`: up to sign, a derivative of the transform."""
        if rate == 0 and power == 0:
            return sympy.Integer(1)
        x, t = sympy.Dummy("x"), sympy.Dummy("t", positive=True)
        if (density := self._density(t)) is not None:
            return sympy.Integral(t**power * sympy.exp(-rate * t) * density, (t, 0, sympy.oo))
        derivative = self._transform(x).diff(x, power)
        if self.family == "arbitrary" and power:
            return (-1) ** power * sympy.Subs(derivative, x, rate)
        return (-1) ** power * derivative.subs(x, rate)

    def _transform(self, x: Expr) -> Expr:
        match self.family, self.values:
            case "exponential", (rate,):
                return rate / (rate + x)
            case "gamma", (shape, rate):
                return (rate / (rate + x)) ** shape
            case "deterministic", (value,):
                return sympy.exp(-value * x)
            case "uniform", (low, high):
                return (sympy.exp(-low * x) - sympy.exp(-high * x)) / ((high - low) * x)
            case "inverse_gaussian", (mean, shape):
                return sympy.exp(shape / mean * (1 - sympy.sqrt(1 + 2 * mean**2 * x / shape)))
            case "phase_type", (start, rows):
                flow = sympy.Matrix(rows)
                exits = -flow * sympy.ones(len(start), 1)
                return (sympy.Matrix([start]) * (x * sympy.eye(len(start)) - flow).LUsolve(exits))[
                    0
                ]
        return sympy.Function(f"lst_{self.values[0]}")(x)

    def _density(self, t: Expr) -> Expr | None:
        """For the laws whose transform is no simpler than its integral."""
        match self.family, self.values:
            case "weibull", (shape, coefficient):
                return coefficient * shape * t ** (shape - 1) * sympy.exp(-coefficient * t**shape)
            case "lognormal", (mu, sigma):
                return sympy.exp(-((sympy.log(t) - mu) ** 2) / (2 * sigma**2)) / (
                    t * sigma * sympy.sqrt(2 * sympy.pi)
                )
            case "gompertz", (rate, growth):
                return rate * sympy.exp(growth * t - rate / growth * (sympy.exp(growth * t) - 1))
        return None


def symbolic_law(given: Law | LawText, bound: Law, names: Mapping[str, Expr]) -> SymbolicLaw | None:
    """None for a law that mrt has no formulas for. `bound` is the law at the present values."""

    def convert(value: Any) -> Any:
        if isinstance(value, Expression):
            return symbolic(value, names)
        return (
            tuple(map(convert, value))
            if hasattr(value, "__len__")
            else _rational(repr(float(value)))
        )

    if isinstance(given, LawText) and given.family in BUILT_IN:
        family, arguments = given.family, dict(given.arguments)
    elif isinstance(bound, Family) and not getattr(given, "names", ()):
        family, arguments = bound.name, bound.arguments
    else:
        return None
    a = {key: convert(value) for key, value in arguments.items()}
    if family == "erlang":
        a["k"] = sympy.Integer(bound.phase_count)
    return _canonical(family, a)


def _canonical(family: str, a: dict[str, Any]) -> SymbolicLaw:
    one, half = sympy.Integer(1), sympy.Rational(1, 2)
    match family:
        case "exponential" | "erlang" | "gamma":
            shape = a.get("shape", a.get("k", one))
            rate = (
                a["rate"] if "rate" in a else 1 / a["scale"] if "scale" in a else shape / a["mean"]
            )
            return (
                SymbolicLaw("exponential", (rate,))
                if shape == 1
                else SymbolicLaw("gamma", (shape, rate))
            )
        case "weibull" | "rayleigh":
            shape = a.get("shape", 2 * one)
            scale = (
                a["sigma"] * 2**half
                if "sigma" in a
                else a.get("scale") or a.get("mean", one) / sympy.gamma(1 + 1 / shape)
            )
            rate = a.get("coefficient") or scale**-shape
            return (
                SymbolicLaw("exponential", (rate,))
                if shape == 1
                else SymbolicLaw("weibull", (shape, rate))
            )
        case "lognormal" if "cv" in a:
            variance = sympy.log(1 + a["cv"] ** 2)
            return SymbolicLaw(family, (sympy.log(a["mean"]) - variance / 2, sympy.sqrt(variance)))
        case "inverse_gaussian":
            return SymbolicLaw(family, (a["mean"], a.get("shape") or a["mean"] / a["cv"] ** 2))
        case "lindley":
            theta = a["theta"]
            return SymbolicLaw(
                "phase_type",
                ((1 / (1 + theta), theta / (1 + theta)), ((-theta, theta), (0 * one, -theta))),
            )
        case "hyperexponential":
            rates = a.get("rates") or [1 / mean for mean in a["means"]]
            rows = tuple(
                tuple(-rate * int(i == j) for j in range(len(rates)))
                for i, rate in enumerate(rates)
            )
            return SymbolicLaw("phase_type", (a["probs"], rows))
    return SymbolicLaw(family, tuple(a[key] for key in BUILT_IN[family].forms[0]))
