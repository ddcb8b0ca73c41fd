"""A system as its user describes it, and changed copies of that."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import networkx as nx

from mrt._support.problems import Problems, suggest
from mrt.errors import ModelError
from mrt.laws.formulas import parse_expression
from mrt.laws.text import read_law
from mrt.model.configure import add_measures, configure, detached
from mrt.model.schema import Graph, as_table, as_text, clock_names
from mrt.systems.features import FEATURE_CLOCKS
from mrt.systems.keys import LAW_KEYS


@dataclass(eq=False, repr=False)
class System:
    """A model that is described by its components. `mrt.system` and `mrt.load` make one.

    Attributes
    ----------
    contents : dict
        The keys of its file. A component that is a state graph has it under ``"graph"``, and
        features are objects. It may be changed, and is checked at each use.

    Examples
    --------
    >>> import mrt
    >>> station = mrt.load("pumping-station")
    >>> station.contents["up"], list(station.contents["components"])
    ('pump >= 2 and inlet and outlet', ['pump', 'inlet', 'outlet'])
    """

    contents: dict[str, Any]

    @property
    def name(self) -> str:
        """Its title, or empty text."""
        return as_text(self.contents.get("name"))

    def __repr__(self) -> str:
        names = list(self.contents.get("components", ()))
        shown = [*names[:8], "..."] if len(names) > 8 else names
        return f"<System of {', '.join(map(str, shown))}>"


def attributes_of(model: Graph | System) -> dict[str, Any]:
    """The table that has a model's name, parameters, glossary and the like."""
    return model.contents if isinstance(model, System) else dict(model.graph)


def changed_system(
    system: System,
    params: Mapping[str, Any] | None = None,
    clocks: Mapping[str, Any] | None = None,
    ages: Mapping[str, Any] | None = None,
    measures: Mapping[str, Any] | None = None,
) -> System:
    """A copy. A clock is written `pump.repair`, or `repair` if only one component has one."""
    contents, problems = detached(system.contents), Problems()
    components = contents.get("components", {})
    for part in components.values():
        if isinstance(part.get("graph"), nx.DiGraph):
            part["graph"] = configure(part["graph"])
    for name, value in as_table(params).items():
        with problems.at(f"parameter {name!r}"):
            if name not in (known := contents.get("parameters", {})):
                raise ModelError(f"the model has no such parameter; {suggest(name, known)}")
            parse_expression(value)
            known[name] = value
    for name, law in as_table(clocks).items():
        with problems.at(f"clock {name!r}"):
            part, key = _owner(contents, name)
            read_law(law)
            if isinstance(key, tuple):
                part["features"][key[0]] = replace(part["features"][key[0]], **{key[1]: law})
            elif "graph" in part:
                part["graph"] = configure(part["graph"], clocks={key: law})
            else:
                part[key] = law
    for name, age in as_table(ages).items():
        with problems.at(f"age of {name!r}"):
            part, key = (components[name], "life") if name in components else _owner(contents, name)
            if "graph" in part:
                part["graph"] = configure(part["graph"], ages={key: age})
            elif key == "life":
                part["age"] = age
            else:
                raise ModelError("only a life has an age at the start; name the component")
    add_measures(contents, measures, problems)
    problems.raise_any()
    return System(contents)


def _owner(contents: dict[str, Any], clock: str) -> tuple[dict[str, Any], Any]:
    """The table that has a clock's law, and its key there: for a feature, its place and field."""
    clocks: dict[str, tuple[dict[str, Any], Any]] = {}
    for name, part in (*contents.get("components", {}).items(), *contents.get("crews", {}).items()):
        keys: Iterable[Any] = filter(part.__contains__, LAW_KEYS)
        keys = clock_names(part["graph"]) if "graph" in part else keys
        clocks |= {f"{name}.{key}": (part, key) for key in keys}
        for place, feature in enumerate(part.get("features") or ()):
            for own, field in FEATURE_CLOCKS.get(type(feature), {}).items():
                clocks[f"{name}.{own}"] = part, (place, field)
    for name, stock in contents.get("stocks", {}).items():
        clocks[f"{name}.lead_time"] = stock, "lead_time"
    meant = [n for n in clocks if clock in (n, n.replace(".", "_", 1), n.partition(".")[2])]
    if len(meant) > 1:
        raise ModelError(f"it could be several; write {meant[0]} or {meant[1]}")
    if not meant:
        raise ModelError(f"the system has no such clock; {suggest(clock, clocks)}")
    return clocks[meant[0]]
