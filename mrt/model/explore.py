"""A graph from rules."""

from collections.abc import Callable, Iterable, Mapping
from itertools import repeat
from typing import Any

import networkx as nx

from mrt._support.problems import brief
from mrt.errors import ModelError
from mrt.model.schema import Graph, State

# A user's rules may yield transitions for ever in one state. Real models stay far below this
# average.
_EDGES_PER_STATE = 30
# Room beyond that average, for a few states with many transitions.
_EDGE_ALLOWANCE = 1000


def explore(
    initial: State,
    transitions: Callable[[State], Iterable[tuple[State, Mapping[str, Any]]]],
    state: Callable[[State], Mapping[str, Any] | None] | None = None,
    *,
    max_states: int = 1_200_000,
    **attributes: Any,
) -> Graph:
    """The graph of every state that rules reach from a start.

    Parameters
    ----------
    initial : hashable or dict
        The starting state, or a dict of starting states and their chances.
    transitions : callable
        ``transitions(s)`` yields ``(next_state, edge_attributes)``.
    state : callable, optional
        ``state(s)`` returns a state's attributes, such as ``up``.
    max_states : int, default 1,200,000
        Where a runaway rule is stopped.
    **attributes
        The graph's attributes, such as ``parameters`` and ``clocks``.

    Returns
    -------
    networkx.DiGraph
        A MultiDiGraph if two transitions join the same states.

    Raises
    ------
    ModelError
        If a rule gives something of the wrong form, or reaches too many states.

    Examples
    --------
    >>> import mrt
    >>> def transitions(failed):
    ...     if failed < 2:
    ...         yield failed + 1, {"dist": "exponential(rate=0.1)"}
    ...     if failed > 0:
    ...         yield failed - 1, {"dist": "exponential(rate=1)"}
    >>> G = mrt.explore(0, transitions, lambda failed: {"up": failed < 2})
    >>> round(mrt.analyze(G).mtsf)
    120
    """
    states, targets, edges = _search(initial, transitions, max_states)
    parallel = any(len(set(map(id, listed))) < len(listed) for listed in targets)
    graph = nx.MultiDiGraph() if parallel else nx.DiGraph()
    graph.graph.update(attributes, initial=initial)
    graph.add_nodes_from((s, _attributes(state(s) if state else None, s)) for s in states)
    for source, listed, attached in zip(states, targets, edges, strict=True):
        graph.add_edges_from(zip(repeat(source), listed, attached))
        attached.clear()  # networkx has made its own copies.
    return graph


def _attributes(given: Any, state: State) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise ModelError(
            f"state {brief(state)}: the rule gave {brief(given)}; return a dict of attributes"
        )
    return dict(given or {})


def _search(
    initial: State, transitions: Callable[[State], Any], most: int
) -> tuple[list[State], list[list[State]], list[list[dict[str, Any]]]]:
    states = list(initial) if isinstance(initial, Mapping) else [initial]
    try:
        # One object for each state, however many equal ones the rules make.
        known = dict(zip(states, states, strict=True))
    except TypeError:
        raise ModelError(
            f"initial: {brief(initial)} cannot be a state; use a tuple, not a list"
        ) from None
    all_targets, all_edges, room = [], [], _EDGES_PER_STATE * most + _EDGE_ALLOWANCE
    for source in states:
        targets, edges = [], []
        for item in transitions(source) or ():
            try:
                target, data = item
                target = known.setdefault(target, target)
                edges.append({**data})
            except (TypeError, ValueError):
                raise ModelError(
                    f"state {brief(source)}: the rule gave {brief(item)}; yield (next_state, "
                    "attributes) with a hashable state, such as a tuple, and a dict"
                ) from None
            targets.append(target)
            if len(known) > len(states):
                states.append(target)
            if len(states) > most or len(edges) > room:
                raise ModelError(
                    f"the rules reached more than {most:,} states (or {_EDGES_PER_STATE} "
                    f"transitions for each), the last being {brief(target)}; look for a count that "
                    "grows without bound, or raise max_states"
                )
        room -= len(edges)
        all_targets.append(targets)
        all_edges.append(edges)
    return states, all_targets, all_edges
