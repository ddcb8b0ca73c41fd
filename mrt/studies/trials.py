"""The settings that a constrained search has tried, and their order of merit."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mrt._support.arrays import Bools, Floats
from mrt.analysis.summary import Summary
from mrt.errors import AnalysisError, MrtError
from mrt.laws.formulas import Scope
from mrt.model.measures import measure_scope
from mrt.studies.constraints import Constraint, unsolved_scope
from mrt.studies.point import Unsolved
from mrt.studies.subject import PILOT, Subject, first_problem
from mrt.systems.layout import outline_of

Setting: TypeAlias = tuple[float, ...]


class Trial(NamedTuple):
    """`sides` and `misses` are by constraint. A setting with a `problem` has NaN in place of
    its `value` and `sides`, and misses by infinity."""

    value: float
    sides: Floats
    misses: Floats
    problem: str = ""


class Trials:
    """`sign` times `measure` is to be least. Raises Unsolved at an allowed setting that no route
    solves, since it may be the best."""

    def __init__(
        self,
        subject: Subject,
        names: list[str],
        measure: str,
        sign: int,
        constraints: list[Constraint],
        seed: int = PILOT,
    ) -> None:
        self.subject, self.names, self.measure, self.sign = subject, names, measure, sign
        self.constraints, self.seed = constraints, seed
        self.seen: dict[Setting, Trial] = {}
        #: By constraint: whether it needs only parameters.
        self.direct = np.array([not each.measures for each in constraints], dtype=bool)
        #: Whether the objective is one, such as a number of spares, in place of a measure.
        self.is_parameter = measure not in subject.blueprint.measure_names
        #: A model's function may write other formulas for each of its arguments.
        self.builds = any(map(subject.source.builds_with, names))

    def afresh(self, seed: int) -> "Trials":
        return Trials(self.subject, self.names, self.measure, self.sign, self.constraints, seed)

    def named(self, setting: Iterable[Any]) -> dict[str, Any]:
        return dict(zip(self.names, setting, strict=True))

    def text(self, setting: Setting, beside: Setting | None = None) -> str:
        """Without what it shares with the one `beside` it."""
        own = self.named(setting).items()
        shared = self.named(beside).items() if beside else ()
        return ", ".join(f"{name} = {x:.6g}" for name, x in own if (name, x) not in shared)

    def _scope(self, settings: dict[str, Any]) -> Scope:
        subject = self.subject
        model = outline_of(subject.model(settings)) if self.builds else subject
        return unsolved_scope(model.blueprint, subject.defaults, settings)

    def allowed(self, settings: Floats) -> Bools:
        """Whether each meets the constraints that need only parameters. Nothing is solved."""
        found = np.ones(len(settings), dtype=bool)
        direct = [each for each in self.constraints if not each.measures]
        groups = enumerate(settings.tolist()) if self.builds else [(slice(None), settings.T)]
        for place, values in groups if direct else ():
            # An invalid setting stays in, to be reported when it is tried.
            with suppress(MrtError):
                scope = self._scope(self.named(values))
                for each in direct:
                    found[place] &= each.holds.evaluate(scope) == 1
        return found

    def bound(self, setting: Setting) -> float:
        """The signed objective if it needs only parameters, and else minus infinity."""
        with suppress(MrtError):
            value = float(self._scope(self.named(setting)).get(self.measure, math.nan))
            if not math.isnan(value):
                return self.sign * value
        return -math.inf

    def summary(self, setting: Setting) -> Summary:
        return self.with_objective(self.subject.at(self.named(setting), self.seed), setting)

    def with_objective(self, summary: Summary, setting: Setting) -> Summary:
        """One that is a parameter joins the measures."""
        if not self.is_parameter:
            return summary
        value = float(self._scope(self.named(setting))[self.measure])
        return replace(
            summary,
            measures=summary.measures | {self.measure: value},
            intervals=summary.intervals and summary.intervals | {self.measure: (value, value)},
        )

    def at(self, setting: Setting) -> Trial:
        if setting not in self.seen:
            try:
                self.seen[setting] = self._tried(setting)
            except MrtError as error:
                can_simulate = isinstance(error, Unsolved) and not self.subject.plan.budget
                if can_simulate and self.allowed(np.array([setting])).all():
                    raise
                blank = np.full((len(self.constraints), 3), [math.nan, math.nan, math.inf])
                problem = first_problem(error)
                self.seen[setting] = Trial(math.nan, blank[:, :2], blank[:, 2], problem)
        return self.seen[setting]

    def _tried(self, setting: Setting) -> Trial:
        found = self.summary(setting).measures
        scope = self._scope(self.named(setting))
        asked = {name: own for each in self.constraints for name, own in each.measures.items()}
        for name in (self.measure, *asked.values()):
            if math.isnan(found[name]):
                raise AnalysisError(f"{name} is undefined")
        scope = measure_scope(scope, found | {name: found[own] for name, own in asked.items()})
        rows = np.array([each.judged(scope) for each in self.constraints], float).reshape(-1, 3)
        return Trial(found[self.measure], rows[:, :2], rows[:, 2])

    def rank(self, setting: Setting) -> tuple[float, ...]:
        """Lower is better. Limits on parameters come first, so that where no setting is feasible,
        the nearest one is still within the budget."""
        value, _, misses, problem = self.at(setting)
        if problem:
            return (math.inf,) * 3
        return misses[self.direct].sum(), misses[~self.direct].sum(), self.sign * value

    def is_feasible(self, setting: Setting) -> bool:
        return not any(self.rank(setting)[:2])

    def best(self) -> Setting:
        """Of equally good ones, that with the lowest values."""
        return min(sorted(self.seen), key=self.rank)

    def verdicts(self, setting: Setting) -> list[set[bool]]:
        """By constraint: whether it holds, at the ends of the simulated measures' intervals."""
        scope, summary = self._scope(self.named(setting)), self.summary(setting)
        ends = summary.intervals or {name: (x, x) for name, x in summary.measures.items()}
        return [
            {
                bool(each.holds.evaluate(scope | dict(zip(each.measures, at, strict=True))) == 1)
                for at in product(*(ends[name] for name in each.measures.values()))
            }
            for each in self.constraints
        ]

    def failure(self, is_complete: bool) -> AnalysisError:
        """Why the best setting will not do."""
        trial = self.at(best := self.best())
        if trial.problem:
            return AnalysisError(
                f"no setting that was tried has a value; at {self.text(best)}: {trial.problem}"
            )
        missed = [each for each, miss in zip(self.constraints, trial.misses, strict=True) if miss]
        found = self.summary(best).measures
        names = [each.measures.get(n, n) for each in missed for n in sorted(each.holds.names)]
        values = [f"{name} = {found[name]:.9g}" for name in dict.fromkeys(names) if name in found]
        remedy = "give a band in place of ==" if "==" in missed[0].text else "ease a condition"
        return AnalysisError(
            f"no setting {'meets' if is_complete else 'was found that meets'} "
            f"{' and '.join(dict.fromkeys(repr(each.text) for each in self.constraints))}; "
            f"the nearest is {self.text(best)}, which fails {missed[0].text!r}"
            f"{' with ' if values else ''}{', '.join(values)}; "
            f"{remedy}, or allow other values"
        )

    def passed_over(self) -> list[str]:
        """A note on the settings that had no value."""
        failed = [setting for setting, trial in self.seen.items() if trial.problem]
        return [
            f"{len(failed)} of the {len(self.seen)} settings tried had no value, and were passed "
            f"over; at {self.text(first)}: {self.seen[first].problem}"
            for first in failed[:1]
        ]
