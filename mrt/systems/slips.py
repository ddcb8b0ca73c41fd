"""Warnings about a system that is valid, but is probably not what its user meant."""

import numpy as np

from mrt._support.notices import warn_of_model
from mrt.systems.layout import Group, Layout

# Further ones would only bury these.
_MOST_WARNINGS = 20


def warn_of_slips(layout: Layout) -> None:
    used = layout.up.names.union(*(formula.names for formula in layout.rewards.values()))
    for member in layout.members:
        used = used.union(*(formula.names for formula in layout.watches(member).values()))
    groups = [member for member in layout.members if isinstance(member, Group)]
    warnings = [
        f"neither up nor a reward uses the component {name!r}; add it to up, or remove it"
        for name in layout.components
        if name not in used
    ]
    warnings += [
        f"the period {name!r} renews nothing and no formula names it; use it, or remove it"
        for name, period in layout.periods.items()
        if name not in used and not period.renews
    ]
    for kind, defined, named in (
        ("crew", layout.crews, {group.crew for group in groups}),
        ("test", layout.tests, {test for group in groups for test in group.tests}),
        ("stock", layout.stocks, {group.stock for group in groups}),
    ):
        warnings += [f"no component names the {kind} {n!r}" for n in defined if n not in named]
    warnings += [
        f"component {group.component!r} has a test but no repair, so it stays failed; for one that "
        'takes no time, write repair = "deterministic(value=0)"'
        for group in groups
        if group.tests and not group.is_repaired and not group.features
    ]
    best = {name: np.array(full) for name, full in layout.full.items()}
    if not layout.evaluate(layout.up, best):
        warnings.append(
            "the system is down even with every component at its best; in up, a name is the "
            "number of its units that run, spares not counted"
        )
    for warning in list(dict.fromkeys(warnings))[:_MOST_WARNINGS]:
        warn_of_model(warning)
