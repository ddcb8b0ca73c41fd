"""Evaluates a blueprint's formulas and reports every fault of the model at once."""

from collections.abc import Callable, Mapping

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.notices import warn_of_model
from mrt._support.problems import Problems
from mrt.errors import ModelError
from mrt.laws.base import Law
from mrt.laws.formulas import Expression
from mrt.laws.outside import OutsideLaw, is_same
from mrt.laws.text import LawText
from mrt.model.blueprint import Blueprint, Quantities
from mrt.model.bound import Model
from mrt.model.instants import find_ties, find_zero_time_cycles
from mrt.model.reader import BROKEN_FORMULA, UNREADABLE, read
from mrt.model.regeneration import find_changed_laws
from mrt.model.schema import Graph
from mrt.numerics.connectivity import reachable

#: Outcomes may miss a total of 1 by rounding, but not by a digit that someone typed.
PROBABILITY_SLACK = 1e-9
# A law's error enters an answer once for each use on the way to a failure, which is a few times.
_USES_OF_A_LAW = 10


def check(graph: Graph, problems: Problems | None = None) -> Model:
    """The checked model of a graph, or a ModelError that lists all that is wrong with it."""
    problems = Problems() if problems is None else problems
    model = bind(read(graph, problems), {}, problems)
    _warn_of_unreachable_states(model.blueprint)
    return model


def bind(
    blueprint: Blueprint, changes: Mapping[str, float], problems: Problems | None = None
) -> Model:
    """The checked model of a blueprint, with some parameters changed."""
    problems = Problems() if problems is None else problems
    model = _Binder(blueprint, changes, problems).model()
    if not model.markov:
        find_changed_laws(model, problems)
        if not find_zero_time_cycles(model, problems):
            find_ties(model, problems)
    problems.raise_any()
    return model


def _warn_of_unreachable_states(blueprint: Blueprint) -> None:
    found = reachable(
        len(blueprint.states), blueprint.source, blueprint.target, np.array(list(blueprint.initial))
    )
    if not found.all():
        lost = np.flatnonzero(~found)
        names = ", ".join(repr(blueprint.states[state]) for state in lost[:8])
        names += f" and {len(lost) - 8} more" if len(lost) > 8 else ""
        warn_of_model(
            f"unreachable from the initial state: {names}; add a transition that leads there, "
            "or check the spelling and `initial`"
        )


class _Binder:
    """A fault is reported where it is, not again in each formula that depends on it."""

    def __init__(
        self, blueprint: Blueprint, changes: Mapping[str, float], problems: Problems
    ) -> None:
        self.blueprint, self.problems = blueprint, problems
        self.broken: set[str] = set()
        self.law_error = 0.0
        self.parameters = dict.fromkeys(blueprint.parameters, np.nan)
        for name, formula in blueprint.parameters.items():
            value = (
                changes[name] if name in changes else self.number(formula, f"parameter {name!r}")
            )
            self.parameters[name] = value
            if value != value:
                self.broken.add(name)

    def model(self) -> Model:
        blueprint = self.blueprint
        truncation, laws = blueprint.truncation_error, self.laws()
        cut = abs(self.number(truncation, "truncation_error")) if truncation else 0.0
        return Model(
            blueprint=blueprint,
            parameters=self.parameters,
            laws=laws,
            initial=self.initial(),
            prob=self.probabilities(),
            priority=self.column(blueprint.priority, blueprint.edge_name, "priority"),
            state_rewards=self.rewards(blueprint.state_rewards, blueprint.state_name),
            edge_rewards=self.rewards(blueprint.edge_rewards, blueprint.edge_name),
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
        blueprint = self.blueprint
        laws = [self.law(given, index) for index, given in enumerate(blueprint.laws)]
        if any(isinstance(law, OutsideLaw) for law in laws):
            named, _ = blueprint.rivals
            spellings: dict[int, list[Law]] = {}
            for clock, index in np.unique(
                [blueprint.clock[named], blueprint.law[named]], axis=1
            ).T.tolist():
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
            place = self.law_place(int(np.argmax(self.blueprint.law == index)))
            self.problems.include(f"{place}, {str(given)[:80]}", error)
        return UNREADABLE

    def law_place(self, edge: int) -> str:
        blueprint = self.blueprint
        if blueprint.clock[edge] < len(blueprint.clock_names):
            return f"{blueprint.clock_name(blueprint.clock[edge])} on {blueprint.edge_name(edge)}"
        return blueprint.edge_name(edge)

    def column(self, column: Quantities, place: Callable[[int], str], key: str) -> Floats:
        values = column.constants.copy() if column.formulas else column.constants
        for formula, positions in column.formulas.items():
            values[positions] = self.number(formula, f"{place(positions[0])}, {key}")
        return values

    def rewards(
        self, columns: dict[str, Quantities], place: Callable[[int], str]
    ) -> dict[str, Floats]:
        return {name: self.column(c, place, f"reward {name!r}") for name, c in columns.items()}

    def initial(self) -> dict[int, float]:
        chances = {state: self.number(f, "initial") for state, f in self.blueprint.initial.items()}
        total = sum(chances.values())
        if abs(total - 1) > PROBABILITY_SLACK or any(chance < 0 for chance in chances.values()):
            self.problems.add(
                "initial", f"the probabilities total {total:.10g}; make each 0 or more, totalling 1"
            )
            return {0: 1.0}
        return {state: chance / total for state, chance in chances.items() if chance > 0}

    def probabilities(self) -> Floats:
        blueprint = self.blueprint
        prob = self.column(blueprint.prob, blueprint.edge_name, "prob")
        named, first = blueprint.rivals
        if (prob == 1).all() and (named == first).all():
            return prob
        prob = prob.copy()
        for edge in np.flatnonzero((prob < -1e-15) | (prob > 1 + PROBABILITY_SLACK))[:100]:
            self.problems.add(
                blueprint.edge_name(edge), f"prob is {prob[edge]:g}; keep it within 0 and 1"
            )
            prob[edge] = np.nan
        prob[prob < 0] = 0
        totals = outcome_totals(blueprint, prob)
        for edge in np.flatnonzero(np.abs(totals - 1) > PROBABILITY_SLACK)[:100]:
            self.report_total(edge, totals[edge])
        return np.where(totals > 0, prob / np.where(totals > 0, totals, 1), 1.0)

    def report_total(self, edge: int, total: float) -> None:
        blueprint = self.blueprint
        if blueprint.clock[edge] >= len(blueprint.clock_names):
            self.problems.add(
                blueprint.edge_name(edge),
                f"prob is {total:.10g} but the edge has no clock, so its outcomes do not total 1; "
                "give it and its alternatives the same clock",
            )
        else:
            self.problems.add(
                blueprint.state_name(blueprint.source[edge]),
                f"the outcomes of {blueprint.clock_name(blueprint.clock[edge])} total "
                f"{total:.10g}, not 1; "
                'adjust prob on its edges (it is 1 where left out, and may be written as "1/3")',
            )


def outcome_totals(blueprint: Blueprint, prob: Floats) -> Floats:
    """For each edge, the total chance of the outcomes of its clock."""
    named, first = blueprint.rivals
    sums = np.zeros_like(prob)
    np.add.at(sums, first, prob[named])
    totals = prob.copy()
    totals[named] = sums[first]
    return totals
