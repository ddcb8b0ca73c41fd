"""Subordinated processes in symbols.

While exact timers run, the chance of each node is a sum of terms `t**k / k! * exp(-rate * t)`.
Time and expiry then follow from each term's integral against the timers' laws.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import NamedTuple, TypeAlias

import networkx as nx
import sympy

from mrt.symbolic.laws import SymbolicLaw
from mrt.symbolic.limits import Expr, NoClosedForm, TooLarge

Node: TypeAlias = Hashable
Rates: TypeAlias = dict[Node, dict[Node, Expr]]
#: Coefficients by (rate, k).
Terms: TypeAlias = dict[tuple[Expr, int], Expr]

_LARGEST_CYCLE = 6


def _add(total: Terms, terms: Terms, factor: Expr) -> None:
    for key, coefficient in terms.items():
        total[key] = total.get(key, 0) + coefficient * factor


def _delayed(terms: Terms, rate: Expr) -> Terms:
    """The convolution with `exp(-rate * t)`, by partial fractions."""
    result: Terms = {}
    for (own, power), coefficient in terms.items():
        gap = sympy.expand(rate - own)
        if gap == 0 or (gap.has(sympy.Pow) and sympy.cancel(gap) == 0):
            _add(result, {(own, power + 1): coefficient}, 1)
            continue
        for lower in range(power + 1):
            _add(result, {(own, power - lower): coefficient}, (-1) ** lower / gap ** (lower + 1))
        _add(result, {(rate, 0): coefficient}, (-1 / gap) ** (power + 1))
    return result


def _derivative(terms: Terms) -> Terms:
    result: Terms = {}
    for (rate, power), coefficient in terms.items():
        _add(result, {(rate, power): coefficient}, -rate)
        if power:
            _add(result, {(rate, power - 1): coefficient}, 1)
    return result


def _block_response(
    nodes: list[Node], rates: Rates, out: dict[Node, Expr]
) -> tuple[list[Expr], sympy.Matrix, Expr]:
    """The decay rates of a strong component, and the adjugate of its resolvent in a variable."""
    x = sympy.Dummy("x")
    if len(nodes) == 1:
        return [out[nodes[0]]], sympy.ones(1), x
    if len(nodes) > _LARGEST_CYCLE:
        raise TooLarge("many states are revisited while one clock runs")
    matrix = sympy.Matrix(
        [[x + out[i] if i == j else -rates[i].get(j, 0) for j in nodes] for i in nodes]
    )
    decays = []
    for factor, repeats in sympy.factor_list(
        sympy.together(matrix.det("berkowitz")).as_numer_denom()[0], x
    )[1]:
        if sympy.degree(factor, x) > 2:
            raise NoClosedForm(
                "the states revisited while one clock runs have decay rates with no simple form"
            )
        decays += [-root for root in sympy.roots(factor, x, multiple=True)] * repeats
    return decays, matrix.adjugate("berkowitz"), x


def presence(start: dict[Node, Expr], rates: Rates, out: dict[Node, Expr]) -> dict[Node, Terms]:
    """The chance of each node over time, given the rates between nodes and out of each."""
    graph = nx.DiGraph({node: list(rates[node]) for node in out})
    reached = set(start).union(*(nx.descendants(graph, node) for node in start))
    parts = nx.condensation(graph.subgraph(reached))
    found: dict[Node, Terms] = {node: {} for node in out if node in reached}
    for part in nx.topological_sort(parts):
        nodes = [node for node in found if node in parts.nodes[part]["members"]]
        (first, *others), adjugate, x = _block_response(nodes, rates, out)
        for row, node in enumerate(nodes):
            inflow: Terms = {}
            for source in graph.predecessors(node):
                if source in reached and source not in nodes:
                    _add(inflow, found[source], rates[source][node])
            response = _delayed(inflow, first)
            if node in start:
                _add(response, {(first, 0): start[node]}, 1)
            for decay in others:
                response = _delayed(response, decay)
            for column, target in enumerate(nodes):
                terms = response
                for coefficient in sympy.Poly(adjugate[row, column], x).all_coeffs()[::-1]:
                    _add(found[target], terms, coefficient)
                    terms = _derivative(terms)
    return found


def _sum(terms: Terms, integral: "Integral") -> Expr:
    return sympy.Add(
        *(
            c * integral(rate, power) / sympy.factorial(power)
            for (rate, power), c in terms.items()
            if c != 0
        )
    )


class Integral(NamedTuple):
    """Integrals of `t**k * exp(-rate * t)` against a law's density, or against its survival."""

    law: SymbolicLaw
    survival: bool

    def __call__(self, rate: Expr, power: int) -> Expr:
        if not self.survival:
            return self.law.weighted(rate, power)
        if rate == 0:
            return self.law.mean if power == 0 else self.law.weighted(rate, power + 1) / (power + 1)
        return (
            (power * self(rate, power - 1) if power else 1) - self.law.weighted(rate, power)
        ) / rate


def one_timer(
    law: SymbolicLaw, chances: dict[Node, Terms]
) -> tuple[dict[Node, Expr], dict[Node, Expr]]:
    """The time in each node, and the chance that the timer expires there."""
    time, expiry = (
        {node: _sum(terms, Integral(law, survival)) for node, terms in chances.items()}
        for survival in (True, False)
    )
    return time, expiry


def weibull_race(
    shape: Expr, limit: Expr | None, chances: dict[Node, Terms]
) -> Iterator[tuple[Node, Expr, Expr, Expr]]:
    """In the time `u = t**shape`, Weibull timers of one shape are exponential.

    For each node: the time there, the same in `u`, and the chance of being there at `limit`.
    """

    def integral(terms: Terms, exponent: Expr) -> Expr:
        parts = []
        for (rate, power), coefficient in terms.items():
            order = power + exponent
            if rate == 0 and limit is not None:
                area = exponent * limit ** (shape * order) / order
            elif limit is not None:
                area = (
                    exponent
                    * sympy.lowergamma(order, rate * limit**shape)
                    * rate**-exponent
                    / rate**power
                )
            else:
                area = (
                    sympy.gamma(1 + exponent)
                    * sympy.rf(exponent, power)
                    * rate**-exponent
                    / rate**power
                )
            parts.append(coefficient * area / sympy.factorial(power))
        return sympy.Add(*parts)

    for node, terms in chances.items():
        end = sympy.Integer(0) if limit is None else limit**shape
        left = sympy.Add(
            *(
                c * end**k * sympy.exp(-rate * end) / sympy.factorial(k)
                for (rate, k), c in terms.items()
            )
        )
        yield (
            node,
            integral(terms, 1 / shape),
            integral(terms, sympy.Integer(1)),
            left * int(limit is not None),
        )


def without_pauses(
    resting: list[Node], rates: Rates, out: dict[Node, Expr]
) -> list[tuple[Node, dict[Node, Expr]]]:
    """Take the paused nodes out of `rates` and `out`, in place.

    Returns each with its time per unit of time in the others, last taken first.
    """
    shares = []
    for node in resting:
        onward, total = rates.pop(node), sympy.factor(out.pop(node))
        if total == 0:
            raise NoClosedForm("a general clock can stay paused for ever")
        into = {source: links.pop(node) / total for source, links in rates.items() if node in links}
        for source, share in into.items():
            links: dict[Node, Expr] = defaultdict(int, rates[source])
            for target, rate in onward.items():
                links[target] += share * rate
            out[source] = sympy.factor(out[source] - links.pop(source, 0))
            rates[source] = dict(links)
        shares.append((node, into))
    return shares[::-1]
