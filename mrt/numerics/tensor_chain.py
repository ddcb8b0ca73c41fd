"""A chain whose blocks of phases are tensors with diagonal generators, so that no matrix is built.

A clock in pole form has the survival function Σ w_p exp(-λ_p t), with complex poles λ and weights
w. A block with d clocks then holds a tensor x with an axis for each, and its probability is x
contracted with every w. With the inflow a, the rate μ of its other moves and a shift s,

    x = a / (s + μ + λ_p1 + ... + λ_pd).

A link contracts the axis of the clock that expired with wλ, and those that it drops with w. A clock
that starts is constant along its new axis. This is the Kronecker structure of a stochastic automata
network (Stewart, 1994), in the basis where each factor is diagonal.
"""

import math
from collections.abc import Hashable
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mrt._support.arrays import Floats, Ints, Sparse
from mrt.numerics import budget
from mrt.numerics.costs import CALL, ENTRY
from mrt.numerics.products import product

#: The `expired` axis of a link that is taken at a constant rate.
NO_AXIS = -1
# A routing matrix of up to this many entries is quicker dense.
_DENSE_ROUTING = 400


class Poles(NamedTuple):
    rates: Floats
    weights: Floats


class Block(NamedTuple):
    """`axes` has the index of each clock's poles. Blocks are swept in the order of their `rank`."""

    rank: tuple[int, ...]
    axes: tuple[int, ...]
    #: The speed of each axis, which is 0 if it is paused.
    running: tuple[float, ...]


class Link(NamedTuple):
    """`weight` is a rate, or a chance if a clock `expired`. The axes `kept` become `placed`."""

    source: int
    target: int
    weight: float
    expired: int
    kept: tuple[int, ...]
    placed: tuple[int, ...]


class _Inlet(NamedTuple):
    """What arrives at each block of a group with the same axes placed: a stretch of a buffer."""

    back: bool
    place: slice
    shape: tuple[int, ...]
    weights: Floats


class _Route(NamedTuple):
    """From blocks to the rows of an inlet, with the kept axes in another `order` if need be."""

    inlet: _Inlet
    matrix: Sparse
    order: tuple[int, ...] | None


class _Outlet(NamedTuple):
    """Links of a group that contract the same axes, and the matrices that route them to inlets."""

    contractions: list[tuple[int, int, Floats]]
    kept_weights: Floats
    links: Ints
    rows: Ints
    routes: list[_Route]
    kept_shape: tuple[int, ...]


class _Group(NamedTuple):
    """Blocks of one rank and form, which are worked on as one array."""

    blocks: Ints
    place: slice
    shape: tuple[int, ...]
    rates: Floats
    weights: Floats
    inlets: list[_Inlet]
    outlets: list[_Outlet]


class Swept(NamedTuple):
    """`back` is what goes against the order of the sweep. `flows` is by link, `mass` by block."""

    back: Floats
    flows: Floats
    mass: Floats


class TensorChain:
    """A *state* is all tensors in one flat array. `back` flows are flat too, with a *row* for each
    block and inlet."""

    def __init__(self, poles: list[Poles], blocks: list[Block], links: list[Link]) -> None:
        self._poles, self.block_count = poles, len(blocks)
        self.source = np.array([link.source for link in links], dtype=np.intp)
        self.target = np.array([link.target for link in links], dtype=np.intp)
        self._link_weights = np.array([link.weight for link in links])
        timed = np.array([link.expired != NO_AXIS for link in links], dtype=bool)
        # A link that changes nothing is only counted.
        idle = np.array([_changes_nothing(link, blocks) for link in links], dtype=bool)
        # A block needs some way out, or its time would be infinite.
        idle &= len(blocks) > 1 or any(blocks[0].running)
        self._out = np.bincount(self.source, self._link_weights * ~(timed | idle), len(blocks))
        self._group_blocks(blocks)
        self._connect(blocks, links, idle)
        operations = [len(g.inlets) + 2 * len(g.outlets) + 2 for g in self._groups]
        self.sweep_seconds = sum(
            count * 0.16 * CALL + (count - len(g.outlets)) * ENTRY * math.prod(g.shape)
            for count, g in zip(operations, self._groups, strict=True)
        )
        self._stays: tuple[float, list[Floats]] | None = None

    def _outer(self, axes: tuple[int, ...]) -> Floats:
        weights = [self._poles[axis].weights for axis in axes]
        return np.ravel(reduce(np.multiply.outer, weights, np.ones((), dtype=complex)))

    def _group_blocks(self, blocks: list[Block]) -> None:
        members: dict[Block, list[int]] = {}
        for number, block in enumerate(blocks):
            members.setdefault(block, []).append(number)
        self._groups: list[_Group] = []
        self._group_of, self._row_of = np.zeros((2, len(blocks)), dtype=np.intp)
        self.size, weights, rates = 0, {}, dict[Hashable, Floats]()
        for (_, axes, running), own in sorted(members.items()):
            self._group_of[own], self._row_of[own] = len(self._groups), np.arange(len(own))
            if (axes, running) not in rates:
                parts = [self._poles[a].rates * runs for a, runs in zip(axes, running, strict=True)]
                rates[axes, running] = reduce(np.add.outer, parts, np.zeros((), dtype=complex))
                weights[axes] = self._outer(axes)
            shape = (len(own), *rates[axes, running].shape)
            place, self.size = (
                slice(self.size, self.size + math.prod(shape)),
                self.size + math.prod(shape),
            )
            self._groups.append(
                _Group(np.array(own), place, shape, rates[axes, running], weights[axes], [], [])
            )

    def _connect(self, blocks: list[Block], links: list[Link], idle: Floats) -> None:
        patterns: dict[tuple[int, int, tuple[int, ...]], list[int]] = {}
        for number, link in enumerate(links):
            key = int(self._group_of[link.source]), link.expired, link.kept
            patterns.setdefault(key, []).append(number)
        inlets: dict[tuple[int, tuple[int, ...], bool], _Inlet] = {}
        self._sizes, self._back_inlets = {False: 0, True: 0}, list[_Inlet]()
        #: For each link that goes back, where in `back` its row starts; -1 for the others.
        first_entry = np.full(len(links), -1)
        for (index, expired, kept), numbers in patterns.items():
            group, axes = self._groups[index], blocks[links[numbers[0]].source].axes
            weights = self._outer(tuple(axes[axis] for axis in kept))
            routed: dict[tuple[int, tuple[int, ...], bool], list[int]] = {}
            for number in numbers:
                if not idle[number]:
                    to = int(self._group_of[links[number].target])
                    routed.setdefault((to, links[number].placed, to <= index), []).append(number)
            routes = []
            for (to, placed, back), own in routed.items():
                way, order = (to, tuple(sorted(placed)), back), tuple(np.argsort(placed).tolist())
                arriving = self._outer(tuple(axes[kept[axis]] for axis in order))
                inlet = inlets[way] = inlets.get(way) or self._new_inlet(*way, arriving)
                ends = self._row_of[self.target[own]], self._row_of[self.source[own]]
                matrix = _matrix(self._link_weights[own], ends, inlet.shape[0], group.shape[0])
                routes.append(_Route(inlet, matrix, None if placed == way[1] else order))
                if inlet.back:
                    first_entry[own] = inlet.place.start + ends[0] * len(weights)
            shape = tuple(group.shape[1 + axis] for axis in kept)
            steps = self._contractions(axes, expired, kept)
            rows = self._row_of[self.source[numbers]]
            group.outlets.append(_Outlet(steps, weights, np.array(numbers), rows, routes, shape))
        starts = [range(i.place.start, i.place.stop, len(i.weights)) for i in self._back_inlets]
        #: Where each row of `back` starts, and its end.
        self.row_starts = np.array([*(s for part in starts for s in part), self._sizes[True]])
        #: The row that each link adds to, or -1 if it goes forward.
        self.link_row = np.where(first_entry < 0, -1, self.row_starts.searchsorted(first_entry))

    def _new_inlet(
        self, index: int, placed: tuple[int, ...], back: bool, weights: Floats
    ) -> _Inlet:
        group, first = self._groups[index], self._sizes[back]
        shape = (group.shape[0], *(n if a in placed else 1 for a, n in enumerate(group.shape[1:])))
        self._sizes[back] += math.prod(shape)
        inlet = _Inlet(back, slice(first, self._sizes[back]), shape, weights)
        group.inlets.append(inlet)
        if back:
            self._back_inlets.append(inlet)
        return inlet

    def _contractions(
        self, axes: tuple[int, ...], expired: int, kept: tuple[int, ...]
    ) -> list[tuple[int, int, Floats]]:
        """From the last axis back: its length, the entries after it, and its vector."""
        steps, after = [], 1
        for place, axis in reversed(list(enumerate(axes))):
            rates, weights = self._poles[axis]
            if place in kept:
                after *= len(rates)
            else:
                steps.append((len(rates), after, weights * rates if place == expired else weights))
        return steps

    @property
    def back_size(self) -> int:
        return self._sizes[True]

    def back_weights(self) -> Floats:
        """What each entry of `back` is multiplied by to give its row's flow."""
        parts = [np.tile(inlet.weights, inlet.shape[0]) for inlet in self._back_inlets]
        return np.concatenate([np.zeros(0, dtype=complex), *parts])

    def fresh(self, chances: Floats) -> Floats:
        """The state with every clock new, and these chances by block."""
        return self.by_entry(chances.astype(complex))

    def by_entry(self, by_block: Floats) -> Floats:
        parts = [by_block[g.blocks].repeat(len(g.weights)) for g in self._groups]
        return np.concatenate(parts)

    def entry_weights(self) -> Floats:
        return np.concatenate([np.tile(np.abs(g.weights), len(g.blocks)) for g in self._groups])

    def norms(self, state: Floats) -> Floats:
        """By block, with each entry weighted as it counts in the block's probability."""
        norms = np.zeros(self.block_count)
        for group in self._groups:
            weighted = state[group.place].reshape(len(group.blocks), -1) * group.weights
            norms[group.blocks] = np.abs(weighted).max(axis=1)
        return norms

    def _staying(self, shift: float) -> list[Floats]:
        """1 / (s + μ + Σλ) for each group; groups and blocks that are alike share theirs."""
        if self._stays is None or self._stays[0] != shift:
            made: dict[Hashable, Floats] = {}
            stays = []
            for group in self._groups:
                out = self._out[group.blocks] + shift
                out = out[:1] if (out == out[0]).all() else out
                if (key := (id(group.rates), out.tobytes())) not in made:
                    made[key] = 1 / (out.reshape(-1, *[1] * group.rates.ndim) + group.rates)
                stays.append(made[key])
            self._stays = shift, stays
        return self._stays[1]

    def sweep(
        self,
        back: Floats | None,
        shift: float = 0.0,
        source: Floats | None = None,
        state: Floats | None = None,
        measure: bool = False,
    ) -> Swept:
        """One pass of Gauss and Seidel, with `source` as a further inflow. It fills in `state`."""
        budget.spend(self.sweep_seconds, "the iteration on its clocks' phases")
        onward = {way: np.zeros(size, dtype=complex) for way, size in self._sizes.items()}
        flows, mass = np.zeros(len(self.source)), np.zeros(self.block_count)
        for group, staying in zip(self._groups, self._staying(shift), strict=True):
            parts = [] if source is None else [source[group.place].reshape(group.shape)]
            for inlet in group.inlets:
                if (buffer := back if inlet.back else onward[False]) is not None:
                    parts.append(buffer[inlet.place].reshape(inlet.shape))
            x = (
                np.empty(group.shape, complex)
                if state is None
                else state[group.place].reshape(group.shape)
            )
            _add_into(x, parts)
            x *= staying
            for outlet in group.outlets:
                left = _contracted(x, outlet)
                for inlet, matrix, order in outlet.routes:
                    sent = (matrix @ left.view(float)).view(complex)
                    if order:
                        sent = sent.reshape(-1, *outlet.kept_shape).transpose(0, *np.add(order, 1))
                    onward[inlet.back][inlet.place] += sent.ravel()
                if measure:
                    flows[outlet.links] = product(left, outlet.kept_weights).real[outlet.rows]
            if measure:
                mass[group.blocks] = product(x.reshape(len(x), -1), group.weights).real
        return Swept(onward[True], flows * self._link_weights, mass)

    def measure(self, state: Floats) -> tuple[Floats, Floats]:
        """The flow along each link, and the probability of each block."""
        flows, mass = np.zeros(len(self.source)), np.zeros(self.block_count)
        for group in self._groups:
            x = state[group.place].reshape(group.shape)
            mass[group.blocks] = product(x.reshape(len(x), -1), group.weights).real
            for outlet in group.outlets:
                left = _contracted(x, outlet)
                flows[outlet.links] = product(left, outlet.kept_weights).real[outlet.rows]
        return flows * self._link_weights, mass


def _changes_nothing(link: Link, blocks: list[Block]) -> bool:
    everything = link.kept == link.placed and len(link.kept) == len(blocks[link.source].axes)
    return link.source == link.target and link.expired == NO_AXIS and everything


def _matrix(values: Floats, ends: tuple[Ints, Ints], rows: int, columns: int) -> Sparse:
    if rows * columns > _DENSE_ROUTING:
        return sparse.csr_array((values, ends), shape=(rows, columns))
    matrix = np.zeros((rows, columns))
    np.add.at(matrix, ends, values)
    return matrix


def _add_into(total: Floats, parts: list[Floats]) -> None:
    if len(parts) < 2:
        total[...] = parts[0] if parts else 0
        return
    np.add(parts[0], parts[1], out=total)
    for part in parts[2:]:
        total += part


def _contracted(x: Floats, outlet: _Outlet) -> Floats:
    """By block, the tensor over the axes that are kept, flat."""
    left = x
    for length, after, vector in outlet.contractions:
        left = (
            product(left.reshape(-1, length), vector)
            if after == 1
            else product(vector, left.reshape(-1, length, after))
        )
    return left.reshape(len(x), -1)
