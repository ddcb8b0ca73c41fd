"""The measures at one point of a study: solved, or simulated with a given seed."""

import math
from dataclasses import dataclass, replace

from mrt.analysis.asking import Backends, backends_of, simulator_of
from mrt.analysis.backends.sampling import FALLBACK_RTOL, Sampling
from mrt.analysis.cancellation import CANCELS
from mrt.analysis.long_run import DEFAULT_RTOL
from mrt.analysis.measures import Found, answerable
from mrt.analysis.questions import LONG_RUN, MTSF
from mrt.analysis.summary import Summary, long_run_names
from mrt.errors import AnalysisError
from mrt.model.bound import Model
from mrt.model.questions import used_by
from mrt.numerics.errors import OutOfReach
from mrt.systems.layout import Layout


class Unsolved(AnalysisError):
    """A valid model that no route reaches."""


class LongRunUnsolved(Unsolved):
    """Its MTSF is no obstacle."""


@dataclass(frozen=True)
class Plan:
    """What is wanted at each point. Measures that are not wanted may be NaN.

    With `fallback`, a point that no route reaches is simulated as `analyze` would. Else, with a
    `budget`, no route is tried. That counts the events of each question. A system's MTSF is left
    undefined if it is costly, unless it was `asked` for.
    """

    rtol: float = DEFAULT_RTOL
    long_run: bool = True
    mtsf: bool = True
    fallback: bool = False
    budget: float = 0.0
    seed: int = 0
    #: A simulation aims at this many times the accuracy that is asked for.
    roughness: float = 1.0
    #: With `fallback`: why the long run is simulated at once.
    obstacle: str = ""
    asked: bool = False
    #: The measures whose questions over time are to be answered; None for all.
    timed: tuple[str, ...] | None = None
    #: The measures that the notes are to be about; none for all.
    noted: tuple[str, ...] = ()


def summary_by(plan: Plan, subject: Model | Layout) -> Summary:
    """Raises Unsolved if that needs a simulation which the plan does not allow."""
    backends, found = _backends(plan, subject), Found()
    if absent := backends.unanswered:
        plan = _without(plan, backends)
    if plan.obstacle:
        rates = simulator_of(subject, plan.rtol, _sampling(plan)).ask(LONG_RUN)
        backends.known[LONG_RUN.kind] = replace(rates, obstacle=plan.obstacle)
    try:
        try:
            found.rates = backends.ask(LONG_RUN) if plan.long_run else None
        except OutOfReach as obstacle:
            if plan.mtsf and backends.mtsf_is_quick():
                backends.ask(MTSF)
            elif plan.mtsf:
                raise
            raise LongRunUnsolved(str(obstacle)) from None
        if plan.mtsf and (plan.asked or backends.mtsf_is_quick()):
            found.life = backends.ask(MTSF)
        found.add_timed(backends, plan.timed)
    except OutOfReach as obstacle:
        raise Unsolved(str(obstacle)) from None
    summary, names = (
        found.summary(backends.model, plan.rtol),
        backends.model.blueprint.measure_names,
    )
    notes = summary.notes
    if plan.noted:
        notes = _notes_about(plan, backends, found)
    elif plan.mtsf and not found.life:
        notes = [*notes, "MTSF would take a while, and is found only when it is named as a measure"]
    if absent and not (plan.noted or plan.timed):
        notes = [*notes, absent[LONG_RUN.kind]]
    return replace(
        summary,
        measures=dict.fromkeys(names, math.nan) | summary.measures,
        intervals=summary.intervals
        and dict.fromkeys(names, (math.nan, math.nan)) | summary.intervals,
        notes=notes,
    )


def _without(plan: Plan, backends: Backends) -> Plan:
    """For a model with no long run. Raises if a named measure needs it, or if every one does."""
    absent, left, named = backends.unanswered, answerable(backends), plan.noted or plan.timed or ()
    if lacking := set(named).difference(left) or (set() if left else {LONG_RUN.kind}):
        raise AnalysisError(absent[MTSF.kind if lacking == {"mtsf"} else LONG_RUN.kind])
    mtsf = plan.mtsf and MTSF.kind not in absent and (plan.asked or not named)
    return replace(plan, long_run=False, mtsf=mtsf, obstacle="")


def _notes_about(plan: Plan, backends: Backends, found: Found) -> list[str]:
    blueprint = backends.model.blueprint
    used = used_by(blueprint, plan.noted)
    needed = Found(
        None if used.isdisjoint(long_run_names(backends.model)) else found.rates,
        found.life if "mtsf" in used else None,
        {name: answer for name, answer in found.timed.items() if name in used},
    )
    others = tuple(f"{name} {CANCELS}" for name in blueprint.measures if name not in plan.noted)
    return [n for n in needed.summary(backends.model, plan.rtol).notes if not n.startswith(others)]


def _backends(plan: Plan, subject: Model | Layout) -> Backends:
    if plan.budget and not plan.fallback:
        return simulator_of(subject, plan.rtol, _sampling(plan))
    return backends_of(subject, plan.rtol, plan.fallback, _sampling(plan) if plan.budget else None)


def _sampling(plan: Plan) -> Sampling:
    if plan.fallback:
        return Sampling.at(plan.rtol)._replace(events=plan.budget or math.inf)
    # A difference between points needs more digits than one point does.
    rtol = min(max(plan.rtol, FALLBACK_RTOL) / 2 * plan.roughness, 1 / 2)
    return Sampling(plan.seed, rtol, events=plan.budget)
