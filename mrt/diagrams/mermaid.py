"""A model as a Mermaid flowchart."""

import re

from mrt.diagrams.scene import MARKS, model_scene
from mrt.model.schema import Graph


def _quoted(text: str) -> str:
    """Every ASCII sign becomes a character code, so that none is taken for markup."""
    safe = re.sub(r"[!-'*/:-@\[-`{-~]", lambda match: f"#{ord(match[0])};", text)
    return '"' + (safe.replace("\n", "<br/>") or " ") + '"'


def mermaid_text(graph: Graph) -> str:
    scene = model_scene(graph, limited=False)
    lines = [
        "flowchart TB",
        "  classDef down fill:#ddd,stroke:#000",
        "  classDef start fill:none,stroke:none",
    ]
    for number, node in enumerate(scene.nodes):
        text = _quoted(f"{MARKS[node.kind]} {node.name}\n{node.label}".strip())
        lines.append(f"  n{number}([{text}])" if node.up else f"  n{number}[{text}]:::down")
        if node.start is not None:
            lines.append(
                f"  s{number}[{_quoted(f'start {node.start}'.strip())}]:::start --> n{number}"
            )
    lines += [
        f"  n{arrow.source} -->|{_quoted(arrow.label)}| n{arrow.target}" for arrow in scene.arrows
    ]
    return "\n".join(lines) + "\n"
