"""Runs that can be extended until their estimates are precise.

Batches are independent, and give Student's intervals. These are widened by what the survey expects
of spells so large that too few of them were seen.
"""

import math
from copy import copy
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from mrt._support.arrays import Floats
from mrt.simulation.batches import added
from mrt.simulation.confidence import UNSEEN, Estimate, estimate_of, half_width
from mrt.simulation.histories import BATCHES, Histories, Tally
from mrt.simulation.inversion import TABLE_ERROR
from mrt.simulation.settling import Snapshot
from mrt.simulation.survey import Survey
from mrt.simulation.tables import DOWN, UP, Order

# A spell is seen too seldom for Student's interval if it brings over this part of a total.
_LARGE_SPELL = 1 / 200
# The survey is rough, so what it expects of such spells counts this many times.
_MARGIN = 1.5
# A few weights dominate if one batch has over this part of the variance.
_LOPSIDED = 0.5
# Or if the relative half-width is over this.
_VAGUE = 0.3
# The interval then gets so many more half-widths on the side of more weight.
_WIDENING = 2
# A trend below this part of the precision that is aimed at does not matter.
_SLIGHT_TREND = 0.2
# A plain run looks at each batch about so often, to learn which situations are usual.
_LOOKS = 200
# A look goes through all sources, so there is an event between looks for each so many.
_SOURCES_PER_EVENT = 4

REMEDY = "give simulate a larger budget, or ask for values at a time"
_SELDOM_SEEN = (
    f"rare events or very long spells were seen too seldom, so the intervals are widened; {REMEDY}"
)
_UNEVEN = "a few weights dominate, so the intervals are widened and are less sure"


class Result(NamedTuple):
    """`error` is the widest relative half-width among what more runs can make precise."""

    estimates: list[Estimate]
    error: float
    notes: tuple[str, ...] = ()
    is_settled: bool = True
    #: By (estimate, batch): values whose mean is the estimate, and which show its noise.
    samples: Floats = np.zeros((0, BATCHES))


NOTHING_YET = Result([], math.inf, is_settled=False)


class Unseen(NamedTuple):
    """Per unit time and by output: what may be `missing`, and a `bound` if nothing was seen."""

    missing: Floats
    bound: Floats
    #: The time itself that may be missing.
    time: float = 0.0


@dataclass
class Knowledge:
    """What the runs of one experiment have in common."""

    rtol: float
    survey: Survey | None = None
    #: By outcome: those of all runs and surveys, and those of the last survey.
    passages: Floats = field(default_factory=lambda: np.zeros(0))
    surveyed: Floats = field(default_factory=lambda: np.zeros(0))


class Runs:
    """`order` says what each history does. `work` is what those that count have taken."""

    def __init__(self, histories: Histories, order: Order, known: Knowledge) -> None:
        self.histories, self.order, self.known = histories, order, known
        self.wiring, self.work, self.is_stuck = histories.clockwork.wiring, 0.0, False
        self.slight_trend = _SLIGHT_TREND * known.rtol
        #: The outputs that are the model's rates, and by those whether it is to be precise.
        self.counted = len(self.wiring.rate_names)
        self.wanted = ~np.isin(self.wiring.rate_names, self.wiring.waits)
        #: The time that an event takes.
        self.pace = 0.0

    def extend(self, factor: float, allowed: float) -> Tally:
        """To `factor` times as much, or for the first time. It is stuck if the work runs out."""
        raise NotImplementedError

    def result(self) -> Result:
        raise NotImplementedError

    @property
    def cost(self) -> float:
        """The work for a relative half-width of 1."""
        error = self.result().error
        return float(error * error * max(self.work, 1))

    @property
    def events_each(self) -> float:
        """In one history."""
        return self.work / BATCHES

    def alive(self) -> list[int]:
        """The batches whose last history could go on."""
        states, until_down = self.histories.states(), self.order.until_down
        return [i for i, state in enumerate(states) if state.header["was_up"][0] or not until_down]

    def warm(self) -> list[int]:
        """Those of them that have forgotten their start."""
        return []

    def snapshot(self) -> Snapshot:
        states = self.histories.states()
        return Snapshot(self.histories.clockwork, [states[index] for index in self.alive()])

    def _run(self, order: Order, factor: float, allowed: float) -> Tally:
        if not order.weighted and not self.known.survey:
            events = self.work * (factor - 1) or min(allowed / _LOOKS, 1e6)
            least = max(len(self.wiring.sources) / _SOURCES_PER_EVENT, 1.0)
            order = order._replace(spacing=max(events / BATCHES / _LOOKS, least))
        tally = self.histories.run(order, allowed)
        self.known.passages = added(self.known.passages, tally.passages)
        self.pace = float(tally.totals[[UP, DOWN]].sum() / max(tally.work, 1))
        # A round that is cut off would favour quiet histories, so it does not count.
        self.is_stuck = not tally.complete
        self.work += (tally.work - tally.learning) * tally.complete
        return tally

    def _unseen(self, totals: Floats) -> Unseen:
        """`totals` are those of all histories, by output."""
        time, nothing = totals[UP] + totals[DOWN], np.zeros(self.counted)
        if not (survey := self.known.survey) or not time:
            return Unseen(nothing, nothing)
        seen = np.append(np.abs(totals[: self.counted]), time)
        rates, sizes = survey.beyond(_LARGE_SPELL * seen)
        if self.order.weighted:
            rates = np.where(seen == 0, survey.totals / survey.totals[-1], 0.0)
        return Unseen(_MARGIN * rates[:-1], UNSEEN * sizes[:-1] / time, _MARGIN * float(rates[-1]))

    def _estimate(self, samples: Floats, notes: list[str]) -> Estimate:
        """From the noise between batches."""
        value, low, high = found = estimate_of(samples)
        if not self.order.weighted or not samples.any():
            return found
        half, least = float(half_width(samples)), TABLE_ERROR * abs(value)
        squares = ((samples - value) / (half or 1)) ** 2
        if half > least and (
            squares.max() > _LOPSIDED * squares.sum() or half > _VAGUE * abs(value)
        ):
            notes.append(_UNEVEN)
            low, high = low - _WIDENING * half * (value < 0), high + _WIDENING * half * (value > 0)
        return Estimate(value, min(low, value - least), max(high, value + least))

    def _widened(self, found: Estimate, low: float, high: float, notes: list[str]) -> Estimate:
        """With a note if that makes a difference."""
        wider = Estimate(found.value, float(min(low, found.low)), float(max(high, found.high)))
        allowed = _MARGIN * (found.high - found.low) + self.known.rtol * abs(found.value)
        if found.value and wider.high - wider.low > allowed:
            notes.append(_SELDOM_SEEN)
        return wider


class Replications(Runs):
    """More and more histories from the start."""

    def __init__(self, histories: Histories, order: Order, known: Knowledge) -> None:
        super().__init__(histories, order, known)
        #: The histories of each batch.
        self.count, self._tallies = 0, list[Tally]()

    def extend(self, factor: float, allowed: float) -> Tally:
        count = math.ceil(self.count * (factor - 1)) or self.order.histories
        self.histories.restart()
        tally = self._run(self.order._replace(histories=count), factor, allowed)
        if tally.complete:
            self.count += count
            self._tallies.append(tally)
        return tally

    def like(self, histories: Histories, order: Order) -> Self:
        """Runs that estimate the same, and have not begun."""
        other = copy(self)
        Replications.__init__(other, histories, order, self.known)
        other.wanted = self.wanted
        return other

    @property
    def events_each(self) -> float:
        return self.work / BATCHES / max(self.count, 1)

    @property
    def levels(self) -> Floats:
        """By (output, time, batch): the mean rates at each time."""
        return np.asarray(sum(tally.levels for tally in self._tallies) / self.count)

    @property
    def gains(self) -> Floats:
        """The same for what was earned since the time before."""
        return np.asarray(sum(tally.totals for tally in self._tallies) / self.count)
