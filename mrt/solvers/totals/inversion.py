"""P(Y > y) from M(z) = E exp(zY), for a part of a law that has a density or lies on a lattice.

On the line z_k = θ + 2πik/L, with θ > 0 (Abate and Whitt, 1992),

    P(Y > y) ≈ Σ_k M(z_k) exp(-z_k y) / (L z_k),

and θ < 0 gives -P(Y ≤ y). On a lattice of step g the sum is finite, with y at the next point and
(1 - exp(-z g)) / g for the last z. The sum adds images of the answer from y ± L, y ± 2L, ...
Chernoff's bounds M(θ') exp(-θ'y) limit those, and so choose θ and L. A tilt θ near the one with the
least bound gives a rare chance its relative digits.
"""

import math
from dataclasses import dataclass

import numpy as np

from mrt._support.arrays import EPSILON, Floats
from mrt.numerics.errors import OutOfReach
from mrt.solvers.totals.rewarded import Complexes
from mrt.solvers.totals.transform import MARGIN, SHORTER, Transform, taper

# The first tilts, in units of one over the widest range of the total.
_TILTS = 0.2 * 4.0 ** np.arange(13)
# More are put between those in use, until the bounds of neighbours are within this factor.
_CLOSE_BOUNDS = 5.0
# A tilt's bound may be this many times the answer's, which magnifies all errors as much.
_MAGNIFIED = 300.0
# A strong tilt favours quiet paths, which revive more. Where that can happen it is kept weaker.
_MAGNIFIED_WITH_STEPS = 5.0
# Images may add this part of the error allowed.
_IMAGES = 0.02
# The period is this many times the shortest that keeps them so small.
_ROOM = 1.1
# A line starts with this many terms.
_FIRST_TERMS = 48
# They grow by this factor until it converges.
_MORE_TERMS = 1.5
# With this many it is kept as it is, in case the time runs out before it converges.
_MANY_TERMS = 500
# It never has more than this many.
_MOST_TERMS = 60_000
# The transform is searched for revivals up to this harmonic of the least step.
_HARMONICS = 2.2
# A revival stands so many times above the trough before it.
_REVIVAL = 3.0
# Steps whose trace in M has shrunk by exp(-this) need no care in the series in time.
_BLUR = 12.0
# At a kink a series converges slowly. It then settles for this part of the aim, in absolute terms.
_SLOW_ABSOLUTE = 0.5
# That error must also be within this part of the chance itself.
_SLOW_RELATIVE = 5e-3
# The series in time is lengthened until a part's whole chance is known to this.
_MASS_ERROR = 5e-6
# So many terms are summed at once.
_PIECE = 1_000_000
# Below the exponential of this a chance is 0.
_UNDERFLOW = -700.0


@dataclass
class _Line:
    """`values` are M at z_0, z_1, ... by version, over exp(growth * t).

    `missed` is the size of the terms of any revival beyond them, which `revived` terms would hold.
    """

    tilt: float
    growth: float
    period: float
    noise: float
    values: Complexes
    revived: int = 0
    missed: float = 0.0
    #: The size of revivals too small to have been sought.
    unseen: float = 0.0

    def points(self, terms: Floats) -> Complexes:
        return np.asarray(self.tilt + 2j * np.pi * terms / self.period)


class Part:
    """Amounts are counted from `base * t`. A `step` of None means a density, and 0 a single atom.

    The part lies within `ends`, and `width` is a generous measure of its range. `steps` are amounts
    that it may tend to be a multiple of.
    """

    def __init__(
        self,
        transform: Transform,
        step: float | None,
        ends: tuple[float, float],
        width: float,
        steps: Floats,
    ) -> None:
        self.transform, self.step, self.ends = transform, step, ends
        self._width, self._steps = width, steps
        self._lines: list[_Line] = []
        self.mass, self.mass_error = mass_of(transform)
        # By rising tilt: the tilt, its growth, the logarithm of a bound on M, and M's noise.
        self._table = np.array([[0, 0, math.log(self.mass + self.mass_error + 1e-300), 0.0]])

    def _add_tilts(self, tilts: Floats) -> None:
        transform = self.transform
        growth = transform.growth(tilts)
        tilts, growth = tilts[np.isfinite(growth)], growth[np.isfinite(growth)]
        if len(tilts):
            # A series in time has complex terms, even for a real z.
            values = transform(tilts + 0j if transform.timed else tilts, growth).real
            noise = transform.noise(tilts, growth, np.abs(values[0]))
            bound = np.abs(values[0]) + MARGIN * np.ptp(values, axis=0) + noise + 1e-300
            rows = np.column_stack([tilts, growth, np.log(bound) + growth * transform.t, noise])
            table = np.vstack([self._table, rows[np.isfinite(rows).all(axis=1)]])
            self._table = table[table[:, 0].argsort()]

    def _bounds(self, amounts: Floats) -> Floats:
        """By (amount, tilt): the logarithm of Chernoff's bound on the tail on the tilt's side."""
        if len(self._table) == 1 and self.step != 0:
            self._add_tilts(np.append(-_TILTS, _TILTS) / self._width)
        return np.asarray(self._table[:, 2] - amounts[:, None] * self._table[:, 0])

    def reach(self, chance: float) -> tuple[float, float]:
        """Amounts beyond which lies less than this chance."""
        logs, tilts = self._bounds(np.zeros(1))[0] - math.log(chance), self._table[:, 0]
        low = (logs[tilts < 0] / tilts[tilts < 0]).max(initial=self.ends[0])
        return float(low), float((logs[tilts > 0] / tilts[tilts > 0]).min(initial=self.ends[1]))

    def above(self, amounts: Floats) -> tuple[Floats, Floats]:
        """The chances and their errors, from the lines at hand. A lattice's amounts are on it."""
        sure = amounts < self.ends[0] if self.step is not None else amounts <= self.ends[0]
        inside = ~sure & (amounts < self.ends[1])
        values, errors = self.mass * sure, self.mass_error * sure
        if inside.any():
            own, bounds = amounts[inside], self._bounds(amounts[inside] + (self.step or 0))
            upper = np.exp(bounds[:, self._table[:, 0] >= 0].min(axis=1))
            lower = np.exp(self._bounds(own)[:, self._table[:, 0] <= 0].min(axis=1))
            found = [(0 * upper, upper), (self.mass + 0 * lower, lower + self.mass_error)]
            found += [(v, sum(parts)) for v, *parts in (self._sum(x, own) for x in self._lines)]
            table = np.nan_to_num(np.array(found), nan=np.inf, posinf=np.inf)
            values[inside], errors[inside] = table[table[:, 1].argmin(axis=0), :, range(len(own))].T
        return values, errors

    def _sum(self, line: _Line, amounts: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The chances, and their errors from this series, from that in time, and from all else."""
        count, tilts = line.values.shape[1], self._table[:, 0]
        terms = np.arange(count)
        z, weights = line.points(terms * 1.0), np.where(terms > 0, 2.0, 1.0) / line.period
        if self.step:
            at, tapers = amounts + self.step, np.ones((1 + len(SHORTER), count))
            divisor = -np.expm1(-z * self.step) / self.step
        else:
            at, tapers = amounts, taper(terms / (count * np.array([1, *SHORTER]))[:, None])
            divisor = z
        weights = np.asarray(weights / divisor)
        rows = np.vstack([line.values[0] * tapers, line.values[1:] * tapers[0]]) * weights
        scale = np.exp(line.growth * self.transform.t - line.tilt * at)
        pieces = np.array_split(at, 1 + count * len(at) // _PIECE)
        sums = np.hstack([(rows @ np.exp(-1j * z.imag[:, None] * x)).real for x in pieces]) * scale
        own, timed = MARGIN * np.abs(sums[1:] - sums[0]).reshape(2, len(SHORTER), -1).max(axis=1)
        noise = line.noise + EPSILON * abs(line.values[0, 0]) * (count + np.abs(line.tilt * at))
        rest = scale * noise * np.abs(weights).sum()
        if line.tilt < 0:
            rest += self.mass_error
        rest += scale * line.unseen
        apart = np.abs(tilts - line.tilt) * line.period
        bounds = self._bounds(at if line.tilt > 0 else amounts)
        images = bounds - apart - np.log(-np.expm1(-apart))
        for side in (tilts < line.tilt, tilts > line.tilt):
            rest += np.exp(images[:, side & (tilts * line.tilt >= 0)].min(axis=1, initial=np.inf))
        if count < line.revived:
            own += scale * line.missed
        return sums[0] + self.mass if line.tilt < 0 else sums[0], own, timed, rest

    def _choose(self, amount: float, aim: float, floor: float) -> tuple[int, float, int]:
        """The tilt that allows the shortest period, that period, and the tilt of least bound."""
        bounds, (tilts, growth, _, noise) = self._bounds(np.array([amount]))[0], self._table.T
        least = int(np.where(tilts >= 0, bounds, np.inf).argmin())
        size = max(bounds[least], math.log(floor) if floor else _UNDERFLOW)
        needs = np.logaddexp(0, bounds - size - math.log(_IMAGES * aim))
        gaps = tilts - tilts[:, None]
        periods = np.where(tilts * tilts[:, None] >= 0, needs / np.abs(gaps), np.inf)
        period = np.maximum(
            *(np.where(s, periods, np.inf).min(axis=1) for s in (gaps < 0, gaps > 0))
        )
        noisy = np.log(noise) + growth * self.transform.t - tilts * amount - math.log(aim / 10)
        magnified = _MAGNIFIED_WITH_STEPS if self.step is None and len(self._steps) else _MAGNIFIED
        excess = np.maximum(bounds - math.log(magnified), noisy) - size
        excess[(tilts == 0) | ~np.isfinite(period)] = np.inf
        if not np.isfinite(excess.min()):
            raise OutOfReach("its transform is out of range")
        chosen = int(np.where(excess <= max(excess.min() + 1, 0), period, np.inf).argmin())
        return chosen, float(period[chosen]), least

    def _settled_choice(self, amount: float, aim: float, floor: float) -> tuple[int, float]:
        """A tilt and its period, once the tilts beside it and beside the least bound are close.

        The bound's logarithm is convex, so no tilt between those with like bounds is much better.
        """
        tried = self._table[:, 0]
        while True:
            chosen, period, least = self._choose(amount, aim, floor)
            tilts, bounds = self._table[:, 0], self._bounds(np.array([amount]))[0]
            near = np.unique(np.clip([chosen - 1, chosen, least - 1, least], 0, len(tilts) - 2))
            near = near[np.abs(np.diff(bounds))[near] > math.log(_CLOSE_BOUNDS)]
            between = np.sign(tilts[near]) * np.sqrt(tilts[near] * tilts[near + 1])
            if not len(fresh := np.setdiff1d(between, tried)):
                return chosen, period
            self._add_tilts(fresh)
            tried = np.append(tried, fresh)

    def refine(self, amount: float, aim: float, floor: float) -> None:
        """Adds a line that is good at this amount, to `aim` times the chance or `floor`."""
        chosen, period = self._settled_choice(amount + (self.step or 0) / 2, aim, floor)
        tilt, growth, bound, _ = self._table[chosen].tolist()
        period, count = _ROOM * period, _FIRST_TERMS
        if self.step:
            count = math.ceil(period / self.step / 2) + 1
            period = (2 * count - 1) * self.step
            if count > _MOST_TERMS:
                raise OutOfReach("the total has too many possible values")
        transform = self.transform
        transform.follow_ripples(tilt + 2j * np.pi / period, growth)
        noise = transform.noise(
            np.array([tilt]), np.array([growth]), np.exp([bound - growth * transform.t])
        )
        line = _Line(tilt, growth, period, noise.item(), np.zeros((1 + len(SHORTER), 0), complex))
        searched, drift = self.step is not None, self._drift(line, amount)
        while True:
            z = line.points(np.arange(line.values.shape[1], count) * 1.0)
            line.values = np.hstack([line.values, transform(z, np.full(len(z), growth), drift)])
            value, own, timed, rest = (x.item() for x in self._sum(line, np.array([amount])))
            allowed = max(aim * max(abs(value), floor) / 2, rest)
            settled = max(allowed, min(_SLOW_ABSOLUTE * aim, _SLOW_RELATIVE * abs(value)))
            if count >= _MANY_TERMS or transform.is_long:
                allowed = settled
            if not searched and (own <= allowed or count >= _MANY_TERMS):
                scale = np.exp(growth * transform.t - tilt * amount)
                # A fixed timer's kinks revive at every harmonic.
                self._seek_revivals(
                    line, (settled if transform.narrow else allowed) / scale / 6, drift
                )
                self._lines.append(line)
                searched, own = True, self._sum(line, np.array([amount]))[1].item()
            if timed > max(allowed, own) and transform.sharpen():
                self._lines = [kept for kept in self._lines if kept is not line]
                line = _Line(tilt, growth, period, line.noise, line.values[:, :0])
                searched = self.step is not None
            elif own > allowed and count < _MOST_TERMS:
                count = min(max(int(_MORE_TERMS * count), line.revived), _MOST_TERMS)
            else:
                if self.step is not None:
                    self._lines.append(line)
                return

    def _drift(self, line: _Line, amount: float) -> float:
        """The rate whose total is nearest the amount, among those that keep any steps sharp."""
        transform = self.transform
        if self.step is not None or not transform.timed:
            return 0.0
        rates = np.unique(transform.chain.rate) - transform.base
        if len(self._steps):
            z = line.tilt + 2j * np.pi / np.abs(self._steps).max()
            rates = sharp if len(sharp := transform.sharp_rates(z, line.growth, _BLUR)) else rates
        return float(rates[np.abs(rates * transform.t - amount).argmin()])

    def _seek_revivals(self, line: _Line, small: float, drift: float) -> None:
        """If the total is nearly on a lattice, M dies away and then comes back at its frequency."""
        transform, sizes = self.transform, np.abs(self._steps)
        if not len(sizes):
            return
        held, last = line.values.shape[1] / 3, _HARMONICS * line.period / sizes.min()
        first = min(held, max(line.period / sizes.max() / 3, 1)) if transform.timed else held
        # A revival is no narrower than one over the spread of a sum of steps.
        stride = max(line.period / (2 * sizes.max() * math.sqrt(transform.events)), 1)
        troughs: dict[float, float] = {}
        line.unseen = 3 * small if last > held else 0.0
        while first < last:
            z, decay = line.points(np.array(first)).item(), max(-np.log(small * first), 1)
            if not len(rates := transform.sharp_rates(z, line.growth, decay)):
                return
            terms = np.arange(first, min(2 * first, last) + stride, stride)
            points, first = line.points(terms), terms[-1] + stride
            for rate in {drift, *rates.tolist()} if transform.timed else {drift}:
                beyond = ~transform.covers((rate - drift) * points.imag)
                if not (beyond.any() if rate != drift else terms[-1] > held):
                    continue
                found = np.abs(transform(points, np.full(len(terms), line.growth), rate)[0])
                lowest = np.minimum.accumulate(np.append(troughs.get(rate, np.inf), found))[1:]
                risen, troughs[rate] = found > _REVIVAL * lowest + line.noise, lowest[-1]
                risen &= beyond if rate != drift else terms > held
                # More terms mend only what the line's own series in time can hold.
                sums = 2 * stride * found / (np.pi * terms)
                back = risen & (sums > 2 * small) & (rate == drift)
                line.unseen += float(sums[risen & ~back].sum())
                if back.any():
                    line.revived = int(2.5 * terms[back].max())
                    line.missed += float(sums[back].sum())
                    last = max(last, _HARMONICS * min(terms[back].max(), _MOST_TERMS))


def mass_of(transform: Transform) -> tuple[float, float]:
    """The chance of its paths, and the error of that."""
    zero = np.zeros(1)
    transform.follow_ripples(0j, 0.0)
    while True:
        values = transform(zero + 0j, zero)[:, 0].real
        error = MARGIN * np.ptp(values)
        noise = transform.noise(zero, zero, np.abs(values[:1])).item()
        if error <= max(noise, _MASS_ERROR) or not transform.sharpen():
            return max(float(values[0]), 0.0), float(error + noise)
