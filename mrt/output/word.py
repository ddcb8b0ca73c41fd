"""Documents in Word, by pandoc.

Pandoc is given its own syntax tree rather than a markup language, so it never parses users' text.
"""

import base64
import io
import json
import shutil
import subprocess
import threading
from collections import Counter
from importlib.resources import files
from importlib.util import find_spec
from itertools import zip_longest
from typing import Any, TypeAlias

from mrt._support.notices import warn_of_model
from mrt._support.text import printable
from mrt.errors import MrtError
from mrt.output.document import Block, Equation, Figure, Heading, Paragraph, Table, table_pieces
from mrt.output.markup import Piece, pieces
from mrt.output.math_text import portable
from mrt.output.word_styles import EQUATION_ROW, TEXT_WIDTH, styled

Node: TypeAlias = dict[str, Any]

_REMEDY = "install mrt with its extra, as in pip install '.[word]', or write .html or .tex"
_NO_ATTRIBUTES: list[Any] = ["", [], []]
_NO_CAPTION: list[Any] = [None, []]
# What journals ask of line drawings.
_DOTS_PER_INCH = 600
# Brings a figure's lettering near to that of the tables.
_FIGURE_SCALE = 0.85
# In points. Pandoc lets no picture be wider.
_WIDEST_FIGURE = 420
# In points. It leaves room on the page for a caption.
_TALLEST_FIGURE = 560
_CELL_MARGINS = 11
# A table with more rows may break across pages.
_MOST_UNBROKEN_ROWS = 20
# PDFium must not be entered by two threads.
_pdfium_lock = threading.Lock()


def require_converter() -> str:
    """Pandoc's path. Call it to refuse before a long piece of work rather than after it."""
    for module, package in (("pypandoc", "pypandoc_binary"), ("pypdfium2", "pypdfium2")):
        if not find_spec(module):
            raise MrtError(f"a Word file needs {package}; {_REMEDY}")
    # pypandoc's own search would prefer any newer pandoc on the path, which may want another tree.
    if not (path := shutil.which("pandoc", path=str(files("pypandoc") / "files"))):
        raise MrtError(f"a Word file needs the pandoc that comes with pypandoc_binary; {_REMEDY}")
    return path


def word_document(title: str, blocks: list[Block]) -> bytes:
    pandoc = require_converter()
    nodes, counts = [], Counter[str]()
    for block, following in zip_longest(blocks, blocks[1:]):
        match block:
            case Heading(text, level):
                nodes.append(_node("Header", [level, _NO_ATTRIBUTES, [_text(text)]]))
            case Paragraph(text):
                nodes.append(
                    _paragraph("Lead In" if text.endswith(":") else "Body Text", [_text(text)])
                )
            case Equation(lines):
                nodes += _equation(lines, counts)
                nodes += [] if isinstance(following, Equation) else [_after_table()]
            case Table(_, caption):
                nodes += [_caption("Table", caption, counts)] if caption else []
                nodes += [_table(block), _after_table()]
            case Figure(_, caption):
                nodes += [_picture(block), _caption("Figure", caption, counts)]
    meta = {"title": _node("MetaInlines", [_text(title)])}
    return styled(_convert(pandoc, {"pandoc-api-version": [1, 23], "meta": meta, "blocks": nodes}))


def _convert(pandoc: str, tree: Node) -> bytes:
    # In its sandbox pandoc reads no file and no address.
    command = [pandoc, "--sandbox", "--from=json", "--to=docx", "--output=-"]
    try:
        given = json.dumps(tree).encode()
        done = subprocess.run(command, input=given, capture_output=True, check=True)
    except subprocess.CalledProcessError as error:
        reason = printable(error.stderr.decode(errors="replace").strip())
    except OSError as error:
        reason = str(error)
    else:
        if count := done.stderr.count(b"Could not convert TeX math"):
            warn_of_model(
                f"pandoc could not set {count} of the formulas, so the Word file has their LaTeX "
                "between dollar signs; retype them there, or write .html or .tex"
            )
        return done.stdout
    raise MrtError(f"pandoc could not make the Word file ({reason}); write .html or .tex instead")


def _node(kind: str, content: Any) -> Node:
    return {"t": kind, "c": content}


def _text(text: str) -> Node:
    return _node("Str", printable(text))


def _raw(xml: str) -> Node:
    return _node("RawInline", ["openxml", xml])


def _paragraph(style: str, content: list[Node]) -> Node:
    return _node("Div", [["", [], [["custom-style", style]]], [_node("Para", content)]])


def _formula(line: str) -> Node:
    return _node("Math", [{"t": "DisplayMath"}, portable(line)])


def _equation(lines: list[str], counts: Counter[str]) -> list[Node]:
    """A row of a table, since Word shrinks a formula that shares its paragraph with a number."""
    start, middle, end = (_node("RawBlock", ["openxml", xml]) for xml in EQUATION_ROW)
    formulas = [
        _paragraph("Equation Continued" if i else "Equation", [_formula(line)])
        for i, line in enumerate(lines)
    ]
    number = _paragraph("Equation Number", [_text("("), _number("Equation", counts), _text(")")])
    return [start, *formulas, middle, number, end]


def _after_table() -> Node:
    """Word would join two tables that have nothing between them."""
    return _paragraph("After Table", [_raw("<w:r/>")])


def _number(kind: str, counts: Counter[str]) -> Node:
    """Word's own field, so that the number follows when it is pasted into a paper."""
    counts[kind] += 1
    return _raw(
        f'<w:fldSimple w:instr=" SEQ {kind} \\* ARABIC ">'
        f"<w:r><w:t>{counts[kind]}</w:t></w:r></w:fldSimple>"
    )


def _caption(kind: str, text: str, counts: Counter[str]) -> Node:
    number = _number(kind, counts)
    return _paragraph(f"{kind} Caption", [_text(f"{kind} "), number, *_marked(pieces(f". {text}"))])


def _picture(figure: Figure) -> Node:
    """From the PDF, which has the true size and can be made as sharp as print needs."""
    import pypdfium2

    pdf, png = figure.render("pdf"), io.BytesIO()
    with _pdfium_lock, pypdfium2.PdfDocument(pdf) as document:
        page = document[0]
        width, height = page.get_size()
        scale = min(_FIGURE_SCALE, _WIDEST_FIGURE / width, _TALLEST_FIGURE / height)
        bitmap = page.render(scale=scale * _DOTS_PER_INCH / 72)
        bitmap.to_pil().save(png, "png", dpi=(_DOTS_PER_INCH, _DOTS_PER_INCH))
        bitmap.close()
    size = [["width", f"{scale * width / 72:.3f}in"], ["height", f"{scale * height / 72:.3f}in"]]
    source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
    image = _node("Image", [["", [], size], [_text(figure.caption)], [source, ""]])
    return _paragraph("Figure", [image])


def _table(table: Table) -> Node:
    numeric = table.numeric
    header, *body = table_pieces(table)
    kept = len(body) if len(body) <= _MOST_UNBROKEN_ROWS else 2
    head = _row(header, "Table Text Kept")
    rows = [
        _row(row, "Table Text Kept" if i < kept else "Table Text") for i, row in enumerate(body, 1)
    ]
    columns = [
        [{"t": "AlignRight" if right else "AlignLeft"}, _node("ColWidth", width / TEXT_WIDTH)]
        for right, width in zip(numeric, _column_widths(table), strict=True)
    ]
    parts = [[_NO_ATTRIBUTES, [head]], [[_NO_ATTRIBUTES, 0, [], rows]], [_NO_ATTRIBUTES, []]]
    return _node("Table", [_NO_ATTRIBUTES, _NO_CAPTION, columns, *parts])


def _marked(parts: list[Piece]) -> list[Node]:
    kinds = {"sub": "Subscript", "sup": "Superscript", "italic": "Emph"}
    return [
        _text(part) if kind == "plain" else _node(kinds[kind], [_text(part)])
        for kind, part in parts
    ]


def _row(cells: list[list[Piece]], style: str) -> list[Any]:
    paragraphs = (_paragraph(style, _marked(cell) or [_raw("<w:r/>")]) for cell in cells)
    return [
        _NO_ATTRIBUTES,
        [[_NO_ATTRIBUTES, {"t": "AlignDefault"}, 1, 1, [p]] for p in paragraphs],
    ]


def _column_widths(table: Table) -> list[float]:
    """In points. Where the page is too narrow, text wraps between words, and numbers do not."""
    least, most = [], []
    for column, numeric in zip(zip(*table_pieces(table), strict=True), table.numeric, strict=True):
        title, *shown = ("".join(part for _, part in cell) for cell in column)
        words = [*title.split(), *(shown if numeric else " ".join(shown).split())]
        least.append(min(max(map(_width, words), default=_CELL_MARGINS), TEXT_WIDTH / 3))
        most.append(max(map(_width, [title, *shown])))
    if sum(most) <= TEXT_WIDTH:
        return most
    if sum(least) >= TEXT_WIDTH:
        return [width * TEXT_WIDTH / sum(least) for width in least]
    share = (TEXT_WIDTH - sum(least)) / (sum(most) - sum(least))
    return [low + share * (high - low) for low, high in zip(least, most, strict=True)]


def _width(text: str) -> float:
    """A little more than a cell needs for it in Times at 9 points."""
    return _CELL_MARGINS + sum(
        2.8 if sign in " .,;:()ijlt" else 7 if sign.isupper() or sign in "mw%" else 4.8
        for sign in text
    )
