"""Scouts: lone batches whose weighted cycles are logged, for a survey or to tune a plan."""

from collections.abc import Callable

import numpy as np

from mrt.simulation import cycles, tables as t
from mrt.simulation.batches import added
from mrt.simulation.histories import BATCHES, Histories
from mrt.simulation.runs import Runs
from mrt.simulation.survey import Log, Survey

#: Each history is looked at so often, at the least.
LEAST_LOOKS = 4
# A survey has so many cycles, each time that it goes through the batches.
_SURVEY_CYCLES = 64
_TUNING_CYCLES = 4000
# The plan is tuned so many times by cycles that follow it.
_TUNINGS = 2
# The rows of a log.
_LOGGED = 300_000
# A scout may take this much work, however small the budget.
_LEAST_WORK = 5e4
# If it has taken less than this, it goes on with more cycles.
_LITTLE_WORK = 1e4
# A situation is usual if it has this part of the entries and of the time that the commonest has,
# and most batches have met it.
_USUAL = 0.1


class Scouting:
    """Surveys the model from where the `runs` are. Each scout may take so much `work`."""

    def __init__(self, runs: Runs, make_scout: Callable[[], Histories], work: float) -> None:
        self._runs, self._make_scout, self._work = runs, make_scout, max(work, _LEAST_WORK)
        entries, times = np.transpose([batch.looks for batch in runs.histories.batches], (1, 0, 2))
        seen = np.count_nonzero(entries, axis=0)
        usual = seen >= max(int(entries.any(axis=1).sum()), BATCHES / 2) / 2
        for sums in (entries.sum(axis=0), times.sum(axis=0)):
            usual &= sums >= _USUAL * (sums * usual).max()
        self._plan = t.Plan(usual.astype(np.uint8), runs.snapshot().overdue(runs.pace))
        self._logs: list[Log] = []
        runs.known.surveyed = np.zeros(0)
        self._scout(self._plan, _SURVEY_CYCLES)
        runs.known.survey = Survey(self._logs) if self._logs else None

    def tuned(self) -> tuple[t.Plan, float]:
        """A plan with importances, and the work of one of its cycles."""
        work = 0.0
        for tuning in range(_TUNINGS + 1):
            plan = self._plan._replace(importance=Survey(self._logs).importance(self._runs.wanted))
            work = self._scout(plan, _TUNING_CYCLES) if tuning < _TUNINGS else work
        return plan, work

    def _scout(self, plan: t.Plan, wanted: int) -> float:
        """Adds a log, and gives the work of a cycle. A plan without importances makes a survey.

        Cycles begin where the histories are if those are warm, and else at the start.
        """
        runs, scout, warm, spent = self._runs, self._make_scout(), self._runs.warm(), 0.0
        (batch,), scout.plan = scout.batches, plan
        batch.log, progress = np.zeros((_LOGGED, t.AMOUNTS + runs.counted)), batch.progress
        batch.inflow = np.zeros(0 if len(plan.importance) else t.CELLS)
        order = runs.order._replace(weighted=True, histories=_LOGGED)
        if warm:
            order = order._replace(ends=np.array([t.FOREVER]), histories=1, spacing=LEAST_LOOKS)
        else:
            order = order._replace(spacing=max(runs.events_each / LEAST_LOOKS, 1.0))
        for turn in range(2 * BATCHES):
            left = (self._work if turn < BATCHES else _LITTLE_WORK) - spent
            if left <= 0 or progress["logged"] >= _LOGGED:
                break
            batch.restart()
            progress["histories"] += 1
            if warm:
                other = runs.histories.batches[warm[turn % len(warm)]]
                for own in (batch, *runs.histories.batches):
                    own.fit(scout.clockwork.tables())
                batch.frames[cycles.PRESENT] = other.frames[cycles.PRESENT]
                batch.history.header["is_root"] = progress["is_stale"] = True
            progress["enough"] = progress["cycles"] + wanted // BATCHES * (
                1 + 7 * (turn // BATCHES)
            )
            tally = scout.run(order, left)
            spent, known = spent + tally.work, runs.known
            known.passages, known.surveyed = (
                added(own, tally.passages) for own in (known.passages, known.surveyed)
            )
            if not tally.complete:
                # A cycle that is cut off counts as far as it got.
                progress["cycle_work"] += progress["work"] * (progress["stage"] > 0)
                break
        if (rows := progress["logged"].item()) > 1:
            self._logs.append(Log.of(batch.log[:rows]))
        return float(progress["cycle_work"].item() / max(progress["cycles"].item(), 1))
