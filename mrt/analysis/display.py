"""Numbers and results as people read them."""

import html
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from mrt._support.arrays import Bools, Floats
from mrt.model.time_units import units_line

Intervals: TypeAlias = Mapping[str, tuple[float, float]] | None
Methods: TypeAlias = Mapping[str, str] | None
#: A law whose chances above its start are all below this is flat on a linear axis.
RARE = 0.02


def number_text(value: float, error: float = 0.0, digits: int = 7, near_one: bool = True) -> str:
    """Up to `digits` digits, fewer if the relative error leaves fewer, more to tell it from 1."""
    if math.isnan(value):
        return "undefined"
    if 0 < error < math.inf:
        digits = min(digits, max(2, 1 - math.floor(math.log10(error))))
    if near_one and 0.99 < value < 1 - 1e-14:
        digits = min(max(digits, 3 - math.floor(math.log10(1 - value))), 15)
    if 10**digits - 0.5 <= abs(value) < 1e9:
        return f"{float(f'{value:.{digits}g}'):.0f}"
    return f"{value + 0.0:.{digits}g}"


def has_few_digits(values: Floats, errors: Floats) -> Bools:
    """Fewer than two: a bare number like that needs a warning."""
    return abs(values) < 100 * errors


def accurate_text(value: float, absolute_error: float, digits: int = 7) -> str:
    """To the digits that an absolute error leaves; an upper bound if it leaves none."""
    if abs(value) < 3 * absolute_error:
        bound = abs(value) + absolute_error
        unit = 10.0 ** math.floor(math.log10(bound))
        return f"< {math.ceil(bound / unit) * unit:.0e}"
    return number_text(value, absolute_error / (abs(value) or 1), digits)


def estimate_text(value: float, low: float, high: float) -> str:
    """`value ± margin`, to the digit that the interval supports."""
    margin = max(high - value, value - low)
    if not 0 < margin < math.inf:
        return number_text(value)
    place = math.floor(math.log10(margin / 2))
    digits = max(math.floor(math.log10(abs(value) or margin)) - place + 1, 1)
    if place < -9 or digits > 12:
        return f"{value:.{min(digits, 12)}g} ± {margin:.1g}"
    return " ± ".join(f"{round(x, -place) + 0.0:.{max(-place, 0)}f}" for x in (value, margin))


def measure_rows(
    measures: Mapping[str, float], intervals: Intervals, error: float, methods: Methods = None
) -> list[list[str]]:
    """A header and a row for each measure. Its method is shown if not all have the same."""
    if methods and len(set(methods.values())) > 1:
        header, *rows = measure_rows(measures, intervals, error)
        return [[*header, "method"], *([*row, methods[row[0]]] for row in rows)]
    if intervals is None:
        return [["measure", "value"], *([n, number_text(v, error)] for n, v in measures.items())]
    rows = [["measure", "value", "95% interval"]]
    for name, value in measures.items():
        low, high = intervals[name]
        width = high - low if high < math.inf else 2 * (value - low)
        spread = width / abs(value) / 4 if abs(value) > 0 else 0.0
        ends = " to ".join(number_text(end, spread) for end in (low, high))
        rows.append([name, number_text(value, spread), ends])
    return rows


def method_text(result: Any) -> str:
    """A result's method, with the kind of sampling if it has one."""
    sampling = getattr(result, "sampling", None)
    return f"{result.method} ({sampling} sampling)" if sampling else str(result.method)


def method_line(method: str, error: float, time_unit: str | None = None) -> str:
    line = f"Method: {method}. Estimated relative error: {error:.1g}."
    return " ".join([*units_line(time_unit), line])


def note_lines(notes: Iterable[str]) -> list[str]:
    return [f"Note: {note}." for note in notes]


def measures_text(
    result: Any,
    measures: Mapping[str, float],
    method: str,
    notes: Sequence[str],
    methods: Methods = None,
) -> str:
    rows = measure_rows(measures, result.intervals, result.error, methods)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join(
        [*lines, method_line(method, result.error, result.time_unit), *note_lines(notes)]
    )


def measures_html(
    result: Any,
    measures: Mapping[str, float],
    method: str,
    notes: Sequence[str],
    methods: Methods = None,
) -> str:
    header, *rows = (
        [html.escape(cell) for cell in row]
        for row in measure_rows(measures, result.intervals, result.error, methods)
    )
    body = "".join(
        f'<tr><th style="text-align:left">{name}</th><td>{"</td><td>".join(cells)}</td></tr>'
        for name, *cells in rows
    )
    caption = html.escape(
        " ".join([method_line(method, result.error, result.time_unit), *note_lines(notes)])
    )
    return (
        f'<table class="tex2jax_ignore"><thead><tr><th>{"</th><th>".join(header)}</th></tr></thead>'
        f"<tbody>{body}</tbody></table><p>{caption}</p>"
    )
