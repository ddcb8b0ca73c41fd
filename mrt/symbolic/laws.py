"""Laws in symbols.

All that a derivation asks of a time T with the law F is

    E[T^k exp(-x T)] = (-1)^k d^k/dx^k ∫ exp(-x t) dF(t),

the derivatives of its Laplace-Stieltjes transform. With k = 1 and x = 0 that is the mean.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy

from mrt.laws.base import Family, Law
from mrt.laws.formulas import Expression
from mrt.laws.text import BUILT_IN, LawText
from mrt.symbolic.formulas import exponential, raised, rational, symbolic
from mrt.symbolic.limits import OPERATION, VISIT, Expr, counted, spend, tree_size

#: A higher order would fill the chain with its phases, so its transform is used instead.
_HIGHEST_ERLANG = 60
# One of each, so that equal integrals and derivatives are equal expressions.
_X = sympy.Dummy("x")
_T = sympy.Dummy("t", positive=True)


class _ConstantIntegral(sympy.Integral):  # type: ignore[misc]
    """Not called a number, or SymPy would integrate it to sort each sum that it stands in."""

    is_number = False

    def _eval_evalf(self, prec: int) -> Expr:
        return sympy.Integral(*self.args).evalf(math.ceil(prec * math.log10(2)))


@dataclass(frozen=True)
class SymbolicLaw:
    """`values` by family: exponential (rate), gamma (shape, rate), weibull (shape, coefficient),
    lognormal (mu, sigma), uniform (low, high), deterministic (value), inverse_gaussian (mean,
    shape), gompertz (rate, growth), phase_type (start, rows), geometric (p), discrete (values,
    probs), and arbitrary (a name)."""

    family: str
    values: tuple[Any, ...]

    def phases(self) -> tuple[tuple[Expr, ...], tuple[tuple[Expr, ...], ...]] | None:
        if self.family == "phase_type":
            return self.values[0], self.values[1]
        if (
            self.family != "gamma"
            or not self.values[0].is_Integer
            or self.values[0] > _HIGHEST_ERLANG
        ):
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
                return sympy.gamma(1 + 1 / shape) * raised(coefficient, -1 / shape)
            case "lognormal", (mu, sigma):
                return exponential(mu + sigma**2 / 2)
            case "uniform", (low, high):
                return (low + high) / 2
            case "inverse_gaussian", (mean, _):
                return mean
            case "discrete", (values, probs):
                return sympy.Add(*(value * prob for value, prob in zip(values, probs, strict=True)))
        return self.weighted(sympy.Integer(0), 1)

    def weighted(self, rate: Expr, power: int) -> Expr:
        """The mean of `T**power * exp(-rate * T)`: up to sign, a derivative of the transform."""
        if rate == 0 and power == 0:
            return sympy.Integer(1)
        spend(VISIT * VISIT + VISIT * tree_size(rate) + OPERATION * power)
        if (density := self._density(_T)) is not None:
            spend(VISIT * VISIT * tree_size(density))
            body = _T**power * exponential(-rate * _T) * density
            kind = sympy.Integral if body.free_symbols - {_T} else _ConstantIntegral
            return kind(body, (_T, 0, sympy.oo))
        return counted(self._weighted(rate, power))

    def _weighted(self, x: Expr, k: int) -> Expr:
        match self.family, self.values:
            case "exponential", (rate,):
                return math.factorial(k) * rate / (rate + x) ** (k + 1)
            case "gamma", (shape, rate):
                rising = sympy.Mul(*(shape + j for j in range(k)))
                return rising * raised(rate / (rate + x), shape) / (rate + x) ** k
            case "deterministic", (value,):
                return value**k * exponential(-value * x)
            case "uniform", (low, high) if x == 0:
                return sympy.Add(*(low**j * high ** (k - j) for j in range(k + 1))) / (k + 1)
            case "uniform", (low, high):
                first, last = (
                    exponential(-end * x)
                    * sympy.Add(
                        *(counted(math.perm(k, k - j) * (end * x) ** j) for j in range(k + 1))
                    )
                    for end in (low, high)
                )
                return (first - last) / ((high - low) * x ** (k + 1))
            case "inverse_gaussian", (mean, shape):
                # Weighted by exp(-x t), it is inverse Gaussian again, with the mean `mean / root`.
                root = raised(1 + 2 * mean**2 * x / shape, sympy.S.Half)
                ratio = mean / (2 * shape * root)
                terms = [
                    counted(math.perm(k - 1 + j, j) * math.comb(k - 1, j) * ratio**j)
                    for j in range(1, k)
                ]
                moment = (mean / root) ** k * sympy.Add(1, *terms)
                return moment * exponential(shape / mean * (1 - root))
            case "phase_type", (start, rows):
                return _phase_type_weighted(start, rows, x, k)
        transform = sympy.Function(f"lst_{self.values[0]}")
        if k == 0:
            return transform(x)
        return (-1) ** k * sympy.Subs(sympy.Derivative(transform(_X), (_X, k)), _X, x)

    def _density(self, t: Expr) -> Expr | None:
        """For the laws whose transform is no simpler than its integral."""
        match self.family, self.values:
            case "weibull", (shape, coefficient):
                return coefficient * shape * t ** (shape - 1) * exponential(-coefficient * t**shape)
            case "lognormal", (mu, sigma):
                return exponential(-((sympy.log(t) - mu) ** 2) / (2 * sigma**2)) / (
                    t * sigma * sympy.sqrt(2 * sympy.pi)
                )
            case "gompertz", (rate, growth):
                return rate * exponential(
                    growth * t - rate / growth * (exponential(growth * t) - 1)
                )
        return None


#: A rate that is 0 at all values of the parameters.
NEVER = SymbolicLaw("exponential", (sympy.S.Zero,))


def _phase_type_weighted(
    start: tuple[Expr, ...], rows: tuple[tuple[Expr, ...], ...], x: Expr, k: int
) -> Expr:
    """k! start (x - S)^-(k + 1) exits, for the rates S in `rows`. No pivot of x - S is 0."""
    size = len(rows)
    spend(size * size * (k + 1))
    lu = [{j: -rate for j, rate in enumerate(row) if rate != 0} for row in rows]
    column = [counted(sympy.Add(*row.values())) for row in lu]
    for i, row in enumerate(lu):
        row[i] += x
        for pivot in range(i):
            if pivot in row:
                row[pivot] = counted(row[pivot] / lu[pivot][pivot])
                for j, rate in lu[pivot].items():
                    if j > pivot:
                        row[j] = counted(row.get(j, 0) - row[pivot] * rate)

    def remainder(i: int, side: range) -> Expr:
        terms = [counted(rate * column[j]) for j, rate in lu[i].items() if j in side]
        return counted(column[i] - sympy.Add(*terms))

    for _ in range(k + 1):
        for i in range(size):
            column[i] = remainder(i, range(i))
        for i in reversed(range(size)):
            column[i] = remainder(i, range(i + 1, size)) / lu[i][i]
    return math.factorial(k) * sympy.Add(*(p * y for p, y in zip(start, column, strict=True)))


def symbolic_law(given: Law | LawText, bound: Law, names: Mapping[str, Expr]) -> SymbolicLaw | None:
    """None for a law that mrt has no formulas for. `bound` is the law at the present values."""

    def convert(value: Any) -> Any:
        spend(VISIT)
        if isinstance(value, Expression):
            return symbolic(value, names)
        return (
            tuple(map(convert, value))
            if hasattr(value, "__len__")
            else rational(repr(float(value)))
        )

    if isinstance(given, LawText) and given.is_built_in:
        family, arguments = given.family, dict(given.arguments)
    elif isinstance(bound, Family) and not getattr(given, "names", ()):
        family, arguments = bound.name, bound.arguments
    else:
        return None
    if family in ("hazard", "empirical"):
        return None
    a = {key: convert(value) for key, value in arguments.items()}
    if 0 in (a.get("rate"), a.get("coefficient")):
        return NEVER
    if (location := a.pop("location", 0)) != 0:
        if family not in ("deterministic", "uniform"):
            return None
        a = {key: value + location for key, value in a.items()}
    if family == "erlang":
        a["k"] = sympy.Integer(round(bound.arguments["k"]))
    if "median" in a:
        sigma = a["sigma"] if "sigma" in a else sympy.sqrt(sympy.log(1 + a["cv"] ** 2))
        a = {"mu": sympy.log(a["median"]), "sigma": sigma}
    return _canonical(family, a)


def _canonical(family: str, a: dict[str, Any]) -> SymbolicLaw | None:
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
            rate = a.get("coefficient") or raised(scale, -shape)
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
            spend(len(rates) ** 2)
            rows = tuple(
                tuple(-rate if i == j else sympy.S.Zero for j in range(len(rates)))
                for i, rate in enumerate(rates)
            )
            return SymbolicLaw("phase_type", (a["probs"], rows))
        case "geometric" | "discrete":
            return SymbolicLaw(family, tuple(a[key] for key in BUILT_IN[family].forms[0]))
        case "lognormal" | "uniform" | "deterministic" | "gompertz" | "phase_type":
            return SymbolicLaw(family, tuple(a[key] for key in BUILT_IN[family].forms[0]))
    return None
