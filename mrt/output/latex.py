"""Documents in LaTeX, for pdflatex, xelatex or lualatex with only the basic packages."""

import re
from collections.abc import Callable, Mapping

from mrt.output.document import Block, Equation, Figure, Heading, Paragraph, Table, table_pieces
from mrt.output.latex_signs import MATH_SIGNS, escape, scripted, stand_ins
from mrt.output.markup import Piece, pieces

_PREAMBLE = r"""\documentclass[10pt,a4paper]{article}
\usepackage{iftex}
\ifPDFTeX
  \usepackage[T1]{fontenc}
  \IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\fi
%s\usepackage[margin=22mm]{geometry}
\usepackage[fleqn]{amsmath}
\usepackage{amssymb,array,booktabs,graphicx,longtable}
\allowdisplaybreaks
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.6em}
\setlength{\LTcapwidth}{\textwidth}
\setlength{\emergencystretch}{3em}
\newsavebox{\measured}
\newcommand{\fitted}[2][0.92]{\sbox{\measured}{#2}\ifdim\wd\measured>#1\linewidth
  \resizebox{#1\linewidth}{!}{\usebox{\measured}}\else\usebox{\measured}\fi}
\newcommand{\picturefile}[1]{\sbox{\measured}{\includegraphics{#1}}\ifdim\ht\measured>0.6\textheight
  \includegraphics[width=0.92\linewidth,height=0.6\textheight,keepaspectratio]{#1}\else
  \fitted{\includegraphics{#1}}\fi}
\raggedbottom
\begin{document}
"""
# About what fits across a page, and the rows that can float without leaving a page half empty.
_LINE_CHARACTERS = 100
_MOST_UNBROKEN_ROWS = 30
# The part of a line that is left beside the indents and a number of three digits.
_EQUATION_WIDTH = 0.83
_PLAIN_INDEX = re.compile("[A-Za-z0-9]+")


def _marked(parts: list[Piece]) -> str:
    written = ""
    for before, (kind, part) in zip([None, *parts], parts, strict=False):
        if kind == "italic" and (part.isascii() or part in MATH_SIGNS):
            written += f"${MATH_SIGNS.get(part, part)}$"
        elif (
            before
            and before.kind == "italic"
            and kind == "sub"
            and written.endswith("$")
            and _PLAIN_INDEX.fullmatch(part)
        ):
            written = rf"{written[:-1]}_{{\mathrm{{{part}}}}}$"
        else:
            written += scripted(kind, escape(part))
    return written


def _number(text: str, lacking: int) -> str:
    parts = [
        re.sub(r"e\+?(-?)0*(\d+)", r"\\times 10^{\1\2}", escape(part)).replace("inf", r"\infty")
        for part in text.split(" to ")
    ]
    room = rf"\hphantom{{{'0' * lacking}}}" if lacking else ""
    return " to ".join(f"${part}$" for part in parts) + room


def _rows(table: Table, words: Callable[[str], str] | None) -> list[str]:
    rows, numeric = [], table.numeric
    # Only digits are all of one width.
    plain = [not re.search("[e±]", "".join(cells)) for _, *cells in zip(*table.rows, strict=True)]
    for place, row in enumerate(zip(table.rows, table_pieces(table), table.lacking, strict=True)):
        cells = [
            _number(text, lacking if is_plain else 0)
            if place and is_number and text not in ("", "undefined")
            else words(text)
            if words
            else _marked(parts)
            for text, parts, lacking, is_number, is_plain in zip(*row, numeric, plain, strict=True)
        ]
        rows.append(" & ".join(cells) + r" \\")
    return rows


def tabular(table: Table, long: bool = False, words: Callable[[str], str] | None = None) -> str:
    """A booktabs table. If it is too wide for a page, its long columns of text wrap."""
    widths = [max(map(len, column)) + 3 for column in zip(*table.rows, strict=True)]
    wraps = [
        sum(widths) > _LINE_CHARACTERS and w > 22 and not n
        for w, n in zip(widths, table.numeric, strict=True)
    ]
    room = max(
        0.3,
        1 - sum(w for w, wrap in zip(widths, wraps, strict=True) if not wrap) / _LINE_CHARACTERS,
    )
    total = sum(w**0.5 for w, wrap in zip(widths, wraps, strict=True) if wrap)
    columns = "".join(
        rf">{{\raggedright\arraybackslash}}p{{{0.93 * room * width**0.5 / total:.2f}\linewidth}}"
        if wrap and long
        else "lr"[numeric]
        for width, wrap, numeric in zip(widths, wraps, table.numeric, strict=True)
    )
    header, *body = _rows(table, words)
    rules = [r"\toprule", header, r"\midrule"]
    plain = [rf"\begin{{tabular}}{{{columns}}}", *rules, *body, r"\bottomrule", r"\end{tabular}"]
    if not long:
        return "\n".join(plain)
    fits = sum(widths) <= _LINE_CHARACTERS or any(wraps)
    size = r"\small" if fits else r"\footnotesize"
    size += r"\setlength{\tabcolsep}{3pt}" if any(wraps) or not fits else ""
    # A row that wraps takes about two lines.
    if len(body) * (1 + any(wraps)) <= _MOST_UNBROKEN_ROWS:
        caption = [_caption("table", table.caption) + r"\par\smallskip"] if table.caption else []
        return _unbroken([size, *caption, r"\fitted{" + "\n".join(plain) + "}"])
    caption = [rf"\caption{{{_marked(pieces(table.caption))}}} \\"] if table.caption else []
    lines = [*caption, *rules, r"\endfirsthead", *rules, r"\endhead", *body, r"\bottomrule"]
    return "\n".join([rf"{{{size}\begin{{longtable}}{{{columns}}}", *lines, r"\end{longtable}}"])


def _caption(kind: str, text: str) -> str:
    return rf"\refstepcounter{{{kind}}}{kind.title()} \the{kind}: {_marked(pieces(text))}"


def _unbroken(lines: list[str]) -> str:
    """Centred, on one page, and just where it is mentioned rather than floating."""
    return "\n".join(
        [r"\medskip\begin{minipage}{\linewidth}\centering", *lines, r"\end{minipage}\medskip"]
    )


def _equations(equations: list[Equation]) -> str:
    lines = [
        (r"& \qquad " if i else "& ")
        + rf"\fitted[{_EQUATION_WIDTH}]{{$\displaystyle {line}$}}"
        + (r" \notag" if i + 1 < len(equation.lines) else "")
        for equation in equations
        for i, line in enumerate(equation.lines)
    ]
    return "\\begin{align}\n" + " \\\\[2pt]\n".join(lines) + "\n\\end{align}"


def latex_document(title: str, blocks: list[Block], figure_files: Mapping[str, str]) -> str:
    parts = [rf"\begin{{center}}\LARGE {escape(title)}\end{{center}}"]
    run: list[Equation] = []
    for block in [*blocks, None]:
        if isinstance(block, Equation):
            run.append(block)
            continue
        if run:
            # No blank line before a display: that would start an empty paragraph.
            parts[-1] += "\n" + _equations(run)
            run = []
        match block:
            case Heading(text, level):
                parts.append(rf"\{'sub' * (level - 1)}section{{{escape(text)}}}")
            case Paragraph(text):
                parts.append(escape(text))
            case Table():
                parts.append(tabular(block, long=True))
            case Figure(name, caption):
                picture = rf"\picturefile{{{figure_files[name]}}}\par\medskip"
                parts.append(_unbroken([picture, r"\small", _caption("figure", caption)]))
    body = "\n\n".join(parts)
    return _PREAMBLE % stand_ins(body) + body + "\n\n\\end{document}\n"
