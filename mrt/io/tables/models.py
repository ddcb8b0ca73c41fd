"""A table as a model: of which kind it is, and what the caller must add to one of states."""

import math
import numbers
import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from mrt._support.decoding import decode
from mrt._support.disk import read_bytes
from mrt._support.notices import warn_of_model
from mrt._support.problems import brief, suggest
from mrt.errors import ModelError
from mrt.io.fences import unfenced
from mrt.io.formats import is_model_text
from mrt.io.tables.delimited import read_delimited
from mrt.io.tables.edge_lists import edge_graph, is_edge_list, names_both_ends
from mrt.io.tables.entries import Parameters, matching
from mrt.io.tables.equipment_columns import is_list_header
from mrt.io.tables.matrices import (
    Matrix,
    array_matrix,
    is_array,
    matrix_graph,
    matrix_header,
    table_matrix,
)
from mrt.io.tables.reading import file_and_sheet, is_frame, is_workbook, read_table, workbook_table
from mrt.io.tables.table import Row, Table, cell_text, heading, width_of
from mrt.laws.formulas import canonical_name
from mrt.model.schema import Graph, as_names

_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods")


def table_in(target: Any, expected: bool, columns: Mapping[str, str]) -> Table | Matrix | None:
    """None if it is a model of another kind. If a table is `expected`, any file may be one."""
    if is_frame(target):
        return read_table(target)
    if is_array(target):
        return array_matrix(target)
    if not isinstance(target, Path):
        return None
    path, sheet = file_and_sheet(target)
    if not (path.suffix.lower() in _SUFFIXES or (expected and path.suffix.lower() != ".toml")):
        return None
    header = partial(_model_header, columns=columns)
    if is_workbook(data := read_bytes(path)):
        return workbook_table(data, sheet, header).without_comments()
    # A model file may have any name.
    text = unfenced(decode(data))
    return None if is_model_text(text) else read_delimited(text, header).without_comments()


def _model_header(rows: Sequence[Row], columns: Mapping[str, str]) -> int | None:
    edges = (i for i, row in enumerate(rows) if names_both_ends(row) and sum(map(bool, row)) > 2)
    lists = (i for i, row in enumerate(rows) if is_list_header(row, columns))
    # A title may have one of a list's words, but not as many as its header.
    widest = max(lists, key=lambda i: width_of(rows[i]), default=None)
    return next(edges, matrix_header(rows) if widest is None else widest)


def has_transitions(table: Table) -> bool:
    """A matrix has its states both above its columns and before its rows."""
    heads = set(filter(None, table.header[1:]))
    return is_edge_list(table.header) or bool(heads and heads.intersection(table.texts(0)))


def is_equipment_list(table: Table, columns: Mapping[str, str]) -> bool:
    """The states of a matrix may have a list's words as names."""
    if not table.columns or has_transitions(table):
        return False
    has_tags = "tag" in map(heading, table.header)
    return has_tags or bool(columns) or is_list_header(table.header, columns)


def mentions(table: Table | Matrix, name: str) -> bool:
    """Whether a formula in it may have this parameter."""
    if isinstance(table, Matrix):
        return False
    cells = (cell for column in range(len(table.header)) for cell in table.texts(column))
    return bool(
        re.search(rf"(?<!\w){re.escape(name)}(?!\w|\s*[=(])", canonical_name(";".join(cells)))
    )


def table_graph(table: Table | Matrix, down: Any, step: Any, params: Mapping[str, Any]) -> Graph:
    """It starts in the state of the first row, and has those of `params` that it uses."""
    step, parameters = _checked_step(step), Parameters(params)
    if isinstance(table, Matrix):
        graph = matrix_graph(table, step)
    elif not len(table):
        raise ModelError("has no rows below its header; add a row for each transition")
    elif is_edge_list(table.header):
        graph = edge_graph(table, parameters, step)
    else:
        graph = matrix_graph(table_matrix(table, parameters), step)
    if not graph.number_of_edges():
        raise ModelError("has no transitions; give a rate above 0")
    graph.graph["initial"] = next(iter(graph))
    if parameters.used:
        graph.graph["parameters"] = parameters.used
    _mark_down(graph, down)
    return graph


def _checked_step(step: Any) -> float | None:
    if step is None:
        return None
    if (
        isinstance(step, bool)
        or not isinstance(step, numbers.Real)
        or not 0 < float(step) < math.inf
    ):
        raise ModelError(f"the step is {brief(step)}; give its length, a number above 0")
    return float(step)


def _mark_down(graph: Graph, down: Any) -> None:
    states = {str(state): state for state in graph}
    if down is None:
        raise ModelError(
            "a table does not say which states are down; name them with --down A,B, or in Python "
            f"with mrt.load(table, down=[...]); {suggest('', states)}"
        )
    for state in graph:
        graph.nodes[state]["up"] = True
    for given in as_names(down):
        name = canonical_name(" ".join(cell_text(given).split()))
        if (found := name if name in states else matching(name, states)) is None:
            raise ModelError(f"unknown down state {brief(given)}; {suggest(name, states)}")
        graph.nodes[states[found]]["up"] = False
    if not graph.nodes[start := graph.graph["initial"]]["up"]:
        warn_of_model(
            f"the model starts in {start!r}, the state of the first row, which is down; "
            "put the row of the starting state first"
        )
    if stuck := [s for s, up in graph.nodes(data="up") if up and not graph.out_degree(s)]:
        warn_of_model(
            f"up, and never left: {', '.join(map(repr, stuck[:8]))}; "
            "check the spelling, and which states are down"
        )
