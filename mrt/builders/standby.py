"""`standby`: the graph of a system of like units, spares and repairers."""

import numbers
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import networkx as nx

from mrt._support.problems import brief, suggest
from mrt.builders.explore import explore
from mrt.builders.plant import READY, Event, Feature, LawLike, Owner, Plant, Repairer, product
from mrt.errors import ModelError
from mrt.laws.base import Law
from mrt.laws.formulas import Expression
from mrt.laws.text import read_law
from mrt.model.check import check
from mrt.model.schema import Graph, filled_names, is_blank

_POOLS = {"unit": "working", "spare": "spares", "job": "repairers", "repairer": "repairers"}
# Each state lists every place, so a larger count would stall before `max_states` stopped it.
_MOST_PLACES = 10_000
# Far more than follow one event in any plant, unless features undo each other's work.
_MOST_IMMEDIATE_EVENTS = 10_000


def standby(
    *,
    life: LawLike,
    repair: LawLike,
    units: int = 2,
    required: int = 1,
    spares: str | None = None,
    spare_life: LawLike | None = None,
    repairers: int = 1,
    features: Iterable[Feature] = (),
    idle_when_down: bool = False,
    general: Iterable[str] = (),
    max_states: int = 200_000,
    **attributes: Any,
) -> Graph:
    """The graph of a system that is up while `required` of its like `units` work.

    Parameters
    ----------
    life, repair : law
        Of one unit. A law is a `Law`, its text, or a SciPy distribution.
    units : int, default 2
        How many units there are, spares included.
    required : int, default 1
        How many must work.
    spares : {"cold", "warm", "hot"}, optional
        Cold spares do not fail. Warm ones fail after `spare_life`, and start a new `life` when
        switched on. Hot ones work and age. The default is cold, or warm with a `spare_life`.
    spare_life : law, optional
        Of a warm spare.
    repairers : int, default 1
        They take jobs first come, first served.
    features : iterable of Feature, optional
        From ``mrt.features``, or your own.
    idle_when_down : bool, default False
        Whether working units stop ageing while the system is down.
    general : iterable of str, optional
        Clocks to keep arbitrary, such as ``["repair"]``.
    max_states : int, default 200,000
        The most states to build.
    **attributes
        The graph's attributes, such as ``parameters`` and ``measures``.

    Returns
    -------
    networkx.DiGraph
        A checked model, with the rewards ``busy``, ``visits`` and ``repairs``.

    Raises
    ------
    ModelError
        If the arguments do not describe a system, or it has too many states.

    Examples
    --------
    >>> import mrt
    >>> G = mrt.standby(life="exponential(rate=0.1)", repair="exponential(rate=1)")
    >>> round(mrt.analyze(G).mtsf)
    120
    """
    for name, count in (("units", units), ("required", required), ("repairers", repairers)):
        if (
            isinstance(count, bool)
            or not isinstance(count, numbers.Integral)
            or not 1 <= count <= _MOST_PLACES
        ):
            raise ModelError(
                f"standby: {name} is {brief(count)}; give a whole number from 1 to {_MOST_PLACES:,}"
            )
    if required > units:
        raise ModelError(f"standby: required ({required}) is more than units ({units}); lower it")
    spare_life = None if is_blank(spare_life) else spare_life
    if is_blank(spares):
        spares = "cold" if spare_life is None else "warm"
    if spares not in ("cold", "warm", "hot"):
        raise ModelError(
            f"standby: spares is {spares!r}; {suggest(spares, ['cold', 'warm', 'hot'])}"
        )
    if (spares == "warm") != (spare_life is not None):
        raise ModelError('standby: give spare_life exactly when spares is "warm"')
    features = [features] if isinstance(features, Feature) else list(features)
    if strays := [feature for feature in features if not isinstance(feature, Feature)]:
        raise ModelError(f"standby: {brief(strays[0])} is not a feature; see mrt.features")
    working = units if spares == "hot" else required
    start = Plant(
        required, ("good",) * working, ("good",) * (units - working), (Repairer(),) * repairers
    )
    basics = _Basics(life, repair, spare_life)
    rules = _Rules(start, [basics, *features], idle_when_down, set(filled_names(general)))
    graph = rules.graph(max_states)
    graph.graph.update(
        {"name": f"{required}-out-of-{units} system with {spares} spares"}
        | {key: value for key, value in attributes.items() if not is_blank(value)}
    )
    check(graph)
    return graph


@dataclass(frozen=True)
class _Basics(Feature):
    """Failing, switching over, taking up a job and repairing."""

    life: Any
    repair: Any
    spare_life: Any

    def events(self, plant: Plant) -> Iterator[Event]:
        spares = [place for place, unit in enumerate(plant.spares) if unit]
        if spares and "" in plant.working:
            after = plant.with_spare(spares[0], "").with_unit(plant.working.index(""), "good")
            yield Event("switch", None, after)
        free = [
            i for i, r in enumerate(plant.repairers) if not r.job and r.status in (READY, "idle")
        ]
        if free:
            # Whoever has just finished is still there, and takes the next job without a new visit.
            i = min(free, key=lambda i: plant.repairers[i].status != READY)
            visits = {"visits": 1} if plant.repairers[i].status == "idle" else {}
            if plant.queue:
                after = plant.with_repairer(i, job=plant.queue[0], status=READY)
                yield Event(
                    "start", None, replace(after, queue=plant.queue[1:]), ("job", i), 1, visits
                )
        for i in plant.doing("repair"):
            yield Event(
                "repair", self.repair, plant.restored(i), ("job", i), rewards={"repairs": 1}
            )
        for place in plant.units():
            yield Event(
                "life", self.life, plant.with_unit(place, "").queued("repair"), ("unit", place)
            )
        for place in spares if self.spare_life is not None else ():
            after = plant.with_spare(place, "").queued("repair")
            yield Event("spare_life", self.spare_life, after, ("spare", place))

    def rewards(self, plant: Plant) -> Mapping[str, float]:
        return {"busy": sum(bool(r.job) and r.status == READY for r in plant.repairers)}


class _AgesMatter(Exception):
    """A pool that was being counted has a clock whose age must be tracked for each member."""


@dataclass
class _Rules:
    """Members of a pool whose clocks are all exponential are counted instead of told apart."""

    start: Plant
    features: list[Feature]
    idle_when_down: bool
    general: set[str]
    counted: set[str] = field(default_factory=set)
    laws: dict[str, Any] = field(default_factory=dict)

    def graph(self, max_states: int) -> Graph:
        self.counted = {pool for pool in _POOLS.values() if len(getattr(self.start, pool)) > 1}
        while True:
            self.laws.clear()
            try:
                found = explore(
                    self.tidied(self.start), self.transitions, self.state, max_states=max_states
                )
                break
            except _AgesMatter as pool:
                self.counted.remove(pool.args[0])
        graph = nx.relabel_nodes(found, {plant: f"S{i}" for i, plant in enumerate(found)})
        graph.graph.update(initial="S0", clocks=dict(self.laws))
        if self.general:
            family = {clock: clock.rstrip("0123456789").removesuffix("_") for clock in self.laws}
            named = [clock for clock in self.laws if {clock, family[clock]} & self.general]
            graph.graph["general"] = named + sorted(self.general - {*family, *family.values()})
        return graph

    def events(self, plant: Plant) -> list[Event]:
        events = [event for feature in self.features for event in feature.events(plant)]
        for feature in self.features:
            events = [amended for event in events for amended in feature.amend(plant, event)]
        return events

    def is_up(self, plant: Plant) -> bool:
        return len(plant.units()) >= plant.required and all(
            f.allows_up(plant) for f in self.features
        )

    def halted(self, plant: Plant, event: Event) -> bool:
        kind, index = event.owner or ("", 0)
        if kind == "job":
            return plant.repairers[index].status != READY
        return kind == "unit" and self.idle_when_down and not self.is_up(plant)

    def is_counted(self, event: Event) -> bool:
        return event.owner is not None and _POOLS[event.owner[0]] in self.counted

    def clock(self, plant: Plant, event: Event) -> str:
        several = event.owner is not None and len(getattr(plant, _POOLS[event.owner[0]])) > 1
        name = f"{event.clock}_{event.owner[1] + 1}" if several and event.owner else event.clock
        self.laws.setdefault(name, event.law)
        return name

    def state(self, plant: Plant) -> dict[str, Any]:
        rewards: Counter[str] = Counter()
        for feature in self.features:
            rewards.update(feature.rewards(plant))
        data = {"up": self.is_up(plant), "label": self.label(plant)}
        if earned := {name: amount for name, amount in rewards.items() if amount}:
            data["rewards"] = earned
        paused = [
            self.clock(plant, event)
            for event in self.events(plant)
            if event.owner and event.law is not None and self.halted(plant, event)
            if not self.is_counted(event)
            if event.owner[0] == "unit" or plant.repairers[event.owner[1]].resumes
        ]
        return data | ({"paused": sorted(set(paused))} if paused else {})

    def transitions(self, plant: Plant) -> Iterator[tuple[Plant, dict[str, Any]]]:
        events = [e for e in self.events(plant) if e.law is not None and not self.halted(plant, e)]
        fixed = list(
            dict.fromkeys((e.clock, e.owner) for e in events if _family(e.law) == "deterministic")
        )
        peers: dict[tuple[str, Any], list[int]] = {}
        for event in events:
            if event.owner and self.is_counted(event):
                if _rate(event.law) is None or event.clock in self.general:
                    raise _AgesMatter(_POOLS[event.owner[0]])
                peers.setdefault(self.peer_group(plant, event), []).append(event.owner[1])
        for event in events:
            like = peers[self.peer_group(plant, event)] if self.is_counted(event) else []
            if like and event.owner and event.owner[1] != like[0]:
                continue
            for outcome, renewed in self.settled(plant, event):
                after = self.tidied(outcome.after)
                restart = self.restarted(plant, after, event, renewed)
                if like:
                    # One edge serves all like members. It needs a clock only to share outcomes.
                    count, lottery = (
                        len(set(like)),
                        f"{event.clock}_from_{like[0] + 1}_of_{len(set(like))}",
                    )
                    data = _edge(None if outcome.prob == 1 else lottery, outcome, restart)
                    data["dist"] = f"exponential(rate={product(count, _rate(event.law) or 0)})"
                else:
                    data = _edge(self.clock(plant, event), outcome, restart)
                    if (
                        self.laws[data["clock"]] is not event.law
                        and self.laws[data["clock"]] != event.law
                    ):
                        data["dist"] = event.law
                if len(fixed) > 1 and (event.clock, event.owner) in fixed:
                    data["priority"] = len(fixed) - fixed.index((event.clock, event.owner))
                yield after, data

    @staticmethod
    def peer_group(plant: Plant, event: Event) -> tuple[str, Any]:
        kind, index = event.owner or ("unit", 0)
        return event.clock, getattr(plant, _POOLS[kind])[index]

    def settled(self, plant: Plant, first: Event) -> Iterator[tuple[Event, set[Owner]]]:
        """The outcomes of an event after all immediate ones, and who is new by then."""
        pending = [(first, _changed(plant, first.after))]
        for step, (event, renewed) in enumerate(pending):
            if step > _MOST_IMMEDIATE_EVENTS:
                raise ModelError(
                    f"standby: immediate events never end after {first.clock!r}; check the features"
                )
            immediate = [e for e in self.events(event.after) if e.law is None]
            if not immediate:
                yield event, renewed
            for other in immediate:
                if (other.clock, other.owner) == (immediate[0].clock, immediate[0].owner):
                    following = event.leading_to(other.after, other.prob, **other.rewards)
                    pending.append((following, renewed | _changed(event.after, other.after)))

    def restarted(
        self, plant: Plant, after: Plant, fired: Event, renewed: set[Owner]
    ) -> tuple[str, ...]:
        if not renewed:
            return ()
        before, later = (
            {
                self.clock(plant, e)
                for e in self.events(state)
                if e.owner in renewed and e.law is not None and not self.is_counted(e)
                if (e.clock, e.owner) != (fired.clock, fired.owner)
            }
            for state in (plant, after)
        )
        return tuple(sorted(before & later))

    def tidied(self, plant: Plant) -> Plant:
        for i in plant.doing(""):
            if plant.repairers[i].status == READY:
                plant = plant.with_repairer(i, status="idle")
        pools: dict[str, Any] = {
            p: tuple(sorted(getattr(plant, p), reverse=True)) for p in self.counted
        }
        return replace(plant, **pools)

    def label(self, plant: Plant) -> str:
        def members(pool: str, words: list[str]) -> list[str]:
            places: dict[str, list[int]] = {}
            for place, word in enumerate(words, 1):
                if word:
                    places.setdefault(word, []).append(place)
            told_apart = len(words) > 1 and pool not in self.counted and pool != "queue"
            return [
                f"{len(at)} {word}"
                + (f" (#{','.join(map(str, at))})" if told_apart and len(at) < len(words) else "")
                for word, at in places.items()
            ]

        def activity(repairer: Repairer) -> str:
            if repairer.status in (READY, "idle"):
                return repairer.job and f"in {repairer.job}"
            return f"server {repairer.status}" + (f" ({repairer.job})" if repairer.job else "")

        parts = members("working", [{"good": "working"}.get(unit, unit) for unit in plant.working])
        parts += members("spares", [{"good": "spare"}.get(unit, unit) for unit in plant.spares])
        parts += members("repairers", list(map(activity, plant.repairers)))
        parts += members("queue", [f"awaiting {job}" for job in plant.queue])
        return ", ".join([*parts, *sorted(plant.flags)])


def _edge(clock: str | None, outcome: Event, restart: tuple[str, ...]) -> dict[str, Any]:
    data = {"clock": clock, "rewards": dict(outcome.rewards), "restart": list(restart)}
    chance = {} if outcome.prob == 1 else {"prob": outcome.prob}
    return {key: value for key, value in data.items() if value} | chance


def _changed(before: Plant, after: Plant) -> set[Owner]:
    """Places that were emptied or filled, and repairers whose job changed."""
    changed: set[Owner] = set()
    for i, (old, new) in enumerate(zip(before.repairers, after.repairers, strict=True)):
        if old.job != new.job:
            changed.add(("job", i))
    for place, (was, now) in enumerate(zip(before.working, after.working, strict=True)):
        if bool(was) != bool(now):
            changed.add(("unit", place))
    for place, (was, now) in enumerate(zip(before.spares, after.spares, strict=True)):
        if bool(was) != bool(now):
            changed.add(("spare", place))
    return changed


def _family(law: Any) -> str:
    read = read_law(law)
    return read.name if isinstance(read, Law) else read.family


def _rate(law: Any) -> float | str | None:
    """The rate of a law that is exponential whatever the parameters are."""
    read = read_law(law)
    if isinstance(read, Law):
        return read.constant_rate
    (key, value), *_ = read.arguments.items() or [("", ())]
    if read.family != "exponential" or not isinstance(value, Expression):
        return None
    return value.text if key == "rate" else f"1/({value.text})"
