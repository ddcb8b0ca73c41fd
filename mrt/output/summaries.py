"""Results as document blocks, for the terminal and for reports alike."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from mrt.analysis.analysis import Analysis, shown, states_of
from mrt.analysis.display import (
    accurate_text,
    estimate_text,
    measure_rows,
    method_line,
    note_lines,
    number_text,
)
from mrt.analysis.transient import Transient, heading
from mrt.errors import AnalysisError
from mrt.model.regeneration import NON_REGENERATIVE, PARTLY_REGENERATIVE, REGENERATIVE
from mrt.model.schema import Graph, state_label
from mrt.model.time_units import with_unit
from mrt.output.decimals import fixed
from mrt.output.document import Block, Heading, Paragraph, Table
from mrt.output.tables import margin_text

if TYPE_CHECKING:
    from mrt.studies.audit import Audit, CheckedValue

# About a printed page of rows.
MOST_STATES_SHOWN = 60
# A table or a figure says by itself that it is simulated.
_OF_METHOD = re.compile(r"(is|are) (simulated|from simulated runs)(, with .*| \(.*)?$")
_REGENERATES = {REGENERATIVE: "yes", PARTLY_REGENERATIVE: "partly", NON_REGENERATIVE: "no"}


def sentence(text: str) -> Paragraph:
    return Paragraph(text[:1].upper() + text[1:].rstrip(".") + ".")


def for_readers(notes: Iterable[str]) -> list[Block]:
    """What warnings say of the results, without why a method gave way or what to type instead."""
    facts = (re.split(r"; (?!the estimated)|, because ", note)[0] for note in notes)
    return [sentence(fact) for fact in dict.fromkeys(facts) if not _OF_METHOD.search(fact)]


def measure_blocks(
    result: Any, chosen: Mapping[str, float] | None = None, decimals: int | None = None
) -> list[Block]:
    """For an Analysis or a Simulation: the `chosen` measures, or all that are at hand."""
    usual = isinstance(result, Analysis) and not chosen
    measures, notes = shown(result) if usual else (chosen or result.measures, result.notes)
    rows = measure_rows(measures, result.intervals, result.error, getattr(result, "methods", None))
    # A rounded estimate could lie outside its interval.
    decimals = None if result.intervals else decimals
    if decimals is not None:
        for row in rows[1:]:
            row[1] = fixed(measures[row[0]], decimals) or row[1]
    error = result.error
    if chosen and result.intervals and all(0 < abs(x) < math.inf for x in chosen.values()):
        ends = [(x, *result.intervals[name]) for name, x in chosen.items()]
        error = max(max(high - x, x - low) / abs(x) for x, low, high in ends)
    if not measures:
        return list(map(Paragraph, note_lines(notes)))
    title = "Long-run measures" if not chosen and "availability" in measures else "Measures"
    return [
        Table(rows, title, pointed=decimals is not None),
        Paragraph(method_line(result.method, error, result.time_unit)),
        *map(Paragraph, note_lines(notes)),
    ]


def state_blocks(graph: Graph, result: Analysis, sojourn: bool = False) -> list[Block]:
    inner = states_of(result)
    chances = dict(zip(graph, zip(*inner.shares(), strict=True), strict=True))
    kinds = dict(zip(graph, inner.ages.kinds, strict=True))
    up = dict(zip(graph, inner.model.blueprint.up.tolist(), strict=True))
    states = list(graph)
    if len(states) > MOST_STATES_SHOWN:
        states = sorted(states, key=chances.__getitem__, reverse=True)[:15]
    columns = {
        "state": [str(state) for state in states],
        "label": [state_label(graph, state) for state in states],
        "up": ["up" if up[state] else "down" for state in states],
        "regenerative": [_REGENERATES[kinds[state]] for state in states],
        "probability": [accurate_text(*chances[state]) for state in states],
    }
    if sojourn:
        columns["mean sojourn"] = [
            number_text(result.mean_sojourn[state], result.error) for state in states
        ]
    kept = {title: cells for title, cells in columns.items() if any(cells)}
    caption = (
        "States"
        if len(states) == len(graph)
        else f"The {len(states)} likeliest of {len(graph):,} states"
    )
    return [Table([list(kept), *map(list, zip(*kept.values(), strict=True))], caption)]


def embedded_blocks(result: Analysis) -> list[Block]:
    try:
        chain = result.embedded_chain
    except AnalysisError as reason:
        return [sentence(str(reason))]
    routes = [
        [str(source), str(target), ", ".join(map(str, via)), number_text(chance)]
        for source, target, split in chain.edges(data="routes")
        for via, chance in split.items()
    ]
    blocks: list[Block] = [
        Table([["from", "to", "via", "probability"], *routes], "Transition probabilities")
    ]
    try:
        shares = {state: number_text(share) for state, share in result.embedded_stationary.items()}
    except AnalysisError as reason:
        shares = {}
        blocks.append(sentence(str(reason)))
    points = [
        [str(s), shares.get(s, ""), number_text(mean)] for s, mean in result.mean_cycle.items()
    ]
    return [
        *blocks,
        Table([["point", "stationary probability", "mean cycle"], *points], "Regeneration points"),
    ]


def transient_cell(
    table: Transient, name: str, row: int, decimals: int | None = None, digits: int = 6
) -> str:
    """With its margin if it is simulated, and as a bound if its error leaves it no digit."""
    value = float(table[name][row])
    if table.intervals is not None:
        low, high = table.intervals[name][row].tolist()
        if decimals is None:
            return estimate_text(value, low, high)
        return margin_text(value, low, high, decimals)
    text = accurate_text(value, table.errors[name][row] if name in table.errors else 0, digits)
    return text if decimals is None or text.startswith("<") else fixed(value, decimals)


def transient_blocks(
    table: Transient, names: list[str] | None = None, decimals: int | None = None
) -> list[Block]:
    names, unit = names or list(table.columns), table.time_unit
    rows = [
        [number_text(float(time)), *(transient_cell(table, name, row, decimals) for name in names)]
        for row, time in enumerate(table.times)
    ]
    accuracy = (
        f"Estimated error: {table.error:.1g} (absolute on probabilities, relative on totals)."
        if table.intervals is None
        else "The margins are for 95% confidence."
    )
    return [
        Table(
            [[with_unit("t", unit), *(heading(name, unit) for name in names)], *rows],
            "At t, and totals over (0, t]",
            pointed=decimals is not None,
        ),
        Paragraph(f"Method: {table.method}. {accuracy}"),
    ]


def settings_text(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in settings.items())


def published_blocks(values: list["CheckedValue"], errata: Mapping[str, str]) -> list[Block]:
    rows = [
        [
            row.where,
            row.measure,
            settings_text(row.settings),
            row.printed,
            number_text(row.computed, digits=8),
            row.status,
        ]
        for row in values
    ]
    header = ["where", "measure", "at", "printed", "computed", "verdict"]
    blocks: list[Block] = [Table([header, *rows], "Published values beside ours")] if rows else []
    return blocks + [Paragraph(f"Erratum ({name}): {text}") for name, text in errata.items()]


def audit_blocks(audit: "Audit") -> list[Block]:
    blocks: list[Block] = [Paragraph(f"Source: {audit.source}")] if audit.source else []
    blocks += [*map(sentence, audit.notes), Heading("Published values")]
    blocks += published_blocks(audit.values, audit.errata) or [Paragraph("The model lists none.")]
    blocks.append(Heading("States claimed regenerative that are not"))
    broken = [
        [str(c.state), str(c.entered_from), ", ".join(c.clocks), c.status] for c in audit.claims
    ]
    header = ["state", "entered from", "clock that keeps its age", "verdict"]
    blocks.append(Table([header, *broken]) if broken else Paragraph("None."))
    rows = [
        [
            row.measure,
            number_text(row.value, audit.error),
            number_text(row.with_shortcut, audit.error),
            " to ".join(number_text(end, digits=4) for end in row.interval),
            row.status,
        ]
        for row in audit.measures
    ]
    assumed = ", ".join(map(str, audit.shortcut[:20]))
    if len(audit.shortcut) > 20:
        assumed += ", ..."
    return [
        *blocks,
        Heading("With and without the shortcut, and by simulation"),
        Table([["measure", "as it runs", "with shortcut", "simulated (95%)", "verdict"], *rows]),
        Paragraph(f"The shortcut restarts every clock on entry to {assumed}."),
        Paragraph(method_line(audit.method, audit.error)),
        Paragraph(
            "Passed: every mismatch is a listed erratum."
            if audit.passed
            else "FAILED: see each MISMATCH above."
        ),
    ]
