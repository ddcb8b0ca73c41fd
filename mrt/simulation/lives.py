"""The time to the first failure.

With the chance R of no failure so far, and the rate θ at which the survivors fail once they have
forgotten their start,

    MTSF = ∫ R dt over (0, T)  +  R(T) / θ

(Keilson's limit for rare events). T is infinite wherever histories can be followed to their end.
"""

import math

import numpy as np

from mrt._support.arrays import Floats
from mrt.simulation.confidence import UNSEEN, Estimate, estimate_of, half_width, per_time
from mrt.simulation.histories import BATCHES, Histories
from mrt.simulation.runs import REMEDY, Knowledge, Replications, Result
from mrt.simulation.settling import Snapshot, has_changed
from mrt.simulation.tables import FAILURES, FOREVER, UP, Order

_NONE_FOUND = (
    "no failure was seen, even in a search for rare ones, so MTSF has only a lower bound; "
    "check that the laws allow a failure at all"
)


class Lives(Replications):
    """The order's times are T/4, one between, and T; or just infinity.

    `earlier` are the survivors of shorter histories.
    """

    def __init__(
        self, histories: Histories, order: Order, known: Knowledge, earlier: Snapshot | None = None
    ) -> None:
        super().__init__(histories, order, known)
        self.wanted, self._earlier = np.arange(self.counted) == FAILURES, earlier
        #: Whether the survivors have been seen to forget their start.
        self.is_warm = False

    def warm(self) -> list[int]:
        return self.alive() if self.is_warm else []

    @property
    def parts(self) -> Floats:
        """By batch: the time lived, the chance of surviving, and the late time and failures."""
        alive, failed = self.gains[UP], self.gains[FAILURES]
        return np.array([alive.sum(0), 1 - failed.sum(0), alive[1:].sum(0), failed[1:].sum(0)])

    def result(self) -> Result:
        if not self.count:
            return _lower_bound(0.0, "the runs were cut off too soon", False)
        parts, survey, notes = self.parts, self.known.survey, list[str]()
        (lived, left, exposed, failed), histories = (
            parts.mean(axis=1).tolist(),
            self.count * BATCHES,
        )
        if self.order.weighted and not exposed:
            return _lower_bound(0.0, "the runs were cut off too soon", False)
        if lived * histories > FOREVER / 4 or (survey and survey.is_safe):
            return Result([Estimate(math.inf, math.inf, math.inf)], 0.0)
        unseen = self._unseen(self.gains[:, int(self.is_warm) :].sum(axis=(1, 2)) * self.count)
        missing = float(unseen.missing[FAILURES])
        if not self.order.weighted and left * histories < 1 / 2:
            found = estimate_of(samples := parts[0])
            low, high = found.low / (1 + found.low * missing), found.high
        else:
            least = max(lived * (1 - UNSEEN / histories) - float(half_width(parts[0])), 0.0)
            if not self._is_settled():
                return _lower_bound(least, "the runs were cut off too soon", False)
            if not failed:
                survivors = max(left - float(half_width(parts[1])), 0.0)
                least += survivors / (UNSEEN / (exposed * histories) + missing)
                bound = _lower_bound(least, "no failure was seen", True)
                is_hopeful = missing or not survey
                return bound if is_hopeful else bound._replace(error=0.0, notes=(_NONE_FOUND,))
            rates = per_time(parts[3], parts[2])
            rate = self._estimate(rates, notes)
            # To first order, so that the noise of its parts is not counted twice.
            samples = parts[0] + (parts[1] - left * (rates / rate.value - 1)) / rate.value
            found, low = estimate_of(samples), lived + left / (rate.high + missing)
            found = found._replace(low=max(found.low, least))
            high = lived + left / rate.low if rate.low > 0 else math.inf
        found = self._widened(found, low, high and high * (1 + unseen.time), [] if notes else notes)
        return Result([found], found.error, tuple(notes), True, samples[None])

    def _is_settled(self) -> bool:
        late = self.gains[:, 1:]
        if len(self.order.ends) == 1 or not late[UP].any(axis=1).all():
            return False
        first, second = (per_time(late[FAILURES, half], late[UP, half]) for half in (0, 1))
        if has_changed(first, second, self.slight_trend):
            return False
        if not self.is_warm and self._earlier and (now := self.snapshot()).count:
            graph = self.wiring.graph
            is_passing = now.parts(graph.parts_while_up) > 1 if graph else now.is_passing({}, True)
            is_spreading = has_changed(self._earlier.depths, now.depths, self.slight_trend)
            self.is_warm = not (is_passing or is_spreading or now.has_old_clocks())
        return self.is_warm


def _lower_bound(least: float, reason: str, is_settled: bool) -> Result:
    note = f"{reason}, so MTSF has only a lower bound; {REMEDY}"
    return Result([Estimate(math.nan, least, math.inf)], math.inf, (note,), is_settled)
