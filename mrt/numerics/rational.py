"""Real rational fits of a Laplace transform, and their realisation as a linear system.

The AAA algorithm (Nakatsukasa, Sète and Trefethen, 2018) fits

    r(s) = Σ w_j f_j / (s - z_j)  /  Σ w_j / (s - z_j),

adding the point of worst misfit as a support point z_j and choosing the w_j by least squares.
SciPy's AAA takes no weights, and does not keep the conjugate symmetry that makes a fit real.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from mrt._support.arrays import EPSILON, Floats

# More poles than this only fit rounding noise.
_MOST_POLES = 64


class Samples(NamedTuple):
    """A transform that falls like 1/s, at points in the upper half-plane, and each one's weight."""

    points: Floats
    values: Floats
    weights: Floats


class Approximation(NamedTuple):
    """`poles` has one of each conjugate pair, all stable. `misfit` is by sample, and weighted."""

    support: tuple[int, ...]
    poles: Floats
    misfit: Floats


def improved(samples: Samples, before: Approximation | None) -> Approximation | None:
    """With one more pair of support points; None if no more can help."""
    points = samples.points
    # Lifted to tend to a constant, the function is of the type (n, n) that AAA fits.
    target, weights = samples.values * (1 + points) - 1, samples.weights / np.abs(1 + points)
    misfit = np.abs(target) * weights if before is None else before.misfit
    chosen = [*(() if before is None else before.support), int(misfit.argmax())]
    if 2 * len(chosen) > _MOST_POLES or misfit.max() <= EPSILON:
        return None
    support, at_support = points[chosen], target[chosen]
    rest = np.delete(np.arange(len(points)), chosen)
    upper, lower = (1 / (points[rest, None] - z) for z in (support, support.conj()))
    upper, lower = upper * np.abs(support), lower * np.abs(support)
    one, other = (
        (target[rest, None] - at_support) * upper,
        (target[rest, None] - at_support.conj()) * lower,
    )
    damping = weights[rest] / np.abs(upper).max(axis=1)
    loewner = np.hstack([one + other, 1j * (one - other)]) * damping[:, None]
    norms = np.linalg.norm(loewner, axis=0) + 1e-300
    triangle = np.linalg.qr(np.vstack([loewner.real, loewner.imag]) / norms, mode="r")
    real, imaginary = (np.linalg.svd(triangle)[2][-1] / norms).reshape(2, -1)
    share = real + 1j * imaginary
    numerator = upper @ (share * at_support) + lower @ (share * at_support).conj()
    misfit = np.zeros(len(points))
    approximation = numerator / (upper @ share + lower @ share.conj())
    misfit[rest] = np.abs(target[rest] - approximation) * weights[rest]
    return Approximation(tuple(chosen), _stable_zeros(support, share * np.abs(support)), misfit)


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


def cascade(poles: Floats, points: Floats) -> tuple[Floats, Floats, Floats]:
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
