"""Evaluates a blueprint's formulas, at one point or along an axis of points.

The checks are the same for both. A fault in a single number is reported with its place. A fault
in an array only marks those points, which are then bound alone for their message.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mrt._support import limits
from mrt._support.arrays import Bools, Floats, Ints
from mrt._support.problems import Problems
from mrt.errors import ModelError
from mrt.laws.base import TOTAL_SLACK, Law
from mrt.laws.calendar_time import InTime, names_time
from mrt.laws.formulas import Expression, Scope
from mrt.laws.modified import is_never
from mrt.laws.outside import OutsideLaw, is_same
from mrt.laws.text import LawText
from mrt.model.blueprint import Blueprint, Quantities, Restoration
from mrt.model.bound import Axis, Model
from mrt.model.earnings import earnings
from mrt.model.first_runs import with_ages
from mrt.model.reader import BROKEN_FORMULA, UNREADABLE

# A formula such as 1 - p - q may round to just below 0.
_ROUNDED_ZERO = -1e-15
# A law's error enters an answer once for each use on the way to a failure, which is a few times.
_USES_OF_A_LAW = 10
# The points of an axis share one error, so one whose law is less exact than this stands alone.
_EXACT_LAW = 1e-12
# Further faults of one kind would only bury the others.
_MOST_REPORTS = 100
# Beyond this factor or its inverse, rounding leaves a clock's age too few digits to tell a tie.
_FASTEST = 1e12


class Binder:
    """`changes` has numbers, or arrays of one length.

    A fault is reported where it is, not again in each formula that depends on it.
    """

    def __init__(
        self, blueprint: Blueprint, changes: Mapping[str, Any], problems: Problems
    ) -> None:
        self._blueprint, self._problems = blueprint.halting({}), problems
        self._varied = {name for name, value in changes.items() if np.ndim(value)}
        self._valid = np.ones(max((len(changes[n]) for n in self._varied), default=1), dtype=bool)
        self._broken: set[str] = set()
        self._law_error = 0.0
        self._dated = [
            f for f in blueprint.prob.formulas if names_time(f.names, blueprint.parameters)
        ]
        self._parameters = Scope(dict.fromkeys(blueprint.parameters, np.nan))
        for name, formula in blueprint.parameters.items():
            if name in changes:
                value = self._parameters[name] = changes[name]
            else:
                value = self._number(formula, f"parameter {name!r}")
                self._parameters.define(name, formula, value)
            if isinstance(value, np.ndarray):
                self._varied.add(name)
                self._valid &= np.isfinite(value)
            elif value != value:
                self._broken.add(name)

    def model(self) -> Model:
        """The model at one point of its parameters."""
        blueprint = self._blueprint
        truncation, laws = blueprint.truncation_error, self._laws()
        cut = abs(self._number(truncation, "truncation_error")) if truncation else 0.0
        speeds = self._speeds()
        halted = {s: frozenset(c for c in own if own[c] == 0) for s, own in speeds.items()}
        changed = {s: {c: x for c, x in own.items() if 0 < x != 1} for s, own in speeds.items()}
        dated_prob = self._dated_prob(laws)
        model = Model(
            blueprint=blueprint.halting({state: own for state, own in halted.items() if own}),
            speeds={state: own for state, own in changed.items() if own},
            parameters=self._parameters,
            laws=laws,
            initial=self._initial(),
            prob=self._probabilities(dated_prob),
            dated_prob=dated_prob,
            priority=self._quantities(blueprint.priority, blueprint.edge_name, "priority"),
            state_rewards=self._rewards(blueprint.state_rewards, blueprint.state_name),
            edge_rewards=self._rewards(blueprint.edge_rewards, blueprint.edge_name),
            truncation_error=cut + _USES_OF_A_LAW * self._law_error,
        )
        model = self._with_restorations(model) if blueprint.restoration else model
        ages = {
            clock: self._number(formula, f"ages, {blueprint.clock_name(clock)}")
            for clock, formula in blueprint.ages.items()
        }
        return with_ages(model, ages, self._problems) if ages else model

    def axes(self) -> Iterator[tuple[Ints, Axis]]:
        """The valid points, in groups at which the same edges are live, immediate or memoryless."""
        blueprint, count = self._blueprint, len(self._valid)
        shared = [
            *blueprint.initial.values(),
            *blueprint.priority.formulas,
            blueprint.truncation_error,
        ]
        texts = [law for law in blueprint.laws if isinstance(law, LawText)]
        is_dated = self._dated or any(names_time(x.names, self._parameters) for x in texts)
        if blueprint.ages or blueprint.restoration or is_dated:
            return
        if any(formula and self._varies(formula) for formula in shared):
            return
        rate, laws, instant = np.zeros((len(blueprint.laws), count)), {}, []
        for index, given in enumerate(blueprint.laws):
            if isinstance(given, Law) or not self._varies(given):
                rate[index] = self._law(given, index).constant_rate or 0.0
            elif given.is_exponential:
                rate[index] = self._exponential_rates(given)
            else:
                laws[index] = self._laws_along(given)
                rate[index] = [law.constant_rate or 0.0 for law in laws[index]]
                instant.append(np.array([law.fixed_value == 0 for law in laws[index]]))
                instant.append(np.array([is_never(law) for law in laws[index]]))
        rate_by_edge = rate[blueprint.law]
        for state, speeds in self._speeds().items():
            for clock, speed in speeds.items():
                rate_by_edge[blueprint.edges_on(state, clock)] *= speed
                instant += [speed == 0, speed == 1] if np.ndim(speed) else []
        prob = self._probabilities({}).reshape(len(blueprint.source), -1)
        state_rewards = self._rewards(blueprint.state_rewards, blueprint.state_name)
        edge_rewards = self._rewards(blueprint.edge_rewards, blueprint.edge_name)
        for members in self._alike(
            [*(rate > 0), *instant, *(prob > 0 if prob.shape[1] > 1 else ())]
        ):
            chosen: Ints | slice = members if len(members) < count else slice(None)
            amounts = (
                {name: x[:, chosen] if x.ndim > 1 else x for name, x in rewards.items()}
                for rewards in (state_rewards, edge_rewards)
            )
            parameters = Scope(self._parameters)
            parameters.update({name: parameters[name][chosen] for name in self._varied})
            axis = Axis(
                parameters=parameters,
                rate=rate_by_edge[:, chosen],
                prob=prob[:, chosen] if prob.shape[1] > 1 else prob,
                laws={i: [along[point] for point in members] for i, along in laws.items()},
                earnings=earnings(blueprint, *amounts),
            )
            yield members, axis

    def _alike(self, marks: list[Bools]) -> list[Ints]:
        points = np.flatnonzero(self._valid)
        telling = [mark[points] for mark in marks if mark[points].any() and not mark[points].all()]
        if not telling:
            return [points] if len(points) else []
        _, group = np.unique(np.column_stack(telling), axis=0, return_inverse=True)
        return [points[group == label] for label in range(group.max() + 1)]

    def _varies(self, formula: Expression | LawText) -> bool:
        return not self._varied.isdisjoint(formula.names)

    def _refuse(self, faulty: Bools) -> list[int]:
        """The faulty edges to report.

        For several points at once none is reported: the points with a fault are marked invalid.
        """
        if faulty.ndim == 1:
            return list(np.flatnonzero(faulty)[:_MOST_REPORTS])
        self._valid &= ~faulty.any(axis=0)
        return []

    def _number(self, formula: Expression, place: str) -> Any:
        try:
            if formula is BROKEN_FORMULA or not self._broken.isdisjoint(formula.names):
                return np.nan
            if not self._varies(formula):
                return formula.number(self._parameters)
            values = formula.evaluate(self._parameters)
        except ModelError as error:
            self._problems.include(place, error)
            return np.nan
        self._valid &= np.isfinite(values)
        return values

    def _laws(self) -> list[Law]:
        """One clock may have its law in two spellings. If they agree, the first serves for both."""
        blueprint = self._blueprint
        laws = [self._law(given, index) for index, given in enumerate(blueprint.laws)]
        if any(isinstance(law, OutsideLaw) for law in laws):
            named, _ = blueprint.rivals
            uses = np.unique([blueprint.clock[named], blueprint.law[named]], axis=1)
            spellings: dict[int, list[Law]] = {}
            for clock, index in uses.T.tolist():
                earlier = spellings.setdefault(clock, [])
                if same := next((law for law in earlier if is_same(law, laws[index])), None):
                    laws = [same if law is laws[index] else law for law in laws]
                else:
                    earlier.append(laws[index])
        return laws

    def _law(self, given: Law | LawText, index: int) -> Law:
        try:
            if isinstance(given, Law) or not self._broken or self._broken.isdisjoint(given.names):
                law = given if isinstance(given, Law) else given.bind(self._parameters)
                self._law_error = max(self._law_error, law.verify())
                return law
        except ModelError as error:
            blueprint = self._blueprint
            edge = int(np.argmax(blueprint.law == index))
            place = blueprint.edge_name(edge)
            if blueprint.clock[edge] < len(blueprint.clock_names):
                place = f"{blueprint.clock_name(blueprint.clock[edge])} on {place}"
            self._problems.include(f"{place}, {str(given)[:80]}", error)
        return UNREADABLE

    def _exponential_rates(self, given: LawText) -> Any:
        """The rate at every point. Making a law object for each would take longer than solving."""
        ((key, formula),) = given.arguments.items()
        value = self._number(formula, given.text) if isinstance(formula, Expression) else np.nan
        never = (value == 0) & (key == "rate")
        self._valid &= never | (value >= limits.SMALLEST_SCALE) & (value <= limits.LARGEST_SCALE)
        return value if key == "rate" else 1 / value

    def _laws_along(self, given: LawText) -> list[Law]:
        # The law's parameters and those that define them, from which lost digits can be recovered.
        names = sorted(self._parameters.sources(given.names) & self._varied)
        table = np.column_stack([self._parameters[name] for name in names])
        distinct, place = np.unique(table, axis=0, return_inverse=True)
        made, point = [], Scope(self._parameters)
        for row in distinct.tolist():
            try:
                point.update(zip(names, row, strict=True))
                law = given.bind(point)
                made.append(law if law.verify() < _EXACT_LAW else UNREADABLE)
            except ModelError:
                made.append(UNREADABLE)
        self._valid &= np.array([law is not UNREADABLE for law in made])[place]
        return [made[index] for index in place.tolist()]

    def _quantities(self, given: Quantities, place: Callable[[int], str], key: str) -> Floats:
        """By state or edge, and then by point if any of them varies."""
        if not given.formulas:
            return given.constants
        values = given.constants.copy()
        if any(map(self._varies, given.formulas)):
            values = values[:, None].repeat(len(self._valid), axis=1)
        for formula, positions in given.formulas.items():
            values[positions] = self._number(formula, f"{place(positions[0])}, {key}")
        return values

    def _rewards(
        self, given: dict[str, Quantities], place: Callable[[int], str]
    ) -> dict[str, Floats]:
        return {name: self._quantities(q, place, f"reward {name!r}") for name, q in given.items()}

    def _speeds(self) -> dict[int, dict[int, Any]]:
        """By state and clock. A clock that is paused has none."""
        blueprint, values = self._blueprint, dict[Expression, Any]()
        found: dict[int, dict[int, Any]] = {}
        for state, formulas in blueprint.speeds.items():
            for clock, formula in formulas.items():
                if formula not in values:
                    place = f"{blueprint.state_name(state)}, speeds, {blueprint.clock_name(clock)}"
                    values[formula] = self._speed(formula, place)
                if clock not in blueprint.paused.get(state, ()):
                    found.setdefault(state, {})[clock] = values[formula]
        return found

    def _speed(self, formula: Expression, place: str) -> Any:
        speed = self._number(formula, place)
        faulty = (speed != 0) & ((speed < 1 / _FASTEST) | (speed > _FASTEST))
        if np.ndim(speed):
            self._valid &= ~faulty
        elif faulty:
            remedy = f"give 0, or a factor from {1 / _FASTEST:g} to {_FASTEST:g}"
            remedy = "a clock cannot run backwards, so give 0 or more" if speed < 0 else remedy
            self._problems.add(place, f"the speed is {speed:g}; {remedy}")
            return np.nan
        return speed

    def _with_restorations(self, model: Model) -> Model:
        """Those that change nothing are left out, and those that restart a clock are set apart."""
        blueprint, given = model.blueprint, dict[tuple[int, int], Restoration[float]]()
        has_memory = model.rate == 0
        ageing = blueprint.general.union(blueprint.clock[has_memory & ~model.never].tolist())
        for edge, own in blueprint.restoration.items():
            for clock, (formula, kijima) in own.items():
                place = f"{blueprint.edge_name(edge)}, restoration, {blueprint.clock_name(clock)}"
                if (share := self._number(formula, place)) < 0 or share > 1:
                    self._problems.add(place, f"is {share:g}; keep it within 0 and 1")
                elif clock in ageing and (share or blueprint.clock[edge] == clock):
                    given[edge, clock] = Restoration(share, kijima)
        # The first kind goes back to the age after the last restoration, which is otherwise 0.
        aged = {c for (_, c), x in given.items() if 0 < x.share < 1}.union(blueprint.ages)
        partly: dict[int, dict[int, Restoration[float]]] = {}
        fully: dict[int, set[int]] = {}
        for (edge, clock), found in given.items():
            if found.share == 1 and (found.kijima == 2 or clock not in aged):
                fully.setdefault(edge, set()).add(clock)
            else:
                partly.setdefault(edge, {})[clock] = found
        return replace(model, restoration=partly, restored_fully=fully)

    def _dated_prob(self, laws: list[Law]) -> dict[int, InTime]:
        """Whether they total 1 is checked over the times that are asked for."""
        blueprint, found = self._blueprint, dict[int, InTime]()
        chances = blueprint.prob.expressions() if self._dated else []
        for first in sorted(edge for f in self._dated for edge in blueprint.prob.formulas[f]):
            edges = blueprint.edges_on(blueprint.source.item(first), blueprint.clock.item(first))
            with self._problems.at(f"{blueprint.edge_name(first)}, prob"):
                found |= {edge: InTime(chances[edge], self._parameters) for edge in edges}
                if len({laws[blueprint.law[edge]].identity for edge in edges}) > 1:
                    raise ModelError(
                        "depends on the time, so give all outcomes of its clock one law"
                    )
        return found

    def _initial(self) -> dict[int, float]:
        chances = {s: self._number(f, "initial") for s, f in self._blueprint.initial.items()}
        total = sum(chances.values())
        if abs(total - 1) > TOTAL_SLACK or any(chance < 0 for chance in chances.values()):
            self._problems.add(
                "initial", f"the probabilities total {total:.10g}; make each 0 or more, totalling 1"
            )
            return {0: 1.0}
        return {state: chance / total for state, chance in chances.items() if chance > 0}

    def _probabilities(self, dated: dict[int, InTime]) -> Floats:
        blueprint, given = self._blueprint, self._blueprint.prob
        if self._dated:
            formulas = {f: edges for f, edges in given.formulas.items() if f not in self._dated}
            given = Quantities(given.constants.copy(), formulas)
        prob = self._quantities(given, blueprint.edge_name, "prob")
        for edge in dated:
            prob[edge] = 1 / len(blueprint.edges_on(blueprint.source[edge], blueprint.clock[edge]))
        named, first = blueprint.rivals
        if (prob == 1).all() and (named == first).all():
            return prob
        prob = prob.copy()
        for edge in self._refuse((prob < _ROUNDED_ZERO) | (prob > 1 + TOTAL_SLACK)):
            self._problems.add(
                blueprint.edge_name(edge), f"prob is {prob[edge]:g}; keep it within 0 and 1"
            )
            prob[edge] = np.nan
        prob[prob < 0] = 0
        sums, totals = np.zeros_like(prob), prob.copy()
        np.add.at(sums, first, prob[named])
        totals[named] = sums[first]
        for edge in self._refuse(np.abs(totals - 1) > TOTAL_SLACK):
            self._report_total(edge, totals[edge])
        return np.where(totals > 0, prob / np.where(totals > 0, totals, 1), 1.0)

    def _report_total(self, edge: int, total: float) -> None:
        blueprint, clock = self._blueprint, self._blueprint.clock[edge]
        if clock >= len(blueprint.clock_names):
            self._problems.add(
                blueprint.edge_name(edge),
                f"prob is {total:.10g} but the edge has no clock, so its outcomes do not total 1; "
                "give it and its alternatives the same clock",
            )
        else:
            self._problems.add(
                blueprint.state_name(blueprint.source[edge]),
                f"the outcomes of {blueprint.clock_name(clock)} total {total:.10g}, not 1; "
                'adjust prob on its edges (it is 1 where left out, and may be written as "1/3")',
            )
