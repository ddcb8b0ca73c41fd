"""Calling a user's function for its graph, with values that may have been typed as text."""

import inspect
import keyword
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import networkx as nx

from mrt._support.problems import brief
from mrt.errors import ModelError
from mrt.io.python_files import beside_its_file, blaming
from mrt.laws.formulas import canonical_name, parse_expression
from mrt.model.schema import Graph
from mrt.systems.description import System

# From here on every float is whole, so being whole says nothing of what was meant.
_LARGEST_COUNT = 2**53


class Untyped(float):
    """A number that nobody gave as an int or a float: typed with no point, or picked by a study."""


def arguments_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """By the names that a model uses, so `lambda_` answers to `lambda`."""
    found = {}
    for name, argument in inspect.signature(function).parameters.items():
        plain = name.removesuffix("_")
        found[canonical_name(plain if keyword.iskeyword(plain) else name)] = argument
    return found


def build(function: Callable[..., Any], given: Mapping[str, Any]) -> Graph:
    arguments, title = arguments_of(function), getattr(function, "__name__", "the function")
    for name, argument in arguments.items():
        variadic = argument.kind in (argument.VAR_KEYWORD, argument.VAR_POSITIONAL)
        if argument.default is argument.empty and name not in given and not variadic:
            raise ModelError(f"{title} needs a value for {name!r}; set it, or give it a default")
    *attempts, last = _readings(given, arguments)
    for keywords in attempts:
        with suppress(ModelError), beside_its_file(function), blaming(title):
            graph = function(**keywords)
            break
    else:
        with beside_its_file(function), blaming(title):
            graph = function(**last)
    if not isinstance(graph, nx.DiGraph | System):
        raise ModelError(
            f"{title} returned {brief(graph)}; it must return a networkx DiGraph or a system"
        )
    return graph


def _readings(
    given: Mapping[str, Any], arguments: Mapping[str, inspect.Parameter]
) -> list[dict[str, Any]]:
    """The keywords to call a function with, and those to try next if it fails.

    Whole floats become ints by degrees: those meant as ints, those not declared floats, all.
    """
    values = {name: _from_text(v) if isinstance(v, str) else v for name, v in given.items()}
    whole = {
        name: _declared(arguments.get(name)) or (int if isinstance(value, Untyped) else None)
        for name, value in values.items()
        if isinstance(value, float) and value.is_integer() and abs(value) < _LARGEST_COUNT
    }
    choices = dict.fromkeys(
        frozenset(name for name, kind in whole.items() if kind in kinds)
        for kinds in ((int,), (int, None), (int, None, float))
    )
    plain = {name: float(v) if isinstance(v, Untyped) else v for name, v in values.items()}
    return [
        {
            arguments[name].name if name in arguments else name: int(v) if name in ints else v
            for name, v in plain.items()
        }
        for ints in choices
    ]


def _declared(argument: inspect.Parameter | None) -> type | None:
    """`float` or `int`, if the argument says so. A default of 1 does not: it may be a rate."""
    if argument is None:
        return None
    words = re.findall(r"\w+", str(argument.annotation))
    if "float" in words:
        return float
    return int if "int" in words else float if isinstance(argument.default, float) else None


def _from_text(text: str) -> Any:
    """Text that is a number or a truth value becomes one."""
    if text.strip().lower() in ("true", "false"):
        return text.strip().lower() == "true"
    try:
        number = parse_expression(text).number({})
    except ModelError:
        if re.fullmatch(r"\s*[-+]?[0-9]+[,·][0-9]+\s*", text):
            raise
        return text
    return number if "." in text else Untyped(number)
