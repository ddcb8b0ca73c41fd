"""Mends the lettering in Graphviz's SVG.

It starts each piece of text at a place that suits only the font that it measured, and a viewer may
have another. It sets subscripts and superscripts at full size, with a `baseline-shift` that some
viewers ignore.
"""

import re
from collections.abc import Iterable

from mrt.output.diagrams.lettering import SCRIPT

_TEXT = re.compile(r"<text ([^<>]*)>([^<>]*)</text>\n")
_RUN = re.compile(r"(?:<text [^<>]*>[^<>]*</text>\n)+")
#: The class of a node whose lines are all centred.
CENTRED = "centred"
_CENTRED_NODE = re.compile(rf'class="node {CENTRED}">.*?</g>', re.DOTALL)
_OUTLINE = re.compile(r'<(?:ellipse|polygon|path) [^<>]*?(?:cx|points| d)="([^"]*)"')
# In ems, down the page.
_DROPS = {"sub": 0.25, "super": -0.4}
# In points: pieces whose heights differ by less are on one line.
_SAME_LINE = 5


def with_mended_text(svg: str) -> str:
    svg = _CENTRED_NODE.sub(lambda node: _centred(node[0]), svg)
    return _RUN.sub(lambda run: _mended(run[0]) if 'baseline-shift="' in run[0] else run[0], svg)


def _centred(node: str) -> str:
    if not (outline := _OUTLINE.search(node)):
        return node
    across = [float(x) for x in re.findall(r"-?[\d.]+", outline[1])[::2]]
    return _RUN.sub(lambda run: _mended(run[0], (min(across) + max(across)) / 2), node)


def _mended(run: str, middle: float | None = None) -> str:
    lines: list[list[tuple[dict[str, str], str]]] = []
    for written, text in _TEXT.findall(run):
        looks = dict(re.findall(r'([\w:-]+)="([^"]*)"', written))
        if not lines or abs(float(looks["y"]) - float(lines[-1][0][0]["y"])) >= _SAME_LINE:
            lines.append([])
        lines[-1].append((looks, text))
    return "".join(_line(parts, middle) for parts in lines)


def _line(parts: list[tuple[dict[str, str], str]], middle: float | None) -> str:
    first, spans, level = parts[0][0], "", 0.0
    if middle is not None:
        first |= {"x": f"{middle:.2f}", "text-anchor": "middle"}
    if len(parts) == 1 and "baseline-shift" not in first:
        return f"<text {_written(first, first)}>{parts[0][1]}</text>\n"
    for looks, text in parts:
        size, shift = float(looks["font-size"]), _DROPS.get(looks.get("baseline-shift", ""), 0)
        scaled = size * (SCRIPT if shift else 1)
        spans += (
            f'<tspan dy="{shift * size - level:.2f}" font-size="{scaled:g}"'
            f' font-weight="{looks.get("font-weight", "normal")}">{text}</tspan>'
        )
        level = shift * size
    shared = _written(first, ("xml:space", "text-anchor", "x", "y", "font-family"))
    return f"<text {shared}>{spans}</text>\n"


def _written(looks: dict[str, str], keys: Iterable[str]) -> str:
    return " ".join(f'{key}="{looks[key]}"' for key in keys if key in looks)
