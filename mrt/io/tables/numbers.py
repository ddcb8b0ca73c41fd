"""The numbers in a table's columns, by the decimal mark that the file uses."""

import re
from collections.abc import Sequence

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.problems import brief
from mrt.errors import ModelError
from mrt.io.tables.table import Percentage, Table

# All cells are searched as one text, a line each, because a million searches would be slow.
_GROUPED = re.compile(r"(?m)^[-+]?[1-9]\d{0,2}([,'’ \xa0\u202f])\d{3}(?:\1\d{3})*(?=\.\d*$|$)")
_PERCENT = re.compile(r"(?<=\d)[^\S\n]?%$", re.MULTILINE)
_SWAPPED = str.maketrans(".,", ",.")
# Whole numbers from this size on make it likely that 1.125 among them is in the thousands.
_NEAR_A_THOUSAND = 100


def numbers(table: Table, columns: Sequence[int]) -> Floats:
    """A row of values for each column, NaN where blank. Anything else is refused."""
    values, others = numbers_and_texts(table, columns)
    for (i, row), text in others.items():
        raise ModelError(
            f"{table.place(row, columns[i])}: {brief(text)} is not a number; "
            "give one, or leave the cell empty"
        )
    return values


def numbers_and_texts(
    table: Table, columns: Sequence[int]
) -> tuple[Floats, dict[tuple[int, int], str]]:
    """As `numbers`, with the cells that are something else, by their positions in the values.

    Ask for all the numerical columns at once: one's 0,5 tells what another's 1,234 means.
    """
    values = np.full((len(columns), len(table)), np.nan)
    is_text = np.zeros(values.shape, bool)
    texts: list[str] = []
    for i, cells in enumerate(table.columns[column] for column in columns):
        if cells.dtype.kind not in "iuf":
            cells = cells.astype(object)
            is_text[i] = [type(cell) not in (int, float, Percentage) for cell in cells.tolist()]
            texts += table.only(is_text[i]).texts(columns[i])
        values[i, ~is_text[i]] = cells[~is_text[i]]
    if not texts:
        return values, {}
    lines = "\0".join(texts).replace("\n", " ").replace("\0", "\n").replace("−", "-")
    point = _with_a_point(lines)
    may_differ = "," in lines or re.search(r"(?m)\.\d{3}$", lines)
    comma = _with_a_point(lines.translate(_SWAPPED)) if may_differ else point
    by_point, by_comma = ~np.isnan(point), ~np.isnan(comma)
    point_shown, comma_shown = (by_point & ~by_comma).any(), (by_comma & ~by_point).any()
    values[is_text] = np.where(by_comma & (comma_shown | ~by_point), comma, point)
    places = np.argwhere(is_text)
    ambiguous = by_point & by_comma & (point != comma) & (point_shown == comma_shown)
    wholes = np.where(values == np.floor(values), abs(values), 0)
    wholes[tuple(places[ambiguous].T)] = 0
    largest = wholes.max(axis=1)
    for k in np.flatnonzero(ambiguous).tolist():
        (i, row), cell = places[k], texts[k]
        usual = "." in cell and table.separator != ";" and not comma_shown
        if not usual or largest[i] >= (1 if cell[-1] == "0" else _NEAR_A_THOUSAND):
            raise ModelError(
                f"{table.place(row, columns[i])}: the {cell[-4]!r} in {cell} may be a decimal mark "
                f"or a thousands separator; write {cell}0 for the first, or {cell[:-4]}{cell[-3:]} "
                "for the second"
            )
    others = (k for k in np.flatnonzero(~by_point & ~by_comma).tolist() if texts[k])
    return values, {(int(places[k, 0]), int(places[k, 1])): texts[k] for k in others}


def _with_a_point(lines: str) -> Floats:
    """Each line as a number whose decimal mark is a point, or NaN."""
    import pandas as pd

    lines = _GROUPED.sub(lambda found: found[0].replace(found[1], ""), _PERCENT.sub("e-2", lines))
    cells = np.array(lines.lower().replace("inf", "?").split("\n"), object)
    values = np.array(pd.to_numeric(cells, errors="coerce"), float)
    # pandas may be off in the last digit.
    values[~np.isnan(values)] = cells[~np.isnan(values)]
    return values
