"""The measures that every model has. Each is defined here and nowhere else."""

from collections.abc import Callable
from typing import NamedTuple

from mrt._support.arrays import Bools

#: A measure that is better when it is higher.
HIGHER = 1
#: One that is better when it is lower.
LOWER = -1


class Standard(NamedTuple):
    """A *rate* earns 1 per unit time `in_state(up)`, or 1 each time `on_edge(up, up_after)`, and
    over a span of time adds up to its `total`. A `ratio` divides one rate by another.
    """

    better: int
    total: str = ""
    in_state: Callable[[Bools], Bools] | None = None
    on_edge: Callable[[Bools, Bools], Bools] | None = None
    ratio: tuple[str, str] | None = None


STANDARD_MEASURES = {
    "mtsf": Standard(HIGHER),
    "availability": Standard(HIGHER, "uptime", in_state=lambda up: up),
    # A sum over down states: one minus availability would lose a rare failure.
    "unavailability": Standard(LOWER, "downtime", in_state=lambda up: ~up),
    "failure_frequency": Standard(LOWER, "failures", on_edge=lambda up, after: up & ~after),
    "mean_up_time": Standard(HIGHER, ratio=("availability", "failure_frequency")),
    "mean_down_time": Standard(LOWER, ratio=("unavailability", "failure_frequency")),
}
#: The standard rates, each with the name of its total.
TOTAL_NAMES = {name: kind.total for name, kind in STANDARD_MEASURES.items() if kind.total}
#: The rates that are a share of time, and so at most 1.
SHARES = tuple(name for name, kind in STANDARD_MEASURES.items() if kind.in_state)
RATIOS = {name: kind.ratio for name, kind in STANDARD_MEASURES.items() if kind.ratio}
