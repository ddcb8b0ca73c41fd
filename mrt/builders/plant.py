"""The state of a standby system, and what a feature can do to it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Self, TypeAlias

#: What a clock belongs to, and so restarts with: a working unit, a spare, a repairer's present
#: job, or a repairer. A job's clocks run only while its repairer is ready.
Owner: TypeAlias = tuple[Literal["unit", "spare", "job", "repairer"], int]

READY = "ready"


class Repairer(NamedTuple):
    """`job` is "" when there is none. If it `resumes`, an interrupted job keeps its progress."""

    job: str = ""
    status: str = READY
    resumes: bool = False


@dataclass(frozen=True)
class Plant:
    """One state of a standby system.

    `working` and `spares` have a word for each place: "" if it is empty, else "good" or a
    feature's own. `queue` has the jobs that wait, oldest first. `flags` are for features.
    """

    required: int
    working: tuple[str, ...]
    spares: tuple[str, ...]
    repairers: tuple[Repairer, ...]
    queue: tuple[str, ...] = ()
    flags: frozenset[str] = frozenset()

    def units(self) -> list[int]:
        """The places in which a unit is working."""
        return [place for place, unit in enumerate(self.working) if unit]

    def doing(self, job: str) -> list[int]:
        """The repairers who have this job."""
        return [i for i, repairer in enumerate(self.repairers) if repairer.job == job]

    def with_unit(self, place: int, unit: str) -> Self:
        return replace(self, working=_put(self.working, place, unit))

    def with_spare(self, place: int, unit: str) -> Self:
        return replace(self, spares=_put(self.spares, place, unit))

    def with_repairer(self, index: int, **changes: Any) -> Self:
        changed = self.repairers[index]._replace(**changes)
        return replace(self, repairers=_put(self.repairers, index, changed))

    def with_flag(self, flag: str, on: bool = True) -> Self:
        return replace(self, flags=self.flags | {flag} if on else self.flags - {flag})

    def queued(self, job: str) -> Self:
        return replace(self, queue=(*self.queue, job))

    def restored(self, index: int) -> Self:
        """A repairer's job is done, and its unit goes back to work or becomes a spare."""
        plant = self.with_repairer(index, job="")
        if "" in plant.working:
            return plant.with_unit(plant.working.index(""), "good")
        return plant.with_spare(plant.spares.index(""), "good")


def _put(items: tuple[Any, ...], place: int, item: Any) -> tuple[Any, ...]:
    return (*items[:place], item, *items[place + 1 :])


@dataclass(frozen=True)
class Event:
    """Something that can happen, leading to the state `after`.

    Events with one `clock` and `owner` are its outcomes, and their `prob` must total 1. With no
    `law` the event is immediate. The built-in immediate ones are "switch" and "start".
    """

    clock: str
    law: Any
    after: Plant
    owner: Owner | None = None
    prob: float | str = 1
    rewards: Mapping[str, float] = field(default_factory=dict)

    def leading_to(self, after: Plant, prob: float | str = 1, **rewards: float) -> "Event":
        """This event with another outcome, which has a share `prob` of its chance."""
        names = {**self.rewards, **rewards}
        total = {name: self.rewards.get(name, 0) + rewards.get(name, 0) for name in names}
        return replace(self, after=after, prob=product(self.prob, prob), rewards=total)


def product(*factors: float | str) -> float | str:
    """Of numbers or formulas."""
    number, formulas = 1.0, []
    for factor in factors:
        if isinstance(factor, str):
            formulas.append(factor)
        else:
            number *= factor
    if not formulas or (number == 1 and len(formulas) == 1):
        return formulas[0] if formulas else number
    lead = [] if number == 1 else [repr(number).removesuffix(".0")]
    return "*".join(lead + [text if text.isidentifier() else f"({text})" for text in formulas])


def complement(chance: float | str) -> float | str:
    if isinstance(chance, str):
        return f"1-{chance}" if chance.isidentifier() else f"1-({chance})"
    return 1 - chance


class Feature:
    """One piece of a standby system's behaviour. Override what yours needs."""

    def events(self, plant: Plant) -> Iterable[Event]:
        """The events that this feature adds in a state."""
        return ()

    def amend(self, plant: Plant, event: Event) -> Iterable[Event]:
        """What any feature's event becomes: itself, other outcomes, or nothing."""
        return (event,)

    def rewards(self, plant: Plant) -> Mapping[str, float]:
        """Amounts per unit time in a state."""
        return {}

    def allows_up(self, plant: Plant) -> bool:
        """False makes a state down even though enough units are working."""
        return True
