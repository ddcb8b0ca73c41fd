"""Numbers to a chosen number of decimals."""

import math
from decimal import Decimal
from numbers import Integral
from typing import Any

from mrt._support.problems import brief
from mrt.errors import AnalysisError

# A float has no more digits than these.
_MOST_DECIMALS = 15
# Columns that say what a row is about, or how good it is.
_UNROUNDED = ("times", "at", "level", "error")
# Of the unrounded ones, these have values too unlike to share their decimals.
_UNLIKE = ("error", "value")
# Closer to 1 than this, a chance differs from it only by rounding.
_ROUNDING = 1e-14
# A smaller part of the last decimal is not rounded up to a whole one.
_NEARLY = 0.95


def check_decimals(decimals: object) -> None:
    is_whole = isinstance(decimals, Integral) and not isinstance(decimals, bool)
    if decimals is not None and not (is_whole and decimals in range(_MOST_DECIMALS + 1)):
        raise AnalysisError(
            f"decimals is {brief(decimals)}; give a whole number from 0 to {_MOST_DECIMALS}"
        )


def fixed(value: float, decimals: int) -> str:
    """A small value never reads as 0 or as twice its size, nor a high availability as 1."""
    if math.isnan(value):
        return ""
    text = f"{value + 0.0:.{decimals}f}"
    is_small = 0 < abs(value) <= min(_NEARLY * 10.0**-decimals, 0.5)
    if is_small or abs(value) >= 10**_MOST_DECIMALS:
        return f"{value:.{max(decimals - 1, 1)}e}"
    while value < 1 - _ROUNDING and float(text) == 1:
        decimals += 1
        text = f"{value:.{decimals}f}"
    return text


def fixed_margin(margin: float, decimals: int) -> str:
    """Rounded up, so that an interval does not look narrower than it is."""
    scale = 10**decimals
    if 1 <= margin * scale < 10**_MOST_DECIMALS:
        margin = math.ceil(margin * scale * (1 - _ROUNDING)) / scale
    return fixed(margin, decimals)


def rounded_columns(frame: Any) -> list[bool]:
    """Rounded parameters would make different rows look the same."""
    kept = [*frame.attrs.get("parameters", ()), *_UNROUNDED]
    if frame.attrs.get("study") == "sensitivity":
        kept.append("value")
    return [name not in kept for name in frame.columns]


def in_decimals(frame: Any, decimals: int | None) -> Any:
    """With its floats as text. A parameter gets as many decimals as its longest value has."""
    if decimals is None:
        return frame
    shown = frame.astype(object)
    for place, is_rounded in enumerate(rounded_columns(frame)):
        values = frame.iloc[:, place].tolist()
        own = decimals if is_rounded else max(map(_decimals_of, values), default=0)
        if is_rounded or (frame.columns[place] not in _UNLIKE and own <= _MOST_DECIMALS):
            shown.iloc[:, place] = [fixed(x, own) if isinstance(x, float) else x for x in values]
    return shown


def _decimals_of(value: object) -> int:
    if not isinstance(value, float) or not math.isfinite(value):
        return 0
    return max(0, -int(Decimal(f"{value:.7g}").as_tuple().exponent))
