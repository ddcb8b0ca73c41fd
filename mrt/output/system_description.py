"""What a system of components says about itself, as document blocks."""

from typing import Any

import networkx as nx

from mrt.model.schema import Graph, as_table, as_text
from mrt.output import components
from mrt.output.components import members_of
from mrt.output.description import closing_tables, filled_table, glossary_of, opening_blocks
from mrt.output.document import Block, Paragraph
from mrt.systems.description import System
from mrt.systems.layout import Group, Layout
from mrt.systems.plant import Feature

# A longer list of components is not read.
_MOST_COMPONENTS = 100


def without_states(system: System) -> Graph:
    """A graph that has only what a system and a state graph have in common, such as a glossary."""
    graph: Graph = nx.DiGraph()
    graph.graph.update(system.contents)
    return graph


def system_blocks(system: System, layout: Layout) -> list[Block]:
    about = without_states(system)
    glossary = glossary_of(about)

    def meaning(kind: str, name: str) -> str:
        own = as_table(as_table(system.contents.get(kind)).get(name)).get("description")
        return " ".join(f"{as_text(own)} {glossary.pop(name, '')}".split())

    stoppage = "stop ageing" if layout.idle_when_down else "go on ageing and failing"
    rule = (
        f"The system is up while: {layout.up.text}. A component's name stands for the number of "
        f"its units that run, or for the level of its state. Units {stoppage} while the system is "
        "down."
    )
    blocks = opening_blocks(about, layout.outline, glossary, [Paragraph(rule)])
    names = list(layout.components)[:_MOST_COMPONENTS]
    blocks += filled_table(
        ["component", "units", "life", "repair", "crew", "test", "meaning"],
        [[name, *_component(layout, name), meaning("components", name)] for name in names],
        "Components"
        if len(names) == len(layout.components)
        else f"The first {len(names)} of {len(layout.components):,} components",
    )
    blocks += filled_table(
        ["component", "also has", "given as"],
        [[name, *row] for name in names for row in _particulars(layout, name)],
        "More about the components",
    )
    crews = [
        [name, str(size), components.crew_order(layout, name), components.served_by(layout, name)]
        for name, (size, *_) in layout.crews.items()
    ]
    blocks += filled_table(
        ["crew", "size", "order of work", "mends", "meaning"],
        [[*row, meaning("crews", row[0])] for row in crews],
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
    blocks += filled_table(
        ["reward", "per unit time", "meaning"],
        [[name, formula.text, glossary.pop(name, "")] for name, formula in layout.rewards.items()],
        "Rewards",
    )
    return blocks + closing_tables(layout.outline, glossary)


def _delay(law: Any) -> str:
    text = "" if law is None else str(law)
    time = text.removeprefix("deterministic(value=")
    return text if time == text else time[:-1]


def _component(layout: Layout, name: str) -> list[str]:
    first, count = members_of(layout, name)[0], str(components.unit_count(layout, name))
    if not isinstance(first, Group):
        return [count, f"a state graph of {len(first.levels)} states", "", "", ""]
    spares, by_mode = components.spares_text(first), any(m.repair is not None for m in first.modes)
    ranked = first.crew in components.ranked_crews(layout)
    return [
        f"{first.active} running, {spares}" if spares else count,
        str(first.life),
        str(first.repair) if first.repair is not None else "by mode" if by_mode else "none",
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
                facts.append(f"repair {mode.repair}")
            rows.append((f"failure mode {mode.name}", "; ".join(facts)))
    rows += [(components.feature_name(feature), _settings(feature)) for feature in first.features]
    return [(title, str(value)) for title, value in rows if value is not None]


def _settings(feature: Feature) -> str:
    values = {name: getattr(feature, name) for name in getattr(feature, "__dataclass_fields__", ())}
    return "; ".join(f"{key} = {value}" for key, value in values.items() if value is not None)
