"""Reading and writing model files, by their extension."""

from pathlib import Path
from typing import Any

from mrt.errors import ModelError, Problems
from mrt.files.disk import PathLike, chosen_format, read_text, write_whole
from mrt.files.fences import unfenced
from mrt.files.from_document import from_document
from mrt.files.recognition import format_of, refuse_by_extension
from mrt.files.to_document import to_document
from mrt.files.toml_text import parse_toml
from mrt.model.schema import Graph

MODEL_FORMATS = ("toml", "json", "graphml")
_EXPORT_FORMATS = ("mmd", "mermaid", "prism", "sm")


def read_document(path: Path) -> dict[str, Any]:
    text, suffix = unfenced(read_text(path)), path.suffix.lower().removeprefix(".")
    kind = format_of(text, suffix)
    if kind == "json":
        from mrt.files.node_link import read_node_link

        return read_node_link(text)
    if kind == "graphml":
        from mrt.files.graphml import read_graphml

        return read_graphml(text)
    try:
        return parse_toml(text)
    except ModelError:
        refuse_by_extension(text, suffix)
        raise


def read_graph(path: Path, problems: Problems) -> Graph:
    return from_document(read_document(path), problems)


def save(G: Graph, path: PathLike) -> None:
    """Write a model to a file, in the format that its extension names.

    `.toml`, `.json` (node-link) and `.graphml` load again with nothing lost. `.mmd` (Mermaid) and
    `.prism` or `.sm` (PRISM language) are for other tools. An existing file is replaced only
    once the new one is complete.
    """
    write_whole(path, _text(G, chosen_format(path, MODEL_FORMATS + _EXPORT_FORMATS, "a model")))


def _text(graph: Graph, suffix: str) -> str:
    match suffix:
        case "toml":
            import tomli_w

            return tomli_w.dumps(to_document(graph))
        case "json":
            from mrt.files.node_link import write_node_link

            return write_node_link(to_document(graph))
        case "graphml":
            from mrt.files.graphml import write_graphml

            return write_graphml(to_document(graph))
        case "mmd" | "mermaid":
            from mrt.diagrams.mermaid import mermaid_text

            return mermaid_text(graph)
        case _:
            from mrt.files.prism import prism_text

            return prism_text(graph)
