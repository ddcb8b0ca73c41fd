"""How much a simulation may do."""

import math
from typing import TYPE_CHECKING, NamedTuple

from mrt._support.effort import hurried
from mrt.model.bound import Model
from mrt.systems.layout import Layout

if TYPE_CHECKING:
    from mrt.simulation.experiments import Laboratory
    from mrt.simulation.histories import Spread

#: The relative half-width to which a model that no route reaches is simulated.
FALLBACK_RTOL = 3e-3
#: Rare-event sampling costs more, so it has this coarser aim.
FALLBACK_RARE_RTOL = 0.01
#: The most seconds of counted work for each of its questions, as on one core.
FALLBACK_SECONDS = 15.0
# Even in a hurry a run gets this much, or it would end within its warm-up.
_LEAST_SECONDS, _FEWEST_EVENTS = 0.05, 2e5


class Sampling(NamedTuple):
    """Each question may take so many `seconds` of counted work, and so many `events`."""

    seed: int = 0
    rtol: float = FALLBACK_RTOL
    seconds: float = math.inf
    events: float = math.inf
    rare_rtol: float = 0.0
    spread: "Spread | None" = None

    @classmethod
    def at(cls, rtol: float) -> "Sampling":
        """For a model that was to be solved to this accuracy."""
        return cls(0, max(rtol, FALLBACK_RTOL), FALLBACK_SECONDS, rare_rtol=FALLBACK_RARE_RTOL)

    def part(self, share: float) -> "Sampling":
        return self._replace(seconds=share * self.seconds, events=share * self.events)

    def laboratory(self, subject: Model | Layout) -> "Laboratory":
        from mrt.simulation.experiments import Laboratory

        work = hurried(self.events, _FEWEST_EVENTS), hurried(self.seconds, _LEAST_SECONDS)
        return Laboratory(subject, self.seed, self.rtol, *work, self.rare_rtol, self.spread)
