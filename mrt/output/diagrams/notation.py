"""What stands beside an arrow: its clock's name, or the papers' rates and densities."""

import re
from typing import Any

from mrt._support.text import printable, with_greek
from mrt.laws.base import Law
from mrt.laws.formulas import Expression
from mrt.model.bound import Model
from mrt.model.lattice import has_whole_times


def _tidy(text: str) -> str:
    text = re.sub(r"\d+\.\d{5,}(?:e[-+]?\d+)?", lambda match: f"{float(match[0]):.4g}", text)
    return with_greek(printable(text)).replace("**", "^").replace("*", "·")


def formula_text(formula: Expression) -> str:
    return _tidy(formula.text.removesuffix(".0") if formula.tree.kind == "number" else formula.text)


def _law_label(law: Any) -> tuple[str, bool]:
    """A rate if the law is exponential (and then True), otherwise the law in brief."""
    if isinstance(law, Law):
        if law.constant_rate is not None:
            return f"{law.constant_rate:.4g}", True
        family, text = law.name, str(law)
        arguments = {
            key: f"{value}".removesuffix(".0")
            for key, value in getattr(law, "arguments", {}).items()
        }
    else:
        family, text = law.family, law.text
        arguments = {key: getattr(value, "text", "") for key, value in law.arguments.items()}
    if "location" in arguments:
        family = "shifted"
    if family == "exponential":
        mean = arguments.get("mean", "")
        return _tidy(
            arguments.get("rate")
            or (f"1/{mean}" if re.fullmatch(r"[\w.]+", mean) else f"1/({mean})")
        ), True
    if family == "geometric":
        return _tidy(arguments["p"]), True
    if family == "deterministic":
        return "at once" if arguments[
            "value"
        ] == "0" else f"after {_tidy(arguments['value'])}", False
    name, bracket, rest = text.partition("(")
    return printable(name) + bracket + _tidy(rest if len(rest) < 48 else "…)"), False


def with_indices(formula: str) -> str:
    """`λ1` as `λ_{1}`: a single letter's number is an index."""
    return re.sub(r"(?<![\w.{])([^\W\d_])([0-9][^\W_]*)(?![\w}])", r"\1_{\2}", formula)


def chance_text(model: Model, edge: int, formula: Expression | None) -> str:
    constant = model.blueprint.prob.constants[edge]
    return (
        formula_text(formula) if formula is not None else "" if constant == 1 else f"{constant:.4g}"
    )


def _clock(model: Model, edge: int) -> tuple[str, str, bool]:
    """An edge's clock by name if it has one, its law in brief, and whether that is a rate."""
    blueprint, clock = model.blueprint, int(model.blueprint.clock[edge])
    law, is_rate = _law_label(blueprint.laws[blueprint.law[edge]])
    name = printable(blueprint.clock_names[clock]) if clock < len(blueprint.clock_names) else ""
    return name, law, is_rate and clock not in blueprint.general


def named_labels(model: Model, chances: dict[int, str]) -> tuple[dict[int, str], list[str]]:
    labels, has_rates = {}, False
    for edge, chance in chances.items():
        name, law, is_rate = _clock(model, edge)
        has_rates |= is_rate and bool(name)
        label = f"{name} ({law})" if name and is_rate else name or law
        labels[edge] = f"{label} [{chance}]" if chance else label
    signs = [f"( ) {'chance in a step' if has_whole_times(model) else 'rate'}"] if has_rates else []
    if any(chances.values()):
        signs.append("[ ] probability")
    return labels, signs


def _densities(model: Model) -> dict[int, tuple[str, str, str]]:
    """For each edge that has no rate: the subscript of its g(t), its clock and its law in brief.

    The whole model is numbered, so that a part of it and its equations have the same symbols.
    """
    blueprint = model.blueprint
    kinds: dict[int, tuple[bool, str, str, str]] = {}
    seen: dict[tuple[int, int], tuple[bool, str, str, str] | None] = {}
    named = len(blueprint.clock_names)
    for edge, (clock, number) in enumerate(
        zip(blueprint.clock.tolist(), blueprint.law.tolist(), strict=True)
    ):
        if (pair := (min(clock, named), number)) not in seen:
            name, brief, is_rate = _clock(model, edge)
            law: Any = blueprint.laws[number]
            # By the whole law, since two may look alike in brief. General clocks come first.
            whole = str(law) if isinstance(law, Law) else law.text
            seen[pair] = None if is_rate else (clock not in blueprint.general, name, brief, whole)
        if (kind := seen[pair]) and not blueprint.idle[edge]:
            kinds[edge] = kind
    ordered = sorted(set(kinds.values()))
    marks = {kind: str(i) if len(ordered) > 1 else "" for i, kind in enumerate(ordered, 1)}
    return {edge: (marks[kind], kind[1], kind[2]) for edge, kind in kinds.items()}


def density_marks(model: Model) -> dict[int, str]:
    """The subscript of g(t) for each edge that has a density. An only one has none."""
    return {edge: mark for edge, (mark, *_) in _densities(model).items()}


def density_symbol(mark: str) -> str:
    return f"g_{{{mark}}}(t)" if mark else "g(t)"


def papers_labels(model: Model, chances: dict[int, str]) -> tuple[dict[int, str], list[str]]:
    """A rate or a density, times the chance. The outcomes of a clock may differ in density."""
    densities, labels = _densities(model), {}
    for edge, chance in chances.items():
        factors = [with_indices(chance)] if chance else []
        factors.append(
            density_symbol(densities[edge][0])
            if edge in densities
            else with_indices(_clock(model, edge)[1])
        )
        if len(factors) > 1:
            factors = [f"({x})" if re.search(r"(?<!\de)[-+]", x) else x for x in factors]
        labels[edge] = "·".join(factors).replace("-", "−")
    signs, names = [], [name for _, name, _ in set(densities.values())]
    drawn = {densities[edge] for edge in chances if edge in densities}
    for mark, name, law in sorted(drawn, key=lambda kind: int(kind[0] or 0)):
        meaning = name if name and names.count(name) == 1 else f"{name} {with_indices(law)}"
        signs.append(f"{density_symbol(mark)}: {meaning.strip()}")
    return labels, signs
