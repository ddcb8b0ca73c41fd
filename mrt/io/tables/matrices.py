"""A square matrix of rates, or of chances for a step, as a graph."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import networkx as nx
import numpy as np

from mrt._support import limits
from mrt._support.arrays import Floats, Ints
from mrt._support.notices import warn_of_model
from mrt._support.problems import Problems, suggest
from mrt._support.text import plural
from mrt.errors import ModelError
from mrt.io.tables.entries import Parameters, matching, state_name, state_names
from mrt.io.tables.table import Row, Table, heading, is_numeric, width_of
from mrt.laws.families import Exponential
from mrt.model.schema import Graph, State, edge_name

#: Totals may be off by this part of their size: spreadsheets save nine digits to a .csv file.
ROUNDING = 1e-8
# Entries with fewer decimals, or digits, are typed and not rounded: 0.9 and 0.09 is a slip.
_FEWEST_DIGITS = 3
# Rounding is looked for only at fewer digits than this.
_MOST_DIGITS = 9
#: Totals this near to 1 look like chances, even if those were rounded to two decimals.
_NEARLY = 0.025
_TRANSPOSED = "the matrix looks transposed; transpose it, so that each row is the state left"
_GIVE_STEP = "give the length of a step with --step T (in Python, step=T)"


@dataclass(frozen=True)
class Matrix:
    """Its entries that are not blank, row by row."""

    states: Sequence[State]
    rows: Ints
    columns: Ints
    values: Floats
    #: By entry, where the value depends on a parameter.
    formulas: dict[int, str] = field(default_factory=dict)

    def totals(self, along: Ints, values: Floats | None = None) -> Floats:
        weights = self.values if values is None else values
        return np.bincount(along, weights, len(self.states)).astype(float)

    def entry_name(self, entry: int) -> str:
        return edge_name(self.states[self.rows[entry]], self.states[self.columns[entry]])


def is_array(value: object) -> bool:
    sparse = sys.modules.get("scipy.sparse")
    return isinstance(value, np.ndarray) or (sparse is not None and sparse.issparse(value))


def array_matrix(array: Any) -> Matrix:
    """Its states are 0, 1 and so on."""
    from scipy.sparse import csr_array

    if len(array.shape) != 2 or array.shape[0] != array.shape[1] or not array.shape[0]:
        raise ModelError(
            f"an array of shape {array.shape} is not a square matrix; give a row and a column "
            "for each state, or an edge list as a DataFrame"
        )
    if array.dtype.kind not in "iuf":
        raise ModelError(
            f"the array holds {array.dtype}; give real numbers, as .astype(float) does"
        )
    if array.shape[0] > limits.STATES:
        raise ModelError(f"the matrix is over the limit of {limits.STATES:,} states; reduce it")
    dense = isinstance(array, np.ndarray)
    compressed = csr_array(np.ma.filled(array, 0) if dense else array, dtype=float, copy=True)
    compressed.sum_duplicates()
    compressed.eliminate_zeros()
    entries = compressed.tocoo()
    matrix = Matrix(range(array.shape[0]), entries.row, entries.col, entries.data)
    for entry in np.flatnonzero(~np.isfinite(matrix.values)).tolist():
        raise ModelError(
            f"{matrix.entry_name(entry)}: is {matrix.values[entry]}; give a finite number, "
            "or 0 for no transition"
        )
    return matrix


def matrix_header(rows: Sequence[Row]) -> int | None:
    """The first row whose names begin the rows below it, or that heads a square of numbers."""
    labels = [next(cell for cell in row if cell).casefold() for row in rows]
    for i, row in enumerate(rows):
        if len({cell.casefold() for cell in row} & set(labels[i + 1 :])) > 1:
            return i
        square = width_of(row) == len(rows) - i - 1 > 1
        if square and all(map(is_numeric, labels[i + 1 :])):
            return i
    return None


def table_matrix(table: Table, parameters: Parameters) -> Matrix:
    table = _with_corner_first(table)
    size, header = len(table), table.header
    labelled = len(header) == size + 1
    # With as many columns as rows, either no row has a name or a state has no column.
    unlabelled = len(header) == size and all(header) and not _begins_with_names(table)
    if not (labelled or unlabelled) or is_numeric(header[0]) * labelled:
        raise ModelError(_shape_problem(table))
    if labelled and heading(header[0]).replace("\\", "/").split("/")[0].strip() == "to":
        raise ModelError(
            f"the corner says {header[0]!r}, so the matrix may be transposed; make each row the "
            "state left, and write from/to there"
        )
    columns = range(labelled, len(header))
    problems, heads = Problems(), []
    for column in columns:
        with problems.at(f"the header, column {table.positions[column]}"):
            heads.append(state_name(header[column]))
    problems.raise_any()
    states = state_names(table, 0) if labelled else heads
    targets = _targets(heads, states)
    values, formulas = parameters.amounts(table, columns)
    given = np.nan_to_num(values) != 0
    for place in formulas:
        given[place] = True
    rows, across = np.nonzero(given.T)
    places = enumerate(zip(across.tolist(), rows.tolist(), strict=True)) if formulas else ()
    by_entry = {entry: formulas[place] for entry, place in places if place in formulas}
    return Matrix(states, rows, targets[across], values[across, rows], by_entry)


def _with_corner_first(table: Table) -> Table:
    """The names of the rows may come last. Or, as R writes it, the header may lack its corner."""
    *heads, last = table.header
    if last or not heads or not all(heads):
        return table
    first, final = (set(table.texts(column)) == set(heads) for column in (0, -1))
    if first == final:
        return table
    order = range(len(heads) + 1) if first else range(-1, len(heads))
    return replace(
        table,
        header=["", *heads],
        columns=[table.columns[i] for i in order],
        positions=[table.positions[i] for i in order],
    )


def _begins_with_names(table: Table) -> bool:
    corner, *heads = table.header
    if not is_numeric(corner) and set(heads) <= set(table.texts(0)):
        return True
    words = {text.casefold() for text in table.texts(0) if not is_numeric(text)}
    return not words.isdisjoint(name.casefold() for name in table.header)


def _shape_problem(table: Table) -> str:
    heads, labels = [name for name in table.header[1:] if name], table.texts(0)
    if all(is_numeric(text) or not text for text in (*table.header, *labels)):
        return "has only numbers; name the states above the columns and before the rows of a matrix"
    if set(heads).isdisjoint(labels):
        return (
            f"has the columns {', '.join(map(repr, table.header[:8]))}; an edge list needs from, "
            "to, and rate or dist, and a matrix needs the same states above it and beside it"
        )
    odd = [f"{name!r} has no row" for name in heads if not matching(name, labels)]
    odd += [
        f"{name!r} in {table.place(row)} has no column"
        for row, name in enumerate(labels)
        if not matching(name, heads)
    ]
    odd += [
        f"column {table.positions[i]} has no name"
        for i, n in enumerate(table.header)
        if i and not n
    ]
    return (
        f"the matrix is not square ({', '.join(odd[:4]) or 'a state comes twice'}); give each "
        "state one row and one column, and delete totals and notes"
    )


def _targets(heads: list[str], states: list[str]) -> Ints:
    """The state of each column. They need not be in the order of the rows."""
    index = {state: i for i, state in enumerate(states)}
    found = []
    for head in heads:
        if (state := head if head in index else matching(head, states)) is None:
            raise ModelError(
                f"the column {head!r} has no row; name rows and columns alike "
                f"({suggest(head, [s for s in states if s not in heads] or states)})"
            )
        found.append(index[state])
    if len(set(found)) < len(found):
        twice = next(i for i in found if found.count(i) > 1)
        raise ModelError(f"the state {states[twice]!r} comes twice; give it one row and one column")
    return np.array(found)


def rate_law(value: float, formula: str | None) -> Exponential | str:
    return f"exponential(rate={formula})" if formula else Exponential(rate=value)


def matrix_graph(matrix: Matrix, step: float | None) -> Graph:
    graph, values = nx.DiGraph(), matrix.values
    graph.add_nodes_from(matrix.states)
    if step is None:
        _check_rates(matrix)
    else:
        _check_chances(matrix)
        totals = matrix.totals(matrix.rows)
        values = values / totals[matrix.rows]
        graph.add_edges_from(
            (matrix.states[row], matrix.states[row], {"clock": "step", "prob": 1.0})
            for row in np.flatnonzero(totals == 0).tolist()
        )
        graph.graph["clocks"] = {"step": f"deterministic(value={step!r})"}
    entries = zip(matrix.rows.tolist(), matrix.columns.tolist(), values.tolist(), strict=True)
    for entry, (row, column, value) in enumerate(entries):
        ends, formula = (matrix.states[row], matrix.states[column]), matrix.formulas.get(entry)
        if step is not None:
            graph.add_edge(*ends, clock="step", prob=formula or value)
        elif row != column:
            try:
                graph.add_edge(*ends, dist=rate_law(value, formula))
            except ModelError as error:
                raise ModelError(f"{edge_name(*ends)}: {error}") from None
    return graph


def _near_one(totals: Floats, within: float) -> bool:
    """An absorbing state's row may be left empty."""
    return bool(totals.any() and (abs(totals[totals != 0] - 1) <= within).all())


def _check_rates(matrix: Matrix) -> None:
    own, values = matrix.rows == matrix.columns, matrix.values
    for entry in np.flatnonzero(~own & (values < 0)).tolist():
        raise ModelError(
            f"{matrix.entry_name(entry)}: the rate is {values[entry]:g}; only a generator's "
            "diagonal may be negative"
        )
    if (values[own] < 0).any():
        _check_diagonal(matrix)
        return
    for lines, along in (("rows", matrix.rows), ("columns", matrix.columns)):
        if not matrix.formulas and _near_one(matrix.totals(along), _NEARLY):
            raise ModelError(
                f"the {lines} total 1, or nearly, so they may hold chances and not rates; for "
                f"chances, {_GIVE_STEP}; for rates, put minus each row's total on the diagonal"
            )
    for entry in np.flatnonzero(own & (values > 0)).tolist():
        raise ModelError(
            f"state {matrix.states[matrix.rows[entry]]!r}: the diagonal is {values[entry]:g}; for "
            f"rates, leave it empty or put minus the row's total; for chances, {_GIVE_STEP}"
        )


def _check_diagonal(matrix: Matrix) -> None:
    """It says nothing new, but one that disagrees shows that a rate is missing or misplaced."""

    def unbalanced(along: Ints, within: float) -> Ints:
        size = matrix.totals(along, abs(matrix.values))
        return np.flatnonzero(abs(matrix.totals(along)) > within * size)

    gaps = abs(matrix.totals(matrix.rows))
    off = unbalanced(matrix.rows, ROUNDING)
    if not len(wrong := off[gaps[off] > _rounding(matrix)[off]]):
        _tell(matrix, off, f"the diagonal, off by up to {gaps.max():.1g}, was set from the rates")
        return
    if any(
        len(unbalanced(matrix.rows, within)) and not len(unbalanced(matrix.columns, within))
        for within in (ROUNDING, _NEARLY)
    ):
        raise ModelError(f"the columns total 0 and the rows do not, so {_TRANSPOSED}")
    own = matrix.rows == matrix.columns
    leaving = matrix.totals(matrix.rows, matrix.values * ~own)
    diagonal = matrix.totals(matrix.rows, matrix.values * own)
    raise ModelError(
        *(
            f"state {matrix.states[row]!r}: its rates total {leaving[row]:.10g} but the diagonal "
            f"is {diagonal[row]:.10g}; correct the row, or leave the whole diagonal empty"
            for row in wrong[:8]
        )
    )


def _check_chances(matrix: Matrix) -> None:
    for entry in np.flatnonzero(matrix.values < 0).tolist():
        raise ModelError(
            f"{matrix.entry_name(entry)}: the chance is {matrix.values[entry]:g}; "
            "if the table holds rates, leave out --step (in Python, step)"
        )
    totals, across = matrix.totals(matrix.rows), matrix.totals(matrix.columns)
    gaps = np.where(totals == 0, 0, abs(totals - 1))
    if not len(wrong := np.flatnonzero(gaps > _rounding(matrix) + ROUNDING)):
        scaled = f"the chances, whose total was off by up to {gaps.max():.1g}, were scaled to 1"
        _tell(matrix, np.flatnonzero(gaps > ROUNDING), scaled)
        _tell(matrix, np.flatnonzero(totals == 0), "the row is empty, so the state is never left")
        return
    if any(_near_one(across, x) and not _near_one(totals, x) for x in (ROUNDING, _NEARLY)):
        raise ModelError(f"the columns total 1 and the rows do not, so {_TRANSPOSED}")
    if _near_one(totals / 100, _NEARLY):
        raise ModelError("the rows total 100; divide percentages by 100, or write % after each")
    problems = []
    for row in wrong[:8]:
        remedy = (
            "if they were rounded, give more digits or adjust the chance of staying"
            if abs(totals[row] - 1) <= _NEARLY
            else "put the chance of staying on the diagonal, or for rates leave out --step"
        )
        problems.append(
            f"state {matrix.states[row]!r}: its chances total {totals[row]:.10g}, not 1; {remedy}"
        )
    raise ModelError(*problems)


def _rounding(matrix: Matrix) -> Floats:
    """How far each row's total may be off, if its entries were rounded as they appear to be."""
    size, slack = abs(matrix.values), np.zeros(len(matrix.states))
    if matrix.formulas or not len(size):
        return slack
    # To so many decimals, or to so many significant digits.
    for lead in (np.ones(len(size)), 10 ** np.ceil(np.log10(size))):
        for digits in range(_MOST_DIGITS):
            units = matrix.values / lead * 10**digits
            if (abs(units - units.round()) < 1e-6).all():
                last = lead / 10**digits * (digits >= _FEWEST_DIGITS)
                # An entry that became 0 is not among them.
                slack = np.maximum(
                    slack, (matrix.totals(matrix.rows, last) + 1.01 * last.min()) / 2
                )
                break
    return np.minimum(slack, _NEARLY * matrix.totals(matrix.rows, abs(matrix.values)))


def _tell(matrix: Matrix, rows: Ints, change: str) -> None:
    if len(rows):
        names = ", ".join(repr(matrix.states[row]) for row in rows[:8])
        more = ", ..." if len(rows) > 8 else ""
        warn_of_model(f"{plural('state', len(rows))} {names}{more}: {change}")
