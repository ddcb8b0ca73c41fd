"""`load`, `configure` and `state_graph`: a model of the caller's own, from one in any form."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import networkx as nx
from numpy.typing import ArrayLike

from mrt.errors import ModelError
from mrt.io.sources import NO_CHOICES, ModelLike, as_described, as_source
from mrt.model.configure import configure as changed_copy
from mrt.model.inert import only_opening
from mrt.model.schema import Graph, State, as_table
from mrt.systems.description import System, changed_system
from mrt.systems.state_graph import MOST_STATES, state_graph_of


@only_opening()
def load(
    source: "ModelLike | ArrayLike",
    params: Mapping[str, Any] | None = None,
    *,
    down: Iterable[State] | State | None = None,
    step: float | None = None,
    columns: Mapping[str, str] | None = None,
) -> Graph:
    """A fresh, checked copy of a model.

    Parameters
    ----------
    source : networkx.DiGraph, str, path, callable, pandas.DataFrame or array
        A catalog name, a model file, ``"file.py:function"``, a function that builds a graph, or a
        graph to copy. Or a table: an edge list, a square matrix or an equipment list, in a
        ``.csv``, ``.tsv`` or ``.xlsx`` file, a DataFrame, or a dense or sparse array.
    params : mapping, optional
        New values of the model's parameters, or arguments of the function that builds it.
    down : state or iterable of states, optional
        The down states of an edge list or a matrix, which need them. An array's are numbers from 0.
    step : float, optional
        Says that a table holds chances for a step of this length, and not rates.
    columns : mapping, optional
        The headers of an equipment list that are not the usual ones, as in ``{"count": "Qty"}``.

    Returns
    -------
    networkx.DiGraph or System
        The caller's own, to change at will. Components or an equipment list give a `System`.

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
    if down is not None or step is not None:
        given = replace(given, down=down, step=step)
    if columns is not None:
        given = replace(given, columns=as_table(columns))
    return replace(given, params=given.params | as_table(params)).own_copy()


def state_graph(model: ModelLike, *, max_states: int = MOST_STATES) -> Graph:
    """The plain networkx graph of any model.

    Parameters
    ----------
    model : System, networkx.DiGraph, str, path or callable
        The model, in any form that `load` takes.
    max_states : int, default 200,000
        The most states to build for a system of components.

    Returns
    -------
    networkx.DiGraph
        The caller's own, and checked. A system's states are S0, S1 and so on, with labels.

    Raises
    ------
    ModelError
        If the model is not valid.
    AnalysisError
        If a system has too many states.

    Examples
    --------
    >>> import mrt
    >>> len(mrt.state_graph("three-pipes"))
    12
    """
    return as_source(model).checked(max_states)[0]


def configure(
    G: ModelLike,
    params: Mapping[str, Any] | None = None,
    clocks: Mapping[str, Any] | None = None,
    assume_regenerative: Iterable[State] | str | None = None,
    *,
    ages: Mapping[str, Any] | None = None,
    measures: Mapping[str, str] | None = None,
    policy: Mapping[State, str] | None = None,
) -> Graph:
    """A copy of a model with other parameters, laws or assumptions.

    Parameters
    ----------
    G : networkx.DiGraph, str, path or callable
        The model, in any form that `load` takes.
    params : mapping, optional
        Numbers or formulas for parameters, or arguments of the function that builds the model.
    clocks : mapping, optional
        A law for each clock named. It replaces the law on every edge of that clock. A system's
        are named as in ``pump.repair``.
    assume_regenerative : iterable of states or "all", optional
        On entry to these states every clock restarts. An empty list removes that assumption.
    ages : mapping, optional
        The age at the start, a number or a formula, of each clock named. None makes it new again.
    measures : mapping, optional
        Measures to add or replace, such as ``{"mission": "reliability(8760)"}``.
    policy : mapping, optional
        The action to take in each state named. Other states keep theirs.

    Returns
    -------
    networkx.DiGraph or System
        The copy. The model given is left as it is. A system stays one, unless states are assumed
        regenerative.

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
    changes = {"ages": ages, "measures": measures, "policy": policy}
    if isinstance(G, nx.Graph):
        return changed_copy(G, params, clocks, assume_regenerative, **changes)
    # Some of the parameters may be arguments of a function that builds the model.
    found = as_described(G, as_table(params))
    if not isinstance(found, System):
        return changed_copy(found, None, clocks, assume_regenerative, **changes)
    if policy:
        raise ModelError(NO_CHOICES)
    changed = changed_system(found, None, clocks, ages, measures)
    if not assume_regenerative:
        return changed
    return changed_copy(state_graph_of(changed), assume_regenerative=assume_regenerative)
