"""Reads a graph's attributes into a blueprint, noting every fault on the way."""

import graphlib
from collections.abc import Callable, Iterable, Mapping
from itertools import chain, compress
from operator import methodcaller
from types import GeneratorType
from typing import Any

import networkx as nx
import numpy as np

from mrt._support import limits
from mrt._support.arrays import INDEX, Ints
from mrt._support.notices import warn_of_model
from mrt._support.problems import Problems, brief, nearest, suggest
from mrt.errors import ModelError
from mrt.laws.base import Law
from mrt.laws.families import Weibull
from mrt.laws.formulas import Expression, canonical_name, parse_expression
from mrt.laws.text import LawText, read_law
from mrt.model import schema
from mrt.model.actions import existing, refuse_open_choices
from mrt.model.blueprint import Blueprint, Quantities, Restoration
from mrt.model.inert import is_only_opening, refuse_mixed_units, refuse_pauses_after_expiry
from mrt.model.schema import (
    Graph,
    State,
    as_table,
    filled_names,
    has_initial,
    is_blank,
    reserved_table,
)
from mrt.model.standard import STANDARD_MEASURES
from mrt.model.time_units import unit_named

#: Stands in for a law that could not be read, so that checking can go on.
UNREADABLE: Law = Weibull(shape=1.23456789, scale=1.0)
#: Likewise for a formula.
BROKEN_FORMULA = parse_expression("1 + 0")
_ALIASES = {"probability": "prob", "distribution": "dist", "law": "dist", "down": "up"}
#: An attribute is never refused as a misspelling of these: `pages` or `certainty` is a word too.
_NEAR_OTHER_WORDS = ("action", "ages", "policy", "speeds", "time_unit", "uncertainty")
#: What `str` makes of an empty cell.
_PRINTED_BLANKS = ("nan", "NaN", "None", "<NA>", "NaT")


def require_graph(graph: object) -> None:
    if not isinstance(graph, nx.DiGraph):
        remedy = "pass it to mrt.load first" if isinstance(graph, str) else "build one"
        raise ModelError(
            f"a model is a networkx DiGraph or MultiDiGraph, not {brief(graph)}; {remedy}"
        )


def require_start(graph: Graph) -> None:
    """The first node is the default start, so it must be the same in every run.

    A view that filters its nodes may list them in the order of a set, and networkx does not tell
    when. Only whole numbers come in the same order each time, and then the least is a fair start.
    """
    if has_initial(graph) or len(graph) < 2:
        return
    filtered = nx.is_frozen(graph) and isinstance(iter(graph), GeneratorType)
    if filtered and not (set(map(type, graph)) == {int} and next(iter(graph)) == min(graph)):
        raise ModelError(
            "initial: is not set, and a subgraph view has no fixed first state to start in; "
            'name the starting state with G.graph["initial"] = ...'
        )


def read(graph: Graph, problems: Problems) -> Blueprint:
    require_graph(graph)
    require_start(graph)
    if not len(graph):
        raise ModelError("the model has no states; add some transitions")
    if len(graph) > limits.STATES:
        raise ModelError(f"the model is over the limit of {limits.STATES:,} states; merge some")
    blueprint = _Reader(graph, problems).blueprint()
    if not problems:
        if not blueprint.has_choices:
            refuse_pauses_after_expiry(blueprint, problems)
        refuse_mixed_units(graph.graph, problems)
    return blueprint


def _flatten(mappings: Iterable[Any]) -> list[Any]:
    return list(chain.from_iterable(map(methodcaller("values"), mappings)))


def _lengths(items: list[Any]) -> Ints:
    return np.fromiter(map(len, items), dtype=np.intp, count=len(items))


class _Reader:
    """Loops over all edges are kept in C where possible: a graph may have ten million."""

    def __init__(self, graph: Graph, problems: Problems) -> None:
        self.options, self.problems = graph.graph, problems
        self.states, self.has_initial = list(graph), has_initial(graph)
        self.blank_states = [s for s in self.states if type(s) not in (int, tuple) and is_blank(s)]
        if missing := [state for state in self.blank_states if not isinstance(state, str)]:
            raise ModelError(
                f"state {missing[0]!r}: is a missing value, not a name; "
                "give every transition both its ends, or drop the empty rows"
            )
        self.index = dict(zip(self.states, range(len(self.states)), strict=True))
        self.state_data = [data for _, data in graph.nodes(data=True)]
        adjacency = dict(graph.adjacency())
        neighbours = list(map(adjacency.__getitem__, self.states))
        self.source = np.repeat(np.arange(len(self.states), dtype=INDEX), _lengths(neighbours))
        targets = map(self.index.__getitem__, chain.from_iterable(neighbours))
        self.target = np.fromiter(targets, dtype=INDEX, count=len(self.source))
        self.edge_data = _flatten(neighbours)
        if graph.is_multigraph():
            counts = _lengths(self.edge_data)
            self.source, self.target = self.source.repeat(counts), self.target.repeat(counts)
            self.edge_data = _flatten(self.edge_data)
        self.state_keys = set(chain.from_iterable(self.state_data))
        self.edge_keys = set(chain.from_iterable(self.edge_data))
        self.clock_ids: dict[str, int] = {}
        #: The source and attributes of each edge whose action was not chosen.
        self.unchosen: list[tuple[int, Any]] = []
        if "action" in self.edge_keys or "policy" in self.options:
            self.choose(graph)
        named = ((state, data.get("clock")) for state, data in self.unchosen)
        self.unchosen_at = {(s, canonical_name(str(c))) for s, c in named if not is_blank(c)}
        self.unchosen_clocks = {clock for _, clock in self.unchosen_at}

    def choose(self, graph: Graph) -> None:
        """Keep only the edges that exist under the graph's policy."""
        exists = np.array(existing(graph, self.problems), dtype=bool)
        if not exists.all() and not is_only_opening():
            refuse_open_choices(graph, self.problems)
        edges = zip(self.source.tolist(), self.edge_data, strict=True)
        self.unchosen = list(compress(edges, ~exists))
        self.source, self.target = self.source[exists], self.target[exists]
        self.edge_data = list(compress(self.edge_data, exists))

    def blueprint(self) -> Blueprint:
        self.find_misspelt_keys()
        clock = self.clocks()
        law, laws = self.laws(clock)
        state_rewards = self.rewards(self.on_states("rewards"), len(self.states), self.state_name)
        edge_rewards = self.rewards(self.on_edges("rewards"), len(clock), self.edge_name)
        # A reward that only other actions earn is 0, so that measures may still name it.
        for name in self.unchosen_rewards():
            edge_rewards.setdefault(name, Quantities(np.zeros(len(clock))))
        parameters, measures = self.formulas("parameters"), self.formulas("measures")
        self.check_names(parameters, [*(state_rewards | edge_rewards)], measures)
        # Its entries are checked where they are used: they may name a model function's arguments.
        with self.problems.at("uncertainty"):
            reserved_table(self.options.get("uncertainty"))
        self.warn_of_slips([*(state_rewards | edge_rewards)])
        truncation = self.options.get("truncation_error")
        paused = self.clock_sets("paused", self.on_states("paused"), self.state_name)
        speeds = self.speeds(clock, paused)
        return Blueprint(
            states=self.states,
            up=self.up(),
            paused=paused,
            speeds=speeds,
            has_choices=bool(self.unchosen),
            restoration=self.restoration(),
            initial=self.initial(),
            source=self.source,
            target=self.target,
            clock=clock,
            law=law,
            prob=self.edge_column("prob", 1.0),
            priority=self.edge_column("priority", 0.0),
            restart=self.clock_sets("restart", self.on_edges("restart"), self.edge_name),
            laws=laws,
            clock_names=list(self.clock_ids),
            general=self.clock_set(self.options.get("general"), "general"),
            assumed=self.assumed(),
            state_rewards=state_rewards,
            edge_rewards=edge_rewards,
            parameters=parameters,
            measures=measures,
            truncation_error=None
            if is_blank(truncation)
            else self.formula(truncation, "truncation_error"),
            ages=self.ages(),
            time_unit=self.time_unit(),
        )

    def state_name(self, state: int) -> str:
        return f"state {self.states[state]!r}"

    def edge_name(self, edge: int) -> str:
        return schema.edge_name(self.states[self.source[edge]], self.states[self.target[edge]])

    def on_states(self, key: str) -> list[tuple[int, Any]]:
        return _having(key, self.state_data) if key in self.state_keys else []

    def on_edges(self, key: str) -> list[tuple[int, Any]]:
        return _having(key, self.edge_data) if key in self.edge_keys else []

    def find_misspelt_keys(self) -> None:
        """Other attributes are the user's own business, unless they look like a slip."""
        places: list[tuple[Any, tuple[str, ...], list[Any], Callable[[int], str]]] = [
            (self.options, schema.GRAPH_KEYS, [self.options], lambda _: "the graph"),
            (self.state_keys, schema.STATE_KEYS, self.state_data, self.state_name),
            (self.edge_keys, schema.EDGE_KEYS, self.edge_data, self.edge_name),
        ]
        for keys, known, data, name in places:
            for key in sorted(set(keys).difference(known), key=str):
                meant = _ALIASES.get(key) or nearest(key, known, cutoff=0.8)
                if meant not in known or meant in _NEAR_OTHER_WORDS or str(key).startswith("own_"):
                    continue
                filled = (i for i, item in enumerate(data) if not is_blank(item.get(key)))
                position = next(filled, None)
                if position is not None and is_blank(data[position].get(meant)):
                    self.problems.add(
                        name(position), f"unknown attribute {key!r}; did you mean {meant!r}?"
                    )

    def warn_of_slips(self, rewards: list[str]) -> None:
        slips = []
        for kind, names in (("rewards", rewards), ("clocks", self.clock_ids)):
            first: dict[str, str] = {}
            slips += [
                f"the {kind} {twin!r} and {name!r} are different; if they are one, spell them alike"
                for name in names
                if (twin := first.setdefault(name.casefold(), name)) != name
            ]
        slips += [
            f"transitions share a clock named {name!r}; if that was an empty cell, leave it empty"
            for name in _PRINTED_BLANKS
            if name in self.clock_ids
        ]
        if any(self.index[state] not in self.source for state in self.blank_states):
            slips.append("a state has a blank name and no way out; look for an empty target")
        laws = self.table("clocks")
        used = self.unchosen_clocks.union(self.clock_ids)
        if unused := [n for n in laws if n not in used and not is_blank(laws[n])]:
            slips.append(f"no transition uses the clock {unused[0]!r}; check the spelling")
        if not self.has_initial and self.state_data[0].get("up") is False:
            slips.append(f"the model starts in {self.states[0]!r}, which is down; set initial")
        age = self.options.get("age")
        if isinstance(age, Mapping) and "ages" not in self.options and age.keys() & self.clock_ids:
            slips.append("the graph's attribute 'age' is left alone; did you mean 'ages'?")
        slips += [
            f"{self.state_name(state)}: the attribute 'speed' is left alone; did you mean 'speeds'?"
            for state, given in self.on_states("speed")
            if isinstance(given, Mapping) and given.keys() & self.clock_ids
        ][:1]
        if not self.problems:
            for slip in slips:
                warn_of_model(slip)

    def table(self, key: str) -> dict[str, Any]:
        with self.problems.at(key):
            return as_table(self.options.get(key))
        return {}

    def clocks(self) -> Ints:
        clock = np.full(len(self.source), -1, dtype=INDEX)
        numbers: dict[str, int] = {}
        for edge, name in self.on_edges("clock"):
            if (text := str(name)) not in numbers:
                numbers[text] = self.clock_ids.setdefault(canonical_name(text), len(self.clock_ids))
            clock[edge] = numbers[text]
        return np.where(clock < 0, len(self.clock_ids) + np.arange(len(clock), dtype=INDEX), clock)

    def laws(self, clock: Ints) -> tuple[Ints, list[Law | LawText]]:
        given = [data.get("dist") for data in self.edge_data]
        defaults, names = self.table("clocks"), list(self.clock_ids)
        self.warn_of_unused_laws(clock, given, defaults)
        places: dict[Any, str] = {}
        kinds = set(map(type, given))
        if _may_be_blank(given, kinds):
            for edge in [edge for edge, law in enumerate(given) if law is None or is_blank(law)]:
                name = names[clock[edge]] if clock[edge] < len(names) else None
                given[edge] = law = self.default_law(edge, name, defaults)
                places[law if isinstance(law, str) else id(law)] = f"clock {name!r}"
            kinds = set(map(type, given))
        texts = [issubclass(kind, str) for kind in kinds]
        if any(texts) or len(given) < 1000:
            keys = given if all(texts) else [x if isinstance(x, str) else id(x) for x in given]
            numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
            law_of_edge = np.fromiter(map(numbers.__getitem__, keys), np.intp, len(keys))
        else:
            ids = np.fromiter(map(id, given), np.intp, len(given))
            law_of_edge = np.unique(ids).searchsorted(ids)
        # Number the laws in the order in which they are met, not by where they lie in memory.
        firsts = np.empty(law_of_edge.max(initial=-1) + 1, dtype=np.intp)
        firsts[law_of_edge[::-1]] = np.arange(len(given))[::-1]
        numbered = firsts.argsort().argsort().astype(INDEX)[law_of_edge]
        laws: list[Law | LawText] = []
        for edge in np.sort(firsts).tolist():
            value = given[edge]
            try:
                laws.append(read_law(value))
            except ModelError as error:
                place = places.get(value if isinstance(value, str) else id(value))
                self.problems.include(place or self.edge_name(edge), error)
                laws.append(UNREADABLE)
        return numbered, laws

    def warn_of_unused_laws(self, clock: Ints, given: list[Any], defaults: dict[str, Any]) -> None:
        unused = {i: n for n, i in self.clock_ids.items() if not is_blank(defaults.get(n))}
        for number, law in zip(clock.tolist() if unused else (), given, strict=False):
            if number in unused and (is_blank(law) or law == defaults[unused[number]]):
                del unused[number]
        for name in (name for name in unused.values() if name not in self.unchosen_clocks):
            warn_of_model(
                f"clock {name!r}: its law under clocks is never used, since each of its edges has "
                "a dist; remove the one or the others"
            )

    def default_law(self, edge: int, clock: str | None, defaults: dict[str, Any]) -> Any:
        if clock is not None and not is_blank(defaults.get(clock)):
            return defaults[clock]
        if clock is None:
            rate = schema.as_text(self.edge_data[edge].get("rate")) or "..."
            problem = f'has no law; give it a dist, such as "exponential(rate={rate})", or a clock'
        else:
            problem = f"clock {clock!r} has no law; list it under clocks or give the edge a dist"
            if len(self.problems) < 50 and (close := nearest(clock, list(defaults)[:1000])):
                problem += f" (did you mean {close!r}?)"
        self.problems.add(self.edge_name(edge), problem)
        return UNREADABLE

    def up(self) -> Any:
        up = np.ones(len(self.states), dtype=bool)
        for state, value in self.on_states("up"):
            # pandas turns a column of 0 and 1 into floats if it has an empty cell.
            if isinstance(value, int | float | np.bool_ | np.number) and value in (0, 1):
                up[state] = value
            else:
                self.problems.add(
                    self.state_name(state), f"up is {brief(value)}; use true or false"
                )
        return up

    def edge_column(self, key: str, default: float) -> Quantities:
        if key not in self.edge_keys:
            return Quantities(np.broadcast_to(default, len(self.source)))
        column = Quantities(np.full(len(self.source), default))
        for edge, value in self.on_edges(key):
            try:
                column.put(edge, value)
            except ModelError as error:
                self.problems.include(f"{self.edge_name(edge)}, {key}", error)
        return column

    def rewards(
        self, given: list[tuple[int, Any]], size: int, place: Callable[[int], str]
    ) -> dict[str, Quantities]:
        columns: dict[str, Quantities] = {}
        for position, rewards in given:
            amounts = rewards if isinstance(rewards, Mapping) else dict.fromkeys(_names(rewards), 1)
            for written, amount in amounts.items():
                if is_blank(amount):
                    continue
                try:
                    if not isinstance(written, str) or not written.strip():
                        raise ModelError("a reward needs a name; write {name: amount}")
                    name = written if written in columns else canonical_name(written)
                    if name not in columns:
                        columns[name] = Quantities(np.zeros(size))
                    columns[name].put(position, amount)
                except ModelError as error:
                    self.problems.include(f"{place(position)}, reward {brief(written)}", error)
        return columns

    def unchosen_rewards(self) -> Iterable[str]:
        given = _having("rewards", [data for _, data in self.unchosen])
        return self.rewards(
            given, len(self.unchosen), lambda edge: self.state_name(self.unchosen[edge][0])
        )

    def clock_set(self, names: object, place: str) -> frozenset[int]:
        found = set()
        for name in map(canonical_name, map(str, filled_names(names))):
            if name in self.clock_ids:
                found.add(self.clock_ids[name])
            elif name not in self.unchosen_clocks and name not in self.table("clocks"):
                self.problems.add(place, f"unknown clock {name!r}; {suggest(name, self.clock_ids)}")
        return frozenset(found)

    def clock_sets(
        self, key: str, given: list[tuple[int, Any]], place: Callable[[int], str]
    ) -> dict[int, frozenset[int]]:
        return {at: self.clock_set(names, f"{place(at)}, {key}") for at, names in given}

    def speeds(
        self, clocks: Ints, paused: dict[int, frozenset[int]]
    ) -> dict[int, dict[int, Expression]]:
        """A speed that is written as 0 is added to `paused` instead."""
        found: dict[int, dict[int, Expression]] = {}
        for state, given in self.on_states("speeds"):
            place, table = f"{self.state_name(state)}, speeds", {}
            with self.problems.at(place):
                table = reserved_table(given)
            running = clocks[slice(*self.source.searchsorted(np.array([state, state + 1], INDEX)))]
            for name, speed in table.items():
                for clock in () if is_blank(speed) else self.clock_set([name], place):
                    formula = self.formula(speed, here := f"{place}, clock {name!r}")
                    if formula.tree.kind == "number" and formula.number({}) == 0:
                        paused[state] = frozenset([clock, *paused.get(state, ())])
                    elif clock in paused.get(state, ()):
                        self.problems.add(here, "is also under paused; keep one of the two")
                    elif clock not in running and (state, name) in self.unchosen_at:
                        continue
                    elif clock not in running:
                        self.problems.add(
                            here,
                            "no transition leaves this state on it, so it does not run here; add "
                            "one, remove the speed, or write 0 to pause it",
                        )
                    else:
                        found.setdefault(state, {})[clock] = formula
        return found

    def restoration(self) -> dict[int, dict[int, Restoration[Expression]]]:
        """An edge's `kijima` is one kind for all its clocks, or a table like `restoration`."""
        found: dict[int, dict[int, Restoration[Expression]]] = {}
        kinds = dict(self.on_edges("kijima"))
        for edge, given in self.on_edges("restoration"):
            place, kind = f"{self.edge_name(edge)}, restoration", kinds.pop(edge, 2)
            with self.problems.at(place):
                if not hasattr(given, "items"):
                    raise ModelError(f"{brief(given)} names no clock; write {{ life = 0.5 }}")
                for name, share in as_table(given).items():
                    own = as_table(kind).get(name, 2) if hasattr(kind, "items") else kind
                    if own not in (1, 2):
                        raise ModelError(f"kijima is {brief(own)}; write 1 or 2")
                    for clock in () if is_blank(share) else self.clock_set([name], place):
                        formula = self.formula(share, f"{place}, clock {name!r}")
                        found.setdefault(edge, {})[clock] = Restoration(formula, int(own))
        for edge in kinds:
            self.problems.add(self.edge_name(edge), "has kijima but no restoration; add one")
        return found

    def is_state(self, state: State) -> bool:
        try:
            return state in self.index
        except TypeError:
            return False

    def known_states(self, states: Iterable[State], place: str) -> dict[State, int]:
        found = {}
        for state in states:
            if self.is_state(state):
                found[state] = self.index[state]
            else:
                remedy = suggest(state, self.states)
                self.problems.add(place, f"unknown state {brief(state)}; {remedy}")
        return found

    def initial(self) -> dict[int, Expression]:
        given = self.options["initial"] if self.has_initial else self.states[0]
        if not isinstance(given, Mapping):
            found = self.known_states([given], "initial")
            return {next(iter(found.values()), 0): parse_expression(1)}
        given = {state: chance for state, chance in given.items() if not is_blank(chance)}
        found = self.known_states(given, "initial")
        if len(found) < len(given):
            return {0: parse_expression(1)}
        return {i: self.formula(given[state], f"initial, {state!r}") for state, i in found.items()}

    def ages(self) -> dict[int, Expression]:
        given: dict[str, Any] = {}
        with self.problems.at("ages"):
            given = reserved_table(self.options.get("ages"))
        return {
            clock: self.formula(age, f"ages, clock {name!r}")
            for name, age in given.items()
            if not is_blank(age)
            for clock in self.clock_set([name], "ages")
        }

    def time_unit(self) -> str | None:
        with self.problems.at("time_unit"):
            return None if is_blank(given := self.options.get("time_unit")) else unit_named(given)
        return None

    def assumed(self) -> frozenset[int]:
        given = self.options.get("assume_regenerative")
        if isinstance(given, str) and given == "all":
            return frozenset(range(len(self.states)))
        states = [given] if self.is_state(given) else filled_names(given, self.index)
        return frozenset(self.known_states(states, "assume_regenerative").values())

    def formula(self, value: object, place: str) -> Expression:
        with self.problems.at(place):
            return parse_expression(value)
        return BROKEN_FORMULA

    def formulas(self, key: str) -> dict[str, Expression]:
        """A table of named formulas, each after those that it uses."""
        kind = key.removesuffix("s")
        table = {n: self.formula(value, f"{kind} {n!r}") for n, value in self.table(key).items()}
        seen: set[str] = set()
        for name, formula in table.items():
            if any(used in table and used not in seen for used in formula.names):
                return self.in_order(table, key)
            seen.add(name)
        return table

    def in_order(self, table: dict[str, Expression], key: str) -> dict[str, Expression]:
        uses = {name: sorted(filter(table.__contains__, f.names)) for name, f in table.items()}
        try:
            return {name: table[name] for name in graphlib.TopologicalSorter(uses).static_order()}
        except graphlib.CycleError as error:
            circle = " -> ".join(map(repr, error.args[1][::-1][:20]))
            self.problems.add(key, f"{circle} are defined in a circle; give one of them a number")
            return {name: BROKEN_FORMULA if uses[name] else f for name, f in table.items()}

    def check_names(
        self, parameters: dict[str, Expression], rewards: list[str], measures: dict[str, Expression]
    ) -> None:
        taken = dict.fromkeys(STANDARD_MEASURES, "a standard measure")
        for kind, names in (("parameter", parameters), ("reward", rewards), ("measure", measures)):
            for name in names:
                if name in taken:
                    self.problems.add(f"{kind} {name!r}", f"is also {taken[name]}; rename it")
                taken[name] = f"a {kind}"
        for name in parameters:
            if not name.isidentifier():
                self.problems.add(
                    f"parameter {name!r}",
                    "formulas cannot use this name; keep to letters, digits and _",
                )
        for name, formula in measures.items():
            for used in sorted(
                formula.names.difference(taken, (q.name for q in formula.questions))
            ):
                self.problems.add(
                    f"measure {name!r}", f"unknown name {used!r}; {suggest(used, taken)}"
                )


def _having(key: str, data: list[Any]) -> list[tuple[int, Any]]:
    return [
        (i, item[key]) for i, item in enumerate(data) if key in item and not is_blank(item[key])
    ]


def _may_be_blank(laws: list[Any], kinds: set[type]) -> bool:
    """A quick look, which spares most large graphs a test of each edge."""
    if all(issubclass(kind, str) for kind in kinds):
        return not all(map(str.strip, laws))
    return not all(issubclass(kind, Law) for kind in kinds)


def _names(value: object) -> list[Any]:
    return [name if isinstance(name, str) else None for name in filled_names(value)]
