"""The rules of the orders for a stock's parts: a base stock, with one order for each failure.

With N orders outstanding, a stock of size S has max(S - N, 0) parts on its shelf, and max(N - S, 0)
repairs wait for one (Sherbrooke, *Optimal Inventory Modeling of Systems*).
"""

from mrt.systems.graph_rules import Autonomous
from mrt.systems.layout import ORDERS, Layout
from mrt.systems.local import ORDER, Condition, Move, Outcome, Precedence, SharedEvent, made_general
from mrt.systems.plant import product
from mrt.systems.unit_rules import rate_of


def suppliers_of(layout: Layout, name: str, units: int) -> list["SupplierRules"]:
    """One that counts all orders if they do not age, and else one for each that can be open."""
    stock = layout.stocks[name]
    if rate_of(stock.lead_time) is not None and not made_general(layout, name, "lead_time"):
        return [SupplierRules(layout, name, 0)]
    return [SupplierRules(layout, name, number + 1) for number in range(stock.size + units)]


class SupplierRules(Autonomous):
    """Its state is the number of its open orders. With a `number`, that is at most 1."""

    def __init__(self, layout: Layout, name: str, number: int) -> None:
        super().__init__()
        self._name, self._number, self._law = name, number, layout.stocks[name].lead_time
        self._clock = f"{name}_lead_time_{number}"
        self._rewards = {ORDERS: 1} if ORDERS in layout.waits else {}
        if number:
            self.laws[self._clock] = self._law
            if entry := made_general(layout, name, "lead_time"):
                self.general[self._clock] = entry

    def condition(self, state: int) -> Condition:
        return Condition(on_order=state, present=frozenset(self.laws if state else ()))

    def moves(self, state: int) -> list[Move]:
        if not state:
            return []
        rank = Precedence.REPAIR, self._number
        move = Move(self._clock, self._law, (Outcome(state - 1),), rank)
        if self._number:
            return [move]
        law = f"exponential(rate={product(state, rate_of(self._law) or 0)})"
        return [move._replace(law=law, named=False)]

    def respond(self, state: int, shared_event: SharedEvent) -> list[Outcome]:
        if shared_event == ORDER:
            return [Outcome(state + 1, rewards=self._rewards, to_order=-1)]
        return [Outcome(state - 1, dropped=frozenset(self.laws), to_order=1)]

    def label(self, state: int) -> str:
        if self._number:
            return f"{self._name}: order {self._number} open" if state else ""
        return f"{self._name}: {state} on order" if state else ""
