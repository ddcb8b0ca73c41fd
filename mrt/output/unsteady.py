"""The report of a model that has no long run: why not, and its totals over time."""

from typing import Any

from mrt._support.arrays import Floats
from mrt.analysis.analysis import Analysis, shown, subject_of
from mrt.analysis.arguments import some_times
from mrt.analysis.steady import first_lives, unanswered
from mrt.analysis.transient import Transient
from mrt.output import summaries
from mrt.output.document import Block, Figure
from mrt.output.plots import plot

# Two rows of panels fit on half a page.
_MOST_PANELS = 4
# A chance this near to 1 may differ from it by rounding alone.
_ROUNDING = 1e-11


def measure_blocks(result: Analysis) -> list[Block]:
    """The reason, without the advice that is meant for the author; then the measures that exist."""
    reason = unanswered(subject_of(result))["long_run"].partition("; ")[0]
    blocks = [summaries.sentence(f"{reason}. Totals over time are given instead")]
    measures = shown(result)[0]
    return blocks + (summaries.measure_blocks(result, measures) if measures else [])


def _moves(name: str, column: Floats) -> bool:
    if name in ("reliability", "availability"):
        return bool((column < 1 - _ROUNDING).any())
    return name != "uptime" and bool(column.any())


def over_time(result: Analysis, times: Any) -> tuple[Figure, Transient]:
    """A figure of the curves that move, and their table."""
    chosen = first_lives(subject_of(result)) if times is None else some_times(times)
    table = result.transient(chosen)
    moving = [name for name, own in table.columns.items() if _moves(name, own)]
    # Failures, visits and repairs are often one curve.
    unlike = {table[name].tobytes(): name for name in reversed(moving)}.values()
    names = [name for name in moving if name in unlike][:_MOST_PANELS] or ["availability"]
    figure = plot(
        result, measures=names, times=[0, table.times.max()] if table.times.any() else None
    )
    return Figure("time", "Chances at t, and expected totals up to t.", figure.render), table
