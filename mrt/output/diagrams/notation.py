"""What stands beside an arrow: its clock's name, or the papers' rates and densities."""

import re
from typing import Any

from mrt._support.text import printable, with_greek
from mrt.laws.base import Law
from mrt.laws.formulas import Expression
from mrt.model.bound import Model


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
    return labels, ["( ) rate"] * has_rates + ["[ ] probability"] * any(chances.values())


def papers_labels(model: Model, chances: dict[int, str]) -> tuple[dict[int, str], list[str]]:
    """A rate or a density, times the chance. The outcomes of a clock may differ in density."""
    clocks = {edge: _clock(model, edge) for edge in chances}
    # By the whole law, since two may look alike in brief.
    laws: dict[int, Any] = {
        edge: model.blueprint.laws[model.blueprint.law[edge]] for edge in chances
    }
    timed = {
        edge: (name, law, str(laws[edge]) if isinstance(laws[edge], Law) else laws[edge].text)
        for edge, (name, law, is_rate) in clocks.items()
        if not is_rate
    }
    kinds = sorted(set(timed.values()))
    densities = {
        kind: "g(t)" if len(kinds) == 1 else f"g_{{{number}}}(t)"
        for number, kind in enumerate(kinds, 1)
    }
    labels = {}
    for edge, (_, law, is_rate) in clocks.items():
        factors = [with_indices(chances[edge])] if chances[edge] else []
        factors.append(with_indices(law) if is_rate else densities[timed[edge]])
        if len(factors) > 1:
            factors = [f"({x})" if re.search(r"(?<!\de)[-+]", x) else x for x in factors]
        labels[edge] = "·".join(factors)
    signs, names = [], [name for name, *_ in kinds]
    for (name, law, _), symbol in densities.items():
        meaning = name if name and names.count(name) == 1 else f"{name} {with_indices(law)}"
        signs.append(f"{symbol}: {meaning.strip()}")
    return labels, signs
