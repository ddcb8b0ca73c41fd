"""Laws made of exponential phases."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mrt._support import limits
from mrt._support.arrays import Floats
from mrt._support.problems import brief
from mrt.errors import ModelError
from mrt.laws.base import TOTAL_SLACK, Phases, shows_arguments
from mrt.laws.modified import ModifiableFamily
from mrt.numerics.exponential import Propagator, with_sink

# A row that totals this little, against its diagonal, was meant to total 0: the rest is rounding.
_ROUNDED_EXIT = 1e-14
# The product of two entries must still be a float.
_LARGEST_ENTRY = 1e150
# The propagator's unit of time, in means: short, so that usual times are many units long.
_UNIT_IN_MEANS = 1e-3
# Later times, infinity among them, count as this many means, which bounds the work. Markov's
# inequality puts survival there below the rounding of 1.
_LATEST_IN_MEANS = 1e18


class PhaseType(ModifiableFamily):
    """A phase-type law: the time to leave a Markov chain.

    Its survival function is ``initial @ expm(generator * t) @ ones``.

    Parameters
    ----------
    initial : array_like
        The chance of starting in each phase. These total 1.
    generator : array_like
        The square matrix of rates between phases. What a row lacks of a total of 0 is that phase's
        rate of exit, and every phase must lead to an exit.
    location : float, optional
        A delay that is added to the time.

    Raises
    ------
    ModelError
        If an argument is unnamed, missing, surplus or out of range.

    Examples
    --------
    >>> import mrt
    >>> mrt.PhaseType(initial=[1, 0], generator=[[-1, 1], [0, -0.5]]).mean
    3.0
    """

    name = "phase_type"
    forms: tuple[tuple[str, ...], ...] = (("initial", "generator"),)

    @shows_arguments
    def __init__(
        self, *, initial: ArrayLike, generator: ArrayLike, location: float = 0
    ) -> None: ...

    def _define(self, **given: Any) -> None:
        start, flow = self._probabilities("initial"), self._array("generator", 2)
        if flow.shape != (len(start), len(start)):
            raise ModelError(f"phase_type: generator must be {len(start)} by {len(start)}")
        diagonal, exits = np.diag(flow), -flow.sum(axis=1)
        exits[np.abs(exits) <= _ROUNDED_EXIT * np.abs(diagonal)] = 0
        if (flow - np.diag(diagonal) < 0).any() or (exits < 0).any():
            raise ModelError(
                "phase_type: in generator, entries off the diagonal must be at least 0 "
                "and no row may total more than 0"
            )
        ends = exits > 0
        for _ in start:
            ends = ends | (flow[:, ends] > 0).any(axis=1)
        if not ends.all():
            raise ModelError(
                f"phase_type: phase {np.argmin(ends) + 1} never ends; give it a way out"
            )
        self._set(Phases(start, flow, exits))

    def _set(self, phases: Phases) -> None:
        self._phases = phases
        self.phase_count = len(phases.start)
        try:
            self.mean = float(np.linalg.solve(-phases.flow.T, phases.start).sum())
        except np.linalg.LinAlgError:
            raise OverflowError from None
        if (phases.exit == phases.exit[0]).all():
            self.constant_rate = float(phases.exit[0])

    def _array(self, key: str, dimensions: int) -> Floats:
        try:
            values = np.array(self.arguments[key], dtype=float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if (
            values.ndim != dimensions
            or not values.size
            or not (np.abs(values) < _LARGEST_ENTRY).all()
        ):
            wanted = "a list of numbers" if dimensions == 1 else "a list of rows of numbers"
            raise ModelError(f"{self.name}: {key} is {brief(self.arguments[key])}; give {wanted}")
        if len(values) > limits.PHASES:
            raise ModelError(f"{self.name}: over the limit of {limits.PHASES:,} phases; use fewer")
        return values

    def _probabilities(self, key: str) -> Floats:
        values = self._array(key, 1)
        if (values < 0).any() or abs(values.sum() - 1) > TOTAL_SLACK:
            raise ModelError(
                f"{self.name}: {key} totals {values.sum():.10g}; give probabilities that total 1"
            )
        return np.asarray(values / values.sum())

    @cached_property
    def _propagator(self) -> Propagator:
        return Propagator(
            with_sink(self._phases.flow, self._phases.exit), self.mean * _UNIT_IN_MEANS
        )

    def _occupancy(self, t: Floats) -> Floats:
        start = np.append(self._phases.start, 0)[None]
        times = np.minimum(np.ravel(t).astype(float), _LATEST_IN_MEANS * self.mean)
        return self._propagator(start, times).reshape(*np.shape(t), start.size)

    def pdf(self, t: Floats) -> Floats:
        return np.asarray(self._occupancy(t)[..., :-1] @ self._phases.exit)

    def cdf(self, t: Floats) -> Floats:
        return self._occupancy(t)[..., -1]

    def sf(self, t: Floats) -> Floats:
        return np.asarray(self._occupancy(t)[..., :-1].sum(axis=-1))

    def phases(self) -> Phases:
        return self._phases

    @property
    def _canonical(self) -> tuple[str, tuple[float, ...]]:
        return "phase_type", (*self._phases.start, *(self._phases.flow * self.mean).ravel())


class Hyperexponential(PhaseType):
    """The hyperexponential law: one of several exponential laws, chosen at random.

    Its survival function is ``sum(probs * exp(-rates * t))``.

    Parameters
    ----------
    probs : array_like
        The chance of each law. These total 1.
    rates, means : array_like
        Exactly one, with a number above 0 for each of `probs`.
    location : float, optional
        A delay that is added to the time.

    Raises
    ------
    ModelError
        If an argument is unnamed, missing, surplus or out of range.

    Examples
    --------
    >>> import mrt
    >>> mrt.Hyperexponential(probs=[0.75, 0.25], means=[2, 8]).mean
    3.5
    """

    name = "hyperexponential"
    forms = (("probs", "rates"), ("probs", "means"))
    fitted_as = "probs=[{odds}/(1+{odds}), 1/(1+{odds})], means=[{mean1}, {mean2}]"

    @shows_arguments
    def __init__(
        self,
        *,
        probs: ArrayLike,
        rates: ArrayLike | None = None,
        means: ArrayLike | None = None,
        location: float = 0,
    ) -> None: ...

    @staticmethod
    def rough(time: float, spread: float) -> dict[str, float]:
        return {"odds": 1.0, "mean1": time / (1 + spread), "mean2": time * (1 + spread)}

    def _define(self, **given: Any) -> None:
        key = "rates" if "rates" in given else "means"
        start, values = self._probabilities("probs"), self._array(key, 1)
        if len(values) != len(start) or (values < limits.SMALLEST_SCALE).any():
            raise ModelError(f"hyperexponential: {key} needs one positive number for each of probs")
        rates = values if key == "rates" else 1 / values
        self._set(Phases(start, -np.diag(rates), rates))

    def _occupancy(self, t: Floats) -> Floats:
        start, _, rates = self._phases
        exponents = -np.multiply.outer(t, rates)
        ended = -np.expm1(exponents) @ start
        return np.concatenate([start * np.exp(exponents), ended[..., None]], axis=-1)


class Lindley(PhaseType):
    """The Lindley law.

    Its density is ``theta**2 / (1 + theta) * (1 + t) * exp(-theta * t)``.

    Parameters
    ----------
    theta : float
        Above 0. The mean is ``(theta + 2) / (theta * (theta + 1))``.
    location : float, optional
        A delay that is added to the time.

    Raises
    ------
    ModelError
        If an argument is unnamed, missing, surplus or out of range.

    Examples
    --------
    >>> import mrt
    >>> mrt.Lindley(theta=1).mean
    1.5
    """

    name = "lindley"
    forms = (("theta",),)

    @shows_arguments
    def __init__(self, *, theta: float, location: float = 0) -> None: ...

    @staticmethod
    def rough(time: float, spread: float) -> dict[str, float]:
        return {"theta": 1 / time}

    def _define(self, **given: Any) -> None:
        theta = self.theta = self._positive("theta")
        start = np.array([1, theta]) / (1 + theta)
        self._set(Phases(start, theta * np.array([[-1.0, 1], [0, -1]]), np.array([0, theta])))

    def _occupancy(self, t: Floats) -> Floats:
        (both, one), x = self._phases.start, self.theta * np.asarray(t)
        ended = both * special.gammainc(2, x) - one * np.expm1(-x)
        return np.stack([both * np.exp(-x), (one + both * x) * np.exp(-x), ended], axis=-1)
