"""Keeping algebra within bounds, by size and by counted steps.

Before anything costly is done, its steps are foreseen from the size of its operands and taken
from an allowance. One step is about the product of two terms of a polynomial. The count depends
on the model alone, so what is derived is the same on every machine and in every run.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import sympy
from sympy.core.function import AppliedUndef

from mrt.errors import AnalysisError

#: A SymPy expression; SymPy ships no type information.
Expr: TypeAlias = Any

#: The steps in which SymPy builds one sum or product.
OPERATION = 60
# The further steps for each of its operands.
_OPERAND = 6
#: The steps for each node of an expression that SymPy rewrites, evaluates or prints.
VISIT = 30
#: The steps for each node of a constant that it evaluates.
_EVALUATION = 5
#: A larger form could not be evaluated in reasonable time.
_MOST_NODES = 400_000
#: SymPy works by recursion, a few calls to a level, and Python allows 1,000 calls.
_MOST_LEVELS = 250
#: A number counts as one more node for each machine word.
WORD_BITS = 64


class NoClosedForm(AnalysisError):
    """This form does not exist, or would be too large. The message says why."""


class TooLarge(NoClosedForm):
    def __init__(self, reason: str = "it would be too large") -> None:
        super().__init__(reason)


class _Shape(NamedTuple):
    """`effort` counts the nodes visited in evaluating the constants in `expression`."""

    expression: Expr
    nodes: int
    levels: int
    constant: bool
    effort: int


#: By the identity of the expression, which the shape keeps alive.
_Shapes: TypeAlias = dict[int, _Shape]


@dataclass
class _Allowance:
    left: int
    shapes: _Shapes = field(default_factory=dict)


#: Those that are open in this thread, the outermost first.
_OPEN: ContextVar[tuple[_Allowance, ...]] = ContextVar("allowances", default=())


@contextmanager
def allowance(steps: int, *, separate: bool = False) -> Iterator[None]:
    """Raise TooLarge if the block would take more than `steps`.

    They count against the allowances around it too, unless it is `separate`.
    """
    around = _OPEN.get()
    try:
        _OPEN.set((*(() if separate else around), _Allowance(steps)))
        yield
    except RecursionError:
        raise TooLarge from None
    finally:
        _OPEN.set(around)


def spend(steps: int) -> None:
    """Count work that is about to be done, or refuse it."""
    accounts = _OPEN.get()
    for account in accounts:
        if steps > account.left:
            raise TooLarge
    for account in accounts:
        account.left -= steps


def bits(number: Expr) -> int:
    """The length of a rational number."""
    return int(number.p.bit_length() + number.q.bit_length())


def _shape(expression: Expr, known: _Shapes | None = None) -> _Shape:
    if known is None:
        known = accounts[0].shapes if (accounts := _OPEN.get()) else {}
    if id(expression) not in known:
        parts = [_shape(part, known) for part in expression.args]
        own = 1 + (bits(expression) // WORD_BITS if expression.is_Rational else 0)
        constant = all(part.constant for part in parts) and not (
            expression.is_Symbol or isinstance(expression, AppliedUndef)
        )
        effort = sum(part.effort for part in parts)
        if constant and parts:
            # SymPy evaluates the operands of a product or a function twice.
            effort = (effort + len(parts)) * (1 if expression.is_Add else 2)
        known[id(expression)] = _Shape(
            expression,
            own + sum(part.nodes for part in parts),
            1 + max((part.levels for part in parts), default=0),
            constant,
            effort,
        )
    return known[id(expression)]


def tree_size(expression: Expr) -> int:
    """The number of nodes when written out, found without writing it out."""
    return _shape(expression).nodes


def tree_depth(expression: Expr) -> int:
    return _shape(expression).levels


def printing_steps(expression: Expr) -> int:
    """Printing visits each node, and evaluates the constants to sort the terms."""
    shape = _shape(expression)
    return VISIT * shape.nodes + _EVALUATION * shape.effort


def counted(expression: Expr) -> Expr:
    """Count the operation that made an expression, and refuse one too large to work on."""
    expression, nodes, levels, constant, effort = _shape(sympy.S(expression))
    if nodes > _MOST_NODES or levels > _MOST_LEVELS:
        raise TooLarge
    steps = OPERATION + _OPERAND * len(expression.args)
    coefficient = expression.as_coeff_Mul()[0]
    if coefficient.is_Rational:
        steps += (bits(coefficient) // WORD_BITS) ** 2 // OPERATION
    if constant:
        # SymPy evaluates a constant, all of it, to learn its sign.
        steps += _EVALUATION * effort
    spend(steps)
    return expression


def expanded(expression: Expr) -> Expr:
    """Multiplied out, if the terms are few enough."""
    spend(VISIT * tree_size(expression))
    _expanded_terms(expression)
    return sympy.expand(expression)


def _expanded_terms(expression: Expr) -> int:
    """An upper bound. The terms of each part are spent on the way."""
    counts = [_expanded_terms(part) for part in expression.args]
    terms = sum(counts) if expression.is_Add else math.prod(counts) if expression.is_Mul else 1
    if expression.is_Pow and (whole := expression.exp.as_coeff_Add()[0]).is_Rational:
        power = abs(whole.p) // whole.q
        spend(power * counts[0])
        terms = math.comb(counts[0] + power - 1, power)
    if terms > 1:
        spend(OPERATION * terms * (1 if expression.is_Add else tree_size(expression)))
    return terms
