"""Picks the route for a run: exact where one applies, otherwise phase expansion."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mrt._support.arrays import Floats
from mrt.model.process import Process, Run
from mrt.numerics.errors import OutOfReach
from mrt.solvers.assembly import solved_chain
from mrt.solvers.chain import Occupation, occupation
from mrt.solvers.compact import compact_chain
from mrt.solvers.expansion import (
    USELESS,
    Expansion,
    expand,
    fitting_doubt,
    has_few_phases,
    recipes,
    relative,
)
from mrt.solvers.markov import markov_chain
from mrt.solvers.network import Network

MARKOV = "Markov chain"
SEMI_MARKOV = "semi-Markov race integrals"
SUBORDINATED = "subordinated chain"
COMMON_AGE = "common-age integration"
EXPANSION = "phase expansion"
SIMULATION = "simulation"
#: From the narrowest class of model to the widest.
METHODS = (MARKOV, SEMI_MARKOV, SUBORDINATED, COMMON_AGE, EXPANSION, SIMULATION)

# No further expansion is tried once this many matrix entries have been solved.
_MOST_ENTRIES = 6e6


Focus: TypeAlias = Callable[[Occupation], Floats]


class Solution(NamedTuple):
    """`error` is that of the values in focus. `rougher` has the solutions with rougher fits."""

    occupation: Occupation
    method: str
    error: float
    rougher: tuple[Occupation, ...] = ()

    def doubt(self, values: Focus) -> Floats:
        """The absolute error of any values, each on its own."""
        own = values(self.occupation)
        gaps = fitting_doubt(own, [values(found) for found in self.rougher])
        return np.asarray(gaps + self.occupation.error * np.nan_to_num(np.abs(own), posinf=0))

    def error_of(self, values: Focus) -> float:
        return relative(self.doubt(values), values(self.occupation))


def solve(
    run: Run,
    focus: Focus,
    rtol: float,
    known: dict[Hashable, Any] | None = None,
    details: Focus | None = None,
) -> Solution:
    """Solve a run, refining until the values that `focus` picks are within `rtol`, if possible.

    It refines for `details` as well, but a solution counts even if those are lost. Raises
    OutOfReach if no numerical route applies. `known` shares integrals between runs.
    """
    known = {} if known is None else known
    if run.model.markov:
        found = occupation(markov_chain(run))
        return Solution(found, MARKOV, found.error)
    process = _process(run, known)
    method, obstacle = exact_method(process), None
    # Phases are as exact as the common age, and quicker while they are few.
    racing = method == COMMON_AGE and has_few_phases(process)
    if not racing and not process.clash(process.timers):
        try:
            chain = compact_chain(process, known)
            found = occupation(chain) if chain else solved_chain(Network(process, {}), known)[1]
            return Solution(found, method, found.error)
        except OutOfReach as error:
            obstacle = error
    best, least, entries = None, (np.inf, np.inf), 0
    for recipe in recipes(process, float(np.clip(rtol * 1e-3, 1e-11, 1e-6))):
        if entries > _MOST_ENTRIES or (obstacle and recipe.exact == process.timers):
            continue
        try:
            expansion = expand(process, recipe)
            entries += len(expansion.fine.inner.row)
            solution = _expanded(expansion, focus)
        except OutOfReach as error:
            obstacle = obstacle or error
            continue
        worst = max(solution.error, solution.error_of(details) if details else 0)
        if solution.error < USELESS and (worst, solution.error) < least:
            best, least = solution, (worst, solution.error)
        if least[0] <= rtol:
            break
    if best is None:
        raise obstacle or OutOfReach("fits of its laws do not agree on its rarest events")
    return best


def _process(run: Run, known: dict[Hashable, Any]) -> Process:
    """A run that stops early is cut from the whole one, if that has been explored already."""
    whole: Process | None = known.get(Process)
    if whole and run.stop is not None and run.start == whole.run.start and not run.discount:
        return whole.stopped(run)
    process = Process(run)
    if run.stop is None and not run.discount:
        known[Process] = process
    return process


def exact_method(process: Process) -> str:
    if not process.timers:
        return MARKOV
    keeping = [process.stages[arc.source] for arc in process.arcs if arc.kept]
    if not keeping:
        return SEMI_MARKOV
    return SUBORDINATED if all(len(stage.timers) == 1 for stage in keeping) else COMMON_AGE


def _expanded(expansion: Expansion, focus: Focus) -> Solution:
    found, *rougher = (solved_chain(net, {})[1] for net in (expansion.fine, *expansion.rougher))
    if rougher:
        # Whatever the fits have in common does not show in the gaps between them.
        found = found._replace(error=found.error + 10 * expansion.fit_error)
        for part in (found.time, found.passages, found.share, found.frequency):
            np.maximum(part, 0, out=part)
    solution = Solution(found, EXPANSION, 0.0, tuple(rougher))
    return solution._replace(error=max(solution.error_of(focus), found.error))
