"""A table with a row for each transition, as a graph."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import networkx as nx

from mrt._support.notices import warn_of_model
from mrt._support.problems import Problems, brief, nearest
from mrt.errors import ModelError
from mrt.io.from_contents import as_number
from mrt.io.tables.entries import Parameters, refuse_spoilt, state_names
from mrt.io.tables.matrices import ROUNDING, rate_law
from mrt.io.tables.table import Row, Table, cell_text, heading
from mrt.laws.formulas import parse_expression
from mrt.laws.text import LawText, read_law
from mrt.model.schema import Graph, edge_name, is_blank

#: Each column that has a meaning, and its names.
_COLUMNS = {
    "from": ("from", "source", "from state"),
    "to": ("to", "target", "to state"),
    "rate": ("rate",),
    "dist": ("dist", "distribution", "law"),
    "clock": ("clock",),
    "prob": ("prob", "probability"),
    "priority": ("priority",),
    "restart": ("restart",),
    "rewards": ("rewards",),
    "action": ("action",),
    "restoration": ("restoration",),
    "kijima": ("kijima",),
}
_NUMERICAL = ("rate", "prob", "priority", "kijima")
#: Columns of amounts by name: what is named, and an example.
_BY_NAME = {"rewards": ("reward", "repairs=1, cost=200"), "restoration": ("clock", "life=0.5")}
#: Columns that nobody expects to change a number.
_FOR_PEOPLE = ("label", "name", "id", "description", "note", "notes", "comment", "comments")
# At a semicolon, or a comma that is neither a decimal one nor inside brackets.
_BETWEEN_ITEMS = re.compile(r";|,(?!\d)(?![^()]*\))")


def names_both_ends(row: Row) -> bool:
    names = {heading(cell) for cell in row}
    return not (names.isdisjoint(_COLUMNS["from"]) or names.isdisjoint(_COLUMNS["to"]))


def is_edge_list(header: Row) -> bool:
    """Also if a column is missing, so that the message is about that."""
    names = {heading(cell) for cell in header}
    has = {key for key, known in _COLUMNS.items() if not names.isdisjoint(known)}
    return len(has & {"from", "to", "rate", "dist"}) > 1


def edge_graph(table: Table, parameters: Parameters, step: float | None) -> Graph:
    found = {key: table.find(*names) for key, names in _COLUMNS.items()}
    columns = {key: column for key, column in found.items() if column is not None}
    for key in ("from", "to"):
        if key not in columns:
            raise ModelError(
                f"has no column {key!r}; an edge list needs from, to, and rate or dist"
            )
    extra = _other_columns(table, columns)
    _check_timing(columns, step)
    ends = [state_names(table, columns.pop(key)) for key in ("from", "to")]
    numerical = [key for key in _NUMERICAL if key in columns]
    places = [columns.pop(key) for key in numerical]
    values, formulas = parameters.amounts(table, places, may_be_dated=True)
    cells = {key: table.columns[column].tolist() for key, column in (columns | extra).items()}
    amounts, problems, edges = values.T.tolist(), Problems(), []
    rates = values[0].tolist() if "rate" in numerical else [math.nan] * len(table)
    _check_diagonal(table, ends[0], ends[1], rates, problems)
    for row, (source, target) in enumerate(zip(*ends, strict=True)):
        data = {key: column[row] for key, column in cells.items() if not is_blank(column[row])}
        for i, (key, value) in enumerate(zip(numerical, amounts[row], strict=True)):
            if (i, row) in formulas or not math.isnan(value):
                data[key] = formulas.get((i, row), value)
        if step is not None:
            data["clock"] = "step"
        with problems.at(table.place(row)):
            if not (source == target and rates[row] < 0) and _complete(data, parameters):
                edges.append((source, target, data))
    problems.raise_any()
    parallel = len({edge[:2] for edge in edges}) < len(edges)
    graph = nx.MultiDiGraph() if parallel else nx.DiGraph()
    graph.add_nodes_from(state for pair in zip(*ends, strict=True) for state in pair)
    graph.add_edges_from(edges)
    if step is not None:
        graph.graph["clocks"] = {"step": f"deterministic(value={step!r})"}
    if parallel:
        _warn_of_repeats(edges)
    _refuse_twins(graph)
    return graph


def _other_columns(table: Table, columns: Mapping[str, int]) -> dict[str, int]:
    """They become attributes of the user's own."""
    extra = {}
    for column, name in enumerate(table.header):
        # A first column with no name is the row numbers that pandas and R write.
        if column in columns.values() or (column == 0 and not name):
            continue
        if not name:
            row = next(i for i, text in enumerate(table.texts(column)) if text)
            raise ModelError(
                f"{table.place(row, column)}: has no heading above it; name the column, "
                "or put quotes around a cell that has a comma or semicolon in it"
            )
        meant = nearest(heading(name), _COLUMNS, cutoff=0.8)
        # Too many other words are near `action`, such as fraction and section.
        if meant and meant not in (*columns, "action"):
            raise ModelError(f"unknown column {name!r}; did you mean {meant!r}?")
        extra[name] = column
    if idle := [name for name in extra if heading(name) not in _FOR_PEOPLE]:
        warn_of_model(
            f"these columns change no number: {', '.join(map(repr, idle[:8]))}; "
            f"those that do are {', '.join(_COLUMNS)}"
        )
    return extra


def _check_timing(columns: Mapping[str, int], step: float | None) -> None:
    timed = [key for key in ("rate", "dist", "clock") if key in columns]
    if step is not None and (timed or "prob" not in columns):
        raise ModelError(
            "--step (in Python, step) is for chances alone: a matrix, or the columns from, to "
            "and prob; leave it out"
        )
    if step is None and not timed:
        chances = ", or the length of a step with --step T" if "prob" in columns else ""
        raise ModelError(
            f"nothing says when the transitions happen; give a column rate or dist{chances}"
        )


def _check_diagonal(
    table: Table, sources: list[str], targets: list[str], rates: list[float], problems: Problems
) -> None:
    """A generator that is listed entry by entry has loops with negative rates."""
    totals = dict.fromkeys(sources, 0.0)
    for source, target, rate in zip(sources, targets, rates, strict=True):
        if source != target and rate > 0:
            totals[source] += rate
    for row, (source, target, rate) in enumerate(zip(sources, targets, rates, strict=True)):
        if source == target and rate < 0 and abs(totals[source] + rate) > -2 * rate * ROUNDING:
            problems.add(
                table.place(row),
                f"the rates out of {source!r} total {totals[source]:.10g} but the diagonal is "
                f"{rate:.10g}; correct them or delete this row, and check that from and to are "
                "not swapped",
            )


def _complete(data: dict[str, Any], parameters: Parameters) -> bool:
    """Turn a row's cells into an edge's attributes. False if the transition never happens."""
    if "clock" in data:
        data["clock"] = cell_text(data["clock"])
        refuse_spoilt(data["clock"])
    if isinstance(data.get("restart"), str):
        data["restart"] = _items(data["restart"])
    for key in filter(data.__contains__, _BY_NAME):
        data[key] = _by_name(key, data[key], parameters)
    if "rate" in data and "dist" in data:
        raise ModelError("has both a rate and a dist; keep one")
    if "rate" in data:
        rate = data.pop("rate")
        if rate == 0:
            return False
        data["dist"] = rate_law(0, rate) if isinstance(rate, str) else rate_law(rate, None)
    elif "dist" in data:
        if isinstance(law := read_law(as_number(data["dist"])), LawText):
            parameters.use(law.names)
    elif "clock" not in data:
        raise ModelError("has neither a rate nor a dist; give one, or delete the row")
    return True


def _items(text: str) -> list[str]:
    return [item.strip() for item in _BETWEEN_ITEMS.split(text) if item.strip()]


def _by_name(key: str, cell: Any, parameters: Parameters) -> Any:
    """From text such as `repairs, cost=200`. A name alone has the amount 1."""
    if isinstance(cell, Mapping):
        return cell
    amounts, (noun, example) = {}, _BY_NAME[key]
    for item in cell if isinstance(cell, list) else _items(cell_text(cell).strip("{}")):
        name, sign, amount = (part.strip() for part in str(item).partition("="))
        if not name[:1].isalpha() or name in amounts or ":" in name:
            raise ModelError(
                f"{brief(cell)} does not name each {noun} once; write it as in {example}"
            )
        parameters.use(parse_expression(amount).names if sign else ())
        amounts[name] = as_number(amount) if sign else 1
    return amounts


def _warn_of_repeats(edges: Sequence[tuple[str, str, dict[str, Any]]]) -> None:
    counts = Counter((source, target, repr(data)) for source, target, data in edges)
    (source, target, _), count = counts.most_common(1)[0]
    if count > 1:
        warn_of_model(
            f"{edge_name(source, target)} is in {count} equal rows, and each counts as a "
            "transition; delete any that was repeated by mistake"
        )


def _refuse_twins(graph: Graph) -> None:
    """No list of states shows up a slip. But a state made by one has no way in or no way out."""
    first: dict[str, str] = {}
    for state in graph:
        twin = first.setdefault(
            unicodedata.normalize("NFKC", state).casefold().rstrip(".,;:"), state
        )
        if twin == state:
            continue
        if not all(graph.in_degree(s) and graph.out_degree(s) for s in (state, twin)):
            raise ModelError(
                f"the states {twin!r} and {state!r} are nearly the same; spell them alike"
            )
        warn_of_model(
            f"the states {twin!r} and {state!r} differ; if they are one, spell them alike"
        )
