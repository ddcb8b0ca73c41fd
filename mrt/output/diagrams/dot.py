"""A scene in the DOT language."""

import html
import re
import textwrap

import graphviz

from mrt.output.diagrams.scene import MARKS, Scene, StateMark

FONT = "Helvetica,Arial,sans-serif"
_DOWN_FILL = "#dddddd"


def label_text(text: str, width: int = 0) -> str:
    """Inside an HTML-like label, where Graphviz still gives a backslash a meaning."""
    lines = text.split("\n")
    if width:
        lines = [part for line in lines for part in textwrap.wrap(line, width) or [""]]
    # Graphviz's own parser counts square brackets when it looks for the label's end.
    escaped = [html.escape(line).replace("\\", "\\\\").replace("]", "&#93;") for line in lines]
    return "<BR/>".join(line or " " for line in escaped)


def _node_label(node: StateMark, width: int) -> str:
    mark = f'<FONT POINT-SIZE="9">{MARKS[node.kind]} </FONT>' if MARKS[node.kind] else ""
    detail = (
        f'<BR/><FONT POINT-SIZE="10">{label_text(node.label, width)}</FONT>' if node.label else ""
    )
    return f"<{mark}<B>{label_text(node.name)}</B>{detail}>"


def _legend(scene: Scene) -> str:
    parts = ["ellipse: up"] if any(node.up for node in scene.nodes) else []
    parts += ["shaded box: down"] if not all(node.up for node in scene.nodes) else []
    kinds = {node.kind for node in scene.nodes}
    marks = [f"{mark} {kind}" for kind, mark in MARKS.items() if mark and kind in kinds]
    labels = [arrow.label for arrow in scene.arrows]
    extras = ["( ) rate"] if any(re.match(r"\w+ \(", label) for label in labels) else []
    extras += ["[ ] probability"] if any(label.endswith("]") for label in labels) else []
    extras += (
        ["dashed: has more transitions"] if any(node.continues for node in scene.nodes) else []
    )
    rows = [row for row in ([*parts, *marks], extras) if row]
    return (
        "<"
        + "<BR/>".join(
            ["&#160;", *("&#160;&#160;&#160;&#160;".join(map(label_text, row)) for row in rows)]
        )
        + ">"
    )


def dot_text(scene: Scene) -> str:
    graph = graphviz.Digraph(
        graph_attr={
            "rankdir": "LR" if len(scene.nodes) <= 4 or scene.layers else "TB",
            "fontname": FONT,
            "fontsize": "10",
            "label": _legend(scene),
            "nodesep": "0.4",
            "ranksep": "0.45",
            "pad": "0.15",
            "margin": "0",
        },
        node_attr={"fontname": FONT, "fontsize": "12", "margin": "0.06,0.04", "width": "0.7"},
        edge_attr={"fontname": FONT, "fontsize": "10", "arrowsize": "0.7"},
    )
    # Graphviz lays a cycle out from the first node it meets, and readers begin at the start.
    for number, node in sorted(enumerate(scene.nodes), key=lambda pair: pair[1].start is None):
        shape = (
            {"shape": "ellipse"}
            if node.up
            else {"shape": "box", "fillcolor": _DOWN_FILL, "margin": "0.1,0.07"}
        )
        styles = ["filled"] * (not node.up) + ["dashed"] * node.continues
        graph.node(
            f"n{number}",
            _node_label(node, 26 if scene.layers else 20),
            style=",".join(styles) or None,
            tooltip=" ",
            **shape,
        )
        if node.start is not None:
            graph.node(
                f"start{number}",
                f"<&#160;{label_text(f'start {node.start}'.strip())}&#160;>",
                shape="plain",
                fontsize="10",
            )
            graph.edge(f"start{number}", f"n{number}")
    for arrow in scene.arrows:
        graph.edge(
            f"n{arrow.source}", f"n{arrow.target}", f"<&#160;{label_text(arrow.label, 30)}&#160;>"
        )
    for layer in sorted(set(scene.layers)):
        with graph.subgraph(graph_attr={"rank": "same"}) as level:
            for number in (n for n, own in enumerate(scene.layers) if own == layer):
                level.node(f"n{number}")
    return str(graph.source)
