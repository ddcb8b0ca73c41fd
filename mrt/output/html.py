"""Documents as one HTML file that needs no script, font or network."""

import base64
import hashlib
import re
from html import escape
from typing import Any

from mrt._support.text import printable
from mrt.output.document import Block, Equation, Figure, Heading, Paragraph, Table

_STYLE = """
body { font: 16px/1.45 Georgia, "Times New Roman", serif; color: #111; background: #fff;
  max-width: 50rem; margin: 2rem auto; padding: 0 1rem; counter-reset: section table figure; }
h1 { font-size: 1.7rem; font-weight: normal; text-align: center; }
h2 { font-size: 1.25rem; margin-top: 2.2rem; } h3 { font-size: 1.05rem; }
h1, p, td { overflow-wrap: break-word; } h2, h3, caption { break-after: avoid; }
h2::before { counter-increment: section; content: counter(section) "\\2003"; }
table { border-collapse: collapse; margin: 1.2rem auto; font-size: 0.88rem;
  border-top: 1.5px solid; border-bottom: 1.5px solid;
  font-variant-numeric: lining-nums tabular-nums; }
th { border-bottom: 0.75px solid; font-weight: normal; }
th, td { padding: 0.15rem 0.6rem; text-align: left; vertical-align: top; }
.number { text-align: right; } td.number { white-space: nowrap; }
caption, figcaption { font-size: 0.88rem; padding: 0.3rem 0; text-align: center; }
caption::before { counter-increment: table; content: "Table " counter(table) ". "; }
figcaption::before { counter-increment: figure; content: "Figure " counter(figure) ". "; }
figure { margin: 1.4rem 0; text-align: center; } img { max-width: 100%; max-height: 44rem; }
tr, figure, .equation, .short { break-inside: avoid; }
.equation { margin: 0.55rem 0 0.55rem 1.5rem; }
.equation svg { display: block; max-width: 100%; height: auto; overflow: visible; }
.equation svg + svg { margin: 0.3rem 0 0 2rem; max-width: calc(100% - 2rem); }
@page { margin: 18mm; }
@media print { html { font-size: 13px; } body { font-size: 13px; margin: 0; max-width: none; } }
"""


def _text(value: str) -> str:
    return escape(printable(value))


class _Typesetter:
    """Formulas become outlines, so that they look the same whatever fonts a reader has."""

    def __init__(self) -> None:
        self.outlines: dict[str, Any] = {}

    def svg(self, formula: str, spoken: str) -> str:
        from matplotlib.font_manager import FontProperties
        from matplotlib.textpath import text_to_path

        from mrt.output.figures import drawing_lock

        font = FontProperties(family="STIXGeneral", math_fontfamily="stix")
        source = "$" + formula.replace(r"\frac", r"\dfrac") + "$"
        with drawing_lock:
            glyphs, self.outlines, rules = text_to_path.get_glyphs_mathtext(
                font, source, self.outlines
            )
        shapes, points = [], [(0.0, 0.0), (1.0, 70.0)]
        for name, x, y, scale in glyphs:
            corners = self.outlines[name][0][:-1]
            points += [(x + scale * a, y + scale * b) for a, b in corners]
            shapes.append(
                f'<use href="#{_id(name)}" transform="translate({x:.0f} '
                f'{y:.0f})scale({scale:.3g})"/>'
            )
        for outline, codes in rules:
            points += outline[:-1]
            shapes.append(f'<path d="{_path(outline, codes)}"/>')
        xs, ys = zip(*points, strict=True)
        width, height = max(xs) + 4, max(ys) - min(ys) + 8
        return (
            f'<svg role="math" aria-label="{_text(spoken)}" style="width:{width / 92:.2f}em" '
            f'viewBox="0 {-max(ys) - 4:.0f} {width:.0f} {height:.0f}">'
            f'<g transform="scale(1 -1)">{"".join(shapes)}</g></svg>'
        )

    def definitions(self) -> str:
        paths = "".join(
            f'<path id="{_id(name)}" d="{_path(*outline)}"/>'
            for name, outline in self.outlines.items()
        )
        hidden = 'width="0" height="0" style="position:absolute" aria-hidden="true"'
        return f"<svg {hidden}><defs>{paths}</defs></svg>"


def _id(name: str) -> str:
    return "g" + hashlib.sha256(name.encode()).hexdigest()[:8]


def _path(corners: Any, codes: Any) -> str:
    from matplotlib.path import Path

    if not len(corners):
        return ""
    letters = {Path.MOVETO: "M", Path.LINETO: "L", Path.CURVE3: "Q", Path.CURVE4: "C"}
    return "".join(
        letters[code] + " ".join(f"{value:.1f}" for value in values) if code in letters else "Z"
        for values, code in Path(corners, codes).iter_segments(simplify=False)
    )


def _number(text: str) -> str:
    text = re.sub(r"e\+?(-?)0*(\d+)", r" × 10<sup>\1\2</sup>", _text(text))
    return text.replace("-", "−").replace("inf", "∞")


def _table(table: Table) -> str:
    kinds = [' class="number"' * numeric for numeric in table.numeric]
    header = "".join(
        f"<th{kind}>{_text(cell)}</th>" for kind, cell in zip(kinds, table.rows[0], strict=True)
    )
    rows = [
        "".join(
            f"<td{kind}>{(_number if kind else _text)(cell)}</td>"
            for kind, cell in zip(kinds, row, strict=True)
        )
        for row in table.rows[1:]
    ]
    caption = f"<caption>{_text(table.caption)}</caption>" if table.caption else ""
    body = "\n".join(f"<tr>{row}</tr>" for row in rows)
    short = ' class="short"' * (len(rows) < 20)
    return (
        f"<table{short}>{caption}<thead><tr>{header}</tr></thead><tbody>\n{body}\n</tbody></table>"
    )


def html_document(title: str, blocks: list[Block]) -> str:
    typesetter, parts = _Typesetter(), []
    for block in blocks:
        match block:
            case Heading(text, level):
                parts.append(f"<h{level + 1}>{_text(text)}</h{level + 1}>")
            case Paragraph(text):
                parts.append(f"<p>{_text(text)}</p>")
            case Table():
                parts.append(_table(block))
            case Equation(lines, text):
                try:
                    shown = "".join(
                        typesetter.svg(line, "" if i else text) for i, line in enumerate(lines)
                    )
                except (
                    ValueError
                ):  # Beyond what matplotlib can set, such as a name in another script.
                    shown = f"<code>{_text(text)}</code>"
                parts.append(f'<div class="equation">{shown}</div>')
            case Figure(_, caption, render):
                # As an image, a picture can neither run a script nor clash with another's ids.
                data = base64.b64encode(render("svg")).decode()
                image = f'<img alt="{_text(caption)}" src="data:image/svg+xml;base64,{data}">'
                parts.append(f"<figure>{image}<figcaption>{_text(caption)}</figcaption></figure>")
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    )
    return "\n".join(
        [
            f'<!DOCTYPE html>\n<html lang="en"><head>{head}<title>{_text(title)}</title>',
            f"<style>{_STYLE}</style></head><body>{typesetter.definitions()}",
            f"<h1>{_text(title)}</h1>",
            *parts,
            "</body></html>\n",
        ]
    )
