"""The lines below a diagram."""

import re
from collections.abc import Collection, Iterable, Mapping

from mrt._support.text import printable, with_greek
from mrt.model.schema import Graph, as_names, as_text
from mrt.output.diagrams.lettering import Line, wrapped
from mrt.output.diagrams.notation import with_indices
from mrt.output.diagrams.scene import MARKS, Scene
from mrt.output.markup import as_in, unmarked

# In letters: about the width of a diagram of ten states.
_LINE = 80
_QUANTITIES = ("parameters", "rewards", "measures")
_APART = "\N{NO-BREAK SPACE}" * 4


def key_lines(scene: Scene) -> list[Line]:
    """What the shapes, marks and brackets mean."""
    nodes, kinds = scene.nodes, {node.kind for node in scene.nodes}
    drawn = {
        "ellipse: up": any(node.up and not node.degraded for node in nodes),
        "hexagon: degraded": any(node.up and node.degraded for node in nodes),
        "shaded box: down": any(not node.up for node in nodes),
    }
    shapes = [text for text, is_drawn in drawn.items() if is_drawn]
    shapes += [f"{mark} {kind}" for kind, mark in MARKS.items() if mark and kind in kinds]
    extras = list(scene.signs)
    if any(node.continues for node in nodes):
        extras.append("dashed: has more transitions")
    lines = []
    for entries in (shapes, extras):
        rows: list[str] = []
        for entry in entries:
            if rows and len(unmarked(rows[-1] + entry)) < _LINE:
                rows[-1] += _APART + entry
            else:
                rows.append(entry)
        lines += [Line(row, 10) for row in rows]
    return lines


def reward_names(graph: Graph) -> set[str]:
    tables = [
        data.get("rewards") for *_, data in (*graph.nodes(data=True), *graph.edges(data=True))
    ]
    return {str(name) for table in tables for name in _entries(table) or as_names(table)}


def glossary_lines(
    about: Mapping[str, object],
    drawn: Collection[str],
    rewards: Iterable[str] = (),
    indices: bool = False,
) -> list[Line]:
    """Without the parameters, rewards and measures that are not in the text that is `drawn`."""
    words = set(re.findall(r"\w+", unmarked(" ".join(drawn))))
    quantities = set(rewards).union(*(_entries(about.get(key)) for key in _QUANTITIES))
    lines = []
    for name, meaning in _entries(about.get("glossary")).items():
        symbol = printable(name)
        if name in quantities:
            if words.isdisjoint((symbol, with_greek(symbol))):
                continue
            symbol = symbol if symbol in words else with_greek(symbol)
            symbol = with_indices(symbol) if indices else symbol
        else:
            symbol = as_in(drawn, symbol)
        if as_text(meaning):
            first, *others = wrapped(f"{symbol}: {printable(meaning)}", _LINE)
            lines += [Line(text, flush=True) for text in (first, *(_APART + x for x in others))]
    return lines


def _entries(table: object) -> dict[str, object]:
    return {str(name): item for name, item in table.items()} if hasattr(table, "items") else {}
