"""The arithmetics in which a formula is evaluated.

Floating point loses a small complement: 1 - (1 - b)^n is 0 for b = 1e-17. So a formula is evaluated
with a running bound on its rounding error (Higham, Accuracy and Stability of Numerical Algorithms,
2002, section 3.3), and where that is large, again in decimals with as many digits as it takes.
"""

import decimal
import math
import operator
from collections.abc import Callable
from decimal import Decimal
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from mrt._support.arrays import EPSILON

COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
}
#: The functions that give 1 or 0.
LOGICAL = (*COMPARISONS, "and", "or", "not")
#: Numbers this close compare as equal, so that 0.1 + 0.7 >= 0.8 holds as it does on paper.
EQUAL = 1e-12
# The relative rounding error that a formula may keep. The solvers' own is about as large.
_ACCEPTED_ERROR = 1e-13
# Tried in turn. The last holds the sum of the largest float and the smallest.
_DIGITS = (40, 80, 700)
# Floating point holds every whole number up to this.
_LARGEST_WHOLE = 2.0**53


def _truth(holds: Any, *inputs: Any) -> Any:
    """1 or 0, and undefined if an input is."""
    return np.where(np.isnan(reduce(np.minimum, inputs)), np.nan, holds)[()]


def _compared(sign: str, left: Any, right: Any) -> Any:
    close = np.abs(left - right) < EQUAL * np.minimum(np.abs(left), np.abs(right))
    return _truth(COMPARISONS[sign](np.where(close, right, left), right), left, right)


def _joined(join: Callable[[Any, Any], Any], *values: Any) -> Any:
    return np.sign(reduce(join, map(np.abs, values)))


_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
}
#: For floats and arrays of them.
NUMERIC: dict[str, Callable[..., Any]] = {
    **_OPERATORS,
    **{sign: partial(_compared, sign) for sign in COMPARISONS},
    "and": partial(_joined, np.minimum),
    "or": partial(_joined, np.maximum),
    "not": lambda value: _truth(value == 0, value),
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log10": np.log10,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
    "pow": np.power,
}


class Rounded(NamedTuple):
    """Floats, and a bound on what rounding has done to each."""

    value: Any
    error: Any

    @classmethod
    def of(cls, value: Any, may_be_exact: Any = True) -> "Rounded":
        """A whole number is taken to be exact, if it `may_be_exact`."""
        size = np.abs(value)
        if not np.any(may_be_exact):
            return cls(value, EPSILON * size)
        exact = may_be_exact & (value == np.rint(value)) & (size <= _LARGEST_WHOLE)
        return cls(value, np.where(exact, 0.0, EPSILON * size)[()])

    @property
    def is_lost(self) -> Any:
        """Whether rounding may have spoilt the value. It can make it infinite, as in log(1 - 1)."""
        return ~(np.isfinite(self.value) & (self.error <= _ACCEPTED_ERROR * np.abs(self.value)))


def _bounded(name: str, *given: Rounded) -> Rounded:
    values, errors = [x.value for x in given], [x.error for x in given]
    value, spread = NUMERIC[name](*values), reduce(operator.add, errors)
    if name in ("+", "-", "neg", "min", "max"):
        carried = spread
    elif name == "*":
        carried = errors[0] * np.abs(values[1]) + errors[1] * np.abs(values[0])
    else:
        # All others are monotonic in each operand, or a comparison of two.
        signs = ((1, 1), (-1, -1), (1, -1), (-1, 1))[: 4 if given[1:] else 2]
        moved = ([x + s[i % 2] * e for i, (x, e) in enumerate(given)] for s in signs)
        carried = reduce(np.maximum, (np.abs(NUMERIC[name](*ends) - value) for ends in moved))
    return Rounded(value, carried + Rounded.of(value, (name in LOGICAL) | (spread == 0)).error)


#: For `Rounded` values.
BOUNDED: dict[str, Callable[..., Rounded]] = {name: partial(_bounded, name) for name in NUMERIC}


def _in_floats(name: str, *values: Decimal) -> Decimal:
    return Decimal(float(NUMERIC[name](*map(np.float64, values))))


def _extreme(pick: Callable[..., Decimal], *values: Decimal) -> Decimal:
    return next(filter(Decimal.is_nan, values), pick(values))


#: For decimals, to the digits of the present context.
DECIMAL: dict[str, Callable[..., Decimal]] = {
    **_OPERATORS,
    **{name: partial(_in_floats, name) for name in (*LOGICAL, "sin", "cos")},
    "exp": Decimal.exp,
    "expm1": lambda value: value.exp() - 1,
    "log": Decimal.ln,
    "log10": Decimal.log10,
    "log1p": lambda value: (1 + value).ln(),
    "sqrt": Decimal.sqrt,
    "min": partial(_extreme, min),
    "max": partial(_extreme, max),
    "pow": lambda base, power: base**power if power else Decimal(1),
}


def as_typed(value: float) -> Decimal:
    """0.1 and not its binary neighbour. A float that needs over 15 digits is taken as it is."""
    typed = f"{value:.15g}"
    return Decimal(typed if float(typed) == value else value)


def settled(evaluate: Callable[[], Decimal]) -> float:
    """A value in decimals, with more digits until it is exact or they no longer change it."""
    before = math.nan
    for digits in _DIGITS:
        with decimal.localcontext(decimal.Context(digits, traps=[], flags=[])) as context:
            value = float(evaluate()) + 0.0
        if not context.flags[decimal.Inexact] or (value == before and 0 < abs(value) < math.inf):
            break
        before = value
    return value
