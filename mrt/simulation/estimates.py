"""Estimates and 95% intervals from the experiments' raw results."""

import math
from collections.abc import Callable, Mapping
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from mrt.arrays import Floats
from mrt.model.bound import Model
from mrt.model.measures import long_run_measures, model_rates, totals
from mrt.simulation.experiments import Failures, Laboratory, LongRun, Snapshot, half_width

Interval: TypeAlias = tuple[float, float]

# What was never seen has a mean count below this, with 97.5% confidence.
_UNSEEN = -math.log(0.025)
_FEW_EVENTS = 200


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


def _poisson_bounds(count: float) -> Interval:
    low = special.gammaincinv(count, 0.025) if count else 0.0
    return float(low), float(special.gammaincinv(count + 1, 0.975))


def mtsf_estimate(failures: Failures, notes: list[str]) -> Estimate:
    if failures.safe:
        return Estimate(math.inf, math.inf, math.inf)
    total, count = float(failures.time.sum()), int(failures.failed.sum())
    if count == len(failures.time):
        mean, half = total / count, float(half_width(failures.time))
        if failures.could_be_safe:
            notes.append(
                "the graph has states from which no failure follows; none was reached, "
                "but if one can be then MTSF is infinite"
            )
        return Estimate(
            mean, max(mean - half, 0), math.inf if failures.could_be_safe else mean + half
        )
    low, high = _poisson_bounds(count)
    if not count:
        notes.append("no failure was seen, so MTSF has only a lower bound")
        return Estimate(math.nan, total / high, math.inf)
    notes.append(
        f"only {count:,} of {len(failures.time):,} runs reached a failure within the budget; "
        "the interval for MTSF assumes that failures come at a constant rate"
    )
    return Estimate(total / count, total / high, total / low)


def _rate_estimates(model: Model, run: LongRun, notes: list[str]) -> dict[str, Estimate]:
    plan, found = model.plan, {}
    failures = float(run.frequency[plan.failing].sum(axis=0).mean() * run.span)
    for name, samples in model_rates(model, run.share, run.frequency).items():
        mean, half = float(samples.mean()), float(half_width(samples))
        low, high = mean - half, mean + half
        if not samples.any():
            low, high = _unseen_bounds(model, name, 1 / run.histories, 1 / run.span)
        elif name in ("unavailability", "failure_frequency") and 0 < failures < _FEW_EVENTS:
            # Few events make a skewed total; down times of random length count half as well.
            count = failures if name == "failure_frequency" else failures / 2
            fewest, most = _poisson_bounds(count)
            low, high = min(low, mean * fewest / count), max(high, mean * most / count)
        found[name] = Estimate(mean, max(low, 0) if samples.min() >= 0 else low, high)
    down = found["unavailability"]
    if down.value < 0.5:
        found["availability"] = Estimate(found["availability"].value, 1 - down.high, 1 - down.low)
    if not failures and plan.failing.any():
        notes.append("no failure was seen in the long run; the intervals bound what may be there")
    return found


def _unseen_bounds(model: Model, name: str, per_state: float, per_edge: float) -> Interval:
    """For a measure that stayed 0, given what one sighting of a state or an edge would weigh."""
    plan = model.plan
    by_state = {"availability": plan.up, "unavailability": ~plan.up, **model.state_rewards}
    by_edge = {"failure_frequency": plan.failing, **model.edge_rewards}
    parts = [by_state.get(name, np.zeros(1)) * per_state, by_edge.get(name, np.zeros(1)) * per_edge]
    low, high = (sum(float(pick(part, initial=0)) for part in parts) for pick in (np.min, np.max))
    return _UNSEEN * low, _UNSEEN * high


def measure_estimates(
    model: Model, run: LongRun | Mapping[str, float], mtsf: Estimate, notes: list[str]
) -> dict[str, Estimate]:
    """All measures. `run` is a simulated long run, or the rates themselves if they are exact."""
    plan = model.plan
    if isinstance(run, LongRun):
        basic = _rate_estimates(model, run, notes)
        samples = model_rates(model, run.share, run.frequency)
        if not run.warm:
            notes.append(
                "the runs were too short to forget their start; long-run values may be biased"
            )
    else:
        basic = {name: Estimate(value, value, value) for name, value in run.items()}
        samples = {name: np.full(2, value) for name, value in run.items()}

    def measures(rates: Mapping[str, Floats], time: float) -> dict[str, Floats]:
        shape = np.shape(rates["availability"])
        return long_run_measures(plan, model.parameters, rates, np.full(shape, time))

    centre = {name: np.array(estimate.value) for name, estimate in basic.items()}
    values = measures(centre, mtsf.value)
    spreads = _jackknife(samples, lambda rates: measures(rates, mtsf.value))
    # What the batches cannot show: the error of MTSF, and of rates that were never seen.
    unseen = [name for name, estimate in basic.items() if estimate.value == 0 and estimate.high]
    extremes = [measures(centre, time) for time in mtsf[1:]]
    extremes += [
        measures(centre | {name: np.array(basic[name][side])}, mtsf.value)
        for name, side in product(unseen, (1, 2))
    ]
    found = {}
    for name, value in values.items():
        reach = [float(x[name]) for x in (values, *extremes) if not np.isnan(x[name])]
        spread = float(np.nan_to_num(spreads[name], nan=0.0))
        low, high = min(reach, default=-math.inf) - spread, max(reach, default=math.inf) + spread
        found[name] = Estimate(float(value), low, high)
    if "failure_frequency" in unseen:
        shortest = basic["availability"].low / basic["failure_frequency"].high
        found["mean_up_time"] = Estimate(math.nan, shortest, math.inf)
        found["mean_down_time"] = Estimate(math.nan, 0.0, math.inf)
    return found | basic | {"mtsf": mtsf}


def relative_error(model: Model, found: Mapping[str, Estimate]) -> float:
    """The widest relative half-width among MTSF and the rates; infinite if one was never seen."""
    errors = [0.0]
    for value, low, high in (found[name] for name in ("mtsf", *model.plan.rate_names)):
        if low < high:
            errors.append(
                max(high - value, value - low) / abs(value) if abs(value) > 0 else math.inf
            )
    return max(errors)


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


def proportion(samples: Floats, histories: int) -> Estimate:
    """Wilson's interval, which is never empty."""
    mean, pull = float(samples.mean()), 1.959964**2 / histories
    centre = (mean + pull / 2) / (1 + pull)
    half = math.sqrt(pull * (max(mean * (1 - mean), 0) + pull / 4)) / (1 + pull)
    return Estimate(mean, max(min(centre - half, mean), 0.0), min(max(centre + half, mean), 1.0))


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
            usual = _UNSEEN * weight * found[name].value
            for change in _unseen_bounds(model, name, span * weight, weight):
                shifted = centre | {name: centre[name] + change - usual}
                for key, total in totals(model, shifted, np.array(span)).items():
                    value, low, high = found[key]
                    found[key] = Estimate(value, min(low, float(total)), max(high, float(total)))
    return found


def curve_estimates(
    laboratory: Laboratory, times: Floats
) -> tuple[list[Estimate], list[Estimate], dict[str, list[Estimate]]]:
    """Reliability, availability and totals at any times."""
    model, up = laboratory.model, laboratory.model.plan.up
    moments, place = np.unique(times, return_inverse=True)
    whole, alive = laboratory.snapshots(moments), laboratory.snapshots(moments, until_failure=True)
    reliability, availability = (
        [proportion(runs[i].presence[up].sum(axis=0), runs[i].histories) for i in place]
        for runs in (alive, whole)
    )
    rows = [total_estimates(model, whole[i], moments[i]) for i in place]
    return reliability, availability, {name: [row[name] for row in rows] for name in rows[0]}
