"""The test calendars of independent parts: their common periods, and where curves bend."""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations

import numpy as np

from mrt._support.arrays import Floats
from mrt.model.calendar import simplest_ratio
from mrt.numerics.errors import OutOfReach
from mrt.systems.independent.parts import Part
from mrt.systems.layout import Group

# A common period may hold this many tests. Each has some dozens of nodes.
_MOST_DATES = 5000
# After a date, panels grow by this factor from the shortest law on.
_GROWTH = 4.0
# Further short panels at the start, for the early tails of lives.
_EARLY_PANELS = 6


def period_of(parts: Sequence[Part]) -> float:
    """0 if there is none within reach."""
    intervals = sorted({interval for part in parts for interval in part.intervals})
    ratios = [_ratio(interval, intervals[-1]) for interval in intervals]
    period = intervals[-1] * math.lcm(*(ratio.numerator for ratio in ratios))
    return period if sum(period / interval for interval in intervals) <= _MOST_DATES else 0.0


def in_step(parts: Sequence[Part], rtol: float) -> list[list[int]]:
    """The tested parts in sets that have a common period, the most closely tied joined first.

    Sets whose offsets are spread finely enough for `rtol` stay apart.
    """
    alike: dict[tuple[float, ...], list[int]] = {}
    for index, part in enumerate(parts):
        if part.intervals and not part.keeps_time:
            alike.setdefault(tuple(part.intervals), []).append(index)
    own = {key: [parts[index] for index in indices] for key, indices in alike.items()}
    ties = sorted(
        ((drift_error(own[a], own[b]), a, b) for a, b in combinations(own, 2)), reverse=True
    )
    for error, one, other in ties:
        joined = alike[one] + alike[other]
        if (
            error > rtol / 2
            and alike[one] is not alike[other]
            and period_of([parts[i] for i in joined])
        ):
            alike = {
                key: joined if members[0] in joined else members for key, members in alike.items()
            }
    return list({members[0]: members for members in alike.values()}.values())


def drift_error(one: Sequence[Part], other: Sequence[Part]) -> float:
    """Offsets between two calendars are multiples of a step, which an even spread ignores."""
    first, second = ({x for part in parts for x in part.intervals} for parts in (one, other))
    step = max(b / _ratio(a, b).denominator for a in first for b in second)
    return min((step / _shortest([*one, *other], step)) ** 2, 1.0)


def tests_of(parts: Sequence[Part]) -> list[tuple[float, float]]:
    """The first date and the interval of each fixed test."""
    found = set()
    for layout in (part.layout for part in parts):
        for name in [
            t for member in layout.members if isinstance(member, Group) for t in member.tests
        ]:
            every, first = layout.tests[name]
            if interval := layout.law(every).fixed_value:
                found.add((interval if first is None else layout.law(first).median, interval))
    return sorted(found)


def panel_edges(parts: Sequence[Part], start: float, end: float) -> Floats:
    """Where curves may jump or bend: at each date, and the repair times that follow it."""
    ladder = _shortest(parts, end) * _GROWTH ** np.arange(-1, 200)
    marks = [np.array([start, end]), ladder / _GROWTH**_EARLY_PANELS]
    for part in parts:
        kinks = [kink for law in part.laws for kink in (*law.kinks, law.fixed_value or 0)]
        marks.append(after := np.unique([0, *kinks, *ladder]))
        for first, interval in tests_of([part]):
            if (end - start) / interval > 2 * _MOST_DATES:
                raise OutOfReach("there are too many tests within that time to follow each")
            counts = np.arange(
                max((start - first) // interval - 1, 0), (end - first) // interval + 1
            )
            marks.append(((first + counts * interval)[:, None] + after[after < interval]).ravel())
    edges = np.unique(np.concatenate(marks))
    return np.asarray(edges[(edges >= start) & (edges <= end)])


def _shortest(parts: Sequence[Part], default: float) -> float:
    return min(
        (law.median for part in parts for law in part.laws if law.median > 0), default=default
    )


def _ratio(interval: float, other: float) -> Fraction:
    return simplest_ratio(Fraction(interval) / Fraction(other))
