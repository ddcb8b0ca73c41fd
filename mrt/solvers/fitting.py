"""Matrix-exponential forms of smooth laws, from rational fits of their Laplace transforms.

A survival function whose transform is rational is α exp(At) 1 for some α and A, as a phase-type one
is, but with entries of either sign (Bladt and Nielsen, Matrix-Exponential Distributions in Applied
Probability, 2017). Three things go beyond a plain fit.

- The transform is sampled on a ray just right of the imaginary axis, where it follows from the
  law's own `cdf` and `sf` by the trapezoidal rule in log time, with relative accuracy.
- The fitted poles are realised in an orthonormal cascade. Partial fractions would need large
  weights of both signs, and their products across clocks would cancel to nothing.
- A *deep* fit starts with a few plain exponential phases that supply the decay of the early
  tail, and fits only what remains. A long life is then right in relative terms at short times.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from mrt._support.arrays import Floats
from mrt.laws.base import Law, Phases
from mrt.laws.standard import standard_member
from mrt.numerics.rational import Approximation, Samples, cascade, improved
from mrt.solvers.ages import horizon

#: A fit comes in this many grades: the fine one, and rougher ones that measure its error.
GRADES = 3
# The rays lie this far from the real axis. The first is the most telling, and the others cancel
# less, which a deep fit needs.
_ANGLES = (math.pi / 2 - 0.05, math.pi / 2 - 0.3, math.pi / 4)
# The trapezoidal rule errs by exp(-2π 0.05 / step) on the first ray, which is then rounding.
_LOG_STEP = 0.008
# A law narrower than this coefficient of variation takes more poles than a fit has.
_NARROWEST = 0.04
# Each leading phase follows one more power of the early tail, and this many reach 1e-24.
_MOST_LEADING_PHASES = 14
# A tail that falls faster than any power cannot be followed all the way down.
# So a deep fit tries to follow the transform down to each of these in turn.
_FLOORS = (1e-24, 1e-12, 1e-7, 1e-4)
# It stops at a floor that it fits to this accuracy.
_DEEP_ENOUGH = 3e-9
# Samples whose rounding is above this are given less weight.
_NOISE = 2e-14
# Fits are kept for this many shapes and windows, as a sweep comes back to them.
_KEPT_FITTERS = 256
#: Against a law's median. To follow it to shorter times would take too many poles.
SHORTEST_FOLLOWED = 1e-12


class Fit(NamedTuple):
    phases: Phases
    error: float


class Window(NamedTuple):
    """Which times matter to a model: down to `shortest`, then fading with the power `fade`."""

    shortest: float
    fade: float


def fittable(law: Law) -> bool:
    """Whether the law is smooth on (0, inf), not too narrow, and of finite mean."""
    if law.support != (0, math.inf) or law.kinks or _spread(law) < _NARROWEST:
        return False
    ages = law.median * np.exp(
        np.arange(-40, math.log(horizon(law, 1e-40) / law.median), _LOG_STEP)
    )
    terms = ages * law.sf(ages)
    halves = terms[::2].sum(), terms[1::2].sum()
    return bool(abs(halves[0] - halves[1]) < 1e-11 * halves[0] and terms[-1] < 1e-14 * halves[0])


def needs_deep_fit(law: Law, shortest: float) -> bool:
    """Whether it is so much longer than a model's shortest time that its early tail counts."""
    return law.median > 20 * shortest


def early_power(law: Law) -> float:
    """The power of time with which the law's distribution function starts, at most 1."""
    if law.support[0] > 0:
        return 1.0
    early, later = law.cdf(law.median * np.array([1e-8, 1e-6]))
    return min(1.0, math.log(later / early, 100)) if early > 0 else 1.0


def _spread(law: Law) -> float:
    """Roughly the coefficient of variation, for a narrow law."""
    low, high = law.ppf(np.array([0.16, 0.84]))
    return math.log(high / low) / 2 if low > 0 else math.inf


class _Shape:
    """A law as a key, equal for any unit of time."""

    def __init__(self, law: Law) -> None:
        self.law = law

    def __hash__(self) -> int:
        return hash(self.law.shape_identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Shape) and self.law.shape_identity == other.law.shape_identity


@lru_cache(maxsize=_KEPT_FITTERS)
def _fitter(shape: _Shape, window: Window, floor: float) -> "_Fitter":
    # Rounding steers the choice of poles, so the fit must not be of whichever law came first.
    return _Fitter(standard_member(shape.law), window, floor)


def fit(law: Law, window: Window, deep: bool, tolerance: float) -> list[Fit]:
    """The smallest form within `tolerance` (or the best there is), then two more, each at least
    ten times rougher than the one before.

    Fits are made once for each shape and rescaled.
    """
    shortest = 10.0 ** math.floor(math.log10(min(window.shortest / law.median, 0.1)))
    scaled = Window(max(shortest, SHORTEST_FOLLOWED), math.floor(window.fade * 10 + 1e-6) / 10)
    for floor in _FLOORS if deep else (1.0,):
        *earlier, fine = _fitter(_Shape(law), scaled, floor).up_to(tolerance)
        if fine.error <= max(tolerance, _DEEP_ENOUGH):
            break
    fits = [fine]
    while len(fits) < GRADES:
        smaller = [f for f in earlier if len(f.phases.start) < len(fits[-1].phases.start)]
        rougher = (found for found in reversed(smaller) if found.error >= 10 * fits[-1].error)
        fits.append(next(rougher, earlier[0] if earlier else fine))
    return [_rescaled(found, law.median) for found in fits]


def _rescaled(found: Fit, unit: float) -> Fit:
    start, flow, exits = found.phases
    return Fit(Phases(start, flow / unit, exits / unit), found.error)


class _Fitter:
    """Fits of rising order for one shape, with the median as the unit of time."""

    def __init__(self, law: Law, window: Window, floor: float) -> None:
        """The fit is accurate in relative terms where the transform is above `floor`."""
        rays = _Rays(law, window, _ANGLES if floor < 1 else _ANGLES[:1])
        self.leading: Floats
        self.leading, limit = rays.leading_rates(floor) if floor < 1 else (np.zeros(0), 1.0)
        self.samples = Samples(*rays.remainder(self.leading, limit))
        self.slowest = min(100 * rays.radii[0], 0.5)
        # One attribute that is only ever replaced whole, so that threads and Ctrl-C do no harm.
        self._progress: tuple[list[Fit], Approximation | None] = [], None

    def up_to(self, tolerance: float) -> list[Fit]:
        """The fits in order, ending with the first within `tolerance`, or else with the best."""
        fits, last = self._progress
        while not any(found.error <= tolerance for found in fits):
            if (last := improved(self.samples, last)) is None:
                tolerance = min(found.error for found in fits)
                break
            # A mode slower than the law's whole range is an artefact, and would spoil its moments.
            fits = [*fits, self._realise(last.poles[last.poles.real < -self.slowest])]
            self._progress = fits, last
        return fits[: [found.error <= tolerance for found in fits].index(True) + 1]

    def _realise(self, poles: Floats) -> Fit:
        points, values, weights = self.samples
        flow, start, basis = cascade(poles, points)
        weighted = basis * weights[:, None]
        matrix = np.vstack([weighted.real, weighted.imag])
        right = np.concatenate([(values * weights).real, (values * weights).imag])
        if self.leading.size:
            # What follows a leading phase may well take no time, so it need not start at 1.
            survival = _least_squares(matrix, right)
        else:
            free = matrix[:, 1:] - np.outer(matrix[:, 0], start[1:] / start[0])
            rest = _least_squares(free, right - matrix[:, 0] / start[0])
            survival = np.append((1 - start[1:] @ rest) / start[0], rest)
        error = float(np.abs(weighted @ survival - values * weights).max())
        # Scale each phase to a survival of 1, so that rows total 0 as in a Markov chain.
        survival[survival == 0] = 1e-30
        flow, start = flow * survival / survival[:, None], start * survival
        phases = Phases(start, flow, -flow.sum(axis=1))
        at_once = 1 - start.sum()
        for rate in self.leading:
            flow = linalg.block_diag([[-rate]], phases.flow)
            flow[0, 1:] = rate * phases.start
            phases = Phases(np.eye(len(flow))[0], flow, np.append(rate * at_once, phases.exit))
            at_once = 0
        return Fit(phases, error)


def _least_squares(matrix: Floats, right: Floats) -> Floats:
    norms = np.linalg.norm(matrix, axis=0)
    return np.asarray(np.linalg.lstsq(matrix / norms, right, 1e-16)[0] / norms)


def _grid(start: float, stop: float, step: float) -> Floats:
    """NumPy's own rounds the step to the start's last digit. Two grids then drift apart by 1e-12
    of their length, which gives the transform a false tail that all fits share.
    """
    return start + step * np.arange(math.ceil((stop - start) / step), dtype=float)


class _Rays:
    """The transforms of a law's density and survival along rays, by (angle, radius)."""

    def __init__(self, law: Law, window: Window, angles: tuple[float, ...]) -> None:
        self.window = window
        stride = int(np.clip(_spread(law) / 5 / _LOG_STEP, 2, 16))
        low = math.log(0.03 * law.median / min(horizon(law, 1e-22), 1e18 * law.median))
        high = math.log(1 / window.shortest) + 30 / (window.fade + early_power(law))
        logs = _grid(low, min(high, 120), stride * _LOG_STEP)
        self.radii = np.exp(logs)
        self.points = np.exp(1j * np.array(angles))[:, None] * self.radii
        # With the nodes in log(s t) on one grid, every radius uses the same values of the law.
        nodes = _grid(low - 37, 9.5, _LOG_STEP)
        reach = (len(logs) - 1) * stride
        ages = np.exp(nodes[0] - logs[0] + _LOG_STEP * np.arange(-reach, len(nodes))) * law.median
        products = np.exp(nodes[:, None] + 1j * np.array(angles))
        kernel = _LOG_STEP * products * np.exp(-products)
        kernel = np.hstack([kernel.real, kernel.imag, np.abs(kernel * (1 + products))])
        slow = self.radii < 1
        parts = [
            sliding_window_view(function(ages), len(nodes))[::-stride][chosen] @ kernel
            for function, chosen in ((law.sf, slow), (law.cdf, ~slow))
        ]
        real, imaginary, self.size = np.vstack(parts).T.reshape(3, len(angles), -1)
        direct = real + 1j * imaginary
        self.density = np.where(slow, 1 - direct, direct)
        self.complement = np.where(slow, direct, 1 - direct)
        self.mean = abs(self.complement[0, 0] / self.points[0, 0])

    def leading_rates(self, floor: float) -> tuple[Floats, float]:
        """Rates of phases whose transform falls about as the law's does, and up to what radius."""
        trusted = np.where(np.abs(self.density) > 1e-10 * self.size, np.abs(self.density), 0)
        envelope = np.maximum.accumulate(trusted.max(axis=0)[::-1])[::-1]
        followed = (self.radii <= 3 / self.window.shortest) & (envelope > floor)
        radii, lifted = self.radii[followed], envelope[followed]
        rates: list[float] = []
        for i, radius in enumerate(radii):
            more = lifted * np.hypot(1, 2 * radii / radius)
            # Too many phases would fall faster than the law does further out.
            if lifted[i] < 0.05 and more.max() < 5 and len(rates) < _MOST_LEADING_PHASES:
                rates.append(radius / 2)
                lifted = more
        full = len(rates) == _MOST_LEADING_PHASES
        return np.array(rates), 2 * rates[-1] if full else radii[-1]

    def remainder(self, leading: Floats, limit: float) -> tuple[Floats, Floats, Floats]:
        """Points, the survival transform of what follows the leading phases, and weights."""
        growth = np.zeros_like(self.points)
        for rate in leading:
            growth += np.minimum(1, 1e20 * rate / self.radii) * self.points / rate * (1 + growth)
        gain = np.abs(1 + growth)
        capped = np.minimum(gain, math.prod(1 + limit / rate for rate in leading))
        fading = (1 + self.radii * self.window.shortest) ** -self.window.fade
        values = (self.complement - self.density * growth) / self.points
        weights = np.maximum(self.radii, 1 / self.mean) * fading * capped / gain
        # Where the ray nearest the axis has cancelled to noise, trust one further from it.
        weights = weights / np.maximum(1, 1e-16 * self.size * capped * fading / _NOISE)
        best = (weights >= 0.5 * weights.max(axis=0)).argmax(axis=0)
        matters = np.abs(self.density).max(axis=0) * capped[0] * fading > 1e-15
        last = self.radii[np.flatnonzero(matters)[-1]]
        used = (np.arange(len(weights))[:, None] <= best) & (self.radii <= 10 * last)
        return self.points[used], values[used], weights[used]
