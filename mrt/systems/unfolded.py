"""A system's states and transitions as arrays, and the model that they make.

A transition's *firing sequence* is the outcomes that follow one another in its instant. Thousands
of transitions share one, so their clock, chance and rewards are worked out once for each sequence.
"""

from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from mrt._support.arrays import INDEX, Bools, Floats, Ints
from mrt.errors import ModelError
from mrt.laws.formulas import parse_expression
from mrt.model.blueprint import Blueprint, Quantities, Restoration
from mrt.model.bound import Model
from mrt.model.check import bind
from mrt.systems.layout import Layout
from mrt.systems.plant import LawLike, product, total
from mrt.systems.rules import Rules

#: The name of a reward that only tells levels apart. No user's reward starts with a space.
LEVEL_MARK = " level"
#: The `move` of an edge that only ends an instant.
NO_MOVE = -1


class FiringSequence(NamedTuple):
    """`clock` is None if the edge needs none."""

    move: int
    clock: str | None
    law: LawLike
    prob: float | str
    rewards: dict[str, float | str]
    restart: tuple[str, ...]
    restoration: dict[str, Restoration[float | str]]


@dataclass(frozen=True, eq=False)
class Unfolded:
    """`lost` is by state: the rate of the failures that were left out there.

    `read_as` is by state, if it has the passing ones of `coincidences`: that whose `up` and levels
    count there.
    """

    rules: Rules
    states: Ints
    chances: list[float | str]
    up: Bools
    source: Ints
    target: Ints
    sequence: Ints
    sequences: list[FiringSequence]
    lost: Floats
    read_as: Ints | slice = field(default_factory=lambda: slice(None))

    @property
    def layout(self) -> Layout:
        return self.rules.layout

    @cached_property
    def levels(self) -> Floats:
        """By (member, state)."""
        return self.rules.levels(self.states)

    @cached_property
    def laws(self) -> dict[str, LawLike]:
        """Of the named clocks."""
        found: dict[str, LawLike] = {}
        for source in self.rules.sources:
            if twice := found.keys() & source.laws.keys():
                raise ModelError(f"two clocks would be named {min(twice)!r}; rename a component")
            found |= source.laws
        return found

    @property
    def ages(self) -> dict[str, float | str]:
        return {clock: age for source in self.rules.sources for clock, age in source.ages.items()}

    @property
    def general(self) -> dict[str, str]:
        """Clocks that are to stay arbitrary, each with the entry of `general` that says so."""
        return {clock: entry for s in self.rules.sources for clock, entry in s.general.items()}

    @cached_property
    def priority(self) -> Ints:
        """By sequence: 0, or above 0 for fixed clocks if there are several."""
        rules, ranks = self.rules, {}
        for index, sequence in enumerate(self.sequences):
            if sequence.move != NO_MOVE and self.layout.law(sequence.law).has_atoms:
                ranks[index] = rules.rank(
                    rules.by_move["source"][sequence.move], rules.moves[sequence.move]
                )
        order = {
            rank: place for place, rank in enumerate(sorted(set(ranks.values()), reverse=True), 1)
        }
        priority = np.zeros(len(self.sequences), int)
        if len({self.sequences[index].clock for index in ranks}) > 1:
            priority[list(ranks)] = [order[rank] for rank in ranks.values()]
        return priority

    def paused(self) -> dict[int, frozenset[str]]:
        rules, numbers = self.rules, self.states[:, : len(self.rules.sources)]
        own = [condition.paused for condition in rules.conditions]
        stopped = ~self.up & rules.stops_when_down
        idling: list[frozenset[str]] = []
        for first, count in zip(rules.by_local["first_move"], rules.by_local["moves"], strict=True):
            moves = rules.moves[first : first + max(count, 0)] if stopped.any() else []
            idling.append(frozenset(move.clock for move in moves if move.idles and move.named))
        pausing = np.array(list(map(bool, own)))[numbers].any(axis=1) if any(own) else False
        found = {
            state: frozenset().union(
                *(own[n] | idling[n] if stopped[state] else own[n] for n in numbers[state].tolist())
            )
            for state in np.flatnonzero(pausing | stopped).tolist()
        }
        return {state: clocks for state, clocks in found.items() if clocks}

    def speeds(self) -> dict[int, dict[str, float | str]]:
        """By state: those of its members' running clocks."""
        own = [condition.speeds for condition in self.rules.conditions]
        if not any(own):
            return {}
        numbers = self.states[:, : len(self.rules.sources)]
        return {
            state: {clock: x for n in numbers[state].tolist() for clock, x in own[n].items()}
            for state in np.flatnonzero(
                np.array(list(map(bool, own)))[numbers].any(axis=1)
            ).tolist()
        }

    def state_rewards(self) -> dict[str, Floats]:
        layout, numbers = self.layout, self.states[:, : len(self.layout.members)]
        amounts: dict[str, Floats] = {}
        for number, condition in enumerate(self.rules.conditions):
            for name, amount in condition.rewards.items():
                if name not in amounts:
                    amounts[name] = np.zeros(len(self.rules.conditions))
                amounts[name][number] = layout.number(amount)
        by_component = layout.worth(self.levels)
        return {name: by_local[numbers].sum(axis=1) for name, by_local in amounts.items()} | {
            name: layout.evaluate(formula, by_component) * 1.0
            for name, formula in layout.rewards.items()
        }

    def model(self, marks: Floats | None = None) -> Model:
        """At the present parameters. A part of a system has `marks` by state, and no measures."""
        layout, sequences, outline = self.layout, self.sequences, self.layout.outline.blueprint
        names = dict.fromkeys(
            [*self.laws, *filter(None, (sequence.clock for sequence in sequences))]
        )
        clocks = {name: number for number, name in enumerate(names)}
        clock = np.array([clocks.get(s.clock or "", -1) for s in sequences], INDEX)[self.sequence]
        laws: dict[int, int] = {}
        bound = [layout.law(sequence.law) for sequence in sequences]
        law = np.array([laws.setdefault(id(each), len(laws)) for each in bound], INDEX)
        restarting = np.array([bool(sequence.restart) for sequence in sequences], bool)[
            self.sequence
        ]
        restarts = [frozenset(map(clocks.__getitem__, sequence.restart)) for sequence in sequences]

        def by_edge(values: list[float | str]) -> Quantities:
            return Quantities(np.array(list(map(layout.number, values)), float)[self.sequence])

        constant = cache(lambda given: parse_expression(layout.number(given)))
        restorations = [
            {
                clocks[name]: Restoration(constant(x.share), x.kijima)
                for name, x in s.restoration.items()
            }
            for s in sequences
        ]
        earned = dict.fromkeys(name for sequence in sequences for name in sequence.rewards)
        amounts = self.state_rewards()
        if marks is None:
            amounts = dict.fromkeys(outline.reward_names, np.zeros(len(self.states))) | amounts
        else:
            amounts[LEVEL_MARK] = marks
        blueprint = Blueprint(
            states=[f"S{state}" for state in range(len(self.states))],
            up=self.up[self.read_as],
            paused={s: frozenset(map(clocks.__getitem__, own)) for s, own in self.paused().items()},
            speeds={
                state: {clocks[name]: constant(x) for name, x in own.items() if name in clocks}
                for state, own in self.speeds().items()
            },
            initial=dict(enumerate(map(parse_expression, self.chances))),
            source=self.source,
            target=self.target,
            clock=np.where(clock < 0, len(clocks) + np.arange(len(clock), dtype=INDEX), clock),
            law=law[self.sequence],
            prob=by_edge([sequence.prob for sequence in sequences]),
            priority=Quantities(self.priority[self.sequence] * 1.0),
            restart={e: restarts[self.sequence[e]] for e in np.flatnonzero(restarting).tolist()},
            restoration={
                edge: restorations[self.sequence[edge]]
                for edge in np.flatnonzero(
                    np.array(list(map(bool, restorations)), bool)[self.sequence]
                ).tolist()
            },
            laws=list({id(each): each for each in bound}.values()),
            clock_names=list(clocks),
            general=frozenset(map(clocks.__getitem__, self.general)),
            assumed=frozenset(),
            state_rewards={name: Quantities(values) for name, values in amounts.items()},
            edge_rewards={n: by_edge([s.rewards.get(n, 0) for s in sequences]) for n in earned},
            parameters=outline.parameters,
            measures=outline.measures if marks is None else {},
            truncation_error=None,
            ages={clocks[name]: parse_expression(age) for name, age in self.ages.items()},
            time_unit=outline.time_unit,
        )
        return bind(blueprint, {})


def outcomes_of(steps: list[tuple[int, int]], number: int) -> list[int]:
    """Of a sequence. Each of the `steps` is a shorter sequence, or -1, and one more outcome."""
    numbers: list[int] = []
    while number >= 0:
        number, outcome = steps[number]
        numbers.insert(0, outcome)
    return numbers


def firing_sequence(rules: Rules, steps: list[tuple[int, int]], number: int) -> FiringSequence:
    numbers = outcomes_of(steps, number)
    outcomes = [rules.outcomes[n] for n in numbers]
    index = int(rules.by_outcome["move"][numbers[0]])
    rewards: dict[str, float | str] = {}
    for name, amount in [item for outcome in outcomes for item in outcome.rewards.items()]:
        rewards[name] = total(rewards.get(name, 0), amount)
    last = {
        rules.by_local["source"][n]: rules.conditions[n] for n in rules.by_outcome["after"][numbers]
    }
    present = frozenset().union(*(condition.present for condition in last.values()))
    first = {
        rules.by_local["source"][n]: rules.conditions[n]
        for n in rules.by_outcome["before"][numbers[::-1]]
    }
    earlier = frozenset().union(*(condition.present for condition in first.values()))
    dropped = frozenset().union(*(outcome.dropped for outcome in outcomes))
    move, prob = rules.moves[index], product(*(outcome.prob for outcome in outcomes))
    has_speed = move.clock in rules.conditions[rules.by_outcome["before"][numbers[0]]].speeds
    restored = {
        name: found
        for outcome in outcomes
        for name, found in outcome.restored.items()
        if name in present - dropped and (found.share != 0 or name == move.clock)
    }
    return FiringSequence(
        restoration=restored,
        move=index,
        clock=move.clock if move.named or has_speed or prob != 1 or move.outcomes[1:] else None,
        law=move.law if outcomes[0].law is None else outcomes[0].law,
        prob=prob,
        rewards=rewards,
        restart=tuple(sorted(dropped & earlier & present - {move.clock})),
    )
