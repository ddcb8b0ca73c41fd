"""The rules of a state graph, for a lone one or for a component.

Its exponential clocks run as one, and its other clocks of single edges share their names from
state to state. So few clocks are ever in the loop, however large the graph.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mrt._support.arrays import Bools, Floats, Ints
from mrt.laws.families import Exponential
from mrt.model.bound import Model
from mrt.numerics.connectivity import components, reachable
from mrt.systems.local import Condition, Move, Outcome, Precedence, SharedEvent
from mrt.systems.plant import LawLike

_RACE = "the exponential clocks"


class GraphRules:
    """`levels` is by state. With `until_down`, a state that leads to no failure has no moves."""

    def __init__(self, model: Model, levels: Sequence[float], until_down: bool = False) -> None:
        self.model, self._levels, blueprint = model, np.array(levels, float), model.blueprint
        self.laws: dict[str, LawLike] = {}
        self.general: dict[str, str] = {}
        self.start: Mapping[int, float] = model.initial
        self.ages = {
            blueprint.clock_name(clock): run.age
            for runs in model.first_runs.values()
            for clock, run in runs.items()
        }
        self._source, self._target = blueprint.source[model.live], blueprint.target[model.live]
        #: By state: the fewest transitions to the level 0.
        self.distance = self._steps(self._target, self._source, np.flatnonzero(self._levels == 0))
        self._is_safe = np.isinf(self.distance) & until_down
        #: More rewards, by state.
        self.extra: dict[str, Floats] = {}

    def _steps(self, source: Ints, target: Ints, starts: Ints) -> Floats:
        size, ends = len(self._levels), (source.astype(np.int32), target.astype(np.int32))
        if not len(starts):
            return np.full(size, np.inf)
        edges = sparse.csr_array((np.ones(len(source)), ends), shape=(size, size))
        return np.asarray(csgraph.dijkstra(edges, indices=starts, unweighted=True, min_only=True))

    @cached_property
    def depth(self) -> Floats:
        """By state: the fewest transitions from the start."""
        return self._steps(self._source, self._target, np.array(list(self.model.initial)))

    @cached_property
    def parts_while_up(self) -> Ints:
        """By state: its strong component, if the edges into the level 0 are left out."""
        kept = self._levels[self._target] != 0
        return components(len(self._levels), self._source[kept], self._target[kept])[0]

    @property
    def could_be_safe(self) -> bool:
        """Whether a way leads to a state from which no failure follows."""
        kept, start = self._levels[self._source] != 0, np.array(list(self.model.initial))
        met = reachable(len(self._levels), self._source[kept], self._target[kept], start)
        return bool(self._is_safe[met].any())

    def classes(self, ever: Bools, lately: Bools) -> Ints:
        """By state: the number of its closed class, -1 if it is left for good, or -2 if never met.

        The edges are those that have been taken, and those that could be. One whose law has a
        least time cannot if a rival always beats it: it is not taken, though its state is left.
        """
        model, blueprint, size = self.model, self.model.blueprint, len(self._levels)
        # A discrete clock begins late too, but its first times may just be rare.
        late = [x.fixed_value if x.has_atoms else x.support[0] for x in model.laws]
        is_late = np.array(late, bool)[blueprint.law]

        def ends(taken: Bools) -> tuple[Ints, Ints]:
            is_left = np.bincount(blueprint.source, taken, size) > 0
            live = model.live & (taken | ~(is_late & is_left[blueprint.source]))
            return blueprint.source[live], blueprint.target[live]

        labels, closed = components(size, *ends(lately))
        met = reachable(size, *ends(ever), np.array(list(model.initial)))
        return np.where(met, np.where(closed, labels, -1), -2)

    def condition(self, state: int) -> Condition:
        blueprint, rewards = self.model.blueprint, self.model.state_rewards | self.extra
        return Condition(
            level=self._levels.item(state),
            rewards={name: amounts.item(state) for name, amounts in rewards.items()},
            paused=frozenset(map(blueprint.clock_name, blueprint.paused.get(state, ()))),
            # The speeds of exponential clocks are already in the rate of their race.
            speeds={
                blueprint.clock_name(c): x for c, x in self.model.speeds.get(state, {}).items()
            },
        )

    def moves(self, state: int) -> list[Move]:
        model, blueprint, moves, racing = self.model, self.model.blueprint, list[Move](), []
        for clock, found in () if self._is_safe[state] else model.clocks(state).items():
            edges = [edge for branch in found.branches for edge in branch.edges]
            is_dated = np.isnan(model.rate[edges[0]]) or edges[0] in model.dated_prob
            if found.memoryless and not is_dated:
                racing += edges
                continue
            is_named = clock < len(blueprint.clock_names)
            outcomes = tuple(
                self._outcome(edge, model.prob.item(edge))._replace(law=model.laws[branch.law])
                for branch in found.branches
                for edge in branch.edges
            )
            name = blueprint.clock_name(clock) if is_named else f"edge {len(moves)}"
            moves.append(Move(name, outcomes[0].law, outcomes, (Precedence.OTHER, -found.priority)))
        if racing:
            rates = [model.rate.item(edge) * model.prob.item(edge) for edge in racing]
            outcomes = tuple(map(self._outcome, racing, np.divide(rates, sum(rates)).tolist()))
            moves.append(Move(_RACE, Exponential(rate=sum(rates)), outcomes, (Precedence.OTHER, 0)))
        return moves

    def _outcome(self, edge: int, chance: float) -> Outcome:
        model, blueprint = self.model, self.model.blueprint
        state, kept = blueprint.source.item(edge), model.kept(edge) if not model.markov else set()
        named = [
            clock for clock in model.present(state) - kept if clock < len(blueprint.clock_names)
        ]
        own = [
            f"edge {place}"
            for place in range(len(model.clocks(state) if model.is_dated else model.ageing(state)))
        ]
        return Outcome(
            after=blueprint.target.item(edge),
            prob=chance,
            rewards={name: amounts.item(edge) for name, amounts in model.edge_rewards.items()},
            dropped=frozenset([*map(blueprint.clock_name, named), *own]),
            edge=edge,
            restored={
                blueprint.clock_name(c): x for c, x in model.restoration.get(edge, {}).items()
            },
        )

    def respond(self, state: int, shared_event: SharedEvent) -> list[Outcome]:
        return [Outcome(state)]

    def look(self, state: int, view: tuple[float, ...]) -> list[Outcome]:
        return [Outcome(state)]

    def label(self, state: int) -> str:
        return self.model.blueprint.state_name(state)

    def clock_name(self, move: Move) -> str:
        """As the user knows it."""
        blueprint = self.model.blueprint
        return blueprint.clock_name(blueprint.clock.item(move.outcomes[0].edge))
