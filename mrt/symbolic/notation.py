"""The papers' notation: measures as ratios in transition probabilities and mean sojourn times.

With P = (p_ij) the chances between regeneration points, m_i the mean length of a cycle from i, and
r_i what it earns,

    MTSF = a (I - P)^-1 m,   long-run rate = Σ w_i r_i / Σ w_i m_i   with   w = w P.

For MTSF, a has the chances at the start, and a cycle also ends at a failure. Both systems are
solved by Cramer's rule, which gives the papers' numerators and denominators.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cache
from typing import NamedTuple

import networkx as nx
import numpy as np
import sympy

from mrt._support.arrays import Bools
from mrt.model.regeneration import Ages, passed_states, regeneration_points
from mrt.symbolic.limits import (
    VISIT,
    Expr,
    NoClosedForm,
    TooLarge,
    allowance,
    counted,
    spend,
    tree_size,
)
from mrt.symbolic.model import SymbolicModel

# Determinants grow factorially with the regeneration points. Nobody could read a larger one.
_MOST_POINTS = 24
# Nor a sum with more nodes, when it is written out.
_MOST_NODES_WRITTEN = 20_000
#: Enough for the determinants of a sparse chain with that many points.
_STEPS = 3_000_000
#: The two parts from which all measures are made.
MTSF = "MTSF"
LONG_RUN = "the long run"


class CycleSymbols(NamedTuple):
    """Symbols for the time in each state and the passages of each edge, until a `stop` edge.

    `labels` has the subscript and the superscript of each edge.
    """

    point: int
    stop: Bools
    time: dict[int, Expr]
    passages: dict[int, Expr]
    labels: dict[int, tuple[str, str]]


def state_marks(states: list[object]) -> list[str]:
    """Subscripts: the numbers in S0, S1, ...; short plain names; otherwise positions."""
    names = [str(state) for state in states]
    numbered = [re.fullmatch(r"[A-Za-z]?([0-9]{1,4})", name) for name in names]
    for marks in (
        [match[1] for match in numbered if match],
        [n for n in names if re.fullmatch("[A-Za-z0-9]{1,10}", n)],
    ):
        if len(set(marks)) == len(names):
            return marks
    return [str(position) for position in range(len(names))]


class Notation:
    """The cycles, and the measures in their symbols. `recurrent` are the points of the long run."""

    def __init__(self, model: SymbolicModel) -> None:
        self.model, self.blueprint, self.ages = model, model.blueprint, Ages(model)
        self.marks = state_marks(self.blueprint.states)
        regeneration_points(self.ages)
        self.cycles = self._cycles(list(model.initial), self.ages.regenerates)
        up, stop = (
            self.blueprint.up,
            self.ages.regenerates | ~self.blueprint.up[self.blueprint.target],
        )
        self.until_failure = self._cycles([s for s in model.initial if up[s]], stop, only_up=True)
        self.recurrent: list[int] = []
        self.measures: dict[str, Expr] = {}
        self.gaps: dict[str, str] = {}
        for title, part in ((MTSF, self._mtsf), (LONG_RUN, self._long_run)):
            try:
                with allowance(_STEPS):
                    self.measures |= part()
            except NoClosedForm as reason:
                self.gaps[title] = str(reason)

    def _cycles(
        self, starts: list[int], stop: Bools, only_up: bool = False
    ) -> dict[int, CycleSymbols]:
        blueprint, cycles = self.blueprint, dict[int, CycleSymbols]()
        for point in starts:
            if point not in cycles:
                if len(cycles) == _MOST_POINTS:
                    raise TooLarge(
                        f"it would be too large, with over {_MOST_POINTS} regeneration points"
                    )
                cycles[point] = cycle = self._cycle(point, stop)
                ends = [int(blueprint.target[edge]) for edge in cycle.passages if stop[edge]]
                starts += [end for end in ends if blueprint.up[end] or not only_up]
        return dict(sorted(cycles.items()))

    def _cycle(self, point: int, stop: Bools) -> CycleSymbols:
        blueprint, marks = self.blueprint, self.marks
        passed = passed_states(self.model, stop, point)
        if len(passed) > 2 * _MOST_POINTS:
            raise TooLarge
        time, passages, labels = {}, {}, {}
        for state, via in passed.items():
            above = f"^{{({','.join(marks[s] for s in via)})}}" if via else ""
            # Two states may be reached through the same ones, so end the list with the state.
            if via and via[-1] != state:
                above = f"^{{({','.join(marks[s] for s in (*via, state))})}}"
            time[state] = sympy.Symbol(f"mu_{{{marks[point]}}}{above}")
            edges = [e for e in blueprint.edges_from(state) if self.model.live[e]]
            for edge in edges:
                twins = [e for e in edges if blueprint.target[e] == blueprint.target[edge]]
                ends = ("" if max(map(len, marks)) == 1 else ",").join(
                    [marks[point], marks[blueprint.target[edge]]]
                )
                letter = f";{twins.index(edge) + 1}" if len(twins) > 1 else ""
                labels[edge] = ends + letter, above[2:-1]
                certain = len(edges) == 1 and not via
                passages[edge] = (
                    sympy.Integer(1) if certain else sympy.Symbol(f"p_{{{ends}{letter}}}{above}")
                )
        return CycleSymbols(point, stop, time, passages, labels)

    def _chances(self, cycles: Mapping[int, CycleSymbols]) -> dict[int, dict[int, Expr]]:
        chances: dict[int, dict[int, Expr]] = {point: defaultdict(int) for point in cycles}
        for point, cycle in cycles.items():
            for edge, chance in cycle.passages.items():
                if cycle.stop[edge]:
                    chances[point][int(self.blueprint.target[edge])] += chance
        return chances

    def _traps(self, cycles: Mapping[int, CycleSymbols]) -> Iterator[set[int]]:
        """Sets of states that a cycle can enter and never leave."""
        blueprint = self.blueprint
        for cycle in cycles.values():
            graph = nx.DiGraph(
                (blueprint.source[e], -1 if cycle.stop[e] else blueprint.target[e])
                for e in cycle.passages
            )
            graph.add_nodes_from(cycle.time)
            yield from (part for part in nx.attracting_components(graph) if part != {-1})

    def _mtsf(self) -> dict[str, Expr]:
        self.model.require_new()
        cycles, chances = self.until_failure, self._chances(self.until_failure)
        graph = nx.DiGraph({point: list(onward) for point, onward in chances.items()})
        safe = any(part <= cycles.keys() for part in nx.attracting_components(graph))
        if safe or not cycles or any(self._traps(cycles)):
            return {"mtsf": sympy.oo if cycles else sympy.Integer(0)}
        determinant, visits = cramer(list(cycles), chances, self.model.initial)
        total = sympy.Add(
            *(visits[point] * sympy.Add(*cycle.time.values()) for point, cycle in cycles.items())
        )
        return {"mtsf": _grouped(total) / determinant}

    def _long_run(self) -> dict[str, Expr]:
        chances = self._chances(self.cycles)
        classes = list(
            nx.attracting_components(nx.DiGraph({p: list(onward) for p, onward in chances.items()}))
        )
        if len(classes) > 1 or any(self._traps(self.cycles)):
            raise NoClosedForm("it ends in an absorbing state, or in one of several closed classes")
        first, *others = points = self.recurrent = sorted(classes[0])
        determinant, weights = cramer(others, chances, chances[first])
        weights[first] = determinant
        whole = {point: sympy.Add(*self.cycles[point].time.values()) for point in points}
        length = sympy.Add(*(weights[point] * whole[point] for point in points))
        measures = {}
        for name, earning in self.model.earnings.items():
            by_state, by_edge = (earning.by_state * 1).tolist(), (earning.by_edge * 1).tolist()
            spend(tree_size(length))
            parts = []
            for point in points:
                cycle = self.cycles[point]
                rates = {by_state[state] for state in cycle.time}
                stays = [by_state[state] * time for state, time in cycle.time.items()]
                moves = [by_edge[edge] * count for edge, count in cycle.passages.items()]
                parts.append(
                    weights[point]
                    * sympy.Add(
                        *([rates.pop() * whole[point]] if len(rates) == 1 else stays), *moves
                    )
                )
            measures[name] = sympy.Add(*parts) / length
        return measures


def _grouped(total: Expr) -> Expr:
    """Gather the mean times that share a factor, as papers do."""
    spend(VISIT * tree_size(total))
    times: dict[Expr, Expr] = defaultdict(int)
    for term in sympy.Add.make_args(total):
        factor, time = term.as_independent(
            *(s for s in term.free_symbols if s.name.startswith("mu_{")), as_Add=False
        )
        times[factor] += time
    return sympy.Add(*(factor * time for factor, time in times.items()))


def cramer(
    points: list[int], chances: Mapping[int, Mapping[int, Expr]], entry: Mapping[int, Expr]
) -> tuple[Expr, dict[int, Expr]]:
    """Cramer's rule for the mean visits to each of `points`, starting from `entry`.

    Gives the denominator, which is the determinant of `I - P`, and the numerator of each point.
    """
    matrix = {i: {j: int(i == j) - chances[i].get(j, 0) for j in points} for i in points}
    matrix[-1] = {j: entry.get(j, 0) for j in points}

    @cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Expr:
        if not rows:
            return sympy.Integer(1)
        spend(len(rows) ** 2)
        i = int(np.argmin([sum(matrix[row][column] != 0 for column in columns) for row in rows]))
        terms = [
            (-1) ** (i + j)
            * matrix[rows[i]][column]
            * minor(rows[:i] + rows[i + 1 :], columns[:j] + columns[j + 1 :])
            for j, column in enumerate(columns)
            if matrix[rows[i]][column] != 0
        ]
        if tree_size(found := counted(sympy.Add(*map(counted, terms)))) > _MOST_NODES_WRITTEN:
            raise TooLarge
        return found

    everything = tuple(points)
    visits = {
        point: minor(tuple(-1 if row == point else row for row in points), everything)
        for point in points
    }
    return _positive_form(minor(everything, everything)), {
        point: _positive_form(value) for point, value in visits.items()
    }


def _positive_form(value: Expr) -> Expr:
    """`-a * (-b - c)` as `a * (b + c)`: every bracket is positive when the chances are small."""
    if value.is_Add:
        return sympy.Add(*map(_positive_form, value.args))
    factors = list(sympy.Mul.make_args(value))
    for i, factor in enumerate(list(factors)):
        if factor.is_Add:
            spend(VISIT // 3 * tree_size(factor))
            flip = bool(factor.xreplace(dict.fromkeys(factor.free_symbols, sympy.Float(0.01))) < 0)
            factors[i] = _positive_form(-factor if flip else factor)
            if flip:
                factors.append(sympy.Integer(-1))
    return sympy.Mul(*factors)
