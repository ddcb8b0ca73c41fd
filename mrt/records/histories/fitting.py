"""The fit of one set of histories, and the model that it gives."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from mrt.errors import AnalysisError, ModelError
from mrt.io.sources import ModelLike, as_source
from mrt.model.bound import Model
from mrt.model.configure import configure
from mrt.model.schema import Graph, as_table
from mrt.model.time_units import FITTED_IN
from mrt.model.uncertain import uncertainty_entries
from mrt.records.histories.estimation import Estimated, Watch, estimate_model
from mrt.records.histories.reading import Histories, states_named
from mrt.records.histories.seen import Seen
from mrt.records.histories.shares import observed_shares
from mrt.records.request import Request
from mrt.records.results import HistoryFit
from mrt.records.sample import FEW_FAILURES, counted, rows_text
from mrt.systems.description import System

# For each parameter. The usual laws have two.
_FEW_MOVES = FEW_FAILURES / 2
#: A graph of the fit's own, and its checked model.
Given = tuple[Graph, Model]


def model_to_fit(model: ModelLike) -> Given:
    source = as_source(model)
    with source.naming_the_file():
        if isinstance(source.described(), System):
            raise ModelError(
                "is a system of components, whose states no history names; fit each component's "
                "laws from a log, with --into, or give a state graph"
            )
    return source.checked()


def fit_histories(
    data: Histories, given: Given | None, request: Request, source: str, warnings: list[str]
) -> HistoryFit:
    stays, notes, cautions = data.stays, list[str](), list[str]()
    if not stays.length.any():
        raise AnalysisError(
            "the histories hold no time in which a unit was watched; give each two rows or more"
        )
    exact = states_named(request.get("exact"), data.states, "exact")
    watch = Watch(bool(request.get("panel")), exact, *map(bool, map(request.get, ("new", "aged"))))
    if given:
        graph, ranking, free = given[0], [], request.get("free")
        names = [name.strip() for name in free.split(",")] if free else None
        found = estimate_model(given[1], stays, watch, names, notes)
        if data.unit and not given[1].blueprint.time_unit:
            notes.append(f"The model has no time_unit, and is taken to be in {data.unit}.")
    else:
        seen = Seen(stays, data.states, watch, notes)
        cautions += _lone_states(data)
        found = seen.fit(request.get("law"))
        graph, ranking = _marked(seen.graph, data, watch, request, notes), seen.ranking
    count = int(data.first.sum())
    moves = int((stays.source != stays.target if watch.panel else ~stays.censored).sum())
    if found.unsettled:
        cautions.append(
            f"The data cannot settle {', '.join(found.unsettled)}: the likelihood is as high at "
            "other values, as when a move is never seen, parameters act only together, or the "
            "best value is at the end of a range. Add histories, or name the others with --free."
        )
    if moves < _FEW_MOVES * len(found.parameters):
        notes.append(f"With only {counted(moves, 'move')}, the intervals may be too narrow.")
    notes += _repeat_notes(data, graph, watch)
    origin = f"by maximum likelihood from {counted(count, 'history')} in {source}"
    graph = _with_estimates(graph, found, origin, data.unit, notes)
    warnings += cautions
    settled = {name: own for name, own in found.parameters.items() if own.settled}
    blank = dict.fromkeys(found.parameters)
    return HistoryFit(
        blank | {name: own.value for name, own in settled.items()},
        blank | {name: own.error for name, own in settled.items()},
        blank | {name: own.interval for name, own in settled.items()},
        found.covariance,
        {name: own.scale for name, own in found.parameters.items()},
        found.loglik,
        found.aic,
        ranking,
        count,
        moves,
        data.unit,
        source,
        cautions + notes,
        _graph=graph,
        _shares=partial(observed_shares, data, watch),
    )


def _lone_states(data: Histories) -> list[str]:
    """With no model to check them against, a slip of spelling makes a state."""
    rows = np.flatnonzero(np.bincount(data.state)[data.state] == 1)
    return [
        f"The state {data.states[data.state[row]]!r} is only in {data.table.place(row)}; check "
        "its spelling."
        for row in rows.tolist()
        if len(data.state) > _FEW_MOVES
    ]


def _marked(
    graph: Graph, data: Histories, watch: Watch, request: Request, notes: list[str]
) -> Graph:
    """The graph of the moves seen, with its start and its down states."""
    start = data.states[np.bincount(data.stays.source[data.stays.first]).argmax()]
    graph.graph["initial"] = start
    for state in (down := states_named(request.get("down"), data.states, "down")):
        graph.nodes[data.states[state]]["up"] = False
    # With --by, a group may never visit a state of the others.
    graph.remove_nodes_from([s for i, s in enumerate(data.states) if i not in data.state])
    notes.append(
        f"The model starts in {start!r}, the commonest first state."
        + ("" if down else " All its states are up: name the others with --down.")
    )
    if ends := [repr(state) for state in graph if not graph.out_degree(state)]:
        notes.append(f"No move from {', '.join(ends)} is seen, so the model has none.")
    if not watch.panel:
        notes.append(
            "Each history's first stay is left out, since its age is unknown (--aged)."
            if watch.aged
            else "Each first row is taken as an entry into its state. If first rows only say how "
            "units were found, at unknown ages, give --aged."
        )
    return graph


def _repeat_notes(data: Histories, graph: Graph, watch: Watch) -> list[str]:
    """What was made of rows that repeat a state, or of their absence."""
    can_leave = np.array([s in graph and bool(set(graph[s]) - {s}) for s in data.states])
    later = ~data.first & can_leave[data.state]
    repeats = data.state == np.roll(data.state, 1)
    if watch.panel:
        rows = data.table.rows[later & repeats & ~data.last & np.isin(data.state, watch.exact)]
        text = (
            f"A state of --exact is repeated ({rows_text(rows.tolist())}), and the unit is taken "
            "to have stayed in it. If it entered anew, add a row for the state between."
        )
    else:
        rows = data.table.rows[later & ~repeats & data.last]
        text = (
            f"No time after the last move is counted in {counted(len(rows), 'history')}. If the "
            "watch went on, repeat the state in a row for its end, or stays come out too short."
        )
    return [text] if len(rows) else []


def _with_estimates(
    graph: Graph, found: Estimated, origin: str, unit: str | None, notes: list[str]
) -> Graph:
    graph = configure(graph, {name: own.value for name, own in found.parameters.items()})
    attributes, entries = graph.graph, as_table(graph.graph.get("uncertainty"))
    for name, entry in uncertainty_entries(attributes).items():
        if found.parameters.keys() & entry.parameters:
            del entries[name]
            if others := [own for own in entry.parameters if own not in found.parameters]:
                notes.append(f"The fitted model drops the uncertainty of {', '.join(others)}.")
    scales = {name: own.scale for name, own in found.parameters.items()}
    group: dict[str, Any] = {
        "parameters": list(scales),
        "logarithmic": [scale == "log" for scale in scales.values()],
        "log_odds": [name for name, scale in scales.items() if scale == "log-odds"],
        "covariance": found.covariance.tolist(),
        "fit": origin + (f"{FITTED_IN}{unit}" if unit else ""),
    }
    name = "histories"
    while name in entries:
        name += "_fit"
    if not found.unsettled:
        entries[name] = {key: value for key, value in group.items() if value}
    attributes["uncertainty"] = entries
    if unit:
        attributes["time_unit"] = unit
    if isinstance(published := attributes.get("published"), Mapping) and published.get("values"):
        notes.append("The published values belong to the earlier parameters, so an audit may fail.")
    return graph
