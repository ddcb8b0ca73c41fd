"""Many smooth clocks with no matrix: a process as a tensor chain, with its laws in pole form.

A law's phases (α, A) with A = V diag(-λ) V⁻¹ have the survival function Σ w exp(-λt), where
w = (αV)(V⁻¹1) (Bladt and Nielsen, 2017). Blocks of like clocks are merged if that is what makes the
model quick to solve. The measures lose nothing by it. A merged probability is shared out among its
states as a solution with rough fits has it.
"""

import math
from collections.abc import Callable, Mapping
from functools import cached_property, partial

import numpy as np

from mrt._support.arrays import EPSILON
from mrt.laws.base import Phases
from mrt.model.process import Timer
from mrt.numerics import budget
from mrt.numerics.costs import CALL, ENTRY, FLOAT
from mrt.numerics.errors import LeftToOthers, OutOfReach
from mrt.numerics.lumping import Lumping
from mrt.numerics.tensor_chain import Poles
from mrt.numerics.tensor_solving import FEWEST_VECTORS
from mrt.solvers import expansion
from mrt.solvers.blocks import Blocks
from mrt.solvers.methods import EXPANSION
from mrt.solvers.network import expansion_size
from mrt.solvers.problem import Attempt, Problem
from mrt.solvers.tensor_formulation import Flows, TensorFormulation, solved_flows

# Weights of both signs magnify rounding. A law's own phases go into pole form up to this factor.
_MOST_CANCELLATION = 100.0
# Forms of several laws that leave more rounding than this are of no use.
_WORST_ROUNDING = 1e-4
# That bound on rounding is for the worst case. Measured, about this much of it shows.
_ROUNDING_SHARE = 0.03
# The iteration aims at this part of the fits' error.
_FINER_THAN_FIT = 0.3
# Rounding lets it aim no lower than this.
_FINEST_ITERATION = 1e-10
# With no allowance open, this many phases are as much as memory holds.
_MOST_PHASES = 5e7
# Work of up to this many seconds is done unmerged, and so are the rough fits that share it out.
_QUICK = 2.5
_SHARING_TOLERANCES = (1e-6, 1e-5, 1e-4, 1e-3, 3e-2)


def as_poles(form: Phases) -> tuple[Poles, float]:
    """And how much larger the terms of its mean are than the mean."""
    with np.errstate(all="ignore"):
        values, vectors = np.linalg.eig(form.flow)
        ones = np.linalg.lstsq(vectors, np.ones(len(values)), rcond=0)[0]
        weights = ((form.start @ vectors) * ones).astype(complex)
        times = -weights / values
        cancellation = float(np.abs(times).sum() / abs(times.sum()))
    # Poles that repeat have too few vectors, and what is made of those is some other law.
    mean = np.linalg.solve(-form.flow, np.ones(len(values))) @ form.start
    misses = weights.sum() - 1, times.sum() / mean - 1, *(vectors @ ones - 1)
    if not np.abs(misses).max() < math.sqrt(EPSILON):
        return Poles(-values, weights), math.inf
    return Poles(-values.astype(complex), weights / weights.sum().real), cancellation


class _Attempts:
    """What all attempts at one problem share."""

    def __init__(self, problem: Problem) -> None:
        self._problem, laws = problem, problem.run.model.laws
        used = {law for _, law in problem.process.timers}
        own = {law: laws[law].phases() for law in used if expansion.has_phases(laws[law])}
        forms = {law: as_poles(form) for law, form in own.items()}
        self._own = {law: form for law, form in forms.items() if form[1] <= _MOST_CANCELLATION}
        self._listed = {law: own[law] for law in own if law not in self._own}
        self._made: set[tuple[float, ...]] = set()

    @cached_property
    def _blocks(self) -> Blocks:
        process, listed = self._problem.process, self._listed
        orders = {t: len(listed[t[1]].start) for t in process.timers if t[1] in listed}
        seconds = 2 * CALL * expansion_size(process, orders)
        # Solving them takes some ten times as long again.
        budget.afford(10 * seconds, 0, "listing the phases of its clocks")
        budget.spend(seconds, "listing the phases of its clocks")
        return Blocks(process, listed)

    @cached_property
    def _lumping(self) -> Lumping:
        problem = self._problem
        quick = _is_quick(problem, expansion.usual_size(problem.process))
        # A curve for each state cannot be shared out.
        if problem.by_state and (quick or problem.over_time):
            return self._blocks.apart
        return self._blocks.merged

    def _check_size(self, orders: Mapping[Timer, int]) -> None:
        size = self._blocks.size(self._lumping, orders)
        if size > _MOST_PHASES:
            raise OutOfReach(f"its phase expansion would have {size:,} states or more")
        budget.afford(*_cost(self._problem, size), f"its phase expansion of {size:,} states")

    def _poles(self, fits: expansion.Fits, grade: int) -> tuple[dict[int, Poles], float]:
        """And the rounding error that their weights leave."""
        forms = self._own | {law: as_poles(s[grade].phases) for law, s in fits.by_law.items()}
        rounding = EPSILON * max(
            math.prod(forms[law][1] for _, law in stage.timers if law in forms)
            for stage in self._problem.process.stages
        )
        return {law: poles for law, (poles, _) in forms.items()}, rounding

    @cached_property
    def _sharings(self) -> list[Flows]:
        """The best that is quick to find, and then a rougher one, to show its error."""
        blocks, problem = self._blocks, self._problem
        even = Flows(np.ones(len(blocks.links)), np.ones(len(blocks.keys)))
        if not problem.by_state or len(self._lumping.leaders) == len(blocks.keys):
            return [even]
        for tolerance in _SHARING_TOLERANCES:
            recipe = expansion.Recipe(frozenset(), False, tolerance)
            fits = expansion.affordable_fits(problem, recipe, lambda _: None)
            forms = [self._poles(fits, grade)[0] for grade in range(min(fits.grades, 2))]
            orders = {
                t: len(forms[0][t[1]].rates) for t in problem.process.timers if t[1] in forms[0]
            }
            if _is_quick(problem, blocks.size(blocks.apart, orders)):
                return [
                    solved_flows(blocks, blocks.apart, poles, max(fits.error(0), 1e-8))
                    for poles in forms
                ]
        laws = problem.run.model.laws
        plain = {
            law: Poles(np.array([1 / laws[law].median + 0j]), np.ones(1, complex))
            for law in forms[0]
        }
        return [solved_flows(blocks, blocks.apart, plain, tolerance), even]

    def _balanced_fits(self, recipe: expansion.Recipe) -> expansion.Fits:
        """A finer fit cancels more. Past the point where rounding is the larger error, it loses."""

        def error(fits: expansion.Fits) -> float:
            return _ROUNDING_SHARE * self._poles(fits, 0)[1] + fits.error(0)

        best = fits = expansion.affordable_fits(self._problem, recipe, self._check_size)
        while fits.laws and error(fits) > 2 * fits.error(0) and recipe.tolerance < _WORST_ROUNDING:
            recipe = recipe._replace(tolerance=10 * recipe.tolerance)
            fits = expansion.affordable_fits(self._problem, recipe, self._check_size)
            best = min(best, fits, key=error)
        return best

    def make(self, recipe: expansion.Recipe) -> Attempt:
        problem = self._problem
        fits = self._balanced_fits(recipe)
        # A finer recipe that cannot be afforded comes back to fits that have been tried.
        if (key := tuple(series[0].error for series in fits.by_law.values())) in self._made:
            raise LeftToOthers
        self._made.add(key)
        least = (
            _FINEST_ITERATION if problem.over_time else max(problem.rtol / 100, _FINEST_ITERATION)
        )
        sharings, formulations = self._sharings, []
        for turn in range(max(fits.grades, len(sharings))):
            poles, rounding = self._poles(fits, grade := min(turn, fits.grades - 1))
            if rounding > _WORST_ROUNDING:
                raise LeftToOthers
            aim = max(_FINER_THAN_FIT * fits.error(grade), least, _ROUNDING_SHARE * rounding)
            sharing = sharings[min(turn, len(sharings) - 1)]
            formulations.append(TensorFormulation(self._blocks, self._lumping, poles, aim, sharing))
        fine, *rougher = formulations
        return Attempt(
            EXPANSION, fine, tuple(rougher), fits.laws, fits.error(0), fits.gain, len(sharings) > 1
        )


def _cost(problem: Problem, size: int) -> tuple[float, float]:
    """The seconds and bytes of a usual solution over so many phases, with its rougher grades."""
    clocks = max(len(stage.timers) for stage in problem.process.stages)
    sweep = 2 * ENTRY * size * clocks
    if problem.over_time:
        return 900 * sweep, 900 * size
    return 35 * sweep, (FLOAT * FEWEST_VECTORS + 30) * size


def _is_quick(problem: Problem, size: int) -> bool:
    seconds, _ = _cost(problem, size)
    return seconds <= _QUICK


def attempts(problem: Problem) -> list[Callable[[], Attempt]]:
    shared = _Attempts(problem)
    return [partial(shared.make, r) for r in expansion.recipes(problem) if not r.exact]
