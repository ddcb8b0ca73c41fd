"""`load` and `configure`: a graph of the caller's own, from a model in any form."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import networkx as nx

from mrt.io.sources import ModelLike, as_graph, as_source
from mrt.model.configure import configure as changed_copy
from mrt.model.schema import Graph, State, as_table


def load(source: ModelLike, params: Mapping[str, Any] | None = None) -> Graph:
    """A fresh, checked graph of a model.

    Parameters
    ----------
    source : networkx.DiGraph, str, path or callable
        A catalog name, a model file, ``"file.py:function"``, a function that builds a graph, or a
        graph to copy.
    params : mapping, optional
        New values of the model's parameters, or arguments of the function that builds it.

    Returns
    -------
    networkx.DiGraph
        The caller's own, to change at will.

    Raises
    ------
    ModelError
        If the model cannot be found or read, or is not valid. It lists every problem found.

    Examples
    --------
    >>> import mrt
    >>> mrt.load("cold-standby", {"lambda": 0.02}).graph["parameters"]["lambda"]
    0.02
    """
    given = as_source(source)
    return replace(given, params=given.params | as_table(params)).checked()[0]


def configure(
    G: ModelLike,
    params: Mapping[str, Any] | None = None,
    clocks: Mapping[str, Any] | None = None,
    assume_regenerative: Iterable[State] | str | None = None,
    *,
    ages: Mapping[str, Any] | None = None,
) -> Graph:
    """A copy of a model with other parameters, laws or assumptions.

    Parameters
    ----------
    G : networkx.DiGraph, str, path or callable
        The model, in any form that `load` takes.
    params : mapping, optional
        Numbers or formulas for parameters, or arguments of the function that builds the model.
    clocks : mapping, optional
        A law for each clock named. It replaces the law on every edge of that clock.
    assume_regenerative : iterable of states or "all", optional
        On entry to these states every clock restarts. An empty list removes that assumption.
    ages : mapping, optional
        The age at the start, a number or a formula, of each clock named. None makes it new again.

    Returns
    -------
    networkx.DiGraph
        The copy. The model given is left as it is.

    Raises
    ------
    ModelError
        If a parameter, clock or state is unknown, or a formula or law cannot be read.

    Examples
    --------
    >>> import mrt
    >>> G = mrt.configure("cold-standby", {"lambda": 0.1}, {"repair": "exponential(rate=1)"})
    >>> round(mrt.analyze(G).mtsf)
    120
    """
    if isinstance(G, nx.Graph):
        return changed_copy(G, params, clocks, assume_regenerative, ages=ages)
    # Some of the parameters may be arguments of a function that builds the model.
    return changed_copy(as_graph(G, as_table(params)), None, clocks, assume_regenerative, ages=ages)
