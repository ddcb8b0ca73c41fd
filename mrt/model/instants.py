"""Faults that happen within one instant: cycles that take no time, and ties."""

from collections.abc import Iterable, Iterator
from itertools import product
from typing import TypeAlias

import networkx as nx

from mrt._support.problems import Problems
from mrt.model.bound import Branch, Model
from mrt.model.schema import TIE

# With delays that share no common measure the search never closes. The calendar and the simulator
# also refuse a tie when they meet one.
_MOST_SITUATIONS = 20_000

#: Fixed clocks whose remaining times are known relative to one another.
_Group: TypeAlias = frozenset[tuple[int, float]]
#: A state, the group whose times are known from now, the other groups, and the branches drawn.
_Situation: TypeAlias = tuple[int, _Group, frozenset[_Group], frozenset[tuple[int, int]]]


def tie_problem(model: Model, clocks: list[int]) -> str:
    names = " and ".join(model.blueprint.clock_name(clock) for clock in sorted(clocks))
    return f"{names} can expire at the same instant, a tie; give one of them a higher priority"


def find_zero_time_cycles(model: Model, problems: Problems) -> bool:
    blueprint = model.blueprint
    if not any(law.fixed_value == 0 for law in model.laws):
        return False
    instant = nx.DiGraph()
    for state in range(len(blueprint.states)):
        options = [
            (clock, branch)
            for clock in model.clocks(state).values()
            for branch in clock.branches
            if model.laws[branch.law].fixed_value == 0
        ]
        certain = [clock.priority for clock, _ in options if len(clock.branches) == 1]
        for clock, branch in options:
            if clock.priority >= max(certain, default=clock.priority):
                instant.add_edges_from(
                    (state, int(blueprint.target[edge])) for edge in branch.edges
                )
    found = False
    for states in nx.strongly_connected_components(instant):
        if (loop := instant.subgraph(states)).number_of_edges():
            cycle = [source for source, _ in nx.find_cycle(loop)]
            path = " -> ".join(repr(blueprint.states[state]) for state in [*cycle, cycle[0]])
            problems.add(f"cycle {path}", "takes no time; give one of its edges a duration")
            found = True
    return found


def find_ties(model: Model, problems: Problems) -> None:
    """Follow the offsets between fixed clocks from the start, and report those that can meet."""
    blueprint = model.blueprint
    fixed = {index for index, law in enumerate(model.laws) if law.fixed_value is not None}
    if (
        len(
            {
                c
                for c, law in zip(blueprint.clock.tolist(), blueprint.law.tolist(), strict=True)
                if law in fixed
            }
        )
        < 2
    ):
        return
    if not blueprint.paused and all(len(model.ageing(s)) < 2 for s in range(len(blueprint.states))):
        return
    ranks = ([c.priority for _, c in model.ageing(s)] for s in range(len(blueprint.states)))
    if any(len(set(priorities)) < len(priorities) for priorities in ranks):
        _TieSearch(model, problems).explore(model.initial)


def tying_clocks(model: Model, start: Iterable[int]) -> set[int]:
    """The fixed clocks that can run out at the same instant as another, whatever their priority."""
    search = _TieSearch(model, Problems())
    search.explore(start)
    return search.tying


def _less(time: float, elapsed: float) -> float:
    return 0.0 if abs(time - elapsed) <= TIE * time else float(f"{time - elapsed:.13e}")


class _TieSearch:
    def __init__(self, model: Model, problems: Problems) -> None:
        self.model, self.problems = model, problems
        self.tying: set[int] = set()

    def explore(self, start: Iterable[int]) -> None:
        pending = [situation for state in start for situation in self.begin(state)]
        seen, most = set(pending), _MOST_SITUATIONS + len(self.model.blueprint.states)
        for situation in pending:
            for following in self.successors(situation):
                if following not in seen and len(seen) < most:
                    seen.add(following)
                    pending.append(following)

    def begin(self, state: int) -> Iterator[_Situation]:
        laws, drawn_as = self.model.laws, self.model.drawn_as
        for _, aged in self.model.starts(state):
            left = {c: t for c, law in aged.items() if (t := laws[law].fixed_value) is not None}
            drawn = {clock: drawn_as.get(law, law) for clock, law in aged.items()}
            yield from self.enter(state, left, [], drawn)

    def enter(
        self,
        state: int,
        now: dict[int, float],
        others: list[dict[int, float]],
        drawn: dict[int, int],
    ) -> Iterator[_Situation]:
        """Start the state's new clocks, in every way their branches can be drawn."""
        laws = self.model.laws
        fresh = {
            name: clock.branches
            for name, clock in self.model.clocks(state).items()
            if name not in drawn
            and any(laws[b.law].fixed_value is not None for b in clock.branches)
        }
        groups = frozenset(
            frozenset((clock, _less(time, min(group.values()))) for clock, time in group.items())
            for group in others
            if group
        )
        for branches in product(*fresh.values()):
            chosen = {name: branch.law for name, branch in zip(fresh, branches, strict=True)}
            times = {c: t for c, law in chosen.items() if (t := laws[law].fixed_value) is not None}
            yield (
                state,
                frozenset((now | times).items()),
                groups,
                frozenset((drawn | chosen).items()),
            )

    def successors(self, situation: _Situation) -> Iterator[_Situation]:
        state, now, others, pairs = situation
        clocks, drawn = self.model.clocks(state), dict(pairs)
        groups = [dict(now), *map(dict, others)]
        due = any(time == 0 and clock in clocks for clock, time in now)
        if not due:
            groups[1:] = [part for group in groups[1:] for part in self.by_speed(state, group)]
        events = [self.first_of(state, groups, index) for index in range(1 if due else len(groups))]
        if not due:
            timed = {clock for group in groups for clock in group}
            alike = [*self.by_speed(state, groups[0]), *groups[1:]]
            scattered = [part for group in alike for part in self.split(state, group)]
            events += [(clock, {}, scattered) for clock in clocks if clock not in timed]
        for clock, known, unknown in filter(None, events):
            for branch in clocks[clock].branches:
                if drawn.get(clock, branch.law) == branch.law:
                    yield from self.follow(branch, known, unknown, drawn)

    def first_of(
        self, state: int, groups: list[dict[int, float]], index: int
    ) -> tuple[int, dict[int, float], list[dict[int, float]]] | None:
        """The clock of one group that expires first, and the groups as they are then."""
        clocks = self.model.clocks(state)
        running, paused = self.split(state, groups[index])
        if not running:
            return None
        speeds = {clock: self.model.speed(state, clock) for clock in running}
        elapsed = min(time / speeds[clock] for clock, time in running.items())
        known = {clock: _less(time, elapsed * speeds[clock]) for clock, time in running.items()}
        due = [clock for clock, time in known.items() if time == 0]
        if elapsed and len(due) > 1:
            self.tying.update(due)
        top = max(clocks[clock].priority for clock in due)
        winners = [clock for clock in due if clocks[clock].priority == top]
        if len(winners) > 1:
            self.problems.add(
                self.model.blueprint.state_name(state), tie_problem(self.model, winners)
            )
        if not winners:
            return None
        others = [group for i, group in enumerate(groups) if i != index]
        if index:
            others[:1] = self.by_speed(state, others[0])
        rest = [part for group in others for part in self.split(state, group)]
        return (
            (winners[0], known | paused, rest)
            if index == 0
            else (winners[0], known, [*rest, paused])
        )

    def by_speed(self, state: int, group: dict[int, float]) -> list[dict[int, float]]:
        """After an unknown delay, only clocks of one speed still have known offsets."""
        parts: dict[float, dict[int, float]] = {}
        for clock, time in group.items():
            parts.setdefault(self.model.speed(state, clock), {})[clock] = time
        return list(parts.values())

    def split(self, state: int, group: dict[int, float]) -> list[dict[int, float]]:
        """The running and the paused part: after an unknown delay they are no longer related."""
        clocks = self.model.clocks(state)
        return [{c: t for c, t in group.items() if (c in clocks) == runs} for runs in (True, False)]

    def follow(
        self,
        branch: Branch,
        now: dict[int, float],
        others: list[dict[int, float]],
        drawn: dict[int, int],
    ) -> Iterator[_Situation]:
        for edge in branch.edges:
            kept = self.model.kept(edge)
            known, *unknown = [{c: t for c, t in g.items() if c in kept} for g in (now, *others)]
            still = {clock: law for clock, law in drawn.items() if clock in kept}
            yield from self.enter(int(self.model.blueprint.target[edge]), known, unknown, still)
