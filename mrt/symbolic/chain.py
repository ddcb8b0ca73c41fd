"""The chain of a run in symbols: where next, how long where, and along which edges.

A node i where the process regenerates has a row: the chances q_ij that the next such node is j,
the mean time T_ik in each state k until then, and the mean passages N_ie of each edge e. Where all
is memoryless the row is per unit time instead: q and N are rates, and T is 1. Scaling a row changes
no measure.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import networkx as nx
import sympy

from mrt.model.process import END, MEMORYLESS, START, Process, Run, Timer
from mrt.symbolic import subordinated
from mrt.symbolic.fractions import factored
from mrt.symbolic.laws import SymbolicLaw
from mrt.symbolic.limits import OPERATION, Expr, NoClosedForm, TooLarge, counted, expanded, spend
from mrt.symbolic.model import SymbolicModel
from mrt.symbolic.subordinated import Node

#: A larger chain has forms that nobody could read.
_MOST_NODES = 120
#: A lone clock is handled by its Laplace transform if its phases would more than double the chain
#: and add this many nodes besides.
_SPARE_NODES = 8


class Row(NamedTuple):
    moves: dict[Node, Expr]
    time: dict[int, Expr]
    passages: dict[int, Expr]


class _Link(NamedTuple):
    """`trigger` is the exact timer whose expiry takes it, or None if `weight` is a rate."""

    target: tuple[int, tuple[tuple[Timer, int], ...]]
    weight: Expr
    trigger: Timer | None
    continues: bool
    edges: tuple[int, ...]


def symbolic_chain(run: Run) -> dict[Node, Row]:
    """Rows by node, the start first. A node is a stage and the phases of its expanded timers."""
    try:
        process = Process(run)
    except StopIteration:
        raise NoClosedForm(
            "a clock's law is written in two ways that agree only at the present values"
        ) from None
    model: Any = run.model
    forms = {timer: form for timer in process.timers if (form := model.forms[timer[1]].phases())}
    size = sum(
        math.prod(len(forms[t][0]) for t in stage.timers if t in forms) for stage in process.stages
    )
    alone = not process.clash(process.timers) and all(
        len(stage.timers) < 2 for stage in process.stages
    )
    if size > _MOST_NODES or (alone and size > 2 * len(process.stages) + _SPARE_NODES):
        if not alone or len(process.stages) > _MOST_NODES:
            raise TooLarge(f"it would be too large, with {size:,} states and phases")
        forms = {}
    if clash := process.clash(process.timers - forms.keys()):
        names = " and ".join(model.blueprint.clock_name(clock) for clock, _ in clash)
        raise NoClosedForm(
            f"{names} run or are paused at different ages; assume_regenerative takes the "
            "papers' shortcut"
        )
    return _Builder(process, model, forms).rows()


class _Builder:
    def __init__(self, process: Process, model: SymbolicModel, forms: dict[Timer, Any]) -> None:
        self.process, self.model, self.forms = process, model, forms
        self.arcs = defaultdict(list)
        for arc in process.arcs:
            self.arcs[arc.source].append(arc)
        self.links: dict[Any, list[_Link]] = {}
        pending: list[Any] = [(START, ())]
        for node in pending:
            if node not in self.links:
                self.links[node] = list(self._links(node))
                pending += [link.target for link in self.links[node]]

    def exact(self, node: Any) -> list[Timer]:
        return [timer for timer in self.process.stages[node[0]].timers if timer not in self.forms]

    def state(self, node: Any) -> int:
        return int(self.process.stages[node[0]].state)

    def _links(self, node: Any) -> Iterator[_Link]:
        number, phases = node[0], dict(node[1])
        stage = self.process.stages[number]
        for timer in stage.running:
            for phase, rate in enumerate(
                self.forms[timer][1][phases[timer]] if timer in phases else ()
            ):
                if rate != 0 and phase != phases[timer]:
                    yield _Link(
                        (number, tuple((phases | {timer: phase}).items())),
                        rate,
                        None,
                        bool(self.exact(node)),
                        (),
                    )
        for arc in self.arcs[number]:
            trigger = (
                None
                if arc.clock == MEMORYLESS
                else next(t for t in stage.running if t[0] == arc.clock)
            )
            weight = sympy.S(arc.weight)
            if trigger is not None and trigger in phases:
                weight, trigger = (
                    -weight * expanded(sympy.Add(*self.forms[trigger][1][phases[trigger]])),
                    None,
                )
            axes = [
                timer for timer in self.process.stages[arc.target].timers if timer in self.forms
            ]
            options = [
                [(phases[t], 1)]
                if t in arc.kept
                else [(i, p) for i, p in enumerate(self.forms[t][0]) if p != 0]
                for t in axes
            ]
            for choice in product(*options):
                if (chance := counted(weight * math.prod(share for _, share in choice))) != 0:
                    target = (
                        arc.target,
                        tuple((t, phase) for t, (phase, _) in zip(axes, choice, strict=True)),
                    )
                    yield _Link(target, chance, trigger, not arc.kept <= phases.keys(), arc.edges)

    def rows(self) -> dict[Node, Row]:
        entered = {
            link.target for links in self.links.values() for link in links if not link.continues
        }
        return {node: self._row(node) for node in self.links if node in entered or node[0] == START}

    def _row(self, start: Any) -> Row:
        row = Row(defaultdict(int), defaultdict(int), defaultdict(int))
        for node, time, link_flows in self._subordinated(start):
            if node[0] != START:
                row.time[self.state(node)] += time
            for link, flow in zip(self.links[node], link_flows, strict=True):
                spend(OPERATION * (1 + len(link.edges)))
                if not link.continues:
                    row.moves[link.target] += flow
                for edge in link.edges:
                    row.passages[edge] += flow
        parts: list[Any] = [{k: counted(x) for k, x in part.items() if x != 0} for part in row]
        return Row(*parts)

    def _subordinated(self, start: Any) -> Iterator[tuple[Any, Expr, list[Expr]]]:
        """Each node on the way, the time there, and the flow along each of its links."""
        if not self.exact(start):
            yield start, 1, [link.weight for link in self.links[start]]
            return
        spend(sum(map(len, self.links.values())) + len(self.links))
        onward = nx.DiGraph(
            {node: [k.target for k in links if k.continues] for node, links in self.links.items()}
        )
        nodes = list(nx.bfs_tree(onward, start))
        if len(timers := self.exact(start)) == 1:
            yield from self._one_timer(start, nodes, timers[0])
        else:
            yield from self._race(start, nodes, timers)

    def _rates(
        self, nodes: list[Any], speed: dict[Timer | None, Expr]
    ) -> tuple[subordinated.Rates, dict[Node, Expr]]:
        rates: subordinated.Rates = {node: defaultdict(int) for node in nodes}
        out: dict[Node, Expr] = {}
        for node in nodes:
            links = [
                k
                for k in self.links[node]
                if k.trigger in speed and not (k.continues and k.target == node)
            ]
            out[node] = factored(sum(link.weight * speed[link.trigger] for link in links))
            for link in links:
                if link.continues:
                    rates[node][link.target] += link.weight * speed[link.trigger]
        return rates, out

    def _one_timer(
        self, start: Any, nodes: list[Any], timer: Timer
    ) -> Iterator[tuple[Any, Expr, list[Expr]]]:
        rates, out = self._rates(nodes, {None: 1})
        resting = [node for node in nodes if timer in self.process.stages[node[0]].paused]
        if start in resting:
            name = self.model.blueprint.clock_name(timer[0])
            raise NoClosedForm(f"{name} is paused in the instant at which it starts")
        shares = subordinated.without_pauses(resting, rates, out)
        chances = subordinated.presence({start: sympy.Integer(1)}, rates, out)
        time, expiry = subordinated.one_timer(self.model.forms[timer[1]], chances)
        for node, into in shares:
            time[node] = counted(
                sympy.Add(*(time.get(source, 0) * share for source, share in into.items()))
            )
        for node, spent in time.items():
            yield (
                node,
                spent,
                [k.weight * (expiry[node] if k.trigger else spent) for k in self.links[node]],
            )

    def _race(
        self, start: Any, nodes: list[Any], timers: list[Timer]
    ) -> Iterator[tuple[Any, Expr, list[Expr]]]:
        forms = {timer: self.model.forms[timer[1]] for timer in timers}
        fixed = [timer for timer, form in forms.items() if form.family == "deterministic"]
        if obstacle := self._race_obstacle(nodes, forms, fixed):
            names = " and ".join(self.model.blueprint.clock_name(clock) for clock, _ in timers)
            raise NoClosedForm(f"{names} race, {obstacle}")
        shape = next(form.values[0] for t, form in forms.items() if t not in fixed)
        speed: dict[Timer | None, Expr] = {
            t: form.values[1] for t, form in forms.items() if t not in fixed
        }
        chances = subordinated.presence({start: sympy.Integer(1)}, *self._rates(nodes, speed))
        limit = forms[fixed[0]].values[0] if fixed else None
        for node, time, exposure, left in subordinated.weibull_race(shape, limit, chances):
            yield (
                node,
                time,
                [
                    k.weight * (speed[k.trigger] * exposure if k.trigger in speed else left)
                    for k in self.links[node]
                ],
            )

    def _race_obstacle(
        self, nodes: list[Any], forms: dict[Timer, SymbolicLaw], fixed: list[Timer]
    ) -> str | None:
        """Why a race is not exponential in the time `t**shape`, if it is not."""
        name = self.model.blueprint.clock_name
        random = {timer: form for timer, form in forms.items() if timer not in fixed}
        if unknown := [name(t[0]) for t, form in random.items() if form.family == "arbitrary"]:
            return f"and the law of {unknown[0]} is not a built-in one, so it has no formulas"
        if others := [name(t[0]) for t, form in random.items() if form.family != "weibull"]:
            return f"and a race is derived only for Weibull laws, which {others[0]} does not have"
        if len(fixed) > 1:
            return "and a race is derived with at most one fixed time"
        if len(shapes := dict.fromkeys(form.values[0] for form in random.values())) > 1:
            return f"and their Weibull shapes {' and '.join(map(str, shapes))} differ as written"
        if not all(timer in self.exact(node) for timer in fixed for node in nodes):
            return f"and the fixed {name(fixed[0][0])} is dropped while others run on"
        # The discount of a transform is the one rate that takes no edge and ends the run.
        rates = [link for node in nodes for link in self.links[node] if not link.trigger]
        if any(link.edges or link.target[0] != END for link in rates):
            return "and an exponential or phase-type clock runs beside them"
        return "and no Laplace transform is derived for a Weibull race" if rates else None
