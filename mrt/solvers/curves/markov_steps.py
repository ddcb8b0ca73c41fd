"""Steppers for a chain with no exact timer: Kolmogorov's forward equation x' = xQ.

A small chain takes the matrix exponential. A large one takes Radau IIA collocation (Hairer and
Wanner, 1996) if Q can be factored, and uniformisation (Jensen, 1953) if not.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse, special
from scipy.sparse.linalg import splu

from mrt._support.arrays import Floats, Sparse
from mrt.model.process import START
from mrt.numerics.budget import charge, spend
from mrt.numerics.costs import CALL, DENSE, ENTRY, FLOAT
from mrt.numerics.elimination import Frontal
from mrt.numerics.exponential import Propagator
from mrt.numerics.signed import factor_stages, gmres
from mrt.solvers.chain import Chain
from mrt.solvers.curves.curve import Step, radau

# Up to this many nodes, the dense exponential takes under a second.
_DENSE_SIZE = 300
# The most arithmetic for one factorisation, of which a curve takes about a hundred.
_FACTORING_SECONDS = 0.2
# With more entry points than this their factors fill in, and GMRES is quicker.
_MOST_FACTORED_POINTS = 1500
# Up to this size, the dense exponential also beats sparse factors that have filled in.
_MOST_DENSE_SIZE = 1100
# Factors have filled in if they take this share of the work of dense ones.
_FILLED_IN = 0.05
_WHAT = "following its chain over time"


class _System:
    """`mass * x' = x @ flow`, where nodes with no mass are passed at once."""

    period: float | None = None
    tallies_passages, error, quiet = False, 0.0, 0.0
    exact_levels: Callable[[Floats], Floats] | None = None

    def __init__(self, chain: Chain, by_state: Sparse, by_edge: Sparse) -> None:
        moves = chain.moves.matrix(chain.size, chain.size)
        time = chain.time.matrix(chain.size, chain.states + 1)
        if chain.edges is not None:
            by_edge = chain.edges.matrix(chain.arc_count, chain.edge_count) @ by_edge
        counts = chain.counts.matrix(chain.size, by_edge.shape[0]) @ by_edge
        self.timed = time.sum(axis=1) > 0
        moves = sparse.csr_array(moves - sparse.diags_array(moves.diagonal()))
        self.flow = sparse.csr_array(moves - sparse.diags_array(moves.sum(axis=1)))
        first = moves[[START]].toarray()[0]
        self.x = np.where(self.timed, first + (first * ~self.timed) @ moves, 0)
        self.at_once = counts[[START]].toarray()
        self.readout = sparse.diags_array(self.timed * 1.0) @ (time @ by_state + counts)
        self._reached = self.x

    def _timed_only(self) -> Sparse:
        """Drop the nodes with no mass, and give the generator of the rest."""
        timed, rows = self.timed, self.flow[self.timed]
        self.x, self.readout = self.x[timed], sparse.csr_array(self.readout)[timed]
        return rows[:, timed] + rows[:, ~timed] @ self.flow[~timed][:, timed]

    def _step(self, values: Floats, roughness: float = 0.0) -> Step:
        self._reached = values[-1]
        count = self.at_once.repeat(len(values), axis=0) if self.at_once.any() else None
        return Step(values @ self.readout, count, roughness)

    def next_break(self, time: float) -> float:
        return math.inf

    def accept(self) -> None:
        self.x = self._reached

    def rest(self) -> None:
        pass


class DenseSteps(_System):
    """Exact to rounding, however stiff or rare."""

    nodes = radau(12)

    def __init__(self, chain: Chain, by_state: Sparse, by_edge: Sparse, earliest: float) -> None:
        super().__init__(chain, by_state, by_edge)
        self._propagator = Propagator(self._timed_only().toarray(), earliest)
        self._first = self.x
        self.exact_levels = self._levels if chain.signed is None else None

    def attempt(self, start: float, width: float) -> Step:
        return self._step(self._moved(self.x, width * self.nodes.points))

    def _moved(self, x: Floats, times: Floats) -> Floats:
        seconds, memory = self._propagator.cost(1, times)
        charge(seconds, memory, _WHAT)
        return self._propagator(x[None], times)[:, 0]

    def _levels(self, times: Floats) -> Floats:
        """Straight from the start, with no polynomial between."""
        return np.asarray(self._moved(self._first, times) @ self.readout)


class TickSteps(_System):
    """Uniformisation, for a chain too wide to factor."""

    nodes = radau(12)

    def __init__(self, chain: Chain, by_state: Sparse, by_edge: Sparse) -> None:
        super().__init__(chain, by_state, by_edge)
        generator = self._timed_only()
        self._rate = 1.02 * float(np.abs(generator.diagonal()).max())
        self._tick = sparse.csr_array(sparse.eye_array(len(self.x)) + generator.T / self._rate)

    def attempt(self, start: float, width: float) -> Step:
        means = np.maximum(self._rate * width * self.nodes.points, 1e-300)
        terms = int(means[-1] + 9 * math.sqrt(means[-1]) + 20)
        seconds = terms * (CALL / 4 + ENTRY * (self._tick.nnz / 2 + 2 * len(self.x)))
        what = f"following a chain so large and so stiff past t = {start:g}"
        charge(seconds, 3 * FLOAT * len(means) * (terms + 2 * len(self.x)), what)
        counts = np.arange(terms)[:, None]
        chances = np.exp(counts * np.log(means) - means - special.gammaln(counts + 1))
        chances /= chances.sum(axis=0)
        values, power = np.zeros((len(means), len(self.x))), self.x
        for block in np.array_split(chances, math.ceil(terms / 16)):
            powers = np.empty((len(block), len(power)))
            for row in powers:
                row[:], power = power, self._tick @ power
            values += block.T @ powers
        return self._step(values)


@cache
def _radau_fractions(stages: int) -> tuple[Floats, Floats]:
    """Shifts (one of each conjugate pair), and the weight of each shifted solve at each node."""
    points, coefficients = radau(stages)
    slopes = legendre.legvander(2 * points[1:] - 1, stages - 1) @ legendre.legder(coefficients) * 2
    shifts, vectors = np.linalg.eig(slopes[:, 1:])
    weights = vectors * np.linalg.solve(vectors, -slopes[:, 0])
    upper = shifts.imag > 0
    return shifts[upper], 2 * weights[:, upper]


class RadauSteps(_System):
    """Radau collocation as a few shifted solves, each factored once for a step size."""

    nodes = radau(8)

    def __init__(self, chain: Chain, by_state: Sparse, by_edge: Sparse, work: float = 0.0) -> None:
        """`work` is the multiply-adds of eliminating the chain."""
        super().__init__(chain, by_state, by_edge)
        self._inner = None if chain.signed is None else chain.signed[0]
        self._solvers: dict[float, list[Callable[[Floats], Floats]]] = {}
        self._entered = sparse.csc_array(-self.flow.T)
        self._mass = sparse.diags_array(self.timed * 1.0, format="csc")
        # Factors fill in across the chain, or with fitted phases among the entry points.
        points = 0 if self._inner is None else int((~self._inner).sum())
        if points > _MOST_FACTORED_POINTS:
            points = 0
        self._entries = (
            self._entered.nnz + points**2 + min(math.sqrt(work * chain.size), 50 * chain.size)
        )
        self._factoring = 10 * CALL + 100 * ENTRY * self._entries + 4 * DENSE * (work + points**3)

    def attempt(self, start: float, width: float) -> Step:
        shifts, weights = _radau_fractions(len(self.nodes.points) - 1)
        if width not in self._solvers:
            # Three widths are kept, in complex numbers with their indices.
            charge(len(shifts) * self._factoring, 9 * FLOAT * len(shifts) * self._entries, _WHAT)
            self._solvers = dict(list(self._solvers.items())[-2:])
            self._solvers[width] = [self._solver(shift / width) for shift in shifts]
        spend(len(shifts) * (CALL + 3 * ENTRY * self._entries + 30 * ENTRY * len(self.x)), _WHAT)
        right = (self.x * self.timed / width).astype(complex)
        values = np.vstack(
            [self.x, (weights @ [solve(right) for solve in self._solvers[width]]).real]
        )
        values *= self.timed
        roughness = np.abs(self.nodes.coefficients[-1] @ values).max() / np.abs(values).max()
        return self._step(values, float(roughness) / 10)

    def rest(self) -> None:
        self._solvers = {}

    def _solver(self, shift: complex) -> Callable[[Floats], Floats]:
        matrix, inner = self._entered + shift * self._mass, self._inner
        if inner is None:
            solve: Callable[[Floats], Floats] = splu(matrix, "MMD_AT_PLUS_A", 0).solve
            return solve
        if (~inner).sum() <= _MOST_FACTORED_POINTS:
            return factor_stages(matrix)
        inside, diagonal = factor_stages(matrix[inner][:, inner]), matrix.diagonal()[~inner]
        entry, exits, direct = (
            matrix[inner][:, ~inner],
            matrix[~inner][:, inner],
            matrix[~inner][:, ~inner],
        )

        def product(points: Floats) -> Floats:
            spend(4 * CALL + 3 * ENTRY * matrix.nnz, _WHAT)
            return np.asarray((direct @ points - exits @ inside(entry @ points)) / diagonal)

        def iterate(right: Floats) -> Floats:
            reduced = (right[~inner] - exits @ inside(right[inner])) / diagonal
            solution = np.empty_like(right)
            solution[~inner] = points = gmres(
                product, reduced, 1e-14 * float(np.linalg.norm(reduced))
            )
            solution[inner] = inside(right[inner] - entry @ points)
            return solution

        return iterate


def markov_stepper(
    chain: Chain, by_state: Sparse, by_edge: Sparse, earliest: float
) -> DenseSteps | TickSteps | RadauSteps:
    if chain.size <= _DENSE_SIZE:
        return DenseSteps(chain, by_state, by_edge, earliest)
    work = 0.0 if chain.signed else Frontal(chain.size, chain.moves.row, chain.moves.column).work
    if chain.size <= _MOST_DENSE_SIZE and work > _FILLED_IN * chain.size**3 / 3:
        return DenseSteps(chain, by_state, by_edge, earliest)
    if DENSE * work > _FACTORING_SECONDS:
        return TickSteps(chain, by_state, by_edge)
    return RadauSteps(chain, by_state, by_edge, work)
