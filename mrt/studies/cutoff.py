"""`cutoff`: the parameter value at which a measure meets a target."""

import math
from dataclasses import dataclass

import numpy as np

from mrt._support.arrays import Floats
from mrt.analysis.arguments import checked_number
from mrt.analysis.cancellation import CANCELS
from mrt.analysis.display import note_lines, number_text
from mrt.errors import AnalysisError
from mrt.io.sources import ModelLike
from mrt.model.standard import HIGHER
from mrt.solvers.methods import SIMULATION
from mrt.studies.crossings import (
    FRUGAL_RTOL,
    ROOT_RTOL,
    Crossing,
    Search,
    checked_bounds,
    typical_values,
)
from mrt.studies.direction import check_better, direction
from mrt.studies.fitted import NoisySearch, find_crossings
from mrt.studies.response import Paired, interval_text
from mrt.studies.subject import PILOT, Subject
from mrt.systems.layout import outline_of

# The relative step for the slope at a root: clear of the solver's noise, and an error estimate
# needs only one digit.
_SLOPE_STEP = 1e-4
# No root is claimed to be better than this: the search's own precision, with a margin.
_LEAST_ERROR = 10 * ROOT_RTOL
# A simulated cut-off with a larger relative error has hardly one digit.
_UNRESOLVED = 0.1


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
    interval : (float, float) or None
        The 95% interval of `value`, if the method is simulation.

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
    interval: tuple[float, float] | None = None

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        versus = ">" if self.better == "higher" else "<"
        side = (">" if self.good_side == "above" else "<") + ("=" if self.whole else "")
        finding = (
            f"{self.measure} {versus} {number_text(self.target, digits=12)} when "
            f"{self.parameter} {side} "
            f"{number_text(self.value, self.error)} (the good side is {self.good_side})"
        )
        spans = [f"95% interval: {interval_text(self.interval)}"] if self.interval else []
        return "\n".join([finding, *spans, *note_lines(self.notes)])


def cutoff(
    G: ModelLike,
    parameter: str,
    measure: str = "profit",
    target: float = 0.0,
    *,
    bounds: tuple[float, float] | None = None,
    better: str | None = None,
    rtol: float | None = None,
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
        up to 1e30, or 1e8 if a point is costly.
    better : {"higher", "lower"}, optional
        Which way the measure is good. By default that is read from the model, or else assumed,
        with a note.
    rtol : float, optional
        The relative accuracy to aim for at each point, as in `analyze`.

    Returns
    -------
    Cutoff
        The value, and which side of it is the good one.

    Raises
    ------
    ModelError
        If the model is not valid, or `parameter` or `measure` is unknown.
    AnalysisError
        If there is no crossing or more than one, or simulation cannot tell whether there is one.

    Examples
    --------
    >>> import mrt
    >>> mrt.cutoff("series-standby", "CR")
    profit > 0 when CR > 28.6434 (the good side is above)
    """
    limits = None if bounds is None else checked_bounds(parameter, bounds)
    subject = Subject(G, None if limits is None else {parameter: limits[0]}, rtol=rtol)
    if measure == "profit" and measure not in (known := subject.blueprint.measure_names):
        measure = next((name for name in known if name.casefold() == measure), measure)
    name, measure = subject.parameter(parameter), subject.measure(measure)
    target = checked_number("target", target, -math.inf)
    check_better(better)

    whole = subject.is_whole(name)
    if limits is None and name not in subject.defaults:
        raise AnalysisError(f"{name!r} has no numerical value to start from; give its range")
    start = subject.defaults.get(name, math.nan)
    subject.prepare([measure], ({name: x} for x in typical_values(start, limits, whole)))

    def margin(values: Floats, seed: int = PILOT) -> Paired:
        # Of availability and unavailability, the smaller has the better relative accuracy.
        if measure == "availability" and target > 1 / 2:
            return subject.levels({name: values}, "unavailability", seed).scaled(-1, 1 - target)
        return subject.levels({name: values}, measure, seed).scaled(1, -target)

    search, found = find_crossings([subject], margin, whole, start, limits)
    if not search.valid:
        subject.summary({name: next(iter(search.seen))})
    if len(found) != 1:
        raise AnalysisError(_no_single_crossing(search, found, name, measure, target))
    value, rising, interval = found[0]
    # A parameter's sign can reverse whether more is better, so that is judged at the crossing too.
    models = [subject.model({name: value})]
    if limits is None or limits[0] <= subject.defaults.get(name, math.nan) <= limits[1]:
        models.insert(0, subject.model({}))
    good = direction(list(map(outline_of, models)), measure, better)
    above = rising == (good.sign == HIGHER)
    if whole and good.sign != HIGHER and (interval or search.at(value) != 0):
        shift = 1 if above else -1
        value, interval = value + shift, interval and (interval[0] + shift, interval[1] + shift)
    if interval:
        reach = max(interval[1] - value, value - interval[0])
        method, error = SIMULATION, reach / abs(value) if value else math.inf if reach else 0.0
        notes = subject.simulation_notes()
        if reach if whole else error > _UNRESOLVED:
            notes.append(
                f"the noise cannot resolve the cut-off more closely than {interval_text(interval)}"
            )
    else:
        summary = subject.at({name: value})
        # Revenue and costs cancel at a break-even point, as they should.
        notes = [note for note in summary.notes if CANCELS not in note]
        method, error = summary.method, 0.0
        if value and not whole:
            noise = margin(np.array([value])).bias.item()
            error = _root_error(search, value, noise + subject.costly * abs(search.at(value)))
            error += subject.costly * FRUGAL_RTOL
    return Cutoff(
        name,
        value,
        measure,
        target,
        good.better,
        "above" if above else "below",
        method,
        error,
        whole,
        (*good.notes, *notes),
        interval,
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
    if isinstance(search, NoisySearch) and (within_noise := search.within_noise):
        return (
            f"the noise of simulation cannot resolve whether {measure} crosses {target:g}: it is "
            f"within the noise of that at {name} = {', '.join(f'{x:.4g}' for x in within_noise)}; "
            "widen the range, change the target, or give a smaller rtol"
        )
    values = [search.seen[value] + target for value in search.valid]
    return (
        f"no crossing: {measure} never crosses {target:g}. For {name} from "
        f"{search.valid[0]:.4g} to "
        f"{search.valid[-1]:.4g} it stays between {number_text(min(values))} and "
        f"{number_text(max(values))}; change the target, the range or the parameter"
    )
