"""Checks on the numbers that callers pass to analyses."""

import math
import numbers
from typing import Any

import numpy as np

from mrt._support import limits
from mrt._support.arrays import Floats
from mrt._support.problems import brief
from mrt.errors import AnalysisError


def checked_number(name: str, value: object, low: float, high: float = math.inf) -> float:
    """A number strictly between `low` and `high`."""
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not low < float(value) < high
    ):
        wanted = f"above {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise AnalysisError(f"{name} is {brief(value)}; give a number {wanted}")
    return float(value)


def checked_times(times: Any) -> Floats:
    try:
        values = np.asarray(times, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise AnalysisError(
            f"{brief(times)} is not a time; give a number or a list of them"
        ) from None
    if not (valid := (values >= 0) & (values <= limits.LARGEST_SCALE)).all():
        raise AnalysisError(
            f"the time {values[~valid][0]:g} is not allowed; give finite times from 0 on"
        )
    if values.size > limits.TIME_POINTS:
        raise AnalysisError(f"over the limit of {limits.TIME_POINTS:,} times; ask for fewer")
    return values


def some_times(times: Any) -> Floats:
    moments = np.atleast_1d(checked_times(times)).ravel()
    if not moments.size:
        raise AnalysisError("times is empty; give at least one")
    return moments


def shaped_like(times: Floats, values: Floats) -> Any:
    """A float for one time, an array for several."""
    return values.reshape(times.shape) if times.ndim else float(values[0])


def checked_amounts(given: Any, what: str = "an amount") -> Floats:
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        values = np.array(np.nan)
    if not (np.abs(values) <= limits.LARGEST_SCALE).all():
        raise AnalysisError(f"{brief(given)} is not {what}; give a finite number or a list of them")
    if values.size > limits.TIME_POINTS:
        raise AnalysisError(f"over the limit of {limits.TIME_POINTS:,} values; ask for fewer")
    return values


def checked_period(t: Any) -> float:
    if (time := checked_times(t)).ndim:
        raise AnalysisError(f"{brief(t)} is not one time; give a single number")
    return float(time)
