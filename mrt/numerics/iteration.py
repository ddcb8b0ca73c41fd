"""Iteration on the flows x = xP of a chain too wide to eliminate (Stewart, 1994).

Gauss-Seidel sweeps only add positive numbers, so tiny probabilities stay accurate. Flow between
weakly linked regions is balanced exactly on a small lumped chain, and Anderson's acceleration
works on logarithms, so that it too controls relative errors.
"""

from collections.abc import Callable, Iterator
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from mrt._support.arrays import INDEX, Floats, Ints, Sparse
from mrt.numerics.budget import spend
from mrt.numerics.costs import CALL, DENSE, ENTRY
from mrt.numerics.elimination import Frontal
from mrt.numerics.errors import OutOfReach
from mrt.numerics.products import product

# Flows are kept above this, so that they have logarithms.
_FLOOR = 1e-303
# Flows whose logarithm is below this need not converge.
_NEGLIGIBLE = np.log(1e-287)
# A sweep that changes no flow by more than this has converged; rounding is about 100 times less.
_RESIDUAL = 1e-11
# To check an answer, the logarithm of each flow is moved at random by up to this.
_PERTURBATION = 0.1
# The iteration must then come back to within this.
_AGREEMENT = 1e-6
# The slowest chains that converge at all take about 500.
_MOST_SWEEPS = 1500
# The steps that Anderson's method remembers. More gains little, and each is a vector in memory.
_MEMORY = 16
# Nodes of one colour are swept at once. With more colours, the loop over them would dominate.
_COLOURS = 128
# Nodes are joined into about this many regions, whose chain is solved in no time.
_REGIONS = 96
# A region that is left with a smaller chance than this stays apart, to be balanced exactly.
_WEAK_EXIT = 1e-3
# Two exact balances of the sites give a first guess the right orders of magnitude.
_LUMPINGS = 2
# The most arithmetic for the chain of regions, which is solved at every sweep.
_REGION_SECONDS = 0.1
# The most for the chain of sites, which is solved only for the first guess.
_SITE_SECONDS = 0.2


class Layers(NamedTuple):
    """For a chain made of copies of a smaller one: each node's copy, and its place in that."""

    rank: Ints
    site: Ints


def iterate(
    size: int, source: Ints, target: Ints, rate: Floats, layers: Layers | None
) -> tuple[Floats, float]:
    """Weights and their error; OutOfReach unless two different starts reach the same answer."""
    out = np.bincount(source, rate, size)
    sweeper = _Sweeper(size, source, target, rate / out[source], layers)
    steps = _accelerated(sweeper, sweeper.first_guess())
    answer, residual = next(((x, r) for x, r in steps if r < _RESIDUAL), (None, 0.0))
    if answer is not None:
        # A small residual proves little if some mode hardly moves, but that would stay perturbed.
        perturbation = np.random.default_rng(0).uniform(-_PERTURBATION, _PERTURBATION, size)
        for again, change in _accelerated(sweeper, answer + perturbation):
            gap = _distance(again, answer)
            if gap < _AGREEMENT:
                weights = np.where(answer > _NEGLIGIBLE, np.exp(answer), 0)
                weights = weights[sweeper.position] / out
                amplification = max(10.0, gap / max(change, _RESIDUAL))
                return weights / weights.sum(), 10 * amplification * max(residual, 1e-14)
            if change < _RESIDUAL / 10:
                break
    raise OutOfReach(f"iteration on a chain of {size:,} states did not converge")


def _distance(one: Floats, other: Floats) -> float:
    return float(np.abs(one - other).max(where=one > _NEGLIGIBLE, initial=0.0))


def _accelerated(sweeper: "_Sweeper", logs: Floats) -> Iterator[tuple[Floats, float]]:
    """Successive logarithms of the flows, each with the largest change in its sweep."""
    moves, changes = np.empty((2, _MEMORY, len(logs)))
    gram = np.zeros((_MEMORY, _MEMORY))
    before: tuple[Floats, Floats] | None = None
    stored, best = 0, np.inf
    for _ in range(_MOST_SWEEPS):
        spend(sweeper.seconds, f"iteration on a chain of {len(logs):,} states")
        swept = np.log(sweeper.sweep(np.exp(logs)))
        change = np.where(swept > _NEGLIGIBLE, swept - logs, 0.0)
        residual = float(np.abs(change).max())
        yield swept, residual
        logs = swept
        if residual > min(1.0, 100 * best):
            before, stored, best = None, 0, np.inf
            continue
        if before is not None:
            slot, stored = stored % _MEMORY, stored + 1
            used = min(stored, _MEMORY)
            np.subtract(swept, before[0], out=moves[slot])
            np.subtract(change, before[1], out=changes[slot])
            gram[slot, :used] = gram[:used, slot] = product(changes[:used], changes[slot])
            norms = np.sqrt(np.diag(gram)[:used]) + 1e-300
            scaled = gram[:used, :used] / norms / norms[:, None] + 1e-13 * np.eye(used)
            mix = np.linalg.solve(scaled, product(changes[:used], change) / norms) / norms
            logs = swept - np.clip(product(mix, moves[:used]), -2, 2)
        before, best = (swept, change), min(best, residual)


class _Sweeper:
    """The jump chain, with its nodes renumbered so that each colour is one slice."""

    def __init__(
        self, size: int, source: Ints, target: Ints, chance: Floats, layers: Layers | None
    ) -> None:
        jumps = sparse.csr_array((chance, (source, target)), shape=(size, size))
        colour = (_depths(jumps) if layers is None else layers.rank) % _COLOURS
        self.position = np.empty(size, dtype=INDEX)
        self.position[np.argsort(colour, kind="stable")] = np.arange(size)
        source, target = self.position[source], self.position[target]
        inflow = sparse.csr_array((chance, (target, source)), shape=(size, size))
        cuts = np.unique(np.append(0, np.cumsum(np.bincount(colour))))
        self.blocks = [(slice(a, b), inflow[a:b]) for a, b in pairwise(cuts)]
        del inflow
        if layers is None:
            self.blocks += self.blocks[-2::-1]
        self.regions = _Lumping(_regions(jumps), self.position, source, target, chance)
        if self.regions.seconds > _REGION_SECONDS:
            raise OutOfReach(f"a chain of {size:,} states has too many weakly linked parts")
        self.sites = layers and _Lumping(layers.site, self.position, source, target, chance)
        entries = sum(inflow.nnz for _, inflow in self.blocks) + 2 * _MEMORY * size
        self.seconds = ENTRY * entries + CALL * (20 + len(self.blocks) / 5)
        self.correction: Callable[[Floats], Floats] | None = None

    def first_guess(self) -> Floats:
        """A guess must have the right orders of magnitude, or most sweeps go on finding them."""
        flows = np.zeros(len(self.position))
        flows[self.blocks[0][0]] = 1
        for nodes, inflow in islice(self.blocks, 1, None):
            flows[nodes] = inflow @ flows
        flows = np.maximum(flows / flows.sum(), _FLOOR)
        if self.sites and self.sites.seconds < _SITE_SECONDS:
            for _ in range(_LUMPINGS):
                flows = self.sweep(self.sites.balanced(flows))
            self.correction = self.sites.linearised(flows)
        return np.log(flows)

    def sweep(self, flows: Floats) -> Floats:
        if self.correction:
            flows = self.correction(flows)
        for nodes, inflow in self.blocks:
            flows[nodes] = inflow @ flows
        return self.regions.balanced(flows)


class _Lumping:
    """Sets the total of each group of nodes exactly, given the proportions within the groups."""

    def __init__(
        self, group: Ints, position: Ints, source: Ints, target: Ints, chance: Floats
    ) -> None:
        self.group = np.empty(len(group), dtype=np.intp)
        self.group[position] = np.unique(group, return_inverse=True)[1]
        count = int(self.group.max()) + 1
        self.chain, self.seconds = None, 0.0
        if count > 1:
            crossing = self.group[source] != self.group[target]
            pairs = self.group[source[crossing]] * count + self.group[target[crossing]]
            links, link = np.unique(pairs, return_inverse=True)
            shape = (len(links), len(group))
            self.between = sparse.csr_array((chance[crossing], (link, source[crossing])), shape)
            self.ends = divmod(links, count)
            self.chain = Frontal(count, *self.ends)
            self.seconds = DENSE * self.chain.work

    def balanced(self, flows: Floats) -> Floats:
        if self.chain:
            np.maximum(flows, _FLOOR, out=flows)
            flows /= np.bincount(self.group, flows)[self.group]
            flows *= self.chain.solve(np.maximum(self.between @ flows, _FLOOR))[self.group]
        flows /= flows.sum()
        return np.maximum(flows, _FLOOR, out=flows)

    def linearised(self, flows: Floats) -> Callable[[Floats], Floats] | None:
        """Nearly what `balanced` does near `flows`, from a matrix that is factored only once."""
        if not self.chain or flows.min() < 1e-250:
            return None
        (source, target), count = self.ends, self.chain.size
        between = self.between @ flows
        out = np.bincount(source, between, count)
        free = np.arange(count) != out.argmax()
        into = sparse.csc_array((between / out[target], (target, source)), shape=(count, count))
        solve = splu(
            (sparse.eye_array(count, format="csc") - into)[free][:, free], "MMD_AT_PLUS_A"
        ).solve

        def correct(flows: Floats) -> Floats:
            between, change = self.between @ flows, np.zeros(count)
            surplus = np.bincount(target, between, count) / np.bincount(source, between, count) - 1
            change[free] = solve(surplus[free])
            return np.asarray(flows * np.exp(np.clip(change, -1, 1))[self.group])

        return correct


def _depths(jumps: Sparse) -> Ints:
    """The number of jumps from node 0 to each node."""
    _, parent = csgraph.breadth_first_order(jumps, 0)
    parent[0] = 0
    depth = (np.arange(len(parent)) > 0).astype(np.intp)
    while parent.any():
        depth, parent = depth + depth[parent], parent[parent]
    return depth


def _regions(jumps: Sparse) -> Ints:
    """Join each node to its likeliest successor, and so on, but never across a weak link."""
    region, links = np.arange(jumps.shape[0]), jumps
    while links.shape[0] > _REGIONS:
        size = links.shape[0]
        source = np.repeat(np.arange(size, dtype=INDEX), np.diff(links.indptr))
        chance = np.where(source == links.indices, 0, links.data)
        strongest = np.maximum.reduceat(chance, links.indptr[:-1])
        firm = np.bincount(source, chance, size) > _WEAK_EXIT * np.bincount(region)
        joined = np.flatnonzero((chance == strongest[source]) & firm[source])
        joined = joined[np.unique(source[joined], return_index=True)[1]]
        forest = sparse.csr_array(
            (np.ones(len(joined)), (source[joined], links.indices[joined])), shape=(size, size)
        )
        count, merged = csgraph.connected_components(forest, directed=False)
        if count == size:
            break
        region = merged[region]
        if count <= _REGIONS:
            break
        links = sparse.csr_array(
            (links.data, (merged[source], merged[links.indices])), shape=(count, count)
        )
    return np.asarray(region, dtype=np.intp)
