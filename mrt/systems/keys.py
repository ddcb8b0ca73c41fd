"""The table of keys of a system and its components, modes, crews, tests, stocks and periods.

Reading, checking, saving and the page take their lists from these rows, and a test holds the tables
of docs/systems.md to them. A key's checked value goes to the field of its name in `layout.py`.
"""

from mrt.errors import ModelError
from mrt.laws.base import Law
from mrt.model.keys import Key, Kind, names


def _refuse_zero(law: Law) -> None:
    if law.fixed_value == 0:
        raise ModelError("is 0; give a longer time")


def _refuse_no_time(time: float) -> None:
    if time <= 0:
        raise ModelError(f"is {time:g}; give a time above 0")


def _refuse_negative(time: float) -> None:
    if time < 0:
        raise ModelError(f"is {time:g}; give 0 or more")


def _refuse_other_kinds(kind: int) -> None:
    if kind > 2:
        raise ModelError(f"is {kind}; write 1 or 2")


_DESCRIPTION = Key("description", Kind.TEXT)
_COUNT = Key("count", Kind.COUNT, "Like units", default=1, label="Units")

MODE = (
    Key("share", Kind.CHANCE, "Its chance. One mode may leave it out", default_words="the rest"),
    Key(
        "test",
        Kind.NAMES,
        "The test that finds it",
        default=(),
        default_words="seen at once",
        refers_to="tests",
    ),
    Key("repair", Kind.LAW, "The time to repair it", default_words="the component's"),
)

#: Of a component that is made of like units.
COMPONENT = (
    _DESCRIPTION,
    _COUNT,
    Key(
        "active",
        Kind.COUNT,
        "How many run at once. The others are spares",
        default_words="all",
        label="Running units",
    ),
    Key(
        "life",
        Kind.LAW,
        "The time to failure of a running unit",
        if_missing='has no life; write life = "exponential(mean=1000)", or give it transitions',
        label="Life",
        usual_mean=1000,
    ),
    Key(
        "spare_life",
        Kind.LAW,
        "That of a waiting spare, which makes it warm",
        default_words="cold: it cannot fail",
        label="Life of a waiting spare",
        usual_mean=10_000,
    ),
    Key(
        "repair",
        Kind.LAW,
        "The time to repair a unit",
        default_words="never repaired",
        label="Repair",
        usual_mean=10,
    ),
    Key(
        "restoration",
        Kind.CHANCE,
        "The share of its age that a repair [takes away](ageing.md). 0 is minimal repair",
        default=1,
    ),
    Key(
        "kijima",
        Kind.COUNT,
        "With 1, that is a share only of the age gained since the last restoration",
        default=2,
        check=_refuse_other_kinds,
    ),
    Key(
        "common_cause",
        Kind.LAW,
        "The time between shocks that fail all its running units. They come one after another, "
        "whether or not a unit runs, but pause with the units under `idle_when_down`",
        default_words="none",
        label="Time between common causes",
        usual_mean=100_000,
    ),
    Key(
        "crew",
        Kind.NAME,
        "Who repairs it. Without one, each unit has its own repairer",
        default="",
        default_words="own",
        label="Crew",
        refers_to="crews",
    ),
    Key(
        "priority",
        Kind.NUMBER,
        "Higher is repaired first, then first come",
        default=0.0,
        default_words="0",
        label="Priority",
    ),
    Key(
        "test",
        Kind.NAMES,
        "Failures are hidden until this test. A list gives one for each unit, and needs all units "
        "to run",
        default=(),
        default_words="none",
        label="Test",
        refers_to="tests",
    ),
    Key(
        "spare_test",
        Kind.NAME,
        "The test that finds failed warm spares",
        default="",
        default_words="as for running units",
        refers_to="tests",
    ),
    Key(
        "modes",
        Kind.ENTRIES,
        "[Kinds of failure](#hidden-failures), in place of `test`",
        entries=MODE,
    ),
    Key(
        "age",
        Kind.NUMBERS,
        "At the start: one number for the running units, or a list with one for each unit, warm "
        "spares last",
        default=(),
        default_words="new",
        label="Age at the start",
    ),
    Key(
        "runs",
        Kind.FORMULA,
        "A [condition](operation.md). While it is false the units wait, keep their age and count 0",
        default_words="always",
    ),
    Key(
        "speed",
        Kind.FORMULA,
        "A formula like a condition. `life` runs at this multiple of time",
        default_words="1",
    ),
    Key(
        "stock",
        Kind.NAME,
        "Each failure orders one part of this stock, and its repair waits for one",
        default="",
        default_words="needs no part",
        refers_to="stocks",
    ),
    Key(
        "features",
        Kind.FEATURES,
        "[Arrival times, inspection, maintenance and more](#features)",
        default=(),
        default_words="none",
    ),
)

#: Of a component that is a state graph. In a file, the graph's own keys stand in place of "graph".
GRAPH_COMPONENT = (_DESCRIPTION, _COUNT, Key("graph", Kind.AS_IN_A_GRAPH))

CREW = (
    _DESCRIPTION,
    Key("size", Kind.COUNT, "Repairers", default=1, label="Repairers"),
    Key(
        "preempt",
        Kind.CHOICE,
        'A job of higher priority interrupts another, which will `"resume"` or `"repeat"`',
        default="",
        default_words="waits",
        label="Higher priority",
        choices={"resume": "interrupts; resume", "repeat": "interrupts; repeat"},
        remedy='write "resume" if an interrupted job goes on where it stopped, or "repeat" if it '
        "starts again",
    ),
    Key(
        "available",
        Kind.FORMULA,
        "A [condition](operation.md). While it is false, work stops and later resumes",
        default_words="always",
    ),
    Key(
        "features",
        Kind.FEATURES,
        "They hold for each component that names the crew",
        default=(),
        default_words="none",
    ),
)

TEST = (
    _DESCRIPTION,
    Key(
        "every",
        Kind.DELAY,
        "A time or a law. All who name the test share one calendar",
        if_missing="has no interval; write every = 8760, or give a law",
        check=_refuse_zero,
        label="Every",
    ),
    Key(
        "first",
        Kind.DELAY,
        "The time until the first test, if it is not `every`",
        default_words="the same",
        label="First after",
    ),
)

STOCK = (
    _DESCRIPTION,
    Key(
        "size",
        Kind.COUNT,
        "The parts on the full shelf. It may be 0",
        if_missing="has no size; write size = 1, or 0 if parts are only ordered",
        least=0,
    ),
    Key(
        "lead_time",
        Kind.DELAY,
        "From an order to its delivery: a time or a law",
        if_missing="has no lead time; write lead_time = 720, or give a law",
    ),
)

PERIOD = (
    _DESCRIPTION,
    Key(
        "every",
        Kind.NUMBER,
        "The time from one beginning to the next",
        default=0.0,
        default_words="it comes once",
        check=_refuse_no_time,
    ),
    Key(
        "first",
        Kind.NUMBER,
        "When it first begins",
        default_words="after `every`",
        check=_refuse_negative,
    ),
    Key(
        "lasts",
        Kind.NUMBER,
        "How long it lasts",
        default=0.0,
        if_missing="has no length; write lasts = 8, or 0 for a renewal that takes no time",
        check=_refuse_negative,
    ),
    Key(
        "renews",
        Kind.NAMES,
        "When it ends, these components are as new, and their repairs over",
        default=(),
        default_words="none",
        refers_to="components",
    ),
)

#: They mean what they mean in any model, and go to the system's state graph as they are.
COMMON = tuple(
    Key(name, Kind.AS_IN_A_GRAPH)
    for name in (
        "name",
        "description",
        "time_unit",
        "general",
        "parameters",
        "measures",
        "glossary",
        "published",
        "uncertainty",
    )
)

SYSTEM = (
    *COMMON,
    Key(
        "up",
        Kind.FORMULA,
        "When the system is up. It stands above the first `[heading]`",
        default_words="required",
    ),
    Key(
        "idle_when_down",
        Kind.TRUTH,
        "If true, units keep their age but do not run while the system is down. If false, they go "
        "on ageing and failing",
        default=False,
        label="Units rest while the system is down",
    ),
    Key("components", Kind.ENTRIES, entries=COMPONENT),
    Key("crews", Kind.ENTRIES, entries=CREW),
    Key("tests", Kind.ENTRIES, entries=TEST),
    Key("stocks", Kind.ENTRIES, entries=STOCK),
    Key("periods", Kind.ENTRIES, entries=PERIOD),
    Key(
        "rewards",
        Kind.FORMULAS,
        'A table of `name = "formula"`, each an amount per unit time',
        default_words="none",
    ),
)

#: The keys of a component that are clocks.
LAW_KEYS = names(COMPONENT, Kind.LAW)
