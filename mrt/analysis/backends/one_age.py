"""Answers for a state graph whose rates depend on calendar time, or on a minimally repaired age."""

import math
from contextlib import AbstractContextManager
from functools import cached_property

import numpy as np
from scipy import optimize, sparse

from mrt._support.arrays import Floats
from mrt.analysis.long_run import CURVE_SECONDS, LONG_RUN_SECONDS, Solver, chance_up
from mrt.analysis.questions import VALUE, Answer, Backend, Question, answer_of, within
from mrt.analysis.transient import MINOR_TOTAL, titled
from mrt.errors import ModelError
from mrt.model.accrual import accrual
from mrt.model.earnings import Earning
from mrt.model.measures import failure_run, model_rates, total_errors, totals
from mrt.model.process import Run
from mrt.numerics.errors import OutOfReach
from mrt.solvers.methods import FORWARD
from mrt.solvers.one_age.chain import AgeChain
from mrt.solvers.one_age.embedded import occupations
from mrt.solvers.one_age.history import History
from mrt.solvers.problem import Outputs, relative

# A total for ever is read after so many times 1 / rate. What lies between the two is its error.
_DISCOUNTED_SPANS = np.array([24.0, 32.0])
# A larger error means a rate that cannot be integrated, such as 1/time, and is itself unsure.
_WORST = 1e-4
# A quantile is bracketed by doublings between these times.
_EARLIEST, _LATEST = 1e-3, 1e30
# Towards a time at which a formula turns invalid, the search takes steps down to this ratio.
_LEAST_RATIO = 1.01


class OneAge(Backend):
    """It also takes any chain of phases, for the measures that need the phases at a time."""

    def __init__(self, solver: Solver) -> None:
        self._solver, self._model, self._blueprint = solver, solver.model, solver.model.blueprint

    def allowance(self, question: Question) -> AbstractContextManager[None]:
        is_run = question.kind in ("long_run", "mtsf")
        return self._solver.allowance(LONG_RUN_SECONDS if is_run else CURVE_SECONDS)

    def _judged(self, error: float) -> float:
        if not error <= _WORST:
            raise OutOfReach("its varying rates cannot be integrated accurately")
        return error + self._model.truncation_error

    def _rows(self, value: Floats | float, error: Floats | float) -> Floats:
        return within(value, error + self._model.truncation_error * np.abs(value))

    def long_run(self, _: Question) -> Answer:
        *both, error = occupations(Run(self._model, self._model.initial))
        rates, others = (model_rates(self._model, x.share, x.frequency) for x in both)
        values, moved = np.hstack([*rates.values()]), np.hstack([*others.values()])
        error = self._judged(error + both[0].error + relative(abs(moved - values), values))
        columns = dict(zip(rates, within(values, error * abs(values))[:, None], strict=True))
        occupation = np.minimum(both[0].share[:, 0], 1), both[0].frequency[:, 0]
        return Answer(columns, FORWARD, error, occupation=occupation)

    def mtsf(self, _: Question) -> Answer:
        run, working = failure_run(self._model)
        found, other, error = occupations(run)
        if found.endless:
            return answer_of([math.inf] * 3, FORWARD)
        life = found.time.sum()
        error = self._judged(error + found.error + abs(other.time.sum() / life - 1))
        return answer_of(within(working * life, working * life * error), FORWARD)

    @cached_property
    def _chain(self) -> AgeChain:
        return AgeChain(Run(self._model, self._model.initial))

    def _history(self, chain: AgeChain, *earnings: Earning, discount: float = 0.0) -> History:
        by_state, by_edge = (np.column_stack(own) * 1.0 for own in zip(*earnings, strict=True))
        return History(chain, Outputs(*map(sparse.csr_array, (by_state, by_edge))), discount)

    @cached_property
    def _rates(self) -> History:
        return self._history(self._chain, *self._model.earnings.values())

    @cached_property
    def _life(self) -> History:
        chain = AgeChain(failure_run(self._model)[0])
        return self._history(chain, self._model.earnings["availability"])

    def _survival(self, times: Floats, failed: bool) -> tuple[Floats, Floats]:
        """The chances of no failure so far, or of one, and their errors."""
        found, working = self._life.read(times), chance_up(self._model)
        alive, ended = found.level[:, 0], found.total[:, -1]
        errors = np.array([found.level_error[:, 0], found.total_error[:, -1]])
        # The smaller of the two has the better digits.
        if failed:
            chances = 1 - working + working * np.where(alive < ended, 1 - alive, ended)
        else:
            chances = working * np.where(alive < ended, alive, 1 - ended)
        return chances.clip(0, 1), np.where(alive < ended, *errors)

    def reliability(self, question: Question) -> Answer:
        chances, errors = self._survival(np.array(question.times), question.kind != "reliability")
        rows = within(
            chances, errors + self._model.truncation_error * np.minimum(chances, 1 - chances)
        )
        return Answer({VALUE: rows}, FORWARD, self._judged(errors.max()))

    unreliability = reliability

    def life_quantile(self, question: Question) -> Answer:
        (chance,) = question.levels

        def excess(time: float) -> float:
            found = self._survival(np.array([time]), failed=chance < 0.5)[0].item()
            return float(found - chance if chance < 0.5 else 1 - chance - found)

        if excess(0.0) >= 0:
            return answer_of([0.0] * 3, FORWARD)
        low, high, ratio = 0.0, _EARLIEST, 2.0
        while high < _LATEST:
            try:
                if excess(high) >= 0:
                    time = optimize.brentq(excess, low, high, xtol=1e-300, rtol=1e-13, maxiter=2000)
                    return answer_of([time] * 3, FORWARD)
                low = high
            except ModelError:
                # The formula need not be valid beyond the answer.
                if (ratio := math.sqrt(ratio)) < _LEAST_RATIO or not low:
                    raise
            high = low * ratio
        raise OutOfReach("a failure may never be that likely")

    def curves(self, question: Question) -> Answer:
        model, names, times = self._model, self._blueprint.rate_names, np.array(question.times)
        chances, sums, errors, sum_errors = (part[:, :-1] for part in self._rates.read(times))
        sums[times == 0], up, sizes = 0, names.index("availability"), np.abs(sums)
        amounts = totals(model, dict(zip(names, sums.T, strict=True)), times, solved=True)
        bounds = total_errors(model, sum_errors, times)
        columns = {"availability": self._rows(chances[:, up].clip(0, 1), errors[:, up])}
        columns |= titled({name: self._rows(own, bounds[name]) for name, own in amounts.items()})
        error = relative(
            sum_errors[times > 0], np.maximum(sizes, MINOR_TOTAL * sizes.max(0))[times > 0]
        )
        return Answer(columns, FORWARD, self._judged(max(error, errors[:, up].max())))

    availability = curves

    def presence(self, question: Question) -> Answer:
        count = len(self._blueprint.states)
        no_edges = sparse.csr_array((len(self._blueprint.source), count))
        history = History(self._chain, Outputs(sparse.eye_array(count, format="csr"), no_edges))
        chances, _, errors, _ = (part[:, :-1] for part in history.read(np.array(question.times)))
        rows = within(chances.clip(0, 1).ravel(), errors.ravel())
        return Answer({VALUE: rows}, FORWARD, self._judged(errors.max()))

    def point(self, question: Question) -> Answer:
        (time,), rate, earned = (
            question.times,
            question.discount,
            accrual(self._model, question.name),
        )
        size = Earning(*map(np.abs, earned))
        times = np.minimum(time, _DISCOUNTED_SPANS / rate) if rate else np.array([time])
        found = self._history(self._chain, earned, size, discount=rate).read(times)
        if question.kind == "point":
            values, errors = found.level, found.level_error
        else:
            values, errors = found.total * (time > 0), found.total_error * (time > 0)
        error = errors[-1, 0] + values[-1, 1] - values[0, 1]
        self._judged(error / max(values[-1, 1], MINOR_TOTAL * np.max(size.by_state), 1e-300))
        return answer_of(self._rows(values[-1, 0], error), FORWARD)

    def total(self, question: Question) -> Answer:
        try:
            return self.point(question)
        except OutOfReach:
            if question.times[0] < math.inf or self._model.is_dated:
                raise
        # A total for ever needs no calendar, so its clocks may pause or start at random times.
        *both, error = occupations(Run(self._model, self._model.initial, None, question.discount))
        earned = accrual(self._model, question.name)
        value, other = (earned.of(x.time, x.passages).item() for x in both)
        size = Earning(*map(np.abs, earned)).of(both[0].time, both[0].passages).item()
        error = self._judged(error + both[0].error) * size + abs(other - value)
        return answer_of(within(value, error), FORWARD)

    def interval_reliability(self, question: Question) -> Answer:
        (length,) = question.times
        history = self._history(self._chain, self._model.earnings["availability"])
        history.stop_from(question.after)
        found = history.read(np.array([question.after + length]))
        self._judged(error := found.level_error[0, 0])
        return answer_of(self._rows(min(found.level[0, 0], 1), error), FORWARD)

    def system_hazard(self, question: Question) -> Answer:
        rate, error = self._life.hazard(question.times[0])
        self._judged(error / rate if rate > 0 else 0.0)
        return answer_of(self._rows(rate, error), FORWARD)
