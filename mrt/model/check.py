"""Evaluates a blueprint's formulas and reports every fault of the model at once."""

import warnings
from collections.abc import Callable, Mapping

import numpy as np

from mrt.arrays import Floats
from mrt.connectivity import reachable
from mrt.errors import ModelError, ModelWarning, Problems
from mrt.expressions import Expression
from mrt.laws.base import Law
from mrt.laws.outside import OutsideLaw, is_same
from mrt.laws.text import LawText
from mrt.model.blueprint import Blueprint, Column
from mrt.model.bound import Model
from mrt.model.instants import find_ties, find_zero_time_cycles
from mrt.model.reader import BROKEN_FORMULA, UNREADABLE, read
from mrt.model.regeneration import find_changed_laws
from mrt.model.schema import Graph

#: Outcomes may miss a total of 1 by rounding, but not by a digit that someone typed.
PROBABILITY_SLACK = 1e-9
# A law's error enters an answer once for each use on the way to a failure, which is a few times.
_USES_OF_A_LAW = 10


def check(graph: Graph, problems: Problems | None = None) -> Model:
    """The checked model of a graph, or a ModelError that lists all that is wrong with it."""
    problems = Problems() if problems is None else problems
    model = bind(read(graph, problems), {}, problems)
    _warn_of_unreachable_states(model.plan)
    return model


def bind(plan: Blueprint, changes: Mapping[str, float], problems: Problems | None = None) -> Model:
    """The checked model of a blueprint, with some parameters changed."""
    problems = Problems() if problems is None else problems
    model = _Binder(plan, changes, problems).model()
    if not model.markov:
        find_changed_laws(model, problems)
        if not find_zero_time_cycles(model, problems):
            find_ties(model, problems)
    problems.raise_any()
    return model


def _warn_of_unreachable_states(plan: Blueprint) -> None:
    found = reachable(len(plan.states), plan.source, plan.target, np.array(list(plan.initial)))
    if not found.all():
        lost = np.flatnonzero(~found)
        names = ", ".join(repr(plan.states[state]) for state in lost[:8])
        names += f" and {len(lost) - 8} more" if len(lost) > 8 else ""
        warnings.warn(
            f"unreachable from the initial state: {names}; add a transition that leads there, "
            "or check the spelling and `initial`",
            ModelWarning,
            stacklevel=4,
        )


class _Binder:
    """A fault is reported where it is, not again in each formula that depends on it."""

    def __init__(self, plan: Blueprint, changes: Mapping[str, float], problems: Problems) -> None:
        self.plan, self.problems = plan, problems
        self.broken: set[str] = set()
        self.law_error = 0.0
        self.parameters = dict.fromkeys(plan.parameters, np.nan)
        for name, formula in plan.parameters.items():
            value = (
                changes[name] if name in changes else self.number(formula, f"parameter {name!r}")
            )
            self.parameters[name] = value
            if value != value:
                self.broken.add(name)

    def model(self) -> Model:
        plan = self.plan
        truncation, laws = plan.truncation_error, self.laws()
        cut = abs(self.number(truncation, "truncation_error")) if truncation else 0.0
        return Model(
            plan=plan,
            parameters=self.parameters,
            laws=laws,
            initial=self.initial(),
            prob=self.probabilities(),
            priority=self.column(plan.priority, plan.edge_name, "priority"),
            state_rewards=self.rewards(plan.state_rewards, plan.state_name),
            edge_rewards=self.rewards(plan.edge_rewards, plan.edge_name),
            truncation_error=cut + _USES_OF_A_LAW * self.law_error,
        )

    def number(self, formula: Expression, place: str) -> float:
        try:
            if formula is not BROKEN_FORMULA and self.broken.isdisjoint(formula.names):
                return formula.number(self.parameters)
        except ModelError as error:
            self.problems.include(place, error)
        return np.nan

    def laws(self) -> list[Law]:
        """One clock may have its law in two spellings. If they agree, the first serves for both."""
        plan = self.plan
        laws = [self.law(given, index) for index, given in enumerate(plan.laws)]
        if any(isinstance(law, OutsideLaw) for law in laws):
            named, _ = plan.rivals
            spellings: dict[int, list[Law]] = {}
            for clock, index in np.unique([plan.clock[named], plan.law[named]], axis=1).T.tolist():
                earlier = spellings.setdefault(clock, [])
                if same := next((law for law in earlier if is_same(law, laws[index])), None):
                    laws = [same if law is laws[index] else law for law in laws]
                else:
                    earlier.append(laws[index])
        return laws

    def law(self, given: Law | LawText, index: int) -> Law:
        try:
            if isinstance(given, Law) or not self.broken or self.broken.isdisjoint(given.names):
                law = given if isinstance(given, Law) else given.bind(self.parameters)
                self.law_error = max(self.law_error, law.verify())
                return law
        except ModelError as error:
            place = self.law_place(int(np.argmax(self.plan.law == index)))
            self.problems.include(f"{place}, {str(given)[:80]}", error)
        return UNREADABLE

    def law_place(self, edge: int) -> str:
        plan = self.plan
        if plan.clock[edge] < len(plan.clock_names):
            return f"{plan.clock_name(plan.clock[edge])} on {plan.edge_name(edge)}"
        return plan.edge_name(edge)

    def column(self, column: Column, place: Callable[[int], str], key: str) -> Floats:
        values = column.constants.copy() if column.formulas else column.constants
        for formula, positions in column.formulas.items():
            values[positions] = self.number(formula, f"{place(positions[0])}, {key}")
        return values

    def rewards(self, columns: dict[str, Column], place: Callable[[int], str]) -> dict[str, Floats]:
        return {name: self.column(c, place, f"reward {name!r}") for name, c in columns.items()}

    def initial(self) -> dict[int, float]:
        chances = {state: self.number(f, "initial") for state, f in self.plan.initial.items()}
        total = sum(chances.values())
        if abs(total - 1) > PROBABILITY_SLACK or any(chance < 0 for chance in chances.values()):
            self.problems.add(
                "initial", f"the probabilities total {total:.10g}; make each 0 or more, totalling 1"
            )
            return {0: 1.0}
        return {state: chance / total for state, chance in chances.items() if chance > 0}

    def probabilities(self) -> Floats:
        plan = self.plan
        prob = self.column(plan.prob, plan.edge_name, "prob")
        named, first = plan.rivals
        if (prob == 1).all() and (named == first).all():
            return prob
        prob = prob.copy()
        for edge in np.flatnonzero((prob < -1e-15) | (prob > 1 + PROBABILITY_SLACK))[:100]:
            self.problems.add(
                plan.edge_name(edge), f"prob is {prob[edge]:g}; keep it within 0 and 1"
            )
            prob[edge] = np.nan
        prob[prob < 0] = 0
        totals = outcome_totals(plan, prob)
        for edge in np.flatnonzero(np.abs(totals - 1) > PROBABILITY_SLACK)[:100]:
            self.report_total(edge, totals[edge])
        return np.where(totals > 0, prob / np.where(totals > 0, totals, 1), 1.0)

    def report_total(self, edge: int, total: float) -> None:
        plan = self.plan
        if plan.clock[edge] >= len(plan.clock_names):
            self.problems.add(
                plan.edge_name(edge),
                f"prob is {total:.10g} but the edge has no clock, so its outcomes do not total 1; "
                "give it and its alternatives the same clock",
            )
        else:
            self.problems.add(
                plan.state_name(plan.source[edge]),
                f"the outcomes of {plan.clock_name(plan.clock[edge])} total {total:.10g}, not 1; "
                'adjust prob on its edges (it is 1 where left out, and may be written as "1/3")',
            )


def outcome_totals(plan: Blueprint, prob: Floats) -> Floats:
    """For each edge, the total chance of the outcomes of its clock."""
    named, first = plan.rivals
    sums = np.zeros_like(prob)
    np.add.at(sums, first, prob[named])
    totals = prob.copy()
    totals[named] = sums[first]
    return totals
