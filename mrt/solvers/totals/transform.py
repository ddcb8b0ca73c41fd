"""The transform M(z) = E exp(zY) of the total Y up to t, split into its atoms and the rest.

For a chain, M = α exp(Q(z) t) 1. With exact timers, its Laplace transform in t solves the Markov
renewal equation (Kulkarni, Nicola and Trivedi, 1987; German, 2000)

    x = T 1 + (A D + T L) x,    A = ∫ exp((G - s)u) dF(u),    T = (I - A)(s - G)^-1,

where G has the tilted moves that keep the timer, L those that drop it, and D those at its expiry.
That is inverted by a Fourier series (Abate and Whitt, 1992).

Y has atoms where chance has no say in it: all random times, and the last, are spent at one rate r,
and each run of a fixed timer at any one rate. Such paths have the *base rate* r.
"""

import heapq
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from mrt._support.arrays import EPSILON, Bools, Floats
from mrt.numerics import budget
from mrt.solvers.totals.rewarded import Complexes, Group, Rewarded
from mrt.solvers.totals.timers import (
    TERMS,
    WORK,
    at_expiry,
    exponentials,
    halvings,
    spend_on_products,
)

#: A series is also summed with these parts of its terms.
SHORTER = (0.8, 0.6)
#: Its error is so many times the change, which covers convergence as slow as 1/√terms.
MARGIN = 4.0
# The series in time has this period, in units of t.
_PERIOD = 3
# It damps its next image by exp(-_DAMPING).
_DAMPING = 24.0
# That image is at most about this many times the mean over all times.
_LATER = 60.0
# The series in time starts with this many terms.
_FIRST_TERMS = 80
# They are doubled up to this many.
_MOST_TERMS = 2560
# The one sum that looks for ripples may have this many.
_LONGEST_PROBE = 40_000
# Ripples in time below this part of the transform are left out, and counted in its noise.
_RIPPLE = 1e-7
# The growth γt is sought within ±sinh of this.
_WIDEST_GROWTH = 14.0
# In units of t, the longest mean stay that the growth may leave in the tilted process.
_LONGEST_STAY = 10.0
# What decays by exp(-this) within t is gone.
_GONE = 20.0
# A rare path's many moves must fall in different steps, to be within their Taylor series.
_FEWEST_HALVINGS = 8
# A law whose 16% and 84% points are closer than this ratio acts much like a fixed time.
_NARROW = 2.5
# Sums of fixed delays carry this much rounding, and an event at t itself must count.
_ROUNDING = 1e-12
# Arrays are worked on in pieces of about this many entries.
_PIECE = 150_000


def taper(places: Floats) -> Floats:
    """From 1 at 0 to 0 at 1. A series so weighted converges fast wherever its sum is smooth."""
    return np.asarray(special.erfc(10.5 * (places - 0.5)) / 2)


class Paths(NamedTuple):
    """Those of one `base_rate`; or, if that is None, all but those of the rates `without`."""

    base_rate: float | None
    without: Sequence[float] = ()


class Transform:
    """For some paths, of the total less `base * t`. Values are divided by exp(growth * t)."""

    def __init__(self, chain: Rewarded, t: float, paths: Paths) -> None:
        self.chain, self.t, self.paths, self.base = chain, t, paths, paths.base_rate or 0.0
        self.timed = any(group.law for group in chain.groups)
        self._terms, self._ripple = _FIRST_TERMS, 0.0
        self._entered = np.unique(chain.target[~chain.keeping])
        first = chain.target[chain.starting]
        self._dated = any(g.fixed and np.isin(g.phases, first).any() for g in chain.groups)
        #: The medians of the timers that are nearly fixed, with their phases.
        self.narrow = [
            (law.median, phases)
            for law, phases in chain.groups
            if law and law.median <= t and np.divide(*law.ppf(np.array([0.84, 0.16]))) < _NARROW
        ]
        # Counted from the rate that holds for longest, the transform turns slowest in time.
        usual, self.events = self._survey()
        self.base = usual if paths.base_rate is None else paths.base_rate

    def _survey(self) -> tuple[float, float]:
        """The rate that holds for longest, and about how many moves there are."""
        nothing = np.zeros(1, complex)
        moves, _, times = self._kernel(nothing, np.array([1 / self.t]), nothing, None, True)
        start = self.chain.tilted(self.chain.starting, nothing)[0, 0, self._entered]
        visits = np.linalg.solve(np.eye(len(start)) - moves[0, 0].T, start).real
        spent = visits @ times[0, 0].real
        rates, which = np.unique(self.chain.rate, return_inverse=True)
        events = visits.sum() * self.timed + spent @ self.chain.outflow
        return float(rates[np.bincount(which, spent).argmax()]), 1 + float(events)

    def _flow(
        self, group: Group, z: Complexes, shift: Floats, base_rate: float | None
    ) -> Complexes:
        chain, own = self.chain, group.phases
        flow = chain.tilted(chain.keeping & (chain.same_rate | (base_rate is None)), z)[:, own][
            :, :, own
        ]
        diagonal = chain.diagonal(z, self.base, shift)[:, own]
        return np.asarray(flow + diagonal[:, None] * np.eye(len(own)))

    def _kernel(
        self,
        z: Complexes,
        shift: Floats,
        s: Complexes,
        base_rate: float | None,
        by_phase: bool = False,
    ) -> tuple[Complexes, Complexes, Complexes]:
        """By (z, s, entered phase, ...): A D + T L, the A D of fixed timers alone, and T or T 1."""
        chain, entered = self.chain, self._entered
        leaving, expiring = (
            chain.tilted(kind, z)[:, :, entered] for kind in (chain.leaving, chain.expiring)
        )
        columns = np.eye(chain.size) if by_phase else np.ones((chain.size, 1))
        times = np.zeros((len(z), len(s), len(entered), columns.shape[1]), leaving.dtype)
        moves, dated = np.zeros((2, *times.shape[:3], len(entered)), leaving.dtype)
        for group in chain.groups:
            rows, own = np.flatnonzero(np.isin(entered, group.phases)), group.phases
            allowed = (chain.rate[entered[rows]] == base_rate) | (base_rate is None)
            if group.law is None:
                decay = s[:, None] - chain.diagonal(z, self.base, shift)[:, None, entered[rows]]
                # Where it does not decay, the integral over time is infinite.
                finite = (decay.real > 0) | (s.imag != 0)[:, None]
                stay = np.where(allowed, np.where(finite, 1 / decay, np.inf), 0)
                times[:, :, rows] = stay[..., None] * columns[entered[rows]]
                moves[:, :, rows] = stay[..., None] * leaving[:, None, entered[rows]]
                continue
            flow, unit = self._flow(group, z, shift, base_rate), (entered[rows, None] == own) * 1.0
            ends = at_expiry(group.law, flow, unit, s, 2 * self.t)
            decay = s[:, None, None] * np.eye(len(own)) - flow[:, None]
            stay = _solved(decay.swapaxes(2, 3), (unit - ends).swapaxes(2, 3)).swapaxes(2, 3)
            stay[:, :, ~allowed] = 0
            times[:, :, rows] = np.tensordot(stay, columns[own], 1)
            expired = _onward(ends, expiring[:, own])
            if not group.fixed:
                expired[:, :, ~allowed] = 0
            elif self._dated:
                dated[:, :, rows] = expired
            moves[:, :, rows] = expired + _onward(stay, leaving[:, own])
            spend_on_products(3 * len(z) * len(s), len(own), 6)
        spend_on_products(4 * len(z) * len(s), len(entered), 4)
        return moves, dated, times

    def _fades(self, z: Complexes, shift: Floats, s: complex = 0) -> Bools:
        """Whether the kernel's moduli have a spectral radius below 1, at this discount."""
        found = []
        for piece in self._pieces(len(z), 1):
            kernel = self._kernel(z[piece], shift[piece], np.array([s]), self.paths.base_rate)
            moves, times = np.abs(kernel[0][:, 0]), np.abs(kernel[2][:, 0])
            # Even with no cycle, M must not grow much within one run of a timer.
            finite = np.isfinite(moves.sum(axis=(1, 2))) & (
                times.max(axis=(1, 2)) < _LONGEST_STAY * self.t
            )
            matrix = np.eye(moves.shape[-1]) - np.where(finite[:, None, None], moves, 0)
            sums = _solved(matrix, np.ones((*matrix.shape[:2], 1)))
            found.append(finite & (sums.real > 0).all(axis=(1, 2)))
        return np.concatenate(found)

    def growth(self, tilts: Floats) -> Floats:
        """The rate γ at which M grows with t, or just above; infinite if out of range."""
        low, high = np.full(len(tilts), -_WIDEST_GROWTH), np.full(len(tilts), _WIDEST_GROWTH)
        # Only the order of magnitude of exp(γt) matters.
        while (np.sinh(high) - np.sinh(low) >= 0.3).any():
            # Never exactly 0, where the kernel of a timer that nothing drops is 0/0.
            middle = 0.499 * low + 0.501 * high
            fades = self._fades(tilts, np.sinh(middle) / self.t)
            low, high = np.where(fades, low, middle), np.where(fades, middle, high)
        return np.asarray(np.where(high < _WIDEST_GROWTH, np.sinh(high) / self.t, np.inf))

    def sharp_rates(self, z: complex, growth: float, decay: float) -> Floats:
        """The rates, less `base`, at which a path may spend its time and still revive M.

        At the others, random times alone shrink M by exp(-decay) at this frequency and beyond.
        """
        rates = np.unique(self.chain.rate) - self.base
        shifts = growth - decay / self.t + 1j * z.imag * rates
        return np.asarray(rates[~self._fades(np.full(len(rates), z), shifts)])

    def covers(self, turns: Floats) -> Bools:
        """Whether the series in time holds what turns at these speeds."""
        return np.asarray(np.abs(turns) * _PERIOD * self.t / (2 * np.pi) < self._terms / 3)

    def _pieces(self, count: int, terms: int) -> list[slice]:
        each = len(self._entered) ** 2 * terms + self.chain.size**2 + 300 * self.timed
        size = max(_PIECE // each, 1)
        return [slice(first, first + size) for first in range(0, count, size)]

    def __call__(self, z: Complexes, growth: Floats, drift: float = 0.0) -> Complexes:
        """By (version, z). The first is the best, and the others have shorter series in time.

        That series is centred on paths that earn at the rate `base + drift`.
        """
        if not self.timed:
            found = [self._of_chain(z[p], growth[p]) for p in self._pieces(len(z), 1)]
            return np.tile(np.concatenate(found), (1 + len(SHORTER), 1))
        lengths = self._terms * np.array([1, *SHORTER])
        pieces = self._pieces(len(z), 2 * self._terms)
        turn = 1j * drift * z.imag
        found = [self._of_renewals(z[p], growth[p] + turn[p], lengths) for p in pieces]
        return np.asarray(np.hstack(found) * np.exp(turn * self.t))

    def noise(self, tilts: Floats, growth: Floats, sizes: Floats) -> Floats:
        """The absolute error of values on the lines through these real ones."""
        chain = self.chain
        steps = 100 + self.t * (chain.outflow.max() + np.abs(tilts) * np.ptp(chain.rate))
        if not self.timed:
            return np.asarray(16 * EPSILON * steps * sizes)
        # Images and rounding come from later times too, when M may be far larger. Its mean over
        # those is its Laplace transform at 1 / t, in which the first image weighs exp(-4).
        moves, _, last = self._kernel(tilts, growth, np.array([1 / self.t]), self.paths.base_rate)
        start = chain.tilted(chain.starting, tilts)[:, 0, self._entered]
        sums = _solved(np.eye(moves.shape[-1]) - moves, last)[:, 0, :, 0]
        later = _LATER * np.abs((start * sums).sum(axis=1)) / self.t
        quickest = min(group.law.median for group in chain.groups if group.law)
        rounding = EPSILON * (steps + self.t / quickest) * math.exp(_DAMPING / _PERIOD) / 10
        return np.asarray(
            math.exp(-_DAMPING) * later + (rounding + self._ripple) * (1 + sizes + later / _LATER)
        )

    @property
    def is_long(self) -> bool:
        """Whether the series in time has had to grow more than once."""
        return self._terms > 2 * _FIRST_TERMS

    def sharpen(self) -> bool:
        """Doubles the series in time, if it may still grow."""
        if more := self.timed and self._terms < _MOST_TERMS:
            self._terms *= 2
        return more

    def follow_ripples(self, z: complex, growth: float) -> None:
        """Nearly fixed timers can leave ripples in time, which a short series would never show."""
        longest = max((4 * _PERIOD * self.t / time for time, _ in self.narrow), default=0)
        if longest <= self._terms:
            self._ripple = 0.0
            return
        slowest = 1j * np.pi / sum(time for time, _ in self.narrow)
        fading = np.array([growth - _GONE / self.t])
        if longest > _MOST_TERMS / 4 and self._fades(np.array([z]), fading, slowest)[0]:
            return
        lengths = self._terms * 2.0 ** np.arange(int(math.log2(_MOST_TERMS / self._terms)) + 1)
        lengths = np.append(lengths[lengths < longest], min(longest, _LONGEST_PROBE))
        budget.afford(0, 200 * lengths[-1] * self.chain.size * len(self._entered), WORK)
        sums = self._of_renewals(np.array([z]), np.array([growth]), lengths)[:, 0]
        gaps = np.abs(sums[:-1] - sums[-1])
        if gaps.min() > _RIPPLE and longest <= _MOST_TERMS:
            self._terms, self._ripple = math.ceil(longest), 0.0
            return
        enough = int(np.argmax(gaps <= max(_RIPPLE, gaps.min())))
        self._terms, self._ripple = int(lengths[enough]), max(self._ripple, 2 * gaps[enough])

    def _of_chain(self, z: Complexes, growth: Floats) -> Complexes:
        """What leaves its base rate is squared apart from what stays, so nothing rare is lost."""
        chain, (base_rate, without) = self.chain, self.paths
        apart = np.isin(chain.rate, without if base_rate is None else [base_rate])
        stays = chain.same_rate & apart[chain.source]
        diagonal = chain.diagonal(z, self.base, growth)[:, None] * np.eye(chain.size)
        start = chain.tilted(chain.starting, z)[:, :1]
        within = chain.tilted(chain.leaving & stays, z) + diagonal * apart
        if base_rate is not None:
            own = exponentials(within[:, apart][:, :, apart], self.t)
            return np.asarray((start[:, :, apart] @ own).sum(axis=(1, 2)))
        across = chain.tilted(chain.leaving & ~stays, z) + diagonal * ~apart
        if not without:
            return np.asarray((start @ exponentials(across, self.t)).sum(axis=(1, 2)))
        count = max(halvings(within + across, self.t), _FEWEST_HALVINGS)
        spend_on_products(2.5 * len(z) * (count + TERMS), chain.size, 4)
        step, unit = self.t / 2**count, np.eye(chain.size)
        whole, within, across = (within + across) * step, within * step, across * step
        stayed, left = unit + 0 * whole, unit * ~apart + 0 * whole
        stayed -= left
        for order in range(TERMS, 0, -1):
            left = unit * ~apart + (whole @ left + across @ stayed) / order
            stayed = unit * apart + within @ stayed / order
        for _ in range(count):
            left, stayed = (stayed + left) @ left + left @ stayed, stayed @ stayed
        return np.asarray((start @ left).sum(axis=(1, 2)))

    def _of_renewals(self, z: Complexes, growth: Floats, lengths: Floats) -> Complexes:
        period, terms = _PERIOD * self.t, np.arange(-int(lengths.max()), int(lengths.max()) + 1)
        s, damping = 2j * np.pi * terms / period, _DAMPING / period
        weights = taper(np.abs(terms) / lengths[:, None]) * np.exp((s + damping) * self.t) / period
        start = self.chain.tilted(self.chain.starting, z)[:, 0]
        total = np.zeros((len(lengths), len(z)), complex)
        for sign, base_rate in [
            (1, self.paths.base_rate),
            *((-1, rate) for rate in self.paths.without),
        ]:
            moves, dated, last = self._kernel(z, growth + damping, s, base_rate)
            unit = np.eye(moves.shape[-1])
            values = _solved(unit - moves, last)
            if self._dated:
                values -= _solved(unit - dated, last)
                total += sign * self._on_dates(start, z, growth, base_rate)
            total += (
                sign * weights @ np.einsum("zi,zsi->sz", start[:, self._entered], values[..., 0])
            )
        return total

    def _on_dates(
        self, start: Complexes, z: Complexes, growth: Floats, base_rate: float | None
    ) -> Complexes:
        """Paths on which only fixed timers have expired. They jump in time, so get no series."""
        chain, total = self.chain, np.zeros(len(z), complex)
        expiring = chain.tilted(chain.expiring, z)
        flows = [self._flow(group, z, growth, base_rate) for group in chain.groups]
        runs = [
            exponentials(flow, min(group.fixed, 2 * self.t)) @ expiring[:, group.phases]
            if group.fixed
            else flow
            for group, flow in zip(chain.groups, flows, strict=True)
        ]
        # A date is known by how often each timer has run.
        pending, dates = {(0,) * len(runs): start[:, None]}, [(0.0, (0,) * len(runs))]
        while dates:
            date, counts = heapq.heappop(dates)
            entering, left = pending.pop(counts), max(self.t - date, 0)
            spend_on_products(len(z), 1, len(runs))
            for index, (group, flow, run) in enumerate(zip(chain.groups, flows, runs, strict=True)):
                if not (here := entering[:, :, group.phases]).any():
                    continue
                if group.fixed and date + group.fixed <= self.t * (1 + _ROUNDING):
                    later = (*counts[:index], counts[index] + 1, *counts[index + 1 :])
                    if later not in pending:
                        heapq.heappush(dates, (date + group.fixed, later))
                    pending[later] = pending.get(later, 0) + here @ run
                    continue
                here = here * ((chain.rate[group.phases] == base_rate) | (base_rate is None))
                if here.any():
                    total += (here @ exponentials(flow, left)).sum(axis=(1, 2)) * _lasts(
                        group, left
                    )
        return total


def _lasts(group: Group, time: float) -> float:
    if group.law is None or group.fixed or time <= group.law.support[0]:
        return 1.0
    return float(group.law.sf(np.array([time]))[0]) if time < group.law.support[1] else 0.0


def _onward(rows: Complexes, matrices: Complexes) -> Complexes:
    """Rows by (z, s, row) times a matrix for each z."""
    flat = rows.reshape(len(rows), -1, rows.shape[-1]) @ matrices
    return np.asarray(flat.reshape(*rows.shape[:3], matrices.shape[-1]))


def _solved(matrices: Complexes, columns: Complexes) -> Complexes:
    if matrices.shape[-1] == 1:
        return columns / matrices
    try:
        return np.asarray(np.linalg.solve(matrices, columns))
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full_like(columns, np.nan)
        return np.concatenate(
            [_solved(matrices[i : i + 1], columns[i : i + 1]) for i in range(len(matrices))]
        )
