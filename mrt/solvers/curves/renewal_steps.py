"""A stepper for the Markov renewal equation (Çinlar, 1975), for networks with exact timers.

    U(t) = U(0) + ∫ U(t - a) dK(a)

The unknown U is the expected number of entries at each point so far, and K is the kernel. Being a
total it takes fixed delays as plain jumps. It is collocated at the start and the Radau points of
each panel, which stays stable when panels grow far longer than the kernel.
"""

import heapq
import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.sparse.linalg import splu

from mrt._support.arrays import EPSILON, Floats, Ints
from mrt.numerics.errors import OutOfReach
from mrt.numerics.quadrature import TOLERANCE as QUADRATURE_TOLERANCE, gauss
from mrt.solvers.curves.curve import INSTANT, TOLERANCE, Step, radau
from mrt.solvers.curves.kernel import ORDER, Block, Kernel

# Up to this many unknowns, reordering them costs more than it saves.
_DENSE_SIZE = 500
# Work is counted in rough seconds and never by the clock, so that an answer can be repeated.
_MOST_WORK = 40.0
# Breaks in higher derivatives, or weaker ones, are left to the control of the panel's width.
_TRACKED_ORDERS = 4
_FAINT = 1e-9
# The relative rounding error of a convolution, which sums some hundreds of terms.
_ROUNDING = 200 * EPSILON


class Breaks:
    """Times at which something jumps, with the strength of the jump in each derivative of `U`."""

    def __init__(self, kernel: Kernel) -> None:
        self._kernel, self._times = kernel, [0.0]
        self._mass = [np.minimum(np.abs(block.smooth_mass), 1) for block in kernel.blocks]
        self._strength = {0.0: np.zeros((_TRACKED_ORDERS, kernel.points))}
        self._strength[0.0][0] = np.abs(kernel.at_start[: kernel.points])

    def after(self, time: float) -> float:
        while self._times and self._times[0] <= time * (1 + 10 * INSTANT):
            moment, strength = self._times[0], np.zeros((_TRACKED_ORDERS, self._kernel.points))
            while self._times and self._times[0] <= moment * (1 + 10 * INSTANT):
                strength += self._strength.pop(heapq.heappop(self._times))
            self._spread(moment, strength)
        return self._times[0] if self._times else math.inf

    def _spread(self, moment: float, strength: Floats) -> None:
        """An atom passes a jump on as it is; a density passes it on one derivative higher."""
        pairs = list(zip(self._kernel.blocks, self._mass, strict=True))
        for order in range(1, _TRACKED_ORDERS):
            for block, mass in pairs:
                onward = block.columns[: block.onward]
                strength[order, onward] += strength[order - 1, block.rows] @ mass[:, : block.onward]
        for block, mass in pairs:
            here = np.minimum(strength[:, block.rows], 1)
            for age in block.kinks:
                passed = np.zeros((_TRACKED_ORDERS, len(block.columns)))
                passed[1:] = here[:-1] @ mass
                if age in block.atoms:
                    passed += here @ np.abs(block.atoms[age])
                if passed.max() > _FAINT:
                    if (later := moment + age) not in self._strength:
                        self._strength[later] = np.zeros_like(strength)
                        heapq.heappush(self._times, later)
                    self._strength[later][:, block.columns[: block.onward]] += passed[
                        :, : block.onward
                    ]


class RenewalSteps:
    nodes = radau(12)
    tallies_passages = True
    exact_levels: Callable[[Floats], Floats] | None = None

    def __init__(self, kernel: Kernel) -> None:
        self._kernel, self.period, self.error = kernel, kernel.period(), kernel.error
        # The later half of a curve this long holds a whole round of the timers.
        self.quiet = 4 * kernel.longest_round
        self.next_break = Breaks(kernel).after
        self._edges = np.zeros(1)
        self._entries = np.zeros((0, len(self.nodes.points), kernel.points))
        self._delays = sorted({age for block in kernel.blocks for age in block.atoms})
        self._masses = [_masses(block) for block in kernel.blocks]
        self._last = self._edges, self._entries
        self._work = 0.0

    def accept(self) -> None:
        self._edges, self._entries = self._last

    def attempt(self, start: float, width: float) -> Step:
        kernel, count = self._kernel, len(self.nodes.points)
        bounds = np.append(self._edges - start, width)
        bounds[-2] = 0
        past, present = self._weights(bounds)
        total = np.tile(kernel.at_start, (count, 1))
        couplings = []
        delayed = {age: self._delayed(bounds, start, age) for age in self._delays}
        for block in kernel.blocks:
            size = len(block.density)
            density = block.density.reshape(size * ORDER, *block.density.shape[2:])
            effect = np.tensordot(past[:, : size * ORDER, block.rows], density, 2)
            reach = min(size * ORDER, present.shape[2])
            coupling = np.tensordot(present[..., :reach], density[:reach], 1)
            for age, chances in block.atoms.items():
                effect += delayed[age][0][:, block.rows] @ chances
                coupling += delayed[age][1][..., None, None] * chances
            total[:, block.columns] += effect
            couplings.append(coupling)
            self._work += 1e-4 + 2e-9 * density.size
        entries = self._solve(couplings, total[:, : kernel.points])
        for block, coupling in zip(kernel.blocks, couplings, strict=True):
            total[:, block.columns] += np.einsum("jr,qjrc->qc", entries[:, block.rows], coupling)
        if self._work > _MOST_WORK:
            raise OutOfReach(f"its curves are still changing fast at t = {start:g}")

        self._last = (
            np.append(self._edges, start + width),
            np.concatenate([self._entries, entries[None]]),
        )
        level, counted = np.split(total[:, kernel.points :], 2, axis=1)
        inside_end = (start + width) * (1 - 10 * INSTANT)
        so_far, whole = (self._volume(entries[-1], age) for age in (inside_end, math.inf))
        noise, unresolved = _ROUNDING * so_far, QUADRATURE_TOLERANCE * kernel.earliest_share * whole
        level = level * (np.abs(level).max(axis=0) > noise[: kernel.outputs])
        rough = np.abs(self.nodes.coefficients[-1] @ entries) / np.maximum(
            entries[-1] - entries[0], 1
        )
        rounding = _ROUNDING * float(np.abs(entries[-1]).max())
        roughness = float(rough.max()) * TOLERANCE / (TOLERANCE + rounding)
        level_doubt, tally_doubt = np.split(unresolved * (so_far > 0), 2)
        return Step(level, counted, roughness, noise[: kernel.outputs], level_doubt, tally_doubt)

    def _volume(self, entries: Floats, age: float) -> Floats:
        """For each output, the passages in and out that its value is the sum of, up to an age."""
        volume = np.zeros(len(self._kernel.at_start))
        for block, masses in zip(self._kernel.blocks, self._masses, strict=True):
            mass = masses[int(block.panels.edges[1:-1].searchsorted(age))]
            mass = mass + sum(np.abs(p) for delay, p in block.atoms.items() if delay < age)
            volume[block.columns] += np.abs(entries[block.rows]) @ mass
        return volume[self._kernel.points :]

    def _basis(self, bounds: Floats, panel: Ints, offsets: Floats) -> Floats:
        """The weight of each node of a panel of `U`, at offsets from the present panel's start."""
        # Seen from far ahead, an early thin panel has no width.
        widths = np.maximum(bounds[panel + 1] - bounds[panel], 1e-250)
        place = 2 * np.clip(offsets - bounds[panel], 0, widths) / widths - 1
        degree = len(self.nodes.points) - 1
        return np.asarray(legendre.legvander(place, degree) @ self.nodes.coefficients)

    def _weights(self, bounds: Floats) -> tuple[Floats, Floats]:
        """Integrals of `U` against the kernel's nodal polynomials, up to each node of this panel.

        The past is by (node, kernel node, point); the present by (node, node, kernel node).
        """
        panels, rule, count = self._kernel.panels, gauss(ORDER - 2), len(self.nodes.points)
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
        ages = low[:, None] + span[:, None] * rule.nodes
        place = 2 * (ages - edges[age_panel, None]) / panels.widths[age_panel, None] - 1
        of_kernel = legendre.legvander(place, ORDER - 1) @ panels.rule.coefficients
        of_kernel *= (span[:, None] * rule.weights)[..., None]
        local = of_kernel.swapaxes(1, 2) @ self._basis(
            bounds, own_panel[:, None], offsets[node, None] - ages
        )
        self._work += 1e-3 + 1e-5 * len(node)

        now, size = own_panel == len(bounds) - 2, len(panels.widths)
        cell = node * size + age_panel
        past = _grouped(cell[~now], local[~now] @ self._entries[own_panel[~now]], count * size)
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
        known = np.zeros((len(offsets), self._kernel.points))
        known[earlier] = np.einsum("qj,qjm->qm", basis[earlier], self._entries[panel[earlier]])
        return known, basis * ~earlier[:, None]

    def _solve(self, couplings: list[Floats], known: Floats) -> Floats:
        count = len(known)
        rows, columns, values = (
            [np.arange(known.size)],
            [np.arange(known.size)],
            [np.ones(known.size)],
        )
        for block, coupling in zip(self._kernel.blocks, couplings, strict=True):
            node, other, row, column = np.nonzero(coupling[..., : block.onward])
            rows.append(block.columns[column] * count + node)
            columns.append(block.rows[row] * count + other)
            values.append(-coupling[node, other, row, column])
        entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
        matrix, right = sparse.csc_array(entries, shape=(known.size, known.size)), known.T.ravel()
        factors = splu(matrix, "NATURAL" if known.size <= _DENSE_SIZE else "COLAMD")
        self._work += 1e-7 * factors.nnz
        solution = factors.solve(right)
        # Refinement makes rare entries accurate in relative terms.
        solution += factors.solve(right - matrix @ solution)
        return np.asarray(solution.reshape(-1, count).T)


def _masses(block: Block) -> Floats:
    """The absolute mass up to the end of each panel, by (panel, row, column)."""
    weights = block.panels.widths[:, None] * block.panels.rule.weights
    return np.asarray(np.einsum("pn,pnrc->prc", weights, np.abs(block.density)).cumsum(axis=0))


def _grouped(cell: Ints, values: Floats, cells: int) -> Floats:
    """Sums of `values` by `cell`, which is sorted."""
    sums = np.zeros((cells, *values.shape[1:]))
    if len(cell):
        first = np.flatnonzero(np.diff(cell, prepend=-1))
        sums[cell[first]] = np.add.reduceat(values, first)
    return sums
