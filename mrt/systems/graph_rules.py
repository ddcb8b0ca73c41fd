"""The rules of what moves by itself: state graphs, tests and common causes."""

from mrt.laws.base import Law
from mrt.laws.formulas import Expression
from mrt.model.blueprint import Quantities, Restoration
from mrt.systems.layout import Group, Layout, Subgraph
from mrt.systems.local import (
    Condition,
    Move,
    Outcome,
    Precedence,
    SharedEvent,
    clock_name,
    made_general,
)
from mrt.systems.plant import LawLike


class Autonomous:
    def __init__(self) -> None:
        self.start: dict[int, float | str] = {0: 1}
        self.ages: dict[str, float | str] = {}
        self.laws: dict[str, LawLike] = {}
        self.general: dict[str, str] = {}

    def condition(self, state: int) -> Condition:
        return Condition()

    def respond(self, state: int, shared_event: SharedEvent) -> list[Outcome]:
        return [Outcome(state)]

    def look(self, state: int, view: tuple[float, ...]) -> list[Outcome]:
        return [Outcome(state)]

    def moves(self, state: int) -> list[Move]:
        return []

    def label(self, state: int) -> str:
        return ""


class TestRules(Autonomous):
    """State 0 waits for the first test, and 1 for a later one if that has another law."""

    def __init__(self, layout: Layout, name: str, priority: float) -> None:
        super().__init__()
        every, first = layout.tests[name]
        self._name, self._rank = name, (Precedence.TEST, -priority)
        self.laws = {} if first is None else {f"first_test_{name}": first}
        self.laws[f"test_{name}"] = every
        self.general = {clock: clock for clock in self.laws if clock in layout.general}

    def moves(self, state: int) -> list[Move]:
        clock, law = list(self.laws.items())[state]
        outcome = Outcome(len(self.laws) - 1, shared_event=("test", self._name))
        return [Move(clock, law, (outcome,), self._rank)]

    def label(self, state: int) -> str:
        return f"before test {self._name}" if state < len(self.laws) - 1 else ""


class ShockRules(Autonomous):
    """Shocks come one after another, whether or not a unit is running."""

    def __init__(self, layout: Layout, group: Group) -> None:
        super().__init__()
        name = group.component
        clock = "common_cause" if layout.alone else f"{name}_common_cause"
        outcomes = [Outcome(0, m.share, shared_event=("shock", name, m.name)) for m in group.modes]
        self._move = Move(
            clock, group.common_cause, tuple(outcomes), (Precedence.SHOCK,), wears=True, idles=True
        )
        self.laws[clock] = group.common_cause
        if entry := made_general(layout, name, "common_cause"):
            self.general[clock] = entry

    def condition(self, state: int) -> Condition:
        return Condition(present=frozenset(self.laws))

    def moves(self, state: int) -> list[Move]:
        return [self._move]


class SubgraphRules(Autonomous):
    """An edge's own clock gets a name, so that it keeps its age when another member moves."""

    def __init__(self, layout: Layout, member: Subgraph) -> None:
        super().__init__()
        self._member, self._model = member, member.model
        self._blueprint = blueprint = member.model.blueprint.halting({})
        own = dict(enumerate(blueprint.clock_names))
        for edge, clock in enumerate(blueprint.clock.tolist()):
            if clock not in own:
                ends = (blueprint.states[end[edge]] for end in (blueprint.source, blueprint.target))
                name = "_to_".join(map(str, ends))
                own[clock] = f"{name}_{edge + 1}" if name in own.values() else name
        self._names = {clock: clock_name(layout, member, name) for clock, name in own.items()}
        for clock, name in own.items():
            entry = made_general(layout, member.component, name)
            if entry or clock in blueprint.general:
                self.general[self._names[clock]] = entry
        self.start = {state: plain(chance) for state, chance in blueprint.initial.items()}
        self.ages = {self._names[clock]: plain(age) for clock, age in blueprint.ages.items()}
        self.prob = list(map(plain, blueprint.prob.expressions()))
        self._by_state = _amounts(blueprint.state_rewards, len(blueprint.states))
        self._by_edge = _amounts(blueprint.edge_rewards, len(blueprint.source))
        self._laws = [law if isinstance(law, Law) else law.text for law in blueprint.laws]

    def edges(self, state: int) -> dict[int, list[int]]:
        """By running clock. Those of chance 0 count, since a parameter may change that."""
        blueprint, found = self._blueprint, dict[int, list[int]]()
        for edge in blueprint.edges_from(state):
            if not blueprint.idle[edge]:
                found.setdefault(int(blueprint.clock[edge]), []).append(edge)
        return found

    def condition(self, state: int) -> Condition:
        return self.condition_with(state, self.edges(state))

    def condition_with(self, state: int, edges: dict[int, list[int]]) -> Condition:
        paused = frozenset(self._names[c] for c in self._blueprint.paused.get(state, ()))
        speeds = self._blueprint.speeds.get(state, {})
        return Condition(
            speeds={
                self._names[clock]: plain(speed)
                for clock, speed in speeds.items()
                if clock in edges
            },
            level=self._member.levels[state],
            rewards=self._by_state[state],
            paused=paused,
            present=paused.union(self._names[clock] for clock in edges),
        )

    def moves(self, state: int) -> list[Move]:
        return self.moves_with(self.edges(state), self.condition(state).present)

    def moves_with(self, by_clock: dict[int, list[int]], present: frozenset[str]) -> list[Move]:
        blueprint, moves = self._blueprint, []
        for clock, edges in by_clock.items():
            name, law = self._names[clock], self._laws[blueprint.law[edges[0]]]
            if name in present:
                self.laws.setdefault(name, law)
            outcomes = tuple(
                Outcome(
                    after=int(blueprint.target[edge]),
                    prob=self.prob[edge],
                    rewards=self._by_edge[edge],
                    dropped=present.difference(
                        self._restored(edge), map(self._names.get, self._model.kept(edge))
                    ),
                    restored=self._restored(edge),
                    law=None if (own := self._laws[blueprint.law[edge]]) is law else own,
                )
                for edge in edges
            )
            moves.append(
                Move(name, law, outcomes, (Precedence.OTHER, -self._model.priority[edges].max()))
            )
        return moves

    def _restored(self, edge: int) -> dict[str, Restoration[float | str]]:
        given = self._blueprint.restoration.get(edge, {})
        return {self._names[c]: Restoration(plain(x.share), x.kijima) for c, x in given.items()}

    def respond(self, state: int, shared_event: SharedEvent) -> list[Outcome]:
        """It is renewed."""
        present = self.condition(state).present
        return [Outcome(first, chance, dropped=present) for first, chance in self.start.items()]

    def label(self, state: int) -> str:
        return self._member.labels[state]


def plain(formula: Expression) -> float | str:
    return formula.number({}) if formula.tree.kind == "number" else formula.text


def _amounts(rewards: dict[str, Quantities], count: int) -> list[dict[str, float | str]]:
    found: list[dict[str, float | str]] = [{} for _ in range(count)]
    for name, column in rewards.items():
        for own, amount in zip(found, map(plain, column.expressions()), strict=True):
            if amount:
                own[name] = amount
    return found
