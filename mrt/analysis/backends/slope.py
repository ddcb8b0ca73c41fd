"""The hazard of the first failure from a solved reliability curve: h(t) = -R'(t) / R(t).

R' is that of a polynomial through values from t on, so a bend at t gives the hazard just after it.
A long stretch amplifies the curve's error least, and a short one fits best, so several are tried.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev

from mrt._support.arrays import Floats
from mrt.analysis.questions import Answer, Backend, Question, answer_of, within
from mrt.model.bound import Model
from mrt.numerics.errors import LeftToOthers, OutOfReach
from mrt.systems.layout import Layout

# The polynomial's degree. That through every other point gives its error.
_DEGREE = 8
# The stretches, as parts of the time itself.
_STRETCHES = 4.0 ** -np.arange(9)
# A simulation does as well as this.
_USELESS = 0.02


def _slope_weights(degree: int) -> Floats:
    """Of the values at Chebyshev's points on [0, 1], for the slope at 0."""
    basis = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts2(degree + 1), degree))
    return np.asarray(2 * chebyshev.chebval(-1, chebyshev.chebder(basis)))


def time_scale(subject: Model | Layout, time: float) -> float:
    """The time itself, or at 0 the shortest life or repair."""
    return time or min((x.median for x in subject.laws if 0 < x.median < math.inf), default=1.0)


class Slope(Backend):
    def __init__(self, subject: Model | Layout, solvers: Sequence[Backend]) -> None:
        self._subject, self._solvers = subject, tuple(solvers)

    def _solved(self, question: Question) -> Answer:
        for solver in self._solvers:
            try:
                return solver.answer(question)
            except OutOfReach:
                continue
        raise LeftToOthers

    def system_hazard(self, question: Question) -> Answer:
        (time,) = question.times
        stretches = time_scale(self._subject, time) * _STRETCHES
        grid = time + np.outer(stretches, 1 + chebyshev.chebpts2(_DEGREE + 1)) / 2
        times, place = np.unique(grid.ravel(), return_inverse=True)
        found = self._solved(Question("reliability", times=times))
        alive, doubt, sign = found.rows[0, 0], found.margins()[0], -1
        if not alive > doubt:
            raise OutOfReach("its reliability is then below the accuracy of the curve")
        if alive > 0.5:
            found, sign = self._solved(Question("unreliability", times=times)), 1
        values, margins = (
            x[place].reshape(grid.shape) for x in (found.rows[:, 0], found.margins())
        )
        values, weights = sign * (values - values[:, :1]), _slope_weights(_DEGREE)
        slopes = values @ weights / stretches
        errors = np.abs(slopes - values[:, ::2] @ _slope_weights(_DEGREE // 2) / stretches)
        errors += margins @ np.abs(weights) / stretches
        # A long stretch can step over a quick change, which the shorter ones then contradict.
        beyond = np.abs(slopes[:, None] - slopes) - errors
        errors = np.maximum(errors, np.triu(beyond).max(axis=1))
        rate, error = max(slopes[errors.argmin()], 0) / alive, errors.min() / alive
        if error > _USELESS * rate > 0:
            raise OutOfReach("its reliability curve is too rough to give a slope")
        return answer_of(within(rate, error + rate * doubt / alive), found.method)
