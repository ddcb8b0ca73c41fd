"""The law of the time T to the first failure, and of the state in which it comes.

With R(t) = P(T > t), F = 1 - R and the mean m, the variance is found with no subtraction as

    2 ∫ (m - t) F(t) dt  over (0, m)   +   2 ∫ (t - m) R(t) dt  over (m, ∞),

unless a renewal kernel gives it with no curve at all.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from mrt._support.arrays import Bools, Floats
from mrt._support.notices import warn_of_accuracy
from mrt.analysis.long_run import Solver
from mrt.model.measures import failure_run
from mrt.numerics.quadrature import Panels, gauss
from mrt.solvers.chain import Occupation
from mrt.solvers.curves.curve import ALIVE, ENDED, Curve, Reading
from mrt.solvers.curves.moments import FAR
from mrt.solvers.curves.tracker import TARGET, Judge, Tracker, Values
from mrt.solvers.methods import MARKOV
from mrt.solvers.problem import Outputs, relative

# A chance that a jump reaches exactly must count as reached, whichever way it was rounded.
_NEARLY = 1 - 1e-10
# Fits that all miss an early tail agree with each other and understate the error. So a value is
# surely above or below a level only by this many times its estimated error.
_SAFETY_FACTOR = 1e3
# Below this, the error of R(t) is inherited from earlier times, and refinement does not lessen it.
_LEAST_RELIABILITY = 1e-3
# A quantile is first bracketed within this factor.
_BRACKET = 4
# Each round then cuts the bracket into this many steps.
_STEPS = 32
# This many rounds narrow it to a relative width of about 1e-15.
_ROUNDS = 10
# A quantile's error is that of the curve over its slope, which is taken across this relative step.
_SLOPE_STEP = 1e-4
# A change of TARGET within this relative step is a jump.
_JUMP_STEP = 1e-9
# Each earlier time starts the curves again, so the search goes back by up to this factor at once.
_LONGEST_LEAP = 1e12
# The variance follows the curve to this many means.
_FURTHEST = 1e12
# Discounting at these rates, in units of 1/mean, bounds the second moment from below.
_DISCOUNTS = (1e-5, 1e-8)


class FirstFailure:
    """Each method raises OutOfReach if no route gives its answer."""

    def __init__(self, solver: Solver) -> None:
        self._solver, self._model, self._blueprint = solver, solver.model, solver.model.blueprint
        self._run, self._working = failure_run(solver.model)
        by_state = np.zeros((len(self._blueprint.states) + 1, 2))
        by_state[:-1, ALIVE] = by_state[-1, ENDED] = 1
        no_edges = sparse.csr_array((len(self._blueprint.source), 2))
        self._tracker = Tracker(self._run, Outputs(sparse.csr_array(by_state), no_edges))

    @property
    def earliest(self) -> float:
        """To be asked about a time before this, it must start its curves again."""
        return self._tracker.earliest

    def survival(self, times: Floats, judge: Judge = lambda _: 0.0) -> Values:
        """The chances that the first failure is yet to come (ALIVE), and that it has (ENDED)."""
        if self._working:
            values = self._tracker(times, judge)
        else:
            values = Values(Reading(*np.zeros((4, len(times), 2))), MARKOV, 0.0)
        level, _, absolute_error, _ = values.reading
        level, absolute_error = level * self._working, absolute_error * self._working
        level[:, ENDED] += 1 - self._working
        reading = values.reading._replace(level=np.clip(level, 0, 1), level_error=absolute_error)
        return values._replace(reading=reading)

    def states(self) -> Floats:
        """The chance of each state being the first down state."""
        blueprint, chances = self._blueprint, np.zeros(len(self._blueprint.states))
        chances[list(self._model.initial)] = list(self._model.initial.values())

        def entered(found: Occupation) -> Floats:
            failures = found.passages[:, 0] * blueprint.failing
            return np.bincount(blueprint.target, failures, len(chances))

        if self._working:
            solution = self._solver.totals(self._run, entered)
            found, absolute_error = entered(solution.occupation), solution.absolute_error(entered)
            if relative(absolute_error, found) > self._solver.rtol:
                state = int((absolute_error / (found + 1e-300)).argmax())
                warn_of_accuracy(
                    f"the chance that {blueprint.state_name(state)} is the first failure is "
                    f"{found[state]:.6g}, give or take {absolute_error[state]:.1g}"
                )
            chances += self._working * found
        return np.minimum(chances, 1)

    def quantile(self, chance: float, mtsf: float) -> float:
        # Of R(t) and 1 - R(t), the smaller has the better relative accuracy.
        output, sign, wanted = (ENDED, 1, chance) if chance < 0.5 else (ALIVE, -1, 1 - chance)

        def judge(found: Reading) -> float:
            """Values far from the one that is wanted need only be on the right side of it."""
            level, absolute_error = found.level[:, output], found.level_error[:, output]
            margin = np.maximum(np.abs(level - wanted) - _SAFETY_FACTOR * absolute_error, 0)
            least = _LEAST_RELIABILITY if output == ALIVE else 0
            return relative(absolute_error, max(wanted, least) + margin / TARGET)

        def reached(*times: float) -> Bools:
            level = self.survival(np.array(times), judge).reading.level[:, output]
            return np.asarray(sign * level >= sign * wanted * _NEARLY**sign)

        if reached(0.0)[0]:
            return 0.0
        ever = self.states()[~self._blueprint.up].sum() if mtsf == math.inf else math.inf
        if chance * _NEARLY > ever:
            return math.inf
        high = _BRACKET * self._tracker.earliest
        while not reached(high)[0]:
            high *= _BRACKET
        while reached(high / _BRACKET)[0] and high > 1e-280:
            high /= _BRACKET
            if high / _BRACKET < self._tracker.earliest:
                reached(self._early_guess(high, chance))
        low = high / _BRACKET
        for _ in range(_ROUNDS):
            grid = np.linspace(low, high, _STEPS + 1)
            first = max(int(np.append(reached(*grid[:-1]), True).argmax()), 1)
            low, high = grid[first - 1 : first + 1]

        found = self.survival(high * (1 - np.array([_SLOPE_STEP, _JUMP_STEP, 0])), judge).reading
        (earlier, before, level), absolute_error = (
            found.level[:, output],
            found.level_error[-1, output],
        )
        if abs(level - before) <= TARGET * wanted + 6 * absolute_error:
            # The total chance of ever failing is reached in finite time only by a jump.
            if chance >= ever * (1 - _JUMP_STEP):
                return math.inf
            absolute_error += abs(level - wanted) + wanted * self._model.truncation_error
            error = relative(np.array(absolute_error), np.array((level - earlier) / _SLOPE_STEP))
            if error > max(TARGET, self._solver.rtol):
                # The slope may be far steeper than estimated, so see whether times close by bracket
                # the chance.
                sides = self.survival(high * (1 + np.array([-TARGET, TARGET])), judge).reading
                gaps = sign * (sides.level[:, output] - wanted) * [-1, 1]
                if (
                    gaps <= sides.level_error[:, output] + wanted * self._model.truncation_error
                ).any():
                    warn_of_accuracy(
                        f"this quantile has an estimated relative error of {error:.1g}"
                    )
        return float(f"{high:.11e}")

    def _early_guess(self, time: float, chance: float) -> float:
        """A time somewhat before the quantile, if until `time` failures grow as a power."""
        failed = self.survival(time * np.array([1.0, _BRACKET])).reading.level[:, ENDED]
        now, later = (failed - (1 - self._working)).tolist()
        wanted, steps = chance - (1 - self._working), 1.0
        if 0 < wanted < now < later:
            steps = math.log(now / wanted) / math.log(later / now)
        leap = math.exp(min((steps + 2) * math.log(_BRACKET), math.log(_LONGEST_LEAP)))
        return max(time / leap, 1e-280)

    def variance(self, mtsf: float) -> float:
        if mtsf == 0 or mtsf == math.inf:
            return mtsf
        mean = mtsf / self._working
        variance = self._variance_if_working(mean)
        return self._working * (variance + (1 - self._working) * mean**2)

    def _variance_if_working(self, mean: float) -> float:
        # A rare but very long life can hide within the error of R(t), but shows in its Laplace
        # transform.
        least = max(self._second_moment_bound(mean, share) for share in _DISCOUNTS) - mean**2
        if (found := self._tracker.spread()) is None:
            variance, far = self._variance_of_curve(mean)
        else:
            own_mean, variance, absolute_error, far = found
            absolute_error = max(
                absolute_error, 2 * variance * abs(own_mean / mean - 1) * (far == 0)
            )
            if absolute_error > max(TARGET, self._solver.rtol) * (variance + (TARGET * mean) ** 2):
                warn_of_accuracy(
                    f"this variance is {variance:.6g}, give or take {absolute_error:.1g}"
                )
        if far > TARGET * variance or least > variance + TARGET * mean**2:
            variance = max(variance, least)
            warn_of_accuracy(
                "the time to failure has a heavy tail; its variance is at least about "
                f"{variance:.4g}"
            )
        return max(variance, 0.0)

    def _variance_of_curve(self, mean: float) -> tuple[float, float]:
        """With the part of it that comes from the last ages of a very long tail."""
        curve = self._tracker(np.array([mean])).curve
        assert isinstance(curve, Curve)
        curve.extend(_FURTHEST * mean)
        end = curve.edges[-1]
        tail = end + np.geomspace(1e-3, 60, 30) / curve.decay if curve.decay else np.zeros(0)
        panels = Panels(np.unique([*curve.edges, mean, *tail]), gauss(16))
        ages = panels.ages.ravel()
        later = self._solver.checked(self._tracker(ages[ages > curve.earliest])).reading.level
        level = np.vstack([curve(ages[ages <= curve.earliest]).level, later])
        weight = np.where(ages < mean, level[:, ENDED], level[:, ALIVE])
        parts = (2 * np.abs(ages - mean) * weight).reshape(*panels.ages.shape, 1)
        variance = float(panels.integral(parts)[0])
        seen = float(ages[weight > 0].max(initial=0))
        last = float(panels.integral(parts * (panels.ages > seen / 3)[..., None])[0])
        return variance, last if seen > FAR * mean else 0.0

    def _second_moment_bound(self, mean: float, share: float) -> float:
        """Discounting at the rate s lowers the mean life by at most s/2 times its mean square."""
        rate = share / mean
        found = self._solver.totals(replace(self._run, discount=rate))
        absolute_error = 2 * mean * max(found.error, 1e-15)
        return 2 * (mean - float(found.occupation.time.sum()) - absolute_error) / rate
