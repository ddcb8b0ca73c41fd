"""`cutoff`: the parameter value at which a measure meets a target."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrt._support.arrays import Floats
from mrt.analysis.arguments import checked_number
from mrt.analysis.display import note_lines, number_text
from mrt.errors import AnalysisError
from mrt.model.standard import HIGHER
from mrt.solvers.methods import EXPANSION
from mrt.studies.crossings import Crossing, Search, checked_bounds
from mrt.studies.direction import check_better, direction
from mrt.studies.subject import Subject


@dataclass(frozen=True, repr=False)
class Cutoff:
    """`good_side` is "above" or "below": where the parameter must be for the measure to be better
    than `target`. `better` is "higher" or "lower". `error` is the estimated relative error of
    `value`. If the parameter takes only `whole` numbers, `value` is the nearest good one.
    `notes` has anything that qualifies the result, such as an assumed `better`.
    """

    parameter: str
    value: float
    measure: str
    target: float
    better: str
    good_side: str
    method: str
    error: float
    whole: bool = False
    notes: tuple[str, ...] = ()

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        versus = ">" if self.better == "higher" else "<"
        side = (">" if self.good_side == "above" else "<") + "=" * self.whole
        finding = (
            f"{self.measure} {versus} {number_text(self.target, digits=12)} when "
            f"{self.parameter} {side} "
            f"{number_text(self.value, self.error)} (the good side is {self.good_side})"
        )
        return "\n".join([finding, *note_lines(self.notes)])


def cutoff(
    G: Any,
    parameter: str,
    measure: str = "profit",
    target: float = 0.0,
    *,
    bounds: tuple[float, float] | None = None,
    better: str | None = None,
) -> Cutoff:
    """The value of `parameter` at which `measure` equals `target`, such as break-even profit.

    Without `bounds` it searches outward from the present value, by factors up to 1e30.
    It raises AnalysisError if there is no crossing, or more than one. `better` ("higher" or
    "lower") says which way the measure is good. Without it that is read from the model, or else
    assumed, with a line in `notes`.
    """
    limits = None if bounds is None else checked_bounds(parameter, bounds)
    subject = Subject(G, None if limits is None else {parameter: limits[0]})
    name, measure = subject.parameter(parameter), subject.measure(measure)
    target = checked_number("target", target, -math.inf)
    check_better(better)

    def margin(values: Floats) -> tuple[Floats, Floats]:
        rows = subject.rows({name: values})
        if measure == "availability" and target > 0.5:
            found = rows.measures["unavailability"]
            return (1 - target) - found, rows.error * found
        return rows.measures[measure] - target, rows.error * np.abs(rows.measures[measure])

    whole = subject.is_whole(name)
    search = Search(margin, whole)
    if limits is not None:
        found = search.within(*limits)
    elif name in subject.defaults:
        found = search.around(subject.defaults[name], subject.summary({}).method != EXPANSION)
    else:
        raise AnalysisError(f"{name!r} has no numerical value to start from; give its range")
    if not search.valid:
        subject.summary({name: next(iter(search.seen))})
    if len(found) != 1:
        raise AnalysisError(_no_single_crossing(search, found, name, measure, target))
    value, rising = found[0]
    # A parameter's sign can turn a formula round, so it is read at the crossing as well.
    models = [subject.model({name: value})]
    if limits is None or limits[0] <= subject.defaults.get(name, math.nan) <= limits[1]:
        models.insert(0, subject.model({}))
    good = direction(models, measure, better)
    above = rising == (good.sign == HIGHER)
    if whole and good.sign != HIGHER and search.at(value) != 0:
        value += 1 if above else -1
    summary = subject.summary({name: value})
    error = (
        0.0
        if whole or not value
        else _root_error(search, value, float(margin(np.array([value]))[1][0]))
    )
    return Cutoff(
        name,
        value,
        measure,
        target,
        good.better,
        "above" if above else "below",
        summary.method,
        error,
        whole,
        (*good.notes, *summary.notes),
    )


def _root_error(search: Search, value: float, noise: float) -> float:
    """The measure's error, over its slope."""
    slopes = [
        abs(search.at(value * (1 + step)) - search.at(value)) / abs(step) for step in (1e-4, -1e-4)
    ]
    slope = max((s for s in slopes if s > 0), default=math.nan)
    return 1e-11 + (noise / slope if slope > 0 else 0.0)


def _no_single_crossing(
    search: Search, found: list[Crossing], name: str, measure: str, target: float
) -> str:
    if found:
        places = ", ".join(f"{crossing.value:.6g}" for crossing in found)
        return (
            f"{measure} crosses {target:g} several times, at {name} = {places}; "
            f"give a range that holds only one (--vary {name}=LOW:HIGH, or bounds=)"
        )
    if not search.valid:
        return f"no crossing: {measure} is undefined for every {name} tried; choose another measure"
    values = [search.seen[value] + target for value in search.valid]
    return (
        f"no crossing: {measure} never crosses {target:g}. For {name} from "
        f"{search.valid[0]:.4g} to "
        f"{search.valid[-1]:.4g} it stays between {number_text(min(values))} and "
        f"{number_text(max(values))}; change the target, the range or the parameter"
    )
