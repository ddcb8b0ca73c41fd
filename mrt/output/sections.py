"""What a report says, section by section."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np

from mrt._support.notices import held_back, warn_of_accuracy
from mrt.analysis.analysis import Analysis
from mrt.analysis.display import number_text
from mrt.analysis.horizon import spans
from mrt.analysis.steady import unanswered
from mrt.analysis.transient import Transient
from mrt.errors import AccuracyWarning, AnalysisError, ModelError, ModelWarning
from mrt.io.sources import ModelLike, Source
from mrt.model.bound import Model
from mrt.model.schema import Graph
from mrt.model.standard import STANDARD_MEASURES
from mrt.model.uncertain import uncertainty_entries
from mrt.output import summaries, unsteady
from mrt.output.derivation import Derivation, derivation_blocks
from mrt.output.description import description_blocks, source_blocks
from mrt.output.diagrams.drawing import draw
from mrt.output.diagrams.notation import with_indices
from mrt.output.diagrams.scene import MOST_STATES
from mrt.output.document import Block, Equation, Figure, Heading, Paragraph, Table
from mrt.output.findings import PRODUCTION
from mrt.output.indices import as_symbol
from mrt.output.markup import with_literal
from mrt.output.plots import headline_measures, plot, uncertain_headline
from mrt.output.tables import as_table, margin_text, sweep_method, widened, with_margins
from mrt.output.uncertainty import uncertainty_blocks
from mrt.studies.audit import checked_values, published_of
from mrt.studies.sensitivity import sensitivity
from mrt.studies.sweep import sweep
from mrt.studies.uncertain.study import uncertainty

# What fits on a printed page.
_MOST_SWEEP_ROWS = 60
_MOST_COLUMNS = 7
_MOST_COLUMNS_WITH_MARGINS = 4
# Sensitivities solve the model again for each parameter, which would hold up a larger report.
_MOST_STATES_TO_VARY = 20_000
#: By title, in their order: what writes each.
Sections: TypeAlias = dict[str, Callable[[], list[Block]]]
Notation: TypeAlias = Literal["names", "papers"]
# The titles of the columns that name states.
_OF_STATES = ("state", "from", "to", "via", "point")
_OF_THE_LONG_RUN = (
    "Summary",
    "A typical year",
    "Losses by component",
    "States",
    "Embedded chain",
    "Closed forms",
)


def graph_sections(
    source: Source,
    graph: Graph,
    model: Model,
    sweeps: list[Mapping[str, Any]],
    times: Any,
    rtol: float | None,
) -> Sections:
    result = Analysis(model, rtol)
    swept = sweep_section(source, sweeps, rtol)
    chosen = None if times is None else result.transient(times).times
    small = len(graph) <= summaries.MOST_STATES_SHOWN
    varied = list(model.parameters) if len(graph) <= _MOST_STATES_TO_VARY else []
    sections: Sections = {
        "Model": lambda: [*description_blocks(graph, model), *source_blocks(graph)],
        "States": lambda: states(graph, model, result, graph, "papers"),
        "Measures": lambda: summaries.measure_blocks(result),
        "Embedded chain": lambda: embedded(result, "papers") if small else [],
        "Closed forms": lambda: closed_forms(model),
        "Over time": lambda: over_time(result, chosen),
        "Sensitivity": lambda: elasticities(source, varied, rtol),
        "Uncertainty": lambda: intervals(source, graph.graph, rtol),
        "Sweeps": swept,
        "Published values": lambda: published(source, graph, rtol),
    }
    if unanswered(model):
        sections = without_long_run(sections, result, times)
        sections["States"] = lambda: _diagram(graph, model, graph, "papers")
    return sections


def without_long_run(sections: Sections, result: Analysis, times: Any) -> Sections:
    """The sections of a model that has none. Those that rest on it are left empty."""

    def curves() -> list[Block]:
        figure, table = unsteady.over_time(result, times)
        return [figure, *time_tables(table, failures=True)]

    needless = [*_OF_THE_LONG_RUN, *([] if result.measures else ["Sensitivity", "Uncertainty"])]
    own = {"Measures": lambda: unsteady.measure_blocks(result), "Over time": curves}
    return sections | dict.fromkeys(needless, list) | own


def written(
    sections: Sections, parameters: Iterable[str] = (), names: Collection[str] = ()
) -> list[Block]:
    """Tables set the `parameters` as symbols, and read no markup in the `names`."""
    blocks: list[Block] = []
    for title, write in sections.items():
        if content := _or_nothing(title, write):
            blocks += [Heading(title), *content]
    symbols = frozenset(parameters)
    return [
        _for_print(block, symbols, names) if isinstance(block, Table) else block for block in blocks
    ]


def _for_print(table: Table, symbols: frozenset[str], names: Collection[str]) -> Table:
    """With the words and signs of a paper for those that are typed."""

    def cell(text: str, title: str) -> str:
        text = with_literal(text, names)
        if title == "measure" and text.partition(" (")[0] in STANDARD_MEASURES:
            return text.replace("mtsf", "MTSF").replace("_", " ")
        if title in ("formula", "per unit time"):
            return re.sub(r"(?<!\*)\*(?!\*)", "·", text).replace(" - ", " − ")
        return with_indices(text) if title in _OF_STATES else text

    header, *body = table.rows
    rows = [
        [cell(title, "measure") for title in header],
        *(list(map(cell, row, header)) for row in body),
    ]
    return replace(table, rows=rows, symbols=symbols)


def states(
    graph: Graph, model: Model, result: Analysis, drawn: ModelLike, notation: Notation = "names"
) -> list[Block]:
    small = len(graph) <= summaries.MOST_STATES_SHOWN
    return [
        *_diagram(graph, model, drawn, notation),
        *summaries.state_blocks(graph, result, sojourn=small),
    ]


def closed_forms(model: Model) -> list[Block]:
    blocks, notes = derivation_blocks(Derivation(model), level=2), Heading("Notes", 2)
    if not any(isinstance(block, Equation) for block in blocks):
        return []
    end = blocks.index(notes) if notes in blocks else len(blocks)
    return blocks[:end] + _without_remedies(blocks[end:])


def _without_remedies(blocks: list[Block]) -> list[Block]:
    return [
        summaries.sentence(block.text.partition("; ")[0]) if isinstance(block, Paragraph) else block
        for block in blocks
    ]


def published(source: Source, graph: Graph, rtol: float | None) -> list[Block]:
    printed = published_of(graph)
    values = checked_values(source, rtol) if printed.claims else []
    return summaries.published_blocks(values, printed.errata)


def sweep_section(
    source: Source, sweeps: list[Mapping[str, Any]], rtol: float | None
) -> Callable[[], list[Block]]:
    """The sweeps are run at once, so that a slip in one is an error and not a remark."""
    tables = [sweep(source, grid, rtol=rtol) for grid in sweeps]
    return lambda: [block for i, table in enumerate(tables, 1) for block in _sweep(table, i)]


def _or_nothing(title: str, write: Callable[[], list[Block]]) -> list[Block]:
    """The author is told of what cannot be had, and the reader of what limits a result."""
    with held_back(ModelWarning), held_back(AccuracyWarning) as caught:
        try:
            blocks = write()
        except AnalysisError as error:
            reason = str(error)
        else:
            return blocks and blocks + summaries.for_readers(caught)
    warn_of_accuracy(f"the report goes without {title!r}: {reason}")
    return []


def _diagram(graph: Graph, model: Model, drawn: ModelLike, notation: Notation) -> list[Block]:
    start = model.blueprint.states[next(iter(model.initial))]
    choices: list[tuple[dict[str, Any], str]]
    choices = [({}, "State-transition diagram.")] if len(graph) <= MOST_STATES else []
    choices += [
        (
            {"around": start, "radius": r},
            "The states nearest the start; the whole is too large to read.",
        )
        for r in (2, 1)
    ]
    for view, caption in choices:
        try:
            return [
                Figure(
                    "diagram", caption, draw(drawn, states=True, notation=notation, **view).render
                )
            ]
        except AnalysisError:
            continue
    return []


def embedded(result: Analysis, notation: Notation = "names") -> list[Block]:
    blocks = _without_remedies(summaries.embedded_blocks(result))
    if not any(isinstance(block, Table) for block in blocks):
        return []
    try:
        picture = draw(result.embedded_chain, notation=notation).render
    except AnalysisError:
        return blocks
    return [
        Figure("embedded", "The embedded chain, with the mean cycle from each point.", picture),
        *blocks,
    ]


def over_time(result: Analysis, chosen: Any, longest: float = math.inf) -> list[Block]:
    """Unless times are `chosen`, nothing is followed for more than the `longest` time."""
    life = spans(result).life
    figure = plot(result, times=[0, longest] if life > longest else None)
    if chosen is None:
        shares = [0.05, 0.1, 0.25, 0.5, 1] if life > longest else [0.001, 0.01, 0.03, 0.1, 0.3, 1]
        chosen = min(life, longest) * np.array(shares)
    table = result.transient(chosen)
    caption = "Reliability and point availability."
    return [Figure("time", caption, figure.render), *time_tables(table)]


def time_tables(table: Transient, failures: bool = False) -> list[Block]:
    names = [name for name in table.columns if failures or name != "failures"]
    width = _MOST_COLUMNS if table.intervals is None else _MOST_COLUMNS_WITH_MARGINS
    bands = [band.tolist() for band in np.array_split(names, -(-len(names) // width))]
    parts = [summaries.transient_blocks(table, band) for band in bands]
    return [*(part[0] for part in parts), parts[0][1]]


def elasticities(source: Source, parameters: list[str], rtol: float | None) -> list[Block]:
    if not parameters:
        return []
    table = sensitivity(source, parameters, rtol=rtol)
    if table.empty:
        return []
    moving = list(dict.fromkeys(table["measure"][table["elasticity"].abs() > 0]))
    if not (shown := headline_measures(moving)):
        return []
    if PRODUCTION in moving:
        shown = [*(name for name in shown if name not in ("mtsf", PRODUCTION)), PRODUCTION]
    cells = {(row.parameter, row.measure): _elasticity_text(row) for row in table.itertuples()}
    rows = [
        [name, *(cells[name, measure] for measure in shown)]
        for name in table["parameter"][table["measure"] == shown[-1]]
    ]
    return [
        Paragraph(
            "An elasticity is a measure's change in percent for one percent of a parameter. "
            f"Method: {table.attrs['method']}."
        ),
        Figure(
            "sensitivity",
            "The parameters that matter most.",
            plot(table, measures=shown).render,
        ),
        Table([["parameter", *shown], *rows], "Elasticities"),
    ]


def intervals(source: Source, attributes: Mapping[str, Any], rtol: float | None) -> list[Block]:
    """The model's fits and other uncertain parameters, and what they do to the measures."""
    if not uncertainty_entries(attributes):
        return []
    try:
        with held_back(AccuracyWarning):  # The result's notes repeat the warnings.
            found = uncertainty(source, rtol=rtol)
    except ModelError as fault:
        raise AnalysisError(str(fault)) from None
    return [
        *uncertainty_blocks(found, uncertain_headline(found)),
        Figure("uncertainty", "What the uncertain parameters leave open.", plot(found).render),
    ]


def _elasticity_text(row: Any) -> str:
    if hasattr(row, "elasticity_low"):
        return margin_text(row.elasticity, row.elasticity_low, row.elasticity_high)
    return number_text(row.elasticity, digits=4, near_one=False)


def _sweep(table: Any, number: int) -> list[Block]:
    shown, varied = (
        headline_measures(table.attrs["measures"], table),
        " and ".join(map(as_symbol, table.attrs["parameters"])),
    )
    blocks: list[Block] = [
        Figure(f"sweep-{number}", f"Measures against {varied}.", plot(table).render)
    ]
    readable = with_margins(table)
    layout = widened(readable, shown)
    if len(table.attrs["parameters"]) == 1 or len(layout.columns) > _MOST_COLUMNS:
        layout = readable[[*table.attrs["parameters"], *shown]]
    step = -(-len(layout) // _MOST_SWEEP_ROWS)
    blocks.append(
        replace(
            as_table(layout[::step]),
            caption=f"Sweep of {varied}" + (f", one row in {step}" if step > 1 else ""),
        )
    )
    blocks.append(sweep_method(table))
    problem = table.attrs["columns"]["problem"]
    return blocks + [
        summaries.sentence(f"at some points: {text}")
        for text in list(dict.fromkeys(filter(None, table[problem])))[:3]
    ]
