"""The long run. A rate is what long histories earn after a warm-up, over that time.

This is the method of replication and deletion (Law, *Simulation Modeling and Analysis*).
"""

import math
from typing import NamedTuple

import numpy as np

from mrt._support.arrays import Floats, Ints
from mrt.simulation.batches import added
from mrt.simulation.confidence import UNSEEN, Estimate, per_time
from mrt.simulation.histories import BATCHES, Histories, Tally
from mrt.simulation.runs import NOTHING_YET, REMEDY, Knowledge, Replications, Result, Runs
from mrt.simulation.settling import Snapshot, classes_of, has_changed
from mrt.simulation.tables import DOWN, FAILURES, FOREVER, UP, Order

# This part of a long run is warm-up, at the least.
_WARM_UP = 1 / 20
# A stage is tallied in so many parts, so that the halves of a run can be compared.
_PARTS = 4
UNSETTLED = f"the runs were too short to forget their start, so the intervals are open; {REMEDY}"
_NO_FAILURE = "no failure was seen in the long run; the intervals bound what may be there"


class Rates(Runs):
    """Runs that estimate every output's rate."""

    @property
    def counting(self) -> list[Tally]:
        """Those after the warm-up."""
        raise NotImplementedError

    @property
    def totals(self) -> Floats:
        """By (output, batch)."""
        return np.asarray(
            sum(t.totals[:, self.order.warm_cells :].sum(axis=1) for t in self.counting)
        )

    def classes(self) -> dict[int, Ints]:
        lately = added(self.known.surveyed, *(tally.passages for tally in self.counting))
        return classes_of(self.histories.clockwork, self.known.passages, lately)

    def occupation(self) -> tuple[Floats, Floats] | None:
        """Of a lone graph: the share of the time in each state, and the frequency of each edge."""
        stays = added(*(tally.stays for tally in self.counting))
        passages = added(*(tally.passages for tally in self.counting))
        return self.histories.clockwork.of_graph(stays, passages, self.totals[[UP, DOWN]].sum())

    def _rates(self, histories: int, is_still: bool = False) -> Result:
        """Nothing is unseen if the histories are still, with no event to come."""
        totals, notes, errors = self.totals, list[str](), [0.0]
        time, survey = totals[UP] + totals[DOWN], self.known.survey
        samples = per_time(totals, time)
        found = [self._estimate(own, notes) for own in samples]
        unseen = self._unseen(totals.sum(axis=1))
        share = 1 / histories
        if survey and (totals[FAILURES].any() or not totals[UP].any()):
            # A survey would have met a likely way to stay, so only brief spells can be unseen.
            share = min(share, survey.spells[-1] / time.sum())
        least, most = self.wiring.reach(self.classes(), share, 1 / time.sum())
        # Fixed clocks can keep a phase, and each history may then end a spell early or late.
        phase = np.zeros(self.counted)
        if survey and not self.order.weighted and self.histories.clockwork.has_fixed_clocks:
            phase = survey.spells[:-1] * histories / time.sum() / 2
        for output, (value, low, high) in enumerate([] if is_still else found[: self.counted]):
            missing, slack = unseen.missing[output], min(phase[output], abs(value))
            low, high = low - slack, high + slack
            if not value:
                low, high = UNSEEN * least[output], unseen.bound[output] or UNSEEN * most[output]
            low = min(low, low / (1 + unseen.time)) - (
                missing if survey and survey.is_signed[output] else 0
            )
            high = max(high, high / (1 + unseen.time)) + missing
            found[output] = self._widened(found[output], low, high, notes)
            errors.append(
                found[output].error if self.wanted[output] and (value or missing) else 0.0
            )
        if found[FAILURES].high and not found[FAILURES].value and found[UP].value:
            notes.append(_NO_FAILURE)
        return Result(
            self._within_limits(found), max(errors), tuple(dict.fromkeys(notes)), True, samples
        )

    def _within_limits(self, found: list[Estimate]) -> list[Estimate]:
        found = [
            Estimate(value, min(max(low, least), value), max(min(high, most), value))
            for (value, low, high), least, most in zip(found, *self.wiring.limits(), strict=True)
        ]
        # The smaller share has the better digits.
        small, large = (DOWN, UP) if found[DOWN].value < 1 / 2 else (UP, DOWN)
        found[large] = Estimate(1 - found[small].value, 1 - found[small].high, 1 - found[small].low)
        return found


class _Stage(NamedTuple):
    start: float
    end: float
    tally: Tally
    #: The histories at its start, unless they were new.
    before: Snapshot | None


class LongRuns(Rates):
    """One history in each batch, which goes on from stage to stage.

    They may have been warmed up until `start`. The order's time is the length of the first stage.
    """

    def __init__(
        self, histories: Histories, order: Order, known: Knowledge, start: float = 0.0
    ) -> None:
        super().__init__(histories, order, known)
        self._stages: list[_Stage] = []
        self._start, self.end, self._now = start, start, self.snapshot() if start else None
        #: Histories must be this long, because clocks keep in step or a calendar is long.
        self.least_length = 0.0

    def extend(self, factor: float, allowed: float) -> Tally:
        span = (self.end - self._start) * (factor - 1) or float(self.order.ends[0])
        ends = self.end + span * np.arange(1, _PARTS + 1) / _PARTS
        tally = self._run(self.order._replace(ends=ends), factor, allowed)
        if tally.complete:
            self._stages.append(_Stage(self.end, ends[-1], tally, self._now))
            self.end, self._now = float(ends[-1]), self.snapshot()
            self.is_stuck = self.end > FOREVER**0.5
        return tally

    def warm(self) -> list[int]:
        return self.alive()

    @property
    def _window(self) -> list[_Stage]:
        warm = self._start or _WARM_UP * self.end
        return [stage for stage in self._stages if stage.start >= warm] or self._stages[-1:]

    @property
    def counting(self) -> list[Tally]:
        return [stage.tally for stage in self._window]

    def result(self) -> Result:
        if not self._stages or not self._now or not self.totals[[UP, DOWN]].any():
            return NOTHING_YET
        found = self._rates(BATCHES, self._now.is_still)
        if self._is_settled(self._window, self._now):
            return found
        opened = [Estimate(estimate.value, -math.inf, math.inf) for estimate in found.estimates]
        return Result(self._within_limits(opened), math.inf, (UNSETTLED,), False, found.samples)

    def _is_settled(self, window: list[_Stage], now: Snapshot) -> bool:
        if not (before := window[0].before) or self.end < self.least_length:
            return False
        if not self._start and (before.is_passing(self.classes()) or now.has_old_clocks()):
            return False
        parts = np.concatenate([stage.tally.totals[: self.counted] for stage in window], axis=1)
        times = np.cumsum(np.repeat([stage.end - stage.start for stage in window], _PARTS))
        middle = min(int(times.searchsorted(times[-1] / 2)) + 1, len(times) - 1)
        halves = parts[:, :middle].sum(axis=1), parts[:, middle:].sum(axis=1)
        if not all(half[[UP, DOWN]].any() for half in halves):
            return False
        early, late = (per_time(half, half[UP] + half[DOWN]) for half in halves)
        pairs = (early, late), (before.depths, now.depths)
        return not any(has_changed(one, other, self.slight_trend) for one, other in pairs)


class SeveralEnds(Replications, Rates):
    """For a model with several closed classes, each of which gets its share of many histories."""

    @property
    def counting(self) -> list[Tally]:
        return self._tallies

    def result(self) -> Result:
        if not self.count:
            return NOTHING_YET
        found, unseen = self._rates(self.count * BATCHES), UNSEEN / (self.count * BATCHES)
        estimates, notes = list(found.estimates), list(found.notes)
        # A class that no history has ended in may yet have its share.
        for output, ends in enumerate(
            zip(*self.wiring.reach(self.classes(), unseen, 0), strict=True)
        ):
            rest = estimates[output].value * (1 - unseen)
            estimates[output] = self._widened(estimates[output], rest + ends[0], rest + ends[1], [])
        errors = [found.error, *(own.error for own in estimates[: self.counted] if own.value)]
        return found._replace(estimates=estimates, error=max(errors), notes=tuple(notes))
