"""The law of observed times x_1, ..., x_n:  F(t) = #{i: x_i <= t} / n."""

import hashlib
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mrt._support import limits
from mrt._support.arrays import Floats
from mrt._support.problems import brief
from mrt.errors import ModelError
from mrt.laws.base import Law, shows_arguments
from mrt.laws.modified import ModifiableFamily
from mrt.numerics.errors import OutOfReach


class Empirical(ModifiableFamily):
    """Observed times, each with an equal chance.

    Its survival function is the share of `values` above ``t``. It has no density, so `pdf` raises
    an error.

    Parameters
    ----------
    values : array_like
        Times above 0, in any order. One that is repeated is that much likelier.
    location : float, optional
        A delay that is added to the time.

    Raises
    ------
    ModelError
        If an argument is unnamed, missing, surplus or out of range.

    Examples
    --------
    >>> import mrt
    >>> law = mrt.Empirical(values=[2, 3, 3, 12])
    >>> law.mean, law.sf([2, 3])
    (5.0, array([0.75, 0.25]))
    """

    name = "empirical"
    forms = (("values",),)
    instants = ("values",)

    @shows_arguments
    def __init__(self, *, values: ArrayLike, location: float = 0) -> None: ...

    def _define(self, **given: Any) -> None:
        values = self._observed()
        self.arguments, self.values = {"values": values.tolist()}, np.sort(values)
        #: The distinct values, and the chance of each.
        self.atoms, counts = np.unique(values, return_counts=True)
        self.chances = counts / len(values)
        self.support, self.mean = (float(values.min()), float(values.max())), float(values.mean())
        if len(self.atoms) == 1:
            self.fixed_value = self.support[0]
        elif self.support[0] < limits.SMALLEST_SCALE:
            raise ModelError(
                f"empirical: {counts[0]} of the values are 0; put the least time that could have "
                "been recorded for them, or give them an outcome with deterministic(value=0)"
            )

    def _observed(self) -> Floats:
        try:
            values = np.array(self.arguments["values"], dtype=float)
        except (TypeError, ValueError):
            values = np.zeros(0)
        if values.ndim != 1 or not values.size:
            given = brief(self.arguments["values"])
            raise ModelError(f"empirical: values is {given}; give a list of times, as in [2, 3.5]")
        if not (sound := (values >= 0) & (values <= limits.LARGEST_SCALE)).all():
            raise ModelError(
                f"empirical: value {sound.argmin() + 1} is {values[sound.argmin()]:g}; "
                "give finite times above 0, and leave out those that are missing"
            )
        return values

    def _moved(self, key: str, location: float) -> Any:
        return self._observed() + location

    def pdf(self, t: Floats) -> Floats:
        # A route that knows nothing of atoms thus hands over, and cannot lose their chance.
        raise OutOfReach("an empirical law has no density, which this model's equations need")

    def cdf(self, t: Floats) -> Floats:
        return np.asarray(self.values.searchsorted(t, "right") / len(self.values))

    def sf(self, t: Floats) -> Floats:
        count = len(self.values)
        return np.asarray((count - self.values.searchsorted(t, "right")) / count)

    def ppf(self, chance: Floats) -> Floats:
        count = len(self.values)
        reached = (np.arange(1, count) / count).searchsorted(chance)
        return np.asarray(self.values[reached])

    @property
    def kinks(self) -> tuple[float, ...]:
        return tuple(self.atoms.tolist())

    @cached_property
    def identity(self) -> Hashable:
        return "empirical", hashlib.sha256(self.atoms.tobytes() + self.chances.tobytes()).digest()

    @cached_property
    def shape_identity(self) -> Hashable:
        return self.identity


def has_atoms(law: Law) -> bool:
    """Whether it can expire at one given instant, and so tie with another clock."""
    return law.fixed_value is not None or isinstance(law, Empirical)
