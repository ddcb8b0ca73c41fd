"""Carries the text in a formula past a converter that does not know LaTeX's escapes for it.

Each sign travels as a private character, so that no converter can take it for markup.
"""

import re
from html import escape as xml_escape

from mrt.output.latex_signs import escape

_SIGNS = [sign for sign in map(chr, range(0x21, 0x7F)) if not sign.isalnum()]
_PRIVATE = {sign: chr(0xF0000 + ord(sign)) for sign in _SIGNS}
_HIDDEN = {escape(sign): private for sign, private in _PRIVATE.items()} | {"{}": ""}
_ESCAPED = re.compile("|".join(map(re.escape, sorted(_HIDDEN, key=len, reverse=True))))
_SHOWN = {ord(private): xml_escape(sign) for sign, private in _PRIVATE.items()}
_TOKEN = re.compile(r"\\.|[{}]")


def hidden(formula: str) -> str:
    r"""The formula with nothing but letters, digits and spaces in each `\text`."""
    parts = []
    while (start := formula.find(r"\text{")) >= 0:
        end = _closing_brace(formula, start)
        text = formula[start + len(r"\text{") : end]
        if text.startswith(r"\ensuremath"):
            group = text.removeprefix(r"\ensuremath")
        else:
            group = rf"\text{{{_ESCAPED.sub(lambda found: _HIDDEN[found[0]], text)}}}"
        parts += [formula[:start], group]
        formula = formula[end + 1 :]
    return "".join([*parts, formula])


def restored(xml: str) -> str:
    return xml.translate(_SHOWN)


def _closing_brace(formula: str, start: int) -> int:
    depth = 0
    for token in _TOKEN.finditer(formula, start):
        depth += {"{": 1, "}": -1}.get(token[0], 0)
        if token[0] == "}" and not depth:
            return token.start()
    return len(formula)
