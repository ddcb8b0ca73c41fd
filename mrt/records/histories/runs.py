"""The runs of one ageing clock through the histories, and its ages in them.

A run lasts while the clock keeps its age, and gains x, the sum of speed times length over its
stays. It begins at the age v + u: v was left by the last restoration, and u was gained since.
For the next run,

    v' = v,                   u' = u + x    after a minimal repair,
    v' = v + (1 - r)(u + x),  u' = 0        after a restoration r of Kijima's first kind,
    v' = (1 - r)(v + u + x),  u' = 0        after one of his second,

and otherwise both are 0. Source: Kijima, J. Appl. Probab. 26 (1989).
"""

import numpy as np
from scipy import linalg, sparse

from mrt._support.arrays import Floats, Ints
from mrt.model.bound import Model
from mrt.records.histories.reading import Stays


class Runs:
    """`edge` ends each stay, and is -1 where the watch does. Its arrays are by run."""

    def __init__(
        self,
        model: Model,
        clock: int,
        stays: Stays,
        edge: Ints,
        unknown: dict[int, set[int]],
        aged: set[int],
    ) -> None:
        blueprint, self.clock = model.blueprint, clock
        size, self._age = len(blueprint.states), blueprint.ages.get(clock)
        #: Those in which it runs.
        self.states = [s for s in range(size) if clock in dict(model.ageing(s))]
        present = [*self.states, *(s for s, own in blueprint.paused.items() if clock in own)]
        leaving = np.flatnonzero(np.isin(blueprint.source, present)).tolist()
        keeping = [e for e in leaving if clock in model.kept(e)]
        self._restoring = [e for e in keeping if clock in model.restoration.get(e, ())]

        own = np.flatnonzero(np.isin(stays.source, present))
        state, first, edge = stays.source[own], stays.first[own], edge[own]
        # By stay: whether it takes over an age from the one before.
        inherits = ~first & np.roll(np.isin(edge, keeping), 1) & (np.diff(own, prepend=-2) == 1)
        begins = ~inherits | np.roll(np.isin(edge, self._restoring), 1)
        run, ends = np.cumsum(begins) - 1, np.roll(begins, -1)
        count, running = int(begins.sum()), np.isin(state, self.states)

        self._lengths = sparse.csr_array((stays.length[own], (run, state)), shape=(count, size))
        self.last_stay, self.edge = own[ends], edge[ends]
        self.expires = (self.edge >= 0) & (blueprint.clock[self.edge] == clock)
        latest = np.full(count, -1)
        np.maximum.at(latest, run[running], np.flatnonzero(running))
        #: Where it last ran, or -1.
        self.last_state = np.where(latest >= 0, state[latest], -1)
        self._goes_on = np.roll(inherits[begins], -1)
        self._has_given_age = (first & np.isin(state, list(aged)))[begins]
        is_unknown = first & np.isin(state, [s for s, own in unknown.items() if clock in own])
        # An age that is not known stays so until the clock is new.
        self.known = ~is_unknown[~inherits][np.cumsum(~inherits) - 1][begins]

    def ages(self, model: Model) -> tuple[Floats, Floats]:
        """At the beginning and at the end of each run."""
        blueprint, speeds = model.blueprint, np.zeros(len(model.blueprint.states))
        speeds[self.states] = [model.speed(state, self.clock) for state in self.states]
        age = self._age.number(model.parameters) if self._age else 0.0
        gained, given = self._lengths @ speeds, age * self._has_given_age
        if not self._goes_on.any():
            return given, given + gained
        # By edge, the factors of u + x in u' and in v', and that of v in v'.
        factors = np.zeros((len(blueprint.source), 3))
        for edge in self._restoring:
            formula, kijima = blueprint.restoration[edge][self.clock]
            left = 1 - formula.number(model.parameters)
            factors[edge] = (1, 0, 1) if left == 1 else (0, left, left if kijima == 2 else 1)
        carried, reduced, kept = factors[self.edge].T * self._goes_on
        since = _recurrence(carried, np.roll(carried * gained, 1))
        entry = since + _recurrence(kept, np.roll(reduced * (since + gained), 1) + given)
        return entry, entry + gained


def _recurrence(factors: Floats, terms: Floats) -> Floats:
    """y[k] = factors[k - 1] y[k - 1] + terms[k], as a bidiagonal system."""
    bands = np.array([np.ones(len(terms)), -factors])
    return np.asarray(linalg.solve_banded((1, 0), bands, terms, check_finite=False))
