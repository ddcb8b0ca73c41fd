"""Independent modules that must all be up survive together: R(t) = Π R_i(t), and MTSF = ∫ R dt."""

import math
from functools import cached_property

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.notices import warn_of_accuracy
from mrt.analysis.long_run import Solver
from mrt.analysis.questions.graphs import Band, SolvedGraph, solved
from mrt.analysis.systems.found import Found, within
from mrt.analysis.transient import Transient
from mrt.numerics.errors import OutOfReach
from mrt.solvers.methods import APART
from mrt.systems.independent.panels import integrate
from mrt.systems.independent.truncation import USELESS

_METHOD = f"{APART} (in series)"
# R(t) is followed by steps of this factor, until t R(t) is below this part of the integral.
_STEP, _NEGLIGIBLE, _MOST_STEPS = 2.0, 1e-9, 200
# The first panel reaches this many steps beyond the modules' shortest time. R is nearly 1 there.
_FIRST_PANEL = 8
# A quantile is bisected to this relative width.
_BRACKET = 1e-9


class Series:
    """Each method raises OutOfReach if a module's curve is."""

    def __init__(self, modules: list[Solver], rtol: float) -> None:
        self._modules, self._rtol = list(map(SolvedGraph, modules)), rtol
        self.count = len(modules)

    def try_first(self) -> None:
        """Follows one module to its end, which shows what they will all cost."""
        self._modules[0].lasting(np.array([1e6 * self._modules[0].earliest]), False)

    def lasting(self, times: Floats, failed: bool) -> Band:
        value, doubt = np.full(len(times), float(not failed)), np.zeros(len(times))
        for module in self._modules:
            own, _, high = module.lasting(times, failed).rows.T
            # Either chance is a sum of products with no subtraction.
            value, doubt = (
                (value + (1 - value) * own, doubt + high - own)
                if failed
                else (value * own, doubt * high + value * (high - own))
            )
        return solved(value, doubt, _METHOD)

    def table(self, times: Floats) -> Transient:
        alive, _, high = self.lasting(times, False).rows.T
        error = float((high - alive).max())
        return Transient(
            times, {"reliability": alive}, _METHOD, error, None, {"reliability": high - alive}
        )

    @cached_property
    def _end(self) -> float:
        # The modules' curves begin at times of their own, so none is asked about an earlier one.
        end, least = 4 * max(module.earliest for module in self._modules), 0.0
        for _ in range(_MOST_STEPS):
            left = end * self.lasting(np.array([end]), False).rows[0, 0]
            if left <= _NEGLIGIBLE * (least := max(least, left)):
                return end
            end *= _STEP
        raise OutOfReach("its chance of lasting falls too slowly to integrate")

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """The mean and the mean square, and their errors."""
        end, shortest = self._end, min(module.earliest for module in self._modules)
        steps = np.arange(max(round(math.log(end / shortest, _STEP)) - _FIRST_PANEL, 0), -1, -1)

        def sample(times: Floats, _: Floats | None) -> tuple[Floats, Floats]:
            alive, _, high = self.lasting(times.ravel(), False).rows.T
            weights = np.array([np.ones(times.size), 2 * times.ravel()])
            return weights * alive, weights * (high - alive)

        values, doubts = integrate(
            sample, np.append(0, end / _STEP**steps), np.array([end]), self._rtol
        )
        if not doubts[0, 0] <= USELESS * values[0, 0]:
            raise OutOfReach("the curves of its modules are not accurate enough")
        return values[:, 0], doubts[:, 0] + 2 * _NEGLIGIBLE * values[:, 0]

    @property
    def mtsf(self) -> Found:
        (mean, _), (doubt, _) = self._moments
        return Found({"mtsf": within(mean, doubt)}, _METHOD)

    def variance(self) -> float:
        (mean, square), (mean_doubt, square_doubt) = self._moments
        value, doubt = square - mean**2, square_doubt + 2 * mean * mean_doubt
        if doubt > 10 * max(self._rtol, 1e-6) * value:
            warn_of_accuracy(f"this variance is {value:.6g}, give or take {doubt:.1g}")
        return max(float(value), 0.0)

    def quantile(self, chance: float) -> float:
        def reached(time: float) -> bool:
            value = self.lasting(np.array([time]), chance < 0.5).rows[0, 0]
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
