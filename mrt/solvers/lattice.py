"""A model in discrete time is a Markov chain on its states and the ages of its clocks.

At a tick, a running clock of the age a expires with the chance r(a) = P(X = a + 1) / P(X > a),
whatever the others do. So just the clocks in the set D expire with the chance

    Π_{c in D} r_c(a_c)  Π_{c not in D} (1 - r_c(a_c)),

and their priorities decide what follows. These are supplementary variables (Cox, 1955), of which a
geometric clock needs none. A long tail is continued as a geometric one, and the same chain with
shorter tails measures the error.
"""

import math
from collections.abc import Iterator
from functools import cache, cached_property
from typing import NamedTuple, NoReturn

import numpy as np

from mrt._support.arrays import EPSILON, Floats, Ints
from mrt.laws.base import LEAST_CHANCE, Law
from mrt.model.lattice import Ticks, lattice_step
from mrt.model.process import END, START, Run, Timer
from mrt.numerics.budget import afford, spend
from mrt.numerics.costs import CALL, ENTRY, FLOAT
from mrt.numerics.errors import OutOfReach
from mrt.solvers.chain import Chain, Entries, Occupation, occupation, passed_edges
from mrt.solvers.methods import LATTICE
from mrt.solvers.problem import Attempt, Outputs, Problem

# The chances at which tails are cut, for a fine chain and a rougher one. The later pairs are for
# a failure that only a very long time can cause.
_FLOORS = ((1e-16, 1e-12), (1e-60, 1e-45), (LEAST_CHANCE, 1e-250))
# Ages are followed ahead in blocks of about this many nodes, which hides the cost of NumPy's calls.
_BLOCK = 2**15
# Measured: the passes over a link, and the numbers that it takes, until its chain is solved.
_PASSES, _NUMBERS = 300, 30
# Measured: following one set of expiring clocks through their instant.
_TIE_SECONDS = 3 * CALL
# A node is one integer: its ages as digits, and below them its stage.
_MOST_STAGES = 2**18
_LARGEST_KEY = 2**63 - 1
# Where no clocks meet, other routes sum over the atoms, which is quicker than this many ticks.
_MANY_TICKS = 1000
_WHAT = "following the ages of its discrete clocks"


class _Ages(NamedTuple):
    """By age in ticks: the chances to expire at the next, and to last. The last `period` repeat."""

    ends: Floats
    lasts: Floats
    period: int
    is_cut: bool

    def later(self, ages: Ints, ticks: Ints | int) -> Ints:
        ages, first = ages + ticks, len(self.ends) - self.period
        return np.where(ages < first, ages, first + (ages - first) % self.period)


def _ages(law: Law, step: float, floor: float) -> _Ages:
    if chance := law.constant_chance:
        first = law.support[0]
        times = np.array([first] if first == 1 else [first, first + 1])
        ends, lasts, is_cut = np.full(len(times), chance), np.full(len(times), 1 - chance), False
    else:
        times, chances = law.atoms(floor)
        after = law.sf(times)
        before = np.append(1, after[:-1])
        ends, lasts, is_cut = chances / before, after / before, bool(after[-1])
    afford(0, _NUMBERS * FLOAT * times[-1] / step, _WHAT)
    ticks = np.rint(times / step).astype(int)
    table = np.repeat([[0.0], [1.0]], ticks[-1], axis=1)
    table[:, ticks - 1] = ends, lasts
    return _Ages(table[0], table[1], int(np.diff(ticks, prepend=0)[-1]), is_cut)


class Lattice:
    """The chain of a run, with a move at each tick. Node 0 is the start, and node 1 the end."""

    def __init__(self, run: Run, step: float, floor: float) -> None:
        self.run, self.step, self._process = run, step, Ticks(run)
        self._table = cache(lambda law: _ages(run.model.laws[law], step, floor))
        keys, source, target, arc, chance = self._explore()
        source, target = keys.searchsorted(source), keys.searchsorted(target)
        process, size, rate = self._process, len(keys), run.discount
        states = len(run.model.blueprint.states)
        #: The state of each node.
        self.state = np.array([stage.state for stage in process.stages])[keys % _MOST_STAGES]
        chance = (chance * np.where(source == START, 1, math.exp(-rate * step)))[:, None]
        nodes = np.arange(END, size)
        lost = np.where(nodes == END, 1, -math.expm1(-rate * step))[:, None]
        self.chain = Chain(
            size=size,
            states=states,
            edge_count=len(run.model.blueprint.source),
            moves=Entries.join(
                [Entries(source, target, chance), Entries(nodes, np.full_like(nodes, END), lost)]
            ),
            time=Entries(nodes, self.state[nodes], np.full(lost.shape, self.worth(step))),
            counts=Entries(source, arc, chance),
            edges=passed_edges(process.arcs),
            arc_count=len(process.arcs),
            # The chance of an atom is a difference, which loses digits in proportion to the age.
            error=4 * EPSILON * max([len(table.ends) for table in self._tables()], default=1),
        )

    def worth(self, span: Floats | float) -> Floats:
        """A span of time, discounted to its beginning."""
        rate = self.run.discount
        return np.asarray(-np.expm1(-rate * span) / rate if rate else span)

    def _tables(self) -> list[_Ages]:
        return [self._table(law) for law in {law for _, law in self._process.timers}]

    @property
    def is_cut(self) -> bool:
        return any(table.is_cut for table in self._tables())

    @cached_property
    def occupation(self) -> Occupation:
        return occupation(self.chain)

    def stepper(self, outputs: Outputs, earliest: float, depth: float) -> NoReturn:
        raise OutOfReach("its curves are steps, which no polynomial follows")

    def _explore(self) -> tuple[Ints, Ints, Ints, Ints, Floats]:
        """The sorted keys of all nodes; and of each link its two keys, its arc and its chance."""
        process = self._process
        arcs = np.array(process.opening)
        targets = np.array([arc.target for arc in process.arcs], dtype=np.int64)
        links = [(0 * targets + START, targets, arcs, np.array([a.weight for a in process.arcs]))]
        known, count = np.array([START, END], dtype=np.int64), 0
        while len(fresh := _without(targets, known)):
            stages = fresh % _MOST_STAGES
            ahead = [self._ahead(s, fresh[stages == s]) for s in np.unique(stages).tolist()]
            new = [_without(keys, known) for keys in ahead]
            known = np.sort(np.concatenate([known, *new]), kind="stable")
            spend(ENTRY * (len(known) + _PASSES * sum(map(len, ahead)) / 4), _WHAT)
            first = len(links)
            for keys in new:
                for link in self._links(keys):
                    links.append(link)
                    count += len(link[0])
                    spend(_TIE_SECONDS + _PASSES * ENTRY * len(link[0]), _WHAT)
                    afford(0, _NUMBERS * FLOAT * count, _WHAT)
            targets = np.concatenate([link[1] for link in links[first:]])
        source, target, arc, chance = map(np.concatenate, zip(*links, strict=True))
        return known, source, target, arc, chance

    def _digits(self, number: int) -> list[tuple[Timer, _Ages, int]]:
        """Each timer of a stage, with its table and the place value of its age in a key."""
        found, place = [], _MOST_STAGES
        for timer in self._process.stages[number].timers:
            found.append((timer, table := self._table(timer[1]), place))
            place *= len(table.ends)
        if place > _LARGEST_KEY or number >= _MOST_STAGES:
            raise OutOfReach("its discrete clocks can have too many different ages")
        return found

    def _ahead(self, number: int, keys: Ints) -> Ints:
        """Nodes of one stage, and those that follow them for a while if nothing expires."""
        digits, running = self._digits(number), self._process.stages[number].running
        longest = max([len(table.ends) for timer, table, _ in digits if timer in running] or [1])
        ticks = np.arange(min(_BLOCK // len(keys) + 1, longest))
        later = np.full((len(keys), len(ticks)), number, dtype=np.int64)
        reached = np.ones(later.shape, bool)
        for timer, table, place in digits:
            ages = table.later(keys[:, None] // place % len(table.ends), ticks * (timer in running))
            later += place * ages
            if timer in running:
                reached[:, 1:] &= table.lasts[ages[:, :-1]] > 0
        return np.asarray(later[np.logical_and.accumulate(reached, axis=1)])

    def _links(self, keys: Ints) -> Iterator[tuple[Ints, Ints, Ints, Floats]]:
        """From nodes of one stage, by arc."""
        process, number = self._process, int(keys[0] % _MOST_STAGES)
        cases = [(frozenset[int](), np.arange(len(keys)), np.ones(len(keys)))]
        older = {}
        for timer, table, place in self._digits(number):
            older[timer] = ages = keys // place % len(table.ends)
            if timer in process.stages[number].running:
                older[timer], before, cases = table.later(ages, 1), cases, []
                size = sum(len(rows) for _, rows, _ in before)
                afford(2 * CALL * len(before), 2 * _NUMBERS * FLOAT * size, _WHAT)
                for expiring, rows, chances in before:
                    for more, factor in (((), table.lasts), ((timer[0],), table.ends)):
                        if (possible := (own := chances * factor[ages[rows]]) > 0).any():
                            cases.append((expiring.union(more), rows[possible], own[possible]))
        for expiring, rows, chances in cases:
            for index in process.after(number, expiring):
                arc = process.arcs[index]
                targets = np.full(len(rows), arc.target, dtype=np.int64)
                for timer, _, place in self._digits(arc.target):
                    targets += place * older[timer][rows] if timer in arc.kept else 0
                yield keys[rows], targets, np.full(len(rows), index), chances * arc.weight


def _without(keys: Ints, known: Ints) -> Ints:
    """Each key once, unless it is among the sorted `known`."""
    keys = np.unique(keys)
    return np.asarray(keys[known[np.minimum(known.searchsorted(keys), len(known) - 1)] != keys])


def applies(problem: Problem) -> bool:
    return problem.run.model.axis is None and lattice_step(problem.run.model) is not None


def is_slower(problem: Problem) -> bool:
    """Whether no clocks meet, and the lattice is fine."""
    longest = max((law.median for law in problem.timer_laws), default=0.0)
    alone = all(len(stage.timers) < 2 for stage in problem.process.stages)
    return alone and longest > _MANY_TICKS * (lattice_step(problem.run.model) or 0)


def attempts(problem: Problem) -> Iterator[Attempt]:
    """With longer and longer tails, if any is cut."""
    step = lattice_step(problem.run.model)
    assert step is not None
    laws, stages = problem.run.model.laws, problem.process.stages
    ties = sum(2 ** sum(bool(laws[law].constant_chance) for _, law in s.running) for s in stages)
    afford(_TIE_SECONDS * min(ties, _LARGEST_KEY), 0, "listing the ties of its geometric clocks")
    for floor, rough_floor in _FLOORS:
        fine = Lattice(problem.run, step, floor)
        rougher = (Lattice(problem.run, step, rough_floor),) if fine.is_cut else ()
        yield Attempt(LATTICE, fine, rougher)
        if not rougher:
            return
