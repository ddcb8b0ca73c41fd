"""The same law, given by other arguments. A parameter in it stays in it."""

import math
import re

import numpy as np

from mrt.errors import MrtError
from mrt.laws.formulas import (
    Argument,
    Expression,
    parse_expression,
    with_formulas,
    written_name,
)
from mrt.laws.text import parse_law

# Far below any digit that the page shows, and short of the noise of rounding.
_DIGITS = 12
# Two formulas that agree at these values, to this part, are taken for the same.
_PROBES, _AGREEMENT = (0.37, 5.3, 410.0), 1e-10
_GAMMA = {
    "rate": ("1/scale", "shape/mean", "k/mean"),
    "scale": ("1/rate", "mean/shape"),
    "mean": ("shape/rate", "k/rate", "shape*scale"),
}
#: By family and argument: the ways to find it from others. G is gamma(1 + 1/shape).
_WAYS: dict[str, dict[str, tuple[str, ...]]] = {
    "exponential": {"rate": ("1/mean",), "mean": ("1/rate",)},
    "hyperexponential": {"rates": ("1/means",), "means": ("1/rates",)},
    "gamma": _GAMMA,
    "erlang": _GAMMA,
    "weibull": {
        "scale": ("mean/G", "coefficient^(-1/shape)"),
        "mean": ("scale*G", "coefficient^(-1/shape)*G"),
        "coefficient": ("scale^(-shape)", "(G/mean)^shape"),
    },
    "rayleigh": {
        "sigma": (f"mean/{math.sqrt(math.pi / 2)}",),
        "mean": (f"sigma*{math.sqrt(math.pi / 2)}",),
    },
    "lognormal": {
        "sigma": ("sqrt(log1p(cv^2))",),
        "cv": ("sqrt(expm1(sigma^2))",),
        "mu": ("log(median)", "log(mean/sqrt(1 + cv^2))"),
        "median": ("exp(mu)", "mean/sqrt(1 + cv^2)"),
        "mean": ("exp(mu + sigma^2/2)", "median*exp(sigma^2/2)", "median*sqrt(1 + cv^2)"),
    },
    "inverse_gaussian": {"shape": ("mean/cv^2",), "cv": ("sqrt(mean/shape)",)},
}


def restated(text: str, form: list[str]) -> str:
    law = parse_law(text)
    given = dict(law.arguments)
    if law.family == "weibull" and isinstance(shape := given["shape"], Expression):
        given |= {} if shape.names else {"G": _gamma_factor(shape.number({}))}
    for key in form:
        ways = map(parse_expression, _WAYS.get(law.family, {}).get(key, ()))
        way = next((way for way in ways if way.names <= {*law.arguments, "G"}), None)
        if key not in given and not (way and way.names <= given.keys()):
            raise MrtError(
                f"no formula gives this law's {key} while its shape is a parameter; type a number "
                "for the shape first"
            )
        if key not in given and way:
            given[key] = _put_in(way, given)
    keys = [*form, *given.keys() & {"location"}]
    return f"{law.family}({', '.join(f'{key}={_text(given[key])}' for key in keys)})"


def _gamma_factor(shape: float) -> Expression:
    try:
        return parse_expression(math.gamma(1 + 1 / shape))
    except (ArithmeticError, ValueError):
        raise MrtError(f"the shape {shape:g} is out of range; mend that first") from None


def _text(argument: Argument) -> str:
    if isinstance(argument, Expression):
        return argument.text
    return f"[{', '.join(map(_text, argument))}]"


def _put_in(way: Expression, given: dict[str, Argument]) -> Argument:
    for key in way.names:
        if isinstance(items := given[key], tuple):
            return tuple(_put_in(way, given | {key: item}) for item in items)
    formulas = {key: x for key, x in given.items() if isinstance(x, Expression)}
    return parse_expression(_tidied(with_formulas(way, formulas)))


def _tidied(formula: Expression) -> str:
    """Short, so that going there and back does not leave a tangle."""
    if not formula.names:
        return f"{formula.number({}):.{_DIGITS}g}"
    name, *others = formula.names
    # Probes could miss a corner or a jump.
    if not others and not re.search(r"(?i)\b(min|max|and|or|not)\b|[<>=]", formula.text):
        at_one = float(formula.evaluate({name: 1.0}))
        with np.errstate(over="ignore"):
            shapes = {"{}*{}": at_one, "{}/{}": at_one, "log({}*{})": float(np.exp(at_one))}
        for shape, factor in shapes.items():
            # An earlier restating has left its rounding in the last digit.
            factor = 1 if math.isclose(factor, 1, rel_tol=_AGREEMENT) else factor
            short = shape.format(f"{factor:.{_DIGITS}g}", written_name(name))
            if math.isfinite(factor) and _agree(parse_expression(short), formula, name):
                return re.sub(r"(^|\()1\*", r"\1", short)
    return re.sub(r"(?<!\w)\(([\w.]+)\)", r"\1", formula.text)


def _agree(one: Expression, other: Expression, name: str) -> bool:
    pairs = ((one.evaluate({name: x}), other.evaluate({name: x})) for x in _PROBES)
    return all(math.isclose(a, b, rel_tol=_AGREEMENT) for a, b in pairs)
