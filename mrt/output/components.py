"""A system's components, crews and tests in words, for diagrams and tables alike."""

import re
from collections.abc import Iterable

from mrt.analysis.display import number_text
from mrt.laws.text import read_law
from mrt.systems.keys import LAW_KEYS
from mrt.systems.layout import Group, Layout, Period, Subgraph
from mrt.systems.plant import Feature, LawLike

_PREEMPTION = {
    "": "a job is finished first",
    "resume": "an interrupted job resumes",
    "repeat": "an interrupted job starts again",
}
_NAMED_AFTER_PEOPLE = ("weibull", "erlang", "rayleigh", "gompertz", "pareto")
# A longer list of names is not read.
_MOST_NAMES = 6


def members_of(layout: Layout, component: str) -> list[Group | Subgraph]:
    members = (layout.members[index] for index in layout.components[component])
    return [member for member in members if not isinstance(member, Period)]


def groups_of(layout: Layout) -> list[Group]:
    return [member for member in layout.members if isinstance(member, Group)]


def other_laws(group: Group) -> dict[str, LawLike | None]:
    """Those beside its lives and its repair, each under its key in plain words."""
    keys = [key for key in LAW_KEYS if key not in ("life", "spare_life", "repair")]
    return {key.replace("_", " "): getattr(group, key) for key in keys}


def unit_count(layout: Layout, component: str) -> int:
    return sum(m.count if isinstance(m, Group) else 1 for m in members_of(layout, component))


def some_names(names: Iterable[str]) -> str:
    listed = list(dict.fromkeys(names))
    if len(listed) <= _MOST_NAMES:
        return ", ".join(listed)
    return f"{', '.join(listed[:3])} and {len(listed) - 3} more"


def short_number(value: float) -> str:
    """Whole numbers in full, as intervals and levels are mostly typed; others to four digits."""
    text = number_text(value, digits=9 if float(f"{value:.9g}").is_integer() else 4)
    return re.sub(r"e\+?(-?)0*", r"e\1", text) if text[-1].isdigit() else text


def as_typed(formula: object) -> str:
    """A formula for reading, in which a tag needs no backticks."""
    text = str(formula).replace("`", "").replace(">=", "≥").replace("<=", "≤")
    return " ".join(text.replace("==", "=").replace("!=", "≠").split())


def family_name(name: str) -> str:
    return name.capitalize() if name in _NAMED_AFTER_PEOPLE else name


def brief_law(layout: Layout, given: LawLike) -> str:
    """Its family and mean or median; a fixed time; or a constant rate, if given as one."""
    law = layout.law(given)
    if law.fixed_value is not None:
        return f"{short_number(law.fixed_value)}, fixed" if law.fixed_value else "at once"
    if law.constant_rate and "rate" in getattr(read_law(given), "arguments", ()):
        return f"rate {short_number(law.constant_rate)}"
    family = family_name(law.name)
    if isinstance(mean := getattr(law, "mean", None), float | int):
        return f"{family}, mean {short_number(mean)}"
    return f"{family}, median {short_number(law.median)}"


def spares_text(group: Group) -> str:
    spares, kind = group.count - group.active, "cold" if group.spare_life is None else "warm"
    return f"{spares} {kind} spare{'s' if spares > 1 else ''}" if spares else ""


def feature_name(feature: Feature) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", type(feature).__name__).lower()


def mode_tests(layout: Layout, component: str, mode: int) -> str:
    """The test that finds a way to fail, or that of each unit."""
    groups = [m for m in members_of(layout, component) if isinstance(m, Group)]
    return some_names(test for group in groups for test in group.modes[mode].tests)


def ranked_crews(layout: Layout) -> set[str]:
    """Those whose components differ in priority. For the others, priority means nothing."""
    ranks = {(group.crew, group.priority) for group in groups_of(layout) if group.crew}
    return {crew for crew, rank in ranks if any(c == crew and r != rank for c, r in ranks)}


def crew_order(layout: Layout, crew: str) -> str:
    if crew not in ranked_crews(layout):
        return "first come, first served"
    return f"higher priority first; {_PREEMPTION[layout.crews[crew].preempt]}"


def served_by(layout: Layout, crew: str) -> str:
    return some_names(group.component for group in groups_of(layout) if group.crew == crew)


def stocked_for(layout: Layout, stock: str) -> str:
    return some_names(group.component for group in groups_of(layout) if group.stock == stock)


def dates_of(period: Period) -> str:
    first = short_number(period.first)
    return (
        f"every {short_number(period.every)}, first at {first}"
        if period.every
        else f"once, at {first}"
    )


def tested_by(layout: Layout, test: str) -> str:
    return some_names(
        (f"{group.component} {group.number}" if group.number else group.component)
        + ("" if any(test in mode.tests for mode in group.modes) else " (spares)")
        for group in groups_of(layout)
        if test in group.tests
    )
