"""Means of formulas over independent parts, by a decision diagram, with no subtraction.

If a node u first depends on part i, which is at the level a with the chance p_ia, then

    mean(u) = Σ_a p_ia mean(u given a).

Part i moves from a to b at the rate f_iab. That makes the system fail at the rate

    f_iab Σ_u reach(u) P(u given a holds, and u given b does not),

where reach(u) is the chance that the earlier parts leave u of the formula `up` (after Birnbaum,
1969, and Schneeweiss, 1981).
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from mrt._support.arrays import Floats, Ints, add_up
from mrt.laws.formulas import Expression
from mrt.numerics.budget import spend
from mrt.systems.independent.residuals import Residuals

# Up to this many levels, a plain loop is quicker than sorting them into like ones.
_FEW_LEVELS = 32
_SECONDS_PER_BRANCH = 1.5e-5


class Decisions:
    """`levels` is for each part by (level, member). `owners` has each member's component.

    `ranges` bounds each member's value, if others than its levels will be tried.
    """

    def __init__(
        self,
        levels: Sequence[Floats],
        owners: Sequence[str],
        parameters: Mapping[str, float],
        up: Expression,
        ranges: Sequence[tuple[float, float]] = (),
    ) -> None:
        self._levels = levels
        columns = [column for table in levels for column in table.T.tolist()]
        self.nodes = nodes = Residuals(ranges or [(min(column), max(column)) for column in columns])
        self._part = [part for part, table in enumerate(levels) for _ in table.T]
        self._first = np.cumsum([0, *(table.shape[1] for table in levels)]).tolist()
        own: dict[str, list[int]] = {}
        for owner, variable in zip(owners, nodes.variables, strict=True):
            own.setdefault(owner, []).append(variable)
        self._names = {name: nodes.constant(value) for name, value in parameters.items()}
        self._names |= {name: nodes.chain("+", variables) for name, variables in own.items()}
        self._children: dict[int, Ints] = {}
        self.up = nodes.truth(self.node(up))

    def node(self, formula: Expression) -> int:
        return self.nodes.formula(formula.tree, self._names)

    def part_of(self, node: int) -> int:
        """The first on which a node depends; for a constant, one past the last."""
        first = self.nodes.first[node]
        return self._part[first] if first < len(self._part) else len(self._levels)

    def children(self, node: int) -> Ints:
        """What is left of a node at each level of its first part."""
        if node not in self._children:
            part = self.part_of(node)
            self._children[node] = self._left(node, part, self._levels[part])
        return self._children[node]

    def _left(self, node: int, part: int, levels: Floats) -> Ints:
        found, given = np.full(len(levels), node), self.nodes.given
        for variable, column in enumerate(levels.T, self._first[part]):
            place: Ints | slice = slice(None)
            if len(levels) > _FEW_LEVELS:
                pairs, place = np.unique(found + 1j * column, return_inverse=True)
                found, column = pairs.real.astype(int), pairs.imag
            pending = zip(found.tolist(), column.tolist(), strict=True)
            spend(_SECONDS_PER_BRANCH * len(found), "the decision diagram of its formulas")
            found = np.array([given(each, variable, value) for each, value in pending])[place]
        return found

    def below(self, roots: Sequence[int], known: Mapping[int, object]) -> list[int]:
        """The nodes that some lead to, and that are not `known`: those of later parts first."""
        found = [root for root in dict.fromkeys(roots) if root not in known]
        seen = set(found)
        for node in found:
            if not self.nodes.is_constant(node):
                fresh = {
                    c for c in self.children(node).tolist() if c not in seen and c not in known
                }
                found += fresh
                seen |= fresh
        return sorted(found, key=self.part_of, reverse=True)

    @cached_property
    def asked(self) -> list[list[int]]:
        """For each part, the remainders of `up` that depend on it first."""
        found: list[list[int]] = [[] for _ in range(len(self._levels) + 1)]
        for node in self.below([self.up], {}):
            found[self.part_of(node)].append(node)
        return found[:-1]

    def falls(self, part: int, before: Floats, after: Floats) -> list[tuple[int, Ints]]:
        """For each node asked of a part: by change of levels, the node of its ending `up`."""
        found = []
        for node in self.asked[part]:
            found.append(
                (node, self._falling(*(self._left(node, part, x) for x in (before, after))))
            )
        return found

    def moves(self, part: int, pairs: Ints) -> list[tuple[int, Ints]]:
        """As `falls`, for pairs of the part's own levels."""
        return [(node, self._falling(*self.children(node)[pairs.T])) for node in self.asked[part]]

    def _falling(self, before: Ints, after: Ints) -> Ints:
        pairs, place = before + 1j * after, slice(None)
        if len(pairs) > _FEW_LEVELS:
            pairs, place = np.unique(pairs, return_inverse=True)  # type: ignore[assignment]
        return np.array([self.nodes.falls(int(p.real), int(p.imag)) for p in pairs.tolist()], int)[
            place
        ]


class Weighing:
    """The diagram at given chances, which are for each part by (level, column)."""

    def __init__(self, decisions: Decisions, chances: Sequence[Floats]) -> None:
        self._decisions, self._chances = decisions, chances
        self._ones = np.ones(max(chance.shape[1] for chance in chances))
        self._means: dict[str, dict[int, Floats]] = {"above": {}, "below": {}, "zero": {}}

    def _branches(self, node: int) -> tuple[list[int], Floats]:
        children = self._decisions.children(node)
        chances = self._chances[self._decisions.part_of(node)]
        if len(children) > _FEW_LEVELS:
            children, place = np.unique(children, return_inverse=True)
            chances = add_up(place, chances, len(children))
        return children.tolist(), chances

    def means(self, roots: Sequence[int], side: str = "above") -> Floats:
        """By root, the mean of its part "above" 0 or "below" it, or the chance of "zero"."""
        known, nodes = self._means[side], self._decisions.nodes
        for node in self._decisions.below(roots, known):
            if nodes.is_constant(node):
                value = nodes.bounds[node][0]
                amount = {"above": value, "below": -value, "zero": float(value == 0)}[side]
                known[node] = np.maximum(amount, 0) * self._ones
            else:
                children, chances = self._branches(node)
                known[node] = (chances * np.array([known[child] for child in children])).sum(axis=0)
        return np.array([known[root] for root in roots]).reshape(len(roots), len(self._ones))

    @cached_property
    def _reach(self) -> dict[int, Floats]:
        reach = {self._decisions.up: self._ones}
        for node in [node for nodes in self._decisions.asked for node in nodes]:
            for child, chance in zip(*self._branches(node), strict=True):
                reach[child] = reach.get(child, 0) + reach[node] * chance
        return reach

    def failing(self, falls: list[tuple[int, Ints]], weights: Floats) -> Floats:
        """The chance that a change of levels brings the system down, weighted and summed."""
        total = 0 * self._ones
        for node, fallen in falls:
            own = weights
            if len(fallen) > _FEW_LEVELS:
                fallen, place = np.unique(fallen, return_inverse=True)
                own = add_up(place, weights, len(fallen))
            total = total + self._reach[node] * (own * self.means(fallen.tolist())).sum(axis=0)
        return total
