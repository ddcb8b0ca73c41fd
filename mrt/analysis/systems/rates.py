"""A system's availability and rewards: from its parts, from its whole graph, or by simulation."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mrt._support.arrays import EPSILON, Floats
from mrt._support.notices import out_of_reach, warn_of_accuracy
from mrt._support.progress import progress
from mrt.analysis.long_run import CURVE_SECONDS, LONG_RUN_SECONDS, Solver, allowance_for
from mrt.analysis.over_time import OverTime, table_of_totals
from mrt.analysis.systems.found import Found, Sampling, within
from mrt.analysis.systems.unseen import widened
from mrt.analysis.transient import Transient, table_of_estimates, titled
from mrt.laws.formulas import parse_expression
from mrt.model.measures import model_rates, total_doubts, totals
from mrt.numerics.errors import OutOfReach
from mrt.simulation.confidence import UNSEEN, Estimate, half_width, proportion
from mrt.solvers.curves.tracker import TARGET
from mrt.solvers.methods import SIMULATION, TRUNCATED
from mrt.systems.independent.apart import Apart
from mrt.systems.independent.truncation import USELESS, Cut, deep_enough, excursion, reward_sizes
from mrt.systems.layout import Layout
from mrt.systems.unfolded import Unfolded
from mrt.systems.unfolding import SMALL

if TYPE_CHECKING:
    from mrt.simulation.component_runs import ComponentLaboratory


class SystemRates:
    """`obstacles` says why routes failed."""

    def __init__(self, layout: Layout, rtol: float, sampling: Sampling) -> None:
        self.layout, self.rtol, self.sampling = layout, rtol, sampling
        self.obstacles: list[str] = []
        self._names = layout.outline.blueprint.rate_names

    @cached_property
    def apart(self) -> Apart | None:
        if self.layout.has_parts:
            try:
                with allowance_for(self.layout, LONG_RUN_SECONDS, self.rtol):
                    return Apart(self.layout, self.rtol)
            except OutOfReach as obstacle:
                self.obstacles.append(str(obstacle))
        return None

    @cached_property
    def whole(self) -> Solver | None:
        """Of its state graph. If that had to be cut down, the model has a `truncation_error`."""
        try:
            with allowance_for(self.layout, LONG_RUN_SECONDS, self.rtol):
                return deep_enough(self.layout, self._solver, self.rtol)
        except OutOfReach as obstacle:
            self.obstacles.append(str(obstacle))
            return None

    def _solver(self, unfolded: Unfolded) -> tuple[Solver, Cut]:
        solver = Solver(unfolded.model(), self.rtol)
        if not unfolded.lost.any():
            return solver, Cut()
        if solver.long_run is None:
            raise OutOfReach(solver.obstacles[0])
        found = solver.long_run.occupation
        rates = model_rates(solver.model, found.share, found.frequency)
        shares = [abs(rates[n].item()) / most for n, most in reward_sizes(unfolded).items() if most]
        share = min([rates["unavailability"].item(), *shares])
        size = np.minimum(share / excursion(unfolded), rates["failure_frequency"])
        return with_cut(solver, Cut(float(unfolded.lost @ found.share[:, 0]), size.item()))

    @cached_property
    def solved(self) -> Found | None:
        """The long run, if a route reaches it."""
        try:
            with allowance_for(self.layout, LONG_RUN_SECONDS, self.rtol):
                if self.apart:
                    return self._from_parts(self.apart)
        except OutOfReach as obstacle:
            self.obstacles.append(str(obstacle))
        if (solver := self.whole) is None:
            return None
        with allowance_for(self.layout, LONG_RUN_SECONDS, self.rtol):
            solution = solver.long_run
        if solution is None:
            self.obstacles += solver.obstacles
            return None
        found, error = solution.occupation, solution.error + solver.model.truncation_error
        rates = model_rates(solver.model, found.share, found.frequency)
        estimates = {
            name: within(rates[name].item(), error * abs(rates[name].item()))
            for name in self._names
        }
        return Found(estimates, method_of(solver, solution.method))

    def _from_parts(self, apart: Apart) -> Found:
        rates = apart.long_run()
        if apart.lost > self.rtol * (down := float(rates.values["unavailability"])) > 0:
            self.apart = apart = Apart(self.layout, self.rtol, scale=down)
            rates = apart.long_run()
        found = Found(
            {n: within(float(rates.values[n]), float(rates.doubts[n])) for n in self._names},
            rates.method,
        )
        if not found.estimates["unavailability"].error < USELESS:
            raise OutOfReach("its parts cannot be solved accurately enough")
        return found

    def _small(self) -> Solver | None:
        """A whole graph has a simulator of its own, which is quicker and reaches rarer failures."""
        solver = self.whole
        return solver if solver and len(solver.model.blueprint.source) <= SMALL.general else None

    def simulated(self, by_graph: bool = True) -> Found:
        from mrt.simulation import estimates

        notes: list[str] = []
        with progress("Simulating") as report:
            if by_graph and (solver := self._small()):
                (laboratory := solver.laboratory()).report = report
                run = laboratory.long_run()
                found = estimates.measure_estimates(solver.model, run, Estimate(1, 1, 1), notes)
                weighted = run.weighted
            else:
                (own := self.sampling.laboratory(self.layout)).report = report
                found = sampled_rates(own)
                notes, weighted = own.notes, own.weighted
        notes += ["rare-event sampling was used for the long run"] * weighted
        return Found({name: found[name] for name in self._names}, SIMULATION, tuple(notes))

    @cached_property
    def _curves(self) -> OverTime | None:
        return OverTime(self.whole) if self.whole else None

    def table(self, times: Floats, with_totals: bool = True) -> Transient:
        """All columns but `reliability`; or at least `availability`."""
        obstacles = []
        for route in (self._table_from_parts, self._table_from_graph):
            try:
                with allowance_for(self.layout, CURVE_SECONDS, self.rtol):
                    if table := route(times, with_totals):
                        return table
            except OutOfReach as obstacle:
                obstacles.append(str(obstacle))
        reason = [*obstacles, *self.obstacles][0]
        warn_of_accuracy(f"values over time are simulated, with 95% intervals, because {reason}")
        return simulated_table(self.sampling.laboratory(self.layout), times)

    def _table_from_parts(self, times: Floats, with_totals: bool) -> Transient | None:
        if not self.apart:
            return None
        (moments, place), outline = np.unique(times, return_inverse=True), self.layout.outline
        levels = self.apart.levels(moments)
        values, doubts = levels.values["availability"], levels.doubts["availability"]
        found: dict[str, Floats] = {}
        errors: dict[str, Floats] = {}
        if with_totals:
            rates = self.apart.totals(moments)
            amounts = {name: rates.values[name][place] for name in self._names}
            found = totals(outline, amounts, times, solved=True)
            errors = total_doubts(
                outline, np.array([rates.doubts[n][place] for n in self._names]).T, times
            )
        table = table_of_totals(
            times, values[place], doubts[place], found, errors, self.apart.method
        )
        if not table.error < USELESS:
            raise OutOfReach("the curves of its parts are not accurate enough")
        if table.error > max(self.rtol, TARGET):
            warn_of_accuracy(f"over time, {out_of_reach(TARGET, table.error)}")
        return table

    def _table_from_graph(self, times: Floats, with_totals: bool) -> Transient | None:
        return self._curves.rate_table(times) if self._curves else None


def with_cut(solver: Solver, cut: Cut) -> tuple[Solver, Cut]:
    """The model gets its `truncation_error`, which also marks it as cut down."""
    if cut.error < USELESS:
        error = solver.model.truncation_error + max(cut.error, EPSILON)
        blueprint = replace(solver.model.blueprint, truncation_error=parse_expression(error))
        solver.model = replace(solver.model, blueprint=blueprint, truncation_error=error)
    return solver, cut


def is_cut(solver: Solver) -> bool:
    return solver.model.blueprint.truncation_error is not None


def method_of(solver: Solver, method: str) -> str:
    return f"{TRUNCATED} ({method})" if is_cut(solver) else method


def sampled_rates(laboratory: "ComponentLaboratory") -> dict[str, Estimate]:
    layout = laboratory.layout
    found = dict(zip(layout.outline.blueprint.rate_names, laboratory.long_run(), strict=True))
    return widened(layout, laboratory.span, found, laboratory.notes)


def simulated_table(laboratory: "ComponentLaboratory", times: Floats) -> Transient:
    """All columns but `reliability`."""
    (moments, place), outline = np.unique(times, return_inverse=True), laboratory.layout.outline
    run = laboratory.curves(moments)
    named = {"availability": [proportion(run.levels[0, i], run.histories) for i in place]}
    samples = totals(
        outline, dict(zip(outline.blueprint.rate_names, run.totals, strict=True)), moments[:, None]
    )
    for name, rows in titled(samples).items():
        mean, half = rows.mean(axis=1), half_width(rows)
        # What few histories or none have earned may be more than it seems.
        rare = (
            UNSEEN
            / run.histories
            * np.where(mean == 0, np.maximum(moments, moments > 0), np.abs(mean))
        )
        named[name] = [
            Estimate(mean[i], mean[i] - half[i], mean[i] + max(half[i], rare[i])) for i in place
        ]
    return table_of_estimates(times, named)
