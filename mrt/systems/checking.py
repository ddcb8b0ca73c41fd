"""From a system's description to its layout, with every fault reported at once.

`values.py` checks each value by itself. Here are the rules that hold between keys.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np

from mrt._support.problems import Problems
from mrt.errors import ModelError
from mrt.laws.base import TOTAL_SLACK
from mrt.laws.formulas import (
    Expression,
    is_usable_name,
    parse_expression,
    with_sources,
    written_name,
)
from mrt.laws.modified import has_masses
from mrt.laws.residual import residual
from mrt.model.actions import refuse_open_choices
from mrt.model.check import check
from mrt.model.configure import configure
from mrt.model.inert import refuse_mixed_units
from mrt.model.keys import Key, Kind, names
from mrt.model.schema import as_table, filled_names, is_blank, state_label
from mrt.model.uncertain import read_uncertainty
from mrt.systems import features, keys
from mrt.systems.description import System
from mrt.systems.guarded_graphs import DATED_CHANCE, check_guarded, has_guards
from mrt.systems.inert import refuse_inert_keys
from mrt.systems.layout import (
    AWAITING_CREW,
    AWAITING_PARTS,
    ORDERS,
    Crew,
    Group,
    Guard,
    Layout,
    Member,
    Mode,
    Period,
    Stock,
    Subgraph,
    Test,
)
from mrt.systems.outline import make_outline
from mrt.systems.planned import with_planned_downtime
from mrt.systems.plant import Feature
from mrt.systems.slips import warn_of_slips
from mrt.systems.values import ValueChecker, known_keys


def check_system(system: System, problems: Problems | None = None, waits: bool = True) -> Layout:
    """The layout of a system, or a ModelError that lists all that is wrong with it.

    Without `waits` it does not earn the rewards of waiting.
    """
    return _Checker(system.contents, Problems() if problems is None else problems).layout(waits)


class _Checker:
    def __init__(self, contents: dict[str, Any], problems: Problems) -> None:
        self.problems = problems
        self.top = known_keys(contents, names(keys.SYSTEM), "the system", problems)
        # Nothing else can be checked without the parameters.
        outline = check(nx.DiGraph({0: {}}, parameters=self.top.get("parameters")))
        self.formulas = outline.blueprint.parameters
        nothing = parse_expression(1)
        self.draft = Layout((), {}, {}, nothing, {}, False, (), outline, frozenset(), False)
        self.tables = {name: self.table(name) for name in names(keys.SYSTEM, Kind.ENTRIES)}
        self.values = ValueChecker(self.draft, self.tables, self.table("rewards"), problems)
        self.crew_features: dict[str, tuple[Feature, ...]] = {}

    def layout(self, waits: bool) -> Layout:
        crews = {name: self.crew(name, given) for name, given in self.tables["crews"].items()}
        tests = {name: self.test(name, given) for name, given in self.tables["tests"].items()}
        stocks = {
            name: Stock(**self.entry(given, keys.STOCK, f"stock {name!r}")[1])
            for name, given in self.tables["stocks"].items()
        }
        read_uncertainty(self.top.get("uncertainty"), self.formulas, self.problems)
        components = self.tables["components"]
        if not components:
            self.problems.add("components", "there are none; add a table such as [components.pump]")
        members = [m for name, given in components.items() for m in self.members(name, given)]
        members += [self.period(name, given) for name, given in self.tables["periods"].items()]
        if "up" not in self.top:
            example = " and ".join(map(written_name, list(components)[:2])) or "pump"
            self.problems.add(
                "up",
                f'is missing; above the first [heading], write a line such as up = "{example}"',
            )
        values = self.values.checked({"rewards": {}} | self.top, keys.SYSTEM)
        graphs = {n: c.get("graph") for n, c in components.items() if isinstance(c, Mapping)}
        units = {
            f"component {name!r}": graph.graph.get("time_unit")
            for name, graph in graphs.items()
            if isinstance(graph, nx.Graph)
        }
        refuse_mixed_units(self.top, self.problems, units)
        self.problems.raise_any()
        groups = [member for member in members if isinstance(member, Group)]
        at_work = {g.crew for g in groups if g.repair is not None or g.is_repaired}
        layout = replace(
            self.draft,
            members=tuple(members),
            crews=crews,
            tests=tests,
            stocks=stocks,
            general=tuple(map(str, filled_names(self.top.get("general")))),
            alone=len(components) == 1,
            listed_crews=tuple(name for name in crews if name in at_work and len(at_work) > 1),
            **values,
        )
        conditions = [f for m in members for key, f in layout.watches(m).items() if key != "speed"]
        shaping = self.values.shaping.union(*(f.names for f in (layout.up, *conditions)))
        shaping = with_sources(shaping, self.formulas) & self.formulas.keys()
        joins_ties = bool(layout.periods or layout.watched)
        layout = replace(layout, shaping=frozenset(shaping), joins_ties=joins_ties)
        taken = {*self.formulas, *layout.rewards, *self.table("measures")}
        layout = replace(
            with_planned_downtime(layout, taken), waits=_waits(layout, taken) if waits else ()
        )
        layout = replace(
            layout, members=tuple(self.with_required(layout, m) for m in layout.members)
        )
        refuse_inert_keys(layout, {n: as_table(c) for n, c in components.items()}, self.problems)
        layout = replace(layout, outline=make_outline(layout, self.top, self.problems))
        warn_of_slips(layout)
        return layout

    def table(self, key: str) -> dict[str, Any]:
        with self.problems.at(key):
            return as_table(self.top.get(key))
        return {}

    def entry(
        self, given: Any, rows: tuple[Key, ...], place: str
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Its table as the user wrote it, and the checked values."""
        table = known_keys(given, names(rows), place, self.problems)
        return table, self.values.checked(table, rows, place)

    def crew(self, name: str, given: Any) -> Crew:
        _, values = self.entry(given, keys.CREW, f"crew {name!r}")
        self.crew_features[name] = values.pop("features")
        return Crew(**values)

    def test(self, name: str, given: Any) -> Test:
        place = f"test {name!r}"
        test = Test(**self.entry(given, keys.TEST, place)[1])
        laws = [self.draft.law(law) for law in (test.every, test.first) if law is not None]
        if any(map(has_masses, laws)):
            self.problems.add(place, "cannot have a discrete law; give a fixed or continuous one")
        return test._replace(first=None) if test.first == test.every else test

    def period(self, name: str, given: Any) -> Period:
        place = f"period {name!r}"
        self.check_name(name, place)
        if name in self.tables["components"]:
            self.problems.add(place, "is also a component; rename it")
        table, values = self.entry(given, keys.PERIOD, place)
        if "every" not in table and "first" not in table:
            self.problems.add(
                place, "has no date; write every = 8760, or first = 100 for only once"
            )
        if values["lasts"] > values["every"] > 0:
            self.problems.add(f"{place}, lasts", "is longer than every; shorten it")
        values["first"] = values["every"] if values["first"] is None else values["first"]
        return Period(name, **values)

    def check_name(self, name: str, place: str) -> None:
        if not is_usable_name(name):
            self.problems.add(place, "formulas cannot use this name; leave out ` and a first ?")
        elif name in self.formulas:
            self.problems.add(place, "is also a parameter; rename it")

    def members(self, name: str, given: Any) -> list[Member]:
        place = f"component {name!r}"
        self.check_name(name, place)
        if isinstance(given, Mapping) and "graph" in given:
            table, values = self.entry(given, keys.GRAPH_COMPONENT, place)
            with self.problems.at(place):
                one, count = self.subgraph(name, table.get("graph"), place), values["count"]
                return [one] if count == 1 else [replace(one, number=i + 1) for i in range(count)]
            return []
        group = self.group(name, given)
        if all(len(mode.tests) < 2 for mode in group.modes) and not (
            group.is_imperfect and group.count > 1
        ):
            return [group]
        if group.active < group.count and group.is_imperfect:
            self.problems.add(
                f"{place}, restoration",
                "each unit keeps its own age, which needs all units to run; make the spare a "
                'component of its own, with a condition such as runs = "not pump"',
            )
        elif group.active < group.count:
            self.problems.add(
                f"{place}, test",
                "one for each unit needs all units to run; name one, and a spare_test",
            )
        return [group.unit(index) for index in range(group.count)]

    def subgraph(self, name: str, given: Any, place: str) -> Subgraph:
        graph = configure(given)
        if not is_blank(graph.graph.get("truncation_error")):
            raise ModelError("a model that was cut down to size cannot be a component")
        graph.graph.update(parameters=self.top.get("parameters"), measures=None)
        refuse_open_choices(graph, undecided := Problems(), of_component=True)
        undecided.raise_any()
        guards: tuple[Guard, ...] = ()
        if has_guards(graph):

            def condition(when: Any, edge: str) -> Expression:
                return self.values.formula(when, f"{place}, {edge}")

            model, guards, shaping = check_guarded(graph, self.draft.parameters, condition)
            self.values.shaping |= shaping
        else:
            model = check(graph)
        if model.dated_prob:
            raise ModelError(DATED_CHANCE)
        levels = [
            float(up)
            if is_blank(level)
            else self.values.number(level, f"{place}, state {state!r}, level", shapes=True)
            for (state, level), up in zip(
                graph.nodes(data="level"), model.blueprint.up, strict=True
            )
        ]
        self.values.shaping.update(
            *(formula.names for formula in model.blueprint.priority.formulas)
        )
        labels = tuple(state_label(graph, state) or str(state) for state in graph)
        return Subgraph(name, model, tuple(levels), labels, guards)

    def group(self, name: str, given: Any) -> Group:
        place = f"component {name!r}"
        table, values = self.entry(given, keys.COMPONENT, place)
        count, tests, ages = values["count"], values.pop("test"), values.pop("age")
        if (values["active"] or count) > count:
            self.problems.add(f"{place}, active", f"is more than count ({count}); lower it")
        values["active"] = min(values["active"] or count, count)
        values["features"] += self.crew_features.get(values["crew"], ())
        if "modes" in table:
            modes = self.modes(table, count, place)
        else:
            modes = (Mode("", 1, self.tests(tests, count, place)),)
        # It stays a formula, so that a study can vary it.
        values["restoration"] = table.get("restoration", 1)
        group = self.with_imperfection(Group(component=name, modes=modes, **values), place)
        if any(mode.repair is not None for mode in group.modes):
            for feature in filter(_changes_repairs, group.features):
                self.problems.add(
                    place,
                    f"{type(feature).__name__} acts on one repair; give no mode its own",
                )
        return replace(group, ages=self.ages(ages, group, f"{place}, age"))

    def with_imperfection(self, group: Group, place: str) -> Group:
        maintenance = [f for f in group.features if isinstance(f, features.PreventiveMaintenance)]
        given = [group.restoration, *(feature.restoration for feature in maintenance)]
        shares = [self.values.number(share, f"{place}, restoration") for share in given]
        for share in [share for share in shares if share < 0 or share > 1]:
            self.problems.add(f"{place}, restoration", f"is {share:g}; keep it within 0 and 1")
        if min(shares) < 1:
            if group.life is not None and self.draft.law(group.life).has_atoms:
                self.problems.add(
                    f"{place}, restoration",
                    "needs a continuous life; give it one, such as a Weibull law",
                )
            return replace(group, is_imperfect=True)
        for formula in given:
            self.values.number(formula, place, shapes=True)
        return group

    def modes(self, table: dict[str, Any], count: int, place: str) -> tuple[Mode, ...]:
        if "test" in table:
            self.problems.add(place, "has both test and modes; give each hidden mode its test")
        listed: dict[str, Any] = {}
        with self.problems.at(f"{place}, modes"):
            listed = as_table(table["modes"])
        modes, shares = [], {}
        for name, given in listed.items():
            here = f"{place}, mode {name!r}"
            own, values = self.entry(given, keys.MODE, here)
            if "share" in own:
                shares[name] = values["share"]
            # The share stays a formula, so that a study can vary it.
            values["share"] = own.get("share", "")
            modes.append(Mode(name, tests=self.tests(values.pop("test"), count, here), **values))
        total, left_out = sum(shares.values()), len(modes) - len(shares)
        if left_out > 1 or not modes:
            self.problems.add(f"{place}, modes", "give each a share; one may take the rest")
        elif min(shares.values(), default=0) < 0 or (
            total > 1 + TOTAL_SLACK if left_out else abs(total - 1) > TOTAL_SLACK
        ):
            self.problems.add(
                f"{place}, modes",
                f"the shares total {total:.10g}; make each 0 or more, totalling 1, or leave one "
                "out to take the rest",
            )
        rest = "max(1" + "".join(f"-({m.share})" for m in modes if m.name in shares) + ", 0)"
        if not any(isinstance(mode.share, str) for mode in modes if mode.name in shares):
            return tuple(m._replace(share=shares.get(m.name, max(1 - total, 0))) for m in modes)
        return tuple(m if m.name in shares else m._replace(share=rest) for m in modes)

    def tests(self, named: tuple[str, ...], count: int, place: str) -> tuple[str, ...]:
        if len(named) not in (0, 1, count):
            self.problems.add(
                f"{place}, test",
                f"names {len(named)} tests, and count is {count}; name one, or one for each unit",
            )
        return named[:1] if len(set(named)) == 1 else named

    def ages(self, listed: tuple[Any, ...], group: Group, place: str) -> tuple[float | str, ...]:
        """Of the running units, and then of the spares."""
        ages = listed * group.active if len(listed) == 1 else listed
        if len(ages) not in (0, group.active, group.count):
            self.problems.add(
                place,
                f"has {len(ages)} values for {group.count} units; give one, or one for each",
            )
        for unit, age in enumerate(ages):
            value = self.values.number(age, place)
            law = group.life if unit < group.active else group.spare_life
            with self.problems.at(place):
                if value < 0:
                    raise ModelError(f"is {value:g}; give 0 or more")
                if value > 0 and law is not None:
                    residual(self.draft.law(law), value)
                elif value > 0 and unit >= group.active:
                    raise ModelError(
                        "a cold spare is new when it is switched on; give it the age 0"
                    )
        return tuple(ages)

    def with_required(self, layout: Layout, member: Member) -> Member:
        if not isinstance(member, Group) or not member.features:
            return member
        name, counts = member.component, np.arange(layout.full[member.component] + 1)
        by_component = {other: np.full(len(counts), full) for other, full in layout.full.items()}
        least = int(
            np.append(layout.evaluate(layout.up, by_component | {name: counts}) != 0, True).argmax()
        )
        postpones = any(getattr(feature, "postpone", False) for feature in member.features)
        if postpones and (not least or member.number):
            self.problems.add(
                f"component {name!r}",
                "postponed maintenance waits for a spare unit of the same component, and here it "
                "would depend on others; drop postpone, or make like units one component",
            )
        return replace(member, required=max(least, 1))


def _waits(layout: Layout, taken: set[str]) -> tuple[str, ...]:
    """A name that the user has given to something else is left to that."""
    units: Counter[str] = Counter()
    found = []
    for member in layout.members:
        if isinstance(member, Group):
            units[member.crew] += member.count
            found += [AWAITING_PARTS, ORDERS] if member.stock else []
        elif isinstance(member, Subgraph):
            taken = taken.union(member.model.blueprint.reward_names)
    if any(
        units[n] > crew.size or (units[n] and crew.available) for n, crew in layout.crews.items()
    ):
        found.insert(0, AWAITING_CREW)
    return tuple(name for name in dict.fromkeys(found) if name not in taken)


def _changes_repairs(feature: Feature) -> bool:
    resting = isinstance(feature, features.ServerRest) and feature.prob is not None
    return resting or isinstance(feature, features.Inspection | features.MaximumRepairTime)
