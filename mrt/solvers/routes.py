"""Picks the route for a run: exact where one applies, otherwise phase expansion."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from mrt.arrays import Floats
from mrt.model.process import Process, Run
from mrt.solvers.assembly import solved_chain
from mrt.solvers.chain import Occupation, occupation
from mrt.solvers.compact import compact_chain
from mrt.solvers.errors import OutOfReach
from mrt.solvers.expansion import USELESS, Expansion, expand, fine_error, has_few_phases, recipes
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


class Solution(NamedTuple):
    occupation: Occupation
    method: str
    error: float


def solve(
    run: Run,
    focus: Callable[[Occupation], Floats],
    rtol: float,
    known: dict[Hashable, Any] | None = None,
) -> Solution:
    """Solve a run, refining until the values that `focus` picks are within `rtol`, if possible.

    Raises OutOfReach if no numerical route applies. `known` shares integrals between runs.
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
    best, entries = None, 0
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
        if best is None or solution.error < best.error:
            best = solution
        if best.error <= rtol:
            break
    if best is None or not best.error < USELESS:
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


def _expanded(expansion: Expansion, focus: Callable[[Occupation], Floats]) -> Solution:
    found = solved_chain(expansion.fine, {})[1]
    error = found.error
    if expansion.coarse is not None:
        rough = solved_chain(expansion.coarse, {})[1]
        gap = relative_gap(focus(found), focus(rough))
        error += fine_error(gap, expansion.share) + 10 * expansion.fit_error
        for part in (found.time, found.passages, found.share, found.frequency):
            np.maximum(part, 0, out=part)
    return Solution(found, EXPANSION, error)


def relative_gap(one: Floats, other: Floats) -> float:
    differs = one != other
    with np.errstate(invalid="ignore"):
        gaps = np.abs(one - other)[differs] / np.maximum(np.abs(one), np.abs(other))[differs]
    return float(np.nan_to_num(gaps, nan=1.0).max(initial=0.0))
