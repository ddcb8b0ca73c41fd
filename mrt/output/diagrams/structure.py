"""A system's `up` as blocks in series, in parallel and in votes, where it has that form."""

from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import numpy as np

from mrt._support.arrays import Floats
from mrt.laws.arithmetic import COMPARISONS
from mrt.laws.formulas import Expression, Term, names_in, parse_expression, with_values
from mrt.output.components import members_of, short_number
from mrt.systems.layout import Group, Layout

# Like state graphs with odd levels have a great many totals, and are not worth listing past this.
_MOST_TOTALS = 100_000
_TOTAL = Term("name", "the total")


class Block(NamedTuple):
    """It works while the component is worth `least` or more. None if it only adds to a vote."""

    component: str
    least: float | None = None
    #: Of one unit, as text, if the block is part of a stage.
    capacity: str | None = None


class Series(NamedTuple):
    parts: tuple["Structure", ...]


class Parallel(NamedTuple):
    """With a `vote` (k, n), k of the n units in its branches must work; without, one branch.

    With a `demand`, their capacities must add up to that.
    """

    parts: tuple["Structure", ...]
    vote: tuple[int, int] | None = None
    demand: str = ""


Structure: TypeAlias = Block | Series | Parallel


class _OtherForm(Exception):
    pass


def structure_of(layout: Layout) -> Structure | None:
    """As it is while no period keeps the system down."""
    periods = {name: layout.full[name] for name in layout.periods}
    up = parse_expression(with_values(layout.up, periods)) if periods else layout.up
    try:
        return _structure(layout, up.tree)
    except _OtherForm:
        return None


def blocks_in(structure: Structure) -> list[Block]:
    if isinstance(structure, Block):
        return [structure]
    return [block for part in structure.parts for block in blocks_in(part)]


def capacities_in(layout: Layout, reward: Expression) -> dict[str, str]:
    """That of a unit, by component, if a reward is `min(c, a * A, b * B, ...) / c`. Else none."""
    term = reward.tree
    least = term.operands[0] if (term.kind, term.text) == ("chain", "/") else term
    if (least.kind, least.text) != ("call", "min") or reward.names & layout.periods.keys():
        return {}
    with suppress(_OtherForm):
        stages = [x for x in _stages(layout, term).parts if isinstance(x, Block)]
        found = {x.component: x.capacity for x in stages if x.capacity and "%" in x.capacity}
        return found if found.keys() == reward.names & layout.components.keys() else {}
    return {}


def counts_units(layout: Layout, component: str) -> bool:
    """Whether its worth is a number of working units, and not a level."""
    first = members_of(layout, component)[0]
    return isinstance(first, Group) or set(first.levels) == {0, 1}


def _structure(layout: Layout, term: Term) -> Structure:
    used = names_in(term) & layout.components.keys()
    with suppress(_OtherForm):
        return _stages(layout, term)
    if len(used) == 1:
        (name,) = used
        return Block(name, _threshold(layout, term, name, _worths(layout, name)))
    operators = set(term.text) if term.kind == "chain" else {term.text}
    if operators in ({"and"}, {"*"}):
        return Series(_flattened(layout, term, Series))
    if operators == {"or"}:
        parts = _flattened(layout, term, Parallel)
        return parts[0] if len(parts) == 1 else Parallel(parts)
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
        is_fixed = not names_in(operand) & layout.components.keys()
        if is_fixed and bool(_values(layout, operand)) == (kind is Series):
            continue
        part = _structure(layout, operand)
        is_plain = not (isinstance(part, Parallel) and (part.vote or part.demand))
        parts += part.parts if isinstance(part, kind) and is_plain else [part]
    return tuple(parts)


def _vote(layout: Layout, condition: Term, total: Term) -> Parallel:
    """`condition` is on the `total` of some counts of units and some truths."""
    parts: list[Structure] = []
    units = 0
    for term in total.operands:
        if (
            term.kind == "name"
            and term.text in layout.components
            and counts_units(layout, term.text)
        ):
            parts.append(Block(term.text))
            units += int(layout.full[term.text])
        elif term.kind == "call" and term.text in ("and", "or", *COMPARISONS):
            parts.append(_structure(layout, term))
            units += 1
        else:
            raise _OtherForm
    needed = _threshold(layout, condition, _TOTAL.text, np.arange(units + 1.0))
    return Parallel(tuple(parts), (int(needed), units))


def _stages(layout: Layout, term: Term) -> Series:
    """A condition on the least of some capacities holds just when it holds of each."""
    least = _least_in(layout, term)
    condition, operands = _with_total(term, least), _operands(least)
    stages = [x for x in operands if names_in(x) & layout.components.keys()]
    cap = min((float(_values(layout, x)) for x in operands if x not in stages), default=np.inf)
    branches = [_branches(layout, stage) for stage in stages]
    totals = [np.minimum(_totals(list(own.values())), cap) for own in branches]
    needed = _threshold(layout, condition, _TOTAL.text, np.unique(np.concatenate(totals)))

    def text(capacity: float) -> str:
        return f"{short_number(100 * capacity / cap)}%" if cap < np.inf else short_number(capacity)

    parts: list[Structure] = []
    for own, total in zip(branches, totals, strict=True):
        if total[0] >= needed or total[-1] < needed:
            raise _OtherForm
        shared = len(own) > 1 and any(((x > 0) & (x < needed)).any() for x in own.values())
        blocks = []
        for name, passed in own.items():
            worths = _worths(layout, name)
            is_even = counts_units(layout, name) and np.allclose(passed, passed[1] * worths)
            enough = None if shared else float(worths[(passed >= needed).argmax()])
            blocks.append(Block(name, enough, text(passed[1]) if is_even else ""))
        demand = f"≥ {text(total[total >= needed][0])}" if shared else ""
        parts.append(Parallel(tuple(blocks), demand=demand) if blocks[1:] else blocks[0])
    return Series(tuple(parts))


def _least_in(layout: Layout, term: Term) -> Term:
    """The call of `min` through which alone the components act."""
    while (term.kind, term.text) != ("call", "min"):
        inner = [x for x in term.operands if names_in(x) & layout.components.keys()]
        if len(inner) != 1:
            raise _OtherForm
        term = inner[0]
    return term


def _with_total(term: Term, inner: Term) -> Term:
    if term is inner:
        return _TOTAL
    return term._replace(operands=tuple(_with_total(x, inner) for x in term.operands))


def _operands(term: Term) -> list[Term]:
    if (term.kind, term.text) != ("call", "min"):
        return [term]
    return [inner for operand in term.operands for inner in _operands(operand)]


def _branches(layout: Layout, stage: Term) -> dict[str, Floats]:
    """What each component of a stage passes, at each of its worths."""
    is_sum = stage.kind == "chain" and set(stage.text) == {"+"}
    found: dict[str, Floats] = {}
    for term in stage.operands if is_sum else [stage]:
        name, *others = names_in(term) & layout.components.keys() or [""]
        if not name or others or name in found:
            raise _OtherForm
        found[name] = passed = _values(layout, term, {name: _worths(layout, name)})
        if passed[0] != 0 or not 0 < passed[-1] < np.inf or not (np.diff(passed) >= 0).all():
            raise _OtherForm
    return found


def _values(layout: Layout, term: Term, given: Mapping[str, Floats] | None = None) -> Floats:
    formula = Expression("", term, names_in(term))
    return np.asarray(formula.evaluate({**layout.parameters, **(given or {})}), float)


def _totals(choices: list[Floats]) -> Floats:
    """Every sum of one value from each, in rising order."""
    totals = np.zeros(1)
    for values in choices:
        totals = np.unique(np.add.outer(totals, np.unique(values)))
        if len(totals) > _MOST_TOTALS:
            raise _OtherForm
    return totals


def _worths(layout: Layout, component: str) -> Floats:
    """All that it can be worth, in rising order."""
    members = members_of(layout, component)
    return _totals(
        [np.arange(m.full + 1.0) if isinstance(m, Group) else np.array(m.levels) for m in members]
    )


def _threshold(layout: Layout, term: Term, name: str, values: Floats) -> float:
    """The value from which on the term holds. Trying them all is surer than reading its signs."""
    results = _values(layout, term, {name: values})
    holds = results != 0
    if not np.isfinite(results).all() or holds[0] or np.diff(holds).sum() != 1:
        raise _OtherForm
    return float(values[holds.argmax()])
