"""Joins a network's Markov stages and its subordinated processes into one chain.

This is the embedded chain of a Markov regenerative process (Choi, Kulkarni and Trivedi, 1994). From
a start i, let T_ij be the expected time in phase j and E_ij the chance that an exact timer expires
there. An exit from j then carries T_ij λ if it has the rate λ, and E_ij p if the timer takes it
with the chance p.
"""

import numpy as np
from scipy import sparse

from mrt._support.arrays import Floats, Ints, Sparse
from mrt.model.process import MEMORYLESS, START
from mrt.numerics.budget import bounded, charge
from mrt.numerics.costs import CALL, ENTRY
from mrt.numerics.errors import OutOfReach
from mrt.numerics.iteration import Layers
from mrt.solvers.chain import Chain, Entries, Occupation, occupation, passed_edges
from mrt.solvers.network import Network
from mrt.solvers.problem import USELESS, Shared
from mrt.solvers.subordinated.outcome import MOST_DENSE_PHASES, outcome, short_series
from mrt.solvers.subordinated.process import Outcome, Subordinated, subordinated_processes
from mrt.solvers.subordinated.series import NEGLIGIBLE_CUT, Series, first_series

# Above this many phases, a sparse series is quicker than the short dense one.
_SPARSE_FROM = 40
# Starts times phases squared. Up to this, the dense integral takes well under a second.
_SMALL_INTEGRAL = 2e4
# A kernel of up to this many entries is formed outright. For a larger one, layers are quicker.
_QUICK_KERNEL_ENTRIES = 1.2e6
# If layers would not fit in memory, a kernel may have this many.
_MOST_KERNEL_ENTRIES = 6e6
# Layers fit in memory up to this many nodes.
_MOST_LAYERED_NODES = 3e6
# Each new try has this many times the terms, so that the last one bears most of the cost.
_MORE_TERMS = 2.5


def solved_chain(network: Network, shared: Shared) -> tuple[Chain, Occupation]:
    """The chain and its solution, with the series of large subordinated processes as long as that
    needs.
    """
    with bounded():
        parts = {part: _first_try(part, shared) for part in subordinated_processes(network)}
        chain, found, cuts = _solved(network, parts, shared)
        while longer := {
            subordinated: better
            for subordinated, cut in cuts.items()
            if cut > NEGLIGIBLE_CUT
            and (better := _longer(subordinated, parts[subordinated], cut, shared))
        }:
            parts |= longer
            try:
                chain, found, cuts = _solved(network, parts, shared)
            except OutOfReach:
                if found.error > USELESS:
                    raise
                break
        return chain, found


def _solved(
    network: Network, parts: dict[Subordinated, Series | Outcome], shared: Shared
) -> tuple[Chain, Occupation, dict[Subordinated, float]]:
    """With the cut of each series. One that proves too large is replaced in `parts`."""
    assembly = _Assembly(network)
    for subordinated, part in parts.items():
        if isinstance(part, Series):
            try:
                assembly.add_large(subordinated, part)
                continue
            except OutOfReach:
                if subordinated.size > MOST_DENSE_PHASES:
                    raise
                parts[subordinated] = part = outcome(subordinated, shared)
        assembly.add(subordinated, part)
    chain = assembly.chain()
    found, cuts = occupation(chain), {}
    for subordinated, part in parts.items():
        if isinstance(part, Series):
            nodes = assembly.node[subordinated.starts]
            cuts[subordinated] = max(part.cut(weights[nodes, 0]) for weights in found.weights)
    error = found.error + sum(cut * subordinated.size for subordinated, cut in cuts.items())
    return chain, found._replace(error=error), cuts


def _charge_entries(entries: float) -> None:
    """Each entry of a chain is copied and sorted on its way to the solver."""
    charge(4 * CALL + 50 * ENTRY * entries, 60 * entries, f"a chain with {entries:,.0f} entries")


def _first_try(subordinated: Subordinated, shared: Shared) -> Series | Outcome:
    if not subordinated.plain or len(subordinated.starts) * subordinated.size**2 <= _SMALL_INTEGRAL:
        return outcome(subordinated, shared)
    short = short_series(subordinated, shared) if subordinated.size <= _SPARSE_FROM else None
    return short or first_series(subordinated)


def _longer(
    subordinated: Subordinated, series: Series | Outcome, cut: float, shared: Shared
) -> Series | Outcome | None:
    """A longer series, or else the dense integral. None if the present one has to do."""
    assert isinstance(series, Series)
    count = len(series.ticks.exactly) - 1
    try:
        if count < series.most_terms:
            return series.with_terms(min(int(_MORE_TERMS * count), series.most_terms))
        return outcome(subordinated, shared)
    except OutOfReach:
        if cut * subordinated.size < USELESS:
            return None
        raise OutOfReach(
            f"a clock of law {series.law} spans too many moves of a chain of {subordinated.size:,} "
            "states"
        ) from None


class _Assembly:
    """Nodes are the phases of Markov stages, and the arrivals that keep no exact timer."""

    def __init__(self, network: Network) -> None:
        self.network, self.error = network, 0.0
        markov = np.array([not exact for exact in network.exact])
        sizes = np.diff(network.first_phase)
        phases = np.flatnonzero(markov[network.stage])
        of_phase = np.cumsum(markov[network.stage]) - 1
        # An arrival at a Markov stage with a single phase is that phase.
        merged = (markov & (sizes == 1))[network.arrival_stage]
        separate = ~merged & ~network.continues
        self.node = np.where(
            merged,
            of_phase[network.first_phase[network.arrival_stage]],
            len(phases) + np.cumsum(separate) - 1,
        )
        self.size = len(phases) + int(separate.sum())
        self.phases, self.separate = phases, separate
        self.layers: list[Layers] = []

        chosen = markov[network.stage[network.exits.row]]
        row, column, value = network.exits.where(chosen)
        self.moves = [Entries(of_phase[row], self.node[column], value)]
        self.counts = [Entries(of_phase[row], network.exit_arc[chosen], value)]
        timed = phases[phases != START]
        ones = np.ones((len(timed), 1))
        self.time = [Entries(of_phase[timed], network.state[timed], ones)]
        if network.forms:
            row, column, value = network.inner.where(markov[network.stage[network.inner.row]])
            self.moves.append(Entries(of_phase[row], of_phase[column], value))
            entering = (separate & markov[network.arrival_stage])[network.entry.row]
            row, column, value = network.entry.where(entering)
            self.moves.append(Entries(self.node[row], of_phase[column], value))

    def add(self, subordinated: Subordinated, found: Outcome) -> None:
        exits, nodes = subordinated.exits, self.node[subordinated.starts]
        _charge_entries(len(nodes) * len(exits.row))
        flux = found.time[:, exits.row] * (subordinated.trigger == MEMORYLESS)[:, None]
        for clock, chances in found.expiry.items():
            flux[:, subordinated.trigger == clock] = chances[
                :, exits.row[subordinated.trigger == clock]
            ]
        flux *= exits.value
        leaving = ~subordinated.continuing
        self.moves.append(_rows(nodes, self.node[exits.column[leaving]], flux[:, leaving]))
        self.counts.append(_rows(nodes, subordinated.exit_arc, flux))
        real_time = found.time / self.network.pace[subordinated.phases, None]
        self.time.append(_rows(nodes, self.network.state[subordinated.phases], real_time))
        if not self.network.signed:
            self.error = max(self.error, float(np.abs(flux[:, leaving].sum(axis=1) - 1).max()))
        self.error = max(self.error, found.error)

    def add_large(self, subordinated: Subordinated, series: Series) -> None:
        """Form the kernel if it stays sparse. If not, give each tick a layer of nodes."""
        nodes, (exactly, more_than, error) = self.node[subordinated.starts], series.ticks
        size, count = subordinated.size, len(exactly)
        too_deep = size * count > _MOST_LAYERED_NODES
        if found := series.kernel(_MOST_KERNEL_ENTRIES if too_deep else _QUICK_KERNEL_ENTRIES):
            self._add_sparse(subordinated, nodes, *found)
        elif too_deep:
            raise OutOfReach(f"one clock spans {count:,} moves of a chain of {size:,} states")
        else:
            _charge_entries(count * (series.step.nnz + len(subordinated.trigger)))
            reached = np.maximum(np.append(1, more_than[:-1]), 1e-300)
            layered, going_on = self.size + np.arange(size * count), more_than / reached
            self.moves.append(_entries(nodes, series.starts, layered))
            onward = sparse.kron(sparse.diags_array(going_on[:-1], offsets=1), series.step)
            self.moves.append(_entries(layered, onward, layered))
            time = sparse.kron((going_on / series.rate)[:, None], sparse.eye_array(size))
            stopping = np.append(exactly[:-1] / reached[:-1], 1)
            self._add_sparse(
                subordinated, layered, time, sparse.kron(stopping[:, None], sparse.eye_array(size))
            )
            self.layers.append(
                Layers(1 + np.arange(count).repeat(size), np.tile(subordinated.phases, count))
            )
            self.size += size * count
        self.error = max(self.error, error)

    def _add_sparse(
        self, subordinated: Subordinated, nodes: Ints, time: Sparse, expiry: Sparse
    ) -> None:
        exits, number = subordinated.exits, np.arange(len(subordinated.trigger))
        each = Entries(exits.row, number, exits.value)
        by_rate = subordinated.trigger == MEMORYLESS
        _charge_entries(time.nnz * len(number) / subordinated.size)
        flux = sparse.csr_array(
            time @ each.where(by_rate).matrix(subordinated.size, len(number))
            + expiry @ each.where(~by_rate).matrix(subordinated.size, len(number))
        )
        leaving = np.flatnonzero(~subordinated.continuing)
        self.moves.append(_entries(nodes, flux[:, leaving], self.node[exits.column[leaving]]))
        self.counts.append(_entries(nodes, flux, subordinated.exit_arc))
        row, phase, value = _entries(nodes, time, subordinated.phases)
        real_time = value / self.network.pace[phase, None]
        self.time.append(Entries(row, self.network.state[phase], real_time))

    def chain(self) -> Chain:
        network, blueprint = self.network, self.network.process.model.blueprint
        signed = layers = None
        if network.signed:
            stage = network.stage[self.phases]
            inner = np.zeros(self.size, dtype=bool)
            inner[: len(stage)] = np.bincount(stage)[stage] > 1
            signed = (
                inner,
                np.append(stage, len(network.exact) + network.arrival_kind[self.separate]),
            )
        if self.layers:
            sites = np.append(
                self.phases, network.first_phase[network.arrival_stage[self.separate]]
            )
            parts = zip(Layers(np.zeros_like(sites), sites), *self.layers, strict=True)
            layers = Layers(*map(np.concatenate, parts))
        return Chain(
            size=self.size,
            states=len(blueprint.states),
            edge_count=len(blueprint.source),
            moves=Entries.join(self.moves),
            time=Entries.join(self.time),
            counts=Entries.join(self.counts),
            edges=passed_edges(network.process.arcs),
            arc_count=len(network.process.arcs),
            error=self.error,
            signed=signed,
            layers=layers,
        )


def _rows(nodes: Ints, columns: Ints, values: Floats) -> Entries:
    """A dense block of shape (nodes, columns, points)."""
    return Entries(
        nodes.repeat(len(columns)),
        np.tile(columns, len(nodes)),
        values.reshape(-1, values.shape[2]),
    )


def _entries(nodes: Ints, matrix: Sparse, columns: Ints) -> Entries:
    listed = sparse.coo_array(matrix)
    return Entries(nodes[listed.row], columns[listed.col], listed.data[:, None])
