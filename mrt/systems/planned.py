"""What the periods and conditions would make of a system in which nothing failed.

Planned downtime is that in which the periods would keep it down even so.
"""

from collections.abc import Collection
from dataclasses import replace
from itertools import islice, product
from typing import Any

import numpy as np

from mrt._support.arrays import Floats
from mrt.laws.formulas import Expression, parse_expression, with_formulas
from mrt.systems.conditions import watchers_of
from mrt.systems.layout import Group, Layout, Period, Subgraph

PLANNED = "planned_downtime"
# So many combinations of periods are tried, which is all of those of a dozen.
_MOST_COMBINATIONS = 4096
# So many turns of each period meet every combination of shifts, weeks and seasons.
_TURNS = 400
# A date is passed by this part of it, so that rounding does not decide whether a period lasts.
_AFTER = 1e-9


def with_planned_downtime(layout: Layout, taken: Collection[str]) -> Layout:
    """Its periods also get the values at which it can be up. `taken` are the user's own names."""
    if not layout.periods:
        return layout
    could_be_up = _with_nothing_failed(layout, layout.up)
    names = [name for name in layout.periods if name in could_be_up.names]
    values = np.array(list(islice(product((0.0, 1.0), repeat=len(names)), _MOST_COMBINATIONS)))
    found = could_be_up.in_floats(layout.parameters | dict(zip(names, values.T, strict=True)))
    is_up = np.broadcast_to(found, len(values)) != 0
    best = dict(zip(names, values[is_up.argmax()].tolist(), strict=True))
    members = tuple(
        replace(m, full=best.get(m.component, 0.0)) if isinstance(m, Period) else m
        for m in layout.members
    )
    rewards = dict(layout.rewards)
    if is_up.any() and not is_up.all() and PLANNED not in taken:
        rewards[PLANNED] = parse_expression(f"not ({layout.up.text}) and not ({could_be_up.text})")
    return replace(layout, members=members, rewards=rewards)


def over_periods(layout: Layout, formula: Expression) -> tuple[Floats, Floats]:
    """In each phase of the calendar: its value with nothing failed, and with everything.

    Units that are not wanted count 0, so a standby adds nothing to what it stands in for.
    """
    times = _dates(layout.periods.values())
    worth = {
        name: 1.0 * (times >= p.first) * ((times - p.first) % (p.every or np.inf) < p.lasts)
        for name, p in layout.periods.items()
    }
    members = {name: [layout.members[i] for i in own] for name, own in layout.components.items()}
    least = {
        name: sum(min(m.levels) for m in own if isinstance(m, Subgraph))
        for name, own in members.items()
    }
    watchers = (layout.members[index] for index in watchers_of(layout))
    runs = {m.component: m.runs for m in watchers if isinstance(m, Group) and m.runs}
    whole: dict[str, Any] = {n: 0.0 if n in runs else layout.full[n] for n in members} | worth
    for name, condition in runs.items():
        whole[name] = layout.full[name] * (condition.in_floats(layout.parameters | whole) != 0)
    best, worst = (
        np.nan_to_num(formula.evaluate(layout.parameters | own), posinf=0, neginf=0) + 0 * times
        for own in (whole, least | worth)
    )
    return best, worst


def _dates(periods: Collection[Period]) -> Floats:
    """Just after the start, and after each period's first beginnings and ends."""
    dates = [
        period.first + period.every * np.arange(_TURNS) + shift
        for period in periods
        for shift in (0, period.lasts)
    ]
    return np.unique(np.concatenate([[0.0], *dates]) * (1 + _AFTER))


def _with_nothing_failed(
    layout: Layout, formula: Expression, within: tuple[str, ...] = ()
) -> Expression:
    """A formula of the periods alone. `within` are the components whose `runs` led here."""
    values = {}
    for name in formula.names & layout.components.keys():
        member, value = layout.members[layout.components[name][0]], repr(float(layout.full[name]))
        if isinstance(member, Group) and member.runs and name not in within:
            value += (
                f" * (({_with_nothing_failed(layout, member.runs, (*within, name)).text}) != 0)"
            )
        values[name] = parse_expression(value)
    return with_formulas(formula, values)
