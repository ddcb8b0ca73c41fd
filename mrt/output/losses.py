"""The components that lose a system most, as a report's chart and table."""

import math
import textwrap
from collections.abc import Mapping
from typing import Any, NamedTuple

from mrt.analysis.analysis import Analysis
from mrt.output.decimals import fixed, fixed_margin
from mrt.output.description import filled_table
from mrt.output.document import Block, Figure, Paragraph
from mrt.output.findings import PRODUCTION, amount_text
from mrt.output.plots import plot
from mrt.output.safety import is_safety_function
from mrt.systems.layout import Layout

# So many bars fit on the first page, below the results.
_MOST_BARS = 10
# About a printed page.
_MOST_ROWS = 40
# In letters. A longer name leaves its bar no room.
_LONGEST_NAME = 36
# In inches.
_WIDTH, _BAR_HEIGHT = 6.0, 0.19
_SHARE = "downtime_share"


class Wording(NamedTuple):
    """What is lost, and what a failure of the system is called."""

    lost: str
    failures: str


OF_SYSTEM = Wording("downtime", "outages")
OF_PLANT = Wording("lost production", "outages")
OF_SAFETY = Wording("long-run PFD", "dangerous failures")


def wording_for(layout: Layout, capacity: float) -> Wording:
    """`capacity` is 0 unless production is ranked."""
    return OF_PLANT if capacity else OF_SAFETY if is_safety_function(layout) else OF_SYSTEM


def whole_loss(result: Analysis, capacity: float) -> float:
    return capacity - result.measures[PRODUCTION] if capacity else result.unavailability


def loss_chart(
    table: Any, descriptions: Mapping[str, str], words: Wording, planned: float
) -> list[Block]:
    """`table` is from `importance`, and `planned` the share of the planned stops."""
    names = [f"{name} {descriptions.get(name, '')}" for name in table["component"]]
    top = table.assign(
        component=[textwrap.shorten(x, _LONGEST_NAME, placeholder=" …") for x in names]
    )
    top.loc[len(top)] = ["Planned stops", *[planned] * (top.shape[1] - 1)]
    top = top[top[_SHARE] > 0].sort_values(_SHARE, ascending=False, kind="stable").head(_MOST_BARS)
    if top.empty:
        return []
    top.attrs = table.attrs
    figure = plot(top, measures=_SHARE, xlabel=f"share of {words.lost}")
    figure.set_size_inches(_WIDTH, 0.6 + _BAR_HEIGHT * max(len(top), 3))
    (ax,) = figure.axes
    ends = top.get(f"{_SHARE}_high", top[_SHARE])
    for place, (share, end) in enumerate(zip(top[_SHARE], ends, strict=True)):
        text = f"{share:.1%}" if share >= 0.0005 else "< 0.1%"
        ax.annotate(text, (end, place), (4, 0), textcoords="offset points", va="center", size=9)
    ax.set_xlim(0, 1.15 * ends.max())
    ax.set_xticks([x for x in ax.get_xticks() if x <= min(1.0, ax.get_xlim()[1])])
    ax.xaxis.set_major_formatter(lambda x, _: f"{100 * x:g}%")
    caption = f"The largest causes of {words.lost}."
    if round(top[_SHARE].sum(), 2) > 1:
        caption += " Where two must both be out, each has the whole blame."
    return [Figure("losses", caption, figure.render)]


def loss_table(
    table: Any, descriptions: Mapping[str, str], words: Wording, capacity: float
) -> list[Block]:
    """`capacity` is the measure at its best."""
    (lost, failures), measure = words, table.attrs["measure"]
    columns = {_SHARE: f"{lost} (%)"}
    notes = [
        f"A component's share of {lost} is the part that putting it alone right would recover. "
        "Where two are out at once, each or neither may have the blame, so the shares need not "
        "total 100%."
    ]
    if "failure_share" in table:
        columns["failure_share"] = f"{failures} (%)"
        notes.append(f"Its share of {failures} is the part that its own failures set off.")
    if "gain" not in table:
        notes.append("Time spent waiting for repair counts against the component that waits.")
    elif words is not OF_SAFETY:
        columns["gain"] = "gain (points)"
        notes.append(
            f"The gain is the percentage points of {measure} won if it never failed. It also "
            "counts any waiting that others would be spared."
        )

    def rounded_up(amount: float, decimals: int) -> str:
        return fixed_margin(max(amount, 10.0**-decimals), decimals)

    def cell(row: dict[str, Any], name: str) -> str:
        scale, decimals = (100 / capacity, 3) if name == "gain" else (100, 2)
        value, low, high = (scale * row.get(name + end, row[name]) for end in ("", "_low", "_high"))
        if high - low > 10.0**-decimals and low <= 0:
            return f"< {rounded_up(high, decimals)}"
        if high - low > 10.0**-decimals:
            return f"{value:.{decimals}f} ± {rounded_up((high - low) / 2, decimals)}"
        if name == "gain":
            return amount_text((value, low, high), whole=math.inf)
        return "< 0.01" if 0 < value < 0.01 else fixed(value, decimals) or "undefined"

    rows = [
        [row["component"], descriptions.get(row["component"], ""), *(cell(row, n) for n in columns)]
        for row in table.head(_MOST_ROWS).to_dict("records")
    ]
    which = "Components" if len(rows) == len(table) else f"The first {len(rows)} components"
    order = "gain" if "gain" in columns else "loss"
    header = ["component", "description", *columns.values()]
    return [
        Paragraph(" ".join(notes)),
        *filled_table(header, rows, f"{which} and their shares, the greatest {order} first"),
    ]
