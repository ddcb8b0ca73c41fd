"""The states that a system's rules reach, breadth first, and the transitions between them.

A transition's *story* is the outcomes that follow one another in its instant. Thousands of
transitions share one story, so their clock, chance and rewards are worked out by story.
"""

import math
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mrt._support.arrays import INDEX, Bools, Floats, Ints
from mrt.builders.plant import LawLike, product
from mrt.builders.systems.layout import Group, Layout
from mrt.builders.systems.rules import Rules, Step, spans
from mrt.builders.systems.unit_rules import is_exponential
from mrt.errors import AnalysisError, ModelError
from mrt.laws.empirical import has_atoms
from mrt.laws.formulas import parse_expression
from mrt.laws.modified import is_never
from mrt.model.blueprint import Blueprint, Quantities
from mrt.model.bound import Model
from mrt.model.check import bind

#: The name of a reward that only tells levels apart. No user's reward starts with a space.
LEVEL_MARK = " level"
# So many entries of states are moved at once, which keeps the arrays to some tens of megabytes.
_ENTRIES_AT_ONCE = 4_000_000
# More like units with ages of their own take seconds for the first few states, and no route solves
# them. They are unfolded only for a caller who wants the graph itself, and so limits its states.
_MOST_APART = 9


class TooLarge(AnalysisError):
    """More states or transitions than were allowed."""


class Room(NamedTuple):
    """The most transitions: if all clocks are exponential, and if not. And the most states."""

    exponential: float
    general: float
    states: float = np.inf


#: What is solved in about a second.
SMALL = Room(2e4, 2e4)


class Story(NamedTuple):
    """`clock` is None if the edge needs none."""

    move: int
    clock: str | None
    law: LawLike
    prob: float | str
    rewards: dict[str, float | str]
    restart: tuple[str, ...]


class _AllOutcomes(Step):
    """A row is copied for each further outcome. `origin` tells which row it began as."""

    def __init__(self, rules: Rules, states: Ints, stories: dict[tuple[int, int], int]) -> None:
        super().__init__(rules, states)
        self._stories = stories
        self.origin: Ints = np.arange(len(states))
        self.story: Ints = np.full(len(states), -1)

    def choose(self, rows: Ints, lotteries: Ints) -> tuple[Ints, Ints]:
        outcomes, count = (self.rules.by_lottery[key][lotteries] for key in ("first", "count"))
        if (count > 1).any():
            copied, further = spans(outcomes + 1, count - 1)
            self.states, self.notes, self.origin, self.story = (
                np.concatenate([x, x[rows[copied]]])
                for x in (self.states, self.notes, self.origin, self.story)
            )
            rows = np.append(rows, np.arange(len(self.states) - len(copied), len(self.states)))
            outcomes = np.append(outcomes, further)
        known, size = self._stories, len(self.rules.outcomes)
        pairs, place = _distinct((self.story[rows] + 1) * size + outcomes)
        told = [known.setdefault((p // size - 1, p % size), len(known)) for p in pairs.tolist()]
        self.story[rows] = np.array(told)[place]
        return rows, outcomes


def _distinct(keys: Ints) -> tuple[Ints, Ints]:
    """As `np.unique` with the inverse, but without sorting where the keys lie close together."""
    if keys.max() > 20 * len(keys):
        return np.unique(keys, return_inverse=True)
    seen = np.bincount(keys) > 0
    return np.flatnonzero(seen), (np.cumsum(seen) - 1)[keys]


@dataclass(frozen=True, eq=False)
class Unfolded:
    """`lost` is by state: the rate of the failures that were left out there."""

    rules: Rules
    states: Ints
    chances: list[float | str]
    up: Bools
    source: Ints
    target: Ints
    story: Ints
    stories: list[Story]
    lost: Floats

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
        """By story: 0, or above 0 for fixed clocks if there are several."""
        rules, ranks = self.rules, {}
        for index, story in enumerate(self.stories):
            if has_atoms(self.layout.law(story.law)):
                ranks[index] = rules.rank(
                    rules.by_move["source"][story.move], rules.moves[story.move]
                )
        order = {
            rank: place for place, rank in enumerate(sorted(set(ranks.values()), reverse=True), 1)
        }
        priority = np.zeros(len(self.stories), int)
        if len({self.stories[index].clock for index in ranks}) > 1:
            priority[list(ranks)] = [order[rank] for rank in ranks.values()]
        return priority

    def paused(self) -> dict[int, frozenset[str]]:
        rules, numbers = self.rules, self.states[:, : len(self.rules.sources)]
        own = [condition.paused for condition in rules.conditions]
        stopped = ~self.up & self.layout.idle_when_down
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

    def state_rewards(self) -> dict[str, Floats]:
        layout, numbers = self.layout, self.states[:, : len(self.layout.members)]
        amounts: dict[str, Floats] = {}
        for number, condition in enumerate(self.rules.conditions):
            for name, amount in condition.rewards.items():
                if name not in amounts:
                    amounts[name] = np.zeros(len(self.rules.conditions))
                amounts[name][number] = layout.number(amount)
        worth = layout.worth(self.levels)
        return {name: by_local[numbers].sum(axis=1) for name, by_local in amounts.items()} | {
            name: layout.evaluate(formula, worth) * 1.0 for name, formula in layout.rewards.items()
        }

    def model(self, marks: Floats | None = None) -> Model:
        """At the present parameters. A part of a system has `marks` by state, and no measures."""
        layout, stories, outline = self.layout, self.stories, self.layout.outline.blueprint
        names = dict.fromkeys([*self.laws, *filter(None, (story.clock for story in stories))])
        clocks = {name: number for number, name in enumerate(names)}
        clock = np.array([clocks.get(s.clock or "", -1) for s in stories], INDEX)[self.story]
        laws: dict[int, int] = {}
        bound = [layout.law(story.law) for story in stories]
        law = np.array([laws.setdefault(id(each), len(laws)) for each in bound], INDEX)
        restarting = np.array([bool(story.restart) for story in stories], bool)[self.story]
        restarts = [frozenset(map(clocks.__getitem__, story.restart)) for story in stories]

        def by_edge(values: list[float | str]) -> Quantities:
            return Quantities(np.array(list(map(layout.number, values)), float)[self.story])

        earned = dict.fromkeys(name for story in stories for name in story.rewards)
        amounts = self.state_rewards()
        if marks is None:
            amounts = dict.fromkeys(outline.reward_names, np.zeros(len(self.states))) | amounts
        else:
            amounts[LEVEL_MARK] = marks
        blueprint = Blueprint(
            states=[f"S{state}" for state in range(len(self.states))],
            up=self.up,
            paused={s: frozenset(map(clocks.__getitem__, own)) for s, own in self.paused().items()},
            initial=dict(enumerate(map(parse_expression, self.chances))),
            source=self.source,
            target=self.target,
            clock=np.where(clock < 0, len(clocks) + np.arange(len(clock), dtype=INDEX), clock),
            law=law[self.story],
            prob=by_edge([story.prob for story in stories]),
            priority=Quantities(self.priority[self.story] * 1.0),
            restart={e: restarts[self.story[e]] for e in np.flatnonzero(restarting).tolist()},
            laws=list({id(each): each for each in bound}.values()),
            clock_names=list(clocks),
            general=frozenset(map(clocks.__getitem__, self.general)),
            assumed=frozenset(),
            state_rewards={name: Quantities(values) for name, values in amounts.items()},
            edge_rewards={n: by_edge([s.rewards.get(n, 0) for s in stories]) for n in earned},
            parameters={name: parse_expression(x) for name, x in layout.parameters.items()},
            measures=outline.measures if marks is None else {},
            truncation_error=None,
            ages={clocks[name]: parse_expression(age) for name, age in self.ages.items()},
        )
        return bind(blueprint, {})


def unfold(layout: Layout, room: Room, depth: float = np.inf, until_down: bool = False) -> Unfolded:
    """Raises TooLarge if it needs more `room`.

    Exponential failures that would leave more than `depth` units failed are left out. With
    `until_down`, down states lead nowhere.
    """
    groups = [member for member in layout.members if isinstance(member, Group)]
    apart = [g.active for g in groups if g.active > 1 and not is_exponential(g.life)]
    if depth == np.inf and not (until_down or layout.idle_when_down):
        # Each number of failed units is a state, and each set of them if they are told apart.
        least = max(math.prod(g.count + 1.0 for g in groups), 2.0 ** min(sum(apart), 1000))
        if least > room.states or least * max(sum(apart) / 2, 1) > room.exponential:
            raise TooLarge(f"the system's state graph has at least {least:.3g} states")
    if room.states == np.inf and max(apart, default=0) > _MOST_APART:
        raise TooLarge(f"{max(apart)} like units age at once")
    rules = Rules(layout)
    return rules.settled(lambda: _Search(rules, room, depth, until_down).run())


def whole_graph(layout: Layout, room: Room, until_down: bool = False) -> Unfolded | None:
    """None if it needs more room."""
    with suppress(TooLarge):
        return unfold(layout, room, until_down=until_down)
    return None


def small_graph(layout: Layout) -> Unfolded | None:
    """Of a system that is small and has no independent parts, and so is best taken as a graph."""
    return None if layout.has_parts else whole_graph(layout, SMALL)


class _Search:
    def __init__(self, rules: Rules, room: Room, depth: float, until_down: bool) -> None:
        self.rules, self.room, self.depth, self.until_down = rules, room, depth, until_down
        self.known: dict[bytes, int] = {}
        self.told: dict[tuple[int, int], int] = {}
        self.rates: list[float] = []
        self.never: list[bool] = []
        self.edge_count = 0

    def run(self) -> Unfolded:
        rules, layout = self.rules, self.rules.layout
        first, chances = rules.start()
        pending, parts, done = deque([self.numbered(first)[1]]), [], 0
        at_once = max(_ENTRIES_AT_ONCE // rules.width // len(rules.sources), 1)
        while pending:
            states = pending.popleft()
            up = layout.evaluate(layout.up, layout.worth(rules.levels(states))) != 0
            source, after, story, lost = self.leave(states, up)
            target, new = self.numbered(after)
            if pending and len(pending[-1]) < at_once:
                new = np.concatenate([pending.pop(), new])
            pending.extend(new[at : at + at_once].copy() for at in range(0, len(new), at_once))
            parts.append((states, up, (source + done).astype(INDEX), target, story, lost))
            done += len(states)
        states, up, source, target, story, lost = map(np.concatenate, zip(*parts, strict=True))
        used, story = _distinct(story) if len(story) else (story, story)
        steps = list(self.told)
        stories = [_story(rules, steps, number) for number in used.tolist()]
        found = Unfolded(rules, states, chances, up, source, target, story, stories, lost)
        return _without_idle_loops(found)

    def numbered(self, states: Ints) -> tuple[Ints, Ints]:
        """Their numbers, and those of them that are new."""
        known, before = self.known, len(self.known)
        keys = np.ascontiguousarray(states).view(f"V{states.shape[1] * states.itemsize}").ravel()
        numbers = np.array([known.setdefault(key, len(known)) for key in keys.tolist()], INDEX)
        self.edge_count += len(numbers)
        most = self.room.exponential if all(self.rates) else self.room.general
        if self.edge_count > most or len(known) > self.room.states:
            size = (
                f"{most:,.0f} transitions"
                if self.edge_count > most
                else f"{self.room.states:,.0f} states"
            )
            raise TooLarge(f"the system's state graph has more than {size}")
        highest = np.maximum.accumulate(np.append(before - 1, numbers))
        return numbers, states[highest[1:] > highest[:-1]]

    def leave(self, states: Ints, up: Bools) -> tuple[Ints, Ints, Ints, Floats]:
        """By transition, its source, the state after and its story. By state, the rate lost."""
        rules, count = self.rules, len(self.rules.sources)
        rows = np.flatnonzero(up) if self.until_down else np.arange(len(states))
        numbers = states[rows, :count].ravel()
        rules.learn_moves(numbers)
        for move in rules.moves[len(self.rates) :]:
            mixed = any(outcome.law is not None for outcome in move.outcomes)
            self.never.append(not mixed and is_never(rules.layout.law(move.law)))
            self.rates.append(0 if mixed else rules.layout.law(move.law).constant_rate or 0)
        owner, moves = spans(
            rules.by_local["first_move"][numbers], rules.by_local["moves"][numbers]
        )
        source = rows[owner // count]
        running = up[source] | ~rules.by_move["idles"][moves]
        source, moves = source[running], moves[running]
        lost: Floats = np.zeros(len(states))
        step = _AllOutcomes(rules, states[source], self.told)
        if len(moves):
            rules.follow(step, moves)
        order = np.argsort(step.origin, kind="stable")
        if self.depth < np.inf:
            before, after = (
                rules.by_local["failed"][s[:, :count]].sum(axis=1) for s in (states, step.states)
            )
            deeper = after > np.maximum(before[source[step.origin]], self.depth)
            rate = np.array(self.rates)[moves] * (np.bincount(step.origin, deeper, len(moves)) > 0)
            # What never happens must not lead deeper, where it would only fill the room.
            order = order[~(deeper & np.array(self.never)[moves][step.origin])[order]]
            lost = np.bincount(source, rate, len(states))
            order = order[rate[step.origin[order]] == 0]
        return source[step.origin[order]], step.states[order], step.story[order], lost


def _story(rules: Rules, steps: list[tuple[int, int]], number: int) -> Story:
    numbers: list[int] = []
    while number >= 0:
        number, outcome = steps[number]
        numbers.insert(0, outcome)
    outcomes = [rules.outcomes[n] for n in numbers]
    index = int(rules.by_outcome["move"][numbers[0]])
    rewards: dict[str, float | str] = {}
    for name, amount in [item for outcome in outcomes for item in outcome.rewards.items()]:
        rewards[name] = total(rewards.get(name, 0), amount)
    last = {
        rules.by_local["source"][n]: rules.conditions[n] for n in rules.by_outcome["after"][numbers]
    }
    present = frozenset().union(*(condition.present for condition in last.values()))
    dropped = frozenset().union(*(outcome.dropped for outcome in outcomes))
    move, prob = rules.moves[index], product(*(outcome.prob for outcome in outcomes))
    return Story(
        move=index,
        clock=move.clock if move.named or prob != 1 or len(move.outcomes) > 1 else None,
        law=move.law if outcomes[0].law is None else outcomes[0].law,
        prob=prob,
        rewards=rewards,
        restart=tuple(sorted(dropped & present - {move.clock})),
    )


def total(one: float | str, other: float | str) -> float | str:
    """Of numbers or formulas."""
    if isinstance(one, str) or isinstance(other, str):
        return f"({one})+({other})" if one and other else one or other
    return one + other


def _without_idle_loops(found: Unfolded) -> Unfolded:
    """An exponential shock or test that meets nothing is no transition."""
    rules, layout = found.rules, found.layout
    idle = [
        rules.by_move["source"][story.move] >= len(layout.members)
        and story.prob == 1
        and story.clock not in found.general
        and is_exponential(story.law)
        for story in found.stories
    ]
    kept = (found.source != found.target) | ~np.array(idle, bool)[found.story]
    return replace(
        found, source=found.source[kept], target=found.target[kept], story=found.story[kept]
    )
