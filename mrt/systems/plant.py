"""The state of a standby system, and what a feature can do to it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, Literal, NamedTuple, Self, TypeAlias

from mrt.laws.base import Law

#: What a clock belongs to, and so restarts with: a working unit, a spare, a repairer's present
#: job, or a repairer. A job's clocks run only while its repairer is ready.
Owner: TypeAlias = tuple[Literal["unit", "spare", "job", "repairer"], int]

#: A law, its text, or a SciPy distribution, for which SciPy has no common type.
LawLike: TypeAlias = Law | str | Any

READY = "ready"
IDLE = "idle"


class Hidden(str):
    """The word for a unit that has failed unseen. It fills its place, but does not work."""


class Waiting(Hidden):
    """The word for a unit that waits to be started. `word` is the one that it will have then."""

    word: str


def waiting(word: str) -> Waiting:
    made = Waiting("waiting" if word == "good" else f"waiting, {word}")
    made.word = word
    return made


class Repairer(NamedTuple):
    """One repairer of a `Plant`.

    Parameters
    ----------
    job : str
        Such as ``"repair"``; empty if there is none.
    status : str
        ``"ready"`` to work, ``"idle"``, or a feature's own word, such as ``"resting"``.
    resumes : bool
        Whether an interrupted job keeps its progress.

    Examples
    --------
    >>> import mrt
    >>> mrt.features.Repairer(job="repair").status
    'ready'
    """

    job: str = ""
    status: str = READY
    resumes: bool = False


@dataclass(frozen=True)
class Plant:
    """One state of a standby system. It never changes; its methods give changed copies.

    Parameters
    ----------
    required : int
        How many units must work.
    working, spares : tuple of str
        A word for each place: empty if it is vacant, else ``"good"``, a feature's own, or one that
        starts with ``"failed unseen"`` or ``"waiting"``.
    repairers : tuple of Repairer
        What each is doing.
    queue : tuple of str, optional
        The jobs that wait, oldest first.
    flags : frozenset of str, optional
        For features to remember things by.
    lacking : tuple of str, optional
        The repairs that wait for a part, before they join the queue. None without a stock.
    speed : float, default 1
        That of the running units' lives.

    Examples
    --------
    >>> import mrt
    >>> plant = mrt.features.Plant(1, ("good",), ("good",), (mrt.features.Repairer(),))
    >>> failed = plant.with_unit(0, "").queued("repair")
    >>> failed.working, failed.queue
    (('',), ('repair',))
    """

    required: int
    working: tuple[str, ...]
    spares: tuple[str, ...]
    repairers: tuple[Repairer, ...]
    queue: tuple[str, ...] = ()
    flags: frozenset[str] = frozenset()
    lacking: tuple[str, ...] | None = None
    speed: float = 1.0

    def units(self) -> list[int]:
        """The places in which a unit is working.

        Returns
        -------
        list of int
            Indices into `working`.

        Examples
        --------
        >>> import mrt
        >>> plant = mrt.features.Plant(1, ("good",), ("good",), (mrt.features.Repairer(),))
        >>> plant.units()
        [0]
        """
        filled = compress(range(len(self.working)), self.working)
        if not any(issubclass(kind, Hidden) for kind in set(map(type, self.working))):
            return list(filled)
        return [place for place in filled if not isinstance(self.working[place], Hidden)]

    def doing(self, job: str) -> list[int]:
        """The repairers who have a job.

        Parameters
        ----------
        job : str
            Its name; empty for no job.

        Returns
        -------
        list of int
            Indices into `repairers`.

        Examples
        --------
        >>> import mrt
        >>> plant = mrt.features.Plant(1, ("good",), ("good",), (mrt.features.Repairer(),))
        >>> plant.with_repairer(0, job="repair").doing("repair")
        [0]
        """
        return [i for i, repairer in enumerate(self.repairers) if repairer.job == job]

    def with_unit(self, place: int, unit: str) -> Self:
        """The plant with one place of `working` changed.

        Parameters
        ----------
        place : int
            An index into `working`.
        unit : str
            Its new word; empty to vacate it.

        Returns
        -------
        Plant
            The changed copy.

        Examples
        --------
        >>> import mrt
        >>> plant = mrt.features.Plant(1, ("good",), ("good",), (mrt.features.Repairer(),))
        >>> plant.with_unit(0, "worn").working
        ('worn',)
        """
        return replace(self, working=_put(self.working, place, unit))

    def with_spare(self, place: int, unit: str) -> Self:
        """The plant with one place of `spares` changed.

        Parameters
        ----------
        place : int
            An index into `spares`.
        unit : str
            Its new word; empty to vacate it.

        Returns
        -------
        Plant
            The changed copy.

        Examples
        --------
        >>> import mrt
        >>> plant = mrt.features.Plant(1, ("good",), ("good",), (mrt.features.Repairer(),))
        >>> plant.with_spare(0, "worn").spares
        ('worn',)
        """
        return replace(self, spares=_put(self.spares, place, unit))

    def with_repairer(self, index: int, **changes: Any) -> Self:
        """The plant with one repairer changed.

        Parameters
        ----------
        index : int
            An index into `repairers`.
        **changes
            New values of the fields of `Repairer`.

        Returns
        -------
        Plant
            The changed copy.

        Examples
        --------
        >>> import mrt
        >>> plant = mrt.features.Plant(1, ("good",), ("good",), (mrt.features.Repairer(),))
        >>> plant.with_repairer(0, status="resting").repairers[0].status
        'resting'
        """
        changed = self.repairers[index]._replace(**changes)
        return replace(self, repairers=_put(self.repairers, index, changed))

    def with_flag(self, flag: str, on: bool = True) -> Self:
        """The plant with a flag set or cleared.

        Parameters
        ----------
        flag : str
            Its name, which shows in the state's label.
        on : bool, default True
            False clears it.

        Returns
        -------
        Plant
            The changed copy.

        Examples
        --------
        >>> import mrt
        >>> plant = mrt.features.Plant(1, ("good",), ("good",), (mrt.features.Repairer(),))
        >>> plant.with_flag("storm").flags
        frozenset({'storm'})
        """
        return replace(self, flags=self.flags | {flag} if on else self.flags - {flag})

    def queued(self, job: str) -> Self:
        """The plant with one more job at the end of the queue. A repair first needs its part.

        Parameters
        ----------
        job : str
            Its name.

        Returns
        -------
        Plant
            The changed copy.

        Examples
        --------
        >>> import mrt
        >>> plant = mrt.features.Plant(1, ("good",), ("good",), (mrt.features.Repairer(),))
        >>> plant.queued("repair").queue
        ('repair',)
        """
        if self.lacking is not None and job.endswith("repair"):
            return replace(self, lacking=(*self.lacking, job))
        return replace(self, queue=(*self.queue, job))

    def restored(self, index: int) -> Self:
        """The plant after a job is done, its unit back at work or among the spares.

        Parameters
        ----------
        index : int
            The repairer who has finished.

        Returns
        -------
        Plant
            The changed copy.

        Raises
        ------
        ValueError
            If no place is vacant.

        Examples
        --------
        >>> import mrt
        >>> plant = mrt.features.Plant(1, ("good",), ("good",), (mrt.features.Repairer(),))
        >>> plant.with_unit(0, "").restored(0).working
        ('good',)
        """
        plant = self.with_repairer(index, job="")
        if "" in plant.working:
            return plant.with_unit(plant.working.index(""), "good")
        return plant.with_spare(plant.spares.index(""), "good")


def _put(items: tuple[Any, ...], place: int, item: Any) -> tuple[Any, ...]:
    return (*items[:place], item, *items[place + 1 :])


@dataclass(frozen=True)
class Event:
    """Something that can happen in a `Plant`.

    Events with one `clock` and `owner` are its outcomes, and their `prob` must total 1.

    Parameters
    ----------
    clock : str
        Its name. The built-in immediate ones are ``"switch"`` and ``"start"``.
    law : law or None
        The time until it happens; None if it is immediate.
    after : Plant
        The state that it leads to.
    owner : (str, int), optional
        What the clock restarts with: a ``"unit"``, ``"spare"``, ``"job"`` or ``"repairer"``, and
        its index.
    prob : float or str, default 1
        The chance of this outcome.
    rewards : mapping, optional
        The amounts earned each time.

    Examples
    --------
    >>> import mrt
    >>> plant = mrt.features.Plant(1, ("good",), ("good",), (mrt.features.Repairer(),))
    >>> storm = mrt.features.Event("storm", "exponential(rate=0.1)", plant.with_flag("wet"))
    >>> storm.after.flags
    frozenset({'wet'})
    """

    clock: str
    law: LawLike | None
    after: Plant
    owner: Owner | None = None
    prob: float | str = 1
    rewards: Mapping[str, float] = field(default_factory=dict)

    def leading_to(self, after: Plant, prob: float | str = 1, **rewards: float) -> "Event":
        """This event with another outcome.

        Parameters
        ----------
        after : Plant
            The state that it leads to.
        prob : float or str, default 1
            Its share of this event's chance.
        **rewards
            Amounts to add to this event's.

        Returns
        -------
        Event
            The changed copy.

        Examples
        --------
        >>> import mrt
        >>> plant = mrt.features.Plant(1, ("good",), ("good",), (mrt.features.Repairer(),))
        >>> storm = mrt.features.Event("storm", "exponential(rate=0.1)", plant.with_flag("wet"))
        >>> storm.leading_to(plant, 0.25).prob
        0.25
        """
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


def total(one: float | str, other: float | str) -> float | str:
    """Of numbers or formulas."""
    if isinstance(one, str) or isinstance(other, str):
        return f"({one})+({other})" if one and other else one or other
    return one + other


def complement(chance: float | str) -> float | str:
    if isinstance(chance, str):
        return f"1-{chance}" if chance.isidentifier() else f"1-({chance})"
    return 1 - chance


class Feature:
    """One piece of a standby system's behaviour. Override the methods that yours needs.

    Examples
    --------
    >>> import mrt
    >>> class Running(mrt.features.Feature):
    ...     def rewards(self, plant):
    ...         return {"running": len(plant.units())}
    >>> law = "exponential(rate=1)"
    >>> G = mrt.standby(units=1, life=law, repair=law, features=[Running()])
    >>> round(mrt.analyze(G).measures["running"], 6)
    0.5
    """

    def events(self, plant: Plant) -> Iterable[Event]:
        """The events that this feature adds in a state.

        Parameters
        ----------
        plant : Plant
            The state.

        Returns
        -------
        iterable of Event
            By default none.

        Examples
        --------
        >>> import mrt
        >>> plant = mrt.features.Plant(1, ("good",), ("good",), (mrt.features.Repairer(),))
        >>> list(mrt.features.Feature().events(plant))
        []
        """
        return ()

    def amend(self, plant: Plant, event: Event) -> Iterable[Event]:
        """What any feature's event becomes: itself, other outcomes, or nothing.

        Parameters
        ----------
        plant : Plant
            The state.
        event : Event
            As the features before this one left it.

        Returns
        -------
        iterable of Event
            By default the event itself.

        Examples
        --------
        >>> import mrt
        >>> plant = mrt.features.Plant(1, ("good",), ("good",), (mrt.features.Repairer(),))
        >>> storm = mrt.features.Event("storm", "exponential(rate=0.1)", plant.with_flag("wet"))
        >>> list(mrt.features.Feature().amend(plant, storm)) == [storm]
        True
        """
        return (event,)

    def rewards(self, plant: Plant) -> Mapping[str, float]:
        """What is earned per unit time in a state.

        Parameters
        ----------
        plant : Plant
            The state.

        Returns
        -------
        mapping
            Amounts by name; by default none.

        Examples
        --------
        >>> import mrt
        >>> plant = mrt.features.Plant(1, ("good",), ("good",), (mrt.features.Repairer(),))
        >>> mrt.features.Feature().rewards(plant)
        {}
        """
        return {}

    def allows_up(self, plant: Plant) -> bool:
        """Whether a state may be up.

        Parameters
        ----------
        plant : Plant
            The state.

        Returns
        -------
        bool
            False makes it down even though enough units are working.

        Examples
        --------
        >>> import mrt
        >>> plant = mrt.features.Plant(1, ("good",), ("good",), (mrt.features.Repairer(),))
        >>> mrt.features.Feature().allows_up(plant)
        True
        """
        return True
