"""`save`: a model in a format that loads again, or in another tool's."""

from collections.abc import Callable

from mrt._support.disk import PathLike, chosen_format, sparing_inputs, write_whole
from mrt.io.formats import MODEL_FORMATS
from mrt.io.sources import ModelLike, as_described, as_graph
from mrt.io.system_contents import system_to_contents
from mrt.io.to_contents import to_contents
from mrt.model.schema import Graph
from mrt.systems.description import System


def _mermaid(graph: Graph) -> str:
    from mrt.output.diagrams.mermaid import mermaid_text

    return mermaid_text(graph)


def _prism(graph: Graph) -> str:
    from mrt.output.prism import prism_text

    return prism_text(graph)


#: By extension: the formats that are written and never read.
_EXPORTS: dict[str, Callable[[Graph], str]] = {
    "mmd": _mermaid,
    "mermaid": _mermaid,
    "prism": _prism,
    "sm": _prism,
}


@sparing_inputs()
def save(G: ModelLike, path: PathLike) -> None:
    """Write a model to a file, in the format that its extension names.

    An existing file is replaced only once the new one is complete.

    Parameters
    ----------
    G : networkx.DiGraph, str, path or callable
        The model, in any form that `load` takes.
    path : str or path
        ``.toml``, ``.json`` (node-link) and ``.graphml`` load again with nothing lost. ``.mmd``
        (Mermaid) and ``.prism`` or ``.sm`` (PRISM language) are for other tools, and have a
        system's state graph.

    Raises
    ------
    MrtError
        If the extension is unknown, the format cannot hold the model, or the file cannot be
        written or is the one that `G` names.

    Examples
    --------
    >>> import mrt
    >>> mrt.save("cold-standby", "pair.json")
    >>> len(mrt.load("pair.json"))
    3
    """
    suffix = chosen_format(path, (*MODEL_FORMATS, *_EXPORTS), "a model")
    if suffix in _EXPORTS:
        write_whole(path, _EXPORTS[suffix](as_graph(G)))
    else:
        model = as_described(G)
        contents = system_to_contents(model) if isinstance(model, System) else to_contents(model)
        write_whole(path, MODEL_FORMATS[suffix].write(contents))
