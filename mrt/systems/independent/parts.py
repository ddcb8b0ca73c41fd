"""One independent part of a system: the chance of each of its levels, and the flows between them.

Of n like, independent units the number that run is binomial.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

from mrt._support.arrays import Bools, Floats, Ints
from mrt.laws.base import Law
from mrt.laws.modified import is_never
from mrt.model.process import Run
from mrt.numerics.errors import OutOfReach
from mrt.solvers.curves.earned import discounted_for_ever, earned_curve, read
from mrt.solvers.curves.tracker import Tracker
from mrt.solvers.problem import Outputs
from mrt.systems.graph_rules import TestRules
from mrt.systems.independent.levels import (
    Average,
    LevelChain,
    Presence,
    alternating,
    level_chain,
    mean_of,
    solved_average,
    with_error,
)
from mrt.systems.independent.truncation import Cut, deep_enough
from mrt.systems.layout import Group, Layout
from mrt.systems.unfolded import LEVEL_MARK, Unfolded
from mrt.systems.unfolding import SMALL, whole_graph

# Each output of a curve costs time on each of its panels.
_MOST_CURVES = 400
# A frequency this far below the greatest may be only the error of a 0.
_NEVER_TAKEN = 1e-9


class Part:
    """`copies` like, independent units have the layout of one. At most `aim` may be left out."""

    def __init__(self, layout: Layout, rtol: float, aim: float, as_one: bool = False) -> None:
        member = layout.members[0]
        self.copies, self.owners = 1, [each.component for each in layout.members]
        if isinstance(member, Group) and not as_one and layout.has_lone_units:
            self.copies = member.count
            layout = replace(layout, members=(replace(member.unit(0), number=0),))
        self.layout, self._rtol, self._aim = layout, rtol, aim
        self._lone = self._lone_laws()

    def _lone_laws(self) -> tuple[Law, Law] | None:
        layout, unit = self.layout, self.layout.members[0]
        if len(layout.members) > 1 or not isinstance(unit, Group) or layout.ties(unit):
            return None
        if (
            unit.count > 1
            or unit.features
            or unit.is_imperfect
            or layout.is_dated
            or unit.tests
            or unit.repair is None
            or unit.modes[0].name
        ):
            return None
        laws = layout.law(unit.life), layout.law(unit.repair)
        regular = all(law.has_atoms for law in laws)
        return None if regular or not all(mean_of(law) < math.inf for law in laws) else laws

    @cached_property
    def _solved(self) -> tuple[LevelChain, Average]:
        def attempt(unfolded: Unfolded) -> tuple[tuple[LevelChain, Average], Cut]:
            average = solved_average(chain := level_chain(unfolded), self._rtol)
            return (chain, average), Cut(average.lost, self._aim / self._rtol)

        return deep_enough(self._own_layout, attempt, self._rtol)

    @property
    def _own_layout(self) -> Layout:
        return replace(self.layout.only(self.layout.members), is_part=True)

    @cached_property
    def _chain(self) -> LevelChain:
        whole = whole_graph(self._own_layout, SMALL) if self._lone else None
        return level_chain(whole) if whole else self._solved[0]

    @cached_property
    def levels(self) -> Floats:
        """By (level, member)."""
        return (
            np.arange(self.copies + 1.0)[:, None]
            if self._lone or self.copies > 1
            else self._chain.levels
        )

    @cached_property
    def pairs(self) -> Ints:
        """The levels between which it moves: by (pair, end)."""
        if not self._lone and self.copies == 1:
            return self._chain.pairs
        rising = np.column_stack([np.arange(self.copies), np.arange(self.copies) + 1])
        return np.concatenate([rising, rising[:, ::-1]])

    @cached_property
    def average(self) -> Average:
        found = alternating(*self._lone) if self._lone else self._solved[1]
        presence = self._of_all(found.presence)
        more = self._of_all(with_error(found.presence, found.error))
        error = Presence(*(high - own for high, own in zip(more, presence, strict=True)))
        rewards = {n: (self.copies * x, self.copies * e) for n, (x, e) in found.rewards.items()}
        return Average(presence, error, rewards, found.method, found.lost)

    def of_one(self, chance: Floats) -> Floats:
        """From the chances of its levels, those of one copy. Only these are plain time averages."""
        share = self.levels[:, 0] / self.copies
        return chance if self.copies == 1 else np.array([1 - share, share]) @ chance

    def _of_all(self, unit: Presence) -> Presence:
        """From one unit's chances and flows, those of all copies."""
        if self.copies == 1:
            return unit
        flows = dict(
            zip(
                map(tuple, [(0, 1), (1, 0)] if self._lone else self._chain.pairs.tolist()),
                unit.flow,
                strict=True,
            )
        )
        others = self.copies * _binomial(self.copies - 1, *unit.chance)
        flow = [others * flows.get(pair, 0.0) for pair in ((0, 1), (1, 0))]
        return Presence(_binomial(self.copies, *unit.chance), np.concatenate(flow))

    @cached_property
    def intervals(self) -> list[float]:
        """Of its fixed tests, with which its long run repeats."""
        layout = self.layout
        names = {test for m in layout.members if isinstance(m, Group) for test in m.tests}
        return sorted(filter(None, (layout.law(layout.tests[n].every).fixed_value for n in names)))

    @cached_property
    def keeps_time(self) -> bool:
        """Whether fixed clocks other than its tests may give it a rhythm that never fades.

        They cannot if, again and again, a random event leaves none of them with an age.
        """
        if self._lone:
            return False
        unfolded, model = self._chain.unfolded, self._chain.model
        blueprint = model.blueprint
        fixed = np.array([law.has_atoms and law.median > 0 for law in model.laws], bool)
        tests = {
            c
            for rules in unfolded.rules.sources
            if isinstance(rules, TestRules)
            for c in rules.laws
        }
        own = {
            c
            for c in blueprint.clock[fixed[blueprint.law]].tolist()
            if blueprint.clock_names[c] not in tests
        }
        if not own:
            return False
        # An edge whose clock can never win its race is in the graph, but breaks no rhythm.
        frequency = self._solved[1].frequency
        taken = np.flatnonzero(frequency > _NEVER_TAKEN * frequency.max())
        links = sparse.coo_array(
            (np.ones(len(taken)), (blueprint.source[taken], blueprint.target[taken])),
            shape=(len(blueprint.states),) * 2,
        )
        closed_class = csgraph.connected_components(links, directed=False)[1][blueprint.source]
        timed = set(closed_class[taken[np.isin(blueprint.clock[taken], list(own))]].tolist())
        for edge in taken.tolist():
            label, law = closed_class[edge], model.laws[blueprint.law[edge]]
            if label in timed and not law.has_atoms and own.isdisjoint(model.kept(edge)):
                timed.remove(label)
        return bool(timed)

    @property
    def laws(self) -> list[Law]:
        return [law for law in self._chain.model.laws if not is_never(law)]

    @cached_property
    def sudden(self) -> Bools:
        """By pair: whether that move can come with a chance above 0 at one given instant."""
        chain = self._chain
        fixed = np.array([law.has_atoms for law in chain.model.laws], bool)
        found = (
            np.bincount(
                chain.pair[fixed[chain.model.blueprint.law]] + 1, minlength=len(chain.pairs) + 1
            )[1:]
            > 0
        )
        if self.copies == 1:
            return found
        own = dict(zip(map(tuple, chain.pairs.tolist()), found, strict=True))
        return np.repeat([own.get((0, 1), False), own.get((1, 0), False)], self.copies)

    @cached_property
    def _tracker(self) -> Tracker:
        """Its curves: the chance of each level, each pair's exponential flow, the other passages of
        each pair, and each reward.
        """
        chain, model = self._chain, self._chain.model
        blueprint, levels, pairs = model.blueprint, len(chain.levels), len(chain.pairs)
        if levels + 2 * pairs > _MOST_CURVES:
            raise OutOfReach("a part has too many levels to follow each over time")
        named, first = blueprint.rivals
        mixed = np.isin(
            blueprint.clock, blueprint.clock[named[model.rate[named] != model.rate[first]]]
        )
        rate = np.where(mixed, 0, model.rate * model.prob)
        states, edges = len(chain.level), np.flatnonzero((chain.pair >= 0) & model.live)
        by_state = np.zeros((states + 1, levels + 2 * pairs))
        by_state[np.arange(states), chain.level] = 1
        np.add.at(by_state, (blueprint.source[edges], levels + chain.pair[edges]), rate[edges])
        by_edge = np.zeros((len(rate), levels + 2 * pairs))
        by_edge[edges, levels + pairs + chain.pair[edges]] = rate[edges] == 0
        earned = [model.earnings[name] for name in self.reward_names]
        by_state = np.column_stack([by_state, *(np.append(e.by_state, 0) for e in earned)])
        by_edge = np.column_stack([by_edge, *(e.by_edge for e in earned)])
        return Tracker(
            Run(model, model.initial),
            Outputs(sparse.csr_array(by_state), sparse.csr_array(by_edge)),
        )

    @property
    def reward_names(self) -> list[str]:
        return [name for name in self._chain.model.blueprint.reward_names if name != LEVEL_MARK]

    def at(self, times: Floats, slope: Floats | None = None) -> tuple[Presence, Presence]:
        """Its presence at times by (panel, node), and the same with its errors added.

        `slope` is by (panel, node, node), and gives a total's rate from its values on a panel.
        """
        chain, values = self._chain, self._tracker(times.ravel())
        levels, pairs = len(chain.levels), len(chain.pairs)
        level, total, error, _ = (part.T for part in values.reading)
        flow, passed = level[levels : levels + pairs], total[levels + pairs : levels + 2 * pairs]
        if slope is not None and passed.any():
            passed = passed.reshape(pairs, *times.shape)
            flow = flow + np.einsum("pij,kpj->kpi", slope, passed - passed[..., :1]).reshape(
                flow.shape
            )
        unit = Presence(np.maximum(level[:levels], 0), np.maximum(flow, 0))
        lost = 0.0 if self._lone else self._solved[1].lost
        more = with_error(unit, Presence(error[:levels] + lost, error[levels : levels + pairs]))
        return self._of_all(unit), self._of_all(more)

    def earned(self, times: Floats, total: bool) -> dict[str, tuple[Floats, Floats]]:
        """Of each reward, its level or its total over (0, t], with the error."""
        found, names = self._tracker(times).reading, self.reward_names
        parts = (found.total, found.total_error) if total else (found.level, found.level_error)
        own = (part[:, part.shape[1] - len(names) :].T * self.copies for part in parts)
        return dict(zip(names, zip(*own, strict=True), strict=True))

    def discounted(self, rate: float, time: float) -> dict[str, tuple[float, float]]:
        model, found = self._chain.model, {}
        for name in self.reward_names:
            if time < math.inf:
                value, error, _ = read(earned_curve(model, name, rate), time, total=True)
            else:
                value, error, _ = discounted_for_ever(model, name, rate, self._rtol)
            found[name] = self.copies * value, self.copies * error
        return found


def _binomial(count: int, failed: Floats, running: Floats) -> Floats:
    """By (number running, column)."""
    k = np.arange(count + 1)[:, None]
    ways = np.array([math.log(math.comb(count, i)) for i in range(count + 1)])[:, None]
    return np.asarray(np.exp(ways + special.xlogy(k, running) + special.xlogy(count - k, failed)))
