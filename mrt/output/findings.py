"""A system's measures in a report's words: the summary, a typical year, and the full table."""

import math

import numpy as np

from mrt.analysis.analysis import Analysis, shown
from mrt.analysis.asking import simulator_of
from mrt.analysis.backends.sampling import Sampling
from mrt.analysis.display import estimate_text, number_text
from mrt.analysis.distribution import distribution_of
from mrt.model.standard import STANDARD_MEASURES
from mrt.model.time_units import SECONDS, unit_of
from mrt.output.components import groups_of
from mrt.output.description import filled_table
from mrt.output.document import Block, Paragraph, Table
from mrt.output.summaries import for_readers
from mrt.solvers.methods import SIMULATION
from mrt.studies.importance import at_best
from mrt.systems.features import PreventiveMaintenance
from mrt.systems.layout import Layout, Period, Subgraph
from mrt.systems.planned import PLANNED

PRODUCTION = "production"
# By then most units that wear out have been renewed, and the new start is forgotten.
_YEARS_BEFORE = 10
# The counted work for each quantity of a typical year. It gives a quantile two or three digits.
_YEAR_SECONDS = 4.0
# Failure data seldom have more.
_DIGITS = 4
_MEANINGS = {
    "mtsf": "mean time from the start to the first system failure",
    "availability": "share of the time that the system is up",
    "unavailability": "share of the time that it is down",
    "failure_frequency": "how often it goes down",
    "mean_up_time": "mean length of a spell up",
    "mean_down_time": "mean length of an outage",
    "busy": "mean number of repairers at work",
    "visits": "call-outs of a repairer per unit time",
    "repairs": "repairs per unit time",
    "maintenances": "preventive jobs per unit time",
    "orders": "spare parts ordered per unit time",
    "awaiting_parts": "mean number of units waiting for a part",
    "awaiting_crew": "mean number of units waiting for a repairer",
    PLANNED: "share of the time down for a planned stop",
}
#: A value, and the ends of its interval.
Amount = tuple[float, float, float]


def year_of(layout: Layout) -> float | None:
    """In the model's unit of time, if it has one."""
    unit = layout.outline.blueprint.time_unit
    return SECONDS["years"] / SECONDS[unit] if unit else None


def capacity_of(layout: Layout) -> float:
    """The production with all components at their best; 0 if the model has none."""
    return max(at_best(layout, PRODUCTION), 0.0) if PRODUCTION in layout.rewards else 0.0


def amount_of(result: Analysis, name: str) -> Amount:
    value = result.measures[name]
    return value, *(result.intervals or {}).get(name, (value, value))


def amount_text(amount: Amount, factor: float = 1.0, whole: float = 1.0) -> str:
    """With its margin if that shows, and with the digits that tell it from the `whole`."""
    value, low, high = (factor * x + 0.0 for x in amount)
    if math.isinf(high - low) and math.isfinite(value):
        return f"about {number_text(value, digits=2)}"
    if high - low > 10.0**-_DIGITS * min(abs(value), abs(whole - value)):
        return estimate_text(value, low, high)
    gap = 1 - value / whole
    digits = max(_DIGITS, 2 - math.floor(math.log10(gap))) if 1e-12 < gap < 1 else _DIGITS
    return number_text(value, digits=digits, near_one=False)


def _percent(amount: Amount, of: float = 1.0) -> str:
    return amount_text(amount, 100 / of, 100)


def _rounded(share: float) -> str:
    return _percent((share, share, share))


def _about(amount: Amount, factor: float) -> str:
    """For a sentence, which has no margin and no power of ten."""
    value = factor * amount[0]
    return f"{float(f'{value:.3g}'):,.12f}".rstrip("0").rstrip(".")


def _hours_a_year(layout: Layout) -> tuple[float, str]:
    """What turns a share of the time into downtime, and its unit."""
    return (SECONDS["years"] / 3600, "hours a year") if year_of(layout) else (100, "% of the time")


def summary_blocks(result: Analysis, layout: Layout) -> list[Block]:
    up, down = amount_of(result, "availability"), amount_of(result, "unavailability")
    unit, year = result.time_unit or "time units", year_of(layout)
    if not up[0]:
        life = amount_text(amount_of(result, "mtsf"))
        lasts = f" The mean time to its first failure is {life} {unit}."
        return [Paragraph(f"In the long run the system is down for good.{lasts}")]
    factor, per_year = _hours_a_year(layout)
    rows, lead = [], f"is available {_rounded(up[0])}% of the time"
    if capacity := capacity_of(layout):
        made = amount_of(result, PRODUCTION)
        share = _percent(made, capacity)
        lead = f"delivers {_rounded(made[0] / capacity)}% of its full production, and {lead}"
        rows.append(["Production", share, "% of full production"])
        if capacity != 1:
            rows.append(["Mean rate of production", amount_text(made), f"of {capacity:g} at full"])
    if year:
        lead += f". It is down for {_about(down, factor)} {per_year}"
    rows.append(["Availability", _percent(up), "% of the time"])
    split, remarks = _downtimes(result, layout)
    rows += [[title, amount_text(own, factor, math.inf), per_year] for title, own in split.items()]
    outages = amount_text(amount_of(result, "failure_frequency"), year or 1, math.inf)
    rows.append(["Outages", outages, "a year" if year else "per time unit"])
    if down[0] and result.measures["failure_frequency"]:
        length = amount_text(amount_of(result, "mean_down_time"), factor / year if year else 1)
        rows.append(["Mean outage", length, "hours" if year else unit])
    if capacity:
        remarks.append("Running at a reduced rate lowers production, but is not downtime.")
    if result.method == SIMULATION:
        remarks.append("Margins (±) are 95% confidence intervals of the simulation.")
    return [
        Paragraph(f"In the long run the {'plant' if capacity else 'system'} {lead}."),
        Table([["result", "value", "unit"], *rows], "Long-run averages"),
        *([Paragraph(" ".join(remarks))] if remarks else []),
    ]


def _downtimes(result: Analysis, layout: Layout) -> tuple[dict[str, Amount], list[str]]:
    """A unit in preventive maintenance, or a state graph that a period stops, looks failed."""
    down = amount_of(result, "unavailability")
    features = [feature for group in groups_of(layout) for feature in group.features]
    causes = []
    if any(isinstance(feature, PreventiveMaintenance) for feature in features):
        causes.append("preventive maintenance")
    graphs = [member for member in layout.members if isinstance(member, Subgraph)]
    if any(f.names & layout.periods.keys() for g in graphs for f in layout.watches(g).values()):
        causes.append("any stop of a component that follows a period")
    mixed = " and of ".join(["failures", *causes])
    if PLANNED in result.measures:
        planned = amount_of(result, PLANNED)
        rest = max(down[0] - planned[0], 0), down[1] - planned[2], down[2] - planned[1]
        if causes:
            remark = f"Other downtime is that of {mixed}."
            return {"Downtime in planned stops": planned, "Other downtime": rest}, [remark]
        return {"Planned downtime": planned, "Unplanned downtime": rest}, []
    if causes:
        remark = f"Downtime is that of {mixed} together."
        return {"Downtime, planned and unplanned": down}, [remark]
    remark = "The model has no planned stop that counts as downtime."
    return {"Planned downtime": (0, 0, 0), "Unplanned downtime": down}, [remark]


def typical_year(result: Analysis, layout: Layout, rtol: float) -> list[Block]:
    if not (year := year_of(layout)) or not result.availability:
        return []
    years = simulator_of(layout, rtol, Sampling.at(rtol)._replace(seconds=_YEAR_SECONDS))

    def row(title: str, name: str, factor: float, poor: float, whole: float) -> list[str]:
        law = distribution_of(years, name, year, np.empty(0), _YEARS_BEFORE * year)
        found = {level: tuple(own) for level, *own in law.quantiles.tolist()}
        amounts = [found[poor], found[0.5], found[round(1 - poor, 1)], law.mean]
        return [title, *(amount_text(own, factor / year, whole) for own in amounts)]

    rows = [["", "P90 (poor year)", "P50 (median)", "P10 (good year)", "mean"]]
    if capacity := capacity_of(layout):
        rows.append(row("Production (% of full)", PRODUCTION, 100 / capacity, 0.1, 100))
    hours = _hours_a_year(layout)[0]
    rows.append(row("Downtime (hours)", "unavailability", hours, 0.9, math.inf))
    return [
        Table(rows, "A typical year"),
        Paragraph(
            "Nine years in ten are at least as good as P90, half as good as P50, and one in ten "
            f"as good as P10. The figures are simulated for year {_YEARS_BEFORE + 1} of operation, "
            "when the equipment is no longer new, with 95% margins. Overhauls and wear-out do not "
            "fall evenly on the years, so its mean may differ from the long-run average."
            + "".join(
                f" That year {_having(period, year)} the period named {name}."
                for name, period in layout.periods.items()
                if not 0 < period.every <= year
            )
        ),
    ]


def _having(period: Period, year: float) -> str:
    """Whether a period that does not come each year falls in the typical one."""
    start, end = _YEARS_BEFORE * year, (_YEARS_BEFORE + 1) * year
    turns = max((end - period.first) // period.every, 0) if period.every else 0
    latest = period.first + turns * period.every
    return "includes" if latest < end and latest + period.lasts > start else "does not include"


def measure_blocks(result: Analysis, layout: Layout, glossary: dict[str, str]) -> list[Block]:
    """All that are at hand, with what each means and how they were found."""
    meanings = _MEANINGS | {f"busy_{c}": f"those at work in crew {c}" for c in layout.listed_crews}
    own = meanings.keys() - STANDARD_MEASURES.keys()
    if capacity_of(layout) == 1:
        meanings[PRODUCTION] = "share of the full production that is delivered"
    per = (result.time_unit or "unit time").removesuffix("s")
    rows = [
        [
            name.replace("_", " ", 1) if name in own else name,
            amount_text(amount_of(result, name)),
            unit_of(name, result.time_unit) or "",
            glossary.get(name) or meanings.get(name, "").replace("unit time", per),
        ]
        for name in shown(result)[0]
    ]
    simulated = [name for name, method in result.methods.items() if method == SIMULATION]
    method = (
        f"The measures are calculated, not simulated. Method: {result.method}."
        if not simulated
        else "The measures are from Monte Carlo simulation, with 95% margins."
        if len(simulated) == len(result.methods)
        else "Those with a 95% margin are from Monte Carlo simulation, and the rest are calculated."
    )
    scope = "They take the assumed failure and repair data as exact."
    return [
        Paragraph(f"{method} {scope}"),
        *filled_table(["measure", "value", "unit", "meaning"], rows, "Long-run measures"),
        *for_readers(result.notes),
    ]
