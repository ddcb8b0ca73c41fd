"""A model's measures over time."""

from functools import cached_property

import numpy as np
from scipy import sparse

from mrt._support.arrays import Floats
from mrt._support.notices import warn_of_accuracy
from mrt.analysis.display import has_few_digits
from mrt.analysis.first_failure import FirstFailure
from mrt.analysis.long_run import Solver
from mrt.analysis.transient import Transient, joined, simulated_transient, titled, total_title
from mrt.laws.empirical import has_atoms
from mrt.model.measures import model_rates, total_doubts, total_names, totals
from mrt.model.process import Run
from mrt.model.standard import SHARES, TOTAL_NAMES
from mrt.numerics.errors import OutOfReach
from mrt.solvers.curves.curve import ALIVE, Reading
from mrt.solvers.curves.tracker import Judge, Tracker, Values, judge_totals
from mrt.solvers.problem import Outputs, relative

# In a table, whose values carry their own errors, a total this far below the largest of its column
# is not worth a warning.
_MINOR_TOTAL = 1e-8


def _judge_table(found: Reading) -> float:
    size = np.abs(found.total)
    return relative(found.total_doubt, np.maximum(size, _MINOR_TOTAL * size.max(axis=0)))


def _judge_picture(found: Reading) -> float:
    """Small early totals cannot be seen in a plot, which draws a band for any error that can."""
    return 0.0


def table_of_totals(
    times: Floats,
    up: Floats,
    doubt: Floats,
    found: dict[str, Floats],
    doubts: dict[str, Floats],
    method: str,
) -> Transient:
    """From the chance of being up and the totals by measure, each with its errors."""
    errors = [float(doubt.max())]
    for name in filter(TOTAL_NAMES.__contains__, found):
        size = np.abs(found[name])
        errors.append(relative(doubts[name], np.maximum(size, _MINOR_TOTAL * size.max())))
    columns = {"availability": np.clip(up, 0, 1)} | titled(found)
    return Transient(
        times, columns, method, max(errors), None, {"availability": doubt} | titled(doubts)
    )


class OverTime:
    """Each answer is numerical if it can be. If not it is simulated, with a warning."""

    def __init__(self, solver: Solver) -> None:
        self._solver, self._model, self._blueprint = solver, solver.model, solver.model.blueprint
        self._up = self._blueprint.rate_names.index("availability")
        self.first_failure, self.truncation_error = (
            FirstFailure(solver),
            solver.model.truncation_error,
        )

    @cached_property
    def _rates(self) -> Tracker:
        model = self._model
        by_state, by_edge = (
            np.column_stack(amounts) * 1.0 for amounts in zip(*model.earnings.values(), strict=True)
        )
        by_state = np.pad(by_state, [(0, 1), (0, 0)])
        return Tracker(
            Run(model, model.initial),
            Outputs(sparse.csr_array(by_state), sparse.csr_array(by_edge)),
        )

    @cached_property
    def _states(self) -> Tracker:
        count, run = len(self._blueprint.states), Run(self._model, self._model.initial)
        no_edges = sparse.csr_array((len(self._blueprint.source), count))
        return Tracker(
            run, Outputs(sparse.eye_array(count + 1, count, format="csr"), no_edges), by_state=True
        )

    def _chances(
        self, values: Values, times: Floats, names: dict[int, str], zeros_count: bool = False
    ) -> Floats:
        """Bare numbers, so one that is lost in its error needs a warning."""
        level, _, doubt, _ = (part[:, list(names)] for part in self._solver.checked(values).reading)
        lost = has_few_digits(level, doubt) & ((level != 0) | zeros_count & (times > 0)[:, None])
        if lost.any():
            row, column = np.argwhere(lost)[0]
            warn_of_accuracy(
                f"{list(names.values())[column]} at t = {times[row]:g} is below the accuracy of "
                f"the curve: it is {max(level[row, column], 0):.1g}, give or take "
                f"{doubt[row, column]:.1g}"
            )
        return np.asarray(np.clip(level, 0, 1))

    def _curve(self, values: Values, times: Floats, output: int, name: str) -> Floats:
        # With nothing but fixed delays a curve is a staircase, and its 0 is exact.
        smooth = not all(map(has_atoms, self._model.laws))
        return self._chances(values, times, {output: name}, smooth)[:, 0]

    def _totals(self, values: Values, times: Floats) -> dict[str, Floats]:
        model, found = (
            self._model,
            dict(zip(self._blueprint.rate_names, values.reading.total.T, strict=True)),
        )
        for name, total in found.items():
            if all((amounts >= 0).all() for amounts in model.earnings[name]):
                total = np.clip(total, 0, times if name in SHARES else None)
            found[name] = np.where(times > 0, total, 0.0)
        return totals(model, found, times, solved=True)

    def _simulated(self, name: str, times: Floats, obstacle: OutOfReach) -> Floats:
        """One column, which has no room for intervals, so the warning carries the widest."""
        table = simulated_transient(self._solver.laboratory(), times)
        margin = np.ptp((table.intervals or {})[name], axis=1).max() / 2
        warn_of_accuracy(
            f"values over time are simulated (to ±{margin:.2g} at 95%), because {obstacle}"
        )
        return table[name]

    def table(self, times: Floats, life: bool | None = None) -> Transient:
        """With `life` true or false, it is for a plot, and may have only R(t) or only the rest."""
        try:
            if life is not None:
                return self.life_table(times) if life else self.rate_table(times, _judge_picture)
            return joined(self.life_table(times), self.rate_table(times))
        except OutOfReach as obstacle:
            warn_of_accuracy(
                f"values over time are simulated, with 95% intervals, because {obstacle}"
            )
            return simulated_transient(self._solver.laboratory(), times)

    def life_table(self, times: Floats) -> Transient:
        """The column `reliability`, or OutOfReach."""
        life = self._solver.checked(self.first_failure.survival(times))
        level, _, doubt, _ = (part[:, ALIVE] for part in life.reading)
        return self._table(
            times, life, {"reliability": np.clip(level, 0, 1)}, {"reliability": doubt}
        )

    def rate_table(self, times: Floats, judge: Judge = _judge_table) -> Transient:
        """All other columns, or OutOfReach."""
        rates = self._solver.checked(self._rates(times, judge))
        level, _, doubt, total_doubt = rates.reading
        columns = {"availability": np.clip(level[:, self._up], 0, 1)} | titled(
            self._totals(rates, times)
        )
        errors = {"availability": doubt[:, self._up]} | titled(
            total_doubts(self._model, total_doubt, times)
        )
        return self._table(times, rates, columns, errors)

    def _table(
        self, times: Floats, values: Values, columns: dict[str, Floats], errors: dict[str, Floats]
    ) -> Transient:
        errors = {n: e + self.truncation_error * abs(columns[n]) for n, e in errors.items()}
        return Transient(times, columns, values.method, values.error, None, errors)

    def reliability(self, times: Floats) -> Floats:
        try:
            return self._curve(self.first_failure.survival(times), times, ALIVE, "R(t)")
        except OutOfReach as obstacle:
            return self._simulated("reliability", times, obstacle)

    def availability(self, times: Floats) -> Floats:
        try:
            return self._curve(self._rates(times), times, self._up, "A(t)")
        except OutOfReach as obstacle:
            return self._simulated("availability", times, obstacle)

    def total(self, name: str, times: Floats) -> Floats:
        names = self._blueprint.rate_names
        judge = judge_totals([names.index(name)] if name in names else slice(None))
        try:
            return self._totals(self._solver.checked(self._rates(times, judge)), times)[name]
        except OutOfReach as obstacle:
            return self._simulated(total_title(name, total_names(self._blueprint)), times, obstacle)

    def presence(self, times: Floats) -> Floats:
        """By (time, state)."""
        names = {i: f"the chance of state {s!r}" for i, s in enumerate(self._blueprint.states)}
        try:
            return self._chances(self._states(times), times, names)
        except OutOfReach as obstacle:
            moments, place = np.unique(times, return_inverse=True)
            snapshots = self._solver.laboratory().snapshots(moments)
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
                model, self._solver.laboratory().discounted(rate), 1 / rate
            )[name]
            warn_of_accuracy(
                f"this total is simulated (95% interval {low:.6g} to {high:.6g}), because "
                f"{obstacle}"
            )
            return value
        if solution.error > self._solver.rtol:
            warn_of_accuracy(f"this total has an estimated error of {solution.error:.1g}")
        found = model_rates(model, solution.occupation.time, solution.occupation.passages)
        return float(totals(model, found, np.array([1 / rate]), solved=True)[name][0])
