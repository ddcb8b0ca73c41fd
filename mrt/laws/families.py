"""The built-in laws that have formulas."""

import math
from typing import Any

import numpy as np
from scipy import special

from mrt._support import limits
from mrt._support.arrays import Floats
from mrt.errors import ModelError
from mrt.laws.base import Phases, rounded, shows_arguments
from mrt.laws.modified import ModifiableFamily

# `exp` overflows a little beyond this.
_LARGEST_EXPONENT = 700.0
# A cumulative hazard stops here, long after survival is 0, so that no `inf - inf` can follow.
_LARGEST_HAZARD = 1e300
# The least positive float. It stands for a time of 0 under a logarithm.
_LEAST_TIME = 5e-324
# From this shape on, three terms of Stirling's series are exact to rounding.
_STIRLING_SHAPE = 100
# An order that a formula gives may miss a whole number by rounding, up to this relative gap.
_WHOLE_SLACK = 1e-12
# With a smaller sigma, the rounding of `log(t)` leaves the density under seven digits.
_LEAST_SIGMA = 1e-9
# An inverse Gaussian law has no mass beyond this ratio to its mean, and its scores stay finite.
_FARTHEST_RATIO = 1e100
# Beyond this, `exp(x)` nears overflow and `exp1(x)` underflow, so their product is found whole.
_LARGEST_SPLIT_RATIO = 500
# Below this the incomplete gamma function is about to underflow.
_UNDERFLOW = 1e-290


class Gamma(ModifiableFamily):
    """The gamma law.

    Its density is ``rate**shape * t**(shape - 1) * exp(-rate * t) / gamma(shape)``.

    Parameters
    ----------
    shape : float
        Above 0. A whole number gives an Erlang law.
    rate, scale, mean : float
        Exactly one, above 0: ``scale = 1 / rate`` and ``mean = shape / rate``.
    location : float, optional
        A delay that is added to the time.

    Raises
    ------
    ModelError
        If an argument is unnamed, missing, surplus or out of range.

    Examples
    --------
    >>> import mrt
    >>> mrt.Gamma(shape=2.5, scale=4).mean
    10.0
    """

    name = "gamma"
    forms: tuple[tuple[str, ...], ...] = (("shape", "rate"), ("shape", "scale"), ("shape", "mean"))

    @shows_arguments
    def __init__(
        self,
        *,
        shape: float,
        rate: float | None = None,
        scale: float | None = None,
        mean: float | None = None,
        location: float = 0,
    ) -> None: ...

    @staticmethod
    def rough(time: float, spread: float) -> dict[str, float]:
        return {"shape": spread**-2, "scale": time * spread**2}

    def _define(self, **given: Any) -> None:
        self._set_shape(self._positive("shape"))

    def _set_shape(self, shape: float) -> None:
        # A shape that misses a whole number by rounding, as in a sweep, still has exact phases.
        if rounded(shape) == (round(shape),):
            shape = float(round(shape))
        self.shape = shape
        if "rate" in self.arguments:
            self.rate = self._positive("rate")
        elif "scale" in self.arguments:
            self.rate = 1 / self._positive("scale")
        else:
            self.rate = shape / self._positive("mean")
        self.mean = shape / self.rate
        if shape == 1:
            self.constant_rate = self.rate
        if shape.is_integer():
            self.phase_count = int(shape)

    def _log_density(self, x: Floats) -> tuple[Floats, float]:
        """At the rate 1: an exponent, and what its exponential is to be divided by."""
        if (k := self.shape) < _STIRLING_SHAPE:
            return special.xlogy(k - 1, x) - x - math.lgamma(k), 1.0
        # Stirling's form, since the plain logarithms are large and cancel.
        excess = x / k - 1
        correction = 1 / (12 * k) - 1 / (360 * k**3) + 1 / (1260 * k**5)
        return special.xlog1py(k - 1, excess) - k * excess - correction, math.sqrt(2 * math.pi * k)

    def pdf(self, t: Floats) -> Floats:
        exponent, divisor = self._log_density(self.rate * np.asarray(t))
        return np.asarray(self.rate * np.exp(exponent) / divisor)

    def logpdf(self, t: Floats) -> Floats:
        exponent, divisor = self._log_density(self.rate * np.asarray(t))
        return np.asarray(exponent + math.log(self.rate / divisor))

    def logsf(self, t: Floats) -> Floats:
        x, k = self.rate * np.asarray(t), self.shape
        if k == 1:
            return np.asarray(-x)
        # Each function where it is the smaller, and so the more accurate.
        early, logs = x < k, np.empty_like(x)
        logs[early] = np.log1p(-special.gammainc(k, x[early]))
        logs[~early] = np.log(np.maximum(special.gammaincc(k, x[~early]), _UNDERFLOW / 2))
        if (far := logs < math.log(_UNDERFLOW)).any():
            # Legendre's continued fraction, of which a few terms are exact this far out.
            y, tail = x[far], np.zeros(1)
            for n in range(8, 0, -1):
                tail = n * (n - k) / (y + 2 * n + 1 - k - tail)
            logs[far] = k * np.log(y) - y - math.lgamma(k) - np.log(y + 1 - k - tail)
        return np.asarray(logs)

    def cdf(self, t: Floats) -> Floats:
        return np.asarray(special.gammainc(self.shape, self.rate * np.asarray(t)))

    def sf(self, t: Floats) -> Floats:
        return np.asarray(special.gammaincc(self.shape, self.rate * np.asarray(t)))

    def ppf(self, chance: Floats) -> Floats:
        return np.asarray(special.gammaincinv(self.shape, chance) / self.rate)

    def phases(self) -> Phases:
        count = int(self.shape)
        identity = np.eye(count)
        flow = self.rate * (np.eye(count, k=1) - identity)
        return Phases(identity[0], flow, self.rate * identity[-1])

    @property
    def _canonical(self) -> tuple[str, tuple[float, ...]]:
        return "gamma", (self.shape,)


class Erlang(Gamma):
    """The Erlang law: the sum of `k` exponential phases.

    Its density is ``rate**k * t**(k - 1) * exp(-rate * t) / (k - 1)!``.

    Parameters
    ----------
    k : int
        The number of phases, from 1 on.
    rate, mean : float
        Exactly one, above 0: the rate of one phase, or the mean ``k / rate`` of them all.
    location : float, optional
        A delay that is added to the time.

    Raises
    ------
    ModelError
        If an argument is unnamed, missing, surplus or out of range.

    Examples
    --------
    >>> import mrt
    >>> mrt.Erlang(k=3, mean=6).rate
    0.5
    """

    name = "erlang"
    forms = (("k", "rate"), ("k", "mean"))

    @shows_arguments
    def __init__(
        self, *, k: int, rate: float | None = None, mean: float | None = None, location: float = 0
    ) -> None: ...

    @staticmethod
    def rough(time: float, spread: float) -> dict[str, float]:
        return {"mean": time}

    def _define(self, **given: Any) -> None:
        k = self._positive("k")
        if abs(k - round(k)) > _WHOLE_SLACK * k:
            raise ModelError(f"erlang: k is {k:g}; give a whole number, or use gamma(shape={k:g})")
        if k > limits.ERLANG_ORDER:
            raise ModelError(
                f"erlang: k is {k:g}, over the limit of {limits.ERLANG_ORDER:,}; "
                "so narrow a law is better written as deterministic"
            )
        self.k = round(k)
        self._set_shape(float(self.k))


class Exponential(Gamma):
    """The exponential law, which has no memory.

    Its survival function is ``exp(-rate * t)``.

    Parameters
    ----------
    rate, mean : float
        Exactly one, above 0: ``mean = 1 / rate``. A rate may also be 0, for never.
    location : float, optional
        A delay that is added to the time.

    Raises
    ------
    ModelError
        If an argument is unnamed, missing, surplus or out of range.

    Examples
    --------
    >>> import mrt
    >>> mrt.Exponential(rate=0.25) == mrt.Exponential(mean=4)
    True
    """

    name = "exponential"
    forms = (("rate",), ("mean",))

    @shows_arguments
    def __init__(
        self, *, rate: float | None = None, mean: float | None = None, location: float = 0
    ) -> None: ...

    @staticmethod
    def rough(time: float, spread: float) -> dict[str, float]:
        return {"rate": 1 / time}

    def _define(self, **given: Any) -> None:
        self._set_shape(1.0)


class Weibull(ModifiableFamily):
    """The Weibull law.

    Its survival function is ``exp(-(t / scale)**shape)``, or ``exp(-coefficient * t**shape)``.

    Parameters
    ----------
    shape : float
        Above 0. The hazard rises if it is above 1, and falls if it is below.
    scale, mean, coefficient : float
        Exactly one, above 0: ``mean = scale * gamma(1 + 1 / shape)``.
    location : float, optional
        A delay that is added to the time.

    Raises
    ------
    ModelError
        If an argument is unnamed, missing, surplus or out of range.

    Examples
    --------
    >>> import mrt
    >>> law = mrt.Weibull(shape=2, scale=100)
    >>> round(law.mean, 2), law.sf([50, 100])
    (88.62, array([0.7788..., 0.3678...]))
    """

    name = "weibull"
    forms: tuple[tuple[str, ...], ...] = (
        ("shape", "scale"),
        ("shape", "mean"),
        ("shape", "coefficient"),
    )

    @shows_arguments
    def __init__(
        self,
        *,
        shape: float,
        scale: float | None = None,
        mean: float | None = None,
        coefficient: float | None = None,
        location: float = 0,
    ) -> None: ...

    @staticmethod
    def rough(time: float, spread: float) -> dict[str, float]:
        return {"shape": 1 / spread, "scale": time}

    def _define(self, **given: Any) -> None:
        shape = self._positive("shape")
        if "scale" in given:
            scale = self._positive("scale")
        elif "mean" in given:
            scale = self._positive("mean") / math.gamma(1 + 1 / shape)
        else:
            scale = self._positive("coefficient") ** (-1 / shape)
        self._set(shape, scale)

    def _set(self, shape: float, scale: float) -> None:
        self.shape, self.scale = shape, scale
        self.mean = scale * math.gamma(1 + 1 / shape)
        if shape == 1:
            self.constant_rate = 1 / scale

    def _hazard_so_far(self, t: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray(
                np.minimum((np.asarray(t) / self.scale) ** self.shape, _LARGEST_HAZARD)
            )

    def pdf(self, t: Floats) -> Floats:
        log_hazard = special.xlogy(self.shape - 1, np.asarray(t) / self.scale)
        return np.asarray(self.shape / self.scale * np.exp(log_hazard - self._hazard_so_far(t)))

    def logpdf(self, t: Floats) -> Floats:
        z = self.shape * np.log(np.maximum(np.asarray(t) / self.scale, _LEAST_TIME))
        return np.asarray(math.log(self.shape / self.scale) + z * (1 - 1 / self.shape) - np.exp(z))

    def logsf(self, t: Floats) -> Floats:
        return -self._hazard_so_far(t)

    def cdf(self, t: Floats) -> Floats:
        return np.asarray(-np.expm1(-self._hazard_so_far(t)))

    def sf(self, t: Floats) -> Floats:
        return np.asarray(np.exp(-self._hazard_so_far(t)))

    def ppf(self, chance: Floats) -> Floats:
        return np.asarray(self.scale * (-np.log1p(-np.asarray(chance))) ** (1 / self.shape))

    @property
    def _canonical(self) -> tuple[str, tuple[float, ...]]:
        return "weibull", (self.shape,)


class Rayleigh(Weibull):
    """The Rayleigh law: a Weibull law of shape 2.

    Its survival function is ``exp(-t**2 / (2 * sigma**2))``.

    Parameters
    ----------
    sigma, mean : float
        Exactly one, above 0: ``mean = sigma * sqrt(pi / 2)``.
    location : float, optional
        A delay that is added to the time.

    Raises
    ------
    ModelError
        If an argument is unnamed, missing, surplus or out of range.

    Examples
    --------
    >>> import mrt
    >>> round(mrt.Rayleigh(sigma=1).mean, 4)
    1.2533
    """

    name = "rayleigh"
    forms = (("sigma",), ("mean",))

    @shows_arguments
    def __init__(
        self, *, sigma: float | None = None, mean: float | None = None, location: float = 0
    ) -> None: ...

    @staticmethod
    def rough(time: float, spread: float) -> dict[str, float]:
        return {"sigma": time}

    def _define(self, **given: Any) -> None:
        if "sigma" in given:
            self._set(2.0, self._positive("sigma") * math.sqrt(2))
        else:
            self._set(2.0, self._positive("mean") / math.gamma(1.5))


class Lognormal(ModifiableFamily):
    """The lognormal law.

    Its survival function is ``Phi((mu - log(t)) / sigma)``, where ``Phi`` is the standard normal
    distribution function.

    Parameters
    ----------
    mu, sigma : float
        The mean and the standard deviation of the logarithm of the time.
    mean, cv : float
        Instead of those, the mean and the coefficient of variation of the time itself.
    median : float
        ``exp(mu)``. It goes with `sigma` or with `cv`.
    location : float, optional
        A delay that is added to the time.

    Raises
    ------
    ModelError
        If an argument is unnamed, missing, surplus or out of range.

    Examples
    --------
    >>> import mrt
    >>> round(mrt.Lognormal(mean=10, cv=0.75).median, 4)
    8.0
    """

    name = "lognormal"
    forms = (("mu", "sigma"), ("mean", "cv"), ("median", "sigma"), ("median", "cv"))
    signed = ("mu",)

    @shows_arguments
    def __init__(
        self,
        *,
        mu: float | None = None,
        sigma: float | None = None,
        mean: float | None = None,
        cv: float | None = None,
        median: float | None = None,
        location: float = 0,
    ) -> None: ...

    @staticmethod
    def rough(time: float, spread: float) -> dict[str, float]:
        return {"mu": math.log(time), "sigma": spread}

    def _define(self, **given: Any) -> None:
        if "sigma" in given:
            self.sigma = self._positive("sigma")
        else:
            self.sigma = math.sqrt(math.log1p(self._positive("cv") ** 2))
        if "mean" in given:
            self.mean = self._positive("mean")
            self.mu = math.log(self.mean) - self.sigma**2 / 2
        else:
            self.mu = self._real("mu") if "mu" in given else math.log(self._positive("median"))
            self.mean = math.exp(self.mu + self.sigma**2 / 2)
        if self.sigma < _LEAST_SIGMA:
            raise ModelError(f"{self} has next to no spread; use deterministic instead")

    def _score(self, t: Floats) -> Floats:
        return np.asarray((np.log(np.maximum(t, _LEAST_TIME)) - self.mu) / self.sigma)

    def pdf(self, t: Floats) -> Floats:
        z = self._score(t)
        exponent = -z * (z / 2 + self.sigma) - self.mu
        return np.asarray(np.exp(exponent) / (self.sigma * math.sqrt(2 * math.pi)))

    def logpdf(self, t: Floats) -> Floats:
        z, constant = self._score(t), self.mu + math.log(self.sigma * math.sqrt(2 * math.pi))
        return np.asarray(-z * (z / 2 + self.sigma) - constant)

    def logsf(self, t: Floats) -> Floats:
        return np.asarray(special.log_ndtr(-self._score(t)))

    def cdf(self, t: Floats) -> Floats:
        return np.asarray(special.ndtr(self._score(t)))

    def sf(self, t: Floats) -> Floats:
        return np.asarray(special.ndtr(-self._score(t)))

    def ppf(self, chance: Floats) -> Floats:
        return np.asarray(np.exp(self.mu + self.sigma * special.ndtri(chance)))

    @property
    def _canonical(self) -> tuple[str, tuple[float, ...]]:
        return "lognormal", (self.sigma,)


class Uniform(ModifiableFamily):
    """The uniform law.

    Its density is ``1 / (high - low)`` between `low` and `high`.

    Parameters
    ----------
    low, high : float
        The ends, with ``0 <= low < high``.
    location : float, optional
        A delay that is added to the time.

    Raises
    ------
    ModelError
        If an argument is unnamed, missing, surplus or out of range.

    Examples
    --------
    >>> import mrt
    >>> mrt.Uniform(low=2, high=6).mean
    4.0
    """

    name = "uniform"
    forms = (("low", "high"),)
    instants = ("low", "high")

    @shows_arguments
    def __init__(self, *, low: float, high: float, location: float = 0) -> None: ...

    def _define(self, **given: Any) -> None:
        self.support = self.low, self.high = self._time("low"), self._time("high")
        if self.high <= self.low:
            raise ModelError(
                f"uniform: high is {self.high:g}, not above low ({self.low:g}); "
                "swap them, or use deterministic for a fixed time"
            )
        self.mean = (self.low + self.high) / 2

    def pdf(self, t: Floats) -> Floats:
        t = np.asarray(t)
        return np.asarray(((t >= self.low) & (t <= self.high)) / (self.high - self.low))

    def cdf(self, t: Floats) -> Floats:
        return np.asarray(np.clip((np.asarray(t) - self.low) / (self.high - self.low), 0, 1))

    def sf(self, t: Floats) -> Floats:
        return np.asarray(np.clip((self.high - np.asarray(t)) / (self.high - self.low), 0, 1))

    def ppf(self, chance: Floats) -> Floats:
        return np.asarray(self.low + (self.high - self.low) * np.asarray(chance))

    @property
    def _canonical(self) -> tuple[str, tuple[float, ...]]:
        return "uniform", (self.low / self.high,)


class Deterministic(ModifiableFamily):
    """A fixed time.

    Its survival function is 1 before `value` and 0 from then on. It has no density: `pdf` gives 0.

    Parameters
    ----------
    value : float
        The time, from 0 on. Zero makes an immediate transition.
    location : float, optional
        A delay that is added to the time.

    Raises
    ------
    ModelError
        If an argument is unnamed, missing, surplus or out of range.

    Examples
    --------
    >>> import mrt
    >>> mrt.Deterministic(value=5).sf([4, 5])
    array([1., 0.])
    """

    name = "deterministic"
    forms = (("value",),)
    instants = ("value",)

    @shows_arguments
    def __init__(self, *, value: float, location: float = 0) -> None: ...

    def _define(self, **given: Any) -> None:
        self.value = self.mean = self.fixed_value = self._time("value")
        self.support = (self.value, self.value)

    def pdf(self, t: Floats) -> Floats:
        return np.zeros(np.shape(t))

    def cdf(self, t: Floats) -> Floats:
        return np.where(np.asarray(t) >= self.value, 1.0, 0.0)

    def sf(self, t: Floats) -> Floats:
        return np.where(np.asarray(t) < self.value, 1.0, 0.0)

    def ppf(self, chance: Floats) -> Floats:
        return np.full(np.shape(chance), self.value)

    @property
    def _canonical(self) -> tuple[str, tuple[float, ...]]:
        return "deterministic", ()


class InverseGaussian(ModifiableFamily):
    """The inverse Gaussian, or Wald, law.

    Its density is
    ``sqrt(shape / (2*pi * t**3)) * exp(-shape * (t - mean)**2 / (2 * mean**2 * t))``.

    Parameters
    ----------
    mean : float
        Above 0.
    shape, cv : float
        Exactly one, above 0: the shape, often written lambda, or the coefficient of variation
        ``sqrt(mean / shape)``.
    location : float, optional
        A delay that is added to the time.

    Raises
    ------
    ModelError
        If an argument is unnamed, missing, surplus or out of range.

    Examples
    --------
    >>> import mrt
    >>> mrt.InverseGaussian(mean=2, cv=0.5).shape
    8.0
    """

    name = "inverse_gaussian"
    forms = (("mean", "shape"), ("mean", "cv"))

    @shows_arguments
    def __init__(
        self,
        *,
        mean: float,
        shape: float | None = None,
        cv: float | None = None,
        location: float = 0,
    ) -> None: ...

    @staticmethod
    def rough(time: float, spread: float) -> dict[str, float]:
        return {"mean": time, "cv": spread}

    def _define(self, **given: Any) -> None:
        self.mean = self._positive("mean")
        self.shape = (
            self._positive("shape") if "shape" in given else self.mean / self._positive("cv") ** 2
        )

    def _scores(self, t: Floats) -> tuple[Floats, Floats]:
        root = np.sqrt(np.clip(np.asarray(t) / self.mean, 1 / _FARTHEST_RATIO, _FARTHEST_RATIO))
        spread = math.sqrt(self.shape / self.mean / 2)
        return spread * (root - 1 / root), spread * (root + 1 / root)

    def pdf(self, t: Floats) -> Floats:
        below, _ = self._scores(t)
        exponent = -(below**2) - 1.5 * np.log(np.maximum(t, _LEAST_TIME))
        return np.asarray(math.sqrt(self.shape / (2 * math.pi)) * np.exp(exponent))

    def cdf(self, t: Floats) -> Floats:
        below, above = self._scores(t)
        return np.asarray((special.erfc(-below) + np.exp(-(below**2)) * special.erfcx(above)) / 2)

    def sf(self, t: Floats) -> Floats:
        below, above = self._scores(t)
        tail = np.exp(-(below**2)) * (special.erfcx(np.abs(below)) - special.erfcx(above)) / 2
        return np.where(below > 0, tail, 1 - self.cdf(t))

    @property
    def _canonical(self) -> tuple[str, tuple[float, ...]]:
        return "inverse_gaussian", (self.shape / self.mean,)


class Gompertz(ModifiableFamily):
    """The Gompertz law, whose hazard is ``rate * exp(growth * t)``.

    Its survival function is ``exp(-rate / growth * (exp(growth * t) - 1))``.

    Parameters
    ----------
    rate : float
        The hazard at time 0, above 0.
    growth : float
        The hazard's relative growth per unit time, above 0.
    location : float, optional
        A delay that is added to the time.

    Raises
    ------
    ModelError
        If an argument is unnamed, missing, surplus or out of range.

    Examples
    --------
    >>> import mrt
    >>> round(mrt.Gompertz(rate=1, growth=1).mean, 4)
    0.5963
    """

    name = "gompertz"
    forms = (("rate", "growth"),)

    @shows_arguments
    def __init__(self, *, rate: float, growth: float, location: float = 0) -> None: ...

    @staticmethod
    def rough(time: float, spread: float) -> dict[str, float]:
        return {"rate": math.exp(-1 / spread) / (time * spread), "growth": 1 / (time * spread)}

    def _define(self, **given: Any) -> None:
        self.rate, self.growth = self._positive("rate"), self._positive("growth")
        ratio = self.rate / self.growth
        scaled = (
            math.exp(ratio) * special.exp1(ratio)
            if ratio < _LARGEST_SPLIT_RATIO
            else special.hyperu(1, 1, ratio)
        )
        self.mean = float(scaled) / self.growth

    def _exponent(self, t: Floats) -> Floats:
        return np.asarray(np.minimum(self.growth * np.asarray(t), _LARGEST_EXPONENT))

    def _hazard_so_far(self, t: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray(self.rate / self.growth * np.expm1(self._exponent(t)))

    def pdf(self, t: Floats) -> Floats:
        return np.asarray(self.rate * np.exp(self._exponent(t) - self._hazard_so_far(t)))

    def logpdf(self, t: Floats) -> Floats:
        return np.asarray(math.log(self.rate) + self._exponent(t) - self._hazard_so_far(t))

    def logsf(self, t: Floats) -> Floats:
        return -self._hazard_so_far(t)

    def cdf(self, t: Floats) -> Floats:
        return np.asarray(-np.expm1(-self._hazard_so_far(t)))

    def sf(self, t: Floats) -> Floats:
        return np.asarray(np.exp(-self._hazard_so_far(t)))

    def ppf(self, chance: Floats) -> Floats:
        hazard = -np.log1p(-np.asarray(chance))
        return np.asarray(np.log1p(self.growth / self.rate * hazard) / self.growth)

    @property
    def _canonical(self) -> tuple[str, tuple[float, ...]]:
        return "gompertz", (self.rate / self.growth,)
