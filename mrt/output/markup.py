"""Subscripts and superscripts in labels: `F_{ur}`, `x^{2}`, or Unicode's own, as in `λ₁`.

The braces are needed, so that a name such as `server_life` stays as it is.
"""

import re
import unicodedata
from collections.abc import Iterable
from typing import Literal, NamedTuple

_PIECE = re.compile(r"([_^])\{([^{}]+)\}|([₀-₎ₐ-ₜᵢ-ᵪⱼ]+)|([⁰ⁱ¹²³⁴-ⁿ]+)")
_WORD = re.compile(r"(?:[_^]\{[^{}]+\}|\w)+")


# A word joiner, which has no shape. Before a brace it keeps that from being markup.
_JOINER = "\u2060"


class Piece(NamedTuple):
    kind: Literal["plain", "sub", "sup", "italic"]
    text: str


def pieces(label: str) -> list[Piece]:
    found, end = [], 0
    for match in _PIECE.finditer(label):
        sign, braced, low, high = match.groups()
        found.append(Piece("plain", label[end : match.start()]))
        text = braced or unicodedata.normalize("NFKC", low or high)
        found.append(Piece("sub" if sign == "_" or low else "sup", text))
        end = match.end()
    found.append(Piece("plain", label[end:]))
    return [Piece(kind, text.replace(_JOINER + "{", "{")) for kind, text in found if text]


def literal(text: str) -> str:
    """Such as a tag, so that `pieces` gives it back as it is."""
    return re.sub(r"(?<=[_^])(?=\{)", _JOINER, text)


def with_literal(text: str, names: Iterable[str]) -> str:
    """With no markup in these names, wherever it has them."""
    for name in names if "{" in text else ():
        text = text.replace(name, literal(name))
    return text


def unmarked(text: str) -> str:
    return "".join(piece.text for piece in pieces(text))


def as_in(labels: Iterable[str], symbols: str) -> str:
    """A glossary's `Fur` is set as `F_{ur}`, if that is how the labels have it."""
    words = (word for label in labels for word in _WORD.findall(label))
    marked = {unmarked(word): word for word in words if "{" in word}
    return _WORD.sub(lambda word: marked.get(word[0], word[0]), symbols)
