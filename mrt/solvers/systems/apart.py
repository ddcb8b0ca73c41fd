"""A system's rates from those of its independent parts: in the long run, and over time.

Parts that are tested on calendars are independent at each instant, but not on average: their mean
is the integral over a common period P, at a time T so late that each part repeats itself,

    (1 / P) ∫ g(p_1(t), ..., p_n(t)) dt  over (T, T + P).

Calendars with no common period drift through every offset alike (Weyl, 1916), and average apart.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from mrt._support.arrays import Floats
from mrt.builders.systems.layout import Group, Layout
from mrt.errors import ModelError
from mrt.model.schema import TIE
from mrt.numerics.errors import OutOfReach
from mrt.solvers.methods import APART, METHODS
from mrt.solvers.systems.decision import Decisions, Weighing
from mrt.solvers.systems.panels import Sample, integrate
from mrt.solvers.systems.parts import Part, Presence

#: Outputs by (output, column), each a sum of products of chances and flows with no subtraction.
Question: TypeAlias = Callable[[Sequence[Presence]], Floats]

# A common period may hold this many tests. Each has some dozens of nodes.
_MOST_DATES = 5000
# The long run is sought at these many periods, until each part has its own known average there.
_LATE = (16, 1e3, 1e5, 1e7)
_SETTLED = 1e-9
# At first a part may leave out this much probability for each unit of `rtol`.
_USUAL_UNAVAILABILITY = 1e-3
# By so many mean waits of the discount, what is left weighs under 1e-15.
_DISCOUNTED_SPAN = 35.0


class Rates(NamedTuple):
    """Values by name, and their absolute errors."""

    values: dict[str, Floats]
    doubts: dict[str, Floats]
    method: str


def independent_parts(
    layout: Layout, rtol: float, aim: float, whole_components: bool
) -> list[Part]:
    if not whole_components:
        aged = [m for m in layout.members if isinstance(m, Group) and len(set(m.ages)) > 1]
        layout = layout.with_units_apart(member for member in aged if not layout.ties(member))
    sets = [[layout.members[i] for i in own] for own in layout.parts(whole_components)]
    parts = [Part(layout.only(members, layout.up), rtol, aim) for members in sets]
    if any(part.keeps_time for part in parts):
        # Nothing is known of such rhythms, so all that have one are solved together.
        rhythmic = [i for i, part in enumerate(parts) if part.keeps_time or part.intervals]
        if sum(parts[i].copies for i in rhythmic) > 1:
            together = layout.only([member for i in rhythmic for member in sets[i]], layout.up)
            parts[rhythmic[0]] = Part(together, rtol, aim, as_one=True)
            return [part for i, part in enumerate(parts) if i not in rhythmic[1:]]
    return parts


class Apart:
    """With `whole_components`, the units of one component stay in one part."""

    def __init__(
        self,
        layout: Layout,
        rtol: float,
        scale: float = _USUAL_UNAVAILABILITY,
        whole_components: bool = False,
    ) -> None:
        self.layout, self._rtol = layout, rtol
        self.parts = independent_parts(layout, rtol, rtol * scale, whole_components)
        owners = [owner for part in self.parts for owner in part.owners]
        levels = [part.levels for part in self.parts]
        lows = [min(low, 0) for table in levels for low in table.min(axis=0).tolist()]
        ranges = [(low, max(layout.full[n], 0)) for low, n in zip(lows, owners, strict=True)]
        self.decisions = decisions = Decisions(
            levels, owners, layout.parameters, layout.up, ranges if whole_components else ()
        )
        self.falls = [decisions.moves(i, part.pairs) for i, part in enumerate(self.parts)]
        self._terms = {
            name: list(decisions.nodes.terms(decisions.node(formula)))
            for name, formula in layout.rewards.items()
        }

    @property
    def lost(self) -> float:
        return sum(part.average.lost for part in self.parts)

    @property
    def method(self) -> str:
        own = max((part.average.method for part in self.parts), key=METHODS.index)
        return f"{APART} ({own})"

    def _rates(self, presences: Sequence[Presence]) -> Floats:
        """The standard rates, then each formula's gains and its losses."""
        weighing, up = Weighing(self.decisions, [p.chance for p in presences]), [self.decisions.up]
        failing = sum(map(weighing.failing, self.falls, (p.flow for p in presences)))
        rows = [weighing.means(up)[0], weighing.means(up, "zero")[0], failing]
        for name, terms in self._terms.items():
            factors, nodes = np.array([factor for factor, _ in terms]), [node for _, node in terms]
            above, below = (weighing.means(nodes, side) for side in ("above", "below"))
            if not np.isfinite(above + below).all():
                raise ModelError(
                    f"reward {name!r}: is not finite in some state; look for a division by 0"
                )
            plus, minus = np.maximum(factors, 0), np.maximum(-factors, 0)
            rows += [plus @ above + minus @ below, minus @ above + plus @ below]
        return np.array(rows)

    def _named(self, values: Floats, doubts: Floats, method: str) -> Rates:
        names = ("availability", "unavailability", "failure_frequency", *self._terms)
        found = dict.fromkeys(self.layout.outline.blueprint.rate_names, 0 * values[0])
        return Rates(
            found | dict(zip(names, [*values[:3], *(values[3::2] - values[4::2])], strict=True)),
            found | dict(zip(names, [*doubts[:3], *(doubts[3::2] + doubts[4::2])], strict=True)),
            method,
        )

    def long_run(self) -> Rates:
        rates = self._named(*self.average(self._rates), self.method)
        for part in self.parts:
            for name, (value, doubt) in part.average.rewards.items():
                if name in rates.values:
                    rates.values[name] = rates.values[name] + value
                    rates.doubts[name] = rates.doubts[name] + doubt
        if lost := self.lost:
            share = (
                lost / rates.values["unavailability"] if rates.values["unavailability"] else np.inf
            )
            for name in ("unavailability", "failure_frequency", *self._terms):
                rates.doubts[name] = rates.doubts[name] + max(
                    share * abs(rates.values[name]), lost * (share > 1)
                )
        return rates

    def average(self, question: Question) -> tuple[Floats, Floats]:
        """Each output's long-run mean, and its error."""
        means = [part.average for part in self.parts]
        usual, more = (
            [m.presence for m in means],
            [Presence(*map(np.add, m.presence, m.doubt)) for m in means],
        )
        beating, period, drift = self._calendar
        if not beating:
            both = [
                Presence(*map(np.hstack, zip(a, b, strict=True)))
                for a, b in zip(usual, more, strict=True)
            ]
            values, high = question(both).T
            return values, high - values + drift * values
        self._refuse_sudden_failures(beating)
        known = np.concatenate([self.parts[i].of_one(usual[i].chance)[:, 0] for i in beating])
        slack = np.concatenate([self.parts[i].of_one(means[i].doubt.chance)[:, 0] for i in beating])

        def checked(presences: Sequence[Presence]) -> Floats:
            return np.vstack(
                [question(presences), *(self.parts[i].of_one(presences[i].chance) for i in beating)]
            )

        for periods in _LATE:
            start = period * (periods + math.ceil(max(self._firsts(beating)) / period))
            sample = self._sampler(checked, beating, usual, more)
            totals, errors = integrate(
                sample,
                self._edges(beating, start, start + period),
                np.array([start + period]),
                self._rtol,
            )
            values, doubts, count = (
                totals[:, 0] / period,
                errors[:, 0] / period,
                len(totals) - len(known),
            )
            gaps = np.abs(values[count:] - known)
            if (gaps <= _SETTLED * known + slack + doubts[count:]).all():
                unsettled = float((gaps[known > 0] / known[known > 0]).max())
                return values[:count], doubts[:count] + (drift + min(unsettled, _SETTLED)) * values[
                    :count
                ]
        raise OutOfReach("its tested parts do not settle into the rhythm of their calendars")

    @cached_property
    def _calendar(self) -> tuple[list[int], float, float]:
        """The parts to average together, their period, and the error of taking others apart."""
        classes: list[tuple[list[int], float]] = []
        for index, part in enumerate(self.parts):
            if part.intervals and not part.keeps_time:
                for place, (members, _) in enumerate(classes):
                    if period := self._period([*members, index]):
                        classes[place] = ([*members, index], period)
                        break
                else:
                    classes.append(([index], self._period([index])))
        drift = sum(self._drift(a, b) for i, (a, _) in enumerate(classes) for b, _ in classes[:i])
        joint = [c for c in classes if sum(self.parts[i].copies for i in c[0]) > 1]
        if len(joint) > 1 or (joint and not joint[0][1]):
            raise OutOfReach("its tests follow several calendars that have no common period")
        return (*joint[0], drift) if joint else ([], 0.0, drift)

    def _period(self, chosen: list[int]) -> float:
        """0 if there is none within reach."""
        intervals = sorted({interval for i in chosen for interval in self.parts[i].intervals})
        ratios = [_ratio(interval, intervals[-1]) for interval in intervals]
        period = intervals[-1] * math.lcm(*(ratio.numerator for ratio in ratios))
        return period * (sum(period / interval for interval in intervals) <= _MOST_DATES)

    def _drift(self, one: list[int], other: list[int]) -> float:
        """Offsets between two calendars are multiples of a step, which an even spread ignores."""
        first, second = ([x for i in own for x in self.parts[i].intervals] for own in (one, other))
        step = max(b / _ratio(a, b).denominator for a in first for b in second)
        laws = [law for i in (*one, *other) for law in self.parts[i].laws if law.median > 0]
        return min((step / min(law.median for law in laws)) ** 2, 1.0)

    def _refuse_sudden_failures(self, chosen: Sequence[int]) -> None:
        # With every level given the weight 1, a mean counts the ways in which something can happen.
        ways = Weighing(self.decisions, [np.ones((len(part.levels), 1)) for part in self.parts])
        for index in chosen:
            for _, fallen in self.falls[index]:
                with np.errstate(over="ignore"):
                    if ways.means(fallen[self.parts[index].sudden].tolist()).any():
                        raise OutOfReach(
                            "a fixed clock can bring it down at the instant of another"
                        )

    def _tests(self, chosen: Sequence[int]) -> list[tuple[float, float]]:
        """The first date and the interval of each fixed test."""
        layout, found = self.layout, set()
        for member in [
            m for i in chosen for m in self.parts[i].layout.members if isinstance(m, Group)
        ]:
            for every, first in map(layout.tests.__getitem__, member.tests):
                if interval := layout.law(every).fixed_value:
                    found.add((interval if first is None else layout.law(first).median, interval))
        return sorted(found)

    def _firsts(self, chosen: Sequence[int]) -> list[float]:
        return [first for first, _ in self._tests(chosen)]

    def _edges(self, chosen: Sequence[int], start: float, end: float) -> Floats:
        """Where curves may jump or bend: at each date, and the repair times that follow it."""
        laws = {law for i in chosen for law in self.parts[i].laws}
        shortest = min((law.median for law in laws if law.median > 0), default=end)
        ladder = shortest * 4.0 ** np.arange(-1, 200)
        kinks = np.array([kink for law in laws for kink in (*law.kinks, law.fixed_value or 0)])
        marks = [np.array([start, end]), ladder / 4**6, kinks]
        for index in chosen:
            own = [k for law in self.parts[index].laws for k in (*law.kinks, law.fixed_value or 0)]
            for first, interval in self._tests([index]):
                if (end - start) / interval > 2 * _MOST_DATES:
                    raise OutOfReach("there are too many tests within that time to follow each")
                counts = np.arange(
                    max((start - first) // interval - 1, 0), (end - first) // interval + 1
                )
                after = np.unique([0, *own, *ladder])
                marks.append(
                    ((first + counts * interval)[:, None] + after[after < interval]).ravel()
                )
        edges = np.unique(np.concatenate(marks))
        return np.asarray(edges[(edges >= start) & (edges <= end)])

    def _sampler(
        self,
        question: Question,
        chosen: Sequence[int],
        usual: Sequence[Presence] = (),
        more: Sequence[Presence] = (),
    ) -> Sample:
        """The `chosen` parts are followed over time, and the others have these presences."""

        def sample(times: Floats, slope: Floats | None) -> tuple[Floats, Floats]:
            found = {index: self.parts[index].at(times, slope) for index in chosen}
            values, high = (
                question(
                    [found[i][side] if i in found else rest[i] for i in range(len(self.parts))]
                )
                for side, rest in enumerate((usual, more))
            )
            return values, np.abs(high - values)

        return sample

    def availability(self, times: Floats) -> tuple[Floats, Floats]:
        """At each time, with its error."""
        values, doubts = self._sampler(self._rates, range(len(self.parts)))(times, None)
        return np.where(values[1] < 0.5, 1 - values[1], values[0]), doubts[:2].min(axis=0)

    def totals(self, times: Floats, discount: float = 0.0) -> Rates:
        """Over (0, t], for rising times; or with no times, discounted for ever."""
        everyone = range(len(self.parts))
        self._refuse_sudden_failures(everyone)
        ends = np.array([_DISCOUNTED_SPAN / discount]) if discount else times
        plain = self._sampler(self._rates, everyone)

        def sample(ages: Floats, slope: Floats | None) -> tuple[Floats, Floats]:
            values, doubts = plain(ages, slope)
            return values * np.exp(-discount * ages.ravel()), doubts * np.exp(
                -discount * ages.ravel()
            )

        rates = self._named(
            *integrate(sample, self._edges(everyone, 0.0, ends[-1]), ends, self._rtol), APART
        )
        for part in self.parts:
            own = (
                {n: part.discounted(n, discount) for n in part.reward_names}
                if discount
                else part.totals(times)
            )
            for name, (value, doubt) in own.items():
                if name in rates.values:
                    rates.values[name] = rates.values[name] + value
                    rates.doubts[name] = rates.doubts[name] + doubt
        return rates


def _ratio(interval: float, other: float) -> Fraction:
    """The simplest fraction that is within a tie of their ratio."""
    exact, most = Fraction(interval) / Fraction(other), 10
    while abs(exact.limit_denominator(most) / exact - 1) > TIE / 2:
        most *= 10
    return exact.limit_denominator(most)
