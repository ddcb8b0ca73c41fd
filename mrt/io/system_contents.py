"""Between a system of components and the contents of its file."""

from collections.abc import Mapping
from dataclasses import MISSING
from typing import Any

import networkx as nx
import numpy as np

from mrt._support.problems import Problems, brief
from mrt.errors import ModelError
from mrt.io.feature_names import arguments_of, feature_named, name_of
from mrt.io.from_contents import FORMAT, as_number, as_truth, check_format, from_contents
from mrt.io.migration import rename_own_key
from mrt.io.python_files import blaming
from mrt.io.to_contents import to_contents
from mrt.io.values import decode, encode
from mrt.laws.base import Law
from mrt.laws.scipy_laws import is_scipy
from mrt.laws.text import law_text
from mrt.model.configure import configure, detached
from mrt.model.keys import Key, Kind, names
from mrt.model.published import read_published
from mrt.model.schema import Graph, as_names, as_table, is_blank, reserved_table
from mrt.model.time_units import unit_named
from mrt.systems.checking import check_system
from mrt.systems.description import System
from mrt.systems.keys import GRAPH_COMPONENT, SYSTEM
from mrt.systems.plant import Feature
from mrt.systems.values import known_keys

_GRAPH_KEYS = (
    "transitions",
    "states",
    "initial",
    "policy",
    "clocks",
    "general",
    "ages",
    "assume_regenerative",
    "multigraph",
    "extra",
)
_AS_A_GRAPH = "save mrt.state_graph(system) instead"
_ENTRIES = {key.name: key.entries for key in SYSTEM if key.kind == Kind.ENTRIES}
_TABLES = (
    *names(SYSTEM, Kind.ENTRIES, Kind.FORMULAS),
    "parameters",
    "measures",
    "glossary",
    "uncertainty",
)


def system(**keys: Any) -> System:
    """A model from its components, as a system file describes it.

    Parameters
    ----------
    **keys
        Those of the file: ``up``, ``components``, ``crews``, ``tests``, ``stocks``,
        ``periods``, ``rewards``, ``parameters``, ``measures`` and so on. A law may also be an
        object, ``features`` a list of `Feature` objects, and a component a networkx graph.

    Returns
    -------
    System
        Every function takes it as a model.

    Raises
    ------
    ModelError
        If the system is not valid. It lists every fault.

    Warns
    -----
    ModelWarning
        If a component, crew or test is never used.

    Examples
    --------
    >>> import mrt
    >>> pump = {"count": 2, "life": "weibull(shape=2, mean=90)", "repair": "erlang(k=2, mean=10)"}
    >>> pair = mrt.system(up="pump >= 1", components={"pump": pump})
    >>> round(mrt.analyze(pair).unavailability, 10)
    0.01
    """
    problems = Problems()
    made = system_from({"format": FORMAT} | keys, problems)
    check_system(made, problems)
    return made


def describes_system(contents: dict[str, Any]) -> bool:
    """A graph's file may have an attribute of its user's own named `components`."""
    if {"components", "component"} & {str(key).strip().casefold() for key in contents}:
        return True
    extra = contents.get("extra")
    empty = not contents.get("states") and not contents.get("transitions")
    return empty and isinstance(extra, dict) and "components" in extra


def system_keys(contents: dict[str, Any]) -> dict[str, Any]:
    """GraphML has them as attributes of an empty graph."""
    if "components" in (contents := as_table(contents)):
        return contents
    return {k: v for k, v in contents.items() if v and k != "extra"} | as_table(
        contents.get("extra")
    )


def system_from(contents: dict[str, Any], problems: Problems) -> System:
    """Faults of the file's own are noted in `problems`; what the values mean is checked later."""
    contents = system_keys(contents)
    check_format(contents.pop("format", None), problems)
    if "transitions" in contents:
        raise ModelError(
            "the file has both transitions and components; keep one, or make the graph a component"
        )
    top = known_keys(contents, names(SYSTEM), "the file", problems)
    for key in filter(top.__contains__, _TABLES):
        given, top[key] = top[key], {}
        with problems.at(key):
            top[key] = as_table(given)
    _refuse_strays(top)
    for key in filter(top.__contains__, _ENTRIES):
        top[key] = {
            name: _entry(top, given, _ENTRIES[key], f"{key[:-1]} {name!r}", problems)
            for name, given in top[key].items()
        }
    if "parameters" in top:
        top["parameters"] = {name: as_number(value) for name, value in top["parameters"].items()}
    _read_truths(top, SYSTEM)
    if "published" in top:
        with problems.at("published"):
            top["published"] = decode(top["published"])
            read_published(top["published"], problems)
    return System(detached(top))


def _read_truths(table: dict[str, Any], keys: tuple[Key, ...]) -> None:
    for key in filter(table.__contains__, names(keys, Kind.TRUTH)):
        table[key] = as_truth(table[key])


def _refuse_strays(top: dict[str, Any]) -> None:
    """In TOML a line belongs to the heading above it."""
    headings = (*names(SYSTEM, Kind.ENTRIES, Kind.FORMULAS), "parameters", "uncertainty")
    for key in filter(top.__contains__, headings):
        tables = [top[key], *(entry for entry in top[key].values() if isinstance(entry, Mapping))]
        for stray in {*names(SYSTEM, Kind.FORMULA, Kind.TRUTH), "time_unit"} - top.keys():
            if any(isinstance(table.get(stray), str | bool) for table in tables):
                raise ModelError(f"{stray} stands under [{key}]; move it above the first [heading]")


def _entry(
    top: dict[str, Any], given: Any, keys: tuple[Key, ...], place: str, problems: Problems
) -> dict[str, Any]:
    table: dict[str, Any] = {}
    with problems.at(place):
        table = {"graph": given} if isinstance(given, nx.Graph) else as_table(given)
        if "graph" in table:
            table["graph"] = _own_graph(top, table["graph"])
        elif "transitions" in table and place.startswith("component"):
            table = known_keys(table, (*_GRAPH_KEYS, *names(GRAPH_COMPONENT)), place, problems)
            own = {key: table.pop(key) for key in _GRAPH_KEYS if key in table}
            # If the graph is faulty, the component must not be taken for one of units.
            table["graph"] = nx.DiGraph({0: {}})
            table["graph"] = _graph(own)
        _read_truths(table, keys)
        if not is_blank(table.get("features")):
            table["features"] = _features(table.pop("features"), f"{place}, features", problems)
    return table


def _own_graph(top: dict[str, Any], given: Graph) -> Graph:
    """A copy, whose parameters have become the system's unless that sets them itself."""
    graph = configure(given)
    if uncertainty := reserved_table(graph.graph.pop("uncertainty", None)):
        top["uncertainty"] = uncertainty | top.get("uncertainty", {})
    if not is_blank(unit := graph.graph.pop("time_unit", None)) and unit_named(
        top.setdefault("time_unit", unit)
    ) != unit_named(unit):
        raise ModelError(f"is in {unit}, and the system in {top['time_unit']}; keep to one unit")
    if own := as_table(graph.graph.get("parameters")):
        top["parameters"] = own | top.get("parameters", {})
    for key in ("parameters", "measures", "name", "description", "glossary", "published"):
        graph.graph.pop(key, None)
    return graph


def _graph(contents: dict[str, Any]) -> Graph:
    states, problems = contents.get("states"), Problems()
    if isinstance(states, dict):
        contents["states"] = {name: _with_level_as_extra(state) for name, state in states.items()}
    if isinstance(edges := contents.get("transitions"), list):
        contents["transitions"] = list(map(_with_when_as_extra, edges))
    graph = from_contents({"format": FORMAT, **contents}, problems)
    problems.raise_any()
    return graph


def _with_level_as_extra(state: Any) -> Any:
    if not isinstance(state, dict) or "level" not in state:
        return state
    rest = {key: value for key, value in state.items() if key != "level"}
    return rest | {"extra": {**as_table(state.get("extra")), "level": as_number(state["level"])}}


def _with_when_as_extra(edge: Any) -> Any:
    if not isinstance(edge, dict):
        return edge
    edge, extra = dict(edge), dict(as_table(edge.get("extra")))
    rename_own_key(extra, "when", "an edge")
    extra |= {"when": edge.pop("when")} if "when" in edge else {}
    return edge | {"extra": extra} if extra else edge


def _features(given: Any, place: str, problems: Problems) -> list[Any]:
    if not isinstance(given, Mapping):
        if any(isinstance(item, str | Mapping) for item in as_names(given)):
            raise ModelError(
                'write features as a table, such as { server_arrival = { time = "..." } }'
            )
        return as_names(given)
    found = []
    for name, arguments in as_table(given).items():
        with problems.at(place):
            own = arguments_of(kind := feature_named(name))
            table = known_keys(arguments, own, f"{place}, {name}", problems)
            with problems.at(f"{place}, {name}"):
                found.append(_feature(kind, table))
    return found


def _feature(kind: type[Feature], table: dict[str, Any]) -> Feature:
    own = arguments_of(kind)
    for key, field in own.items():
        if key not in table and field.default is MISSING and field.default_factory is MISSING:
            raise ModelError(f"has no {key}; its keys are {', '.join(own)}")
    for key in [key for key in table if isinstance(own[key].default, bool)]:
        if not isinstance(truth := as_truth(table[key]), bool):
            raise ModelError(f"{key} is {brief(truth)}; write true or false")
        table[key] = truth
    with blaming(f"the feature {kind.__name__}"):
        return kind(**table)


def system_to_contents(model: System) -> dict[str, Any]:
    problems, contents = Problems(), {"format": FORMAT}
    for key, value in (dict.fromkeys(names(SYSTEM)) | model.contents).items():
        with problems.at(key):
            if value and key in _ENTRIES:
                value = {name: _written_entry(entry) for name, entry in value.items()}
            if not is_blank(value):
                contents[key] = encode(value) if key == "published" else _plain(value)
    problems.raise_any()
    return contents


def _written_entry(entry: dict[str, Any]) -> dict[str, Any]:
    entry = dict(entry)
    if "graph" in entry:
        written = to_contents(entry.pop("graph"))
        entry |= {key: written[key] for key in _GRAPH_KEYS if key in written}
        for key, items in (
            ("level", entry["states"].values()),
            ("when", entry.get("transitions", ())),
        ):
            for item in items:
                if key in item.get("extra", ()):
                    item[key] = item["extra"].pop(key)
                    if not item["extra"]:
                        del item["extra"]
    if listed := as_names(entry.pop("features", None)):
        entry["features"] = dict(map(_written_feature, listed))
        if len(entry["features"]) < len(listed):
            raise ModelError(f"a file cannot hold a feature that comes twice; {_AS_A_GRAPH}")
    return entry


def _written_feature(feature: Feature) -> tuple[str, dict[str, Any]]:
    refusal = f"a file cannot hold the feature {type(feature).__name__}"
    if (name := name_of(type(feature))) is None:
        raise ModelError(
            f"{refusal}, which is your own; use mrt.register_feature, or {_AS_A_GRAPH}"
        )
    own = arguments_of(type(feature))
    table = {key: getattr(feature, key) for key in own}
    for key, value in table.items():
        # A blank is left out of the file, so it would come back as the default.
        if is_blank(value) and not is_blank(own[key].default):
            raise ModelError(f"{refusal}, whose {key} is blank; give it a value, or {_AS_A_GRAPH}")
    return name, table


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {
            str(key): _plain(item)
            for key, item in value.items()
            if not is_blank(item) or key == "label"
        }
    if isinstance(value, Law) or is_scipy(value):
        return law_text(value)
    if isinstance(value, list | tuple | set) or np.ndim(value):
        return [0 if is_blank(item) else _plain(item) for item in as_names(value)]
    return encode(value)
