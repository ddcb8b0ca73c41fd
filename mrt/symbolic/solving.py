"""Solves a symbolic chain by elimination: to one fraction if that stays small, else nested.

With q_ij the moves of node i to node j, the weights w balance the flows,

    w_j Σ_k q_jk = Σ_i w_i q_ij.

If a visit to node i lasts m_i and earns r_i, the long-run rate is Σ w_i r_i / Σ w_i m_i. For a
total, the end leads back to the start, whose weight is 1, and the total is Σ w_i r_i. Nodes are
eliminated without subtraction, as in Grassmann, Taksar and Heyman (1985), Operations Research 33.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import networkx as nx
import sympy

from mrt.symbolic.chain import Row
from mrt.symbolic.fractions import Fractions, variables
from mrt.symbolic.limits import Expr, TooLarge, allowance, counted, spend, tree_size
from mrt.symbolic.subordinated import Node

#: By name, what a visit to a node adds to each quantity.
Wanted: TypeAlias = Mapping[Any, Callable[[Row], Expr]]

#: With more variables, one fraction is seldom shorter than the nested form.
_MOST_VARIABLES = 16
#: A larger expression is not worth trying as one fraction.
_MOST_NODES_TIDIED = 1500
# The work allowed for solving as one fraction. It is small, since the nested form can follow.
_FRACTION_STEPS = 1_000_000
# The work allowed for the nested form, which is the last resort.
_NESTED_STEPS = 4_000_000


class _Arithmetic(NamedTuple):
    """How to make a value from an expression, and how to add values up."""

    element: Callable[[Expr], Any]
    total: Callable[[Iterable[Any]], Any]


_NESTED = _Arithmetic(sympy.S, lambda terms: counted(sympy.Add(*map(counted, terms))))


def closed_classes(rows: Mapping[Node, Row]) -> list[list[Node]]:
    graph = nx.DiGraph({node: list(row.moves) for node, row in rows.items()})
    return [[node for node in rows if node in part] for part in nx.attracting_components(graph)]


def solve(rows: Mapping[Node, Row], wanted: Wanted, long_run: bool) -> dict[Any, Expr]:
    """Each quantity's long-run rate; or its total until a closed class is entered."""
    spend(len(wanted) * len(rows))
    earned = {name: {node: of(row) for node, row in rows.items()} for name, of in wanted.items()}
    duration = {node: sympy.Add(*row.time.values()) for node, row in rows.items()}
    tables = [*(row.moves for row in rows.values()), duration, *earned.values()]
    try:
        with allowance(_FRACTION_STEPS):
            field = _field([x for table in tables for x in table.values()])
            arithmetic = _Arithmetic(field.element, field.total)
            found = _eliminate(rows, earned, duration if long_run else None, arithmetic)
            return {name: field.expression(value) for name, value in found.items()}
    except TooLarge:
        pass
    with allowance(_NESTED_STEPS):
        return _eliminate(rows, earned, duration if long_run else None, _NESTED)


def tidy(expression: Expr) -> Expr:
    """As one factored fraction, if that is quick to find and no longer."""
    if tree_size(expression) > _MOST_NODES_TIDIED:
        return expression
    try:
        with allowance(_FRACTION_STEPS // 3):
            field = _field([expression])
            return min(field.expression(field.element(expression)), expression, key=tree_size)
    except TooLarge:
        return expression


def _field(expressions: list[Expr]) -> Fractions:
    if len(variables(expressions)) > _MOST_VARIABLES:
        raise TooLarge
    return Fractions(expressions, factoring=_FRACTION_STEPS // 4)


def _eliminate(
    rows: Mapping[Node, Row],
    earned: Mapping[str, Mapping[Node, Expr]],
    duration: Mapping[Node, Expr] | None,
    arithmetic: _Arithmetic,
) -> dict[Any, Any]:
    convert, add = arithmetic
    classes, start = closed_classes(rows), next(iter(rows))
    recurrent = {node for members in classes for node in members}
    moves = {
        node: {target: convert(x) for target, x in row.moves.items()} for node, row in rows.items()
    }

    def total(weights: Mapping[Node, Any], values: Mapping[Node, Expr]) -> Any:
        return add(w * convert(values[node]) for node, w in weights.items() if values[node] != 0)

    def balance(nodes: list[Node]) -> dict[Node, Any]:
        """Moves that leave `nodes` lead back to the first of them, whose weight is 1."""
        inside: dict[Node, dict[Node, Any]] = {node: {} for node in nodes}
        for node in nodes:
            for target, rate in moves[node].items():
                place = target if target in inside else nodes[0]
                inside[node][place] = add([inside[node].get(place, convert(0)), rate])
        return _balance(inside, arithmetic)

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
            found[name] = add([found[name], entered * total(weights, values) / cycle])
    return found


def _balance(moves: dict[Node, dict[Node, Any]], arithmetic: _Arithmetic) -> dict[Node, Any]:
    """Eliminate the node that adds the fewest links, until only the first is left."""
    convert, add = arithmetic
    first, steps = next(iter(moves)), []
    while len(moves) > 1:
        spend(len(moves) ** 2 // 8)
        for node, onward in moves.items():
            onward.pop(node, None)
        sources = {
            node: [s for s, onward in moves.items() if node in onward]
            for node in moves
            if node != first
        }
        node = min(reversed(sources), key=lambda n: len(sources[n]) * len(moves[n]))
        onward = moves.pop(node)
        out = add(onward.values())
        shares = {source: moves[source].pop(node) for source in sources[node]}
        for source, rate in shares.items():
            for target, more in onward.items():
                if target != source:
                    before = moves[source].get(target, convert(0))
                    moves[source][target] = add([before, rate * (more / out)])
        steps.append((node, shares, out))
    weights = {first: convert(1)}
    for node, shares, out in reversed(steps):
        weights[node] = add(weights[source] * rate for source, rate in shares.items()) / out
    return weights
