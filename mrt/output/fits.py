"""Fitted laws as tables to read, as JSON, and as a plot."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from mrt.model.schema import State
from mrt.model.time_units import with_unit
from mrt.output.document import Block, Heading, Paragraph, Table
from mrt.output.history_fits import Shares, history_blocks
from mrt.records.candidates import RANKED
from mrt.records.results import Fit, Fits, GroupFits, HistoryFit, OutageFit, account
from mrt.records.sample import counted

# A figure shows no more steps than these.
_MOST_STEPS = 2000
# Where the longest duration is so many times the median, a linear axis hides most of them.
_SKEWED = 30
_DASHES = ("-", "--", "-.", ":")


def fits_of(result: Fits) -> dict[str, Fit | tuple[Shares, State]]:
    """What each panel of a plot shows, by its name."""
    if isinstance(result, HistoryFit):
        shares = Shares(result)
        return {str(state): (shares, state) for state in result.observed[1]}
    if isinstance(result, Fit):
        return {"duration": result}
    if isinstance(result, GroupFits):
        return {
            f"{group}: {name}": fit
            for group, own in result.items()
            for name, fit in fits_of(own).items()
        }
    has_ends = result.columns.keys() & {"restored", "time"}
    return {"life": result.life, **({"repair": result.repair} if has_ends else {})}


def fit_json(result: Fits) -> dict[str, Any]:
    found = {x.name: getattr(result, x.name) for x in fields(result) if not x.name.startswith("_")}
    if isinstance(result, GroupFits):
        found["groups"] = {name: fit_json(fit) for name, fit in result.items()}
    if not result.rows:
        del found["columns"], found["rows"]
    return {name: fit_json(x) if isinstance(x, Fit) else x for name, x in found.items()}


def fit_blocks(result: Fits) -> list[Block]:
    told: list[Block] = list(map(Paragraph, account(result)))
    if isinstance(result, GroupFits):
        groups = [block for name, fit in result.items() for block in _blocks(fit, name)]
        return [*told, *map(Paragraph, result.notes), *groups]
    heading, *rest = _blocks(
        result, (result.life if isinstance(result, OutageFit) else result).source
    )
    return [heading, *told, *rest]


def _blocks(result: Fit | OutageFit | HistoryFit, title: str) -> list[Block]:
    if isinstance(result, HistoryFit):
        return history_blocks(result, title)
    if isinstance(result, Fit):
        return _law_blocks(result, title, "failure", "suspension")
    size = f"{counted(result.outages, 'outage')} among {counted(result.fleet, 'unit')}"
    blocks: list[Block] = [Heading(f"{title}: {size}"), *map(Paragraph, result.notes)]
    blocks += _law_blocks(result.life, "Life", "failure", "suspension")
    if "repair" in fits_of(result):
        blocks += _law_blocks(result.repair, "Repair", "repair", "open outage")
    return blocks


def _law_blocks(fit: Fit, title: str, ended: str, unended: str) -> list[Block]:
    size = f"{counted(fit.failures, ended)} and {counted(fit.suspensions, unended)}"
    unit = f", in {fit.unit}" if fit.unit else ""
    blocks: list[Block] = [Heading(f"{title}: {size}{unit}")]
    if fit.law:
        rows = [
            [name, f"{value:.6g}", f"{fit.standard_errors[name]:.3g}"]
            + [f"{end:.6g}" for end in fit.intervals[name]]
            for name, value in fit.parameters.items()
        ]
        header = ["parameter", "estimate", "standard error", "95% from", "to"]
        blocks += [Paragraph(fit.law), Table([header, *rows])]
        rows = [
            [row["law"], *(f"{row[key]:.2f}" for key in ("loglik", "aic", "delta_aic"))]
            for row in fit.ranking
        ]
        blocks.append(Table([["law", "log-likelihood", "AIC", "above the best"], *rows]))
    return [*blocks, *map(Paragraph, fit.notes)]


def draw_fit(ax: Any, fit: Fit, label: str, colours: Sequence[str]) -> None:
    """The fitted survival functions over the estimate that assumes no law."""
    from mrt.records.survival import kaplan_meier, turnbull

    sample, axis = fit.sample, with_unit(label, fit.unit)
    if not sample.exposure:
        ax.set(xlabel=axis, title="no records")
        return
    # Records that all enter late say nothing of the time before.
    first = float(sample.entry.min())
    ages, survival = (turnbull if sample.has_intervals else kaplan_meier)(sample)
    shown = np.linspace(0, len(ages) - 1, min(len(ages), _MOST_STEPS)).round().astype(int)
    ages, survival = ages[shown], survival[shown]
    if sample.has_intervals:
        ax.plot(ages, survival, "o", color="black", markersize=2.5, label="Turnbull")
    else:
        steps = np.r_[first, ages], np.r_[1, survival]
        ax.step(*steps, where="post", color="black", linewidth=1, label="Kaplan–Meier", zorder=3)
    t = np.linspace(first, ages[-1], 400)
    if survival.min() < 0.5 and ages[-1] > _SKEWED * ages[(survival < 0.5).argmax()]:
        t = np.geomspace(first or ages[ages > 0][0], ages[-1], 400)
        ax.set(xscale="log", xlim=(t[0] / 2, t[-1] * 2))
    for row in fit.ranking:
        family = fit.candidates[row["family"]]
        style = RANKED.index(family.name) if family.name in RANKED else 0
        values = row["parameters"] if fit.law else {"rate": fit.intervals["rate"][1]}
        is_best = family.name == fit.family and len(fit.ranking) > 1
        name = f"{family.name} (best)" if is_best else family.name
        logs = family.law(values).logsf(np.r_[first, t])
        ax.plot(
            t,
            np.exp(logs[1:] - logs[0]),
            _DASHES[style],
            color=colours[style],
            linewidth=2 if family.name == fit.family else 1.1,
            label=name if fit.law else "95% bound, at a constant rate",
        )
    since = f", from age {first:.4g}" if first > 0 else ""
    ax.set(xlabel=axis, ylabel=f"chance of lasting{since}")
    ax.legend(frameon=False, fontsize=7)
