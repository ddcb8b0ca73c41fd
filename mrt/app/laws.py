"""What the page's form for a law shows: its curve and its mean."""

import math
from typing import Any

import numpy as np

from mrt._support.notices import held_back
from mrt._support.problems import Problems
from mrt.analysis.display import number_text
from mrt.app.lists import with_brackets
from mrt.errors import ModelWarning, MrtError
from mrt.laws.base import Law
from mrt.laws.formulas import parse_expression
from mrt.laws.text import BUILT_IN, parse_law

_POINTS = 120
# The curve ends at this quantile.
_LAST_CHANCE = 0.995
# That of a heavy tail ends at so many medians.
_MOST_MEDIANS = 8


def families() -> dict[str, Any]:
    """Each law's name, with the sets of arguments that it takes."""
    return {name: family.forms for name, family in BUILT_IN.items()}


def described(text: str, parameters: dict[str, str]) -> dict[str, Any]:
    """As much as can be said. `missing` has the names that no parameter has yet."""
    found: dict[str, Any] = {}
    try:
        with held_back(ModelWarning):
            written = parse_law(with_brackets(text))
            found["missing"] = sorted(written.names - parameters.keys())
            law = written.bind(values_of(parameters))
            mean = float(getattr(law, "mean", math.nan))
            found |= {"mean": number_text(mean, digits=4), **_curve(law)}
    except MrtError as error:
        found["problem"] = str(error)
    return found


def values_of(formulas: dict[str, Any]) -> dict[str, float]:
    """Those that have one. Each pass finds the formulas whose names are all known."""
    values: dict[str, float] = {}
    while True:
        before = len(values)
        for name in formulas.keys() - values.keys():
            with Problems().at(name):
                formula = parse_expression(formulas[name])
                if formula.names <= values.keys():
                    values[name] = formula.number(values)
        if len(values) == before:
            return values


def _curve(law: Law) -> dict[str, Any]:
    """The density as its mean over short steps, which also shows a fixed time, as a spike."""
    if law.constant_rate == 0:
        return {}
    with np.errstate(all="ignore"):
        last = float(law.ppf(np.array([_LAST_CHANCE]))[0])
        end = 1.15 * min(last, _MOST_MEDIANS * law.median) or 1.0
        times = np.linspace(0, end, _POINTS + 1)
        survival = np.r_[1, law.sf(times[1:])]
    if not (math.isfinite(end) and np.isfinite(survival).all()):
        return {}
    chances = np.maximum(-np.diff(survival), 0)
    density = chances / (chances.max() or 1)
    return {"end": end, "density": density.tolist(), "survival": survival.tolist()}
