"""Where a model comes from: a graph, a system, a function, a file or a catalog name."""

import inspect
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import networkx as nx

from mrt._support.disk import as_path
from mrt._support.notices import held_back
from mrt._support.problems import Problems, brief, suggest
from mrt.errors import ModelError, ModelWarning
from mrt.io import catalog_index, plugins
from mrt.io.formats import read_model
from mrt.io.model_functions import Untyped as Untyped, arguments_of, build
from mrt.io.tables.equipment import list_system
from mrt.io.tables.matrices import Matrix, is_array
from mrt.io.tables.models import is_equipment_list, mentions, table_graph, table_in
from mrt.io.tables.reading import file_and_sheet, is_frame
from mrt.io.tables.table import Table
from mrt.io.unused import warn_of_unused
from mrt.laws.formulas import canonical_name
from mrt.model.actions import open_choices
from mrt.model.bound import Model
from mrt.model.check import check
from mrt.model.configure import configure
from mrt.model.options import options_model
from mrt.model.reader import read
from mrt.model.schema import Graph, State, as_table
from mrt.systems.checking import check_system
from mrt.systems.description import System, attributes_of, changed_system
from mrt.systems.layout import Layout
from mrt.systems.state_graph import MOST_STATES, graph_of, state_graph_of
from mrt.systems.unfolding import small_graph

#: What every function takes as a model: a graph, a system, a catalog name, a path,
#: `"file.py:function"`, or a function that builds a graph or a system.
ModelLike: TypeAlias = "nx.DiGraph | System | str | os.PathLike[str] | Callable[..., Any] | Source"

NO_CHOICES = (
    "--choose (in Python, policy) is for state graphs; in a system, give the component its own "
    "policy"
)


def as_source(model: ModelLike) -> "Source":
    return model if isinstance(model, Source) else Source(model)


def as_described(model: ModelLike, params: Mapping[str, Any] | None = None) -> Graph | System:
    """Not checked, and not a copy if it was given as an object and nothing changes."""
    source = as_source(model)
    with source.naming_the_file():
        return source.described(params)


def as_graph(model: ModelLike) -> Graph:
    """As `as_described`, but of a system its state graph."""
    source = as_source(model)
    with source.naming_the_file():
        return source.graph()


def solvable(described: Graph | System, problems: Problems | None = None) -> Model | Layout:
    """Checked. A system that is one small graph is that graph's model."""
    if not isinstance(described, System):
        return check(described, problems)
    layout = check_system(described, problems)
    return small.model() if (small := small_graph(layout)) else layout


def _own_names(model: Graph | System) -> set[str]:
    """Those of its own measures and rewards, which may be any text."""
    if isinstance(model, System):
        return {*model.contents.get("measures", ()), *model.contents.get("rewards", ())}
    return set(read(model, Problems()).measure_names)


@dataclass(frozen=True)
class Source:
    """A model and the changes to make to it."""

    origin: Any
    params: dict[str, Any] = field(default_factory=dict)
    clocks: dict[str, Any] = field(default_factory=dict)
    assume_regenerative: list[str] | None = None
    ages: dict[str, Any] = field(default_factory=dict)
    measures: dict[str, Any] = field(default_factory=dict)
    #: What a table cannot say: its down states, and the step that its chances are for.
    down: Any = None
    step: float | None = None
    #: The headers of an equipment list's columns, where they are not the usual ones.
    columns: dict[str, str] = field(default_factory=dict)
    #: Actions by state, which replace those of the model's policy.
    choices: dict[State, str] = field(default_factory=dict)

    @cached_property
    def _target(self) -> Any:
        """A graph, a function, a path, a DataFrame or an array."""
        origin = self.origin
        if isinstance(origin, nx.Graph | System) or callable(origin):
            return origin
        if is_frame(origin) or is_array(origin):
            return origin
        if not isinstance(origin, str | os.PathLike):
            raise ModelError(
                f"{brief(origin)} is not a model; give a graph, a table, a file or a catalog name"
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
        if os.path.exists(path) or os.path.exists(file_and_sheet(path)[0]):
            return path
        nearby = [str(p) for p in plugins.files_in(path.parent) if p.stem.startswith(path.stem[:2])]
        known = [*nearby, *(entry.name for entry in catalog_index.entries())]
        raise ModelError(
            f"{str(origin)!r} is neither a file nor a catalog entry; {suggest(origin, known)}"
        )

    @cached_property
    def _table(self) -> Table | Matrix | None:
        with self.naming_the_file():
            expected = self.down is not None or bool(self.columns)
            return table_in(self._target, expected, self.columns)

    @cached_property
    def _list(self) -> Table | None:
        if isinstance(self._table, Table) and is_equipment_list(self._table, self.columns):
            return self._table
        return None

    @property
    def is_list(self) -> bool:
        return self._list is not None

    @property
    def is_table(self) -> bool:
        return self._table is not None

    def table_mentions(self, name: str) -> bool:
        return self._table is not None and mentions(self._table, name)

    @property
    def name(self) -> str:
        if is_frame(self.origin):  # Its attributes are its columns.
            return ""
        if isinstance(self.origin, str | os.PathLike):
            return Path(self.origin).name.removesuffix(".toml")
        return str(getattr(self.origin, "name", "") or getattr(self.origin, "__name__", ""))

    @property
    def arguments(self) -> dict[str, inspect.Parameter]:
        """The arguments of the function that builds the model, if a function does."""
        return arguments_of(self._target) if callable(self._target) else {}

    def asking(self, names: Iterable[object]) -> "Source":
        """A formula that is given in place of a measure's name becomes a measure of that name."""
        texts = [canonical_name(str(name)) for name in names]
        if not (formulas := [text for text in texts if not text.isidentifier()]):
            return self
        with held_back(ModelWarning):
            described = self.described(None, Problems())
            known = _own_names(described)
        added = {text: text for text in formulas if text not in known}
        return replace(self, measures=self.measures | added) if added else self

    def builds_with(self, name: str) -> bool:
        arguments = self.arguments
        return name in arguments or any(a.kind is a.VAR_KEYWORD for a in arguments.values())

    def graph(self, problems: Problems | None = None, most: int = MOST_STATES) -> Graph:
        """As `described`, but of a system its state graph, if that has at `most` so many states."""
        found = self.described(None, problems)
        return state_graph_of(found, problems, most) if isinstance(found, System) else found

    def described(
        self, changes: Mapping[str, Any] | None = None, problems: Problems | None = None
    ) -> Graph | System:
        """Not checked, and not a copy if it was given as an object and nothing changes."""
        target = self._target
        params = {canonical_name(str(k)): v for k, v in (self.params | dict(changes or {})).items()}
        graph: Graph | System
        if self.columns and not self.is_list:
            raise ModelError("--column (in Python, columns) is for equipment lists; leave it out")
        if self._table is not None and not self.is_list:
            graph = table_graph(self._table, self.down, self.step, params)
        elif self.down is not None or self.step is not None:
            raise ModelError(
                "--down and --step (in Python, down and step) are for tables of states; "
                "leave them out, since this model says itself which states are up"
            )
        elif self._list is not None:
            graph = list_system(self._list, self.columns, params)
        elif isinstance(target, Path):
            found = Problems() if problems is None else problems
            graph = read_model(target, found)
            if problems is None:
                found.raise_any()
        elif callable(target):
            graph = build(target, {k: params.pop(k) for k in list(params) if self.builds_with(k)})
        else:
            graph = target
        if (
            params
            or self.clocks
            or self.ages
            or self.measures
            or self.choices
            or self.assume_regenerative is not None
        ):
            known = (
                [*self.arguments, *as_table(attributes_of(graph).get("parameters"))]
                if self.arguments
                else []
            )
            for name in params if known else ():
                if name not in known:
                    raise ModelError(f"unknown parameter {name!r}; {suggest(name, known)}")
            try:
                graph = self._changed(graph, params)
                warn_of_unused(graph, params.keys() & map(canonical_name, map(str, self.params)))
            except ModelError as error:
                if problems is None:
                    raise
                problems.include("", error)
        return graph

    def _changed(self, model: Graph | System, params: dict[str, Any]) -> Graph | System:
        if not isinstance(model, System):
            return configure(
                model,
                params,
                self.clocks,
                self._assumed(model),
                ages=self.ages,
                measures=self.measures,
                policy={named_state(model, name): x for name, x in self.choices.items()},
            )
        if self.choices:
            raise ModelError(NO_CHOICES)
        changed = changed_system(model, params, self.clocks, self.ages, self.measures)
        if not self.assume_regenerative:
            return changed
        graph = state_graph_of(changed)
        return configure(graph, assume_regenerative=self._assumed(graph))

    def checked(self, most: int = MOST_STATES) -> tuple[Graph, Model]:
        """A graph of the caller's own, and its checked model."""
        graph, model = self._checked(most)
        return configure(graph) if graph is self._target else graph, model

    def model(self) -> Model:
        return self._checked(MOST_STATES)[1]

    def _checked(self, most: int) -> tuple[Graph, Model]:
        problems = Problems()
        with self.naming_the_file():
            graph = self.graph(problems, most)
            return graph, check(graph, problems)

    def own_copy(self) -> Graph | System:
        """Checked."""
        problems = Problems()
        with self.naming_the_file():
            found = self.described(None, problems)
            if isinstance(found, System):
                check_system(found, problems)
                return changed_system(found)
            if undecided := open_choices(found):
                options_model(found, undecided, problems)
            else:
                check(found, problems)
            return configure(found) if found is self._target else found

    def solvable(self) -> tuple[Graph | System, Model | Layout]:
        """As described, and checked."""
        problems = Problems()
        with self.naming_the_file():
            found = self.described(None, problems)
            return found, solvable(found, problems)

    def with_states(self, needed: bool = False) -> tuple[Graph, Model] | tuple[System, Layout]:
        """As `checked`, unless it is a system that is not one small graph nor `needed` as one."""
        problems = Problems()
        with self.naming_the_file():
            found = self.described(None, problems)
            if isinstance(found, System) and needed:
                found = state_graph_of(found, problems)
            elif isinstance(found, System):
                layout = check_system(found, problems)
                if (small := small_graph(layout)) is None:
                    return found, layout
                found = graph_of(found, small)
            return found, check(found, problems)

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


def named_state(graph: Graph, name: object) -> State:
    """The state that is written as `name`; or `name` itself, for the caller to refuse."""
    if name in graph:
        return name
    written = canonical_name(str(name)).replace(", ", ",")
    alike = (s for s in graph if canonical_name(str(s)).replace(", ", ",") == written)
    return next(alike, name)
