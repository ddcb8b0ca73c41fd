"""Answers from the simulator, for a state graph."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.progress import progress
from mrt.analysis.long_run import can_fail, chance_up
from mrt.analysis.questions import VALUE, Answer, Backend, Question, answer_of, sampled, within
from mrt.analysis.transient import simulated_curves, titled
from mrt.errors import AnalysisError
from mrt.model.one_reward import EARNED, earning_only
from mrt.simulation.confidence import Estimate, proportion
from mrt.solvers.methods import SIMULATION

if TYPE_CHECKING:
    from mrt.simulation.experiments import Laboratory

_NORMAL_95 = 1.96


class SimulatedGraph(Backend):
    """`seconds` are for the law of a total. `precise` tells whether each run met its aim."""

    def __init__(self, laboratory: Callable[[], "Laboratory"], seconds: float = 0.0) -> None:
        self._make, self._seconds, self.precise = laboratory, seconds, True

    @cached_property
    def laboratory(self) -> "Laboratory":
        return self._make()

    @property
    def events(self) -> int:
        return self.laboratory.events

    def answer(self, question: Question) -> Answer:
        with progress("Simulating") as self.laboratory.report:
            return super().answer(question)

    def long_run(self, _: Question) -> Answer:
        from mrt.simulation.estimates import measure_estimates

        model, run, notes = self.laboratory.model, self.laboratory.long_run(), list[str]()
        found = measure_estimates(model, run, Estimate(1, 1, 1), notes)
        self.precise &= run.precise
        return Answer(
            {name: np.array([found[name]]) for name in model.blueprint.rate_names},
            SIMULATION,
            max(found[name].error for name in model.blueprint.rate_names),
            tuple(notes),
            weighted=run.weighted,
            occupation=(run.share.mean(axis=1), run.frequency.mean(axis=1)),
            batches=(model, run),
        )

    def mtsf(self, _: Question) -> Answer:
        from mrt.simulation.estimates import mtsf_estimate

        if not can_fail(model := self.laboratory.model):
            return answer_of([math.inf if chance_up(model) else 0.0] * 3, "")
        failures, notes = self.laboratory.lifetime(), list[str]()
        self.precise &= failures.precise
        found = mtsf_estimate(failures, notes)
        return answer_of(found, SIMULATION, notes=tuple(notes), weighted=failures.weighted)

    def _lives(self) -> tuple[Floats, Floats, tuple[str, ...]]:
        """Times to failure (infinite for a safe run), the states then, and any note."""
        from mrt.simulation.memory import heavy_note

        runs = self.laboratory.failures()
        if not (runs.safe or runs.failed.all()):
            raise AnalysisError("failures are too rare to simulate, and no route solves the model")
        notes = (
            [heavy_note(runs.heavy, "a simulated variance may be far too small")]
            if runs.heavy
            else []
        )
        return np.where(runs.failed, runs.time, np.inf), runs.state, tuple(notes)

    def life_variance(self, _: Question) -> Answer:
        times, _states, notes = self._lives()
        variance = times.var(ddof=1) if np.isfinite(times).all() else math.inf
        return answer_of([variance] * 3, SIMULATION, notes=notes)

    def first_failure(self, _: Question) -> Answer:
        states, size = self._lives()[1], len(self.laboratory.model.blueprint.states)
        chances = np.bincount(states.astype(int), minlength=size) / len(states)
        return answer_of(np.repeat(chances, 3), SIMULATION)

    def life_quantile(self, question: Question) -> Answer:
        runs = self.laboratory.failures()
        lives = np.where(runs.failed, runs.time, np.inf)
        time = float(np.quantile(lives, question.levels[0], method="inverted_cdf"))
        if not runs.safe and not (runs.failed | (runs.time >= time)).all():
            raise AnalysisError("failures are too rare to simulate that quantile; take a lower one")
        return answer_of([time] * 3, SIMULATION)

    def reliability(self, question: Question) -> Answer:
        moments, place = np.unique(question.times, return_inverse=True)
        counted = self.laboratory.model.blueprint.up != (question.kind == "unreliability")
        runs = self.laboratory.snapshots(moments, until_failure=True)
        rows = [proportion(runs[i].presence[counted].sum(axis=0), runs[i].histories) for i in place]
        return simulated_curves({VALUE: rows})

    unreliability = reliability

    def curves(self, question: Question) -> Answer:
        from mrt.simulation.estimates import total_estimates

        model, (moments, place) = (
            self.laboratory.model,
            np.unique(question.times, return_inverse=True),
        )
        runs, up = self.laboratory.snapshots(moments), model.blueprint.up
        chances = [proportion(runs[i].presence[up].sum(axis=0), runs[i].histories) for i in place]
        rows = [total_estimates(model, runs[i], moments[i]) for i in place]
        totals = {name: [row[name] for row in rows] for name in rows[0]}
        return simulated_curves({"availability": chances, **titled(totals)})

    availability = curves

    def presence(self, question: Question) -> Answer:
        moments, place = np.unique(question.times, return_inverse=True)
        runs = self.laboratory.snapshots(moments)
        chances = np.array([runs[i].presence.mean(axis=1) for i in place]).ravel()
        margins = _NORMAL_95 * np.sqrt(chances * (1 - chances).clip(0) / runs[0].histories)
        return simulated_curves({VALUE: within(chances, margins)})

    def _earning(self, name: str, discount: float) -> "Laboratory":
        return replace(self.laboratory, model=earning_only(self.laboratory.model, name, discount))

    def point(self, question: Question) -> Answer:
        laboratory = self._earning(question.name, 0)
        (run,) = laboratory.snapshots(np.array(question.times))
        amounts = laboratory.model.earnings[EARNED].by_state
        return sampled(amounts @ run.presence, np.ptp(amounts) / run.histories)

    def total(self, question: Question) -> Answer:
        from mrt.simulation.estimates import total_estimates

        (time,), discount = question.times, question.discount
        if time < math.inf:
            laboratory = self._earning(question.name, discount)
            (run,) = laboratory.snapshots(np.array([time]))
        else:
            laboratory = self._earning(question.name, 0)
            run = laboratory.discounted(discount)
        span = min(time, 1 / discount) if discount else time
        return answer_of(total_estimates(laboratory.model, run, span)[EARNED], SIMULATION)

    def total_law(self, question: Question) -> Answer:
        from mrt.analysis.backends.total_law import simulated_law

        return simulated_law(self.laboratory.model, question, self.laboratory.seed, self._seconds)
