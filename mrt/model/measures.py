"""Every measure, derived in one place from time in states and passages of edges."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mrt._support.arrays import Bools, Floats
from mrt.laws.formulas import ASKED, Scope, Term
from mrt.model.blueprint import Blueprint
from mrt.model.bound import Model
from mrt.model.process import Run
from mrt.model.standard import RATIOS, SHARES, STANDARD_MEASURES


def model_rates(model: Model, time: Floats, passages: Floats) -> dict[str, Floats]:
    """What each standard rate and reward earns from each column of `time` and `passages`."""
    return {name: earning.of(time, passages) for name, earning in model.earnings.items()}


def long_run_measures(
    blueprint: Blueprint, parameters: Mapping[str, Any], found: Mapping[str, Floats], mtsf: Floats
) -> dict[str, Floats]:
    """All measures from the long-run rates. NaN marks one that is undefined, such as 0/0."""
    values = {name: np.minimum(found[name], 1.0) for name in SHARES}
    values = {**found, **values, "mtsf": mtsf}
    with np.errstate(all="ignore"):
        values |= {name: values[top] / values[bottom] for name, (top, bottom) in RATIOS.items()}
    # Measures at a time stay undefined until their questions are answered.
    unasked = {q.name: np.nan for f in blueprint.measures.values() for q in f.questions}
    known = measure_scope(parameters, unasked | values) if blueprint.measures else Scope({})
    for name, formula in blueprint.measures.items():
        values[name] = known.define(name, formula) + np.zeros(np.shape(mtsf))
    return {name: values[name] for name in blueprint.measure_names}


def measure_scope(parameters: Mapping[str, Any], values: Mapping[str, Any]) -> Scope:
    """The values that the model's own measures may use.

    An availability near 1 takes its last digits from the unavailability, and the other way round.
    """
    known = Scope(parameters) | values
    if known.keys() >= set(SHARES):
        known.complement("availability", values["unavailability"])
        known.complement("unavailability", values["availability"])
    return known


def additive_measures(blueprint: Blueprint) -> list[str]:
    """The model's own measures that add up over time, as profit does and a ratio does not."""
    degrees = dict.fromkeys(STANDARD_MEASURES, 2) | dict.fromkeys(blueprint.rate_names, 1)
    for name, formula in blueprint.measures.items():
        degrees[name] = _degree(formula.tree, degrees)
    return [name for name in blueprint.measures if degrees[name] < 2]


def total_names(blueprint: Blueprint) -> list[str]:
    """The measures that have a total over time."""
    return [*blueprint.rate_names, *additive_measures(blueprint)]


def _degree(node: Term, degrees: Mapping[str, int]) -> int:
    """0 for a constant, 1 for a formula that is linear in the rates, 2 or more for any other."""
    parts = [_degree(operand, degrees) for operand in node.operands]
    if node.kind == "name":
        return 2 if node.text.startswith(ASKED) else degrees.get(node.text, 0)
    if node.kind != "chain":
        return max(parts, default=0) * (1 if node.text == "neg" else 2)
    if node.text[0] in "+-":
        return max(parts)
    signs = "*" + node.text
    return sum(part * (2 if sign == "/" else 1) for sign, part in zip(signs, parts, strict=True))


def totals(
    model: Model, found: Mapping[str, Floats], span: Floats, solved: bool = False
) -> dict[str, Floats]:
    """Totals by measure name: those `found`, and the model's own that follow from them.

    In `solved` ones the uptime and downtime fill the span, so each has the other's digits.
    """
    averages = {name: total / np.where(span > 0, span, 1) for name, total in found.items()}
    parameters, result = model.parameters, dict(found)
    known = measure_scope(parameters, averages) if solved else Scope(parameters) | averages
    for name in additive_measures(model.blueprint):
        result[name] = known.define(name, model.blueprint.measures[name]) * span
    return result


def total_errors(model: Model, errors: Floats, span: Floats) -> dict[str, Floats]:
    """The absolute error of each total, from those of the rates' totals, by (time, rate).

    The model's own totals are linear in those. Uptime and downtime add up to the span, so in them
    both count with the smaller of their two errors.
    """
    names = model.blueprint.rate_names
    nothing, *units = (
        totals(model, dict(zip(names, amounts, strict=True)), np.ones(()))
        for amounts in np.eye(len(names) + 1, len(names), -1)
    )
    shares, sharper = [names.index(name) for name in SHARES], errors.copy()
    sharper[:, shares] = errors[:, shares].min(axis=1, keepdims=True)
    return {
        name: (errors if name in names else sharper)
        @ [abs(unit[name] - base) for unit in units]
        * (span > 0)
        for name, base in nothing.items()
    }


def failure_run(model: Model) -> tuple[Run, float]:
    """The run that ends on entering a down state, and the chance of starting up at all."""
    blueprint = model.blueprint
    start = {state: chance for state, chance in model.initial.items() if blueprint.up[state]}
    working = sum(start.values())
    stop: Bools = ~blueprint.up[blueprint.target]
    return Run(model, {state: chance / working for state, chance in start.items()}, stop), working
