"""Planned downtime: the system is down, and the periods would keep it down were nothing failed."""

from collections.abc import Collection
from dataclasses import replace
from itertools import islice, product

import numpy as np

from mrt.laws.formulas import Expression, parse_expression, with_formulas
from mrt.systems.layout import Group, Layout, Period

PLANNED = "planned_downtime"
# So many combinations of periods are tried, which is all of those of a dozen.
_MOST_COMBINATIONS = 4096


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
