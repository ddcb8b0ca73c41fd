"""What the rules of one member say about one of its states. Tests and shocks have rules too.

A member's own state is *local*, as against the state of the whole system. Members act on each other
only by shared events, as in a network of stochastic automata.
"""

from collections.abc import Hashable, Mapping
from enum import IntEnum, auto
from typing import Any, NamedTuple, Protocol, TypeAlias

from mrt.model.blueprint import Restoration
from mrt.systems.layout import Layout, Member
from mrt.systems.plant import LawLike

#: An event that members take part in: `("test", name)`, `("shock", component, mode)`, a calendar's
#: `("period", ...)`, or one of those of a shared crew or a stock below.
SharedEvent: TypeAlias = tuple[str, ...]
#: An idle repairer comes.
CALL_OUT = ("call out",)
#: A repairer comes straight from another job.
TAKE_OVER = ("take over",)
#: A repairer is taken away.
INTERRUPT = ("interrupt",)
#: The repair that has waited longest gets its part.
PART = ("part",)
#: A supplier gets an order.
ORDER = ("order",)
#: A supplier loses one, since a renewal has ended the repair that waited.
CANCEL = ("cancel",)


class Precedence(IntEnum):
    """The order of fixed times that end at one instant."""

    REPAIR = auto()
    OTHER = auto()
    SHOCK = auto()
    TEST = auto()
    CALENDAR = auto()


class Outcome(NamedTuple):
    """`dropped` are the clocks that lose their age on the way, and `released` counts the repairers
    who have just become free. `law` is given if it is not that of the move.
    """

    after: Hashable
    prob: float | str = 1
    rewards: Mapping[str, float | str] = {}
    dropped: frozenset[str] = frozenset()
    released: int = 0
    shared_event: SharedEvent = ()
    law: LawLike | None = None
    #: Its number, if it is an edge of a graph.
    edge: int = -1
    #: What it adds to the number of parts that have yet to be ordered.
    to_order: int = 0
    #: The clocks that keep a part of their age, even if they have just expired.
    restored: Mapping[str, Restoration[float | str]] = {}


class Move(NamedTuple):
    """A clock that runs, and what its expiry leads to.

    A clock that is not `named` is exponential, and needs its name only to share outcomes. A move
    that `wears` is a failure or the like, and one that `idles` stops with the system.
    """

    clock: str
    law: LawLike
    outcomes: tuple[Outcome, ...]
    rank: tuple[float, ...]
    named: bool = True
    wears: bool = False
    idles: bool = False


class Condition(NamedTuple):
    """A state as the rest of the system sees it.

    `level` is what the member adds to its component's value in formulas: the number of its units
    that run, or the `level` of its graph's state. `held` counts the repairers who are with it.
    """

    level: float = 0.0
    failed: int = 0
    waiting: int = 0
    held: int = 0
    interruptible: bool = False
    rewards: Mapping[str, float | str] = {}
    paused: frozenset[str] = frozenset()
    #: The named clocks that run or are paused.
    present: frozenset[str] = frozenset()
    #: Of the running clocks whose speed is not 1.
    speeds: Mapping[str, float | str] = {}
    #: The repairs that wait for a part, and a supplier's open orders.
    lacking: int = 0
    on_order: int = 0
    #: See `conditions`.
    view: tuple[float, ...] = ()


class LocalRules(Protocol):
    #: The law of each named clock that has been met, and those of them that are to stay arbitrary.
    laws: dict[str, LawLike]
    general: dict[str, str]

    @property
    def start(self) -> Mapping[Any, float | str]:
        """The chance of each first state."""

    @property
    def ages(self) -> Mapping[str, float | str]:
        """Of clocks at the start."""

    def condition(self, state: Any) -> Condition: ...

    def moves(self, state: Any) -> list[Move]: ...

    def respond(self, state: Any, shared_event: SharedEvent) -> list[Outcome]: ...

    def look(self, state: Any, view: tuple[float, ...]) -> list[Outcome]:
        """What it does on seeing these values of its conditions."""

    def label(self, state: Any) -> str: ...


def clock_name(layout: Layout, member: Member, clock: str) -> str:
    """Such as `pump_life_2`, or `life_2` in a system of one component."""
    name = clock if layout.alone else f"{member.component}_{clock}"
    return f"{name}_{member.number}" if member.number else name


def made_general(layout: Layout, component: str, *clocks: str) -> str:
    """The entry of `general` that names one of these clocks of a component, if any does."""
    spellings = [text for c in clocks for text in (c, f"{component}.{c}", f"{component}_{c}")]
    return next((text for text in spellings if text in layout.general), "")
