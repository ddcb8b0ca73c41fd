"""Every measure, derived in one place from time in states and passages of edges."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mrt.arrays import Bools, Floats
from mrt.expressions import Node
from mrt.model.blueprint import Blueprint
from mrt.model.bound import Model
from mrt.model.process import Run
from mrt.model.schema import STANDARD_MEASURES

#: Over a span of time, the standard rates add up to these totals.
TOTAL_NAMES = {
    "availability": "uptime",
    "unavailability": "downtime",
    "failure_frequency": "failures",
}


def rates(
    plan: Blueprint,
    state_rewards: Mapping[str, Floats],
    edge_rewards: Mapping[str, Floats],
    time: Floats,
    passages: Floats,
) -> dict[str, Floats]:
    """Up time, down time, failures and each reward, for each column of `time` and `passages`.

    Down time is summed over down states: one minus up time would lose a rare failure.
    """
    time = time[: len(plan.states)]
    found = {
        "availability": time[plan.up].sum(axis=0),
        "unavailability": time[~plan.up].sum(axis=0),
        "failure_frequency": passages[plan.failing].sum(axis=0),
    }
    for name in plan.reward_names:
        parts = ((state_rewards.get(name), time), (edge_rewards.get(name), passages))
        found[name] = sum(
            amounts @ counts if amounts.ndim == 1 else (amounts * counts).sum(axis=0)
            for amounts, counts in parts
            if amounts is not None
        )
    return found


def model_rates(model: Model, time: Floats, passages: Floats) -> dict[str, Floats]:
    return rates(model.plan, model.state_rewards, model.edge_rewards, time, passages)


def long_run_measures(
    plan: Blueprint, parameters: Mapping[str, Any], found: Mapping[str, Floats], mtsf: Floats
) -> dict[str, Floats]:
    """All measures from the long-run rates. NaN marks one that is undefined, such as 0/0."""
    values = {name: np.minimum(found[name], 1.0) for name in ("availability", "unavailability")}
    values = {**found, **values, "mtsf": mtsf}
    with np.errstate(all="ignore"):
        values["mean_up_time"] = values["availability"] / found["failure_frequency"]
        values["mean_down_time"] = values["unavailability"] / found["failure_frequency"]
    known = {**parameters, **values}
    for name, formula in plan.measures.items():
        values[name] = known[name] = formula.evaluate(known) + np.zeros(np.shape(mtsf))
    return {name: values[name] for name in plan.measure_names}


def additive_measures(plan: Blueprint) -> list[str]:
    """The model's own measures that add up over time, as profit does and a ratio does not."""
    degrees = dict.fromkeys(STANDARD_MEASURES, 2) | dict.fromkeys(plan.rate_names, 1)
    for name, formula in plan.measures.items():
        degrees[name] = _degree(formula.tree, degrees)
    return [name for name in plan.measures if degrees[name] < 2]


def total_names(plan: Blueprint) -> list[str]:
    """The measures that have a total over time."""
    return [*plan.rate_names, *additive_measures(plan)]


def _degree(node: Node, degrees: Mapping[str, int]) -> int:
    """0 for a constant, 1 for a formula that is linear in the rates, 2 or more for any other."""
    parts = [_degree(operand, degrees) for operand in node.operands]
    if node.kind == "name":
        return degrees.get(node.text, 0)
    if node.kind != "chain":
        return max(parts, default=0) * (1 if node.text == "neg" else 2)
    if node.text[0] in "+-":
        return max(parts)
    signs = "*" + node.text
    return sum(part * (2 if sign == "/" else 1) for sign, part in zip(signs, parts, strict=True))


def totals(model: Model, found: Mapping[str, Floats], span: Floats) -> dict[str, Floats]:
    """Totals by measure name: those `found`, and the model's own that follow from them."""
    averages = {name: total / np.where(span > 0, span, 1) for name, total in found.items()}
    known: dict[str, Any] = {**model.parameters, **averages}
    result = dict(found)
    for name in additive_measures(model.plan):
        known[name] = model.plan.measures[name].evaluate(known)
        result[name] = known[name] * span
    return result


def failure_run(model: Model) -> tuple[Run, float]:
    """The run that ends on entering a down state, and the chance of starting up at all."""
    plan = model.plan
    start = {state: chance for state, chance in model.initial.items() if plan.up[state]}
    working = sum(start.values())
    stop: Bools = ~plan.up[plan.target]
    return Run(model, {state: chance / working for state, chance in start.items()}, stop), working
