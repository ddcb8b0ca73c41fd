"""The law of a total over (0, t]: atoms on a lattice for each base rate, and a density.

The atoms of the base rate r are at r t plus a sum of amounts per passage and of (r' - r) d, for
fixed times d spent at a rate r'.
"""

import math
from fractions import Fraction

import numpy as np

from mrt._support.arrays import Floats
from mrt.model.accrual import SAME_TOTAL, accrual
from mrt.model.bound import Model
from mrt.model.process import Run
from mrt.numerics.errors import OutOfReach
from mrt.solvers import offsets
from mrt.solvers.expansion import has_phases
from mrt.solvers.problem import Problem
from mrt.solvers.totals.inversion import Part, mass_of
from mrt.solvers.totals.rewarded import MOST_PHASES, Rewarded
from mrt.solvers.totals.transform import Paths, Transform

# Atoms that weigh less than this are left in the part with a density.
_LIGHT = 1e-11
# Steps have a common measure if their ratios are fractions with no larger denominator.
_DENOMINATOR = 10_000
# From this many phases on, a law's sum of them can be nearly a fixed time.
_MANY_PHASES = 5


def _common_measure(steps: Floats) -> float:
    if not len(steps):
        return 0.0
    least = float(np.abs(steps).min())
    ratios = [Fraction(step / least).limit_denominator(_DENOMINATOR) for step in steps.tolist()]
    if not np.allclose(np.array(ratios, float), steps / least, rtol=SAME_TOTAL / 100, atol=0):
        raise OutOfReach("the amounts that it earns at once have no common measure")
    return least / math.lcm(*(ratio.denominator for ratio in ratios))


class SolvedLaw:
    """Each answer adds to what is known, so later ones near it cost little."""

    def __init__(self, model: Model, name: str, t: float) -> None:
        if (size := len(model.blueprint.states)) > MOST_PHASES:
            raise OutOfReach(f"it has {size:,} states, over the limit of {MOST_PHASES}")
        problem = Problem(Run(model, model.initial), 0.0, first_time=t)
        if offsets.fixed_clocks_clash(problem.process):
            if isinstance(unfolded := problem.on_calendar, OutOfReach):
                raise unfolded
            problem = unfolded
        self._chain = chain = Rewarded(problem.process, accrual(model, name))
        self._t, self._events = t, 1 + t / max(problem.shortest_time, 1e-300)
        laws = [problem.run.model.laws[law] for _, law in problem.process.timers]
        self._peaked = [law.median for law in laws if (law.phase_count or 0) >= _MANY_PHASES]
        for (_, index), speeds in problem.process.speeds.items():
            if ((law := problem.run.model.laws[index]).phase_count or 0) >= _MANY_PHASES:
                self._peaked += [law.median / speed for speed in sorted(speeds)]
        self.timed = any(group.law for group in chain.groups)
        self.general = not all(map(has_phases, laws))
        self._parts: list[Part] = []
        base_rates, self._light = [], 0.0
        with np.errstate(all="ignore"):
            for rate in (rates := np.unique(chain.rate).tolist()):
                transform = Transform(chain, t, Paths(rate))
                mass, error = mass_of(transform)
                if mass > max(error, _LIGHT):
                    base_rates.append(rate)
                    self._parts.append(self._atoms(transform))
                else:
                    self._light += mass + error
            if len(rates) > 1:
                self._parts.append(self._density(Transform(chain, t, Paths(None, base_rates))))

    def _part(self, transform: Transform, step: float | None, steps: Floats, rates: Floats) -> Part:
        """`rates` bound what is earned beside the `steps`."""
        amounts = self._chain.amount if step is None else steps
        low = -np.inf if (amounts < 0).any() else float(rates.min()) * self._t
        high = np.inf if (amounts > 0).any() else float(rates.max()) * self._t
        width = float(np.ptp(rates) * self._t + np.abs(steps).max(initial=0) * self._events)
        return Part(transform, step, (low, high), width, steps)

    def _atoms(self, transform: Transform) -> Part:
        chain, base_rate = self._chain, transform.base
        usable, fixed = chain.rate == base_rate, np.zeros(chain.size)
        for group in chain.groups:
            if group.fixed and group.fixed <= self._t * (1 + SAME_TOTAL):
                usable[group.phases], fixed[group.phases] = True, group.fixed
        moves = chain.starting | usable[chain.source]
        moves &= usable[chain.target] & (chain.same_rate | ~chain.keeping)
        run = chain.expiring * (fixed * (chain.rate - base_rate))[chain.source]
        steps = np.unique((chain.amount + run)[moves])
        steps = steps[np.abs(steps) > SAME_TOTAL * np.abs(run).max()]
        return self._part(transform, _common_measure(steps), steps, np.zeros(1))

    def _density(self, transform: Transform) -> Part:
        chain, rates = self._chain, self._chain.rate - transform.base
        # A narrow timer takes its time from any other state, so its step is a difference of rates.
        runs = [
            np.subtract.outer(rates[phases], np.unique(rates)).ravel() * time
            for time, phases in transform.narrow
        ]
        steps = np.unique(np.concatenate([chain.amount, *runs, *np.outer(self._peaked, rates)]))
        return self._part(transform, None, steps[steps != 0], rates)

    def _own(self, part: Part, amounts: Floats) -> Floats:
        """Amounts as a part counts them. On a lattice, the last point that is not above."""
        origin = part.transform.base * self._t
        own, rounding = amounts - origin, SAME_TOTAL * (np.abs(amounts) + abs(origin))
        if part.step:
            return np.asarray(np.floor((own + rounding) / part.step + SAME_TOTAL) * part.step)
        if part.step == 0:
            return np.asarray(own + rounding)
        for end in filter(math.isfinite, part.ends):
            own = np.where(np.abs(own - end) <= rounding, end, own)
        return own

    def known(self, amounts: Floats) -> tuple[Floats, Floats]:
        """The chances of being above, and their errors, with no new work."""
        with np.errstate(all="ignore"):
            found = [part.above(self._own(part, amounts)) for part in self._parts]
        values, errors = np.sum(found, axis=0)
        # Light atoms that were left in can be misplaced only if they are near.
        return np.clip(values, 0, 1), errors + np.minimum(self._light, np.abs(values) + errors)

    def refine(self, amounts: Floats, aim: float, floor: float) -> None:
        """Until each error is `aim` times its chance, or times `floor` if that is more."""
        with np.errstate(all="ignore"):
            for part in self._parts:
                own, tried = self._own(part, amounts), np.zeros(len(amounts), bool)
                while True:
                    values, errors = part.above(own)
                    size = np.maximum(self.known(amounts)[0], floor)
                    short = np.flatnonzero(~tried & (errors > aim * size))
                    short = short[(own[short] >= part.ends[0]) & (own[short] < part.ends[1])]
                    if part.step is None:
                        short = short[own[short] > part.ends[0]]
                    if not len(short):
                        break
                    amount = own[short[own[short].argsort()[len(short) // 2]]]
                    tried |= own == amount
                    others = self.known(amounts[own == amount][:1])[0] - values[own == amount][0]
                    part.refine(float(amount), aim, max(floor, others.item()))

    def reach(self, chance: float) -> tuple[float, float]:
        """Amounts beyond which lies less than about this chance."""
        with np.errstate(all="ignore"):
            ends = [
                np.add(part.reach(chance), part.transform.base * self._t)
                for part in self._parts
                if part.mass > chance / len(self._parts)
            ]
        if not np.isfinite(ends).all():
            raise OutOfReach("its transform is out of range")
        return float(np.min(ends)), float(np.max(ends))

    def jumps(self, low: float, high: float, most: int) -> Floats:
        """Where there may be atoms in a range, but for lattices with over `most` points there."""
        found = [np.zeros(0)]
        for part in self._parts:
            origin = part.transform.base * self._t
            if part.step == 0:
                found.append(np.array([origin]))
            elif part.step and high - low < most * part.step:
                first, last = self._own(part, np.array([low, high])) / part.step
                found.append(origin + part.step * np.arange(round(first), round(last) + 1))
        points = np.unique(np.concatenate(found))
        return points[(points >= low) & (points <= high)]

    def on_atoms(self, amounts: Floats, rounding: float) -> Floats:
        """Those within `rounding` of a possible atom are put on it."""
        for part in self._parts:
            origin = part.transform.base * self._t
            if part.step is not None:
                count = np.round((amounts - origin) / (part.step or np.inf))
                atoms = origin + count * part.step
                amounts = np.where(np.abs(atoms - amounts) <= rounding, atoms + 0.0, amounts)
        return amounts
