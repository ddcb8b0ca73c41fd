"""The law of a total over (0, t], from independent histories.

The chance of exceeding an amount is the share of the n histories that do. If k do, its interval is
from the 2.5% point of beta(k, n - k + 1) to the 97.5% point of beta(k + 1, n - k) (Clopper and
Pearson), which holds however few they are.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from mrt._support.arrays import Floats, Ints
from mrt._support.progress import progress
from mrt.errors import AnalysisError
from mrt.model.accrual import SAME_TOTAL, accrual, weights
from mrt.model.bound import Model
from mrt.model.earnings import Earning
from mrt.simulation.cost import event_seconds
from mrt.simulation.histories import Histories, Lanes
from mrt.simulation.tables import Tables
from mrt.systems.layout import Layout

# The first round measures the cost of a history. Later ones are of a size that suits the cache.
_FIRST_ROUND, _ROUND = 250, 10_000
# These give every chance to ±0.002.
_MOST_HISTORIES = 250_000
_MISS = 0.025

#: From a number of histories and the seconds allowed: their totals, or None, and the seconds taken.
_Round = Callable[[int, float], tuple[Floats | None, float]]


class _Earners(Histories):
    def __init__(
        self, tables: Tables, earning: Earning, count: int, seed: np.random.SeedSequence
    ) -> None:
        super().__init__(tables, count, 1, seed)
        self._rate, self._amount = earning.by_state, np.pad(earning.by_edge, (0, tables.states))
        self.totals = np.zeros(count)
        self._lanes.extra.append(self.totals)

    def _take(self, lanes: Lanes, move: Ints, wait: Floats) -> None:
        lanes.extra[0] += self._rate[lanes.state] * wait + self._amount[move]
        super()._take(lanes, move, wait)


def _of_graph(model: Model, name: str, t: float, seed: int) -> _Round:
    tables, earning, seeds = Tables(model), accrual(model, name), np.random.SeedSequence(seed)
    each = event_seconds(tables)

    def run(count: int, seconds: float) -> tuple[Floats | None, float]:
        histories = _Earners(tables, earning, count, seeds.spawn(1)[0])
        tally = histories.advance(t, seconds / each)
        return histories.totals if tally.complete else None, (tally.events + count) * each

    return run


def _of_system(layout: Layout, name: str, t: float, seed: int, seconds: float) -> _Round:
    from mrt.simulation.component_runs import ComponentLaboratory

    laboratory = ComponentLaboratory(layout, seed, 0.0, seconds)
    constant, by_rate = weights(layout.outline, name)

    def run(count: int, seconds: float) -> tuple[Floats | None, float]:
        totals, effort = laboratory.each_total(t, count, seconds)
        return constant * t + by_rate @ totals if effort.complete else None, effort.seconds

    return run


class Sample:
    """The totals of as many histories as `seconds` of counted work allow, in rising order."""

    def __init__(
        self, model: Model | Layout, name: str, t: float, seed: int, seconds: float
    ) -> None:
        if isinstance(model, Layout):
            run = _of_system(model, name, t, seed, seconds)
        else:
            run = _of_graph(model, name, t, seed)
        rounds, count, done, left = [], _FIRST_ROUND, 0, seconds
        with progress("Simulating") as report:
            while count >= _FIRST_ROUND:
                # A round that is cut off would favour quiet histories, so each is seen through.
                totals, spent = run(count, 2 * seconds)
                if totals is None:
                    raise AnalysisError("simulating that far takes too long; give an earlier time")
                rounds.append(totals)
                done, left = done + count, left - spent
                report(min(max(1 - left / seconds, done / _MOST_HISTORIES), 1.0))
                count = int(min(left / spent * count, _ROUND, _MOST_HISTORIES - done))
        self.totals = np.sort(np.concatenate(rounds))
        self._rounding = SAME_TOTAL * float(np.abs(self.totals).mean())

    def above(self, amounts: Floats) -> tuple[Floats, Floats, Floats]:
        """The chances, and the ends of their intervals."""
        n, beyond = len(self.totals), amounts + self._rounding + SAME_TOTAL * np.abs(amounts)
        k = n - self.totals.searchsorted(beyond, "right")
        low = np.where(k > 0, special.betaincinv(np.maximum(k, 1), n - k + 1, _MISS), 0.0)
        high = np.where(k < n, special.betaincinv(k + 1, np.maximum(n - k, 1), 1 - _MISS), 1.0)
        return k / n, low, high

    def quantiles(self, levels: Floats) -> tuple[Floats, Floats, Floats]:
        """With the order statistics that hold each between them. An end may be infinite."""
        from scipy.stats import binom

        n, padded = len(self.totals), np.concatenate([[-np.inf], self.totals, [np.inf]])
        low, high = binom.ppf([[_MISS], [1 - _MISS]], n, levels).astype(int)
        return padded[np.ceil(n * levels).astype(int)], padded[low], padded[high + 1]

    def jumps(self) -> Floats:
        """The totals that several histories share."""
        same = np.diff(self.totals) <= self._rounding
        return np.asarray(self.totals[:-1][same & ~np.append(False, same[:-1])])
