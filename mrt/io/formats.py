"""The table of model file formats. Each is read into, and written from, the same `contents`."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from mrt._support.disk import read_text
from mrt._support.problems import Problems
from mrt.errors import ModelError
from mrt.io.fences import unfenced
from mrt.io.from_contents import FORMAT, from_contents
from mrt.io.graphml import read_graphml, write_graphml
from mrt.io.node_link import read_node_link, write_node_link
from mrt.io.system_contents import describes_system, system_from
from mrt.io.toml_text import parse_toml
from mrt.model.schema import Graph
from mrt.systems.description import System

# What may come before a format's opening: spaces, comments and XML's declarations.
_PREAMBLE = re.compile(r"(?:\s+|#[^\n]*|<!--.*?-->|<[?!][^>]*>)*+", re.DOTALL)
# The line `format = 1` of a TOML model file, perhaps with quotes or odd spaces around the key.
_FORMAT_LINE = re.compile(r"^[^\w\n#]*+format[^\w\n=]*+=", re.MULTILINE)


class Format(NamedTuple):
    """Between a file's text and its contents, which are the tables of a TOML model file.

    `opening` is a pattern for how the text begins. Without one, the extension decides.
    """

    title: str
    read: Callable[[str], dict[str, Any]]
    write: Callable[[dict[str, Any]], str]
    opening: str | None = None


#: By extension. A new format is a file with its `read` and `write`, and a line here.
MODEL_FORMATS = {
    "toml": Format("TOML", parse_toml, tomli_w.dumps),
    "json": Format("node-link JSON", read_node_link, write_node_link, r'\{\s*"[^"]*"\s*:'),
    "graphml": Format("GraphML", read_graphml, write_graphml, r"<(\w+:)?graphml\b"),
}


def _format_shown(text: str) -> str | None:
    """The key in `MODEL_FORMATS` that the text itself shows."""
    start = _PREAMBLE.sub("", text, count=1)
    for key, known in MODEL_FORMATS.items():
        if known.opening and re.match(known.opening, start):
            return key
    return "toml" if _FORMAT_LINE.search(text) else None


def is_model_text(text: str) -> bool:
    return _format_shown(text) is not None


def read_contents(path: Path) -> dict[str, Any]:
    """The text counts for more than the extension, so a model file may have any name."""
    text, suffix = unfenced(read_text(path)), path.suffix.lower().removeprefix(".")
    if not text.strip():
        raise ModelError("is empty; add some transitions (mrt new writes a file to start from)")
    if known := MODEL_FORMATS.get(_format_shown(text) or suffix):
        return known.read(text)
    *titles, last = (known.title for known in MODEL_FORMATS.values())
    raise ModelError(
        f"is in a format that mrt does not read; give the model as {', '.join(titles)} or {last}, "
        f"as a table, or as Python in a .py file. A TOML model has the line format = {FORMAT} "
        "(mrt new writes a file to start from)"
    )


def read_model(path: Path, problems: Problems) -> Graph | System:
    return model_from(read_contents(path), problems)


def model_from(contents: dict[str, Any], problems: Problems) -> Graph | System:
    return (system_from if describes_system(contents) else from_contents)(contents, problems)
