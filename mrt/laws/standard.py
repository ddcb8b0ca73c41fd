"""One law to stand for all those that differ only in their unit of time."""

from collections.abc import Callable

from mrt.laws.base import Family, Law
from mrt.laws.families import Gamma, Gompertz, InverseGaussian, Lognormal, Weibull
from mrt.laws.named import Loglogistic, Normal

#: By family, from the number that fixes the shape.
_MEMBERS: dict[str, Callable[[float], Law]] = {
    "gamma": lambda shape: Gamma(shape=shape, rate=1),
    "weibull": lambda shape: Weibull(shape=shape, scale=1),
    "lognormal": lambda sigma: Lognormal(mu=0, sigma=sigma),
    "loglogistic": lambda shape: Loglogistic(shape=shape, scale=1),
    "inverse_gaussian": lambda shape: InverseGaussian(mean=1, shape=shape),
    "gompertz": lambda ratio: Gompertz(rate=ratio, growth=1),
    "normal": lambda ratio: Normal(mean=ratio, sd=1),
}


def standard_member(law: Law) -> Law:
    """The law itself, unless it is of a smooth built-in family."""
    match law.shape_identity:
        case (str(family), (float(shape),)) if isinstance(law, Family) and family in _MEMBERS:
            return _MEMBERS[family](shape)
    return law
