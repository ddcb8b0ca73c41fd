"""Documents as one HTML file that needs no script, font or network."""

import base64
from html import escape
from itertools import chain, count, repeat

from mrt._support.text import printable
from mrt.output.document import Block, Equation, Figure, Heading, Paragraph, Table, table_pieces
from mrt.output.markup import Piece, pieces
from mrt.output.mathml import mathml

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
figure { margin: 1.4rem 0; text-align: center; } img { max-width: 100%; max-height: 54rem; }
tr, figure, .equation, .short { break-inside: avoid; }
sub, sup { line-height: 0; }
.equation { margin: 0.3rem 0 0.3rem 1.5rem; display: flex; align-items: center; gap: 0.75rem; }
.lines { flex: 1; overflow-x: auto; overflow-y: hidden; }
.lines div { padding: 0.25rem; } .lines div + div { margin-left: 2rem; }
.equation > span { font-variant-numeric: lining-nums; }
math { font-family: "Cambria Math", "STIX Two Math", "Latin Modern Math", math; }
@page { margin: 18mm; }
@media print { html { font-size: 13px; } body { font-size: 13px; margin: 0; max-width: none; } }
"""


def _text(value: str) -> str:
    return escape(printable(value))


def _marked(parts: list[Piece]) -> str:
    tags = {"sub": "sub", "sup": "sup", "italic": "var"}
    return "".join(
        _text(part) if kind == "plain" else f"<{tags[kind]}>{_text(part)}</{tags[kind]}>"
        for kind, part in parts
    )


def _table(table: Table) -> str:
    kinds = [' class="number"' if numeric else "" for numeric in table.numeric]
    header, *rows = (
        "".join(
            f"<{tag}{kind}>{_marked(cell)}</{tag}>" for kind, cell in zip(kinds, row, strict=True)
        )
        for tag, row in zip(chain(["th"], repeat("td")), table_pieces(table), strict=False)
    )
    caption = f"<caption>{_marked(pieces(table.caption))}</caption>" if table.caption else ""
    body = "\n".join(f"<tr>{row}</tr>" for row in rows)
    short = ' class="short"' if len(rows) < 20 else ""
    return (
        f"<table{short}>{caption}<thead><tr>{header}</tr></thead><tbody>\n{body}\n</tbody></table>"
    )


def html_document(title: str, blocks: list[Block]) -> str:
    parts, numbers = [], count(1)
    for block in blocks:
        match block:
            case Heading(text, level):
                parts.append(f"<h{level + 1}>{_text(text)}</h{level + 1}>")
            case Paragraph(text):
                parts.append(f"<p>{_text(text)}</p>")
            case Table():
                parts.append(_table(block))
            case Equation(lines):
                shown = "".join(f"<div>{mathml(line)}</div>" for line in lines)
                parts.append(
                    f'<div class="equation"><div class="lines">{shown}</div>'
                    f"<span>({next(numbers)})</span></div>"
                )
            case Figure(_, caption, render):
                # As an image, a picture can neither run a script nor clash with another's ids.
                data = base64.b64encode(render("svg")).decode()
                image = f'<img alt="{_text(caption)}" src="data:image/svg+xml;base64,{data}">'
                below = f"<figcaption>{_marked(pieces(caption))}</figcaption>"
                parts.append(f"<figure>{image}{below}</figure>")
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    )
    return "\n".join(
        [
            f'<!DOCTYPE html>\n<html lang="en"><head>{head}<title>{_text(title)}</title>',
            f"<style>{_STYLE}</style></head><body>",
            f"<h1>{_text(title)}</h1>",
            *parts,
            "</body></html>\n",
        ]
    )
