"""The one answer that every route gives, and the long-run behaviour that follows from it.

A chain has the transition probabilities p_ij between its nodes, and from each node i the expected
time T_is in each state s and passages N_ie of each edge e until the next node. With π = πP,

    share of state s = Σ π_i T_is / Σ π_i m_i    and    frequency of edge e = Σ π_i N_ie / Σ π_i
    m_i,

where m_i = Σ T_is (Çinlar, 1975; Kulkarni, 1995). Several closed classes are weighted by the chance
of entering each.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mrt._support.arrays import INDEX, Bools, Floats, Ints, add_up
from mrt.model.process import Arc
from mrt.numerics.connectivity import fates
from mrt.numerics.iteration import Layers
from mrt.numerics.signed import signed_stationary
from mrt.numerics.stationary import stationary


class Entries(NamedTuple):
    """A sparse matrix. `value` has one column for each point of a sweep."""

    row: Ints
    column: Ints
    value: Floats

    @staticmethod
    def join(parts: list["Entries"]) -> "Entries":
        return Entries(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    def where(self, chosen: Bools | Ints) -> "Entries":
        return Entries(self.row[chosen], self.column[chosen], self.value[chosen])

    def after(self, weights: Floats, columns: int) -> Floats:
        """The product `weights @ self`."""
        if weights.shape[1] == 1:
            return add_up(self.column, weights[self.row] * self.value, columns)
        # A row at a time stays in the cache. A node has weight before absorption or after it only.
        totals, weighted = np.zeros((columns, weights.shape[1])), np.asarray(weights.any(axis=1))
        for row, column, value in zip(
            self.row.tolist(), self.column.tolist(), self.value, strict=True
        ):
            if weighted[row]:
                totals[column] += weights[row] * value
        return totals

    def matrix(self, rows: int, columns: int) -> sparse.csr_array:
        return sparse.csr_array((self.value[:, 0], (self.row, self.column)), shape=(rows, columns))


def passed_edges(arcs: list[Arc]) -> Entries:
    """Which of the model's edges each arc passes."""
    row = np.array([i for i, arc in enumerate(arcs) for _ in arc.edges], dtype=np.intp)
    column = np.array([edge for arc in arcs for edge in arc.edges], dtype=np.intp)
    return Entries(row, column, np.ones((len(row), 1)))


@dataclass(frozen=True, eq=False)
class Chain:
    """From each node: where next (`moves`), how long in each state, how often along each arc.

    A node's three rows may share any factor, so a Markov state can give its rates as they are.
    Node 0 is the start. `edges` says which of the model's edges each arc passes.
    """

    size: int
    states: int
    edge_count: int
    moves: Entries
    time: Entries
    counts: Entries
    edges: Entries | None = None
    arc_count: int = 0
    error: float = 0.0
    #: For fitted phases: which nodes lie inside a stage, and which add up to one probability.
    signed: tuple[Bools, Ints] | None = None
    layers: Layers | None = None

    def edge_totals(self, weights: Floats) -> Floats:
        if self.edges is None:
            return self.counts.after(weights, self.edge_count)
        return self.edges.after(self.counts.after(weights, self.arc_count), self.edge_count)


class Occupation(NamedTuple):
    """Time in each state and passages of each edge, with a column for each point of a sweep.

    `time` and `passages` are totals until a closed class is entered; `share` and `frequency` are
    long-run averages. `ended` is the chance that the run ends. `endless` tells
    whether it can go on for ever, however unlikely that is. `weights` has those of the chain's
    nodes, before a closed class is entered and in the long run.
    """

    time: Floats
    passages: Floats
    share: Floats
    frequency: Floats
    ended: Floats
    endless: bool
    error: float
    weights: tuple[Floats, Floats]

    def without_negatives(self) -> "Occupation":
        """Fitted phases can leave a value that is lost in their error just below 0."""
        time, passages, share, frequency, ended = (
            np.maximum(part, 0)
            for part in (self.time, self.passages, self.share, self.frequency, self.ended)
        )
        return self._replace(
            time=time, passages=passages, share=share, frequency=frequency, ended=ended
        )


def occupation(chain: Chain) -> Occupation:
    moves = chain.moves
    if not (possible := moves.value.any(axis=1)).all():
        moves = moves.where(np.asarray(possible))
    transient, classes = fates(chain.size, moves.row, moves.column)
    visits, error = _visits(chain, moves, transient)
    recurrent = (classes >= 0).nonzero()[0]
    member = classes[recurrent]
    sizes = np.bincount(member)

    weights = np.zeros(visits.shape)
    weights[recurrent] = 1
    for label in (sizes > 1).nonzero()[0]:
        inside = classes == label
        weights[inside], class_error = _balance(chain, moves, inside)
        error = max(error, class_error)
    duration = add_up(chain.time.row, chain.time.value, chain.size)
    portion = 1 / add_up(member, (weights * duration)[recurrent], len(sizes))
    with np.errstate(all="ignore"):
        if len(sizes) > 1:
            entered = add_up(member, moves.after(visits, chain.size)[recurrent], len(sizes))
            portion *= entered / entered.sum(axis=0)
        weights[recurrent] *= portion[member]
        # Totals overflow together when the start is all but never seen again.
        per_start = visits[0] * moves.value[moves.row == 0].sum(axis=0)
        time, passages = chain.time.after(visits, chain.states + 1)[:-1], chain.edge_totals(visits)
        share = chain.time.after(weights, chain.states + 1)
        return Occupation(
            time=np.divide(time, per_start, out=time, where=time != 0),
            passages=np.divide(passages, per_start, out=passages, where=passages != 0),
            share=share[: chain.states],
            ended=share[chain.states],
            frequency=chain.edge_totals(weights),
            endless=bool((classes[chain.time.row[chain.time.column < chain.states]] >= 0).any()),
            error=error + chain.error,
            weights=(visits, weights),
        )


def _visits(chain: Chain, moves: Entries, transient: Bools) -> tuple[Floats, float]:
    """Weights before absorption, up to a factor: the balance of a chain that then starts again.

    So MTSF is a cycle's time over its chance of failure, with no ill-conditioned solve.
    """
    visits, error = np.zeros((chain.size, moves.value.shape[1])), 0.0
    visits[0] = 1
    if transient[1:].any():
        restarting = moves._replace(column=np.where(transient[moves.column], moves.column, 0))
        visits[transient], error = _balance(chain, restarting, transient)
    return visits, error


def _balance(chain: Chain, moves: Entries, inside: Bools) -> tuple[Floats, float]:
    number = inside.cumsum(dtype=INDEX) - 1
    own = inside[moves.row]
    source, target, value = number[moves.row[own]], number[moves.column[own]], moves.value[own]
    if chain.signed is not None:
        inner, group = chain.signed
        return signed_stationary(source, target, value[:, 0], inner[inside], group[inside])
    layers = chain.layers and Layers(*(part[inside] for part in chain.layers))
    return stationary(int(number[-1]) + 1, source, target, value, layers)
