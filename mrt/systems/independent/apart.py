"""A system's rates from those of its independent parts: in the long run, and over time.

Parts that are tested on calendars are independent at each instant, but not on average: their mean
is the integral over a common period P, at a time T so late that each part repeats itself,

    (1 / P) ∫ g(p_1(t), ..., p_n(t)) dt  over (T, T + P).

Calendars with no common period drift through every offset alike (Weyl, 1916), and average apart.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mrt._support.arrays import Floats
from mrt.errors import ModelError
from mrt.laws.arithmetic import EQUAL
from mrt.laws.formulas import Expression, with_constants
from mrt.numerics.errors import OutOfReach
from mrt.solvers.methods import APART, METHODS
from mrt.systems.independent.calendars import drift_error, in_step, panel_edges, period_of, tests_of
from mrt.systems.independent.decision import Decisions, Weighing
from mrt.systems.independent.levels import Presence
from mrt.systems.independent.panels import Sample, integrate
from mrt.systems.independent.parts import Part
from mrt.systems.layout import Group, Layout

#: Outputs by (output, column), each a sum of products of chances and flows with no subtraction.
Question: TypeAlias = Callable[[Sequence[Presence]], Floats]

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
    errors: dict[str, Floats]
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
        highs = [max(layout.full[name], name in layout.periods) for name in owners]
        ranges = list(zip(lows, highs, strict=True))
        self.decisions = decisions = Decisions(
            levels, owners, layout.parameters, layout.up, ranges if whole_components else ()
        )
        self.falls = [decisions.moves(i, part.pairs) for i, part in enumerate(self.parts)]
        self._terms = {
            name: list(decisions.nodes.terms(decisions.node(_in_plain_floats(layout, name))))
            for name in layout.rewards
        }

    @property
    def lost(self) -> float:
        return sum(part.average.lost for part in self.parts)

    @property
    def method(self) -> str:
        own = max((part.average.method for part in self.parts), key=METHODS.index)
        return f"{APART} ({own})" if self.parts[1:] or self.parts[0].copies > 1 else own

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

    def _named(self, values: Floats, errors: Floats, method: str) -> Rates:
        names = ("availability", "unavailability", "failure_frequency", *self._terms)
        found = dict.fromkeys(self.layout.outline.blueprint.rate_names, 0 * values[0])
        return Rates(
            found | dict(zip(names, [*values[:3], *(values[3::2] - values[4::2])], strict=True)),
            found | dict(zip(names, [*errors[:3], *(errors[3::2] + errors[4::2])], strict=True)),
            method,
        )

    def long_run(self) -> Rates:
        rates = self._named(*self.average(self._rates), self.method)
        rates = _with(rates, [part.average.rewards for part in self.parts])
        if lost := self.lost:
            share = (
                lost / rates.values["unavailability"] if rates.values["unavailability"] else np.inf
            )
            rates.errors["failure_frequency"] = rates.errors["failure_frequency"] + max(
                share * rates.values["failure_frequency"], lost if share > 1 else 0
            )
            rates.errors["unavailability"] = rates.errors["unavailability"] + lost
            for name in self._terms:
                most = np.abs([*self.layout.outline.state_rewards[name], rates.values[name]]).max()
                rates.errors[name] = rates.errors[name] + lost * most
        return rates

    def average(self, question: Question) -> tuple[Floats, Floats]:
        """Each output's long-run mean, and its error."""
        usual, more = self._averages
        sets = [[self.parts[i] for i in own] for own in self._in_step]
        drift = sum(drift_error(one, other) for i, one in enumerate(sets) for other in sets[:i])
        if len(joint := [own for own in self._in_step if own[1:]]) > 1:
            raise OutOfReach("its tests follow several calendars that have no common period")
        if joint:
            values, errors = self._over_a_period(question, joint[0], usual, more)
        else:
            both = [
                Presence(*map(np.hstack, zip(*pair, strict=True)))
                for pair in zip(usual, more, strict=True)
            ]
            values, high = question(both).T
            errors = high - values
        return values, errors + drift * values

    @cached_property
    def _in_step(self) -> list[list[int]]:
        return in_step(self.parts, self._rtol)

    @cached_property
    def _averages(self) -> tuple[list[Presence], list[Presence]]:
        """Each part's presence in the long run, and the same with its errors added."""
        usual = [part.average.presence for part in self.parts]
        more = [Presence(*map(np.add, p.average.presence, p.average.error)) for p in self.parts]
        for index, *others in self._in_step:
            # Like units that are tested together rise and fall together.
            if not others and (part := self.parts[index]).copies > 1:
                values, errors = self._over_a_period(partial(_stacked, index), [index], usual, more)
                usual[index], more[index] = (
                    Presence(*np.split(x[:, None], [len(part.levels)]))
                    for x in (values, values + errors)
                )
        return usual, more

    def _over_a_period(
        self, question: Question, chosen: list[int], usual: list[Presence], more: list[Presence]
    ) -> tuple[Floats, Floats]:
        """The mean while these parts follow their calendars, and the others are as usual."""
        self._refuse_sudden_failures(chosen)
        parts = [self.parts[index] for index in chosen]
        if not (period := period_of(parts)):
            raise OutOfReach("the tests of one part have no common period")
        known = np.concatenate([part.of_one(part.average.presence.chance) for part in parts])[:, 0]
        slack = np.concatenate([part.of_one(part.average.error.chance) for part in parts])[:, 0]

        def checked(presences: Sequence[Presence]) -> Floats:
            own = [self.parts[index].of_one(presences[index].chance) for index in chosen]
            return np.vstack([question(presences), *own])

        sample, begun = self._sampler(checked, chosen, usual, more), max(tests_of(parts))[0]
        for periods in _LATE:
            start, end = period * (periods + math.ceil(begun / period) + np.arange(2))
            totals = integrate(sample, panel_edges(parts, start, end), np.array([end]), self._rtol)
            (values, seen), (errors, leeway) = (
                np.split(x[:, 0] / period, [-len(known)]) for x in totals
            )
            if ((gaps := np.abs(seen - known)) <= _SETTLED * known + slack + leeway).all():
                unsettled = float((gaps[known > 0] / known[known > 0]).max())
                return values, errors + min(unsettled, _SETTLED) * values
        raise OutOfReach("its tested parts do not settle into the rhythm of their calendars")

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

    def levels(self, times: Floats) -> Rates:
        """At each time. Only what is earned in states is right."""
        values, errors = self._sampler(self._rates, range(len(self.parts)))(times, None)
        values[0] = np.where(values[1] < 0.5, 1 - values[1], values[0])
        errors[0] = errors[:2].min(0)
        rates = self._named(values, errors, self.method)
        return _with(rates, [part.earned(times, total=False) for part in self.parts])

    def totals(self, times: Floats, discount: float = 0.0) -> Rates:
        """Over (0, t], for rising times. With a discount there is one, perhaps infinite."""
        everyone = range(len(self.parts))
        self._refuse_sudden_failures(everyone)
        ends = np.minimum(times, _DISCOUNTED_SPAN / discount) if discount else times
        plain = self._sampler(self._rates, everyone)

        def sample(ages: Floats, slope: Floats | None) -> tuple[Floats, Floats]:
            (values, errors), weight = plain(ages, slope), np.exp(-discount * ages.ravel())
            return values * weight, errors * weight

        found = integrate(sample, panel_edges(self.parts, 0.0, ends[-1]), ends, self._rtol)
        own = [
            part.discounted(discount, times.item()) if discount else part.earned(times, total=True)
            for part in self.parts
        ]
        return _with(self._named(*found, self.method), own)


def _in_plain_floats(layout: Layout, reward: str) -> Expression:
    """A reward's formula for a decision diagram, which has no more digits than floats have."""
    given = layout.rewards[reward]
    formula = with_constants(given, layout.parameters)
    by_component = {name: layout.full[name] * np.array([1, 1 / 2, 0]) for name in formula.names}
    right = np.nan_to_num(given.evaluate(layout.parameters | by_component))
    rough = np.nan_to_num(formula.in_floats(by_component))
    if np.abs(right - rough).max() > EQUAL * np.abs(right).max():
        raise OutOfReach(f"its reward {reward!r} subtracts nearly equal numbers")
    return formula


def _with(rates: Rates, rewards: Sequence[Mapping[str, tuple[Any, Any]]]) -> Rates:
    """What each part earns by itself is added, with its error."""
    for name, (value, error) in [item for own in rewards for item in own.items()]:
        if name in rates.values:
            rates.values[name] = rates.values[name] + value
            rates.errors[name] = rates.errors[name] + error
    return rates


def _stacked(index: int, presences: Sequence[Presence]) -> Floats:
    return np.vstack(presences[index])
