"""The measures at a time, such as `reliability(8760)`, and the formulas that use them."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from mrt._support.arrays import EPSILON, Floats
from mrt.analysis.asking import Backends
from mrt.analysis.cancellation import cancellation_note
from mrt.analysis.questions import VALUE, Answer, Question, answer_of
from mrt.analysis.summary import Summary
from mrt.errors import AnalysisError
from mrt.laws import formulas
from mrt.model.bound import Model
from mrt.model.measures import measure_scope
from mrt.model.questions import asked_by, complement_of, measure_of, needing, used_by
from mrt.model.standard import SHARES
from mrt.simulation.confidence import Estimate
from mrt.simulation.estimates import pseudo_values, reaches
from mrt.solvers.curves.tracker import TARGET
from mrt.solvers.methods import SIMULATION

# A solved quantile's error is the least of these relative steps that clearly brackets its chance.
_SOLVED_STEPS = np.geomspace(1e-9, 0.1, 9)
# The same for a simulated one.
_SAMPLED_STEPS = np.geomspace(1e-3, 0.9, 20)
# Above this, a formula that subtracts a chance needs the digits of its complement.
_NEARLY_ALL = 0.9
# A chance of exceeding has its digits only as far as an absolute aim allows.
_EXCEEDING_AIM = 1e-2
# A formula whose range is wider than this part of its value gets a note.
_FEW_DIGITS = 1e-3


def answers(backends: Backends, wanted: Collection[str] | None = None) -> dict[str, Answer]:
    """To the functions of time in these measures, or in all."""
    model, found = backends.model, dict[str, Answer]()
    for call in asked_by(model.blueprint, wanted):
        found[call.name] = answer = _noted(backends, call)
        users = needing(model.blueprint, [call.name])[1:]
        can_cancel = any(model.blueprint.measures[name].can_cancel for name in users)
        if can_cancel and (complement := complement_of(model, call)):
            rest, whole = complement
            if not answer.is_simulated and answer.estimate().value > _NEARLY_ALL * whole:
                found[rest.name] = _noted(backends, rest)
    return found


def _noted(backends: Backends, call: formulas.Question) -> Answer:
    """One row, whose notes are about that value alone."""
    model = backends.model
    numbers = [argument.number(model.parameters) for argument in call.arguments]
    name = measure_of(model.blueprint, call) if call.of else ""
    asked, (value, low, high) = _value(backends, call.kind, name, numbers)
    if asked.is_simulated:
        said = asked.notes if call.kind == "system_hazard" else ()
        notes = replace(asked, notes=said).told(f"{call.text} is")
        batches = None
        if asked.batches and call.kind not in ("failure_time", "exceeds"):
            batches = {VALUE: asked.batches[VALUE] / (numbers[0] if call.kind == "average" else 1)}
        return answer_of([value, low, high], SIMULATION, notes=notes, batches=batches)
    rounding = EPSILON * abs(value) if math.isfinite(value) else 0.0
    found = answer_of([value, low - rounding, high + rounding], asked.method)
    if call.kind == "exceeds" and asked.notes:
        return replace(found, notes=asked.notes)
    if found.error <= max(backends.rtol, _EXCEEDING_AIM if call.kind == "exceeds" else 2 * TARGET):
        return found
    return replace(found, notes=(f"{call.text} is {value:.6g}, give or take {high - value:.1g}",))


def _value(
    backends: Backends, kind: str, name: str, numbers: list[float]
) -> tuple[Answer, Estimate]:
    first, *rest = numbers
    match kind:
        case "system_hazard" if all(law.has_atoms for law in backends.subject.laws):
            raise AnalysisError(
                "all times are fixed or discrete, so failures have no hazard rate; for the chance "
                "of one in a step, write 1 - reliability(t)/reliability(t - 1)"
            )
        case "reliability" | "unreliability" | "point" | "system_hazard":
            found = backends.ask(Question(kind, name, (first,)))
        case "interval_reliability" if not first:
            found = backends.ask(Question("reliability", times=rest))
        case "interval_reliability" if not rest[0]:
            found = backends.ask(Question("point", "availability", (first,)))
        case "interval_reliability":
            found = backends.ask(Question(kind, times=rest, after=first))
        case "failure_time":
            return _quantile(backends, first)
        case "exceeds":
            found = backends.ask(Question("total_law", name, rest, amounts=(first,)))
            return found, found.estimate("exceeds")
        case "discounted":
            found = backends.ask(Question("total", name, rest or (math.inf,), discount=first))
        case _:
            found = backends.ask(Question("total", name, (first,)))
    return found, Estimate(*(found.rows[0] / (first if kind == "average" else 1)).tolist())


def _quantile(backends: Backends, chance: float) -> tuple[Answer, Estimate]:
    """Its bounds are the nearest times at which the curve is surely on the two sides."""
    found = backends.ask(Question("life_quantile", levels=(chance,)))
    time, failed = found.estimate().value, chance < 0.5
    steps = _SAMPLED_STEPS if found.is_simulated else _SOLVED_STEPS
    times = time * np.r_[1 - steps[::-1], 1 + steps] if 0 < time < math.inf else np.zeros(1)
    # Of a chance and its complement, the smaller has the better relative accuracy.
    curve = backends.ask(Question("unreliability" if failed else "reliability", times=times))
    found = found if found.is_simulated else curve
    if not 0 < time < math.inf:
        return found, Estimate(time, time, time)
    _, low, high = curve.rows.T
    before = high < chance if failed else low > 1 - chance
    after = low >= chance * (1 - 1e-10) if failed else high <= (1 - chance) * (1 + 1e-10)
    earliest = times[before & (times < time)].max(initial=0)
    return found, Estimate(time, earliest, times[after & (times > time)].min(initial=math.inf))


def with_answers(model: Model, summary: Summary, found: dict[str, Answer]) -> Summary:
    """A measure is filled in if the summary and the answers have all that it uses."""
    if not found:
        return summary
    blueprint = model.blueprint
    timed = needing(blueprint, [question.name for question in asked_by(blueprint)])
    given = {name: _estimate(summary, name) for name in summary.measures if name not in timed}
    given |= {name: answer.estimate() for name, answer in found.items()}
    own: list[str] = []
    for name, formula in blueprint.measures.items():
        if name in timed and formula.names <= {*given, *own, *model.parameters}:
            own.append(name)
    simulated = bool(summary.intervals) or any(a.is_simulated for a in found.values())
    batches = summary.batches | {n: a.batches[VALUE] for n, a in found.items() if a.batches}
    following, by_batch = _following(model, own, given, batches)
    estimates = given | following

    def widest(names: set[str]) -> str:
        return max((found[name] for name in sorted(names)), key=lambda answer: answer.error).method

    names = [
        name for name in blueprint.measure_names if name in estimates or name in summary.measures
    ]
    unknown = Estimate(math.nan, math.nan, math.nan)
    notes = list(dict.fromkeys(note for answer in found.values() for note in answer.notes))
    for name in own if not simulated and not notes else ():
        value, low, high = estimates[name]
        if high - low > _FEW_DIGITS * abs(value):
            notes.append(cancellation_note(name, low, high))
    return replace(
        summary,
        measures={name: estimates.get(name, unknown).value for name in names},
        method=SIMULATION
        if simulated
        else summary.method
        if summary.error or not own
        else widest(set(found)),
        error=max(summary.error, *(answer.error for answer in found.values())),
        intervals={name: estimates.get(name, unknown)[1:] for name in names} if simulated else None,
        notes=[*summary.notes, *notes],
        batches=batches | by_batch,
        methods=summary.methods
        | {name: widest(used_by(blueprint, [name]) & found.keys()) for name in own},
    )


def _estimate(summary: Summary, name: str) -> Estimate:
    value = summary.measures[name]
    if summary.intervals:
        return Estimate(value, *summary.intervals[name])
    return Estimate(value, *sorted(value * (1 + side * summary.error) for side in (-1, 1)))


def _following(
    model: Model, names: list[str], given: dict[str, Estimate], batches: dict[str, Floats]
) -> tuple[dict[str, Estimate], dict[str, Floats]]:
    """Each goes over all that the intervals of what it uses allow. With their values by batch."""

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
    estimates = {name: Estimate(float(value), *ends[name]) for name, value in values.items()}
    return estimates, pseudo_values(evaluated, centre, batches)
