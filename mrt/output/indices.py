"""A parameter's name as the symbol that a paper prints, in the markup of labels."""

import re

from mrt._support.text import with_greek

# One letter, then digits or a short index. A longer one is a word, as in `t_repair`.
_INDEXED = re.compile(r"([^\W\d_])(?:_?([0-9]+)|_([^\W_]{1,3}))")


def as_symbol(name: str) -> str:
    """`omega1` as `ω_{1}` and `lambda_DU` as `λ_{DU}`. A word stays as it is."""
    text = with_greek(name)
    if found := _INDEXED.fullmatch(text):
        return f"{found[1]}_{{{found[2] or found[3]}}}"
    return text
