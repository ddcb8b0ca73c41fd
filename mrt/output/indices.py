"""A parameter's name as the symbol that a paper prints, in the markup of labels."""

import re

from mrt._support.text import with_greek

_INDEXED = re.compile(r"([^\W\d_])(?:_(\w+)|(\d\w*))?")
# On an axis, a longer index is a word, as in `t_repair`.
_SHORT_INDEX = re.compile(r"[0-9]+|[^\W_]{1,3}")


def letter_and_index(name: str) -> tuple[str, str] | None:
    """`omega1` as ω and 1, `k_repair` as k and repair, and `p` with no index. None for a word."""
    found = _INDEXED.fullmatch(with_greek(name))
    return (found[1], found[2] or found[3] or "") if found else None


def as_symbol(name: str) -> str:
    """`omega1` as `ω_{1}` and `lambda_DU` as `λ_{DU}`. A word stays as it is."""
    letter, index = letter_and_index(name) or ("", "")
    return f"{letter}_{{{index}}}" if _SHORT_INDEX.fullmatch(index) else with_greek(name)
