"""Builds a graph from a parsed model file."""

from collections.abc import Collection, Hashable
from typing import Any

import networkx as nx

from mrt._support.notices import warn_of_model
from mrt._support.problems import Problems, brief, nearest, suggest
from mrt.errors import ModelError
from mrt.io.migration import rename_own_attributes, rename_own_key
from mrt.io.values import decode
from mrt.laws.formulas import canonical_name, parse_expression
from mrt.model import schema
from mrt.model.appearance import OF_EDGES, OF_STATES, Form
from mrt.model.published import read_published
from mrt.model.schema import Graph, State, as_names, is_blank
from mrt.model.uncertain import read_uncertainty

FORMAT = 1
TOP_KEYS = ("format", *schema.GRAPH_KEYS, "multigraph", "extra", "states", "transitions")
STATE_KEYS = (*schema.STATE_KEYS, "state", "extra")
TRANSITION_KEYS = ("from", "to", *schema.EDGE_KEYS, "key", "extra")

_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_TRUTH |= {"1.0": True, "0.0": False}
#: Here a blank is a value like any other: text for people, or a state's or an edge's identity.
_KEPT_IF_BLANK = (*schema.TEXT_KEYS, "state", "key")
_SYNONYMS = {
    "rate": 'write dist = "exponential(rate=...)"',
    "down": "write up = false",
    "source": "did you mean 'from'?",
    "target": "did you mean 'to'?",
    "law": "did you mean 'dist'?",
    "distribution": "did you mean 'dist'?",
    "probability": "did you mean 'prob'?",
}


def from_contents(contents: dict[str, Any], problems: Problems) -> Graph:
    """Faults of the file's own are noted in `problems`; what the values mean is checked later."""
    return _Builder(problems).graph(contents)


def check_format(given: Any, problems: Problems) -> None:
    version = as_number(given)
    if is_blank(version):
        problems.add("format", f"is missing; put the line format = {FORMAT} at the top")
    elif isinstance(version, int | float) and version > FORMAT:
        raise ModelError(
            f"format {brief(given)} is newer than this mrt, which reads format {FORMAT}; "
            "upgrade mrt"
        )
    elif version != FORMAT or version is True:
        problems.add("format", f"{brief(version)} is not known; write format = {FORMAT}")


def as_truth(value: Any) -> Any:
    """True or false however it is written. Anything else stays as it is."""
    return _TRUTH.get(str(value).strip().lower(), value)


def _is_blank(value: Any) -> bool:
    """Also for None and NaN as `values.encode` writes them."""
    return is_blank(value) or value in ({"$none": True}, {"$float": "nan"})


def _filled(value: Any) -> list[Any]:
    return [item for item in as_names(value) if not _is_blank(item)]


def as_number(value: Any) -> Any:
    """A number in quotes is that number. Formulas stay as text."""
    if isinstance(value, str):
        try:
            formula = parse_expression(value)
            return formula.number({}) if formula.tree.kind == "number" else value.strip()
        except ModelError:
            pass
    return value


class _Builder:
    def __init__(self, problems: Problems) -> None:
        self.problems = problems
        self.states: dict[str, State] = {}

    def graph(self, contents: dict[str, Any]) -> Graph:
        top = self.table(contents, "the file")
        check_format(top.get("format"), self.problems)
        top = self.known(top, TOP_KEYS, "the file")
        listed = {
            name: self.state(name, self.known(data, (*STATE_KEYS, *OF_STATES), f"state {name!r}"))
            for name, data in self.state_tables(top.get("states", {})).items()
        }
        edges = self.transitions(top.get("transitions", []))
        self.check_unlisted_states(listed, edges, top.get("initial"))
        parallel = len({(source, target) for source, target, _, _ in edges}) < len(edges)
        graph = nx.MultiDiGraph() if parallel or top.get("multigraph") is True else nx.DiGraph()
        graph.add_nodes_from((self.states[name], data) for name, data in listed.items())
        for source, target, key, data in edges:
            ends = self.states.get(source, source), self.states.get(target, target)
            if graph.is_multigraph():
                if key is not None and graph.has_edge(*ends, key):
                    self.problems.add(
                        schema.edge_name(*ends), f"key {key!r} is used twice; change one"
                    )
                key = graph.add_edge(*ends, key)
                graph.edges[(*ends, key)].update(data)
            else:
                graph.add_edges_from([(*ends, data)])
        if len(set(self.states.values())) < len(listed):
            self.problems.add("states", "two have the same value under state; give each its own")
        if "initial" not in top and edges and len(listed) < len(graph):
            graph.graph["initial"] = self.states.get(edges[0][0], edges[0][0])
        graph.graph.update(self.decoded(top.get("extra", {}), "extra", dict) or {})
        options = self.options(top)
        rename_own_attributes(graph, options)
        rename_own_key(graph.graph, "policy", "the graph")
        graph.graph.update(options)
        read_uncertainty(options.get("uncertainty"), options.get("parameters", ()), self.problems)
        return graph

    def table(self, value: Any, place: str) -> dict[str, Any]:
        if not isinstance(value, dict):
            example = "up = false" if place.startswith("state ") else "name = value"
            self.problems.add(place, f"{brief(value)} is not a table; write {{ {example} }}")
            return {}
        table: dict[str, Any] = {}
        for written, item in value.items():
            if (key := canonical_name(written)) in table:
                self.problems.add(place, f"{key!r} is defined twice; keep one")
            table[key] = item
        return table

    def known(self, value: Any, keys: Collection[str], place: str) -> dict[str, Any]:
        table = self.table(value, place)
        for key in table:
            if key not in keys:
                self.problems.add(
                    place, f"unknown key {key!r}; {_SYNONYMS.get(key) or suggest(key, keys)}"
                )
        return {
            key: item
            for key, item in table.items()
            if key in keys and (key in _KEPT_IF_BLANK or not _is_blank(item))
        }

    def name(self, value: Any, place: str) -> str:
        if isinstance(value, int | float) and not isinstance(value, bool):
            value = int(value) if abs(value) < 1e100 and value == int(value) else [value]
        if isinstance(value, bool) or not isinstance(value, str | int) or not str(value).strip():
            self.problems.add(place, f"{brief(value)} is not a name; give text in quotes")
            return brief(value)
        return canonical_name(str(value))

    def names(self, value: Any, place: str) -> list[str]:
        return [self.name(item, place) for item in _filled(value)]

    def amounts(self, value: Any, place: str) -> dict[str, Any]:
        if isinstance(value, list | str):
            return dict.fromkeys(self.names(value, place), 1)
        table = self.table(value, place)
        return {name: as_number(amount) for name, amount in table.items() if not _is_blank(amount)}

    def state_tables(self, value: Any) -> dict[str, Any]:
        if isinstance(value, list) and not any(isinstance(item, dict) for item in value):
            return {name: {} for name in self.names(value, "states")}
        tables = self.table(value, "states")
        if isinstance(tables.get("transitions"), list):
            raise ModelError("transitions stands under [states]; move it above the first [heading]")
        return {name: {} if _is_blank(data) else data for name, data in tables.items()}

    def attributes(
        self, data: dict[str, Any], place: str, forms: dict[str, Form]
    ) -> dict[str, Any]:
        found = dict(self.decoded(data.pop("extra", {}), f"{place}, extra", dict) or {})
        if forms is OF_STATES:
            rename_own_key(found, "speeds", "a state")
        for key in ("action", "restoration", "kijima") if forms is OF_EDGES else ():
            rename_own_key(found, key, "an edge")
        for key, value in data.items():
            here = f"{place}, {key}"
            if key == "up":
                value = as_truth(value)
            elif key == "rewards":
                value = self.amounts(value, here)
            elif key in ("speeds", "restoration"):
                value = self.amounts(self.table(value, here), here)
            elif key in ("paused", "restart"):
                value = self.names(value, here)
            elif key in ("prob", "priority", "kijima"):
                value = as_number(value)
            elif key in ("clock", "action"):
                value = self.name(value, here)
            elif key == "degraded":
                value = as_truth(value)
            elif key in ("label", "position"):
                value = self.decoded(value, here, object)
            if key in forms and not is_blank(value) and not forms[key].fits(value):
                remedy = f"write {key} = {forms[key].example}"
                self.problems.add(here, f"{brief(value)} cannot stand here; {remedy}")
            found[key] = value
        return found

    def decoded(self, value: Any, place: str, kind: type) -> Any:
        with self.problems.at(place):
            found = decode(value, hashable=kind is Hashable)
            try:
                if isinstance(found, kind) and (kind is not Hashable or {found} != {None}):
                    return found
            except TypeError:
                pass
            raise ModelError(f"{brief(value)} cannot stand here; remove it")
        return None

    def state(self, name: str, data: dict[str, Any]) -> dict[str, Any]:
        place = f"state {name!r}"
        value = self.decoded(data.pop("state"), place, Hashable) if "state" in data else None
        self.states[name] = name if value is None else value
        return self.attributes(data, place, OF_STATES)

    def transitions(self, value: Any) -> list[tuple[str, str, Any, dict[str, Any]]]:
        if not isinstance(value, list):
            self.problems.add(
                "transitions", "is not a list; write transitions = [ { from = ... }, ]"
            )
            return []
        edges = []
        for number, given in enumerate(value, 1):
            place = f"transition {number}"
            if isinstance(given, dict) and {"from", "to"} <= given.keys():
                place += f" ({brief(given['from'])} -> {brief(given['to'])})"
            data = self.known(given, (*TRANSITION_KEYS, *OF_EDGES), place)
            if missing := [key for key in ("from", "to") if key not in data]:
                self.problems.add(place, f"has no {missing[0]!r}; name the state")
                continue
            source, target = (self.name(data.pop(key), f"{place}, {key}") for key in ("from", "to"))
            key = self.decoded(data.pop("key"), place, Hashable) if "key" in data else None
            edges.append((source, target, key, self.attributes(data, place, OF_EDGES)))
        return edges

    def check_unlisted_states(
        self, listed: dict[str, Any], edges: list[tuple[str, str, Any, Any]], initial: Any
    ) -> None:
        """A state may go unlisted, but a slip of the pen has no way in or no way out."""
        if not listed or not edges:
            return
        start = str(initial or edges[0][0])
        left, entered = {edge[0] for edge in edges}, {edge[1] for edge in edges}
        unlisted = sorted((left | entered).difference(listed))
        unused = [name for name in listed if name not in left and name not in entered]
        for name in unlisted[:50]:
            if name not in left or (name not in entered and name != start):
                self.problems.add(
                    "transitions",
                    f"unknown state {name!r}; {suggest(name, listed)} (or list it under [states])",
                )
            elif meant := nearest(name, unused[:1000]):
                self.problems.add(
                    f"state {meant!r}", f"is in no transition; did you mean {name!r}?"
                )
        # Whoever lists nearly every state, up ones too, probably meant to list them all.
        forgotten = [name for name in unlisted if name != start]
        lists_up_states = any(data.get("up", True) for data in listed.values())
        if 0 < 3 * len(forgotten) <= len(listed) and lists_up_states and not self.problems:
            warn_of_model(
                f"{', '.join(map(repr, forgotten[:8]))}: not under [states], so taken to be up "
                "and to earn no reward; list every state to confirm that"
            )

    def reference(self, value: Any, place: str) -> State:
        name = self.name(value, place)
        return self.states.get(name, name)

    def options(self, top: dict[str, Any]) -> dict[str, Any]:
        options = {}
        for key in schema.GRAPH_KEYS:
            if key not in top:
                continue
            value = top[key]
            if key in ("name", "description"):
                if not isinstance(value, str):
                    value = "" if _is_blank(value) else self.name(value, key)
            elif key == "initial" and isinstance(value, dict):
                value = {self.reference(s, key): p for s, p in self.amounts(value, key).items()}
            elif key == "initial":
                value = self.reference(value, key)
            elif key == "policy":
                chosen = {s: a for s, a in self.table(value, key).items() if not _is_blank(a)}
                value = {self.reference(s, key): self.name(a, key) for s, a in chosen.items()}
            elif key == "general":
                value = self.names(value, key)
            elif key == "assume_regenerative" and value != "all":
                value = [self.reference(state, key) for state in _filled(value)]
            elif key in ("parameters", "measures", "clocks", "glossary", "ages", "uncertainty"):
                value = self.table(value, key)
                if isinstance(value.get("transitions"), list):
                    raise ModelError(
                        f"transitions stands under [{key}]; move it above the first [heading]"
                    )
                if key == "parameters":
                    value = {name: as_number(amount) for name, amount in value.items()}
                elif key == "ages":
                    value = self.amounts(value, key)
            elif key == "published":
                value = self.decoded(value, key, dict) or {}
                read_published(value, self.problems)
            options[key] = value
        return options
