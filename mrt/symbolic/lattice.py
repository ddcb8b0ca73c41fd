"""The chain of a run in whole steps of time, in symbols.

Geometric clocks have no age. While one other clock T runs, they move the system as a chain A, and

    the time in the nodes is Σ P(T > n) A^n,    and T expires in them by Σ P(T = n + 1) A^n.

With G(z) = E z^T these are (1 - G(A)) / (1 - A) and G(A) / A. Where exp((A - I) t) has the term
c t^k / k! exp(-rate t), any function f(A) has c f^(k)(1 - rate) / k! (Higham, Functions of
Matrices, 2008, chapter 1). A generating function in z is a total that ends with the chance 1 - z
in each step.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import networkx as nx
import sympy

from mrt.model.lattice import Ticks
from mrt.model.process import END, START, Arc, Run, Timer
from mrt.symbolic import subordinated
from mrt.symbolic.chain import Row
from mrt.symbolic.fractions import factored
from mrt.symbolic.laws import SymbolicLaw
from mrt.symbolic.limits import OPERATION, Expr, NoClosedForm, counted, spend
from mrt.symbolic.subordinated import Node

_X = sympy.Dummy("x")


class _Link(NamedTuple):
    """Its `chance` in a step, given whether the clock with an age `expires`."""

    arc: Arc
    chance: Expr
    expires: bool
    continues: bool


def lattice_chain(run: Run) -> dict[Node, Row]:
    """Rows by node, the start first."""
    return _Builder(run).rows()


def _taylor(law: SymbolicLaw, x: Expr, k: int) -> Expr:
    """G^(k)(x) / k!."""
    if law.family == "arbitrary":
        whole = sympy.Function(f"pgf_{law.values[0]}")
        return sympy.Subs(whole(_X).diff(_X, k), _X, x) / math.factorial(k) if k else whole(x)
    times, chances = law.values if law.family == "discrete" else (law.values, (1,))
    spend(OPERATION * len(times))
    pairs = zip(times, chances, strict=True)
    return sympy.Add(*(p * sympy.ff(n, k) * x ** (n - k) for n, p in pairs)) / math.factorial(k)


def _time_and_expiry(law: SymbolicLaw, rate: Expr, k: int) -> tuple[Expr, Expr]:
    """The k-th Taylor coefficients of (1 - G(x)) / (1 - x) and of G(x) / x, at 1 - rate."""
    if rate == 0:
        return law.mean, sympy.S.One
    if (x := factored(1 - rate)) == 0:
        raise NoClosedForm("the chain under a general clock is singular")
    time, expiry = _time_and_expiry(law, rate, k - 1) if k else (1, 0)
    own = _taylor(law, x, k)
    return counted((time - own) / rate), counted((own - expiry) / x)


class _Builder:
    def __init__(self, run: Run) -> None:
        self.model: Any = run.model
        self.process, self.discount = Ticks(run), run.discount or 0
        self.links = {START: [_Link(arc, arc.weight, False, False) for arc in self.process.arcs]}
        for number, _ in enumerate(self.process.stages):
            if number > END:
                self.links[number] = list(self._links(number))

    def _general(self, number: int) -> Timer | None:
        timers = self.process.stages[number].timers
        found = [timer for timer in timers if self.model.forms[timer[1]].family != "geometric"]
        if len(found) > 1:
            names = " and ".join(self.model.blueprint.clock_name(clock) for clock, _ in found)
            raise NoClosedForm(f"{names} meet, and in discrete time all but one must be geometric")
        return found[0] if found else None

    def _links(self, number: int) -> Iterator[_Link]:
        general, running = self._general(number), self.process.stages[number].running
        for expire in product((False, True), repeat=len(running)):
            spend(OPERATION * len(running))
            chance, due = sympy.S.One - self.discount, dict(zip(running, expire, strict=True))
            for timer in filter(lambda timer: timer != general, running):
                (p,) = self.model.forms[timer[1]].values
                chance *= p if due[timer] else 1 - p
            expiring = frozenset(timer[0] for timer in running if due[timer])
            for index in self.process.after(number, expiring) if chance != 0 else ():
                arc, expires = self.process.arcs[index], bool(general and due.get(general))
                yield _Link(arc, counted(chance * arc.weight), expires, general in arc.kept)

    def rows(self) -> dict[Node, Row]:
        links = [link for own in self.links.values() for link in own]
        entered = {START, *(link.arc.target for link in links if not link.continues)}
        rows: dict[Node, Row] = {(n, ()): self._row(n) for n in self.links if n in entered}
        return rows | ({(END, ()): Row({}, {}, {})} if self.discount or END in entered else {})

    def _row(self, start: int) -> Row:
        row = Row(defaultdict(int), defaultdict(int), defaultdict(int))
        for node, (time, expiry) in self._stays(start).items():
            if node != START:
                row.time[self.process.stages[node].state] += time
                row.moves[END, ()] += self.discount * time
            for link in self.links[node]:
                spend(OPERATION * (1 + len(link.arc.edges)))
                flow = link.chance * (expiry if link.expires else time - expiry)
                if not link.continues:
                    row.moves[link.arc.target, ()] += flow
                for edge in link.arc.edges:
                    row.passages[edge] += flow
        parts: list[Any] = [{k: counted(x) for k, x in part.items() if x != 0} for part in row]
        return Row(*parts)

    def _stays(self, start: int) -> dict[Any, tuple[Expr, Expr]]:
        """By node: the steps spent there, and the chance that the general clock expires there."""
        if (timer := self._general(start)) is None:
            return {start: (sympy.S.One, sympy.S.Zero)}
        onward = {n: [k.arc.target for k in own if k.continues] for n, own in self.links.items()}
        nodes = list(nx.bfs_tree(nx.DiGraph(onward), start))
        rates: subordinated.Rates = {node: defaultdict(int) for node in nodes}
        for node in nodes:
            for link in filter(lambda link: link.continues, self.links[node]):
                rates[node][link.arc.target] += link.chance
        out: dict[Node, Expr] = {
            node: factored(1 - sympy.S(rates[node].pop(node, 0))) for node in nodes
        }
        resting = [node for node in nodes if timer in self.process.stages[node].paused]
        if start in resting:
            name = self.model.blueprint.clock_name(timer[0])
            raise NoClosedForm(f"{name} is paused in the instant at which it starts")
        shares = subordinated.without_pauses(resting, rates, out)
        law, stays = self.model.forms[timer[1]], {}
        for node, terms in subordinated.presence({start: sympy.S.One}, rates, out).items():
            parts = [(c, _time_and_expiry(law, *key)) for key, c in terms.items() if c != 0]
            time, expiry = (counted(sympy.Add(*(c * x[i] for c, x in parts))) for i in (0, 1))
            stays[node] = time, expiry
        for node, into in shares:
            entries = (
                share * (stays[n][0] - stays[n][1]) for n, share in into.items() if n in stays
            )
            stays[node] = counted(sympy.Add(*entries)), sympy.S.Zero
        return stays
