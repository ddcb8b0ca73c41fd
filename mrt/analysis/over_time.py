"""A model's behaviour over time, and the law of its time to failure."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from mrt._support.arrays import Floats
from mrt._support.notices import warn_of_accuracy
from mrt.analysis.display import has_few_digits
from mrt.analysis.long_run import Solver
from mrt.analysis.transient import Transient, simulated_transient, titled, total_title
from mrt.errors import AnalysisError
from mrt.model.measures import failure_run, model_rates, total_names, totals
from mrt.model.process import Run
from mrt.model.standard import SHARES
from mrt.numerics.errors import OutOfReach
from mrt.numerics.quadrature import Panels, gauss
from mrt.solvers.chain import Occupation
from mrt.solvers.curves.curve import Reading
from mrt.solvers.curves.tracker import TARGET, Judge, Tracker, Values, judge_totals
from mrt.solvers.expansion import relative
from mrt.solvers.routes import MARKOV

# A chance that a jump reaches exactly must count as reached, whichever way it was rounded.
_NEARLY = 1 - 1e-10
# In a table, whose values carry their own errors, a total this far below the largest of its column
# is not worth a warning.
_MINOR_TOTAL = 1e-8
# Fits that all miss an early tail agree with each other, so a side is clear only by this margin.
_CLEAR = 1e3
# A quantile's error is that of the curve over its slope, taken across this relative step.
_SLOPE_STEP = 1e-4


def _judge_table(found: Reading) -> float:
    size = np.abs(found.total)
    return relative(found.total_doubt, np.maximum(size, _MINOR_TOTAL * size.max(axis=0)))


class OverTime:
    """Each answer is numerical if it can be. If not it is simulated, with a warning."""

    def __init__(self, solver: Solver) -> None:
        self._solver, self._model, self._blueprint = solver, solver.model, solver.model.blueprint
        self._failure_run, self._working = failure_run(solver.model)

    @cached_property
    def _life(self) -> Tracker:
        """The chances that the first failure is yet to come, and that it has come."""
        ended = np.arange(len(self._blueprint.states) + 1) == len(self._blueprint.states)
        by_state = sparse.csr_array(np.column_stack([~ended, ended]) * 1.0)
        return Tracker(
            self._failure_run, by_state, sparse.csr_array((len(self._blueprint.source), 2))
        )

    @cached_property
    def _rates(self) -> Tracker:
        model = self._model
        by_state, by_edge = (
            np.column_stack(amounts) * 1.0 for amounts in zip(*model.earnings.values(), strict=True)
        )
        by_state = np.pad(by_state, [(0, 1), (0, 0)])
        return Tracker(
            Run(model, model.initial), sparse.csr_array(by_state), sparse.csr_array(by_edge)
        )

    @cached_property
    def _states(self) -> Tracker:
        count, run = len(self._blueprint.states), Run(self._model, self._model.initial)
        no_edges = sparse.csr_array((len(self._blueprint.source), count))
        return Tracker(run, sparse.eye_array(count + 1, count, format="csr"), no_edges)

    def _checked(self, values: Values) -> Values:
        error = values.error + self._model.truncation_error
        if error > max(TARGET, self._solver.rtol):
            warn_of_accuracy(
                f"over time, {TARGET:g} is out of reach; the estimated error is {error:.1g}"
            )
        return values._replace(error=error)

    def _survival(self, times: Floats, judge: Judge = lambda _: 0.0) -> Values:
        if not self._working:
            level = np.tile([0.0, 1.0], (len(times), 1))
            return Values(Reading(level, *np.zeros((3, *level.shape))), MARKOV, 0.0)
        values = self._life(times, judge)
        level, _, doubt, _ = values.reading
        level = np.clip(level * self._working + [0, 1 - self._working], 0, 1)
        reading = values.reading._replace(level=level, level_doubt=doubt * self._working)
        return values._replace(reading=reading)

    def _chances(
        self, values: Values, times: Floats, names: list[str], zeros_count: bool = False
    ) -> Floats:
        """Bare numbers, so one that is lost in its error needs a warning."""
        level, _, doubt, _ = (part[:, : len(names)] for part in self._checked(values).reading)
        lost = has_few_digits(level, doubt) & ((level != 0) | zeros_count)
        if lost.any():
            row, column = np.argwhere(lost)[0]
            warn_of_accuracy(
                f"{names[column]} at t = {times[row]:g} is below the accuracy of the curve: it is "
                f"{max(level[row, column], 0):.1g}, give or take {doubt[row, column]:.1g}"
            )
        return np.asarray(np.clip(level, 0, 1))

    def _totals(self, values: Values, times: Floats) -> dict[str, Floats]:
        model, found = (
            self._model,
            dict(zip(self._blueprint.rate_names, values.reading.total.T, strict=True)),
        )
        for name, total in found.items():
            if all((amounts >= 0).all() for amounts in model.earnings[name]):
                total = np.clip(total, 0, times if name in SHARES else None)
            found[name] = np.where(times > 0, total, 0.0)
        return totals(model, found, times)

    def _total_doubts(self, values: Values, times: Floats) -> dict[str, Floats]:
        """The model's own totals are linear in the others, so the errors of those add up."""
        names, doubts = self._blueprint.rate_names, values.reading.total_doubt
        nothing, *units = (
            totals(self._model, dict(zip(names, amounts, strict=True)), np.ones(()))
            for amounts in np.eye(len(names) + 1, len(names), -1)
        )
        return {
            name: doubts @ [abs(unit[name] - base) for unit in units] * (times > 0)
            for name, base in nothing.items()
        }

    def _simulated(self, name: str, times: Floats, obstacle: OutOfReach) -> Floats:
        """One column, which has no room for intervals, so the warning carries the widest."""
        table = simulated_transient(self._solver.laboratory, times)
        margin = np.ptp((table.intervals or {})[name], axis=1).max() / 2
        warn_of_accuracy(
            f"values over time are simulated (to ±{margin:.2g} at 95%), because {obstacle}"
        )
        return table[name]

    def table(self, times: Floats) -> Transient:
        try:
            life, rates = (
                self._checked(self._survival(times)),
                self._checked(self._rates(times, _judge_table)),
            )
        except OutOfReach as obstacle:
            warn_of_accuracy(
                f"values over time are simulated, with 95% intervals, because {obstacle}"
            )
            return simulated_transient(self._solver.laboratory, times)
        columns, errors = {}, {}
        for name, (level, _, doubt, _) in (
            ("reliability", life.reading),
            ("availability", rates.reading),
        ):
            columns[name], errors[name] = np.clip(level[:, 0], 0, 1), doubt[:, 0]
        columns |= titled(self._totals(rates, times))
        errors |= titled(self._total_doubts(rates, times))
        errors = {n: e + self._model.truncation_error * abs(columns[n]) for n, e in errors.items()}
        return Transient(times, columns, rates.method, max(life.error, rates.error), None, errors)

    def reliability(self, times: Floats) -> Floats:
        # With nothing but fixed delays R(t) is a staircase, and its 0 is exact.
        smooth = any(law.fixed_value is None for law in self._model.laws)
        try:
            return self._chances(self._survival(times), times, ["R(t)"], smooth)[:, 0]
        except OutOfReach as obstacle:
            return self._simulated("reliability", times, obstacle)

    def availability(self, times: Floats) -> Floats:
        try:
            return self._chances(self._rates(times), times, ["A(t)"])[:, 0]
        except OutOfReach as obstacle:
            return self._simulated("availability", times, obstacle)

    def total(self, name: str, times: Floats) -> Floats:
        names = self._blueprint.rate_names
        judge = judge_totals([names.index(name)] if name in names else slice(None))
        try:
            return self._totals(self._checked(self._rates(times, judge)), times)[name]
        except OutOfReach as obstacle:
            return self._simulated(total_title(name, total_names(self._blueprint)), times, obstacle)

    def presence(self, times: Floats) -> Floats:
        """By (time, state)."""
        names = [f"the chance of state {state!r}" for state in self._blueprint.states]
        try:
            return self._chances(self._states(times), times, names)
        except OutOfReach as obstacle:
            moments, place = np.unique(times, return_inverse=True)
            snapshots = self._solver.laboratory.snapshots(moments)
            warn_of_accuracy(
                f"state probabilities are from {snapshots[0].histories:,} simulated runs, because "
                f"{obstacle}"
            )
            return np.array([snapshots[i].presence.mean(axis=1) for i in place])

    def discounted(self, name: str, rate: float) -> float:
        model = self._model
        try:
            solution = self._solver.totals(Run(model, model.initial, discount=rate))
        except OutOfReach as obstacle:
            from mrt.simulation.estimates import total_estimates

            value, low, high = total_estimates(
                model, self._solver.laboratory.discounted(rate), 1 / rate
            )[name]
            warn_of_accuracy(
                f"this total is simulated (95% interval {low:.6g} to {high:.6g}), because "
                f"{obstacle}"
            )
            return value
        if solution.error > self._solver.rtol:
            warn_of_accuracy(f"this total has an estimated error of {solution.error:.1g}")
        found = model_rates(model, solution.occupation.time, solution.occupation.passages)
        return float(totals(model, found, np.array([1 / rate]))[name][0])

    def _sampled_failures(self, obstacle: object) -> tuple[Floats, Floats]:
        """Simulated times to failure (infinite for a safe run), and the states then."""
        runs = self._solver.laboratory.failures()
        if not (runs.safe or runs.failed.all()):
            raise AnalysisError(f"failures are too rare to simulate, and {obstacle}")
        if runs.heavy:
            from mrt.simulation.memory import heavy_note

            warn_of_accuracy(heavy_note(runs.heavy, "a simulated variance may be far too small"))
        warn_of_accuracy(
            f"this value is from {len(runs.time):,} simulated runs, because {obstacle}"
        )
        return np.where(runs.failed, runs.time, np.inf), runs.state

    def first_failure(self) -> Floats:
        """The chance of each state being the first down state."""
        blueprint, chances = self._blueprint, np.zeros(len(self._blueprint.states))
        chances[list(self._model.initial)] = list(self._model.initial.values())

        def entered(found: Occupation) -> Floats:
            return np.bincount(
                blueprint.target, found.passages[:, 0] * blueprint.failing, len(chances)
            )

        if self._working:
            try:
                solution = self._solver.totals(self._failure_run, entered)
            except OutOfReach as obstacle:
                _, states = self._sampled_failures(obstacle)
                return np.asarray(np.bincount(states, minlength=len(chances)) / len(states))
            found, doubt = entered(solution.occupation), solution.doubt(entered)
            if relative(doubt, found) > self._solver.rtol:
                state = int((doubt / (found + 1e-300)).argmax())
                warn_of_accuracy(
                    f"the chance that {blueprint.state_name(state)} is the first failure is "
                    f"{found[state]:.6g}, give or take {doubt[state]:.1g}"
                )
            chances += self._working * found
        return np.minimum(chances, 1)

    def quantile(self, chance: float, mtsf: float) -> float:
        # The smaller of the two chances has the digits.
        column, sign, wanted = (1, 1, chance) if chance < 0.5 else (0, -1, 1 - chance)

        def judge(found: Reading) -> float:
            """Values far from the one that is wanted need only be on the right side of it."""
            level, doubt = found.level[:, column], found.level_doubt[:, column]
            return relative(
                doubt, wanted + np.maximum(np.abs(level - wanted) - _CLEAR * doubt, 0) / TARGET
            )

        def curve(times: Floats) -> tuple[Floats, Floats]:
            level, _, doubt, _ = self._survival(times, judge).reading
            return level[:, column], doubt[:, column]

        def reached(times: Floats) -> Floats:
            return np.asarray(sign * curve(times)[0] >= sign * wanted * _NEARLY**sign)

        try:
            if reached(np.zeros(1))[0]:
                return 0.0
            total = self.first_failure()[~self._blueprint.up].sum() if mtsf == math.inf else 2.0
            if chance > total * (1 + 1e-12):
                return math.inf
            high = 4 * self._life.curve.earliest
            while not reached(np.array([high]))[0]:
                high *= 4
            while reached(np.array([high / 4]))[0] and high > 1e-280:
                high /= 4
            low = high / 4
            for _ in range(10):
                grid = np.linspace(low, high, 33)
                first = max(int(np.append(reached(grid[:-1]), True).argmax()), 1)
                low, high = grid[first - 1 : first + 1]
            level, doubt = curve(high * np.array([1 - _SLOPE_STEP, 1 - 1e-9, 1]))
            jumps = abs(level[2] - level[1]) > 1e-6 * wanted + 3 * doubt[1:].sum()
            # The last of the chance is reached in finite time only by a jump.
            if not jumps and chance >= total * (1 - 1e-9):
                return math.inf
            doubt += abs(level[2] - wanted)
            slope = abs(level[2] - level[0]) / _SLOPE_STEP
            error = relative(doubt[2:] + wanted * self._model.truncation_error, np.array(slope))
            if not jumps and error > max(TARGET, self._solver.rtol):
                warn_of_accuracy(f"this quantile has an estimated relative error of {error:.1g}")
            return float(f"{high:.11e}")
        except OutOfReach as obstacle:
            times, _ = self._sampled_failures(obstacle)
            return float(np.quantile(times, chance, method="inverted_cdf"))

    def variance(self, mtsf: float) -> float:
        """As twice the area of `(mean - t) F(t)` before the mean and `(t - mean) R(t)` after it."""
        if mtsf == 0 or mtsf == math.inf:
            return mtsf
        try:
            mean = mtsf / self._working
            self._life(np.array([mean]))
            self._life.curve.extend(1e12 * mean)
            variance = self._variance_from_curve(mean)
        except OutOfReach as obstacle:
            return float(self._sampled_failures(obstacle)[0].var(ddof=1))
        return self._working * (variance + (1 - self._working) * mean**2)

    def _variance_from_curve(self, mean: float) -> float:
        curve = self._life.curve
        end = curve.edges[-1]
        tail = end + np.geomspace(1e-3, 60, 30) / curve.decay if curve.decay else np.zeros(0)
        panels = Panels(np.unique([*curve.edges, mean, *tail]), gauss(16))
        ages = panels.ages.ravel()
        alive, ended = self._checked(self._life(ages[ages > curve.earliest])).reading.level.T
        later = ages[ages > curve.earliest]
        early = curve(ages[ages <= curve.earliest]).level[:, 1]
        weight = np.append(early, np.where(later < mean, ended, alive))
        parts = (2 * np.abs(ages - mean) * weight).reshape(*panels.ages.shape, 1)
        variance = float(panels.integral(parts)[0])
        # A rare but very long life can hide below the curve's accuracy, not below the transform's.
        least = max(self._second_moment_bound(mean, share) for share in (1e-5, 1e-8)) - mean**2
        seen = float(ages[weight > 0].max(initial=0))
        last = panels.integral(parts * (panels.ages > seen / 3)[..., None])[0]
        cut_short = last > 1e-6 * variance and seen > 1e3 * mean
        if cut_short or least > variance + 1e-6 * mean**2:
            variance = max(variance, least)
            warn_of_accuracy(
                f"the time to failure has a heavy tail; its variance is at least {variance:.6g}"
            )
        return max(variance, 0.0)

    def _second_moment_bound(self, mean: float, share: float) -> float:
        """Discounting at the rate s lowers the mean life by at most s/2 times its mean square."""
        rate = share / mean
        found = self._solver.totals(replace(self._failure_run, discount=rate))
        doubt = 2 * mean * max(found.error, 1e-15)
        return 2 * (mean - float(found.occupation.time.sum()) - doubt) / rate
