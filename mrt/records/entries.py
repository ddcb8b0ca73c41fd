"""A fit as the entries of a model: a law, its parameters and their uncertainty."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.notices import warn_of_model
from mrt.errors import AnalysisError, ModelError
from mrt.model.schema import is_blank
from mrt.model.time_units import FITTED_IN, SECONDS, fitted_units, unit_named
from mrt.records.candidates import law_text
from mrt.records.sample import FEW_FAILURES, counted

if TYPE_CHECKING:
    from mrt.records.results import Fit, OutageFit

# Rounded to ten digits, a covariance keeps four in its smallest eigenvalue, unless 1 -
# correlation^2 is below this.
_NEARLY_SINGULAR = 1e-6


def prefix_of(clock: str) -> str:
    """The clock's name as formulas can use it."""
    return re.sub(r"\W+|^(?=\d)", "_", clock)


def model_entries(
    fit: Fit, prefix: str, time_unit: str | None
) -> tuple[str, dict[str, float], dict[str, Any]]:
    """The law's text, and entries for `[parameters]` and `[uncertainty]`, named after `prefix`.

    A rate from r failures in a time T, with r small, gets Jeffreys' posterior gamma(r + 1/2, T).
    With no failure the estimate, 0, is no rate, and the mean of that law stands in.
    """
    if not fit.sample.exposure:
        raise AnalysisError(f"the records say nothing about {prefix}; leave that clock out")
    unit, factor = fit.unit, 1.0
    if fit.unit and time_unit:
        unit, factor = time_unit, SECONDS[fit.unit] / SECONDS[time_unit]
    elif time_unit:
        warn_of_model(
            f"the records name no unit of time, so the law of {prefix} is taken to be in the "
            f"model's {time_unit}; if they are in another, say which with --unit"
        )
    names = {name: f"{prefix}_{name}" for name in fit.parameters}
    family = fit.candidates[fit.family]
    law = family.text(names)
    values = {names[n]: _rounded(x) for n, x in family.rescaled(fit.parameters, factor).items()}
    if fit.family == "exponential" and fit.failures < FEW_FAILURES and not fit.sample.has_intervals:
        shape, exposure = fit.failures + 0.5, fit.sample.exposure * factor
        rate = names["rate"]
        posterior = law_text("gamma", {"shape": shape, "rate": exposure})
        return law, {rate: values[rate] or _rounded(shape / exposure)}, {rate: posterior}
    entry = {
        "parameters": list(values),
        "logarithmic": list(family.logarithmic),
        "covariance": _written(fit.covariance),
        "family": fit.family,
        "fit": f"{fit.family}, by maximum likelihood from {counted(fit.failures, 'failure')} and "
        f"{counted(fit.suspensions, 'suspension')} in {fit.source}"
        + (f"{FITTED_IN}{unit}" if unit else ""),
    }
    return law, values, {prefix: entry}


def time_unit_for(attributes: Mapping[str, Any], fits: Mapping[str, Fit]) -> str | None:
    """The model's own. Or else that of the fits in it already, or of the first new one."""
    if not is_blank(own := attributes.get("time_unit")):
        return unit_named(own)
    units = fitted_units(attributes.get("uncertainty"))
    earlier = {unit for name, unit in units.items() if name not in map(prefix_of, fits)}
    if len(earlier) > 1:
        raise ModelError(
            f"the model has fitted laws in {' and '.join(sorted(earlier))}; give it a time_unit, "
            "and fit those again"
        )
    return next(iter([*earlier, *filter(None, (fit.unit for fit in fits.values()))]), None)


def _written(covariance: Floats) -> list[list[float]]:
    is_nearly_singular = np.linalg.det(covariance) < _NEARLY_SINGULAR * covariance.diagonal().prod()
    return [[x if is_nearly_singular else _rounded(x) for x in row] for row in covariance.tolist()]


def _rounded(value: float) -> float:
    return float(f"{value:.10g}")


def require_no_spares(result: Fit | OutageFit, name: str, component: Mapping[str, Any]) -> None:
    """Only running units age in a model, so a life with the waiting in it would be too long."""
    by_calendar = result.columns.keys() & {"failed", "installed"}
    active = component.get("active")
    if by_calendar and not is_blank(active) and active != component.get("count", 1):
        raise ModelError(
            f"{name} has spares, and these records count a spare's waiting as life, so the model "
            f"would fail too seldom; fit running hours for {name}.life, and take only "
            f"{name}.repair from a log"
        )
