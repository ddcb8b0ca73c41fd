"""Redraw every catalog entry and rewrite the gallery page: python diagrams/make.py"""

import contextlib
import re
import tempfile
import textwrap
from pathlib import Path

import mrt

HERE = Path(__file__).resolve().parent
# Entries too large to draw as they are, and the values that make them small.
SMALLER = {"repairman-rest-correlated": {"r": 1e-5}}
INTRODUCTION = """# The catalog

Each entry works by name in every command and in `mrt.load`. `mrt catalog NAME` explains its
symbols and parameters, and `mrt audit NAME` recomputes its published values. Our copies of the
papers are machine-extracted and have no figures, so a misprint may be the extraction's.

An ellipse is an up state, a hexagon a degraded one and a shaded box a down state; ● marks a
regenerative state and ○ a partly regenerative one. [Diagrams](figures.md#diagrams) has the options.
A system of components is drawn as a block diagram: a stack is a set of
like units, and the shaded foot of a block names its crew and its tests. `mrt draw NAME --states`
draws its state graph. `python diagrams/make.py` writes this page and the diagrams.
"""


def entries():
    return {e.name: mrt.load(e.name) for e in mrt.catalog() if e.origin == "built in"}


def diagrams():
    drawn = {name: mrt.draw(mrt.load(name, SMALLER.get(name))) for name in entries()}
    example = re.search(
        r"```python\n(.*?)```", (HERE.parent / "README.md").read_text("utf-8"), re.DOTALL
    )
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(example[1], names := {})
    return drawn | {"readme-example": mrt.draw(names["G"])}


def gallery():
    def wrapped(text, bullet=""):
        text = re.sub(r"([*<])", r"\\\1", " ".join(text.split()))
        return textwrap.fill(
            text,
            100,
            initial_indent=bullet,
            subsequent_indent=" " * len(bullet),
            break_on_hyphens=False,
        )

    parts = [INTRODUCTION.rstrip()]
    for name, G in entries().items():
        about = G.contents if isinstance(G, mrt.System) else G.graph
        published = about.get("published", {})
        parts += [
            f"## {name}",
            f"**{G.name}.**",
            *map(wrapped, about["description"].split("\n\n")),
        ]
        parts.append(f"![{name}](../diagrams/{name}.svg)")
        if name in SMALLER:
            values = ", ".join(f"{key} = {value:g}" for key, value in SMALLER[name].items())
            parts.append(f"The diagram is for {values}, where the graph is small enough to read.")
        if "source" in published:
            parts += [
                wrapped(f"Source: {published['source']}"),
                *map(wrapped, published.get("notes", [])),
            ]
        if errata := published.get("errata"):
            parts += ["Errata:", "\n".join(wrapped(text, "- ") for text in errata.values())]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    for name, diagram in diagrams().items():
        for suffix in ("dot", "svg"):
            diagram.save(HERE / f"{name}.{suffix}")
    (HERE.parent / "docs" / "catalog.md").write_text(gallery(), encoding="utf-8", newline="\n")
