"""The time that is left to a clock which has lasted to the age a.

    S_a(t) = S(a + t) / S(a),    f_a(t) = f(a + t) / S(a),    F_a(t) = ∫_a^(a+t) f(u) du / S(a).

The integral is a difference of F, or of S, only where that keeps its digits. A law with phases
(α, A) keeps them, and starts in α exp(Aa) / S(a).
"""

import math
from collections.abc import Hashable
from fractions import Fraction
from functools import cached_property

import numpy as np

from mrt._support.arrays import Floats
from mrt.errors import ModelError
from mrt.laws.base import Law, Phases, rounded
from mrt.laws.calendar_time import is_memoryless
from mrt.laws.discrete import Listed
from mrt.laws.families import Deterministic, Uniform, Weibull
from mrt.laws.geometric import RoundedUp
from mrt.laws.modified import Shifted
from mrt.numerics.exponential import Propagator, with_sink
from mrt.numerics.quadrature import gauss

#: From this chance on, the tail that is left has over fifty decades before it underflows.
LEAST_SURVIVAL = 1e-250
# An age this close to a fixed value, in relative terms, is that value: it is the width of a tie.
_DUE = 1e-11
# A difference below this part of its terms has lost a digit, so the density is integrated instead.
_CANCELLED = 0.1
# Gauss nodes for that integral. Over it neither tail changes by a tenth, so for a smooth law this
# many are exact to rounding.
_NODES = 16
# A checked law's tails are ten times surer than this. An integral that is further from their
# difference has stepped over a kink or a narrow peak.
_AGREEMENT = 1e-10
# Down to this chance of the age, the law's own quantiles still resolve 1e-10 of what is left.
_INVERTIBLE = 1e-6


def survival(law: Law, age: float) -> float:
    """The chance of reaching an age. A fixed time reaches its own value, and is then due."""
    if law.fixed_value is not None:
        return float(age <= law.fixed_value * (1 + _DUE))
    if age <= law.support[0] and not law.has_atoms:
        return 1.0
    return float(law.sf(np.array([age]))[0]) if age < law.support[1] else 0.0


def hazard_so_far(law: Law, ages: Floats) -> Floats:
    """The cumulative hazard. Only a Weibull law's is known where its survival underflows."""
    if isinstance(law, Shifted):
        return hazard_so_far(law.law, np.maximum(ages - law.location, 0))
    with np.errstate(all="ignore"):
        if isinstance(law, Weibull):
            return np.asarray((ages / law.scale) ** law.shape)
        return np.asarray(-np.log(np.nan_to_num(law.sf(ages)).clip(0, 1)))


def residual(law: Law, age: float) -> Law:
    """The law of the time left at an age, or a ModelError if that age is not reached."""
    if not 0 <= age < math.inf:
        raise ModelError(f"the age is {age:g}; give a finite time of 0 or more")
    if age == 0 or is_memoryless(law):
        return law
    if survival(law, age) < LEAST_SURVIVAL:
        raise ModelError(unreached(law, age))
    if (value := law.fixed_value) is not None:
        return Deterministic(value=_less(value, age) if age < value * (1 - _DUE) else 0)
    if isinstance(law, Uniform):
        return Uniform(low=_less(law.low, age), high=_less(law.high, age))
    if isinstance(law, RoundedUp):
        passed = float(law.passed(np.array(age)))
        offset = _less(law.offset + passed + 1, age) - 1
        return RoundedUp.of(residual(law.life, passed), offset, age=age)
    if law.has_atoms:
        times, chances = law.atoms(0)
        left = np.array([_less(time, age) for time in times[times > age].tolist()])
        return (
            Listed.of(left, chances[times > age]) if left[1:].size else Deterministic(value=left[0])
        )
    return Residual(law, age)


def unreached(law: Law, age: float) -> str:
    if age >= (end := law.support[1]):
        return f"{law} has ended by {end:.12g}, so it cannot have the age {age:.12g}; lower the age"
    return (
        f"{law} lasts to the age {age:.12g} with a chance below {LEAST_SURVIVAL:g}; "
        "lower the age, or check its unit"
    )


def _less(time: float, age: float) -> float:
    """`time - age`, in the decimals that were typed: 1e6 - 999999.9 must still tie with 0.1."""
    return max(float(Fraction(repr(float(time))) - Fraction(repr(float(age)))), 0.0)


class Residual(Law):
    """What is left of a continuous `law` at an `age` that it can reach."""

    name = "residual"

    def __init__(self, law: Law, age: float) -> None:
        self.law, self.age, self.arguments = law, age, {"age": age}
        self.support = (max(law.support[0] - age, 0.0), law.support[1] - age)
        self.phase_count = law.phase_count
        self._lasted = survival(law, age)
        self._ended = float(law.cdf(np.array([age]))[0]) if age > law.support[0] else 0.0

    def _ages(self, t: Floats) -> Floats:
        return np.asarray(np.clip(self.age + np.asarray(t, dtype=float), *self.law.support))

    def pdf(self, t: Floats) -> Floats:
        t = np.asarray(t, dtype=float)
        inside = (t >= self.support[0]) & (t <= self.support[1])
        return np.where(inside, self.law.pdf(self._ages(t)) / self._lasted, 0.0)

    def sf(self, t: Floats) -> Floats:
        return np.asarray(np.minimum(self.law.sf(self._ages(t)) / self._lasted, 1))

    def cdf(self, t: Floats) -> Floats:
        times = np.ravel(t).astype(float)
        if self._ended < self._lasted:
            mass = self.law.cdf(self._ages(times)) - self._ended
        else:
            mass = self._lasted - self.law.sf(self._ages(times))
        size = min(self._ended, self._lasted)
        chance = mass / self._lasted
        if (close := mass < _CANCELLED * size).any():
            integral = self._integral(times[close])
            sound = np.abs(integral * self._lasted - mass[close]) <= _AGREEMENT * size
            chance[close] = np.where(sound, integral, chance[close])
        return np.asarray(np.clip(chance, 0, 1)).reshape(np.shape(t))

    def _integral(self, t: Floats) -> Floats:
        """Of the density, in the logarithm of the age, in which a power of it is smooth."""
        rule, span = gauss(_NODES), np.log1p(t / self.age)
        later = self.age * np.expm1(span[:, None] * rule.nodes)
        return np.asarray(span * ((self.pdf(later) * (self.age + later)) @ rule.weights))

    def phases(self) -> Phases:
        return self._phases

    @cached_property
    def _phases(self) -> Phases:
        start, flow, exits = self.law.phases()
        onward = Propagator(with_sink(flow, exits), self.age)
        reached = onward(np.append(start, 0)[None], np.array([self.age])).ravel()[:-1]
        return Phases(reached / reached.sum(), flow, exits)

    @property
    def kinks(self) -> tuple[float, ...]:
        return tuple(t - self.age for t in self.law.kinks if t > self.age)

    @property
    def landmarks(self) -> Floats:
        return np.asarray(self.law.landmarks[self.law.landmarks > self.age] - self.age)

    def verify(self) -> float:
        return self.law.verify()

    @cached_property
    def identity(self) -> Hashable:
        return self.name, self.law.identity, self.age

    @cached_property
    def shape_identity(self) -> Hashable:
        shape = self.law.shape_identity or self.law.identity
        return self.name, shape, rounded(self.age / self.law.median)

    def __str__(self) -> str:
        return f"{self.law} from the age {self.age:.12g}"

    def __repr__(self) -> str:
        return f"Residual({self.law!r}, {self.age!r})"
