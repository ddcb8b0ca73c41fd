"""A safety function in a report: PFDavg, its SIL band, and PFD(t) over the mission."""

import math

import numpy as np

from mrt.analysis.analysis import Analysis
from mrt.laws.formulas import QUESTIONS
from mrt.model.questions import asked_by
from mrt.output.components import groups_of, short_number
from mrt.output.document import Block, Figure, Paragraph, Table
from mrt.output.findings import PRODUCTION, amount_of, amount_text, year_of
from mrt.output.plots import plot
from mrt.systems.layout import Layout

# In low demand, SIL n is a PFDavg below 10^-n, and there is none above 4 (IEC 61508-1).
_HIGHEST_SIL = 4
# With no mission, so many of the longest test intervals show how the curve repeats.
_CYCLES = 3
# PFD(t) falls to 0 at a test. The axis ends this many times below its average.
_DEPTH = 100


def _own_average(layout: Layout) -> str | None:
    names = layout.outline.blueprint.measure_names
    return next((n for n in names if n.casefold().replace("_", "") in ("pfdavg", "pfd")), None)


def is_safety_function(layout: Layout) -> bool:
    """One that has the measure PFDavg, or that produces nothing and can be down unnoticed."""
    hidden = {g.component for g in groups_of(layout) if any(mode.tests for mode in g.modes)}
    if _own_average(layout) or not hidden or PRODUCTION in layout.rewards:
        return bool(_own_average(layout))
    worth = {name: np.array(full * (name not in hidden)) for name, full in layout.full.items()}
    return not layout.evaluate(layout.up, worth)


def sil_band(pfd: float) -> int:
    """0 if it is in none."""
    return sum(pfd < 10.0**-level for level in range(1, _HIGHEST_SIL + 1))


def _mission(layout: Layout) -> float:
    """The time over which the model's PFDavg is taken; 0 for the long run."""
    own = _own_average(layout)
    times = [
        argument.number(layout.parameters)
        for question in asked_by(layout.outline.blueprint, [own] if own else [])
        for key, argument in zip(
            [key for key in QUESTIONS[question.kind] if key != "NAME"],
            question.arguments,
            strict=False,
        )
        if key == "t"
    ]
    return max(times, default=0.0)


def _span_text(time: float, layout: Layout) -> str:
    unit, year = layout.outline.blueprint.time_unit, year_of(layout)
    years = f" ({time / year:.3g} years)" if year and year != 1 and time > year else ""
    return f"{short_number(time)} {unit or 'time units'}{years}"


def safety_blocks(result: Analysis, layout: Layout) -> list[Block]:
    average = amount_of(result, _own_average(layout) or "unavailability")
    (pfd, low, high), mission = average, _mission(layout)
    level = sil_band(high)
    band = f"in the band of SIL {level}" if level else "too high for any SIL"
    if sil_band(low) != level:
        band += " at the upper end of its margin"
    over = f"Over a mission of {_span_text(mission, layout)}" if mission else "In the long run"
    digits = np.format_float_positional(pfd, 3, fractional=False, trim="-")
    rows = [
        ["PFDavg", amount_text(average)],
        ["Risk reduction factor, 1 / PFDavg", f"{np.floor(1 / pfd):.0f}" if pfd > 0 else "inf"],
        ["SIL band, low demand", str(level)] if level else [],
    ]
    figure, peak = _curve(result, layout, pfd, mission)
    rows.append(["Highest PFD(t)", f"{peak:.2g}"])
    return [
        Paragraph(
            f"{over}, the safety function's average probability of failure on demand (PFDavg) is "
            f"{digits}. For low demand, that is {band}."
        ),
        Table([["result", "value"], *filter(None, rows)], "The safety function"),
        figure,
        Paragraph(
            "The bands are those of IEC 61508, and concern random hardware failures. A SIL also "
            "needs hardware fault tolerance and systematic capability, which this study does not "
            "assess."
        ),
    ]


def _curve(result: Analysis, layout: Layout, pfd: float, mission: float) -> tuple[Figure, float]:
    """PFD(t) against the bands, and its highest value."""
    intervals = [layout.law(test.every).median for test in layout.tests.values()]
    longest = max(filter(math.isfinite, intervals), default=0.0)
    end = mission or _CYCLES * longest
    figure = plot(result, measures="unavailability", times=[0, end] if end else None)
    figure.set_size_inches(6.0, 3.2)
    (ax,) = figure.axes
    peak = float(np.nanmax(np.asarray(ax.lines[0].get_ydata(), float)))
    ax.set_ylabel(ax.get_ylabel().replace("unavailability $1 - A(t)$", "PFD($t$)"))
    ax.margins(x=0)
    if min(pfd, peak) > 0:
        bottom, top = math.floor(math.log10(pfd / _DEPTH) + 0.5), math.ceil(math.log10(peak))
        ax.set(yscale="log", ylim=(10.0**bottom, 1.3 * 10.0**top))
        ax.axhline(pfd, color="black", linestyle="--", linewidth=0.9)
        for level in range(max(-top, 1), min(-bottom, _HIGHEST_SIL + 1)):
            shade = "0.93" if level % 2 else "white"
            ax.axhspan(10.0 ** -(level + 1), 10.0**-level, color=shade, zorder=0)
            place = 1.01, 10.0 ** -(level + 0.5)
            ax.text(*place, f"SIL {level}", transform=ax.get_yaxis_transform(), va="center", size=9)
    over = "the whole mission" if mission else "time, from new"
    return Figure("pfd", f"PFD(t) over {over}. The dashed line is PFDavg.", figure.render), peak
