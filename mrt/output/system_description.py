"""What a system of components says about itself, as document blocks."""

import re
from typing import Any

import networkx as nx

from mrt.laws.formulas import parse_expression
from mrt.model.actions import existing_edges
from mrt.model.schema import Graph, as_table, as_text, is_blank
from mrt.output import components
from mrt.output.components import members_of
from mrt.output.description import closing_tables, filled_table, glossary_of, opening_blocks
from mrt.output.diagrams.structure import capacities_in
from mrt.output.document import Block, Paragraph
from mrt.output.findings import PRODUCTION
from mrt.systems.description import System
from mrt.systems.layout import Group, Layout
from mrt.systems.plant import Feature

# A longer list of components is not read.
_MOST_COMPONENTS = 100
# Nor one of a component's transitions.
_MOST_TRANSITIONS = 20
# A family and its named arguments, in which no other law is nested.
_PLAIN_LAW = re.compile(r"(\w+)\((\w+ ?=(?:[^()]|(?<!\w)\([^()]*\))*)\)")


def without_states(system: System) -> Graph:
    """A graph that has only what a system and a state graph have in common, such as a glossary."""
    graph: Graph = nx.DiGraph()
    graph.graph.update(system.contents)
    return graph


def descriptions_of(system: System) -> dict[str, str]:
    """By component, in their order."""
    parts = as_table(system.contents["components"]).items()
    return {name: as_text(as_table(part).get("description")) for name, part in parts}


def _entry(system: System, kind: str, name: str) -> dict[str, Any]:
    """As it was typed, with the names of rewards still in its conditions."""
    return as_table(as_table(system.contents.get(kind)).get(name))


def system_blocks(system: System, layout: Layout) -> list[Block]:
    about = without_states(system)
    glossary = glossary_of(about)

    def meaning(kind: str, name: str) -> str:
        own = _entry(system, kind, name).get("description")
        return " ".join(f"{as_text(own)} {glossary.pop(name, '')}".split())

    made = layout.rewards.get(PRODUCTION)
    for name, crew in as_table(system.contents.get("crews")).items():
        if (size := str(as_table(crew).get("size"))) in layout.parameters:
            glossary.setdefault(size, f"repairers in crew {name}")
    capacities = capacities_in(layout, made) if made else {}
    blocks = opening_blocks(about, layout.outline, glossary, _rules(system, layout, capacities))
    names = list(descriptions_of(system))[:_MOST_COMPONENTS]
    blocks += filled_table(
        ["component", "description", "units", "life", "repair", "crew", "test"],
        [
            [name, meaning("components", name), *_component(layout, name, capacities.get(name))]
            for name in names
        ],
        "Components"
        if len(names) == len(descriptions_of(system))
        else f"The first {len(names)} of {len(descriptions_of(system)):,} components",
    )
    blocks += filled_table(
        ["component", "also has", "given as"],
        [
            [name, *row]
            for name in names
            for row in (*_particulars(layout, name), *_operation(system, layout, name))
        ],
        "More about the components",
    )
    crews = [
        [name, str(size), components.crew_order(layout, name), components.served_by(layout, name)]
        for name, (size, *_) in layout.crews.items()
    ]
    blocks += filled_table(
        ["crew", "size", "order of work", "mends", "works only while", "meaning"],
        [
            [*row, _typed(system, "crews", row[0], "available"), meaning("crews", row[0])]
            for row in crews
        ],
        "Crews",
    )
    tests = [
        [name, _delay(every), _delay(first), components.tested_by(layout, name)]
        for name, (every, first) in layout.tests.items()
    ]
    blocks += filled_table(
        ["test", "every", "first", "finds failures of", "meaning"],
        [[*row, meaning("tests", row[0])] for row in tests],
        "Tests",
    )
    stocks = [
        [name, str(size), _delay(lead_time), components.stocked_for(layout, name)]
        for name, (size, lead_time) in layout.stocks.items()
    ]
    blocks += filled_table(
        ["stock", "parts on the shelf", "lead time", "for", "meaning"],
        [[*row, meaning("stocks", row[0])] for row in stocks],
        "Spare parts",
    )
    periods = [
        [name, components.dates_of(x), components.short_number(x.lasts), ", ".join(x.renews)]
        for name, x in layout.periods.items()
    ]
    blocks += filled_table(
        ["period", "begins", "lasts", "at its end, renews", "meaning"],
        [[*row, meaning("periods", row[0])] for row in periods],
        "Periods",
    )
    blocks += filled_table(
        ["reward", "per unit time", "meaning"],
        [
            [name, components.as_typed(formula), glossary.pop(name, "")]
            for name, formula in as_table(system.contents.get("rewards")).items()
            if not (capacities and name == PRODUCTION)
        ],
        "Rewards",
    )
    return blocks + closing_tables(layout.outline, glossary)


def _rules(system: System, layout: Layout, capacities: dict[str, str]) -> list[Block]:
    up = components.as_typed(system.contents["up"])
    rules = [f"The system is up while this holds: {up}."]
    if capacities:
        rules.append(
            "The components are stages in series. Each passes its running units times their "
            "capacity, and production is what the weakest stage passes, up to 100%."
        )
    if not (capacities and parse_expression(system.contents["up"]).names == {PRODUCTION}):
        rules.append(
            "In a formula, a component's name stands for the number of its units that run, or for "
            "the level of its state."
        )
        if layout.periods:
            rules.append("A period's name is true while it lasts.")
    groups = components.groups_of(layout)
    stoppage = "stop ageing" if layout.idle_when_down else "go on ageing and failing"
    imperfect = {g.component: g for g in groups if g.is_repaired and g.restoration != 1}
    habits = {
        f"Units {stoppage} while the system is down.": True,
        **{
            f"A repair of {name} takes away {100 * layout.number(group.restoration):g}% of its age"
            + (" since the last restoration." if group.kijima == 1 else "."): True
            for name, group in imperfect.items()
        },
        f"{'Any other' if imperfect else 'A'} repair makes a unit as good as new.": any(
            group.is_repaired and group.component not in imperfect for group in groups
        ),
        "A cold spare does not age or fail while it waits.": any(
            group.active < group.count and group.spare_life is None for group in groups
        ),
        "A repair time's cv is its standard deviation over its mean.": any(
            "cv" in str(group.repair) for group in groups
        ),
        "A component with no crew never waits for a repairer.": any(
            group.is_repaired and not group.crew for group in groups
        ),
        "A test takes no time, and finds every failure that is assigned to it.": layout.tests,
        "A unit that is not wanted waits, and keeps its age.": any(group.runs for group in groups),
        "Each failure orders one spare part, and its repair waits for one from the shelf, first "
        "come, first served.": layout.stocks,
        "While a crew is off duty its work stops, and it later resumes.": any(
            crew.available for crew in layout.crews.values()
        ),
    }
    texts = [" ".join(rules), " ".join(text for text, holds in habits.items() if holds)]
    if not (unit := layout.outline.blueprint.time_unit):
        texts.insert(0, "All times are in one unit, that of the data, and rates are per that unit.")
    elif unit != "years":
        texts[1] += " A year has 365.25 days."
    return list(map(Paragraph, texts))


def _law(law: Any) -> str:
    """`weibull(shape=2, mean=90)` as `Weibull, shape 2, mean 90`."""
    if not (found := _PLAIN_LAW.fullmatch(str(law))):
        return "" if law is None else str(law)
    if found[1] == "deterministic":
        return "at once" if found[2] == "value=0" else f"{found[2].removeprefix('value=')}, fixed"
    return f"{components.family_name(found[1])}, {re.sub(' ?= ?', ' ', found[2])}"


def _delay(law: Any) -> str:
    return _law(law).removesuffix(", fixed")


def _component(layout: Layout, name: str, capacity: str | None) -> list[str]:
    first, count = members_of(layout, name)[0], str(components.unit_count(layout, name))
    if not isinstance(first, Group):
        return [count, f"a state graph of {len(first.levels)} states", "", "", ""]
    spares, by_mode = components.spares_text(first), any(m.repair is not None for m in first.modes)
    ranked = first.crew in components.ranked_crews(layout)
    units = f"{first.active} running, {spares}" if spares else count
    if capacity:
        units = ", ".join(filter(None, [f"{count} × {capacity}", spares]))
    return [
        units,
        _law(first.life),
        _law(first.repair) if first.repair is not None else "by mode" if by_mode else "none",
        f"{first.crew}, priority {first.priority:g}" if ranked else first.crew,
        "by mode" if first.modes[0].name else components.mode_tests(layout, name, 0),
    ]


def _particulars(layout: Layout, name: str) -> list[tuple[str, str]]:
    members = members_of(layout, name)
    if not isinstance(first := members[0], Group):
        levels = zip(first.labels, first.levels, strict=True)
        return [("levels", components.some_names(f"{state} {x:.12g}" for state, x in levels))]
    ages = [str(age) for member in members if isinstance(member, Group) for age in member.ages]
    rows = [
        ("life as a spare", first.spare_life),
        ("test of spares", first.spare_test or None),
        *components.other_laws(first).items(),
        ("ages at the start", ", ".join(ages) or None),
    ]
    for index, mode in enumerate(first.modes):
        if mode.name:
            tests = components.mode_tests(layout, name, index)
            facts = [f"share {layout.number(mode.share):.7g}"]
            facts += [f"found by {tests}" if tests else "seen at once"]
            if mode.repair is not None:
                facts.append(f"repair {_law(mode.repair)}")
            rows.append((f"failure mode {mode.name}", "; ".join(facts)))
    rows += [(components.feature_name(feature), _settings(feature)) for feature in first.features]
    return [(title, _law(value)) for title, value in rows if value is not None]


def _typed(system: System, kind: str, name: str, key: str) -> str:
    given = _entry(system, kind, name).get(key)
    return "" if is_blank(given) else components.as_typed(given)


def _operation(system: System, layout: Layout, name: str) -> list[tuple[str, str]]:
    """Its conditions and its stock; or the transitions of its state graph."""
    if isinstance(first := members_of(layout, name)[0], Group):
        runs, speed = (_typed(system, "components", name, key) for key in ("runs", "speed"))
        rows = [
            ("a condition", runs and f"runs only while {runs}"),
            ("a speed of ageing", speed),
            ("spare parts", first.stock and f"from the stock {first.stock}"),
        ]
        return [row for row in rows if row[1]]
    graph, rows = _entry(system, "components", name)["graph"], []
    if not isinstance(graph, nx.Graph) or graph.number_of_edges() > _MOST_TRANSITIONS:
        return []
    blueprint = first.model.blueprint
    for edge, (source, target, data) in enumerate(existing_edges(graph)):
        is_instant = first.guards and first.guards[edge].is_instant
        facts = ["at once" if is_instant else _law(blueprint.laws[blueprint.law[edge]])]
        for key, words in (("prob", "with the chance"), ("when", "while")):
            if not is_blank(data.get(key)):
                facts.append(f"{words} {components.as_typed(data[key])}")
        rows.append((f"{source} to {target}", "; ".join(facts)))
    return rows


def _settings(feature: Feature) -> str:
    values = {name: getattr(feature, name) for name in getattr(feature, "__dataclass_fields__", ())}
    given = {key: x for key, x in values.items() if x is not None and x is not False}
    return "; ".join(f"{key}: {'yes' if x is True else _law(x)}" for key, x in given.items())
