"""Plots of studies, readable in black and white."""

import math
from collections.abc import Callable, Iterable
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from mrt._support.disk import PathLike, chosen_format, write_whole
from mrt._support.problems import suggest
from mrt._support.text import printable, with_greek
from mrt.analysis.distribution import Distribution
from mrt.analysis.transient import Transient, heading
from mrt.errors import AnalysisError
from mrt.model.schema import as_names
from mrt.output.components import short_number
from mrt.output.distribution import draw_distribution
from mrt.output.fits import draw_fit, fits_of
from mrt.output.ranking import TITLES
from mrt.output.tables import sweep_lines
from mrt.records.results import Fit, OutageFit
from mrt.solvers.methods import SIMULATION
from mrt.studies.uncertain.result import Uncertainty

if TYPE_CHECKING:
    from pandas import DataFrame

    from mrt.output.figures import NotebookFigure

PLOT_FORMATS = ("png", "svg", "pdf")
_COLOURS = ("#1b4f8f", "#b5451b", "#2d7a3e", "#6b4a9c", "#333333", "#a07800")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^Dv"
# More bars, legend entries or marked points than these crowd a figure of a column's width.
_MOST_BARS, _MOST_LEGEND_ENTRIES, _MOST_MARKERS = 12, 24, 15
# Components have a column of names to themselves, so more of them fit.
_MOST_COMPONENTS = 20
# A measure that moves by less than this part of itself moves only by rounding.
_ROUNDING = 1e-12
# Past this ratio, a linear axis shows the smallest values as zero.
_WIDEST_LINEAR_RANGE = 300
# Steps that differ by this factor were chosen by ratio, for a logarithmic axis.
_UNEVEN_STEPS = 20
_TITLES = {"mtsf": "MTSF"}
_CURVE_TITLES = {"reliability": "reliability R(t)", "availability": "availability A(t)"}


def plot(
    result: "DataFrame | Transient | Distribution | Fit | OutageFit | Uncertainty",
    path: PathLike | None = None,
    measures: str | Iterable[str] | None = None,
) -> "NotebookFigure":
    """A figure of a sweep, sensitivities, importances, measures over time or the law of a total.

    A sweep shows each measure against its first parameter, with a line for each value of the
    others. Sensitivities are bars of elasticity, and importances bars for the first 20 components.
    What is simulated has error bars, at 95%. The laws of a `fit` are drawn over the Kaplan-Meier
    estimate, or Turnbull's.

    Parameters
    ----------
    result : pandas.DataFrame, Transient, Distribution, Fit, OutageFit or Uncertainty
        From `sweep`, `sensitivity`, `importance`, `fit`, `uncertainty`, `Analysis.transient` or
        `Analysis.distribution`.
    path : str or path, optional
        A ``.png``, ``.svg`` or ``.pdf`` file to write.
    measures : str or iterable of str, optional
        One panel for each. By default MTSF, availability and the model's profit, or over time R(t)
        and A(t), or all four kinds of importance.

    Returns
    -------
    matplotlib.figure.Figure
        It shows itself in a notebook, and pyplot does not hold on to it.

    Raises
    ------
    AnalysisError
        If `result` is something else, or a measure is unknown.
    MrtError
        If the extension is unknown, or the file cannot be written.

    Examples
    --------
    >>> import mrt
    >>> table = mrt.sweep("cold-standby", {"lambda": [0.01, 0.02]})
    >>> mrt.plot(table, measures="mtsf").axes[0].get_ylabel()
    'MTSF'
    """
    suffix = None if path is None else chosen_format(path, PLOT_FORMATS, "a plot")
    study = getattr(result, "attrs", {}).get("study")
    panel: Callable[[Any, Any, str], None]
    if isinstance(result, Transient):
        known, usual, panel = list(result.columns), ["reliability", "availability"], _over_time
    elif isinstance(result, Distribution):
        known, usual, panel = [result.name], [result.name], _law
    elif isinstance(result, Uncertainty):
        known, usual = list(result.measures or result.bounds), uncertain_headline(result)
    elif isinstance(result, Fit | OutageFit):
        known, usual, panel = list(fits_of(result)), list(fits_of(result)), _fit
    elif study == "sweep":
        known, usual, panel = [m for m in result.attrs["measures"] if m in result], [], _sweep
        usual = [name for name in _CURVE_TITLES if name in known and result.attrs.get("over_time")]
    elif study == "sensitivity":
        known, usual, panel = list(dict.fromkeys(result["measure"])), [], _bars
    elif study == "importance":
        known = usual = [name for name in TITLES if name in result]
        panel = _ranking
    else:
        raise AnalysisError(
            "cannot plot this; give the result of sweep, sensitivity, importance or transient"
        )
    chosen = (
        as_names(measures)
        or usual
        or headline_measures(known, result if study == "sweep" else None)
    )
    for name in chosen:
        if name not in known:
            raise AnalysisError(f"cannot plot the unknown measure {name!r}; {suggest(name, known)}")
    bars = min(len(np.asarray(result)), _MOST_COMPONENTS) if study == "importance" else 0
    if isinstance(result, Uncertainty):
        figure, lines, labels = _uncertainty(result, chosen)
    else:
        figure, axes = _figure(len(chosen), bars)
        shown: Any = result  # The type checker cannot match each panel to its kind of result.
        for name, ax in zip(chosen, axes, strict=True):
            panel(ax, shown, name)
        lines, labels = axes[0].get_legend_handles_labels()
    if 1 < len(labels) <= _MOST_LEGEND_ENTRIES and not figure.axes[0].get_legend():
        figure.legend(
            lines, labels, loc="outside lower center", ncols=min(len(labels), 3), frameon=False
        )
    if path is not None and suffix is not None:
        write_whole(path, figure.render(suffix))
    return figure


def uncertain_headline(found: Uncertainty) -> list[str]:
    """Three at most: the measures that have a target, then the usual ones that vary."""
    from mrt.output.uncertainty_plots import moving

    aimed = [target["measure"] for target in found.targets]
    return list(dict.fromkeys([*aimed, *headline_measures(moving(found))]))[:3]


def _uncertainty(found: Uncertainty, names: list[str]) -> tuple["NotebookFigure", Any, list[str]]:
    """With the lines and labels for its legend."""
    from mrt.output.uncertainty_plots import panels

    painters, legend = panels(found, names, _label), dict[str, Any]()
    figure, axes = _figure(len(painters))
    for paint, ax in zip(painters, axes, strict=True):
        paint(ax)
        legend.update(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    if len(legend) == 1:
        figure.legend(handles=list(legend.values()), loc="outside lower center", frameon=False)
    return figure, list(legend.values()), list(legend)


def availability_plot(times: Any, values: Any) -> "NotebookFigure":
    figure, (ax,) = _figure(1)
    ax.plot(times, values, color=_COLOURS[0])
    ax.set(xlabel="time t", ylabel=_CURVE_TITLES["availability"])
    return figure


def headline_measures(known: list[str], sweep: Any = None) -> list[str]:
    """The usual three, without those that a sweep leaves constant or infinite."""
    usual: list[str] = [
        name for name in ("mtsf", "availability", "profit", "cost") if name in known
    ]
    if sweep is not None:
        lines = [part for _, part in sweep_lines(sweep)]
        moving = [name for name in known if any(_varies(part[name].to_numpy()) for part in lines)]
        return [name for name in usual if name in moving] or moving[-3:] or known[:1]
    return usual or known[:3]


def _varies(values: Any) -> bool:
    finite = values[np.isfinite(values)]
    return bool(len(finite) and np.ptp(finite) > _ROUNDING * np.abs(finite).max())


def _figure(count: int, bars: int = 0) -> tuple["NotebookFigure", list[Any]]:
    """Not through pyplot, which would keep the figure alive and may want a screen.

    Panels of so many `bars` stand in one row, to share their names.
    """
    from mrt.output.figures import NotebookFigure

    columns = count if bars else min(count, 2 if count == 4 else 3)
    rows = math.ceil(count / columns)
    size = (5.2, 3.7) if count == 1 else (min(3.4 * columns, 8.0), 2.7 * rows + 0.2)
    size = (max(2.0 * count, 4.5), 0.9 + 0.22 * max(bars, 3)) if bars else size
    figure = NotebookFigure(figsize=size, layout="constrained")
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="0.9", linewidth=0.6)
        ax.set_axisbelow(True)
        ax.tick_params(labelsize=9)
        ax.ticklabel_format(useOffset=False, useMathText=True, scilimits=(-4, 6))
        ax.locator_params(axis="x", nbins=4 if count > 1 else 7)
        ax.locator_params(axis="y", nbins=7)
    return figure, axes


def _label(name: object) -> str:
    """With no dollar sign to start mathematics, and no leading underscore to hide a legend."""
    text = _TITLES.get(str(name)) or printable(name)
    return text.replace("$", r"\$").replace("_", " ").strip()


def _spans_decades(values: Any) -> bool:
    finite = values[np.isfinite(values)]
    return bool(
        len(finite) and finite.min() > 0 and finite.max() > _WIDEST_LINEAR_RANGE * finite.min()
    )


def _sweep(ax: Any, table: Any, measure: str) -> None:
    first, *others = table.attrs["parameters"]
    numerical = table[first].dtype.kind in "iuf"
    # The usual markers would cover short error bars.
    size = 2.5 if "intervals" in table.attrs else 4
    for (values, part), colour, dash, marker in zip(
        sweep_lines(table), cycle(_COLOURS), cycle(_DASHES), cycle(_MARKERS)
    ):
        part = part.sort_values(first) if numerical else part
        settings = [
            f"{with_greek(n)} = {f'{v:.9g}' if isinstance(v, float) else v}"
            for n, v in zip(others, values, strict=True)
        ]
        across = part[first] if numerical else [_label(value) for value in part[first]]
        style = {"marker": marker, "markersize": size} if len(part) <= _MOST_MARKERS else {}
        ax.plot(
            across, part[measure], dash, color=colour, label=_label(", ".join(settings)), **style
        )
        _error_bars(ax, across, part, measure, colour)
    shown = table[measure].to_numpy()
    if np.nanmin(shown, initial=0) < 0 < np.nanmax(shown, initial=0):
        ax.axhline(0, color="0.4", linewidth=0.8)
    steps = np.diff(np.unique(table[first])) if numerical else np.zeros(0)
    if (
        numerical
        and _spans_decades(table[first].to_numpy(float))
        and steps.max() > _UNEVEN_STEPS * steps.min()
    ):
        ax.set_xscale("log")
    if _spans_decades(shown) and not table.attrs.get("over_time"):
        ax.set_yscale("log")
    simulated = table.filter(regex="^method_?$").eq(SIMULATION).any(axis=None)
    across, title = with_greek(first), measure
    if table.attrs.get("over_time"):
        across, title = "time t", _CURVE_TITLES.get(measure, f"{heading(measure)} by t")
    ax.set(xlabel=_label(across), ylabel=_label(title) + " (simulated)" * bool(simulated))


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


def _law(ax: Any, law: Any, name: str) -> None:
    draw_distribution(ax, law, _label(name), _COLOURS)


def _fit(ax: Any, result: Fit | OutageFit, name: str) -> None:
    draw_fit(ax, fits_of(result)[name], name, _COLOURS)


def _over_time(ax: Any, table: Any, name: str) -> None:
    order = np.argsort(table.times)
    times = table.times[order]
    ax.plot(
        times,
        table[name][order],
        color=_COLOURS[0],
        marker="o" if len(times) <= _MOST_MARKERS else None,
        markersize=4,
    )
    if table.intervals is not None:
        ax.fill_between(
            times, *table.intervals[name][order].T, color=_COLOURS[0], alpha=0.2, linewidth=0
        )
    steps = np.diff(np.unique(times))
    if _spans_decades(times) and steps.max() > _UNEVEN_STEPS * steps.min():
        ax.set_xscale("log")
    title = _CURVE_TITLES.get(name, f"{heading(name)} by t")
    ax.set(xlabel="time t", ylabel=_label(title))


def _bars(ax: Any, table: Any, measure: str) -> None:
    from matplotlib.ticker import FixedFormatter

    rows = table[(table["measure"] == measure) & (table["elasticity"].abs() > 0)].head(_MOST_BARS)
    colours = [_COLOURS[0] if value > 0 else _COLOURS[1] for value in rows["elasticity"]]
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
    names = [_label(with_greek(name)) for name in rows["parameter"]]
    ax.yaxis.set_major_formatter(FixedFormatter(names))
    ax.invert_yaxis()
    ax.axvline(0, color="0.2", linewidth=0.8)
    ax.grid(axis="y", visible=False)
    ax.locator_params(axis="x", nbins=4)
    ax.xaxis.set_major_formatter(_tick)
    ax.set(xlabel=f"elasticity of {_label(measure)}", ylabel="parameter")


def _tick(value: float, _place: int) -> str:
    """With its own power of ten: one at the end of a narrow axis would run into the title."""
    digits, _, power = short_number(value).partition("e")
    return rf"$\mathdefault{{{digits}\times10^{{{power}}}}}$" if power else digits.replace("-", "−")


def _ranking(ax: Any, table: Any, column: str) -> None:
    from matplotlib.ticker import FixedFormatter

    rows = table.head(_MOST_COMPONENTS)
    places, faint = range(len(rows)), 0.55 if "intervals" in table.attrs else None
    ax.barh(places, rows[column].fillna(0), color=_COLOURS[0], height=0.65, alpha=faint)
    _error_bars(ax, places, rows, column, "black", upright=False)
    ax.set_yticks(places)
    ax.yaxis.set_major_formatter(FixedFormatter([printable(name) for name in rows["component"]]))
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.axvline(0, color="0.2", linewidth=0.8)
    ax.grid(axis="y", visible=False)
    ax.locator_params(axis="x", nbins=3)
    ax.xaxis.set_major_formatter(_tick)
    ax.set_xlabel(TITLES[column])
    if not ax.get_subplotspec().is_first_col():
        ax.tick_params(labelleft=False)
    elif len(rows) < len(table):
        ax.set_ylabel(f"the first {len(rows)} of {len(table):,} components")
