"""The table of `importance`, for people."""

from typing import Any

from mrt.analysis.display import method_line, note_lines, number_text
from mrt.output.decimals import fixed
from mrt.output.document import Block, Paragraph, Table
from mrt.output.tables import margin_text

#: The columns, as a reader calls them.
TITLES = {
    "birnbaum": "Birnbaum",
    "downtime_share": "share of downtime",
    "failure_share": "share of failures",
    "gain": "gain in availability",
}
# A ranking is read to a few digits. Files and JSON have them all.
_DIGITS = 4
_MEANINGS = (
    "Birnbaum: the availability with the component at its best, less that with it at 0. Share of "
    "downtime: that in which putting it right would bring the system up; these need not total 1. "
    "Share of failures: those that it sets off. Gain: the availability won if it were never down.",
    "Where a crew is shared, Birnbaum and the shares change only the component's value in the "
    "formula for up, and the rest of the system behaves as it does. Only the gain counts the work "
    "that the crew is spared.",
)


def importance_blocks(
    table: Any, most: int | None = None, decimals: int | None = None
) -> list[Block]:
    simulated, error = "intervals" in table.attrs, table.attrs["error"]

    def cell(row: dict[str, Any], name: str) -> str:
        if simulated:
            return (
                margin_text(row[name], row[f"{name}_low"], row[f"{name}_high"], decimals)
                or "undefined"
            )
        if decimals is not None:
            return fixed(row[name], decimals) or "undefined"
        return number_text(row[name], error, _DIGITS, near_one=False)

    rows = [
        [row["component"], *(cell(row, name) for name in TITLES)]
        for row in table[:most].to_dict("records")
    ]
    which = "Components" if len(rows) == len(table) else f"The first {most} of {len(table):,}"
    method = method_line(table.attrs["method"], error)
    if simulated:
        method += " Margins are of 95% intervals."
    return [
        Table(
            [["component", *TITLES.values()], *rows],
            f"{which}, the greatest gain first",
            pointed=decimals is not None,
        ),
        *map(Paragraph, [*_MEANINGS, method, *note_lines(table.attrs["notes"])]),
    ]
