"""Panels of measures over time."""

from collections.abc import Collection
from typing import Any

import numpy as np

from mrt._support.arrays import Floats
from mrt.analysis.analysis import Analysis, curve_names
from mrt.analysis.arguments import some_times
from mrt.analysis.horizon import BESIDE, spans, times_over, traced
from mrt.analysis.transient import Transient
from mrt.errors import AnalysisError
from mrt.model.standard import TOTAL_NAMES
from mrt.output.plots.panels import (
    COLOURS,
    CURVE_TITLES,
    MOST_MARKERS,
    TIME_TITLE,
    VISIBLE,
    broken_at,
    curve_title,
    unresolved_steps,
    wants_log_axis,
    warn_of_gaps,
)
from mrt.solvers.methods import LATTICE


def drawable(source: Analysis | Transient) -> list[str]:
    columns = list(source.columns) if isinstance(source, Transient) else curve_names(source)
    return [*columns, "unavailability"]


def curve_of(measure: str, known: Collection[str]) -> str:
    """A long-run rate such as `failure_frequency` is shown by its total."""
    return measure if measure in known else TOTAL_NAMES.get(measure, measure)


def _column(name: str) -> str:
    return "availability" if name == "unavailability" else name


def tables_for(result: Analysis, names: list[str], times: Any) -> dict[str, Transient]:
    """A table for each curve. R(t) has one of its own, as it mostly needs another span."""
    if times is None:
        life, rates = map(times_over, spans(result))
    else:
        life = rates = _filled(np.unique(some_times(times)))
    found = {}
    if "reliability" in names:
        found["reliability"] = traced(result, life, ["reliability"])
    if others := [name for name in names if name != "reliability"]:
        found |= dict.fromkeys(others, traced(result, rates, list(map(_column, others))))
    return found


def _filled(times: Floats) -> Floats:
    if len(times) < 2:
        raise AnalysisError("times needs a first and a last time, such as [0, 8760]")
    return np.union1d(times, times[0] + times_over(times[-1] - times[0])[:-1])


def draw_curve(ax: Any, table: Transient, name: str, is_traced: bool = False) -> None:
    """A jump is dotted. A band shows a simulation's intervals, or an error that can be seen."""
    order, column = np.argsort(table.times), _column(name)
    times, values = table.times[order], table[column][order]
    margin = table.errors.get(column, np.zeros(len(order)))[order]
    band = values + np.outer([-1, 1], margin)
    if table.intervals is not None:
        band = table.intervals[column][order].T
    if name != column:
        values, band = 1 - values, 1 - band
    if column in CURVE_TITLES:
        band = np.clip(band, 0, 1)
    visible = VISIBLE * np.ptp(values)
    if column in CURVE_TITLES and table.intervals is None and np.ptp(values) <= margin.max():
        # The curve is flat within its error, and an axis fitted to it would show only rounding.
        visible = VISIBLE
        ax.set_ylim(-0.03, 1.03)
    close = np.diff(times) <= 3 * BESIDE * times[1:]
    jumps = np.flatnonzero(close & (np.abs(np.diff(values)) > visible))
    unsure = np.empty(0, int)
    in_steps = table.method == LATTICE and column in CURVE_TITLES
    if not is_traced and not in_steps:
        unsure = np.setdiff1d(unresolved_steps(times, values, np.ptp(band, axis=0) / 2), jumps)
    if len(unsure):
        warn_of_gaps(name)
    ax.plot(
        *broken_at(ax, times * 1.0, values, np.union1d(jumps, unsure), COLOURS[0]),
        color=COLOURS[0],
        drawstyle="steps-post" if in_steps and not is_traced else "default",
        marker="o" if len(times) <= MOST_MARKERS or len(unsure) else None,
        markersize=4 if len(times) <= MOST_MARKERS else 2.5,
    )
    if table.intervals is not None or margin.max() > visible > 0:
        ax.fill_between(times, *band, color=COLOURS[0], alpha=0.2, linewidth=0)
    if wants_log_axis(times):
        ax.set_xscale("log")
    title = curve_title(name)
    if table.intervals is not None:
        title += " (simulated)"
    ax.set(xlabel=TIME_TITLE, ylabel=title)
