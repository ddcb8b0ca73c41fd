"""Carries the names in a formula past a converter that knows only part of LaTeX.

A name goes as one piece of text, and each sign in it as a private character, so that no converter
can take it for markup.
"""

import re
from collections.abc import Callable
from html import escape as xml_escape

from mrt.output.latex_signs import escape

_SIGNS = [sign for sign in map(chr, range(0x21, 0x7F)) if not sign.isalnum()]
_PRIVATE = {sign: chr(0xF0000 + ord(sign)) for sign in _SIGNS}
_HIDDEN = {escape(sign): private for sign, private in _PRIVATE.items()} | {"{}": ""}
_ESCAPED = re.compile("|".join(map(re.escape, sorted(_HIDDEN, key=len, reverse=True))))
_SHOWN = {ord(private): xml_escape(sign) for sign, private in _PRIVATE.items()}
_BRACE = re.compile(r"\\.|[{}]")
_NAME = re.compile(r"\\text\{[^{}]*\}|\\[A-Za-z]+|\\,|((?:[A-Za-z0-9,;()*]|\\_)+)")


def portable(formula: str) -> str:
    """The formula for a converter, whose result must then be `restored`."""
    # LibreOffice takes bare stars for products, and would draw a limit into the next numerator.
    formula = re.sub(r"\^\{(\*+)\}", r"^{\\mathrm{\1}}", formula)
    formula = re.sub(
        r"\\lim_(\{(?:[^{}]|\{[^{}]*\})*\})", r"{\\underset\1{\\text{lim}}}\\,", formula
    )
    # A prime is raised already, and as a superscript too small to see.
    formula = re.sub(
        r"\^\{(?:\\prime)+\}", lambda x: rf"\text{{{'′' * x[0].count('prime')}}}", formula
    )
    return _replaced(_replaced(formula, r"\text", _text), r"\mathrm", _upright)


def restored(xml: str) -> str:
    return xml.translate(_SHOWN)


def _text(content: str) -> str:
    if content.startswith(r"\ensuremath"):
        return content.removeprefix(r"\ensuremath")
    return rf"\text{{{_ESCAPED.sub(lambda found: _HIDDEN[found[0]], content)}}}"


def _upright(content: str) -> str:
    """Converters would set a name letter by letter, so that it could not be searched for."""
    words = _NAME.sub(
        lambda part: _text(part[1].replace("*", "∗")) if part[1] else part[0], content
    )
    return f"{{{words}}}"


def _replaced(formula: str, command: str, replacement: Callable[[str], str]) -> str:
    """With each `command{content}` replaced. The content may hold braces."""
    parts = []
    while (start := formula.find(command + "{")) >= 0:
        end = _closing_brace(formula, start)
        parts += [formula[:start], replacement(formula[start + len(command) + 1 : end])]
        formula = formula[end + 1 :]
    return "".join([*parts, formula])


def _closing_brace(formula: str, start: int) -> int:
    depth = 0
    for token in _BRACE.finditer(formula, start):
        depth += {"{": 1, "}": -1}.get(token[0], 0)
        if token[0] == "}" and not depth:
            return token.start()
    return len(formula)
