"""A model's measures, from the answers about its long run, its MTSF and its times."""

import math
from dataclasses import dataclass, field

import numpy as np

from mrt._support.arrays import Floats
from mrt.analysis.cancellation import cancellation_notes
from mrt.analysis.long_run import DEFAULT_RTOL, shortfall
from mrt.analysis.questions import VALUE, Answer
from mrt.model.bound import Model
from mrt.model.measures import long_run_measures
from mrt.model.questions import asked_by, needing
from mrt.model.standard import STANDARD_MEASURES
from mrt.simulation.confidence import Estimate
from mrt.simulation.estimates import measure_estimates, pseudo_values
from mrt.solvers.methods import METHODS, SIMULATION

RARE_EVENTS = "rare-event sampling was used for"
# The method of what needs no solving, such as the MTSF of a system that cannot fail.
_PLAIN = "inspection"
_UNKNOWN = Estimate(math.nan, math.nan, math.nan)


@dataclass(frozen=True, eq=False)
class Summary:
    """It lacks the measures that need what was not asked. `intervals` are for simulated ones."""

    measures: dict[str, float]
    method: str
    error: float
    intervals: dict[str, tuple[float, float]] | None
    notes: list[str]
    #: By measure.
    methods: dict[str, str] = field(default_factory=dict)
    #: Simulated measures by batch, where they can be had so. See `Answer.batches`.
    batches: dict[str, Floats] = field(default_factory=dict)
    #: Why the long run was simulated, if solving was tried.
    obstacle: str = ""


def long_run_names(model: Model) -> list[str]:
    """The measures that need the long run."""
    own = [name for name in (*STANDARD_MEASURES, *model.blueprint.rate_names) if name != "mtsf"]
    return needing(model.blueprint, own)


def summary_of(model: Model, rtol: float, rates: Answer | None, life: Answer | None) -> Summary:
    """Measures at a time are not in it yet."""
    answers, of_life = [a for a in (rates, life) if a], needing(model.blueprint, ["mtsf"])
    of_rates = long_run_names(model)
    missing = {*(() if life else of_life), *(() if rates else of_rates)}
    missing.update(needing(model.blueprint, [call.name for call in asked_by(model.blueprint)]))
    is_simulated = any(answer.is_simulated for answer in answers)
    estimates = {
        n: e for n, e in _estimates(model, rates, life, is_simulated).items() if n not in missing
    }
    measures = {name: float(estimate.value) for name, estimate in estimates.items()}
    error = float(max((answer.error for answer in answers), default=0.0))
    method, notes = _widest([answer.method for answer in answers]), _notes(rates, life, rtol)
    if not is_simulated:
        notes += cancellation_notes(model, measures, error, rtol)
    methods = dict.fromkeys(measures, rates.method if rates else method)
    if life:
        for name in methods.keys() & set(of_life):
            methods[name] = method if name in of_rates or not life.method else life.method
    intervals = {name: (float(e.low), float(e.high)) for name, e in estimates.items()}
    if not is_simulated:
        return Summary(measures, method, error, None, notes, methods)
    batches, obstacle = _batches(model, measures, rates, life), rates.obstacle if rates else ""
    return Summary(measures, method, error, intervals, notes, methods, batches, obstacle)


def _batches(
    model: Model, measures: dict[str, float], rates: Answer | None, life: Answer | None
) -> dict[str, Floats]:
    samples = dict(rates.batches or {}) if rates else {}
    if life and life.batches:
        samples["mtsf"] = life.batches[VALUE]
    found = pseudo_values(
        lambda values: long_run_measures(model.blueprint, model.parameters, values, values["mtsf"]),
        {name: measures.get(name, math.nan) for name in (*model.blueprint.rate_names, "mtsf")},
        samples,
    )
    return {name: values for name, values in found.items() if name in measures}


def _widest(methods: list[str]) -> str:
    """A system's own, such as independent parts, is the first's."""
    if SIMULATION in methods:
        return SIMULATION
    if not (named := [method for method in methods if method]):
        return _PLAIN
    return max(named, key=METHODS.index) if set(named) <= set(METHODS) else named[0]


def _estimates(
    model: Model, rates: Answer | None, life: Answer | None, is_simulated: bool
) -> dict[str, Estimate]:
    """Only simulated ones have their ranges."""
    mtsf, names = life.estimate() if life else _UNKNOWN, model.blueprint.rate_names
    given = {name: rates.estimate(name) if rates else _UNKNOWN for name in names} | {"mtsf": mtsf}
    if is_simulated:
        return measure_estimates(model, given, rates.batches if rates else None)
    values = {name: np.array(estimate.value) for name, estimate in given.items()}
    measures = long_run_measures(model.blueprint, model.parameters, values, values["mtsf"])
    return {name: Estimate(*[float(value)] * 3) for name, value in measures.items()}


def _notes(rates: Answer | None, life: Answer | None, rtol: float) -> list[str]:
    answers = {what: a for what, a in (("the long run", rates), ("MTSF", life)) if a}
    if rates and life and rates.obstacle and life.obstacle:
        notes = [*rates.told("the measures are"), *life.notes]
    else:
        notes = [note for what, answer in answers.items() for note in answer.told(f"{what} is")]
    if weighted := " and ".join(what for what, answer in answers.items() if answer.weighted):
        notes.append(f"{RARE_EVENTS} {weighted}")
    solved = max((a.error for a in answers.values() if not a.is_simulated), default=0.0)
    if solved > rtol:
        notes.append(shortfall(rtol, solved) + _because_of_zero(rates))
    if rtol != DEFAULT_RTOL and any(a.obstacle and a.error > rtol for a in answers.values()):
        notes.append(f"an accuracy of {rtol:.1g} is out of reach in the time allowed")
    return list(dict.fromkeys(notes))


def _because_of_zero(rates: Answer | None) -> str:
    for name in rates.columns if rates and not rates.is_simulated else ():
        if rates and not (own := rates.estimate(name)).value and own.error == rates.error > 0:
            return f", because {name} is 0 to within {own.high:.1g}"
    return ""
