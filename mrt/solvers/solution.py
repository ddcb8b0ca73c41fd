"""Solves a run for its totals and its long run, refining until the values in focus are accurate."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from mrt._support.arrays import Floats
from mrt.numerics.errors import OutOfReach
from mrt.solvers.chain import Occupation
from mrt.solvers.problem import USELESS, Attempt, Problem, fitting_error, relative
from mrt.solvers.routes import Attempts, Candidate, first_accurate

# Whatever the fits have in common does not show in the gaps between them. It is taken to reach the
# answer once for each of this many uses of a law.
_USES_OF_A_FIT = 10

Focus: TypeAlias = Callable[[Occupation], Floats]


class Solution(NamedTuple):
    """`error` is that of the values in focus. The rest is as in an attempt."""

    occupation: Occupation
    method: str
    error: float
    rougher: tuple[Occupation, ...] = ()
    gain: float = 1.0
    shared_out: bool = False

    def absolute_error(self, values: Focus) -> Floats:
        """The absolute error of any values, each on its own."""
        own = values(self.occupation)
        gaps = fitting_error(own, [values(found) for found in self.rougher], self.gain)
        return np.asarray(gaps + self.occupation.error * np.nan_to_num(np.abs(own), posinf=0))

    def error_of(self, values: Focus) -> float:
        if not self.rougher:
            return self.error
        return max(
            relative(self.absolute_error(values), values(self.occupation)), self.occupation.error
        )


def solve(problem: Problem, focus: Focus, details: Focus | None = None) -> Solution:
    """The first solution whose values in `focus` are within the problem's `rtol`, or the best.

    It refines for `details` as well, but a solution counts even if those are lost. Raises
    OutOfReach if no route gives a useful one.
    """
    attempts = Attempts(problem)
    solutions = (_solution(attempt, focus) for attempt in attempts)
    useful = (_candidate(found, details) for found in solutions if found.error < USELESS)
    if (best := first_accurate(useful, problem.rtol)) is None:
        raise attempts.obstacle or OutOfReach("fits of its laws do not agree on its rarest events")
    return best.answer


def _candidate(solution: Solution, details: Focus | None) -> Candidate[Solution]:
    of_details = solution.error_of(details) if details and not solution.shared_out else 0.0
    return Candidate(solution, solution.error, bool(solution.rougher), of_details)


def _solution(attempt: Attempt, focus: Focus) -> Solution:
    found = attempt.fine.occupation
    if attempt.rougher:
        found = found.without_negatives()._replace(
            error=found.error + _USES_OF_A_FIT * attempt.fit_error
        )
    rougher = tuple(formulation.occupation for formulation in attempt.rougher)
    solution = Solution(
        found, attempt.method, found.error, rougher, attempt.gain, attempt.shared_out
    )
    return solution._replace(error=solution.error_of(focus))
