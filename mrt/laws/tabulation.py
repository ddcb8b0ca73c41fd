"""An outside law's density and tails, tabulated over its whole range."""

import hashlib
import math
from collections.abc import Hashable
from functools import cached_property, partial
from typing import Any

import numpy as np

from mrt._support.arrays import Floats
from mrt.errors import ModelError
from mrt.numerics.density_table import DensityTable

#: A formula cannot be infinite in a file of format 1, so an end beyond this stands for no end.
ENDLESS = 1e200
# A lower end this little below 0, against the median, is 0 with a rounding error.
_ROUNDED_ZERO = 1e-12


class Tabulation:
    """Of a `Law` that is not built in. Nothing is integrated until `table` is asked for."""

    def __init__(self, law: Any) -> None:
        self.law = law
        low, high = map(float, law.support)
        if low < 0 and (low == -math.inf or low < -_ROUNDED_ZERO * law.median):
            raise ModelError(
                f"{law} can give a negative time; truncate it at 0 "
                "(scipy.stats.truncnorm or scipy.stats.truncate)"
            )
        self.support = (max(low, 0.0), high if high < ENDLESS else math.inf)

    def values(self, function: str, t: Floats) -> Floats:
        """The law's own "pdf", "cdf" or "sf".

        Far out, a formula may overflow in any way. That counts as 0, and shows in the total.
        """
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(getattr(self.law, function)(t), dtype=float)
        except NotImplementedError:
            raise ModelError(f"{self.law} has no {function}; define pdf, cdf and sf") from None
        except ArithmeticError:
            if t.size <= 1:
                return np.zeros(t.shape)
            parts = [self.values(function, np.array([x])) for x in t.flat]
            values = np.concatenate(parts).reshape(t.shape)
        return np.where(np.isfinite(values) & (values > 0), values, 0.0) + np.zeros(t.shape)

    @cached_property
    def table(self) -> DensityTable:
        median = float(np.clip(self.law.ppf(np.array([0.5])), *self.support)[0])
        if not self.support[0] < median < self.support[1]:
            raise ModelError(
                f"{self.law} has no median inside its support; check its arguments, or use "
                "deterministic for a fixed time"
            )
        pdf, cdf, sf = (partial(self.values, function) for function in ("pdf", "cdf", "sf"))
        return DensityTable(pdf, cdf, sf, self.support, median)

    @cached_property
    def tails(self) -> dict[str, Floats]:
        """The law's own "cdf" and "sf" at the edges of the table."""
        return {function: self.values(function, self.table.edges) for function in ("cdf", "sf")}

    @property
    def identity(self) -> Hashable:
        """The law's text may omit something, so every digit of the table counts too."""
        digest = hashlib.sha256()
        for values in (self.table.edges, self.table.below, *self.tails.values()):
            digest.update(values.tobytes())
        return type(self.law).__qualname__, str(self.law), self.support, digest.digest()
