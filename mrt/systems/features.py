"""Features for `mrt.standby`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from mrt.errors import ModelError
from mrt.systems.plant import READY, Event, Feature, LawLike, Plant, complement


def _completions(plant: Plant, job: str, law: LawLike, reward: str) -> Iterator[Event]:
    for i in plant.doing(job):
        yield Event(job, law, plant.restored(i), ("job", i), rewards={reward: 1})


def _returns(
    plant: Plant, status: str, clock: str, law: LawLike, **rewards: float
) -> Iterator[Event]:
    for i, repairer in enumerate(plant.repairers):
        if repairer.status == status:
            after = plant.with_repairer(i, status=READY, resumes=False)
            yield Event(clock, law, after, ("repairer", i), rewards=rewards)


def _interruptions(
    plant: Plant, status: str, clock: str, law: LawLike, resume: bool
) -> Iterator[Event]:
    for i, repairer in enumerate(plant.repairers):
        if repairer.job:
            yield Event(
                clock, law, plant.with_repairer(i, status=status, resumes=resume), ("job", i)
            )


@dataclass(frozen=True)
class ImperfectSwitch(Feature):
    """Switching a spare on may fail, and so may starting a unit that waits under ``runs``.

    Parameters
    ----------
    success : float or str
        The chance that it works, as a number or a formula.
    repair : law, optional
        With it, a failure breaks the switch until a repairer has mended it, which earns
        ``switch_repairs``. Without it, the spare counts as failed and the next is tried.

    Examples
    --------
    >>> import mrt
    >>> feature = mrt.features.ImperfectSwitch(0.5)
    >>> life, repair = "exponential(mean=10)", "exponential(mean=1)"
    >>> G = mrt.standby(life=life, repair=repair, features=[feature])
    >>> round(mrt.analyze(G).mtsf, 2)
    19.17
    """

    success: float | str
    repair: LawLike | None = None

    def events(self, plant: Plant) -> Iterator[Event]:
        for i in plant.doing("switch repair"):
            after = plant.with_repairer(i, job="").with_flag("switch broken", False)
            if "waiting" in after.working:
                after = after.with_unit(after.working.index("waiting"), "good")
            elif "" in after.working and "good" in after.spares:
                after = after.with_spare(after.spares.index("good"), "")
                after = after.with_unit(after.working.index(""), "good")
            yield Event(
                "switch_repair", self.repair, after, ("job", i), rewards={"switch_repairs": 1}
            )

    def amend(self, plant: Plant, event: Event) -> Iterator[Event]:
        if event.clock != "switch":
            yield event
        elif "switch broken" not in plant.flags:
            if self.repair is None and event.owner:
                failed = plant.with_unit(event.owner[1], "").queued("repair")
            elif self.repair is None:
                failed = replace(plant, spares=event.after.spares).queued("repair")
            else:
                failed = replace(plant, queue=("switch repair", *plant.queue)).with_flag(
                    "switch broken"
                )
            yield event.leading_to(event.after, self.success)
            yield event.leading_to(failed, complement(self.success))


@dataclass(frozen=True)
class ServerArrival(Feature):
    """An idle repairer leaves, and takes time to come when called.

    Parameters
    ----------
    time : law
        From the call to the start of work.

    Examples
    --------
    >>> import mrt
    >>> feature = mrt.features.ServerArrival("exponential(mean=2)")
    >>> life, repair = "exponential(mean=10)", "exponential(mean=1)"
    >>> G = mrt.standby(units=1, life=life, repair=repair, features=[feature])
    >>> round(mrt.analyze(G).availability, 4)
    0.7692
    """

    time: LawLike

    def events(self, plant: Plant) -> Iterator[Event]:
        return _returns(plant, "coming", "arrival", self.time)

    def amend(self, plant: Plant, event: Event) -> Iterator[Event]:
        if event.clock == "start" and event.owner and "visits" in event.rewards:
            event = event.leading_to(event.after.with_repairer(event.owner[1], status="coming"))
        yield event


@dataclass(frozen=True)
class ServerFailure(Feature):
    """A repairer may fail at work, and is back after treatment.

    Parameters
    ----------
    life : law
        The time at one job until the repairer fails.
    treatment : law
        The time away. Each earns ``treatments``.
    resume : bool, default False
        Whether the job goes on where it stopped, instead of starting again.

    Examples
    --------
    >>> import mrt
    >>> feature = mrt.features.ServerFailure("exponential(mean=4)", "exponential(mean=2)")
    >>> life, repair = "exponential(mean=10)", "exponential(mean=1)"
    >>> G = mrt.standby(units=1, life=life, repair=repair, features=[feature])
    >>> round(mrt.analyze(G).availability, 4)
    0.8696
    """

    life: LawLike
    treatment: LawLike
    resume: bool = False

    def events(self, plant: Plant) -> Iterator[Event]:
        yield from _interruptions(plant, "failed", "server_life", self.life, self.resume)
        yield from _returns(plant, "failed", "treatment", self.treatment, treatments=1)


@dataclass(frozen=True)
class ServerRest(Feature):
    """A repairer breaks off a job to rest. Give one of `after` and `prob`.

    Parameters
    ----------
    rest : law
        The time away. Each earns ``rests``.
    after : law, optional
        The time at one job until a rest.
    prob : float or str, optional
        The chance of a rest instead of finishing a repair, which is then repeated.
    resume : bool, default False
        With `after`, whether the job goes on where it stopped.

    Raises
    ------
    ModelError
        Unless just one of `after` and `prob` is given, or if `resume` comes without `after`.

    Examples
    --------
    >>> import mrt
    >>> feature = mrt.features.ServerRest("exponential(mean=2)", prob=0.5)
    >>> life, repair = "exponential(mean=10)", "exponential(mean=1)"
    >>> G = mrt.standby(units=1, life=life, repair=repair, features=[feature])
    >>> round(mrt.analyze(G).availability, 4)
    0.7143
    """

    rest: LawLike
    after: LawLike | None = None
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
    """A failed unit is inspected, and then repaired or replaced.

    Parameters
    ----------
    time : law
        Of an inspection. Each earns ``inspections``.
    repairable : float or str
        The chance that the unit is then repaired.
    replacement : law
        The time to replace it otherwise. Each earns ``replacements``.

    Examples
    --------
    >>> import mrt
    >>> feature = mrt.features.Inspection("exponential(mean=1)", 0.5, "exponential(mean=3)")
    >>> life, repair = "exponential(mean=10)", "exponential(mean=1)"
    >>> G = mrt.standby(units=1, life=life, repair=repair, features=[feature])
    >>> round(mrt.analyze(G).availability, 4)
    0.7692
    """

    time: LawLike
    repairable: float | str
    replacement: LawLike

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
    """A repair that lasts too long is given up, and the unit is replaced.

    Parameters
    ----------
    limit : law
        The time after which a repair is given up.
    replacement : law
        The time to replace the unit. Each earns ``replacements``.

    Examples
    --------
    >>> import mrt
    >>> feature = mrt.features.MaximumRepairTime("exponential(mean=1)", "exponential(mean=3)")
    >>> life, repair = "exponential(mean=10)", "exponential(mean=1)"
    >>> G = mrt.standby(units=1, life=life, repair=repair, features=[feature])
    >>> round(mrt.analyze(G).availability, 4)
    0.8333
    """

    limit: LawLike
    replacement: LawLike

    def events(self, plant: Plant) -> Iterator[Event]:
        for i in plant.doing("repair"):
            yield Event(
                "repair_limit", self.limit, plant.with_repairer(i, job="exchange"), ("job", i)
            )
        yield from _completions(plant, "exchange", self.replacement, "replacements")


@dataclass(frozen=True)
class PreventiveMaintenance(Feature):
    """A unit that has worked long enough is taken out and maintained.

    Parameters
    ----------
    after : law
        The working time until maintenance is due.
    duration : law
        Of the maintenance. Each earns ``maintenances``.
    postpone : bool, default False
        Whether the unit goes on working, and ageing, until the system can stay up without it.
    restoration : float or str, default 1
        The share of the unit's age that it takes away, by the component's ``kijima``.

    Examples
    --------
    >>> import mrt
    >>> feature = mrt.features.PreventiveMaintenance("exponential(mean=10)", "exponential(mean=3)")
    >>> life, repair = "exponential(mean=10)", "exponential(mean=1)"
    >>> G = mrt.standby(units=1, life=life, repair=repair, features=[feature])
    >>> round(mrt.analyze(G).availability, 4)
    0.7143
    """

    after: LawLike
    duration: LawLike
    postpone: bool = False
    restoration: float | str = 1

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


#: For each feature: its clocks, and the argument that is the law of each.
FEATURE_CLOCKS: dict[type, dict[str, str]] = {
    ImperfectSwitch: {"switch_repair": "repair"},
    ServerArrival: {"arrival": "time"},
    ServerFailure: {"server_life": "life", "treatment": "treatment"},
    ServerRest: {"rest": "rest", "stamina": "after"},
    Inspection: {"inspection": "time", "replacement": "replacement"},
    MaximumRepairTime: {"repair_limit": "limit", "exchange": "replacement"},
    PreventiveMaintenance: {"operation_limit": "after", "maintenance": "duration"},
}
#: As a system's file names them.
BY_NAME = {
    "imperfect_switch": ImperfectSwitch,
    "inspection": Inspection,
    "maximum_repair_time": MaximumRepairTime,
    "preventive_maintenance": PreventiveMaintenance,
    "server_arrival": ServerArrival,
    "server_failure": ServerFailure,
    "server_rest": ServerRest,
}
