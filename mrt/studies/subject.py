"""The model of a study, as a function from parameter values to measures."""

import numbers
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mrt.arrays import Floats
from mrt.errors import AnalysisError, ModelError, ModelWarning, MrtError, Problems, suggest
from mrt.expressions import canonical_name, parse_expression
from mrt.model.blueprint import Blueprint
from mrt.model.bound import Model
from mrt.model.check import bind, check
from mrt.model.reader import read
from mrt.results.long_run import Solver, Summary, summarise
from mrt.sources import Source
from mrt.studies.batch import Rows, batch_size, solve_together


class Subject:
    """A graph is read once and only rebound; a function is called again when its arguments change.

    `start` gives values for a function's arguments that have no default.
    """

    def __init__(self, model: Any, start: Mapping[str, Any] | None = None) -> None:
        self.source = source = model if isinstance(model, Source) else Source(model)
        needed = {
            name: value
            for name, value in (start or {}).items()
            if name in source.arguments
            and source.arguments[name].default is source.arguments[name].empty
        }
        if needed:
            self.source = replace(source, params=needed | source.params)

    @cached_property
    def plan(self) -> Blueprint:
        problems = Problems()
        with self.source.naming_the_file():
            plan = read(self.source.graph(None, problems), problems)
            if problems:
                bind(plan, {}, problems)
        return plan

    @cached_property
    def defaults(self) -> dict[str, float]:
        """The present value of everything numerical that can be varied."""
        values = dict(self.model({}).parameters)
        for name, argument in self.source.arguments.items():
            value = self.source.params.get(name, argument.default)
            if isinstance(value, str) and name not in values:
                try:
                    value = parse_expression(value).number({})
                except ModelError:
                    continue
            if isinstance(value, numbers.Real) and not isinstance(value, bool):
                values[name] = float(value)
        return values

    def parameter(self, name: object) -> str:
        """The name as the model spells it."""
        known, name = [*self.source.arguments, *self.plan.parameters], canonical_name(str(name))
        if name not in known and not self.source.builds_with(name):
            raise ModelError(f"unknown parameter {name!r}; {suggest(name, dict.fromkeys(known))}")
        return name

    def measure(self, name: object) -> str:
        known, name = self.plan.measure_names, canonical_name(str(name))
        if name not in known:
            raise ModelError(f"unknown measure {name!r}; {suggest(name, known)}")
        return name

    def rebuilds(self, names: Iterable[str]) -> bool:
        return any(self.source.builds_with(name) for name in names)

    def model(self, changes: Mapping[str, Any]) -> Model:
        if self.rebuilds(changes) or not all(isinstance(v, float) for v in changes.values()):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ModelWarning)
                return check(self.source.graph(changes))
        return bind(
            self.plan, {name: parse_expression(v).number({}) for name, v in changes.items()}
        )

    def summary(self, changes: Mapping[str, Any], simulate: bool = False) -> Summary:
        solver = Solver(self.model(changes))
        if not simulate and (
            solver.long_run is None or (solver.failure_matters and not solver.to_failure)
        ):
            raise AnalysisError(
                f"this study needs a model that can be solved, but {solver.obstacles[0]}; "
                "sweep it instead, which simulates each point"
            )
        return summarise(solver)

    def is_whole(self, name: str) -> bool:
        """Whether a parameter takes whole numbers only, as an Erlang order does."""
        value = self.defaults.get(name, 0.5)
        if not value.is_integer():
            return False
        argument = self.source.arguments.get(name)
        if argument is not None and argument.annotation in (int, "int"):
            return True
        accepts = [self._accepts({name: value + step}) for step in (0.5, -0.5, 1, -1)]
        return not any(accepts[:2]) and any(accepts[2:])

    def _accepts(self, changes: Mapping[str, float]) -> bool:
        try:
            self.model(changes)
        except MrtError:
            return False
        return True

    def chunk_size(self, points: Mapping[str, Any]) -> int:
        numerical = all(values.dtype == float for values in points.values())
        return batch_size(self.plan) if numerical and not self.rebuilds(points) else 0

    def rows(self, points: Mapping[str, Any], simulate: bool = False, done: Any = None) -> Rows:
        """Solve each point. One that fails gets its message, and the others are kept."""
        count = len(next(iter(points.values())))
        rows = Rows.blank(self.plan.measure_names, count)
        if count > 1 and self.chunk_size(points):
            solve_together(self.plan, points, rows)
        for index in np.flatnonzero(np.isnan(rows.error)).tolist():
            try:
                changes = {
                    name: values[index : index + 1].tolist()[0] for name, values in points.items()
                }
                found = self.summary(changes, simulate)
            except MrtError as error:
                first, *others = getattr(error, "problems", [str(error)])
                rows.problem[index] = first + f" (and {len(others)} more)" * bool(others)
                continue
            for name, value in found.measures.items():
                rows.measures.setdefault(name, np.full(count, np.nan))[index] = value
            rows.method[index], rows.error[index] = found.method, found.error
            rows.problem[index] = "; ".join(found.notes)
            if done:
                done(index)
        return rows

    def curve(self, name: str, measure: str, values: Any) -> Floats:
        """A measure along one parameter; NaN where the model is not valid or not solved."""
        return self.rows({name: np.asarray(values, dtype=float)}).measures[measure]
