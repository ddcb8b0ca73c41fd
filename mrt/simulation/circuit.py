"""A system's formulas as one circuit of gates with two inputs each.

Sums, minima and conditions of many terms are balanced trees, and equal parts are shared. So when a
member's level changes, about log n gates are worked out again.
"""

from collections.abc import Mapping

import numpy as np

from mrt._support.arrays import Floats, Ints
from mrt.laws.arithmetic import NUMERIC
from mrt.laws.formulas import Expression, Term, with_constants
from mrt.simulation.loop import GATES
from mrt.systems.layout import Layout

_ASSOCIATIVE = ("+", "*", "min", "max", "and", "or")


class Circuit:
    """Node i is the level of member i. `values` are those with every level at 0."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._gates: list[tuple[int, int, int]] = [(-1, 0, 0)] * len(layout.members)
        self._values = [0.0] * len(layout.members)
        self._known: dict[object, int] = {}
        #: The node of each component's value.
        self.components = {name: self.gate("+", *own) for name, own in layout.components.items()}

    def constant(self, value: float) -> int:
        return self._node(value, (-1, 0, 0), value)

    def gate(self, name: str, *inputs: int) -> int:
        if name in _ASSOCIATIVE and len(inputs) == 1:
            return self.gate(name, *inputs, *inputs) if name in ("and", "or") else inputs[0]
        if len(inputs) > 2:
            half = len(inputs) // 2
            sides = (inputs[:half], inputs[half:])
            return self.gate(name, *(self.gate(name, *own) if own[1:] else own[0] for own in sides))
        with np.errstate(all="ignore"):
            value = float(NUMERIC[name](*(np.float64(self._values[i]) for i in inputs)))
        gate = GATES.index(name), inputs[0], inputs[-1]
        return self._node(gate, gate, value)

    def _node(self, key: object, gate: tuple[int, int, int], value: float) -> int:
        if key not in self._known:
            self._known[key] = len(self._gates)
            self._gates.append(gate)
            self._values.append(value)
        return self._known[key]

    def formula(self, formula: Expression, fixed: Mapping[str, float] | None = None) -> int:
        """Its node, with some components held at `fixed` values."""
        names = self.components | {name: self.constant(x) for name, x in (fixed or {}).items()}

        def node(term: Term) -> int:
            if term.kind == "number":
                return self.constant(float(term.text))
            if term.kind == "name":
                return names[term.text] if term.text in names else self.constant(numbers[term.text])
            first, *others = inputs = list(map(node, term.operands))
            if term.kind == "call":
                return self.gate(term.text, *inputs)
            if len(set(term.text)) == 1 and term.text[0] in _ASSOCIATIVE:
                return self.gate(term.text[0], *inputs)
            for sign, other in zip(term.text, others, strict=True):
                first = self.gate(sign, first, other)
            return first

        numbers = self._layout.parameters
        return node(with_constants(formula, numbers).tree)

    @property
    def values(self) -> Floats:
        return np.array(self._values)

    def arrays(self) -> tuple[Ints, Ints]:
        """By node: its gate, its inputs, and where its users begin and end. Then those users."""
        users: list[list[int]] = [[] for _ in self._gates]
        for node, (gate, *inputs) in enumerate(self._gates):
            for own in set(inputs) if gate >= 0 else ():
                users[own].append(node)
        ends = np.cumsum([0, *map(len, users)])
        flat = np.array([user for own in users for user in own], np.int64)
        return np.column_stack([self._gates, ends[:-1], ends[1:]]).astype(np.int64), flat
