"""The ratios N/D in p and mu as they are printed: short, and with the sums that equal 1 left out.

A long-run rate is Σ w_i r_i / Σ w_i m_i. By the Markov chain tree theorem (Leighton and Rivest,
1986), w_i may be taken as

    Σ Π p_jk,   over the trees in which every other point j has one step j → k, and all lead to i.

That is the minor of I - P in the papers, but as a sum of positive terms.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cache

import sympy

from mrt.model.standard import STANDARD_MEASURES
from mrt.symbolic.limits import OPERATION, Expr, TooLarge, counted, spend, tree_size
from mrt.symbolic.model import SymbolicModel
from mrt.symbolic.notation import CycleSymbols, Notation

#: A longer weight fills a page.
_MOST_NODES_WRITTEN = 20_000
#: For each point that has yet to choose its step: where each of its steps leads.
_Choices = tuple[tuple[int, tuple[int, ...]], ...]


class Helpers:
    """Symbols for parts of formulas. Equal parts get one symbol, and a lone symbol none."""

    def __init__(self) -> None:
        self.definitions: dict[Expr, Expr] = {}

    def named(self, name: Expr, value: Expr) -> Expr:
        if value.is_Atom or value.is_Function:
            return value
        name = next((known for known, x in self.definitions.items() if x == value), name)
        self.definitions[name] = value
        return name


def numerator_numbers(model: SymbolicModel) -> dict[str, int]:
    """N_1 is for the availability, and the rewards come next. N_0 is for MTSF."""
    others = sorted(model.earnings, key=lambda n: (n != "availability", n in STANDARD_MEASURES))
    return {name: number for number, name in enumerate(others, 1)}


def life_ratio(notation: Notation) -> dict[Expr, Expr]:
    name, ratio = sympy.Symbol("mtsf"), notation.measures["mtsf"]
    certain = [row for cycle in notation.until_failure.values() for row in _rows(notation, cycle)]
    top, bottom = (_without_ones(part, certain) for part in sympy.fraction(ratio))
    if bottom == 1:
        return {name: top}
    N, D = sympy.Symbol("N_{0}"), sympy.Symbol("D_{0}")
    return {name: N / D, N: top, D: bottom}


def long_run_ratios(notation: Notation) -> dict[Expr, Expr]:
    marks, cycles = notation.marks, {p: notation.cycles[p] for p in notation.recurrent}
    helpers, weights, lengths = Helpers(), {}, {}
    for point, weight in _tree_weights(notation, cycles).items():
        weights[point] = helpers.named(sympy.Symbol(f"w_{{{marks[point]}}}"), weight)
    for point, cycle in cycles.items():
        whole = sympy.Add(*cycle.time.values())
        lengths[point] = helpers.named(sympy.Symbol(f"m_{{{marks[point]}}}"), whole)
    D = sympy.Symbol("D_{1}")
    found = helpers.definitions | {D: _gathered(weights, lengths)}
    for name, number in numerator_numbers(notation.model).items():
        earning, earned = notation.model.earnings[name], {}
        by_state, by_edge = (earning.by_state * 1).tolist(), (earning.by_edge * 1).tolist()
        for point, cycle in cycles.items():
            spend(OPERATION * (len(cycle.time) + len(cycle.passages)))
            rates = {by_state[state] for state in cycle.time}
            stays = [by_state[state] * time for state, time in cycle.time.items()]
            moves = defaultdict(list)
            for edge, count in cycle.passages.items():
                moves[by_edge[edge]].append(count)
            rows = list(_rows(notation, cycle))
            earned[point] = sympy.Add(
                *([rates.pop() * lengths[point]] if len(rates) == 1 else stays),
                *(amount * _without_ones(sympy.Add(*x), rows) for amount, x in moves.items()),
            )
        N = sympy.Symbol(f"N_{{{number}}}")
        found |= {sympy.Symbol(name): N / D, N: _gathered(weights, earned)}
    return found


def _gathered(weights: Mapping[int, Expr], amounts: Mapping[int, Expr]) -> Expr:
    """Σ w_i r_i, with each weight written once."""
    shares: dict[Expr, Expr] = defaultdict(int)
    for point, weight in weights.items():
        shares[weight] += amounts[point]
    return sympy.Add(*(weight * share for weight, share in shares.items()))


def _rows(notation: Notation, cycle: CycleSymbols) -> Iterator[set[Expr]]:
    """Chances that add up to 1 in a cycle that is sure to end: its ends, and its first steps."""
    blueprint, edges = notation.blueprint, cycle.passages
    yield {p for edge, p in edges.items() if cycle.stop[edge]}
    if all(cycle.stop[edge] or blueprint.target[edge] != cycle.point for edge in edges):
        yield {p for edge, p in edges.items() if blueprint.source[edge] == cycle.point}


def _without_ones(value: Expr, rows: list[set[Expr]]) -> Expr:
    if not value.args:
        return value
    spend(OPERATION + len(rows))
    parts = [_without_ones(part, rows) for part in value.args]
    for row in rows if value.is_Add else ():
        if len(row) > 1 and row <= set(parts):
            parts = [sympy.S.One, *(part for part in parts if part not in row)]
    return value.func(*parts)


def _tree_weights(notation: Notation, cycles: Mapping[int, CycleSymbols]) -> dict[int, Expr]:
    ends = {p: [e for e in cycle.passages if cycle.stop[e]] for p, cycle in cycles.items()}

    def share(point: int, chosen: list[int]) -> Expr:
        """The chance of the chosen steps, written as 1 minus the others if that is shorter."""
        chances = [cycles[point].passages[edge] for edge in ends[point]]
        others = [p for step, p in enumerate(chances) if step not in chosen]
        if len(others) < len(chosen):
            return 1 - sympy.Add(*others)
        return sympy.Add(*(chances[step] for step in chosen))

    @cache
    def trees(choices: _Choices) -> Expr:
        if not choices:
            return sympy.S.One
        point, targets = min(choices, key=lambda choice: len(set(choice[1]) - {choice[0]}))
        steps = defaultdict(list)
        for step, target in enumerate(targets):
            if target != point:
                spend(OPERATION * len(choices))
                # Once the point has its step, what led to it leads on to its target.
                rest = tuple(
                    (other, tuple(target if j == point else j for j in onward))
                    for other, onward in choices
                    if other != point
                )
                if (remainder := trees(rest)) != 0:
                    steps[remainder].append(step)
        if not steps:
            return sympy.S.Zero
        common = sympy.Mul(*set.intersection(*(set(sympy.Mul.make_args(x)) for x in steps)))
        terms = (counted(share(point, chosen) * (x / common)) for x, chosen in steps.items())
        if tree_size(found := counted(common * sympy.Add(*terms))) > _MOST_NODES_WRITTEN:
            raise TooLarge
        return found

    target = notation.blueprint.target
    everyone = [(point, tuple(target[edges].tolist())) for point, edges in ends.items()]
    return {root: trees(tuple(c for c in everyone if c[0] != root)) for root in cycles}
