"""The value for a new parameter at which the model is what it was before the name was typed."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from mrt.app.laws import values_of
from mrt.app.outline import contents_of, name_of
from mrt.errors import ModelError
from mrt.laws.formulas import (
    Argument,
    Expression,
    Term,
    mentions,
    names_in,
    parse_call,
    parse_expression,
)
from mrt.model.keys import EDGE, STATE
from mrt.systems.keys import COMPONENT

#: What an empty field stands for: a number, or the key whose value it takes.
_LEFT_OUT = {
    key.name: key.default
    for key in (*COMPONENT, *STATE, *EDGE)
    if type(key.default) in (int, float)
} | {"size": 1, "speed": 1, "age": 0, "ages": 0, "active": "count", "first": "every"}
# Where a name stands within a formula, its value is sought between these.
_TRIALS = np.geomspace(1e-15, 1e15, 121)
# A root is known to about so many digits, and 48 should not come back as 47.99999999999999.
_DIGITS = 13


def former_value(name: str, text: str, earlier: list[str]) -> dict[str, str]:
    """`earlier` are the texts before this one, the newest first. It is blank if none tells."""
    now = contents_of(text)
    for old in earlier:
        with suppress(ModelError):
            before = contents_of(old)
            known = values_of(before.get("parameters", {}))
            for was, has in _replaced(before, now, name):
                with suppress(ModelError):
                    for pair in _formulas(was, has):
                        for value in _solved(*pair, name, known):
                            return {"value": f"{value:.{_DIGITS}g}"}
    return {"value": ""}


def _replaced(before: Any, now: Any, name: str, above: str = "") -> Iterator[tuple[Any, str]]:
    """Each text that has the name, with what stood in its place."""
    if isinstance(now, str) and name in dict(mentions(now)):
        yield before, now
    elif isinstance(now, list):
        items = before if isinstance(before, list) else [before] * len(now)
        # After a deletion the rows are no longer the same ones.
        for old, new in zip(items, now, strict=False) if len(items) <= len(now) else ():
            yield from _replaced(old, new, name)
    elif isinstance(now, dict) and isinstance(before, dict):
        for key, new in now.items():
            blank = _LEFT_OUT.get(above if above in ("speeds", "ages") else key)
            blank = before.get(blank, _LEFT_OUT.get(blank)) if isinstance(blank, str) else blank
            empty: Any = {} if key in ("speeds", "ages") else blank
            yield from _replaced(before.get(key, empty), new, name, name_of(key))


def _formulas(was: Any, has: str) -> Iterator[tuple[Term, Term]]:
    """Pairs that stand in the same place. A law has one for each argument."""
    try:
        pairs = [(parse_expression(was), parse_expression(has))]
    except ModelError:
        (family, old), (same, new) = parse_call(str(was)), parse_call(has)
        keys = [key for key, _ in new if key in dict(old) and family == same]
        pairs = [pair for key in keys for pair in _items(dict(old)[key], dict(new)[key])]
    for one, other in pairs:
        yield one.tree, other.tree
        for asked, again in zip(one.questions, other.questions, strict=False):
            yield from ((a.tree, b.tree) for a, b in _items(asked.arguments, again.arguments))


def _items(old: Argument, new: Argument) -> Iterator[tuple[Expression, Expression]]:
    if isinstance(old, Expression) and isinstance(new, Expression):
        yield old, new
    elif isinstance(old, tuple) and isinstance(new, tuple):
        for pair in zip(old, new, strict=False):
            yield from _items(*pair)


def _solved(old: Term, new: Term, name: str, known: dict[str, float]) -> Iterator[float]:
    """Values at which a part of `new` equals that part of `old`."""
    if name not in (used := names_in(new)):
        return
    if names_in(old) <= known.keys() and used - {name} <= known.keys():
        target = Expression("", old, names_in(old)).number(known)
        yield from [target] if new.kind == "name" else _root(new, name, known, target)
    elif old[:2] == new[:2] and len(old.operands) == len(new.operands):
        for pair in zip(old.operands, new.operands, strict=True):
            yield from _solved(*pair, name, known)


def _root(tree: Term, name: str, known: dict[str, float], target: float) -> Iterator[float]:
    from scipy.optimize import brentq

    def miss(x: Any) -> Any:
        return Expression("", tree, names_in(tree)).in_floats(known | {name: x}) - target

    signs = np.sign(miss(_TRIALS))
    for place in np.flatnonzero(signs[:-1] * signs[1:] <= 0)[:1]:
        root = brentq(miss, *_TRIALS[place : place + 2], xtol=math.ulp(0.0), disp=False)
        # A pole changes the sign too.
        if math.isclose(miss(root) + target, target):
            yield root
