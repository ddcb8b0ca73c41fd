"""`draw` and its result."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from mrt._support.disk import PathLike, chosen_format, sparing_inputs, write_whole
from mrt._support.notices import held_back
from mrt._support.problems import brief
from mrt.errors import AnalysisError, ModelWarning, MrtError
from mrt.io.sources import ModelLike, as_source
from mrt.model.inert import only_opening
from mrt.model.reader import require_graph
from mrt.model.schema import Graph, State
from mrt.output.diagrams.blocks import block_diagram
from mrt.output.diagrams.dot import dot_text
from mrt.output.diagrams.legend import glossary_lines, key_lines, reward_names
from mrt.output.diagrams.pins import with_usable_pins
from mrt.output.diagrams.placing import placed
from mrt.output.diagrams.rendering import rendered
from mrt.output.diagrams.rings import with_ring
from mrt.output.diagrams.scene import Scene, embedded_scene, layered, model_scene
from mrt.output.diagrams.sheet import Sheet, sheet_dot
from mrt.output.diagrams.tikz import sheet_tikz
from mrt.output.diagrams.wiring import with_legend
from mrt.output.markup import with_literal
from mrt.output.system_description import descriptions_of
from mrt.systems.checking import check_system
from mrt.systems.description import System
from mrt.systems.state_graph import state_graph_of

_FORMATS = ("svg", "png", "pdf", "tikz", "dot", "gv")
_CHOICES = {"notation": ("names", "papers"), "legend": ("key", "glossary", "none")}
# A system is unfolded this far, in a second or two, to draw the neighbourhood of one state.
_MOST_STATES_TO_UNFOLD = 20_000


@dataclass(frozen=True, repr=False)
class Diagram:
    """A drawn model, as `draw` returns it. It shows itself in a notebook.

    Attributes
    ----------
    dot : str
        Its source, in the DOT language of Graphviz. mrt's own pictures of a state graph take
        the states' places from it, and find clearer courses for the arrows.

    Examples
    --------
    >>> import mrt
    >>> "digraph" in mrt.draw("cold-standby").dot
    True
    """

    dot: str
    _content: Scene | Sheet | None = field(default=None, compare=False, kw_only=True)

    @cached_property
    def _sheet(self) -> Sheet | None:
        return placed(self._content) if isinstance(self._content, Scene) else self._content

    @cached_property
    def svg(self) -> str:
        """The text of an SVG picture."""
        return self.render("svg").decode("utf-8")

    def render(self, format: str) -> bytes:
        """The diagram as the bytes of a file.

        Parameters
        ----------
        format : {"svg", "png", "pdf", "tikz", "dot"}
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
        if format != "tikz":
            dot = sheet_dot(self._sheet, in_cells=format != "svg") if self._sheet else self.dot
            return rendered(dot, format)
        if self._sheet is None:
            raise MrtError("DOT text alone cannot be turned into TikZ; draw the model with draw()")
        return sheet_tikz(self._sheet).encode("utf-8")

    def save(self, path: PathLike) -> None:
        """Write the diagram to a file.

        Parameters
        ----------
        path : str or path
            A ``.svg``, ``.png``, ``.pdf``, ``.tikz`` or ``.dot`` file.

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


@sparing_inputs()
@only_opening()
def draw(
    G: ModelLike,
    path: PathLike | None = None,
    *,
    around: State = None,
    radius: int = 1,
    states: bool = False,
    notation: Literal["names", "papers"] = "names",
    legend: Literal["key", "glossary", "none"] = "key",
) -> Diagram:
    """The state-transition diagram of a model, or of an `Analysis.embedded_chain`.

    A system of components is drawn as a reliability block diagram, with its crews and tests. If
    its ``up`` is not made of series, parallels, votes and a least capacity, the blocks stand
    below that formula.

    Parameters
    ----------
    G : networkx.DiGraph, System, str, path or callable
        The model, in any form that `load` takes.
    path : str or path, optional
        A ``.svg``, ``.png``, ``.pdf``, ``.tikz`` or ``.dot`` file to write.
    around : state, optional
        Draw only the states near this one, for a model too large to read.
    radius : int, default 1
        How many transitions to go out from `around`.
    states : bool, default False
        Draw a system's state graph instead of its block diagram. `around` implies it.
    notation : {"names", "papers"}, default "names"
        Label a transition with its clock's name, or as papers do: with its rate, its fixed
        time, or else a density g(t), as has any general clock. An edge's ``label`` comes first.
    legend : {"key", "glossary", "none"}, default "key"
        What stands below: the key to the shapes and signs, that and the model's glossary, or
        nothing.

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
        If the extension or an option is unknown, or the file cannot be written.

    Examples
    --------
    >>> import mrt
    >>> "digraph" in mrt.draw("cold-standby", "pair.dot").dot
    True
    >>> "2 out of 3 needed" in mrt.draw("pumping-station").dot
    True
    """
    for option, given in (("notation", notation), ("legend", legend)):
        if given not in _CHOICES[option]:
            known = ", ".join(map(repr, _CHOICES[option]))
            raise MrtError(f"{option}: {brief(given)} is not known; choose one of {known}")
    source = as_source(G)
    with source.naming_the_file():
        model = source.described()
        if isinstance(model, System) and not states and around is None:
            diagram = _of_blocks(model, legend)
        else:
            diagram = _of_states(model, around, radius, notation == "papers", legend)
    if path is not None:
        diagram.save(path)
    return diagram


def _of_blocks(system: System, legend: str) -> Diagram:
    layout, up = check_system(system), str(system.contents["up"])
    sheet = block_diagram(layout, legend != "none", descriptions_of(system), up)
    if legend == "glossary":
        drawn = [line.text for box in sheet.boxes for line in box.lines]
        sheet = with_legend(sheet, glossary_lines(system.contents, drawn))
    return Diagram(sheet_dot(sheet), _content=sheet)


def _of_states(
    model: Graph | System, around: State, radius: int, papers: bool, legend: str
) -> Diagram:
    graph = states_to_draw(model)
    require_graph(graph)
    if graph.graph.get("embedded") is True:
        scene = embedded_scene(graph, around, radius, papers)
    else:
        scene = model_scene(graph, around, radius, papers=papers)
    if isinstance(model, System):
        names = descriptions_of(model)
        nodes = [x._replace(label=with_literal(x.label, names)) for x in scene.nodes]
        arrows = [x._replace(label=with_literal(x.label, names)) for x in scene.arrows]
        scene = layered(replace(scene, nodes=nodes, arrows=arrows))
    scene = with_ring(with_usable_pins(scene))
    lines = [] if legend == "none" else key_lines(scene)
    if legend == "glossary":
        drawn = [*(item.label for item in scene.nodes), *(item.label for item in scene.arrows)]
        lines += glossary_lines(graph.graph, [*drawn, *scene.signs], reward_names(graph), papers)
    scene = replace(scene, legend=lines)
    return Diagram(dot_text(scene), _content=scene)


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
