"""Whose uncertainty matters: the share S = Var(E[Y | X]) / Var(Y) that learning X would remove.

This is the first-order index of Sobol' (1993), which keeps that meaning if X is a group, or is
correlated with other parameters. Y is the measure's normal score, the normal quantile of its rank.
So a long tail or an infinite value does no harm, and availability agrees with unavailability.
E[Y | X] is a least-squares polynomial in the normal scores of X, and needs no further solving.
Its error comes from leaving out each set of draws in turn.
"""

import math
from collections.abc import Mapping
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import special
from scipy.sparse.csgraph import connected_components

from mrt._support.arrays import Floats, Ints
from mrt.studies.uncertain.inputs import Factor
from mrt.studies.uncertain.sampling import student

# Enough for an effect that turns twice.
_MOST_DEGREE = 5
# With fewer draws for each term, the polynomial would fit their noise.
_DRAWS_PER_TERM = 12
# This bounds the work of the regression, however many draws there are.
_MOST_TERMS = 60
# Columns of a table are grouped if their correlation is over this many standard errors.
_CORRELATION_ERRORS = 4.0
# It must also exceed this, which moves a share by only a few parts in a hundred.
_WEAK_CORRELATION = 0.05
# A measure that moves by less than this part of itself moves only by rounding.
_ROUNDING = 1e-13


def scores(values: Floats) -> Floats:
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray(special.ndtri((np.cumsum(counts) - counts / 2)[places] / len(values)))


def groups_of(factors: list[Factor]) -> dict[str, tuple[str, ...]]:
    """Those that are independent of each other. A table is parted by its correlations."""
    groups: dict[str, tuple[str, ...]] = {}
    for factor in factors:
        if factor.table is None:
            groups[factor.name] = factor.parameters
            continue
        z = np.array([scores(column) for column in factor.table.T])
        least = max(_CORRELATION_ERRORS / len(factor.table) ** 0.5, _WEAK_CORRELATION)
        labels = connected_components(np.abs(z @ z.T) / len(factor.table) > least)[1]
        for label in np.unique(labels):
            names = tuple(
                n for n, own in zip(factor.parameters, labels, strict=True) if own == label
            )
            groups[", ".join(names)] = names
    return groups


def shares(
    groups: Mapping[str, tuple[str, ...]],
    points: Mapping[str, Floats],
    sources: Mapping[tuple[str, ...], Floats],
    measures: Mapping[str, Floats],
    sets: Ints,
    error: float,
) -> dict[str, list[dict[str, Any]]]:
    """By measure, the largest first. None for one that moves by no more than its `error`.

    `sources` has the independent chances that a group was drawn from. They stand in for its
    members, in which a thin, curved ridge is no polynomial. A group's margin covers its members'.
    """
    found: dict[str, list[dict[str, Any]]] = {}
    fits: dict[tuple[bytes, tuple[str, ...]], _Regression] = {}

    def share(y: Floats, valid: Any, names: tuple[str, ...]) -> tuple[float, float]:
        if (key := (valid.tobytes(), names)) not in fits:
            columns = list(sources[names].T) if names in sources else [points[n] for n in names]
            fits[key] = _Regression([scores(column[valid]) for column in columns], sets[valid])
        return fits[key].share(y)

    for measure, values in measures.items():
        valid = ~np.isnan(values)
        if valid.sum() < 2 * _DRAWS_PER_TERM or not varies(values, error):
            continue
        y, rows = scores(values[valid]), []
        for name, members in groups.items():
            part, margin = share(y, valid, members)
            own = {m: share(y, valid, (m,)) for m in members} if len(members) > 1 else {}
            alone = {member: x for member, (x, _) in own.items()}
            margin = max([margin, *(x for _, x in own.values())])
            rows.append({"name": name, "share": part, "margin": margin, "alone": alone})
        found[measure] = sorted(rows, key=lambda row: -row["share"])
    return found


def varies(values: Floats, error: float = 0.0) -> bool:
    if not len(values := values[~np.isnan(values)]) or values.min() == values.max():
        return False
    size = float(np.abs(values).max())
    # A chance near 1 is found from its complement, so its error is relative to that complement.
    margin = error * min(size, abs(1 - values.min())) + _ROUNDING * size
    return math.isinf(size) or bool(np.ptp(values) > margin)


class _Regression:
    def __init__(self, columns: list[Floats], sets: Ints) -> None:
        room = min(len(sets) // _DRAWS_PER_TERM, _MOST_TERMS)
        degree = max(
            (d for d in range(2, _MOST_DEGREE + 1) if math.comb(len(columns) + d, d) <= room),
            default=1,
        )
        terms = combinations_with_replacement([np.ones(len(sets)), *columns], degree)
        axes, sizes, _ = np.linalg.svd(np.array([math.prod(t) for t in terms]).T, False)
        self.basis = axes[:, sizes > sizes[0] * 1e-9]
        self.kept = [sets != left_out for left_out in np.unique(sets)]
        self.inverses = [
            np.linalg.pinv(self.basis[kept].T @ self.basis[kept], hermitian=True)
            for kept in self.kept
        ]

    def share(self, y: Floats) -> tuple[float, float]:
        whole = self._explained(y, self.basis.T @ y, np.eye(self.basis.shape[1]))
        parts = [
            self._explained(y[kept], self.basis.T @ (y * kept), inverse)
            for kept, inverse in zip(self.kept, self.inverses, strict=True)
        ]
        error = float(np.std(parts)) * (len(parts) - 1) ** 0.5
        # The variance that the terms would explain of pure noise. Quasi-random points leave less,
        # which is the bias.
        bias = (1 - whole) * (self.basis.shape[1] - 1) / len(y)
        return min(max(whole, 0.0), 1.0), student(len(parts)) * error + max(bias, 0.0)

    @staticmethod
    def _explained(y: Floats, moments: Floats, inverse: Floats) -> float:
        spread = float(y.var() * len(y)) if len(y) else 0.0
        return float(1 - (y @ y - moments @ inverse @ moments) / spread) if spread else 0.0
