"""What is known of each state of a graph: its probability, its kind and its embedded chain."""

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.notices import warn_of_accuracy
from mrt.analysis.asking import Backends
from mrt.analysis.display import has_few_digits
from mrt.analysis.embedded import Embedding
from mrt.analysis.questions import LONG_RUN
from mrt.model.regeneration import Ages
from mrt.model.schema import State

# A simulated probability keeps one digit, however wide the widest measure's interval is.
_WORST_ERROR = 0.3


class States:
    def __init__(self, backends: Backends) -> None:
        solver = backends.solver()
        assert solver
        self.backends, self.model, self._solver = backends, solver.model, solver
        self.ages = Ages(self.model)
        self.embedding = Embedding(solver, self.ages)

    @property
    def occupation(self) -> tuple[Floats, Floats]:
        """The long-run share of time in each state, and the frequency of each edge."""
        found = self.backends.ask(LONG_RUN).occupation
        assert found
        return found

    def shares(self) -> tuple[Floats, Floats]:
        """Each state's probability, and its absolute error."""
        share, solution = self.occupation[0], self._solver.long_run
        error = share * min(self.backends.ask(LONG_RUN).error, _WORST_ERROR)
        if solution is not None and solution.rougher:
            error = np.maximum(error, solution.absolute_error(lambda found: found.share[:, 0]))
        return share, error

    def probabilities(self, warned: bool) -> dict[State, float]:
        """Unless the user was `warned` about the measures, a lost digit gets a warning."""
        blueprint, (share, errors), solver = self.model.blueprint, self.shares(), self._solver
        solution = solver.long_run
        if solution and solution.shared_out:
            if (error := solution.error_of(solver.state_sizes)) > solver.rtol:
                warn_of_accuracy(
                    "states that differ only in which like unit is where were solved as one, so "
                    f"their own probabilities have an estimated error of {error:.1g}; the measures "
                    "do not"
                )
        elif solution and solution.rougher and not warned:
            for state in np.flatnonzero(has_few_digits(share, errors))[:1].tolist():
                warn_of_accuracy(
                    f"the probability of {blueprint.state_name(state)} is too small for the fitted "
                    f"laws: it is {share[state]:.1g}, give or take {errors[state]:.1g}"
                )
        return dict(zip(blueprint.states, share.tolist(), strict=True))
