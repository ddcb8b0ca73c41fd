"""pandas tables as text for people."""

import math
import numbers
from typing import Any

from mrt.analysis.display import estimate_text, number_text
from mrt.errors import AnalysisError, MrtError
from mrt.model.schema import as_text
from mrt.model.time_units import units_line
from mrt.output.decimals import fixed, fixed_margin, in_decimals
from mrt.output.document import Paragraph, Table

# A smaller relative margin lies beyond the digits of a table.
_UNSEEN_MARGIN = 1e-6


def frame_of(result: Any) -> Any:
    """The pandas table of any study's result, with one row of headings and its index as columns."""
    frame = result if hasattr(result, "iloc") else getattr(result, "table", result)
    if hasattr(type(frame), "to_frame"):
        frame = frame.to_frame()
    if not hasattr(frame, "columns"):
        raise AnalysisError(
            "this is not a table; give the result of sweep, sensitivity, importance, compare or "
            "transient"
        )
    headings = [_heading(label, frame.columns.names) for label in frame.columns]
    if _only_counts_rows(frame):
        return frame.set_axis(headings, axis="columns")
    headings = [*map(as_text, frame.index.names), *headings]
    flat = frame.set_axis(range(frame.shape[1]), axis="columns").reset_index(allow_duplicates=True)
    return flat.set_axis(headings, axis="columns")


def _heading(label: Any, levels: list[Any]) -> Any:
    """Such as "mtsf, mu=0.5": a level's name says what its values are values of."""
    if len(levels) == 1 and levels[0] is None:
        return label
    parts = zip(levels, map(as_text, label if len(levels) > 1 else [label]), strict=True)
    return ", ".join(text if name is None else f"{name}={text}" for name, text in parts if text)


def _only_counts_rows(frame: Any) -> bool:
    """Row numbers stay so in any order, and with gaps if a sweep's parameters name the rows."""
    index = frame.index
    if index.nlevels > 1 or index.name is not None or index.dtype.kind not in "iu":
        return False
    parameters = frame.attrs.get("parameters")
    is_sweep = bool(parameters) and set(parameters) <= set(frame.columns)
    return is_sweep or set(index) == set(range(index.nunique()))


def as_table(frame: Any, caption: str = "", decimals: int | None = None) -> Table:
    def cell(value: Any, column: Any) -> str:
        if not isinstance(value, numbers.Real) or isinstance(value, bool):
            return as_text(value)
        digits = 1 if column == "error" else 4 if column in ("derivative", "elasticity") else 7
        return (
            ""
            if math.isnan(value)
            else number_text(float(value), digits=digits, near_one=digits == 7)
        )

    values = in_decimals(frame, decimals).itertuples(index=False)
    rows = [list(map(cell, row, frame.columns)) for row in values]
    headings = frame.attrs.get("headings", {})
    header = [str(headings.get(name, name)) for name in frame.columns]
    return Table([header, *rows], caption, pointed=decimals is not None)


def margin_text(value: float, low: float, high: float, decimals: int | None = None) -> str:
    """`value ± margin`, or the ends if an interval has no margin."""
    if decimals is not None and not (math.isinf(low) or math.isinf(high)):
        margin = max(high - value, value - low)
        if margin > _UNSEEN_MARGIN * abs(value):
            return f"{fixed(value, decimals)} ± {fixed_margin(margin, decimals)}"
        return fixed(value, decimals)
    if math.isnan(low) or math.isnan(high):
        return "" if math.isnan(value) else number_text(value)
    if low == high or high - low < _UNSEEN_MARGIN * abs(value):
        return number_text(value)
    if math.isfinite(value + low + high):
        return estimate_text(value, low, high)
    return f"{number_text(low, digits=3)} to {number_text(high, digits=3)}"


def with_margins(frame: Any, decimals: int | None = None) -> Any:
    """A study's table for reading: each interval's two columns go into the column of its value."""
    folded = frame.copy()
    for name, ends in frame.attrs.get("intervals", {}).items():
        if {name, *ends} <= set(frame.columns):
            rows = frame[[name, *ends]].to_numpy().tolist()
            folded[name] = [margin_text(value, low, high, decimals) for value, low, high in rows]
            folded = folded.drop(columns=ends)
    return folded


def sweep_lines(frame: Any) -> Any:
    """A sweep's rows for each setting of its later parameters, with that setting."""
    others = frame.attrs["parameters"][1:]
    return frame.groupby(others, sort=False) if others else [((), frame)]


def interval_columns(frame: Any, measures: list[str]) -> list[str]:
    """The low and high columns of those measures that were simulated."""
    return [end for name in measures for end in frame.attrs.get("intervals", {}).get(name, ())]


def require_a_solved_point(frame: Any) -> None:
    error, problem = (frame.attrs["columns"][key] for key in ("error", "problem"))
    if frame[error].isna().all():
        raise MrtError(f"no point could be solved; at the first, {frame[problem].iloc[0]}")


def sweep_method(frame: Any) -> Paragraph:
    method, error = (frame.attrs["columns"][key] for key in ("method", "error"))
    methods = " and ".join(dict.fromkeys(filter(None, frame[method])))
    lines = units_line(frame.attrs.get("time_unit"))
    lines.append(f"Method: {methods}. Largest estimated relative error: {frame[error].max():.1g}.")
    if "intervals" in frame.attrs:
        lines.append("Margins are of 95% intervals.")
    return Paragraph(" ".join(lines))


def widened(frame: Any, measures: list[str]) -> Any:
    """A sweep as papers print it: the first parameter down the side, the others across the top."""
    import pandas as pd

    first, *others = frame.attrs["parameters"]
    groups = sweep_lines(frame)
    blocks = []
    for measure in measures:
        block: dict[str, Any] = {"measure": frame.attrs.get("headings", {}).get(measure, measure)}
        for values, part in groups:
            title = ", ".join(
                f"{n}={v:.15g}" if isinstance(v, float) else f"{n}={v}"
                for n, v in zip(others, values, strict=True)
            )
            block |= {first: part[first].to_numpy(), title or "value": part[measure].to_numpy()}
        blocks.append(pd.DataFrame(block))
    wide = pd.concat(blocks, ignore_index=True)
    wide.attrs["parameters"] = [first]
    return wide
