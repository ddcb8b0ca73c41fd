"""Laws written as text, and the table of their names."""

import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from mrt._support.problems import brief, suggest
from mrt.errors import ModelError, MrtError
from mrt.laws import discrete, families, geometric, hazard, named, phase_type, registry, scipy_laws
from mrt.laws.base import Family, Law, checked_location
from mrt.laws.calendar_time import DatedRate, InTime, names_time
from mrt.laws.formulas import (
    REMEMBERED_TEXTS,
    Argument,
    Expression,
    parse_call,
    parse_expression,
    with_values,
)
from mrt.laws.modified import shifted
from mrt.laws.outside import OutsideLaw, is_built_in, is_same

#: Every family that these modules define, by name.
BUILT_IN: dict[str, type[Family]] = {
    kind.name: kind
    for module in (families, phase_type, named, discrete, geometric, hazard)
    for kind in vars(module).values()
    if isinstance(kind, type) and issubclass(kind, Family) and "name" in vars(kind)
}
#: A whole argument may be infinite, as the upper bound of a truncated law often is.
_INFINITE = {"inf": math.inf, "+inf": math.inf, "-inf": -math.inf}


def register_law(name: str, factory: Callable[..., object]) -> None:
    """Make ``name(key=value, ...)`` usable as the text of a law.

    Parameters
    ----------
    name : str
        An identifier, in which case does not matter. It replaces an earlier law of that name.
    factory : callable
        Takes those keyword arguments, and returns a `Law` or a SciPy distribution.

    Raises
    ------
    MrtError
        If `name` is not an identifier or is that of a built-in law, or `factory` is not callable.

    Examples
    --------
    >>> import mrt
    >>> mrt.register_law("about", lambda time: mrt.Uniform(low=0.9 * time, high=1.1 * time))
    >>> G = mrt.configure(mrt.load("cold-standby"), clocks={"repair": "about(time=mttr)"})
    >>> mrt.analyze(G).availability > 0.99
    True
    """
    if not isinstance(name, str) or not name.isidentifier() or not callable(factory):
        raise MrtError(f"cannot register {brief(name)}; give an identifier and a function")
    if _built_in(name.lower()):
        raise MrtError(f"{name!r} is a built-in law; register yours under another name")
    registry.factories[name.lower()] = factory
    parse_law.cache_clear()


@dataclass(frozen=True)
class LawText:
    """A law whose arguments are formulas in the model's parameters."""

    text: str
    family: str
    arguments: Mapping[str, Argument]
    factory: Callable[..., Any]

    @property
    def names(self) -> frozenset[str]:
        """The parameters that it uses."""
        used = frozenset[str]().union(*(e.names for e in _flatten(tuple(self.arguments.values()))))
        return used - {hazard.TIME} if self.factory is hazard.Hazard else used

    @property
    def is_built_in(self) -> bool:
        return self.family in BUILT_IN

    @property
    def is_exponential(self) -> bool:
        """Whether it is so at all values of the parameters."""
        return self.family == "exponential" and "location" not in self.arguments

    def bind(self, parameters: Mapping[str, float]) -> Law:
        if self.is_exponential and names_time(self.names, parameters):
            ((key, formula),) = self.arguments.items()
            if isinstance(formula, Expression):
                rate = formula if key == "rate" else parse_expression(f"1/({formula.text})")
                return DatedRate(InTime(rate, parameters))
        values = {
            key: _in_time(value, parameters)
            if self.factory is hazard.Hazard and key == "rate"
            else _evaluate(value, parameters)
            for key, value in self.arguments.items()
        }
        location = 0.0
        if "location" in values and not _has_own_location(self.family, self.factory):
            location = checked_location(self.family, values.pop("location"))
        try:
            return shifted(as_law(self.factory(**values)), location)
        except MrtError:
            raise
        except Exception as error:  # A plugged-in law may fail in any way.
            raise ModelError(f"{brief(self.text)} could not be made: {error}") from error

    def __str__(self) -> str:
        return self.text


def _has_own_location(family: str, factory: Callable[..., Any]) -> bool:
    if isinstance(factory, type) and issubclass(factory, Family):
        return any("location" in form for form in factory.forms)
    try:
        taken = inspect.signature(factory).parameters
    except (TypeError, ValueError):
        return True
    takes_any = any(argument.kind is argument.VAR_KEYWORD for argument in taken.values())
    return not family.startswith(scipy_laws.PREFIX) and ("location" in taken or takes_any)


def _in_time(formula: Argument, parameters: Mapping[str, float]) -> str:
    """A hazard's formula, with numbers for all its names but the age."""
    if not isinstance(formula, Expression):
        raise ModelError("hazard: rate is a list; give one formula in t")
    if hazard.TIME in parameters:
        raise ModelError("in a hazard t is the age, but it is also a parameter; rename that")
    formula.evaluate({**parameters, hazard.TIME: 1.0})  # To report any unknown name.
    return with_values(formula, {name: parameters[name] for name in formula.names - {hazard.TIME}})


def _flatten(argument: Argument) -> Iterator[Expression]:
    if isinstance(argument, Expression):
        yield argument
    else:
        for item in argument:
            yield from _flatten(item)


def _evaluate(argument: Argument, parameters: Mapping[str, float]) -> Any:
    if isinstance(argument, Expression):
        bound = None if "inf" in parameters else _INFINITE.get(argument.text.replace(" ", ""))
        return bound or argument.number(parameters)
    return [_evaluate(item, parameters) for item in argument]


_OTHER_NAMES = dict.fromkeys(("fixed", "constant", "det"), "deterministic") | {
    "exp": "exponential",
    "gaussian": "normal",
    "fisk": "loglogistic",
}


def _built_in(name: str) -> type[Family] | None:
    """Underscores do not count, so `log_normal` is `lognormal`."""
    letters = name.replace("_", "")
    return next((kind for n, kind in BUILT_IN.items() if n.replace("_", "") == letters), None)


def _factory(name: str) -> Callable[..., Any]:
    if name.startswith(scipy_laws.PREFIX):
        return scipy_laws.scipy_factory(name.removeprefix(scipy_laws.PREFIX))
    if family := _built_in(name):
        for guard in registry.guards:
            guard(name)
        return family
    for find in registry.finders:
        if name not in registry.factories:
            find(name)
    if name in registry.factories:
        return registry.factories[name]
    known = [*BUILT_IN, *registry.factories]
    raise ModelError(f"unknown law {name!r}; {suggest(_OTHER_NAMES.get(name, name), known)}")


@lru_cache(maxsize=REMEMBERED_TEXTS)
def parse_law(text: str) -> LawText:
    """Read text such as `weibull(shape=2, scale=eta)`."""
    name, given = parse_call(text)
    factory = _factory(name.lower())
    built_in = isinstance(factory, type) and issubclass(factory, Family)
    keyed = [(key.lower() if built_in else key, value) for key, value in given if key]
    arguments = dict(keyed)
    unnamed = [v.text if isinstance(v, Expression) else "[...]" for key, v in given if not key]
    if len(arguments) < len(keyed):
        raise ModelError(f"{brief(text)} gives an argument twice; keep one")
    if isinstance(factory, type) and issubclass(factory, Family):
        keys = [k for k in arguments if k != "location" or _has_own_location(name, factory)]
        if unnamed or set(keys) not in map(set, factory.forms):
            raise ModelError(factory.usage_problem(keys, unnamed))
        if factory is hazard.Hazard and not any(
            hazard.TIME in formula.names for formula in _flatten(arguments["rate"])
        ):
            factory = families.Exponential
        name = factory.name
    elif unnamed:
        raise ModelError(f"{brief(text)} needs named arguments; write name=value for each")
    return LawText(text.strip(), name.lower(), arguments, factory)


def as_law(value: object) -> Law:
    """A law object for an mrt or SciPy distribution."""
    if not isinstance(value, Law) and scipy_laws.is_scipy(value):
        value = scipy_laws.from_scipy(value)
    if isinstance(value, Law):
        if isinstance(value, discrete.Listed) and value.fixed_value is not None:
            return families.Deterministic(value=value.fixed_value)
        if isinstance(value, OutsideLaw) or is_built_in(value):
            return value
        fixed = value.fixed_value
        return OutsideLaw(value) if fixed is None else families.Deterministic(value=fixed)
    if isinstance(value, int | float) and not isinstance(value, bool):
        raise ModelError(
            f'{brief(value)} alone is not a law; write "exponential(rate={brief(value)})" for a '
            f'rate, "exponential(mean={brief(value)})" for a mean time, '
            f'or "deterministic(value={brief(value)})" for a fixed time'
        )
    raise ModelError(
        f'{brief(value)} is not a law; give text such as "weibull(shape=2, scale=100)", '
        "an mrt law or a SciPy distribution"
    )


def read_law(value: object) -> Law | LawText:
    """Whatever may stand as `dist`, ready to be bound to parameters."""
    return parse_law(value) if isinstance(value, str) else as_law(value)


def law_text(value: object) -> str:
    """Text that reads back as the same law."""
    if isinstance(value, str):
        return value
    law = as_law(value)
    try:
        writable = getattr(getattr(law, "given", law), "writable", True)
        if writable and is_same(parse_law(str(law)).bind({}), law):
            return str(law)
    except ModelError:
        pass
    raise ModelError(
        f"the law {brief(law)} has no text form; use a built-in law or a frozen SciPy "
        "distribution, or name it with mrt.register_law and give it as text"
    )
