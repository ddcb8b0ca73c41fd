"""The chance that a total over (0, t] is above an amount: solved if it can be, else simulated."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mrt._support import limits
from mrt._support.arrays import Floats
from mrt._support.notices import out_of_reach, warn_of_accuracy
from mrt._support.problems import brief
from mrt.analysis.arguments import checked_times, shaped_like
from mrt.analysis.display import has_few_digits
from mrt.errors import AnalysisError
from mrt.model.bound import Model
from mrt.numerics import budget
from mrt.numerics.errors import OutOfReach
from mrt.solvers.methods import DOUBLE_INVERSION, INVERSION, SIMULATION
from mrt.systems.layout import Layout, outline_of
from mrt.systems.unfolding import SMALL, whole_graph

if TYPE_CHECKING:
    from mrt.simulation.totals import Sample
    from mrt.solvers.totals.law import SolvedLaw

# The counted seconds for each step of a solution, and for a simulation. A question has few steps.
_SETTING_UP, _SOLVING, _DRAWING, _SIMULATING, _MEMORY = 4.0, 10.0, 3.0, 6.0, 1.5e9
# A simulation does better than this absolute error.
_USELESS = 2e-3
# With a clock kept exact: the absolute error promised, the relative one aimed for, and the least
# absolute one, as rounding in the series over time leaves no better.
_TIMED_TARGET, _TIMED_AIM, _TIMED_FLOOR = 1e-4, 5e-5, 1e-8
# A chain's aim stays relative down to this chance, and is never finer than the second.
_FLOOR, _FINEST_AIM = 1e-280, 1e-10
# A curve has so many points, an error too small to see, and leaves this chance beyond each end.
_POINTS, _UNSEEN, _BEYOND = 241, 1e-3, 1e-3
#: A law whose chances above its start are all below this is flat on a linear axis.
RARE = 0.02
# More jumps than these merge into a line.
_MOST_JUMPS = 400
# These halve any range down to rounding. A quantile is then refined up to so many times.
_BISECTIONS, _ROUNDS = 56, 6
# An amount this part of the range below a jump is before it, and beyond all rounding.
_JUST_BEFORE = 1e-6
# Amounts closer than this part of the largest are one. Bounds are sought at these multiples of it.
_ROUNDING, _WIDENING = 1e-9, 2.0 ** np.arange(31)
# A quantile is worth a warning if its bounds are further apart than this part of it.
_LOOSE_QUANTILE = 1e-3


class Chances(NamedTuple):
    """By amount. The ends are the value ± its error if solved, and a 95% interval if simulated."""

    values: Floats
    low: Floats
    high: Floats
    method: str
    notes: tuple[str, ...]


def checked_amounts(given: Any, what: str = "an amount") -> Floats:
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        values = np.array(np.nan)
    if not (np.abs(values) <= limits.LARGEST_SCALE).all():
        raise AnalysisError(f"{brief(given)} is not {what}; give a finite number or a list of them")
    if values.size > limits.TIME_POINTS:
        raise AnalysisError(f"over the limit of {limits.TIME_POINTS:,} values; ask for fewer")
    return values


class Total:
    """The law of one total. Once a question is out of the solver's reach, all are simulated.

    `name` is as `total_name` gives it. With `seconds` of counted work, it is only simulated.
    """

    def __init__(
        self,
        model: Model | Layout,
        name: str,
        t: float,
        rtol: float,
        seed: int = 0,
        seconds: float = 0,
    ) -> None:
        if (time := checked_times(t)).ndim:
            raise AnalysisError(f"{brief(t)} is not one time; give the length of the period")
        if isinstance(model, Layout) and (whole := whole_graph(model, SMALL)):
            model = whole.model()
        self.model, self.name, self.t, self._rtol, self._seed = model, name, float(time), rtol, seed
        self._obstacle = "the system has too many states"
        self._law: SolvedLaw | None = None
        self._cut = outline_of(model).truncation_error
        self._seconds = seconds or _SIMULATING
        if isinstance(model, Model) and self.t and not seconds:
            from mrt.solvers.totals import law

            try:
                with budget.allowance(_SETTING_UP, _MEMORY):
                    self._law = law.SolvedLaw(model, name, self.t)
            except OutOfReach as obstacle:
                self._obstacle = str(obstacle)

    @cached_property
    def sample(self) -> "Sample":
        from mrt.simulation.totals import Sample

        return Sample(self.model, self.name, self.t, self._seed, self._seconds)

    @property
    def method(self) -> str:
        if self._law:
            return DOUBLE_INVERSION if self._law.timed else INVERSION
        return SIMULATION if self.t else INVERSION

    def _simulated(self, found: tuple[Floats, Floats, Floats]) -> Chances:
        note = (
            f"the law of the total is from {len(self.sample.totals):,} simulated histories, with "
            f"95% intervals, because {self._obstacle}"
        )
        return Chances(*found, SIMULATION, (note,))

    def _refined(self, law: "SolvedLaw", amounts: Floats, rough: float = 0.0) -> None:
        """As far as the time allows, or just enough to draw chances of the size `rough`."""
        aim = max(self._rtol / 2, _TIMED_AIM if law.general else _FINEST_AIM)
        floor = _TIMED_FLOOR / aim if law.timed else _FLOOR
        self._obstacle = "inverting its transform leaves too large an error"
        try:
            with budget.allowance(_DRAWING if rough else _SOLVING, _MEMORY):
                law.refine(amounts, *((_UNSEEN, rough) if rough else (aim, floor)))
        except OutOfReach as obstacle:
            self._obstacle = str(obstacle)

    def _known(self, law: "SolvedLaw", amounts: Floats) -> tuple[Floats, Floats, Floats]:
        values, doubts = law.known(amounts)
        doubts = doubts + self._cut * values
        return values, np.maximum(values - doubts, 0), np.minimum(values + doubts, 1)

    def chances(self, amounts: Floats) -> Chances:
        if not self.t or not len(amounts):
            sure = (amounts < 0) * 1.0
            return Chances(sure, sure, sure, self.method, ())
        if law := self._law:
            self._refined(law, amounts)
            if law.known(amounts)[1].max() < _USELESS:
                values, low, high = found = self._known(law, amounts)
                doubts = np.maximum(high - values, values - low)
                return Chances(*found, self.method, self._notes(law, amounts, values, doubts))
            self._law = None
        values, low, high = self.sample.above(amounts)
        return self._simulated(
            (values, low * max(1 - self._cut, 0), np.minimum(high * (1 + self._cut), 1))
        )

    def at_hand(self, amounts: Floats) -> tuple[Floats, Floats, Floats]:
        """Chances and their ends, with no more refinement."""
        return self._known(self._law, amounts) if self._law else self.chances(amounts)[:3]

    def _notes(
        self, law: "SolvedLaw", amounts: Floats, values: Floats, doubts: Floats
    ) -> tuple[str, ...]:
        if doubts.max() > (target := max(self._rtol, _TIMED_TARGET * law.general)):
            return (f"for the chance of exceeding, {out_of_reach(target, doubts.max())}",)
        return tuple(
            f"the chance of exceeding {amounts[at]:g} is below the accuracy of the method: it is "
            f"{values[at]:.1g}, give or take {doubts[at]:.1g}"
            for at in np.flatnonzero(has_few_digits(values, doubts) & (doubts > _FLOOR))[:1]
        )

    def quantiles(self, levels: Floats) -> Chances:
        """Amounts in place of chances."""
        if not self.t or not len(levels):
            return Chances(0 * levels, 0 * levels, 0 * levels, self.method, ())
        if law := self._law:
            try:
                with budget.allowance(_SOLVING + _DRAWING, _MEMORY):
                    ends = law.reach(float(np.minimum(levels, 1 - levels).min()) / 100)
            except OutOfReach as obstacle:
                self._obstacle = str(obstacle)
            else:
                if found := self._solved_quantiles(law, levels, ends):
                    return found
            self._law = None
        return self._simulated(self.sample.quantiles(levels))

    def _solved_quantiles(
        self, law: "SolvedLaw", levels: Floats, ends: tuple[float, float]
    ) -> Chances | None:
        rounding, chances = _ROUNDING * max(map(abs, ends)), 1 - levels

        def crossings() -> Floats:
            return law.on_atoms(_crossings(lambda x: law.known(x)[0], chances, *ends), rounding)

        values = crossings()
        with budget.allowance(_SOLVING + _DRAWING, _MEMORY):
            for _ in range(_ROUNDS):
                before = values
                self._refined(law, values, float(law.known(values)[1].max() > 2 * _UNSEEN))
                if (before == (values := crossings())).all():
                    break
            self._refined(law, values)
        values = crossings()
        if not law.known(values)[1].max() < _USELESS:
            return None
        # Its bounds are the nearest amounts whose chances are surely on the two sides.
        offsets = np.append(rounding * _WIDENING, np.inf)
        below, beyond = values[:, None] - offsets[:-1], values[:, None] + np.append(0, offsets[:-1])
        over = self._known(law, below.ravel())[1].reshape(below.shape) > chances[:, None]
        under = self._known(law, beyond.ravel())[2].reshape(beyond.shape) <= chances[:, None]
        down, up = (
            np.pad(x, [(0, 0), (0, 1)], constant_values=True).argmax(1) for x in (over, under)
        )
        low, high = values - offsets[down] * (down > 0), values + np.append(0, offsets)[up]
        notes = [
            f"the quantile at {levels[at]:g} is known only to be from {low[at]:g} to {high[at]:g}"
            for at in np.flatnonzero(high - low > _LOOSE_QUANTILE * np.abs(values))[:1]
        ]
        return Chances(values, low, high, self.method, tuple(notes))

    def curve(self, marks: Floats) -> tuple[Floats, Chances]:
        """Over the bulk of the law and the `marks`. A jump has a point just before it too."""
        bulk, size = np.array([_BEYOND, 1 - _BEYOND]), 1.0
        if law := self._law:
            with suppress(OutOfReach):
                # Where nearly all is one atom, the picture is of the rest.
                rest, doubt = law.known(marks.min(keepdims=True))
                size = float(rest[0]) if 100 * doubt[0] < rest[0] < RARE else 1.0
                ends = law.reach(size * _BEYOND / 100)
                self._refined(law, np.linspace(*ends, _POINTS), size)
                chances = np.array([1 - _BEYOND, size * _BEYOND])
                marks = np.append(marks, _crossings(lambda x: law.known(x)[0], chances, *ends))
        else:
            marks = np.append(marks, self.sample.quantiles(bulk)[0] if self.t else 0.0)
        span = float(np.ptp(marks)) or abs(marks[0]) or 1.0
        low, high = marks.min() - span / 50, marks.max() + span / 50
        if law:
            jumps = law.jumps(low, high, _MOST_JUMPS)
        else:
            jumps = self.sample.jumps() if self.t else np.zeros(1)
            jumps = jumps[(jumps > low) & (jumps < high)]
        jumps = jumps[: len(jumps) * (len(jumps) <= _MOST_JUMPS)]
        amounts = np.unique(
            [*np.linspace(low, high, _POINTS), *jumps, *jumps - _JUST_BEFORE * span]
        )
        if not law:
            return amounts, self.chances(amounts)
        self._refined(law, amounts, size if size == 1 else size * RARE)
        return amounts, Chances(*self._known(law, amounts), self.method, ())

    def exceeds(self, amount: ArrayLike) -> Any:
        amounts = checked_amounts(amount)
        return shaped_like(amounts, _with_warnings(self.chances(amounts.ravel())))

    def quantile(self, p: ArrayLike) -> Any:
        levels = checked_amounts(p, "a chance")
        if not ((levels > 0) & (levels < 1)).all():
            raise AnalysisError(f"p is {brief(p)}; give a number between 0 and 1")
        return shaped_like(levels, _with_warnings(self.quantiles(levels.ravel())))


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


def _with_warnings(found: Chances) -> Floats:
    """Bare numbers have no room for intervals, so the warning carries the widest."""
    margin = np.maximum(found.high - found.values, found.values - found.low).max(initial=0)
    for note in found.notes:
        warn_of_accuracy(note + f" (to ±{margin:.2g})" * (found.method == SIMULATION))
    return found.values
