"""The recursive equations of the regenerative point technique, and their transforms.

Conditioning on the first regeneration after the point i gives the Markov renewal equations
(Çinlar, Introduction to Stochastic Processes, 1975, chapter 10)

    φ_i(t) = Σ_{j failed} Q_ij(t) + Σ_{j up} Q_ij(t) ⊛ φ_j(t)     the law of the time to failure,
    B_i(t) = W_i(t) + Σ q_ij(t) © B_j(t)                          the mean rate of a reward at t,
    V_i(t) = ∫_0^t W_i(u) du + Σ Q_ij(t) ⊛ [c_ij + V_j(t)]        its mean total up to t.

W_i(t) is the mean rate at t within the first cycle, and c_ij the amount for a transition. One that
does not end the cycle adds c_ij Q_ij(t) alone. Transforms turn both convolutions into products,
and Cramer's rule then gives N(s) / D(s). In discrete time the integrals are sums, and the
transforms are generating functions in z.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import sympy

from mrt.model.standard import STANDARD_MEASURES
from mrt.symbolic import measures
from mrt.symbolic.integrals import AND_SO_ON, cycle_densities
from mrt.symbolic.limits import VISIT, Expr, TooLarge, allowance, spend, tree_size
from mrt.symbolic.notation import CycleSymbols, Notation, cramer
from mrt.symbolic.ratios import Helpers, numerator_numbers
from mrt.symbolic.solving import tidy

# The work allowed for the kernel, in steps (see `limits`).
_KERNEL_STEPS = 4_000_000
# The work allowed for the equations of one measure.
_MEASURE_STEPS = 500_000
# The work allowed for one determinant.
_SOLVING_STEPS = 500_000
#: A solution in s with more nodes fills a page, and says less than the equations that it solves.
_MOST_NODES_SOLVED = 1200


class Convolution(sympy.Function):  # type: ignore[misc]
    """Of `f(t)` and `g(t)`: the integral of f(u) g(t - u) du from 0 to t."""

    nargs = 2


class StieltjesConvolution(sympy.Function):  # type: ignore[misc]
    """Of `F(t)` and `G(t)`: the integral of G(t - u) dF(u) from 0 to t."""

    nargs = 2


class Recursion(NamedTuple):
    """The equations of one measure, each part from left side to right side."""

    letter: str
    terms: dict[Expr, Expr]
    in_time: dict[Expr, Expr]
    transformed: dict[Expr, Expr]
    solved: dict[Expr, Expr]


class _Family(NamedTuple):
    """Functions such as B_0(t), B_1(t), with a `tag` above, and `stars` on their transforms."""

    letter: str
    tag: str = ""
    stars: str = "*"

    def at(self, mark: str, variable: Expr, transformed: bool = False) -> Expr:
        above = self.tag + self.stars if transformed else self.tag
        name = self.letter + (f"_{{{mark}}}" if mark else "") + (f"^{{{above}}}" if above else "")
        return sympy.Function(name)(variable)


def _kernel_family(letter: str, cycle: CycleSymbols, edge: int) -> tuple[_Family, str]:
    ends, via = cycle.labels[edge]
    return _Family(letter, via, "*" if letter == "q" else "**"), ends


class Recursions:
    """`kernel` has each density q_ij(t), and `measures` the equations that are written in them."""

    def __init__(self, notation: Notation, t: Expr, s: Expr) -> None:
        self.notation, self.model, self.t, self.s = notation, notation.model, t, s
        self.kernel: dict[Expr, Expr] = {}
        self.measures: dict[str, Recursion] = {}
        self.remarks: list[str] = []
        # The chance of each state at t within the first cycle, by regeneration point.
        self._presence: dict[int, dict[int, Expr]] = {}
        self._visits: tuple[Expr, dict[int, Expr]] | None = None
        self._numbers = numerator_numbers(self.model)
        with allowance(_KERNEL_STEPS, separate=True):
            self._find_generating_functions() if self.model.discrete else self._find_kernel()
        unsolved, missing = [], []
        rewards = ["availability", *(n for n in self.model.earnings if n not in STANDARD_MEASURES)]
        shared = self._solve_cycles()
        for name in ["mtsf", *rewards] if notation.until_failure else rewards:
            try:
                with allowance(_MEASURE_STEPS, separate=True):
                    found = self._life() if name == "mtsf" else self._reward(name, shared)
            except TooLarge:
                missing.append(name)
                continue
            self.measures[name] = found
            if not found.solved:
                unsolved.append(name)
            elif name != "mtsf":
                shared = {}
        if missing:
            self.remarks.append(f"no recursive equations for {', '.join(missing)}: {TooLarge()}")
        if unsolved:
            self.remarks.append(f"no ratio N(s)/D(s) for {', '.join(unsolved)}: {TooLarge()}")

    def equations(self) -> dict[Expr, Expr]:
        found = dict(self.kernel)
        for one in self.measures.values():
            found |= one.terms | one.in_time | one.transformed | one.solved
        return found

    def _q(self, cycle: CycleSymbols, edge: int, letter: str, transformed: bool = False) -> Expr:
        family, ends = _kernel_family(letter, cycle, edge)
        return family.at(ends, self.s if transformed else self.t, transformed)

    def _find_kernel(self) -> None:
        notation = self.notation
        for point, cycle in notation.cycles.items():
            densities, self._presence[point] = cycle_densities(self.model, cycle, self.t)
            self.kernel |= {self._q(cycle, e, "q"): x for e, x in densities.items()}
        for cycle in notation.until_failure.values():
            if any(self._q(cycle, edge, "q") not in self.kernel for edge in cycle.passages):
                for edge, x in cycle_densities(self.model, cycle, self.t)[0].items():
                    self.kernel.setdefault(self._q(cycle, edge, "q"), x)

    def _find_generating_functions(self) -> None:
        """In discrete time these stand for the kernel, and for the chance of each state."""
        notation = self.notation
        for cycle in (*notation.cycles.values(), *notation.until_failure.values()):
            names = {edge: self._q(cycle, edge, "q", True) for edge in cycle.passages}
            if cycle.point not in self._presence or not self.kernel.keys() >= {*names.values()}:
                time, passages = measures.cycle(self.model, cycle.point, cycle.stop, 1 - self.s)
                self._presence.setdefault(cycle.point, time)
                for edge, name in names.items():
                    self.kernel.setdefault(name, passages.get(edge, sympy.S.Zero))

    def _ends(self, cycle: CycleSymbols) -> dict[int, list[int]]:
        """The edges that end a cycle, by their target."""
        ends = defaultdict(list)
        for edge in filter(cycle.stop.__getitem__, cycle.passages):
            ends[int(self.model.blueprint.target[edge])].append(edge)
        return ends

    def _sum(
        self, cycle: CycleSymbols, edges: Iterable[int], letter: str, transformed: bool = False
    ) -> Expr:
        spend(VISIT * len(cycle.passages))
        return sympy.Add(*(self._q(cycle, edge, letter, transformed) for edge in edges))

    def _cramer(
        self, cycles: Mapping[int, CycleSymbols], letter: str
    ) -> tuple[Expr, dict[int, Expr]] | None:
        """The determinant of I - q*(s), and the factor of each point in the numerator."""
        functions: dict[Expr, Expr] = {}
        chances: dict[int, dict[int, Expr]] = {point: {} for point in cycles}
        try:
            with allowance(_SOLVING_STEPS, separate=True):
                for point, cycle in cycles.items():
                    for target, edges in self._ends(cycle).items():
                        chances[point][target] = entry = sympy.Symbol(f"{point} to {target}")
                        functions[entry] = self._sum(cycle, edges, letter, True)
                determinant, visits = cramer(list(cycles), chances, self.model.initial)
                if sum(map(tree_size, [determinant, *visits.values()])) > _MOST_NODES_SOLVED:
                    return None
        except TooLarge:
            return None
        return determinant.xreplace(functions), {
            point: sympy.S(x).xreplace(functions) for point, x in visits.items()
        }

    def _solve_cycles(self) -> dict[Expr, Expr]:
        """What the transforms of all rewards share: the denominator and the cofactors."""
        if not (found := self._cramer(self.notation.cycles, "q")):
            return {}
        helpers, marks = Helpers(), self.notation.marks
        visits = {
            p: helpers.named(_Family("C").at(marks[p], self.s), x) for p, x in found[1].items()
        }
        self._visits = (denominator := _Family("D").at("1", self.s)), visits
        return helpers.definitions | {denominator: found[0]}

    def _start(self, value: Callable[[int], Expr]) -> Expr:
        return sympy.Add(*(chance * value(state) for state, chance in self.model.initial.items()))

    def _life(self) -> Recursion:
        cycles, marks, t, s = self.notation.until_failure, self.notation.marks, self.t, self.s
        phi, found = _Family("phi", stars="**"), Recursion("phi", {}, {}, {}, {})
        failing = {}
        for point, cycle in cycles.items():
            ends = self._ends(cycle)
            onward = {j: edges for j, edges in ends.items() if j in cycles}
            last = [edge for j, edges in ends.items() if j not in cycles for edge in edges]
            failing[point] = self._sum(cycle, last, "Q", True)
            found.in_time[phi.at(marks[point], t)] = self._sum(cycle, last, "Q") + sympy.Add(
                *(
                    StieltjesConvolution(self._sum(cycle, edges, "Q"), phi.at(marks[j], t))
                    for j, edges in onward.items()
                )
            )
            found.transformed[phi.at(marks[point], s, True)] = failing[point] + sympy.Add(
                *(
                    self._sum(cycle, edges, "Q", True) * phi.at(marks[j], s, True)
                    for j, edges in onward.items()
                )
            )
        if solution := self._cramer(cycles, "Q"):
            determinant, visits = solution
            top, bottom = _Family("N").at("0", s), _Family("D").at("0", s)
            # A start in a failed state is a failure at time 0.
            at_once = self._start(lambda state: int(state not in cycles))
            found.solved[self._from_start(phi)] = top / bottom
            found.solved[top] = at_once * bottom + sympy.Add(
                *(visits[point] * failing[point] for point in cycles)
            )
            found.solved[bottom] = determinant
        return found

    def _from_start(self, family: _Family) -> Expr:
        """The transform for the model's own start, which has no subscript."""
        return family.at("", self.s, True)

    def _counts(self, name: str) -> bool:
        return any(amount != 0 for amount in self.model.earnings[name].by_edge.tolist())

    def _families(self, name: str) -> tuple[_Family, _Family]:
        """The unknown functions of a reward, and those for the first cycle."""
        if name == "availability":
            return _Family("A"), _Family("M")
        names = [n for n in self.model.earnings if n not in STANDARD_MEASURES]
        alike = [n for n in names if self._counts(n) == self._counts(name)]
        initials = ["".join(word[:1] for word in n.split("_")) for n in names]
        plain = len(set(initials)) == len(names) and all(x.isalnum() for x in initials)
        tag = initials[names.index(name)] if plain else str(self._numbers[name])
        tag *= len(alike) > 1
        if self._counts(name):
            return _Family("V", tag, "**"), _Family("U", tag)
        return _Family("B", tag), _Family("W", tag)

    def _reward(self, name: str, shared: dict[Expr, Expr]) -> Recursion:
        marks, t, s, earning = self.notation.marks, self.t, self.s, self.model.earnings[name]
        by_state, by_edge = (earning.by_state * 1).tolist(), (earning.by_edge * 1).tolist()
        (unknown, first), counts = self._families(name), self._counts(name)
        found, earned = Recursion(unknown.letter, {}, {}, {}, {}), {}
        for point, cycle in self.notation.cycles.items():
            mark, terms, earned[point] = marks[point], [], sympy.S.Zero
            if (rate := _weighted(self._presence[point], by_state)) != 0 and self.model.discrete:
                found.terms[own := first.at(mark, s, True)], u = tidy(rate), sympy.Dummy("u")
                terms.append(
                    sympy.Sum(first.at(mark, u), (u, 0, t - 1)) if counts else first.at(mark, t)
                )
                earned[point] += s * own if counts else own
            elif rate != 0:
                found.terms[first.at(mark, t)] = rate
                u = sympy.Dummy("u")
                terms.append(
                    sympy.Integral(first.at(mark, u), (u, 0, t)) if counts else first.at(mark, t)
                )
                earned[point] += first.at(mark, s, True)
            for edge in cycle.passages:
                earned[point] += by_edge[edge] * self._q(cycle, edge, "q", True)
                if not cycle.stop[edge]:
                    terms.append(by_edge[edge] * self._q(cycle, edge, "Q"))
            onward = []
            for j, edges in self._ends(cycle).items():
                onward.append(self._sum(cycle, edges, "q", True) * unknown.at(marks[j], s, True))
                for amount in dict.fromkeys(by_edge[edge] for edge in edges):
                    same = [edge for edge in edges if by_edge[edge] == amount]
                    kind, letter = (StieltjesConvolution, "Q") if counts else (Convolution, "q")
                    terms.append(
                        kind(self._sum(cycle, same, letter), amount + unknown.at(marks[j], t))
                    )
            found.in_time[unknown.at(mark, t)] = sympy.Add(*terms)
            found.transformed[unknown.at(mark, s, True)] = sympy.Add(earned[point], *onward)
        if self._visits:
            bottom, visits = self._visits
            top = _Family("N").at(str(self._numbers[name]), s)
            found.solved[self._from_start(unknown)] = top / bottom
            found.solved[top] = sympy.Add(*(visits[p] * x for p, x in earned.items()))
            found.solved.update(shared)
        return found


def _weighted(presence: Mapping[int, Expr], rates: list[Expr]) -> Expr:
    """The mean rate of a reward, with one `...` for all the longer paths."""
    parts = {state: x for state, x in presence.items() if rates[state] != 0}
    spend(VISIT * sum(map(tree_size, parts.values())))
    known = (rates[state] * x.xreplace({AND_SO_ON: 0}) for state, x in parts.items())
    return sympy.Add(*known, AND_SO_ON * int(any(x.has(AND_SO_ON) for x in parts.values())))
