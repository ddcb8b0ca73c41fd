"""`cutoff`: the parameter value at which a measure meets a target."""

import math
from dataclasses import dataclass

import numpy as np

from mrt._support.arrays import Floats
from mrt.analysis.arguments import checked_number
from mrt.analysis.display import note_lines, number_text
from mrt.errors import AnalysisError
from mrt.io.sources import ModelLike
from mrt.model.standard import HIGHER
from mrt.solvers.methods import EXPANSION
from mrt.studies.crossings import ROOT_RTOL, Crossing, Search, checked_bounds
from mrt.studies.direction import check_better, direction
from mrt.studies.subject import Subject

# The relative step for the slope at a root: clear of the solver's noise, and an error estimate
# needs only one digit.
_SLOPE_STEP = 1e-4
# No root is claimed to be better than this: the search's own precision, with a margin.
_LEAST_ERROR = 10 * ROOT_RTOL


@dataclass(frozen=True, repr=False)
class Cutoff:
    """The result of `cutoff`. As a float it is its `value`.

    Attributes
    ----------
    parameter : str
        The parameter that was varied.
    value : float
        Where `measure` equals `target`; if `whole`, the nearest whole number on the good side.
    measure : str
        The measure that was watched.
    target : float
        The level that it meets.
    better : {"higher", "lower"}
        Which way the measure is good.
    good_side : {"above", "below"}
        The side of `value` on which the measure is better than `target`.
    method : str
        How the model was solved there.
    error : float
        The estimated relative error of `value`.
    whole : bool
        Whether the parameter takes whole numbers only.
    notes : tuple of str
        Anything that qualifies the result, such as that `better` was assumed.

    Examples
    --------
    >>> import mrt
    >>> found = mrt.cutoff("cold-standby", "mttr", "availability", 0.999)
    >>> round(found.value, 1), found.good_side
    (4.0, 'below')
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
    G: ModelLike,
    parameter: str,
    measure: str = "profit",
    target: float = 0.0,
    *,
    bounds: tuple[float, float] | None = None,
    better: str | None = None,
) -> Cutoff:
    """Find the value of a parameter at which a measure meets a target, such as break-even profit.

    Parameters
    ----------
    G : graph, str, path or callable
        A graph, a catalog name, a model file, or a function that builds a graph.
        A function's arguments can be varied like parameters.
    parameter : str
        The parameter to vary.
    measure : str, default "profit"
        The measure to watch.
    target : float, default 0
        The level that it is to meet.
    bounds : (float, float), optional
        The range to search. By default the search goes outward from the present value, by factors
        up to 1e30.
    better : {"higher", "lower"}, optional
        Which way the measure is good. By default that is read from the model, or else assumed,
        with a note.

    Returns
    -------
    Cutoff
        The value, and which side of it is the good one.

    Raises
    ------
    ModelError
        If the model is not valid, or `parameter` or `measure` is unknown.
    AnalysisError
        If there is no crossing or more than one, or the model can only be simulated.

    Examples
    --------
    >>> import mrt
    >>> mrt.cutoff("series-standby", "CR")
    profit > 0 when CR > 28.6434 (the good side is above)
    """
    limits = None if bounds is None else checked_bounds(parameter, bounds)
    subject = Subject(G, None if limits is None else {parameter: limits[0]})
    name, measure = subject.parameter(parameter), subject.measure(measure)
    target = checked_number("target", target, -math.inf)
    check_better(better)

    def margin(values: Floats) -> tuple[Floats, Floats]:
        rows = subject.rows({name: values})
        # The smaller of the two shares keeps more digits.
        if measure == "availability" and target > 1 / 2:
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
        abs(search.at(value * (1 + step)) - search.at(value)) / abs(step)
        for step in (_SLOPE_STEP, -_SLOPE_STEP)
    ]
    slope = max((s for s in slopes if s > 0), default=math.nan)
    return _LEAST_ERROR + (noise / slope if slope > 0 else 0.0)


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
