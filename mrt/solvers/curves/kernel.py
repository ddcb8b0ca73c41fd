"""The Markov renewal kernel of a network, tabulated on one set of panels.

K_ij(t) is the chance that from the entry point i the next one is j, and comes by the time t
(Çinlar, 1975). It has a density, and atoms where a fixed timer expires. Further columns hold, in
the same way, what is added to each output on the way.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from mrt._support.arrays import Floats, Ints, Sparse
from mrt.model.process import MEMORYLESS, START
from mrt.numerics.connectivity import components
from mrt.numerics.errors import OutOfReach
from mrt.numerics.quadrature import Panels, gauss
from mrt.solvers.network import Network
from mrt.solvers.subordinated.paused import paused_profile
from mrt.solvers.subordinated.process import Subordinated, subordinated_processes
from mrt.solvers.subordinated.profile import markov_density, profile

#: Nodes on each panel of the kernel: a few more than those of a step, which it is convolved with.
ORDER = 16
# Each step solves for 13 values of every entry point; and the table is held to 800 MB.
_MOST_PHASES, _MOST_ENTRIES = 3000, 1e8
# A panel that adds less than this to every column is dropped: it is below their rounding.
_NO_MASS = 1e-18
# A row that misses a total of 1 by less than this does so by quadrature, and is rescaled.
_QUADRATURE_GAP = 1e-8


class Block(NamedTuple):
    """What one subordinated process adds to each column, by the age at which it does.

    Columns are the entry points (the first `onward` of them), then levels, then counts.
    `density` is by (panel, node, row, column), and `atoms` by age and then (row, column).
    """

    rows: Ints
    columns: Ints
    onward: int
    panels: Panels
    density: Floats
    atoms: dict[float, Floats]
    kinks: tuple[float, ...]

    @property
    def smooth_mass(self) -> Floats:
        return np.asarray(
            np.einsum("p,n,pnrc->rc", self.panels.widths, self.panels.rule.weights, self.density)
        )


class Kernel:
    """Every output is a count of passages: a state's level is those into it less those out."""

    def __init__(
        self, network: Network, by_state: Sparse, by_edge: Sparse, earliest_share: float
    ) -> None:
        """Each entry's mass so far is accurate in relative terms from `earliest_share` on."""
        if len(network.stage) > _MOST_PHASES:
            raise OutOfReach(f"{len(network.stage):,} states are too many for the renewal equation")
        self._network, self.error, self.earliest_share = network, 0.0, earliest_share
        self.points, self.outputs = int((~network.continues).sum()), by_state.shape[1]
        self._point = np.cumsum(~network.continues) - 1
        self._by_state = by_state
        self._by_arc = network.by_arc(by_edge)
        chosen = network.exits.row == START
        effects = self._effects(network.exits.column[chosen], network.exit_arc[chosen], None)
        self.at_start = network.exits.value[chosen, 0] @ effects
        self.blocks = [
            self._block(p)
            for p in subordinated_processes(network, every_stage=True)
            if len(p.trigger)
        ]
        laws = network.process.model.laws
        #: The medians of all exact timers, one after another.
        self.longest_round = sum(laws[law].median for _, law in set().union(*network.exact))
        edges = np.unique(np.concatenate([[0.0, 1e-300], *(b.panels.edges for b in self.blocks)]))
        self.panels = Panels(np.delete(edges, 1) if len(edges) > 2 else edges, gauss(ORDER))
        if (
            len(edges) * ORDER * sum(len(b.rows) * len(b.columns) for b in self.blocks)
            > _MOST_ENTRIES
        ):
            raise OutOfReach("its renewal kernel is too large to tabulate")
        self.blocks = [_resampled(block, self.panels) for block in self.blocks]

    def _effects(self, arrivals: Ints, arcs: Ints, left: Ints | None) -> Sparse:
        """What taking each of some exits does to every column."""
        network, count = self._network, len(arrivals)
        fresh = ~network.continues[arrivals]
        entered = sparse.csr_array(
            (np.ones(fresh.sum()), (np.arange(count)[fresh], self._point[arrivals[fresh]])),
            shape=(count, self.points),
        )
        level = self._by_state[network.state[network.first_phase[network.arrival_stage[arrivals]]]]
        if left is not None:
            level = level - self._by_state[network.state[left]]
        return sparse.hstack([entered, level, self._by_arc[arcs]], format="csr")

    def _block(self, subordinated: Subordinated) -> Block:
        exits, laws = subordinated.exits, self._network.process.model.laws
        effects = self._effects(exits.column, subordinated.exit_arc, subordinated.phases[exits.row])
        effects.eliminate_zeros()
        columns = np.unique(effects.indices)

        def through(clock: int) -> Floats:
            taken = np.flatnonzero(subordinated.trigger == clock)
            each = exits._replace(column=np.arange(len(exits.row))).where(taken)
            return np.asarray(
                (each.matrix(subordinated.size, len(exits.row)) @ effects)[:, columns].toarray()
            )

        atoms: dict[float, Floats] = {}
        if not subordinated.timers:
            panels, density, error = markov_density(
                subordinated, through(MEMORYLESS), ORDER, self.earliest_share
            )
        else:
            if subordinated.resting.any():
                found = paused_profile(subordinated, ORDER, self.earliest_share)
            else:
                leak = subordinated.leak[:, 0]
                found = profile(
                    subordinated,
                    subordinated.generator(),
                    leak,
                    subordinated.start_rows,
                    ORDER,
                    self.earliest_share,
                )
            panels, density, error = found.panels, found.presence @ through(MEMORYLESS), found.error
            for clock, expiry in found.expiry.items():
                density += expiry @ through(clock)
            for age, by_clock in found.atoms.items():
                atoms[age] = np.sum([p @ through(clock) for clock, p in by_clock.items()], axis=0)
        self.error = max(self.error, error)
        kinks = {kink for _, law in subordinated.timers for kink in laws[law].kinks}
        onward = int(np.searchsorted(columns, self.points))
        block = Block(
            self._point[subordinated.starts], columns, onward, panels, density, atoms, tuple(kinks)
        )
        return self._conserving(_trimmed(block))

    def _conserving(self, block: Block) -> Block:
        """A kernel whose mass missed 1 by a hair would compound that over a million cycles."""
        total = sum(block.atoms.values(), block.smooth_mass)[:, : block.onward].sum(axis=1)
        # With fitted phases a row need not total 1.
        if not self._network.signed:
            self.error = max(self.error, float(np.abs(total - 1).max(initial=0)))
        factor = 1 / np.where(np.abs(total - 1) < _QUADRATURE_GAP, total, 1)[:, None]
        atoms = {age: chances * factor for age, chances in block.atoms.items()}
        return block._replace(density=block.density * factor, atoms=atoms)

    def period(self) -> float | None:
        """A time after which every closed class that has only fixed delays repeats itself."""
        links = [
            (int(block.rows[row]), int(block.columns[column]), age)
            for block in self.blocks
            for age, chances in [*block.atoms.items(), (math.nan, block.smooth_mass)]
            for row, column in zip(*np.nonzero(chances[:, : block.onward]), strict=True)
        ]
        if not links:
            return None
        source, target, ages = map(np.array, zip(*links, strict=True))
        labels, closed = components(self.points, source, target)
        cycles = [
            _cycle_measure([link for link in links if labels[link[0]] == label])
            for label in np.unique(labels[source[closed[source]]])
            if not np.isnan(ages[labels[source] == label]).any()
        ]
        if not cycles:
            return None
        return math.lcm(*(c.numerator for c in cycles)) / math.gcd(*(c.denominator for c in cycles))


def _cycle_measure(links: list[tuple[int, int, float]]) -> Fraction:
    """The greatest common divisor of the lengths of a strong component's cycles."""
    exact = [(i, j, Fraction(age).limit_denominator(10**9) or Fraction(age)) for i, j, age in links]
    arrival = {links[0][0]: Fraction(0)}
    while fresh := {
        j: arrival[i] + age for i, j, age in exact if i in arrival and j not in arrival
    }:
        arrival |= fresh
    gaps = [arrival[i] + age - arrival[j] for i, j, age in exact]
    return Fraction(
        math.gcd(*(g.numerator for g in gaps)), math.lcm(*(g.denominator for g in gaps))
    )


def _trimmed(block: Block) -> Block:
    """Without the late panels that add nothing to any column."""
    rule, widths = block.panels.rule, block.panels.widths
    mass = widths[:, None] * np.einsum("n,pnrc->pc", rule.weights, np.abs(block.density))
    count = int(np.flatnonzero((mass > _NO_MASS * mass.sum(axis=0)).any(axis=1)).max(initial=0)) + 1
    return block._replace(
        panels=Panels(block.panels.edges[: count + 1], rule), density=block.density[:count]
    )


def _resampled(block: Block, panels: Panels) -> Block:
    """On finer panels, up to where the block's own end."""
    own = block.panels
    count = int(np.searchsorted(panels.edges, own.edges[-1]))
    parent = np.searchsorted(own.edges, panels.edges[:count], "right") - 1
    place = 2 * (panels.ages[:count] - own.edges[parent, None]) / own.widths[parent, None] - 1
    basis = legendre.legvander(place, ORDER - 1) @ own.rule.coefficients
    density = basis @ block.density[parent].reshape(count, ORDER, -1)
    return block._replace(
        panels=Panels(panels.edges[: count + 1], panels.rule),
        density=density.reshape(count, *block.density.shape[1:]),
    )
