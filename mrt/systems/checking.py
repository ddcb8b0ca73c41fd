"""From a system's description to its layout, with every fault reported at once."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np

from mrt._support.problems import Problems, brief, suggest
from mrt.errors import ModelError
from mrt.laws.empirical import Empirical
from mrt.laws.formulas import Expression, canonical_name, parse_expression
from mrt.laws.residual import residual
from mrt.model.check import check
from mrt.model.configure import configure
from mrt.model.inert import refuse_mixed_units
from mrt.model.schema import as_names, as_table, filled_names, is_blank, state_label
from mrt.model.uncertain import read_uncertainty
from mrt.systems import description, features
from mrt.systems.description import System
from mrt.systems.inert import refuse_inert_keys
from mrt.systems.layout import Crew, Group, Layout, Member, Mode, Subgraph, Test
from mrt.systems.outline import make_outline
from mrt.systems.plant import Feature, LawLike
from mrt.systems.slips import warn_of_slips

#: Each state lists every place, so a larger count would stall before anything else stopped it.
MOST_PLACES = 10_000
# Shares may miss a total of 1 by rounding, but not by a digit that someone typed.
_SHARE_SLACK = 1e-9
_MEANT = {
    "mtbf": 'write life = "exponential(mean=...)"',
    "mttf": 'write life = "exponential(mean=...)"',
    "rate": 'write life = "exponential(rate=...)"',
    "failure": "did you mean 'life'?",
    "mttr": 'write repair = "exponential(mean=...)"',
    "units": "did you mean 'count'?",
    "required": 'say that in up, as in up = "pump >= 2"',
    "spares": "write active, the number that run; the others are spares",
    "interval": "did you mean 'every'?",
}
_WITH_UNIT = re.compile(r"\s*[\d.]+ *[^\W\d]+\s*")


def check_system(system: System, problems: Problems | None = None) -> Layout:
    """The layout of a system, or a ModelError that lists all that is wrong with it."""
    return _Checker(system.contents, Problems() if problems is None else problems).layout()


def known_keys(value: Any, keys: Collection[str], place: str, problems: Problems) -> dict[str, Any]:
    """A table without its blanks. Any key that is not one of `keys` is a fault."""
    table: dict[str, Any] = {}
    with problems.at(place):
        table = as_table(value)
    for key in table:
        if key not in keys:
            problems.add(place, f"unknown key {key!r}; {_MEANT.get(key) or suggest(key, keys)}")
    return {key: item for key, item in table.items() if key in keys and not is_blank(item)}


class _Checker:
    def __init__(self, contents: dict[str, Any], problems: Problems) -> None:
        self.problems, self.shaping = problems, set[str]()
        self.top = known_keys(contents, description.SYSTEM_KEYS, "the system", problems)
        # Nothing else can be checked without the parameters.
        outline = check(nx.DiGraph({0: {}}, parameters=self.top.get("parameters")))
        self.formulas = outline.blueprint.parameters
        nothing = parse_expression(1)
        self.draft = Layout((), {}, {}, nothing, {}, False, (), outline, frozenset(), False)
        self.crew_features: dict[str, tuple[Feature, ...]] = {}

    def layout(self) -> Layout:
        crews = {name: self.crew(name, given) for name, given in self.table("crews").items()}
        tests = {name: self.test(name, given) for name, given in self.table("tests").items()}
        self.draft = replace(self.draft, crews=crews, tests=tests)
        read_uncertainty(self.top.get("uncertainty"), self.formulas, self.problems)
        components = self.table("components")
        if not components:
            self.problems.add("components", "there are none; add a table such as [components.pump]")
        members = [m for name, given in components.items() for m in self.members(name, given)]
        if "up" not in self.top:
            example = " and ".join(list(components)[:2]) or "pump"
            self.problems.add(
                "up",
                f'is missing; above the first [heading], write a line such as up = "{example}"',
            )
        up = self.formula(self.top.get("up", 1), "up", components)
        rewards = {
            name: self.formula(given, f"reward {name!r}", components)
            for name, given in self.table("rewards").items()
        }
        idle = self.top.get("idle_when_down", False)
        if idle not in (True, False):
            self.problems.add("idle_when_down", f"is {brief(idle)}; write true or false")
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
            up=up,
            rewards=rewards,
            idle_when_down=bool(idle),
            general=tuple(map(str, filled_names(self.top.get("general")))),
            shaping=self.with_their_sources(self.shaping | up.names),
            alone=len(components) == 1,
            listed_crews=tuple(name for name in crews if name in at_work and len(at_work) > 1),
        )
        layout = replace(layout, members=tuple(self.with_required(layout, m) for m in members))
        refuse_inert_keys(layout, {n: as_table(c) for n, c in components.items()}, self.problems)
        layout = replace(layout, outline=make_outline(layout, self.top, self.problems))
        warn_of_slips(layout)
        return layout

    def table(self, key: str) -> dict[str, Any]:
        with self.problems.at(key):
            return as_table(self.top.get(key))
        return {}

    def formula(self, given: Any, place: str, components: Collection[str]) -> Expression:
        with self.problems.at(place):
            formula = parse_expression(given)
            for name in sorted(formula.names - {*components, *self.formulas}):
                remedy = suggest(name, [*components, *self.formulas])
                self.problems.add(place, f"unknown name {name!r}; {remedy}")
            return formula
        return parse_expression(1)

    def number(self, given: Any, place: str, shapes: bool = False) -> float:
        """NaN if it is faulty. It `shapes` the state graph, or else stays a formula there."""
        with self.problems.at(place):
            formula = parse_expression(given)
            self.shaping |= formula.names if shapes else set()
            return formula.number(self.draft.parameters)
        return math.nan

    def count(self, table: dict[str, Any], key: str, place: str, default: int) -> int:
        value = self.number(table.get(key, default), f"{place}, {key}", shapes=True)
        if value.is_integer() and 1 <= value <= MOST_PLACES:
            return int(value)
        if not math.isnan(value):
            self.problems.add(
                f"{place}, {key}", f"is {value:g}; give a whole number from 1 to {MOST_PLACES:,}"
            )
        return default

    def law(self, table: dict[str, Any], key: str, place: str) -> LawLike | None:
        if key in table:
            with self.problems.at(f"{place}, {key}"):
                self.draft.law(table[key]).verify()
                return table[key]
        return None

    def reference(self, given: Any, kind: str, known: Collection[str], place: str) -> str:
        name = canonical_name(str(given))
        if name not in known:
            remedy = f"add a table [{kind}s.{name}]"
            remedy = f"{suggest(name, known)} (or {remedy})" if known else remedy
            self.problems.add(place, f"unknown {kind} {brief(given)}; {remedy}")
        return name

    def features(self, table: dict[str, Any], place: str) -> tuple[Feature, ...]:
        listed = as_names(table.get("features"))
        for stray in [item for item in listed if not isinstance(item, Feature)]:
            self.problems.add(place, f"{brief(stray)} is not a feature; see mrt.features")
        return tuple(item for item in listed if isinstance(item, Feature))

    def crew(self, name: str, given: Any) -> Crew:
        place = f"crew {name!r}"
        table = known_keys(given, description.CREW_KEYS, place, self.problems)
        preempt = str(table.get("preempt") or "").strip().lower()
        if preempt not in ("", "resume", "repeat"):
            self.problems.add(
                f"{place}, preempt",
                f'is {brief(table["preempt"])}; write "resume" if an interrupted job goes on where '
                'it stopped, or "repeat" if it starts again',
            )
        self.crew_features[name] = self.features(table, place)
        return Crew(self.count(table, "size", place, 1), preempt)

    def test(self, name: str, given: Any) -> Test:
        place = f"test {name!r}"
        table = known_keys(given, description.TEST_KEYS, place, self.problems)
        if "every" not in table:
            self.problems.add(place, "has no interval; write every = 8760, or give a law")
        for key in ("every", "first"):
            if _WITH_UNIT.fullmatch(str(table.get(key))):
                self.problems.add(f"{place}, {key}", "takes no unit; in hours, a year is 8760")
                table[key] = 1
        laws = {key: _as_delay(value) for key, value in table.items()}
        every, first = (self.law(laws, key, place) for key in ("every", "first"))
        if every is not None and self.draft.law(every).fixed_value == 0:
            self.problems.add(f"{place}, every", "is 0; give a longer time")
        if any(isinstance(self.draft.law(x), Empirical) for x in (every, first) if x is not None):
            self.problems.add(place, "cannot have an empirical law; give a fixed or continuous one")
        return Test(every, None if first == every else first)

    def members(self, name: str, given: Any) -> list[Member]:
        place = f"component {name!r}"
        if not name.isidentifier() or name.lower() in ("and", "or", "not"):
            self.problems.add(place, "formulas cannot use this name; keep to letters, digits and _")
        elif name in self.formulas:
            self.problems.add(place, "is also a parameter; rename it")
        if isinstance(given, Mapping) and "graph" in given:
            table = known_keys(given, description.GRAPH_COMPONENT_KEYS, place, self.problems)
            count = self.count(table, "count", place, 1)
            with self.problems.at(place):
                one = self.subgraph(name, table.get("graph"), place)
                return [replace(one, number=(i + 1) * (count > 1)) for i in range(count)]
            return []
        group = self.group(name, known_keys(given, description.UNIT_KEYS, place, self.problems))
        if all(len(mode.tests) < 2 for mode in group.modes):
            return [group]
        if group.active < group.count:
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
        model = check(graph)
        levels = [
            float(up)
            if is_blank(level)
            else self.number(level, f"{place}, state {state!r}, level", shapes=True)
            for (state, level), up in zip(
                graph.nodes(data="level"), model.blueprint.up, strict=True
            )
        ]
        self.shaping.update(*(formula.names for formula in model.blueprint.priority.formulas))
        labels = tuple(state_label(graph, state) or str(state) for state in graph)
        return Subgraph(name, model, tuple(levels), labels)

    def group(self, name: str, table: dict[str, Any]) -> Group:
        place = f"component {name!r}"
        count = self.count(table, "count", place, 1)
        active = self.count(table, "active", place, count)
        if active > count:
            self.problems.add(f"{place}, active", f"is more than count ({count}); lower it")
        if "life" not in table:
            self.problems.add(
                place, 'has no life; write life = "exponential(mean=1000)", or give it transitions'
            )
        crew = spare_test = ""
        if "crew" in table:
            crew = self.reference(table["crew"], "crew", self.draft.crews, f"{place}, crew")
        if "spare_test" in table:
            here = f"{place}, spare_test"
            spare_test = self.reference(table["spare_test"], "test", self.draft.tests, here)
        laws: dict[str, Any] = {key: self.law(table, key, place) for key in description.LAW_KEYS}
        group = Group(
            component=name,
            count=count,
            active=min(active, count),
            modes=self.modes(table, count, place),
            spare_test=spare_test,
            crew=crew,
            priority=self.number(table.get("priority", 0), f"{place}, priority", shapes=True),
            features=self.features(table, place) + self.crew_features.get(crew, ()),
            **laws,
        )
        if any(mode.repair is not None for mode in group.modes):
            for feature in filter(_changes_repairs, group.features):
                self.problems.add(
                    place,
                    f"{type(feature).__name__} acts on one repair; give no mode its own",
                )
        return replace(group, ages=self.ages(table.get("age"), group, f"{place}, age"))

    def modes(self, table: dict[str, Any], count: int, place: str) -> tuple[Mode, ...]:
        if "modes" not in table:
            return (Mode("", 1, self.tests(table, count, place)),)
        if "test" in table:
            self.problems.add(place, "has both test and modes; give each hidden mode its test")
        listed: dict[str, Any] = {}
        with self.problems.at(f"{place}, modes"):
            listed = as_table(table["modes"])
        modes, shares = [], {}
        for name, given in listed.items():
            here = f"{place}, mode {name!r}"
            own = known_keys(given, description.MODE_KEYS, here, self.problems)
            if "share" in own:
                shares[name] = self.number(own["share"], f"{here}, share")
            tests, repair = self.tests(own, count, here), self.law(own, "repair", here)
            modes.append(Mode(name, own.get("share", ""), tests, repair))
        total, left_out = sum(shares.values()), len(modes) - len(shares)
        if left_out > 1 or not modes:
            self.problems.add(f"{place}, modes", "give each a share; one may take the rest")
        elif min(shares.values(), default=0) < 0 or (
            total > 1 + _SHARE_SLACK if left_out else abs(total - 1) > _SHARE_SLACK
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

    def tests(self, table: dict[str, Any], count: int, place: str) -> tuple[str, ...]:
        place, listed = f"{place}, test", as_names(table.get("test"))
        names = [self.reference(given, "test", self.draft.tests, place) for given in listed]
        if len(names) not in (0, 1, count):
            self.problems.add(
                place,
                f"names {len(names)} tests, and count is {count}; name one, or one for each unit",
            )
        return tuple(names[:1] if len(set(names)) == 1 else names)

    def ages(self, given: Any, group: Group, place: str) -> tuple[float | str, ...]:
        """Of the running units, and then of the spares."""
        listed = [0 if is_blank(age) else age for age in as_names(given)]
        ages = listed * group.active if len(listed) == 1 else listed
        if len(ages) not in (0, group.active, group.count):
            self.problems.add(
                place,
                f"has {len(ages)} values for {group.count} units; give one, or one for each",
            )
        for unit, age in enumerate(ages):
            value = self.number(age, place)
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
        worth = {other: np.full(len(counts), full) for other, full in layout.full.items()}
        least = int(
            np.append(layout.evaluate(layout.up, worth | {name: counts}) != 0, True).argmax()
        )
        postpones = any(getattr(feature, "postpone", False) for feature in member.features)
        if postpones and (not least or member.number):
            self.problems.add(
                f"component {name!r}",
                "postponed maintenance waits for a spare unit of the same component, and here it "
                "would depend on others; drop postpone, or make like units one component",
            )
        return replace(member, required=max(least, 1))

    def with_their_sources(self, names: set[str]) -> frozenset[str]:
        for name, formula in reversed(self.formulas.items()):
            names |= formula.names if name in names else set()
        return frozenset(names & self.formulas.keys())


def _as_delay(given: Any) -> Any:
    """A time as a fixed law. Anything else is left to be read as a law."""
    try:
        return f"deterministic(value={parse_expression(given).text})"
    except ModelError:
        return given


def _changes_repairs(feature: Feature) -> bool:
    resting = isinstance(feature, features.ServerRest) and feature.prob is not None
    return resting or isinstance(feature, features.Inspection | features.MaximumRepairTime)
