"""A model's curves, over spans that suit them and at times that miss no jump or peak."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.notices import held_back, warn_of_accuracy
from mrt.analysis.analysis import Analysis, half_table, shown, subject_of
from mrt.analysis.steady import first_lives, unanswered
from mrt.analysis.transient import Transient
from mrt.errors import AccuracyWarning
from mrt.laws.base import Law
from mrt.laws.modified import is_never
from mrt.model.lattice import common_step
from mrt.solvers.methods import SIMULATION
from mrt.systems.layout import Layout

#: A jump is sampled this fraction of its time before and after, well beyond the solvers' tolerance
#: for ties.
BESIDE = 1e-7
# Enough for a smooth line across a page.
_POINTS = 161
# Enough to see the shape of a stretch of the curve.
_PROBE_POINTS = 64
# A curve has settled within this part of its range.
_SETTLED = 0.03
# Periodic tests make A(t) a sawtooth. More teeth than these blur at the width of a journal column.
_MOST_TEETH = 30
# A line is about as thick as this fraction of a panel's height.
_INVISIBLE_HEIGHT = 2e-3
# An interval below this fraction of a panel's width is too narrow to see.
_INVISIBLE_WIDTH = 1e-4
# A panel has no room to show more jumps.
_MOST_JUMPS = 400
# A panel has no room to show more points.
_MOST_POINTS = 8000
# This bounds the search for a span over which the curve settles.
_MOST_DOUBLINGS = 24
# Intervals are cut at the golden section, since midpoints could alias with a period.
_GOLDEN_SECTION = (3 - math.sqrt(5)) / 2
# A curve may move far faster at first, so points are spaced geometrically from this fraction of its
# span.
_EARLIEST = 1e-3
# The ratio between sampled times after a jump. After a few brief stops in a row, a dip is about
# half as wide as its delay.
_AFTER_JUMP_RATIO = 1.5


class Spans(NamedTuple):
    """How long to follow R(t), and how long A(t) and the totals."""

    life: float
    rates: float


def spans(result: Analysis) -> Spans:
    """R(t) until it has fallen; A(t) until it has settled, or has repeated itself a few times."""
    if unanswered(subject := subject_of(result)):
        return Spans(*[first_lives(subject)[-1]] * 2)
    measures, laws = shown(result)[0], _laws(result)
    # A system's mean up time stands in for an MTSF that would take a while.
    life = measures.get("mtsf", measures["mean_up_time"])
    medians = [law.median for law in laws if 0 < law.median < math.inf] or [1.0]
    end = _round(3 * life if 0 < life < math.inf else 10 * max(medians))
    delays, down = _delays(laws), measures["mean_down_time"]
    first = down if 0 < down < math.inf else min(medians)
    is_simulated = result.methods["availability"] == SIMULATION
    furthest = max(end, 10 * max(medians))
    with held_back(AccuracyWarning):
        if is_simulated:
            found = None
        elif delays:
            found = _settling(result, delays, furthest)
        else:
            found = _smooth_settling(result, min(first, end / 2), end)
            if found and end <= found[0] < furthest:
                found = _smooth_settling(result, end, furthest)
    # Each trial of a simulated curve would cost as much as the plot, so its span is a guess.
    guess = min(end, _round(5 * max(medians)), *(_MOST_TEETH * delay for delay in delays[-1:]))
    span, has_teeth = found or (guess, False)
    if has_teeth:
        return Spans(min(end, _MOST_TEETH * delays[-1]), span)
    return Spans(end, span)


def _laws(result: Analysis) -> list[Law]:
    laws = (subject := subject_of(result)).laws
    if not isinstance(subject, Layout):
        laws = [laws[law] for law in np.unique(subject.blueprint.law[subject.live]).tolist()]
    return [law for law in laws if not is_never(law)]


def _delays(laws: list[Law]) -> list[float]:
    return sorted({law.fixed_value for law in laws if law.fixed_value})


def _round(time: float) -> float:
    return float(f"{min(time, 1e99):.0e}")


def _smooth_settling(result: Analysis, first: float, furthest: float) -> tuple[float, bool] | None:
    """With no teeth to miss, one trial covers all spans. None if A(t) is simulated."""
    times = np.geomspace(first, furthest, _POINTS)
    table = half_table(result, times, life=False)
    if table.intervals is not None:
        return None
    down, limit = 1 - table["availability"], result.unavailability
    slack = _SETTLED * max(limit, down.max()) + 2 * table.errors["availability"]
    return min(_round(2 * times[np.abs(down - limit) > slack].max(initial=first)), furthest), False


def _trial_spans(delays: list[float]) -> Iterator[tuple[float, bool]]:
    """Spans that double, and whether each has room for four of the longest fixed delay."""
    span, whole = 4 * delays[0], 4 * delays[-1]
    while span < whole / 2:
        yield span, False
        span *= 2
    for doublings in range(_MOST_DOUBLINGS):
        yield whole * 2**doublings, True


def _settling(result: Analysis, delays: list[float], furthest: float) -> tuple[float, bool] | None:
    """The first span in whose second half A(t) averages its limit, and whether it has teeth.

    None if A(t) is simulated.
    """
    limit = result.unavailability
    height = limit
    for span, is_whole in _trial_spans(delays):
        inner = (np.arange(_PROBE_POINTS) + _GOLDEN_SECTION) / _PROBE_POINTS
        table = half_table(result, span / 2 * np.r_[1, 1 + inner, 2], life=False)
        if table.intervals is not None:
            return None
        down, margin = 1 - table["availability"], 2 * table.errors["availability"].max()
        height = max(height, down.max())
        slack, steps = _SETTLED * height + margin, np.diff(down)
        # A tooth has a steep side, and moves the other way on its gentle one.
        moves = np.sign(steps[np.abs(steps) > _INVISIBLE_HEIGHT * height + margin])
        teeth = np.count_nonzero(np.diff(moves)) // 2 if np.ptp(down) > slack else 0
        mean = (table["downtime"][-1] - table["downtime"][0]) / (span / 2)
        is_level = np.ptp(down) <= slack or teeth > 0
        settled = is_whole and is_level and abs(mean - limit) <= slack
        if settled or (is_whole and span >= furthest) or 4 * teeth > _MOST_TEETH:
            break
    return span, bool(teeth)


def _jump_times(delays: list[float], end: float) -> Floats:
    """Sums of fixed delays, where a curve can jump. Those of the longest delays come first."""
    jumps = np.zeros(1)
    for delay in reversed(delays):
        multiples = delay * np.arange(min(end / delay, _MOST_JUMPS) + 1)
        sums = np.unique(np.add.outer(jumps, multiples))
        sums = sums[(sums <= end * (1 + BESIDE)) & (np.diff(sums, prepend=-end) > BESIDE * sums)]
        if len(sums) > _MOST_JUMPS:
            sums = np.union1d(jumps, jumps + delay)
        jumps = sums if len(sums) <= _MOST_JUMPS else jumps
    return jumps[1:]


def _times_after_jumps(jumps: Floats, brief: float, step: float) -> list[float]:
    """Times just after the jumps, where a brief stop makes a dip far narrower than a `step`."""
    if not len(jumps) or brief >= step:
        return []
    count = min(
        math.ceil(math.log(step / brief, _AFTER_JUMP_RATIO)), _MOST_POINTS // 4 // len(jumps)
    )
    return list(np.add.outer(jumps, np.geomspace(brief, step, count)).ravel())


def times_over(span: float) -> Floats:
    return np.union1d(np.linspace(0, span, _POINTS), span * np.geomspace(_EARLIEST, 1, 40))


def traced(result: Analysis, times: Floats, names: list[str]) -> Transient:
    """R(t), or else other columns, at rising `times` and where a line through those would err."""
    laws, life = _laws(result), names == ["reliability"]
    start, end = times[0], times[-1]
    step = common_step(law for law in laws if law.has_atoms)
    jumps = _jump_times([*filter(None, [step]), *_delays(laws)], end)
    beside = np.outer(jumps[(jumps > start) & (jumps <= end)], [1 - BESIDE, 1 + BESIDE])
    brief = min((law.median for law in laws if law.median > 0), default=math.inf) / 4
    if after_jumps := _times_after_jumps(jumps, brief, (end - start) / _POINTS):
        times = np.union1d(times, [time for time in after_jumps if start < time < end])
    narrowest = max(min(_INVISIBLE_WIDTH * (end - start), brief), 3 * BESIDE * end)
    # At a jump itself, rounding would decide which side's value is given.
    times = times[np.searchsorted(beside.ravel(), times) % 2 == 0]
    times = np.union1d(times, beside)
    with held_back(AccuracyWarning) as notes:
        table = half_table(result, times, life)
        rough = np.full(len(times) - 1, any(law.constant_rate is None for law in laws))
        while table.intervals is None:
            rough &= np.diff(table.times) > narrowest
            if not rough.any():
                break
            if len(table.times) + rough.sum() > _MOST_POINTS:
                warn_of_accuracy(
                    f"the curve turns too often to be drawn truly up to t = {end:g}; "
                    "choose times over a shorter span"
                )
                break
            cuts = (table.times[:-1] + _GOLDEN_SECTION * np.diff(table.times))[rough]
            more = half_table(result, cuts, life)
            if more.intervals is not None:
                warn_of_accuracy("the curve may miss a peak between the times that were solved")
                break
            missed = cuts[np.any([_is_missed(table, more, name) for name in names], axis=0)]
            table = _merged(table, more)
            is_missed = np.isin(table.times, missed)
            rough = is_missed[:-1] | is_missed[1:]
    for note in dict.fromkeys(notes):
        warn_of_accuracy(note)
    return table


def _is_missed(table: Transient, more: Transient, name: str) -> Floats:
    line = np.interp(more.times, table.times, table[name])
    height = np.ptp(np.r_[table[name], more[name]])
    margin = 2 * more.errors[name] + 4 * np.spacing(np.abs(line))
    return np.asarray(np.abs(more[name] - line) > _INVISIBLE_HEIGHT * height + margin)


def _merged(one: Transient, other: Transient) -> Transient:
    times, order = np.unique(np.r_[one.times, other.times], return_index=True)
    columns = {name: np.r_[one[name], other[name]][order] for name in one.columns}
    errors = {name: np.r_[one.errors[name], other.errors[name]][order] for name in one.columns}
    return Transient(times, columns, one.method, max(one.error, other.error), None, errors)
