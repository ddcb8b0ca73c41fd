"""Panels of sweeps, sensitivities, importances, laws and fits."""

import math
from itertools import cycle
from typing import Any

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.notices import warn_of_accuracy
from mrt.analysis.transient import heading
from mrt.model.schema import State
from mrt.output.components import short_number
from mrt.output.distribution import draw_distribution
from mrt.output.fits import draw_fit
from mrt.output.history_fits import Shares
from mrt.output.plots.labels import label, symbol, verbatim
from mrt.output.ranking import titles_of
from mrt.output.tables import sweep_lines
from mrt.records.results import Fit
from mrt.solvers.methods import SIMULATION

COLOURS = ("#1b4f8f", "#b5451b", "#2d7a3e", "#6b4a9c", "#333333", "#a07800")
# Six dashes and five markers tell thirty lines apart without colour.
_DASHES = ("-", "--", "-.", ":", (0, (8, 2)), (0, (5, 1.5, 1, 1.5, 1, 1.5)))
_MARKERS = "os^Dv"
# More bars crowd a figure of a column's width.
_MOST_BARS = 12
#: On a line with more points, markers run together.
MOST_MARKERS = 15
# Components have a column of names to themselves, so more of them fit.
MOST_COMPONENTS = 20
# Past this ratio, a linear axis shows the smallest values as zero.
_WIDEST_LINEAR_RANGE = 300
# Steps that differ by this factor were chosen by ratio, for a logarithmic axis.
_UNEVEN_STEPS = 20
CURVE_TITLES = {"reliability": "reliability $R(t)$", "availability": "availability $A(t)$"}
TIME_TITLE = "time $t$"
# A smaller part of a panel's height is lost in the line.
VISIBLE = 0.005
# A step that is so many times steeper than those beside it may be a jump.
_STEEPER = 3


def curve_title(name: str) -> str:
    if name == "unavailability":
        return "unavailability $1 - A(t)$"
    return CURVE_TITLES.get(name, f"{label(heading(name))} by $t$")


def wants_log_axis(places: Any) -> bool:
    steps = np.diff(np.unique(places))
    return _spans_decades(places) and bool(steps.max() > _UNEVEN_STEPS * steps.min())


def _spans_decades(values: Any) -> bool:
    finite = values[np.isfinite(values)]
    return bool(
        len(finite) and finite.min() > 0 and finite.max() > _WIDEST_LINEAR_RANGE * finite.min()
    )


def unresolved_steps(times: Floats, values: Floats, margin: Floats) -> Any:
    """The steps between given times that look like jumps: far steeper than those beside them, or
    against both. The first step is not among them, as most curves start steeply."""
    if len(times) < 4 or not np.isfinite(values).all() or not np.diff(times).all():
        return np.empty(0, int)
    rises = np.diff(values)
    slopes = rises / np.diff(times)
    before, after = slopes[:-1], np.r_[slopes[2:], slopes[-2]]
    own, beside = np.abs(slopes[1:]), np.maximum(np.abs(before), np.abs(after))
    is_against = (slopes[1:] * before < 0) & (slopes[1:] * after < 0)
    is_odd = is_against | (own > _STEEPER * beside)
    # With one neighbour, the last step may only be the start of a bend.
    is_odd[-1] = is_against[-1] and own[-1] > beside[-1]
    is_seen = np.abs(rises) > VISIBLE * np.ptp(values) + margin[:-1] + margin[1:]
    return 1 + np.flatnonzero(is_odd & is_seen[1:])


def broken_at(ax: Any, times: Floats, values: Floats, steps: Any, colour: str) -> tuple[Any, Any]:
    """Draws the steps dotted, and gives the points of a line that leaves them out."""
    from matplotlib.collections import LineCollection

    if len(steps):
        points = np.c_[times, values]
        segments = list(np.stack([points[steps], points[steps + 1]], axis=1))
        ax.add_collection(LineCollection(segments, colors=colour, linestyles=":", linewidths=1))
    return np.insert(times, steps + 1, np.nan), np.insert(values, steps + 1, np.nan)


def warn_of_gaps(name: str) -> None:
    warn_of_accuracy(
        f"{name} may jump between the times that were given, where its line is dotted; give "
        "closer times, or plot the result of analyze, which finds the jumps"
    )


def _margins(table: Any, column: str) -> Any:
    """The margins of a sweep's simulated values, or else its errors."""
    ends = table.attrs.get("intervals", {}).get(column, ())
    if ends and set(ends) <= set(table.columns):
        return np.nan_to_num(np.ptp(table[list(ends)].to_numpy(float), axis=1) / 2)
    errors = np.asarray(table.get(table.attrs["columns"]["error"], 0.0), float)
    return errors * np.maximum(table[column].abs().to_numpy(), 1)


def draw_sweep(ax: Any, table: Any, measure: str) -> None:
    first, *others = table.attrs["parameters"]
    numerical = table[first].dtype.kind in "iuf"
    # The usual markers would cover short error bars.
    size = 2.5 if "intervals" in table.attrs else 4
    lines, gaps = list(sweep_lines(table)), False
    for (values, part), colour, dash, marker in zip(
        lines, cycle(COLOURS), cycle(_DASHES), cycle(_MARKERS)
    ):
        part = part.sort_values(first) if numerical else part
        settings = [
            f"{symbol(n)} = {f'{v:.9g}' if isinstance(v, float) else label(v)}"
            for n, v in zip(others, values, strict=True)
        ]
        across = part[first] if numerical else [label(value) for value in part[first]]
        style: dict[str, Any] = {"color": colour, "linestyle": dash}
        if len(part) <= MOST_MARKERS or len(lines) > len(_DASHES):
            style |= {"marker": marker, "markersize": size}
            style["markevery"] = math.ceil(len(part) / MOST_MARKERS)
        points = across, part[measure]
        if table.attrs.get("over_time"):
            times, heights = (np.asarray(x, float) for x in points)
            margin = _margins(part, measure)
            steps = unresolved_steps(times, heights, margin)
            points = broken_at(ax, times, heights, steps, colour)
            gaps |= bool(len(steps))
            if len(steps):
                style |= {"marker": marker, "markersize": 2.5, "markevery": 1}
        ax.plot(*points, label=", ".join(settings), **style)
        _error_bars(ax, across, part, measure, colour)
    if gaps:
        warn_of_gaps(measure)
    shown = table[measure].to_numpy()
    if np.nanmin(shown, initial=0) < 0 < np.nanmax(shown, initial=0):
        ax.axhline(0, color="0.4", linewidth=0.8)
    if numerical and wants_log_axis(table[first].to_numpy(float)):
        ax.set_xscale("log")
    if _spans_decades(shown) and not table.attrs.get("over_time"):
        ax.set_yscale("log")
    simulated = table.filter(regex="^method_?$").eq(SIMULATION).any(axis=None)
    across, title = symbol(first), label(measure)
    if table.attrs.get("over_time"):
        across, title = TIME_TITLE, curve_title(measure)
    ax.set(xlabel=across, ylabel=f"{title} (simulated)" if simulated else title)


def _error_bars(
    ax: Any, places: Any, table: Any, column: str, colour: str, upright: bool = True
) -> None:
    """An interval without an end is a dotted line across the whole panel."""
    ends = table.attrs.get("intervals", {}).get(column, ())
    if not ends or not set(ends) <= set(table.columns):
        return
    values, low, high = table[[column, *ends]].to_numpy(float).T
    places, shown = np.asarray(places), np.isfinite(values) & np.isfinite(low) & np.isfinite(high)
    reach = np.maximum([values[shown] - low[shown], high[shown] - values[shown]], 0)
    style = {"fmt": "none", "ecolor": colour, "elinewidth": 1, "capsize": 3}
    if upright and shown.any():
        ax.errorbar(places[shown], values[shown], yerr=reach, **style)
    elif shown.any():
        ax.errorbar(values[shown], places[shown], xerr=reach, **style)
    for place in places[np.isfinite(values) & (np.isinf(low) | np.isinf(high))]:
        (ax.axvline if upright else ax.axhline)(place, color=colour, linewidth=1, linestyle=":")


def draw_law(ax: Any, law: Any, name: str) -> None:
    draw_distribution(ax, law, label(name), COLOURS)


def draw_fitted(ax: Any, fit: Fit | tuple[Shares, State], name: str) -> None:
    if isinstance(fit, Fit):
        draw_fit(ax, fit, label(name), COLOURS)
    else:
        fit[0].draw(ax, fit[1], f"share in {verbatim(name)}", COLOURS[0])


def draw_bars(ax: Any, table: Any, measure: str) -> None:
    from matplotlib.ticker import FixedFormatter

    rows = table[(table["measure"] == measure) & (table["elasticity"].abs() > 0)].head(_MOST_BARS)
    colours = [COLOURS[0] if value > 0 else COLOURS[1] for value in rows["elasticity"]]
    ax.barh(
        range(len(rows)),
        rows["elasticity"],
        color=colours,
        height=0.65,
        alpha=0.55 if "intervals" in table.attrs else None,
    )
    _error_bars(ax, range(len(rows)), rows, "elasticity", "black", upright=False)
    ax.set_yticks(range(len(rows)))
    # Given to set_yticks, the labels would be set under changed warning filters.
    names = [symbol(name) for name in rows["parameter"]]
    ax.yaxis.set_major_formatter(FixedFormatter(names))
    if len(rows) == 1:
        # It would fill the panel.
        ax.set_ylim(-1.5, 1.5)
    ax.invert_yaxis()
    ax.axvline(0, color="0.2", linewidth=0.8)
    ax.grid(axis="y", visible=False)
    ax.locator_params(axis="x", nbins=4)
    ax.xaxis.set_major_formatter(_tick)
    ax.set(xlabel=f"elasticity of {label(measure)}", ylabel="parameter")


def _tick(value: float, _place: int) -> str:
    """With its own power of ten: one at the end of a narrow axis would run into the title."""
    digits, _, power = short_number(value).partition("e")
    return rf"$\mathdefault{{{digits}\times10^{{{power}}}}}$" if power else digits.replace("-", "−")


def draw_ranking(ax: Any, table: Any, column: str) -> None:
    from matplotlib.ticker import FixedFormatter

    rows = table.head(MOST_COMPONENTS)
    places, faint = range(len(rows)), 0.55 if "intervals" in table.attrs else None
    ax.barh(places, rows[column].fillna(0), color=COLOURS[0], height=0.65, alpha=faint)
    _error_bars(ax, places, rows, column, "black", upright=False)
    ax.set_yticks(places)
    ax.yaxis.set_major_formatter(FixedFormatter([verbatim(name) for name in rows["component"]]))
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.axvline(0, color="0.2", linewidth=0.8)
    ax.grid(axis="y", visible=False)
    ax.locator_params(axis="x", nbins=3)
    ax.xaxis.set_major_formatter(_tick)
    ax.set_xlabel(verbatim(titles_of(table)[column]))
    if not ax.get_subplotspec().is_first_col():
        ax.tick_params(labelleft=False)
    elif len(rows) < len(table):
        ax.set_ylabel(f"the first {len(rows)} of {len(table):,} components")
