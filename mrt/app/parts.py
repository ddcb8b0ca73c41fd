"""What jobs share: reading the page's fields, and wording the parts of an answer."""

import base64
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mrt
from mrt._support.notices import held_back
from mrt._support.problems import Problems
from mrt.app.outline import contents_of
from mrt.errors import ModelError, ModelWarning, MrtError
from mrt.io.formats import model_from
from mrt.laws.formulas import parse_expression
from mrt.output.document import Block, Equation, Heading, Paragraph, Table, cell_pieces
from mrt.output.mathml import mathml

Answer = Iterator[dict[str, Any]]


def model_of(text: str) -> Any:
    problems = Problems()
    with held_back(ModelWarning):  # The measures show them.
        model = model_from(contents_of(text), problems)
    problems.raise_any()
    return model


def number_in(text: str, field: str) -> float:
    try:
        return parse_expression(text).number({})
    except ModelError as error:
        raise MrtError(f"{field}: {error if text.strip() else 'give a number'}") from None


def encoded(data: bytes) -> str:
    return base64.b64encode(data).decode()


def files_of(table: Any, figure: Any) -> dict[str, str]:
    """Made at once, so that a download needs no second solving."""
    files = {extension: figure.render(extension) for extension in ("svg", "png")}
    with tempfile.TemporaryDirectory() as folder:
        for extension in ("xlsx", "csv"):
            mrt.save_table(table, path := Path(folder, f"table.{extension}"))
            files[extension] = path.read_bytes()
    return {extension: encoded(data) for extension, data in files.items()}


def page_blocks(parts: list[Block]) -> list[dict[str, Any]]:
    found: list[dict[str, Any]] = []
    for block in parts:
        match block:
            case Heading(text):
                found.append({"heading": text})
            case Paragraph(text):
                found.append({"paragraph": text})
            case Equation(lines):
                found.append({"equation": list(map(mathml, lines))})
            case Table(rows, caption):
                numeric = block.numeric
                cells = [
                    [
                        cell_pieces(cell, bool(place) and n)
                        for cell, n in zip(row, numeric, strict=True)
                    ]
                    for place, row in enumerate(rows)
                ]
                found.append({"table": cells, "numeric": numeric, "caption": caption})
    return found
