"""What a model says about itself, as document blocks."""

from itertools import islice

from mrt.analysis.display import number_text
from mrt.model.bound import Model
from mrt.model.schema import Graph, as_table, as_text, is_blank, state_label
from mrt.model.time_units import units_line
from mrt.output.document import Block, Paragraph, Table
from mrt.output.markup import as_in
from mrt.output.summaries import MOST_STATES_SHOWN
from mrt.studies.audit import published_of

# A longer list of clocks is not read.
_MOST_CLOCKS = 40

_KINDS = {1: "first", 2: "second"}


def filled_table(header: list[str], rows: list[list[str]], caption: str) -> list[Block]:
    """Without columns that are empty throughout."""
    kept = [i for i in range(len(header)) if any(row[i] for row in rows)]
    return [Table([[row[i] for i in kept] for row in [header, *rows]], caption)] if rows else []


def glossary_of(graph: Graph) -> dict[str, str]:
    """Each table takes its meanings out of this, and the rest are listed as symbols."""
    meanings = graph.graph.get("glossary")
    meanings = {} if is_blank(meanings) else dict(meanings)
    return {str(name): str(text) for name, text in meanings.items() if not is_blank(text)}


def opening_blocks(
    graph: Graph, model: Model, glossary: dict[str, str], remarks: list[Block]
) -> list[Block]:
    paragraphs = as_text(graph.graph.get("description")).split("\n\n")
    blocks: list[Block] = [Paragraph(" ".join(text.split())) for text in paragraphs if text.strip()]
    blocks += map(Paragraph, units_line(model.blueprint.time_unit))
    parameters = [
        [name, number_text(value, digits=10), glossary.pop(name, "")]
        for name, value in model.parameters.items()
    ]
    return (
        blocks + remarks + filled_table(["parameter", "value", "meaning"], parameters, "Parameters")
    )


def description_blocks(graph: Graph, model: Model) -> list[Block]:
    blueprint, glossary = model.blueprint, glossary_of(graph)
    blocks: list[Block] = []
    if blueprint.assumed:
        fresh = ", ".join(str(blueprint.states[state]) for state in sorted(blueprint.assumed)[:30])
        blocks.append(
            Paragraph(f"Assumed regenerative, so that every clock restarts on entry: {fresh}.")
        )
    if ages := [
        f"{blueprint.clock_names[clock]} {age.text}" for clock, age in blueprint.ages.items()
    ]:
        blocks.append(Paragraph(f"Ages at the start: {', '.join(ages[:_MOST_CLOCKS])}."))
    states, names = blueprint.states, blueprint.clock_names
    listed = {
        "Speeds of clocks": [
            f"{names[clock]} at {speed.text} in {states[state]}"
            for state, own in blueprint.speeds.items()
            for clock, speed in own.items()
        ],
        "Shares of age that are restored": [
            f"{share.text} of {names[clock]} from {states[blueprint.source[edge]]} to "
            f"{states[blueprint.target[edge]]}, by Kijima's {_KINDS[kijima]} kind"
            for edge, own in blueprint.restoration.items()
            for clock, (share, kijima) in own.items()
        ],
        "Actions taken": [
            f"{action} in {state}" for state, action in as_table(graph.graph.get("policy")).items()
        ],
    }
    for title, items in listed.items():
        more = f"; and {len(items) - _MOST_CLOCKS} more" if len(items) > _MOST_CLOCKS else ""
        if items:
            blocks.append(Paragraph(f"{title}: {'; '.join(items[:_MOST_CLOCKS])}{more}."))
    blocks = opening_blocks(graph, model, glossary, blocks)

    laws: dict[int, dict[str, None]] = {}
    for clock, law in zip(blueprint.clock.tolist(), blueprint.law.tolist(), strict=True):
        if clock in laws or len(laws) < _MOST_CLOCKS:
            laws.setdefault(clock, {})[str(blueprint.laws[law])] = None
    clocks = []
    for clock, texts in laws.items():
        name = (
            blueprint.clock_names[clock]
            if clock < len(blueprint.clock_names)
            else _ends(model, clock - len(blueprint.clock_names))
        )
        clocks.append(
            [
                name,
                "; ".join(list(texts)[:4]),
                "yes" if clock in blueprint.general else "",
                glossary.pop(name, ""),
            ]
        )
    caption = "Clocks" if len(laws) < _MOST_CLOCKS else f"The first {_MOST_CLOCKS} clocks"
    blocks += filled_table(["clock", "law", "general", "meaning"], clocks, caption)
    labels = [state_label(graph, state) for state in islice(graph, MOST_STATES_SHOWN)]
    own = blueprint.measure_names
    glossary = {n if n in own else as_in(labels, n): meaning for n, meaning in glossary.items()}
    return blocks + closing_tables(model, glossary)


def closing_tables(model: Model, glossary: dict[str, str]) -> list[Block]:
    measures = model.blueprint.measures
    own = [[name, formula.text, glossary.pop(name, "")] for name, formula in measures.items()]
    blocks = filled_table(["measure", "formula", "meaning"], own, "The model's own measures")
    return blocks + filled_table(
        ["symbol", "meaning"], [list(item) for item in glossary.items()], "Symbols"
    )


def _ends(model: Model, edge: int) -> str:
    blueprint = model.blueprint
    return (
        f"{blueprint.states[blueprint.source[edge]]} to {blueprint.states[blueprint.target[edge]]}"
    )


def source_blocks(graph: Graph, errata: bool = False) -> list[Block]:
    published = published_of(graph)
    lines = [f"Source: {published.source}"] if published.source else []
    lines += published.notes
    lines += [f"Erratum ({name}): {text}" for name, text in published.errata.items() if errata]
    return [Paragraph(line) for line in lines]
