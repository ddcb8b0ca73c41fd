"""The table of model file formats. Each is read into, and written from, the same `contents`."""

from pathlib import Path
from typing import Any

import tomli_w

from mrt._support.disk import read_text
from mrt._support.problems import Problems
from mrt.errors import ModelError
from mrt.io.fences import unfenced
from mrt.io.from_contents import from_contents
from mrt.io.graphml import read_graphml, write_graphml
from mrt.io.node_link import read_node_link, write_node_link
from mrt.io.recognition import Format, format_of, refuse_by_extension, shows_a_format
from mrt.io.system_contents import describes_system, system_from
from mrt.io.toml_text import parse_toml
from mrt.model.schema import Graph
from mrt.systems.description import System

#: By extension. A new format is a file with its `read` and `write`, and a line here.
MODEL_FORMATS = {
    "toml": Format("TOML", parse_toml, tomli_w.dumps),
    "json": Format("node-link JSON", read_node_link, write_node_link, r'\{\s*"[^"]*"\s*:'),
    "graphml": Format("GraphML", read_graphml, write_graphml, r"<(\w+:)?graphml\b"),
}


def is_model_text(text: str) -> bool:
    return shows_a_format(text, MODEL_FORMATS)


def read_contents(path: Path) -> dict[str, Any]:
    text, suffix = unfenced(read_text(path)), path.suffix.lower().removeprefix(".")
    kind = format_of(text, suffix, MODEL_FORMATS)
    try:
        return MODEL_FORMATS[kind].read(text)
    except ModelError:
        if kind == "toml":
            refuse_by_extension(text, suffix, MODEL_FORMATS)
        raise


def read_model(path: Path, problems: Problems) -> Graph | System:
    return model_from(read_contents(path), problems)


def model_from(contents: dict[str, Any], problems: Problems) -> Graph | System:
    return (system_from if describes_system(contents) else from_contents)(contents, problems)
