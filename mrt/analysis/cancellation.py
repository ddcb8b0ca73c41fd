"""Tells when a model's own measure has far fewer digits than the rates that it is made of.

To first order, f(x) has the error ε Σ |x_k ∂f/∂x_k| if each x_k has the relative error ε.
"""

import numpy as np

from mrt.analysis.long_run import Summary
from mrt.model.bound import Model
from mrt.model.measures import long_run_measures

# The relative step of a difference quotient, about the square root of the rounding.
_STEP = 1e-8
# A profit, as revenue less costs, usually has up to this many times their error.
_USUAL_GROWTH = 100


def cancellation_note(name: str, low: float, high: float) -> str:
    return f"{name} subtracts nearly equal numbers: it lies between {low:.6g} and {high:.6g}"


def cancellation_notes(model: Model, summary: Summary, rtol: float) -> list[str]:
    """For solved measures of the long run. Simulated ones have their intervals."""
    blueprint = model.blueprint
    if summary.intervals or not any(f.can_cancel for f in blueprint.measures.values()):
        return []
    names = ["mtsf", *blueprint.rate_names]
    factors = 1 + _STEP * np.eye(len(names), len(names) + 1, 1)
    moved = {
        n: summary.measures.get(n, np.nan) * row for n, row in zip(names, factors, strict=True)
    }
    found = long_run_measures(blueprint, model.parameters, moved, moved["mtsf"])
    notes = []
    for name in blueprint.measures:
        with np.errstate(invalid="ignore"):
            value, doubt = found[name][0], np.abs(found[name][1:] - found[name][0]).sum()
        doubt *= summary.error / _STEP
        if doubt > max(rtol, _USUAL_GROWTH * summary.error) * abs(value):
            notes.append(cancellation_note(name, value - doubt, value + doubt))
    return notes
