"""A system's formulas as one circuit of gates with two inputs each.

Sums, minima and conditions of many terms are balanced trees, and equal parts are shared. So when a
member's level changes, about log n gates are worked out again.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mrt._support.arrays import Floats
from mrt.laws.arithmetic import NUMERIC
from mrt.laws.formulas import Expression, Term, with_constants
from mrt.simulation.tables import GATE, GATES, NONE

_ASSOCIATIVE = ("+", "*", "min", "max", "and", "or")
_INPUT = NONE, 0, 0


class Circuit:
    """Node i is the level of source i. `values` are those with every level at 0."""

    def __init__(
        self, sources: int, components: Mapping[str, list[int]], parameters: Mapping[str, float]
    ) -> None:
        self._parameters = parameters
        self._gates, self._values = [_INPUT] * sources, [0.0] * sources
        self._known: dict[object, int] = {}
        #: The node of each component's value.
        self.components = {name: self.gate("+", *own) for name, own in components.items()}
        #: By output: the node that is its rate.
        self.outputs: dict[int, int] = {}
        #: The same for the readers that are watchers, each of which may have several nodes.
        self.watching: list[tuple[int, int]] = []

    def constant(self, value: float) -> int:
        return self._node(value, _INPUT, value)

    def gate(self, name: str, *inputs: int) -> int:
        if name in _ASSOCIATIVE and len(inputs) == 1:
            return self.gate(name, *inputs, *inputs) if name in ("and", "or") else inputs[0]
        if len(inputs) > 2:
            half = len(inputs) // 2
            sides = (inputs[:half], inputs[half:])
            return self.gate(name, *(self.gate(name, *own) if own[1:] else own[0] for own in sides))
        gate = GATES.index(name), inputs[0], inputs[-1]
        if gate in self._known:
            return self._known[gate]
        with np.errstate(all="ignore"):
            value = float(NUMERIC[name](*(np.float64(self._values[i]) for i in inputs)))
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

        numbers = self._parameters
        return node(with_constants(formula, numbers).tree)

    @property
    def values(self) -> Floats:
        return np.array(self._values)

    def tables(self) -> dict[str, Any]:
        users: list[list[int]] = [[] for _ in self._gates]
        readers: list[list[int]] = [[] for _ in self._gates]
        for node, (gate, *inputs) in enumerate(self._gates):
            for own in set(inputs) if gate != NONE else ():
                users[own].append(node)
        for output, node in (*self.outputs.items(), *self.watching):
            readers[node].append(output)
        gates, found = np.zeros(len(self._gates), GATE), {}
        gates["kind"], gates["a"], gates["b"] = np.transpose(self._gates)
        for name, lists in (("user", users), ("reader", readers)):
            ends = np.cumsum([0, *map(len, lists)])
            gates[f"first_{name}"], gates[f"end_{name}"] = ends[:-1], ends[1:]
            found[f"{name}s"] = np.array([item for own in lists for item in own], np.uint32)
        return found | {"gates": gates}
