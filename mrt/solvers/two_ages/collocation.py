"""The chain from one spell to the next, with the age that is handed on as part of its node.

In a spell the phases move by a generator Q. Its nonsmooth timers k begin at the ages a_k, each
either 0 or the age a that was handed on. It lasts beyond t with the chances

    P(t) = exp(Qt) Π S_k(a_k + t) / S_k(a_k),

and ends at the rates of its exits or the hazards of its timers, handing on a, t or a + t. This is
the method of supplementary variables (Cox, 1955), embedded so that one variable is enough. What the
future holds is a polynomial in the age on each panel, so an age a' counts as the panel's Gauss
nodes with Lagrange's weights. That is collocation (Atkinson, The Numerical Solution of Integral
Equations of the Second Kind, 1997), and gives a finite chain with weights of either sign.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from mrt._support.arrays import Bools, Floats, Ints, Sparse
from mrt.laws.base import Law
from mrt.model.process import MEMORYLESS, START
from mrt.numerics.budget import charge
from mrt.numerics.connectivity import components
from mrt.numerics.costs import CALL, ENTRY, FLOAT
from mrt.numerics.errors import OutOfReach
from mrt.numerics.exponential import Propagator, with_sink
from mrt.numerics.quadrature import Panels, Rule, gauss
from mrt.solvers.chain import Chain, Entries, passed_edges
from mrt.solvers.network import Network
from mrt.solvers.two_ages.grids import Grids, widening
from mrt.solvers.two_ages.spells import Ending, Opening, Spells

# exp(Qt) is tabulated with this many more nodes to a panel than an age has.
_FINER_TABLE = 6
# It is integrated with this many more.
_FINER_RULE = 2
# Over this many steps an offset is blurred so little that the orders still differ by how much.
_MOST_BLURRING_STEPS = 1e4
# A difference of two survival chances is good to this part of them.
_MASS_ROUNDING = 1e-12
_WHAT = "following the ages of its clocks"


class _Points(NamedTuple):
    """A quadrature over a spell's length, from each node of the age at its opening."""

    node: Ints
    time: Floats
    weight: Floats


class _Exits(NamedTuple):
    """The network's exits that make one ending, from a spell's phases to the next's arrivals."""

    to_arrivals: Sparse
    to_arcs: Sparse


def collocated_chain(spells: Spells, network: Network, grids: Grids) -> Chain:
    return _Collocation(spells, network, grids).chain()


class _Collocation:
    """Each opening comes about by some of the network's arrivals.

    A node is an arrival with an age or, where no nonsmooth timer runs, a phase with an age.
    """

    def __init__(self, spells: Spells, network: Network, grids: Grids) -> None:
        self.spells, self.network, self.grids = spells, network, grids
        self.laws, size = network.process.model.laws, len(network.stage)
        arrival_count, arcs = len(network.continues), len(network.process.arcs)
        self.entry = network.entry.matrix(arrival_count, size)
        within = spells.within[network.exit_arc]
        self.flows = network.inner.matrix(size, size) + (
            network.exits.where(within).matrix(size, arrival_count) @ self.entry
        )
        leaking = network.exits.where(~within & (network.trigger == MEMORYLESS))
        self.leak = np.bincount(leaking.row, leaking.value[:, 0], size)
        by_arc = network.exits._replace(column=network.exit_arc)
        self.passing = by_arc.where(within).matrix(size, arcs)
        self.first_exit = np.searchsorted(network.exit_arc, np.arange(arcs + 1))

        arrivals: dict[Opening, set[int]] = {opening: set() for opening in spells.openings}
        for endings in spells.endings.values():
            for ending, own in endings.items():
                arrivals[ending.following].update(
                    network.exits.column[self._exit_rows(own)].tolist()
                )
        self.arrivals = {key: np.array(sorted(own), dtype=np.intp) for key, own in arrivals.items()}
        self.panels = {opening: grids.of(opening.aged) for opening in arrivals}
        self.size = self.entries = 0
        self.groups: list[Ints] = []
        self.inner: list[Ints] = []
        # The start has no arrival, so its one phase will be node 0 if it is numbered first.
        self.start = self._new_nodes(1, 1)
        self.nodes = {
            o: self._new_nodes(len(self.arrivals[o]), self._ages(o).size) for o in arrivals
        }
        self.moves: list[Entries] = []
        self.by_fixed_delay: list[bool] = []
        self.time: list[Entries] = []
        self.counts: list[Entries] = []

    def chain(self) -> Chain:
        spell_of_phase = self.spells.label[self.network.stage]
        for opening in self.spells.openings:
            add = self._add_running if self.spells.running[opening.spell] else self._add_still
            add(opening, np.flatnonzero(spell_of_phase == opening.spell))
        moves, process = Entries.join(self.moves), self.network.process
        fixed = np.repeat(self.by_fixed_delay, [len(part.row) for part in self.moves])
        self._check_mixing(moves, fixed)
        inner = np.zeros(self.size, dtype=bool)
        for nodes in self.inner:
            inner[nodes] = True
        return Chain(
            size=self.size,
            states=len(process.model.blueprint.states),
            edge_count=len(process.model.blueprint.source),
            moves=moves,
            time=Entries.join(self.time),
            counts=Entries.join(self.counts),
            edges=passed_edges(process.arcs),
            arc_count=len(process.arcs),
            error=self._unfollowed(moves.where(fixed)),
            signed=(inner, np.concatenate(self.groups)),
        )

    def _ages(self, opening: Opening) -> Floats:
        return self.panels[opening].ages.ravel()

    def _new_nodes(self, places: int, ages: int) -> Ints:
        """By (arrival or phase, age)."""
        self.size += places * ages
        self.groups.append(np.full(places * ages, len(self.groups)))
        return np.arange(self.size - places * ages, self.size).reshape(places, ages)

    def _exit_rows(self, arcs: list[int]) -> Ints:
        return np.concatenate([np.arange(*self.first_exit[arc : arc + 2]) for arc in arcs])

    def _exits(self, opening: Opening, ending: Ending, phases: Ints) -> _Exits:
        chosen = self._exit_rows(self.spells.endings[opening.spell][ending])
        row, column, value = self.network.exits.where(chosen)
        row, arrivals = np.searchsorted(phases, row), self.arrivals[ending.following]
        arcs = self.network.exit_arc[chosen]
        return _Exits(
            Entries(row, np.searchsorted(arrivals, column), value).matrix(
                len(phases), len(arrivals)
            ),
            Entries(row, arcs, value).matrix(len(phases), self.passing.shape[1]),
        )

    def _charge(self, seconds: float, entries: int = 0, memory: float = 0) -> None:
        """`entries` are added to the chain, which must then be held and solved."""
        self.entries += entries
        charge(seconds + 350 * ENTRY * entries, memory + 150 * self.entries, _WHAT)

    def _add_moves(self, moves: Entries, by_fixed_delay: bool = False) -> None:
        self.moves.append(moves)
        self.by_fixed_delay.append(by_fixed_delay)

    def _add_still(self, opening: Opening, phases: Ints) -> None:
        """The phases move as a Markov chain, and the age stays as it is."""
        ages, starting = self._ages(opening), phases[0] == START
        flows, same = self.flows[phases][:, phases], sparse.eye_array(len(ages))
        self._charge(80 * CALL, (flows.nnz + len(phases)) * len(ages))
        nodes = self.start if starting else self._new_nodes(len(phases), len(ages))
        if not starting:
            entry = self.entry[self.arrivals[opening]][:, phases]
            self._add_moves(_listed(self.nodes[opening], sparse.kron(entry, same), nodes))
            self._add_moves(_listed(nodes, sparse.kron(flows, same), nodes))
            states = self.network.state[phases].repeat(len(ages))
            self.time.append(Entries(nodes.ravel(), states, np.ones((nodes.size, 1))))
        if len(phases) > 1:
            self.inner.append(nodes)
        for ending in self.spells.endings[opening.spell]:
            exits, following = self._exits(opening, ending, phases), ending.following
            onward = _lagrange(
                self.panels[following], ages * self.spells.ageing(opening, ending)[0]
            )
            self._add_moves(
                _listed(nodes, sparse.kron(exits.to_arrivals, onward), self.nodes[following])
            )
            counts = sparse.kron(exits.to_arcs, np.ones((len(ages), 1)))
            self.counts.append(_listed(nodes, counts, np.arange(counts.shape[1])))

    def _add_running(self, opening: Opening, phases: Ints) -> None:
        nodes, count = self.nodes[opening], self._ages(opening).size
        if not nodes.size:
            return
        times, table = self._table(opening, phases)
        endings = self.spells.endings[opening.spell]
        for trigger, points in self._quadratures(opening, times).items():
            basis = _lagrange(times, points.time)
            places = (points.node, np.arange(len(points.node)))
            weights = sparse.csr_array((points.weight, places), shape=(count, len(points.node)))
            presence = np.tensordot((weights @ basis).toarray(), table, 1).swapaxes(0, 1)
            presence = sparse.csr_array(presence.reshape(nodes.size, len(phases)))
            arcs = np.arange(self.passing.shape[1])
            if trigger == MEMORYLESS:
                self.time.append(_listed(nodes, presence, self.network.state[phases]))
                self.counts.append(_listed(nodes, presence @ self.passing[phases], arcs))
            for ending in endings:
                if ending.trigger == trigger:
                    exits = self._exits(opening, ending, phases)
                    self.counts.append(_listed(nodes, presence @ exits.to_arcs, arcs))
                    self._add_ending(opening, ending, points, basis, table, exits.to_arrivals)

    def _add_ending(
        self,
        opening: Opening,
        ending: Ending,
        points: _Points,
        basis: Sparse,
        table: Floats,
        to_arrivals: Sparse,
    ) -> None:
        sources, targets = self.nodes[opening], self.nodes[ending.following]
        older, longer = self.spells.ageing(opening, ending)
        handed_on = older * self._ages(opening)[points.node] + longer * points.time
        onward = _lagrange(self.panels[ending.following], handed_on).tocoo()
        cell = points.node[onward.row] * targets.shape[1] + onward.col
        used = np.bincount(cell) > 0
        pairs, pair = np.flatnonzero(used), (used.cumsum() - 1)[cell]
        weights = sparse.csr_array(
            (onward.data * points.weight[onward.row], (pair, onward.row)),
            shape=(len(pairs), len(points.node)),
        )
        through = (table.reshape(-1, table.shape[2]) @ to_arrivals).reshape(*table.shape[:2], -1)
        arrival, next_arrival = through.any(axis=0).nonzero()
        self._charge(150 * ENTRY * len(points.node), len(pairs) * len(arrival))
        flux = (weights @ basis) @ through[:, arrival, next_arrival]
        age, next_age = np.divmod(pairs[:, None], targets.shape[1])
        moves = Entries(
            sources[arrival, age].ravel(),
            targets[next_arrival, next_age].ravel(),
            flux.reshape(-1, 1),
        )
        law = dict(self.spells.running[opening.spell]).get(ending.trigger)
        fixed = law is not None and self.laws[law].fixed_value is not None
        self._add_moves(moves.where(flux.ravel() != 0), fixed and bool(opening.aged))

    def _table(self, opening: Opening, phases: Ints) -> tuple[Panels, Floats]:
        """exp(Qt) by (node of some panels in t, arrival, phase)."""
        arrivals, leak = self.arrivals[opening], self.leak[phases]
        end = min(self.grids.end[law] for _, law in self.spells.running[opening.spell])
        flows = self.flows[phases][:, phases]
        flows = flows - sparse.diags_array(flows.sum(axis=1) + leak)
        edges = [0, *widening(float(np.abs(flows.diagonal()).max()), end, 2.0), end]
        times = Panels(np.array(edges), gauss(self.grids.order + _FINER_TABLE))
        products = (times.ages.size * len(arrivals) + len(phases)) * len(phases) ** 2
        stored = self.nodes[opening].size * len(phases)
        self._charge(80 * CALL + ENTRY * products, stored)
        starts = np.pad(self.entry[arrivals][:, phases].toarray(), [(0, 0), (0, 1)])
        table = Propagator(with_sink(flows.toarray(), leak), end)(starts, times.ages.ravel())
        return times, table[..., :-1]

    def _quadratures(self, opening: Opening, times: Panels) -> dict[int, _Points]:
        """For each trigger, with the timers' survival or density in the weights."""
        ages, grids = self._ages(opening), self.grids
        begun = {t: ages * (t in opening.aged) for t in sorted(self.spells.running[opening.spell])}
        left = {timer: grids.end[timer[1]] - age for timer, age in begun.items()}
        last = np.min([*left.values()], axis=0)
        parts = [np.tile(times.edges, (len(ages), 1))]
        parts += [grids.cuts[timer[1]] - age[:, None] for timer, age in begun.items()]
        for following in dict.fromkeys(e.following for e in self.spells.endings[opening.spell]):
            for timer in following.aged.intersection(begun):
                parts.append(self.panels[following].edges - begun[timer][:, None])
        cuts = np.sort(np.clip(np.hstack(parts), 0, last[:, None]), axis=1)
        # A sliver between two roundings of one break would give an impossible order a chance.
        node, piece = np.nonzero(np.diff(cuts, axis=1) > np.minimum(grids.blur, cuts[:, 1:] / 4))
        rule, low = gauss(grids.order + _FINER_RULE), cuts[node, piece, None]
        span, count = cuts[node, piece + 1, None] - low, len(node) * len(rule.nodes)
        self._charge(150 * ENTRY * count, memory=75 * FLOAT * count)
        smooth = _Points(
            node.repeat(len(rule.nodes)),
            (low + span * rule.nodes).ravel(),
            (span * rule.weights).ravel(),
        )

        def weighted(points: _Points, trigger: int) -> _Points:
            weight = points.weight
            for (clock, index), age in begun.items():
                law = self.laws[index]
                if law.fixed_value is None:
                    if clock == trigger:
                        then = _density(law, age[node, None] + low, span, rule).ravel()
                    else:
                        then = law.sf(age[points.node] + points.time)
                    weight = weight * then / law.sf(age)[points.node]
            return _Points(*(part[weight != 0] for part in (points.node, points.time, weight)))

        found = {MEMORYLESS: weighted(smooth, MEMORYLESS)}
        for (clock, law), time in left.items():
            first = np.flatnonzero(time == last)
            atoms = _Points(first, time[first], np.ones(len(first)))
            found[clock] = weighted(smooth if self.laws[law].fixed_value is None else atoms, clock)
        return {trigger: points for trigger, points in found.items() if len(points.node)}

    def _unfollowed(self, by_fixed_delay: Entries) -> float:
        """The chance that a known offset outlasts the breaks that were placed for it.

        A random offset averages over the missing breaks. A known one does not, and all orders may
        then miss alike.
        """
        if not (self.spells.process.known_offsets and self.grids.cut_short):
            return 0.0
        unresolved, step = np.ones(self.size), by_fixed_delay.matrix(self.size, self.size)
        for _ in range(self.grids.cut_short):
            unresolved = step @ unresolved
        return float(np.abs(unresolved).max())

    def _check_mixing(self, moves: Entries, fixed: Bools) -> None:
        """Interpolation blurs an offset a little at each step, which only chance can hide."""
        label = components(self.size, moves.row, moves.column)[0]
        source = label[moves.row]
        cyclic = source == label[moves.column]
        cycles = np.setdiff1d(source[cyclic & fixed], source[cyclic & ~fixed])
        leaving = np.bincount(source[~cyclic], np.abs(moves.value[~cyclic, 0]), self.size)
        if (leaving[cycles] < np.bincount(label)[cycles] / _MOST_BLURRING_STEPS).any():
            raise OutOfReach("two fixed clocks repeat at a random offset that never changes")


def _density(law: Law, low: Floats, span: Floats, rule: Rule) -> Floats:
    """By (piece, node), and scaled to each piece's true mass: it may be infinite at an end."""
    density, (before, after) = law.pdf(low + span * rule.nodes), law.sf(np.array([low, low + span]))
    found, mass = span * (density @ rule.weights)[:, None], before - after
    missed = (np.abs(found - mass) > _MASS_ROUNDING * before) & (found > 0)
    return np.asarray(density * np.divide(mass, found, out=np.ones_like(mass), where=missed))


def _lagrange(panels: Panels, ages: Floats) -> Sparse:
    """The weight of each node of the panels in a value at each of some ages."""
    order = len(panels.rule.nodes)
    panel = np.searchsorted(panels.edges[1:-1], ages, "right")
    place = np.clip(2 * (ages - panels.edges[panel]) / panels.widths[panel] - 1, -1, 1)
    weights = legendre.legvander(place, order - 1) @ panels.rule.coefficients
    columns = order * panel[:, None] + np.arange(order)
    return sparse.csr_array(
        (weights.ravel(), columns.ravel(), order * np.arange(len(ages) + 1)),
        shape=(len(ages), order * len(panels.widths)),
    )


def _listed(rows: Ints, matrix: Sparse, columns: Ints) -> Entries:
    listed = sparse.coo_array(matrix)
    entries = Entries(rows.ravel()[listed.row], columns.ravel()[listed.col], listed.data[:, None])
    return entries.where(listed.data != 0)
