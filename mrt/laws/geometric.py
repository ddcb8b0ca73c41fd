"""Laws on 1, 2, ...: a continuous life Y that is seen only at whole times, X = ⌈Y⌉.

    P(X > k) = P(Y > k) = q^(k^β)

is the discrete Weibull law (Nakagawa and Osaki, 1975), and with β = 1 the geometric one.
"""

import math
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from mrt._support.arrays import EPSILON, Floats
from mrt.errors import ModelError
from mrt.laws.base import LEAST_CHANCE, Atoms, Law, rounded, shows_arguments
from mrt.laws.discrete import NEARLY, Atomic
from mrt.laws.families import Deterministic, Exponential, Weibull
from mrt.laws.modified import Never
from mrt.numerics.errors import OutOfReach

# No route could follow more atoms than these within its memory.
_MOST_ATOMS = 2**22
# No quadrature could place a panel at more kinks than these.
_MOST_KINKS = 10_000
# A mean sums this many terms. The rest are then smooth enough for Euler and Maclaurin's formula.
_TERMS = 4096


class RoundedUp(Atomic):
    """`offset + ⌈life⌉`. An offset below 0, and above -1, is left by an age between two atoms."""

    forms: tuple[tuple[str, ...], ...] = ()

    @staticmethod
    def of(life: Law, offset: float, **arguments: float) -> "RoundedUp":
        law = object.__new__(RoundedUp)
        law.name, law.arguments, law.mean = "residual", arguments, math.nan
        law._round(life, offset)
        return law

    def _round(self, life: Law, offset: float = 0.0) -> None:
        self.life, self.offset, self.support = life, offset, (offset + 1, math.inf)
        if life.constant_rate:
            self.constant_chance = -math.expm1(-life.constant_rate)

    def _later(self, location: float) -> Atomic:
        law = RoundedUp.of(self.life, self.offset + location)
        law.mean = self.mean + location
        return law

    def passed(self, t: Floats) -> Floats:
        """The number of atoms up to a time. One that is missed only by rounding counts."""
        return np.asarray(np.maximum(np.floor(np.multiply(t, 1 + 4 * EPSILON) - self.offset), 0))

    def cdf(self, t: Floats) -> Floats:
        return self.life.cdf(self.passed(t))

    def sf(self, t: Floats) -> Floats:
        return self.life.sf(self.passed(t))

    def ppf(self, chance: Floats) -> Floats:
        return np.asarray(self.offset + np.maximum(np.ceil(self.life.ppf(chance) * NEARLY), 1))

    def _counts(self, floor: float, most: int) -> Floats:
        """0, 1, ... until the chance of more is at most `floor`, or up to `most`."""
        ends = np.minimum(2.0 ** np.arange(most.bit_length() + 1), most)
        counts = np.arange(ends[(self.life.sf(ends[:-1]) > floor).sum()] + 1)
        return counts[: (self.life.sf(counts) > floor).sum() + 1]

    def atoms(self, floor: float = LEAST_CHANCE) -> Atoms:
        if self.life.sf(np.array([float(_MOST_ATOMS)]))[0] > floor:
            raise OutOfReach(f"{self} can take over {_MOST_ATOMS:,} different times")
        counts = self._counts(floor, _MOST_ATOMS)
        ended, lasted = self.life.cdf(counts), self.life.sf(counts)
        chances = np.where(ended[1:] < lasted[:-1], np.diff(ended), -np.diff(lasted))
        return Atoms(self.offset + counts[1:], chances)

    @cached_property
    def kinks(self) -> tuple[float, ...]:
        return tuple((self.offset + self._counts(LEAST_CHANCE, _MOST_KINKS)[1:]).tolist())

    @cached_property
    def identity(self) -> Hashable:
        return "rounded up", self.life.identity, rounded(self.offset)

    def _chance(self, key: str) -> float:
        if not 0 < (value := self._real(key)) < 1:
            raise ModelError(f"{self.name}: {key} is {value:g}; give a chance, from 0 to 1")
        return value

    @classmethod
    def _special_case(cls, arguments: dict[str, Any]) -> Law | None:
        key, never = ("p", 0) if "p" in arguments else ("q", 1)
        value = arguments[key]
        if isinstance(value, bool) or not isinstance(value, int | float) or value not in (0, 1):
            return None
        cls(**arguments | {key: 0.5})  # The other arguments must still be sound.
        return Never(cls.name, arguments) if value == never else Deterministic(value=1)


class Geometric(RoundedUp):
    """The number of steps until something happens that has the same chance in each.

    Its survival function is ``(1 - p)**k`` at k = 0, 1, 2, ... It has no density, so `pdf` raises
    an error.

    Parameters
    ----------
    p : float
        The chance in one step. 0 is never.
    location : float, optional
        A delay that is added to the time.

    Raises
    ------
    ModelError
        If an argument is unnamed, missing, surplus or out of range.

    Examples
    --------
    >>> import mrt
    >>> law = mrt.Geometric(p=0.25)
    >>> law.mean, law.sf([1, 2.5])
    (4.0, array([0.75  , 0.5625]))
    """

    name = "geometric"
    forms = (("p",),)

    @shows_arguments
    def __init__(self, *, p: float, location: float = 0) -> None: ...

    def _define(self, **given: Any) -> None:
        self.mean = 1 / self._chance("p")
        self._round(Exponential(rate=-math.log1p(-self._chance("p"))))


class DiscreteWeibull(RoundedUp):
    """The discrete Weibull law of Nakagawa and Osaki.

    Its survival function is ``q**(k**beta)`` at k = 0, 1, 2, ... It has no density, so `pdf` raises
    an error.

    Parameters
    ----------
    q : float
        The chance of outlasting the first step. 1 is never.
    beta : float
        Above 0. Above 1 the chance in a step rises with age, and at 1 the law is geometric.
    location : float, optional
        A delay that is added to the time.

    Raises
    ------
    ModelError
        If an argument is unnamed, missing, surplus or out of range.

    Examples
    --------
    >>> import mrt
    >>> mrt.DiscreteWeibull(q=0.5, beta=2).sf([1, 2])
    array([0.5   , 0.0625])
    """

    name = "discrete_weibull"
    forms = (("q", "beta"),)

    @shows_arguments
    def __init__(self, *, q: float, beta: float, location: float = 0) -> None: ...

    def _define(self, **given: Any) -> None:
        rate, beta = -math.log(self._chance("q")), self._positive("beta")
        life, last = Weibull(shape=beta, coefficient=rate), np.array([float(_TERMS)])
        self._round(life)
        self.mean = float(life.sf(np.arange(float(_TERMS))).sum())
        if (left := float(life.sf(last)[0])) > 0:
            integral = life.mean * special.gammaincc(1 / beta, rate * _TERMS**beta)
            self.mean += float(integral + left / 2 + life.pdf(last)[0] / 12)
