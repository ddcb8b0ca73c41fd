"""What happens to like units whatever their features: failing, switching over and repair."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

from mrt.systems.layout import Group, Mode
from mrt.systems.local import SharedEvent
from mrt.systems.plant import IDLE, READY, Event, Feature, Hidden, LawLike, Plant

#: The clocks of which only the first among like, counted places is listed.
COUNTED_CLOCKS = ("life", "spare_life", "repair")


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
        yield from self._switching(plant)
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

    def rewards(self, plant: Plant) -> Mapping[str, float]:
        return {"busy": sum(bool(r.job) and r.status == READY for r in plant.repairers)}

    def after(self, plant: Plant, shared_event: SharedEvent) -> Plant:
        """A test finds its hidden failures, or a shock fails every running unit."""
        if shared_event[0] == "shock":
            mode = next(mode for mode in self.group.modes if mode.name == shared_event[2])
            for place in plant.units():
                plant = self._failed(plant, "working", place, mode)
            return plant
        for pool in ("working", "spares"):
            for place, unit in enumerate(getattr(plant, pool)):
                if (
                    isinstance(unit, Hidden)
                    and self._test(pool, self._mode(unit)) == shared_event[1]
                ):
                    plant = _taken_out(plant, pool, place, self._mode(unit))
        return plant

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


def _hidden(mode: Mode) -> Hidden:
    return Hidden(f"failed unseen ({mode.name})" if mode.name else "failed unseen")


def _job(mode: Mode) -> str:
    return "repair" if mode.repair is None else f"{mode.name} repair"


def _taken_out(plant: Plant, pool: str, place: int, mode: Mode) -> Plant:
    return (plant.with_unit if pool == "working" else plant.with_spare)(place, "").queued(
        _job(mode)
    )
