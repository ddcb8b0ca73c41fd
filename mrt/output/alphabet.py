"""The symbols of one model's typeset equations: none has two meanings, and its diagram agrees."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from mrt._support.text import with_greek
from mrt.laws.modified import has_masses
from mrt.output.diagrams.notation import density_marks, density_symbol, natural_order
from mrt.output.document import Block, Paragraph, Table
from mrt.output.indices import letter_and_index
from mrt.symbolic.closed_forms import ClosedForms
from mrt.symbolic.integrals import law_label
from mrt.symbolic.limits import Expr

#: A symbol of the derivation's own, such as `p_{21}^{(3)}`: its letter, subscript and superscript.
OWN_SYMBOL = re.compile(r"(\w+?)(?=_\{|\^)(?:_\{(.*?)\})?(?:\^\{(.*)\})?")
# The letters of abbreviations and of the variables of integrals, which may have any number.
_NUMBERED = "hrtuvxyz"
_MASSES = "A discrete law has no density. Its g(k) is the probability of the time k."
_IMPULSES = "In the equations its g (pdf) stands for an impulse of that weight at each such time."


@dataclass(frozen=True)
class Alphabet:
    """`marks` has the subscript of g(t) for the name of each law, and `fixed` the time of each that
    is fixed. The letters that are `hatted` would otherwise read as one of the user's `names`."""

    names: frozenset[str] = frozenset()
    hatted: frozenset[str] = frozenset()
    marks: Mapping[str, str] = field(default_factory=dict)
    fixed: Mapping[str, Expr] = field(default_factory=dict)


def alphabet_of(forms: ClosedForms) -> tuple[Alphabet, list[Block]]:
    """With the blocks that explain it."""
    blueprint = forms.model.blueprint
    names = frozenset({*blueprint.parameters, *blueprint.measure_names})
    lefts = [*forms.integrals, *forms.ratios]
    lefts += forms.recursions.equations() if forms.recursions else ()
    marks, fixed, rows = _laws(forms)
    hatted = _clashes(names, (left.name for left in lefts), "stuδ" if fixed else "stu")
    hatted |= names & {forms.s.name[0]}
    is_discrete = any(row[0].endswith("(k)") for row in rows)
    head, title = ("symbol", "Laws") if is_discrete else ("density", "Densities")
    key: list[Block] = [Table([[head, "name", "law"], *rows], title)] if rows else []
    if is_discrete:
        key.append(Paragraph(_MASSES if forms.discrete else f"{_MASSES} {_IMPULSES}"))
    if fixed and not forms.discrete:
        key.append(
            Paragraph(
                "A fixed time has no density. Where typeset, it enters as the unit impulse δ at "
                "that time, and its survival function as the indicator 1 of the times before."
            )
        )
    if hatted:
        key.append(
            Paragraph(
                f"The model has its own use for {', '.join(sorted(hatted))}, so in typeset "
                "equations the derivation's symbols with such a letter have a hat."
            )
        )
    return Alphabet(names, hatted, marks, fixed), key


def _clashes(names: Iterable[str], symbols: Iterable[str], letters: str) -> frozenset[str]:
    found = filter(None, map(OWN_SYMBOL.fullmatch, symbols))
    taken = {(with_greek(own[1]), own[2]) for own in found} | {(letter, "") for letter in letters}
    return frozenset(
        letter
        for letter, index in filter(None, map(letter_and_index, names))
        if (letter, index) in taken or (letter in _NUMBERED and index.isdigit())
    )


def _laws(forms: ClosedForms) -> tuple[dict[str, str], dict[str, Expr], list[list[str]]]:
    """Of the laws that the equations name: the subscripts, the fixed times, and the key's rows."""
    if not forms.symbols:
        return {}, {}, []
    model, blueprint = forms.symbols.model, forms.model.blueprint
    densities = density_marks(forms.model)
    marks: dict[str, str] = {}
    fixed, rows = {}, []
    memoryless = "geometric" if forms.discrete else "exponential"
    for edge, (clock, law) in enumerate(zip(blueprint.clock, blueprint.law, strict=True)):
        own = int(model.blueprint.law[edge])
        if model.forms[own].family == memoryless or model.laws[own].fixed_value == 0:
            continue
        name = law_label(model, int(clock), own)
        if model.forms[own].family == "deterministic":
            fixed[name] = model.forms[own].values[0]
        elif name not in marks:
            marks[name] = mark = densities.get(edge, name)
            symbol = density_symbol(mark, has_masses(forms.model.laws[law]))
            rows.append([symbol, name, str(blueprint.laws[law])])
    return marks, fixed, sorted(rows, key=lambda row: natural_order(row[0]))
