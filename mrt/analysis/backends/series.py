"""Independent modules that must all be up survive together: R(t) = Π R_i(t), and MTSF = ∫ R dt."""

import math
from contextlib import AbstractContextManager
from functools import cached_property

import numpy as np

from mrt._support.arrays import EPSILON, Floats
from mrt._support.notices import held_back
from mrt.analysis.backends.graph_curves import GraphCurves
from mrt.analysis.backends.system_graph import solver_to_failure
from mrt.analysis.long_run import CURVE_SECONDS, DEFAULT_RTOL, allowance_for
from mrt.analysis.questions import VALUE, Answer, Backend, Question, SharedWork, answer_of, within
from mrt.errors import AccuracyWarning
from mrt.numerics.errors import LeftToOthers, OutOfReach
from mrt.solvers.methods import APART
from mrt.systems.independent.panels import integrate
from mrt.systems.independent.truncation import USELESS
from mrt.systems.layout import Layout

_METHOD = f"{APART} (in series)"
# The curves of all modules may take these seconds of work. They are followed only on request.
_SECONDS = 90.0
# R(t) is followed by steps of this factor in time.
_STEP = 2.0
# So many of them span the range of any law's times.
_MOST_STEPS = 200
# It is followed until t R(t) is below this part of the integral.
_NEGLIGIBLE = 1e-9
# The first panel reaches this many steps beyond the modules' shortest time. R is nearly 1 there.
_FIRST_PANEL = 8
# A quantile is bisected to this relative width.
_BRACKET = 1e-9


class Series(Backend):
    def __init__(self, layout: Layout, rtol: float) -> None:
        self._layout, self._rtol = layout, rtol
        self._curves = SharedWork(self._make_curves)

    @cached_property
    def _layouts(self) -> list[Layout]:
        return self._layout.in_series()

    def _make_curves(self) -> list[GraphCurves]:
        rtol = self._rtol / len(self._layouts)
        with allowance_for(self._layout, CURVE_SECONDS, self._rtol):
            solvers = [solver_to_failure(layout, rtol) for layout in self._layouts]
        return list(map(GraphCurves, solvers))

    def answer(self, question: Question) -> Answer:
        if not question.is_about_life or len(self._layouts) < 2:
            raise LeftToOthers
        # Set up first, so that it does not count against the question's own allowance.
        self._curves.get()
        with held_back(AccuracyWarning):
            return super().answer(question)

    def allowance(self, question: Question) -> AbstractContextManager[None]:
        return allowance_for(self._layout, _SECONDS, self._rtol)

    def _chances(self, times: Floats, failed: bool = False) -> tuple[Floats, Floats]:
        """Those of no failure so far, or of one, and their absolute errors."""
        value, error = np.full(len(times), float(not failed)), np.zeros(len(times))
        question = Question("unreliability" if failed else "reliability", times=times)
        for module in self._curves.get():
            own, _, high = module.reliability(question).rows.T
            # Either chance is a sum of products with no subtraction.
            if failed:
                value, error = value + (1 - value) * own, error + high - own
            else:
                value, error = value * own, error * high + value * (high - own)
        return value, error + EPSILON * value

    def reliability(self, question: Question) -> Answer:
        value, error = self._chances(np.array(question.times), question.kind == "unreliability")
        return Answer({VALUE: within(value, error)}, _METHOD, float(error.max()))

    unreliability = reliability

    @cached_property
    def _end(self) -> float:
        # If the first module takes far more than its share, the rest are not worth starting.
        with allowance_for(
            self._layout, min(3 / len(self._curves.get()), 1) * _SECONDS, self._rtol
        ):
            first = self._curves.get()[0]
            first.reliability(Question("reliability", times=[1e6 * first.life.earliest]))
        # The modules' curves begin at times of their own, so none is asked about an earlier one.
        end, least = 4 * max(module.life.earliest for module in self._curves.get()), 0.0
        for _ in range(_MOST_STEPS):
            left = end * self._chances(np.array([end]))[0][0]
            if left <= _NEGLIGIBLE * (least := max(least, left)):
                return end
            end *= _STEP
        raise OutOfReach("its reliability falls too slowly to integrate")

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """The mean and the mean square, and their errors."""
        end, shortest = self._end, min(module.life.earliest for module in self._curves.get())
        steps = np.arange(max(round(math.log(end / shortest, _STEP)) - _FIRST_PANEL, 0), -1, -1)

        def sample(times: Floats, _: Floats | None) -> tuple[Floats, Floats]:
            alive, error = self._chances(times.ravel())
            weights = np.array([np.ones(times.size), 2 * times.ravel()])
            return weights * alive, weights * error

        values, errors = integrate(
            sample, np.append(0, end / _STEP**steps), np.array([end]), self._rtol
        )
        if not errors[0, 0] <= USELESS * values[0, 0]:
            raise OutOfReach("the curves of its modules are not accurate enough")
        return values[:, 0], errors[:, 0] + 2 * _NEGLIGIBLE * values[:, 0]

    def mtsf(self, _: Question) -> Answer:
        means, errors = self._moments
        return answer_of(within(means[0], errors[0]), _METHOD)

    def life_variance(self, _: Question) -> Answer:
        (mean, square), (mean_error, square_error) = self._moments
        value, error = max(square - mean**2, 0.0), square_error + 2 * mean * mean_error
        is_rough = error > 10 * max(self._rtol, DEFAULT_RTOL) * value
        notes = (f"this variance is {value:.6g}, give or take {error:.1g}",) if is_rough else ()
        return answer_of(within(value, error), _METHOD, notes=notes)

    def life_quantile(self, question: Question) -> Answer:
        return answer_of([self._quantile(question.levels[0])] * 3, _METHOD)

    def _quantile(self, chance: float) -> float:
        def reached(time: float) -> bool:
            value = self._chances(np.array([time]), chance < 0.5)[0][0]
            return bool(value >= chance if chance < 0.5 else value <= 1 - chance)

        if reached(0.0):
            return 0.0
        high = self._end
        while reached(high / 4):
            high /= 4
        low = high / 4
        while high - low > _BRACKET * high:
            middle = (low + high) / 2
            low, high = (low, middle) if reached(middle) else (middle, high)
        return high
