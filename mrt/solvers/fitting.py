"""Matrix-exponential forms of smooth laws, from rational fits of their Laplace transforms.

Three things go beyond a plain fit.

- The transform is sampled on a ray just right of the imaginary axis, where it follows from the
  law's own `cdf` and `sf` by the trapezoidal rule in log time, with relative accuracy.
- The fitted poles are realised in an orthonormal cascade. Partial fractions would need large
  weights of both signs, and their products across clocks would cancel to nothing.
- A *deep* fit starts with a few plain exponential phases that supply the decay of the early
  tail, and fits only what remains. A long life is then right in relative terms at short times.
"""

import math
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from mrt._support.arrays import Floats
from mrt.laws.base import Law, Phases
from mrt.solvers.ages import horizon

_LOG_STEP = 0.008
_ANGLES = (math.pi / 2 - 0.05, math.pi / 2 - 0.3, math.pi / 4)
_MOST_POLES = 64
_MOST_LEADING_PHASES = 14
_NOISE = 2e-14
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
    if law.support != (0, math.inf) or law.kinks or _spread(law) < 0.04:
        return False
    ages = law.median * np.exp(
        np.arange(-40, math.log(horizon(law, 1e-40) / law.median), _LOG_STEP)
    )
    terms = ages * law.sf(ages)
    halves = terms[::2].sum(), terms[1::2].sum()
    return bool(abs(halves[0] - halves[1]) < 1e-11 * halves[0] and terms[-1] < 1e-14 * halves[0])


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


_fitters: dict[Hashable, "_Fitter"] = {}


def fit(law: Law, window: Window, deep: bool, tolerance: float) -> list[Fit]:
    """The smallest form within `tolerance` (or the best there is), then two more, each at least
    ten times rougher than the one before.

    Fits are made once for each shape and rescaled.
    """
    shortest = 10.0 ** math.floor(math.log10(min(window.shortest / law.median, 0.1)))
    scaled = Window(max(shortest, SHORTEST_FOLLOWED), math.floor(window.fade * 10 + 1e-6) / 10)
    # A tail that falls faster than any power cannot be followed all the way down.
    for floor in (1e-24, 1e-12, 1e-7, 1e-4) if deep else (1.0,):
        if (key := (law.shape_identity, scaled, floor)) not in _fitters:
            if len(_fitters) >= 256:
                _fitters.clear()
            _fitters[key] = _Fitter(law, scaled, floor)
        fitter = _fitters[key]
        if (fine := fitter.within(tolerance)).error <= max(tolerance, 3e-9):
            break
    fits = [fine]
    for _ in range(2):
        smaller = [f for f in fitter.fits if len(f.phases.start) < len(fits[-1].phases.start)]
        rougher = (found for found in reversed(smaller) if found.error >= 10 * fits[-1].error)
        fits.append(next(rougher, fitter.fits[0]))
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
        self.points, self.values, self.weights = rays.remainder(self.leading, limit)
        self.slowest = min(100 * rays.radii[0], 0.5)
        self.fits: list[Fit] = []
        self._poles = _rational_poles(self.points, self.values, self.weights)

    def within(self, tolerance: float) -> Fit:
        while not any(found.error <= tolerance for found in self.fits):
            if (poles := next(self._poles, None)) is None:
                return min(self.fits, key=lambda found: found.error)
            # A mode slower than the law's whole range is an artefact, and would spoil its moments.
            self.fits.append(self._realise(poles[poles.real < -self.slowest]))
        return next(found for found in self.fits if found.error <= tolerance)

    def _realise(self, poles: Floats) -> Fit:
        flow, start, basis = _cascade(poles, self.points)
        weighted = basis * self.weights[:, None]
        matrix = np.vstack([weighted.real, weighted.imag])
        right = np.concatenate(
            [(self.values * self.weights).real, (self.values * self.weights).imag]
        )
        if self.leading.size:
            # What follows a leading phase may well take no time, so it need not start at 1.
            survival = _least_squares(matrix, right)
        else:
            free = matrix[:, 1:] - np.outer(matrix[:, 0], start[1:] / start[0])
            rest = _least_squares(free, right - matrix[:, 0] / start[0])
            survival = np.append((1 - start[1:] @ rest) / start[0], rest)
        error = float(np.abs(weighted @ survival - self.values * self.weights).max())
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


class _Rays:
    """The transforms of a law's density and survival along rays, by (angle, radius)."""

    def __init__(self, law: Law, window: Window, angles: tuple[float, ...]) -> None:
        self.window = window
        stride = int(np.clip(_spread(law) / 5 / _LOG_STEP, 2, 16))
        low = math.log(0.03 * law.median / min(horizon(law, 1e-22), 1e18 * law.median))
        high = math.log(1 / window.shortest) + 30 / (window.fade + early_power(law))
        logs = np.arange(low, min(high, 120), stride * _LOG_STEP)
        self.radii = np.exp(logs)
        self.points = np.exp(1j * np.array(angles))[:, None] * self.radii
        # With the nodes in log(s t) on one grid, every radius uses the same values of the law.
        nodes = np.arange(low - 37, 9.5, _LOG_STEP)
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


def _rational_poles(points: Floats, values: Floats, weights: Floats) -> Iterator[Floats]:
    """Poles of ever better rational fits, by the AAA algorithm.

    SciPy's AAA takes no weights and does not keep the symmetry that makes a fit real.
    """
    # Lifted to tend to a constant, the function is of the type (n, n) that AAA fits.
    target, weights = values * (1 + points) - 1, weights / np.abs(1 + points)
    chosen: list[int] = []
    misfit = np.abs(target) * weights
    while 2 * len(chosen) < _MOST_POLES and misfit.max() > 2e-16:
        chosen.append(int(misfit.argmax()))
        support, level = points[chosen], target[chosen]
        rest = np.delete(np.arange(len(points)), chosen)
        upper, lower = (1 / (points[rest, None] - z) for z in (support, support.conj()))
        upper, lower = upper * np.abs(support), lower * np.abs(support)
        one, other = (
            (target[rest, None] - level) * upper,
            (target[rest, None] - level.conj()) * lower,
        )
        damping = weights[rest] / np.abs(upper).max(axis=1)
        loewner = np.hstack([one + other, 1j * (one - other)]) * damping[:, None]
        norms = np.linalg.norm(loewner, axis=0) + 1e-300
        triangle = np.linalg.qr(np.vstack([loewner.real, loewner.imag]) / norms, mode="r")
        real, imaginary = (np.linalg.svd(triangle)[2][-1] / norms).reshape(2, -1)
        share = real + 1j * imaginary
        numerator = upper @ (share * level) + lower @ (share * level).conj()
        misfit[:] = 0
        approximation = numerator / (upper @ share + lower @ share.conj())
        misfit[rest] = np.abs(target[rest] - approximation) * weights[rest]
        yield _stable_zeros(support, share * np.abs(support))


def _stable_zeros(support: Floats, share: Floats) -> Floats:
    """Zeros of the barycentric denominator, one of each conjugate pair, in the left half-plane."""
    size = 2 * len(support)
    pencil = linalg.block_diag([[0]], *([[z.real, z.imag], [-z.imag, z.real]] for z in support))
    root = np.sqrt(np.abs(share)) + 1e-300
    pencil[0, 1:] = np.column_stack([share.real / root, share.imag / root]).ravel()
    pencil[1::2, 0] = root
    zeros = linalg.eigvals(pencil, np.diag([0.0] + [1.0] * size))
    zeros = zeros[np.isfinite(zeros) & (zeros.imag >= 0) & (zeros.real != 0)]
    # The lift by (1 + s) took a pole at -1 away.
    return np.append(-np.abs(zeros.real) + 1j * zeros.imag, -1)


def _cascade(poles: Floats, points: Floats) -> tuple[Floats, Floats, Floats]:
    """A real triangular system with orthonormal states: its matrix, input and transforms."""
    blocks, gains, columns = [], [], []
    passed = np.ones_like(points)
    for pole in sorted(poles, key=abs, reverse=True):
        decay, radius = -pole.real, abs(pole)
        gain = math.sqrt(2 * decay)
        if pole.imag == 0:
            blocks.append([[-decay]])
            gains.append(gain)
            columns.append(passed * gain / (points + decay))
            passed = passed * (points - decay) / (points + decay)
        else:
            blocks.append([[-decay, radius - decay], [-radius - decay, -decay]])
            gains += [gain, gain]
            denominator = (points - pole) * (points - pole.conjugate())
            columns += [passed * gain * (points + sign * radius) / denominator for sign in (-1, 1)]
            passed = passed * (points + pole) * (points + pole.conjugate()) / denominator
    start = np.array(gains)
    block = np.repeat(np.arange(len(blocks)), [len(rows) for rows in blocks])
    flow = linalg.block_diag(*blocks) - np.outer(start, start) * (block[:, None] < block)
    return flow, start, np.column_stack(columns)
