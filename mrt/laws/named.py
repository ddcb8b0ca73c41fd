"""The normal, triangular and log-logistic laws."""

import math
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from mrt._support.arrays import Floats
from mrt.errors import ModelError
from mrt.laws.base import rounded, shows_arguments
from mrt.laws.modified import ModifiableFamily
from mrt.numerics.quadrature import gauss

# With a smaller ratio of sd to mean, the rounding of `t` leaves the density under seven digits.
_LEAST_SPREAD = 1e-9
# This many Gauss nodes are exact to rounding while the density is within a factor e of that at 0.
_NODES = 12
# Beyond this many sd the density is 0, and the square of the score is still a float.
_FARTHEST_SCORE = 1e100
# A quantile below this chance is lost in the rounding of the chance that was cut off.
_SMALL_CHANCE = 1e-4
# The least positive float. It stands for a time of 0 under a logarithm.
_LEAST_TIME = 5e-324


class Normal(ModifiableFamily):
    """The normal law, cut at 0: a normal time, given that it is positive.

    Its survival function is ``Phi((mean - t) / sd) / Phi(mean / sd)``, where ``Phi`` is the
    standard normal distribution function. The attribute `mean` is that of the cut law.

    Parameters
    ----------
    mean, sd : float
        Those of the uncut law. The mean is 0 or more, and `sd` above 0.
    location : float, optional
        A delay that is added to the time.

    Raises
    ------
    ModelError
        If an argument is unnamed, missing, surplus or out of range.

    Examples
    --------
    >>> import mrt
    >>> round(mrt.Normal(mean=10, sd=5).mean, 4)
    10.2762
    """

    name = "normal"
    forms = (("mean", "sd"),)

    @shows_arguments
    def __init__(self, *, mean: float, sd: float, location: float = 0) -> None: ...

    @staticmethod
    def rough(time: float, spread: float) -> dict[str, float]:
        return {"mean": time, "sd": time * spread}

    def _define(self, **given: Any) -> None:
        self._peak, self.sd = self._time("mean"), self._positive("sd")
        if self.sd < _LEAST_SPREAD * self._peak:
            raise ModelError(f"{self} has next to no spread; use deterministic instead")
        self._ratio = self._peak / self.sd
        self._kept, self._cut = special.ndtr([self._ratio, -self._ratio]).tolist()
        self.mean = self._peak + self.sd * float(self._density(np.array(self._ratio)))

    def _score(self, t: Floats) -> Floats:
        return np.asarray(np.minimum((np.asarray(t) - self._peak) / self.sd, _FARTHEST_SCORE))

    def _density(self, score: Floats) -> Floats:
        return np.asarray(np.exp(-(score**2) / 2) / (math.sqrt(2 * math.pi) * self._kept))

    def pdf(self, t: Floats) -> Floats:
        return self._density(self._score(t)) / self.sd

    def logpdf(self, t: Floats) -> Floats:
        divisor = math.sqrt(2 * math.pi) * self._kept * self.sd
        return np.asarray(-(self._score(t) ** 2) / 2 - math.log(divisor))

    def logsf(self, t: Floats) -> Floats:
        return np.asarray(special.log_ndtr(-self._score(t)) - math.log(self._kept))

    def cdf(self, t: Floats) -> Floats:
        t, rule = np.asarray(t, dtype=float), gauss(_NODES)
        chance = np.array((special.ndtr(self._score(t)) - self._cut) / self._kept)
        # Early on that difference cancels.
        early = t < self.sd / (1 + self._ratio)
        chance[early] = t[early] * (self.pdf(t[early][:, None] * rule.nodes) @ rule.weights)
        return np.asarray(np.minimum(chance, 1))

    def sf(self, t: Floats) -> Floats:
        return np.asarray(np.minimum(special.ndtr(-self._score(t)) / self._kept, 1))

    def ppf(self, chance: Floats) -> Floats:
        chance = np.asarray(chance, dtype=float)
        early = special.ndtri(self._cut + chance * self._kept)
        late = -special.ndtri((1 - chance) * self._kept)
        times = np.array(self._peak + self.sd * np.where(chance < 0.5, early, late))
        if (small := chance < _SMALL_CHANCE * self._cut).any():
            # The logarithm of the density is as good as a line there.
            first = chance[small] / self._density(np.array(self._ratio))
            times[small] = self.sd * first / (1 + self._ratio * first / 2)
        return np.asarray(np.maximum(times, 0))

    @property
    def _canonical(self) -> tuple[str, tuple[float, ...]]:
        return "normal", (self._ratio,)


class Triangular(ModifiableFamily):
    """The triangular law.

    Its density rises in a line from 0 at `low` to ``2 / (high - low)`` at `mode`, and falls in a
    line to 0 at `high`.

    Parameters
    ----------
    low, mode, high : float
        The least, the likeliest and the greatest time, with ``0 <= low <= mode <= high``.
    location : float, optional
        A delay that is added to the time.

    Raises
    ------
    ModelError
        If an argument is unnamed, missing, surplus or out of range.

    Examples
    --------
    >>> import mrt
    >>> mrt.Triangular(low=2, mode=4, high=12).mean
    6.0
    """

    name = "triangular"
    forms = (("low", "mode", "high"),)
    instants = ("low", "mode", "high")

    @shows_arguments
    def __init__(self, *, low: float, mode: float, high: float, location: float = 0) -> None: ...

    def _define(self, **given: Any) -> None:
        self.low, self.mode, self.high = map(self._time, self.instants)
        if not self.low <= self.mode <= self.high or self.low == self.high:
            raise ModelError(
                f"{self} needs low <= mode <= high, with high above low; put them in that order, "
                "or use deterministic for a fixed time"
            )
        self.support, self.mean = (self.low, self.high), (self.low + self.mode + self.high) / 3
        self._width = self.high - self.low
        self._rise, self._fall = self.mode - self.low, self.high - self.mode

    def pdf(self, t: Floats) -> Floats:
        t = np.asarray(t)
        rising = (t - self.low) / self._rise if self._rise else t >= self.low
        falling = (self.high - t) / self._fall if self._fall else t <= self.high
        return np.asarray(2 / self._width * np.maximum(np.minimum(rising, falling), 0))

    def _area(self, into_first: Floats, first: float, into_second: Floats, second: float) -> Floats:
        """The chance between one end of the triangle and a time.

        The time lies `into_first` along the rising side, of length `first`, and `into_second` along
        the falling one.
        """
        near, far = np.clip(into_first, 0, first), np.clip(into_second, 0, second)
        area = near * (near / (first or 1)) + far * (2 - far / (second or 1))
        return np.asarray(np.minimum(area / self._width, 1))

    def cdf(self, t: Floats) -> Floats:
        t = np.asarray(t)
        return self._area(t - self.low, self._rise, t - self.mode, self._fall)

    def sf(self, t: Floats) -> Floats:
        t = np.asarray(t)
        return self._area(self.high - t, self._fall, self.mode - t, self._rise)

    def ppf(self, chance: Floats) -> Floats:
        chance = np.asarray(chance)
        early = self.low + np.sqrt(chance * self._width * self._rise)
        late = self.high - np.sqrt((1 - chance) * self._width * self._fall)
        if not self._rise:  # That difference would cancel for a small chance.
            return np.asarray(self.low + self._width * chance / (1 + np.sqrt(1 - chance)))
        return np.where(chance * self._width <= self._rise, early, late)

    @property
    def kinks(self) -> tuple[float, ...]:
        return tuple(sorted({self.low, self.mode, self.high} - {0}))

    @property
    def _canonical(self) -> tuple[str, tuple[float, ...]]:
        return "triangular", (self.low / self.high, self.mode / self.high)


class Loglogistic(ModifiableFamily):
    """The log-logistic, or Fisk, law.

    Its survival function is ``1 / (1 + (t / scale)**shape)``.

    Parameters
    ----------
    shape : float
        Above 0. The mean is infinite unless it is above 1.
    scale : float
        The median, above 0.
    location : float, optional
        A delay that is added to the time.

    Raises
    ------
    ModelError
        If an argument is unnamed, missing, surplus or out of range.

    Examples
    --------
    >>> import mrt
    >>> round(mrt.Loglogistic(shape=2, scale=10).mean, 3)
    15.708
    """

    name = "loglogistic"
    forms = (("shape", "scale"),)

    @shows_arguments
    def __init__(self, *, shape: float, scale: float, location: float = 0) -> None: ...

    @staticmethod
    def rough(time: float, spread: float) -> dict[str, float]:
        return {"shape": 1 / spread, "scale": time}

    def _define(self, **given: Any) -> None:
        self.shape, self.scale = self._positive("shape"), self._positive("scale")
        if self.shape * _LEAST_SPREAD > 1:
            raise ModelError(f"{self} has next to no spread; use deterministic instead")
        self.mean = self.scale / float(np.sinc(1 / self.shape)) if self.shape > 1 else math.inf

    @property
    def _size(self) -> tuple[str, float]:
        return "median", self.scale

    def _log_ratio(self, t: Floats) -> Floats:
        return np.asarray(np.log(np.maximum(np.asarray(t) / self.scale, _LEAST_TIME)))

    def pdf(self, t: Floats) -> Floats:
        x = self._log_ratio(t)
        exponent = special.log_expit(self.shape * x) + special.log_expit(-self.shape * x) - x
        return np.asarray(self.shape / self.scale * np.exp(exponent))

    def cdf(self, t: Floats) -> Floats:
        return np.asarray(special.expit(self.shape * self._log_ratio(t)) * (np.asarray(t) > 0))

    def sf(self, t: Floats) -> Floats:
        return np.asarray(special.expit(-self.shape * self._log_ratio(t)))

    def ppf(self, chance: Floats) -> Floats:
        return np.asarray(self.scale * np.exp(special.logit(chance) / self.shape))

    @cached_property
    def identity(self) -> Hashable:
        return self.shape_identity, rounded(self.scale)

    @property
    def _canonical(self) -> tuple[str, tuple[float, ...]]:
        return "loglogistic", (self.shape,)
