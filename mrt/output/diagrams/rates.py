"""A formula as a paper would print it on an arrow: `2*(1/(8000))` as 1/4000, `1*eta` as η.

Names stay in the order in which they were typed, and no bracket is multiplied out. SymPy would do
neither, and takes longer to load than a diagram takes to draw.
"""

import math
import re
from typing import NamedTuple

from mrt._support.text import printable, with_greek
from mrt.laws.formulas import Term, written_name

# A number that is exact in this many digits is shown whole, and any other is rounded.
_EXACT_DIGITS = 7
_ROUNDED_DIGITS = 4
# The relative error that a few products of floats may have.
_ROUNDING = 1e-14
# A higher power of a number is shorter as it was typed.
_HIGHEST_POWER = 4


class _Factor(NamedTuple):
    """One that is `loose`, such as a sum, needs brackets beside others."""

    text: str
    loose: bool = False


class _Product(NamedTuple):
    """The fraction `top / bottom`, times each of the `factors` to its whole power."""

    top: float
    bottom: float
    factors: dict[_Factor, int]

    @property
    def whole(self) -> int | None:
        """Its value, if that is a whole number."""
        is_whole = not self.factors and self.bottom == 1 and self.top % 1 == 0
        return int(self.top) if is_whole else None


def typeset(*factors: Term) -> str:
    """Their product, in the markup of labels."""
    return _written(_product([(_simplified(factor), 1) for factor in factors]))


def _alone(text: str, loose: bool = False) -> _Product:
    return _Product(1, 1, {_Factor(text, loose): 1})


def _simplified(node: Term) -> _Product:
    if node.kind == "number":
        return _Product(float(node.text), 1, {})
    if node.kind == "name":
        return _alone(with_greek(printable(written_name(node.text))))
    parts = list(map(_simplified, node.operands))
    if node.kind == "chain":
        signs = [1, *(-1 if sign in "-/" else 1 for sign in node.text)]
        return (_sum if node.text[0] in "+-" else _product)(list(zip(parts, signs, strict=True)))
    if node.text == "neg":
        return parts[0]._replace(top=-parts[0].top)
    if node.text == "pow":
        return _power(*parts)
    if node.text.isidentifier() and node.text not in ("and", "or"):
        return _alone(f"{node.text}({', '.join(map(_written, parts))})")
    return _alone(f" {node.text} ".join(map(_enclosed, parts)), loose=True)


def _product(parts: list[tuple[_Product, int]]) -> _Product:
    top, bottom, factors = 1.0, 1.0, dict[_Factor, int]()
    for part, power in parts:
        above, below = (part.top, part.bottom) if power > 0 else (part.bottom, part.top)
        top *= math.prod([above] * abs(power))
        bottom *= math.prod([below] * abs(power))
        for factor, own in part.factors.items():
            factors[factor] = factors.get(factor, 0) + own * power
    if top == 0:
        return _Product(0, 1, {})
    shared = math.gcd(int(top), int(bottom)) if top % 1 == bottom % 1 == 0 else 1
    divisor = math.copysign(shared, bottom)
    return _Product(top / divisor, bottom / divisor, {x: n for x, n in factors.items() if n})


def _sum(parts: list[tuple[_Product, int]]) -> _Product:
    """Only whole numbers are added up, since 1 - 1e-9 would be shown as 1."""
    terms = [part._replace(top=sign * part.top) for part, sign in parts]
    if wholes := [i for i, term in enumerate(terms) if term.whole is not None]:
        terms[wholes[0]] = _Product(sum(terms[i].top for i in wholes), 1, {})
    terms = [term for i, term in enumerate(terms) if term.top and i not in wholes[1:]]
    if len(terms) < 2:
        return terms[0] if terms else _Product(0, 1, {})
    first, *others = map(_written, terms)
    return _alone(first + "".join(x if x[0] == "-" else f"+{x}" for x in others), loose=True)


def _power(base: _Product, exponent: _Product) -> _Product:
    if base.whole == 1:
        return base
    if exponent.whole is not None and abs(exponent.whole) <= _HIGHEST_POWER:
        return _product([(base, exponent.whole)])
    above = _written(exponent)
    # Braces do not nest.
    return _alone(_enclosed(base) + (f"^({above})" if "{" in above else f"^{{{above}}}"))


def _enclosed(value: _Product) -> str:
    text = _written(value)
    return text if re.fullmatch(r"[\w.]+", text) else f"({text})"


def _number(value: float) -> str:
    text = f"{value:.{_EXACT_DIGITS}g}"
    if not math.isclose(float(text), value, rel_tol=_ROUNDING):
        text = f"{value:.{_ROUNDED_DIGITS}g}"
    digits, _, exponent = text.partition("e")
    return f"{digits}×10^{{{int(exponent)}}}".removeprefix("1×") if exponent else digits


def _written(value: _Product) -> str:
    if value.top == value.bottom and list(value.factors.values()) == [1]:
        return next(iter(value.factors)).text
    above, below = ([_number(abs(x))] if abs(x) != 1 else [] for x in (value.top, value.bottom))
    for (text, loose), power in value.factors.items():
        shown = f"({text})" if loose or (abs(power) > 1 and "^" in text) else text
        (above if power > 0 else below).append(
            shown if abs(power) == 1 else f"{shown}^{{{abs(power)}}}"
        )
    sign = "-" if value.top < 0 else ""
    numerator, denominator = sign + ("·".join(above) or "1"), "·".join(below)
    if len(below) > 1 or "×" in denominator:
        denominator = f"({denominator})"
    return f"{numerator}/{denominator}" if below else numerator
