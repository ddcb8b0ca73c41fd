"""Answers over time from the solvers, for a state graph."""

import math
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from mrt._support.arrays import Floats
from mrt.analysis.backends.first_failure import FirstFailure
from mrt.analysis.long_run import CURVE_SECONDS, Solver
from mrt.analysis.questions import VALUE, Answer, Backend, Question, answer_of, within
from mrt.analysis.transient import MINOR_TOTAL, titled, total_title
from mrt.model.bound import Model
from mrt.model.measures import total_errors, total_names, totals
from mrt.model.process import Run
from mrt.model.standard import SHARES
from mrt.model.window import watched_from
from mrt.numerics.errors import OutOfReach
from mrt.solvers.curves.curve import ALIVE, ENDED, Reading
from mrt.solvers.curves.earned import discounted_for_ever, earned_curve, read
from mrt.solvers.curves.tracker import Judge, Tracker, judge_totals
from mrt.solvers.methods import RENEWAL
from mrt.solvers.problem import Outputs, relative


def _judge_table(found: Reading) -> float:
    size = np.abs(found.total)
    return relative(found.total_error, np.maximum(size, MINOR_TOTAL * size.max(axis=0)))


def _judge_failures(found: Reading) -> float:
    return relative(found.level_error[:, ENDED], found.level[:, ENDED])


def _judge_nothing(found: Reading) -> float:
    """The chances alone count. Small early totals cannot be seen in a plot."""
    return 0.0


class GraphCurves(Backend):
    def __init__(self, solver: Solver) -> None:
        self._solver, self._model, self._blueprint = solver, solver.model, solver.model.blueprint
        self.life = FirstFailure(solver)
        self._earned: dict[tuple[str, float], Tracker] = {}

    def allowance(self, question: Question) -> AbstractContextManager[None]:
        return (
            nullcontext() if question.kind == "total_law" else self._solver.allowance(CURVE_SECONDS)
        )

    @cached_property
    def _rates(self) -> Tracker:
        model = self._model
        by_state, by_edge = (
            np.column_stack(amounts) * 1.0 for amounts in zip(*model.earnings.values(), strict=True)
        )
        by_state = np.pad(by_state, [(0, 1), (0, 0)])
        outputs = Outputs(sparse.csr_array(by_state), sparse.csr_array(by_edge))
        return Tracker(Run(model, model.initial), outputs)

    @cached_property
    def _states(self) -> Tracker:
        count, run = len(self._blueprint.states), Run(self._model, self._model.initial)
        no_edges = sparse.csr_array((len(self._blueprint.source), count))
        outputs = Outputs(sparse.eye_array(count + 1, count, format="csr"), no_edges)
        return Tracker(run, outputs, by_state=True)

    def _rows(self, value: Floats | float, error: Floats | float) -> Floats:
        """With the error of a graph that was cut down."""
        return within(value, error + self._model.truncation_error * np.abs(value))

    def reliability(self, question: Question) -> Answer:
        # Once R(t) is small, its error is inherited from earlier times, whatever the route.
        failed = question.kind == "unreliability"
        output, judge = (ENDED, _judge_failures) if failed else (ALIVE, _judge_nothing)
        found = self._solver.checked(self.life.survival(np.array(question.times), judge))
        chances, _, errors, _ = found.reading
        error = np.minimum(errors[:, output], errors[:, 1 - output] + 1e-16)
        error += self._model.truncation_error * chances.min(axis=1)
        return Answer({VALUE: within(chances[:, output], error)}, found.method, found.error)

    unreliability = reliability

    def life_quantile(self, question: Question) -> Answer:
        time = self.life.quantile(question.levels[0], self._solver.mtsf().item())
        return answer_of([time] * 3, RENEWAL)

    def life_variance(self, _: Question) -> Answer:
        return answer_of([self.life.variance(self._solver.mtsf().item())] * 3, RENEWAL)

    def first_failure(self, _: Question) -> Answer:
        return answer_of(within(self.life.states(), 0), RENEWAL)

    def curves(self, question: Question) -> Answer:
        model, names, times = self._model, self._blueprint.rate_names, np.array(question.times)
        judge: Judge = _judge_table
        if question.for_a_plot or question.kind == "availability":
            judge = _judge_nothing
        elif question.name:
            judge = judge_totals(
                [names.index(question.name)] if question.name in names else slice(None)
            )
        found, up = self._solver.checked(self._rates(times, judge)), names.index("availability")
        chances, sums, errors, sum_errors = found.reading
        amounts = dict(zip(names, sums.T, strict=True))
        for name, total in amounts.items():
            if all((earned >= 0).all() for earned in model.earnings[name]):
                total = np.clip(total, 0, times if name in SHARES else None)
            amounts[name] = np.where(times > 0, total, 0.0)
        amounts, bounds = (
            totals(model, amounts, times, solved=True),
            total_errors(model, sum_errors, times),
        )
        columns = {"availability": self._rows(np.clip(chances[:, up], 0, 1), errors[:, up])}
        columns |= titled(
            {name: self._rows(total, bounds[name]) for name, total in amounts.items()}
        )
        return Answer(columns, found.method, found.error)

    availability = curves

    def presence(self, question: Question) -> Answer:
        found = self._solver.checked(self._states(np.array(question.times)))
        chances, _, errors, _ = found.reading
        rows = within(np.clip(chances, 0, 1).ravel(), errors.ravel())
        return Answer({VALUE: rows}, found.method, found.error)

    def point(self, question: Question) -> Answer:
        name, discount, (time,) = question.name, question.discount, question.times
        if time == math.inf:
            value, error, method = discounted_for_ever(
                self._model, name, discount, self._solver.rtol
            )
        else:
            if (name, discount) not in self._earned:
                self._earned[name, discount] = earned_curve(self._model, name, discount)
            value, error, method = read(
                self._earned[name, discount], time, total=question.kind == "total"
            )
        return answer_of(self._rows(value, error), method)

    total = point

    def total_law(self, question: Question) -> Answer:
        from mrt.analysis.backends.total_law import solved_law

        model, rtol, missed = self._model, self._solver.rtol, 0.0
        if question.after:
            model, missed = self._begun_at(question.after)
        found = solved_law(model, question._replace(after=0.0), rtol)
        columns = dict(found.columns)
        for name in {"exceeds", "curve"} & columns.keys():
            columns[name] = (columns[name] + missed * np.array([0, -1, 1])).clip(0, 1)
        if question.for_a_plot:
            curves = GraphCurves(Solver(model, rtol)) if question.after else self
            title = total_title(question.name, total_names(self._blueprint))
            mean = curves.answer(Question("curves", question.name, question.times)).columns[title]
            columns["mean"] = mean + missed * np.abs(mean[0, 0]) * np.array([0, -1, 1])
        return replace(found, columns=columns, error=found.error + missed)

    def interval_reliability(self, question: Question) -> Answer:
        (end,), missed = question.times, 0.0
        if self._model.markov:
            model, missed = self._begun_at(question.after)
        else:
            model, end = watched_from(self._model, question.after), question.after + end
        later = GraphCurves(Solver(model, self._solver.rtol))
        found = later.reliability(Question("reliability", times=(end,)))
        return answer_of(within(found.rows[:, 0], found.margins() + missed), found.method)

    def _begun_at(self, time: float) -> tuple[Model, float]:
        """The model that starts as this one is at that time, and the error of its chances."""
        if not self._model.markov:
            raise OutOfReach("the period begins with clocks of unknown age")
        found = self.answer(Question("presence", times=(time,)))
        chances = found.rows[:, 0] / found.rows[:, 0].sum()
        initial = {state: chance for state, chance in enumerate(chances.tolist()) if chance}
        return replace(self._model, initial=initial), float(found.margins().sum())
