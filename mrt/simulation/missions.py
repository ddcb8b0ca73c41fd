"""Values at given times, and totals up to them: means over histories from the start."""

import numpy as np

from mrt._support.arrays import Floats
from mrt.simulation.confidence import UNSEEN, Estimate, half_width, proportion
from mrt.simulation.histories import BATCHES, Histories
from mrt.simulation.runs import NOTHING_YET, Knowledge, Replications, Result
from mrt.simulation.tables import DOWN, UP, Order


class Missions(Replications):
    """`factors` has rows of weights on the outputs, whose sums are to be precise at the last time.

    They are sums of the rates if `at_a_time`, and else of the totals.
    """

    def __init__(
        self, histories: Histories, order: Order, known: Knowledge, factors: Floats, at_a_time: bool
    ) -> None:
        super().__init__(histories, order, known)
        self._factors, self._at_a_time, self.wanted = factors, at_a_time, np.abs(factors).sum(0) > 0

    def samples(self, factors: Floats, at_a_time: bool) -> Floats:
        """By (time, batch)."""
        outputs = self.levels if at_a_time else self.gains.cumsum(axis=1)
        return np.tensordot(factors, outputs[: self.counted], 1)

    def curve(self, factors: Floats, at_a_time: bool, notes: list[str]) -> Floats:
        """A row for each time."""
        spans = self.gains[[UP, DOWN]].sum(axis=0).mean(axis=1).cumsum()
        missing = self._unseen(self.gains.sum(axis=(1, 2)) * self.count).missing
        missing = _ends(factors, np.array([np.zeros(self.counted), missing]))
        held, earned = (_ends(factors, np.array(self.wiring.reach({}, *x))) for x in np.eye(2))
        found = []
        for samples, span in zip(self.samples(factors, at_a_time), spans.tolist(), strict=True):
            value, *ends = estimate = self._estimate(samples, notes)
            if not at_a_time and span:
                ends = list(ends + missing * span)
            if (at_a_time and not self.order.weighted) or (not value and (span or at_a_time)):
                # A few unusual histories may be due, which the batches do not show.
                reach = held if at_a_time else held * span + earned
                more = value + UNSEEN / (self.count * BATCHES) * (reach - value)
                ends = [min(ends[0], more[0]), max(ends[1], more[1])]
            found.append(self._widened(estimate, ends[0], ends[1], notes))
        return np.array(found)

    def chances(self, output: int, at_a_time: bool, notes: list[str]) -> Floats:
        """The same for an output that is 0 or 1 in each history."""
        factors = np.eye(self.counted)[output]
        if self.order.weighted:
            return self.curve(factors, at_a_time, notes).clip(0, 1)
        means = self.samples(factors, at_a_time).mean(axis=1).tolist()
        return np.array([proportion(mean, self.count * BATCHES) for mean in means])

    def result(self) -> Result:
        if not self.count:
            return NOTHING_YET
        notes, survey, errors = list[str](), self.known.survey, [0.0]
        found = [
            Estimate(*self.curve(x, self._at_a_time, notes)[-1].tolist()) for x in self._factors
        ]
        for factors, estimate in zip(self._factors, found, strict=True):
            if estimate.value or not survey or survey.totals[:-1][factors != 0].any():
                errors.append(estimate.error)
        if not self.order.weighted and len(self.order.ends) > 1:
            # The chances along a curve are precise in absolute terms.
            errors += [float(half_width(self.levels[UP]).max()), UNSEEN / self.count / BATCHES]
        samples = np.array([self.samples(x, self._at_a_time)[-1] for x in self._factors])
        return Result(found, max(errors), tuple(dict.fromkeys(notes)), True, samples)


def _ends(factors: Floats, ranges: Floats) -> Floats:
    """The least and the most of a weighted sum, from those of its terms."""
    return np.asarray(np.sort(ranges[:, factors != 0] * factors[factors != 0], axis=0).sum(axis=1))
