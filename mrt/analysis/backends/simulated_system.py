"""Answers from a simulator, for a system: on its graph if that is small, and else by its rules."""

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mrt._support.progress import progress
from mrt.analysis.backends.parts import present_value
from mrt.analysis.backends.sampling import Sampling
from mrt.analysis.backends.simulated_graph import SimulatedGraph
from mrt.analysis.backends.system_graph import WholeGraph, failing_part
from mrt.analysis.backends.unseen import widened
from mrt.analysis.long_run import Solver
from mrt.analysis.questions import (
    VALUE,
    Answer,
    Backend,
    Question,
    answer_of,
    rates_answer,
    sampled,
)
from mrt.analysis.transient import simulated_curves, titled
from mrt.errors import AnalysisError
from mrt.model.accrual import weights
from mrt.model.measures import totals
from mrt.numerics.errors import LeftToOthers
from mrt.simulation.component_estimates import FAILURES, estimate_of
from mrt.simulation.confidence import UNSEEN, Estimate, half_width, proportion
from mrt.solvers.methods import SIMULATION
from mrt.systems.independent.truncation import MOST_AGEING, ageing_lives
from mrt.systems.layout import Layout
from mrt.systems.unfolding import SMALL, whole_graph

if TYPE_CHECKING:
    from mrt.simulation.component_runs import ComponentLaboratory, Lifetime

# A discounted total is summed over this many equal steps.
_STEPS = 1600
# They span so many times 1 / rate, after which the weight is 1e-7.
_SPAN = 16.0
# Geometric steps are added from this fraction of that span on, for what is earned early.
_EARLIEST = 1e-8


class SimulatedSmallGraph(Backend):
    """A graph's simulator is quicker than a system's, and reaches rarer failures."""

    def __init__(self, whole: WholeGraph) -> None:
        self._whole = whole

    @cached_property
    def _to_failure(self) -> SimulatedGraph | None:
        layout = failing_part(self._whole.layout)
        if ageing_lives(layout) > 2 * MOST_AGEING:
            return None
        if (found := whole_graph(layout, SMALL, until_down=True)) is None:
            return None
        return SimulatedGraph(Solver(found.model(), self._whole.rtol).laboratory)

    def long_run(self, question: Question) -> Answer:
        graph = self._whole.graph.value
        if graph is None or len(graph.model.blueprint.source) > SMALL.general:
            raise LeftToOthers
        found = SimulatedGraph(graph.solver.laboratory).answer(question)
        rates = {
            name: found.columns[name] for name in self._whole.layout.outline.blueprint.rate_names
        }
        return rates_answer(rates, SIMULATION, notes=found.notes, weighted=found.weighted)

    def mtsf(self, question: Question) -> Answer:
        if self._to_failure is None:
            raise LeftToOthers
        return self._to_failure.answer(question)

    life_quantile = life_variance = mtsf


class SimulatedSystem(Backend):
    """`events` counts those of all its runs, and `precise` tells whether each met its aim."""

    def __init__(self, layout: Layout, sampling: Sampling) -> None:
        self._layout, self._sampling, self._outline = layout, sampling, layout.outline
        self._used: list[ComponentLaboratory] = []

    @property
    def events(self) -> int:
        return sum(laboratory.events for laboratory in self._used)

    @property
    def precise(self) -> bool:
        return all(laboratory.precise for laboratory in self._used)

    def _laboratory(self, layout: Layout | None = None) -> "ComponentLaboratory":
        """A new one, so that an answer does not depend on those before it."""
        self._used.append(self._sampling.of_system(layout or self._layout))
        return self._used[-1]

    def long_run(self, _: Question) -> Answer:
        laboratory, names = self._laboratory(), self._outline.blueprint.rate_names
        with progress("Simulating") as laboratory.report:
            found = dict(zip(names, laboratory.long_run(), strict=True))
        found = widened(self._layout, laboratory.span, found, laboratory.notes, laboratory.weighted)
        columns = {name: np.array([estimate]) for name, estimate in found.items()}
        notes = tuple(laboratory.notes)
        return rates_answer(columns, SIMULATION, notes=notes, weighted=laboratory.weighted)

    @cached_property
    def _life(self) -> tuple["Lifetime", Answer]:
        laboratory = self._laboratory(failing_part(self._layout))
        with progress("Simulating") as laboratory.report:
            life = laboratory.lifetime()
        found = widened(
            laboratory.layout,
            laboratory.span,
            {"mtsf": life.mean},
            laboratory.notes,
            laboratory.weighted,
        )
        notes = tuple(laboratory.notes)
        return life, answer_of(found["mtsf"], SIMULATION, notes=notes, weighted=laboratory.weighted)

    def mtsf(self, _: Question) -> Answer:
        return self._life[1]

    def _survival(self) -> "Lifetime":
        if math.isnan((life := self._life[0]).mean.value):
            raise AnalysisError(
                "failures are too rare to simulate, and the system too large to solve"
            )
        return life

    def _from_survival(self, value: float) -> Answer:
        note = f"the MTSF of those runs has an error of {self._life[1].error:.1g}"
        return answer_of([value] * 3, SIMULATION, notes=(note,))

    def life_quantile(self, question: Question) -> Answer:
        (chance,), (_, times, alive, decay) = question.levels, self._survival()
        if 1 - chance < alive[-1]:
            return self._from_survival(times[-1] + math.log(alive[-1] / (1 - chance)) / decay)
        return self._from_survival(np.interp(chance, 1 - np.minimum.accumulate(alive), times))

    def life_variance(self, _: Question) -> Answer:
        mean, times, alive, decay = self._survival()
        tail = 2 * alive[-1] * (times[-1] + 1 / decay) / decay if alive[-1] > 0 < decay else 0.0
        square = float(np.trapezoid(2 * times * alive, times)) + tail
        return self._from_survival(max(square - mean.value**2, 0.0))

    def reliability(self, question: Question) -> Answer:
        moments, place = np.unique(question.times, return_inverse=True)
        run = self._laboratory().curves(moments, until_down=True)
        if run.weighted:
            # Weighted copies count the rare failures well, and the survivors only roughly.
            failed = np.array([estimate_of(run.totals[FAILURES, i]) for i in place])
            failed[:, 2] = np.where(failed[:, 0] > 0, failed[:, 2], UNSEEN / run.histories).clip(
                0, 1
            )
            notes, end = list[str](), moments[-1]
            rate = Estimate(*(failed[place.argmax()] / end))
            wider = widened(
                self._layout, run.histories * end, {"failure_frequency": rate}, notes, True
            )
            more = (wider["failure_frequency"].high - rate.high) * moments[place]
            failed[:, 2] = np.minimum(failed[:, 2] + more, 1)
            rows = failed if question.kind == "unreliability" else 1 - failed[:, [0, 2, 1]]
            return replace(simulated_curves({VALUE: rows}), weighted=True, notes=tuple(notes))
        chances = 1 - run.levels[0] if question.kind == "unreliability" else run.levels[0]
        return simulated_curves({VALUE: [proportion(chances[i], run.histories) for i in place]})

    unreliability = reliability

    def curves(self, question: Question) -> Answer:
        moments, place = np.unique(question.times, return_inverse=True)
        run = self._laboratory().curves(moments)
        columns = {"availability": [proportion(run.levels[0, i], run.histories) for i in place]}
        amounts = dict(zip(self._outline.blueprint.rate_names, run.totals, strict=True))
        for name, rows in titled(totals(self._outline, amounts, moments[:, None])).items():
            mean, half = rows.mean(axis=1), half_width(rows)
            # A reward that few histories or none have earned may be underestimated.
            usual = np.where(mean == 0, np.maximum(moments, moments > 0), np.abs(mean))
            high = mean + np.maximum(half, UNSEEN / run.histories * usual)
            columns[name] = [Estimate(mean[i], mean[i] - half[i], high[i]) for i in place]
        return simulated_curves(columns)

    availability = curves

    def point(self, question: Question) -> Answer:
        constant, factors = weights(self._outline, question.name)
        run = self._laboratory().curves(np.array(question.times))
        return sampled(factors @ run.levels[:, 0] + constant, np.abs(factors).max() / run.histories)

    def total(self, question: Question) -> Answer:
        (time,), discount = question.times, question.discount
        constant, factors = weights(self._outline, question.name)
        edges, weight, slack = np.array([0, time]), np.ones(1), np.zeros(1)
        if discount and time:
            end = min(time, _SPAN / discount)
            early = np.geomspace(_EARLIEST, 1, _STEPS // 4) * end
            edges = np.union1d(np.linspace(0, end, _STEPS), early)
            steps, first = discount * np.diff(edges), np.exp(-discount * edges[:-1])
            weight, slack = -first * np.expm1(-steps) / steps, first * steps / 2
        run = self._laboratory().curves(np.unique(edges))
        gained = np.diff(run.totals, axis=1) if time else 0 * run.totals
        samples, span = factors @ (weight @ gained), present_value(time, discount)
        usual = np.abs(samples).mean() or np.abs(factors).max() * max(span, time > 0)
        found = sampled(samples + constant * span, usual / run.histories)
        # Each step has its mean weight, wherever in it an amount was earned.
        bias = np.abs(factors) @ (slack @ np.abs(gained)).mean(axis=1)
        return answer_of(found.rows + bias * np.array([0, -1, 1]), SIMULATION)

    def total_law(self, question: Question) -> Answer:
        from mrt.analysis.backends.total_law import simulated_law

        small = whole_graph(self._layout, SMALL)
        subject = small.model() if small else self._layout
        return simulated_law(subject, question, self._sampling.seed, self._sampling.law_seconds)
