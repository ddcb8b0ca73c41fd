"""The conditions of `optimize`, as inequalities between formulas of parameters and measures."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from mrt._support.problems import brief, suggest
from mrt.errors import AnalysisError, ModelError
from mrt.laws.arithmetic import LOGICAL
from mrt.laws.formulas import Expression, Scope, Term, names_in, parse_expression
from mrt.model.blueprint import Blueprint
from mrt.model.questions import used_by
from mrt.studies.subject import Subject


class Constraint(NamedTuple):
    """Where `holds` is true, `lesser` is at most `greater`. They tell a search how far off it is.

    `measures` has the measure for each name that takes a solution of the model.
    """

    text: str
    holds: Expression
    lesser: Expression
    greater: Expression
    measures: dict[str, str]

    def judged(self, scope: Mapping[str, Any]) -> tuple[Any, Any, Any]:
        """The two sides, and the miss relative to them: 0 only if the condition holds."""
        lesser, greater = self.lesser.evaluate(scope), self.greater.evaluate(scope)
        with np.errstate(all="ignore"):
            miss = np.divide(lesser - greater, np.abs(lesser) + np.abs(greater))
        # A strict inequality fails where its sides are equal.
        miss = np.maximum(np.nan_to_num(miss, nan=1.0), np.finfo(float).tiny)
        return lesser, greater, np.where(self.holds.evaluate(scope) == 1, 0.0, miss)


def constraints_of(subject: Subject, text: object) -> list[Constraint]:
    """One for each comparison that the condition joins by `and`."""
    formula = parse_expression(text)
    if formula.tree.kind != "call" or formula.tree.text not in LOGICAL:
        raise AnalysisError(
            f"{brief(text)} is not a condition; compare two values, and put it in quotes, "
            'as in "spend <= 100"'
        )
    solved = {question.name: subject.measure(question.text) for question in formula.questions}
    blueprint = subject.blueprint
    known = [*subject.defaults, *blueprint.measure_names]
    for name in sorted(formula.names - solved.keys()):
        if name not in known:
            raise ModelError(f"unknown name {name!r} in {brief(text)}; {suggest(name, known)}")
        if not used_by(blueprint, [name]) <= {*subject.defaults, *blueprint.measures}:
            solved[name] = name
    found = []
    for terms in _inequalities(formula.tree):
        holds, lesser, greater = (Expression(formula.text, term, names_in(term)) for term in terms)
        measures = {name: solved[name] for name in sorted(holds.names & solved.keys())}
        found.append(Constraint(formula.text, holds, lesser, greater, measures))
    return found


def _inequalities(node: Term) -> Iterator[tuple[Term, ...]]:
    match node.text if node.kind == "call" else "":
        case "and":
            for operand in node.operands:
                yield from _inequalities(operand)
        case "<" | "<=":
            yield node, *node.operands
        case ">" | ">=":
            yield node, *node.operands[::-1]
        case "==":
            for sign in ("<=", ">="):
                yield from _inequalities(node._replace(text=sign))
        case _:
            truth = Term("call", "!=", (node, Term("number", "0")))
            yield truth, Term("number", "1"), truth


def unsolved_scope(
    blueprint: Blueprint, defaults: Mapping[str, float], settings: Mapping[str, Any]
) -> Scope:
    """The parameters at these settings, and the measures that need nothing else."""
    scope = Scope({**defaults, **settings})
    for name, formula in (blueprint.parameters | blueprint.measures).items():
        if name not in settings and formula.names <= scope.keys():
            scope.define(name, formula)
    return scope
