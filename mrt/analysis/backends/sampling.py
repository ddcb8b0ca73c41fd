"""How much a simulation may do."""

from typing import TYPE_CHECKING, NamedTuple

from mrt.analysis.long_run import FALLBACK_RARE_RTOL, FALLBACK_RTOL, FALLBACK_SECONDS
from mrt.model.bound import Model
from mrt.systems.layout import Layout

if TYPE_CHECKING:
    from mrt.simulation.component_runs import ComponentLaboratory
    from mrt.simulation.experiments import Laboratory


class Sampling(NamedTuple):
    """A graph's simulator counts `events`, and a system's counts `seconds` of work."""

    seed: int = 0
    rtol: float = FALLBACK_RARE_RTOL
    seconds: float = FALLBACK_SECONDS
    events: float = 0.0
    #: For the law of a total, if not as many as usual.
    law_seconds: float = 0.0

    @classmethod
    def at(cls, rtol: float) -> "Sampling":
        """For a system that was to be solved to this accuracy."""
        return cls(rtol=max(rtol, FALLBACK_RTOL))

    def of_system(self, layout: Layout, importance: bool = False) -> "ComponentLaboratory":
        from mrt.simulation.component_runs import ComponentLaboratory

        return ComponentLaboratory(
            layout, self.seed, self.rtol, self.seconds, importance=importance
        )

    def of_graph(self, model: Model) -> "Laboratory":
        from mrt.simulation.experiments import Laboratory

        return Laboratory(model, self.seed, self.rtol, self.events, rare_rtol=FALLBACK_RARE_RTOL)
