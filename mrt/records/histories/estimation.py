"""From a model and histories to its parameters, with Wald's intervals on the scale of each."""

from dataclasses import dataclass

import numpy as np

from mrt._support.arrays import Floats
from mrt.errors import ModelError
from mrt.model.bound import Model
from mrt.model.regeneration import Ages
from mrt.records.estimation import REACH
from mrt.records.histories.exact import ExactLikelihood
from mrt.records.histories.panel import PanelLikelihood
from mrt.records.histories.reading import Stays
from mrt.records.histories.search import maximise
from mrt.records.histories.unknowns import Unknowns
from mrt.records.sample import counted

# A chance is settled only if its log-odds follow those of an unsettled one by less than this.
_UNMOVED = 1e-2


@dataclass(frozen=True)
class Watch:
    """How the histories were seen."""

    panel: bool
    #: With `panel`, the states whose entries were all seen.
    exact: list[int]
    new: bool
    aged: bool


@dataclass(frozen=True)
class Estimate:
    """Of one parameter. Its `value` is only where the search stopped, unless it is `settled`."""

    value: float
    error: float
    interval: tuple[float, float]
    settled: bool
    #: That on which it is taken to be normal: "log", "log-odds" or "plain".
    scale: str


@dataclass(frozen=True)
class Estimated:
    parameters: dict[str, Estimate]
    covariance: Floats
    loglik: float

    @property
    def aic(self) -> float:
        return 2 * len(self.parameters) - 2 * self.loglik

    @property
    def unsettled(self) -> list[str]:
        return [name for name, own in self.parameters.items() if not own.settled]


def estimate_model(
    model: Model, stays: Stays, watch: Watch, free: list[str] | None, notes: list[str]
) -> Estimated:
    if model.is_dated:
        raise ModelError(
            "the model depends on calendar time, which a fit does not follow; make its rates and "
            "chances constant, and fit each period apart with --where"
        )
    unknowns = Unknowns(model, free, notes)
    generic = unknowns.generic
    likelihood = (
        PanelLikelihood(generic, stays, watch.exact)
        if watch.panel
        else ExactLikelihood(generic, stays, *_first_ages(generic, stays, watch, notes))
    )

    def loglik(z: Floats) -> float:
        value = likelihood(own) if (own := unknowns.model(unknowns.coordinates(z))) else -np.inf
        return value if np.isfinite(value) else -np.inf

    # A search may try any parameters.
    with np.errstate(all="ignore"):
        z, covariance, top, settled = maximise(loglik, unknowns.start, unknowns.names)
        x, slopes = unknowns.coordinates(z), unknowns.jacobian(z)
        covariance = slopes[:, settled] @ covariance[settled][:, settled] @ slopes[:, settled].T
    settled = settled & (np.abs(slopes[:, ~settled]) < _UNMOVED).all(axis=1)
    covariance = np.where(np.outer(settled, settled), (covariance + covariance.T) / 2, np.nan)
    notes += [
        f"The chance of going from {move} is best at 0, the boundary of its range, as when that "
        "outcome is never seen. Remove it from the model, or keep the chances out of --free."
        for move in unknowns.spent(z, ~settled)
    ]
    spread, units = np.sqrt(covariance.diagonal()), unknowns.units
    low, high = (unknowns.values(x + sign * REACH * spread) for sign in (-1, 1))
    parameters = {}
    for i, (name, value) in enumerate(unknowns.values(x).items()):
        scale, slope = "plain", units[i]
        if unknowns.is_positive[i]:
            scale, slope = "log", value
        elif unknowns.is_chance[i]:
            scale, slope = "log-odds", value * (1 - value)
        error, interval = float(slope * spread[i]), (low[name], high[name])
        parameters[name] = Estimate(value, error, interval, bool(settled[i]), scale)
    return Estimated(parameters, covariance * np.outer(units, units), top)


def _first_ages(
    model: Model, stays: Stays, watch: Watch, notes: list[str]
) -> tuple[dict[int, set[int]], set[int]]:
    """By first state, the clocks of unknown age; and the states that have the model's ages."""
    blueprint, ages = model.blueprint, Ages(model)
    as_given = set() if watch.new or watch.aged else set(model.initial)
    unknown, said = dict[int, set[int]](), dict[str, int]()
    for state, count in zip(*np.unique(stays.source[stays.first], return_counts=True), strict=True):
        state = int(state)
        ageing = {clock for clock in model.present(state) if ages.has_age(state, clock)}
        entries = np.flatnonzero(model.live & (blueprint.target == state)).tolist()
        if not ageing:
            continue
        if watch.aged:
            unknown[state] = ageing
            what = "in a stay under way (--aged): each clock's time is left out until it is new"
        elif watch.new:
            what = "with every clock new (--new)"
        elif state in as_given:
            how = "the model's ages" if blueprint.ages else "every clock new"
            what = f"in the initial {blueprint.state_name(state)}, and so with {how}"
        elif carried := {clock for edge in entries for clock in ages.carried(edge)}:
            unknown[state] = carried
            what = (
                f"in {blueprint.state_name(state)}, where the age of "
                f"{' and '.join(map(blueprint.clock_name, sorted(carried)))} is unknown: that "
                "time is left out until it is new (if it was new then, give --new)"
            )
        else:
            what = "with an entry that starts every clock anew"
        said[what] = said.get(what, 0) + int(count)
    notes += [
        f"{counted(n, 'history')} {'begins' if n == 1 else 'begin'} {x}." for x, n in said.items()
    ]
    if said and not (watch.new or watch.aged):
        notes.append("If first rows only say how units were found, at unknown ages, give --aged.")
    return unknown, as_given
