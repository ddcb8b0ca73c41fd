"""What two special arguments make of any law: a `location` c, and a rate of 0.

S_c(t) = S(t - c) from c on,    and at the rate 0, S(t) = 1 for all t.
"""

import math
import numbers
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np

from mrt._support.arrays import Floats
from mrt.laws.base import Family, Law, checked_location, number_text, rounded

# Multiples of the median, at the ratio of the usual panels, from its bulk to far beyond it.
_LADDER = 3.0 ** np.arange(-3, 40)


class ModifiableFamily(Family):
    """A family that takes these two arguments.

    With either, the family's formulas no longer hold. The call then gives a law of another class,
    so that no solver can mistake it for the family.
    """

    def __new__(cls, *positional: object, **arguments: Any) -> Any:
        # A user's subclass may mean something else by its arguments.
        if positional or not cls.__module__.startswith("mrt."):
            return super().__new__(cls)
        given = {key: value for key, value in arguments.items() if value is not None}
        location = given.pop("location", 0)
        if set(given) not in map(set, cls.forms) or cls.instants:
            return super().__new__(cls)
        if location := checked_location(cls.name, location):
            return shifted(cls(**given), location)
        return cls._special_case(given) or super().__new__(cls)

    @classmethod
    def _special_case(cls, arguments: dict[str, Any]) -> Law | None:
        """The law to use instead, if any, for arguments that match a form."""
        for key in ("rate", "coefficient"):
            value = arguments.get(key)
            if isinstance(value, numbers.Real) and not isinstance(value, bool) and value == 0:
                cls(**arguments | {key: 1.0})  # The other arguments must still be sound.
                return Never(cls.name, arguments)
        return None

    def delayed(self, location: float) -> Law:
        """With a location above 0 added to its time."""
        if self.instants:
            kind = next(kind for kind in type(self).__mro__ if kind.__module__.startswith("mrt."))
            return kind(**{key: getattr(self, key) for key in self.instants}, location=location)  # type: ignore[no-any-return]
        return Shifted(self, location)


class Never(Family):
    """The law of a clock that never expires. It is exponential, so it has no age."""

    constant_rate, mean, median = 0.0, math.inf, math.inf

    def __init__(self, name: str = "exponential", arguments: dict[str, Any] | None = None) -> None:
        self.name, self.arguments = name, arguments or {"rate": 0}

    def pdf(self, t: Floats) -> Floats:
        return np.zeros(np.shape(t))

    def cdf(self, t: Floats) -> Floats:
        return np.zeros(np.shape(t))

    def sf(self, t: Floats) -> Floats:
        return np.ones(np.shape(t))

    def ppf(self, chance: Floats) -> Floats:
        return np.full(np.shape(chance), math.inf)


class Shifted(Family):
    """A continuous `law` that begins at a `location` above 0."""

    def __init__(self, law: Law, location: float) -> None:
        self.law, self.location, self.name = law, location, law.name
        self.arguments = {**law.arguments, "location": location}
        self.support = (law.support[0] + location, law.support[1] + location)
        self.mean = location + getattr(law, "mean", math.nan)

    def _since(self, t: Floats) -> Floats:
        return np.asarray(np.maximum(np.asarray(t, dtype=float) - self.location, 0))

    def pdf(self, t: Floats) -> Floats:
        since = self._since(t)
        density, begun = np.zeros(since.shape), since > 0
        density[begun] = self.law.pdf(since[begun])
        return density

    def cdf(self, t: Floats) -> Floats:
        return self.law.cdf(self._since(t))

    def sf(self, t: Floats) -> Floats:
        return self.law.sf(self._since(t))

    def ppf(self, chance: Floats) -> Floats:
        return np.asarray(self.location + self.law.ppf(chance))

    @property
    def kinks(self) -> tuple[float, ...]:
        return tuple(sorted({self.support[0], *(self.location + t for t in self.law.kinks)}))

    @cached_property
    def landmarks(self) -> Floats:
        """The law may be brief against its location, and so lie within one usual panel."""
        spread = self.law.median * _LADDER
        marks = np.append(self.law.landmarks, spread[spread < self.location])
        return np.asarray(self.location + marks)

    def verify(self) -> float:
        return self.law.verify()

    @cached_property
    def identity(self) -> Hashable:
        return self.law.identity, rounded(self.location)

    @cached_property
    def shape_identity(self) -> Hashable:
        shape = self.law.shape_identity or self.law.identity
        return "shifted", shape, rounded(self.location / self.law.median)

    def __repr__(self) -> str:
        return f"{repr(self.law).removesuffix(')')}, location={number_text(self.location)})"


def is_never(law: Law) -> bool:
    return law.constant_rate == 0


def has_masses(law: Law) -> bool:
    """Whether it is discrete, and not just one fixed time."""
    return law.has_atoms and law.fixed_value is None


def shifted(law: Law, location: float) -> Law:
    """A checked law with a location of 0 or more added to its time."""
    if not location or is_never(law):
        return law
    if isinstance(law, Shifted):
        return Shifted(law.law, law.location + location)
    return law.delayed(location) if isinstance(law, ModifiableFamily) else Shifted(law, location)
