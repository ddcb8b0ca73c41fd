"""The components that lose a system most, as a report's chart and table."""

import textwrap
from collections.abc import Mapping
from typing import Any

from mrt.output.decimals import fixed
from mrt.output.description import filled_table
from mrt.output.document import Block, Figure, Paragraph
from mrt.output.findings import amount_text
from mrt.output.plots import plot

# So many bars fit on the first page, below the results.
_MOST_BARS = 10
# About a printed page.
_MOST_ROWS = 40
# In letters. A longer name leaves its bar no room.
_LONGEST_NAME = 36
# In inches.
_WIDTH, _BAR_HEIGHT = 6.0, 0.19
_SHARE = "downtime_share"


def _lost(table: Any) -> str:
    return "downtime" if table.attrs["measure"] == "availability" else "lost production"


def loss_chart(table: Any, descriptions: Mapping[str, str]) -> list[Block]:
    """`table` is from `importance`."""
    top = table[table[_SHARE] > 0].sort_values(_SHARE, ascending=False, kind="stable")
    if not len(top := top.head(_MOST_BARS).copy()):
        return []
    names = [f"{name} {descriptions.get(name, '')}" for name in top["component"]]
    top["component"] = [textwrap.shorten(x, _LONGEST_NAME, placeholder=" …") for x in names]
    figure = plot(top, measures=_SHARE, xlabel=f"share of {_lost(table)}")
    figure.set_size_inches(_WIDTH, 0.6 + _BAR_HEIGHT * max(len(top), 3))
    (ax,) = figure.axes
    ends = top.get(f"{_SHARE}_high", top[_SHARE])
    for place, (share, end) in enumerate(zip(top[_SHARE], ends, strict=True)):
        text = f"{share:.1%}" if share >= 0.0005 else "< 0.1%"
        ax.annotate(text, (end, place), (4, 0), textcoords="offset points", va="center", size=9)
    ax.set_xlim(0, 1.15 * ends.max())
    ax.set_xticks([x for x in ax.get_xticks() if x <= min(1.0, ax.get_xlim()[1])])
    ax.xaxis.set_major_formatter(lambda x, _: f"{100 * x:g}%")
    return [Figure("losses", f"The largest causes of {_lost(table)}.", figure.render)]


def loss_table(table: Any, descriptions: Mapping[str, str], capacity: float) -> list[Block]:
    """`capacity` is the measure at its best."""
    lost, measure = _lost(table), table.attrs["measure"]
    columns = {_SHARE: f"share of {lost} (%)", "failure_share": "share of outages (%)"}
    notes = [
        f"A component's share of {lost} is the part that putting it alone right would recover. "
        "Where two are out at once, each or neither may have the blame, so the shares need not "
        "total 100%. Its share of outages is the part that it sets off."
    ]
    if "gain" in table:
        columns["gain"] = "gain (points)"
        notes.append(
            f"The gain is the percentage points of {measure} won if it never failed. It also "
            "counts the waiting that others would be spared."
        )
    else:
        notes.append("Time spent waiting for repair counts against the component that waits.")

    def cell(row: dict[str, Any], name: str) -> str:
        value, low, high = (row.get(name + end, row[name]) for end in ("", "_low", "_high"))
        if name == "gain":
            return amount_text((value, low, high), 100 / capacity)
        text = fixed(100 * value, 2) or "undefined"
        return (
            f"{100 * value:.2f} ± {max(100 * (high - low) / 2, 0.01):.2f}" if high > low else text
        )

    rows = [
        [row["component"], descriptions.get(row["component"], ""), *(cell(row, n) for n in columns)]
        for row in table.head(_MOST_ROWS).to_dict("records")
    ]
    which = "Components" if len(rows) == len(table) else f"The first {len(rows)} components"
    header = ["component", "description", *columns.values()]
    return [
        Paragraph(" ".join(notes)),
        *filled_table(header, rows, f"{which}, by their effect on {measure}"),
    ]
