"""Laws from outside mrt, SciPy's or a user's own, checked before they are believed.

The density is integrated over its whole range. It must total 1, and agree with the law's own
distribution function and mean. Where the law's own tails have lost their digits, as one minus the
distribution function does, those of the integral take their place.
"""

import numbers
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np

from mrt._support.arrays import Bools, Floats
from mrt.errors import ModelError
from mrt.laws.base import Family, Law, Phases
from mrt.laws.phase_type import PhaseType
from mrt.laws.tabulation import ENDLESS, Tabulation
from mrt.numerics.density_table import DensityTable, integrate

# A law that contradicts itself by more than this is refused; less is counted in `error`.
_CONTRADICTION = 1e-4
# A law's own tail is used where it agrees with the integral this well, in relative terms.
_TRUSTED = 1e-11
# SciPy finds many means by a quadrature of about this accuracy, so a smaller gap says nothing.
_ROUGH_MEAN = 1e-6
# Two spellings of one law differ by no more than this, in relative terms, at any time.
_SAME = 1e-9
# Below this, formulas lose digits to underflow.
_FAINTEST = 1e-250
# Solvers place panels of their own at this ratio or finer.
_CLOSE_EDGES = 1.5
# A tail with less chance than this is replaced by the integral, whatever the law says there.
_FAR_TAIL = 1e-6
# Two laws are compared at this many points of each panel, on which both are smooth.
_POINTS_PER_PANEL = 8


def is_built_in(law: Law) -> bool:
    """A subclass of a family counts only if it has left the family's formulas alone."""
    kind = type(law)
    formulas = (kind.pdf, kind.cdf, kind.sf)
    return isinstance(law, Family) and all(f.__module__.startswith("mrt.") for f in formulas)


class OutsideLaw(Law):
    """`given` as the solvers see it. Nothing is integrated until `verify` or a value is asked."""

    def __init__(self, given: Law) -> None:
        self.given, self.name = given, given.name
        self.arguments = getattr(given, "arguments", {})
        self._tabulation = Tabulation(given)
        self.support = self._tabulation.support
        if not isinstance(given, Family):
            self.constant_rate, self.phase_count = given.constant_rate, given.phase_count

    def _density(self, t: Floats) -> Floats:
        return self._tabulation.values("pdf", t)

    @property
    def _table(self) -> DensityTable:
        return self._tabulation.table

    @cached_property
    def _trusted(self) -> dict[str, Bools]:
        """For each panel, the outer ones included, whether the law's own function will do."""
        table, found = self._table, {}
        for function, integral, margin in (
            ("cdf", table.below, np.cumsum([0, *table.errors])),
            ("sf", table.above, np.cumsum([0, *table.errors[::-1]])[::-1]),
        ):
            agrees = (
                np.abs(self._tabulation.tails[function] - integral) <= _TRUSTED * integral + margin
            )
            found[function] = np.append(True, agrees) & np.append(agrees, table.last.power > 0)
        return found

    def verify(self) -> float:
        return self._error

    @cached_property
    def _error(self) -> float:
        table, own = self._table, self._tabulation.tails
        error = abs(table.total - 1) + float(table.errors.sum())
        if error > _CONTRADICTION:
            raise ModelError(
                f"the density of {self} totals {table.total:.6g}, not 1, or is too rough to "
                "integrate; check its pdf and support, and write a fixed time as deterministic"
            )
        # One of cdf and sf must agree with the integral, which then replaces the other.
        gaps = np.minimum(np.abs(own["cdf"] - table.below), np.abs(own["sf"] - table.above))
        gaps *= np.minimum(table.below, table.above) > _FAR_TAIL
        if gaps.max() > _CONTRADICTION:
            at = int(gaps.argmax())
            raise ModelError(
                f"{self} has a cdf of {own['cdf'][at]:.6g} at {table.edges[at]:.6g}, but its pdf "
                f"integrates to {table.below[at]:.6g} there; make the two agree"
            )
        if abs(float(self.cdf(np.array(self.median))) - 0.5) > _CONTRADICTION:
            raise ModelError(f"the ppf of {self} is not the inverse of its cdf; make the two agree")
        self._verify_phases()
        return error + self._gap_to_own_mean()

    def _verify_phases(self) -> None:
        """A law that says it is exponential, or of phase type, will be solved as that."""
        if self.constant_rate is not None:
            claimed = PhaseType(initial=[1], generator=[[-self.constant_rate]])
        elif self.phase_count is not None:
            claimed = PhaseType(initial=self.phases().start, generator=self.phases().flow)
        else:
            return
        if not self.agrees_with(claimed):
            raise ModelError(
                f"{self} sets constant_rate or phase_count, but its density is not of that form; "
                "leave them as None"
            )

    def _gap_to_own_mean(self) -> float:
        own: Any = None if isinstance(self.given, Family) else getattr(self.given, "mean", None)
        if not isinstance(own, numbers.Real) or not 0 < float(own) != self.mean:
            return 0.0
        gap = 1 - min(float(own), self.mean) / max(float(own), self.mean)
        # A power tail is known from the density itself, and better than a quadrature knows it.
        if gap < _ROUGH_MEAN or (self._table.last.power < 0 < self._table.last.mass):
            return 0.0
        if gap > _CONTRADICTION:
            raise ModelError(
                f"{self} gives its mean as {own:.8g}, but its density has a mean of "
                f"{self.mean:.8g}; one of them is wrong, so choose another law"
            )
        return gap

    @property
    def mean(self) -> float:
        return self._table.mean

    def pdf(self, t: Floats) -> Floats:
        t, table = np.asarray(t, dtype=float), self._table
        values, last = np.zeros(t.shape), table.last
        beyond = (t > table.edges[-1]) & (last.power < 0)
        inside = (t >= self.support[0]) & (t <= self.support[1]) & ~beyond
        values[inside] = self._density(t[inside])
        values[beyond] = -last.power * last.tail(t[beyond]) / (t[beyond] - last.origin)
        return values

    def cdf(self, t: Floats) -> Floats:
        return self._tail("cdf", t)

    def sf(self, t: Floats) -> Floats:
        return self._tail("sf", t)

    def _tail(self, function: str, times: Floats) -> Floats:
        table, lower = self._table, function == "cdf"
        t = np.clip(np.ravel(times).astype(float), *self.support)
        panel, values = table.edges.searchsorted(t), np.empty(len(t))
        own = self._trusted[function][panel] & (t > self.support[0]) & (t < self.support[1])
        values[own] = self._tabulation.values(function, t[own])
        first, last = ~own & (panel == 0), ~own & (panel == len(table.edges))
        early, late = table.first.tail(t[first]), table.last.tail(t[last])
        values[first], values[last] = (early, 1 - late) if lower else (1 - early, late)
        if (inner := ~(own | first | last)).any():
            edge = panel[inner] - lower
            ends = np.sort([t[inner], table.edges[edge]], axis=0)
            beyond = (table.below if lower else table.above)[edge]
            values[inner] = beyond + integrate(self._density, *ends)[0]
        return np.minimum(values, 1).reshape(np.shape(times))

    def ppf(self, chance: Floats) -> Floats:
        return np.asarray(np.clip(self.given.ppf(chance), *self.support))

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return np.asarray(np.maximum(self.given.sample(rng, size), 0))

    def phases(self) -> Phases:
        return self.given.phases()

    @property
    def kinks(self) -> tuple[float, ...]:
        return tuple(t for t in self.given.kinks if t < ENDLESS)

    @cached_property
    def landmarks(self) -> Floats:
        edges = self._table.edges
        close = edges[1:] < _CLOSE_EDGES * edges[:-1]
        marked = np.append(close, False) | np.append(False, close)
        return np.union1d(edges[marked], self._table.jumps)

    @cached_property
    def identity(self) -> Hashable:
        return self._tabulation.identity

    @cached_property
    def shape_identity(self) -> Hashable:
        declared = None if isinstance(self.given, Family) else self.given.shape_identity
        return declared or self.identity

    def agrees_with(self, other: Law) -> bool:
        """Whether both tails are the same over the whole range, on panels that resolve both laws.

        This confirms a claim that two laws are one. It is never used to look for equal laws.
        """
        if not np.allclose(self.support, other.support, rtol=_SAME, atol=0):
            return False
        tables = [law._table for law in (self, other) if isinstance(law, OutsideLaw)]
        edges = np.unique(np.concatenate([table.edges for table in tables]))
        t = (
            edges[:-1, None] + np.diff(edges)[:, None] * np.linspace(0, 1, _POINTS_PER_PANEL)
        ).ravel()
        return all(
            np.allclose(mine(t), theirs(t), rtol=_SAME, atol=_FAINTEST)
            for mine, theirs in ((self.cdf, other.cdf), (self.sf, other.sf))
        )

    def __str__(self) -> str:
        return str(self.given)

    def __repr__(self) -> str:
        return repr(self.given)


def is_same(one: Law, other: Law) -> bool:
    """Whether two laws that are said to be one really are."""
    if one.identity == other.identity:
        return True
    if any(law.constant_rate is not None or law.fixed_value is not None for law in (one, other)):
        return False
    if isinstance(one, OutsideLaw):
        return one.agrees_with(other)
    return isinstance(other, OutsideLaw) and other.agrees_with(one)
