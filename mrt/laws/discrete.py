"""Laws that list their times x_i, each with its chance p_i:  F(t) = Σ {p_i: x_i <= t}."""

import hashlib
import math
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mrt._support import limits
from mrt._support.arrays import Floats
from mrt._support.problems import brief
from mrt.errors import ModelError
from mrt.laws.base import LEAST_CHANCE, Atoms, Law, shows_arguments
from mrt.laws.modified import ModifiableFamily
from mrt.numerics.errors import OutOfReach

# Chances that are typed to nine digits total 1 within this.
_TOTAL = 1e-8
#: A chance that an atom reaches exactly must count as reached, whichever way it was rounded.
NEARLY = 1 - 1e-13


class Atomic(ModifiableFamily):
    """A law whose whole chance lies on single instants."""

    has_atoms = True

    def pdf(self, t: Floats) -> Floats:
        # A route that knows nothing of atoms thus hands over, and cannot lose their chance.
        raise OutOfReach("a discrete law has no density, which this model's equations need")

    def _later(self, location: float) -> "Atomic":
        raise NotImplementedError

    def delayed(self, location: float) -> Law:
        law = self._later(location)
        location += self.arguments.get("location", 0)
        law.name, law.arguments = self.name, {**self.arguments, "location": location}
        return law

    @cached_property
    def shape_identity(self) -> Hashable:
        return self.identity


class Listed(Atomic):
    """One with finitely many. `error` is that of a list which stands for a longer law."""

    forms: tuple[tuple[str, ...], ...] = ()
    error = 0.0

    @staticmethod
    def of(times: Floats, weights: Floats) -> "Listed":
        law = object.__new__(Listed)
        law.name = Discrete.name
        law._list(times, weights)
        law.arguments = {"values": law.times.tolist(), "probs": law.chances.tolist()}
        return law

    def _list(self, times: Floats, weights: Floats) -> None:
        self.times, place = np.unique(times[weights > 0], return_inverse=True)
        weights = np.bincount(place, weights[weights > 0])
        self.chances = weights / weights.sum()
        # Each tail is a sum of its own, so both keep their relative accuracy.
        below, above = np.cumsum([0, *weights]), np.cumsum([0, *weights[::-1]])[::-1]
        self._below, self._above = below / below[-1], above / above[0]
        self.support = (float(self.times[0]), float(self.times[-1]))
        self.mean = float(self.times @ self.chances)
        if len(self.times) == 1:
            self.fixed_value = self.support[0]
        elif self.support[0] < limits.SMALLEST_SCALE:
            raise ModelError(
                f"{self.name}: the time 0 has the chance {self.chances[0]:.3g}; put the least time "
                "that could be recorded for it, or give it an outcome with deterministic(value=0)"
            )

    def _numbers(self, key: str, what: str, example: str) -> Floats:
        try:
            values = np.array(self.arguments[key], dtype=float)
        except (TypeError, ValueError):
            values = np.zeros(0)
        if values.ndim != 1 or not values.size:
            given = brief(self.arguments[key])
            raise ModelError(
                f"{self.name}: {key} is {given}; give a list of {what}, as in {example}"
            )
        if not (sound := (values >= 0) & (values <= limits.LARGEST_SCALE)).all():
            raise ModelError(
                f"{self.name}: {key[:-1]} {sound.argmin() + 1} is {values[sound.argmin()]:g}; "
                f"give finite {what} above 0, and leave out those that are missing"
            )
        self.arguments[key] = values.tolist()
        return values

    def _later(self, location: float) -> Atomic:
        law = Listed.of(self.times + location, self.chances)
        law.error = self.error
        return law

    def atoms(self, floor: float = LEAST_CHANCE) -> Atoms:
        count = max(int((self._above > floor).sum()), 1)
        return Atoms(self.times[:count], self.chances[:count])

    def cdf(self, t: Floats) -> Floats:
        return np.asarray(self._below[self.times.searchsorted(t, "right")])

    def sf(self, t: Floats) -> Floats:
        return np.asarray(self._above[self.times.searchsorted(t, "right")])

    def ppf(self, chance: Floats) -> Floats:
        return np.asarray(self.times[self._below[1:-1].searchsorted(np.multiply(chance, NEARLY))])

    @cached_property
    def kinks(self) -> tuple[float, ...]:
        return tuple(self.times.tolist())

    def verify(self) -> float:
        return self.error

    @cached_property
    def identity(self) -> Hashable:
        return "listed", hashlib.sha256(self.times.tobytes() + self.chances.tobytes()).digest()


class Discrete(Listed):
    """Listed times, each with its own chance.

    It has no density, so `pdf` raises an error.

    Parameters
    ----------
    values : array_like
        Times above 0, in any order.
    probs : array_like
        The chance of each. They must total 1.
    location : float, optional
        A delay that is added to the time.

    Raises
    ------
    ModelError
        If an argument is unnamed, missing, surplus or out of range.

    Examples
    --------
    >>> import mrt
    >>> law = mrt.Discrete(values=[1, 2.5], probs=[0.75, 0.25])
    >>> law.mean, law.sf([1, 3])
    (1.375, array([0.25, 0.  ]))
    """

    name = "discrete"
    forms = (("values", "probs"),)

    @shows_arguments
    def __init__(self, *, values: ArrayLike, probs: ArrayLike, location: float = 0) -> None: ...

    def _define(self, **given: Any) -> None:
        values = self._numbers("values", "times", "[2, 3.5]")
        probs = self._numbers("probs", "chances", "[0.4, 0.6]")
        if len(values) != len(probs):
            raise ModelError(
                f"discrete has {len(values)} values and {len(probs)} probs; give one for each"
            )
        if not math.isclose(probs.sum(), 1, rel_tol=_TOTAL):
            raise ModelError(f"discrete: probs total {probs.sum():.12g}, not 1; adjust them")
        self._list(values, probs)


class Empirical(Listed):
    """Observed times, each with an equal chance.

    Its survival function is the share of `values` above ``t``. It has no density, so `pdf` raises
    an error.

    Parameters
    ----------
    values : array_like
        Times above 0, in any order. One that is repeated is that much likelier.
    location : float, optional
        A delay that is added to the time.

    Raises
    ------
    ModelError
        If an argument is unnamed, missing, surplus or out of range.

    Examples
    --------
    >>> import mrt
    >>> law = mrt.Empirical(values=[2, 3, 3, 12])
    >>> law.mean, law.sf([2, 3])
    (5.0, array([0.75, 0.25]))
    """

    name = "empirical"
    forms = (("values",),)

    @shows_arguments
    def __init__(self, *, values: ArrayLike, location: float = 0) -> None: ...

    def _define(self, **given: Any) -> None:
        values = self._numbers("values", "times", "[2, 3.5]")
        self._list(values, np.ones(len(values)))
