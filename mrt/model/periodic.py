"""A warning of a common slip: a periodic clock that is left out of a state.

The clock is dropped there and starts anew afterwards. If that is the state in which all is well, a
hidden failure waits a whole interval for its test, and not half of one.
"""

import re

import numpy as np

from mrt._support.arrays import Bools
from mrt._support.notices import warn_of_model
from mrt.model.bound import Model

# Without a self-loop, only its name tells a test interval from a fixed repair time.
_PERIODIC_NAME = re.compile(r"proof|periodic|calendar|interval|(?<![a-z])tests?(?![a-z])")
_DURATION_NAME = re.compile(r"duration|time|repair|length")
# A stay in an up state that is shorter than this part of the interval hardly delays the tests, so
# it gets no warning. After a down state a new interval is usually meant, so there the stay must
# last a whole interval.
_BRIEF_STAY = 0.1


def warn_of_missing_periodic_clocks(model: Model) -> None:
    blueprint = model.blueprint
    if not any(law.fixed_value for law in model.laws):
        return
    source, target, count = blueprint.source, blueprint.target, len(blueprint.states)
    fixed = np.array([law.fixed_value or 0.0 for law in model.laws])[blueprint.law] * model.live
    random = np.array([law.fixed_value is None for law in model.laws])[blueprint.law] & model.live
    leaving, stay = model.live & (source != target), np.full(count, np.inf)
    medians = np.array([law.median for law in model.laws])[blueprint.law]
    np.minimum.at(stay, source[leaving], medians[leaving])
    named = np.unique(blueprint.clock[(fixed > 0) & (blueprint.clock < len(blueprint.clock_names))])
    for clock in named.tolist():
        own = blueprint.clock == clock
        interval, name = fixed[own].max(), blueprint.clock_names[clock]
        looping = (source == target) & (fixed == interval)
        hinted = _PERIODIC_NAME.search(name.lower()) and not _DURATION_NAME.search(name.lower())
        has = _has(model, clock)
        # A loop of that length with no clock, or under another name, may be this one mistyped.
        if not (hinted or (looping & (own | ~has[source])).any()):
            continue
        is_long = stay >= np.where(blueprint.up, _BRIEF_STAY, 1) * interval
        for edge in np.flatnonzero(random & (is_long & ~has)[source] & has[target]).tolist():
            if (
                clock not in blueprint.restart.get(edge, ())
                and target[edge] not in blueprint.assumed
            ):
                warn_of_model(
                    f"clock {name!r} looks periodic but is missing from "
                    f"{blueprint.state_name(source[edge])}, so a whole new interval starts on "
                    f"{blueprint.edge_name(edge)}; to keep its dates, give that state a self-loop "
                    f"on {name!r}, or if a new interval is meant, list it in that edge's restart"
                )
                break


def _has(model: Model, clock: int) -> Bools:
    """By state: whether the clock runs or is paused there."""
    blueprint = model.blueprint
    found = np.zeros(len(blueprint.states), dtype=bool)
    found[blueprint.source[blueprint.clock == clock]] = True
    found[[state for state, clocks in blueprint.paused.items() if clock in clocks]] = True
    return found
