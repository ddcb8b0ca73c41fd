"""What stands beside an arrow: its clock's name, or the papers' rates and densities."""

import re
from collections.abc import Iterable
from itertools import count
from string import ascii_lowercase
from typing import Any, NamedTuple

from mrt._support.text import printable, with_greek
from mrt.laws.base import Law
from mrt.laws.formulas import Expression, Term
from mrt.laws.modified import has_masses
from mrt.model.bound import Model
from mrt.model.lattice import has_whole_times, is_geometric
from mrt.output.diagrams.rates import typeset

_ONE = Term("number", "1")
_CHANCE_SIGN = "[ ] probability"
_MASS_SIGN = "g(k) is the probability of the time k"


class _Clock(NamedTuple):
    """`law` is in brief. `rate` is None unless the clock is memoryless and not general."""

    name: str
    law: str
    rate: Term | None
    has_density: bool


class _Density(NamedTuple):
    """`whole` is the law in full, since two may look alike in brief.

    For a discrete law it is the probability mass function.
    """

    is_general: bool
    name: str
    law: str
    whole: str
    is_discrete: bool


def _tidy(text: str) -> str:
    text = re.sub(r"\d+\.\d{5,}(?:e[-+]?\d+)?", lambda match: f"{float(match[0]):.4g}", text)
    return with_greek(printable(text)).replace("**", "^").replace("*", "·")


def formula_text(formula: Expression) -> str:
    return typeset(formula.tree)


def _number(value: float) -> Term:
    return Term("number", str(value))


def _law_label(law: Any, in_steps: bool) -> tuple[str, Term | None]:
    """The law in brief, and its rate if it is exponential or, `in_steps`, its geometric chance."""
    rate = value = None
    if isinstance(law, Law):
        rate, value = (x if x is None else _number(x) for x in (law.constant_rate, law.fixed_value))
        if in_steps and is_geometric(law) and law.constant_chance:
            rate = _number(law.constant_chance)
    elif law.is_exponential:
        ((key, given),) = law.arguments.items()
        rate = given.tree if key == "rate" else Term("chain", "/", (_ONE, given.tree))
    elif in_steps and law.family == "geometric" and "location" not in law.arguments:
        rate = law.arguments["p"].tree
    elif law.family == "deterministic" and "location" not in law.arguments:
        value = law.arguments["value"].tree
    if rate:
        return typeset(rate), rate
    if value:
        return "at once" if (time := typeset(value)) == "0" else f"after {time}", None
    name, bracket, rest = str(law).partition("(")
    return printable(name) + bracket + _tidy(rest if len(rest) < 48 else "…)"), None


def with_indices(formula: str) -> str:
    """`λ1` as `λ_{1}`: a single letter's number is an index, except within braces."""
    return re.sub(r"(?<![\w.{])([^\W\d_])([0-9][^\W_]*)(?!\w|[^{}]*\})", r"\1_{\2}", formula)


def chance_of(model: Model, edge: int, formula: Expression | None) -> Term:
    return _number(model.blueprint.prob.constants[edge]) if formula is None else formula.tree


def _clock(model: Model, edge: int, in_steps: bool) -> _Clock:
    blueprint, clock = model.blueprint, int(model.blueprint.clock[edge])
    law, rate = _law_label(blueprint.laws[blueprint.law[edge]], in_steps)
    name = printable(blueprint.clock_names[clock]) if clock < len(blueprint.clock_names) else ""
    fixed = model.laws[blueprint.law[edge]].fixed_value
    if clock in blueprint.general and fixed != 0:
        return _Clock(name, law, None, True)
    return _Clock(name, law, rate, rate is None and fixed is None)


def _with_chance(label: str, chance: Term) -> str:
    return label if (text := typeset(chance)) == "1" else f"{label} [{text}]"


def named_labels(model: Model, chances: dict[int, Term]) -> tuple[dict[int, str], list[str]]:
    labels, has_rates = {}, False
    in_steps = has_whole_times(model)
    for edge, chance in chances.items():
        name, law, rate, _ = _clock(model, edge, in_steps)
        has_rates |= bool(name and rate)
        labels[edge] = _with_chance(f"{name} ({law})" if name and rate else name or law, chance)
    signs = [f"( ) {'chance in a step' if in_steps else 'rate'}"] if has_rates else []
    if any(typeset(chance) != "1" for chance in chances.values()):
        signs.append(_CHANCE_SIGN)
    return labels, signs


def _densities(model: Model) -> dict[int, _Density]:
    """For each edge whose time is neither exponential nor fixed, or is general."""
    blueprint, found = model.blueprint, {}
    seen: dict[tuple[int, int], _Density | None] = {}
    named, in_steps = len(blueprint.clock_names), has_whole_times(model)
    for edge, (clock, number) in enumerate(
        zip(blueprint.clock.tolist(), blueprint.law.tolist(), strict=True)
    ):
        if (pair := (min(clock, named), number)) not in seen:
            name, brief, _, has_density = _clock(model, edge, in_steps)
            whole, is_discrete = str(blueprint.laws[number]), has_masses(model.laws[number])
            density = _Density(clock in blueprint.general, name, brief, whole, is_discrete)
            seen[pair] = density if has_density else None
        if (kind := seen[pair]) and not blueprint.idle[edge]:
            found[edge] = kind
    return found


def natural_order(text: str) -> list[str | int]:
    """A key by which `pump2` comes before `pump10`, and `g_{1}` before `g_{1a}`."""
    text = text.replace("}", " ")
    return [int(x) if i % 2 else x for i, x in enumerate(re.split("([0-9]{1,9})", text))]


def _marks(densities: Iterable[_Density]) -> dict[_Density, str]:
    """`repair2` has the subscript 2, and the others take the free numbers, general clocks first.

    Those that end in the same number have a letter after it, except for an only general one.
    """
    ordered = sorted(set(densities), key=lambda x: (not x.is_general, natural_order(x.name), x))
    if len(ordered) < 2:
        return dict.fromkeys(ordered, "")
    claims: dict[str, list[_Density]] = {}
    for density in ordered:
        if number := re.search("[1-9][0-9]*$", density.name):
            claims.setdefault(number[0], []).append(density)
    marks = {}
    for mark, rivals in claims.items():
        if len(rivals) == 1 or sum(rival.is_general for rival in rivals) == 1:
            marks[rivals.pop(0)] = mark
        for place, rival in enumerate(rivals):
            rounds, letter = divmod(place, len(ascii_lowercase))
            marks[rival] = mark + ascii_lowercase[letter] * (rounds + 1)
    free = (mark for mark in map(str, count(1)) if mark not in claims)
    return {density: marks.get(density) or next(free) for density in ordered}


def density_marks(model: Model) -> dict[int, str]:
    """The subscript of g(t) for each edge that has a density. An only one has none.

    The whole model is numbered, so that a part of it and its equations have the same symbols.
    """
    densities = _densities(model)
    marks = _marks(densities.values())
    return {edge: marks[density] for edge, density in densities.items()}


def density_symbol(mark: str, is_discrete: bool) -> str:
    return (f"g_{{{mark}}}" if mark else "g") + ("(k)" if is_discrete else "(t)")


def papers_labels(model: Model, chances: dict[int, Term]) -> tuple[dict[int, str], list[str]]:
    """A rate or a density, times the chance. The outcomes of a clock may differ in density."""
    densities, labels = _densities(model), {}
    marks, keys, signs = _marks(densities.values()), set[str](), set[str]()
    names = [density.name for density in marks]
    in_steps = has_whole_times(model)
    for edge, chance in chances.items():
        name, law, rate, _ = _clock(model, edge, in_steps)
        law = with_indices(law)
        if density := densities.get(edge):
            symbol = density_symbol(marks[density], density.is_discrete)
            signs |= {_MASS_SIGN} if density.is_discrete else set()
            share = with_indices(typeset(chance))
            share = f"({share})" if re.search(r"(?<!\{)[-+/ ]", share) else share
            label = symbol if share == "1" else f"{share}·{symbol}"
            meaning = name if name and names.count(name) == 1 else f"{name} {law}"
            keys.add(f"{symbol}: {meaning.strip()}")
        elif rate:
            label = with_indices(typeset(chance, rate))
        else:
            label = with_indices(_with_chance(law, chance))
            signs |= {f"{law}: {name}"} if name else set()
            signs |= {_CHANCE_SIGN} if label != law else set()
        labels[edge] = label.replace("-", "−")
    return labels, [*sorted(keys, key=natural_order), *sorted(signs)]
