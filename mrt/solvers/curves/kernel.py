"""The Markov renewal kernel of a network, tabulated on one set of panels.

K_ij(t) is the chance that from the entry point i the next one is j, and comes by the time t
(Çinlar, 1975). It has a density, and atoms where a fixed timer expires. Further columns hold, in
the same way, what is added to each output on the way.
"""

import hashlib
import math
from collections.abc import Iterable
from fractions import Fraction
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from mrt._support.arrays import EPSILON, Bools, Floats, Ints, Sparse
from mrt.laws.base import Law
from mrt.model.process import MEMORYLESS, START
from mrt.numerics.budget import afford, charge, spend
from mrt.numerics.connectivity import components
from mrt.numerics.costs import CALL, DENSE, ENTRY, FLOAT
from mrt.numerics.errors import OutOfReach
from mrt.numerics.quadrature import Panels, gauss
from mrt.solvers.curves.markov_stage import markov_density
from mrt.solvers.network import Network
from mrt.solvers.subordinated.outcome import MOST_DENSE_PHASES
from mrt.solvers.subordinated.paused import paused_profile
from mrt.solvers.subordinated.process import Subordinated, subordinated_processes
from mrt.solvers.subordinated.profile import Profile, profile

#: Nodes on each panel of the kernel: a few more than those of a step, which it is convolved with.
ORDER = 16
#: The relative rounding error of a convolution with it, which sums some hundreds of terms.
ROUNDING = 200 * EPSILON
# Up to this many entries, a product with a dense matrix is quicker however many are zeros.
_SMALL_MATRIX = 50_000
# Tabulating and stepping copy the table, and a question may need two such kernels.
_COPIES = 5
_WHAT = "tabulating its renewal kernel"
# Periods are compared as fractions with denominators up to this.
_FINEST_FRACTION = 10**6
# A ratio of periods is such a fraction if it is this close to it.
_SAME_TIME = 1e-13
# A panel that adds less than this to every entry is dropped: it is below their rounding.
_NO_MASS = 1e-18
# A timer lasts, at most, until it has expired with this chance.
_NEARLY_SURE = 1 - 1e-6
# A row that misses a total of 1 by less than this does so by quadrature, and is rescaled.
_QUADRATURE_GAP = 1e-8
# Each value of a discrete law bends the curves anew. More than these use up the allowance.
_MOST_ATOMS = 100


class Block(NamedTuple):
    """What one subordinated process adds to each column, by the age at which it does.

    Columns are the entry points (the first `onward` of them), then levels, then counts.
    `atoms` are by age and then (row, column). `density` is by (panel, node, row, column) for the
    `smooth` ones among the columns, which on a calendar are few.
    """

    rows: Ints
    columns: Ints
    onward: int
    smooth: Ints
    panels: Panels
    density: Floats
    atoms: dict[float, Floats]
    kinks: tuple[float, ...]

    @property
    def smooth_mass(self) -> Floats:
        mass, panels = np.zeros((len(self.rows), len(self.columns))), self.panels
        mass[:, self.smooth] = np.einsum(
            "p,n,pnrc->rc", panels.widths, panels.rule.weights, self.density
        )
        return mass


class _Table(NamedTuple):
    """A block's density. `atoms` are by age, then clock, then (start, phase)."""

    panels: Panels
    density: Floats
    atoms: dict[float, dict[int, Floats]]
    error: float


class Kernel:
    """Every output is a count of passages: a state's level is those into it less those out."""

    def __init__(
        self, network: Network, by_state: Sparse, by_edge: Sparse, earliest_share: float
    ) -> None:
        """Each entry's mass so far is accurate in relative terms from `earliest_share` on."""
        self._network, self.error, self.earliest_share = network, 0.0, earliest_share
        self.points, self.outputs = int((~network.continues).sum()), by_state.shape[1]
        self._point = np.cumsum(~network.continues) - 1
        self._by_state, self.signed = by_state, network.signed
        #: Whether a density is so steep at a kink that its first mass is spread over a sliver.
        self.blurred = False
        #: How long the exact timers of all blocks last at most, one after another.
        self.whole_round = 0.0
        stages = network.arrival_stage[~network.continues]
        #: The levels on entering each point.
        self.entered = by_state[network.state[network.first_phase[stages]]]
        self._by_arc = network.by_arc(by_edge)
        chosen = network.exits.row == START
        effects = self._effects(network.exits.column[chosen], network.exit_arc[chosen], None)
        self.at_start = network.exits.value[chosen, 0] @ effects
        self.blocks, tables, entries = list[Block](), dict[bytes, _Table](), 0
        # By the table that they come from: blocks that share one also share their density.
        alike: dict[bytes | int, Block] = {}
        for part in subordinated_processes(network, every_stage=True):
            if len(part.trigger):
                block, key = self._block(part, tables)
                first = alike.setdefault(key or len(self.blocks), block)
                self.blocks.append(block._replace(density=first.density))
                entries += block.density.size * (first is block)
                afford(0, _COPIES * FLOAT * entries, _WHAT)
        laws = network.process.model.laws
        #: The medians of all exact timers, one after another.
        self.longest_round = sum(laws[law].median for _, law in set().union(*network.exact))
        #: The least power of time with which a timer's distribution function starts or ends.
        self.sharpest = min(_end_power(laws[law]) for _, law in set().union(*network.exact))
        edges = np.unique(np.concatenate([[0.0, 1e-300], *(b.panels.edges for b in self.blocks)]))
        self.panels = Panels(np.delete(edges, 1) if len(edges) > 2 else edges, gauss(ORDER))
        entries = sum(
            int(edges.searchsorted(b.panels.edges[-1])) * b.density[0].size for b in alike.values()
        )
        charge(5 * ENTRY * entries, _COPIES * FLOAT * entries, _WHAT)
        fine = {id(block.density): _resampled(block, self.panels) for block in alike.values()}
        self.blocks = [
            b._replace(panels=fine[id(b.density)].panels, density=fine[id(b.density)].density)
            for b in self.blocks
        ]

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

    def _block(
        self, subordinated: Subordinated, tables: dict[bytes, _Table]
    ) -> tuple[Block, bytes | None]:
        """With the key of its table, if other blocks may share that."""
        exits, laws = subordinated.exits, self._network.process.model.laws
        timed = (laws[law] for _, law in subordinated.timers)
        if any(len(law.atoms().times) > _MOST_ATOMS for law in timed):
            raise OutOfReach(f"a discrete law has over {_MOST_ATOMS} different values")
        effects = self._effects(exits.column, subordinated.exit_arc, subordinated.phases[exits.row])
        effects.eliminate_zeros()
        columns = np.unique(effects.indices)
        afford(
            0,
            _COPIES * FLOAT * subordinated.size * (len(columns) + len(subordinated.starts)),
            _WHAT,
        )
        spend(50 * CALL, _WHAT)

        @cache
        def through(clock: int) -> Floats:
            taken = np.flatnonzero(subordinated.trigger == clock)
            each = exits._replace(column=np.arange(len(exits.row))).where(taken)
            return np.asarray(
                (each.matrix(subordinated.size, len(exits.row)) @ effects)[:, columns].toarray()
            )

        # A fixed timer too expires at a random age if it can be paused.
        paused = subordinated.timers and subordinated.resting.any()
        random = [c for c, law in subordinated.timers if paused or laws[law].fixed_value is None]
        reached = np.any([through(clock).any(axis=0) for clock in (MEMORYLESS, *random)], axis=0)
        # With no column at all, a table would lose its shape.
        smooth = np.flatnonzero(reached) if reached.any() else np.zeros(1, dtype=int)
        readouts = {clock: through(clock)[:, smooth] for clock in (MEMORYLESS, *random)}
        if len(subordinated.timers) == 1 and not random:
            table, key = self._shared_table(subordinated, readouts[MEMORYLESS], tables)
        else:
            table, key = self._table(subordinated, readouts), None
        panels, density, expiries, error = table
        atoms = {
            age: np.sum([p @ through(clock) for clock, p in by_clock.items()], axis=0)
            for age, by_clock in expiries.items()
        }
        self.error = max(self.error, error)
        longest = [float(laws[law].ppf(np.array(_NEARLY_SURE))) for _, law in subordinated.timers]
        self.whole_round += (max if subordinated.staged else min)(longest, default=0.0)
        kinks = {kink for _, law in subordinated.timers for kink in laws[law].kinks}
        at_kink = np.isin(panels.edges, [*kinks])
        self.blurred |= bool((panels.slivers & (at_kink[:-1] ^ at_kink[1:])).any())
        onward = int(np.searchsorted(columns, self.points))
        rows = self._point[subordinated.starts]
        block = Block(rows, columns, onward, smooth, panels, density, atoms, tuple(kinks))
        return self._conserving(_trimmed(block)), key

    def _shared_table(
        self, subordinated: Subordinated, readout: Floats, tables: dict[bytes, _Table]
    ) -> tuple[_Table, bytes]:
        """Under one fixed timer. Most gaps of a calendar differ only in where their ends lead."""
        ((clock, law),) = subordinated.timers
        moves, starts = subordinated.flows, subordinated.start_rows
        digest = hashlib.sha256(repr((law, len(moves.row), starts.shape, readout.shape)).encode())
        for part in (*moves, subordinated.leak, starts, readout):
            digest.update(part.tobytes())
        if (key := digest.digest()) not in tables:
            tables[key] = self._table(subordinated, {MEMORYLESS: readout})
        atoms = {age: {clock: p} for age, at in tables[key].atoms.items() for p in at.values()}
        return tables[key]._replace(atoms=atoms), key

    def _table(self, subordinated: Subordinated, readouts: dict[int, Floats]) -> _Table:
        if not subordinated.timers:
            panels, density, error = markov_density(
                subordinated, readouts[MEMORYLESS], ORDER, self.earliest_share
            )
            return _Table(panels, density, {}, error)
        found, readouts = self._profile(subordinated, readouts)
        columns = readouts[MEMORYLESS].shape[1]
        spend(found.presence.size * len(readouts) * (DENSE * columns + ENTRY), _WHAT)
        density = found.presence @ readouts[MEMORYLESS]
        for clock, expiry in found.expiry.items():
            density += expiry @ readouts[clock]
        return _Table(found.panels, density, found.atoms, found.error)

    def _profile(
        self, subordinated: Subordinated, readouts: dict[int, Floats]
    ) -> tuple[Profile, dict[int, Floats]]:
        """With each clock's readout of it. If those have few columns, only they are followed."""
        size, starts = subordinated.size, subordinated.start_rows
        if size > MOST_DENSE_PHASES:
            raise OutOfReach(f"{size:,} phases run beside a clock that is kept exact")
        if subordinated.resting.any():
            return paused_profile(subordinated, ORDER, self.earliest_share), readouts
        # Gains and losses are followed apart, since their difference may be mere rounding.
        every = np.hstack([*readouts.values()])
        parts = np.maximum(np.hstack([every, -every]), 0)
        used, seen = np.flatnonzero(parts.any(axis=0)), None
        if not subordinated.staged and 0 < 2 * len(used) < len(starts):
            seen, signs = parts[:, used], np.zeros((len(used), every.shape[1]))
            signs[np.arange(len(used)), used % every.shape[1]] = np.where(
                used < every.shape[1], 1, -1
            )
            readouts = dict(zip(readouts, np.hsplit(signs, len(readouts)), strict=True))
        generator, leak = subordinated.generator(), subordinated.leak[:, 0]
        return profile(
            subordinated, generator, leak, starts, ORDER, self.earliest_share, seen
        ), readouts

    def _conserving(self, block: Block) -> Block:
        """A kernel whose mass missed 1 by a hair would compound that over a million cycles."""
        total = sum(block.atoms.values(), block.smooth_mass)[:, : block.onward].sum(axis=1)
        # With fitted phases a row need not total 1.
        if not self.signed:
            self.error = max(self.error, float(np.abs(total - 1).max(initial=0)))
        factor = 1 / np.where(np.abs(total - 1) < _QUADRATURE_GAP, total, 1)[:, None]
        atoms = {age: chances * factor for age, chances in block.atoms.items()}
        return block._replace(density=block.density * factor, atoms=atoms)

    def matrix(self, parts: Iterable[tuple[Block, Floats]]) -> Sparse:
        """By (point, column), from a part by (row, column) for each of some blocks."""
        rows, columns, values = [np.zeros(0, dtype=int)], [np.zeros(0, dtype=int)], [np.zeros(0)]
        for block, part in parts:
            row, column = part.nonzero()
            rows.append(block.rows[row])
            columns.append(block.columns[column])
            values.append(part[row, column])
        places = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_array((np.concatenate(values), places), (self.points, len(self.at_start)))

    @cached_property
    def atoms(self) -> dict[float, Sparse]:
        """By age, and then (point, column)."""
        parts: dict[float, list[tuple[Block, Floats]]] = {}
        for block in self.blocks:
            for age, chances in block.atoms.items():
                parts.setdefault(age, []).append((block, chances))
        return {age: self.matrix(parts[age]) for age in sorted(parts)}

    @cached_property
    def smooth_mass(self) -> Sparse:
        return self.matrix((block, block.smooth_mass) for block in self.blocks)

    @cached_property
    def final(self) -> Bools:
        """The points that are never left."""
        final = np.ones(self.points, dtype=bool)
        for block in self.blocks:
            final[block.rows] = False
        return final

    def period(self, closed_only: bool = True) -> float | None:
        """A time after which every class that has only fixed delays repeats its instants."""
        masses = [
            mass[:, : self.points].tocoo() for mass in (*self.atoms.values(), self.smooth_mass)
        ]
        source = np.concatenate([mass.row for mass in masses])
        target = np.concatenate([mass.col for mass in masses])
        ages = np.repeat([*self.atoms, math.nan], [mass.nnz for mass in masses])
        labels, closed = components(self.points, source, target)
        counted = closed[source] if closed_only else labels[source] == labels[target]
        inside = np.where(counted, labels[source], -1)
        cycles = [
            _cycle_measure(source[own], target[own], ages[own])
            for label in np.unique(inside[inside >= 0])
            if not np.isnan(ages[own := inside == label]).any()
        ]
        if not cycles or not all(cycles) or (unit := _common_measure(np.array(cycles))) == 0:
            return None
        return unit * math.lcm(*(round(cycle / unit) for cycle in cycles))


def for_products(matrix: Sparse) -> Sparse | Floats:
    """Dense, if that is quicker to multiply by."""
    size = math.prod(matrix.shape)
    return matrix.toarray() if size < max(_SMALL_MATRIX, 5 * matrix.nnz) else matrix


def _cycle_measure(source: Ints, target: Ints, ages: Floats) -> float:
    """The greatest common divisor of the lengths of a strong component's cycles; 0 if none."""
    arrival = np.full(max(source.max(), target.max()) + 1, np.nan)
    arrival[source[0]] = 0
    while (fresh := np.isnan(arrival[target]) & ~np.isnan(arrival[source])).any():
        arrival[target[fresh]] = arrival[source[fresh]] + ages[fresh]
    return _common_measure(np.abs(arrival[source] + ages - arrival[target]))


def _common_measure(lengths: Floats) -> float:
    """The greatest length of which all these are whole multiples, up to rounding; 0 if none."""
    longest, parts = float(lengths.max()), 1
    for ratio in np.unique(lengths / (longest or 1)).tolist():
        fraction = Fraction(ratio).limit_denominator(_FINEST_FRACTION)
        parts = math.lcm(parts, fraction.denominator)
        if abs(ratio - fraction) > _SAME_TIME or parts > _FINEST_FRACTION:
            return 0.0
    return longest / parts


def _end_power(law: Law) -> float:
    """At most 1. It is less where the density is infinite at an end of its range."""
    if law.has_atoms:
        return 1.0
    low, high = law.support
    near = (law.median - low) * np.array([1e-6, 1e-5])
    with np.errstate(all="ignore"):
        ends = [law.cdf(low + near), *([law.sf(high - near)] if high < math.inf else [])]
    return min([1.0, *(math.log10(b / a) for a, b in ends if 0 < a < b)])


def _trimmed(block: Block) -> Block:
    """Without the late panels that add nothing to any entry."""
    rule, widths = block.panels.rule, block.panels.widths
    mass = widths[:, None] * (rule.weights @ np.abs(block.density).reshape(len(widths), ORDER, -1))
    count = int(np.flatnonzero((mass > _NO_MASS * mass.sum(axis=0)).any(axis=1)).max(initial=0)) + 1
    return block._replace(
        panels=Panels(block.panels.edges[: count + 1], rule), density=block.density[:count]
    )


def _resampled(block: Block, panels: Panels) -> Block:
    """On finer panels, up to where the block's own end."""
    own = block.panels
    if np.array_equal(own.edges, panels.edges[: len(own.edges)]):
        return block
    count = int(np.searchsorted(panels.edges, own.edges[-1]))
    parent = np.searchsorted(own.edges, panels.edges[:count], "right") - 1
    place = 2 * (panels.ages[:count] - own.edges[parent, None]) / own.widths[parent, None] - 1
    basis = legendre.legvander(place, ORDER - 1) @ own.rule.coefficients
    density = basis @ block.density[parent].reshape(count, ORDER, -1)
    return block._replace(
        panels=Panels(panels.edges[: count + 1], panels.rule),
        density=density.reshape(count, *block.density.shape[1:]),
    )
