"""The panels of a study of uncertainty: histograms, shares and memberships."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mrt.model.time_units import unit_of, with_unit
from mrt.output.plots.labels import label, symbol
from mrt.output.uncertainty import ranked_rows
from mrt.studies.uncertain.result import Uncertainty
from mrt.studies.uncertain.shares import varies

_DARK = "#1b4f8f"
_LIGHT = "#8fb0d6"
_PALE = "#d9d9d9"
_TARGET = "#b5451b"
# A histogram leaves out this part of the draws at each end, which would squeeze the rest.
_TRIMMED = 0.002
# Past this ratio a linear axis piles most values up against zero.
_WIDEST_LINEAR_RANGE = 100
# Narrower bins show mostly sampling noise.
_MOST_BINS = 40
# More bars crowd a panel.
_MOST_BARS = 10
# Labels that differ by only this part of themselves are too long for more than a few to fit.
_MANY_NINES = 1e-3


def moving(found: Uncertainty) -> list[str]:
    """The measures that vary, or all if none does."""
    names = list(found.measures or found.bounds)
    values = {
        name: [
            found.columns.get(name, ()),
            *([c["low"], c["high"]] for c in found.bounds.get(name, ())),
        ]
        for name in names
    }
    return [name for name in names if varies(np.concatenate(values[name]))] or names


def panels(found: Uncertainty, names: list[str]) -> list[Callable[[Any], None]]:
    ranked = [name for name in names if len(ranked_rows(found.shares.get(name, []))) > 1]
    kinds = (
        (_histogram, names if found.measures else []),
        (_shares, ranked),
        (_membership, names if found.bounds else []),
    )
    return [partial(draw, found, name) for draw, chosen in kinds for name in chosen]


def _histogram(found: Uncertainty, name: str, ax: Any) -> None:
    values, summary = found.columns[name], found.measures[name]
    title, shown = _axis(values, with_unit(label(name), unit_of(name, found.time_unit)))
    values, ends = shown(values), np.sort(shown(np.array([summary["low"], summary["high"]])))
    finite = values[np.isfinite(values)]
    ax.set(xlabel=title, ylabel="share of draws (%)")
    ax.grid(False, axis="x")
    if not varies(finite):
        _only(ax, f"{summary['median']:.7g}")
        return
    low, high = np.quantile(finite, [_TRIMMED, 1 - _TRIMMED])
    low, high = (low, high) if varies(np.array([low, high])) else (finite.min(), finite.max())
    spaced = np.geomspace if _scale(ax, low, high) else np.linspace
    edges = spaced(low, high, min(int(len(finite) ** 0.5), _MOST_BINS) + 2)
    heights = 100 * np.histogram(finite, edges)[0] / len(values)
    ax.stairs(heights, edges, fill=True, color=_PALE)
    within = np.clip(edges, *np.clip(ends, low, high))
    ax.stairs(heights, within, fill=True, color=_LIGHT, label="95% interval")
    ax.stairs(heights, edges, color=_DARK, linewidth=0.8)
    if np.isfinite(summary["median"]):
        ax.axvline(shown(summary["median"]), color=_DARK, label="median")
    if unseen := len(values) - len(finite):
        ax.set_title(f"{unseen:,} draws infinite or unsolved", fontsize=8, loc="right")
    _targets(found, name, shown, ax)


def _shares(found: Uncertainty, name: str, ax: Any) -> None:
    rows = ranked_rows(found.shares[name])
    if len(found.shares[name]) > 1:
        rows = {title: row for title, row in rows.items() if not row[1]}
    titles = list(rows)[:_MOST_BARS]
    colours = [_LIGHT if rows[title][1] else _DARK for title in titles]
    ax.barh(range(len(titles)), [100 * rows[title][0] for title in titles], 0.6, color=colours)
    ax.set_yticks(range(len(titles)), [symbol(title) for title in titles])
    ax.set(xlim=(0, 100), ylim=(len(titles) - 0.3, -0.7), xticks=range(0, 101, 25))
    ax.set_xlabel(f"share of the variance\nof {label(name)} (%)")
    ax.grid(False, axis="y")


def _membership(found: Uncertainty, name: str, ax: Any) -> None:
    cuts = found.bounds[name]
    cuts = cuts if len(cuts) > 1 else [cuts[0], cuts[0] | {"level": 1.0}]
    across = np.array([*(cut["low"] for cut in cuts), *(cut["high"] for cut in cuts[::-1])])
    up, finite = np.array([cut["level"] for cut in (*cuts, *cuts[::-1])]), np.isfinite(across)
    title, shown = _axis(across, with_unit(label(name), unit_of(name, found.time_unit)))
    across = shown(across)
    ax.set(xlabel=title, ylabel="membership", ylim=(0, 1.05))
    if not varies(across[finite]):
        _only(ax, f"{across[0]:.7g} to {across[-1]:.7g}" if varies(across) else f"{across[0]:.7g}")
        return
    _scale(ax, across[finite].min(), across[finite].max())
    ax.fill_between(across[finite], up[finite], color=_LIGHT, alpha=0.5, linewidth=0)
    marker = "o" if len(cuts) > 2 else ""
    ax.plot(across[finite], up[finite], color=_DARK, marker=marker, markersize=2.5)
    if not finite.all():
        ax.set_title(f"unbounded up to level {up[~finite].max():g}", fontsize=8, loc="right")
    _targets(found, name, shown, ax)


def _axis(values: Any, title: str) -> tuple[str, Callable[[Any], Any]]:
    """A chance with many nines is shown by its complement, whose digits can be read."""
    known = values[~np.isnan(values)]
    if varies(known) and known.max() <= 1 and 1 - np.median(known) < _MANY_NINES:
        return f"1 − {title}", lambda x: 1 - x
    return title, lambda x: x


def _scale(ax: Any, low: float, high: float) -> bool:
    """Set the scale and ticks of the x axis, and return whether it is logarithmic."""
    if 0 < _WIDEST_LINEAR_RANGE * low < high:
        ax.set_xscale("log")
        return True
    if high - low < _MANY_NINES * abs(high):
        ax.locator_params(axis="x", nbins=2)
    elif ax.get_gridspec().ncols > 1:
        ax.ticklabel_format(axis="x", scilimits=(-3, 5))
        ax.locator_params(axis="x", nbins=3 if high - low < 0.1 * abs(high) else 4)
    return False


def _only(ax: Any, text: str) -> None:
    ax.text(0.5, 0.5, text.replace("nan", "undefined"), ha="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[], ylabel="")


def _targets(found: Uncertainty, name: str, shown: Callable[[Any], Any], ax: Any) -> None:
    """Mark the measure's targets, except any so far off that it would squeeze the histogram."""
    low, high = ax.get_xlim()
    least = 0 if ax.get_xscale() == "log" else 2 * low - high
    for target in found.targets:
        if target["measure"] == name and least < shown(target["limit"]) < 2 * high - low:
            ax.axvline(shown(target["limit"]), color=_TARGET, linestyle="--", label="target")
