"""Subordinated processes in symbols.

While exact timers run, the nodes form a Markov chain with the generator Q, and their chances are

    P(t) = P(0) exp(Q t),   each a sum of terms   c t^k / k! exp(-rate t),

where the rates are the eigenvalues of -Q. For a timer with the law F, the time in the nodes is
∫ P(t) (1 - F(t)) dt, and it expires in them with the chances ∫ P(t) dF(t). See Choi, Kulkarni and
Trivedi (1994), Performance Evaluation 20.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from functools import cache
from typing import TypeAlias

import networkx as nx
import sympy

from mrt.symbolic.formulas import exponential, raised
from mrt.symbolic.fractions import Fraction, Fractions, factored
from mrt.symbolic.laws import SymbolicLaw
from mrt.symbolic.limits import Expr, NoClosedForm, TooLarge, counted, expanded, spend

Node: TypeAlias = Hashable
Rates: TypeAlias = dict[Node, dict[Node, Expr]]
#: Coefficients by (rate, k).
Terms: TypeAlias = dict[tuple[Expr, int], Expr]

#: The decay rates of more nodes that lead to each other hardly ever have a simple form.
_LARGEST_COMPONENT = 6
#: SymPy writes a gamma function of whole order as a sum, and takes this long for each term.
_GAMMA_STEPS = 1000


def _add(total: Terms, terms: Terms, factor: Expr) -> None:
    for key, coefficient in terms.items():
        total[key] = counted(total.get(key, 0) + counted(coefficient * factor))


def _gap(rate: Expr, other: Expr) -> Expr:
    gap = expanded(rate - other)
    return sympy.S.Zero if gap.has(sympy.Pow) and factored(gap) == 0 else gap


def _delayed(terms: Terms, rate: Expr) -> Terms:
    """The convolution with `exp(-rate * t)`, by partial fractions."""
    result: Terms = {}
    gaps = {own: _gap(rate, own) for own in dict.fromkeys(own for own, _ in terms)}
    for (own, power), coefficient in terms.items():
        if (gap := gaps[own]) == 0:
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
) -> tuple[list[Expr], list[list[list[Expr]]]]:
    """The decay rates of a strong component, and the matrices B_k in adj(x - Q) = Σ B_k x^k.

    The recurrence of Faddeev and LeVerrier gives these together with det(x - Q).
    """
    if len(nodes) == 1:
        return [out[nodes[0]]], [[[sympy.S.One]]]
    if len(nodes) > _LARGEST_COMPONENT:
        raise TooLarge("many states are revisited while one clock runs")
    x, places = sympy.Dummy("x"), range(len(nodes))
    entries = [[-out[i] if i == j else rates[i].get(j, 0) for j in nodes] for i in nodes]
    field = Fractions([x, *(entry for row in entries for entry in row)])
    q = [[field.element(entry) for entry in row] for row in entries]
    b = [[field.element(int(i == j)) for j in places] for i in places]
    adjugate, determinant = [], field.element(1)
    for step in places:
        adjugate.append([[field.expression(entry) for entry in row] for row in b])
        b = [[field.total(q[i][k] * b[k][j] for k in places) for j in places] for i in places]
        coefficient = field.total(b[i][i] for i in places) / field.element(-1 - step)
        determinant = determinant * field.element(x) + coefficient
        for i in places:
            b[i][i] += coefficient
    decays = []
    for coefficients, repeats in field.coefficients(determinant, x):
        decays += _decay_rates(field, coefficients) * repeats
    return decays, adjugate[::-1]


def _decay_rates(field: Fractions, coefficients: list[Fraction]) -> list[Expr]:
    """Minus the roots of a polynomial, given from its constant term up."""
    match coefficients:
        case [b, a]:
            return [field.expression(b / a, compact=False)]
        case [c, b, a]:
            middle = b / (field.element(2) * a)
            square = middle**2 + field.element(-1) * c / a
            outside = Fraction(
                field, field.element(1).constant, {f: e // 2 for f, e in square.powers.items()}
            )
            inside = field.expression(square / outside**2 * field.element(4), compact=False)
            root = field.expression(outside) * raised(inside, sympy.S.Half) / 2
            return [field.expression(middle, compact=False) + sign * root for sign in (1, -1)]
    raise NoClosedForm(
        "the states revisited while one clock runs have decay rates with no simple form"
    )


def presence(start: dict[Node, Expr], rates: Rates, out: dict[Node, Expr]) -> dict[Node, Terms]:
    """The chance of each node over time, given the rates between nodes and out of each."""
    graph = nx.DiGraph({node: list(rates[node]) for node in out})
    reached = set(start).union(*(nx.descendants(graph, node) for node in start))
    parts = nx.condensation(graph.subgraph(reached))
    found: dict[Node, Terms] = {node: {} for node in out if node in reached}
    for part in nx.topological_sort(parts):
        nodes = [node for node in found if node in parts.nodes[part]["members"]]
        (first, *others), adjugate = _block_response(nodes, rates, out)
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
                for matrix in adjugate:
                    _add(found[target], terms, matrix[row][column])
                    terms = _derivative(terms) if matrix is not adjugate[-1] else {}
    return found


def _sum(terms: Terms, integral: Callable[[Expr, int], Expr]) -> Expr:
    parts = [
        counted(c * integral(rate, power) / sympy.factorial(power))
        for (rate, power), c in terms.items()
        if c != 0
    ]
    return counted(sympy.Add(*parts))


def one_timer(
    law: SymbolicLaw, chances: dict[Node, Terms]
) -> tuple[dict[Node, Expr], dict[Node, Expr]]:
    """The time in each node, and the chance that the timer expires there."""
    # Integrals of `t**power * exp(-rate * t)` against the density, and against the survival.
    density = cache(law.weighted)

    @cache
    def survival(rate: Expr, power: int) -> Expr:
        if rate == 0:
            return law.mean if power == 0 else density(rate, power + 1) / (power + 1)
        before = power * survival(rate, power - 1) if power else 1
        return counted((before - density(rate, power)) / rate)

    time, expiry = (
        {node: _sum(terms, integral) for node, terms in chances.items()}
        for integral in (survival, density)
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
            spend(_GAMMA_STEPS * (1 + power))
            if rate == 0 and limit is not None:
                area = exponent * raised(limit, shape * order) / order
            elif limit is not None:
                area = (
                    exponent
                    * sympy.lowergamma(order, rate * raised(limit, shape))
                    * raised(rate, -exponent)
                    / rate**power
                )
            else:
                area = (
                    sympy.gamma(1 + exponent)
                    * sympy.rf(exponent, power)
                    * raised(rate, -exponent)
                    / rate**power
                )
            parts.append(counted(coefficient * area / sympy.factorial(power)))
        return sympy.Add(*parts)

    for node, terms in chances.items():
        end = sympy.Integer(0) if limit is None else raised(limit, shape)
        left = sympy.Add(
            *(
                c * end**k * exponential(-rate * end) / sympy.factorial(k)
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
        onward, total = rates.pop(node), factored(out.pop(node))
        if total == 0:
            raise NoClosedForm("a general clock can stay paused for ever")
        into = {source: links.pop(node) / total for source, links in rates.items() if node in links}
        for source, share in into.items():
            links: dict[Node, Expr] = defaultdict(int, rates[source])
            for target, rate in onward.items():
                links[target] = counted(links[target] + share * rate)
            out[source] = factored(out[source] - links.pop(source, 0))
            rates[source] = dict(links)
        shares.append((node, into))
    return shares[::-1]
