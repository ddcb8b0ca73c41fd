"""`draw` and its result."""

from dataclasses import dataclass
from functools import cached_property

from mrt._support.disk import PathLike, chosen_format, write_whole
from mrt.io.sources import ModelLike, as_graph
from mrt.model.reader import require_graph
from mrt.model.schema import State
from mrt.output.diagrams.dot import dot_text
from mrt.output.diagrams.rendering import rendered
from mrt.output.diagrams.scene import embedded_scene, model_scene

_FORMATS = ("svg", "png", "pdf", "dot", "gv")


@dataclass(frozen=True, repr=False)
class Diagram:
    """A drawn model, as `draw` returns it. It shows itself in a notebook.

    Attributes
    ----------
    dot : str
        Its source, in the DOT language of Graphviz.

    Examples
    --------
    >>> import mrt
    >>> "digraph" in mrt.draw("cold-standby").dot
    True
    """

    dot: str

    @cached_property
    def svg(self) -> str:
        """The text of an SVG picture."""
        return self.render("svg").decode("utf-8")

    def render(self, format: str) -> bytes:
        """The diagram as the bytes of a file.

        Parameters
        ----------
        format : {"svg", "png", "pdf", "dot"}
            The kind of file.

        Returns
        -------
        bytes
            Its contents.

        Raises
        ------
        MrtError
            If Graphviz cannot draw it in that format.

        Examples
        --------
        >>> import mrt
        >>> b"digraph" in mrt.draw("cold-standby").render("dot")
        True
        """
        if format in ("dot", "gv"):
            return self.dot.encode("utf-8")
        return rendered(self.dot, format)

    def save(self, path: PathLike) -> None:
        """Write the diagram to a file.

        Parameters
        ----------
        path : str or path
            A ``.svg``, ``.png``, ``.pdf`` or ``.dot`` file.

        Raises
        ------
        MrtError
            If the extension is unknown, or the file cannot be written.

        Examples
        --------
        >>> import mrt
        >>> mrt.draw("cold-standby").save("pair.dot")
        """
        write_whole(path, self.render(chosen_format(path, _FORMATS, "a diagram")))

    def _repr_svg_(self) -> str:
        return self.svg


def draw(
    G: ModelLike, path: PathLike | None = None, *, around: State = None, radius: int = 1
) -> Diagram:
    """The state-transition diagram of a model, or of an `Analysis.embedded_chain`.

    Parameters
    ----------
    G : networkx.DiGraph, str, path or callable
        The model, in any form that `load` takes.
    path : str or path, optional
        A ``.svg``, ``.png``, ``.pdf`` or ``.dot`` file to write.
    around : state, optional
        Draw only the states near this one, for a model too large to read.
    radius : int, default 1
        How many transitions to go out from `around`.

    Returns
    -------
    Diagram
        It shows itself in a notebook.

    Raises
    ------
    ModelError
        If the model is not valid.
    AnalysisError
        If `around` is unknown, or the diagram would be too large to read.
    MrtError
        If the extension is unknown, or the file cannot be written.

    Examples
    --------
    >>> import mrt
    >>> "digraph" in mrt.draw("cold-standby", "pair.dot").dot
    True
    """
    graph = as_graph(G)
    require_graph(graph)
    scene = embedded_scene if graph.graph.get("embedded") is True else model_scene
    diagram = Diagram(dot_text(scene(graph, around, radius)))
    if path is not None:
        diagram.save(path)
    return diagram
