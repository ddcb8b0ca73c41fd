"""`draw` and its result."""

from dataclasses import dataclass
from functools import cached_property

from mrt._support.disk import PathLike, chosen_format, write_whole
from mrt._support.notices import held_back
from mrt.builders.systems.checking import check_system
from mrt.builders.systems.description import System
from mrt.builders.systems.state_graph import state_graph_of
from mrt.errors import AnalysisError, ModelWarning
from mrt.io.sources import ModelLike, as_source
from mrt.model.reader import require_graph
from mrt.model.schema import Graph, State
from mrt.output.diagrams.blocks import block_diagram
from mrt.output.diagrams.dot import dot_text
from mrt.output.diagrams.rendering import rendered
from mrt.output.diagrams.scene import embedded_scene, layered, model_scene
from mrt.output.diagrams.sheet import sheet_dot

_FORMATS = ("svg", "png", "pdf", "dot", "gv")
# A system is unfolded this far, in a second or two, to draw the neighbourhood of one state.
_MOST_STATES_TO_UNFOLD = 20_000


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
    G: ModelLike,
    path: PathLike | None = None,
    *,
    around: State = None,
    radius: int = 1,
    states: bool = False,
) -> Diagram:
    """The state-transition diagram of a model, or of an `Analysis.embedded_chain`.

    A system of components is drawn as a reliability block diagram, with its crews and tests. If
    its ``up`` is not made of series, parallels and votes, the blocks stand below that formula.

    Parameters
    ----------
    G : networkx.DiGraph, System, str, path or callable
        The model, in any form that `load` takes.
    path : str or path, optional
        A ``.svg``, ``.png``, ``.pdf`` or ``.dot`` file to write.
    around : state, optional
        Draw only the states near this one, for a model too large to read.
    radius : int, default 1
        How many transitions to go out from `around`.
    states : bool, default False
        Draw a system's state graph instead of its block diagram. `around` implies it.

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
    >>> "2 out of 3 needed" in mrt.draw("pumping-station").dot
    True
    """
    source = as_source(G)
    with source.naming_the_file():
        model = source.described()
        if isinstance(model, System) and not states and around is None:
            diagram = Diagram(sheet_dot(block_diagram(check_system(model))))
        else:
            graph = states_to_draw(model)
            require_graph(graph)
            staged = embedded_scene if graph.graph.get("embedded") is True else model_scene
            scene = staged(graph, around, radius)
            diagram = Diagram(dot_text(layered(scene) if isinstance(model, System) else scene))
    if path is not None:
        diagram.save(path)
    return diagram


def states_to_draw(model: Graph | System) -> Graph:
    if not isinstance(model, System):
        return model
    try:
        # A warning about changing the graph's parameters does not concern a picture of it.
        check_system(model)
        with held_back(ModelWarning):
            return state_graph_of(model, most=_MOST_STATES_TO_UNFOLD)
    except AnalysisError:
        raise AnalysisError(
            "the system's state graph is far too large to draw; draw its block diagram, by leaving "
            "out states= and around= (--states, --around and --embedded)"
        ) from None
