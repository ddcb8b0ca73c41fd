"""Models in discrete time: every law lies on the multiples of one step, and a tick is that step."""

from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from mrt.errors import ModelError
from mrt.laws.base import Law
from mrt.model.bound import Model
from mrt.model.instants import tie_problem
from mrt.model.process import MEMORYLESS, Arc, Passage, Process, Run

# A time is a multiple of the step if it is off by no more than this part, which is rounding.
_ROUNDING = 1e-13
# No route could follow a lattice with so many steps in the shortest time.
_FINEST = 10**6


def common_step(laws: Iterable[Law]) -> float | None:
    """The longest step, if all are discrete and some are random. Fixed times make a calendar."""
    laws = list(laws)
    if not all(law.has_atoms for law in laws) or all(law.fixed_value is not None for law in laws):
        return None
    times = np.concatenate([law.kinks for law in laws])
    shortest, parts = float(times.min()), 1
    while parts <= _FINEST:
        steps = times * (parts / shortest)
        if not (off := np.abs(steps - np.rint(steps)) > _ROUNDING * steps).any():
            return float(f"{shortest / parts:.15g}")
        more = Fraction(steps[off.argmax()]).limit_denominator(_FINEST).denominator
        parts *= more if more > 1 else _FINEST + 1
    return None


def lattice_step(model: Model) -> float | None:
    """None if the model is not in discrete time."""
    if model.speeds or not any(law.has_atoms for law in model.laws):
        return None
    used = [*np.unique(model.blueprint.law[model.live]).tolist(), *model.drawn_as]
    return common_step(model.laws[law] for law in used)


def has_whole_times(model: Model) -> bool:
    step = lattice_step(model)
    return step is not None and step.is_integer()


def is_geometric(law: Law) -> bool:
    """Whether it has no age at whole times."""
    return law.constant_chance is not None and law.support[0] == 1


class Ticks(Process):
    """A process in which any of the running clocks may expire together.

    Its arcs are listed only when asked for, since the ages decide which ties can happen.
    """

    def __init__(self, run: Run) -> None:
        self._after: dict[tuple[int, frozenset[int]], range] = {}
        super().__init__(run)
        #: The numbers of the arcs from START.
        self.opening = range(len(self.arcs))

    def _leave(self, number: int) -> None:
        pass

    def _winner(self, state: int, due: list[int]) -> int:
        clocks, winner = self.model.clocks(state), super()._winner(state, due)
        if len(best := [c for c in due if clocks[c].priority == clocks[winner].priority]) > 1:
            place = self.model.blueprint.state_name(state)
            raise ModelError(f"{place}: {tie_problem(self.model, best)}")
        return winner

    def after(self, number: int, expiring: frozenset[int]) -> range:
        """The numbers of the arcs from a stage, at a tick at which just these clocks expire."""
        if (number, expiring) not in self._after:
            stage, first = self.stages[number], len(self.arcs)
            kept = frozenset(stage.timers)
            if expiring:
                aged, due = dict(stage.timers + stage.expired), expiring.union(dict(stage.expired))
                winner = self._winner(stage.state, list(expiring))
                here = Passage(stage.state, 1, (), aged, due, kept)
                for passage in self._expire(here, stage.state, winner):
                    self._add(number, winner, passage)
            else:
                self.arcs.append(Arc(number, MEMORYLESS, 1, number, kept, ()))
            self._after[number, expiring] = range(first, len(self.arcs))
        return self._after[number, expiring]
