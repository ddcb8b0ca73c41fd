"""A model whose failures count only from a time t on. Its R(t + x) is the interval reliability.

It has two copies of the graph. All states of the first are up, and at t a fixed clock leads to the
same state of the second, while every other clock keeps its age.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from mrt._support.arrays import INDEX, Floats
from mrt.errors import ModelError
from mrt.laws.families import Deterministic
from mrt.laws.formulas import parse_expression
from mrt.model.blueprint import Quantities
from mrt.model.bound import Model
from mrt.model.check import bind
from mrt.numerics.errors import OutOfReach

_T = TypeVar("_T")
_UNKNOWN_AGES = "the interval begins with clocks of unknown age"


def watched_from(model: Model, time: float) -> Model:
    blueprint = model.blueprint.halting({})
    if blueprint.assumed:
        raise OutOfReach(_UNKNOWN_AGES)
    size, count, named = len(blueprint.states), len(blueprint.source), len(blueprint.clock_names)
    states = np.arange(size)
    order = np.r_[blueprint.source, blueprint.source + size, states].argsort(kind="stable")
    place = order.argsort()

    def edges(values: Floats, added: Floats | float, shift: int = 0) -> Floats:
        return np.asarray(np.r_[values, values + shift, added + 0 * states][order], values.dtype)

    def by_state(table: dict[int, _T]) -> dict[int, _T]:
        return {state + shift: own for state, own in table.items() for shift in (0, size)}

    def by_edge(table: dict[int, _T]) -> dict[int, _T]:
        return {place.item(e + shift): own for e, own in table.items() for shift in (0, count)}

    # Every clock needs a name to keep its age. One that had none still restarts on a loop.
    restart, first = dict(blueprint.restart), blueprint.first_edge
    for edge in np.flatnonzero(blueprint.source == blueprint.target).tolist():
        clocks = blueprint.clock[first[blueprint.source[edge]] : first[blueprint.source[edge] + 1]]
        restart[edge] = restart.get(edge, frozenset()).union(clocks[clocks >= named].tolist())
    changed = replace(
        blueprint,
        states=[(copy, state) for copy in ("before", "after") for state in blueprint.states],
        up=np.r_[np.ones(size, bool), blueprint.up],
        source=edges(blueprint.source, states, size),
        target=edges(blueprint.target, states + size, size),
        clock=edges(blueprint.clock.astype(INDEX), named + count),
        clock_names=[*blueprint.clock_names, *map(blueprint.edge_name, range(count)), "start"],
        law=edges(blueprint.law, len(blueprint.laws)),
        laws=[*blueprint.laws, Deterministic(value=time)],
        prob=Quantities(edges(model.prob, 1)),
        # What is due at t itself comes first.
        priority=Quantities(edges(model.priority, model.priority.min(initial=0) - 1)),
        paused=by_state(blueprint.paused),
        speeds=by_state(blueprint.speeds),
        restart=by_edge(restart),
        restoration=by_edge(blueprint.restoration),
        state_rewards={},
        edge_rewards={},
        parameters={key: parse_expression(value) for key, value in model.parameters.items()},
        measures={},
    )
    try:
        return replace(bind(changed, {}), truncation_error=model.truncation_error)
    except ModelError:
        # Such as a tie, which the model itself may never reach.
        raise OutOfReach(_UNKNOWN_AGES) from None
