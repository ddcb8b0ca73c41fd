"""Answers for a system of components: from its parts or its graph, or simulated."""

import math
from typing import TYPE_CHECKING

import numpy as np

from mrt._support.arrays import Floats
from mrt.analysis.questions.graphs import Band, SolvedGraph, sampled, solved
from mrt.analysis.systems.life import SimulatedLife
from mrt.analysis.systems.solver import SystemSolver
from mrt.model.accrual import weights
from mrt.numerics.errors import OutOfReach
from mrt.systems.independent.apart import Rates

if TYPE_CHECKING:
    from mrt.simulation.component_runs import ComponentLaboratory

# A simulated discounted total is summed over this many steps, until its weight is below 1e-7.
_STEPS, _SPAN = 1600, 16.0
# Further steps grow from this part of that time on, for what is earned early.
_EARLIEST = 1e-8


def _worth(time: float, discount: float) -> float:
    """Of 1 per unit time."""
    return -math.expm1(-discount * time) / discount if discount else time


class SolvedSystem:
    """Each method raises OutOfReach if no route gives its answer."""

    def __init__(self, solver: SystemSolver) -> None:
        self._solver, self._outline = solver, solver.layout.outline

    def lasting(self, times: Floats, failed: bool) -> Band:
        if (life := self._solver.curves_of_life) is None:
            raise OutOfReach(self._solver.life_obstacles[0])
        return life.lasting(times, failed)

    def quantile(self, chance: float) -> float:
        if (life := self._solver.solved_life) is None:
            raise OutOfReach(self._solver.life_obstacles[0])
        return life.quantile(chance)

    def _whole(self, obstacle: OutOfReach | None) -> SolvedGraph:
        if (whole := self._solver.rates.whole) is None:
            raise obstacle or OutOfReach(self._solver.rates.obstacles[0])
        return SolvedGraph(whole)

    def _combined(self, name: str, rates: Rates, span: float) -> Band:
        (constant, factors) = weights(self._outline, name)
        names = self._outline.blueprint.rate_names
        values, doubts = (np.array([np.ravel(part[n])[0] for n in names]) for part in rates[:2])
        return solved(factors @ values + constant * span, np.abs(factors) @ doubts, rates.method)

    def point(self, name: str, time: float) -> Band:
        obstacle = None
        try:
            if apart := self._solver.rates.apart:
                return self._combined(name, apart.levels(np.array([time])), 1)
        except OutOfReach as error:
            obstacle = error
        return self._whole(obstacle).point(name, time)

    def total(self, name: str, time: float, discount: float) -> Band:
        obstacle = None
        try:
            if apart := self._solver.rates.apart:
                return self._combined(
                    name, apart.totals(np.array([time]), discount), _worth(time, discount)
                )
        except OutOfReach as error:
            obstacle = error
        return self._whole(obstacle).total(name, time, discount)


class SampledSystem:
    def __init__(self, laboratory: "ComponentLaboratory") -> None:
        self._laboratory, self._life = laboratory, SimulatedLife(laboratory)
        self.lasting, self.quantile = self._life.lasting, self._life.quantile

    def point(self, name: str, time: float) -> Band:
        constant, factors = weights(self._laboratory.layout.outline, name)
        run = self._laboratory.curves(np.array([time]))
        return sampled(factors @ run.levels[:, 0] + constant, np.abs(factors).max() / run.histories)

    def total(self, name: str, time: float, discount: float) -> Band:
        constant, factors = weights(self._laboratory.layout.outline, name)
        edges, worth, slack = np.array([0, time]), np.ones(1), np.zeros(1)
        if discount and time:
            end = min(time, _SPAN / discount)
            edges = np.union1d(
                np.linspace(0, end, _STEPS), np.geomspace(_EARLIEST, 1, _STEPS // 4) * end
            )
            steps, first = discount * np.diff(edges), np.exp(-discount * edges[:-1])
            worth, slack = -first * np.expm1(-steps) / steps, first * steps / 2
        run = self._laboratory.curves(np.unique(edges))
        gained = np.diff(run.totals, axis=1) if time else 0 * run.totals
        samples = factors @ (worth @ gained)
        usual = np.abs(factors).max() * max(_worth(time, discount), time > 0)
        found = sampled(
            samples + constant * _worth(time, discount),
            (np.abs(samples).mean() or usual) / run.histories,
        )
        # Each step has its mean weight, wherever in it an amount was earned.
        bias = np.abs(factors) @ (slack @ np.abs(gained)).mean(axis=1)
        return found._replace(rows=found.rows + bias * np.array([0, -1, 1]))
