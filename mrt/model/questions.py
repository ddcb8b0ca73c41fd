"""The questions in a model's measures, such as `reliability(8760)`, and their checks."""

from collections.abc import Callable, Collection, Iterable

from mrt._support import limits
from mrt._support.problems import Problems, suggest
from mrt.errors import ModelError
from mrt.laws.formulas import QUESTIONS, Question, parse_expression, with_sources
from mrt.model.blueprint import Blueprint
from mrt.model.bound import Model
from mrt.model.measures import total_names
from mrt.model.standard import TOTAL_NAMES

_RANGES: dict[str, tuple[Callable[[float], bool], str]] = {
    "t": (lambda x: 0 <= x <= limits.LARGEST_SCALE, "a time from 0 on"),
    "x": (lambda x: 0 <= x <= limits.LARGEST_SCALE, "a length of time from 0 on"),
    "rate": (lambda x: limits.SMALLEST_SCALE <= x <= limits.LARGEST_SCALE, "a rate above 0"),
    "p": (lambda x: 0 < x < 1, "a chance between 0 and 1"),
    "amount": (lambda x: True, ""),
}


def needing(blueprint: Blueprint, names: Iterable[str]) -> list[str]:
    """These names, and the model's own measures that use any of them."""
    found = list(names)
    for name, formula in blueprint.measures.items():
        if not formula.names.isdisjoint(found):
            found.append(name)
    return found


def used_by(blueprint: Blueprint, measures: Iterable[str]) -> set[str]:
    """These measures, and all the names that they use."""
    return with_sources(measures, blueprint.measures)


def asked_by(blueprint: Blueprint, measures: Collection[str] | None = None) -> list[Question]:
    """The questions that these measures need, or that any does."""
    used = blueprint.measures if measures is None else used_by(blueprint, measures)
    own = [formula for name, formula in blueprint.measures.items() if name in used]
    return list({q.name: q for formula in own for q in formula.questions}.values())


def measure_of(blueprint: Blueprint, question: Question) -> str:
    """The measure that a question names, by itself or by its total, as `downtime` does."""
    names = {total: name for name, total in TOTAL_NAMES.items()}
    names |= {name: name for name in total_names(blueprint)}
    if question.of in names:
        return names[question.of]
    if question.of in blueprint.measure_names:
        raise ModelError(
            f"{question.of!r} does not add up over time; choose from {', '.join(names)}"
        )
    raise ModelError(f"unknown name {question.of!r}; {suggest(question.of, names)}")


def complement_of(model: Model, question: Question) -> tuple[Question, float] | None:
    """The question about failure that goes with one about success, and what the two total."""
    kind, arguments = question.kind, ", ".join(argument.text for argument in question.arguments)
    if kind == "reliability":
        text = f"unreliability({arguments})"
    elif kind in ("point", "average", "total") and question.of in ("availability", "uptime"):
        text = f"{kind}(unavailability, {arguments})"
    else:
        return None
    whole = question.arguments[0].number(model.parameters) if kind == "total" else 1.0
    return parse_expression(text).questions[0], whole


def check_questions(model: Model, problems: Problems) -> None:
    for measure, formula in model.blueprint.measures.items():
        for question in formula.questions:
            with problems.at(f"measure {measure!r}, {question.text}"):
                _check(model, question)


def _check(model: Model, question: Question) -> None:
    name = measure_of(model.blueprint, question) if question.of else ""
    keys = [key for key in QUESTIONS[question.kind] if key != "NAME"]
    for key, argument in zip(keys, question.arguments, strict=False):
        if measures := argument.names.intersection(model.blueprint.measure_names):
            raise ModelError(
                f"{key} uses the measure {min(measures)!r}; use numbers and parameters"
            )
        value, (holds, wanted) = argument.number(model.parameters), _RANGES[key.strip("[]")]
        if not holds(value) or (question.kind == "average" and not value):
            wanted = "a time above 0" if question.kind == "average" else wanted
            raise ModelError(f"{key.strip('[]')} is {value:g}; give {wanted}")
    if question.kind == "point" and not used_by(model.blueprint, [name]).isdisjoint(
        ["failure_frequency", *model.blueprint.edge_rewards]
    ):
        raise ModelError(
            f"{question.of!r} is earned by transitions, and has no value at one time; use total"
        )
