"""A process as phases and moves that earn, with at most one exact timer in each phase.

With the rate r_i in phase i and the amount c of a move, the generator that is tilted by z has

    Q_ij(z) = Σ q exp(zc) over the moves from i to j,    plus  z r_i - q_i  if i = j

(Asmussen, Applied Probability and Queues, 2003, on Markov additive processes).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mrt._support.arrays import Bools, Floats, Ints
from mrt.laws.base import Law
from mrt.model.earnings import Earning
from mrt.model.process import END, MEMORYLESS, START, Process, Timer
from mrt.numerics.errors import OutOfReach
from mrt.solvers.expansion import has_phases
from mrt.solvers.network import Network, expansion_size

#: Real on the real axis, where that is quicker.
Complexes = NDArray[Any]

#: The matrices are dense, and some hundreds of their exponentials are needed.
MOST_PHASES = 400
# Beyond so many phases it is quicker to keep a timer exact.
_FEW_PHASES = 130
# If one is exact already, it is quicker beyond so many.
_FEW_BESIDE_A_TIMER = 16
# Rates that agree to this many decimals of the largest differ only by rounding.
_RATE_DECIMALS = 13


class Group(NamedTuple):
    """The phases in which one exact timer runs; or none, if `law` is None."""

    law: Law | None
    phases: Ints

    @property
    def fixed(self) -> float | None:
        return self.law.fixed_value if self.law else None


def _exact_timers(process: Process) -> set[Timer]:
    """Those with no phases, and as many of the longest expansions as have to be spared."""
    laws, blueprint = process.model.laws, process.model.blueprint
    exact = {timer for timer in process.timers if not has_phases(laws[timer[1]])}
    for stage in process.stages:
        names = [blueprint.clock_name(timer[0]) for timer in stage.timers if timer in exact]
        if len(names) > 1:
            raise OutOfReach(f"{' and '.join(names)} run together, and are not of phase type")
        if not exact.isdisjoint(stage.paused + stage.expired):
            raise OutOfReach("a clock that is not of phase type is paused")
    orders = {timer: laws[timer[1]].phase_count or 1 for timer in process.timers - exact}
    few = _FEW_BESIDE_A_TIMER if exact else _FEW_PHASES
    for timer in sorted(orders.keys() - process.speeds.keys(), key=lambda t: (-orders[t], t)):
        stages = [stage for stage in process.stages if timer in stage.timers]
        if expansion_size(process, orders) > few and all(
            exact.isdisjoint(stage.timers) and timer in stage.running for stage in stages
        ):
            exact.add(timer)
            del orders[timer]
    if (size := expansion_size(process, orders)) > MOST_PHASES:
        raise OutOfReach(f"it has {size:,} states or phases, over the limit of {MOST_PHASES}")
    return exact


class Rewarded:
    """Moves are of four kinds, each a mask.

    They are `starting`; at a rate, and then `keeping` the exact timer or `leaving` it, if any; or
    taken when it is `expiring`.
    """

    def __init__(self, process: Process, earning: Earning) -> None:
        laws, exact = process.model.laws, _exact_timers(process)
        network = Network(process, {t: laws[t[1]].phases() for t in process.timers - exact})
        exits, inner, first = network.exits, network.inner, END + 1
        self.size = len(network.stage) - first
        entry = network.entry.matrix(len(network.continues), len(network.stage))
        moves = sparse.coo_array(entry[exits.column])
        by_arc = np.array([earning.by_edge[list(arc.edges)].sum() for arc in process.arcs])
        exit, more = moves.row, (0, len(inner.row))
        self.source = np.append(exits.row[exit], inner.row) - first
        self.target = np.append(moves.col, inner.column) - first
        self.weight = np.append(exits.value[exit, 0] * moves.data, inner.value[:, 0])
        self.amount = np.pad(by_arc[network.exit_arc[exit]], more)

        timers = [network.exact[stage] for stage in network.stage[first:]]
        self.groups = [
            Group(laws[own[0][1]] if own else None, np.flatnonzero([t == own for t in timers]))
            for own in dict.fromkeys(timers)
        ]
        timed = np.array([bool(own) for own in timers])[np.maximum(self.source, 0)]
        self.starting = self.source == START - first
        self.expiring = np.pad(network.trigger[exit] != MEMORYLESS, more)
        self.keeping = timed & np.pad(
            network.continues[exits.column[exit]], more, constant_values=True
        )
        self.leaving = ~(self.starting | self.expiring | self.keeping)
        rated = self.keeping | self.leaving
        self.outflow = np.bincount(self.source[rated], self.weight[rated], self.size)
        self.source[self.starting] = 0

        rate = earning.by_state[network.state[first:]]
        _, example, which = np.unique(
            np.round(rate / (np.abs(rate).max() or 1), _RATE_DECIMALS), True, True
        )
        self.rate: Floats = rate[example][which]
        #: The moves between phases that earn at one rate.
        self.same_rate: Bools = self.rate[self.source] == self.rate[self.target]

    def tilted(self, chosen: Bools, z: Complexes) -> Complexes:
        """Some of the moves, by (z, source, target). The start is the source 0."""
        values = self.weight[chosen] * np.exp(z[:, None] * self.amount[chosen])
        matrix = np.zeros((len(z), self.size, self.size), values.dtype)
        np.add.at(
            matrix, (np.arange(len(z))[:, None], self.source[chosen], self.target[chosen]), values
        )
        return matrix

    def diagonal(self, z: Complexes, base: float, shift: Floats) -> Complexes:
        """By (z, phase): with rates counted from `base`, and a discount at the rate `shift`."""
        return np.asarray(z[:, None] * (self.rate - base) - self.outflow - shift[:, None])
