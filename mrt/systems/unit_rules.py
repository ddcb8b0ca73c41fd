"""The rules of a group of like units, from the events of its features.

Places whose clocks are all exponential are counted instead of told apart. Of a shared crew, a group
sees only the repairers who are with it.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import compress
from operator import ne

from mrt.errors import ModelError
from mrt.laws.base import Law
from mrt.laws.formulas import Expression
from mrt.laws.text import read_law
from mrt.model.blueprint import Restoration
from mrt.systems.conditions import IGNORED, UNSEEN, refuse_view
from mrt.systems.layout import AWAITING_CREW, AWAITING_PARTS, Group, Layout
from mrt.systems.local import (
    CALL_OUT,
    INTERRUPT,
    PART,
    TAKE_OVER,
    Condition,
    Move,
    Outcome,
    Precedence,
    SharedEvent,
    clock_name,
    made_general,
)
from mrt.systems.plant import IDLE, READY, Event, Hidden, LawLike, Owner, Plant, Repairer, product
from mrt.systems.unit_events import (
    COUNTED_CLOCKS,
    CREW_AWAY,
    NOT_WANTED,
    UNDECIDED,
    UnitEvents,
    good_spares,
    good_waiting,
    turned,
)

_POOLS = {"unit": "working", "spare": "spares", "job": "repairers", "repairer": "repairers"}
_INTERRUPTED = "called away"
# Far more than follow one event in any plant, unless features undo each other's work.
_MOST_IMMEDIATE_EVENTS = 10_000
# The events of a state are asked for several times in a row, and seldom again.
_REMEMBERED_STATES = 2000
# A feature shows what it earns and which laws it has within this many states of the start.
_SURVEYED_STATES = 300


class AgesMatter(Exception):
    """A pool that was being counted has a clock that ages. It is no longer counted; start again."""


class UnitRules:
    def __init__(self, layout: Layout, group: Group, shared: bool) -> None:
        self._layout, self._group, self._shared = layout, group, shared
        size = layout.crews[group.crew].size if group.crew else group.count
        size = min(size, group.count) if shared and not group.features else size
        spares = ("good",) * (group.count - group.active)
        idle = (Repairer(status=IDLE),) * size
        first = Plant(group.required, ("good",) * group.active, spares, idle)
        self._first = first = replace(first, lacking=() if group.stock else None)
        self._watches = layout.watches(group)
        self._counted = {pool for pool in _POOLS.values() if len(getattr(first, pool)) > 1}
        self._basics = UnitEvents(group, self._counted, _has_instant_repairs(layout, group))
        self._features = [self._basics, *group.features]
        self._order: dict[str, tuple[int, int]] = {}
        self._known: dict[Plant, list[Event]] = {}
        # Units that are wanted at the start are running already.
        self.start = {first.with_flag(UNDECIDED, bool(group.runs)): 1}
        self.laws: dict[str, LawLike] = {}
        self.general: dict[str, str] = {}
        repairs = {} if self._basics.instant else self._basics.jobs
        self._repairs_age = any(self._ages(_as_clock(job), law) for job, law in repairs.items())
        for pool, laws in (
            ("working", {"life": group.life}),
            ("spares", {"spare_life": group.spare_life}),
            ("repairers", repairs),
        ):
            if any(law is not None and self._ages(clock, law) for clock, law in laws.items()):
                self._counted.discard(pool)

    @property
    def ages(self) -> dict[str, float | str]:
        given, found = self._group.ages, {}
        for event in self._events(self._first) if given else ():
            kind, place = event.owner or ("", 0)
            if kind == "spare":
                place += self._group.active
            aged = kind in ("unit", "spare") and place < len(given) and given[place] != 0
            if aged and event.law is not None and not self._is_counted(event):
                found[self._clock(event)] = given[place]
        return found

    def condition(self, plant: Plant) -> Condition:
        rewards: Counter[str] = Counter()
        for feature in self._features:
            rewards.update(feature.rewards(plant))
        if self._group.crew in self._layout.listed_crews:
            rewards[f"busy_{self._group.crew}"] = rewards["busy"]
        running, statuses = len(plant.units()), [r.status for r in plant.repairers]
        idle = len(good_spares(plant)) + (len(good_waiting(plant)) if self._group.runs else 0)
        waiting = len(plant.queue) + statuses.count(_INTERRUPTED)
        held = len(statuses) - statuses.count(IDLE) - statuses.count(_INTERRUPTED)
        waits = {
            AWAITING_CREW: waiting + (held if CREW_AWAY in plant.flags else 0),
            AWAITING_PARTS: len(plant.lacking or ()),
        }
        rewards.update({name: x for name, x in waits.items() if name in self._layout.waits})
        is_up = UNDECIDED not in plant.flags and all(f.allows_up(plant) for f in self._features)
        paused = frozenset(map(self._clock, self._paused(plant)))
        lives = self._races(plant) if self._group.speed else ()
        return Condition(
            level=running if is_up else 0,
            failed=self._group.count - running - idle if self._group.is_repaired else 0,
            waiting=waiting,
            held=held,
            interruptible=READY in statuses,
            rewards={name: amount for name, amount in rewards.items() if amount},
            paused=paused,
            present=frozenset(map(self._clock, self._present(plant))),
            speeds={
                self._name(own[0], n): plant.speed for own, n in lives if own[0].clock == "life"
            },
            lacking=waits[AWAITING_PARTS],
            view=self._view(plant, running, held) if self._watches else (),
        )

    def _view(self, plant: Plant, running: int, held: int) -> tuple[float, ...]:
        """Units whose start may fail start one at a time, each after a look of its own."""
        has_to_look = UNDECIDED in plant.flags or any(map(_starts_unit, self._events(plant)))
        view = {
            "runs": UNSEEN if has_to_look else float(NOT_WANTED not in plant.flags),
            "available": float(CREW_AWAY not in plant.flags) if held else IGNORED,
            "speed": plant.speed if running else IGNORED,
        }
        return tuple(map(view.__getitem__, self._watches))

    def look(self, plant: Plant, view: tuple[float, ...]) -> list[Outcome]:
        seen = {"runs": 1.0, "available": 1.0, "speed": 1.0} | dict(
            zip(self._watches, view, strict=True)
        )
        is_valid = 0 <= seen["speed"] < math.inf
        after = replace(plant, speed=seen["speed"] if is_valid else 1.0).with_flag(UNDECIDED, False)
        after = after.with_flag(NOT_WANTED, not seen["runs"])
        after = after.with_flag(CREW_AWAY, not seen["available"])
        events = list(filter(_starts_unit, self._events(after))) or [Event("", None, after)]
        outcomes = [outcome for event in events for outcome in self._outcomes(plant, event)]
        # A speed counts only while a unit runs. If one starts or stops, it is looked at again.
        level = 0 if is_valid else self.condition(plant).level
        if not any(0 < level == self.condition(x.after).level for x in outcomes):  # type: ignore[arg-type]
            seen["speed"] = 1.0
        for key, formula in self._watches.items():
            refuse_view(self._group.component, key, formula, seen[key])
        return outcomes

    def moves(self, plant: Plant) -> list[Move]:
        return [self._move(plant, events, count) for events, count in self._races(plant)]

    def _races(self, plant: Plant) -> list[tuple[list[Event], int]]:
        """The events of each running clock, and the number of like places that it serves."""
        clocks: dict[tuple[str, Owner | None], list[Event]] = {}
        for event in self._events(plant):
            if event.law is not None and not _halted(plant, event):
                clocks.setdefault((event.clock, event.owner), []).append(event)
        peers: dict[object, list[list[Event]]] = {}
        for (clock, owner), events in clocks.items():
            like: object = owner
            if owner and self._is_counted(events[0]):
                if any(self._ages(clock, event.law) for event in events):
                    self._counted.remove(_POOLS[owner[0]])
                    self._known.clear()
                    raise AgesMatter
                like = getattr(plant, _POOLS[owner[0]])[owner[1]]
            peers.setdefault((clock, like), []).append(events)
        return [(like[0], self._count(plant, like[0][0]) or len(like)) for like in peers.values()]

    def _count(self, plant: Plant, event: Event) -> int:
        """Of the like places, if only the first of them has its event listed. Otherwise 0."""
        clocks = COUNTED_CLOCKS + tuple(map(_as_clock, self._basics.jobs))
        if not (event.owner and self._is_counted(event) and event.clock in clocks):
            return 0
        words = getattr(plant, _POOLS[event.owner[0]])
        return int(words.count(words[event.owner[1]]))

    def _name(self, event: Event, count: int) -> str:
        if not (event.owner and self._is_counted(event)):
            return self._clock(event)
        own = f"{event.clock}_from_{event.owner[1] + 1}_of_{count}"
        return clock_name(self._layout, self._group, own)

    def _move(self, plant: Plant, events: list[Event], count: int) -> Move:
        """One move serves `count` like places."""
        first, counted = events[0], self._is_counted(events[0])
        kind, place = first.owner or ("", 0)
        if self._shared and kind == "repairer" and plant.repairers[place].status == IDLE:
            raise ModelError(
                f"component {self._group.component!r}: {first.clock!r} runs while a repairer is "
                "idle, which needs a crew that serves this component alone; give it one"
            )
        laws = [
            f"exponential(rate={product(count, rate_of(e.law) or 0)})" if counted else e.law
            for e in events
        ]
        outcomes = [
            outcome._replace(law=None if law is laws[0] or law == laws[0] else law)
            for event, law in zip(events, laws, strict=True)
            for outcome in self._outcomes(plant, event)
        ]
        is_repair = first.clock in map(_as_clock, self._basics.jobs)
        return Move(
            clock=self._name(first, count),
            law=laws[0],
            outcomes=tuple(outcomes),
            rank=(
                Precedence.REPAIR if is_repair else Precedence.OTHER,
                *self._order.get(first.clock, ()),
                place,
            ),
            named=not counted,
            wears=kind in ("unit", "spare"),
            idles=kind == "unit" and first.clock != "waiting_life",
        )

    def respond(self, plant: Plant, shared_event: SharedEvent) -> list[Outcome]:
        statuses = [repairer.status for repairer in plant.repairers]
        if shared_event == INTERRUPT:
            freed = self._one_of(plant, READY, self._interrupted)
            return [outcome._replace(released=outcome.released + 1) for outcome in freed]
        if shared_event == PART and plant.lacking:
            job, *others = plant.lacking
            supplied = replace(plant, queue=(*plant.queue, job), lacking=tuple(others))
            return [x._replace(to_order=x.to_order + 1) for x in self._at_once(plant, supplied)]
        if shared_event[0] == "period":
            return self._renewed(plant)
        if shared_event not in (CALL_OUT, TAKE_OVER):
            return self._at_once(plant, self._basics.after(plant, shared_event))
        if _INTERRUPTED in statuses:
            resumed = partial(Plant.with_repairer, status=READY, resumes=False)
            return self._one_of(plant, _INTERRUPTED, resumed)
        present = plant.with_repairer(statuses.index(IDLE), status=READY)
        starts = [
            e for e in self._events(present if shared_event == TAKE_OVER else plant) if _starts(e)
        ]
        if not starts:
            raise ModelError(
                f"component {self._group.component!r}: a feature holds a job back, which needs a "
                "crew that serves this component alone; give it one"
            )
        return [outcome for event in starts for outcome in self._outcomes(plant, event)]

    def _renewed(self, plant: Plant) -> list[Outcome]:
        """Units that are wanted run at once, as after a repair."""
        new = replace(self._first, flags=plant.flags & {NOT_WANTED})
        dropped = frozenset(map(self._clock, self._present(plant)))
        return [
            outcome._replace(dropped=dropped, restored={}) for outcome in self._at_once(plant, new)
        ]

    def _interrupted(self, plant: Plant, place: int) -> Plant:
        resumes = self._layout.crews[self._group.crew].preempt == "resume"
        if self._group.features or (resumes and self._repairs_age):
            return plant.with_repairer(place, status=_INTERRUPTED, resumes=resumes)
        # With no progress to remember, it is just the first job in line again.
        freed = plant.with_repairer(place, job="", status=IDLE)
        return replace(freed, queue=(plant.repairers[place].job, *plant.queue))

    def _one_of(
        self, plant: Plant, status: str, change: Callable[[Plant, int], Plant]
    ) -> list[Outcome]:
        """A change to one of the repairers of a status, chosen at random."""
        places = [
            place for place, repairer in enumerate(plant.repairers) if repairer.status == status
        ]
        if "repairers" in self._counted and len({plant.repairers[place] for place in places}) == 1:
            places = places[:1]
        return [
            outcome._replace(prob=product(outcome.prob, 1 / len(places)))
            for place in places
            for outcome in self._at_once(plant, change(plant, place))
        ]

    def _at_once(self, plant: Plant, after: Plant) -> list[Outcome]:
        return list(self._outcomes(plant, Event("", None, after)))

    def _outcomes(self, plant: Plant, first: Event) -> Iterator[Outcome]:
        """Of an event, after all the immediate ones that follow it."""
        before = {self._clock(event): event.owner for event in self._present(plant)}
        pending = [(first, _changed(plant, first.after))]
        for step, (event, renewed) in enumerate(pending):
            if step > _MOST_IMMEDIATE_EVENTS:
                raise ModelError(
                    f"component {self._group.component!r}: immediate events never end after "
                    f"{first.clock!r}; check the features"
                )
            now = self._without_impossible_repairs(event.after)
            immediate = [
                e
                for e in self._events(now)
                if e.law is None and not (self._shared and _starts(e)) and not _starts_unit(e)
            ]
            for other in immediate:
                if (other.clock, other.owner) == (immediate[0].clock, immediate[0].owner):
                    following = event.leading_to(other.after, other.prob, **other.rewards)
                    pending.append((following, renewed | _changed(now, other.after)))
            if not immediate:
                after = self._tidied(now)
                later = set(map(self._clock, self._present(after)))
                dropped = [c for c, owner in before.items() if owner in renewed or c not in later]
                released = sum(not r.job and r.status == READY for r in now.repairers)
                to_order = len(after.lacking or ()) - len(plant.lacking or ())
                outcome = Outcome(after, event.prob, event.rewards, frozenset(dropped), released)
                if self._group.is_imperfect:
                    outcome = self._with_age(
                        plant, first, outcome, is_filled=bool(after.working[0])
                    )
                yield outcome._replace(to_order=to_order)

    def _with_age(self, plant: Plant, first: Event, outcome: Outcome, is_filled: bool) -> Outcome:
        """The lone unit's clocks outlast its failure, until the job that brings it back."""
        group, lasting = self._group, {self._clock(e): e.clock for e in self._lasting()}
        shares: dict[str, float | str] = {}
        if "repairs" in outcome.rewards:
            shares = dict.fromkeys(lasting, group.restoration)
        elif "maintenances" in outcome.rewards:
            share = next((f.restoration for f in group.features if hasattr(f, "restoration")), 1)
            shares = {name: share for name, clock in lasting.items() if clock == "life"}
        elif plant.working[0] or not is_filled:
            shares = {name: 0 for name, clock in lasting.items() if clock == first.clock == "life"}
            outcome = outcome._replace(dropped=outcome.dropped.difference(lasting))
        restored = {name: Restoration(x, group.kijima) for name, x in shares.items() if x != 1}
        return outcome._replace(dropped=outcome.dropped.difference(restored), restored=restored)

    def _lasting(self) -> Iterator[Event]:
        """Those of a running unit's own clocks."""
        return (event for event in self._timed(self._first) if event.owner == ("unit", 0))

    def _events(self, plant: Plant) -> list[Event]:
        if plant not in self._known:
            events = []
            for rank, feature in enumerate(self._features):
                for event in feature.events(plant):
                    self._order.setdefault(event.clock, (rank, len(self._order)))
                    events.append(event)
            for feature in self._group.features:
                events = [amended for event in events for amended in feature.amend(plant, event)]
            if len(self._known) > _REMEMBERED_STATES:
                self._known.clear()
            self._known[plant] = events
        return self._known[plant]

    def _present(self, plant: Plant) -> Iterator[Event]:
        """The events of the named clocks that run or are paused."""
        yield from (e for e in self._timed(plant) if not _halted(plant, e))
        yield from self._paused(plant)

    def _timed(self, plant: Plant) -> Iterator[Event]:
        return (e for e in self._events(plant) if e.law is not None and not self._is_counted(e))

    def _paused(self, plant: Plant) -> Iterator[Event]:
        """Jobs that will go on, and the clocks that units keep from running to waiting and back."""
        for event in self._timed(plant):
            if event.owner and _halted(plant, event):
                repairer = plant.repairers[event.owner[1]]
                if repairer.resumes or repairer.status == READY:
                    yield event
        if self._group.is_imperfect and not (plant.units() or good_waiting(plant)):
            yield from self._lasting()
        elif self._group.runs:
            running = set(map(self._clock, self._timed(plant)))
            for event in self._timed(turned(plant, plant.units() + good_waiting(plant))):
                if event.owner and event.owner[0] == "unit" and self._clock(event) not in running:
                    yield event

    def _is_counted(self, event: Event) -> bool:
        return event.owner is not None and _POOLS[event.owner[0]] in self._counted

    def _ages(self, clock: str, law: LawLike) -> bool:
        return rate_of(law) is None or bool(
            made_general(self._layout, self._group.component, clock)
        )

    def _clock(self, event: Event) -> str:
        kind, place = event.owner or ("", 0)
        several = kind and len(getattr(self._first, _POOLS[kind])) > 1
        own = f"{event.clock}_{place + 1}" if several else event.clock
        name = clock_name(self._layout, self._group, own)
        if name not in self.laws:
            self.laws[name] = event.law
            if entry := made_general(self._layout, self._group.component, event.clock, own):
                self.general[name] = entry
        return name

    def _without_impossible_repairs(self, plant: Plant) -> Plant:
        if self._group.repair is not None or "repair" not in plant.queue + (plant.lacking or ()):
            return plant
        queue, lacking = (
            jobs and tuple(job for job in jobs if job != "repair")
            for jobs in (plant.queue, plant.lacking)
        )
        return replace(plant, queue=queue or (), lacking=lacking)

    def _tidied(self, plant: Plant) -> Plant:
        pools = {
            "repairers": tuple(
                r._replace(status=IDLE) if not r.job and r.status == READY else r
                for r in plant.repairers
            )
        }
        for pool in self._counted:
            pools[pool] = tuple(sorted(pools.get(pool, getattr(plant, pool)), reverse=True))
        if self._watches:
            # What does not matter is forgotten.
            is_held = any(r.status not in (IDLE, _INTERRUPTED) for r in pools["repairers"])
            plant = plant if is_held else plant.with_flag(CREW_AWAY, False)
            plant = plant if plant.units() else replace(plant, speed=1.0)
        return replace(plant, **pools)  # type: ignore[arg-type]

    def label(self, plant: Plant) -> str:
        def members(pool: str, words: list[str]) -> list[str]:
            places: dict[str, list[int]] = {}
            for place, word in enumerate(words, 1):
                if word:
                    places.setdefault(word, []).append(place)
            told_apart = len(words) > 1 and pool not in self._counted and pool != "queue"
            return [
                f"{len(at)} {word}"
                + (f" (#{','.join(map(str, at))})" if told_apart and len(at) < len(words) else "")
                for word, at in places.items()
            ]

        def activity(repairer: Repairer) -> str:
            if repairer.status in (READY, IDLE):
                return repairer.job and f"in {repairer.job}"
            if repairer.status == _INTERRUPTED:
                return f"in interrupted {repairer.job}"
            return f"server {repairer.status}" + (f" ({repairer.job})" if repairer.job else "")

        spares = [f"spare {u}" if isinstance(u, Hidden) else u for u in plant.spares]
        parts = members("working", [{"good": "working"}.get(unit, unit) for unit in plant.working])
        parts += members("spares", [{"good": "spare"}.get(unit, unit) for unit in spares])
        parts += members("repairers", list(map(activity, plant.repairers)))
        parts += members("queue", [f"awaiting {job}" for job in plant.queue])
        parts += members("queue", ["awaiting a part" for _ in plant.lacking or ()])
        return ", ".join([*parts, *sorted(plant.flags - {NOT_WANTED, UNDECIDED})]) or "failed"


def feature_rewards(layout: Layout, group: Group) -> dict[str, bool]:
    """What a group's features earn, and whether by transitions. Their laws are checked too."""
    group = replace(group, stock="")
    rules = UnitRules(replace(layout, waits=()), group, shared=False) if group.features else None
    shared_events = [("test", test) for test in group.tests]
    while rules:
        with suppress(AgesMatter):
            states, names = list(rules.start), dict[str, bool]()
            for plant in states:
                outcomes = [
                    o for shared_event in shared_events for o in rules.respond(plant, shared_event)
                ]
                for wanted in (0.0, 1.0) if group.runs else ():
                    view = (wanted, *[1.0] * (len(layout.watches(group)) - 1))
                    outcomes += _checked(layout, "switch", rules.look(plant, view))
                for move in rules.moves(plant):
                    outcomes += _checked(layout, move.clock, move.outcomes, move.law)
                names |= {name: names.get(name, False) for name in rules.condition(plant).rewards}
                for outcome in outcomes:
                    names |= dict.fromkeys(outcome.rewards, True)
                    if len(states) < _SURVEYED_STATES and outcome.after not in states:
                        states.append(outcome.after)  # type: ignore[arg-type]
            return names
    return {}


def _checked(
    layout: Layout, clock: str, outcomes: Sequence[Outcome], law: LawLike | None = None
) -> Sequence[Outcome]:
    try:
        if law is not None:
            layout.law(law).verify()
        for chance in (layout.number(outcome.prob) for outcome in outcomes):
            if not -1e-15 <= chance <= 1 + 1e-9:
                raise ModelError(f"an outcome has the chance {chance:g}; keep it within 0 and 1")
    except ModelError as error:
        raise ModelError(*(f"clock {clock!r}: {text}" for text in error.problems)) from None
    return outcomes


def _has_instant_repairs(layout: Layout, group: Group) -> bool:
    """A failure that is seen at once needs its state, however brief: it may be the system's."""
    if group.features or not all(mode.tests for mode in group.modes):
        return False
    laws = [law for law in (group.repair, *(m.repair for m in group.modes)) if law is not None]
    varies = any(getattr(read_law(law), "names", ()) for law in laws)
    return not varies and all(layout.law(law).fixed_value == 0 for law in laws)


def _as_clock(job: str) -> str:
    return job.replace(" ", "_")


def _starts(event: Event) -> bool:
    return event.clock == "start" and event.law is None


def _starts_unit(event: Event) -> bool:
    return event.clock == "switch" and event.owner is not None


def _halted(plant: Plant, event: Event) -> bool:
    kind, index = event.owner or ("", 0)
    return kind == "job" and (plant.repairers[index].status != READY or CREW_AWAY in plant.flags)


def _changed(before: Plant, after: Plant) -> set[Owner]:
    """Places that were emptied or filled, and repairers whose job changed."""
    changed: set[Owner] = set()
    for i, (old, new) in enumerate(zip(before.repairers, after.repairers, strict=True)):
        if old.job != new.job:
            changed.add(("job", i))
    changed.update(("unit", place) for place in _turned(before.working, after.working))
    changed.update(("spare", place) for place in _turned(before.spares, after.spares))
    return changed


def _turned(before: tuple[str, ...], after: tuple[str, ...]) -> Iterator[int]:
    """A pool may have thousands of places, so those that are the same are skipped with no loop."""
    for place in () if before is after else compress(range(len(before)), map(ne, before, after)):
        if not (before[place] and after[place]):
            yield place


def is_exponential(law: LawLike) -> bool:
    return rate_of(law) is not None


def rate_of(law: LawLike) -> float | str | None:
    """The rate of a law that is exponential whatever the parameters are."""
    read = read_law(law)
    if isinstance(read, Law):
        return read.constant_rate
    (key, value), *_ = read.arguments.items() or [("", ())]
    if not read.is_exponential or not isinstance(value, Expression):
        return None
    return value.text if key == "rate" else f"1/({value.text})"
