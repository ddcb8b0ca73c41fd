"""Tells what format a file is in, so that one that mrt does not read is refused by name."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, NoReturn

from mrt.errors import ModelError


class Format(NamedTuple):
    """Between a file's text and its contents, which are the tables of a TOML model file.

    `opening` is a pattern for how the text begins. Without one, the extension decides.
    """

    title: str
    read: Callable[[str], dict[str, Any]]
    write: Callable[[dict[str, Any]], str]
    opening: str | None = None


# Every format shows what it is in its first line or two after any comments.
_OPENING_CHARACTERS = 1000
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
    "a JANI model": ("jani", None),
    "a notebook": ("ipynb", None),
}
_COMMENTS = re.compile(r"(?:\s+|(?:#|//|%)[^\n]*|/\*.*?\*/|<!--.*?-->|<[?!][^>]*>)*+", re.DOTALL)
# Perhaps in quotes, or among odd spaces.
_FORMAT_KEY = re.compile(r"^[^\w\n#]*+format[^\w\n=]*+=", re.MULTILINE)
_PYTHON = re.compile(r"import +\w+[\w. ,]*\n|from +[\w.]+ +import |def +\w+\(")


def format_of(text: str, suffix: str, formats: Mapping[str, Format]) -> str:
    """A key of `formats`. The text counts for more than the extension."""
    if not text.strip():
        raise ModelError("is empty; add some transitions (mrt new writes a file to start from)")
    start = _start(text)
    fitting = [key for key, f in formats.items() if f.opening and re.match(f.opening, start)]
    if fitting:
        if '"nodes"' not in text and fitting == ["json"]:  # Notebooks and JANI are JSON too.
            refuse_by_extension(text, suffix, formats)
        return suffix if suffix in fitting else fitting[0]
    if suffix in formats and suffix != "toml" and not formats[suffix].opening:
        return "toml" if _has_format_line(text) else suffix
    for name, (_, opening) in _FOREIGN.items():
        if opening and re.match(opening, start):
            _refuse(name, formats)
    if _PYTHON.match(start):
        raise ModelError("is Python, not a model file; end its name in .py to run it")
    if re.match(r"<\w", start):
        _refuse("XML other than GraphML", formats)
    return suffix if suffix in formats and not _has_format_line(text) else "toml"


def refuse_by_extension(text: str, suffix: str, formats: Mapping[str, Format]) -> None:
    """For a file that could not be read. A model may have any name, so this comes last."""
    for name, (extensions, _) in _FOREIGN.items():
        if suffix in extensions.split() and suffix not in formats and not _has_format_line(text):
            _refuse(name, formats)


def shows_a_format(text: str, formats: Mapping[str, Format]) -> bool:
    """Whether the text itself says that it is a model file, as every one that loads does."""
    openings = (known.opening for known in formats.values() if known.opening)
    return any(re.match(opening, _start(text)) for opening in openings) or bool(
        _FORMAT_KEY.search(text)
    )


def _start(text: str) -> str:
    comments = _COMMENTS.match(text)
    return text[comments.end() if comments else 0 :][:_OPENING_CHARACTERS]


def _has_format_line(text: str) -> bool:
    return re.search(r"^[ \t]*format[ \t]*=", text, re.MULTILINE) is not None


def _refuse(name: str, formats: Mapping[str, Format]) -> NoReturn:
    *titles, last = dict.fromkeys(known.title for known in formats.values())
    raise ModelError(
        f"is {name}, a format that mrt does not read; give the model as {', '.join(titles)} or "
        f"{last}, or as a table (mrt new writes a file to start from)"
    ) from None
