"""Downton's bivariate exponential law, for a life and a repair time that are correlated."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mrt._support.arrays import Floats
from mrt.errors import ModelError
from mrt.laws.families import Exponential


@dataclass(frozen=True, kw_only=True)
class Downton:
    """Downton's bivariate exponential law, for a life and a repair time that are correlated.

    A count N is geometric on 1, 2, ... with ratio `r`. The life and the repair are then Erlang,
    with N phases each. With ``x = life_rate * life`` and ``y = repair_rate * repair``, the joint
    density is ``life_rate * repair_rate * (1 - r) * exp(-x - y) * I0(2 * sqrt(r * x * y))``, where
    ``I0`` is the modified Bessel function. It is a pair of times, so it cannot be an edge's law.

    Parameters
    ----------
    life_rate, repair_rate : float
        The rate of one phase of each time, above 0.
    r : float
        The correlation of the two times, from 0 to below 1.

    Raises
    ------
    ModelError
        If an argument is out of range.

    Examples
    --------
    >>> import mrt
    >>> pair = mrt.Downton(life_rate=0.02, repair_rate=0.4, r=0.5)
    >>> pair.marginals
    (Exponential(rate=0.01), Exponential(rate=0.2))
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

    def pdf(self, life: ArrayLike, repair: ArrayLike) -> Floats:
        """The joint density.

        Parameters
        ----------
        life, repair : array_like
            Times, which are broadcast together.

        Returns
        -------
        numpy.ndarray
            The density at each pair.

        Examples
        --------
        >>> import mrt
        >>> pair = mrt.Downton(life_rate=0.02, repair_rate=0.4, r=0.5)
        >>> float(pair.pdf(0, 0))
        0.004
        """
        x, y = self.life_rate * np.maximum(life, 0), self.repair_rate * np.maximum(repair, 0)
        link = 2 * np.sqrt(self.r * x * y)
        density = (1 - self.r) * special.i0e(link) * np.exp(link - x - y)
        inside = np.minimum(life, repair) >= 0
        return np.asarray(self.life_rate * self.repair_rate * density * inside)

    def sample(self, rng: np.random.Generator, size: int) -> tuple[Floats, Floats]:
        """Independent draws of the pair.

        Parameters
        ----------
        rng : numpy.random.Generator
            The only source of randomness.
        size : int
            How many to draw.

        Returns
        -------
        lives, repairs : numpy.ndarray
            Lives, and the repair times that go with them.

        Examples
        --------
        >>> import mrt
        >>> import numpy as np
        >>> pair = mrt.Downton(life_rate=0.02, repair_rate=0.4, r=0.5)
        >>> lives, repairs = pair.sample(np.random.default_rng(0), 10_000)
        >>> round(float(np.corrcoef(lives, repairs)[0, 1]), 1)
        0.5
        """
        phases = rng.geometric(1 - self.r, size)
        lives = rng.standard_gamma(phases) / self.life_rate
        return lives, rng.standard_gamma(phases) / self.repair_rate
