"""Measures and transforms in the model's parameters.

With X(t) the state and T the time of the first failure,

    MTSF = E[T],   R*(s) = E ∫_0^T exp(-s t) dt,   A*(s) = E ∫_0^∞ exp(-s t) 1{X(t) is up} dt.

Each is the total uptime of a run, which ends at a failure, or at the rate s, or at either. The
long-run rates come from a run that never ends.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sympy

from mrt._support.arrays import Bools
from mrt.model.earnings import Earning
from mrt.model.measures import failure_run
from mrt.model.process import END, START, Run
from mrt.model.regeneration import Ages
from mrt.model.standard import RATIOS
from mrt.symbolic.chain import Row, symbolic_chain
from mrt.symbolic.formulas import symbolic
from mrt.symbolic.lattice import lattice_chain
from mrt.symbolic.limits import Expr, TooLarge, allowance
from mrt.symbolic.model import SymbolicModel
from mrt.symbolic.solving import Wanted, closed_classes, solve, tidy
from mrt.symbolic.subordinated import Node

#: A chain that takes more has entries too long to solve for.
_CHAIN_STEPS = 3_000_000
# A chain with no more nodes is solved whole.
_SMALL_CHAIN = 8
# A larger one is solved cycle by cycle if it has this many times more nodes than there are
# regeneration points.
_MUCH_SMALLER = 1.5


def _earned(earning: Earning, row: Row) -> Expr:
    states = [state for state in row.time if state < len(earning.by_state)]
    met = Earning(earning.by_state[states], earning.by_edge[list(row.passages)])
    time = np.fromiter(map(row.time.get, states), object)
    passages = np.fromiter(row.passages.values(), object)
    return sympy.S(met.of(time, passages).item())


def _rows(run: Run) -> dict[Node, Row]:
    with allowance(_CHAIN_STEPS):
        return lattice_chain(run) if getattr(run.model, "discrete", False) else symbolic_chain(run)


def _solved(run: Run, rows: dict[Node, Row], wanted: Wanted, long_run: bool) -> dict[str, Expr]:
    """Over regeneration points if that makes a much smaller chain than stages and phases do."""
    regenerates, blueprint = Ages(run.model).regenerates, run.model.blueprint
    points = {*run.start, *blueprint.target[regenerates & run.model.live].tolist()}
    if len(rows) - len((START, END)) > max(_MUCH_SMALLER * len(points), _SMALL_CHAIN):
        try:
            return solve(_cycle_rows(run, regenerates), wanted, long_run)
        except TooLarge:
            pass
    return solve(rows, wanted, long_run)


def _cycle_rows(run: Run, regenerates: Bools) -> dict[Node, Row]:
    model: Any = run.model
    stop = regenerates if run.stop is None else regenerates | run.stop
    rows: dict[Node, Row] = {"start": Row(dict(run.start.items()), {}, {})}
    pending = list(run.start)
    for point in pending:
        if point in rows:
            continue
        time, passages = cycle(model, point, stop, run.discount)
        if sympy.oo in time.values():
            raise TooLarge
        moves: dict[Node, Expr] = {"end": run.discount * sum(time.values())} if run.discount else {}
        for edge in filter(stop.__getitem__, passages):
            ends = run.stop is not None and run.stop[edge]
            target = "end" if ends else int(model.blueprint.target[edge])
            moves[target] = moves.get(target, 0) + passages[edge]
            pending += [] if ends else [int(model.blueprint.target[edge])]
        rows[point] = Row(moves, time, passages)
    return rows | ({"end": Row({}, {}, {})} if any("end" in r.moves for r in rows.values()) else {})


def _total_uptime(run: Run, model: SymbolicModel) -> Expr:
    if not run.start:
        return sympy.Integer(0)
    model.require_new()
    rows = _rows(run)
    if any(members != [(END, ())] for members in closed_classes(rows)):
        return sympy.oo
    wanted = {"uptime": partial(_earned, model.earnings["availability"])}
    return _solved(run, rows, wanted, long_run=False)["uptime"]


def mtsf(model: SymbolicModel) -> Expr:
    return reliability_transform(model, 0)


def reliability_transform(model: SymbolicModel, s: Expr) -> Expr:
    """A Laplace transform is a total, discounted at the rate `s`."""
    run, working = failure_run(model)
    total = _total_uptime(replace(run, discount=s), model)
    return total if working == 1 or total is sympy.oo else tidy(working * total)


def availability_transform(model: SymbolicModel, s: Expr) -> Expr:
    return _total_uptime(Run(model, model.initial, discount=s), model)


def long_run_rates(model: SymbolicModel) -> dict[str, Expr]:
    run = Run(model, model.initial)
    wanted = {name: partial(_earned, earning) for name, earning in model.earnings.items()}
    # Ages at the start affect the long run only through the chance of each closed class.
    if len(list(closed_classes(rows := _rows(run)))) > 1:
        model.require_new()
    return _solved(run, rows, wanted, long_run=True)


def _time(state: int, row: Row) -> Expr:
    return row.time.get(state, sympy.S.Zero)


def _passages(edge: int, row: Row) -> Expr:
    return row.passages.get(edge, sympy.S.Zero)


def cycle(
    model: SymbolicModel, point: int, stop: Bools, discount: Expr = 0
) -> tuple[dict[int, Expr], dict[int, Expr]]:
    """The time in each state and the passages of each edge, from a point until a `stop` edge."""
    rows = _rows(Run(model, {point: sympy.Integer(1)}, stop, discount))
    states = {state for row in rows.values() for state in row.time} - {len(model.blueprint.states)}
    edges = {edge for row in rows.values() for edge in row.passages}
    wanted = {f"state {i}": partial(_time, i) for i in sorted(states)}
    wanted |= {f"edge {e}": partial(_passages, e) for e in sorted(edges)}
    found = solve(rows, wanted, long_run=False)
    endless = {s for members in closed_classes(rows) for node in members for s in rows[node].time}
    time = {i: sympy.oo if i in endless else found[f"state {i}"] for i in states}
    return time, {edge: found[f"edge {edge}"] for edge in edges}


def with_derived(
    model: SymbolicModel, basic: Mapping[str, Expr], simplify: bool = True
) -> dict[str, Expr]:
    """Add the mean up and down times and the model's own measures, where their parts are known."""
    found = dict(basic)
    for name, (top, bottom) in RATIOS.items():
        if top in found and bottom in found:
            ratio = found[top] / found[bottom]
            if found[bottom] == 0 and ratio is not sympy.nan:
                ratio = sympy.oo
            found[name] = tidy(ratio) if simplify and ratio.args else ratio
    for name, formula in model.blueprint.measures.items():
        if formula.names <= found.keys() | model.names.keys():
            with suppress(TooLarge):
                found[name] = symbolic(formula, model.names | found)
    return {name: found[name] for name in model.blueprint.measure_names if name in found}
