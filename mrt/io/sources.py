"""Where a model comes from: a graph, a function, a file or a catalog name."""

import inspect
import keyword
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import networkx as nx

from mrt._support.disk import as_path
from mrt._support.notices import held_back, warn_of_model
from mrt._support.problems import Problems, brief, suggest
from mrt.errors import ModelError, ModelWarning
from mrt.io import catalog_index, plugins
from mrt.io.formats import read_contents, read_graph
from mrt.laws.formulas import canonical_name, parse_expression
from mrt.model.bound import Model
from mrt.model.check import check
from mrt.model.configure import configure
from mrt.model.schema import Graph, State, as_table

#: What every function takes as a model: a graph, a catalog name, a path, `"file.py:function"`, or
#: a function that builds a graph.
ModelLike: TypeAlias = "nx.DiGraph | str | os.PathLike[str] | Callable[..., nx.DiGraph] | Source"


def as_source(model: ModelLike) -> "Source":
    return model if isinstance(model, Source) else Source(model)


def load(source: ModelLike, params: Mapping[str, Any] | None = None) -> Graph:
    """A fresh, checked graph from a catalog name, a model file or `"file.py:function"`.

    `params` changes the model's parameters, or is passed to the function that builds it.
    """
    return Source(source, dict(params or {})).checked()[0]


class Untyped(float):
    """A number that nobody gave as an int or a float: typed with no point, or picked by a study."""


@dataclass(frozen=True)
class Source:
    """A model and the changes to make to it."""

    origin: Any
    params: dict[str, Any] = field(default_factory=dict)
    clocks: dict[str, Any] = field(default_factory=dict)
    assume_regenerative: list[str] | None = None

    @cached_property
    def _target(self) -> Any:
        """A graph, a function or a path."""
        origin = self.origin
        if isinstance(origin, nx.Graph) or callable(origin):
            return origin
        if not isinstance(origin, str | os.PathLike):
            raise ModelError(
                f"{brief(origin)} is not a model; give a graph, a file or a catalog name"
            )
        path, (file, _, function) = as_path(origin), str(origin).rpartition(":")
        if file.lower().endswith(".py"):
            return catalog_index.model_function(as_path(file), function.strip())
        if path.suffix.lower() == ".py":
            return catalog_index.model_function(path)
        if (
            isinstance(origin, str)
            and not os.path.isfile(path)
            and (entry := catalog_index.find(origin))
        ):
            found = entry.resolve()
            return Path(found) if isinstance(found, str) else found
        if os.path.exists(path):
            return path
        nearby = [str(p) for p in plugins.files_in(path.parent) if p.stem.startswith(path.stem[:2])]
        known = [*nearby, *(entry.name for entry in catalog_index.entries())]
        raise ModelError(
            f"{str(origin)!r} is neither a file nor a catalog entry; {suggest(origin, known)}"
        )

    @property
    def name(self) -> str:
        if isinstance(self.origin, str | os.PathLike):
            return Path(self.origin).name.removesuffix(".toml")
        return str(getattr(self.origin, "name", "") or getattr(self.origin, "__name__", ""))

    @property
    def arguments(self) -> dict[str, inspect.Parameter]:
        """The arguments of the function that builds the model; `lambda_` answers to `lambda`."""
        if not callable(self._target):
            return {}
        found = {}
        for name, argument in inspect.signature(self._target).parameters.items():
            plain = name.removesuffix("_")
            found[canonical_name(plain if keyword.iskeyword(plain) else name)] = argument
        return found

    def builds_with(self, name: str) -> bool:
        arguments = self.arguments
        return name in arguments or any(a.kind is a.VAR_KEYWORD for a in arguments.values())

    def graph(
        self, changes: Mapping[str, Any] | None = None, problems: Problems | None = None
    ) -> Graph:
        """Not checked, and not a copy if it was given as a graph and nothing changes."""
        target = self._target
        params = {canonical_name(str(k)): v for k, v in (self.params | dict(changes or {})).items()}
        if isinstance(target, Path):
            found = Problems() if problems is None else problems
            graph = read_graph(target, found)
            if problems is None:
                found.raise_any()
        elif callable(target):
            graph = self._call(
                target, {k: params.pop(k) for k in list(params) if self.builds_with(k)}
            )
        else:
            graph = target
        if params or self.clocks or self.assume_regenerative is not None:
            known = (
                [*self.arguments, *as_table(graph.graph.get("parameters"))]
                if self.arguments
                else []
            )
            for name in params if known else ():
                if name not in known:
                    raise ModelError(f"unknown parameter {name!r}; {suggest(name, known)}")
            try:
                graph = configure(graph, params, self.clocks, self._assumed(graph))
            except ModelError as error:
                if problems is None:
                    raise
                problems.include("", error)
        return graph

    def checked(self) -> tuple[Graph, Model]:
        """A graph of the caller's own, and its checked model."""
        graph, model = self._checked()
        return configure(graph) if graph is self._target else graph, model

    def model(self) -> Model:
        return self._checked()[1]

    def _checked(self) -> tuple[Graph, Model]:
        problems = Problems()
        with self.naming_the_file():
            graph = self.graph(None, problems)
            return graph, check(graph, problems)

    @contextmanager
    def naming_the_file(self) -> Iterator[None]:
        target = self._target
        try:
            yield
        except ModelError as error:
            if isinstance(target, Path):
                error.source = os.fspath(self.origin)
            raise

    def _assumed(self, graph: Graph) -> Any:
        given = self.assume_regenerative
        if given is None or [name.lower() for name in given] == ["all"]:
            return given and "all"
        return [named_state(graph, name) for name in given]

    def _call(self, function: Callable[..., Any], given: dict[str, Any]) -> Graph:
        arguments, title = self.arguments, getattr(function, "__name__", "the function")
        for name, argument in arguments.items():
            variadic = argument.kind in (argument.VAR_KEYWORD, argument.VAR_POSITIONAL)
            if argument.default is argument.empty and name not in given and not variadic:
                raise ModelError(
                    f"{title} needs a value for {name!r}; set it, or give it a default"
                )
        *attempts, last = _readings(given, arguments)
        for keywords in attempts:
            with suppress(ModelError), plugins.blaming(title):
                graph = function(**keywords)
                break
        else:
            with plugins.blaming(title):
                graph = function(**last)
        if not isinstance(graph, nx.DiGraph):
            raise ModelError(f"{title} returned {brief(graph)}; it must return a networkx DiGraph")
        return graph


def _readings(
    given: Mapping[str, Any], arguments: Mapping[str, inspect.Parameter]
) -> list[dict[str, Any]]:
    """The keywords to call a function with, and those to try next if it fails.

    Whole floats become ints by degrees: those meant as ints, those not declared floats, all.
    """
    values = {name: _from_text(v) if isinstance(v, str) else v for name, v in given.items()}
    whole = {
        name: _declared(arguments.get(name)) or (int if isinstance(value, Untyped) else None)
        for name, value in values.items()
        if isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    }
    choices = dict.fromkeys(
        frozenset(name for name, kind in whole.items() if kind in kinds)
        for kinds in ((int,), (int, None), (int, None, float))
    )
    plain = {name: float(v) if isinstance(v, Untyped) else v for name, v in values.items()}
    return [
        {
            arguments[name].name if name in arguments else name: int(v) if name in ints else v
            for name, v in plain.items()
        }
        for ints in choices
    ]


def _declared(argument: inspect.Parameter | None) -> type | None:
    """`float` or `int`, if the argument says so. A default of 1 does not: it may be a rate."""
    if argument is None:
        return None
    words = re.findall(r"\w+", str(argument.annotation))
    if "float" in words:
        return float
    return int if "int" in words else float if isinstance(argument.default, float) else None


def _from_text(text: str) -> Any:
    """Text that is a number or a truth value becomes one."""
    if text.strip().lower() in ("true", "false"):
        return text.strip().lower() == "true"
    try:
        number = parse_expression(text).number({})
    except ModelError:
        if re.fullmatch(r"\s*[-+]?[0-9]+[,·][0-9]+\s*", text):
            raise
        return text
    return number if "." in text else Untyped(number)


def named_state(graph: Graph, name: object) -> State:
    """The state that is written as `name`; or `name` itself, for the caller to refuse."""
    if name in graph:
        return name
    written = canonical_name(str(name)).replace(", ", ",")
    alike = (s for s in graph if canonical_name(str(s)).replace(", ", ",") == written)
    return next(alike, name)


@dataclass(frozen=True)
class CatalogEntry:
    """A model that `load` knows by name. `problem` says why it does not load, if it does not."""

    name: str
    title: str
    origin: str
    problem: str | None = None


def catalog() -> list[CatalogEntry]:
    """Every catalog entry. Plug-ins are tried, but no code from the current folder is run."""
    listed: list[CatalogEntry] = []
    taken: dict[str, str] = {}
    for folder in plugins.folders():
        if not folder.is_dir():
            message = f"{plugins.PATH_VARIABLE} names {folder}, which is not a folder"
            warn_of_model(message)
    with plugins.shunning_current_folder(), held_back(ModelWarning):
        for entry in catalog_index.entries():
            key, title, problem = catalog_index.lookup_key(entry.name), "", None
            try:
                if key in taken:
                    raise ModelError(f"hidden by the entry of that name ({taken[key]}); rename it")
                taken[key] = entry.origin
                title = _title(entry)
            except plugins.NotRun as reason:
                title = f"(not tried: {reason})"
            except ModelError as error:
                problem = str(error)
            listed.append(CatalogEntry(entry.name, title, entry.origin, problem))
    return listed


def _title(entry: catalog_index.Entry) -> str:
    found = entry.resolve()
    summary = (
        (inspect.getdoc(found) or "").partition("\n")[0].rstrip(".") if callable(found) else ""
    )
    if entry.origin == catalog_index.BUILT_IN:
        return summary or str(read_contents(found)["name"])
    return str(Source(found).checked()[0].name or summary)
