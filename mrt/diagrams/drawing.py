"""`draw` and its result."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

from mrt.diagrams.dot import dot_text
from mrt.diagrams.scene import embedded_scene, model_scene
from mrt.errors import MrtError
from mrt.files.disk import PathLike, chosen_format, write_whole
from mrt.model.reader import require_graph
from mrt.model.schema import Graph, State

_FORMATS = ("svg", "png", "pdf", "dot", "gv")


@contextmanager
def _library_chatter_hidden() -> Iterator[None]:
    """The bundled font library complains of the system's settings, straight to standard error."""
    try:
        original = os.dup(2)
    except OSError:
        yield
        return
    try:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(original, 2)
        os.close(original)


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
        import pygraphviz

        try:
            with warnings.catch_warnings(), _library_chatter_hidden():
                warnings.simplefilter("ignore")
                graph = pygraphviz.AGraph(string=self.dot)
                if format == "png":
                    graph.graph_attr["dpi"] = "200"
                return bytes(graph.draw(format=format, prog="dot"))
        except (OSError, ValueError) as error:
            raise MrtError(
                f"Graphviz could not draw this as {format} ({error}); try svg or dot"
            ) from None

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
