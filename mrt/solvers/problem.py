"""What a route is asked, and what it answers."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from mrt._support.arrays import Bools, Floats, Sparse
from mrt.laws.base import Law
from mrt.model.calendar import Calendar, unfold
from mrt.model.process import MEMORYLESS, START, Process, Run
from mrt.numerics.errors import OutOfReach
from mrt.solvers.chain import Occupation

if TYPE_CHECKING:
    from mrt.solvers.curves.curve import Stepper

#: An error beyond this is itself unreliable, so the answer is left to another route or simulation.
USELESS = 1e-2
#: The long run can be solved with fixed clocks of so many different ages, and curves with one.
MOST_FIXED_AGES = 2
# The gap to the next rougher fit is the whole error when the fine fit is the unlucky one.
_FIRST_GAP_WEIGHT = 2.0
# Two fits can agree by chance, so the gap to a third counts too, at this many times what it would
# be if answers were off in proportion to their fits.
_SECOND_GAP_MARGIN = 20.0


@dataclass
class Shared:
    """What the runs of one model need not work out twice."""

    #: By the law's shape, the rate of ticks and the depth.
    ticks: dict[Hashable, Any] = field(default_factory=dict)
    #: The outcome of one state's race, by its laws and the rate of its memoryless clocks.
    races: dict[Hashable, Any] = field(default_factory=dict)
    #: The process from the model's own start, from which a run that stops early is cut.
    whole: Process | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """A run, to be solved within `rtol`. For curves, `first_time` is the first time asked for.

    Unless it is wanted `by_state`, only what the measures earn need be right.
    """

    run: Run
    rtol: float
    shared: Shared = field(default_factory=Shared)
    first_time: float | None = None
    by_state: bool = True
    #: The process to solve, if it is not the run's plain one.
    unfolded: Calendar | None = None

    @property
    def over_time(self) -> bool:
        return self.first_time is not None

    @cached_property
    def process(self) -> Process:
        run, whole = self.run, self.shared.whole
        if self.unfolded:
            return self.unfolded
        if run.discount or run.start != run.model.initial:
            return Process(run)
        if run.stop is not None:
            return whole.stopped(run) if whole and whole.model is run.model else Process(run)
        self.shared.whole = whole or Process(run)
        return self.shared.whole

    @cached_property
    def on_calendar(self) -> "Problem | OutOfReach":
        """The same problem with its fixed clocks on a calendar, or why there is none."""
        try:
            return self.over(unfold(self.run, 1 if self.over_time else MOST_FIXED_AGES))
        except OutOfReach as obstacle:
            return obstacle

    def over(self, calendar: Calendar) -> "Problem":
        return replace(self, run=calendar.run, shared=Shared(), unfolded=calendar)

    @cached_property
    def timer_laws(self) -> list[Law]:
        return [self.run.model.laws[law] for law in sorted({law for _, law in self.process.timers})]

    @property
    def has_kinks(self) -> bool:
        """Whether some timer's law has a kink or an atom, which no phases can stand in for."""
        return any(law.kinks for law in self.timer_laws)

    @cached_property
    def memoryless_rates(self) -> set[float]:
        """Those above 0."""
        arcs = (arc for arc in self.process.arcs if arc.clock == MEMORYLESS and arc.source != START)
        return {arc.weight for arc in arcs if arc.weight > 0}

    @cached_property
    def shortest_time(self) -> float:
        """The shortest median of a timer, or mean wait of an exponential clock."""
        model = self.run.model
        if model.markov:
            return 1 / (float(model.rate.max(initial=0)) or 1.0)
        medians = [law.median for law in self.timer_laws]
        medians += [model.laws[t[1]].median / max(own) for t, own in self.process.speeds.items()]
        return min([*medians, *(1 / rate for rate in self.memoryless_rates)], default=1.0)

    @cached_property
    def slowest(self) -> float:
        """The least speed of a running timer, or 1. It turns a time into the least age gained."""
        return min([1.0, *map(min, self.process.speeds.values())])

    @property
    def earliest(self) -> float:
        """When curves become accurate in relative terms: before the first time and all scales."""
        first = np.inf if self.first_time is None else self.first_time
        return max(min(first / 2, self.shortest_time / 4), 1e-30 * self.shortest_time)


class Outputs(NamedTuple):
    """What each curve earns: `by_state` has a last row for the run's end. Columns are curves."""

    by_state: Sparse
    by_edge: Sparse

    @property
    def count_passages(self) -> Bools:
        """For each curve, whether it earns on any edge."""
        return np.asarray(abs(self.by_edge).sum(axis=0) > 0)


class Formulation(Protocol):
    """A run as equations, solved for the long run and ready to be followed over time."""

    @property
    def occupation(self) -> Occupation: ...

    def stepper(self, outputs: Outputs, earliest: float, depth: float) -> "Stepper":
        """It follows each output from `earliest` on, down to `depth` times its usual size."""


class Attempt(NamedTuple):
    """One try of a route. `rougher` are cruder than `fine`, and only measure its error.

    `fitted` has the laws that were replaced by fits, and `fit_error` the worst error of those.
    `gain` is the fine fits' error over the roughest ones'.
    """

    method: str
    fine: Formulation
    rougher: tuple[Formulation, ...] = ()
    fitted: tuple[Law, ...] = ()
    fit_error: float = 0.0
    gain: float = 1.0
    #: Whether like states were merged, and their own values are only roughly shared out.
    shared_out: bool = False


class Route(NamedTuple):
    """`attempts` lists the tries to make in turn, until one is accurate enough.

    A route or an attempt that cannot go on raises OutOfReach with its reason. A route that is
    `postponed` lets all those below it in the table go first.
    """

    name: str
    applies: Callable[[Problem], bool]
    attempts: Callable[[Problem], Iterable[Callable[[], Attempt]]]
    postponed: Callable[[Problem], bool] = lambda _: False


def fitting_error(fine: Floats, rougher: list[Floats], gain: float) -> Floats:
    """The absolute error of values, given those from an attempt's rougher formulations."""
    error = np.zeros(np.shape(fine))
    weights = _FIRST_GAP_WEIGHT, min(_SECOND_GAP_MARGIN * gain, 1.0)
    for values, weight in zip(rougher, weights, strict=False):
        with np.errstate(invalid="ignore"):
            error = np.fmax(error, weight * np.abs(fine - values))
    return error


def relative(error: Floats, values: Floats) -> float:
    """The largest relative error among some values; 1 stands for no digit at all."""
    with np.errstate(all="ignore"):
        return float(np.fmin(error / np.abs(values), 1).max(where=error > 0, initial=0.0))
