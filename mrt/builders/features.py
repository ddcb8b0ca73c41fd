"""Features for `mrt.standby`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from mrt.builders.plant import READY, Event, Feature, Plant, complement
from mrt.errors import ModelError


def _completions(plant: Plant, job: str, law: Any, reward: str) -> Iterator[Event]:
    for i in plant.doing(job):
        yield Event(job, law, plant.restored(i), ("job", i), rewards={reward: 1})


def _returns(plant: Plant, status: str, clock: str, law: Any, **rewards: float) -> Iterator[Event]:
    for i, repairer in enumerate(plant.repairers):
        if repairer.status == status:
            after = plant.with_repairer(i, status=READY, resumes=False)
            yield Event(clock, law, after, ("repairer", i), rewards=rewards)


def _interruptions(
    plant: Plant, status: str, clock: str, law: Any, resume: bool
) -> Iterator[Event]:
    for i, repairer in enumerate(plant.repairers):
        if repairer.job:
            yield Event(
                clock, law, plant.with_repairer(i, status=status, resumes=resume), ("job", i)
            )


@dataclass(frozen=True)
class ImperfectSwitch(Feature):
    """Switching a spare on works with the chance `success`.

    If it fails and `repair` is a law, the switch is broken until a repairer has mended it.
    Otherwise the spare counts as failed, and the next one is tried.
    """

    success: float | str
    repair: Any = None

    def events(self, plant: Plant) -> Iterator[Event]:
        for i in plant.doing("switch repair"):
            after = plant.with_repairer(i, job="").with_flag("switch broken", False)
            if "" in after.working and "good" in after.spares:
                after = after.with_spare(after.spares.index("good"), "")
                after = after.with_unit(after.working.index(""), "good")
            yield Event(
                "switch_repair", self.repair, after, ("job", i), rewards={"switch_repairs": 1}
            )

    def amend(self, plant: Plant, event: Event) -> Iterator[Event]:
        if event.clock != "switch":
            yield event
        elif "switch broken" not in plant.flags:
            if self.repair is None:
                failed = replace(plant, spares=event.after.spares).queued("repair")
            else:
                failed = replace(plant, queue=("switch repair", *plant.queue)).with_flag(
                    "switch broken"
                )
            yield event.leading_to(event.after, self.success)
            yield event.leading_to(failed, complement(self.success))


@dataclass(frozen=True)
class ServerArrival(Feature):
    """An idle repairer leaves, and takes `time` to come when called."""

    time: Any

    def events(self, plant: Plant) -> Iterator[Event]:
        return _returns(plant, "coming", "arrival", self.time)

    def amend(self, plant: Plant, event: Event) -> Iterator[Event]:
        if event.clock == "start" and event.owner and "visits" in event.rewards:
            event = event.leading_to(event.after.with_repairer(event.owner[1], status="coming"))
        yield event


@dataclass(frozen=True)
class ServerFailure(Feature):
    """A repairer fails after working on one job for `life`, and is back after `treatment`.

    The job is then repeated from its start, or with `resume` goes on where it stopped.
    """

    life: Any
    treatment: Any
    resume: bool = False

    def events(self, plant: Plant) -> Iterator[Event]:
        yield from _interruptions(plant, "failed", "server_life", self.life, self.resume)
        yield from _returns(plant, "failed", "treatment", self.treatment, treatments=1)


@dataclass(frozen=True)
class ServerRest(Feature):
    """A repairer takes a `rest`: `after` that much work on one job, or with the chance `prob`
    instead of finishing a repair. The job is repeated, or with `after` and `resume` goes on."""

    rest: Any
    after: Any = None
    prob: float | str | None = None
    resume: bool = False

    def __post_init__(self) -> None:
        if (self.after is None) == (self.prob is None) or (self.resume and self.after is None):
            raise ModelError(
                "ServerRest needs either after (a law) or prob; resume goes with after"
            )

    def events(self, plant: Plant) -> Iterator[Event]:
        if self.after is not None:
            yield from _interruptions(plant, "resting", "stamina", self.after, self.resume)
        yield from _returns(plant, "resting", "rest", self.rest, rests=1)

    def amend(self, plant: Plant, event: Event) -> Iterator[Event]:
        if self.prob is None or event.clock != "repair" or event.owner is None:
            yield event
            return
        yield event.leading_to(event.after, complement(self.prob))
        resting = plant.with_repairer(event.owner[1], status="resting")
        yield replace(event.leading_to(resting, self.prob), rewards={})


@dataclass(frozen=True)
class Inspection(Feature):
    """A failed unit is first inspected for `time`. With the chance `repairable` it is then
    repaired; otherwise it is replaced, which takes `replacement`."""

    time: Any
    repairable: float | str
    replacement: Any

    def events(self, plant: Plant) -> Iterator[Event]:
        for i in plant.doing("inspection"):
            done = Event("inspection", self.time, plant, ("job", i), rewards={"inspections": 1})
            yield done.leading_to(plant.with_repairer(i, job="repair"), self.repairable)
            yield done.leading_to(
                plant.with_repairer(i, job="replacement"), complement(self.repairable)
            )
        yield from _completions(plant, "replacement", self.replacement, "replacements")

    def amend(self, plant: Plant, event: Event) -> Iterator[Event]:
        if event.clock == "start" and event.owner and plant.queue[0] == "repair":
            event = event.leading_to(event.after.with_repairer(event.owner[1], job="inspection"))
        yield event


@dataclass(frozen=True)
class MaximumRepairTime(Feature):
    """A repair that lasts beyond `limit` is given up for an exchange, which takes `replacement`."""

    limit: Any
    replacement: Any

    def events(self, plant: Plant) -> Iterator[Event]:
        for i in plant.doing("repair"):
            yield Event(
                "repair_limit", self.limit, plant.with_repairer(i, job="exchange"), ("job", i)
            )
        yield from _completions(plant, "exchange", self.replacement, "replacements")


@dataclass(frozen=True)
class PreventiveMaintenance(Feature):
    """A unit that has worked for `after` is taken out and maintained for `duration`.

    With `postpone` it goes on working, and ageing, until the system can stay up without it.
    """

    after: Any
    duration: Any
    postpone: bool = False

    def events(self, plant: Plant) -> Iterator[Event]:
        can_go = not self.postpone or sum(map(bool, plant.working + plant.spares)) > plant.required
        for place in plant.units():
            if plant.working[place] != "due":
                yield Event(
                    "operation_limit", self.after, plant.with_unit(place, "due"), ("unit", place)
                )
            elif can_go:
                after = plant.with_unit(place, "").queued("maintenance")
                yield Event("withdrawal", None, after, ("unit", place))
        yield from _completions(plant, "maintenance", self.duration, "maintenances")
