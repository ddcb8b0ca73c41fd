"""Warnings about a system that is valid, but is probably not what its user meant."""

from typing import Any

import numpy as np

from mrt._support.notices import warn_of_model
from mrt.builders.systems.layout import Group, Layout

# Further ones would only bury these.
_MOST_WARNINGS = 20


def warn_of_slips(layout: Layout, components: dict[str, Any]) -> None:
    """`components` are as the user gave them."""
    used = layout.up.names.union(*(formula.names for formula in layout.rewards.values()))
    groups = [member for member in layout.members if isinstance(member, Group)]
    doubts = [
        f"neither up nor a reward uses the component {name!r}; add it to up, or remove it"
        for name in layout.components
        if name not in used
    ]
    for kind, defined, named in (
        ("crew", layout.crews, {group.crew for group in groups}),
        ("test", layout.tests, {test for group in groups for test in group.tests}),
    ):
        doubts += [f"no component names the {kind} {n!r}" for n in defined if n not in named]
    for group in groups:
        place = f"component {group.component!r}"
        if not group.is_repaired and (group.tests or group.crew) and not group.features:
            doubts.append(
                f"{place} has a {'test' if group.tests else 'crew'} but no repair, so it stays "
                'failed; for one that takes no time, write repair = "deterministic(value=0)"'
            )
        if (
            group.active == group.count
            and group.spare_life
            and "active" not in components[group.component]
        ):
            doubts.append(f"{place} has a spare_life but no spare; set active below count")
        if group.spare_test and group.spare_life is None:
            doubts.append(f"{place} has a spare_test, but its spares cannot fail; add spare_life")
    best = {name: np.array(full) for name, full in layout.full.items()}
    if not layout.evaluate(layout.up, best):
        doubts.append(
            "the system is down even with every component at its best; in up, a name is the "
            "number of its units that run, spares not counted"
        )
    for doubt in list(dict.fromkeys(doubts))[:_MOST_WARNINGS]:
        warn_of_model(doubt)
