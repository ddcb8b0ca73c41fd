"""What every law provides, and checks on laws' arguments."""

import math
import numbers
from collections.abc import Hashable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mrt._support import limits
from mrt._support.arrays import Floats
from mrt._support.problems import brief, suggest
from mrt.errors import ModelError


class Phases(NamedTuple):
    """A law as a linear system: survival is `start @ expm(flow * t) @ ones`.

    `exit` equals `-flow @ ones`, and is kept so that nobody has to subtract to get it.
    """

    start: Floats
    flow: Floats
    exit: Floats


class Law:
    """The distribution of a time. Subclass it to add a continuous law of your own.

    A subclass sets `name` and `arguments` (which make its text form) and defines `pdf`, `cdf`
    and `sf` for arrays of times inside `support`. `pdf` must keep its relative accuracy where it
    is tiny: rare failures live there. Quantiles and sampling then come by bisection.
    """

    name = "law"
    arguments: dict[str, Any]
    support = (0.0, math.inf)
    #: The rate, if the law is exponential however it was written.
    constant_rate: float | None = None
    #: The value, if the time is not random.
    fixed_value: float | None = None
    #: The number of phases, if the law is exactly of phase type.
    phase_count: int | None = None

    def pdf(self, t: Floats) -> Floats:
        """The density."""
        raise NotImplementedError

    def cdf(self, t: Floats) -> Floats:
        """The chance of having expired by `t`."""
        raise NotImplementedError

    def sf(self, t: Floats) -> Floats:
        """The chance of lasting beyond `t`."""
        raise NotImplementedError

    def ppf(self, chance: Floats) -> Floats:
        """The time by which the law has expired with the given chance."""
        chance = np.asarray(chance, dtype=float)
        origin, end = self.support
        low = np.full(chance.shape, -700.0)
        high = np.full(chance.shape, math.log(min(end - origin, 1e150)))
        with np.errstate(all="ignore"):
            for _ in range(62):
                middle = (low + high) / 2
                early = self.cdf(origin + np.exp(middle)) < chance
                low, high = np.where(early, middle, low), np.where(early, high, middle)
        return np.asarray(origin + np.exp(high))

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        """Independent draws."""
        return self.ppf(rng.random(size))

    def phases(self) -> Phases:
        """The exact phase-type form, for laws that set `phase_count`."""
        raise NotImplementedError

    @cached_property
    def median(self) -> float:
        return float(self.ppf(np.array([0.5]))[0])

    @property
    def kinks(self) -> tuple[float, ...]:
        """Positive times at which the density or its slope jumps."""
        return tuple(sorted({t for t in self.support if 0 < t < math.inf}))

    @property
    def landmarks(self) -> Floats:
        """Times that mark narrow features of the density, which a quadrature could step over."""
        return np.zeros(0)

    def verify(self) -> float:
        """How far the law's formulas contradict each other. ModelError if that is too far."""
        return 0.0

    @cached_property
    def identity(self) -> Hashable:
        """Equal only for two laws that are the same distribution."""
        from mrt.laws.outside import OutsideLaw

        return OutsideLaw(self).identity

    @property
    def shape_identity(self) -> Hashable:
        """Equal only for two laws that differ at most in their unit of time. None if unknown."""
        return None

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Law) and self.identity == other.identity)

    def __hash__(self) -> int:
        return hash(self.identity)

    def __str__(self) -> str:
        return f"{self.name}({self._argument_text()})"

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._argument_text()})"

    def _argument_text(self) -> str:
        given = getattr(self, "arguments", {})
        return ", ".join(f"{key}={_number_text(value)}" for key, value in given.items())


def _number_text(value: Any) -> str:
    if isinstance(value, list | tuple | np.ndarray):
        return "[" + ", ".join(map(_number_text, value)) + "]"
    return repr(float(value)).removesuffix(".0").replace("inf", "1e300")


def rounded(*values: float) -> tuple[float, ...]:
    """Values without the last digits, in which two spellings of one law may differ."""
    return tuple(float(f"{value:.12e}") for value in values)


class Family(Law):
    """A built-in law. `forms` lists the sets of keyword arguments that define one."""

    forms: tuple[tuple[str, ...], ...]
    mean: float

    def __init__(self, *positional: object, **arguments: Any) -> None:
        if positional or not any(arguments.keys() == set(form) for form in self.forms):
            raise ModelError(self.usage_problem(list(arguments), [*map(brief, positional)]))
        self.arguments = arguments
        try:
            self._define(**arguments)
        except (OverflowError, ZeroDivisionError):
            raise ModelError(f"{self} is out of range; choose less extreme arguments") from None
        if self.fixed_value != 0 and not limits.SMALLEST_SCALE <= self.mean <= limits.LARGEST_SCALE:
            raise ModelError(
                f"{self} has a mean of {self.mean:.3g}; keep it between "
                f"{limits.SMALLEST_SCALE:g} and {limits.LARGEST_SCALE:g}"
            )

    def _define(self, **given: Any) -> None:
        raise NotImplementedError

    @classmethod
    def usage_problem(cls, keys: list[str], positional: list[str]) -> str:
        """Say what is wrong with a set of arguments that matches none of the forms."""
        if positional:
            form = next((f for f in cls.forms if len(f) == len(positional) and not keys), None)
            values = positional if form else ["..."] * len(cls.forms[0])
            example = ", ".join(map("{}={}".format, form or cls.forms[0], values))
            return (
                f"{cls.name} needs named arguments, so that rate and scale cannot be confused; "
                f"write {cls.name}({example}) if that is what you mean"
            )
        known = dict.fromkeys(key for form in cls.forms for key in form)
        if unknown := [key for key in keys if key not in known]:
            return f"{cls.name} has no argument {unknown[0]!r}; {suggest(unknown[0], known)}"
        choices = " or ".join(f"({', '.join(form)})" for form in cls.forms)
        return f"{cls.name} was given ({', '.join(keys)}); give it {choices}"

    def _real(self, key: str) -> float:
        value = self.arguments[key]
        if type(value) is not float and (
            isinstance(value, bool) or not isinstance(value, numbers.Real)
        ):
            raise ModelError(
                f"{self.name}: {key} is {brief(value)}; give a number (to use a parameter, "
                f'write the whole law as text: "{self.name}({key}=...)")'
            )
        if not abs(self.arguments[key]) < 1e308:
            raise ModelError(f"{self.name}: {key} is {brief(value)}; give a finite number")
        return float(value)

    def _positive(self, key: str) -> float:
        if (value := self._real(key)) <= 0:
            raise ModelError(f"{self.name}: {key} is {value:g}; it must be greater than 0")
        return value

    def _time(self, key: str) -> float:
        if (value := self._real(key)) < 0:
            raise ModelError(f"{self.name}: {key} is {value:g}; a time cannot be negative")
        return value

    @property
    def _canonical(self) -> tuple[str, tuple[float, ...]]:
        """The family, and the numbers that fix the shape apart from the unit of time."""
        raise NotImplementedError

    @cached_property
    def identity(self) -> Hashable:
        return self.shape_identity, rounded(self.mean)

    @cached_property
    def shape_identity(self) -> Hashable:
        if self.constant_rate is not None:
            return "exponential"
        family, shape = self._canonical
        return family, rounded(*shape)
