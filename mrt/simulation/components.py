"""Histories of a system of components, which follow its rules and need no state graph.

Each clock has the time at which it is due, and the earliest makes the next move. A history that
rises to more failed units, of which a seldom one counts for several, is split into copies, which
end when they fall back. Time at each depth is then weighted by one over the copies that stand for
it (RESTART: Villén-Altamirano, 1991).
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from mrt._support.arrays import Bools, Floats, Ints
from mrt.laws.empirical import has_atoms
from mrt.simulation.clockwork import PAUSE, RESUME, START, Clockwork
from mrt.simulation.histories import NEVER_ZERO
from mrt.simulation.recorder import Recorder
from mrt.systems.rules import Rules, Step, spans

#: What each component is worth, by history.
Worth: TypeAlias = dict[str, Floats]

# Only so many histories move at once, the newest. That suits the cache, and bounds the copies.
_AT_ONCE = 4000
# Measured: a step however few take it, each member in it, and a history's entries.
_STEP_SECONDS, _MEMBER_SECONDS, _EVENT_SECONDS, _ENTRY_SECONDS = 7e-4, 4e-6, 1e-6, 1.4e-8
_REDRAW_SECONDS = 1.5e-7
# An age that is outlasted with less chance than this leaves too few digits for a new draw.
_LEAST_SURVIVAL = 1e-9


class Extras(NamedTuple):
    """Further outputs, by (output, history): earned per unit time, and at a system failure."""

    size: int = 0
    by_state: Callable[[Worth, Bools], Floats] | None = None
    by_failure: Callable[[Worth, Worth], Floats] | None = None


class Effort(NamedTuple):
    """By number of failed units: the weighted moves from there, and the weighted time down."""

    moves: Floats
    downtime: Floats
    failures: int
    events: int
    seconds: float
    #: The part of those seconds that more histories would not add to.
    fixed: float
    complete: bool


class _Lanes:
    """Arrays by history, of which the first `count` rows are in use.

    By clock: `law` is -1 unless it runs. A paused one has its age in `began` and its time `left`.
    """

    FILL = (("due", np.inf), ("began", 0.0), ("left", np.nan), ("law", np.int16(-1)))

    def __init__(self, states: Ints, rewards: int, batches: int) -> None:
        self.count = count = len(states)
        self.arrays: dict[str, np.ndarray] = {
            "states": states,
            "now": np.zeros(count),
            "cell": np.zeros(count, int),
            "batch": np.arange(count) % batches,
            "born": np.zeros(count, int),
            "failed": np.zeros(count, int),
            "earning": np.zeros((count, rewards)),
        } | {name: np.full((count, 1), fill) for name, fill in self.FILL}

    def widen(self, clocks: int) -> None:
        for name, fill in self.FILL:
            if (more := clocks - self.arrays[name].shape[1]) > 0:
                self.arrays[name] = np.pad(
                    self.arrays[name], [(0, 0), (0, more)], constant_values=fill
                )

    def rearrange(self, ended: Ints, parents: Ints) -> Ints:
        """Copies of the parents take the places of those that ended. Gives the copies' places."""
        count = self.count + len(parents) - len(ended)
        if count > len(self.arrays["now"]):
            self.arrays = {
                n: np.resize(x, (2 * count, *x.shape[1:])) for n, x in self.arrays.items()
            }
        places = np.append(ended[ended < count], np.arange(self.count, count))
        last = np.setdiff1d(np.arange(count, self.count), ended, assume_unique=True)
        for array in self.arrays.values():
            array[places] = array.take(np.append(parents, last), axis=0)
        self.count = count
        return places[: len(parents)]


class _OneOutcome(Step):
    def __init__(self, histories: "ComponentHistories", lanes: Ints) -> None:
        super().__init__(histories.rules, histories.lanes.arrays["states"].take(lanes, axis=0))
        self._histories, self._lanes = histories, lanes
        self.earned = np.zeros((len(lanes), len(histories.clockwork.rewards)))

    def choose(self, rows: Ints, lotteries: Ints) -> tuple[Ints, Ints]:
        rules, histories = self.rules, self._histories
        outcomes, count = (rules.by_lottery[key][lotteries] for key in ("first", "count"))
        going = np.flatnonzero(count > 1)
        luck, last = histories.rng.random(len(going)), (outcomes + count - 1)[going]
        while len(going):
            luck = luck - rules.by_outcome["chance"][outcomes[going]]
            beyond = (luck >= 0) & (outcomes[going] < last)
            going, luck, last = going[beyond], luck[beyond], last[beyond]
            outcomes[going] += 1
        self.earned[rows] += histories.take(self._lanes[rows], outcomes)
        return rows, outcomes


class ComponentHistories:
    """`copies` is by number of failed units: how many histories stand for one there."""

    def __init__(
        self, clockwork: Clockwork, rng: np.random.Generator, count: int, batches: int, copies: Ints
    ) -> None:
        self.clockwork, self.rng, self._copies = clockwork, rng, copies
        self._redrawn = 0
        self.rules: Rules = clockwork.rules
        first, chances = self.rules.start()
        weights = np.array(list(map(self.rules.layout.number, chances)), float)
        states = first[rng.choice(len(first), count, p=weights / weights.sum())]
        self.lanes = _Lanes(states, len(clockwork.rewards), batches)
        for column in states[:, : len(self.rules.sources)].T:
            openings = clockwork.openings(column)
            self.lanes.arrays["earning"] += clockwork.earning[column]
            self._operate(np.arange(count), *openings)

    def take(self, lanes: Ints, outcomes: Ints) -> Floats:
        """Sets the clocks as these outcomes do. Gives the rewards that they earn."""
        clockwork, arrays, rules = self.clockwork, self.lanes.arrays, self.rules
        self._operate(lanes, *clockwork.changes(outcomes))
        before, after = (rules.by_outcome[key][outcomes] for key in ("before", "after"))
        failed, source = rules.by_local["failed"], rules.by_local["source"][after]
        arrays["failed"][lanes] += (failed[after] - failed[before]) * clockwork.rarity[source]
        arrays["earning"][lanes] += clockwork.earning[after] - clockwork.earning[before]
        return np.asarray(clockwork.earned[outcomes])

    def _operate(self, lanes: Ints, first: Ints, count: Ints) -> None:
        self.lanes.widen(len(self.clockwork.columns))
        arrays, (owner, numbers) = self.lanes.arrays, spans(first, count)
        column, kind, law, age = (
            self.clockwork.operations[key][numbers] for key in ("column", "kind", "law", "age")
        )
        lanes = lanes[owner]
        now, place = arrays["now"][lanes], lanes * arrays["due"].shape[1] + column
        due, began, left, laws = (
            arrays[name].reshape(-1) for name in ("due", "began", "left", "law")
        )
        times, fresh = np.full(len(place), np.inf), kind == START
        if self.clockwork.pauses:
            resumes, pauses, kept = kind == RESUME, kind == PAUSE, left[place]
            fresh |= resumes & np.isnan(kept)
            times[resumes] = kept[resumes]
            age = np.where(resumes & ~fresh, began[place], age)
            left[place] = np.where(pauses, due[place] - now, np.nan)
            age = np.where(pauses, began[place], age)
        times[fresh] = self.clockwork.draw(self.rng, law[fresh], age[fresh])
        due[place], began[place], laws[place] = now + times, now - age, law

    def _draw_again(self, lanes: Ints) -> None:
        """A copy keeps only the ages of its clocks, or it would just repeat its parent."""
        arrays, clockwork = self.lanes.arrays, self.clockwork
        law, now = arrays["law"].take(lanes, axis=0), arrays["now"][lanes, None]
        due = np.append(clockwork.means, np.inf).take(law)
        due *= self.rng.standard_exponential(law.shape) + NEVER_ZERO
        due += now
        rows, columns = np.divmod(np.flatnonzero(np.isnan(due)), law.shape[1])
        due[rows, columns], law = arrays["due"][lanes[rows], columns], law[rows, columns]
        for index in np.flatnonzero(np.bincount(law)).tolist():
            if not has_atoms(ageing := clockwork.laws[index]):
                self._redrawn += int((law == index).sum())
                row, column = rows[law == index], columns[law == index]
                began = arrays["began"][lanes[row], column]
                survival = ageing.sf(np.maximum(now[row, 0] - began, 0))
                drawn = began + ageing.ppf(1 - survival * (1 - self.rng.random(len(row))))
                due[row, column] = np.where(survival > _LEAST_SURVIVAL, drawn, due[row, column])
        arrays["due"][lanes] = due

    def _worth(self, states: Ints) -> tuple[Worth, Bools]:
        layout = self.rules.layout
        worth = layout.worth(self.rules.levels(states))
        return worth, layout.evaluate(layout.up, worth) != 0

    def run(
        self,
        recorder: Recorder,
        seconds: float,
        until_down: bool,
        extras: Extras,
    ) -> Effort:
        """Every history up to the recorder's end, unless that takes over `seconds` of work."""
        rules, lanes, clockwork, layout = self.rules, self.lanes, self.clockwork, self.rules.layout
        deepest = len(self._copies) - 1
        moves, downtime = np.zeros((2, deepest + 1))
        failures, events, spent, fixed = 0, 0, 0.0, 0.0
        lanes.arrays["up"] = self._worth(lanes.arrays["states"])[1]
        if until_down:
            lanes.rearrange(np.flatnonzero(~lanes.arrays["up"]), np.zeros(0, int))
        while lanes.count and spent < seconds:
            first = max(lanes.count - _AT_ONCE, 0)
            own = {name: array[first : lanes.count] for name, array in lanes.arrays.items()}
            up, depth = own["up"].copy(), np.minimum(own["failed"], deepest)
            column, then = self._next(own)
            weight, rates = 1 / self._copies[depth], [up, ~up, 0.0 * up, *own["earning"].T]
            if layout.rewards or extras.size:
                worth = layout.worth(rules.levels(own["states"]))
                for name, formula in layout.rewards.items():
                    rates[3 + clockwork.rewards.index(name)] = layout.evaluate(formula, worth)
                rates += list(extras.by_state(worth, up)) if extras.by_state else []
            span = np.minimum(then, recorder.end) - own["now"]
            own["cell"][:] = recorder.stay(
                own["batch"], own["cell"], own["now"], then, rates, weight
            )
            moves += np.bincount(depth, weight, deepest + 1)
            downtime += np.bincount(depth[~up], (weight * span)[~up], deepest + 1)
            ended = then > recorder.end
            rows = np.flatnonzero(~ended)
            own["now"][rows] = then[rows]
            step = _OneOutcome(self, first + rows)
            rules.follow(step, clockwork.move_of(step.states, column[rows]))
            after, still_up = self._worth(step.states)
            fails, jumps = up[rows] & ~still_up, [*step.earned.T]
            if extras.by_failure:
                jumps += list(
                    extras.by_failure({n: x[rows] for n, x in worth.items()}, after) * fails
                )
            recorder.jump(own["batch"][rows], own["cell"][rows], 2, [fails, *jumps], weight[rows])
            own["states"][rows], own["up"][rows] = step.states, still_up
            ended |= (own["failed"] < own["born"]) | (until_down & ~own["up"])
            self._split(first, ended, depth, np.minimum(own["failed"], deepest))
            failures, events = failures + int(fails.sum()), events + len(rows)
            overhead = _STEP_SECONDS + _MEMBER_SECONDS * len(layout.members)
            spent, self._redrawn = spent + _REDRAW_SECONDS * self._redrawn, 0
            spent, fixed = spent + overhead, fixed + overhead * (1 - len(then) / _AT_ONCE)
            spent += len(then) * (
                _EVENT_SECONDS
                + _ENTRY_SECONDS
                * (len(clockwork.columns) + rules.width)
                * (1 + bool(extras.size) * len(layout.full) / 3)
            )
        return Effort(moves, downtime, failures, events, spent, fixed, not lanes.count)

    def _next(self, own: dict[str, np.ndarray]) -> tuple[Ints, Floats]:
        """The clock that is due first, and when. Those that idle meanwhile are put off."""
        due, clockwork = own["due"], self.clockwork
        order = due * clockwork.handicap(due.shape[1]) if clockwork.may_tie else due
        stopped, idling = np.flatnonzero(~own["up"]), np.array(clockwork.idling, int)
        if len(idling) and len(stopped):
            order = order.copy()
            order[np.ix_(stopped, idling)] = np.inf
        column = order.argmin(axis=1)
        rows = np.arange(len(due))
        then = np.where(
            order[rows, column] < np.inf, np.maximum(due[rows, column], own["now"]), np.inf
        )
        if len(idling) and len(stopped):
            wait = np.nan_to_num(then - own["now"], posinf=0)[stopped, None]
            due[np.ix_(stopped, idling)] += wait
            own["began"][np.ix_(stopped, idling)] += wait
        return column, then

    def _split(self, first: int, ended: Bools, before: Ints, after: Ints) -> None:
        copies, parents, born = self._copies, [np.zeros(0, int)], [np.zeros(0, int)]
        rising = np.flatnonzero((copies[after] > copies[before]) & ~ended)
        for depth in range(1, after[rising].max(initial=0) + 1):
            rows = rising[(before[rising] < depth) & (after[rising] >= depth)]
            parents.append(rows.repeat((copies[depth] - copies[depth - 1]) // copies[before[rows]]))
            born.append(np.full(len(parents[-1]), depth))
        if len(rising) or ended.any():
            places = self.lanes.rearrange(
                first + np.flatnonzero(ended), first + np.concatenate(parents)
            )
            self.lanes.arrays["born"][places] = np.concatenate(born)
            self._draw_again(places)
