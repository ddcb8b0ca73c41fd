"""What a row of the table of keys says, and the rows of states and edges.

The rows of a system are in `mrt/systems/keys.py`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum, auto
from typing import Any


class Kind(StrEnum):
    """What a key's value is. It decides how that is read and checked, and its field on the page."""

    TEXT = auto()
    TRUTH = auto()
    #: One of the key's `choices`.
    CHOICE = auto()

    # Each number, also within a law, may be a formula in the parameters.
    COUNT = auto()
    NUMBER = auto()
    CHANCE = auto()
    #: One number, or a list of them.
    NUMBERS = auto()
    LAW = auto()
    #: A fixed time, or a law.
    DELAY = auto()
    #: In a system it may also name components, as may those of `FORMULAS`.
    FORMULA = auto()
    #: A table of names and formulas.
    FORMULAS = auto()
    FEATURES = auto()

    #: The name of an entry of the table that the key `refers_to`.
    NAME = auto()
    #: One such name, or a list of them.
    NAMES = auto()
    #: A table of named entries, each of which has the keys `entries`.
    ENTRIES = auto()
    #: It is read and checked as in a state graph.
    AS_IN_A_GRAPH = auto()


@dataclass(frozen=True)
class Key:
    name: str
    kind: Kind
    #: Its meaning, in Markdown.
    help: str = ""
    default: Any = None
    #: What it means to leave it out, where `default` does not say so.
    default_words: str = ""
    #: Of a count.
    least: int = 1
    #: The message if it is left out. Without one it is optional.
    if_missing: str = ""
    #: Raises ModelError for a value that is of the right kind, but will not do. A law comes bound.
    check: Callable[[Any], None] | None = None
    #: Of its field on the page, and its name in the page's messages.
    label: str = ""
    #: The heading under which its field is folded away. The common keys have none.
    fold: str = ""
    #: A line under its field.
    hint: str = ""
    #: Its value in an entry that the page adds. Of a table of entries: the new one's name.
    proposed: Any = None
    #: The mean with which the page proposes a law.
    usual_mean: float | None = None
    #: Each value, and the page's words for it.
    choices: Mapping[str, str] = field(default_factory=dict)
    #: What to do about a value that is none of the `choices`.
    remedy: str = ""
    refers_to: str = ""
    entries: tuple["Key", ...] = ()

    @property
    def default_text(self) -> str:
        """For the manual, and for an empty field on the page."""
        return self.default_words or ("" if self.default is None else str(self.default).lower())


def names(keys: tuple[Key, ...], *kinds: Kind) -> tuple[str, ...]:
    """Of all the keys, or of those of some kinds."""
    return tuple(key.name for key in keys if not kinds or key.kind in kinds)


#: How a restoration acts, in the page's words.
KIJIMA = {"2": "all of the age", "1": "the age since the last restoration"}
_CLOCKS = "Paused and faster clocks"
_OUTCOME = "Chance, rewards and label"
_IMPERFECT = "Imperfect repair"

STATE = (
    Key("up", Kind.TRUTH, label="Up"),
    Key("label", Kind.TEXT, label="Label"),
    Key("rewards", Kind.FORMULAS, label="Rewards per unit time", proposed="busy"),
    Key(
        "paused",
        Kind.NAMES,
        label="Paused",
        fold=_CLOCKS,
        hint="A paused clock keeps its age here, but does not run.",
        refers_to="clocks",
    ),
    Key(
        "speeds",
        Kind.FORMULAS,
        default=1,
        label="Speeds",
        fold=_CLOCKS,
        hint="At 2, a clock ages twice as fast here.",
        refers_to="clocks",
    ),
)
EDGE = (
    Key("clock", Kind.NAME, label="Clock", refers_to="clocks"),
    Key("dist", Kind.LAW, label="Law"),
    Key("prob", Kind.CHANCE, "Among one clock's outcomes", 1, label="Chance", fold=_OUTCOME),
    Key("restart", Kind.NAMES, label="Across this transition", refers_to="clocks"),
    Key(
        "restoration",
        Kind.FORMULAS,
        label="Restoration",
        fold=_IMPERFECT,
        hint="The share of a named clock's age that is taken away. 0 is minimal repair.",
        refers_to="clocks",
    ),
    Key(
        "kijima",
        Kind.AS_IN_A_GRAPH,
        default_words=KIJIMA["2"],
        label="Age that is restored",
        fold=_IMPERFECT,
        choices=KIJIMA,
    ),
    Key(
        "priority",
        Kind.NUMBER,
        "Of clocks that expire at one instant, the highest goes first",
        0,
        label="Priority",
        fold=_OUTCOME,
    ),
    Key(
        "rewards", Kind.FORMULAS, label="Rewards at each passage", fold=_OUTCOME, proposed="visits"
    ),
    Key(
        "action",
        Kind.TEXT,
        default_words="none: it always exists",
        label="Action",
        fold="Decision",
        hint="It exists only if this action is chosen in the state that it leaves.",
    ),
)
