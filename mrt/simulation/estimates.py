"""95% intervals for the measures that follow from simulated rates.

A measure f of the rates has the half-width of the jackknife (Quenouille and Tukey): that of the n
values `(n - 1) f(means without batch i)`. It is widened by the range of f over what the batches
cannot show.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from mrt._support.arrays import Floats
from mrt.model.bound import Model
from mrt.model.measures import long_run_measures
from mrt.model.standard import RATIOS
from mrt.simulation.confidence import Estimate, Interval, half_width

# Within this relative half-width a measure is about linear in the rates, as the jackknife needs.
_NARROW = 0.2


def measure_estimates(
    model: Model, given: Mapping[str, Estimate], samples: Mapping[str, Floats] | None
) -> dict[str, Estimate]:
    """All measures, from estimates of the rates and MTSF. `samples` are the rates by batch."""

    def measures(values: Mapping[str, Floats]) -> dict[str, Floats]:
        mtsf = values.get("mtsf", np.full(np.shape(values["availability"]), given["mtsf"].value))
        return long_run_measures(model.blueprint, model.parameters, values, mtsf)

    point = {name: estimate.value for name, estimate in given.items()}
    values = measures({name: np.array(value) for name, value in point.items()})
    centre = {name: e.low if math.isnan(e.value) else e.value for name, e in given.items()}
    ranges = {name: (estimate.low, estimate.high) for name, estimate in given.items()}
    if samples and any(given[name].error > _NARROW for name in samples if given[name].value):
        samples = None
    spreads = pseudo_values(measures, point, samples or {})
    for name, own in (samples or {}).items():
        (value, low, high), half = given[name], float(half_width(own))
        ranges[name] = min(low + half, value), max(high - half, value)
    found = {}
    for name, (low, high) in reaches(measures, centre, ranges).items():
        spread = float(half_width(spreads[name])) if name in spreads else 0.0
        found[name] = Estimate(float(values[name]), low - spread, high + spread)
    for name, (top, bottom) in RATIOS.items():
        value, low, high = found[name]
        if given[bottom].value == 0 < given[bottom].high:
            value, low, high = math.nan, given[top].low / given[bottom].high, math.inf
        found[name] = Estimate(value, max(low, 0.0), high)
    return found | dict(given)


def pseudo_values(
    function: Callable[[Mapping[str, Floats]], dict[str, Floats]],
    centre: Mapping[str, float],
    samples: Mapping[str, Floats],
) -> dict[str, Floats]:
    """Tukey's, by batch and centred on each finite result. An input without samples is fixed."""
    if not samples:
        return {}
    count = len(next(iter(samples.values())))
    # The first column has all batches, and each of the others lacks one.
    inputs = {name: np.full(count + 1, value) for name, value in centre.items()}
    with np.errstate(all="ignore"):
        for name in samples.keys() & inputs.keys():
            inputs[name][1:] += (samples[name].mean() - samples[name]) / (count - 1)
        results = {name: np.broadcast_to(x, count + 1) for name, x in function(inputs).items()}
        found = {n: x[0] + (count - 1) * (x[1:].mean() - x[1:]) for n, x in results.items()}
    return {name: values for name, values in found.items() if np.isfinite(values).all()}


def reaches(
    function: Callable[[Mapping[str, Floats]], dict[str, Floats]],
    centre: Mapping[str, float],
    ranges: Mapping[str, Interval],
) -> dict[str, Interval]:
    """The range of each result: with one input at an end, and with all at their worst ends."""
    names = list(centre)
    middle = np.array([centre[name] for name in names])[:, None]
    low, high = np.array([ranges[name] for name in names]).T[..., None]
    alone = np.eye(len(names), dtype=bool)
    points = np.hstack([np.where(alone, low, middle), np.where(alone, high, middle), middle])
    found = {}
    for name, results in function(dict(zip(names, points, strict=True))).items():
        falls = (results[: len(names)] > results[len(names) : -1])[:, None]
        corners = np.hstack([np.where(falls, high, low), np.where(falls, low, high)])
        at_corners = function(dict(zip(names, corners, strict=True)))[name]
        # An undefined corner, such as 0/0 or inf - inf, could be anything.
        ends = np.where(np.isnan(at_corners), [-math.inf, math.inf], at_corners)
        reach = np.append(results[~np.isnan(results)], ends)
        found[name] = float(reach.min()), float(reach.max())
    return found
