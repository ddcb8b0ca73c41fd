"""Completes a model's measures with those that follow from the answers to its questions."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mrt._support.arrays import Floats
from mrt.analysis.cancellation import cancellation_note
from mrt.analysis.long_run import Summary
from mrt.analysis.questions.graphs import Band
from mrt.model.bound import Model
from mrt.model.measures import measure_scope
from mrt.model.questions import asked_by, complement_of, needing, used_by
from mrt.model.standard import SHARES
from mrt.simulation.confidence import Estimate
from mrt.simulation.estimates import reaches
from mrt.solvers.methods import SIMULATION

# A formula whose range is wider than this part of its value gets a note.
_FEW_DIGITS = 1e-3


def with_answers(model: Model, summary: Summary, found: dict[str, Band]) -> Summary:
    """A measure is filled in if the summary and the answers have all that it uses."""
    if not found:
        return summary
    blueprint = model.blueprint
    timed = needing(blueprint, [question.name for question in asked_by(blueprint)])
    given = {name: _estimate(summary, name) for name in summary.measures if name not in timed}
    given |= {name: band.estimate for name, band in found.items()}
    own: list[str] = []
    for name, formula in blueprint.measures.items():
        if name in timed and formula.names <= {*given, *own, *model.parameters}:
            own.append(name)
    simulated = bool(summary.intervals) or any(b.method == SIMULATION for b in found.values())
    estimates = given | _following(model, own, given)

    def widest(names: set[str]) -> str:
        return max((found[name] for name in sorted(names)), key=lambda band: band.error).method

    names = [
        name for name in blueprint.measure_names if name in estimates or name in summary.measures
    ]
    unknown = Estimate(math.nan, math.nan, math.nan)
    notes = list(dict.fromkeys(note for band in found.values() for note in band.notes))
    for name in own if not simulated and not notes else ():
        value, low, high = estimates[name]
        if high - low > _FEW_DIGITS * abs(value):
            notes.append(cancellation_note(name, low, high))
    return replace(
        summary,
        measures={name: estimates.get(name, unknown).value for name in names},
        method=SIMULATION if simulated else summary.method or widest(set(found)),
        error=max(summary.error, *(band.error for band in found.values())),
        intervals={name: estimates.get(name, unknown)[1:] for name in names} if simulated else None,
        notes=[*summary.notes, *notes],
        methods={name: widest(used_by(blueprint, [name]) & found.keys()) for name in own},
    )


def _estimate(summary: Summary, name: str) -> Estimate:
    value = summary.measures[name]
    if summary.intervals:
        return Estimate(value, *summary.intervals[name])
    return Estimate(value, *sorted(value * (1 + side * summary.error) for side in (-1, 1)))


def _following(model: Model, names: list[str], given: dict[str, Estimate]) -> dict[str, Estimate]:
    """Each goes over all that the intervals of what it uses allow."""

    blueprint = model.blueprint
    wanted = used_by(blueprint, names)
    wanted |= set(SHARES) if wanted & set(SHARES) else set()
    complements = {
        question.name: (complement[0].name, complement[1])
        for question in asked_by(blueprint, names)
        if (complement := complement_of(model, question)) and complement[0].name in given
    }
    wanted |= {rest for rest, _ in complements.values()}

    def evaluated(inputs: Mapping[str, Floats]) -> dict[str, Floats]:
        known = measure_scope(model.parameters, inputs)
        for name, (rest, whole) in complements.items():
            known.complement(name, inputs[rest], whole)
        for name, formula in blueprint.measures.items():
            if name in wanted and formula.names <= known.keys():
                known.define(name, formula)
        return {name: known[name] for name in names}

    used = {name: given[name] for name in sorted(wanted & given.keys())}
    centre = {name: estimate.value for name, estimate in used.items()}
    values = evaluated({name: np.array(value) for name, value in centre.items()})
    ranges = {name: estimate[1:] for name, estimate in used.items()}
    ends = reaches(evaluated, centre, ranges) if names else {}
    return {name: Estimate(float(value), *ends[name]) for name, value in values.items()}
