"""A state graph as a component, some of whose edges exist only `when` a condition holds.

Its edges that take no time are taken within the instant, before `up` is read.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from mrt._support.notices import held_back
from mrt._support.problems import Problems
from mrt.errors import ModelError, ModelWarning
from mrt.laws.base import TOTAL_SLACK, Law
from mrt.laws.calendar_time import names_time
from mrt.laws.families import Exponential
from mrt.laws.formulas import Expression
from mrt.model.actions import existing_edges
from mrt.model.blueprint import Quantities
from mrt.model.bound import Model
from mrt.model.check import bind
from mrt.model.reader import read
from mrt.model.schema import Graph, is_blank
from mrt.systems.conditions import IGNORED, UNSEEN, refuse_view
from mrt.systems.graph_rules import SubgraphRules, plain
from mrt.systems.layout import Guard, Layout, Subgraph
from mrt.systems.local import Condition, Move, Outcome, SharedEvent

#: A state of the graph, and the truth of each condition on its edges. None until it has looked.
_State: TypeAlias = tuple[int, tuple[bool, ...] | None]
DATED_CHANCE = "in a component only a rate may depend on the time, and no prob"


def has_guards(graph: Graph) -> bool:
    return any(not is_blank(when) for *_, when in graph.edges(data="when"))


def check_guarded(
    graph: Graph, parameters: Mapping[str, float], formula: Callable[[Any, str], Expression]
) -> tuple[Model, tuple[Guard, ...], set[str]]:
    """A model with all the edges at once, each edge's guard, and the parameters of zero times.

    Edges that never exist together may make a circle that takes no time, or outcomes whose chances
    exceed 1. So the model has other laws and chances there, and the guards have the true ones.
    """
    problems = Problems()
    with held_back(ModelWarning):
        blueprint = read(graph, problems)
    problems.raise_any()
    whens = [
        None if is_blank(when) else formula(when, f"{blueprint.edge_name(edge)}, when")
        for edge, when in enumerate(data.get("when") for *_, data in existing_edges(graph))
    ]
    laws = [law if isinstance(law, Law) else law.bind(parameters) for law in blueprint.laws]
    zero = [law.fixed_value == 0 for law in laws]
    chances = blueprint.prob.expressions()
    if any(names_time(chance.names, parameters) for chance in chances):
        raise ModelError(DATED_CHANCE)
    guards = tuple(
        Guard(when, chance, zero[law])
        for when, chance, law in zip(whens, chances, blueprint.law.tolist(), strict=True)
    )
    clocks = list(zip(blueprint.source.tolist(), blueprint.clock.tolist(), strict=True))
    guarded = Counter(clock for clock, when in zip(clocks, whens, strict=True) if when)
    sizes = Counter(clocks)
    evened = [
        1 / sizes[clock] if clock in guarded else chance.number(parameters)
        for clock, chance in zip(clocks, chances, strict=True)
    ]
    relaxed = replace(
        blueprint,
        prob=Quantities(np.array(evened, float)),
        laws=[
            Exponential(rate=1) if is_zero else law
            for law, is_zero in zip(blueprint.laws, zero, strict=True)
        ],
    )
    shaping = [
        law.names
        for law, x in zip(blueprint.laws, zero, strict=True)
        if x and not isinstance(law, Law)
    ]
    return bind(relaxed, {}), guards, set[str]().union(*shaping)


class GuardedRules:
    """Until it has looked, all edges count, so that no clock loses its age too soon."""

    def __init__(self, layout: Layout, member: Subgraph) -> None:
        self._layout, self._member, self._watches = layout, member, layout.watches(member)
        self._graph = graph = SubgraphRules(layout, member)
        self._guards = member.guards
        graph.prob = [plain(guard.prob) for guard in member.guards]
        self._texts = [formula.text for formula in self._watches.values()]
        self.laws, self.general, self.ages = graph.laws, graph.general, graph.ages
        self.start = {self._entered(state): chance for state, chance in graph.start.items()}

    def _guards_of(self, state: int) -> list[Guard]:
        return [self._guards[edge] for own in self._graph.edges(state).values() for edge in own]

    def _entered(self, state: int) -> _State:
        has_to_look = any(guard.when or guard.is_instant for guard in self._guards_of(state))
        return state, None if has_to_look else (False,) * len(self._texts)

    def _matter(self, state: int) -> list[bool]:
        used = {guard.when.text for guard in self._guards_of(state) if guard.when}
        return [text in used for text in self._texts]

    def _edges(self, state: _State, instant: bool = False) -> dict[int, list[int]]:
        """By clock: those that exist, and take time or are `instant`."""
        number, view = state
        holds = dict(zip(self._texts, view or (), strict=False))
        found: dict[int, list[int]] = {}
        for clock, edges in self._graph.edges(number).items():
            guards = {edge: self._guards[edge] for edge in edges}
            there = [e for e, g in guards.items() if not g.when or holds.get(g.when.text, True)]
            if there and all(guards[edge].is_instant for edge in there) == instant:
                found[clock] = there
        return found

    def condition(self, state: _State) -> Condition:
        number, view = state
        seen = (UNSEEN,) * len(self._texts)
        if view is not None:
            pairs = zip(view, self._matter(number), strict=True)
            seen = tuple(float(holds) if matters else IGNORED for holds, matters in pairs)
        return self._graph.condition_with(number, self._edges(state))._replace(view=seen)

    def moves(self, state: _State) -> list[Move]:
        return self._moves(state, self._edges(state))

    def _moves(self, state: _State, edges: dict[int, list[int]]) -> list[Move]:
        present = self.condition(state).present
        return [
            move._replace(
                outcomes=tuple(x._replace(after=self._entered(x.after)) for x in move.outcomes)  # type: ignore[arg-type]
            )
            for move in self._graph.moves_with(edges, present)
        ]

    def look(self, state: _State, view: tuple[float, ...]) -> list[Outcome]:
        number, matter = state[0], self._matter(state[0])
        for (key, formula), value, matters in zip(self._watches.items(), view, matter, strict=True):
            refuse_view(self._member.component, key, formula, value if matters else 0)
        after = number, tuple(matters and x != 0 for x, matters in zip(view, matter, strict=True))
        timed, instant = self._edges(after), self._edges(after, instant=True)
        for edges in (timed | instant).values():
            self._check_outcomes(edges)
        lost = self.condition(state).present - self.condition(after).present
        if not instant:
            return [Outcome(after, dropped=lost)]
        model = self._member.model
        first, *rivals = sorted(instant, key=lambda c: -model.priority[instant[c]].max())
        if (
            rivals
            and model.priority[instant[rivals[0]]].max() == model.priority[instant[first]].max()
        ):
            raise ModelError(
                f"component {self._member.component!r}, {model.blueprint.state_name(number)}: "
                f"{model.blueprint.clock_name(first)} and {model.blueprint.clock_name(rivals[0])} "
                "both take no time, a tie; give one of them a higher priority"
            )
        (move,) = self._moves(after, {first: instant[first]})
        return [x._replace(dropped=x.dropped | lost, law=None) for x in move.outcomes]

    def _check_outcomes(self, edges: list[int]) -> None:
        blueprint, guards = self._member.model.blueprint, [self._guards[edge] for edge in edges]
        place = f"component {self._member.component!r}, {blueprint.edge_name(edges[0])}"
        chances = [guard.prob.number(self._layout.parameters) for guard in guards]
        if abs(sum(chances) - 1) > TOTAL_SLACK or min(chances) < -TOTAL_SLACK:
            raise ModelError(
                f"{place}: the outcomes of its clock that exist together have the chances "
                f"{', '.join(f'{x:g}' for x in chances)}; make those total 1 under every condition"
            )
        if len({guard.is_instant for guard in guards}) > 1:
            raise ModelError(
                f"{place}: only some outcomes of its clock take no time; draw the outcome first, "
                "with edges that take none, and let the time pass in the next state"
            )

    def respond(self, state: _State, shared_event: SharedEvent) -> list[Outcome]:
        present = self.condition(state).present
        return [Outcome(first, chance, dropped=present) for first, chance in self.start.items()]

    def label(self, state: _State) -> str:
        return self._graph.label(state[0])
