"""Tells when a model's own measure has far fewer digits than the rates that it is made of.

To first order, f(x) has the error ε Σ |x_k ∂f/∂x_k| if each x_k has the relative error ε.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mrt._support.arrays import Floats
from mrt.model.blueprint import Blueprint
from mrt.model.bound import Model
from mrt.model.measures import measure_scope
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
        cancellation_note(name, measures[name] - bound.item(), measures[name] + bound.item())
        for name, bound in found.items()
        if bound and name in measures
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
    used = {name for formula in blueprint.measures.values() for name in formula.names}
    used.update(*(RATIOS.get(name, ()) for name in list(used)))
    used.update(SHARES if used.intersection(SHARES) else ())
    given = {
        name: np.atleast_1d(measures.get(name, np.nan)) for name in ("mtsf", *blueprint.rate_names)
    }
    moved = [name for name in given if name in used]
    # By (case, point): the first case moves no input, and each later one moves one.
    factors = 1 + _STEP * np.eye(len(moved), len(moved) + 1, 1)
    inputs = {name: np.outer(own, given[name]) for name, own in zip(moved, factors, strict=True)}
    blank = np.zeros((len(moved) + 1, len(given["mtsf"])))
    growth, too_large = max(rtol, _USUAL_GROWTH * error), {}
    with np.errstate(all="ignore"):
        ratios = {
            n: inputs[top] / inputs[bottom] for n, (top, bottom) in RATIOS.items() if n in used
        }
        known = measure_scope(
            parameters, dict.fromkeys(used - parameters.keys(), np.nan) | inputs | ratios
        )
        for name, formula in blueprint.measures.items():
            # Rounding adds nothing that counts to a quotient with so large a step.
            known[name] = values = formula.in_floats(known) + blank
            own = np.abs(values[1:] - values[0]).sum(axis=0) * (error / _STEP)
            too_large[name] = np.where(own > growth * np.abs(measures.get(name, np.nan)), own, 0.0)
    return too_large
