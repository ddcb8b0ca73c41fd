"""Tells what format a file is in, so that one that mrt does not read is refused by name."""

import re
from typing import NoReturn

from mrt.errors import ModelError

_PRISM_TYPES = "ctmc|dtmc|mdp|ctmdp|pta|pomdp|smg|stochastic|probabilistic|nondeterministic"
#: Each format's extensions, and how its text begins. No TOML file can begin so.
_FOREIGN = {
    "a Graphviz DOT file": ("dot gv", r"(?i:(strict\s+)?(di)?graph\b[^=\[{\n]*\s*\{)"),
    "a Mermaid diagram": (
        "mmd mermaid",
        r"(flowchart|graph) +(TB|TD|BT|LR|RL)\b|stateDiagram(-v2)? *\n",
    ),
    "a PRISM model": (
        "prism sm pm nm",
        rf"({_PRISM_TYPES}) *(\n|//)|module +\w+ *\n|const +(int|double|bool) ",
    ),
    "a draw.io diagram": ("drawio dio", r"<(mxfile|mxGraphModel)\b"),
    "a GEXF graph": ("gexf", r"<gexf\b"),
    "a PNML Petri net": ("pnml", r"<pnml\b"),
    "an SVG picture": ("svg", r"<svg\b"),
    "a web page": ("html htm", r"(?i:<html\b)"),
    "a GML graph": ("gml", r"graph\s*\["),
    "a Pajek network": ("net", r"(?i:\*(vertices|network)\b)"),
    "a PlantUML diagram": ("puml plantuml", r"@startuml"),
    "a LaTeX file": ("tex", r"\\(documentclass|begin)\b"),
    "a YAML file": ("yaml yml", r"(---\s*)?format: "),
    "a table": ("csv tsv", None),
    "a JANI model": ("jani", None),
    "a notebook": ("ipynb", None),
}
_COMMENTS = re.compile(r"(?:\s+|(?:#|//|%)[^\n]*|/\*.*?\*/|<!--.*?-->|<[?!][^>]*>)*+", re.DOTALL)
_PYTHON = re.compile(r"import +\w+[\w. ,]*\n|from +[\w.]+ +import |def +\w+\(")


def format_of(text: str, suffix: str) -> str:
    """One of "toml", "json" and "graphml". The text counts for more than the extension."""
    if not text.strip():
        raise ModelError("is empty; add some transitions (mrt new writes a file to start from)")
    comments = _COMMENTS.match(text)
    start = text[comments.end() if comments else 0 :][:1000]
    for name, (_, opening) in _FOREIGN.items():
        if opening and re.match(opening, start):
            _refuse(name)
    if _PYTHON.match(start):
        raise ModelError("is Python, not a model file; end its name in .py to run it")
    if re.match(r"<(\w+:)?graphml\b", start):
        return "graphml"
    if re.match(r"<\w", start):
        _refuse("XML other than GraphML")
    if re.match(r'\{\s*"[^"]*"\s*:', start):
        if '"nodes"' not in text:
            refuse_by_extension(text, suffix)
        return "json"
    return suffix if suffix in ("json", "graphml") and not _has_format_line(text) else "toml"


def refuse_by_extension(text: str, suffix: str) -> None:
    """For a file that could not be read. A model may have any name, so this comes last."""
    for name, (extensions, _) in _FOREIGN.items():
        if suffix in extensions.split() and not _has_format_line(text):
            _refuse(name)


def _has_format_line(text: str) -> bool:
    return re.search(r"^[ \t]*format[ \t]*=", text, re.MULTILINE) is not None


def _refuse(name: str) -> NoReturn:
    raise ModelError(
        f"is {name}, a format that mrt does not read; give the model as TOML, node-link JSON or "
        "GraphML (mrt new writes a file to start from)"
    ) from None
