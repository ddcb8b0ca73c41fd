"""A scene in the DOT language, for Graphviz to lay out."""

import graphviz

from mrt.output.diagrams.lettering import FONT, dot_label
from mrt.output.diagrams.outlines import arrow_lines, outlines_of
from mrt.output.diagrams.pins import pinned_places
from mrt.output.diagrams.scene import Scene
from mrt.output.diagrams.sheet import INCH


def dot_text(scene: Scene) -> str:
    outlines = outlines_of(scene)
    places = pinned_places(scene, outlines)
    graph = graphviz.Digraph(
        graph_attr={
            "rankdir": "LR" if len(scene.nodes) <= 4 or scene.layers else "TB",
            "fontname": FONT,
            "label": dot_label(scene.legend),
            "nodesep": "0.6",
            "ranksep": "0.55",
            "pad": "0.15",
            "margin": "0",
        },
        # With fixedsize=shape and rankdir=LR, Graphviz ends arrows on an outline that has its
        # width and height exchanged.
        node_attr={"fontname": FONT, "margin": "0", "fixedsize": "true", "tooltip": " "},
        edge_attr={"fontname": FONT, "arrowsize": "0.7"},
    )
    if places:
        graph.attr(layout="neato", inputscale=str(INCH), splines="true")
    # Graphviz lays a cycle out from the first node it meets, and readers begin at the start.
    for number, node in sorted(enumerate(scene.nodes), key=lambda pair: pair[1].start is None):
        outline = outlines[number]
        graph.node(
            f"n{number}",
            dot_label(outline.lines),
            width=f"{outline.width / INCH:.3f}",
            height=f"{outline.height / INCH:.3f}",
            pos=f"{places[number].real:.1f},{0 - places[number].imag:.1f}!" if places else None,
            **outline.looks,
        )
        if node.start is not None:
            label = dot_label(arrow_lines(f"start {node.start}"))
            graph.node(f"start{number}", label, shape="plain", fixedsize="false")
            graph.edge(f"start{number}", f"n{number}")
    for number, arrow in enumerate(scene.arrows):
        label = dot_label(arrow_lines(arrow.label))
        graph.edge(f"n{arrow.source}", f"n{arrow.target}", label, id=f"e{number}")
    for layer in sorted(set(scene.layers)):
        with graph.subgraph(graph_attr={"rank": "same"}) as level:
            for number in (n for n, own in enumerate(scene.layers) if own == layer):
                level.node(f"n{number}")
    return str(graph.source)
