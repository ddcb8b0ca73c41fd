"""The attributes that only diagrams read.

Other programs use the same names for other things, as in `position="north"`. So a value of another
form is the user's own attribute, and is left alone.
"""

import numbers
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

# Differences of larger coordinates could overflow.
_FARTHEST = 1e100


def _is_point(value: Any) -> bool:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    return (
        isinstance(value, list | tuple)
        and len(value) == 2
        and all(isinstance(x, numbers.Real) and not isinstance(x, bool) for x in value)
        and all(abs(x) < _FARTHEST for x in value)
    )


class Form(NamedTuple):
    fits: Callable[[Any], bool]
    example: str


OF_STATES = {
    "degraded": Form(lambda value: isinstance(value, bool | np.bool_), "true"),
    "position": Form(_is_point, "[2, 0]"),
}
OF_EDGES = {"label": Form(lambda value: isinstance(value, str), '"g(t)"')}


def appearance(data: Mapping[Any, Any], forms: Mapping[str, Form]) -> dict[str, Any]:
    """Those of a state's or an edge's attributes that are meant for its picture."""
    return {key: data[key] for key, form in forms.items() if key in data and form.fits(data[key])}
