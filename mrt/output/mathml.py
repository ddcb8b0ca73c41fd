"""A formula as the MathML that every browser sets."""

import re

from mrt.output.math_text import portable, restored

_CODE = re.compile(r"&#x([0-9A-F]+);")


def mathml(formula: str) -> str:
    from latex2mathml.converter import convert

    # Inline, it can start at the margin; displaystyle keeps fractions at full size.
    xml = convert(portable(formula)).replace('display="inline"', 'displaystyle="true"', 1)
    xml = _CODE.sub(lambda code: chr(n) if (n := int(code[1], 16)) > 127 else code[0], xml)
    # As an accent, Chromium sinks a bar or a tilde into the F under it, where it is not seen.
    return restored(xml.replace("<mover>", '<mover accent="false">'))
