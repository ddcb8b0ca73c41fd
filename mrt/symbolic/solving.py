"""Solves a symbolic chain by elimination: to one fraction if that stays small, else nested."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import networkx as nx
import sympy
from sympy.core.function import AppliedUndef

from mrt.symbolic.chain import Row
from mrt.symbolic.limits import Expr, TooLarge, time_limit, tree_size
from mrt.symbolic.subordinated import Node

_MOST_TERMS = 160
_MOST_GENERATORS = 16
_MOST_NODES_WRITTEN = 400_000
_FRACTION_SECONDS, _NESTED_SECONDS = 1.5, 4.0


class Amounts(NamedTuple):
    """What a measure earns per unit time in each state, and per passage of each edge."""

    by_state: Mapping[int, Expr]
    by_edge: Mapping[int, Expr]

    def earned(self, row: Row) -> Expr:
        parts = ((self.by_state, row.time), (self.by_edge, row.passages))
        return sympy.Add(
            *(
                amounts[key] * x
                for amounts, found in parts
                for key, x in found.items()
                if key in amounts
            )
        )


def closed_classes(rows: Mapping[Node, Row]) -> list[list[Node]]:
    graph = nx.DiGraph({node: list(row.moves) for node, row in rows.items()})
    return [[node for node in rows if node in part] for part in nx.attracting_components(graph)]


def solve(
    rows: Mapping[Node, Row], wanted: Mapping[str, Amounts], long_run: bool
) -> dict[str, Expr]:
    """Each measure's long-run rate; or its total until a closed class is entered."""
    earned = {
        name: {node: amounts.earned(row) for node, row in rows.items()}
        for name, amounts in wanted.items()
    }
    duration = {node: sympy.Add(*row.time.values()) for node, row in rows.items()}
    try:
        with time_limit(_FRACTION_SECONDS):
            entries = [x for row in rows.values() for x in row.moves.values()]
            fractions = _Fractions(
                [*entries, *duration.values(), *(x for e in earned.values() for x in e.values())]
            )
            found = _eliminate(
                rows, earned, duration if long_run else None, fractions.element, fractions.watch
            )
            return {name: fractions.expression(value) for name, value in found.items()}
    except TooLarge:
        pass
    with time_limit(_NESTED_SECONDS):
        found = _eliminate(rows, earned, duration if long_run else None, sympy.S, _watch_nested)
        return {name: _watch_nested(sympy.S(value)) for name, value in found.items()}


def tidy(expression: Expr) -> Expr:
    """As one factored fraction, if that is quick to find and no longer."""
    if tree_size(expression) > 1500:
        return expression
    try:
        with time_limit(_FRACTION_SECONDS / 3):
            fractions = _Fractions([expression])
            return min(
                fractions.expression(fractions.element(expression)), expression, key=tree_size
            )
    except TooLarge:
        return expression


def _watch_nested(value: Expr) -> Expr:
    if tree_size(value) > _MOST_NODES_WRITTEN:
        raise TooLarge
    return value


class _Fractions:
    """Rational functions, in which each transform, root or gamma function counts as a variable."""

    def __init__(self, expressions: Iterable[Expr]) -> None:
        self.atoms: dict[Expr, None] = {}
        for expression in expressions:
            self._collect(expression)
        if len(self.atoms) > _MOST_GENERATORS:
            raise TooLarge
        self.dummies = [sympy.Dummy() for _ in self.atoms] or [sympy.Dummy()]
        self.field, *generators = sympy.field(self.dummies, sympy.ZZ)
        self.sample = dict(zip(self.dummies, map(_plausible, self.atoms), strict=False))
        self.known = dict(zip(self.atoms, generators, strict=False))

    @staticmethod
    def _is_rational(expression: Expr) -> bool:
        whole_power = expression.is_Pow and expression.exp.is_Integer and abs(expression.exp) <= 12
        return bool(expression.is_Add or expression.is_Mul or expression.is_Rational or whole_power)

    def _collect(self, expression: Expr) -> None:
        if not self._is_rational(expression):
            self.atoms[expression] = None
            return
        for part in expression.args:
            self._collect(part)

    def element(self, expression: Expr) -> Any:
        expression = sympy.S(expression)
        if expression not in self.known:
            if expression.is_Rational:
                value = self.field(expression.p) / expression.q
            elif expression.is_Pow:
                base = self.element(expression.base)
                value = (base if expression.exp > 0 else 1 / base) ** abs(int(expression.exp))
            else:
                value, *rest = map(self.element, expression.args)
                for part in rest:
                    value = self.watch(value + part if expression.is_Add else value * part)
            self.known[expression] = self.watch(value)
        return self.known[expression]

    def watch(self, value: Any) -> Any:
        if len(value.numer) > _MOST_TERMS or len(value.denom) > _MOST_TERMS:
            raise TooLarge
        return value

    def expression(self, value: Any) -> Expr:
        value, restore = (
            self.watch(self.field(value)),
            dict(zip(self.dummies, self.atoms, strict=False)),
        )
        parts = []
        for polynomial, sign in ((value.numer, 1), (value.denom, -1)):
            constant, factors = polynomial.factor_list()
            parts.append(sympy.Integer(constant) ** sign)
            for factor, power in factors:
                written = factor.as_expr()
                if (written.xreplace(self.sample)).is_negative:  # 1 - p, not -(p - 1)
                    written, parts = -written, [*parts, sympy.Integer(-1) ** power]
                written = _compact(written).xreplace(restore)
                parts.append(written ** (sign * power))
        return sympy.Mul(*parts)


def _plausible(atom: Expr) -> Expr:
    """A value as if each arbitrary law were exponential with mean 1, for telling signs."""
    if atom.has(sympy.Integral):
        return sympy.Float(0.5)
    value = atom.replace(
        lambda part: isinstance(part, AppliedUndef), lambda call: 1 / (1 + call.args[0])
    ).doit()
    return value.xreplace(
        {x: sympy.Float(1 if x.name.startswith("mean_") else 0.4) for x in value.free_symbols}
    ).evalf()


def _compact(polynomial: Expr) -> Expr:
    """Take out the commonest variable, again and again."""
    terms = sympy.Add.make_args(polynomial)
    uses = {
        x: sum(term.has(x) for term in terms)
        for x in sorted(polynomial.free_symbols, key=lambda x: x.dummy_index)
    }
    if len(terms) < 3 or max(uses.values()) < 2:
        return polynomial
    common = max(uses, key=uses.__getitem__)
    inside = sympy.Add(*(term / common for term in terms if term.has(common)))
    return common * _compact(inside) + _compact(
        sympy.Add(*(term for term in terms if not term.has(common)))
    )


def _eliminate(
    rows: Mapping[Node, Row],
    earned: Mapping[str, Mapping[Node, Expr]],
    duration: Mapping[Node, Expr] | None,
    convert: Callable[[Expr], Any],
    watch: Callable[[Any], Any],
) -> dict[str, Any]:
    classes, start = closed_classes(rows), next(iter(rows))
    recurrent = {node for members in classes for node in members}
    moves = {
        node: {target: convert(x) for target, x in row.moves.items()} for node, row in rows.items()
    }

    def total(weights: Mapping[Node, Any], values: Mapping[Node, Expr]) -> Any:
        result = convert(0)
        for node, weight in weights.items():
            result = watch(result + weight * convert(values[node]))
        return result

    def balance(nodes: list[Node]) -> dict[Node, Any]:
        """Moves that leave `nodes` lead back to the first of them, whose weight is 1."""
        inside: dict[Node, dict[Node, Any]] = {node: {} for node in nodes}
        for node in nodes:
            for target, rate in moves[node].items():
                place = target if target in inside else nodes[0]
                inside[node][place] = inside[node].get(place, 0) + rate
        return _balance(inside, convert(1), watch)

    if duration is None or len(classes) > 1:
        visits = balance([node for node in rows if node not in recurrent or node == start])
        if duration is None:
            return {name: total(visits, values) for name, values in earned.items()}
    found = dict.fromkeys(earned, convert(0))
    for members in classes:
        entered = convert(1)
        if len(classes) > 1:
            entered = total(
                visits, {n: sum(rows[n].moves.get(m, 0) for m in members) for n in visits}
            )
        weights = balance(members)
        cycle = total(weights, duration)
        for name, values in earned.items():
            found[name] += entered * total(weights, values) / cycle
    return found


def _balance(
    moves: dict[Node, dict[Node, Any]], one: Any, watch: Callable[[Any], Any]
) -> dict[Node, Any]:
    """Eliminate the node that adds the fewest links, until only the first is left."""
    first, steps = next(iter(moves)), []
    while len(moves) > 1:
        for node, onward in moves.items():
            onward.pop(node, None)
        sources = {
            node: [s for s, onward in moves.items() if node in onward]
            for node in moves
            if node != first
        }
        node = min(reversed(sources), key=lambda n: len(sources[n]) * len(moves[n]))
        onward = moves.pop(node)
        out = sum(onward.values())
        shares = {source: moves[source].pop(node) for source in sources[node]}
        for source, rate in shares.items():
            for target, more in onward.items():
                if target != source:
                    moves[source][target] = watch(
                        moves[source].get(target, 0) + rate * (more / out)
                    )
        steps.append((node, shares, out))
    weights = {first: one}
    for node, shares, out in reversed(steps):
        weights[node] = watch(sum(weights[source] * rate for source, rate in shares.items()) / out)
    return weights
