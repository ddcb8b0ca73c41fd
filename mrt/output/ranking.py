"""The table of `importance`, for people."""

from typing import Any

from mrt.analysis.display import method_line, note_lines, number_text
from mrt.output.decimals import fixed
from mrt.output.document import Block, Paragraph, Table
from mrt.output.tables import margin_text

# A ranking is read to a few digits. Files and JSON have them all.
_DIGITS = 4
_CREWS = (
    "Where a crew is shared, Birnbaum and the shares change only the component's own value, and "
    "the rest of the system behaves as it does."
)


def titles_of(table: Any) -> dict[str, str]:
    """Its columns, as a reader calls them."""
    measure = table.attrs.get("measure", "availability")
    titles = {
        "birnbaum": "Birnbaum",
        "downtime_share": "share of downtime" if measure == "availability" else "share of loss",
        "failure_share": "share of failures",
        "gain": f"gain in {measure}" if "birnbaum" in table else f"saving in {measure}",
    }
    return {name: title for name, title in titles.items() if name in table}


def _meanings(table: Any) -> list[str]:
    measure = table.attrs.get("measure", "availability")
    if "birnbaum" not in table:
        return [f"Saving: the fall in {measure} per unit time if the component never failed."]
    share = (
        "downtime: that in which putting it right would bring the system up"
        if measure == "availability"
        else f"loss: the part of the loss in {measure} that putting it right would recover"
    )
    return [
        f"Birnbaum: how much better {measure} is with the component at its best than at 0. Share "
        f"of {share}; these need not total 1. Share of failures: those of the system that it sets "
        f"off. Gain: how much better {measure} would be if it were never down.",
        f"{_CREWS} Only the gain counts the work that the crew is spared.",
    ]


def importance_blocks(table: Any, decimals: int | None = None) -> list[Block]:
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
        [row["component"], *(cell(row, name) for name in titles_of(table))]
        for row in table.to_dict("records")
    ]
    method = method_line(table.attrs["method"], error)
    if simulated:
        method += " Margins are of 95% intervals."
    return [
        Table(
            [["component", *titles_of(table).values()], *rows],
            "Components, the greatest gain first",
            pointed=decimals is not None,
        ),
        *map(Paragraph, [*_meanings(table), method, *note_lines(table.attrs["notes"])]),
    ]
