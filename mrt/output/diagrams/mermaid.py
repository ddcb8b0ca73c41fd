"""A model as a Mermaid flowchart."""

import re

from mrt._support.notices import warn_of_model
from mrt.model.inert import only_opening
from mrt.model.schema import Graph
from mrt.output.diagrams.scene import MARKS, Arrow, model_scene
from mrt.output.markup import pieces

# Mermaid's own limits. Only the viewer can raise them, not the file.
_MOST_CHARACTERS = 50_000
_MOST_EDGES = 500


def _quoted(text: str) -> str:
    """Every ASCII sign becomes a character code, so that none is taken for markup."""
    safe = ""
    for kind, piece in pieces(text):
        coded = re.sub(r"[!-'*/:-@\[-`{-~]", lambda match: f"#{ord(match[0])};", piece)
        safe += coded if kind == "plain" else f"<{kind}>{coded}</{kind}>"
    return '"' + (safe.replace("\n", "<br/>") or " ") + '"'


def _link(number: int, arrow: Arrow) -> str:
    source, label = f"n{arrow.source}", _quoted(arrow.label)
    if arrow.source != arrow.target:
        return f"  {source} -->|{label}| n{arrow.target}"
    # Mermaid draws only one self-loop of a state, and leaves no room for its label.
    return f"  {source} --- loop{number}[{label}]:::plain --> {source}"


def _warn_if_too_large(text: str, edges: int) -> None:
    characters = len(text.encode("utf-16-le")) // 2  # As JavaScript counts them.
    if characters > _MOST_CHARACTERS or edges > _MOST_EDGES:
        warn_of_model(
            f"this flowchart has {edges:,} edges and {characters:,} characters, and Mermaid shows "
            f"nothing past {_MOST_EDGES} or {_MOST_CHARACTERS:,}; raise maxEdges and maxTextSize "
            "in the viewer's settings, or draw a part of the model with around= (--around)"
        )


@only_opening()
def mermaid_text(graph: Graph) -> str:
    scene = model_scene(graph, limited=False)
    lines = [
        "flowchart TB",
        "  classDef down fill:#ddd,stroke:#000",
        "  classDef plain fill:none,stroke:none",
    ]
    for number, node in enumerate(scene.nodes):
        text = _quoted(f"{MARKS[node.kind]} {node.name}\n{node.label}".strip())
        working = "{{" + text + "}}" if node.degraded else f"([{text}])"
        lines.append(f"  n{number}{working}" if node.up else f"  n{number}[{text}]:::down")
        if node.start is not None:
            lines.append(
                f"  s{number}[{_quoted(f'start {node.start}'.strip())}]:::plain --> n{number}"
            )
    lines += [_link(number, arrow) for number, arrow in enumerate(scene.arrows)]
    text = "\n".join(lines) + "\n"
    starts = sum(node.start is not None for node in scene.nodes)
    _warn_if_too_large(text, starts + sum(1 + (a.source == a.target) for a in scene.arrows))
    return text
