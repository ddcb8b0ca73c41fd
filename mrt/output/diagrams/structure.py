"""A system's `up` as blocks in series, in parallel and in votes, where it has that form."""

from typing import NamedTuple, TypeAlias

import numpy as np

from mrt._support.arrays import Floats
from mrt.laws.arithmetic import COMPARISONS
from mrt.laws.formulas import Expression, Term, names_in
from mrt.output.components import members_of
from mrt.systems.layout import Group, Layout

# Like state graphs with odd levels have a great many totals, and are not worth listing past this.
_MOST_TOTALS = 100_000
_TOTAL = Term("name", "the total")


class Block(NamedTuple):
    """It works while the component is worth `least` or more. None if it only adds to a vote."""

    component: str
    least: float | None = None


class Series(NamedTuple):
    parts: tuple["Structure", ...]


class Parallel(NamedTuple):
    """With a `vote` (k, n), k of the n units in its branches must work; without, one branch."""

    parts: tuple["Structure", ...]
    vote: tuple[int, int] | None = None


Structure: TypeAlias = Block | Series | Parallel


class _OtherForm(Exception):
    pass


def structure_of(layout: Layout) -> Structure | None:
    try:
        return _structure(layout, layout.up.tree)
    except _OtherForm:
        return None


def blocks_in(structure: Structure) -> list[Block]:
    if isinstance(structure, Block):
        return [structure]
    return [block for part in structure.parts for block in blocks_in(part)]


def counts_units(layout: Layout, component: str) -> bool:
    """Whether its worth is a number of working units, and not a level."""
    first = members_of(layout, component)[0]
    return isinstance(first, Group) or set(first.levels) == {0, 1}


def _structure(layout: Layout, term: Term) -> Structure:
    used = names_in(term) & layout.components.keys()
    if len(used) == 1:
        (name,) = used
        return Block(name, _threshold(layout, term, name, _worths(layout, name)))
    operators = set(term.text) if term.kind == "chain" else {term.text}
    if operators in ({"and"}, {"*"}):
        return Series(_flattened(layout, term, Series))
    if operators == {"or"}:
        return Parallel(_flattened(layout, term, Parallel))
    if operators == {"+"}:
        return _vote(layout, _TOTAL, term)
    if term.kind == "call" and term.text in COMPARISONS:
        sums = [side for side in term.operands if names_in(side) & used]
        if len(sums) == 1 and sums[0].kind == "chain" and set(sums[0].text) == {"+"}:
            sides = tuple(_TOTAL if side is sums[0] else side for side in term.operands)
            return _vote(layout, term._replace(operands=sides), sums[0])
    raise _OtherForm


def _flattened(layout: Layout, term: Term, kind: type[Series | Parallel]) -> tuple[Structure, ...]:
    parts: list[Structure] = []
    for operand in term.operands:
        part = _structure(layout, operand)
        parts += part.parts if isinstance(part, kind) and not getattr(part, "vote", 0) else [part]
    return tuple(parts)


def _vote(layout: Layout, condition: Term, total: Term) -> Parallel:
    """`condition` is on the `total` of some counts of units and some truths."""
    parts: list[Structure] = []
    units = 0
    for term in total.operands:
        if term.kind == "name" and term.text in layout.full and counts_units(layout, term.text):
            parts.append(Block(term.text))
            units += int(layout.full[term.text])
        elif term.kind == "call" and term.text in ("and", "or", *COMPARISONS):
            parts.append(_structure(layout, term))
            units += 1
        else:
            raise _OtherForm
    needed = _threshold(layout, condition, _TOTAL.text, np.arange(units + 1.0))
    return Parallel(tuple(parts), (int(needed), units))


def _worths(layout: Layout, component: str) -> Floats:
    """All that it can be worth, in rising order."""
    totals = np.zeros(1)
    for member in members_of(layout, component):
        levels = np.arange(member.full + 1) if isinstance(member, Group) else member.levels
        totals = np.unique(np.add.outer(totals, np.unique(levels)))
        if len(totals) > _MOST_TOTALS:
            raise _OtherForm
    return totals


def _threshold(layout: Layout, term: Term, name: str, values: Floats) -> float:
    """The value from which on the term holds. Trying them all is surer than reading its signs."""
    formula = Expression("", term, names_in(term))
    results = formula.evaluate({**layout.parameters, name: values})
    holds = results != 0
    if not np.isfinite(results).all() or holds[0] or np.diff(holds).sum() != 1:
        raise _OtherForm
    return float(values[holds.argmax()])
