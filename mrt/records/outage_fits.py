"""The laws of life and repair of one log, by what is known of its units' ages."""

from dataclasses import replace
from typing import Any

from mrt.errors import AnalysisError
from mrt.records.estimation import estimate
from mrt.records.logs import Log
from mrt.records.request import Request
from mrt.records.results import Fit, OutageFit
from mrt.records.sample import counted
from mrt.records.spells import Spells, spells_of
from mrt.records.trend import trend_score, trend_warnings


def fit_log(
    log: Log, request: Request, fleet: int | None, source: str, warnings: list[str]
) -> tuple[OutageFit, list[Any]]:
    """With the rows that are outside the window."""
    notes, cautions = list[str](), list[str]()
    spells = spells_of(log, fleet, bool(request.get("new")), notes, cautions)
    life = _life(spells, request, log.unit, source)
    if life.sample is not spells.uptime:
        notes.append(
            "The time before each unit's first failure is left out, since its age is unknown. If "
            "the units were new when the window opened, give --new."
        )
    elif log.window and fleet is None:
        cautions.append(
            f"The fleet is taken to be the {counted(spells.fleet, 'unit')} in the log. If others "
            "never failed, the lives come out too short: give --fleet."
        )
    repair_law = request.get("repair_law") or request.get("law")
    repair = estimate(spells.repair, repair_law, log.unit, source, "repair")
    outages = repair.failures + repair.suspensions
    if not log.has_ends:
        notes.append("The log has no ends of outages, so the time of a repair counts as life.")
        outages = len(log.table) - len(spells.outside) - spells.merged
    trend = trend_score(spells.life, spells.owners)
    cautions += trend_warnings(trend)
    warnings += cautions
    counts = spells.fleet, outages, spells.merged, spells.empty
    life, repair = (replace(own, _assets=tuple(log.names)) for own in (life, repair))
    return OutageFit(life, repair, *counts, trend, cautions + notes), spells.outside


def _life(spells: Spells, request: Request, unit: str | None, source: str) -> Fit:
    """Laws are ranked on the same lives. An exponential one then gets all the time at risk."""
    law = request.get("law")
    if spells.life is spells.uptime or request.get("aged"):
        return estimate(spells.life, law, unit, source, "failure")
    constant = estimate(spells.uptime, "exponential", unit, source, "failure")
    if law == "exponential" or constant.failures <= 1:
        return constant
    if spells.life.failures <= 1:
        problem = (
            f"{counted(spells.life.failures, 'failure')} of {constant.failures} ended a life whose "
            "beginning is in the log, too few to show a law's shape"
        )
        remedy = "if the units were new when the window opened, give --new"
        if law:
            raise AnalysisError(f"{problem}; {remedy}, or else --law exponential")
        return replace(constant, notes=[f"Only {problem}; {remedy}.", *constant.notes])
    ranked = estimate(spells.life, law, unit, source, "failure")
    if ranked.family != "exponential":
        return ranked
    note = (
        "The laws are ranked without each unit's first life, whose age is unknown. The rate is "
        "from all the time at risk."
    )
    return replace(constant, ranking=ranked.ranking, notes=[note, *ranked.notes])
