"""SciPy's distributions, frozen or new style, as laws."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mrt.arrays import Floats
from mrt.errors import ModelError, suggest
from mrt.laws import families
from mrt.laws.base import Law

PREFIX = "scipy."

# Built-in twins are many times faster to evaluate, and known to have exact forms.
_TWINS: dict[str, Callable[..., Law]] = {
    "expon": lambda scale: families.Exponential(mean=scale),
    "gamma": lambda a, scale: families.Gamma(shape=a, scale=scale),
    "erlang": lambda a, scale: families.Gamma(shape=a, scale=scale),
    "weibull_min": lambda c, scale: families.Weibull(shape=c, scale=scale),
    "rayleigh": lambda scale: families.Rayleigh(sigma=scale),
    "lognorm": lambda s, scale: families.Lognormal(mu=math.log(scale), sigma=s),
    "invgauss": lambda mu, scale: families.InverseGaussian(mean=mu * scale, shape=scale),
}


class ScipyLaw(Law):
    """Any continuous SciPy distribution. `writable` tells whether its text reads back."""

    def __init__(self, distribution: Any) -> None:
        self._distribution = distribution
        self._frozen = hasattr(distribution, "sf")
        self.name, self.arguments, self.writable = "scipy", {}, False
        if self._frozen and hasattr(distribution, "dist"):
            self._read_arguments()
        low, high = distribution.support()
        if np.ndim(low) or np.ndim(self._call("ppf", "icdf", np.float64(0.5))):
            raise ModelError(f"{self} holds an array of distributions; give one")
        if math.isnan(low):
            raise ModelError(f"{self} has arguments that SciPy does not accept; correct them")
        if low < 0:
            raise ModelError(
                f"{self} can give a negative time; truncate it at 0 "
                "(scipy.stats.truncnorm or scipy.stats.truncate)"
            )
        self.support = (float(low), float(high))

    def _read_arguments(self) -> None:
        from scipy import stats

        frozen, family = self._distribution, self._distribution.dist
        keys = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
        self.name = PREFIX + str(family.name)
        self.arguments = dict(zip(keys, frozen.args, strict=False)) | frozen.kwds
        self.writable = type(getattr(stats, str(family.name), None)) is type(family)

    def _call(self, old: str, new: str, values: Any) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(getattr(self._distribution, old if self._frozen else new)(values))

    def pdf(self, t: Floats) -> Floats:
        return np.nan_to_num(self._call("pdf", "pdf", t), posinf=0)

    def cdf(self, t: Floats) -> Floats:
        return self._call("cdf", "cdf", t)

    def sf(self, t: Floats) -> Floats:
        return np.nan_to_num(self._call("sf", "ccdf", t))

    def ppf(self, chance: Floats) -> Floats:
        return self._call("ppf", "icdf", chance)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        if self._frozen:
            return np.asarray(self._distribution.rvs(size=size, random_state=rng))
        return np.asarray(self._distribution.sample(size, rng=rng))

    @property
    def kinks(self) -> tuple[float, ...]:
        low, high = self.support
        corners = ("c", "d") if self.name in ("scipy.triang", "scipy.trapezoid") else ()
        inner = {low + (high - low) * self.arguments[k] for k in corners if k in self.arguments}
        return tuple(sorted({*super().kinks, *inner} - {0}))

    def __str__(self) -> str:
        return super().__str__() if self.arguments else " ".join(str(self._distribution).split())

    __repr__ = __str__


def is_scipy(value: object) -> bool:
    return any(kind.__module__.startswith("scipy.stats") for kind in type(value).__mro__)


def from_scipy(distribution: Any) -> Law:
    """Wrap a SciPy distribution, or give the built-in law that is the same."""
    kinds = " ".join(kind.__name__ for kind in type(distribution).__mro__)
    if "discrete" in kinds.lower():
        raise ModelError(
            "a discrete SciPy distribution is not a law of time; write one outcome of the clock "
            "for each value, with its prob and a deterministic law"
        )
    try:
        law = ScipyLaw(distribution)
    except (TypeError, AttributeError, ValueError):
        raise ModelError(
            "this SciPy object is not a distribution with its arguments set; "
            "call it, as in scipy.stats.gamma(2, scale=5)"
        ) from None
    family = law.name.removeprefix(PREFIX)
    if law.writable and family in _TWINS and law.support[0] == 0:
        given = {key: float(value) for key, value in law.arguments.items() if key != "loc"}
        return _TWINS[family](**{"scale": 1.0} | given)
    return _recognised(law)


def _recognised(law: ScipyLaw) -> Law:
    """Memoryless and uniform laws open exact routes, however they were put together."""
    low, high = law.support
    if high < math.inf:
        twin: Law = families.Uniform(low=low, high=high)
    elif low == 0 and 1e-90 < law.median < 1e90:
        twin = families.Exponential(mean=law.median / math.log(2))
    else:
        return law
    probes = twin.ppf(np.array([1e-3, 0.07, 0.3, 0.61, 0.9, 1 - 1e-9]))
    return twin if np.allclose(law.pdf(probes), twin.pdf(probes), rtol=1e-13, atol=0) else law


def scipy_factory(name: str) -> Callable[..., Any]:
    """The continuous family that the text `scipy.<name>(...)` stands for."""
    from scipy import stats

    known = {k: v for k, v in vars(stats).items() if isinstance(v, stats.rv_continuous)}
    if name not in known:
        raise ModelError(f"SciPy has no continuous law {name!r}; {suggest(name, known)}")
    return partial(_frozen, known[name])


def _frozen(family: Any, **given: Any) -> Any:
    """Formulas are finite, so an infinite argument is written as 1e300."""
    return family(**{k: v * math.inf if v in (1e300, -1e300) else v for k, v in given.items()})
