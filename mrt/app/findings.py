"""What checking a model shows the page: each fault at its place, and the marks of regeneration."""

import re
from contextlib import suppress
from typing import Any

from mrt._support.notices import held_back
from mrt._support.problems import Problems
from mrt.app.missing import missing_parameters
from mrt.app.outline import name_of, state_tables
from mrt.app.references import own_names
from mrt.app.wording import in_page_words, key_in
from mrt.errors import ModelError, ModelWarning
from mrt.io.from_contents import as_truth
from mrt.model.actions import existing
from mrt.model.binding import Binder
from mrt.model.reader import UNREADABLE, read
from mrt.model.regeneration import Ages
from mrt.model.schema import Graph, edge_name, is_blank

_ENTRIES = ("parameter", "measure", "component", "crew", "test", "stock", "period", "reward")
_NEVER_DOWN = "no state is down, so the system never fails; select a state and mark it Down"


def _mentions(message: str, words: str) -> bool:
    """State 1 is not state 12, nor state 1.5."""
    return words in message and bool(
        re.search(rf"(?<![\w.'-]){re.escape(words)}(?![\w']|\.\d)", message)
    )


def located(message: str, contents: dict[str, Any], graph: Graph | None) -> dict[str, Any]:
    """The places that a message names, as the page numbers them, and the parameters it lacks.

    `field` is the path of the field in which to mend it.
    """
    places = [
        f"{kind}s/{number}"
        for kind in _ENTRIES
        if isinstance(table := contents.get(f"{kind}s"), dict)
        for number, name in enumerate(table)
        if f"{kind} {name_of(name)!r}" in message
    ]
    if line := re.match(r"lines? (\d+)", message):
        places.append(f"line/{line[1]}")
    if re.match(r"up\b", message):
        places.append("up")
    if graph is not None:
        with suppress(ModelError):
            places += _on_the_diagram(message, contents, graph)
    missing, others = missing_parameters(message, contents, places)
    if others and "did you mean" not in message and places[0].startswith("measures/"):
        message = (
            f"{message.partition(': ')[0]}: nothing earns a reward {others[0]!r}; add that reward, "
            "or if it is a constant, add a parameter"
        )
    if "no operator before" in message:
        message = _with_backticks(message, contents)
    key = key_in(message)
    # The chances that a state's message speaks of are set on its transitions.
    place = places[-1 if key == "prob" else 0] if places else None
    field = f"{place}/{key}" if place and key and place != "up" else place
    if message.startswith(("initial", _NEVER_DOWN)):
        field = "states"
    return {"text": in_page_words(message), "places": places, "missing": missing, "field": field}


def _with_backticks(message: str, contents: dict[str, Any]) -> str:
    """A form takes any name, but a formula reads one with a space as two."""
    formula = message.partition(" in ")[2].partition(" at character ")[0]
    for name in sorted(own_names(contents)):
        if " " in name and re.search(rf"(?<![\w`]){re.escape(name)}(?![\w`])", formula):
            return f"{message.rpartition('; ')[0]}; write the name in backticks, as `{name}`"
    return message


def never_down(graph: Graph) -> list[str]:
    """The library allows that, as for a queue. On the page it is mostly a step left out."""
    if any(as_truth(up) is False for _, up in graph.nodes(data="up")):
        return []
    return [_NEVER_DOWN]


def _states(contents: dict[str, Any], graph: Graph) -> dict[str, Any]:
    """By name. A state that is not plain text is another value in the graph."""
    return dict(zip(state_tables(contents), graph, strict=False))


def _on_the_diagram(message: str, contents: dict[str, Any], graph: Graph) -> list[str]:
    states, edges = _states(contents, graph), contents.get("transitions", [])
    prefix = "" if message.startswith("unreachable") else "state "
    places = [
        f"states/{number}"
        for number, (name, state) in enumerate(states.items())
        if any(_mentions(message, f"{prefix}{own!r}") for own in (name, state))
    ]
    on_edge = [
        number
        for number, edge in enumerate(edges)
        if _mentions(message, edge_name(*(states.get(name_of(edge[x])) for x in ("from", "to"))))
        or message.startswith(f"transition {number + 1} ")
    ]
    on_clock = [n for n, e in enumerate(edges) if f"clock {name_of(e.get('clock'))!r}" in message]
    lawless = [n for n in on_edge if all(is_blank(edges[n].get(k)) for k in ("dist", "clock"))]
    # Of parallel transitions, those that the message can mean.
    meant = [n for n in on_edge if n in on_clock]
    if not meant:
        meant = lawless if lawless and "no law" in message else on_edge
    if not meant and message.startswith("clock "):
        meant = on_clock
    if not meant and key_in(message) == "prob":
        leaving = {list(states)[int(place.partition("/")[2])] for place in places}
        meant = [n for n in on_clock if name_of(edges[n]["from"]) in leaving]
        meant.sort(key=lambda n: "prob" in edges[n])
    return places + [f"transitions/{number}" for number in meant]


def marks(contents: dict[str, Any], graph: Graph) -> dict[str, Any] | None:
    """Each state's class, and the clocks that each transition carries on; also of a faulty model.

    None if they depend on a law that cannot be read.
    """
    try:
        with held_back(ModelWarning):
            model = Binder(read(graph, Problems()), {}, Problems()).model()
        states = _states(contents, graph)
    except ModelError:
        return None
    blueprint, ages = model.blueprint, Ages(model)
    edges = range(len(blueprint.source))
    unread = {blueprint.clock[e] for e in edges if model.laws[blueprint.law[e]] is UNREADABLE}
    carried: dict[tuple[Any, Any], list[list[str]]] = {}
    # The blueprint lacks the edges of actions that are not chosen.
    numbers = iter(edges)
    for ends, exists in zip(graph.edges(), existing(graph, Problems()), strict=True):
        if not unread.isdisjoint(clocks := ages.carried(next(numbers)) if exists else ()):
            return None
        carried.setdefault(ends, []).append([blueprint.clock_names[clock] for clock in clocks])
    # The graph keeps parallel transitions in the order of the file.
    return {
        "kinds": ages.kinds,
        "carried": [
            (carried.get((states[name_of(e["from"])], states[name_of(e["to"])])) or [[]]).pop(0)
            for e in contents.get("transitions", [])
        ],
    }
