"""Tells when a model's own measure has far fewer digits than the rates that it is made of.

To first order, f(x) has the error ε Σ |x_k ∂f/∂x_k| if each x_k has the relative error ε.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mrt._support.arrays import Floats
from mrt.model.blueprint import Blueprint
from mrt.model.bound import Model
from mrt.model.measures import long_run_measures
from mrt.model.standard import RATIOS, SHARES

# The relative step of a difference quotient, about the square root of the rounding.
_STEP = 1e-8
# A profit, as revenue less costs, usually has up to this many times their error.
_USUAL_GROWTH = 100
CANCELS = "subtracts nearly equal numbers"


def cancellation_note(name: str, low: float, high: float) -> str:
    return f"{name} {CANCELS}: it lies between {low:.6g} and {high:.6g}"


def cancellation_notes(
    model: Model, measures: Mapping[str, float], error: float, rtol: float
) -> list[str]:
    """For solved measures of the long run. Simulated ones have their intervals."""
    found = cancelled(model.blueprint, model.parameters, measures, error, rtol)
    return [
        cancellation_note(name, measures[name] - doubt.item(), measures[name] + doubt.item())
        for name, doubt in found.items()
        if doubt and name in measures
    ]


def cancelled(
    blueprint: Blueprint,
    parameters: Mapping[str, Any],
    measures: Mapping[str, Any],
    error: float,
    rtol: float,
) -> dict[str, Floats]:
    """The error of the model's own measures at the points where it is too large, and else 0."""
    if not any(formula.can_cancel for formula in blueprint.measures.values()):
        return {}
    names = ["mtsf", *blueprint.rate_names]
    used = {name for formula in blueprint.measures.values() for name in formula.names}
    inputs = used.union(*(RATIOS.get(name, ()) for name in used), SHARES).intersection(names)
    steps = dict(zip(sorted(inputs), _STEP * np.eye(len(inputs), len(inputs) + 1, 1), strict=True))
    still = np.zeros(len(inputs) + 1)
    moved = {n: (1 + steps.get(n, still))[:, None] * measures.get(n, np.nan) for n in names}
    found, doubts = long_run_measures(blueprint, parameters, moved, moved["mtsf"]), {}
    for name in blueprint.measures:
        with np.errstate(invalid="ignore"):
            doubt = np.abs(found[name][1:] - found[name][0]).sum(axis=0) * error / _STEP
        allowed = max(rtol, _USUAL_GROWTH * error) * np.abs(found[name][0])
        doubts[name] = np.where(doubt > allowed, doubt, 0.0)
    return doubts
