"""The table of model file formats. Each is read into, and written from, the same `contents`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from mrt._support.disk import read_text
from mrt._support.problems import Problems
from mrt.errors import ModelError
from mrt.io.fences import unfenced
from mrt.io.from_contents import from_contents
from mrt.io.graphml import read_graphml, write_graphml
from mrt.io.node_link import read_node_link, write_node_link
from mrt.io.recognition import format_of, refuse_by_extension
from mrt.io.toml_text import parse_toml
from mrt.model.schema import Graph


class Format(NamedTuple):
    """Between a file's text and its contents, which are the tables of a TOML model file."""

    read: Callable[[str], dict[str, Any]]
    write: Callable[[dict[str, Any]], str]


#: By extension.
MODEL_FORMATS = {
    "toml": Format(parse_toml, tomli_w.dumps),
    "json": Format(read_node_link, write_node_link),
    "graphml": Format(read_graphml, write_graphml),
}


def read_contents(path: Path) -> dict[str, Any]:
    text, suffix = unfenced(read_text(path)), path.suffix.lower().removeprefix(".")
    kind = format_of(text, suffix)
    try:
        return MODEL_FORMATS[kind].read(text)
    except ModelError:
        if kind == "toml":
            refuse_by_extension(text, suffix)
        raise


def read_graph(path: Path, problems: Problems) -> Graph:
    return from_contents(read_contents(path), problems)
