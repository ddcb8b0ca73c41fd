"""Downton's bivariate exponential law, for a life and a repair time that are correlated."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from mrt._support.arrays import Floats
from mrt.errors import ModelError
from mrt.laws.families import Exponential


@dataclass(frozen=True, kw_only=True)
class Downton:
    """A count N is geometric on 1, 2, ... with ratio `r`. The life is then Erlang with N phases
    of `life_rate`, and the repair Erlang with N phases of `repair_rate`. Their correlation is `r`.
    """

    life_rate: float
    repair_rate: float
    r: float

    def __post_init__(self) -> None:
        if not isinstance(self.r, int | float) or not 0 <= self.r < 1:
            raise ModelError(f"Downton: r is {self.r!r}; give a correlation from 0 to below 1")
        for rate in (self.life_rate, self.repair_rate):
            Exponential(rate=rate)

    @property
    def marginals(self) -> tuple[Exponential, Exponential]:
        """The laws of the life and of the repair, each on its own."""
        keep = 1 - self.r
        return Exponential(rate=self.life_rate * keep), Exponential(rate=self.repair_rate * keep)

    def pdf(self, life: Any, repair: Any) -> Floats:
        """The joint density."""
        x, y = self.life_rate * np.maximum(life, 0), self.repair_rate * np.maximum(repair, 0)
        link = 2 * np.sqrt(self.r * x * y)
        density = (1 - self.r) * special.i0e(link) * np.exp(link - x - y)
        inside = np.minimum(life, repair) >= 0
        return np.asarray(self.life_rate * self.repair_rate * density * inside)

    def sample(self, rng: np.random.Generator, size: int) -> tuple[Floats, Floats]:
        """Lives, and the repair times that go with them."""
        phases = rng.geometric(1 - self.r, size)
        return rng.standard_gamma(phases) / self.life_rate, rng.standard_gamma(
            phases
        ) / self.repair_rate
