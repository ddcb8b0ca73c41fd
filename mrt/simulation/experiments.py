"""The experiments on a graph or a system: its long run, its time to failure, and its curves.

Each begins with plain histories. A survey then looks for what they would miss. If they cannot be
precise within the budget because something is rare, weighted cycles are tried, and the better of
the two goes on.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from mrt._support.arrays import Floats
from mrt.errors import AnalysisError
from mrt.model.bound import Model
from mrt.simulation.clockwork import Clockwork
from mrt.simulation.confidence import Estimate
from mrt.simulation.histories import BATCHES, Histories, Spread, Tally
from mrt.simulation.lives import Lives
from mrt.simulation.long_runs import LongRuns, Rates, SeveralEnds
from mrt.simulation.loop import ROUNDING
from mrt.simulation.missions import Missions
from mrt.simulation.runs import Knowledge, Replications, Result, Runs
from mrt.simulation.scouts import LEAST_LOOKS, Scouting
from mrt.simulation.settling import Snapshot
from mrt.simulation.tables import FAILURES, FOREVER, UP, Order, Plan
from mrt.simulation.wiring import Wiring
from mrt.systems.layout import Layout
from mrt.systems.unit_rules import AgesMatter

_T = TypeVar("_T")
_Runs = TypeVar("_Runs", bound=Runs)
_Replications = TypeVar("_Replications", bound=Replications)
# The first stage of a history has so many events, and then a few for each source.
_FIRST_EVENTS = 40
_EVENTS_PER_SOURCE = 4
# A long run has at least so many turns of the calendar, so that a part of one hardly counts.
_RHYTHMS = 20
# Runs grow by a factor in this range.
_GROWTH = 1.1, 6.0
# They aim this much beyond what seems needed, which is itself an estimate.
_SPARE = 1.1
# A round may take this many times the work that is left, rather than be lost.
_OVERDRAFT = 2
# The part of the budget for a scout, or for a trial of plain or of weighted runs.
_TRIAL = 0.04
# A first round may take this much work, however small the budget.
_LEAST_WORK = 5e4
# The part of the budget for finding a length at which survivors have forgotten their start.
_WARMING = 0.5
# Cycles with more steps than this part of the budget could be followed too seldom.
_LONGEST_CYCLE = 1e-3
# Below this cost plain runs see a thing every few hundred events, and weights cannot pay.
_RARE = 1200
# The cost of weighted runs is at least the work of so many cycles.
_LEAST_CYCLES = 10
# Cycles take about this many times the work of the histories that they branch off.
_CYCLE_WORK = 3
# Histories in each batch, before an interval is believed.
_FEWEST = 4
# A round of histories that are kept apart has up to so many rows.
_MOST_ROWS = 1_000_000
_MAY_BE_SAFE = (
    "the graph has states from which no failure follows; none was reached, but if one can be then "
    "MTSF is infinite"
)


class TooFar(AnalysisError):
    """The budget does not carry the first histories to their end."""


@dataclass(eq=False)
class Laboratory:
    """For one experiment, which may take `events` or `seconds` of counted work."""

    subject: Model | Layout
    seed: int
    rtol: float
    events: float = math.inf
    seconds: float = math.inf
    #: Weighted runs stop at this relative half-width, if that is wider than `rtol`.
    rare_rtol: float = 0.0
    spread: Spread | None = None
    report: Callable[[float], None] = lambda done: None
    #: What came of it: the work in events, and whether runs were weighted and met their aim.
    spent: float = 0.0
    weighted: bool = False
    precise: bool = True

    def _begun(self, work: Callable[[], _T], horizon: float = FOREVER, **how: bool) -> _T:
        """Begun again whenever the rules have to change."""
        self._wiring = wiring = Wiring(self.subject, horizon=horizon or 1.0, **how)
        self._budget = min(self.events, self.seconds / wiring.event_seconds)
        while True:
            self._known, self._made = Knowledge(self.rtol), 0
            try:
                self._clockwork = Clockwork(wiring)
                with np.errstate(over="ignore"):
                    return work()
            except AgesMatter:
                continue

    def _histories(self, stretched: bool = False, count: int = BATCHES) -> Histories:
        self._made += 1
        seed = [self.seed, self._made]
        return Histories(self._clockwork, seed, self._count, self.spread, stretched, count)

    def _count(self, work: float) -> None:
        self.spent += work
        self.report(min(self.spent / self._budget, 1.0))

    def _first_length(self, until_down: bool = False) -> float:
        """The time that some events of each source take."""
        probe, events = (
            self._histories(),
            _FIRST_EVENTS + _EVENTS_PER_SOURCE * len(self._wiring.sources),
        )
        probe.run(Order(np.array([FOREVER]), until_down=until_down), BATCHES * events, True)
        states = probe.states()
        going = [state for state in states if state.header["was_up"][0] or not until_down]
        times = Snapshot(self._clockwork, going or states).times
        if not len(times := times[times < FOREVER / 2]):
            medians = (law.median for law in self._clockwork.laws)
            return float(max(filter(math.isfinite, medians), default=0) or 1)
        if not times.any():
            raise AnalysisError("the model's events take no time; give one of them a duration")
        return float(np.median(times[times > 0]))

    def _aim(self, runs: Runs) -> float:
        return max(self.rtol, self.rare_rtol * runs.order.weighted)

    def _refined(self, runs: Runs, share: float = 1.0, only_settle: bool = False) -> Result:
        """Extended until it is precise, or has had this part of the budget."""
        limit, had_settled = min(self.spent + share * self._budget, self._budget), False
        while True:
            found = runs.result()
            shortfall = min(found.error / self._aim(runs), _GROWTH[1])
            if runs.is_stuck or shortfall <= 1 or (only_settle and found.is_settled):
                return found
            if not found.is_settled and isinstance(runs, Lives) and runs.is_warm and runs.count > 1:
                return found
            # A trend in runs that had settled may be chance, and is then soon gone.
            most = _GROWTH[1] ** (1 / 4 if had_settled and not found.is_settled else 1)
            affordable = 1 + (limit - self.spent) / (runs.work or 1)
            factor, had_settled = min(_SPARE * shortfall**2, most, affordable), found.is_settled
            if factor < _GROWTH[0] and runs.work:
                return found
            left = max(limit - self.spent, _TRIAL * self._budget, _LEAST_WORK)
            runs.extend(factor, _OVERDRAFT * left)

    def _scouted(self, work: Callable[[], _T], scouts: int) -> _T:
        """Scouts take only their share from a small budget, whatever they need."""
        most, found = self.spent + scouts * _TRIAL * self._budget, work()
        self.spent = min(self.spent, most)
        return found

    def _survey(self, runs: Runs) -> None:
        def begun() -> Scouting:
            return Scouting(runs, lambda: self._histories(count=1), _TRIAL * self._budget)

        self._scouting = self._scouted(begun, 1)

    def _plan(self, plain: Runs) -> tuple[Plan, float] | None:
        """With the events from one cycle to the next; None if cycles would not end, or not pay."""
        survey = self._known.survey
        if not survey or survey.out_of_reach(_LONGEST_CYCLE * self._budget) > self.rtol / 10:
            return None
        plan, work = self._scouted(self._scouting.tuned, 2)
        return None if _LEAST_CYCLES * work > plain.cost else (plan, max(work / _CYCLE_WORK, 1.0))

    def _best(self, plain: _Runs, weighted: Callable[[], _Runs | None]) -> tuple[_Runs, Result]:
        """`weighted` makes the runs that may do better than the plain ones."""
        runs, first = plain, self._refined(plain, _TRIAL)
        is_rare = plain.cost > max(_RARE, self.rtol**2 * self._budget / 2)
        if is_rare and self.spent < (1 - 4 * _TRIAL) * self._budget and (rival := weighted()):
            self._refined(rival, _TRIAL)
            if rival.work and rival.cost <= plain.cost:
                other = self._refined(rival)
                # A trend that only the weights can show calls for longer lives, not for plain ones.
                has_trend = isinstance(rival, Lives) and not other.is_settled
                is_better = other.error < first.error or (has_trend and first.error == math.inf)
                runs = rival if is_better and not rival.is_stuck and _agree(first, other) else plain
        found = self._refined(runs)
        self.weighted, self.precise = runs.order.weighted, found.error <= self._aim(runs)
        return runs, found

    def _weighted(self, plain: _Replications) -> _Replications | None:
        """The same histories, with weighted cycles."""
        if (planned := self._plan(plain)) is None:
            return None
        histories = self._histories()
        histories.plan, spacing = planned[0], min(planned[1], plain.events_each / LEAST_LOOKS)
        order = plain.order._replace(weighted=True, spacing=max(spacing, 1.0), histories=1)
        return plain.like(histories, order)

    def long_run(self, importance: bool = False) -> tuple[Result, tuple[Floats, Floats] | None]:
        """With a lone graph's occupation. For `importance` it has the outputs of `Wiring`."""
        return self._begun(self._long_run, importance=importance)

    def _long_run(self) -> tuple[Result, tuple[Floats, Floats] | None]:
        order = Order(np.array([self._first_length()]))
        plain = LongRuns(self._histories(True), order, self._known)
        plain.least_length = _RHYTHMS * self._wiring.rhythm
        runs: Rates = plain
        if not (found := self._refined(plain, _TRIAL, only_settle=True)).estimates:
            raise AnalysisError("the simulation's budget is too small for this model; raise it")
        length = plain.end
        self._survey(plain)
        if end := self._wiring.only_end(plain.classes(), plain.snapshot().has_old_clocks()):
            occupation, rates = end
            estimates = [Estimate(rate, rate, rate) for rate in rates.tolist()]
            return Result(estimates, 0.0, samples=np.tile(rates, (BATCHES, 1)).T), occupation
        survey, self._known.survey = self._known.survey, None
        found = self._refined(plain, only_settle=True)
        if found.is_settled and plain.snapshot().narrow_clocks() > 1:
            (probe := self._histories()).run(Order(np.array([plain.end])), math.inf)
            in_step = Snapshot(self._clockwork, probe.states()).in_step_for()
            plain.least_length = max(plain.least_length, in_step)
            found = self._refined(plain, only_settle=True)
        if not found.is_settled:
            self.precise = False
        elif any(len(np.unique(own[own >= 0])) > 1 for own in plain.classes().values()):
            order = Order(plain.end * np.array([1 / 4, 1 / 2]), warm_cells=1)
            several = SeveralEnds(self._histories(True), order, self._known)
            runs, found = self._best(several, lambda: None)
        else:
            self._known.survey = survey
            if plain.end > length:
                self._survey(plain)
            runs, found = self._best(plain, lambda: self._branched(plain))
        failures = found.estimates[FAILURES]
        self.precise &= bool(failures.value or not failures.high or not found.estimates[UP].value)
        return found, runs.occupation()

    def _branched(self, plain: LongRuns) -> LongRuns | None:
        if (planned := self._plan(plain)) is None:
            return None
        histories = plain.histories.fork()
        histories.plan, spacing = planned
        # The first stage has a few cycles in each history.
        span = _FEWEST / 2 * spacing * plain.end / plain.events_each
        order = Order(np.array([span]), weighted=True, spacing=spacing)
        return LongRuns(histories, order, self._known, plain.end)

    def lifetime(self) -> tuple[Result, Lives]:
        """MTSF, and the runs that gave it."""
        return self._begun(self._lifetime, until_down=True)

    def _lifetime(self) -> tuple[Result, Lives]:
        whole = Lives(self._histories(), Order(np.array([FOREVER]), _FEWEST, True), self._known)
        whole.extend(1, max(_TRIAL * self._budget, _LEAST_WORK))
        if not whole.is_stuck:
            self._survey(whole)
        plain = self._survivors() if whole.is_stuck else whole

        def weighted() -> Lives | None:
            cut = self._survivors() if plain is whole else plain
            return self._weighted(cut) if cut.is_warm else None

        runs, found = self._best(plain, weighted)
        # More histories can show a trend that the first few hid.
        while plain.is_warm and not found.is_settled and self.spent < _WARMING * self._budget:
            plain = self._survivors(4 * plain.order.ends[-1])
            runs, found = self._best(plain, weighted)
        (mean,), graph = found.estimates, self._wiring.graph
        self.precise &= not math.isnan(mean.value)
        if graph and graph.could_be_safe and mean.high < math.inf:
            mean, notes = mean._replace(high=math.inf), (*found.notes, _MAY_BE_SAFE)
            found = found._replace(estimates=[mean], notes=notes)
        return found, runs

    def _survivors(self, least: float = 0.0) -> Lives:
        """Plain runs that are so long that their survivors forget the start, if that can be had."""
        end, earlier = least or self._first_length(True), None
        if rhythm := self._wiring.rhythm:
            # Each of the three times then ends whole turns of the calendar.
            end = 8 * rhythm * math.ceil(end / (8 * rhythm))
        limit = self.spent + _WARMING * (self._budget - self.spent)
        survey, self._known.survey = self._known.survey, None
        while True:
            order = Order(end * np.array([2, 5, 8]) / 8, until_down=True)
            runs = Lives(self._histories(), order, self._known, earlier)
            runs.extend(1, _OVERDRAFT * max(self._budget, _LEAST_WORK))
            factor = min(4, math.floor((limit - self.spent) / max(runs.work, 1)))
            if runs.result().is_settled or runs.is_stuck or factor < 2 or end > FOREVER**0.5:
                break
            end, earlier = factor * end, runs.snapshot()
        if runs.is_warm and runs.work < _LEAST_WORK:
            # A first round this short is looked at too seldom to show what is usual.
            runs.extend(2, _OVERDRAFT * _LEAST_WORK)
        self._known.survey = survey
        if runs.count and (runs.is_warm or not survey):
            self._survey(runs)
        return runs

    def missions(
        self,
        times: Floats,
        factors: Floats,
        at_a_time: bool = False,
        until_down: bool = False,
        discount: float = 0.0,
    ) -> Missions:
        """To rising `times`. The rest is as in `Missions`."""

        def work() -> Missions:
            order = Order(np.array(times, float), _FEWEST, until_down, discount, clipped=True)
            plain = Missions(self._histories(), order, self._known, factors, at_a_time)
            _require(plain.extend(1, 2 * _OVERDRAFT * self._budget), times[-1])
            self._survey(plain)
            return self._best(plain, lambda: self._weighted(plain))[0]

        return self._begun(work, times[-1], until_down=until_down)

    def dates_around(self, time: float) -> tuple[float, float]:
        """The last time up to this one at which a fixed clock acts in many histories, and the next.

        They are 0 and infinite if there is none.
        """

        def work() -> Floats:
            probe, order = self._histories(), Order(np.array([time]))
            _require(probe.run(order, _OVERDRAFT * self._budget), time)
            return Snapshot(self._clockwork, probe.states()).dates()

        dates = self._begun(work, time)
        is_past = dates <= time * (1 + ROUNDING)
        return float(dates[is_past].max(initial=0)), float(dates[~is_past].min(initial=math.inf))

    def each_history(
        self, times: Floats, most: int, until_down: bool = False, numbered: bool = False
    ) -> tuple[Floats, Floats]:
        """The rates and the totals of `Tally`, for as many histories as the budget allows."""

        def work() -> tuple[Floats, Floats]:
            histories, count, done, found = self._histories(), _FEWEST, 0, []
            while count >= _FEWEST:
                histories.restart()
                order = Order(np.array(times, float), count, until_down)
                tally = histories.run(order, _OVERDRAFT * self._budget, apart=True)
                _require(tally, times[-1])
                found.append((tally.levels, tally.totals))
                done, each = done + count, (tally.work - tally.learning) / count
                room = _MOST_ROWS / (BATCHES * len(times))
                count = int(min((self._budget - self.spent) / each, most / BATCHES - done, room))
            levels, totals = (np.concatenate(own, axis=2) for own in zip(*found, strict=True))
            return levels, totals

        return self._begun(work, times[-1], until_down=until_down, numbered=numbered)


def _require(tally: Tally, time: float) -> None:
    if not tally.complete:
        raise TooFar(
            f"simulating to t = {time:g} takes more than {tally.work:,.0f} events; "
            "ask for earlier times or raise the budget"
        )


def _agree(plain: Result, weighted: Result) -> bool:
    """Cycles can miss what needs a rare meeting of fixed clocks, which plain runs may have seen."""
    for pair in zip(plain.estimates, weighted.estimates, strict=False):
        lows, highs = zip(*((2 * low - x, 2 * high - x) for x, low, high in pair), strict=True)
        if max(lows) > min(highs):
            return False
    return True
