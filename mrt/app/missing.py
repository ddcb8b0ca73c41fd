"""Which unknown names the page may offer to make parameters of."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from mrt.app.references import own_names
from mrt.errors import ModelError
from mrt.laws.formulas import Term, names_in, parse_expression
from mrt.model.standard import STANDARD_MEASURES


def missing_parameters(
    message: str, contents: dict[str, Any], places: list[str]
) -> tuple[list[str], list[str]]:
    """The unknown names in a message that can be parameters, and the others.

    In `20*busy` a parameter would give a plausible but wrong profit. So in a measure a name must
    be a price or a time, and in `up` a number to compare with.
    """
    unknown = [x for x in re.findall(r"unknown name '(\w+)'", message) if x.isidentifier()]
    fit = set(unknown)
    if "up" in places:
        fit = set(re.findall(r"[<>=≥≤]\s*(\w+)", str(contents.get("up"))))
    elif message.startswith("measure ") and places:
        fit = set()
        with suppress(ModelError):
            own = parse_expression([*contents["measures"].values()][int(places[0].split("/")[1])])
            constants = set(contents.get("parameters", ()))
            earned = (own_names(contents) - constants).union(STANDARD_MEASURES)
            fit = set(_prices(own.tree, constants, earned))
            fit.update(*(x.names for question in own.questions for x in question.arguments))
    return [x for x in unknown if x in fit], [x for x in unknown if x not in fit]


def _prices(node: Term, constants: set[str], earned: set[str]) -> Iterator[str]:
    """The factors of what is known to be earned. Of two unknown factors, the first."""
    is_product = node.kind == "chain" and node.text[0] in "*/"
    for place, operand in enumerate(node.operands):
        later = set[str]().union(*map(names_in, node.operands[place + 1 :])) - constants
        if is_product and (later or names_in(node) & (earned - names_in(operand))):
            yield from names_in(operand)
        else:
            yield from _prices(operand, constants, earned)
