"""The reliability of unrepaired, independent units, whose duty may follow fixed phases.

If no failure ever helps, a system that is up at the end of a phase was up throughout it. So R(t) is
the chance that it is up at some *checkpoints*: the last instant of each kind of phase before t
(Esary and Ziehms, 1975). The numbers of like units that fail between checkpoints are multinomial.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np
from scipy import special

from mrt._support.arrays import EPSILON, Floats, Ints
from mrt.laws.base import Law
from mrt.laws.formulas import Expression, Term, names_in
from mrt.laws.residual import residual
from mrt.model.process import END, START, Process, Run
from mrt.model.schema import TIE
from mrt.numerics.budget import charge, spend
from mrt.numerics.costs import CALL, ENTRY, FLOAT
from mrt.numerics.errors import LeftToOthers
from mrt.systems.independent.decision import Decisions, Weighing
from mrt.systems.layout import Group, Layout, Subgraph

# The relative error of a law's distribution function.
_ROUNDING = 50 * EPSILON
_WHAT = "following its phases"

#: The value of each component that follows a schedule.
_Duty = tuple[tuple[str, float], ...]


class _Schedule(NamedTuple):
    """A state graph that fixed times take along one path: by stage, (level, length, next)."""

    component: str
    first: int
    stages: dict[int, tuple[float, float, int]]


def _schedule(member: Subgraph) -> _Schedule:
    model = member.model
    if model.speeds or not all(law.fixed_value for law in model.laws):
        raise LeftToOthers
    process = Process(Run(model, model.initial))
    following = {arc.source: arc.target for arc in process.arcs}
    if len(following) < len(process.arcs) or any(arc.kept for arc in process.arcs):
        raise LeftToOthers
    stages = {}
    for number, stage in enumerate(process.stages[END + 1 :], END + 1):
        length = min((model.laws[law].median for _, law in stage.running), default=math.inf)
        stages[number] = member.levels[stage.state], length, following.get(number, number)
    return _Schedule(member.component, following[START], stages)


class _Units(NamedTuple):
    """Those of a component that are of one age, and the life that each has left."""

    component: str
    number: int
    life: Law

    def survivors(self, checkpoints: int) -> Ints:
        """Every way in which their number can fall: by (way, checkpoint)."""
        ways = math.comb(self.number + checkpoints, checkpoints)
        charge(CALL / 10 * ways, FLOAT * ways * checkpoints, _WHAT)
        return np.array([*combinations_with_replacement(range(self.number, -1, -1), checkpoints)])

    def chances(self, dates: Floats) -> tuple[Floats, Floats]:
        """By (way, time), and the same with their errors. `dates` is by (checkpoint, time)."""
        left = self.survivors(len(dates))
        lost = -np.diff(left, axis=1, prepend=self.number, append=0)
        size = lost.size * dates.shape[1]
        charge(10 * ENTRY * size, FLOAT * size, _WHAT)
        orders = special.gammaln(self.number + 1) - special.gammaln(lost + 1).sum(axis=1)
        usual, more = (
            np.exp(orders[:, None] + special.xlogy(lost[..., None], chance).sum(axis=1))
            for chance in _between(self.life, dates)
        )
        # The rounding of a logarithm grows with its size.
        digits = special.gammaln(self.number + 1) - np.log(np.where(usual > 0, usual, 1))
        return usual, more * (1 + 4 * EPSILON * digits)


def _units(layout: Layout, group: Group) -> list[_Units]:
    repairs = [group.repair, *(mode.repair for mode in group.modes)]
    life = layout.law(group.life)
    if layout.ties(group) or not group.can_split or any(law is not None for law in repairs):
        raise LeftToOthers
    if life.has_atoms:
        # It could tie with the end of a phase.
        raise LeftToOthers
    ages = [layout.number(age) for age in group.ages] or [0.0] * group.count
    return [
        _Units(group.component, number, residual(life, age) if age else life)
        for age, number in Counter(ages).items()
    ]


class Mission:
    """Raises LeftToOthers for a system of any other kind."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        if layout.watched or layout.periods or layout.is_dated:
            raise LeftToOthers
        members = [layout.members[index] for part in layout.parts() for index in part]
        members = [member for member in members if member.component in layout.up.names]
        self._units = [own for m in members if isinstance(m, Group) for own in _units(layout, m)]
        if layout.idle_when_down or not self._units:
            raise LeftToOthers
        self._schedules = [_schedule(m) for m in members if isinstance(m, Subgraph)]
        self._coherent: set[_Duty] = set()
        self._diagrams: dict[tuple[_Duty, ...], Decisions] = {}

    def chances(self, times: Floats, failed: bool) -> tuple[Floats, Floats]:
        """Those of no failure up to each time, or of one, and their absolute errors."""
        values, errors = np.zeros((2, len(times)))
        pending, passed = np.ones(len(times), bool), dict[_Duty, float]()
        for duty, end in self._phases():
            passed.pop(duty, None)
            if (now := pending & ((times < end * (1 - TIE)) | (end == math.inf))).any():
                dates = np.array(np.broadcast_arrays(*passed.values(), times[now]))
                values[now], errors[now] = self._at((*passed, duty), dates, failed)
            passed[duty] = end
            if not (pending := pending & ~now).any():
                break
        return values, errors

    def _phases(self) -> Iterator[tuple[_Duty, float]]:
        """Each with its end."""
        places = [schedule.first for schedule in self._schedules]
        ends = [schedule.stages[schedule.first][1] for schedule in self._schedules]
        while True:
            spend(CALL, _WHAT)
            duty: dict[str, float] = {}
            for (name, _, stages), place in zip(self._schedules, places, strict=True):
                duty[name] = duty.get(name, 0.0) + stages[place][0]
            yield tuple(duty.items()), (end := min(ends, default=math.inf))
            if len(due := [i for i, own in enumerate(ends) if own <= end * (1 + TIE)]) > 1:
                # What holds between two changes in one instant depends on their order.
                raise LeftToOthers
            stages = self._schedules[due[0]].stages
            places[due[0]] = stages[places[due[0]]][2]
            ends[due[0]] += stages[places[due[0]]][1]

    def _at(self, duties: tuple[_Duty, ...], dates: Floats, failed: bool) -> tuple[Floats, Floats]:
        """`dates` is by (checkpoint, time)."""
        decisions = self._diagram(duties)
        bounds = [units.chances(dates) for units in self._units]
        value, high = (
            Weighing(decisions, chances).means([decisions.up], "zero" if failed else "above")[0]
            for chances in zip(*bounds, strict=True)
        )
        return np.minimum(value, 1), high - value

    def _diagram(self, duties: tuple[_Duty, ...]) -> Decisions:
        if duties not in self._diagrams:
            for duty in set(duties) - self._coherent:
                self._check_coherent(duty)
            self._diagrams[duties] = self._decisions(duties)
        return self._diagrams[duties]

    def _check_coherent(self, duty: _Duty) -> None:
        """No unit may bring the system down by running."""
        decisions = self._decisions((duty,))
        # With every level given the weight 1, a mean counts the ways in which something can happen.
        ways = Weighing(decisions, [np.ones((units.number + 1, 1)) for units in self._units])
        for part, units in enumerate(self._units):
            one_more = np.arange(units.number)[:, None] + [1, 0]
            for _, fallen in decisions.moves(part, one_more):
                with np.errstate(over="ignore"):
                    if ways.means(fallen.tolist()).any():
                        raise LeftToOthers
        self._coherent.add(duty)

    def _decisions(self, duties: tuple[_Duty, ...]) -> Decisions:
        """Of being up at every checkpoint."""
        layout, checkpoints = self._layout, range(len(duties))
        owners = [f"{name}@{k}" for (name, _, _), k in product(self._units, checkpoints)]
        given = {f"{name}@{k}": value for k in checkpoints for name, value in duties[k]}
        terms = [
            _renamed(layout.up.tree, {name: f"{name}@{k}" for name in layout.components})
            for k in checkpoints
        ]
        tree = Term("call", "and", tuple(terms))
        up = Expression(layout.up.text, tree, names_in(tree))
        levels = [units.survivors(len(duties)).astype(float) for units in self._units]
        return Decisions(levels, owners, layout.parameters | given, up)


def _renamed(term: Term, names: Mapping[str, str]) -> Term:
    if term.kind == "name":
        return term._replace(text=names.get(term.text, term.text))
    return term._replace(operands=tuple(_renamed(operand, names) for operand in term.operands))


def _between(law: Law, dates: Floats) -> tuple[Floats, Floats]:
    """The chance of failing before each checkpoint or after all, and the same with its error."""
    ones = np.ones((1, dates.shape[1]))
    failed = np.vstack([0 * ones, law.cdf(dates), ones])
    alive = np.vstack([ones, law.sf(dates), 0 * ones])
    # The smaller of the two loses fewer digits in a difference.
    early = failed[1:] < alive[:-1]
    chance = np.maximum(np.where(early, np.diff(failed, axis=0), -np.diff(alive, axis=0)), 0)
    return chance, chance + _ROUNDING * np.minimum(failed[1:], alive[:-1])
