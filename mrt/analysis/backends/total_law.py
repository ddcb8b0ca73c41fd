"""The law of a total over (0, t]: its chances of exceeding, its quantiles and its curve."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.notices import out_of_reach
from mrt.analysis.display import RARE, has_few_digits
from mrt.analysis.questions import Answer, Question, margins_of, within
from mrt.model.bound import Model
from mrt.numerics import budget
from mrt.numerics.errors import OutOfReach
from mrt.simulation.confidence import half_width
from mrt.solvers.methods import DOUBLE_INVERSION, INVERSION, SIMULATION
from mrt.solvers.totals.law import SolvedLaw

# The seconds of counted work for each step. A question has few steps.
_SECONDS = {
    "setting up": 4.0,
    "solving": 10.0,
    "drawing": 3.0,
    "quantiles": 13.0,
}
_MEMORY = 1.5e9
# A simulation does better than this absolute error.
_USELESS = 2e-3
# The absolute error that is promised if a clock is kept exact.
_TIMED_TARGET = 1e-4
# With such a clock, rounding in the series over time keeps the absolute error above this.
_TIMED_FLOOR = 1e-8
# For a Markov chain the tolerance is relative, down to this chance.
_FLOOR = 1e-280
# The finest relative tolerance.
_FINEST_AIM = 1e-10
# Enough points for a smooth line.
_POINTS = 241
# A chance too small to see in a plot: a curve's error, and what lies beyond each end.
_INVISIBLE = 1e-3
# More jumps than these merge into a line.
_MOST_JUMPS = 400
# This many bisections narrow any range down to rounding.
_BISECTIONS = 56
# A quantile is refined up to so many times.
_ROUNDS = 6
# The left limit at a jump is read this fraction of the range below it, well beyond rounding.
_JUST_BEFORE = 1e-6
# Amounts closer than this fraction of the largest count as equal.
_ROUNDING = 1e-9
# A quantile's bounds are sought at these multiples of that distance.
_WIDENING = 2.0 ** np.arange(31)
# A quantile is worth a warning if its bounds are further apart than this part of it.
_LOOSE_QUANTILE = 1e-3


def solved_law(model: Model, question: Question, rtol: float) -> Answer:
    """Raises OutOfReach if any part is, so that one method holds for all."""
    amounts, levels = np.array(question.amounts, float), np.array(question.levels, float)
    if not question.times[0]:
        return _law_of_nothing(question, amounts, levels)
    total = _Inversion(model, question.name, question.times[0], rtol)
    columns = {"exceeds": total.exceeds(amounts), "quantiles": total.quantiles(levels)}
    if question.for_a_plot:
        columns["points"], columns["curve"] = total.curve(
            np.r_[amounts, columns["quantiles"][:, 0]]
        )
    rows = np.vstack([columns["exceeds"], total.known(columns["quantiles"][:, 0])])
    method = DOUBLE_INVERSION if total.law.timed else INVERSION
    return Answer(columns, method, _widest(rows), tuple(total.notes))


def simulated_law(totals: Callable[[], Floats], question: Question, cut: float) -> Answer:
    """`cut` is the model's truncation error."""
    from mrt.simulation.totals import Sample

    amounts, levels = np.array(question.amounts, float), np.array(question.levels, float)
    if not question.times[0]:
        return _law_of_nothing(question, amounts, levels)
    sample = Sample(totals())

    def above(limits: Floats) -> Floats:
        if not len(limits):
            return np.zeros((0, 3))
        values, low, high = sample.above(limits)
        return np.column_stack([values, low * max(1 - cut, 0), np.minimum(high * (1 + cut), 1)])

    quantiles = np.column_stack(sample.quantiles(levels)) if len(levels) else np.zeros((0, 3))
    mean = within(sample.totals.mean(), half_width(sample.totals))
    columns = {"exceeds": above(amounts), "quantiles": quantiles, "mean": mean}
    if question.for_a_plot:
        bulk = sample.quantiles(np.array([_INVISIBLE, 1 - _INVISIBLE]))[0]
        marks = np.r_[amounts, quantiles[:, 0], bulk]
        columns["points"] = _points(marks, lambda *_: sample.jumps())
        columns["curve"] = above(columns["points"])
    return Answer(columns, SIMULATION, _widest(above(np.r_[amounts, quantiles[:, 0]])))


def _law_of_nothing(question: Question, amounts: Floats, levels: Floats) -> Answer:
    """At the time 0 every total is 0."""
    columns = {"exceeds": within(1.0 * (amounts < 0), 0), "quantiles": within(0 * levels, 0)}
    if question.for_a_plot:
        columns["points"] = _points(np.append(amounts, 0), lambda *_: np.zeros(1))
        columns["curve"] = within(1.0 * (columns["points"] < 0), 0)
        columns["mean"] = within(0.0, 0)
    return Answer(columns, INVERSION, 0.0)


def _widest(rows: Floats) -> float:
    return float(margins_of(rows).max(initial=0))


def _points(marks: Floats, jumps_between: Callable[[float, float], Floats]) -> Floats:
    """Amounts over the range of the `marks`. A jump has a point just before it too."""
    span = float(np.ptp(marks)) or abs(marks[0]) or 1.0
    low, high = marks.min() - span / 50, marks.max() + span / 50
    jumps = jumps_between(low, high)
    if len(jumps := jumps[(jumps > low) & (jumps < high)]) > _MOST_JUMPS:
        jumps = jumps[:0]
    return np.unique([*np.linspace(low, high, _POINTS), *jumps, *jumps - _JUST_BEFORE * span])


class _Inversion:
    """Refines the inverse of a total's transform where it is wanted."""

    def __init__(self, model: Model, name: str, time: float, rtol: float) -> None:
        with budget.allowance(_SECONDS["setting up"], _MEMORY):
            self.law = SolvedLaw(model, name, time)
        self._rtol, self._cut, self._obstacle = rtol, model.truncation_error, ""
        self.notes: list[str] = []

    def _refine(self, amounts: Floats, rough: float = 0.0) -> None:
        """As far as the time allows, or just enough to draw chances of the size `rough`."""
        law = self.law
        aim = max(self._rtol / 2, _TIMED_TARGET / 2 if law.general else _FINEST_AIM)
        floor = _TIMED_FLOOR / aim if law.timed else _FLOOR
        self._obstacle = "inverting its transform leaves too large an error"
        try:
            with budget.allowance(_SECONDS["drawing" if rough else "solving"], _MEMORY):
                law.refine(amounts, *((_INVISIBLE, rough) if rough else (aim, floor)))
        except OutOfReach as obstacle:
            self._obstacle = str(obstacle)

    def _require_accuracy(self, amounts: Floats) -> None:
        if not self.law.known(amounts)[1].max() < _USELESS:
            raise OutOfReach(self._obstacle)

    def known(self, amounts: Floats) -> Floats:
        """Rows of the chances of exceeding, with no more refinement."""
        if not len(amounts):
            return np.zeros((0, 3))
        values, errors = self.law.known(amounts)
        return within(values, errors + self._cut * values).clip(0, 1)

    def exceeds(self, amounts: Floats) -> Floats:
        if len(amounts):
            self._refine(amounts)
            self._require_accuracy(amounts)
        rows = self.known(amounts)
        values, errors = rows[:, 0], margins_of(rows)
        if _widest(rows) > (target := max(self._rtol, _TIMED_TARGET * self.law.general)):
            self.notes.append(f"for the chance of exceeding, {out_of_reach(target, _widest(rows))}")
        else:
            self.notes += [
                f"the chance of exceeding {amounts[at]:g} is below the accuracy of the method: it "
                f"is {values[at]:.1g}, give or take {errors[at]:.1g}"
                for at in np.flatnonzero(has_few_digits(values, errors) & (errors > _FLOOR))[:1]
            ]
        return rows

    def quantiles(self, levels: Floats) -> Floats:
        if not len(levels):
            return np.zeros((0, 3))
        law, chances = self.law, 1 - levels
        with budget.allowance(_SECONDS["quantiles"], _MEMORY):
            ends = law.reach(float(np.minimum(levels, chances).min()) / 100)
        rounding = _ROUNDING * max(map(abs, ends))

        def crossings() -> Floats:
            return law.on_atoms(_crossings(lambda x: law.known(x)[0], chances, *ends), rounding)

        values = crossings()
        with budget.allowance(_SECONDS["quantiles"], _MEMORY):
            for _ in range(_ROUNDS):
                before = values
                self._refine(values, float(law.known(values)[1].max() > 2 * _INVISIBLE))
                if (before == (values := crossings())).all():
                    break
            self._refine(values)
        self._require_accuracy(values := crossings())
        # Its bounds are the nearest amounts whose chances are surely on the two sides.
        offsets = np.append(rounding * _WIDENING, np.inf)
        below, beyond = values[:, None] - offsets[:-1], values[:, None] + np.append(0, offsets[:-1])
        over = self.known(below.ravel())[:, 1].reshape(below.shape) > chances[:, None]
        under = self.known(beyond.ravel())[:, 2].reshape(beyond.shape) <= chances[:, None]
        down, up = (
            np.pad(x, [(0, 0), (0, 1)], constant_values=True).argmax(1) for x in (over, under)
        )
        low, high = values - offsets[down] * (down > 0), values + np.append(0, offsets)[up]
        self.notes += [
            f"the quantile at {levels[at]:g} is known only to be from {low[at]:g} to {high[at]:g}"
            for at in np.flatnonzero(high - low > _LOOSE_QUANTILE * np.abs(values))[:1]
        ]
        return np.column_stack([values, low, high])

    def curve(self, marks: Floats) -> tuple[Floats, Floats]:
        """Amounts over the bulk of the law and the `marks`, and their rows."""
        law, size = self.law, 1.0
        with suppress(OutOfReach):
            # If one atom holds nearly all the probability, the plot covers the rest.
            rest, error = law.known(marks.min(keepdims=True))
            size = float(rest[0]) if 100 * error[0] < rest[0] < RARE else 1.0
            ends = law.reach(size * _INVISIBLE / 100)
            self._refine(np.linspace(*ends, _POINTS), size)
            chances = np.array([1 - _INVISIBLE, size * _INVISIBLE])
            marks = np.append(marks, _crossings(lambda x: law.known(x)[0], chances, *ends))
        amounts = _points(marks, lambda low, high: law.jumps(low, high, _MOST_JUMPS))
        self._refine(amounts, size if size == 1 else size * RARE)
        return amounts, self.known(amounts)


def _crossings(
    above: Callable[[Floats], Floats], chances: Floats, low: float, high: float
) -> Floats:
    """The least amounts that are exceeded with no more than these chances."""
    lows, highs = np.full(len(chances), low), np.full(len(chances), high)
    for _ in range(_BISECTIONS):
        middle = (lows + highs) / 2
        beyond = above(middle) <= chances
        lows, highs = np.where(beyond, lows, middle), np.where(beyond, middle, highs)
    return highs
