"""Every row of a large embedded chain: the times and passages from each point to the next.

They are totals over runs, as in `embedded`, but few runs are solved. States that hold the same race
share one, and cycles that have no state in common are solved as one run. A race of exponential
clocks needs none: with the discount rate α it lasts 1 / (α + Σ λ), and edge e wins λ_e times that.
"""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mrt._support.arrays import Bools, Floats, Ints, Sparse
from mrt.analysis.long_run import Solver
from mrt.errors import AnalysisError
from mrt.model.bound import Model
from mrt.model.process import Run
from mrt.numerics.errors import OutOfReach
from mrt.solvers.chain import Occupation
from mrt.solvers.methods import MARKOV
from mrt.solvers.solution import Solution


class Cycles(NamedTuple):
    """A row for each point, of the time in each state and the passages of each edge."""

    time: Sparse
    passages: Sparse
    methods: set[str]
    error: float


def cycles_from(model: Model, points: Ints, stop: Bools, discount: float, rtol: float) -> Cycles:
    """Each ends at a `stop` edge. Without a discount, a state with no way out has the time 1."""
    table = _Table(Solver(model, rtol), stop, discount)
    blueprint, (named, first) = model.blueprint, model.blueprint.rivals
    ageing = model.rate == 0
    ageing[named] |= model.rate[named] != model.rate[first]
    goes_on = np.isin(points, blueprint.source[model.live & ~stop])
    aged = np.isin(points, list(model.first_runs))
    general = np.isin(points, blueprint.source[model.live & ageing])
    table.add_exponential(points[~(goes_on | aged | general)])
    alike: dict[Hashable, list[int]] = {}
    for point in points[general & ~goes_on & ~aged].tolist():
        alike.setdefault(_race(model, point), []).append(point)
    solved = [*points[goes_on | aged].tolist(), *(group[0] for group in alike.values())]
    for batch in _apart(model, solved, stop):
        table.add_solved(batch)
    for original, *copies in alike.values():
        table.add_copies(original, copies)
    return Cycles(
        _matrix(table.time, points, len(blueprint.states)),
        _matrix(table.passages, points, len(blueprint.source)),
        table.methods,
        table.error,
    )


def _matrix(rows: dict[int, dict[int, float]], points: Ints, columns: int) -> Sparse:
    listed = [rows[point] for point in points.tolist()]
    values = np.array([value for row in listed for value in row.values()], dtype=float)
    places = np.array([column for row in listed for column in row], dtype=np.intp)
    starts = np.cumsum([0, *map(len, listed)])
    return sparse.csr_array((values, places, starts), shape=(len(listed), columns))


def _race(model: Model, state: int) -> Hashable:
    """All that decides how long a state is held, and which of its clocks wins."""
    return tuple(
        (clock.priority, model.speed(state, name), *((b.law, b.weight) for b in clock.branches))
        for name, clock in model.clocks(state).items()
    )


def _apart(model: Model, points: list[int], stop: Bools) -> Iterator[dict[int, list[int]]]:
    """Batches of points, each with the states of its cycle, which no other in the batch shares."""
    onward, target = (model.live & ~stop).tolist(), model.blueprint.target.tolist()
    batches: list[tuple[set[int], dict[int, list[int]]]] = []
    for point in points:
        states, seen = [point], {point}
        for state in states:
            states += (
                new := {target[e] for e in model.blueprint.edges_from(state) if onward[e]} - seen
            )
            seen |= new
        if (batch := next((b for b in batches if b[0].isdisjoint(seen)), None)) is None:
            batches.append(batch := (set(), {}))
        batch[0].update(seen)
        batch[1][point] = states
    return (cycles for _, cycles in batches)


def _entries(found: Occupation) -> Floats:
    return np.concatenate([found.time, found.passages])


class _Table:
    def __init__(self, solver: Solver, stop: Bools, discount: float) -> None:
        self.solver, self.model, self.stop, self.discount = solver, solver.model, stop, discount
        self.time: dict[int, dict[int, float]] = {}
        self.passages: dict[int, dict[int, float]] = {}
        self.methods, self.error = {MARKOV}, 0.0

    def add_exponential(self, points: Ints) -> None:
        model = self.model
        rates = (model.rate * model.prob * model.live).tolist()
        for point in points.tolist():
            own = {edge: rates[edge] for edge in model.blueprint.edges_from(point) if rates[edge]}
            total = sum(own.values()) + self.discount or 1.0
            self.time[point] = {point: 1 / total}
            self.passages[point] = {edge: rate / total for edge, rate in own.items()}

    def add_copies(self, original: int, copies: list[int]) -> None:
        model, prob = self.model, self.model.prob.item
        wins = [
            sum(self.passages[original].get(edge, 0.0) for edge in branch.edges) / branch.weight
            for clock in model.clocks(original).values()
            for branch in clock.branches
        ]
        for point in copies:
            branches = (b for clock in model.clocks(point).values() for b in clock.branches)
            self.time[point] = dict.fromkeys([point], sum(self.time[original].values()))
            self.passages[point] = {
                edge: chance * prob(edge)
                for branch, chance in zip(branches, wins, strict=True)
                for edge in branch.edges
            }

    def add_solved(self, batch: dict[int, list[int]]) -> None:
        """Cycles that each have a route may have none in common, and are then solved in halves."""
        try:
            solution = self._solution(list(batch))
        except OutOfReach as obstacle:
            if len(batch) == 1:
                place = self.model.blueprint.state_name(next(iter(batch)))
                raise AnalysisError(f"the cycle from {place} is not solved: {obstacle}") from None
            cycles, half = list(batch.items()), len(batch) // 2
            self.add_solved(dict(cycles[:half]))
            self.add_solved(dict(cycles[half:]))
            return
        self.methods.add(solution.method)
        self.error = max(self.error, solution.error)
        time, passages = (len(batch) * x[:, 0] for x in solution.occupation[:2])
        for point, states in batch.items():
            edges = [edge for state in states for edge in self.model.blueprint.edges_from(state)]
            self.time[point] = dict(zip(states, time[states].tolist(), strict=True))
            self.passages[point] = dict(zip(edges, passages[edges].tolist(), strict=True))

    def _solution(self, points: list[int]) -> Solution:
        run = Run(self.model, dict.fromkeys(points, 1 / len(points)), self.stop, self.discount)
        found = self.solver.totals(run, _entries)
        error = max(found.error, found.error_of(_entries))
        if found.occupation.endless:
            raise OutOfReach(
                "it may go on for ever without a regeneration; give a discount rate, or restart "
                "all clocks on some edge"
            )
        if found.shared_out or (len(points) > 1 and error > self.solver.rtol):
            raise OutOfReach("too many clocks run at once to tell in which state it ends")
        return found._replace(error=error)
