"""The laws that can be fitted: log f(t) and log S(t), for arrays of ages t > 0.

Unlike those of `mrt.laws` they take any parameters that a search may try, without checks.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from mrt._support.arrays import Floats

# Below this the incomplete gamma function is about to underflow.
_UNDERFLOW = 1e-290
# From this shape on, two terms of Stirling's series give log Gamma to rounding.
_LARGE_SHAPE = 1e3
#: With fewer failures the likelihood is far from a normal curve.
FEW_FAILURES = 10


def law_text(family: str, arguments: Mapping[str, float | str]) -> str:
    parts = (f"{k}={v if isinstance(v, str) else format(v, '.7g')}" for k, v in arguments.items())
    return f"{family}({', '.join(parts)})"


@dataclass(frozen=True)
class Family:
    """A search moves in *coordinates*: the logarithm of each positive parameter, or else itself."""

    name: str
    parameters: tuple[str, ...]
    logarithmic: tuple[bool, ...]
    log_density: Callable[..., Any]
    log_survival: Callable[..., Any]
    #: Given a rough centre and spread of log t: coordinates to start from, and then for each a
    #: move that changes the law by about as much as the others do.
    start: Callable[[float, float], list[list[float]]]

    def values(self, coordinates: Floats) -> list[float]:
        pairs = zip(coordinates, self.logarithmic, strict=True)
        return [float(np.exp(x) if logarithmic else x) for x, logarithmic in pairs]


def _weibull_density(t: Floats, shape: float, scale: float) -> Any:
    z = shape * np.log(t / scale)
    return np.log(shape / t) + z - np.exp(z)


def _gamma_density(t: Floats, shape: float, scale: float) -> Any:
    if shape < _LARGE_SHAPE:
        return shape * np.log(t / scale) - t / scale - special.gammaln(shape) - np.log(t)
    # Those terms would cancel.
    z = np.log(t / (shape * scale))
    stirling = np.log(shape / (2 * np.pi)) / 2 - 1 / (12 * shape) + 1 / (360 * shape**3)
    return shape * (z - np.expm1(z)) + stirling - np.log(t)


def _gamma_survival(t: Floats, shape: float, scale: float) -> Any:
    x = t / scale
    # Each function where it is the smaller, and so the more accurate.
    early = x < shape
    result = np.empty_like(x)
    result[early] = np.log1p(-special.gammainc(shape, x[early]))
    result[~early] = np.log(np.maximum(special.gammaincc(shape, x[~early]), _UNDERFLOW / 2))
    if (far := result < np.log(_UNDERFLOW)).any():
        # Legendre's continued fraction, of which a few terms are exact this far out.
        y, tail = x[far], 0.0
        for k in range(8, 0, -1):
            tail = k * (k - shape) / (y + 2 * k + 1 - shape - tail)
        result[far] = shape * np.log(y) - y - special.gammaln(shape) - np.log(y + 1 - shape - tail)
    return result


def _lognormal_density(t: Floats, mu: float, sigma: float) -> Any:
    return -(((np.log(t) - mu) / sigma) ** 2) / 2 - np.log(t * sigma * np.sqrt(2 * np.pi))


FAMILIES = {
    family.name: family
    for family in (
        Family(
            "exponential",
            ("rate",),
            (True,),
            lambda t, rate: np.log(rate) - rate * t,
            lambda t, rate: -rate * t,
            lambda centre, _: [[-centre], [1]],
        ),
        Family(
            "weibull",
            ("shape", "scale"),
            (True, True),
            _weibull_density,
            lambda t, shape, scale: -((t / scale) ** shape),
            lambda centre, spread: [[-np.log(spread), centre], [1, 0], [0, spread]],
        ),
        Family(
            "gamma",
            ("shape", "scale"),
            (True, True),
            _gamma_density,
            _gamma_survival,
            lambda centre, spread: [
                [-2 * np.log(spread), centre + 2 * np.log(spread)],
                [1, -1],
                [0, spread],
            ],
        ),
        Family(
            "lognormal",
            ("mu", "sigma"),
            (False, True),
            _lognormal_density,
            lambda t, mu, sigma: special.log_ndtr((mu - np.log(t)) / sigma),
            lambda centre, spread: [[centre, np.log(spread)], [spread, 0], [0, 1]],
        ),
    )
}
