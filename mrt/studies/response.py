"""A simulated measure as a function of the parameters: a local polynomial, fitted batch by batch.

With one seed, a batch has the same luck at every point (common random numbers). Any weighted sum of
the points, such as a difference, a fitted value or a slope, is worked out for each batch alone. Its
n values are independent, so that

    mean ± (t(n - 1) s / sqrt(n) + Σ |weight| bias)

holds however much or little of the noise cancels. The fit is by least squares (a response surface:
Box and Wilson, 1951). What its residuals have beyond their noise is added to each point's bias.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from mrt._support.arrays import Floats
from mrt.simulation.confidence import Estimate, Interval

# The significance level of the test for lack of fit. A false alarm only widens an interval.
_MISFIT_SIGNIFICANCE = 0.1


class Paired(NamedTuple):
    """`values` is by (point, batch). `bias`, by point, bounds the error that pairing leaves: that
    of events seen too seldom, of a solver, or of a measure that has no values by batch."""

    values: Floats
    bias: Floats

    @staticmethod
    def of(points: list[tuple[Estimate, Floats | None]]) -> "Paired":
        """From each point's interval, and its values by batch if it has them."""
        rows = [np.array([e.value]) if own is None else own for e, own in points]
        found = Paired(np.array(np.broadcast_arrays(*rows)), np.zeros(len(rows)))
        reach = np.array([max(e.high - e.value, e.value - e.low) for e, _ in points])
        return found._replace(bias=np.fmax(reach - found.margin(), 0))

    @property
    def mean(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.asarray(self.values.mean(axis=1))

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite([self.mean, self.bias]).all())

    def margin(self, miss: float = 0.05) -> Floats:
        """The half-width of an interval that misses with this chance."""
        from scipy import special

        if (count := self.values.shape[1]) == 1:
            return self.bias
        with np.errstate(invalid="ignore", over="ignore"):
            spread = self.values.std(axis=1, ddof=1) / math.sqrt(count)
        return np.asarray(special.stdtrit(count - 1, 1 - miss / 2) * spread + self.bias)

    def row(self, index: int) -> "Paired":
        return Paired(self.values[[index]], self.bias[[index]])

    def scaled(self, factor: float, shift: float = 0.0) -> "Paired":
        return Paired(factor * self.values + shift, abs(factor) * self.bias)

    def less(self, other: "Paired") -> "Paired":
        with np.errstate(invalid="ignore"):
            return Paired(self.values - other.values, self.bias + other.bias)

    def combined(self, weights: Floats) -> "Paired":
        """Weighted sums of the points, one for each row of `weights`."""
        with np.errstate(invalid="ignore"):
            return Paired(weights @ self.values, np.abs(weights) @ self.bias)

    def over(self, other: "Paired") -> tuple[float, float]:
        """The ratio r of two means, and its margin: that of `self - r other`, over `other`."""
        if not 0 < abs(mean := other.mean.item()) < math.inf:
            return math.nan, math.nan
        ratio, least = self.mean.item() / mean, abs(mean) - other.margin().item()
        margin = self.less(other.scaled(ratio)).margin().item()
        return ratio + 0.0, margin / least if least > 0 else math.inf if margin else 0.0


class Response:
    """A polynomial for each batch. `places` is by (point, parameter), and of the order of 1."""

    def __init__(self, places: Floats, found: Paired, degree: int) -> None:
        each = [range(min(degree + 1, len(np.unique(column)))) for column in places.T]
        self.powers = np.array([p for p in product(*each) if sum(p) <= degree])
        self.places, self.fit = places, np.linalg.pinv(terms := self.terms(places))
        rest = found.combined(np.eye(len(places)) - terms @ self.fit)
        rounding = len(places) ** 2 * np.spacing(np.abs(found.mean).max())
        beyond = np.abs(rest.mean) - rest.margin(_MISFIT_SIGNIFICANCE / len(places)) - rounding
        #: The allowance for lack of fit.
        self.misfit = float(beyond.max(initial=0))
        self.found = found._replace(bias=found.bias + self.misfit)

    def terms(self, places: Floats) -> Floats:
        """By (point, term)."""
        return np.asarray((places[:, None] ** self.powers).prod(axis=2))

    def at(self, places: Floats) -> Paired:
        return self.found.combined(self.terms(places) @ self.fit)

    def slope(self) -> Paired:
        """At 0, along the only parameter."""
        return self.found.combined(self.fit[1:2])

    def draws(self, count: int) -> Floats:
        """By (draw, term): the mean polynomial, then others from Student's law for the truth.

        They are `mean + Σ z_i (polynomial_i - mean) / sqrt(n χ²)` for standard normal z_i and a χ²
        of n - 1 degrees, with each point off by its bias, one way or the other.
        """
        (values, bias), mean, rng = self.found, self.found.mean, np.random.default_rng(0)
        batches = values.shape[1]
        spread = np.sqrt(batches * rng.chisquare(max(batches - 1, 1), (count, 1)))
        errors = rng.standard_normal((count, batches)) / spread @ (values.T - mean)
        errors += bias * rng.choice([-1, 1], errors.shape)
        return np.asarray(np.vstack([mean, mean + errors]) @ self.fit.T)


class Scale(NamedTuple):
    """Maps a range onto [-1, 1]: by logarithms if it is positive, as measures follow powers."""

    low: float
    high: float

    def value(self, place: Floats) -> Floats:
        low, high, part = self.low, self.high, (np.asarray(place) + 1) / 2
        inside = low * (high / low) ** part if low > 0 else low + (high - low) * part
        return np.where(part >= 1, high, inside)

    def place(self, value: Floats) -> Floats:
        ends = np.array(self)
        (low, high), at = (np.log(ends), np.log(value)) if self.low > 0 else (ends, value)
        return np.asarray(2 * (at - low) / (high - low or 1) - 1)


def interval_text(interval: Interval) -> str:
    """With enough digits to tell the ends apart."""
    low, high = interval
    size, width = max(abs(low), abs(high)), high - low
    digits = 2 + math.ceil(math.log10(size / width)) if 0 < width < math.inf else 6
    return " to ".join(f"{float(f'{end:.{digits}g}'):.12g}" for end in interval)
