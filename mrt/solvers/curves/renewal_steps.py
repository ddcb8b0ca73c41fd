"""A stepper for the Markov renewal equation (Çinlar, 1975), for networks with exact timers.

    U(t) = U(0) + ∫ U(t - a) dK(a)

The unknown U is the expected number of entries at each point so far, and K is the kernel. Being a
total it takes fixed delays as plain jumps. It is collocated at the start and the Radau points of
each panel, which stays stable when panels grow far longer than the kernel.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mrt._support.arrays import Floats, Ints, Sparse
from mrt.numerics.budget import afford, charge, spend
from mrt.numerics.costs import CALL, DENSE, ENTRY, FLOAT
from mrt.numerics.products import product
from mrt.numerics.quadrature import TOLERANCE as QUADRATURE_TOLERANCE, gauss, nodal
from mrt.solvers.curves.breaks import Breaks
from mrt.solvers.curves.coupling import Coupling
from mrt.solvers.curves.curve import INSTANT, TOLERANCE, Step, radau
from mrt.solvers.curves.kernel import ORDER, ROUNDING, Kernel, for_products

# Couplings are kept for this many of the latest widths.
_KEPT_WIDTHS = 40
# Together they may take this much memory.
_KEPT_BYTES = 2e8
# Against the time. A thinner panel would follow the slivers of a blurred kernel, and not its law.
_BLURRED = 4e-9
# Pieces of the convolution are taken this many at a time, which stay in the processor's cache.
_BATCH = 256
_WHAT = "stepping through its renewal equation"


class _Stack(NamedTuple):
    """Blocks of one shape, to be multiplied at once. `density` is by (block, age, row, column)."""

    rows: Ints
    columns: Ints
    density: Floats


class RenewalSteps:
    nodes = radau(12)
    tallies_passages = True
    exact_levels: Callable[[Floats], Floats] | None = None

    def __init__(self, kernel: Kernel) -> None:
        self.kernel, self.error = kernel, kernel.error
        self.period = kernel.period() or kernel.period(closed_only=False)
        # The later half of a curve this long holds a whole round of the timers.
        self.quiet = 4 * kernel.longest_round
        self._edges = np.zeros(1)
        # By (panel, node, point), with room to grow.
        self._entries = np.zeros((64, len(self.nodes.points), kernel.points))
        self._atoms = {age: for_products(chances) for age, chances in kernel.atoms.items()}
        self._couplings: dict[tuple[float, bytes], Coupling] = {}
        self._masses: dict[tuple[int, int], Sparse | Floats] = {}
        self._last = self._edges

    @cached_property
    def _breaks(self) -> Breaks:
        return Breaks(self.kernel)

    @cached_property
    def _stacks(self) -> list[_Stack]:
        # Blocks that shared a density each get their own here.
        afford(0, 2 * sum(block.density.nbytes for block in self.kernel.blocks), _WHAT)
        by_shape: dict[tuple[int, ...], list[tuple[Ints, Ints, Floats]]] = {}
        for block in self.kernel.blocks:
            if (used := block.density.any(axis=(0, 1, 2))).any():
                density = block.density.reshape(-1, *block.density.shape[2:])
                density = density if used.all() else density.compress(used, axis=2)
                by_shape.setdefault(density.shape, []).append(
                    (block.rows, block.columns[block.smooth[used]], density)
                )
        return [_Stack(*map(np.array, zip(*alike, strict=True))) for alike in by_shape.values()]

    def next_break(self, time: float) -> float:
        return self._breaks.after(time)

    def accept(self) -> None:
        self._edges = self._last
        if len(self._edges) > len(self._entries):
            self._entries = np.concatenate([self._entries, np.zeros_like(self._entries)])

    def rest(self) -> None:
        pass

    def attempt(self, start: float, width: float) -> Step:
        kernel, count = self.kernel, len(self.nodes.points)
        table = sum(stack.density.size for stack in self._stacks)
        history = count * ORDER * len(kernel.panels.widths) * kernel.points
        afford(0, FLOAT * (2 * table + 3 * history + 3 * self._entries.size), _WHAT)
        calls = 12 + len(self._stacks) + 3 * len(self._atoms)
        spend(CALL * calls + ENTRY * (table + history), _WHAT)
        bounds = np.append(self._edges - start, width)
        bounds[-2] = 0
        past, present = self._weights(bounds)
        total = np.tile(kernel.at_start, (count, 1))
        for rows, columns, density in self._stacks:
            known = past[:, : density.shape[1], rows].transpose(2, 0, 1, 3)
            effect = product(
                known.reshape(len(rows), count, -1),
                density.reshape(len(rows), -1, columns.shape[1]),
            )
            np.add.at(total.T, columns, effect.swapaxes(1, 2))
        within = {}
        for age, chances in self._atoms.items():
            known, weights = self._delayed(bounds, start, age)
            total += known @ chances
            if weights.any():
                within[age] = weights
        entries, added = self._coupling(width, present, within)(total[:, : kernel.points])
        total += added

        self._last = np.append(self._edges, start + width)
        self._entries[len(self._edges) - 1] = entries
        level, counted = np.split(total[:, kernel.points :], 2, axis=1)
        inside_end = (start + width) * (1 - 10 * INSTANT)
        so_far, whole = (np.abs(entries[-1]) @ self._mass(age) for age in (inside_end, math.inf))
        noise, unresolved = ROUNDING * so_far, QUADRATURE_TOLERANCE * kernel.earliest_share * whole
        level = level * (np.abs(level).max(axis=0) > noise[: kernel.outputs])
        rough = np.abs(self.nodes.coefficients[-1] @ entries) / np.maximum(
            entries[-1] - entries[0], 1
        )
        rounding = ROUNDING * float(np.abs(entries[-1]).max())
        roughness = float(rough.max()) * TOLERANCE / (TOLERANCE + rounding)
        level_error, tally_error = np.split(unresolved * (so_far > 0), 2)
        noise, thinnest = noise[: kernel.outputs], _BLURRED if kernel.blurred else 0.0
        return Step(level, counted, roughness, noise, level_error, tally_error, thinnest)

    def _coupling(self, width: float, present: Floats, within: dict[float, Floats]) -> Coupling:
        """From the weights of this panel's nodes on the density, and on the atoms `within` it."""
        key = width, np.array([weights.any(axis=1) for weights in within.values()]).tobytes()
        kept = self._couplings
        kept[key] = kept.pop(key) if key in kept else self._new_coupling(present, within)
        while len(kept) > 1 and (
            len(kept) > _KEPT_WIDTHS or sum(each.memory for each in kept.values()) > _KEPT_BYTES
        ):
            del kept[next(iter(kept))]
        return kept[key]

    def _new_coupling(self, present: Floats, within: dict[float, Floats]) -> Coupling:
        kernel, count = self.kernel, len(present)
        links = sum(stack.density[:, 0].size for stack in self._stacks)
        entries = count**2 * (links + sum(kernel.atoms[age].nnz for age in within))
        seconds = entries * (DENSE * present.shape[2] + 6 * ENTRY) + CALL * (4 + len(self._stacks))
        charge(seconds, 4 * FLOAT * entries, _WHAT)
        parts = [(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros((0, count, count)))]
        for rows, columns, density in self._stacks:
            near = density[:, : present.shape[2]]
            block, row, column = np.nonzero(near.any(axis=1))
            weights = present[..., : near.shape[1]].reshape(count**2, -1)
            blocks = product(near.reshape(*near.shape[:2], -1).swapaxes(1, 2), weights.T)
            blocks = blocks[block, row * columns.shape[1] + column].reshape(-1, count, count)
            parts.append((rows[block, row], columns[block, column], blocks))
        for age, weights in within.items():
            atoms = kernel.atoms[age].tocoo()
            parts.append((atoms.row, atoms.col, atoms.data[:, None, None] * weights))
        rows, columns, blocks = map(np.concatenate, zip(*parts, strict=True))
        return Coupling(rows, columns, blocks, (kernel.points, len(kernel.at_start)))

    def _mass(self, age: float) -> Sparse | Floats:
        """By (point, output): the passages in and out that a value is the sum of, up to an age."""
        kernel = self.kernel
        panels = int(kernel.panels.edges[1:-1].searchsorted(age)) + 1
        delays = [delay for delay in kernel.atoms if delay < age]
        if (key := (panels, len(delays))) not in self._masses:
            weights = (kernel.panels.widths[:panels, None] * kernel.panels.rule.weights).ravel()
            mass = np.zeros((kernel.points, 2 * kernel.outputs))
            for rows, columns, density in self._stacks:
                block, column = np.nonzero(columns >= kernel.points)
                near = np.abs(density[block, : len(weights), :, column])
                places = rows[block], columns[block, column, None] - kernel.points
                mass[places] = weights[: near.shape[1]] @ near
            for delay in delays:
                mass += abs(kernel.atoms[delay][:, kernel.points :])
            self._masses[key] = for_products(sparse.csr_array(mass))
        return self._masses[key]

    def _basis(self, bounds: Floats, panel: Ints, offsets: Floats) -> Floats:
        """The weight of each node of a panel of `U`, at offsets from the present panel's start."""
        # Seen from far ahead, an early thin panel has no width.
        widths = np.maximum(bounds[panel + 1] - bounds[panel], 1e-250)
        return nodal(np.clip(offsets - bounds[panel], 0, widths) / widths, self.nodes.coefficients)

    def _weights(self, bounds: Floats) -> tuple[Floats, Floats]:
        """Integrals of `U` against the kernel's nodal polynomials, up to each node of this panel.

        The past is by (node, kernel node, point); the present by (node, node, kernel node).
        """
        panels, rule, count = self.kernel.panels, gauss(ORDER - 2), len(self.nodes.points)
        offsets, edges = bounds[-1] * self.nodes.points, panels.edges
        recent = bounds[max(0, np.searchsorted(bounds, -edges[-1]) - 1) : -1]
        cuts = np.hstack([np.tile(edges, (count, 1)), offsets[:, None] - recent])
        cuts = np.sort(
            np.minimum(cuts, np.minimum(offsets - bounds[0], edges[-1])[:, None]), axis=1
        )
        node, piece = np.nonzero(np.diff(cuts, axis=1) > 0)
        low, span = cuts[node, piece], cuts[node, piece + 1] - cuts[node, piece]
        age_panel = np.searchsorted(edges, low, "right") - 1
        own_panel = np.searchsorted(bounds, offsets[node] - low - span / 2, "left") - 1
        own_panel = np.clip(own_panel, 0, len(bounds) - 2 - (node == 0))
        spend(len(node) * (1200 + 20 * self.kernel.points) * ENTRY, _WHAT)
        local = np.empty((len(node), ORDER, count))
        for part in (slice(first, first + _BATCH) for first in range(0, len(node), _BATCH)):
            ages, panel = low[part, None] + span[part, None] * rule.nodes, age_panel[part, None]
            of_kernel = nodal(
                (ages - edges[panel]) / panels.widths[panel], panels.rule.coefficients
            )
            own = self._basis(bounds, own_panel[part, None], offsets[node[part], None] - ages)
            own *= (span[part, None] * rule.weights)[..., None]
            np.matmul(of_kernel.swapaxes(1, 2), own, out=local[part])

        now, size = own_panel == len(bounds) - 2, len(panels.widths)
        cell = node * size + age_panel
        first = cell.searchsorted(np.arange(count * size + 1))
        # The present panel adds nothing to the past.
        self._entries[len(bounds) - 2] = 0
        entries = self._entries.reshape(-1, self.kernel.points)
        shape = count * size * ORDER, len(entries)
        past = sparse.bsr_array((local, own_panel, first), shape=shape) @ entries
        present = _grouped(cell[now], local[now], count * size).reshape(count, -1, count)
        reach = ORDER * (int(age_panel[now].max(initial=0)) + 1)
        return past.reshape(count, size * ORDER, -1), present[:, :reach].swapaxes(1, 2)

    def _delayed(self, bounds: Floats, start: float, age: float) -> tuple[Floats, Floats]:
        """`U` one delay before each node: its known part, and its weights on the present panel."""
        offsets = bounds[-1] * self.nodes.points - age
        # The panel's ends are limits from its inside, whichever way rounding went.
        inward = 5 * INSTANT * (start + bounds[-1]) * (1 - 2 * self.nodes.points)
        panel = np.minimum(np.searchsorted(bounds, offsets + inward, "right") - 1, len(bounds) - 2)
        basis = self._basis(bounds, np.maximum(panel, 0), offsets) * (panel >= 0)[:, None]
        earlier = (panel >= 0) & (panel < len(bounds) - 2)
        known = np.zeros((len(offsets), self.kernel.points))
        known[earlier] = np.einsum("qj,qjm->qm", basis[earlier], self._entries[panel[earlier]])
        return known, basis * ~earlier[:, None]


def _grouped(cell: Ints, values: Floats, cells: int) -> Floats:
    """Sums of `values` by `cell`, which is sorted."""
    sums = np.zeros((cells, *values.shape[1:]))
    if len(cell):
        first = np.flatnonzero(np.diff(cell, prepend=-1))
        sums[cell[first]] = np.add.reduceat(values, first)
    return sums
