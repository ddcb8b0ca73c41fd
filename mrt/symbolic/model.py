"""A checked model with symbols for its numbers.

A parameter that is a number becomes a symbol of its name, and every probability, reward and
argument of a law becomes an expression in those symbols.
"""

import math
import re
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import sympy

from mrt._support.arrays import Bools, Floats
from mrt.laws.base import Law
from mrt.laws.calendar_time import VARIES
from mrt.laws.families import Deterministic, Exponential, Weibull
from mrt.laws.geometric import DiscreteWeibull
from mrt.model.blueprint import Quantities
from mrt.model.bound import Clock, Model
from mrt.model.lattice import has_whole_times
from mrt.symbolic.formulas import symbolic
from mrt.symbolic.laws import NEVER, SymbolicLaw, symbolic_law
from mrt.symbolic.limits import (
    OPERATION,
    Expr,
    NoClosedForm,
    TooLarge,
    spend,
    tree_depth,
    tree_size,
)

_UNSOLVED = ("weibull", "lognormal", "gompertz")
_DISCRETE = ("geometric", "discrete")
# A formula is repeated all through a form, so one with more nodes, written out, is of no use.
_MOST_NODES = 2000
# A formula that is nested deeper leaves too little of Python's recursion limit for the form.
_MOST_LEVELS = 110


@dataclass(frozen=True, eq=False)
class SymbolicModel(Model):
    """`laws` are stand-ins with the right structure: memoryless or not, and equal or not, for all
    values of the parameters. `forms` has what each stands for, and `names` each parameter."""

    forms: list[SymbolicLaw] = field(default_factory=list)
    names: dict[str, Expr] = field(default_factory=dict)
    #: Whether time runs in whole steps.
    discrete: bool = False

    @cached_property
    def live(self) -> Bools:
        return np.asarray((self.prob != 0).astype(bool) & ~self.blueprint.idle & ~self.never)

    @cached_property
    def rate(self) -> Floats:
        forms = [self.forms[law] for law in self.blueprint.law]
        return _objects([form.values[0] if form.family == "exponential" else 0 for form in forms])

    @cached_property
    def markov(self) -> bool:
        return False

    @cached_property
    def aged(self) -> list[int]:
        """The clocks whose age at the start counts, at some values of the parameters."""
        blueprint = self.blueprint
        ageing = {c for state in range(len(blueprint.states)) for c, _ in self.ageing(state)}
        given = [c for c, age in blueprint.ages.items() if age.names or age.number({})]
        return [clock for clock in given if clock in ageing]

    def require_new(self) -> None:
        """For a form that depends on the start."""
        if self.aged:
            raise NoClosedForm(
                f"it depends on the age of {self.blueprint.clock_name(self.aged[0])} at the start; "
                "remove ages for the form of a new system"
            )

    def clocks(self, state: int) -> dict[int, Clock]:
        """Spends steps for every way to draw the laws, which bounds any search of the states."""
        found = super().clocks(state)
        spend(OPERATION * math.prod(len(clock.branches) for clock in found.values()))
        return found


def _small(value: Any) -> Any:
    """An expression or a table of them, unless any is too large."""
    if isinstance(value, tuple | list):
        for part in value:
            _small(part)
    elif tree_size(value) > _MOST_NODES or tree_depth(value) > _MOST_LEVELS:
        raise TooLarge("a formula would be too large with its parameters written out")
    return value


def _objects(values: list[Any]) -> Floats:
    return np.fromiter(values, dtype=object, count=len(values))


def clock_label(model: Model, clock: int) -> str:
    """The clock's part in the names `mean_<clock>` and `lst_<clock>`."""
    blueprint = model.blueprint
    if clock < len(blueprint.clock_names):
        return blueprint.clock_names[clock]
    edge = clock - len(blueprint.clock_names)
    twins = np.flatnonzero(
        (blueprint.source == blueprint.source[edge]) & (blueprint.target == blueprint.target[edge])
    )
    label = f"{blueprint.states[blueprint.source[edge]]}_{blueprint.states[blueprint.target[edge]]}"
    return re.sub(r"\W+", "_", label) + (f"_{edge - twins[0] + 1}" if len(twins) > 1 else "")


def is_discrete(model: Model) -> bool:
    """Whether its forms are in whole steps of time."""
    return all(law.has_atoms for law in model.laws) and has_whole_times(model)


def symbolic_model(model: Model, arbitrary: bool) -> SymbolicModel:
    """With `arbitrary`, general clocks and those with no simple transform stay symbols."""
    blueprint = model.blueprint
    if model.is_dated or blueprint.restoration:
        raise NoClosedForm(VARIES if model.is_dated else "a clock is imperfectly repaired")
    if any(model.laws[law].fixed_value == 0 for law in model.drawn_as):
        raise NoClosedForm("an age makes a clock due at the start; lower it, or remove ages")
    names: dict[str, Expr] = {}
    for name, formula in blueprint.parameters.items():
        names[name] = _small(symbolic(formula, names)) if formula.names else sympy.Symbol(name)
    actual = [
        symbolic_law(given, law, names)
        for given, law in zip(blueprint.laws, model.laws[: len(blueprint.laws)], strict=True)
    ]
    if not (discrete := is_discrete(model)):
        actual = [None if form and form.family in _DISCRETE else form for form in actual]
    _small([form.values for form in actual if form])
    variants: dict[int, list[Any]] = {}
    for clock, law in zip(blueprint.clock.tolist(), blueprint.law.tolist(), strict=True):
        if (variant := actual[law] or model.laws[law]) not in variants.setdefault(clock, []):
            variants[clock].append(variant)

    forms: dict[SymbolicLaw, int] = {}
    stand_ins: list[Law] = []
    law_of_edge = []
    speeds = _speeds_by_edge(model, actual, names)
    for edge, (clock, law) in enumerate(
        zip(blueprint.clock.tolist(), blueprint.law.tolist(), strict=True)
    ):
        form, bound, several = actual[law], model.laws[law], len(variants[clock]) > 1
        instant = form is not None and form.values == (0,)
        general = clock in blueprint.general and not several and not instant
        if form is None or (arbitrary and (general or form.family in _UNSOLVED)):
            number = f"_{variants[clock].index(form or bound) + 1}" if several else ""
            form = SymbolicLaw("arbitrary", (clock_label(model, clock) + number,))
        elif bound.fixed_value == 0 and not instant:
            raise NoClosedForm(
                f"{blueprint.clock_name(clock)} takes no time only at the present values; change "
                "them"
            )
        if edge in speeds and form != NEVER:
            form = SymbolicLaw("exponential", (form.values[0] * speeds[edge],))
        if form not in forms:
            forms[form] = len(forms)
            kind = len(forms) + 1
            stand_ins.append(
                Exponential(rate=0 if form == NEVER else kind)
                if form.family == "exponential"
                else Deterministic(value=0)
                if instant
                else DiscreteWeibull(q=1 / kind, beta=1 if form.family == "geometric" else 2)
                if discrete
                else Weibull(shape=2, scale=kind)
            )
        law_of_edge.append(forms[form])

    value = cache(lambda formula: _small(symbolic(formula, names)))

    def column(values: Quantities) -> Floats:
        return _objects([value(formula) for formula in values.expressions()])

    return SymbolicModel(
        blueprint=replace(blueprint, law=np.array(law_of_edge, dtype=np.intp)),
        parameters=model.parameters,
        laws=stand_ins,
        initial={s: p for s, formula in blueprint.initial.items() if (p := value(formula)) != 0},
        prob=_normalised(model, column(blueprint.prob)),
        priority=model.priority,
        state_rewards={name: column(values) for name, values in blueprint.state_rewards.items()},
        edge_rewards={name: column(values) for name, values in blueprint.edge_rewards.items()},
        truncation_error=0.0,
        forms=list(forms),
        names=names,
        discrete=discrete,
    )


def _speeds_by_edge(
    model: Model, actual: list[SymbolicLaw | None], names: dict[str, Expr]
) -> dict[int, Expr]:
    """Only an exponential clock may have one, which multiplies its rate."""
    blueprint, found = model.blueprint, dict[int, Expr]()
    for state, speeds in blueprint.speeds.items():
        for clock, formula in speeds.items():
            edges = blueprint.edges_on(state, clock)
            form, *others = {actual[blueprint.law[edge]] for edge in edges}
            what = f"{blueprint.clock_name(clock)} has a speed in {blueprint.state_name(state)}"
            if others or not form or form.family != "exponential" or clock in blueprint.general:
                raise NoClosedForm(f"{what}, which only an exponential clock may have in a form")
            if clock in blueprint.halted.get(state, ()):
                raise NoClosedForm(f"{what} that is 0 only at the present values; change them")
            found |= dict.fromkeys(edges, _small(symbolic(formula, names)))
    return found


def _normalised(model: Model, prob: Floats) -> Floats:
    """Three times 0.3333333333333333 is not quite 1 in exact arithmetic."""
    named, first = model.blueprint.rivals
    for leader in np.unique(first):
        edges = named[first == leader]
        if (total := sympy.Add(*prob[edges])).is_Number:
            prob[edges] = [chance / total for chance in prob[edges]]
    return prob
