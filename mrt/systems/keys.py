"""The table of keys of a system and its components, modes, crews, tests, stocks and periods.

Reading, checking, saving and the page take their lists from these rows, and a test holds the tables
of docs/systems.md to them. A key's checked value goes to the field of its name in `layout.py`.
"""

from dataclasses import replace

from mrt.errors import ModelError
from mrt.laws.base import Law
from mrt.model.keys import KIJIMA, Key, Kind, names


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


_SPARES, _AGEING, _FAILURES = "Spares and parts", "Age and imperfect repair", "Kinds of failure"
_CONDITIONS, _FEATURES = "Standby and shared load", "Maintenance and other features"
_DESCRIPTION = Key("description", Kind.TEXT, label="Description", fold="More")
_COUNT = Key("count", Kind.COUNT, "Like units", default=1, label="Units")

MODE = (
    Key(
        "share",
        Kind.CHANCE,
        "Its chance. One mode may leave it out",
        default_words="the rest",
        label="Share",
    ),
    Key(
        "test",
        Kind.NAMES,
        "The test that finds it",
        default=(),
        default_words="seen at once",
        refers_to="tests",
        label="Test",
    ),
    Key(
        "repair",
        Kind.LAW,
        "The time to repair it",
        default_words="the component's",
        label="Repair",
        usual_mean=10,
    ),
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
        label="Run",
    ),
    Key(
        "life",
        Kind.LAW,
        "The time to failure of a running unit",
        if_missing='has no life; write life = "exponential(mean=1000)", or give it transitions',
        label="Life",
        usual_mean=1000,
        proposed="exponential(mean=1000)",
    ),
    Key(
        "spare_life",
        Kind.LAW,
        "That of a waiting spare, which makes it warm",
        default_words="cold: it cannot fail",
        label="Life of a waiting spare",
        usual_mean=10_000,
        fold=_SPARES,
    ),
    Key(
        "repair",
        Kind.LAW,
        "The time to repair a unit",
        default_words="never repaired",
        label="Repair",
        usual_mean=10,
        proposed="exponential(mean=10)",
    ),
    Key(
        "restoration",
        Kind.CHANCE,
        "The share of its age that a repair [takes away](operation.md#imperfect-repair). "
        "0 is minimal repair",
        default=1,
        label="Restoration",
        fold=_AGEING,
        hint="The share of its age that a repair takes away. 0 is minimal repair.",
    ),
    Key(
        "kijima",
        Kind.COUNT,
        "With 1, that is a share only of the age gained since the last restoration",
        default=2,
        check=_refuse_other_kinds,
        label="Age that is restored",
        fold=_AGEING,
        choices=KIJIMA,
    ),
    Key(
        "common_cause",
        Kind.LAW,
        "The time between shocks that fail all its running units. They come one after another, "
        "whether or not a unit runs, but pause with the units under `idle_when_down`",
        default_words="none",
        label="Time between common causes",
        usual_mean=100_000,
        fold=_FAILURES,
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
        fold=_FAILURES,
    ),
    Key(
        "spare_test",
        Kind.NAME,
        "The test that finds failed warm spares",
        default="",
        default_words="as for running units",
        refers_to="tests",
        label="Test of spares",
        fold=_SPARES,
    ),
    Key(
        "modes",
        Kind.ENTRIES,
        "[Kinds of failure](#hidden-failures), in place of `test`",
        entries=MODE,
        label="Modes",
        fold=_FAILURES,
        proposed="mode",
    ),
    Key(
        "age",
        Kind.NUMBERS,
        "At the start: one number for the running units, or a list with one for each unit, warm "
        "spares last",
        default=(),
        default_words="new",
        label="Age at the start",
        fold=_AGEING,
    ),
    Key(
        "runs",
        Kind.FORMULA,
        "A [condition](operation.md). While it is false the units wait, keep their age and count 0",
        default_words="always",
        label="Runs when",
        fold=_CONDITIONS,
        hint="Such as: not mains. Otherwise its units wait.",
    ),
    Key(
        "speed",
        Kind.FORMULA,
        "A formula like a condition. `life` runs at this multiple of time",
        default_words="1",
        label="Speed of wear",
        fold=_CONDITIONS,
        hint="Such as 1 + 2 * (belt < 2).",
    ),
    Key(
        "stock",
        Kind.NAME,
        "Each failure orders one part of this stock, and its repair waits for one",
        default="",
        default_words="needs no part",
        refers_to="stocks",
        label="Stock",
        fold=_SPARES,
    ),
    Key(
        "features",
        Kind.FEATURES,
        "[Arrival times, inspection, maintenance and more](#features)",
        default=(),
        default_words="none",
        label="Features",
        fold=_FEATURES,
    ),
)

#: Of a component that is a state graph. In a file, the graph's own keys stand in place of "graph".
GRAPH_COMPONENT = (_DESCRIPTION, _COUNT, Key("graph", Kind.AS_IN_A_GRAPH))
#: What its states and edges have beyond those of any graph.
LEVEL = Key("level", Kind.NUMBER, label="Level", hint="In formulas, its name is its state's level.")
WHEN = Key("when", Kind.FORMULA, default_words="always", label="Exists when")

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
        label="Works when",
        fold="More",
        hint="Such as the name of a period.",
    ),
    Key(
        "features",
        Kind.FEATURES,
        "They hold for each component that names the crew",
        default=(),
        default_words="none",
        label="Features",
        fold="More",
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
        proposed=8760,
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
        label="Parts",
        proposed=1,
    ),
    Key(
        "lead_time",
        Kind.DELAY,
        "From an order to its delivery: a time or a law",
        if_missing="has no lead time; write lead_time = 720, or give a law",
        label="Lead time",
        proposed=720,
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
        label="Every",
        proposed=24,
    ),
    Key(
        "first",
        Kind.NUMBER,
        "When it first begins",
        default_words="after `every`",
        check=_refuse_negative,
        label="First at",
    ),
    Key(
        "lasts",
        Kind.NUMBER,
        "How long it lasts",
        default=0.0,
        if_missing="has no length; write lasts = 8, or 0 for a renewal that takes no time",
        check=_refuse_negative,
        label="Lasts",
        proposed=8,
    ),
    Key(
        "renews",
        Kind.NAMES,
        "When it ends, these components are as new, and their repairs over",
        default=(),
        default_words="none",
        refers_to="components",
        label="Renews",
        fold="More",
    ),
)


def _time(name: str, label: str, mean: float, left_out: str = "") -> Key:
    law = None if left_out else f"exponential(mean={mean})"
    return Key(name, Kind.LAW, default_words=left_out, label=label, usual_mean=mean, proposed=law)


def _feature(name: str, *arguments: Key) -> Key:
    return Key(name, Kind.ENTRIES, label=name.replace("_", " ").capitalize(), entries=arguments)


_RESUME = Key("resume", Kind.TRUTH, label="The job goes on where it stopped")
_REPLACEMENT = _time("replacement", "Replacement", 10)

#: The arguments of the built-in features, for the page. Their classes check them.
FEATURES = (
    _feature(
        "preventive_maintenance",
        _time("after", "Due after", 500),
        _time("duration", "Duration", 4),
        Key("postpone", Kind.TRUTH, label="Only when the unit can be spared"),
        Key("restoration", Kind.CHANCE, default=1, label="Restoration"),
    ),
    _feature(
        "imperfect_switch",
        Key("success", Kind.CHANCE, label="Chance of success", proposed=0.95),
        _time("repair", "Repair of the switch", 4, "none: the spare fails"),
    ),
    _feature(
        "inspection",
        _time("time", "Time", 1),
        Key("repairable", Kind.CHANCE, label="Chance of repair", proposed=0.8),
        _REPLACEMENT,
    ),
    _feature("maximum_repair_time", _time("limit", "Given up after", 24), _REPLACEMENT),
    _feature("server_arrival", _time("time", "Time", 2)),
    _feature(
        "server_failure", _time("life", "Life", 100), _time("treatment", "Treatment", 4), _RESUME
    ),
    _feature(
        "server_rest",
        _time("rest", "Rest", 1),
        replace(_time("after", "Due after", 8), default_words="by chance"),
        Key("prob", Kind.CHANCE, label="Chance"),
        _RESUME,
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
        label="The system is up when",
    ),
    Key(
        "idle_when_down",
        Kind.TRUTH,
        "If true, units keep their age but do not run while the system is down. If false, they go "
        "on ageing and failing",
        default=False,
        label="Units rest while the system is down",
    ),
    Key("components", Kind.ENTRIES, entries=COMPONENT, label="Components", proposed="unit"),
    Key("crews", Kind.ENTRIES, entries=CREW, label="Crews", proposed="fitter"),
    Key("tests", Kind.ENTRIES, entries=TEST, label="Tests for hidden failures", proposed="proof"),
    Key(
        "stocks",
        Kind.ENTRIES,
        entries=STOCK,
        label="Stocks",
        fold="Stocks of parts",
        proposed="parts",
    ),
    Key(
        "periods",
        Kind.ENTRIES,
        entries=PERIOD,
        label="Periods",
        fold="Shifts and shutdowns",
        hint="In a condition, a period's name is 1 while it lasts.",
        proposed="shift",
    ),
    Key(
        "rewards",
        Kind.FORMULAS,
        'A table of `name = "formula"`, each an amount per unit time',
        default_words="none",
        label="Rewards per unit time",
        proposed="production",
    ),
)

#: The keys of a component that are clocks.
LAW_KEYS = names(COMPONENT, Kind.LAW)
