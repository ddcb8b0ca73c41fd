"""Mends the subscripts and superscripts in Graphviz's SVG.

It sets each at full size in an element of its own, with a `baseline-shift` that some viewers
ignore, and at a place that suits only the font that it measured.
"""

import re

from mrt.output.diagrams.lettering import SCRIPT

_TEXT = re.compile(r"<text ([^<>]*)>([^<>]*)</text>\n")
_RUN = re.compile(r"(?:<text [^<>]*>[^<>]*</text>\n)+")
# In ems, down the page.
_DROPS = {"sub": 0.25, "super": -0.4}
# In points: pieces whose heights differ by less are on one line.
_SAME_LINE = 5


def with_scripts(svg: str) -> str:
    return _RUN.sub(lambda run: _mended(run[0]) if 'baseline-shift="' in run[0] else run[0], svg)


def _mended(run: str) -> str:
    lines: list[list[tuple[dict[str, str], str]]] = []
    for written, text in _TEXT.findall(run):
        looks = dict(re.findall(r'([\w:-]+)="([^"]*)"', written))
        if not lines or abs(float(looks["y"]) - float(lines[-1][0][0]["y"])) >= _SAME_LINE:
            lines.append([])
        lines[-1].append((looks, text))
    return "".join(map(_line, lines))


def _line(parts: list[tuple[dict[str, str], str]]) -> str:
    first, spans, level = parts[0][0], "", 0.0
    for looks, text in parts:
        size, shift = float(looks["font-size"]), _DROPS.get(looks.get("baseline-shift", ""), 0)
        scaled = size * (SCRIPT if shift else 1)
        spans += (
            f'<tspan dy="{shift * size - level:.2f}" font-size="{scaled:g}"'
            f' font-weight="{looks.get("font-weight", "normal")}">{text}</tspan>'
        )
        level = shift * size
    shared = " ".join(f'{key}="{first[key]}"' for key in ("x", "y", "font-family"))
    return f'<text xml:space="preserve" {shared}>{spans}</text>\n'
