"""What is left of a formula once some of its variables are known.

Equal remainders get one number, so putting in the variables one after another gives a decision
diagram (Bryant, 1986, with many values as in Srinivasan and others, 1990). Sums, products, minima
and maxima are chains in the order of their variables, so that remainders share their tails.
"""

import heapq
import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mrt.laws.arithmetic import COMPARISONS, NUMERIC
from mrt.laws.formulas import Term
from mrt.numerics.errors import OutOfReach

# Some seconds of work and a few hundred megabytes.
_MOST_NODES = 600_000
_NO_VARIABLE = 2**62
_CHAINS: dict[str, tuple[Callable[[float, float], float], float]] = {
    "+": (operator.add, 0.0),
    "*": (operator.mul, 1.0),
    "min": (min, math.inf),
    "max": (max, -math.inf),
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {**NUMERIC, "inverse": np.reciprocal}


class Residuals:
    """A node is a number. `ranges` has the least and the greatest value of each variable."""

    def __init__(self, ranges: Sequence[tuple[float, float]]) -> None:
        self._nodes: list[tuple[Any, ...]] = []
        self._numbers: dict[tuple[Any, ...], int] = {}
        self._known: dict[tuple[int, float], int] = {}
        #: By node: its first variable, and bounds on its value, which are equal for a constant.
        self.first: list[int] = []
        self.bounds: list[tuple[float, float]] = []
        self.zero, self.one = self.constant(0.0), self.constant(1.0)
        self.variables = [self._node(("variable", i), i, ends) for i, ends in enumerate(ranges)]

    def constant(self, value: float) -> int:
        # Sums that differ only by their order of addition must meet in one node.
        value = float(f"{value:.15g}") + 0.0
        return self._node(("constant", value), _NO_VARIABLE, (value, value))

    def is_constant(self, node: int) -> bool:
        return self.first[node] == _NO_VARIABLE

    def formula(self, term: Term, names: Mapping[str, int]) -> int:
        if term.kind == "number":
            return self.constant(float(term.text))
        if term.kind == "name":
            return names[term.text]
        parts = [self.formula(operand, names) for operand in term.operands]
        if term.kind == "chain":
            undo = {"-": "neg", "/": "inverse"}
            signed = zip(term.text, parts[1:], strict=True)
            rest = [self.call(undo[sign], part) if sign in undo else part for sign, part in signed]
            return self.chain("+" if term.text[0] in "+-" else "*", [parts[0], *rest])
        if term.text in ("and", "or"):
            return self.chain("min" if term.text == "and" else "max", list(map(self.truth, parts)))
        return (
            self.chain(term.text, parts) if term.text in _CHAINS else self.call(term.text, *parts)
        )

    def truth(self, node: int) -> int:
        kind = self._nodes[node][0]
        if kind in COMPARISONS or (kind in ("min", "max") and self._is_logical(node)):
            return node
        return self.call("!=", node, self.zero)

    def _is_logical(self, node: int) -> bool:
        kind = self._nodes[node][0]
        return all(self.truth(part) == part for part in self.operands(kind, node))

    def operands(self, kind: str, node: int) -> Iterator[int]:
        """Of a chain of this kind. Any other node is its own only operand."""
        while self._nodes[node][0] == kind:
            _, head, node = self._nodes[node]
            yield head
        yield node

    def terms(self, node: int, factor: float = 1.0) -> Iterator[tuple[float, int]]:
        """A node as a sum of multiples of simpler ones, whose means can be found one by one."""
        for term in self.operands("+", node):
            kind, *parts = self._nodes[term]
            if kind == "*" and self.is_constant(parts[0]):
                yield from self.terms(parts[1], factor * self.bounds[parts[0]][0])
            else:
                yield factor, term

    def falls(self, before: int, after: int) -> int:
        """For two truths: the first holds, and the second does not."""
        if before in (after, self.zero) or after == self.one:
            return self.zero
        if after == self.zero:
            return before
        first = min(self.first[before], self.first[after])
        return self._node(("falls", before, after), first, (0.0, 1.0))

    def call(self, kind: str, *parts: int) -> int:
        if kind == "falls":
            return self.falls(*parts)
        if kind == "neg":
            return self.chain("*", [self.constant(-1.0), *parts])
        if kind == "not":
            return self.call("==", *parts, self.zero)
        if (number := self._numbers.get((kind, *parts))) is not None:
            return number
        first, ends = min(self.first[part] for part in parts), [self.bounds[p] for p in parts]
        if first == _NO_VARIABLE or (kind in COMPARISONS and _is_decided(kind, *ends)):
            with np.errstate(all="ignore"):
                value = _FUNCTIONS[kind](*(np.float64(_inside(end)) for end in ends))
            self._numbers[kind, *parts] = number = self.constant(float(value))
            return number
        return self._node((kind, *parts), first, (0.0, 1.0) if kind in COMPARISONS else _ANY)

    def chain(self, kind: str, parts: list[int]) -> int:
        """The parts may be such chains themselves. They are merged, and the last tail is kept."""
        join, neutral = _CHAINS[kind]
        value, waiting, heads = neutral, list[tuple[int, int, int]](), list[int]()

        def add(part: int) -> None:
            head = self._nodes[part][1] if self._nodes[part][0] == kind else part
            heapq.heappush(waiting, (self.first[head], head, part))

        for part in parts:
            if self._nodes[part][0] == kind and self.is_constant(head := self._nodes[part][1]):
                value, part = join(value, self.bounds[head][0]), self._nodes[part][2]
            if self.is_constant(part):
                value = join(value, self.bounds[part][0])
            else:
                add(part)
        if not waiting or math.isnan(value):
            return self.constant(value)
        while len(waiting) > 1:
            _, head, part = heapq.heappop(waiting)
            if head != part:
                add(self._nodes[part][2])
            if kind in "+*" or head != waiting[0][1]:
                heads.append(head)
        node = waiting[0][2]
        for head in reversed(heads):
            node = self._link(kind, head, node)
        if value == neutral or (kind not in "+*" and self._is_idle(kind, value, node)):
            return node
        return self._link(kind, self.constant(value), node)

    def _is_idle(self, kind: str, value: float, node: int) -> bool:
        low, high = self.bounds[node]
        return value >= high if kind == "min" else value <= low

    def _link(self, kind: str, head: int, tail: int) -> int:
        (a, b), (c, d), join = self.bounds[head], self.bounds[tail], _CHAINS[kind][0]
        ends = (join(a, c), join(b, d), *((a * d, b * c) if kind == "*" else ()))
        bounds = _ANY if any(map(math.isnan, ends)) else (min(ends), max(ends))
        return self._node((kind, head, tail), min(self.first[head], self.first[tail]), bounds)

    def _node(self, key: tuple[Any, ...], first: int, bounds: tuple[float, float]) -> int:
        if key not in self._numbers:
            if first != _NO_VARIABLE and bounds[0] == bounds[1]:
                return self.constant(bounds[0])
            if len(self._nodes) > _MOST_NODES:
                raise OutOfReach("the decision diagram of its formulas is too large")
            self._numbers[key] = len(self._nodes)
            self._nodes.append(key)
            self.first.append(first)
            self.bounds.append(bounds)
        return self._numbers[key]

    def given(self, node: int, variable: int, value: float) -> int:
        """What is left once a variable is known, as all before it are."""
        if self.first[node] != variable:
            return node
        if (node, value) not in self._known:
            (kind, *parts), rest = self._nodes[node], node
            if kind == "variable":
                found = self.constant(value)
            elif kind in _CHAINS:
                parts = []
                while self._nodes[rest][0] == kind and self.first[rest] == variable:
                    _, head, rest = self._nodes[rest]
                    parts.append(head)
                found = self.chain(kind, [self.given(p, variable, value) for p in (*parts, rest)])
            else:
                found = self.call(kind, *(self.given(part, variable, value) for part in parts))
            self._known[node, value] = found
        return self._known[node, value]


_ANY = (-math.inf, math.inf)


def _inside(bounds: tuple[float, float]) -> float:
    return bounds[0] if bounds[0] > -math.inf else bounds[1]


def _is_decided(sign: str, left: tuple[float, float], right: tuple[float, float]) -> bool:
    """Whether a comparison comes out alike for all values within these bounds."""
    if not all(map(math.isfinite, (*left, *right))):
        return False
    nearest, furthest = (left[0], right[1]), (left[1], right[0])
    if sign in ("==", "!="):
        return bool(NUMERIC[">"](*nearest) or NUMERIC["<"](*furthest))
    return bool(NUMERIC[sign](*nearest) == NUMERIC[sign](*furthest))
