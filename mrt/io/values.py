"""Python values in the few types that TOML and JSON share, with nothing lost."""

import math
import numbers
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mrt._support import limits
from mrt._support.problems import brief
from mrt.errors import ModelError
from mrt.model.schema import is_blank

_TAGS: dict[str, Callable[[Any], Any]] = {
    "$none": lambda _: None,
    "$float": float,
    "$text": lambda codes: "".join(map(chr, codes)),
    "$tuple": tuple,
    "$set": set,
    "$frozenset": frozenset,
    "$array": np.array,
    "$pairs": dict,
}


def encode(value: Any, hashable: bool = False) -> Any:
    """In a hashable value a plain array can only be a tuple, so it needs no tag."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str):
        # Reading a file drops byte-order marks, and UTF-8 has no lone surrogates.
        odd = re.search("[\ud800-\udfff\ufeff]", value)
        return {"$text": list(map(ord, value))} if odd else str.__str__(value)
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real):
        return float(value) if math.isfinite(value) else {"$float": str(float(value))}
    if is_blank(value):  # None, or pandas's NA or NaT, which a file cannot tell from it.
        return {"$none": True}
    if isinstance(value, list | tuple):
        items = [encode(item, hashable) for item in value]
        return items if hashable or isinstance(value, list) else {"$tuple": items}
    if isinstance(value, set | frozenset):
        tag = "$set" if isinstance(value, set) else "$frozenset"
        return {tag: sorted((encode(item, hashable) for item in value), key=repr)}
    if isinstance(value, np.ndarray):
        return {"$array": encode(value.tolist())}
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and key not in _TAGS for key in value):
            return {key: encode(item) for key, item in value.items()}
        return {"$pairs": [[encode(key), encode(item)] for key, item in value.items()]}
    raise ModelError(
        f"{brief(value)} cannot be written to a file; use text, numbers, or tuples and "
        "lists of them"
    )


def decode(value: Any, hashable: bool = False, depth: int = 0) -> Any:
    if depth > limits.NESTING:
        raise ModelError(f"nested more than {limits.NESTING} deep; flatten it")
    if isinstance(value, list):
        items = [decode(item, hashable, depth + 1) for item in value]
        return tuple(items) if hashable else items
    if not isinstance(value, dict):
        return value
    table = {key: decode(item, hashable, depth + 1) for key, item in value.items()}
    tag = next(iter(table)) if len(table) == 1 else None
    if tag not in _TAGS:
        return table
    try:
        return _TAGS[tag](table[tag])
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"{brief(value)} is not a valid {tag[1:]}; correct it") from None
