"""Subscripts and superscripts in labels: `F_{ur}`, `x^{2}`, or Unicode's own, as in `λ₁`.

The braces are needed, so that a name such as `server_life` stays as it is.
"""

import re
import unicodedata
from typing import Literal, NamedTuple

_PIECE = re.compile(r"([_^])\{([^{}]+)\}|([₀-₎ₐ-ₜᵢ-ᵪⱼ]+)|([⁰ⁱ¹²³⁴-ⁿ]+)")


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
    return [piece for piece in (*found, Piece("plain", label[end:])) if piece.text]
