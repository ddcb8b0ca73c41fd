"""A fit as the entries of a model: a law, its parameters and their uncertainty."""

import re
from typing import Any

import numpy as np

from mrt._support.arrays import Floats
from mrt.errors import AnalysisError
from mrt.records.estimation import FEW_FAILURES, law_text
from mrt.records.families import FAMILIES
from mrt.records.results import Fit
from mrt.records.sample import counted

# Ten digits give a covariance's thinnest direction to four, unless 1 - correlation^2 is below this.
_THIN = 1e-6


def prefix_of(clock: str) -> str:
    """The clock's name as formulas can use it."""
    return re.sub(r"\W+|^(?=\d)", "_", clock)


def model_entries(fit: Fit, prefix: str) -> tuple[str, dict[str, float], dict[str, Any]]:
    """The law's text, and entries for `[parameters]` and `[uncertainty]`, named after `prefix`.

    A rate from r failures in a time T, with r small, gets Jeffreys' posterior gamma(r + 1/2, T).
    With no failure the estimate, 0, is no rate, and the mean of that law stands in.
    """
    if not fit.sample.exposure:
        raise AnalysisError(f"the records say nothing about {prefix}; leave that clock out")
    names = {name: f"{prefix}_{name}" for name in fit.parameters}
    law = law_text(fit.family, names)
    values = {names[name]: _rounded(value) for name, value in fit.parameters.items()}
    if fit.family == "exponential" and fit.failures < FEW_FAILURES and not fit.sample.has_intervals:
        shape, exposure = fit.failures + 0.5, fit.sample.exposure
        rate = names["rate"]
        posterior = law_text("gamma", {"shape": shape, "rate": exposure})
        return law, {rate: values[rate] or _rounded(shape / exposure)}, {rate: posterior}
    entry = {
        "parameters": list(values),
        "logarithmic": list(FAMILIES[fit.family].logarithmic),
        "covariance": _written(fit.covariance),
        "family": fit.family,
        "fit": f"{fit.family}, by maximum likelihood from {counted(fit.failures, 'failure')} and "
        f"{counted(fit.suspensions, 'suspension')} in {fit.source}"
        + f"; times in {fit.unit}"
        * bool(fit.unit),
    }
    return law, values, {prefix: entry}


def _written(covariance: Floats) -> list[list[float]]:
    is_thin = np.linalg.det(covariance) < _THIN * covariance.diagonal().prod()
    return [[x if is_thin else _rounded(x) for x in row] for row in covariance.tolist()]


def _rounded(value: float) -> float:
    return float(f"{value:.10g}")
