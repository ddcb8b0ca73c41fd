"""pandas tables as text for people, and as CSV, Markdown and LaTeX files."""

import csv
import io
import math
import numbers
import re
from typing import Any

from mrt.errors import AnalysisError
from mrt.files.disk import PathLike, chosen_format, write_whole
from mrt.presentation.document import Paragraph, Table
from mrt.presentation.latex import tabular
from mrt.results.display import number_text
from mrt.text import printable

TABLE_FORMATS = ("csv", "md", "tex")


def frame_of(result: Any) -> Any:
    """The pandas table of any study's result."""
    frame = result if hasattr(result, "iloc") else getattr(result, "table", None)
    frame = result.to_frame() if frame is None and hasattr(result, "to_frame") else frame
    if frame is None or not hasattr(frame, "columns"):
        raise AnalysisError(
            "this is not a table; give the result of sweep, sensitivity, compare or transient"
        )
    return frame.reset_index() if frame.index.name else frame


def as_table(frame: Any, caption: str = "") -> Table:
    def cell(value: Any, column: Any) -> str:
        if not isinstance(value, numbers.Real) or isinstance(value, bool):
            return str(value)
        digits = 1 if column == "error" else 4 if column in ("derivative", "elasticity") else 7
        return (
            ""
            if math.isnan(value)
            else number_text(float(value), digits=digits, near_one=digits == 7)
        )

    rows = [list(map(cell, row, frame.columns)) for row in frame.itertuples(index=False)]
    return Table([list(map(str, frame.columns)), *rows], caption)


def sweep_lines(frame: Any) -> Any:
    """A sweep's rows for each setting of its later parameters, with that setting."""
    others = frame.attrs["parameters"][1:]
    return frame.groupby(others, sort=False) if others else [((), frame)]


def sweep_method(frame: Any) -> Paragraph:
    method, error, _ = frame.columns[-3:]
    methods = " and ".join(dict.fromkeys(filter(None, frame[method])))
    return Paragraph(
        f"Method: {methods}. Largest estimated relative error: {frame[error].max():.1g}."
    )


def widened(frame: Any, measures: list[str]) -> Any:
    """A sweep as papers print it: the first parameter down the side, the others across the top."""
    import pandas as pd

    first, *others = frame.attrs["parameters"]
    groups = sweep_lines(frame)
    blocks = []
    for measure in measures:
        block: dict[str, Any] = {"measure": measure}
        for values, part in groups:
            title = ", ".join(
                f"{n}={v:.15g}" if isinstance(v, float) else f"{n}={v}"
                for n, v in zip(others, values, strict=True)
            )
            block |= {first: part[first].to_numpy(), title or "value": part[measure].to_numpy()}
        blocks.append(pd.DataFrame(block))
    return pd.concat(blocks, ignore_index=True)


def _csv(frame: Any) -> str:
    def cell(value: Any) -> Any:
        if isinstance(value, numbers.Real):
            return "" if value != value else value
        text = printable(value)
        # A spreadsheet would run text that starts like a formula, also after a semicolon.
        return re.sub(r"(^|;)(?=\s*[-+=@])", r"\1'", text)

    out = io.StringIO()
    csv.writer(out).writerows(
        map(cell, row) for row in [frame.columns, *frame.itertuples(index=False)]
    )
    text = out.getvalue()
    # Excel reads UTF-8 only after a byte-order mark, which other tools are better without.
    return text if text.isascii() else "\ufeff" + text


def _markdown(table: Table) -> str:
    rows = [
        [
            re.sub(r"([\\`*\[\]<>|&$~]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", printable(cell))
            for cell in row
        ]
        for row in table.rows
    ]
    rows.insert(1, ["---:" if numeric else "---" for numeric in table.numeric])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def save_table(table: Any, path: PathLike) -> None:
    """Write a study's table as `.csv` (every digit), `.md`, or `.tex` (which needs booktabs)."""
    suffix, frame = chosen_format(path, TABLE_FORMATS, "a table"), frame_of(table)
    if suffix == "csv":
        write_whole(path, _csv(frame))
    else:
        write_whole(
            path, _markdown(as_table(frame)) if suffix == "md" else tabular(as_table(frame)) + "\n"
        )
