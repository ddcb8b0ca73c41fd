"""What happens to like units whatever their features: failing, starting, switching and repair."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

from mrt.systems.layout import Group, Mode
from mrt.systems.local import SharedEvent
from mrt.systems.plant import IDLE, READY, Event, Feature, Hidden, LawLike, Plant, Waiting, waiting

#: The clocks of which only the first among like, counted places is listed.
COUNTED_CLOCKS = ("life", "spare_life", "waiting_life", "repair")
#: A plant's flags: its units are to wait, its crew does no work, it has yet to look at `runs`.
NOT_WANTED, CREW_AWAY, UNDECIDED = "not wanted", "crew away", "undecided"


@dataclass(frozen=True)
class UnitEvents(Feature):
    """`counted` names the pools of the plant that are kept sorted. With `instant` repairs, which
    only a test starts, no state is spent on them.
    """

    group: Group
    counted: Collection[str]
    instant: bool

    @property
    def jobs(self) -> dict[str, LawLike]:
        listed = {_job(mode): mode.repair for mode in self.group.modes if mode.repair is not None}
        return listed if self.group.repair is None else {"repair": self.group.repair, **listed}

    def events(self, plant: Plant) -> Iterator[Event]:
        yield from self._starting(plant) if self.group.runs else self._switching(plant)
        free = [i for i, r in enumerate(plant.repairers) if not r.job and r.status in (READY, IDLE)]
        if free and plant.queue:
            # Whoever has just finished is still there, and takes the next job without a new visit.
            i = min(free, key=lambda i: plant.repairers[i].status != READY)
            visits = {"visits": 1} if plant.repairers[i].status == IDLE else {}
            after = plant.with_repairer(i, job=plant.queue[0], status=READY)
            yield Event("start", None, replace(after, queue=plant.queue[1:]), ("job", i), 1, visits)
        for job, law in self.jobs.items():
            for i in self._unlike(plant, "repairers", plant.doing(job)):
                time, clock = None if self.instant else law, job.replace(" ", "_")
                yield Event(clock, time, plant.restored(i), ("job", i), rewards={"repairs": 1})
        for place in self._unlike(plant, "working", plant.units()):
            for mode in self.group.modes:
                after = self._failed(plant, "working", place, mode)
                yield Event("life", self.group.life, after, ("unit", place), mode.share)
        if (law := self.group.spare_life) is not None:
            for place in self._unlike(plant, "spares", good_spares(plant)):
                for mode in self.group.modes:
                    after = self._failed(plant, "spares", place, mode)
                    yield Event("spare_life", law, after, ("spare", place), mode.share)
            for place in self._unlike(plant, "working", good_waiting(plant)):
                for mode in self.group.modes:
                    after = _taken_out(plant, "working", place, mode)
                    if self._test("spares", mode):
                        after = plant.with_unit(place, waiting(_hidden(mode)))
                    yield Event("waiting_life", law, after, ("unit", place), mode.share)

    def rewards(self, plant: Plant) -> Mapping[str, float]:
        at_work = () if CREW_AWAY in plant.flags else plant.repairers
        return {"busy": sum(bool(r.job) and r.status == READY for r in at_work)}

    def after(self, plant: Plant, shared_event: SharedEvent) -> Plant:
        """A test finds its hidden failures, or a shock fails every running unit."""
        if shared_event[0] == "shock":
            mode = next(mode for mode in self.group.modes if mode.name == shared_event[2])
            for place in plant.units():
                plant = self._failed(plant, "working", place, mode)
            return plant
        for pool in ("working", "spares"):
            for place, unit in enumerate(getattr(plant, pool)):
                word, role = (unit.word, "spares") if isinstance(unit, Waiting) else (unit, pool)
                if (
                    isinstance(word, Hidden)
                    and self._test(role, self._mode(word)) == shared_event[1]
                ):
                    plant = _taken_out(plant, pool, place, self._mode(word))
        return plant

    def _starting(self, plant: Plant) -> Iterator[Event]:
        """Units stop or start, as they are wanted. Only a feature tells their starts apart."""
        if NOT_WANTED in plant.flags:
            if running := plant.units():
                yield Event("stop", None, turned(plant, running))
            return
        for place, unit in enumerate(plant.working):
            if isinstance(unit, Waiting) and isinstance(unit.word, Hidden):
                yield Event(
                    "demand", None, _taken_out(plant, "working", place, self._mode(unit.word))
                )
                return
        if not (places := good_waiting(plant)):
            yield from self._switching(plant)
        elif self.group.features:
            yield Event("switch", None, turned(plant, places[:1]), ("unit", places[0]))
        else:
            yield Event("switch", None, turned(plant, places))

    def _switching(self, plant: Plant) -> Iterator[Event]:
        if "" not in plant.working:
            return
        if spares := good_spares(plant):
            after = plant.with_spare(spares[0], "").with_unit(plant.working.index(""), "good")
            yield Event("switch", None, after)
            return
        # A spare that has failed unseen is found out when there is no other to call on.
        for place, unit in enumerate(plant.spares):
            if unit:
                yield Event("demand", None, _taken_out(plant, "spares", place, self._mode(unit)))
                return

    def _unlike(self, plant: Plant, pool: str, places: list[int]) -> list[int]:
        words = getattr(plant, pool)
        if pool not in self.counted:
            return places
        return list({words[place]: place for place in reversed(places)}.values())[::-1]

    def _mode(self, unit: str) -> Mode:
        return next(mode for mode in self.group.modes if _hidden(mode) == unit)

    def _test(self, pool: str, mode: Mode) -> str:
        return (pool == "spares" and self.group.spare_test) or "".join(mode.tests)

    def _failed(self, plant: Plant, pool: str, place: int, mode: Mode) -> Plant:
        if self._test(pool, mode):
            return (plant.with_unit if pool == "working" else plant.with_spare)(
                place, _hidden(mode)
            )
        return _taken_out(plant, pool, place, mode)


def good_spares(plant: Plant) -> list[int]:
    return [i for i, unit in enumerate(plant.spares) if unit and not isinstance(unit, Hidden)]


def good_waiting(plant: Plant) -> list[int]:
    units = enumerate(plant.working)
    return [
        i for i, unit in units if isinstance(unit, Waiting) and not isinstance(unit.word, Hidden)
    ]


def turned(plant: Plant, places: list[int]) -> Plant:
    """The units that run in these places wait, and those that wait run."""
    words = list(plant.working)
    for place in places:
        unit = words[place]
        words[place] = unit.word if isinstance(unit, Waiting) else waiting(unit)
    return replace(plant, working=tuple(words))


def _hidden(mode: Mode) -> Hidden:
    return Hidden(f"failed unseen ({mode.name})" if mode.name else "failed unseen")


def _job(mode: Mode) -> str:
    return "repair" if mode.repair is None else f"{mode.name} repair"


def _taken_out(plant: Plant, pool: str, place: int, mode: Mode) -> Plant:
    return (plant.with_unit if pool == "working" else plant.with_spare)(place, "").queued(
        _job(mode)
    )
