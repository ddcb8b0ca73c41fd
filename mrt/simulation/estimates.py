"""Estimates and 95% intervals from the experiments' raw results.

A rate has `mean ± half-width` over the batches, widened by the run's allowance for its start. A
measure f of the rates has the half-width of the jackknife (Quenouille and Tukey): that of the n
values `(n - 1) f(means without batch i)`. It is widened by the range of f over what the batches
cannot show.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from mrt._support.arrays import Floats
from mrt.model.bound import Model
from mrt.model.measures import long_run_measures, model_rates, totals
from mrt.model.standard import RATIOS
from mrt.simulation.confidence import (
    UNSEEN,
    Estimate as Estimate,
    Interval,
    half_width,
    poisson_bounds,
)
from mrt.simulation.experiments import Failures, LongRun, Snapshot
from mrt.simulation.hazards import TABLE_ERROR
from mrt.simulation.memory import heavy_note

# Below this many failures their total is too skewed for a symmetric interval.
_FEW_EVENTS = 200


def mtsf_estimate(failures: Failures, notes: list[str]) -> Estimate:
    mean, count, runs = failures.mean, int(failures.failed.sum()), len(failures.time)
    if failures.safe:
        return mean
    if failures.heavy:
        notes.append(heavy_note(failures.heavy, "MTSF has only a lower bound"))
    if failures.weighted:
        if failures.uneven:
            notes.append("a few weights dominate MTSF, so its interval is widened and is less sure")
    elif not count:
        notes.append("no failure was seen, so MTSF has only a lower bound")
    elif count < runs:
        notes.append(
            f"only {count:,} of {runs:,} runs reached a failure within the budget"
            + (
                ", so MTSF has only a lower bound"
                if math.isnan(mean.value)
                else "; the others had forgotten their start, so MTSF takes them to go on "
                "failing at a constant rate"
            )
        )
    if failures.could_be_safe and mean.high < math.inf:
        notes.append(
            "the graph has states from which no failure follows; none was reached, "
            "but if one can be then MTSF is infinite"
        )
        return mean._replace(high=math.inf)
    return mean


def _rate_estimates(
    model: Model, run: LongRun, notes: list[str]
) -> tuple[dict[str, Estimate], dict[str, Interval]]:
    """Each rate's estimate, and the range that it has apart from the batches' noise."""
    blueprint, found, ranges = model.blueprint, {}, {}
    failures = float(run.frequency[blueprint.failing].sum(axis=0).mean())
    failures = _sightings(run, failures)
    for name, samples, (under, over), limits in zip(
        blueprint.rate_names, run.rates(model), run.allowance.T, run.limits.T, strict=True
    ):
        mean, half = float(samples.mean()), float(half_width(samples))
        below = above = max(half, run.weighted * TABLE_ERROR * abs(mean))
        if not samples.any():
            low, high = _unseen_bounds(model, name, 1 / run.histories, 1 / run.span)
            under, over = under - low, over + high
        elif name in ("unavailability", "failure_frequency") and 0 < failures < _FEW_EVENTS:
            # Down times of random length count half as well.
            count = failures if name == "failure_frequency" else failures / 2
            fewest, most = poisson_bounds(count)
            below, above = (
                max(half, mean * (1 - fewest / count)),
                max(half, mean * (most / count - 1)),
            )
        ends = mean + np.array(
            [-under - below, half - below - under, over + above - half, over + above]
        )
        low, least, most, high = np.clip(ends, min(limits[0], mean), max(limits[1], mean)).tolist()
        found[name], ranges[name] = Estimate(mean, low, high), (least, most)
    down = found["unavailability"]
    if down.value < 1 / 2:
        found["availability"] = Estimate(found["availability"].value, 1 - down.high, 1 - down.low)
    if not failures and blueprint.failing.any() and run.span < math.inf:
        notes.append("no failure was seen in the long run; the intervals bound what may be there")
    if run.uneven:
        notes.append(
            "a few weights dominate the long run, so its intervals are widened and are less sure"
        )
    elif run.heavy:
        notes.append(
            heavy_note(run.heavy, "the long-run intervals are widened by what may lie beyond reach")
        )
    elif run.biased(model) and not run.precise:
        notes.append(
            "the runs were too short to forget their start, so long-run values may be biased; "
            "their intervals are widened to allow for it"
        )
    return found, ranges


def _sightings(run: LongRun, frequency: float) -> float:
    """How many events a frequency rests on. Weighted ones are not a Poisson count."""
    return frequency and (math.inf if run.weighted else frequency * run.span)


def _unseen_bounds(model: Model, name: str, per_state: float, per_edge: float) -> Interval:
    """For a measure that stayed 0, given what one sighting of a state or an edge would weigh."""
    by_state, by_edge = model.earnings[name]
    parts = [by_state * per_state, by_edge * per_edge]
    low, high = (sum(float(pick(part, initial=0)) for part in parts) for pick in (np.min, np.max))
    return UNSEEN * low, UNSEEN * high


def measure_estimates(
    model: Model, run: LongRun | Mapping[str, float], mtsf: Estimate, notes: list[str]
) -> dict[str, Estimate]:
    """All measures. `run` is a simulated long run, or the rates themselves if they are exact."""
    blueprint = model.blueprint
    if isinstance(run, LongRun):
        basic, ranges = _rate_estimates(model, run, notes)
        samples = model_rates(model, run.share, run.frequency)
    else:
        basic = {name: Estimate(value, value, value) for name, value in run.items()}
        ranges = {name: (value, value) for name, value in run.items()}
        samples = {name: np.full(2, value) for name, value in run.items()}

    def measures(given: Mapping[str, Floats]) -> dict[str, Floats]:
        time = given.get("mtsf", np.full(np.shape(given["availability"]), mtsf.value))
        return long_run_measures(blueprint, model.parameters, given, time)

    centre = {name: estimate.value for name, estimate in basic.items()}
    values = measures({name: np.array(value) for name, value in centre.items()})
    spreads = _jackknife(samples, measures)
    centre["mtsf"] = mtsf.low if math.isnan(mtsf.value) else mtsf.value
    ranges_of = reaches(measures, centre, ranges | {"mtsf": (mtsf.low, mtsf.high)})
    found = {}
    for name, value in values.items():
        (low, high), spread = ranges_of[name], float(np.nan_to_num(spreads[name], nan=0.0))
        found[name] = Estimate(float(value), low - spread, high + spread)
    if isinstance(run, LongRun):
        for name, (top, bottom) in RATIOS.items():
            count = _sightings(run, basic[bottom].value)
            found[name] = _per_failure(found[name], basic[top], basic[bottom], count)
    return found | basic | {"mtsf": mtsf}


def following_estimates(model: Model, given: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """All measures from estimates of the rates and MTSF: over all that their intervals allow."""

    def measures(values: Mapping[str, Floats]) -> dict[str, Floats]:
        return long_run_measures(model.blueprint, model.parameters, values, values["mtsf"])

    values = measures({name: np.array(estimate.value) for name, estimate in given.items()})
    centre = {name: e.low if math.isnan(e.value) else e.value for name, e in given.items()}
    ranges_of = reaches(measures, centre, {name: (e.low, e.high) for name, e in given.items()})
    return {
        name: given.get(name) or Estimate(float(x), *ranges_of[name]) for name, x in values.items()
    }


def _per_failure(ratio: Estimate, share: Estimate, failing: Estimate, count: float) -> Estimate:
    """A mean up or down time. A few of them are taken to vary at least as exponential ones do."""
    value, low, high = ratio
    if count == 0 < failing.high:
        return Estimate(math.nan, share.low / failing.high, math.inf)
    if 0 < count < _FEW_EVENTS:
        fewest, most = poisson_bounds(count)
        low, high = min(low, value * count / most), max(high, value * count / fewest)
    return Estimate(value, max(low, 0.0), high)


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


def relative_error(model: Model, found: Mapping[str, Estimate]) -> float:
    """The widest relative half-width among MTSF and the rates; infinite if one was never seen."""
    return max(found[name].error for name in ("mtsf", *model.blueprint.rate_names))


def _jackknife(
    samples: Mapping[str, Floats], function: Callable[[Mapping[str, Floats]], dict[str, Floats]]
) -> dict[str, Floats]:
    """Half-widths for functions of the batches' means."""
    count = len(samples["availability"])
    without = {name: (values.sum() - values) / (count - 1) for name, values in samples.items()}
    with np.errstate(invalid="ignore"):
        return {
            name: half_width(values) * (count - 1) for name, values in function(without).items()
        }


def total_estimates(model: Model, snapshot: Snapshot, span: float) -> dict[str, Estimate]:
    """Each interval also allows for a few unusual histories, in case none or few were seen."""
    amounts, weight = model_rates(model, snapshot.time, snapshot.passages), 1 / snapshot.histories
    found = {}
    for name, samples in totals(model, amounts, snapshot.time.sum(axis=0)).items():
        mean, half = float(samples.mean()), float(half_width(samples))
        found[name] = Estimate(mean, mean - half, mean + half) if span else Estimate(0.0, 0.0, 0.0)
    centre = {name: np.array(found[name].value) for name in amounts}
    for name in amounts:
        if span:
            usual = UNSEEN * weight * found[name].value
            for change in _unseen_bounds(model, name, span * weight, weight):
                shifted = centre | {name: centre[name] + change - usual}
                for key, total in totals(model, shifted, np.array(span)).items():
                    value, low, high = found[key]
                    found[key] = Estimate(value, min(low, float(total)), max(high, float(total)))
    return found
