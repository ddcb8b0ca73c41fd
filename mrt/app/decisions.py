"""The jobs that lead to a decision. An answer's `edits` would put it into the model."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

import mrt
from mrt._support.effort import is_rough
from mrt._support.notices import held_back
from mrt.analysis.analysis import Analysis
from mrt.analysis.display import method_line, note_lines
from mrt.analysis.long_run import DEFAULT_RTOL
from mrt.app.narrowing import narrowing
from mrt.app.outline import contents_of, name_of
from mrt.app.parts import Answer, files_of, model_of, number_in, page_blocks
from mrt.errors import AccuracyWarning, MrtError
from mrt.io.sources import solvable
from mrt.model.time_units import SECONDS
from mrt.output.document import Figure, Paragraph, Table

# Enough to show the shape about an optimum, and few enough for a costly model.
_POINTS_AT_AN_OPTIMUM = 13
# An optimum is flat, so further digits of its setting gain nothing.
_DIGITS = 6


def _plotted(table: Any, figure: Any) -> Answer:
    yield {"picture": figure.render("svg").decode()}
    if not is_rough():
        yield {"files": files_of(table, figure)}


@narrowing
def losses(text: str, name: str, gains: bool) -> Answer:
    from mrt.output import findings, losses as words
    from mrt.output.system_description import descriptions_of
    from mrt.studies.importance import planned_loss, ranking
    from mrt.systems.checking import check_system

    layout, names = check_system(system := model_of(text)), descriptions_of(system)
    capacity = findings.capacity_of(layout) if name == findings.PRODUCTION else 0.0
    wording = words.wording_for(layout, capacity)
    table = ranking(layout, name, DEFAULT_RTOL, gains)
    notes = [method_line(table.attrs["method"], table.attrs["error"])]
    notes += note_lines(table.attrs["notes"])
    meaning, *rows = words.loss_table(table, names, wording, capacity or 1)
    blocks = [*rows, meaning, *map(Paragraph, notes)]
    if planned := planned_loss(layout, name, DEFAULT_RTOL):
        planned /= words.whole_loss(Analysis(solvable(system)), capacity)
    finding = f"No component causes any {wording.lost}."
    if (shares := table["downtime_share"].fillna(0)).any():
        largest = table["component"][shares.idxmax()]
        finding = f"Of the components, {largest} causes the most {wording.lost}."
    yield {"finding": finding, "blocks": page_blocks(blocks)}
    for chart in words.loss_chart(table, names, wording, planned):
        if isinstance(chart, Figure):
            yield from _plotted(table, chart)


@narrowing
def year(text: str, name: str, length: str, after: str, limit: str) -> Answer:
    from mrt.output.distribution import distribution_blocks
    from mrt.output.findings import amount_text

    result = Analysis(solvable(model_of(text)), measures=[])
    if length.strip():
        time = number_in(length, "length")
    elif result.time_unit:
        time = SECONDS["years"] / SECONDS[result.time_unit]
    else:
        raise MrtError("the model has no unit of time, so give a year's length, such as 8760")
    limits = [number_in(limit, "limit")] if limit.strip() else []
    with held_back(AccuracyWarning):  # The notes repeat them.
        law = result.distribution(name, time, limits, after=number_in(after or "0", "begin after"))
    amounts = {
        at: amount_text((x, low, high), whole=math.inf)
        for at, x, low, high in law.quantiles.tolist()
    }
    yield {
        "finding": f"In at least nine of ten such periods, total {law.name} is between "
        f"{amounts[0.05]} and {amounts[0.95]}.",
        "blocks": page_blocks(distribution_blocks(law)),
    }
    yield from _plotted(law, mrt.plot(law))


@narrowing
def uncertainty(text: str, name: str, target: str) -> Answer:
    from mrt.output.uncertainty import to_its_margin, uncertainty_blocks

    with held_back(AccuracyWarning):  # The notes repeat them.
        found = mrt.uncertainty(model_of(text), measures=name, targets=target.strip() or ())
    blocks = uncertainty_blocks(found, [name])
    # The sentences about the inputs come first, and the answer is wanted there.
    inputs, rest = blocks[: len(found.inputs)], blocks[len(found.inputs) :]
    aimed = [aim["target"] for aim in found.targets]
    verdicts = [b for b in rest if isinstance(b, Paragraph) and any(x in b.text for x in aimed)]
    finding = " ".join(verdict.text for verdict in verdicts)
    if not finding and name in found.measures:
        ends, margins = found.measures[name], found.margins[name]
        low, high = (to_its_margin(ends[end], margins[end]) for end in ("low", "high"))
        finding = f"With a chance of 95%, {name} is from {low} to {high}."
    yield {
        "finding": finding,
        "blocks": page_blocks([block for block in rest if block not in verdicts] + inputs),
    }
    with suppress(MrtError):  # A measure that does not vary has no plot.
        yield from _plotted(found, mrt.plot(found, measures=name))


@narrowing
def optimum(text: str, ranges: dict[str, list[str]], aim: str, name: str, condition: str) -> Answer:
    from mrt.studies.optimize import optimum_rows
    from mrt.studies.subject import Subject

    bounds = {own: (number_in(a, "from"), number_in(b, "to")) for own, (a, b) in ranges.items()}
    model = model_of(text)
    goal: dict[str, Any] = {aim: name, "subject_to": condition.strip() or ()}
    with held_back(AccuracyWarning):  # The notes repeat them.
        best = mrt.optimize(model, bounds, **goal)
    finding, *caveats = repr(replace(best, notes=())).split("\n")
    notes = [*note_lines(best.notes), method_line(best.method, best.error)]
    table = Table(optimum_rows(best), "The measures there")
    # Rounding could take a setting across the edge of its condition.
    digits = 17 if condition.strip() else _DIGITS
    values = {own: float(f"{best.settings[name_of(own)]:.{digits}g}") for own in ranges}
    present = contents_of(text)["parameters"]
    yield {
        "finding": finding,
        "caveat": "\n".join(caveats),
        "blocks": page_blocks([*map(Paragraph, notes), table]),
        "edits": [
            {"do": "set", "path": ["parameters", own], "value": int(x) if x.is_integer() else x}
            for own, x in values.items()
            if present[own] != x
        ],
    }
    if len(ranges) == 1 and best.intervals is None and name in best.measures:
        ((own, ends),) = bounds.items()
        axis = np.linspace(*ends, _POINTS_AT_AN_OPTIMUM)
        axis = axis.round() if Subject(model).is_whole(own) else axis
        with held_back(AccuracyWarning), suppress(MrtError):  # The optimum stands without it.
            swept = mrt.sweep(model, {own: np.unique([*axis, values[own]])}, measures=name)
            figure = mrt.plot(swept, measures=name)
            figure.axes[0].axvline(values[own], color="0.3", linewidth=0.8, linestyle=":")
            yield from _plotted(swept, figure)


def policy(text: str, aim: str, name: str, discount: str) -> Answer:
    from mrt.output.policies import policy_table

    rate = number_in(discount, "discount rate") if discount.strip() else None
    goal: dict[str, Any] = {aim: name, "discount": rate}
    best = mrt.policy(model_of(text), **goal)
    finding, *_, method = repr(best).split("\n")
    present = contents_of(text).get("policy", {})
    table = policy_table(best, {state: str(state) for state in best.model})
    yield {
        "finding": finding,
        "blocks": page_blocks([table, Paragraph(method)]),
        "edits": [
            {"do": "set", "path": ["policy", str(state)], "value": action}
            for state, action in best.policy.items()
            if present.get(str(state)) != action
        ],
    }


JOBS = (losses, year, uncertainty, optimum, policy)
