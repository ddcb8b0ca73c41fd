"""A model that earns one thing only, for a question about a single total.

A total that is discounted at the rate r is the plain total until an exponential time of that rate.
"""

from dataclasses import replace

import numpy as np

from mrt._support.arrays import INDEX, Floats
from mrt.laws.calendar_time import VARIES
from mrt.laws.families import Exponential
from mrt.laws.formulas import parse_expression
from mrt.model.accrual import accrual
from mrt.model.blueprint import Quantities
from mrt.model.bound import Model
from mrt.model.check import bind
from mrt.numerics.errors import OutOfReach

#: The name of that reward.
EARNED = "earned"


def earning_only(model: Model, name: str, discount: float = 0.0) -> Model:
    """With a discount, every state leads at that rate to a last one, which earns nothing."""
    if model.is_dated:
        raise OutOfReach(VARIES)
    blueprint, (by_state, by_edge) = model.blueprint, accrual(model, name)
    named = len(blueprint.clock_names)
    last = [object()] if discount else []
    states = len(blueprint.states) if discount else 0  # Those that get an edge to the last one.
    source = np.append(blueprint.source, np.arange(states)).astype(INDEX)
    order = source.argsort(kind="stable")

    def edges(values: Floats, added: float) -> Floats:
        return np.append(values, np.full(states, added)).astype(values.dtype)[order]

    clock, place = edges(blueprint.clock, named), order.argsort()
    changed = replace(
        blueprint,
        states=blueprint.states + last,
        up=np.append(blueprint.up, np.ones(len(last), bool)),
        source=source[order],
        target=edges(blueprint.target, states),
        clock=np.where(clock < named, clock, named + np.arange(len(clock), dtype=INDEX)),
        law=edges(blueprint.law, len(blueprint.laws)),
        laws=blueprint.laws + ([Exponential(rate=discount)] if discount else []),
        prob=Quantities(edges(model.prob, 1)),
        priority=Quantities(edges(model.priority, 0)),
        restoration={int(place[edge]): own for edge, own in blueprint.restoration.items()},
        restart={int(place[edge]): clocks for edge, clocks in blueprint.restart.items()},
        state_rewards={EARNED: Quantities(np.append(by_state, np.zeros(len(last))))},
        edge_rewards={EARNED: Quantities(edges(by_edge, 0))},
        parameters={key: parse_expression(value) for key, value in model.parameters.items()},
        measures={},
    )
    return replace(bind(changed, {}), truncation_error=model.truncation_error)
