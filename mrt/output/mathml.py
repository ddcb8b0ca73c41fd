"""A formula as the MathML that every browser sets."""

import re

from mrt.output.math_text import hidden, restored

_UPRIGHT = '<mi mathvariant="normal">'
_WORD = re.compile(f"(?:{_UPRIGHT}[^<]*</mi>){{2,}}")
_CODE = re.compile(r"&#x([0-9A-F]+);")


def mathml(formula: str) -> str:
    from latex2mathml.converter import convert

    # Inline, it can start at the margin; displaystyle keeps fractions at full size.
    xml = convert(hidden(formula)).replace('display="inline"', 'displaystyle="true"', 1)
    xml = _CODE.sub(lambda code: chr(n) if (n := int(code[1], 16)) > 127 else code[0], xml)
    # A name comes letter by letter, and could be neither searched for nor read aloud.
    xml = _WORD.sub(lambda word: f"{_UPRIGHT}{re.sub('<[^>]*>', '', word[0])}</mi>", xml)
    # Otherwise a bar or a tilde floats high above its letter.
    return restored(xml.replace("<mover>", '<mover accent="true">'))
