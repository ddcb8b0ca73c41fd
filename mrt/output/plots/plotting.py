"""`plot`: chooses the panels for a result, and lays them out."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mrt._support.disk import PathLike, chosen_format, write_whole
from mrt._support.problems import suggest
from mrt.analysis.analysis import Analysis
from mrt.analysis.distribution import Distribution
from mrt.analysis.transient import Transient
from mrt.errors import AnalysisError
from mrt.model.schema import as_names
from mrt.model.time_units import unit_of
from mrt.output.fits import fits_of
from mrt.output.plots.curves import curve_of, draw_curve, drawable, tables_for
from mrt.output.plots.panels import (
    CURVE_TITLES,
    MOST_COMPONENTS,
    draw_bars,
    draw_fitted,
    draw_law,
    draw_ranking,
    draw_sweep,
)
from mrt.output.plots.style import Style
from mrt.output.plots.uncertainty import moving, panels
from mrt.output.ranking import titles_of
from mrt.output.tables import sweep_lines
from mrt.records.results import Fits
from mrt.studies.uncertain.result import Uncertainty

if TYPE_CHECKING:
    from pandas import DataFrame

    from mrt.output.figures import NotebookFigure

PLOT_FORMATS = ("png", "svg", "pdf", "eps", "tif", "tiff")
_TIMED = (Analysis, Transient, Distribution)
# More entries than these crowd a figure of a column's width.
_MOST_LEGEND_ENTRIES = 24
# A measure that moves by less than this part of itself moves only by rounding.
_ROUNDING = 1e-12
# The least width of a panel, in inches.
_PANEL_WIDTH = 2.1
# The width of a legend's sample of a line, in inches.
_HANDLE_WIDTH = 0.55
# The width of a letter in a legend, in inches.
_LETTER_WIDTH = 0.065


def plot(
    result: "Analysis | DataFrame | Transient | Distribution | Fits | Uncertainty",
    path: PathLike | None = None,
    measures: str | Iterable[str] | None = None,
    *,
    times: ArrayLike | None = None,
    xlabel: str | Sequence[str] | None = None,
    ylabel: str | Sequence[str] | None = None,
    xunit: str | Sequence[str] | None = None,
    yunit: str | Sequence[str] | None = None,
    size: str | tuple[float, float] | None = None,
    dpi: float | None = None,
    log: str | None = None,
    black_and_white: bool = False,
) -> "NotebookFigure":
    """A figure of a sweep, sensitivities, importances, measures over time or the law of a total.

    A sweep shows each measure against its first parameter, with a line for each value of the
    others. Sensitivities are bars of elasticity, and importances bars for the first 20 components.
    What is simulated has error bars, at 95%. The laws of a `fit` are drawn over the Kaplan-Meier
    estimate, or Turnbull's, and a fit to histories has each state's observed and fitted share. An
    analysis gives its curves over time, each over a span that suits it, with every jump and peak.

    Parameters
    ----------
    result : Analysis, pandas.DataFrame, Transient, Distribution, Uncertainty or what `fit` gives
        From `analyze`, `sweep`, `sensitivity`, `importance`, `fit`, `uncertainty`,
        `Analysis.transient` or `Analysis.distribution`.
    path : str or path, optional
        A ``.png``, ``.svg``, ``.pdf``, ``.eps`` or ``.tiff`` file to write.
    measures : str or iterable of str, optional
        One panel for each. By default MTSF, availability and the model's profit, or over time R(t)
        and A(t), or all four kinds of importance.
    times : array_like, optional
        For an analysis: its curves run from the first of these to the last.
    xlabel, ylabel : str or sequence of str, optional
        An axis title for all panels, or one for each. ``F_{ur}`` and ``h^{-1}`` set indices.
    xunit, yunit : str or sequence of str, optional
        Likewise a unit, which follows the title in brackets.
    size : str or (float, float), optional
        A width such as ``"85mm"``, with a height as in ``"17x6cm"``, or both in inches.
    dpi : float, optional
        Dots per inch: by default 200 for PNG and 600 for TIFF.
    log : {"x", "y", "xy", "none"}, optional
        The logarithmic axes. By default those of values that span decades.
    black_and_white : bool, default False
        Black lines and grey areas.

    Returns
    -------
    matplotlib.figure.Figure
        It shows itself in a notebook, and pyplot does not hold on to it.

    Raises
    ------
    AnalysisError
        If `result` is something else, a measure is unknown, or an option does not suit the plot.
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
    style = Style(xlabel, ylabel, xunit, yunit, size, dpi, log, black_and_white)
    if times is not None and not isinstance(result, Analysis):
        raise AnalysisError("times is for the result of analyze; leave it out")
    figure, names = _drawn(result, as_names(measures), times, style.inches())
    _with_units(style, result, names).apply(figure)
    if path is not None and suffix is not None:
        write_whole(path, figure.render(suffix))
    return figure


def _with_units(style: Style, result: Any, names: list[str]) -> Style:
    """The model's unit of time goes on each axis that has no title or unit of the user's own."""
    attrs = getattr(result, "attrs", {})
    unit = result.time_unit if isinstance(result, _TIMED) else attrs.get("time_unit")
    across = unit if attrs.get("over_time", not attrs) else None
    along = [] if isinstance(result, Distribution) else [unit_of(n, unit) or "" for n in names]
    if across and style.xlabel is style.xunit is None:
        style = replace(style, xunit=across)
    if any(along) and style.ylabel is style.yunit is None:
        style = replace(style, yunit=along)
    return style


def _drawn(
    result: Any, names: list[str], times: Any, size: tuple[float, ...]
) -> tuple["NotebookFigure", list[str]]:
    """The figure of a result, and the name of each of its panels."""
    study = getattr(result, "attrs", {}).get("study")
    panel: Callable[[Any, Any, str], None]
    tables: Mapping[str, Any] = {}
    if isinstance(result, Analysis | Transient):
        known, usual = drawable(result), list(CURVE_TITLES)
        panel = partial(draw_curve, is_traced=isinstance(result, Analysis))
        names = [curve_of(name, known) for name in names]
    elif isinstance(result, Distribution):
        known, usual, panel = [result.name], [result.name], draw_law
    elif isinstance(result, Uncertainty):
        known, usual = list(result.measures or result.bounds), uncertain_headline(result)
    elif isinstance(result, Fits):
        tables = fits_of(result)
        known, usual, panel = list(tables), list(tables), draw_fitted
    elif study == "sweep":
        known, usual, panel = [m for m in result.attrs["measures"] if m in result], [], draw_sweep
        usual = [name for name in CURVE_TITLES if name in known and result.attrs.get("over_time")]
    elif study == "sensitivity":
        known, usual, panel = list(dict.fromkeys(result["measure"])), [], draw_bars
    elif study == "importance":
        known = usual = list(titles_of(result))
        panel = draw_ranking
    else:
        raise AnalysisError(
            "cannot plot this; give the result of sweep, sensitivity, importance, analyze or "
            "transient"
        )
    chosen = names or usual or headline_measures(known, result if study == "sweep" else None)
    for name in chosen:
        if name not in known and isinstance(result, Analysis) and name in result.measures:
            raise AnalysisError(f"{name} has no curve over time; plot one of {', '.join(known)}")
        if name not in known:
            raise AnalysisError(f"cannot plot the unknown measure {name!r}; {suggest(name, known)}")
    bars = min(len(np.asarray(result)), MOST_COMPONENTS) if study == "importance" else 0
    if isinstance(result, Uncertainty):
        figure, lines, labels = _uncertainty(result, chosen, size)
    else:
        tables = tables_for(result, chosen, times) if isinstance(result, Analysis) else tables
        figure, axes = _figure(len(chosen), size, bars)
        for name, ax in zip(chosen, axes, strict=True):
            panel(ax, tables.get(name, result), name)
        lines, labels = axes[0].get_legend_handles_labels()
    if 1 < len(labels) <= _MOST_LEGEND_ENTRIES and not figure.axes[0].get_legend():
        _legend(figure, lines, labels, may_grow=len(size) < 2)
    return figure, chosen


def _legend(figure: "NotebookFigure", lines: Any, labels: list[str], may_grow: bool) -> None:
    """In as many columns as fit, up to three. Further rows do not squeeze the panels."""
    letters = max(len(re.sub(r"\\[a-z]+|[$_^{}]", "", text)) for text in labels)
    fitting = int(figure.get_figwidth() / (_HANDLE_WIDTH + _LETTER_WIDTH * letters))
    columns = max(1, min(len(labels), 3, fitting))
    figure.legend(
        lines, labels, loc="outside lower center", ncols=columns, frameon=False, columnspacing=1
    )
    if may_grow:
        figure.set_figheight(figure.get_figheight() + 0.2 * ((len(labels) - 1) // columns))


def uncertain_headline(found: Uncertainty) -> list[str]:
    """Three at most: the measures that have a target, then the usual ones that vary."""
    aimed = [target["measure"] for target in found.targets]
    return list(dict.fromkeys([*aimed, *headline_measures(moving(found))]))[:3]


def _uncertainty(
    found: Uncertainty, names: list[str], size: tuple[float, ...]
) -> tuple["NotebookFigure", Any, list[str]]:
    """The figure of an uncertainty study, and the lines and labels for its legend."""
    painters, legend = panels(found, names), dict[str, Any]()
    figure, axes = _figure(len(painters), size)
    for paint, ax in zip(painters, axes, strict=True):
        paint(ax)
        legend.update(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    if len(legend) == 1:
        figure.legend(handles=list(legend.values()), loc="outside lower center", frameon=False)
    return figure, list(legend.values()), list(legend)


def headline_measures(known: list[str], sweep: Any = None) -> list[str]:
    """The usual three, without those that a sweep leaves constant or infinite."""
    usual: list[str] = [
        name
        for word in ("mtsf", "availability", "profit", "cost")
        for name in known
        if name.casefold() == word
    ]
    if sweep is not None:
        lines = [part for _, part in sweep_lines(sweep)]
        moving = [name for name in known if any(_varies(part[name].to_numpy()) for part in lines)]
        return [name for name in usual if name in moving] or moving[-3:] or known[:1]
    return usual or known[:3]


def _varies(values: Any) -> bool:
    finite = values[np.isfinite(values)]
    return bool(len(finite) and np.ptp(finite) > _ROUNDING * np.abs(finite).max())


def _figure(
    count: int, chosen: tuple[float, ...], bars: int = 0
) -> tuple["NotebookFigure", list[Any]]:
    """Not through pyplot, which would keep the figure alive and may want a screen.

    Panels of so many `bars` stand in one row, to share their names. Others stand below
    each other if the `chosen` size is narrow.
    """
    from mrt.output.figures import NotebookFigure

    columns = count if bars else min(count, 2 if count == 4 else 3)
    if chosen and not bars:
        columns = min(columns, max(1, int(chosen[0] / _PANEL_WIDTH)))
    rows = math.ceil(count / columns)
    size = (5.2, 3.7) if count == 1 else (min(3.4 * columns, 8.0), 2.7 * rows + 0.2)
    size = (max(2.0 * count, 4.5), 0.9 + 0.22 * max(bars, 3)) if bars else size
    if chosen:
        height = size[1] if bars else rows * (0.65 * chosen[0] / columns + 0.6)
        size = chosen[0], chosen[1] if len(chosen) > 1 else height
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
