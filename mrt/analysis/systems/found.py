"""Some measures of a system as one route found them, and all that follow from them."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mrt.analysis.long_run import FALLBACK_RARE_RTOL, FALLBACK_SECONDS
from mrt.model.measures import long_run_measures
from mrt.model.questions import needing
from mrt.simulation.confidence import Estimate
from mrt.solvers.methods import SIMULATION
from mrt.systems.layout import Layout

if TYPE_CHECKING:
    from mrt.simulation.component_runs import ComponentLaboratory
    from mrt.simulation.components import Extras


class Found(NamedTuple):
    """A solved value has its error on each side, and a simulated one its 95% interval."""

    estimates: dict[str, Estimate]
    method: str
    notes: tuple[str, ...] = ()

    @property
    def error(self) -> float:
        """A reward that was never earned does not count, but a failure that was never seen does."""
        counted = [
            e
            for n, e in self.estimates.items()
            if e.value or n == "failure_frequency" or self.method != SIMULATION
        ]
        return max((estimate.error for estimate in counted), default=0.0)


class Sampling(NamedTuple):
    """How to simulate what no route solves."""

    seed: int = 0
    rtol: float = FALLBACK_RARE_RTOL
    seconds: float = FALLBACK_SECONDS

    def laboratory(self, layout: Layout, extras: "Extras | None" = None) -> "ComponentLaboratory":
        from mrt.simulation.component_runs import ComponentLaboratory
        from mrt.simulation.components import Extras

        return ComponentLaboratory(layout, *self, extras=extras or Extras())


def within(value: float, doubt: float) -> Estimate:
    value, doubt = float(value), float(doubt) if math.isfinite(value) else 0.0
    return Estimate(value, value - doubt, value + doubt)


def all_measures(layout: Layout, rates: Found, life: Found | None) -> dict[str, Estimate]:
    """Without `life`, those that need MTSF are left out. Only simulated ones get their ranges."""
    outline, unknown = layout.outline, Estimate(math.nan, math.nan, math.nan)
    given = rates.estimates | (life.estimates if life else {"mtsf": unknown})
    if any(found and found.method == SIMULATION for found in (rates, life)):
        from mrt.simulation.estimates import following_estimates

        found = following_estimates(outline, given)
    else:
        values = {name: np.array(estimate.value) for name, estimate in given.items()}
        measures = long_run_measures(outline.blueprint, outline.parameters, values, values["mtsf"])
        found = {name: within(float(value), 0) for name, value in measures.items()}
    waiting = [] if life else needing(outline.blueprint, ["mtsf"])
    return {name: estimate for name, estimate in found.items() if name not in waiting}
