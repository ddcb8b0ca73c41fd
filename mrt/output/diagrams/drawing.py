"""`draw` and its result."""

from dataclasses import dataclass
from functools import cached_property

from mrt._support.disk import PathLike, chosen_format, write_whole
from mrt.model.reader import require_graph
from mrt.model.schema import Graph, State
from mrt.output.diagrams.dot import dot_text
from mrt.output.diagrams.rendering import rendered
from mrt.output.diagrams.scene import embedded_scene, model_scene

_FORMATS = ("svg", "png", "pdf", "dot", "gv")


@dataclass(frozen=True, repr=False)
class Diagram:
    """A drawn model. It shows itself in a notebook; `dot` is its source."""

    dot: str

    @cached_property
    def svg(self) -> str:
        return self.render("svg").decode("utf-8")

    def render(self, format: str) -> bytes:
        """The bytes of an "svg", "png", "pdf" or "dot" file."""
        if format in ("dot", "gv"):
            return self.dot.encode("utf-8")
        return rendered(self.dot, format)

    def save(self, path: PathLike) -> None:
        write_whole(path, self.render(chosen_format(path, _FORMATS, "a diagram")))

    def _repr_svg_(self) -> str:
        return self.svg


def draw(
    G: Graph, path: PathLike | None = None, *, around: State = None, radius: int = 1
) -> Diagram:
    """The state-transition diagram of a model, or of an `Analysis.embedded_chain`.

    `path` may end in .svg, .png, .pdf or .dot. For a model too large to read, `around` picks the
    states within `radius` transitions of one state.
    """
    require_graph(G)
    scene = embedded_scene if G.graph.get("embedded") is True else model_scene
    diagram = Diagram(dot_text(scene(G, around, radius)))
    if path is not None:
        diagram.save(path)
    return diagram
