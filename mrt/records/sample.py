"""Durations as far as they are known."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mrt._support.arrays import Floats, Ints
from mrt._support.text import plural

# The rounding of a longer time changes its likelihood by about 1e-5.
_COARSE_STEPS = 100
_ROWS_NAMED = 5
#: With fewer failures the likelihood is far from a normal curve.
FEW_FAILURES = 10


@dataclass(frozen=True)
class Sample:
    """`count` units, watched from the age `entry`, failed between the ages `low` and `high`.

    The two are equal for a failure that was seen, and `high` is infinite for a suspension. An
    interval that is a difference of rounded dates has `blur`, their step: see `likelihood`.
    """

    low: Floats
    high: Floats
    entry: Floats
    count: Floats
    blur: float = 0.0

    def only(self, rows: Ints) -> "Sample":
        return Sample(
            self.low[rows], self.high[rows], self.entry[rows], self.count[rows], self.blur
        )

    def rounded(self, step: float, of_dates: bool) -> "Sample":
        """With the failures known only to half a step. To widen only the zeros biases the law."""
        half = np.where((self.low == self.high) & (self.high < _COARSE_STEPS * step), step / 2, 0)
        low = np.maximum(self.low - half, self.entry)
        return Sample(low, self.high + half, self.entry, self.count, step if of_dates else 0.0)

    @property
    def failures(self) -> int:
        return int(self.count[np.isfinite(self.high)].sum())

    @property
    def suspensions(self) -> int:
        return int(self.count.sum()) - self.failures

    @property
    def has_intervals(self) -> bool:
        return bool((np.isfinite(self.high) & (self.low < self.high)).any())

    @property
    def exposure(self) -> float:
        """The total time at risk, with a failure in an interval put at its middle."""
        ends = np.where(np.isfinite(self.high), (self.low + self.high) / 2, self.low)
        return float(self.count @ (ends - self.entry))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {plural(noun, number)}"


def rows_text(rows: Sequence[object]) -> str:
    """The first few of these rows' numbers, for a message."""
    shown = ", ".join(map(str, rows[:_ROWS_NAMED]))
    more = ", ..." if len(rows) > _ROWS_NAMED else ""
    return f"{plural('row', len(rows))} {shown}{more}"
