"""Measures and transforms in the model's parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from mrt._support.arrays import Bools
from mrt.model.process import END, Run
from mrt.model.regeneration import Ages
from mrt.model.standard import RATIOS
from mrt.symbolic.chain import Row, symbolic_chain
from mrt.symbolic.laws import symbolic
from mrt.symbolic.limits import Expr, TooLarge, time_limit
from mrt.symbolic.model import SymbolicModel
from mrt.symbolic.solving import Amounts, closed_classes, solve, tidy
from mrt.symbolic.subordinated import Node

_CHAIN_SECONDS = 3.0


def _nonzero(values: Any) -> dict[int, Expr]:
    return {i: sympy.S(value) for i, value in enumerate(np.asarray(values).tolist()) if value != 0}


def rate_amounts(model: SymbolicModel) -> dict[str, Amounts]:
    return {
        name: Amounts(_nonzero(by_state * 1), _nonzero(by_edge * 1))
        for name, (by_state, by_edge) in model.earnings.items()
    }


def _rows(run: Run) -> dict[Node, Row]:
    with time_limit(_CHAIN_SECONDS):
        return symbolic_chain(run)


def _solved(
    run: Run, rows: dict[Node, Row], wanted: Mapping[str, Amounts], long_run: bool
) -> dict[str, Expr]:
    """Over regeneration points if that makes a much smaller chain than stages and phases do."""
    regenerates, blueprint = Ages(run.model).regenerates, run.model.blueprint
    points = {*run.start, *blueprint.target[regenerates & run.model.live].tolist()}
    if len(rows) > max(1.5 * len(points), 8) + 2:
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


def _uptime(model: SymbolicModel) -> dict[str, Amounts]:
    return {"uptime": rate_amounts(model)["availability"]}


def _failure_run(model: SymbolicModel, discount: Expr = 0) -> Run:
    blueprint = model.blueprint
    return Run(
        model,
        {s: p for s, p in model.initial.items() if blueprint.up[s]},
        ~blueprint.up[blueprint.target],
        discount,
    )


def _total_uptime(run: Run, model: SymbolicModel) -> Expr:
    if not run.start:
        return sympy.Integer(0)
    rows = _rows(run)
    if any(members != [(END, ())] for members in closed_classes(rows)):
        return sympy.oo
    return _solved(run, rows, _uptime(model), long_run=False)["uptime"]


def mtsf(model: SymbolicModel) -> Expr:
    return _total_uptime(_failure_run(model), model)


def reliability_transform(model: SymbolicModel, s: Expr) -> Expr:
    """A Laplace transform is a total, discounted at the rate `s`."""
    return _total_uptime(_failure_run(model, s), model)


def availability_transform(model: SymbolicModel, s: Expr) -> Expr:
    return _total_uptime(Run(model, model.initial, discount=s), model)


def long_run_rates(model: SymbolicModel) -> dict[str, Expr]:
    run = Run(model, model.initial)
    return _solved(run, _rows(run), rate_amounts(model), long_run=True)


def cycle(
    model: SymbolicModel, point: int, stop: Bools, discount: Expr = 0
) -> tuple[dict[int, Expr], dict[int, Expr]]:
    """The time in each state and the passages of each edge, from a point until a `stop` edge."""
    rows = _rows(Run(model, {point: sympy.Integer(1)}, stop, discount))
    states = {state for row in rows.values() for state in row.time} - {len(model.blueprint.states)}
    edges = {edge for row in rows.values() for edge in row.passages}
    wanted = {f"state {i}": Amounts({i: 1}, {}) for i in states} | {
        f"edge {e}": Amounts({}, {e: 1}) for e in edges
    }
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
            found[name] = (
                sympy.oo
                if ratio.has(sympy.zoo)
                else tidy(ratio)
                if simplify and ratio is not sympy.nan
                else ratio
            )
    for name, formula in model.blueprint.measures.items():
        if formula.names <= found.keys() | model.names.keys():
            found[name] = symbolic(formula, model.names | found)
    return {name: found[name] for name in model.blueprint.measure_names if name in found}
