"""The law of a total as a table to read, and as a plot."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mrt.analysis.display import RARE, accurate_text, note_lines, number_text
from mrt.analysis.distribution import Distribution
from mrt.model.time_units import units_line
from mrt.output.document import Block, Paragraph, Table
from mrt.solvers.methods import SIMULATION

# Points closer than this part of the range may be the two sides of a jump.
_SAME_PLACE = 2e-6
# A smaller difference of chances cannot be seen in the figure.
_VISIBLE = 4e-3
# More marked jumps crowd the figure.
_MOST_MARKED = 25
# More labelled limits run into each other.
_MOST_LABELS = 4


def distribution_blocks(law: Distribution) -> list[Block]:
    simulated = law.method == SIMULATION

    def cells(value: float, low: float, high: float, chance: bool = False) -> list[str]:
        absolute_error = max(high - value, value - low)
        if simulated:
            spread = (
                absolute_error / abs(value) / 2 if value and math.isfinite(absolute_error) else 0.0
            )
            value_text, *ends = (number_text(x, spread) for x in (value, low, high))
            return [value_text, " to ".join(ends)]
        if chance:
            return [accurate_text(value, absolute_error), f"{absolute_error:.1g}"]
        return [number_text(value, absolute_error / (abs(value) or 1)), f"{absolute_error:.1g}"]

    rows = [[f"total {law.name} {_period(law)}", "value", "95% interval" if simulated else "error"]]
    rows += [
        [f"chance above {limit:.10g}", *cells(v, a, b, True)] for limit, v, a, b in law.exceeds
    ]
    rows.append(["mean", *cells(*law.mean)])
    rows += [[f"{level:.0%} quantile", *cells(v, a, b)] for level, v, a, b in law.quantiles]
    error = "Widest margin" if simulated else "Estimated absolute error"
    lines = [
        *units_line(law.time_unit),
        *([] if law.after else ["The period starts from new; a later one may differ."]),
        f"Method: {law.method}. {error} of a chance: {law.error:.1g}.",
    ]
    lines += note_lines(law.notes)
    return [Table(rows), *map(Paragraph, lines)]


def _period(law: Distribution, time: str = "t") -> str:
    if law.after:
        return f"from {time} = {law.after:g} to {law.after + law.time:g}"
    return f"by {time} = {law.time:g}"


def draw_distribution(ax: Any, law: Distribution, label: str, colours: Sequence[str]) -> None:
    """The chance of exceeding. A jump is dotted, with a full dot at the value that holds there."""
    amounts, values, low, high = law.curve.T
    colour, falling = colours[0], values[(values < 1 - _VISIBLE) & (values > 0)]
    rare = len(falling) > 1 and falling.max() < RARE and falling.max() > 2 * falling.min()
    close = np.diff(amounts) < _SAME_PLACE * np.ptp(amounts)
    jumps = np.flatnonzero(close & (-np.diff(values) > _VISIBLE * (values[:-1] if rare else 1)))
    if len(jumps) > _MOST_MARKED:
        jumps = jumps[:0]
    ax.plot(*(np.insert(x, jumps + 1, np.nan) for x in (amounts, values)), color=colour)
    ax.vlines(amounts[jumps], values[jumps + 1], values[jumps], colour, ":", linewidth=1)
    for at, face in ((jumps, "white"), (jumps + 1, colour)):
        ax.plot(amounts[at], values[at], "o", color=colour, markerfacecolor=face, markersize=4)
    if law.method == SIMULATION or (high - low).max() > _VISIBLE:
        ax.fill_between(amounts, low, high, color=colour, alpha=0.25, linewidth=0)
    for limit, chance, least, most in law.exceeds:
        ax.axvline(limit, color=colours[1], linewidth=0.8, linestyle="--")
        if len(law.exceeds) <= _MOST_LABELS:
            text = accurate_text(chance, max(most - chance, chance - least), 3)
            # At the end of the line that the curve leaves free.
            height, end = (0.02, "bottom") if chance > 1 / 2 else (0.98, "top")
            ax.annotate(
                f"P(total > {limit:.6g}) " + (text if text[0] == "<" else f"= {text}"),
                (limit, height),
                (-2, 0),
                ("data", "axes fraction"),
                "offset points",
                rotation=90,
                ha="right",
                va=end,
                fontsize=8,
                color=colours[1],
                bbox={"facecolor": "white", "edgecolor": "none", "pad": 1, "alpha": 0.8},
            )
    if rare:
        ax.set_yscale("log", nonpositive="mask")
        ax.set_ylim(max(falling.min(), falling.max() * RARE**3) / 2, 2)
    else:
        ax.set_ylim(-0.03, 1.03)
    band = " (simulated, 95% band)" if law.method == SIMULATION else ""
    ax.set(
        xlabel=f"total {label} $x$ {_period(law, '$t$')}",
        ylabel=f"chance of exceeding $x${band}",
    )
