"""SciPy's distributions, frozen or new style, as laws."""

import copy
import math
import re
from collections.abc import Callable, Hashable
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.problems import suggest
from mrt.errors import ModelError
from mrt.laws import families, scipy_discrete, scipy_pickling
from mrt.laws.base import WRITTEN_INFINITY, Law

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
    "chi2": lambda df, scale: families.Gamma(shape=df / 2, scale=2 * scale),
}
# How SciPy writes its new-style uniform and exponential laws, shifted or scaled by any number.
_NEW_STYLE_TWIN = re.compile(
    r"([-+.e\d]+\*)?(Uniform\([^()]*\)|Expon(ential)?\(\))( [-+] [-+.e\d]+)?"
)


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
        self.support = (float(low), float(high))

    def _read_arguments(self) -> None:
        from scipy import stats

        frozen, family = self._distribution, self._distribution.dist
        keys = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
        self.name = PREFIX + str(family.name)
        given = dict(zip(keys, frozen.args, strict=False)) | frozen.kwds
        self.arguments = {key: given[key] for key in keys if key in given}
        self.writable = type(getattr(stats, str(family.name), None)) is type(family)

    def _call(self, old: str, new: str, values: Any) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(getattr(self._distribution, old if self._frozen else new)(values))

    def pdf(self, t: Floats) -> Floats:
        return self._call("pdf", "pdf", t)

    def cdf(self, t: Floats) -> Floats:
        return self._call("cdf", "cdf", t)

    def sf(self, t: Floats) -> Floats:
        return self._call("sf", "ccdf", t)

    def ppf(self, chance: Floats) -> Floats:
        return self._call("ppf", "icdf", chance)

    @cached_property
    def mean(self) -> float:
        """SciPy's own, to check the density against. NaN where SciPy itself warns."""
        with np.errstate(all="ignore"):
            try:
                if self._frozen:
                    return _mean_by_formula(self._distribution)
                return float(self._distribution.mean())
            except _NoFormula:
                return self._mean_by_quadrature()
            except Warning:  # The user's filters have made an error of SciPy's warning.
                return math.nan

    def _mean_by_quadrature(self) -> float:
        """SciPy's own method, but asked to return its complaints instead of warning."""
        from scipy import integrate

        in_medians, _error, _details, *complaints = integrate.quad(
            lambda chance: self.ppf(chance) / self.median, 0, 1, full_output=True
        )
        return math.nan if complaints else float(in_medians * self.median)

    def __getstate__(self) -> dict[str, Any]:
        if self._frozen:
            return vars(self)
        return vars(self) | {"_distribution": scipy_pickling.pack(self._distribution)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if isinstance(self._distribution, scipy_pickling.Parcel):
            self._distribution = scipy_pickling.unpack(self._distribution)

    @property
    def shape_identity(self) -> Hashable:
        shapes = tuple((k, float(v)) for k, v in self.arguments.items() if k != "scale")
        return (self.name, shapes) if self.writable and not self.arguments.get("loc") else None

    @property
    def kinks(self) -> tuple[float, ...]:
        low, high = self.support
        corners = ("c", "d") if self.name in ("scipy.triang", "scipy.trapezoid") else ()
        inner = {low + (high - low) * self.arguments[k] for k in corners if k in self.arguments}
        return tuple(sorted({*super().kinks, *inner} - {0}))

    def __str__(self) -> str:
        return super().__str__() if self.arguments else " ".join(str(self._distribution).split())

    __repr__ = __str__


class _NoFormula(Exception):
    """SciPy has begun to integrate."""


def _mean_by_formula(frozen: Any) -> float:
    """Lacking a formula, SciPy integrates `ppf` or `pdf`, and warns if that goes badly.

    Only the filters of the whole process could catch the warning. So a copy of the family is
    asked, in which those two functions raise `_NoFormula`.
    """

    def refuse(*arguments: object, **keywords: object) -> NoReturn:
        raise _NoFormula

    family = copy.copy(getattr(frozen, "dist", frozen))
    family.ppf = family.pdf = refuse
    return float(family.mean(*getattr(frozen, "args", ()), **getattr(frozen, "kwds", {})))


def is_scipy(value: object) -> bool:
    return any(kind.__module__.startswith("scipy.stats") for kind in type(value).__mro__)


def from_scipy(distribution: Any) -> Law:
    """Wrap a SciPy distribution, or give the built-in law that is the same."""
    kinds = " ".join(kind.__name__ for kind in type(distribution).__mro__)
    try:
        law = ScipyLaw(distribution)
    except (TypeError, AttributeError, ValueError):
        raise ModelError(
            "this SciPy object is not a distribution with its arguments set; "
            "call it, as in scipy.stats.gamma(2, scale=5)"
        ) from None
    if "discrete" in kinds.lower():
        return scipy_discrete.listed(distribution, law)
    return _twin(law) or law


def _twin(law: ScipyLaw) -> Law | None:
    """By the family's name alone: laws that agree wherever one looks may still differ elsewhere."""
    family, (low, high) = law.name.removeprefix(PREFIX), law.support
    written = None if law.arguments else _NEW_STYLE_TWIN.fullmatch(str(law))
    if low >= 0 and ((law.writable and family == "uniform") or (written and high < math.inf)):
        return families.Uniform(low=low, high=high)
    if low == 0 and written:
        return families.Exponential(mean=law.mean)
    if low == 0 and law.writable and family in _TWINS:
        given = {key: float(value) for key, value in law.arguments.items() if key != "loc"}
        return _TWINS[family](**{"scale": 1.0} | given)
    return None


def scipy_factory(name: str) -> Callable[..., Any]:
    """The family that the text `scipy.<name>(...)` stands for."""
    from scipy import stats

    kinds = stats.rv_continuous, stats.rv_discrete
    known = {k: v for k, v in vars(stats).items() if isinstance(v, kinds)}
    if name not in known:
        raise ModelError(f"SciPy has no law {name!r}; {suggest(name, known)}")
    return partial(_frozen, known[name])


def _frozen(family: Any, **given: Any) -> Any:
    endless = (WRITTEN_INFINITY, -WRITTEN_INFINITY)
    return family(**{k: v * math.inf if v in endless else v for k, v in given.items()})
