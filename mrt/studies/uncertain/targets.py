"""Targets such as `availability >= 0.999`."""

import operator
import re
from dataclasses import dataclass

from mrt._support.arrays import Bools, Floats
from mrt._support.problems import brief
from mrt.errors import AnalysisError, ModelError
from mrt.laws.formulas import parse_expression
from mrt.studies.subject import Subject

_SIGNS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
_FORM = re.compile(r"([^<>]+?)\s*([<>]=?)\s*([^<>]+)")


@dataclass(frozen=True)
class Target:
    text: str
    measure: str
    sign: str
    limit: float

    def met(self, values: Floats) -> Bools:
        found: Bools = _SIGNS[self.sign](values, self.limit)
        return found


def read_target(given: object, subject: Subject) -> Target:
    text = str(given).replace("≥", ">=").replace("≤", "<=").strip()
    remedy = 'write a measure, >= or <=, and a number, as in "availability >= 0.999"'
    if not (parts := _FORM.fullmatch(text)):
        raise AnalysisError(f"the target {brief(given)} is not one comparison; {remedy}, in quotes")
    name, sign, amount = parts.groups()
    try:
        limit = parse_expression(amount.removesuffix("%")).number({})
    except ModelError:
        raise AnalysisError(f"the target {brief(given)} ends in no number; {remedy}") from None
    limit /= 100 if amount.endswith("%") else 1
    return Target(f"{name} {sign} {amount}", subject.measure(name), sign, limit)
